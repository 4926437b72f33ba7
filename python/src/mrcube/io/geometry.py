"""Where the cells or points of a field lie, and the grid that is made of that."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Grid
from ..errors import Error, option
from .reference import Reference

Floats = NDArray[np.floating[Any]]
# West, south, east and north.
Bounds = tuple[float, float, float, float]
# x and y, by cell and corner.
Corners = tuple[Any, Any]
# Whether the rows, and the columns, run the other way.
Flips = tuple[bool, bool]


@dataclass(frozen=True)
class Axis:
    centers: Floats
    edges: Floats | None = None
    # The low and the high end of each cell, if the file gives ends that leave gaps.
    spans: Floats | None = None


@dataclass(frozen=True)
class Cells:
    """A grid with straight rows and columns."""

    x: Axis
    y: Axis
    reference: Reference
    # Whether files on one lattice are tiles of one whole, as GeoTIFFs are.
    may_be_tile: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y.centers), len(self.x.centers)

    def points(self) -> "Points":
        xs, ys = np.meshgrid(self.x.centers, self.y.centers)
        return Points(xs, ys, self.reference, "regular")

    def spans_the_earth(self) -> bool:
        """Whether, as degrees, its columns go round once and its rows lie between the poles."""
        xs, ys = self.x.centers.astype(float), self.y.centers
        if len(xs) < 3 or np.abs(ys).max() > 90:
            return False
        step = abs(xs[1] - xs[0])
        return any(abs(np.ptp(xs) + gap - 360) < step / 100 for gap in (step, 0))

    def grid(self) -> Grid:
        x, y = (
            (axis.centers.tolist(), None if axis.edges is None else axis.edges.tolist()) for axis in (self.x, self.y)
        )
        is_geographic = self.reference.is_geographic
        return Grid.through(x, y, self.reference.srid, is_geographic, "area" if is_geographic else "sum")


@dataclass(frozen=True)
class Points:
    """Places with no straight rows and columns. They become the centres of a mesh, or are gathered in square cells."""

    xs: Floats
    ys: Floats
    reference: Reference
    kind: str
    _: KW_ONLY
    # Those of the cells, if the file gives them.
    corners: Corners | None = None
    # The file's names for x, y and their dimensions.
    labels: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return self.xs.size // self.xs.shape[-1], self.xs.shape[-1]

    def cells(self, step: float) -> Cells:
        """The cells of size `step` that hold all the points, with borders at its multiples."""
        if not (math.isfinite(step) and step > 0):
            raise Error(f"{option('step')} must be above 0, but is {step:g}")
        (west, east), (south, north) = (
            (float(np.nanmin(v)) / step, float(np.nanmax(v)) / step) for v in (self.xs, self.ys)
        )
        columns, rows = math.floor(east) + 1 - math.floor(west), max(math.ceil(north) - math.floor(south), 1)
        if self.reference.is_geographic and columns * step >= 360:
            columns = round(360 / step)
            if not math.isclose(columns * step, 360, rel_tol=1e-6):
                raise Error(
                    f"the field circles the Earth, so {option('step')} must divide 360, which {step:g} does not"
                )
        if max(columns, rows) > 2**22:
            raise Error(
                f"{option('step', format(step, 'g'))} gives {columns} x {rows} cells; "
                "it is in the units of the coordinates"
            )
        edges = ((math.floor(low) + np.arange(count + 1)) * step for low, count in ((west, columns), (south, rows)))
        x, y = (Axis(borders[:-1] + step / 2, borders) for borders in edges)
        return Cells(x, y, self.reference)

    def gathered_in(self, grid: Grid) -> tuple[Any, Any, Any, Any]:
        """For the grid of those cells: which points have a place, the number of the cell of each among the cells that
        have any, and the x and y of those."""
        xs, ys = (np.ravel(values).astype(float) for values in (self.xs, self.ys))
        has_place, (x, y) = np.isfinite(xs + ys), grid.axes()
        columns, rows = (
            np.floor((values[has_place] - edges[0]) / (edges[1] - edges[0]) + 1e-9).astype(np.int64)
            for values, (_, edges) in ((xs, x), (ys, y))
        )
        columns = columns % grid.width if grid.circles_the_earth else columns.clip(0, grid.width - 1)
        cells, numbers = np.unique(rows.clip(0, grid.height - 1) * grid.width + columns, return_inverse=True)
        return has_place, numbers, x[0][cells % grid.width], y[0][cells // grid.width]


Geometry = Cells | Points


def straightened(points: Points) -> Geometry:
    """The grid of points that turn out to lie in straight rows and columns."""
    if points.xs.ndim != 2 or min(points.xs.shape) < 2:
        return points
    xs, ys = points.xs[0], points.ys[:, 0]
    x_slack, y_slack = (np.abs(np.diff(values)).min() / 100 for values in (xs, ys))
    if np.abs(points.xs - xs).max() < x_slack and np.abs(points.ys - ys[:, None]).max() < y_slack:
        return Cells(Axis(xs), Axis(ys), points.reference)
    return points


def axes_of(grid: Grid) -> list[Axis]:
    return [Axis(centers, edges) for centers, edges in grid.axes()]


def bounds_of(grid: Grid) -> Bounds:
    (west, east), (south, north) = (sorted(edges[[0, -1]].tolist()) for _, edges in grid.axes())
    return west, south, east, north


def flips_between(grid: Grid, other: Grid) -> Flips | None:
    """None unless two grids have the same cells, with borders within a thousandth of a cell."""
    if grid == other:
        return False, False
    if (grid.is_index or other.is_index) and grid.srid != other.srid:
        return None
    flips = []
    for (_, ours), (_, theirs) in zip(grid.axes(), other.axes(), strict=True):
        is_flipped = bool((ours[0] < ours[-1]) != (theirs[0] < theirs[-1]))
        ours = ours[::-1] if is_flipped else ours
        if len(ours) != len(theirs) or np.abs(ours - theirs).max() > np.abs(np.diff(ours)).min() / 1000:
            return None
        flips.append(is_flipped)
    return flips[1], flips[0]


def have_same_cells(grid: Grid, other: Grid) -> bool:
    return flips_between(grid, other) == (False, False)


def reversal(grid: Grid, other: Grid) -> str | None:
    """How a grid differs from another and what to do, if it is only in the order of its rows or columns."""
    flips = flips_between(grid, other) or (False, False)
    axes = ("rows (latitudes or y)", "columns (longitudes or x)")
    names = " and ".join(name for name, is_flipped in zip(axes, flips, strict=True) if is_flipped)
    return f"its {names} are in reverse order, which xarray's sortby can change" if names else None


def grid_fields(grid: Grid) -> dict[str, str]:
    return dict(pair.split("=") for pair in str(grid).split())


def in_brief(grid: Grid) -> str:
    if grid.is_index:
        return f"the mesh {grid.srid}"
    fields = grid_fields(grid)
    steps = ["uneven" if axis + "s" in fields else f"{float(fields['d' + axis]):g}" for axis in "xy"]
    first = "centred on" if fields["centered"] == "true" else "with a corner at"
    x0, y0 = (float(fields.get(axis + "s", fields[axis + "0"]).strip("{}").partition(",")[0]) for axis in "xy")
    return (
        f"{fields['width']} x {fields['height']} cells of {steps[0]} x {steps[1]}, "
        f"the first {first} ({x0:.10g}, {y0:.10g})"
    )
