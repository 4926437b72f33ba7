//! The cells that a formula is worked out for, numbered in storage order.

use std::collections::BTreeMap;
use std::ops::Range;

use mrcube_base::{Result, interrupt, limits};
use mrcube_engine::derive::cube_of_values;
use mrcube_space::grid::{Grid, Layer, Rect};
use mrcube_space::plan::TileRequest;
use mrcube_space::region::{Coverage, Region, Rule};
use mrcube_space::tiling::{Mask, SIDE, TileKey};
use mrcube_storage::format::Writer;

#[derive(Clone, Default)]
pub struct Selection {
    /// In order. None is empty.
    tiles: Vec<(TileKey, Mask)>,
    /// The number of the first cell of each tile.
    firsts: Vec<usize>,
    len: usize,
}

impl Selection {
    pub(crate) fn of_rects(rects: impl IntoIterator<Item = Rect>) -> Result<Self> {
        let mut tiles: BTreeMap<TileKey, Mask> = BTreeMap::new();
        for rect in rects {
            limits::RESULT_VALUES.check(rect.area())?;
            for (key, mask) in TileKey::covering(rect) {
                interrupt::check();
                let selected = tiles.entry(key).or_insert(Mask::NONE);
                *selected = *selected | mask;
            }
            limits::PLAN_TILES.check(tiles.len() as u64)?;
        }
        Ok(Self::of_tiles(tiles))
    }

    /// The tiles must be in order.
    pub(crate) fn of_tiles(tiles: impl IntoIterator<Item = (TileKey, Mask)>) -> Self {
        let mut selection = Self::default();
        for (key, mask) in tiles.into_iter().filter(|(_, mask)| !mask.is_empty()) {
            selection.tiles.push((key, mask));
            selection.firsts.push(selection.len);
            selection.len += mask.len();
        }
        selection
    }

    /// The cells that count for any of some zones.
    pub(crate) fn of_zones(zones: &[Coverage]) -> Result<Self> {
        let inside = zones.iter().flat_map(|zone| zone.inside.rects());
        let partial = zones.iter().flat_map(|zone| &zone.partial).map(|cell| Rect::cell(cell.x, cell.y));
        Self::of_rects(inside.chain(partial))
    }

    /// The cells of a rectangle, as far as they are on the grid.
    pub fn of_window(grid: &Grid, window: Rect) -> Result<Self> {
        Self::of_rects(window.intersect(grid.extent(0)))
    }

    /// The cells that touch a region, or all.
    pub fn within(grid: &Grid, region: Option<&Region>) -> Result<Self> {
        match region {
            Some(region) => Self::of_zones(&[Coverage::of(region, grid, Rule::Touched)?]),
            None => Self::of_rects([grid.extent(0)]),
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    pub fn tiles(&self) -> &[(TileKey, Mask)] {
        &self.tiles
    }

    pub fn cells(&self) -> impl Iterator<Item = (u32, u32)> {
        self.tiles.iter().flat_map(|&(key, mask)| mask.slots().map(move |slot| key.cell(slot)))
    }

    pub(crate) fn requests(&self) -> Vec<TileRequest> {
        self.tiles.iter().map(|&(key, mask)| TileRequest::new(Layer::LEAVES, key, mask)).collect()
    }

    /// The cells of a tile that are selected, and their numbers.
    pub fn find(&self, key: TileKey) -> Option<(Mask, Range<usize>)> {
        let index = self.tiles.binary_search_by_key(&key, |tile| tile.0).ok()?;
        let mask = self.tiles[index].1;
        Some((mask, self.firsts[index]..self.firsts[index] + mask.len()))
    }

    /// That of a cell, if it is selected.
    pub(crate) fn number_of(&self, (x, y): (u32, u32)) -> Option<usize> {
        let (key, slot) = TileKey::of_cell(x, y);
        self.find(key).filter(|(mask, _)| mask.contains(slot)).map(|(mask, numbers)| numbers.start + mask.rank(slot))
    }

    /// That of each cell of a part of it.
    pub(crate) fn numbers_of(&self, part: &Self) -> Vec<usize> {
        let in_tile = |&(key, own): &(TileKey, Mask)| {
            let (mask, numbers) = self.find(key).expect("a part has no other tiles");
            own.slots().map(move |slot| numbers.start + mask.rank(slot))
        };
        part.tiles.iter().flat_map(in_tile).collect()
    }

    /// Zones or points as cells: each is the column of its number, in one row.
    pub(crate) fn of_places(count: usize) -> Result<Self> {
        Self::of_rects((count > 0).then_some(Rect { x0: 0, y0: 0, x1: count as u32, y1: 1 }))
    }

    /// Those of its cells that have some numbers.
    pub(crate) fn part(&self, numbers: Range<usize>) -> Self {
        let tiles = self.tiles.iter().zip(&self.firsts).map(|(&(key, mask), &first)| {
            if first >= numbers.end || first + mask.len() <= numbers.start {
                return (key, Mask::NONE);
            }
            let kept = mask.slots().zip(first..).filter(|(_, number)| numbers.contains(number));
            (key, kept.map(|(slot, _)| slot).collect())
        });
        Self::of_tiles(tiles)
    }

    /// Rectangles that have just its cells.
    pub(crate) fn rects(&self) -> Vec<Rect> {
        let mut rects = Vec::new();
        for &(key, mask) in &self.tiles {
            interrupt::check();
            if mask.is_full() {
                rects.push(key.rect());
                continue;
            }
            mask.for_each_run(|first, len| {
                let ((x0, y0), (x, y)) = (key.cell(first as u8), key.cell((first + len - 1) as u8));
                let left = x0 - x0 % SIDE;
                let in_row = |row| Rect {
                    x0: if row == y0 { x0 } else { left },
                    y0: row,
                    x1: if row == y { x + 1 } else { left + SIDE },
                    y1: row + 1,
                };
                rects.extend((y0..=y).map(in_row));
            });
        }
        rects
    }

    /// The least rectangle that holds all the cells.
    pub(crate) fn window(&self) -> Option<Rect> {
        self.rects().into_iter().reduce(Rect::hull)
    }

    /// A tile by slot, from the value of each selected cell. The others are NaN.
    pub(crate) fn tile_of(&self, values: &[f64], key: TileKey) -> [f64; 256] {
        let mut tile = [f64::NAN; 256];
        if let Some((mask, numbers)) = self.find(key) {
            let mut rest = &values[numbers];
            mask.for_each_run(|first, len| {
                tile[first..first + len].copy_from_slice(rest.split_off(..len).unwrap_or_default())
            });
        }
        tile
    }

    /// The cube that has a value for each selected cell.
    pub fn cube_of(&self, values: &[f64], grid: &Grid) -> Result<Writer> {
        cube_of_values(grid, self.tiles.iter().map(|tile| tile.0).collect(), |key, tile| {
            *tile = self.tile_of(values, key);
            Ok(())
        })
    }

    /// Puts the values of some maps in the order of an array, row by row. The selection must be a rectangle.
    pub(crate) fn in_rows(&self, maps: &[f64]) -> Vec<f64> {
        let mut arrays = vec![f64::NAN; maps.len()];
        let Some(window) = self.window().filter(|window| window.area() == self.len as u64) else { return arrays };
        let width = (window.x1 - window.x0) as usize;
        // Where each run of neighbours goes.
        let mut runs = Vec::<Range<usize>>::new();
        for place in self.cells().map(|(x, y)| (y - window.y0) as usize * width + (x - window.x0) as usize) {
            match runs.last_mut() {
                Some(last) if last.end == place => last.end += 1,
                _ => runs.push(place..place + 1),
            }
        }
        for (mut map, array) in maps.chunks(self.len).zip(arrays.chunks_mut(self.len)) {
            interrupt::check();
            for run in &runs {
                array[run.clone()].copy_from_slice(map.split_off(..run.len()).unwrap_or_default());
            }
        }
        arrays
    }
}
