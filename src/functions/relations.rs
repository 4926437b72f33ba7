//! What the system catalogs say of a table or view that a user has named.

use mrcube_core::query::ARCHIVE_COLUMNS;
use pgrx::pg_sys::Oid;

use crate::pg::query::{Parameter, Session, quoted};

pub(super) struct Column {
    pub name: String,
    pub number: i32,
    /// Only those of `pg_catalog` and of the extension have their bare names here.
    pub type_name: String,
    /// The same for the type beneath any domains, which may also be PostGIS's `geometry` or `geography`.
    pub base_type: String,
    pub comment: String,
    pub type_id: Oid,
    /// Its type as SQL spells it, if that has a length or a scale.
    pub limited_type: Option<String>,
    is_generated: bool,
    pub is_readable: bool,
}

impl Column {
    /// Its name in a formula.
    pub fn spelt(&self) -> String {
        let is_plain = |letter: char| letter.is_ascii_lowercase() || letter.is_ascii_digit() || letter == '_';
        let is_word = self.name.chars().all(is_plain) && !self.name.starts_with(|letter: char| letter.is_ascii_digit());
        if is_word { self.name.clone() } else { quoted(&self.name) }
    }
}

/// See [`Column::base_type`].
fn base_type_of(session: &Session, schema: &str, type_id: Oid) -> String {
    let query = "WITH RECURSIVE beneath AS ( \
             SELECT typname, typnamespace, typbasetype FROM pg_type WHERE oid = $1 UNION ALL \
             SELECT t.typname, t.typnamespace, t.typbasetype FROM beneath JOIN pg_type AS t ON t.oid = beneath.typbasetype) \
         SELECT typname::text FROM beneath WHERE typbasetype = 0 AND CASE WHEN typname IN ('geometry', 'geography') \
             THEN typnamespace = (SELECT extnamespace FROM pg_extension WHERE extname = 'postgis') \
             ELSE typnamespace IN ('pg_catalog'::regnamespace, to_regnamespace(quote_ident($2))) END";
    let found = session.ask_catalog(query, &[Parameter::Id(type_id), Parameter::Text(schema)]);
    (0..found.len()).find_map(|row| found.text(row, 0)).unwrap_or_default()
}

pub(super) fn listed<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    columns.into_iter().map(|column| column.name.as_str()).collect::<Vec<_>>().join(", ")
}

#[derive(Default)]
pub(super) struct Relation {
    pub id: Oid,
    /// As a query names it. That is always with its schema, or a kept plan could come to mean another table.
    pub sql: String,
    /// None if there is no such relation.
    pub columns: Vec<Column>,
    pub owner: Oid,
    /// Whether the caller has the rights of its owner.
    pub is_owned: bool,
    /// Whether the caller may both insert and delete.
    pub is_writable: bool,
    /// Whether row-level security applies to the caller.
    pub has_row_security: bool,
    /// Whether Citus keeps its rows on other servers.
    pub is_distributed: bool,
    /// Whether it is a view, materialized or not.
    pub is_view: bool,
    is_shared_table: bool,
}

impl Relation {
    /// Looks a name up on the caller's path. `schema` is the extension's.
    pub fn find(session: &Session, schema: &str, name: String) -> Self {
        Self::id_of(session, &name).map_or(Self { sql: name, ..Self::default() }, |id| Self::of(session, schema, id))
    }

    pub fn id_of(session: &Session, name: &str) -> Option<Oid> {
        session.run("SELECT pg_catalog.to_regclass($1)", &[Parameter::Text(name)]).scalar(0, 0)
    }

    pub fn of(session: &Session, schema: &str, id: Oid) -> Self {
        let query = "SELECT format('%s.%I', relnamespace::regnamespace, relname), relowner, pg_has_role(relowner, 'USAGE'), \
             has_any_column_privilege(oid, 'INSERT') AND has_table_privilege(oid, 'DELETE'), row_security_active(oid), \
             relkind IN ('r', 'p') AND relpersistence <> 't', has_schema_privilege(relnamespace, 'USAGE'), \
             to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL, relkind IN ('v', 'm') FROM pg_class WHERE oid = $1";
        let class = session.ask_catalog(query, &[Parameter::Id(id)]);
        if class.len() == 0 {
            return Self { sql: id.to_u32().to_string(), ..Self::default() };
        }
        let [is_owned, is_writable, has_row_security, is_shared_table, is_reachable, has_citus, is_view] =
            [2, 3, 4, 5, 6, 7, 8].map(|column| class.scalar(0, column) == Some(true));

        let query = "SELECT attname::text, \
             (CASE WHEN typnamespace IN ('pg_catalog'::regnamespace, to_regnamespace(quote_ident($2))) THEN typname END)::text, \
             col_description(attrelid, attnum), atttypid, CASE WHEN atttypmod >= 0 THEN format_type(atttypid, atttypmod) END, \
             attgenerated = 's', has_column_privilege(attrelid, attnum, 'SELECT'), attnum::integer, \
             typtype = 'd' OR typname IN ('geometry', 'geography') \
             FROM pg_attribute JOIN pg_type AS t ON t.oid = atttypid \
             WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped ORDER BY attnum";
        let found = session.ask_catalog(query, &[Parameter::Id(id), Parameter::Text(schema)]);
        let column = |row: usize| {
            let [name, type_name, comment] = [0, 1, 2].map(|column| found.text(row, column).unwrap_or_default());
            let (type_id, is_special) = (found.scalar(row, 3).unwrap_or_default(), found.scalar(row, 8) == Some(true));
            let base_type = if is_special { base_type_of(session, schema, type_id) } else { type_name.clone() };
            Column {
                name,
                number: found.scalar(row, 7).unwrap_or_default(),
                type_name,
                base_type,
                comment,
                type_id,
                limited_type: found.text(row, 4),
                is_generated: found.scalar(row, 5) == Some(true),
                is_readable: is_reachable && found.scalar(row, 6) == Some(true),
            }
        };
        let of_citus = "SELECT FROM pg_dist_partition WHERE logicalrelid = $1 AND partmethod = 'h'";
        Self {
            id,
            sql: class.text(0, 0).unwrap_or_default(),
            columns: (0..found.len()).map(column).collect(),
            owner: class.scalar(0, 1).unwrap_or_default(),
            is_owned,
            is_writable,
            has_row_security,
            is_distributed: has_citus && session.ask_catalog(of_citus, &[Parameter::Id(id)]).len() > 0,
            is_view,
            is_shared_table,
        }
    }

    pub fn column(&self, (name, type_name): (&str, &str)) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name && column.type_name == type_name)
    }

    pub fn column_named(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// The same, or else one whose name differs only in case.
    pub fn column_like(&self, name: &str) -> Option<&Column> {
        self.column_named(name).or_else(|| self.columns.iter().find(|column| column.name.eq_ignore_ascii_case(name)))
    }

    pub fn names_and_types(&self) -> Vec<(&str, &str)> {
        self.columns.iter().map(|column| (column.name.as_str(), column.type_name.as_str())).collect()
    }

    /// Whether it exists, and has no cubes or series, so that it can only be one of readings.
    pub fn is_plain(&self) -> bool {
        let is_stored = |column: &Column| matches!(&*column.type_name, "mrcube" | "mrcube_series");
        !self.columns.is_empty() && !self.columns.iter().any(is_stored)
    }

    /// The column that has a quoted name.
    pub fn key(&self, name: &str) -> &Column {
        self.columns.iter().find(|column| quoted(&column.name) == name).expect("a key is one of the columns")
    }

    /// The type of its column of series or of levels.
    pub fn stored_type(&self, name: &str) -> Option<Oid> {
        self.column((name, &format!("mrcube_{name}"))).map(|column| column.type_id)
    }

    /// The comment on its column of series.
    pub fn notes(&self) -> &str {
        self.column(("series", "mrcube_series")).map_or("", |column| &column.comment)
    }

    /// Whether it has the columns of an archive. In a view or a copy, a fingerprint may not be that of its row.
    pub fn has_fingerprints(&self) -> bool {
        ARCHIVE_COLUMNS.iter().all(|&wanted| self.column(wanted).is_some())
            && self.column(("fingerprint", "bytea")).is_some_and(|column| column.is_generated)
    }

    /// Whether it has those, and the caller may read them.
    pub fn shows_fingerprints(&self) -> bool {
        self.has_fingerprints()
            && ARCHIVE_COLUMNS.iter().all(|&wanted| self.column(wanted).is_some_and(|column| column.is_readable))
    }

    /// The quoted names of the columns that tell the fields in an archive apart.
    pub fn keys(&self) -> Vec<String> {
        let names = self.columns.iter().map(|column| column.name.as_str());
        names.filter(|name| ARCHIVE_COLUMNS.iter().all(|(fixed, _)| fixed != name)).map(quoted).collect()
    }

    /// Whether a parallel worker can read it, and runs none of the user's code to do so.
    pub fn suits_workers(&self) -> bool {
        self.is_shared_table && !self.has_row_security && !self.is_distributed
    }
}

/// The tables of cubes, series or readings that the caller could have meant by a name: those on the search path, and those of that
/// name in other schemas.
pub(super) fn tables_meant(session: &Session, schema: &str, name: &str) -> Vec<String> {
    let path = session.text("SELECT pg_catalog.current_schemas(true)", &[]).unwrap_or_default();
    let query = "SELECT DISTINCT CASE WHEN is_on_path THEN quote_ident(relname) ELSE c.oid::regclass::text END \
         FROM pg_class AS c JOIN pg_namespace AS n ON n.oid = relnamespace \
         JOIN pg_attribute ON attrelid = c.oid AND NOT attisdropped JOIN pg_type AS t ON t.oid = atttypid, \
         LATERAL (SELECT nspname = ANY ($3::name[]) AS is_on_path) AS path \
         WHERE (typnamespace = to_regnamespace(quote_ident($1)) AND typname IN ('mrcube', 'mrcube_series') \
             OR lower(attname) IN ('lat', 'latitude') AND relkind IN ('r', 'p', 'v', 'm', 'f')) \
         AND (is_on_path OR relname::text = $2) AND has_any_column_privilege(c.oid, 'SELECT') ORDER BY 1";
    let found = session.ask_catalog(query, &[schema, name, &path].map(Parameter::Text));
    (0..found.len()).filter_map(|row| found.text(row, 0)).collect()
}
