//! The values of single cells, and of points between them.
//!
//! A cell's *value* is its reading, or the mean of its readings. That of a report is its sum.

use std::str::FromStr;

use super::loss_near;
use crate::base::error::choose;
use crate::exact::Exact;
use crate::exact::summary::Totals;
use crate::space::grid::{Axis, Grid, Layer, Rect, TURN};
use crate::space::plan::{Planner, Planning, Schedule};
use crate::space::region::Coverage;
use crate::space::tiling::{Mask, TileKey};
use crate::storage::format::{Buffers, Content, Cube, Fields};
use crate::{Error, Result};

/// The value of each of some leaves, lost or not. NaN if it is empty, and `None` if the cube cannot tell.
pub(crate) fn recovered_values(cube: &mut Cube, leaves: &[(u32, u32)]) -> Result<Vec<Option<f64>>> {
    let grid = cube.grid().clone();
    let queries: Vec<Coverage> = leaves.iter().map(|&(x, y)| Coverage::of_rect(&grid, Rect::cell(x, y))).collect();
    let loss = loss_near(cube, &queries)?;
    let plan = Planning::new(&grid, &loss).plan(&queries, Planner::default_for(grid.scheme()))?;
    let is_report = cube.content() == Content::SumsOnly;
    let value = |totals: Totals| if is_report { totals.sum.to_f64() } else { totals.sum.ratio(&totals.count) };
    Ok(Schedule::new(plan)?.totals(cube, Fields::Totals)?.into_iter().map(|totals| totals.map(value)).collect())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Interpolation {
    /// The value of the cell that the point is in.
    Nearest,
    /// Between the centres around it.
    Bilinear,
}

impl FromStr for Interpolation {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("method", name, &[("nearest", Self::Nearest), ("bilinear", Self::Bilinear)])
    }
}

/// The cells that the value at a point comes from, and their weights, which add up to 1.
pub(crate) struct Stencil {
    pub cells: Vec<(u32, u32)>,
    weights: Vec<Exact>,
}

/// The one or two cells along an axis whose centres lie around a coordinate in `cell`, with their weights.
fn around(axis: Axis, cell: u32, coordinate: f64, [wraps, circles]: [bool; 2]) -> Vec<(u32, Exact)> {
    let from_center = |coordinate: f64| {
        let distance = coordinate - axis.center(cell);
        if wraps { distance - (distance / TURN).round() * TURN } else { distance }
    };
    let is_towards_next = (from_center(coordinate) > 0.0) == axis.is_ascending();
    let neighbour = if is_towards_next { i64::from(cell) + 1 } else { i64::from(cell) - 1 };
    let other = neighbour.rem_euclid(axis.cells.into()) as u32;
    let along = (from_center(coordinate) / from_center(axis.center(other))).abs();
    let one = Exact::from(1u64);
    if (circles || neighbour == i64::from(other)) && along > axis.noise() && along < 1.0 {
        vec![(cell, &one - &along.into()), (other, along.into())]
    } else {
        vec![(cell, one)]
    }
}

impl Stencil {
    /// `None` off the grid.
    pub fn at(grid: &Grid, x: f64, y: f64, method: Interpolation) -> Result<Option<Self>> {
        let (column, row) = match grid.locate(x, y) {
            Err(Error::OffGrid { .. }) => return Ok(None),
            cell => cell?,
        };
        if method == Interpolation::Nearest {
            return Ok(Some(Self { cells: vec![(column, row)], weights: vec![1u64.into()] }));
        }
        let columns = around(grid.axes()[0], column, x, [grid.frame().lonlat, grid.circles_the_earth()]);
        let rows = around(grid.axes()[1], row, y, [false; 2]);
        let corners =
            rows.iter().flat_map(|(y, down)| columns.iter().map(move |(x, across)| ((*x, *y), across * down)));
        let (cells, weights) = corners.unzip();
        Ok(Some(Self { cells, weights }))
    }

    /// The value at the point, given those of the cells. `None` if any of them is NaN.
    pub fn combine(&self, values: impl IntoIterator<Item = f64>) -> Option<f64> {
        let mut sum = Exact::ZERO;
        for (value, weight) in values.into_iter().zip(&self.weights) {
            if !value.is_finite() {
                return None;
            }
            if self.weights.len() == 1 {
                return Some(value);
            }
            sum += &(weight * &value.into());
        }
        Some(sum.to_f64())
    }
}

/// The value at a point. `None` off the grid, or if a cell that it needs is empty or lost for good.
pub fn value_at(cube: &mut Cube, x: f64, y: f64, method: Interpolation) -> Result<Option<f64>> {
    let Some(stencil) = Stencil::at(cube.grid(), x, y, method)? else { return Ok(None) };
    if cube.has_loss() {
        return Ok(
            stencil.combine(recovered_values(cube, &stencil.cells)?.into_iter().map(|value| value.unwrap_or(f64::NAN)))
        );
    }
    let (mut values, mut buffers) = (Vec::new(), Buffers::new());
    for (key, slot) in stencil.cells.iter().map(|&(x, y)| TileKey::of_cell(x, y)) {
        let mut tile = [f64::NAN; 256];
        cube.view(Layer::LEAVES, key, Fields::Totals)?
            .inspect(|view| view.values(Mask::from_iter([slot]), &mut tile, &mut buffers));
        values.push(tile[usize::from(slot)]);
    }
    Ok(stencil.combine(values))
}
