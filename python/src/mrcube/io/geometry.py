"""Where the cells or points of a field lie, and the grid that the server makes of that."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error, notice
from ..postgres.database import Database

Floats = NDArray[np.floating[Any]]

WGS84 = 4326


@dataclass(frozen=True)
class Reference:
    """A coordinate reference system, as WKT, or None if it is not known."""

    wkt: str | None = None
    srid: int = 0
    is_geographic: bool = False
    # How many of the system's units one of the grid's is, as when an axis is in kilometres.
    unit: float = 1.0

    @staticmethod
    def of(crs: Any, unit: float = 1.0) -> "Reference":
        if crs is None:
            return Reference()
        srid = crs.to_epsg() if unit == 1 else None
        if srid is None and crs.is_geographic and not crs.is_derived and not crs.prime_meridian.longitude:
            # Models put their longitudes and latitudes on a sphere, and mean those of WGS 84.
            return Reference.named(WGS84)
        is_in_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
        return Reference(crs.to_wkt(), srid or 0, is_in_degrees, unit)

    @staticmethod
    def named(name: object) -> "Reference":
        import pyproj

        try:
            return Reference.of(pyproj.CRS.from_user_input(name))
        except pyproj.exceptions.CRSError as error:
            raise Error(f"unknown CRS {name!r}: give a code such as EPSG:4326, WKT or a PROJ string") from error

    def crs(self) -> Any:
        import pyproj

        return pyproj.CRS.from_wkt(self.wkt) if self.wkt else None

    @property
    def is_derived(self) -> bool:
        """Whether it is projected or rotated, so that plain longitudes and latitudes mean other places in it."""
        return bool(self.wkt) and (not self.is_geographic or self.crs().is_derived)

    def matches(self, other: "Reference") -> bool:
        if self.wkt == other.wkt or (self.srid and self.srid == other.srid):
            return self.unit == other.unit
        return bool(self.wkt and other.wkt and self.unit == other.unit and self.crs().equals(other.crs(), True))

    def __str__(self) -> str:
        if not self.wkt:
            return "unknown"
        crs = self.crs()
        name = (
            crs.coordinate_operation.method_name
            if crs.name in ("unknown", "undefined") and crs.is_derived
            else crs.name
        )
        return f"EPSG:{self.srid} ({name})" if self.srid else str(name)


@dataclass(frozen=True)
class Axis:
    centers: Floats
    edges: Floats | None = None

    def first(self, count: int) -> "Axis":
        return Axis(self.centers[:count], None if self.edges is None else self.edges[: count + 1])


@dataclass(frozen=True)
class Cells:
    """A grid with straight rows and columns."""

    x: Axis
    y: Axis
    reference: Reference
    # Whether files on one lattice are tiles of one whole, as GeoTIFFs are.
    may_be_tile: bool = False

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

    def without_repeats(self) -> "Cells":
        """Each longitude once."""
        if not self.reference.is_geographic or len(self.x.centers) < 3:
            return self
        turned = np.abs(np.unwrap(self.x.centers.astype(float), period=360) - float(self.x.centers[0]))
        kept = int(np.count_nonzero(turned < 360 - turned[1] / 2))
        if kept < len(turned):
            repeats = self.x.centers[kept:]
            notice(f"leaving out {len(repeats)} column(s) from longitude {repeats[0]:g} on, which repeat the first")
        return replace(self, x=self.x.first(kept))

    def grid(self, db: Database) -> str:
        xs, ys, x_edges, y_edges = (
            None if values is None else values.astype(float).tolist()
            for values in (self.x.centers, self.y.centers, self.x.edges, self.y.edges)
        )
        is_geographic = self.reference.is_geographic
        arguments = (xs, ys, self.reference.srid, is_geographic, "area" if is_geographic else "sum", x_edges, y_edges)
        return str(db.one("SELECT mrcube_grid_of($1, $2, $3, $4, $5, $6, $7)::text", *arguments))


@dataclass(frozen=True)
class Points:
    """Places with no straight rows and columns. They can only be readings in a grid of another making."""

    xs: Floats
    ys: Floats
    reference: Reference
    kind: str

    def cells(self, step: float) -> Cells:
        """The cells of size `step` that hold all the points, with borders at its multiples."""
        if not (math.isfinite(step) and step > 0):
            raise Error(f"--step must be above 0, but is {step:g}")
        (west, east), (south, north) = (
            (float(np.nanmin(v)) / step, float(np.nanmax(v)) / step) for v in (self.xs, self.ys)
        )
        columns, rows = math.floor(east) + 1 - math.floor(west), max(math.ceil(north) - math.floor(south), 1)
        if self.reference.is_geographic and columns * step >= 360:
            columns = round(360 / step)
            if not math.isclose(columns * step, 360, rel_tol=1e-6):
                raise Error(f"the field circles the Earth, so --step must divide 360, which {step:g} does not")
        if max(columns, rows) > 2**22:
            raise Error(f"--step {step:g} gives {columns} x {rows} cells; it is in the units of the coordinates")
        edges = ((math.floor(low) + np.arange(count + 1)) * step for low, count in ((west, columns), (south, rows)))
        x, y = (Axis(borders[:-1] + step / 2, borders) for borders in edges)
        return Cells(x, y, self.reference)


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


def coordinates(db: Database, grid: str) -> tuple[Axis, Axis]:
    xs, ys, x_edges, y_edges = map(np.array, db.rows("SELECT * FROM mrcube_coordinates($1)", grid)[0])
    return Axis(xs, x_edges), Axis(ys, y_edges)


def have_same_cells(db: Database, grids: tuple[str, str]) -> bool:
    """Whether two grids' borders are within a thousandth of a cell."""
    own, other = ([np.asarray(axis.edges) for axis in coordinates(db, grid)] for grid in grids)
    return all(
        len(a) == len(b) and np.abs(a - b).max() <= np.abs(np.diff(a)).min() / 1000
        for a, b in zip(own, other, strict=True)
    )


def grid_fields(grid: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in grid.split())


def in_brief(grid: str) -> str:
    fields = grid_fields(grid)
    steps = ["uneven" if axis + "s" in fields else f"{float(fields['d' + axis]):g}" for axis in "xy"]
    first = "centred on" if fields["centered"] == "true" else "with a corner at"
    x0, y0 = (float(fields.get(axis + "s", fields[axis + "0"]).strip("{}").partition(",")[0]) for axis in "xy")
    return (
        f"{fields['width']} x {fields['height']} cells of {steps[0]} x {steps[1]}, "
        f"the first {first} ({x0:.10g}, {y0:.10g})"
    )
