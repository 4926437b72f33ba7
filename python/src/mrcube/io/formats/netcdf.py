"""NetCDF, classic and version 4."""

import math
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import Error, need
from .. import cf
from ..field import Field
from . import Choice

# The server unpacks, and times are decoded here, where no calendar is a problem.
RAW: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "mask_and_scale": False, "cache": False}


def least_size(file: Any) -> int:
    """How long a classic file must be, from its header: all but its last padding."""
    count = 8 if file.data_model == "NETCDF3_64BIT_DATA" else 4
    offset = 4 if file.data_model == "NETCDF3_CLASSIC" else 8

    def padded(size: int) -> int:
        return size + -size % 4

    def named(name: str) -> int:
        return count + padded(len(name.encode()))

    def attributes(owner: Any) -> int:
        values = ((name, owner.getncattr(name)) for name in owner.ncattrs())
        sizes = ((name, len(value) if isinstance(value, str) else np.asarray(value).nbytes) for name, value in values)
        return 4 + count + sum(named(name) + 4 + count + padded(size) for name, size in sizes)

    header = 4 + count + 2 * (4 + count) + sum(named(name) + count for name in file.dimensions) + attributes(file)
    for name, variable in file.variables.items():
        header += named(name) + count * (2 + variable.ndim) + attributes(variable) + 4 + offset
    return int(header + sum(math.prod(own.shape) * own.dtype.itemsize for own in file.variables.values()))


def groups(group: Any) -> list[Any]:
    return [group, *(nested for child in group.groups.values() for nested in groups(child))]


def open_field(path: Path, choice: Choice, opened: ExitStack) -> Field:
    library = need("netCDF4", "netcdf", "NetCDF")
    file = opened.enter_context(library.Dataset(path.resolve()))
    # The library would read zeros for what is missing.
    if file.data_model.startswith("NETCDF3") and (size := path.stat().st_size) < least_size(file):
        raise Error(f"it is cut off: it has {size:,} bytes of at least {least_size(file):,}")
    with warnings.catch_warnings(action="ignore"):
        stores = {own.path: xr.backends.NetCDF4DataStore(own) for own in groups(file)}  # type: ignore[no-untyped-call]
        datasets = {name: xr.open_dataset(store, **RAW) for name, store in stores.items()}
    array, dataset = cf.choose_among_groups(datasets, choice.variable)
    if "_FillValue" not in array.attrs and array.dtype.itemsize > 1:
        array = array.assign_attrs(_FillValue=array.dtype.type(library.default_fillvals[array.dtype.str[1:]]))
    return cf.field_of(array, dataset.variables, choice.select, choice.reference)
