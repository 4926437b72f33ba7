//! Regions on the Earth, whose edges may cross the antimeridian or circle a pole.
//!
//! A region's edges are always straight in the plane. These functions make such a region of one
//! whose edges are meant another way, by letting its longitudes run on past ±180.

use mrcube_base::{Error, Result, Warning, interrupt, limits};

use super::outline::{clip, sides};
use super::{Point, Region, Ring, bounds};
use crate::grid::{Bounds, Grid, POLE, TURN};

/// Degrees that differ by no more than this, about a tenth of a metre, are the same.
const SAME: f64 = 1e-6;
/// How many degrees, about ten metres, a straight edge may stray from a great circle.
const STRAY: f64 = 1e-4;
/// A band that lacks no more than this of a full turn goes round the Earth, if it is many times as tall as its gap.
const WIDEST_GAP: f64 = 1.0;
const MANY_TIMES: f64 = 10.0;
/// A ring whose edges are all as short as this, the short way, traces an outline.
const SHORT_EDGE: f64 = 30.0;

fn is_at_pole([_, latitude]: Point) -> bool {
    latitude.abs() >= POLE - SAME
}

fn runs_along_pole(a: Point, b: Point) -> bool {
    is_at_pole(a) && is_at_pole(b) && a[1] * b[1] > 0.0
}

/// Whether an edge goes more than half way round, yet is neither a full turn nor along a pole.
fn is_long(a: Point, b: Point) -> bool {
    let span = (b[0] - a[0]).abs();
    span > TURN / 2.0 + SAME && span < TURN - SAME && !runs_along_pole(a, b)
}

fn is_box(ring: &[Point]) -> bool {
    ring.len() == 4 && sides(ring).all(|(a, b)| a[0] == b[0] || a[1] == b[1])
}

/// The whole turns, in degrees, that bring `longitude` nearest to `target`.
fn turns_towards(target: f64, longitude: f64) -> f64 {
    let turns = (target - longitude) / TURN;
    if turns.abs() <= 0.5 { 0.0 } else { turns.round() * TURN }
}

/// Whether a ring reaches both poles. If not, an edge along a pole follows the rest of it.
fn joins_poles(ring: &[Point]) -> bool {
    [POLE, -POLE].iter().all(|pole| ring.iter().any(|&point| is_at_pole(point) && point[1] * pole > 0.0))
}

/// For the edge from each corner of an open ring in degrees, whether it goes more than half way round the Earth as it
/// is written, but may be meant the short way.
///
/// ```
/// # use mrcube_space::region::open_edges;
/// assert_eq!(open_edges(&[[160.0, 0.0], [-160.0, 0.0], [0.0, 9.0]]), [true, false, false]);
/// ```
pub fn open_edges(ring: &[Point]) -> Vec<bool> {
    let (corner, joins_poles) = (|number: usize| ring[number % ring.len()], joins_poles(ring));
    let rise = |edge: usize| {
        let (a, b) = (corner(edge), corner(edge + 1));
        if (b[0] - a[0]).abs() <= SAME { b[1] - a[1] } else { 0.0 }
    };
    let height_at = |longitude: f64| {
        interrupt::check();
        let on_meridian = bounds(ring.iter().filter(|point| (point[0] - longitude).abs() <= SAME));
        on_meridian.map_or(0.0, |Bounds { low, high }| high[1] - low[1])
    };
    let is_open = |(edge, (a, b)): (usize, (Point, Point))| {
        let (west, east, half) = (a[0].min(b[0]), a[0].max(b[0]), TURN / 2.0);
        let gap = TURN - (east - west);
        // Longitudes run from -180 or from 0. An edge that fits neither was written to run on.
        let runs_on = (west < -SAME && east > half + WIDEST_GAP) || west < -half - WIDEST_GAP || gap < -WIDEST_GAP;
        if gap >= half - SAME || runs_on || (runs_along_pole(a, b) && !joins_poles) {
            return false;
        }
        let has_sides = rise(edge + ring.len() - 1) * rise(edge + 1) < 0.0;
        !(has_sides && gap <= WIDEST_GAP + SAME && height_at(west).min(height_at(east)) >= MANY_TIMES * gap)
    };
    sides(ring).enumerate().map(is_open).collect()
}

impl Region {
    /// For a zone in degrees. Fails if an edge may be meant either way round the Earth, with a message that goes after
    /// the zone's name.
    pub fn expect_one_way(&self) -> Result<()> {
        for ring in self.polygons.iter().flatten() {
            interrupt::check();
            let is_short = |(a, b): (Point, Point)| {
                let across = b[0] + turns_towards(a[0], b[0]) - a[0];
                across.abs().max((b[1] - a[1]).abs()) <= SHORT_EDGE || runs_along_pole(a, b)
            };
            // A full turn is meant as one, unless it is the one jump in an outline.
            let is_outline = sides(ring).all(is_short);
            let is_doubtful = |&((a, b), is_open): &((Point, Point), bool)| {
                is_open && (is_outline || (b[0] - a[0]).abs() < TURN - SAME)
            };
            if let Some((([x0, y0], [x1, y1]), _)) = sides(ring).zip(open_edges(ring)).find(is_doubtful) {
                let (west, east) = (x0.min(x1), x0.max(x1));
                let (old, new) = if east > TURN / 2.0 { (east, east - TURN) } else { (west, west + TURN) };
                let short = match east - west < TURN - SAME {
                    true => {
                        format!("write {new} for {old}, or store mrcube_unwrap(geometry::text) or geometry::geography")
                    }
                    false => "store it with mrcube zones or as a geography".into(),
                };
                return Err(Error::InvalidArgument(format!(
                    "has an edge from ({x0} {y0}) to ({x1} {y1}), which may go either way round the Earth; for the \
                     short way, {short}; for the long way, add a corner midway to each edge of over 180 degrees, as \
                     ST_Segmentize(geometry, 90) does"
                )));
            }
        }
        Ok(())
    }

    /// What is doubtful about asking for this region on `grid`.
    pub fn warning_on(&self, grid: &Grid) -> Option<Warning> {
        if !grid.is_in_degrees() {
            return None;
        }
        let rings = self.polygons.iter().flatten();
        if let Some((a, b)) =
            rings.filter(|ring| !is_box(ring)).flat_map(|ring| sides(ring)).find(|&(a, b)| is_long(a, b))
        {
            return Some(Warning::LongEdge(a, b));
        }
        let [west, east] = grid.axes()[0].extent();
        let is_a_turn_away = |Bounds { low, high }| {
            let meets = |shift: f64| high[0] + shift > west && low[0] + shift < east;
            !meets(0.0) && (meets(TURN) || meets(-TURN))
        };
        let mut extents = self.polygons.iter().filter_map(|rings| bounds(rings.iter().flatten()));
        (!grid.frame().lonlat && extents.any(is_a_turn_away)).then_some(Warning::TurnAway)
    }

    /// The region whose edges take the short way round, apart from those of a full turn. A ring that
    /// then circles the Earth encloses the nearer pole.
    ///
    /// ```
    /// # use mrcube_space::region::Region;
    /// let fiji: Region = "POLYGON((177 -19,-178 -19,-178 -16))".parse()?;
    /// assert_eq!(fiji.unwrapped()?.to_string(), "POLYGON((177 -19,182 -19,182 -16,177 -19))");
    /// # Ok::<(), mrcube_base::Error>(())
    /// ```
    pub fn unwrapped(&self) -> Result<Self> {
        self.map_rings(|ring| Ok(unwrap_ring(ring, is_long)))
    }

    /// The region of a PostGIS `geography`, whose edges are arcs of great circles.
    pub fn along_great_circles(&self) -> Result<Self> {
        let mut vertices = 0;
        self.map_rings(|ring| {
            let (ring, is_polar) = unwrap_ring(&via_poles(ring), |a, b| !runs_along_pole(a, b));
            let mut curved = Ring::new();
            for (a, b) in sides(&ring) {
                curved.push(a);
                bend(a, b, &mut curved);
                limits::VERTICES.check(vertices + curved.len() as u64)?;
            }
            vertices += curved.len() as u64;
            Ok((curved, is_polar))
        })
    }

    /// `unwrap` gives the new form of a ring, and whether it circles a pole.
    fn map_rings(&self, mut unwrap: impl FnMut(&[Point]) -> Result<(Ring, bool)>) -> Result<Self> {
        self.expect_polygons("mrcube_unwrap")?;
        let is_off_earth = |point: &&Point| point[1].abs() > 2.0 * POLE || point[0].abs() > 4.0 * TURN;
        if let Some([x, y]) = self.polygons.iter().flatten().flatten().find(is_off_earth) {
            return Err(Error::InvalidArgument(format!("the point ({x:?}, {y:?}) is not in degrees")));
        }
        let mut polygons = Vec::new();
        for rings in &self.polygons {
            let (new, polar): (Vec<Ring>, Vec<bool>) = rings.iter().map(|ring| unwrap(ring)).collect::<Result<_>>()?;
            let longitudes = |ring: &Ring| bounds(ring).map(|Bounds { low, high }| [low[0], high[0]]);
            polygons.push(if polar.contains(&true) {
                fold_into_one_turn(&new)?
            } else if rings.iter().map(longitudes).ne(new.iter().map(longitudes)) {
                gather_holes(new)
            } else {
                new
            });
        }
        Self::new(self.srid, polygons)
    }
}

/// Shifts vertices by whole turns, so that the edges that `may_wrap` take the short way.
fn unwrap_ring(ring: &[Point], may_wrap: fn(Point, Point) -> bool) -> (Ring, bool) {
    let joins_poles = joins_poles(ring);
    let wraps = |a: Point, b: Point| may_wrap(a, b) || (joins_poles && is_long([a[0], 0.0], [b[0], 0.0]));
    let jump = |(a, b): (Point, Point)| if wraps(a, b) { turns_towards(a[0], b[0]) } else { 0.0 };
    let drift: f64 = sides(ring).map(jump).sum();
    // A ring that does not come back to its longitude must close along a pole: by an edge that it has
    // there, or else by a new one from its nearest vertex, where the way to the pole is clear.
    let along_pole = sides(ring).position(|(a, b)| runs_along_pole(a, b));
    let pole = POLE.copysign(sides(ring).map(|(a, b)| (b[0] + jump((a, b)) - a[0]) * (a[1] + b[1]) * drift).sum());
    let nearest_to_pole = || (0..ring.len()).max_by(|&a, &b| (ring[a][1] * pole).total_cmp(&(ring[b][1] * pole)));
    let first = if drift == 0.0 { None } else { along_pole.map(|edge| edge + 1).or_else(nearest_to_pole) };

    let mut unwrapped = ring.to_vec();
    unwrapped.rotate_left(first.unwrap_or(0));
    let jumps: Vec<f64> = sides(&unwrapped).map(jump).collect();
    let mut shift = 0.0;
    for (point, jump) in unwrapped.iter_mut().zip(jumps) {
        point[0] += shift;
        shift += jump;
    }
    if drift != 0.0 && along_pole.is_none() {
        let [x, y] = unwrapped[0];
        unwrapped.extend([[x + drift, y], [x + drift, pole], [x, pole]]);
    }
    (unwrapped, drift != 0.0)
}

/// Shifts each hole by whole turns to where the outer ring is.
fn gather_holes(mut rings: Vec<Ring>) -> Vec<Ring> {
    let middle = |ring: &Ring| bounds(ring).map_or(0.0, |Bounds { low, high }| low[0].midpoint(high[0]));
    let target = middle(&rings[0]);
    for hole in &mut rings[1..] {
        let shift = turns_towards(target, middle(hole));
        hole.iter_mut().for_each(|point| point[0] += shift);
    }
    rings
}

/// Cuts rings at the antimeridian, and moves the pieces between -180 and 180. Round a pole that is
/// the only way to have every hole within the outer ring.
fn fold_into_one_turn(rings: &[Ring]) -> Result<Vec<Ring>> {
    let mut pieces = Vec::new();
    for (ring, Bounds { low, high }) in rings.iter().filter_map(|ring| Some((ring, bounds(ring)?))) {
        let (first, end) = ((low[0] / TURN + 0.5).floor() as i64, (high[0] / TURN + 0.5).ceil() as i64);
        limits::TURNS.check((end - first - 1).max(0) as u64)?;
        for turn in first..end {
            let moved = ring.iter().map(|&[x, y]| [x - turn as f64 * TURN, y]).collect();
            let east_of_cut = clip(moved, 0, -TURN / 2.0, |x, limit| x >= limit);
            pieces.push(clip(east_of_cut, 0, TURN / 2.0, |x, limit| x <= limit));
        }
    }
    Ok(pieces)
}

/// A pole has no longitude, so the way through it becomes an edge along it, between the meridians
/// by which the ring comes and goes.
fn via_poles(ring: &[Point]) -> Ring {
    let mut out = Ring::new();
    for (a, b) in sides(ring) {
        let is_over_pole = ((b[0] - a[0]).abs() - TURN / 2.0).abs() <= SAME;
        match (is_at_pole(a), is_at_pole(b)) {
            (false, false) if is_over_pole => {
                out.extend([a, [a[0], POLE.copysign(a[1] + b[1])], [b[0], POLE.copysign(a[1] + b[1])]])
            }
            (false, false) => out.push(a),
            (false, true) => out.extend([a, [a[0], b[1]]]),
            (true, false) => out.push([b[0], a[1]]),
            (true, true) if runs_along_pole(a, b) => {}
            (true, true) => out.extend([a, [a[0], b[1]]]),
        }
    }
    out
}

/// Appends the points between `a` and `b` that keep an edge near its great circle.
fn bend(a: Point, b: Point, out: &mut Ring) {
    let span = b[0] - a[0];
    if span.abs() <= STRAY || is_at_pole(a) || is_at_pole(b) {
        return;
    }
    interrupt::check();
    // Along a great circle, the tangent of the latitude is a sine wave of the longitude.
    let [from, to] = [a, b].map(|point| libm::tan(point[1].to_radians()));
    let latitude = |along: f64| {
        let sine = |part: f64| libm::sin((part * span).to_radians());
        libm::atan((from * sine(1.0 - along) + to * sine(along)) / sine(1.0)).to_degrees()
    };
    // An arc across the equator meets its chord in the middle, so the quarters are tried.
    let strays = |along: f64| (latitude(along) - a[1] - along * (b[1] - a[1])).abs() > STRAY;
    if strays(0.25) || strays(0.75) {
        let middle = [a[0].midpoint(b[0]), latitude(0.5)];
        bend(a, middle, out);
        out.push(middle);
        bend(middle, b, out);
    }
}
