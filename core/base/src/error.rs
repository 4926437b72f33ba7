//! Everything that can go wrong, in the words that a user reads.

use crate::limits::Limit;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("invalid grid: {0}")]
    InvalidGrid(String),
    #[error("{0}")]
    InvalidArgument(String),
    #[error("{0} must not be NULL")]
    Null(String),
    #[error("unknown {what} \"{found}\": use one of {choices}")]
    UnknownName { what: &'static str, found: String, choices: String },
    #[error("the reading at ({x:?}, {y:?}) is outside the grid, which covers {extent}")]
    OffGrid { x: f64, y: f64, extent: String },
    #[error("the reading at ({x:?}, {y:?}) is infinite")]
    InfiniteReading { x: f64, y: f64 },
    #[error("the reading at ({x:?}, {y:?}) is infinite")]
    InfiniteElement { x: f64, y: f64 },
    #[error("the value in column {column} of row {row} is infinite")]
    InfiniteValue { column: u32, row: u32 },
    #[error("the pixel at ({x:?}, {y:?}) is infinite")]
    InfinitePixel { x: f64, y: f64 },
    #[error("the point ({x:?}, {y:?}) has a coordinate that is NaN or infinite")]
    NotFinite { x: f64, y: f64 },
    #[error("the grid changes within a group, from ({}) to ({})", .0[0], .0[1])]
    GridChanged(Box<[String; 2]>),
    #[error("cannot roll up cubes on unlike grids: ({}) and ({})", .0[0], .0[1])]
    UnlikeGrids(Box<[String; 2]>),
    #[error("the cubes lie on unlike grids: ({}) and ({})", .0[0], .0[1])]
    UnlikeCells(Box<[String; 2]>),
    #[error("the weighted region is for the grid ({}), but the cells of ({}) lie elsewhere", .0[0], .0[1])]
    WeightsElsewhere(Box<[String; 2]>),
    #[error("the time of a cube in a series must not be NULL")]
    NullTime,
    #[error("the series has two cubes for {0}")]
    RepeatedTime(String),
    #[error("the cube for {0} has losses, which a series cannot hold")]
    LossInSeries(String),
    #[error("too many bytes in a series: about {fitting} of these snapshots would fit, or an interval of '{interval}'")]
    SeriesTooLarge { fitting: u64, interval: String },
    #[error("the region has SRID {region}, but the grid has SRID {grid}")]
    SridMismatch { region: i32, grid: i32 },
    #[error("malformed {what}: {cause}")]
    Malformed { what: &'static str, cause: String },
    #[error("syntax error in the expression at character {position}, {near}")]
    Syntax { position: usize, near: String },
    #[error("{cause} (at character {position} of the formula, near \"{near}\")")]
    Formula { mistake: Mistake, cause: String, position: usize, near: String },
    /// The error may lie in what is known of an input. Each host has its own way to give the setting.
    #[error("{error}")]
    Undescribed { error: Box<Error>, input: String, setting: Setting },
    #[error("{input} has several snapshots for {time}")]
    RepeatedStep { input: String, time: String },
    #[error("the station {station} has two values of {input}{when}: {:?} and {:?}", .values[0], .values[1])]
    ConflictingReadings { input: String, station: String, when: String, values: [f64; 2] },
    #[error("{input} has the value {}, which may be a reading or a mark of missing data", shortest(*.mark))]
    DoubtfulMark { input: String, mark: f64 },
    #[error("{0} has changed while it was read")]
    InputChanged(String),
    #[error(
        "{input} has several values of {key}, but these results can be for only one; write {input}[{key} = {example}]"
    )]
    UnpickedKey { input: String, key: String, example: String },
    #[error("the archive has the grid ({}), but the cube has ({})", .0[0], .0[1])]
    OffArchiveGrid(Box<[String; 2]>),
    #[error("the archive already has {} snapshot for {time}", if *.differs { "another" } else { "a" })]
    Archived { time: String, differs: bool },
    #[error("the archive was changed by another transaction meanwhile")]
    ArchiveChanged,
    #[error("{0} is not an archive")]
    NotAnArchive(String),
    #[error("row-level security keeps this role from deleting the rows of {0} that it must rewrite")]
    RowsKept(String),
    #[error("row-level security hides series of {0} that this role must see in order to write these times")]
    RowsHidden(String),
    #[error("a trigger, rule or policy of {0} skipped or changed rows that had to be written")]
    RowsAltered(String),
    #[error("permission denied: {0}")]
    PermissionDenied(String),
    #[error("the value in column {column} of row {row}, {value:?}, does not fit the type {name}")]
    DoesNotFit { column: u32, row: u32, value: f64, name: &'static str },
    #[error("a region must have an area, but this one holds a {0}")]
    NoArea(&'static str),
    #[error("a region must have straight edges, but this one has a circular arc; convert it with ST_CurveToLine")]
    CircularArc,
    #[error("damaged {what}: {cause}")]
    Damaged { what: &'static str, cause: String },
    /// The host's own storage is at fault.
    #[error("{0}")]
    Corrupted(String),
    #[error("this {what} has format version {version}, which this release of mrcube cannot read")]
    UnknownVersion { what: &'static str, version: u8 },
    #[error("this {0} uses a feature that this release of mrcube cannot read")]
    UnknownFeature(&'static str),
    #[error("cell {cell} {cause}")]
    InvalidCell { cell: String, cause: String },
    #[error("cell {cell} has two different reports, {first:?} and {second:?}")]
    ConflictingReports { cell: String, first: f64, second: f64 },
    #[error("the failed cells leave no exact plan for query {0}")]
    NoExactPlan(usize),
    #[error("the {0} planner cannot route around these failed cells")]
    CannotRoute(&'static str),
    #[error("{0} needs a cube that has lost no values")]
    NeedsIntactCube(&'static str),
    #[error("the {0} is out of range for type double precision")]
    Overflow(&'static str),
    #[error("unsupported raster: {0}")]
    UnsupportedRaster(String),
    #[error("out of memory: the system refused a request for {0} bytes")]
    OutOfMemory(usize),
    #[error("out of memory: the call needs more than the {0} kB that mrcube.memory_limit allows")]
    PastMemoryLimit(usize),
    #[error("too many {}: {found}, where the limit is {}", .limit.what, .limit.most)]
    PastLimit { limit: &'static Limit, found: u64 },
}

/// What a user could say of an input: `when` to give its `name`, which is units or kind, such a `value`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Setting {
    pub when: &'static str,
    pub name: &'static str,
    pub value: &'static str,
}

/// What kind of thing is wrong with a formula.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mistake {
    UnknownInput,
    UnknownFunction,
    Misuse,
    /// The units or the kinds of its operands do not allow it.
    Meaning,
}

impl Error {
    /// What to do about it.
    pub fn hint(&self) -> Option<&'static str> {
        Some(match self {
            Self::OffGrid { .. } => {
                "Pass a grid that holds every reading, or filter the rows. \
                 If the coordinates are cell centres, give the grid centered => true."
            }
            Self::InfiniteReading { .. } => "Filter the row out, or use NULL or NaN for a missing reading.",
            Self::InfiniteElement { .. } => "Replace it with NULL or NaN, for example with array_replace.",
            Self::InfiniteValue { .. } => "Replace it with NaN, or pass it as nodata.",
            Self::InfinitePixel { .. } => {
                "Make infinite pixels NaN, which is no reading: ST_MapAlgebra(raster, band, '64BF', \
                 '[rast] + 0 * [rast]')."
            }
            Self::OutOfMemory(_) | Self::PastMemoryLimit(_) => {
                "Use a coarser grid, or split the field or the regions between several calls."
            }
            Self::GridChanged(_) => "Pass the same grid for every row of a group.",
            Self::UnlikeGrids(_) => {
                "The grids must have the same SRID, scheme and fanouts, and their cells must line up. mrcube_resample changes a cube's grid."
            }
            Self::UnlikeCells(_) => "Bring one onto the other's grid with mrcube_resample.",
            Self::NullTime => "Give it a time, or leave the row out.",
            Self::RepeatedTime(_) => "Keep one of them, or add them up first: SELECT ts, rollup(cube) ... GROUP BY ts.",
            Self::RepeatedStep { .. } => {
                "If another key tells them apart, pick one of its values, as in t[level = 500]."
            }
            Self::ConflictingReadings { .. } => {
                "Delete one. If they are of two sensors, give each its own name in a column called sensor. If another \
                 column tells them apart, pick one of its values, as in readings[height = 2]."
            }
            Self::DoubtfulMark { .. } => {
                "If it is a mark, set it to NULL. If it is a reading, run mrcube_describe with nodata => 'none'."
            }
            Self::OffArchiveGrid(_) => {
                "Build the cube on the grid that the view mrcube_archives shows, or bring it there with mrcube_resample."
            }
            Self::Archived { .. } => "To overwrite it, pass replace => true.",
            Self::RowsAltered(_) => "Let it pass every row unchanged. To remove old snapshots, use mrcube_delete.",
            Self::ArchiveChanged => "Try the transaction again.",
            Self::NotAnArchive(_) => {
                "mrcube_create_archive makes one, and mrcube_adopt makes one of a table of series."
            }
            Self::LossInSeries(_) => "Keep it as a cube, or complete it with mrcube_fill.",
            Self::SeriesTooLarge { .. } => {
                "Group the rows by that interval or a shorter one, for example with date_bin."
            }
            Self::WeightsElsewhere(_) => "Pass the cube's grid to mrcube_weighted.",
            Self::SridMismatch { .. } => "Transform the region to the grid's SRID, for example with ST_Transform.",
            Self::NoArea(_) => "Buffer it into a polygon, for example with ST_Buffer.",
            Self::UnknownVersion { .. } | Self::UnknownFeature(_) => "Install a newer release of mrcube.",
            Self::NoExactPlan(_) => "recover_area gives an estimate with bounds.",
            Self::CannotRoute(_) => "Leave the planner out: the default one finds an exact plan here.",
            Self::PastLimit { limit, .. } => limit.hint,
            _ => return None,
        })
    }

    #[cold]
    pub fn damaged(what: &'static str, cause: &str) -> Self {
        Self::Damaged { what, cause: cause.into() }
    }
}

/// Looks `name` up among `choices`, in any letter case.
pub fn choose<T: Copy>(what: &'static str, name: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(choice, _)| choice.eq_ignore_ascii_case(name));
    found.map(|&(_, value)| value).ok_or_else(|| Error::UnknownName {
        what,
        found: excerpt(name),
        choices: choices.iter().map(|&(choice, _)| choice).collect::<Vec<_>>().join(", "),
    })
}

/// The one of `choices` that `name` may be a slip for.
pub fn nearest<'a>(name: &str, choices: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = excerpt(name).to_lowercase();
    let distances = choices.into_iter().map(|choice| (strsim::osa_distance(&name, &choice.to_lowercase()), choice));
    let (distance, choice) = distances.min_by_key(|&(distance, _)| distance)?;
    (distance < name.len() && distance <= 1 + name.len() / 4).then_some(choice)
}

/// The start of `text`, short enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(40) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// A number with all its digits and no more, as -9999 or 1e20.
pub(crate) fn shortest(number: f64) -> String {
    format!("{number:?}").trim_end_matches(".0").into()
}

impl Limit {
    #[inline]
    pub fn check(&'static self, found: u64) -> Result<()> {
        if found <= self.most { Ok(()) } else { Err(Error::PastLimit { limit: self, found }) }
    }
}
