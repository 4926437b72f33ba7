"""Many snapshots of a moderate grid, against what people run on arrays in memory."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from .data import Database
from .fields import CONTINENT, DAY, GLOBE, WEEK, load_continent, load_globe, snapshots, write_globe, zonal_means
from .harness import Bench, Contender, joined, means


def with_matrix(bench: Bench, hours: int) -> Contender:
    matrix, arrays = GLOBE.matrix(bench.db), [values.ravel() for values in snapshots(GLOBE, hours)]
    cells = np.asarray(matrix.sum(axis=1)).ravel()
    return lambda: (len(cells) * hours, float(np.sum([matrix @ values / cells for values in arrays], dtype=float)))


def load_week(db: Database, _: Path) -> None:
    GLOBE.load(db, "globe_week", WEEK)


def queries(bench: Bench) -> None:
    contenders = {
        "zonal_sums": bench.sql(zonal_means(GLOBE, "center")),
        "cubes outermost": bench.sql(means(joined("globe", "countries"))),
        "zones outermost": bench.sql(means(joined("countries", "globe"))),
        "a CSR matrix": with_matrix(bench, DAY),
    }
    times = bench.race(contenders, 1e-4)
    bench.speedup("globe, zonal_sums", times["zonal_sums"], "a CSR matrix", times["a CSR matrix"], 1)
    for order in ("cubes outermost", "zones outermost"):
        bench.cost(f"globe, a join with {order}, against zonal_sums", times[order], times["zonal_sums"], 2)
    # exactextract keeps fractions as float4.
    for field, hours in ((GLOBE, DAY), (CONTINENT, 2 * DAY)):
        own, rival = bench.sql(zonal_means(field, "fraction")), field.exactextract_means(bench.db, hours)
        times = bench.race({field.name: own, "exactextract": rival}, 1e-6, 3)
        bench.speedup(f"{field.name}, fraction", times[field.name], "exactextract", times["exactextract"], 10)


def rollup(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "day.nc")
        write_globe(path)

        def with_xarray() -> tuple[float]:
            with xr.open_dataarray(path) as file:
                return (float(file.max("time").values.max()),)

        own = bench.sql("SELECT region_max(rollup(cube), box '(-180,-90),(180,90)') FROM globe")
        times = bench.race({"rollup": own, "xarray": with_xarray}, 0)
    bench.speedup("globe, rollup of a day", times["rollup"], "xarray on a deflated file", times["xarray"], 1)


def storing(bench: Bench) -> None:
    bench.db.execute("""CREATE TABLE sent_cubes (it mrcube); CREATE TABLE sent_bytes (it bytea);
                        ALTER TABLE sent_bytes ALTER it SET STORAGE external""")
    arrays = [values.tobytes() for values in snapshots(GLOBE, DAY)[:8]]

    def send(table: str, value: str) -> Contender:
        def insert() -> tuple[()]:
            bench.db.execute(f"TRUNCATE {table}")
            for array in arrays:
                bench.db.execute(f"INSERT INTO {table} VALUES ({value})", [array])
            return ()

        return insert

    cubes = send("sent_cubes", f"mrcube_from_bytes(%b, 'float32', {GLOBE.grid()})")
    times = bench.race({"storing cubes": cubes, "bytea": send("sent_bytes", "%b")}, None)
    bench.cost("globe, storing float32 snapshots, against bytea", times["storing cubes"], times["bytea"], 1.5)

    packed = np.round((GLOBE.snapshot(0) - 275) / 0.0017).astype("<i2")
    size = f"SELECT pg_column_size(mrcube_from_bytes(%b, 'int16', {GLOBE.grid()}, 0.0017, 275))"
    each = bench.db.execute(size, [packed.tobytes()]).fetchall()[0][0] / packed.size
    bench.bytes_a_value("size of the globe packed as int16, against the integers", each, 2, 1.2)


def two_cores(bench: Bench) -> None:
    query = means(f"SELECT avg FROM globe_week, zonal_stats(cube, {GLOBE.regions()}, 'fraction')")

    def with_workers(workers: int) -> Contender:
        def ask() -> tuple[float, ...]:
            with bench.db.transaction():
                bench.db.execute(f"SET LOCAL max_parallel_workers_per_gather = {workers}")
                return bench.row(query)

        return ask

    times = bench.race({"a worker": with_workers(1), "none": with_workers(0)}, 1e-12, 3)
    bench.speedup("a week of the globe, zonal_stats on two cores", times["a worker"], "one", times["none"])


def run(bench: Bench) -> None:
    for loader in (load_globe, load_continent, load_week):
        bench.load(loader)
    for part in (queries, rollup, storing, two_cores):
        part(bench)
