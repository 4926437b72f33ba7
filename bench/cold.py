"""First queries after a restart, with the tables out of the operating system's cache too."""

import os
import statistics
import subprocess
import time
from pathlib import Path

from . import data, era5, radar, series
from .dense import rows
from .harness import Bench, connect, means, progress

TABLES = "{radar_cube,radar_tiles,era5_cubes,era5_series,era5_cells,cold_cube,hours}"
FILES = """
    WITH tables AS (SELECT unnest(ARRAY[oid, reltoastrelid]) AS oid FROM pg_class WHERE relname = ANY (%s))
    SELECT current_setting('data_directory') || '/' || pg_relation_filepath(oid)
    FROM (TABLE tables UNION SELECT indexrelid FROM pg_index JOIN tables ON oid = indrelid) AS files WHERE oid <> 0"""
TRIANGLE = "SELECT region_sum(cube, '((123,205),(3973,573),(1679,3277))') FROM cold_cube"


def cold_seconds(bench: Bench, query: str) -> float:
    samples = []
    for _ in range(3):
        paths = [Path(path) for (path,) in bench.db.execute(FILES, [TABLES])]
        bench.db.close()
        subprocess.run(["scripts/cluster.sh", "stop", "main"], check=True)
        for path in paths:
            with path.open("rb") as file:
                os.fsync(file.fileno())
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        subprocess.run(["scripts/cluster.sh", "start", "main"], check=True)
        bench.db = connect()
        # Loading the libraries is not what is measured.
        bench.row("SELECT mrcube_to_raster(mrcube(0, 0, 0)), ST_Point(0, 0)")
        start = time.perf_counter()
        bench.row(query)
        samples.append(time.perf_counter() - start)
    return statistics.median(samples)


def run(bench: Bench) -> None:
    for loader in (data.load_radar, data.load_era5, era5.load_rivals, series.load_era5_series):
        bench.load(loader)
    bench.db.execute(f"CREATE TABLE cold_cube AS SELECT mrcube(x, y, value) AS cube FROM {rows(4096, 'random()')}")
    progress("restarting the server for each query")
    own, rival = (cold_seconds(bench, query) for query in (radar.zonal_sums(radar.ZONES, "center"), radar.POSTGIS))
    bench.speedup("radar, cold", own, "PostGIS", rival)
    own, rival = (cold_seconds(bench, means(query)) for query in (era5.ZONAL, era5.TUNED_SQL))
    bench.speedup("ERA5, zonal_sums, cold", own, "tuned SQL", rival)
    bench.speedup("ERA5 series, zonal_series, cold", cold_seconds(bench, means(series.ERA5)), "tuned SQL", rival)
    cold = cold_seconds(bench, TRIANGLE)
    bench.cost("a triangle on 4096², cold against warm", cold, bench.race({"warm": bench.sql(TRIANGLE)}, None)["warm"])
