"""Each recipe of the manual prints what the page shows, agrees with other tools, and has the same bits from tables."""

import itertools
import re
import shlex

import lmoments3.distr
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
import xclim
from mrcube import sample

from ..conftest import new_database
from ..pages import assert_prints, examples_in
from ..support import ROOT

PAGE = "docs/recipes.md"


def shares_of(array, rings=sample.DISTRICTS):
    """The share of each cell that lies in each zone."""
    half = float(array.lon[1] - array.lon[0]) / 2
    xs, ys = np.meshgrid(array.lon, array.lat)
    cells = shapely.box(xs - half, ys - half, xs + half, ys + half)
    shares = [shapely.intersection(cells, shapely.Polygon(ring)) for ring in rings.values()]
    return xr.DataArray(shapely.area(shares) / (2 * half) ** 2, {"zone": [*rings], "lat": array.lat, "lon": array.lon})


def means(array, rings=sample.DISTRICTS):
    return array.weighted(shares_of(array, rings) * np.cos(np.radians(array.lat))).mean(["lat", "lon"])


def on_cells_of(array, finer):
    return array.reindex(lat=finer.lat, lon=finer.lon, method="nearest")


def read(name):
    return xr.load_dataarray(f"sample/{name}.nc").astype(float)


def yearly_sums(days):
    """It is much quicker than resample in a model's calendar."""
    years = days.time.dt.year.values
    return days.assign_coords(time=years).groupby("time").sum()


def hot_days(tasmax):
    celsius = (tasmax - 273.15 * (tasmax.units == "K")).round(3)
    return yearly_sums(celsius > 30)


def drought():
    # Given the months' totals as rates, xclim takes their mean, which has the same index as their sum.
    monthly = read("rain").resample(time="MS").sum().assign_attrs(units="mm/day")
    years = {"cal_start": "1991-01-01", "cal_end": "2020-12-31"}
    index = xclim.compute.standardized_precipitation_index(
        monthly, freq=None, window=3, dist="gamma", method="APP", fitkwargs={"floc": 0}, **years
    )
    people = read("people")
    index, people = on_cells_of(index.sel(time=slice("2023-11", "2023-12")), people), people * shares_of(people)
    in_drought = (index < -1).weighted(people).sum(["lat", "lon"])
    return {"spi": index.weighted(people).mean(["lat", "lon"]), "people_in_drought": in_drought}


def chance():
    chances = []
    for day in (1, 2):
        totals = read(f"forecast_2024-11-0{day}").swap_dims(step="valid_time")
        rain = totals.sel(valid_time="2024-11-04 00:00") - totals.sel(valid_time="2024-11-03 00:00")
        chances.append((means(rain) > 0.02).mean("number").values)
    return {"lead_day": np.repeat([3, 2], 3), "chance": np.array(chances)}


def change():
    hot = [means(hot_days(read(f"tasmax_{model}_2010-2049"))).transpose("time", ...).values for model in sample.MODELS]
    changes = np.array([years[30:].mean(axis=0) - years[:10].mean(axis=0) for years in hot])
    return {"least": changes.min(axis=0), "mean": changes.mean(axis=0), "most": changes.max(axis=0)}


def person_days():
    people = yearly_sums(read("population")).sel(time=[2023, 2024])
    return {
        "person_days": (on_cells_of(hot_days(read("observed")), people) * people * shares_of(people)).sum(
            ["lat", "lon"]
        )
    }


def onset():
    def first_day(days):
        for day in range(len(days) - 29):
            dry_spells = (days[start : start + 10].sum().round(3) < 5 for start in range(day, day + 21))
            if days[day : day + 3].sum().round(3) >= 20 and not any(dry_spells):
                return day + 1.0
        return np.nan

    seasons = (read("rain").sel(time=slice(f"{year}-10", f"{year + 1}-03")) for year in (2023, 2024))
    days = xr.concat(
        [xr.apply_ufunc(first_day, rain, input_core_dims=[["time"]], vectorize=True) for rain in seasons], "year"
    )
    return {"onset": means(days), "started": means(days.notnull())}


def return_level():
    def level(rain):
        def of(maxima):
            return lmoments3.distr.gev.ppf(1 - 1 / 20, **lmoments3.distr.gev.lmom_fit(maxima))

        return xr.apply_ufunc(of, rain.resample(time="YS").max(), input_core_dims=[["time"]], vectorize=True)

    return {"basin": level(means(read("rain"), sample.BASIN)), "cells": means(level(read("rain")), sample.BASIN)}


def rain_by_cover():
    cover, year = read("land_cover"), read("rain").sel(time="2024").sum("time")
    areas = shares_of(cover) * on_cells_of(np.cos(np.radians(year.lat)) * xr.ones_like(year), cover)
    parts = [(label, weights.where(cover == label, 0)) for weights in areas for label in (1, 2, 3)]
    parts = [(label, weights) for label, weights in parts if weights.sum() > 1e-9]
    rain = [on_cells_of(year, cover).weighted(weights).mean() for _, weights in parts]
    return {"class": np.array([label for label, _ in parts]), "rain": np.array(rain)}


def corrected():
    model = read("tasmax_alpha_2010-2049")
    celsius, observed, nodes = model.values - 273.15, read("observed"), (np.arange(50) + 0.5) / 50
    months, years, mapped = model.time.dt.month.values, model.time.dt.year.values, celsius.copy()
    for month, row, column in itertools.product(range(1, 13), *map(range, celsius.shape[1:])):
        cell, is_of_month = celsius[:, row, column], months == month
        before = np.quantile(cell[is_of_month & (years <= 2024)], nodes)
        after = np.quantile(observed.values[observed.indexes["time"].month == month, row, column], nodes)
        mapped[is_of_month, row, column] += np.interp(cell[is_of_month], before, after - before)
    days = {"raw": hot_days(model), "hot_days": yearly_sums(model.copy(data=mapped > 30))}
    return {name: means(counts[30:].mean("time")) for name, counts in days.items()}


ORACLES = {
    "A drought bulletin": drought,
    "The chance of heavy rain": chance,
    "The change in hot days, across models": change,
    "Person-days of heat": person_days,
    "The onset of the rains": onset,
    "A basin's 20-year rain": return_level,
    "Rain by land cover": rain_by_cover,
    "A corrected projection": corrected,
}

# The table for each file or pattern, and how it is loaded.
TABLES = {
    "rain.nc": ("pr", "--archive"),
    "observed.nc": ("observed", "--archive"),
    "forecast_*.nc": ("tp", "--archive"),
    "tasmax_alpha_2010-2049.nc": ("tasmax_alpha", "--archive"),
    "tasmax_gamma_2010-2049.nc": ("tasmax_gamma", "--archive"),
    # An archive has no 30 February.
    "tasmax_beta_2010-2049.nc": ("tasmax_beta",),
    "population.nc": ("population", "--archive"),
    "people.nc": ("people",),
    "land_cover.nc": ("cover",),
}


@pytest.fixture(scope="module")
def sample_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    sample.write(folder, is_for_recipes=True)
    return folder


@pytest.fixture
def files(attempt, tmp_path, sample_folder):
    (tmp_path / "sample").symlink_to(sample_folder)


@pytest.fixture(scope="module")
def shared_db(server):
    """Its connection string, and the files that are in it so far."""
    for db in new_database("mrcube"):
        yield f"host={db.info.host} port={db.info.port} user={db.info.user} dbname={db.info.dbname}", set()


def arguments_of(recipe):
    (example,) = examples_in(PAGE, recipe)
    return example, shlex.split(example.code)[1:]


def unrounded(arguments):
    return [re.sub(r"round\((.*?)(, \d)?\) AS", r"\1 AS", argument) for argument in arguments]


def test_every_recipe_is_tested_on_the_files_that_the_page_writes(mrcube):
    assert re.findall(r"^## (.*)", (ROOT / PAGE).read_text(), re.M) == list(ORACLES)
    first, *others = examples_in(PAGE)
    assert len(others) == len(ORACLES) and "rain.nc" in mrcube(*first.code.split()[1:]).out


@pytest.mark.parametrize("recipe", ORACLES)
@pytest.mark.usefixtures("files")
def test_a_recipe_is_right(mrcube, recipe):
    example, arguments = arguments_of(recipe)
    printed = mrcube(*arguments)
    assert example.output and (not printed.err or "onset is empty for the oct to mar from 2024" in printed.err)
    assert_prints(example, printed.out)
    found = pd.DataFrame(mrcube(*unrounded(arguments)).rows)
    for column, figures in ORACLES[recipe]().items():
        expected = np.ravel(figures.transpose(..., "zone") if isinstance(figures, xr.DataArray) else figures)
        assert expected.any() and found[column].astype(float).tolist() == pytest.approx(expected, rel=1e-5), column


@pytest.mark.parametrize("recipe", ORACLES)
@pytest.mark.usefixtures("files")
def test_tables_give_the_bits_of_files(mrcube, shared_db, recipe):
    (db, loaded), arguments = shared_db, unrounded(arguments_of(recipe)[1])
    expected, text = mrcube(*arguments).out, shlex.join(arguments)
    for name, (table, *storing) in TABLES.items():
        if name not in loaded and (name in text or (name.startswith("tasmax") and "{model}" in text)):
            mrcube("load", f"sample/{name}", "--table", table, *storing, "--db", db)
            loaded.add(name)
        text = text.replace(f"sample/{name}", table)
    text = text.replace("sample/tasmax_{model}_*.nc", "tasmax_{model}")
    assert ".nc" not in text and mrcube(*shlex.split(text), "--db", db).out == expected
