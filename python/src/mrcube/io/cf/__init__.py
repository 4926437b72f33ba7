"""Makes a field of an xarray variable, by the CF conventions. Its values may be packed or decoded."""

import itertools
import math
import posixpath
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...errors import Error, listed
from ..field import Field, Key, Slice, column_for
from ..geometry import Cells, Reference
from . import axes, keys, packing

# Slices are read this many bytes at a time, or as many as are stored in one chunk, up to the second figure.
BATCH_BYTES, MOST_BATCH_BYTES = 8 << 20, 128 << 20


def choose_variable(variables: Mapping[str, Any], name: str | None) -> str:
    if name is None and len(variables) == 1:
        return next(iter(variables))
    if not variables:
        raise Error("it has no variable with two axes")
    if name is None or name not in variables:
        described = (
            f"{key} ({array.attrs['long_name']})" if "long_name" in array.attrs else key
            for key, array in variables.items()
        )
        problem = "it has several variables" if name is None else f"it has no variable {name!r}"
        raise Error(f"{problem}; choose one with --var: {listed(described, 200)}")
    return name


def data_variables(dataset: Any) -> dict[str, Any]:
    """Those that are fields, and neither bounds nor coordinates."""
    bounds = {variable.attrs.get(name) for variable in dataset.variables.values() for name in ("bounds", "climatology")}
    numeric = {str(name): array for name, array in dataset.data_vars.items() if array.dtype.kind in "biuf"}
    fields = {name: array for name, array in numeric.items() if name not in bounds and not axes.is_geographic(array)}
    return {
        name: array for name, array in fields.items() if array.ndim >= 2 or axes.has_places(array, dataset.variables)
    }


def choose_among_groups(groups: Mapping[str, Any], name: str | None) -> tuple[Any, Any]:
    """A variable and its dataset. `groups` has the datasets by their paths, from "/" down."""
    datasets: dict[str, Any] = {}
    variables: dict[str, Any] = {}
    for path, dataset in sorted(groups.items()):
        # A group may use the coordinates of those above it.
        above = datasets[posixpath.dirname(path)].coords if path != "/" else {}
        dataset = dataset.assign_coords({key: own for key, own in above.items() if key not in dataset.variables})
        datasets[path] = dataset
        variables |= {f"{path}/{key}".lstrip("/"): own for key, own in data_variables(dataset).items()}
    name = choose_variable(variables, name)
    return variables[name], datasets["/" + posixpath.dirname(name)]


def field_of(array: Any, others: Mapping[Any, Any], select: Mapping[str, str], reference: Reference | None) -> Field:
    """`others` are the variables of its file, among which are its bounds and its CRS. `reference` overrides that."""
    if 0 in array.shape:
        raise Error(f"it is empty along {listed(name for name, size in array.sizes.items() if not size)}")
    geometry, plane = axes.find(array, others, reference)
    array = keys.selected(array, select, plane)
    dimensions = [name for name in array.dims if name not in plane]
    if time := keys.find_time(array):
        keys.report_repeats(time)
    # The time stands for its own dimension, or for the first if it has two, as that of forecasts does.
    labels = {name: keys.labels(array, name) for name in dimensions if not time or name not in time.dimensions[:1]}

    def key_at(place: Mapping[str, int]) -> Key:
        key = {time.column: time.values[tuple(place[name] for name in time.dimensions)]} if time else {}
        return key | {column_for(name): values[place[name]] for name, values in labels.items()}

    def slices() -> Iterator[Slice]:
        for block in blocks(array, dimensions):
            # A slice that is read by itself stays on disk until its rows are asked for.
            variable = array.variable.isel(block).transpose(*dimensions, *plane)
            values = variable.values if any(size > 1 for size in variable.shape[: len(dimensions)]) else variable
            for index in np.ndindex(variable.shape[: len(dimensions)]):
                place = {name: block[name].start + offset for name, offset in zip(dimensions, index, strict=True)}
                yield Slice(key_at(place), partial(packing.read, values[index], array.attrs))

    notes = {
        "attributes": packing.plain_attributes(array.attrs),
        "type": "float64" if packing.is_packed(array.attrs) else array.dtype.name,
        "dimensions": list(map(str, array.dims)),
        "time": time and {"name": time.name, "calendar": time.calendar},
        "order": {column_for(name): values for name, values in labels.items() if keys.needs_order(values)},
    }
    if isinstance(geometry, Cells):
        notes["axes"] = [str(name) for name in reversed(plane)]
    first_key = key_at(dict.fromkeys(dimensions, 0))
    count = math.prod(array.sizes[name] for name in dimensions)
    return Field(str(array.name or "value"), geometry, count, slices, first_key, keys.scalars(array), notes)


def blocks(array: Any, dimensions: list[str]) -> Iterator[dict[str, slice]]:
    """Ranges of slices that follow the file's chunks, so that each chunk is decompressed once if memory allows."""
    chunks = array.encoding.get("preferred_chunks") or {}
    slice_bytes = array.dtype.itemsize * math.prod(size for name, size in array.sizes.items() if name not in dimensions)
    steps = dict.fromkeys(dimensions, 1)
    for name in reversed(dimensions):
        taken = slice_bytes * math.prod(steps.values())
        steps[name] = max(min(chunks.get(name, 1), array.sizes[name], MOST_BATCH_BYTES // taken), 1)
    for name in reversed(dimensions):
        taken = slice_bytes * math.prod(steps.values())
        steps[name] = min(steps[name] * max(BATCH_BYTES // taken, 1), array.sizes[name])
    for starts in itertools.product(*(range(0, array.sizes[name], steps[name]) for name in dimensions)):
        yield {name: slice(start, start + steps[name]) for name, start in zip(dimensions, starts, strict=True)}
