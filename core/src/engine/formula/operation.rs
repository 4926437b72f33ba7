//! The steps of an expression. Each works on a stack of tiles of numbers, in which NaN is NULL.
//!
//! A result that is not finite is NULL at once, so that `coalesce` can deal with it. Functions come
//! from `libm`, which gives the same bits everywhere.

use std::cmp::Ordering;

pub(crate) type Column = [f64; 256];

const NULL: f64 = f64::NAN;

#[derive(Clone, Debug)]
pub(crate) enum Operation {
    /// `position` is where the expression names it.
    Input {
        cube: usize,
        position: usize,
    },
    Constant(f64),
    /// One of `+ - * /`.
    Arithmetic(char),
    /// True for the orderings that are marked: less, equal, greater.
    Compare([bool; 3]),
    /// These two are NULL if an argument is.
    Unary(fn(f64) -> f64),
    Binary(fn(f64, f64) -> f64),
    /// `AND` is settled by false, and `OR` by true. If `is_three_valued`, that holds even beside a NULL.
    Logic {
        settled_by: bool,
        is_three_valued: bool,
    },
    IsNull,
    Coalesce,
    /// A value, and then a number of others that it may equal.
    In(usize),
    /// A value, a low end and a high end.
    Between,
    /// Perhaps a subject, some pairs of a test and a result, and the result if none holds.
    Case {
        has_subject: bool,
        pairs: usize,
    },
}

pub(crate) fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
}

fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { NULL }
}

/// Replaces the top two columns by what `combine` makes of them.
#[inline]
fn pairwise(stack: &mut Vec<Column>, combine: impl Fn(f64, f64) -> f64) {
    if let [.., left, right] = &mut stack[..] {
        left.iter_mut().zip(right).for_each(|(left, right)| *left = combine(*left, *right));
    }
    stack.pop();
}

/// Replaces the top `count` columns by what `combine` makes of them. It should go through one column after
/// another, since a long list of them does not fit the CPU's cache.
fn replace_top(stack: &mut Vec<Column>, count: usize, combine: impl Fn(&[Column]) -> Column) {
    let first = stack.len() - count;
    stack[first] = combine(&stack[first..]);
    stack.truncate(first + 1);
}

fn unless_null(arguments: &[f64], result: impl FnOnce() -> f64) -> f64 {
    if arguments.iter().any(|argument| argument.is_nan()) { NULL } else { finite(result()) }
}

fn is_in(value: &Column, others: &[Column]) -> Column {
    let mut found = [0.0; 256];
    for other in others {
        for ((found, &value), &other) in found.iter_mut().zip(value).zip(other) {
            *found = unless_null(&[*found, value, other], || truth(*found == 1.0 || value == other));
        }
    }
    found
}

fn is_between(value: &Column, low: &Column, high: &Column) -> Column {
    std::array::from_fn(|slot| {
        let [value, low, high] = [value, low, high].map(|column| column[slot]);
        unless_null(&[value, low, high], || truth((low..=high).contains(&value)))
    })
}

fn case(operands: &[Column], has_subject: bool) -> Column {
    let (pairs, otherwise) = operands[usize::from(has_subject)..].as_chunks();
    let mut chosen = otherwise[0];
    // The first test that holds has the last word.
    for [test, result] in pairs.iter().rev() {
        for slot in 0..chosen.len() {
            let holds = if has_subject { test[slot] == operands[0][slot] } else { test[slot].abs() > 0.0 };
            if holds {
                chosen[slot] = result[slot];
            }
        }
    }
    chosen
}

impl Operation {
    pub fn apply(&self, inputs: &[Column], stack: &mut Vec<Column>) {
        let mut each = |change: &dyn Fn(f64) -> f64| {
            stack.last_mut().into_iter().flatten().for_each(|value| *value = change(*value))
        };
        match *self {
            Self::Input { cube, .. } => stack.push(inputs[cube]),
            Self::Constant(number) => stack.push([finite(number); 256]),
            Self::Arithmetic('+') => pairwise(stack, |a, b| finite(a + b)),
            Self::Arithmetic('-') => pairwise(stack, |a, b| finite(a - b)),
            Self::Arithmetic('*') => pairwise(stack, |a, b| finite(a * b)),
            Self::Arithmetic(_) => pairwise(stack, |a, b| finite(a / b)),
            Self::Compare([less, equal, greater]) => pairwise(stack, |a, b| match a.partial_cmp(&b) {
                Some(Ordering::Less) => truth(less),
                Some(Ordering::Equal) => truth(equal),
                Some(Ordering::Greater) => truth(greater),
                None => NULL,
            }),
            Self::Unary(function) => each(&|value| unless_null(&[value], || function(value))),
            Self::Binary(function) => pairwise(stack, |a, b| unless_null(&[a, b], || function(a, b))),
            Self::Logic { settled_by, is_three_valued } => pairwise(stack, |a, b| {
                let settles = |value: f64| !value.is_nan() && (value != 0.0) == settled_by;
                match settles(a) || settles(b) {
                    true if is_three_valued => truth(settled_by),
                    is_settled => unless_null(&[a, b], || truth(is_settled == settled_by)),
                }
            }),
            Self::IsNull => each(&|value| truth(value.is_nan())),
            Self::Coalesce => pairwise(stack, |a, b| if a.is_nan() { b } else { a }),
            Self::In(others) => replace_top(stack, others + 1, |top| is_in(&top[0], &top[1..])),
            Self::Between => replace_top(stack, 3, |top| is_between(&top[0], &top[1], &top[2])),
            Self::Case { has_subject, pairs } => {
                replace_top(stack, usize::from(has_subject) + 2 * pairs + 1, |top| case(top, has_subject))
            }
        }
    }

    /// The operations that apply the function `name` to some arguments, if it takes that many.
    pub fn call(name: &str, arguments: usize) -> Option<Vec<Self>> {
        let unary: fn(f64) -> f64 = match (name, arguments) {
            ("pi", 0) => return Some(vec![Self::Constant(std::f64::consts::PI)]),
            ("coalesce", 1..) => return Some(vec![Self::Coalesce; arguments - 1]),
            ("greatest", 1..) => return Some(vec![Self::Binary(f64::max); arguments - 1]),
            ("least", 1..) => return Some(vec![Self::Binary(f64::min); arguments - 1]),
            (_, 2) => return binary(name).map(|function| vec![Self::Binary(function)]),
            (_, 1) => unary(name)?,
            _ => return None,
        };
        Some(vec![Self::Unary(unary)])
    }
}

fn unary(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "abs" => f64::abs,
        "sign" => |x| if x == 0.0 { 0.0 } else { x.signum() },
        "sqrt" => f64::sqrt,
        "cbrt" => libm::cbrt,
        "exp" => libm::exp,
        "ln" => libm::log,
        "log" | "log10" => libm::log10,
        "round" => f64::round_ties_even,
        "floor" => f64::floor,
        "ceil" | "ceiling" => f64::ceil,
        "trunc" => f64::trunc,
        "radians" => f64::to_radians,
        "degrees" => f64::to_degrees,
        "sin" => libm::sin,
        "cos" => libm::cos,
        "tan" => libm::tan,
        "cot" => |x| 1.0 / libm::tan(x),
        "asin" => libm::asin,
        "acos" => libm::acos,
        "atan" => libm::atan,
        "sinh" => libm::sinh,
        "cosh" => libm::cosh,
        "tanh" => libm::tanh,
        "sind" => sine_of_degrees,
        "cosd" => |x| sine_of_degrees(90.0 - x % 360.0),
        "tand" => |x| sine_of_degrees(x) / sine_of_degrees(90.0 - x % 360.0),
        "asind" => |x| libm::asin(x).to_degrees(),
        "acosd" => |x| libm::acos(x).to_degrees(),
        "atand" => |x| libm::atan(x).to_degrees(),
        _ => return None,
    })
}

fn binary(name: &str) -> Option<fn(f64, f64) -> f64> {
    Some(match name {
        "power" | "pow" => power,
        "mod" => libm::fmod,
        "nullif" => |a, b| if a == b { NULL } else { a },
        "log" => |base, x| libm::log(x) / libm::log(base),
        "round" => |x, digits| (x * libm::exp10(digits)).round() / libm::exp10(digits),
        "atan2" => libm::atan2,
        "atan2d" => |y, x| libm::atan2(y, x).to_degrees(),
        _ => return None,
    })
}

pub(crate) fn power(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { libm::pow(base, exponent) }
}

/// Exact at the multiples of 30 degrees that have a rational sine, as PostgreSQL's is.
fn sine_of_degrees(angle: f64) -> f64 {
    let turned = angle.rem_euclid(360.0);
    let acute = 90.0 - (turned % 180.0 - 90.0).abs();
    (if acute == 30.0 { 0.5 } else { libm::sin(acute.to_radians()) }).copysign(180.0 - turned)
}
