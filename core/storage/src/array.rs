//! A borrowed array of numbers, as a file stores them: the [`Values`] of one step, with no levels above its leaves.

use std::array::from_fn;
use std::str::FromStr;
use std::sync::Arc;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_exact::kernels::TRACKS;
use mrcube_exact::summary::{Totals, add_values};
use mrcube_exact::{Exact, kernels};
use mrcube_space::grid::{Layer, Rect};
use mrcube_space::plan::{Cells, TileRequest, Weights};
use mrcube_space::tiling::{Mask, SIDE, TileKey};

use super::format::{Fields, Packing};
use super::pieces::Pieces;
use super::values::{TileValues, Values};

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

    fn is_float(self) -> bool {
        matches!(self, Self::Float32 | Self::Float64)
    }

    /// Reads as many numbers as `out` holds.
    #[inline]
    fn read(self, bytes: &[u8], out: &mut [f64]) {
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
    pub fn write(self, value: f64, out: &mut [u8]) -> bool {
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

impl Encoding {
    /// With its `nodata` as the type holds it.
    fn checked(self) -> Result<Self> {
        let Self { element, packing: Packing { scale, offset }, nodata } = self;
        if !(scale.is_finite() && scale != 0.0 && offset.is_finite()) {
            let cause = format!(
                "scale_factor must be finite and not 0, and add_offset finite, but they are {scale:?} and {offset:?}"
            );
            return Err(Error::InvalidArgument(cause));
        }
        let as_stored = |nodata: f64| if element == Element::Float32 { (nodata as f32).into() } else { nodata };
        Ok(Self { nodata: nodata.map(as_stored), ..self })
    }
}

/// The numbers of some cells of a grid, row by row. All other cells are empty.
#[derive(Clone, Copy)]
pub struct Array<'a> {
    bytes: &'a [u8],
    encoding: Encoding,
    window: Rect,
    /// How many numbers there are from the start of one row to that of the next.
    row_length: usize,
    /// `None` if the window is one piece.
    pieces: Option<&'a Pieces>,
}

/// Where the cells of an array lie among its numbers.
pub struct Arrangement(Rect, usize, Option<Pieces>);

impl<'a> Array<'a> {
    pub fn new(bytes: &'a [u8], encoding: Encoding, window: Rect) -> Result<Self> {
        Self::with_gaps(bytes, encoding, window, (window.x1 - window.x0) as usize)
    }

    /// A window of a wider array, whose rows start `row_length` numbers apart.
    pub fn with_gaps(bytes: &'a [u8], encoding: Encoding, window: Rect, row_length: usize) -> Result<Self> {
        let element = encoding.element;
        let (width, height) = (window.x1 - window.x0, window.y1 - window.y0);
        let gaps = u64::from(height.saturating_sub(1)) * row_length.saturating_sub(width as usize) as u64;
        let expected = (window.area() + gaps) * element.size() as u64;
        if bytes.len() as u64 != expected {
            let (found, name) = (bytes.len(), element.name());
            let cause = format!("the data has {found} bytes, but {width} x {height} values of {name} take {expected}");
            return Err(Error::InvalidArgument(cause));
        }
        let encoding = encoding.checked()?;
        Ok(Self { bytes, encoding, window, row_length: row_length.max(width as usize), pieces: None })
    }

    /// Cells that are in no piece are empty.
    pub fn in_pieces(bytes: &'a [u8], encoding: Encoding, pieces: &'a Pieces) -> Result<Self> {
        if bytes.len() / encoding.element.size() < pieces.reach() {
            return Err(Error::InvalidArgument("the pieces of an array reach beyond its data".into()));
        }
        let (window, row_length) = (pieces.window(), pieces.row_length());
        Ok(Self { bytes, encoding: encoding.checked()?, window, row_length, pieces: Some(pieces) })
    }

    /// That of another step, which must have as many bytes.
    #[inline]
    pub fn with_bytes(&self, bytes: &'a [u8]) -> Self {
        assert_eq!(bytes.len(), self.bytes.len());
        Self { bytes, ..*self }
    }

    pub fn window(&self) -> Rect {
        self.window
    }

    /// How many cells it has numbers for.
    pub fn cells(&self) -> usize {
        self.pieces.map_or(self.window.area() as usize, Pieces::cells)
    }

    /// Calls `each` with the rectangles that it has of some cells, and the place of the first number of each.
    #[inline]
    fn for_each_within(&self, cells: Rect, mut each: impl FnMut(Rect, usize)) {
        let Some(part) = cells.intersect(self.window) else { return };
        let Rect { x0, y0, .. } = self.window;
        match self.pieces {
            Some(pieces) => pieces.for_each_within(part, each),
            None => each(part, (part.y0 - y0) as usize * self.row_length + (part.x0 - x0) as usize),
        }
    }

    /// Whether the tile that holds a cell has an infinite reading.
    pub fn is_infinite_near(&self, column: u32, row: u32) -> bool {
        self.tile(TileKey::of_cell(column, row).0).is_err()
    }

    /// The packing that a cube of these numbers keeps, if they are scaled integers.
    pub fn packing(&self) -> Option<Packing> {
        let Encoding { element, packing: Packing { scale, offset }, .. } = self.encoding;
        (!element.is_float() && (scale, offset) != (1.0, 0.0)).then_some(Packing { scale, offset: offset + 0.0 })
    }

    /// The readings of a tile by slot, with NaN for none.
    #[inline]
    pub fn tile(&self, key: TileKey) -> Result<[f64; 256]> {
        let mut values = [f64::NAN; 256];
        let Encoding { element, packing: Packing { scale, offset }, nodata } = self.encoding;
        self.for_each_within(key.rect(), |Rect { x0, y0, x1, y1 }, start| {
            for (y, first) in (y0..y1).zip((0..).map(|row| start + row * self.row_length)) {
                let slot = (y % SIDE * SIDE + x0 % SIDE) as usize;
                element.read(&self.bytes[first * element.size()..], &mut values[slot..][..(x1 - x0) as usize]);
            }
        });
        let nodata = nodata.unwrap_or(f64::NAN);
        for value in &mut values {
            *value = if *value == nodata { f64::NAN } else { *value * scale + offset };
        }
        let [least, greatest] = kernels::extremes(&values);
        if least == f64::NEG_INFINITY || greatest == f64::INFINITY {
            let (column, row) = key.cell(values.iter().position(|value| value.is_infinite()).unwrap_or(0) as u8);
            return Err(Error::InfiniteValue { column, row });
        }
        Ok(values)
    }

    /// Arrays with the same of this have the same [places](Self::places_of).
    pub fn arrangement(&self) -> Arrangement {
        Arrangement(self.window, self.row_length, self.pieces.cloned())
    }

    pub fn is_arranged_as(&self, Arrangement(window, row_length, pieces): &Arrangement) -> bool {
        (self.window, self.row_length, self.pieces) == (*window, *row_length, pieces.as_ref())
    }

    /// Where each of some cells lies among its numbers.
    pub fn places_of(&self, cells: impl Iterator<Item = (u32, u32)>) -> Result<Vec<usize>> {
        limits::DENSE_CELLS.check(self.cells() as u64)?;
        let place = |(x, y)| {
            let mut found = None;
            self.for_each_within(Rect::cell(x, y), |_, place| found = Some(place));
            found
        };
        let places: Option<Vec<usize>> = cells.map(place).collect();
        places.ok_or_else(|| Error::InvalidArgument("the array lacks a cell that is needed".into()))
    }

    /// One place in each stretch of memory that holds some places, in order.
    pub fn cache_lines(&self, places: &[usize]) -> Vec<usize> {
        const LINE_BYTES: usize = 64;
        let size = self.encoding.element.size();
        let mut lines: Vec<usize> = places.iter().map(|place| place - place % (LINE_BYTES / size)).collect();
        lines.sort_unstable();
        lines.dedup();
        lines
    }

    /// Brings those into the CPU's cache. Reading them in order is several times as fast as missing them one by one,
    /// as [`gather`](Self::gather) would on its way through time.
    pub fn prefetch(&self, lines: &[usize]) {
        let size = self.encoding.element.size();
        std::hint::black_box(lines.iter().fold(0, |any, &line| any | self.bytes[line * size]));
    }

    /// Appends the readings at up to `TRACKS` places of each of some arrays that differ only in their numbers. Returns
    /// whether any is infinite.
    pub fn gather(arrays: &[&Self], places: &[usize], rows: &mut Vec<[f64; TRACKS]>) -> bool {
        let first = rows.len();
        let has_infinity = match arrays[0].encoding.element {
            Element::Int8 => gather(arrays, places, rows, i8::from_le_bytes),
            Element::Uint8 => gather(arrays, places, rows, u8::from_le_bytes),
            Element::Int16 => gather(arrays, places, rows, i16::from_le_bytes),
            Element::Uint16 => gather(arrays, places, rows, u16::from_le_bytes),
            Element::Int32 => gather(arrays, places, rows, i32::from_le_bytes),
            Element::Uint32 => gather(arrays, places, rows, u32::from_le_bytes),
            Element::Float32 => gather(arrays, places, rows, f32::from_le_bytes),
            Element::Float64 => gather(arrays, places, rows, f64::from_le_bytes),
        };
        if places.len() < TRACKS {
            rows[first..].iter_mut().for_each(|row| row[places.len()..].fill(f64::NAN));
        }
        has_infinity
    }

    /// Its values. `row_areas` are those of its grid, if any cells are to count by area.
    pub fn values(&self, row_areas: Option<Arc<[f64]>>) -> ArrayValues<'_> {
        ArrayValues { array: self, row_areas }
    }
}

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn gather<const SIZE: usize, T: Into<f64>, F: Fn([u8; SIZE]) -> T>(
    arrays: &[&Array],
    places: &[usize],
    rows: &mut Vec<[f64; TRACKS]>,
    read: F,
) -> bool {
    let Encoding { packing: Packing { scale, offset }, nodata, .. } = arrays[0].encoding;
    // Adding zero turns -0 into 0, as a cube does.
    let (nodata, offset) = (nodata.unwrap_or(f64::NAN), offset + 0.0);
    let last = places.iter().copied().max().unwrap_or(0);
    let places: [usize; TRACKS] = from_fn(|lane| places.get(lane).map_or(last, |&place| place.min(last)));
    let is_run = (0..TRACKS).all(|lane| places[lane] == places[0] + lane);
    let mut largest = [0.0; TRACKS];
    // Each of the inner loops is simple enough to become a few vector instructions.
    for array in arrays {
        let stored = &array.bytes.as_chunks::<SIZE>().0[..=last];
        let (mut numbers, mut row) = ([[0; SIZE]; TRACKS], [0.0; TRACKS]);
        if let Some(run) = stored.last_chunk().filter(|_| is_run) {
            numbers = *run;
        } else {
            for lane in 0..TRACKS {
                numbers[lane] = stored[places[lane].min(last)];
            }
        }
        for lane in 0..TRACKS {
            let number: f64 = read(numbers[lane]).into();
            row[lane] = if number == nodata { f64::NAN } else { number * scale + offset };
        }
        for lane in 0..TRACKS {
            largest[lane] = if row[lane].abs() > largest[lane] { row[lane].abs() } else { largest[lane] };
        }
        rows.push(row);
    }
    largest.contains(&f64::INFINITY)
}

pub struct ArrayValues<'a> {
    array: &'a Array<'a>,
    row_areas: Option<Arc<[f64]>>,
}

impl Values for ArrayValues<'_> {
    type Sums = Totals;
    type Tile<'a> = ArrayTile<'a>;

    fn steps(&self) -> usize {
        1
    }

    fn for_each_tile(
        &mut self,
        requests: &[TileRequest],
        fields: Fields,
        mut each: impl FnMut(&TileRequest, Option<&mut ArrayTile>) -> Result<()>,
    ) -> Result<()> {
        for request in requests {
            interrupt::check();
            debug_assert_eq!(request.layer, Layer::LEAVES);
            if request.key.rect().intersect(self.array.window).is_none() {
                each(request, None)?;
                continue;
            }
            let values = &self.array.tile(request.key)?;
            let first_row = request.key.rect().y0 as usize;
            let row_areas = self.row_areas.as_ref().and_then(|areas| areas.get(first_row..)).unwrap_or_default();
            let mut tile = ArrayTile::new(values, row_areas, fields);
            each(request, (!tile.present.is_empty()).then_some(&mut tile))?;
        }
        Ok(())
    }
}

pub struct ArrayTile<'a> {
    values: &'a [f64; 256],
    present: Mask,
    /// From its first row on.
    row_areas: &'a [f64],
    fields: Fields,
}

impl<'a> ArrayTile<'a> {
    #[inline]
    pub fn new(values: &'a [f64; 256], row_areas: &'a [f64], fields: Fields) -> Self {
        Self { values, present: Mask::of_numbers(values), row_areas, fields }
    }

    /// The cells that have a reading.
    pub fn present(&self) -> Mask {
        self.present
    }

    /// The readings of some cells that have one.
    #[inline]
    fn gather<'b>(&self, mask: Mask, buffer: &'b mut [f64; 256]) -> &'b [f64]
    where
        'a: 'b,
    {
        if mask.is_full() {
            return self.values;
        }
        let mut count = 0;
        mask.for_each_run(|first, len| {
            buffer[count..count + len].copy_from_slice(&self.values[first..first + len]);
            count += len;
        });
        &buffer[..count]
    }

    fn add_weighted(&self, Weights { slots, integers, scale }: Weights, totals: &mut Totals) {
        let (mut readings, mut weights, mut count) = ([0.0; 256], [0; 256], 0);
        for (&slot, &weight) in slots.iter().zip(integers).filter(|&(&slot, _)| self.present.contains(slot)) {
            readings[count] = self.values[usize::from(slot)];
            weights[count] = weight;
            count += 1;
        }
        let (readings, weights) = (&readings[..count], &weights[..count]);
        let total_weight = Exact::scaled(weights.iter().copied().map(i128::from).sum(), scale);
        let terms =
            readings.iter().zip(weights).map(|(&reading, &weight)| (reading, Exact::scaled(weight.into(), scale)));

        totals.count += &total_weight;
        if let Some(unit) = kernels::common_scale(readings) {
            let integers = &mut [0; 256][..count];
            kernels::to_integers(readings, unit, integers);
            totals.sum += &Exact::of_wide(kernels::weighted_sum(integers, weights), unit.exponent + scale);
        } else {
            terms.clone().for_each(|(reading, weight)| totals.sum += &(&weight * &reading.into()));
        }
        if self.fields == Fields::All {
            totals.filled += &total_weight;
            terms.for_each(|(reading, weight)| totals.squares += &(&weight * &Exact::product(reading, reading)));
        }
    }
}

impl TileValues for ArrayTile<'_> {
    type Sums = Totals;

    fn add(&mut self, Cells { mask, weights, by_area }: Cells, totals: &mut Totals) -> Result<()> {
        if let Some(weights) = weights {
            self.add_weighted(weights, totals);
            return Ok(());
        }
        let (mask, buffer) = (mask & self.present, &mut [0.0; 256]);
        let readings = self.gather(mask, buffer);
        let wants_details = self.fields == Fields::All;
        if by_area {
            let rows = (0..SIDE).zip(self.row_areas).map(|(row, &area)| (mask.len_in_row(row), area));
            totals.add_signed(&Totals::of_rows(readings, rows, wants_details), true);
            return Ok(());
        }
        let count = Exact::from(readings.len() as u64);
        totals.count += &count;
        if wants_details {
            totals.filled += &count;
        }
        add_values(readings, &mut totals.sum, wants_details.then_some(&mut totals.squares));
        Ok(())
    }

    fn widen(&mut self, mask: Mask, extremes: &mut [[f64; 2]]) -> Result<()> {
        let [low, high] = kernels::extremes(self.gather(mask & self.present, &mut [0.0; 256]));
        let [min, max] = extremes[0];
        extremes[0] = [min.min(low), max.max(high)];
        Ok(())
    }

    fn decode(&mut self, mask: Mask, out: &mut [f64]) -> Result<()> {
        out.copy_from_slice(self.gather(mask, &mut [0.0; 256]));
        Ok(())
    }
}
