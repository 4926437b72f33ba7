//! Splits queries into *parts*: sets of level-0 cells that count with one weight. Planners see only those.
//!
//! A query has one part for the cells that count in full. Its partly covered cells, its *edge*, are
//! read one by one, unless they are lost; then those of equal weight form a further part.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::grid::Rect;
use crate::loss::Loss;
use crate::region::{Coverage, Partial};
use crate::runs::CellSet;

/// The query that a part belongs to, and the weight of its cells.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    pub query: usize,
    pub weight: f64,
}

#[derive(Default)]
pub(super) struct Parts<'a> {
    pub parts: Vec<Part>,
    pub cells: Vec<Cow<'a, CellSet>>,
    /// For each query, which parts are its own.
    pub ranges: Vec<Range<usize>>,
    pub edges: Vec<Vec<Partial>>,
}

impl<'a> Parts<'a> {
    pub fn new(queries: &'a [Coverage], loss: Option<&Loss>) -> Self {
        let mut all = Self::default();
        for (query, coverage) in queries.iter().enumerate() {
            let is_lost = |cell: &&Partial| loss.is_some_and(|loss| loss.sums[0].get(cell.x, cell.y));
            let (lost, edge): (Vec<Partial>, _) = coverage.partial.iter().partition(is_lost);
            let first = all.parts.len();
            all.add(Part { query, weight: 1.0 }, Cow::Borrowed(&coverage.inside));
            all.add_by_weight(query, coverage.inside.extent(), lost.iter().map(Partial::weighted_rect));
            all.ranges.push(first..all.parts.len());
            all.edges.push(edge);
        }
        all
    }

    fn add(&mut self, part: Part, cells: Cow<'a, CellSet>) {
        self.parts.push(part);
        self.cells.push(cells);
    }

    /// Adds a part for each distinct weight.
    fn add_by_weight(&mut self, query: usize, extent: Rect, cells: impl Iterator<Item = (Rect, f64)>) {
        let mut by_weight: BTreeMap<u64, Vec<Rect>> = BTreeMap::new();
        cells.for_each(|(rect, weight)| by_weight.entry(weight.to_bits()).or_default().push(rect));
        for (weight, rects) in by_weight {
            self.add(Part { query, weight: f64::from_bits(weight) }, Cow::Owned(CellSet::from_rects(extent, rects)));
        }
    }

    /// The numbered parts of the queries that are `chosen`.
    pub fn of(&self, chosen: &[bool]) -> Vec<(usize, &CellSet)> {
        let numbers = (0..self.parts.len()).filter(|&part| chosen[self.parts[part].query]);
        numbers.map(|part| (part, &*self.cells[part])).collect()
    }
}
