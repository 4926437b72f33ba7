//! Finds a neighbour for each cell that never has a value, as those of the sea on a coast.
//!
//! That is decided from a fixed sample of each whole record, so it does not depend on the range of a question.

mod vicinity;
mod weights;

use std::sync::Arc;

use mrcube_base::Result;
use mrcube_space::grid::{Grid, Rect};
use mrcube_time::Steps;

use self::vicinity::{Cell, Vicinity};
use super::passes::Passes;
use super::rounds::Resources;
use super::scans::Scans;
use crate::plan::{NodeId, Op, Plan};
use crate::selection::Selection;
use crate::source::Source;

/// How many steps of a record show which cells ever have a value.
const SAMPLE: usize = 32;

/// For each of some cells of a node: itself, or if an input with times never has a value there, the nearest cell
/// within reach in which all have.
pub(crate) fn substitutes(
    plan: &Plan,
    node: NodeId,
    grid: &Grid,
    cells: &Selection,
    sources: &[impl Source],
) -> Result<Vec<Cell>> {
    let (graph, source) = (&plan.graph, plan.grids.iter().find(|on| on.grid == *grid).map_or(0, |on| on.source));
    let vicinity = Vicinity::new(grid, &sources[source])?;
    let is_record = |&id: &NodeId| matches!(graph.nodes[id].op, Op::Scan(_)) && !graph.axis(id).is_timeless();
    let around = cells.cells().flat_map(|cell| vicinity.neighbours(cell)).map(|(x, y)| Rect::cell(x, y));
    let around = Arc::new(Selection::of_rects(around)?);
    let is_among = |flags: &[bool], cell: Cell| around.number_of(cell).is_some_and(|number| flags[number]);
    let mut has_all = vec![true; around.len()];
    for scan in graph.beneath([node], |node| !node.ends_stage()).into_iter().filter(is_record) {
        let (steps, mut has_value) = (&graph.axis(scan).present, vec![false; around.len()]);
        let (rows, count) = (steps.numbered(), steps.len().min(SAMPLE));
        let sample: Vec<_> = sample_among(steps.len()).map(|place| rows.step_of(place)).collect();
        // The first step most often settles it.
        for some in [&sample[..count.min(1)], &sample[count.min(1)..]] {
            if !cells.cells().all(|cell| is_among(&has_value, cell)) {
                mark_values(
                    plan.stage(&[scan], Steps::of_each(some.iter().copied())),
                    &around,
                    sources,
                    &mut has_value,
                )?;
            }
        }
        has_all.iter_mut().zip(has_value).for_each(|(all, own)| *all &= own);
    }
    let substitute = |cell: Cell| {
        if is_among(&has_all, cell) { cell } else { vicinity.nearest(cell, |other| is_among(&has_all, other)) }
    };
    Ok(cells.cells().map(substitute).collect())
}

/// The places of the sample in a record of some length, from its first to its last.
fn sample_among(length: usize) -> impl Iterator<Item = usize> {
    let count = length.min(SAMPLE);
    let step = length.saturating_sub(1) as f64 / (count.max(2) - 1) as f64;
    (0..count).map(move |number| (number as f64 * step).round_ties_even() as usize)
}

fn mark_values(plan: Plan, cells: &Arc<Selection>, sources: &[impl Source], has_value: &mut [bool]) -> Result<()> {
    let mut passes = Passes::new(plan, cells.clone(), Resources::default())?;
    while passes.start_pass()? {
        let mut scans = Scans::open(&passes, sources, 1)?;
        while passes.wanted().is_some() {
            scans.feed(&mut passes, sources)?;
        }
        for frame in passes.finished_frames().all() {
            has_value.iter_mut().zip(frame.rows.as_flattened()).for_each(|(has, value)| *has |= !value.is_nan());
        }
    }
    Ok(())
}
