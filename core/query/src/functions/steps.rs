//! Functions that move values to other steps, or tell the date of a step.

use mrcube_time::{Clock, DAY, Date, DayOfYear, HOUR, Period, Time};

use super::function::{ClockKernel, Function, Kernel, UnitRule};
use crate::row::NULL;

const fn of_clock(usage: &'static str, kernel: ClockKernel) -> Function {
    let help = "those of the step's start, in the formula's time zone";
    Function { usage, help, unit: UnitRule::Count, kernel: Kernel::Clock(kernel) }
}

fn date(clock: &Clock, moment: Time) -> Date {
    clock.calendar.date_of(clock.local(moment))
}

const NEIGHBOURS: &str = "the value n steps earlier, or later; by default one. What these or a window leave empty at \
                          an end of the record does not count as missing";
const DAYS: &str = "each day's mean, minimum or maximum, from hours or from daily data. The last two refuse daily \
                    data of another kind, such as means. With a period such as `month`, steps up to that \
                    length pass as they are";

pub(super) const FUNCTIONS: &[Function] = &[
    Function { usage: "lag(x[, n])", help: NEIGHBOURS, unit: UnitRule::Kept, kernel: Kernel::Lag },
    Function { usage: "lead(x[, n])", help: NEIGHBOURS, unit: UnitRule::Kept, kernel: Kernel::Lead },
    Function { usage: "daily_mean(x[, period])", help: DAYS, unit: UnitRule::Mean, kernel: Kernel::Daily("avg") },
    Function {
        usage: "daily_min(x[, period])",
        help: DAYS,
        unit: UnitRule::Extreme(false),
        kernel: Kernel::Daily("min"),
    },
    Function {
        usage: "daily_max(x[, period])",
        help: DAYS,
        unit: UnitRule::Extreme(true),
        kernel: Kernel::Daily("max"),
    },
    Function {
        usage: "daily_noon(x)",
        help: "each day's value at the step nearest to noon by the sun. Daily data passes as it is",
        unit: UnitRule::Kept,
        kernel: Kernel::Noon,
    },
    Function {
        usage: "shift(x, '-1 hour')",
        help: "the same values at other times: here that of 01:00 moves to 00:00, and is then of the hour from 00:00",
        unit: UnitRule::Kept,
        kernel: Kernel::Shift,
    },
    Function {
        usage: "deaccumulate(period, x)",
        help: "the amount in each step, stamped at the step's start, from a running total that restarts each period \
               of UTC",
        unit: UnitRule::Kept,
        kernel: Kernel::Deaccumulate,
    },
    of_clock("year()", |clock, moment| date(clock, moment).year as f64),
    of_clock("month()", |clock, moment| date(clock, moment).month as f64),
    of_clock("day()", |clock, moment| date(clock, moment).day as f64),
    of_clock("day_of_year()", |clock, moment| {
        ((clock.local(moment) - clock.calendar.year_start(date(clock, moment).year)) / DAY + 1) as f64
    }),
    of_clock("hour()", |clock, moment| (clock.local(moment).rem_euclid(DAY) / HOUR) as f64),
    Function {
        usage: "day_in(period[, date])",
        help: "the number of the step's day in its period, from 1. With a date such as `'1 jul'`, or `'end'`, the number of that day",
        unit: UnitRule::Count,
        kernel: Kernel::DayIn,
    },
    Function {
        usage: "utc_hour()",
        help: "the time of day in UTC at the step's start, in hours with their fraction",
        unit: UnitRule::Count,
        kernel: Kernel::Clock(|_, moment| moment.rem_euclid(DAY) as f64 / HOUR as f64),
    },
    Function {
        usage: "step_days()",
        help: "the length of the step in days",
        unit: UnitRule::Count,
        kernel: Kernel::StepDays,
    },
];

/// The day that `day_in` counts up to.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Day {
    Own,
    First,
    Last,
    Date(DayOfYear),
}

impl Day {
    pub fn parse(text: &str) -> Option<Self> {
        match text {
            "start" => Some(Self::First),
            "end" => Some(Self::Last),
            _ => DayOfYear::parse(text).map(Self::Date),
        }
    }

    /// Its number from 1, in the period that holds a moment. Without a period, that is `all`.
    pub fn number(self, clock: &Clock, moment: Time, period: Option<Period>, all: [Time; 2]) -> f64 {
        let (calendar, local) = (clock.calendar, clock.local(moment));
        let span = match period {
            Some(period) => period.span(calendar, period.number_at(calendar, local)),
            None => clock.local(all[0])..clock.local(all[1]),
        };
        let day = match self {
            Self::Own => local,
            Self::First => span.start,
            Self::Last => span.end - 1,
            Self::Date(date) => date.next_from(calendar, span.start),
        };
        if period.is_some() && local >= span.end {
            NULL
        } else {
            (day.div_euclid(DAY) - span.start.div_euclid(DAY) + 1) as f64
        }
    }
}

/// What a trend is taken against.
pub(crate) static YEARS_ELAPSED: Function =
    of_clock("years since 2000", |clock, moment| moment as f64 / (clock.calendar.days_in_year() * DAY as f64));
