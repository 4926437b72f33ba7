//! Formulas, and queries in this process.

use std::collections::HashMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mrcube_core::engine::{Points, Statistic};
use mrcube_core::query::{
    self, Block, Execution, Layout, PlacesOn, Request, Resources, Selection, Slice, Stations, TimeColumn, Zones,
};
use mrcube_core::space::{self, Rule};
use mrcube_core::time::Time;
use mrcube_core::{Error, Result};
use numpy::PyArray1;
use pyo3::prelude::*;

use crate::call::{call_python, in_words, outcome, run};
use crate::numbers::{Window, rect_of};
use crate::sources::{Columns, Source, asked, columns_of};
use crate::space::{Grid, Region};

/// Small blocks are gathered for this long, since each return to Python has its cost.
const TIME_FOR_A_BLOCK: Duration = Duration::from_millis(50);
const FIGURES_IN_BLOCK: usize = 1 << 16;

/// A name as the formula spells it, what precedes its last part, that part, whether that is quoted, and its picks.
type Name = (String, Option<String>, String, bool, Vec<(String, String)>);

type Column<'py, T> = Bound<'py, PyArray1<T>>;

#[pyclass(frozen, module = "mrcube._core")]
pub(crate) struct Formula(query::Formula);

#[pymethods]
impl Formula {
    #[new]
    fn new(py: Python<'_>, text: &str) -> PyResult<Self> {
        run(py, || text.parse()).map(Self)
    }

    fn inputs(&self) -> Vec<Name> {
        let described = |name: &query::Name| {
            let mut parts = Vec::from_iter(name.schema.iter().chain([&name.identifier]).chain(&name.column));
            let last = parts.pop().unwrap_or(&name.identifier);
            let start = parts.iter().map(|part| part.folded()).reduce(|start, part| format!("{start}.{part}"));
            let picks = name.picks.iter().map(|(key, value)| (key.text.clone(), value.clone())).collect();
            (name.to_string(), start, last.text.clone(), last.is_quoted, picks)
        };
        self.0.inputs().iter().map(described).collect()
    }

    fn results(&self) -> Vec<&str> {
        self.0.result_names().collect()
    }

    fn gist(&self, result: usize) -> PyResult<String> {
        outcome(|| Ok(self.0.gist(result)))
    }

    fn unknown_input(&self, input: usize, what: &str, known: Vec<String>) -> PyResult<String> {
        outcome(|| Ok(self.0.unknown_input(input, what, &known).to_string()))
    }

    fn misused_input(&self, input: usize, cause: String) -> PyResult<String> {
        outcome(|| Ok(self.0.misused_input(input, cause).to_string()))
    }
}

/// This and [`Settings`] are the classes of `query/results.py`.
#[derive(FromPyObject)]
struct Places {
    regions: Option<Vec<Option<Py<Region>>>>,
    statistics: Vec<String>,
    points: Option<Vec<[f64; 2]>>,
    choice: String,
    window: Option<Window>,
}

#[derive(FromPyObject)]
struct Settings {
    during: (Option<Time>, Option<Time>, bool),
    timezone: String,
    missing: f64,
    allows_keys: bool,
}

fn parse(statistics: &[String]) -> Result<Vec<Statistic>> {
    statistics.iter().map(|name| name.parse()).collect()
}

impl Places {
    fn on(
        &self,
        grid: &space::Grid,
        stations: Option<&Arc<Stations>>,
        asked: Option<&[Statistic]>,
    ) -> Result<query::Places> {
        let statistics = || asked.map_or_else(|| parse(&self.statistics), |given| Ok(given.into()));
        let own = |region: &Option<Py<Region>>| region.as_ref().map(|region| region.get().0.clone());
        let (regions, choice) = (self.regions.as_ref().map(|all| all.iter().map(own).collect()), Some(&*self.choice));
        Ok(match (regions, &self.points, stations) {
            (Some(regions), _, Some(stations)) => query::Places::zones_among(stations, regions, choice, statistics()?)?,
            (Some(regions), ..) => query::Places::Zones(Zones::new(grid, regions, choice, statistics()?)?.into()),
            (_, Some(points), Some(stations)) => query::Places::points_among(stations, points, choice, statistics()?)?,
            (_, Some(points), _) => query::Places::Points(Points::new(grid, points, self.choice.parse()?)?.into()),
            _ => query::Places::Cells(Selection::of_window(grid, self.window.map_or(grid.extent(0), rect_of))?.into()),
        })
    }
}

#[pyclass(frozen, module = "mrcube._core")]
pub(crate) struct Query(Mutex<Execution<Source>>);

impl Query {
    fn locked(&self) -> MutexGuard<'_, Execution<Source>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl Query {
    #[new]
    fn new(
        py: Python<'_>,
        formula: &Formula,
        sources: Vec<Vec<Py<PyAny>>>,
        places: Vec<Bound<'_, PyAny>>,
        settings: Settings,
        memory: usize,
        threads: usize,
    ) -> PyResult<Self> {
        let Settings { during: (first, last, includes_last), timezone, missing, allows_keys } = &settings;
        let during = (
            first.map_or(Unbounded, Included),
            last.map_or(Unbounded, if *includes_last { Included } else { Excluded }),
        );
        let settings = query::Settings { during: Some(during), timezone, missing: *missing, allows_keys: *allows_keys };
        let placings =
            Vec::from_iter(places.iter().map(|own| places.iter().take_while(|other| !other.is(own)).count()));
        let places: Vec<Places> = places.iter().map(|places| places.extract()).collect::<PyResult<_>>()?;
        run(py, || {
            let mut placings = placings.into_iter();
            let mut source = |object| Source::new(object, placings.next().unwrap_or_default());
            let sources = sources.into_iter().map(|own| own.into_iter().map(&mut source).collect());
            let sources: Vec<Vec<Source>> = sources.collect::<Result<_>>()?;
            let stations = Vec::from_iter(sources.iter().flatten().map(|source| source.stations.clone()));
            let places_on: PlacesOn =
                &|source, grid, statistics| places[source].on(grid, stations[source].as_ref(), statistics);
            let query =
                query::Query::new(formula.0.clone(), sources, places_on, settings, Resources { memory, threads })?;
            let query = query.ok_or_else(|| Error::InvalidArgument("the inputs are empty".into()))?;
            Ok(Self(Execution::new(query).into()))
        })
    }

    fn header(&self, py: Python<'_>, explains: bool) -> PyResult<String> {
        run(py, || query::header(self.locked().query(), explains.then_some("in this process")))
    }

    fn warnings(&self, py: Python<'_>) -> PyResult<Vec<String>> {
        run(py, || Ok(self.locked().query().warnings().iter().map(in_words).collect()))
    }

    fn stamps<'py>(&self, py: Python<'py>) -> PyResult<Column<'py, Time>> {
        Ok(PyArray1::from_vec(py, run(py, || Ok(self.locked().query().stamps()))?))
    }

    fn restrict(&self, py: Python<'_>, first: Time, last: Time) -> PyResult<()> {
        run(py, || {
            self.locked().restrict(first..=last);
            Ok(())
        })
    }

    /// Scans that have the slices of the one before share its arrays, since there may be hundreds of a long record.
    fn scans(&self, py: Python<'_>, has_estimates: bool) -> PyResult<Vec<(usize, Py<PyAny>)>> {
        let (mut scans, mut lists) = (Vec::new(), HashMap::<(usize, usize), (Vec<Slice>, Columns)>::new());
        let mut take = |source: usize, request: Request| {
            let record = request.slices.first().map_or(0, |slice| slice.record);
            let made = call_python(|py| {
                let last = lists.remove(&(source, record)).filter(|(slices, _)| *slices == request.slices);
                let last = last.unwrap_or_else(|| (request.slices.clone(), columns_of(py, &request.slices)));
                let (_, columns) = lists.entry((source, record)).or_insert(last);
                asked(py, &request, columns).map(Bound::unbind)
            });
            scans.push((source, made));
        };
        run(py, || self.locked().preview(has_estimates, &mut take))?;
        Ok(scans)
    }

    fn emptied(&self) -> [u64; 7] {
        self.locked().emptied()
    }

    fn add_emptied(&self, words: [u64; 7]) {
        self.locked().add_emptied(words);
    }

    #[expect(clippy::type_complexity, reason = "they are the fields of a block")]
    fn next_block<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<(Column<'py, Time>, Column<'py, i64>, Column<'py, f64>)>> {
        let block = run(py, || {
            let (mut execution, start) = (self.locked(), Instant::now());
            let Some(mut block) = execution.next().transpose()? else { return Ok(None) };
            while block.figures.len() < FIGURES_IN_BLOCK
                && start.elapsed() < TIME_FOR_A_BLOCK
                && let Some(later) = execution.next()
            {
                block.extend(later?);
            }
            Ok(Some(block.for_arrays(execution.query().places())))
        })?;
        Ok(block.map(|Block { slices, figures }| {
            let times = PyArray1::from_iter(py, slices.iter().map(|slice| slice.time));
            (
                times,
                PyArray1::from_iter(py, slices.iter().map(|slice| slice.record as i64)),
                PyArray1::from_vec(py, figures),
            )
        }))
    }

    fn progress(&self) -> f64 {
        self.locked().progress()
    }

    fn last_warning(&self) -> Option<String> {
        self.locked().last_warning().as_ref().map(in_words)
    }
}

#[pyfunction]
pub(crate) fn indices() -> String {
    query::indices_as_json()
}

#[pyfunction]
pub(crate) fn check_statistics(rule: &str, statistics: Vec<String>) -> PyResult<()> {
    outcome(|| parse(&statistics).and(rule.parse::<Rule>()).map(drop))
}

#[pyfunction]
pub(crate) fn check_estimation(choice: &str, statistics: Vec<String>) -> PyResult<()> {
    outcome(|| query::Method::parse(Some(choice), &parse(&statistics)?).map(drop))
}

#[pyfunction]
pub(crate) fn are_on_grid(py: Python<'_>, grid: &Grid, points: Vec<[f64; 2]>, method: &str) -> PyResult<Vec<bool>> {
    run(py, || Ok(Points::new(&grid.0, &points, method.parse()?)?.are_on_grid()))
}

#[pyfunction]
pub(crate) fn layout_of(
    table: &str,
    columns: Vec<(String, String)>,
    picked: Vec<String>,
) -> PyResult<(String, &'static str, Option<String>, Vec<String>)> {
    let columns: Vec<(&str, &str)> = columns.iter().map(|(name, kind)| (name.as_str(), kind.as_str())).collect();
    let layout = Layout::of(&columns, |column| picked.iter().any(|name| name == column));
    let Layout { values, time, keys } =
        outcome(|| layout.map_err(|cause| Error::InvalidArgument(format!("{table} {cause}"))))?;
    Ok(match time {
        TimeColumn::None => (values, "none", None, keys),
        TimeColumn::Moment(column) | TimeColumn::Plain(column) => (values, "moments", Some(column), keys),
        TimeColumn::Text(column) => (values, "texts", Some(column), keys),
        TimeColumn::InSeries(range) => (values, "moments", range, keys),
    })
}
