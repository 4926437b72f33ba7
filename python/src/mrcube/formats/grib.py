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

from .. import cf
from ..errors import need, notice
from ..field import Field, Numbers, Slice
from ..geometry import WGS84, Axis, Cells, Geometry, Points, Reference, straightened
from . import Choice
from .netcdf import RAW

EXTRA_KEYS = ["projString", "latitudeOfSouthernPoleInDegrees", "longitudeOfSouthernPoleInDegrees", "iScansNegatively"]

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


def projected(points: Points, attributes: dict[str, Any]) -> Geometry:
    """cfgrib gives a projected or rotated grid as longitudes and latitudes. This finds its own axes again."""
    if attributes["GRIB_gridType"].startswith("rotated"):
        pole = [attributes[f"GRIB_{name}OfSouthernPoleInDegrees"] for name in ("longitude", "latitude")]
        mapping = {"grid_north_pole_longitude": pole[0] - 180, "grid_north_pole_latitude": -pole[1]}
        crs = pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **mapping})
    elif "+proj=" in (text := str(attributes.get("GRIB_projString"))):
        crs = pyproj.CRS(text)
    else:
        return points
    xs, ys = pyproj.Transformer.from_crs(WGS84, crs, always_xy=True).transform(points.xs, points.ys)
    found = straightened(
        Points(np.unwrap(xs, period=360) if crs.is_geographic else xs, ys, Reference.of(crs), points.kind)
    )
    if not isinstance(found, Cells):
        return points
    x, y = (Axis(np.linspace(axis.centers[0], axis.centers[-1], len(axis.centers))) for axis in (found.x, found.y))
    return Cells(x, y, found.reference)


def unscanned(values: Any, attributes: dict[str, Any], cells: Cells) -> Any:
    """cfgrib leaves the values of a regular grid in the order of the scan, whatever that of its coordinates."""
    if attributes.get("GRIB_jPointsAreConsecutive"):
        values = values.reshape(values.shape[::-1]).T
    xs, ys = np.unwrap(cells.x.centers, period=360), cells.y.centers
    if bool(attributes.get("GRIB_iScansNegatively")) != (xs[0] > xs[-1]):
        values = values[:, ::-1]
    return values[::-1] if bool(attributes.get("GRIB_jScansPositively")) != (ys[0] < ys[-1]) else values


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
    with warnings.catch_warnings(action="ignore"):
        dataset = opened.enter_context(xr.open_dataset(path, engine="cfgrib", **options, **RAW))
    (array,) = dataset.data_vars.values()
    is_regular = "latitude" in array.dims

    places = array.size // array["latitude"].size // (array["longitude"].size if is_regular else 1)
    messages, kept = counts[kind].total(), min(len(counts[kind]), places)
    if kept < messages:
        cause = "they have the time, level and member of an earlier one"
        notice(f"{path}: {messages - kept} of the {messages} fields of {name} are dropped, as {cause}")
    if kept < places:
        notice(f"{path}: {name} has only {kept} of the {places} combinations of its dimensions")
    found = cf.field_of(array.rename(name), dataset.variables, choice.select, choice.reference)
    geometry = found.geometry

    def slices() -> Iterator[Slice]:
        for own in found.slices():
            values = own.read(slice(None)).values
            if kept < places and np.isnan(values).all():
                continue
            if is_regular and isinstance(geometry, Cells):
                values = unscanned(values, array.attrs, geometry)
            yield Slice(own.key, partial(rows_of, values))

    if isinstance(geometry, Points) and geometry.xs.ndim == 2:
        return replace(
            found, slices=slices, geometry=projected(geometry, array.attrs), notes=found.notes | {"axes": ["x", "y"]}
        )
    return replace(found, slices=slices)


def rows_of(values: Any, rows: slice) -> Numbers:
    return Numbers(values[rows])
