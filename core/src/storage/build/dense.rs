//! Makes a cube from an array that has a place for every cell.

use std::borrow::Cow;
use std::str::FromStr;

use super::assemble;
use crate::base::error::choose;
use crate::exact::kernels;
use crate::space::grid::{Grid, Rect};
use crate::space::tiling::{SIDE, TileKey};
use crate::storage::format::{Packing, Writer};
use crate::storage::tile::Tile;
use crate::{Error, Result};

/// The cube whose rows `fill(x, y, out)` gives: the readings from column x on, with NaN for none.
/// `infinite` makes the error for an infinite reading in a cell.
fn from_pieces(
    grid: &Grid,
    packing: Option<Packing>,
    mut fill: impl FnMut(u32, u32, &mut [f64]),
    infinite: impl Fn(u32, u32) -> Error,
) -> Result<Writer> {
    let extent = grid.extent(0);
    assemble(grid, packing, TileKey::covering(extent).map(|(key, _)| key).collect(), |key| {
        let (Rect { x0, y0, x1, y1 }, mut values) =
            (key.rect().intersect(extent).unwrap_or(key.rect()), [f64::NAN; 256]);
        for (y, row) in (y0..y1).zip(values.chunks_exact_mut(SIDE as usize)) {
            fill(x0, y, &mut row[..(x1 - x0) as usize]);
        }
        let [least, greatest] = kernels::extremes(&values);
        if least == f64::NEG_INFINITY || greatest == f64::INFINITY {
            let (x, y) = key.cell(values.iter().position(|value| value.is_infinite()).unwrap_or(0) as u8);
            return Err(infinite(x, y));
        }
        Ok(Cow::Owned(Tile::of_values(&values)))
    })
}

/// The cube with `value(x, y)` as the one reading in each cell, or none where it is NaN.
///
/// ```
/// # use mrcube_core::storage::build::from_rows;
/// # use mrcube_core::storage::format::Cube;
/// # use mrcube_core::space::grid::Grid;
/// let bytes = from_rows(&Grid::unit(3, 2)?, |x, y| if x == y { f64::NAN } else { 1.5 })?.finish()?;
/// assert_eq!(Cube::from_bytes(&bytes)?.readings(), Some(4));
/// # Ok::<(), mrcube_core::Error>(())
/// ```
pub fn from_rows(grid: &Grid, mut value: impl FnMut(u32, u32) -> f64) -> Result<Writer> {
    let [columns, rows] = grid.axes();
    let fill = |x0: u32, y, out: &mut [f64]| (x0..).zip(out).for_each(|(x, out)| *out = value(x, y));
    from_pieces(grid, None, fill, |x, y| Error::InfiniteElement { x: columns.center(x), y: rows.center(y) })
}

/// The type of the little-endian numbers in an array, as numpy names them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    Int8,
    Uint8,
    Int16,
    Uint16,
    Int32,
    Uint32,
    Float32,
    Float64,
}

const ELEMENTS: [(&str, Element); 8] = [
    ("int8", Element::Int8),
    ("uint8", Element::Uint8),
    ("int16", Element::Int16),
    ("uint16", Element::Uint16),
    ("int32", Element::Int32),
    ("uint32", Element::Uint32),
    ("float32", Element::Float32),
    ("float64", Element::Float64),
];

impl FromStr for Element {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("type", name, &ELEMENTS)
    }
}

impl Element {
    pub fn name(self) -> &'static str {
        ELEMENTS[self as usize].0
    }

    pub fn size(self) -> usize {
        match self {
            Self::Int8 | Self::Uint8 => 1,
            Self::Int16 | Self::Uint16 => 2,
            Self::Int32 | Self::Uint32 | Self::Float32 => 4,
            Self::Float64 => 8,
        }
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float32 | Self::Float64)
    }

    /// Reads as many numbers as `out` holds.
    #[inline]
    pub(crate) fn read(self, bytes: &[u8], out: &mut [f64]) {
        #[inline]
        fn each<const N: usize, T: Into<f64>>(bytes: &[u8], out: &mut [f64], read: fn([u8; N]) -> T) {
            out.iter_mut().zip(bytes.as_chunks().0).for_each(|(out, &bytes)| *out = read(bytes).into());
        }
        match self {
            Self::Int8 => each(bytes, out, i8::from_le_bytes),
            Self::Uint8 => each(bytes, out, u8::from_le_bytes),
            Self::Int16 => each(bytes, out, i16::from_le_bytes),
            Self::Uint16 => each(bytes, out, u16::from_le_bytes),
            Self::Int32 => each(bytes, out, i32::from_le_bytes),
            Self::Uint32 => each(bytes, out, u32::from_le_bytes),
            Self::Float32 => each(bytes, out, f32::from_le_bytes),
            Self::Float64 => each(bytes, out, f64::from_le_bytes),
        }
    }

    /// Writes a number, and returns whether the type holds it. A `float32` holds it rounded.
    #[inline]
    pub(crate) fn write(self, value: f64, out: &mut [u8]) -> bool {
        match self {
            Self::Float64 => out.copy_from_slice(&value.to_le_bytes()),
            Self::Float32 => out.copy_from_slice(&(value as f32).to_le_bytes()),
            _ => out.copy_from_slice(&(value as i64).to_le_bytes()[..self.size()]),
        }
        let mut back = [0.0];
        self.read(out, &mut back);
        if self.is_float() { !back[0].is_infinite() } else { back[0] == value }
    }
}

/// How the numbers of an array stand for readings.
#[derive(Clone, Copy, Debug)]
pub struct Encoding {
    pub element: Element,
    pub packing: Packing,
    /// The number that stands for no reading, as NaN always does.
    pub nodata: Option<f64>,
}

/// The cube of an array's bytes, row by row from y = 0. The cube of scaled integers keeps their packing.
pub fn from_bytes(grid: &Grid, bytes: &[u8], Encoding { element, packing, nodata }: Encoding) -> Result<Writer> {
    let (width, size, Packing { scale, offset }) = (grid.width() as usize, element.size(), packing);
    let expected = grid.extent(0).area() * size as u64;
    if bytes.len() as u64 != expected {
        let (found, name, height) = (bytes.len(), element.name(), grid.height());
        let cause = format!("the data has {found} bytes, but {width} x {height} values of {name} take {expected}");
        return Err(Error::InvalidArgument(cause));
    }
    if !(scale.is_finite() && scale != 0.0 && offset.is_finite()) {
        let cause = format!(
            "scale_factor must be finite and not 0, and add_offset finite, but they are {scale:?} and {offset:?}"
        );
        return Err(Error::InvalidArgument(cause));
    }
    let nodata =
        nodata.map_or(f64::NAN, |nodata| if element == Element::Float32 { (nodata as f32).into() } else { nodata });
    let fill = |x: u32, y: u32, out: &mut [f64]| {
        element.read(&bytes[(y as usize * width + x as usize) * size..], out);
        out.iter_mut().for_each(|n| *n = if *n == nodata { f64::NAN } else { *n * scale + offset });
    };
    let is_packed = !element.is_float() && (scale, offset) != (1.0, 0.0);
    let packing = is_packed.then_some(Packing { scale, offset: offset + 0.0 });
    from_pieces(grid, packing, fill, |column, row| Error::InfiniteValue { column, row })
}
