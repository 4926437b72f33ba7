"""Rain is stored as amounts, rates or running totals, and often without saying which."""

import mrcube as library
import numpy as np
import pandas as pd
import psycopg
import pytest
import xarray as xr
from mrcube.sample import weather

from .files import AXES, message, messages, zone
from .records import (
    DAY,
    ERA5_RAIN,
    HOUR,
    IN_MM,
    RAIN,
    about,
    daily,
    from_everywhere,
    from_python,
    from_sql,
    printed,
    record,
    running,
    saved,
    showers,
    steps,
)


def total_of(mrcube, field, formula=IN_MM, *options):
    return printed(mrcube("stats", field, zone(), "--calc", formula, *options))


@pytest.mark.parametrize("stored", [RAIN, running(RAIN)], ids=["ERA5", "ERA5-Land"])
def test_the_values_tell_era5_from_era5_land(mrcube, db, stored):
    dataset = record("tp", stored / 1000, **ERA5_RAIN)
    assert from_everywhere(mrcube, db, saved("a.nc", dataset), "tp", IN_MM) == about(daily(RAIN))
    for field in (dataset, dataset.tp, dataset.tp.chunk(time=7)):
        assert from_python(field, IN_MM) == about(daily(RAIN))


@pytest.mark.parametrize(
    "formula", ["sum(day, tp)", "sum(day, shift(tp, '-1 hour'))", "sum(all, max(day, tp))", "avg(day, tp)"]
)
def test_a_running_total_is_not_reduced_as_it_is(mrcube, refusal, db, formula):
    mrcube("load", saved("a.nc", record("tp", running(RAIN) / 1000, **ERA5_RAIN)), "--table", "tp", "--archive")
    for field in ("a.nc", "tp"):
        assert "total(day, tp)" in refusal("stats", field, zone(), "--calc", formula)
    with pytest.raises(psycopg.Error, match="running total"):
        from_sql(db, formula)


def test_deaccumulate_leaves_amounts_as_they_are(mrcube):
    path = saved("a.nc", record("tp", RAIN / 1000, **ERA5_RAIN))
    assert total_of(mrcube, path, "1000 * sum(day, deaccumulate(day, tp))") == about(daily(RAIN))


@pytest.mark.parametrize(
    ("name", "attributes"),
    [("tp", {}), ("tp", {"units": "mm"}), ("ssrd", {"units": "J m-2"}), ("rain", {"units": "mm"})],
)
def test_a_copy_without_the_marks_of_its_producer_still_runs(mrcube, name, attributes):
    path = saved("a.nc", record(name, running(RAIN), **attributes))
    assert total_of(mrcube, path, f"total(day, {name})") == about(daily(RAIN))


@pytest.mark.parametrize(("restart", "offset"), [("6h", 0), ("12h", 6), ("D", 9)])
def test_a_total_may_restart_at_other_hours(mrcube, restart, offset):
    rain = showers(f"2021-03-01 {offset + 1}:00", 8)
    path = saved("a.nc", record("rain", running(rain, restart, offset * HOUR), units="mm"))
    whole_days = daily(rain).iloc[1:-1] if offset else daily(rain)
    assert total_of(mrcube, path, "total(day, rain)") == about(whole_days)


def test_bare_monthly_metres_may_be_per_day(mrcube, refusal):
    means = steps("2021-01-01", 12, "MS", np.full(12, 0.002))
    path = saved("a.nc", record("tp", means, units="m"))
    assert "m/day" in refusal("stats", path, zone(), "--calc", "total(year, tp)")
    for option, expected in ((("--units", "tp=m/day"), 0.73), (("--kind", "tp=amount"), 0.024)):
        assert mrcube("stats", path, zone(), "--calc", "total(year, tp)", *option).column("avg") == [
            pytest.approx(expected)
        ]


def test_a_copy_of_three_hourly_buckets_restarts_every_second_step(mrcube):
    rain = showers(days=8)
    path = saved("a.nc", record("rain", running(rain, "6h")[2::3], units="mm"))
    assert total_of(mrcube, path, "total(day, rain)") == about(daily(rain))


def test_days_that_accumulate_through_each_month_are_not_taken_for_amounts(mrcube, refusal):
    amounts = steps("2021-01-02", 730, "D", np.arange(730) % 7 + 1.0)
    months = (amounts.index - DAY).to_period("M")
    path = saved("a.nc", record("rain", amounts.groupby(months).cumsum(), units="mm", long_name="Accumulated rain"))
    assert "--kind" in refusal("stats", path, zone(), "--calc", "total(year, rain)")
    years = total_of(mrcube, path, "total(year, rain)", "--kind", "rain=running each month")
    assert years == about(amounts.shift(freq=-DAY).resample("YS").sum())


@pytest.mark.parametrize("attributes", [{"description": "ACCUMULATED TOTAL GRID SCALE PRECIPITATION"}, {}])
def test_a_total_since_the_start_of_a_model_run_never_restarts(mrcube, attributes):
    totals = pd.concat([steps("2021-03-01", 1, "h", 0.0), RAIN.cumsum()])
    path = saved("a.nc", record("rainnc", totals, units="mm", long_name="rain", **attributes))
    assert total_of(mrcube, path, "total(day, rainnc)") == about(daily(RAIN))


@pytest.mark.parametrize("stored", [RAIN, running(RAIN)], ids=["ERA5", "ERA5-Land"])
def test_forecasts_by_start_and_step_are_one_record(mrcube, db, stored):
    """That is how cfgrib opens them."""
    starts = ("time", pd.date_range("2021-03-01", periods=4), {"standard_name": "forecast_reference_time"})
    coords = {"time": starts, "step": pd.to_timedelta(range(1, 25), "h")} | AXES
    values = np.tile(stored.to_numpy().reshape(4, 24, 1, 1) / 1000, (1, 1, 3, 3))
    array = xr.DataArray(values, coords, list(coords), "tp", ERA5_RAIN)
    array["valid_time"] = (array.time + array.step).assign_attrs(standard_name="time")
    assert from_python(array, IN_MM) == about(daily(RAIN))
    assert from_everywhere(mrcube, db, saved("a.nc", array), "tp", IN_MM) == about(daily(RAIN))


ONE_SHOWER = steps("2021-03-01 01:00", 24, "h", np.eye(24)[7] * 2.5)
LATE_SHOWER = steps("2021-03-01 01:00", 48, "h", np.eye(48)[18] * 2.5)
MONTH_END = showers(days=40)
# Each with its amounts, and its kind.
FEW_RESTARTS = {
    "one day": (RAIN[:24], running(RAIN[:24]), "running"),
    "two days": (RAIN[:48], running(RAIN[:48]), "running"),
    "every third hour": (RAIN[:48], running(RAIN[:48])[2::3], "running"),
    "a day of every third hour": (RAIN[:24], running(RAIN[:24])[2::3], "running"),
    "steady rain": (RAIN[:48] * 0 + 1, running(RAIN[:48] * 0 + 1), "running"),
    "one shower": (ONE_SHOWER, running(ONE_SHOWER), "running"),
    "a late shower": (LATE_SHOWER, running(LATE_SHOWER), "running"),
    "a new month": (MONTH_END, MONTH_END.groupby((MONTH_END.index - HOUR).month).cumsum(), "running each month"),
}


@pytest.mark.parametrize("case", FEW_RESTARTS)
def test_a_total_with_too_few_restarts_needs_its_kind(mrcube, refusal, case):
    amounts, totals, kind = FEW_RESTARTS[case]
    path = saved("a.nc", record("rain", totals, units="mm"))
    for formula in ("total(day, rain)", "sum(day, rain)"):
        assert "--kind" in refusal("stats", path, zone(), "--calc", formula)
    found = total_of(mrcube, path, "total(day, rain)", "--kind", f"rain={kind}")
    assert found == about(daily(amounts))


def test_days_that_only_grow_are_not_added_up(mrcube, refusal):
    amounts = steps("2021-01-02", 200, "D", np.random.default_rng(3).gamma(1, 4, 200))
    path = saved("a.nc", record("rain", amounts.cumsum(), units="mm", dtype="f8"))
    assert "running total" in refusal("stats", path, zone(), "--calc", "sum(month, rain)")
    path = saved("a.nc", record("rain", amounts.groupby(amounts.index.quarter).cumsum(), units="mm"))
    assert "--kind" in refusal("stats", path, zone(), "--calc", "sum(month, rain)")


@pytest.mark.parametrize(
    "values", [RAIN.values[:24], ONE_SHOWER.values, np.repeat([0.5, 2], 24), np.r_[0, 1, 3, np.zeros(21)]]
)
def test_a_short_record_of_amounts_is_added_up(mrcube, values):
    rain = steps("2021-03-01", len(values), "h", values)
    path = saved("a.nc", record("rain", rain, units="mm"))
    assert total_of(mrcube, path, "sum(day, rain)") == about(rain.resample("D").sum())


def test_amounts_that_grow_evenly_are_no_running_total(mrcube):
    ramp = steps("2021-03-01", 48, "h", np.arange(48) / 10)
    path = saved("a.nc", record("rain", ramp, units="mm"))
    assert total_of(mrcube, path, "sum(day, rain)") == about(ramp.resample("D").sum())


def test_showers_with_no_marks_are_amounts_from_their_stamps_on(mrcube, refusal):
    rain = showers("2021-03-01")
    path = saved("a.nc", record("rain", rain, units="mm"))
    assert total_of(mrcube, path, "sum(day, rain)") == about(rain.resample("D").sum())
    assert "total(" in refusal("stats", path, zone(), "--calc", "sum(day, deaccumulate(day, rain))")


def test_the_kind_does_not_depend_on_the_range_that_is_asked_for(mrcube, refusal):
    rain = RAIN.where(RAIN.index <= "2021-03-04", 0)
    path = saved("a.nc", record("tp", running(rain) / 1000, **ERA5_RAIN))
    assert "running total" in refusal("stats", path, zone(), "--calc", "sum(day, tp)", "--from", "2021-03-04T02:00")
    assert total_of(mrcube, path, IN_MM, "--from", "2021-03-04") == {"2021-03-04": 0}


def test_days_in_files_of_their_own_are_one_running_total(mrcube):
    for date, part in (running(RAIN) / 1000).groupby(RAIN.index.date):
        saved(f"{date}.nc", record("tp", part, **ERA5_RAIN))
    assert total_of(mrcube, "2021*.nc") == about(daily(RAIN))


def test_era5_land_at_midnight_alone_needs_its_kind(mrcube, refusal, db):
    path = saved("a.nc", record("tp", running(RAIN).at_time("00:00") / 1000, **ERA5_RAIN))
    assert "--kind" in refusal("stats", path, zone(), "--calc", IN_MM)
    assert from_everywhere(mrcube, db, path, "tp", IN_MM, "--kind", "tp=running") == about(daily(RAIN))


def test_era5_at_every_sixth_hour_has_no_daily_total(refusal):
    path = saved("a.nc", record("tp", showers(days=12)[5::6] / 1000, **ERA5_RAIN))
    for formula in (IN_MM, "sum(day, tp)", "sum(day, shift(tp, '-1 hour'))"):
        assert "--kind" in refusal("stats", path, zone(), "--calc", formula)


def rain_message(start, first, last, millimetres, **keys):
    run = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour}
    period = {"stepType": "accum", "stepRange": f"{first}-{last}"}
    return message(millimetres / 1000, 1, **{"paramId": 228} | run | period | keys)


def test_grib_ranges_from_each_midnight_are_a_running_total(mrcube, db):
    def of_hour(time, total):
        start = (time - HOUR).floor("D")
        return rain_message(start, 0, (time - start) // HOUR, total)

    path = messages("a.grib", *(of_hour(*step) for step in running(RAIN).items()))
    assert from_everywhere(mrcube, db, path, "tp", IN_MM) == about(daily(RAIN))


def test_grib_of_era5_land_at_midnight_alone_is_the_day_before(mrcube, db):
    # Its ranges name only the last hour, though each total runs from the start of its forecast.
    land = {"setLocalDefinition": 1, "marsClass": "l5"}
    path = messages("a.grib", *(rain_message(day, 23, 24, total, **land) for day, total in daily(RAIN).items()))
    assert from_everywhere(mrcube, db, path, "tp", IN_MM) == about(daily(RAIN))
    recipe = "1000 * sum(day, deaccumulate(day, tp))"
    assert total_of(mrcube, path, recipe) == about(daily(RAIN))


def test_grib_amounts_of_every_sixth_hour_leave_the_day_empty(mrcube, db):
    path = messages("a.grib", *(rain_message(time - HOUR, 0, 1, amount) for time, amount in RAIN[5::6].items()))
    assert from_everywhere(mrcube, db, path, "tp", IN_MM) == {}
    assert from_python(library.read(db, "tp"), IN_MM) == {}


def test_a_forecast_that_empties_its_bucket_every_six_hours(mrcube):
    start, totals = pd.Timestamp("2021-03-01"), running(RAIN, "6h")[2:48:3]
    hours = (totals.index - start) // HOUR
    written = (rain_message(start, (end - 1) // 6 * 6, end, total) for end, total in zip(hours, totals, strict=True))
    assert total_of(mrcube, messages("a.grib", *written)) == about(daily(RAIN)[:2])


MONTHLY = steps("2020-01-01", 24, "MS", np.arange(24) / 4)
MONTHLY_RAIN = {"units": "m", "GRIB_units": "m", "long_name": "Total precipitation", "GRIB_paramId": 228}
YEARLY = (MONTHLY * MONTHLY.index.days_in_month).resample("YS").sum()
YEAR_IN_MM = "convert(total(year, tp), 'mm')"


def test_the_metres_of_monthly_era5_are_per_day(mrcube, refusal, db):
    dataset = record("tp", MONTHLY / 1000, **MONTHLY_RAIN).assign_attrs(history='cfgrib with {"stream": ["moda"]}')
    assert from_everywhere(mrcube, db, saved("a.nc", dataset), "tp", YEAR_IN_MM) == about(YEARLY)
    for field in ("a.nc", "tp"):
        assert "total(" in refusal("stats", field, zone(), "--calc", "1000 * sum(year, tp)")
    for field in (dataset, dataset.tp, library.read(db, "tp")):
        assert from_python(field, YEAR_IN_MM) == about(YEARLY)


def test_monthly_era5_in_another_unit_may_or_may_not_be_per_day(attempt):
    array = record("tp", MONTHLY, **MONTHLY_RAIN | {"units": "mm"}).tp
    with pytest.raises(library.Error, match="kind="):
        from_python(array, YEAR_IN_MM)
    assert from_python(array, YEAR_IN_MM, units="mm/day") == about(YEARLY)
    assert from_python(array, YEAR_IN_MM, kind="amount") == about(MONTHLY.resample("YS").sum())


def test_monthly_sums_of_era5_are_amounts_if_one_says_so(attempt):
    array = record("tp", MONTHLY / 1000, **MONTHLY_RAIN).tp
    assert from_python(array, YEAR_IN_MM, kind="amount") == about(MONTHLY.resample("YS").sum())


@pytest.mark.parametrize(("units", "factor"), [("mm/hr", 1), ("kg m-2 s-1", 1 / 3600), ("mm day-1", 24)])
def test_a_rate_is_multiplied_by_its_span(mrcube, db, units, factor):
    halves = RAIN.shift(freq=-HOUR).resample("30min").ffill().reindex(steps("2021-03-01", 192, "30min").index).ffill()
    path = saved("a.nc", record("tp", halves * factor, (halves.index, halves.index + HOUR / 2), units=units))
    assert from_everywhere(mrcube, db, path, "tp", IN_MM) == about(daily(RAIN))


def test_the_real_era5_land(mrcube, refusal, data_folder):
    place = zone(-11.53, 8.49, -11.48, 8.54)
    hourly, monthly = (next(data_folder.glob(f"years/era5land_{step}_*.nc")) for step in ("hourly", "monthly"))

    def cell_of(path):
        return xr.load_dataset(path).tp.sel(longitude=-11.5, latitude=8.5, method="nearest").to_series()

    days = cell_of(hourly).at_time("00:00").shift(freq=-DAY)
    assert printed(mrcube("stats", hourly, place, "--calc", "total(day, tp)")) == about(days)
    assert "running total" in refusal("stats", hourly, place, "--calc", "sum(month, tp)")
    months = cell_of(monthly)[:"2024"]
    years = (months * months.index.days_in_month).resample("YS").sum()
    assert printed(mrcube("stats", monthly, place, "--calc", "total(year, tp)")) == about(years)
    assert "total(" in refusal("stats", monthly, place, "--calc", "1000 * sum(year, tp)")


def test_the_sample_has_its_rain_as_a_running_total_too():
    sample = weather(2021).sel(time=slice("2021-01", "2021-02-01"))
    expected = sample.rain.sel(time="2021-01").resample(time="D").sum()
    assert expected.max() > 1
    np.testing.assert_allclose(library.calc(sample, IN_MM).value.sel(time="2021-01"), expected, atol=1e-4)
