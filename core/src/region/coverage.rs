//! The cells that count for a region, under one of the three rules.

use std::str::FromStr;

use super::{Outline, Region, center, fraction};
use crate::error::choose;
use crate::exact::Exact;
use crate::grid::{Grid, Rect};
use crate::runs::CellSet;
use crate::{Error, Result, limits};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rule {
    /// A cell counts if its centre is inside.
    #[default]
    Center,
    /// A cell counts if any of its area is covered.
    Touched,
    /// A cell counts by the fraction of its area that is covered.
    Fraction,
}

impl FromStr for Rule {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        if name.eq_ignore_ascii_case("centre") {
            return Ok(Self::Center);
        }
        choose("rule", name, &[("center", Self::Center), ("touched", Self::Touched), ("fraction", Self::Fraction)])
    }
}

/// A level-0 cell that counts with a weight between 0 and 1.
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

#[derive(Clone, Debug, PartialEq)]
pub struct Coverage {
    /// The level-0 cells that count in full.
    pub inside: CellSet,
    /// The others that count, row by row.
    pub partial: Vec<Partial>,
}

impl From<CellSet> for Coverage {
    fn from(inside: CellSet) -> Self {
        Self { inside, partial: Vec::new() }
    }
}

impl Coverage {
    pub fn of(region: &Region, grid: &Grid, rule: Rule) -> Result<Self> {
        Self::measure(region, grid, rule, &mut 0)
    }

    /// The coverage of each region, within one limit on their outlines together.
    pub fn of_all(regions: &[Region], grid: &Grid, rule: Rule) -> Result<Vec<Self>> {
        limits::ZONES.check(regions.len() as u64)?;
        let mut length = 0;
        regions.iter().map(|region| Self::measure(region, grid, rule, &mut length)).collect()
    }

    fn measure(region: &Region, grid: &Grid, rule: Rule, length: &mut u64) -> Result<Self> {
        let outline = Outline::of_edges(region, grid, |edge| rule != Rule::Center || center::meets_a_scan_line(edge))?;
        *length += outline.length(rule != Rule::Center);
        limits::OUTLINE.check(*length)?;
        Ok(match rule {
            Rule::Center => center::cells(&outline).into(),
            Rule::Touched => fraction::coverage(&outline).touched().into(),
            Rule::Fraction => fraction::coverage(&outline),
        })
    }

    /// A rectangle of level-0 cells.
    pub fn of_rect(grid: &Grid, leaves: Rect) -> Self {
        CellSet::from_rects(grid.extent(0), [leaves]).into()
    }

    /// Every cell that counts at all.
    pub fn touched(&self) -> CellSet {
        let partial = self.partial.iter().map(|cell| Rect::cell(cell.x, cell.y));
        self.inside.union(&CellSet::from_rects(self.inside.extent(), partial))
    }

    /// Every cell that counts, in rectangles of one weight.
    pub fn weighted_rects(&self) -> impl Iterator<Item = (Rect, f64)> {
        let partial = self.partial.iter().map(Partial::weighted_rect);
        self.inside.rects().map(|rect| (rect, 1.0)).chain(partial)
    }

    /// The weights of all cells, added up.
    pub fn area(&self) -> Exact {
        let mut area = Exact::from(self.inside.area());
        self.partial.iter().for_each(|cell| area += &cell.weight.into());
        area
    }
}
