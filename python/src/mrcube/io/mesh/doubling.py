"""Finds zones in which cells of a mesh lie on each other, so that some ground would count twice.

That matters only where both cells have values. Ocean models move cells of the sea onto those of the land, and leave the
latter empty. Cutting every cell with its neighbours would be slow, so points that are spread over each zone tell.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ...errors import Error, option
from .cells import Mesh
from .outlines import Numbers
from .overlaps import Overlaps, holders_of
from .surface import length

Flags = NDArray[np.bool_]

# Which cells have values is judged by so many slices.
SAMPLED_SLICES = 8
# A zone has so many points for each of its cells, within these limits. Many zones share a number of them.
POINTS_IN_CELL, LEAST_POINTS, MOST_POINTS, ALL_POINTS = 16, 64, 4096, 1 << 16
# They keep to this much of the way from the middle of a cell to its border, where rounded corners leave slivers.
INNER_PART = 0.99
# No more than this share of a zone may count twice.
MOST_DOUBLED = 1e-3
# Steps of these sizes spread points evenly through a cube.
STEPS = np.array([0.819173, 0.671044, 0.549700])


def points_in(mesh: Mesh, cells: Numbers) -> NDArray[np.float64]:
    """One in each of some cells, by its place in the list. A cell that comes often is covered evenly."""
    around, along, outwards = ((0.5 + np.arange(len(cells))[:, None] * STEPS) % 1).T
    corners = mesh.surface.vectors(*(values[cells] for values in mesh.all_corners))
    middles = corners.mean(axis=1)
    starts = corners - middles[:, None]
    ends = np.roll(starts, -1, axis=1)
    fans = length(np.cross(starts, ends)).cumsum(axis=1)
    side = np.arange(len(cells)), (fans < around[:, None] * fans[:, -1:]).sum(axis=1)
    to_border = starts[side] + along[:, None] * (ends[side] - starts[side])
    return np.array(mesh.surface.places(middles + INNER_PART * np.sqrt(outwards)[:, None] * to_border))


def drawn_from(mesh: Mesh, zone: Overlaps, most: int) -> Numbers:
    """Some of its cells, each as often as its area inside calls for."""
    count = max(min(POINTS_IN_CELL * len(zone.cells), most), LEAST_POINTS)
    areas = (zone.fractions * mesh.flat_areas[zone.cells]).cumsum()
    # Even steps might follow a column.
    places = np.sort((0.5 + np.arange(count) * np.sqrt(0.5)) % 1)
    return np.asarray(zone.cells[areas.searchsorted(places * areas[-1])])


def check(mesh: Mesh, names: Sequence[str | None], zones: Sequence[Overlaps | None], masks: Iterable[Flags]) -> None:
    """`masks` say which cells have values, for each field on the mesh. They are asked for only if cells overlap."""
    several = [(name, zone) for name, zone in zip(names, zones, strict=True) if zone and len(zone.cells) > 1]
    # Cells that were made around a list of centres share their borders.
    if not several or (mesh.is_list and not mesh.corners):
        return
    drawn = [drawn_from(mesh, zone, min(MOST_POINTS, ALL_POINTS // len(several))) for _, zone in several]
    firsts = np.cumsum([0, *map(len, drawn)])
    (xs, ys), is_touched = points_in(mesh, np.concatenate(drawn)), np.zeros(mesh.count, bool)
    for _, zone in several:
        is_touched[zone.cells] = True
    points, holders = holders_of(mesh, xs, ys, among=np.flatnonzero(is_touched))
    if np.bincount(points, minlength=1).max() < 2:
        return
    starts = points.searchsorted(firsts)
    for has_values in masks:
        for (name, zone), start, end in zip(several, starts[:-1], starts[1:], strict=True):
            own = holders[start:end]
            held, counts = np.unique(points[start:end][has_values[own] & np.isin(own, zone.cells)], return_counts=True)
            # A point was drawn once for each cell that holds it.
            if len(held) and (doubled := len(held) / (1 / counts).sum() - 1) > MOST_DOUBLED:
                x, y = xs[worst := held[counts.argmax()]], ys[worst]
                percent = f"{100 * doubled:.{int(doubled < 0.1)}f}%"
                raise Error(
                    f"cells that have values overlap each other, as at ({x:.6g}, {y:.6g}), which would make the zone "
                    f"{name} about {percent} too large; leave out the cells that repeat others, name the mark of "
                    f"cells that have no value with {option('nodata')}, or pass {option('step', 'SIZE')} to "
                    "gather the file's centres in square cells"
                )
