//! Plain statistics: the figures of each snapshot of one input, straight from its stored values.
//!
//! One scan serves all the records. Batches may come in any order, and a slice waits here until all before it have come.

use std::ops::Bound::Included;

use mrcube_base::{Error, Result, interrupt};
use mrcube_space::grid::Rect;
use mrcube_time::Time;
use rustc_hash::FxHashMap;

use crate::batch::{Batch, Slice};
use crate::places::Places;
use crate::plan::Plan;
use crate::reads::Read;
use crate::source::{Record, Request, Source};
use crate::zones::Meaning;

/// The slices that a plan asks for, as the source knows them and in order, and the stamp of the result for each.
pub(crate) fn slices_of(plan: &Plan, records: &[Record]) -> (Vec<Slice>, Vec<Time>) {
    let (times, stamps) = (plan.stored_times(0, &plan.axis.present), plan.stamps());
    let mut found = Vec::new();
    for (record, Record { times: stored, .. }) in records.iter().enumerate() {
        interrupt::check();
        let wanted = stored.iter().filter_map(|time| Some((time, times.binary_search(&time).ok()?)));
        found.extend(wanted.map(|(time, place)| (Slice { time, record }, stamps[place])));
    }
    interrupt::sort_by_key(&mut found, |&(slice, _)| slice);
    found.into_iter().unzip()
}

pub(crate) fn request(slices: &[Slice], places: &Places, allows_pushdown: bool) -> Request {
    let window = places.window().unwrap_or(Rect::cell(0, 0));
    Request { slices: slices.into(), window, places: places.clone(), allows_pushdown, scans: 1 }
}

/// What is read for some slices, going by the first.
pub(crate) fn reads(source: &impl Source, plan: &Plan, records: &[Record], places: &Places) -> Result<Vec<Read>> {
    let (slices, meaning) = (slices_of(plan, records).0, plan.meanings()[0]);
    let read =
        |(space_level, cells)| Read { input: 0, time_level: None, space_level, count: cells * slices.len() as u64 };
    // Arrays have no levels.
    if plan.grid().is_some_and(|on| on.chunking.is_some()) {
        return Ok(vec![read((0, places.selection()?.len() as u64))]);
    }
    let first = slices.get(..1).map(|first| source.scan(request(first, places, false))).transpose()?;
    let Some(batch) = first.and_then(|mut scan| scan.next()).transpose()? else { return Ok(Vec::new()) };
    Ok(batch.read(|data| places.reads_of_stored(data, meaning))?.into_iter().map(read).collect())
}

pub(crate) struct StoredScan<S: Source> {
    scan: S::Scan,
    meaning: Meaning,
    slices: Vec<Slice>,
    stamps: Vec<Time>,
    /// How many of the slices have been handed over.
    done: usize,
    /// The figures of later ones, by their places.
    waiting: FxHashMap<usize, Vec<f64>>,
}

impl<S: Source> StoredScan<S> {
    /// `None` if there is nothing to read.
    pub fn new(
        source: &S,
        (slices, stamps): (Vec<Slice>, Vec<Time>),
        places: &Places,
        meaning: Meaning,
    ) -> Result<Option<Self>> {
        let scan =
            (!slices.is_empty()).then(|| source.scan_figures(request(&slices, places, true), meaning)).transpose()?;
        Ok(scan.map(|scan| Self { scan, meaning, slices, stamps, done: 0, waiting: FxHashMap::default() }))
    }

    pub fn progress(&self) -> f64 {
        (self.done + self.waiting.len()) as f64 / self.slices.len() as f64
    }

    /// Reads one more batch, and gives the slices that are next in order, which may be none, with their figures.
    /// `None` at the end. `name` is that of the input.
    pub fn advance(&mut self, places: &Places, threads: usize, name: &str) -> Result<Option<(Vec<Slice>, Vec<f64>)>> {
        let Self { scan, meaning, slices, stamps, done, waiting } = self;
        let Some((first, last)) = slices.get(*done).zip(slices.last()) else { return Ok(None) };
        let (during, width) = ((Included(first.time), Included(last.time)), places.shape().iter().product::<usize>());
        let (start, mut ready) = (*done, Vec::new());
        let mut enter = |found: &[Slice], figures: &[f64]| {
            for (number, slice) in found.iter().enumerate() {
                let figures = &figures[number * width..][..width];
                match if slices.get(*done) == Some(slice) { Ok(*done) } else { slices.binary_search(slice) } {
                    Ok(place) if place == *done => {
                        ready.extend_from_slice(figures);
                        *done += 1;
                    }
                    Ok(place) if place > *done => _ = waiting.insert(place, figures.into()),
                    _ => {}
                }
                while let Some(figures) = waiting.remove(done) {
                    ready.extend(figures);
                    *done += 1;
                }
            }
        };
        let batch = scan.next().ok_or_else(|| Error::InputChanged(name.into()))??;
        batch.read(|data| places.figures_of_stored(data, during, *meaning, threads, &mut enter))?;
        let stamped = (start..*done).map(|place| Slice { time: stamps[place], ..slices[place] });
        Ok(Some((stamped.collect(), ready)))
    }
}
