"""One large snapshot: radar rain rates over the US states."""

import itertools
import json

import rasterio
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from rasterstats import zonal_stats

from . import data
from .harness import Bench, Contender

POSTGIS = """
    SELECT sum((stats).count), sum((stats).sum) FROM (
        SELECT ST_SummaryStatsAgg(ST_Clip(rast, 1, geom, true), 1, true) AS stats
        FROM states JOIN radar_tiles ON ST_Intersects(ST_ConvexHull(rast), geom) GROUP BY id) AS per_state"""
ZONES = "ARRAY(SELECT region FROM states)"


def zonal_sums(zones: str, rule: str) -> str:
    return f"SELECT sum(count), sum(sum) FROM radar_cube, zonal_sums(cube, {zones}, '{rule}')"


def run(bench: Bench) -> None:
    bench.load(data.load_radar)
    with rasterio.open(bench.folder / data.RADAR) as file:
        pixels, transform, nodata, bounds = file.read(1), file.transform, file.nodata, file.bounds
    shapes = [json.loads(row[0]) for row in bench.db.execute("SELECT ST_AsGeoJSON(geom, 17) FROM states")]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    serial = itertools.count()

    def first_call(rule: str) -> Contender:
        # One more zone, new each time and off the grid, makes the plan cache miss.
        return lambda: bench.row(zonal_sums(f"{ZONES} || box '(0,-9),({next(serial) + 1},-8)'::mrcube_region", rule))

    def with_rasterstats() -> tuple[float, float]:
        zones = zonal_stats(shapes, pixels, affine=transform, nodata=nodata, stats=["count", "sum"])
        return sum(zone["count"] for zone in zones), sum(zone["sum"] or 0 for zone in zones)

    def with_exactextract() -> tuple[float, float]:
        zones = exact_extract(NumPyRasterSource(pixels, *bounds, nodata=nodata), features, ["count", "sum"])
        return sum(zone["properties"]["count"] for zone in zones), sum(zone["properties"]["sum"] for zone in zones)

    # The rivals add in float4, and may settle a centre on an edge the other way.
    centre = {"cached": bench.sql(zonal_sums(ZONES, "center")), "first": first_call("center")}
    times = bench.race(centre | {"PostGIS": bench.sql(POSTGIS), "rasterstats": with_rasterstats}, 1e-5)
    bench.speedup("radar, plan cached", times["cached"], "PostGIS", times["PostGIS"], 100)
    bench.speedup("radar, first call", times["first"], "PostGIS", times["PostGIS"], 30)
    bench.speedup("radar, first call", times["first"], "rasterstats", times["rasterstats"], 10)
    times = bench.race({"fraction": first_call("fraction"), "exactextract": with_exactextract}, 1e-5)
    bench.speedup("radar, fraction, first call", times["fraction"], "exactextract", times["exactextract"], 10)
    bench.space("size of the radar table, against PostGIS", bench.size("radar_cube"), bench.size("radar_tiles"), 3)

    times = bench.race(
        {"mosaic": bench.sql("SELECT (mrcube_info(mrcube_mosaic(rast))).bytes FROM radar_tiles")}, None, 3
    )
    once = bench.race({"PostGIS": bench.sql(POSTGIS)}, None, 3)
    bench.cost("radar, building the cube, against one PostGIS query", times["mosaic"], once["PostGIS"])
