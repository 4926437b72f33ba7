"""Times as files write them. No date is ever shifted, and a time that cannot be read whole is an error."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

import cftime
import numpy as np

from ...errors import Error, ignoring_warnings, notice

# PostgreSQL has every date of these. It has those of the Julian calendar too, but for three leap days in 400 years.
NOLEAP = {"noleap", "365_day"}
CALENDARS = {"standard", "gregorian", "proleptic_gregorian", *NOLEAP}

# Before this, the standard calendar is the Julian one.
REFORM = (1582, 10, 15)

# The units of the absolute time axis that cdo writes.
DATES_AS_NUMBERS = "day as %Y%m%d.%f"

SECOND, MINUTE, HOUR, DAY = 10**6, 60 * 10**6, 3600 * 10**6, 86400 * 10**6
MICROSECONDS = {
    **dict.fromkeys(["nanosecond", "nsec", "ns"], 1e-3),
    **dict.fromkeys(["microsecond", "microsec", "usec", "us"], 1),
    **dict.fromkeys(["millisecond", "millisec", "msec", "ms"], 1000),
    **dict.fromkeys(["second", "sec", "s"], SECOND),
    **dict.fromkeys(["minute", "min"], MINUTE),
    **dict.fromkeys(["hour", "hr", "h"], HOUR),
    **dict.fromkeys(["day", "d"], DAY),
    "week": 7 * DAY,
}
MONTHS = {"month": 1, "mon": 1, "year": 12, "yr": 12, "common_year": 12, "calendar_month": 1, "calendar_year": 12}

# What the times of a file plainly mean, if they are multiples of one of these but for rounding.
ROUND_STEPS = (DAY, 12 * HOUR, 3 * HOUR, HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE, MINUTE, SECOND)
FLOAT8_ERROR = 100

# The months that began after a leap second, from Bulletin C of the IERS.
AFTER_LEAP_SECONDS = np.array(
    """1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01
    1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01""".split(),
    "datetime64[us]",
)

# UDUNITS has other words for "since". They need a date after them, as "days after planting" and "km from 0" show.
UNITS = re.compile(r"\s*(\w+)\s+(?:since\s+|(?:after|from|ref|@)\s*(?=\d+[-/]\d|\d{8}))(.*?)\s*", re.I | re.S)
ORIGIN = re.compile(
    r"""(?: (?P<year>[+-]?\d{1,5}) (?:[-/](?P<month>\d\d?) (?:[-/](?P<day>\d\d?))?)?
          | (?P<year_>\d{4})(?P<month_>\d\d)(?P<day_>\d\d) )
        (?: (?:\s*T\s*|\s+|_) (?P<hour>\d\d?) (?::?(?P<minute>\d\d?) (?::?(?P<second>\d\d?(?:\.\d*)?))?)? )?
        \s* (?:Z|UTC|GMT)?
        (?: (?:\s*(?P<sign>[+-])|\s+) (?P<zone_hours>\d\d?) (?::?(?P<zone_minutes>\d\d))? )? \s* (?:Z|UTC|GMT)?""",
    re.I | re.X,
)


class NoSureDates(Error):
    """The numbers count something of no fixed length, such as parts of a month."""


@dataclass(frozen=True)
class Origin:
    date: tuple[int, int, int]
    # From the start of that date, in UTC.
    microseconds: int

    @staticmethod
    def parse(text: str) -> "Origin":
        found = ORIGIN.fullmatch(text)
        if not found:
            raise Error(
                f"the time {text!r} in its units cannot be read whole; write it like 2000-01-01 06:00:00 +01:00"
            )
        year, month, day = (int(found[name] or found[name + "_"] or 1) for name in ("year", "month", "day"))
        hour, minute, second, zone_hours, zone_minutes = (
            float(found[name] or 0) for name in ("hour", "minute", "second", "zone_hours", "zone_minutes")
        )
        if hour > 24 or minute >= 60 or second >= 61 or zone_hours > 14 or zone_minutes >= 60:
            raise Error(f"the time {text!r} in its units is impossible")
        zone = (zone_hours * HOUR + zone_minutes * MINUTE) * (-1 if found["sign"] == "-" else 1)
        return Origin((year, month, day), round(hour * HOUR + minute * MINUTE + second * SECOND - zone))


def each(change: Callable[[Any], Any], values: Any) -> Any:
    changed = np.empty(values.size, object)
    changed[:] = [change(value) for value in values.flat]
    return changed.reshape(values.shape)


def are_time_units(units: str) -> bool:
    return bool(UNITS.fullmatch(units)) or units == DATES_AS_NUMBERS


def length_of(unit: str, lengths: dict[str, Any]) -> Any:
    return lengths.get(unit.lower()) or lengths.get(unit.lower().removesuffix("s"))


def plainly_meant(exact: Any, error: Any) -> Any:
    """Microseconds, on the longest round step that they are within `error` of and that keeps them apart."""
    for step in ROUND_STEPS:
        rounded = (exact + step // 2) // step * step
        if (np.abs(rounded - exact) <= error).all() and len(np.unique(rounded)) == len(np.unique(exact)):
            if np.abs(rounded - exact).max() >= SECOND:
                notice(
                    f"its times are stored as float32, and are rounded to the nearest {timedelta(microseconds=step)}"
                )
            return rounded
    return exact


def elapsed(numbers: Any, unit: float, origin: Origin) -> Any:
    """Microseconds from the start of the origin's date."""
    if np.abs(numbers.astype(float)).max() * unit > 2**62:
        raise Error("a time is missing, or is out of range")
    if numbers.dtype.kind != "f":
        if unit < 1 and (numbers % round(1 / unit)).any():
            raise Error("a time is finer than a microsecond")
        whole = numbers.astype(np.int64)
        return (whole // round(1 / unit) if unit < 1 else whole * unit) + origin.microseconds
    part, whole = np.modf(numbers.astype(float) * min(unit, 1))
    exact = whole.astype(np.int64) * max(unit, 1) + (part * max(unit, 1)).round().astype(np.int64) + origin.microseconds
    if numbers.dtype.itemsize < 8:
        return plainly_meant(exact, np.spacing(np.abs(numbers)).astype(float) * unit)
    # A float8 of days cannot hold most whole seconds.
    seconds = (exact + SECOND // 2) // SECOND * SECOND
    return np.where(np.abs(seconds - exact) < FLOAT8_ERROR, seconds, exact)


def spelt_date(number: float, calendar: str) -> Any:
    """The date that a number such as 20190301.25 spells, to the second."""
    digits, part_of_day = divmod(float(number), 1)
    year, month, day = int(digits // 10_000), int(digits // 100 % 100), int(digits % 100)
    return cftime.datetime(year, month, day, calendar=calendar) + timedelta(seconds=round(part_of_day * 86_400))


def counted_in_utc(numbers: Any, units: str) -> Any:
    """The dates of CF's calendar `utc`, in which the numbers count leap seconds too."""
    (dates, _), (origin, _) = (counted(counts, units, "standard") for counts in (numbers, np.zeros(1)))
    found = UNITS.fullmatch(units)
    if not found or dates.dtype.kind != "M":
        return dates
    # Whole minutes, hours and days cannot have leap seconds in them, so they were counted by the clock.
    if length_of(found[1], MICROSECONDS) > SECOND and (dates.astype("datetime64[m]") == dates).all():
        return dates
    second = np.timedelta64(1, "s")
    leaps = np.arange(len(AFTER_LEAP_SECONDS)) - AFTER_LEAP_SECONDS.searchsorted(origin[0], "right")
    leap_starts = AFTER_LEAP_SECONDS + leaps * second
    passed = leap_starts.searchsorted(dates, "right")
    if (passed != (leap_starts + second).searchsorted(dates, "right")).any():
        raise Error("a time falls in a leap second, which a timestamp cannot hold")
    return dates - (passed + leaps[0]) * second


def counted(numbers: Any, units: str, calendar: str) -> tuple[Any, str]:
    """The dates that CF's "units since a date" stand for, as NumPy's or cftime's, and their calendar."""
    if calendar == "utc":
        return counted_in_utc(numbers, units), "standard"
    found = UNITS.fullmatch(units)
    if not found:
        return each(lambda number: spelt_date(number, calendar), numbers), calendar
    origin, unit, months = Origin.parse(found[2]), length_of(found[1], MICROSECONDS), length_of(found[1], MONTHS)
    has_year_zero = origin.date[0] == 0 or None
    if has_year_zero and calendar in ("standard", "gregorian"):
        calendar = "proleptic_gregorian"
    start = cftime.datetime(*origin.date, calendar=calendar, has_year_zero=has_year_zero)
    if months and calendar == "360_day":
        unit = months * 30 * DAY
    elif months:
        if (numbers % 1).any() or start.day > 28:
            raise NoSureDates(f"{found[1]} have no fixed length")
        after = numbers.astype(int) * months + start.year * 12 + start.month - 1
        time_of_day = timedelta(microseconds=origin.microseconds)
        return each(
            lambda n: start.replace(year=int(n // 12), month=int(n % 12 + 1)) + time_of_day, after
        ), start.calendar
    elif not unit:
        raise NoSureDates(f"{found[1]} is no unit of time")

    microseconds = elapsed(numbers, unit, origin)
    if start.calendar in ("standard", "proleptic_gregorian") and REFORM <= origin.date < (10_000,):
        dates = np.datetime64(datetime(*origin.date), "us") + microseconds.astype("timedelta64[us]")
        if np.datetime64(datetime(*REFORM)) <= dates.min() and dates.max() < np.datetime64("10000"):
            return dates, start.calendar
    return each(lambda n: start + timedelta(microseconds=int(n)), np.asarray(microseconds)), start.calendar


def noleap_dates(microseconds: Any) -> Any | None:
    """NumPy's for the same dates as some times since 2000 in years of 365 days. None if PostgreSQL lacks any."""
    years, rest = np.divmod(microseconds, 365 * DAY)
    if not -2000 < years.min() <= years.max() < 8000:
        return None
    in_2001 = np.datetime64("2001", "us") + rest.astype("timedelta64[us]")
    months = in_2001.astype("datetime64[M]")
    return np.asarray(months + (12 * (years - 1)).astype("timedelta64[M]") + (in_2001 - months))


def as_keys(dates: Any, calendar: str | None) -> Any:
    """NumPy's dates or datetimes in UTC, or text if PostgreSQL lacks such dates."""
    if dates.dtype.kind == "M":
        return dates.astype("datetime64[us]")
    earliest = REFORM if calendar in ("standard", "gregorian", "julian") else (1, 1, 1)
    is_like_ours = calendar in CALENDARS or calendar == "julian"
    days = {(date.year, date.month, date.day) for date in dates.flat}
    has_odd_leap_day = any(day[1:] == (2, 29) and day[0] % 100 == 0 and day[0] % 400 for day in days)
    if is_like_ours and earliest <= min(days) and max(days) < (10_000,) and not has_odd_leap_day:
        return each(lambda d: datetime(d.year, d.month, d.day, d.hour, d.minute, d.second, d.microsecond, UTC), dates)
    return each(lambda date: date.isoformat(), dates)


def as_objects(keys: Any) -> Any:
    return each(lambda time: time.replace(tzinfo=UTC), keys.astype(object)) if keys.dtype.kind == "M" else keys


def decode(values: Any, attributes: dict[str, Any]) -> tuple[Any, str | None]:
    """An array of datetimes or texts for some times, and their calendar, unless that is NumPy's."""
    keys, calendar = read(values, attributes)
    return as_objects(keys), calendar


def read(values: Any, attributes: dict[str, Any]) -> tuple[Any, str | None]:
    """The same, but NumPy's dates stay so."""
    values = np.asarray(values)
    if values.dtype.kind == "M":
        exact = values.astype("datetime64[us]")
        if np.isnat(values).any() or (exact != values).any():
            raise Error("a time is missing, or is finer than a microsecond")
        if values.min().astype("datetime64[Y]") < np.datetime64("0001") or exact.max() >= np.datetime64("10000"):
            return np.asarray(np.datetime_as_string(values, "s"), object), "proleptic_gregorian"
        return exact, None
    if values.dtype.kind == "O":
        calendar = getattr(values.flat[0], "calendar", "proleptic_gregorian")
        dates = each(lambda time: time.astimezone(UTC) if getattr(time, "tzinfo", None) else time, values)
        return as_keys(dates, calendar), calendar

    markers = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    if not np.isfinite(values).all() or np.isin(values, markers).any():
        raise Error("a time is missing")
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = np.asarray(values * float(attributes.get("scale_factor", 1)) + float(attributes.get("add_offset", 0)))
    units, calendar = str(attributes["units"]), str(attributes.get("calendar") or "standard").strip().lower()
    if calendar in NOLEAP and UNITS.fullmatch(units):
        # A long record needs no object for each time.
        dates = noleap_dates(since_2000(values, {"units": units, "calendar": calendar}))
        if dates is not None:
            return dates, "noleap"
    try:
        with ignoring_warnings():
            dates, calendar = counted(values, units, calendar)
    except (ValueError, OverflowError) as error:
        raise NoSureDates(str(error)) from error
    return as_keys(np.asarray(dates), calendar), calendar


def since_2000(values: Any, attributes: dict[str, Any]) -> Any:
    """The microseconds from the start of 2000 to some times, in their own calendar."""
    values, found = np.asarray(values), UNITS.fullmatch(str(attributes.get("units", "")))
    calendar = str(attributes.get("calendar") or "standard").strip().lower()
    unit = found and length_of(found[1], MICROSECONDS)
    if values.dtype.kind in "iuf":
        if not np.isfinite(values).all():
            raise Error("a time is missing")
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
        try:
            with ignoring_warnings():
                if found and unit and calendar != "utc":
                    # A long record needs no object for each time.
                    origin = Origin.parse(found[2])
                    start = since_2000(counted(np.zeros(1, int), str(attributes["units"]), calendar)[0], {})[0]
                    return elapsed(np.asarray(values), unit, origin) + (start - origin.microseconds)
                values = np.asarray(counted(np.asarray(values), str(attributes["units"]), calendar)[0])
        except (ValueError, OverflowError) as error:
            raise NoSureDates(str(error)) from error
    if values.dtype.kind == "M":
        if np.isnat(values).any():
            raise Error("a time is missing")
        return (values.astype("datetime64[us]") - np.datetime64("2000-01-01")).astype(np.int64)
    start = values.flat[0].replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    return each(lambda time: (time - start) // timedelta(microseconds=1), values).astype(np.int64)


def dates_spelt_by(values: Any) -> Any | None:
    """The times that integers such as 20230101 or 2023010106 spell, or text such as 2023-01-01, if all do."""
    if values.dtype.kind not in "iuUSO":
        return None
    texts = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values.flat]
    spelt = r"(\d{4})-?(\d\d)-?(\d\d)(?:[T _]?(\d\d)(?::?(\d\d)(?::?(\d\d)([+-]\d\d:\d\d)?)?)?)?Z?"

    def moment(found: re.Match[str]) -> datetime:
        text = "{}-{}-{}T{}:{}:{}".format(*found.groups("00")) + (found[7] or "Z")
        return datetime.fromisoformat(text).astimezone(UTC)

    try:
        dates = [moment(found) for text in texts if (found := re.fullmatch(spelt, text))]
    except (ValueError, OverflowError):
        return None
    return np.array(dates, object).reshape(values.shape) if len(dates) == len(texts) else None
