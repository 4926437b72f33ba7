//! The leaves of a rollup. Dense tiles wait in their stored form, and are added up many at a time.
//!
//! Adding each input at once would pull all the summaries, 140 bytes a cell, through the CPU's cache
//! for every input. This way a tile's summaries are made in the cache, from readings that lie side by side.

use std::borrow::Cow;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use crate::Result;
use crate::build::{Tiles, assemble};
use crate::format::{Buffers, Cube, Form, TileView, Writer};
use crate::grid::{Grid, Layer};
use crate::summary::Summary;
use crate::tile::{Mask, Tile, TileKey};

/// A tile with fewer readings than this is added at once.
const DENSE: usize = 32;
/// This many tiles take about as much memory as their summaries would.
const MOST_WAITING: usize = 64;

/// Stored tiles of one place, whose cells hold at most one reading each.
type Waiting = Vec<(Box<[u8]>, Form)>;

#[derive(Clone, Debug, Default)]
pub(super) struct Leaves {
    tiles: Tiles,
    waiting: IndexMap<TileKey, Waiting, FxBuildHasher>,
}

/// Adds the readings of `waiting` to `tile`.
fn settle(waiting: &Waiting, tile: &mut Tile) -> Result<()> {
    let (inputs, mut buffers) = (waiting.len(), Buffers::new());
    let (mut by_slot, mut counts) = (vec![0.0; 256 * inputs], [0; 256]);
    for (bytes, form) in waiting {
        let view = TileView::new(bytes, *form)?;
        let readings = view.readings.gather(Mask::first(view.singles.len()), &mut buffers);
        let mut next = readings.iter();
        view.singles.for_each_run(|first, len| {
            for (slot, &reading) in (first..first + len).zip(&mut next) {
                by_slot[slot * inputs + counts[slot]] = reading;
                counts[slot] += 1;
            }
        });
    }
    for ((slot, count), readings) in (0..=u8::MAX).zip(counts).zip(by_slot.chunks(inputs.max(1))) {
        match readings[..count] {
            [] => {}
            [reading] => tile.add(slot, reading),
            ref readings => tile.overlay_summary(slot, Summary { filled: 1, ..Summary::of(readings) }),
        }
    }
    Ok(())
}

impl From<Tiles> for Leaves {
    fn from(tiles: Tiles) -> Self {
        Self { tiles, waiting: IndexMap::default() }
    }
}

impl Leaves {
    pub fn add_cube(&mut self, cube: &mut Cube) -> Result<()> {
        for key in cube.keys(Layer::LEAVES)? {
            let Some((bytes, form)) = cube.tile_bytes(Layer::LEAVES, key)? else { continue };
            let view = TileView::new(bytes, form)?;
            if view.multiples.is_empty() && view.singles.len() >= DENSE && view.readings.constant().is_none() {
                self.add_waiting(key, (bytes.into(), form))?;
            } else {
                view.overlay_on(self.tiles.tile_mut(key));
            }
        }
        Ok(())
    }

    fn add_waiting(&mut self, key: TileKey, stored: (Box<[u8]>, Form)) -> Result<()> {
        let waiting = self.waiting.entry(key).or_default();
        waiting.push(stored);
        if waiting.len() < MOST_WAITING { Ok(()) } else { settle(&std::mem::take(waiting), self.tiles.tile_mut(key)) }
    }

    pub fn add_tiles(&mut self, tiles: &Tiles) {
        self.tiles.overlay(tiles);
    }

    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.add_tiles(&other.tiles);
        other
            .waiting
            .iter()
            .try_for_each(|(&key, waiting)| waiting.iter().try_for_each(|stored| self.add_waiting(key, stored.clone())))
    }

    pub fn keys(&self) -> Vec<TileKey> {
        let only_waiting = self.waiting.keys().copied().filter(|&key| self.tiles.tile(key).is_none());
        self.tiles.iter().map(|(key, _)| key).chain(only_waiting).collect()
    }

    pub fn tile(&self, key: TileKey) -> Result<Cow<'_, Tile>> {
        let mut tile = self.tiles.tile(key).map(Cow::Borrowed).unwrap_or_default();
        self.waiting.get(&key).map_or(Ok(()), |waiting| settle(waiting, tile.to_mut()))?;
        Ok(tile)
    }

    pub fn to_tiles(&self) -> Result<Tiles> {
        let mut tiles = Tiles::default();
        self.keys()
            .into_iter()
            .try_for_each(|key| self.tile(key).map(|tile| *tiles.tile_mut(key) = tile.into_owned()))?;
        Ok(tiles)
    }

    pub fn to_cube(&self, grid: &Grid) -> Result<Writer> {
        assemble(grid, None, self.keys(), |key| self.tile(key))
    }
}
