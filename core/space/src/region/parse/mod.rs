//! Reads a region from text or WKB. This module tells the forms apart, and each has its own parser.

mod geojson;
mod literal;
mod shared;
mod wkb;
mod wkt;

use std::str::FromStr;

use mrcube_base::captioned;
use mrcube_base::{Error, Result};

use self::shared::{is_blank, malformed};
use super::Region;

impl FromStr for Region {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim_matches(is_blank);
        let unquoted = ['"', '\''].iter().find_map(|&quote| text.strip_prefix(quote)?.strip_suffix(quote));
        let text = unquoted.unwrap_or(text).trim_matches(is_blank);
        if let Some(digits) = wkb::hex_digits(text) {
            return wkb::parse_hex(digits);
        }
        if text.starts_with("weighted region") || text.starts_with("laid region") {
            let (caption, bytes) = captioned::decode("region", text, &mrcube_base::limits::CUBE_BYTES)?;
            let region = Self::from_bytes(&bytes)?;
            let actual = region.caption().unwrap_or_default();
            return captioned::check("region", caption, &actual).map(|()| region);
        }
        match text.chars().next() {
            None => Err(malformed("the text is empty; write POLYGON EMPTY for an empty region")),
            Some('{') => geojson::parse(text),
            Some(first) if first.is_alphabetic() => wkt::parse(text),
            Some(_) => literal::parse(text),
        }
    }
}
