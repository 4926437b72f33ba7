//! Says which tables each input of a formula stands for.

use mrcube_core::Result;
use mrcube_core::query::{Formula, Name};
use serde::{Deserialize, Serialize};

use super::patterns::{MemberKey, Pattern};
use super::relations::Relation;
use crate::pg::is_restricted;
use crate::pg::query::{Parameter, Session, quoted};

/// The table of an input, or of one of its members.
#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Binding {
    /// As SQL names it.
    pub table: String,
    /// Only for a table of readings.
    pub column: Option<String>,
    /// The number of the input in the formula. By default it is the binding's own place in its list.
    pub input: Option<usize>,
    /// What tells it from the other members.
    pub key: MemberKey,
    /// Values of some keys. The formula's own picks come after these.
    pub picks: Vec<(String, String)>,
    /// The formula's picks that are made already, and that the table has no column for.
    pub picked: Vec<String>,
    /// In place of what the table's notes say. The last is any text that is the same for the same CRS.
    pub units: Option<String>,
    pub kind: Option<String>,
    pub crs: Option<String>,
    /// Which of the call's lists of places is laid on its grid.
    pub placing: usize,
}

impl Binding {
    /// Those by which `mrcube_describe` finds it.
    pub fn as_arguments(&self) -> String {
        let constant = |text: &String| format!("'{}'", text.replace('\'', "''"));
        let column = self.column.as_ref().map(|column| format!(", variable => {}", constant(column)));
        constant(&self.table) + &column.unwrap_or_default()
    }
}

/// What a worker or a client says of the inputs, beside the formula.
#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub(super) struct Briefing {
    /// Some for each input, or none at all.
    pub inputs: Vec<Binding>,
    /// For a shard, which lacks the comment of its table.
    pub notes: Option<String>,
}

impl Briefing {
    /// Those that it has for the input of this `number`, or else those that the name of that means. `schema` is the
    /// extension's.
    pub fn bindings(&self, session: &Session, schema: &str, formula: &Formula, number: usize) -> Result<Vec<Binding>> {
        let own = self.inputs.iter().enumerate().filter(|(place, binding)| binding.input.unwrap_or(*place) == number);
        let given: Vec<Binding> = own.map(|(_, binding)| binding.clone()).collect();
        if !given.is_empty() {
            return Ok(given);
        }
        let name = &formula.inputs()[number];
        let misused = |cause: String| formula.misused_input(number, format!("{} {cause}", name.identifier));
        if let Some(cause) = lacks_schema(session, name) {
            return Err(misused(cause));
        }
        let parts: Vec<String> =
            name.schema.iter().chain([&name.identifier]).map(|part| quoted(&part.folded())).collect();
        let column = name.column.as_ref().map(|column| column.folded());
        let plain = Binding { table: parts.join("."), column, ..Binding::default() };
        let find = |table: &String| Relation::find(session, schema, table.clone());
        // Two parts are a schema and a table if they can be, and otherwise a table and its column.
        if let (Some(table), None) = (&name.schema, &name.column)
            && Relation::id_of(session, &plain.table).is_none()
            && find(&parts[0]).is_plain()
        {
            if let Some(cause) =
                lacks_schema(session, &Name { schema: None, identifier: table.clone(), ..name.clone() })
            {
                return Err(formula.misused_input(number, format!("{table} {cause}.{}", name.identifier)));
            }
            return Ok(vec![Binding { table: parts[0].clone(), column: Some(name.identifier.folded()), ..plain }]);
        }
        // A table may have braces in its own name.
        let is_no_table = |_: &Pattern| plain.column.is_none() && find(&plain.table).columns.is_empty();
        let members = Pattern::parse(&name.identifier.text)
            .filter(is_no_table)
            .map(|pattern| members_of(session, schema, name, &pattern).map_err(misused));
        Ok(members.transpose()?.filter(|members| !members.is_empty()).unwrap_or_else(|| vec![plain]))
    }
}

/// A materialized view keeps its formula as text. A restore refreshes it with no search path, and another user with
/// theirs, so there a name needs its schema. This gives the complaint about one that has none.
fn lacks_schema(session: &Session, name: &Name) -> Option<String> {
    if name.schema.is_some() || !is_restricted() {
        return None;
    }
    let query = "SELECT relnamespace::pg_catalog.regnamespace::pg_catalog.text FROM pg_catalog.pg_class \
                 WHERE relname OPERATOR(pg_catalog.=) $1::pg_catalog.name \
                 AND pg_catalog.has_any_column_privilege(oid, 'SELECT') \
                 ORDER BY pg_catalog.pg_table_is_visible(oid) DESC, pg_catalog.pg_has_role(relowner, 'USAGE') DESC, oid";
    let schema = session.text(query, &[Parameter::Text(&name.identifier.folded())]);
    let schema = schema.or_else(|| Pattern::parse(&name.identifier.text).map(|_| "SCHEMA".into()))?;
    Some(format!("needs its schema in a materialized view; write {schema}.{}", name.identifier))
}

/// The tables of a pattern that have the values which its name picks. The error follows that name.
fn members_of(
    session: &Session,
    schema: &str,
    name: &Name,
    pattern: &Pattern,
) -> std::result::Result<Vec<Binding>, String> {
    let within = name.schema.as_ref().map(|schema| schema.folded());
    let mut tables = pattern.tables(session, schema, within.as_deref());
    let names: Vec<String> = tables.keys().take(1).flatten().map(|(key, _)| key.clone()).collect();
    let mut picked = Vec::new();
    for (place, key) in names.into_iter().enumerate() {
        let Some((_, value)) = name.picks.iter().rfind(|(pick, _)| pick.names(&key)) else { continue };
        let mut values: Vec<String> = tables.keys().map(|own| own[place].1.clone()).collect();
        tables.retain(|own, _| own[place].1 == *value);
        if tables.is_empty() {
            values.sort();
            values.dedup();
            return Err(format!("has no {key} {value}; it has {}", values.join(", ")));
        }
        picked.push(key);
    }
    let binding = |(mut key, fitting): (MemberKey, Vec<String>)| {
        if let [first, second, ..] = &fitting[..] {
            return Err(format!("gives {first} and {second} the same keys; write a key in place of * or ?"));
        }
        key.retain(|(key, _)| !picked.contains(key));
        Ok(Binding { table: fitting.concat(), key, picked: picked.clone(), ..Binding::default() })
    };
    tables.into_iter().map(binding).collect()
}
