"""Degree days of the decade from NetCDF, from Zarr that is chunked by time, and from that over HTTP."""

import itertools
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask.callbacks
import h5py
import mrcube
import numpy as np
import xarray as xr
from mrcube import _core
from mrcube.threads import worker_count
from numcodecs import Zstd

from tests.web import serve

from . import data, decade
from .files import command
from .formulas import DEGREE_DAYS, area_weights, degree_days, least, open_decade, with_and_without_flox, zonal_total
from .harness import Bench, Contender, progress

STORE = decade.FOLDER.with_name("decade.zarr")
SIDE = 4
DELAY = 0.05


def write_store(paths: list[Path]) -> None:
    """With xarray's defaults, which are version 3 and zstd."""
    if not STORE.exists():
        progress("writing the decade as Zarr")
        hours = open_decade(paths).drop_encoding().to_dataset()
        hours.to_zarr(STORE.with_suffix(".part"), mode="w", encoding={"t2m": {"chunks": (len(hours.time), SIDE, SIDE)}})
        STORE.with_suffix(".part").rename(STORE)


def touched_chunks(matrix: Any, width: int) -> list[str]:
    rows, columns = np.divmod(np.unique(matrix.indices), width)
    return sorted({f"t2m/c/0/{y // SIDE}/{x // SIDE}" for y, x in zip(rows, columns, strict=True)})


def inflate(path: Path) -> int:
    """With mrcube's own decoder, which is twice as fast as that of the NetCDF library."""
    with h5py.File(path) as file:
        variable = file["t2m"]
        corners = itertools.product(*map(range, [0] * 3, variable.shape, variable.chunks))
        stored, size = [variable.id.read_direct_chunk(corner)[1] for corner in corners], 4 * np.prod(variable.chunks)
    planes, numbers = np.empty((2, size), np.uint8)
    for chunk in stored:
        _core.inflate(chunk, planes)
        _core.unshuffle(planes, 4, numbers)
    return len(stored)


def only_decoding(decode: Any, chunks: list[Any]) -> tuple[int]:
    with ThreadPoolExecutor(worker_count()) as threads:
        return (sum(threads.map(decode, chunks)),)


@contextmanager
def served_slowly() -> Iterator[str]:
    """By another process, so that it does not wait for this one's GIL."""
    arguments = [sys.executable, "-m", "tests.web", str(STORE.parent), str(DELAY)]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        yield f"{server.stdout.readline().strip()}/{STORE.name}"


def own(field: Any, zones: Path) -> tuple[int, float]:
    found = mrcube.zonal_stats(field, zones, calc=DEGREE_DAYS.format("t2m"), cache=False).avg
    return len(found), float(found.sum())


def against_rivals(
    bench: Bench, name: str, ours: Contender, openers: list[Any], decoding: Contender, matrix: Any
) -> None:
    """The first opener reads all at once, and the second lazily."""
    eager, lazy = (partial(lambda opener: zonal_total(matrix, degree_days(opener())), opener) for opener in openers)
    contenders = {"mrcube": ours} | with_and_without_flox("xarray", eager) | {"Dask": lazy}
    times, work = bench.race(contenders, 1e-4, 1), f"degree days of the decade from {name}"
    alone = bench.race({"mrcube": ours, "decoding": decoding}, None)
    bench.speedup(work, alone["mrcube"], "xarray", least(times, "xarray"), 3)
    bench.speedup(work, alone["mrcube"], "xarray with Dask's threads", times["Dask"])
    bench.cost("the same, against only decoding its chunks on two cores", alone["mrcube"], alone["decoding"], 1.5)


def fetched(bench: Bench, zones: Path, touched: list[str]) -> None:
    """A formula takes a sample of a temperature, to see that its unit is true."""
    for name, calc, most in (("hourly means", None, 1), ("degree days, with the fixed sample", DEGREE_DAYS, None)):
        with serve(STORE.parent) as server:
            mrcube.zonal_stats(f"{server.url}/{STORE.name}", zones, calc=calc and calc.format("t2m"), cache=False)
        keys = [found[0] for request in server.log if (found := re.search("t2m/c/.*", request.path))]
        if not set(touched) <= set(keys):
            raise SystemExit(f"some chunks were not fetched: {set(touched) - set(keys)}")
        work = f"chunks fetched for {name}, against those that the zones touch"
        bench.cost(work, len(keys), len(touched), most, lambda count: f"{count:.0f}")


def compare(bench: Bench) -> None:
    paths, zones = decade.write_decade(bench.folder), bench.folder / data.BRITISH_ZONES
    write_store(paths)
    month = xr.load_dataarray(paths[0])
    command("load", paths[0], "--table", "one_month", "--pack", "month")
    data.load_zones(bench.db, "isles", zones, 4326)
    matrix = area_weights(bench.db, "one_month", "isles", month)
    touched = touched_chunks(matrix, month.shape[-1])

    # The NetCDF library crashes if Dask's threads read at once.
    openers = [lambda: open_decade(paths), lambda: xr.open_mfdataset(paths, engine="h5netcdf").t2m]
    against_rivals(bench, "NetCDF", partial(own, paths, zones), openers, partial(only_decoding, inflate, paths), matrix)

    local = partial(own, STORE, zones)
    openers = [lambda: xr.open_zarr(STORE, chunks=None).t2m.load(), lambda: xr.open_zarr(STORE).t2m]
    decoding = partial(only_decoding, lambda key: len(Zstd().decode((STORE / key).read_bytes())), touched)
    against_rivals(bench, f"Zarr in chunks of (all, {SIDE}, {SIDE})", local, openers, decoding, matrix)

    with served_slowly() as url:
        times = bench.race({"local": local, "HTTP": partial(own, url, zones)}, 0)
    work = f"the Zarr store over HTTP with {1000 * DELAY:.0f} ms of delay and no cache, against the local one"
    bench.cost(work, times["HTTP"], times["local"], 1.5)
    fetched(bench, zones, touched)


def run(bench: Bench) -> None:
    # aggfly turns dask's progress bar on for the whole process.
    dask.callbacks.Callback.active.clear()
    with warnings.catch_warnings(action="ignore"):
        compare(bench)
