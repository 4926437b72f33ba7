//! The trait of the operators that a program is made of.
//!
//! An operator knows no times. It gets exactly the rows that it asked for, in order, with NULLs for those that are
//! absent. All its methods but `make` only count rows, so one schedule serves all cells.

use std::ops::Range;

use mrcube_exact::Exact;

use crate::functions::aggregate::{Accumulator, Emptied, Figures, Group, Reduction};
use crate::row::{LANES, Row};

/// An operator goes through about this many rows before the next has its turn, so that they are still in the CPU's cache.
pub(crate) const ROWS_AT_ONCE: usize = 256;

/// The defaults are those of an operator that makes each row from the same row of its operands, once that is asked for.
pub(crate) trait Operator: Send + Sync {
    /// How far it could get in this turn.
    fn possible(&self, _from: Position, available: Available) -> Position {
        Position::at(available.rows)
    }

    /// How far it goes in this turn, if others want it to get to `asked`.
    fn target(&self, _from: Position, asked: Position, _possible: Position) -> Position {
        asked
    }

    /// How many rows of an operand it takes to get to a position.
    fn needed(&self, _operand: usize, target: Position) -> usize {
        target.made
    }

    /// The first row of an operand that it still needs at a position, short of its end.
    fn first_needed(&self, _operand: usize, position: Position) -> usize {
        position.made
    }

    /// The length of the lists that it holds.
    fn listed(&self) -> usize {
        0
    }

    /// How many rows it keeps in [`Queue::carried`], if they are more than a few.
    fn rows_carried(&self) -> usize {
        0
    }

    /// Only for a reduction.
    fn periods(&self) -> Option<&Periods> {
        None
    }

    /// Whether it only changes the rows of its first operand. Those are then in its own queue when its turn starts.
    fn works_in_place(&self) -> bool {
        false
    }

    /// Appends the rows of one turn, for one strip of cells.
    fn make(&self, turn: &Turn, out: &mut Queue);
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Position {
    /// How many rows it has made.
    pub made: usize,
    /// For a reduction: how many rows or summands it has taken in.
    pub taken: usize,
}

impl Position {
    pub fn at(made: usize) -> Self {
        Self { made, taken: 0 }
    }
}

/// How far the operands could get in this turn.
#[derive(Clone, Copy)]
pub(crate) struct Available<'a> {
    /// The rows that they would all have, and whether they have no others.
    pub rows: usize,
    pub is_complete: bool,
    pub of_operand: &'a dyn Fn(usize) -> usize,
}

pub(crate) struct Turn<'a> {
    /// Those to make.
    pub rows: Range<usize>,
    /// What a reduction takes in.
    pub taken: Range<usize>,
    /// Places among the `queues`.
    pub operands: &'a [usize],
    pub queues: &'a [Queue],
}

impl<'a> Turn<'a> {
    pub fn operand(&self, number: usize, rows: Range<usize>) -> &'a [Row] {
        self.queues[self.operands[number]].get(rows)
    }
}

/// The periods of a reduction.
pub(crate) struct Periods {
    pub reduction: Reduction,
    pub groups: Vec<Group>,
    pub keeps_exact: bool,
}

impl Periods {
    /// How many are finished by so many rows or summands.
    pub fn finished_by(&self, taken: usize) -> usize {
        self.groups.partition_point(|group| group.end <= taken)
    }

    /// The period that is under way in a queue, and where its figures go.
    pub fn state_in<'a>(&self, queue: &'a mut Queue) -> (&'a mut dyn Accumulator, Figures<'a>) {
        let accumulator = queue.accumulator.get_or_insert_with(|| self.reduction.start());
        (&mut **accumulator, Figures { rows: &mut queue.rows, exact: self.keeps_exact.then_some(&mut queue.exact) })
    }
}

/// The rows of one operator that are still needed, for one strip of cells.
#[derive(Default)]
pub(crate) struct Queue {
    /// The number of the first of `rows`.
    first: usize,
    pub rows: Vec<Row>,
    /// Beside each row, for a reduction that keeps its exact sums.
    exact: Vec<[Exact; LANES]>,
    accumulator: Option<Box<dyn Accumulator>>,
    /// What its operator keeps from one turn to the next.
    pub carried: Vec<Row>,
    /// For an operator that has no accumulator.
    pub emptied: Emptied,
}

impl Queue {
    pub fn get(&self, rows: Range<usize>) -> &[Row] {
        if rows.is_empty() { &[] } else { &self.rows[rows.start - self.first..rows.end - self.first] }
    }

    /// Appends some rows of another queue. Where nothing else needs them, they are moved, and not copied.
    pub fn take_from(&mut self, other: &mut Self, rows: Range<usize>, may_move: bool) {
        if may_move && self.rows.is_empty() && rows == (other.first..other.first + other.rows.len()) {
            self.rows = std::mem::take(&mut other.rows);
            other.first = rows.end;
        } else {
            self.reserve(rows.len());
            self.rows.extend_from_slice(other.get(rows));
        }
    }

    pub fn exact_sums(&self, row: usize) -> &[Exact; LANES] {
        &self.exact[row - self.first]
    }

    pub fn emptied(&self) -> Emptied {
        self.accumulator.as_ref().map_or(self.emptied, |accumulator| accumulator.emptied())
    }

    /// Thousands of strips may each hold years, so a queue grows and shrinks by a quarter, and not by a half.
    pub fn reserve(&mut self, more: usize) {
        if self.rows.capacity() - self.rows.len() < more {
            self.rows.reserve_exact(more.max(self.rows.len() / 4));
        }
    }

    /// Once its rows are evidently waiting, makes room for as many as are `expected` to, so that they move only once.
    pub fn expect(&mut self, expected: usize) {
        if self.rows.len() > ROWS_AT_ONCE && self.first == 0 {
            self.rows.reserve_exact((expected + ROWS_AT_ONCE).saturating_sub(self.rows.len()));
        }
    }

    /// The memory goes back to the allocator, which hands it to the next strip while it is still in the CPU's cache.
    pub fn release(&mut self, before: usize) {
        let count = before - self.first;
        if 4 * count >= self.rows.len() {
            self.rows = self.rows[count..].to_vec();
            self.exact.drain(..count.min(self.exact.len()));
            self.first = before;
        }
    }
}
