"""How well, and how fast, zones are estimated from stations.

The truth is known where the stations are drawn from the cells of ERA5. The rivals are written here, or are PyKrige's.
"""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import mrcube
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pykrige.ok import OrdinaryKriging

from . import data
from .harness import Bench, Contender, Figure, progress

STATIONS, DRAWS, SHARE_OUT = 60, 50, 0.15
# The side of the cells on which the rivals add up a zone, in degrees.
FINE, RIVAL_GRID = 0.05, 0.1
# PyKrige is timed on so many of the days.
RIVAL_DAYS = 100
FEW, MANY, STEPS = 1_000, 10_000, 100


def zones_in(path: Path) -> gpd.GeoDataFrame:
    table = pd.read_csv(path)
    return gpd.GeoDataFrame(table[["name"]], geometry=shapely.from_wkt(table["wkt"]), crs=4326)


def era5(folder: Path) -> xr.DataArray:
    table = pd.read_csv(folder / data.TEMPERATURES)
    table["time"] = pd.to_datetime(table["ts"], utc=True).dt.tz_localize(None)
    return xr.DataArray.from_series(table.set_index(["time", "lat", "lon"])["value"]).assign_attrs(units="K")


def drawn_from(field: xr.DataArray, seed: int) -> xr.DataArray:
    """Stations at the centres of some cells. On each day, each is out by chance."""
    random = np.random.default_rng(seed)
    rows, columns = np.divmod(random.choice(field[0].size, STATIONS, replace=False), field.sizes["lon"])
    stations = field.isel(lat=xr.DataArray(rows, dims="station"), lon=xr.DataArray(columns, dims="station"))
    days = pd.factorize(field["time"].dt.floor("D").to_numpy())[0]
    return stations.where(random.uniform(size=(days.max() + 1, STATIONS))[days] >= SHARE_OUT)


def centres_within(shape: Any, size: float) -> tuple[Any, Any]:
    west, south, east, north = shape.bounds
    xs, ys = np.meshgrid(np.arange(west + size / 2, east, size), np.arange(south + size / 2, north, size))
    is_inside = shapely.contains_xy(shape, xs, ys)
    return xs[is_inside], ys[is_inside]


def on_sphere(xs: Any, ys: Any) -> Any:
    lon, lat = np.radians(xs), np.radians(ys)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def thiessen(stations: xr.DataArray, zones: gpd.GeoDataFrame) -> Any:
    """By time and zone: the mean by area of the nearest station that reports."""
    values = stations.to_numpy()
    patterns, of_steps = np.unique(np.isnan(values), axis=0, return_inverse=True)
    means = np.empty((len(values), len(zones)))
    for zone, shape in enumerate(zones.geometry):
        xs, ys = centres_within(shape, FINE)
        nearness = on_sphere(xs, ys) @ on_sphere(stations["lon"].to_numpy(), stations["lat"].to_numpy()).T
        for number, is_out in enumerate(patterns):
            areas = np.bincount(np.where(is_out, -2, nearness).argmax(axis=1), np.cos(np.radians(ys)), STATIONS)
            means[of_steps == number, zone] = np.nan_to_num(values[of_steps == number]) @ areas / areas.sum()
    return means


def rms(errors: Any) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def errors_on_era5(field: xr.DataArray, zones: gpd.GeoDataFrame, draws: int) -> tuple[Any, Any, Any]:
    """By draw, time and zone: the errors of mrcube and of Thiessen's method, and mrcube's standard errors."""
    truth = mrcube.zonal_stats(field, zones)["avg"].to_numpy().reshape(-1, len(zones))
    found = []
    for stations in (drawn_from(field, seed) for seed in range(draws)):
        estimates = mrcube.zonal_stats(stations, zones, ["avg", "stderr"])
        means, errors = (estimates[name].to_numpy().reshape(truth.shape) for name in ("avg", "stderr"))
        found.append([means - truth, thiessen(stations, zones) - truth, errors])
    own, rival, claimed = np.swapaxes(found, 0, 1)
    return own, rival, claimed


def gap_to_pykrige(field: xr.DataArray, steps: int = 24) -> float:
    """The greatest difference of an estimate or its standard error. The coordinates are taken for those of a plane."""
    stations = drawn_from(field, 0).isel(time=np.linspace(0, field.sizes["time"] - 1, steps).astype(int))
    readings = stations.to_dataframe("value").reset_index().dropna().rename(columns={"lon": "x", "lat": "y"})
    random = np.random.default_rng(1)
    points = pd.DataFrame({"name": range(200), "x": random.uniform(-10, 2, 200), "y": random.uniform(50, 58, 200)})
    variogram = "exponential sill=3 range=2 nugget=0.1"
    own = mrcube.point_values(readings, points, stat=["value", "stderr"], variogram=variogram)
    rival = []
    for _, step in readings.groupby("time"):
        model = OrdinaryKriging(step.x, step.y, step.value, "exponential", {"psill": 3, "range": 3 * 2, "nugget": 0.1})
        values, variances = model.execute("points", points.x, points.y)
        rival.append(np.column_stack([values, np.sqrt(variances)]))
    return float(np.abs(own[["value", "stderr"]].to_numpy() - np.concatenate(rival)).max())


def ten_zones(country: Any) -> gpd.GeoDataFrame:
    """Five bands from south to north, each in a western and an eastern half."""
    west, south, east, north = country.bounds
    xs, ys = np.linspace(west, east, 3), np.linspace(south, north, 6)
    parts = [country & shapely.box(xs[i], ys[j], xs[i + 1], ys[j + 1]) for j in range(5) for i in range(2)]
    return gpd.GeoDataFrame({"name": [f"zone {number}" for number in range(10)]}, geometry=parts, crs=4326)


def pykrige_on_grid(days: list[pd.DataFrame], zones: gpd.GeoDataFrame) -> Any:
    """By day and zone. It is given its variogram, and only the cells inside the zones."""
    cells = [centres_within(shape, RIVAL_GRID) for shape in zones.geometry]
    xs, ys = map(np.concatenate, zip(*cells, strict=True))
    owners, areas = np.repeat(np.arange(len(cells)), [len(own) for own, _ in cells]), np.cos(np.radians(ys))
    parameters, means = {"psill": 80, "range": 6, "nugget": 20}, []
    for day in days:
        model = OrdinaryKriging(day.lon, day.lat, day.value, "exponential", parameters, coordinates_type="geographic")
        means.append(np.bincount(owners, areas * model.execute("points", xs, ys)[0]) / np.bincount(owners, areas))
    return np.array(means)


def race_on_pm10(bench: Bench, readings: pd.DataFrame, zones: gpd.GeoDataFrame, rival_days: int = RIVAL_DAYS) -> None:
    days = [day for _, day in readings.groupby("ts") if len(day) >= 3]
    timed = days[:: len(days) // rival_days]
    start = time.perf_counter()
    rival = pykrige_on_grid(timed, zones)
    seconds = (time.perf_counter() - start) * len(days) / len(timed)

    answers = mrcube.zonal_stats(readings, zones)
    dates = pd.to_datetime([day["ts"].iloc[0] for day in timed], utc=True)
    own = answers[answers["ts"].isin(dates)]["avg"].to_numpy().reshape(rival.shape)
    # The variograms differ, so the two agree only roughly.
    if not np.nanmean(np.abs(own - rival)) < 0.1 * rival.mean():
        raise SystemExit("the zones' means disagree with PyKrige's")
    (taken,) = bench.race({"PM10 for ten zones": partial(means_of, readings, zones)}, None).values()
    bench.speedup("twelve years of PM10 for ten zones", taken, "PyKrige on a grid for each day", seconds, 50)


def means_of(readings: Any, zones: gpd.GeoDataFrame) -> list[float]:
    return [mrcube.zonal_stats(readings, zones, ["avg", "stderr"])["avg"].sum()]


def errors_of_filling(readings: pd.DataFrame) -> tuple[Any, Any]:
    """Those of `fill_gaps` and of kriging, on the readings that are held out."""
    is_held = np.random.default_rng(0).uniform(size=len(readings)) < SHARE_OUT
    kept, held = readings[~is_held], readings[is_held]
    places = readings.drop_duplicates("station")[["station", "lon", "lat"]].rename(columns={"station": "name"})
    wanted = pd.MultiIndex.from_arrays([pd.to_datetime(held["ts"], utc=True), held["station"]])
    both = mrcube.point_values(kept, calc="fill_gaps(value)"), mrcube.point_values(kept, places)
    filled, kriged = (found.set_index(["ts", "name"])["value"].reindex(wanted).to_numpy() for found in both)
    is_kriged = ~np.isnan(kriged)
    if np.isnan(filled[is_kriged]).mean() > 0.01:
        raise SystemExit("fill_gaps leaves more than 1% of the gaps that kriging fills")
    has_both = is_kriged & ~np.isnan(filled)
    return (filled - held["value"].to_numpy())[has_both], (kriged - held["value"].to_numpy())[has_both]


def network(count: int, steps: int = STEPS) -> tuple[xr.DataArray, gpd.GeoDataFrame]:
    """Generated weather, with a square zone for every 100 stations. A larger network covers a larger area."""
    random, width = np.random.default_rng(count), count // 500
    xs, ys, days = random.uniform(0, width, count), random.uniform(0, 5, count), np.arange(steps)[:, None]
    waves = sum(np.sin(k * (xs * np.cos(k) + ys * np.sin(k)) + days / k) / k for k in (1, 2, 3, 5, 8))
    values = 15 + 3 * waves + random.normal(0, 0.3, (steps, count))
    values[random.uniform(size=values.shape) < SHARE_OUT] = np.nan
    coordinates = {"time": pd.date_range("2024", periods=steps), "lon": ("station", xs), "lat": ("station", ys)}
    squares = [shapely.box(x, y, x + 1, y + 1) for x in range(width) for y in range(5)]
    zones = gpd.GeoDataFrame({"name": range(len(squares))}, geometry=squares, crs=4326)
    return xr.DataArray(values, coordinates, ("time", "station"), "t"), zones


def accuracy(field: xr.DataArray, zones: gpd.GeoDataFrame, draws: int = DRAWS) -> Iterator[Figure]:
    own, rival, claimed = errors_on_era5(field, zones, draws)
    detail = f"{rms(own):.3f} K against {rms(rival):.3f} K"
    yield Figure("error of a zone's mean, against Thiessen's", detail, rms(rival) / rms(own), 1 / 1.05)
    share = float(np.mean(np.abs(own) <= 1.96 * claimed))
    work = "true means within 1.96 standard errors"
    yield Figure(f"{work}, against the least", f"90% against {share:.1%}", share / 0.9, 1)
    yield Figure(f"{work}, against the most", f"{share:.1%} against 99%", 0.99 / share, 1)
    gap = max(gap_to_pykrige(field), np.finfo(float).eps)
    yield Figure("point estimates with a given variogram, gap to PyKrige", f"{gap:.1e} against 1e-06", 1e-6 / gap, 1)


def run(bench: Bench) -> None:
    progress(f"drawing {STATIONS} stations from ERA5, {DRAWS} times")
    bench.figures += accuracy(era5(bench.folder), zones_in(bench.folder / data.BRITISH_ZONES))

    readings = pd.read_csv(bench.folder / data.PM10)
    race_on_pm10(bench, readings, ten_zones(zones_in(bench.folder / data.GERMANY).union_all()))
    filled, kriged = map(rms, errors_of_filling(readings))
    bench.cost("error of fill_gaps on PM10, against kriging's", filled, kriged, 0.8, lambda error: f"{error:.2f} µg/m³")

    contenders: dict[str, Contender] = {
        f"{count:,} stations": partial(means_of, *network(count)) for count in (FEW, MANY)
    }
    few, many = bench.race(contenders, None, 3).values()
    bench.growth(f"{MANY:,} stations against {MANY // FEW} × {FEW:,}", many, few, 1.5 * MANY / FEW, MANY // FEW)
