//! Undoes the usual filters of a chunk of NetCDF-4, in about half the time that the NetCDF library takes.

use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use zlib_rs::{InflateConfig, ReturnCode, decompress_slice};

use crate::call::run;

/// Returns whether `data` is a sound stream of zlib that just fills `out`.
#[pyfunction]
pub(crate) fn inflate(py: Python<'_>, data: &[u8], mut out: PyReadwriteArray1<'_, u8>) -> PyResult<bool> {
    let out = out.as_slice_mut()?;
    run(py, || {
        let wanted = out.len();
        let (written, code) = decompress_slice(out, data, InflateConfig::default());
        Ok(code == ReturnCode::Ok && written.len() == wanted)
    })
}

/// `planes` has the first bytes of all the numbers, then their second bytes, and so on.
#[pyfunction]
pub(crate) fn unshuffle(
    py: Python<'_>,
    planes: PyReadonlyArray1<'_, u8>,
    number_bytes: usize,
    mut out: PyReadwriteArray1<'_, u8>,
) -> PyResult<()> {
    fn interleave<const BYTES: usize>(planes: &[u8], out: &mut [u8]) {
        let numbers = out.as_chunks_mut::<BYTES>().0;
        let count = numbers.len();
        let planes: [&[u8]; BYTES] = std::array::from_fn(|plane| &planes[plane * count..][..count]);
        for index in 0..count {
            numbers[index] = std::array::from_fn(|plane| planes[plane][index]);
        }
    }
    let planes = planes.as_slice()?;
    let out = out.as_slice_mut()?;
    run(py, || {
        match number_bytes {
            2 => interleave::<2>(planes, out),
            4 => interleave::<4>(planes, out),
            8 => interleave::<8>(planes, out),
            _ => out.copy_from_slice(planes),
        }
        Ok(())
    })
}
