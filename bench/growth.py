"""Whether ten times the job takes about ten times as long, and as much memory."""

import itertools

from .dense import peak_bytes
from .harness import Bench, Contender

CUBE = """CREATE TABLE wide_cube AS
          SELECT mrcube(random() * 8192, random() * 8192, random(), mrcube_grid(8192, 8192)) AS cube
          FROM generate_series(1, 100000)"""
# Each job is an array of regions for a size n. Their outlines grow in step with n.
JOBS = {
    "adjacent zones": (
        3000,
        """SELECT array_agg(polygon(path '((0,0),(40,3),(43,43),(3,40))' + corner)::mrcube_region)
           FROM generate_series(0, {n} - 1) AS i,
                point(i % 180 * 40 + i / 180 * 3, i / 180 * 40 + i % 180 * 3) AS corner""",
    ),
    "overlapping zones": (
        1000,
        """SELECT array_agg(polygon(16, circle(point(500 + random() * side, 500 + random() * side), 150)))
           FROM generate_series(1, {n}), sqrt({n} * 4000) AS side""",
    ),
    "vertices": (100_000, "SELECT ARRAY[polygon({n}, circle '((4096,4096),1000)')::mrcube_region]"),
}


def run(bench: Bench) -> None:
    bench.db.execute(CUBE)
    serial = itertools.count(1)

    def afresh(query: str) -> Contender:
        return lambda: bench.row(query.format(next(serial)))

    for name, (usual, regions) in JOBS.items():
        contenders: dict[str, Contender] = {}
        peaks = []
        for n in (usual, 10 * usual):
            table = f"job_{next(serial)}"
            bench.db.execute(
                f"CREATE TABLE {table} (zones mrcube_region[]); ALTER TABLE {table} ALTER zones SET STORAGE external"
            )
            bench.db.execute(f"INSERT INTO {table} {regions.format(n=n)}")
            # The extra zone is new each time, so that each call plans afresh.
            zones = "zones || box '(0,-9),({},-8)'::mrcube_region"
            query = f"SELECT sum(sum) FROM wide_cube, {table}, zonal_sums(cube, {zones})"
            contenders[f"{n:,} {name}"] = afresh(query)
            peaks.append(peak_bytes(query.format(1))[0])
        few, many = bench.race(contenders, None, 3).values()
        bench.slowdown(f"first call, {10 * usual:,} {name} against {usual:,}", many, few)
        bench.bytes_ratio(f"peak memory, {10 * usual:,} {name} against {usual:,}", peaks[1], peaks[0])
