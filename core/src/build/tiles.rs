//! One layer in memory: the tiles that hold something.

use rustc_hash::FxHashMap;

use crate::codec::{Cursor, put_varint};
use crate::format::{Cube, Entry, Fields, SIDE, Tile, TileKey, TileView};
use crate::grid::{Layer, Rect};
use crate::summary::Summary;
use crate::{Result, interrupt};

#[derive(Clone, Debug, Default)]
pub(crate) struct Tiles {
    index: FxHashMap<TileKey, usize>,
    tiles: Vec<(TileKey, Tile)>,
    /// Rows tend to come in order, so the next is usually for the same tile as the last.
    last: usize,
}

impl Tiles {
    /// Where the tile is in `tiles`, once it has been added if need be.
    #[inline]
    fn place(&mut self, key: TileKey) -> usize {
        *self.index.entry(key).or_insert_with(|| {
            self.tiles.push((key, Tile::default()));
            self.tiles.len() - 1
        })
    }

    #[inline]
    pub fn tile_mut(&mut self, key: TileKey) -> &mut Tile {
        if self.tiles.get(self.last).is_none_or(|last| last.0 != key) {
            self.last = self.place(key);
        }
        &mut self.tiles[self.last].1
    }

    /// The tile of the cell (x, y), and the cell's slot in it.
    #[inline]
    pub fn cell_mut(&mut self, x: u32, y: u32) -> (&mut Tile, u8) {
        let (key, slot) = TileKey::of_cell(x, y);
        (self.tile_mut(key), slot)
    }

    /// Adds a finite reading to the cell (x, y).
    #[inline]
    pub fn add(&mut self, x: u32, y: u32, value: f64) {
        let (tile, slot) = self.cell_mut(x, y);
        tile.add(slot, value);
    }

    /// Adds (x, y, reading)s a tile at a time, after a counting sort, so that each tile is brought
    /// into the CPU's cache once.
    pub fn add_batch(&mut self, readings: &[(u32, u32, f64)]) {
        let places: Vec<u32> = readings.iter().map(|&(x, y, _)| self.place(TileKey::of_cell(x, y).0) as u32).collect();
        interrupt::check();
        let mut starts = vec![0u32; self.tiles.len() + 1];
        places.iter().for_each(|&place| starts[place as usize] += 1);
        (1..starts.len()).for_each(|place| starts[place] += starts[place - 1]);
        let mut sorted = vec![(0, 0.0); readings.len()];
        for (&place, &(x, y, value)) in places.iter().zip(readings) {
            starts[place as usize] -= 1;
            sorted[starts[place as usize] as usize] = (TileKey::of_cell(x, y).1, value);
        }
        for ((_, tile), range) in self.tiles.iter_mut().zip(starts.windows(2)) {
            interrupt::check();
            sorted[range[0] as usize..range[1] as usize].iter().for_each(|&(slot, value)| tile.add(slot, value));
        }
    }

    /// How many tiles there are.
    pub fn count(&self) -> usize {
        self.tiles.len()
    }

    pub fn tile(&self, key: TileKey) -> Option<&Tile> {
        self.index.get(&key).map(|&index| &self.tiles[index].1)
    }

    pub fn cell(&self, x: u32, y: u32) -> Entry<'_> {
        let (key, slot) = TileKey::of_cell(x, y);
        self.tile(key).map_or(Entry::Empty, |tile| tile.get(slot))
    }

    pub fn iter(&self) -> impl Iterator<Item = (TileKey, &Tile)> {
        self.tiles.iter().map(|(key, tile)| (*key, tile)).inspect(|_| interrupt::check())
    }

    /// Every cell that holds something, as (x, y, entry).
    pub fn cells(&self) -> impl Iterator<Item = (u32, u32, Entry<'_>)> {
        self.iter().flat_map(|(key, tile)| {
            tile.present().slots().map(move |slot| (key.cell(slot).0, key.cell(slot).1, tile.get(slot)))
        })
    }

    /// The summary of all the cells in `cells`.
    pub fn summarize(&self, cells: Rect) -> Summary {
        let mut total = Summary::EMPTY;
        if cells.coarsen(SIDE).area() <= self.tiles.len() as u64 {
            TileKey::covering(cells)
                .for_each(|(key, mask)| self.tile(key).into_iter().for_each(|tile| total.join(&tile.summarize(mask))));
        } else {
            self.iter().for_each(|(key, tile)| total.join(&tile.summarize(key.mask(cells))));
        }
        total
    }

    pub fn overlay(&mut self, other: &Self) {
        other.iter().for_each(|(key, tile)| self.tile_mut(key).overlay(tile));
    }

    /// Adds the readings in one layer of a stored cube.
    pub fn overlay_stored(&mut self, cube: &mut Cube, layer: Layer) -> Result<()> {
        for key in cube.keys(layer)? {
            if let Some(view) = cube.view(layer, key, Fields::All)? {
                view.overlay_on(self.tile_mut(key));
            }
        }
        Ok(())
    }

    /// Appends the form in which parallel workers pass tiles on.
    pub fn write(&self, out: &mut Vec<u8>) {
        put_varint(out, self.tiles.len() as u64);
        let mut bytes = Vec::new();
        for (key, tile) in self.iter() {
            tile.write(Fields::All, &mut bytes);
            let (x, y) = key.position();
            [x.into(), y.into(), bytes.len() as u64].into_iter().for_each(|number| put_varint(out, number));
            out.append(&mut bytes);
        }
    }

    pub fn read(cursor: &mut Cursor, extent: Rect) -> Result<Self> {
        let (mut tiles, last) = (Self::default(), extent.coarsen(SIDE));
        for _ in 0..cursor.varint()? {
            interrupt::check();
            let key = TileKey::new(cursor.bounded(last.x1 - 1)?, cursor.bounded(last.y1 - 1)?);
            let len = cursor.bounded(u32::MAX)? as usize;
            let tile = tiles.tile_mut(key);
            TileView::new(cursor.take(len)?, Fields::All)?.overlay_on(tile);
            if !(tile.present() & !key.mask(extent)).is_empty() {
                return Err(cursor.damaged("a cell is off the grid"));
            }
        }
        Ok(tiles)
    }
}
