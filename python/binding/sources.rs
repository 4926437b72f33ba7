//! A `Source` of `query/sources.py`, as a source of the core. Its exceptions unwind through the core, as Ctrl-C does.

use std::ops::Range;

use mrcube_core::query::{self, Data, Description, Key, Notes, Record, Request, Slice, Timing};
use mrcube_core::storage::Cube;
use mrcube_core::time::{Time, Times};
use mrcube_core::{Error, Result};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyIterator};

use crate::call::{call_python, exception_about};
use crate::numbers::{Numbers, window_of};
use crate::space::Grid;

pub(crate) struct Source(pub Py<PyAny>);

pub(crate) struct Scan(Py<PyIterator>);

pub(crate) struct Batch {
    slices: Vec<Slice>,
    object: Py<PyAny>,
}

impl query::Source for Source {
    type Batch = Batch;
    type Scan = Scan;

    fn describe(&self) -> Result<Description> {
        type Described = (Py<Grid>, String, String, [u32; 2], Vec<String>, Key, String);
        let (grid, notes, timing, chunk, keys, key, crs) =
            call_python(|py| self.0.getattr(py, "description")?.extract::<Described>(py));
        let timing = match timing.as_str() {
            "none" => Timing::None,
            "texts" => Timing::Texts,
            _ => Timing::Moments,
        };
        let grid = Some(grid.get().0.clone());
        Ok(Description { grid, notes: Notes::parse(&notes)?, timing, keys, key, crs, chunk, ..Description::default() })
    }

    fn records(&mut self, by: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        let records: Vec<(Key, Vec<Time>)> = call_python(|py| {
            let records: Vec<(Key, PyReadonlyArray1<Time>)> = self.0.call_method1(py, "records", (by,))?.extract(py)?;
            Ok(records.into_iter().map(|(key, times)| (key, times.as_array().to_vec())).collect())
        });
        Ok(records.into_iter().map(|(key, times)| Record { key, times: Times::new(times), catalog: None }).collect())
    }

    fn scan(&self, Request { slices, window, allows_pushdown, scans }: Request) -> Result<Scan> {
        Ok(call_python(|py| {
            let times = PyArray1::from_iter(py, slices.iter().map(|slice| slice.time));
            let records = PyArray1::from_iter(py, slices.iter().map(|slice| slice.record as i64));
            let batches =
                self.0.bind(py).call_method1("scan", (times, records, window_of(window), allows_pushdown, scans))?;
            Ok(Scan(batches.try_iter()?.unbind()))
        }))
    }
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
            Ok(Some(Ok(Batch { slices, object: batch.unbind() })))
        })
    }
}

impl query::Batch for Batch {
    fn ends(&self) -> [Time; 2] {
        [self.slices[0].time, self.slices[self.slices.len() - 1].time]
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        call_python(|py| {
            let (batch, slices) = (self.object.bind(py), &self.slices[..]);
            let contents = batch.getattr("contents")?;
            if let Ok(cube) = contents.cast::<PyBytes>() {
                let bytes = cube.as_bytes();
                return Ok(py.detach(|| take(Data::Cube(slices[0], Cube::from_bytes(bytes)?))));
            }
            let numbers: Numbers = contents.extract()?;
            let steps = numbers.steps()?;
            let outcome = py.detach(|| take(Data::Arrays(slices, &steps.arrays()?)));
            if let Err(error @ (Error::InfiniteValue { .. } | Error::InvalidArgument(_))) = &outcome {
                let culprit = match (error, steps.arrays()) {
                    (&Error::InfiniteValue { column, row }, Ok(arrays)) => {
                        arrays.iter().position(|array| array.is_infinite_near(column, row))
                    }
                    _ => None,
                };
                return Err(exception_about(&batch.call_method1("name", (culprit,))?.extract::<String>()?, error));
            }
            Ok(outcome)
        })
    }
}
