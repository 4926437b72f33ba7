"""The files of one field, and the inputs of one formula, seldom agree in everything."""

import json
import re
from pathlib import Path

import mrcube as library
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ..support import one
from .files import AXES, NINE, geotiff, nine_tif, zone
from .records import WAYS_TO_STORE, from_everywhere, from_python, from_sql, printed, record, saved, steps


def month(number, value, name="t", **attributes):
    days = pd.Series(value, pd.date_range(f"2021-{number}", f"2021-{number + 1}", inclusive="left"))
    return saved(f"{name}_{number}.nc", record(name, days, dtype="f8", **attributes))


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [("degC", "K", 293.15), ("degC", "degF", 68), ("degrees C", "Celsius", 20), ("m/s", "km h-1", 72)],
)
def test_files_are_brought_to_the_unit_of_the_first(mrcube, db, first, second, value):
    month(1, 10, units=first)
    later = month(2, value, units=second)
    expected = pytest.approx({"2021-01-01": 10, "2021-02-01": 20})
    assert from_everywhere(mrcube, db, "t_?.nc", "t", "avg(month, t)") == expected
    for path in ("t_1.nc", later):
        mrcube("load", path, "--table", "apart")
    assert printed(mrcube("stats", "apart", zone(), "--calc", "avg(month, a)")) == expected


def test_a_converted_file_compares_as_its_decimals_do(mrcube):
    month(1, 0, units="degC")
    saved("t_2.nc", record("t", steps("2021-02-01", 28, "D", 273.15), units="K"))
    assert mrcube("stats", "t_?.nc", zone(), "--calc", "sum(month, t < 0 degC)").column("avg") == [0, 0]


def test_units_that_cannot_be_converted_are_refused_until_one_is_named(mrcube, refusal):
    month(1, 10, units="degC")
    month(2, 20, units="m")
    assert "--units t=UNIT" in refusal("stats", "t_?.nc", zone())
    answers = mrcube("stats", "t_?.nc", zone(), "--calc", "avg(month, t) > 288 K", "--units", "t=degC")
    assert answers.column("avg") == [0, 1]


def test_a_file_that_names_no_unit_must_look_like_the_others(mrcube, refusal):
    month(1, 280, units="K")
    month(2, 285)
    assert "taken to be K" in mrcube("stats", "t_?.nc", zone()).err
    month(3, 12)
    assert "t_3.nc names no units" in refusal("stats", "t_?.nc", zone())


@pytest.mark.parametrize(
    ("units", "named", "alike", "other"),
    [
        ("degC", -20, 35, 285),
        ("degC", 12, 0.01, 54),
        ("hPa", 1013, 980, 101_300),
        ("Pa", 101_300, 98_000, 1013),
        ("%", 70, 20, 0.7),
        ("m", 0.004, 0.03, 4),
        ("kg m-2 s-1", 3e-5, 2e-4, 2.6),
    ],
)
def test_any_one_of_many_files_may_be_in_another_unit(mrcube, refusal, units, named, alike, other):
    month(1, named, units=units)
    for number in range(2, 12):
        month(number, alike)
    assert f"taken to be {units}" in mrcube("stats", "t_*.nc", zone()).err
    # A sample of eight files would pass over it.
    month(4, other)
    assert "t_4.nc names no units" in refusal("stats", "t_*.nc", zone())
    assert "t_4.nc" in refusal("stats", "t_*.nc", zone(), "--units", f"t={units}")


@pytest.mark.parametrize("storing", WAYS_TO_STORE.values(), ids=WAYS_TO_STORE)
def test_a_table_with_no_unit_takes_that_of_files_like_it(mrcube, refusal, db, storing):
    mrcube("load", month(1, 280), "--table", "t", *storing)
    celsius = month(3, 12, units="degC")
    assert "mrcube_describe" in refusal("load", celsius, "--table", "t")
    assert "taken to be K" in mrcube("load", month(2, 285, units="K"), "--table", "t").err
    mrcube("load", celsius, "--table", "t")
    assert "t_4.nc names no units" in refusal("load", month(4, 13), "--table", "t")
    assert list(from_sql(db, "avg(month, t)").values()) == pytest.approx([280, 285, 285.15])


def test_a_table_that_is_unlike_the_files_takes_them_once_it_is_described(mrcube, refusal, db):
    mrcube("load", month(1, 280), "--table", "t")
    celsius = month(2, 12, units="degC")
    db.execute(re.search(r"SELECT .*'UNIT'\)", refusal("load", celsius, "--table", "t"))[0].replace("UNIT", "K"))
    mrcube("load", celsius, "--table", "t")
    assert list(from_sql(db, "avg(month, t)").values()) == pytest.approx([280, 285.15])


def test_a_table_of_an_earlier_release_with_marks_and_no_unit_takes_ordinary_files(mrcube, db):
    wet = np.arange(31) % 3 * 9.0
    mrcube("load", month(1, np.where(wet == 9, -9999, wet), "pr"), "--table", "pr", "--nodata", "none")
    notes = json.loads(one(db, "SELECT mrcube_notes('pr')"))
    earlier = {name: note for name, note in notes.items() if name not in ("meaning", "marks")} | {"version": 2}
    db.execute(f"COMMENT ON COLUMN pr.cube IS $${json.dumps(earlier)}$$")
    mrcube("load", month(3, wet, "pr"), "--table", "pr")
    mrcube("load", month(5, wet, "pr", units="mm"), "--table", "pr")
    mrcube("load", month(7, wet / 10, "pr", units="cm"), "--table", "pr")
    assert from_sql(db, "max(month, pr)")["2021-07-01"] == pytest.approx(18)


@pytest.mark.parametrize("storing", WAYS_TO_STORE.values(), ids=WAYS_TO_STORE)
def test_a_later_file_with_no_unit_must_look_like_the_table(mrcube, refusal, db, storing):
    wet = np.arange(31) % 3 * 9.0
    mrcube("load", month(1, wet, "pr", units="mm/day"), "--table", "pr", *storing)
    load = "load", month(3, wet / 86400, "pr"), "--table", "pr"
    assert "pr_3.nc names no units" in refusal(*load)
    assert "too unlike" in refusal(*load, "--units", "pr=mm/day")
    mrcube(*load, "--units", "pr=kg m-2 s-1")
    mrcube("load", month(5, wet, "pr"), "--table", "pr")
    assert list(from_sql(db, "max(month, pr)").values()) == pytest.approx([18] * 3)


def test_a_day_of_drizzle_with_no_unit_joins_a_table_that_has_such_days(mrcube, db):
    mrcube("load", month(1, np.resize([0, 30, 0.2], 31), "pr", units="mm"), "--table", "pr", "--archive")
    mrcube("load", saved("day.nc", record("pr", steps("2021-02-01", 1, "D", 0.125))), "--table", "pr")
    assert from_sql(db, "pr")["2021-02-01"] == 0.125


def test_a_file_with_no_unit_is_converted_with_those_that_are_loaded_beside_it(mrcube, db):
    mrcube("load", month(1, 280, units="K"), "--table", "t")
    mrcube("load", month(2, 10, units="degC"), month(3, 12), "--table", "t")
    assert list(from_sql(db, "avg(month, t)").values()) == pytest.approx([280, 283.15, 285.15])


@pytest.mark.parametrize("units", ["K", "degC"])
@pytest.mark.parametrize(("first", "second"), [({"units": "K"}, {}), ({}, {}), ({"units": "K"}, {"units": "K"})])
def test_naming_one_unit_does_not_join_kelvin_and_celsius(mrcube, refusal, db, units, first, second):
    mrcube("load", month(1, 280, **first), "--table", "t", "--units", "t=K")
    assert "too unlike" in refusal("load", month(2, 12, **second), "--table", "t", "--units", "t=K")
    assert "attribute units" in refusal("stats", "t_?.nc", zone(), "--units", f"t={units}")


def test_the_remedy_for_a_file_with_no_unit_gives_the_right_figure(mrcube, refusal):
    month(1, 280, units="K")
    month(2, 12)
    message = refusal("stats", "t_?.nc", zone())
    assert "attribute units" in message and "--units" not in message
    month(2, 12, units="degC")
    assert mrcube("stats", "t_?.nc", zone(), "--calc", "avg(month, t)").column("avg") == pytest.approx([280, 285.15])


def test_naming_one_unit_does_not_join_stations_in_kelvin_and_celsius(mrcube, refusal):
    def station(name, longitude, header, value):
        Path(f"{name}.csv").write_text(f"date,station,lon,lat,{header}\n2021-01-01,{name},{longitude},50,{value}\n")

    station("a", 10, "t (K)", 280)
    station("b", 11, "t", 12)
    assert "--units" not in refusal("points", "?.csv", "--calc", "avg(all, t)")
    assert "too unlike" in refusal("points", "?.csv", "--calc", "avg(all, t)", "--units", "t=K")
    station("b", 11, "t (degC)", 12)
    assert mrcube("points", "?.csv", "--calc", "avg(all, t) AS t").column("t") == pytest.approx([280, 285.15])


def test_a_named_unit_overrules_wrong_attributes(mrcube):
    month(1, 10, units="K")
    month(2, 12)
    month(3, 14, units="degC")
    answers = mrcube("stats", "t_?.nc", zone(), "--calc", "convert(avg(month, t), 'K')", "--units", "t=degC")
    assert answers.column("avg") == pytest.approx([283.15, 285.15, 287.15])


@pytest.mark.usefixtures("db")
@pytest.mark.parametrize(("axis", "words"), [("lat", "rows (latitudes or y)"), ("lon", "columns (longitudes or x)")])
def test_a_reversed_axis_is_named(mrcube, refusal, axis, words):
    days = record("t", steps("2021-01-01", 2, "D"))
    saved("t_a.nc", days)
    saved("t_b.nc", days.isel({axis: slice(None, None, -1)}))
    mrcube("load", "t_a.nc", "--table", "t")
    for command in (
        ("stats", "t_?.nc", zone()),
        ("load", "t_{member}.nc", "--table", "members"),
        ("load", "t_b.nc", "--table", "t"),
    ):
        assert f"its {words} are in reverse order" in refusal(*command)


def test_a_dry_month_or_a_mark_is_no_other_unit_of_rain(mrcube, refusal):
    wet = np.arange(31) % 3 * 9.0
    month(1, wet, "pr", units="mm")
    month(3, wet / 1000, "pr")
    assert "pr_3.nc names no units" in refusal("stats", "pr_?.nc", zone())
    month(5, np.where(np.arange(31) < 20, -9999, wet), "pr")
    assert "taken to be mm" in mrcube("stats", "pr_?.nc", zone()).err


def test_units_and_kinds_are_said_by_any_name_of_the_input(mrcube, refusal):
    path = month(1, 300, "tas")
    for name in ("tas", "TAS", "a"):
        assert mrcube("stats", path, zone(), "--calc", "sum(all, a > 25 degC)", "--units", f"{name}=K").column(
            "avg"
        ) == [31]
    other = ["--with", f"b={month(1, 20, 'other')}", "--calc", "avg(all, tas - b)", "--units", "tas=K"]
    assert mrcube("stats", path, zone(), *other, "--units", "b=degC").column("avg") == [pytest.approx(6.85)]
    assert "names no input" in refusal("stats", path, zone(), "--units", "tos=K")
    assert "instant" in refusal("stats", path, zone(), "--kind", "tas=usual")
    assert from_python(path, "sum(all, tas > 25 degC)", units="K") == {"2021-01-01": 31}


def test_calendars_are_not_mixed(refusal):
    month(1, 1)
    xr.load_dataset(month(2, 1)).convert_calendar("noleap").to_netcdf("t_2.nc")
    assert "its calendar is noleap" in refusal("stats", "t_?.nc", zone())


def test_two_names_of_one_calendar_are_one(mrcube):
    for number, calendar in enumerate(["gregorian", "proleptic_gregorian"], 1):
        xr.load_dataset(month(number, 1)).to_netcdf(f"t_{number}.nc", encoding={"time": {"calendar": calendar}})
    assert mrcube("stats", "t_?.nc", zone(), "--calc", "sum(all, t)").column("avg") == [pytest.approx(59)]


def test_a_record_does_not_end_where_its_variable_is_renamed(mrcube, refusal):
    month(1, 1, "precip")
    month(2, 2, "pr")
    assert "precip_1.nc has precip and no pr" in refusal("stats", "*.nc", zone(), "--calc", "avg(all, pr)")
    month(1, 2, "pr")
    assert mrcube("stats", "*.nc", zone(), "--calc", "avg(all, pr)").column("avg") == [pytest.approx(2)]


def test_files_that_overlap_in_time_must_agree(mrcube, refusal, db):
    days = steps("2021-01-01", 31, "D", np.arange(31.0))
    saved("1.nc", record("pr", days[:20], units="mm"))
    saved("2.nc", record("pr", days[15:], units="mm"))
    assert from_everywhere(mrcube, db, "?.nc", "pr", "sum(month, pr)") == pytest.approx({"2021-01-01": days.sum()})
    saved("2.nc", record("pr", days[15:] + 1, units="mm"))
    for command in (["stats", "?.nc", zone()], ["load", "?.nc", "--table", "other"]):
        assert "2021-01-16 00:00:00+00:00 differs between two copies of it, in 1.nc and 2.nc" in refusal(*command)


def test_files_that_all_have_one_time_take_theirs_from_their_names(mrcube, refusal):
    for day in (1, 2):
        saved(f"2021010{day}.nc", record("sm", steps("2000-01-01", 1, "D", float(day))))
    assert "--name-time" in refusal("stats", "*.nc", zone())
    answers = mrcube("stats", "*.nc", zone(), "--name-time", "%Y%m%d")
    assert printed(answers) == pytest.approx({"2021-01-01": 1, "2021-01-02": 2})


@pytest.mark.usefixtures("db")
def test_tiles_that_overlap_must_agree(mrcube, refusal):
    def write_tiles(shared_class):
        geotiff("west.tif", np.uint8([[1, 5]] * 3), (1, 0, 9.5, 0, -1, 1.5))
        geotiff("east.tif", np.uint8([[shared_class, 2]] * 3), (1, 0, 10.5, 0, -1, 1.5))

    write_tiles(5)
    assert mrcube("stats", "*.tif", zone(), "--stat", "sum,count").rows == [{"name": "z", "sum": "24", "count": "9"}]
    write_tiles(7)
    for command in (["stats", "*.tif", zone()], ["load", "*.tif", "--table", "t"]):
        assert "overlap, and differ" in refusal(*command)


@pytest.mark.parametrize("flipped", [["lat"], ["lon"], ["lat", "lon"]])
def test_inputs_meet_whichever_way_their_rows_and_columns_run(mrcube, db, flipped):
    array = xr.DataArray(NINE**2, AXES, name="b")
    array.isel(dict.fromkeys(flipped, slice(None, None, -1))).to_netcdf("b.nc")
    mrcube("load", nine_tif("a.tif"), "--table", "first")
    mrcube("load", "b.nc", "--table", "second")
    corner = zone(10.5, 0.5, 12.5, 1.5)
    for field in ("a.tif", "first"):
        for other in ("b.nc", "second"):
            answers = mrcube("stats", field, corner, "--with", f"b={other}", "--calc", "a * b", "--stat", "sum")
            assert answers.column("sum") == [1 + 8]
    maps = library.calc({"a": "a.tif", "b": "b.nc"}, "a * b")
    np.testing.assert_array_equal(maps.value, NINE**3)


def test_info_describes_every_variable(mrcube):
    hours = steps("2021-01-01", 48, "h")
    saved("1.nc", record("t", hours, units="K").merge(record("pr", hours, units="mm/hr")))
    saved("2.nc", record("high", hours, units="degC", cell_methods="time: maximum"))
    *variables, common = (
        dict(map(str.strip, line.split(":", 1)) for line in block.splitlines())
        for block in mrcube("info", "?.nc").out.split("\n\n")
    )
    assert [list(lines.values()) for lines in variables] == [
        ["t", "K", "instant"],
        ["pr", "mm/hr", "mean"],
        ["high", "degC", "maximum"],
    ]
    assert common["slices"] == "48" and common["grid"].startswith("3 x 3")
