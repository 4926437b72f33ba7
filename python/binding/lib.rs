//! The Python host: a thin layer over `mrcube-core`. `src/mrcube/_core.pyi` describes it to Python.
//!
//! All work runs through [`call::run`], which releases the GIL, stops at Ctrl-C, and lets no panic out.

mod building;
mod call;
mod chunks;
mod clock;
mod marks;
mod meaning;
mod numbers;
mod query;
mod sources;
mod space;
mod stations;
mod weights;

/// Formulas make and drop blocks of rows all the time. The C library's allocator is slower at that, and does not start
/// them on a line of the CPU's cache.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pyo3::pymodule]
mod _core {
    use mrcube_core::stations::roles;
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::building::{Archive, Mosaic, cube_of_points, cubes_of, pack, unpack, values_on, with_levels_of};
    #[pymodule_export]
    use crate::chunks::{inflate, unshuffle};
    #[pymodule_export]
    use crate::clock::{Clock, gaps_among, times_of_texts};
    #[pymodule_export]
    use crate::marks::Marks;
    #[pymodule_export]
    use crate::meaning::{conversion, described, meaning_of};
    #[pymodule_export]
    use crate::query::{Formula, Query, are_on_grid, check_estimation, check_statistics, indices, layout_of};
    #[pymodule_export]
    use crate::space::{Grid, Region, extent_of, sums_in};
    #[pymodule_export]
    use crate::stations::{
        check_on_earth, check_places, coordinates_among, is_called_utc, is_utc, joined_networks, key_of, network_of,
        steps_of, surroundings,
    };
    #[pymodule_export]
    use crate::weights::move_weight;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    const TIME_NAMES: &[&str] = roles::TIME_NAMES;
    #[pymodule_export]
    const STATION_NAMES: &[&str] = roles::STATION_NAMES;
    #[pymodule_export]
    const QUANTITY_NAMES: &[&str] = roles::QUANTITY_NAMES;
    #[pymodule_export]
    const UNIT_NAMES: &[&str] = roles::UNIT_NAMES;
    #[pymodule_export]
    const USUAL_VARIABLE: &str = roles::USUAL_VARIABLE;

    #[pymodule_init]
    fn init(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        mrcube_core::interrupt::set_hook(crate::call::check_signals);
        Ok(())
    }
}
