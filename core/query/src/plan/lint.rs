//! What the writer of a formula should hear of its range of time. It is found before any value is read.

use mrcube_base::{Warning, interrupt};
use mrcube_time::Cadence;

use super::graph::{Graph, Node, Op};
use super::planned::Plan;

pub(crate) fn lint(plan: &Plan) -> Vec<Warning> {
    interrupt::check();
    let graph = &*plan.graph;
    let of_range = outside_the_record(plan)
        .into_iter()
        .chain(graph.nodes.iter().filter(|node| graph.is_current(node)).find_map(|node| wider_than_asked(graph, node)));
    plan.warnings.iter().cloned().chain(single_times(plan)).chain(of_range).collect()
}

/// The inputs that have one time, beside others that have many.
fn single_times(plan: &Plan) -> impl Iterator<Item = Warning> {
    let (nodes, has_record) = (&plan.graph.nodes, plan.input_axes.iter().any(|axis| axis.present.len() > 1));
    let is_of_all =
        |node: &Node| node.ty.axis.as_ref().is_some_and(|axis| matches!(axis.cadence, Cadence::Always { .. }));
    nodes.iter().enumerate().filter(move |_| has_record).filter_map(move |(id, node)| {
        let (Op::Scan(input), Cadence::Listed { times, .. }) = (&node.op, &node.ty.axis.as_ref()?.cadence) else {
            return None;
        };
        let is_used_at_its_time = !nodes.iter().filter(|user| user.operands.contains(&id)).all(is_of_all);
        (times.len() == 1 && is_used_at_its_time).then(|| Warning::OneTime(plan.inputs[*input].name.clone()))
    })
}

fn outside_the_record(plan: &Plan) -> Option<Warning> {
    let Graph { clock, during, .. } = &*plan.graph;
    let current =
        plan.inputs.iter().zip(&*plan.input_axes).filter(|(input, _)| input.calendar() == Some(clock.calendar));
    let ends = current.filter_map(|(_, axis)| axis.ends(clock)).flatten();
    let (first, last) = ends.clone().min().zip(ends.max())?;
    let is_outside = !during.is_empty() && (during.end <= first || last < during.start);
    is_outside.then(|| Warning::OutsideRecord([first, last].map(|time| clock.calendar.text_of(clock.local(time)))))
}

/// Thirty years overlap 31 winters, and `all` takes each of those whole.
fn wider_than_asked(graph: &Graph, node: &Node) -> Option<Warning> {
    let Graph { clock, during, .. } = graph;
    let (Op::Reduce { .. }, all @ Cadence::Always { .. }) = (&node.op, &node.ty.axis.as_ref()?.cadence) else {
        return None;
    };
    let operand = graph.axis(node.operands[0]);
    let members = graph.members(all, 0, operand);
    if members.is_empty() || !operand.cadence.has_periods() {
        return None;
    }
    let ends = [operand.cadence.span(clock, members.start).start, operand.cadence.span(clock, members.end - 1).end];
    (ends[0] < during.start || during.end < ends[1]).then(|| Warning::WiderThanAsked {
        periods: members.end - members.start,
        ends: ends.map(|time| clock.calendar.text_of(clock.local(time))),
    })
}
