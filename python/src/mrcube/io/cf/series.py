"""CF's time series at stations. Every layout is brought to the orthogonal one, of times by stations."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...errors import Error, listed
from ..chunking import Storage
from ..geometry import Geometry
from ..reference import WGS84, Reference
from ..stations.sites import Stations
from ..stations.sparse import Sparse
from . import axes, keys, mappings, packing, times
from .variables import Dataset, Variable

TIME, STATION, ROLE = "time", "station", "timeseries_id"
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
        names = names_along(dimension, dataset)
        has_names = names and (names.dtype.kind in "OSUT" or names.text("cf_role").lower() == ROLE)
        if (
            has_names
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
    distinct, firsts, steps = np.unique(stamps[used], return_index=True, return_inverse=True)
    owners, shape = owners[used].astype(np.int64), (len(distinct), count)

    def flat(variable: Variable) -> Any:
        order = [variable.dims.index(name) for name in (*sizes, *(name for name in variable.dims if name not in sizes))]
        values = variable.values.transpose(order)
        return values.reshape(len(stamps), *values.shape[len(sizes) :])[used]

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
