//! Places as points in space, where distances are straight lines.

use mrcube_space::grid::{POLE, RADIUS, TURN};
use rstar::RTree;
use rstar::primitives::GeomWithData;

/// A place in degrees lies on the globe, in km. Every variogram is valid for chords, which is not so for arcs.
pub(crate) type Point = [f64; 3];

/// No CRS reaches so far, and the squares of distances stay finite.
const FARTHEST: f64 = 1e15;

/// Degrees are rounded to one in so many, so that 350.1 and -9.9 are one longitude.
const PARTS_OF_DEGREE: f64 = 1e10;

/// `None` if there is no such place.
pub(crate) fn point_at([x, y]: [f64; 2], is_in_degrees: bool) -> Option<Point> {
    if !(x.abs() <= FARTHEST && y.abs() <= if is_in_degrees { POLE } else { FARTHEST }) {
        return None;
    }
    if !is_in_degrees {
        return Some([x + 0.0, y + 0.0, 0.0]);
    }
    let east =
        if y.abs() == POLE { 0.0 } else { (x.rem_euclid(TURN) * PARTS_OF_DEGREE).round() / PARTS_OF_DEGREE % TURN };
    let [(sin_x, cos_x), (sin_y, cos_y)] = [east, y].map(|degrees| libm::sincos(degrees.to_radians()));
    Some([cos_y * cos_x, cos_y * sin_x, sin_y].map(|share| share * (RADIUS / 1000.0) + 0.0))
}

#[inline]
pub(crate) fn squared_distance(a: &Point, b: &Point) -> f64 {
    let (x, y, z) = (a[0] - b[0], a[1] - b[1], a[2] - b[2]);
    x * x + y * y + z * z
}

#[inline]
pub(crate) fn distance(a: &Point, b: &Point) -> f64 {
    squared_distance(a, b).sqrt()
}

pub(crate) fn centre_of(points: impl ExactSizeIterator<Item = Point>) -> Point {
    let count = points.len() as f64;
    points.fold([0.0; 3], |sum, point| [0, 1, 2].map(|axis| sum[axis] + point[axis])).map(|sum| sum / count)
}

/// The low and the high corner of the rectangle around some places.
pub(crate) fn corners_of<'p>(places: impl IntoIterator<Item = &'p [f64; 2]>) -> [[f64; 2]; 2] {
    let mut places = places.into_iter();
    let first = places.next().copied().unwrap_or_default();
    places.fold([first; 2], |[low, high], &[x, y]| [[low[0].min(x), low[1].min(y)], [high[0].max(x), high[1].max(y)]])
}

/// Finds the nearest of some numbered points. Of those that are as near, the lower number comes first.
pub(crate) struct Finder(RTree<GeomWithData<Point, usize>>);

impl Finder {
    pub fn new(points: impl Iterator<Item = (usize, Point)>) -> Self {
        Self(RTree::bulk_load(points.map(|(number, point)| GeomWithData::new(point, number)).collect()))
    }

    /// In no order.
    pub fn within(&self, point: &Point, reach: f64) -> impl Iterator<Item = usize> {
        self.0.locate_within_distance(*point, reach * reach).map(|entry| entry.data)
    }

    /// Up to `count` numbers, each with its squared distance.
    pub fn nearest(&self, point: &Point, count: usize) -> Vec<(usize, f64)> {
        let mut found: Vec<(usize, f64)> = Vec::with_capacity(count + 1);
        for (entry, squared) in self.0.nearest_neighbor_iter_with_distance_2(point) {
            if found.len() >= count && found.last().is_none_or(|last| squared > last.1) {
                break;
            }
            found.push((entry.data, squared));
        }
        found.sort_by(|a, b| a.1.total_cmp(&b.1).then(a.0.cmp(&b.0)));
        found.truncate(count);
        found
    }
}
