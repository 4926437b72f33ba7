//! Which of a cube's values are lost, and what the others still say about them.

pub(crate) mod equations;
mod pools;
pub(crate) mod relations;

pub(crate) use self::pools::{Owner, Pools};

use crate::codec::{Cursor, put_varint};
use crate::grid::{Cell, Grid, Kind, Layer, Rect, Scheme, Value};
use crate::runs::{CellSet, Runs};
use crate::{Result, limits};

/// Sets of cells, one for each level from 0 up.
pub type Levels = Vec<CellSet>;

#[derive(Clone, Debug, PartialEq)]
pub struct Loss {
    /// The cells whose own count and sum are lost.
    pub sums: Levels,
    /// The cells whose prefix entry is lost. Empty on a sum grid.
    pub prefixes: Levels,
    /// The cells whose other fields are lost: all of `sums`, and any that a rollup recovered.
    pub details: Levels,
}

impl Loss {
    /// The loss of everything that is stored for the cells `lost`.
    pub fn of_cells(grid: &Grid, lost: Levels) -> Self {
        let prefix_levels = if grid.scheme() == Scheme::Prefix { grid.top() } else { 0 };
        Self { prefixes: lost[..prefix_levels.into()].to_vec(), details: lost.clone(), sums: lost }
    }

    pub fn none(grid: &Grid) -> Self {
        Self::of_cells(grid, (0..=grid.top()).map(|level| CellSet::empty(grid.extent(level))).collect())
    }

    /// What is lost when cells fail: their values and all beneath them, and with `junctions` also
    /// the values of every cell whose last level-0 cell is among those.
    pub fn of_failures(grid: &Grid, failed: &[Cell], junctions: bool) -> Result<Self> {
        limits::FAILED_CELLS.check(failed.len() as u64)?;
        let leaves = failed.iter().map(|cell| grid.leaves(cell.level, cell.rect()));
        limits::FAILED_ROWS.check(leaves.map(|rect| u64::from(rect.y1 - rect.y0)).sum())?;
        let mut lost: Levels = Vec::new();
        for level in (0..=grid.top()).rev() {
            let extent = grid.extent(level);
            let named = CellSet::from_rects(extent, failed.iter().filter(|c| c.level == level).map(|c| c.rect()));
            lost.push(match lost.last() {
                Some(above) => named.union(&above.refine(grid.fanout_above(level), extent)),
                None => named,
            });
        }
        lost.reverse();
        if junctions {
            for (level, &fanout) in grid.fanouts().iter().enumerate() {
                lost[level + 1] = lost[level].coarsen(fanout, |children| children[children.len() - 1].1);
            }
        }
        Ok(Self::of_cells(grid, lost))
    }

    fn sets(&self) -> impl Iterator<Item = &CellSet> {
        self.sums.iter().chain(&self.prefixes).chain(&self.details)
    }

    pub fn is_empty(&self) -> bool {
        self.sets().all(CellSet::is_empty)
    }

    pub fn layer(&self, layer: Layer) -> &CellSet {
        match layer.kind {
            Kind::Cell => &self.sums[usize::from(layer.level)],
            Kind::Prefix => &self.prefixes[usize::from(layer.level)],
        }
    }

    pub(crate) fn layer_mut(&mut self, layer: Layer) -> &mut CellSet {
        match layer.kind {
            Kind::Cell => &mut self.sums[usize::from(layer.level)],
            Kind::Prefix => &mut self.prefixes[usize::from(layer.level)],
        }
    }

    pub fn contains(&self, value: Value) -> bool {
        self.layer(value.layer()).get(value.cell.x, value.cell.y)
    }

    /// The cells of a prefix grid of which nothing survives: neither their sum nor any value beneath.
    pub(crate) fn void(&self, grid: &Grid) -> Levels {
        let mut void = vec![self.sums[0].clone()];
        for (level, &fanout) in grid.fanouts().iter().enumerate() {
            let gone = void[level].intersection(&self.prefixes[level]);
            void.push(gone.full_parents(fanout).intersection(&self.sums[level + 1]));
        }
        void
    }

    pub fn union(&self, other: &Self) -> Self {
        let both = |a: &Levels, b: &Levels| a.iter().zip(b).map(|(a, b)| a.union(b)).collect();
        Self {
            sums: both(&self.sums, &other.sums),
            prefixes: both(&self.prefixes, &other.prefixes),
            details: both(&self.details, &other.details),
        }
    }

    /// No bytes for no loss. Otherwise each set, as bands of run lengths that start outside it.
    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = Vec::new();
        if self.is_empty() {
            return out;
        }
        let recovered: Levels =
            self.details.iter().zip(&self.sums).map(|(details, sums)| details.minus(sums)).collect();
        for (rect, inside) in self.sums.iter().chain(&self.prefixes).chain(&recovered).flat_map(CellSet::pieces) {
            if rect.x0 == 0 {
                put_varint(&mut out, (rect.y1 - rect.y0).into());
                if inside {
                    put_varint(&mut out, 0);
                }
            }
            put_varint(&mut out, (rect.x1 - rect.x0).into());
        }
        out
    }

    pub(crate) fn from_bytes(grid: &Grid, bytes: &[u8]) -> Result<Self> {
        let mut loss = Self::none(grid);
        if bytes.is_empty() {
            return Ok(loss);
        }
        let mut cursor = Cursor::new("cube", bytes);
        for set in loss.sums.iter_mut().chain(&mut loss.prefixes).chain(&mut loss.details) {
            *set = read_set(&mut cursor, set.extent())?;
        }
        cursor.finish()?;
        for (details, sums) in loss.details.iter_mut().zip(&loss.sums) {
            *details = details.union(sums);
        }
        Ok(loss)
    }
}

fn read_set(cursor: &mut Cursor, extent: Rect) -> Result<CellSet> {
    let (mut runs, mut y) = (Runs::new(), 0);
    while y < extent.y1 {
        y += cursor.bounded(extent.y1 - y)?;
        let (mut x, mut inside) = (0, false);
        while x < extent.x1 {
            x += cursor.bounded(extent.x1 - x)?;
            runs.push(x, inside);
            inside = !inside;
        }
        runs.end_band(y);
    }
    Ok(runs.finish())
}
