//! A plan compiled to masks of tiles in storage order, so that running it fetches each tile once.
//!
//! A scan says what to read and whom it counts for. What is added up along the way is left to
//! whoever walks it: totals or extremes, of one step or of many.

use std::ops::Range;

use mrcube_base::{Result, interrupt, limits};
use mrcube_exact::split;
use rustc_hash::FxHashMap;

use crate::grid::{Layer, Rect};
use crate::plan::{Plan, Read, Reads, Subquery, Subtotals};
use crate::region::{Coverage, Partial, Weight};
use crate::tiling::{Mask, SIDE, TileKey};

/// Some cells of one tile, which go to one subtotal.
pub struct TileRead {
    pub layer: Layer,
    pub key: TileKey,
    pub mask: Mask,
    pub subtotal: u32,
    /// The reads of a subtotal add up in an accumulator, which is free again after the last of them.
    pub accumulator: u32,
    pub is_last: bool,
    /// Where its weights start among the scan's, and their scale. `None` if each cell counts once.
    weights: Option<(u32, i16)>,
    cells: u16,
    /// Whether what is read are the cells' area totals.
    pub by_area: bool,
    /// Most subtotals count once for one or two queries. Their reads go straight to those, and need no accumulator.
    pub direct: [Option<Direct>; 2],
}

/// A query that a read is added to, or subtracted from.
#[derive(Clone, Copy)]
pub struct Direct {
    pub query: u32,
    pub adds: bool,
}

impl TileRead {
    fn new(layer: Layer, key: TileKey, mask: Mask, subtotal: u32) -> Self {
        Self {
            layer,
            key,
            mask,
            subtotal,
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
pub struct Weights<'a> {
    pub slots: &'a [u8],
    pub integers: &'a [i64],
    pub scale: i32,
}

/// Some cells of a tile, and what each counts for.
#[derive(Clone, Copy)]
pub struct Cells<'a> {
    pub mask: Mask,
    /// `None` if each counts once, or by its area.
    pub weights: Option<Weights<'a>>,
    pub by_area: bool,
}

/// How a subtotal counts for one query.
pub struct Use {
    pub query: usize,
    pub weight: f64,
    pub times: i64,
}

/// A tile that storage is asked for.
pub struct TileRequest {
    pub layer: Layer,
    pub key: TileKey,
    /// The cells of all its reads.
    pub mask: Mask,
    reads: Range<u32>,
}

impl TileRequest {
    /// One that belongs to no scan.
    pub fn new(layer: Layer, key: TileKey, mask: Mask) -> Self {
        Self { layer, key, mask, reads: 0..0 }
    }
}

#[derive(Default)]
pub struct Scan {
    requests: Vec<TileRequest>,
    reads: Vec<TileRead>,
    subtotals: Subtotals,
    subqueries: Vec<Subquery>,
    weights: Vec<i64>,
    /// The slot that each weight is for.
    slots: Vec<u8>,
    pub accumulators: usize,
    /// For each query, what its totals are divided by, or `None` if it has no exact plan.
    pub divisors: Vec<Option<i64>>,
}

/// Cuts reads into tiles, and merges those that one subtotal makes in one tile.
fn by_tile(rects: Vec<Read>) -> Result<Vec<TileRead>> {
    // Reads mostly come row by row, so an index that has outgrown the CPU's cache can be dropped
    // between rows of tiles. A merge that is missed costs only another tile read.
    const LARGE_INDEX: usize = 1 << 14;
    let (mut reads, mut index) = (Vec::<TileRead>::new(), FxHashMap::<_, usize>::default());
    for row in rects.chunk_by(|a, b| a.cells.y0 / SIDE == b.cells.y0 / SIDE) {
        if index.len() > LARGE_INDEX {
            index.clear();
        }
        for &Read { layer, cells, subtotal } in row {
            limits::PLAN_TILES.check(reads.len() as u64 + cells.coarsen(SIDE).area())?;
            for (key, mask) in TileKey::covering(cells) {
                interrupt::check();
                match index.get(&(layer, key, subtotal)).map(|&index| &mut reads[index]) {
                    // A value that one subtotal reads twice must be added twice.
                    Some(read) if (read.mask & mask).is_empty() => read.mask = read.mask | mask,
                    _ => {
                        index.insert((layer, key, subtotal), reads.len());
                        reads.push(TileRead::new(layer, key, mask, subtotal));
                    }
                }
            }
        }
    }
    Ok(reads)
}

impl Scan {
    pub fn new(Plan { reads: Reads { list, subtotals }, subqueries, queries, row_areas }: Plan) -> Result<Self> {
        let divisors = queries.iter().map(|query| query.divisor).collect();
        let mut scan = Self { reads: by_tile(list)?, subtotals, subqueries, divisors, ..Self::default() };
        if let Some(row_areas) = row_areas {
            scan.weigh_by_area(&row_areas);
        }
        for (query, plan) in queries.into_iter().enumerate() {
            if let Some(divisor) = plan.divisor.filter(|_| !plan.partial.is_empty()) {
                scan.add_partial(query, divisor, plan.partial);
            }
        }
        Ok(scan.arranged())
    }

    /// Reads every cell of each zone that lies in a window from level 0, with no planning. Where the cells count by the
    /// area of their row, the reads are marked `by_area`, and the weighing is left to what is read.
    pub fn of_leaves(zones: &[Coverage], window: Rect) -> Result<Self> {
        let mut scan = Self { divisors: vec![Some(1); zones.len()], ..Self::default() };
        for (query, zone) in zones.iter().enumerate() {
            let by_area = matches!(zone.weight, Weight::ByRow(_));
            let mut rects: Vec<_> = match by_area {
                true => zone.inside.rects().map(|cells| (cells, 1.0)).collect(),
                false => zone.inside_rects().collect(),
            };
            rects.retain_mut(|(cells, _)| cells.intersect(window).map(|within| *cells = within).is_some());
            interrupt::sort_by_key(&mut rects, |(_, weight)| weight.to_bits());
            for alike in rects.chunk_by(|a, b| a.1 == b.1) {
                let subtotal = scan.subtotals.push(|uses| uses.push((scan.subqueries.len() as u32, 1)));
                scan.subqueries.push(Subquery { query, weight: alike[0].1, by_area });
                let reads = alike.iter().map(|&(cells, _)| Read { layer: Layer::LEAVES, cells, subtotal });
                scan.reads.extend(by_tile(reads.collect())?.into_iter().map(|read| TileRead { by_area, ..read }));
            }
            let partial = zone.partial.iter().filter(|cell| Rect::cell(cell.x, cell.y).intersect(window).is_some());
            scan.add_partial(query, 1, partial.copied().collect());
            limits::PLAN_TILES.check(scan.reads.len() as u64)?;
        }
        Ok(scan.arranged())
    }

    /// The queries of each scan in turn. A tile that several of them read is then fetched once.
    pub fn merged<'a>(scans: impl Iterator<Item = &'a Self>) -> Self {
        let mut merged = Self::default();
        scans.for_each(|scan| merged.append(scan));
        merged.arranged()
    }

    fn append(&mut self, other: &Self) {
        interrupt::check();
        let (first_query, first_weight) = (self.divisors.len(), self.weights.len() as u32);
        let first_subtotal = self.subtotals.append(&other.subtotals, self.subqueries.len() as u32);
        self.subqueries.extend(
            other.subqueries.iter().map(|&subquery| Subquery { query: first_query + subquery.query, ..subquery }),
        );
        self.reads.extend(other.reads.iter().map(|read| TileRead {
            subtotal: first_subtotal + read.subtotal,
            weights: read.weights.map(|(first, scale)| (first_weight + first, scale)),
            ..*read
        }));
        self.weights.extend(&other.weights);
        self.divisors.extend(&other.divisors);
    }

    /// Puts the reads in storage order, and works out all that follows from that order.
    fn arranged(mut self) -> Self {
        interrupt::sort_by_key(&mut self.reads, |read| (read.layer, read.key));
        self.reads.shrink_to_fit();
        self.list_requests();
        self.order_weights();
        self.assign_accumulators();
        self
    }

    /// Makes the reads for subqueries by area read area totals, or at level 0, weigh each leaf by its area.
    fn weigh_by_area(&mut self, row_areas: &[f64]) {
        for read in std::mem::take(&mut self.reads) {
            let by_area = self
                .subtotals
                .get(read.subtotal)
                .iter()
                .any(|&(subquery, _)| self.subqueries[subquery as usize].by_area);
            if by_area && read.layer == Layer::LEAVES {
                let cells = read.mask.slots().map(|slot| (slot, row_areas[read.key.cell(slot).1 as usize]));
                self.add_weighted(read.key, read.subtotal, cells.collect());
            } else {
                self.reads.push(TileRead { by_area, ..read });
            }
        }
    }

    /// Gives the partly covered cells of a query, which come row by row, a subtotal of their own.
    fn add_partial(&mut self, query: usize, divisor: i64, mut cells: Vec<Partial>) {
        let subtotal = self.subtotals.push(|uses| uses.push((self.subqueries.len() as u32, divisor)));
        self.subqueries.push(Subquery::plain(query, 1.0));
        let place = |cell: &Partial| TileKey::of_cell(cell.x, cell.y);
        for row_of_tiles in cells.chunk_by_mut(|a, b| a.y / SIDE == b.y / SIDE) {
            interrupt::sort_by_key(row_of_tiles, |cell| cell.x / SIDE);
        }
        for cells in cells.chunk_by(|a, b| place(a).0 == place(b).0) {
            self.add_weighted(
                place(&cells[0]).0,
                subtotal,
                cells.iter().map(|cell| (place(cell).1, cell.weight)).collect(),
            );
        }
    }

    /// Adds reads of some leaves, given as (slot, weight) in slot order. Weights of very different
    /// sizes have no common scale, so the small ones get another read.
    fn add_weighted(&mut self, key: TileKey, subtotal: u32, mut cells: Vec<(u8, f64)>) {
        while let Some(largest) = cells.iter().map(|cell| cell.1).reduce(f64::max) {
            interrupt::check();
            let (mantissa, exponent) = split(largest);
            let scale = exponent + mantissa.max(1).ilog2() as i32 - 61;
            let mut read = TileRead::new(Layer::LEAVES, key, Mask::NONE, subtotal);
            read.weights = Some((self.weights.len() as u32, scale as i16));
            cells.retain(|&(slot, weight)| {
                let (mantissa, exponent) = split(weight);
                let fits = exponent >= scale;
                if fits {
                    read.mask.insert(slot);
                    read.cells += 1;
                    self.weights.push(mantissa << (exponent - scale));
                }
                !fits && weight > 0.0
            });
            self.reads.push(read);
        }
    }

    fn list_requests(&mut self) {
        let mut end = 0;
        for reads in self.reads.chunk_by(|a, b| (a.layer, a.key) == (b.layer, b.key)) {
            let start = end;
            end += reads.len() as u32;
            let mask = reads.iter().fold(Mask::NONE, |all, read| all | read.mask);
            self.requests.push(TileRequest { layer: reads[0].layer, key: reads[0].key, mask, reads: start..end });
        }
    }

    /// Puts the weights in the order of their reads, so that a walk reads them straight through.
    fn order_weights(&mut self) {
        let unordered = std::mem::take(&mut self.weights);
        self.weights.reserve_exact(unordered.len());
        self.slots.reserve_exact(unordered.len());
        for read in &mut self.reads {
            let Some((first, _)) = &mut read.weights else { continue };
            interrupt::check();
            let old = std::mem::replace(first, self.weights.len() as u32) as usize;
            self.weights.extend_from_slice(&unordered[old..][..read.cells.into()]);
            self.slots.extend(read.mask.slots());
        }
    }

    fn direct_uses(&self, subtotal: u32) -> [Option<Direct>; 2] {
        let is_direct = self.subtotals.get(subtotal).len() <= 2
            && self.uses(subtotal).all(|used| used.weight == 1.0 && used.times.abs() == 1);
        let mut uses = self.uses(subtotal).take(if is_direct { 2 } else { 0 });
        [(); 2].map(|()| uses.next().map(|Use { query, times, .. }| Direct { query: query as u32, adds: times > 0 }))
    }

    /// Overlapping zones can have millions of subtotals, but only a few are being added up at a time.
    fn assign_accumulators(&mut self) {
        let mut is_finished = vec![false; self.subtotals.count() as usize];
        for read in self.reads.iter_mut().rev() {
            read.is_last = !std::mem::replace(&mut is_finished[read.subtotal as usize], true);
        }
        interrupt::check();
        for index in 0..self.reads.len() {
            self.reads[index].direct = self.direct_uses(self.reads[index].subtotal);
        }
        let (mut assigned, mut free) = (vec![None; is_finished.len()], Vec::new());
        for read in self.reads.iter_mut().filter(|read| read.direct[0].is_none()) {
            let unused = || free.pop().unwrap_or(self.accumulators as u32);
            read.accumulator = *assigned[read.subtotal as usize].get_or_insert_with(unused);
            self.accumulators = self.accumulators.max(read.accumulator as usize + 1);
            free.extend(read.is_last.then_some(read.accumulator));
        }
    }

    pub fn heap_bytes(&self) -> usize {
        let lists = size_of_val(&self.reads[..])
            + size_of_val(&self.requests[..])
            + size_of_val(&self.weights[..])
            + self.slots.len();
        lists + self.subtotals.heap_bytes() + size_of_val(&self.subqueries[..]) + size_of_val(&self.divisors[..])
    }

    #[inline]
    pub fn requests(&self) -> &[TileRequest] {
        &self.requests
    }

    #[inline]
    pub fn reads_at(&self, request: &TileRequest) -> &[TileRead] {
        &self.reads[request.reads.start as usize..request.reads.end as usize]
    }

    #[inline]
    pub fn cells(&self, read: &TileRead) -> Cells<'_> {
        let weights = read.weights.map(|(first, scale)| {
            let range = first as usize..first as usize + usize::from(read.cells);
            Weights { slots: &self.slots[range.clone()], integers: &self.weights[range], scale: scale.into() }
        });
        Cells { mask: read.mask, weights, by_area: read.by_area }
    }

    #[inline]
    pub fn uses(&self, subtotal: u32) -> impl Iterator<Item = Use> {
        self.subtotals.get(subtotal).iter().map(|&(subquery, times)| {
            let Subquery { query, weight, .. } = self.subqueries[subquery as usize];
            Use { query, weight, times }
        })
    }
}
