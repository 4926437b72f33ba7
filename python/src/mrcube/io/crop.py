"""Cuts the files of a field down to a window of its grid. On a grid round the Earth, a window may cross the seam."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .arrange import TURN, arranged
from .collection import Collection
from .field import Block, Choice, Field, Numbers, Window
from .geometry import Axis, Cells, axes_of
from .reference import Reference
from .sources import Source, with_likely_crs

Indexes = NDArray[np.int64]

# So that a point near the edge of a zone still has the four cells around it.
MARGIN_CELLS = 1


@dataclass(frozen=True, eq=False)
class Crop:
    """Columns and rows of a grid, each in a run. The columns may go on from the last to the first."""

    columns: Indexes
    rows: Indexes

    @staticmethod
    def around(regions: Sequence[_core.Region | None], grid: _core.Grid, reference: Reference) -> "Crop | None":
        """The least that holds all the cells that some zones touch, with a margin. None if they touch none."""
        columns, rows = np.arange(grid.width), np.arange(grid.height)
        views = [(columns, grid)]
        if grid.circles_the_earth:
            turned = Crop(np.roll(columns, grid.width // 2), rows)
            views.append((turned.columns, turned.cells_of(grid, reference).grid()))
        crops = []
        for order, view in views:
            if not (extent := _core.extent_of(view, regions, "touched")[0]):
                return None
            x0, y0, x1, y1 = np.add(extent, MARGIN_CELLS * np.array([-1, -1, 1, 1]))
            if grid.circles_the_earth and x1 - x0 < grid.width:
                taken = order.take(np.arange(x0, x1), mode="wrap")
            else:
                taken = order[max(x0, 0) : x1]
            crops.append(Crop(taken, rows[max(y0, 0) : y1]))
        return min(crops, key=lambda crop: len(crop.columns))

    @staticmethod
    def giving(part: _core.Grid, grid: _core.Grid) -> "Crop | None":
        """The one that starts at the first cell of a smaller grid, and has its size."""
        runs = []
        for ours, theirs, wraps in zip(axes_of(part), axes_of(grid), (grid.circles_the_earth, False), strict=True):
            offsets = theirs.centers - ours.centers[0]
            first = int(np.abs((offsets + TURN / 2) % TURN - TURN / 2 if wraps else offsets).argmin())
            if (0 if wraps else first) + len(ours.centers) > len(theirs.centers):
                return None
            runs.append((first + np.arange(len(ours.centers))) % len(theirs.centers))
        return Crop(*runs)

    def holds(self, other: "Crop") -> bool:
        return bool(np.isin(other.columns, self.columns).all() and np.isin(other.rows, self.rows).all())

    def cells_of(self, grid: _core.Grid, reference: Reference, has_edges: bool = True) -> Cells:
        x, y = (
            cut(axis, cells, has_edges or not grid.is_even or len(cells) == 1)
            for axis, cells in zip(axes_of(grid), (self.columns, self.rows), strict=True)
        )
        return Cells(x, y, reference)

    def applied_to(self, collection: Collection) -> list[Source]:
        """Its sources, without the tiles that lie outside."""
        found = []
        for file in collection.files:
            columns, rows = self.columns - file.corner[0], self.rows - file.corner[1]
            share = Crop(
                columns[(columns >= 0) & (columns < file.grid.width)], rows[(rows >= 0) & (rows < file.grid.height)]
            )
            if share.columns.size and share.rows.size:
                found.append(replace(file.source, opener=partial(share.open, file.source, file.grid)))
        return found

    def open(self, source: Source, grid: _core.Grid, choice: Choice, opened: ExitStack) -> Field:
        field = arranged(with_likely_crs(source.opener(choice, opened)))
        assert isinstance(field.geometry, Cells)
        cells = self.cells_of(grid, field.geometry.reference, field.geometry.x.edges is not None)
        return replace(
            field,
            geometry=replace(cells, may_be_tile=field.geometry.may_be_tile),
            read=partial(self.read, field),
            stored_as=field.chunking.arranged(self.columns, self.rows),
            notes={name: note for name, note in field.notes.items() if name != "coordinates"},
        )

    def read(self, field: Field, slices: Sequence[int], window: Window) -> Iterator[Block]:
        columns, top = self.columns[window.x0 : window.x1], int(self.rows[window.y0])
        runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
        first, *others = (Window(int(run[0]), top, int(run[-1]) + 1, top + window.shape[0]) for run in runs)
        for numbers_of, numbers in field.read(slices, first):
            for other in others:
                numbers = beside(numbers, in_order(field.read(numbers_of, other), numbers_of))
            yield numbers_of, numbers


def cut(axis: Axis, cells: Indexes, has_edges: bool) -> Axis:
    """Beyond the seam, longitudes run on; those before it move back a turn if they are past 180."""
    assert axis.edges is not None
    turns = np.cumsum(np.r_[0, np.diff(cells) < 0]) * TURN * np.sign(axis.edges[-1] - axis.edges[0])
    turns -= TURN * (turns.any() and (axis.centers[cells] + turns).max() >= TURN)
    edges = np.r_[axis.edges[cells] + turns, axis.edges[cells[-1] + 1] + turns[-1]]
    return Axis(axis.centers[cells] + turns, edges if has_edges else None)


def joined(parts: list[Numbers], axis: int) -> Numbers:
    """Parts of one variable. Only some may have needed a number for what is missing."""
    counts: dict[str, Any] = {name: sum(getattr(part, name) for part in parts) for name in ("out_of_range", "doubted")}
    if len({(part.scale, part.offset, str(part.nodata)) for part in parts}) > 1:
        return Numbers(np.concatenate([part.readings() for part in parts], axis), **counts)
    return replace(parts[0], values=np.concatenate([part.values for part in parts], axis), **counts)


def beside(west: Numbers, east: Numbers) -> Numbers:
    return joined([west, east], 2)


def in_order(blocks: Iterator[Block], wanted: Sequence[int]) -> Numbers:
    slices, parts = zip(*blocks, strict=True)
    numbers = joined(list(parts), 0)
    places = {number: place for place, number in enumerate(np.concatenate(slices).tolist())}
    return replace(numbers, values=numbers.values[[places[number] for number in wanted]])
