"""Reads the slices of a collection a few at a time: as the numbers of a window, or where that cannot be, as cubes."""

import itertools
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from ..errors import Error, counted, listed, notice, option, reading
from .boxes import Area, Boxes
from .chunking import Integers
from .collection import Collection
from .field import BLOCK_BYTES, Key, Numbers, Window, in_words, moment_of
from .file_info import FileInfo
from .geometry import Cells
from .patterns import advice_on_members
from .pieces import Pieces, Stacked, cropped
from .readers import Readers
from .repeats import copies_among
from .schedule import SHARED_BYTES, Files, Request, Scan, Schedule

# A slice of which more cells than this are needed becomes a cube box by box, so that it is never in memory whole.
MOST_CELLS = 1 << 25
# Each box costs some time for each block, so a block of many has at least this many bytes of each, up to a limit.
LEAST_BYTES_OF_BOX = 64 << 10

# Some slices, counted through the groups of a collection; and their numbers, or the cube of one.
Block = tuple[Integers, Numbers | Stacked | bytes]


@dataclass(frozen=True)
class Slices:
    source: str
    keys: list[Key]
    # The numbers of a window of those slices, or the cube of one.
    contents: Numbers | bytes


class Doubts:
    """Counts the values that are left out, to say so once."""

    def __init__(self) -> None:
        self.out_of_range: dict[str, int] = {}

    def count(self, source: str, out_of_range: int) -> None:
        if out_of_range:
            self.out_of_range[source] = self.out_of_range.get(source, 0) + out_of_range

    def report(self) -> None:
        if self.out_of_range:
            first, *others = self.out_of_range
            files = f"{first} and {counted(len(others), 'other file')}" if others else first
            notice(f"{files}: left out {counted(sum(self.out_of_range.values()), 'value')} outside the valid range")


class Scanner:
    """Makes blocks of what the scans of a collection read. Only one thread may use it."""

    def __init__(self, collection: Collection, readers: Readers, doubts: Doubts, grid: _core.Grid) -> None:
        """`grid` is that of its cubes."""
        self.collection = collection
        self.doubts = doubts
        self.grid = grid
        self.files = Files(collection, readers, self.checked)

    def checked(self, file: FileInfo, numbers: Numbers) -> Numbers:
        """Without marks, and in the unit of the whole."""
        self.doubts.count(file.source.name, numbers.out_of_range)
        marks = self.collection.marks
        return (marks.without(file, numbers) if marks else numbers).converted(*file.conversion)

    def area_of(self, window: Window, cells: Integers | None) -> Area:
        """Of points that are put into a grid, all are needed."""
        if self.collection.opener.step is None:
            return Area.of(window, cells)
        height, width = np.max([file.chunking.shape for file in self.collection.files], axis=0).tolist()
        return Area.of(Window(0, 0, width, height))

    @contextmanager
    def alone(self, request: Request) -> Iterator[Scan]:
        with closing(Schedule(self.files, [request])) as schedule:
            yield Scan(schedule, request)

    def blocks(self, scan: Scan, may_stack: bool) -> Iterator[Block]:
        window, grid, scans = scan.request.area.window, self.grid, scan.request.scans
        scan.is_open, scan.room = True, scan.room // scans
        self.files.open.most_idle = scans
        known: dict[Boxes, Pieces] = {}
        for run in scan.schedule.runs(scan.request):
            stretch = run.stretch
            boxes, group = scan.schedule.boxes_of(stretch), self.files.groups[scan.schedule.groups[stretch]]
            if boxes not in known:
                known[boxes] = Pieces(window, scan.boxes(stretch), boxes.lattices[0])
            pieces, file = known[boxes], group[0]
            is_gridded = self.collection.opener.step is not None
            is_whole = len(group) == 1 and (file.grid.width, file.grid.height) == (grid.width, grid.height)
            cells = pieces.cells if may_stack and pieces.boxes and not is_gridded else window.size
            if not is_gridded and (not is_whole or cells > MOST_CELLS):
                yield from ((one.slices, self.joined(group, pieces, scan.take(one))) for one in run.cut(1))
                continue
            block_bytes = min(max(BLOCK_BYTES, len(pieces.boxes) * LEAST_BYTES_OF_BOX), SHARED_BYTES // scans)
            at_once = max(block_bytes // (cells * file.chunking.number_bytes), 1)
            for taken in run.cut(at_once):
                some, parts = taken.slices, list(scan.take(taken))
                if is_gridded:
                    yield from zip(some[:, None], self.gridded(file, pieces.whole(parts, len(some))), strict=True)
                    continue
                with reading(file.source.name):
                    block = (pieces.stacked if may_stack else pieces.whole)(parts, len(some))
                del parts
                yield some, block

    def gridded(self, file: FileInfo, numbers: Numbers) -> list[bytes]:
        """The cube of each slice, in which a cell has the mean of its points."""
        with self.files.open.field(file) as field, reading(file.source.name):
            points = field.geometry.points() if isinstance(field.geometry, Cells) else field.geometry
            has_place, cells, xs, ys = points.gathered_in(self.grid)
            readings = numbers.readings()[(slice(None), *field.whole.slices)]
            cubes = []
            for values in (np.ravel(own)[has_place] for own in readings):
                has_value = ~np.isnan(values)
                counts = np.bincount(cells[has_value], minlength=len(xs))
                sums = np.bincount(cells[has_value], values[has_value], len(xs))
                cubes.append(_core.cube_of_points(self.grid, xs, ys, sums / np.where(counts, counts, np.nan)))
            return cubes

    def joined(self, group: list[FileInfo], pieces: Pieces, parts: Iterable[Numbers]) -> bytes:
        """The cube of one slice, from the boxes of its tiles."""
        mosaic = _core.Mosaic(self.grid)
        for box, window, numbers in zip(pieces.boxes, pieces.windows, parts, strict=True):
            with reading(group[box.file].source.name):
                mosaic.add(cropped(numbers, box.window, window).for_core(window))
        has_overlap = overlap([Window(0, 0, file.grid.width, file.grid.height).shifted(*file.corner) for file in group])
        try:
            return mosaic.finish(has_overlap)
        except Error as error:
            if not has_overlap:
                raise
            raise Error(
                f"the tiles {listed((file.source.name for file in group), 3)} overlap, and differ where they do; "
                "join them with gdalbuildvrt, in which the last one counts, and name that file"
            ) from error

    def file_of(self, number: int) -> tuple[FileInfo, int]:
        """The first file that has a slice, and the number of that file's first slice."""
        group = int(self.files.group_of(np.array(number)))
        return self.files.groups[group][0], int(self.files.firsts[group])

    def keys_of(self, slices: Integers) -> list[Key]:
        """Those of some slices of one file."""
        collection, (file, first) = self.collection, self.file_of(slices[0])

        def column(name: str) -> list[Any]:
            if name != file.time:
                values = file.values_of(name)
                return [values[place] for place in (slices - first).tolist()]
            stamps = file.stamps(collection.keying.stamps_starts)[slices - first].tolist()
            stamps = [collection.same_steps.get(stamp, stamp) for stamp in stamps]
            return [stamp if isinstance(stamp, str) else moment_of(stamp) for stamp in stamps]

        return list(zip(*map(column, collection.keying.columns), strict=True)) or [()] * len(slices)

    def in_words(self, number: int) -> str:
        return in_words(list(self.collection.keying.columns), self.keys_of(np.array([number]))[0])

    def check_copies(self, pairs: Sequence[tuple[int, int]], area: Area) -> None:
        """Two slices that have the same key must have the same values."""
        if not pairs:
            return
        # A scan can have a slice only once.
        rounds: dict[int, list[tuple[int, int]]] = defaultdict(list)
        copies_before: dict[int, int] = {}
        for first, second in pairs:
            copies_before[second] = copies_before.get(first, 0) + 1
            rounds[copies_before[second]].append((first, second))
        for some in rounds.values():
            sides = (self.values_of(Request(slices, Area.of(area.window), scans=2)) for slices in np.array(some).T)
            with closing(next(sides)) as firsts, closing(next(sides)) as seconds:
                for pair, one, other in zip(some, firsts, seconds, strict=True):
                    if not (one == other if isinstance(one, bytes) else np.array_equal(one, other, equal_nan=True)):
                        raise self.differing(pair)

    def values_of(self, request: Request) -> Generator[Any, None, None]:
        """The readings or the cube of each slice."""
        with self.alone(request) as scan:
            for _, block in self.blocks(scan, may_stack=False):
                yield from block.readings() if isinstance(block, Numbers) else [block]

    def differing(self, pair: tuple[int, int]) -> Error:
        collection = self.collection
        names = [self.file_of(number)[0].source.name for number in pair]
        places = " and ".join(dict.fromkeys(names))
        remedy = "leave one out"
        if len(collection.groups) > 1 and collection.first.time and collection.is_one_time:
            pattern = option("name_time", "%Y%m%d")
            remedy += f", or if the files' names have their times, pass a pattern such as {pattern}"
        remedy += f"; {advice}" if (advice := advice_on_members(*names)) else ""
        return Error(f"the slice{self.in_words(pair[0])} differs between two copies of it, in {places}; {remedy}")

    def close(self) -> None:
        self.files.open.close()


class Reading:
    """One pass through a window of a collection. Threads may work on its slices, but only one may take them."""

    def __init__(
        self,
        collection: Collection,
        window: Window,
        doubts: Doubts | None = None,
        grid: _core.Grid | None = None,
        slices: Integers | None = None,
    ) -> None:
        """`grid` is that of its cubes, if they are to have other levels than the collection's. `slices` are counted
        through its groups."""
        self.collection = collection
        self.grid = grid or collection.grid
        self.window = window
        self.doubts = doubts or Doubts()
        self.slices = np.arange(collection.count) if slices is None else np.asarray(slices, np.int64)

    @contextmanager
    def scanner(self) -> Iterator[Scanner]:
        with closing(Readers()) as readers, closing(Scanner(self.collection, readers, self.doubts, self.grid)) as made:
            yield made

    def all_slices(self) -> Generator[Slices, None, None]:
        """File by file, and layer by layer."""
        if not len(self.slices):
            return
        with self.scanner() as scanner:
            request = Request(self.slices, scanner.area_of(self.window, None), any_order=True)
            with scanner.alone(request) as scan:
                # Whoever takes all the numbers is slower than reading them.
                scan.ahead_for_a_thread = 1
                for slices, contents in scanner.blocks(scan, may_stack=False):
                    assert not isinstance(contents, Stacked)
                    yield Slices(scanner.file_of(slices[0])[0].source.name, scanner.keys_of(slices), contents)

    def check_copies(self) -> None:
        """Of all its slices that have the same key."""
        collection, files = self.collection, [group[0] for group in self.collection.groups]
        columns = [
            collection.stamps()
            if name == collection.first.time
            else np.array([str(value) for file in files for value in file.values_of(name)])
            for name in collection.keying.columns
        ]
        if columns and (copies := copies_among([column[self.slices] for column in columns])[1]):
            with self.scanner() as scanner:
                pairs = [(int(self.slices[first]), int(self.slices[second])) for first, second in copies]
                scanner.check_copies(pairs, scanner.area_of(self.window, None))

    def cubes_of(self, slices: Slices) -> list[bytes]:
        """An error names the slice that caused it."""
        numbers, grid = slices.contents, self.grid
        if isinstance(numbers, bytes):
            return [numbers]
        try:
            return _core.cubes_of(grid, numbers.for_core(self.window))
        except Error:
            for key, values in zip(slices.keys, numbers.values, strict=True):
                with reading(slices.source + in_words(list(self.collection.keying.columns), key)):
                    _core.cubes_of(grid, replace(numbers, values=values[None]).for_core(self.window))
            raise


def overlap(places: list[Window]) -> bool:
    places = sorted(places)
    for index, place in enumerate(places):
        for other in itertools.islice(places, index + 1, None):
            if other.x0 >= place.x1:
                break
            if place.within(other):
                return True
    return False
