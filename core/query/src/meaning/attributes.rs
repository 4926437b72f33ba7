//! What the attributes of a variable, and its name, show of its numbers.

use super::kind::Kind;
use super::unit::Unit;

/// Whole names, and the starts of words, that say that a temperature is the difference of two.
const DIFFERENCE_NAMES: &[&str] = &["dtr", "ssta", "sst_anom", "std", "sd", "dt"];
const DIFFERENCE_WORDS: &[&str] = &[
    "anom",
    "bias",
    "change",
    "delta",
    "depression",
    "deviation",
    "diff",
    "diurnal",
    "error",
    "increment",
    "spread",
    "stddev",
    "trend",
    "uncertainty",
];

/// The same for water that falls, flows off or evaporates.
const WATER_NAMES: &[&str] = &[
    "apcp", "cp", "e", "et", "eto", "evspsbl", "lsp", "mrro", "pcp", "pet", "pev", "ppt", "pr", "prate", "prc", "prcp",
    "pre", "prec", "prsn", "ro", "rr", "sf", "tp",
];
const WATER_WORDS: &[&str] = &["evap", "precip", "rain", "runoff", "snowfall", "snowmelt"];

/// The whole words that name precipitation even without a unit, and those that may stand beside them.
const RAIN_WORDS: &[&str] =
    &["pcp", "ppt", "pr", "prcp", "prec", "precip", "precipitation", "rain", "rainfall", "rr", "tp"];
#[rustfmt::skip]
const BESIDE_RAIN: &[&str] = &[
    "acc", "accum", "accumulated", "accumulation", "amount", "cm", "daily", "day", "depth", "gauge", "h", "height",
    "hour", "hourly", "hr", "in", "inch", "inches", "intensity", "liquid", "mm", "month", "monthly", "obs", "observed",
    "rate", "sum", "tot", "total", "value",
];

/// Whole words, and the starts of words, for depths that may be negative.
const SIGNED_NAMES: &[&str] = &["aet", "et", "eto", "evspsbl", "net", "pet", "pev", "smb"];
const SIGNED_WORDS: &[&str] = &["balance", "budget", "deficit", "evap", "minus", "sublim", "transpir"];

const AIR_PRESSURE_NAMES: &[&str] = &["msl", "mslp", "prmsl", "ps", "psl", "slp", "sp"];
const AIR_PRESSURE_STANDARD_NAMES: &[&str] =
    &["air_pressure_at_mean_sea_level", "air_pressure_at_sea_level", "surface_air_pressure"];

/// Each is empty if the variable lacks it.
#[derive(Default)]
pub(crate) struct Attributes<'a> {
    pub name: &'a str,
    /// What its rows have in a column such as `parameter`. It is a second name.
    pub quantity: &'a str,
    pub standard_name: &'a str,
    pub long_name: &'a str,
    pub cell_methods: &'a str,
    pub units_metadata: &'a str,
    /// That of its coordinate for time.
    pub time_name: &'a str,
}

fn words_of(text: &str) -> impl Iterator<Item = String> {
    text.split(|letter: char| !letter.is_alphabetic()).filter(|word| !word.is_empty()).map(str::to_lowercase)
}

fn says_just_rain(text: &str) -> bool {
    let mut words = words_of(text).filter(|word| !BESIDE_RAIN.contains(&&**word)).peekable();
    words.peek().is_some() && words.all(|word| RAIN_WORDS.contains(&&*word))
}

impl Attributes<'_> {
    fn has_word(&self, starts: &[&str]) -> bool {
        let text = [self.name, self.quantity, self.standard_name, self.long_name].join(" ").to_lowercase();
        // Precipitable water has not fallen, and a corrected temperature is still one.
        let text = ["precipitable", "bias-", "bias corr", "bias adj", "bias_corr", "bias_adj", "climate change"]
            .iter()
            .fold(text, |text, other| text.replace(other, " "));
        text.split(|letter: char| !letter.is_alphabetic())
            .any(|word| starts.iter().any(|start| word.starts_with(start)))
    }

    fn is_called(&self, names: &[&str]) -> bool {
        [self.name, self.quantity].iter().any(|name| names.contains(&&*name.to_lowercase()))
    }

    /// The last method that CF's `cell_methods` gives for the time.
    fn method_in_time(&self) -> Option<&str> {
        let words = self.cell_methods.split_inclusive([':', ' ']).map(str::trim).filter(|word| !word.is_empty());
        let (mut is_of_time, mut method) = (false, None);
        for word in words {
            match word.strip_suffix(':') {
                Some(name) => is_of_time |= name == "time" || name == self.time_name,
                None => method = Some(word).filter(|_| std::mem::take(&mut is_of_time)).or(method),
            }
        }
        method
    }

    /// If `cell_methods` says.
    pub fn kind(&self) -> Option<Kind> {
        Some(match self.method_in_time()? {
            "point" => Kind::Instant,
            "sum" => Kind::Amount,
            "minimum" | "min" => Kind::Minimum,
            "maximum" | "max" => Kind::Maximum,
            _ => Kind::Mean,
        })
    }

    pub fn is_difference(&self) -> bool {
        let is_range = [self.standard_name, self.long_name]
            .iter()
            .any(|name| name.to_lowercase().replace('_', " ").contains("temperature range"));
        self.units_metadata.contains("difference")
            || (!self.units_metadata.contains("on_scale")
                && (is_range
                    || matches!(self.method_in_time(), Some("range" | "standard_deviation"))
                    || self.is_called(DIFFERENCE_NAMES)
                    || self.has_word(DIFFERENCE_WORDS)))
    }

    /// Whether it is an anomaly or the like, which may have any sign.
    pub fn is_signed(&self) -> bool {
        self.has_word(DIFFERENCE_WORDS)
            || self.has_word(SIGNED_WORDS)
            || self.is_called(&["e"])
            || words_of(self.name).chain(words_of(self.quantity)).any(|word| SIGNED_NAMES.contains(&&*word))
    }

    /// Whether it is a depth of water, or a rate of one. A flux of mass is, unless it is named as something else.
    pub fn is_water(&self, unit: &Unit) -> bool {
        let rate = unit.as_rate();
        let is_flux = rate.is_some() && unit.is_same_as(&Unit::new("kg m-2 s-1"));
        let is_nameless = self.standard_name.is_empty() && self.long_name.is_empty();
        unit.is_depth_or_its_rate()
            && (self.is_called(WATER_NAMES)
                || self.has_word(WATER_WORDS)
                || (rate.is_some() && unit.is_in_millimetres_or_inches())
                || (is_flux && is_nameless))
    }

    /// Whether its names say precipitation and nothing more, as that of an index or an anomaly would.
    pub fn is_just_rain(&self) -> bool {
        let own = [self.name, self.standard_name, self.long_name].join(" ");
        (says_just_rain(&own) || says_just_rain(self.quantity)) && !self.is_signed()
    }

    pub fn is_air_pressure(&self) -> bool {
        (self.is_called(AIR_PRESSURE_NAMES) || AIR_PRESSURE_STANDARD_NAMES.contains(&self.standard_name))
            && !self.is_difference()
    }

    /// Whether it is a relative humidity or a cover of ice or cloud, which some give in percent and others as a fraction.
    pub fn is_share(&self) -> bool {
        let is_cover = ["sea_ice_area_fraction", "cloud_area_fraction"].contains(&self.standard_name);
        (is_cover || self.standard_name == "relative_humidity" || self.is_called(&["siconc", "hurs", "clt", "tcc"]))
            && !self.is_difference()
    }

    pub fn is_ratio(&self) -> bool {
        self.standard_name.ends_with("_humidity") || self.standard_name.ends_with("_fraction")
    }

    pub fn is_direction(&self, unit: &Unit) -> bool {
        unit.is_same_as(&Unit::new("degree"))
            && (self.has_word(&["direction", "wdir", "winddir", "aspect", "azimuth"])
                || self.is_called(&["wd", "mwd", "dir", "dd"]))
            && !self.has_word(&["spread", "width", "deviation"])
    }
}
