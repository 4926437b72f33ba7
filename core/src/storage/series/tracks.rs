//! A tile of a segment: which cells have a track, the length of each, and the tracks.
//!
//! The tracks lie along a Z-shaped curve, so that neighbours in either direction share a TOAST chunk.
//! One that equals the track before it has the length 0, which makes a dry or frozen tile small.

use std::ops::Range;

use super::segment::Packings;
use super::track::{Track, TrackView};
use crate::Result;
use crate::exact::kernels::GROUP_SLACK;
use crate::space::tiling::Mask;
use crate::storage::format::{Form, Integers, Store};

/// A fetch spends most of its time waiting for memory, unless it says this far ahead what it will read.
const STRETCHES_AHEAD: usize = 4;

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
    /// Where they lie in the series. Tracks that adjoin are in one stretch.
    stretches: Vec<Range<usize>>,
}

impl Tracks {
    pub fn new() -> Self {
        Self { present: Mask::NONE, starts: [0; 256], bytes: Vec::new(), stretches: Vec::new() }
    }

    /// Fetches the `wanted` tracks of the tile at `offset`, and no others.
    pub fn fetch(&mut self, store: &mut Store, offset: usize, wanted: Mask) -> Result<()> {
        let table_len = usize::from(u16::from_le_bytes(store.cursor(offset, 2)?.array()?));
        let (table, mut lengths) = (&mut store.cursor(offset + 2, table_len)?, [0; 256]);
        let stored = Mask::read(table)?;
        let lengths = Integers::read(table, stored.len())?.gather(Mask::first(stored.len()), &mut lengths);
        self.present = stored & wanted;
        self.locate(offset + 2 + table_len, stored, lengths);

        self.bytes.clear();
        store.read_ahead(&self.stretches);
        let mut ahead = self.stretches.iter();
        for (index, stretch) in self.stretches.iter().enumerate() {
            let later = ahead.by_ref().take(if index == 0 { STRETCHES_AHEAD } else { 1 });
            later.for_each(|later| store.expect(later.start, later.len()));
            store.append(stretch.clone(), &mut self.bytes)?;
        }
        self.bytes.extend([0; GROUP_SLACK]);
        Ok(())
    }

    /// Finds the stretches of the tracks that are to be present, and where each track will start among them.
    fn locate(&mut self, first: usize, stored: Mask, lengths: &[i64]) {
        self.stretches.clear();
        let (mut track, mut total) = (first..first, 0);
        for (slot, &length) in ORDER.into_iter().filter(|&slot| stored.contains(slot)).zip(lengths) {
            if length != 0 {
                track = track.end..track.end + length as u32 as usize;
            }
            if !self.present.contains(slot) {
                continue;
            }
            match self.stretches.last_mut() {
                Some(last) if last.end >= track.start => {
                    total += track.end - std::mem::replace(&mut last.end, track.end)
                }
                _ => {
                    total += track.len();
                    self.stretches.push(track.clone());
                }
            }
            self.starts[usize::from(slot)] = (total - track.len()) as u32;
        }
    }

    /// The track of a cell that is [present](Self::present).
    #[inline(always)]
    pub fn get<'a>(&'a self, slot: u8, form: Form, packings: &'a Packings) -> Result<TrackView<'a>> {
        TrackView::new(&self.bytes[self.starts[usize::from(slot)] as usize..], form, packings)
    }
}
