"""Cuts the chunks that some scans touch into boxes: rectangles of chunks that are read with one call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .chunking import Chunking, Integers
from .field import BLOCK_BYTES, Window

# A smaller chunk takes about as long to read as one of this size.
LEAST_CHUNK_BYTES = 16 << 10


@dataclass(frozen=True, eq=False)
class Area:
    """The cells that a scan needs."""

    window: Window
    # Rectangles that cover them, each as a row with the fields of a window. They may overlap.
    rectangles: Integers

    @staticmethod
    def of(window: Window, rectangles: Integers | None = None) -> "Area":
        return Area(window, np.array([window]) if rectangles is None else rectangles)

    def key(self) -> tuple[Window, bytes]:
        return self.window, self.rectangles.tobytes()


class Lattice(NamedTuple):
    """The chunks of a file, and where its first cell lies on the grid."""

    chunking: Chunking
    corner: tuple[int, int]

    @property
    def columns(self) -> Integers:
        return self.chunking.columns + self.corner[0]

    @property
    def rows(self) -> Integers:
        return self.chunking.rows + self.corner[1]

    def key(self) -> tuple[object, ...]:
        chunking = self.chunking
        sizes = chunking.depth, chunking.number_bytes, chunking.storage.is_chunked, chunking.storage.is_one_by_one
        return self.corner, chunking.columns.tobytes(), chunking.rows.tobytes(), sizes

    def touched_by(self, area: Area) -> tuple[Integers, Integers]:
        """The row and the column of each chunk."""
        columns, rows = self.columns, self.rows
        window = area.window.within(Window(columns[0], rows[0], columns[-1], rows[-1])) or Window(0, 0, 0, 0)
        rectangles = area.rectangles.clip(window[:2] * 2, window[2:] * 2)
        x0, y0, x1, y1 = rectangles[(rectangles[:, :2] < rectangles[:, 2:]).all(axis=1)].T
        if not len(x0):
            return x0, x0
        left, top = columns.searchsorted(x0, "right") - 1, rows.searchsorted(y0, "right") - 1
        right, bottom = columns.searchsorted(x1), rows.searchsorted(y1)
        # Each rectangle marks its corners, so that sums along both axes count those that cover a chunk.
        counts = np.zeros((bottom.max() - top.min() + 1, right.max() - left.min() + 1), np.int64)
        for row, column, sign in ((top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)):
            np.add.at(counts, (row - top.min(), column - left.min()), sign)
        found = np.nonzero(counts.cumsum(axis=0).cumsum(axis=1))
        return found[0] + top.min(), found[1] + left.min()


@dataclass(frozen=True, eq=False)
class Box:
    # The place of its file among the tiles of a map.
    file: int
    # The cells that are read, on the grid.
    window: Window
    # For each layer: how many chunks are read for that, and how many bytes are decoded.
    chunks: int
    decoded_bytes: int
    # The bytes of one slice of the window.
    slice_bytes: int
    # The numbers of the areas that need it. Each of them touches all its chunks.
    areas: list[int]


class Boxes:
    """Those of some areas on the files of one map."""

    def __init__(self, lattices: Sequence[Lattice], areas: Sequence[Area], stretch_bytes: int) -> None:
        self.lattices = lattices
        self.all = [box for file, lattice in enumerate(lattices) for box in boxes_of(file, lattice, areas)]
        self.of_area: list[list[Box]] = [[] for _ in areas]
        for box in self.all:
            for area in box.areas:
                self.of_area[area].append(box)
        work = sum(work_of(lattices[box.file].chunking, box.chunks, box.decoded_bytes) for box in self.all)
        self.layers_at_once = max(stretch_bytes // max(work, LEAST_CHUNK_BYTES // 16), 1)


def work_of(chunking: Chunking, chunks: int, decoded_bytes: int) -> int:
    """What some chunks count for, in bytes."""
    if not chunking.storage.is_chunked:
        return decoded_bytes
    return max(decoded_bytes, chunks * (BLOCK_BYTES if chunking.storage.is_one_by_one else LEAST_CHUNK_BYTES))


def refine(labels: Integers, members: object, unused: int) -> int:
    """Gives some members new labels, so that equal ones still mean the same users. Returns the next unused label."""
    old, new = np.unique(labels[members], return_inverse=True)  # type: ignore[call-overload]
    labels[members] = unused + new  # type: ignore[call-overload]
    return unused + len(old)


def rectangles_of(labels: Integers, most: int) -> Iterator[Window]:
    """Covers all that is not 0 with rectangles that have one label each, and an area of at most `most`."""
    growing: dict[tuple[int, int, int], Window] = {}
    for y in np.flatnonzero(labels.any(axis=1)).tolist():
        above, growing = growing, {}
        ends = np.flatnonzero(np.diff(labels[y], prepend=0, append=0)).tolist()
        for start, stop in zip(ends, ends[1:], strict=False):
            for x0 in range(start, stop, most) if labels[y, start] else ():
                x1 = min(x0 + most, stop)
                run = x0, x1, int(labels[y, start])
                fits = run in above and above[run].y1 == y and above[run].size + x1 - x0 <= most
                growing[run] = Window(x0, above.pop(run).y0 if fits else y, x1, y + 1)
        yield from above.values()
    yield from growing.values()


def boxes_of(file: int, lattice: Lattice, areas: Sequence[Area]) -> Iterator[Box]:
    """Row by row."""
    chunking, columns, rows = lattice.chunking, lattice.columns.tolist(), lattice.rows.tolist()
    labels, unused = np.zeros((len(rows) - 1, len(columns) - 1), np.int64), 1
    users: dict[int, list[int]] = {0: []}
    for number, area in enumerate(areas):
        touched = lattice.touched_by(area)
        earlier = np.unique(labels[touched]).tolist()
        users |= {label: [*users[old], number] for label, old in enumerate(earlier, unused)}
        unused = refine(labels, touched, unused)
    height, width = chunking.chunk_shape
    cell_bytes = chunking.depth * chunking.number_bytes
    most = max(BLOCK_BYTES // work_of(chunking, 1, height * width * cell_bytes), 1)
    for chunks in sorted(rectangles_of(labels, most), key=lambda found: (found.y0, found.x0)):
        whole = Window(columns[chunks.x0], rows[chunks.y0], columns[chunks.x1], rows[chunks.y1])
        needing = users[int(labels[chunks.y0, chunks.x0])]
        window = Window.around(areas[number].window for number in needing).within(whole) or whole
        decoded = (whole if chunking.storage.is_chunked else window).size * cell_bytes
        yield Box(file, window, chunks.size, decoded, window.size * chunking.number_bytes, needing)
