"""Files, arrays and tables as the core's sources, for a query in this process. See `Source` in the core."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np

from .. import _core
from ..errors import counted, reading
from ..io import meaning
from ..io.boxes import Area
from ..io.cf.times import DAY
from ..io.chunking import Storage
from ..io.collection import Collection
from ..io.field import BLOCK_BYTES, TIME_TEXT, Numbers, Window
from ..io.mesh.cells import Mesh
from ..io.readers import Readers
from ..io.repeats import copies_among
from ..io.schedule import Cost, Request, Scan, Schedule
from ..io.slices import Block, Doubts, Scanner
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


class Asked(NamedTuple):
    """What a scan reads: all the slices of some records at some times, which are in order."""

    times: Integers
    records: Integers
    window: tuple[int, int, int, int]
    any_order: bool
    # Rectangles that cover those of the window that are needed, or None for all.
    cells: Integers | None
    # About how many scans the query has open at once, which share the memory.
    scans: int

    def is_like(self, other: "Asked") -> bool:
        if (self.window, self.any_order) != (other.window, other.any_order):
            return False
        pairs = (self.cells, other.cells), (self.times, other.times), (self.records, other.records)
        return all(np.array_equal(np.asarray(ours), np.asarray(theirs)) for ours, theirs in pairs)


class Source:
    """A list of slices, each with its time and its keys. A subclass says how some of them are read."""

    def __init__(self, description: tuple[Any, ...], times: Integers, labels: dict[str, Labels]) -> None:
        self.description = (*description, list(labels))
        self.times = times
        self.labels = labels
        self.mesh: Callable[[], Mesh | None] = lambda: None
        self.open_scans: WeakSet[Generator[Batch, None, None]] = WeakSet()
        # Files may overlap in time. Of the slices that have the same time and keys, only the first counts.
        self.slices, self.copies = copies_among([*(codes for codes, _ in labels.values()), times])

    def records(self, by: list[str]) -> list[tuple[list[tuple[str, str | None]], Integers]]:
        codes = np.array([self.labels[name][0] for name in by]).reshape(len(by), len(self.times))
        keys, numbers = np.unique(codes, axis=1, return_inverse=True) if by else (np.empty((0, 1)), 0 * self.times)
        self.record_of = numbers.ravel()
        self.keys = [
            [(name, text_of(self.labels[name][1][code])) for name, code in zip(by, key, strict=True)]
            for key in keys.T.tolist()
        ]
        in_order = self.slices[np.argsort(self.record_of[self.slices], kind="stable")]
        self.of_records = np.split(in_order, np.flatnonzero(np.diff(self.record_of[in_order])) + 1)
        return list(zip(self.keys, (self.times[slices] for slices in self.of_records), strict=False))

    def of_mesh(self, part: str) -> Any:
        return mesh.part(part) if (mesh := self.mesh()) else np.empty(0)

    def slices_at(self, times: Integers, records: Integers) -> Integers:
        """In order of time."""
        if (records == records[0]).all():
            slices: Integers = self.of_records[records[0]]
        else:
            slices = self.slices[np.isin(self.record_of[self.slices], records, kind="table")]
        stored = self.times[slices]
        if np.array_equal(stored, times):
            return slices
        within = slice(stored.searchsorted(times[0]), stored.searchsorted(times[-1], "right"))
        return slices[within].compress(times[times.searchsorted(stored[within])] == stored[within])

    def expect(self, scans: Sequence[Asked]) -> None:
        """Tells it of the scans that are to come, in their order."""

    def scan(self, asked: Asked) -> Iterator[Batch]:
        batches = self.read(asked)
        self.open_scans.add(batches)
        return batches

    def close(self) -> None:
        """It may be scanned again."""
        for batches in list(self.open_scans):
            batches.close()

    def read(self, asked: Asked) -> Generator[Batch, None, None]:
        raise NotImplementedError


def chunks_of(collection: Collection, times: Integers) -> tuple[list[int], list[int], int] | None:
    """For the core: the borders of the chunks, and how many steps they have. None if it may be given cubes."""
    grid, chunking = collection.grid, collection.first.chunking
    if collection.opener.step is not None or any(
        file.chunking.shape != (grid.height, grid.width) for file in collection.files
    ):
        return None
    if any(len(group) > 1 for group in collection.groups):
        return None
    of_deepest = np.sort(
        times[: len(chunking.layers)][chunking.layers == np.bincount(chunking.layers).argmax()], kind="stable"
    )
    return chunking.columns.tolist(), chunking.rows.tolist(), 1 + int(np.count_nonzero(np.diff(of_deepest)))


def size_in_words(size: float) -> str:
    size = float(f"{size:.3g}")
    power = min(max(int(math.log10(max(size, 1))) // 3, 1), 4)
    return f"{size / 1000**power:,.3g} {' kMGT'[power]}B"


def expect(sources: Sequence["Source"], query: _core.Query, has_estimates: bool = False) -> None:
    """Tells the sources of a query which scans are to come."""
    scans: dict[int, list[Asked]] = defaultdict(list)
    for number, asked in query.scans(has_estimates):
        scans[number].append(asked)
    for number, source in enumerate(sources):
        source.expect(scans[number])


def text_of(value: Any) -> str | None:
    return None if value is None else str(value)


def labels_of(values: list[Any]) -> Labels:
    places = {value: place for place, value in enumerate(sorted(set(values)))}
    return np.array([places[value] for value in values], np.int64), list(places)


class FileSource(Source):
    def __init__(self, collection: Collection, notes: meaning.Notes, doubts: Doubts, readers: Readers) -> None:
        self.collection = collection
        self.notes = notes
        self.scanner = Scanner(collection, readers, doubts, collection.grid)
        # Those that are expected and have not started, and the schedules of all that were expected.
        self.coming: list[tuple[Asked, Scan]] = []
        self.schedules: list[Schedule] = []
        files, time = [group[0] for group in collection.groups], collection.first.time
        # Files stamp a formula's days by their dates, as any other file does.
        attributes = {name: text for name, text in notes.get("attributes", {}).items() if name != "formula"}
        described = meaning.for_core(notes | {"attributes": attributes})
        times = collection.stamps() if time else np.full(collection.count, NO_TIME)
        if time == TIME_TEXT:
            times = _core.times_of_texts(times.tolist(), described)
        labels = {
            name: labels_of([value for file in files for value in file.values_of(name)])
            for name in collection.keying.columns
            if name != time
        }
        timing = {None: "none", TIME_TEXT: "texts"}.get(time, "moments")
        super().__init__((collection.grid, described, timing, chunks_of(collection, times)), times, labels)
        self.mesh = lambda: collection.mesh

    def requests_of(self, scans: Sequence[Asked]) -> Iterator[Request]:
        """Those that have the same slices, or the same cells, have the same object for them."""
        areas: dict[object, Area] = {}
        lists: dict[bytes, Integers] = {}
        known: dict[tuple[int, int], Integers] = {}
        for asked in scans:
            if (arrays := (id(asked.times), id(asked.records))) not in known:
                found = self.slices_at(asked.times, asked.records)
                known[arrays] = lists.setdefault(found.tobytes(), found)
            area = self.scanner.area_of(Window(*asked.window), asked.cells)
            yield Request(known[arrays], areas.setdefault(area.key(), area), asked.any_order, asked.scans)

    def expect(self, scans: Sequence[Asked]) -> None:
        """Scans of different cells share their chunks too, unless that would take much of the disk, or save nothing."""
        self.close()
        requests, files = list(self.requests_of(scans)), self.scanner.files
        if not requests:
            return
        by_area: dict[Area, list[Request]] = defaultdict(list)
        for request in requests:
            by_area[request.area].append(request)
        whole = Schedule(files, requests)
        room = files.readers.spill.room_on_disk() if self.collection.first.chunking.storage.is_chunked else 0
        is_shared = whole.shared_bytes() <= room
        schedules = {area: whole if is_shared else Schedule(files, some) for area, some in by_area.items()}
        self.schedules = list(dict.fromkeys(schedules.values()))
        self.coming = list(zip(scans, (Scan(schedules[own.area], own) for own in requests), strict=True))
        for (_, scan), (_, later) in itertools.pairwise(self.coming):
            scan.next = later

    def cost(self) -> Cost:
        """That of the scans that it expects."""
        return sum((schedule.cost() for schedule in self.schedules), Cost())

    def cost_in_words(self) -> str | None:
        """None if it has no chunks."""
        cost, first = self.cost(), self.collection.first
        if not first.chunking.storage.is_chunked:
            return None
        with self.scanner.files.open.field(first) as field, reading(first.source.name):
            measure = field.chunking.storage.stored_share
            share = measure() if measure and cost.chunks else None
        stored = "" if share is None else f", about {size_in_words(share * cost.decoded_bytes)}"
        return f"{counted(cost.chunks, 'chunk')}{stored} ({size_in_words(cost.decoded_bytes)} decoded)"

    def read(self, asked: Asked) -> Generator[Batch, None, None]:
        scanner = self.scanner
        with ExitStack() as opened:
            place = next((place for place, (other, _) in enumerate(self.coming) if other.is_like(asked)), None)
            if place is None:
                scan = opened.enter_context(scanner.alone(*self.requests_of([asked])))
            else:
                _, scan = self.coming.pop(place)
            request = scan.request
            wanted = set(self.times[request.slices].tolist()) if self.copies else set()
            scanner.check_copies([pair for pair in self.copies if self.times[pair[0]] in wanted], request.area)
            for block in scanner.blocks(scan, asked.cells is not None):
                yield self.batch_of(block, request.area.window)

    def batch_of(self, block: Block, window: Window) -> Batch:
        (slices, contents), scanner = block, self.scanner
        if isinstance(contents, bytes):
            return Batch(self.times[slices], self.record_of[slices], contents)
        source = scanner.file_of(slices[0])[0].source.name
        with reading(source):
            numbers = contents.for_core(window)
        return Batch(
            self.times[slices],
            self.record_of[slices],
            numbers,
            lambda number: source + ("" if number is None else scanner.in_words(int(slices[number]))),
        )

    def close(self) -> None:
        super().close()
        self.coming = []
        while self.schedules:
            self.schedules.pop().close()
        self.scanner.close()


class TableSource(Source):
    """A table beside files. Its server lists its slices, and sends the cells that are needed."""

    def __init__(self, db: Database, table: Table, grid: _core.Grid, select: dict[str, str], readers: Readers) -> None:
        self.db = db
        self.readers = readers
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
        description = (grid, json.dumps(table.described_notes), table.timing, None)
        super().__init__(description, times, labels)

    def moment_near(self, stamp: int, direction: int) -> int:
        """The same date in the standard calendar, or the nearest in one direction that it has."""
        moments = (self.clock.to_standard(stamp + direction * days * DAY) for days in itertools.count())
        return next(moment for moment in moments if moment is not None)

    def read(self, asked: Asked) -> Generator[Batch, None, None]:
        slices = self.slices_at(asked.times, asked.records)
        batches = self.batches(slices, Window(*asked.window), asked.scans)
        return ahead(batches, shared_thread=self.readers.pool(Storage()))

    def batches(self, slices: Integers, window: Window, scans: int) -> Generator[Batch, None, None]:
        picks = {name: value for name, value in self.keys[self.record_of[slices[0]]] if value is not None}
        at_once = max(8 * BLOCK_BYTES // (8 * window.size * scans), 1)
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
                    yield Batch(self.times[some[wanted]], self.record_of[some[wanted]], numbers.for_core(window))
