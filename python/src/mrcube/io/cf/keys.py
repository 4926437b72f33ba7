"""What tells the slices of a variable apart: its time, and its other dimensions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import Error, NoSuchValue, listed, notice
from ..field import EPOCH, TIME_TEXT, TS, Choice, Moments, column_for
from . import times
from .mappings import is_mapping
from .variables import Dataset, Variable

# The names of coordinates whose integers or texts may spell dates.
DATE_NAMES = {"date", "time", "valid_time", "day", "datetime"}

# The keys for the start of a forecast, and for how far a slice is from it.
RUN, STEP = "run", "step"
START_NAMES = {"forecast_reference_time", "reference_time", "reftime", "init_time"}

# What marks a coordinate that makes another quantity: its names, standard names and units.
LEVEL_NAMES = re.compile(r".*(level|height|depth|altitude|pressure|isobaric).*|p?lev|z|number|member|realization", re.I)
LEVEL_UNITS = {"pa", "hpa", "mb", "mbar", "millibar", "millibars"}


@dataclass(frozen=True)
class Time:
    variable: Variable
    # NumPy's dates, datetimes or texts, in the variable's shape.
    dates: Any
    calendar: str | None

    @cached_property
    def values(self) -> Any:
        """As datetimes or texts."""
        return times.as_objects(self.dates)

    def over(self, sizes: Mapping[str, int]) -> Sequence[Any]:
        """That of each slice."""
        if self.dates.dtype.kind != "M":
            return self.variable.over(sizes, self.dates)
        return Moments(self.variable.spread(sizes, self.dates - np.datetime64(EPOCH.date())).astype(np.int64))

    def is_monthly(self) -> bool:
        """Whether there are several, and each is on the first day of another month."""
        if self.dates.dtype.kind != "M" or self.dates.size < 2:
            return False
        months = self.dates.astype("datetime64[M]")
        return bool((months == self.dates.astype("datetime64[D]")).all()) and len(np.unique(months)) == months.size

    @property
    def column(self) -> str:
        return TIME_TEXT if isinstance(self.dates.flat[0], str) else TS


def is_time(coordinate: Variable) -> bool:
    if coordinate.dtype.kind == "O":
        return coordinate.values.size > 0 and hasattr(coordinate.values.flat[0], "microsecond")
    return coordinate.dtype.kind == "M" or (
        coordinate.dtype.kind in "iuf" and times.are_time_units(coordinate.text("units"))
    )


def names_of(coordinate: Variable) -> set[str]:
    return {coordinate.name, coordinate.text("standard_name")}


def is_start(coordinate: Variable) -> bool:
    """Whether it is the time at which a forecast was made."""
    return bool(names_of(coordinate) & START_NAMES) and is_time(coordinate)


def decoded(variable: Variable) -> Time:
    return Time(variable, *times.read(variable.values, variable.attrs))


def counted_from_long_name(coordinate: Variable) -> Time | None:
    """CAMS gives plain hours, and their start as in "ANALYSIS time from 20200101"."""
    found = re.search(r"\btime (?:from|since) (\d{8}|\d{4}-\d\d-\d\d)$", coordinate.text("long_name"), re.I)
    values, unit = coordinate.values if found else np.empty(0), coordinate.text("units")
    if values.dtype.kind == "m":
        values, unit = values.astype("timedelta64[us]").astype(np.int64), "us"
    if not found or values.dtype.kind not in "iuf" or not times.length_of(unit, times.MICROSECONDS):
        return None
    return Time(coordinate, *times.read(values, {"units": f"{unit} since {found[1]}"}))


def find_time(coordinates: Dataset, choice: Choice) -> Time | None:
    """The time at which the values hold, which for a forecast is not that at which it was made."""

    def rank(coordinate: Variable) -> tuple[bool, ...]:
        standard_name = coordinate.text("standard_name")
        return (
            standard_name == "time",
            not is_start(coordinate),
            coordinate.name in coordinate.dims,
            coordinate.name == "time",
        )

    if variable := max(filter(is_time, coordinates.values()), key=rank, default=None):
        try:
            return decoded(variable)
        except times.NoSureDates as error:
            units = variable.text("units")
            notice(f"{variable.name} is not taken as a time, since its units, {units!r}, give no sure dates ({error})")
            return None
    for coordinate in coordinates.values():
        if choice.infers_times and (time := counted_from_long_name(coordinate)):
            return time
        if choice.infers_times and coordinate.name.lower() in DATE_NAMES and coordinate.ndim <= 1:
            if (dates := times.dates_spelt_by(coordinate.values)) is not None:
                return Time(coordinate, dates, None)
    return None


def plain(values: Any) -> list[Any]:
    """The values as Python's own, which a driver can send."""
    if values.dtype.kind == "M":
        return [time and time.replace(tzinfo=UTC) for time in values.astype("datetime64[us]").ravel().tolist()]
    if values.dtype.kind == "m":
        return list(values.astype("timedelta64[us]").ravel().tolist())
    if values.dtype.kind == "f" and values.dtype.itemsize == 4:
        # The level 0.1 is not meant as 0.10000000149.
        return [float(str(value)) for value in values.flat]
    if values.dtype.kind in "biuf":
        return list(values.ravel().tolist())
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values.flat]


def labels(coordinate: Variable) -> list[Any]:
    values = plain(coordinate.values)
    if len(set(values)) < len(values) or any(value != value or value is None for value in values):
        raise Error(
            f"the values of {coordinate.name} are repeated or missing, so they cannot be a key: {listed(values)}"
        )
    return values


def needs_order(values: list[Any]) -> bool:
    return isinstance(values[0], int | float | str) and values != sorted(values)


def scalars(coordinates: Dataset) -> dict[str, Any]:
    single = (
        coordinate
        for coordinate in coordinates.values()
        if coordinate.ndim == 0 and not is_time(coordinate) and not is_mapping(coordinate)
    )
    return {column_for(coordinate.name): plain(coordinate.values)[0] for coordinate in single}


def is_level(coordinate: Variable) -> bool:
    is_marked = "positive" in coordinate.attrs or coordinate.text("axis").upper() == "Z"
    is_named = any(LEVEL_NAMES.fullmatch(name) for name in (coordinate.name, coordinate.text("standard_name")))
    return is_marked or is_named or coordinate.text("units").lower() in LEVEL_UNITS


def matching(name: str, values: Sequence[Any], wanted: str) -> Any:
    """The one of some values that a user typed."""
    distinct = list(dict.fromkeys(values))
    texts = [
        value.isoformat() if isinstance(value, datetime) else f"{value:g}" if isinstance(value, float) else str(value)
        for value in distinct
    ]
    if isinstance(distinct[0], datetime) or re.match(r"-?\d{4,}-\d\d-\d\dT", texts[0]):
        start = wanted.replace(" ", "T").removesuffix("Z")
        found = [value for value, text in zip(distinct, texts, strict=True) if text.startswith(start)]
    else:
        spellings = ((value, (text, str(value), f"{value}.0")) for value, text in zip(distinct, texts, strict=True))
        found = [value for value, forms in spellings if wanted in forms]
    if not found:
        raise NoSuchValue(name, wanted, texts)
    if len(found) > 1:
        raise Error(f"{name} has several values like {wanted}; it has {listed(texts)}")
    return found[0]


def selection(coordinates: Dataset, plane: Sequence[str], choice: Choice) -> dict[str, int]:
    """The index along each dimension that the user has picked one value of."""
    choices = {
        name: coordinate
        for name, coordinate in coordinates.items()
        if coordinate.ndim <= 1 and not set(coordinate.dims) & set(plane)
    }
    if start := next(filter(is_start, choices.values()), None):
        choices.setdefault(RUN, start)
    place: dict[str, int] = {}
    for name, wanted in choice.select.items():
        if name not in choices:
            raise Error(f"it has no dimension {name!r} to select from; it has {listed(choices) or 'none'}")
        coordinate = choices[name]
        time = find_time({name: coordinate}, choice) if is_time(coordinate) else None
        values = list(time.values.flat) if time else plain(coordinate.values)
        value = matching(name, values, wanted)
        if values.count(value) > 1:
            raise Error(f"{name} has the value {wanted} several times; select by a dimension")
        place |= dict.fromkeys(coordinate.dims, values.index(value))
    return place
