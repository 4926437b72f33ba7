//! What the parsers share.

use geo_traits::{
    CoordTrait, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait, MultiLineStringTrait,
    MultiPointTrait, MultiPolygonTrait, PointTrait, PolygonTrait,
};

use crate::region::Ring;
use crate::{Error, Result, interrupt};

pub(super) fn malformed(cause: impl Into<String>) -> Error {
    Error::Malformed { what: "region", cause: cause.into() }
}

/// White space of any kind, byte-order marks and zero-width spaces included.
pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

/// Appends the polygons of a geometry that a parser returned. Empty points and lines are harmless.
pub(super) fn collect_polygons<G: GeometryTrait<T: Into<f64>>>(geometry: &G, out: &mut Vec<Vec<Ring>>) -> Result<()> {
    fn rings(polygon: &impl PolygonTrait<T: Into<f64>>) -> Vec<Ring> {
        let rings = polygon.exterior().into_iter().chain(polygon.interiors());
        let rings = rings.map(|ring| {
            ring.coords().inspect(|_| interrupt::check()).map(|coord| [coord.x().into(), coord.y().into()]).collect()
        });
        rings.collect()
    }
    match geometry.as_type() {
        GeometryType::Polygon(polygon) => out.push(rings(polygon)),
        GeometryType::MultiPolygon(polygons) => out.extend(polygons.polygons().map(|polygon| rings(&polygon))),
        GeometryType::GeometryCollection(parts) => {
            parts.geometries().try_for_each(|part| collect_polygons(&part, out))?
        }
        GeometryType::Point(point) if point.coord().is_none() => {}
        GeometryType::MultiPoint(points) if points.num_points() == 0 => {}
        GeometryType::LineString(line) if line.num_coords() == 0 => {}
        GeometryType::MultiLineString(lines) if lines.num_line_strings() == 0 => {}
        GeometryType::Point(_) | GeometryType::MultiPoint(_) => return Err(Error::NoArea("point")),
        _ => return Err(Error::NoArea("line")),
    }
    Ok(())
}
