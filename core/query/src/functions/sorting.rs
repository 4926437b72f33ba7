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
        for place in in_even_blocks(block, rows.len() - block) {
            rows[place] = exchanged(rows[place], &mut rows[place + block]);
        }
        // A row of an odd block then meets those of later even ones, from the farthest on. It stays in the registers.
        for place in in_even_blocks(block, rows.len().saturating_sub(2 * block)) {
            let mut row = rows[place + block];
            for high in (low + 1..=(rows.len() - 1 - place).ilog2()).rev() {
                row = exchanged(row, &mut rows[place + (1 << high)]);
            }
            rows[place + block] = row;
        }
        interrupt::check();
    }
    Sorted { rows, counts }
}

/// The places before `end` that lie in every other `block`, which is a power of 2.
#[inline(always)]
fn in_even_blocks(block: usize, end: usize) -> impl Iterator<Item = usize> {
    (0..).map(move |number: usize| number + (number & !(block - 1))).take_while(move |&place| place < end)
}

/// The lesser values of two rows. The second is left with the greater.
#[inline(always)]
fn exchanged(row: Row, later: &mut Row) -> Row {
    let lesser = paired(&row, later, least);
    *later = paired(later, &row, most);
    lesser
}
