"""Every slice gets the time that its file means."""

import cftime
import mrcube as library
import numpy as np
import pytest
import rasterio
import xarray as xr
from mrcube.io.cf import times

from ..support import rows
from .files import AXES, NINE, nine_through, nine_tif, zone


def ending_at(path, ends, starts, units="days since 2001-01-01", **attributes):
    bounds = {"tb": (("time", "nb"), np.column_stack([starts, ends]).astype(float))}
    return nine_through(path, np.array(ends, float), more=bounds, units=units, bounds="tb", **attributes)


@pytest.mark.parametrize(("calendar", "column", "ends"), [("standard", "ts", [31, 59]), ("360_day", "time", [30, 60])])
def test_a_monthly_mean_stamped_at_its_end_goes_under_its_own_month(mrcube, calendar, column, ends):
    path = ending_at("a.nc", ends, [0, ends[0]], calendar=calendar)
    answers = mrcube("stats", path, zone(), "--from", "2001-02", "--to", "2001-02")
    assert answers.column("avg") == [14] and answers.texts(column)[0].startswith("2001-02-01T00:00:00")
    assert "given that period's start" in answers.err


@pytest.mark.parametrize("first_start", [0, -1 / 48], ids=["no length", "one step of the model"])
@pytest.mark.parametrize("cut", [0, 1, 30], ids=["one file", "in a file of its own", "two files"])
def test_the_initial_state_of_a_model_does_not_move_its_daily_means(mrcube, first_start, cut):
    path = ending_at("all.tmp", range(61), [first_start, *range(60)], "days since 0001-01-01", calendar="noleap")
    record = xr.load_dataset(path, decode_times=False)
    record["v"] = record.v * 0 + record.time
    for name, steps in {"a.nc": slice(cut), "b.nc": slice(cut, None)}.items():
        if steps.stop != 0:
            record.isel(time=steps).to_netcdf(name)
    answers = mrcube("stats", "*.nc", zone(), "--calc", "min(month, v) AS first; max(month, v) AS last")
    assert (answers.column("first"), answers.column("last")) == ([1, 32, None], [31, 59, None])
    assert "initial state" in answers.err


def test_one_short_day_does_not_move_the_others(mrcube):
    answers = mrcube("stats", ending_at("a.nc", [1, 2, 2.5], [0, 1, 2]), zone())
    assert answers.texts("ts") == [f"2001-01-0{day}T00:00:00Z" for day in (1, 2, 3)]


@pytest.mark.parametrize(
    ("ends", "starts"),
    [([6, 12], [0, 6]), ([24, 48], [0, 0]), ([0, 24, 48], [0, 0, 0])],
    ids=["short", "running totals", "running totals from nothing"],
)
def test_other_periods_keep_their_stamps(mrcube, ends, starts):
    answers = mrcube("stats", ending_at("a.nc", ends, starts, "hours since 2001-01-01"), zone())
    assert answers.texts("ts") == [f"{np.datetime64('2001-01-01T00:00:00') + 3600 * end}Z" for end in ends]


def test_a_table_keeps_its_stamps_for_later_loads(mrcube, db):
    mrcube("load", ending_at("a.nc", [1, 2], [0, 1]), "--table", "starts")
    mrcube("load", nine_through("plain.nc", [1, 2], units="days since 2001-01-01"), "--table", "ends")
    for table in ("starts", "ends"):
        mrcube("load", ending_at("b.nc", [3], [2]), "--table", table)
    days = "SELECT array_agg(extract(day FROM ts)::int ORDER BY ts) FROM {}"
    assert [rows(db, days.format(table)) for table in ("starts", "ends")] == [[([1, 2, 3],)], [([2, 3, 4],)]]


@pytest.mark.parametrize(
    "units",
    [
        "hours since 2021-03-01 06",
        "hours since 2021-03-01T06Z",
        "hours since 2021-03-01  06:00:00",
        "hours since 2021-03-01 16:00 UTC+10",
        "hours since 2021-3-1 0:0:0 -6:00",
        "hours since 2021-03-01 11:30:00.0+0530",
        "Days Since 2021-03-01 06:00:00 UTC",
        "s since 20210301T060000",
        "days after 2021-03-01 06:00",
        "hours from 2021-03-01 06:00",
        "hours ref 20210301T060000",
        "hours @ 2021-03-01 06:00",
    ],
)
def test_a_reference_time_is_read_whole(mrcube, units):
    assert mrcube("stats", nine_through("a.nc", [0.0], units=units), zone()).texts("ts") == ["2021-03-01T06:00:00Z"]


@pytest.mark.parametrize("origin", ["2021-03-01 15:00 JST", "2021-03-01 6 pm", "the launch", "2021-03-01 25:00"])
def test_one_that_cannot_be_is_an_error(refusal, origin):
    assert origin in refusal("stats", nine_through("a.nc", [0.0], units=f"hours since {origin}"), zone())


@pytest.mark.parametrize("units", ["days after planting", "km from 0"])
def test_other_origins_than_dates_are_no_times(mrcube, units):
    assert mrcube("stats", nine_through("a.nc", [5], "lead", units=units), zone()).texts("lead") == ["5"]


@pytest.mark.parametrize(
    ("units", "number", "expected"),
    [
        ("seconds since 2016-12-31 23:59:58", 1, "2016-12-31T23:59:59Z"),
        ("seconds since 2016-12-31 23:59:58", 3, "2017-01-01T00:00:00Z"),
        ("seconds since 2017-01-01", -2, "2016-12-31T23:59:59Z"),
        ("seconds since 1972-01-01", 17532 * 86400 + 27, "2020-01-01T00:00:00Z"),
        ("days since 2000-01-01", 7305, "2020-01-01T00:00:00Z"),
    ],
)
def test_the_calendar_utc_counts_leap_seconds(mrcube, units, number, expected):
    assert mrcube("stats", nine_through("a.nc", [number], units=units, calendar="utc"), zone()).texts("ts") == [
        expected
    ]


def test_a_leap_second_itself_is_refused(refusal):
    path = nine_through("a.nc", [2], units="seconds since 2016-12-31 23:59:58", calendar="utc")
    assert "falls in a leap second" in refusal("stats", path, zone())


def test_float32_times_are_rounded_to_their_step(mrcube):
    path = nine_through("a.nc", np.float32(7305 + np.arange(3) / 24), units="days since 2000-01-01")
    answers = mrcube("stats", path, zone(), "--from", "2020-01-01T01:00")
    assert answers.texts("ts") == ["2020-01-01T01:00:00Z", "2020-01-01T02:00:00Z"] and answers.column("avg") == [14, 24]
    odd = nine_through("b.nc", np.float32([0.25, 1.75]), units="seconds since 2000-01-01")
    assert mrcube("stats", odd, zone()).texts("ts") == ["2000-01-01T00:00:00.25Z", "2000-01-01T00:00:01.75Z"]


def test_plain_hours_count_from_the_time_in_the_name(mrcube, refusal):
    for day in (1, 2):
        nine_through(f"cams_2022060{day}.nc", [0.0, 1], units="hours")
    assert "--name-time" in refusal("stats", "cams*.nc", zone())
    answers = mrcube("stats", "cams*.nc", zone(), "--name-time", "%Y%m%d")
    assert answers.texts("ts") == [f"2022-06-0{day}T0{hour}:00:00Z" for day in (1, 2) for hour in (0, 1)]
    assert "cams_20220601.nc has no times" in refusal("stats", "cams_20220601.nc", zone(), "--from", "2022")


@pytest.mark.parametrize(
    ("name", "numbers", "attributes"),
    [
        ("date", [20220101, 20230101], {}),
        ("time", ["2022-01-01", "2023-01-01"], {}),
        ("time", [744.0, 756.0], {"units": "months since 1960-01-01"}),
        ("time", [22, 23], {"units": "years since 2000-01-01", "calendar": "noleap"}),
    ],
)
def test_dates_as_integers_and_whole_months_are_times(mrcube, name, numbers, attributes):
    answers = mrcube("stats", nine_through("a.nc", numbers, name, **attributes), zone(), "--from", "2023")
    assert answers.out == "ts,name,avg\n2023-01-01T00:00:00Z,z,14\n"


def test_parts_of_a_month_are_no_sure_time(mrcube):
    answers = mrcube("stats", nine_through("a.nc", [0.5, 1.5], units="months since 1960-01-01"), zone())
    assert answers.texts("time") == ["0.5", "1.5"] and "not taken as a time" in answers.err


def test_julian_dates_are_packed_if_they_all_exist(mrcube, db):
    path = nine_through("a.nc", [1389312000], units="seconds since 1980-01-06 00:00:00 UTC", calendar="julian")
    mrcube("load", path, "--table", "t", "--pack", "day")
    assert mrcube("stats", "t", zone()).texts("ts") == ["2024-01-15T00:00:00Z"]
    assert library.read(db, "t").time.values[0].calendar == "julian"
    leap = nine_through("b.nc", [1], units="days since 2100-02-28", calendar="julian")
    assert mrcube("stats", leap, zone()).texts("time") == ["2100-02-29T00:00:00"]


@pytest.mark.parametrize("descriptions", [("2020-05-01", "2020-06-01"), ("20200501_rain", "20200601_rain"), None])
def test_bands_have_the_dates_of_their_descriptions_or_tags(mrcube, descriptions):
    with rasterio.open(nine_tif("a.tif", range(18)), "r+") as file:
        file.descriptions = descriptions or ("", "")
        if not descriptions:
            file.update_tags(**{"time#units": "days since 2020-05-01"})
            for band, day in ((1, 0), (2, 31)):
                file.update_tags(band, NETCDF_DIM_time=day)
    expected = "ts,name,avg\n2020-05-01T00:00:00Z,z,4\n2020-06-01T00:00:00Z,z,13\n"
    assert mrcube("stats", "a.tif", zone()).out == expected


def test_bands_keep_their_own_units_and_descriptions(mrcube, db):
    with rasterio.open(nine_tif("a.tif", range(18)), "r+") as file:
        file.descriptions, file.units = ("heat", "rain"), ("K", "mm")
    assert "1: heat, 2: rain" in mrcube("load", "a.tif", "--table", "t").err
    assert "K in band 1, mm in band 2" in mrcube("info", "t").out
    assert [library.read(db, "t", **band).attrs.get("units") for band in ({}, {"band": 2})] == [None, "mm"]


def test_the_two_versions_of_era5_are_one_series(mrcube):
    nine_through("e1.nc", [0, 1], units="hours since 2022-01-01")
    late = xr.load_dataset(nine_through("late.nc", [2, 3], units="hours since 2022-01-01")).v
    versions = [late.where(late.time == time) for time in late.time.values]
    xr.concat(versions, xr.DataArray([1, 5], dims="expver")).to_netcdf("e2.nc")
    answers = mrcube("stats", "e?.nc", zone())
    assert answers.column("avg") == [4, 14, 4, 14] and list(answers.rows[0]) == ["ts", "name", "avg"]
    assert mrcube("stats", "e2.nc", zone(), "--select", "expver=5").column("avg") == [None, 14]


def test_netcdf_runs_that_overlap_are_told_apart_by_their_steps(mrcube):
    units = {"units": "hours since 2022-01-01"}
    for start in (0, 6):
        run = xr.load_dataset(nine_through("run.tmp", [start, start + 6], **units), decode_times=False)
        run.assign_coords(forecast_reference_time=((), start, units)).to_netcdf(f"run{start}.nc")
    answers = mrcube("stats", "run*.nc", zone())
    assert answers.texts("step") == ["0", "0", "6", "6"] and answers.column("avg") == [4, 4, 14, 14]


@pytest.mark.usefixtures("db")
def test_a_level_that_changes_with_the_time_is_a_key_or_an_error(mrcube, refusal):
    for day, level in ((1, 850), (2, 500)):
        coordinates = AXES | {"time": np.datetime64(f"2022-01-0{day}", "ns"), "level": level}
        xr.Dataset({"v": (("lat", "lon"), NINE)}, coordinates).to_netcdf(f"a{day}.nc")
    assert mrcube("stats", "a?.nc", zone()).texts("level") == ["850", "500"]
    mrcube("load", "a1.nc", "--table", "t")
    assert "its level is 500" in refusal("load", "a2.nc", "--table", "t")


def test_files_in_any_order_give_rows_in_order_and_each_time_once(mrcube, refusal):
    units = "hours since 2022-01-01"
    for name, hours in (("a", [7, 3, 5]), ("b", [6, 0, 4]), ("c", [7, 9])):
        nine_through(f"{name}.nc", hours, units=units)
    assert [int(time[11:13]) for time in mrcube("stats", "?.nc", zone()).texts("ts")] == [0, 3, 4, 5, 6, 7, 9]
    nine_through("c.nc", [9, 7], units=units)
    assert "07:00:00+00:00 differs" in refusal("stats", "?.nc", zone(), "-o", "out.csv")


@pytest.mark.parametrize("options", [{}, {"decode_coords": "all"}, {"decode_times": False}])
@pytest.mark.parametrize(("stamps", "expected"), [([31, 59], "2001-02-01"), ([15.5, 45], "2001-02-15")])
def test_an_array_gets_its_time_bounds_back_from_its_file(tmp_path, options, stamps, expected):
    bounds = {"tb": (("time", "nb"), [[0, 31], [31, 59]])}
    path = nine_through(tmp_path / "a.nc", stamps, more=bounds, units="days since 2001-01-01", bounds="tb")
    with xr.open_dataset(path, **options) as dataset:
        for field in (dataset["v"], dataset["v"] + 1, dataset["v"][1], dataset["v"][::-1], dataset[["v"]]):
            assert str(library.zonal_stats(field, zone(path=tmp_path / "z.csv")).ts.iloc[-1].date()) == expected


def test_an_array_of_several_files_that_are_stamped_at_ends_is_refused(tmp_path):
    paths = ending_at(tmp_path / "a.nc", [31], [0]), ending_at(tmp_path / "b.nc", [59], [31])
    with xr.open_mfdataset(paths, data_vars="minimal") as dataset:
        with pytest.raises(library.Error, match="pass its Dataset or its files"):
            library.zonal_stats(dataset["v"], zone(path=tmp_path / "z.csv"))
        assert library.zonal_stats(dataset, tmp_path / "z.csv").ts.dt.month.tolist() == [1, 2]


@pytest.mark.parametrize(("stamps", "is_doubtful"), [([31, 59], True), ([15.5, 45], False)])
def test_an_array_that_lost_its_time_bounds_and_its_file_says_so(tmp_path, caplog, stamps, is_doubtful):
    array = xr.load_dataset(ending_at(tmp_path / "a.nc", stamps, [0, 31]))["v"]
    (tmp_path / "a.nc").unlink()
    library.zonal_stats(array, zone(path=tmp_path / "z.csv"))
    assert ("pass its Dataset or its file" in caplog.text) == is_doubtful


def test_a_period_beyond_the_field_is_told_what_there_is(mrcube):
    answers = mrcube("stats", nine_through("a.nc", [0, 1], units="days since 2001-01-01"), zone(), "--from", "2002")
    assert not answers.rows and "runs from 2001-01-01T00:00:00 to 2001-01-02" in answers.err


@pytest.mark.parametrize(("first", "last"), [(0, 9998), (1850, 2100), (-3, 3), (9990, 10_010)])
def test_times_without_leap_days_have_the_dates_that_cftime_gives(first, last):
    hours, units = np.random.default_rng(0).integers(first * 8760, last * 8760, 3000), "hours since 0001-01-01 00:30"
    found, calendar = times.decode(hours, {"units": units, "calendar": "365_day"})
    spelt = [time if isinstance(time, str) else time.replace(tzinfo=None).isoformat() for time in found]
    assert spelt == [date.isoformat() for date in cftime.num2date(hours, units, "noleap")] and calendar == "noleap"
