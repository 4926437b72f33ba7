//! Which cells of an earlier stage make each cell of a later one.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Result, interrupt, limits};
use mrcube_engine::derive::{Link, Resampling, links};
use mrcube_estimate::GapFiller;
use mrcube_space::grid::{Grid, Rect};
use mrcube_time::Step;

use crate::functions::two_sum;
use crate::row::{NULL, finite};
use crate::selection::Selection;

type Cell = (u32, u32);

/// One cell of the source that counts for one of the target. Both are numbers in the source's selection.
struct Term {
    cell: u32,
    /// That which stands in for it where it is NULL. Most often that is itself.
    substitute: u32,
    weight: f64,
}

pub(crate) struct Regridding {
    /// The cells that are needed of the source.
    pub source: Arc<Selection>,
    keeps_total: bool,
    /// Where the terms of each cell of the target start, and where the last ones end.
    starts: Vec<usize>,
    terms: Vec<Term>,
    /// With the steps at which each station is open.
    filler: Option<(GapFiller, Vec<Range<Step>>)>,
}

fn links_of(all: &[Link], target: u32) -> &[Link] {
    &all[all.partition_point(|link| link.target < target)..all.partition_point(|link| link.target <= target)]
}

impl Regridding {
    /// For a target that has the same places.
    pub fn same(selection: &Selection) -> Self {
        let terms = (0..selection.len() as u32).map(|cell| Term { cell, substitute: cell, weight: 1.0 }).collect();
        Self {
            source: selection.clone().into(),
            keeps_total: false,
            starts: (0..=selection.len()).collect(),
            terms,
            filler: None,
        }
    }

    /// For some `cells` that are stations, out of `all`.
    pub fn filling_gaps(cells: &Selection, all: Selection, filler: Option<(GapFiller, Vec<Range<Step>>)>) -> Self {
        let terms = cells.cells().map(|(cell, _)| Term { cell, substitute: cell, weight: 1.0 }).collect();
        Self { source: all.into(), keeps_total: false, starts: (0..=cells.len()).collect(), terms, filler }
    }

    /// For some `cells` of the target. `substitutes` gives one for each of some cells of the source, in their order.
    pub fn new(
        [source, target]: [&Grid; 2],
        method: Resampling,
        cells: &Selection,
        substitutes: impl FnOnce(&Selection) -> Result<Vec<Cell>>,
    ) -> Result<Self> {
        let [columns, rows] = &links(source, target, method)?;
        let count = cells.cells().map(|(x, y)| (links_of(columns, x).len() * links_of(rows, y).len()) as u64).sum();
        limits::REGRID_LINKS.check(count)?;
        let overlapped = |(x, y): Cell| {
            interrupt::check();
            let in_row = move |row: &Link| {
                let row = *row;
                links_of(columns, x).iter().map(move |column| ((column.source, row.source), column.weight * row.weight))
            };
            links_of(rows, y).iter().flat_map(in_row)
        };
        let rect = |(x, y): Cell| Rect::cell(x, y);
        let own = Selection::of_rects(cells.cells().flat_map(overlapped).map(|(cell, _)| rect(cell)))?;
        let substitutes = substitutes(&own)?;
        let all = Selection::of_rects(own.cells().chain(substitutes.iter().copied()).map(rect))?;
        let number_in = |selection: &Selection, cell| selection.number_of(cell).expect("it has just been selected");

        let (mut starts, mut terms) = (vec![0], Vec::with_capacity(count as usize));
        for cell in cells.cells() {
            terms.extend(overlapped(cell).map(|(cell, weight)| Term {
                cell: number_in(&all, cell) as u32,
                substitute: number_in(&all, substitutes[number_in(&own, cell)]) as u32,
                weight,
            }));
            starts.push(terms.len());
        }
        Ok(Self { source: all.into(), keeps_total: method == Resampling::Sum, starts, terms, filler: None })
    }

    /// Whether a cell of the target is a station that had not opened at a step, or had closed.
    #[inline]
    pub fn is_closed(&self, target: usize, step: Step) -> bool {
        self.filler.as_ref().is_some_and(|(_, open)| !open[self.terms[target].cell as usize].contains(&step))
    }

    /// That of a cell of the target, from the value of each cell of the [source](Self::source). Those that are NULL
    /// are passed over.
    #[inline]
    pub fn value(&self, target: usize, values: &[f64]) -> f64 {
        let value_of = |term: &Term| {
            if values[term.cell as usize].is_nan() {
                values[term.substitute as usize]
            } else {
                values[term.cell as usize]
            }
        };
        let terms = &self.terms[self.starts[target]..self.starts[target + 1]];
        if let ([only], false) = (terms, self.keeps_total) {
            return self
                .filler
                .as_ref()
                .map_or_else(|| value_of(only), |(filler, _)| filler.value(only.cell as usize, values));
        }
        // Each sum is kept with what rounding leaves out, so that the order of the cells hardly ever shows.
        let add = |(sum, rest): (f64, f64), term: f64| (two_sum(sum, term).0, rest + two_sum(sum, term).1);
        let (mut sum, mut weight, mut least, mut greatest) = ((0.0, 0.0), (0.0, 0.0), f64::INFINITY, f64::NEG_INFINITY);
        for (value, term) in terms.iter().map(value_of).zip(terms).filter(|(value, _)| !value.is_nan()) {
            (sum, weight) = (add(sum, value * term.weight), add(weight, term.weight));
            (least, greatest) = (least.min(value), greatest.max(value));
        }
        match finite(sum.0 + sum.1) {
            _ if least > greatest => NULL,
            total if self.keeps_total => total,
            total => (total / (weight.0 + weight.1)).clamp(least, greatest),
        }
    }
}
