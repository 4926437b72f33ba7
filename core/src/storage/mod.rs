//! The bytes of cubes and series: building, checking and reading them.

pub mod build;
pub mod format;
pub mod series;
pub mod tile;
