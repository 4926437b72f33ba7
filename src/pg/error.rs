//! Reports errors and warnings. This is the one place where an error gets its SQLSTATE.

use std::cell::RefCell;

use mrcube_core::{Error, Mistake, Setting, Warning};
use pgrx::PgSqlErrorCode::{self, *};
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, pg_sys};

fn sqlstate(error: &Error) -> PgSqlErrorCode {
    match error {
        Error::InvalidGrid(_)
        | Error::InvalidArgument(_)
        | Error::InputChanged(_)
        | Error::UnknownName { .. }
        | Error::NotFinite { .. }
        | Error::SridMismatch { .. }
        | Error::NoArea(_)
        | Error::CircularArc
        | Error::Formula { mistake: Mistake::Misuse, .. }
        | Error::InvalidCell { .. } => ERRCODE_INVALID_PARAMETER_VALUE,
        Error::Null(_) | Error::NullTime => ERRCODE_NULL_VALUE_NOT_ALLOWED,
        Error::OutOfMemory(_) | Error::PastMemoryLimit(_) => ERRCODE_OUT_OF_MEMORY,
        Error::OffGrid { .. }
        | Error::InfiniteReading { .. }
        | Error::InfiniteElement { .. }
        | Error::InfiniteValue { .. }
        | Error::DoesNotFit { .. }
        | Error::InfinitePixel { .. }
        | Error::Overflow(_) => ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
        Error::GridChanged(_)
        | Error::UnlikeGrids(_)
        | Error::UnlikeCells(_)
        | Error::WeightsElsewhere(_)
        | Error::RepeatedTime(_)
        | Error::RepeatedStep { .. }
        | Error::ConflictingReadings { .. }
        | Error::DoubtfulMark { .. }
        | Error::UnpickedKey { .. }
        | Error::OffArchiveGrid(_)
        | Error::ConflictingReports { .. } => ERRCODE_DATA_EXCEPTION,
        Error::Archived { .. } => ERRCODE_UNIQUE_VIOLATION,
        Error::ArchiveChanged => ERRCODE_T_R_SERIALIZATION_FAILURE,
        Error::NotAnArchive(_) => ERRCODE_WRONG_OBJECT_TYPE,
        Error::RowsKept(_) | Error::RowsHidden(_) | Error::PermissionDenied(_) => ERRCODE_INSUFFICIENT_PRIVILEGE,
        Error::RowsAltered(_) => ERRCODE_TRIGGERED_DATA_CHANGE_VIOLATION,
        Error::Formula { mistake: Mistake::Meaning, .. } | Error::Undescribed { .. } => ERRCODE_DATATYPE_MISMATCH,
        Error::Syntax { .. } => ERRCODE_SYNTAX_ERROR,
        Error::Formula { mistake: Mistake::UnknownInput, .. } => ERRCODE_UNDEFINED_TABLE,
        Error::Formula { mistake: Mistake::UnknownFunction, .. } => ERRCODE_UNDEFINED_FUNCTION,
        Error::Malformed { .. } => ERRCODE_INVALID_TEXT_REPRESENTATION,
        Error::Damaged { .. } => ERRCODE_INVALID_BINARY_REPRESENTATION,
        Error::Corrupted(_) => ERRCODE_DATA_CORRUPTED,
        Error::NoExactPlan(_) | Error::NeedsIntactCube(_) | Error::LossInSeries(_) => {
            ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE
        }
        Error::UnknownVersion { .. }
        | Error::UnknownFeature(_)
        | Error::CannotRoute(_)
        | Error::UnsupportedRaster(_) => ERRCODE_FEATURE_NOT_SUPPORTED,
        Error::PastLimit { .. } | Error::SeriesTooLarge { .. } => ERRCODE_PROGRAM_LIMIT_EXCEEDED,
    }
}

/// Messages quote input, and must be valid in the server's encoding whatever that holds.
fn printable(message: &str) -> String {
    // SAFETY: this only reads a setting.
    let is_utf8 = unsafe { pg_sys::GetDatabaseEncoding() } == pg_sys::pg_enc::PG_UTF8 as i32;
    let escape =
        |c: char| if c.is_control() || !(c.is_ascii() || is_utf8) { c.escape_default().to_string() } else { c.into() };
    message.chars().map(escape).collect()
}

#[cold]
pub(super) fn raise(error: Error) -> ! {
    let report = ErrorReport::new(sqlstate(&error), printable(&error.to_string()), "mrcube");
    let hint = match &error {
        // The question has turned the input into the arguments that name its table.
        Error::Undescribed { input, setting: Setting { when, name, value }, .. } => {
            Some(printable(&format!("Run SELECT mrcube_describe({input}, {name} => '{value}') {when}.")))
        }
        _ => error.hint().map(String::from),
    };
    hint.into_iter().fold(report, ErrorReport::set_hint).report(PgLogLevel::ERROR);
    unreachable!("reporting an error unwinds")
}

/// A statement gives each warning once, and no more than this many.
const MOST_WARNINGS: usize = 10;

thread_local! {
    /// When the statement that last gave a warning began, and those that it gave.
    static GIVEN: RefCell<(pg_sys::TimestampTz, Vec<Warning>)> = const { RefCell::new((0, Vec::new())) };
}

pub(crate) fn warn(warning: &Warning) {
    // SAFETY: this only reads a variable.
    let statement = unsafe { pg_sys::GetCurrentStatementStartTimestamp() };
    let is_new = GIVEN.with_borrow_mut(|(last_statement, given)| {
        if std::mem::replace(last_statement, statement) != statement {
            given.clear();
        }
        let is_new = given.len() < MOST_WARNINGS && !given.contains(warning);
        given.extend(is_new.then(|| warning.clone()));
        is_new
    });
    if is_new {
        // Nearly every record ends with a period that is incomplete.
        let (code, level) = match warning {
            Warning::Emptied { .. } => (ERRCODE_SUCCESSFUL_COMPLETION, PgLogLevel::NOTICE),
            _ => (ERRCODE_WARNING, PgLogLevel::WARNING),
        };
        ErrorReport::new(code, printable(&warning.to_string()), "mrcube").set_hint(warning.hint()).report(level);
    }
}
