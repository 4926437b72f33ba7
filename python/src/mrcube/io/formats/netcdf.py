"""NetCDF, classic and version 4."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, damaged_if, need
from ...threads import worker_count
from .. import cf
from ..cf.variables import Dataset, Index, Variable
from ..chunking import Storage
from ..field import Choice, Field
from ..remote import Url
from . import hdf5
from .chunks import Unusual
from .hdf5_chunks import LocalChunks, RemoteChunks, Stored
from .hdf5_contiguous import Contiguous

# What the NetCDF library takes as missing in a variable that names no number for that.
DEFAULT_FILLS = {
    **{"i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2, "u8": 2**64 - 2},
    **dict.fromkeys(["f4", "f8"], 15 * 2.0**119),
}


@dataclass(frozen=True)
class Access:
    """The ways to the values of a file."""

    # Gives it as the library has it.
    opened: Callable[[], AbstractContextManager[Any]]
    # Gives what reads a variable of numbers faster than that does, if anything.
    direct: Callable[[Stored], LocalChunks | RemoteChunks | Contiguous | None]
    # Gives all of a variable of strings, by its group and its name.
    strings: Callable[[str, str], Any]
    storage: Storage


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
    return int(header + sum(math.prod(stored.shape) * stored.dtype.itemsize for stored in file.variables.values()))


def groups(group: Any, path: str = "/") -> Iterator[tuple[str, Any]]:
    yield path, group
    for name, child in group.groups.items():
        yield from groups(child, f"{path.rstrip('/')}/{name}")


def attribute_of(owner: Any, name: str) -> Any:
    """h5netcdf gives a text of one character as bytes."""
    value = owner.getncattr(name)
    return value.decode(errors="replace") if isinstance(value, bytes) and name != "_FillValue" else value


def variable_in(file: Any, group: str, name: str) -> Any:
    for step in filter(None, group.split("/")):
        file = file.groups[step]
    return file.variables[name]


def variable_of(stored: Any, group: str, name: str, access: Access) -> Variable:
    attrs = {name: attribute_of(stored, name) for name in stored.ncattrs()}
    sizes = dict(zip(stored.dimensions, stored.shape, strict=True))
    dtype = stored.dtype if isinstance(stored.dtype, np.dtype) else np.dtype(object)
    is_text = dtype == "S1" and bool(sizes)
    if is_text:
        # Classic files spell a text along one more dimension.
        length = sizes.popitem()[1]
        dtype = np.dtype(f"S{max(length, 1)}")
    elif dtype.str[1:] in DEFAULT_FILLS:
        attrs.setdefault("_FillValue", dtype.type(DEFAULT_FILLS[dtype.str[1:]]))

    shape = tuple(chunking) if isinstance(chunking := stored.chunking(), list | tuple) else ()
    is_plain_number = isinstance(stored.datatype, np.dtype) and dtype.kind in "iuf"
    direct = access.direct(Stored(group, name, stored.shape, shape, dtype)) if is_plain_number else None
    has_strings, strings = stored.dtype is str, cache(partial(access.strings, group, name))

    def fetch(index: Index) -> Any:
        with damaged_if(RuntimeError, OSError, ValueError):
            if has_strings:
                return strings()[(*index, ...)]
            with suppress(Unusual):
                if direct:
                    return direct.read(index)
            with access.opened() as file, hdf5.locked():
                values = np.asarray(variable_in(file, group, name)[(*index, ...)])
        return np.ascontiguousarray(values).view(dtype)[..., 0] if is_text else values

    storage = replace(access.storage, is_chunked=bool(shape), stored_share=direct.stored_share if direct else lambda: 1)
    return Variable(name, sizes, dtype, attrs, fetch, dict(zip(sizes, shape, strict=False)), storage=storage)


def dataset_of(group: Any, path: str, access: Access) -> Dataset:
    usable = ((name, stored) for name, stored in group.variables.items() if len(set(stored.dimensions)) == stored.ndim)
    dataset = {name: variable_of(stored, path, name, access) for name, stored in usable}
    if dataset and "coordinates" in group.ncattrs():
        for variable in cf.data_variables(dataset).values():
            variable.attrs["coordinates"] = f"{variable.text('coordinates')} {attribute_of(group, 'coordinates')}"
    return dataset


def open_local(path: Path, opened: ExitStack) -> tuple[Any, Access]:
    """Its variables open it again if they are read after it has been closed."""
    with damaged_if(RuntimeError, OSError):
        file = opened.enter_context(hdf5.shared_netcdf(path))
    with hdf5.locked():
        # The library would read zeros for what is missing.
        if file.data_model.startswith("NETCDF3") and (size := path.stat().st_size) < least_size(file):
            raise Error(f"it is cut off: it has {size:,} bytes of at least {least_size(file):,}")
        is_hdf5 = file.disk_format == "HDF5"

    def direct(variable: Stored) -> LocalChunks | Contiguous | None:
        return (LocalChunks if variable.shape else Contiguous)(path, variable) if is_hdf5 else None

    storage = Storage(readers=worker_count(), lasts=path.exists)
    strings = partial(hdf5.read_strings, path)
    return file, Access(partial(hdf5.shared_netcdf, path), direct, strings, storage)


def open_remote(url: Url, opened: ExitStack) -> tuple[Any, Access]:
    """The NetCDF library takes no object for a file, so h5netcdf stands in for it."""
    h5py, library = (need(name, "netcdf", "NetCDF by URL") for name in ("h5py", "h5netcdf.legacyapi"))
    stream = url.open()
    with damaged_if(RuntimeError, OSError):
        as_hdf5 = opened.enter_context(hdf5.handle(lambda: h5py.File(stream)))
        file = opened.enter_context(hdf5.handle(lambda: library.Dataset(as_hdf5, "r", phony_dims="sort")))

    def strings(group: str, name: str) -> Any:
        with hdf5.locked():
            return np.asarray(variable_in(file, group, name)[...], object)

    def direct(variable: Stored) -> RemoteChunks | None:
        return RemoteChunks(url, as_hdf5, variable) if variable.shape else None

    storage = Storage(readers=max(url.most_requests, 2), is_remote=True)
    return file, Access(lambda: nullcontext(file), direct, strings, storage)


def open_field(place: Path | Url, choice: Choice, opened: ExitStack) -> Field:
    file, access = open_remote(place, opened) if isinstance(place, Url) else open_local(place.resolve(), opened)
    with hdf5.locked():
        datasets = {path: dataset_of(group, path, access) for path, group in groups(file)}
        of_file = {
            name: attribute_of(file, name)
            for name in ("history", "GRIB_centre", "featureType")
            if name in file.ncattrs()
        }
    return cf.field_of(*cf.choose_among_groups(datasets, choice), choice, of_file)
