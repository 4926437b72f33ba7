//! What the notes on a table or a file say of its numbers. `docs/format.md` describes them.

use mrcube_base::{Error, Result};
use mrcube_time::{Bounds, Calendar, DAY, SECOND, Time};
use serde_json::{Value, json};

use super::meaning::{Attributes, Kind, Quantity, Rounding, Unit, limits_of};

#[derive(Clone, Debug, Default)]
pub struct Notes {
    pub calendar: Calendar,
    /// Whether the dates before October 1582 are Julian ones, as in CF's standard calendar.
    pub has_julian_past: bool,
    pub unit: Option<Unit>,
    pub kind: Kind,
    /// Whether something says so, and it is not just the default or a guess from the name.
    pub is_kind_sure: bool,
    /// Whether the numbers may as well be rates as amounts: nobody has looked, or their unit was found to be wrong.
    pub are_silent: bool,
    pub bounds: Bounds,
    /// Whether it is a depth or a rate of water.
    pub is_water: bool,
    /// Whether it is of water that falls, and so is never negative. Without a unit, only its name can show that.
    pub is_precipitation: bool,
    /// Whether it is a depth whose names leave it open if it is ever negative.
    pub(crate) is_open_depth: bool,
    pub is_direction: bool,
    is_air_pressure: bool,
    is_share: bool,
    /// Whether it is a part of a whole, as a humidity is.
    is_ratio: bool,
    /// Whether each step stands for its month or day in every year.
    pub is_climatology: bool,
    rounding: Option<Rounding>,
    /// Whether it is a file or an array, or a table that was loaded from one.
    pub is_loaded: bool,
    /// Whether its stamps are those that files gave. Files often stamp a day at 12:00 UTC, which is also how a
    /// formula stamps the next day at +12:00.
    pub has_file_stamps: bool,
}

/// What files write for a unit that they do not know.
const NO_UNITS: [&str; 7] = ["", "unknown", "none", "n/a", "na", "-", "~"];

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn length(seconds: &Value) -> Option<Time> {
    seconds.as_f64().filter(|seconds| (1.0..1e11).contains(seconds)).map(|seconds| seconds.round() as Time * SECOND)
}

/// The kind that is said outright: by the user, by the reader, by GRIB's type of step, or by `cell_methods`.
fn stated_kind(json: &Value, attributes: &Attributes) -> Result<Option<Kind>> {
    if let Some(kind) = json["meaning"]["kind"].as_str() {
        return kind.parse().map(Some);
    }
    let step_type = text(&json["kind"]).rsplit(' ').next().unwrap_or_default();
    Ok(match if json["accumulated"] == true { "accum" } else { step_type } {
        "accum" if json["stamps"] == "start" => Some(Kind::Amount),
        "accum" => Some(Kind::Accumulated),
        "avg" => Some(Kind::Mean),
        "min" => Some(Kind::Minimum),
        "max" => Some(Kind::Maximum),
        _ => attributes.kind(),
    })
}

fn bounds_in(json: &Value, kind: &Kind) -> Bounds {
    let meaning = &json["meaning"];
    let stamp = meaning["stamp"].as_f64().filter(|share| (0.0..=1.0).contains(share));
    let is_of_the_time_before =
        json["accumulated"] == true || json["kind"].as_str().is_some_and(|kind| !kind.ends_with("instant"));
    let (length, usual_length) = (length(&meaning["seconds"]), length(&meaning["usual_seconds"]));
    match kind {
        Kind::Running(_) => Bounds { have_spans: true, stamp: Some(1.0), ..Bounds::default() },
        Kind::Accumulated | Kind::Instant => Bounds::default(),
        _ => {
            let ended_up_to = if is_of_the_time_before && json["stamps"] != "start" { DAY - 1 } else { 0 };
            Bounds { have_spans: true, stamp, ended_up_to, length, usual_length }
        }
    }
}

impl Notes {
    pub const VERSION: u64 = 3;

    /// Text that is not such notes, as any comment on a column may be, says nothing. Nor does a field of another type.
    pub fn parse(notes: &str) -> Result<Self> {
        let json: Value = serde_json::from_str(notes).unwrap_or_default();
        // Notes that mrcube wrote have one of these.
        let is_ours = ["reference", "archive", "meaning"].iter().any(|name| !json[name].is_null());
        if json["version"].as_u64() > Some(Self::VERSION) && is_ours {
            return Err(Error::UnknownFeature("table"));
        }
        let (meaning, given) = (&json["meaning"], &json["attributes"]);
        let attributes = Attributes {
            name: text(&json["variable"]),
            quantity: text(&given["quantity"]),
            standard_name: text(&given["standard_name"]),
            long_name: text(&given["long_name"]),
            cell_methods: text(&given["cell_methods"]),
            units_metadata: text(&given["units_metadata"]),
            time_name: text(&json["time"]["name"]),
        };
        let spelling = meaning["units"].as_str().unwrap_or(text(&given["units"]));
        // UDUNITS reads an empty text as 1, and xarray writes that for a ratio.
        let spelling =
            if given["units"] == "" && spelling.is_empty() && attributes.is_ratio() { "1" } else { spelling };
        let is_unit = !NO_UNITS.contains(&&*spelling.trim().to_lowercase()) && !spelling.contains('\0');
        let unit = is_unit.then(|| Unit::new(spelling));
        let is_difference = attributes.is_difference() && meaning["units"].is_null();
        let unit = unit.map(|unit| if is_difference { unit.as_difference() } else { unit });
        let is_water = unit.as_ref().is_some_and(|unit| attributes.is_water(unit));

        let stated = stated_kind(&json, &attributes)?;
        let is_kind_sure = stated.is_some();
        let is_rate = Quantity { is_water, ..Quantity::of_unit(unit.clone()) }.rate().is_some();
        // A value that has bounds is of its span, even if nothing says what it is of that.
        let is_mean = is_rate || (!is_water && meaning["stamp"].is_number());
        let kind = stated.unwrap_or(if is_mean {
            Kind::Mean
        } else if is_water {
            Kind::Amount
        } else {
            Kind::Instant
        });

        let is_loaded = json["stamps"].is_string() || json["time"]["name"].is_string();
        let rounding = serde_json::from_value::<Rounding>(meaning["rounding"].clone()).unwrap_or_default();
        let calendar = json["time"]["calendar"].as_str();
        Ok(Self {
            calendar: calendar.map(str::parse).transpose()?.unwrap_or_default(),
            has_julian_past: matches!(calendar, Some("standard" | "gregorian")),
            bounds: bounds_in(&json, &kind),
            kind,
            is_kind_sure,
            are_silent: unit.is_none() && (meaning["units"].is_string() || !(is_loaded || is_kind_sure)),
            is_water,
            is_precipitation: if unit.is_some() {
                is_water && !attributes.is_signed()
            } else {
                attributes.is_just_rain()
            },
            is_open_depth: !is_water
                && !attributes.is_signed()
                && unit.as_ref().is_some_and(|unit| unit.conversion_to(&Unit::new("mm")).is_some()),
            is_direction: unit.as_ref().is_some_and(|unit| attributes.is_direction(unit)),
            is_air_pressure: attributes.is_air_pressure(),
            is_share: attributes.is_share(),
            is_ratio: attributes.is_ratio(),
            is_climatology: meaning["climatology"] == true,
            rounding: (is_loaded || unit.is_some()).then(|| rounding.of_type(text(&json["type"]))),
            unit,
            is_loaded,
            has_file_stamps: is_loaded && json["stamps"] != "start" && given["formula"].is_null(),
        })
    }

    /// The same notes, with what a user says of the numbers. Any other comment is kept within them.
    pub fn described(notes: &str, units: Option<&str>, kind: Option<&str>) -> Result<String> {
        Self::parse(notes)?;
        let mut json = match serde_json::from_str(notes) {
            Ok(json @ Value::Object(_)) => json,
            _ if notes.is_empty() => json!({"version": Self::VERSION}),
            _ => json!({"version": Self::VERSION, "comment": notes}),
        };
        if !json["meaning"].is_object() {
            json["meaning"] = json!({});
        }
        if let Some(units) = units {
            json["meaning"]["units"] = units.trim().into();
        }
        if let Some(kind) = kind {
            json["meaning"]["kind"] = kind.parse::<Kind>()?.to_string().into();
        }
        Ok(json.to_string())
    }

    /// Those that it plainly can have, where its unit shows that.
    pub(crate) fn usual_readings(&self) -> Option<[f64; 2]> {
        let unit = self.unit.as_ref()?;
        let is_fraction = self.is_ratio && unit.is_same_as(&Unit::new("1"));
        limits_of(unit, self.is_precipitation)[1].or(is_fraction.then_some([0.0, 1.0]))
    }

    /// What a reader needs to know of the numbers, as JSON.
    pub fn meaning(&self) -> String {
        let meaning = json!({
            "units": self.unit.as_ref().map(Unit::to_string),
            "kind": self.kind.to_string(),
            "is_water": self.is_water,
            "per_area": self.quantity().per_area(),
            "is_per_area": self.unit.as_ref().and_then(Unit::per_area).is_some(),
            "usual": self.usual_readings(),
        });
        meaning.to_string()
    }

    /// The factor and the offset that bring the numbers into a unit. Numbers that have none are taken to be in it.
    pub fn conversion_to(&self, wanted: &str) -> Result<[f64; 2]> {
        let Some(unit) = &self.unit else { return Ok([1.0, 0.0]) };
        let refusal = || Error::InvalidArgument(format!("{unit} cannot be converted to {wanted}"));
        unit.conversion_to(&Unit::new(wanted)).ok_or_else(refusal)
    }

    pub(crate) fn with_kind(&self, kind: Kind) -> Self {
        Self { kind, ..self.clone() }
    }

    pub(crate) fn of_times_alone(&self) -> Self {
        let Self { calendar, has_julian_past, is_loaded, has_file_stamps, .. } = *self;
        Self { calendar, has_julian_past, is_loaded, has_file_stamps, ..Self::default() }
    }

    pub(crate) fn quantity(&self) -> Quantity {
        Quantity {
            kind: self.kind.clone(),
            is_water: self.is_water,
            is_direction: self.is_direction,
            is_air_pressure: self.is_air_pressure,
            is_share: self.is_share,
            rounding: self.rounding,
            ..Quantity::of_unit(self.unit.clone())
        }
    }

    /// The calendar of times that are kept as text. Those of the standard calendar are only if they start before 1583.
    pub fn calendar_of_texts(&self) -> Calendar {
        if self.has_julian_past { Calendar::Julian } else { self.calendar }
    }
}
