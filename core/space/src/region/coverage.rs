//! The cells that count for a region, and what each weighs.

use std::sync::Arc;

use mrcube_exact::Exact;

use crate::grid::{Grid, Rect};
use crate::runs::CellSet;

/// A level-0 cell that has a weight of its own, which is positive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Partial {
    pub x: u32,
    pub y: u32,
    pub weight: f64,
}

impl Partial {
    pub fn weighted_rect(&self) -> (Rect, f64) {
        (Rect::cell(self.x, self.y), self.weight)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Overlap {
    /// The share of the region that is within the grid, from 0 to 1.
    pub share: f64,
    /// Whether the region is partly off the grid, but holds more than half of it.
    pub holds_grid: bool,
}

/// What a cell that is wholly inside weighs.
#[derive(Clone, Debug, PartialEq)]
pub enum Weight {
    Each(f64),
    /// The area of a cell in each row of the grid.
    ByRow(Arc<[f64]>),
    ByBlock(Arc<Blocks>),
}

/// Squares of cells that cover a grid, each with one weight.
#[derive(Debug, PartialEq)]
pub struct Blocks {
    pub(super) side: u32,
    pub(super) columns: u32,
    /// Row by row.
    pub(super) weights: Vec<f64>,
}

impl Weight {
    #[inline]
    pub fn at(&self, x: u32, y: u32) -> f64 {
        match self {
            Self::Each(weight) => *weight,
            Self::ByRow(rows) => rows[y as usize],
            Self::ByBlock(blocks) => blocks.weights[(y / blocks.side * blocks.columns + x / blocks.side) as usize],
        }
    }

    /// Cuts `cells` into rectangles of one weight.
    pub fn split(&self, cells: Rect) -> impl Iterator<Item = (Rect, f64)> {
        let [width, height] = match self {
            Self::Each(_) => [u32::MAX; 2],
            Self::ByRow(_) => [u32::MAX, 1],
            Self::ByBlock(blocks) => [blocks.side; 2],
        };
        let cut = |start: u32, end: u32, size: u32| {
            (start / size..end.div_ceil(size)).map(move |n| (start.max(n * size), end.min((n + 1) * size)))
        };
        cut(cells.y0, cells.y1, height).flat_map(move |(y0, y1)| {
            cut(cells.x0, cells.x1, width).map(move |(x0, x1)| (Rect { x0, y0, x1, y1 }, self.at(x0, y0)))
        })
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Coverage {
    /// The level-0 cells that count in full.
    pub inside: CellSet,
    /// What those weigh.
    pub weight: Weight,
    /// The others that count, row by row.
    pub partial: Vec<Partial>,
}

impl From<CellSet> for Coverage {
    fn from(inside: CellSet) -> Self {
        Self { inside, weight: Weight::Each(1.0), partial: Vec::new() }
    }
}

impl Coverage {
    /// A rectangle of level-0 cells.
    pub fn of_rect(grid: &Grid, leaves: Rect) -> Self {
        CellSet::from_rects(grid.extent(0), [leaves]).into()
    }

    /// Every cell that counts at all.
    pub fn touched(&self) -> CellSet {
        if self.partial.is_empty() {
            return self.inside.clone();
        }
        let partial = self.partial.iter().map(|cell| Rect::cell(cell.x, cell.y));
        self.inside.union(&CellSet::from_rects(self.inside.extent(), partial))
    }

    /// The cells that count in full, in rectangles of one weight.
    pub fn inside_rects(&self) -> impl Iterator<Item = (Rect, f64)> {
        self.inside.rects().flat_map(|cells| self.weight.split(cells))
    }

    /// Gives the cells that count in full weights of their own.
    pub(super) fn list_every_cell(&mut self) {
        self.partial.extend(self.inside.cells().map(|(x, y)| Partial { x, y, weight: self.weight.at(x, y) }));
        mrcube_base::interrupt::sort_by_key(&mut self.partial, |cell| (cell.y, cell.x));
        (self.inside, self.weight) = (CellSet::empty(self.inside.extent()), Weight::Each(1.0));
    }

    /// How many cells count at all.
    pub fn cell_count(&self) -> u64 {
        self.inside.area() + self.partial.len() as u64
    }

    /// The weights of all cells, added up.
    pub fn total_weight(&self) -> Exact {
        let mut total = Exact::ZERO;
        let mut add = |cells: u64, weight: f64| total += &(&Exact::from(cells) * &weight.into());
        match self.weight {
            Weight::Each(weight) => add(self.inside.area(), weight),
            _ => self.inside_rects().for_each(|(cells, weight)| add(cells.area(), weight)),
        }
        self.partial.iter().for_each(|cell| total += &cell.weight.into());
        total
    }
}
