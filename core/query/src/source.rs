//! What a query needs of an input: the one trait that files, arrays and tables implement.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::Result;
use mrcube_estimate::Stations;
use mrcube_space::grid::{Grid, Rect};
use mrcube_storage::archive::{Catalog, Shelf};
use mrcube_time::{Time, Times};

use super::batch::{Batch, Slice};
use super::chunking::Chunking;
use super::notes::Notes;
use super::places::Places;
use super::zones::Meaning;

/// The time of a snapshot that has none.
pub const NO_TIME: Time = Time::MIN;

/// The value of each of some dimensions other than time and space, by name and as text.
pub type Key = Vec<(String, Option<String>)>;

/// A query calls these in order. It may call `records` again with other keys, and calls `scan`
/// once for each pass through a record. Several scans may be open at once.
pub trait Source {
    type Batch: Batch;
    type Scan: Iterator<Item = Result<Self::Batch>>;

    fn describe(&self) -> Result<Description>;

    /// Divides the snapshots `by` some of its keys, in the order of their values. With no keys, there is one record.
    /// Snapshots that are not `within` some moments are not needed, and may be left out.
    ///
    /// From then on, a record goes by its number in this list.
    fn records(&mut self, by: &[String], within: Range<Time>) -> Result<Vec<Record>>;

    /// Batches that hold all the snapshots of a request, and perhaps others. They come in the order of their first times,
    /// unless the request [allows pushdown](Request::allows_pushdown).
    fn scan(&self, request: Request) -> Result<Self::Scan>;

    /// The same for a request that allows pushdown. Figures that it works out are those for values of this `meaning`.
    fn scan_figures(&self, request: Request, _meaning: Meaning) -> Result<Self::Scan> {
        self.scan(request)
    }

    /// For an [index grid](Grid::is_index): the `longitude`, the `latitude` or the `area` of each cell, row by row. If
    /// the mesh is not in degrees, it has `x` and `y` instead.
    fn of_mesh(&self, _part: &str) -> Result<Vec<f64>> {
        Ok(Vec::new())
    }

    /// The rows of a record that has a [catalog](Record::catalog).
    fn archive(&self, _record: usize) -> Option<&dyn Shelf> {
        None
    }
}

#[derive(Clone, Default)]
pub struct Description {
    /// `None` if it is empty.
    pub grid: Option<Grid>,
    /// If its cells are stations. The grid is then [theirs](Stations::grid).
    pub stations: Option<Arc<Stations>>,
    /// Any text that is the same for the same CRS, or empty if the grid's SRID says all.
    pub crs: String,
    /// What tells it from the other sources of its input, as a part of its files' names may.
    pub key: Key,
    /// Sources on one grid share their places only if they have the same of this.
    pub placing: usize,
    pub notes: Notes,
    pub timing: Timing,
    /// The names of its dimensions other than time and space.
    pub keys: Vec<String>,
    /// Those of them of which the user has picked one value.
    pub picked: Vec<String>,
    /// The width and the height of the least block of cells that it can read by itself.
    pub chunk: [u32; 2],
    /// Only if it gives arrays, whose chunks then set the order of reading.
    pub chunking: Option<Chunking>,
    pub sharing: Sharing,
}

/// How the times of a source are counted.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Timing {
    /// It has none, and holds at every time.
    None,
    /// As a `timestamptz` is. It has only the date in common with the calendar of the notes.
    #[default]
    Moments,
    /// In the [calendar of its texts](Notes::calendar_of_texts), which has dates that a `timestamptz` lacks.
    Texts,
}

/// Who else can read a source.
#[derive(Clone, Default, PartialEq)]
pub enum Sharing {
    #[default]
    Nobody,
    /// Parallel workers, which are worth starting for so many reads.
    Workers { least_reads: f64 },
    /// The servers that each have some years of the table of this name.
    Shards(String),
}

/// The snapshots of a source that have the same key.
#[derive(Clone, Default)]
pub struct Record {
    pub key: Key,
    pub times: Times,
    /// Only for an archive, whose rows and summaries are then read without a scan.
    pub catalog: Option<Arc<Catalog>>,
}

impl Record {
    pub fn of_archive(key: Key, catalog: Arc<Catalog>) -> Self {
        Self { key, times: catalog.times().clone(), catalog: Some(catalog) }
    }
}

/// Some snapshots and cells. A query may go through a source map by map, or a few tiles at a time through all its times.
pub struct Request {
    /// In the order of their times, and then of their records. Without pushdown, they are of one record.
    pub slices: Vec<Slice>,
    /// Other cells are not needed.
    pub window: Rect,
    /// Nor are those of the window that do not count for these.
    pub places: Places,
    /// Whether only the figures of the query's places are needed, which the source may work out where its values are.
    pub allows_pushdown: bool,
    /// About how many scans the query has open at once, which share the memory.
    pub scans: usize,
}
