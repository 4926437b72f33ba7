//! A table of readings as a source for queries. Each of its times is a step, with a value for each station.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use mrcube_core::query::{self, Data, Description, Formula, Notes, Record, Request, Slice, Source, Stations, Timing};
use mrcube_core::space::{Rect, is_geographic};
use mrcube_core::stations::roles::USUAL_VARIABLE;
use mrcube_core::stations::{Station, joined_networks};
use mrcube_core::storage::{Array, Encoding, Packing};
use mrcube_core::time::{Time, Times, is_utc};
use mrcube_core::{Error, Result, interrupt};
use serde_json::{Value, json};

use super::bindings::Binding;
use super::crs::Crs;
use super::directory::Directory;
use super::marks::Values;
use super::notes::ColumnNotes;
use super::readings::{ROWS_AT_ONCE, Readings, Row, picks_of};
use super::relations::{Column, Relation};
use super::roles::Roles;
use super::shelves::Field;
use crate::pg::query::{Batch, Cursor, Session, quoted};
use crate::pg::time_text;

/// A batch has about this many values, or those of one step.
const VALUES_AT_ONCE: usize = 1 << 17;

pub(super) struct StationSource<'a> {
    readings: Rc<Readings<'a>>,
    pub binding: Binding,
    pub notes: Notes,
    pub crs: Crs,
    /// The stations of all the inputs that it meets, once they are [joined](join_networks). There are none if it is empty.
    pub network: Rc<[Station]>,
    pub stations: Option<Arc<Stations>>,
    directory: Rc<Directory>,
    marks: Rc<[f64]>,
    times: Times,
}

/// Those of a column, with what a CSV file of its table would add.
fn notes_of(text: &str, variable: &Column, attributes: Value) -> Value {
    let mut notes = serde_json::from_str(text).ok().filter(Value::is_object).unwrap_or_else(|| json!({}));
    let of_file = [
        ("variable", json!(variable.name)),
        ("attributes", attributes),
        ("type", json!("float64")),
        ("stamps", json!("given")),
        ("time", json!({"name": "time"})),
    ];
    for (name, value) in of_file {
        notes[name] = value;
    }
    notes
}

impl<'a> StationSource<'a> {
    /// For the input of this `number`.
    pub fn new(
        session: &'a Session,
        relation: Rc<Relation>,
        (formula, number): (&Formula, usize),
        binding: Binding,
    ) -> Result<Self> {
        let name = &formula.inputs()[number];
        let whole = name.without_picks();
        let column = binding.column.as_ref().map(|_| format!(".{}", name.column.as_ref().unwrap_or(&name.identifier)));
        let table = whole.strip_suffix(&column.unwrap_or_default()).unwrap_or(&whole);
        let misused = |cause: String| formula.misused_input(number, format!("{table} {cause}"));
        let keys = picks_of(&relation, formula, number).map_err(misused)?;
        let is_picked = |column: &Column| keys.iter().any(|(key, _)| *key == quoted(&column.name));
        let roles = Roles::of(session, &relation, is_picked).map_err(misused)?;
        let spelt = |column: &Column| format!("{table}.{}", column.spelt());
        let variable = roles.variable(binding.column.as_deref(), spelt).map_err(misused)?;

        let field = Field { session, relation: relation.clone(), keys };
        let mut readings = Readings::new(name.to_string(), field, &roles, variable);
        let survey = readings.survey(&roles)?;
        if survey.network.is_empty()
            && let Some(values) = readings.field.other_values("true")
        {
            return Err(misused(format!("has no rows to pick; it has {values}")));
        }
        // The quantity and the unit of the rows are not those of such as a station's height.
        let is_measured = survey.changes || roles.variables.len() == 1 || variable.name == USUAL_VARIABLE;
        let attributes =
            if is_measured { json!({"quantity": survey.quantity, "units": survey.unit}) } else { json!({}) };
        let said = notes_of(&ColumnNotes::of(session, &relation, variable).text, variable, attributes);
        let notes = Notes::parse(&said.to_string())?;
        let times = readings.find_steps(&survey)?;
        let values = Values {
            input: &readings.name,
            number: &readings.value,
            rows: &readings.rows(),
            extremes: survey.extremes,
        };
        Ok(Self {
            marks: values.marks(session, &notes, &said["marks"])?.into(),
            binding: Binding { table: relation.sql.clone(), column: Some(variable.name.clone()), ..binding },
            notes,
            crs: Crs::new(survey.srid, ""),
            network: survey.network.into(),
            stations: None,
            directory: survey.directory.into(),
            times,
            readings: readings.into(),
        })
    }

    /// Beside a `timezone` other than UTC, a time of day that has no zone may be meant in either.
    pub fn check_zone(&self, timezone: &str) -> Result<()> {
        match self.readings.clock_column() {
            Some(column) if !is_utc(timezone) => Err(Error::InvalidArgument(format!(
                "in {}, the column {column} has no time zone, so its times may be local ones or in UTC; say which in \
                 a view, with {column} AT TIME ZONE '{timezone}' or {column} AT TIME ZONE 'UTC'",
                self.readings.name
            ))),
            _ => Ok(()),
        }
    }
}

/// Inputs of stations in one CRS meet station by station, so each gets those of all.
pub(super) fn join_networks(mut sources: Vec<&mut StationSource>) -> Result<()> {
    sources.retain(|source| !source.network.is_empty());
    sources.sort_by_key(|source| source.crs.srid);
    for together in sources.chunk_by_mut(|a, b| a.crs == b.crs) {
        let (srid, is_in_degrees) = (together[0].crs.srid, is_geographic(together[0].crs.srid));
        let each = Vec::from_iter(together.iter().map(|source| &*source.network));
        let (network, numbers) = joined_networks(&each, is_in_degrees)?;
        let (places, network) = (network.iter().map(|station| station.place).collect(), Rc::<[_]>::from(network));
        let stations = Arc::new(Stations::new(places, is_in_degrees, srid)?);
        for (source, numbers) in together.iter_mut().zip(numbers) {
            Rc::make_mut(&mut source.directory).renumber(&numbers);
            (source.network, source.stations) = (network.clone(), Some(stations.clone()));
        }
    }
    Ok(())
}

/// For each of some slices in turn, the value of each station.
pub(super) struct Steps {
    slices: Vec<Slice>,
    values: Vec<[u8; 8]>,
}

impl query::Batch for Steps {
    fn ends(&self) -> [Time; 2] {
        [self.slices[0].time, self.slices[self.slices.len() - 1].time]
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        self.read_from(Time::MIN, self.slices.len(), take)
    }

    fn read_from<T: Send>(&self, first: Time, most: usize, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        let (first, width) =
            (self.slices.partition_point(|slice| slice.time < first), self.values.len() / self.slices.len());
        let encoding =
            Encoding { element: "float64".parse()?, packing: Packing { scale: 1.0, offset: 0.0 }, nodata: None };
        let (row, steps) =
            (Rect { x1: width as u32, ..Rect::cell(0, 0) }, self.values.chunks(width).skip(first).take(most));
        let arrays: Vec<Array> =
            steps.map(|step| Array::new(step.as_flattened(), encoding, row)).collect::<Result<_>>()?;
        take(Data::Arrays(&self.slices[first..][..arrays.len()], &arrays))
    }
}

pub(super) struct StationScan<'a> {
    readings: Rc<Readings<'a>>,
    network: Rc<[Station]>,
    directory: Rc<Directory>,
    marks: Rc<[f64]>,
    slices: std::vec::IntoIter<Slice>,
    cursor: Cursor<'a>,
    /// Some rows, and the first of them that is still to be taken.
    waiting: Option<(Batch<'a>, usize)>,
}

impl StationScan<'_> {
    fn fill(&mut self, slices: Vec<Slice>) -> Result<Steps> {
        let width = self.network.len();
        let (mut values, mut step) = (vec![f64::NAN; slices.len() * width], 0);
        'batches: while let Some((rows, first)) =
            self.waiting.take().or_else(|| Some((self.cursor.fetch(ROWS_AT_ONCE)?, 0)))
        {
            interrupt::check();
            for number in first..rows.len() {
                let row = Row(&rows, number);
                let time = self.readings.stamping.step_of(row.time());
                step += slices[step..].iter().take_while(|slice| slice.time < time).count();
                match slices.get(step) {
                    Some(slice) if slice.time == time => self.put(&row, &mut values[step * width..][..width])?,
                    Some(_) => {}
                    None => {
                        self.waiting = Some((rows, number));
                        break 'batches;
                    }
                }
            }
        }
        Ok(Steps { slices, values: values.into_iter().map(f64::to_le_bytes).collect() })
    }

    /// A reading that is repeated counts once.
    fn put(&self, row: &Row, step: &mut [f64]) -> Result<()> {
        let (input, value) = (&self.readings.name, self.readings.value.as_written(row.value()));
        if self.marks.contains(&value) {
            return Ok(());
        }
        let station = row.station(&self.directory).ok_or_else(|| Error::InputChanged(input.clone()))?;
        match std::mem::replace(&mut step[station], value) {
            earlier if earlier.is_nan() || earlier == value => Ok(()),
            earlier => Err(Error::ConflictingReadings {
                input: input.clone(),
                station: self.network[station].name.clone(),
                when: if self.readings.has_times() { format!(" at {}", time_text(row.time())) } else { String::new() },
                values: [earlier.min(value), earlier.max(value)],
            }),
        }
    }
}

impl Iterator for StationScan<'_> {
    type Item = Result<Steps>;

    fn next(&mut self) -> Option<Result<Steps>> {
        let slices = Vec::from_iter(self.slices.by_ref().take((VALUES_AT_ONCE / self.network.len().max(1)).max(1)));
        (!slices.is_empty()).then(|| self.fill(slices))
    }
}

impl<'a> Source for StationSource<'a> {
    type Batch = Steps;
    type Scan = StationScan<'a>;

    fn describe(&self) -> Result<Description> {
        Ok(Description {
            grid: self.stations.as_ref().map(|stations| stations.grid()).transpose()?,
            stations: self.stations.clone(),
            crs: self.crs.identity(),
            notes: self.notes.clone(),
            timing: if self.readings.has_times() { Timing::Moments } else { Timing::None },
            chunk: [self.network.len() as u32, 1],
            ..Description::default()
        })
    }

    fn records(&mut self, _: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        let times = if self.network.is_empty() { Times::default() } else { self.times.clone() };
        Ok(vec![Record { times, ..Record::default() }])
    }

    fn scan(&self, Request { slices, .. }: Request) -> Result<Self::Scan> {
        let times = Vec::from_iter(slices.iter().map(|slice| slice.time));
        let ranks = self.times.rank_of(times[0]).zip(self.times.rank_of(times[times.len() - 1]));
        Ok(StationScan {
            cursor: self.readings.scan(&times, ranks.is_some_and(|(first, last)| last - first < times.len())),
            readings: self.readings.clone(),
            network: self.network.clone(),
            directory: self.directory.clone(),
            marks: self.marks.clone(),
            slices: slices.into_iter(),
            waiting: None,
        })
    }
}
