"""`load --within` keeps an archive of a window in step with a store."""

import json

import mrcube as package
import numpy as np
import pandas as pd
import pytest
import zarr
from mrcube.postgres.load import archives, stores

from ..web import Answer
from .stores import chunks_sent, weather, write_cog, write_zarr, write_zones

# The cells around the zone `north`, with their margin.
WINDOW = np.s_[:, 0:4, 0:4]


@pytest.fixture
def north(tmp_path):
    return write_zones(tmp_path / "north.csv", {"north": (1.2, 57.2, 2.8, 58.8)})


@pytest.fixture
def sync(mrcube, db, web, north):
    return lambda *options: mrcube("load", f"{web.url}/t.zarr", "--within", north, "-t", "t", "--archive", *options).out


def daily(steps, **options):
    return weather(steps, freq="D", **options)


def revise(store, data, steps):
    data.t2m[steps] += 1
    zarr.open_array(store / "t2m")[steps] = data.t2m.values[steps]


def test_a_second_load_fetches_what_is_new_and_replaces_what_was_revised(sync, db, web, site):
    data = daily(400)
    write_zarr(site / "t.zarr", data.isel(time=slice(390)), (20, 4, 4))
    assert sync() == "t: 390 slices added\n"
    assert {name[-3:] for name in chunks_sent(web)} == {"0.0"}

    assert sync() == "t: 0 slices added, 124 unchanged\n"
    assert chunks_sent(web) == []

    data.isel(time=slice(390, None)).to_zarr(site / "t.zarr", append_dim="time")
    revise(site / "t.zarr", data, slice(385, 390))
    revise(site / "t.zarr", data, slice(300, 302))
    assert sync() == "t: 10 slices added, 7 replaced, 117 unchanged\n"
    assert chunks_sent(web) == ["t.zarr/t2m/15.0.0", "t.zarr/t2m/19.0.0"]
    assert np.array_equal(package.read(db, "t"), data.t2m[WINDOW])


def test_older_revisions_need_a_longer_interval_or_replace(sync, db, web, site):
    data = write_zarr(site / "t.zarr", daily(100), (10, 4, 4))
    sync()
    revise(site / "t.zarr", data, slice(5, 6))
    web.log.clear()
    assert sync("--revised", "3 days", "--no-cache") == "t: 0 slices added, 3 unchanged\n"
    assert chunks_sent(web) == ["t.zarr/t2m/9.0.0"]
    assert sync("--revised", "3 days", "--replace") == "t: 0 slices added, 1 replaced, 99 unchanged\n"
    assert np.array_equal(package.read(db, "t"), data.t2m[WINDOW])


def test_a_load_that_failed_goes_on_where_it_stopped(sync, refusal, db, web, site, north):
    data = write_zarr(site / "t.zarr", daily(800), (100, 4, 4))
    sync("--to", "2020-06")
    web.intercept = lambda request: Answer(403) if request.path.endswith("t2m/6.0.0") else None
    assert "403" in refusal("load", f"{web.url}/t.zarr", "--within", north, "-t", "t")
    web.intercept = lambda request: None
    sync()
    assert np.array_equal(package.read(db, "t"), data.t2m[WINDOW])


def test_times_that_are_laid_out_before_and_after_the_record_are_not_stored(sync, db, web, site):
    today = pd.Timestamp.now().normalize()
    data = daily(100, start=today - pd.Timedelta(days=30))
    values = data.t2m.values.copy()
    data.t2m[:10] = data.t2m[25:] = np.nan
    write_zarr(site / "t.zarr", data, (1, 12, 16))
    assert sync() == "t: 15 slices added\n"
    zarr.open_array(site / "t.zarr/t2m")[25:27] = values[25:27]
    web.log.clear()
    assert sync("--revised", "2 days") == "t: 2 slices added, 2 unchanged\n"
    asked = {int(request.path.split("/")[-1][:-4]) for request in web.log if "/t2m/" in request.path}
    assert min(asked) == 23 and max(asked) < 40
    assert np.array_equal(package.read(db, "t"), values[10:27][WINDOW])


def test_a_projection_is_stored_beyond_the_present(sync, site):
    write_zarr(site / "t.zarr", daily(60, start=pd.Timestamp.now().normalize() - pd.Timedelta(days=10)))
    assert sync() == "t: 60 slices added\n"


def test_another_source_does_not_overwrite_the_last_days(sync, refusal, web, site, north):
    write_zarr(site / "t.zarr", daily(10))
    write_zarr(site / "other.zarr", daily(10, seed=1))
    sync()
    for _ in range(2):
        assert "--replace" in refusal("load", f"{web.url}/other.zarr", "--within", north, "-t", "t")


def test_each_member_is_followed_by_itself(sync, db, site):
    data = daily(200).expand_dims(member=[1, 2], axis=1).copy(deep=True)
    data.t2m[:, 1] += 1
    write_zarr(site / "t.zarr", data, (50, 1, 4, 4))
    assert sync("--to", "2020-06-30") == "t: 364 slices added\n"
    db.execute("""SELECT mrcube_delete('t', '[2020-01-03, 2020-01-05]', '{"member": 2}')""")
    assert sync("--revised", "1 day") == "t: 39 slices added, 2 unchanged\n"
    assert np.array_equal(package.read(db, "t"), data.t2m[..., :4, :4])


def test_a_table_keeps_to_its_window(sync, mrcube, refusal, db, web, site, zones):
    data = write_zarr(site / "t.zarr", daily(10))
    sync("--to", "2020-01-05")
    mrcube("load", f"{web.url}/t.zarr", "-t", "t")
    assert np.array_equal(package.read(db, "t"), data.t2m[WINDOW])
    assert "reach beyond the window" in refusal("load", f"{web.url}/t.zarr", "--within", zones, "-t", "t")


@pytest.mark.parametrize("box", [(-7.3, 41.1, 12.2, 55.7), (171.3, -20, 188.1, -3.3), (30.1, 75, 60.2, 90)])
def test_a_window_of_the_globe_gives_the_figures_of_the_store(mrcube, db, site, tmp_path, box):
    data = daily(3, height=37, width=72)
    data = data.assign_coords(
        latitude=data.latitude.copy(data=90 - 5.0 * np.arange(37)),
        longitude=data.longitude.copy(data=5.0 * np.arange(72)),
    )
    write_zarr(site / "t.zarr", data, (3, 8, 8))
    zone = write_zones(tmp_path / "zone.csv", {"zone": box})
    for _ in range(2):
        mrcube("load", site / "t.zarr", "--within", zone, "-t", "t", "--archive")
    assert package.read(db, "t").shape[2] <= 9
    window, whole = (mrcube("stats", field, zone, "--stat", "avg,max,area") for field in ("t", site / "t.zarr"))
    assert window.column("max") == whole.column("max")
    # The share of a cell that a zone covers is worked out from the grid's first corner, and rounds by that.
    for name in ("avg", "area"):
        assert window.column(name) == pytest.approx(whole.column(name), rel=1e-13)


def test_a_window_of_tiles(mrcube, db, site, tmp_path):
    import rasterio

    values = weather(1).t2m.values[0]
    for west in (0, 4, 8, 12):
        write_cog(site / f"{west}.tif", values[:, west : west + 4], transform=rasterio.Affine(1, 0, west, 0, -1, 60))
    zone = write_zones(tmp_path / "zone.csv", {"zone": (6.5, 55.5, 7.5, 57.5)})
    mrcube("load", site / "*.tif", "--within", zone, "-t", "t")
    assert np.array_equal(package.read(db, "t"), values[1:6, 5:9])


def test_a_file_a_day_up_to_the_present_from_python(db, web, site, north):
    days = pd.date_range(end=pd.Timestamp.now().normalize() - pd.Timedelta(days=2), periods=4)
    values = daily(4).t2m.values
    url = web.url.replace("//", "//me:hunter2@") + "/{date:%Y%j}.tif?token=hunter2"

    def load(*numbers):
        for number in numbers:
            write_cog(site / f"{days[number]:%Y%j}.tif", values[number])
        return package.load(db, "t", url, within=north, archive=True, start=days[0].date(), units="K")

    assert load(0, 1, 2) == 3
    values[2] += 1
    assert load(2, 3) == 2
    stored = package.read(db, "t")
    assert np.array_equal(stored, values[WINDOW]) and list(stored.time) == list(days)
    notes = db.execute("SELECT string_agg(description, '') FROM pg_description WHERE objoid = 't'::regclass").fetchone()
    assert "hunter2" not in json.dumps(notes) and "sources" in notes[0]


def test_options_that_do_not_fit_are_refused(refusal, db, site, north, tmp_path):
    write_zarr(site / "t.zarr", daily(3))
    write_cog(site / "map.tif", weather(1).t2m.values[0])
    far = write_zones(tmp_path / "far.csv", {"far": (100, 0, 101, 1)})
    for cause, arguments in {
        "all miss the grid": ["t.zarr", "--within", far],
        "no time step in that range": ["t.zarr", "--from", "2021"],
        "is no interval": ["t.zarr", "--revised", "soon"],
        "either --within or --step": ["t.zarr", "--within", north, "--step", "2"],
        "are for the zones of --within": ["t.zarr", "--layer", "a"],
        "has no times": ["map.tif", "--from", "2021"],
        "--revised needs times": ["map.tif", "--revised", "3 days"],
    }.items():
        assert cause in refusal("load", site / arguments[0], "-t", "t", *arguments[1:])
    assert db.execute("SELECT to_regclass('t')").fetchone() == (None,)


def test_compacting_during_a_long_load_gives_the_same_archive(mrcube, db, site, monkeypatch):
    write_zarr(site / "t.zarr", weather(2400, 4, 4, start="2019-11-20"), (600, 4, 4))
    mrcube("load", site / "t.zarr", "-t", "at_the_end", "--archive")
    compactions = []
    monkeypatch.setattr(stores, "YEAR_VALUES", 1)
    monkeypatch.setattr(stores, "compact", lambda *given: compactions.append(archives.compact(*given)))
    mrcube("load", site / "t.zarr", "-t", "meanwhile", "--archive")
    rows = "SELECT during, mrcube_series_send(series), levels::text FROM {} ORDER BY 1, 2, 3"
    assert compactions
    assert db.execute(rows.format("meanwhile")).fetchall() == db.execute(rows.format("at_the_end")).fetchall()
