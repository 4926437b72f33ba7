"""How good recovery is under random outages, and how its cost grows."""

import math
import random
import statistics

from . import data
from .dense import rows
from .harness import Bench, progress

TRIALS = 200

# The last column fills each failed cell with the mean of the zone's surviving cells.
TRIAL = """
    WITH failed AS (SELECT * FROM unnest(%(xs)s::int[], %(ys)s::int[]) AS failed (x, y))
    SELECT r.exact, s.sum / s.count, r.sum / s.count, r.lower <= s.sum AND s.sum <= r.upper, survivors.mean
    FROM (SELECT cube FROM {table} WHERE ts = %(ts)s) AS snapshot, british_zones,
         region_stats(cube, region) AS s,
         recover_area(cube, ARRAY(SELECT (0, x, y)::mrcube_cell FROM failed), region) AS r,
         LATERAL (SELECT avg(sum) AS mean, count(*) FROM mrcube_cells(cube) JOIN zone_leaves USING (x, y)
                  WHERE zone = id AND (x, y) NOT IN (TABLE failed)) AS survivors
    WHERE survivors.count BETWEEN 1 AND s.count - 1"""


def outage(rng: random.Random, share: float) -> list[tuple[int, int]]:
    """Squares of one to four cells a side, until that share of the grid has failed."""
    cells: dict[tuple[int, int], None] = {}
    wanted = math.ceil(share * 49 * 33)
    while len(cells) < wanted:
        side = rng.randint(1, 4)
        x0, y0 = rng.randint(0, 49 - side), rng.randint(0, 33 - side)
        cells |= {(x0 + x, y0 + y): None for y in range(side) for x in range(side)}
    return list(cells)[:wanted]


def accuracy(bench: Bench) -> None:
    bench.load(data.load_era5)
    prefix_grid = data.ERA5_GRID.replace("true", "true, scheme => 'prefix'")
    bench.db.execute(f"""
        CREATE TABLE era5_prefix AS SELECT ts, mrcube(lon, lat, value, {prefix_grid}) AS cube FROM era5 GROUP BY ts;
        CREATE TABLE zone_leaves AS SELECT id AS zone, x, y FROM british_zones,
            region_plan(region, {data.ERA5_GRID.replace("true", "true, fanouts => '{}'")})""")
    hours = [row[0] for row in bench.db.execute("SELECT ts FROM era5_cubes ORDER BY ts")]
    lines = ["| failed | scheme | zones hit | exact | mean error, K | filling with the mean, K |", "|" + " --- |" * 6]
    for share in (0.01, 0.05, 0.2):
        for scheme, table in (("sum", "era5_cubes"), ("prefix", "era5_prefix")):
            progress(f"recovering from outages of {share:.0%} on the {scheme} grid")
            rng, results = random.Random(1), []
            for _ in range(TRIALS):
                xs, ys = zip(*outage(rng, share), strict=True)
                arguments = {"xs": list(xs), "ys": list(ys), "ts": rng.choice(hours)}
                results += bench.db.execute(TRIAL.format(table=table), arguments).fetchall()
            exact, truths, estimates, bounded, filled = zip(*results, strict=True)
            if not all(bounded):
                raise SystemExit("a true sum is outside its bounds")
            own, naive = (
                statistics.fmean(abs(a - b) for a, b in zip(truths, column, strict=True))
                for column in (estimates, filled)
            )
            lines.append(
                f"| {share:.0%} | {scheme} | {len(exact)} | {statistics.fmean(exact):.0%} | {own:.4f} | {naive:.4f} |"
            )
    bench.tables.append("\n".join(lines))


def cost(bench: Bench) -> None:
    bench.db.execute(f"""
        CREATE TABLE outage_cube AS SELECT mrcube(x, y, value) AS cube FROM {rows(2048, "random()")};
        CREATE TABLE outages AS
        SELECT size, ARRAY(SELECT (0, floor(random() * 2048), floor(random() * 2048))::mrcube_cell
                           FROM generate_series(1, size)) AS cells
        FROM unnest('{{10000,100000}}'::int[]) AS size""")
    calls = {
        "recover_area": "recover_area(cube, cells)",
        "recover_area with a region": "recover_area(cube, cells, '((60,100),(1990,290),(840,1640))')",
        "recover_cells": "recover_cells(cube, cells)",
    }
    for name, call in calls.items():
        query = f"SELECT sum(sum) FROM outage_cube, outages, {call} WHERE size = "
        few, many = bench.race({f"{name}, {n}": bench.sql(f"{query}{n}") for n in (10_000, 100_000)}, None).values()
        bench.slowdown(f"{name}, 100,000 failed cells against 10,000", many, few, 12)


def run(bench: Bench) -> None:
    accuracy(bench)
    cost(bench)
