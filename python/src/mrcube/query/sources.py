"""Files, arrays and tables as the core's sources, for a query in this process. See `Source` in the core."""

import itertools
import json
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakSet

import numpy as np

from .. import _core
from ..errors import reading
from ..io import meaning
from ..io.cf.times import DAY
from ..io.collection import Collection, Opener
from ..io.field import BLOCK_BYTES, TIME_TEXT, Numbers, Window, in_words
from ..io.geometry import Flips
from ..io.repeats import copies_among
from ..io.slices import Doubts, Reading
from ..postgres.database import Database
from ..postgres.tables import Table
from ..threads import ahead
from . import server
from .results import Integers, Places, Settings

# The time of a snapshot that has none.
NO_TIME = np.iinfo(np.int64).min

# For each slice, the place of its value of a key among all the values, which are in order.
Labels = tuple[Integers, list[Any]]


@dataclass(frozen=True)
class Batch:
    times: Integers
    records: Integers
    # What `Numbers.for_core` gives, or the bytes of one cube.
    contents: Any
    # Names the slice of some number, or all, for a message.
    name: Callable[[int | None], str] = lambda _: "the table"


class Source:
    """A list of slices, each with its time and its keys. A subclass says how some of them are read."""

    def __init__(self, description: tuple[Any, ...], times: Integers, labels: dict[str, Labels], thread: Executor):
        """The `thread` does all the reading of a query, since the libraries for files take one at a time."""
        self.description = (*description, list(labels))
        self.times = times
        self.labels = labels
        self.thread = thread
        self.open_scans: WeakSet[Generator[Batch, None, None]] = WeakSet()
        # Files may overlap in time. Of the slices that have the same time and keys, only the first counts.
        self.slices, self.copies = copies_among([*(codes for codes, _ in labels.values()), times])
        self.flips: Flips = (False, False)

    def lay_on(self, grid: _core.Grid, flips: Flips) -> None:
        """Makes it give its cells in the order of a grid that has the same."""
        if any(flips):
            self.description, self.flips = (grid, *self.description[1:]), flips

    def mirrored(self, window: Window) -> Window:
        """The same cells, counted in the other of those two orders."""
        (x0, y0, x1, y1), grid = window, self.description[0]
        y0, y1 = (grid.height - y1, grid.height - y0) if self.flips[0] else (y0, y1)
        x0, x1 = (grid.width - x1, grid.width - x0) if self.flips[1] else (x0, x1)
        return Window(x0, y0, x1, y1)

    def for_core(self, numbers: Numbers, window: Window) -> Any:
        """Of a window as it is stored."""
        if any(self.flips):
            axes = [axis for axis, is_flipped in enumerate(self.flips, 1) if is_flipped]
            numbers = replace(numbers, values=np.ascontiguousarray(np.flip(numbers.values, tuple(axes))))
        return numbers.for_core(self.mirrored(window))

    def records(self, by: list[str]) -> list[tuple[list[tuple[str, str | None]], Integers]]:
        codes = np.array([self.labels[name][0] for name in by]).reshape(len(by), len(self.times))
        keys, numbers = np.unique(codes, axis=1, return_inverse=True) if by else (np.empty((0, 1)), 0 * self.times)
        self.record_of = numbers.ravel()
        self.keys = [
            [(name, text_of(self.labels[name][1][code])) for name, code in zip(by, key, strict=True)]
            for key in keys.T.tolist()
        ]
        in_order = self.slices[np.argsort(self.record_of[self.slices], kind="stable")]
        borders = np.flatnonzero(np.diff(self.record_of[in_order])) + 1
        return list(zip(self.keys, np.split(self.times[in_order], borders), strict=False))

    def scan(
        self,
        times: Integers,
        records: Integers,
        window: tuple[int, ...],
        any_order: bool,
        scans: int = 1,
        cells: Integers | None = None,
    ) -> Iterator[Batch]:
        """The slices that are wanted are all those of some records at some times, which are in order."""
        stored = self.times[self.slices]
        is_at_time = times[times.searchsorted(stored).clip(max=len(times) - 1)] == stored
        is_wanted = is_at_time & np.isin(self.record_of[self.slices], records, kind="table")
        batches = ahead(self.read(self.slices[is_wanted], self.mirrored(Window(*window)), any_order), self.thread)
        self.open_scans.add(batches)
        return batches

    def close(self) -> None:
        for batches in list(self.open_scans):
            batches.close()

    def read(self, slices: Integers, window: Window, any_order: bool) -> Generator[Batch, None, None]:
        """The slices come in order of time."""
        raise NotImplementedError


def chunk_of(grid: _core.Grid) -> Any:
    return [grid.width, grid.height]


def text_of(value: Any) -> str | None:
    return None if value is None else str(value)


def labels_of(values: list[Any]) -> Labels:
    places = {value: place for place, value in enumerate(sorted(set(values)))}
    return np.array([places[value] for value in values], np.int64), list(places)


class FileSource(Source):
    def __init__(self, collection: Collection, notes: meaning.Notes, doubts: Doubts, thread: Executor) -> None:
        self.collection = collection
        self.doubts = doubts
        files, time = [group[0] for group in collection.groups], collection.first.time
        # Files stamp a formula's days by their dates, as any other file does.
        attributes = {name: text for name, text in notes.get("attributes", {}).items() if name != "formula"}
        described = meaning.for_core(notes | {"attributes": attributes})
        # For each slice, its group and its number in that.
        self.groups = np.repeat(np.arange(len(files)), [file.count for file in files])
        self.numbers = np.concatenate([np.arange(file.count) for file in files])
        times = collection.stamps() if time else np.full(collection.count, NO_TIME)
        if time == TIME_TEXT:
            times = _core.times_of_texts(times.tolist(), described)
        labels = {
            name: labels_of([value for file in files for value in file.values_of(name)])
            for name in collection.keying.columns
            if name != time
        }
        timing = {None: "none", TIME_TEXT: "texts"}.get(time, "moments")
        super().__init__((collection.grid, described, timing, chunk_of(collection.grid)), times, labels, thread)

    def read(self, slices: Integers, window: Window, any_order: bool) -> Generator[Batch, None, None]:
        reader = Reading(self.collection, window, self.doubts)
        slices = np.sort(slices) if any_order else slices
        reader.opener = Opener(reader.opener.choice, reader.opener.step)
        with closing(reader.opener):
            wanted = set(self.times[slices].tolist()) if self.copies else set()
            for pair in self.copies:
                if self.times[pair[0]] in wanted:
                    reader.check_copy([(int(self.groups[number]), int(self.numbers[number])) for number in pair])
            for run in np.split(slices, np.flatnonzero(np.diff(self.groups[slices])) + 1):
                # Slices that are stored out of order wait in memory, so they are read a few at a time.
                is_in_order = (np.diff(run) > 0).all()
                at_once = len(run) if is_in_order else max(BLOCK_BYTES // (8 * window.size), 1)
                for first in range(0, len(run), at_once):
                    batches = self.read_group(reader, np.sort(run[first : first + at_once]), any_order)
                    yield from batches if is_in_order else sorted(batches, key=lambda batch: batch.times[0])

    def read_group(self, reader: Reading, slices: Integers, any_order: bool) -> Iterator[Batch]:
        group, first = self.collection.groups[self.groups[slices[0]]], slices[0] - self.numbers[slices[0]]
        for numbers, contents in reader.read(group, self.numbers[slices].tolist()):
            found = first + np.array(numbers)
            if isinstance(contents, bytes) and any(self.flips):
                values = _core.values_on(contents, reader.grid).reshape(self.collection.whole.shape)
                contents = Numbers(values[reader.window.slices][None])
            if isinstance(contents, bytes):
                yield Batch(self.times[found], self.record_of[found], contents)
                continue
            if not any_order and (np.diff(self.times[found]) < 0).any():
                order = np.argsort(self.times[found])
                found, contents = found[order], replace(contents, values=contents.values[order])
            yield self.batch_of(group[0].source.name, found, contents, reader.window)

    def batch_of(self, source: str, slices: Integers, numbers: Numbers, window: Window) -> Batch:
        with reading(source):
            contents = self.for_core(numbers, window)
        return Batch(
            self.times[slices],
            self.record_of[slices],
            contents,
            lambda number: source + ("" if number is None else self.in_words(int(slices[number]))),
        )

    def in_words(self, number: int) -> str:
        collection = self.collection
        with collection.groups[self.groups[number]][0].source.open(collection.opener.choice) as field:
            return in_words(list(collection.keying.columns), collection.keys_of(field)[self.numbers[number]])


class TableSource(Source):
    """A table beside files. Its server lists its slices, and sends the cells that are needed."""

    def __init__(self, db: Database, table: Table, grid: _core.Grid, select: dict[str, str], thread: Executor) -> None:
        self.db = db
        self.table = table
        self.select = select
        with server.ask(db, "a", [(table, select)], Places(points=[]), Settings()) as listing:
            blocks, self.clock = list(listing.blocks), listing.stamping.clock
        numbers = np.concatenate([np.empty(0, np.int64), *(block.keys for block in blocks)])
        keys = [dict(key) for key in listing.header["keys"]]
        labels = {}
        picked = {name.lower() for name in select}
        for name in (name for name in keys[0] if name.lower() not in picked):
            # The server has put them in order.
            places = {value: place for place, value in enumerate(dict.fromkeys(key[name] for key in keys))}
            labels[name] = np.array([places[key[name]] for key in keys])[numbers], list(places)
        self.stamps = times = np.concatenate([np.empty(0, np.int64), *(block.stamps for block in blocks)])
        if table.timing == "moments" and self.clock.calendar != "standard":
            times = np.array([self.moment_near(stamp, 1) for stamp in times.tolist()], np.int64)
        description = (grid, json.dumps(table.described_notes), table.timing, chunk_of(grid))
        super().__init__(description, times, labels, thread)

    def moment_near(self, stamp: int, direction: int) -> int:
        """The same date in the standard calendar, or the nearest in one direction that it has."""
        moments = (self.clock.to_standard(stamp + direction * days * DAY) for days in itertools.count())
        return next(moment for moment in moments if moment is not None)

    def read(self, slices: Integers, window: Window, any_order: bool) -> Generator[Batch, None, None]:
        picks = {name: value for name, value in self.keys[self.record_of[slices[0]]] if value is not None}
        at_once = max(4 * BLOCK_BYTES // (8 * window.size), 1)
        for some in (slices[first : first + at_once] for first in range(0, len(slices), at_once)):
            stamps, settings = self.stamps[some], Settings()
            if self.table.timing != "none":
                settings = Settings((self.moment_near(int(stamps[0]), -1), self.moment_near(int(stamps[-1]), 1), True))
            with server.ask(
                self.db, "a", [(self.table, self.select | picks)], Places(window=window), settings
            ) as result:
                blocks = list(result.blocks)
            for block in blocks:
                _, wanted, found = np.intersect1d(stamps, block.stamps, return_indices=True)
                if len(found):
                    numbers = Numbers(block.figures.reshape(-1, *window.shape)[found])
                    yield Batch(self.times[some[wanted]], self.record_of[some[wanted]], self.for_core(numbers, window))
