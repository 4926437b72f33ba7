//! A region as text: tells the input forms apart, and writes EWKT.

use std::fmt;
use std::str::FromStr;

use geo_traits::{
    CoordTrait, GeometryCollectionTrait, GeometryTrait, GeometryType, LineStringTrait, MultiLineStringTrait,
    MultiPointTrait, MultiPolygonTrait, PointTrait, PolygonTrait,
};

use super::{Region, Ring, geojson, literal, malformed, wkb, wkt};
use crate::{Error, Result, interrupt};

/// White space of any kind, byte-order marks and zero-width spaces included.
pub(super) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')
}

impl FromStr for Region {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim_matches(is_blank);
        let unquoted = ['"', '\''].iter().find_map(|&quote| text.strip_prefix(quote)?.strip_suffix(quote));
        let text = unquoted.unwrap_or(text).trim_matches(is_blank);
        if let Some(digits) = wkb::hex_digits(text) {
            return wkb::parse_hex(digits);
        }
        match text.chars().next() {
            None => Err(malformed("the text is empty; write POLYGON EMPTY for an empty region")),
            Some('{') => geojson::parse(text),
            Some(first) if first.is_alphabetic() => wkt::parse(text),
            Some(_) => literal::parse(text),
        }
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if self.srid != 0 {
            write!(f, "SRID={};", self.srid)?;
        }
        match &self.polygons[..] {
            [] => f.write_str("POLYGON EMPTY"),
            [rings] => f.write_str("POLYGON").and_then(|()| write_polygon(f, rings)),
            polygons => f.write_str("MULTIPOLYGON").and_then(|()| write_list(f, polygons, |f, p| write_polygon(f, p))),
        }
    }
}

fn write_list<T>(
    f: &mut fmt::Formatter,
    items: impl IntoIterator<Item = T>,
    write: impl Fn(&mut fmt::Formatter, T) -> fmt::Result,
) -> fmt::Result {
    for (index, item) in items.into_iter().enumerate() {
        interrupt::check();
        f.write_str(if index == 0 { "(" } else { "," })?;
        write(f, item)?;
    }
    f.write_str(")")
}

/// The shortest digits that read back as the same float.
fn write_number(f: &mut fmt::Formatter, value: f64) -> fmt::Result {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { write!(f, "{value}") } else { write!(f, "{value:e}") }
}

fn write_polygon(f: &mut fmt::Formatter, rings: &[Ring]) -> fmt::Result {
    write_list(f, rings, |f, ring| {
        write_list(f, ring.iter().chain(ring.first()), |f, &[x, y]| {
            write_number(f, x)?;
            f.write_str(" ")?;
            write_number(f, y)
        })
    })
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
