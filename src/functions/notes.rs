//! The notes that hold for a column. One of a view inherits those of the column that it shows unchanged.

use mrcube_core::query::Layout;
use serde_json::{Map, Value};

use super::or_null;
use super::relations::{Column, Relation};
use super::roles::Roles;
use crate::pg::query::{Parameter, Session, quoted};
use crate::pg::{Call, Outcome, origin_in_view, sql_functions, text_datum};

sql_functions! { notes }

/// These are about the rows of the table itself.
const NOT_INHERITED: [&str; 2] = ["archive", "sources"];

/// The comment on a column, or the notes that it has with what it inherits.
pub(super) struct ColumnNotes {
    pub text: String,
    pub are_inherited: bool,
}

impl ColumnNotes {
    /// What `mrcube_describe` has said of a view goes before what that inherits. Whole notes inherit nothing.
    pub fn of(session: &Session, relation: &Relation, column: &Column) -> Self {
        let object_in = |comment: &str| serde_json::from_str::<Map<String, Value>>(comment).unwrap_or_default();
        let (mut notes, mut are_inherited) = (object_in(&column.comment), false);
        let mut visited = vec![(relation.id, column.number)];
        // Views can be made to show each other in a circle.
        while relation.is_view
            && !["reference", "attributes"].iter().any(|&field| notes.contains_key(field))
            && let Some(origin) = origin_in_view(visited[visited.len() - 1]).filter(|origin| !visited.contains(origin))
        {
            let parameters = [Parameter::Id(origin.0), Parameter::Integer(origin.1)];
            let comment = session.ask_catalog("SELECT col_description($1, $2)", &parameters).text(0, 0);
            let mut inherited = object_in(&comment.unwrap_or_default());
            inherited.retain(|field, _| !NOT_INHERITED.contains(&field.as_str()));
            are_inherited |= !inherited.is_empty();
            fill(&mut notes, inherited);
            visited.push(origin);
        }
        Self {
            text: if are_inherited { Value::Object(notes).to_string() } else { column.comment.clone() },
            are_inherited,
        }
    }
}

/// Gives an object all the fields of `others` that it lacks, at any depth.
fn fill(own: &mut Map<String, Value>, others: Map<String, Value>) {
    for (name, other) in others {
        match (own.get_mut(&name), other) {
            (Some(Value::Object(inner)), Value::Object(other)) => fill(inner, other),
            (None, other) => _ = own.insert(name, other),
            _ => {}
        }
    }
}

/// That of cubes or series, or that of readings which has the name `variable`. The error follows the table's name.
pub(super) fn column_of_values<'r>(
    session: &Session,
    relation: &'r Relation,
    variable: Option<&str>,
) -> Result<&'r Column, String> {
    match variable {
        Some(_) if !relation.is_plain() => Err("is no table of readings, so it has no variables".into()),
        Some(name) => relation.column_like(name).ok_or_else(|| format!("has no column {name}")),
        None if relation.is_plain() => {
            let spelt = |column: &Column| format!("variable => '{}'", column.name.replace('\'', "''"));
            Roles::of(session, relation, |_| false)?.variable(None, spelt)
        }
        None => Ok(relation.key(&quoted(&Layout::of(&relation.names_and_types(), |_| true)?.values))),
    }
}

fn notes(call: &Call) -> Outcome {
    let id = or_null!(call.arg(0).scalar());
    let find = |session: &Session| {
        let relation = Relation::of(session, &call.schema(), id);
        let column = column_of_values(session, &relation, call.arg(1).text().as_deref()).ok()?;
        Some(ColumnNotes::of(session, &relation, column).text)
    };
    let text = or_null!(find(&Session::for_reading()));
    Ok((!text.is_empty()).then(|| text_datum(&text)))
}
