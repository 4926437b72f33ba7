//! An archive, or a table or view of cubes or series, as a source for queries.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use mrcube_core::engine::to_values;
use mrcube_core::query::{
    Data, Description, Key, Meaning, Record, Request, Sharing, Slice, Source, TimeColumn, Timing,
};
use mrcube_core::space::{Grid, SIDE};
use mrcube_core::storage::{Series, Shelf};
use mrcube_core::time::{ALL_TIME, Time, Times};
use mrcube_core::{Error, Result, interrupt};

use super::crs::Crs;
use super::inputs::Input;
use super::places::PlaceArguments;
use super::shelves::{Field, Rows};
use crate::pg::query::{Batch, Parameter, quoted};

const ROWS_AT_ONCE: i32 = 4096;

/// One inner query works out about this many figures.
const FIGURES_AT_ONCE: usize = 1 << 21;

/// About how many values are read in the time that the planner counts as 1.
const READS_FOR_A_COST: f64 = 8192.0;

pub(super) struct TableSource<'a> {
    pub input: Rc<Input<'a>>,
    /// Those of the query on its grid, also for working figures out where the rows are.
    pub places: Option<PlaceArguments<'a>>,
    /// The number of the first source that has the same places.
    pub placing: usize,
    pub crs: Crs,
    /// The same for each source that is taken to have the same CRS.
    pub crs_identity: String,
    /// For a shard of an archive: the times of the whole.
    all_times: Option<Times>,
    grid: Option<Grid>,
    /// The key of each record.
    keys: Rc<[Key]>,
    /// Only for an archive: all its rows, and those of each record if it is divided by keys.
    whole: Option<Rows<'a>>,
    divided: Vec<Rows<'a>>,
}

/// What a scan gives.
pub(super) enum Found<'a> {
    /// One row, whose second column has a cube or a series.
    Row {
        row: Batch<'a>,
        ends: [Time; 2],
        record: usize,
        is_series: bool,
    },
    Figures(Vec<Slice>, Vec<f64>),
}

impl mrcube_core::query::Batch for Found<'_> {
    fn ends(&self) -> [Time; 2] {
        if let Self::Row { ends, .. } = self { *ends } else { [Time::MIN, Time::MAX] }
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        match *self {
            Self::Figures(ref slices, ref figures) => take(Data::Figures(slices, figures)),
            Self::Row { ref row, ends: [time, _], record, is_series } => {
                let value = row.varlena(0, 1).ok_or_else(|| Error::Null("a cube or a series".into()))?;
                take(if is_series {
                    Data::Series(record, Series::open(value.source())?)
                } else {
                    Data::Cube(Slice { time, record }, value.cube()?)
                })
            }
        }
    }
}

/// What follows the other columns of a SELECT, for some keys.
fn key_columns<'k>(names: impl Iterator<Item = &'k String>) -> String {
    names.map(|name| format!(", {}", quoted(name))).collect()
}

/// Works out the figures of the query's places for all rows between two times, in parallel if the planner likes.
fn figures<'a>(
    input: &Input<'a>,
    places: &PlaceArguments,
    meaning: Meaning,
    keys: &[Key],
    ends: [Time; 2],
) -> Result<Found<'a>> {
    let per_area = meaning.per_area.map_or("NULL".into(), |factor| format!("'{factor:e}'"));
    let during = if input.is_series() { ", pg_catalog.tstzrange($1, $2, '[]')" } else { "" };
    let arguments = format!(
        ", {}{during}, {per_area}::pg_catalog.float8, {}",
        places.to_sql(&input.schema, 3),
        meaning.is_direction
    );
    let (time, figures) = if input.is_series() {
        ("NULL".into(), input.call("mrcube_series_figures", &arguments))
    } else {
        (input.time(), input.call("mrcube_figures", &arguments))
    };
    let columns = key_columns(keys[0].iter().map(|(name, _)| name));
    let query = format!("SELECT {time}, {figures}{columns} {}{}", input.rows(), input.within(ends));
    let rows = input.field.session.run_once(&query, &[ends.map(Parameter::Time), places.parameters()].concat());

    let values_of = |key: &Key| key.iter().map(|(_, value)| value.clone()).collect();
    let records: HashMap<Vec<Option<String>>, usize> = keys.iter().map(values_of).zip(0..).collect();
    let (mut slices, mut figures, width) = (Vec::new(), Vec::new(), places.width());
    for row in 0..rows.len() {
        interrupt::check();
        let Some(&record) = records.get(&rows.printed_from(row, 2)) else { continue };
        let time = if input.is_series() { None } else { Some(input.time_in(&rows, row)?) };
        rows.with_varlena(row, 1, |bytes| {
            for words in bytes.map_or(&[][..], |bytes| bytes.bytes()).as_chunks().0.chunks_exact(1 + width) {
                slices.push(Slice { time: time.unwrap_or(Time::from_le_bytes(words[0])), record });
                figures.extend(words[1..].iter().copied().map(f64::from_le_bytes));
            }
        });
    }
    Ok(Found::Figures(slices, figures))
}

impl<'a> TableSource<'a> {
    pub fn new(input: Input<'a>, all_times: Option<Times>) -> Result<Self> {
        let field = &input.field;
        let whole = field.relation.shows_fingerprints().then(|| field.rows(None, all_times.clone())).transpose()?;
        let grid = match &whole {
            Some(rows) => (rows as &dyn Shelf).grid()?,
            None => {
                let query = format!("SELECT {} {} LIMIT 1", quoted(&input.layout.values), input.rows());
                let first = field.session.cursor(&query, &[]).fetch(1);
                match first.as_ref().and_then(|batch| batch.varlena(0, 0)) {
                    Some(series) if input.is_series() => Some(Series::open(series.source())?.grid().clone()),
                    cube => cube.map(|cube| cube.cube().map(|cube| cube.grid().clone())).transpose()?,
                }
            }
        };
        let crs =
            grid.as_ref().map_or_else(|| Crs::new(0, &input.notes_text), |grid| Crs::of_grid(grid, &input.notes_text));
        Ok(Self {
            crs_identity: input.binding.crs.clone().unwrap_or_else(|| crs.identity()),
            input: input.into(),
            places: None,
            placing: 0,
            crs,
            all_times,
            grid,
            keys: Rc::default(),
            whole,
            divided: Vec::new(),
        })
    }

    pub fn grid(&self) -> Option<&Grid> {
        self.grid.as_ref()
    }

    pub fn is_empty(&self) -> bool {
        self.grid.is_none()
    }

    /// Those of a record, if it is an archive.
    pub fn rows(&self, record: usize) -> Option<&Rows<'a>> {
        self.divided.get(record).or(self.whole.as_ref())
    }

    fn sharing(&self) -> Sharing {
        let Field { session, relation, .. } = &self.input.field;
        let by_year = "SELECT FROM pg_dist_partition WHERE logicalrelid = $1 AND column_to_column_name(logicalrelid, partkey) = 'year'";
        match session.cost_of_workers() {
            _ if relation.is_distributed && session.ask_catalog(by_year, &[Parameter::Id(relation.id)]).len() > 0 => {
                Sharing::Shards(relation.sql.clone())
            }
            Some(cost) if relation.suits_workers() => Sharing::Workers { least_reads: cost * READS_FOR_A_COST },
            _ => Sharing::Nobody,
        }
    }

    /// The records of an archive are found by their fingerprints alone.
    fn records_of_archive(&mut self, by: &[String]) -> Result<Vec<Record>> {
        let columns: Vec<String> = by.iter().map(|name| quoted(name)).collect();
        let values = self.input.field.session.distinct(&columns, &self.input.rows());
        let keys: Vec<Key> = values.into_iter().map(|values| by.iter().cloned().zip(values).collect()).collect();
        let rows_of = |key: &Key| self.input.field_of(key).rows(None, self.all_times.clone());
        self.divided = keys.iter().filter(|_| keys.len() > 1).map(rows_of).collect::<Result<_>>()?;
        let record = |(number, key)| Some(Record::of_archive(key, self.rows(number)?.catalog().clone()));
        Ok(keys.into_iter().enumerate().filter_map(record).collect())
    }

    fn records_of_table(&self, by: &[String], within: Range<Time>) -> Result<Vec<Record>> {
        let (input, ends) = (&self.input, [within.start, within.end.max(within.start + 1) - 1]);
        let times = if input.is_series() { input.call("mrcube_series_times", "") } else { input.time() };
        let is_limited = within != ALL_TIME && !matches!(input.layout.time, TimeColumn::Text(_));
        let (columns, within) = (key_columns(by.iter()), if is_limited { input.within(ends) } else { String::new() });
        let order = columns.strip_prefix(", ").map(|list| format!(" ORDER BY {list}")).unwrap_or_default();
        let query = format!("SELECT {times} AS \" times\"{columns} {}{within}{order}", input.rows());
        let mut cursor = input.field.session.cursor(&query, &ends.map(bound));

        let mut found: Vec<(Vec<Option<String>>, Vec<Time>)> = vec![Default::default(); usize::from(by.is_empty())];
        let mut numbers: HashMap<Vec<Option<String>>, usize> =
            found.iter().map(|(values, _)| (values.clone(), 0)).collect();
        while let Some(batch) = cursor.fetch(ROWS_AT_ONCE) {
            for row in 0..batch.len() {
                interrupt::check();
                let number = *numbers.entry(batch.printed_from(row, 1)).or_insert_with_key(|values| {
                    found.push((values.clone(), Vec::new()));
                    found.len() - 1
                });
                match input.is_series().then(|| batch.varlena(row, 0)).flatten() {
                    Some(times) => found[number].1.extend(Times::from_bytes(times.bytes())?.iter()),
                    None => found[number].1.push(input.time_in(&batch, row)?),
                }
            }
        }
        let record = |(values, times): (Vec<Option<String>>, Vec<Time>)| Record {
            key: by.iter().cloned().zip(values).collect(),
            times: Times::new(times),
            catalog: None,
        };
        Ok(found.into_iter().map(record).collect())
    }
}

fn ends_of(slices: &[Slice]) -> [Time; 2] {
    [slices[0].time, slices[slices.len() - 1].time]
}

/// An end of a range of time, which is infinite beyond the times that a formula takes.
fn bound(time: Time) -> Parameter<'static> {
    Parameter::Time(match time {
        _ if time <= ALL_TIME.start => Time::MIN,
        _ if time >= ALL_TIME.end - 1 => Time::MAX,
        _ => time,
    })
}

impl<'a> Source for TableSource<'a> {
    type Batch = Found<'a>;
    type Scan = Box<dyn Iterator<Item = Result<Found<'a>>> + 'a>;

    fn describe(&self) -> Result<Description> {
        let layout = &self.input.layout;
        let timing = match layout.time {
            TimeColumn::None => Timing::None,
            TimeColumn::Text(_) => Timing::Texts,
            _ => Timing::Moments,
        };
        let (grid, notes, keys) = (self.grid.clone(), self.input.notes.clone(), layout.keys.clone());
        let is_picked = |key: &&String| self.input.field.keys.iter().any(|(picked, _)| *picked == quoted(key));
        let picked = keys.iter().filter(is_picked).cloned().collect();
        Ok(Description {
            grid,
            crs: self.crs_identity.clone(),
            key: self.input.binding.key.iter().map(|(name, value)| (name.clone(), Some(value.clone()))).collect(),
            notes,
            timing,
            keys,
            picked,
            chunk: [SIDE; 2],
            sharing: self.sharing(),
            placing: self.placing,
            ..Description::default()
        })
    }

    fn records(&mut self, by: &[String], within: Range<Time>) -> Result<Vec<Record>> {
        let records =
            if self.whole.is_some() { self.records_of_archive(by) } else { self.records_of_table(by, within) }?;
        self.keys = records.iter().map(|record| record.key.clone()).collect();
        Ok(records)
    }

    fn scan_figures(&self, request: Request, meaning: Meaning) -> Result<Self::Scan> {
        let Some(places) = self.places.clone() else { return self.scan(request) };
        let (input, keys) = (self.input.clone(), self.keys.clone());
        let ranges: Vec<[Time; 2]> =
            request.slices.chunks((FIGURES_AT_ONCE / places.width().max(1)).max(1)).map(ends_of).collect();
        Ok(Box::new(ranges.into_iter().map(move |ends| figures(&input, &places, meaning, &keys, ends))))
    }

    fn scan(&self, Request { slices, .. }: Request) -> Result<Self::Scan> {
        let (input, keys) = (self.input.clone(), self.keys.clone());
        let (record, ends, is_series) = (slices[0].record, ends_of(&slices), input.is_series());
        let (time, values) = (input.time(), quoted(&input.layout.values));
        let rows = input.rows_of(&input.field_of(&keys[record]));
        let order = if input.layout.time == TimeColumn::None { "" } else { " ORDER BY 1" };
        let columns = key_columns(keys[record].iter().map(|(name, _)| name));
        let query = format!("SELECT {time}, {values}{columns} {rows}{}{order}", input.within(ends));
        // Values that are equal in SQL, as 1.0 and 1.00 are, may be the keys of different records.
        let has_key = move |row: &Batch| row.printed_from(0, 2).iter().eq(keys[record].iter().map(|(_, value)| value));
        let mut cursor = input.field.session.cursor(&query, &ends.map(Parameter::Time));
        Ok(Box::new(std::iter::from_fn(move || cursor.fetch(1)).filter(has_key).map(move |row| {
            let ends = match is_series {
                true => row.varlena(0, 0).and_then(|range| range.ends_of_range()).unwrap_or_default(),
                false => [input.time_in(&row, 0)?; 2],
            };
            Ok(Found::Row { row, ends, record, is_series })
        })))
    }

    fn of_mesh(&self, part: &str) -> Result<Vec<f64>> {
        let Field { session, relation, .. } = &self.input.field;
        let name = format!("mrcube_mesh_{}", self.crs.srid);
        let query =
            "SELECT to_regclass(relnamespace::regnamespace::text || '.' || $2)::text FROM pg_class WHERE oid = $1";
        let table = session.ask_catalog(query, &[Parameter::Id(relation.id), Parameter::Text(&name)]).text(0, 0);
        // A view or a copy may be in another schema.
        let on_path = || session.text("SELECT pg_catalog.to_regclass($1)::pg_catalog.text", &[Parameter::Text(&name)]);
        let gone = format!("{} lies on a mesh, whose table {name} is gone; load one of its files again", relation.sql);
        let (table, schema) = (table.or_else(on_path).ok_or(Error::InvalidArgument(gone))?, quoted(&self.input.schema));
        let query = format!("SELECT cube::{schema}.mrcube FROM {table} WHERE part = $1");
        let rows = session.run_once(&query, &[Parameter::Text(part)]);
        let stored = (0..rows.len()).find_map(|row| rows.varlena(row, 0));
        let cube = stored.map(|stored| stored.cube()).transpose()?;
        let is_of_field = |own: &Grid| self.grid().is_some_and(|grid| grid.lines_up_with(own) && own.is_index());
        let lacking = format!(
            "the table {table} lacks the {part} of the cells of {}; drop it, and load one of its files again",
            relation.sql
        );
        to_values(&mut cube.filter(|cube| is_of_field(cube.grid())).ok_or(Error::InvalidArgument(lacking))?)
    }

    fn archive(&self, record: usize) -> Option<&dyn Shelf> {
        self.rows(record).map(|rows| rows as &dyn Shelf)
    }
}
