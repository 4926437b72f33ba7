"""Writes the maps of a formula as NetCDF, GeoTIFF or Zarr, a step at a time."""

import asyncio
import io
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..drafts import draft_of
from ..errors import Error, ignoring_warnings, need, option
from ..io import formats
from ..io.field import Window
from ..io.formats import hdf5
from ..io.geometry import axes_of
from ..output import time_cell
from ..signals import uninterrupted
from .maps import TIME, TIME_BOUNDS, Maps

# A chunk is as many steps as have about this many cells.
CELLS_IN_CHUNK = 1 << 16
# Of a map that is worked out in tiles, it is some rows of one, with up to this many.
MOST_CELLS_IN_CHUNK = 1 << 20

MOST_BANDS = 65_535

# GDAL reads these with a GeoTIFF. The first has a CRS that the format has no code for, such as a rotated pole.
GEOTIFF_SIDECARS = (".aux.xml", ".ovr", ".msk")


def chunks_of(maps: Maps) -> list[int]:
    time, (height, width) = [len(maps.stamps)] if maps.stamps else [], maps.tiling.tile_shape
    if not maps.tiling.is_whole:
        height = max(rows for rows in range(1, max(MOST_CELLS_IN_CHUNK // width, 1) + 1) if height % rows == 0)
    plane = maps.mesh.xs.shape if maps.mesh else (height, width)
    return [*(min(max(CELLS_IN_CHUNK // (height * width), 1), steps) for steps in time), *plane]


def chunk_values(maps: Maps) -> Iterator[tuple[tuple[slice, ...], Any]]:
    """The index and the values, by result, of whole chunks, so that none is compressed twice."""
    depth = chunks_of(maps)[0]
    for window, steps in maps.tiles():
        cells: tuple[slice, ...] = window.slices
        if maps.mesh:
            cells, steps = (slice(None),) * maps.mesh.xs.ndim, map(maps.mesh.unfolded, steps)
        if maps.stamps is None:
            yield from ((cells, results) for results in steps)
            continue
        waiting = []
        for end, results in enumerate(steps, 1):
            waiting.append(results)
            if len(waiting) == depth or end == len(maps.stamps):
                yield (slice(end - len(waiting), end), *cells), np.stack(waiting, axis=1)
                waiting = []


def check_plain_names(maps: Maps) -> None:
    if odd := [name for name in maps.names if not name.replace("_", "").isalnum()]:
        raise Error(f"the result {odd[0]!r} cannot name a variable of a file; use letters, digits and _")


def write_netcdf(maps: Maps, path: Path) -> None:
    library = need("netCDF4", "netcdf", "NetCDF")
    check_plain_names(maps)
    frame = maps.frame()
    options = {"zlib": True, "complevel": 1, "chunksizes": chunks_of(maps), "fill_value": np.nan}
    with draft_of(path) as draft, hdf5.failing_as_os_error():
        with uninterrupted():
            frame.to_netcdf(draft, engine="netcdf4")
        with hdf5.handle(lambda: library.Dataset(draft, "r+")) as file:
            with hdf5.locked():
                arrays = [file.createVariable(name, "f8", tuple(maps.sizes), **options) for name in maps.names]
                for name, array in zip(maps.names, arrays, strict=True):
                    array.setncatts(maps.attributes(name))
            for index, results in chunk_values(maps):
                with hdf5.locked():
                    for array, values in zip(arrays, results, strict=True):
                        array[index] = values


@contextmanager
def finishing_zarr_writes() -> Iterator[None]:
    """When one write fails, the library raises at once, while the writes beside it go on."""

    async def others_done() -> None:
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(others, timeout=10)

    try:
        yield
    except OSError:
        need("zarr.core.sync", "zarr", "Zarr").sync(others_done())
        raise


def write_zarr(maps: Maps, path: Path) -> None:
    """The library writes on other threads. If it were interrupted, those would go on, and make the draft again."""
    library = need("zarr", "zarr", "Zarr")
    check_plain_names(maps)
    if path.exists() and not (path.is_dir() and formats.is_file(path)):
        raise Error(f"{path} exists and is no Zarr store, so it is not overwritten")
    options = {
        "shape": tuple(maps.sizes.values()),
        "chunks": tuple(chunks_of(maps)),
        "dimension_names": tuple(maps.sizes),
        "dtype": "f8",
        "fill_value": np.nan,
    }
    with draft_of(path) as draft, ignoring_warnings(), finishing_zarr_writes():
        with uninterrupted():
            maps.frame().to_zarr(draft, consolidated=False, zarr_format=3)
            group = library.open_group(draft, mode="r+")
            arrays = [group.create_array(name, attributes=maps.attributes(name), **options) for name in maps.names]
        for index, results in chunk_values(maps):
            with uninterrupted():
                for array, values in zip(arrays, results, strict=True):
                    array[index] = values
        with uninterrupted():
            library.consolidate_metadata(draft)


class CheckedFiles:
    """Opens files for GDAL. Of a write that fails, it would print a line, and might then go on as if all were well."""

    def __init__(self) -> None:
        self.failures: list[OSError] = []

    def open(self, path: str, mode: str = "r") -> io.FileIO:
        failures = self.failures

        class CheckedFile(io.FileIO):
            def write(self, data: Any) -> int:
                rest = memoryview(data)
                try:
                    while rest:
                        rest = rest[super().write(rest) :]
                except OSError as error:
                    failures.append(error)
                return len(data)

        return CheckedFile(path, mode.replace("t", ""))

    @contextmanager
    def checking(self) -> Iterator[None]:
        """For each call of GDAL. It would also swallow the exception of a signal, if that came within a write."""
        with uninterrupted():
            try:
                yield
            finally:
                if self.failures:
                    raise self.failures[0]


def tag_bands(file: Any, maps: Maps) -> None:
    """With the tags that GDAL gives the times of a NetCDF file, so that both formats read back alike."""
    file.update_tags(formula=maps.question.text)
    file.units = [unit or "" for unit in maps.units] * (file.count // len(maps.units))
    if not (variables := maps.time_variables()):
        for band, name in zip(file.indexes, maps.names, strict=True):
            file.update_tags(band, **maps.meaning(name))
        return
    _, numbers, attributes = variables[TIME]
    file.update_tags(**{f"{TIME}#{name}": attributes[name] for name in ("units", "calendar", "timezone")})
    for band in file.indexes:
        step = (band - 1) // len(maps.names)
        meaning = maps.meaning(maps.names[(band - 1) % len(maps.names)])
        tags = {f"NETCDF_DIM_{TIME}": numbers[step]} | meaning
        if TIME_BOUNDS in variables:
            tags[TIME_BOUNDS] = "{},{}".format(*variables[TIME_BOUNDS][1][step])
        file.update_tags(band, **tags)


def write_geotiff(maps: Maps, path: Path) -> None:
    """A band for each step and result, with north up."""
    library = need("rasterio", "geotiff", "GeoTIFF")
    if maps.mesh:
        raise Error(f"a GeoTIFF cannot hold the cells of a mesh; write .nc or .zarr, or pass {option('step', 'SIZE')}")
    times = [time_cell(maps.stamping.time(stamp)) for stamp in maps.stamps or []] or [""]
    descriptions = [f"{name} {time}".strip() for time in times for name in maps.names]
    if not maps.grid.is_even or len(descriptions) > MOST_BANDS:
        cause = f"takes at most {MOST_BANDS:,} bands" if maps.grid.is_even else "cannot hold cells of different sizes"
        raise Error(f"a GeoTIFF {cause}; write .nc or .zarr")
    xs, ys = (np.asarray(axis.edges) for axis in axes_of(maps.grid))
    height, width = maps.grid.height, maps.grid.width
    north_up = np.s_[:: 1 if ys[0] > ys[-1] else -1, :: 1 if xs[0] < xs[-1] else -1]
    profile = {
        "crs": maps.reference.wkt and maps.reference.crs_of_coordinates().to_wkt(),
        "transform": library.Affine(np.ptp(xs) / width, 0, xs.min(), 0, -np.ptp(ys) / height, ys.max()),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    files = CheckedFiles()
    profile |= {"dtype": "float64", "nodata": np.nan, "opener": files.open}
    with draft_of(path, GEOTIFF_SIDECARS) as draft, ignoring_warnings(), library.Env(), ExitStack() as opened:
        with files.checking():
            file = library.open(draft, "w", "GTiff", width, height, len(descriptions), **profile)
            opened.callback(files.checking()(file.close))
        file.descriptions = descriptions
        tag_bands(file, maps)
        part = opened.enter_context(maps.by_map())
        for band, (top, bottom) in itertools.product(file.indexes, itertools.pairwise(maps.bands().tolist())):
            rows = (top, bottom) if ys[0] > ys[-1] else (height - bottom, height - top)
            values = part(band - 1, Window(0, rows[0], width, rows[1]))[north_up]
            with files.checking():
                file.write(values, band, window=((top, bottom), (0, width)))


WRITERS: dict[str, Callable[[Maps, Path], None]] = {
    ".nc": write_netcdf,
    ".nc4": write_netcdf,
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".zarr": write_zarr,
}


def writer_for(path: Path) -> Callable[[Maps, Path], None]:
    if path.suffix.lower() not in WRITERS:
        raise Error(
            f"cannot tell what kind of file {path} is to be; end its name with .nc, .tif or .zarr, "
            "or for a picture with .png"
        )
    return WRITERS[path.suffix.lower()]
