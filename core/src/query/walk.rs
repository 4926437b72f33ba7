//! Walks a schedule through one cube.

use super::schedule::{Schedule, Use};
use crate::exact::Exact;
use crate::format::{Buffers, Cube, Fields};
use crate::summary::Totals;
use crate::{Result, interrupt};

impl Schedule {
    /// The totals of each query that has an exact plan.
    pub fn totals(&self, cube: &mut Cube, fields: Fields) -> Result<Vec<Option<Totals>>> {
        let mut queries: Vec<_> = self.divisors.iter().map(|divisor| divisor.map(|_| Totals::default())).collect();
        let (mut accumulators, mut buffer) = (vec![Totals::default(); self.accumulators], Buffers::new());
        for visits in self.tiles() {
            let view = cube.view(visits[0].layer, visits[0].key, fields)?;
            for visit in visits {
                let accumulator = &mut accumulators[visit.accumulator as usize];
                match (&view, self.weights(visit)) {
                    (Some(view), Some(weights)) => {
                        view.add_weighted(visit.mask, weights.integers, weights.scale, accumulator, &mut buffer)
                    }
                    (Some(view), None) if visit.by_area => view.add_by_area(visit.mask, accumulator),
                    (Some(view), None) => view.add_to(visit.mask, accumulator, &mut buffer),
                    (None, _) => {}
                }
                if visit.is_last {
                    self.hand_out(visit.share, &std::mem::take(accumulator), &mut queries);
                }
            }
        }
        for (totals, &divisor) in queries.iter_mut().zip(&self.divisors) {
            if let Some((totals, divisor)) = totals.as_mut().zip(divisor.filter(|&divisor| divisor != 1)) {
                totals.divide(divisor);
            }
        }
        Ok(queries)
    }

    /// Adds the totals of a share to the queries that use it.
    fn hand_out(&self, share: u32, totals: &Totals, queries: &mut [Option<Totals>]) {
        interrupt::check();
        for Use { query, weight, times } in self.uses(share) {
            match &mut queries[query] {
                Some(own) if weight == 1.0 && times.abs() == 1 => own.add_signed(totals, times > 0),
                Some(own) => own.add_times(totals, &(&Exact::from(weight) * &times.into())),
                None => {}
            }
        }
    }

    /// The least and greatest reading of each query that has a plan, which must only add. With no
    /// readings they are +∞ and -∞.
    pub fn extremes(&self, cube: &mut Cube) -> Result<Vec<Option<[f64; 2]>>> {
        let mut queries = vec![[f64::INFINITY, f64::NEG_INFINITY]; self.divisors.len()];
        let mut buffer = Buffers::new();
        for visits in self.tiles() {
            let Some(view) = cube.view(visits[0].layer, visits[0].key, Fields::All)? else { continue };
            for visit in visits {
                self.uses(visit.share)
                    .for_each(|Use { query, .. }| view.widen(visit.mask, &mut queries[query], &mut buffer));
            }
        }
        Ok(queries.into_iter().zip(&self.divisors).map(|(extremes, divisor)| divisor.map(|_| extremes)).collect())
    }
}
