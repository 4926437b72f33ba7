"""Formulas over time, against xarray, xclim, cdo, aggfly and numpy."""

import contextlib
import io
import shutil
import subprocess
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import aggfly
import dask.callbacks
import geopandas
import mrcube
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
import xclim
from scipy.sparse import csr_matrix
from xclim.core.calendar import percentile_doy

from . import data, decade, generated
from .data import Database
from .dense import peak_bytes
from .harness import Bench, Contender, means, progress

DEGREE_DAYS = "sum(year, greatest(max(day, {}) - 283.15, 0))"
BRITISH = "ARRAY(SELECT region FROM british_zones ORDER BY id)"

SIDE, STEP, YEARS = 100, 0.1, 30
EDGES = [268, 273, 278, 283, 288, 293]
INDICES = {
    "degree days": "sum(year, greatest(tas - 283.15, 0))",
    "the longest dry spell": "longest_run(year, pr < 1)",
    "the wettest 5 days": "max(year, rolling_sum(5, pr))",
    "7 bins": f"bins(year, tas, {', '.join(map(str, EDGES))})",
    "4 powers": "t := tas - 273.15; sum(year, t) AS a; sum(year, t^2) AS b; sum(year, t^3) AS c; sum(year, t^4) AS d",
    "days above the normal 90th percentile": "sum(year, tas > normal_quantile(day, tas, 0.9, 1991, 2020, 5))",
}


def in_zones(formula: str, regions: str = BRITISH, options: str = "") -> str:
    """With no rule, calc_zones would also add up by fraction, which no rival does."""
    return means(f"SELECT avg FROM calc_zones('{formula}', {regions}, 'area'{options})")


def area_weights(db: Database, table: str, zones: str, array: xr.DataArray) -> Any:
    """A sparse matrix that turns the cells of an array into the means of zones. The rivals get it for nothing."""
    grid = f"(SELECT (series_info(series)).grid FROM {table} WHERE series IS NOT NULL LIMIT 1)"
    flat = f"regexp_replace({grid}::text, 'fanouts=\\S+', 'fanouts={{}}')::mrcube_grid"
    cells = f"SELECT id - 1, y, x, coefficient FROM {zones}, region_plan(region, {flat}, rule => 'area')"
    zone, y, x, weight = np.array(db.execute(cells).fetchall(), float).T
    height, width = array.shape[-2:]
    matrix = csr_matrix(
        (weight, (zone.astype(int), (y * width + x).astype(int))), (int(zone.max()) + 1, height * width)
    )
    return csr_matrix(matrix.multiply(1 / matrix.sum(axis=1)))


def zonal_total(matrix: Any, maps: Any) -> tuple[int, float]:
    """The count and the sum of the zones' means in some maps, as `means` gives them."""
    found = matrix @ np.asarray(maps, float).reshape(-1, matrix.shape[1]).T
    return found.size, float(found.sum())


def with_and_without_flox(name: str, work: Contender) -> dict[str, Contender]:
    def contender(uses_flox: bool) -> Contender:
        def run() -> Any:
            with xr.set_options(use_flox=uses_flox):  # type: ignore[no-untyped-call]
                return work()

        return run

    return {name: contender(False), f"{name} with flox": contender(True)}


def least(times: dict[str, float], name: str) -> float:
    return min(times[name], times[f"{name} with flox"])


def open_decade(paths: list[Path]) -> xr.DataArray:
    """Quicker than open_mfdataset, on one core or two."""
    return xr.concat([xr.load_dataarray(path) for path in paths], "time")


def degree_days(hours: xr.DataArray) -> xr.DataArray:
    return (hours.resample(time="D").max() - 283.15).clip(min=0).resample(time="YS").sum()


def xarray_from_files(paths: list[Path], matrix: Any) -> dict[str, Contender]:
    return with_and_without_flox("xarray from files", lambda: zonal_total(matrix, degree_days(open_decade(paths))))


def other_tools(paths: list[Path], zones: Path, matrix: Any) -> dict[str, Contender]:
    def with_cdo() -> tuple[int, float]:
        result = decade.FOLDER.with_name("degree_days.nc")
        chain = ["-yearsum", "-maxc,0", "-subc,283.15", "-daymax", "-cat", "[", *map(str, paths), "]"]
        subprocess.run(["cdo", "-s", "-O", *chain, str(result)], check=True)
        with netCDF4.Dataset(result) as file:
            return zonal_total(matrix, file["t2m"][:])

    table = pd.read_csv(zones)
    shapes = geopandas.GeoDataFrame(table[["name"]], geometry=geopandas.GeoSeries.from_wkt(table.wkt), crs=4326)

    # aggfly turns dask's progress bar on for the whole process.
    dask.callbacks.Callback.active.clear()

    def with_aggfly() -> tuple[int, float]:
        steps = [
            ("aggregate", {"calc": "max", "groupby": "date"}),
            ("aggregate", {"calc": "dd", "groupby": "year", "ddargs": [283.15, 999, 0]}),
        ]
        # The NetCDF library crashes if dask's threads read at once.
        with dask.config.set(scheduler="synchronous"), contextlib.redirect_stdout(io.StringIO()):
            regions = aggfly.georegions_from_gdf(shapes, "name")
            hours = aggfly.dataset_from_path(list(map(str, paths)), "t2m", lon_is_360=False, georegions=regions)
            weights = aggfly.weights_from_objects(hours, regions)
            weights.calculate_weights()
            found = aggfly.aggregate_dataset(dataset=hours, weights=weights, days=steps).days
        return len(found), float(found.sum())

    if not shutil.which("cdo"):
        progress("NOT RUN: cdo is not installed")
        return {"aggfly": with_aggfly}
    return {"aggfly": with_aggfly, "cdo": with_cdo}


def of_the_decade(bench: Bench) -> None:
    paths, zones = decade.write_decade(bench.folder), bench.folder / data.BRITISH_ZONES
    hours = open_decade(paths)
    matrix = area_weights(bench.db, "decade", "british_zones", hours)
    year_starts = np.flatnonzero(hours.time.dt.dayofyear.values[::24] == 1)

    def with_numpy() -> tuple[int, float]:
        excess = np.maximum(hours.values.reshape(-1, 24, matrix.shape[1]).max(axis=1) - np.float32(283.15), 0)
        return zonal_total(matrix, np.add.reduceat(excess, year_starts, dtype=float))

    def degree_days_of(field: Any) -> tuple[int, float]:
        found = mrcube.zonal_stats(field, zones, calc=DEGREE_DAYS.format("t2m")).avg
        return len(found), float(found.sum())

    from_files: Contender = partial(degree_days_of, list(paths))

    series = bench.sql(in_zones(DEGREE_DAYS.format("decade")))
    times = bench.race({"array": partial(degree_days_of, hours), "series": series, "numpy": with_numpy}, 1e-4)
    for name, source, target in (("array", "a DataArray", 0.7), ("series", "series", 0.4)):
        work = f"degree days of the decade, from {source}"
        bench.speedup(work, times[name], "a numpy reshape in memory", times["numpy"], target)

    contenders: dict[str, Contender] = {"series": series, "files": from_files}
    contenders |= with_and_without_flox("xarray", lambda: zonal_total(matrix, degree_days(hours)))
    times = bench.race(contenders | xarray_from_files(paths, matrix), 1e-4, 2)
    work = "degree days of the decade, from series"
    bench.speedup(work, times["series"], "xarray in memory", least(times, "xarray"), 2)
    bench.speedup(work, times["series"], "xarray from the files", least(times, "xarray from files"), 10)
    work = "degree days of the decade, from the files"
    bench.speedup(work, times["files"], "xarray", least(times, "xarray from files"))

    times = bench.race({"files": from_files, "reading": lambda: decade.read(paths)}, None, 3)
    bench.cost(f"{work}, against only reading them", times["files"], times["reading"], 1.25)
    # aggfly weighs the cells in a way of its own.
    others = other_tools(paths, zones, matrix)
    times = bench.race({"files": from_files} | others, 1e-2, 1)
    for name in others:
        bench.speedup(work, times["files"], name, times[name])


def daily_fields() -> xr.Dataset:
    """Seasons, weather that lasts for days, and rain on a third of them."""
    days = pd.date_range("1991", periods=YEARS * 365 + 8)
    rng = np.random.default_rng(0)

    def weather() -> Any:
        coarse = np.cumsum(rng.standard_normal((len(days) + 4, 10, 10), np.float32), axis=0)
        lasting = (coarse[4:] - coarse[:-4]).repeat(SIDE // 10, 1).repeat(SIDE // 10, 2) / 2
        return lasting + 0.2 * rng.standard_normal(lasting.shape, np.float32)

    season = 282 - 9 * np.cos(2 * np.pi * (days.dayofyear.values - 20) / 365.25)
    tas = 4 * weather() + season.astype(np.float32)[:, None, None]
    pr = np.round(8 * np.maximum(weather() - 0.4, 0), 1)
    axes = {"time": days, "lat": 45 + STEP * np.arange(SIDE), "lon": STEP * np.arange(SIDE)}
    return xr.Dataset({"tas": (tuple(axes), tas, {"units": "K"}), "pr": (tuple(axes), pr, {"units": "mm/d"})}, axes)


def rivals_for(fields: xr.Dataset) -> dict[str, Callable[[], Any]]:
    tas, pr = fields.tas, fields.pr

    def yearly_sum(values: xr.DataArray) -> xr.DataArray:
        return values.resample(time="YS").sum()

    def bins() -> Any:
        below: list[Any] = [0, *(yearly_sum(tas < edge) for edge in EDGES), yearly_sum(tas.notnull())]
        return [upper - lower for lower, upper in zip(below, below[1:], strict=False)]

    def powers() -> Any:
        celsius = tas - 273.15
        square = celsius * celsius
        return [yearly_sum(power) for power in (celsius, square, square * celsius, square * square)]

    rivals: list[Callable[[], Any]] = [
        lambda: yearly_sum((tas - 283.15).clip(min=0)),
        lambda: xclim.compute.maximum_consecutive_dry_days(pr, "1 mm/d"),
        lambda: pr.rolling(time=5).sum().resample(time="YS").max(),
        bins,
        powers,
        lambda: xclim.compute.tg90p(tas, percentile_doy(tas, 5, 90).sel(percentiles=90)),
    ]
    return dict(zip(INDICES, rivals, strict=True))


def of_thirty_years(bench: Bench) -> None:
    progress("generating and loading thirty years of days")
    fields, zones = daily_fields(), Path("target/bench/districts.csv")
    generated.write_zones(zones, 0.17, 45.17, 0.48, 20, 15, 8)
    data.load_zones(bench.db, "districts", zones, 4326)
    for name, array in fields.items():
        mrcube.write(bench.db, str(name), array, pack="year")
    matrix = area_weights(bench.db, "tas", "districts", fields.tas)

    def total_of(rival: Callable[[], Any]) -> Contender:
        return lambda: zonal_total(matrix, rival())

    for name, rival in rivals_for(fields).items():
        own = bench.sql(in_zones(INDICES[name], "ARRAY(SELECT region FROM districts ORDER BY id)"))
        # xclim stretches a year of 365 percentiles over 366 days, so its counts differ a little. It is slow too.
        is_of_normals = "normal" in name
        rivals = with_and_without_flox("rival", total_of(rival))
        if is_of_normals:
            rivals.popitem()
        times = bench.race({name: own} | rivals, 3e-2 if is_of_normals else 1e-4, 1)
        bench.speedup(f"30 years of days, {name}", times.pop(name), "xclim or xarray", min(times.values()), 2)


def growth(bench: Bench) -> None:
    """A year of the decade against all of it."""
    bench.db.execute("CREATE TABLE first_year AS SELECT * FROM decade WHERE upper(during) < '2011-01-01Z'")
    queries = {table: in_zones(DEGREE_DAYS.format(table)) for table in ("first_year", "decade")}
    year, ten = bench.race({table: bench.sql(query) for table, query in queries.items()}, None, 3).values()
    bench.growth("degree days from series: ten years against 10 × one", ten, year, 12)
    # A temporary table keeps shared buffers out of the backend's resident size.
    for table, query in queries.items():
        peak, _ = peak_bytes(query, setup=f"SET temp_buffers = 100; CREATE TEMP TABLE {table} AS TABLE public.{table}")
        bench.space(f"peak memory of degree days of the {table.replace('_', ' ')}, against 500 MB", peak, 500e6, 1)


def run(bench: Bench) -> None:
    for loader in (data.load_era5, decade.load_decade):
        bench.load(loader)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for part in (of_the_decade, growth, of_thirty_years):
            part(bench)
