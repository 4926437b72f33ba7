//! The cells that count for a region, and what each weighs. Which cells are covered is settled
//! first, from the outline alone; areas are applied to that afterwards.

use std::sync::Arc;

use super::{Outline, Region, Rule, center, fraction};
use crate::exact::Exact;
use crate::space::grid::{Areas, Grid, POLE, Rect};
use crate::space::runs::CellSet;
use crate::{Result, limits};

/// A level-0 cell that has a weight of its own, which is positive.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Partial {
    pub x: u32,
    pub y: u32,
    pub weight: f64,
}

impl Partial {
    pub(crate) fn weighted_rect(&self) -> (Rect, f64) {
        (Rect::cell(self.x, self.y), self.weight)
    }
}

/// What a cell that is wholly inside weighs.
#[derive(Clone, Debug, PartialEq)]
pub enum Weight {
    Each(f64),
    /// The area of a cell in each row of the grid.
    ByRow(Arc<[f64]>),
}

impl Weight {
    #[inline]
    pub fn in_row(&self, y: u32) -> f64 {
        match self {
            Self::Each(weight) => *weight,
            Self::ByRow(rows) => rows[y as usize],
        }
    }

    /// Cuts `cells` into rectangles of one weight.
    pub(crate) fn split(&self, cells: Rect) -> impl Iterator<Item = (Rect, f64)> {
        let step = if matches!(self, Self::Each(_)) { cells.y1 - cells.y0 } else { 1 };
        (cells.y0..cells.y1)
            .step_by(step as usize)
            .map(move |y0| (Rect { y0, y1: y0 + step, ..cells }, self.in_row(y0)))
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
    /// ```
    /// # use mrcube_core::space::grid::Grid;
    /// # use mrcube_core::space::region::{Coverage, Rule};
    /// let coverage = Coverage::of(&"(0,0),(2.5,1)".parse()?, &Grid::unit(4, 4)?, Rule::Fraction)?;
    /// assert_eq!((coverage.inside.area(), coverage.partial[0].weight), (2, 0.5));
    /// # Ok::<(), mrcube_core::Error>(())
    /// ```
    pub fn of(region: &Region, grid: &Grid, rule: Rule) -> Result<Self> {
        Ok(Self::of_all(std::slice::from_ref(region), grid, rule)?.swap_remove(0))
    }

    /// The coverage of each region, within one limit on their outlines together.
    pub fn of_all(regions: &[Region], grid: &Grid, rule: Rule) -> Result<Vec<Self>> {
        limits::ZONES.check(regions.len() as u64)?;
        let (areas, mut length) = (rule.weighs_area().then(|| grid.areas()), 0);
        let mut count = |cells: u64| {
            length += cells;
            limits::OUTLINE.check(length)
        };
        let coverage = |region: &Region| {
            if let Some(weighted) = region.weights() {
                return weighted
                    .coverage(grid)
                    .and_then(|coverage| count(coverage.partial.len() as u64).map(|()| coverage));
            }
            let outline = Outline::new(region, grid, rule)?;
            count(outline.length(rule.cover() != Rule::Center))?;
            let covered = match rule.cover() {
                Rule::Center => center::cells(&outline).into(),
                Rule::Touched => fraction::coverage(&outline).touched().into(),
                _ => fraction::coverage(&outline),
            };
            let Some(areas) = &areas else { return Ok(covered) };
            count(if matches!(areas, Areas::ByCell(_)) { covered.inside.area() } else { 0 })?;
            Ok(covered.on_earth(grid).weighed_by(areas))
        };
        regions.iter().map(coverage).collect()
    }

    /// On a grid in degrees a cell ends at the pole, so what is covered is a fraction of the rest of it.
    fn on_earth(mut self, grid: &Grid) -> Self {
        let ([_, rows], extent) = (grid.axes(), grid.extent(0));
        if !grid.is_in_degrees() {
            return self;
        }
        let poles = [-POLE, POLE].map(|pole| rows.vertex(pole, 0.0));
        let on_earth = |y: u32| poles[0].max(poles[1]).min(f64::from(y + 1)) - poles[0].min(poles[1]).max(y.into());
        let mut whole = Vec::new();
        self.partial.retain_mut(|cell| {
            cell.weight /= on_earth(cell.y);
            whole.extend((cell.weight > fraction::WHOLE).then(|| Rect::cell(cell.x, cell.y)));
            (0.0..=fraction::WHOLE).contains(&cell.weight)
        });
        if !whole.is_empty() {
            self.inside = self.inside.union(&CellSet::from_rects(extent, whole));
        }
        self
    }

    fn weighed_by(mut self, areas: &Areas) -> Self {
        match areas {
            Areas::Each(area) => self.weight = Weight::Each(*area),
            Areas::ByRow(rows) => self.weight = Weight::ByRow(rows.clone()),
            Areas::ByCell(_) => {
                self.partial.extend(self.inside.cells().map(|(x, y)| Partial { x, y, weight: 1.0 }));
                crate::interrupt::sort_by_key(&mut self.partial, |cell| (cell.y, cell.x));
                self.inside = CellSet::empty(self.inside.extent());
            }
        }
        self.partial.iter_mut().for_each(|cell| cell.weight *= areas.get(cell.x, cell.y));
        self.partial.retain(|cell| cell.weight > 0.0);
        self
    }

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
            Weight::ByRow(_) => self.inside_rects().for_each(|(cells, weight)| add(cells.area(), weight)),
        }
        self.partial.iter().for_each(|cell| total += &cell.weight.into());
        total
    }
}
