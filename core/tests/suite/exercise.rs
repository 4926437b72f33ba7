//! Feeds arbitrary bytes to each decoder, and uses whatever it accepts. Nothing here may panic.
//!
//! The fuzz targets and the quick mutation test share this file.

use mrcube_core::build::{Readings, Reports, erase, validate};
use mrcube_core::format::{Cube, text};
use mrcube_core::grid::{Cell, Grid};
use mrcube_core::loss::Loss;
use mrcube_core::query::{Prepared, Question, describe, for_each_cell};
use mrcube_core::raster::Band;
use mrcube_core::recover::{Failures, recover_area, recover_cells};
use mrcube_core::region::{Coverage, Region, Rule};
use mrcube_core::rollup::Rollup;
use mrcube_core::{Error, Result};

/// Work on a larger grid is slow rather than wrong, and would starve the search.
fn is_small(grid: &Grid) -> bool {
    grid.width().max(grid.height()) <= 300
}

fn triangle(grid: &Grid) -> Result<Region> {
    let [x, y] = grid.axes();
    let corner =
        |across: f64, down: f64| [x.coordinate(across * f64::from(x.cells)), y.coordinate(down * f64::from(y.cells))];
    Region::polygon(vec![corner(0.1, -0.1), corner(1.1, 0.4), corner(0.2, 0.9)])
}

/// Stored cubes are read without validation, so damage on disk must be survived too.
fn query(bytes: &[u8]) -> Result<()> {
    let cube = &mut Cube::from_bytes(bytes)?;
    let grid = cube.grid().clone();
    describe(cube)?;
    if !is_small(&grid) {
        return Ok(());
    }
    let zones = [
        Coverage::of(&triangle(&grid)?, &grid, Rule::Center)?,
        Coverage::of(&triangle(&grid)?, &grid, Rule::Fraction)?,
    ];
    for question in [Question::Sums, Question::Everything] {
        for answer in Prepared::new(cube, &zones, question)?.run(cube)? {
            _ = (answer.sum(), answer.avg(), answer.stddev_samp(), answer.empty_cells());
        }
    }
    for_each_cell(cube, 0, |_| Ok(()))?;
    let failures = Failures { cells: &[Cell::new(0, 0, 0)], junctions: true };
    recover_area(cube, failures, Some(zones[1].clone()), false)?;
    recover_cells(cube, failures)?;
    erase(cube, &Loss::of_failures(&grid, failures.cells, true)?)?.finish()?;
    let mut rollup = Rollup::new(cube)?;
    rollup.add(cube)?;
    rollup.finish()?.finish().map(drop)
}

/// A sound cube may have too large an answer, and no other error.
fn assert_answered(outcome: Result<()>) {
    assert!(matches!(outcome, Ok(()) | Err(Error::Overflow(_) | Error::PastLimit { .. })), "{outcome:?}");
}

/// Returns whether the bytes, with their checksum put right, pass as a cube.
pub fn cube(bytes: &[u8]) -> bool {
    let mut bytes = bytes.to_vec();
    if let Some((preamble, rest)) = bytes.split_at_mut_checked(8) {
        preamble[4..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    }
    let outcome = query(&bytes);
    let valid = Cube::from_bytes(&bytes).is_ok_and(|cube| is_small(cube.grid())) && validate(&bytes).is_ok();
    if valid {
        assert_answered(outcome);
        assert_eq!(text::encode(&bytes).and_then(|text| text::decode(&text)), Ok(bytes));
    }
    valid
}

pub fn grid(bytes: &[u8]) -> bool {
    let Ok(grid) = Grid::from_bytes(bytes).or_else(|_| String::from_utf8_lossy(bytes).parse()) else { return false };
    assert_eq!(grid.to_string().parse::<Grid>().map(|grid| grid.to_bytes()), Ok(grid.to_bytes()));
    for x in [grid.frame().x0, -1e300, 0.0, 359.9, f64::NAN] {
        assert!(grid.locate(x, grid.frame().y0).ok().is_none_or(|(x, y)| x < grid.width() && y < grid.height()));
    }
    if is_small(&grid) {
        _ = triangle(&grid).and_then(|region| Coverage::of(&region, &grid, Rule::Fraction));
    }
    true
}

pub fn region(bytes: &[u8]) -> bool {
    let region = Region::from_bytes(bytes).or_else(|_| Region::from_wkb(bytes));
    let Ok(region) = region.or_else(|_| String::from_utf8_lossy(bytes).parse()) else { return false };
    assert_eq!(region.to_string().parse::<Region>().as_ref(), Ok(&region));
    _ = (region.unwrapped(), region.along_great_circles());
    for grid in ["width=9 height=7 y0=7 dy=-1", "width=36 height=18 y0=-90 dx=10 lonlat=true"] {
        for rule in [Rule::Center, Rule::Fraction] {
            let partial =
                grid.parse().and_then(|grid| Coverage::of(&region, &grid, rule)).map(|coverage| coverage.partial);
            assert!(partial.unwrap_or_default().iter().all(|cell| cell.weight > 0.0 && cell.weight < 1.0));
        }
    }
    true
}

/// The states of the three parallel aggregates, and a raster.
pub fn state(bytes: &[u8]) -> bool {
    let cubes = [
        Readings::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Reports::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Rollup::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Band::from_wkb(bytes, 1).ok().flatten().map(Band::into_cube),
    ];
    let cubes: Vec<_> = cubes.into_iter().flatten().filter_map(|cube| cube.ok()?.finish().ok()).collect();
    for cube in &cubes {
        let outcome = query(cube);
        if validate(cube).is_ok() {
            assert_answered(outcome);
        }
    }
    !cubes.is_empty()
}
