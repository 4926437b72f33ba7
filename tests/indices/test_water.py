"""What the table of cases cannot show of the indices of water and fire: hours, zones, gaps and short records."""

import geopandas
import mrcube
import numpy as np
import pytest
import shapely
import xarray as xr
import xclim

from . import records
from .case import xclim_result


def calc(fields, formula, **options):
    return mrcube.calc(fields, f"{formula} AS value", **options)["value"]


def box(*bounds):
    return geopandas.GeoDataFrame(geometry=[shapely.box(*bounds)], crs=4326)


@pytest.fixture(scope="module")
def cities(data_folder):
    return records.load("cities", data_folder)


def test_dry_days_of_a_running_total(data_folder):
    """At 00:00 it has the whole of the day before. So the record's last day is not complete."""
    path = data_folder / "years/era5land_hourly_sierra_leone_2025-02.nc"
    days = xr.load_dataset(path).tp[24::24].rename(valid_time="time")
    expected = xclim.compute.run_length.longest_run(days < 1e-3, ufunc_1dim=False).where(days[0].notnull())
    found = calc(path, "maximum_consecutive_dry_days('1 feb to 27 feb', tp)").squeeze(drop=True)
    assert len(np.unique(found)) > 5
    np.testing.assert_array_equal(found.sel(latitude=days.latitude), expected)


def test_the_highest_intensity_is_of_hours(cities):
    hours = records.in_hours(cities.pr.sel(time=slice("1990-03")))
    hours = hours.copy(data=hours * np.random.default_rng(1).exponential(size=hours.shape))
    expected = xclim_result("max_pr_intensity", xr.Dataset({"pr": hours}), window=3, freq="MS")
    np.testing.assert_allclose(calc({"pr": hours}, "max_pr_intensity(month, pr, 3)"), expected)
    with pytest.raises(mrcube.Error, match="daily"):
        calc(cities, "max_pr_intensity(month, pr)")


@pytest.mark.parametrize(("longitude", "noon"), [(-120, 20), (240, 20), (150, 2)])
def test_fire_weather_is_that_of_noon_by_the_sun(cities, longitude, noon):
    days = records.on_grid(cities.sel(time="1990-06"), cities.lat.values, [longitude, longitude + 1.0])
    hours = xr.Dataset({name: records.in_hours(days[name]) for name in ("tas", "pr", "sfcWind", "hurs")})
    for name in ("tas", "sfcWind", "hurs"):
        hours[name].values = (
            days[name].values.repeat(24, 0) * np.where(hours.time.dt.hour == noon, 1, 0.9)[:, None, None]
        )
    formula = "fire_weather_index(tas, pr, sfcWind, hurs)"
    np.testing.assert_allclose(calc(hours, formula), calc(days, formula), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("name", ["tas", "pr", "sfcWind", "hurs"])
def test_a_missing_day_is_not_taken_for_any_weather(cities, name):
    fields = cities.sel(time="1990").copy(deep=True)
    fields[name][200, 0, 0] = np.nan
    found = calc(fields, "fire_weather_index(tas, pr, sfcWind, hurs)")
    assert found[200:, 0, 0].isnull().all() and found.isnull().sum() == 165


def test_hargreaves_of_monthly_means_is_close_to_that_of_their_days(cities):
    months = cities[["tasmin", "tasmax"]].resample(time="MS").mean()
    formula = "total(year, hargreaves(tasmin, tasmax))"
    np.testing.assert_allclose(calc(months, formula), calc(cities, formula), rtol=0.04)


@pytest.mark.parametrize("pet", ["hargreaves(tasmin, tasmax)", "thornthwaite(tas)"])
def test_evapotranspiration_meets_rain_in_another_unit(cities, pet):
    rate = calc(cities, pet)
    monthly = rate.resample(time="MS").mean() * cities.time.resample(time="MS").count()
    expected = 86400 * cities.pr.resample(time="MS").sum() - monthly
    found = calc(cities, f"convert(total(month, pr) - total(month, {pet}), 'mm')")
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_days_rain_meets_a_days_share_of_the_months_evapotranspiration(cities):
    rate = calc(cities, "thornthwaite(tas)").reindex(time=cities.time, method="ffill")
    found = calc(cities, "convert(total(day, pr) - thornthwaite(tas), 'mm')")
    np.testing.assert_allclose(found, 86400 * cities.pr - rate, atol=1e-9)


def test_daily_fire_weather_on_a_projected_grid_needs_only_a_latitude(cities):
    fields = cities[["tas", "pr"]].sel(time="1990")
    metres = {"x": ("x", [5e5, 5.1e5], {"units": "m"}), "y": ("y", [5e6, 5.01e6, 5.02e6], {"units": "m"})}
    projected = fields.rename(lon="x", lat="y").assign_coords(metres)
    found = calc(projected, "drought_code(tas, pr, lat => 45)", crs="EPSG:32618")
    np.testing.assert_array_equal(found, calc(fields, "drought_code(tas, pr)"))


@pytest.mark.parametrize("pet", ["hargreaves(tasmin, tasmax, 89)", "thornthwaite(tas, 89)"])
def test_nothing_evaporates_in_the_polar_night(cities, pet):
    found = calc(cities, f"total(month, {pet})")
    assert (found[11] == 0).all() and (found[6] > 0).all()


def test_winds_from_either_side_of_north_average_to_north(cities):
    hours = records.in_hours(cities.uas[:1])
    wind = {"uas": hours.copy(data=np.resize([1.0, -1.0], 24)[:, None, None] + 0 * hours.values)}
    wind["vas"] = xr.full_like(hours, -5)
    found = calc(wind, "avg(day, wind_direction_from_vector(uas, vas))")
    np.testing.assert_allclose(np.cos(np.radians(found)), 1)


def test_the_onset_of_the_rains_is_known_before_the_year_ends(cities):
    formula = "rain_season_start(year, pr)"
    expected = calc(cities, formula)[-1]
    found = calc(cities.sel(time=slice("1993-08-31")), formula)[-1]
    assert (expected < 200).sum() > 2
    xr.testing.assert_equal(found, expected.where(expected + 38 <= 243))


@pytest.mark.parametrize("name", ["sea_ice_extent", "sea_ice_area"])
def test_sea_ice_of_a_zone(cities, name):
    """The ice follows the cold, and one cell is land."""
    siconc = records.in_units(((275 - cities.tas[:200]) * 6).clip(0, 100), "%", standard_name="sea_ice_area_fraction")
    siconc[:, 0, 0] = np.nan
    notes = {"units": "km2", "standard_name": "cell_area"}
    areacello = xr.DataArray(np.arange(1.0, 7).reshape(3, 2) * 1e4, [cities.lat, cities.lon], attrs=notes)
    fields = xr.Dataset({"siconc": siconc, "areacello": areacello})
    zone = box(-80, 35, -60, 55)
    found = mrcube.zonal_stats(fields, zone, calc=f"{name}(siconc, areacello) AS ice")
    expected = xclim_result(name, fields.fillna(0))
    assert len(np.unique(expected)) > 5
    np.testing.assert_allclose(found.ice, expected)


def test_sea_ice_extent_on_the_cells_own_areas(cities):
    frozen = records.in_units(xr.ones_like(cities.tas[:1]), "1")
    found = mrcube.zonal_stats({"siconc": frozen}, box(-76, 39, -68, 51), calc="sea_ice_extent(siconc) AS ice")
    sphere = 6_371_000**2 * np.radians(8) * (np.sin(np.radians(51)) - np.sin(np.radians(39)))
    assert found.ice.item() == pytest.approx(sphere, rel=0.005)
