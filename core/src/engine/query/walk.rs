//! Walks a schedule through one cube.

use crate::exact::Exact;
use crate::exact::summary::Totals;
use crate::space::plan::{Direct, Schedule, Use, Visit};
use crate::storage::format::{Buffers, Cube, Fields, TileView};
use crate::{Result, interrupt};

/// A walk spends most of its time waiting for memory, unless it says this many tiles ahead what it will read.
const TILES_AHEAD: usize = 4;

/// It looks up the places of this many tiles, and then reads them.
const TILES_AT_ONCE: usize = 128;

/// A cold source is told of this many tiles at once.
const TILES_READ_AHEAD: usize = 1 << 14;

impl Schedule {
    /// Calls `each` for every visit, with its tile unless that is empty.
    #[inline]
    fn for_each_visit(
        &self,
        cube: &mut Cube,
        fields: Fields,
        mut each: impl FnMut(&Visit, Option<&TileView>),
    ) -> Result<()> {
        let mut places = Vec::with_capacity(self.stops().len().min(TILES_AT_ONCE));
        let mut told = 0;
        for (first, stops) in (0..).step_by(TILES_AT_ONCE).zip(self.stops().chunks(TILES_AT_ONCE)) {
            let coming = self.stops()[first..].iter().take(TILES_READ_AHEAD).map(|stop| (stop.layer, stop.key));
            if first >= told && cube.read_ahead(coming)? {
                told = first + TILES_READ_AHEAD;
            }
            places.clear();
            for stop in stops {
                places.push(cube.place(stop.layer, stop.key)?);
            }
            let mut ahead = places.iter().flatten();
            ahead.by_ref().take(TILES_AHEAD).for_each(|&later| cube.expect(later));
            for (stop, place) in stops.iter().zip(&places) {
                let view = match *place {
                    Some(place) => {
                        ahead.next().inspect(|&&later| cube.expect(later));
                        Some(cube.view_at(stop.layer, place, fields)?)
                    }
                    None => None,
                };
                self.visits_at(stop).iter().for_each(|visit| each(visit, view.as_ref()));
            }
        }
        Ok(())
    }

    /// The totals of each query that has an exact plan.
    pub fn totals(&self, cube: &mut Cube, fields: Fields) -> Result<Vec<Option<Totals>>> {
        let mut queries = vec![Totals::default(); self.divisors.len()];
        let (mut accumulators, mut buffer) = (vec![Totals::default(); self.accumulators], Buffers::new());
        self.for_each_visit(cube, fields, |visit, view| match (visit.direct, view) {
            ([None, _], _) => {
                let accumulator = &mut accumulators[visit.accumulator as usize];
                view.inspect(|view| self.add(view, visit, accumulator, &mut buffer));
                if visit.is_last {
                    self.hand_out(visit.share, &std::mem::take(accumulator), &mut queries);
                }
            }
            (_, Some(view)) => self.add_directly(view, visit, &mut queries, &mut buffer),
            (_, None) => {}
        })?;
        let divided = |(mut totals, &divisor): (Totals, &Option<i64>)| {
            divisor.filter(|&divisor| divisor != 1).inspect(|&divisor| totals.divide(divisor));
            divisor.map(|_| totals)
        };
        Ok(queries.into_iter().zip(&self.divisors).map(divided).collect())
    }

    fn add(&self, view: &TileView, visit: &Visit, totals: &mut Totals, buffer: &mut Buffers) {
        match self.weights(visit) {
            Some(weights) => view.add_weighted(visit.mask, weights.integers, weights.scale, totals, buffer),
            None if visit.by_area => view.add_by_area(visit.mask, totals),
            None => view.add_to(visit.mask, totals, buffer),
        }
    }

    #[inline]
    fn add_directly(&self, view: &TileView, visit: &Visit, queries: &mut [Totals], buffer: &mut Buffers) {
        let weights = self.weights(visit);
        let usual = match weights {
            Some(weights) => view.weighted_integer_totals(weights.slots, weights.integers),
            None if visit.by_area => None,
            None => view.integer_totals(visit.mask),
        };
        if let Some(([count, sum], unit)) = usual {
            let scale = weights.map_or(0, |weights| weights.scale);
            for Direct { query, adds } in visit.direct.into_iter().flatten() {
                let [count, sum] = if adds { [count, sum] } else { [-count, -sum] };
                queries[query as usize].count.add_scaled(count, scale);
                queries[query as usize].sum.add_scaled(sum, scale + unit);
            }
        } else if let [Some(Direct { query, adds: true }), None] = visit.direct {
            self.add(view, visit, &mut queries[query as usize], buffer);
        } else {
            let mut totals = Totals::default();
            self.add(view, visit, &mut totals, buffer);
            visit.direct.into_iter().flatten().for_each(|to| queries[to.query as usize].add_signed(&totals, to.adds));
        }
    }

    /// Adds the totals of a share to the queries that use it.
    fn hand_out(&self, share: u32, totals: &Totals, queries: &mut [Totals]) {
        interrupt::check();
        for Use { query, weight, times } in self.uses(share) {
            if weight == 1.0 && times.abs() == 1 {
                queries[query].add_signed(totals, times > 0);
            } else {
                queries[query].add_times(totals, &(&Exact::from(weight) * &times.into()));
            }
        }
    }

    /// The least and greatest reading of each query that has a plan, which must only add. With no
    /// readings they are +∞ and -∞.
    pub fn extremes(&self, cube: &mut Cube) -> Result<Vec<Option<[f64; 2]>>> {
        let mut queries = vec![[f64::INFINITY, f64::NEG_INFINITY]; self.divisors.len()];
        let mut buffer = Buffers::new();
        self.for_each_visit(cube, Fields::All, |visit, view| {
            let Some(view) = view else { return };
            self.uses(visit.share)
                .for_each(|Use { query, .. }| view.widen(visit.mask, &mut queries[query], &mut buffer));
        })?;
        Ok(queries.into_iter().zip(&self.divisors).map(|(extremes, divisor)| divisor.map(|_| extremes)).collect())
    }
}
