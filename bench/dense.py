"""Random fields: how time, size and memory grow with the grid."""

import re
from typing import Any

from .data import Database
from .harness import Bench, connect, progress

SIDES = (1024, 4096)
SNAPSHOTS = 8


def rows(side: int, value: str) -> str:
    """A dense field. In the select list, generate_series streams instead of filling memory."""
    return f"""(SELECT (n % {side})::float8 AS x, (n / {side})::float8 AS y, ({value})::float8 AS value
                FROM (SELECT generate_series(0, {side * side - 1}) AS n) AS numbers) AS field"""


def status_bytes(db: Database, name: str) -> int:
    status = db.execute("SELECT pg_read_file('/proc/self/status')").fetchall()[0][0]
    return int(re.findall(rf"{name}:\s*(\d+)", status)[0]) * 1024


def peak_bytes(statement: str, dbname: str | None = None, setup: str = "") -> tuple[int, list[tuple[Any, ...]]]:
    """How much a new backend grows while it runs a statement, and the statement's rows."""
    with connect(dbname) as db:
        db.execute(f"SELECT mrcube(0, 0, 0); {setup}")
        # This forgets the peak so far.
        db.execute(f"COPY (SELECT 5) TO PROGRAM 'cat > /proc/{db.info.backend_pid}/clear_refs'")
        before = status_bytes(db, "VmRSS")
        cursor = db.execute(statement)
        return status_bytes(db, "VmHWM") - before, cursor.fetchall() if cursor.description else []


def memory_and_size(bench: Bench, kind: str, value: str, raw_bytes: int) -> None:
    progress(f"building 4096 x 4096 cells of {kind} in a new backend")
    build = f"mrcube(x, y, value) AS cube FROM {rows(4096, value)}"
    peak, [(size,)] = peak_bytes(f"SELECT pg_column_size(cube) FROM (SELECT {build}) AS built")
    # A temporary table keeps shared buffers out of the backend's resident size.
    storing, _ = peak_bytes(f"CREATE TEMP TABLE built AS SELECT {build}")
    bench.space(f"size of dense {kind}, against the raw values", size, 4096**2 * raw_bytes, 1.3)
    bench.space(f"memory to build dense {kind}, against 3 cubes + 64 MB", peak, 3 * size + 64e6, 1)
    bench.space("the same within CREATE TABLE AS", storing, 3 * size + 64e6)


def growth(
    bench: Bench, work: str, options: str, region: list[tuple[float, float]], reads: int, at_most: float
) -> None:
    """Times one region on each size.

    Its coordinates are fractions of the side. The larger has `reads` times the reads.
    """
    repeated, series = {}, {}
    for side in SIDES:
        progress(f"building {side} x {side} cells for {work}")
        grid, table = f"mrcube_grid({side}, {side}{options.format(side=side)})", f"dense_{side}"
        bench.db.execute(f"""DROP TABLE IF EXISTS {table};
            CREATE UNLOGGED TABLE {table} AS SELECT n, cube FROM generate_series(1, {SNAPSHOTS}) AS n,
                (SELECT mrcube(x, y, value, {grid}) AS cube FROM {rows(side, "random()")}) AS built""")
        bench.db.execute(f"VACUUM ANALYZE {table}")
        bench.db.execute("CHECKPOINT")
        total = f"SELECT sum(region_sum(cube, '{[(x * side, y * side) for x, y in region]}')) FROM {table}"
        series[table] = bench.sql(total)
        repeated[table] = bench.sql(f"{total}, generate_series(1, {SNAPSHOTS}) WHERE n = 1")
    for name, queries in ((f"{SNAPSHOTS} snapshots", series), (f"one snapshot {SNAPSHOTS} times", repeated)):
        small, large = bench.race(queries, None).values()
        bench.growth(f"{work}, {name}, 4096² against {reads} × 1024²", large, small, at_most, reads)


def run(bench: Bench) -> None:
    growth(bench, "a triangle", "", [(0.03, 0.05), (0.97, 0.14), (0.41, 0.8)], 4, 5)
    growth(
        bench,
        "a box on a prefix grid",
        ", fanouts => '{{{side}}}', scheme => 'prefix'",
        [(0.11, 0.2), (0.83, 0.9)],
        1,
        1.5,
    )
    memory_and_size(bench, "float8", "(random() - 0.5) * exp(random() * 8)", 8)
    memory_and_size(bench, "float4", "((random() - 0.5) * exp(random() * 8))::float4", 4)

    bench.db.execute(f"CREATE TABLE dense_rows AS SELECT * FROM {rows(2048, 'random()')}")
    bench.db.execute("CREATE TABLE shuffled_rows AS SELECT * FROM dense_rows ORDER BY random()")
    bench.db.execute("VACUUM ANALYZE dense_rows, shuffled_rows")
    for table, order in (("dense_rows", "in order"), ("shuffled_rows", "shuffled")):
        build = bench.sql(f"SELECT mrcube_hash(mrcube(x, y, value, mrcube_grid(2048, 2048))) FROM {table}")
        sums = bench.sql(f"SELECT sum(x), sum(y), sum(value) FROM {table}")
        times = bench.race({"building": build, "sums": sums}, None)
        bench.cost(f"2048² rows {order}, building against three sums", times["building"], times["sums"], 2)

    (size,) = bench.row("""SELECT pg_column_size(mrcube(random() * 4096, random() * 4096, random(),
                                                        mrcube_grid(4096, 4096))) FROM generate_series(1, 1000)""")
    bench.space("size of 1,000 sensors on 4096², against 0.5 MB", size, 5e5, 1)
