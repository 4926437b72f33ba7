//! Adds the steps in a window of tracks to exact curves.

use std::ops::Range;

use super::curve::{Curve, Factor};
use super::segment::Packings;
use super::track::TrackView;
use super::track_sum::{NARROW_BITS, TrackSum, WEIGHABLE_BITS, WeightedTrackSum};
use super::tracks::Tracks;
use crate::Result;
use crate::exact::summary::{Summary, Totals};
use crate::exact::{Exact, kernels};
use crate::space::plan::Cells;
use crate::space::tiling::Mask;
use crate::storage::format::{Buffers, Exacts, Fields, Form, Integers, Mapping, Summaries};
use crate::storage::values::Sums;

/// [`Totals`] through time.
#[derive(Clone, Default)]
pub(crate) struct Curves {
    count: Curve,
    sum: Curve,
    filled: Curve,
    squares: Curve,
}

impl Sums for Curves {
    fn add_multiple(&mut self, other: &Self, weight: f64, times: i64) {
        let factor =
            if weight == 1.0 { Factor { integer: times.into(), exponent: 0 } } else { Factor::of(weight, times) };
        self.count.add_times(&other.count, factor);
        self.sum.add_times(&other.sum, factor);
        self.filled.add_times(&other.filled, factor);
        self.squares.add_times(&other.squares, factor);
    }

    #[inline]
    fn advance(&self, time: usize, totals: &mut Totals) {
        self.count.advance(time, &mut totals.count);
        self.sum.advance(time, &mut totals.sum);
        self.filled.advance(time, &mut totals.filled);
        self.squares.advance(time, &mut totals.squares);
    }
}

impl Curves {
    fn add_at(&mut self, time: usize, totals: &Totals, weight: Factor) {
        let weight = weight.exact();
        self.count.add_at(time, &(&totals.count * &weight));
        self.sum.add_at(time, &(&totals.sum * &weight));
        self.filled.add_at(time, &(&totals.filled * &weight));
        self.squares.add_at(time, &(&totals.squares * &weight));
    }
}

pub(super) struct Adder {
    window: Range<usize>,
    fields: Fields,
    buffers: Buffers,
    track_sum: TrackSum,
    weighted_track_sum: WeightedTrackSum,
}

impl Adder {
    pub fn new(window: Range<usize>, fields: Fields) -> Self {
        let track_sum = TrackSum::new(window.clone());
        let weighted_track_sum = WeightedTrackSum::new(window.clone());
        Self { window, fields, buffers: Buffers::new(), track_sum, weighted_track_sum }
    }

    /// Adds the tracks of some cells, times `sign`.
    pub fn add(
        &mut self,
        tracks: &mut Tracks,
        (form, packings): (Form, &Packings),
        Cells { mask, weights, by_area }: Cells,
        sign: i64,
        curves: &mut Curves,
    ) -> Result<()> {
        // The weight of the cells that hold one reading at every time.
        let mut steady = Factor { integer: 0, exponent: weights.map_or(0, |weights| weights.scale) };
        tracks.for_each(mask, form, packings, |slot, track| {
            let integer = sign * weights.map_or(1, |weights| weights.integers[mask.rank(slot)]);
            let weight = Factor { integer: integer.into(), ..steady };
            if track.singles == packings.always() {
                steady.integer += weight.integer;
                self.add_steady(track, weight, curves);
            } else {
                self.add_changing(track, packings.always(), weight, by_area, curves);
            }
        })?;
        self.track_sum.settle(&mut curves.sum);
        self.weighted_track_sum.settle(&mut curves.sum);
        curves.count.add_constant(&steady.exact());
        if self.fields == Fields::All {
            curves.filled.add_constant(&steady.exact());
        }
        Ok(())
    }

    /// Adds to the sum and the squares a track that has one reading at every time.
    #[inline]
    fn add_steady(&mut self, track: &TrackView, weight: Factor, curves: &mut Curves) {
        let wants_sum_alone = self.fields == Fields::Totals;
        if let Some(Mapping::Binary(unit)) = track.mapping.filter(|_| wants_sum_alone)
            && let bits @ ..=NARROW_BITS = track.integers.bits()
        {
            return if weight.integer.abs() > 1 && bits <= WEIGHABLE_BITS {
                self.weighted_track_sum.add_stored(&track.integers, bits, weight.shifted(unit), &mut curves.sum)
            } else {
                self.track_sum.add_stored(&track.integers, bits, weight.shifted(unit), &mut curves.sum)
            };
        }
        let readings = &track.readings(&mut self.buffers)[self.window.clone()];
        match wants_sum_alone.then(|| kernels::common_scale(readings)).flatten() {
            Some(scale) if scale.bits <= NARROW_BITS as i32 => {
                self.track_sum.add_readings(readings, scale, weight, &mut curves.sum)
            }
            _ => add_readings(readings, weight, self.fields, curves),
        }
    }

    /// Adds a track that does not have one reading at every time.
    fn add_changing(&mut self, track: &TrackView, always: Mask, weight: Factor, by_area: bool, curves: &mut Curves) {
        let window = self.window.clone();
        if !track.singles.is_empty() {
            let (mut readings, mut ones) = ([0.0; 256], [0; 256]);
            track.for_each_reading(&mut self.buffers, |time, reading| (readings[time], ones[time]) = (reading, 1));
            add_readings(&readings[window.clone()], weight, self.fields, curves);
            curves.count.add_integers(&ones[window.clone()], weight);
            if self.fields == Fields::All {
                curves.filled.add_integers(&ones[window.clone()], weight);
            }
        }
        match &track.summaries {
            Some(columns) if track.multiples == always => {
                self.add_summaries(columns, weight, by_area, curves);
            }
            _ => track.for_each_summary(|time, columns, index| {
                if window.contains(&time) {
                    let mut summary: Summary = columns.get(index);
                    let totals = summary.by_area.take().filter(|_| by_area).map_or_else(|| summary.into(), |own| *own);
                    curves.add_at(time - window.start, &totals, weight);
                }
            }),
        }
    }

    /// Adds a track that has a summary at every time. A column that was not read is all zeros.
    fn add_summaries(&mut self, columns: &Summaries, weight: Factor, by_area: bool, curves: &mut Curves) {
        match columns.by_area.as_ref().filter(|_| by_area) {
            Some(columns) => {
                self.add_exacts(&columns.count, weight, &mut curves.count);
                self.add_exacts(&columns.sum, weight, &mut curves.sum);
                if self.fields == Fields::All {
                    self.add_exacts(&columns.count, weight, &mut curves.filled);
                    self.add_exacts(&columns.surplus, weight.negated(), &mut curves.filled);
                    self.add_exacts(&columns.squares, weight, &mut curves.squares);
                }
            }
            None => {
                self.add_counts(&columns.count, weight, &mut curves.count);
                self.add_exacts(&columns.sum, weight, &mut curves.sum);
                if self.fields == Fields::All {
                    self.add_counts(&columns.filled, weight, &mut curves.filled);
                    self.add_exacts(&columns.squares, weight, &mut curves.squares);
                }
            }
        }
    }

    fn add_counts(&mut self, column: &Integers, weight: Factor, curve: &mut Curve) {
        if column.is_constant() {
            return curve.add_constant(&(&Exact::from(column.get(0)) * &weight.exact()));
        }
        let counts = column.gather(Mask::first(self.window.end), &mut self.buffers.integers);
        curve.add_integers(&counts[self.window.start..], weight);
    }

    fn add_exacts(&mut self, column: &Exacts, weight: Factor, curve: &mut Curve) {
        curve.add_constant(&(column.base() * &weight.exact()));
        column.for_each_slice(&mut self.buffers.integers[..self.window.end], |integers, exponent| {
            curve.add_integers(&integers[self.window.start..], weight.shifted(exponent));
        });
    }
}

/// Adds a reading for each time to the sum and, if they are wanted, the squares.
fn add_readings(readings: &[f64], weight: Factor, fields: Fields, curves: &mut Curves) {
    let Some(scale) = kernels::common_scale(readings) else {
        for (time, &reading) in readings.iter().enumerate() {
            let squares = if fields == Fields::All { Exact::product(reading, reading) } else { Exact::ZERO };
            curves.add_at(time, &Totals { sum: reading.into(), squares, ..Totals::default() }, weight);
        }
        return;
    };
    let integers = &mut [0; 256][..readings.len()];
    kernels::to_integers(readings, scale, integers);
    curves.sum.add_integers(integers, weight.shifted(scale.exponent));
    if fields == Fields::All {
        add_squares(integers, scale.bits, weight.shifted(2 * scale.exponent), &mut curves.squares);
    }
}

/// Adds the squares of integers of `bits` bits. Those too wide for that are taken in a high and a low half.
fn add_squares(integers: &[i64], bits: i32, factor: Factor, squares: &mut Curve) {
    const HALF: i32 = 31;
    let mut add = |shift: i32, product: fn(i64, i64) -> i64| {
        let products = &mut [0; 256][..integers.len()];
        for (out, integer) in products.iter_mut().zip(integers) {
            let size = integer.unsigned_abs();
            *out = product((size >> HALF) as i64, (size % (1 << HALF)) as i64);
        }
        squares.add_integers(products, factor.shifted(shift));
    };
    add(0, |_, low| low * low);
    if bits > HALF {
        add(HALF + 1, i64::wrapping_mul);
        add(2 * HALF, |high, _| high.wrapping_mul(high));
    }
}
