//! Works out what an archive stores for each day, month or year: each cell's count, minimum, maximum and exact sum.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Mistake, Result, interrupt};
use mrcube_exact::Exact;
use mrcube_space::grid::Grid;
use mrcube_space::tiling::{Mask, TileKey};
use mrcube_storage::archive::{Catalog, Shelf, TimeLevel};
use mrcube_time::Step;

use super::formula::Formula;
use super::grids::PlacesOn;
use super::input::Input;
use super::notes::Notes;
use super::optimize::summaries::{self, OfArchive};
use super::plan::{Op, Plan, Settings};
use super::run::passes::Passes;
use super::run::rounds::Resources;
use super::run::scans::feed_from_archive;
use super::selection::Selection;
use super::source::Record;
use super::unrolled::Unrolled;

/// For each cell of a tile that is selected.
pub struct CellSummaries<'a> {
    pub counts: &'a [f64],
    pub mins: &'a [f64],
    pub maxes: &'a [f64],
    pub sums: &'a [Exact],
}

/// The plan for the summaries of one level. Each level is made from the one below, as any formula would be.
pub struct Summarizer(Plan);

impl Summarizer {
    /// `None` if the periods are shorter than the archive's steps.
    pub fn new(catalog: &Arc<Catalog>, notes: &Notes, level: TimeLevel, timezone: &str) -> Result<Option<Self>> {
        let result = |function: &str| format!("{function}({}, archive) AS its_{function}", level.name());
        let formula: Formula = ["count", "min", "max", "sum"].map(result).join(";").parse()?;
        // What the numbers mean may change, and the summaries must still hold.
        let input = Input::new("archive", notes.of_times_alone(), Record::of_archive(Vec::new(), catalog.clone()));
        let input = Input { is_plain: true, ..input };
        let settings = Settings { timezone, missing: 1.0, ..Settings::default() };
        let no_grids: (_, PlacesOn) = (&Arc::default(), &|_, _, _| unreachable!("there is no grid to lay places on"));
        let mut plan = match Plan::new(&formula, Unrolled::of_one(&formula, input), no_grids, settings, None) {
            Err(Error::Formula { mistake: Mistake::Misuse, .. }) => return Ok(None),
            plan => plan?,
        };
        if let Op::Reduce { keeps_exact, .. } = &mut Arc::make_mut(&mut plan.graph).nodes[plan.results[3]].op {
            *keeps_exact = true;
        }
        summaries::push_down(&mut plan);
        Ok(Some(Self(plan)))
    }

    /// Each period, and the ranks of its snapshots.
    pub fn periods(&self) -> impl Iterator<Item = (Step, Range<usize>)> {
        let Plan { graph, axis, results, .. } = &self.0;
        let of = OfArchive::find(&self.0, results[0]).expect("summaries are those of an archive");
        axis.present.iter().map(move |step| {
            interrupt::check();
            (step, of.ranks_of(graph.members(&axis.cadence, step, graph.axis(of.summarized.scan))))
        })
    }

    /// Calls `each` with the place of each of some periods, and with each of some tiles and its summaries.
    pub fn run(
        &self,
        (shelf, grid): (&dyn Shelf, &Grid),
        periods: Range<usize>,
        tiles: &[(TileKey, Mask)],
        mut each: impl FnMut(usize, (TileKey, Mask), CellSummaries) -> Result<()>,
    ) -> Result<()> {
        let selection = Arc::new(Selection::of_tiles(tiles.iter().copied()));
        let mut passes = Passes::new(self.0.part(periods.clone()), selection.clone(), Resources::default())?;
        loop {
            if passes.wanted().is_some() {
                feed_from_archive(&mut passes, shelf, grid)?;
            } else if !passes.start_pass()? {
                return Ok(());
            }
            let frames = passes.finished_frames();
            for (step, [count, min, max, sum]) in frames.steps().zip(frames.all().as_chunks().0) {
                for &(key, mask) in tiles {
                    let cells = selection.find(key).map_or(0..0, |(_, cells)| cells);
                    let [counts, mins, maxes] =
                        [count, min, max].map(|frame| &frame.rows.as_flattened()[cells.clone()]);
                    let sums = sum.exact.as_ref().map_or(&[][..], |(sums, _)| &sums[cells]);
                    each(periods.start + step, (key, mask), CellSummaries { counts, mins, maxes, sums })?;
                }
            }
        }
    }
}
