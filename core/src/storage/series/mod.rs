//! Series: many snapshots of one grid, with time innermost.
//!
//! A series is cut along time into *segments* of up to 256 snapshots. A segment has the layers and
//! tiles of a cube, but in place of each stored value it has a *track*: that value at every time. So
//! a cube's schedule serves as it is, and each of its reads is one stretch of bytes.
//!
//! A series holds only intact cubes, whose leaves say everything. Equal contents have equal bytes.

mod adder;
mod curve;
mod differences;
mod pack;
mod reader;
mod segment;
pub mod text;
mod track;
mod track_sum;
mod tracks;
mod unpack;
mod window;

use std::ops::Bound;

pub use self::pack::Packer;
pub use self::reader::{Series, VERSION};
pub use self::unpack::validate;
pub use crate::time::Time;

/// A range of times.
pub type During = (Bound<Time>, Bound<Time>);

pub const ALWAYS: During = (Bound::Unbounded, Bound::Unbounded);
