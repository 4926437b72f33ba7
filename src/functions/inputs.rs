//! Finds the table or view that an input of a formula names, and spells its rows and their times in SQL.
//!
//! Each name is quoted before it goes into a query, so no part of a formula is ever run as SQL.

use std::rc::Rc;

use mrcube_core::query::{Formula, Key, Layout, NO_TIME, Notes, TimeColumn};
use mrcube_core::time::Time;
use mrcube_core::{Error, Result};

use super::bindings::Binding;
use super::notes::ColumnNotes;
use super::relations::{Relation, tables_meant};
use super::shelves::Field;
use crate::pg::query::{Batch, Session, literal, quoted};

pub(super) struct Input<'a> {
    /// As the formula spells it.
    name: String,
    /// The extension's.
    pub schema: String,
    pub notes: Notes,
    pub notes_text: String,
    /// The table, and the values that are picked.
    pub field: Field<'a>,
    pub layout: Layout,
    /// What another backend needs to find the same.
    pub binding: Binding,
}

impl<'a> Input<'a> {
    /// The table that is bound to the input of this `number`. `given_notes` are in place of its own.
    pub fn find(
        session: &'a Session,
        schema: &str,
        relation: Rc<Relation>,
        (formula, number): (&Formula, usize),
        binding: Binding,
        given_notes: Option<&str>,
    ) -> Result<Self> {
        let name = &formula.inputs()[number];
        let misused = |cause: String| formula.misused_input(number, format!("{} {cause}", name.identifier));
        if relation.columns.is_empty() {
            let meant = tables_meant(session, schema, &name.identifier.folded());
            return Err(formula.unknown_input(number, "table", &meant));
        }
        if let Some(column) = &binding.column {
            return Err(misused(format!("has cubes or series, and no readings; leave .{column} out")));
        }
        let columns = relation.names_and_types();
        if let Some((key, _)) = binding.key.iter().find(|(key, _)| relation.column_named(key).is_some()) {
            return Err(misused(format!("fits {}, which has a column {key}; give the key another name", relation.sql)));
        }
        let pickable = Layout::of(&columns, |_| true).map_err(misused)?.keys;

        let mut picks: Vec<(String, Option<String>)> = Vec::new();
        let bound = binding.picks.iter().map(|(key, value)| ([key.clone(), key.to_ascii_lowercase()], value));
        let left = name.picks.iter().filter(|(key, _)| !binding.picked.iter().any(|picked| key.names(picked)));
        for (spellings, value) in bound.chain(left.map(|(key, value)| ([key.text.clone(), key.folded()], value))) {
            let Some(key) = spellings.iter().find(|key| pickable.contains(key)).map(|key| quoted(key)) else {
                let (key, pickable) = (&spellings[0], pickable.join(", "));
                return Err(misused(format!("has no column {key} to pick from; it has ({pickable})")));
            };
            // After `t := era5[level = 500]`, `t[level = 850]` is the other level.
            picks.retain(|(earlier, _)| *earlier != key);
            picks.push((key, Some(value.clone())));
        }
        let layout =
            Layout::of(&columns, |column| picks.iter().any(|(key, _)| *key == quoted(column))).map_err(misused)?;
        let ColumnNotes { text, are_inherited } = match given_notes {
            Some(text) => ColumnNotes { text: text.into(), are_inherited: false },
            None => ColumnNotes::of(session, &relation, relation.key(&quoted(&layout.values))),
        };
        let mut notes = match (binding.units.as_deref(), binding.kind.as_deref()) {
            (None, None) => Notes::parse(&text)?,
            (units, kind) => Notes::parse(&Notes::described(&text, units, kind)?)?,
        };
        // The other columns of a view are its maker's, and need be no dimensions or true ranges.
        notes.is_loaded &= !are_inherited;
        let binding = Binding { table: relation.sql.clone(), ..binding };
        let field = Field { session, relation, keys: picks };
        Ok(Self { name: name.to_string(), schema: schema.into(), notes, notes_text: text, field, layout, binding })
    }

    /// The FROM and WHERE that give its rows.
    pub fn rows(&self) -> String {
        self.rows_of(&self.field)
    }

    pub fn rows_of(&self, field: &Field) -> String {
        format!("FROM {} WHERE {} IS NOT NULL{}", field.relation.sql, quoted(&self.layout.values), field.picks())
    }

    /// Its rows that have a key.
    pub fn field_of(&self, key: &Key) -> Field<'a> {
        let mut field = self.field.clone();
        field.keys.extend(key.iter().map(|(name, value)| (quoted(name), value.clone())));
        field
    }

    pub fn is_series(&self) -> bool {
        matches!(self.layout.time, TimeColumn::InSeries(_))
    }

    pub fn call(&self, function: &str, more_arguments: &str) -> String {
        format!("{}.{function}({}{more_arguments})", quoted(&self.schema), quoted(&self.layout.values))
    }

    /// What gives the time of a cube, or the range of a series.
    pub fn time(&self) -> String {
        match &self.layout.time {
            TimeColumn::None => "NULL".into(),
            TimeColumn::Moment(column) => quoted(column),
            TimeColumn::Plain(column) => format!("({}::pg_catalog.timestamp AT TIME ZONE 'UTC')", quoted(column)),
            TimeColumn::Text(column) => format!("({} COLLATE pg_catalog.\"C\")", quoted(column)),
            TimeColumn::InSeries(_) => self.call("series_during", ""),
        }
    }

    /// What is added to a condition, to leave out rows that have nothing from the time `$1` to `$2`, which are `ends`.
    pub fn within(&self, ends: [Time; 2]) -> String {
        let between = |time: &str, [first, last]: [String; 2]| {
            format!(" AND {time} OPERATOR(pg_catalog.>=) {first} AND {time} OPERATOR(pg_catalog.<=) {last}")
        };
        let overlaps = |range: &str| format!(" AND {range} OPERATOR(pg_catalog.&&) pg_catalog.tstzrange($1, $2, '[]')");
        match &self.layout.time {
            TimeColumn::None => String::new(),
            TimeColumn::Moment(_) | TimeColumn::Plain(_) => between(&self.time(), ["$1".into(), "$2".into()]),
            TimeColumn::Text(_) => {
                // Only years of four digits sort as text.
                let dates = ends.map(|time| self.notes.calendar_of_texts().text_of(time));
                let are_sorted = dates.iter().all(|text| text.find('-') == Some(4));
                let date = format!("pg_catalog.left({}, 10)", self.time());
                if are_sorted { between(&date, dates.map(|text| literal(&text[..10]))) } else { String::new() }
            }
            // Only mrcube's own tables are sure to have the true range of each series in their column.
            TimeColumn::InSeries(Some(range))
                if (self.notes.is_loaded || self.field.relation.has_fingerprints())
                    && self.field.relation.key(&quoted(range)).is_readable =>
            {
                overlaps(&quoted(range))
            }
            TimeColumn::InSeries(_) => overlaps(&self.time()),
        }
    }

    /// The time of a cube, from the first column of its row.
    pub fn time_in(&self, batch: &Batch, row: usize) -> Result<Time> {
        let parse = |text: String| self.notes.calendar_of_texts().parse_time(&text);
        let time = match self.layout.time {
            TimeColumn::None => Some(NO_TIME),
            TimeColumn::Text(_) => batch.text(row, 0).map(parse).transpose()?,
            _ => batch.scalar(row, 0),
        };
        time.ok_or_else(|| Error::Null(format!("the time of a cube in {}", self.name)))
    }
}
