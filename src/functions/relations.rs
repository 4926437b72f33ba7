//! What the system catalogs say of a table or view that a user has named.

use crate::pg::query::{Parameter, Session, StoredType, quoted};

/// The FROM and WHERE that give the columns of all tables, as `a`, with their types as `t`.
const COLUMNS: &str = "FROM pg_catalog.pg_attribute AS a JOIN pg_catalog.pg_type AS t ON t.oid = a.atttypid \
     WHERE a.attnum > 0 AND NOT a.attisdropped";

/// The id of the schema whose name is the parameter $1.
const OWN_SCHEMA: &str = "pg_catalog.to_regnamespace(pg_catalog.quote_ident($1))";

/// The columns that every archive has, and their types. All others are its keys.
pub(super) const OF_ARCHIVES: [(&str, &str); 5] = [
    ("during", "tstzrange"),
    ("series", "mrcube_series"),
    ("year", "int4"),
    ("levels", "mrcube_levels"),
    ("fingerprint", "bytea"),
];

pub(super) struct Column {
    pub name: String,
    /// Only those of `pg_catalog` and of the extension have their bare names here.
    pub type_name: String,
    pub comment: String,
    type_id: Option<StoredType>,
    is_generated: bool,
    is_readable: bool,
}

pub(super) struct Relation {
    /// As a query names it.
    pub sql: String,
    /// None if there is no such relation.
    pub columns: Vec<Column>,
    /// Whether Citus keeps its rows on other servers.
    pub is_distributed: bool,
}

impl Relation {
    /// `schema` is the extension's.
    pub fn find(session: &Session, schema: &str, sql: String) -> Self {
        let query = format!(
            "SELECT a.attname::text, (CASE WHEN t.typnamespace \
             IN ('pg_catalog'::pg_catalog.regnamespace, {OWN_SCHEMA}) THEN t.typname END)::text, \
             pg_catalog.col_description(a.attrelid, a.attnum), t.oid, a.attgenerated = 's', \
             pg_catalog.has_column_privilege(a.attrelid, a.attnum, 'SELECT'), \
             (SELECT pg_catalog.to_regclass('pg_catalog.pg_dist_partition') IS NOT NULL) \
             {COLUMNS} AND a.attrelid = pg_catalog.to_regclass($2) ORDER BY a.attnum"
        );
        let found = session.run(&query, &[Parameter::Text(schema), Parameter::Text(&sql)]);
        let column = |row: usize| {
            let [name, type_name, comment] = [0, 1, 2].map(|column| found.text(row, column).unwrap_or_default());
            let [is_generated, is_readable] = [4, 5].map(|column| found.scalar(row, column) == Some(true));
            Column { name, type_name, comment, type_id: found.stored_type(row, 3), is_generated, is_readable }
        };
        let has_citus = found.len() > 0 && found.scalar(0, 6) == Some(true);
        let of_citus = "SELECT FROM pg_catalog.pg_dist_partition WHERE logicalrelid = pg_catalog.to_regclass($1) AND partmethod = 'h'";
        let is_distributed = has_citus && session.run(of_citus, &[Parameter::Text(&sql)]).len() > 0;
        Self { columns: (0..found.len()).map(column).collect(), is_distributed, sql }
    }

    pub fn column(&self, (name, type_name): (&str, &str)) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name && column.type_name == type_name)
    }

    /// The type of its column of series or of levels.
    pub fn stored_type(&self, name: &str) -> Option<StoredType> {
        self.column((name, &format!("mrcube_{name}")))?.type_id
    }

    /// The comment on its column of series.
    pub fn notes(&self) -> &str {
        self.column(("series", "mrcube_series")).map_or("", |column| &column.comment)
    }

    /// Whether it has the columns of an archive. In a view or a copy, a fingerprint may not be that of its row.
    pub fn has_fingerprints(&self) -> bool {
        OF_ARCHIVES.iter().all(|&own| self.column(own).is_some())
            && self.column(("fingerprint", "bytea")).is_some_and(|column| column.is_generated)
    }

    /// Whether it has those, and the caller may read them.
    pub fn shows_fingerprints(&self) -> bool {
        self.has_fingerprints()
            && OF_ARCHIVES.iter().all(|&own| self.column(own).is_some_and(|column| column.is_readable))
    }

    /// The quoted names of the columns that tell the fields in an archive apart.
    pub fn keys(&self) -> Vec<String> {
        let names = self.columns.iter().map(|column| column.name.as_str());
        names.filter(|name| OF_ARCHIVES.iter().all(|own| own.0 != *name)).map(quoted).collect()
    }

    /// Whether a parallel worker can read it, and runs none of the user's code to do so.
    pub fn suits_workers(&self, session: &Session) -> bool {
        let query = "SELECT FROM pg_catalog.pg_class WHERE oid = pg_catalog.to_regclass($1) AND relkind IN ('r', 'p') \
                     AND relpersistence <> 't' AND NOT pg_catalog.row_security_active(oid)";
        session.run(query, &[Parameter::Text(&self.sql)]).len() > 0
    }
}

/// The tables of cubes or series that the caller could have meant by a name: those on the search path, and those of that
/// name in other schemas.
pub(super) fn tables_meant(session: &Session, schema: &str, name: &str) -> Vec<String> {
    let query = format!(
        "SELECT DISTINCT a.attrelid::pg_catalog.regclass::text {COLUMNS} AND t.typnamespace = {OWN_SCHEMA} \
         AND t.typname IN ('mrcube', 'mrcube_series') AND (pg_catalog.pg_table_is_visible(a.attrelid) \
         OR a.attrelid IN (SELECT oid FROM pg_catalog.pg_class WHERE relname::text = $2)) \
         AND pg_catalog.has_any_column_privilege(a.attrelid, 'SELECT') ORDER BY 1"
    );
    session.texts(&query, &[Parameter::Text(schema), Parameter::Text(name)]).into_iter().flatten().flatten().collect()
}
