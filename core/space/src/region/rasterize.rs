//! Lays a region on a grid. Which cells are covered is settled first, from the outline alone; areas are applied to
//! that afterwards.

use mrcube_base::{Result, limits};

use super::{Coverage, Outline, Region, Rule, Weight, center, fraction};
use crate::grid::{Areas, Grid, POLE, Rect, needs_places};
use crate::runs::CellSet;

impl Coverage {
    /// ```
    /// # use mrcube_space::grid::Grid;
    /// # use mrcube_space::region::{Coverage, Rule};
    /// let coverage = Coverage::of(&"(0,0),(2.5,1)".parse()?, &Grid::unit(4, 4)?, Rule::Fraction)?;
    /// assert_eq!((coverage.inside.area(), coverage.partial[0].weight), (2, 0.5));
    /// # Ok::<(), mrcube_base::Error>(())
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
            if let Some(laid) = region.laid() {
                return count(laid.cells().len() as u64).and_then(|()| laid.coverage(grid, rule));
            }
            // A box in an index grid's own coordinates picks cells by their numbers, but cannot know their areas.
            let mut vertices = region.polygons().iter().flatten().flatten();
            if grid.is_index() && vertices.any(|&point| rule.weighs_area() || grid.is_meant_for_mesh(point)) {
                return Err(needs_places(
                    "a polygon",
                    "lay the zones on it with mrcube zones --like, or ask mrcube stats",
                ));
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
            Areas::ByCell(_) => self.list_every_cell(),
        }
        self.partial.iter_mut().for_each(|cell| cell.weight *= areas.get(cell.x, cell.y));
        self.partial.retain(|cell| cell.weight > 0.0);
        self
    }
}
