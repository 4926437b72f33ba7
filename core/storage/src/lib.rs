//! The bytes of cubes, series and arrays: building, checking and reading them.

#![forbid(unsafe_code)]

pub mod archive;
pub mod array;
pub mod build;
pub mod format;
pub mod pieces;
pub mod series;
pub mod tile;
pub mod values;
