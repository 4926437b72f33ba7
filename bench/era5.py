"""Many small snapshots: hourly temperatures over the UK and Ireland."""

from pathlib import Path

from . import data
from .harness import Bench, joined, means

RIVALS = """
    CREATE TABLE era5_cells AS
    SELECT ts, (round((lat - 50) * 4) * 49 + round((lon + 10) * 4))::int AS cell, value FROM era5;
    CREATE INDEX ON era5_cells (cell) INCLUDE (value);
    CREATE TABLE zone_cells AS
    SELECT id, cell FROM british_zones, generate_series(0, 49 * 33 - 1) AS cell
    WHERE ST_Intersects(geom, ST_Point(-10 + cell % 49 * 0.25, 50 + cell / 49 * 0.25));
    CREATE TABLE era5_rasters AS
    SELECT ts, ST_SetValues(ST_AddBand(ST_MakeEmptyRaster(49, 33, -10.125, 58.125, 0.25), '32BF'::text, 0, -9999),
                            1, 1, 1, array_agg(line ORDER BY lat DESC)) AS rast
    FROM (SELECT ts, lat, array_agg(value ORDER BY lon) AS line FROM era5 GROUP BY ts, lat) AS lines GROUP BY ts"""

TUNED_SQL = "SELECT avg(value) FROM era5_cells JOIN zone_cells USING (cell) GROUP BY ts, id"
POSTGIS = "SELECT (ST_SummaryStats(ST_Clip(rast, 1, geom, true))).mean AS avg FROM era5_rasters, british_zones"
ZONAL = "SELECT avg FROM era5_cubes, zonal_sums(cube, ARRAY(SELECT region FROM british_zones))"
BUILD = f"mrcube(lon, lat, value, {data.ERA5_GRID})"


HOURLY = f"SELECT count(cube) FROM (SELECT {BUILD} AS cube FROM era5 GROUP BY ts) AS cubes"
ONE_CELL = "SELECT sum(value) FROM era5_cells WHERE cell = 6 * 49 + 40"


def load_rivals(db: data.Database, _: Path) -> None:
    db.execute(RIVALS)
    db.execute("VACUUM ANALYZE era5_cells, zone_cells, era5_rasters")


def run(bench: Bench) -> None:
    bench.load(data.load_era5)
    bench.load(load_rivals)
    bench.db.execute("""CREATE TABLE era5_inline WITH (toast_tuple_target = 8160) AS
                        SELECT ts, cube::text::mrcube FROM era5_cubes""")
    bench.db.execute("VACUUM ANALYZE era5_inline")
    queries = {
        "zonal_sums": ZONAL,
        "region_avg, zones outermost": joined("british_zones", "era5_cubes"),
        "region_avg, cubes outermost": joined("era5_cubes", "british_zones"),
        "region_avg on geometries": joined("era5_cubes", "british_zones", "geom"),
        "zonal_sums, cubes kept inline": ZONAL.replace("era5_cubes", "era5_inline"),
        "tuned SQL": TUNED_SQL,
        "PostGIS": POSTGIS,
    }
    times = bench.race({name: bench.sql(means(query)) for name, query in queries.items()}, 1e-7)
    bench.speedup("ERA5, zonal_sums", times["zonal_sums"], "tuned SQL", times["tuned SQL"], 20)
    bench.speedup("ERA5, zonal_sums", times["zonal_sums"], "PostGIS", times["PostGIS"], 100)
    inline = "zonal_sums, cubes kept inline"
    bench.speedup(f"ERA5, {inline}", times[inline], "tuned SQL", times["tuned SQL"], 20)
    for name in list(queries)[1:4]:
        bench.speedup(f"ERA5, {name}", times[name], "tuned SQL", times["tuned SQL"], 5)
    sizes = bench.size("era5_cubes"), bench.size("era5_rasters")
    bench.space("size of the ERA5 table, against PostGIS", *sizes, 1.5)

    one_cell = {
        "one cell": "SELECT sum(region_sum(cube, box '(-0.1,51.4),(0.1,51.6)')) FROM era5_cubes",
        "an index": ONE_CELL,
    }
    times = bench.race({name: bench.sql(query) for name, query in one_cell.items()}, 1e-12)
    bench.cost("ERA5, one cell over time, against a covering index", times["one cell"], times["an index"])

    hourly = {
        "building": HOURLY,
        "sums": "SELECT count(s) FROM (SELECT sum(lon) + sum(lat) + sum(value) AS s FROM era5 GROUP BY ts) AS sums",
    }
    times = bench.race({name: bench.sql(query) for name, query in hourly.items()}, 0)
    bench.cost("ERA5, building from rows, against three sums", times["building"], times["sums"], 2)

    monthly = {
        "rollup": "SELECT mrcube_hash(rollup(cube)) FROM era5_cubes",
        "from rows": f"SELECT mrcube_hash({BUILD}) FROM era5",
    }
    times = bench.race({name: bench.sql(query) for name, query in monthly.items()}, 0)
    bench.speedup("ERA5, rollup", times["rollup"], "building from rows", times["from rows"], 3)
