"""Numbers such as -9999 that a file has for no reading, and does not declare."""

import re

import mrcube as library
import numpy as np
import pytest
import xarray as xr

from .files import nine_tif, zone
from .records import from_everywhere, from_python, printed, record, saved, steps


def rain_with(mark, first="2021-01-01", **options):
    """January has ten days of the mark. Every other day has 2 mm."""
    days = steps(first, 59, "D", 2.0)
    days.iloc[5:15] = mark
    return record("pr", days, **{"units": "mm"} | options)


@pytest.mark.parametrize(("mark", "dtype"), [(-9999, "i2"), (-9999, "f4"), (-99.9, "f4"), (-99.9, "f8"), (1e20, "f4")])
def test_a_mark_in_rain_is_missing(mrcube, db, mark, dtype):
    dataset, expected = rain_with(mark, dtype=dtype), pytest.approx({"2021-02-01": 56})
    assert from_everywhere(mrcube, db, saved("a.nc", dataset), "pr", "sum(month, pr)") == expected
    assert from_python(dataset.pr, "sum(month, pr)") == expected
    assert "taken as a mark of missing data" in mrcube("stats", "a.nc", zone()).err


@pytest.mark.parametrize(
    ("mark", "options"),
    [
        (-1, {"dtype": "i2"}),
        (-1, {"dtype": "f4", "units": "mm/day"}),
        (-9.9, {"dtype": "f4"}),
        (-0.1, {"dtype": "f8"}),
        (-3, {"dtype": "f4", "units": "unknown"}),
    ],
)
def test_a_negative_code_in_rain_is_missing(mrcube, db, mark, options):
    dataset, expected = rain_with(mark, **options), pytest.approx({"2021-02-01": 2})
    assert from_everywhere(mrcube, db, saved("a.nc", dataset), "pr", "avg(month, pr)") == expected
    assert from_python(dataset.pr, "avg(month, pr)") == expected
    assert f"the value {mark}, which is taken as a mark" in mrcube("stats", "a.nc", zone()).err
    assert min(mrcube("stats", "a.nc", zone(), "--nodata", "none").column("avg")) == pytest.approx(mark)


@pytest.mark.parametrize(("value", "units"), [(-12, "mm"), (-9999 / 86400, "kg m-2 s-1"), (-0.0123, "m")])
def test_other_rain_that_cannot_be_is_refused(mrcube, refusal, value, units):
    path = saved("a.nc", rain_with(value, dtype="f8", units=units))
    named = re.search(
        r"may be a reading or a mark of missing data; pass --nodata (\S+)", refusal("stats", path, zone())
    )
    counts = mrcube("stats", path, zone(), f"--nodata={named[1]}", "--calc", "count(month, pr)", "--missing", 1)
    assert counts.column("avg") == [21, 28]


@pytest.mark.parametrize(
    ("values", "units"),
    [(-1e-8, "mm"), (-0.01, "mm"), (-0.25, "mm"), (-1e-8, "m"), (-1e-7, "kg m-2 s-1"), (-np.arange(1.0, 11), "mm")],
)
def test_artefacts_and_anomalies_of_rain_count(mrcube, values, units):
    answers = mrcube("stats", saved("a.nc", rain_with(values, dtype="f8", units=units)), zone())
    assert answers.column("avg")[5:15] == pytest.approx(np.broadcast_to(values, 10)) and not answers.err


def test_a_code_is_told_from_the_noise_of_a_gauge(mrcube):
    noise = [-0.1 * tenths for tenths in range(1, 10)]
    answers = mrcube("stats", saved("a.nc", rain_with([*noise, -9], dtype="f4")), zone())
    assert answers.column("avg")[5:15] == pytest.approx([*noise, None])


def test_a_negative_code_is_missing_wherever_it_turns_up(mrcube):
    for day in range(1, 21):
        values = steps(f"2021-01-{day}", 1, "D", -1 if day == 2 else 30)
        saved(f"{day:02}.nc", record("pr", values, units="mm", dtype="i2", scale_factor=0.1))
    assert mrcube("stats", "*.nc", zone(), "--calc", "min(all, a)", "--missing", 0.1).column("avg") == [
        pytest.approx(3)
    ]


def test_a_selected_parameter_names_a_grid(mrcube):
    dataset = rain_with(-1).rename(pr="value").expand_dims(parameter=["precipitation", "level"])
    for name, least in (("precipitation", 2), ("level", -1)):
        ask = "--select", f"parameter={name}", "--calc", "min(all, a)", "--missing", 1
        assert mrcube("stats", saved("a.nc", dataset), zone(), *ask).column("avg") == [pytest.approx(least)]


def test_a_later_load_keeps_a_mark_that_only_dry_days_showed(mrcube, db):
    for first, days in (("2021-01-01", [-1, 0, 0, 0, 0, 0, 0.2]), ("2021-01-08", [-1, 3])):
        mrcube("load", saved(f"{first}.nc", record("x", steps(first, len(days), "D", days), units="mm")), "-t", "x")
    assert np.nansum(library.read(db, "x")[:, 0, 0]) == pytest.approx(3.2)


def test_a_packed_mark_is_known_by_its_stored_number(mrcube):
    path = saved("a.nc", rain_with(-9999, dtype="i2", scale_factor=0.1))
    assert printed(mrcube("stats", path, zone(), "--calc", "sum(month, pr)")) == pytest.approx({"2021-02-01": 5.6})


@pytest.mark.parametrize("scale", [0.01, np.float32(0.1), 0.02])
def test_an_array_that_xarray_has_unpacked_still_has_its_mark(attempt, scale):
    array = xr.load_dataset(saved("a.nc", rain_with(-9999, dtype="i2", scale_factor=scale))).pr
    assert from_python(array, "avg(month, pr)") == pytest.approx({"2021-02-01": 2 * scale})


def test_a_mark_that_was_a_float32_is_still_one(attempt):
    assert from_python(rain_with(-99.9).pr.astype("f8"), "sum(month, pr)") == pytest.approx({"2021-02-01": 56})


def test_a_long_record_is_judged_as_a_short_one(mrcube, monkeypatch):
    path = nine_tif("a.tif", [-9999, 1, 2, 3, 4, 5, 9999, 10000, 12000])
    for long in (10**6, 0):
        monkeypatch.setattr("mrcube.io.marks.MOST_COMPARISONS", long)
        assert mrcube("stats", path, zone(), "--stat", "sum").column("sum") == [32014]


def test_a_mark_stands_beside_a_declared_one(mrcube):
    path = nine_tif("a.tif", [-32768, -9999, -999, 1, 2, 3, 4, 5, 6], nodata=-32768)
    assert mrcube("stats", path, zone(), "--stat", "sum,count").rows == [{"name": "z", "sum": "21", "count": "6"}]


@pytest.mark.parametrize(
    "values", [[-9999, -10400, -9000, -8000, -6000, -4000, -2000, -99, 20], [9999, *range(7000, 15000, 1000)]]
)
def test_a_number_among_its_likes_is_a_reading(mrcube, values):
    answers = mrcube("stats", nine_tif("a.tif", values), zone(), "--stat", "sum")
    assert answers.column("sum") == [sum(values)] and not answers.err


def test_nodata_none_counts_marks_in_files_and_in_later_loads(mrcube, db):
    path, expected = saved("a.nc", rain_with(-9999)), {"2021-01-01": 42 - 99990, "2021-02-01": 56}
    assert from_everywhere(mrcube, db, path, "pr", "sum(month, pr)", "--nodata", "none") == pytest.approx(expected)
    assert not mrcube("load", saved("b.nc", rain_with(-9999, "2022-01-01")), "--table", "pr").err
    assert mrcube("stats", "pr", zone(), "--from", "2022-01-06", "--to", "2022-01-06").column("avg") == [-9999]


def test_a_later_load_follows_what_was_named_in_the_first(mrcube, db):
    mrcube("load", saved("a.nc", record("x", steps("2021-01-01", 2, "D", [-900, -999]))), "-t", "x", "--nodata", -999)
    mrcube("load", saved("b.nc", record("x", steps("2021-01-03", 2, "D", [-999, -950]))), "-t", "x")
    np.testing.assert_array_equal(library.read(db, "x")[:, 0, 0], [-900, np.nan, np.nan, -950])


def test_a_question_cannot_change_the_marks_of_a_table(mrcube, refusal, db):
    mrcube("load", saved("a.nc", rain_with(-9999)), "--table", "pr")
    assert mrcube("stats", "pr", zone(), "--nodata", -9999).out == mrcube("stats", "a.nc", zone()).out
    for nodata in (2, "none"):
        assert "--replace" in refusal("stats", "pr", zone(), "--nodata", nodata)
    assert "--replace" in refusal("calc", "pr", "--calc", "a", "-o", "b.nc", "--nodata", 2)
    assert "10 replaced" in mrcube("load", "a.nc", "--table", "pr", "--nodata", "none", "--replace").out
    assert mrcube("stats", "pr", zone(), "--nodata", "none", "--calc", "min(all, a)").column("avg") == [-9999]


@pytest.mark.parametrize("units", [None, "mm"])
def test_a_mark_outside_the_sample_is_missing_only_if_the_quantity_cannot_have_it(mrcube, refusal, units):
    # The sample has eight of the files, with the first and the last, and not the second.
    for day in range(1, 21):
        values = steps(f"2021-01-{day}", 1, "D", -9999.0 if day == 2 else 3.0)
        saved(f"{day:02}.nc", record("pr" if units else "x", values, **{"units": units} if units else {}))
    ask = ["stats", "*.nc", zone(), "--calc", "min(all, a)", "--missing", 0.1]
    if not units:
        assert "--nodata -9999 to leave it out, or --nodata none to count it" in refusal(*ask)
        ask += ["--nodata", -9999]
    assert mrcube(*ask).column("avg") == [pytest.approx(3)]


def test_the_decision_does_not_depend_on_the_zone_or_the_range(mrcube):
    dataset = record("x", steps("2021-01-01", 3, "D", [-9999.0, -9999, -9999]))
    dataset.x[2, 2] = [-9000, -5000, 0]
    answers = mrcube("stats", saved("a.nc", dataset), zone(9.5, 0.5, 10.5, 1.5), "--to", "2021-01-01")
    assert answers.column("avg") == [-9999]
