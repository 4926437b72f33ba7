//! Moves the weight of weighted zones from cells that never have a value to their neighbours, before a query is made.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound::Included;
use std::sync::Arc;

use mrcube_base::{Result, interrupt};
use mrcube_engine::answer::Points;
use mrcube_space::grid::Grid;
use mrcube_space::region::{Partial, Region, Weighted};
use mrcube_time::ALL_TIME;

use super::sample_among;
use super::vicinity::{Cell, Vicinity};
use crate::batch::{Batch, Slice};
use crate::keys::all_records;
use crate::places::Places;
use crate::source::{Description, Request, Source, Timing};
use crate::zones::{Meaning, Zones};

/// One scan looks at no more cells than this.
const CELLS_AT_ONCE: usize = 1 << 20;

type Regions = Arc<[Option<Region>]>;

impl Zones {
    /// For each of some `targets`, which are sources on the grid of the weighted `regions`: those regions with their
    /// weight moved, or `None` if none moves. Targets that have the same empty cells share their regions.
    ///
    /// `sources` and their numbers are as for a query of the `formula`. One that `is_table` is asked for a slice at a
    /// time, since it would give all that lies between two. `weights_are_coarser` compares their own grid with that one.
    pub fn with_weight_moved<S: Source>(
        formula: &str,
        (sources, is_table): (&mut [Vec<S>], impl Fn(usize) -> bool),
        targets: &[usize],
        regions: &[Option<Region>],
        weights_are_coarser: bool,
    ) -> Result<Vec<Option<Regions>>> {
        let mut all = Vec::new();
        for (input, own) in sources.iter_mut().enumerate() {
            for source in own {
                let (description, is_table) = (source.describe()?, is_table(all.len()));
                all.push(Sampled { source, input, description, is_table, slices: None });
            }
        }
        // A fine map, such as one of heights, is empty where nobody lives. Its weight there is only that of a coarse
        // cell spread evenly, and would overrate the shore.
        let stays = handles_null(formula) || (weights_are_coarser && !all.iter().any(Sampled::has_times));
        let grid = targets.first().and_then(|&first| all[first].description.grid.clone());
        let Some(grid) = grid.filter(|_| !stays) else { return Ok(vec![None; targets.len()]) };

        let weighted = regions.iter().flatten().filter_map(Region::weights).flat_map(Weighted::cells);
        let cells: Vec<Cell> = interrupt::distinct(weighted.map(|cell| (cell.x, cell.y)).collect());
        let asked: Vec<_> = targets.iter().map(|&target| asked_for(&all, target)).collect();
        let numbers = interrupt::distinct(asked.iter().flatten().flatten().copied().collect());

        // The first slice most often settles it.
        let mut doubtful = Vec::new();
        for &number in &numbers {
            doubtful.extend(all[number].empty_among(&grid, &cells, 1)?);
        }
        let doubtful = interrupt::distinct(doubtful);
        if doubtful.is_empty() {
            return Ok(vec![None; targets.len()]);
        }
        let vicinity = Vicinity::new(&grid, &*all[targets[0]].source)?;
        let around = interrupt::distinct(doubtful.iter().flat_map(|&cell| vicinity.neighbours(cell)).collect());
        let mut empty_in = HashMap::new();
        for &number in &numbers {
            empty_in.insert(number, all[number].empty_among(&grid, &around, usize::MAX)?);
        }

        let mut known: HashMap<Vec<Cell>, Regions> = HashMap::new();
        let regions_for = |inputs: &Vec<Vec<usize>>| {
            let lacks = |members: &Vec<usize>, cell| members.iter().all(|number| has(&empty_in[number], cell));
            let is_empty = |&cell: &Cell| inputs.iter().any(|members| lacks(members, cell));
            if !doubtful.iter().any(is_empty) {
                return Ok(None);
            }
            let empty: Vec<Cell> = around.iter().copied().filter(is_empty).collect();
            if !known.contains_key(&empty) {
                let each =
                    regions.iter().map(|region| region.as_ref().map(|own| moved(own, &vicinity, &empty)).transpose());
                known.insert(empty.clone(), each.collect::<Result<_>>()?);
            }
            Ok(Some(known[&empty].clone()))
        };
        asked.iter().map(regions_for).collect()
    }

    /// Whether a grid has clearly higher rows than another in the same CRS.
    pub fn is_coarser(grid: &Grid, other: &Grid) -> bool {
        let row_height = |grid: &Grid| {
            let whole = grid.bounds(grid.extent(0));
            (whole.high[1] - whole.low[1]) / f64::from(grid.height())
        };
        row_height(grid) > 1.01 * row_height(other)
    }
}

/// The cells are in order.
fn has(cells: &[Cell], cell: Cell) -> bool {
    cells.binary_search(&cell).is_ok()
}

/// Whether a formula gives an empty cell a meaning of its own. What the indices that it calls do within does not count.
fn handles_null(formula: &str) -> bool {
    let text = formula.to_ascii_lowercase().replace('(', " ( ");
    let is_gap = |letter: char| !(letter.is_alphanumeric() || "_(".contains(letter));
    let words: Vec<&str> = text.split(is_gap).filter(|word| !word.is_empty()).collect();
    let phrases: [&[&str]; 3] = [&["coalesce", "("], &["is", "null"], &["is", "not", "null"]];
    phrases.iter().any(|phrase| words.windows(phrase.len()).any(|some| some == *phrase))
}

/// For each input that shows where the results of a source are empty, its sources that meet that one.
///
/// Beside inputs that have times, one without may be a mask. Coarser inputs count only if none has cells of that size.
fn asked_for<S: Source>(all: &[Sampled<S>], target: usize) -> Vec<Vec<usize>> {
    let (own, has_times) = (&all[target].description, all.iter().any(Sampled::has_times));
    let is_coarser = |a: &Description, b: &Description| {
        a.grid.as_ref().zip(b.grid.as_ref()).is_some_and(|(a, b)| Zones::is_coarser(a, b))
    };
    let meets = |&number: &usize| {
        let other = &all[number].description;
        let agrees = |(name, value): &(_, _)| own.key.iter().all(|ours| ours.0 != *name || ours.1 == *value);
        let meshes =
            [own, other].map(|of| of.grid.as_ref().filter(|grid| grid.is_index()).map(|grid| grid.frame().srid));
        let has_crs = (other.crs == own.crs || other.crs.is_empty() || own.crs.is_empty()) && meshes[0] == meshes[1];
        let is_alike =
            all[number].has_times() == has_times && other.grid.is_some() && other.stations.is_none() && has_crs;
        is_alike && other.key.iter().all(agrees) && !is_coarser(own, other)
    };
    let mut asked: Vec<usize> = (0..all.len()).filter(meets).collect();
    let is_as_fine = |&number: &usize| !is_coarser(&all[number].description, own);
    if asked.iter().any(is_as_fine) {
        asked.retain(is_as_fine);
    }
    asked.chunk_by(|&a, &b| all[a].input == all[b].input).map(Vec::from).collect()
}

fn moved(region: &Region, vicinity: &Vicinity, empty: &[Cell]) -> Result<Region> {
    let Some(weighted) = region.weights() else { return Ok(region.clone()) };
    let mut weights: BTreeMap<Cell, f64> = BTreeMap::new();
    for &Partial { x, y, weight } in weighted.cells() {
        interrupt::check();
        let cell = if has(empty, (x, y)) { vicinity.nearest((x, y), |other| !has(empty, other)) } else { (x, y) };
        *weights.entry(cell).or_default() += weight;
    }
    Weighted::new(vicinity.grid, weights.into_iter().map(|((x, y), weight)| Partial { x, y, weight }).collect())
        .map(Into::into)
}

struct Sampled<'a, S> {
    source: &'a mut S,
    /// Its number in the formula.
    input: usize,
    description: Description,
    is_table: bool,
    /// The sample, once it has been chosen.
    slices: Option<Vec<Slice>>,
}

impl<S: Source> Sampled<'_, S> {
    fn has_times(&self) -> bool {
        self.description.timing != Timing::None
    }

    fn sample(&mut self) -> Result<Vec<Slice>> {
        if self.slices.is_none() {
            let records = all_records(self.source, &self.description.keys, ALL_TIME)?;
            let numbered = records.iter().enumerate();
            let all = numbered.flat_map(|(record, own)| own.times.iter().map(move |time| Slice { time, record }));
            let all = interrupt::distinct(all.collect());
            self.slices = Some(sample_among(all.len()).map(|place| all[place]).collect());
        }
        Ok(self.slices.clone().unwrap_or_default())
    }

    /// Those of some cells of a grid at whose centres it has no value, in the first `most` slices of the sample. What
    /// is off its own grid is not empty.
    fn empty_among(&mut self, grid: &Grid, cells: &[Cell], most: usize) -> Result<Vec<Cell>> {
        let Some(own_grid) = self.description.grid.clone().filter(|_| !cells.is_empty()) else { return Ok(Vec::new()) };
        let mut slices = self.sample()?;
        slices.truncate(most);
        slices.sort_by_key(|slice| slice.record);
        let (method, [columns, rows], mut empty) = ("nearest".parse()?, grid.axes(), Vec::new());
        for cells in cells.chunks(CELLS_AT_ONCE) {
            let centers: Vec<[f64; 2]> = cells.iter().map(|&(x, y)| [columns.center(x), rows.center(y)]).collect();
            let points = Points::new(&own_grid, &centers, method)?;
            let mut are_empty = points.are_on_grid();
            let places = Places::Points(points.into());
            for some in slices.chunk_by(|a, b| a.record == b.record && !self.is_table) {
                if are_empty.contains(&true) {
                    self.look_at(some, &places, &mut are_empty)?;
                }
            }
            empty.extend(cells.iter().zip(are_empty).filter(|(_, is_empty)| *is_empty).map(|(&cell, _)| cell));
        }
        Ok(empty)
    }

    /// Clears the flag of each point that has a value in one of some slices of one record.
    fn look_at(&self, slices: &[Slice], points: &Places, are_empty: &mut [bool]) -> Result<()> {
        let Some(window) = points.window() else { return Ok(()) };
        let during = (Included(slices[0].time), Included(slices[slices.len() - 1].time));
        let request =
            Request { slices: slices.into(), window, places: points.clone(), allows_pushdown: false, scans: 1 };
        for batch in self.source.scan(request)? {
            batch?.read(|data| {
                points.figures_of_stored(data, during, Meaning::default(), 1, |found, values| {
                    let each = found.iter().zip(values.chunks(are_empty.len()));
                    for (_, values) in each.filter(|(slice, _)| slices.contains(slice)) {
                        are_empty.iter_mut().zip(values).for_each(|(is_empty, value)| *is_empty &= value.is_nan());
                    }
                })
            })?;
        }
        Ok(())
    }
}
