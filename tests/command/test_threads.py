"""Calls from several of the caller's threads, and files that the caller has open too."""

import itertools
import subprocess
import sys
import textwrap
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import dask
import mrcube as library
import numpy as np
import pytest
import xarray as xr
from mrcube import errors
from mrcube.query import sending, sources
from mrcube.threads import ahead

from .files import AXES, NINE, hours, message, messages, nine_tif, zone


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_python(program):
    """In another process, since a failure is a crash."""
    ending = subprocess.run([sys.executable, "-c", textwrap.dedent(program)], capture_output=True, timeout=120)
    assert (ending.returncode, ending.stderr.decode()) == (0, "")


def test_threads_read_netcdf_beside_each_other_and_beside_xarray():
    for number, chunks in enumerate([(1, 9, 9), (4, 100, 100)]):
        array = hours(8, height=100, width=100).assign_coords(lat=np.arange(100) / 10, expver="0001")
        array.to_netcdf(f"{number}.nc", encoding={"t": {"zlib": True, "chunksizes": chunks}})
    zone(10, -0.1, 110, 10)
    run_python("""
        from concurrent.futures import ThreadPoolExecutor
        import mrcube, xarray

        lazy = xarray.open_dataset("0.nc", cache=False).t
        expected = lazy.max(["lat", "lon"]).values.tolist()

        def ask(number):
            if number % 3 == 2:
                return lazy.max(["lat", "lon"]).values.tolist()
            formula = "t + 0" if number % 2 else None
            return mrcube.zonal_stats(f"{number % 3}.nc", "z.csv", "max", calc=formula)["max"].tolist()

        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(ask, range(36))) == [expected] * 36
    """)


def test_a_file_with_a_scalar_string_may_be_open_twice():
    variables = {name: (("lat", "lon"), NINE) for name in "uv"}
    xr.Dataset(variables, AXES | {"expver": "0001"}).to_netcdf("a.nc")
    zone()
    run_python("""
        import mrcube, xarray

        def ask():
            answers = mrcube.zonal_stats("a.nc", "z.csv", "max", calc="u + v", weights="a.nc", weights_var="u")
            assert answers["max"][0] == 16

        ask()
        with xarray.open_dataset("a.nc") as held:
            for _ in range(4):
                ask()
            assert held.expver == "0001"
    """)


def test_threads_read_the_other_formats():
    nine_tif("a.tif")
    messages("a.grib", message(NINE.ravel()))
    xr.Dataset({"v": (("lat", "lon"), NINE)}, AXES).to_zarr("a.zarr", zarr_format=2)
    zone()
    run_python("""
        from concurrent.futures import ThreadPoolExecutor
        import mrcube, rasterio.env

        def ask(name):
            return mrcube.zonal_stats(name, "z.csv", "max")["max"][0]

        cache = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(ask, (["a.grib"] * 4 + ["a.tif"] * 4 + ["a.zarr"] * 4) * 2)) == [8] * 24
        assert rasterio.env.get_gdal_config("GDAL_CACHEMAX") == cache
    """)


def test_calls_that_overlap_each_get_their_notices(caplog):
    both_are_reading = threading.Barrier(2, timeout=60)

    def wait(block):
        both_are_reading.wait()
        errors.notice(f"pass {errors.option('nodata', 1)}")
        errors.notice(f"pass {errors.option('nodata', 1)}")
        return block

    def ask(_):
        array = xr.DataArray(NINE, AXES, ["lat", "lon"]).chunk()
        lazy = array.copy(data=array.data.map_blocks(wait, meta=NINE[:0]))
        return library.zonal_stats(lazy, "z.csv", "max", calc="a + 1")["max"][0]

    zone()
    with dask.config.set(scheduler="synchronous"), ThreadPoolExecutor(2) as pool:
        assert list(pool.map(ask, range(2))) == [9, 9]
    assert caplog.messages == ["pass nodata=1"] * 2


def test_the_warnings_of_other_threads_are_not_ignored():
    with warnings.catch_warnings(record=True, action="always") as caught, ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        with errors.ignoring_warnings():
            warnings.warn("ours", stacklevel=1)
            other.submit(warnings.warn, "theirs").result()
        warnings.warn("later", stacklevel=1)
    assert [str(warning.message) for warning in caught] == ["theirs", "later"]


def test_tables_that_are_read_ahead_beside_a_file_are_let_go_when_that_fails(db, monkeypatch):
    monkeypatch.setattr(sending, "MOST_VALUES", 0)
    monkeypatch.setattr(sources, "BLOCK_BYTES", 1000)
    field, threads = hours(200).drop_attrs(deep=False), threading.active_count()
    for name in "ab":
        library.write(db, name, field)

    def ask(array):
        inputs = {"a": "a", "b": "b", "c": array}
        return library.zonal_stats(inputs, zone(10, 50, 15, 54), "max", calc="max(all, a + b - c)", db=db)["max"][0]

    with pytest.raises(library.Error, match="infinite"):
        ask(field.where(field.time != field.time[60], np.inf).chunk(time=10))
    assert ask(field) == 19934
    assert threading.active_count() <= threads


def counting(events):
    try:
        for number in itertools.count():
            events.append((number, threading.current_thread()))
            yield number
    finally:
        events.append(("closed", threading.current_thread()))


def test_a_generator_that_runs_ahead_is_closed_on_its_thread_when_its_user_stops():
    inner, outer = [], []

    def doubled():
        with closing(ahead(counting(inner), 2)) as numbers, closing(counting(outer)) as others:
            yield from map(sum, zip(numbers, others, strict=True))

    with closing(ahead(doubled(), 3)) as numbers:
        assert list(itertools.islice(numbers, 4)) == [0, 2, 4, 6]
    for events, most in ((outer, 4 + 3), (inner, 4 + 3 + 2)):
        steps, threads = zip(*events, strict=True)
        assert steps[-1] == "closed" and len(steps) - 1 <= most
        assert len(set(threads)) == 1 and threading.current_thread() not in threads


def test_a_generator_that_runs_ahead_may_be_dropped_on_its_own_thread():
    run_python("""
        from concurrent.futures import ThreadPoolExecutor
        from mrcube.threads import ahead

        with ThreadPoolExecutor(1) as thread:
            held = [ahead(items := (number for number in range(9)), shared_thread=thread)]
            assert next(held[0]) == 0
            thread.submit(held.clear).result()
        assert next(items, None) is None
    """)
