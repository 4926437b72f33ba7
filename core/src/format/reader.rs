//! Finds tiles in a cube, reading only the bytes on the way to them.

use std::rc::Rc;

use super::header::{Directory, Header, MAGIC};
use super::{Content, Fields, TileView, VERSION};
use crate::codec::{Cursor, MAX_RECORD_BYTES};
use crate::grid::{Grid, Layer};
use crate::loss::{Levels, Loss, StoredLoss};
use crate::runs::CellSet;
use crate::summary::Summary;
use crate::tile::{Mask, Tile, TileKey};
use crate::{Error, Result, interrupt};

/// Where a cube's bytes come from. Reads of tiles come in ascending order as far as possible.
pub trait Source {
    fn size(&self) -> usize;

    /// `len` bytes from `offset`, which the caller has checked against [`Self::size`].
    fn read(&mut self, offset: usize, len: usize) -> Result<&[u8]>;
}

impl Source for &[u8] {
    fn size(&self) -> usize {
        self.len()
    }

    fn read(&mut self, offset: usize, len: usize) -> Result<&[u8]> {
        Ok(&self[offset..offset + len])
    }
}

fn read(source: &mut dyn Source, offset: usize, len: usize) -> Result<&[u8]> {
    if offset.saturating_add(len) > source.size() {
        return Err(Error::damaged_cube("an offset points past its end"));
    }
    source.read(offset, len)
}

/// Reads `len` bytes, or as many as there are.
fn read_up_to(source: &mut dyn Source, offset: usize, len: usize) -> Result<&[u8]> {
    let len = len.min(source.size().saturating_sub(offset));
    read(source, offset, len)
}

/// A directory this short is read whole; a longer one is first narrowed by bisection.
const WINDOW_ENTRIES: usize = 512;

/// The stretch of a directory that was read last. It answers for the block numbers in `covers`.
#[derive(Default)]
struct Window {
    layer: Option<Layer>,
    covers: std::ops::Range<u64>,
    entries: Vec<(u32, u32)>,
}

/// The table of the block that was read last.
#[derive(Default)]
struct Block {
    name: Option<(Layer, u32)>,
    tiles: Mask,
    /// Where each tile starts, and where the last ends.
    offsets: Vec<usize>,
}

pub struct Cube<'a> {
    source: Box<dyn Source + 'a>,
    grid: Grid,
    header: Header,
    /// The stored grid, and the content.
    layout: Vec<u8>,
    checksum: u32,
    loss_offset: usize,
    /// Read when it is first needed.
    loss: Option<Rc<StoredLoss>>,
    /// Likewise.
    recovered: Levels,
    window: Window,
    block: Block,
}

fn directory_entries(bytes: &[u8]) -> impl Iterator<Item = (u32, u32)> {
    bytes.as_chunks().0.iter().map(|&entry| u64::from_le_bytes(entry)).map(|both| (both as u32, (both >> 32) as u32))
}

impl<'a> Cube<'a> {
    pub fn from_bytes(bytes: &'a [u8]) -> Result<Self> {
        Self::open(Box::new(bytes))
    }

    /// Reads the header. The checksum is left to [`crate::build::validate`], as it needs every byte.
    pub fn open(mut source: Box<dyn Source + 'a>) -> Result<Self> {
        let start = read_up_to(&mut *source, 0, MAX_RECORD_BYTES)?;
        let mut cursor = Cursor::new("cube", start);
        if cursor.take(MAGIC.len())? != MAGIC {
            return Err(cursor.damaged("it does not start with \"MRC\""));
        }
        cursor.version(VERSION)?;
        let checksum = cursor.u32()?;
        let from_grid = cursor.rest();
        let grid = Grid::read(&mut cursor)?;
        let stored_grid = &from_grid[..from_grid.len() - cursor.rest().len()];
        let header: Header = cursor.record()?;
        if header.directories.len() != grid.layers().count() {
            return Err(cursor.damaged("it has the wrong number of layers"));
        }
        let (layout, loss_offset) =
            ([stored_grid, &[header.content as u8]].concat(), start.len() - cursor.rest().len());
        let (window, block) = Default::default();
        Ok(Self {
            source,
            grid,
            header,
            layout,
            checksum,
            loss_offset,
            loss: None,
            recovered: Vec::new(),
            window,
            block,
        })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn size(&self) -> usize {
        self.source.size()
    }

    pub fn content(&self) -> Content {
        self.header.content
    }

    pub fn max_difference(&self) -> f64 {
        self.header.max_difference
    }

    /// Whether the cube knows every field of every cell.
    pub fn is_intact(&self) -> bool {
        !self.has_loss() && self.header.content == Content::Full
    }

    pub fn has_loss(&self) -> bool {
        self.header.loss_bytes > 0
    }

    /// The checksum that the cube claims to have.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// How many readings there are, if the cube is intact.
    pub fn readings(&self) -> Option<u64> {
        self.is_intact().then_some(self.header.readings)
    }

    /// Bytes that are equal for two cubes with the same loss just when the same plans suit both.
    pub fn layout(&self) -> &[u8] {
        &self.layout
    }

    pub fn loss_bytes(&mut self) -> Result<&[u8]> {
        read(&mut *self.source, self.loss_offset, self.header.loss_bytes as usize)
    }

    pub fn stored_loss(&mut self) -> Result<Rc<StoredLoss>> {
        if let Some(loss) = &self.loss {
            return Ok(loss.clone());
        }
        let bytes = read(&mut *self.source, self.loss_offset, self.header.loss_bytes as usize)?;
        Ok(self.loss.insert(Rc::new(StoredLoss::new(&self.grid, bytes)?)).clone())
    }

    /// Spares reading the loss, for a caller that has kept it from a cube with the same layout and [`Self::loss_bytes`].
    pub fn set_stored_loss(&mut self, loss: Rc<StoredLoss>) {
        self.loss = Some(loss);
    }

    pub fn loss(&mut self) -> Result<Loss> {
        self.stored_loss()?.whole(&self.grid)
    }

    fn directory(&self, layer: Layer) -> (usize, usize) {
        let Directory { offset, blocks } = self.header.directories[self.grid.layer_index(layer)];
        (offset as usize, blocks as usize)
    }

    fn read_entries(&mut self, directory: usize, first: usize, count: usize) -> Result<&[u8]> {
        read(&mut *self.source, directory + first * Directory::ENTRY_BYTES, count * Directory::ENTRY_BYTES)
    }

    fn block_offset(&mut self, layer: Layer, block: u32) -> Result<Option<usize>> {
        if self.window.layer != Some(layer) || !self.window.covers.contains(&block.into()) {
            let (directory, mut end) = self.directory(layer);
            let (mut first, mut covers) = (0, 0..u64::MAX);
            while end - first > WINDOW_ENTRIES {
                let middle = first.midpoint(end);
                let number = Cursor::new("cube", self.read_entries(directory, middle, 1)?).u32()?;
                if number <= block {
                    (first, covers.start) = (middle, number.into());
                } else {
                    (end, covers.end) = (middle, number.into());
                }
            }
            let mut entries = std::mem::take(&mut self.window).entries;
            entries.clear();
            entries.extend(directory_entries(self.read_entries(directory, first, end - first)?));
            self.window = Window { layer: Some(layer), covers, entries };
        }
        let found = self.window.entries.binary_search_by_key(&block, |entry| entry.0);
        Ok(found.ok().map(|index| self.window.entries[index].1 as usize))
    }

    fn load_block(&mut self, layer: Layer, block: u32) -> Result<()> {
        if self.block.name == Some((layer, block)) {
            return Ok(());
        }
        (self.block.name, self.block.tiles) = (None, Mask::NONE);
        if let Some(offset) = self.block_offset(layer, block)? {
            let start = read_up_to(&mut *self.source, offset, Mask::MAX_BYTES)?;
            let mut cursor = Cursor::new("cube", start);
            let tiles = Mask::read(&mut cursor)?;
            let table = offset + start.len() - cursor.rest().len();
            let (ends, _) = read(&mut *self.source, table, 4 * tiles.len())?.as_chunks();
            let first = table + 4 * tiles.len();
            self.block.offsets.clear();
            self.block.offsets.push(first);
            self.block.offsets.extend(ends.iter().map(|&end| first + u32::from_le_bytes(end) as usize));
            self.block.tiles = tiles;
        }
        self.block.name = Some((layer, block));
        Ok(())
    }

    /// A view of the `wanted` fields of a tile, as far as the cube has them. `None` if it is empty.
    #[inline]
    pub(crate) fn view(&mut self, layer: Layer, key: TileKey, wanted: Fields) -> Result<Option<TileView<'_>>> {
        interrupt::check();
        self.load_block(layer, key.block())?;
        if !self.block.tiles.contains(key.slot()) {
            return Ok(None);
        }
        let index = self.block.tiles.rank(key.slot());
        let (start, end) = (self.block.offsets[index], self.block.offsets[index + 1]);
        let fields = if wanted == Fields::All { self.header.content.fields(layer) } else { wanted };
        TileView::new(read(&mut *self.source, start, end.wrapping_sub(start))?, fields).map(Some)
    }

    /// Decodes a tile. This is where a stored 0 that stands for an unknown field becomes `None`.
    pub fn tile(&mut self, layer: Layer, key: TileKey) -> Result<Tile> {
        let mut tile = self.view(layer, key, Fields::All)?.map(|view| view.to_tile()).unwrap_or_default();
        let without_details = match self.header.content.fields(layer) {
            Fields::Totals => Mask::ALL,
            _ if self.has_loss() && !tile.multiples().is_empty() => key.mask_of(self.recovered(layer.level)?),
            _ => Mask::NONE,
        };
        tile.edit(without_details, Summary::without_details);
        Ok(tile)
    }

    /// The cells of `level` that have their count and sum, but have lost the rest.
    fn recovered(&mut self, level: u8) -> Result<&CellSet> {
        if self.recovered.is_empty() {
            self.recovered = self.stored_loss()?.recovered(&self.grid)?;
        }
        Ok(&self.recovered[usize::from(level)])
    }

    /// The tiles of `layer` that are stored, in order. Each lies on the grid.
    pub fn keys(&mut self, layer: Layer) -> Result<Vec<TileKey>> {
        let (directory, blocks) = self.directory(layer);
        let numbers: Vec<u32> = directory_entries(self.read_entries(directory, 0, blocks)?).map(|e| e.0).collect();
        let (mut keys, extent) = (Vec::new(), self.grid.extent(layer.level));
        for block in numbers {
            interrupt::check();
            self.load_block(layer, block)?;
            keys.extend(self.block.tiles.slots().map(|slot| TileKey::in_block(block, slot)));
            // A tile takes more than 4 bytes, so more keys than this means that blocks overlap.
            if keys.len() > self.size() / 4 {
                return Err(Error::damaged_cube("it lists more tiles than it holds"));
            }
        }
        if !keys.is_sorted_by(|a, b| a < b) || keys.iter().any(|key| key.rect().intersect(extent).is_none()) {
            return Err(Error::damaged_cube("its tiles are out of order or off the grid"));
        }
        Ok(keys)
    }
}
