//! Multiresolution cubes, with no knowledge of PostgreSQL.
//!
//! Each row of modules uses only the rows above it:
//!
//! 1. [`error`], [`limits`], [`interrupt`], [`codec`]
//! 2. [`grid`], [`exact`], [`summary`], [`runs`], [`tile`], [`loss`]
//! 3. [`region`], [`mod@format`]
//! 4. [`plan`], [`build`]
//! 5. [`query`]
//! 6. [`recover`], [`rollup`], [`network`], [`raster`], [`render`]

#![forbid(unsafe_code)]

pub mod build;
mod captioned;
pub mod codec;
pub mod derive;
pub mod distribution;
pub mod error;
pub mod exact;
pub mod format;
pub mod grid;
pub mod interrupt;
mod kernels;
pub mod limits;
pub mod loss;
pub mod network;
pub mod plan;
pub mod query;
pub mod raster;
pub mod recover;
pub mod region;
pub mod render;
pub mod rollup;
pub mod runs;
pub mod summary;
pub mod tile;
mod warning;

pub use error::{Error, Result};
pub use warning::Warning;
