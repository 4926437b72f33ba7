//! The values that formulas work on: a few cells side by side, with NaN for NULL.
//!
//! These helpers have no branches, so that loops over them become vector code.

/// How many cells are worked out side by side.
pub(crate) const LANES: usize = mrcube_exact::kernels::TRACKS;

/// The values of those cells at one step.
pub(crate) type Row = [f64; LANES];

pub(crate) const NULL: f64 = f64::NAN;
pub(crate) const NULL_ROW: Row = [NULL; LANES];

#[inline(always)]
pub(crate) fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
}

#[inline(always)]
pub(crate) fn is_true(value: f64) -> bool {
    value.abs() > 0.0
}

/// A result that is not finite is NULL at once, so that `coalesce` can deal with it.
#[inline(always)]
pub(crate) fn finite(value: f64) -> f64 {
    if value.abs() < f64::INFINITY { value } else { NULL }
}

#[inline(always)]
pub(crate) fn unless_null(a: f64, b: f64, result: f64) -> f64 {
    if a.is_nan() | b.is_nan() { NULL } else { result }
}

/// The first, unless the second is greater.
#[inline(always)]
pub(crate) fn most(a: f64, b: f64) -> f64 {
    if b > a { b } else { a }
}

/// The first, unless the second is less.
#[inline(always)]
pub(crate) fn least(a: f64, b: f64) -> f64 {
    if b < a { b } else { a }
}

/// NULL if either is.
#[inline(always)]
pub(crate) fn greater(a: f64, b: f64) -> f64 {
    unless_null(a, b, most(a, b))
}

/// NULL if either is.
#[inline(always)]
pub(crate) fn lesser(a: f64, b: f64) -> f64 {
    unless_null(a, b, least(a, b))
}

/// Joins two rows, cell by cell.
#[inline(always)]
pub(crate) fn paired(a: &Row, b: &Row, join: impl Fn(f64, f64) -> f64) -> Row {
    let mut joined = *a;
    for lane in 0..LANES {
        joined[lane] = join(a[lane], b[lane]);
    }
    joined
}

/// Joins each of some rows in turn to the `results` so far.
#[inline(always)]
pub(crate) fn fold(results: &mut Row, rows: &[Row], join: impl Fn(f64, f64) -> f64) {
    let mut folded = *results;
    for row in rows {
        for lane in 0..LANES {
            folded[lane] = join(folded[lane], row[lane]);
        }
    }
    *results = folded;
}

/// Adds to `counts` how many of some rows are not NULL.
#[inline(always)]
pub(crate) fn count_known(counts: &mut Row, rows: &[Row]) {
    fold(counts, rows, |count, value| count + truth(!value.is_nan()));
}
