"""A DataArray loses the bounds of its times, which show whether those are the ends of periods, and those of the cells
of a mesh. Its file has them."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Error
from .cf import axes, keys
from .cf import bounds as time_bounds
from .cf.variables import Dataset, Variable, from_xarray
from .clues import STAMP_ATTRIBUTE
from .field import Choice
from .formats import format_at, hdf5, netcdf


def stored_variables(path: Path, opened: ExitStack) -> Dataset:
    """Empty, unless the file is NetCDF and can still be read."""
    try:
        if format_at(path) != "netcdf":
            return {}
        file, access = netcdf.open_local(path.resolve(), opened)
    except (OSError, Error):
        return {}
    with hdf5.locked():
        return netcdf.dataset_of(file, "/", access)


def bounds_at(time: Variable, stored: Dataset) -> Dataset:
    """The file's bounds for the times that the array still has. If it lacks some, it shows where stamps lie."""
    stored_time, bounds = stored.get(time.name), stored.get(time.text("bounds"))
    if not (stored_time and bounds and keys.is_time(stored_time) and bounds.dims[:-1] == (time.name,)):
        return {}
    in_file, in_array = (keys.find_time({time.name: variable}, Choice()) for variable in (stored_time, time))
    if not (in_file and in_array):
        return {}
    row_of = {moment: row for row, moment in enumerate(in_file.values)}
    if not all(moment in row_of for moment in in_array.values.flat):
        if not (found := time_bounds.usable(in_file, stored)[0]):
            return {}
        if found.periods_ended():
            raise Error(
                "its times are the ends of periods, but it has lost their bounds, and its file lacks some; "
                "pass its Dataset or its files"
            )
        start, stamp, end = found.spans[-1]
        share = {STAMP_ATTRIBUTE: float((stamp - start) / (end - start))} if start < end else {}
        return {time.name: replace(time, attrs=time.attrs | share)}
    numbers = bounds.values[np.vectorize(row_of.get)(in_array.values)]
    sizes = time.sizes | {bounds.dims[-1]: numbers.shape[-1]}
    counting = {name: stored_time.attrs[name] for name in ("units", "calendar") if name in stored_time.attrs}
    return {bounds.name: Variable(bounds.name, sizes, numbers.dtype, counting | bounds.attrs, numbers.__getitem__)}


def corners_at(places: axes.Pair, stored: Dataset) -> Dataset:
    """The file's bounds for the cells that the array still has, which are known by their centres."""
    if any(variable.name not in stored for variable in places):
        return {}
    in_file = [stored[variable.name] for variable in places]
    corners = [axes.corners_of(variable, stored) for variable in in_file]
    known, wanted = (np.nan_to_num(axes.values_of(x) + 1j * axes.values_of(y)).ravel() for x, y in (in_file, places))
    if any(own is None or len(own) != len(known) for own in corners):
        return {}
    order = np.argsort(known, kind="stable")
    rows = order[known[order].searchsorted(wanted).clip(max=len(known) - 1)]
    rows = np.arange(len(known)) if np.array_equal(known, wanted) else rows
    if not np.array_equal(known[rows], wanted):
        return {}
    found = {}
    for variable, own in zip(places, corners, strict=True):
        sizes = variable.sizes | {"corner": own.shape[1]}
        values, name = own[rows].reshape(list(sizes.values())), variable.text("bounds")
        found[name] = Variable(name, sizes, values.dtype, {"units": "degrees"}, values.__getitem__)
    return found


def lost_bounds(given: Any) -> Dataset:
    """Those that the coordinates of a DataArray or a Dataset name, and that it lacks."""
    found: Dataset = {}
    of_cells = []
    for name, coordinate in given.coords.variables.items():
        time, path = from_xarray(name, coordinate), coordinate.encoding.get("source") or given.encoding.get("source")
        is_lost = time.text("bounds") and time.text("bounds") not in getattr(given, "variables", given.coords)
        if is_lost and isinstance(path, str) and keys.is_time(time):
            with ExitStack() as opened:
                found |= bounds_at(time, stored_variables(Path(path), opened))
        elif is_lost and isinstance(path, str) and time.name not in time.dims:
            of_cells.append((time, path))
    places = axes.pair((variable for variable, _ in of_cells), axes.is_geographic_axis)
    if places and places[0].ndim and places[0].dims == places[1].dims:
        with ExitStack() as opened:
            found |= corners_at(places, stored_variables(Path(of_cells[0][1]), opened))
    return found
