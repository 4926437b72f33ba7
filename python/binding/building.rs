//! Makes the bytes of cubes and series, just as the server would.

use std::borrow::Cow;

use mrcube_core::archive;
use mrcube_core::engine::{Reduction, Resampling, Rollup, reduce, resample, to_values};
use mrcube_core::space;
use mrcube_core::storage::cube::from_array;
use mrcube_core::storage::{ALWAYS, Cube, Packer, Readings, Series, cube};
use mrcube_core::time::Time;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::call::{outcome, run};
use crate::numbers::Numbers;
use crate::space::Grid;

#[pyfunction]
pub(crate) fn cubes_of(py: Python<'_>, grid: &Grid, numbers: Numbers<'_>) -> PyResult<Vec<Vec<u8>>> {
    let steps = numbers.steps()?;
    run(py, || steps.arrays()?.iter().map(|array| from_array(&grid.0, array)?.finish()).collect())
}

#[pyfunction]
pub(crate) fn cube_of_points(
    py: Python<'_>,
    grid: &Grid,
    xs: PyReadonlyArray1<'_, f64>,
    ys: PyReadonlyArray1<'_, f64>,
    values: PyReadonlyArray1<'_, f64>,
) -> PyResult<Vec<u8>> {
    let (xs, ys, values) = (xs.as_slice()?, ys.as_slice()?, values.as_slice()?);
    run(py, || {
        let mut readings = Readings::new(Some(grid.0.clone()))?;
        for ((&x, &y), &value) in xs.iter().zip(ys).zip(values).filter(|(_, value)| !value.is_nan()) {
            mrcube_core::interrupt::check();
            readings.add(x, y, value)?;
        }
        readings.finish()?.finish()
    })
}

#[pyfunction]
pub(crate) fn values_on<'py>(py: Python<'py>, cube: &[u8], grid: &Grid) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let values = run(py, || {
        let cropped = resample(&mut Cube::from_bytes(cube)?, &grid.0, Resampling::Nearest)?.finish()?;
        to_values(&mut Cube::from_bytes(&cropped)?)
    })?;
    Ok(PyArray1::from_vec(py, values))
}

#[pyfunction]
pub(crate) fn with_levels_of(py: Python<'_>, grid: &Grid, cube: &[u8]) -> PyResult<Vec<u8>> {
    run(py, || cube::with_levels_of(&grid.0, &mut Cube::from_bytes(cube)?)?.finish())
}

/// Joins pieces of one slice into its cube.
#[pyclass(module = "mrcube._core")]
pub(crate) struct Mosaic {
    grid: space::Grid,
    rollup: Rollup,
}

#[pymethods]
impl Mosaic {
    #[new]
    fn new(grid: &Grid) -> PyResult<Self> {
        outcome(|| {
            let empty = Readings::new(Some(grid.0.clone()))?.finish()?.finish()?;
            Ok(Self { grid: grid.0.clone(), rollup: Rollup::new(&mut Cube::from_bytes(&empty)?)? })
        })
    }

    fn add(&mut self, py: Python<'_>, numbers: Numbers<'_>) -> PyResult<()> {
        let steps = numbers.steps()?;
        let add = |array| self.rollup.add(&mut Cube::from_bytes(&from_array(&self.grid, &array)?.finish()?)?);
        run(py, || steps.arrays()?.into_iter().try_for_each(add))
    }

    fn finish(&self, py: Python<'_>, has_overlap: bool) -> PyResult<Vec<u8>> {
        run(py, || {
            let cube = self.rollup.finish()?.finish()?;
            if !has_overlap {
                return Ok(cube);
            }
            let reduced = |reduction| reduce(&mut Cube::from_bytes(&cube)?, reduction)?.finish();
            let least = reduced(Reduction::Min)?;
            if least != reduced(Reduction::Max)? {
                return Err(mrcube_core::Error::InvalidArgument("the tiles overlap, and differ there".into()));
            }
            Ok(least)
        })
    }
}

/// What an archive wants of its series.
#[pyclass(frozen, module = "mrcube._core")]
pub(crate) struct Archive(archive::Archive);

#[pymethods]
impl Archive {
    #[new]
    fn new(grid: &Grid, timezone: &str, resolution: Option<f64>) -> PyResult<Self> {
        outcome(|| archive::Archive::new(grid.0.clone(), timezone, resolution).map(Self))
    }

    #[getter]
    fn timezone(&self) -> &str {
        self.0.timezone()
    }

    #[getter]
    fn resolution(&self) -> Option<f64> {
        self.0.resolution()
    }

    #[getter]
    fn most_snapshots(&self) -> usize {
        self.0.most_snapshots()
    }

    fn year_around(&self, time: Time) -> PyResult<[Time; 2]> {
        outcome(|| self.0.year_of(time).map(|year| [year, year + 1].map(|year| self.0.start_of(year))))
    }

    fn pack(&self, py: Python<'_>, snapshots: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
        fill(py, self.0.packer(), snapshots, |time, cube| self.0.rounded(time, cube))
    }

    /// The same from the numbers of some blocks of steps, with a time for each step. It cannot round them.
    fn pack_numbers(&self, py: Python<'_>, times: Vec<Time>, blocks: Vec<Numbers<'_>>) -> PyResult<Vec<u8>> {
        let blocks = blocks.iter().map(Numbers::steps).collect::<PyResult<Vec<_>>>()?;
        run(py, || {
            let mut arrays = Vec::new();
            for steps in &blocks {
                arrays.extend(steps.arrays()?);
            }
            if arrays.len() != times.len() || self.0.resolution().is_some() {
                let cause = "each step needs a time, and the archive must have no resolution";
                return Err(mrcube_core::Error::InvalidArgument(cause.into()));
            }
            self.0.packer().finish_with_arrays(times.iter().copied().zip(arrays).collect())
        })
    }
}

#[pyfunction]
pub(crate) fn pack(py: Python<'_>, grid: &Grid, snapshots: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    fill(py, Packer::new(grid.0.clone()), snapshots, |_, cube| Ok(cube.into()))
}

/// The series of some pairs of a time and a cube, each as `stored` makes it.
fn fill(
    py: Python<'_>,
    mut packer: Packer,
    snapshots: &Bound<'_, PyAny>,
    stored: impl Fn(Time, &[u8]) -> mrcube_core::Result<Cow<'_, [u8]>> + Sync,
) -> PyResult<Vec<u8>> {
    /// The packer refuses too large a series early, so the cubes are taken a few bytes at a time.
    const BYTES_AT_ONCE: usize = 8 << 20;
    let mut snapshots = snapshots.try_iter()?.peekable();
    if snapshots.peek().is_none() {
        return outcome(|| Err(mrcube_core::Error::InvalidArgument("a series needs a snapshot".into())));
    }
    while snapshots.peek().is_some() {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BYTES_AT_ONCE
            && let Some(snapshot) = snapshots.next()
        {
            let (time, cube): (Time, PyBackedBytes) = snapshot?.extract()?;
            bytes += cube.len();
            batch.push((time, cube));
        }
        run(py, || {
            batch
                .iter()
                .try_for_each(|(time, cube)| packer.add_leaves(*time, &stored(*time, cube)?, || time.to_string()))
        })?;
    }
    run(py, || packer.finish())
}

#[pyfunction]
pub(crate) fn unpack(py: Python<'_>, series: &[u8]) -> PyResult<Vec<(Time, Vec<u8>)>> {
    run(py, || {
        let mut snapshots = Vec::new();
        Series::from_bytes(series)?.for_each_cube(ALWAYS, |time, cube| {
            snapshots.push((time, cube.finish()?));
            Ok(())
        })?;
        Ok(snapshots)
    })
}
