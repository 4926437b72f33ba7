"""A mesh: where its cells lie, and how its values are laid out on an index grid."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core import Grid
from ...errors import Error, counted, notice, option
from ..field import Block, Field, Window
from ..geometry import Corners, Points
from ..reference import Reference
from ..zones import ground
from . import corners
from .surface import POLE, RADIUS, SAME_LATITUDE, TURN, Surface, are_level, dot, is_at_pole, length, wrapped

MOST_CELLS = 1 << 25
# So many cells are worked on at once.
BLOCK = 1 << 16
# What holds for a whole mesh is judged by about so many of its cells.
SAMPLE = 4096
# A list of cells fills rows whose length is a multiple of this, which is the side of a cube's tiles.
TILE = 16
# Two cells are one if their centres are nearer than this share of their width.
SAME_PLACE = 0.05
# Copies of a cell lie within so many places of each other, when all are sorted along one direction.
NEAR_IN_ORDER = 8

# The kind of points that have a time each, and so are no cells.
TRACK = "track"


def blocks_of(count: int) -> Iterator[slice]:
    return (slice(first, first + BLOCK) for first in range(0, count, BLOCK))


def sample_of(count: int) -> NDArray[np.int64]:
    """An irrational step keeps it from following a column."""
    return np.arange(count) if count <= SAMPLE else (np.arange(SAMPLE) * math.sqrt(0.5) % 1 * count).astype(np.int64)


def identity_of(reference: Reference) -> str:
    """Many CRSs have one name, and the WKT of one depends on what wrote it."""
    if reference.srid or not reference.wkt:
        return str(reference.srid)
    crs = reference.crs().source_crs if reference.crs().is_bound else reference.crs()
    way, body = crs.coordinate_operation, crs.ellipsoid
    numbers = sorted(own.value * own.unit_conversion_factor for own in way.params) if way else []
    numbers += [body.semi_major_metre, body.semi_minor_metre] if body else []
    return " ".join([way.method_name if way else crs.name, *(f"{number + 0.0:.9g}" for number in numbers)])


@dataclass(frozen=True, eq=False)
class Mesh(Points):
    """Its cells are numbered as its centres are stored. `corners` are only those that its file gives."""

    @staticmethod
    def of(points: Points) -> "Mesh":
        reference, surface = points.reference, Surface(points.reference.is_geographic)
        if points.xs.size > MOST_CELLS:
            raise Error(
                f"it has {points.xs.size:,} cells of any shape, and at most {MOST_CELLS:,} can be worked with; "
                f"pass {option('step', 'SIZE')} to gather them in square cells"
            )
        xs, ys = checked(points.xs, points.ys, surface)
        if np.isnan(xs).all():
            raise Error("none of its cells has a place")
        given = points.corners and fitting(xs.ravel(), ys.ravel(), checked(*points.corners, surface), surface)
        return Mesh(xs, ys, reference, points.kind, corners=given, labels=points.labels)

    @cached_property
    def digest(self) -> str:
        """It is the same for the same cells. Tables keep it, so it must not change between releases."""
        digest = hashlib.sha256(f"{self.xs.shape} {identity_of(self.reference)} {self.reference.unit:.9g}".encode())
        for values in self.corners or (self.xs, self.ys):
            digest.update(np.ascontiguousarray(values, "<f8").data)
        return digest.hexdigest()

    @property
    def count(self) -> int:
        return self.xs.size

    @property
    def is_list(self) -> bool:
        return self.xs.ndim == 1

    @property
    def shape(self) -> tuple[int, int]:
        """That of its index grid."""
        width = TILE * math.ceil(math.sqrt(self.count) / TILE) if self.is_list else self.xs.shape[1]
        return -(-self.count // width), width

    @property
    def surface(self) -> Surface:
        return Surface(self.reference.is_geographic)

    @cached_property
    def grid(self) -> Grid:
        height, width = self.shape
        return Grid.index(width, height, int(self.digest[:8], 16), self.reference.is_geographic)

    def in_brief(self) -> str:
        size = counted(self.count, "cell") if self.is_list else "{1} x {0} cells".format(*self.xs.shape)
        return f"{self.kind}, {size}, {'with their bounds' if self.corners else 'reaching midway to their neighbours'}"

    def folded(self, values: Any) -> Any:
        """A value for each cell, on the index grid."""
        return np.pad(np.ravel(values), (0, math.prod(self.shape) - self.count), constant_values=np.nan).reshape(
            self.shape
        )

    def unfolded(self, values: Any) -> Any:
        """The other way round, for the last two axes."""
        leading = values.shape[:-2]
        return values.reshape(*leading, -1)[..., : self.count].reshape(*leading, *self.xs.shape)

    @cached_property
    def all_corners(self) -> Corners:
        if not self.corners:
            return corners.around(self.xs, self.ys, self.surface)
        return self.corners if self.is_list else corners.mended(self.xs, self.ys, self.corners, self.surface)

    @cached_property
    def has_parallels(self) -> bool:
        """Whether many sides join corners of one latitude. Those then follow it, and not a great circle."""
        xs, ys = (values[sample_of(self.count)] for values in self.all_corners)
        are_parallel = are_level(ys) & (np.abs(wrapped(np.roll(xs, -1, 1) - xs)) > 0)
        return self.surface.is_earth and bool(are_parallel.sum() > 0.4 * np.isfinite(xs[:, 0]).sum())

    @cached_property
    def flat_areas(self) -> Any:
        """In m² on the Earth, or in the units of a plane. A cell with no place has 0."""
        xs, ys = self.all_corners
        each = [self.surface.areas(xs[some], ys[some], self.has_parallels) for some in blocks_of(self.count)]
        return np.nan_to_num(np.concatenate(each))

    @cached_property
    def areas(self) -> Any:
        """In m² on the ground, if it has a CRS."""
        if not ground.projection_of(self.reference):
            return self.flat_areas
        return np.nan_to_num(self.flat_areas * ground.scales_at(self.reference, self.xs.ravel(), self.ys.ravel()))

    @cached_property
    def counting(self) -> NDArray[np.int64]:
        """The cells that have an area, each once. Ocean models repeat some in a halo, whose values may be left out."""
        (cells,) = np.nonzero((self.areas > 0) & np.isfinite(self.xs.ravel()))
        if not len(cells):
            raise Error("none of the cells of the mesh has an area")
        centers = np.concatenate([self.middles(cells[some]) for some in blocks_of(len(cells))])
        order = np.argsort(dot(centers, np.sqrt([2, 3, 5])))
        cells, centers = cells[order], centers[order]
        scale = RADIUS**2 if self.surface.is_earth else 1
        reaches = SAME_PLACE * np.sqrt(self.flat_areas[cells] / scale)
        # The wedges around a pole may all have it for their centre.
        reaches[self.surface.is_earth & (np.hypot(*centers[:, :2].T) < 1e-9)] = 0
        rims = np.zeros(self.xs.shape, np.int64)
        if not self.is_list:
            rims[[0, -1]] += 1
            rims[:, [0, -1]] += 1
        ranks, is_copy = cells + self.count * rims.ravel()[cells], np.zeros(self.count, bool)
        for apart in range(1, NEAR_IN_ORDER + 1):
            distances = length(centers[apart:] - centers[:-apart])
            (firsts,) = np.nonzero(distances < np.minimum(reaches[apart:], reaches[:-apart]))
            firsts = firsts[distances[firsts] < SAME_PLACE * self.widths(cells[firsts]) / scale]
            is_copy[np.maximum(ranks[firsts], ranks[firsts + apart]) % self.count] = True
        return np.sort(cells[~is_copy[cells]])

    def middles(self, cells: NDArray[np.int64]) -> Any:
        """As vectors. The corners of a halo are often wrong, and scattered centres may be close in different cells."""
        if not self.is_list:
            return self.surface.vectors(self.xs.ravel()[cells], self.ys.ravel()[cells])
        return self.surface.onto(self.surface.vectors(*(values[cells] for values in self.all_corners)).sum(axis=1))

    def widths(self, cells: NDArray[np.int64]) -> NDArray[np.float64]:
        """The area of each of some cells, divided by its length as a vector."""
        vectors = self.surface.vectors(*(values[cells] for values in self.all_corners))
        return np.asarray(self.flat_areas[cells] / length(vectors - vectors[:, :1]).max(axis=1))

    def part(self, name: str) -> NDArray[np.float64]:
        """The longitude or x, the latitude or y, or the area of each cell of the index grid."""
        if name == "area":
            return np.ravel(self.folded(np.where(self.areas > 0, self.areas, np.nan)))
        return np.ravel(self.folded(self.xs if name in ("longitude", "x") else self.ys))

    def variables(self, notes: dict[str, Any], with_bounds: bool) -> dict[str, tuple[Any, ...]]:
        """The dimensions, numbers and attributes of x and y, and then of their bounds, as a field names them."""
        usual = ["lon", "lat"] if self.reference.is_plain_degrees else ["x", "y"]
        x, y, *dimensions = notes.get("mesh") or [*usual, *(["cell"] if self.is_list else ["row", "column"])]
        found: dict[str, tuple[Any, ...]] = {}
        for name, values, marks in zip((x, y), (self.xs, self.ys), self.reference.axis_attributes(), strict=True):
            attributes = {key: text for key, text in marks.items() if key != "axis"}
            attributes |= {"bounds": f"{name}_bounds"} if with_bounds and self.corners else {}
            found[name] = (dimensions, values, attributes)
        for name, values in zip((x, y), self.corners or (), strict=False) if with_bounds else ():
            found[f"{name}_bounds"] = ([*dimensions, "corner"], values.reshape(*self.xs.shape, -1), {})
        return found


def checked(xs: Any, ys: Any, surface: Surface) -> Corners:
    """With NaN for what can be no place, such as a fill value."""
    xs, ys = np.asarray(xs, float), np.asarray(ys, float)
    limits = (2 * TURN, POLE + 100 * SAME_LATITUDE) if surface.is_earth else (1e12, 1e12)
    is_place = (np.abs(xs) <= limits[0]) & (np.abs(ys) <= limits[1])
    ys = np.where(is_at_pole(ys), np.copysign(POLE, ys), ys) if surface.is_earth else ys
    return np.where(is_place, xs + 0.0, np.nan), np.where(is_place, ys + 0.0, np.nan)


def fitting(xs: Any, ys: Any, given: Corners, surface: Surface) -> Corners | None:
    """The corners round each cell, with the last for any that it lacks. None unless they go with the centres."""
    x, y = given
    for corner in range(1, x.shape[1]):
        is_lacking = np.isnan(x[:, corner])
        x[is_lacking, corner], y[is_lacking, corner] = x[is_lacking, corner - 1], y[is_lacking, corner - 1]
    some = np.flatnonzero(np.isfinite(xs + x[:, 0]))
    some = some[sample_of(len(some))]
    vectors = surface.vectors(x[some], y[some])
    sizes = length(vectors - vectors[:, :1]).max(axis=1)
    are_near = length(surface.vectors(xs[some], ys[some]) - vectors[:, 0]) <= 1.5 * sizes
    if np.count_nonzero(are_near & (sizes > 0)) <= np.count_nonzero(sizes > 0) / 2:
        notice("the bounds of its cells do not lie around their centres, so borders are put midway between those")
        return None
    if x.shape[1] != 4:
        return x, y
    # Some files list the four corners row by row, which makes a bow tie of next to no area.
    orders = [[0, 1, 2, 3], [0, 1, 3, 2], [0, 2, 1, 3]]
    areas = [surface.areas(x[some][:, order], y[some][:, order]) for order in orders]
    order = next((order for order, own in zip(orders, areas, strict=True) if np.mean(own > 2 * areas[0]) > 0.5), None)
    return (x[:, order], y[:, order]) if order else (x, y)


def on_mesh(given: Field) -> Field:
    """A field of points on their index grid. A list of cells fills its rows, and leaves the end of the last empty."""
    points, read_as_stored = given.geometry, given.read
    if not isinstance(points, Points) or isinstance(points, Mesh):
        return given
    if points.kind == TRACK:
        raise Error(
            f"each of its points has a time of its own, so they are no cells; pass {option('step', 'SIZE')} to put "
            "them all into one map"
        )
    mesh, chunking = Mesh.of(points), given.chunking
    found = replace(given, geometry=mesh, notes=given.notes | ({"mesh": list(mesh.labels)} if mesh.labels else {}))
    if not mesh.is_list:
        return found
    _, width = mesh.shape

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        first, end = window.y0 * width, window.y1 * width
        is_beyond = np.arange(first, end).reshape(-1, width)[:, window.x0 : window.x1] >= mesh.count
        for numbers_of, numbers in read_as_stored(slices, Window(first, 0, min(end, mesh.count), 1)):
            values = numbers.values[:, 0]
            values = np.pad(values, ((0, 0), (0, end - mesh.count)), "edge") if end > mesh.count else values
            values = values.reshape(len(values), -1, width)[..., window.x0 : window.x1]
            yield numbers_of, replace(numbers, values=values).masked(is_beyond)

    rows = np.unique(-(-chunking.columns // width))
    return replace(found, read=read, stored_as=replace(chunking, columns=np.array([0, width]), rows=rows))
