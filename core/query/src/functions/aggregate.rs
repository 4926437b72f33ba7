//! What all reductions share: going through the periods, and the rule for missing steps.
//!
//! A function supplies only its [`Aggregate`]. The loops here are compiled for each, so that a short period costs no
//! call through a pointer. Rows are taken in order, so it makes no difference how they are cut into turns.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{interrupt, limits};
use mrcube_exact::Exact;

use crate::row::{LANES, NULL, Row, count_known, fold, truth};

/// What a function keeps of the rows of one period.
pub trait Aggregate: Clone + Send + Sync + 'static {
    const NEEDS: Needs = Needs::Rows;
    /// Whether it has a figure however many steps are missing.
    const IS_NEVER_EMPTY: bool = false;

    /// `beside` has a row for each of `rows`: what it [needs](Needs) as well, or else NULL where the step is missing.
    fn add(&mut self, rows: &[Row], beside: &[Row]);

    /// Gives the figures of the period, and starts on the next.
    fn finish(&mut self) -> Row;

    /// How many values it has taken, if it counts them anyway.
    fn counts(&self) -> Option<Row> {
        None
    }

    /// After the summaries of a period, whose rows each stand for many steps: how many values there were.
    fn set_counts(&mut self, _counts: Row) {}

    /// After rows that were multiplied by weights: what those of the values add up to.
    fn set_weights(&mut self, _weights: Row) {}

    /// True where the steps that are missing cannot change the figure, given whether any are absent before its rows
    /// and after them.
    fn settled(&self, _are_absent: [bool; 2]) -> Row {
        [0.0; LANES]
    }

    /// The sums before they are rounded, if it adds.
    fn exact_sums(&self) -> Option<[Exact; LANES]> {
        None
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    Rows,
    /// The time of each row too.
    Years,
    /// A second operand.
    By,
    /// All the rows of a period in one call.
    WholePeriods,
}

/// A figure that follows from the summaries which an archive stores.
#[derive(Clone, Copy, PartialEq)]
pub enum Stored {
    Sum,
    Mean,
    Min,
    Max,
    Count,
}

/// An [`Aggregate`] of any type.
#[derive(Clone)]
pub struct Reduction {
    start: Arc<dyn Fn() -> Box<dyn Accumulator> + Send + Sync>,
    /// The size of an accumulator.
    pub bytes: usize,
    pub needs: Needs,
    pub stored: Option<Stored>,
}

impl Reduction {
    pub fn of<A: Aggregate>(aggregate: A) -> Self {
        let state = State {
            aggregate,
            known: [0.0; LANES],
            excused: [0.0; LANES],
            weights: None,
            emptied: Emptied::default(),
            finished: 0,
        };
        let start = Arc::new(move || Box::new(state.clone()) as Box<dyn Accumulator>);
        Self { start, bytes: size_of::<State<A>>(), needs: A::NEEDS, stored: None }
    }

    pub fn stored_as(self, stored: Stored) -> Self {
        Self { stored: Some(stored), ..self }
    }

    pub fn start(&self) -> Box<dyn Accumulator> {
        (self.start)()
    }
}

/// One period among the rows of an operand, or among the summands of a merge.
#[derive(Clone, Copy)]
pub struct Group {
    /// Where those end. They start where those of the last period end.
    pub end: usize,
    /// How many steps it has, whether they are present or not. With weights, this is its time.
    pub steps: f64,
    /// How much of that must have a value, or be excused.
    pub needed: f64,
    /// Whether some of it is absent before its rows, and after them.
    pub are_absent: [bool; 2],
}

impl Group {
    /// `missing` is the greatest share of its steps that may lack a value.
    pub fn new(end: usize, steps: f64, missing: f64) -> Self {
        /// The share 0.1 of 30 steps is 3, whichever way the floats round.
        const SLACK: f64 = 1e-12;
        Self { end, steps, needed: steps * (1.0 - missing - SLACK), are_absent: [true; 2] }
    }
}

/// Some rows that count alike, where not all do.
#[derive(Clone)]
pub struct Weight {
    pub rows: Range<usize>,
    /// How much of its period each covers, and what it is multiplied by.
    pub time: f64,
    pub factor: f64,
}

/// For each cell, how many figures have been made NULL although some step had a value, and the first row that has one.
#[derive(Clone, Copy, Default)]
pub struct Emptied {
    counts: [u32; LANES],
    first_rows: [u32; LANES],
}

impl Emptied {
    #[inline(always)]
    pub fn add(&mut self, are_emptied: [bool; LANES], row: usize) {
        for (lane, is_emptied) in are_emptied.into_iter().enumerate() {
            self.first_rows[lane] = if self.counts[lane] == 0 { row as u32 } else { self.first_rows[lane] };
            self.counts[lane] += u32::from(is_emptied);
        }
    }

    /// Their number and their first row, among the first so many cells. The other lanes only fill a strip up.
    pub fn among(&self, cells: usize) -> Option<(u64, usize)> {
        let lanes = (0..cells.min(LANES)).filter(|&lane| self.counts[lane] > 0);
        let first_row = lanes.clone().map(|lane| self.first_rows[lane]).min()?;
        Some((lanes.map(|lane| u64::from(self.counts[lane])).sum(), first_row as usize))
    }
}

/// Some rows of the operands of a reduction.
pub struct Operands<'a> {
    /// The number of the first.
    pub first: usize,
    pub values: &'a [Row],
    /// NULL where the step is missing. Without a filter, these are the values.
    pub judged: &'a [Row],
    pub beside: &'a [Row],
    /// The rows that may be NULL without counting as missing.
    pub excused: &'a [Range<usize>],
    /// For all the rows in order, or for none.
    pub weights: &'a [Weight],
}

/// Some rows of one operand of a merge, which a period adds or subtracts.
pub struct Summand {
    pub operand: usize,
    pub rows: Range<usize>,
    pub role: Role,
    pub adds: bool,
}

#[derive(Clone, Copy)]
pub enum Role {
    /// A value that is not NULL stands for this many steps.
    Value { steps: f64 },
    /// How many steps have a value.
    Count,
    /// A step that lies only by this share in the period.
    Share(f64),
}

/// Some summands, and where their rows are.
pub struct Summands<'a> {
    /// The number of the first.
    pub first: usize,
    pub each: &'a [Summand],
    pub rows_of: &'a dyn Fn(&Summand) -> &'a [Row],
}

/// Where the figures of finished periods go.
pub struct Figures<'a> {
    pub rows: &'a mut Vec<Row>,
    /// Only if the exact sums are wanted.
    pub exact: Option<&'a mut Vec<[Exact; LANES]>>,
}

/// The period that is under way, for one strip of cells.
pub trait Accumulator: Send {
    /// Takes in more rows, which finish some `groups` and may begin the next.
    fn take_rows(&mut self, operands: &Operands, groups: &[Group], out: Figures);

    /// The same for stored summaries.
    fn take_summands(&mut self, summands: &Summands, groups: &[Group], out: Figures);

    /// The figures of some rows, whatever is missing among them.
    fn figures_of(&mut self, rows: &[Row]) -> Row;

    fn emptied(&self) -> Emptied;
}

#[derive(Clone)]
struct State<A> {
    aggregate: A,
    /// How many steps have a value, and how many have none but are excused.
    known: Row,
    excused: Row,
    /// The factors of the values so far: the whole ones, and those of the two steps that may straddle the period's
    /// ends. Apart, they add up to the same bits in any order.
    weights: Option<Box<[Row; 2]>>,
    emptied: Emptied,
    finished: usize,
}

impl<A: Aggregate> State<A> {
    #[inline(always)]
    fn add_rows(&mut self, operands: &Operands, rows: Range<usize>) {
        if rows.is_empty() {
            return;
        }
        if !operands.weights.is_empty() {
            return self.add_weighed_rows(operands, rows);
        }
        let place = |rows: Range<usize>| rows.start - operands.first..rows.end - operands.first;
        self.aggregate.add(&operands.values[place(rows.clone())], &operands.beside[place(rows.clone())]);
        match self.aggregate.counts() {
            Some(counts) if std::ptr::eq(operands.values, operands.judged) => self.known = counts,
            _ => count_known(&mut self.known, &operands.judged[place(rows.clone())]),
        }
        for excused in operands.excused.iter().filter(|excused| excused.start < rows.end && rows.start < excused.end) {
            let judged = &operands.judged[place(excused.start.max(rows.start)..excused.end.min(rows.end))];
            fold(&mut self.excused, judged, |count, value| count + truth(value.is_nan()));
        }
    }

    #[inline(always)]
    fn add_weighed_rows(&mut self, operands: &Operands, rows: Range<usize>) {
        let place = |rows: &Range<usize>| rows.start - operands.first..rows.end - operands.first;
        let weights = &operands.weights[operands.weights.partition_point(|weight| weight.rows.end <= rows.start)..];
        let weights = &weights[..weights.partition_point(|weight| weight.rows.start < rows.end)];
        let are_factors_one = weights.iter().all(|weight| weight.factor == 1.0);
        if are_factors_one {
            self.aggregate.add(&operands.values[place(&rows)], &operands.beside[place(&rows)]);
        }
        for &Weight { rows: ref alike, time, factor } in weights {
            let alike = alike.start.max(rows.start)..alike.end.min(rows.end);
            let values = &operands.values[place(&alike)];
            if !are_factors_one {
                self.add_multiples(values, factor);
            }
            self.add_factors(values, factor);
            fold(&mut self.known, &operands.judged[place(&alike)], |known, value| {
                known + time * truth(!value.is_nan())
            });
            for excused in
                operands.excused.iter().filter(|excused| excused.start < alike.end && alike.start < excused.end)
            {
                let judged = &operands.judged[place(&(excused.start.max(alike.start)..excused.end.min(alike.end)))];
                fold(&mut self.excused, judged, |excused, value| excused + time * truth(value.is_nan()));
            }
        }
    }

    #[inline(always)]
    fn add_multiples(&mut self, rows: &[Row], factor: f64) {
        if factor == 1.0 {
            return self.aggregate.add(rows, rows);
        }
        // A product that overflows must not pass for a missing value.
        rows.iter()
            .for_each(|row| self.aggregate.add(&[row.map(|value| (value * factor).clamp(f64::MIN, f64::MAX))], &[]));
    }

    #[inline(always)]
    fn add_factors(&mut self, rows: &[Row], factor: f64) {
        let weights = &mut self.weights.get_or_insert_default()[usize::from(factor.fract() != 0.0)];
        fold(weights, rows, |weight, value| weight + factor * truth(!value.is_nan()));
    }

    #[inline(always)]
    fn add_summand(&mut self, &Summand { role, adds, .. }: &Summand, rows: &[Row]) {
        let sign = if adds { 1.0 } else { -1.0 };
        if let Role::Share(share) = role {
            self.add_multiples(rows, share);
            return self.add_factors(rows, share);
        }
        let Role::Value { steps } = role else {
            return fold(
                &mut self.known,
                rows,
                |known, count| if count.is_nan() { known } else { known + sign * count },
            );
        };
        fold(&mut self.known, rows, |known, value| if value.is_nan() { known } else { known + sign * steps });
        if adds {
            self.aggregate.add(rows, rows);
        } else {
            rows.iter().for_each(|row| self.aggregate.add(&[row.map(|value| -value)], &[]));
        }
    }

    #[inline(always)]
    fn finish(&mut self, group: &Group, out: &mut Figures) {
        if let Some([whole, shares]) = self.weights.as_deref_mut().map(std::mem::take) {
            self.aggregate.set_weights(std::array::from_fn(|lane| whole[lane] + shares[lane]));
        }
        if let Some(exact) = &mut out.exact {
            exact.extend(self.aggregate.exact_sums());
        }
        let settled = self.aggregate.settled(group.are_absent);
        let mut figures = self.aggregate.finish();
        if !A::IS_NEVER_EMPTY {
            let mut emptied = [false; LANES];
            for (lane, figure) in figures.iter_mut().enumerate() {
                let has_values = self.known[lane] > 0.0;
                let is_short = (self.known[lane] + self.excused[lane] < group.needed) & (settled[lane] == 0.0);
                emptied[lane] = has_values & is_short;
                *figure = if has_values & !is_short { *figure } else { NULL };
            }
            self.emptied.add(emptied, self.finished);
        }
        self.finished += 1;
        (self.known, self.excused) = ([0.0; LANES], [0.0; LANES]);
        out.rows.push(figures);
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+popcnt", "x86_64+avx2+popcnt"))]
fn take_rows<A: Aggregate>(state: &mut State<A>, operands: &Operands, groups: &[Group], out: &mut Figures) {
    let mut start = operands.first;
    for group in groups {
        state.add_rows(operands, start..group.end);
        state.finish(group, out);
        start = group.end;
    }
    state.add_rows(operands, start..operands.first + operands.values.len());
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl+popcnt", "x86_64+avx2+popcnt"))]
fn take_summands<A: Aggregate>(state: &mut State<A>, summands: &Summands, groups: &[Group], out: &mut Figures) {
    let mut start = 0;
    for group in groups.iter().map(Some).chain([None]) {
        let end = group.map_or(summands.each.len(), |group| group.end - summands.first);
        for summand in &summands.each[start..end] {
            state.add_summand(summand, (summands.rows_of)(summand));
        }
        if let Some(group) = group {
            // Only forged levels give a count that is out of range.
            let counts = state.known.map(|known| known.clamp(0.0, limits::FORMULA_STEPS.most as f64));
            state.aggregate.set_counts(counts);
            if let Some([whole, shares]) = state.weights.as_deref_mut() {
                *whole = counts;
                state.known = std::array::from_fn(|lane| counts[lane] + shares[lane]);
            }
            state.finish(group, out);
        }
        start = end;
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn figures_of<A: Aggregate>(aggregate: &mut A, rows: &[Row]) -> Row {
    aggregate.add(rows, rows);
    aggregate.finish()
}

impl<A: Aggregate> Accumulator for State<A> {
    fn take_rows(&mut self, operands: &Operands, groups: &[Group], mut out: Figures) {
        interrupt::check();
        take_rows(self, operands, groups, &mut out);
    }

    fn take_summands(&mut self, summands: &Summands, groups: &[Group], mut out: Figures) {
        take_summands(self, summands, groups, &mut out);
    }

    fn figures_of(&mut self, rows: &[Row]) -> Row {
        figures_of(&mut self.aggregate, rows)
    }

    fn emptied(&self) -> Emptied {
        self.emptied
    }
}
