//! Plain statistics of maps that are too large to be in memory: the exact answers for bands of rows are added up.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Result};
use mrcube_engine::answer::Answer;
use mrcube_space::grid::Rect;
use mrcube_time::Time;

use crate::batch::{Batch, Data, Slice};
use crate::places::Places;
use crate::plan::Plan;
use crate::source::{Request, Source};
use crate::zones::{ForEachZonal, Meaning, Zones};

/// A map is cut once it has a cell for each so many bytes of the memory. A band has one for each so many.
const BYTES_FOR_CELL_OF_MAP: usize = 4;
const BYTES_FOR_CELL_OF_BAND: usize = 8;

/// The scans for some slices: for as many as have room for their answers, one of each band.
pub(crate) struct Bands {
    zones: Arc<Zones>,
    meaning: Meaning,
    bands: Vec<Rect>,
    slices_at_once: usize,
}

impl Bands {
    /// `None` unless they are needed, and their answers can be added.
    pub fn of(plan: &Plan, places: &Places, memory: usize) -> Option<Self> {
        let (Places::Zones(zones), Some(chunking)) = (places, &plan.grid()?.chunking) else { return None };
        let window = places.window().filter(|window| window.area() as usize > memory / BYTES_FOR_CELL_OF_MAP)?;
        let (meaning, most_cells) = (plan.meanings()[0], (memory / BYTES_FOR_CELL_OF_BAND).max(1));
        let can_be_added = zones.zonals(&[meaning]).into_iter().flatten().all(|zonal| !zonal.has_distributions());
        let bands = can_be_added.then(|| chunking.bands(window, &places.rects(), most_cells))?;
        let slices_at_once = (memory / (2 * zones.shape()[0] * size_of::<Answer>())).max(1);
        (bands.len() > 1).then(|| Self { zones: zones.clone(), meaning, bands, slices_at_once })
    }

    pub fn scan_count(&self, slices: &[Slice]) -> usize {
        slices.len().div_ceil(self.slices_at_once) * self.bands.len()
    }

    /// The places among the slices of those that the scan of some number reads.
    fn slices_of(&self, scan: usize, slices: &[Slice]) -> Range<usize> {
        let first = scan / self.bands.len() * self.slices_at_once;
        first..slices.len().min(first + self.slices_at_once)
    }

    pub fn request(&self, scan: usize, slices: &[Slice]) -> Request {
        Request {
            slices: slices[self.slices_of(scan, slices)].into(),
            window: self.bands[scan % self.bands.len()],
            places: Places::Zones(self.zones.clone()),
            allows_pushdown: true,
            scans: 1,
        }
    }
}

pub(crate) struct BandScan<S: Source> {
    bands: Bands,
    slices: Vec<Slice>,
    stamps: Vec<Time>,
    /// How many scans are over, and the one that is under way.
    done: usize,
    scan: Option<S::Scan>,
    /// For each of the slices that are being read: the answers so far, of each zonal for each zone.
    answers: Vec<ForEachZonal<Vec<Answer>>>,
}

impl<S: Source> BandScan<S> {
    pub fn new(bands: Bands, (slices, stamps): (Vec<Slice>, Vec<Time>)) -> Self {
        Self { bands, slices, stamps, done: 0, scan: None, answers: Vec::new() }
    }

    pub fn progress(&self) -> f64 {
        self.done as f64 / self.bands.scan_count(&self.slices).max(1) as f64
    }

    /// Reads one more batch, and gives the slices that are finished by that, with their figures. `None` at the end.
    pub fn advance(&mut self, source: &S, name: &str) -> Result<Option<(Vec<Slice>, Vec<f64>)>> {
        let Self { bands, slices, stamps, done, scan, answers } = self;
        if *done == bands.scan_count(slices) {
            return Ok(None);
        }
        let (places, zonals) = (bands.slices_of(*done, slices), bands.zones.zonals(&[bands.meaning]));
        answers.resize_with(places.len(), Default::default);
        let batches = match scan {
            Some(batches) => batches,
            None => scan.insert(source.scan(bands.request(*done, slices))?),
        };
        if let Some(batch) = batches.next() {
            batch?.read(|data| {
                let Data::Arrays(found, arrays) = data else { return Err(Error::InputChanged(name.into())) };
                for (slice, array) in found.iter().zip(arrays) {
                    let Ok(place) = slices[places.clone()].binary_search(slice) else { continue };
                    for (zonal, answers) in zonals.iter().zip(&mut answers[place]) {
                        zonal.map_or(Ok(()), |zonal| zonal.add_array(array, answers))?;
                    }
                }
                Ok(())
            })?;
            return Ok(Some(Default::default()));
        }
        (*scan, *done) = (None, *done + 1);
        if !done.is_multiple_of(bands.bands.len()) {
            return Ok(Some(Default::default()));
        }
        let mut figures = Vec::new();
        for of_zonals in answers.drain(..) {
            let mut of_used = of_zonals.into_iter().zip(zonals).filter_map(|(answers, zonal)| zonal.map(|_| answers));
            figures.extend(
                bands
                    .zones
                    .figures(bands.meaning, |zonal| zonal.of_answers(of_used.next().unwrap_or_default().into_iter()))?,
            );
        }
        Ok(Some((places.map(|place| Slice { time: stamps[place], ..slices[place] }).collect(), figures)))
    }
}
