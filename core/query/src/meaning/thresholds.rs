//! The values that a temperature, a pressure, a share or a precipitation can have, which show up a threshold in another unit.

use std::ops::RangeInclusive;

use super::kind::Kind;
use super::quantity::{Quantity, Scale, StepLength};
use super::unit::Unit;

/// In kelvin: from the coldest tops of clouds to the hottest ground, and what only the weather has.
const THRESHOLD_TEMPERATURES: RangeInclusive<f64> = 131.0..=363.15;
const WEATHER: RangeInclusive<f64> = 178.15..=343.15;

/// In pascals: from the highest summit to the lowest shore.
const AIR_PRESSURES: RangeInclusive<f64> = 30_000.0..=112_000.0;

/// A smaller threshold asks whether there is any at all, and one just above 1 whether a fraction is out of range.
const LEAST_FRACTION: f64 = 0.05;
const LEAST_PERCENTAGE: f64 = 2.0;

/// No fire is hotter.
const HOTTEST: f64 = 2000.0;

/// The record rainfalls grow with this power of their hours (Jennings, 1950). A quarter of the record is no threshold
/// that anybody sets for a grid.
const RAIN_EXPONENT: f64 = 0.475;
const MOST_RAIN_IN_AN_HOUR: f64 = 100.0;

fn converted(number: f64, from: &Unit, to: &str) -> Option<f64> {
    from.conversion_to(&Unit::new(to)).map(|[factor, offset]| number * factor + offset)
}

/// If a bare threshold must have been meant in another unit: the number with that unit. `step` is the span of a value.
pub(crate) fn implausible(quantity: &Quantity, threshold: f64, step: Option<StepLength>) -> Option<String> {
    let unit = quantity.measured_unit()?;
    // The base of degree days is the threshold of x in `greatest(x - base, 0)`.
    let number = match quantity.scale {
        Scale::Unchanged => threshold,
        Scale::Linear([factor, offset]) if factor.abs() == 1.0 => (threshold - offset) * factor,
        Scale::Linear(_) | Scale::Other => return None,
    };
    let shown = number as f32;
    if unit.is_absolute_temperature() && quantity.absolutes == 1.0 {
        let kelvin = converted(number, unit, "K")?;
        let is_kelvin = unit.is_same_as(&Unit::new("K"));
        if THRESHOLD_TEMPERATURES.contains(&kelvin) || (is_kelvin && kelvin > *THRESHOLD_TEMPERATURES.end()) {
            return None;
        }
        let fits =
            |other: &&str| converted(number, &Unit::new(other), "K").is_some_and(|kelvin| WEATHER.contains(&kelvin));
        return ["degC", "K", "degF"].into_iter().find(fits).map(|other| format!("{shown} {other}"));
    }
    if quantity.is_air_pressure {
        let fits = |unit: &Unit| converted(number, unit, "Pa").map(|pascals| AIR_PRESSURES.contains(&pascals));
        let meant = ["hPa", "Pa", "kPa"].into_iter().find(|other| fits(&Unit::new(other)) == Some(true));
        return meant.filter(|_| fits(unit) == Some(false)).map(|other| format!("{shown} {other}"));
    }
    if quantity.is_share && quantity.kind != Kind::Amount {
        return match converted(1.0, unit, "%")? {
            1.0 => (LEAST_FRACTION..1.0).contains(&number).then(|| format!("{} '%'", (100.0 * number) as f32)),
            100.0 => (LEAST_PERCENTAGE..=100.0).contains(&number).then(|| format!("{shown} '%'")),
            _ => None,
        };
    }
    if !quantity.is_water || !number.is_finite() {
        return None;
    }
    let seconds = step.map_or(86_400.0, StepLength::seconds);
    let (amount, times, meant) = match quantity.rate() {
        Some((amount, per)) => (amount, seconds / per, if seconds < 86_400.0 { "mm/h" } else { "mm/day" }),
        None => (unit.clone(), 1.0, "mm"),
    };
    let millimetres = converted(times, &amount, "mm")?;
    // In millimetres, a threshold that no rain reaches is still what was meant.
    let is_coarse = converted(1.0, unit, meant)? >= 100.0;
    let most = MOST_RAIN_IN_AN_HOUR * libm::pow(seconds / 3600.0, RAIN_EXPONENT);
    let meant = if seconds == 86_400.0 { "mm" } else { meant };
    (is_coarse && number * millimetres >= most).then(|| format!("{shown} {meant}"))
}

/// The readings that a quantity can have at all, and those that it plainly can have, where its unit shows that.
pub(crate) fn limits_of(unit: &Unit, is_precipitation: bool) -> [Option<[f64; 2]>; 2] {
    let from = |other: &str, ends: [f64; 2]| {
        Unit::new(other).conversion_to(unit).map(|[factor, offset]| ends.map(|end| end * factor + offset))
    };
    if unit.is_absolute_temperature() {
        let weather = from("K", [*WEATHER.start(), *WEATHER.end()]);
        // The upper air and fires are given in kelvin.
        let possible = if unit.is_same_as(&Unit::new("K")) { [0.0, HOTTEST] } else { [*WEATHER.start(), 500.0] };
        return [from("K", possible), weather];
    }
    if is_precipitation {
        // Packing and interpolation leave small negative numbers.
        return [Some([-1.0, f64::INFINITY]), Some([0.0, 500.0])];
    }
    [None, None]
}
