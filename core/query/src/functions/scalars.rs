//! Functions of single values. They come from `libm`, which gives the same bits on every platform.

use std::f64::consts::{FRAC_PI_2, PI};

use super::columns::{MapKernel, of_one, of_three, of_two, slow_of_one, slow_of_two, vectorized};
use super::exponentials::{exp, ln};
use super::function::UnitRule::{Alike, Bounded, Direction, Excess, Filled, Masked, Root, Rounded, Unknown};
use super::function::{Function, Kernel, UnitRule};
use super::operators::{power, remainder};
use crate::row::{NULL, greater, lesser};

const fn map(usage: &'static str, help: &'static str, unit: UnitRule, kernel: MapKernel) -> Function {
    Function { usage, help, unit, kernel: Kernel::Map(kernel) }
}

const fn chain(usage: &'static str, help: &'static str, unit: UnitRule, kernel: MapKernel) -> Function {
    Function { usage, help, unit, kernel: Kernel::Chain(kernel) }
}

/// The kernel that calls a function for one value at a time.
macro_rules! each {
    ($function:expr) => {
        |column, _| slow_of_one(column, $function)
    };
}

/// The same for a function of two.
macro_rules! each_pair {
    ($function:expr) => {
        |column, others| slow_of_two(column, others, $function)
    };
}

const EXTREMES: &str = "the greatest or the least of the arguments. Unlike in SQL, it is empty if one of them is";
const SIGNS: &str = "the size of x; and -1, 0 or 1";
const WHOLE: &str =
    "a whole number: the nearest (an even one in a tie), the one below, the one above, or the one towards 0";
const POWERS: &str = "roots and powers";
const LOGARITHMS: &str = "the logarithm to the base e, to the base 10 (twice), and to any base";
const ANGLES: &str = "3.14159...; and an angle in the other unit";
const IN_RADIANS: &str = "trigonometry in radians";
const IN_DEGREES: &str = "trigonometry in degrees";
const HYPERBOLIC: &str = "the hyperbolic functions";

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        usage: "convert(x, 'degC')",
        help: "x in another unit. A rate becomes the amount in its step, and an amount its rate",
        unit: Unknown,
        kernel: Kernel::Convert,
    },
    Function {
        usage: "magnitude(x, 'degC')",
        help: "x in that unit, as a plain number with no unit, for an empirical formula",
        unit: Unknown,
        kernel: Kernel::Magnitude,
    },
    Function {
        usage: "with_unit(x, 'mm/day')",
        help: "the same numbers, known to be in that unit, for the result of an empirical formula",
        unit: Unknown,
        kernel: Kernel::WithUnit,
    },
    chain(
        "coalesce(x[, ...])",
        "the first argument that is not empty. An absent step counts as an empty one",
        Filled,
        vectorized!(of_two, |a, b| if a.is_nan() { b } else { a }),
    ),
    map("nullif(x, y)", "x, or nothing if it equals y", Masked, each_pair!(|a, b| if a == b { NULL } else { a })),
    chain("greatest(x[, ...])", EXTREMES, Bounded, vectorized!(of_two, greater)),
    chain("least(x[, ...])", EXTREMES, Bounded, vectorized!(of_two, lesser)),
    map(
        "sine_degree_days(tmin, tmax, base)",
        "the day's degrees above the base, if the temperature follows a sine between its extremes",
        Excess,
        vectorized!(of_three, sine_degree_days),
    ),
    map("abs(x)", SIGNS, Rounded, vectorized!(of_one, f64::abs)),
    map("sign(x)", SIGNS, Unknown, each!(|x| if x == 0.0 { 0.0 } else { x.signum() })),
    map("round(x)", WHOLE, Rounded, each!(f64::round_ties_even)),
    map("floor(x)", WHOLE, Rounded, each!(f64::floor)),
    map("ceil(x)", WHOLE, Rounded, each!(f64::ceil)),
    map("ceiling(x)", WHOLE, Rounded, each!(f64::ceil)),
    map("trunc(x)", WHOLE, Rounded, each!(f64::trunc)),
    map(
        "round(x, digits)",
        "x with that many decimals",
        Rounded,
        each_pair!(|x, digits| (x * libm::exp10(digits)).round() / libm::exp10(digits)),
    ),
    map("mod(x, y)", "the remainder of x / y, with the sign of x", Alike, remainder),
    map("sqrt(x)", POWERS, Root, vectorized!(of_one, f64::sqrt)),
    map("cbrt(x)", POWERS, Unknown, each!(libm::cbrt)),
    map("power(x, y)", POWERS, Unknown, power),
    map("pow(x, y)", POWERS, Unknown, power),
    map("exp(x)", POWERS, Unknown, vectorized!(exp)),
    map("ln(x)", LOGARITHMS, Unknown, vectorized!(ln)),
    map("log(x)", LOGARITHMS, Unknown, each!(libm::log10)),
    map("log10(x)", LOGARITHMS, Unknown, each!(libm::log10)),
    map("log(base, x)", LOGARITHMS, Unknown, each_pair!(|base, x| libm::log(x) / libm::log(base))),
    Function { usage: "pi()", help: ANGLES, unit: Unknown, kernel: Kernel::Constant(PI) },
    map("radians(x)", ANGLES, Unknown, each!(f64::to_radians)),
    map("degrees(x)", ANGLES, Unknown, each!(f64::to_degrees)),
    map("sin(x)", IN_RADIANS, Unknown, each!(libm::sin)),
    map("cos(x)", IN_RADIANS, Unknown, each!(libm::cos)),
    map("tan(x)", IN_RADIANS, Unknown, each!(libm::tan)),
    map("cot(x)", IN_RADIANS, Unknown, each!(|x| 1.0 / libm::tan(x))),
    map("asin(x)", IN_RADIANS, Unknown, each!(libm::asin)),
    map("acos(x)", IN_RADIANS, Unknown, each!(libm::acos)),
    map("atan(x)", IN_RADIANS, Unknown, each!(libm::atan)),
    map("atan2(y, x)", IN_RADIANS, Alike, each_pair!(libm::atan2)),
    map("sind(x)", IN_DEGREES, Unknown, each!(sine_of_degrees)),
    map("cosd(x)", IN_DEGREES, Unknown, each!(cosine_of_degrees)),
    map("tand(x)", IN_DEGREES, Unknown, each!(|x| sine_of_degrees(x) / cosine_of_degrees(x))),
    map("asind(x)", IN_DEGREES, Unknown, each!(|x| libm::asin(x).to_degrees())),
    map("acosd(x)", IN_DEGREES, Unknown, each!(|x| libm::acos(x).to_degrees())),
    map("atand(x)", IN_DEGREES, Unknown, each!(|x| libm::atan(x).to_degrees())),
    map("atan2d(y, x)", IN_DEGREES, Alike, each_pair!(|y, x| libm::atan2(y, x).to_degrees())),
    map(
        "direction(east, north)",
        "where a vector points, in degrees from north through east. Its means are those of angles",
        Direction,
        each_pair!(direction),
    ),
    map("sinh(x)", HYPERBOLIC, Unknown, each!(libm::sinh)),
    map("cosh(x)", HYPERBOLIC, Unknown, each!(libm::cosh)),
    map("tanh(x)", HYPERBOLIC, Unknown, each!(libm::tanh)),
];

/// Exact at the multiples of 30 degrees that have a rational sine, as PostgreSQL's is.
fn sine_of_degrees(angle: f64) -> f64 {
    let turned = angle.rem_euclid(360.0);
    let acute = 90.0 - (turned % 180.0 - 90.0).abs();
    (if acute == 30.0 { 0.5 } else { libm::sin(acute.to_radians()) }).copysign(180.0 - turned)
}

fn cosine_of_degrees(angle: f64) -> f64 {
    sine_of_degrees(90.0 - angle % 360.0)
}

/// From 0 to below 360. A vector that is all but zero has none.
fn direction(east: f64, north: f64) -> f64 {
    if libm::hypot(east, north) > 1e-12 {
        libm::fmod(libm::atan2(east, north).to_degrees() + 360.0, 360.0)
    } else {
        NULL
    }
}

/// The mean excess over `base` of a sine between `low` and `high`.
fn sine_degree_days(low: f64, high: f64, base: f64) -> f64 {
    let mean = (low + high) / 2.0;
    let amplitude = (high - low) / 2.0;
    if low > high {
        NULL
    } else if base <= low {
        mean - base
    } else if base >= high {
        0.0
    } else {
        let angle = libm::asin(((base - mean) / amplitude).clamp(-1.0, 1.0));
        ((mean - base) * (FRAC_PI_2 - angle) + amplitude * libm::cos(angle)) / PI
    }
}
