//! How much of a region lies on a grid.

use super::{Coverage, Overlap, Region, Rule, bounds};
use crate::grid::{Bounds, Frame, Grid, GridSpec, TURN};

/// Less than this share of a region off the grid is the rounding of coordinates.
const ROUNDING: f64 = 1e-7;

/// On the Earth, a region is measured in bands of latitude.
const BANDS_IN_DEGREE: f64 = 8.0;

impl Region {
    /// In degrees, it goes by areas on the Earth if `by_area`, and otherwise by those in the plane. `None` if it has
    /// no area or outline.
    ///
    /// ```
    /// # use mrcube_space::{grid::Grid, region::Region};
    /// assert_eq!("(1,0),(5,1)".parse::<Region>()?.overlap(&Grid::unit(2, 2)?, true).unwrap().share, 0.25);
    /// # Ok::<(), mrcube_base::Error>(())
    /// ```
    pub fn overlap(&self, grid: &Grid, by_area: bool) -> Option<Overlap> {
        if let Some(laid) = self.laid() {
            return Some(laid.overlap);
        }
        let hull = bounds(self.polygons.iter().flatten().flatten()).filter(has_area)?;
        let whole = grid.bounds(grid.extent(0));
        let parts = parts_on(grid, hull);
        if parts.iter().any(|part| part.low == hull.low && part.high == hull.high) {
            return Some(Overlap { share: 1.0, holds_grid: false });
        }
        let earth = Some(grid).filter(|grid| by_area && grid.is_in_degrees());
        let on_grid = parts.iter().filter_map(|&part| self.area_within(part, earth)).fold(0.0, |sum, area| sum + area);
        // A region that is too large to measure has next to nothing on the grid.
        let area = self.area_within(hull, earth).unwrap_or(f64::INFINITY);
        let of_grid = (whole.high[0] - whole.low[0]) * band(earth, whole.low[1], whole.high[1] - whole.low[1]);
        let share = if on_grid / area > 1.0 - ROUNDING { 1.0 } else { on_grid / area };
        (area > 0.0).then_some(Overlap { share, holds_grid: share < 1.0 && on_grid > of_grid / 2.0 })
    }

    /// `None` if the box is too large or too small for a grid.
    fn area_within(&self, Bounds { low, high }: Bounds, earth: Option<&Grid>) -> Option<f64> {
        let (dx, height) = (high[0] - low[0], high[1] - low[1]);
        let rows = earth.map_or(1.0, |_| (height.min(TURN) * BANDS_IN_DEGREE).ceil());
        let frame = Frame { x0: low[0], y0: low[1], dx, dy: height / rows, ..Frame::default() };
        let bands = GridSpec { width: 1, height: rows as i64, frame, ..GridSpec::default() }.build().ok()?;
        let Coverage { inside, partial, .. } = Coverage::of(self, &bands, Rule::Fraction).ok()?;
        let covered = inside.cells().map(|(_, y)| (y, 1.0)).chain(partial.iter().map(|cell| (cell.y, cell.weight)));
        let area = |(y, share): (u32, f64)| share * band(earth, low[1] + f64::from(y) * frame.dy, frame.dy);
        Some(covered.map(area).sum::<f64>() * dx)
    }
}

fn has_area(Bounds { low, high }: &Bounds) -> bool {
    low[0] < high[0] && low[1] < high[1]
}

fn band(earth: Option<&Grid>, low: f64, size: f64) -> f64 {
    earth.map_or(size, |grid| grid.band_area(low, size))
}

/// The parts of a box that lie on a grid, in any turn of longitude.
fn parts_on(grid: &Grid, Bounds { low, high }: Bounds) -> Vec<Bounds> {
    let whole = grid.bounds(grid.extent(0));
    let between = |west: f64, east: f64| Bounds {
        low: [low[0].max(west), low[1].max(whole.low[1])],
        high: [high[0].min(east), high[1].min(whole.high[1])],
    };
    let turned = |turns: f64| between(whole.low[0] + turns * TURN, whole.high[0] + turns * TURN);
    let first = ((low[0] - whole.high[0]) / TURN).floor();
    let parts = match grid.frame().lonlat {
        true if grid.circles_the_earth() => vec![between(f64::MIN, f64::MAX)],
        true => (0..8).map(|turn| turned(first + f64::from(turn))).collect(),
        false => vec![turned(0.0)],
    };
    parts.into_iter().filter(has_area).collect()
}
