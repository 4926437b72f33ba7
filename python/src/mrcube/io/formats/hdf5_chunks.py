"""Decodes the chunks of a NetCDF-4 variable outside the lock of the NetCDF library, and faster than that does.

Only the usual layout is read here. Any other is `Unusual`, and the library reads it.
"""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ... import _core
from ..cf.variables import Index
from ..remote import Url
from . import hdf5
from .chunks import Corner, Unusual, gathered

# HDF5's numbers for its filters.
DEFLATE, SHUFFLE = 1, 2

# The library is as quick with a smaller chunk of a file on disk.
LEAST_CHUNK_BYTES = 32 << 10


@dataclass(frozen=True)
class Filters:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    numbers: list[int]

    @staticmethod
    def of(dataset: Any) -> "Filters":
        settings = dataset.id.get_create_plist()
        numbers = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
        if numbers not in ([], [DEFLATE], [SHUFFLE, DEFLATE]):
            raise Unusual
        return Filters(dataset.dtype, dataset.chunks, numbers)

    def undone(self, data: bytes) -> Any:
        """A chunk at an edge may be stored unfiltered without saying so. That is unusual, and so is a damaged one."""
        size = math.prod(self.shape) * self.dtype.itemsize
        plain = np.empty(size, np.uint8) if self.numbers else np.frombuffer(data, np.uint8)
        if not (_core.inflate(data, plain) if self.numbers else len(data) == size):
            raise Unusual
        if SHUFFLE in self.numbers:
            planes, plain = plain, np.empty_like(plain)
            _core.unshuffle(planes, self.dtype.itemsize, plain)
        return plain.view(self.dtype).reshape(self.shape)


@dataclass(frozen=True)
class Stored:
    """A variable, as the NetCDF library has described it."""

    group: str
    name: str
    sizes: tuple[int, ...]
    # That of its chunks. It is empty if there are none.
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def dataset_in(self, file: Any) -> Any:
        dataset = file.get(f"{self.group}/{self.name}")
        # A variable may be shorter than its unlimited dimension, and a dimension may have taken its name.
        if getattr(dataset, "shape", None) != self.sizes or (dataset.chunks or ()) != self.shape:
            raise Unusual
        return dataset

    def stored_share(self, dataset: Any) -> float:
        chunks = math.prod(-(-size // length) for size, length in zip(self.sizes, self.shape, strict=True))
        return int(dataset.id.get_storage_size()) / (chunks * math.prod(self.shape) * self.dtype.itemsize)


@contextmanager
def local_dataset(path: Path, variable: Stored) -> Iterator[Any]:
    with hdf5.locked(), ExitStack() as opened:
        try:
            import h5py

            file = opened.enter_context(h5py.File(path))
        except (ImportError, OSError) as error:
            raise Unusual from error
        yield variable.dataset_in(file)


class LocalChunks:
    """The file is open only while the stored bytes are read."""

    def __init__(self, path: Path, variable: Stored) -> None:
        self.path = path
        self.variable = variable
        self.filters: Filters | None = None
        self.is_usual = math.prod(variable.shape) * variable.dtype.itemsize >= LEAST_CHUNK_BYTES

    def checked_filters(self, dataset: Any) -> Filters:
        filters = Filters.of(dataset)
        # If no chunk was ever written, h5py takes the size of one from memory that was never set.
        if not dataset.id.get_storage_size():
            raise Unusual
        return filters

    def chunks_at(self, corners: list[Corner]) -> Iterator[Any]:
        if not self.is_usual:
            raise Unusual
        with ExitStack() as opened:
            try:
                dataset = opened.enter_context(local_dataset(self.path, self.variable))
                filters = self.filters = self.filters or self.checked_filters(dataset)
            except Unusual:
                self.is_usual = False
                raise
            try:
                stored = [dataset.id.read_direct_chunk(corner) for corner in corners]
            except (RuntimeError, OSError) as never_written:
                raise Unusual from never_written
        if any(skipped_filters for skipped_filters, _ in stored):
            raise Unusual
        return (filters.undone(data) for _, data in stored)

    def read(self, index: Index) -> Any:
        return gathered(index, self.variable.sizes, self.variable.shape, self.variable.dtype, self.chunks_at)

    def stored_share(self) -> float | None:
        try:
            with local_dataset(self.path, self.variable) as dataset:
                return self.variable.stored_share(dataset)
        except Unusual:
            return None


class RemoteChunks:
    """HDF5 is asked only where they lie, so that they can be fetched side by side."""

    def __init__(self, url: Url, file: Any, variable: Stored) -> None:
        self.url = url
        self.file = file
        self.variable = variable

    @cached_property
    def layout(self) -> tuple[Filters, Any, dict[Corner, Any]]:
        """Their filters, the number of those that were never written, and the place of each of the others."""
        dataset = self.variable.dataset_in(self.file)
        # Some releases of HDF5 give the wrong places for these.
        if self.file.userblock_size or dataset.maxshape[1:] != dataset.shape[1:]:
            raise Unusual
        filters, places = Filters.of(dataset), dict[Corner, Any]()
        dataset.id.chunk_iter(lambda chunk: places.update({chunk.chunk_offset: chunk}))
        return filters, dataset.fillvalue, places

    def chunks_at(self, corners: list[Corner]) -> Iterator[Any]:
        with hdf5.locked():
            filters, fill, places = self.layout
        written = [places[corner] for corner in corners if corner in places]
        if any(chunk.filter_mask for chunk in written):
            raise Unusual
        stored = self.url.read_ranges([(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in written])
        for corner in corners:
            yield filters.undone(next(stored)) if corner in places else np.broadcast_to(fill, filters.shape)

    def read(self, index: Index) -> Any:
        return gathered(index, self.variable.sizes, self.variable.shape, self.variable.dtype, self.chunks_at)

    def stored_share(self) -> float | None:
        with hdf5.locked(), suppress(Unusual):
            return self.variable.stored_share(self.variable.dataset_in(self.file))
        return None
