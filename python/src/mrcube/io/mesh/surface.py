"""Places as vectors, so that the poles and the antimeridian are like anywhere else.

On the Earth they have the length 1. In a plane they are (x, y, 1).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

# That of the sphere which has the area of the Earth, as in the core.
RADIUS = 6_371_007.2
TURN, POLE = 360.0, 90.0
# Latitudes that differ by less than this are the same. A pole in radians as a float32 is off by a quarter of it.
SAME_LATITUDE = 1e-5


def wrapped(degrees: Any) -> Any:
    """From -180 to 180."""
    return degrees - TURN * np.round(degrees / TURN)


def dot(first: Any, second: Any) -> Any:
    return np.einsum("...i,...i", first, second)


def length(vectors: Any) -> Any:
    return np.sqrt(dot(vectors, vectors))


def is_at_pole(latitudes: Any) -> Any:
    return np.abs(latitudes) > POLE - SAME_LATITUDE


def are_level(ys: Any) -> Any:
    """For each corner of some cells, whether the next has the same latitude."""
    return np.abs(np.roll(ys, -1, -1) - ys) < SAME_LATITUDE / 10


@dataclass(frozen=True)
class Surface:
    is_earth: bool

    def vectors(self, xs: Any, ys: Any) -> Any:
        if not self.is_earth:
            return np.stack([xs, ys, 1 + 0 * xs], axis=-1)
        longitudes, latitudes = np.radians(xs), np.radians(ys)
        from_axis = np.cos(latitudes)
        return np.stack([from_axis * np.cos(longitudes), from_axis * np.sin(longitudes), np.sin(latitudes)], axis=-1)

    def places(self, vectors: Any) -> tuple[Any, Any]:
        """The vectors may have any length, so a sum of some gives their middle."""
        x, y, z = np.moveaxis(vectors, -1, 0)
        if not self.is_earth:
            return x / z, y / z
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))

    def onto(self, vectors: Any) -> Any:
        return vectors / (length(vectors) if self.is_earth else vectors[..., 2])[..., None]

    def up(self, vectors: Any) -> Any:
        return vectors if self.is_earth else np.broadcast_to([0.0, 0.0, 1.0], vectors.shape)

    def areas(self, xs: Any, ys: Any, has_parallels: bool = False) -> Any:
        """Of cells, by their corners. On the Earth, a side is an arc of a great circle, or perhaps of a parallel."""
        corners = self.vectors(xs, ys)
        first, seconds, thirds = corners[:, :1], corners[:, 1:-1], corners[:, 2:]
        volumes = dot(self.up(first), np.cross(seconds - first, thirds - first))
        if not self.is_earth:
            return np.abs(volumes.sum(axis=1)) / 2
        angles = 2 * np.arctan2(volumes, 1 + dot(first, seconds) + dot(seconds, thirds) + dot(thirds, first)).sum(
            axis=1
        )
        if has_parallels:
            across, sines = np.radians(wrapped(np.roll(xs, -1, 1) - xs)) * are_level(ys), corners[..., 2]
            angles -= (sines * across - 2 * np.arctan(sines * np.tan(across / 2))).sum(axis=1)
        return np.abs(angles) * RADIUS**2
