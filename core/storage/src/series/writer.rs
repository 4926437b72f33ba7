//! Writes a segment from the leaves of its snapshots. Its other layers follow from those, as a cube's do.

use std::borrow::Cow;
use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt, limits};
use mrcube_space::grid::{Grid, Layer, Scheme};
use mrcube_space::tiling::{Mask, TileKey};

use super::format::Layers;
use super::reader::Entry;
use super::segment::Segment;
use super::track::Track;
use super::tracks::{self, Tracks};
use super::{Format, patch};
use crate::build::{PrefixEntries, climb};
use crate::format::{Fields, Listing, Store, write_table};
use crate::tile::Tile;

/// Once this many bytes are kept, tiles of leaves are made again when their turn comes. So a large segment is not in
/// memory twice.
const ROOM_FOR_LEAVES: usize = 2 << 20;

/// The count of readings stops where a `bigint` does.
pub(super) fn add_readings(total: u64, more: u64) -> u64 {
    total.saturating_add(more).min(i64::MAX as u64)
}

/// Tiles are made from the leaves up, but stored layer by layer, so they wait here.
pub(super) struct SegmentWriter<'a> {
    grid: &'a Grid,
    segment: Segment,
    patches: Option<patch::Writer>,
    /// For each layer, its tiles, with the bytes of those that are kept.
    layers: Vec<BTreeMap<TileKey, Option<Box<[u8]>>>>,
    kept_bytes: usize,
    room_for_leaves: usize,
    /// Room for those of one tile, slot by slot.
    readings: Vec<f64>,
}

impl<'a> SegmentWriter<'a> {
    pub fn new(Layers { grid, .. }: &'a Layers, format: Format, segment: Segment) -> Self {
        let patches = (format == Format::Compact).then(patch::Writer::default);
        let readings = vec![0.0; 256 * segment.times.len()];
        let layers = vec![BTreeMap::new(); grid.layers().count()];
        Self { grid, readings, segment, patches, kept_bytes: 0, room_for_leaves: ROOM_FOR_LEAVES, layers }
    }

    /// Makes each tile of leaves only once, for a source that is itself larger than the segment.
    pub fn keeping_leaves(self) -> Self {
        Self { room_for_leaves: usize::MAX, ..self }
    }

    /// Appends the segment to `out`, which starts `origin` bytes into the series. `leaves` gives a sound tile for each
    /// time, and only those of `keys` may hold something. Returns its entry, and how many readings it has.
    pub fn write(
        mut self,
        keys: Vec<TileKey>,
        mut leaves: impl FnMut(TileKey) -> Result<Vec<Tile>>,
        origin: usize,
        out: &mut Vec<u8>,
    ) -> Result<(Entry, u64)> {
        let (grid, snapshots) = (self.grid, self.segment.times.len());
        let mut readings = vec![0; snapshots];
        let each = |layer: Layer, key, tiles: &[Tile]| {
            for (count, tile) in readings.iter_mut().zip(tiles).filter(|_| layer.level == grid.top()) {
                *count = add_readings(*count, tile.count());
                limits::READINGS.check(*count)?;
            }
            self.put(layer, key, tiles)
        };
        climb(grid, snapshots, keys, |key| leaves(key).map(Cow::Owned), each)?;
        for level in (0..grid.top()).filter(|_| grid.scheme() == Scheme::Prefix) {
            self.put_prefix_entries(level, &mut leaves)?;
        }
        Ok((self.lay_out(leaves, origin, out)?, readings.into_iter().fold(0, add_readings)))
    }

    /// The bytes of a tile, given what it is at each time.
    pub fn encode(&mut self, layer: Layer, tiles: &[Tile]) -> Vec<u8> {
        let present = tiles.iter().fold(Mask::NONE, |any, tile| any | tile.present());
        let always_single = tiles.iter().fold(Mask::ALL, |all, tile| all & tile.singles());
        let track = |(slot, room)| match slot {
            _ if always_single.contains(slot) => Track::of_readings(tiles, slot, room),
            _ if present.contains(slot) => Track::through(tiles, slot, room),
            _ => Track::EMPTY,
        };
        let tracks: Vec<Track> = (0..=u8::MAX).zip(self.readings.chunks_mut(tiles.len())).map(track).collect();
        let patches = self.patches.as_mut().filter(|_| layer == Layer::LEAVES);
        let mut bytes = Vec::new();
        tracks::write((&tracks, present), (self.segment.form(layer), &self.segment.packings), patches, &mut bytes);
        bytes
    }

    fn put(&mut self, layer: Layer, key: TileKey, tiles: &[Tile]) -> Result<()> {
        interrupt::check();
        if tiles.iter().all(|tile| tile.present().is_empty()) {
            return Ok(());
        }
        let is_kept = layer != Layer::LEAVES || self.kept_bytes < self.room_for_leaves;
        let kept = is_kept.then(|| self.encode(layer, tiles).into_boxed_slice());
        self.kept_bytes += kept.as_deref().map_or(0, <[u8]>::len);
        self.layers[self.grid.layer_index(layer)].insert(key, kept);
        limits::SERIES_BYTES.check(self.kept_bytes as u64)
    }

    fn put_prefix_entries(&mut self, level: u8, leaves: &mut impl FnMut(TileKey) -> Result<Vec<Tile>>) -> Result<()> {
        let (layer, snapshots) = (Layer::cells(level), self.segment.times.len());
        let mut entries = vec![PrefixEntries::new(self.grid, level); snapshots];
        let reach = entries[0].reach(self.layers[self.grid.layer_index(layer)].keys().copied());
        limits::PREFIX_TILES.check(reach.area() / snapshots as u64)?;
        for key in reach.cells().map(|(x, y)| TileKey::new(x, y)) {
            let cells = if level == 0 { leaves(key)? } else { self.totals(layer, key)? };
            let tiles: Vec<Tile> =
                entries.iter_mut().zip(&cells).map(|(running, cells)| running.next(key, cells)).collect();
            self.put(Layer::prefix(level), key, &tiles)?;
        }
        Ok(())
    }

    /// Reads back the counts and sums of a tile above the leaves.
    fn totals(&self, layer: Layer, key: TileKey) -> Result<Vec<Tile>> {
        let mut tracks = Tracks::new();
        if let Some(Some(bytes)) = self.layers[self.grid.layer_index(layer)].get(&key) {
            tracks.fetch(&mut Store::new("series", Box::new(&bytes[..])), 0, Mask::ALL)?;
        }
        let packings = &self.segment.packings;
        tracks.tiles(self.segment.form(layer).up_to(Fields::Totals), packings, 0..packings.len())
    }

    fn lay_out(
        mut self,
        mut leaves: impl FnMut(TileKey) -> Result<Vec<Tile>>,
        origin: usize,
        out: &mut Vec<u8>,
    ) -> Result<Entry> {
        let mut bytes = Vec::new();
        for tiles in std::mem::take(&mut self.layers) {
            let mut listing = Listing::default();
            for block in Vec::from_iter(tiles).chunk_by_mut(|a, b| a.0.block() == b.0.block()) {
                let mut lengths = Vec::new();
                for (key, kept) in &mut *block {
                    interrupt::check();
                    let start = bytes.len();
                    match kept.take() {
                        Some(tile) => bytes.extend_from_slice(&tile),
                        None => bytes.append(&mut self.encode(Layer::LEAVES, &leaves(*key)?)),
                    }
                    limits::SERIES_BYTES.check((origin + out.len() + bytes.len()) as u64)?;
                    lengths.push((*key, (bytes.len() - start) as u32));
                }
                listing.add(block[0].0, origin + out.len());
                write_table(out, lengths.into_iter());
                out.append(&mut bytes);
            }
            self.segment.directories.push(listing.at(origin + out.len()));
            out.extend_from_slice(listing.bytes());
        }
        let head_start = (origin + out.len()) as u32;
        self.segment.write(out);
        limits::SERIES_BYTES.check((origin + out.len()) as u64)?;
        let times = &self.segment.times;
        Ok(Entry { first: times[0], last: times[times.len() - 1], head_start, head_end: (origin + out.len()) as u32 })
    }
}
