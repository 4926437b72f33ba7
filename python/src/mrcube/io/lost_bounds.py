"""A DataArray loses the bounds of its times, which show whether those are the ends of periods. Its file has them."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Error
from .cf import bounds as time_bounds
from .cf import keys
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


def lost_bounds(given: Any) -> Dataset:
    """Those that the times of a DataArray or a Dataset name, and that it lacks."""
    found: Dataset = {}
    for name, coordinate in given.coords.variables.items():
        time, path = from_xarray(name, coordinate), coordinate.encoding.get("source") or given.encoding.get("source")
        is_lost = time.text("bounds") and time.text("bounds") not in getattr(given, "variables", given.coords)
        if is_lost and isinstance(path, str) and keys.is_time(time):
            with ExitStack() as opened:
                found |= bounds_at(time, stored_variables(Path(path), opened))
    return found
