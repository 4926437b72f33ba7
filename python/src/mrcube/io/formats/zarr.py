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

from ..._core import Marks
from ...errors import damaged_if, ignoring_warnings, need, notice, option
from ...threads import in_parallel, worker_count
from .. import cf
from ..cf.variables import Dataset, Index, Variable, coordinates_of
from ..chunking import Storage
from ..clues import as_written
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


def markers_of(array: Variable) -> list[Any]:
    return [marker for name in cf.packing.MARKERS for marker in cf.packing.numbers_in(array.attrs, name)]


def is_plain_mark(fill: Any) -> bool:
    """Whether nobody would fill a store with it, unless it meant no reading."""
    ends = (np.iinfo(fill.dtype).min, np.iinfo(fill.dtype).max) if fill.dtype.kind in "iu" else ()
    return fill in ends or Marks.is_usual(as_written(fill))


def settle_fill(stored: Any, array: Variable, choice: Choice) -> dict[str, Any]:
    """Declares the store's fill value as missing if it surely is. Otherwise gives the clues by which it is judged.

    It stands for chunks that were never written, but writers also leave out those that are full of it.
    """
    fill, is_version_2 = stored.fill_value, stored.metadata.zarr_format == 2
    if array.dtype.kind not in "iuf" or fill != fill:
        return {}
    if not fill:
        # In version 2, xarray declares its mark as the fill value, and 0 is also the default of other writers.
        return {"fill": 0.0, "is_fill_default": fill is None or not is_version_2}
    fill = array.dtype.type(fill)
    if not is_version_2 and not is_plain_mark(fill) and "_Unsigned" not in array.attrs:
        return {"fill": as_written(fill)}
    if not choice.counts_marks and fill not in (*choice.nodata, *markers_of(array)):
        array.attrs["_FillValue"] = np.array([fill, *cf.packing.numbers_in(array.attrs, "_FillValue")])
        if not is_version_2:
            notice(f"its fill_value {fill:g} is taken as missing; {option('nodata', 'none')} counts it")
    return {}


def with_gaps_marked(stored: Any) -> Any:
    """xarray leaves the fill value of packed integers at 0, which is then the middle of their range, and no chunk is
    full of that. So an absent chunk gets the mark that the array declares."""
    attrs = stored.attrs
    if stored.dtype.kind != "i" or stored.fill_value or not attrs.get("add_offset"):
        return stored
    ends = np.iinfo(stored.dtype)
    markers = (attrs.get(name) for name in cf.packing.MARKERS)
    marker = next((own for own in markers if isinstance(own, int | float) and ends.min <= own <= ends.max), None)
    if marker is None:
        return stored
    zarr = need("zarr", "zarr", "Zarr")
    metadata = replace(stored.metadata, fill_value=stored.dtype.type(marker))
    return zarr.Array(zarr.AsyncArray(metadata, stored.store_path))


def open_field(place: "Path | Url | ReadOnlyStore", choice: Choice) -> Field:
    zarr = need("zarr", "zarr", "Zarr")
    opened = place.zarr_store() if isinstance(place, Url) else place
    store = Folder(opened.absolute()) if isinstance(opened, Path) else opened
    datasets: dict[str, Dataset] = {}
    arrays: dict[Variable, Any] = {}
    with ignoring_warnings(), damaged_if(ValueError, KeyError, TypeError):
        root = zarr.open_group(opened, mode="r")
        for group in groups(root):
            members = sorted((name, with_gaps_marked(stored)) for name, stored in group.arrays())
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
    clues = settle_fill(arrays[array], array, choice)
    field = cf.field_of(array, dataset, choice, dict(root.attrs))
    return replace(field, clues=replace(field.clues, **clues))
