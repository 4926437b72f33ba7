//! What the surviving sums require of the lost leaves.
//!
//! Each pool has a total, and on a grid with area totals a second one. On a prefix grid each cluster
//! of lost leaves has one, and the entries around it give those of its corners.

use std::collections::BTreeSet;

use mrcube_base::{Result, interrupt, limits};
use mrcube_engine::answer::run_plan;
use mrcube_exact::Exact;
use mrcube_exact::summary::Totals;
use mrcube_space::grid::{Grid, Layer, Rect, Scheme};
use mrcube_space::loss::Loss;
use mrcube_space::plan::Planning;
use mrcube_space::region::{Coverage, Weight};
use mrcube_space::runs::CellSet;
use mrcube_storage::format::{Content, Cube};

use super::lattice::Lattice;
use crate::recover::{connected, grow};

/// A sum over the cells of a group, each times a coefficient, and what it must come to.
#[derive(Clone)]
pub(crate) struct Constraint {
    pub coefficients: Vec<f64>,
    pub total: f64,
}

/// Lost leaves that no constraint ties to any others.
pub(crate) struct Group {
    pub cells: Vec<usize>,
    pub constraints: Vec<Constraint>,
    /// How many readings each cell had, if they can all have had as many. Otherwise 1.
    pub readings: u64,
    /// If they cannot, how many they had in all.
    pub uneven_count: Option<f64>,
}

/// The sets of lost leaves that have a total, none of which can be split into two such.
fn wholes(grid: &Grid, planning: &mut Planning) -> Result<Vec<CellSet>> {
    let extent = grid.extent(0);
    let pools: Vec<Vec<Rect>> = planning
        .pools
        .iter()
        .flat_map(|pools| pools.owners().into_iter().map(|owner| pools.leaves(owner).collect()))
        .collect();
    let mut wholes = Vec::new();
    for pool in pools {
        interrupt::check();
        let mut rest = Vec::new();
        for cluster in if grid.scheme() == Scheme::Prefix { connected(extent, pool) } else { vec![pool] } {
            let query = Coverage::from(CellSet::from_rects(extent, cluster.iter().copied()));
            if grid.scheme() != Scheme::Prefix || planning.is_determined(&query)? {
                wholes.push(query.inside);
            } else {
                rest.extend(cluster);
            }
        }
        wholes.extend((!rest.is_empty()).then(|| CellSet::from_rects(extent, rest)));
    }
    Ok(wholes)
}

/// The parts of `whole` that the surviving prefix entries next to it add up.
fn corners(grid: &Grid, loss: &Loss, whole: &CellSet) -> Vec<Coverage> {
    let Some(hull) = whole.rects().reduce(Rect::hull) else { return Vec::new() };
    let mut windows = BTreeSet::new();
    for layer in (0..grid.top()).map(Layer::prefix) {
        let near = grow(hull.coarsen(grid.span(layer.level)), grid.extent(layer.level));
        let surviving =
            loss.layer(layer).within(near).filter(|(_, is_lost)| !is_lost).flat_map(|(cells, _)| layer.values(cells));
        let summed = surviving.filter_map(|entry| grid.summed_leaves(entry).intersect(hull));
        // Windows that hold the same lost leaves are the same, once cut to those.
        let cut =
            summed.filter_map(|window| whole.rects_within(window).reduce(Rect::hull)).filter(|&window| window != hull);
        windows.extend(cut.map(|Rect { x0, y0, x1, y1 }| [x0, y0, x1, y1]));
    }
    let part = |[x0, y0, x1, y1]: [u32; 4]| {
        CellSet::from_rects(whole.extent(), whole.rects_within(Rect { x0, y0, x1, y1 })).into()
    };
    windows.into_iter().map(part).collect()
}

/// The group of the first query's cells. The others are over some of them.
fn group(lattice: Lattice, queries: &[Coverage], totals: &[Option<Totals>]) -> Option<Group> {
    let cells: Vec<(u32, u32)> = queries[0].inside.cells().collect();
    let known: Vec<(&Coverage, &Totals)> =
        queries.iter().zip(totals).filter_map(|(query, totals)| Some((query, totals.as_ref()?))).collect();
    let &(first, first_totals) = known.first().filter(|(_, totals)| totals.count.is_positive())?;
    // A value is a mean. So sums say something of the values just if each cell had as many readings,
    // and otherwise the most that can be kept is the mean of them all.
    let readings = first_totals.count.ratio(&first.total_weight()).round() as u64;
    let is_uniform = known.iter().all(|(query, totals)| totals.count == &query.total_weight() * &Exact::from(readings));
    let constraint = |&(query, totals): &(&Coverage, &Totals)| Constraint {
        coefficients: cells
            .iter()
            .map(|&(x, y)| if query.inside.get(x, y) { query.weight.at(x, y) } else { 0.0 })
            .collect(),
        total: (&totals.sum * &query.total_weight()).ratio(&totals.count),
    };
    Some(Group {
        constraints: known[..if is_uniform { known.len() } else { 1 }].iter().map(constraint).collect(),
        cells: cells.iter().map(|&cell| lattice.number(cell)).collect(),
        readings: if is_uniform { readings } else { 1 },
        uneven_count: (!is_uniform).then(|| first_totals.count.to_f64()),
    })
}

pub(crate) fn groups(cube: &mut Cube) -> Result<Vec<Group>> {
    let (grid, loss) = (cube.grid().clone(), cube.loss()?);
    limits::FILLED_CELLS.check(loss.sums[0].area())?;
    let mut planning = Planning::new(&grid, &loss);
    let (mut queries, mut ends, row_areas) = (Vec::new(), vec![0], grid.row_areas());
    for whole in wholes(&grid, &mut planning)? {
        let by_area = row_areas.clone().map(|areas| Coverage { weight: Weight::ByRow(areas), ..whole.clone().into() });
        let corners = if grid.scheme() == Scheme::Prefix { corners(&grid, &loss, &whole) } else { Vec::new() };
        queries.extend([whole.into()].into_iter().chain(by_area).chain(corners));
        ends.push(queries.len());
    }
    let mut totals = run_plan(planning.default_plan(&queries)?, cube)?;
    // A report counts as one reading a cell.
    if cube.content() == Content::SumsOnly {
        for (totals, query) in totals.iter_mut().zip(&queries) {
            totals.iter_mut().for_each(|totals| totals.count = query.total_weight());
        }
    }
    let ranges = ends.windows(2).map(|pair| pair[0]..pair[1]).inspect(|_| interrupt::check());
    Ok(ranges.filter_map(|range| group(Lattice::of(&grid), &queries[range.clone()], &totals[range])).collect())
}
