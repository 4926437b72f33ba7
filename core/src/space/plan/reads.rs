//! What planners return: the values to read, and how many times each counts for which parts.

use rustc_hash::FxHashMap;

use crate::space::grid::{Layer, Rect, Value};

/// Some values of one layer, each counted `times` times. Planners of a single part return these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Term {
    pub layer: Layer,
    pub cells: Rect,
    pub times: i64,
}

impl Term {
    pub fn cells(level: u8, cells: Rect, times: i64) -> Self {
        Self { layer: Layer::cells(level), cells, times }
    }

    pub fn value(value: Value, times: i64) -> Self {
        Self { layer: value.layer(), cells: value.cell.rect(), times }
    }
}

/// Some values of one layer, and the share that they go to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Read {
    pub layer: Layer,
    pub cells: Rect,
    pub share: u32,
}

/// A *share* lists the parts that use a read, as (part, times). All the reads of one share are
/// added up once, however many parts it has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Shares {
    uses: Vec<(u32, i64)>,
    /// Where each share ends in `uses`.
    ends: Vec<usize>,
}

impl Shares {
    /// Adds the share whose uses `fill` appends, and returns its number.
    pub fn push(&mut self, fill: impl FnOnce(&mut Vec<(u32, i64)>)) -> u32 {
        fill(&mut self.uses);
        self.ends.push(self.uses.len());
        self.count() - 1
    }

    /// Adds the shares of `other`, whose parts are now numbered from `first_part`. Returns the number of the first.
    pub fn append(&mut self, other: &Self, first_part: u32) -> u32 {
        let first = self.count();
        for share in 0..other.count() {
            self.push(|uses| uses.extend(other.get(share).iter().map(|&(part, times)| (first_part + part, times))));
        }
        first
    }

    pub fn count(&self) -> u32 {
        self.ends.len() as u32
    }

    #[inline]
    pub fn get(&self, share: u32) -> &[(u32, i64)] {
        let start = share.checked_sub(1).map_or(0, |previous| self.ends[previous as usize]);
        &self.uses[start..self.ends[share as usize]]
    }

    pub fn heap_bytes(&self) -> usize {
        self.uses.capacity() * size_of::<(u32, i64)>() + self.ends.capacity() * size_of::<usize>()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Reads {
    pub list: Vec<Read>,
    pub shares: Shares,
}

impl Reads {
    /// Adds the plan of a part that shares nothing.
    pub fn add(&mut self, part: usize, terms: impl IntoIterator<Item = Term>) {
        let mut shares = FxHashMap::default();
        for Term { layer, cells, times } in terms {
            let share =
                *shares.entry(times).or_insert_with(|| self.shares.push(|uses| uses.push((part as u32, times))));
            self.list.push(Read { layer, cells, share });
        }
    }

    pub fn append(&mut self, other: Self) {
        let first = self.shares.append(&other.shares, 0);
        self.list.extend(other.list.into_iter().map(|read| Read { share: first + read.share, ..read }));
    }

    /// How many values are read, counting one twice if two shares read it.
    pub fn cost(&self) -> u64 {
        self.list.iter().map(|read| read.cells.area()).sum()
    }
}
