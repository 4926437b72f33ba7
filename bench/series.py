"""Snapshots packed along time."""

from pathlib import Path

import numpy as np

from . import data, era5
from .data import Database
from .dense import peak_bytes
from .fields import CONTINENT, DAY, GLOBE, WEEK, Field, load_continent, load_globe, snapshots
from .harness import Bench, means
from .snapshots import load_week, with_matrix

PACK = "SELECT mrcube_series(ts, cube) AS series FROM {}"
ERA5 = "SELECT avg FROM era5_series, zonal_series(series, ARRAY(SELECT region FROM british_zones))"
ERA5_VALUES = 744 * 49 * 33


def pack(db: Database, table: str, cubes: str) -> None:
    db.execute(f"CREATE TABLE {table} AS {PACK.format(cubes)}")
    db.execute(f"VACUUM ANALYZE {table}")


def load_era5_series(db: Database, _: Path) -> None:
    pack(db, "era5_series", "era5_cubes")


def load_globe_series(db: Database, _: Path) -> None:
    pack(db, "globe_series", "globe_week")


def zonal_means(field: Field, rule: str) -> str:
    return means(f"SELECT avg FROM {field.name}_series, zonal_series(series, {field.regions()}, '{rule}')")


def small_grid(bench: Bench) -> None:
    times = bench.race({"series": bench.sql(means(ERA5)), "tuned SQL": bench.sql(means(era5.TUNED_SQL))}, 1e-12)
    bench.speedup("ERA5 series, zonal_series", times["series"], "tuned SQL", times["tuned SQL"], 100)

    point = bench.sql("SELECT sum(value) FROM era5_series, point_series(series, 0, 51.5)")
    times = bench.race({"point_series": point, "an index": bench.sql(era5.ONE_CELL)}, 1e-12)
    bench.speedup("ERA5 series, one place", times["point_series"], "a covering index", times["an index"], 1)

    # PostgreSQL's own price for as many rows from a function of the series, with no work behind them.
    bare = bench.sql("SELECT sum(n) FROM era5_series, generate_series(1, least(744, pg_column_size(series))) AS n")
    times = bench.race({"point_series": point, "generate_series": bare}, None)
    bench.speedup("ERA5 series, one place", times["point_series"], "generate_series", times["generate_series"])

    each = bench.size("era5_series") / ERA5_VALUES
    bench.bytes_a_value("size of the ERA5 series' table, against the GRIB file", each, 2.08, 1)

    packing = bench.sql(f"SELECT (series_info(series)).snapshots FROM ({PACK.format('era5_cubes')}) AS packed")
    times = bench.race({"packing": packing, "building": bench.sql(era5.HOURLY)}, 0)
    bench.speedup("ERA5 series, packing", times["packing"], "building its cubes from rows", times["building"], 1)


def large_grids(bench: Bench) -> None:
    matrix, inner = GLOBE.matrix(bench.db), np.stack([values.ravel() for values in snapshots(GLOBE, WEEK)], axis=1)
    cells = np.asarray(matrix.sum(axis=1))
    contenders = {
        "series": bench.sql(zonal_means(GLOBE, "center")),
        "a CSR matrix": with_matrix(bench, WEEK),
        "the matrix with time innermost": lambda: (cells.size * WEEK, float((matrix @ inner / cells).sum(dtype=float))),
    }
    times = bench.race(contenders, 1e-4)
    for rival, target in (("a CSR matrix", 3), ("the matrix with time innermost", None)):
        bench.speedup("globe series, zonal_series", times["series"], rival, times[rival], target)

    pack(bench.db, "continent_series", "continent")
    own, other = bench.sql(zonal_means(CONTINENT, "fraction")), CONTINENT.exactextract_means(bench.db, 2 * DAY)
    times = bench.race({"series": own, "exactextract": other}, 1e-6, 3)
    bench.speedup("continent series, fraction", times["series"], "exactextract", times["exactextract"], 20)

    # A temporary table keeps shared buffers out of the backend's resident size.
    packed = f"SELECT pg_column_size(series) FROM ({PACK.format('week')}) AS packed"
    peak, [(size,)] = peak_bytes(packed, setup="CREATE TEMP TABLE week AS TABLE globe_week")
    bench.space("memory to pack the globe's week, against 3 series + 64 MB", peak, 3 * size + 64e6, 1)
    bench.bytes_a_value("size of the globe series, against float32", size / inner.size, 4)


def growth(bench: Bench) -> None:
    shifted = "(SELECT ts + n * interval '744 hours' AS ts, cube FROM era5_cubes, generate_series(0, 9) AS n) AS months"
    pack(bench.db, "long_series", shifted)
    for work, queries in {
        "zonal_series": [means(ERA5), means(ERA5.replace("era5_series", "long_series"))],
        "packing": [
            f"SELECT pg_column_size(series) FROM ({PACK.format(cubes)}) AS packed" for cubes in ("era5_cubes", shifted)
        ],
    }.items():
        few, many = bench.race({f"{work} {n}": bench.sql(query) for n, query in enumerate(queries)}, None, 3).values()
        bench.growth(f"{work}: 7,440 snapshots against 10 × 744", many, few, 12)
    # The rows spill to disk past work_mem, and the tables are temporary for the reason above.
    setup = "SET work_mem = '64kB'; SET temp_buffers = 100; CREATE TEMP TABLE era5_series AS TABLE public.{}"
    least, most = (peak_bytes(means(ERA5), setup=setup.format(table))[0] for table in ("era5_series", "long_series"))
    bench.space("peak memory of zonal_series: 7,440 snapshots against 744", most, least)


def run(bench: Bench) -> None:
    for loader in (data.load_era5, era5.load_rivals, load_era5_series):
        bench.load(loader)
    for loader in (load_globe, load_week, load_globe_series, load_continent):
        bench.load(loader)
    for part in (small_grid, large_grids, growth):
        part(bench)
