"""Makes the NetCDF and HDF5 libraries safe to use beside other threads, and beside other users of the same file."""

import gc
import mmap
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import need
from ...threads import Shared

LOCK = threading.Lock()
THREAD = threading.local()

FILES: Shared[Any] = Shared()

# What tells a file from all others, and from itself after a change.
Version = tuple[int, ...]


def version_of(status: os.stat_result) -> Version:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def xarray_lock() -> AbstractContextManager[Any]:
    """The command seldom imports xarray, which takes longer than most questions do."""
    if "xarray" not in sys.modules:
        return nullcontext()
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


@contextmanager
def locked() -> Iterator[None]:
    """Needed for every call of either library, even for the shape of a variable. It may be nested."""
    if getattr(THREAD, "has_lock", False):
        yield
        return
    with LOCK, xarray_lock():
        # While h5py waits for a URL it holds a lock, which a thread that collects h5py's garbage would wait for.
        was_collecting = gc.isenabled()
        try:
            gc.disable()
            THREAD.has_lock = True
            yield
        finally:
            THREAD.has_lock = False
            if was_collecting:
                gc.enable()


@contextmanager
def handle(opener: Callable[[], Any]) -> Iterator[Any]:
    """Opens and closes a file under the lock, but does not hold it in between."""
    with locked():
        file = opener()
    try:
        yield file
    finally:
        with locked():
            file.close()


@contextmanager
def failing_as_os_error() -> Iterator[None]:
    """For writing. The libraries do not pass on what the system said."""
    try:
        yield
    except (RuntimeError, PermissionError) as error:
        raise OSError(f"the disk may be full ({getattr(error, 'strerror', error)})") from error


def shared_netcdf(path: Path) -> AbstractContextManager[Any]:
    """HDF5 shares a file's variables among its handles, and crashes on one of strings after the first is closed."""
    library = need("netCDF4", "netcdf", "NetCDF")

    def as_stored() -> Any:
        file = library.Dataset(path)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        return file

    return FILES.use(version_of(path.stat()), lambda: handle(as_stored))


def read_strings(path: Path, group: str, name: str) -> Any:
    """A whole variable of strings, from an image of the file, which HDF5 takes for another file.

    To read it from the file itself would break any handle that the caller has, such as that of an xarray Dataset.
    """
    library = need("netCDF4", "netcdf", "NetCDF")
    with ExitStack() as opened:
        stream = opened.enter_context(path.open("rb"))
        image = opened.enter_context(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
        opened.enter_context(locked())
        file = opened.enter_context(library.Dataset("image", memory=image))
        return np.asarray(file[f"{group.rstrip('/')}/{name}"][...])
