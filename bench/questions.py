"""Areas, distributions, and cubes from cubes."""

from . import data
from .fields import DAY, GLOBE, load_globe, snapshots, zonal_means
from .harness import Bench

THRESHOLD = 5

OWN_THRESHOLD = (
    f"SELECT sum(count) FROM radar_cube, states, region_histogram(cube, region, '{{{THRESHOLD}}}') WHERE bin = 1"
)
POSTGIS_THRESHOLD = f"""
    SELECT sum((ST_SummaryStats(ST_Reclass(
        ST_Clip(rast, 1, geom, true), 1, '[0-{THRESHOLD}):0,[{THRESHOLD}-9999]:1', '8BUI', 255))).sum)
    FROM states JOIN radar_tiles ON ST_Intersects(ST_ConvexHull(rast), geom)"""


def areas(bench: Bench) -> None:
    GLOBE.load(bench.db, "globe_by_area", DAY, ", scheme => 'area'")
    rules = {rule: bench.sql(zonal_means(GLOBE, rule, "globe_by_area")) for rule in ("area", "fraction")}
    times = bench.race(rules, None)
    bench.cost("globe on the area scheme, area against fraction", times["area"], times["fraction"], 1.5)
    bench.space("its size, against the sum scheme", bench.size("globe_by_area"), bench.size("globe"), 1.1)


def distributions(bench: Bench) -> None:
    own = bench.sql("SELECT sum(region_median(cube, region, 'fraction')) FROM globe, countries")
    medians = GLOBE.exactextract(bench.db, snapshots(GLOBE, DAY), ["median"])
    # exactextract interpolates between the values around the middle.
    times = bench.race({"medians": own, "exactextract": lambda: (sum(medians()),)}, 1e-4, 3)
    bench.speedup("globe, medians", times["medians"], "exactextract", times["exactextract"], 3)

    times = bench.race({"a threshold": bench.sql(OWN_THRESHOLD), "PostGIS": bench.sql(POSTGIS_THRESHOLD)}, 1e-4, 3)
    bench.speedup("radar, cells above a threshold", times["a threshold"], "PostGIS", times["PostGIS"], 100)


def expressions(bench: Bench) -> None:
    bench.db.execute("""CREATE TABLE winds AS
                        SELECT u, v, mrcube_to_raster(u) AS u_raster, mrcube_to_raster(v) AS v_raster
                        FROM (SELECT cube - 275 AS u, 275 - lead(cube) OVER (ORDER BY ts) AS v
                            FROM globe LIMIT 1) AS two""")
    own = "SELECT region_sum(mrcube_calc('sqrt(a * a + b * b)', u, v), box '(-180,-90),(180,90)') FROM winds"
    rival = """SELECT (ST_SummaryStats(ST_MapAlgebra(
                   u_raster, v_raster, 'sqrt([rast1] * [rast1] + [rast2] * [rast2])', '64BF'))).sum FROM winds"""
    times = bench.race({"mrcube_calc": bench.sql(own), "ST_MapAlgebra": bench.sql(rival)}, 1e-9, 3)
    bench.speedup("globe, wind speed by mrcube_calc", times["mrcube_calc"], "ST_MapAlgebra", times["ST_MapAlgebra"], 50)


def run(bench: Bench) -> None:
    bench.load(load_globe)
    bench.load(data.load_radar)
    for part in (areas, distributions, expressions):
        part(bench)
