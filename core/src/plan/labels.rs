//! Sets of parts, interned so that equal sets have equal numbers.
//!
//! A set is a binary trie over 64-bit words, and equal subtries are shared. Adding a part, and
//! listing one part in which two sets differ, take time logarithmic in the number of parts. So a
//! cell under a thousand zones costs no more than a cell under one.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::interrupt;

pub(super) type Label = u32;
pub(super) const NOBODY: Label = 0;

pub(super) struct Labels {
    depth: u32,
    /// At depth 0 a word of bits; above it, the labels of the two halves.
    nodes: Vec<u64>,
    numbers: FxHashMap<u64, Label>,
    /// Recent (label, part, result)s of `toggle`, by a hash. One row of cells mostly repeats the last.
    recent: Vec<(Label, u32, Label)>,
}

impl Labels {
    pub fn new(parts: usize) -> Self {
        let depth = parts.div_ceil(64).next_power_of_two().trailing_zeros();
        let recent = vec![(NOBODY, u32::MAX, NOBODY); (8 * parts).next_power_of_two().min(1 << 15)];
        Self { depth, nodes: vec![0], numbers: FxHashMap::from_iter([(0, NOBODY)]), recent }
    }

    /// The set with `part` added, or removed if it was there.
    pub fn toggle(&mut self, label: Label, part: u32) -> Label {
        let slot = FxBuildHasher.hash_one((label, part)) as usize & (self.recent.len() - 1);
        if (self.recent[slot].0, self.recent[slot].1) != (label, part) {
            interrupt::check();
            self.recent[slot] = (label, part, self.toggle_at(self.depth, label, part));
        }
        self.recent[slot].2
    }

    fn toggle_at(&mut self, depth: u32, label: Label, part: u32) -> Label {
        let node = self.nodes[label as usize];
        let change = if depth == 0 {
            1 << (part % 64)
        } else {
            let shift = (part >> (5 + depth) & 1) * 32;
            let half = (node >> shift) as Label;
            u64::from(half ^ self.toggle_at(depth - 1, half, part)) << shift
        };
        *self.numbers.entry(node ^ change).or_insert_with(|| {
            self.nodes.push(node ^ change);
            self.nodes.len() as Label - 1
        })
    }

    /// (part, 1) for the parts only in `plus`, and (part, -1) for those only in `minus`.
    pub fn difference(&self, plus: Label, minus: Label) -> Vec<(u32, i64)> {
        let mut found = Vec::new();
        self.differ_at(self.depth, 0, plus, minus, &mut found);
        found
    }

    fn differ_at(&self, depth: u32, first: u32, plus: Label, minus: Label, found: &mut Vec<(u32, i64)>) {
        let (plus, minus) = (self.nodes[plus as usize], self.nodes[minus as usize]);
        let mut differing = plus ^ minus;
        if differing != 0 && depth > 0 {
            self.differ_at(depth - 1, first, plus as Label, minus as Label, found);
            return self.differ_at(
                depth - 1,
                first + (32 << depth),
                (plus >> 32) as Label,
                (minus >> 32) as Label,
                found,
            );
        }
        while differing != 0 {
            let bit = differing.trailing_zeros();
            found.push((first + bit, if plus >> bit & 1 == 1 { 1 } else { -1 }));
            differing &= differing - 1;
        }
    }
}
