//! `mrcube_describe`, which says in a table's notes what its numbers mean.

use mrcube_core::Error;
use mrcube_core::query::{Layout, Notes};

use super::opened::{NOTHING, owned_table};
use crate::pg::query::{Session, literal, quoted};
use crate::pg::{Call, Outcome, sql_functions};

sql_functions! { describe }

/// As for any comment, the caller must own the table.
fn describe(call: &Call) -> Outcome {
    let session = &Session::for_writing();
    let found = owned_table(session, call)?;
    let layout = Layout::of(&found.names_and_types(), |_| true)
        .map_err(|cause| Error::InvalidArgument(format!("{} {cause}", found.sql)))?;
    let column = quoted(&layout.values);
    let notes =
        Notes::described(&found.key(&column).comment, call.arg(1).text().as_deref(), call.arg(2).text().as_deref())?;
    session.run_once(&format!("COMMENT ON COLUMN {}.{column} IS {}", found.sql, literal(&notes)), &[]);
    NOTHING
}
