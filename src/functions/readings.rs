//! The rows of a table of readings: how they are spelt in SQL, and what one pass through all of them shows.

use std::collections::BTreeSet;

use mrcube_core::query::{Formula, NO_TIME};
use mrcube_core::space::is_geographic;
use mrcube_core::stations::roles::{is_called_utc, key_of};
use mrcube_core::stations::{Station, check_on_earth, network_of};
use mrcube_core::time::{Calendar, DAY, Stamping, Stray, Time, Times};
use mrcube_core::{Error, Result, interrupt, limits};

use super::directory::Directory;
use super::relations::{Column, Relation};
use super::roles::{Number, Roles};
use super::shelves::Field;
use crate::pg::query::{Batch, Cursor, Parameter, quoted};
use crate::pg::time_text;

pub(super) const ROWS_AT_ONCE: i32 = 4096;

/// So many groups of rows take some megabytes.
const MOST_HELD: usize = 1 << 17;

/// More times than this, or more spans of them, are not listed in a query, which then reads all that lies between them.
const MOST_LISTED: usize = 1 << 14;
const MOST_SPANS: usize = 256;

/// One variable of a table, with the values that are picked.
pub(super) struct Readings<'a> {
    /// As the formula spells it.
    pub name: String,
    pub field: Field<'a>,
    pub value: Number,
    /// Its quoted name, and whether it has a time zone. One that has none is taken to be in UTC.
    time: Option<(String, bool)>,
    /// Whether that name says so.
    is_called_utc: bool,
    station: Option<String>,
    coordinates: [Number; 2],
    pub stamping: Stamping,
    /// Whether any of its times is not at midnight in UTC.
    has_clocks: bool,
}

/// The rows that have one name and one place.
struct Group {
    given: Station,
    rows: i64,
    stored: [Option<f64>; 2],
    has_values: bool,
}

/// All the stations, whether they have a value of the variable or not.
pub(super) struct Survey {
    pub network: Vec<Station>,
    pub directory: Directory,
    pub srid: i32,
    /// The least and the greatest value.
    pub extremes: [f64; 2],
    /// Whether any station has two different ones.
    pub changes: bool,
    /// What its rows name.
    pub quantity: Option<String>,
    pub unit: Option<String>,
}

fn name_in(rows: &Batch, row: usize, column: usize) -> String {
    rows.printed(row, column).map(|name| name.trim().into()).unwrap_or_default()
}

/// One row of a [scan](Readings::scan).
pub(super) struct Row<'b, 'a>(pub &'b Batch<'a>, pub usize);

impl Row<'_, '_> {
    pub fn time(&self) -> Time {
        self.0.scalar(self.1, 0).unwrap_or(NO_TIME)
    }

    /// As it is stored.
    pub fn value(&self) -> f64 {
        self.0.scalar(self.1, 1).unwrap_or(f64::NAN)
    }

    pub fn station(&self, directory: &Directory) -> Option<usize> {
        directory.find([2, 3].map(|column| self.0.scalar(self.1, column)), || name_in(self.0, self.1, 4))
    }
}

/// The picks of the input of this `number`: each quoted column, and the text of its value.
pub(super) fn picks_of(
    relation: &Relation,
    formula: &Formula,
    number: usize,
) -> std::result::Result<Vec<(String, Option<String>)>, String> {
    let mut picks: Vec<(String, Option<String>)> = Vec::new();
    for (key, value) in &formula.inputs()[number].picks {
        let column = relation.column_named(&key.text).or_else(|| relation.column_named(&key.folded()));
        let key = quoted(&column.ok_or_else(|| format!("has no column {key} to pick from"))?.name);
        picks.retain(|(earlier, _)| *earlier != key);
        picks.push((key, Some(value.clone())));
    }
    Ok(picks)
}

impl<'a> Readings<'a> {
    pub fn new(name: String, field: Field<'a>, roles: &Roles, variable: &Column) -> Self {
        let time = roles.time.map(|column| (quoted(&column.name), column.base_type == "timestamptz"));
        let is_called_utc = roles.time.is_some_and(|column| is_called_utc(&column.name));
        // A column id may only count the rows.
        let names_stations = |column: &&&Column| {
            let (table, own) = (&field.relation.sql, quoted(&column.name));
            let repeats = format!(
                "SELECT 1 FROM {table} WHERE true{} GROUP BY {own} \
                 HAVING pg_catalog.count(*) OPERATOR(pg_catalog.>) 1 LIMIT 1",
                field.picks()
            );
            key_of(&column.name) != "id" || time.is_none() || field.session.run_once(&repeats, &[]).len() > 0
        };
        let station = roles.stations.iter().find(names_stations).map(|column| quoted(&column.name));
        let (value, coordinates) = (Number::of(variable), roles.coordinates.clone());
        Self {
            name,
            field,
            value,
            time,
            is_called_utc,
            station,
            coordinates,
            stamping: Stamping::AsGiven,
            has_clocks: false,
        }
    }

    pub fn has_times(&self) -> bool {
        self.time.is_some()
    }

    /// That of its times, if they have a time of day but no time zone.
    pub fn clock_column(&self) -> Option<&str> {
        self.time
            .as_ref()
            .filter(|(_, has_zone)| self.has_clocks && !has_zone && !self.is_called_utc)
            .map(|(column, _)| column.as_str())
    }

    fn has_value(&self) -> String {
        format!("{} OPERATOR(pg_catalog.<>) 'NaN'::pg_catalog.float8", self.value.sql)
    }

    /// The FROM and WHERE that give its rows. One that has no value is left out if it lacks its time or its place too.
    pub fn rows(&self) -> String {
        let needed = self.coordinates.iter().map(|axis| &axis.sql).chain(self.time.iter().map(|(column, _)| column));
        let is_whole = needed.map(|part| format!("{part} IS NOT NULL")).collect::<Vec<_>>().join(" AND ");
        format!("FROM {} WHERE ({is_whole} OR {}){}", self.field.relation.sql, self.has_value(), self.field.picks())
    }

    fn moment(&self) -> String {
        match &self.time {
            None => "NULL::pg_catalog.timestamptz".into(),
            Some((column, true)) => column.clone(),
            Some((column, false)) => format!("({column}::pg_catalog.timestamp AT TIME ZONE 'UTC')"),
        }
    }

    /// The three columns that tell the stations apart.
    fn site(&self) -> String {
        let [x, y] = &self.coordinates;
        format!("{}, {}, {}", x.sql, y.sql, self.station.as_deref().unwrap_or("NULL::pg_catalog.text"))
    }

    /// The rows of a query that groups all of its own. A cursor gets no parallel workers, so there is one only if the
    /// groups are too many to hold.
    fn groups(&self, query: &str) -> impl Iterator<Item = Batch<'a>> {
        let all = self.field.session.run_once(&format!("{query} LIMIT {MOST_HELD}"), &[]);
        let all = Some(all).filter(|all| all.len() < MOST_HELD);
        let mut cursor = all.is_none().then(|| self.field.session.cursor(query, &[]));
        all.into_iter().chain(std::iter::from_fn(move || cursor.as_mut()?.fetch(ROWS_AT_ONCE)))
    }

    pub fn survey(&self, roles: &Roles) -> Result<Survey> {
        const FIRST_LABEL: usize = 7;
        let labels = Vec::from_iter(roles.quantities.iter().chain(&roles.units));
        let listed: String = labels.iter().map(|column| format!(", {}", quoted(&column.name))).collect();
        let numbers: String = (1..=labels.len()).map(|number| format!(", {}", FIRST_LABEL + number)).collect();
        let value = format!("CASE WHEN {} THEN {} END", self.has_value(), self.value.sql);
        let query = format!(
            "SELECT {}, {}, pg_catalog.min({value}), pg_catalog.max({value}), pg_catalog.count(*){listed} {} \
             GROUP BY 1, 2, 3, 4{numbers}",
            self.site(),
            roles.srid,
            self.rows()
        );

        let (mut groups, mut srids) = (Vec::new(), BTreeSet::new());
        let (mut extremes, mut changes) = ([f64::INFINITY, f64::NEG_INFINITY], false);
        let mut said: Vec<Option<String>> = vec![None; labels.len()];
        for rows in self.groups(&query) {
            limits::STATIONS.check((groups.len() + rows.len()) as u64)?;
            for row in 0..rows.len() {
                interrupt::check();
                let [x, y, least, greatest] = [0, 1, 4, 5].map(|column| rows.scalar::<f64>(row, column));
                let (name, place) = (name_in(&rows, row, 2), self.place_at([x, y]));
                srids.extend(
                    rows.scalar::<i32>(row, 3).filter(|&srid| srid != 0 && place.iter().all(|at| at.is_finite())),
                );
                if let Some((least, greatest)) = least.zip(greatest) {
                    if least.is_infinite() || greatest.is_infinite() {
                        let [x, y] = place;
                        return Err(Error::InfiniteReading { x, y });
                    }
                    (extremes, changes) =
                        ([extremes[0].min(least), extremes[1].max(greatest)], changes || least < greatest);
                    for (number, (column, said)) in labels.iter().zip(&mut said).enumerate() {
                        self.note_label(column, said, name_in(&rows, row, FIRST_LABEL + number))?;
                    }
                }
                let count = rows.scalar(row, 6).unwrap_or_default();
                groups.push(Group {
                    given: Station { name, place },
                    rows: count,
                    stored: [x, y],
                    has_values: least.is_some(),
                });
            }
        }
        let srid = match Vec::from_iter(srids)[..] {
            [] => 0,
            [only] => only,
            [first, second, ..] => {
                return Err(Error::InvalidArgument(format!(
                    "{} has places with SRID {first}, and others with {second}; give all the same",
                    self.name
                )));
            }
        };
        let (network, directory) = self.stations_of(groups, is_geographic(srid))?;
        let (quantities, units) = said.split_at(roles.quantities.len());
        let [quantity, unit] = [quantities, units].map(|texts| texts.iter().flatten().next().cloned());
        Ok(Survey { network, directory, srid, extremes, changes, quantity, unit })
    }

    fn stations_of(&self, groups: Vec<Group>, is_in_degrees: bool) -> Result<(Vec<Station>, Directory)> {
        let counted = Vec::from_iter(groups.iter().map(|group| (group.given.clone(), group.rows)));
        let (network, numbers) = network_of(&counted, is_in_degrees)?;
        if is_in_degrees {
            check_on_earth(&network)?;
        }
        let mut directory = Directory::default();
        for (Group { given: Station { name, .. }, stored, has_values, .. }, station) in groups.into_iter().zip(numbers)
        {
            interrupt::check();
            if station.is_none() && has_values {
                let whose = if name.is_empty() { String::new() } else { format!(" of the station {name}") };
                return Err(Error::Null(format!("in {}, the point of a reading{whose}", self.name)));
            }
            directory.insert(stored, name, station);
        }
        Ok((network, directory))
    }

    /// With NaN for NULL.
    fn place_at(&self, stored: [Option<f64>; 2]) -> [f64; 2] {
        [0, 1].map(|axis| stored[axis].map_or(f64::NAN, |along| self.coordinates[axis].as_written(along)))
    }

    /// All the rows must be of one quantity.
    fn note_label(&self, column: &Column, said: &mut Option<String>, text: String) -> Result<()> {
        if text.is_empty() || *said.get_or_insert_with(|| text.clone()) == text {
            return Ok(());
        }
        let example = format!("'{}'", said.iter().fold(&text, Ord::min).replace('\'', "''"));
        Err(Error::UnpickedKey { input: self.name.clone(), key: column.spelt(), example })
    }

    /// The times of all its steps, which also settles its stamping. A table without times is one snapshot.
    pub fn find_steps(&mut self, survey: &Survey) -> Result<Times> {
        let Some((column, _)) = &self.time else { return Ok(Times::new(vec![NO_TIME])) };
        let query = format!("SELECT {}, pg_catalog.count(*) {} GROUP BY {column}", self.moment(), self.rows());
        let mut counted: Vec<(Time, i64)> = Vec::new();
        let lacking = || Error::Null(format!("in {}, the time of a reading", self.name));
        for rows in self.groups(&query) {
            limits::FORMULA_STEPS.check((counted.len() + rows.len()) as u64)?;
            for row in 0..rows.len() {
                counted.push((rows.scalar(row, 0).ok_or_else(lacking)?, rows.scalar(row, 1).unwrap_or_default()));
            }
        }
        interrupt::sort_by(&mut counted, Ord::cmp);
        let times = Vec::from_iter(counted.iter().map(|&(time, _)| time));
        self.has_clocks = times.iter().any(|time| time % DAY != 0);
        let stamping = Stamping::of(&counted, survey.network.len(), || self.stamps(column, &survey.directory));
        self.stamping = stamping.map_err(|Stray { station, time, cause }| {
            let (input, station, time) = (&self.name, &survey.network[station].name, time_text(time));
            Error::InvalidArgument(format!("in {input}, the station {station} has the stamp {time}, {cause}"))
        })?;
        Ok(Times::new(interrupt::distinct(times.into_iter().map(|time| self.stamping.step_of(time)).collect())))
    }

    /// The station and the time of each row, in order of the `column` of times.
    fn stamps(&self, column: &str, directory: &Directory) -> impl Iterator<Item = (usize, Time)> {
        let query = format!("SELECT {} {} ORDER BY {column}", self.columns(), self.rows());
        let mut cursor = self.field.session.cursor(&query, &[]);
        std::iter::from_fn(move || cursor.fetch(ROWS_AT_ONCE)).flat_map(move |rows| {
            let each = (0..rows.len()).map(|number| Row(&rows, number));
            Vec::from_iter(each.filter_map(|row| Some((row.station(directory)?, row.time()))))
        })
    }

    /// Those of a [`Row`].
    fn columns(&self) -> String {
        format!("{}, {}, {}", self.moment(), self.value.sql, self.site())
    }

    /// The [rows](Row) that have a value at some steps, in order of time. There may be others, unless the steps
    /// `are_consecutive`.
    pub fn scan(&self, steps: &[Time], are_consecutive: bool) -> Cursor<'a> {
        let (Field { session, relation, .. }, picks) = (&self.field, self.field.picks());
        let mut query = format!("SELECT {} FROM {} WHERE {}{picks}", self.columns(), relation.sql, self.has_value());
        let ends = [self.stamping.span_of(steps[0])[0], self.stamping.span_of(steps[steps.len() - 1])[1]];
        if let Some((column, has_zone)) = &self.time {
            // The column stands bare, so that indexes, partitions and chunks serve.
            let between = |[first, last]: [String; 2]| {
                format!("{column} OPERATOR(pg_catalog.>=) {first} AND {column} OPERATOR(pg_catalog.<=) {last}")
            };
            let (to_its_type, zone, type_name) =
                if *has_zone { ("", "Z", "timestamptz") } else { (" AT TIME ZONE 'UTC'", "", "timestamp") };
            query += &format!(" AND {}", between([1, 2].map(|number| format!("(${number}{to_its_type})"))));

            let text_of = |time: Time| Calendar::Standard.text_of(time) + zone;
            let constant = |time| format!("'{}'::pg_catalog.{type_name}", text_of(time));
            let is_spelt_as_in_sql = ["-", "0000"].iter().all(|year| !text_of(ends[0]).starts_with(year));
            match self.stamping {
                _ if are_consecutive || !is_spelt_as_in_sql => {}
                Stamping::AsGiven if steps.len() <= MOST_LISTED => {
                    let list = Vec::from_iter(steps.iter().copied().map(text_of)).join(",");
                    query +=
                        &format!(" AND {column} OPERATOR(pg_catalog.=) ANY ('{{{list}}}'::pg_catalog.{type_name}[])");
                }
                stamping if steps.len() <= MOST_SPANS => {
                    let spans = Vec::from_iter(steps.iter().map(|&step| between(stamping.span_of(step).map(constant))));
                    query += &format!(" AND ({})", spans.join(" OR "));
                }
                _ => {}
            }
            query += &format!(" ORDER BY {column}");
        }
        session.cursor(&query, &ends.map(Parameter::Time))
    }
}
