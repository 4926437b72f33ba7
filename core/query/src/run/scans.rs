//! Feeds one pass from the sources. This is the one loop that reads for a formula, in every host.

use mrcube_base::{Error, Result, interrupt};
use mrcube_space::grid::{Grid, Rect};
use mrcube_storage::archive::Shelf;
use mrcube_time::Time;

use super::passes::{Passes, Wanted};
use crate::input::Input;
use crate::source::{Batch, Data, Request, Slice, Source};

/// A cursor for each input that a pass scans.
pub(crate) struct Scans<S: Source>(Vec<Option<Cursor<S>>>);

struct Cursor<S: Source> {
    scan: S::Scan,
    /// The batches that may still be needed. They may overlap in time.
    open: Vec<S::Batch>,
}

impl<S: Source> Scans<S> {
    /// For a pass that has just started. Its stage is one of so many `stages` that read side by side.
    pub fn open(passes: &Passes, window: Rect, sources: &[S], stages: usize) -> Result<Self> {
        let inputs = passes.plan().inputs.iter().enumerate();
        let stamps_of =
            |(number, input): (usize, &Input)| if input.record.catalog.is_some() { &[] } else { passes.stamps(number) };
        let scans = stages * inputs.clone().filter(|&input| !stamps_of(input).is_empty()).count();
        let cursor = |(number, input): (usize, &Input)| {
            let slices: Vec<Slice> =
                stamps_of((number, input)).iter().map(|&time| Slice { time, record: input.number }).collect();
            let request = (!slices.is_empty()).then_some(Request { slices, window, allows_pushdown: false, scans });
            request
                .map(|request| Ok(Cursor { scan: sources[input.source].scan(request)?, open: Vec::new() }))
                .transpose()
        };
        inputs.map(cursor).collect::<Result<_>>().map(Self)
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
        let mut offer = |batch: &S::Batch| {
            let [first, last] = batch.ends();
            Ok::<_, Error>((first..=last).contains(&time) && batch.read(|data| take(passes, data, grid))?)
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
        Data::Arrays(slices, arrays) => {
            passes.take_arrays(|time| slices.binary_search_by_key(time, |slice| slice.time).ok(), arrays)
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
