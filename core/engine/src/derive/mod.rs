//! What is worked out from all the cells of a cube: other cubes, arrays, and weighted regions.
//!
//! A lost cell is recovered first if it can be. If not, whatever depends on it is lost too.

mod export;
mod field;
mod overlay;
mod reduce;
mod resample;
mod weigh;

pub use self::export::{to_bytes, to_values, values_of};
pub use self::field::{Field, cube_of_values, losing};
pub use self::reduce::reduce;
pub use self::resample::{Link, Resampling, links, resample};
pub use self::weigh::weigh;
