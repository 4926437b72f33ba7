//! The function behind each operator of the language. They have no names, and the manual describes them in words.

use super::columns::{MapKernel, Operand, by_rows, of_one, of_three, of_two, slow_of_two, vectorized};
use super::function::{Function, Kernel, Side, UnitRule};
use crate::row::{LANES, NULL, Row, finite, greater, is_true, truth, unless_null};
use crate::syntax::Operator;

const fn operator(usage: &'static str, unit: UnitRule, kernel: MapKernel) -> Function {
    Function { usage, help: "", unit, kernel: Kernel::Map(kernel) }
}

/// The function that compares two values by an operator of Rust.
macro_rules! comparison {
    ($usage:literal, $holds:tt $(, $side:ident)?) => {
        &const { operator($usage, UnitRule::Compared(&[$(Side::$side)?]), vectorized!(of_two, |a, b| unless_null(a, b, truth(a $holds b)))) }
    };
}

/// For `FILTER`: a value where a condition is true, and otherwise NULL.
pub(crate) static WHERE: Function = operator(
    "x WHERE condition",
    UnitRule::Kept,
    vectorized!(of_two, |value, test| if is_true(test) { value } else { NULL }),
);

/// For the `FILTER` of a sum over zones, which is 0 if no cell passes.
pub(crate) static WHERE_OR_ZERO: Function = operator(
    "x WHERE condition, or else 0",
    UnitRule::Kept,
    vectorized!(of_two, |value, test| unless_null(value, test, if is_true(test) { value } else { 0.0 })),
);

/// For `FILTER`: a value where a condition is not NULL.
pub(crate) static WHERE_KNOWN: Function =
    operator("x WHERE condition IS NOT NULL", UnitRule::Kept, vectorized!(of_two, |a, b| unless_null(a, b, a)));

/// For a comparison: y where x is within a tolerance of it, and otherwise x.
pub(crate) static SNAP: Function = operator("x, or y if they are equal as decimals", UnitRule::Kept, vectorized!(snap));

pub(crate) fn function_of(given: Operator) -> &'static Function {
    use UnitRule::*;
    match given {
        Operator::Add => &const { operator("x + y", Added, vectorized!(of_two, |a, b| finite(a + b))) },
        Operator::Subtract => &const { operator("x - y", Subtracted, vectorized!(of_two, |a, b| finite(a - b))) },
        Operator::Multiply => &const { operator("x * y", Multiplied, vectorized!(of_two, |a, b| finite(a * b))) },
        Operator::Divide => &const { operator("x / y", Divided, vectorized!(of_two, |a, b| finite(a / b))) },
        Operator::Remainder => &const { operator("x % y", Alike, remainder) },
        Operator::Power => &const { operator("x ^ y", Unknown, power) },
        Operator::Negate => &const { operator("-x", Negated, vectorized!(of_one, |value| -value)) },
        Operator::Equal => comparison!("x = y", ==),
        Operator::NotEqual => comparison!("x <> y", !=),
        Operator::Less => comparison!("x < y", <, Below),
        Operator::LessOrEqual => comparison!("x <= y", <=, Above),
        Operator::Greater => comparison!("x > y", >, Above),
        Operator::GreaterOrEqual => comparison!("x >= y", >=, Below),
        Operator::Between => {
            &const {
                operator(
                    "x BETWEEN low AND high",
                    Compared(&[Side::Below, Side::Above]),
                    vectorized!(of_three, between),
                )
            }
        }
        Operator::In(_) => &const { operator("x IN (...)", Compared(&[]), vectorized!(is_in)) },
        Operator::IsNull => &const { operator("x IS NULL", NullTest, vectorized!(of_one, |x| truth(x.is_nan()))) },
        Operator::Not => {
            &const { operator("NOT x", Truth, vectorized!(of_one, |x| unless_null(x, x, truth(x == 0.0)))) }
        }
        Operator::And { is_three_valued: false } => {
            &const { operator("x AND y", Truth, vectorized!(logic, false, false)) }
        }
        Operator::Or { is_three_valued: false } => {
            &const { operator("x OR y", Truth, vectorized!(logic, true, false)) }
        }
        Operator::And { is_three_valued: true } => {
            &const { operator("x AND y, as in SQL", Truth, vectorized!(logic, false, true)) }
        }
        Operator::Or { is_three_valued: true } => {
            &const { operator("x OR y, as in SQL", Truth, vectorized!(logic, true, true)) }
        }
        Operator::Case { has_subject: false, .. } => {
            &const { operator("CASE WHEN ...", Chosen { has_subject: false }, vectorized!(case, false)) }
        }
        Operator::Case { has_subject: true, .. } => {
            &const { operator("CASE x WHEN ...", Chosen { has_subject: true }, vectorized!(case, true)) }
        }
    }
}

pub(super) fn remainder(column: &mut [f64], others: &[Operand]) {
    slow_of_two(column, others, libm::fmod);
}

pub(super) fn power(column: &mut [f64], others: &[Operand]) {
    if let Operand::All(2.0) = others[0] {
        let squares: MapKernel = vectorized!(of_one, |base| finite(base * base));
        return squares(column, others);
    }
    slow_of_two(column, others, |base, exponent| if exponent == 2.0 { base * base } else { libm::pow(base, exponent) });
}

/// The tolerance is an absolute one, and one relative to y.
#[inline(always)]
fn snap(column: &mut [f64], others: &[Operand]) {
    let [absolute, relative] = [others[1].at(0), others[2].at(0)];
    of_two(column, others, |x, y| if (x - y).abs() <= absolute + relative * y.abs() { y } else { x });
}

#[inline(always)]
fn between(value: f64, low: f64, high: f64) -> f64 {
    truth((low <= value) & (value <= high))
}

/// `AND` is settled by false, and `OR` by true. If it `is_three_valued`, that holds even beside a NULL.
#[inline(always)]
fn logic(column: &mut [f64], others: &[Operand], settled_by: bool, is_three_valued: bool) {
    of_two(column, others, |a, b| {
        let settles = |value: f64| !value.is_nan() & ((value != 0.0) == settled_by);
        let is_settled = settles(a) | settles(b);
        let outcome = truth(is_settled == settled_by);
        if is_settled & is_three_valued { outcome } else { unless_null(a, b, outcome) }
    });
}

/// It goes through one operand after another, since a long list of them does not fit the CPU's cache.
#[inline(always)]
fn is_in(column: &mut [f64], others: &[Operand]) {
    let values = column.to_vec();
    column.fill(0.0);
    for &other in others {
        for (place, (found, &value)) in column.iter_mut().zip(&values).enumerate() {
            *found = greater(*found, unless_null(value, other.at(place), truth(value == other.at(place))));
        }
    }
}

/// The operands are perhaps a subject, some pairs of a test and a result, and the result if no test holds.
#[inline(always)]
fn case(column: &mut [f64], others: &[Operand], has_subject: bool) {
    let Some((otherwise, earlier)) = others.split_last() else { return };
    let (of_first_test, pairs) = earlier.as_rchunks();
    by_rows(
        column,
        #[inline(always)]
        |place, first| {
            let mut chosen = otherwise.row(place);
            let subject = has_subject.then_some(&first);
            // The first test that holds has the last word.
            for [test, result] in pairs.iter().rev() {
                choose(&mut chosen, subject, test.row(place), result.row(place));
            }
            if let [result] = of_first_test {
                choose(&mut chosen, subject, first, result.row(place));
            }
            chosen
        },
    );
}

#[inline(always)]
fn choose(chosen: &mut Row, subject: Option<&Row>, test: Row, result: Row) {
    for lane in 0..LANES {
        let holds = if let Some(subject) = subject { test[lane] == subject[lane] } else { is_true(test[lane]) };
        chosen[lane] = if holds { result[lane] } else { chosen[lane] };
    }
}
