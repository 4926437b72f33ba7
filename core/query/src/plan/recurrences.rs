//! Values that go from one step to the next: `running_sum` and `carry`.
//!
//! The expression of a `carry` is bound like any other. The nodes that depend on `previous` then become instructions,
//! which run step by step, and all the rest is worked out in bulk beforehand.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mrcube_base::{Result, interrupt};
use mrcube_time::{Axis, Period, Steps};

use super::binder::Binder;
use super::graph::{Instruction, Node, NodeId, Op, Recurrence, Slot};
use crate::formula::{Operation, Term, TermId};
use crate::functions::UnitRule;
use crate::meaning::{Kind, Nature, Quantity};

/// Every step from the first to the last.
fn without_gaps(axis: &Axis) -> Axis {
    let present: Steps = axis.present.hull().into();
    Axis { warming_up: axis.warming_up.intersection(&present), present, ..axis.clone() }
}

impl Binder<'_> {
    pub fn add_running_sum(&mut self, period: Option<Period>, given: NodeId) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        self.check_settled(values, "its running sum")?;
        let axis = without_gaps(self.graph.axis(values));
        let periods = self.periods_of(&axis, period)?;
        let count = periods.usual_length().zip(axis.usual_length()).map_or(1, |(period, step)| period / step);
        let quantity =
            Quantity { kind: Kind::Instant, ..self.reduced_quantity(values, UnitRule::Summed, count as f64) };
        self.node(Op::Recur(Some(periods), Recurrence::Sum), vec![values], Some(axis.into()), quantity)
    }

    /// `bound` has the node of each earlier term that is not recurrent.
    pub fn add_carry(&mut self, period: Option<Period>, carry: &Term, bound: &[NodeId]) -> Result<NodeId> {
        let (terms, [start, expression]) = (self.terms, [carry.operands[0], carry.operands[1]]);
        if !terms[expression].is_recurrent {
            return Ok(bound[expression]);
        }
        let (mut body, mut free, mut waiting) = (BTreeSet::new(), vec![start], vec![expression]);
        while let Some(term) = waiting.pop() {
            if !terms[term].is_recurrent {
                free.push(term);
            } else if body.insert(term) {
                waiting.extend(&terms[term].operands);
            }
        }
        let (free_terms, mut free): (_, Vec<NodeId>) = (free.clone(), free.iter().map(|&term| bound[term]).collect());
        self.meet(&mut free, false)?;
        let met: BTreeMap<TermId, NodeId> = free_terms.into_iter().zip(free.iter().copied()).collect();
        let axis = self.axis_of_all(&free)?;
        let bind = |binder: &mut Self, previous: NodeId| {
            let mut nodes = met.clone();
            for &id in &body {
                interrupt::check();
                let term = &terms[id];
                binder.offset = term.offset;
                let operands = term.operands.iter().map(|term| nodes[term]).collect();
                let node = if let Operation::Previous = term.operation {
                    previous
                } else {
                    binder.add_term(term, operands)?
                };
                nodes.insert(id, node);
            }
            binder.offset = carry.offset;
            Ok(nodes[&expression])
        };

        // Unless the start has a unit, `previous` has that which the expression has after the start.
        let start = free[0];
        let after_start = bind(self, start).map(|node| self.quantity(node).clone());
        let given = self.quantity(start).clone();
        let mut quantity = match after_start {
            Ok(found) if given.measured_unit().is_none() && found.nature == Nature::Measured => found,
            found => Quantity { is_water: found.is_ok_and(|found| found.is_water), ..given },
        };
        quantity.input = quantity.input.or(free.iter().find_map(|&node| self.quantity(node).input));
        let quantity = Quantity { kind: Kind::Instant, rounding: None, step: None, ..quantity };
        let previous = self.node(Op::Previous, Vec::new(), Some(axis.clone()), quantity.clone())?;
        let next = bind(self, previous)?;
        let next = self.converted(next, &quantity, next)?;

        let mut operands = vec![self.on_axis(start, &axis)?];
        let instructions = self.instructions(previous, next, &mut operands)?;
        let periods = period.map(|period| self.periods_of(&axis, Some(period))).transpose()?;
        let quantity = if quantity.unit().is_some() && self.quantity(next).unit().is_none() {
            quantity.unsure()
        } else {
            quantity
        };
        self.node(Op::Recur(periods, Recurrence::Expression(instructions.into())), operands, Some(axis), quantity)
    }

    /// The steps on which some nodes would meet.
    fn axis_of_all(&mut self, nodes: &[NodeId]) -> Result<Arc<Axis>> {
        let axes = nodes.iter().filter_map(|&node| self.graph.nodes[node].ty.axis.clone());
        let mut axes: Vec<Arc<Axis>> = axes.filter(|axis| axis.cadence.spacing() < i64::MAX).collect();
        axes.extend(axes.is_empty().then(|| self.finest_input()));
        let mut common = self.common_axis(&axes)?;
        if common.is_timeless() {
            return Err(self.misuse("this needs steps in time, but the data is without times"));
        }
        for &node in nodes {
            if self.graph.nodes[node].ty.axis.is_some() {
                let placed = self.on_axis(node, &common)?;
                common.warming_up = common.warming_up.union(&self.graph.axis(placed).warming_up);
            }
        }
        Ok(without_gaps(&common).into())
    }

    /// Those that lead from `previous` to `next`. The other nodes that they take are added to the `operands`.
    fn instructions(&self, previous: NodeId, next: NodeId, operands: &mut Vec<NodeId>) -> Result<Vec<Instruction>> {
        let nodes = &self.graph.nodes;
        let mut is_used = vec![false; nodes.len()];
        is_used[next] = true;
        for id in (previous..=next).rev() {
            let is_reached = is_used[id];
            nodes[id].operands.iter().for_each(|&operand| is_used[operand] |= is_reached);
        }
        let (mut slots, mut instructions) = (BTreeMap::from([(previous, Slot::Previous)]), Vec::new());
        for id in (previous + 1..=next).filter(|&id| is_used[id]) {
            let Node { op, operands: taken, .. } = &nodes[id];
            let slot = match op {
                _ if !taken.iter().any(|operand| slots.contains_key(operand)) => continue,
                Op::Relabel => slots[&taken[0]],
                Op::Map(call) => {
                    let slot_of = |&node: &NodeId| {
                        slots.get(&node).copied().or(nodes[node].constant().map(Slot::Constant)).unwrap_or_else(|| {
                            operands.extend((!operands.contains(&node)).then_some(node));
                            Slot::Operand(operands.iter().position(|&operand| operand == node).unwrap_or_default())
                        })
                    };
                    instructions
                        .push(Instruction { call: call.clone(), arguments: taken.iter().map(slot_of).collect() });
                    Slot::Result(instructions.len() - 1)
                }
                _ => return Err(self.misuse("what previous meets must all have the same steps and places")),
            };
            slots.insert(id, slot);
        }
        Ok(instructions)
    }
}
