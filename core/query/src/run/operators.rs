//! The operators that call the kernels of functions.
//!
//! Reductions take in their rows as soon as they can, since that shrinks them. All else waits until it is asked.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::interrupt;

use super::operator::{Available, Operator, Periods, Position, Queue, ROWS_AT_ONCE, Turn};
use crate::functions::RollingKernel;
use crate::functions::aggregate::{Needs, Operands, Reduction, Weight};
use crate::functions::columns::{MapKernel, Operand};
use crate::functions::normals::Pool;
use crate::functions::scoring::Scoring;
use crate::functions::sorting::Sorted;
use crate::row::{LANES, NULL, NULL_ROW};

/// Its rows are put into its queue from outside.
pub(crate) struct Fed;

impl Operator for Fed {
    fn possible(&self, from: Position, _: Available) -> Position {
        from
    }

    fn make(&self, _: &Turn, _: &mut Queue) {}
}

/// Its one row is in its queue from the start.
pub(crate) struct Preset;

impl Operator for Preset {
    fn possible(&self, _: Position, _: Available) -> Position {
        Position::at(1)
    }

    fn make(&self, _: &Turn, _: &mut Queue) {}
}

/// One number a row, for all cells.
pub(crate) struct Numbers(pub Arc<[f64]>);

impl Operator for Numbers {
    fn possible(&self, _: Position, _: Available) -> Position {
        Position::at(self.0.len())
    }

    fn listed(&self) -> usize {
        self.0.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        out.rows.extend(self.0[turn.rows.clone()].iter().map(|&number| [number; LANES]));
    }
}

pub(crate) struct Map {
    pub kernel: MapKernel,
    /// For each argument its constant, or `None` for the next operand.
    pub constants: Vec<Option<f64>>,
}

impl Map {
    /// Its results, if each of its operands is a list of so many numbers.
    pub fn of_numbers(&self, operands: &[&[f64]], count: usize) -> Vec<f64> {
        let mut varying = operands.iter().copied().map(Operand::Each);
        let all: Vec<Operand> = self
            .constants
            .iter()
            .filter_map(|constant| constant.map(Operand::All).or_else(|| varying.next()))
            .collect();
        let mut results: Vec<f64> = (0..count).map(|place| all[0].at(place)).collect();
        (self.kernel)(&mut results, &all[1..]);
        results
    }
}

impl Operator for Map {
    fn works_in_place(&self) -> bool {
        self.constants[0].is_none()
    }

    fn make(&self, turn: &Turn, Queue { rows: out, .. }: &mut Queue) {
        let numbers = usize::from(self.works_in_place())..;
        let mut varying = numbers.map(|number| Operand::Each(turn.operand(number, turn.rows.clone()).as_flattened()));
        let others =
            self.constants[1..].iter().filter_map(|constant| constant.map(Operand::All).or_else(|| varying.next()));
        if let Some(first) = self.constants[0] {
            out.resize(out.len() + turn.rows.len(), [first; LANES]);
        }
        let start = out.len() - turn.rows.len();
        (self.kernel)(out[start..].as_flattened_mut(), &others.collect::<Vec<_>>());
    }
}

pub(super) struct Reduce {
    pub periods: Periods,
    /// The rows that may be NULL without counting as missing.
    pub excused: Vec<Range<usize>>,
    pub weights: Vec<Weight>,
}

impl Operator for Reduce {
    fn possible(&self, from: Position, available: Available) -> Position {
        let (periods, limit) = (&self.periods, available.rows.min(from.taken + ROWS_AT_ONCE));
        if periods.reduction.needs != Needs::WholePeriods {
            return Position { made: periods.finished_by(limit), taken: limit };
        }
        let made = periods.finished_by(limit).max(from.made + 1).min(periods.finished_by(available.rows));
        Position { made, taken: made.checked_sub(1).map_or(0, |last| periods.groups[last].end) }
    }

    fn target(&self, _: Position, _: Position, possible: Position) -> Position {
        possible
    }

    fn needed(&self, _: usize, target: Position) -> usize {
        target.taken
    }

    fn first_needed(&self, _: usize, position: Position) -> usize {
        position.taken
    }

    fn listed(&self) -> usize {
        self.periods.groups.len() + self.weights.len()
    }

    fn periods(&self) -> Option<&Periods> {
        Some(&self.periods)
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let [values, judged, beside] =
            [0, 1, turn.operands.len() - 1].map(|number| turn.operand(number, turn.taken.clone()));
        let operands = Operands {
            first: turn.taken.start,
            values,
            judged,
            beside,
            excused: &self.excused,
            weights: &self.weights,
        };
        let (accumulator, figures) = self.periods.state_in(out);
        accumulator.take_rows(&operands, &self.periods.groups[turn.rows.clone()], figures);
    }
}

pub(super) struct Rolling {
    pub kernel: RollingKernel,
    pub width: usize,
}

impl Operator for Rolling {
    fn possible(&self, from: Position, available: Available) -> Position {
        // Each turn starts its windows afresh, so it waits until that is worth it.
        let is_worth_it = available.is_complete || available.rows >= from.made + 2 * self.width;
        if is_worth_it { Position::at(available.rows + 1 - self.width) } else { from }
    }

    fn target(&self, from: Position, asked: Position, possible: Position) -> Position {
        if asked == from { from } else { Position::at(asked.made.max(from.made + self.width).min(possible.made)) }
    }

    fn needed(&self, _: usize, target: Position) -> usize {
        target.made + self.width - 1
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        (self.kernel)(self.width, turn.operand(0, turn.rows.start..turn.rows.end + self.width - 1), &mut out.rows);
    }
}

/// What is made of each pool.
pub(super) enum Summary {
    Reduced(Reduction),
    /// So many rows of parameters.
    Fitted(Scoring, usize),
}

impl Summary {
    pub fn rows(&self) -> usize {
        if let Self::Fitted(_, width) = self { *width } else { 1 }
    }
}

/// Some rows for each point of a cycle, once it has the whole baseline.
pub(super) struct Normals {
    pub summary: Summary,
    pub pools: Vec<Pool>,
    pub least_years: usize,
}

impl Operator for Normals {
    fn possible(&self, from: Position, available: Available) -> Position {
        if available.is_complete { Position::at(self.pools.len() * self.summary.rows()) } else { from }
    }

    fn target(&self, _: Position, _: Position, possible: Position) -> Position {
        possible
    }

    fn needed(&self, _: usize, _: Position) -> usize {
        usize::MAX
    }

    fn first_needed(&self, _: usize, _: Position) -> usize {
        0
    }

    fn listed(&self) -> usize {
        self.pools.iter().map(|pool| pool.rows.len()).sum()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let baseline = &turn.queues[turn.operands[0]].rows;
        let (mut pooled, mut sample, mut parameters) = (Vec::new(), Vec::new(), Vec::new());
        for pool in &self.pools {
            interrupt::check();
            let is_short = pool.gather(baseline, self.least_years, &mut pooled, &mut out.emptied);
            match &self.summary {
                Summary::Reduced(reduction) => {
                    let figures = if pooled.is_empty() { NULL_ROW } else { reduction.start().figures_of(&pooled) };
                    out.rows.push(std::array::from_fn(|lane| if is_short[lane] { NULL } else { figures[lane] }));
                }
                &Summary::Fitted(Scoring { fit, .. }, width) => {
                    let (first, sorted) = (out.rows.len(), Sorted::of(&pooled));
                    out.rows.resize(first + width, NULL_ROW);
                    for lane in (0..LANES).filter(|&lane| !is_short[lane]) {
                        sorted.copy_lane(lane, &mut sample);
                        fit(&sample, &mut parameters);
                        out.rows[first..]
                            .iter_mut()
                            .zip(parameters.drain(..))
                            .for_each(|(row, found)| row[lane] = found);
                    }
                }
            }
        }
    }
}

/// For each row, the row of the normals at its point of the cycle.
pub(super) struct LookUp(pub Vec<u16>);

impl Operator for LookUp {
    fn possible(&self, from: Position, available: Available) -> Position {
        if available.is_complete { Position::at(self.0.len()) } else { from }
    }

    fn needed(&self, _: usize, _: Position) -> usize {
        usize::MAX
    }

    fn first_needed(&self, _: usize, _: Position) -> usize {
        0
    }

    fn listed(&self) -> usize {
        self.0.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let normals = &turn.queues[turn.operands[0]].rows;
        out.rows.extend(self.0[turn.rows.clone()].iter().map(|&point| normals[usize::from(point)]));
    }
}
