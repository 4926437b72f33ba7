//! Loops over a column of values, from which the kernels for single values are made.

use crate::row::{LANES, NULL, NULL_ROW, Row, finite, paired};

/// Replaces a column, which holds the first operand, by the result. It is also given the other operands.
pub(crate) type MapKernel = fn(&mut [f64], &[Operand]);

/// A number for each place of a column, or one for all.
#[derive(Clone, Copy)]
pub enum Operand<'a> {
    Each(&'a [f64]),
    All(f64),
}

impl Operand<'_> {
    #[inline(always)]
    pub fn at(self, place: usize) -> f64 {
        match self {
            Self::Each(values) => values[place],
            Self::All(value) => value,
        }
    }

    /// Those from a place on. Past its end they are NULL.
    #[inline(always)]
    pub fn row(self, first: usize) -> Row {
        match self {
            Self::All(value) => [value; LANES],
            Self::Each(values) => values[first..].first_chunk().copied().unwrap_or_else(|| {
                let mut row = NULL_ROW;
                row[..values.len() - first].copy_from_slice(&values[first..]);
                row
            }),
        }
    }
}

/// The kernel that calls a loop with its column, its other operands and some more arguments. It is compiled for each
/// width of vectors.
macro_rules! vectorized {
    ($go_through:path $(, $argument:expr)*) => {{
        #[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
        fn kernel(column: &mut [f64], others: &[$crate::functions::columns::Operand]) {
            $go_through(column, others $(, $argument)*)
        }
        kernel
    }};
}
pub(super) use vectorized;

#[inline(always)]
pub(super) fn of_one(column: &mut [f64], _: &[Operand], change: impl Fn(f64) -> f64) {
    of_two(column, &[Operand::All(NULL)], |value, _| change(value));
}

#[inline(always)]
pub(super) fn of_two(column: &mut [f64], others: &[Operand], combine: impl Fn(f64, f64) -> f64) {
    // A recurrence has one row at a time, which the compiler's loops would write in pieces that are slow to read back.
    if let Ok(row) = <&mut Row>::try_from(&mut *column) {
        *row = paired(row, &others[0].row(0), combine);
        return;
    }
    match others[0] {
        Operand::All(other) => {
            for value in column {
                *value = combine(*value, other);
            }
        }
        Operand::Each(others) => {
            for (value, &other) in column.iter_mut().zip(others) {
                *value = combine(*value, other);
            }
        }
    }
}

/// Replaces each row's worth of a column. `change` is given the place of its first value too.
#[inline(always)]
pub(super) fn by_rows(column: &mut [f64], change: impl Fn(usize, Row) -> Row) {
    let (rows, rest) = column.as_chunks_mut();
    for (number, row) in rows.iter_mut().enumerate() {
        *row = change(number * LANES, *row);
    }
    if !rest.is_empty() {
        let changed = change(rows.len() * LANES, Operand::Each(rest).row(0));
        rest.copy_from_slice(&changed[..rest.len()]);
    }
}

/// The result is NULL if an operand is.
#[inline(always)]
pub(super) fn of_three(column: &mut [f64], others: &[Operand], combine: impl Fn(f64, f64, f64) -> f64) {
    for (place, value) in column.iter_mut().enumerate() {
        let [a, b, c] = [*value, others[0].at(place), others[1].at(place)];
        *value = if a.is_nan() | b.is_nan() | c.is_nan() { NULL } else { finite(combine(a, b, c)) };
    }
}

/// For a function that is too slow to call in vain, and gains nothing from vectors.
#[inline(always)]
pub(super) fn slow_of_one(column: &mut [f64], function: impl Fn(f64) -> f64) {
    of_one(column, &[], |value| if value.is_nan() { NULL } else { finite(function(value)) });
}

/// The same for a function of two.
pub(super) fn slow_of_two(column: &mut [f64], others: &[Operand], function: fn(f64, f64) -> f64) {
    of_two(column, others, |a, b| if a.is_nan() || b.is_nan() { NULL } else { finite(function(a, b)) });
}
