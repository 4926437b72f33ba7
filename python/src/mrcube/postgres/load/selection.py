"""Chooses the slices that a load reads, so that a table can follow a source that grows and revises its last days.

A table follows the sources that its note `sources` knows. Of those, a load reads only the slices that the table lacks,
and those of its last months, which it replaces if they have changed.
"""

from collections.abc import Generator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import IS_COMMAND, Error, option
from ...io.cf.times import DAY
from ...io.collection import Collection
from ...io.field import TS, Key, Numbers, microseconds_of
from ...io.periods import MONTHS, PERIODS, Interval, Period
from ...io.slices import Slices
from ..database import Database, quote
from ..tables import Table, matching

Times = NDArray[np.int64]

# ERA5 replaces its preliminary values up to three months and some days later.
USUALLY_REVISED = Interval(4, "month")

# A table remembers so many sources.
MOST_SOURCES = 16

# Some stores have their times laid out for decades ahead. One with no values this far ahead has none later.
HORIZON = 7 * DAY


@dataclass(frozen=True)
class Range:
    """The times that a user has asked for: as they were typed, and as the first and last moment."""

    period: Period = field(default_factory=Period)
    first: int | None = None
    last: int | None = None

    def includes(self, collection: Collection) -> NDArray[np.bool_]:
        wanted = np.ones(collection.count, bool)
        if not self.period:
            return wanted
        if not collection.first.time:
            options = "--from and --to" if IS_COMMAND.get() else f"{option('start')} and {option('end')}"
            raise Error(f"the field has no times, so leave out {options}")
        stamps = collection.stamps()
        if stamps.dtype.kind != "i":
            wanted = np.array(list(map(self.period.includes, stamps.tolist())))
        else:
            wanted &= True if self.first is None else stamps >= self.first
            wanted &= True if self.last is None else stamps <= self.last
        if not wanted.any():
            raise Error("the field has no time step in that range")
        return wanted


def length_of(interval: Interval) -> int:
    """In microseconds, at the most."""
    unit = PERIODS[interval.unit] * 10**6 if interval.unit in PERIODS else MONTHS[interval.unit] * 31 * DAY
    return interval.count * unit


def stored_times(db: Database, table: Table, others: Key) -> Times:
    """Those that a table has for one value of each other key."""
    rows, time = f"{table.sql} AS field", f"field.{quote(table.time or TS)}"
    if table.is_packed:
        # A point that is off every grid gets the times, and reads nothing else.
        points = f"{db.schema}.point_series(field.{quote(table.column)}, 0::float8, 1e300::float8)"
        rows, time = f"{rows}, {points} AS point", "point.ts"
    chosen = matching(table, list(table.keys), 1, "field.")
    packed = db.one(f"SELECT string_agg(timestamptz_send({time}), '') FROM {rows} WHERE {chosen}", *others)
    # PostgreSQL too counts microseconds from 2000.
    return np.frombuffer(packed or b"", ">i8").astype(np.int64)


def slices_by_others(collection: Collection) -> dict[Key, list[int]]:
    names = [name for name in collection.keying.columns if name != TS]
    if not names:
        return {(): list(range(collection.count))}
    columns = ([value for group in collection.groups for value in group[0].values_of(name)] for name in names)
    found: dict[Key, list[int]] = {}
    for number, others in enumerate(zip(*columns, strict=True)):
        found.setdefault(others, []).append(number)
    return found


def are_empty(numbers: Numbers) -> NDArray[np.bool_]:
    """For each slice. One row clears most of them."""
    middle = numbers.values[:, numbers.values.shape[1] // 2]
    doubtful = np.asarray(replace(numbers, values=middle).is_missing().all(1))
    doubtful[doubtful] = replace(numbers, values=numbers.values[doubtful]).is_missing().all((1, 2))
    return doubtful


class Follower:
    """One load of a source that a table follows. A slice with no value is not added, since it may be written later."""

    def __init__(self, db: Database, table: Table, collection: Collection, source: str) -> None:
        self.table = table
        self.source = source
        self.note: dict[str, Any] | None = table.comment.get("sources", {}).get(source)
        self.stamps: Times = collection.stamps()
        self.stored: dict[Key, Times] = {}
        self.is_stored = np.zeros(collection.count, bool)
        self.last_stored = np.zeros(collection.count, np.int64)
        for others, slices in slices_by_others(collection).items():
            times = self.stored[others] = stored_times(db, table, others)
            self.is_stored[slices] = np.isin(self.stamps[slices], times)
            self.last_stored[slices] = times.max(initial=self.stamps.min())
        # The first and the last time that has values, and the first that has none.
        with_values = self.stamps[self.is_stored]
        self.extent = [int(with_values.min()), int(with_values.max())] if with_values.size else []
        self.first_empty: int | None = None

    def is_due(self, revised: Interval) -> NDArray[np.bool_]:
        first, end = (self.note or {}).get("empty", (0, 0))
        is_known_empty = (first <= self.stamps) & (self.stamps < end)
        return np.where(self.is_stored, self.stamps > self.last_stored - length_of(revised), ~is_known_empty)

    def rounds(self, wanted: NDArray[np.bool_]) -> Generator[Times, None, None]:
        """The slices to read: those up to the present, and then the rest unless the values have ended."""
        now = microseconds_of(datetime.now(UTC))
        is_ahead = self.stamps > now + HORIZON
        yield np.flatnonzero(wanted & ~is_ahead)
        has_empty_future = ((self.stamps > now) & wanted & ~is_ahead).any() and self.extent and self.extent[1] <= now
        if not has_empty_future:
            yield np.flatnonzero(wanted & is_ahead)

    def with_values(self, slices: Slices) -> Slices | None:
        """An empty slice that the table has is kept, since it may have been withdrawn."""
        numbers = slices.contents
        is_empty = are_empty(numbers) if isinstance(numbers, Numbers) else np.zeros(1, bool)
        times = np.array([microseconds_of(key[0]) for key in slices.keys])
        if not is_empty.all():
            self.extent = np.sort([*self.extent, times[~is_empty].min(), times[~is_empty].max()])[[0, -1]].tolist()
        if not is_empty.any() or not isinstance(numbers, Numbers):
            return slices
        self.first_empty = min(int(times[is_empty].min()), self.first_empty or int(times.max()))
        stored = [self.stored.get(key[1:], ()) for key in slices.keys]
        kept = [n for n, time in enumerate(times) if not is_empty[n] or time in stored[n]]
        keys = [slices.keys[number] for number in kept]
        return replace(slices, keys=keys, contents=replace(numbers, values=numbers.values[kept])) if kept else None

    def notes(self, table: Table) -> dict[str, Any]:
        """With the times before the record's start that were found empty, which need not be read again."""
        note = dict(self.note or {})
        if self.extent and self.first_empty is not None and self.first_empty < self.extent[0]:
            note["empty"] = [self.first_empty, self.extent[0]]
        others = [pair for pair in table.comment.get("sources", {}).items() if pair[0] != self.source]
        return {"sources": dict(others[1 - MOST_SOURCES :]) | {self.source: note}}
