"""Times as files write them and as users type them. No date is ever shifted."""

import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from ..errors import Error

# PostgreSQL has every date of these.
CALENDARS = {"standard", "gregorian", "proleptic_gregorian", "noleap", "365_day"}

# Before this, the standard calendar is the Julian one, which has leap days that PostgreSQL lacks.
REFORM = (1582, 10, 15)

# The units of the absolute time axis that cdo writes.
DATES_AS_NUMBERS = "day as %Y%m%d.%f"

PERIODS = {"minute": 60, "hour": 3600, "day": 86400, "week": 604800}
MONTHS = {"month": 1, "year": 12}

# Weeks start on a Monday.
ORIGIN = datetime(2000, 1, 3, tzinfo=UTC)


def decode(values: Any, attributes: dict[Any, Any]) -> tuple[Any, str | None]:
    """An array of datetimes in UTC, or of text if PostgreSQL lacks such dates; and the calendar,
    unless it is NumPy's."""
    values = np.asarray(values)
    if values.dtype.kind == "M":
        exact = values.astype("datetime64[us]")
        if np.isnat(values).any() or (exact != values).any():
            raise Error("a time is missing, or is finer than a microsecond")
        if values.min().astype("datetime64[Y]") < np.datetime64("0001") or exact.max() >= np.datetime64("10000"):
            return np.datetime_as_string(values, "s").astype(object), "proleptic_gregorian"
        return each(lambda time: time.replace(tzinfo=UTC), exact.astype(object)), None
    dates = values if values.dtype.kind == "O" else counted(values, attributes)
    calendar = getattr(dates.flat[0], "calendar", "proleptic_gregorian")
    earliest = REFORM if calendar in ("standard", "gregorian") else (1, 1, 1)
    if calendar in CALENDARS and all(earliest <= (d.year, d.month, d.day) and d.year < 10000 for d in dates.flat):
        return each(
            lambda d: datetime(d.year, d.month, d.day, d.hour, d.minute, d.second, d.microsecond, UTC), dates
        ), calendar
    return each(lambda date: date.isoformat(), dates), calendar


def each(change: Callable[[Any], Any], values: Any) -> Any:
    return np.array([change(value) for value in values.flat], object).reshape(values.shape)


def are_time_units(units: str) -> bool:
    return " since " in units or units == DATES_AS_NUMBERS


def spelt_date(number: float, calendar: str) -> Any:
    """The date that a number such as 20190301.25 spells, to the second."""
    import cftime

    digits, part_of_day = divmod(float(number), 1)
    year, month, day = int(digits // 10_000), int(digits // 100 % 100), int(digits % 100)
    return cftime.datetime(year, month, day, calendar=calendar) + timedelta(seconds=round(part_of_day * 86_400))


def counted(numbers: Any, attributes: dict[Any, Any]) -> Any:
    """The dates that CF's "units since a date" stand for, or cdo's numbers."""
    import cftime

    units, calendar = str(attributes["units"]), str(attributes.get("calendar", "standard")).lower()
    if not np.isfinite(numbers).all() or np.isin(numbers, attributes.get("_FillValue", [])).any():
        raise Error("a time is missing")
    if units == DATES_AS_NUMBERS:
        return each(lambda number: spelt_date(number, calendar), numbers)
    has_year_zero = bool(re.search(r"since\s+0+-", units)) or None
    if has_year_zero and calendar in ("standard", "gregorian"):
        calendar = "proleptic_gregorian"
    with warnings.catch_warnings(action="ignore"):
        dates = np.asarray(cftime.num2date(numbers, units, calendar, has_year_zero=has_year_zero), object)
    if numbers.dtype != np.float64:
        return dates

    # A float8 of days cannot hold most whole seconds.
    def whole(date: Any) -> Any:
        excess = (date.microsecond + 500_000) % 1_000_000 - 500_000
        return date - timedelta(microseconds=excess) if 0 < abs(excess) < 100 else date

    return each(whole, dates)


def from_name(name: str, pattern: str) -> datetime:
    """The time that a pattern such as %Y%m%d finds in a file's name."""
    digits = {"Y": 4, "j": 3} | dict.fromkeys("ymdHMS", 2)
    parts = re.split(r"%(.)", pattern)
    if len(parts) == 1 or not set(parts[1::2]) <= set(digits):
        raise Error(
            f"the pattern {pattern!r} must be made of {', '.join('%' + code for code in digits)} and plain text"
        )
    finder = "".join(rf"\d{{{digits[part]}}}" if index % 2 else re.escape(part) for index, part in enumerate(parts))
    for found in re.findall(rf"(?<!\d){finder}", name):
        try:
            return datetime.strptime(found, pattern).replace(tzinfo=UTC)
        except ValueError:
            continue
    raise Error(f"its name has no time like {pattern}")


def span(text: str) -> tuple[datetime, datetime]:
    """The start of a time that a user typed, and the first moment after it. A year, month or day is all of it."""
    try:
        if found := re.fullmatch(r"(\d{4})(?:-(\d\d))?", text):
            year, month = int(found[1]), int(found[2] or 1)
            after = year * 12 + (month if found[2] else 12)
            return datetime(year, month, 1, tzinfo=UTC), datetime(after // 12, after % 12 + 1, 1, tzinfo=UTC)
        time = datetime.fromisoformat(text)
        time = time if time.tzinfo else time.replace(tzinfo=UTC)
        return time, time + (timedelta(days=1) if len(text) <= len("2000-01-01") else timedelta(microseconds=1))
    except (ValueError, OverflowError) as error:
        raise Error(f"{text!r} is no time: write it like 2019, 2019-03, 2019-03-01 or 2019-03-01T06:00") from error


def periods(interval: str) -> Callable[[datetime], tuple[datetime, datetime]]:
    """For an interval such as "month" or "7 days", what gives the start and the end of the one that holds a time."""
    found = re.fullmatch(rf"\s*([1-9]\d{{0,3}})?\s*({'|'.join(PERIODS | MONTHS)})s?\s*", interval.lower())
    if not found:
        raise Error(f"{interval!r} is no interval: write it like day, week, month, year or '10 days'")
    count, unit = int(found[1] or 1), found[2]

    def of_months(time: datetime) -> tuple[datetime, datetime]:
        months = count * MONTHS[unit]
        first = (time.year * 12 + time.month - 1) // months * months
        start, end = (datetime(min(max(n // 12, 1), 9999), n % 12 + 1, 1, tzinfo=UTC) for n in (first, first + months))
        return start, end

    def of_seconds(time: datetime) -> tuple[datetime, datetime]:
        length = timedelta(seconds=count * PERIODS[unit])
        start = time - (time - ORIGIN) % length
        return start, start + length

    return of_months if unit in MONTHS else of_seconds
