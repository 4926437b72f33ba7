"""Reads a large NetCDF-4 variable that has no chunks straight from its file.

The library would open the file anew for each read, copy the numbers twice, and serve one thread at a time. It still
reads what is `Unusual`.
"""

import itertools
import math
import os
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..cf.variables import Index
from ..field import BLOCK_BYTES
from . import hdf5
from .chunks import Unusual, box_of
from .hdf5_chunks import Stored, local_dataset

# The library is as quick with shorter runs of bytes, if there are several.
LEAST_RUN_BYTES = 32 << 10


class Contiguous:
    def __init__(self, path: Path, variable: Stored) -> None:
        self.path = path
        self.variable = variable
        self.size = math.prod(variable.sizes) * variable.dtype.itemsize

    @cached_property
    def layout(self) -> tuple[int, np.dtype[Any], hdf5.Version] | None:
        """Where its numbers start, their type, and the version of the file that has them so."""
        version = hdf5.version_of(self.path.stat())
        with suppress(Unusual), local_dataset(self.path, self.variable) as dataset:
            from h5py import h5t

            # It may never have been written, lie in another file, or have numbers that NumPy lacks.
            is_here = dataset.id.get_storage_size() == self.size and Path(dataset.file.filename) == self.path
            if is_here and dataset.id.get_type() == h5t.py_create(dataset.dtype) and dataset.id.get_offset():
                return dataset.id.get_offset(), dataset.dtype, version
        return None

    def read(self, index: Index) -> Any:
        sizes = self.variable.sizes
        box = box_of(index, sizes)
        shape = [len(span) for span in box]
        if self.size <= BLOCK_BYTES or not all(shape) or not self.layout:
            raise Unusual
        start, dtype, version = self.layout
        # A run of bytes has the axes from this one on whole, and at least half of it is wanted.
        whole = next(at for at in range(1, len(box) + 1) if 2 * math.prod(shape[at:]) >= math.prod(sizes[at:]))
        values = np.empty([*shape[:whole], *sizes[whole:]], dtype)
        runs = values.reshape(math.prod(shape[: whole - 1]), -1).view(np.uint8)
        if len(runs) > 1 and runs.shape[1] < LEAST_RUN_BYTES:
            raise Unusual
        strides = [dtype.itemsize * math.prod(sizes[axis + 1 :]) for axis in range(whole)]
        with self.path.open("rb", buffering=0) as file:
            if hdf5.version_of(os.fstat(file.fileno())) != version:
                raise Unusual
            for run, first in zip(runs, itertools.product(*box[: whole - 1], box[whole - 1][:1]), strict=True):
                file.seek(start + sum(place * stride for place, stride in zip(first, strides, strict=True)))
                if file.readinto(run.data) != len(run):
                    raise Unusual
        in_runs = (slice(None) if isinstance(pick, slice) else 0 for pick in index[:whole])
        return values[(*in_runs, *index[whole:])].astype(self.variable.dtype, copy=False)

    def stored_share(self) -> float:
        return 1
