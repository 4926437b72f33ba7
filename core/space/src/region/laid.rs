//! A region that has been laid on a mesh. It has all that any rule needs to know of the cells that it touches.

use mrcube_base::codec::{Cursor, put_varint};
use mrcube_base::{Error, Result, interrupt, limits};

use super::coverage::{Coverage, Overlap, Partial};
use super::rule::Rule;
use crate::grid::{Grid, GridSpec, Rect, Scheme};
use crate::runs::CellSet;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LaidCell {
    /// Counted row by row through the index grid.
    pub number: u64,
    /// That of the whole cell.
    pub area: f64,
    /// The share of that which is inside.
    pub fraction: f64,
    pub has_center_inside: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Laid {
    /// An index grid, with no levels and the sum scheme.
    grid: Grid,
    cells: Vec<LaidCell>,
    pub(super) overlap: Overlap,
}

impl Laid {
    /// `cells` must be in order. `overlap` is that with the whole mesh.
    pub fn new(grid: &Grid, cells: Vec<LaidCell>, overlap: Overlap) -> Result<Self> {
        limits::WEIGHTED_CELLS.check(cells.len() as u64)?;
        let is_possible = |cell: &LaidCell| {
            let has_weights = cell.area.is_finite() && cell.area > 0.0 && cell.fraction > 0.0 && cell.fraction <= 1.0;
            has_weights && cell.number < grid.extent(0).area()
        };
        let are_in_order = cells.is_sorted_by(|cell, next| cell.number < next.number);
        if !(grid.is_index() && are_in_order && cells.iter().all(is_possible) && (0.0..=1.0).contains(&overlap.share)) {
            let cause = "a cell is off the mesh or out of order, or has an impossible area or share".into();
            return Err(Error::Malformed { what: "region", cause });
        }
        let grid = GridSpec { fanouts: Some(Vec::new()), scheme: Scheme::Sum, ..grid.spec() }.build()?;
        Ok(Self { grid, cells, overlap })
    }

    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn cells(&self) -> &[LaidCell] {
        &self.cells
    }

    pub(super) fn caption(&self) -> String {
        format!("laid region of {} cell{}", self.cells.len(), if self.cells.len() == 1 { "" } else { "s" })
    }

    pub(super) fn coverage(&self, grid: &Grid, rule: Rule) -> Result<Coverage> {
        if self.grid.frame() != grid.frame() || self.grid.extent(0) != grid.extent(0) {
            let cause = "the region was laid on a mesh, and the field has other cells; lay its polygons on that field";
            return Err(Error::InvalidArgument(cause.into()));
        }
        let (width, mut whole, mut partial) = (u64::from(grid.width()), Vec::<Rect>::new(), Vec::new());
        for cell in &self.cells {
            interrupt::check();
            let (x, y) = ((cell.number % width) as u32, (cell.number / width) as u32);
            let share = match rule.cover() {
                Rule::Center => f64::from(u8::from(cell.has_center_inside)),
                Rule::Touched => 1.0,
                _ => cell.fraction,
            };
            let weight = if rule.weighs_area() { share * cell.area } else { share };
            match whole.last_mut() {
                _ if weight == 0.0 => {}
                _ if rule.weighs_area() || share < 1.0 => partial.push(Partial { x, y, weight }),
                Some(run) if (run.x1, run.y0) == (x, y) => run.x1 += 1,
                _ => whole.push(Rect::cell(x, y)),
            }
        }
        Ok(Coverage { partial, ..CellSet::from_rects(grid.extent(0), whole).into() })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        self.grid.write(out);
        out.extend(self.overlap.share.to_le_bytes());
        out.push(self.overlap.holds_grid.into());
        let mut next = 0;
        for &LaidCell { number, area, fraction, has_center_inside } in &self.cells {
            interrupt::check();
            let skipped = number - std::mem::replace(&mut next, number + 1);
            put_varint(out, skipped << 2 | u64::from(has_center_inside) << 1 | u64::from(fraction < 1.0));
            out.extend(area.to_le_bytes());
            if fraction < 1.0 {
                out.extend(fraction.to_le_bytes());
            }
        }
    }

    pub(super) fn read(cursor: &mut Cursor) -> Result<Self> {
        let (grid, mut cells, mut next) = (Grid::read(cursor)?, Vec::new(), 0u64);
        let overlap = Overlap { share: cursor.f64()? + 0.0, holds_grid: cursor.byte()? != 0 };
        while !cursor.rest().is_empty() {
            interrupt::check();
            let (word, area) = (cursor.varint()?, cursor.f64()?);
            let (number, fraction) = (next.saturating_add(word >> 2), if word & 1 == 0 { 1.0 } else { cursor.f64()? });
            cells.push(LaidCell { number, area, fraction, has_center_inside: word & 2 != 0 });
            limits::WEIGHTED_CELLS.check(cells.len() as u64)?;
            next = number.saturating_add(1);
        }
        Self::new(&grid, cells, overlap)
    }
}
