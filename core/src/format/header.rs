//! The start of a cube: magic, version, checksum, grid, and where the rest lies.

use serde::{Deserialize, Serialize};

use super::Fields;
use crate::grid::{Kind, Layer};
use crate::interrupt;

pub(super) const MAGIC: &[u8; 3] = b"MRC";
pub const VERSION: u8 = 1;
/// The magic, the version and the checksum.
pub(super) const PREAMBLE_BYTES: usize = 8;

/// The CRC-32 of everything after the preamble.
pub(crate) fn checksum(cube: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    interrupt::pieces(cube.get(PREAMBLE_BYTES..).unwrap_or_default()).for_each(|piece| hasher.update(piece));
    hasher.finalize()
}

/// The checksum that the preamble of `cube` claims.
pub fn stored_checksum(cube: &[u8]) -> Option<u32> {
    cube.get(4..)?.first_chunk().copied().map(u32::from_le_bytes)
}

/// Which fields of its summaries a cube knows. A rollup knows as little as its poorest input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Content {
    #[default]
    Full,
    /// A rollup of cubes with losses cannot tell how many cells hold a reading; `filled` is zero.
    NoFilled,
    /// Built from reports. A count of 1 only marks a cell that has a sum.
    SumsOnly,
}

impl Content {
    pub(crate) fn fields(self, layer: Layer) -> Fields {
        if layer.kind == Kind::Prefix || self == Self::SumsOnly { Fields::Totals } else { Fields::All }
    }
}

/// Where a layer's list of blocks is.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Directory {
    pub offset: u32,
    pub blocks: u32,
}

impl Directory {
    /// A block's number and its offset.
    pub const ENTRY_BYTES: usize = 8;
}

/// What follows the grid.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Header {
    pub content: Content,
    /// Zero if anything is lost, or the cube has sums only.
    pub readings: u64,
    /// The largest difference between a report and the sum of its children.
    pub max_difference: f64,
    pub loss_bytes: u32,
    pub directories: Vec<Directory>,
}
