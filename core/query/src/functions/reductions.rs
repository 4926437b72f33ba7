//! The functions that give one value for each period.

use std::array::from_fn;

use mrcube_exact::Exact;

use super::aggregate::{Aggregate, Needs, Reduction, Stored};
use super::function::{Function, Kernel, MakeReduction, UnitRule};
use super::sorting::quantiles;
use super::sum::Sum;
use crate::row::{LANES, NULL, NULL_ROW, Row, count_known, finite, is_true, least, most, truth};

const fn reduce(usage: &'static str, help: &'static str, unit: UnitRule, make: MakeReduction) -> Function {
    Function { usage, help, unit, kernel: Kernel::Reduce(make) }
}

const PLAIN: &str = "the sum, the mean, the least or the greatest value";
const ENDS: &str = "the value at the first or the last step. Steps that are missing after the first, or before the last, \
                    make no difference";
const PEAKS: &str = "x at the step at which `by` is greatest, or least; at the first of several";
const DEVIATION: &str = "the standard deviation of a sample, or of a population";
const QUANTILE: &str = "the quantile for q from 0 to 1, with linear interpolation, as numpy's default";
const RUNS: &str = "the number of runs of n steps or more; the number of steps in those runs";

pub(super) const FUNCTIONS: &[Function] = &[
    reduce(
        "total(period, x)",
        "how much accrued in the period, whether x holds amounts, a rate or a running total",
        UnitRule::Total,
        |_| Ok(exact_sum(Stored::Sum)),
    ),
    reduce("sum(period, x)", PLAIN, UnitRule::Summed, |given| {
        // Counting takes a fraction of the time of an exact sum.
        Ok(if given.is_condition { count_within(1.0, f64::INFINITY) } else { exact_sum(Stored::Sum) })
    }),
    reduce("avg(period, x)", PLAIN, UnitRule::Mean, |_| Ok(exact_sum(Stored::Mean))),
    reduce("min(period, x)", PLAIN, UnitRule::Extreme(false), |_| {
        Ok(folded(f64::INFINITY, least).stored_as(Stored::Min))
    }),
    reduce("max(period, x)", PLAIN, UnitRule::Extreme(true), |_| {
        Ok(folded(f64::NEG_INFINITY, most).stored_as(Stored::Max))
    }),
    reduce("first(period, x)", ENDS, UnitRule::Kept, |_| Ok(Reduction::of(End::<true>::EMPTY))),
    reduce("last(period, x)", ENDS, UnitRule::Kept, |_| Ok(Reduction::of(End::<false>::EMPTY))),
    reduce("at_max(period, x, by)", PEAKS, UnitRule::Kept, |_| Ok(at_peak(1.0))),
    reduce("at_min(period, x, by)", PEAKS, UnitRule::Kept, |_| Ok(at_peak(-1.0))),
    reduce("count(period, x)", "how many steps have a value. It is never empty", UnitRule::Count, |given| {
        if given.is_condition {
            return Err("count also counts the steps at which a condition is false; use sum");
        }
        Ok(Reduction::of(Count([0.0; LANES])).stored_as(Stored::Count))
    }),
    reduce("stddev(period, x)", DEVIATION, UnitRule::Spread, |_| Ok(deviation(true))),
    reduce("stddev_pop(period, x)", DEVIATION, UnitRule::Spread, |_| Ok(deviation(false))),
    reduce("median(period, x)", QUANTILE, UnitRule::Kept, |_| Ok(linear_quantile(0.5))),
    reduce("quantile(period, x, q)", QUANTILE, UnitRule::Kept, |given| Ok(linear_quantile(given.numbers[0]))),
    reduce("trend(period, x)", "the least-squares slope, per year", UnitRule::Slope, |_| {
        Ok(Reduction::of(Trend(Moments::default())))
    }),
    reduce(
        "longest_run(period, condition)",
        "the most steps in a row for which the condition holds. A missing step ends a run, and so does the end of \
         the period",
        UnitRule::Count,
        |_| Ok(of_runs(most)),
    ),
    reduce("run_count(period, condition, n)", RUNS, UnitRule::Count, |given| {
        let least = given.numbers[0];
        Ok(of_runs(move |count, run| count + truth(run == least)))
    }),
    reduce("run_steps(period, condition, n)", RUNS, UnitRule::Count, |given| {
        let least = given.numbers[0];
        Ok(of_runs(move |steps, run| steps + if run == least { least } else { truth(run > least) }))
    }),
    Function {
        usage: "bins(period, x, edge[, ...])",
        help: "the number of steps in each bin. With `AS days`, `days_0` counts those below the first edge, `days_1` \
               those from the first edge to below the second, and so on",
        unit: UnitRule::Compared(&[]),
        kernel: Kernel::Bins(|given| Ok(count_within(given.numbers[0], given.numbers[1]))),
    },
];

/// A function of the figure so far and the next value.
trait Join: Fn(f64, f64) -> f64 + Clone + Send + Sync + 'static {}

impl<F: Fn(f64, f64) -> f64 + Clone + Send + Sync + 'static> Join for F {}

/// The reduction that joins each value in turn to the figure so far, which is `start` at first. The value may be NULL.
fn folded(start: f64, join: impl Join) -> Reduction {
    Reduction::of(Fold { start, figures: [start; LANES], counts: [0.0; LANES], join })
}

#[derive(Clone)]
struct Fold<F> {
    start: f64,
    figures: Row,
    counts: Row,
    join: F,
}

impl<F: Join> Aggregate for Fold<F> {
    #[inline(always)]
    fn add(&mut self, rows: &[Row], _: &[Row]) {
        let (mut figures, mut counts) = (self.figures, self.counts);
        for row in rows {
            for lane in 0..LANES {
                figures[lane] = (self.join)(figures[lane], row[lane]);
                counts[lane] += truth(!row[lane].is_nan());
            }
        }
        (self.figures, self.counts) = (figures, counts);
    }

    #[inline(always)]
    fn counts(&self) -> Option<Row> {
        Some(self.counts)
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        self.counts = [0.0; LANES];
        let figures = std::mem::replace(&mut self.figures, [self.start; LANES]);
        from_fn(|lane| finite(figures[lane]))
    }
}

/// Counts the values from `low` to below `high`.
fn count_within(low: f64, high: f64) -> Reduction {
    folded(0.0, move |count, value| count + truth((low <= value) & (value < high)))
}

/// The same as [`folded`] from 0, for the length of the run that ends at each step.
fn of_runs(join: impl Join) -> Reduction {
    Reduction::of(Runs { figures: [0.0; LANES], lengths: [0.0; LANES], join })
}

#[derive(Clone)]
struct Runs<F> {
    figures: Row,
    lengths: Row,
    join: F,
}

impl<F: Join> Aggregate for Runs<F> {
    #[inline(always)]
    fn add(&mut self, rows: &[Row], _: &[Row]) {
        let (mut figures, mut lengths) = (self.figures, self.lengths);
        for row in rows {
            for lane in 0..LANES {
                lengths[lane] = if is_true(row[lane]) { lengths[lane] + 1.0 } else { 0.0 };
                figures[lane] = (self.join)(figures[lane], lengths[lane]);
            }
        }
        (self.figures, self.lengths) = (figures, lengths);
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        self.lengths = [0.0; LANES];
        std::mem::take(&mut self.figures)
    }
}

/// The first value, or the last.
#[derive(Clone)]
struct End<const IS_FIRST: bool> {
    figures: Row,
    /// Whether a step is missing between that and its end of the period.
    has_gap: Row,
}

impl<const IS_FIRST: bool> End<IS_FIRST> {
    const EMPTY: Self = Self { figures: NULL_ROW, has_gap: [0.0; LANES] };
}

impl<const IS_FIRST: bool> Aggregate for End<IS_FIRST> {
    #[inline(always)]
    fn add(&mut self, rows: &[Row], judged: &[Row]) {
        let Self { mut figures, mut has_gap } = *self;
        for (row, judged) in rows.iter().zip(judged) {
            for lane in 0..LANES {
                let is_open = !IS_FIRST || figures[lane].is_nan();
                let is_taken = is_open & !row[lane].is_nan();
                let gap_so_far = if is_taken & !IS_FIRST { 0.0 } else { has_gap[lane] };
                has_gap[lane] = if is_open & judged[lane].is_nan() { 1.0 } else { gap_so_far };
                figures[lane] = if is_taken { row[lane] } else { figures[lane] };
            }
        }
        *self = Self { figures, has_gap };
    }

    #[inline(always)]
    fn settled(&self, [before, after]: [bool; 2]) -> Row {
        let is_absent = if IS_FIRST { before } else { after };
        from_fn(|lane| truth(!is_absent & (self.has_gap[lane] == 0.0) & !self.figures[lane].is_nan()))
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        std::mem::replace(self, Self::EMPTY).figures
    }
}

/// The value at which `sign` times the second operand is greatest.
fn at_peak(sign: f64) -> Reduction {
    Reduction::of(AtPeak { sign, figures: NULL_ROW, peaks: [f64::NEG_INFINITY; LANES] })
}

#[derive(Clone)]
struct AtPeak {
    sign: f64,
    figures: Row,
    peaks: Row,
}

impl Aggregate for AtPeak {
    const NEEDS: Needs = Needs::By;

    #[inline(always)]
    fn add(&mut self, rows: &[Row], by: &[Row]) {
        for (row, by) in rows.iter().zip(by) {
            for lane in 0..LANES {
                let is_higher = (self.sign * by[lane] > self.peaks[lane]) & !row[lane].is_nan();
                self.peaks[lane] = if is_higher { self.sign * by[lane] } else { self.peaks[lane] };
                self.figures[lane] = if is_higher { row[lane] } else { self.figures[lane] };
            }
        }
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        self.peaks = [f64::NEG_INFINITY; LANES];
        std::mem::replace(&mut self.figures, NULL_ROW)
    }
}

#[derive(Clone)]
struct Count(Row);

impl Aggregate for Count {
    const IS_NEVER_EMPTY: bool = true;

    #[inline(always)]
    fn add(&mut self, rows: &[Row], _: &[Row]) {
        count_known(&mut self.0, rows);
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        std::mem::take(&mut self.0)
    }

    #[inline(always)]
    fn set_counts(&mut self, counts: Row) {
        self.0 = counts;
    }
}

/// The sum or the mean, rounded once.
pub(super) fn exact_sum(figure: Stored) -> Reduction {
    Reduction::of(ExactSum { sum: Sum::default(), is_mean: figure == Stored::Mean }).stored_as(figure)
}

#[derive(Clone)]
struct ExactSum {
    sum: Sum,
    is_mean: bool,
}

impl Aggregate for ExactSum {
    #[inline(always)]
    fn add(&mut self, rows: &[Row], _: &[Row]) {
        self.sum.add(rows);
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        let figures = if self.is_mean { self.sum.means() } else { self.sum.sums() };
        self.sum = Sum::default();
        figures
    }

    #[inline(always)]
    fn counts(&self) -> Option<Row> {
        Some(self.sum.counts)
    }

    #[inline(always)]
    fn set_counts(&mut self, counts: Row) {
        self.sum.counts = counts.map(|count| count.max(1.0));
    }

    #[inline(always)]
    fn set_weights(&mut self, weights: Row) {
        self.sum.counts = weights;
    }

    fn exact_sums(&self) -> Option<[Exact; LANES]> {
        Some(from_fn(|lane| self.sum.exact(lane)))
    }
}

/// Welford's running means, and sums of products of the deviations from them.
#[derive(Clone, Copy, Default)]
struct Moments {
    counts: Row,
    x_means: Row,
    y_means: Row,
    x_squares: Row,
    products: Row,
}

impl Moments {
    /// Passes over the steps at which y is NULL.
    #[inline(always)]
    fn add(&mut self, xs: &[Row], ys: &[Row]) {
        for (xs, ys) in xs.iter().zip(ys) {
            for lane in 0..LANES {
                let is_null = ys[lane].is_nan();
                let x = if is_null { self.x_means[lane] } else { xs[lane] };
                let y = if is_null { self.y_means[lane] } else { ys[lane] };
                self.counts[lane] += truth(!is_null);
                let count = if is_null { 1.0 } else { self.counts[lane] };
                let x_deviation = x - self.x_means[lane];
                self.x_means[lane] += x_deviation / count;
                self.y_means[lane] += (y - self.y_means[lane]) / count;
                self.x_squares[lane] += x_deviation * (x - self.x_means[lane]);
                self.products[lane] += x_deviation * (y - self.y_means[lane]);
            }
        }
    }
}

pub(super) fn deviation(is_of_sample: bool) -> Reduction {
    Reduction::of(Deviation { moments: Moments::default(), is_of_sample })
}

#[derive(Clone)]
struct Deviation {
    moments: Moments,
    is_of_sample: bool,
}

impl Aggregate for Deviation {
    #[inline(always)]
    fn add(&mut self, rows: &[Row], _: &[Row]) {
        self.moments.add(rows, rows);
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        let Moments { counts, x_squares, .. } = std::mem::take(&mut self.moments);
        from_fn(|lane| {
            let freedom = counts[lane] - truth(self.is_of_sample);
            if freedom > 0.0 { finite((x_squares[lane] / freedom).sqrt()) } else { NULL }
        })
    }
}

#[derive(Clone)]
struct Trend(Moments);

impl Aggregate for Trend {
    const NEEDS: Needs = Needs::Years;

    #[inline(always)]
    fn add(&mut self, rows: &[Row], years: &[Row]) {
        self.0.add(years, rows);
    }

    #[inline(always)]
    fn finish(&mut self) -> Row {
        let Moments { x_squares, products, .. } = std::mem::take(&mut self.0);
        from_fn(|lane| finite(products[lane] / x_squares[lane]))
    }
}

/// SQL's `percentile_cont`, which is Hyndman and Fan's type 7.
fn linear_quantile(fraction: f64) -> Reduction {
    quantile(fraction, |fraction, count| fraction * (count - 1.0))
}

/// `rank_of` gives the quantile's rank from 0, from its fraction and the count of the values.
pub(super) fn quantile(fraction: f64, rank_of: fn(f64, f64) -> f64) -> Reduction {
    Reduction::of(Quantile { fraction, rank_of, figures: NULL_ROW })
}

#[derive(Clone)]
struct Quantile {
    fraction: f64,
    rank_of: fn(f64, f64) -> f64,
    figures: Row,
}

impl Aggregate for Quantile {
    const NEEDS: Needs = Needs::WholePeriods;

    fn add(&mut self, rows: &[Row], _: &[Row]) {
        self.figures = quantiles(rows, |count| (self.rank_of)(self.fraction, count));
    }

    fn finish(&mut self) -> Row {
        std::mem::replace(&mut self.figures, NULL_ROW)
    }
}
