//! Periods such as `day` or `'apr to sep'`, and lengths of time such as `'-1 hour'`, as a formula spells them.
//!
//! The periods of one kind are numbered in order through all of time. They are laid out in local time.

use std::ops::Range;

use super::{Calendar, DAY, HOUR, MINUTE, SECOND, Step, Time};

/// 1 January 2000 was a Saturday.
const FIRST_MONDAY: Time = 2 * DAY;

/// Lengths by which periods are compared, and nothing is worked out.
const MEAN_MONTH: Time = 2_629_800 * SECOND;
pub const MEAN_YEAR: Time = 12 * MEAN_MONTH;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Period {
    /// Number 0 starts at `origin`, which is less than `length`.
    Fixed { length: Time, origin: Time },
    /// Such as dekads. The last of each month runs to its end.
    PartsOfMonth { days: i64 },
    /// They start anew each year, so the last may be short. Pentads keep their dates, and one takes the leap day.
    PartsOfYear { days: i64 },
    /// Number 0 starts with month `first` of the year 2000, where January is 0. That is less than `count`.
    Months { count: i64, first: i64 },
    /// A part of each year, from its first day to its last.
    Part { first: DayOfYear, last: DayOfYear },
}

/// Both count from 0. A day past the end of the month is its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DayOfYear {
    month: i64,
    day: i64,
}

/// A month's name, or at least its first three letters.
fn month_named(word: &str) -> Option<i64> {
    MONTHS.iter().position(|name| word.len() >= 3 && name.starts_with(word)).map(|month| month as i64)
}

/// "15 nov", or "nov" for the day `by_default` of that month.
fn day_named(words: &[&str], by_default: i64) -> Option<DayOfYear> {
    const LONGEST: [i64; 12] = [31, 30, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    match *words {
        [month] => Some(DayOfYear { month: month_named(month)?, day: by_default }),
        [day, month] => {
            let month = month_named(month)?;
            let day = day.parse::<i64>().ok().filter(|day| (1..=LONGEST[month as usize]).contains(day))?;
            Some(DayOfYear { month, day: day - 1 })
        }
        _ => None,
    }
}

impl DayOfYear {
    /// "1 jul", or "07-01".
    pub fn parse(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        let Some((month, day)) = lower.trim().split_once('-') else {
            return day_named(&lower.split_whitespace().collect::<Vec<_>>(), 0);
        };
        day_named(&[day, MONTHS.get(month.parse::<usize>().ok()?.checked_sub(1)?)?], 0)
    }

    /// The local midnight of the first such day, from the day of a local time on.
    pub fn next_from(self, calendar: Calendar, local: Time) -> Time {
        let days = Period::Part { first: self, last: self };
        days.span(calendar, days.number_at(calendar, local - local.rem_euclid(DAY) - 1) + 1).start
    }
}

fn part_of_year(first: &[&str], last: &[&str]) -> Option<Period> {
    Some(Period::Part { first: day_named(first, 0)?, last: day_named(last, 30)? })
}

fn time_of_day(text: &str) -> Option<Time> {
    let (hours, minutes) = text.split_once(':')?;
    let [hours, minutes] = [hours, minutes].map(|digits| digits.parse::<u8>().ok().map(Time::from));
    Some(hours.filter(|&hours| hours < 24)? * HOUR + minutes.filter(|&minutes| minutes < 60)? * MINUTE)
}

fn parts_in_year(calendar: Calendar, days: i64) -> i64 {
    (calendar.days_in_year().min(365.0) as i64 + days - 1) / days
}

impl Period {
    pub const DAY: Self = Self::Fixed { length: DAY, origin: 0 };

    /// The periods that need no quotes.
    pub const NAMED: [(&str, Self); 9] = [
        ("hour", Self::Fixed { length: HOUR, origin: 0 }),
        ("day", Self::DAY),
        ("week", Self::Fixed { length: 7 * DAY, origin: FIRST_MONDAY }),
        ("dekad", Self::PartsOfMonth { days: 10 }),
        ("month", Self::Months { count: 1, first: 0 }),
        ("season", Self::Months { count: 3, first: 2 }),
        ("quarter", Self::Months { count: 3, first: 0 }),
        ("year", Self::Months { count: 12, first: 0 }),
        ("decade", Self::Months { count: 120, first: 0 }),
    ];

    pub fn parse(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        let words: Vec<&str> = lower.split_whitespace().collect();
        if let Some(&(_, period)) = Self::NAMED.iter().find(|(name, _)| words == [*name]) {
            return Some(period);
        }
        if let Some(place) = words.iter().position(|&word| word == "to") {
            return part_of_year(&words[..place], &words[place + 1..]);
        }
        match (&words[..], Shift::parse(text)) {
            (["day", "from", time], _) => Some(Self::Fixed { length: DAY, origin: time_of_day(time)? }),
            ([count, "hours", "from", time], _) => match Self::parse(&format!("{count} hours"))? {
                Self::Fixed { length, .. } => Some(Self::Fixed { length, origin: time_of_day(time)? % length }),
                _ => None,
            }
            .filter(|period| period.length() > HOUR),
            (["week", "from", day], _) => {
                let after_monday = WEEKDAYS.iter().position(|name| day.len() >= 3 && name.starts_with(day))? as Time;
                Some(Self::Fixed { length: 7 * DAY, origin: (FIRST_MONDAY + after_monday * DAY) % (7 * DAY) })
            }
            (["year", "from", month], _) => Some(Self::Months { count: 12, first: month_named(month)? }),
            (_, Some(Shift::Fixed(length @ 1..))) if DAY % length == 0 => Some(Self::Fixed { length, origin: 0 }),
            (_, Some(Shift::Months(count @ 1..))) if 12 % count == 0 => Some(Self::Months { count, first: 0 }),
            (_, Some(Shift::Months(count @ 1..))) if count % 12 == 0 => {
                // They start with the years that are multiples of their length.
                Some(Self::Months { count, first: (-2000 * 12i64).rem_euclid(count) })
            }
            _ => part_of_year(&words, &words),
        }
    }

    /// About how long one is.
    pub fn length(self) -> Time {
        match self {
            Self::Fixed { length, .. } => length,
            Self::PartsOfMonth { days } | Self::PartsOfYear { days } => days * DAY,
            Self::Months { count, .. } => count * MEAN_MONTH,
            Self::Part { first, last } => {
                let months = last.month - first.month + if last < first { 12 } else { 0 };
                (months * MEAN_MONTH + ((last.day + 1) * DAY).min(MEAN_MONTH) - first.day * DAY).clamp(DAY, MEAN_YEAR)
            }
        }
    }

    /// About how far apart they start. A part of a year counts as finer than a whole one.
    pub fn spacing(self) -> Time {
        if matches!(self, Self::Part { .. }) { MEAN_YEAR - 1 } else { self.length() }
    }

    /// Whether there is one for each date, or one for each year, which it is numbered by.
    pub fn is_daily_or_yearly(self) -> bool {
        matches!(self, Self::Fixed { length: DAY, .. } | Self::Months { count: 12, .. } | Self::Part { .. })
    }

    /// The local times of one.
    pub fn span(self, calendar: Calendar, number: Step) -> Range<Time> {
        let within_month =
            |month: i64, days: i64| (calendar.month_start(month) + days * DAY).min(calendar.month_start(month + 1));
        let start = |number: Step| match self {
            Self::Fixed { length, origin } => origin + number * length,
            Self::PartsOfMonth { days } => {
                within_month(number.div_euclid(30 / days), days * number.rem_euclid(30 / days))
            }
            Self::PartsOfYear { days } => {
                let count = parts_in_year(calendar, days);
                let (january, elapsed) = (12 * number.div_euclid(count), days * number.rem_euclid(count));
                let is_leap_year = calendar.month_start(january + 12) - calendar.month_start(january) == 366 * DAY;
                calendar.month_start(january) + (elapsed + i64::from(days == 5 && is_leap_year && elapsed >= 60)) * DAY
            }
            Self::Months { count, first } => calendar.month_start(first + number * count),
            Self::Part { first, .. } => within_month(12 * number + first.month, first.day),
        };
        let end = match self {
            Self::Part { first, last } => {
                within_month(12 * (number + i64::from(last < first)) + last.month, last.day + 1)
            }
            _ => start(number + 1),
        };
        start(number)..end
    }

    /// The last one that has started by a local time.
    pub fn number_at(self, calendar: Calendar, local: Time) -> Step {
        match self {
            Self::Fixed { length, origin } => (local - origin).div_euclid(length),
            Self::PartsOfMonth { days } => {
                30 / days * calendar.month_of(local) + ((calendar.date_of(local).day - 1) / days).min(30 / days - 1)
            }
            Self::PartsOfYear { days } => {
                let (year, count) = (calendar.month_of(local).div_euclid(12), parts_in_year(calendar, days));
                let number = year * count + ((local - calendar.month_start(12 * year)) / (days * DAY)).min(count - 1);
                number - i64::from(self.span(calendar, number).start > local)
            }
            Self::Months { count, first } => (calendar.month_of(local) - first).div_euclid(count),
            Self::Part { .. } => {
                let year = calendar.month_of(local).div_euclid(12);
                year - i64::from(self.span(calendar, year).start > local)
            }
        }
    }
}

/// A length of time, forwards or backwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shift {
    Fixed(Time),
    Months(i64),
}

impl Shift {
    /// A whole number and a unit, up to a hundred years.
    pub fn parse(text: &str) -> Option<Self> {
        const MOST_MONTHS: i64 = 1200;
        let lower = text.trim().to_ascii_lowercase();
        let (number, unit) = lower.split_at(lower.find(|letter: char| letter.is_ascii_alphabetic())?);
        let number = i64::from(number.trim().parse::<i32>().ok()?);
        let fixed = |unit: Time| {
            number.checked_mul(unit).filter(|length| length.abs() <= MOST_MONTHS * MEAN_MONTH).map(Self::Fixed)
        };
        let months = |unit: i64| Some(number * unit).filter(|months| months.abs() <= MOST_MONTHS).map(Self::Months);
        match unit.strip_suffix('s').unwrap_or(unit) {
            "second" => fixed(SECOND),
            "minute" => fixed(MINUTE),
            "hour" => fixed(HOUR),
            "day" => fixed(DAY),
            "week" => fixed(7 * DAY),
            "month" => months(1),
            "year" => months(12),
            _ => None,
        }
    }
}

/// How often steps come that are about this far apart, as in "the data is daily".
pub(super) fn how_often(spacing: Time) -> String {
    let units = [(MEAN_YEAR, "year"), (MEAN_MONTH, "month"), (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute")];
    let spacing = if spacing == MEAN_YEAR - 1 { MEAN_YEAR } else { spacing };
    match units.into_iter().find(|(length, _)| spacing % length == 0) {
        Some((DAY, _)) if spacing == DAY => "daily".into(),
        Some((length, unit)) if spacing == length && length > MINUTE => format!("{unit}ly"),
        Some((length, unit)) => format!("in {}-{unit} steps", spacing / length),
        None => format!("in {}-second steps", spacing as f64 / SECOND as f64),
    }
}
