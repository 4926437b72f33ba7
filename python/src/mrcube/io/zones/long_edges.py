"""Decides what zones in degrees mean by an edge of over 180°: the long way round the Earth, or the short one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Region
from ...errors import Error
from .shapes import polygons_of, shapely

TURN, POLE = 360, 90
# Degrees that differ by no more than this are the same.
SAME = 1e-6
# A ring whose edges are all as short as this, the short way, traces an outline.
SHORT_EDGE = 30.0

Points = NDArray[np.float64]
Flags = NDArray[np.bool_]


def filled(points: Points) -> Any:
    return polygons_of(shapely.make_valid(shapely.Polygon(points))) or shapely.Polygon()


def in_one_turn(area: Any) -> Any:
    """Cut at the antimeridian, with its pieces between -180 and 180."""
    world = shapely.box(-TURN / 2, -TURN, TURN / 2, TURN)
    moved = (shapely.transform(area, lambda points, turn=turn: points + [turn, 0]) for turn in np.arange(-2, 3) * TURN)
    return shapely.union_all([polygons_of(shapely.make_valid(each) & world) for each in moved])


class Ring:
    """Each edge has the number of the corner that it starts from."""

    def __init__(self, ring: Any) -> None:
        points = shapely.get_coordinates(ring)
        self.points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
        self.steps = np.diff(self.points, axis=0)
        ys = self.points[:, 1]
        poles = np.sign(ys) * (np.abs(ys) >= POLE - SAME)
        # An edge along a pole follows the rest of its ring, unless that reaches both poles.
        self.is_along_pole = (poles[:-1] * poles[1:] > 0) & (np.ptp(poles) < 2)
        # Those that may be meant the short way.
        self.is_open = np.array(Region.open_edges(self.points[:-1].tolist()), bool)
        self.jumps = -TURN * np.sign(self.steps[:, 0]) * self.is_open

    @property
    def has_sides(self) -> Flags:
        """Whether the ring comes to each edge along a meridian, and goes back along another, as in a box."""
        rises = np.where(np.abs(self.steps[:, 0]) <= SAME, self.steps[:, 1], 0)
        return np.asarray(np.roll(rises, 1) * np.roll(rises, -1) < 0)

    @property
    def circles_pole(self) -> bool:
        return bool(self.jumps.sum() and not self.is_along_pole.any())

    def the_short_way(self) -> Points:
        """Its longitudes run on. Round a pole it makes several turns, so that its ends are far from the middle one."""
        jumps, drift = self.jumps.copy(), self.jumps.sum()
        if self.is_along_pole.any():
            jumps[self.is_along_pole.argmax()] -= drift
        points = self.points + np.outer(np.r_[0, jumps.cumsum()], [1, 0])
        if not self.circles_pole:
            return np.asarray(points)
        line = np.vstack([points[:-1] + [turns * drift, 0] for turns in range(-3, 4)])
        pole = np.copysign(POLE, line[0, 1])
        return np.vstack([line, [line[-1, 0], pole], [line[0, 0], pole]])

    def means_short_way(self) -> bool:
        written, latitudes = shapely.Polygon(self.points), self.points[:, 1]
        if self.circles_pole and (abs(self.jumps.sum()) > TURN or latitudes.min() * latitudes.max() <= 0):
            return False
        steps = np.c_[self.steps[:, 0] + self.jumps, self.steps[:, 1]][~self.is_along_pole]
        is_outline = bool(np.abs(steps).max() <= SHORT_EDGE)
        if not written.is_valid:
            return is_outline or bool(shapely.Polygon(self.the_short_way()).is_valid)
        return is_outline and not self.has_sides[self.is_open].all()

    def area(self, name: str | None) -> Any:
        """What it encloses the short way, or None if it is meant as it is written."""
        if not self.is_open.any() or len(self.points) < 4:
            return None
        if self.means_short_way():
            area = filled(self.the_short_way())
            if self.circles_pole:
                return polygons_of(area & shapely.box(-TURN / 2, -POLE, TURN / 2, POLE))
            return in_one_turn(area)
        if (is_doubtful := self.is_open & (np.abs(self.steps[:, 0]) < TURN - SAME)).any():
            raise self.ambiguity(name, int(is_doubtful.argmax()))
        return None

    def ambiguity(self, name: str | None, edge: int) -> Error:
        start, end = ends = self.points[edge : edge + 2]
        west, east = sorted(ends[:, 0])
        old, new = (east, east - TURN) if east > TURN / 2 else (west, west + TURN)
        short = f"for the short way, write {new:.10g} for {old:.10g}, and likewise for all corners on that side"
        if self.circles_pole:
            short = "for a zone around a pole, go from -180 to 180 and back along the pole"
        start, end, middle = (f"({x:.10g} {y:.10g})" for x, y in (start, end, ends.mean(axis=0)))
        return Error(
            f"the zone {name} has an edge from {start} to {end}, which may go either way round the Earth; {short}; "
            f"for the long way, add a corner midway, at {middle}, and likewise on each edge of over 180 degrees"
        )


def as_meant(zone: Any, name: str | None) -> Any:
    """The zone itself, if it is meant as it is written."""
    polygons = [shapely.get_rings(polygon) for polygon in shapely.get_parts(zone) if not polygon.is_empty]
    areas = [[Ring(ring).area(name) for ring in rings] for rings in polygons]
    if all(area is None for own in areas for area in own):
        return zone
    parts = []
    for rings, own in zip(polygons, areas, strict=True):
        shell, *holes = (
            in_one_turn(filled(shapely.get_coordinates(ring))) if area is None else area
            for ring, area in zip(rings, own, strict=True)
        )
        parts.append(shapely.difference(shell, shapely.union_all(holes)))
    return polygons_of(shapely.union_all(parts)) or shapely.Polygon()


def settle(areas: Any, names: list[str | None]) -> list[str | None]:
    """Replaces the zones that plainly take the short way, and gives their names. Refuses those that leave it open."""
    west, south, east, north = shapely.bounds(areas).T
    changed = []
    # What is far off the Earth is not in degrees, whatever its file says.
    is_on_earth = (np.maximum(-south, north) < POLE + 1) & (np.maximum(-west, east) < 2 * TURN)
    for number in np.flatnonzero((east - west > TURN / 2) & is_on_earth):
        if (meant := as_meant(areas[number], names[number])) is not areas[number]:
            areas[number] = meant
            changed.append(names[number])
    return changed
