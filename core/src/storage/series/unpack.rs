//! Makes cubes from a series, by building them again from its leaves.

use std::borrow::Cow;
use std::ops::Range;

use super::pack::{add_readings, write_segment};
use super::reader::{CHECKSUM_OFFSET, write_head};
use super::segment::Segment;
use super::tracks::Tracks;
use super::{During, Series, Time};
use crate::base::codec::Cursor;
use crate::exact::summary::Summary;
use crate::space::grid::Layer;
use crate::space::tiling::{Mask, TileKey};
use crate::storage::build::{assemble, check_leaves};
use crate::storage::format::{Buffers, Cube, Form, TileView, Writer, write_tile};
use crate::storage::tile::Tile;
use crate::{Error, Result, interrupt, limits};

/// Snapshots are unpacked together as long as they have no more tiles than this between them.
const TILES_AT_ONCE: usize = 1 << 17;

/// The leaves of one snapshot, as stored tiles in order.
#[derive(Clone, Default)]
struct Leaves {
    bytes: Vec<u8>,
    /// Where each starts.
    tiles: Vec<(TileKey, usize)>,
}

impl Series<'_> {
    /// Calls `each` with the snapshots `during` some time, in order. Each is the cube that went in.
    pub fn for_each_cube(&mut self, during: During, mut each: impl FnMut(Time, Writer) -> Result<()>) -> Result<()> {
        self.for_each_segment(during, |series, segment, window| series.unpack(segment, window, &mut each))
    }

    fn unpack(
        &mut self,
        segment: &Segment,
        window: Range<usize>,
        each: &mut impl FnMut(Time, Writer) -> Result<()>,
    ) -> Result<()> {
        let keys = self.leaf_keys(segment)?;
        let at_once = (TILES_AT_ONCE / keys.len().max(1)).max(1);
        for batch in window.clone().step_by(at_once).map(|start| start..window.end.min(start + at_once)) {
            for (time, Leaves { bytes, tiles }) in batch.clone().zip(self.leaves(segment, &keys, batch)?) {
                let form = Form { packing: segment.packings.of(time), ..Form::PLAIN };
                let tile = |key| {
                    let start = tiles[tiles.partition_point(|tile| tile.0 < key)].1;
                    Ok(Cow::Owned(TileView::new(&bytes[start..], form)?.to_tile()))
                };
                let keys = tiles.iter().map(|tile| tile.0).collect();
                each(segment.times[time], assemble(self.grid(), form.packing, keys, tile)?)?;
            }
        }
        Ok(())
    }

    /// The leaves at each of some times.
    fn leaves(&mut self, segment: &Segment, keys: &[TileKey], batch: Range<usize>) -> Result<Vec<Leaves>> {
        let (mut all, mut tracks) = (vec![Leaves::default(); batch.len()], Tracks::new());
        for &key in keys {
            self.fetch(segment, (Layer::LEAVES, key), Mask::ALL, &mut tracks)?;
            for ((time, tile), leaves) in batch.clone().zip(tiles_of(&tracks, segment, batch.clone())?).zip(&mut all) {
                if !tile.present().is_empty() {
                    check_leaves(&tile, key, self.grid())
                        .map_err(|_| damaged("a cell is off the grid or impossible"))?;
                    leaves.tiles.push((key, leaves.bytes.len()));
                    write_tile(&tile, Form { packing: segment.packings.of(time), ..Form::PLAIN }, &mut leaves.bytes);
                    limits::CUBE_BYTES.check(leaves.bytes.len() as u64)?;
                }
            }
        }
        Ok(all)
    }

    /// The cube of all the readings `during` some time, or `None` if there is no snapshot then.
    pub fn rollup(&mut self, during: During) -> Result<Option<Writer>> {
        let (mut segments, mut keys) = (Vec::new(), Vec::new());
        for number in super::segment::within(&self.index, during, |(entry, _)| [entry.first, entry.last]) {
            let segment = self.segment(number)?;
            let window = super::segment::within(&segment.times, during, |&time| [time; 2]);
            if !window.is_empty() {
                keys.extend(self.leaf_keys(&segment)?);
                interrupt::sort_by_key(&mut keys, |&key| key);
                keys.dedup();
                segments.push((segment, window));
            }
        }
        if segments.is_empty() {
            return Ok(None);
        }
        let (grid, mut tracks) = (self.grid().clone(), Tracks::new());
        let rolled = assemble(&grid, None, keys, |key| {
            let mut tile = Tile::default();
            for (segment, window) in &segments {
                self.fetch(segment, (Layer::LEAVES, key), key.mask(grid.extent(0)), &mut tracks)?;
                roll_into(&mut tile, &tracks, segment, window.clone())?;
            }
            Ok(Cow::Owned(tile))
        });
        rolled.map(Some)
    }
}

/// The tile at each of some times.
fn tiles_of(tracks: &Tracks, segment: &Segment, batch: Range<usize>) -> Result<Vec<Tile>> {
    let (mut tiles, mut buffers) = (vec![Tile::default(); batch.len()], Buffers::new());
    let mut values = vec![[f64::NAN; 256]; batch.len()];
    for slot in tracks.present.slots() {
        let track = tracks.get(slot, segment.form(Layer::LEAVES), &segment.packings)?;
        track.for_each_reading(&mut buffers, |time, reading| {
            if batch.contains(&time) {
                values[time - batch.start][usize::from(slot)] = reading;
            }
        });
        track.for_each_summary(|time, columns, index| {
            if batch.contains(&time) {
                tiles[time - batch.start].set(slot, columns.get(index));
            }
        });
    }
    for (tile, values) in tiles.iter_mut().zip(&values) {
        let summaries = std::mem::replace(tile, Tile::of_values(values));
        tile.overlay(&summaries);
    }
    Ok(tiles)
}

/// Adds the readings in a window of times to `tile`.
fn roll_into(tile: &mut Tile, tracks: &Tracks, segment: &Segment, window: Range<usize>) -> Result<()> {
    let mut buffers = Buffers::new();
    for slot in tracks.present.slots() {
        let track = tracks.get(slot, segment.form(Layer::LEAVES), &segment.packings)?;
        let [start, end] = [window.start, window.end].map(|time| (track.singles & Mask::first(time)).len());
        let readings = &track.readings(&mut buffers)[start..end];
        if !readings.iter().all(|reading| reading.is_finite()) {
            return Err(damaged("a reading is not finite"));
        }
        tile.overlay_summary(slot, Summary { filled: 1, ..Summary::of(readings) });
        track.for_each_summary(|time, columns, index| {
            if window.contains(&time) {
                tile.overlay_summary(slot, columns.get(index));
            }
        });
    }
    Ok(())
}

fn damaged(cause: &str) -> Error {
    Error::Damaged { what: "series", cause: cause.into() }
}

/// Checks bytes that come from outside. The test is to unpack each segment and pack it again, and to get
/// the same bytes. So whatever passes is canonical.
pub fn validate(bytes: &[u8]) -> Result<()> {
    limits::SERIES_BYTES.check(bytes.len() as u64)?;
    let mut series = Series::from_bytes(bytes)?;
    Cursor::new("series", &bytes[CHECKSUM_OFFSET..]).checksum()?;
    let ensure = |holds: bool| if holds { Ok(()) } else { Err(damaged("its parts do not agree with each other")) };

    let index: Vec<_> = series.index.iter().map(|&(entry, _)| entry).collect();
    let head = write_head(series.grid(), series.snapshots() as usize, series.readings(), &index);
    ensure(bytes.get(CHECKSUM_OFFSET + 4..head.len()) == Some(&head[CHECKSUM_OFFSET + 4..]))?;
    ensure(index.is_sorted_by(|a, b| a.last < b.first))?;
    let (mut offset, mut readings) = (head.len(), 0);
    for (number, &entry) in index.iter().enumerate() {
        let (segment, mut cubes, mut held) = (series.segment(number)?, Vec::new(), 0);
        ensure(segment.times.is_sorted_by(|a, b| a < b))?;
        series.unpack(&segment, 0..segment.times.len(), &mut |time, cube: Writer| {
            let cube = cube.finish()?;
            readings = add_readings(readings, Cube::from_bytes(&cube)?.readings().unwrap_or(0));
            held += cube.len() as u64;
            cubes.push((time, cube));
            limits::STATE_BYTES.check(held)
        })?;
        let (cubes, mut packed): (Vec<_>, _) =
            (cubes.iter().map(|(time, cube)| (*time, &cube[..])).collect(), Vec::new());
        ensure(
            write_segment(series.grid(), &cubes, offset, &mut packed)? == entry && bytes[offset..].starts_with(&packed),
        )?;
        offset += packed.len();
    }
    ensure(offset == bytes.len() && readings == series.readings())
}
