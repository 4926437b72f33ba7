//! Makes a weighted region: for each cell of a grid, the sum of a cube of weights over the part of a
//! region in that cell.
//!
//! Where the two grids differ, the region is laid on a third that has the borders of both. Each of
//! its cells lies in one cell of each.

use std::collections::hash_map;

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_exact::Exact;
use mrcube_space::grid::{Frame, Grid, GridSpec, POLE, Uneven};
use mrcube_space::region::{Coverage, Partial, Region, Rule, Weighted};
use mrcube_space::tiling::{Mask, SIDE, TileKey};
use mrcube_storage::format::Cube;
use mrcube_storage::tile::{Entry, Tile};
use rustc_hash::FxHashMap;

use super::field::Field;
use super::overlay::{Stretch, area_fraction, at_centers, check_srids, overlaps};

/// A grid on which the region is measured. Each of its columns and rows lies in one of the weights
/// and one of the result, or in a gap.
struct Mesh {
    grid: Grid,
    stretches: [Vec<Option<Stretch>>; 2],
}

impl Mesh {
    /// The weights' own grid, with each cell going whole to the one that holds its centre.
    fn of_centers(weights: &Grid, grid: &Grid) -> Self {
        let found = at_centers(grid, weights);
        let stretches = [0, 1].map(|dimension| {
            let mut stretches = vec![None; weights.axes()[dimension].cells as usize];
            for &Stretch { target, source, fraction, ends } in &found[dimension] {
                stretches[target as usize] = Some(Stretch { target: source, source: target, fraction, ends });
            }
            stretches
        });
        Self { grid: weights.clone(), stretches }
    }

    /// The grid with the borders of both. `None` if they do not meet.
    fn of_borders(weights: &Grid, grid: &Grid, is_on_earth: bool) -> Result<Option<Self>> {
        let (mut spec, mut stretches) = (GridSpec::default(), [Vec::new(), Vec::new()]);
        for (dimension, mut found) in overlaps(weights, grid)?.into_iter().enumerate() {
            if dimension == 1 && is_on_earth {
                found.retain_mut(|rows| measure_on_earth(weights, rows));
            }
            interrupt::sort_by(&mut found, |a, b| a.ends[0].total_cmp(&b.ends[0]));
            let Some(first) = found.first() else { return Ok(None) };
            let mut edges = vec![first.ends[0]];
            for stretch in found {
                let [low, high] = stretch.ends;
                let gap = (low - edges[edges.len() - 1] > (high - low) * 1e-3).then_some((low, None));
                for (edge, stretch) in gap.into_iter().chain([(high, Some(stretch))]) {
                    if edge > edges[edges.len() - 1] {
                        edges.push(edge);
                        stretches[dimension].push(stretch);
                    }
                }
            }
            let centers: Vec<f64> = edges.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
            spec.uneven[dimension] = Some(Uneven::new(&centers, &edges)?);
        }
        [spec.width, spec.height] = stretches.each_ref().map(|stretches| stretches.len() as i64);
        spec.frame = Frame {
            srid: grid.frame().srid.max(weights.frame().srid),
            lonlat: grid.frame().lonlat,
            ..Frame::default()
        };
        Ok(Some(Self { grid: spec.build()?, stretches }))
    }
}

/// Cuts a stretch of rows at the poles, and makes its fraction one of its cell's area. Returns whether any is left.
fn measure_on_earth(weights: &Grid, rows: &mut Stretch) -> bool {
    rows.fraction = area_fraction(weights, rows);
    rows.ends = rows.ends.map(|end| end.clamp(-POLE, POLE));
    rows.fraction > 0.0 && rows.ends[0] < rows.ends[1]
}

/// The tiles of the weights along one row of tiles.
struct Reader<'a, 'b> {
    field: Field<'a, 'b>,
    row: u32,
    tiles: FxHashMap<TileKey, (Tile, Mask)>,
}

impl Reader<'_, '_> {
    #[inline]
    fn entry(&mut self, x: u32, y: u32) -> Result<Entry<'_>> {
        if std::mem::replace(&mut self.row, y / SIDE) != self.row {
            self.tiles.clear();
        }
        let (key, slot) = TileKey::of_cell(x, y);
        let (tile, lost) = match self.tiles.entry(key) {
            hash_map::Entry::Occupied(known) => known.into_mut(),
            hash_map::Entry::Vacant(place) => place.insert((self.field.tile(key)?, self.field.lost_in(key))),
        };
        match tile.get(slot) {
            Entry::Empty if lost.contains(slot) => Err(Error::NeedsIntactCube("mrcube_weighted")),
            entry => Ok(entry),
        }
    }

    fn is_positive(&mut self, x: u32, y: u32) -> Result<bool> {
        Ok(match self.entry(x, y)? {
            Entry::Empty => false,
            Entry::One(weight) => weight > 0.0,
            Entry::Many(summary) => summary.sum.is_positive(),
        })
    }

    /// The sum of a cell's readings, which is 0 if there are none.
    fn weight(&mut self, x: u32, y: u32) -> Result<Exact> {
        let (sum, least) = match self.entry(x, y)? {
            Entry::Empty => (Exact::ZERO, 0.0),
            Entry::One(weight) => (weight.into(), weight),
            Entry::Many(summary) => {
                (summary.sum.clone(), summary.extremes.map_or(summary.sum.to_f64(), |[min, _]| min))
            }
        };
        if least < 0.0 {
            let [columns, rows] = self.field.grid().axes();
            let (x, y) = (columns.center(x), rows.center(y));
            return Err(Error::InvalidArgument(format!(
                "a weight must not be negative, but that at ({x:?}, {y:?}) is {least:?}"
            )));
        }
        Ok(sum)
    }
}

/// A cell of the mesh that the region covers.
struct MeshCell {
    column: Stretch,
    row: Stretch,
    /// What it counts for in the coverage.
    weight: f64,
}

/// The covered cells, row by row. So those in one row of the result come together.
fn mesh_cells<'a>(mesh: &'a Mesh, coverage: &'a Coverage) -> impl Iterator<Item = MeshCell> + 'a {
    let whole = |(x, y)| Partial { x, y, weight: coverage.weight.at(x, y) };
    let mut inside = coverage.inside.cells_by_row().map(whole).peekable();
    let mut partial = coverage.partial.iter().copied().peekable();
    let by_row = std::iter::from_fn(move || {
        interrupt::check();
        let is_due = |cell: &Partial| inside.peek().is_none_or(|next| cell.y <= next.y);
        partial.next_if(is_due).or_else(|| inside.next())
    });
    by_row.filter_map(|Partial { x, y, weight }| {
        Some(MeshCell { column: mesh.stretches[0][x as usize]?, row: mesh.stretches[1][y as usize]?, weight })
    })
}

/// Fails if too many cells of the result would have a weight. This keeps none of them, and adds nothing up.
fn check_size(mesh_cells: impl Iterator<Item = MeshCell>, grid: &Grid, reader: &mut Reader) -> Result<()> {
    let mut last_row_in_column = vec![None; grid.width() as usize];
    let mut count = 0;
    for MeshCell { column, row, .. } in mesh_cells {
        let last_row = &mut last_row_in_column[column.target as usize];
        if *last_row != Some(row.target) && reader.is_positive(column.source, row.source)? {
            *last_row = Some(row.target);
            count += 1;
            limits::WEIGHTED_CELLS.check(count)?;
        }
    }
    Ok(())
}

/// The cells of the result. Only the sums in the latest row are kept exact.
#[derive(Default)]
struct Sums {
    rounded: Vec<Partial>,
    row: u32,
    by_column: FxHashMap<u32, Exact>,
}

impl Sums {
    fn add(&mut self, x: u32, y: u32, term: &Exact) -> Result<()> {
        if y != self.row {
            self.round_row()?;
            self.row = y;
        }
        *self.by_column.entry(x).or_default() += term;
        Ok(())
    }

    fn round_row(&mut self) -> Result<()> {
        let start = self.rounded.len();
        for (x, sum) in self.by_column.drain() {
            let weight = sum.to_finite("weight")?;
            if weight > 0.0 {
                self.rounded.push(Partial { x, y: self.row, weight });
            }
        }
        self.rounded[start..].sort_unstable_by_key(|cell| cell.x);
        Ok(())
    }

    fn finish(mut self) -> Result<Vec<Partial>> {
        self.round_row()?;
        self.rounded.shrink_to_fit();
        Ok(self.rounded)
    }
}

/// The cells of `grid`, by default the weights' own, each with the sum of `weights` under `rule`
/// over the part of `region` in it.
pub fn weigh(region: &Region, weights: &mut Cube, grid: Option<&Grid>, rule: Rule) -> Result<Region> {
    if region.laid().is_none() {
        region.expect_polygons("mrcube_weighted")?;
    }
    let weights_grid = weights.grid().clone();
    let grid = grid.unwrap_or(&weights_grid);
    check_srids(&weights_grid, grid)?;
    // On the weights' own grid, the coverage has their areas in it already.
    let is_direct = rule.cover() == Rule::Center || weights_grid.lines_up_with(grid);
    let is_on_earth = rule.weighs_area() && weights_grid.is_in_degrees();
    let mesh = if is_direct {
        Some(Mesh::of_centers(&weights_grid, grid))
    } else {
        Mesh::of_borders(&weights_grid, grid, is_on_earth)?
    };
    let Some(mesh) = mesh else { return Weighted::new(grid, Vec::new()).map(Region::from) };
    let coverage = Coverage::of(region, &mesh.grid, if is_direct { rule } else { rule.cover() })?;
    limits::DENSE_CELLS.check(coverage.inside.area())?;

    let mut reader = Reader { field: Field::new(weights)?, row: 0, tiles: FxHashMap::default() };
    if coverage.cell_count().min(grid.extent(0).area()) > limits::WEIGHTED_CELLS.most {
        check_size(mesh_cells(&mesh, &coverage), grid, &mut reader)?;
    }

    let areas = (rule.weighs_area() && !is_direct).then(|| weights_grid.areas());
    let mut sums = Sums::default();
    for MeshCell { column, row, weight } in mesh_cells(&mesh, &coverage) {
        let fraction = if rule.cover() == Rule::Fraction { column.fraction * row.fraction } else { 1.0 };
        let counted = weight * fraction * areas.as_ref().map_or(1.0, |areas| areas.get(column.source, row.source));
        let term = &reader.weight(column.source, row.source)? * &counted.into();
        if !term.is_zero() {
            sums.add(column.target, row.target, &term)?;
        }
    }
    Weighted::new(grid, sums.finish()?).map(Region::from)
}
