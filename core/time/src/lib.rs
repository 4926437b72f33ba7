//! Calendars, time zones, periods, and the steps of a record. It knows no values.

#![forbid(unsafe_code)]

mod axis;
mod cadence;
mod calendar;
mod clock;
mod cover;
mod lattice;
mod numbering;
mod period;
mod stamping;
mod steps;
mod times;
mod zone;

use std::ops::Range;

pub use self::axis::{Axis, Extent, Members, Spans};
pub use self::cadence::Cadence;
pub use self::calendar::{Calendar, Date};
pub use self::clock::{Clock, moment_in};
pub use self::cover::{CoverTerm, Covers};
pub use self::lattice::Bounds;
pub use self::period::{DayOfYear, MEAN_YEAR, Period, Shift};
pub use self::stamping::{Stamping, Stray};
pub use self::steps::{Rows, Step, Steps};
pub use self::times::{Times, overlapping};
pub use self::zone::is_utc;

/// Microseconds since the start of the year 2000, in some calendar. It is a moment in UTC, unless it is called *local*.
pub type Time = i64;

pub const SECOND: Time = 1_000_000;
pub const MINUTE: Time = 60 * SECOND;
pub const HOUR: Time = 60 * MINUTE;
pub const DAY: Time = 24 * HOUR;

/// Some 36,000 years each way. Within them, no arithmetic on periods overflows.
pub const ALL_TIME: Range<Time> = -(1 << 60)..1 << 60;
