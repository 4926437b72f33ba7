//! WKT and EWKT.
//!
//! The `wkt` crate is strict, recurses freely, and ignores what follows the geometry. So the text
//! is first tidied into plain two-dimensional WKT, which is also where its faults get their names.

use std::str::FromStr;

use num_derive::{Num, NumCast, NumOps, One, ToPrimitive, Zero};

use super::shared::{collect_polygons, is_blank, malformed};
use crate::error::excerpt;
use crate::region::Region;
use crate::{Result, interrupt, limits};

const TYPES: [&str; 7] =
    ["POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON", "GEOMETRYCOLLECTION"];
const DIMENSIONS: [&str; 3] = ["Z", "M", "ZM"];

/// A float whose parsing can be cancelled: the crate's only call back into ours.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Num, NumCast, NumOps, One, ToPrimitive, Zero)]
struct Number(f64);

impl FromStr for Number {
    type Err = std::num::ParseFloatError;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        interrupt::check();
        text.parse().map(Self)
    }
}

impl From<Number> for f64 {
    fn from(number: Number) -> Self {
        number.0
    }
}

pub(super) fn parse(text: &str) -> Result<Region> {
    let (srid, text) = split_srid(text)?;
    let geometry: wkt::Wkt<Number> = tidy(text.trim_end_matches(';'))?.parse().map_err(|cause: &str| {
        malformed(format!("\"{}\" is not valid WKT: {}", excerpt(text), cause.to_lowercase()))
    })?;
    let mut polygons = Vec::new();
    collect_polygons(&geometry, &mut polygons)?;
    Region::new(srid, polygons)
}

fn split_srid(text: &str) -> Result<(i32, &str)> {
    if !text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("SRID")) {
        return Ok((0, text));
    }
    let split = text[4..].split_once(';').and_then(|(srid, rest)| {
        let number = srid.trim_matches(is_blank).strip_prefix('=')?.trim_matches(is_blank);
        Some((number.parse().ok()?, rest))
    });
    split.ok_or_else(|| malformed(format!("expected a start like \"SRID=4326;\", but found \"{}\"", excerpt(text))))
}

/// The two-dimensional form of a keyword; empty for a dimension.
fn keyword(word: &str) -> Result<&'static str> {
    let upper = excerpt(word).to_ascii_uppercase();
    let with_dimension =
        |name: &&str| upper.strip_prefix(name).is_some_and(|d| d.is_empty() || DIMENSIONS.contains(&d));
    TYPES.into_iter().chain(["EMPTY", ""]).find(with_dimension).ok_or_else(|| {
        malformed(format!("\"{}\" is neither a number nor a supported WKT type, such as POLYGON", excerpt(word)))
    })
}

fn tidy(text: &str) -> Result<String> {
    let mut out = String::with_capacity(text.len());
    let (mut rest, mut depth, mut finished) = (text, 0u64, false);
    // The numbers of the point being read, and how many the ring's points have.
    let (mut numbers, mut dimensions, mut points) = (0, None, 0);
    while let Some(c) = rest.chars().next() {
        let mut len = c.len_utf8();
        match c {
            _ if is_blank(c) => {}
            _ if finished => return Err(malformed(format!("\"{}\" follows the end of the WKT", excerpt(rest)))),
            '(' | ')' | ',' => {
                interrupt::check();
                if numbers > 0 {
                    check_point(numbers, *dimensions.get_or_insert(numbers), rest)?;
                    points += 1;
                    // Each ring repeats one of its three or more vertices.
                    limits::VERTICES.check(points * 3 / 4)?;
                }
                if c != ',' {
                    depth = if c == '(' { depth + 1 } else { depth.saturating_sub(1) };
                    limits::NESTING.check(depth)?;
                    (finished, dimensions) = (depth == 0, None);
                }
                numbers = 0;
                out.push(c);
            }
            _ => {
                len = rest.find(|c| is_blank(c) || "(),".contains(c)).unwrap_or(rest.len());
                let word = &rest[..len];
                if c.is_ascii_digit() || "+-.".contains(c) || word.parse::<f64>().is_ok() {
                    numbers += 1;
                    // The sign makes the crate read "NaN" as a number, which is then refused by name.
                    out.extend([if c.is_alphabetic() { "-" } else { "" }, word].into_iter().filter(|_| numbers <= 2));
                } else {
                    out.push_str(keyword(word)?);
                    finished = depth == 0 && word.eq_ignore_ascii_case("EMPTY");
                }
                out.push(' ');
            }
        }
        rest = &rest[len..];
    }
    if finished { Ok(out) } else { Err(malformed("the WKT is cut off: it ends before its last \")\"")) }
}

fn check_point(numbers: usize, expected: usize, rest: &str) -> Result<()> {
    let cause = match numbers {
        1 => "has one number; if a comma is a decimal comma, write a point instead",
        2..=4 if numbers == expected => return Ok(()),
        _ => "has too many or too few numbers; a comma may be missing",
    };
    Err(malformed(format!("the point before \"{}\" {cause}", excerpt(rest))))
}
