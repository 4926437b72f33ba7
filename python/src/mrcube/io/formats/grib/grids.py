"""Where the values of a GRIB message lie."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from ....errors import Error, notice
from ...geometry import Axis, Cells, Geometry, Points, straightened
from ...reference import WGS84, Reference
from .messages import Message

TURN = 360.0
STRAIGHT = ("regular_ll", "regular_gg")


@dataclass(frozen=True)
class Layout:
    geometry: Geometry
    is_by_columns: bool = False
    has_alternate_rows: bool = False
    # Whether the columns and the rows of the geometry run against the scan.
    flips: tuple[bool, bool] = (False, False)

    def unscanned(self, values: Any) -> Any:
        """The values of a message, by the rows and columns of the geometry."""
        shape = self.geometry.shape
        if values.size != shape[0] * shape[1]:
            raise Error(f"a message has {values.size:,} values, but its grid has {shape[0] * shape[1]:,} points")
        lines = values.reshape(shape[::-1] if self.is_by_columns else shape)
        if self.has_alternate_rows:
            lines[1::2] = lines[1::2, ::-1]
        rows = lines.T if self.is_by_columns else lines
        return rows[:: -1 if self.flips[1] else 1, :: -1 if self.flips[0] else 1]


def rising_axes(message: Message) -> tuple[bool, bool]:
    """Whether x and y grow along the scan."""
    return not message.get("iScansNegatively"), bool(message.get("jScansPositively"))


def with_lone_cell(centers: Any, step: float | None) -> Axis:
    """An axis of one cell takes its size from the increment."""
    if len(centers) > 1 or not step or not 0 < step <= TURN:
        return Axis(centers)
    return Axis(centers, centers[0] + np.array([-step, step]) / 2)


def longitudes(message: Message) -> Any:
    """From west to east. The scan goes from the first point to the last in its own direction, across any meridian."""
    first, last = (message.get(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
    count = message.get("Ni")
    west, east = (first, last) if rising_axes(message)[0] else (last, first)
    span = east - west if east > west else (east - west) % TURN or TURN
    centers = np.linspace(west, west + span, count)
    return centers - TURN if count > 2 and centers[-2] > TURN else centers


def straight_cells(message: Message, reference: Reference) -> Cells:
    if message.get("gridType") == "regular_gg":
        latitudes = np.sort(message.array("distinctLatitudes"))[:: 1 if rising_axes(message)[1] else -1]
    else:
        # If these go against the flag for the scan, it is the flag that is wrong.
        first, last = (message.get(f"latitudeOf{end}GridPointInDegrees") for end in ("First", "Last"))
        latitudes = np.linspace(first, last, message.get("Nj"))
    x = with_lone_cell(longitudes(message), message.get("iDirectionIncrementInDegrees"))
    return Cells(x, with_lone_cell(latitudes, message.get("jDirectionIncrementInDegrees")), reference)


def crs_of_message(message: Message, points: Points) -> Any:
    """That of a projected or rotated grid, or None."""
    if message.get("gridType").startswith("rotated"):
        pole = [message.get(f"{name}OfSouthernPoleInDegrees") for name in ("longitude", "latitude")]
        mapping = {"grid_north_pole_longitude": pole[0] - 180, "grid_north_pole_latitude": -pole[1]}
        return pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **mapping})
    text = str(message.get("projString"))
    if "+proj=merc" in text:
        # GRIB names no central meridian, and that of Greenwich would cut a grid over the Pacific in two.
        middle = np.unwrap(points.xs[0], period=TURN).mean()
        text = text.replace("+lon_0=0 ", f"+lon_0={middle:.0f} ")
    return pyproj.CRS(text) if "+proj=" in text else None


def along_the_scan(axis: Axis, rises: bool) -> Axis:
    """In most projections ecCodes goes east and north from the first point, whichever way the scan goes."""
    if (axis.centers[0] < axis.centers[-1]) == rises:
        return axis
    notice("the grid is laid out from its first point in the direction of its scan, which ecCodes would ignore")
    return Axis(2 * axis.centers[0] - axis.centers)


def projected_cells(message: Message, points: Points) -> Cells | None:
    """ecCodes gives a projected or rotated grid as longitudes and latitudes. This finds its own axes again."""
    if (crs := crs_of_message(message, points)) is None:
        return None
    xs, ys = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True).transform(points.xs, points.ys)
    xs = np.unwrap(xs, period=TURN) if crs.is_geographic else xs
    found = straightened(Points(xs, ys, Reference.of(crs), points.kind))
    if not isinstance(found, Cells):
        return None
    x, y = (Axis(np.linspace(axis.centers[0], axis.centers[-1], len(axis.centers))) for axis in (found.x, found.y))
    if crs.is_projected:
        x, y = map(along_the_scan, (x, y), rising_axes(message))
    return Cells(x, y, found.reference)


def layout_of(message: Message, given: Reference | None) -> Layout:
    kind, rises = message.get("gridType"), rising_axes(message)
    reference = given if given and given.is_geographic else Reference.named(WGS84)
    scan = bool(message.get("jPointsAreConsecutive")), bool(message.get("alternativeRowScanning"))
    if kind in STRAIGHT:
        return Layout(straight_cells(message, reference), *scan, flips=(not rises[0], False))

    xs, ys = (None, None) if kind == "sh" else (message.array("longitudes"), message.array("latitudes"))
    if xs is None or ys is None:
        raise Error(f"its grid, of the type {kind}, gives no places; transform it to another")
    shape = message.get("Ny"), message.get("Nx")
    if None in shape or shape[0] * shape[1] != len(xs):
        return Layout(Points(xs, ys, reference, "reduced" if kind.startswith("reduced") else "unstructured"))
    points = Points(xs.reshape(shape), ys.reshape(shape), reference, "curvilinear")
    if not (cells := projected_cells(message, points)):
        return Layout(points)
    x_flips, y_flips = (
        bool(axis.centers[0] < axis.centers[-1]) != should_rise
        for axis, should_rise in zip((cells.x, cells.y), rises, strict=True)
    )
    return Layout(cells, *scan, flips=(x_flips, y_flips))
