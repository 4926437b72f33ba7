//! Decides what each task does as input arrives. It counts rows and sees no values, so one list of actions serves all
//! cells, and a dry run tells how much memory a program takes.

use std::ops::Range;

use mrcube_base::interrupt;

use super::operator::{Available, Position, ROWS_AT_ONCE};
use super::program::{Program, TaskId};

pub(crate) enum Action {
    /// `taken` are the rows that a reduction takes in, or the summands that a merge does.
    /// If it `may_move`, nothing else needs those rows of its first operand.
    Make { task: TaskId, rows: Range<usize>, taken: Range<usize>, may_move: bool },
    /// The rows before `row` are needed no more.
    Release { task: TaskId, row: usize },
}

pub(crate) fn rows_made(actions: &[Action]) -> usize {
    actions.iter().map(|action| if let Action::Make { rows, .. } = action { rows.len() } else { 0 }).sum()
}

pub(crate) struct Schedule {
    positions: Vec<Position>,
    released: Vec<usize>,
    /// The rows of the results that are finished, and those that have been collected.
    finished: usize,
    collected: usize,
    /// The most rows that have been held at once, in the middle of some actions.
    pub most_held: usize,
}

impl Schedule {
    pub fn new(program: &Program) -> Self {
        let tasks = program.tasks.len();
        Self {
            positions: vec![Position::default(); tasks],
            released: vec![0; tasks],
            finished: 0,
            collected: 0,
            most_held: 0,
        }
    }

    /// How many snapshots of a feed have arrived.
    pub fn fed(&self, program: &Program, feed: usize) -> usize {
        let feed = &program.feeds[feed];
        if feed.stamps.is_empty() { 0 } else { self.positions[feed.task].made }
    }

    /// The feed whose next snapshot is the earliest, if any is still needed.
    pub fn next_feed(&self, program: &Program) -> Option<usize> {
        let next_stamp = |feed: usize| Some((program.feeds[feed].stamps.get(self.fed(program, feed))?, feed));
        (0..program.feeds.len()).filter_map(next_stamp).min().map(|(_, feed)| feed)
    }

    pub fn feed(&mut self, task: TaskId, snapshots: usize) {
        self.positions[task].made += snapshots;
    }

    /// The rows of each task that are held for each cell.
    pub fn held(&self) -> impl Iterator<Item = usize> {
        self.positions.iter().zip(&self.released).map(|(position, released)| position.made - released)
    }

    /// All that can be done with what has arrived.
    pub fn advance(&mut self, program: &Program) -> Vec<Action> {
        let mut actions = Vec::new();
        loop {
            interrupt::check();
            let (targets, finished) = self.targets(program);
            if targets == self.positions && finished == self.finished {
                self.release(program, true, &mut actions);
                return actions;
            }
            let (before, first) = (std::mem::replace(&mut self.positions, targets), actions.len());
            self.finished = finished;
            self.most_held = self.most_held.max(self.held().sum());
            self.release(program, false, &mut actions);
            for (task, (from, to)) in
                before.iter().zip(&self.positions).enumerate().filter(|(_, (from, to))| from != to)
            {
                let may_move = program.tasks[task].operands.split_first().is_some_and(|(&operand, others)| {
                    program.tasks[operand].last_taker == task
                        && !others.contains(&operand)
                        && self.released[operand] >= to.made
                });
                actions.push(Action::Make { task, rows: from.made..to.made, taken: from.taken..to.taken, may_move });
            }
            // Rows go as soon as they have been used, so that the next take their place in the CPU's cache.
            actions[first..].sort_by_key(|action| match *action {
                Action::Make { task, .. } => (task, false),
                Action::Release { task, .. } => (program.tasks[task].last_taker, true),
            });
        }
    }

    /// The rows of the results that have been finished since the last call, and what to do once they are read.
    pub fn collect(&mut self, program: &Program) -> (Range<usize>, Vec<Action>) {
        let rows = std::mem::replace(&mut self.collected, self.finished)..self.finished;
        let mut actions = Vec::new();
        self.release(program, true, &mut actions);
        (rows, actions)
    }

    /// How far each task could get in this turn, if it were asked.
    fn possible(&self, program: &Program) -> Vec<Position> {
        let mut possible: Vec<Position> = Vec::with_capacity(program.tasks.len());
        for (task, &from) in program.tasks.iter().zip(&self.positions) {
            let rows = task.operands.iter().map(|&operand| possible[operand].made).min().unwrap_or(0);
            let is_complete = task.operands.iter().all(|&operand| rows == program.tasks[operand].rows);
            let of_operand = &|number: usize| possible[task.operands[number]].made;
            possible.push(task.operator.possible(from, Available { rows, is_complete, of_operand }));
        }
        possible
    }

    /// Where each task is after this turn, and how many rows of the results are then finished.
    fn targets(&self, program: &Program) -> (Vec<Position>, usize) {
        let possible = self.possible(program);
        let finished =
            program.results.iter().map(|&task| possible[task].made).fold(self.finished + ROWS_AT_ONCE, usize::min);
        let mut targets = self.positions.clone();
        program.results.iter().for_each(|&task| targets[task].made = targets[task].made.max(finished));
        for (id, task) in program.tasks.iter().enumerate().rev() {
            targets[id] = task.operator.target(self.positions[id], targets[id], possible[id]);
            if targets[id] == self.positions[id] {
                continue;
            }
            for (number, &operand) in task.operands.iter().enumerate() {
                let needed = task.operator.needed(number, targets[id]);
                targets[operand].made = targets[operand].made.max(needed.min(program.tasks[operand].rows));
            }
        }
        (targets, finished)
    }

    /// The rows that are kept must be moved. So until the strip `is_done` for now, only as many are kept as can go.
    fn release(&mut self, program: &Program, is_done: bool, actions: &mut Vec<Action>) {
        let mut kept: Vec<usize> = self.positions.iter().map(|position| position.made).collect();
        program.results.iter().for_each(|&task| kept[task] = kept[task].min(self.collected));
        for (task, &position) in program.tasks.iter().zip(&self.positions).filter(|(task, at)| at.made < task.rows) {
            for (number, &operand) in task.operands.iter().enumerate() {
                kept[operand] = kept[operand].min(task.operator.first_needed(number, position));
            }
        }
        for (task, (released, row)) in self.released.iter_mut().zip(kept).enumerate() {
            if *released < row && (is_done || self.positions[task].made - row <= row - *released) {
                *released = row;
                actions.push(Action::Release { task, row });
            }
        }
    }
}
