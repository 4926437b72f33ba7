//! Computes the prefix entries of one level from its cells, a row of tiles at a time.

use rustc_hash::FxHashMap;

use crate::exact::Exact;
use crate::exact::summary::Summary;
use crate::space::grid::{Grid, Layer, Rect};
use crate::space::runs::CellSet;
use crate::space::tiling::{SIDE, TileKey};
use crate::storage::format::Writer;
use crate::storage::tile::{Entry, Tile};
use crate::{Result, limits};

#[derive(Clone, Default)]
struct Running {
    count: u64,
    sum: Exact,
}

impl Running {
    fn add(&mut self, count: u64, sum: &Exact) {
        self.count = self.count.saturating_add(count);
        self.sum += sum;
    }
}

/// Running totals along one side of a tile.
type Edge = [Running; SIDE as usize];

pub(super) fn write_entries(grid: &Grid, level: u8, writer: &mut Writer) -> Result<()> {
    let (fanout, extent) = (grid.fanout_above(level), grid.extent(level));
    // A reading counts in the entries to its right and below it, to the end of its parent.
    let reach = |key: TileKey| {
        let parents_end = key.rect().coarsen(fanout).refine(fanout, extent);
        Rect { x1: parents_end.x1, y1: parents_end.y1, ..key.rect() }.coarsen(SIDE)
    };
    let tiles = CellSet::from_rects(extent.coarsen(SIDE), writer.keys(Layer::cells(level)).into_iter().map(reach));
    limits::PREFIX_TILES.check(tiles.area())?;

    // What each tile inherits, by its position: the entries above it, and the row sums to its left.
    let mut from_above: FxHashMap<(u32, u32), Edge> = FxHashMap::default();
    let mut from_left: FxHashMap<(u32, u32), Edge> = FxHashMap::default();
    for (column, row) in tiles.cells() {
        let key = TileKey::new(column, row);
        let (cells, mut entries) = (writer.get(Layer::cells(level), key)?, Tile::default());
        let mut columns = from_above.remove(&(column, row)).unwrap_or_default();
        let mut rows = from_left.remove(&(column, row)).unwrap_or_default();
        for slot in key.mask(extent).slots() {
            let (x, y) = key.cell(slot);
            let (row_sum, entry) = (&mut rows[(y % SIDE) as usize], &mut columns[(x % SIDE) as usize]);
            if x % fanout == 0 {
                *row_sum = Running::default();
            }
            if y % fanout == 0 {
                *entry = Running::default();
            }
            match cells.get(slot) {
                Entry::Empty => {}
                Entry::One(value) => row_sum.add(1, &value.into()),
                Entry::Many(summary) => row_sum.add(summary.count, &summary.sum),
            }
            entry.add(row_sum.count, &row_sum.sum);
            entries.set(slot, Summary::total(entry.count, entry.sum.clone()));
        }
        writer.put(Layer::prefix(level), key, &entries)?;
        if !((row + 1) * SIDE).is_multiple_of(fanout) {
            from_above.insert((column, row + 1), columns);
        }
        if !((column + 1) * SIDE).is_multiple_of(fanout) {
            from_left.insert((column + 1, row), rows);
        }
    }
    Ok(())
}
