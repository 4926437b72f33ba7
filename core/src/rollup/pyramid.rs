//! Every layer of a cube with losses, in memory. Its upper levels know things that its leaves do not.

use crate::build::{Tiles, forget};
use crate::format::{Content, Cube, Fields, Writer};
use crate::grid::{Cell, Grid, Kind, Layer, Rect, Scheme, Value};
use crate::loss::Loss;
use crate::plan::{Planner, Planning};
use crate::query::Program;
use crate::region::Coverage;
use crate::runs::CellSet;
use crate::summary::Summary;
use crate::{Result, interrupt, limits};

#[derive(Clone, Debug)]
pub(super) struct Pyramid {
    grid: Grid,
    content: Content,
    max_difference: f64,
    /// Whatever `layers` holds for a lost field means nothing.
    loss: Loss,
    layers: Vec<Tiles>,
}

impl Pyramid {
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Loads `cube` onto a grid that holds its own, and works out every value that it determines.
    pub fn recover(cube: &mut Cube, grid: &Grid) -> Result<Self> {
        let (own_grid, own_loss) = (cube.grid().clone(), cube.loss()?);
        let mut pyramid = Self {
            grid: grid.clone(),
            content: cube.content(),
            max_difference: cube.max_difference(),
            loss: Loss::none(grid),
            layers: grid.layers().map(|_| Tiles::default()).collect(),
        };
        let mut planning = Planning::new(&own_grid, &own_loss);
        let mut wanted = recoverable(&own_grid, &own_loss, &planning)?;
        for layer in grid.layers() {
            let (extent, is_stored) = (grid.extent(layer.level), own_grid.layers().any(|own| own == layer));
            let stored = CellSet::from_rects(extent, is_stored.then(|| own_grid.extent(layer.level)));
            let new = CellSet::from_rects(extent, [reach(grid, layer, own_grid.extent(0))]).minus(&stored);
            list(&mut wanted, layer, &new)?;
            *pyramid.loss.layer_mut(layer) = new.clone();
            if is_stored {
                pyramid.layers[grid.layer_index(layer)].overlay_stored(cube, layer)?;
                *pyramid.loss.layer_mut(layer) = new.union(&CellSet::from_rects(extent, own_loss.layer(layer).rects()));
            }
        }
        for (level, details) in pyramid.loss.details.iter_mut().enumerate() {
            let own = own_loss.details.get(level).into_iter().flat_map(CellSet::rects);
            *details = CellSet::from_rects(details.extent(), own).union(&pyramid.loss.sums[level]);
        }

        let leaves = |&value: &Value| grid.summed_leaves(value).intersect(own_grid.extent(0));
        let queries: Vec<Coverage> =
            wanted.iter().map(|value| CellSet::from_rects(own_grid.extent(0), leaves(value)).into()).collect();
        let plan = planning.plan(&queries, Planner::default_for(grid.scheme()))?;
        let totals = Program::new(plan)?.totals(cube, Fields::Totals)?;
        let found = wanted.into_iter().zip(totals).filter_map(|(value, totals)| Some((value, totals?)));
        let reported = pyramid.content == Content::SumsOnly;
        let summaries = found.map(|(value, totals)| {
            // Counts in reports only mark cells that have a sum, and do not survive subtraction.
            let is_recovered_report = reported && value.cell.level <= own_grid.top();
            (value, Summary::total(if is_recovered_report { 1 } else { totals.count.to_f64() as u64 }, totals.sum))
        });
        pyramid.restore(summaries.collect());
        pyramid.restore_details()?;
        Ok(pyramid)
    }

    fn restore(&mut self, found: Vec<(Value, Summary)>) {
        for layer in self.grid.layers() {
            let cells = found.iter().filter(|(value, _)| value.layer() == layer).map(|(value, _)| value.cell.rect());
            let lost = self.loss.layer_mut(layer);
            *lost = lost.minus(&CellSet::from_rects(lost.extent(), cells));
        }
        found.into_iter().for_each(|(value, summary)| self.set(value, summary));
    }

    fn set(&mut self, value: Value, summary: Summary) {
        interrupt::check();
        let (tile, slot) = self.layers[self.grid.layer_index(value.layer())].cell_mut(value.cell.x, value.cell.y);
        tile.set(slot, summary);
    }

    /// A cell whose sum is known has its details too if it holds at most one reading, or if all its
    /// children have theirs.
    fn restore_details(&mut self) -> Result<()> {
        if self.content == Content::SumsOnly {
            return Ok(());
        }
        for level in 0..=self.grid.top() {
            let index = usize::from(level);
            let without_details = self.loss.details[index].minus(&self.loss.sums[index]);
            limits::FAILED_CELLS.check(without_details.area())?;
            let mut restored = Vec::new();
            for value in without_details.rects().flat_map(|cells| Layer::cells(level).values(cells)) {
                let Cell { x, y, .. } = value.cell;
                if self.layers[index].cell(x, y).to_summary().count > 1 {
                    let Some(summary) = self.join_children(value.cell) else { continue };
                    self.set(value, summary);
                }
                restored.push(value.cell.rect());
            }
            let details = &mut self.loss.details[index];
            *details = details.minus(&CellSet::from_rects(details.extent(), restored));
        }
        Ok(())
    }

    fn join_children(&self, cell: Cell) -> Option<Summary> {
        let below = usize::from(cell.level.checked_sub(1)?);
        let children = self.grid.children(cell);
        let complete = self.loss.details[below].rects_within(children).next().is_none();
        complete.then(|| self.layers[below].summarize(children))
    }

    /// The leaves, if they say everything.
    pub fn intact_leaves(&self) -> Option<&Tiles> {
        (self.content == Content::Full && self.loss.details[0].is_empty()).then(|| &self.layers[0])
    }

    /// Adds another pyramid on the same grid.
    pub fn overlay(&mut self, other: &Self) {
        self.content = self.content.max(other.content);
        self.max_difference = self.max_difference.max(other.max_difference);
        self.loss = self.loss.union(&other.loss);
        self.layers.iter_mut().zip(&other.layers).for_each(|(own, other)| own.overlay(other));
    }

    pub fn to_cube(&self) -> Result<Writer> {
        // Two inputs may fill the same lost leaves or different ones, so `filled` does not add up.
        let content = self.content.max(Content::NoFilled);
        let mut loss = self.loss.clone();
        if content == Content::SumsOnly {
            loss.details.clone_from(&self.loss.sums);
        }
        let mut writer = Writer::new(&self.grid, content, &loss, self.max_difference);
        for (layer, tiles) in self.grid.layers().zip(&self.layers) {
            for (key, tile) in tiles.iter() {
                let mut tile = tile.clone();
                forget(&mut tile, layer, key, content, &loss);
                writer.put(layer, key, &tile)?;
            }
        }
        Ok(writer)
    }
}

/// The values of `layer` that add up any of `leaves`, a rectangle at the origin.
fn reach(grid: &Grid, layer: Layer, leaves: Rect) -> Rect {
    let cells = leaves.coarsen(grid.span(layer.level));
    if layer.kind == Kind::Cell {
        return cells;
    }
    let fanout = grid.fanout_above(layer.level);
    cells.coarsen(fanout).refine(fanout, grid.extent(layer.level))
}

fn list(values: &mut Vec<Value>, layer: Layer, cells: &CellSet) -> Result<()> {
    limits::FAILED_CELLS.check(values.len() as u64 + cells.area())?;
    values.extend(cells.rects().flat_map(|cells| layer.values(cells)));
    Ok(())
}

/// The lost values that the survivors may determine.
fn recoverable(grid: &Grid, loss: &Loss, planning: &Planning) -> Result<Vec<Value>> {
    let mut values = Vec::new();
    if let Some(pools) = planning.pools.as_ref().filter(|_| grid.scheme() == Scheme::Sum) {
        (0..).zip(pools.determined()).try_for_each(|(level, cells)| list(&mut values, Layer::cells(level), &cells))?;
    }
    let Some(void) = planning.equations.as_ref().map(|equations| equations.void()) else { return Ok(values) };
    for layer in grid.layers() {
        let lost = loss.layer(layer);
        match void.get(usize::from(layer.level) + 1) {
            Some(parents) => {
                list(&mut values, layer, &lost.minus(&parents.refine(grid.fanout_above(layer.level), lost.extent())))?
            }
            None => list(&mut values, layer, lost)?,
        }
    }
    // Within a void cell, only what repeats its own sum can be known.
    let mut next = 0;
    while let Some(&Value { kind, cell }) = values.get(next) {
        if kind == Kind::Cell && cell.level > 0 && void[usize::from(cell.level)].get(cell.x, cell.y) {
            values.push(Value::prefix(grid.last_child(cell)));
            values.extend((grid.children(cell).area() == 1).then(|| Value::own(grid.last_child(cell))));
        }
        next += 1;
    }
    Ok(values)
}
