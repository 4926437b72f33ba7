//! Finds the stations whose result is mostly made by `fill_gaps`. They add to an estimate, but do not make it surer.

use std::ops::Range;

use mrcube_base::Result;
use mrcube_time::{Step, Steps};

use super::driver::values_of;
use super::rounds::Resources;
use crate::plan::{NodeId, Op, Plan};
use crate::source::Source;

/// The nodes whose gaps are filled for a result.
pub(crate) fn filled_nodes(plan: &Plan, result: NodeId) -> Vec<NodeId> {
    let nodes = plan.graph.beneath([result], |_| true).into_iter().map(|id| &plan.graph.nodes[id]);
    nodes.filter(|node| node.op == Op::FillGaps).map(|node| node.operands[0]).collect()
}

/// The steps of a node that one step of a plan stands for.
fn steps_behind(plan: &Plan, step: Step, node: NodeId) -> Range<Step> {
    let (graph, axis) = (&plan.graph, plan.graph.axis(node));
    if plan.axis.shown.is_some() || !graph.is_current(&graph.nodes[node]) {
        return axis.listed().hull();
    }
    if axis.cadence == plan.axis.cadence {
        return step..step + 1;
    }
    let members = graph.members(&plan.axis.cadence, step, axis);
    if !members.is_empty() {
        return members;
    }
    axis.holding(&graph.clock, plan.axis.anchor(&graph.clock, step)).map_or(members, |(own, _)| own..own + 1)
}

/// For each of the steps at some `places` of a plan, the stations at which one of some `nodes` lacks most of its values.
pub(crate) fn mostly_filled(
    plan: &Plan,
    places: Range<usize>,
    nodes: &[NodeId],
    sources: &[impl Source],
    resources: Resources,
) -> Result<Vec<Vec<usize>>> {
    let (steps, mut filled) = (plan.axis.present.at(places.clone()), vec![Vec::new(); places.len()]);
    for &node in nodes {
        let periods = Vec::from_iter(steps.iter().map(|step| steps_behind(plan, step, node)));
        let mut distinct = periods.clone();
        distinct.dedup();
        let wanted = Steps::from_iter(distinct.iter().cloned()).intersection(plan.graph.axis(node).listed());
        // For each period and station, the gaps less the readings.
        let (mut balances, mut in_turn) = (vec![Vec::<i64>::new(); distinct.len()], wanted.iter());
        values_of(plan, node, wanted.clone(), sources, resources, |values| {
            let Some(step) = in_turn.next() else { return };
            let balance = &mut balances[distinct.partition_point(|period| period.end <= step)];
            balance.resize(values.len(), 0);
            balance.iter_mut().zip(values).for_each(|(own, value)| *own += if value.is_nan() { 1 } else { -1 });
        })?;
        for (stations, period) in filled.iter_mut().zip(&periods) {
            let balance =
                &balances[distinct.partition_point(|other| (other.start, other.end) < (period.start, period.end))];
            stations.extend((0..balance.len()).filter(|&station| balance[station] > 0));
        }
    }
    Ok(filled)
}
