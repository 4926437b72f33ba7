//! The type `mrcube_levels`, and the functions that make archives, write to them and describe them.
//!
//! Writers keep each other away by the table's lock. Appends share it, and a unique index tells two of one time
//! apart. Whatever rewrites rows takes it in a mode that excludes other writers, but no reader.

use std::rc::Rc;

use mrcube_core::engine::archive::{Archive, Conflict, Report, Table};
use mrcube_core::space::grid::Grid;
use mrcube_core::storage::archive::{Fingerprint, Shelf, levels};
use mrcube_core::storage::series::Series;
use mrcube_core::{Error, Result};
use pgrx::IntoDatum;

use super::arguments::{self, required};
use super::or_null;
use super::relations::{OF_ARCHIVES, Relation};
use super::shelves::Field;
use super::types::{input_bytes, input_text, output_bytes};
use crate::pg::query::{Parameter, Session, literal, quoted};
use crate::pg::{Call, Outcome, bytes_datum, cstring_datum, row, sql_functions, text_datum, time_range_datum};

sql_functions! {
    levels_in = |call: &Call| checked(&levels::decode(&or_null!(input_text(call)))?),
    levels_out = |call: &Call| Ok(Some(cstring_datum(&levels::encode(or_null!(output_bytes(call)))?))),
    levels_recv = |call: &Call| checked(or_null!(input_bytes(call))),
    fingerprint,
    create_archive,
    adopt,
    append,
    append_series,
    delete,
    compact,
    archive_info,
    archive_gaps,
}

const APPENDING: &str = "ROW EXCLUSIVE";
const REWRITING: &str = "SHARE ROW EXCLUSIVE";

/// What a function that returns `void` returns.
const NOTHING: Outcome = Ok(Some(pgrx::pg_sys::Datum::null()));

fn checked(bytes: &[u8]) -> Outcome {
    levels::validate(bytes)?;
    Ok(Some(bytes_datum(bytes)))
}

fn fingerprint(call: &Call) -> Outcome {
    let fingerprint = match (call.arg(0).varlena(), call.arg(1).varlena()) {
        (Some(series), None) => Fingerprint::of_series(&series.whole())?,
        (None, Some(levels)) => Fingerprint::of_levels(&levels.whole())?,
        (None, None) => return Ok(None),
        _ => return Err(Error::InvalidArgument("a row of an archive has a series or levels, but not both".into())),
    };
    Ok(Some(bytes_datum(&fingerprint.to_bytes())))
}

/// An archive, and its table.
struct Opened<'a> {
    session: &'a Session,
    relation: Rc<Relation>,
    archive: Archive,
}

/// The table that the first argument names.
fn table_of(call: &Call) -> Result<String> {
    Ok(required(call.arg(0).as_text(), "the table")?.into_owned())
}

impl<'a> Opened<'a> {
    fn new(session: &'a Session, relation: Relation) -> Result<Option<Self>> {
        let archive = Archive::from_notes(relation.notes())?.filter(|_| relation.has_fingerprints());
        Ok(archive.map(|archive| Self { session, relation: relation.into(), archive }))
    }

    /// Waits for the table's lock.
    fn for_writing(session: &'a Session, call: &Call, table: String, mode: &str) -> Result<Self> {
        session.run(&format!("LOCK TABLE {table} IN {mode} MODE"), &[]);
        let opened = Self::new(session, Relation::find(session, &call.schema(), table.clone()))?;
        let opened = opened.ok_or(Error::NotAnArchive(table))?;
        if opened.relation.is_distributed && session.has_fixed_snapshot() {
            return Err(Error::InvalidArgument(
                "an archive that Citus distributes is written only at READ COMMITTED".into(),
            ));
        }
        Ok(opened)
    }

    fn field(&self, values: Vec<Option<String>>) -> Field<'a> {
        Field {
            session: self.session,
            relation: self.relation.clone(),
            keys: self.relation.keys().into_iter().zip(values).collect(),
        }
    }

    /// One for each combination of its keys' values.
    fn fields(&self) -> Vec<Field<'a>> {
        let keys = self.relation.keys().join(", ");
        if keys.is_empty() {
            return vec![self.field(Vec::new())];
        }
        let texts: Vec<String> = self.relation.keys().iter().map(|key| format!("{key}::text")).collect();
        let query = format!("SELECT {} FROM {} GROUP BY {keys} ORDER BY {keys}", texts.join(", "), self.relation.sql);
        self.session.texts(&query, &[]).into_iter().map(|values| self.field(values)).collect()
    }

    /// That which an argument of the type `jsonb` picks.
    fn picked(&self, call: &Call, index: usize) -> Result<Field<'a>> {
        let mut given = pairs_of(self.session, call, index);
        let keys = self.relation.keys();
        let take = |key: &String| Some(given.remove(given.iter().position(|(name, _)| name == key)?).1);
        match keys.iter().map(take).collect::<Option<Vec<_>>>() {
            Some(values) if given.is_empty() && values.iter().all(Option::is_some) => Ok(self.field(values)),
            _ if keys.is_empty() => {
                Err(Error::InvalidArgument(format!("{} has no keys beside the time", self.relation.sql)))
            }
            _ => Err(Error::InvalidArgument(format!(
                "keys must be a JSON object with a value for each key of {}, and no more: {}",
                self.relation.sql,
                keys.join(", ")
            ))),
        }
    }

    fn compact(&self) -> Result<()> {
        self.fields().iter().try_for_each(|field| self.archive.compact(field))
    }
}

/// The quoted names and the values in an argument of the type `jsonb`.
fn pairs_of(session: &Session, call: &Call, index: usize) -> Vec<(String, Option<String>)> {
    if call.arg(index).varlena().is_none() {
        return Vec::new();
    }
    let pairs = session.run("SELECT * FROM pg_catalog.jsonb_each_text($1)", &[call.arg(index).as_parameter()]);
    (0..pairs.len()).map(|row| (quoted(&pairs.text(row, 0).unwrap_or_default()), pairs.text(row, 1))).collect()
}

/// Gives a table of series the other columns of an archive, and its indexes.
fn add_columns(session: &Session, schema: &str, relation: &Relation) -> Result<()> {
    let table = &relation.sql;
    let [during, series, others @ ..] = OF_ARCHIVES;
    if relation.column(during).and(relation.column(series)).is_none() {
        return Err(Error::InvalidArgument(format!(
            "{table} must have the columns during tstzrange and series mrcube_series"
        )));
    }
    if let Some((name, _)) = others.iter().find(|(name, _)| relation.columns.iter().any(|column| column.name == *name))
    {
        return Err(Error::InvalidArgument(format!(
            "{table} has a column {name}, and an archive needs that name; rename it"
        )));
    }
    let of_table = [Parameter::Text(table)];
    // A row of levels may have the same range as a series.
    let primary_key =
        "SELECT conname::text FROM pg_catalog.pg_constraint WHERE conrelid = $1::pg_catalog.regclass AND contype = 'p'";
    if let Some(name) = session.text(primary_key, &of_table) {
        session.run_once(&format!("ALTER TABLE {table} DROP CONSTRAINT {}", quoted(&name)), &[]);
    }
    let schema = quoted(schema);
    let keys: String = relation.keys().iter().map(|key| format!("{key}, ")).collect();
    let has_range_index = "SELECT 'yes' FROM pg_catalog.pg_index JOIN pg_catalog.pg_class AS c ON c.oid = indexrelid \
         JOIN pg_catalog.pg_am AS m ON m.oid = c.relam WHERE indrelid = $1::pg_catalog.regclass AND amname = 'gist'";
    let range_index = session
        .text(has_range_index, &of_table)
        .is_none()
        .then(|| format!("CREATE INDEX ON {table} USING gist (during)"));
    let statements = [
        format!(
            "ALTER TABLE {table} ALTER series DROP NOT NULL, ALTER during SET NOT NULL, \
             ADD year integer NOT NULL DEFAULT 0, ADD levels {schema}.mrcube_levels"
        ),
        format!(
            "ALTER TABLE {table} ADD fingerprint bytea GENERATED ALWAYS AS ({schema}.mrcube_fingerprint(series, levels)) STORED, \
             ADD CHECK (during @> {schema}.series_during(series))"
        ),
        format!("CREATE UNIQUE INDEX ON {table} (year, {keys}during) WHERE series IS NOT NULL"),
    ];
    statements.iter().chain(&range_index).for_each(|statement| _ = session.run_once(statement, &[]));
    Ok(())
}

fn make_archive(session: &Session, call: &Call, relation: &Relation, archive: &Archive) -> Result<()> {
    if !relation.has_fingerprints() {
        add_columns(session, &call.schema(), relation)?;
    }
    let notes = archive.to_notes(relation.notes());
    session.run_once(&format!("COMMENT ON COLUMN {}.series IS {}", relation.sql, literal(&notes)), &[]);
    Ok(())
}

fn create_archive(call: &Call) -> Outcome {
    let grid = required(arguments::grid(call, 1)?, "grid")?;
    let archive = Archive::new(grid, &required(call.arg(2).text(), "timezone")?, call.arg(3).scalar())?;
    let name = required(call.arg(0).text(), "name")?;
    let schema = call.schema();
    let session = Session::for_writing();
    let parts = session.texts("SELECT pg_catalog.unnest(pg_catalog.parse_ident($1))", &[Parameter::Text(&name)]);
    let table = parts.iter().flatten().flatten().map(|part| quoted(part)).collect::<Vec<_>>().join(".");
    let mut keys = String::new();
    for (key, type_name) in pairs_of(&session, call, 4) {
        let type_name = required(type_name, "the type of a key")?;
        let spelled = session.text("SELECT $1::pg_catalog.regtype::text", &[Parameter::Text(&type_name)]);
        keys += &format!("{key} {} NOT NULL, ", spelled.unwrap_or_default());
    }
    // Workers share out pages, so a page should hold few rows.
    let statement = format!(
        "CREATE TABLE {table} (during tstzrange, {keys}series {}.mrcube_series) WITH (parallel_workers = 8, fillfactor = 10)",
        quoted(&schema)
    );
    session.run_once(&statement, &[]);
    let comment =
        "an archive of mrcube: calc_zones asks it, mrcube_append adds to it, and mrcube_archives describes it";
    session.run_once(&format!("COMMENT ON TABLE {table} IS {}", literal(comment)), &[]);
    make_archive(&session, call, &Relation::find(&session, &schema, table), &archive)?;
    NOTHING
}

fn grid_of(session: &Session, relation: &Relation) -> Result<Grid> {
    if let Some(grid) = Archive::grid_in_notes(relation.notes())? {
        return Ok(grid);
    }
    let table = &relation.sql;
    let found = relation
        .stored_type("series")
        .map(|_| session.run_once(&format!("SELECT series FROM {table} WHERE series IS NOT NULL LIMIT 1"), &[]));
    match found.as_ref().filter(|found| found.len() > 0).and_then(|found| found.varlena(0, 0)) {
        Some(series) => Ok(Series::open(series.source())?.grid().clone()),
        None => Err(Error::InvalidArgument(format!(
            "{table} has no series, so its grid is unknown; use mrcube_create_archive"
        ))),
    }
}

fn adopt(call: &Call) -> Outcome {
    let (table, timezone) = (table_of(call)?, required(call.arg(1).text(), "timezone")?);
    let schema = call.schema();
    let session = Session::for_writing();
    session.run_once(&format!("LOCK TABLE {table}"), &[]);
    let relation = Relation::find(&session, &schema, table.clone());
    let resolution = Archive::from_notes(relation.notes())?.and_then(|archive| archive.resolution());
    make_archive(&session, call, &relation, &Archive::new(grid_of(&session, &relation)?, &timezone, resolution)?)?;
    Opened::for_writing(&session, call, table, REWRITING)?.compact()?;
    NOTHING
}

fn append(call: &Call) -> Outcome {
    let (table, time) = (table_of(call)?, call.arg(1).scalar().ok_or(Error::NullTime)?);
    let cube = required(call.arg(2).varlena(), "cube")?.whole();
    let (mode, conflict) = if required(call.arg(3).scalar(), "replace")? {
        (REWRITING, Conflict::Replace)
    } else {
        (APPENDING, Conflict::Refuse)
    };
    let session = Session::for_writing();
    let opened = Opened::for_writing(&session, call, table, mode)?;
    opened.archive.append(&opened.picked(call, 4)?, time, &cube, conflict)?;
    NOTHING
}

fn append_series(call: &Call) -> Outcome {
    let (table, series) = (table_of(call)?, required(call.arg(1).varlena(), "series")?.whole());
    let conflict =
        if required(call.arg(2).scalar(), "replace")? { Conflict::Replace } else { Conflict::RefuseIfItDiffers };
    let outcomes = {
        let session = Session::for_writing();
        let opened = Opened::for_writing(&session, call, table, REWRITING)?;
        opened.archive.append_series(&opened.picked(call, 3)?, &series, conflict)?
    };
    call.record(row![outcomes.added as i32, outcomes.replaced as i32, outcomes.unchanged as i32])
}

fn delete(call: &Call) -> Outcome {
    let table = table_of(call)?;
    let during = required(call.arg(1).varlena(), "during")?.time_range();
    let deleted = {
        let session = Session::for_writing();
        let opened = Opened::for_writing(&session, call, table, REWRITING)?;
        let fields = if call.arg(2).varlena().is_some() { vec![opened.picked(call, 2)?] } else { opened.fields() };
        let of_field = |field: &Field| during.map_or(Ok(0), |during| opened.archive.delete(field, during));
        fields.iter().map(of_field).sum::<Result<usize>>()?
    };
    Ok((deleted as i64).into_datum())
}

fn compact(call: &Call) -> Outcome {
    let table = table_of(call)?;
    let session = Session::for_writing();
    Opened::for_writing(&session, call, table, REWRITING)?.compact()?;
    NOTHING
}

/// Calls `describe` with the archive that the first argument names, if it is one that the caller may read.
fn if_archive(call: &Call, describe: impl FnOnce(&Opened) -> Result<()>) -> Result<()> {
    let Some(table) = call.arg(0).as_text() else { return Ok(()) };
    let schema = call.schema();
    let session = Session::for_reading();
    let opened = Opened::new(&session, Relation::find(&session, &schema, table.into()))?;
    opened.filter(|opened| opened.relation.shows_fingerprints()).map_or(Ok(()), |opened| describe(&opened))
}

/// A time that is stored twice keeps an archive from being compacted, but should not hide the others in the view.
fn unless_repeated<T>(outcome: Result<T>) -> Result<Option<T>> {
    if let Err(Error::RepeatedStep { .. }) = outcome { Ok(None) } else { outcome.map(Some) }
}

fn archive_info(call: &Call) -> Outcome {
    call.rows(|rows| {
        if_archive(call, |opened| {
            let archive = &opened.archive;
            let mut ends = Vec::new();
            let [mut snapshots, mut bytes] = [0; 2];
            let mut reports = Vec::new();
            for field in opened.fields() {
                let shelf = field.shelf(None)?;
                let catalog = shelf.catalog();
                ends.extend(catalog.times().ends().into_iter().flatten());
                snapshots += catalog.times().len() as i64;
                bytes += catalog.rows().iter().map(|row| row.fingerprint.size as i64).sum::<i64>();
                reports.push(unless_repeated(archive.report(catalog))?);
            }
            let total = |of: &dyn Fn(&Report) -> usize| {
                reports.iter().map(|own| Some(of(own.as_ref()?) as i64)).sum::<Option<i64>>()
            };
            let during = ends.iter().min().zip(ends.iter().max());
            rows.push(|| {
                Ok(row![
                    bytes_datum(&archive.grid().to_bytes()),
                    text_datum(archive.timezone()),
                    archive.resolution(),
                    during.map(|(&first, &last)| time_range_datum([first, last])),
                    snapshots,
                    total(&|report| report.summaries[0]),
                    total(&|report| report.summaries[1]),
                    total(&|report| report.summaries[2]),
                    bytes,
                    total(&|report| report.series_to_merge),
                    total(&|report| report.periods_to_summarize),
                ])
            })
        })
    })
}

fn archive_gaps(call: &Call) -> Outcome {
    call.rows(|rows| {
        if_archive(call, |opened| {
            for field in opened.fields() {
                let gaps = unless_repeated(opened.archive.gaps(field.shelf(None)?.catalog()))?;
                rows.extend_plain(
                    gaps.into_iter().flatten().map(|gap| [gap.start, gap.end].map(IntoDatum::into_datum)),
                );
            }
            Ok(())
        })
    })
}
