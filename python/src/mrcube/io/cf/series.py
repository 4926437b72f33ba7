"""CF's time series at stations. Every layout is brought to the orthogonal one, of times by stations."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ...errors import Error, listed
from ..chunking import Storage
from ..geometry import Geometry
from ..reference import WGS84, Reference
from ..stations.sites import Stations
from ..stations.sparse import Sparse
from ..stations.steps import in_step
from . import axes, keys, mappings, packing, times
from .variables import Dataset, Variable

TIME, STATION, ROLE = "time", "station", "timeseries_id"
# The dimension of the stations that are found among the readings, one of whose variables may be called station.
SITE = "timeseries"
STATION_DIMENSIONS = re.compile(
    r"(n_?|num_?)?(station|stn|site|location|sensor|gauge|timeseries|city)s?(_?(id|name))?", re.I
)


def listing(name: str, dimension: str, values: Any, **attributes: Any) -> Variable:
    return Variable(name, {dimension: len(values)}, values.dtype, attributes, values.__getitem__)


def variable_over(
    name: str, attributes: dict[str, Any], dtype: np.dtype[Any], shape: tuple[int, int], sparse: Callable[[], Sparse]
) -> Variable:
    sizes, storage = dict(zip((TIME, STATION), shape, strict=True)), Storage(is_chunked=False)
    return Variable(name, sizes, dtype, attributes, lambda index: sparse()[index], storage=storage)


def decimals(coordinates: Any) -> Any:
    """As float64. The float32 9.2 is meant as 9.2, which is what a table of the same stations has."""
    return np.asarray(coordinates.astype(str) if coordinates.dtype == "f4" else coordinates).astype(float)


def identifier_in(dataset: Dataset) -> Variable | None:
    return next((variable for variable in dataset.values() if variable.text("cf_role").lower() == ROLE), None)


def coordinates_along(dimensions: tuple[str, ...], dataset: Dataset) -> axes.Pair | None:
    along = [variable for variable in dataset.values() if variable.dims == dimensions]
    return axes.pair(along, axes.is_geographic_axis) or axes.pair(along, axes.is_plane_axis)


def names_along(dimension: str, dataset: Dataset) -> Variable | None:
    along = {name: variable for name, variable in dataset.items() if variable.dims == (dimension,)}
    texts = [variable for variable in along.values() if variable.dtype.kind in "OSUT" and not keys.is_time(variable)]
    return identifier_in(along) or next(
        iter(sorted(texts, key=lambda text: text.name != dimension)), along.get(dimension)
    )


def has_names(dimension: str, dataset: Dataset) -> bool:
    names = names_along(dimension, dataset)
    return names is not None and (names.dtype.kind in "OSUT" or names.text("cf_role").lower() == ROLE)


def station_dimension(array: Variable, dataset: Dataset, of_file: Mapping[str, Any]) -> str | None:
    """The cells of a mesh lie along one dimension too. Stations are known by their names, or by its name."""
    for dimension in array.dims:
        found = coordinates_along((dimension,), dataset)
        if (
            not found
            or found[0].text("bounds") in dataset
            or (dimension in dataset and keys.is_time(dataset[dimension]))
        ):
            continue
        if (
            has_names(dimension, dataset)
            or STATION_DIMENSIONS.fullmatch(dimension)
            or str(of_file.get("featureType")).lower() == "timeseries"
        ):
            return dimension
    return None


def names_of(dimension: str, size: int, dataset: Dataset) -> list[str]:
    variable = names_along(dimension, dataset)
    values = keys.plain(variable.values) if variable else range(1, size + 1)
    return [(f"{value:.15g}" if isinstance(value, float) else str(value)).strip(" \0") for value in values]


def find(
    array: Variable, dataset: Dataset, given: Reference | None, of_file: Mapping[str, Any]
) -> tuple[Callable[[Dataset], Geometry], tuple[str, ...]] | None:
    """As `axes.find`, if the variable is one of stations."""
    dimension = station_dimension(array, dataset, of_file)
    if not dimension or not (found := coordinates_along((dimension,), dataset)):
        return None
    x, y = found
    mapping = {} if given else mappings.mapping_of(array, dataset)
    crs = None if given else mappings.crs_of(mapping)
    if given:
        reference = given
    elif axes.is_geographic(x):
        reference = Reference.of(crs) if crs and crs.is_geographic and not crs.is_derived else Reference.named(WGS84)
    else:
        reference = mappings.plane_reference(crs, mapping, x) if crs else Reference()
    xs, ys = (decimals(axes.values_of(variable)) for variable in (x, y))
    along = (variable for variable in dataset.values() if variable.dims == (dimension,) and variable not in (x, y))
    columns = {variable.name: keys.plain(variable.values) for variable in along}
    stations = Stations(xs, ys, reference, "stations", names_of(dimension, len(xs), dataset), columns)
    return lambda _: stations, (dimension,)


def orthogonal(dataset: Dataset) -> Dataset:
    """The same variables, if the file's layout is another one of stations. Only the times are read at once."""
    identifier = identifier_in(dataset)
    if identifier and not identifier.ndim and coordinates_along((), dataset):
        return with_one_station(dataset, identifier)
    dataset = with_index(with_one_place_each(dataset))
    if not (layout := layout_of(dataset)):
        return dataset
    dimension, samples, owners_over = layout
    time = next((v for v in dataset.values() if set(v.dims) == set(samples) and keys.is_time(v)), None)
    if not time:
        return dataset
    sizes = time.sizes
    stamps, owners = time.values.ravel(), np.ravel(owners_over(sizes))
    count = next(variable.sizes[dimension] for variable in dataset.values() if dimension in variable.sizes)
    markers = [time.attrs[name] for name in packing.MARKERS if name in time.attrs]
    used = np.flatnonzero((stamps == stamps) & ~np.isin(stamps, markers) & (owners >= 0) & (owners < count))
    stamps, owners = stamps[used], owners[used].astype(np.int64)

    def stamp_of(row: int) -> str:
        station = names_of(dimension, count, dataset)[owners[row]]
        return f"the station {station} has the stamp {times.decode(stamps[[row]], time.attrs)[0][0]}"

    if len(used) and time.text("bounds") not in dataset:
        stamps = stamps_in_step(time, stamps, owners, stamp_of)
    distinct, firsts, steps = np.unique(stamps, return_index=True, return_inverse=True)
    shape = len(distinct), count

    def flat(variable: Variable) -> Any:
        order = [variable.dims.index(name) for name in (*sizes, *(name for name in variable.dims if name not in sizes))]
        values = variable.values.transpose(order)
        return values.reshape(time.values.size, *values.shape[len(sizes) :])[used]

    def conflict(name: str, values: Any, first: int, second: int) -> Error:
        station, when = names_of(dimension, count, dataset)[owners[first]], distinct[steps[[first]]]
        return Error(
            f"the station {station} has two values of {name} at {times.decode(when, time.attrs)[0][0]}: "
            f"{values[first]} and {values[second]}; delete one"
        )

    def spread(variable: Variable) -> Variable:
        marks = [mark for name in packing.MARKERS for mark in packing.numbers_in(variable.attrs, name)]
        is_kept = variable.dtype.kind == "f" or bool(marks)
        dtype, fill = (variable.dtype, marks[0] if marks else np.nan) if is_kept else (np.dtype(float), np.nan)

        @cache
        def sparse() -> Sparse:
            values = flat(variable).astype(dtype)
            return Sparse.of(shape, steps, owners, values, partial(conflict, variable.name, values), fill)

        made = variable_over(variable.name, variable.attrs, dtype, shape, sparse)
        return replace(made, sizes={time.name: shape[0], dimension: shape[1]}, unpacked_by=variable.unpacked_by)

    found = {name: variable for name, variable in dataset.items() if set(variable.dims) <= {dimension}}
    found = {name: variable for name, variable in found.items() if "sample_dimension" not in variable.attrs}
    for name, variable in dataset.items():
        is_index = "instance_dimension" in variable.attrs or name in sizes
        if set(variable.dims) == set(sizes) and variable.dtype.kind in "biuf" and not is_index:
            found[name] = spread(variable)
    if ends := dataset.get(time.text("bounds")):
        each = flat(ends)
        if not np.array_equal(each[firsts][steps], each):
            raise Error(f"its stations have different bounds for one time, in {ends.name}; give those their own file")
        of_ends = {time.name: shape[0], ends.dims[-1]: 2}
        found[ends.name] = Variable(ends.name, of_ends, ends.dtype, ends.attrs, each[firsts].__getitem__)
    found[time.name] = listing(time.name, time.name, distinct, **time.attrs)
    if not identifier:
        names = np.array(names_of(dimension, count, dataset), object)
        found[ROLE] = listing(ROLE, dimension, names, cf_role=ROLE)
    return found


def stamps_in_step(time: Variable, stamps: Any, owners: Any, stamp_of: Callable[[int], str]) -> Any:
    """As `in_step`, for dates or for the numbers that a file has for them."""
    if stamps.dtype.kind == "M":
        return in_step(stamps, owners, stamp_of)
    found = times.UNITS.fullmatch(time.text("units"))
    if not found or packing.is_packed(time.attrs) or not (unit := times.length_of(found[1], times.MICROSECONDS)):
        return stamps
    origin = times.Origin.parse(found[2])
    moments = times.elapsed(stamps, unit, origin).astype(np.int64).astype("datetime64[us]")
    shared = in_step(moments, owners, stamp_of)
    return stamps if np.array_equal(shared, moments) else (shared.astype(np.int64) - origin.microseconds) / unit


def coordinate_like(given: Variable, dimension: str, values: Any) -> Variable:
    """For values that `axes.values_of` has decoded."""
    attributes = {name: given.attrs[name] for name in ("standard_name", "units", "axis") if name in given.attrs}
    if given.text("units").lower() in axes.RADIANS:
        attributes["units"] = "degrees"
    return listing(given.name, dimension, values, **attributes)


def with_one_place_each(dataset: Dataset) -> Dataset:
    """A table that is pivoted to times by stations repeats their coordinates at each time."""
    found = axes.pair((variable for variable in dataset.values() if variable.ndim == 2), axes.is_geographic_axis)
    if not found or found[0].dims != found[1].dims:
        return dataset
    others = [name for name in found[0].dims if not (name in dataset and keys.is_time(dataset[name]))]
    if len(others) != 1 or coordinates_along((dimension := others[0],), dataset):
        return dataset
    if not (has_names(dimension, dataset) or STATION_DIMENSIONS.fullmatch(dimension)):
        return dataset

    def steady(given: Variable) -> Variable:
        values = np.moveaxis(axes.values_of(given), given.dims.index(dimension), 1)
        least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
        if (moving := np.flatnonzero(least < greatest)).size:
            raise Error(
                f"the {given.name} of the station {names_of(dimension, len(least), dataset)[moving[0]]} changes with "
                "time; give stations that move as a table, with a row for each time and station"
            )
        return coordinate_like(given, dimension, least)

    return dataset | {given.name: steady(given) for given in found}


def with_index(dataset: Dataset) -> Dataset:
    """Readings that each have their own time and place, as CF's points do, in the indexed ragged layout."""
    for time in dataset.values():
        if time.ndim != 1 or not (found := coordinates_along(time.dims, dataset)) or not keys.is_time(time):
            continue
        (samples,) = time.dims
        if time.name == samples or found[0].text("bounds") in dataset:
            continue
        names = names_along(samples, dataset) if has_names(samples, dataset) else None
        labels = names_of(samples, len(time.values), dataset) if names else ""
        table = pd.DataFrame({"name": labels, "x": axes.values_of(found[0]), "y": axes.values_of(found[1])})
        owners = table.groupby(list(table), dropna=False).ngroup().to_numpy()
        sites = table.iloc[np.unique(owners, return_index=True)[1]]
        # Where hardly any place comes again, they are a swath or a track.
        if len(sites) > (len(table) - 1 if names else len(table) / 2) or (time.values == time.values[0]).all():
            continue
        xs, ys = sites["x"].to_numpy(), sites["y"].to_numpy()
        by_place = (f"{x!r} {y!r}" for x, y in zip(decimals(xs).tolist(), decimals(ys).tolist(), strict=True))
        labels = [name or place for name, place in zip(sites["name"], by_place, strict=True)]
        made = [
            listing(names.name if names else ROLE, SITE, np.array(labels, object), cf_role=ROLE),
            coordinate_like(found[0], SITE, xs),
            coordinate_like(found[1], SITE, ys),
            listing(f"{SITE}_index", samples, owners, instance_dimension=SITE),
        ]
        return dataset | {variable.name: variable for variable in made}
    return dataset


def layout_of(dataset: Dataset) -> tuple[str, tuple[str, ...], Callable[[dict[str, int]], Any]] | None:
    """The dimension of the stations, those of the readings, and what gives each reading's station. None unless each
    station has its own times."""
    if any(variable.text("cf_role").lower() in ("trajectory_id", "profile_id") for variable in dataset.values()):
        return None
    for variable in dataset.values():
        if (samples := variable.text("sample_dimension")) and variable.ndim == 1:
            return variable.dims[0], (samples,), partial(owners_by_counts, variable)
        if (dimension := variable.text("instance_dimension")) and variable.ndim == 1:
            return dimension, variable.dims, lambda _: np.nan_to_num(variable.values, nan=-1)  # noqa: B023
    identifier = identifier_in(dataset)
    for time in dataset.values() if identifier and identifier.ndim == 1 else ():
        is_bounds = any(other.text("bounds") == time.name for other in dataset.values())
        if identifier and time.ndim == 2 and identifier.dims[0] in time.dims and not is_bounds and keys.is_time(time):
            numbers = np.arange(identifier.sizes[identifier.dims[0]])
            return identifier.dims[0], time.dims, partial(identifier.spread, values=numbers)
    return None


def owners_by_counts(counts: Variable, sizes: dict[str, int]) -> Any:
    marks = packing.numbers_in(counts.attrs, "_FillValue")
    lengths = np.where(np.isin(counts.values, marks), 0, np.nan_to_num(counts.values)).astype(np.int64)
    (size,) = sizes.values()
    if lengths.min(initial=0) < 0 or lengths.sum() > size:
        raise Error(f"{counts.name} counts {lengths.sum():,} readings, but {listed(sizes)} has {size:,}")
    return np.concatenate([np.repeat(np.arange(len(lengths)), lengths), np.full(size - lengths.sum(), -1)])


def with_one_station(dataset: Dataset, identifier: Variable) -> Dataset:
    """A file of one station needs no dimension for it."""
    described = {identifier, *(coordinates_along((), dataset) or ())}
    bounds = {variable.text("bounds") for variable in dataset.values()}

    def widened(variable: Variable) -> Variable:
        is_reading = variable.ndim and variable.name not in (*variable.dims, *bounds) and not keys.is_time(variable)
        if variable not in described and not is_reading:
            return variable

        def fetch(index: tuple[int | slice, ...]) -> Any:
            return np.asarray(variable.fetch(index[:-1]))[..., None][..., index[-1]]

        chunks = variable.chunks and {**variable.chunks, STATION: 1}
        return replace(variable, sizes=variable.sizes | {STATION: 1}, fetch=fetch, chunks=chunks)

    return {name: widened(variable) for name, variable in dataset.items()}
