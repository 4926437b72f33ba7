//! How a tile is written.

use super::Fields;
use super::column::{Exacts, Floats, Integers};
use crate::summary::Summary;
use crate::tile::{Mask, Tile};

pub(crate) fn write_tile(tile: &Tile, fields: Fields, out: &mut Vec<u8>) {
    tile.singles().write(out);
    tile.multiples().write(out);
    if !tile.singles().is_empty() {
        Floats::write(out, &tile.readings(Mask::ALL), None);
    }
    if tile.multiples().is_empty() {
        return;
    }
    let summaries: Vec<&Summary> = tile.summaries(Mask::ALL).map(|(_, summary)| summary).collect();
    Integers::write(out, &column(&summaries, |summary| summary.count as i64));
    Exacts::write(out, &column(&summaries, |summary| &summary.sum));
    if fields == Fields::All {
        Integers::write(out, &column(&summaries, |summary| summary.filled as i64));
        Exacts::write(out, &column(&summaries, |summary| &summary.squares));
        for end in 0..2 {
            Floats::write(
                out,
                &column(&summaries, |summary| summary.extremes.map_or(0.0, |ends| ends[end] + 0.0)),
                None,
            );
        }
    }
}

fn column<'a, T>(summaries: &[&'a Summary], field: impl Fn(&'a Summary) -> T) -> Vec<T> {
    summaries.iter().copied().map(field).collect()
}
