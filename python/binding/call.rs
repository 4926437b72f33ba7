//! One call of the core from Python.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::{Duration, Instant};

use mrcube_core::Warning;
use pyo3::prelude::*;

pyo3::import_exception!(mrcube.errors, Error);

/// The clock is read once in this many checks, and the GIL is taken once in this much time.
const CHECKS_BETWEEN_LOOKS: u32 = 1024;
const TIME_BETWEEN_SIGNALS: Duration = Duration::from_millis(100);

thread_local! {
    static CHECKS: Cell<u32> = const { Cell::new(0) };
    static SIGNALS_CHECKED: Cell<Instant> = Cell::new(Instant::now());
}

/// The core's hook for long loops. It unwinds with the exception that a signal's handler has raised.
pub(crate) fn check_signals() {
    let checks = CHECKS.replace(CHECKS.get().wrapping_add(1));
    if checks.is_multiple_of(CHECKS_BETWEEN_LOOKS) && SIGNALS_CHECKED.get().elapsed() > TIME_BETWEEN_SIGNALS {
        SIGNALS_CHECKED.set(Instant::now());
        if let Some(Err(exception)) = Python::try_attach(|py| py.check_signals()) {
            resume_unwind(Box::new(exception));
        }
    }
}

pub(crate) fn in_words(warning: &Warning) -> String {
    format!("{warning}. {}", warning.hint())
}

/// Runs `work` without the GIL. Its errors, and its panics too, become `mrcube.Error`.
pub(crate) fn run<T: Send>(py: Python<'_>, work: impl FnOnce() -> mrcube_core::Result<T> + Send) -> PyResult<T> {
    SIGNALS_CHECKED.set(Instant::now());
    py.detach(|| outcome(work))
}

/// The same for work that takes less time than handing over the GIL would.
pub(crate) fn outcome<T>(work: impl FnOnce() -> mrcube_core::Result<T>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => Ok(result),
        Ok(Err(error)) => Err(Error::new_err(match error.hint() {
            Some(hint) => format!("{error}; {hint}"),
            None => error.to_string(),
        })),
        Err(payload) => Err(match payload.downcast::<PyErr>() {
            Ok(exception) => *exception,
            Err(_) => Error::new_err("mrcube has met a bug of its own; please report it, with the input"),
        }),
    }
}
