//! Writes a region as EWKT. One that lists cells has no such form, and is a caption and base64, as a cube is.

use std::fmt;

use mrcube_base::captioned;
use mrcube_base::interrupt;

use super::{Region, Ring};

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(caption) = self.caption() {
            return f.write_str(&captioned::encode(&caption, &self.to_bytes()));
        }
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
