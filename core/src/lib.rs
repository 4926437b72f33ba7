//! What a host may use of mrcube's core, which knows nothing of PostgreSQL or Python.
//!
//! Each layer is a crate of its own, and uses only those before it: `base`, `exact`, `time`, `space`, `storage`,
//! `engine`, `estimate`, `query`, `archive`, `sensors`. `ARCHITECTURE.md`, at the top of the repository, has the map.
//! To put a question to files or tables, start at [`query`]. The rest serves the functions of single values in SQL.

#![forbid(unsafe_code)]

pub use mrcube_base::{Error, Mistake, Result, Setting, Warning, interrupt, limits};

/// Calendars and time zones.
pub mod time {
    pub use mrcube_time::{ALL_TIME, Calendar, Clock, DAY, Stamping, Stray, Time, Times, is_utc};
}

/// Grids, regions, and the plans of reads.
pub mod space {
    pub use mrcube_space::grid::{Bounds, Cell, Coordinates, Frame, Grid, GridSpec, Layer, Rect, WGS84, is_geographic};
    pub use mrcube_space::loss::{Loss, StoredLoss};
    pub use mrcube_space::plan::{Planner, cover, explain};
    pub use mrcube_space::region::{
        Coverage, Ground, Laid, LaidCell, Overlap, Partial, Region, Rule, Weighted, open_edges,
    };
    pub use mrcube_space::tiling::SIDE;
}

/// Stored values.
pub mod storage {
    pub use mrcube_storage::archive::{Catalog, Fingerprint, Row, Shelf, TimeLevel};
    pub use mrcube_storage::array::{Array, Encoding};
    pub use mrcube_storage::build::{Readings, Reports};
    pub use mrcube_storage::format::{ByteSource, Cube, Head, Packing, Writer};
    pub use mrcube_storage::pieces::Pieces;
    pub use mrcube_storage::series::{ALWAYS, During, Packer, Series};

    pub mod cube {
        pub use mrcube_storage::build::{erase, from_array, from_bytes, from_rows, validate, with_levels_of};
        pub use mrcube_storage::format::text::{decode, encode};
    }

    pub mod series {
        pub use mrcube_storage::series::text::{decode, encode};
        pub use mrcube_storage::series::validate;
    }

    pub mod levels {
        pub use mrcube_storage::archive::levels::{decode, encode, validate};
    }
}

/// Answers from one stored value, and values that are derived from others.
pub mod engine {
    pub use mrcube_engine::answer::{Answer, Points, Prepared, Question, Reduction, describe, for_each_cell, value_at};
    pub use mrcube_engine::derive::{Resampling, reduce, resample, to_bytes, to_values, weigh};
    pub use mrcube_engine::distribution::{Place, Zone, classes, histogram, mode, places_of_extremes, quantiles};
    pub use mrcube_engine::raster::{Band, Mosaic, to_hex, to_wkb};
    pub use mrcube_engine::render::svg;
    pub use mrcube_engine::rollup::Rollup;
    pub use mrcube_engine::zonal::{Statistic, Zonal};
}

/// A host parses a `Formula`, gives a `Source` for each of its inputs, and runs or explains the `Query`.
pub mod query {
    pub use mrcube_estimate::Stations;
    pub use mrcube_query::{
        ARCHIVE_COLUMNS, Batch, Block, Chunking, Data, Description, Execution, Expression, Floor, Formula, Gaps, Index,
        Key, Layout, Marks, Meaning, Method, NO_TIME, Name, Notes, Part, Places, PlacesOn, Query, Read, Record,
        Request, Resources, Selection, Settings, Sharing, Slice, Source, Suspect, TimeColumn, Timing, Verdict, Zones,
        explain, header, indices, indices_as_json,
    };
}

/// What the rows of a table of readings come to, in a file or in a database.
pub mod stations {
    pub use mrcube_estimate::{Station, check_on_earth, joined_networks, network_of, ordered_network, surroundings};
    pub use mrcube_query::roles;
}

/// Writing to archives.
pub mod archive {
    pub use mrcube_archive::{Archive, Conflict, Contents, Report, Table};
}

/// Failed sensors.
pub mod sensors {
    pub use mrcube_sensors::estimate::{Estimate, region_estimate};
    pub use mrcube_sensors::fill::fill;
    pub use mrcube_sensors::network::{recover_node, simulate};
    pub use mrcube_sensors::recover::{Failures, recover_area, recover_cells};
}
