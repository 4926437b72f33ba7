//! Formulas over time.

mod boundaries;
pub mod feeding;
mod mistakes;
mod random;
mod slow;
