//! The typed plan of a formula, which is made from the times of its inputs before any value is read.

mod absent;
mod angles;
mod arithmetic;
mod axes;
mod bind;
mod binder;
mod conversions;
mod gathering;
mod graph;
mod lint;
mod meeting;
mod periods;
mod planned;
mod recurrences;
mod results;
mod scores;
mod totals;
mod types;

pub(crate) use self::graph::{Graph, Instruction, Node, NodeId, Op, Recurrence, Slot, Summarized, Weighing, range_of};
pub(crate) use self::lint::lint;
pub(crate) use self::planned::Plan;
pub use self::planned::Settings;
pub(crate) use self::types::Support;
