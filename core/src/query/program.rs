//! A plan compiled to masks of tiles in storage order, so that running it fetches each tile once.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::exact::Exact;
use crate::format::{Cube, Fields, Mask, SIDE, TileKey, TileView};
use crate::grid::Layer;
use crate::plan::Plan;
use crate::region::Partial;
use crate::summary::Totals;
use crate::{Result, interrupt, limits};

#[derive(Clone, Copy)]
enum Target {
    Share(u32),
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
    /// For each share, the queries that use it and their coefficients.
    uses: Vec<Box<[(u32, f64, i64)]>>,
    edges: Vec<Edge>,
    weights: Vec<f64>,
    /// For each query, its divisor, or `None` if it has no exact plan.
    divisors: Vec<Option<i64>>,
}

impl Program {
    pub fn new(plan: Plan) -> Result<Self> {
        let uses = plan.draft.shares.into_iter().map(|share| {
            interrupt::check();
            let parts = share.iter().map(|&(part, times)| (plan.parts[part as usize], times));
            parts.map(|(part, times)| (part.query as u32, part.weight, times)).collect()
        });
        let divisors = plan.queries.iter().map(|query| query.exact.then_some(query.divisor)).collect();
        let mut program =
            Self { visits: Vec::new(), uses: uses.collect(), edges: Vec::new(), weights: Vec::new(), divisors };

        let mut index = FxHashMap::default();
        for read in plan.draft.reads {
            limits::PLAN_TILES.check(program.visits.len() as u64 + read.cells.coarsen(SIDE).area())?;
            for (key, mask) in TileKey::covering(read.cells) {
                interrupt::check();
                let new = Visit { layer: read.layer, key, mask, target: Target::Share(read.share) };
                match index.get(&(read.layer, key, read.share)).map(|&index: &usize| &mut program.visits[index]) {
                    // A value that one share reads twice must be added twice.
                    Some(visit) if (visit.mask & mask).is_empty() => visit.mask = visit.mask | mask,
                    _ => {
                        index.insert((read.layer, key, read.share), program.visits.len());
                        program.visits.push(new);
                    }
                }
            }
        }
        plan.queries.into_iter().enumerate().for_each(|(query, plan)| program.add_edge(query, plan.edge));
        interrupt::sort_by_key(&mut program.visits, |visit| (visit.layer, visit.key));
        program.visits.shrink_to_fit();
        Ok(program)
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
        let uses: usize = self.uses.iter().map(|uses| size_of_val(uses) + size_of_val(&uses[..])).sum();
        let lists = [size_of_val(&self.visits[..]), size_of_val(&self.edges[..]), size_of_val(&self.weights[..])];
        uses + lists.iter().sum::<usize>() + size_of_val(&self.divisors[..])
    }

    fn run(&self, cube: &mut Cube, fields: Fields, mut visit: impl FnMut(&TileView, &Visit)) -> Result<()> {
        for visits in self.visits.chunk_by(|a, b| (a.layer, a.key) == (b.layer, b.key)) {
            if let Some(view) = cube.view(visits[0].layer, visits[0].key, fields)? {
                visits.iter().for_each(|each| visit(&view, each));
            }
        }
        Ok(())
    }

    /// The totals of each query that has an exact plan.
    pub fn totals(&self, cube: &mut Cube, fields: Fields) -> Result<Vec<Option<Totals>>> {
        let mut shares = vec![Totals::default(); self.uses.len()];
        let mut edges = vec![Totals::default(); if self.edges.is_empty() { 0 } else { self.divisors.len() }];
        let mut buffer = [0.0; 256];
        self.run(cube, fields, |view, visit| match visit.target {
            Target::Share(share) => view.add_to(visit.mask, &mut shares[share as usize], &mut buffer),
            Target::Edge(edge) => {
                let Edge { query, weights, total_weight } = &self.edges[edge as usize];
                view.add_weighted(visit.mask, &self.weights[weights.clone()], total_weight, &mut edges[*query]);
            }
        })?;

        let mut queries: Vec<_> = self.divisors.iter().map(|divisor| divisor.map(|_| Totals::default())).collect();
        for (share, uses) in shares.iter().zip(&self.uses) {
            interrupt::check();
            for &(query, weight, times) in uses {
                match &mut queries[query as usize] {
                    Some(totals) if weight == 1.0 && times.abs() == 1 => totals.add_signed(share, times > 0),
                    Some(totals) => totals.add_times(share, &(&Exact::from(weight) * &times.into())),
                    None => {}
                }
            }
        }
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
            if let Target::Share(share) = visit.target {
                self.uses[share as usize]
                    .iter()
                    .for_each(|&(query, ..)| view.widen(visit.mask, &mut queries[query as usize]));
            }
        })?;
        Ok(queries.into_iter().zip(&self.divisors).map(|(extremes, divisor)| divisor.map(|_| extremes)).collect())
    }
}
