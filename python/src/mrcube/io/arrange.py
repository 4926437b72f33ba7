"""Lays the columns and rows of a file out as a grid has them: each longitude once, in one piece, with gaps empty.

A grid's cells reach halfway to their neighbours. So without this, the cells beside a gap would stand for all of it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error, counted, notice
from .field import Block, Field, Window
from .geometry import Axis, Cells

TURN = 360.0
# A step that is this many times as long as those around it is a gap.
JUMP = 1.5
MOST_CELLS = 1 << 22
NOWHERE = -1


@dataclass(frozen=True)
class Arrangement:
    axis: Axis
    # For each cell, its place in the file, or NOWHERE.
    places: NDArray[np.intp]

    def taking(self, cells: Any) -> "Arrangement":
        """Some of the cells, in another order. Their borders become ends, which need not adjoin."""
        edges, spans = self.axis.edges, self.axis.spans
        if edges is not None:
            spans = np.sort(np.column_stack([edges[:-1], edges[1:]]), axis=1)
        axis = Axis(self.axis.centers[cells], None, None if spans is None else spans[cells])
        return Arrangement(axis, self.places[cells])


def without_repeats(given: Arrangement) -> Arrangement:
    centers, edges = given.axis.centers, given.axis.edges
    if len(centers) < 3:
        return given
    turned = np.abs(run_on(centers) - float(centers[0]))
    kept = int(np.count_nonzero(turned < TURN - np.abs(np.diff(turned)).min() / 2))
    if kept in (0, len(centers)):
        return given
    notice(f"leaving out {len(centers) - kept} column(s) from longitude {centers[kept]:g} on, which repeat the first")
    return Arrangement(Axis(centers[:kept], None if edges is None else edges[: kept + 1]), given.places[:kept])


def is_monotonic(values: Any) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def run_on(longitudes: Any) -> Any:
    """Lets longitudes that jump back by a turn, as in 350, 0, 10, run on instead."""
    longitudes = longitudes.astype(float)
    return longitudes if is_monotonic(longitudes) else np.unwrap(longitudes, period=TURN)


def gaps_in(steps: Any) -> tuple[Any, float | None]:
    """Which of the steps between centres are gaps, and the usual step if the others are all alike."""
    usual = float(np.sort(steps)[(len(steps) - 1) // 2])
    multiples = steps / usual
    is_usual = np.abs(multiples - 1) < 0.02
    is_lattice = (np.abs(multiples - multiples.round()) < 0.02 * multiples).all() and multiples.min() > 0.5
    # On a stretched grid, long steps come in a row and are all alike.
    is_stretched = (~is_usual[1:] & (np.abs(np.diff(multiples)) < 0.02)).sum() > 1
    if is_lattice and is_usual.sum() >= max(len(steps) / 2, 1) and not is_stretched:
        return ~is_usual, usual
    around = np.maximum(np.r_[np.inf, steps[:-1]], np.r_[steps[1:], np.inf])
    return steps > JUMP * around, None


def across_the_seam(given: Arrangement) -> Arrangement:
    """A box that was cut from a file of the globe may come as its eastern part, a wide gap, and its western part."""
    centers = run_on(given.axis.centers)
    steps = np.abs(np.diff(centers))
    widest = int(steps.argmax())
    if steps[widest] <= JUMP * max(TURN - steps.sum(), np.delete(steps, widest).min(initial=np.inf)):
        return given
    rolled = given.taking(np.roll(np.arange(len(centers)), -widest - 1))
    moved = np.roll(centers, -widest - 1)
    moved[: len(centers) - widest - 1] -= np.sign(centers[1] - centers[0]) * TURN
    return with_centers(rolled, moved + TURN * (moved.max() < 0))


def with_centers(given: Arrangement, centers: Any) -> Arrangement:
    """The same cells, some whole turns away."""
    spans = given.axis.spans
    moved = None if spans is None else spans + (centers - given.axis.centers)[:, None]
    return Arrangement(Axis(centers, None, moved), given.places)


def on_lattice(given: Arrangement, steps: Any, usual: float) -> Arrangement:
    cells = np.r_[0, np.cumsum((steps / usual).round())].astype(np.intp)
    if cells[-1] >= MOST_CELLS:
        raise Error(f"its gaps would make an axis of {cells[-1] + 1:,} cells")
    places = np.full(cells[-1] + 1, NOWHERE)
    places[cells] = given.places
    return Arrangement(Axis(np.interp(np.arange(len(places)), cells, given.axis.centers)), places)


def between_spans(given: Arrangement, spans: Any) -> Arrangement:
    """Puts one empty cell wherever a cell ends before the next starts."""
    centers = given.axis.centers.astype(float)
    near, far = spans.T if centers[0] < centers[-1] else spans.T[::-1]
    gaps = np.flatnonzero(np.abs(near[1:] - far[:-1]) > np.abs(far - near).min() / 100) + 1
    edges = np.insert(np.r_[near, far[-1]], gaps, far[gaps - 1])
    axis = Axis(np.insert(centers, gaps, (far[gaps - 1] + near[gaps]) / 2), edges)
    return Arrangement(axis, np.insert(given.places, gaps, NOWHERE))


def with_empty_gaps(given: Arrangement) -> Arrangement:
    centers = given.axis.centers.astype(float)
    if given.axis.edges is not None or not is_monotonic(centers):
        return given
    if given.axis.spans is not None:
        return between_spans(given, given.axis.spans)
    steps = np.abs(np.diff(centers))
    is_gap, usual = gaps_in(steps)
    if not is_gap.any():
        return given
    if usual:
        return on_lattice(given, steps, usual)
    # A cell beside a gap reaches as far into it as it does on its other side.
    before, after = np.r_[np.nan, np.where(is_gap, np.nan, steps)], np.r_[np.where(is_gap, np.nan, steps), np.nan]
    before, after = np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)
    direction = np.sign(centers[1] - centers[0])
    ends = np.column_stack([centers - direction * before / 2, centers + direction * after / 2])
    return between_spans(given, np.sort(ends, axis=1))


def is_plain(axis: Axis, is_longitude: bool) -> bool:
    """Whether its steps are even, and go no more than once round the Earth. Most are, and there may be many files."""
    centers = axis.centers.astype(float)
    if len(centers) < 3 or axis.spans is not None:
        return False
    steps = centers[1:] - centers[:-1]
    least, most = sorted((abs(steps.min()), abs(steps.max())))
    is_even = steps.min() * steps.max() > 0 and most < 1.01 * least
    return bool(is_even and not (is_longitude and abs(centers[-1] - centers[0]) >= TURN - most * 0.9))


def arranged_axis(axis: Axis, name: str, is_longitude: bool) -> Arrangement:
    result = Arrangement(axis, np.arange(len(axis.centers)))
    if is_plain(axis, is_longitude) or not np.isfinite(axis.centers).all():
        return result
    if is_longitude:
        result = without_repeats(result)
    if len(result.places) < 2:
        return result
    filled = result
    if is_longitude and axis.edges is None:
        filled = across_the_seam(with_centers(result, run_on(result.axis.centers)))
    filled = with_empty_gaps(filled)
    if empty := int(np.count_nonzero(filled.places == NOWHERE)):
        notice(f"its {name} leave gaps, which are taken as empty ({counted(empty, 'cell')} along the axis)")
    is_same = np.array_equal(filled.places, result.places) and axis.spans is None
    return result if is_same else filled


def arranged(field: Field) -> Field:
    """The field on axes that a grid can be made of. Its notes tell where each of the file's own cells went."""
    cells, chunking = field.geometry, field.chunking
    if not isinstance(cells, Cells):
        return field
    is_geographic = cells.reference.is_geographic
    x = arranged_axis(cells.x, "longitudes" if is_geographic else "x coordinates", is_geographic)
    y = arranged_axis(cells.y, "latitudes" if is_geographic else "y coordinates", False)
    field = replace(field, geometry=replace(cells, x=x.axis, y=y.axis))
    if all(np.array_equal(laid.places, np.arange(len(laid.places))) for laid in (x, y)):
        return field
    read_as_stored = field.read

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        rows, columns = (laid.places[wanted] for laid, wanted in zip((y, x), window.slices, strict=True))
        (y0, y1), (x0, x1) = (
            (int(indexes[indexes >= 0].min(initial=max(indexes.max(), 0))), int(max(indexes.max(), 0)) + 1)
            for indexes in (rows, columns)
        )
        is_gap = (rows == NOWHERE)[:, None] | (columns == NOWHERE)
        for numbers_of, numbers in read_as_stored(slices, Window(x0, y0, x1, y1)):
            values = numbers.values.take(rows - y0, 1, mode="clip").take(columns - x0, 2, mode="clip")
            yield numbers_of, replace(numbers, values=values).masked(is_gap)

    def as_written(arrangement: Arrangement, axis: Axis) -> dict[str, Any]:
        kept = np.flatnonzero(arrangement.places != NOWHERE)
        kept = kept[arrangement.places[kept].argsort()]
        return {"type": axis.centers.dtype.name, "values": axis.centers[: len(kept)].tolist(), "cells": kept.tolist()}

    notes = field.notes | {"coordinates": [as_written(x, cells.x), as_written(y, cells.y)]}
    return replace(field, read=read, notes=notes, stored_as=chunking.arranged(x.places, y.places))


def each_longitude_once(axis: Axis) -> Axis:
    return without_repeats(Arrangement(axis, np.arange(len(axis.centers)))).axis
