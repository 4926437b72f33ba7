"""The command and Python on archives."""

import mrcube as package
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ..support import one, rows

ZONES = 'name,wkt\nall,"POLYGON((-1 49,9 49,9 59,-1 59,-1 49))"\n'


def field(hours=2000, start="2019-11-30"):
    axes = {
        "time": pd.date_range(start, periods=hours, freq="h"),
        "level": [500, 850],
        "lat": [51.0, 50],
        "lon": [0.0, 1, 2],
    }
    values = np.random.default_rng(0).normal(280, 5, [len(axis) for axis in axes.values()]).astype("f4")
    return xr.DataArray(values, axes, name="t", attrs={"units": "K"})


@pytest.fixture
def files(tmp_path):
    (tmp_path / "zones.csv").write_text(ZONES)
    field()[:1200].to_netcdf(tmp_path / "early.nc")
    field()[1100:].to_netcdf(tmp_path / "late.nc")


def test_an_archive_answers_as_its_files_do_and_loading_again_adds_what_is_missing(mrcube, db, files):
    assert (
        mrcube("load", "late.nc", "-t", "t", "--archive", "--timezone", "Asia/Tokyo").out == "t: 1,800 slices added\n"
    )
    assert mrcube("load", "early.nc", "late.nc", "-t", "t").out == "t: 2,200 slices added, 2,000 unchanged\n"
    formula = ["--calc", "avg(month, t[level = 850])", "--timezone", "Asia/Tokyo", "--missing", "1"]
    for options in (["--stat", "avg,p90"], formula):
        assert mrcube("stats", "t", "zones.csv", *options).out == mrcube("stats", "*.nc", "zones.csv", *options).out
    assert package.read(db, "t").equals(field())
    info = mrcube("info", "t").out
    assert "time zone Asia/Tokyo" in info and "168 days, 6 months, 4 years" in info and "compact" not in info
    assert rows(db, "SELECT units, series_to_merge FROM mrcube_archives") == [("K", 0)]
    assert one(db, "SELECT bool_and((series_info(series)).format_version = 2) FROM t")


def test_a_revised_slice_needs_replace_and_settings_stay_as_they_are(mrcube, refusal, db, files):
    mrcube("load", "early.nc", "-t", "t", "--archive", "--resolution", "0.05")
    assert abs(package.read(db, "t") - field()[:1200]).max() <= 0.025001
    assert mrcube("load", "early.nc", "-t", "t").out == "t: 0 slices added, 2,400 unchanged\n"
    (field()[5:6] + 1).to_netcdf("revised.nc")
    assert "another snapshot for 2019-11-30T05:00:00Z" in refusal("load", "revised.nc", "-t", "t")
    assert mrcube("load", "revised.nc", "-t", "t", "--replace").out == "t: 0 slices added, 2 replaced\n"

    mrcube("load", "early.nc", "-t", "packed", "--pack", "month")
    refusals = {
        ("t", "--archive", "--resolution", "1"): "has the resolution 0.05",
        ("t", "--archive", "--timezone", "CET"): "has the time zone UTC",
        ("new", "--resolution", "1"): "needs --archive",
        ("new", "--archive", "--pack", "day"): "leave out --pack",
        ("new", "--archive", "--timezone", "London"): "did you mean Europe/London?",
        ("packed", "--archive"): "mrcube_adopt",
    }
    for options, words in refusals.items():
        assert words in refusal("load", "late.nc", "-t", *options)
    db.execute("SELECT mrcube_adopt('packed')")
    mrcube("load", "late.nc", "-t", "packed", "--archive")
    assert package.read(db, "packed").equals(field())


def test_write_fills_an_archive_that_sql_made_and_commits_nothing_of_a_transaction(db):
    array = field(100).isel(level=0, drop=True)
    with db.transaction(force_rollback=True):
        assert package.write(db, "t", array, archive=True, timezone="Europe/Oslo") == 100
        grid = one(db, "SELECT grid::text FROM mrcube_archives")
    db.execute("SELECT mrcube_create_archive('t', %s)", [grid])
    assert package.write(db, "t", array[::-1]) == 100
    back = package.read(db, "t")
    assert back.equals(array) and (back.name, back.attrs) == ("t", {"units": "K"})
