"""Parts of a question on a cluster of two processes give the bits of one process, even if a worker is killed."""

import logging
import os
import signal
import socket

import dask.array
import mrcube as library
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from mrcube.query import cluster

from ..web import serve

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

DAYS, SIDE = 4 * 365 + 1, 24
TRIANGLES = [(x, y) for y in (0.3, 12.2) for x in (-1.1, 12.4)]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as local,
        Client(local, set_as_default=False) as own,
    ):
        yield own


@pytest.fixture(scope="module")
def field():
    axes = {"time": xr.date_range("2020", periods=DAYS), "lat": np.arange(SIDE) + 0.5, "lon": np.arange(SIDE) + 0.5}
    values = np.random.default_rng(0).normal(10, 5, (DAYS, SIDE, SIDE)).astype("f4")
    values[[400, 1200], 2:5, 14:16] = np.nan
    return xr.DataArray(values, axes, name="v")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, field):
    folder = tmp_path_factory.mktemp("cluster")
    field.to_zarr(folder / "series.zarr", encoding={"v": {"chunks": (DAYS, 4, 4)}})
    field.to_zarr(folder / "maps.zarr", encoding={"v": {"chunks": (20, SIDE, SIDE)}})
    for model, step in (("a", 1), ("b", 2)):
        for year, days in field[:, ::step, ::step].groupby("time.year"):
            days.to_netcdf(folder / f"v_{model}_{year}.nc")
    (field[0] ** 2).drop_vars("time").to_netcdf(folder / "people.nc")
    rows = (f'{x} {y},"POLYGON(({x} {y},{x + 10} {y + 1},{x + 3} {y + 9},{x} {y}))"\n' for x, y in TRIANGLES)
    (folder / "zones.csv").write_text("name,wkt\n" + "".join(rows))
    return folder


@pytest.fixture
def parts(monkeypatch):
    """Those of the last question."""
    found, original = [], cluster.parts_of

    def parts_of(*arguments):
        found[:] = original(*arguments)
        return found

    monkeypatch.setattr(cluster, "parts_of", parts_of)
    return found


def assert_same(ask, client, *arguments, **options):
    here, there = ask(*arguments, **options), ask(*arguments, **options, scheduler=client)
    pd.testing.assert_frame_equal(here, there, check_exact=True)
    assert here.iloc[:, -1].notna().any()


@pytest.mark.parametrize(
    ("name", "options", "cut"),
    [
        ("maps.zarr", {"stat": "avg,stddev,median"}, "during"),
        ("maps.zarr", {"calc": "max(month, rolling_sum(5, v))", "timezone": "Asia/Tokyo"}, "during"),
        ("v_{model}_*.nc", {"calc": "avg(year, v)", "missing": 0.1}, "during"),
        ("v_{model}_*.nc", {"calc": "max(across model, avg(zone, avg(month, v)))"}, "during"),
        ("series.zarr", {"stat": "sum,coverage"}, "places"),
        ("series.zarr", {"calc": "avg(year, v) AS mean; max(year, v) AS high", "weights": "people.nc"}, "places"),
    ],
)
def test_the_same_bits(client, folder, parts, monkeypatch, name, options, cut):
    # The workers have another working folder.
    monkeypatch.chdir(folder)
    assert_same(library.zonal_stats, client, name, "zones.csv", **options)
    assert len(parts) >= 4 and all(getattr(part, cut) for part in parts)


def test_points_and_lazy_arrays(client, field, parts):
    lazy = field.copy(data=dask.array.from_array(field.values, (DAYS, 6, 6)))
    assert_same(library.point_values, client, lazy, pd.DataFrame({"lon": [20.2, 1.7, 9], "lat": [3, 1.1, 22]}))
    assert sorted(part.places for part in parts) == [[0], [1], [2]]


def test_what_cannot_be_cut_is_one_part(client, folder, parts):
    assert_same(library.zonal_stats, client, folder / "maps.zarr", folder / "zones.csv", calc="max(all, v)")
    assert len(parts) == 1


def test_the_command_says_the_same(mrcube, client, folder):
    arguments = ["stats", folder / "maps.zarr", folder / "zones.csv", "--calc", "sum(month, v)"]
    here = mrcube(*arguments)
    assert "empty" in here.err or "NULL" in here.err
    assert mrcube(*arguments, "--scheduler", client.scheduler.address) == here


def test_a_worker_that_is_killed_midway(client, folder):
    """The workers fetch the chunks, and the server kills one of them when it has sent a third."""
    processes, fetched = list(client.run(os.getpid).values()), []
    expected = library.zonal_stats(folder / "maps.zarr", folder / "zones.csv", "avg,stddev")

    def intercept(request):
        fetched.extend([request] if "/v/c/" in request.path else [])
        if len(fetched) >= DAYS // 20 // 3 and len(processes) == 2:
            os.kill(processes.pop(), signal.SIGKILL)

    before = set(processes)
    with serve(folder, delay=0.02) as running:
        running.intercept = intercept
        url = f"{running.url}/maps.zarr"
        found = library.zonal_stats(url, folder / "zones.csv", "avg,stddev", cache=False, scheduler=client)
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    client.wait_for_workers(2)
    assert len(before & set(client.run(os.getpid).values())) == 1


def test_an_error_on_a_worker_is_one_message(client, field, folder):
    infinite = field[:100].where(field.time[:100] != field.time[77], np.inf)
    with pytest.raises(library.Error, match=r"^on a worker: the array at ts = 2020-03-18.*infinite"):
        library.zonal_stats(infinite, folder / "zones.csv", scheduler=client)


def test_a_scheduler_that_is_not_there(refusal, folder, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    arguments = ["stats", folder / "maps.zarr", folder / "zones.csv", "-o", "out.csv", "--scheduler"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "there is no Dask scheduler" in refusal(*arguments, f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with pytest.raises(library.Error, match="takes an address"):
        library.zonal_stats(folder / "maps.zarr", folder / "zones.csv", scheduler=2)


def test_tables_are_refused(mrcube, refusal, db, folder):
    mrcube("load", folder / "people.nc", "--table", "t")
    assert "cannot read a table" in refusal("stats", "t", folder / "zones.csv", "--scheduler", "tcp://127.0.0.1:1")
