//! What follows when parts of a field have failed: the paper's recovery and network, filling, and estimates with their errors.

#![forbid(unsafe_code)]

pub mod estimate;
pub mod fill;
pub mod network;
pub mod recover;
