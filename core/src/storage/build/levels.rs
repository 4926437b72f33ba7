//! Builds every level of an intact cube from its leaves.
//!
//! A tile lies beneath exactly one tile of the next level, so tiles form a tree. Walking it depth
//! first keeps one unwritten tile in memory for each level, however large the cube.

use std::borrow::Cow;
use std::sync::Arc;

use crate::space::grid::{Grid, Layer, Rect, Scheme};
use crate::space::loss::Loss;
use crate::space::tiling::TileKey;
use crate::storage::format::{Content, Cube, Packing, Writer};
use crate::storage::tile::Tile;
use crate::{Result, interrupt};

/// Joins the cells of the tile at `key` into their parents, which all lie in `parents`.
/// If the cells are leaves whose parents have area totals, `row_areas` are those of the grid.
pub(crate) fn reduce_into(parents: &mut Tile, fanout: u32, key: TileKey, tile: &Tile, row_areas: Option<&[f64]>) {
    let (rect, present) = (key.rect(), tile.present());
    for (x, y) in rect.coarsen(fanout).cells() {
        let children = key.mask(Rect::cell(x, y).refine(fanout, rect)) & present;
        if children.is_empty() {
            continue;
        }
        let summary = match row_areas {
            Some(areas) => tile.summarize_by_area(children, &areas[rect.y0 as usize..]),
            None => tile.summarize(children),
        };
        parents.join(TileKey::of_cell(x, y).1, summary);
    }
}

/// A tile with all the fields that the cube knows, even the squares that it omits on level 1.
pub(crate) fn complete_tile(cube: &mut Cube, layer: Layer, key: TileKey, row_areas: Option<&[f64]>) -> Result<Tile> {
    if !(cube.omits_squares() && layer == Layer::cells(1)) {
        return cube.tile(layer, key);
    }
    let (fanout, mut tile) = (cube.grid().fanout_above(0), Tile::default());
    for (leaf, mask) in TileKey::covering(key.rect().refine(fanout, cube.grid().extent(0))) {
        let mut leaves = cube.tile(Layer::LEAVES, leaf)?;
        leaves.clear(!mask);
        reduce_into(&mut tile, fanout, leaf, &leaves, row_areas);
    }
    Ok(tile)
}

struct Walk<'a, F> {
    grid: &'a Grid,
    row_areas: Option<Arc<[f64]>>,
    writer: Writer,
    leaf: F,
}

impl<'t, F: FnMut(TileKey) -> Result<Cow<'t, Tile>>> Walk<'_, F> {
    /// Writes the tiles of `level` above `leaves`, and all beneath them, and joins them into `parents`.
    fn write(&mut self, level: u8, leaves: &mut [TileKey], mut parents: Option<&mut Tile>) -> Result<()> {
        let span = self.grid.span(level);
        let above = |leaf: &TileKey| leaf.above(span);
        interrupt::sort_by_key(leaves, above);
        for group in leaves.chunk_by_mut(|a, b| above(a) == above(b)) {
            let key = above(&group[0]);
            let tile = if level == 0 {
                (self.leaf)(key)?
            } else {
                let mut tile = Tile::default();
                self.write(level - 1, group, Some(&mut tile))?;
                Cow::Owned(tile)
            };
            self.writer.put(Layer::cells(level), key, &tile)?;
            if let Some(parents) = &mut parents {
                reduce_into(
                    parents,
                    self.grid.fanout_above(level),
                    key,
                    &tile,
                    self.row_areas.as_deref().filter(|_| level == 0),
                );
            }
        }
        Ok(())
    }
}

/// The cube whose leaf tiles `leaf` returns for `keys`.
pub(crate) fn assemble<'t>(
    grid: &Grid,
    packing: Option<Packing>,
    mut keys: Vec<TileKey>,
    leaf: impl FnMut(TileKey) -> Result<Cow<'t, Tile>>,
) -> Result<Writer> {
    let writer = Writer::new(grid, Content::Full, &Loss::none(grid), 0.0, packing);
    let mut walk = Walk { grid, row_areas: grid.row_areas(), writer, leaf };
    walk.write(grid.top(), &mut keys, None)?;
    if grid.scheme() == Scheme::Prefix {
        (0..grid.top()).try_for_each(|level| super::prefix::write_entries(grid, level, &mut walk.writer))?;
    }
    Ok(walk.writer)
}

impl super::Tiles {
    /// The cube that has these tiles as its leaves.
    pub(crate) fn to_cube(&self, grid: &Grid) -> Result<Writer> {
        let keys = self.iter().map(|(key, _)| key).collect();
        assemble(grid, None, keys, |key| Ok(self.tile(key).map(Cow::Borrowed).unwrap_or_default()))
    }
}
