//! Finds the steps that one stage of a plan needs of each node.

use std::collections::BTreeMap;
use std::ops::Range;

use mrcube_base::{Result, interrupt, limits};
use mrcube_time::{Axis, Members, Step, Steps, Time};

use super::merge::Covered;
use super::recurrence::stretches;
use crate::functions::normals::Baseline;
use crate::optimize::summaries::OfArchive;
use crate::plan::{Graph, Node, NodeId, Op, Plan};

pub(crate) struct Needs<'a> {
    /// For each node, the steps that are worked out, and those that it asks of its operands for them.
    pub needed: Vec<Steps>,
    pub(super) asked: Vec<Steps>,
    /// The reductions that read summaries in place of their operands.
    pub(super) merges: BTreeMap<NodeId, Covered<'a>>,
}

impl<'a> Needs<'a> {
    pub fn of(plan: &'a Plan) -> Result<Self> {
        let (graph, steps) = (&plan.graph, &plan.axis.present);
        let mut needed = vec![Steps::default(); graph.nodes.len()];
        let mut asked = vec![Steps::default(); graph.nodes.len()];
        let mut of_archives = Vec::new();
        plan.columns.iter().for_each(|&column| needed[column] = steps.clone());
        for (id, node) in graph.nodes.iter().enumerate().rev() {
            interrupt::check();
            let Some(axis) = node.ty.axis.as_ref().filter(|_| !needed[id].is_empty()) else { continue };
            needed[id] = needed[id].intersection(&axis.present);
            limits::FORMULA_STEPS.check(needed[id].len() as u64)?;
            asked[id] = steps_of_operands(graph, node, &needed[id]);
            limits::FORMULA_STEPS.check(asked[id].len() as u64)?;
            match OfArchive::find(plan, id).filter(|_| !needed[id].is_empty()) {
                Some(of_archive) => of_archives.push((id, of_archive)),
                None if needed[id].is_empty() || node.ends_stage() => {}
                None => {
                    for (place, &operand) in node.operands.iter().enumerate() {
                        let of_sample = baseline_for(node, place)
                            .map(|baseline| baseline.steps(&graph.clock_of(operand), graph.axis(operand)));
                        needed[operand] = needed[operand].union(of_sample.as_ref().unwrap_or(&asked[id]));
                    }
                }
            }
        }
        let mut merges = BTreeMap::new();
        for (id, of_archive) in of_archives {
            let scan = of_archive.summarized.scan;
            let periods = periods(graph, &graph.nodes[id], &needed[id]).map(|period| period.members);
            let covered = Covered::new(of_archive, periods, &asked[id], &needed[scan]);
            needed[scan] = needed[scan].union(&covered.single_steps());
            merges.insert(id, covered);
        }

        Ok(Self { needed, asked, merges })
    }
}

/// The steps of an operand in one step of a reduction.
pub(super) struct Period {
    /// Whether they are present or not. If they all count alike, each has the time 1.
    pub members: Vec<Members>,
    /// The time that none of them covers.
    pub uncovered: Time,
    /// Those from the first to the last that is present.
    pub rows: Range<Step>,
}

impl Period {
    pub fn time(&self) -> f64 {
        let time_of = |members: &Members| members.time as f64 * (members.steps.end - members.steps.start) as f64;
        self.members.iter().map(time_of).sum::<f64>() + self.uncovered as f64
    }
}

pub(super) fn periods<'a>(graph: &'a Graph, node: &'a Node, steps: &'a Steps) -> impl Iterator<Item = Period> + 'a {
    let operand = graph.axis(node.operands[0]);
    let cadence = node.ty.axis.iter().map(|axis| &axis.cadence);
    cadence.flat_map(move |cadence| {
        steps.iter().map(move |step| {
            interrupt::check();
            let (members, uncovered) = match node.op {
                Op::Reduce { weighing: Some(weighing), .. } => graph.weighed(cadence, step, operand, weighing),
                _ => (vec![Members { steps: graph.members(cadence, step, operand), time: 1, length: 1 }], 0),
            };
            let all =
                members.first().zip(members.last()).map_or(0..0, |(first, last)| first.steps.start..last.steps.end);
            Period { members, uncovered, rows: operand.present.hull_within(all) }
        })
    })
}

/// For each step of a node that repeats or matches its operand, the operand's step.
pub(super) fn matches<'a>(
    graph: &'a Graph,
    node: &'a Node,
    axis: &'a Axis,
    steps: &'a Steps,
) -> impl Iterator<Item = Option<Step>> {
    let (operand, clock) = (graph.axis(node.operands[0]), &graph.clock);
    let mut last: Option<(Step, Range<Time>)> = None;
    steps.iter().map(move |step| {
        if let Op::SameStamp = node.op {
            interrupt::check();
            let stamp = axis.cadence.stamp(clock, step);
            return operand.cadence.stamped_within(clock, stamp..stamp + 1).next();
        }
        let anchor = axis.anchor(clock, step);
        if !last.as_ref().is_some_and(|(_, span)| span.contains(&anchor)) {
            interrupt::check();
            last = operand.holding(clock, anchor);
        }
        last.as_ref().map(|&(step, _)| step)
    })
}

/// The baseline of which an operand of a node is the sample, if it is one.
fn baseline_for(node: &Node, place: usize) -> Option<Baseline> {
    match (&node.op, place) {
        (Op::Score(_, baselines), 1..) => Some(baselines[place - 1]),
        (&Op::Beyond(_, baseline), 1) | (&Op::Normal(_, baseline), _) => Some(baseline),
        _ => None,
    }
}

/// What a node needs of each of its other operands, to work out some of its own steps.
fn steps_of_operands(graph: &Graph, node: &Node, steps: &Steps) -> Steps {
    let Some(axis) = node.ty.axis.as_ref().filter(|_| !steps.is_empty()) else { return Steps::default() };
    match node.op {
        Op::Scan(_)
        | Op::Constant(_)
        | Op::Clock(_)
        | Op::DayIn { .. }
        | Op::Seconds
        | Op::Restarts(_)
        | Op::Place(_)
        | Op::Normal(..)
        | Op::Previous => Steps::default(),
        Op::Recur(ref periods, _) => {
            stretches(graph, axis, periods.as_ref(), steps).map(|stretch| stretch.steps).collect()
        }
        Op::Score(..)
        | Op::Beyond(..)
        | Op::Map(_)
        | Op::Pad
        | Op::Relabel
        | Op::Across(..)
        | Op::Zonal(_)
        | Op::FillGaps
        | Op::Transfer { .. } => steps.clone(),
        Op::Offset(by) => steps.shifted(-by),
        Op::Repeat | Op::SameStamp => Steps::of_each(matches(graph, node, axis, steps).flatten()),
        Op::Reduce { .. } => periods(graph, node, steps).map(|period| period.rows).collect(),
        Op::Rolling(_, width) => steps.widened(width as Step - 1, 0),
    }
}
