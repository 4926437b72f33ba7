//! The operators that set each row of their first operand against a baseline. They wait until they have all of that.

use std::array::from_fn;

use mrcube_base::interrupt;

use super::operator::{Available, Operator, Position, Queue, Turn};
use crate::functions::Side;
use crate::functions::normals::{Pool, unbiased_rank};
use crate::functions::scores::{Fitted, Scoring};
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
    pub pools: Vec<Pool>,
    /// The year of each row of the baseline.
    pub years_of_baseline: Vec<i64>,
    /// The point of the cycle and the year of each of its own rows.
    pub steps: Vec<(u16, i64)>,
}

/// How many values a sample has, and how many of those are lower than the one that is judged.
#[derive(Clone, Copy, Default)]
struct Counts {
    all: Row,
    lower: Row,
}

impl Operator for Beyond {
    fn possible(&self, from: Position, available: Available) -> Position {
        let has_baseline = (available.of_operand)(1) == self.years_of_baseline.len();
        if has_baseline { Position::at((available.of_operand)(0)) } else { from }
    }

    fn needed(&self, operand: usize, target: Position) -> usize {
        if operand == 0 { target.made } else { usize::MAX }
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        if operand == 0 { position.made } else { 0 }
    }

    fn listed(&self) -> usize {
        self.steps.len() + self.years_of_baseline.len() + self.pools.iter().map(|pool| pool.rows.len()).sum::<usize>()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let (baseline, mut years) = (turn.operand(1, 0..self.years_of_baseline.len()), Vec::new());
        for (values, &(point, year)) in turn.operand(0, turn.rows.clone()).iter().zip(&self.steps[turn.rows.clone()]) {
            interrupt::check();
            out.rows.push(share_beyond(self, values, &self.pools[usize::from(point)], year, baseline, &mut years));
        }
    }
}

/// `years` is only room to work in.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn share_beyond(
    of: &Beyond,
    values: &Row,
    pool: &Pool,
    own_year: i64,
    baseline: &[Row],
    years: &mut Vec<Counts>,
) -> Row {
    let year_of = |row: &u32| of.years_of_baseline[*row as usize];
    // A value that equals the quantile is on neither side of it.
    let limits = values.map(|value| if of.side == Side::Above { value } else { value.next_up() });
    let (mut below, mut above) = ([f64::NEG_INFINITY; LANES], [f64::INFINITY; LANES]);
    let (mut others, mut known_years, mut is_in_baseline) = (Counts::default(), [0.0; LANES], false);
    years.clear();
    for rows in pool.rows.chunk_by(|a, b| year_of(a) == year_of(b)) {
        let (mut counts, mut neighbours) = (Counts::default(), [below, above]);
        for row in rows.iter().map(|&row| &baseline[row as usize]) {
            for lane in 0..LANES {
                let (value, [low, high]) = (row[lane], [neighbours[0][lane], neighbours[1][lane]]);
                counts.all[lane] += truth(!value.is_nan());
                counts.lower[lane] += truth(value < limits[lane]);
                neighbours[0][lane] = if (value < limits[lane]) & (value > low) { value } else { low };
                neighbours[1][lane] = if (value >= limits[lane]) & (value < high) { value } else { high };
            }
        }
        known_years = from_fn(|lane| known_years[lane] + truth(counts.all[lane] > 0.0));
        if year_of(&rows[0]) == own_year {
            is_in_baseline = true;
            continue;
        }
        [below, above] = neighbours;
        others.all = from_fn(|lane| others.all[lane] + counts.all[lane]);
        others.lower = from_fn(|lane| others.lower[lane] + counts.lower[lane]);
        years.push(counts);
    }
    // Each other year comes twice in one of the samples. Outside the baseline there is one sample, and none does.
    let twice = if is_in_baseline { &years[..] } else { &[Counts::default()] };
    let mut shares = [0.0; LANES];
    for again in twice {
        for lane in 0..LANES {
            let (count, lower) = (others.all[lane] + again.all[lane], others.lower[lane] + again.lower[lane]);
            let rank = unbiased_rank(of.fraction, count).max(0.0).min(count - 1.0);
            let (whole, part) = (rank.floor(), rank - rank.floor());
            let quantile = if part == 0.0 { below[lane] } else { below[lane] + part * (above[lane] - below[lane]) };
            let is_higher = (lower > whole + 1.0) | ((lower == whole + 1.0) & (quantile < limits[lane]));
            shares[lane] += truth(is_higher == (of.side == Side::Above));
        }
    }
    from_fn(|lane| {
        let is_known = !values[lane].is_nan() && known_years[lane] >= of.least_years as f64 && others.all[lane] > 0.0;
        if is_known { shares[lane] / twice.len() as f64 } else { NULL }
    })
}
