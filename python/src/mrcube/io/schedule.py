"""Reads each chunk that some scans touch once, on several threads, and holds its numbers until all have had them.

The unit of reading is a box of chunks, for a stretch of slices: one layer, or several if they are small. A scan asks
for slices in any order, mostly that of time. If chunks are long in time, all its boxes are then held at once, and those
that do not fit the memory are spilled.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextvars import copy_context
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import reading
from .boxes import Area, Box, Boxes, Lattice, refine
from .chunking import Integers
from .collection import Collection
from .field import BLOCK_BYTES, Numbers, alike
from .file_info import FileInfo
from .readers import OpenFiles, Readers
from .spill import Held

# What has been read before it is needed may take this much memory, and this many boxes for each thread.
AHEAD_BYTES, AHEAD_FOR_A_THREAD = 96 << 20, 4
LEAST_AHEAD = 2
# The open scans share this for a stretch each, and as much for a block each.
SHARED_BYTES = 64 << 20
LEAST_STRETCH_BYTES = 256 << 10
# Reading goes ahead into up to this many later scans.
LATER_SCANS = 4


@dataclass(frozen=True, eq=False)
class Request:
    """What a scan asks for."""

    # Counted through the groups of a collection, in the order that they are wanted.
    slices: Integers
    area: Area
    any_order: bool = False
    # How many scans share the memory with it.
    scans: int = 1


class Task(NamedTuple):
    stretch: int
    box: Box


class Run(NamedTuple):
    """Slices that a scan wants one after another, and that are of one stretch."""

    stretch: int
    slices: Integers
    # Where they are in that.
    places: Integers | range

    def cut(self, length: int) -> Iterator["Run"]:
        for first in range(0, len(self.slices), length):
            yield Run(self.stretch, self.slices[first : first + length], self.places[first : first + length])


@dataclass
class Entry:
    # How many of its slices are still to be taken, by all scans together.
    uses: int
    numbers: Future[Numbers] | Held


@dataclass(frozen=True)
class Cost:
    chunks: int = 0
    decoded_bytes: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.chunks + other.chunks, self.decoded_bytes + other.decoded_bytes)


class Files:
    """A collection, and the means to read it."""

    def __init__(self, collection: Collection, readers: Readers, check: Callable[[FileInfo, Numbers], Numbers]) -> None:
        """`check` sees all numbers once, on the thread that takes them."""
        self.groups = collection.groups
        self.readers = readers
        self.check = check
        self.open = OpenFiles(collection.opener)
        chunkings = [group[0].chunking for group in self.groups]
        # For each group its first slice, and for each slice its layer among those of all groups.
        self.firsts = np.cumsum([0, *(len(chunking.layers) for chunking in chunkings)])
        earlier = np.cumsum([0, *(chunking.layers.max() + 1 for chunking in chunkings)])
        self.layers = np.concatenate([chunking.layers + earlier[at] for at, chunking in enumerate(chunkings)])

    def group_of(self, slices: Integers) -> Integers:
        return self.firsts.searchsorted(slices, "right") - 1

    def read(self, file: FileInfo, slices: Any, box: Box) -> Numbers:
        """Some slices of one file, in that order."""
        with self.open.reader(file) as read, reading(file.source.name):
            found, blocks = zip(*read(slices, box.window.shifted(-file.corner[0], -file.corner[1])), strict=True)
            numbers: Numbers = blocks[0]
            if len(blocks) > 1:
                parts = alike(blocks)
                numbers = replace(
                    parts[0],
                    values=np.concatenate([part.values for part in parts]),
                    out_of_range=sum(block.out_of_range for block in blocks),
                    doubted=sum(block.doubted for block in blocks),
                )
        order = np.concatenate(found)
        if not np.array_equal(order, slices):
            by_number = order.argsort()
            numbers = replace(numbers, values=numbers.values[by_number[order.searchsorted(slices, sorter=by_number)]])
        return numbers.with_extremes()


class Schedule:
    """That of some scans which share what is read. Only one thread may use it."""

    def __init__(self, files: Files, requests: Sequence[Request]) -> None:
        """Requests that have the same slices or the same area must have the same object for it."""
        self.files = files
        self.entries: dict[Task, Entry] = {}
        slice_lists = {id(request.slices): request.slices for request in requests}
        self.areas = list(dict.fromkeys(request.area for request in requests))
        self.area_numbers = {area: number for number, area in enumerate(self.areas)}
        # How many scans there are of each list of slices in each area.
        self.scans = Counter((id(request.slices), self.area_numbers[request.area]) for request in requests)
        # Each open scan holds a few stretches, so many scans need short ones.
        share = SHARED_BYTES // max((request.scans for request in requests), default=1)
        self.stretch_bytes = min(max(share, LEAST_STRETCH_BYTES), BLOCK_BYTES)
        self.boxes: dict[int, Boxes] = {}
        self.known_runs: dict[tuple[int, bool], list[Run]] = {}
        self.cut_into_stretches(list(slice_lists.values()))
        # For each stretch, how many of its slices each list has.
        self.wanted: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for key, slices in slice_lists.items():
            starts, counts = runs_in(np.sort(self.stretch_at[self.places[slices]], kind="stable"))
            for stretch, count in zip(starts.tolist(), counts.tolist(), strict=True):
                self.wanted[stretch].append((key, count))

    def cut_into_stretches(self, slice_lists: list[Integers]) -> None:
        """Puts the slices in an order in which those of a stretch, and within it those of a scan, lie together."""
        files = self.files
        users, unused = np.zeros(len(files.layers), np.int64), 1
        for slices in slice_lists:
            unused = refine(users, slices, unused)
        wanted = np.flatnonzero(users)
        layers = files.layers[wanted]
        users_of_layer = np.zeros(files.layers.max() + 1, np.int64)
        users_of_layer[layers] = users[wanted]
        self.order = wanted[np.lexsort((users[wanted], layers, users_of_layer[layers], files.group_of(wanted)))]
        # The place of each slice in that order.
        self.places = np.zeros(len(users), np.int64)
        self.places[self.order] = np.arange(len(wanted))

        layers = files.layers[self.order]
        self.layer_starts = np.flatnonzero(np.diff(layers, prepend=-1))
        groups, kinds = files.group_of(self.order[self.layer_starts]), users_of_layer[layers[self.layer_starts]]
        breaks = np.flatnonzero(np.diff(groups, prepend=-1, append=-1) | np.diff(kinds, prepend=-1, append=-1))
        known: dict[object, Boxes] = {}
        starts = []
        for first, end in zip(breaks.tolist(), breaks[1:].tolist(), strict=False):
            lattices = [Lattice(file.chunking, file.corner) for file in files.groups[groups[first]]]
            if (key := tuple(lattice.key() for lattice in lattices)) not in known:
                known[key] = Boxes(lattices, self.areas, self.stretch_bytes)
            self.boxes[int(groups[first])] = known[key]
            starts.append(self.layer_starts[first : end : known[key].layers_at_once])
        # Where each stretch starts in the order, its group, and the stretch at each place.
        self.starts = np.concatenate([*starts, [len(wanted)]])
        self.groups: list[int] = files.group_of(self.order[self.starts[:-1]]).tolist()
        self.stretch_at = np.repeat(np.arange(len(self.groups)), np.diff(self.starts))

    def runs(self, request: Request) -> list[Run]:
        if (key := (id(request.slices), request.any_order)) not in self.known_runs:
            self.known_runs[key] = list(self.find_runs(request))
        return self.known_runs[key]

    def find_runs(self, request: Request) -> Iterator[Run]:
        slices, places = request.slices, self.places[request.slices]
        if request.any_order:
            places = np.sort(places, kind="stable")
            slices = self.order[places]
        stretches, lengths = runs_in(self.stretch_at[places])
        places -= np.repeat(self.starts[stretches], lengths)
        jumps = np.cumsum(np.diff(places, prepend=0) != 1)
        for stretch, end, length in zip(stretches.tolist(), lengths.cumsum().tolist(), lengths.tolist(), strict=True):
            own = places[end - length : end]
            is_range = jumps[end - length] == jumps[end - 1]
            yield Run(stretch, slices[end - length : end], range(own[0], own[-1] + 1) if is_range else own)

    def boxes_of(self, stretch: int) -> Boxes:
        return self.boxes[self.groups[stretch]]

    def file_of(self, task: Task) -> FileInfo:
        return self.files.groups[self.groups[task.stretch]][task.box.file]

    def bytes_of(self, task: Task) -> int:
        return int(self.starts[task.stretch + 1] - self.starts[task.stretch]) * task.box.slice_bytes

    def uses_of(self, task: Task) -> int:
        return sum(count * self.scans[key, area] for key, count in self.wanted[task.stretch] for area in task.box.areas)

    def tasks(self) -> Iterator[Task]:
        tasks = (Task(stretch, box) for stretch in range(len(self.groups)) for box in self.boxes_of(stretch).all)
        return filter(self.uses_of, tasks)

    def cost(self) -> Cost:
        layers, total = np.diff(self.layer_starts.searchsorted(self.starts)).tolist(), Cost()
        for stretch, box in self.tasks():
            total += Cost(layers[stretch] * box.chunks, layers[stretch] * box.decoded_bytes)
        return total

    def shared_bytes(self) -> int:
        """Those that scans of several areas need."""
        slices = np.diff(self.starts).tolist()
        each = {boxes: sum(box.slice_bytes for box in boxes.all if box.areas[1:]) for boxes in {*self.boxes.values()}}
        return sum(count * each[self.boxes_of(stretch)] for stretch, count in enumerate(slices))

    def start(self, task: Task) -> None:
        """Unless another scan has."""
        if task in self.entries:
            return
        file, group = self.file_of(task), self.groups[task.stretch]
        slices = self.order[self.starts[task.stretch] : self.starts[task.stretch + 1]] - self.files.firsts[group]
        pool = self.files.readers.pool(file.chunking.storage)
        future = pool.submit(copy_context().run, self.files.read, file, slices, task.box)
        self.entries[task] = Entry(self.uses_of(task), future)

    def take(self, task: Task, places: Integers | range) -> Numbers:
        """The slices at some places within the stretch of a task that has started."""
        entry, spill = self.entries[task], self.files.readers.spill
        entry.uses -= len(places)
        if isinstance(entry.numbers, Future):
            file, numbers = self.file_of(task), entry.numbers.result()
            with reading(file.source.name):
                numbers = self.files.check(file, numbers)
            if not entry.uses:
                del self.entries[task]
                return part_of(Held(numbers), places)
            entry.numbers = spill.hold(numbers)
        part = part_of(entry.numbers, places)
        if not entry.uses:
            del self.entries[task]
            spill.release(entry.numbers)
        return part

    def close(self) -> None:
        """It returns once no thread is reading for it."""
        left, self.entries = [entry.numbers for entry in self.entries.values()], {}
        running = [numbers for numbers in left if isinstance(numbers, Future) and not numbers.cancel()]
        for held in left:
            if isinstance(held, Held):
                self.files.readers.spill.release(held)
        wait(running)


def runs_in(values: Integers) -> tuple[Integers, Integers]:
    """The value and the length of each run of equal ones."""
    ends = np.flatnonzero(np.diff(values, prepend=-1, append=-1))
    return values[ends[:-1]], np.diff(ends)


def part_of(held: Held, places: Integers | range) -> Numbers:
    if isinstance(places, range):
        return held.part(places.start, places.stop)
    around = held.part(int(places.min()), int(places.max()) + 1)
    return around.with_values(around.values[places - places.min()])


class Scan:
    """One request's way through a schedule."""

    def __init__(self, schedule: Schedule, request: Request) -> None:
        self.schedule = schedule
        self.request = request
        self.area = schedule.area_numbers[request.area]
        # The scan that is expected to start next.
        self.next: Scan | None = None
        self.is_open = False
        # Its tasks in the order that it first needs them, from the first that has not started.
        self.coming = self.tasks()
        # Those that have started and that it has not come to, with what they count for.
        self.ahead: dict[Task, int] = {}
        self.ahead_bytes = 0
        self.room = AHEAD_BYTES
        self.ahead_for_a_thread = AHEAD_FOR_A_THREAD

    def boxes(self, stretch: int) -> list[Box]:
        return self.schedule.boxes_of(stretch).of_area[self.area]

    def tasks(self) -> Iterator[Task]:
        for stretch in dict.fromkeys(run.stretch for run in self.schedule.runs(self.request)):
            yield from (Task(stretch, box) for box in self.boxes(stretch))

    def read_ahead(self, room: int, least: int, later_scans: int) -> None:
        """Starts tasks until they fill some room, and there are at least so many."""
        while self.ahead_bytes < room or len(self.ahead) < least:
            if (task := next(self.coming, None)) is None:
                if later_scans and self.next and not self.next.is_open:
                    self.next.room = self.room
                    self.next.read_ahead(room - self.ahead_bytes, least - len(self.ahead), later_scans - 1)
                return
            self.schedule.start(task)
            threads = self.schedule.file_of(task).chunking.storage.readers
            self.ahead[task] = max(self.schedule.bytes_of(task), self.room // (self.ahead_for_a_thread * threads))
            self.ahead_bytes += self.ahead[task]

    def take(self, run: Run) -> Iterator[Numbers]:
        """The numbers of each of its boxes for a run, or for a part of one. They must be taken in their order."""
        for task in (Task(run.stretch, box) for box in self.boxes(run.stretch)):
            self.read_ahead(self.room, LEAST_AHEAD, LATER_SCANS)
            self.ahead_bytes -= self.ahead.pop(task, 0)
            yield self.schedule.take(task, run.places)
