//! Counts the figures that the rule for missing steps has made NULL, and finds out why for the first.

use mrcube_base::{Among, Warning};
use mrcube_time::{Cadence, Step, Time};

use super::program::Program;
use super::strip::Strip;
use crate::formula::Formula;
use crate::plan::{Graph, NodeId, Op, Plan, Support};

#[derive(Clone, Copy, Default)]
pub(crate) struct Emptied {
    /// In the last reductions, and in those before them.
    counts: [u64; 2],
    first: Option<Figure>,
}

/// In their order, the last reductions come first, and then early steps.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Figure {
    is_inner: bool,
    stamp: Time,
    key: usize,
    node: NodeId,
    step: Step,
}

impl Emptied {
    pub const WORDS: usize = 7;

    /// Once a strip has been through a program. So many `cells` are left from its first on.
    pub fn of_strip(plan: &Plan, program: &Program, strip: &Strip, cells: usize) -> Self {
        let (graph, mut all) = (&plan.graph, Self::default());
        let found =
            program.judges.iter().filter_map(|&(node, task)| Some((node, strip.queues[task].emptied().among(cells)?)));
        let mut are_inner = None;
        for (node, (count, first_row)) in found {
            let operands = || program.judges.iter().flat_map(|&(judge, _)| graph.nodes[judge].operands.iter().copied());
            let is_inner = are_inner.get_or_insert_with(|| graph.beneath(operands(), |_| true)).contains(&node);
            let step = program.steps_of_nodes[node].at(first_row..first_row + 1).hull().start;
            let stamp = graph.axis(node).cadence.stamp(&graph.clock, step);
            let counts = if is_inner { [0, count] } else { [count, 0] };
            all.add(Self { counts, first: Some(Figure { is_inner, stamp, key: 0, node, step }) });
        }
        all
    }

    pub fn of_key(self, key: usize) -> Self {
        Self { first: self.first.map(|first| Figure { key, ..first }), ..self }
    }

    pub fn add(&mut self, other: Self) {
        self.counts = [0, 1].map(|place| self.counts[place].saturating_add(other.counts[place]));
        self.first = self.first.into_iter().chain(other.first).min();
    }

    /// For the answer of a part.
    pub fn to_words(self) -> [u64; Self::WORDS] {
        let Figure { is_inner, stamp, key, node, step } =
            self.first.unwrap_or(Figure { is_inner: false, stamp: 0, key: 0, node: 0, step: 0 });
        [self.counts[0], self.counts[1], is_inner.into(), stamp as u64, key as u64, node as u64, step as u64]
    }

    pub fn from_words([last, earlier, is_inner, stamp, key, node, step]: [u64; Self::WORDS]) -> Self {
        let first = Figure {
            is_inner: is_inner != 0,
            stamp: stamp as Time,
            key: key as usize,
            node: node as NodeId,
            step: step as Step,
        };
        Self { counts: [last, earlier], first: (last | earlier != 0).then_some(first) }
    }

    /// What the user should hear. There is a plan for each key.
    pub fn warning(self, plans: &[Plan], formula: &Formula) -> Option<Warning> {
        let Figure { is_inner, key, node, step, .. } = self.first?;
        let plan = plans.get(key)?;
        let (emptied, graph) = (plan.graph.nodes.get(node)?, &plan.graph.for_node(node));
        let clock = &graph.clock;
        let axis = emptied
            .ty
            .axis
            .as_ref()
            .filter(|axis| !axis.present.hull_within(step..step.saturating_add(1)).is_empty())?;
        let text = |time: Time| clock.calendar.text_of(clock.local(time)).replace("T00:00:00", "");
        let (result, _) = formula.result_names().zip(plan.results.iter()).find(|&(_, &result)| {
            graph.beneath([result], |_| true).contains(&node) || graph.nodes[result].operands == emptied.operands
        })?;
        let result = if formula.result_names().len() == 1 && result == "value" { "the result" } else { result };
        let (period, cause) = match &emptied.op {
            Op::Reduce { call, .. } => {
                let is_of_all = matches!(axis.cadence, Cadence::Always { .. });
                let period = if is_of_all {
                    "the whole range".into()
                } else {
                    format!("the {} from {}", call.words, text(axis.cadence.stamp(clock, step)))
                };
                let cause = first_absent(graph, node, step)
                    .map(|(input, time)| format!("{} lacks the step {}", plan.inputs[input].name, text(time)));
                (period, cause.unwrap_or("values are missing in a part of it".into()))
            }
            Op::Across(_, key, _) => {
                (text(axis.cadence.stamp(clock, step)), format!("some values of {key} have none there"))
            }
            _ => ("some cells".into(), "too few years of its baseline have values there".into()),
        };
        let are_stations = matches!(emptied.ty.support, Support::Cells(grid) if plan.grids.get(grid).is_some_and(|on| on.stations.is_some()));
        let count = self.counts[usize::from(is_inner)];
        let among = match are_stations {
            false if matches!(emptied.op, Op::Across(..)) => Among::Members,
            false => Among::Cells,
            true if graph.beneath([node], |_| true).into_iter().any(|id| graph.nodes[id].op == Op::FillGaps) => {
                Among::FilledStations
            }
            true => Among::Stations { allows_gaps: plan.missing > 0.0 },
        };
        Some(Warning::Emptied { result: result.into(), is_inner, period, cause, count, among })
    }
}

/// The earliest step that an input lacks in one period of a reduction, with the number of that input.
fn first_absent(graph: &Graph, node: NodeId, period: Step) -> Option<(usize, Time)> {
    let (clock, periods) = (&graph.clock, &graph.axis(node).cadence);
    let beneath = graph.beneath([node], |_| true).into_iter().map(|id| &graph.nodes[id]);
    let absent = beneath.filter(|node| graph.is_current(node)).filter_map(|scan| {
        let (&Op::Scan(input), Some(axis)) = (&scan.op, &scan.ty.axis) else { return None };
        let members = Some(axis).filter(|axis| !axis.is_timeless()).map(|axis| graph.members(periods, period, axis))?;
        let first = axis.present.within(members.clone()).ranges().next().filter(|first| first.start == members.start);
        let step = first.map_or(members.start, |first| first.end);
        members.contains(&step).then(|| (axis.cadence.stamp(clock, step), input))
    });
    absent.min().map(|(time, input)| (input, time))
}
