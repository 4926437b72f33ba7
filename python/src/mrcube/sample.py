"""Made-up weather, districts, people and stations, to try mrcube on. The manual's examples use them."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .drafts import draft_of
from .errors import Error, need
from .io.formats import hdf5
from .signals import uninterrupted

YEARS = range(2021, 2025)

# The cells' centres, in the Bay of Biscay, so that nobody takes them for a real place.
LONGITUDES = -7.875 + 0.25 * np.arange(16)
LATITUDES = 47.875 - 0.25 * np.arange(12)

DISTRICTS = {
    "Coast": [(-7.9, 45.2), (-6.9, 45.1), (-6.7, 46.5), (-6.9, 47.9), (-7.8, 47.7)],
    "Hills": [(-6.7, 46.5), (-5.3, 46.4), (-4.1, 46.8), (-4.2, 47.9), (-6.9, 47.9)],
    "Plain": [(-6.9, 45.1), (-4.2, 45.2), (-4.1, 46.8), (-5.3, 46.4), (-6.7, 46.5)],
}
BASIN = {"River": [(-7.5, 46.0), (-6.0, 45.8), (-4.8, 47.0), (-5.4, 47.7), (-6.6, 47.0)]}
# The calendar of each, the size of its cells, its bias, and its warming in a year.
MODELS = {"alpha": ("noleap", 1, 1.5, 0.03), "beta": ("360_day", 2, -1, 0.05), "gamma": ("standard", 1.5, 0.5, 0.07)}
STATIONS = "name,lon,lat\nHarbour,-7.6,46.2\nSummit,-5.2,47.3\n"


def hill(xs: Any, ys: Any, top: tuple[float, float], width: float) -> Any:
    """From 1 at the top down to 0, for each row and column."""
    return np.exp(-((xs - top[0]) ** 2 + (ys[:, None] - top[1]) ** 2) / width**2)


def on_grid(xs: Any, ys: Any) -> dict[str, Any]:
    return {"lat": ("lat", ys, {"units": "degrees_north"}), "lon": ("lon", xs, {"units": "degrees_east"})}


def weather(year: int) -> xr.Dataset:
    """Seasons and days that grow stronger inland, cold hills, and fronts that bring rain from the west."""
    # The day before is needed for the total at the first midnight.
    times = pd.date_range(f"{year - 1}-12-31", str(year + 1), freq="h", inclusive="left")
    days = np.asarray((times - pd.Timestamp("2021")) / pd.Timedelta(days=1))[:, None, None]
    inland = (LONGITUDES - LONGITUDES[0]) / np.ptp(LONGITUDES)
    height = hill(LONGITUDES, LATITUDES, (-5.2, 47.3), 0.9)
    front = sum(np.sin(2 * np.pi * (days - inland / 2) / length + length) for length in (3.7, 8.3, 19, 47, 211))
    season = -np.cos(2 * np.pi * (days - 20) / 365.25)
    daylight = -np.cos(2 * np.pi * (days - 3 / 24))
    celsius = 13.5 + (5 + 5 * inland) * season + (2 + 3 * inland) * daylight - 7 * height + 1.5 * front
    rain = (0.4 + 0.6 * height) * np.maximum(-front - 1 - 0.5 * season, 0)
    # As in ERA5-Land, the total at midnight is that of the whole day before.
    totals = np.round(rain, 1).reshape(-1, 24, *rain.shape[1:]).cumsum(axis=1).reshape(rain.shape)[23:-1] / 1000
    times, celsius, rain = times[24:], celsius[24:], rain[24:]
    axes = ("time", "lat", "lon")
    variables = {
        "t2m": (axes, np.round(celsius + 273.15, 2).astype("f4"), {"units": "K", "long_name": "temperature"}),
        "rain": (axes, np.round(rain, 1).astype("f4"), {"units": "mm", "long_name": "rain in the hour"}),
        "tp": (axes, totals.astype("f4"), {"units": "m", "long_name": "Total precipitation", "GRIB_stepType": "accum"}),
    }
    return xr.Dataset(variables, {"time": times} | on_grid(LONGITUDES, LATITUDES))


def people() -> xr.Dataset:
    """Two towns and some villages, on a finer grid."""
    xs, ys = -7.975 + 0.05 * np.arange(80), 47.975 - 0.05 * np.arange(60)
    counts = 20 + 9000 * hill(xs, ys, (-7.5, 46.2), 0.15) + 5000 * hill(xs, ys, (-5.0, 46.3), 0.25)
    return xr.Dataset({"people": (("lat", "lon"), np.round(counts).astype("i4"))}, on_grid(xs, ys))


def readings() -> pd.DataFrame:
    """The days of 2024 at 24 stations. Each is out now and then, for some days."""
    random, hours, rows = np.random.RandomState(5), weather(2024), []
    for number, cell in enumerate(random.choice(len(LONGITUDES) * len(LATITUDES), 24, replace=False), 1):
        here = hours.isel(lat=cell // len(LONGITUDES), lon=cell % len(LONGITUDES))
        celsius, rain = (here[name].to_numpy().astype(float).reshape(-1, 24) for name in ("t2m", "rain"))
        days = {"date": pd.date_range("2024", periods=len(rain)), "station": f"S{number:02}"}
        days |= {"lon": float(here.lon), "lat": float(here.lat)}
        days["temperature (degC)"] = np.round(celsius.mean(axis=1) - 273.15 + random.normal(0, 0.2, len(rain)), 1) + 0.0
        days["rain (mm)"] = np.round(rain.sum(axis=1), 1)
        is_out = np.convolve(random.uniform(size=len(rain)) < 0.02, np.ones(5), "same") > 0
        rows.append(pd.DataFrame(days)[~is_out])
    return pd.concat(rows).sort_values(["date", "station"])


def square_cells(size: float) -> tuple[Any, Any]:
    """The centres of cells that cover the districts."""
    return -8 + size * (np.arange(np.ceil(4 / size)) + 0.5), 48 - size * (np.arange(np.ceil(3 / size)) + 0.5)


def spells(random: np.random.RandomState, days: int, xs: Any, ys: Any) -> Any:
    """Noise with a deviation of about 1, which lasts some days, and which neighbours mostly share."""
    shared = np.convolve(random.normal(size=days + 3), [0.5] * 4, "valid")
    return 0.9 * shared[:, None, None] + 0.4 * random.normal(size=(days, len(ys), len(xs)))


def daily(name: str, values: Any, times: Any, xs: Any, ys: Any, **attributes: str) -> xr.Dataset:
    variable = (("time", "lat", "lon"), np.round(values, 1).astype("f4"), attributes)
    return xr.Dataset({name: variable}, {"time": times} | on_grid(xs, ys))


def rain() -> xr.Dataset:
    """Wet winters and dry summers. Some years are much drier than others."""
    random, times, (xs, ys) = np.random.RandomState(1), pd.date_range("1991", "2024-12-31"), square_cells(1)
    season = np.cos(2 * np.pi * (times.day_of_year.to_numpy() + 30) / 365.25)
    of_years = random.normal(0, 0.15, 34)[times.year - 1991]
    wetness = spells(random, len(times), xs, ys) + (0.8 * season + of_years - 0.6)[:, None, None]
    values = (6 + 5 * hill(xs, ys, (-5.2, 47.3), 0.9)) * np.maximum(wetness, 0) ** 1.5
    return daily("pr", values, times, xs, ys, units="mm", long_name="rain", cell_methods="time: sum")


def maxima(times: Any, size: float, bias: float, warming: float, seed: int, units: str = "K") -> xr.Dataset:
    """Daily maximum temperatures. `warming` is in kelvin a year."""
    xs, ys = square_cells(size)
    days = np.array(times.strftime("%j"), int)
    years = np.array(times.year) - 2010 + days / days.max()
    usual = 18 + bias + warming * years - 9 * np.cos(2 * np.pi * (years - 0.05))
    values = usual[:, None, None] + 0.6 * (xs + 6) + 2.5 * spells(np.random.RandomState(seed), len(times), xs, ys)
    attributes = {"units": units, "long_name": "daily maximum temperature", "cell_methods": "time: maximum"}
    return daily("tasmax", values + (273.1 if units == "K" else 0), times, xs, ys, **attributes)


def projections() -> dict[str, xr.Dataset]:
    """Three models, each with its own grid and calendar."""
    return {
        f"tasmax_{name}_2010-2049.nc": maxima(
            xr.date_range("2010", "2050", calendar=calendar, inclusive="left"), size, bias, warming, seed
        )
        for seed, (name, (calendar, size, bias, warming)) in enumerate(MODELS.items(), 3)
    }


def forecast(day: int) -> xr.Dataset:
    """Ten members of a run in November 2024, with totals since its start. Later runs agree more on a storm."""
    random, (xs, ys), start = np.random.RandomState(day), square_cells(1), pd.Timestamp(2024, 11, day)
    leads = pd.to_timedelta(range(0, 73, 6), "h")
    arrivals = 3.4 + random.normal(0, 0.25 * (3.4 - day), (10, 1))
    storm = random.uniform(4, 14, (10, 1)) * np.exp(
        -((day + leads.total_seconds().to_numpy() / 86400 - arrivals) ** 2) * 3
    )
    storm[:, 0] = 0
    totals = np.round(storm[:, :, None, None] * (0.7 + hill(xs, ys, (-5.2, 47.3), 0.9)), 1).cumsum(axis=1) / 1000
    attributes = {"units": "m", "long_name": "Total precipitation", "GRIB_stepType": "accum"}
    coordinates = {
        "number": np.arange(10),
        "step": leads,
        "time": ((), start, {"standard_name": "forecast_reference_time"}),
        "valid_time": ("step", start + leads, {"standard_name": "time"}),
    }
    variable = (("number", "step", "lat", "lon"), totals.astype("f4"), attributes)
    return xr.Dataset({"tp": variable}, coordinates | on_grid(xs, ys))


def population() -> xr.Dataset:
    """The people of each year, who grow in number."""
    first = people()["people"].coarsen(lat=5, lon=5).reduce(np.sum).to_numpy()
    counts = np.round(first * 1.02 ** np.arange(len(YEARS))[:, None, None]).astype("i4")
    times = pd.to_datetime([str(year) for year in YEARS])
    return xr.Dataset({"people": (("time", "lat", "lon"), counts)}, {"time": times} | on_grid(LONGITUDES, LATITUDES))


def land_cover() -> xr.Dataset:
    """1 is town, 2 is farmland, and 3 is forest."""
    counts = people()["people"]
    xs, ys = counts["lon"].to_numpy(), counts["lat"].to_numpy()
    classes = np.where(counts > 1000, 1, np.where(hill(xs, ys, (-5.2, 47.3), 0.9) > 0.3, 3, 2))
    return xr.Dataset({"cover": (("lat", "lon"), classes.astype("i2"))}, on_grid(xs, ys))


def for_recipes() -> dict[str, xr.Dataset]:
    observed = maxima(pd.date_range("2010", "2024-12-31"), 1, 0, 0.03, 2, "degC")
    forecasts = {f"forecast_2024-11-0{day}.nc": forecast(day) for day in (1, 2)}
    maps = {"population.nc": population(), "land_cover.nc": land_cover()}
    return {"rain.nc": rain(), "observed.nc": observed} | projections() | forecasts | maps


def zones(rings: dict[str, list[tuple[float, float]]]) -> str:
    def feature(name: str, ring: list[tuple[float, float]]) -> dict[str, Any]:
        polygon = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        return {"type": "Feature", "properties": {"name": name, "code": name[:3].upper()}, "geometry": polygon}

    return json.dumps({"type": "FeatureCollection", "features": [feature(name, ring) for name, ring in rings.items()]})


def write(folder: Path, is_for_recipes: bool = False, has_readings: bool = False) -> list[str]:
    """Returns the names of the files."""
    if folder.exists() and any(folder.iterdir()):
        raise Error(f"{folder} is not empty; name a new folder")
    need("netCDF4", "netcdf", "writing the sample")
    folder.mkdir(parents=True, exist_ok=True)
    years = () if has_readings else YEARS
    datasets = for_recipes() if is_for_recipes else {f"weather_{year}.nc": weather(year) for year in years}
    for name, dataset in (datasets | {"people.nc": people()}).items():
        with draft_of(folder / name) as draft, hdf5.failing_as_os_error(), uninterrupted():
            dataset.to_netcdf(draft)
    texts = {"basin.geojson": zones(BASIN)} if is_for_recipes else {"stations.csv": STATIONS}
    texts |= {"readings.csv": readings().to_csv(index=False, lineterminator="\n")} if has_readings else {}
    for name, text in (texts | {"districts.geojson": zones(DISTRICTS)}).items():
        (folder / name).write_text(text)
    return sorted(path.name for path in folder.iterdir())
