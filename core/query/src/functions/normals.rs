//! Normals: for each point of the year, a figure of all the steps of some years that lie at that point.

use mrcube_base::{Result, interrupt, limits};
use mrcube_time::{Axis, Cadence, Clock, DAY, Date, MEAN_YEAR, Step, Steps};

use super::aggregate::{Emptied, Reduction, Stored};
use super::function::{Call, Function, Kernel, Side, UnitRule};
use super::reductions::{deviation, exact_sum, quantile};
use crate::row::{LANES, Row, count_known, truth};

const CLIMATOLOGY: &str = "the climatology: for each step, the mean or the sample deviation of x in those years, in the \
                           same `month`, on the same calendar `day`, or over `all` steps. A window of 5 pools two steps \
                           on each side, within those years. 29 February takes the figure of the 28th. A year that is NULL is that end of the \
                           record";

pub(super) const FUNCTIONS: &[Function] = &[
    Function {
        usage: "normal(cycle, x, first_year, last_year[, window])",
        help: CLIMATOLOGY,
        unit: UnitRule::Mean,
        kernel: Kernel::Normal(|_| Ok(exact_sum(Stored::Mean))),
    },
    Function {
        usage: "normal_stddev(cycle, x, first_year, last_year[, window])",
        help: CLIMATOLOGY,
        unit: UnitRule::Spread,
        kernel: Kernel::Normal(|_| Ok(deviation(true))),
    },
    Function {
        usage: "normal_quantile(cycle, x, q, first_year, last_year[, window])",
        help: "the same for a quantile, of Hyndman and Fan's type 8, as in xclim and climdex",
        unit: UnitRule::Kept,
        kernel: Kernel::Normal(|given| Ok(quantile(given.numbers[0], unbiased_rank))),
    },
    Function {
        usage: "above_normal(cycle, x, q, first_year, last_year[, window])",
        help: BEYOND,
        unit: UnitRule::Count,
        kernel: Kernel::Beyond(Side::Above),
    },
    Function {
        usage: "below_normal(cycle, x, q, first_year, last_year[, window])",
        help: BEYOND,
        unit: UnitRule::Count,
        kernel: Kernel::Beyond(Side::Below),
    },
];

const BEYOND: &str = "whether x is above or below that quantile. Within those years, each other year in turn takes the \
                      place of the step's own, and it gives the share of those baselines, as ETCCDI's bootstrap does";

/// The rank from 0 of a quantile of Hyndman and Fan's type 8.
pub(crate) fn unbiased_rank(fraction: f64, count: f64) -> f64 {
    (count + 1.0 / 3.0) * fraction - 2.0 / 3.0
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cycle {
    Month,
    Day,
    All,
}

/// Which steps a normal is made of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Baseline {
    pub cycle: Cycle,
    /// The first and the last. Until it is [checked](Self::checked), either may be that of [`WHOLE_RECORD`].
    pub years: [i64; 2],
    /// How many steps on each side are pooled with each.
    pub reach: usize,
    /// How many of the years must have a value.
    pub least_years: usize,
}

pub(crate) const WHOLE_RECORD: [i64; 2] = [i64::MIN, i64::MAX];

/// The share of a normal's years that may be missing, by the guidelines of the WMO (No. 1203).
const MISSING_YEARS: f64 = 0.2;

pub(crate) fn mean_of_years() -> Call<Reduction> {
    Call::new(&FUNCTIONS[0], exact_sum(Stored::Mean))
}

/// Each month has room for 31 days.
const POINTS: usize = 12 * 31;

/// The rows of the baseline that count for one point of the cycle, and where those of each year end among them.
#[derive(Clone, Default)]
pub(crate) struct Pool {
    pub rows: Vec<u32>,
    pub ends_of_years: Vec<usize>,
}

impl Pool {
    /// Replaces `pooled` by its rows of a baseline, and tells for each cell whether fewer than `least_years` have a value.
    pub fn gather(
        &self,
        baseline: &[Row],
        least_years: usize,
        pooled: &mut Vec<Row>,
        emptied: &mut Emptied,
    ) -> [bool; LANES] {
        pooled.clear();
        pooled.extend(self.rows.iter().map(|&row| baseline[row as usize]));
        let (mut years, mut start) = ([0.0; LANES], 0);
        for &end in &self.ends_of_years {
            let mut known = [0.0; LANES];
            count_known(&mut known, &pooled[std::mem::replace(&mut start, end)..end]);
            years = std::array::from_fn(|lane| years[lane] + truth(known[lane] > 0.0));
        }
        let is_short = years.map(|years| years < least_years as f64);
        emptied.add(std::array::from_fn(|lane| is_short[lane] && years[lane] > 0.0), 0);
        is_short
    }
}

pub(crate) fn date(clock: &Clock, axis: &Axis, step: Step) -> Date {
    clock.calendar.date_of(clock.local(axis.start(clock, step)))
}

impl Baseline {
    /// With the number of years that it needs, unless an axis has too few. `missing` may allow fewer than usual.
    pub fn checked(self, clock: &Clock, axis: &Axis, missing: f64) -> std::result::Result<Self, String> {
        if self.cycle == Cycle::Day && axis.cadence.spacing() > DAY {
            return Err(format!("the data is {}, so it has no normal for each day", axis.cadence.in_words()));
        }
        let year_of = |time| clock.calendar.date_of(clock.local(time)).year;
        let record = axis.reach(clock).map_or([0; 2], |reach| [reach.start, reach.end - 1].map(year_of));
        let are_open = [0, 1].map(|end| self.years[end] == WHOLE_RECORD[end]);
        let [from, to] = [0, 1].map(|end| if are_open[end] { record[end] } else { self.years[end] });
        // The year at an end of the record may have only some of its steps.
        let years = (to - from + 1 - i64::from(are_open[0]) - i64::from(are_open[1]))
            / (axis.cadence.spacing() / MEAN_YEAR).max(1);
        let least_years = ((years as f64 * (1.0 - missing.max(MISSING_YEARS)) - 1e-9).ceil() as usize).max(1);
        let year_start = |year| clock.moment(clock.calendar.year_start(year));
        let has_steps = |&year: &i64| {
            !axis
                .present
                .hull_within(axis.cadence.stamped_within(clock, year_start(year)..year_start(year + 1)))
                .is_empty()
        };
        let found = (from..=to).inspect(|_| interrupt::check()).filter(has_steps).count();
        match axis.ends(clock).map(|ends| ends.map(year_of)) {
            Some([first, last]) if found < least_years => Err(format!(
                "the baseline is of {from} to {to}, and needs {least_years} of those years, but the record, which runs from \
                 {first} to {last}, has {found}; choose other years, or set missing to the share of them that may be absent"
            )),
            _ => Ok(Self { years: [from, to], least_years, ..self }),
        }
    }

    /// Its steps on an axis, from the first to the last that is present.
    pub fn steps(self, clock: &Clock, axis: &Axis) -> Steps {
        let [start, end] = [self.years[0], self.years[1] + 1].map(|year| clock.moment(clock.calendar.year_start(year)));
        let steps = if matches!(axis.cadence, Cadence::Local { .. }) {
            axis.cadence.stamped_within(clock, start..end)
        } else {
            axis.anchored_within(clock, start..end)
        };
        axis.present.hull_within(steps).into()
    }

    fn is_leap_day(self, clock: &Clock, date: Date) -> bool {
        self.cycle == Cycle::Day && clock.calendar.has_leap_years() && (date.month, date.day) == (2, 29)
    }

    pub fn point_of(self, clock: &Clock, axis: &Axis, step: Step) -> u16 {
        let date = date(clock, axis, step);
        (match self.cycle {
            Cycle::All => 0,
            Cycle::Month => date.month - 1,
            Cycle::Day => 31 * (date.month - 1) + date.day - 1 - i64::from(self.is_leap_day(clock, date)),
        }) as u16
    }

    /// Only the `wanted` points get a pool. A window ends where the baseline's `steps` do.
    pub fn pools(self, clock: &Clock, axis: &Axis, steps: &Steps, wanted: &[u16]) -> Result<Vec<Pool>> {
        let mut is_wanted = [false; POINTS];
        wanted.iter().for_each(|&point| is_wanted[usize::from(point)] = true);
        let counts = |&(_, step): &(u32, Step)| !self.is_leap_day(clock, date(clock, axis, step));
        let members: Vec<(u32, Step)> = (0..).zip(steps.iter()).filter(counts).collect();
        let mut pools = vec![Pool::default(); POINTS];
        // For each point, the first member that its pool has not reached.
        let mut reached = [0; POINTS];
        let (mut last_years, mut listed) = ([None; POINTS], 0);
        for (place, &(_, step)) in members.iter().enumerate() {
            interrupt::check();
            let point = usize::from(self.point_of(clock, axis, step));
            if is_wanted[point] {
                let window =
                    place.saturating_sub(self.reach).max(reached[point])..members.len().min(place + self.reach + 1);
                reached[point] = window.end;
                listed += window.len() as u64;
                limits::PLANNED_STEPS.check(listed)?;
                let (Pool { rows, ends_of_years }, year) = (&mut pools[point], date(clock, axis, step).year);
                rows.extend(members[window].iter().map(|&(row, _)| row));
                if last_years[point].replace(year) == Some(year) {
                    ends_of_years.pop();
                }
                ends_of_years.push(rows.len());
            }
        }
        pools.truncate(pools.iter().zip(is_wanted).rposition(|(_, is_wanted)| is_wanted).map_or(0, |last| last + 1));
        Ok(pools)
    }
}
