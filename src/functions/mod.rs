//! The functions that `sql/` declares. Each reads its arguments, calls the core, and returns datums.

mod aggregates;
mod archive_tables;
mod archive_view;
mod archives;
mod arguments;
mod arrays;
mod bindings;
mod calc_table;
mod client;
mod comparisons;
mod costs;
mod crs;
mod cubes;
mod derived;
mod describe;
mod directory;
mod distributions;
mod failures;
mod formulas;
mod indices;
mod inputs;
mod joins;
mod lines;
mod losses;
mod marks;
mod notes;
mod opened;
mod parts;
mod patterns;
mod places;
mod placing;
mod plans;
mod postgis;
mod pushdown;
mod queries;
mod question;
mod readings;
mod recent;
mod regions;
mod relations;
mod roles;
mod series;
mod shelves;
mod sources;
mod stations;
mod tables;
mod types;
mod weights;
mod zone_tables;
mod zones;

/// The value in an `Option`; if there is none, the function returns NULL.
macro_rules! or_null {
    ($option:expr) => {
        match $option {
            Some(value) => value,
            None => return Ok(None),
        }
    };
}
use or_null;
