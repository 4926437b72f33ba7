//! What a cube knows about the readings in one cell, and the sums that a query adds up.

use crate::exact::Exact;
use crate::kernels::{self, Moments};

/// The readings of one cell.
#[derive(Clone, Debug, PartialEq)]
pub struct Summary {
    pub count: u64,
    /// How many level-0 cells hold a reading.
    pub filled: u64,
    pub sum: Exact,
    pub squares: Exact,
    /// The least and greatest reading, or +∞ and -∞ if there are none. `None` if only the count and
    /// the sum are known; `filled` and `squares` then mean nothing.
    pub extremes: Option<[f64; 2]>,
}

impl Summary {
    pub const EMPTY: Self = Self {
        count: 0,
        filled: 0,
        sum: Exact::ZERO,
        squares: Exact::ZERO,
        extremes: Some([f64::INFINITY, f64::NEG_INFINITY]),
    };

    #[inline]
    pub fn one(value: f64) -> Self {
        Self {
            count: 1,
            filled: 1,
            sum: value.into(),
            squares: Exact::product(value, value),
            extremes: Some([value; 2]),
        }
    }

    /// A summary of which only the count and the sum are known.
    pub fn total(count: u64, sum: Exact) -> Self {
        Self { count, filled: 0, sum, squares: Exact::ZERO, extremes: None }
    }

    pub(crate) fn without_details(self) -> Self {
        Self::total(self.count, self.sum)
    }

    /// The summary of cells that hold one reading each.
    pub fn of(values: &[f64]) -> Self {
        let (count, extremes) = (values.len() as u64, Some(kernels::extremes(values)));
        let mut summary = Self { count, filled: count, extremes, ..Self::EMPTY };
        add_values(values, &mut summary.sum, Some(&mut summary.squares));
        summary
    }

    #[inline]
    fn widen(&mut self, other: Option<[f64; 2]>) {
        // Readings are never NaN, so plain comparisons do, and they need no branch.
        self.extremes = self
            .extremes
            .zip(other)
            .map(|([min, max], [low, high])| [if low < min { low } else { min }, if high > max { high } else { max }]);
    }

    /// Adds one more reading to a cell that already has some.
    #[inline]
    pub fn add(&mut self, value: f64) {
        self.count = self.count.saturating_add(1);
        self.sum += &value.into();
        self.squares += &Exact::product(value, value);
        self.widen(Some([value; 2]));
    }

    /// Adds the readings of another area.
    pub fn join(&mut self, other: &Self) {
        let filled = self.filled.saturating_add(other.filled);
        self.overlay(other);
        self.filled = filled;
    }

    /// Adds more readings of the same cell.
    pub fn overlay(&mut self, other: &Self) {
        self.count = self.count.saturating_add(other.count);
        self.filled = self.filled.max(other.filled);
        self.sum += &other.sum;
        self.squares += &other.squares;
        self.widen(other.extremes);
    }

    /// Whether some set of finite readings could have this summary, as far as cheap tests tell.
    pub(crate) fn is_plausible(&self) -> bool {
        let Some([min, max]) = self.extremes else { return true };
        let (count, largest) = (Exact::from(self.count), min.abs().max(max.abs()));
        min.is_finite()
            && max.is_finite()
            && self.filled <= self.count
            && &count * &min.into() <= self.sum
            && self.sum <= &count * &max.into()
            && &self.sum * &self.sum <= &count * &self.squares
            && self.squares <= &count * &Exact::product(largest, largest)
    }
}

/// Adds at most a tile's `values` to `sum`, and their squares to `squares`.
#[inline]
pub(crate) fn add_values(values: &[f64], sum: &mut Exact, squares: Option<&mut Exact>) {
    let Some(scale) = kernels::common_scale(values) else {
        values.iter().for_each(|&value| *sum += &value.into());
        if let Some(squares) = squares {
            values.iter().for_each(|&value| *squares += &Exact::product(value, value));
        }
        return;
    };
    let moments: Moments = kernels::moments(values, scale, squares.is_some());
    *sum += &Exact::scaled(moments.sum, scale.exponent);
    if let Some(squares) = squares {
        *squares += &Exact::of_wide(moments.squares, 2 * scale.exponent);
    }
}

/// The parts of summaries that can be subtracted and weighted.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Totals {
    pub count: Exact,
    pub sum: Exact,
    pub filled: Exact,
    pub squares: Exact,
}

impl Totals {
    /// Adds `other` times `factor`.
    #[inline]
    pub fn add_times(&mut self, other: &Self, factor: &Exact) {
        self.pair_with(other).for_each(|(own, other)| *own += &(other * factor));
    }

    /// Adds `other`, or subtracts it.
    #[inline]
    pub(crate) fn add_signed(&mut self, other: &Self, adds: bool) {
        for (own, other) in self.pair_with(other) {
            if adds { *own += other } else { *own -= other }
        }
    }

    /// Each field, with its counterpart where that is not zero.
    #[inline]
    fn pair_with<'a>(&'a mut self, other: &'a Self) -> impl Iterator<Item = (&'a mut Exact, &'a Exact)> {
        let others = [&other.count, &other.sum, &other.filled, &other.squares];
        self.fields().into_iter().zip(others).filter(|(_, other)| !other.is_zero())
    }

    pub(crate) fn divide(&mut self, divisor: i64) {
        for field in self.fields() {
            *field = field.divide(divisor);
        }
    }

    fn fields(&mut self) -> [&mut Exact; 4] {
        [&mut self.count, &mut self.sum, &mut self.filled, &mut self.squares]
    }
}

impl From<Summary> for Totals {
    fn from(summary: Summary) -> Self {
        Self { count: summary.count.into(), sum: summary.sum, filled: summary.filled.into(), squares: summary.squares }
    }
}
