//! A stored tile, read in place.

use super::column::{Buffers, Exacts, Floats, Integers};
use crate::codec::Cursor;
use crate::exact::Exact;
use crate::summary::{Summary, Totals, add_values};
use crate::tile::{Mask, Tile};
use crate::{Result, kernels};

/// Which fields of a summary are stored, or wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fields {
    /// The count and the sum.
    Totals,
    All,
}

#[derive(Default)]
struct Summaries<'a> {
    count: Integers<'a>,
    sum: Exacts<'a>,
    /// These four are all zero unless all fields were read.
    filled: Integers<'a>,
    squares: Exacts<'a>,
    min: Floats<'a>,
    max: Floats<'a>,
}

pub(crate) struct TileView<'a> {
    fields: Fields,
    singles: Mask,
    multiples: Mask,
    readings: Floats<'a>,
    summaries: Option<Box<Summaries<'a>>>,
}

impl<'a> TileView<'a> {
    /// Checks that every column needed for `fields` lies within `bytes`; no later call can fail.
    #[inline]
    pub fn new(bytes: &'a [u8], fields: Fields) -> Result<Self> {
        let cursor = &mut Cursor::new("cube", bytes);
        let (singles, multiples) = (Mask::read(cursor)?, Mask::read(cursor)?);
        let readings = if singles.is_empty() { Floats::default() } else { Floats::read(cursor, singles.len(), None)? };
        let mut view = Self { fields, singles, multiples, readings, summaries: None };
        if !multiples.is_empty() {
            let (len, columns) = (multiples.len(), view.summaries.insert(Box::default()));
            (columns.count, columns.sum) = (Integers::read(cursor, len)?, Exacts::read(cursor, len)?);
            if fields == Fields::All {
                (columns.filled, columns.squares) = (Integers::read(cursor, len)?, Exacts::read(cursor, len)?);
                (columns.min, columns.max) = (Floats::read(cursor, len, None)?, Floats::read(cursor, len, None)?);
            }
        }
        Ok(view)
    }

    /// Adds the cells in `mask` to `totals`.
    #[inline]
    pub fn add_to(&self, mask: Mask, totals: &mut Totals, buffer: &mut Buffers) {
        let all = self.fields == Fields::All;
        let singles = mask & self.singles;
        if !singles.is_empty() {
            self.add_readings(singles, totals, buffer);
        }
        if let Some(columns) = &self.summaries {
            let indexes = self.multiples.ranks(mask);
            totals.count += &Exact::scaled(columns.count.sum(indexes), 0);
            columns.sum.add_to(indexes, &mut totals.sum);
            if all {
                totals.filled += &Exact::scaled(columns.filled.sum(indexes), 0);
                columns.squares.add_to(indexes, &mut totals.squares);
            }
        }
    }

    #[inline]
    fn add_readings(&self, singles: Mask, totals: &mut Totals, buffer: &mut Buffers) {
        let (all, count) = (self.fields == Fields::All, Exact::from(singles.len() as u64));
        if let Some(value) = self.readings.constant() {
            return self.add_reading(value, &count, totals);
        }
        totals.count += &count;
        if all {
            totals.filled += &count;
        }
        let indexes = self.singles.ranks(singles);
        if !all && let Some(sum) = self.readings.integer_sum(indexes) {
            return totals.sum += &sum;
        }
        add_values(self.readings.gather(indexes, buffer), &mut totals.sum, all.then_some(&mut totals.squares));
    }

    #[inline]
    fn add_reading(&self, value: f64, weight: &Exact, totals: &mut Totals) {
        totals.count += weight;
        if value != 0.0 {
            totals.sum += &(weight * &value.into());
        }
        if self.fields == Fields::All {
            totals.filled += weight;
            totals.squares += &(weight * &Exact::product(value, value));
        }
    }

    /// Adds the cells in `mask`, each times its weight. `weights` are in slot order, and in units of `2^scale`.
    pub fn add_weighted(&self, mask: Mask, weights: &[i64], scale: i32, totals: &mut Totals, buffer: &mut Buffers) {
        if mask & self.singles == mask {
            return self.add_weighted_readings(mask, weights, scale, totals, buffer);
        }
        let mut of_singles = Vec::with_capacity(weights.len());
        for (slot, &weight) in mask.slots().zip(weights) {
            if self.singles.contains(slot) {
                of_singles.push(weight);
            } else if let Some(columns) = self.summaries.as_ref().filter(|_| self.multiples.contains(slot)) {
                totals.add_times(
                    &columns.get(self.multiples.rank(slot) as u8).into(),
                    &Exact::scaled(weight.into(), scale),
                );
            }
        }
        self.add_weighted_readings(mask & self.singles, &of_singles, scale, totals, buffer);
    }

    #[inline]
    fn add_weighted_readings(
        &self,
        singles: Mask,
        weights: &[i64],
        scale: i32,
        totals: &mut Totals,
        buffer: &mut Buffers,
    ) {
        let total_weight = Exact::scaled(weights.iter().copied().map(i128::from).sum(), scale);
        if let Some(value) = self.readings.constant() {
            return self.add_reading(value, &total_weight, totals);
        }
        let indexes = self.singles.ranks(singles);
        if self.fields == Fields::Totals
            && let Some((integers, unit)) = self.readings.gather_integers(indexes, buffer)
        {
            totals.count += &total_weight;
            return totals.sum += &Exact::of_wide(kernels::weighted_sum(integers, weights), unit + scale);
        }
        for (&value, &weight) in self.readings.gather(indexes, buffer).iter().zip(weights) {
            self.add_reading(value, &Exact::scaled(weight.into(), scale), totals);
        }
    }

    /// Widens `[min, max]` to hold the cells in `mask`.
    pub fn widen(&self, mask: Mask, [min, max]: &mut [f64; 2], buffer: &mut Buffers) {
        let mut extremes = |column: &Floats, indexes: Mask| match column.constant() {
            Some(value) if !indexes.is_empty() => [value; 2],
            _ => kernels::extremes(column.gather(indexes, buffer)),
        };
        let [low, high] = extremes(&self.readings, self.singles.ranks(mask));
        (*min, *max) = (min.min(low), max.max(high));
        if let Some(columns) = &self.summaries {
            let indexes = self.multiples.ranks(mask);
            (*min, *max) = (min.min(extremes(&columns.min, indexes)[0]), max.max(extremes(&columns.max, indexes)[1]));
        }
    }

    /// Whether some cell in `mask` has a negative sum.
    pub fn has_negative_sum(&self, mask: Mask) -> bool {
        let is_negative =
            |columns: &Summaries| self.multiples.ranks(mask).slots().any(|i| columns.sum.get(i).is_negative());
        self.singles.ranks(mask).slots().any(|index| self.readings.get(index) < 0.0)
            || self.summaries.as_deref().is_some_and(is_negative)
    }

    /// Adds the stored readings to `tile`. A field that is not known is taken as the 0 that is stored.
    pub fn overlay_on(&self, tile: &mut Tile) {
        match self.readings.constant() {
            _ if self.singles.is_empty() => {}
            Some(value) if value.is_finite() => tile.overlay_uniform(self.singles, &Summary::one(value + 0.0)),
            _ => tile.add_all(self.singles, self.readings.gather(Mask::first(self.singles.len()), &mut Buffers::new())),
        }
        match &self.summaries {
            Some(columns) if columns.is_constant() => tile.overlay_uniform(self.multiples, &columns.get(0)),
            Some(columns) => {
                for (index, slot) in (0..=u8::MAX).zip(self.multiples.slots()) {
                    tile.combine(slot, &columns.get(index), Summary::overlay);
                }
            }
            None => {}
        }
    }

    pub fn to_tile(&self) -> Tile {
        let mut tile = Tile::default();
        self.overlay_on(&mut tile);
        tile
    }
}

impl Summaries<'_> {
    fn is_constant(&self) -> bool {
        [self.count, self.filled].iter().all(Integers::is_constant)
            && [&self.sum, &self.squares].iter().all(|column| column.is_constant())
            && [self.min, self.max].iter().all(|column| column.constant().is_some())
    }

    fn get(&self, index: u8) -> Summary {
        Summary {
            count: self.count.get(index) as u64,
            filled: self.filled.get(index) as u64,
            sum: self.sum.get(index),
            squares: self.squares.get(index),
            extremes: Some([self.min.get(index), self.max.get(index)]),
        }
    }
}
