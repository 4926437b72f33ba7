"""The cells of a mesh as polygons on a map of its coordinates, where the sides of zones are straight.

On the Earth, the outline of a cell runs on past the antimeridian, and one that holds a pole goes up to that.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..geometry import Bounds
from ..zones.shapes import shapely
from .cells import Mesh, blocks_of
from .surface import POLE, RADIUS, SAME_LATITUDE, TURN, is_at_pole, wrapped

Numbers = NDArray[np.int64]

# An arc is cut until its pieces stray from it by less than this share of its length, or it has been halved so often.
TOLERANCE, MOST_HALVINGS = 1e-4, 16
# One that is longer than this, in degrees, may bend both ways.
LONG_ARC = 4.0

EVERYWHERE = (-np.inf, -np.inf, np.inf, np.inf)


def rings_of(mesh: Mesh, cells: Numbers) -> tuple[Any, Any]:
    """x and y, by cell and point. Points may repeat, and the last is the first."""
    xs, ys = (values[cells] for values in mesh.all_corners)
    if not mesh.surface.is_earth:
        return np.c_[xs, xs[:, 0]], np.c_[ys, ys[:, 0]]
    at_pole, leaves_pole = is_at_pole(ys), np.zeros(xs.shape, bool)
    if at_pole.any():
        # A pole has every longitude. The outline comes to it along one meridian, and leaves it along another.
        for _ in range(xs.shape[1] - 1):
            xs = np.where(at_pole, np.roll(xs, 1, 1), xs)
        leaves_pole = at_pole & ~np.roll(at_pole, -1, 1)
        xs = np.stack([xs, np.where(leaves_pole, np.roll(xs, -1, 1), xs)], axis=2).reshape(len(xs), -1)
        ys, leaves_pole = ys.repeat(2, axis=1), np.stack([leaves_pole, leaves_pole & False], axis=2).reshape(xs.shape)
    xs, ys = np.c_[xs, xs[:, 0]], np.c_[ys, ys[:, 0]]
    turns = -np.round(np.diff(xs) / TURN)
    (rows,) = np.nonzero(leaves_pole.any(axis=1))
    turns[rows, leaves_pole[rows].argmax(axis=1)] -= turns[rows].sum(axis=1)
    xs = xs + TURN * np.c_[-np.round(xs[:, 0] / TURN), turns].cumsum(axis=1)
    if not (holds_pole := turns.sum(axis=1) != 0).any():
        return xs, ys
    tops = np.where(holds_pole, np.copysign(POLE, ys.sum(axis=1)), ys[:, 0])
    return np.c_[xs, xs[:, -1], xs[:, 0], xs[:, 0]], np.c_[ys, tops, tops, ys[:, 0]]


def boxes_of(mesh: Mesh, cells: Numbers) -> NDArray[np.float64]:
    """West, south, east and north, each for all the cells. An arc bulges towards the nearer pole."""
    xs, ys = rings_of(mesh, cells)
    south, north = ys.min(axis=1), ys.max(axis=1)
    if mesh.surface.is_earth:
        cosines = np.cos(np.radians(np.minimum(np.abs(np.diff(xs)).max(axis=1), TURN / 2)) / 2)
        low, high = (np.degrees(np.arctan(np.tan(np.radians(end)) / cosines)) for end in (south, north))
        south, north = np.minimum(south, low), np.maximum(north, high)
    return np.array([xs.min(axis=1), south, xs.max(axis=1), north])


def bent(mesh: Mesh, points: Any, owners: Numbers, tolerance: float) -> tuple[Any, Numbers]:
    """With more points along the sides that are arcs of great circles."""
    steps, surface = np.diff(points, axis=0), mesh.surface
    is_straight = (steps[:, 0] == 0) | is_at_pole(points[:-1, 1]) | (np.diff(owners) != 0)
    is_straight |= mesh.has_parallels & (np.abs(steps[:, 1]) < SAME_LATITUDE / 10)
    (sides,) = np.nonzero(~is_straight)
    allowed = None
    for _ in range(MOST_HALVINGS):
        starts, ends = points[sides], points[sides + 1]
        first, second = surface.vectors(*starts.T), surface.vectors(*ends.T)
        lengths = np.degrees(np.linalg.norm(second - first, axis=1))
        allowed = tolerance * lengths if allowed is None else allowed
        (x, y), straight = surface.places(first + second), (starts + ends) / 2
        half = np.abs(ends[:, 0] - starts[:, 0]) / 2
        across = np.clip(wrapped(x - straight[:, 0]), -half, half)
        from_pole = np.cos(np.radians(np.minimum(np.abs(y), np.abs(straight[:, 1]))))
        is_cut = (np.hypot(across * from_pole, y - straight[:, 1]) > allowed) | (lengths > LONG_ARC)
        if not len(sides := sides[is_cut]):
            break
        points = np.insert(points, sides + 1, np.c_[straight[:, 0] + across, y][is_cut], axis=0)
        owners = np.insert(owners, sides + 1, owners[sides])
        sides, allowed = ((sides + np.arange(len(sides)))[:, None] + [0, 1]).ravel(), allowed[is_cut].repeat(2)
    return points, owners


def polygons_of(mesh: Mesh, cells: Numbers, tolerance: float = TOLERANCE) -> Any:
    """They may be invalid."""
    if not len(cells):
        return np.empty(0, object)
    xs, ys = rings_of(mesh, cells)
    is_new = np.c_[np.ones(len(cells), bool), (np.diff(xs) != 0) | (np.diff(ys) != 0)]
    is_new[is_new.sum(axis=1) < 4] = True
    points, owners = np.c_[xs[is_new], ys[is_new]], np.nonzero(is_new)[0]
    if mesh.surface.is_earth:
        points, owners = bent(mesh, points, owners, tolerance)
    return shapely.polygons(shapely.linearrings(points, indices=owners))


def areas_of(shapes: Any, is_earth: bool) -> Any:
    """Those of valid shapes. On the Earth, in m²."""
    if not is_earth:
        return np.asarray(shapely.area(shapes), float)
    parts, of_part = shapely.get_parts(shapes, return_index=True)
    rings, of_ring = shapely.get_rings(parts, return_index=True)
    points, of_point = shapely.get_coordinates(rings, return_index=True)
    longitudes, latitudes = np.radians(points).T
    # The mean of the sine along each side, less the sine at the start of its ring, which keeps small areas exact.
    sines = np.sin((latitudes[1:] + latitudes[:-1]) / 2) * np.sinc(np.diff(latitudes) / (2 * np.pi))
    sines -= np.sin(latitudes[of_point.searchsorted(of_point[1:])])
    of_rings = np.abs(np.bincount(of_point[1:], sines * np.diff(longitudes) * (np.diff(of_point) == 0), len(rings)))
    is_hole = np.diff(of_ring, prepend=-1) == 0
    return np.bincount(of_part[of_ring], np.where(is_hole, -of_rings, of_rings), len(shapes)) * RADIUS**2


def extent_of(mesh: Mesh) -> Bounds:
    """On the Earth, it lies across the antimeridian if that makes it narrower."""
    west, south, east, north = np.hstack([boxes for _, boxes in boxes_within(mesh)])
    if mesh.surface.is_earth:
        turns = min((0 * west, TURN * (west + east < 0)), key=lambda own: round(np.ptp([west + own, east + own])))
        west, east = west + turns, east + turns
        if np.ptp([west, east]) > TURN - 1:
            west, east = np.array([[-TURN], [TURN]]) / 2
    return float(west.min()), float(south.min()), float(east.max()), float(north.max())


def boxes_within(
    mesh: Mesh, bounds: Any = EVERYWHERE, among: Numbers | None = None
) -> Iterator[tuple[Numbers, NDArray[np.float64]]]:
    """The cells that may meet some bounds, a block at a time, with their boxes. By default they are any that count."""
    (west, south, east, north), among = bounds, mesh.counting if among is None else among
    for some in blocks_of(len(among)):
        cells = among[some]
        boxes = boxes_of(mesh, cells)
        is_near = (boxes[0] <= east) & (boxes[1] <= north) & (boxes[2] >= west) & (boxes[3] >= south)
        if is_near.any():
            yield cells[is_near], boxes[:, is_near]
