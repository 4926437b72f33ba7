//! The typed plan of a formula, which is made from the times of its inputs before any value is read.

mod arithmetic;
mod bind;
mod binder;
mod conversions;
mod graph;
mod lint;
mod periods;
mod planned;
mod recurrences;
mod scores;
mod totals;
mod types;

pub(crate) use self::graph::{Graph, Instruction, Node, NodeId, Op, Recurrence, Slot, Summarized, Weighing};
pub(crate) use self::lint::lint;
pub use self::planned::Settings;
pub(crate) use self::planned::{Plan, range_of};
pub(crate) use self::types::Support;
