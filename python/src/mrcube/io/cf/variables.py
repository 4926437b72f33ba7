"""The variables of NetCDF, Zarr and xarray in one plain form, which is read only when it is asked."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...threads import worker_count
from ..chunking import Storage

Index = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    sizes: dict[str, int]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    fetch: Callable[[Index], Any]
    # If it is stored in chunks: their length along each dimension, or that of each in turn.
    chunks: Mapping[str, int | tuple[int, ...]] = field(default_factory=dict)
    # The scale and the offset that xarray has already applied.
    unpacked_by: tuple[float, float] = (1.0, 0.0)
    storage: Storage = field(default_factory=Storage)
    # Its values, once they have been asked for. Up to Python 3.11, a cached property lets only one thread fetch.
    fetched: list[NDArray[Any]] = field(default_factory=list, init=False)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.sizes)

    @property
    def ndim(self) -> int:
        return len(self.sizes)

    @property
    def values(self) -> NDArray[Any]:
        if not self.fetched:
            self.fetched.append(np.asarray(self.fetch((slice(None),) * self.ndim)))
        return self.fetched[0]

    def text(self, attribute: str) -> str:
        return str(self.attrs.get(attribute, "")).strip()

    def at(self, place: Mapping[str, int]) -> "Variable":
        """Without the dimensions of which `place` picks one index."""
        if not set(place) & set(self.sizes):
            return self
        sizes = {name: size for name, size in self.sizes.items() if name not in place}

        def fetch(index: Index) -> Any:
            given = {**place, **dict(zip(sizes, index, strict=True))}
            return self.fetch(tuple(given[name] for name in self.sizes))

        return replace(self, sizes=sizes, fetch=fetch)

    def spread(self, sizes: Mapping[str, int], values: NDArray[Any]) -> NDArray[Any]:
        """Spreads `values`, which have its shape, over some dimensions among which are its own, row by row."""
        shaped = np.reshape(values, tuple(self.sizes.values()))
        in_order = shaped.transpose([self.dims.index(name) for name in sizes if name in self.sizes])
        shape = [size if name in self.sizes else 1 for name, size in sizes.items()]
        return np.broadcast_to(in_order.reshape(shape), tuple(sizes.values())).ravel()

    def over(self, sizes: Mapping[str, int], values: Any) -> list[Any]:
        """The same, for Python's objects."""
        return list(self.spread(sizes, np.asarray(values, object)).tolist())


Dataset = dict[str, Variable]


def indexes(dimension: str, size: int) -> Variable:
    """What labels a dimension that has no coordinate."""
    return Variable(dimension, {dimension: size}, np.dtype(int), {}, np.arange(size).__getitem__)


def coordinate_names(dataset: Dataset) -> set[str]:
    named = {name for variable in dataset.values() for name in variable.text("coordinates").split()}
    return named | {name for name, variable in dataset.items() if name in variable.dims}


def coordinates_of(array: Variable, dataset: Dataset) -> Dataset:
    """Those that the variable names itself come first. Every dimension has one."""
    listed = [name for name in array.text("coordinates").split() if name in dataset]
    shared = coordinate_names(dataset)
    names = dict.fromkeys([*listed, *(name for name in dataset if name in shared and dataset[name] is not array)])
    found = {name: dataset[name] for name in names if set(dataset[name].dims) <= set(array.dims)}
    return found | {name: indexes(name, size) for name, size in array.sizes.items() if name not in found}


def chunks_of_xarray(variable: Any) -> dict[str, Any]:
    """Those of Dask, or else those of the file that it is still to be read from."""
    if variable.chunksizes or variable._in_memory:
        return {str(name): lengths for name, lengths in variable.chunksizes.items()}
    stored = variable.encoding.get("preferred_chunks") or {}
    return {str(name): stored.get(name, 1) for name in variable.dims} if stored else {}


def values_at(variable: Any, index: Index) -> Any:
    """Several threads call this, so Dask needs none of its own, unless the user has chosen how it works."""
    part, dask = variable[index], sys.modules.get("dask")
    if dask and dask.is_dask_collection(part) and not dask.config.get("scheduler", None):
        # Without callbacks, since those of a progress bar are not safe for threads, and would draw one for each part.
        part = part.compute(scheduler="synchronous", callbacks=())
    return part.values


def from_xarray(name: object, variable: Any, coordinates: Any = ()) -> Variable:
    """`coordinates` are the names of its own."""
    attrs = {str(key): value for key, value in variable.attrs.items()}
    for key in ("grid_mapping", "bounds", "climatology"):
        if key in variable.encoding:
            attrs.setdefault(key, variable.encoding[key])
    named = str(variable.encoding.get("coordinates") or attrs.get("coordinates") or "").split()
    if named or coordinates:
        attrs["coordinates"] = " ".join(dict.fromkeys([*named, *map(str, coordinates)]))
    sizes = {str(dimension): size for dimension, size in variable.sizes.items()}
    chunks = chunks_of_xarray(variable)
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
    scale, offset = (np.ravel(variable.encoding.get(*given))[0] for given in (("scale_factor", 1), ("add_offset", 0)))
    unpacked_by = float(scale), float(offset)
    storage = Storage(is_chunked=bool(chunks), readers=worker_count())
    return Variable(str(name), sizes, dtype, attrs, partial(values_at, variable), chunks, unpacked_by, storage)
