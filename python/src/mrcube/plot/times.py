"""Times in words and on an axis. They are local, and in the results' own calendar, so 30 February has its place."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np

MONTHS = "January February March April May June July August September October November December".split()
STAMP = re.compile(r"(-?\d+)-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d):(\d\d)(?:\.(\d{6}))?)?")

# In place of the time zone, if each place has its own.
LOCAL = "local time"

# A `cftime.datetime`.
Date = Any

# Lengths in days. Those of a month and a year are the least in any calendar.
SECOND, MINUTE, HOUR, DAY, MONTH, YEAR = 1 / 86400, 1 / 1440, 1 / 24, 1.0, 28.0, 360.0

# A step is absent if two times are further apart than this many steps.
GAP = 1.5

# The distances between ticks, as a unit and how many of it.
TICKS = [
    *((unit, count) for unit in (SECOND, MINUTE) for count in (1, 5, 15, 30)),
    *((HOUR, count) for count in (1, 3, 6, 12)),
    *((DAY, count) for count in (1, 2, 5, 10, 15)),
    *((MONTH, count) for count in (1, 2, 3, 6)),
    *((YEAR, count * 10**power) for power in range(6) for count in (1, 2, 5)),
]


def date_of(time: datetime | str, calendar: str) -> Date:
    if isinstance(time, datetime):
        parts = [*time.timetuple()[:6], time.microsecond]
    else:
        parts = [int(part or 0) for part in STAMP.findall(time)[0]]
    return cftime.datetime(*parts, calendar=calendar.replace("standard", "proleptic_gregorian"), has_year_zero=True)


def day_number(date: Date) -> float:
    return float(date.toordinal() + date.hour * HOUR + date.minute * MINUTE + date.second * SECOND) + (
        int(date.microsecond) * SECOND / 1e6
    )


def roundness(date: Date) -> float:
    """The longest unit that starts at a date."""
    parts = {SECOND: date.second, MINUTE: date.minute, HOUR: date.hour, DAY: date.day - 1, MONTH: date.month - 1}
    return next((unit for unit, part in parts.items() if part), YEAR)


def clock_text(date: Date) -> str:
    return f"{date.hour:02}:{date.minute:02}" + (f":{date.second:02}" if date.second else "")


def year_text(date: Date, unit: float) -> str:
    """A climatology has the year 0, which is no year."""
    return str(date.year) if date.year or unit == YEAR else ""


def date_text(date: Date, unit: float) -> str:
    words = [unit < MONTH and str(date.day), unit < YEAR and MONTHS[date.month - 1], year_text(date, unit)]
    return " ".join(word for word in words if word) + (f", {clock_text(date)}" if unit < DAY else "")


def range_text(first: Date, last: Date, unit: float) -> str:
    """With both ends. What they share is said once."""
    start, end = date_text(first, unit), date_text(last, unit)
    if start == end:
        return start
    if unit < DAY:
        return f"{start} to {clock_text(last) if first.toordinal() == last.toordinal() else end}"
    if first.year == last.year:
        start = str(first.day) if first.month == last.month else start.removesuffix(f" {first.year}")
    return f"{start} to {end}"


def period_text(start: Date, end: Date) -> str:
    """Up to the end, and without it."""
    unit = min(roundness(start), roundness(end))
    return range_text(start, end - timedelta(days=1) if unit >= DAY else end, unit)


class Timeline:
    """The distinct times of some results, in order. `periods` are the first and the last, if the steps have spans."""

    def __init__(self, dates: Sequence[Date], periods: Sequence[Sequence[Date]] | None, timezone: str) -> None:
        self.dates, self.timezone = dates, timezone
        self.positions = np.array([day_number(date) for date in dates])
        gaps = np.diff(self.positions)
        # The usual distance between steps, in days.
        self.step = float(np.quantile(gaps[gaps > 0], 0.5, method="lower")) if gaps.any() else 0.0
        # The rows may be only some of those that were worked out.
        fits = periods and all(periods[end][0] <= dates[end] <= periods[end][1] for end in (0, -1))
        # A later run may go on beyond the periods, which are those of the first.
        fits = fits and periods and not (dates[0] == periods[0][0] and dates[-1] == periods[-1][1])
        self.periods = periods if fits else None
        is_regular = len(dates) > 1 and gaps.min() >= MONTH
        self.unit = (YEAR if gaps.min() >= YEAR else MONTH) if is_regular else min(DAY, *map(roundness, dates))
        if len(dates) == 1 and not self.periods:
            self.unit = min(self.unit, HOUR)
        if self.step >= DAY and (self.periods or not is_regular):
            self.unit = max(self.unit, DAY)
        if self.unit >= DAY:
            # A step stands at the tick that names it, wherever its stamp is.
            if self.periods and dates[0] == self.periods[0][1]:
                self.dates = [date - timedelta(seconds=1) for date in dates]
            self.positions = np.array([day_number(self.floor(date, self.unit)) for date in self.dates])

    @staticmethod
    def floor(date: Date, unit: float) -> Date:
        month, day = 1 if unit >= YEAR else date.month, 1 if unit >= MONTH else date.day
        return date.replace(month=month, day=day, hour=0, minute=0, second=0, microsecond=0)

    def lengths(self, positions: Any) -> Any:
        """How long the step at each of some positions is. Steps may lengthen, as those of a forecast do."""
        gaps = np.diff(positions)
        if not gaps.any():
            return np.full(len(positions), self.step or DAY)
        usual = np.quantile(gaps[gaps > 0], 0.5, method="lower")
        repeats = np.isclose(gaps[1:], gaps[:-1])
        is_step = (gaps <= GAP * usual) | np.append(repeats, False) | np.append(False, repeats)
        lengths = np.where(is_step, gaps, usual)
        return np.append(lengths, lengths[-1])

    def span_text(self) -> str:
        first, last = self.dates[0], self.dates[-1]
        if self.unit < DAY and self.positions[-1] - self.positions[0] > 3:
            return range_text(first, last, DAY)
        if not self.periods:
            return range_text(first, last, self.unit) + (f" {self.timezone}" if self.unit < DAY else "")
        start, end = self.periods[0][0], self.periods[-1][1]
        if min(roundness(start), roundness(end)) >= DAY:
            return period_text(start, end)
        if day_number(end) - day_number(start) > 3:
            return range_text(start, end, DAY)
        return f"{period_text(start, end)} {self.timezone}"

    def step_text(self) -> str:
        """Such as "monthly". Empty for one time, or for uneven ones."""
        gaps = np.diff(self.positions)
        # Each time zone has hours of its own.
        if self.timezone == LOCAL and self.unit < DAY:
            return ""
        if not self.step or np.mean(np.abs(gaps / self.step - 1) < 0.25) < 0.75:
            return ""
        if self.periods and YEAR <= self.step < 2 * YEAR:
            start, end = self.periods[0]
            if DAY <= (unit := min(roundness(start), roundness(end))) < YEAR:
                ends = (
                    date_text(date, unit).removesuffix(f" {date.year}") for date in (start, end - timedelta(days=1))
                )
                return f"{' to '.join(dict.fromkeys(ends))} of each year"
        units = [(365.25, "year", "yearly"), (30.44, "month", "monthly"), (7, "week", "weekly"), (DAY, "day", "daily")]
        units += [(HOUR, "hour", "hourly"), (MINUTE, "minute", "every minute"), (SECOND, "second", "every second")]
        for length, noun, adjective in units:
            count = round(self.step / length)
            if count and abs(self.step / (count * length) - 1) < (0.09 if length > 7 <= self.unit else 0.001):
                return adjective if count == 1 else f"every {count} {noun}s"
        return ""

    @property
    def label(self) -> str:
        calendar = self.dates[0].calendar
        names = {"noleap": "365-day", "all_leap": "366-day", "360_day": "360-day", "julian": "Julian"}
        remarks = [
            self.unit < DAY and self.timezone.removesuffix(" time"),
            calendar in names and f"{names[calendar]} calendar",
        ]
        name = {YEAR: "Year", MONTH: "Date", DAY: "Date"}.get(self.unit, "Time")
        if self.unit == YEAR and self.periods:
            start, end = self.periods[0]
            name += (
                " in which the period starts"
                if (end - timedelta(days=1)).year > start.year == self.dates[0].year
                else ""
            )
        remark = ", ".join(remark for remark in remarks if remark)
        return f"{name} ({remark})" if remark else name

    def round_dates(self, unit: float, count: int) -> Iterator[Date]:
        """From before the first time to after the last."""
        first, last = self.floor(self.dates[0], max(unit, DAY)), self.dates[-1]
        if unit >= MONTH:
            every = count * (12 if unit == YEAR else 1)
            for month in range(first.year * 12 // every * every, last.year * 12 + last.month, every):
                yield first.replace(year=month // 12, month=month % 12 + 1)
        elif unit == DAY:
            days = (first + timedelta(days=day) for day in range((last - first).days + 1))
            # The 31st would crowd the 1st.
            yield from (day for day in days if count == 1 or ((day.day - 1) % count == 0 and day.day < 31))
        else:
            distance = timedelta(seconds=round(unit * count / SECOND))
            numbers = range((self.dates[0] - first) // distance, (last - first) // distance + 1)
            yield from (first + number * distance for number in numbers)

    def ticks(self, most: int) -> tuple[list[float], list[str]]:
        """A label has a second line where the day or the year changes."""
        low, high = self.positions[0], self.positions[-1]
        fitting = ((unit, count) for unit, count in TICKS if unit >= self.unit and unit * count * most >= high - low)
        unit, count = next(fitting, TICKS[-1])
        dates = [date for date in self.round_dates(unit, count) if low - SECOND / 2 < day_number(date) < high + SECOND]
        positions = [day_number(date) for date in dates]
        if len(dates) < 2 or (len(self.dates) <= most and self.step > unit * count * GAP):
            chosen = slice(None, None, math.ceil(len(self.dates) / most))
            unit, dates, positions = self.unit, list(self.dates[chosen]), self.positions[chosen].tolist()
        labels, before = [], ""
        for date in dates:
            month = MONTHS[date.month - 1][:3]
            label = {YEAR: str(date.year), MONTH: month, DAY: f"{date.day} {month}"}.get(unit, clock_text(date))
            context = "" if unit == YEAR else year_text(date, unit) if unit >= DAY else f"{date.day} {month}"
            labels.append(label if context == before else f"{label}\n{context}")
            before = context
        return positions, labels
