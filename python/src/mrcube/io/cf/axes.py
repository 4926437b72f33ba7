"""Finds the two axes of a variable that lie on the ground, and their CRS."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj

from ...errors import Error, listed, notice
from ..geometry import WGS84, Axis, Cells, Geometry, Points, Reference, straightened

# What marks x and y: units, standard names, and last of all, names.
DEGREES = (r"degrees?_?(e|east)", r"degrees?_?(n|north)")
GEOGRAPHIC = ("longitude", "latitude")
GEOGRAPHIC_NAMES = ({"lon", "long", "longitude"}, {"lat", "latitude"})
PLANE = ({"projection_x_coordinate", "grid_longitude"}, {"projection_y_coordinate", "grid_latitude"})
PLANE_NAMES = ({"x", "rlon", "easting"}, {"y", "rlat", "northing"})

FALSE_ORIGIN = ("false_easting", "false_northing")
METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1000.0, "kilometre": 1000.0, "kilometer": 1000.0}


def is_degrees(name: object, variable: Any, dimension: int) -> bool:
    standard_name, units = variable.attrs.get("standard_name"), str(variable.attrs.get("units", "")).strip().lower()
    if standard_name in PLANE[dimension]:
        return False
    is_named_so = str(name).lower() in GEOGRAPHIC_NAMES[dimension] and (not units or units.startswith("deg"))
    return standard_name == GEOGRAPHIC[dimension] or bool(re.fullmatch(DEGREES[dimension], units)) or is_named_so


def is_geographic(array: Any) -> bool:
    return any(is_degrees(array.name, array, dimension) for dimension in (0, 1))


def is_plane_axis(name: object, variable: Any, dimension: int) -> bool:
    is_marked = str(variable.attrs.get("axis", "")).upper() == "XY"[dimension]
    return (
        is_marked
        or variable.attrs.get("standard_name") in PLANE[dimension]
        or str(name).lower() in PLANE_NAMES[dimension]
    )


def pair(candidates: Mapping[Any, Any], test: Any) -> list[Any] | None:
    """The first variables that pass `test` as x and as y."""
    found = [
        next((own for name, own in candidates.items() if test(name, own, dimension)), None) for dimension in (0, 1)
    ]
    return None if any(variable is None for variable in found) else found


def places(array: Any, others: Mapping[Any, Any]) -> list[Any] | None:
    """Its longitudes and latitudes, of whatever shape."""
    near = {
        name: own for name, own in {**array.coords, **others}.items() if own.ndim and set(own.dims) <= set(array.dims)
    }
    return pair(near, is_degrees)


def has_places(array: Any, others: Mapping[Any, Any]) -> bool:
    return places(array, others) is not None


def values_of(variable: Any) -> Any:
    values, attributes = variable.values, variable.attrs
    missing = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    if np.isin(values, missing).any():
        values = np.where(np.isin(values, missing), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        return values * float(attributes.get("scale_factor", 1)) + float(attributes.get("add_offset", 0))
    return values


def axis_of(variable: Any, others: Mapping[Any, Any]) -> Axis:
    centers, bounds = values_of(variable), others.get(variable.attrs.get("bounds"))
    if bounds is None or bounds.shape != (len(centers), 2):
        return Axis(centers)
    low, high = np.sort(bounds.values, axis=1).T
    near, far = (low, high) if centers[0] <= centers[-1] else (high, low)
    are_contiguous = np.allclose(near[1:], far[:-1], rtol=0, atol=np.abs(high - low).min() / 100)
    if not (are_contiguous and (low <= centers).all() and (centers <= high).all() and (low < high).all()):
        notice(
            f"the bounds {variable.attrs['bounds']} do not tile their axis, so borders are put midway between centres"
        )
        return Axis(centers)
    return Axis(centers, np.append(near, far[-1]))


def mapping_of(array: Any, others: Mapping[Any, Any]) -> tuple[Any, dict[Any, Any]]:
    """The CRS that the variable names, or None; and the attributes that describe it."""
    variables = {**others, **array.coords}
    named = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "").partition(":")[0].strip()
    if named and named not in variables:
        notice(f"the grid mapping {named!r} is missing")
    mapping = next((variables[name] for name in (named, "spatial_ref", "crs") if name in variables), None)
    if mapping is None or not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(mapping.attrs):
        return None, {}
    try:
        return pyproj.CRS.from_cf(dict(mapping.attrs)), dict(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise Error(f"its CRS is not understood ({error}); name it with --crs") from error


def plane_reference(crs: Any, mapping: dict[Any, Any], x: Any) -> Reference:
    units = str(x.attrs.get("units", "")).lower().removesuffix("s")
    if crs is None or not crs.is_projected:
        return Reference.of(crs)
    metres = float(mapping.get("perspective_point_height", 1)) if units in ("rad", "radian") else METRES.get(units)
    if units in METRES and metres != 1 and not {"crs_wkt", "spatial_ref"} & set(mapping):
        # CF gives the false origin in the units of the axes, where pyproj expects metres.
        origin = {name: float(mapping[name]) * METRES[units] for name in FALSE_ORIGIN if name in mapping}
        crs = pyproj.CRS.from_cf(mapping | origin) if origin else crs
    return Reference.of(crs, metres / crs.axis_info[0].unit_conversion_factor if metres else 1.0)


def report_misplacement(cells: Cells, dimensions: tuple[str, ...], degrees: list[Any]) -> None:
    """Compares the middle of a projected grid with the longitude and latitude that the file gives for it."""
    axes, reference = (cells.x.centers, cells.y.centers), cells.reference
    if not reference.wkt or min(map(len, axes)) < 2:
        return
    middle = {name: len(centers) // 2 for name, centers in zip(reversed(dimensions), axes, strict=True)}
    lon, lat = (float(values_of(own.isel({name: middle.get(name, 0) for name in own.dims}))) for own in degrees)
    found = pyproj.Transformer.from_crs(WGS84, reference.crs(), always_xy=True).transform(lon, lat)
    gaps = np.array(found) / reference.unit - [centers[len(centers) // 2] for centers in axes]
    gaps = (gaps + 180) % 360 - 180 if reference.is_geographic else gaps
    cells_off = np.abs(gaps / [centers[1] - centers[0] for centers in axes]).max()
    if np.isfinite(cells_off) and cells_off > 0.5:
        notice(f"by its CRS the grid lies {cells_off:.1f} cells from its longitudes and latitudes; --crs names another")


def find(array: Any, others: Mapping[Any, Any], given: Reference | None) -> tuple[Geometry, tuple[str, ...]]:
    """Its geometry, and the dimensions that that spans, with y before x."""
    crs, mapping = (given.crs(), {}) if given else mapping_of(array, others)
    is_plain = crs is None or (crs.is_geographic and not crs.is_derived)
    lonlat = Reference.of(crs) if crs is not None and is_plain else Reference.named(WGS84)
    axes, degrees = {name: array[name] for name in array.dims if name in array.coords}, places(array, others)
    plane = pair(axes, is_plane_axis)

    def cells(x: Any, y: Any, reference: Reference) -> tuple[Cells, tuple[str, ...]]:
        return Cells(axis_of(x, others), axis_of(y, others), reference), (*y.dims, *x.dims)

    are_axes = degrees and degrees[0].ndim == degrees[1].ndim == 1 and degrees[0].dims != degrees[1].dims
    if degrees and are_axes:
        return cells(degrees[0], degrees[1], lonlat if is_plain or crs.is_projected else Reference.of(crs))
    if plane and not (degrees and is_plain):
        found = cells(plane[0], plane[1], plane_reference(crs, mapping, plane[0]))
        if degrees:
            report_misplacement(*found, degrees)
        return found
    if degrees and degrees[0].dims == degrees[1].dims:
        # Some models repeat their coordinates at every time.
        once = dict.fromkeys(degrees[0].dims[:-2], 0)
        xs, ys = (values_of(variable.isel(once)).astype(float) for variable in degrees)
        points = Points(xs, ys, lonlat, "curvilinear" if xs.ndim == 2 else "reduced or scattered")
        return straightened(points), degrees[0].dims[-2:]
    marks = "the units degrees_east and degrees_north, the attribute axis, or the names lon and lat or x and y"
    raise Error(
        f"cannot tell which of its dimensions ({listed(array.dims)}) are x and y; their coordinates need {marks}"
    )
