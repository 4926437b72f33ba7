//! The numbers of some steps, borrowed from NumPy.

use std::ops::Range;

use mrcube_core::Result;
use mrcube_core::space::Rect;
use mrcube_core::storage::{Array, Encoding, Packing, Pieces};
use numpy::ndarray::Axis;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::call::outcome;

/// Some cells of a grid: the first column and row, and the first after them.
pub(crate) type Window = (u32, u32, u32, u32);

pub(crate) fn window_of(Rect { x0, y0, x1, y1 }: Rect) -> Window {
    (x0, y0, x1, y1)
}

pub(crate) fn rect_of((x0, y0, x1, y1): Window) -> Rect {
    Rect { x0, y0, x1: x1.max(x0), y1: y1.max(y0) }
}

/// The borders of the columns and of the rows of some pieces, and where each starts, or -1.
type Lattice<'py> = [PyReadonlyArray1<'py, i64>; 3];

/// What `Numbers.for_core` gives: a row of bytes for each step; the length of a row of cells; their type, scale, offset
/// and nodata; their cells; and their pieces, if they are not one.
#[derive(FromPyObject)]
pub(crate) struct Numbers<'py>(
    PyReadonlyArray2<'py, u8>,
    usize,
    String,
    f64,
    f64,
    Option<f64>,
    Window,
    Option<Lattice<'py>>,
);

/// The same, for use without the GIL.
pub(crate) struct Steps<'a> {
    bytes: Vec<&'a [u8]>,
    row_length: usize,
    encoding: Encoding,
    window: Rect,
    pieces: Option<Pieces>,
}

fn pieces_of([columns, rows, starts]: &Lattice, row_length: usize) -> PyResult<Pieces> {
    let [columns, rows] = [columns, rows].map(|borders| borders.as_array().iter().map(|&at| at as u32).collect());
    let starts = starts.as_array().iter().map(|&start| start.try_into().ok()).collect();
    outcome(|| Pieces::new(columns, rows, starts, row_length))
}

impl Numbers<'_> {
    pub fn steps(&self) -> PyResult<Steps<'_>> {
        self.some_steps(0..self.0.as_array().nrows())
    }

    pub fn some_steps(&self, places: Range<usize>) -> PyResult<Steps<'_>> {
        let Self(bytes, row_length, element, scale, offset, nodata, window, lattice) = self;
        let packing = Packing { scale: *scale, offset: *offset };
        let some = bytes.as_array().slice_axis_move(Axis(0), places.into());
        let bytes: Option<_> = some.into_outer_iter().map(|step| step.to_slice()).collect();
        Ok(Steps {
            bytes: bytes.ok_or_else(|| PyValueError::new_err("the bytes of a step must be contiguous"))?,
            row_length: *row_length,
            encoding: Encoding { element: outcome(|| element.parse())?, packing, nodata: *nodata },
            window: rect_of(*window),
            pieces: lattice.as_ref().map(|lattice| pieces_of(lattice, *row_length)).transpose()?,
        })
    }
}

impl Steps<'_> {
    pub fn arrays(&self) -> Result<Vec<Array<'_>>> {
        let Some(bytes) = self.bytes.first() else { return Ok(Vec::new()) };
        let first = match &self.pieces {
            Some(pieces) => Array::in_pieces(bytes, self.encoding, pieces)?,
            None => Array::with_gaps(bytes, self.encoding, self.window, self.row_length)?,
        };
        Ok(self.bytes.iter().map(|bytes| first.with_bytes(bytes)).collect())
    }
}
