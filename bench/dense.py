"""Random fields: how time, size and memory grow with the grid."""

import re

from .data import Database
from .harness import Bench, Figure, connect, progress

SIDES = (1024, 4096)


def rows(side: int, value: str) -> str:
    """A dense field. In the select list, generate_series streams instead of filling memory."""
    return f"""(SELECT (n % {side})::float8 AS x, (n / {side})::float8 AS y, ({value})::float8 AS value
                FROM (SELECT generate_series(0, {side * side - 1}) AS n) AS numbers) AS field"""


def status_bytes(db: Database, name: str) -> int:
    status = db.execute("SELECT pg_read_file('/proc/self/status')").fetchall()[0][0]
    return int(re.findall(rf"{name}:\s*(\d+)", status)[0]) * 1024


def memory_and_size(bench: Bench, kind: str, value: str, raw_bytes: int) -> None:
    progress(f"building 4096 x 4096 cells of {kind} in a new backend")
    with connect() as db:
        db.execute("SELECT mrcube(0, 0, 0)")
        before = status_bytes(db, "VmRSS")
        # A temporary table keeps shared buffers out of the backend's resident size.
        db.execute(f"CREATE TEMP TABLE built AS SELECT mrcube(x, y, value) AS cube FROM {rows(4096, value)}")
        peak = status_bytes(db, "VmHWM") - before
        size = db.execute("SELECT pg_column_size(cube) FROM built").fetchall()[0][0]
    bench.bytes_ratio(f"size of dense {kind}, against the raw values", size, 4096**2 * raw_bytes, 1.3)
    bench.bytes_ratio(f"peak memory for dense {kind}, against 3 cubes + 64 MB", peak, 3 * size + 64e6, 1)


def growth(bench: Bench, work: str, options: str, region: str, at_most: float) -> None:
    """Times one query on each size. `region` has coordinates in fractions of the side."""
    queries = {}
    for side in SIDES:
        progress(f"building {side} x {side} cells for {work}")
        grid, table = f"mrcube_grid({side}, {side}{options.format(side=side)})", f"dense_{side}"
        bench.db.execute(f"""DROP TABLE IF EXISTS {table};
            CREATE TABLE {table} AS SELECT mrcube(x, y, value, {grid}) AS cube FROM {rows(side, "random()")}""")
        bench.db.execute(f"VACUUM ANALYZE {table}")
        scaled = re.sub(r"[\d.]+", lambda number: str(float(number[0]) * side), region)  # noqa: B023
        # Twenty calls a statement, so that the round trip does not hide the difference.
        queries[table] = bench.sql(f"SELECT sum(region_sum(cube, '{scaled}')) FROM {table}, generate_series(1, 20)")
    small, large = bench.race(queries, None).values()
    bench.slowdown(f"{work}, 4096² against 1024²", large / 20, small / 20, at_most)


def run(bench: Bench) -> None:
    growth(bench, "a triangle", "", "((0.03,0.05),(0.97,0.14),(0.41,0.8))", 5)
    growth(bench, "a box on a prefix grid", ", fanouts => '{{{side}}}', scheme => 'prefix'", "(0.11,0.2),(0.83,0.9)", 1.5)
    memory_and_size(bench, "float8", "(random() - 0.5) * exp(random() * 8)", 8)
    memory_and_size(bench, "float4", "((random() - 0.5) * exp(random() * 8))::float4", 4)

    bench.db.execute(f"CREATE TABLE dense_rows AS SELECT * FROM {rows(2048, 'random()')}")
    bench.db.execute("CREATE TABLE shuffled_rows AS SELECT * FROM dense_rows ORDER BY random()")
    bench.db.execute("VACUUM ANALYZE dense_rows, shuffled_rows")
    for table, order in (("dense_rows", "in order"), ("shuffled_rows", "shuffled")):
        build = bench.sql(f"SELECT mrcube_hash(mrcube(x, y, value, mrcube_grid(2048, 2048))) FROM {table}")
        sums = bench.sql(f"SELECT sum(x), sum(y), sum(value) FROM {table}")
        times = bench.race({"building": build, "sums": sums}, None)
        bench.slowdown(f"2048² rows {order}, building against three sums", times["building"], times["sums"], 2)

    (size,) = bench.row("""SELECT pg_column_size(mrcube(random() * 4096, random() * 4096, random(),
                                                        mrcube_grid(4096, 4096))) FROM generate_series(1, 1000)""")
    bench.figures.append(Figure("1,000 sensors on 4096², against 500 kB", f"{size / 1e3:.0f} kB", size / 5e5, at_most=1))
