//! What is known of the numbers at one node of a plan, and what arithmetic with bare numbers does to that.

use mrcube_time::Time;

use super::kind::Kind;
use super::rounding::Rounding;
use super::unit::Unit;

/// A bare number that leads from one unit of a list to another is understood as that conversion. The lists are short,
/// since a tenth of the rain is not the rain in centimetres.
const USUAL_UNITS: [&[&str]; 7] = [
    &["K", "degC", "degF"],
    &["mm", "m", "in"],
    &["mm/day", "mm/h", "mm/s", "m/day", "m/h", "m/s"],
    &["m/s", "km/h"],
    &["Pa", "hPa", "kPa"],
    &["J m-2", "MJ m-2"],
    &["W m-2", "J m-2 day-1", "MJ m-2 day-1", "kWh m-2 day-1"],
];

/// A formula may take a month for 30 days.
const ROUGHLY: f64 = 0.02;
const EXACTLY: f64 = 1e-9;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Quantity {
    /// Only the [scale](Self::scale) tells whether the numbers are still in it.
    pub nominal_unit: Option<Unit>,
    pub scale: Scale,
    /// Whether a bare number has brought it into that unit. The 100 of `100 * e / es` may be no conversion.
    pub is_by_bare_number: bool,
    /// For a temperature: how many absolute ones have been added up in it, before its scale.
    pub absolutes: f64,
    /// For a plain sum of a rate of water, which is not its total: the step, and the rate's own seconds.
    pub summed_rate: Option<(StepLength, f64)>,
    pub nature: Nature,
    pub kind: Kind,
    /// For a running total: whether more than a factor has been applied, so that its differences mean nothing.
    pub is_distorted: bool,
    pub is_water: bool,
    pub is_direction: bool,
    /// Whether it is the pressure of the air at the ground or at sea level, and no difference of two.
    pub is_air_pressure: bool,
    /// The same for a relative humidity, or a cover of ice or cloud.
    pub is_share: bool,
    /// Whether it is a distance from a normal, so that 0 is its middle.
    pub is_anomaly: bool,
    /// The step that each value is of, if that is not the node's own. The wettest hour of a year is still of an hour.
    pub step: Option<StepLength>,
    /// For a mean of rates: whether it could stand for the amount in its period, or for that in one of their steps.
    pub is_step_open: bool,
    /// `None` where numbers are compared just as they are.
    pub rounding: Option<Rounding>,
    /// The first input that it comes from.
    pub input: Option<usize>,
    pub origin: Origin,
}

/// What went into numbers whose unit is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Origin {
    pub has_water: bool,
    /// Whether any of that water was in a unit such as metres, and any in one such as millimetres.
    pub has_coarse_water: bool,
    pub has_fine_water: bool,
    /// The seconds of the unit of time of a rate.
    pub rate: Option<f64>,
}

/// What bare numbers have done to some values, since those were last surely in their unit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Scale {
    #[default]
    Unchanged,
    /// A factor, and then an offset.
    Linear([f64; 2]),
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Nature {
    #[default]
    Measured,
    /// A number of steps, or a part of a date. It goes with any unit, as a bare number does.
    Count,
    Truth,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StepLength {
    pub usual: Time,
    pub is_even: bool,
}

impl StepLength {
    pub fn seconds(self) -> f64 {
        self.usual as f64 / 1e6
    }

    pub fn times(self, steps: usize) -> Self {
        Self { usual: self.usual.saturating_mul(steps as Time), ..self }
    }
}

fn is_near(found: f64, wanted: f64, share: f64) -> bool {
    (found - wanted).abs() <= share * wanted.abs()
}

impl Quantity {
    pub fn of_unit(unit: Option<Unit>) -> Self {
        Self::default().in_unit(unit)
    }

    pub fn of_nature(nature: Nature) -> Self {
        Self { nature, ..Self::of_unit(Some(Unit::new("1"))) }
    }

    /// The same numbers, known to be in a unit.
    pub fn in_unit(&self, unit: Option<Unit>) -> Self {
        let absolutes = if unit.as_ref().is_some_and(Unit::is_absolute_temperature) { 1.0 } else { 0.0 };
        let (scale, is_by_bare_number) = (Scale::Unchanged, false);
        Self { nominal_unit: unit, scale, is_by_bare_number, absolutes, summed_rate: None, ..self.clone() }
    }

    /// That of some function of the values, of which nothing else is known.
    pub fn unknown(&self) -> Self {
        let Self { step, input, .. } = *self;
        Self { kind: self.kind.clone(), is_distorted: true, step, input, origin: self.origin(), ..Self::default() }
    }

    /// What it passes on to a result whose unit is not known.
    pub fn origin(&self) -> Origin {
        let (has_water, rate) = (self.is_water || self.origin.has_water, self.rate().map(|(_, seconds)| seconds));
        let [has_coarse_water, has_fine_water] = match self.nominal_unit {
            Some(_) => [self.is_water && self.has_coarse_unit(), self.is_water && !self.has_coarse_unit()],
            None => [self.origin.has_coarse_water, self.origin.has_fine_water],
        };
        let origin = Origin { has_water, has_coarse_water, has_fine_water, rate };
        match self.nature {
            Nature::Measured if self.unit().is_some() => origin,
            Nature::Measured => Origin { rate: rate.or(self.origin.rate), ..origin },
            Nature::Count | Nature::Truth => Origin::default(),
        }
    }

    /// Whether it is water in a unit such as metres, in which the millimetres of an empirical formula would swamp it.
    pub fn is_coarse_water(&self) -> bool {
        self.is_water && ((self.is_sure() && self.has_coarse_unit()) || self.summed_rate.is_some())
    }

    fn has_coarse_unit(&self) -> bool {
        let millimetres = |unit: &Unit| ["mm", "mm/day"].iter().find_map(|fine| unit.conversion_to(&Unit::new(fine)));
        self.nominal_unit.as_ref().and_then(millimetres).is_some_and(|[factor, _]| factor >= 100.0)
    }

    /// The same unit, but nothing can be converted any more.
    pub fn unsure(&self) -> Self {
        Self { scale: Scale::Other, rounding: None, ..self.clone() }
    }

    /// That of the difference of two such values.
    pub fn difference(&self) -> Self {
        let nominal_unit = self.nominal_unit.as_ref().map(Unit::as_difference);
        let scale = if self.is_sure() { Scale::Unchanged } else { Scale::Other };
        let scale = if self.summed_rate.is_some() { self.scale } else { scale };
        Self {
            nominal_unit,
            scale,
            absolutes: 0.0,
            is_direction: false,
            is_air_pressure: false,
            is_share: false,
            rounding: None,
            ..self.clone()
        }
    }

    pub fn is_sure(&self) -> bool {
        self.scale == Scale::Unchanged && self.summed_rate.is_none() && [0.0, 1.0].contains(&self.absolutes)
    }

    /// The kind that a file of these numbers should be given.
    pub fn kind_to_keep(&self) -> Kind {
        match self.kind {
            Kind::Running(_) if self.is_distorted => Kind::Unsettled,
            Kind::Accumulated => Kind::Unsettled,
            ref kind => kind.clone(),
        }
    }

    /// Only if it is sure.
    pub fn unit(&self) -> Option<&Unit> {
        self.nominal_unit.as_ref().filter(|_| self.is_sure())
    }

    /// The unit that other operands are held against. A count has none.
    pub fn measured_unit(&self) -> Option<&Unit> {
        self.nominal_unit.as_ref().filter(|_| self.nature == Nature::Measured)
    }

    /// If it is a rate: the unit of what accrues, and the seconds in which that much does. The wind is none.
    pub fn rate(&self) -> Option<(Unit, f64)> {
        self.measured_unit().filter(|unit| self.is_water || !unit.is_speed())?.as_rate()
    }

    /// For a depth or a unit per area: what its integral over square metres is multiplied by.
    pub fn per_area(&self) -> Option<f64> {
        let unit = self.measured_unit()?;
        unit.per_area().or((unit.is_length() || self.is_water).then_some(1.0))
    }

    /// That of the values times a bare factor, plus a bare offset.
    pub fn scaled(&self, by @ [factor, offset]: [f64; 2]) -> Self {
        let scale = match self.scale {
            Scale::Unchanged => Scale::Linear(by),
            Scale::Linear([earlier, moved]) => Scale::Linear([earlier * factor, moved * factor + offset]),
            Scale::Other => Scale::Other,
        };
        let is_extreme = matches!(self.kind, Kind::Minimum | Kind::Maximum);
        let scaled = Self {
            scale: if matches!(scale, Scale::Linear(by) if !by.iter().all(|n| n.is_finite())) {
                Scale::Other
            } else {
                scale
            },
            nature: if self.nature == Nature::Truth { Nature::Count } else { self.nature },
            kind: if is_extreme && factor < 0.0 { Kind::Instant } else { self.kind.clone() },
            is_distorted: self.is_distorted || offset != 0.0,
            is_direction: self.is_direction && factor == 1.0,
            rounding: self.rounding.and_then(|rounding| rounding.scaled(by)),
            ..self.clone()
        };
        scaled.settled()
    }

    /// In the unit that its scale has brought it to, if that is a usual conversion.
    pub fn settled(self) -> Self {
        let Some(unit) = self.measured_unit() else { return self };
        let [factor, offset] = match self.scale {
            Scale::Unchanged => [1.0, 0.0],
            Scale::Linear(by) => by,
            Scale::Other => return self,
        };
        if unit.is_absolute_temperature() && offset == 0.0 && is_near(factor * self.absolutes, 1.0, EXACTLY) {
            return self.in_unit(Some(unit.clone()));
        }
        let factor = self.summed_rate.map_or(factor, |(step, seconds)| factor * seconds / step.seconds());
        let is_rough = self.summed_rate.is_some_and(|(step, _)| !step.is_even);
        let leads_to = |other: &Unit| {
            let is_for_it = self.is_water || unit.has_dimensions_of(other);
            unit.conversion_to(other).is_some_and(|[wanted, moved]| {
                is_for_it
                    && is_near(factor, wanted, if is_rough { ROUGHLY } else { EXACTLY })
                    && is_near(offset, moved, EXACTLY)
            })
        };
        let lists = USUAL_UNITS.iter().map(|list| list.iter().map(|spelling| Unit::new(spelling)).collect::<Vec<_>>());
        let usual = lists.filter(|list| list.iter().any(|usual| usual.is_same_as(unit))).flatten();
        let is_convertible = !unit.is_temperature() || (self.absolutes == 1.0 && !unit.is_difference());
        match std::iter::once(unit.clone()).chain(usual).find(leads_to).filter(|_| is_convertible) {
            Some(found) if is_rough => self.in_unit(Some(found)).unsure(),
            Some(found) => {
                Self { is_by_bare_number: self.is_by_bare_number || found != *unit, ..self.in_unit(Some(found)) }
            }
            None => self,
        }
    }
}
