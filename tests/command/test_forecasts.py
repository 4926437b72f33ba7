"""Forecasts whose runs overlap have a result for each run."""

import itertools

import mrcube as library
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from .files import AXES, message, messages, zone
from .records import ERA5_RAIN

RUNS, STEPS = pd.date_range("2021-03-01", periods=3), [12, 24, 36, 48]
# The millimetres of each run, member and step. They are sixteenths, which GRIB keeps.
AMOUNTS = np.random.default_rng(1).integers(1, 160, (3, 4, 4)) / 16
DAYS = AMOUNTS.reshape(3, 4, 2, 2).sum(axis=3)
CHANCE = "avg(across number, avg(zone, total(day, tp)) > 10 mm) AS chance; day_in(all) AS lead"


def as_array(run_name="time", step_name="step"):
    starts = (run_name, RUNS, {"standard_name": "forecast_reference_time"})
    coords = {run_name: starts, "number": range(4), step_name: pd.to_timedelta(STEPS, "h")} | AXES
    values = np.tile(AMOUNTS.cumsum(axis=2)[..., None, None], (3, 3))
    return xr.DataArray(values, coords, list(coords), "tp", ERA5_RAIN | {"units": "mm"})


def in_grib():
    for run, start in enumerate(RUNS):
        keys = {"productDefinitionTemplateNumber": 11, "paramId": 228228, "stepType": "accum", "dataTime": 0}
        keys |= {"dataDate": int(f"{start:%Y%m%d}")}
        each = itertools.product(range(4), enumerate(STEPS))
        totals = AMOUNTS[run].cumsum(axis=1)
        messages(f"fc_{run}", *(message(totals[n, at], **keys, number=n, stepRange=f"0-{h}") for n, (at, h) in each))


def as_cfgrib_writes():
    array = as_array()
    array["valid_time"] = (array.time + array.step).assign_attrs(standard_name="time")
    for run in range(3):
        array[run].to_netcdf(f"fc_{run}")


def with_only_starts_and_lead_times():
    as_array("init_time", "lead_time").transpose("lead_time", ...).to_netcdf("fc_all")


WRITERS = [in_grib, as_cfgrib_writes, with_only_starts_and_lead_times]


def by_run_and_day(outcome, column):
    days = zip(outcome.texts("run"), outcome.texts("ts"), outcome.column(column), strict=True)
    return {(run[:10], day[:10]): figure for run, day, figure in days if figure is not None}


def expected(figures):
    return {
        (f"{start:%F}", f"{start + pd.Timedelta(days=day):%F}"): pytest.approx(figures[run, day])
        for (run, start), day in itertools.product(enumerate(RUNS), range(2))
    }


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.usefixtures("db")
def test_the_chance_of_rain_by_run_and_lead_day(mrcube, write):
    write()
    found = mrcube("stats", "fc_*", zone(), "--calc", CHANCE)
    assert found.out.startswith("ts,run,name,chance,lead\n")
    assert by_run_and_day(found, "chance") == expected((DAYS > 10).mean(axis=1))
    assert by_run_and_day(found, "lead") == expected(np.array([[1, 2]] * 3))
    for table, storing in {"cubes": [], "archive": ["--archive"]}.items():
        mrcube("load", "fc_*", "--table", table, *storing)
        assert mrcube("stats", table, zone(), "--calc", CHANCE).out == found.out


@pytest.mark.parametrize("write", WRITERS[:2])
@pytest.mark.usefixtures("db")
def test_runs_that_are_named_so_are_loaded_one_by_one(mrcube, write):
    write()
    found = mrcube("stats", "fc_*", zone(), "--calc", CHANCE)
    assert mrcube("stats", "fc_{run}", zone(), "--calc", CHANCE).out == found.out
    for run in range(3):
        mrcube("load", "fc_{run}", "--select", f"run={run}", "--table", "tp")
    assert mrcube("stats", "tp", zone(), "--calc", CHANCE).out == found.out


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.usefixtures("db")
def test_one_run_is_selected(mrcube, write):
    write()
    mrcube("load", "fc_*", "--table", "tp")
    for field in ("fc_*", "tp"):
        found = mrcube("stats", field, zone(), "--calc", "total(day, tp[number = 2])", "--select", "run=2021-03-02")
        assert [figure for figure in found.column("avg") if figure] == pytest.approx(DAYS[1, 2])


@pytest.mark.parametrize("write", WRITERS[:2])
@pytest.mark.parametrize("pattern", ["fc_*", "fc_{run}"])
def test_a_run_with_a_file_of_its_own_is_selected_by_its_start(mrcube, refusal, write, pattern):
    write()
    expected = mrcube("stats", "fc_1", zone(), "--calc", "total(day, tp)").out
    assert mrcube("stats", pattern, zone(), "--calc", "total(day, tp)", "--select", "run=2021-03-02").out == expected
    assert mrcube("stats", pattern, zone(), "--calc", "total(day, tp[run = '2021-03-02T00:00'])").out == expected
    message = refusal("stats", pattern, zone(), "--select", "run=2021-03-04")
    assert all(f"{start:%F}" in message for start in RUNS)


@pytest.mark.parametrize("storing", [[], ["--archive"]])
@pytest.mark.usefixtures("db")
def test_a_later_run_that_would_overwrite_an_earlier_is_told_how_to_keep_both(mrcube, refusal, storing):
    as_cfgrib_writes()
    for run in range(2):
        xr.load_dataarray(f"fc_{run}").drop_attrs(deep=False).rename("t").to_netcdf(f"t_{run}")
    for name in ("fc", "t"):
        mrcube("load", f"{name}_0", "--table", name, *storing)
        assert "a pattern with {run}" in refusal("load", f"{name}_1", "--table", name)
    for start in RUNS[:2]:
        mrcube("load", "fc_{run}", "--select", f"run={start:%F}", "--table", "each", *storing)
    assert {run[:10] for run in mrcube("stats", "each", zone()).texts("run")} == {"2021-03-01", "2021-03-02"}


@pytest.mark.usefixtures("db")
def test_one_step_is_still_one_record_through_the_runs(mrcube):
    written = (
        message(10 * day + step, dataDate=20210301 + day, dataTime=0, step=step) for day in range(3) for step in (0, 24)
    )
    messages("fc.grib", *written)
    mrcube("load", "fc.grib", "--table", "t")
    for field in ("fc.grib", "t"):
        assert mrcube("stats", field, zone()).out.startswith("ts,step,run,name,avg\n")
        assert mrcube("stats", field, zone(), "--calc", "avg(all, a[step = 24])").column("avg") == [34]


@pytest.mark.usefixtures("db")
def test_the_totals_of_different_runs_are_never_subtracted(mrcube, refusal):
    in_grib()
    mrcube("load", "fc_*", "--table", "tp")
    for field in ("fc_*", "tp"):
        assert "at character 1" in refusal("stats", field, zone(), "--calc", "total(day, tp[step = 48])")


def test_amounts_of_each_step_are_no_running_total(attempt):
    array = as_array("init_time", "lead_time").copy(data=np.tile(AMOUNTS[..., None, None], (3, 3)))
    frame = library.zonal_stats(
        array.drop_attrs(deep=False).assign_attrs(units="mm").rename("rain"), zone(), calc="max(all, a)"
    )
    assert frame.sort_values(["run", "number"]).avg.tolist() == AMOUNTS.max(axis=2).ravel().tolist()
    assert frame.run.dtype == "datetime64[us, UTC]"
