//! The mean of a region in one cube whose readings are scattered or partly lost, with its standard error.
//!
//! Cells that have readings count as they are. Of the lost cells' weights, all that is a combination of surviving sums
//! is known too. What is left of those, and the weights of the empty cells, make one sum, which is kriged.

use std::sync::Arc;

use mrcube_base::{Result, interrupt};
use mrcube_engine::derive::Field;
use mrcube_estimate::{Kriging, Model, Stations, Target, Variogram};
use mrcube_exact::Exact;
use mrcube_space::grid::{Grid, POLE, Rect};
use mrcube_space::region::{Coverage, Region, Rule};
use mrcube_space::runs::CellSet;
use mrcube_storage::format::Cube;

use super::fill::constraints::{Constraint, Group, groups};
use super::recover::grow;

/// The unknown cells are gathered into at least so many nodes.
const NODES: usize = 256;

/// A reading helps to estimate only if it is within so many cells of an unknown one. The others are screened by those.
const REACH: usize = 3;

/// What a projection leaves of a vector is nothing if it is less than this share of it.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// The mean of the values of the region's cells. `None` if it has none, or there are too few readings.
    pub avg: Option<f64>,
    pub stderr: Option<f64>,
    /// How many the region's cells have, apart from those that are lost.
    pub readings: f64,
}

/// A weighted sum of the region's cells, in parts.
struct Sum {
    /// Of the cells that have readings, and of what the surviving sums give.
    read: Exact,
    recovered: f64,
    /// The rest: rectangles, each with the weight of one of its cells.
    unknown: Vec<(Rect, f64)>,
    /// Outages whose readings did not lie evenly in their cells, so that the surviving mean is only that of a sample.
    /// The variance of each is its factor times that within its rectangle.
    sampled: Vec<(Rect, f64)>,
    readings: u64,
    has_negative: bool,
}

/// Without a `variogram`, one is fitted to the cube.
pub fn region_estimate(cube: &mut Cube, region: &Region, rule: Rule, variogram: Option<&str>) -> Result<Estimate> {
    let (grid, variogram) = (cube.grid().clone(), variogram.map(str::parse::<Variogram>).transpose()?);
    grid.expect_places("an estimate")?;
    let coverage = Coverage::of(region, &grid, rule)?;
    let groups = if cube.has_loss() { groups(cube)? } else { Vec::new() };
    let (lost, mut field) = (cube.loss()?.sums.swap_remove(0), Field::new(cube)?);
    let (mut sum, present) = Sum::of_readings(&mut field, &coverage, &lost)?;
    let mut settled = Vec::from_iter(present.minus(&lost).rects());
    for group in &groups {
        let (width, cell) = (grid.width() as usize, |x: usize, y: usize| Rect::cell(x as u32, y as u32));
        let cells = Vec::from_iter(group.cells.iter().map(|number| cell(number % width, number / width)));
        sum.add_group(group, &cells, &coverage);
        settled.extend(cells);
    }
    let settled = CellSet::from_rects(grid.extent(0), settled);
    sum.unknown.extend(coverage.inside.minus(&settled).rects().flat_map(|cells| coverage.weight.split(cells)));
    let partial = coverage.partial.iter().filter(|cell| !settled.get(cell.x, cell.y));
    sum.unknown.extend(partial.map(|cell| cell.weighted_rect()));

    let (weight, readings) = (coverage.total_weight(), sum.readings as f64);
    let rest = match sum.unknown.is_empty() && sum.sampled.is_empty() {
        true => weight.is_positive().then_some((0.0, 0.0)),
        false => sum.kriged(&mut field, &present, variogram)?,
    };
    let Some((rest, variance)) = rest.filter(|(rest, _)| (rest + sum.recovered).is_finite()) else {
        return Ok(Estimate { avg: None, stderr: None, readings });
    };
    let rest = rest + sum.recovered;
    sum.read += &if sum.has_negative { rest } else { rest.max(0.0) }.into();
    let stderr = Some(variance.sqrt() / weight.to_f64()).filter(|stderr| stderr.is_finite());
    Ok(Estimate { avg: Some(sum.read.ratio(&weight)), stderr, readings })
}

fn weight_at(coverage: &Coverage, (x, y): (u32, u32)) -> f64 {
    match coverage.partial.binary_search_by_key(&(y, x), |cell| (cell.y, cell.x)) {
        Ok(place) => coverage.partial[place].weight,
        Err(_) if coverage.inside.get(x, y) => coverage.weight.at(x, y),
        Err(_) => 0.0,
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// Takes out of a sum of cells all that some orthonormal constraints determine, and gives the value of that.
fn take_out(weights: &mut [f64], basis: &[Constraint]) -> f64 {
    let (greatest, mut known) = (weights.iter().fold(0.0, |most: f64, weight| most.max(weight.abs())), 0.0);
    // The second round takes out what rounding has left.
    for Constraint { coefficients, total } in basis.iter().chain(basis) {
        interrupt::check();
        let common = dot(weights, coefficients);
        weights.iter_mut().zip(coefficients).for_each(|(weight, own)| *weight -= common * own);
        known += common * total;
    }
    weights.iter_mut().filter(|weight| weight.abs() < ROUNDING * greatest).for_each(|weight| *weight = 0.0);
    known
}

fn orthonormal(constraints: &[Constraint]) -> Vec<Constraint> {
    let mut basis = Vec::new();
    for Constraint { mut coefficients, total } in constraints.iter().cloned() {
        let total = total - take_out(&mut coefficients, &basis);
        let length = dot(&coefficients, &coefficients).sqrt();
        if length > 0.0 {
            coefficients.iter_mut().for_each(|own| *own /= length);
            basis.push(Constraint { coefficients, total: total / length });
        }
    }
    basis
}

/// A cell that reaches past a pole is taken to lie at that.
fn place_of(grid: &Grid, (x, y): (u32, u32)) -> [f64; 2] {
    let ([columns, rows], most) = (grid.axes(), if grid.is_in_degrees() { POLE } else { f64::INFINITY });
    [columns.center(x), rows.center(y).clamp(-most, most)]
}

impl Sum {
    /// With the cells of the whole cube that have a value.
    fn of_readings(field: &mut Field, coverage: &Coverage, lost: &CellSet) -> Result<(Self, CellSet)> {
        let (mut read, mut readings, mut has_negative) = (Exact::ZERO, 0, false);
        let (touched, mut present) = (coverage.touched(), Vec::<Rect>::new());
        for key in field.keys()? {
            interrupt::check();
            let (tile, counted) = (field.tile(key)?, key.mask_of(&touched));
            for slot in tile.present().slots() {
                let (cell @ (x, y), entry) = (key.cell(slot), tile.get(slot));
                has_negative |= entry.value() < 0.0;
                if counted.contains(slot) && !lost.get(x, y) {
                    read += &(&Exact::from(entry.value()) * &weight_at(coverage, cell).into());
                    readings += entry.to_summary().count;
                }
                match present.last_mut() {
                    Some(run) if (run.x1, run.y0) == cell => run.x1 += 1,
                    _ => present.push(Rect::cell(x, y)),
                }
            }
        }
        let sum = Self { read, recovered: 0.0, unknown: Vec::new(), sampled: Vec::new(), readings, has_negative };
        Ok((sum, CellSet::from_rects(touched.extent(), present)))
    }

    fn add_group(&mut self, group: &Group, cells: &[Rect], coverage: &Coverage) {
        self.has_negative |= group.constraints.iter().any(|constraint| constraint.total < 0.0);
        let mut weights: Vec<f64> = cells.iter().map(|cell| weight_at(coverage, (cell.x0, cell.y0))).collect();
        let (weight, size) = (weights.iter().sum::<f64>(), cells.len() as f64);
        if weight == 0.0 {
            return;
        }
        self.recovered += take_out(&mut weights, &orthonormal(&group.constraints));
        self.unknown.extend(cells.iter().copied().zip(weights).filter(|&(_, weight)| weight != 0.0));
        if let Some((count, hull)) = group.uneven_count.zip(cells.iter().copied().reduce(Rect::hull)) {
            let share = if count < size { 1.0 / count - 1.0 / size } else { 1.0 / count };
            self.sampled.push((hull, weight * weight * share));
        }
    }

    /// The estimate of the rest, and its variance.
    fn kriged(&self, field: &mut Field, present: &CellSet, given: Option<Variogram>) -> Result<Option<(f64, f64)>> {
        let (grid, extent) = (field.grid().clone(), present.extent());
        let absent = CellSet::from_rects(extent, [extent]).minus(present);
        let near = absent.rects().map(|cells| (0..REACH).fold(cells, |cells, _| grow(cells, extent)));
        let near = CellSet::from_rects(extent, near);
        let (mut places, mut values) = (Vec::new(), Vec::new());
        for key in field.keys()? {
            interrupt::check();
            let tile = field.tile(key)?;
            for slot in (tile.present() & key.mask_of(&near)).slots() {
                places.push(place_of(&grid, key.cell(slot)));
                values.push(tile.get(slot).value());
            }
        }
        let stations = Arc::new(Stations::new(places, grid.is_in_degrees(), 0)?);
        let readings = stations.readings(&values);
        let Some(model) = given.map(Model::from).or_else(|| Model::fit(&stations, [&readings])) else {
            return Ok(None);
        };
        let within = |&(cells, factor): &(Rect, f64)| {
            let [corner, middle] = [(cells.x0, cells.y0), (cells.x0.midpoint(cells.x1), cells.y0.midpoint(cells.y1))];
            factor * stations.variance_between(&model.variogram, [corner, middle].map(|cell| place_of(&grid, cell)))
        };
        let of_samples: f64 = self.sampled.iter().map(within).sum();
        if self.unknown.is_empty() {
            return Ok(Some((0.0, of_samples)));
        }
        let target = Target::sum_of(&stations, &grid, &self.unknown, NODES);
        let found = Kriging::new(stations, [target].into(), model, true)?.estimate(&readings)?;
        Ok(found.map(|found| (found[0].value, found[0].error * found[0].error + of_samples)))
    }
}
