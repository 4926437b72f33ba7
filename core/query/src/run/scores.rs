//! The operators that set each row of their first operand against a baseline. They wait until they have all of that.

use std::array::from_fn;
use std::cell::LazyCell;

use mrcube_base::interrupt;

use super::operator::{Available, Operator, Position, Queue, Turn};
use crate::functions::Side;
use crate::functions::normals::{Pool, unbiased_rank};
use crate::functions::scoring::{Fitted, Scoring};
use crate::row::{LANES, NULL, Row, finite, truth};

/// Its other operands have the parameters of each point of a cycle.
pub(super) struct Score {
    pub scoring: Scoring,
    /// That of each row.
    pub points: Vec<u16>,
    /// For each of those operands, how many rows a point has.
    pub widths: Vec<usize>,
}

impl Operator for Score {
    fn possible(&self, from: Position, available: Available) -> Position {
        let are_fitted = (1..=self.widths.len()).all(|operand| (available.of_operand)(operand) > 0);
        if are_fitted { Position::at((available.of_operand)(0)) } else { from }
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        if operand == 0 { position.made } else { 0 }
    }

    fn listed(&self) -> usize {
        self.points.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        for (values, &point) in turn.operand(0, turn.rows.clone()).iter().zip(&self.points[turn.rows.clone()]) {
            let parameters = [0, self.widths.len() - 1].map(|sample| {
                let (width, point) = (self.widths[sample], usize::from(point));
                turn.operand(1 + sample, point * width..(point + 1) * width)
            });
            out.rows.push(from_fn(|lane| {
                let fitted = parameters.map(|rows| Fitted { rows, lane });
                let is_null = values[lane].is_nan() || fitted.iter().any(|fitted| fitted.at(0).is_nan());
                if is_null { NULL } else { finite((self.scoring.score)(values[lane], fitted)) }
            }));
        }
    }
}

/// Whether a value is beyond a quantile of its second operand, with the bootstrap of Zhang et al. (2005).
///
/// It sorts nothing. How many of a sample lie below the value settles the question, unless the value lies between the
/// same two as the quantile; and those two are then its neighbours.
pub(super) struct Beyond {
    pub side: Side,
    pub fraction: f64,
    pub least_years: usize,
    pub pools: Vec<YearlyPool>,
    pub baseline_rows: usize,
    /// The point of the cycle and the year of each of its own rows.
    pub steps: Vec<(u16, i64)>,
}

/// How many values a sample has, and how many of those are lower than the one that is judged.
#[derive(Clone, Copy, Default)]
struct Counts<T> {
    all: T,
    lower: T,
}

/// The rows of the baseline that count for one point of the cycle.
pub(super) struct YearlyPool {
    rows: Vec<u32>,
    /// Each year, and where its rows end among those.
    years: Vec<(i64, usize)>,
    /// How many rows each year has, if they all have the same number.
    rows_a_year: Option<usize>,
}

impl YearlyPool {
    /// `years` has that of each row of the baseline.
    pub fn new(Pool { rows, .. }: Pool, years: &[i64]) -> Self {
        let (of_years, mut end) = (rows.chunk_by(|&a, &b| years[a as usize] == years[b as usize]), 0);
        let length = of_years.clone().next().map(<[u32]>::len);
        let rows_a_year = length.filter(|&length| of_years.clone().all(|own| own.len() == length));
        let ending = |own: &[u32]| {
            end += own.len();
            (years[own[0] as usize], end)
        };
        Self { years: of_years.map(ending).collect(), rows_a_year, rows }
    }
}

impl Operator for Beyond {
    fn possible(&self, from: Position, available: Available) -> Position {
        let has_baseline = (available.of_operand)(1) == self.baseline_rows;
        if has_baseline { Position::at((available.of_operand)(0)) } else { from }
    }

    fn needed(&self, operand: usize, target: Position) -> usize {
        if operand == 0 { target.made } else { usize::MAX }
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        if operand == 0 { position.made } else { 0 }
    }

    fn listed(&self) -> usize {
        self.steps.len() + self.pools.iter().map(|pool| pool.rows.len()).sum::<usize>()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let (baseline, mut years) = (turn.operand(1, 0..self.baseline_rows), Vec::new());
        for (values, &(point, year)) in turn.operand(0, turn.rows.clone()).iter().zip(&self.steps[turn.rows.clone()]) {
            interrupt::check();
            // A value that equals the quantile is on neither side of it.
            let limits = values.map(|value| if self.side == Side::Above { value } else { value.next_up() });
            let pool = &self.pools[usize::from(point)];
            let Counts { all, lower } = count_lower(&limits, pool, baseline, &mut years);
            // Where nothing is missing, a bootstrap sample has the same size, and up to a year's rows more that are lower.
            let is_in_baseline = pool.years.iter().any(|&(own, _)| own == year);
            let slack = if is_in_baseline { pool.rows_a_year.filter(|_| pool.years.len() > 1) } else { Some(0) };
            let slack =
                slack.filter(|_| pool.years.len() >= self.least_years).map_or(f64::INFINITY, |rows| rows as f64);
            let (size, rank) = (pool.rows.len() as f64, self.rank_among(pool.rows.len() as f64).floor());
            out.rows.push(from_fn(|lane| match lower[lane] - (rank + 1.0) {
                _ if values[lane].is_nan() => NULL,
                past if all[lane] == size && past.abs() > slack => truth((past > 0.0) == (self.side == Side::Above)),
                _ => self.share(lane, limits[lane], pool, year, baseline, &years),
            }));
        }
    }
}

/// Of the whole pool. It replaces `years` by the counts of each year.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn count_lower(limits: &Row, pool: &YearlyPool, baseline: &[Row], years: &mut Vec<Counts<Row>>) -> Counts<Row> {
    let none = Counts { all: [0.0; LANES], lower: [0.0; LANES] };
    let (mut total, mut start) = (none, 0);
    years.resize(pool.years.len(), none);
    for (of_year, &(_, end)) in years.iter_mut().zip(&pool.years) {
        let mut counts = none;
        for row in pool.rows[std::mem::replace(&mut start, end)..end].iter().map(|&row| &baseline[row as usize]) {
            for lane in 0..LANES {
                counts.all[lane] += truth(!row[lane].is_nan());
                counts.lower[lane] += truth(row[lane] < limits[lane]);
            }
        }
        for lane in 0..LANES {
            total.all[lane] += counts.all[lane];
            total.lower[lane] += counts.lower[lane];
        }
        *of_year = counts;
    }
    total
}

impl Beyond {
    fn rank_among(&self, count: f64) -> f64 {
        unbiased_rank(self.fraction, count).max(0.0).min(count - 1.0)
    }

    /// For one cell, given the counts of each of the pool's `years`.
    fn share(
        &self,
        lane: usize,
        limit: f64,
        pool: &YearlyPool,
        own_year: i64,
        baseline: &[Row],
        years: &[Counts<Row>],
    ) -> f64 {
        let own = pool.years.iter().position(|&(year, _)| year == own_year);
        let of_others = years.iter().enumerate().filter(|&(place, _)| Some(place) != own);
        let of_others = of_others.map(|(_, year)| Counts { all: year.all[lane], lower: year.lower[lane] });
        let [all, lower] = of_others.clone().fold([0.0; 2], |[all, lower], year| [all + year.all, lower + year.lower]);
        if all == 0.0 || years.iter().filter(|year| year.all[lane] > 0.0).count() < self.least_years {
            return NULL;
        }
        let neighbours = LazyCell::new(|| {
            let start_of = |place: usize| place.checked_sub(1).map_or(0, |before| pool.years[before].1);
            let [start, end] = own.map_or([0; 2], |own| [own, own + 1].map(start_of));
            let values = pool.rows[..start].iter().chain(&pool.rows[end..]).map(|&row| baseline[row as usize][lane]);
            values.fold([f64::NEG_INFINITY, f64::INFINITY], |[below, above], value| {
                [
                    if value < limit { below.max(value) } else { below },
                    if value >= limit { above.min(value) } else { above },
                ]
            })
        });
        let is_beyond = |again: Counts<f64>| {
            let rank = self.rank_among(all + again.all);
            let whole = f64::from(rank as u32);
            let (past, part) = (lower + again.lower - (whole + 1.0), rank - whole);
            let is_higher = if past == 0.0 {
                part == 0.0 || neighbours[0] + part * (neighbours[1] - neighbours[0]) < limit
            } else {
                past > 0.0
            };
            truth(is_higher == (self.side == Side::Above))
        };
        // Each other year comes twice in one of the samples. Outside the baseline there is one sample, and none does.
        match own {
            Some(_) => of_others.map(is_beyond).sum::<f64>() / (years.len() - 1) as f64,
            None => is_beyond(Counts::default()),
        }
    }
}
