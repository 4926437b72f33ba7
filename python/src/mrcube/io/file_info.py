"""What is remembered of each file or array while it is closed, and what they together take as their key."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Grid
from ..errors import Error, listed, notice, option
from .cf.keys import RUN, STEP
from .chunking import Chunking
from .clues import Clues, is_per_time
from .field import INITIAL_PERIOD, LONG_PERIOD, Choice, Columns, Field, Moments, Read, moment_of, sql_type
from .sources import Source


def compact(times: Sequence[Any]) -> NDArray[Any]:
    """As microseconds or as text."""
    return Moments.of(times).microseconds if times and isinstance(times[0], datetime) else np.array(times)


def time_at(times: NDArray[Any], index: int | np.intp) -> datetime | str:
    """One of some compact times."""
    return moment_of(int(times[index])) if times.dtype.kind == "i" else str(times[index])


def own_units_of(field: Field) -> str:
    return str(field.notes.get("attributes", {}).get("units", "")).strip()


def units_of(field: Field, choice: Choice) -> str | None:
    """ECMWF's monthly means of totals are per day, and do not say so."""
    if said := choice.said("units", field.name):
        return said
    units, clues = own_units_of(field), field.clues
    is_per_day = clues.summary == "month" and clues.is_like_era5 and not (clues.has_new_units or is_per_time(units))
    is_per_day &= choice.said("kind", field.name) != "amount"
    return f"{units.removesuffix(' of water equivalent')} day-1" if is_per_day and units else units or None


@dataclass(frozen=True)
class FileInfo:
    source: Source
    count: int
    grid: Grid
    may_be_tile: bool
    # The names of its own keys, and of its time among them.
    keys: list[str]
    time: str | None
    levels: frozenset[str]
    # For each key and spare key, the first slice's value.
    first: dict[str, Any]
    # All the values of those that differ between its slices, apart from its times.
    labels: Columns
    # Its times, and the starts of its periods. Each is compact, and empty if it has none.
    times: NDArray[Any]
    period_starts: NDArray[Any]
    period_hours: float
    spans: NDArray[np.int64] | None
    clues: Clues
    # Those that it is taken to have, and those that it names itself.
    units: str | None
    own_units: str | None
    chunking: Chunking
    # What reads it without opening it again, if anything does.
    read: Read | None
    # The factor and the offset that bring its readings into the unit of the whole.
    conversion: tuple[float, float] = (1.0, 0.0)
    # Where its first cell lies on the grid of the whole.
    corner: tuple[int, int] = (0, 0)

    @staticmethod
    def of(source: Source, field: Field, choice: Choice, grid: Grid, may_be_tile: bool) -> "FileInfo":
        columns = field.keys | field.spare_keys | field.keys
        return FileInfo(
            source,
            field.count,
            grid,
            may_be_tile,
            list(field.keys),
            field.time_column,
            field.levels,
            {name: values[0] for name, values in columns.items()},
            {name: values for name, values in columns.items() if name != field.time_column and len(set(values)) > 1},
            compact(columns[field.time_column] if field.time_column else []),
            compact(field.period_starts or []),
            field.period_hours,
            field.spans,
            field.clues,
            units_of(field, choice),
            own_units_of(field) or None,
            *field.while_closed(),
        )

    @property
    def is_on_first_days(self) -> bool:
        """Whether its first time is on the first day of a month."""
        return bool(re.match(r"-?\d+-\d\d-01", str(time_at(self.times, 0))))

    @property
    def is_forecast(self) -> bool:
        """Whether it knows the start of each slice's run."""
        return isinstance(self.first.get(RUN), datetime)

    def values_of(self, name: str) -> Sequence[Any]:
        """For each slice, its value of a key that is not its time."""
        return self.labels.get(name) or [self.first[name]] * self.count

    def stamps(self, stamps_starts: bool) -> NDArray[Any]:
        """The times that its slices have in their keys."""
        return self.period_starts if stamps_starts and self.period_starts.size else self.times

    def span(self, stamps_starts: bool) -> list[Any]:
        """The earliest and the latest of those, if it has any."""
        stamps = self.stamps(stamps_starts)
        return [time_at(stamps, stamps.argmin()), time_at(stamps, stamps.argmax())] if stamps.size else []


def distinct(files: Sequence[FileInfo], names: Sequence[str], stamps_starts: bool = False) -> int:
    """How many slices some columns tell apart. Tiles at different places are apart anyway."""
    keys: set[tuple[Any, ...]] = set()
    for file in files:
        # As text, NaN equals itself.
        columns = (
            file.stamps(stamps_starts).tolist() if name == file.time else map(str, file.values_of(name))
            for name in names
        )
        keys.update(zip([file.corner] * file.count, *columns, strict=True))
    return len(keys)


def varies(files: Sequence[FileInfo], name: str) -> bool:
    return any(name in file.labels or str(file.first[name]) != str(files[0].first[name]) for file in files)


def shared_names(files: Sequence[FileInfo]) -> list[str]:
    return [name for name in files[0].first if all(name in file.first for file in files)]


def differing_levels(files: Sequence[FileInfo]) -> list[str]:
    return [name for name in shared_names(files) if name in files[0].levels and varies(files, name)]


def key_columns(files: Sequence[FileInfo]) -> dict[str, str]:
    """The keys of the sources, their levels if those differ, and as many spare keys as it takes to tell them apart.
    Each has its type in SQL."""
    names = list(dict.fromkeys(name for file in files for name in file.keys))
    if odd := next((file for file in files if not set(names) <= set(file.first)), None):
        raise Error(f"{odd.source.name} has the key ({listed(odd.keys)}), but others have ({listed(names)})")
    names += [name for name in differing_levels(files) if name not in names]
    count = sum(file.count for file in files)
    for name in shared_names(files):
        if name not in names and not (name == RUN and files[0].is_forecast) and varies(files, name):
            told_apart = distinct(files, names)
            names += [name] if told_apart < count and distinct(files, [*names, name]) > told_apart else []
    names += [RUN] if runs_overlap(files, names) else []
    return {name: sql_type(files[0].first[name]) for name in names}


def runs_overlap(files: Sequence[FileInfo], names: Sequence[str]) -> bool:
    """Forecasts that follow each other, as those of a reanalysis do, are one record."""
    if STEP not in names or RUN in names or not all(file.is_forecast for file in files):
        return False
    others = [name for name in names if name != STEP]
    return distinct(files, others) < distinct(files, [*others, RUN])


def should_stamp_starts(files: Sequence[FileInfo], names: Sequence[str]) -> bool:
    """Not for short periods, which are customarily named by their ends; nor for totals that run from one start."""
    hours = [file.period_hours for file in files if file.period_starts.size]
    names = [name for name in names if name != STEP or RUN not in names]
    return bool(hours) and min(hours) >= LONG_PERIOD and distinct(files, names, True) == distinct(files, names)


def without_initial_state(files: list[FileInfo]) -> list[FileInfo]:
    """A model may write its initial state to a file of its own, at the time when its first period starts."""
    long = [file for file in files if file.period_hours >= LONG_PERIOD]
    others = [file for file in files if file.period_hours < LONG_PERIOD]
    if not long or len(others) != 1 or not (state := others[0]).time or state.period_hours > INITIAL_PERIOD:
        return files
    starts = [start for file in long for start in set(file.period_starts.tolist())]
    is_first = set(state.times.tolist()) == {min(starts, default=None)}
    # Totals that run from the start of a forecast have that start in common, and keep their own stamps.
    if not is_first or len(set(starts)) < len(starts) or "step" in state.first:
        return files
    notice(f"leaving out {state.source.name}, whose initial state is of no period like the rest")
    return long


def report_periods(files: Sequence[FileInfo], names: Sequence[str], stamps_starts: bool) -> None:
    file = next((file for file in files if file.period_starts.size), None)
    if not file or not file.time:
        return
    if stamps_starts:
        end, start = (str(time_at(times, 0)).removesuffix("+00:00") for times in (file.times, file.period_starts))
        notice(
            f"each value is of a period that ends at its time, and is given that period's start: {end} becomes {start}"
        )
    elif "window" in shared_names(files) and varies(files, "window"):
        told = "the column window has their hours" if "window" in names else "the times alone do not show that"
        notice(
            f"the periods differ in length, and {told}; "
            f"choose some with {option('select')} window=HOURS or start_step=HOURS"
        )
