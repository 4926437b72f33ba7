"""How long each kind of heavy work runs on after `statement_timeout`. The tests run the same statements."""

import time
from typing import NamedTuple

import psycopg

from .data import Database
from .harness import Bench, progress

SETUP = """
    CREATE TABLE heavy (cube mrcube, prefix mrcube, dump text, huge polygon, wkt text, json text, cells mrcube_cell[],
                        zones mrcube_region[], readings float8[]);
    ALTER TABLE heavy ALTER dump SET STORAGE external, ALTER huge SET STORAGE external,
        ALTER wkt SET STORAGE external, ALTER json SET STORAGE external, ALTER cells SET STORAGE external,
        ALTER zones SET STORAGE external, ALTER readings SET STORAGE external;
    INSERT INTO heavy
    SELECT cube, mrcube_from_array(readings[1:500][1:500], mrcube_grid(500, 500, scheme => 'prefix')), cube::text,
           huge, huge::mrcube_region::text,
           '{"type":"Polygon","coordinates":[' || translate(huge::text, '()', '[]') || ']}',
           ARRAY(SELECT (0, floor(random() * 2048), floor(random() * 2048))::mrcube_cell
                 FROM generate_series(1, 300000)),
           ARRAY(SELECT polygon(12, circle(point(random() * 2048, random() * 2048), 400))::mrcube_region
                 FROM generate_series(1, 2000)),
           readings
    FROM (SELECT array_agg(line) AS readings FROM (
             SELECT array_agg(random() ^ 9) AS line FROM (SELECT generate_series(0, 2048 * 2048 - 1) AS n) AS numbers
             GROUP BY n / 2048) AS lines) AS field,
         mrcube_from_array(readings) AS cube,
         (SELECT string_agg(point(1024 + r * cos(a), 1024 + r * sin(a))::text, ',')::polygon AS huge FROM (
             SELECT 990 + 20 * random() AS r, n * 2 * pi() / 1e6 AS a
             FROM generate_series(1, 1000000) AS n) AS p) AS ring;
    ALTER TABLE heavy ADD series mrcube_series;
    UPDATE heavy SET series = (SELECT mrcube_series(to_timestamp(n), prefix * n) FROM generate_series(1, 12) AS n);
    CREATE TABLE sensors AS
    SELECT to_timestamp(3600 * hour) AS ts, n * 618.03 % 2048 AS x, n * 379.1 % 2048 AS y, random() AS value
    FROM generate_series(1, 40) AS hour, generate_series(1, 2000) AS n WHERE random() < 0.9;
    CREATE VIEW seconds AS SELECT series FROM heavy;
    SELECT mrcube_create_archive('archived', mrcube_grid(prefix)) FROM heavy"""

JOBS = {
    "a million vertices": "region_sum(cube, huge)",
    "a million vertices, fraction": "region_sum(cube, huge, 'fraction')",
    "parsing WKT": "mrcube_region(wkt)",
    "parsing GeoJSON": "mrcube_region(json)",
    "writing WKT": "huge::mrcube_region::text",
    "overlapping zones": "zonal_stats(cube, zones)",
    "the prefix planner": "combined_plan(zones, mrcube_grid(2048, 2048, scheme => 'prefix'))",
    "maxflow": "combined_plan(zones[1:8], mrcube_grid(cube), 'maxflow')",
    "building": "mrcube_from_array(readings, mrcube_grid(2048, 2048, scheme => 'prefix'))",
    "rolling up": "rollup(cube)",
    "checking a dump": "dump::mrcube",
    "listing cells": "mrcube_cells(cube)",
    "recovering cells": "recover_cells(cube, cells)",
    "solving outages": "recover_cells(prefix, ARRAY(SELECT (0, x / 4, y / 4)::mrcube_cell FROM unnest(cells[1:20000])"
    " WHERE greatest(x, y) < 2000))",
    "rolling up losses": "rollup(erase_cells(cube, cells))",
    "the network": "network_nodes(cube)",
    "drawing": "mrcube_svg(cube, huge)",
    "quantiles": "region_quantiles(cube, box '(0,0),(2048,2048)', '{0.1,0.3,0.5,0.7,0.9}', 'area')",
    "classes": "region_classes(cube, box '(0,0),(1000,1000)')",
    "weighting a region": "mrcube_weighted(box '(0,0),(2048,2048)', cube, mrcube_grid(700, 700, dx => 2.9))",
    "an expression": "mrcube_calc('sin(a) + exp(a) + ln(a)', cube)",
    "resampling": "mrcube_resample(cube, mrcube_grid(3000, 3000, dx => 0.7))",
    "filling smoothly": "mrcube_fill(mrcube_calc('CASE WHEN a > 0.9 THEN a END', prefix))",
    "filling from the nearest": "mrcube_fill(mrcube_calc('CASE WHEN a > 0.9 THEN a END', cube), 'nearest')",
    "packing a series": "(SELECT mrcube_series(to_timestamp(n), cube) FROM generate_series(1, 2) AS n)",
    "unpacking a series": "series_cubes(series)",
    "rolling up a series": "series_rollup(series)",
    "a formula": "calc_zones('median(all, exp(sin(rolling_avg(3, seconds))))', zones)",
    "estimating from stations": "calc_figures('fill_gaps(sensors)', zones[1:200], '{avg,stderr}')",
    "estimating a cube": "region_estimate(mrcube_calc('CASE WHEN a > 0.5 THEN a END', prefix), box '(0,0),(500,500)')",
    "filling an archive": "(mrcube_append_series('archived', series, true), mrcube_adopt('archived'))",
    "asking a series": "zonal_series_stats(series, zones[1:300], 'fraction')",
}


class Ending(NamedTuple):
    cancelled: bool
    # Milliseconds past the timeout. A job may also finish late without noticing it.
    overrun: float


def is_cancelled(db: Database, statement: str) -> bool:
    try:
        db.execute(statement)
    except psycopg.errors.QueryCanceled:
        return True
    return False


def reset_timeout(db: Database) -> None:
    """The reset can itself be cancelled: by a short timeout, or by one that struck as the last statement ended."""
    while is_cancelled(db, "RESET statement_timeout"):
        pass


def run_job(db: Database, job: str, timeout: int) -> Ending:
    db.execute(f"SET statement_timeout = {timeout}")
    start = time.perf_counter()
    cancelled = is_cancelled(db, f"SELECT count(result IS NULL) FROM (SELECT {JOBS[job]} AS result FROM heavy) AS job")
    overrun = (time.perf_counter() - start) * 1000 - timeout
    reset_timeout(db)
    return Ending(cancelled, overrun)


def run(bench: Bench) -> None:
    bench.db.execute(SETUP)
    worst: dict[str, float] = {}
    for job in JOBS:
        progress(f"cancelling {job}")
        # Later and later timeouts land in each phase of the job in turn.
        for timeout in (20, 50, 100, 150, 200, 300, 450, 700, 1000, 1500, 2200):
            ending = run_job(bench.db, job, timeout)
            worst[job] = max(ending.overrun, worst.get(job, 0))
            if not ending.cancelled:
                break
    lines = [f"| {job} | {late:.0f} ms |" for job, late in sorted(worst.items(), key=lambda item: -item[1])]
    bench.tables.append("\n".join(["| cancelled work | longest overrun |", "| --- | ---: |", *lines]))
