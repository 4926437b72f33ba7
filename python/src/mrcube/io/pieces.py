"""Joins the boxes that were read for some slices: into one array of the window, or into a stack of its chunks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .boxes import Box, Lattice
from .chunking import Integers
from .field import Numbers, Window, alike


def cropped(numbers: Numbers, whole: Window, window: Window) -> Numbers:
    return numbers.with_values(numbers.values[(slice(None), *window.shifted(-whole.x0, -whole.y0).slices)])


@dataclass(frozen=True)
class Stacked:
    """Some slices of a window, of which only the chunks that are needed are there."""

    # Its values are by chunk, slice, row and column. A chunk that is smaller than the others fills only a corner.
    numbers: Numbers
    pieces: "Pieces"

    def for_core(self, window: Window) -> tuple[Any, ...]:
        """As that of `Numbers`. Nothing is copied, so the bytes of one slice reach over those of the others."""
        values, pieces = self.numbers.values, self.pieces
        chunk_bytes, slice_bytes, _, size = values.strides
        reach = (len(values) - 1) * chunk_bytes + slice_bytes
        slices = as_strided(values.view(np.uint8), (values.shape[1], reach), (slice_bytes, 1), writeable=False)
        starts = np.where(pieces.slots < 0, -1, pieces.slots * (chunk_bytes // size))
        coding = values.dtype.name, self.numbers.scale, self.numbers.offset, self.numbers.nodata
        return slices, values.shape[3], *coding, window, (pieces.columns, pieces.rows, starts)


class Pieces:
    """What some boxes have of a window."""

    def __init__(self, window: Window, boxes: Sequence[Box], lattice: Lattice) -> None:
        self.window = window
        self.boxes = boxes
        self.windows = [box.window.within(window) or window for box in boxes]
        self.cells = sum(part.size for part in self.windows)
        self.columns = np.unique(lattice.columns.clip(window.x0, window.x1))
        self.rows = np.unique(lattice.rows.clip(window.y0, window.y1))

    @cached_property
    def chunks(self) -> list[tuple[int, Window]]:
        """The number of each chunk's box, and its cells."""

        def spans(borders: Integers, start: int, stop: int) -> list[tuple[int, int]]:
            within = borders[borders.searchsorted(start) : borders.searchsorted(stop) + 1].tolist()
            return list(zip(within, within[1:], strict=False))

        return [
            (number, Window(x0, y0, x1, y1))
            for number, window in enumerate(self.windows)
            for y0, y1 in spans(self.rows, window.y0, window.y1)
            for x0, x1 in spans(self.columns, window.x0, window.x1)
        ]

    @cached_property
    def slots(self) -> Integers:
        """For each chunk of the window, row by row: its place among those, or -1."""
        slots = np.full((len(self.rows) - 1, len(self.columns) - 1), -1)
        x0, y0, _, _ = np.array([cells for _, cells in self.chunks]).T
        slots[self.rows.searchsorted(y0), self.columns.searchsorted(x0)] = np.arange(len(x0))
        return slots.ravel()

    @cached_property
    def copies(self) -> list[tuple[int, Any, Any]]:
        """For each chunk: the number of its box, its index in the numbers of that, and its index in its slot."""
        corners = [(box.window.x0, box.window.y0) for box in self.boxes]
        return [
            (box, (slice(None), *cells.shifted(-corners[box][0], -corners[box][1]).slices), np.s_[:, :height, :width])
            for box, cells in self.chunks
            for height, width in [cells.shape]
        ]

    @cached_property
    def slot_shape(self) -> tuple[int, int]:
        return int(np.diff(self.rows).max()), int(np.diff(self.columns).max())

    def whole(self, parts: Sequence[Numbers], count: int) -> Numbers:
        """From the numbers of each box for `count` slices. Cells that are in no box have no meaning."""
        if not parts:
            return Numbers(np.full((count, *self.window.shape), np.nan, np.float32))
        if self.windows == [self.window]:
            return cropped(parts[0], self.boxes[0].window, self.window)
        parts = alike(parts)
        make = np.empty if self.cells == self.window.size else np.zeros
        values = make((count, *self.window.shape), parts[0].values.dtype)
        for box, window, part in zip(self.boxes, self.windows, parts, strict=True):
            in_whole = window.shifted(-self.window.x0, -self.window.y0).slices
            values[(slice(None), *in_whole)] = cropped(part, box.window, window).values
        return parts[0].with_values(values)

    def stacked(self, parts: Sequence[Numbers], count: int) -> Numbers | Stacked:
        if not parts or self.windows == [self.window]:
            return self.whole(parts, count)
        parts = [part.in_core_type() for part in alike(parts)]
        values = np.empty((len(self.copies), count, *self.slot_shape), parts[0].values.dtype)
        for slot, (box, in_box, in_slot) in zip(values, self.copies, strict=True):
            slot[in_slot] = parts[box].values[in_box]
        return Stacked(parts[0].with_values(values), self)
