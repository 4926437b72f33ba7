//! The nodes of a plan.
//!
//! The operands of a node all count their steps as it does, or as its operation says. Where the formula mixes two
//! cadences, a node of its own brings one onto the other.

use std::collections::BTreeSet;
use std::ops::{Bound, Range};
use std::sync::Arc;

use mrcube_base::interrupt;
use mrcube_engine::derive::Resampling;
use mrcube_engine::zonal::Statistic;
use mrcube_storage::series::During;
use mrcube_time::{ALL_TIME, Axis, Cadence, Calendar, Clock, Members, Period, Step, Steps, Time};

use super::types::Type;
use crate::functions::aggregate::Reduction;
use crate::functions::columns::MapKernel;
use crate::functions::normals::Baseline;
use crate::functions::scoring::Scoring;
use crate::functions::steps::Day;
use crate::functions::{Call, ClockKernel, Place, RollingKernel, Side};
use crate::meaning::StepLength;
use crate::syntax::Identifier;

/// A place in [`Graph::nodes`].
pub(crate) type NodeId = usize;

#[derive(Clone)]
pub(crate) struct Node {
    pub op: Op,
    /// Each comes before this node.
    pub operands: Vec<NodeId>,
    pub ty: Type,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Op {
    /// Reads the input of this number.
    Scan(usize),
    /// The bits of a float, so that NULL is equal to itself.
    Constant(u64),
    Clock(Call<ClockKernel>),
    /// See [`Day::number`].
    DayIn {
        period: Option<Period>,
        day: Day,
        all: [Time; 2],
    },
    /// The length of each step.
    Seconds,
    /// True at these steps, after each of which a total restarts.
    Restarts(Steps),
    Map(Call<MapKernel>),
    /// The operand's value at the step whose number is this much less.
    Offset(Step),
    /// The same steps, and NULL at some more.
    Pad,
    /// The same numbers, in a unit of another name.
    Relabel,
    /// Its value at the step that holds at each stamp.
    Repeat,
    /// Its value at the step that has the same stamp.
    SameStamp,
    /// The operands are the values, what is judged for missing steps, and perhaps the elapsed years or a second operand.
    Reduce {
        call: Call<Reduction>,
        /// `None` if its steps are all alike, and fill each period exactly.
        weighing: Option<Weighing>,
        /// Whether the zones add up its sums before those are rounded.
        keeps_exact: bool,
        /// Set by the optimizer.
        summaries: Option<Summarized>,
    },
    Rolling(Call<RollingKernel>, usize),
    Normal(Call<Reduction>, Baseline),
    /// The operands are the values, and then the sample for each baseline.
    Score(Call<Scoring>, Vec<Baseline>),
    /// The same, with one baseline.
    Beyond(Call<Side>, Baseline),
    /// A value that goes from step to step, within each of some periods or else through the whole record.
    Recur(Option<Axis>, Recurrence),
    /// Stands for that value while its expression is bound. No result needs it.
    Previous,
    Place(Place),
    /// The operands are the values of each of so many members, then what is judged for each, and perhaps then the second
    /// operand of each.
    Across(Call<Reduction>, Identifier, usize),
    /// This and the next end a *stage*: their operand is worked out apart, on its own places and in its own calendar.
    /// This gives a figure of each of the query's zones, or the value at each of its points.
    Zonal(Statistic),
    /// The same values on another grid, or in another calendar. If it `fills`, a cell that never has a value takes
    /// that of a neighbour.
    Transfer {
        method: Resampling,
        fills: bool,
    },
    /// The same values, with an estimate for each station that is silent. It ends a stage too, which has all the stations.
    FillGaps,
}

#[derive(Clone, PartialEq)]
pub(crate) enum Recurrence {
    /// Of its one operand.
    Sum,
    /// The first operand is the start. The last instruction gives the value.
    Expression(Arc<[Instruction]>),
}

#[derive(PartialEq)]
pub(crate) struct Instruction {
    pub call: Call<MapKernel>,
    pub arguments: Vec<Slot>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Slot {
    Constant(f64),
    Previous,
    Operand(usize),
    /// That of an earlier instruction.
    Result(usize),
}

/// The archive whose summaries can stand in for the operand of a reduction.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Summarized {
    pub input: usize,
    pub scan: NodeId,
    /// How much greater the operand's steps are than the input's.
    pub shift: Step,
}

/// What a step counts for in the figure of a period. What is missing is always judged by time.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Weighing {
    /// Once, in the period that holds its middle.
    Once,
    /// In each period, by the share of its span that lies there.
    Shares,
    /// By its time in the period, in so many of a `unit`. Unless it `shares` that, all is in one period.
    Lengths { unit: Time, shares: bool },
}

impl Weighing {
    pub fn shares(self) -> bool {
        matches!(self, Self::Shares | Self::Lengths { shares: true, .. })
    }

    /// What each of some steps is multiplied by.
    pub fn factor(self, members: &Members) -> f64 {
        match self {
            Self::Once => 1.0,
            Self::Shares => members.time as f64 / members.length as f64,
            Self::Lengths { unit, .. } => members.time as f64 / unit as f64,
        }
    }
}

impl Node {
    pub fn ends_stage(&self) -> bool {
        matches!(self.op, Op::Zonal(_)) || self.is_transfer()
    }

    /// Whether it takes the cells of another stage, which runs beside its own.
    pub fn is_transfer(&self) -> bool {
        matches!(self.op, Op::Transfer { .. } | Op::FillGaps)
    }

    /// Its number, if it is the same for all cells and has no steps.
    pub fn constant(&self) -> Option<f64> {
        match self.op {
            Op::Constant(bits) if self.ty.axis.is_none() => Some(f64::from_bits(bits)),
            _ => None,
        }
    }
}

/// The range with the same local dates in the clock's calendar. An open end is that of [`ALL_TIME`].
pub(crate) fn range_of(during: Option<During>, clock: &Clock) -> Range<Time> {
    let Some((from, to)) = during else { return 0..0 };
    let standard = clock.in_calendar(Calendar::Standard);
    let converted = |time: Time, later: Time| match time {
        _ if time <= ALL_TIME.start => ALL_TIME.start,
        _ if time >= ALL_TIME.end => ALL_TIME.end,
        _ => standard.convert(time, clock).map_or_else(|next_month| next_month, |time| time + later),
    };
    let start = match from {
        Bound::Included(time) => converted(time, 0),
        Bound::Excluded(time) => converted(time, 1),
        Bound::Unbounded => ALL_TIME.start,
    };
    let end = match to {
        Bound::Included(time) => converted(time, 1),
        Bound::Excluded(time) => converted(time, 0),
        Bound::Unbounded => ALL_TIME.end,
    };
    start..end
}

/// Its clock is that of one stage. Nodes in another calendar need a graph that has [entered](Self::enter) that.
#[derive(Clone)]
pub(crate) struct Graph {
    pub clock: Clock,
    pub nodes: Vec<Node>,
    /// The range of `all`.
    pub during: Range<Time>,
    /// The same as it was asked, in the standard calendar.
    asked: Option<During>,
}

impl Graph {
    pub fn new(clock: Clock, asked: Option<During>) -> Self {
        Self { during: range_of(asked, &clock), clock, nodes: Vec::new(), asked }
    }

    pub fn enter(&mut self, calendar: Calendar) {
        if calendar != self.clock.calendar {
            self.clock = self.clock.in_calendar(calendar);
            self.during = range_of(self.asked, &self.clock);
        }
    }

    /// The same, with the clock of a node.
    pub fn for_node(self: &Arc<Self>, node: NodeId) -> Arc<Self> {
        let mut graph = self.clone();
        if let Some(calendar) = self.nodes[node].ty.calendar.filter(|&calendar| calendar != self.clock.calendar) {
            Arc::make_mut(&mut graph).enter(calendar);
        }
        graph
    }

    pub fn clock_of(&self, node: NodeId) -> Clock {
        self.clock.in_calendar(self.nodes[node].ty.calendar.unwrap_or(self.clock.calendar))
    }

    /// Whether a node's steps count in the calendar of its clock.
    pub fn is_current(&self, node: &Node) -> bool {
        node.ty.calendar.is_none_or(|calendar| calendar == self.clock.calendar)
    }

    /// Some nodes and those that go into them. It goes beneath only those that it may `open`.
    pub fn beneath(&self, tops: impl IntoIterator<Item = NodeId>, open: impl Fn(&Node) -> bool) -> BTreeSet<NodeId> {
        let (mut found, mut waiting) = (BTreeSet::new(), Vec::from_iter(tops));
        while let Some(id) = waiting.pop() {
            if found.insert(id) && open(&self.nodes[id]) {
                interrupt::check();
                waiting.extend(&self.nodes[id].operands);
            }
        }
        found
    }

    pub fn axis(&self, node: NodeId) -> &Arc<Axis> {
        self.nodes[node].ty.axis.as_ref().expect("a node that is worked out has steps")
    }

    /// The step that each value of a node is of, if that is known.
    pub fn step_of(&self, node: NodeId) -> Option<StepLength> {
        let Type { axis, quantity, .. } = &self.nodes[node].ty;
        let own =
            |axis: &Arc<Axis>| Some(StepLength { usual: axis.usual_length()?, is_even: axis.even_length().is_some() });
        quantity.step.or_else(|| own(axis.as_ref()?))
    }

    /// The steps of an operand that belong to one step of a reduction, whether it has them or not.
    pub fn members(&self, reduced: &Cadence, step: Step, operand: &Axis) -> Range<Step> {
        match reduced {
            Cadence::Always { .. } => operand.members_of_all(&self.clock, &self.during),
            _ => operand.members(&self.clock, reduced, step),
        }
    }

    /// The same with their times, and the time of the period that no step covers.
    pub fn weighed(&self, reduced: &Cadence, step: Step, operand: &Axis, weighing: Weighing) -> (Vec<Members>, Time) {
        let (clock, members) = (&self.clock, self.members(reduced, step, operand));
        let is_of_all = matches!(reduced, Cadence::Always { .. });
        let period = match is_of_all {
            true if members.is_empty() => 0..0,
            true => operand.span(clock, members.start).start..operand.span(clock, members.end - 1).end,
            false => reduced.span(clock, step),
        };
        let weighed = if weighing.shares() && !is_of_all {
            operand.shares_of(clock, &period)
        } else {
            operand.weighed(clock, members, &ALL_TIME)
        };
        (weighed, operand.uncovered(clock, &period))
    }

    /// Whether some steps of an operand would count for more than others in some periods, or leave time uncovered.
    pub fn is_uneven(&self, operand: &Axis, periods: &Axis, weighing: Weighing) -> bool {
        if operand.has_gaps() {
            return true;
        }
        if operand.even_length().is_none() {
            return operand.spans.is_some() || matches!(weighing, Weighing::Lengths { .. });
        }
        let is_border = |moment: Time| operand.span_starts_at(&self.clock, moment);
        let is_straddled = |step: Step| {
            interrupt::check();
            let span = periods.cadence.span(&self.clock, step);
            !is_border(span.start) || !is_border(span.end)
        };
        weighing.shares()
            && !matches!(periods.cadence, Cadence::Always { .. })
            && periods.present.iter().any(is_straddled)
    }
}
