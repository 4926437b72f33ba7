//! The stations, the steps and the columns of a table of readings.

use mrcube_core::interrupt;
use mrcube_core::stations::{self, Station, roles};
use mrcube_core::time::{self, Stamping, Stray, Time};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{outcome, run};
use crate::space::Grid;

/// The name, x and y of a station.
type Site = (String, f64, f64);

fn stations_at(sites: Vec<Site>) -> Vec<Station> {
    sites.into_iter().map(|(name, x, y)| Station { name, place: [x, y] }).collect()
}

fn sites_of(network: Vec<Station>) -> Vec<Site> {
    network.into_iter().map(|Station { name, place: [x, y] }| (name, x, y)).collect()
}

#[pyfunction]
pub(crate) fn network_of(
    py: Python<'_>,
    groups: Vec<Site>,
    rows: Vec<i64>,
    is_in_degrees: bool,
) -> PyResult<(Vec<Site>, Vec<Option<usize>>)> {
    let groups = Vec::from_iter(stations_at(groups).into_iter().zip(rows));
    run(py, || stations::network_of(&groups, is_in_degrees)).map(|(network, numbers)| (sites_of(network), numbers))
}

#[pyfunction]
pub(crate) fn joined_networks(
    py: Python<'_>,
    each: Vec<Vec<Site>>,
    is_in_degrees: bool,
) -> PyResult<(Vec<Site>, Vec<Vec<usize>>)> {
    let each = Vec::from_iter(each.into_iter().map(stations_at));
    let each = Vec::from_iter(each.iter().map(Vec::as_slice));
    run(py, || stations::joined_networks(&each, is_in_degrees)).map(|(network, numbers)| (sites_of(network), numbers))
}

#[pyfunction]
pub(crate) fn check_places(py: Python<'_>, sites: Vec<Site>) -> PyResult<()> {
    run(py, || stations::ordered_network(stations_at(sites)).map(drop))
}

#[pyfunction]
pub(crate) fn check_on_earth(sites: Vec<Site>) -> PyResult<()> {
    outcome(|| stations::check_on_earth(&stations_at(sites)))
}

#[pyfunction]
pub(crate) fn surroundings(places: Vec<[f64; 2]>, srid: i32, is_in_degrees: bool, metres: f64) -> PyResult<Grid> {
    outcome(|| stations::surroundings(&places, srid, is_in_degrees, metres)).map(Grid)
}

type Integers<'py> = PyReadonlyArray1<'py, i64>;

/// The step of each time, or else the fields of a [`Stray`].
#[derive(IntoPyObject)]
pub(crate) enum Steps<'py> {
    Found(Bound<'py, PyArray1<Time>>),
    Stray((usize, Time, String)),
}

#[pyfunction]
pub(crate) fn steps_of<'py>(
    py: Python<'py>,
    times: Vec<(Time, i64)>,
    stations: usize,
    row_stations: Integers<'py>,
    row_times: Integers<'py>,
) -> PyResult<Steps<'py>> {
    let (row_stations, row_times) = (row_stations.as_slice()?, row_times.as_slice()?);
    let in_order = || {
        let mut rows = Vec::from_iter(row_stations.iter().zip(row_times).map(|(&own, &time)| (own as usize, time)));
        interrupt::sort_by_key(&mut rows, |&(station, time)| (time, station));
        rows.into_iter()
    };
    Ok(match run(py, || Ok(Stamping::of(&times, stations, in_order)))? {
        Ok(stamping) => Steps::Found(PyArray1::from_iter(py, times.iter().map(|&(time, _)| stamping.step_of(time)))),
        Err(Stray { station, time, cause }) => Steps::Stray((station, time, cause)),
    })
}

#[pyfunction]
pub(crate) fn key_of(name: &str) -> String {
    roles::key_of(name)
}

#[pyfunction]
pub(crate) fn coordinates_among(names: Vec<String>) -> Option<(String, String, bool)> {
    roles::coordinates_among(&names).map(|([x, y], are_degrees)| (names[x].clone(), names[y].clone(), are_degrees))
}

#[pyfunction]
pub(crate) fn is_called_utc(name: &str) -> bool {
    roles::is_called_utc(name)
}

#[pyfunction]
pub(crate) fn is_utc(timezone: &str) -> bool {
    time::is_utc(timezone)
}
