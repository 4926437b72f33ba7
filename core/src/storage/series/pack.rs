//! Packs cubes into a series, by turning each of their tiles on its side.

use std::collections::BTreeMap;

use super::format::Layers;
use super::reader::{CHECKSUM_OFFSET, Entry, write_head};
use super::segment::{self, Packings, Segment};
use super::track::Track;
use super::{Format, Time, patch, tracks};
use crate::base::codec::seal;
use crate::space::grid::{Grid, Layer};
use crate::space::tiling::{Mask, TileKey};
use crate::storage::format::{Buffers, Cube, Fields, Listing, write_table};
use crate::{Error, Result, interrupt, limits};

/// The size of a series is estimated from about this many tiles.
const SAMPLED_TILES: usize = 64;

/// The state of the aggregate `mrcube_series`. The rows may come in any order, so it keeps the cubes.
///
/// ```
/// # use mrcube_core::storage::build::from_rows;
/// # use mrcube_core::space::grid::Grid;
/// # use mrcube_core::engine::query::Interpolation;
/// # use mrcube_core::storage::series::{ALWAYS, Packer, Series};
/// let grid = Grid::unit(2, 2)?;
/// let mut packer = Packer::new(grid.clone());
/// for hour in [2, 1] {
///     packer.add(hour, &from_rows(&grid, |x, _| f64::from(x) * hour as f64)?.finish()?, || hour.to_string())?;
/// }
/// let (bytes, mut values) = (packer.finish()?, Vec::new());
/// let mut keep = |_: &[i64], some: &[f64]| values.extend_from_slice(some);
/// Series::from_bytes(&bytes)?.values_at([1.5, 0.5], Interpolation::Nearest, ALWAYS, &mut keep)?;
/// assert_eq!(values, [1.0, 2.0]);
/// # Ok::<(), mrcube_core::Error>(())
/// ```
pub struct Packer {
    grid: Grid,
    format: Format,
    cubes: BTreeMap<Time, Box<[u8]>>,
    readings: u64,
    bytes: u64,
    /// When the cubes have this many bytes, it is time to see again whether they will fit.
    next_estimate: u64,
}

impl Packer {
    pub fn new(grid: Grid) -> Self {
        Self::in_format(grid, Format::Canonical)
    }

    pub fn in_format(grid: Grid, format: Format) -> Self {
        // A series of very few snapshots is several times their size.
        Self {
            grid,
            format,
            cubes: BTreeMap::new(),
            readings: 0,
            bytes: 0,
            next_estimate: limits::SERIES_BYTES.most / 4,
        }
    }

    /// `name` writes the time for a message.
    pub fn add(&mut self, time: Time, bytes: &[u8], name: impl FnOnce() -> String) -> Result<()> {
        let cube = Cube::from_bytes(bytes)?;
        if *cube.grid() != self.grid {
            return Err(Error::UnlikeCells(self.grid.in_brief_with(cube.grid())));
        }
        let Some(readings) = cube.readings() else { return Err(Error::LossInSeries(name())) };
        if self.cubes.contains_key(&time) {
            return Err(Error::RepeatedTime(name()));
        }
        limits::SNAPSHOTS.check(self.cubes.len() as u64 + 1)?;
        let mut copy = Vec::with_capacity(bytes.len());
        interrupt::pieces(bytes).for_each(|piece| copy.extend_from_slice(piece));
        self.cubes.insert(time, copy.into());
        self.readings = add_readings(self.readings, readings);
        self.bytes += bytes.len() as u64;
        if self.bytes >= self.next_estimate {
            self.next_estimate = self.bytes + self.bytes / 8;
            self.check_estimate()?;
        }
        Ok(())
    }

    /// Fails if the cubes so far are surely too many, for the series or for this state.
    fn check_estimate(&self) -> Result<()> {
        let (most, most_state) = (limits::SERIES_BYTES.most as f64, limits::STATE_BYTES.most as f64 * 0.8);
        let excess = (self.estimated_bytes()? / most).max(self.bytes as f64 / most_state);
        if excess > 1.05 { Err(self.too_large(1.0 / excess)) } else { Ok(()) }
    }

    fn estimated_bytes(&self) -> Result<f64> {
        let sample = self.cubes.iter().take(segment::ranges(self.cubes.len()).next().map_or(0, |range| range.end));
        let layers = Layers::new(&self.grid, self.format)?;
        let mut transposer = Transposer::new(&layers, self.format, sample.map(|(&time, bytes)| (time, &bytes[..])))?;
        let (keys, mut packed, mut unpacked) = (transposer.keys(Layer::LEAVES)?, Vec::new(), 0);
        // An odd step does not keep to one column of each block.
        for &key in keys.iter().step_by((keys.len() / SAMPLED_TILES) | 1) {
            transposer.write_tile(Layer::LEAVES, key, &mut packed)?;
            for cube in &mut transposer.cubes {
                unpacked += cube.tile_bytes(Layer::LEAVES, key)?.map_or(0, |(bytes, _)| bytes.len());
            }
        }
        Ok(self.bytes as f64 * packed.len() as f64 / unpacked.max(1) as f64)
    }

    /// The error for cubes of which only `share` would fit.
    fn too_large(&self, share: f64) -> Error {
        let times: Vec<Time> = self.cubes.keys().copied().collect();
        let step = times.windows(2).map(|pair| pair[1].abs_diff(pair[0])).min().unwrap_or(0);
        let fitting = ((times.len() as f64 * share * 0.9) as u64).max(1);
        Error::SeriesTooLarge { fitting, interval: interval(fitting.saturating_mul(step)) }
    }

    /// There must be a cube.
    pub fn finish(&self) -> Result<Vec<u8>> {
        let cubes: Vec<(Time, &[u8])> = self.cubes.iter().map(|(&time, bytes)| (time, &bytes[..])).collect();
        let layers = Layers::new(&self.grid, self.format)?;
        let mut index = vec![Entry::default(); segment::ranges(cubes.len()).len()];
        let mut out = write_head(&self.grid, self.format, cubes.len(), self.readings, &index);
        for (range, entry) in segment::ranges(cubes.len()).zip(&mut index) {
            *entry = match write_segment(&layers, self.format, &cubes[range], 0, &mut out) {
                Err(Error::PastLimit { limit, .. }) if *limit == limits::SERIES_BYTES => {
                    return Err(self.too_large((limit.most as f64 / self.estimated_bytes()?).min(1.0)));
                }
                entry => entry?,
            };
        }
        let head = write_head(&self.grid, self.format, cubes.len(), self.readings, &index);
        out[..head.len()].copy_from_slice(&head);
        seal(&mut out, CHECKSUM_OFFSET);
        Ok(out)
    }
}

/// The count of readings stops where a `bigint` does.
pub(super) fn add_readings(total: u64, more: u64) -> u64 {
    total.saturating_add(more).min(i64::MAX as u64)
}

/// Some microseconds as an SQL interval, rounded down to its largest unit.
fn interval(microseconds: u64) -> String {
    let units = [(86_400_000_000, "day"), (3_600_000_000, "hour"), (60_000_000, "minute"), (1_000_000, "second")];
    let (size, unit) = units.into_iter().find(|unit| unit.0 <= microseconds).unwrap_or((1, "microsecond"));
    format!("{} {unit}{}", microseconds / size, if microseconds / size == 1 { "" } else { "s" })
}

/// Appends the segment of some cubes, in order of time, to `out`, which starts `origin` bytes into the series.
pub(super) fn write_segment(
    layers: &Layers,
    format: Format,
    cubes: &[(Time, &[u8])],
    origin: usize,
    out: &mut Vec<u8>,
) -> Result<Entry> {
    let (mut transposer, mut tiles) = (Transposer::new(layers, format, cubes.iter().copied())?, Vec::new());
    for layer in layers.grid.layers() {
        let mut listing = Listing::default();
        for block in transposer.keys(layer)?.chunk_by(|a, b| a.block() == b.block()) {
            let mut lengths = Vec::new();
            for &key in block {
                let start = tiles.len();
                transposer.write_tile(layer, key, &mut tiles)?;
                limits::SERIES_BYTES.check((origin + out.len() + tiles.len()) as u64)?;
                lengths.push((key, (tiles.len() - start) as u32));
            }
            listing.add(block[0], origin + out.len());
            write_table(out, lengths.into_iter());
            out.append(&mut tiles);
        }
        transposer.segment.directories.push(listing.at(origin + out.len()));
        out.extend_from_slice(listing.bytes());
    }
    let head_start = (origin + out.len()) as u32;
    transposer.segment.write(out);
    limits::SERIES_BYTES.check((origin + out.len()) as u64)?;
    Ok(Entry { first: cubes[0].0, last: cubes[cubes.len() - 1].0, head_start, head_end: (origin + out.len()) as u32 })
}

/// Makes the tiles of one segment from those of its cubes.
struct Transposer<'a> {
    layers: &'a Layers,
    patches: Option<patch::Writer>,
    cubes: Vec<Cube<'a>>,
    segment: Segment,
    /// By slot.
    tracks: Vec<Track>,
    buffers: Box<Buffers>,
}

impl<'a> Transposer<'a> {
    fn new(layers: &'a Layers, format: Format, cubes: impl Iterator<Item = (Time, &'a [u8])>) -> Result<Self> {
        let opened = cubes.map(|(time, bytes)| Ok((time, Cube::from_bytes(bytes)?)));
        let (times, cubes): (Vec<Time>, Vec<Cube>) = opened.collect::<Result<_>>()?;
        let segment = Segment::new(&layers.grid, times, Packings::new(cubes.iter().map(Cube::packing).collect()));
        let patches = (format == Format::Compact).then(patch::Writer::default);
        Ok(Self {
            layers,
            patches,
            cubes,
            segment,
            tracks: vec![Track::default(); 256],
            buffers: Box::new(Buffers::new()),
        })
    }

    /// The tiles that any of the cubes has, in order.
    fn keys(&mut self, layer: Layer) -> Result<Vec<TileKey>> {
        let mut keys = Vec::new();
        for cube in &mut self.cubes {
            keys.extend(cube.keys(self.layers.in_cube(layer))?);
            interrupt::sort_by_key(&mut keys, |&key| key);
            keys.dedup();
        }
        Ok(keys)
    }

    fn write_tile(&mut self, layer: Layer, key: TileKey, out: &mut Vec<u8>) -> Result<()> {
        let mut present = Mask::NONE;
        for (time, cube) in (0..=u8::MAX).zip(&mut self.cubes) {
            let Some(view) = cube.view(self.layers.in_cube(layer), key, Fields::All)? else { continue };
            present = present | view.singles | view.multiples;
            let readings = view.readings.gather(Mask::first(view.singles.len()), &mut self.buffers);
            for (slot, &reading) in view.singles.slots().zip(readings) {
                self.tracks[usize::from(slot)].push_reading(time, reading);
            }
            if let Some(columns) = &view.summaries {
                for (slot, index) in view.multiples.slots().zip(0..=u8::MAX) {
                    self.tracks[usize::from(slot)].push_summary(time, columns.get(index));
                }
            }
        }
        let patches = self.patches.as_mut().filter(|_| layer == Layer::LEAVES);
        tracks::write((&self.tracks, present), (self.segment.form(layer), &self.segment.packings), patches, out);
        present.slots().for_each(|slot| self.tracks[usize::from(slot)].clear());
        Ok(())
    }
}
