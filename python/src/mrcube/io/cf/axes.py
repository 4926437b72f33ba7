"""Finds the two axes of a variable that lie on the ground, and their CRS."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import Error, ignoring_warnings, listed, notice, option
from ..geometry import Axis, Cells, Geometry, Points, straightened
from ..reference import WGS84, Reference
from . import mappings
from .variables import Dataset, Variable, coordinates_of

# What marks x and y: units, standard names, and last of all, names.
DEGREES = (r"degrees?_?(e|east)", r"degrees?_?(n|north)")
GEOGRAPHIC = ("longitude", "latitude")
GEOGRAPHIC_NAMES = ({"lon", "long", "longitude"}, {"lat", "latitude"})
PLANE = ({"projection_x_coordinate", "grid_longitude"}, {"projection_y_coordinate", "grid_latitude"})
PLANE_NAMES = ({"x", "rlon", "easting"}, {"y", "rlat", "northing"})

RADIANS = ("rad", "radian", "radians")

Pair = tuple[Variable, Variable]


def is_geographic_axis(variable: Variable, dimension: int) -> bool:
    standard_name, units = variable.text("standard_name"), variable.text("units").lower()
    if standard_name in PLANE[dimension]:
        return False
    is_angle = not units or units.startswith("deg") or units in RADIANS
    is_named_so = variable.name.lower() in GEOGRAPHIC_NAMES[dimension] or standard_name == GEOGRAPHIC[dimension]
    is_length = units.removesuffix("s") in mappings.METRES
    is_claimed = standard_name == GEOGRAPHIC[dimension] and not is_length
    return (is_named_so and is_angle) or is_claimed or bool(re.fullmatch(DEGREES[dimension], units))


def is_geographic(variable: Variable) -> bool:
    return any(is_geographic_axis(variable, dimension) for dimension in (0, 1))


def is_plane_axis(variable: Variable, dimension: int) -> bool:
    is_marked = variable.text("axis").upper() == "XY"[dimension]
    is_named = variable.text("standard_name") in PLANE[dimension] or variable.name.lower() in PLANE_NAMES[dimension]
    return is_marked or is_named


def pair(candidates: Iterable[Variable], test: Callable[[Variable, int], bool]) -> Pair | None:
    """The first variables that pass `test` as x and as y."""
    numeric = [variable for variable in candidates if variable.dtype.kind in "iuf"]
    x, y = (next((variable for variable in numeric if test(variable, dimension)), None) for dimension in (0, 1))
    return (x, y) if x and y else None


def places(array: Variable, dataset: Dataset) -> Pair | None:
    """Its longitudes and latitudes, of whatever shape. Its own axes come first, and then those that it names."""
    axes = [dataset[name] for name in array.dims if name in dataset]
    near = (*axes, *coordinates_of(array, dataset).values(), *dataset.values())
    return pair(
        (variable for variable in near if variable.ndim and set(variable.dims) <= set(array.dims)), is_geographic_axis
    )


def places_in_plane(array: Variable, dataset: Dataset) -> Pair | None:
    """The x and the y of each of its cells, if it names such coordinates."""
    named = [variable for variable in coordinates_of(array, dataset).values() if variable.name not in array.dims]
    found = pair((variable for variable in named if variable.ndim), is_plane_axis)
    return found if found and found[0].dims == found[1].dims else None


def values_of(variable: Variable, like: Variable | None = None) -> Any:
    """Decoded, and in degrees if they are longitudes or latitudes. Bounds are `like` their axis."""
    values, attributes, like = variable.values, variable.attrs, like or variable
    missing = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    if np.isin(values, missing).any():
        values = np.where(np.isin(values, missing), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * float(attributes.get("scale_factor", 1)) + float(attributes.get("add_offset", 0))
    is_angle = is_geographic(like) or like.text("standard_name") in ("grid_longitude", "grid_latitude")
    return np.degrees(values.astype(float)) if is_angle and like.text("units").lower() in RADIANS else values


def axis_of(variable: Variable, dataset: Dataset) -> Axis:
    centers, bounds = values_of(variable), dataset.get(variable.text("bounds"))
    if bounds is None or tuple(bounds.sizes.values()) != (len(centers), 2):
        return Axis(centers)
    spans = np.sort(values_of(bounds, variable), axis=1)
    low, high = spans.T
    rises = centers[0] <= centers[-1]
    near, far = (low, high) if rises else (high, low)
    gaps, slack = (near[1:] - far[:-1]) * (1 if rises else -1), np.abs(high - low).min() / 100
    if ((low <= centers) & (centers <= high) & (low < high)).all():
        if (np.abs(gaps) <= slack).all():
            return Axis(centers, np.append(near, far[-1]))
        if (gaps >= -slack).all() and np.count_nonzero(gaps > slack) <= len(gaps) / 2:
            return Axis(centers, spans=spans.astype(float))
    notice(f"the bounds {bounds.name} do not tile their axis, so borders are put midway between centres")
    return Axis(centers)


def check_placement(cells: Cells, dimensions: tuple[str, ...], degrees: Pair) -> None:
    """Compares the middle of a projected grid with the longitude and latitude that the file gives for it."""
    axes, reference = (cells.x.centers, cells.y.centers), cells.reference
    if not reference.wkt or min(map(len, axes)) < 2:
        return
    middle = {name: len(centers) // 2 for name, centers in zip(reversed(dimensions), axes, strict=True)}
    lon, lat = (
        float(values_of(coordinate.at({name: middle.get(name, 0) for name in coordinate.dims})))
        for coordinate in degrees
    )
    gaps = np.array(Reference.named(WGS84).move_to(reference)(lon, lat)) - [
        centers[len(centers) // 2] for centers in axes
    ]
    gaps = (gaps + 180) % 360 - 180 if reference.is_geographic else gaps
    cells_off = np.abs(gaps / [centers[1] - centers[0] for centers in axes]).max()
    # The longitudes and latitudes may be those of the cells' corners.
    if np.isfinite(cells_off) and cells_off > 1:
        with ignoring_warnings():
            confirmed = option("crs", repr(reference.crs().to_proj4()))
        raise Error(
            f"by its CRS the grid lies {cells_off:.1f} cells from its longitudes and latitudes; "
            f"name the right CRS with {option('crs')}, or if those are wrong, confirm it with {confirmed}"
        )


def fixed_places(variable: Variable) -> Any:
    """Some models repeat their coordinates at every time. They must be the same at all."""
    leading = variable.dims[:-2]
    first = None
    for index in np.ndindex(*(variable.sizes[name] for name in leading)):
        values = values_of(variable.at(dict(zip(leading, index, strict=True)))).astype(float)
        first = values if first is None else first
        if not np.array_equal(values, first, equal_nan=True):
            raise Error(
                f"its grid moves: {variable.name} changes along {listed(leading)}; "
                f"take one step at a time with {option('select')}"
            )
    return first


def corners_of(variable: Variable, dataset: Dataset) -> Any:
    """By cell and corner. None unless it has bounds with at least three for each cell."""
    bounds, plane = dataset.get(variable.text("bounds")), variable.dims[-2:]
    own = [name for name in bounds.dims if name not in variable.dims] if bounds else []
    if not bounds or len(own) != 1 or bounds.sizes[own[0]] < 3 or not set(plane) <= set(bounds.dims):
        return None
    bounds = bounds.at(dict.fromkeys(variable.dims[:-2], 0))
    like = None if bounds.text("units").startswith("deg") else variable
    values = values_of(bounds, like).transpose([bounds.dims.index(name) for name in (*plane, *own)])
    return values.reshape(-1, values.shape[-1])


def points_in(dataset: Dataset, names: list[str], reference: Reference) -> Geometry:
    x, y = (dataset[name] for name in names)
    kind = "curvilinear" if x.ndim > 1 else "unstructured"
    found = straightened(Points(fixed_places(x), fixed_places(y), reference, kind, labels=(*names, *x.dims[-2:])))
    if not isinstance(found, Points):
        return found
    xs, ys = corners_of(x, dataset), corners_of(y, dataset)
    return found if xs is None or ys is None or xs.shape != ys.shape else replace(found, corners=(xs, ys))


def find(
    array: Variable, dataset: Dataset, given: Reference | None
) -> tuple[Callable[[Dataset], Geometry], tuple[str, ...]]:
    """The dimensions that lie on the ground, with y before x; and what gives their geometry, once the others have
    been selected from."""
    mapping = {} if given else mappings.mapping_of(array, dataset)
    crs = given.crs() if given else mappings.crs_of(mapping)
    is_plain = crs is None or (crs.is_geographic and not crs.is_derived)
    lonlat = Reference.of(crs) if crs is not None and is_plain else Reference.named(WGS84)
    degrees = places(array, dataset)
    plane = pair((dataset[name] for name in array.dims if name in dataset and dataset[name].ndim == 1), is_plane_axis)

    def cells(x: Variable, y: Variable, reference: Reference) -> Cells:
        return Cells(axis_of(x, dataset), axis_of(y, dataset), reference)

    if degrees and degrees[0].ndim == degrees[1].ndim == 1 and degrees[0].dims != degrees[1].dims:
        found = cells(*degrees, lonlat if is_plain or crs.is_projected else Reference.of(crs))
        return lambda _: found, (*degrees[1].dims, *degrees[0].dims)
    if plane and not (degrees and is_plain):
        found = cells(*plane, mappings.plane_reference(crs, mapping, plane[0]))
        dimensions = (*plane[1].dims, *plane[0].dims)
        if degrees and not given:
            check_placement(found, dimensions, degrees)
        return lambda _: found, dimensions
    others = degrees or places_in_plane(array, dataset)
    if others and others[0].dims == others[1].dims:
        reference = lonlat if degrees else mappings.plane_reference(crs, mapping, others[0])
        return partial(points_in, names=[variable.name for variable in others], reference=reference), others[0].dims[
            -2:
        ]
    marks = "the units degrees_east and degrees_north, the attribute axis, or the names lon and lat or x and y"
    raise Error(
        f"cannot tell which of its dimensions ({listed(array.dims)}) are x and y; their coordinates need {marks}"
    )
