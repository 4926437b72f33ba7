//! The operator whose every row depends on the one before it.

use std::array::from_fn;
use std::ops::Range;

use mrcube_base::interrupt;
use mrcube_time::{Axis, Cadence, Step, Steps};

use super::operator::{Operator, Queue, Turn};
use crate::functions::aggregate::Group;
use crate::functions::columns::Operand;
use crate::functions::two_sum;
use crate::plan::{Graph, Instruction, Recurrence, Slot};
use crate::row::{LANES, NULL, NULL_ROW, Row, finite, truth};

/// The steps that are gone through in one period.
pub(super) struct Stretch {
    pub steps: Range<Step>,
    /// How many the period has, and how many of those come before the record.
    all: Step,
    absent: Step,
}

/// Those that lead up to some `wanted` steps of an axis. Without `periods`, the record is the one period.
pub(super) fn stretches<'a>(
    graph: &'a Graph,
    axis: &'a Axis,
    periods: Option<&'a Axis>,
    wanted: &'a Steps,
) -> impl Iterator<Item = Stretch> + 'a {
    let record = axis.present.hull();
    let members_of = move |cadence: &'a Cadence| move |period| graph.members(cadence, period, axis);
    let of_periods =
        periods.into_iter().flat_map(move |periods| periods.present.iter().map(members_of(&periods.cadence)));
    of_periods.chain(periods.is_none().then_some(record.clone())).filter_map(move |members| {
        interrupt::check();
        let (start, needed) = (members.start.max(record.start), wanted.hull_within(members.clone()));
        let (all, absent) = (members.end - members.start, (record.start - members.start).max(0));
        (!needed.is_empty() && start < needed.end).then_some(Stretch { steps: start..needed.end, all, absent })
    })
}

pub(super) struct Recur {
    recurrence: Recurrence,
    /// The first row of each period, and how many more of its steps may be missing. Below 0, too many are already.
    starts: Vec<(usize, f64)>,
    /// So many rows at the start of the record may be NULL because of a lag or a window. They are then passed over.
    early: usize,
}

impl Recur {
    pub fn new(recurrence: Recurrence, stretches: impl Iterator<Item = Stretch>, early: usize, missing: f64) -> Self {
        let mut row = 0;
        let start = |Stretch { steps, all, absent }| {
            let first = row;
            row += (steps.end - steps.start) as usize;
            (first, (all - absent) as f64 - Group::new(0, all as f64, missing).needed)
        };
        Self { recurrence, starts: stretches.map(start).collect(), early }
    }
}

impl Operator for Recur {
    fn listed(&self) -> usize {
        self.starts.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        go_through(self, turn, out);
    }
}

#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn go_through(recur: &Recur, turn: &Turn, queue: &mut Queue) {
    let (Recur { recurrence, starts, early }, Queue { rows: out, carried, .. }) = (recur, queue);
    let operands: Vec<&[Row]> =
        (0..turn.operands.len()).map(|number| turn.operand(number, turn.rows.clone())).collect();
    let mut starts = starts[starts.partition_point(|&(row, _)| row < turn.rows.start)..].iter().peekable();
    let mut results =
        if let Recurrence::Expression(all) = recurrence { vec![Aligned(NULL_ROW); all.len()] } else { Vec::new() };
    for (place, row) in turn.rows.clone().enumerate() {
        let (first, allowed) = (&operands[0][place], starts.next_if(|&&(start, _)| start == row).map(|start| start.1));
        out.push(match recurrence {
            Recurrence::Sum => {
                allowed.inspect(|&allowed| *carried = vec![[0.0; LANES], [0.0; LANES], [allowed; LANES]]);
                add(carried, first, row < *early)
            }
            Recurrence::Expression(instructions) => {
                allowed.inspect(|&allowed| *carried = vec![if allowed < 0.0 { NULL_ROW } else { *first }]);
                let next = evaluate(instructions, &carried[0], &operands, place, &mut results);
                let unless_null = |lane: usize| if next[lane].is_nan() { carried[0][lane] } else { next[lane] };
                carried[0] = if row < *early { from_fn(unless_null) } else { next };
                next
            }
        });
    }
}

/// The state is the rounded sum, what rounding has left out, and how many more steps may be missing.
fn add(state: &mut [Row], values: &Row, is_early: bool) -> Row {
    from_fn(|lane| {
        let (sum, error) = two_sum(state[0][lane], if values[lane].is_nan() { 0.0 } else { values[lane] });
        state[0][lane] = sum;
        state[1][lane] += error;
        state[2][lane] -= truth(values[lane].is_nan() && !is_early);
        if state[2][lane] < 0.0 || (is_early && values[lane].is_nan()) { NULL } else { finite(sum + state[1][lane]) }
    })
}

/// A row that starts a line of the cache, so that a kernel can read at once what the one before it wrote.
#[derive(Clone)]
#[repr(align(64))]
struct Aligned(Row);

/// The value after `previous`, at one `place` among the rows of the operands. `results` has a row for each instruction.
#[inline(always)]
fn evaluate(
    instructions: &[Instruction],
    previous: &Row,
    operands: &[&[Row]],
    place: usize,
    results: &mut [Aligned],
) -> Row {
    for (number, Instruction { call, arguments }) in instructions.iter().enumerate() {
        let (earlier, own) = results.split_at_mut(number);
        let value = |slot: &Slot| match *slot {
            Slot::Constant(number) => Operand::All(number),
            Slot::Previous => Operand::Each(previous),
            Slot::Operand(number) => Operand::Each(&operands[number][place]),
            Slot::Result(number) => Operand::Each(&earlier[number].0),
        };
        let result = &mut own[0].0;
        *result = value(&arguments[0]).row(0);
        // This is the inner loop, so the usual calls must not allocate.
        match &arguments[1..] {
            [] => (call.kernel)(result, &[]),
            [only] => (call.kernel)(result, &[value(only)]),
            [a, b] => (call.kernel)(result, &[a, b].map(value)),
            [a, b, c, d] => (call.kernel)(result, &[a, b, c, d].map(value)),
            others => (call.kernel)(result, &others.iter().map(value).collect::<Vec<_>>()),
        }
    }
    results.last().map_or(*previous, |last| last.0)
}
