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
        let Some((number, time)) = passes.wanted().map(|wanted| (wanted.feed.origin.0, wanted.stamps[0])) else {
            return Ok(());
        };
        let (inputs, grids) = (passes.plan().inputs.clone(), passes.plan().grids.clone());
        let (input, grid) = (&inputs[number], &grids[inputs[number].grid].grid);
        let is_found = match (&mut self.0[number], sources[input.source].archive(input.number)) {
            (Some(cursor), _) => cursor.feed(passes, time, grid)?,
            (None, Some(shelf)) => feed_from_archive(passes, shelf, grid).map(|()| true)?,
            (None, None) => false,
        };
        if is_found { Ok(()) } else { Err(Error::InputChanged(input.name.clone())) }
    }
}

impl<S: Source> Cursor<S> {
    /// Gives the passes the snapshot at `time`, and perhaps more. Returns whether the scan has it.
    fn feed(&mut self, passes: &mut Passes, time: Time, grid: &Grid) -> Result<bool> {
        // If other inputs keep having their turn, little of a long batch is taken each time.
        let (fed, least) = passes.wanted().map_or((0, 0), |wanted| (wanted.first, wanted.stamps.len()));
        let most = least.max(2 * (fed - std::mem::replace(&mut self.fed, fed)));
        let mut offer = |batch: &S::Batch| {
            let [first, last] = batch.ends();
            Ok::<_, Error>(
                (first..=last).contains(&time) && batch.read_from(time, most, |data| take(passes, data, grid))?,
            )
        };
        self.open.retain(|batch| batch.ends()[1] >= time);
        for batch in &self.open {
            if offer(batch)? {
                return Ok(true);
            }
        }
        for batch in &mut self.scan {
            interrupt::check();
            let batch = batch?;
            let is_taken = offer(&batch)?;
            self.open.extend((batch.ends()[1] > time).then_some(batch));
            if is_taken {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn take(passes: &mut Passes, data: Data, grid: &Grid) -> Result<bool> {
    match data {
        Data::Arrays(slices, arrays) => passes.take_arrays(slices, arrays),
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
