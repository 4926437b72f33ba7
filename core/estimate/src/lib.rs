//! Estimates between stations, and their errors. `docs/paper.md` explains the methods.
//!
//! ```text
//! Stations ──> Readings of a sample ──> Model ──┐
//!     └──────> a Target for each zone or point ─┴──> Kriging ──> an Estimate of each target, from the Readings of a step
//! ```
//!
//! Stations that share a place are one *site*, and sites are sorted by place, so the order of the stations shows in
//! no bit. Nor does the CPU: all sums run in a fixed order, and all functions are `libm`'s.

#![forbid(unsafe_code)]

mod fit;
mod gaps;
mod kriging;
mod layout;
mod memo;
mod network;
mod patches;
mod point;
mod simple;
mod stations;
mod system;
mod target;
mod variogram;

pub use self::fit::{LEAST_SITES, Model, spread};
pub use self::gaps::GapFiller;
pub use self::kriging::Kriging;
pub use self::network::{Station, check_on_earth, joined_networks, network_of, ordered_network, surroundings};
pub use self::simple::{Simple, Weighting};
pub use self::stations::{Readings, Stations};
pub use self::target::{Estimate, Target};
pub use self::variogram::Variogram;
