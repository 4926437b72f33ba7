//! Feeds one pass from the sources. This is the one loop that reads for a formula, in every host.

use std::cell::OnceCell;
use std::sync::Arc;

use mrcube_base::{Error, Result, interrupt};
use mrcube_space::grid::{Grid, Rect};
use mrcube_storage::archive::Shelf;
use mrcube_time::Time;

use super::passes::{Passes, Wanted};
use super::program::{Feed, Program};
use crate::batch::{Batch, Data, Slice};
use crate::input::Input;
use crate::places::Places;
use crate::plan::Plan;
use crate::selection::Selection;
use crate::source::{Request, Source};

/// A cursor for each input that a pass scans.
pub(crate) struct Scans<S: Source>(Vec<Option<Cursor<S>>>);

struct Cursor<S: Source> {
    scan: S::Scan,
    /// The batches that may still be needed. They may overlap in time.
    open: Vec<S::Batch>,
    /// How many snapshots had been fed before the last were.
    fed: usize,
}

/// What a pass asks of each input, unless it does not scan that. Its stage is one of so many `stages` that read side by
/// side.
pub(crate) fn requests(plan: &Plan, program: &Program, cells: &Arc<Selection>, stages: usize) -> Vec<Option<Request>> {
    let inputs = plan.inputs.iter().zip(&program.feeds);
    let is_scanned = |(input, feed): (&Input, &Feed)| input.record.catalog.is_none() && !feed.stamps.is_empty();
    let (scans, window) = (stages * inputs.clone().filter(|&input| is_scanned(input)).count(), OnceCell::new());
    let request = |(input, feed): (&Input, &Feed)| Request {
        slices: feed.stamps.iter().map(|&time| Slice { time, record: input.number }).collect(),
        window: *window.get_or_init(|| cells.window().unwrap_or(Rect::cell(0, 0))),
        places: Places::Cells(cells.clone()),
        allows_pushdown: false,
        scans,
    };
    inputs.map(|input| is_scanned(input).then(|| request(input))).collect()
}

impl<S: Source> Scans<S> {
    /// For a pass that has just started. Its stage is one of so many `stages` that read side by side.
    pub fn open(passes: &Passes, sources: &[S], stages: usize) -> Result<Self> {
        let (plan, (program, cells)) = (passes.plan(), passes.current());
        let cursor = |(input, request): (&Input, Option<Request>)| {
            let scan = request.map(|request| sources[input.source].scan(request)).transpose()?;
            Ok(scan.map(|scan| Cursor { scan, open: Vec::new(), fed: 0 }))
        };
        plan.inputs.iter().zip(requests(plan, program, cells, stages)).map(cursor).collect::<Result<_>>().map(Self)
    }

    /// Gives the passes the snapshot of an input that they want, and perhaps more.
    pub fn feed(&mut self, passes: &mut Passes, sources: &[S]) -> Result<()> {
        let Some(wanted) = passes.wanted() else { return Ok(()) };
        let (number, time) = (wanted.feed.origin.0, wanted.stamps[0]);
        let most = self.0[number].as_mut().map(|cursor| cursor.most_for(&wanted));
        if let Some(most) = most
            && self.feed_together(passes, time, most)?
        {
            return Ok(());
        }
        let (inputs, grids) = (passes.plan().inputs.clone(), passes.plan().grids.clone());
        let (input, grid) = (&inputs[number], &grids[inputs[number].grid].grid);
        let is_found = match (self.0[number].as_mut().zip(most), sources[input.source].archive(input.number)) {
            (Some((cursor, most)), _) => cursor.feed(passes, time, most, grid)?,
            (None, Some(shelf)) => feed_from_archive(passes, shelf, grid).map(|()| true)?,
            (None, None) => false,
        };
        if is_found { Ok(()) } else { Err(Error::InputChanged(input.name.clone())) }
    }

    /// Gives the passes the arrays of all the inputs whose turn comes at `time`. A few cells then go through all of
    /// those while their rows are in the CPU's cache. Returns whether any were taken.
    fn feed_together(&mut self, passes: &mut Passes, time: Time, most: usize) -> Result<bool> {
        let (mut feeds, mut batches) = (Vec::new(), Vec::new());
        for (feed, cursor) in self.0.iter_mut().enumerate().filter(|&(feed, _)| passes.next_stamp(feed) == Some(time)) {
            let batch = cursor.as_mut().map(|cursor| cursor.batch_from(time)).transpose()?.flatten();
            let Some(batch) = batch.filter(|batch| batch.joins_others()) else { break };
            feeds.push(feed);
            batches.push(batch);
        }
        Ok(!batches.is_empty()
            && S::Batch::read_together(&batches, time, most, |each| passes.take_arrays(&feeds, each))?)
    }
}

impl<S: Source> Cursor<S> {
    /// How many snapshots to offer. If other inputs keep having their turn, little of a long batch is taken each time.
    fn most_for(&mut self, wanted: &Wanted) -> usize {
        wanted.stamps.len().max(2 * (wanted.first - std::mem::replace(&mut self.fed, wanted.first)))
    }

    /// Opens the next batch that does not end before `time`. Returns whether there is one.
    fn read_on(&mut self, time: Time) -> Result<bool> {
        for batch in &mut self.scan {
            interrupt::check();
            let batch = batch?;
            if batch.ends()[1] >= time {
                self.open.push(batch);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The first that does not end before `time`.
    fn batch_from(&mut self, time: Time) -> Result<Option<&S::Batch>> {
        self.open.retain(|batch| batch.ends()[1] >= time);
        if self.open.is_empty() {
            self.read_on(time)?;
        }
        Ok(self.open.first())
    }

    /// Gives the passes the snapshot at `time`, and perhaps more. Returns whether the scan has it.
    fn feed(&mut self, passes: &mut Passes, time: Time, most: usize, grid: &Grid) -> Result<bool> {
        let mut place = 0;
        while place < self.open.len() || self.read_on(time)? {
            let batch = &self.open[place];
            let [first, last] = batch.ends();
            if (first..=last).contains(&time) && batch.read_from(time, most, |data| take(passes, data, grid))? {
                self.open.retain(|batch| batch.ends()[1] > time);
                return Ok(true);
            }
            place += 1;
        }
        Ok(false)
    }
}

fn take(passes: &mut Passes, data: Data, grid: &Grid) -> Result<bool> {
    match data {
        Data::Arrays(slices, arrays) => {
            let feed = passes.wanted().map(|wanted| wanted.number);
            passes.take_arrays(feed.as_slice(), &[(slices, arrays)])
        }
        Data::Cube(slice, mut cube) => {
            grid.expect_same_cells(cube.grid())?;
            passes.take_cube(slice.time, &mut cube)
        }
        Data::Series(_, mut series) => {
            grid.expect_same_cells(series.grid())?;
            passes.take_series(&mut series)
        }
        Data::Figures(..) => Ok(false),
    }
}

pub(crate) fn feed_from_archive(passes: &mut Passes, shelf: &dyn Shelf, grid: &Grid) -> Result<()> {
    let Some(Wanted { feed, first, stamps, .. }) = passes.wanted() else { return Ok(()) };
    let row = feed.rows.get(first).copied().or_else(|| shelf.catalog().row_at(stamps[0]));
    shelf.with_series(row.ok_or(Error::ArchiveChanged)?, feed.origin.1.map(|(_, plane)| plane), |series| {
        grid.expect_same_cells(series.grid())?;
        if passes.take_series(series)? { Ok(()) } else { Err(Error::ArchiveChanged) }
    })
}
