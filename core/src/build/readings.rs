//! Collects readings into a cube.

use std::borrow::Cow;

use super::{Tiles, assemble};
use crate::codec::{Cursor, put_record};
use crate::format::{SIDE, Tile, TileKey, Writer};
use crate::grid::{self, Grid};
use crate::{Error, Result};

/// The state of the aggregate `mrcube`.
#[derive(Clone, Debug)]
pub struct Readings {
    grid: Grid,
    /// Without a given grid, the width and height that the rows so far need.
    needed: Option<(u32, u32)>,
    leaves: Tiles,
    /// Readings not yet in `leaves`. On a large grid, a row that jumps far from the last would
    /// miss the CPU's cache, so such rows wait to be added in batches.
    pending: Vec<(u32, u32, f64)>,
    last_cell: (u32, u32),
}

/// Up to this many tiles stay in the cache, and take their readings at once.
const CACHED_TILES: usize = 256;
const MOST_PENDING: usize = 1 << 18;

impl Readings {
    /// Without a grid, the cube gets unit cells from (0, 0), and as many as its rows need.
    pub fn new(grid: Option<Grid>) -> Result<Self> {
        let needed = grid.is_none().then_some((1, 1));
        Ok(Self {
            grid: grid.map_or_else(grid::unbounded, Ok)?,
            needed,
            leaves: Tiles::default(),
            pending: Vec::new(),
            last_cell: (0, 0),
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Adds a reading. NaN is no reading, and may lie off the grid.
    #[inline]
    pub fn add(&mut self, x: f64, y: f64, value: f64) -> Result<()> {
        let (column, row) = match self.grid.locate(x, y) {
            Err(Error::OffGrid { .. }) if value.is_nan() => return Ok(()),
            cell => cell?,
        };
        if let Some((width, height)) = &mut self.needed {
            (*width, *height) = ((*width).max(column + 1), (*height).max(row + 1));
        }
        if !value.is_finite() {
            return if value.is_nan() { Ok(()) } else { Err(Error::InfiniteReading { x, y }) };
        }
        let last = std::mem::replace(&mut self.last_cell, (column, row));
        if (last.0.abs_diff(column) < SIDE && last.1.abs_diff(row) < SIDE) || self.leaves.count() <= CACHED_TILES {
            self.leaves.add(column, row, value);
            return Ok(());
        }
        self.pending.push((column, row, value));
        if self.pending.len() >= (16 * self.leaves.count()).min(MOST_PENDING) {
            self.leaves.add_batch(&self.pending);
            self.pending.clear();
        }
        Ok(())
    }

    fn pending_tiles(&self) -> Tiles {
        let mut tiles = Tiles::default();
        tiles.add_batch(&self.pending);
        tiles
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.grid.expect_same(&other.grid)?;
        self.needed = self.needed.zip(other.needed).map(|(a, b)| (a.0.max(b.0), a.1.max(b.1)));
        self.leaves.overlay(&other.leaves);
        self.leaves.overlay(&other.pending_tiles());
        Ok(())
    }

    pub fn finish(&self) -> Result<Writer> {
        let grid = match self.needed {
            Some((width, height)) => Grid::unit(width.into(), height.into())?,
            None => self.grid.clone(),
        };
        let pending = self.pending_tiles();
        let only_pending = pending.iter().filter(|&(key, _)| self.leaves.tile(key).is_none());
        assemble(&grid, self.leaves.iter().chain(only_pending).map(|(key, _)| key).collect(), |key| {
            let mut tile = self.leaves.tile(key).map(Cow::Borrowed).unwrap_or_default();
            pending.tile(key).into_iter().for_each(|more| tile.to_mut().overlay(more));
            Ok(tile)
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        put_record(&mut out, &self.grid);
        put_record(&mut out, &self.needed);
        self.leaves.write(&mut out);
        self.pending_tiles().write(&mut out);
        out
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let mut cursor = Cursor::new("aggregate state", bytes);
        let grid = Grid::read(&mut cursor)?;
        let needed: Option<(u32, u32)> = cursor.record()?;
        let extent = match needed {
            Some((width, height)) => Grid::unit(width.into(), height.into())?.extent(0),
            None => grid.extent(0),
        };
        let mut leaves = Tiles::read(&mut cursor, extent)?;
        leaves.overlay(&Tiles::read(&mut cursor, extent)?);
        cursor.finish()?;
        Ok(Self { grid, needed, leaves, pending: Vec::new(), last_cell: (0, 0) })
    }
}

/// The error for an infinite reading in a cell, which it names by its centre.
pub(crate) fn infinite_at(grid: &Grid, x: u32, y: u32) -> Error {
    let [columns, rows] = grid.axes();
    Error::InfiniteReading { x: columns.coordinate(f64::from(x) + 0.5), y: rows.coordinate(f64::from(y) + 0.5) }
}

/// The cube with `value(x, y)` as the one reading in each cell, or none where it is NaN.
pub fn from_rows(grid: &Grid, mut value: impl FnMut(u32, u32) -> f64) -> Result<Writer> {
    let extent = grid.extent(0);
    assemble(grid, TileKey::covering(extent).map(|(key, _)| key).collect(), |key| {
        let mut tile = Tile::default();
        for slot in key.mask(extent).slots() {
            let (x, y) = key.cell(slot);
            let reading = value(x, y);
            if reading.is_finite() {
                tile.add(slot, reading);
            } else if reading.is_infinite() {
                return Err(infinite_at(grid, x, y));
            }
        }
        Ok(Cow::Owned(tile))
    })
}
