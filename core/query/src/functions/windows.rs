//! Sums, means and extremes over a moving window. The time for a step does not grow with the window.

use std::array::from_fn;

use mrcube_exact::Exact;

use super::function::{Function, Kernel, RollingKernel, UnitRule};
use super::sum::Pairs;
use crate::row::{LANES, NULL, Row, finite, greater, lesser};

const fn rolling(usage: &'static str, unit: UnitRule, kernel: RollingKernel) -> Function {
    let help = "the figure of this step and the n - 1 before it, across the ends of periods. It is empty if one of \
                them is missing";
    Function { usage, help, unit, kernel: Kernel::Rolling(kernel) }
}

pub(super) const FUNCTIONS: &[Function] = &[
    rolling("rolling_sum(n, x)", UnitRule::Summed, |steps, rows, out| sums(steps, rows, false, out)),
    rolling("rolling_avg(n, x)", UnitRule::Mean, |steps, rows, out| sums(steps, rows, true, out)),
    rolling("rolling_min(n, x)", UnitRule::Extreme(false), |steps, rows, out| extremes(steps, rows, lesser, out)),
    rolling("rolling_max(n, x)", UnitRule::Extreme(true), |steps, rows, out| extremes(steps, rows, greater, out)),
    Function {
        usage: "running_sum(period, x)",
        help: "the sum from the start of the period up to each step",
        unit: UnitRule::Summed,
        kernel: Kernel::RunningSum,
    },
    Function {
        usage: "carry(period, start, expression)",
        help: "the expression at each step, in which `previous` is its value at the step before, or `start` at the \
               first step of a period. With `all`, it runs from the start of the record",
        unit: UnitRule::Kept,
        kernel: Kernel::Carry,
    },
];

/// The sums are exact, so a value that leaves the window leaves no trace.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn sums(steps: usize, rows: &[Row], are_means: bool, out: &mut Vec<Row>) {
    let first = out.len();
    let mut pairs = Pairs::default();
    // How many more windows hold the last NULL.
    let mut spoilt = [0.0; LANES];
    for (place, row) in rows.iter().enumerate() {
        pairs.add(row, 1.0);
        spoilt = from_fn(|lane| if row[lane].is_nan() { steps as f64 } else { spoilt[lane] - 1.0 });
        if let Some(oldest) = (place + 1).checked_sub(steps) {
            let results = if are_means { pairs.means(&[steps as f64; LANES]) } else { pairs.sums() };
            out.push(from_fn(|lane| if spoilt[lane] > 0.0 { NULL } else { results[lane] }));
            pairs.add(&rows[oldest], -1.0);
        }
    }
    for lane in pairs.lost_lanes() {
        sums_of_lane(steps, rows, lane, if are_means { steps } else { 1 }, &mut out[first..]);
    }
}

#[cold]
fn sums_of_lane(steps: usize, rows: &[Row], lane: usize, divisor: usize, out: &mut [Row]) {
    let exact = |value: f64| if value.is_nan() { Exact::ZERO } else { value.into() };
    let mut sum = Exact::ZERO;
    let mut nulls = 0;
    for (place, row) in rows.iter().enumerate() {
        sum += &exact(row[lane]);
        nulls += usize::from(row[lane].is_nan());
        if let Some(oldest) = (place + 1).checked_sub(steps) {
            out[oldest][lane] = if nulls > 0 { NULL } else { finite(sum.ratio(&(divisor as u64).into())) };
            sum -= &exact(rows[oldest][lane]);
            nulls -= usize::from(rows[oldest][lane].is_nan());
        }
    }
}

/// Each pass joins two windows that may overlap, and so up to doubles their width.
#[multiversion::multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
fn extremes(steps: usize, rows: &[Row], choose: impl Fn(f64, f64) -> f64, out: &mut Vec<Row>) {
    let mut windows = rows.to_vec();
    let mut width = 1;
    while width < steps {
        let ahead = width.min(steps - width);
        for place in 0..windows.len() - ahead {
            let later = windows[place + ahead];
            windows[place] = from_fn(|lane| choose(windows[place][lane], later[lane]));
        }
        windows.truncate(windows.len() - ahead);
        width += ahead;
    }
    out.extend_from_slice(&windows);
}
