//! Puts the values of each cell in order, for all the cells of a strip at once, and takes their quantiles.

use std::array::from_fn;

use mrcube_base::interrupt;

use crate::row::{LANES, NULL, Row, count_known, finite, least, most, paired};

/// Sorting so many rows for all cells at once is quicker than selecting a quantile for each.
const MOST_SORTED_ROWS: usize = 512;

/// The values of a strip's cells that are not NULL, each cell's in rising order.
pub(crate) struct Sorted {
    /// After its values, a cell has infinities.
    pub rows: Vec<Row>,
    pub counts: Row,
}

impl Sorted {
    pub fn of(rows: &[Row]) -> Self {
        sorted(rows)
    }

    /// `rank_of` gives the quantile's rank from 0 among so many values.
    pub fn quantiles(&self, rank_of: impl Fn(f64) -> f64) -> Row {
        let value = |rank: usize, lane: usize| self.rows.get(rank).map_or(NULL, |row| row[lane]);
        from_fn(|lane| quantile(self.counts[lane], &rank_of, |rank| [value(rank, lane), value(rank + 1, lane)]))
    }

    /// Replaces `values` by those of one cell.
    pub fn copy_lane(&self, lane: usize, values: &mut Vec<f64>) {
        values.clear();
        values.extend(self.rows[..self.counts[lane] as usize].iter().map(|row| row[lane]));
    }
}

/// The same as [`Sorted::quantiles`] of some rows. Where they are many, it does not sort them.
pub(crate) fn quantiles(rows: &[Row], rank_of: impl Fn(f64) -> f64) -> Row {
    if rows.len() <= MOST_SORTED_ROWS {
        return Sorted::of(rows).quantiles(rank_of);
    }
    let mut values = vec![0.0; rows.len()];
    from_fn(|lane| {
        // With no branch, since one that asks for NULL is hard to predict.
        let mut count = 0;
        for row in rows {
            values[count] = row[lane];
            count += usize::from(!row[lane].is_nan());
        }
        quantile(count as f64, &rank_of, |rank| {
            let (_, &mut below, above) = values[..count].select_nth_unstable_by(rank, f64::total_cmp);
            [below, above.iter().copied().fold(f64::INFINITY, least)]
        })
    })
}

/// Of so many values. `around` gives the one of some rank, and the next if there is one.
fn quantile(count: f64, rank_of: impl Fn(f64) -> f64, around: impl FnOnce(usize) -> [f64; 2]) -> f64 {
    if count == 0.0 {
        return NULL;
    }
    let rank = rank_of(count).clamp(0.0, count - 1.0);
    let ([below, next], part) = (around(rank as usize), rank - rank as usize as f64);
    if part == 0.0 { below } else { finite(below + part * (next - below)) }
}

/// Batcher's merge exchange. Which rows it compares does not depend on their values, so all lanes go together.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn sorted(given: &[Row]) -> Sorted {
    let (mut counts, mut rows) = ([0.0; LANES], Vec::with_capacity(given.len()));
    count_known(&mut counts, given);
    for row in given {
        rows.push(paired(&[f64::INFINITY; LANES], row, least));
    }
    let bits = rows.len().next_power_of_two().ilog2();
    for low in (0..bits).rev() {
        let block = 1 << low;
        exchange(&mut rows, 0, block, block);
        for high in (low + 1..bits).rev() {
            exchange(&mut rows, block, block, (1 << high) - block);
        }
    }
    Sorted { rows, counts }
}

/// Puts in order each row of every other `block`, from the `first` row on, and the row that is `distance` after it.
#[inline(always)]
fn exchange(rows: &mut [Row], first: usize, block: usize, distance: usize) {
    if rows.len() > MOST_SORTED_ROWS {
        interrupt::check();
    }
    for place in (0..).map(|number: usize| first + number + (number & !(block - 1))) {
        let Some([a, .., b]) = rows.get_mut(place..=place + distance) else { break };
        (*b, *a) = (paired(b, a, most), paired(a, b, least));
    }
}
