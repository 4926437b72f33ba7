//! Tiles of 16 × 16 cells: where they lie, and sets of their cells.

mod key;
mod mask;

pub use self::key::{SIDE, TileKey};
pub use self::mask::Mask;
