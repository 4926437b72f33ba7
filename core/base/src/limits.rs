//! The sizes past which work is refused. `docs/operations.md` lists them for users.
//!
//! A limit on a stored value may rise in a later release, but never fall.

/// The most there may be of one thing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    pub what: &'static str,
    pub most: u64,
    pub hint: &'static str,
}

impl Limit {
    const fn new(what: &'static str, most: u64, hint: &'static str) -> Self {
        Self { what, most, hint }
    }
}

const SPLIT_FIELD: &str = "Use a coarser grid, or split the field into several cubes.";
const SPLIT_FORMULA: &str = "Work it out in several calls.";
const FEWER_FAILURES: &str = "Name a few high-level cells instead of many small ones; area_cells finds them.";

pub const GRID_SIDE: Limit = Limit::new("cells along one side of a grid", 1 << 22, SPLIT_FIELD);
pub const LEVELS: Limit = Limit::new("fanouts", 32, "Use fewer, larger fanouts.");
/// Base64 adds a third, so the text of the largest cube still fits PostgreSQL's 1 GB line.
pub const CUBE_BYTES: Limit = Limit::new("bytes in a cube", 1 << 29, SPLIT_FIELD);
pub const STATE_BYTES: Limit = Limit::new("bytes of memory to build one cube", 1 << 32, SPLIT_FIELD);
/// Counts are returned as `float8`, which is exact up to here.
pub const READINGS: Limit = Limit::new("readings in a cube", 1 << 53, "Roll up fewer cubes.");
pub const SERIES_BYTES: Limit = Limit::new("bytes in a series", 1 << 29, "Pack shorter intervals.");
pub const SNAPSHOTS: Limit = Limit::new("snapshots in a series", 1 << 22, "Pack shorter intervals.");
pub const LEVELS_BYTES: Limit = Limit::new("bytes in one row of an archive's levels", 1 << 29, SPLIT_FIELD);
pub const RECORD_TIMES: Limit = Limit::new("snapshots in an archive", 1 << 27, "Keep several archives.");
pub const PREFIX_TILES: Limit =
    Limit::new("tiles of prefix entries on one level", 1 << 20, "Use smaller fanouts, or scheme => 'sum'.");
pub const VERTICES: Limit = Limit::new("vertices in a region", 1 << 22, "Simplify the region.");
pub const WEIGHTED_CELLS: Limit =
    Limit::new("cells in a weighted region", 1 << 24, "Use a coarser grid, or smaller zones.");
pub const NESTING: Limit = Limit::new("levels of nesting in a region", 32, "Flatten the collections.");
pub const TURNS: Limit = Limit::new(
    "turns of 360 degrees in one polygon",
    4,
    "On a lonlat grid, a region's x coordinates are degrees of longitude.",
);
pub const ZONES: Limit = Limit::new("regions in one call", 1 << 20, "Ask about the regions in batches.");
pub const STATISTICS: Limit = Limit::new("statistics in one call", 1024, "Ask for them in batches.");
pub const OUTLINE: Limit = Limit::new(
    "cells along the outlines of the regions in one call",
    1 << 25,
    "Simplify the regions, or ask about them in batches.",
);
pub const PLAN_TILES: Limit =
    Limit::new("tile reads in one plan", 1 << 22, "Use the automatic fanouts, which always reach a single top cell.");
pub const PLAN_ROWS: Limit =
    Limit::new("rows in a plan", 1 << 27, "Use the automatic fanouts, or ask about fewer regions.");
pub const FAILED_CELLS: Limit = Limit::new("failed cells", 1 << 22, FEWER_FAILURES);
pub const FAILED_ROWS: Limit = Limit::new(
    "level-0 rows in the failed cells, added up",
    1 << 25,
    "Leave out cells that lie within others, or recover in batches.",
);
pub const OUTAGE_CELLS: Limit = Limit::new(
    "lost cells in one outage on a prefix grid",
    4096,
    "Use smaller fanouts or scheme => 'sum', or ask about a region that holds all of the outage or none of it.",
);
pub const FLOW_NODES: Limit =
    Limit::new("nodes in the graph of the maxflow planner", 200_000, "The mincut planner has no such limit.");
pub const PSQUERY_CELLS: Limit =
    Limit::new("cells in a grid for the psquery planner", 4096, "The prefix planner has no such limit.");
pub const PSQUERY_STEPS: Limit =
    Limit::new("steps of the psquery planner", 1_000_000, "The prefix planner takes polynomial time.");
pub const CLASSES: Limit =
    Limit::new("classes or bins", 1 << 20, "For values that vary smoothly, use region_histogram with fewer edges.");
pub const EXPRESSION_LENGTH: Limit = Limit::new("characters in an expression", 10_000, SPLIT_FORMULA);
pub const EXPRESSION_NESTING: Limit = Limit::new("levels of nesting in an expression", 32, SPLIT_FORMULA);
pub const EXPRESSION_CUBES: Limit = Limit::new("cubes for an expression", 26, SPLIT_FORMULA);
pub const FORMULA_OPERATIONS: Limit = Limit::new("operations in a formula", 16_384, SPLIT_FORMULA);
pub const PLAN_NODES: Limit =
    Limit::new("operations in a formula, over all the values of its across", 1 << 17, PICK_KEYS);
pub const CALL_NESTING: Limit = Limit::new("levels of functions that call each other", 32, SPLIT_FORMULA);
pub const EXPANSION: Limit =
    Limit::new("words in a formula, once its functions are written out", 1 << 18, SPLIT_FORMULA);
pub const FORMULA_INPUTS: Limit = Limit::new("inputs of a formula", 64, SPLIT_FORMULA);
pub const FORMULA_RESULTS: Limit = Limit::new("results of a formula", 1024, SPLIT_FORMULA);
const PICK_KEYS: &str = "Pick some of the values, as in t[level = 500], or ask about fewer times or places.";
pub const FORMULA_KEYS: Limit = Limit::new("combinations of other dimensions in a formula", 1 << 16, PICK_KEYS);
pub const KEYED_FIGURES: Limit =
    Limit::new("figures that a formula with other dimensions, or with zone, holds", 1 << 27, PICK_KEYS);
pub const WINDOW: Limit =
    Limit::new("steps in a window, lag or run", 100_000, "Take the mean or sum of each day or month first.");
pub const FORMULA_STEPS: Limit =
    Limit::new("steps that one part of a formula goes through", 1 << 24, "Ask about a shorter range of time.");
pub const PLANNED_STEPS: Limit = Limit::new("steps that are listed in the plan of a formula", 1 << 25, SPLIT_FORMULA);
pub const HELD_VALUES: Limit = Limit::new(
    "values of one cell that a formula holds at once",
    1 << 20,
    "Use a shorter period or baseline, or take the mean or sum of each day first.",
);
pub const RESULT_VALUES: Limit =
    Limit::new("cells times results in one step of a formula", 1 << 27, "Ask about smaller zones, or fewer results.");
pub const DENSE_CELLS: Limit = Limit::new("cells in a grid that is gone through whole", 1 << 30, SPLIT_FIELD);
pub const TILE_PAIRS: Limit = Limit::new(
    "pairs of tiles of 16 x 16 cells that overlap in a resampling",
    1 << 24,
    "Make the grid coarser in one call, and finer in another.",
);
pub const REGRID_LINKS: Limit = Limit::new(
    "pairs of cells that overlap in a formula's regridding",
    1 << 26,
    "Ask about smaller zones, or make the finer grid coarser first.",
);
pub const ARRAY_CELLS: Limit = Limit::new("cells in an array, or in a grid that is filled", 120_000_000, SPLIT_FIELD);
pub const FILLED_CELLS: Limit =
    Limit::new("cells that a fill solves for", 1 << 24, "Use method => 'nearest', or a coarser grid.");
pub const FILL_STEPS: Limit =
    Limit::new("steps in the search for a fill", 5000, "For gaps as wide as these, use method => 'smooth'.");
pub const STATIONS: Limit = Limit::new("stations in a network", 1 << 21, "Split the network, or bin it on a grid.");
pub const STATION_LINKS: Limit =
    Limit::new("pairs of a place and a station that counts for it", 1 << 27, "Ask about the places in batches.");
pub const NETWORK_NODES: Limit = Limit::new("nodes in a simulated network", 1 << 24, SPLIT_FIELD);
pub const RASTER_SIDE: Limit = Limit::new("pixels along one side of a raster", 65_535, "Ask for a higher level.");
pub const RASTER_PIXELS: Limit = Limit::new("pixels in a raster", 1 << 25, "Ask for a higher level.");
