//! The values of single cells, and of points between them.
//!
//! A cell's *value* is its reading, or the mean of its readings. That of a report is its sum.

use std::str::FromStr;
use std::sync::Arc;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result, interrupt};
use mrcube_exact::Exact;
use mrcube_exact::summary::Totals;
use mrcube_space::grid::{Axis, Grid, Rect, TURN, needs_places};
use mrcube_space::plan::Planning;
use mrcube_space::region::Coverage;
use mrcube_space::tiling::TileKey;
use mrcube_storage::array::Array;
use mrcube_storage::format::{Content, Cube};
use mrcube_storage::series::{During, Series, Time};
use mrcube_storage::values::Values;

use super::{LeafScan, loss_near, run_plan};
use crate::angles::mean_angle;

/// The value of each of some leaves, lost or not. NaN if it is empty, and `None` if the cube cannot tell.
pub(crate) fn recovered_values(cube: &mut Cube, leaves: &[(u32, u32)]) -> Result<Vec<Option<f64>>> {
    let grid = cube.grid().clone();
    let queries: Vec<Coverage> = leaves.iter().map(|&(x, y)| Coverage::of_rect(&grid, Rect::cell(x, y))).collect();
    let loss = loss_near(cube, &queries)?;
    let plan = Planning::new(&grid, &loss).default_plan(&queries)?;
    let is_report = cube.content() == Content::SumsOnly;
    let value = |totals: Totals| if is_report { totals.sum.to_f64() } else { totals.sum.ratio(&totals.count) };
    Ok(run_plan(plan, cube)?.into_iter().map(|totals| totals.map(value)).collect())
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
struct Stencil {
    cells: Vec<(u32, u32)>,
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
    fn at(grid: &Grid, x: f64, y: f64, method: Interpolation) -> Result<Option<Self>> {
        if grid.is_meant_for_mesh([x, y]) {
            return Err(needs_places("a point", "ask mrcube points"));
        }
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
    #[inline]
    fn combine(&self, values: impl IntoIterator<Item = f64>) -> Option<f64> {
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

    /// The same for directions.
    fn combine_angles(&self, angles: impl Iterator<Item = f64> + Clone) -> Option<f64> {
        let plain = self.combine(angles.clone())?;
        if self.weights.len() == 1 {
            Some(plain)
        } else {
            mean_angle(angles.zip(self.weights.iter().map(Exact::to_f64)))
        }
    }
}

/// Some points on one grid, whose values are wanted. Threads may share it.
///
/// Every answer has, for each step, the value at each point. That is NaN off the grid, or if a cell that it needs is
/// empty or lost for good.
#[derive(Clone)]
pub struct Points {
    /// `None` for a point off the grid.
    stencils: Arc<[Option<Stencil>]>,
    /// The cells of all the stencils, each once, in storage order.
    cells: Arc<[(u32, u32)]>,
    leaves: Arc<LeafScan>,
    are_angles: bool,
}

fn in_storage_order(&(x, y): &(u32, u32)) -> (TileKey, u8) {
    TileKey::of_cell(x, y)
}

impl Points {
    pub fn new(grid: &Grid, points: &[[f64; 2]], method: Interpolation) -> Result<Self> {
        let stencils = points.iter().map(|&[x, y]| Stencil::at(grid, x, y, method)).collect::<Result<Vec<_>>>()?;
        let mut cells: Vec<_> = stencils.iter().flatten().flat_map(|stencil| stencil.cells.iter().copied()).collect();
        interrupt::sort_by_key(&mut cells, in_storage_order);
        cells.dedup();
        let leaves = LeafScan::new(cells.iter().copied()).into();
        Ok(Self { stencils: stencils.into(), leaves, cells: cells.into(), are_angles: false })
    }

    /// The same points, for values that are directions or are not. This is cheap.
    pub fn with_angles(&self, are_angles: bool) -> Self {
        Self { are_angles, ..self.clone() }
    }

    pub fn are_on_grid(&self) -> Vec<bool> {
        self.stencils.iter().map(Option::is_some).collect()
    }

    /// Whether there are points, and none lies on the grid.
    pub fn all_miss_the_grid(&self) -> bool {
        !self.stencils.is_empty() && self.cells.is_empty()
    }

    /// The cells that are needed.
    pub fn cells(&self) -> &[(u32, u32)] {
        &self.cells
    }

    /// The least rectangle that holds all the cells that are needed. An array need have no others.
    pub fn window(&self) -> Option<Rect> {
        self.cells.iter().map(|&(x, y)| Rect::cell(x, y)).reduce(Rect::hull)
    }

    pub fn of_array(&self, array: &Array) -> Result<Vec<f64>> {
        self.of_values(&mut array.values(None))
    }

    /// The cube must be on the grid that the points were placed on.
    pub fn of_cube(&self, cube: &mut Cube) -> Result<Vec<f64>> {
        if !cube.has_loss() {
            return self.of_values(cube);
        }
        let recovered = recovered_values(cube, &self.cells)?.into_iter().map(|value| value.unwrap_or(f64::NAN));
        Ok(self.combine(&recovered.collect::<Vec<_>>(), 1))
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and their values.
    pub fn of_series(&self, series: &mut Series, during: During, mut each: impl FnMut(&[Time], &[f64])) -> Result<()> {
        series.for_each_window(during, usize::MAX, |window| {
            self.of_values(window).map(|values| each(window.times(), &values))
        })
    }

    pub fn of_values(&self, values: &mut impl Values) -> Result<Vec<f64>> {
        Ok(self.combine(&self.leaves.decode(values)?, values.steps()))
    }

    /// `block` has the value of each cell in turn at every step.
    fn combine(&self, block: &[f64], steps: usize) -> Vec<f64> {
        let mut table = vec![f64::NAN; steps * self.stencils.len()];
        for (point, stencil) in self.stencils.iter().enumerate() {
            interrupt::check();
            let Some(stencil) = stencil else { continue };
            let place = |cell| self.cells.partition_point(|other| in_storage_order(other) < in_storage_order(cell));
            let tracks: Vec<&[f64]> = stencil.cells.iter().map(|cell| &block[place(cell) * steps..][..steps]).collect();
            for (step, value) in table[point..].iter_mut().step_by(self.stencils.len()).enumerate() {
                let around = tracks.iter().map(|track| track[step]);
                let found = if self.are_angles { stencil.combine_angles(around) } else { stencil.combine(around) };
                *value = found.unwrap_or(f64::NAN);
            }
        }
        table
    }
}

/// The value at a point. `None` off the grid, or if a cell that it needs is empty or lost for good.
pub fn value_at(cube: &mut Cube, x: f64, y: f64, method: Interpolation) -> Result<Option<f64>> {
    let values = Points::new(cube.grid(), &[[x, y]], method)?.of_cube(cube)?;
    Ok(Some(values[0]).filter(|value| !value.is_nan()))
}
