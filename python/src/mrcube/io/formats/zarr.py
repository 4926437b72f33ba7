"""Zarr stores of versions 2 and 3, with their dimensions named as xarray names them."""

import base64
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import damaged_if, ignoring_warnings, need, notice, option
from ...threads import in_parallel, worker_count
from .. import cf
from ..cf.variables import Dataset, Index, Variable, coordinates_of
from ..chunking import Storage
from ..field import Choice, Field
from ..remote import Url
from .chunks import Unusual
from .zarr_chunks import Folder, Store, ZarrChunks

if TYPE_CHECKING:
    from ..remote.stores import ReadOnlyStore


def storage_of(store: Store) -> Storage:
    if isinstance(store, Folder):
        return Storage(readers=worker_count(), lasts=store.path.exists)
    return Storage(readers=max(store.most_requests, 2), is_remote=True, is_one_by_one=True, lasts=lambda: True)


def variable_of(name: str, stored: Any, store: Store) -> Variable | None:
    """None if its dimensions have no names."""
    attrs = dict(stored.attrs)
    dimensions = attrs.pop("_ARRAY_DIMENSIONS", None) or getattr(stored.metadata, "dimension_names", None) or ()
    if len(set(dimensions) - {None}) != stored.ndim:
        return None
    if isinstance(marker := attrs.get("_FillValue"), str) and len(marker) == 12 and marker.endswith("="):
        # xarray writes a float as its bytes in base64.
        (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(marker))

    lock = threading.Lock()

    @cache
    def made() -> ZarrChunks | None:
        with suppress(Unusual):
            return ZarrChunks(store, stored)
        return None

    def own_chunks() -> ZarrChunks | None:
        with lock:
            return made()

    def fetch(index: Index) -> Any:
        with damaged_if(RuntimeError, ValueError, OSError, EOFError, zlib.error):
            return chunks.read(index) if (chunks := own_chunks()) else stored[index]

    def stored_share() -> float | None:
        return chunks.stored_share() if (chunks := own_chunks()) else None

    sizes, lengths = (dict(zip(dimensions, shape, strict=True)) for shape in (stored.shape, stored.chunks))
    storage = replace(storage_of(store), stored_share=stored_share)
    return Variable(name, sizes, stored.dtype, attrs, fetch, lengths, storage=storage)


def fetch_coordinates(array: Variable, dataset: Dataset, threads: int) -> None:
    """Side by side, since each has to be waited for."""
    axes = [coordinate for name, coordinate in coordinates_of(array, dataset).items() if name in array.dims]
    bounds = [dataset[axis.text("bounds")] for axis in axes if axis.text("bounds") in dataset]
    list(in_parallel(lambda variable: variable.values, [*axes, *bounds], threads))


def groups(group: Any) -> Iterator[Any]:
    yield group
    for _, child in group.groups():
        yield from groups(child)


def store_fill(stored: Any, array: Variable, choice: Choice) -> list[Any]:
    """The store's own fill value is that of chunks that were never written. It may or may not mean no reading."""
    fill = stored.fill_value
    if fill is None or fill != fill or array.dtype.kind == "b" or choice.counts_marks or fill in (0, *choice.nodata):
        return []
    if stored.metadata.zarr_format == 2:
        return [fill]
    if fill == array.attrs.get("_FillValue"):
        return []
    notice(f"its fill_value {fill:g} is taken as missing; if it is a reading, pass {option('nodata', 'none')}")
    return [fill]


def open_field(place: "Path | Url | ReadOnlyStore", choice: Choice) -> Field:
    zarr = need("zarr", "zarr", "Zarr")
    opened = place.zarr_store() if isinstance(place, Url) else place
    store = Folder(opened.absolute()) if isinstance(opened, Path) else opened
    datasets: dict[str, Dataset] = {}
    arrays: dict[Variable, Any] = {}
    with ignoring_warnings(), damaged_if(ValueError, KeyError, TypeError):
        root = zarr.open_group(opened, mode="r")
        for group in groups(root):
            members = sorted(group.arrays(), key=lambda item: item[0])
            named = ((variable_of(name, stored, store), stored) for name, stored in members)
            found = {variable: stored for variable, stored in named if variable}
            # A group's CRS holds for those of its arrays that name none.
            group_crs = {name: value for name, value in group.attrs.items() if name.startswith("proj:")}
            for variable in found:
                variable.attrs.update({} if cf.mappings.zarr_mapping(variable.attrs) else group_crs)
            datasets["/" + group.path] = {variable.name: variable for variable in found}
            arrays |= found
    array, dataset = cf.choose_among_groups(datasets, choice)
    if not isinstance(store, Folder):
        fetch_coordinates(array, dataset, store.most_requests)
    if fill := store_fill(arrays[array], array, choice):
        array.attrs["_FillValue"] = np.array([*fill, *cf.packing.numbers_in(array.attrs, "_FillValue")])
    field = cf.field_of(array, dataset, choice, dict(root.attrs))
    # In version 2, 0 is the default for chunks that were never written, and also how xarray declares that mark.
    is_zero_doubtful = arrays[array].metadata.zarr_format == 2 and arrays[array].fill_value == 0
    return replace(field, clues=replace(field.clues, is_zero_doubtful=is_zero_doubtful and array.dtype.kind != "b"))
