"""Years in which a season never comes, spells and seasons across New Year, and inputs that do not fit."""

import re

import mrcube
import numpy as np
import pytest
import xarray as xr

from . import cases_heat, plain, records
from .records import DIMS


def days(first, last, units, usual, *spells, **attrs):
    """Four cells that have the usual value, but for spells of (first date, last date, value)."""
    dates = xr.date_range(first, last)
    array = xr.DataArray(
        np.full((len(dates), 2, 2), float(usual)), {"time": dates}, DIMS, "x", {"units": units} | attrs
    )
    for start, end, value in spells:
        array.loc[start:end] = value
    return records.on_grid(array, [50.0, 51.0], [10.0, 11.0])


def figures(field, formula, **options):
    (result,) = mrcube.calc(field, formula, **options).data_vars.values()
    return [None if np.isnan(value) else value for value in result.values[:, 0, 0].tolist()]


@pytest.mark.parametrize("index", ["etccdi_gsl", "growing_season_length"])
def test_a_growing_season_that_starts_late_or_never_has_no_days(index):
    tas = days("2021", "2022-12-31", "degC", 2, ("2021-07-20", "2021-08-10", 8))
    assert figures(tas, f"{index}(year, x)") == [0, 0]


@pytest.mark.parametrize("index", ["etccdi_gsl", "growing_season_length"])
def test_a_growing_season_that_has_not_ended_in_an_incomplete_year_is_empty(index):
    tas = days("2021", "2022-09-30", "degC", 8)
    assert figures(tas, f"{index}(year, x)") == [365, None]


def test_only_an_incomplete_year_gets_a_notice(caplog):
    tas = days("2021", "2022-12-31", "degC", -2, ("2021-04-01", "2021-09-30", 8))
    calls = [
        f"{name}(year, x)" for name in ("etccdi_gsl", "growing_season_end", "cold_spell_days", "last_spring_frost")
    ]
    calls += [f"{name}(year, x, x)" for name in ("effective_growing_degree_days", "huglin_index")]
    formula = "; ".join(f"{call} AS r{place}" for place, call in enumerate(calls))
    assert mrcube.calc(tas, formula).r0.values[:, 0, 0].tolist() == [183, 0]
    assert caplog.messages == []
    mrcube.calc(tas[:-1], formula)
    assert "2022-12-31" in caplog.text


def test_a_dry_spell_counts_whole_in_the_year_in_which_it_ends():
    pr = days("2021", "2022-12-31", "mm/day", 5, ("2021-10-15", "2022-04-30", 0))
    assert figures(pr, "etccdi_cdd(year, x)") == [0, 198]
    assert figures(pr, "etccdi_cdd(year, x)", start="2022") == [198]
    assert figures(pr, "etccdi_cwd(year, x)", end="2021") == [287]
    assert figures(pr, "maximum_consecutive_dry_days(year, x)") == [78, 120]


def test_a_year_within_one_dry_spell_has_no_longest_spell_and_no_intensity():
    pr = days("2021", "2023-12-31", "mm/day", 5, ("2021-12-01", "2023-01-31", 0))
    assert figures(pr, "etccdi_cdd(year, x)") == [0, None, 31 + 365 + 31]
    assert figures(pr, "etccdi_sdii(year, x)") == [5, 0, 5]


def test_the_first_wet_day_of_a_winter_is_before_new_year():
    pr = days("2021-10", "2022-03-31", "mm/day", 0, ("2021-10-07", "2021-10-07", 5), ("2022-01-02", "2022-01-02", 5))
    assert figures(pr, "first_day('oct to mar', x >= 1 mm)") == [7]
    assert figures(pr, "last_day('oct to mar', x >= 1 mm)") == [92 + 2]


def test_an_onset_that_has_happened_is_known_before_its_year_ends():
    pr = days("2021", "2021-07-10", "mm/day", 0, ("2021-05-01", "2021-07-10", 8))
    onset = "first_day(year, x >= 1 mm AND lead(rolling_min(21, x), 20) >= 1 mm)"
    assert figures(pr, onset) == [121]
    assert figures(pr.sel(time=slice("2021-05-10")), onset) == [None]
    assert figures(pr.drop_sel(time="2021-03-01"), onset) == [None]


def test_a_crop_grows_across_new_year():
    tas = days("2021", "2023-12-31", "degC", 15)
    assert figures(tas, "sum(year, greatest(x - 5, 0)) FILTER (WHERE in_season(305, 90))")[1] == 10 * (61 + 90)


def test_a_season_may_have_other_dates_each_year():
    tas = days("2021", "2022-12-31", "degC", 2, ("2021-04-01", "2021-04-30", 8), ("2022-05-01", "2022-05-10", 8))
    assert figures(tas, "warm := x > 5; sum(year, in_season(first_day(year, warm), last_day(year, warm)))") == [30, 10]


def test_indices_of_a_part_of_the_year_count_only_its_days():
    tas = days("2021-07", "2022-06-30", "degC", 5, ("2021-09-25", "2021-10-02", -12), ("2021-12-30", "2022-01-03", -12))
    expected = {
        "frost_days": 2 + 5,
        "consecutive_frost_days": 5,
        "cold_spell_days": 2 + 5,
        "cold_spell_frequency": 2,
        "freezing_degree_days": 7 * 12,
        "last_spring_frost": 3,
        "etccdi_tnn": -12,
    }
    assert {name: figures(tas, f"{name}('oct to mar', x)")[0] for name in expected} == expected
    assert figures(tas, "first_day_tg_below('oct to mar', x, window => 3)") == [364]
    assert figures(tas, "frost_season_length('oct to mar', x)") == [5]


def test_an_index_of_one_season_has_no_figure_for_another_period():
    tas = days("2021", "2022-12-31", "degC", 15)
    assert figures(tas, "huglin_index('apr to sep', x, x)") == figures(tas, "huglin_index(year, x, x)") != [None] * 2
    for formula in ("huglin_index(all, x, x)", "huglin_index(month, x, x)", "etccdi_gsl(all, x)"):
        assert set(figures(tas, formula)) == {None}


def test_a_percentile_of_hours_is_no_limit_for_days():
    hours = records.in_hours(days("2021", "2022-12-31", "degC", 15)).rename("x")
    with pytest.raises(mrcube.Error, match="hourly"):
        mrcube.calc(hours, "tx90p(year, x, normal_quantile(month, x, 0.9, 2021, 2022))")


def test_an_index_of_maxima_refuses_the_daily_means_that_calc_wrote(tmp_path):
    hours = records.in_hours(days("2021", "2021-12-31", "degC", 24)).rename("x")
    mrcube.calc(hours, "avg(day, x) AS x").to_netcdf(tmp_path / "means.nc")
    mrcube.calc(hours, "max(day, x) AS x").to_netcdf(tmp_path / "maxima.nc")
    assert figures(tmp_path / "maxima.nc", "hot_days(year, x)") == figures(hours, "hot_days(year, x)") == [365]
    for name, formula in (
        ("means", "hot_days(year, x)"),
        ("means", "bio5(year, x)"),
        ("maxima", "frost_days(year, x)"),
    ):
        with pytest.raises(mrcube.Error, match="mean|maxim"):
            mrcube.calc(tmp_path / f"{name}.nc", formula)


@pytest.mark.parametrize("index", ["chill_units", "chill_portions"])
def test_chill_refuses_days(index):
    with pytest.raises(mrcube.Error, match="daily"):
        mrcube.calc(days("2021", "2021-12-31", "degC", 5), f"{index}(year, x)")


@pytest.fixture(scope="module")
def months(data_folder):
    found = plain.months_of(records.load("cities", data_folder))
    units = {"tas": "degC", "tasmin": "degC", "tasmax": "degC", "pr": "mm"}
    methods = {name: "time: sum" if name == "pr" else "time: mean" for name in units}
    return xr.Dataset({name: records.in_units(found[name], units[name], cell_methods=methods[name]) for name in units})


def test_months_give_a_mean_but_no_count_of_days(months):
    assert figures(months, "tg_mean(year, tas)") == figures(months, "avg(year, tas)")
    with pytest.raises(mrcube.Error, match="monthly"):
        mrcube.calc(months, "frost_days(year, tasmin)")


@pytest.mark.parametrize("period", ["year", "all"])
def test_bioclimatic_variables_of_months_are_those_of_their_climatology(months, period):
    months = months.isel(time=slice(12 if period == "year" else None))
    calls = [f"bio{number}({period}, {inputs})" for number, inputs in enumerate(cases_heat.BIO_INPUTS, 1)]
    found = mrcube.calc(months, "; ".join(calls))
    assert list(found) == [re.match(r"\w+", call)[0] for call in calls]
    expected = plain.by_cell(plain.biovars, *months.groupby("time.month").mean().values())
    np.testing.assert_allclose(found.to_array().squeeze(), expected, rtol=1e-9)
