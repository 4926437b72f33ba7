//! Moves a cube's values onto another grid.

use std::collections::BTreeMap;
use std::str::FromStr;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_exact::Exact;
use mrcube_space::grid::{Grid, Rect};
use mrcube_space::tiling::{Mask, SIDE, TileKey};
use mrcube_storage::format::{Cube, Writer};

use super::field::{Field, cube_of_values, losing, rects};
use super::overlay::{Stretch, area_fraction, at_centers, check_srids, overlaps};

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
pub struct Link {
    pub target: u32,
    pub source: u32,
    pub weight: f64,
}

/// The links of the columns and of the rows, in the order of the target's cells.
pub fn links(source: &Grid, target: &Grid, method: Resampling) -> Result<[Vec<Link>; 2]> {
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

/// The links of one axis, by the tile that they come from and the tile that they go to.
type TileLinks = BTreeMap<(u32, u32), Vec<Link>>;

fn by_tile(links: Vec<Link>) -> TileLinks {
    let mut grouped = TileLinks::new();
    for link in links {
        interrupt::check();
        grouped.entry((link.source / SIDE, link.target / SIDE)).or_default().push(link);
    }
    grouped
}

/// A tile of the source, and one of the target that it counts for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct TilePair {
    target: TileKey,
    source: TileKey,
}

/// The pairs of some tiles of the source, in the order of the target's tiles.
fn tile_pairs([columns, rows]: &[TileLinks; 2], sources: Vec<TileKey>) -> Result<Vec<TilePair>> {
    fn targets(links: &TileLinks, source: u32) -> impl Iterator<Item = u32> {
        links.range((source, 0)..=(source, u32::MAX)).map(|(&(_, target), _)| target)
    }
    let mut pairs = Vec::new();
    for source in interrupt::distinct(sources) {
        let (x, y) = source.position();
        for target_y in targets(rows, y) {
            interrupt::check();
            let pair = |target_x| TilePair { target: TileKey::new(target_x, target_y), source };
            pairs.extend(targets(columns, x).map(pair));
            limits::TILE_PAIRS.check(pairs.len() as u64)?;
        }
    }
    interrupt::sort_by_key(&mut pairs, |&pair| pair);
    Ok(pairs)
}

/// A cell that meets no value is empty.
pub fn resample(cube: &mut Cube, grid: &Grid, method: Resampling) -> Result<Writer> {
    check_srids(cube.grid(), grid)?;
    let links = links(cube.grid(), grid, method)?.map(by_tile);
    let mut field = Field::new(cube)?;
    let pairs = tile_pairs(&links, [field.keys()?, field.lost_keys()?].concat())?;
    let mut keys: Vec<TileKey> = pairs.iter().map(|pair| pair.target).collect();
    keys.dedup();
    limits::DENSE_CELLS
        .check(keys.iter().filter_map(|key| key.rect().intersect(grid.extent(0))).map(Rect::area).sum())?;

    let (mut lost, mut source) = (Vec::new(), [0.0; 256]);
    let resampled = cube_of_values(grid, keys, |key, values| {
        let (mut sums, mut unknown) = (vec![(Exact::ZERO, Exact::ZERO); 256], Mask::NONE);
        let first = pairs.partition_point(|pair| pair.target < key);
        for pair in pairs[first..].iter().take_while(|pair| pair.target == key) {
            let source_lost = field.lost_in(pair.source);
            if !field.values(pair.source, &mut source)? && source_lost.is_empty() {
                continue;
            }
            let columns = &links[0][&(pair.source.position().0, key.position().0)];
            let rows = &links[1][&(pair.source.position().1, key.position().1)];
            for (column, row) in rows.iter().flat_map(|row| columns.iter().map(move |column| (column, row))) {
                let (_, from) = TileKey::of_cell(column.source, row.source);
                let (_, to) = TileKey::of_cell(column.target, row.target);
                let (value, weight) = (source[usize::from(from)], column.weight * row.weight);
                if value.is_finite() {
                    let (sum, weights) = &mut sums[usize::from(to)];
                    *sum += &Exact::product(value, weight);
                    *weights += &weight.into();
                } else if source_lost.contains(from) {
                    unknown.insert(to);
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
