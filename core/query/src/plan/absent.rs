//! A lag has the steps of its operand. Where a formula fills absent steps, it must be worked out at those too.

use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt};
use mrcube_time::Axis;

use super::binder::Binder;
use super::graph::{Node, NodeId, Op};

/// Whether its value at a step follows from those of its operands near that step, or from the step alone.
fn goes_step_by_step(node: &Node) -> bool {
    use Op::*;
    matches!(
        node.op,
        Map(_) | Relabel | Offset(_) | Rolling(..) | Repeat | Clock(_) | DayIn { .. } | Seconds | Constant(_)
    )
}

impl Binder<'_> {
    /// The same values, and those that a `lag` or a `lead` within it gives at absent steps.
    pub fn at_absent_steps_too(&mut self, top: NodeId) -> Result<NodeId> {
        let has_gaps = |node: &Node| node.ty.axis.as_ref().is_some_and(|axis| axis.present.ranges().nth(1).is_some());
        let mut within = self.graph.beneath([top], goes_step_by_step);
        within.retain(|&id| goes_step_by_step(&self.graph.nodes[id]));
        let is_lag = |&id: &NodeId| matches!(self.graph.nodes[id].op, Op::Offset(_)) && has_gaps(&self.graph.nodes[id]);
        if !within.iter().any(is_lag) {
            return Ok(top);
        }
        let mut copies = BTreeMap::new();
        for id in within {
            interrupt::check();
            let Node { op, operands, ty } = self.graph.nodes[id].clone();
            let operands = operands.iter().map(|operand| *copies.get(operand).unwrap_or(operand)).collect();
            let axis = ty.axis.map(|axis| Axis { present: axis.present.hull().into(), ..Axis::clone(&axis) }.into());
            copies.insert(id, self.node_on(ty.support, op, operands, axis, ty.quantity)?);
        }
        Ok(copies[&top])
    }
}
