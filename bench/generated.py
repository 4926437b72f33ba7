"""Makes up fields and zones, among them stand-ins for the real data sets with the same names, sizes and formats."""

import csv
import gzip
import math
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import rasterio
from numpy.typing import NDArray

from . import data


@cache
def climate(width: int, height: int) -> NDArray[np.float64]:
    """Warm in the middle rows, with relief at every scale down to a few cells."""
    y, x = np.ogrid[0:height, 0:width]
    rng, field = np.random.default_rng(0), 245 + 55 * np.sin(np.pi * (y + 0.5) / height) + 0.0 * x
    for length in np.geomspace(200, 3, 24):
        angle, phase = rng.uniform(0, 2 * np.pi, 2)
        field += 0.15 * length**0.5 * np.sin((x * np.cos(angle) + y * np.sin(angle)) / length + phase)
    return field


def temperatures(width: int, height: int, hour: int) -> NDArray[np.float32]:
    """The climate, with a day that moves west, drifting weather and noise, in steps of 1/512."""
    y, x = np.ogrid[0:height, 0:width]
    day = 4 * np.sin(2 * np.pi * (x / width + hour / 24)) * np.sin(np.pi * (y + 0.5) / height)
    weather = 3 * np.sin(x / 40 - hour / 15) * np.cos(y / 30 + hour / 40)
    noise = np.random.default_rng(hour).normal(0, 0.1, (height, width))
    return np.asarray(np.round((climate(width, height) + day + weather + noise) * 512) / 512, np.float32)


def write_zones(path: Path, west: float, south: float, size: float, columns: int, rows: int, points: int = 64) -> None:
    """Squares that tile a rectangle, bent by one smooth warp so that neighbours still share their borders."""

    def warp(u: float, v: float) -> str:
        x = u + 0.11 * math.sin(3.1 * v) + 0.02 * math.sin(23 * v + u)
        y = v + 0.11 * math.sin(2.3 * u) + 0.02 * math.sin(29 * u + v)
        return f"{west + size * x:.9f} {south + size * y:.9f}"

    steps = [n / points for n in range(points)]
    square = [(t, 0.0) for t in steps] + [(1.0, t) for t in steps]
    square += [(1 - u, 1 - v) for u, v in square] + [(0.0, 0.0)]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["name", "wkt"])
        for i in range(columns):
            for j in range(rows):
                writer.writerow([f"zone {i} {j}", f"POLYGON(({','.join(warp(i + u, j + v) for u, v in square)}))"])


def write_temperatures(path: Path) -> None:
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write("ts,lon,lat,value\n")
        for hour in range(744):
            ts = (datetime(2019, 3, 1) + timedelta(hours=hour)).isoformat()
            for y in range(33):
                for x in range(49):
                    value = 281 + 3 * math.sin(hour / 3.82) + 2 * math.sin(x / 7 + hour / 31) * math.cos(y / 5) - y / 9
                    file.write(f"{ts}Z,{-10 + x / 4},{50 + y / 4},{value:.3f}\n")


def write_radar(path: Path) -> None:
    """Mostly dry, with a few storms, and no data outside an ellipse."""
    y, x = np.ogrid[0:3500, 0:7000]
    storms = np.sin(x / 130 + np.sin(y / 90)) * np.sin(y / 170) * np.sin((x + y) / 410) - 0.5
    noise = np.random.default_rng(1).exponential(8, storms.shape)
    rain = np.round(np.maximum(storms, 0) * noise, 1).astype("float32")
    rain[((x - 3500) / 3300) ** 2 + ((y - 1750) / 1500) ** 2 > 1] = -3
    transform = rasterio.Affine(0.01, 0, -130, 0, -0.01, 55)
    profile = {"width": 7000, "height": 3500, "count": 1, "dtype": "float32", "nodata": -3, "compress": "deflate"}
    with rasterio.open(path, "w", driver="GTiff", crs="EPSG:4326", transform=transform, **profile) as file:
        file.write(rain, 1)


def write_pm10(path: Path) -> None:
    """Each of 70 stations has its own level, follows the weather of the day, and reports for about half the time."""
    rng, days = np.random.default_rng(2), np.arange("1998", "2010", dtype="datetime64[D]")
    xs, ys = rng.uniform(6.2, 14.8, 70), rng.uniform(47.8, 55, 70)
    weather = rng.normal(0, 0.3, (len(days), 3)) @ np.array([np.ones(70), np.sin(xs / 2), np.sin(ys / 2)])
    values = np.exp(rng.normal(2.8, 0.25, 70) + weather + rng.normal(0, 0.12, weather.shape))
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write("ts,station,lon,lat,value\n")
        for station, first in enumerate(rng.integers(0, len(days), 70)):
            for day in (first + np.arange(len(days) // 2)) % len(days):
                file.write(f"{days[day]},S{station},{xs[station]:.6f},{ys[station]:.6f},{values[day, station]:.3f}\n")


def write_all(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_temperatures(folder / data.TEMPERATURES)
    # No vertex may lie on a centre, which the rivals would count in two zones or in none.
    write_zones(folder / data.BRITISH_ZONES, -7.93, 51.07, 2.5, 3, 2)
    write_zones(folder / data.COUNTRIES, -110.03, -50.07, 11, 20, 9, 16)
    write_radar(folder / data.RADAR)
    write_pm10(folder / data.PM10)
    write_zones(folder / data.GERMANY, 7, 48, 6.5, 1, 1)
    write_zones(folder / data.STATES, -112, 27, 3.6, 7, 7)
