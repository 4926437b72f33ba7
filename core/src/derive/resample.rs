//! Moves a cube's values onto another grid.

use std::str::FromStr;

use super::field::{Field, cube_of_values, losing, rects};
use super::overlay::{Stretch, area_fraction, at_centers, check_srids, overlaps};
use crate::error::choose;
use crate::exact::Exact;
use crate::format::{Cube, Writer};
use crate::grid::Grid;
use crate::tile::{Mask, SIDE, TileKey};
use crate::{Error, Result, limits};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resampling {
    /// The mean of the values that a cell overlaps, by the area of each overlap.
    Avg,
    /// Each value is shared out by area, which keeps the total.
    Sum,
    /// The value under the cell's centre.
    Nearest,
}

impl FromStr for Resampling {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("method", name, &[("avg", Self::Avg), ("sum", Self::Sum), ("nearest", Self::Nearest)])
    }
}

/// A source cell that counts for a target cell, along one axis. Its weight is the product for both axes.
#[derive(Clone, Copy)]
struct Link {
    target: u32,
    source: u32,
    weight: f64,
}

/// The links of the columns and of the rows, in the order of the target's cells.
fn links(source: &Grid, target: &Grid, method: Resampling) -> Result<[Vec<Link>; 2]> {
    let stretches = if method == Resampling::Nearest { at_centers(source, target) } else { overlaps(source, target)? };
    let on_earth = if source.is_in_degrees() { source } else { target };
    let weight = |dimension: usize, stretch: &Stretch| match (method, dimension) {
        (Resampling::Avg, 0) => stretch.fraction * source.axes()[0].size_of(stretch.source),
        (Resampling::Avg, _) => {
            on_earth.band_area(stretch.ends[0], stretch.fraction * source.axes()[1].size_of(stretch.source))
        }
        (Resampling::Sum, 1) if source.is_in_degrees() => area_fraction(source, stretch),
        _ => stretch.fraction,
    };
    Ok([0, 1].map(|dimension| {
        let link = |stretch: &Stretch| Link {
            target: stretch.target,
            source: stretch.source,
            weight: weight(dimension, stretch),
        };
        stretches[dimension].iter().map(link).filter(|link| link.weight > 0.0).collect()
    }))
}

/// The tiles of the target that some tiles of the source count for.
fn target_keys(links: &[Vec<Link>; 2], sources: impl IntoIterator<Item = TileKey>) -> Result<Vec<TileKey>> {
    let [columns, rows] = links.each_ref().map(|links| {
        let mut pairs: Vec<(u32, u32)> = links.iter().map(|link| (link.source / SIDE, link.target / SIDE)).collect();
        crate::interrupt::sort_by_key(&mut pairs, |&pair| pair);
        pairs.dedup();
        pairs
    });
    fn targets(pairs: &[(u32, u32)], source: u32) -> impl Iterator<Item = u32> {
        pairs[pairs.partition_point(|pair| pair.0 < source)..]
            .iter()
            .take_while(move |pair| pair.0 == source)
            .map(|pair| pair.1)
    }
    let mut keys = Vec::new();
    for (x, y) in sources.into_iter().map(TileKey::position) {
        for y in targets(&rows, y) {
            keys.extend(targets(&columns, x).map(|x| TileKey::new(x, y)));
            // A source tile meets up to four target tiles, even of the same size.
            limits::DENSE_CELLS.check(keys.len() as u64 * u64::from(SIDE * SIDE) / 4)?;
        }
    }
    Ok(keys)
}

/// The links into the cells of one tile, in groups that come from one tile.
fn into_tile(links: &[Link], tile: u32) -> impl Iterator<Item = &[Link]> {
    let [start, end] = [tile, tile + 1].map(|tile| links.partition_point(|link| link.target / SIDE < tile));
    links[start..end].chunk_by(|a, b| a.source / SIDE == b.source / SIDE)
}

/// A cell that meets no value is empty.
pub fn resample(cube: &mut Cube, grid: &Grid, method: Resampling) -> Result<Writer> {
    check_srids(cube.grid(), grid)?;
    let (links, mut field) = (links(cube.grid(), grid, method)?, Field::new(cube)?);
    let keys = target_keys(&links, field.keys()?.into_iter().chain(field.lost_keys()?))?;
    let (mut lost, mut source) = (Vec::new(), [0.0; 256]);
    let resampled = cube_of_values(grid, keys, |key, values| {
        let (mut sums, mut unknown) = (vec![(Exact::ZERO, Exact::ZERO); 256], Mask::NONE);
        for rows in into_tile(&links[1], key.position().1) {
            for columns in into_tile(&links[0], key.position().0) {
                let source_key = TileKey::of_cell(columns[0].source, rows[0].source).0;
                let source_lost = field.lost_in(source_key);
                if !field.values(source_key, &mut source)? && source_lost.is_empty() {
                    continue;
                }
                for (column, row) in rows.iter().flat_map(|row| columns.iter().map(move |column| (column, row))) {
                    let (from, to) =
                        (TileKey::of_cell(column.source, row.source).1, TileKey::of_cell(column.target, row.target).1);
                    let (value, weight, (sum, weights)) =
                        (source[usize::from(from)], column.weight * row.weight, &mut sums[usize::from(to)]);
                    if value.is_finite() {
                        *sum += &Exact::product(value, weight);
                        *weights += &weight.into();
                    } else if source_lost.contains(from) {
                        unknown.insert(to);
                    }
                }
            }
        }
        for (value, (sum, weights)) in values.iter_mut().zip(sums) {
            *value = if method == Resampling::Sum && weights.is_positive() {
                sum.to_finite("sum")?
            } else {
                sum.ratio(&weights)
            };
        }
        lost.extend(rects(key, unknown));
        Ok(())
    })?;
    losing(resampled, grid, lost)
}
