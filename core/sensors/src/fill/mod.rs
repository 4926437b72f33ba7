//! Gives a value to every cell that is lost or empty. The others keep their readings.

pub(crate) mod constraints;
mod lattice;
mod multigrid;
mod nearest;
mod roughness;
mod smooth;

use std::borrow::Cow;
use std::str::FromStr;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result};
use mrcube_engine::derive::{Field, values_of};
use mrcube_exact::Exact;
use mrcube_exact::summary::Summary;
use mrcube_space::tiling::TileKey;
use mrcube_storage::build::assemble;
use mrcube_storage::format::{Cube, Writer};
use mrcube_storage::tile::{Entry, Tile};

use self::lattice::Lattice;
use self::roughness::Roughness;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filling {
    /// The least sum of squared differences between neighbours that agrees with every surviving sum.
    Smooth,
    /// Likewise, the least sum of squares of how far each cell stands above its neighbours.
    Spline,
    /// The value of the nearest cell that has one.
    Nearest,
}

impl FromStr for Filling {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("method", name, &[("smooth", Self::Smooth), ("spline", Self::Spline), ("nearest", Self::Nearest)])
    }
}

/// With `nonnegative`, no value that is made up is below zero. If nothing at all is known, the cube stays empty.
pub fn fill(cube: &mut Cube, method: Filling, nonnegative: bool) -> Result<Writer> {
    cube.grid().expect_places("filling")?;
    let (grid, lattice) = (cube.grid().clone(), Lattice::of(cube.grid()));
    mrcube_base::limits::ARRAY_CELLS.check(grid.extent(0).area())?;
    let groups = if method == Filling::Nearest { Vec::new() } else { constraints::groups(cube)? };
    let mut field = Field::new(cube)?;
    let mut values = values_of(&mut field)?;
    match method {
        Filling::Smooth => smooth::solve(lattice, Roughness::Steps, &mut values, &groups, nonnegative)?,
        Filling::Spline => smooth::solve(lattice, Roughness::Bends, &mut values, &groups, nonnegative)?,
        Filling::Nearest => nearest::spread(&grid, &mut values),
    }
    // Lost cells that held several readings each get as many again, so that counts agree too.
    let several = groups.iter().filter(|group| group.readings > 1);
    let readings: rustc_hash::FxHashMap<usize, u64> =
        several.flat_map(|group| group.cells.iter().map(|&cell| (cell, group.readings))).collect();

    assemble(&grid, None, TileKey::covering(grid.extent(0)).map(|(key, _)| key).collect(), |key| {
        let (known, mut tile) = (field.tile(key)?, Tile::default());
        for slot in key.mask(grid.extent(0)).slots() {
            let cell = lattice.number(key.cell(slot));
            match known.get(slot) {
                Entry::One(reading) => tile.add(slot, reading),
                Entry::Many(summary) if summary.extremes.is_some() => {
                    tile.set(slot, Summary { filled: 1, ..summary.clone() })
                }
                Entry::Many(summary) => tile.set(slot, repeated(summary.value(), summary.count)?),
                Entry::Empty if values[cell].is_nan() => {}
                Entry::Empty => {
                    let value = if nonnegative { values[cell].max(0.0) } else { values[cell] };
                    tile.set(slot, repeated(value, readings.get(&cell).copied().unwrap_or(1))?);
                }
            }
        }
        Ok(Cow::Owned(tile))
    })
}

/// A cell with one value `count` times.
fn repeated(value: f64, count: u64) -> Result<Summary> {
    if !value.is_finite() {
        return Err(Error::Overflow("filled value"));
    }
    let (one, times) = (Summary::one(value + 0.0), Exact::from(count));
    Ok(Summary { count, sum: &one.sum * &times, squares: &one.squares * &times, ..one })
}
