//! The stages that end in a zonal step, and the tables that hold their figures.
//!
//! Zones are few, so these stages run one after another before the rest of their plan. So the members of an ensemble
//! take no more memory than one.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use mrcube_base::{Result, limits};
use mrcube_time::{Rows, Step, Steps};

use super::needs::Needs;
use crate::places::Places;
use crate::plan::{NodeId, Op, Plan, Support};

/// Each stage, with the zonal nodes that take its figures. Those that read the same record share a stage.
pub(crate) fn zonal_stages(plan: &Plan) -> Result<Vec<(Plan, Vec<NodeId>)>> {
    let (graph, mut wanted) = (&plan.graph, BTreeMap::<NodeId, Steps>::new());
    let mut waiting = Vec::from_iter((plan.support == Support::Places).then(|| plan.clone()));
    while let Some(stage) = waiting.pop() {
        for (id, steps) in Needs::of(&stage)?.needed.into_iter().enumerate().filter(|(_, steps)| !steps.is_empty()) {
            match graph.nodes[id].op {
                Op::Zonal(_) => {
                    _ = wanted.insert(id, wanted.get(&id).map_or(steps.clone(), |earlier| earlier.union(&steps)))
                }
                Op::Transfer { .. } | Op::FillGaps => waiting.push(plan.stage(&graph.nodes[id].operands, steps)),
                _ => {}
            }
        }
    }

    let operand = |id: NodeId| graph.nodes[id].operands[0];
    let mut groups: Vec<(Vec<NodeId>, BTreeSet<NodeId>, Steps)> = Vec::new();
    for (id, steps) in wanted {
        let mut records = graph.beneath([id], |_| true);
        records.retain(|&node| matches!(graph.nodes[node].op, Op::Scan(_)) && !graph.axis(node).is_timeless());
        let is_alike = |other: NodeId| {
            let [ours, theirs] = [id, other].map(|node| &graph.nodes[operand(node)].ty);
            (ours.support, ours.calendar) == (theirs.support, theirs.calendar)
                && graph.axis(id).cadence == graph.axis(other).cadence
        };
        match groups
            .iter_mut()
            .find(|(takers, read, _)| is_alike(takers[0]) && (*read == records || !read.is_disjoint(&records)))
        {
            Some((takers, read, all)) => {
                takers.push(id);
                read.extend(records);
                *all = all.union(&steps);
            }
            None => groups.push((vec![id], records, steps)),
        }
    }
    let stage = |(takers, _, steps): (Vec<NodeId>, _, Steps)| {
        let results: BTreeSet<NodeId> = takers.iter().map(|&id| operand(id)).collect();
        (plan.stage(&Vec::from_iter(results), steps), takers)
    };
    Ok(groups.into_iter().map(stage).collect())
}

/// For each zonal node: its steps, and for each of those the figure of each place.
#[derive(Default)]
pub(crate) struct Tables {
    places: usize,
    each: HashMap<NodeId, (Rows, Vec<f64>)>,
}

impl Tables {
    pub fn for_stages(stages: &[(Plan, Vec<NodeId>)], places: usize) -> Result<Self> {
        limits::KEYED_FIGURES
            .check(stages.iter().map(|(plan, takers)| (plan.steps() * takers.len() * places) as u64).sum())?;
        let tables = stages
            .iter()
            .flat_map(|(plan, takers)| takers.iter().map(|&id| (id, (plan.axis.present.numbered(), Vec::new()))));
        Ok(Self { places, each: tables.collect() })
    }

    /// Takes the figures of the next steps of a stage.
    pub fn extend(&mut self, stage: &Plan, places: &Places, takers: &[NodeId], figures: &[f64]) {
        let [count, width] = places.shape();
        for (id, node) in takers.iter().map(|&id| (id, &stage.graph.nodes[id])) {
            let result = stage.results.iter().position(|&result| result == node.operands[0]).unwrap_or_default();
            // A point has one figure, whatever is asked.
            let column =
                places.statistics().iter().position(|&statistic| node.op == Op::Zonal(statistic)).unwrap_or_default();
            let of_result = figures.chunks((count * width).max(1)).skip(result).step_by(stage.results.len());
            let table = &mut self.each.get_mut(&id).expect("each taker has a table").1;
            table.extend(of_result.flat_map(|of_step| of_step.iter().skip(column).step_by(width)));
        }
    }

    /// The figure of each place at one step.
    pub fn at(&self, node: NodeId, step: Step) -> &[f64] {
        let (rows, figures) = &self.each[&node];
        &figures[rows.count_before(step) * self.places..][..self.places]
    }
}
