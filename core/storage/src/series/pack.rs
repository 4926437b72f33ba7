//! Packs cubes or arrays into a series, by turning each tile of their leaves on its side.

use std::collections::BTreeMap;
use std::ops::Range;

use mrcube_base::codec::seal;
use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_space::grid::{Grid, Layer};
use mrcube_space::tiling::TileKey;

use super::format::Layers;
use super::reader::{CHECKSUM_OFFSET, Entry, write_head};
use super::segment::{self, Packings, Segment};
use super::writer::{SegmentWriter, add_readings};
use super::{Format, Time};
use crate::array::Array;
use crate::build::check_leaves;
use crate::format::Cube;
use crate::tile::Tile;

/// The size of a series is estimated from about this many tiles.
const SAMPLED_TILES: usize = 64;

/// The state of the aggregate `mrcube_series`. The rows may come in any order, so it keeps the cubes.
///
/// ```
/// # use mrcube_storage::build::from_rows;
/// # use mrcube_space::grid::Grid;
/// # use mrcube_storage::series::{Packer, Series};
/// let grid = Grid::unit(2, 2)?;
/// let mut packer = Packer::new(grid.clone());
/// for hour in [2, 1] {
///     packer.add(hour, &from_rows(&grid, |x, _| f64::from(x) * hour as f64)?.finish()?, || hour.to_string())?;
/// }
/// assert_eq!(Series::from_bytes(&packer.finish()?)?.ends(), [1, 2]);
/// # Ok::<(), mrcube_base::Error>(())
/// ```
pub struct Packer {
    grid: Grid,
    format: Format,
    cubes: BTreeMap<Time, Box<[u8]>>,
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
        Self { grid, format, cubes: BTreeMap::new(), bytes: 0, next_estimate: limits::SERIES_BYTES.most / 4 }
    }

    /// `name` writes the time for a message.
    pub fn add(&mut self, time: Time, bytes: &[u8], name: impl FnOnce() -> String) -> Result<()> {
        let cube = Cube::from_bytes(bytes)?;
        if *cube.grid() != self.grid {
            return Err(Error::UnlikeCells(self.grid.in_brief_with(cube.grid())));
        }
        self.add_leaves(time, bytes, name)
    }

    /// The same for a cube that has the same cells, whatever its levels. Only its leaves are read, so it needs none.
    pub fn add_leaves(&mut self, time: Time, bytes: &[u8], name: impl FnOnce() -> String) -> Result<()> {
        let cube = Cube::from_bytes(bytes)?;
        self.grid.expect_same_cells(cube.grid())?;
        if !cube.is_intact() {
            return Err(Error::LossInSeries(name()));
        }
        if self.cubes.contains_key(&time) {
            return Err(Error::RepeatedTime(name()));
        }
        limits::SNAPSHOTS.check(self.cubes.len() as u64 + 1)?;
        let mut copy = Vec::with_capacity(bytes.len());
        interrupt::chunks(bytes).for_each(|chunk| copy.extend_from_slice(chunk));
        self.cubes.insert(time, copy.into());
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
        let (mut cubes, segment) = Cubes::open(&layers, sample.map(|(&time, bytes)| (time, &bytes[..])))?;
        let mut writer = SegmentWriter::new(&layers, self.format, segment);
        let (keys, mut packed, mut unpacked) = (cubes.keys()?, 0, 0);
        // An odd step does not keep to one column of each block.
        for &key in keys.iter().step_by((keys.len() / SAMPLED_TILES) | 1) {
            packed += writer.encode(Layer::LEAVES, &cubes.tiles(key)?).len();
            for cube in &mut cubes.0 {
                unpacked += cube.tile_bytes(Layer::LEAVES, key)?.map_or(0, |(bytes, _)| bytes.len());
            }
        }
        Ok(self.bytes as f64 * packed as f64 / unpacked.max(1) as f64)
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
        self.write(cubes.len(), |layers, range, out| {
            let (mut in_segment, segment) = Cubes::open(layers, cubes[range].iter().copied())?;
            let writer = SegmentWriter::new(layers, self.format, segment);
            match writer.write(in_segment.keys()?, |key| in_segment.tiles(key), 0, out) {
                Err(Error::PastLimit { limit, .. }) if *limit == limits::SERIES_BYTES => {
                    Err(self.too_large((limit.most as f64 / self.estimated_bytes()?).min(1.0)))
                }
                written => written,
            }
        })
    }

    /// The series that the cubes of some arrays would make, without making those. Cubes that were added play no part.
    pub fn finish_with_arrays(&self, mut arrays: Vec<(Time, Array)>) -> Result<Vec<u8>> {
        let extent = self.grid.extent(0);
        if arrays.is_empty() || arrays.iter().any(|(_, array)| array.window().hull(extent) != extent) {
            return Err(Error::InvalidArgument("a series needs an array, and none may reach beyond the grid".into()));
        }
        limits::SNAPSHOTS.check(arrays.len() as u64)?;
        arrays.sort_by_key(|&(time, _)| time);
        if let Some(pair) = arrays.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(Error::RepeatedTime(pair[0].0.to_string()));
        }
        self.write(arrays.len(), |layers, range, out| {
            let arrays = &arrays[range];
            let (times, packings) = arrays.iter().map(|(time, array)| (*time, array.packing())).unzip();
            let segment = Segment::new(&layers.grid, times, Packings::new(packings));
            let keys = TileKey::covering(extent).map(|(key, _)| key).collect();
            let tiles = |key| arrays.iter().map(|(_, array)| Ok(Tile::of_values(&array.tile(key)?))).collect();
            SegmentWriter::new(layers, self.format, segment).keeping_leaves().write(keys, tiles, 0, out)
        })
    }

    /// `append` writes the segment of some of the snapshots, and gives its entry and how many readings it has.
    fn write(
        &self,
        snapshots: usize,
        mut append: impl FnMut(&Layers, Range<usize>, &mut Vec<u8>) -> Result<(Entry, u64)>,
    ) -> Result<Vec<u8>> {
        let layers = Layers::new(&self.grid, self.format)?;
        let mut index = vec![Entry::default(); segment::ranges(snapshots).len()];
        let mut out = write_head(&self.grid, self.format, snapshots, 0, &index);
        let mut readings = 0;
        for (range, entry) in segment::ranges(snapshots).zip(&mut index) {
            let written = append(&layers, range, &mut out)?;
            (*entry, readings) = (written.0, add_readings(readings, written.1));
        }
        let head = write_head(&self.grid, self.format, snapshots, readings, &index);
        out[..head.len()].copy_from_slice(&head);
        seal(&mut out, CHECKSUM_OFFSET);
        Ok(out)
    }
}

/// Some microseconds as an SQL interval, rounded down to its largest unit.
fn interval(microseconds: u64) -> String {
    let units = [(86_400_000_000, "day"), (3_600_000_000, "hour"), (60_000_000, "minute"), (1_000_000, "second")];
    let (size, unit) = units.into_iter().find(|unit| unit.0 <= microseconds).unwrap_or((1, "microsecond"));
    format!("{} {unit}{}", microseconds / size, if microseconds / size == 1 { "" } else { "s" })
}

/// The cubes of one segment, in order of time.
struct Cubes<'a>(Vec<Cube<'a>>);

impl<'a> Cubes<'a> {
    /// They come with their segment, which is still to be written.
    fn open(layers: &Layers, cubes: impl Iterator<Item = (Time, &'a [u8])>) -> Result<(Self, Segment)> {
        let opened = cubes.map(|(time, bytes)| Ok((time, Cube::from_bytes(bytes)?)));
        let (times, cubes): (Vec<Time>, Vec<Cube>) = opened.collect::<Result<_>>()?;
        let segment = Segment::new(&layers.grid, times, Packings::new(cubes.iter().map(Cube::packing).collect()));
        Ok((Self(cubes), segment))
    }

    /// The tiles of leaves that any of them has, in order.
    fn keys(&mut self) -> Result<Vec<TileKey>> {
        let mut keys = Vec::new();
        for cube in &mut self.0 {
            keys.extend(cube.keys(Layer::LEAVES)?);
            interrupt::sort_by_key(&mut keys, |&key| key);
            keys.dedup();
        }
        Ok(keys)
    }

    /// One tile of leaves from each.
    fn tiles(&mut self, key: TileKey) -> Result<Vec<Tile>> {
        let checked = |cube: &mut Cube| {
            let tile = cube.tile(Layer::LEAVES, key)?;
            check_leaves(&tile, key, cube.grid()).map(|()| tile)
        };
        self.0.iter_mut().map(checked).collect()
    }
}
