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

/// For each cell, a value on which the samples may disagree: its limit, and the places of its year and of its row.
struct Doubtful {
    limits: Row,
    owns: Row,
    places: [usize; LANES],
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

    /// All samples agree on a value, unless it is above the first of these rows and not above the second. A cell that
    /// lacks a value has no bounds.
    fn bounds(&self, Sample { years, is_short, .. }: &Sample, Sorted { rows, counts }: &Sorted) -> [Row; 2] {
        let [first, others @ ..] = years else { return NO_BOUNDS };
        if others.is_empty() || others.iter().any(|year| year.len() != first.len()) {
            return NO_BOUNDS;
        }
        // A sample then has the pool's size, and up to a year's rows more or fewer below any value.
        let rank = self.rank_among(rows.len() as f64) as usize;
        let ends = [rank.checked_sub(first.len()), Some(rank + 1 + first.len())].map(|place| rows.get(place?));
        let is_whole = |lane: usize| counts[lane] == rows.len() as f64 && is_short[lane] == 0.0;
        let bound = |end: usize, lane: usize| ends[end].filter(|_| is_whole(lane)).unwrap_or(&NO_BOUNDS[end])[lane];
        let lowered = |bound: f64| if self.side == Side::Above { bound } else { bound.next_down() };
        from_fn(|end| from_fn(|lane| lowered(bound(end, lane))))
    }

    /// The share of the samples whose quantile is on the right side of the `limits`. Each of those is of the year at
    /// its place in `owns`.
    #[inline(always)]
    fn shares(&self, limits: &Row, owns: &Row, sample: &Sample, years: &mut Vec<Counts>) -> Row {
        let (mut rest, [mut below, mut above]) = (Counts::default(), NO_BOUNDS);
        years.clear();
        for (year, (places, all)) in sample.years.iter().zip(&sample.counts_of_years).enumerate() {
            // Nothing of a cell's own year is below or above NULL.
            let limits = paired(limits, owns, |limit, own| if own == year as f64 { NULL } else { limit });
            let all = paired(all, owns, |all, own| if own == year as f64 { 0.0 } else { all });
            let mut lower = [0.0; LANES];
            for row in &sample.rows[places.clone()] {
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
            years.push(Counts { all, lower });
        }
        let mut higher = [0.0; LANES];
        // Each other year comes twice in one of the samples.
        for (year, again) in years.iter().enumerate() {
            for lane in 0..LANES {
                let rank = self.rank_among(rest.all[lane] + again.all[lane]);
                let (past, part) = (rest.lower[lane] + again.lower[lane] - (rank.floor() + 1.0), rank - rank.floor());
                let is_past_part = (part == 0.0) | (below[lane] + part * (above[lane] - below[lane]) < limits[lane]);
                higher[lane] += truth((owns[lane] != year as f64) & ((past > 0.0) | ((past == 0.0) & is_past_part)));
            }
        }
        let samples = (years.len() - 1) as f64;
        let beyond = if self.side == Side::Above { higher } else { higher.map(|higher| samples - higher) };
        let shares = paired(&beyond, &rest.all, |beyond, all| if all == 0.0 { NULL } else { beyond / samples });
        paired(&shares, &sample.is_short, |share, is_short| if is_short == 0.0 { share } else { NULL })
    }

    /// Judges some rows of one pool. Each comes as its place among the `values` and in `out`, and that of its year.
    #[inline(always)]
    fn bootstrap(
        &self,
        rows: impl Iterator<Item = (usize, usize)>,
        sample: &Sample,
        [low, high]: &[Row; 2],
        values: &[Row],
        out: &mut [Row],
    ) {
        let is_above = self.side == Side::Above;
        // Few cells of a row are between the bounds. They are packed, so that cells of several years go together.
        let (mut packed, mut depths) = (Vec::<Doubtful>::new(), [0; LANES]);
        for (place, own) in rows {
            let row = &values[place];
            let side = |value: f64, high: f64| if value > high { truth(is_above) } else { truth(!is_above) };
            out[place] = paired(row, high, |value, high| unless_null(value, high, side(value, high)));
            let mut lanes = 0u32;
            for lane in 0..LANES {
                lanes |= u32::from((row[lane] > low[lane]) & (row[lane] <= high[lane])) << lane;
            }
            while lanes != 0 {
                let lane = lanes.trailing_zeros() as usize;
                if depths[lane] == packed.len() {
                    packed.push(Doubtful { limits: NULL_ROW, owns: NULL_ROW, places: [0; LANES] });
                }
                let Doubtful { limits, owns, places } = &mut packed[depths[lane]];
                // A value that equals the quantile is on neither side of it.
                limits[lane] = if is_above { row[lane] } else { row[lane].next_up() };
                (owns[lane], places[lane]) = (own as f64, place);
                (depths[lane], lanes) = (depths[lane] + 1, lanes & (lanes - 1));
            }
        }
        let mut years = Vec::with_capacity(sample.years.len());
        for (depth, Doubtful { limits, owns, places }) in packed.iter().enumerate() {
            interrupt::check();
            let shares = self.shares(limits, owns, sample, &mut years);
            for lane in (0..LANES).filter(|&lane| depth < depths[lane]) {
                out[places[lane]][lane] = shares[lane];
            }
        }
    }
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
    let (values, first) = (turn.operand(0, turn.rows.clone()), out.len());
    out.resize(first + values.len(), NULL_ROW);
    let (out, mut is_judged) = (&mut out[first..], vec![false; values.len()]);
    let has_bootstrap = turn.rows.start < beyond.bootstrapped.end && beyond.bootstrapped.start < turn.rows.end;
    for (point, pool) in beyond.pools.iter().enumerate().skip(if has_bootstrap { 0 } else { quantiles.len() }) {
        let [start, end] =
            [turn.rows.start, turn.rows.end].map(|end| pool.judged.partition_point(|&(row, _)| row < end));
        let sample = beyond.sample(pool, turn.operand(1, 0..beyond.baseline_rows));
        let sorted = Sorted::of(&sample.rows);
        if point == quantiles.len() {
            let found = sorted.quantiles(|count| unbiased_rank(beyond.fraction, count));
            quantiles.push(paired(
                &found,
                &sample.is_short,
                |found, is_short| if is_short == 0.0 { found } else { NULL },
            ));
        }
        let rows = pool.judged[start..end].iter().map(|&(row, own)| (row - turn.rows.start, own));
        rows.clone().for_each(|(place, _)| is_judged[place] = true);
        beyond.bootstrap(rows, &sample, &beyond.bounds(&sample, &sorted), values, out);
    }
    let sign = if beyond.side == Side::Above { 1.0 } else { -1.0 };
    for (place, &point) in beyond.points[turn.rows.clone()].iter().enumerate().filter(|&(place, _)| !is_judged[place]) {
        let is_beyond = |value: f64, quantile: f64| unless_null(value, quantile, truth(sign * value > sign * quantile));
        out[place] = paired(&values[place], &quantiles[usize::from(point)], is_beyond);
    }
}
