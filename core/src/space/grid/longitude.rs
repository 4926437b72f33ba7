//! What is special about degrees: x repeats after a turn, and y ends at the poles.

use super::{Frame, Grid, Patch, WGS84, is_geographic};

/// The period of x on a `lonlat` grid.
pub const TURN: f64 = 360.0;
/// The latitude of the north pole.
pub const POLE: f64 = 90.0;

/// Whether the centre of the last of `width` columns is a full turn or more from the first edge.
pub(super) fn repeats_longitudes(width: i64, dx: f64) -> bool {
    (width as f64 - 0.5) * dx.abs() > TURN
}

/// How many columns there are before they repeat.
pub(crate) fn columns_in_turn(dx: f64) -> u32 {
    let nearly = (TURN / dx.abs() + 0.5) as u32;
    nearly.saturating_sub(u32::from(repeats_longitudes(nearly.into(), dx))).max(1)
}

impl Frame {
    /// Whether a grid of `width` columns is `lonlat` if its maker does not say. Apart from WGS 84, a
    /// geographic one is so only if it reaches the antimeridian: the others have always been flat.
    pub fn wraps_by_default(&self, width: i64) -> bool {
        let first_edge = self.x0 - if self.centered { self.dx / 2.0 } else { 0.0 };
        let edges = [first_edge, first_edge + width as f64 * self.dx];
        let reaches_antimeridian = edges.iter().any(|edge| edge.abs() + self.dx.abs() / 2.0 > TURN / 2.0);
        self.srid == WGS84 || (is_geographic(self.srid) && reaches_antimeridian && !repeats_longitudes(width, self.dx))
    }
}

impl Patch {
    /// Whether some of its rows lie wholly beyond a pole.
    pub(crate) fn passes_a_pole(&self) -> bool {
        let rows = self.axes()[1];
        rows.extent().iter().any(|edge| edge.abs() - rows.cell_size() > POLE)
    }

    /// Whether it has the size of the Earth: a turn by at most half a turn and a row. One whose last
    /// column repeats the first must also have the Earth's latitudes.
    pub(crate) fn looks_like_a_globe(&self) -> bool {
        let (dx, dy) = (self.frame.dx.abs(), self.frame.dy.abs());
        let spans_a_turn = |columns: u32| (f64::from(columns) * dx - TURN).abs() <= dx / 100.0;
        let is_low_enough = (f64::from(self.height) - 1.01) * dy <= 2.0 * POLE;
        is_low_enough && (spans_a_turn(self.width) || (spans_a_turn(self.width - 1) && !self.passes_a_pole()))
    }
}

impl Grid {
    /// Whether x and y are longitude and latitude, even if x does not wrap.
    pub fn is_in_degrees(&self) -> bool {
        self.frame.lonlat || is_geographic(self.frame.srid)
    }

    /// Whether the last column is next to the first.
    pub fn circles_the_earth(&self) -> bool {
        self.frame.lonlat && self.width() == columns_in_turn(self.frame.dx)
    }
}
