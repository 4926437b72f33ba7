//! The operator that tells whether a value is beyond a quantile of a baseline, with the bootstrap of Zhang et al. (2005).
//!
//! A sample of the bootstrap differs from the baseline by one year. So most values are so far from the quantile that all
//! samples agree. For the others, how many of a sample lie below the value settles the question, unless the value lies
//! between the same two as the quantile; and those two are then its neighbours. No sample is ever made.
//!
//! All the baseline's own steps are judged in one turn, pool by pool, while each pool is in the CPU's cache.

use std::array::from_fn;
use std::ops::{Add, Range};

use mrcube_base::interrupt;

use super::operator::{Available, Operator, Position, Queue, Turn};
use crate::functions::Side;
use crate::functions::normals::{Pool, unbiased_rank};
use crate::functions::sorting::Sorted;
use crate::row::{LANES, NULL, NULL_ROW, Row, count_known, least, most, paired, truth, unless_null};

/// Its second operand is the baseline. It carries the quantile of each pool, for the steps outside that.
pub(super) struct Beyond {
    side: Side,
    fraction: f64,
    least_years: usize,
    pools: Vec<YearlyPool>,
    baseline_rows: usize,
    /// The point of the cycle of each of its own rows.
    points: Vec<u16>,
    /// From the first to the last of those that get the bootstrap.
    bootstrapped: Range<usize>,
}

/// The rows of the baseline that count for one point of the cycle.
struct YearlyPool {
    rows: Vec<u32>,
    /// The places among those of each year.
    years: Vec<Range<usize>>,
    /// The operator's rows at this point that are of one of those years, each with the year's place among them.
    judged: Vec<(usize, usize)>,
}

/// How many values a sample has, and how many of those are lower than the one that is judged.
#[derive(Clone, Copy, Default)]
struct Counts {
    all: Row,
    lower: Row,
}

/// The values of a pool in one strip.
struct Sample<'a> {
    rows: Vec<Row>,
    years: &'a [Range<usize>],
    counts_of_years: Vec<Row>,
    /// True for a cell in which too few years have a value.
    is_short: Row,
}

const NO_BOUNDS: [Row; 2] = [[f64::NEG_INFINITY; LANES], [f64::INFINITY; LANES]];

impl Beyond {
    /// `steps` has the point and the year of each of its rows, and `years` the year of each row of the baseline.
    pub fn new(
        side: Side,
        fraction: f64,
        least_years: usize,
        pools: Vec<Pool>,
        steps: impl Iterator<Item = (u16, i64)>,
        years: &[i64],
    ) -> Self {
        let year_of = |row: &u32| years[*row as usize];
        let by_year = |Pool { rows, .. }| {
            let mut end = 0;
            let places = |own: &[u32]| {
                end += own.len();
                end - own.len()..end
            };
            let years = rows.chunk_by(|a, b| year_of(a) == year_of(b)).map(places).collect();
            YearlyPool { rows, years, judged: Vec::new() }
        };
        let (mut pools, mut points) = (Vec::from_iter(pools.into_iter().map(by_year)), Vec::new());
        let mut bootstrapped = None;
        for (row, (point, year)) in steps.enumerate() {
            let YearlyPool { rows, years, judged } = &mut pools[usize::from(point)];
            if let Ok(own) = years.binary_search_by_key(&year, |places| year_of(&rows[places.start])) {
                judged.push((row, own));
                bootstrapped.get_or_insert(row..row).end = row + 1;
            }
            points.push(point);
        }
        let (baseline_rows, bootstrapped) = (years.len(), bootstrapped.unwrap_or_default());
        Self { side, fraction, least_years, pools, baseline_rows, points, bootstrapped }
    }

    #[inline(always)]
    fn rank_among(&self, count: f64) -> f64 {
        least(most(unbiased_rank(self.fraction, count), 0.0), count - 1.0)
    }

    #[inline(always)]
    fn sample<'a>(&self, pool: &'a YearlyPool, baseline: &[Row]) -> Sample<'a> {
        let rows: Vec<Row> = pool.rows.iter().map(|&row| baseline[row as usize]).collect();
        let (mut counts_of_years, mut known_years) = (vec![[0.0; LANES]; pool.years.len()], [0.0; LANES]);
        for (counts, places) in counts_of_years.iter_mut().zip(&pool.years) {
            count_known(counts, &rows[places.clone()]);
            known_years = paired(&known_years, counts, |years, count| years + truth(count > 0.0));
        }
        let is_short = known_years.map(|years| truth(years < self.least_years as f64));
        Sample { rows, years: &pool.years, counts_of_years, is_short }
    }

    /// Two rows between which the quantile of every sample of the bootstrap lies. A cell that lacks a value has no bounds.
    fn bounds(&self, Sample { years, is_short, .. }: &Sample, Sorted { rows, counts }: &Sorted) -> [Row; 2] {
        let [first, others @ ..] = years else { return NO_BOUNDS };
        if others.is_empty() || others.iter().any(|year| year.len() != first.len()) {
            return NO_BOUNDS;
        }
        // A sample then has the pool's size, and up to a year's rows more or fewer below any value.
        let rank = self.rank_among(rows.len() as f64) as usize;
        let ends = [rank.checked_sub(first.len()), Some(rank + 1 + first.len())].map(|place| rows.get(place?));
        let is_whole = |lane: usize| counts[lane] == rows.len() as f64 && is_short[lane] == 0.0;
        from_fn(|end| from_fn(|lane| ends[end].filter(|_| is_whole(lane)).unwrap_or(&NO_BOUNDS[end])[lane]))
    }

    /// For a step of the pool's `own` year: the share of the samples whose quantile is on the right side of the `limits`.
    #[inline(always)]
    fn shares(&self, limits: &Row, sample: &Sample, own: usize, others: &mut Vec<Counts>) -> Row {
        let (mut rest, [mut below, mut above]) = (Counts::default(), NO_BOUNDS);
        others.clear();
        for year in (0..sample.years.len()).filter(|&year| year != own) {
            let (all, mut lower) = (sample.counts_of_years[year], [0.0; LANES]);
            for row in &sample.rows[sample.years[year].clone()] {
                for lane in 0..LANES {
                    lower[lane] += truth(row[lane] < limits[lane]);
                }
                for lane in 0..LANES {
                    below[lane] =
                        most(below[lane], if row[lane] < limits[lane] { row[lane] } else { f64::NEG_INFINITY });
                }
                for lane in 0..LANES {
                    above[lane] = least(above[lane], if row[lane] >= limits[lane] { row[lane] } else { f64::INFINITY });
                }
            }
            rest = Counts { all: paired(&rest.all, &all, f64::add), lower: paired(&rest.lower, &lower, f64::add) };
            others.push(Counts { all, lower });
        }
        let mut higher = [0.0; LANES];
        // Each other year comes twice in one of the samples.
        for again in others.iter() {
            for lane in 0..LANES {
                let rank = self.rank_among(rest.all[lane] + again.all[lane]);
                let (past, part) = (rest.lower[lane] + again.lower[lane] - (rank.floor() + 1.0), rank - rank.floor());
                let is_past_part = (part == 0.0) | (below[lane] + part * (above[lane] - below[lane]) < limits[lane]);
                higher[lane] += truth((past > 0.0) | ((past == 0.0) & is_past_part));
            }
        }
        let samples = others.len() as f64;
        let beyond = if self.side == Side::Above { higher } else { higher.map(|higher| samples - higher) };
        let shares = paired(&beyond, &rest.all, |beyond, all| if all == 0.0 { NULL } else { beyond / samples });
        paired(&shares, &sample.is_short, |share, is_short| if is_short == 0.0 { share } else { NULL })
    }

    #[inline(always)]
    fn bootstrap(
        &self,
        values: &Row,
        sample: &Sample,
        [low, high]: &[Row; 2],
        own: usize,
        others: &mut Vec<Counts>,
    ) -> Row {
        let is_above = self.side == Side::Above;
        // A value that equals the quantile is on neither side of it.
        let limits = if is_above { *values } else { paired(values, values, |value, _| next_up(value)) };
        let mut is_open = false;
        for lane in 0..LANES {
            is_open |= (limits[lane] > low[lane]) & (limits[lane] <= high[lane]);
        }
        let shares = if is_open {
            interrupt::check();
            self.shares(&limits, sample, own, others)
        } else {
            paired(&limits, high, |limit, high| if limit > high { truth(is_above) } else { truth(!is_above) })
        };
        paired(values, &shares, |value, share| if value.is_nan() { NULL } else { share })
    }
}

/// As [`f64::next_up`] of a finite value, but with no branch.
#[inline(always)]
fn next_up(value: f64) -> f64 {
    let bits = (value + 0.0).to_bits();
    if value.is_nan() { NULL } else { f64::from_bits(bits.wrapping_add_signed(if value < 0.0 { -1 } else { 1 })) }
}

impl Operator for Beyond {
    fn possible(&self, from: Position, available: Available) -> Position {
        let has_baseline = (available.of_operand)(1) == self.baseline_rows;
        if has_baseline { Position::at((available.of_operand)(0)) } else { from }
    }

    fn target(&self, _: Position, asked: Position, possible: Position) -> Position {
        let has_begun = asked.made > self.bootstrapped.start;
        if has_begun { Position::at(asked.made.max(self.bootstrapped.end.min(possible.made))) } else { asked }
    }

    fn needed(&self, operand: usize, target: Position) -> usize {
        if operand == 0 { target.made } else { usize::MAX }
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        match operand {
            0 => position.made,
            _ if position.made < self.bootstrapped.end.max(1) => 0,
            _ => usize::MAX,
        }
    }

    fn listed(&self) -> usize {
        self.points.len() + self.pools.iter().map(|pool| pool.rows.len()).sum::<usize>()
    }

    fn rows_carried(&self) -> usize {
        self.pools.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        judge(self, turn, out);
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn judge(beyond: &Beyond, turn: &Turn, queue: &mut Queue) {
    let Queue { rows: out, carried: quantiles, .. } = queue;
    let (values, first, mut others) = (turn.operand(0, turn.rows.clone()), out.len(), Vec::new());
    out.resize(first + values.len(), NULL_ROW);
    let (out, mut is_judged) = (&mut out[first..], vec![false; values.len()]);
    let has_bootstrap = turn.rows.start < beyond.bootstrapped.end && beyond.bootstrapped.start < turn.rows.end;
    for (point, pool) in beyond.pools.iter().enumerate().skip(if has_bootstrap { 0 } else { quantiles.len() }) {
        let [start, end] =
            [turn.rows.start, turn.rows.end].map(|end| pool.judged.partition_point(|&(row, _)| row < end));
        let sample = beyond.sample(pool, turn.operand(1, 0..beyond.baseline_rows));
        let sorted = Sorted::of(sample.rows.clone());
        if point == quantiles.len() {
            let found = sorted.quantiles(|count| unbiased_rank(beyond.fraction, count));
            quantiles.push(paired(
                &found,
                &sample.is_short,
                |found, is_short| if is_short == 0.0 { found } else { NULL },
            ));
        }
        let bounds = beyond.bounds(&sample, &sorted);
        for &(row, own) in &pool.judged[start..end] {
            let place = row - turn.rows.start;
            (out[place], is_judged[place]) =
                (beyond.bootstrap(&values[place], &sample, &bounds, own, &mut others), true);
        }
    }
    let sign = if beyond.side == Side::Above { 1.0 } else { -1.0 };
    for (place, &point) in beyond.points[turn.rows.clone()].iter().enumerate().filter(|&(place, _)| !is_judged[place]) {
        let is_beyond = |value: f64, quantile: f64| unless_null(value, quantile, truth(sign * value > sign * quantile));
        out[place] = paired(&values[place], &quantiles[usize::from(point)], is_beyond);
    }
}
