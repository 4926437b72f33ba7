//! Safe wrappers over the PostgreSQL structures that the extension needs.

#![allow(unsafe_code)]

mod arena;
mod array;
mod call;
mod error;
pub(crate) mod guard;
mod machine;
pub(crate) mod memory;
pub(crate) mod planner;
pub(crate) mod query;
mod rows;
mod scratch;
mod spelling;
mod state;
mod time;
mod toast;
mod varlena;
mod views;

pub(crate) use self::array::matrix_datum;
pub(crate) use self::call::{Argument, Call, Outcome, sql_functions};
pub(crate) use self::error::warn;
pub(crate) use self::rows::{Rows, row};
#[cfg(any(test, feature = "pg_test"))]
pub(crate) use self::scratch::Scratch;
pub(crate) use self::state::{State, enforce_state_limit};
pub(crate) use self::time::{time_range_datum, time_text};
pub(crate) use self::toast::ChunkPlaces;
pub(crate) use self::varlena::{ToastName, Varlena, bytes_datum, cstring_datum, cube_datum, moved_datum, text_datum};
pub(crate) use self::views::origin_in_view;

/// Whether this runs on behalf of a table's owner, as the query of a materialized view does.
pub(crate) fn is_restricted() -> bool {
    // SAFETY: this only reads a variable.
    unsafe { pgrx::pg_sys::InSecurityRestrictedOperation() }
}
