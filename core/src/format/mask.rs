//! Tiles of 16 × 16 cells: where they are, and sets of their cells.

use std::ops::{BitAnd, BitOr, Not};

use crate::Result;
use crate::codec::Cursor;
use crate::grid::Rect;

/// Cells along the side of a tile, and tiles along the side of a block.
pub const SIDE: u32 = 16;

/// The place of (x, y) in its square of 16 × 16, row by row.
#[inline]
fn slot(x: u32, y: u32) -> u8 {
    (y % SIDE * SIDE + x % SIDE) as u8
}

/// Names a tile of some layer. Keys sort in storage order: by block, then row by row within it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TileKey(u64);

impl TileKey {
    /// The tile in column `x` and row `y` of tiles.
    #[inline]
    pub fn new(x: u32, y: u32) -> Self {
        Self::in_block(((y / SIDE) << 16) | (x / SIDE), slot(x, y))
    }

    #[inline]
    pub(super) fn in_block(block: u32, slot: u8) -> Self {
        Self(u64::from(block) << 8 | u64::from(slot))
    }

    /// The tile that holds the cell (x, y), and the cell's slot in it.
    #[inline]
    pub fn of_cell(x: u32, y: u32) -> (Self, u8) {
        (Self::new(x / SIDE, y / SIDE), slot(x, y))
    }

    pub(super) fn block(self) -> u32 {
        (self.0 >> 8) as u32
    }

    pub(super) fn slot(self) -> u8 {
        self.0 as u8
    }

    /// The tile's column and row.
    #[inline]
    pub fn position(self) -> (u32, u32) {
        let slot = u32::from(self.slot());
        ((self.block() & 0xffff) * SIDE + slot % SIDE, (self.block() >> 16) * SIDE + slot / SIDE)
    }

    /// The tile that holds this tile's ancestors, on a level whose cells span `span` of its own.
    pub fn above(self, span: u32) -> Self {
        let (x, y) = self.position();
        Self::new(x / span, y / span)
    }

    /// The cell in `slot`.
    #[inline]
    pub fn cell(self, slot: u8) -> (u32, u32) {
        let (x, y) = self.position();
        (x * SIDE + u32::from(slot) % SIDE, y * SIDE + u32::from(slot) / SIDE)
    }

    /// The tile's cells, even those past the edge of the grid.
    #[inline]
    pub fn rect(self) -> Rect {
        let (x0, y0) = self.cell(0);
        Rect { x0, y0, x1: x0 + SIDE, y1: y0 + SIDE }
    }

    /// The tile's cells that lie in `rect`.
    #[inline]
    pub fn mask(self, rect: Rect) -> Mask {
        self.rect().intersect(rect).map_or(Mask::NONE, Mask::of_rect)
    }

    /// The tiles that `rect` overlaps, each with its cells in `rect`.
    #[inline]
    pub fn covering(rect: Rect) -> impl Iterator<Item = (Self, Mask)> {
        rect.coarsen(SIDE).cells().map(|(x, y)| Self::new(x, y)).map(move |key| (key, key.mask(rect)))
    }
}

/// A set of slots.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mask([u64; 4]);

/// The first byte of a stored mask. Below `BITMAP`, it is the length of a list of slots.
const BITMAP: u8 = 32;
const FULL: u8 = 33;
const CORNER: u8 = 34;

impl Mask {
    pub const NONE: Self = Self([0; 4]);
    pub const ALL: Self = Self([u64::MAX; 4]);
    pub(super) const MAX_BYTES: usize = 33;

    /// The slots of a rectangle that lies within one tile.
    #[inline]
    pub fn of_rect(rect: Rect) -> Self {
        let row = ((1u64 << (rect.x1 - rect.x0)) - 1) << (rect.x0 % SIDE);
        let mut words = [0; 4];
        for y in rect.y0..rect.y1 {
            words[(y % SIDE / 4) as usize] |= row << (y % 4 * SIDE);
        }
        Self(words)
    }

    /// The slots from the first up to and including `last`, in both directions.
    fn corner(last: u8) -> Self {
        Self::of_rect(Rect { x0: 0, y0: 0, x1: u32::from(last) % SIDE + 1, y1: u32::from(last) / SIDE + 1 })
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn contains(&self, slot: u8) -> bool {
        self.0[usize::from(slot / 64)] >> (slot % 64) & 1 == 1
    }

    #[inline]
    pub fn insert(&mut self, slot: u8) {
        self.0[usize::from(slot / 64)] |= 1 << (slot % 64);
    }

    #[inline]
    pub fn remove(&mut self, slot: u8) {
        self.0[usize::from(slot / 64)] &= !(1 << (slot % 64));
    }

    /// How many members come before `slot`.
    #[inline]
    pub fn rank(&self, slot: u8) -> usize {
        let (word, bit) = (usize::from(slot / 64), slot % 64);
        let before: u32 = self.0[..word].iter().map(|word| word.count_ones()).sum();
        (before + (self.0[word] & ((1 << bit) - 1)).count_ones()) as usize
    }

    #[inline]
    pub fn slots(self) -> impl Iterator<Item = u8> + Clone {
        let (mut index, mut word) = (0, self.0[0]);
        std::iter::from_fn(move || {
            while word == 0 {
                index += 1;
                word = *self.0.get(index)?;
            }
            let bit = word.trailing_zeros() as usize;
            word &= word - 1;
            Some((index * 64 + bit) as u8)
        })
    }

    /// The indexes of those of up to 256 `items` that pass `test`.
    pub(super) fn matching<T>(items: &[T], test: impl Fn(&T) -> bool) -> Self {
        let mut words = [0; 4];
        for (word, items) in words.iter_mut().zip(items.chunks(64)) {
            *word = items.iter().rev().fold(0, |word, item| word << 1 | u64::from(test(item)));
        }
        Self(words)
    }

    /// The first `len` slots.
    #[inline]
    pub(super) fn first(len: usize) -> Self {
        Self(std::array::from_fn(|word| {
            u64::MAX.checked_shr(64 - len.saturating_sub(64 * word).min(64) as u32).unwrap_or(0)
        }))
    }

    /// The ranks that the members of `subset` have in this set, as a set.
    #[inline]
    pub(super) fn ranks(self, subset: Self) -> Self {
        if self == Self::ALL {
            return subset;
        }
        if subset & self == self {
            return Self::first(self.len());
        }
        // Whole rows from the first, as at the bottom edge of a grid, leave ranks equal to slots.
        if self == Self::first(self.len()) {
            return subset & self;
        }
        let (mut ranks, mut before) = (Self::NONE, 0);
        for (word, wanted) in self.0.into_iter().zip(subset.0) {
            let mut wanted = wanted & word;
            while wanted != 0 {
                ranks.insert((before + (word & (wanted - 1) & !wanted).count_ones()) as u8);
                wanted &= wanted - 1;
            }
            before += word.count_ones();
        }
        ranks
    }

    pub(super) fn to_bitmap(self) -> [u8; 32] {
        std::array::from_fn(|byte| (self.0[byte / 8] >> (byte % 8 * 8)) as u8)
    }

    /// Reads up to 32 bytes of bits.
    #[inline]
    pub(super) fn from_bitmap(bytes: &[u8]) -> Self {
        let mut padded = [0; 32];
        padded[..bytes.len()].copy_from_slice(bytes);
        let (words, _) = padded.as_chunks();
        Self(std::array::from_fn(|word| u64::from_le_bytes(words[word])))
    }

    /// Writes the shortest form.
    pub(super) fn write(self, out: &mut Vec<u8>) {
        let len = self.len();
        if len == 256 {
            return out.push(FULL);
        }
        match self.slots().last() {
            Some(last) if len > 1 && self == Self::corner(last) => out.extend([CORNER, last]),
            _ if len < BITMAP.into() => out.extend([len as u8].into_iter().chain(self.slots())),
            _ => out.extend([BITMAP].into_iter().chain(self.to_bitmap())),
        }
    }

    #[inline]
    pub(super) fn read(cursor: &mut Cursor) -> Result<Self> {
        match cursor.byte()? {
            FULL => Ok(Self::ALL),
            CORNER => cursor.byte().map(Self::corner),
            BITMAP => cursor.take(32).map(Self::from_bitmap),
            len @ ..BITMAP => Ok(cursor.take(len.into())?.iter().copied().collect()),
            _ => Err(cursor.damaged("a mask has an unknown form")),
        }
    }
}

impl FromIterator<u8> for Mask {
    fn from_iter<I: IntoIterator<Item = u8>>(slots: I) -> Self {
        let mut mask = Self::NONE;
        slots.into_iter().for_each(|slot| mask.insert(slot));
        mask
    }
}

impl BitAnd for Mask {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl BitOr for Mask {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl Not for Mask {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self(self.0.map(|word| !word))
    }
}
