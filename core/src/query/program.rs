//! A plan compiled to masks of tiles in storage order, so that running it fetches each tile once.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::exact::Exact;
use crate::format::{Cube, Fields, TileView};
use crate::grid::Layer;
use crate::plan::{Part, Plan, Read, Shares};
use crate::region::Partial;
use crate::summary::Totals;
use crate::tile::{Mask, SIDE, TileKey};
use crate::{Result, interrupt, limits};

#[derive(Clone, Copy)]
enum Target {
    /// The reads of a share add up in an accumulator, which is free again after the last of them.
    Share { share: u32, accumulator: u32, is_last: bool },
    /// An index into the edges.
    Edge(u32),
}

struct Visit {
    layer: Layer,
    key: TileKey,
    mask: Mask,
    target: Target,
}

/// The partly covered cells of one query in one tile.
struct Edge {
    query: usize,
    weights: Range<usize>,
    total_weight: Exact,
}

pub(crate) struct Program {
    visits: Vec<Visit>,
    shares: Shares,
    parts: Vec<Part>,
    accumulators: u32,
    edges: Vec<Edge>,
    weights: Vec<f64>,
    /// For each query, its divisor, or `None` if it has no exact plan.
    divisors: Vec<Option<i64>>,
}

/// Merges the reads that one share makes in one tile.
fn visits_of(reads: Vec<Read>) -> Result<Vec<Visit>> {
    // Reads mostly come row by row, so an index that has outgrown the CPU's cache can be dropped
    // between rows of tiles. A merge that is missed costs only another visit.
    const LARGE_INDEX: usize = 1 << 14;
    let (mut visits, mut index) = (Vec::<Visit>::new(), FxHashMap::<_, usize>::default());
    for row in reads.chunk_by(|a, b| a.cells.y0 / SIDE == b.cells.y0 / SIDE) {
        if index.len() > LARGE_INDEX {
            index.clear();
        }
        for &Read { layer, cells, share } in row {
            limits::PLAN_TILES.check(visits.len() as u64 + cells.coarsen(SIDE).area())?;
            for (key, mask) in TileKey::covering(cells) {
                interrupt::check();
                match index.get(&(layer, key, share)).map(|&index| &mut visits[index]) {
                    // A value that one share reads twice must be added twice.
                    Some(visit) if (visit.mask & mask).is_empty() => visit.mask = visit.mask | mask,
                    _ => {
                        index.insert((layer, key, share), visits.len());
                        let target = Target::Share { share, accumulator: 0, is_last: false };
                        visits.push(Visit { layer, key, mask, target });
                    }
                }
            }
        }
    }
    Ok(visits)
}

impl Program {
    pub fn new(Plan { draft, parts, queries }: Plan) -> Result<Self> {
        let mut program = Self {
            visits: visits_of(draft.reads)?,
            shares: draft.shares,
            parts,
            accumulators: 0,
            edges: Vec::new(),
            weights: Vec::new(),
            divisors: queries.iter().map(|query| query.exact.then_some(query.divisor)).collect(),
        };
        queries.into_iter().enumerate().for_each(|(query, plan)| program.add_edge(query, plan.edge));
        interrupt::sort_by_key(&mut program.visits, |visit| (visit.layer, visit.key));
        program.visits.shrink_to_fit();
        program.assign_accumulators();
        Ok(program)
    }

    /// Overlapping zones can have millions of shares, but only a few are being added up at a time.
    fn assign_accumulators(&mut self) {
        let (mut assigned, mut free) = (vec![None; self.shares.count() as usize], Vec::new());
        let mut is_finished = vec![false; assigned.len()];
        for visit in self.visits.iter_mut().rev() {
            if let Target::Share { share, is_last, .. } = &mut visit.target {
                *is_last = !std::mem::replace(&mut is_finished[*share as usize], true);
            }
        }
        interrupt::check();
        for visit in &mut self.visits {
            let Target::Share { share, accumulator, is_last } = &mut visit.target else { continue };
            *accumulator = *assigned[*share as usize].get_or_insert_with(|| free.pop().unwrap_or(self.accumulators));
            self.accumulators = self.accumulators.max(*accumulator + 1);
            free.extend(is_last.then_some(*accumulator));
        }
    }

    fn add_edge(&mut self, query: usize, mut cells: Vec<Partial>) {
        let place = |cell: &Partial| TileKey::of_cell(cell.x, cell.y);
        // The cells come row by row, and a stable sort keeps that order within each tile.
        interrupt::sort_by_key(&mut cells, |cell| place(cell).0);
        for cells in cells.chunk_by(|a, b| place(a).0 == place(b).0) {
            let (mask, target) =
                (cells.iter().map(|cell| place(cell).1).collect(), Target::Edge(self.edges.len() as u32));
            self.visits.push(Visit { layer: Layer::LEAVES, key: place(&cells[0]).0, mask, target });
            let (first, mut total_weight) = (self.weights.len(), Exact::ZERO);
            self.weights.extend(cells.iter().map(|cell| cell.weight));
            cells.iter().for_each(|cell| total_weight += &cell.weight.into());
            self.edges.push(Edge { query, weights: first..self.weights.len(), total_weight });
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let lists = [size_of_val(&self.visits[..]), size_of_val(&self.edges[..]), size_of_val(&self.weights[..])];
        let queries = size_of_val(&self.parts[..]) + size_of_val(&self.divisors[..]);
        self.shares.heap_bytes() + lists.iter().sum::<usize>() + queries
    }

    /// Makes each visit, with its tile unless that is empty.
    fn run(&self, cube: &mut Cube, fields: Fields, mut visit: impl FnMut(Option<&TileView>, &Visit)) -> Result<()> {
        for visits in self.visits.chunk_by(|a, b| (a.layer, a.key) == (b.layer, b.key)) {
            let view = cube.view(visits[0].layer, visits[0].key, fields)?;
            visits.iter().for_each(|each| visit(view.as_ref(), each));
        }
        Ok(())
    }

    /// Adds the totals of a share to the queries that use it.
    fn hand_out(&self, share: u32, totals: &Totals, queries: &mut [Option<Totals>]) {
        interrupt::check();
        for &(part, times) in self.shares.get(share) {
            let Part { query, weight } = self.parts[part as usize];
            match &mut queries[query] {
                Some(own) if weight == 1.0 && times.abs() == 1 => own.add_signed(totals, times > 0),
                Some(own) => own.add_times(totals, &(&Exact::from(weight) * &times.into())),
                None => {}
            }
        }
    }

    /// The totals of each query that has an exact plan.
    pub fn totals(&self, cube: &mut Cube, fields: Fields) -> Result<Vec<Option<Totals>>> {
        let mut queries: Vec<_> = self.divisors.iter().map(|divisor| divisor.map(|_| Totals::default())).collect();
        let mut accumulators = vec![None; self.accumulators as usize];
        let mut edges = vec![Totals::default(); if self.edges.is_empty() { 0 } else { self.divisors.len() }];
        let mut buffer = [0.0; 256];
        self.run(cube, fields, |view, visit| match (visit.target, view) {
            (Target::Share { share, accumulator, is_last }, view) => {
                let accumulator = &mut accumulators[accumulator as usize];
                if let Some(view) = view {
                    view.add_to(visit.mask, accumulator.get_or_insert_default(), &mut buffer);
                }
                if is_last && let Some(totals) = accumulator {
                    self.hand_out(share, totals, &mut queries);
                    *accumulator = None;
                }
            }
            (Target::Edge(edge), Some(view)) => {
                let Edge { query, weights, total_weight } = &self.edges[edge as usize];
                view.add_weighted(visit.mask, &self.weights[weights.clone()], total_weight, &mut edges[*query]);
            }
            (Target::Edge(_), None) => {}
        })?;

        for (query, totals) in queries.iter_mut().enumerate() {
            let Some((totals, divisor)) = totals.as_mut().zip(self.divisors[query]) else { continue };
            if divisor != 1 {
                totals.divide(divisor);
            }
            if let Some(edge) = edges.get(query) {
                totals.add_signed(edge, true);
            }
        }
        Ok(queries)
    }

    /// The least and greatest reading of each query that has a plan, which must only add. With no
    /// readings they are +∞ and -∞.
    pub fn extremes(&self, cube: &mut Cube) -> Result<Vec<Option<[f64; 2]>>> {
        let mut queries = vec![[f64::INFINITY, f64::NEG_INFINITY]; self.divisors.len()];
        self.run(cube, Fields::All, |view, visit| {
            if let (Target::Share { share, .. }, Some(view)) = (visit.target, view) {
                for &(part, _) in self.shares.get(share) {
                    view.widen(visit.mask, &mut queries[self.parts[part as usize].query]);
                }
            }
        })?;
        Ok(queries.into_iter().zip(&self.divisors).map(|(extremes, divisor)| divisor.map(|_| extremes)).collect())
    }
}
