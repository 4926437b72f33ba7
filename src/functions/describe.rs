//! `mrcube_describe`, which says in a table's notes what its numbers mean.

use mrcube_core::query::Notes;
use mrcube_core::{Error, Result};
use serde_json::{Value, json};

use super::notes::column_of_values;
use super::opened::{NOTHING, owned_table};
use super::question::parse_json;
use crate::pg::query::{Session, literal, quoted};
use crate::pg::{Call, Outcome, sql_functions};

sql_functions! { describe }

/// As for any comment, the caller must own the table.
fn describe(call: &Call) -> Outcome {
    let session = &Session::for_writing();
    let found = owned_table(session, call)?;
    let [units, kind, variable, nodata] = [1, 2, 3, 4].map(|index| call.arg(index).text());
    let unfit = |cause: String| Error::InvalidArgument(format!("{} {cause}", found.sql));
    let column = column_of_values(session, &found, variable.as_deref()).map_err(unfit)?;
    let mut notes: Value = parse_json(&Notes::described(&column.comment, units.as_deref(), kind.as_deref())?)?;
    if let Some(nodata) = nodata {
        if !found.is_plain() {
            return Err(unfit(
                "is no table of readings; leave a number out in a formula, as in nullif(x, -9999)".into(),
            ));
        }
        notes["marks"] = marks_in(&nodata)?;
    }
    let (column, notes) = (quoted(&column.name), literal(&notes.to_string()));
    session.run_once(&format!("COMMENT ON COLUMN {}.{column} IS {notes}", found.sql), &[]);
    NOTHING
}

/// The note `marks`, from `none` or some numbers.
fn marks_in(nodata: &str) -> Result<Value> {
    if nodata.trim().eq_ignore_ascii_case("none") {
        return Ok(json!({"readings": "all"}));
    }
    let number = |text: &str| text.trim().parse::<f64>().ok().filter(|mark| mark.is_finite());
    let marks: Option<Vec<f64>> = nodata.split(',').map(number).collect();
    marks.map(|marks| json!({"missing": marks})).ok_or_else(|| {
        Error::InvalidArgument(format!("nodata must be none, or numbers with commas between them, but is \"{nodata}\""))
    })
}
