//! Walks a schedule through a window of the times of one segment. Where a cube's walk adds a number,
//! this adds a curve.

use std::ops::Range;

use super::Series;
use super::curve::{Curve, Factor};
use super::segment::Segment;
use super::track::TrackView;
use super::track_sum::{NARROW_BITS, TrackSum, WEIGHABLE_BITS, WeightedTrackSum};
use super::tracks::Tracks;
use crate::exact::Exact;
use crate::exact::kernels;
use crate::exact::summary::{Summary, Totals};
use crate::space::plan::{Direct, Schedule, Use, Visit};
use crate::space::tiling::Mask;
use crate::storage::format::{Buffers, Exacts, Fields, Integers, Mapping, Summaries};
use crate::{Result, interrupt};

/// [`Totals`] through time.
#[derive(Clone, Default)]
pub(super) struct Curves {
    count: Curve,
    sum: Curve,
    filled: Curve,
    squares: Curve,
}

impl Curves {
    fn add_times(&mut self, other: &Self, factor: Factor) {
        self.count.add_times(&other.count, factor);
        self.sum.add_times(&other.sum, factor);
        self.filled.add_times(&other.filled, factor);
        self.squares.add_times(&other.squares, factor);
    }

    fn add_at(&mut self, time: usize, totals: &Totals, weight: Factor) {
        let weight = weight.exact();
        self.count.add_at(time, &(&totals.count * &weight));
        self.sum.add_at(time, &(&totals.sum * &weight));
        self.filled.add_at(time, &(&totals.filled * &weight));
        self.squares.add_at(time, &(&totals.squares * &weight));
    }

    /// Turns `totals`, which are those of the time before, into those at `time`.
    #[inline]
    pub fn advance(&self, time: usize, totals: &mut Totals) {
        self.count.advance(time, &mut totals.count);
        self.sum.advance(time, &mut totals.sum);
        self.filled.advance(time, &mut totals.filled);
        self.squares.advance(time, &mut totals.squares);
    }
}

pub(super) struct Walk<'a> {
    segment: &'a Segment,
    window: Range<usize>,
    fields: Fields,
    buffers: Buffers,
    track_sum: TrackSum,
    weighted_track_sum: WeightedTrackSum,
}

impl<'a> Walk<'a> {
    pub fn new(segment: &'a Segment, window: Range<usize>, fields: Fields) -> Self {
        let (track_sum, weighted_track_sum) = (TrackSum::new(window.clone()), WeightedTrackSum::new(window.clone()));
        Self { segment, window, fields, buffers: Buffers::new(), track_sum, weighted_track_sum }
    }

    /// Calls `each` for every visit, with the tracks of its tile.
    fn for_each_visit(
        &mut self,
        series: &mut Series,
        schedule: &Schedule,
        mut each: impl FnMut(&mut Self, &Visit, &Tracks) -> Result<()>,
    ) -> Result<()> {
        let mut tracks = Tracks::new();
        for stop in schedule.stops() {
            let visits = schedule.visits_at(stop);
            let wanted = visits.iter().fold(Mask::NONE, |wanted, visit| wanted | visit.mask);
            series.fetch(self.segment, (stop.layer, stop.key), wanted, &mut tracks)?;
            visits.iter().inspect(|_| interrupt::check()).try_for_each(|visit| each(self, visit, &tracks))?;
        }
        Ok(())
    }

    /// The totals of each query. A series has no losses, so every query has a plan, with no divisor.
    pub fn totals(&mut self, series: &mut Series, schedule: &Schedule) -> Result<Vec<Curves>> {
        let mut queries = vec![Curves::default(); schedule.divisors.len()];
        let mut accumulators = vec![Curves::default(); schedule.accumulators];
        self.for_each_visit(series, schedule, |walk, visit, tracks| {
            if let [Some(Direct { query, adds }), None] = visit.direct {
                return walk.add_visit(
                    schedule,
                    visit,
                    if adds { 1 } else { -1 },
                    tracks,
                    &mut queries[query as usize],
                );
            }
            if visit.direct[0].is_some() {
                let mut both = Curves::default();
                walk.add_visit(schedule, visit, 1, tracks, &mut both)?;
                for Direct { query, adds } in visit.direct.into_iter().flatten() {
                    queries[query as usize].add_times(&both, if adds { Factor::ONE } else { Factor::ONE.negated() });
                }
                return Ok(());
            }
            let accumulator = &mut accumulators[visit.accumulator as usize];
            walk.add_visit(schedule, visit, 1, tracks, accumulator)?;
            if visit.is_last {
                let share = std::mem::take(accumulator);
                for Use { query, weight, times } in schedule.uses(visit.share) {
                    queries[query].add_times(&share, Factor::of(weight, times));
                }
            }
            Ok(())
        })?;
        Ok(queries)
    }

    fn add_visit(
        &mut self,
        schedule: &Schedule,
        visit: &Visit,
        sign: i64,
        tracks: &Tracks,
        curves: &mut Curves,
    ) -> Result<()> {
        let (form, packings) = (self.segment.form(visit.layer).up_to(self.fields), &self.segment.packings);
        let weights = schedule.weights(visit);
        // The weight of the cells that hold one reading at every time.
        let mut steady = Factor { integer: 0, exponent: weights.map_or(0, |weights| weights.scale) };
        for (index, slot) in visit.mask.slots().enumerate().filter(|&(_, slot)| tracks.present.contains(slot)) {
            let weight =
                Factor { integer: (sign * weights.map_or(1, |weights| weights.integers[index])).into(), ..steady };
            let track = tracks.get(slot, form, packings)?;
            if track.singles != packings.always() {
                self.add_changing(&track, weight, visit.by_area, curves);
                continue;
            }
            steady.integer += weight.integer;
            self.add_steady(&track, weight, curves);
        }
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
        if let Some(Mapping::Binary(unit)) =
            track.mapping.filter(|_| wants_sum_alone && track.integers.bits <= NARROW_BITS)
        {
            return if weight.integer.abs() > 1 && track.integers.bits <= WEIGHABLE_BITS {
                self.weighted_track_sum.add_stored(&track.integers, weight.shifted(unit), &mut curves.sum)
            } else {
                self.track_sum.add_stored(&track.integers, weight.shifted(unit), &mut curves.sum)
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
    fn add_changing(&mut self, track: &TrackView, weight: Factor, by_area: bool, curves: &mut Curves) {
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
            Some(columns) if track.multiples == self.segment.packings.always() => {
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

    /// The least and greatest reading of each query at each time. With no readings they are +∞ and -∞.
    pub fn extremes(&mut self, series: &mut Series, schedule: &Schedule) -> Result<Vec<Vec<[f64; 2]>>> {
        const NONE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];
        let widen = |[min, max]: &mut [f64; 2], [low, high]: [f64; 2]| {
            (*min, *max) = (if low < *min { low } else { *min }, if high > *max { high } else { *max });
        };
        let mut queries = vec![vec![NONE; self.window.len()]; schedule.divisors.len()];
        self.for_each_visit(series, schedule, |walk, visit, tracks| {
            let mut ends = [NONE; 256];
            for slot in (visit.mask & tracks.present).slots() {
                let track = tracks.get(slot, walk.segment.form(visit.layer), &walk.segment.packings)?;
                track.for_each_reading(&mut walk.buffers, |time, reading| widen(&mut ends[time], [reading; 2]));
                track.for_each_summary(|time, columns, index| {
                    widen(&mut ends[time], [columns.min.get(index), columns.max.get(index)]);
                });
            }
            for Use { query, .. } in schedule.uses(visit.share) {
                queries[query].iter_mut().zip(&ends[walk.window.start..]).for_each(|(own, &ends)| widen(own, ends));
            }
            Ok(())
        })?;
        Ok(queries)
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
