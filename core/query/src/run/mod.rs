//! Carries a plan out. Only this stage sees values.
//!
//! A plan becomes a `program` of operators on numbered rows. One `schedule` says what every `strip` of cells does as
//! input arrives, and the `driver` brings that from the sources. No result depends on how the inputs are cut into
//! batches, on how the cells are shared out, or on the number of threads.
//!
//! A plan with `zone`, with several grids or with several calendars has `stages`, each of which is run like that.
//!
//! Two shortcuts go past the cells: `stored` for plain statistics, and `levels` for sums of an archive's summaries.

mod across;
pub(crate) mod bands;
mod beyond;
pub(crate) mod driver;
pub(crate) mod emptied;
mod empty_cells;
pub(crate) mod estimator;
pub(crate) mod filled;
pub(crate) mod frames;
mod gather;
pub(crate) mod levels;
mod merge;
pub(crate) mod needs;
pub(crate) mod operator;
pub(crate) mod operators;
pub(crate) mod passes;
pub(crate) mod program;
mod recurrence;
pub(crate) mod regrid;
pub(crate) mod rounds;
pub(crate) mod scans;
pub(crate) mod schedule;
mod scores;
pub(crate) mod stages;
pub(crate) mod stored;
pub(crate) mod strip;
mod transpose;
