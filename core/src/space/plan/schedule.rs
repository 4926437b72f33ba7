//! A plan compiled to *visits*: masks of tiles in storage order, so that running it fetches each tile once.
//!
//! A schedule says what to read and whom it counts for. What is added up along the way is left to
//! whoever walks it: totals or extremes, of one step or of many.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::exact::split;
use crate::space::grid::Layer;
use crate::space::plan::{Part, Plan, Read, Reads, Shares};
use crate::space::region::{Coverage, Partial, Weight};
use crate::space::tiling::{Mask, SIDE, TileKey};
use crate::{Result, interrupt, limits};

/// Some cells of one tile, which go to one share.
pub(crate) struct Visit {
    pub layer: Layer,
    pub key: TileKey,
    pub mask: Mask,
    pub share: u32,
    /// The visits of a share add up in an accumulator, which is free again after the last of them.
    pub accumulator: u32,
    pub is_last: bool,
    /// Where its weights start among the schedule's, and their scale. `None` if each cell counts once.
    weights: Option<(u32, i16)>,
    cells: u16,
    /// Whether what is read are the cells' area totals.
    pub by_area: bool,
    /// Most shares count once for one or two queries. Their visits go straight to those, and need no accumulator.
    pub direct: [Option<Direct>; 2],
}

/// A query that a visit is added to, or subtracted from.
#[derive(Clone, Copy)]
pub(crate) struct Direct {
    pub query: u32,
    pub adds: bool,
}

impl Visit {
    fn new(layer: Layer, key: TileKey, mask: Mask, share: u32) -> Self {
        Self {
            layer,
            key,
            mask,
            share,
            accumulator: 0,
            is_last: false,
            weights: None,
            cells: 0,
            by_area: false,
            direct: [None; 2],
        }
    }
}

/// The weights of some cells in slot order, as integers below 2^62 times `2^scale`.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'a> {
    pub slots: &'a [u8],
    pub integers: &'a [i64],
    pub scale: i32,
}

/// Some cells of a tile, and what each counts for.
#[derive(Clone, Copy)]
pub(crate) struct Cells<'a> {
    pub mask: Mask,
    /// `None` if each counts once, or by its area.
    pub weights: Option<Weights<'a>>,
    pub by_area: bool,
}

/// How a share counts for one query.
pub(crate) struct Use {
    pub query: usize,
    pub weight: f64,
    pub times: i64,
}

/// A tile that is visited.
pub(crate) struct Stop {
    pub layer: Layer,
    pub key: TileKey,
    /// The cells of all its visits.
    pub mask: Mask,
    visits: Range<u32>,
}

impl Stop {
    /// One that belongs to no schedule.
    pub fn new(layer: Layer, key: TileKey, mask: Mask) -> Self {
        Self { layer, key, mask, visits: 0..0 }
    }
}

#[derive(Default)]
pub(crate) struct Schedule {
    stops: Vec<Stop>,
    visits: Vec<Visit>,
    shares: Shares,
    parts: Vec<Part>,
    weights: Vec<i64>,
    /// The slot that each weight is for.
    slots: Vec<u8>,
    pub accumulators: usize,
    /// For each query, what its totals are divided by, or `None` if it has no exact plan.
    pub divisors: Vec<Option<i64>>,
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
                        visits.push(Visit::new(layer, key, mask, share));
                    }
                }
            }
        }
    }
    Ok(visits)
}

impl Schedule {
    pub fn new(Plan { reads: Reads { list, shares }, parts, queries, row_areas }: Plan) -> Result<Self> {
        let divisors = queries.iter().map(|query| query.divisor).collect();
        let mut schedule = Self { visits: visits_of(list)?, shares, parts, divisors, ..Self::default() };
        if let Some(row_areas) = row_areas {
            schedule.weigh_by_area(&row_areas);
        }
        for (query, plan) in queries.into_iter().enumerate() {
            if let Some(divisor) = plan.divisor.filter(|_| !plan.edge.is_empty()) {
                schedule.add_edge(query, divisor, plan.edge);
            }
        }
        Ok(schedule.arranged())
    }

    /// Reads every cell of each zone from level 0, with no planning. Where the cells count by the area of their row,
    /// the visits are marked `by_area`, and the weighing is left to what is read.
    pub fn of_leaves(zones: &[Coverage]) -> Result<Self> {
        let mut schedule = Self { divisors: vec![Some(1); zones.len()], ..Self::default() };
        for (query, zone) in zones.iter().enumerate() {
            let (weight, by_area) = match zone.weight {
                Weight::Each(weight) => (weight, false),
                Weight::ByRow(_) => (1.0, true),
            };
            let share = schedule.shares.push(|uses| uses.push((schedule.parts.len() as u32, 1)));
            schedule.parts.push(Part { query, weight, by_area });
            let reads = zone.inside.rects().map(|cells| Read { layer: Layer::LEAVES, cells, share });
            schedule.visits.extend(visits_of(reads.collect())?.into_iter().map(|visit| Visit { by_area, ..visit }));
            schedule.add_edge(query, 1, zone.partial.clone());
            limits::PLAN_TILES.check(schedule.visits.len() as u64)?;
        }
        Ok(schedule.arranged())
    }

    /// The queries of each schedule in turn. A tile that several of them visit is then fetched once.
    pub fn merged<'a>(schedules: impl Iterator<Item = &'a Self>) -> Self {
        let mut merged = Self::default();
        schedules.for_each(|schedule| merged.append(schedule));
        merged.arranged()
    }

    fn append(&mut self, other: &Self) {
        interrupt::check();
        let (first_query, first_weight) = (self.divisors.len(), self.weights.len() as u32);
        let first_share = self.shares.append(&other.shares, self.parts.len() as u32);
        self.parts.extend(other.parts.iter().map(|&part| Part { query: first_query + part.query, ..part }));
        self.visits.extend(other.visits.iter().map(|visit| Visit {
            share: first_share + visit.share,
            weights: visit.weights.map(|(first, scale)| (first_weight + first, scale)),
            ..*visit
        }));
        self.weights.extend(&other.weights);
        self.divisors.extend(&other.divisors);
    }

    /// Puts the visits in storage order, and works out all that follows from that order.
    fn arranged(mut self) -> Self {
        interrupt::sort_by_key(&mut self.visits, |visit| (visit.layer, visit.key));
        self.visits.shrink_to_fit();
        self.list_stops();
        self.order_weights();
        self.assign_accumulators();
        self
    }

    /// Makes the visits for parts by area read area totals, or at level 0, weigh each leaf by its area.
    fn weigh_by_area(&mut self, row_areas: &[f64]) {
        for visit in std::mem::take(&mut self.visits) {
            let by_area = self.shares.get(visit.share).iter().any(|&(part, _)| self.parts[part as usize].by_area);
            if by_area && visit.layer == Layer::LEAVES {
                let cells = visit.mask.slots().map(|slot| (slot, row_areas[visit.key.cell(slot).1 as usize]));
                self.add_weighted(visit.key, visit.share, cells.collect());
            } else {
                self.visits.push(Visit { by_area, ..visit });
            }
        }
    }

    /// Gives the partly covered cells of a query, which come row by row, a share of their own.
    fn add_edge(&mut self, query: usize, divisor: i64, mut cells: Vec<Partial>) {
        let share = self.shares.push(|uses| uses.push((self.parts.len() as u32, divisor)));
        self.parts.push(Part::plain(query, 1.0));
        let place = |cell: &Partial| TileKey::of_cell(cell.x, cell.y);
        for row_of_tiles in cells.chunk_by_mut(|a, b| a.y / SIDE == b.y / SIDE) {
            interrupt::sort_by_key(row_of_tiles, |cell| cell.x / SIDE);
        }
        for cells in cells.chunk_by(|a, b| place(a).0 == place(b).0) {
            self.add_weighted(
                place(&cells[0]).0,
                share,
                cells.iter().map(|cell| (place(cell).1, cell.weight)).collect(),
            );
        }
    }

    /// Adds visits to some leaves, given as (slot, weight) in slot order. Weights of very different
    /// sizes have no common scale, so the small ones get another visit.
    fn add_weighted(&mut self, key: TileKey, share: u32, mut cells: Vec<(u8, f64)>) {
        while let Some(largest) = cells.iter().map(|cell| cell.1).reduce(f64::max) {
            interrupt::check();
            let (mantissa, exponent) = split(largest);
            let scale = exponent + mantissa.max(1).ilog2() as i32 - 61;
            let mut visit = Visit::new(Layer::LEAVES, key, Mask::NONE, share);
            visit.weights = Some((self.weights.len() as u32, scale as i16));
            cells.retain(|&(slot, weight)| {
                let (mantissa, exponent) = split(weight);
                let fits = exponent >= scale;
                if fits {
                    visit.mask.insert(slot);
                    visit.cells += 1;
                    self.weights.push(mantissa << (exponent - scale));
                }
                !fits && weight > 0.0
            });
            self.visits.push(visit);
        }
    }

    fn list_stops(&mut self) {
        let mut end = 0;
        for visits in self.visits.chunk_by(|a, b| (a.layer, a.key) == (b.layer, b.key)) {
            let start = end;
            end += visits.len() as u32;
            let mask = visits.iter().fold(Mask::NONE, |all, visit| all | visit.mask);
            self.stops.push(Stop { layer: visits[0].layer, key: visits[0].key, mask, visits: start..end });
        }
    }

    /// Puts the weights in the order of their visits, so that a walk reads them straight through.
    fn order_weights(&mut self) {
        let unordered = std::mem::take(&mut self.weights);
        self.weights.reserve_exact(unordered.len());
        self.slots.reserve_exact(unordered.len());
        for visit in &mut self.visits {
            let Some((first, _)) = &mut visit.weights else { continue };
            interrupt::check();
            let old = std::mem::replace(first, self.weights.len() as u32) as usize;
            self.weights.extend_from_slice(&unordered[old..][..visit.cells.into()]);
            self.slots.extend(visit.mask.slots());
        }
    }

    fn direct_uses(&self, share: u32) -> [Option<Direct>; 2] {
        let is_direct = self.shares.get(share).len() <= 2
            && self.uses(share).all(|used| used.weight == 1.0 && used.times.abs() == 1);
        let mut uses = self.uses(share).take(if is_direct { 2 } else { 0 });
        [(); 2].map(|()| uses.next().map(|Use { query, times, .. }| Direct { query: query as u32, adds: times > 0 }))
    }

    /// Overlapping zones can have millions of shares, but only a few are being added up at a time.
    fn assign_accumulators(&mut self) {
        let mut is_finished = vec![false; self.shares.count() as usize];
        for visit in self.visits.iter_mut().rev() {
            visit.is_last = !std::mem::replace(&mut is_finished[visit.share as usize], true);
        }
        interrupt::check();
        for index in 0..self.visits.len() {
            self.visits[index].direct = self.direct_uses(self.visits[index].share);
        }
        let (mut assigned, mut free) = (vec![None; is_finished.len()], Vec::new());
        for visit in self.visits.iter_mut().filter(|visit| visit.direct[0].is_none()) {
            let unused = || free.pop().unwrap_or(self.accumulators as u32);
            visit.accumulator = *assigned[visit.share as usize].get_or_insert_with(unused);
            self.accumulators = self.accumulators.max(visit.accumulator as usize + 1);
            free.extend(visit.is_last.then_some(visit.accumulator));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let visits = size_of_val(&self.visits[..])
            + size_of_val(&self.stops[..])
            + size_of_val(&self.weights[..])
            + self.slots.len();
        visits + self.shares.heap_bytes() + size_of_val(&self.parts[..]) + size_of_val(&self.divisors[..])
    }

    #[inline]
    pub fn stops(&self) -> &[Stop] {
        &self.stops
    }

    #[inline]
    pub fn visits_at(&self, stop: &Stop) -> &[Visit] {
        &self.visits[stop.visits.start as usize..stop.visits.end as usize]
    }

    #[inline]
    pub fn cells(&self, visit: &Visit) -> Cells<'_> {
        let weights = visit.weights.map(|(first, scale)| {
            let own = first as usize..first as usize + usize::from(visit.cells);
            Weights { slots: &self.slots[own.clone()], integers: &self.weights[own], scale: scale.into() }
        });
        Cells { mask: visit.mask, weights, by_area: visit.by_area }
    }

    #[inline]
    pub fn uses(&self, share: u32) -> impl Iterator<Item = Use> {
        self.shares.get(share).iter().map(|&(part, times)| {
            let Part { query, weight, .. } = self.parts[part as usize];
            Use { query, weight, times }
        })
    }
}
