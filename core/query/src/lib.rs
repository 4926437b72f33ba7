//! One query: a formula such as `sum(year, max(day, t2m) > 298.15)`, its sources, some places, and settings.
//!
//! ```text
//! text ──syntax──> code ──formula──> terms ──plan──> typed nodes ──optimize──> stages ──run──> blocks of figures
//!                           │                 │                                         │
//!                       functions     Source::records                              Source::scan
//! ```
//!
//! A host parses a [`Formula`], gives a [`Source`] for each of its inputs, and makes a [`Query`]. That can be
//! [explained](explain), or run as an [`Execution`]. Plain statistics are the formula that is only a name.

#![forbid(unsafe_code)]

mod batch;
mod chunking;
mod estimates;
mod execution;
mod explain;
mod expression;
mod formula;
mod functions;
mod gaps;
mod grids;
mod header;
mod indices;
mod input;
mod keys;
mod marks;
mod meaning;
mod notes;
mod optimize;
mod places;
mod plan;
mod preview;
mod query;
mod reads;
pub mod roles;
mod row;
mod run;
mod scattered;
mod selection;
mod source;
mod summarizer;
mod syntax;
mod table;
mod threads;
mod unrolled;
mod work;
mod zones;

pub use self::batch::{Batch, Data, Slice};
pub use self::chunking::Chunking;
pub use self::estimates::{Estimates, Method};
pub use self::execution::{Block, Execution};
pub use self::explain::explain;
pub use self::expression::Expression;
pub use self::formula::Formula;
pub use self::functions::reference;
pub use self::gaps::{Gap, Gaps};
pub use self::grids::PlacesOn;
pub use self::header::header;
pub use self::indices::{Index, indices, indices_as_json};
pub use self::input::Input;
pub use self::marks::{Floor, Marks, Suspect, Verdict};
pub use self::meaning::{Kind, Restart, Unit};
pub use self::notes::Notes;
pub use self::optimize::parts::Part;
pub use self::places::Places;
pub use self::plan::Settings;
pub use self::query::Query;
pub use self::reads::Read;
pub use self::run::rounds::Resources;
pub use self::selection::Selection;
pub use self::source::{Description, Key, NO_TIME, Record, Request, Sharing, Source, Timing};
pub use self::summarizer::{CellSummaries, Summarizer};
pub use self::syntax::Name;
pub use self::table::{ARCHIVE_COLUMNS, Layout, TimeColumn};
pub use self::zones::{Meaning, Zones};
