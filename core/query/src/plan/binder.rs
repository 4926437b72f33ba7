//! Adds nodes to a graph, and brings operands onto common steps. Nodes that are the same are joined.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use mrcube_base::{Error, Mistake, Result, Setting, Warning, interrupt, limits};
use mrcube_time::{ALL_TIME, Axis, Cadence, Calendar, Extent, Step, Steps, Time};

use super::absent::nodes_to_extend;
use super::graph::{Graph, Node, NodeId, Op};
use super::types::{Support, Type};
use crate::formula::{Formula, Term};
use crate::functions::columns::{MapKernel, Operand};
use crate::functions::{Call, Place};
use crate::grids::{Grids, PlacesOn};
use crate::input::Input;
use crate::meaning::{Quantity, Unit};

pub(super) const NO_UNIT: Setting = Setting { when: "to give it one", name: "units", value: "UNIT" };
pub(super) const WRONG_UNIT: Setting = Setting { when: "only if its unit is wrong", ..NO_UNIT };
pub(super) const DIFFERENCE: Setting =
    Setting { when: "only if it is a difference of temperatures", value: "delta_K", ..NO_UNIT };
pub(super) const NO_KIND: Setting = Setting { when: "to say which", name: "kind", value: "KIND" };
pub(super) const WRONG_KIND: Setting = Setting { when: "only if its kind is wrong", ..NO_KIND };

pub(super) struct Binder<'a> {
    pub formula: &'a Formula,
    /// Its terms, once they are unrolled.
    pub terms: &'a [Term],
    /// Its clock is that of the term that is being bound.
    pub graph: Graph,
    /// The nodes that have some operands.
    pub alike: HashMap<Vec<NodeId>, Vec<NodeId>>,
    pub inputs: &'a [Input],
    pub input_axes: &'a [Arc<Axis>],
    pub stored_steps: &'a [Steps],
    pub grids: &'a Grids,
    pub places_on: PlacesOn<'a>,
    pub missing: f64,
    /// Where the term that is being bound stands in the text.
    pub offset: usize,
    pub warnings: Vec<Warning>,
}

impl Binder<'_> {
    pub fn misuse(&self, cause: impl Into<String>) -> Error {
        self.formula.misuse(self.offset, cause)
    }

    /// The error for numbers that do not mean what the formula needs.
    pub fn refusal(&self, cause: impl Into<String>) -> Error {
        self.formula.mistake(Mistake::Meaning, self.offset, cause.into())
    }

    /// The same, if the `setting` of an input may be what is wrong.
    pub fn refusal_of(&self, quantity: &Quantity, cause: String, setting: Setting) -> Error {
        let error = self.refusal(cause);
        let Some(input) = quantity.input else { return error };
        let input = self.formula.inputs()[self.inputs[input].named].without_picks();
        Error::Undescribed { error: error.into(), input, setting }
    }

    /// What a message calls some numbers.
    pub fn name_of(&self, quantity: &Quantity) -> &str {
        quantity.input.map_or("the number", |input| &self.inputs[input].name)
    }

    pub fn quantity(&self, node: NodeId) -> &Quantity {
        &self.graph.nodes[node].ty.quantity
    }

    /// A node on the places of its operands, which have met.
    pub fn node(
        &mut self,
        op: Op,
        operands: Vec<NodeId>,
        axis: Option<Arc<Axis>>,
        quantity: Quantity,
    ) -> Result<NodeId> {
        let support = operands.iter().map(|&operand| self.graph.nodes[operand].ty.support).max().unwrap_or_default();
        self.node_on(support, op, operands, axis, quantity)
    }

    pub fn node_on(
        &mut self,
        support: Support,
        op: Op,
        operands: Vec<NodeId>,
        axis: Option<Arc<Axis>>,
        quantity: Quantity,
    ) -> Result<NodeId> {
        let calendar = axis.as_ref().filter(|axis| !axis.is_timeless()).map(|_| self.graph.clock.calendar);
        let (nodes, alike) = (&mut self.graph.nodes, self.alike.entry(operands.clone()).or_default());
        let is_same = |Node { op: its_op, ty, .. }: &Node| {
            *its_op == op
                && (ty.support, ty.calendar) == (support, calendar)
                && ty.axis == axis
                && ty.quantity == quantity
        };
        if let Some(&same) = alike.iter().find(|&&other| is_same(&nodes[other])) {
            return Ok(same);
        }
        let mut keys: BTreeSet<String> = match op {
            Op::Scan(input) => self.inputs[input].record.key.iter().map(|(name, _)| name.clone()).collect(),
            _ => operands.iter().flat_map(|&operand| nodes[operand].ty.keys.iter().cloned()).collect(),
        };
        if let Op::Across(_, key, _) = &op {
            keys.retain(|name| !key.names(name));
        }
        alike.push(nodes.len());
        nodes.push(Node { op, operands, ty: Type { axis, calendar, support, keys, quantity } });
        limits::PLAN_NODES.check(nodes.len() as u64)?;
        Ok(nodes.len() - 1)
    }

    /// A node that has the numbers of its operand, at other steps.
    pub fn moved(&mut self, op: Op, operand: NodeId, axis: Axis) -> Result<NodeId> {
        self.node(op, vec![operand], Some(axis.into()), self.quantity(operand).clone())
    }

    pub fn constant(&mut self, number: f64, quantity: Quantity) -> Result<NodeId> {
        self.node(Op::Constant(number.to_bits()), Vec::new(), None, quantity)
    }

    pub fn add_place(&mut self, place: Place) -> Result<NodeId> {
        let (axis, unit) =
            (Axis::new(Cadence::TIMELESS, (0..1).into()), (place == Place::Area).then(|| Unit::new("m2")));
        self.node_on(Support::AnyCells, Op::Place(place), Vec::new(), Some(axis.into()), Quantity::of_unit(unit))
    }

    pub fn number_in(&self, node: NodeId) -> Option<f64> {
        self.graph.nodes[node].constant()
    }

    /// The node, which must have steps in time. One that has none yet takes those of `beside`, or of the finest input.
    pub fn timed(&mut self, node: NodeId, beside: Option<NodeId>) -> Result<NodeId> {
        let axis_beside = beside.and_then(|beside| self.graph.nodes[beside].ty.axis.clone());
        let node = match self.graph.nodes[node].ty.axis {
            None => self.on_axis(node, &axis_beside.unwrap_or_else(|| self.finest_input()))?,
            Some(_) => node,
        };
        match &self.graph.axis(node).cadence {
            cadence @ Cadence::Always { .. } => {
                Err(self.misuse(format!("this needs steps in time, but the data is {}", cadence.in_words())))
            }
            _ => Ok(node),
        }
    }

    /// That of the first input that has times.
    pub fn usual_calendar(&self) -> Calendar {
        self.inputs.iter().find_map(Input::calendar).unwrap_or_default()
    }

    /// Among those in the present calendar. A node that has no steps yet is only ever settled in that of an input.
    pub fn finest_input(&self) -> Arc<Axis> {
        let is_foreign = |input: &Input| input.calendar().is_some_and(|calendar| calendar != self.graph.clock.calendar);
        let inputs = self.inputs.iter().zip(self.input_axes);
        inputs
            .min_by_key(|(input, axis)| (is_foreign(input), axis.cadence.spacing()))
            .expect("a formula has an input")
            .1
            .clone()
    }

    /// From the first stamp of any input to the last, in the present calendar.
    pub fn record(&self) -> Option<[Time; 2]> {
        let clock = &self.graph.clock;
        let ends_of = |(input, axis): (&Input, &Arc<Axis>)| {
            let own = clock.in_calendar(input.calendar()?);
            let is_current = own.calendar == clock.calendar;
            Some(
                axis.ends(&own)?
                    .map(|time| if is_current { time } else { own.convert(time, clock).unwrap_or_else(|later| later) }),
            )
        };
        let ends = self.inputs.iter().zip(self.input_axes).filter_map(ends_of).flatten();
        ends.clone().min().zip(ends.max()).map(Into::into)
    }

    /// The stamp of `all`.
    pub fn start(&self) -> Time {
        let asked = self.graph.during.start;
        if asked > ALL_TIME.start { asked } else { self.record().map_or(0, |[first, _]| first) }
    }

    /// The moments between which `day_in(all)` counts. The days of a forecast count from its run.
    fn days_of_all(&self) -> [Time; 2] {
        let start = self.inputs.iter().find_map(|input| input.run).unwrap_or(self.start());
        [start, self.record().map_or(start, |[_, last]| last + 1).min(self.graph.during.end)]
    }

    /// The node's values at the steps of `axis`, which are no coarser than its own.
    pub fn on_axis(&mut self, node: NodeId, axis: &Axis) -> Result<NodeId> {
        let plain = Axis { warming_up: Steps::default(), ..axis.clone() };
        let Some(coarse) = self.graph.nodes[node].ty.axis.clone() else { return self.settled(node, &plain.into()) };
        if coarse.cadence.has_steps_of(&axis.cadence) || coarse.cadence.is_numbered_like(&axis.cadence) {
            return Ok(node);
        }
        let clock = &self.graph.clock;
        let spans = coarse.warming_up.intersection(&coarse.present);
        let warming_up = spans.iter().map(|step| axis.anchored_within(clock, coarse.span(clock, step))).collect();
        let op = if are_matched_by_stamp(&coarse.cadence, &axis.cadence) { Op::SameStamp } else { Op::Repeat };
        let quantity = Quantity { step: self.graph.step_of(node), ..self.quantity(node).clone() };
        self.node(op, vec![node], Some(Axis { warming_up, ..plain }.into()), quantity)
    }

    /// A copy on `axis` of a node that has none, and of all such beneath it.
    fn settled(&mut self, top: NodeId, axis: &Arc<Axis>) -> Result<NodeId> {
        let mut is_reached = vec![false; top + 1];
        is_reached[top] = true;
        for (id, node) in self.graph.nodes[..=top].iter().enumerate().rev() {
            if is_reached[id] && node.ty.axis.is_none() {
                node.operands.iter().for_each(|&operand| is_reached[operand] = true);
            }
        }
        let mut copies: Vec<NodeId> = (0..=top).collect();
        for id in (0..=top).filter(|&id| is_reached[id]) {
            interrupt::check();
            let Node { op, operands, ty } = self.graph.nodes[id].clone();
            copies[id] = match op {
                _ if ty.axis.is_some() => self.on_axis(id, axis)?,
                Op::Constant(_) if id != top => id,
                Op::Clock(_) | Op::DayIn { .. } | Op::Seconds if axis.is_timeless() => {
                    return Err(self.misuse("this needs the time of a step, but no input has times"));
                }
                Op::DayIn { period, day, .. } => self.node(
                    Op::DayIn { period, day, all: self.days_of_all() },
                    operands,
                    Some(axis.clone()),
                    ty.quantity,
                )?,
                _ => {
                    let operands = operands.iter().map(|&operand| copies[operand]).collect();
                    self.node(op, operands, Some(axis.clone()), ty.quantity)?
                }
            };
        }
        Ok(copies[top])
    }

    /// A function of single values, whose operands are in the units that it needs.
    pub fn map(&mut self, call: Call<MapKernel>, mut operands: Vec<NodeId>, quantity: Quantity) -> Result<NodeId> {
        if let Some(numbers) = operands.iter().map(|&operand| self.number_in(operand)).collect::<Option<Vec<_>>>() {
            let mut result = [numbers[0]];
            (call.kernel)(&mut result, &numbers[1..].iter().copied().map(Operand::All).collect::<Vec<_>>());
            return self.constant(result[0], quantity);
        }
        let axes: Vec<Arc<Axis>> = operands.iter().filter_map(|&id| self.graph.nodes[id].ty.axis.clone()).collect();
        let waits_for_steps = |&id: &NodeId| self.graph.nodes[id].ty.axis.is_none() && self.number_in(id).is_none();
        if axes.iter().all(|axis| axis.is_timeless()) && operands.iter().any(waits_for_steps) {
            return self.node(Op::Map(call), operands, None, quantity);
        }
        let mut axis = self.common_axis(&axes)?;
        let otherwise = operands.last().and_then(|&last| self.number_in(last));
        if call.function.unit.fills_gaps(otherwise.is_some_and(f64::is_nan)) {
            axis.present = axis.present.hull().into();
            for operand in &mut operands {
                *operand = self.at_absent_steps_too(*operand)?;
            }
        } else {
            self.check_common_time(&operands)?;
        }
        let (mut placed, mut warming_up) = (Vec::new(), Steps::default());
        for operand in operands {
            let operand = if self.number_in(operand).is_some() { operand } else { self.on_axis(operand, &axis)? };
            if let Some(placed) = &self.graph.nodes[operand].ty.axis {
                warming_up = warming_up.union(&placed.warming_up);
            }
            placed.push(operand);
        }
        self.node(Op::Map(call), placed, Some(Axis { warming_up, ..axis }.into()), quantity)
    }

    /// The same values, and those that a `lag` or a `lead` within it gives at absent steps.
    fn at_absent_steps_too(&mut self, top: NodeId) -> Result<NodeId> {
        let mut copies = BTreeMap::new();
        for id in nodes_to_extend(&self.graph, top) {
            interrupt::check();
            let Node { op, operands, ty } = self.graph.nodes[id].clone();
            let operands = operands.iter().map(|operand| *copies.get(operand).unwrap_or(operand)).collect();
            let axis = ty.axis.map(|axis| Axis { present: axis.present.hull().into(), ..Axis::clone(&axis) }.into());
            copies.insert(id, self.node_on(ty.support, op, operands, axis, ty.quantity)?);
        }
        Ok(*copies.get(&top).unwrap_or(&top))
    }

    fn check_common_time(&self, operands: &[NodeId]) -> Result<()> {
        let clock = &self.graph.clock;
        let timed = operands.iter().filter_map(|&operand| {
            let Type { axis, quantity, .. } = &self.graph.nodes[operand].ty;
            let axis = axis.as_ref().filter(|axis| axis.shown.is_none())?;
            let (reach, [first, last]) = axis.reach(clock).zip(axis.ends(clock))?;
            Some((quantity.input?, reach.start.min(first)..reach.end.max(last + 1), [first, last]))
        });
        let earliest = timed.clone().min_by_key(|(_, reach, _)| reach.end);
        match earliest.zip(timed.max_by_key(|(_, reach, _)| reach.start)) {
            Some(((early, before, [_, last]), (late, after, [first, _])))
                if early != late && before.end <= after.start =>
            {
                let [early, late] = [early, late].map(|input| &self.inputs[input].name);
                let [last, first] = [last, first].map(|time| clock.calendar.text_of(clock.local(time)));
                Err(self.misuse(format!(
                    "{early} and {late} have no time in common: {early} ends at {last}, and {late} starts at {first}; \
                     to use one at all times, write max(all, x) or normal(month, x, first_year, last_year) for it"
                )))
            }
            _ => Ok(()),
        }
    }

    /// The finest cadence among some, with the steps that any of that cadence has.
    pub fn common_axis(&self, axes: &[Arc<Axis>]) -> Result<Axis> {
        let mut common = Axis::clone(&axes[0]);
        for other in axes[1..].iter().filter(|&other| *other != axes[0]) {
            let [ours, theirs] = [&common.cadence, &other.cadence];
            common = if ours.has_steps_of(theirs) || ours.is_numbered_like(theirs) {
                joined(&common, other)
            } else if are_matched_by_stamp(ours, theirs) {
                self.all_stamps([&common, other])
            } else if ours.has_dates_skipped_by(theirs) {
                Axis::clone(other)
            } else if theirs.has_dates_skipped_by(ours) {
                common
            } else if ours.spacing() == theirs.spacing() && !common.is_timeless() && !other.is_timeless() {
                let cause = format!("both sides are {}, but at different times; shift can move one", ours.in_words());
                return Err(self.misuse(cause));
            } else if theirs.spacing() < ours.spacing() || common.is_timeless() {
                self.shown_beside(other, &common)
            } else {
                self.shown_beside(&common, other)
            };
        }
        Ok(common)
    }

    /// A normal that meets a coarser record is listed where that has steps.
    fn shown_beside(&self, fine: &Axis, coarse: &Axis) -> Axis {
        let has_steps = coarse.shown.is_none() && !matches!(coarse.cadence, Cadence::Always { .. });
        match coarse.reach(&self.graph.clock).filter(|_| fine.shown.is_some() && has_steps) {
            Some(reach) => fine.with_steps(fine.anchored_within(&self.graph.clock, reach).into()),
            None => fine.clone(),
        }
    }

    fn all_stamps(&self, axes: [&Axis; 2]) -> Axis {
        let clock = &self.graph.clock;
        let stamps = axes.iter().flat_map(|axis| axis.listed().iter().map(|step| axis.cadence.stamp(clock, step)));
        let times = interrupt::distinct(stamps.collect());
        let present = (0..times.len() as Step).into();
        let usual_gap = axes[0].cadence.spacing().max(axes[1].cadence.spacing());
        Axis::new(Cadence::Listed { times: times.into(), usual_gap }, present)
    }
}

/// The steps of two axes that number them alike. They get the spans of the one that has any.
fn joined(ours: &Axis, theirs: &Axis) -> Axis {
    let (present, shown) = match (&ours.shown, &theirs.shown) {
        (Some(_), None) => (theirs.present.clone(), None),
        (None, Some(_)) => (ours.present.clone(), None),
        _ => (ours.present.union(&theirs.present), ours.shown.as_ref().map(|shown| shown.union(theirs.listed()))),
    };
    let cadence = ours.cadence.with_stamps_shared_by(&theirs.cadence);
    let is_theirs = (theirs.has_spans() && !ours.has_spans()) || ours.spans.is_none();
    let with_spans = if is_theirs { theirs } else { ours };
    // Spans that lie around stamps are lost with those.
    let are_stamps_kept = with_spans.cadence == cadence || matches!(cadence, Cadence::Even { .. });
    let spans = with_spans.spans.clone().filter(|spans| are_stamps_kept || spans.extent == Extent::Steps);
    Axis { spans, shown, ..Axis::new(cadence, present) }
}

/// A list is matched by stamp with what is neither finer nor coarser.
fn are_matched_by_stamp(ours: &Cadence, other: &Cadence) -> bool {
    let has_list = [ours, other].iter().any(|cadence| matches!(cadence, Cadence::Listed { .. }));
    has_list && ours.spacing() == other.spacing()
}
