"""Rasters and zones that meet the antimeridian, the prime meridian or a pole."""

import pytest

from .support import one, rows, with_warnings


def ones(width, height, x0, y0, dx, dy, srid):
    empty = f"ST_MakeEmptyRaster({width}, {height}, {x0}, {y0}, {dx}, {dy}, 0, 0, {srid})"
    return f"ST_AddBand({empty}, '32BF'::text, 1, -9999)"


GLOBE = f"mrcube_from_raster({ones(360, 180, -180, 90, 1, -1, 4326)})"
FIJI = "ST_Buffer('POINT(179.5 -17.5)'::geography, 200000)"
ARCTIC = "ST_Transform(ST_Buffer(ST_SetSRID(ST_Point(0, 0), 3031), 1089000, 64), 4326)"


@pytest.mark.parametrize(
    ("raster", "count"),
    [
        *((ones(360, 180, 0, 90, 1, -1, srid), 100) for srid in (4326, 4269, 4258, 4047, 7844, 104199, 0)),
        (ones(70, 40, 230, 60, 1, -1, 4269), 100),
        (ones(361, 181, -0.5, 90.5, 1, -1, 4326), 100),
        (ones(361, 181, -0.5, 90.5, 1, -1, 0), 100),
        (ones(363, 180, 362, -90, -1, 1, 4326), 100),
        (ones(1081, 540, 20, -90, 0.3333333, 0.3333333, 4326), 900),
        (ones(360, 180, 0, 90, 1, -1, 3857), 0),
        (ones(360, 200, 0, 90, 1, -1, 0), 0),
    ],
    ids=lambda value: str(value)[30:70],
)
def test_a_raster_wraps_just_if_it_is_in_degrees(gis, raster, count):
    query = f"SELECT region_count(mrcube_from_raster({raster}), box '(-100,30),(-90,40)')"
    assert with_warnings(gis, query) == (count, [])


@pytest.mark.parametrize("srid", [4326, 0])
def test_padded_tiles_give_the_cube_of_the_raster(gis, srid):
    raster = ones(144, 73, -1.25, 91.25, 2.5, -2.5, srid)
    assert rows(
        gis,
        f"""SELECT region_count(cube, box '(-101.25,31.25),(-91.25,41.25)'), cube = mrcube_from_raster({raster})
            FROM (SELECT mrcube_mosaic(tile) AS cube FROM ST_Tile({raster}, 256, 256, true, -9999) AS tile) AS m""",
    ) == [(16, True)]


def test_a_repeated_column_counts_once_and_a_difference_is_reported(gis):
    count = "SELECT region_sum(mrcube_from_raster({}), box '(-180,-90),(180,90)')"
    raster = ones(361, 181, -0.5, 90.5, 1, -1, 4326)
    assert with_warnings(gis, count.format(raster)) == (360 * 181, [])
    assert with_warnings(gis, count.format(f"ST_SetValue({raster}, 1, 9, NULL)")) == (360 * 181, [])
    total, (warning,) = with_warnings(gis, count.format(f"ST_SetValue({raster}, 361, 9, 5)"))
    assert total == 360 * 181 and "longitude 360.0" in warning


def test_a_raster_that_is_no_globe_keeps_all_its_pixels(gis):
    cube = f"mrcube_from_raster({ones(500, 500, 0, 0, 1, -1, 4326)})"
    readings, (warning,) = with_warnings(gis, f"SELECT (mrcube_info({cube})).readings")
    assert readings == 250_000 and "does not wrap" in warning


@pytest.mark.parametrize(("zone", "planar", "count"), [(FIJI, 1071, 9), (ARCTIC, 0, 3600)], ids=["Fiji", "pole"])
def test_a_zone_across_the_antimeridian(gis, zone, planar, count):
    ask = f"SELECT region_count({GLOBE}, {{}})"
    assert with_warnings(gis, ask.format(f"{zone}::geography")) == (count, [])
    assert with_warnings(gis, ask.format(f"mrcube_unwrap({zone}::geometry)")) == (count, [])
    for _ in ("planned", "cached"):
        found, (warning,) = with_warnings(gis, ask.format(f"{zone}::geometry"))
        assert found == planar and all(word in warning for word in ("edge from (", "geography", "mrcube_unwrap"))


def test_every_function_warns_once_a_statement(gis):
    zone = f"{FIJI}::geometry"
    for call in (
        f"zonal_sums(cube, ARRAY[{zone}, {zone}])",
        f"recover_area(cube, region => {zone})",
        f"region_plan({zone}, mrcube_grid(cube))",
        f"area_cells({zone}, mrcube_grid(cube))",
        f"mrcube_svg(cube, {zone})",
    ):
        query = f"SELECT count(*) FROM (SELECT {GLOBE} AS cube FROM generate_series(1, 3) OFFSET 0) AS c, {call} AS r"
        assert len(with_warnings(gis, query)[1]) == 1, call


def test_a_geography_covers_the_centres_that_postgis_says(gis):
    zone = "'POLYGON((150 30,-130 25,-120 62,165 55,150 30))'::geography"
    centres = "generate_series(-179.5, 179.5) AS x, generate_series(20.5, 70.5) AS y"
    expected = one(gis, f"SELECT count(*) FROM {centres} WHERE ST_Covers({zone}, ST_Point(x, y)::geography)")
    assert one(gis, f"SELECT region_count({GLOBE}, {zone})") == expected > 2000
