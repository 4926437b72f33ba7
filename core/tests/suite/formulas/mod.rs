//! Formulas over time.

mod boundaries;
mod clocks;
mod explain;
mod expression;
pub mod feeding;
mod functions;
mod keys;
mod lints;
mod mistakes;
mod random;
mod slow;
mod spans;
mod stages;
mod stations;
mod units;
