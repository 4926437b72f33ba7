//! Runs the passes of one stage, and brings each what it wants: from a source, from a table of zones, or from another
//! stage, which then runs beside it for just the cells of that pass.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Result};
use mrcube_estimate::{GapFiller, Stations, spread};
use mrcube_time::{DAY, Step, Steps, Time};

use super::emptied::Emptied;
use super::empty_cells::substitutes;
use super::frames::{Frame, Frames};
use super::passes::Passes;
use super::program::Program;
use super::regrid::Regridding;
use super::rounds::Resources;
use super::scans::Scans;
use super::stages::Tables;
use crate::plan::{NodeId, Op, Plan};
use crate::row::NULL;
use crate::selection::Selection;
use crate::source::Source;

/// Gaps are filled by a sample of at most so many steps. A large network has fewer, so that it has at most so many values.
const STEPS_FOR_GAPS: usize = 4096;
const VALUES_FOR_GAPS: usize = 1 << 24;

/// A station that is silent for up to so long at an end of the record is only out, and has not closed.
const OUTAGE_AT_END: Time = 31 * DAY;

pub(crate) struct Driver<S: Source> {
    pub passes: Passes,
    /// How many stages run side by side with it, itself included.
    stages: usize,
    /// Those of this pass.
    scans: Option<Scans<S>>,
    transfers: BTreeMap<NodeId, Transfer<S>>,
}

struct Transfer<S: Source> {
    driver: Driver<S>,
    regridding: Regridding,
    /// The steps that it has finished, and that have not been taken.
    ready: VecDeque<Frame>,
}

/// Which cells of its operand a transfer needs for some of its own. Without `sources`, no cell is filled.
pub(crate) fn regridding_for(
    plan: &Plan,
    node: NodeId,
    cells: &Selection,
    sources: Option<&[impl Source]>,
) -> Result<Regridding> {
    let (operand, nodes) = (plan.graph.nodes[node].operands[0], &plan.graph.nodes);
    let stage = plan.stage(&[operand], Default::default());
    match (&nodes[node].op, stage.grid().zip(plan.grid())) {
        (&Op::Transfer { method, fills }, Some((source, target))) if fills || stage.support != plan.support => {
            Regridding::new([&source.grid, &target.grid], method, cells, |own| match sources.filter(|_| fills) {
                Some(sources) => substitutes(plan, operand, &source.grid, own, sources),
                None => Ok(own.cells().collect()),
            })
        }
        (Op::FillGaps, Some((on, _))) if let Some(stations) = &on.stations => {
            let filler = sources.map(|sources| gap_filler(plan, operand, stations, sources)).transpose()?;
            Ok(Regridding::filling_gaps(cells, Selection::within(&on.grid, None)?, filler))
        }
        _ => Ok(Regridding::same(cells)),
    }
}

/// With the steps at which each station is open: from its first reading to its last.
fn gap_filler(
    plan: &Plan,
    node: NodeId,
    stations: &Arc<Stations>,
    sources: &[impl Source],
) -> Result<(GapFiller, Vec<Range<Step>>)> {
    let (axis, count) = (plan.graph.axis(node), stations.places().len());
    let (mut records, mut open) = (vec![Vec::new(); count], vec![Range::<Step>::default(); count]);
    let mut sampled = spread(axis.listed().len(), STEPS_FOR_GAPS.min(VALUES_FOR_GAPS / count)).peekable();
    let mut in_turn = axis.listed().iter().enumerate();
    values_of(plan, node, axis.listed().clone(), sources, Resources::default(), |values| {
        let Some((place, step)) = in_turn.next() else { return };
        if sampled.next_if_eq(&place).is_some() {
            records.iter_mut().zip(values).for_each(|(record, &value)| record.push(value));
        }
        for (own, _) in open.iter_mut().zip(values).filter(|(_, value)| !value.is_nan()) {
            let start = if Range::is_empty(own) { step } else { own.start };
            *own = start..step + 1;
        }
    })?;
    let (all, clock) = (axis.listed().hull(), plan.graph.clock_of(node));
    let is_brief = |from, to| axis.cadence.stamp(&clock, to) - axis.cadence.stamp(&clock, from) <= OUTAGE_AT_END;
    for own in open.iter_mut().filter(|own| !Range::is_empty(own)) {
        let start = if is_brief(all.start, own.start) { all.start } else { own.start };
        let end = if is_brief(own.end - 1, all.end - 1) { all.end } else { own.end };
        *own = start..end;
    }
    Ok((GapFiller::new(stations.clone(), records), open))
}

/// Calls `each` with the values of a node in all its cells, at up to `most` steps that are spread over its whole record.
pub(crate) fn sample_of(
    plan: &Plan,
    node: NodeId,
    most: usize,
    sources: &[impl Source],
    resources: Resources,
    each: impl FnMut(&[f64]),
) -> Result<()> {
    let all = plan.graph.axis(node).listed();
    let rows = all.numbered();
    let steps = Steps::of_each(spread(all.len(), most).map(|place| rows.step_of(place)));
    values_of(plan, node, steps, sources, resources, each)
}

/// The same at just some steps.
pub(crate) fn values_of(
    plan: &Plan,
    node: NodeId,
    steps: Steps,
    sources: &[impl Source],
    resources: Resources,
    mut each: impl FnMut(&[f64]),
) -> Result<()> {
    let stage = plan.stage(&[node], steps);
    let Some(on) = stage.grid() else { return Ok(()) };
    let cells = Arc::new(Selection::within(&on.grid, None)?);
    let mut driver = Driver::new(stage, cells.clone(), resources, 1)?;
    while let Some(frames) = driver.advance(sources, &Tables::default())? {
        frames.all().iter().for_each(|frame| each(&frame.rows.as_flattened()[..cells.len()]));
    }
    Ok(())
}

/// The nodes that bring a program the cells of other stages.
pub(crate) fn transfers_of(plan: &Plan, program: &Program) -> Vec<NodeId> {
    let is_transfer = |&node: &NodeId| plan.graph.nodes[node].is_transfer();
    program.feeds.iter().filter_map(|feed| feed.stage).filter(is_transfer).collect()
}

/// That of one of those, and its share of the resources.
pub(crate) fn stage_beneath(plan: &Plan, program: &Program, node: NodeId, resources: Resources) -> (Plan, Resources) {
    let stage = plan.stage(&plan.graph.nodes[node].operands, program.steps_of_nodes[node].clone());
    (stage, Resources { memory: resources.memory / transfers_of(plan, program).len(), ..resources })
}

impl<S: Source> Driver<S> {
    pub fn new(plan: Plan, selection: Arc<Selection>, resources: Resources, stages: usize) -> Result<Self> {
        Ok(Self { passes: Passes::new(plan, selection, resources)?, stages, scans: None, transfers: BTreeMap::new() })
    }

    /// Reads a little more, and gives the steps that are finished by that, which may be none. `None` at the end.
    pub fn advance(&mut self, sources: &[S], tables: &Tables) -> Result<Option<Frames>> {
        match (
            self.passes.wanted().map(|wanted| (wanted.feed.stage, wanted.first, wanted.stamps.len())),
            &mut self.scans,
        ) {
            (Some((Some(node), first, most)), _) => self.feed_from_stage(node, first..first + most, sources, tables)?,
            (Some(_), Some(scans)) => scans.feed(&mut self.passes, sources)?,
            _ => {
                (self.passes.emptied, self.scans) = (self.emptied(), None);
                self.transfers.clear();
                if !self.passes.start_pass()? {
                    return Ok(None);
                }
                self.start_transfers(sources)?;
                self.scans = Some(Scans::open(&self.passes, sources, self.stages + self.transfers.len())?);
            }
        }
        Ok(Some(self.passes.finished_frames()))
    }

    /// That of all its stages so far.
    pub fn emptied(&self) -> Emptied {
        let mut all = self.passes.emptied;
        self.transfers.values().for_each(|transfer| all.add(transfer.driver.emptied()));
        all
    }

    fn start_transfers(&mut self, sources: &[S]) -> Result<()> {
        let (plan, (program, cells), resources) = (self.passes.plan(), self.passes.current(), self.passes.resources());
        let nodes = transfers_of(plan, program);
        for &node in &nodes {
            let regridding = regridding_for(plan, node, cells, Some(sources))?;
            let (stage, share) = stage_beneath(plan, program, node, resources);
            let driver = Self::new(stage, regridding.source.clone(), share, self.stages * (nodes.len() + 1))?;
            self.transfers.insert(node, Transfer { driver, regridding, ready: VecDeque::new() });
        }
        Ok(())
    }

    /// Gives the passes some of the `rows` of a node that ends a stage, or else brings that stage a little further.
    fn feed_from_stage(&mut self, node: NodeId, rows: Range<usize>, sources: &[S], tables: &Tables) -> Result<()> {
        let Some(Transfer { driver, regridding, ready }) = self.transfers.get_mut(&node) else {
            let (program, places) = self.passes.current();
            let steps: Vec<&[f64]> =
                program.steps_of_nodes[node].at(rows).iter().map(|step| tables.at(node, step)).collect();
            let first = places.cells().next().map_or(0, |(place, _)| place as usize);
            self.passes.take_steps(steps.len(), |step, place| steps[step][first + place]);
            return Ok(());
        };
        if ready.is_empty() {
            ready.extend(driver.advance(sources, tables)?.ok_or(Error::ArchiveChanged)?.into_all());
            return Ok(());
        }
        let frames: Vec<Frame> = ready.drain(..ready.len().min(rows.len())).collect();
        let steps = self.passes.current().0.steps_of_nodes[node].at(rows.start..rows.start + frames.len());
        let steps = Vec::from_iter(steps.iter());
        self.passes.take_steps(frames.len(), |row, cell| match regridding.is_closed(cell, steps[row]) {
            true => NULL,
            false => regridding.value(cell, frames[row].rows.as_flattened()),
        });
        Ok(())
    }
}
