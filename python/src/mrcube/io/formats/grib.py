"""GRIB 1 and 2, through cfgrib. What that gets wrong or leaves out is put right, or reported."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from ...errors import Error, need, notice
from .. import cf
from ..field import Field, Numbers, Slice
from ..geometry import WGS84, Axis, Cells, Geometry, Points, Reference, straightened
from . import Choice
from .netcdf import RAW

SCAN_KEYS = ["iScansNegatively", "jScansPositively", "jPointsAreConsecutive"]
EXTRA_KEYS = ["projString", "latitudeOfSouthernPoleInDegrees", "longitudeOfSouthernPoleInDegrees", *SCAN_KEYS]

# What cfgrib needs to be the same within one variable. The messages are split by these if it is not.
KINDS = ("paramId", "typeOfLevel", "stepType", "dataType", "md5GridSection")

Kind = tuple[Any, ...]


# What cfgrib makes dimensions of. Of the messages that agree in these, it keeps the first.
PLACES = ("dataDate", "dataTime", "endStep", "level:float", "number", "directionNumber", "frequencyNumber")


def survey(path: Path) -> tuple[dict[Kind, Counter[int]], dict[Kind, dict[str, str]]]:
    """For each kind, how many messages there are at each place, and its names."""
    counts: dict[Kind, Counter[int]] = defaultdict(Counter)
    names = {}
    for _, message in need("cfgrib", "grib", "GRIB").FileStream(str(path), errors="raise").items():
        kind = tuple(message.get(key) for key in KINDS)
        counts[kind][hash(tuple(message.get(key) for key in PLACES))] += 1
        if kind not in names:
            name = message.get("cfVarName")
            names[kind] = {
                "name": message["shortName"] if name in (None, "unknown") else name,
                "long_name": message["name"],
            }
    return counts, names


def variables_of(names: dict[Kind, dict[str, str]]) -> dict[str, Kind]:
    """A name for each kind. Where several share one, whatever tells them apart follows it, as in t@surface."""
    families = defaultdict(list)
    for kind, described in names.items():
        families[described["name"]].append(kind)
    variables: dict[str, Kind] = {}
    for name, kinds in families.items():
        telling = [index for index in range(len(KINDS)) if len({kind[index] for kind in kinds}) > 1]
        variables |= {"@".join([name, *(str(kind[index])[:24] for index in telling)]): kind for kind in kinds}
    return variables


def own_crs(points: Points, attributes: dict[str, Any]) -> Any:
    """That of a projected or rotated grid, or None."""
    if attributes["GRIB_gridType"].startswith("rotated"):
        pole = [attributes[f"GRIB_{name}OfSouthernPoleInDegrees"] for name in ("longitude", "latitude")]
        mapping = {"grid_north_pole_longitude": pole[0] - 180, "grid_north_pole_latitude": -pole[1]}
        return pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **mapping})
    text = str(attributes.get("GRIB_projString"))
    if "+proj=merc" in text:
        # GRIB names no central meridian, and that of Greenwich would cut a grid over the Pacific in two.
        middle = np.unwrap(points.xs[0], period=360).mean()
        text = text.replace("+lon_0=0 ", f"+lon_0={middle:.0f} ")
    return pyproj.CRS(text) if "+proj=" in text else None


def projected(given: Geometry, attributes: dict[str, Any]) -> Geometry:
    """cfgrib gives a projected or rotated grid as longitudes and latitudes. This finds its own axes again."""
    points = given if isinstance(given, Points) else given.points()
    if (crs := own_crs(points, attributes)) is None:
        return given
    xs, ys = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True).transform(points.xs, points.ys)
    found = straightened(
        Points(np.unwrap(xs, period=360) if crs.is_geographic else xs, ys, Reference.of(crs), points.kind)
    )
    if not isinstance(found, Cells):
        return given
    x, y = (Axis(np.linspace(axis.centers[0], axis.centers[-1], len(axis.centers))) for axis in (found.x, found.y))
    if crs.is_projected:
        x, y = map(along_the_scan, (x, y), rising_axes(attributes))
    return Cells(x, y, found.reference)


def rising_axes(attributes: dict[str, Any]) -> tuple[bool, bool]:
    """Whether x and y grow along the scan."""
    return not attributes.get("GRIB_iScansNegatively"), bool(attributes.get("GRIB_jScansPositively"))


def along_the_scan(axis: Axis, rises: bool) -> Axis:
    """In most projections ecCodes goes east and north from the first point, whichever way the scan goes."""
    if (axis.centers[0] < axis.centers[-1]) == rises:
        return axis
    notice("the grid is laid out from its first point in the direction of its scan, which cfgrib would ignore")
    return Axis(2 * axis.centers[0] - axis.centers)


def unscanned(values: Any, attributes: dict[str, Any], cells: Cells) -> Any:
    """cfgrib leaves the values in the order of the scan, whatever that of its coordinates."""
    if attributes.get("GRIB_jPointsAreConsecutive"):
        values = values.reshape(values.shape[::-1]).T
    xs = np.unwrap(cells.x.centers, period=360) if cells.reference.is_geographic else cells.x.centers
    x_step, y_step = (
        1 if (centers[0] < centers[-1]) == rises else -1
        for centers, rises in zip((xs, cells.y.centers), rising_axes(attributes), strict=True)
    )
    return values[::y_step, ::x_step]


def open_field(path: Path, choice: Choice, opened: ExitStack, scratch: Path) -> Field:
    counts, names = survey(path)
    variables = variables_of(names)
    name = cf.choose_variable(
        {name: xr.Variable((), 0, names[kind]) for name, kind in variables.items()}, choice.variable
    )
    kind = variables[name]
    filters = {key: value for key, value in zip(KINDS, kind, strict=True) if len(counts) > 1 and value is not None}
    index = scratch / f"{sha256(bytes(path.resolve())).hexdigest()}.idx"
    options: dict[str, Any] = {
        "filter_by_keys": filters,
        "read_keys": EXTRA_KEYS,
        "indexpath": str(index),
        "errors": "raise",
    }
    # cfgrib would take the rows of a Mercator grid for one list of points.
    need("cfgrib.dataset", "grib", "GRIB").GRID_TYPES_2D_NON_DIMENSION_COORDS.add("mercator")
    with warnings.catch_warnings(action="ignore"):
        dataset = opened.enter_context(xr.open_dataset(path, engine="cfgrib", **options, **RAW))
    (array,) = dataset.data_vars.values()
    if "latitude" not in array.coords:
        raise Error(f"its grid, of the type {array.attrs['GRIB_gridType']}, gives no places; transform it to another")
    is_regular = "latitude" in array.dims

    places = array.size // array["latitude"].size // (array["longitude"].size if is_regular else 1)
    messages, kept = counts[kind].total(), min(len(counts[kind]), places)
    if kept < messages:
        cause = "they have the time, level and member of an earlier one"
        notice(f"{path}: {messages - kept} of the {messages} fields of {name} are dropped, as {cause}")
    if kept < places:
        notice(f"{path}: {name} has only {kept} of the {places} combinations of its dimensions")
    found = cf.field_of(array.rename(name), dataset.variables, choice.select, choice.reference)
    geometry, notes = found.geometry, found.notes
    if array["latitude"].ndim == 2:
        geometry, notes = projected(geometry, array.attrs), notes | {"axes": ["x", "y"]}

    def slices() -> Iterator[Slice]:
        for own in found.slices():
            values = own.read(slice(None)).values
            if kept < places and np.isnan(values).all():
                continue
            if isinstance(geometry, Cells):
                values = unscanned(values, array.attrs, geometry)
            yield Slice(own.key, partial(rows_of, values))

    return replace(found, slices=slices, geometry=geometry, notes=notes)


def rows_of(values: Any, rows: slice) -> Numbers:
    return Numbers(values[rows])
