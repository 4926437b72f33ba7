//! The core's tests: named cases, and seeded properties checked against slow, obvious oracles.

mod cases;
mod distributions;
mod exact;
mod exercise;
mod failures;
mod fitting;
mod fixtures;
mod longitudes;
mod mutations;
mod network;
mod oracle;
mod parsing;
mod pictures;
mod planners;
mod regions;
mod rollups;
mod sums;
