//! A tile of a segment: which cells have a track, the length of each, and the tracks.
//!
//! The tracks lie along a Z-shaped curve, so that neighbours in either direction share a TOAST chunk.
//! One that equals the track before it has the length 0, which makes a dry or frozen tile small.

use super::segment::Packings;
use super::track::{Track, TrackView};
use crate::Result;
use crate::format::{Form, Integers, Store};
use crate::kernels::GROUP_SLACK;
use crate::tile::Mask;

/// The slots in the order of their tracks. The bits of a place are those of x and y in turn.
const ORDER: [u8; 256] = {
    let (mut order, mut place) = ([0; 256], 0);
    while place < 256 {
        let mut bit = 0;
        while bit < 8 {
            order[place] |= ((place >> bit & 1) << (bit / 2 + bit % 2 * 4)) as u8;
            bit += 1;
        }
        place += 1;
    }
    order
};

/// Appends a tile that has the tracks of the cells in `present`. `tracks` is by slot.
pub(super) fn write(tracks: &[Track], present: Mask, form: Form, packings: &Packings, out: &mut Vec<u8>) {
    let (mut bytes, mut lengths, mut previous) = (Vec::new(), Vec::new(), 0..0);
    for slot in ORDER.into_iter().filter(|&slot| present.contains(slot)) {
        let start = bytes.len();
        tracks[usize::from(slot)].write(form, packings, &mut bytes);
        if bytes[start..] == bytes[previous.clone()] {
            bytes.truncate(start);
        } else {
            previous = start..bytes.len();
        }
        lengths.push((bytes.len() - start) as i64);
    }
    let mut table = Vec::new();
    present.write(&mut table);
    Integers::write(&mut table, &lengths);
    out.extend((table.len() as u16).to_le_bytes());
    out.append(&mut table);
    out.append(&mut bytes);
}

/// Some tracks of one tile, copied out of the series. One of these serves a whole walk.
pub(super) struct Tracks {
    /// The cells whose tracks are here.
    pub present: Mask,
    starts: [u32; 256],
    bytes: Vec<u8>,
}

impl Tracks {
    pub fn new() -> Self {
        Self { present: Mask::NONE, starts: [0; 256], bytes: Vec::new() }
    }

    /// Fetches the `wanted` tracks of the tile at `offset`, and no others.
    pub fn fetch(&mut self, store: &mut Store, offset: usize, wanted: Mask) -> Result<()> {
        let table_len = usize::from(u16::from_le_bytes(store.cursor(offset, 2)?.array()?));
        let (table, mut lengths) = (&mut store.cursor(offset + 2, table_len)?, [0; 256]);
        let stored = Mask::read(table)?;
        let lengths = Integers::read(table, stored.len())?.gather(Mask::first(stored.len()), &mut lengths);
        self.present = stored & wanted;
        self.bytes.clear();

        // `stretch` is what is wanted and not yet copied. It grows for as long as wanted tracks adjoin.
        let first = offset + 2 + table_len;
        let (mut track, mut stretch) = (first..first, first..first);
        for (slot, &length) in ORDER.into_iter().filter(|&slot| stored.contains(slot)).zip(lengths) {
            if length != 0 {
                track = track.end..track.end + length as u32 as usize;
            }
            if !wanted.contains(slot) {
                continue;
            }
            if track.start > stretch.end {
                store.append(stretch, &mut self.bytes)?;
                stretch = track.clone();
            }
            stretch.end = track.end;
            self.starts[usize::from(slot)] = (self.bytes.len() + track.start - stretch.start) as u32;
        }
        store.append(stretch, &mut self.bytes)?;
        self.bytes.extend([0; GROUP_SLACK]);
        Ok(())
    }

    /// The track of a cell that is [present](Self::present).
    #[inline]
    pub fn get<'a>(&'a self, slot: u8, form: Form, packings: &'a Packings) -> Result<TrackView<'a>> {
        TrackView::new(&self.bytes[self.starts[usize::from(slot)] as usize..], form, packings)
    }
}
