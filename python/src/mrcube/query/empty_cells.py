"""Moves weight from cells that never have a value, such as those of the sea on a coast, to the nearest that have."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..io.field import Window
from ..io.geometry import bounds_of
from ..io.samples import spread
from ..io.zones.placing import Zones
from ..io.zones.weights import cells_in
from .engine import Engine
from .members import Member
from .results import Integers
from .sources import Asked, FileSource, Source
from .workspace import Field

# How many slices of a record show which cells ever have a value, and how many cells far weight may go.
SAMPLE, REACH = 32, 2

# A formula with one of these gives an empty cell a meaning of its own.
HANDLES_NULL = re.compile(r"\bcoalesce\s*\(|\bis\s+(not\s+)?null\b", re.I)

RADIUS = 6.371e6

Flags = NDArray[np.bool_]


def sample_of(source: Source) -> Iterator[tuple[Integers, Integers]]:
    """The times and the record of each scan. The first is of one slice, which most often settles it."""
    records = [times for _, times in source.records(list(source.labels))]
    times, numbers = np.concatenate(records), np.repeat(np.arange(len(records)), list(map(len, records)))
    chosen = np.lexsort((numbers, times))[spread(len(times), SAMPLE)]
    # A table would send all that lies between two slices.
    alone = 1 if isinstance(source, FileSource) else len(chosen)
    yield from ((times[[place]], numbers[[place]]) for place in chosen[:alone])
    for number in np.unique(numbers[chosen[alone:]]):
        yield times[chosen[alone:]][numbers[chosen[alone:]] == number], np.array([number])


def window_around(grid: _core.Grid, xs: Integers, ys: Integers) -> Window:
    """With the cells within reach, which may lie at the other end of a grid that circles the Earth."""
    west, east = int(xs.min()) - REACH, int(xs.max()) + REACH + 1
    if grid.circles_the_earth and (west < 0 or east > grid.width):
        west, east = 0, grid.width
    rows = max(int(ys.min()) - REACH, 0), min(int(ys.max()) + REACH + 1, grid.height)
    return Window(max(west, 0), rows[0], min(east, grid.width), rows[1])


def rectangles_around(grid: _core.Grid, xs: Integers, ys: Integers) -> Integers:
    """They have the cells within reach, and may reach beyond the grid."""
    near = np.column_stack([xs - REACH, ys - REACH, xs + REACH + 1, ys + REACH + 1])
    if not grid.circles_the_earth:
        return near
    turn = np.array([grid.width, 0, grid.width, 0])
    return np.concatenate([near, near[xs < REACH] + turn, near[xs >= grid.width - REACH] - turn])


def cells_with_values(engine: Engine, number: int, xs: Integers, ys: Integers) -> Flags:
    """For the grid of a member. It stops as soon as the given cells all have had one."""
    source, member = engine.sources[number], engine.members[number]
    grid = member.grid
    has_value = np.zeros((grid.height, grid.width), bool)
    window = window_around(grid, xs, ys)
    cells = cells_in(grid, member.reference, window).grid()
    near = rectangles_around(grid, xs, ys)
    for times, records in sample_of(source):
        for batch in source.scan(Asked(times, records, window, True, near)):
            contents = batch.contents
            for cube in [contents] if isinstance(contents, bytes) else _core.cubes_of(grid, contents):
                has_value[window.slices] |= ~np.isnan(_core.values_on(cube, cells)).reshape(window.shape)
            if has_value[ys, xs].all():
                source.close()
                return has_value
    return has_value


def nearest(grid: _core.Grid, is_geographic: bool, has_value: Flags, xs: Integers, ys: Integers) -> Integers:
    """The column and the row of the nearest cell within reach that has a value, or else of the cell itself."""
    (columns, _), (rows, _) = grid.axes()
    # Ties go north, and then east, in whichever order the cells are stored.
    east, north = (1 if centers[-1] >= centers[0] else -1 for centers in (columns, rows))
    found, least = np.array([xs, ys]), np.full(len(xs), np.inf)
    for up, right in itertools.product(range(REACH, -REACH - 1, -1), repeat=2):
        x, y = xs + right * east, ys + up * north
        x = x % grid.width if grid.circles_the_earth else x
        x, y = x.clip(0, grid.width - 1), y.clip(0, grid.height - 1)
        across = columns[x] - columns[xs]
        if is_geographic:
            across = ((across + 180) % 360 - 180) * np.cos(np.radians(rows[ys]))
        distance = np.hypot(across, rows[y] - rows[ys])
        is_nearer = has_value[y, x] & (distance < least * (1 - 1e-6))
        found, least = np.where(is_nearer, [x, y], found), np.where(is_nearer, distance, least)
    return found


def is_coarser(member: Member, other: Member) -> bool:
    def row_height(member: Member, in_metres: bool) -> float:
        (_, south, _, north), reference = bounds_of(member.grid), member.reference
        unit = reference.unit * reference.crs().axis_info[0].unit_conversion_factor if in_metres else 1
        radius = RADIUS if in_metres and reference.crs().is_geographic else 1
        return float((north - south) / member.grid.height * unit * radius)

    in_metres = bool(member.reference.wkt and other.reference.wkt)
    return row_height(member, in_metres) > 1.01 * row_height(other, in_metres)


def cells_holding(centers: Any, edges: Any, wraps: bool) -> Integers:
    """The cell of an axis that each of some coordinates lies in, or -1."""
    rising = np.sort(edges)
    cells = rising.searchsorted(rising[0] + (centers - rising[0]) % 360 if wraps else centers, "right") - 1
    last = len(edges) - 2
    return np.where((cells < 0) | (cells > last), -1, cells if edges[0] < edges[-1] else last - cells)


def values_seen_from(engine: Engine, number: int, target: Member, xs: Integers, ys: Integers) -> Flags:
    """As `cells_with_values`, for the grid of another member in the same CRS. What is off its own is not empty."""
    grid = engine.members[number].grid
    if grid == target.grid:
        return cells_with_values(engine, number, xs, ys)
    axes = zip(target.grid.axes(), grid.axes(), (target.reference.is_geographic, False), strict=True)
    columns, rows = (cells_holding(centers, edges, wraps) for (centers, _), (_, edges), wraps in axes)
    has_value = (rows < 0)[:, None] | (columns < 0)
    if (is_on := ~has_value[ys, xs]).any():
        has_value |= cells_with_values(engine, number, columns[xs[is_on]], rows[ys[is_on]])[np.ix_(rows, columns)]
    return has_value


def asked_for(engine: Engine, number: int) -> list[list[int]]:
    """For each input that shows where the results of a member are empty, its members that meet that one.

    Beside inputs that have times, one without may be a mask. Coarser inputs count only if none has cells of that size.
    """
    own, has_times = engine.members[number], any(member.has_times for member in engine.members)
    meeting = {
        other: member
        for other, member in enumerate(engine.members)
        if member.has_times == has_times
        and all(own.key.get(name, value) == value for name, value in member.key.items())
        and member.reference.matches(own.reference)
        and not is_coarser(own, member)
    }
    asked = [other for other, member in meeting.items() if not is_coarser(member, own)] or list(meeting)
    return [list(members) for _, members in itertools.groupby(asked, engine.owners.__getitem__)]


def with_weight_moved(engine: Engine, zones: Zones, weights: Field, numbers: list[int]) -> list[Zones]:
    """For each of some members on one grid. It is the same object where nothing moves, or the same does."""
    target, has_times = engine.members[numbers[0]], any(member.has_times for member in engine.members)
    # A fine map, such as one of heights, is empty where nobody lives. Its weight there is only that of a coarse cell
    # spread evenly, and would overrate the shore.
    if HANDLES_NULL.search(engine.question.text) or (not has_times and is_coarser(Member.alone(weights), target)):
        return [zones] * len(numbers)
    cells = {number: region.cells() for number, region in enumerate(zones.regions) if region}
    xs, ys = (np.concatenate([found[axis] for found in cells.values()]) for axis in (0, 1))
    seen_in = cache(lambda number: values_seen_from(engine, number, target, xs, ys))
    known: dict[bytes, Zones] = {}

    def moved_for(number: int) -> Zones:
        of_inputs = [reduce(np.logical_or, map(seen_in, members)) for members in asked_for(engine, number)]
        if all(has_value[ys, xs].all() for has_value in of_inputs):
            return zones
        has_value = reduce(np.logical_and, of_inputs)
        if (mask := np.packbits(has_value).tobytes()) not in known:
            known[mask] = replace(zones, regions=moved(zones, target, has_value))
        return known[mask]

    return list(map(moved_for, numbers))


def moved(zones: Zones, target: Member, has_value: Flags) -> list[_core.Region | None]:
    regions, grid = list(zones.regions), target.grid
    for number, region in enumerate(zones.regions):
        if not region:
            continue
        xs, ys, weights = region.cells()
        is_empty, places = ~has_value[ys, xs], ys * grid.width + xs
        if not is_empty.any():
            continue
        x, y = nearest(grid, target.reference.is_geographic, has_value, xs[is_empty], ys[is_empty])
        places[is_empty] = y * grid.width + x
        places, owners = np.unique(places, return_inverse=True)
        rows, columns = np.divmod(places, grid.width)
        regions[number] = _core.Region.of_cells(
            grid, columns.tolist(), rows.tolist(), np.bincount(owners, weights).tolist()
        )
    return regions
