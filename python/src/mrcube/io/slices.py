"""Reads the slices of a collection a few at a time: as the numbers of a window, or where that cannot be, as cubes."""

import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from ..errors import Error, counted, listed, notice, option, reading
from .collection import Collection, Opener
from .field import Field, Key, Numbers, Window, in_words
from .file_info import FileInfo
from .geometry import Cells
from .repeats import copies_among

# A window with more cells than this is read in strips, so that it is never in memory whole.
MOST_CELLS = 1 << 25
STRIP_CELLS = 1 << 22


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

    def count(self, source: str, numbers: Numbers) -> None:
        if numbers.out_of_range:
            self.out_of_range[source] = self.out_of_range.get(source, 0) + numbers.out_of_range

    def report(self) -> None:
        if self.out_of_range:
            first, *others = self.out_of_range
            files = f"{first} and {counted(len(others), 'other file')}" if others else first
            notice(f"{files}: left out {counted(sum(self.out_of_range.values()), 'value')} outside the valid range")


class Reading:
    """One pass through a collection. Threads may work on its slices, but only one may take them."""

    def __init__(
        self, collection: Collection, window: Window, doubts: Doubts | None = None, grid: _core.Grid | None = None
    ) -> None:
        """`grid` is that of its cubes, if they are to have other levels than the collection's."""
        self.collection = collection
        self.grid = grid or collection.grid
        self.window = window
        self.doubts = doubts or Doubts()
        self.opener: Opener = collection.opener

    def all_slices(self) -> Generator[Slices, None, None]:
        for group in self.collection.groups:
            keys = self.collection.keys_of(self.opener.field(group[0].source))
            for numbers, contents in self.read(group, list(range(len(keys)))):
                yield Slices(group[0].source.name, [keys[number] for number in numbers], contents)

    def check_copies(self) -> None:
        """Of all the slices that have the same key."""
        collection, files = self.collection, [group[0] for group in self.collection.groups]
        columns = [
            collection.stamps()
            if name == collection.first.time
            else np.array([str(value) for file in files for value in file.values_of(name)])
            for name in collection.keying.columns
        ]
        if columns and (copies := copies_among(columns)[1]):
            places = [(group, number) for group, file in enumerate(files) for number in range(file.count)]
            for pair in copies:
                self.check_copy([places[number] for number in pair])

    def read(self, group: list[FileInfo], wanted: list[int]) -> Iterator[tuple[list[int], Numbers | bytes]]:
        opener, grid, file = self.opener, self.grid, group[0]
        is_whole = len(group) == 1 and (file.grid.width, file.grid.height) == (grid.width, grid.height)
        if opener.step is None and (not is_whole or self.window.size > MOST_CELLS):
            yield from (([number], self.joined(group, number)) for number in wanted)
            return
        name, field = file.source.name, opener.field(file.source)
        with reading(name):
            for numbers_of, stored in field.read(wanted, self.window if opener.step is None else field.whole):
                numbers = self.checked(file, stored)
                if opener.step is None:
                    yield numbers_of, numbers
                else:
                    yield from zip(([number] for number in numbers_of), self.gridded(field, numbers), strict=True)

    def checked(self, file: FileInfo, numbers: Numbers) -> Numbers:
        """Without marks, and in the unit of the whole."""
        self.doubts.count(file.source.name, numbers)
        marks = self.collection.marks
        return (marks.without(file, numbers) if marks else numbers).converted(*file.conversion)

    def check_copy(self, pair: Sequence[tuple[int, int]]) -> None:
        """Two slices that have the same key must have the same values. Each is a group, and a number in that."""
        collection = self.collection
        blocks = itertools.chain.from_iterable(self.read(collection.groups[group], [number]) for group, number in pair)
        first, second = (found if isinstance(found, bytes) else found.readings() for _, found in blocks)
        if first == second if isinstance(first, bytes) else np.array_equal(first, second, equal_nan=True):
            return
        files = [collection.groups[group][0] for group, _ in pair]
        key = collection.keys_of(self.opener.field(files[0].source))[pair[0][1]]
        places = " and ".join(dict.fromkeys(file.source.name for file in files))
        remedy = "leave one out"
        if len(collection.groups) > 1 and collection.first.time and collection.is_one_time:
            pattern = option("name_time", "%Y%m%d")
            remedy += f", or if the files' names have their times, pass a pattern such as {pattern}"
        raise Error(
            f"the slice{in_words(list(collection.keying.columns), key)} differs between two copies of it, "
            f"in {places}; {remedy}"
        )

    def gridded(self, field: Field, numbers: Numbers) -> Iterator[bytes]:
        """The cube of each slice, with its points as readings."""
        points = field.geometry.points() if isinstance(field.geometry, Cells) else field.geometry
        xs, ys = (np.ascontiguousarray(places, float).ravel() for places in (points.xs, points.ys))
        for readings in numbers.readings():
            yield _core.cube_of_points(self.grid, xs, ys, np.ascontiguousarray(readings).ravel())

    def joined(self, group: list[FileInfo], number: int) -> bytes:
        """The cube of one slice, from strips of its tiles."""
        mosaic = _core.Mosaic(self.grid)
        places = [Window(0, 0, file.grid.width, file.grid.height).shifted(*file.corner) for file in group]
        for file, place in zip(group, places, strict=True):
            if not (wanted := place.within(self.window)):
                continue
            field, rows = self.opener.field(file.source), max(STRIP_CELLS // wanted.shape[1], 1)
            with reading(file.source.name):
                for top in range(wanted.y0, wanted.y1, rows):
                    strip = wanted._replace(y0=top, y1=min(top + rows, wanted.y1))
                    ((_, numbers),) = field.read([number], strip.shifted(-place.x0, -place.y0))
                    mosaic.add(self.checked(file, numbers).for_core(strip))
        has_overlap = overlap(places)
        try:
            return mosaic.finish(has_overlap)
        except Error as error:
            if not has_overlap:
                raise
            raise Error(
                f"the tiles {listed((file.source.name for file in group), 3)} overlap, and differ where they do; "
                "join them with gdalbuildvrt, in which the last one counts, and name that file"
            ) from error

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
