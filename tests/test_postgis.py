"""The extension mrcube_postgis, with PostGIS's own geometry as the oracle."""

import random

import psycopg
import pytest

from .support import one, rows, with_warnings

RASTER = """ST_SetValues(
    ST_AddBand(ST_MakeEmptyRaster(3, 2, 10, 20, {dx}, {dy}, {skew}, 0, {srid}), '{type}'::text, 0, 9),
    1, 1, 1, '{{{{1,2,3}},{{4,9,6}}}}'::float8[])"""


def raster(dx=1, dy=-1, skew=0, srid=0, type="32BF"):
    return RASTER.format(dx=dx, dy=dy, skew=skew, srid=srid, type=type)


def random_ring(rng):
    points = [f"{rng.uniform(9.9, 11.3)} {rng.uniform(49.1, 50.2)}" for _ in range(rng.randint(3, 9))]
    return f"POLYGON(({','.join(points + points[:1])}))"


@pytest.mark.parametrize("seed", range(25))
def test_fraction_weights_are_intersection_areas(gis, seed):
    rng = random.Random(seed)
    rings = [random_ring(rng) for _ in range(rng.randint(1, 3))]
    # With no levels, the plan is the list of weights. ST_MakeValid fills by the even-odd rule too.
    worst, covered = rows(
        gis,
        """WITH shape AS (SELECT ST_Union(ST_CollectionExtract(ST_MakeValid(g), 3)) AS valid, ST_Collect(g) AS raw
                          FROM unnest(%s::text[]::geometry[]) AS g),
           own AS (SELECT p.* FROM shape, region_plan(raw, mrcube_grid(12, 8, 10, 50, 0.1, -0.1, fanouts => '{}'),
                                                     rule => 'fraction') AS p)
           SELECT max(abs(coalesce(coefficient, 0) - 100 * ST_Area(ST_Intersection(valid, ST_MakeEnvelope(
                      10 + x / 10.0, 49.9 - y / 10.0, 10.1 + x / 10.0, 50 - y / 10.0))))), count(coefficient)
           FROM shape, generate_series(0, 11) AS x CROSS JOIN generate_series(0, 7) AS y LEFT JOIN own USING (x, y)""",
        [rings],
    )[0]
    assert covered > 0 and worst < 1e-9


def test_one_zone_in_every_form_gives_the_same_bits(gis):
    sums = rows(
        gis,
        """WITH zone AS (
               SELECT ST_Difference(ST_Buffer(ST_Point(9.3, 8.1, 4326), 7), ST_Buffer(ST_Point(8, 9, 4326), 2)) AS g),
           field AS (SELECT mrcube(x, y, sin(x * y), mrcube_grid(20, 20, srid => 4326)) AS cube
                     FROM generate_series(0, 19) AS x, generate_series(0, 19) AS y)
           SELECT region_sum(cube, form, 'fraction') FROM field, zone, unnest(ARRAY[
               g::mrcube_region, ST_Multi(g), ST_Force4D(g), ST_ForceCollection(g), g::text, ST_AsText(g, 17),
               ST_AsEWKT(ST_Force3DM(g), 17), ST_AsGeoJSON(g, 17, 5), ST_AsGeoJSON(ST_Force3D(g), 17, 2),
               ST_AsHEXEWKB(g, 'XDR'), mrcube_region(ST_AsBinary(ST_Force4D(ST_Multi(g)), 'XDR')),
               mrcube_region(ST_AsEWKB(ST_Force3D(ST_Multi(g)), 'NDR'))]::mrcube_region[]) AS form""",
    )
    assert len(sums) == 12 and len(set(sums)) == 1 and sums[0][0] is not None


@pytest.mark.parametrize("type", ["4BUI", "8BSI", "8BUI", "16BSI", "16BUI", "32BSI", "32BUI", "32BF", "64BF"])
@pytest.mark.parametrize(("dx", "dy"), [(1, -1), (-0.5, 2)])
def test_a_raster_keeps_its_nodata_srid_and_orientation(gis, type, dx, dy):
    rast = raster(dx, dy, srid=3857, type=type)
    pixels = f"SELECT ST_X(geom), ST_Y(geom), val FROM ST_PixelAsCentroids({rast}) ORDER BY 3"
    cells = f"SELECT (@@ bounds)[0], (@@ bounds)[1], sum FROM mrcube_cells(mrcube_from_raster({rast})) ORDER BY 3"
    assert rows(gis, cells) == rows(gis, pixels) and len(rows(gis, cells)) == 5
    assert one(gis, f"SELECT (mrcube_info(mrcube_from_raster({rast}))).srid") == 3857
    assert one(gis, f"SELECT mrcube_from_raster(mrcube_to_raster(c)) = c FROM mrcube_from_raster({rast}) AS c")


def test_bands_and_levels(gis):
    two_bands = f"ST_AddBand({raster()}, '16BSI'::text, -7)"
    assert one(gis, f"SELECT region_sum(mrcube_from_raster({two_bands}, 2), box '(0,0),(99,99)')") == -42
    assert one(gis, f"SELECT region_sum(mrcube_mosaic({two_bands}, 2), box '(0,0),(99,99)')") == -42
    cube = "mrcube_from_array('{{1,2,NULL},{4,9,NULL}}', mrcube_grid(3, 2, 1, 1, centered => true, fanouts => '{2}'))"
    coarse = f"SELECT ST_DumpValues(r, 1), ST_UpperLeftX(r), ST_ScaleX(r) FROM mrcube_to_raster({cube}, 1, %s) AS r"
    assert rows(gis, coarse, ["avg"]) == [([[4, None]], 0.5, 2)]
    assert rows(gis, coarse, ["max"]) == [([[9, None]], 0.5, 2)]


def test_a_mosaic_of_tiles_in_any_order_is_the_cube_of_the_whole(gis):
    assert one(
        gis,
        """WITH whole AS (SELECT mrcube(x, y, x * y, mrcube_grid(50, 41, -0.5, 40.5, 1, -1)) AS cube
                          FROM generate_series(0, 49) AS x, generate_series(0, 40) AS y WHERE (x + y) % 7 > 0)
           SELECT mrcube_mosaic(tile ORDER BY md5(tile::text)) = (TABLE whole)
           FROM (SELECT ST_Tile(mrcube_to_raster(cube), 16, 9) AS tile FROM whole UNION ALL SELECT NULL) AS tiles""",
    )


def tile(values, x0, dx=1, skew=0):
    empty = f"ST_MakeEmptyRaster({len(values)}, 1, {x0}, 1, {dx}, -1, {skew}, 0)"
    return f"ST_SetValues(ST_AddBand({empty}, '64BF'::text, 0, -9), 1, 1, 1, ARRAY[{values}]::float8[])"


def mosaic_sum(tiles, arguments=""):
    return f"SELECT region_sum(mrcube_mosaic(r{arguments}), '(0,0),(9,1)') FROM unnest(ARRAY[{', '.join(tiles)}]) AS r"


def test_overlapping_tiles_warn_or_do_as_st_union_does(gis):
    tiles = [tile([1, 2], 0), tile([5, 3], 1)]
    total, (warning,) = with_warnings(gis, mosaic_sum(tiles))
    assert total == 11 and "overlap" in warning and "(1.5, 0.5)" in warning
    assert with_warnings(gis, mosaic_sum(tiles, ", 1, 'all'")) == (11, [])
    assert with_warnings(gis, mosaic_sum([tile([1, -9], 0), tiles[1]])) == (9, [])
    for overlap in ("first", "last", "min", "max", "sum", "mean"):
        union = f"SELECT (ST_SummaryStats(ST_Union(r, '{overlap}'))).sum FROM unnest(ARRAY[{', '.join(tiles)}]) AS r"
        assert with_warnings(gis, mosaic_sum(tiles, f", 1, '{overlap}'")) == (one(gis, union), [])


def test_rounding_in_a_tiles_scale_or_skew_is_ignored_in_any_order(gis):
    tiles = [tile([1, 2], 0), tile([3, 4], 2, dx=1.0000000000000047), tile([5], 4, skew=1e-16)]
    whole = f"mrcube_from_raster({tile([1, 2, 3, 4, 5], 0)})"
    for order in (tiles, tiles[::-1], tiles[1:] + tiles[:1]):
        assert one(gis, f"SELECT mrcube_mosaic(r) = {whole} FROM unnest(ARRAY[{', '.join(order)}]) AS r")


def test_tiles_that_a_clip_has_emptied_are_skipped(gis):
    clipped = [f"ST_Clip({tile([1, 2], x0)}, ST_MakeEnvelope(0, 0, 2, 1))" for x0 in (6, 0, 4)]
    assert one(gis, mosaic_sum(clipped)) == 3
    assert one(gis, mosaic_sum(clipped[:1])) is None


@pytest.mark.parametrize("build", ["mrcube_from_raster({})", "mrcube_mosaic({})"])
def test_the_hint_for_an_infinite_pixel_works(gis, build):
    infinite = tile(["Infinity", "2", "-Infinity", "-9", "0.1"], 0)
    with pytest.raises(psycopg.errors.NumericValueOutOfRange) as error:
        gis.execute(f"SELECT {build.format(infinite)}")
    remedy = error.value.diag.message_hint.partition(": ")[2].removesuffix(".")
    mended = build.format(remedy.replace("raster, band", f"{infinite}, 1"))
    assert rows(gis, f"SELECT count, sum FROM region_stats((SELECT {mended}), '(0,0),(9,1)')") == [(2, 2.1)]


@pytest.mark.parametrize(
    "shape",
    [
        "ST_MakeValid('POLYGON((0 0,2 0,2 2,3 3,2 2,0 2,0 0))')",
        "'MULTISURFACE(((0 0,2 0,2 2,0 2,0 0)))'::geometry",
        "ST_Force4D('CURVEPOLYGON(COMPOUNDCURVE((0 0,2 0,2 2),(2 2,0 2,0 0)))'::geometry)",
        "'TIN(((0 0,2 0,2 2,0 0)),((0 0,2 2,0 2,0 0)))'::geometry",
        "'GEOMETRYCOLLECTION(POINT(9 9),POLYHEDRALSURFACE(((0 0,2 0,2 2,0 2,0 0))),POINT EMPTY)'::geometry",
    ],
    ids=lambda shape: shape[:20],
)
def test_whatever_has_a_straight_edged_area_is_a_region(gis, shape):
    cube = "mrcube_from_array('{{1,2,3,4},{5,6,7,8},{9,10,11,12},{13,14,15,16}}')"
    forms = "g::mrcube_region, ST_AsText(g), ST_AsEWKT(g), mrcube_region(ST_AsBinary(g, 'XDR'))"
    sums = (
        f"SELECT region_sum({cube}, form) FROM (SELECT {shape}) AS t (g), "
        f"unnest(ARRAY[{forms}]::mrcube_region[]) AS form"
    )
    assert rows(gis, sums) == [(14,)] * 4


@pytest.mark.parametrize(
    ("expression", "sqlstate", "words"),
    [
        (f"mrcube_from_raster({raster(skew=0.1)})", "0A000", "skewed"),
        (f"mrcube_from_raster({raster()}, 2)", "22023", "no band 2"),
        (f"mrcube_mosaic(r) FROM (VALUES ({raster()}), ({raster(dx=2)})) AS t (r)", "0A000", "differ"),
        (
            f"mrcube_mosaic(r) FROM (VALUES ({raster()}), (ST_SetUpperLeft({raster()}, 0.5, 0))) AS t (r)",
            "0A000",
            "aligned",
        ),
        (
            f"region_sum(mrcube_from_raster({raster(srid=4326)}), ST_MakeEnvelope(0, 0, 1, 1, 3857))",
            "22023",
            "3857.*4326",
        ),
        ("mrcube_region(ST_Point(1, 2))", "22023", "holds a point"),
        ("mrcube_region('CURVEPOLYGON(CIRCULARSTRING(0 0,2 0,0 0))'::geometry)", "22023", "ST_CurveToLine"),
        ("mrcube_to_raster(mrcube(70000, 0, 1))", "54000", "65535"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(gis, expression, sqlstate, words):
    with pytest.raises(psycopg.Error, match=words) as error:
        gis.execute(f"SELECT {expression}")
    assert error.value.sqlstate == sqlstate
