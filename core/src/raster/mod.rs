//! PostGIS rasters: one band to a cube, tiles to a cube, and back.

mod mosaic;
mod wkb;

pub use self::mosaic::Mosaic;
pub use self::wkb::{Band, to_hex, to_wkb};
