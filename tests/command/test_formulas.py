"""Formulas through the command and Python: from files, arrays and tables, and into maps."""

import itertools
import os
import signal
import sys
import threading

import cftime
import geopandas
import mrcube as package
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from mrcube.query import engine

from ..support import one, psql
from .files import box, geojson, geotiff, hours

HOT = "tx := max(day, t); sum(month, tx > 60) AS hot; avg(month, t) AS mean"


def weather(count=24 * 70, first="2026-03-01", name="t", seed=0):
    values = np.random.default_rng(seed).normal(20, 20, (count, 4, 5)).astype("float32")
    return hours(count, first).copy(data=values).rename(name).assign_attrs(units="degC")


@pytest.fixture
def zones(attempt, tmp_path):
    geojson(tmp_path / "z.json", {"west": box(10, 50, 12.5, 54), "east": box(12.5, 51.5, 15, 54)})
    return "z.json"


def in_files(array, cuts, stem="t"):
    for number, part in enumerate(np.split(np.arange(len(array)), cuts)):
        array[part].to_netcdf(f"{stem}_{number}.nc")
    return f"{stem}_*.nc"


@pytest.mark.usefixtures("db")
def test_files_arrays_cubes_and_series_print_the_same(mrcube, zones, monkeypatch):
    array = weather().drop_isel(time=[1500])
    pattern = in_files(array, [7, 500, 501])
    array[::-1].to_netcdf("backwards.nc")
    mrcube("load", pattern, "--table", "cubes")
    mrcube("load", pattern, "--table", "series", "--pack", "10 days")
    geotiff("people.tif", np.arange(20.0).reshape(4, 5))
    questions = [
        ("--calc", HOT, "--stat", "avg,sum,p90,stddev,coverage", "--timezone", "Europe/London", "--missing", "0.1"),
        ("--calc", "avg(week, a)", "--stat", "avg,sum", "--weights", "people.tif", "--from", "2026-03-10"),
        ("--calc", "rolling_avg(30, a) - avg(all, a)", "--to", "2026-03-30T05:00", "--timezone", "-03:30"),
    ]
    for question in questions:
        expected = mrcube("stats", pattern, zones, *question)
        assert any(figure for row in expected.rows for figure in list(row.values())[2:])
        for field in ("backwards.nc", "cubes", "series"):
            found = mrcube("stats", field, zones, *question)
            assert (found.out, found.err) == (expected.out, expected.err)
        with monkeypatch.context() as cramped:
            cramped.setattr(engine, "MEMORY", 1)
            cramped.setattr(engine.Engine, "is_for_server", False)
            short = (*question, "--from", "2026-03-30")
            assert len({mrcube("stats", field, zones, *short).out for field in (pattern, "cubes", "series")}) == 1

    printed = mrcube("stats", pattern, zones, "--calc", HOT)
    for given in (array, array.chunk(time=100).to_dataset(), {"t": array}, {"t": pattern}):
        frame = package.zonal_stats(given, zones, calc=HOT)
        assert list(frame) == ["ts", "name", "hot", "mean"]
        np.testing.assert_array_equal(frame["mean"], np.array(printed.column("mean"), float))


def test_the_answer_is_that_of_xarray(mrcube, zones):
    array = weather(24 * 61)
    array.to_netcdf("t.nc")
    found = mrcube("stats", "t.nc", zones, "--calc", HOT, "--rule", "center", "--stat", "avg,max")
    hot = (array.resample(time="D").max() > 60).resample(time="MS").sum().sel(lon=slice(10, 12))
    assert found.out.startswith("ts,name,hot_avg,hot_max,mean_avg,mean_max\n2026-03-01T00:00:00Z,west,")
    assert found.column("hot_avg")[::2] == hot.mean(["lat", "lon"]).values.tolist()
    assert found.column("hot_max")[::2] == hot.max(["lat", "lon"]).values.tolist()


def test_times_have_the_offset_of_their_zone_and_dates_are_read_in_it(mrcube, zones):
    weather().to_netcdf("t.nc")
    options = ("--calc", "count(day, t)", "--timezone", "europe/london", "--from", "2026-03-29", "--to", "2026-03-30")
    found = mrcube("stats", "t.nc", zones, *options)
    assert found.texts("ts")[::2] == ["2026-03-29T00:00:00+00:00", "2026-03-30T00:00:00+01:00"]
    assert found.column("avg")[::2] == [23, 24]
    for name, read in (("o.parquet", pd.read_parquet), ("o.gpkg", geopandas.read_file)):
        mrcube("stats", "t.nc", zones, *options, "-o", name, "--plot", "o.png")
        assert read(name).ts[2] == pd.Timestamp("2026-03-29T23:00Z")
    assert str(pd.read_parquet("o.parquet").ts.dt.tz) == "Europe/London"


@pytest.mark.usefixtures("db")
def test_each_zone_may_have_its_own_time_zone(mrcube, refusal, zones):
    weather().to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t", "--pack", "month")
    frame = geopandas.read_file(zones).assign(tz=["America/New_York", "Asia/Tokyo"])
    frame.to_file("tz.gpkg")
    options = ("--calc", "max(day, t)", "--from", "2026-03-08", "--to", "2026-03-09")
    found = mrcube("stats", "t.nc", "tz.gpkg", *options, "--timezone-column", "tz")
    assert found.out.startswith("ts,name,avg\n2026-03-08T00:00:00,west,") and len(found.rows) == 4
    for number, name in enumerate(frame.tz):
        alone = mrcube("stats", "t.nc", zones, *options, "--timezone", name)
        assert found.column("avg")[number::2] == alone.column("avg")[number::2]
    assert mrcube("stats", "t", "tz.gpkg", *options, "--timezone-column", "tz").out == found.out
    points = frame.set_geometry(frame.representative_point())
    values = package.point_values("t.nc", points, calc="max(day, t)", timezone_column="tz", keep="tz")
    assert (
        list(values) == ["ts", "name", "tz", "value"] and values.ts.dt.tz is None and values.ts.is_monotonic_increasing
    )
    assert "not both" in refusal("stats", "t.nc", "tz.gpkg", *options, "--timezone-column", "tz", "--timezone", "CET")
    assert 'time zone "west"' in refusal("stats", "t.nc", "tz.gpkg", *options, "--timezone-column", "name")


@pytest.mark.usefixtures("db")
def test_several_inputs_from_several_places(mrcube, refusal, zones):
    u, v = weather(48, name="U"), weather(48, name="v", seed=1)
    in_files(u, [5], "wind_u"), in_files(v, [30], "wind_v")
    limit = np.arange(20.0).reshape(4, 5)
    geotiff("limit.tif", limit)
    mrcube("load", "wind_u*.nc", "--table", "u")
    mrcube("load", "wind_v*.nc", "--table", "v", "--pack", "day")
    mrcube("load", "limit.tif", "--table", "limits")
    pd.DataFrame({"name": ["p"], "lon": [11.5], "lat": [52.5]}).to_csv("p.csv")
    formula = ("p.csv", "--calc", "sum(day, sqrt(u^2 + v^2) > 3 * most)")
    expected = (np.hypot(u, v) > 3 * limit).resample(time="D").sum()[:, 1, 1].values.tolist()
    for field, most in (("wind_*.nc", "limit.tif"), ("wind_*.nc", "limits"), ("u", "limit.tif"), ("u", "limits")):
        assert mrcube("points", field, *formula, "--with", f"most={most}").column("value") == expected
    geotiff("window.tif", limit[1:, 1:], transform=(1, 0, 11, 0, -1, 53))
    assert mrcube("points", "wind_*.nc", *formula, "--with", "most=window.tif").column("value") == expected
    assert "there is no variable w; choose from U, v" in refusal("points", "wind_*.nc", "p.csv", "--calc", "w")
    assert "there is no table limit; did you mean limits?" in refusal("points", "u", "p.csv", "--calc", "u - limit")


@pytest.mark.usefixtures("db")
def test_another_key_is_picked_or_kept(mrcube, refusal, zones):
    xr.concat([weather(24), weather(24) + 7], pd.Index([500, 850], name="level")).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "levels", "--pack", "day")
    for field in ("t.nc", "levels"):
        difference = mrcube("stats", field, zones, "--calc", "round(avg(day, t[level = 850] - t[level = 500]), 3)")
        assert difference.column("avg") == [7, 7]
        picked = mrcube("stats", field, zones, "--calc", "max(day, t[level = 850])").out
        assert mrcube("stats", field, zones, "--calc", "max(day, t)", "--select", "level=850").out == picked
        both = mrcube("stats", field, zones, "--calc", "max(day, t)")
        assert both.texts("level") == ["500", "500", "850", "850"]
        assert both.column("avg")[2:] == mrcube("stats", field, zones, "--calc", "max(day, t[level = 850])").column(
            "avg"
        )
        assert "t[level = 500]" in refusal("calc", field, "--calc", "max(day, t)", "-o", "map.nc")


def test_files_may_overlap_only_if_they_agree(mrcube, refusal, zones):
    array = weather(48)
    array[:30].to_netcdf("t_1.nc"), array[20:].to_netcdf("t_2.nc")
    assert mrcube("stats", "t_*.nc", zones, "--calc", "count(day, t)").column("avg") == [24] * 4
    (array[20:] + 1).to_netcdf("t_2.nc")
    assert "2026-03-01 20:00:00+00:00 differs" in refusal("stats", "t_*.nc", zones, "--calc", "count(day, t)")


@pytest.mark.parametrize(("calendar", "february"), [("noleap", 28), ("360_day", 30), ("all_leap", 29), ("julian", 29)])
@pytest.mark.usefixtures("db")
def test_a_calendar_keeps_its_own_dates(mrcube, zones, calendar, february):
    times = cftime.num2date(np.arange(31 + 29 + 31) + 0.5, "days since 2024-01-01", calendar)
    weather(len(times)).assign_coords(time=times).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    found = mrcube("stats", "t.nc", zones, "--calc", "sum(month, t > -999)", "--from", "2024-02", "--to", "2024-02")
    assert found.column("avg") == [february] * 2 and "2024-02-01T00:00:00" in found.out
    assert (
        mrcube("stats", "t", zones, "--calc", "sum(month, t > -999)", "--from", "2024-02", "--to", "2024-02").out
        == found.out
    )
    for field in ("t.nc", "t"):
        mrcube("calc", field, "--calc", "t + 0", "-o", "same.nc")
        assert xr.load_dataset("same.nc").time.values.tolist() == times.tolist()


@pytest.mark.usefixtures("db")
def test_a_notice_names_the_first_step_that_is_missing(mrcube, zones):
    weather(30).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    for field in ("t.nc", "t"):
        found = mrcube("stats", field, zones, "--calc", "sum(day, t)", "--stat", "coverage")
        assert found.column("coverage") == [1, 1, 0, 0]
        assert "t lacks the step 2026-03-02T06:00:00" in found.err and "18 results of single cells" in found.err
        assert not mrcube("stats", field, zones, "--calc", "sum(day, shift(t, '-1 hour'))", "--missing", 1).err


@pytest.mark.parametrize(
    "fill", ["lag(t)", "lead(t)", "(lag(t) + lead(t)) / 2", "lag(t) + hour()", "rolling_avg(2, lag(t))"]
)
def test_an_absent_step_is_filled_as_an_empty_one_is(mrcube, fill):
    hours = weather(12)
    hours.drop_isel(time=5).to_netcdf("absent.nc")
    hours.where(hours.time != hours.time[5]).to_netcdf("empty.nc")
    for name in ("absent", "empty"):
        mrcube("calc", f"{name}.nc", "--calc", f"coalesce(t, {fill}) AS filled", "-o", f"{name}_filled.nc")
    found, expected = (xr.load_dataset(f"{name}_filled.nc").filled for name in ("absent", "empty"))
    assert found[5].notnull().all()
    xr.testing.assert_equal(found, expected)


def test_a_notice_does_not_call_a_result_empty_that_has_its_figure(mrcube, zones):
    weather(30).to_netcdf("t.nc")
    found = mrcube("stats", "t.nc", zones, "--calc", "count(all, sum(day, t)) AS days")
    assert found.column("days") == [1, 1]
    assert "a figure on the way to days is empty for the day from 2026-03-02" in found.err


@pytest.mark.usefixtures("db")
def test_coverage_without_a_formula(mrcube, zones):
    weather(2).where(lambda own: own.lon > 11).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "cubes")
    mrcube("load", "t.nc", "--table", "series", "--pack", "day")
    found = [mrcube("stats", field, zones, "--stat", "coverage") for field in ("t.nc", "cubes", "series")]
    assert found[0].column("coverage")[:2] == [pytest.approx(0.6), 1] and len({own.out for own in found}) == 1


@pytest.mark.usefixtures("db")
def test_a_mistake_is_one_line_with_its_place(refusal, mrcube, zones):
    weather(3).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "my table")
    for field in ("t.nc", "my table"):
        found = refusal("stats", field, zones, "--calc", "1 + max(hour, max(day, a))")
        assert "the data is daily" in found and "(at character 5 of the formula" in found
    assert "max needs a period" in refusal("stats", "no such file.nc", zones, "--calc", "max(t)")
    assert "needs --calc" in refusal("stats", "t.nc", zones, "--timezone", "CET")
    assert "cannot give the column name" in refusal("stats", "t.nc", zones, "--calc", "t AS name")
    assert "from 0 to 1" in refusal("stats", "t.nc", zones, "--calc", "t", "--missing", 10)
    weather(3).where(lambda own: own.lon > 11, np.inf).to_netcdf("infinite.nc")
    assert "infinite.nc at ts = 2026-03-01 00:00:00+00:00: the value in column 0 of row 0 is infinite" in refusal(
        "stats", "infinite.nc", zones, "--calc", "t"
    )


def test_the_printed_query_gives_the_same_answers(mrcube, db, zones):
    weather().to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "era5", "--pack", "month")
    mrcube("zones", zones, "--table", "zones")
    question = ("stats", "era5", "zones", "--calc", HOT, "--stat", "avg,max", "--to", "2026-04")
    answers = psql(db, f"\\pset format csv\n{mrcube(*question, '--sql').out}")
    assert answers.replace(" 00:00:00+00", "T00:00:00Z") == mrcube(*question).out


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035"])
@pytest.mark.parametrize("is_south_first", [False, True])
def test_maps_lie_where_the_field_does(mrcube, db, crs, is_south_first):
    array = weather(72)[:, :: -1 if is_south_first else 1]
    if crs != "EPSG:4326":
        array = array.rename(lon="x", lat="y").assign_coords(x=array.lon.values * 1e5, y=array.lat.values * 1e5)
    array.to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t", "--crs", crs)
    expected = array.resample(time="D").max().astype(float)
    x, y = (float(array[name][1]) for name in reversed(array.dims[1:]))
    formula = ("--calc", "max(day, t) AS high; min(day, t) AS low")
    for field in (("t.nc", "--crs", crs), ("t",)):
        for name in ("o.nc", "o.zarr"):
            mrcube("calc", *field, *formula, "-o", name)
            with xr.open_dataset(name) as written:
                xr.testing.assert_equal(written.high, expected)
        mrcube("calc", *field, *formula, "-o", "o.tif")
        for name, band in (("NETCDF:o.nc:high", 1), ("o.tif", 2)):
            with rasterio.open(name) as file:
                assert file.crs == crs and next(file.sample([(x, y)]))[band] == expected[1, 1, 1]
    with rasterio.open("o.tif") as file:
        assert file.descriptions[2] == "high 2026-03-02T00:00:00Z"
    dataset = package.calc(array, formula[1], crs=crs)
    xr.testing.assert_equal(dataset.high.drop_vars("spatial_ref"), expected)
    assert rasterio.CRS.from_wkt(dataset.spatial_ref.crs_wkt) == crs
    assert package.calc("t", formula[1], db=db).equals(dataset)


def test_maps_go_into_a_table_that_formulas_can_use(mrcube, db, zones):
    weather().to_netcdf("t.nc")
    berlin = ("--timezone", "Europe/Berlin")
    assert (
        mrcube("calc", "t.nc", "--calc", "max(day, t) AS tx", *berlin, "--table", "tx", "--pack", "month").out
        == "tx: 71 slices added\n"
    )
    direct = mrcube("stats", "t.nc", zones, "--calc", "sum(month, max(day, t) > 60)", *berlin)
    assert mrcube("stats", "tx", zones, "--calc", "sum(month, tx > 60)", *berlin).out == direct.out
    mrcube("calc", "t.nc", "--calc", "max(day, t) AS tx", *berlin, "-o", "tx.nc")
    assert mrcube("stats", "tx.nc", zones, "--calc", "sum(month, tx > 60)", *berlin).out == direct.out
    mrcube("calc", "tx", "--calc", "max(month, tx) AS high; min(month, tx) AS low", *berlin, "--table", "both")
    assert one(db, "SELECT count(*) FROM \"both\" WHERE result = 'low'") == 3


def test_a_failed_map_leaves_no_file(refusal, mrcube):
    weather(3).to_netcdf("t.nc")
    weather(3, "2026-03-02").where(False, np.inf).to_netcdf("t2.nc")
    for name in ("o.nc", "o.tif", "o.zarr"):
        assert "infinite" in refusal("calc", "t*.nc", "--calc", "t", "-o", name)
    assert "is an input" in refusal("calc", "t.nc", "--calc", "t", "-o", "t.nc")
    assert "end its name with" in refusal("calc", "t.nc", "--calc", "t", "-o", "o.csv")
    assert "no results" in refusal("calc", "t.nc", "--calc", "t", "-o", "o.nc", "--from", "2030")
    assert sorted(os.listdir()) == ["t.nc", "t2.nc"]


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_a_long_formula_while_the_core_is_at_work():
    """Python would raise KeyboardInterrupt anyway between two calls, so here Ctrl-C counts only within one."""
    array = hours(200, height=40, width=40).assign_coords(lat=np.arange(40.0))
    slow = " + ".join(f"sin(t + {number})" for number in range(600))
    frames_in_core, has_ended = set(), threading.Event()

    def follow(frame, event, function):
        if event == "c_call" and "mrcube._core" in (function.__module__, type(function.__self__).__module__):
            frames_in_core.add(frame)
        else:
            frames_in_core.discard(frame)

    def interrupt(_, frame):
        if frame in frames_in_core:
            raise KeyboardInterrupt

    def keep_pressing():
        while not has_ended.wait(0.02):
            os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, interrupt)
    presser = threading.Thread(target=keep_pressing)
    presser.start()
    sys.setprofile(follow)
    try:
        with pytest.raises(KeyboardInterrupt):
            package.calc(array, f"sum(all, {slow})")
    finally:
        sys.setprofile(None)
        has_ended.set()
        presser.join()


@pytest.mark.usefixtures("db")
def test_degrees_celsius_beside_kelvin_are_refused_from_files_and_tables(mrcube, refusal, zones):
    hours().to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    for field in ("t.nc", "t"):
        assert "as in 25 degC" in refusal("stats", field, zones, "--calc", "t > 25")


@pytest.mark.usefixtures("db")
def test_a_file_without_units_is_not_joined_to_others_in_silence(mrcube, refusal, zones):
    weather(3, "2026-01-01").drop_attrs(deep=False).to_netcdf("1.nc")
    weather(3, "2026-01-02").to_netcdf("2.nc")
    weather(3, "2026-01-03").assign_attrs(units="m").to_netcdf("3.nc")
    assumed = "no units are named in 1.nc, so they are taken to be degC, as in "
    assert f"{assumed}2.nc" in mrcube("stats", "[12].nc", zones).err
    assert "3.nc: its units are m, but those of 2.nc are degC" in refusal("stats", "?.nc", zones)
    assert "units" not in mrcube("stats", "1.nc", zones).err + mrcube("load", "2.nc", "--table", "t").err
    assert assumed in mrcube("load", "1.nc", "--table", "t").err
    assert "3.nc: its units are m" in refusal("load", "3.nc", "--table", "t")


@pytest.mark.usefixtures("db")
def test_files_arrays_and_tables_explain_the_same_plan(mrcube, zones):
    array = weather(48)
    array.to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t", "--pack", "day")
    of_file, of_table = (mrcube("stats", field, zones, "--calc", HOT, "--explain").out for field in ("t.nc", "t"))
    assert "max(day)" in of_file and of_file == package.explain(array, zones, calc=HOT) + "\n"
    assert of_table == of_file.replace("runs in this process", "runs on the server") != of_file


LAYOUTS = {
    "a window": lambda array: array[:, 1:, 1:4],
    "every other column": lambda array: array[:, :, ::2],
    "every other row": lambda array: array[:, ::2],
    "rows backwards": lambda array: array[:, ::-1],
    "times backwards": lambda array: array[::-1],
    "time innermost": lambda array: array.copy(data=np.asfortranarray(array.values)),
    "one map repeated": lambda array: array.copy(data=np.broadcast_to(array.values[:1], array.shape)),
    "big-endian": lambda array: array.astype(">f8"),
    "integers": lambda array: array.astype("int16"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_array_is_read_in_place_however_it_lies_in_memory(layout):
    array = LAYOUTS[layout](weather(24 * 12))
    found = package.calc(array, "max(day, t) AS high; first(day, t) AS earliest; last(day, t) AS latest")
    days = array.sortby("time").astype(float).resample(time="D")
    for name, expected in {"high": days.max(), "earliest": days.first(), "latest": days.last()}.items():
        np.testing.assert_array_equal(found[name].sortby(["lat", "lon"]), expected.sortby(["lat", "lon"]))


@pytest.mark.usefixtures("db")
def test_a_picked_level_holds_for_all_levels_but_a_lone_one_does_not(mrcube, refusal, zones):
    levels = xr.concat([weather(24), weather(24) + 7], pd.Index([500, 850], name="level"))
    levels.to_netcdf("t.nc"), levels[:1].to_netcdf("lone.nc")
    for name in ("t", "lone"):
        mrcube("load", f"{name}.nc", "--table", name)
    for field, other in itertools.product(("t.nc", "t"), repeat=2):
        question = ("stats", field, zones, "--calc")
        above = mrcube(*question, "round(avg(day, t - o[level = 500]), 3)", "--with", f"o={other}")
        assert above.column("avg") == [0, 0, 7, 7]
        assert "o lacks level = 850" in refusal(*question, "t - o", "--with", f"o={other.replace('t', 'lone')}")


def test_a_result_with_no_time_is_repeated_beside_others(zones):
    t = weather(48)
    inputs = {"t": t, "people": xr.full_like(t.isel(time=0, drop=True), 10).drop_attrs(deep=False)}
    frame = package.zonal_stats(inputs, zones, calc="sum(zone, people) AS everybody; max(zone, max(day, t)) AS peak")
    assert frame["everybody"].tolist() == [100, 62.5] * 2 and frame["ts"].nunique() == 2
