//! Multiresolution cubes, with no knowledge of PostgreSQL.
//!
//! Each row of modules uses only the rows above it:
//!
//! 1. [`error`], [`limits`], [`interrupt`], [`codec`], `captioned`
//! 2. [`grid`], [`exact`], `kernels`, [`summary`], [`runs`], [`tile`], [`loss`]
//! 3. [`region`], [`mod@format`]
//! 4. [`plan`], [`build`]
//! 5. [`query`]
//! 6. [`series`], [`distribution`], [`recover`], [`rollup`], [`network`], [`raster`], [`render`]
//! 7. [`mod@derive`]
//!
//! `ARCHITECTURE.md`, at the top of the repository, has the map and the glossary.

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
pub mod series;
pub mod summary;
pub mod tile;
mod warning;

pub use error::{Error, Result};
pub use warning::Warning;
