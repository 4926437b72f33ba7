//! A lag has the steps of its operand. Where a formula fills absent steps, it must be worked out at those too.

use std::collections::BTreeSet;

use super::graph::{Graph, Node, NodeId, Op};

/// Whether its value at a step follows from those of its operands near that step, or from the step alone.
fn goes_step_by_step(node: &Node) -> bool {
    use Op::*;
    matches!(
        node.op,
        Map(_) | Relabel | Offset(_) | Rolling(..) | Repeat | Clock(_) | DayIn { .. } | Seconds | Constant(_)
    )
}

/// The nodes from `top` down that need the absent steps too. There are none unless a lag or a lead among them lacks some.
pub(super) fn nodes_to_extend(graph: &Graph, top: NodeId) -> BTreeSet<NodeId> {
    let mut within = graph.beneath([top], goes_step_by_step);
    within.retain(|&id| goes_step_by_step(&graph.nodes[id]));
    let is_lag_with_gaps =
        |&id: &NodeId| matches!(graph.nodes[id].op, Op::Offset(_)) && graph.axis(id).present.ranges().nth(1).is_some();
    if within.iter().any(is_lag_with_gaps) { within } else { BTreeSet::new() }
}
