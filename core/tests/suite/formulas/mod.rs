//! Formulas over time.

mod boundaries;
mod feeding;
mod mistakes;
mod random;
mod slow;
