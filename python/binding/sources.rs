//! A `Source` of `query/sources.py`, as a source of the core. Its exceptions unwind through the core, as Ctrl-C does.

use std::ops::Range;
use std::sync::Arc;

use mrcube_core::query::{self, Chunking, Data, Description, Key, Notes, Record, Request, Slice, Stations, Timing};
use mrcube_core::space::Rect;
use mrcube_core::storage::{Array, Cube};
use mrcube_core::time::{Time, Times};
use mrcube_core::{Error, Result};
use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator, PyTuple};

use crate::call::{call_python, exception_about};
use crate::numbers::{Numbers, Steps, window_of};
use crate::space::Grid;

/// A description has so many items, and then perhaps the stations.
const USUAL_ITEMS: usize = 7;

pub(crate) struct Source {
    object: Py<PyAny>,
    /// See [`Description::placing`].
    placing: usize,
    pub stations: Option<Arc<Stations>>,
}

impl Source {
    pub fn new(object: Py<PyAny>, placing: usize) -> Result<Self> {
        type Given<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>, bool, i32);
        let given = call_python(|py| {
            let item = object.getattr(py, "description")?.cast_bound::<PyTuple>(py)?.iter().nth(USUAL_ITEMS);
            let given = item.map(|item| item.extract::<Option<Given>>()).transpose()?.flatten();
            Ok(given.map(|(xs, ys, is_in_degrees, srid)| {
                (xs.as_array().iter().zip(ys.as_array()).map(|(&x, &y)| [x, y]).collect(), is_in_degrees, srid)
            }))
        });
        let stations = given.map(|(places, is_in_degrees, srid)| Stations::new(places, is_in_degrees, srid));
        Ok(Self { object, placing, stations: stations.transpose()?.map(Arc::new) })
    }
}

pub(crate) struct Scan(Py<PyIterator>);

pub(crate) struct Batch {
    slices: Vec<Slice>,
    is_cube: bool,
    object: Py<PyAny>,
}

impl query::Source for Source {
    type Batch = Batch;
    type Scan = Scan;

    fn describe(&self) -> Result<Description> {
        type Described = (Py<Grid>, String, String, Option<(Vec<u32>, Vec<u32>, usize)>, Vec<String>, Key, String);
        let (grid, notes, timing, chunks, keys, key, crs) = call_python(|py| {
            let items = self.object.getattr(py, "description")?;
            items.cast_bound::<PyTuple>(py)?.get_slice(0, USUAL_ITEMS).extract::<Described>()
        });
        let timing = match timing.as_str() {
            "none" => Timing::None,
            "texts" => Timing::Texts,
            _ => Timing::Moments,
        };
        let (grid, notes) = (grid.get().0.clone(), Notes::parse(&notes)?);
        let (chunk, grid) = ([grid.width(), grid.height()], Some(grid));
        let chunking = chunks.map(|(columns, rows, steps)| Chunking { columns, rows, steps });
        let (placing, stations) = (self.placing, self.stations.clone());
        Ok(Description {
            grid,
            stations,
            placing,
            notes,
            timing,
            keys,
            key,
            crs,
            chunk,
            chunking,
            ..Description::default()
        })
    }

    fn records(&mut self, by: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        let records: Vec<(Key, Vec<Time>)> = call_python(|py| {
            let records: Vec<(Key, PyReadonlyArray1<Time>)> =
                self.object.call_method1(py, "records", (by,))?.extract(py)?;
            Ok(records.into_iter().map(|(key, times)| (key, times.as_array().to_vec())).collect())
        });
        Ok(records.into_iter().map(|(key, times)| Record { key, times: Times::new(times), catalog: None }).collect())
    }

    fn of_mesh(&self, part: &str) -> Result<Vec<f64>> {
        Ok(call_python(|py| {
            let values: PyReadonlyArray1<f64> = self.object.call_method1(py, "of_mesh", (part,))?.extract(py)?;
            Ok(values.as_array().to_vec())
        }))
    }

    fn scan(&self, request: Request) -> Result<Scan> {
        Ok(call_python(|py| {
            let asked = asked(py, &request, &columns_of(py, &request.slices))?;
            Ok(Scan(self.object.bind(py).call_method1("scan", (asked,))?.try_iter()?.unbind()))
        }))
    }
}

/// The time of each slice, and its record.
pub(crate) type Columns = [Py<PyArray1<i64>>; 2];

pub(crate) fn columns_of(py: Python<'_>, slices: &[Slice]) -> Columns {
    let times = PyArray1::from_iter(py, slices.iter().map(|slice| slice.time));
    [times, PyArray1::from_iter(py, slices.iter().map(|slice| slice.record as i64))].map(Bound::unbind)
}

/// A request, as an `Asked` of `query/sources.py`.
pub(crate) fn asked<'py>(
    py: Python<'py>,
    request: &Request,
    [times, records]: &Columns,
) -> PyResult<Bound<'py, PyAny>> {
    let rects = request.places.rects().into_iter().filter_map(|rect| rect.intersect(request.window));
    let corners: Vec<i64> = rects.flat_map(|Rect { x0, y0, x1, y1 }| [x0, y0, x1, y1].map(i64::from)).collect();
    let shape = [corners.len() / 4, 4];
    let cells = PyArray1::from_vec(py, corners).reshape(shape)?;
    let fields = (times, records, window_of(request.window), request.allows_pushdown, cells, request.scans);
    py.import("mrcube.query.sources")?.call_method1("Asked", fields)
}

impl Iterator for Scan {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        call_python(|py| {
            let Some(batch) = self.0.bind(py).clone().next().transpose()? else { return Ok(None) };
            let times: PyReadonlyArray1<Time> = batch.getattr("times")?.extract()?;
            let records: PyReadonlyArray1<i64> = batch.getattr("records")?.extract()?;
            let slice = |(&time, &record): (&Time, &i64)| Slice { time, record: record as usize };
            let slices = times.as_array().iter().zip(records.as_array()).map(slice).collect();
            let is_cube = batch.getattr("contents")?.is_instance_of::<PyBytes>();
            Ok(Some(Ok(Batch { slices, is_cube, object: batch.unbind() })))
        })
    }
}

impl query::Batch for Batch {
    fn ends(&self) -> [Time; 2] {
        [self.slices[0].time, self.slices[self.slices.len() - 1].time]
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        if !self.is_cube {
            return Self::read_together(&[self], Time::MIN, self.slices.len(), |each| {
                take(Data::Arrays(each[0].0, each[0].1))
            });
        }
        call_python(|py| {
            let contents = self.object.bind(py).getattr("contents")?;
            let (slice, bytes) = (self.slices[0], contents.cast::<PyBytes>()?.as_bytes());
            Ok(py.detach(|| take(Data::Cube(slice, Cube::from_bytes(bytes)?))))
        })
    }

    fn joins_others(&self) -> bool {
        !self.is_cube
    }

    fn read_together<T: Send>(
        batches: &[&Self],
        first: Time,
        most: usize,
        take: impl FnOnce(&[(&[Slice], &[Array])]) -> Result<T> + Send,
    ) -> Result<T> {
        call_python(|py| {
            let places: Vec<Range<usize>> = batches.iter().map(|batch| batch.places_from(first, most)).collect();
            let numbers = batches.iter().map(|batch| batch.object.bind(py).getattr("contents")?.extract());
            let numbers = numbers.collect::<PyResult<Vec<Numbers>>>()?;
            let steps = numbers.iter().zip(&places).map(|(numbers, places)| numbers.some_steps(places.clone()));
            let steps = steps.collect::<PyResult<Vec<_>>>()?;
            let outcome = py.detach(|| {
                let arrays = steps.iter().map(Steps::arrays).collect::<Result<Vec<_>>>()?;
                let slices = batches.iter().zip(&places).map(|(batch, places)| &batch.slices[places.clone()]);
                take(&Vec::from_iter(slices.zip(arrays.iter().map(Vec::as_slice))))
            });
            if let Err(error @ (Error::InfiniteValue { .. } | Error::InvalidArgument(_))) = &outcome {
                let (batch, step) = culprit_of(error, &steps);
                let slice = step.map(|step| places[batch].start + step);
                let name: String = batches[batch].object.call_method1(py, "name", (slice,))?.extract(py)?;
                return Err(exception_about(&name, error));
            }
            Ok(outcome)
        })
    }
}

impl Batch {
    /// Those of up to so many slices from some time on.
    fn places_from(&self, first: Time, most: usize) -> Range<usize> {
        let first = self.slices.partition_point(|slice| slice.time < first);
        first..self.slices.len().min(first + most)
    }
}

/// The number of the batch that has caused an error, and if that can be told, the number of its step.
fn culprit_of(error: &Error, batches: &[Steps]) -> (usize, Option<usize>) {
    let within = |(batch, steps): (usize, &Steps)| match (error, steps.arrays()) {
        (_, Err(_)) => Some((batch, None)),
        (&Error::InfiniteValue { column, row }, Ok(arrays)) => {
            arrays.iter().position(|array| array.is_infinite_near(column, row)).map(|step| (batch, Some(step)))
        }
        _ => None,
    };
    batches.iter().enumerate().find_map(within).unwrap_or_default()
}
