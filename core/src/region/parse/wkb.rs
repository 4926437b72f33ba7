//! WKB and EWKB, as bytes or in hexadecimal.

use super::shared::{collect_polygons, is_blank, malformed};
use crate::region::Region;
use crate::{Result, interrupt, limits};

/// EWKB sets this bit of the geometry type when an SRID follows it.
const HAS_SRID: u32 = 0x2000_0000;
/// The most that a vertex can take: four coordinates, and its share of a triangle's overhead.
const BYTES_PER_VERTEX: u64 = 48;

/// The digits of `text`, if it looks like WKB in hexadecimal.
pub(super) fn hex_digits(text: &str) -> Option<&str> {
    let digits = ["\\x", "\\X", "0x", "0X"].iter().find_map(|prefix| text.strip_prefix(prefix));
    let starts_like_wkb =
        |start: &[u8]| matches!(start, [b'0', b'0' | b'1', ..]) && start.iter().all(u8::is_ascii_hexdigit);
    digits.or(text.as_bytes().get(..6).is_some_and(starts_like_wkb).then_some(text))
}

pub(super) fn parse_hex(digits: &str) -> Result<Region> {
    let digits: String = digits.chars().inspect(|_| interrupt::check()).filter(|&c| !is_blank(c)).collect();
    let mut bytes = Vec::with_capacity(digits.len() / 2);
    for piece in interrupt::pieces(digits.as_bytes()) {
        bytes.extend(hex::decode(piece).map_err(|error| match error {
            hex::FromHexError::InvalidHexCharacter { c, .. } => malformed(format!("{c:?} is not a hexadecimal digit")),
            _ => malformed("the hexadecimal WKB is cut off: it has an odd number of digits"),
        })?);
    }
    Region::from_wkb(&bytes)
}

fn srid(bytes: &[u8]) -> Option<i32> {
    let read = if *bytes.first()? == 0 { u32::from_be_bytes } else { u32::from_le_bytes };
    let word = |offset: usize| bytes.get(offset..)?.first_chunk().copied().map(read);
    (word(1)? & HAS_SRID != 0).then_some(word(5)? as i32)
}

impl Region {
    pub fn from_wkb(bytes: &[u8]) -> Result<Self> {
        limits::VERTICES.check(bytes.len() as u64 / BYTES_PER_VERTEX)?;
        let geometry = wkb::reader::read_wkb(bytes)
            .map_err(|error| malformed(format!("the WKB is cut off or invalid: {error}")))?;
        if geometry.buf().len() < bytes.len() {
            return Err(malformed("there are bytes after the end of the WKB"));
        }
        let mut polygons = Vec::new();
        collect_polygons(&geometry, &mut polygons)?;
        Self::new(srid(bytes).unwrap_or(0), polygons)
    }
}
