//! Where the cells of an [array](super::array::Array) lie, if it has only some of the chunks of its window.

use std::ops::Range;

use mrcube_base::{Error, Result};
use mrcube_space::grid::Rect;

/// A lattice of rectangles, each of which is stored by itself or is absent.
#[derive(Clone, PartialEq)]
pub struct Pieces {
    columns: Vec<u32>,
    rows: Vec<u32>,
    starts: Vec<Option<usize>>,
    row_length: usize,
    /// How many cells the pieces have, and how many numbers there are up to the last of them.
    cells: usize,
    reach: usize,
}

/// The spans between some rising borders that overlap `start..end`.
pub fn spans_within(borders: &[u32], start: u32, end: u32) -> Range<usize> {
    let first = borders.partition_point(|&border| border <= start).saturating_sub(1);
    first..borders.partition_point(|&border| border < end).min(borders.len().saturating_sub(1))
}

impl Pieces {
    /// `columns` and `rows` are its borders. For each piece, row by row, `starts` has the place of its first number.
    /// Within a piece, rows start `row_length` numbers apart.
    pub fn new(columns: Vec<u32>, rows: Vec<u32>, starts: Vec<Option<usize>>, row_length: usize) -> Result<Self> {
        let are_borders = |borders: &[u32]| borders.len() > 1 && borders.is_sorted_by(|a, b| a < b);
        if !(are_borders(&columns) && are_borders(&rows) && starts.len() == (columns.len() - 1) * (rows.len() - 1)) {
            return Err(Error::InvalidArgument("the pieces of an array form no lattice".into()));
        }
        let (mut cells, mut reach) = (0, 0);
        for (starts, rows) in starts.chunks(columns.len() - 1).zip(rows.windows(2)) {
            for (start, columns) in starts.iter().zip(columns.windows(2)) {
                let [width, height] = [columns, rows].map(|ends| (ends[1] - ends[0]) as usize);
                cells += start.map_or(0, |_| width * height);
                reach = reach.max(start.map_or(0, |start| start + (height - 1) * row_length + width));
            }
        }
        Ok(Self { columns, rows, starts, row_length, cells, reach })
    }

    pub(crate) fn window(&self) -> Rect {
        let [(x0, x1), (y0, y1)] = [&self.columns, &self.rows].map(|borders| (borders[0], borders[borders.len() - 1]));
        Rect { x0, y0, x1, y1 }
    }

    pub(crate) fn row_length(&self) -> usize {
        self.row_length
    }

    pub(crate) fn cells(&self) -> usize {
        self.cells
    }

    pub(crate) fn reach(&self) -> usize {
        self.reach
    }

    /// Calls `each` with the part of some cells that each piece has, and the place of the first number of that.
    #[inline]
    pub(crate) fn for_each_within(&self, cells: Rect, mut each: impl FnMut(Rect, usize)) {
        let (columns, rows) = (&self.columns, &self.rows);
        let across = spans_within(columns, cells.x0, cells.x1);
        for row in spans_within(rows, cells.y0, cells.y1) {
            for column in across.clone() {
                let piece = Rect { x0: columns[column], y0: rows[row], x1: columns[column + 1], y1: rows[row + 1] };
                if let Some((start, part)) = self.starts[row * (columns.len() - 1) + column].zip(piece.intersect(cells))
                {
                    each(part, start + (part.y0 - piece.y0) as usize * self.row_length + (part.x0 - piece.x0) as usize);
                }
            }
        }
    }
}
