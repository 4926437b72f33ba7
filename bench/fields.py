"""Generated fields that are loaded as bytes, with their zones, and the rivals that keep them in memory."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from . import data, generated
from .data import Database
from .harness import Contender, means

Snapshot = NDArray[np.float32]


@dataclass(frozen=True)
class Field:
    """Its tables are `name` (ts, cube) and `zones`. Rows run from north to south."""

    name: str
    zones: str
    width: int
    height: int
    west: float
    north: float
    step: float

    def grid(self, options: str = "") -> str:
        arguments = (self.width, self.height, self.west, self.north, self.step, -self.step)
        return f"mrcube_grid({', '.join(map(repr, arguments))}, srid => 4326{options})"

    def snapshot(self, hour: int) -> Snapshot:
        return generated.temperatures(self.width, self.height, hour)

    def regions(self) -> str:
        return f"ARRAY(SELECT region FROM {self.zones} ORDER BY id)"

    def load(self, db: Database, table: str, hours: int, options: str = "") -> None:
        db.execute(f"CREATE TABLE {table} (ts timestamptz PRIMARY KEY, cube mrcube) WITH (fillfactor = 10)")
        insert = f"""INSERT INTO {table} VALUES (timestamptz '2026-01-01' + %s * interval '1 hour',
                                                 mrcube_from_bytes(%b, 'float32', {self.grid(options)}))"""
        for hour in range(hours):
            db.execute(insert, [hour, self.snapshot(hour).tobytes()])
        db.execute(f"VACUUM ANALYZE {table}")

    def matrix(self, db: Database) -> Any:
        """A row for each zone, with a 1 for each cell whose centre it holds."""
        flat = self.grid(", fanouts => '{}'")
        cells = f"SELECT id - 1, y * {self.width} + x FROM {self.zones}, region_plan(region, {flat})"
        zones, columns = np.array(db.execute(cells).fetchall(), dtype=np.int32).T
        return csr_matrix(
            (np.ones(len(zones), np.float32), (zones, columns)), (zones.max() + 1, self.width * self.height)
        )

    def exactextract(self, db: Database, snapshots: list[Snapshot], stats: list[str]) -> Callable[[], list[float]]:
        """Gives it all the snapshots at once, in memory. The result has each figure of each zone."""
        shapes = db.execute(f"SELECT ST_AsGeoJSON(geom, 17) FROM {self.zones} ORDER BY id")
        features = [{"type": "Feature", "properties": {}, "geometry": json.loads(shape)} for (shape,) in shapes]
        bounds = (self.west, self.north - self.height * self.step, self.west + self.width * self.step, self.north)
        bands = [NumPyRasterSource(values, *bounds, name=f"band_{band}") for band, values in enumerate(snapshots)]
        return lambda: [n for zone in exact_extract(bands, features, stats) for n in zone["properties"].values()]

    def exactextract_means(self, db: Database, hours: int) -> Contender:
        means = self.exactextract(db, snapshots(self, hours), ["mean"])
        return lambda: (len(found := means()), sum(found))


GLOBE = Field("globe", "countries", 1440, 720, -180, 90, 0.25)
CONTINENT = Field("continent", "counties", 1386, 585, -124.75, 49.375, 1 / 24)
DAY, WEEK = 24, 168


@cache
def snapshots(field: Field, hours: int) -> list[Snapshot]:
    return [field.snapshot(hour) for hour in range(hours)]


def load_globe(db: Database, folder: Path) -> None:
    data.load_zones(db, GLOBE.zones, folder / data.COUNTRIES, 4326)
    GLOBE.load(db, GLOBE.name, DAY)


def load_continent(db: Database, _: Path) -> None:
    path = Path("target/bench/counties.csv")
    path.parent.mkdir(parents=True, exist_ok=True)
    generated.write_zones(path, -120.03, 27.51, 0.55, 84, 36, 8)
    data.load_zones(db, CONTINENT.zones, path, 4326)
    CONTINENT.load(db, CONTINENT.name, 2 * DAY)


def write_globe(path: Path) -> None:
    """A day of it, as a deflated NetCDF file."""

    def centres(first: float, step: float, count: int) -> Any:
        return first + step * (np.arange(count) + 0.5)

    axes = {
        "time": np.datetime64("2026-01-01", "ns") + np.arange(DAY) * np.timedelta64(1, "h"),
        "latitude": centres(GLOBE.north, -GLOBE.step, GLOBE.height),
        "longitude": centres(GLOBE.west, GLOBE.step, GLOBE.width),
    }
    day = xr.DataArray(np.stack(snapshots(GLOBE, DAY)), axes, name="t")
    day.to_netcdf(path, encoding={"t": {"zlib": True, "complevel": 1, "chunksizes": (1, *day.shape[1:])}})


def zonal_means(field: Field, rule: str, table: str | None = None) -> str:
    return means(f"SELECT avg FROM {table or field.name}, zonal_sums(cube, {field.regions()}, '{rule}')")
