//! Cuts the work of a plan so that it fits the memory.
//!
//! Usually a plan takes one *pass* through the inputs. If the rows that must be held for all the cells would not fit
//! the memory, each pass takes some of the cells. If their results would not fit either, it takes some of the steps.
//!
//! Passes are cut along the borders of a file's chunks. If those are long in time and the results fit, a pass takes only
//! a few chunks, since the source would otherwise have to hold them all.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Result, limits};
use mrcube_exact::Exact;

use super::operator::ROWS_AT_ONCE;
use super::program::Program;
use super::schedule::Schedule;
use super::strip::Strip;
use crate::chunking::Chunking;
use crate::plan::Plan;
use crate::row::{LANES, Row};
use crate::selection::Selection;

/// Snapshots that arrive one by one wait until there are this many, since each turn has a cost for every strip.
pub(super) const LEAST_SNAPSHOTS: usize = 16;

/// A source holds its chunks in about so many bytes for each number. Once those would take one in so many bytes of the
/// memory, a pass gets only enough to take the second.
const BYTES_OF_NUMBER: usize = 4;
const SHARE_FOR_ALL_CHUNKS: usize = 2;
const SHARE_FOR_CHUNKS_OF_PASS: usize = 4;

/// What a query may use.
#[derive(Clone, Copy)]
pub struct Resources {
    /// For the rows that are held, in bytes. As much again may be taken by results.
    pub memory: usize,
    pub threads: usize,
}

impl Default for Resources {
    fn default() -> Self {
        Self { memory: 128 << 20, threads: 1 }
    }
}

/// The program for some consecutive steps of the results, and how much of it fits the memory.
pub(super) struct Round {
    pub program: Program,
    /// Their places among all the steps.
    pub steps: Range<usize>,
    /// The most that is taken of one input at once.
    pub snapshots_at_once: usize,
    pub cells_at_once: usize,
    /// The cells of each pass, if they go by chunks. Otherwise each takes the next cells of the selection.
    pub by_chunks: Vec<Arc<Selection>>,
}

impl Round {
    pub fn new(plan: &Plan, steps: Range<usize>, selection: &Selection, memory: usize) -> Result<Self> {
        let (mut program, cells) = (Program::new(&plan.part(steps.clone()))?, selection.len());
        let chunking = plan.grid().and_then(|on| on.chunking.as_ref());
        let mut strips_that_fit =
            |snapshots| Ok::<_, Error>((memory / (rows_held(&mut program, snapshots)? * size_of::<Row>())).max(1));
        let roomy = strips_that_fit(ROWS_AT_ONCE)?;
        // Reading some of the cells of a chunk takes about as long as reading all.
        let are_passes_dear = plan.grids.iter().any(|grid| grid.has_large_chunks)
            && roomy * LANES < chunking.map_or(cells, |chunking| chunking.most_cells().min(cells));
        let (snapshots_at_once, strips) = match are_passes_dear {
            true => (LEAST_SNAPSHOTS, strips_that_fit(LEAST_SNAPSHOTS)?),
            false => (ROWS_AT_ONCE, roomy),
        };
        let passes = cells.div_ceil(strips * LANES).max(1);
        let cells_at_once = cells.div_ceil(passes).next_multiple_of(LANES).max(LANES);
        let mut round = Self { program, steps, snapshots_at_once, cells_at_once, by_chunks: Vec::new() };
        if let Some(chunking) = chunking.filter(|chunking| !chunking.is_one_chunk()) {
            let chunk_cells = round.chunk_cells_at_once(chunking, selection, memory);
            if chunk_cells.is_some() || passes > 1 {
                let cut = chunking.cut(selection, chunk_cells.unwrap_or(usize::MAX), strips * LANES);
                round.by_chunks = cut.into_iter().map(Arc::new).collect();
            }
        }
        Ok(round)
    }

    /// How many cells the chunks of a pass should have, if it had better not take all.
    fn chunk_cells_at_once(&self, chunking: &Chunking, selection: &Selection, memory: usize) -> Option<usize> {
        let scanned = self.program.feeds.iter().filter(|feed| feed.stage.is_none());
        let cell_bytes = scanned.map(|feed| feed.stamps.len().min(chunking.steps) * BYTES_OF_NUMBER).sum::<usize>();
        let is_worth_it = chunking.steps > 1
            && self.steps_that_fit(selection.len(), memory) >= self.steps.len()
            && chunking.cells_touched(selection) * cell_bytes > memory / SHARE_FOR_ALL_CHUNKS;
        is_worth_it.then(|| memory / SHARE_FOR_CHUNKS_OF_PASS / cell_bytes)
    }

    /// How many steps of the results can wait for a later pass.
    pub fn steps_that_fit(&self, cells: usize, memory: usize) -> usize {
        memory / (cells * result_width(&self.program) * size_of::<f64>()).max(1)
    }

    pub fn passes(&self, cells: usize) -> usize {
        if self.by_chunks.is_empty() { cells.div_ceil(self.cells_at_once).max(1) } else { self.by_chunks.len() }
    }

    /// Those of the pass of some number.
    pub fn cells_of(&self, pass: usize, all: &Selection) -> Arc<Selection> {
        let first = pass * self.cells_at_once;
        self.by_chunks.get(pass).cloned().unwrap_or_else(|| all.part(first..first + self.cells_at_once).into())
    }
}

/// How many floats a step of the results takes for each cell.
fn result_width(program: &Program) -> usize {
    let exact = program.results.iter().filter(|&&task| program.exact_periods(task).is_some()).count();
    program.results.len() + exact * size_of::<Exact>() / size_of::<f64>()
}

/// The most rows that a strip holds while others have their turn, by a dry run. Each task is told of its own.
fn rows_held(program: &mut Program, snapshots_at_once: usize) -> Result<usize> {
    let mut schedule = Schedule::new(program);
    let mut most = 0;
    loop {
        schedule.advance(program);
        limits::HELD_VALUES.check(schedule.most_held as u64)?;
        let mut held = 0;
        for (task, rows) in program.tasks.iter_mut().zip(schedule.held()) {
            (task.most_waiting, held) = (task.most_waiting.max(rows), held + rows);
        }
        most = most.max(held + schedule.collect(program).0.len() * result_width(program));
        let Some(feed) = schedule.next_feed(program) else { break };
        let left = program.feeds[feed].stamps.len() - schedule.fed(program, feed);
        schedule.feed(program.feeds[feed].task, snapshots_at_once.min(left));
    }
    let waiting = program.feeds.iter().map(|feed| feed.stamps.len().min(LEAST_SNAPSHOTS)).max().unwrap_or(0);
    Ok(most + waiting + Strip::overhead(program))
}
