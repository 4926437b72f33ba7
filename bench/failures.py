"""How good recovery is under random outages, and how its cost grows."""

import math
import random
import statistics
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import griddata

from . import data
from .dense import rows
from .harness import Bench, progress

TRIALS = 200
# The share of the grid that fails, and how large mrcube_fill's error may be beside that of recover_area.
OUTAGES = {0.01: None, 0.05: 1 / 3, 0.2: 1 / 3}

# A row for each zone that has lost some cells but not all.
TRIAL = """
    WITH failed AS (SELECT * FROM unnest(%(xs)s::int[], %(ys)s::int[], %(guesses)s::float8[]) AS failed (x, y, guess)),
         outage AS (SELECT array_agg((0, x, y)::mrcube_cell) AS down FROM failed),
         snapshot AS MATERIALIZED (SELECT cube, down, mrcube_fill(erase_cells(cube, down)) AS smooth,
                                          mrcube_fill(erase_cells(cube, down), 'spline') AS spline
                                   FROM {table}, outage WHERE ts = %(ts)s)
    SELECT r.exact, r.lower <= s.sum AND s.sum <= r.upper,
           abs(r.sum / s.count - s.avg), abs(region_avg(smooth, region) - s.avg),
           abs(region_avg(spline, region) - s.avg), abs(interpolated.avg - s.avg)
    FROM snapshot, british_zones, region_stats(cube, region) AS s, recover_area(cube, down, region) AS r,
         LATERAL (SELECT avg(coalesce(guess, sum)), count(guess) AS lost
                  FROM mrcube_cells(cube) JOIN zone_leaves USING (x, y) LEFT JOIN failed USING (x, y)
                  WHERE zone = id) AS interpolated
    WHERE lost BETWEEN 1 AND s.count - 1"""


def kelvins(error: float) -> str:
    return f"{error:.4f} K"


def outage(rng: random.Random, share: float) -> list[tuple[int, int]]:
    """Squares of one to four cells a side, until that share of the grid has failed."""
    cells: dict[tuple[int, int], None] = {}
    wanted = math.ceil(share * 49 * 33)
    while len(cells) < wanted:
        side = rng.randint(1, 4)
        x0, y0 = rng.randint(0, 49 - side), rng.randint(0, 33 - side)
        cells |= {(x0 + x, y0 + y): None for y in range(side) for x in range(side)}
    return list(cells)[:wanted]


def interpolate(field: NDArray[np.float64], xs: list[int], ys: list[int]) -> list[float]:
    """Linear between the surviving cells, and the nearest of them outside their hull."""
    survives = np.ones(field.shape, bool)
    survives[ys, xs] = False
    linear, nearest = (griddata(np.nonzero(survives), field[survives], (ys, xs), way) for way in ("linear", "nearest"))
    return [float(value) for value in np.where(np.isnan(linear), nearest, linear)]


def trial(bench: Bench, table: str, rng: random.Random, share: float, hours: list[datetime]) -> list[tuple[Any, ...]]:
    xs, ys = map(list, zip(*outage(rng, share), strict=True))
    ts = rng.choice(hours)
    (field,) = bench.db.execute(f"SELECT mrcube_to_array(cube) FROM {table} WHERE ts = %s", [ts]).fetchall()[0]
    arguments = {"xs": xs, "ys": ys, "guesses": interpolate(np.array(field), xs, ys), "ts": ts}
    return bench.db.execute(TRIAL.format(table=table), arguments).fetchall()


def accuracy(bench: Bench) -> None:
    bench.load(data.load_era5)
    prefix_grid = data.ERA5_GRID.replace("true", "true, scheme => 'prefix'")
    bench.db.execute(f"""
        CREATE TABLE era5_prefix AS SELECT ts, mrcube(lon, lat, value, {prefix_grid}) AS cube FROM era5 GROUP BY ts;
        CREATE TABLE zone_leaves AS SELECT id AS zone, x, y FROM british_zones,
            region_plan(region, {data.ERA5_GRID.replace("true", "true, fanouts => '{}'")})""")
    hours = [row[0] for row in bench.db.execute("SELECT ts FROM era5_cubes ORDER BY ts")]
    lines = [
        "| failed | scheme | zones hit | exact | recover_area | smooth | spline | interpolation |",
        "|" + " --- |" * 8,
    ]
    for share, at_most in OUTAGES.items():
        for scheme, table in (("sum", "era5_cubes"), ("prefix", "era5_prefix")):
            progress(f"recovering from outages of {share:.0%} on the {scheme} grid")
            rng = random.Random(1)
            results = [row for _ in range(TRIALS) for row in trial(bench, table, rng, share, hours)]
            exact, bounded, *errors = map(statistics.fmean, zip(*results, strict=True))
            if bounded < 1:
                raise SystemExit("a true sum is outside its bounds")
            lines.append(
                f"| {share:.0%} | {scheme} | {len(results)} | {exact:.0%} | {' | '.join(map(kelvins, errors))} |"
            )
            if at_most and scheme == "sum":
                for method, error in zip(("smooth", "spline"), errors[1:3], strict=True):
                    work = f"error of a {method} fill with {share:.0%} failed, against recover_area"
                    bench.cost(work, error, errors[0], at_most, kelvins)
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
        bench.growth(f"{name}, 100,000 failed cells against 10 × 10,000", many, few, 12)


def run(bench: Bench) -> None:
    accuracy(bench)
    cost(bench)
