//! The rows of an archive, as the core reads and writes them.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use mrcube_core::archive::{Contents, Table};
use mrcube_core::storage::{ByteSource, Catalog, Fingerprint, Row, Shelf, TimeLevel};
use mrcube_core::time::{Time, Times};
use mrcube_core::{Error, Result, interrupt};

use super::relations::Relation;
use crate::pg::guard::as_owner;
use crate::pg::query::{Batch, Parameter, Session, equals, literal};

/// Of the rows that have come from other servers, this many are kept: one of each level, and a series.
const KEPT_ROWS: usize = 4;

const OVERLAPS: &str = " AND series IS NOT NULL AND during OPERATOR(pg_catalog.&&) pg_catalog.tstzrange($1, $2, '[]')";

/// The rows of an archive that have some values of its keys.
#[derive(Clone)]
pub(super) struct Field<'a> {
    pub session: &'a Session,
    pub relation: Rc<Relation>,
    /// Each quoted name, and the text of its value.
    pub keys: Vec<(String, Option<String>)>,
}

/// The condition that a row has the digest of one of some rows.
pub(super) fn has_digest(rows: &[&Row]) -> String {
    let digests: Vec<String> =
        rows.iter().map(|row| format!("\\\\x{:016x}", row.fingerprint.digest.swap_bytes())).collect();
    format!(
        "pg_catalog.substr(fingerprint, {}, 8) OPERATOR(pg_catalog.=) ANY ({}::pg_catalog.bytea[])",
        Fingerprint::DIGEST_OFFSET + 1,
        literal(&format!("{{{}}}", digests.join(",")))
    )
}

/// Which ends the range of a row includes. Rows of series, days, months and years may all have the same ends, and this
/// keeps them apart in the primary key.
pub(super) fn bounds_of(level: Option<TimeLevel>) -> &'static str {
    match level {
        None => "[]",
        Some(TimeLevel::Day) => "(]",
        Some(TimeLevel::Month) => "()",
        Some(TimeLevel::Year) => "[)",
    }
}

fn value_of(text: &Option<String>) -> String {
    text.as_deref().map_or("NULL".into(), literal)
}

fn fingerprints(batch: &Batch) -> Result<Vec<Row>> {
    let row = |row: usize| {
        interrupt::check();
        let fingerprint =
            batch.with_varlena(row, 1, |value| Fingerprint::from_bytes(value.map_or(&[], |value| value.bytes())))?;
        Ok(Row { year: batch.scalar(row, 0).unwrap_or_default(), fingerprint })
    };
    (0..batch.len()).map(row).collect()
}

impl<'a> Field<'a> {
    /// What is added to a condition, for the values of its keys.
    pub fn picks(&self) -> String {
        let matches = |(name, value): &(String, Option<String>)| match value {
            Some(value) => format!(" AND {}", equals(name, self.relation.key(name).type_id, value)),
            None => format!(" AND {name} IS NULL"),
        };
        self.keys.iter().map(matches).collect()
    }

    /// For picks that match no row: the first few values that there are among the rows with some `condition`.
    pub fn other_values(&self, condition: &str) -> Option<String> {
        const MOST_LISTED: usize = 20;
        let columns = self.keys.iter().map(|(key, _)| key.clone()).reduce(|list, key| format!("{list}, {key}"))?;
        let rows = format!("FROM {} WHERE {condition}", self.relation.sql);
        let query = format!("SELECT DISTINCT {columns} {rows} ORDER BY {columns} LIMIT {MOST_LISTED}");
        let listed = |row: Vec<Option<String>>| row.into_iter().flatten().collect::<Vec<_>>().join(", ");
        self.session.texts(&query, &[]).into_iter().map(listed).reduce(|list, values| format!("{list}; {values}"))
    }

    /// What holds for its rows.
    pub fn condition(&self) -> String {
        format!("fingerprint IS NOT NULL{}", self.picks())
    }

    /// Citus must know the parameters to make a plan.
    fn run(&self, query: &str, parameters: &[Parameter]) -> Batch<'a> {
        if self.relation.is_distributed {
            self.session.run_once(query, parameters)
        } else {
            self.session.run(query, parameters)
        }
    }

    /// What holds for some of them, and for no others.
    fn condition_for(&self, rows: &[&Row]) -> String {
        let years: BTreeSet<String> = rows.iter().map(|row| row.year.to_string()).collect();
        let years = Vec::from_iter(years).join(", ");
        format!("{} AND year OPERATOR(pg_catalog.=) ANY (ARRAY[{years}]) AND {}", self.condition(), has_digest(rows))
    }

    /// The query for [`Self::rows`], and its parameters.
    fn query_for(&self, during: Option<[Time; 2]>) -> (String, Vec<Parameter<'static>>) {
        // On this server, a value is only a pointer until it is read.
        let values = if self.relation.is_distributed { "" } else { ", series, levels" };
        let overlaps = during.map_or("", |_| OVERLAPS);
        let query =
            format!("SELECT year, fingerprint{values} FROM {} WHERE {}{overlaps}", self.relation.sql, self.condition());
        (query, during.into_iter().flatten().map(Parameter::Time).collect())
    }

    /// See [`Table::shelf`] and [`Catalog::new`].
    pub fn rows(&self, during: Option<[Time; 2]>, all_times: Option<Times>) -> Result<Rows<'a>> {
        let (query, ends) = self.query_for(during);
        let batch = self.run(&query, &ends);
        let catalog = Catalog::new(fingerprints(&batch)?, all_times)?;
        Ok(Rows { field: self.clone(), catalog: catalog.into(), batch, fetched: RefCell::default() })
    }

    /// Fails if a policy, or the transaction's snapshot, hides a series `during` some time. No index could keep out a
    /// time that lies within such a series.
    pub fn check_none_is_hidden(&self, during: Option<[Time; 2]>) -> Result<()> {
        let (query, ends) = self.query_for(during);
        let digests = |batch: Batch| -> Result<Vec<u64>> {
            let catalog = Catalog::new(fingerprints(&batch)?, None)?;
            Ok(catalog
                .overlapping(during.unwrap_or([Time::MIN, Time::MAX]))
                .map(|(_, row)| row.fingerprint.digest)
                .collect())
        };
        let (visible, latest) =
            (|| digests(self.run(&query, &ends)), || digests(self.session.run_on_latest(&query, &ends)));
        if self.relation.has_row_security && as_owner(self.relation.owner, visible)? != visible()? {
            return Err(Error::RowsHidden(self.relation.sql.clone()));
        }
        let has_changed = || Ok(latest()? != visible()?);
        if self.session.has_fixed_snapshot()
            && if self.relation.has_row_security { as_owner(self.relation.owner, has_changed)? } else { has_changed()? }
        {
            return Err(Error::ArchiveChanged);
        }
        Ok(())
    }
}

/// A trigger, rule or policy can skip, change or undo a write, whatever the statement reports. So each is read back.
impl<'a> Table for Field<'a> {
    type Shelf = Rows<'a>;

    fn shelf(&self, during: Option<[Time; 2]>) -> Result<Rows<'a>> {
        if during.is_some() {
            self.check_none_is_hidden(during)?;
        }
        self.rows(during, None)
    }

    fn insert(&self, [first, last]: [Time; 2], year: i32, contents: Contents) -> Result<()> {
        let (column, bytes, fingerprint) = match &contents {
            Contents::Series(bytes) => ("series", bytes, Fingerprint::of_series(bytes)?),
            Contents::Levels(bytes) => ("levels", bytes, Fingerprint::of_levels(bytes)?),
        };
        let table = &self.relation.sql;
        let stored_type = self.relation.stored_type(column).ok_or_else(|| Error::NotAnArchive(table.clone()))?;
        let with = |value| [Parameter::Time(first), Parameter::Time(last), Parameter::Integer(year), value];
        let during = format!("pg_catalog.tstzrange($1, $2, '{}')", bounds_of(fingerprint.level()));
        let names: String = self.keys.iter().map(|(name, _)| format!(", {name}")).collect();
        let values: String = self.keys.iter().map(|(_, value)| format!(", {}", value_of(value))).collect();
        let statement =
            format!("INSERT INTO {table} (during, year, {column}{names}) VALUES ({during}, $3, $4{values})");
        self.run(&statement, &with(Parameter::Stored(stored_type, bytes)));

        // With =, the planner might take the index on the range alone, and visit that range's row of every field.
        let query = format!(
            "SELECT FROM {table} WHERE during OPERATOR(pg_catalog.>=) {during} AND during OPERATOR(pg_catalog.<=) {during} \
             AND year OPERATOR(pg_catalog.=) $3 AND fingerprint OPERATOR(pg_catalog.=) $4{}",
            self.picks()
        );
        let fingerprint = fingerprint.to_bytes();
        let is_stored = self.run(&query, &with(Parameter::Bytes(&fingerprint))).len() == 1;
        if is_stored { Ok(()) } else { Err(Error::RowsAltered(table.clone())) }
    }

    fn delete(&self, shelf: &Rows, rows: &[usize]) -> Result<()> {
        let rows: Vec<&Row> = rows.iter().map(|&row| &shelf.catalog.rows()[row]).collect();
        if rows.is_empty() {
            return Ok(());
        }
        let (table, condition) = (&self.relation.sql, self.condition_for(&rows));
        self.session.run_once(&format!("DELETE FROM {table} WHERE {condition}"), &[]);
        match self.session.run_once(&format!("SELECT FROM {table} WHERE {condition}"), &[]).len() {
            0 => Ok(()),
            _ if self.relation.has_row_security => Err(Error::RowsKept(table.clone())),
            _ => Err(Error::RowsAltered(table.clone())),
        }
    }
}

pub(super) struct Rows<'a> {
    pub field: Field<'a>,
    catalog: Arc<Catalog>,
    /// The year and the fingerprint of each row, and unless they are on other servers, its series and its levels.
    batch: Batch<'a>,
    /// Some that have come from other servers, the latest last.
    fetched: RefCell<Vec<(usize, Rc<Batch<'a>>)>>,
}

impl<'a> Rows<'a> {
    /// A batch that has just one row, with the same columns.
    fn fetch(&self, row: usize) -> Result<Rc<Batch<'a>>> {
        let mut fetched = self.fetched.borrow_mut();
        let batch = match fetched.iter().position(|kept| kept.0 == row) {
            Some(place) => fetched.remove(place).1,
            None => {
                let condition = self.field.condition_for(&[&self.catalog.rows()[row]]);
                let query =
                    format!("SELECT 0, 0, series, levels FROM {} WHERE {condition} LIMIT 1", self.field.relation.sql);
                Rc::new(self.field.session.run_once(&query, &[]))
            }
        };
        if fetched.len() == KEPT_ROWS {
            fetched.remove(0);
        }
        fetched.push((row, batch.clone()));
        if batch.len() == 0 { Err(Error::ArchiveChanged) } else { Ok(batch) }
    }
}

impl Shelf for Rows<'_> {
    fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    fn open(&self, row: usize, read: &mut dyn FnMut(Box<dyn ByteSource + '_>) -> Result<()>) -> Result<()> {
        let column = if self.catalog.rows()[row].fingerprint.times().is_some() { 2 } else { 3 };
        let fetched = self.field.relation.is_distributed.then(|| self.fetch(row)).transpose()?;
        let (batch, place) = fetched.as_deref().map_or((&self.batch, row), |batch| (batch, 0));
        batch.with_varlena(place, column, |value| read(value.ok_or(Error::ArchiveChanged)?.source()))
    }
}
