//! GeoJSON: a geometry, a Feature or a FeatureCollection, whose polygons unite.
//!
//! The SRID is 0 unless an old-style `crs` member names one, because much GeoJSON in the wild holds
//! projected coordinates without saying so.

use std::io::Read;

use geojson::{GeoJson, Geometry, GeometryValue, JsonObject, Position};

use super::shared::{is_blank, malformed};
use crate::error::excerpt;
use crate::grid::WGS84;
use crate::region::{Region, Ring};
use crate::{Error, Result, interrupt, limits};

const KEYWORDS: [&str; 17] = [
    "type",
    "coordinates",
    "geometry",
    "geometries",
    "features",
    "properties",
    "crs",
    "name",
    "Point",
    "MultiPoint",
    "LineString",
    "MultiLineString",
    "Polygon",
    "MultiPolygon",
    "GeometryCollection",
    "Feature",
    "FeatureCollection",
];

/// Lets the JSON parser be cancelled.
struct Cancellable<'a>(&'a [u8]);

impl Read for Cancellable<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        interrupt::check();
        self.0.read(buffer)
    }
}

pub(super) fn parse(text: &str) -> Result<Region> {
    let document =
        GeoJson::from_reader(std::io::BufReader::new(Cancellable(tidy(text)?.as_bytes()))).map_err(|error| {
            malformed(if error.is_eof() {
                "the GeoJSON is cut off".into()
            } else {
                format!("invalid GeoJSON: {error}")
            })
        })?;
    let (members, features) = match &document {
        GeoJson::Geometry(geometry) => (&geometry.foreign_members, vec![geometry]),
        GeoJson::Feature(feature) => (&feature.foreign_members, feature.geometry.iter().collect()),
        GeoJson::FeatureCollection(all) => {
            (&all.foreign_members, all.features.iter().flat_map(|f| &f.geometry).collect())
        }
    };
    let (mut srid, mut polygons) = (named_srid(members)?, Vec::new());
    for geometry in features {
        // PostGIS puts `crs` on a feature's geometry.
        match named_srid(&geometry.foreign_members)? {
            0 => {}
            own if srid == 0 || srid == own => srid = own,
            own => return Err(malformed(format!("the GeoJSON mixes the SRIDs {srid} and {own}"))),
        }
        collect_polygons(geometry, &mut polygons)?;
    }
    Region::new(srid, polygons)
}

/// Spells keywords in their proper case and white space as JSON does, and enforces the limits.
fn tidy(text: &str) -> Result<String> {
    let mut out = String::with_capacity(text.len());
    let (mut rest, mut depth, mut arrays) = (text, 0u64, 0);
    while let Some(c) = rest.chars().next() {
        let mut len = c.len_utf8();
        match c {
            '"' => {
                let end = string_length(&rest[1..]).ok_or_else(|| malformed("the GeoJSON is cut off"))?;
                let word = &rest[1..=end];
                out.extend(["\"", KEYWORDS.into_iter().find(|k| k.eq_ignore_ascii_case(word)).unwrap_or(word), "\""]);
                len = end + 2;
            }
            '[' | '{' => {
                interrupt::check();
                (depth, arrays) = (depth + 1, arrays + 1);
                limits::NESTING.check(depth)?;
                // A triangle, the costliest polygon, takes two arrays a vertex.
                limits::VERTICES.check(arrays / 2)?;
                out.push(c);
            }
            _ => {
                depth = depth.saturating_sub(u64::from(c == ']' || c == '}'));
                out.push(if is_blank(c) && c != '\n' { ' ' } else { c });
            }
        }
        rest = &rest[len..];
    }
    Ok(out)
}

/// How many bytes come before the quote that closes a JSON string.
fn string_length(text: &str) -> Option<usize> {
    let mut escaped = false;
    text.bytes().position(|byte| {
        let closes = byte == b'"' && !escaped;
        escaped = byte == b'\\' && !escaped;
        closes
    })
}

fn named_srid(members: &Option<JsonObject>) -> Result<i32> {
    let Some(crs) = members.as_ref().and_then(|members| members.get("crs")).filter(|crs| !crs.is_null()) else {
        return Ok(0);
    };
    let name = crs["properties"]["name"].as_str().unwrap_or_default().to_ascii_uppercase();
    match name.rsplit([':', '/']).next() {
        Some("CRS84") => Ok(WGS84),
        Some(code)
            if name.contains("EPSG")
                && let Ok(srid) = code.parse() =>
        {
            Ok(srid)
        }
        _ => Err(malformed(format!("the GeoJSON's crs, {}, names no EPSG code", excerpt(&crs.to_string())))),
    }
}

fn collect_polygons(geometry: &Geometry, out: &mut Vec<Vec<Ring>>) -> Result<()> {
    match &geometry.value {
        GeometryValue::Polygon { coordinates } => out.push(rings(coordinates)?),
        GeometryValue::MultiPolygon { coordinates } => {
            coordinates.iter().try_for_each(|p| rings(p).map(|p| out.push(p)))?
        }
        GeometryValue::GeometryCollection { geometries } => {
            geometries.iter().try_for_each(|g| collect_polygons(g, out))?
        }
        GeometryValue::Point { coordinates } if coordinates.is_empty() => {}
        GeometryValue::MultiPoint { coordinates } | GeometryValue::LineString { coordinates }
            if coordinates.is_empty() => {}
        GeometryValue::MultiLineString { coordinates } if coordinates.is_empty() => {}
        GeometryValue::Point { .. } | GeometryValue::MultiPoint { .. } => return Err(Error::NoArea("point")),
        _ => return Err(Error::NoArea("line")),
    }
    Ok(())
}

fn rings(polygon: &[Vec<Position>]) -> Result<Vec<Ring>> {
    let ring = |positions: &Vec<Position>| {
        interrupt::check();
        // [0,5, 1,5] is a point with decimal commas far more often than one with Z and M, which
        // GeoJSON advises against. Four whole numbers that could be either are refused.
        let could_be_commas = |position: &Position| match *position.as_slice() {
            [_, a, _, b] => a >= 0.0 && b >= 0.0 && position.as_slice().iter().all(|number| number.fract() == 0.0),
            _ => false,
        };
        let ambiguous = positions.iter().all(could_be_commas)
            && positions.windows(2).any(|pair| pair[0].as_slice()[2..] != pair[1].as_slice()[2..]);
        let point = |position: &Position| match *position.as_slice() {
            [x, y, ..] if position.len() <= 4 && position.len() == positions[0].len() && !ambiguous => Ok([x, y]),
            _ => Err(malformed(format!(
                "the position {} has too many or too few numbers; if a comma is a decimal comma, write a point instead",
                excerpt(&format!("{:?}", position.as_slice()))
            ))),
        };
        positions.iter().map(point).collect()
    };
    polygon.iter().map(ring).collect()
}
