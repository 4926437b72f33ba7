"""Whether ten times the job takes about ten times as long, and as much memory."""

import itertools
from typing import NamedTuple

from .dense import peak_bytes
from .harness import Bench, Contender, megabytes


class Job(NamedTuple):
    """`input` is a table for the size {n}. `query` reads it as {table}, and has a new {serial} each time."""

    size: int
    input: str
    query: str


SETUP = """
    CREATE TABLE wide_cube AS
    SELECT mrcube(random() * 8192, random() * 8192, random(), mrcube_grid(8192, 8192)) AS cube
    FROM generate_series(1, 100000);
    CREATE TABLE coarse_cube AS SELECT mrcube_from_array(array_fill(1, '{32,32}')) AS cube;
    CREATE TABLE plain_cube AS SELECT mrcube_from_array(array_fill(1, '{256,256}')) AS cube"""
# The extra zone is new each time, so that each call plans afresh.
FRESH = "zones || box '(0,-9),({serial},-8)'::mrcube_region"
ZONAL = f"SELECT sum(sum) FROM wide_cube, {{table}}, zonal_sums(cube, {FRESH})"
FRACTION = f"SELECT sum(sum) FROM coarse_cube, {{table}}, zonal_sums(cube, {FRESH}, 'fraction')"
RING = "SELECT ARRAY[string_agg(point({})::text, ',' ORDER BY i)::polygon::mrcube_region] AS zones FROM {}"
NUMBERS = "generate_series(0, {n} - 1) AS i"
ROLLUP = "SELECT mrcube_hash(rollup(cube)) FROM {table}"
NEIGHBOURS = "ARRAY[(0, x, y), (0, x + 1, y)]::mrcube_cell[]"
PLACES = f"(SELECT i, floor(random() * 512) * 2 AS x, floor(random() * 1024) AS y FROM {NUMBERS}) AS places"
# Level-1 reports on a square grid of about n of them.
REPORTS = """SELECT i % side AS x, i / side AS y, random() AS sum, side * 8 AS cells
             FROM ceil(sqrt({n})) AS root, int4(root) AS side, generate_series(0, side * side - 1) AS i"""
FROM_REPORTS = "mrcube_from_reports(1, x, y, sum, mrcube_grid(cells, cells))"

JOBS = {
    "adjacent zones": Job(
        3000,
        f"""SELECT array_agg(polygon(path '((0,0),(40,3),(43,43),(3,40))' + corner)::mrcube_region) AS zones
            FROM {NUMBERS}, point(i % 180 * 40 + i / 180 * 3, i / 180 * 40 + i % 180 * 3) AS corner""",
        ZONAL,
    ),
    "overlapping zones": Job(
        1000,
        f"""SELECT array_agg(polygon(16, circle(point(500 + random() * side, 500 + random() * side), 150))
                             ::mrcube_region) AS zones FROM {NUMBERS}, sqrt({{n}} * 4000) AS side""",
        ZONAL,
    ),
    "vertices": Job(100_000, "SELECT ARRAY[polygon({n}, circle '((4096,4096),1000)')::mrcube_region] AS zones", ZONAL),
    "vertices of a jagged ring on 32², fraction": Job(
        10_000,
        RING.format(
            "16 + r * cos(a), 16 + r * sin(a)",
            f"(SELECT i, 12 + 3 * random() AS r, 2 * pi() * i / {{n}} AS a FROM {NUMBERS}) AS ring",
        ),
        FRACTION,
    ),
    "vertices in one row of cells, fraction": Job(10_000, RING.format("i * 32.0 / {n}, random()", NUMBERS), FRACTION),
    "vertices of a ring with several crossings each, fraction": Job(
        10_000, RING.format("(i + 8 * random()) * 32.0 / {n}, random()", NUMBERS), FRACTION
    ),
    "polygons in one region, fraction": Job(
        3000,
        f"""SELECT ARRAY[ST_Collect(ST_Buffer(ST_Point(random() * 32, random() * 32), 16 / sqrt({{n}}), 2))
                         ::mrcube_region] AS zones FROM {NUMBERS}""",
        FRACTION,
    ),
    "lost cells, for a new box far from them": Job(
        10_000,
        f"""SELECT erase_cells(cube, ARRAY(SELECT (0, 2048 + x, 2048 + y)::mrcube_cell FROM {PLACES})) AS cube
            FROM wide_cube""",
        "SELECT region_sum(cube, box(point(0, 0), point(1 + {serial} / 1e6, 1))) FROM {table}",
    ),
    "lost cells, for a new box among them": Job(
        10_000,
        f"SELECT erase_cells(cube, ARRAY(SELECT (0, x, y)::mrcube_cell FROM {PLACES})) AS cube FROM wide_cube",
        "SELECT region_sum(cube, box(point(0, 0), point(64 + {serial} / 1e6, 64))) FROM {table}",
    ),
    "lost cells, in a rollup": Job(
        10_000,
        f"SELECT erase_cells(cube, ARRAY(SELECT (0, x * 8, y * 8)::mrcube_cell FROM {PLACES})) AS cube FROM wide_cube",
        ROLLUP,
    ),
    "inputs with losses to a rollup": Job(
        2000,
        f"""SELECT erase_cells(mrcube(x, y, 1, mrcube_grid(1024, 1024)), {NEIGHBOURS}) AS cube
            FROM {PLACES} GROUP BY i, x, y""",
        ROLLUP,
    ),
    "inputs with losses to a rollup, each of its own size": Job(
        300,
        f"SELECT erase_cells(mrcube(x + 1, y, 1), {NEIGHBOURS}) AS cube FROM {PLACES} GROUP BY i, x, y",
        ROLLUP,
    ),
    "inputs to a rollup, each at its own place": Job(
        2000, f"SELECT mrcube_from_array('{{{{1,2}}}}', mrcube_grid(2, 1, x, y)) AS cube FROM {PLACES}", ROLLUP
    ),
    "reports": Job(25_000, REPORTS, f"SELECT mrcube_hash({FROM_REPORTS}) FROM {{table}}"),
    "reports, for a new triangle over them": Job(
        25_000,
        f"SELECT {FROM_REPORTS} AS cube, min(cells) AS cells FROM ({REPORTS}) AS reports",
        """SELECT (recover_area(cube, region => area)).sum, region_sum(cube, area)
           FROM {table}, polygon(path '((0.03,0.05),(0.97,0.14),(0.41,0.8))' * point(cells - {serial} / 1e6,
               0)) AS area""",
    ),
    "cells that a smooth fill solves for": Job(
        100_000,
        """SELECT erase_cells(mrcube(x, y, sin(x / 50.0) * cos(y / 70.0), mrcube_grid(side, side)),
                               array_agg((0, x, y)::mrcube_cell) FILTER (WHERE (x / 13 + y / 11) % 2 = 0)) AS cube
            FROM (SELECT i % side AS x, i / side AS y, side
                  FROM ceil(sqrt(2 * {n})) AS root, int4(root) AS side, generate_series(0,
                      side * side - 1) AS i) AS cells
            GROUP BY side""",
        "SELECT mrcube_hash(mrcube_fill(cube)) FROM {table}",
    ),
    "numbers in an IN list": Job(
        200,
        f"SELECT 'a IN (' || string_agg(i::text, ',') || ')' AS expression FROM {NUMBERS}",
        "SELECT mrcube_hash(mrcube_calc(expression, cube)) FROM {table}, plain_cube",
    ),
    "cells of a weighted region": Job(
        200_000,
        """SELECT mrcube_from_array(array_fill(1, ARRAY[{n} / 1000, 1000])) AS cube""",
        "SELECT mrcube_region_hash(mrcube_weighted('(0,0),(9999,9999)', cube)) FROM {table}",
    ),
    "readings that are resampled from a sparse grid to one cell": Job(
        1000,
        f"SELECT mrcube(i * 400, i * 400, i, mrcube_grid(400 * {{n}}, 400 * {{n}})) AS cube FROM {NUMBERS}",
        "SELECT mrcube_hash(mrcube_resample(cube, mrcube_grid(1, 1, dx => 4e6))) FROM {table}",
    ),
    "tiles of a mosaic": Job(
        2000,
        f"""SELECT ST_AddBand(ST_MakeEmptyRaster(8, 8, i % 100 * 8, i / 100 * 8, 1), '8BUI'::text, i % 7) AS rast
            FROM {NUMBERS}""",
        "SELECT mrcube_hash(mrcube_mosaic(rast)) FROM {table}",
    ),
}
WITH_MEMORY = ("adjacent zones", "overlapping zones", "vertices")


def run(bench: Bench) -> None:
    bench.db.execute(SETUP)
    serial = itertools.count(1)

    def afresh(job: Job, table: str) -> Contender:
        return lambda: bench.row(job.query.format(table=table, serial=next(serial)))

    for number, (name, job) in enumerate(JOBS.items()):
        tables = {n: f"job_{number}_{n}" for n in (job.size, 10 * job.size)}
        for n, table in tables.items():
            bench.db.execute(f"CREATE TABLE {table} AS {job.input.format(n=n)} WITH NO DATA")
            if " AS zones" in job.input:
                bench.db.execute(f"ALTER TABLE {table} ALTER zones SET STORAGE external")
            bench.db.execute(f"INSERT INTO {table} {job.input.format(n=n)}")
        few, many = bench.race({f"{n:,} {name}": afresh(job, table) for n, table in tables.items()}, None, 3).values()
        work = f"{name}: {10 * job.size:,} against 10 × {job.size:,}"
        bench.growth(work, many, few, 15)
        if name in WITH_MEMORY:
            least, most = (peak_bytes(job.query.format(table=table, serial=1))[0] for table in tables.values())
            bench.growth("the same, peak memory", most, least, show=megabytes)
