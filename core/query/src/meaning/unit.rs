//! Units, and the conversions between them.

use std::fmt;
use std::sync::Arc;

use super::spelling::{
    ANGLE, AREA, Dimensions, Factor, LENGTH, NUMBER, POWER, PRESSURE, SPEED, TEMPERATURE, TIME, factors_in,
};

/// A cubic metre of water has this many kilograms.
const WATER_DENSITY: f64 = 1000.0;
const DENSITY: Dimensions = [-3, 1, 0, 0, 0, 0];

/// Products with more factors or higher powers are no units that anybody uses.
const MOST_FACTORS: usize = 8;

/// ```
/// # use mrcube_query::Unit;
/// let [flux, daily] = ["kg m**-2 s**-1", "mm/day"].map(Unit::new);
/// assert_eq!(flux.conversion_to(&daily), Some([86400.0, 0.0]));
/// assert_eq!(Unit::new("degrees C").conversion_to(&Unit::new("degF")), Some([1.8, 32.0]));
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Unit {
    spelling: Arc<str>,
    factors: Arc<[Factor]>,
    /// Whether it is a difference of temperatures, which has no offset.
    is_difference: bool,
}

/// Without the errors that a few products of decimal sizes have.
fn tidy(number: f64, digits: usize) -> f64 {
    format!("{number:.digits$e}").parse().unwrap_or(number)
}

impl Unit {
    /// Any text is a unit. One that is not understood can be converted only to itself.
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        match ["delta_", "delta "]
            .iter()
            .find_map(|prefix| text.strip_prefix(prefix))
            .map(|rest| (rest, factors_in(rest)))
        {
            Some((rest, factors)) => {
                Self { spelling: rest.into(), factors: factors.into(), is_difference: false }.as_difference()
            }
            None => Self { spelling: text.into(), factors: factors_in(text).into(), is_difference: false },
        }
    }

    /// A temperature in a product is always a difference.
    fn of_factors(all: impl IntoIterator<Item = Factor>) -> Option<Self> {
        let mut factors: Vec<Factor> = Vec::new();
        for factor in all {
            match factors.iter_mut().find(|earlier| earlier.symbol == factor.symbol) {
                Some(earlier) => earlier.power += factor.power,
                None => factors.push(factor),
            }
        }
        factors.retain(|factor| factor.power != 0);
        factors.sort_by_key(|factor| factor.power < 0);
        let spelt = |Factor { symbol, power, .. }: &Factor| match (power, symbol.starts_with(char::is_numeric)) {
            (1, _) => symbol.clone(),
            (_, true) => format!("({symbol}){power}"),
            (_, false) => format!("{symbol}{power}"),
        };
        let spelling =
            if factors.is_empty() { "1".into() } else { factors.iter().map(spelt).collect::<Vec<_>>().join(" ") };
        let is_usual = factors.len() <= MOST_FACTORS
            && factors.iter().all(|factor| factor.power.unsigned_abs() as usize <= MOST_FACTORS);
        is_usual
            .then(|| Self { spelling: spelling.into(), factors: factors.into(), is_difference: false }.as_difference())
    }

    fn dimensions(&self) -> Dimensions {
        std::array::from_fn(|base| self.factors.iter().map(|factor| factor.power * factor.dimensions[base]).sum())
    }

    /// In SI's units.
    fn size(&self) -> f64 {
        self.factors.iter().map(|factor| libm::pow(factor.size, factor.power.into())).product()
    }

    fn unknown_factors(&self) -> impl Iterator<Item = &Factor> {
        self.factors.iter().filter(|factor| !factor.is_known)
    }

    /// Whether all its words are understood.
    pub fn is_known(&self) -> bool {
        self.unknown_factors().next().is_none()
    }

    pub fn is_number(&self) -> bool {
        self.dimensions() == NUMBER
    }

    pub fn is_temperature(&self) -> bool {
        self.dimensions() == TEMPERATURE && self.is_known()
    }

    pub fn is_difference(&self) -> bool {
        self.is_difference
    }

    pub fn is_absolute_temperature(&self) -> bool {
        self.is_temperature() && !self.is_difference
    }

    pub fn is_angle(&self) -> bool {
        self.dimensions() == ANGLE
    }

    pub fn is_length(&self) -> bool {
        self.dimensions() == LENGTH
    }

    pub fn is_speed(&self) -> bool {
        self.dimensions() == SPEED
    }

    /// Whether it shows that a value does not depend on the size of its cell, as a count per cell does.
    pub(crate) fn is_intensive(&self) -> bool {
        let is_ratio = self.is_number() && self.is_known() && !self.factors.is_empty();
        let is_per_amount =
            self.factors.iter().any(|factor| factor.power < 0 && ![NUMBER, TIME].contains(&factor.dimensions));
        let of_amount = self.as_rate().map_or(self.dimensions(), |(amount, _)| amount.dimensions());
        is_ratio
            || is_per_amount
            || [LENGTH, TEMPERATURE, ANGLE, PRESSURE].contains(&of_amount)
            || self.dimensions()[3] == 1
    }

    /// Whether it could be that of some water: a depth, a mass per area, or a rate of one of those.
    pub(crate) fn is_depth_or_its_rate(&self) -> bool {
        let rate = self.as_rate();
        rate.as_ref().map_or(self, |(amount, _)| amount).conversion_to(&Self::new("mm")).is_some()
    }

    /// Whether it starts with a length as small as those of rain.
    pub(crate) fn is_in_millimetres_or_inches(&self) -> bool {
        self.factors.first().is_some_and(|first| matches!(&*first.symbol, "mm" | "in") && first.power == 1)
    }

    /// For a temperature, the unit of the difference of two. Any other is as it was.
    pub fn as_difference(&self) -> Self {
        match &self.factors[..] {
            _ if !self.is_absolute_temperature() => self.clone(),
            // UDUNITS has no word for a difference, but in kelvin none is needed.
            [only] if only.symbol == "degC" => Self { is_difference: true, ..Self::new("K") },
            _ => Self { is_difference: true, ..self.clone() },
        }
    }

    /// Where its scale starts, in kelvin.
    fn zero(&self) -> f64 {
        match self.factors.last().filter(|_| self.is_absolute_temperature()).map(|factor| &*factor.symbol) {
            Some("degC") => 273.15,
            Some("degF") => 459.67 / 1.8,
            _ => 0.0,
        }
    }

    /// The factor, and then the offset, that bring a number from this unit to another. A mass per area is taken to be
    /// one of water, and a temperature to be a difference if the other is.
    pub fn conversion_to(&self, other: &Self) -> Option<[f64; 2]> {
        let [ours, theirs] = [self, other].map(Self::dimensions);
        let densities = ours[1] - theirs[1];
        let is_depth = |dimensions: Dimensions| dimensions[..2] == LENGTH[..2] && (-1..=0).contains(&dimensions[2]);
        let is_alike = (0..ours.len()).all(|base| ours[base] - theirs[base] == densities * DENSITY[base])
            && (densities == 0 || (densities.abs() == 1 && (is_depth(ours) || is_depth(theirs))));
        if !is_alike || !self.unknown_factors().eq(other.unknown_factors()) {
            return None;
        }
        let ratio = self.size() / other.size() / libm::pow(WATER_DENSITY, densities.into());
        let factor = if ratio < 1.0 { 1.0 / tidy(1.0 / ratio, 14) } else { tidy(ratio, 14) };
        let has_offset = !self.is_difference && !other.is_difference;
        let offset = if has_offset { tidy((self.zero() - other.zero()) / other.size(), 13) } else { 0.0 };
        factor.is_normal().then_some([factor, offset])
    }

    /// Whether they differ only in their spelling.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.conversion_to(other) == Some([1.0, 0.0])
    }

    /// Whether they measure the same without the help of water.
    pub(crate) fn has_dimensions_of(&self, other: &Self) -> bool {
        self.dimensions() == other.dimensions()
    }

    /// The product with a power of another.
    pub fn times(&self, other: &Self, power: i32) -> Option<Self> {
        let raised = other.factors.iter().map(|factor| Factor { power: factor.power * power, ..factor.clone() });
        Self::of_factors(self.factors.iter().cloned().chain(raised))
    }

    pub fn square_root(&self) -> Option<Self> {
        let halved =
            |factor: &Factor| (factor.power % 2 == 0).then(|| Factor { power: factor.power / 2, ..factor.clone() });
        Self::of_factors(self.factors.iter().map(halved).collect::<Option<Vec<_>>>()?)
    }

    /// If it is a rate: the unit of what accrues, and the seconds in which that much does.
    pub fn as_rate(&self) -> Option<(Self, f64)> {
        let mut factors = self.factors.to_vec();
        if let Some(place) = factors.iter().rposition(|factor| (factor.dimensions, factor.power) == (TIME, -1)) {
            let seconds = factors.remove(place).size;
            return Some((Self::of_factors(factors)?, seconds));
        }
        let watts = factors.iter_mut().find(|factor| (factor.dimensions, factor.power) == (POWER, 1))?;
        *watts = factors_in(&watts.symbol.replace('W', "J")).pop()?;
        Some((Self::of_factors(factors)?, 1.0))
    }

    /// If it is spelt per area: how many of those areas a square metre is.
    pub fn per_area(&self) -> Option<f64> {
        let below =
            || self.factors.iter().filter(|factor| factor.power < 0 && [LENGTH, AREA].contains(&factor.dimensions));
        let is_per_area = below().map(|factor| factor.power * factor.dimensions[0]).sum::<i32>() == -2;
        is_per_area.then(|| tidy(below().map(|factor| libm::pow(factor.size, factor.power.into())).product(), 14))
    }

    /// That of a sum over an area: without the area that it is per, or else times square metres.
    pub fn times_area(&self) -> Option<Self> {
        if self.per_area().is_none() {
            return self.times(&Self::new("m2"), 1);
        }
        let is_kept = |factor: &&Factor| factor.power > 0 || ![LENGTH, AREA].contains(&factor.dimensions);
        Self::of_factors(self.factors.iter().filter(is_kept).cloned())
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.spelling)
    }
}
