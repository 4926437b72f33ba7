//! The table of functions. Each entry has its signature, its help, its rule for units and its kernel.
//!
//! The checks of arguments, the hints in errors and the manual's reference all come from these entries. So a new
//! function is one more entry in the file of its topic.

pub(crate) mod aggregate;
pub(crate) mod columns;
mod distributions;
mod exponentials;
mod function;
pub(crate) mod normals;
pub(crate) mod operators;
pub(crate) mod places;
mod reductions;
mod scalars;
pub(crate) mod scores;
pub(crate) mod scoring;
pub(crate) mod sorting;
pub(crate) mod steps;
mod sum;
mod table;
mod windows;

pub(crate) use self::distributions::LEAST_MAXIMA;
pub(crate) use self::function::{
    Call, ClockKernel, Function, Given, Kernel, MakeReduction, Place, RollingKernel, Side, UnitRule, shown,
};
pub(crate) use self::normals::mean_of_years;
pub(crate) use self::steps::YEARS_ELAPSED;
pub(crate) use self::sum::two_sum;
pub use self::table::reference;
pub(crate) use self::table::{function_named, named, names, other_name, reduction_of};
