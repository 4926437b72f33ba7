//! The verdicts on numbers such as -9999. Each is true for a mark, false for a reading, and `None` if in doubt.

use mrcube_core::query::{self, Floor, Notes, Suspect, Verdict};
use mrcube_core::{Error, Warning};
use pyo3::prelude::*;

use crate::call::{call_python, outcome};

/// The fields of a [`Suspect`].
type Given = (f64, f64, f64);

fn suspect((number, reading, scale): Given) -> Suspect {
    Suspect { number, reading, scale }
}

fn is_mark(verdict: Verdict) -> Option<bool> {
    (verdict != Verdict::Doubtful).then_some(verdict == Verdict::Mark)
}

#[pyclass(frozen, module = "mrcube._core")]
pub(crate) struct Marks(query::Marks);

#[pymethods]
impl Marks {
    #[classattr]
    const USUAL: &'static [f64] = &query::Marks::USUAL;
    #[classattr]
    const HUGE: f64 = query::Marks::HUGE;
    #[classattr]
    const MOST_HUGE: usize = query::Marks::MOST_HUGE;
    #[classattr]
    const MANY_NEGATIVE: usize = query::Marks::MANY_NEGATIVE;

    #[new]
    fn new(notes: &str) -> PyResult<Self> {
        outcome(|| Ok(Self(query::Marks::new(&Notes::parse(notes)?))))
    }

    #[staticmethod]
    fn is_usual(number: f64) -> bool {
        query::Marks::is_usual(number)
    }

    fn is_odd(&self, reading: f64) -> bool {
        self.0.is_odd(reading)
    }

    fn verdict(&self, given: Given, sample: &Bound<'_, PyAny>) -> PyResult<Option<bool>> {
        outcome(|| Ok(is_mark(self.0.verdict(suspect(given), || call_python(|_| sample.call0()?.extract())))))
    }

    #[staticmethod]
    fn is_among_likes(given: Given, others: [f64; 2]) -> bool {
        query::Marks::is_among_likes(suspect(given), others)
    }

    fn verdict_on_fill(&self, given: Given, is_default: bool, sample: &Bound<'_, PyAny>) -> PyResult<Option<bool>> {
        let others = || call_python(|_| sample.call0()?.extract());
        outcome(|| Ok(is_mark(self.0.verdict_on_fill(suspect(given), is_default, others))))
    }

    fn negative_limit(&self, lowest: Vec<f64>) -> f64 {
        self.0.negative_limit(&lowest)
    }

    fn verdict_on_negative(&self, given: Given, lowest: Vec<f64>, floor: (u64, u64, [f64; 2])) -> Option<bool> {
        let (zeros, positives, extremes) = floor;
        is_mark(self.0.verdict_on_negative(suspect(given), &lowest, || Floor { zeros, positives, extremes }))
    }

    #[staticmethod]
    fn notice(input: String, mark: f64) -> String {
        Warning::Mark { input, mark }.to_string()
    }

    #[staticmethod]
    fn doubt(input: String, mark: f64) -> String {
        Error::DoubtfulMark { input, mark }.to_string()
    }
}
