"""The view from above a pole, for a mesh that lies around one. A place is as far from the middle as from the pole."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..io.geometry import Bounds
from ..io.mesh.cells import Mesh
from ..io.mesh.surface import POLE, TURN
from ..io.reference import Reference
from .frame import Frame, degrees_text
from .page import Section

# A mesh must reach this latitude.
POLAR = 60
# In inches: a narrower panel has no room for the names of its lines.
NARROWEST_NAMED = 2.5
LINE = {"color": "0.45", "linewidth": 0.4, "alpha": 0.7}
BACKING = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}


def seen_from(pole: float, meridian: float, longitudes: Any, latitudes: Any) -> tuple[Any, Any]:
    distances, angles = np.abs(pole - latitudes), np.radians(longitudes - meridian)
    return distances * np.sin(angles), -np.sign(pole) * distances * np.cos(angles)


@dataclass(frozen=True)
class PolarFrame(Frame):
    """Its unit is a degree of latitude."""

    pole: float
    # The longitude that is upright.
    meridian: float

    @staticmethod
    def around(mesh: Mesh, extent: Bounds) -> "PolarFrame | None":
        """None unless the mesh has every longitude, keeps to one hemisphere, and comes near its pole."""
        west, south, east, north = extent
        is_polar = east - west >= TURN - 1 and south * north >= 0 and max(north, -south) >= POLAR
        if not is_polar or not mesh.reference.is_plain_degrees:
            return None
        pole = float(np.copysign(POLE, south + north))
        longitudes, latitudes = (values[mesh.counting].ravel() for values in mesh.all_corners)
        # The corner that is furthest out in each tenth of a degree of longitude.
        reaches = np.zeros(round(10 * TURN))
        np.maximum.at(reaches, np.round(longitudes * 10).astype(int) % len(reaches), np.abs(pole - latitudes))
        rim = np.arange(len(reaches)) / 10, pole - np.sign(pole) * reaches

        def turned_to(meridian: float) -> PolarFrame:
            xs, ys = seen_from(pole, meridian, *rim)
            return PolarFrame(xs.min(), ys.min(), xs.max(), ys.max(), Reference(), pole, meridian)

        # The grids of models are mostly square to some meridian, and then fill the panel.
        upright, tightest = turned_to(0), min(map(turned_to, range(-45, 45, 5)), key=lambda frame: frame.area)
        return tightest if tightest.area < 0.9 * upright.area else upright

    @property
    def area(self) -> float:
        return (self.east - self.west) * (self.north - self.south)

    def places(self, xs: Any, ys: Any) -> tuple[Any, Any]:
        """The longitudes and latitudes of points of the view."""
        side = np.sign(self.pole)
        return self.meridian + np.degrees(np.arctan2(xs, -side * ys)), self.pole - side * np.hypot(xs, ys)

    def draw(self, section: Section) -> None:
        """With parallels and meridians in place of axes."""
        reach = np.hypot(max(-self.west, self.east), max(-self.south, self.north))
        step = next((step for step in (0.1, 0.2, 0.5, 1, 2, 5, 10) if reach / step <= 6), 20)
        parallels = self.pole - np.sign(self.pole) * np.arange(step, reach, step)
        names = [(*seen_from(self.pole, self.meridian, 135, at), degrees_text(at, "S", "N")) for at in parallels]
        meridians, spokes = range(-150, 181, 30), []
        for longitude in meridians:
            x, y = seen_from(self.pole, self.meridian, longitude, self.pole - np.sign(self.pole))
            ends = ((self.east if x > 0 else self.west, x), (self.north if y > 0 else self.south, y))
            length = min(end / part for end, part in ends if abs(part) > 1e-9)
            spokes.append((np.array([step, reach]) * x, np.array([step, reach]) * y))
            names.append((0.88 * length * x, 0.88 * length * y, degrees_text(longitude, "W", "E")))
        margin = 0.03 * (self.east - self.west)
        has_room = min(section.width, section.height / self.shape) >= NARROWEST_NAMED
        for panel in section.panels:
            for latitude in parallels:
                panel.plot(*seen_from(self.pole, 0, np.arange(TURN + 1), latitude), **LINE)
            for spoke in spokes:
                panel.plot(*spoke, **LINE)
            for x, y, name in names if has_room else ():
                if self.west + margin < x < self.east - margin and self.south + margin < y < self.north - margin:
                    panel.text(x, y, name, ha="center", va="center", size="x-small", bbox=BACKING)
            panel.set(xlim=(self.west, self.east), ylim=(self.south, self.north), aspect=1, xticks=[], yticks=[])
            panel.spines[:].set_visible(True)
