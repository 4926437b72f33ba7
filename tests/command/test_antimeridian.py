"""Zones in degrees that jump at the antimeridian or circle a pole are read as they are meant, or refused."""

import geopandas
import mrcube as library
import numpy as np
import psycopg
import pytest
import shapely
import xarray as xr
from shapely import Polygon, box

from ..support import one

RADIUS = 6_371_007.2
EAST = np.arange(-180, 180, 5)


def area(width, south, north):
    return RADIUS**2 * np.radians(width) * np.diff(np.sin(np.radians([south, north])))[0]


def parallel(longitudes, latitude):
    return [(longitude, latitude) for longitude in longitudes]


def jumping(shape, west=-180):
    return shapely.transform(shape.segmentize(5), lambda at: np.c_[(at[:, 0] - west) % 360 + west, at[:, 1]])


def written(shape):
    with open("z.csv", "w") as file:
        file.write(f'name,wkt\nsea,"{shape.wkt}"\n')
    return "z.csv"


@pytest.fixture
def globe(attempt):
    ones = xr.DataArray(np.ones((180, 360)), {"lat": np.arange(-89.5, 90), "lon": np.arange(0.5, 360)}, name="v")
    ones.to_netcdf("globe.nc")
    return ones


STEPPED = parallel(range(-180, 1, 5), 70) + parallel(range(0, 181, 5), 80)
PLAIN = {
    "outline": (jumping(box(160, 66, 200, 78)), area(40, 66, 78)),
    "at Greenwich": (jumping(box(-20, 0, 20, 10), west=0), area(40, 0, 10)),
    "hole": (jumping(box(160, 0, 200, 30) - box(170, 10, 190, 20)), area(40, 0, 30) - area(20, 10, 20)),
    "parts": (jumping(box(160, 0, 200, 30) | box(0, 0, 10, 30)), area(50, 0, 30)),
    "both names of the seam": (
        Polygon(parallel([170, 180, -180, -170], 0) + parallel([-170, -180, 180, 170], 10)),
        area(20, 0, 10),
    ),
    "sector": (Polygon(parallel([170, 175, -175, -170], 80) + parallel([-170, 170], 90)), area(20, 80, 90)),
    "ring": (Polygon(parallel(EAST, 80)), area(360, 80, 90)),
    "ring to the west": (Polygon(parallel(EAST[::-1] + 180, -70)), area(360, -90, -70)),
    "ring of four": (Polygon(parallel([0, 90, 180, -90], 80)), area(360, 80, 90)),
    "ring of a full turn": (Polygon(parallel(range(-180, 181, 5), 80)), area(360, 80, 90)),
    "stepped ring": (Polygon([*STEPPED, (180, 70)]), area(180, 70, 90) + area(180, 80, 90)),
    "two rings": (Polygon(parallel(EAST, 60), [parallel(EAST, 80)]), area(360, 60, 80)),
    "running on": (box(160, 66, 200, 78), area(40, 66, 78)),
    "running on far": (box(-20, 0, 200, 10), area(220, 0, 10)),
    "corners midway": (Polygon(parallel([160, 0, -160], 66) + parallel([-160, 0, 160], 78)), area(320, 66, 78)),
    "globe": (box(-180, -90, 180, 90), area(360, -90, 90)),
    "band": (box(0, -5, 360, 5), area(360, -5, 5)),
    "band with one fine side": (
        Polygon(parallel(range(-180, 181, 5), 60) + parallel([180, -180], 70)),
        area(360, 60, 70),
    ),
    "nearly a band": (box(-179.9, -60, 179.9, 60), area(359.8, -60, 60)),
    "along a pole": (Polygon(parallel([-100, 0, 100], 80) + parallel([100, -100], 90)), area(200, 80, 90)),
}


@pytest.mark.parametrize("kind", PLAIN)
def test_a_plain_zone_has_its_area(mrcube, globe, kind):
    shape, expected = PLAIN[kind]
    found = mrcube("stats", "globe.nc", written(shape), "--stat", "area")
    assert found.column("area") == [pytest.approx(expected, rel=1e-6)]
    assert "not valid" not in found.err and "mrcube_unwrap" not in found.err


AMBIGUOUS = {
    "box": (box(160, 66, -160, 78), "write 200 for -160"),
    "Pacific": (box(120, -5, -80, 5), "write 280 for -80"),
    "island": (box(179.8, -17, -179.8, -16.6), "write 180.2 for -179.8"),
    "Greenwich": (box(350, 40, 10, 50), "write -10 for 350"),
    "pole to pole": (box(160, -90, -160, 90), "write 200 for -160"),
    "slanted": (Polygon([(120, 0), (-80, 5), (-90, 30), (130, 20)]), "write 280 for -80"),
    "one corner midway": (Polygon(parallel([170, 0, -170], 60) + parallel([-170, 170], 70)), "along the pole"),
    "equator": (Polygon(parallel(EAST, 0)), "along the pole"),
}


@pytest.mark.parametrize("kind", AMBIGUOUS)
def test_an_ambiguous_zone_is_refused_with_both_spellings(refusal, globe, kind):
    shape, spelling = AMBIGUOUS[kind]
    message = refusal("stats", "globe.nc", written(shape))
    assert "the zone sea" in message and spelling in message and "add a corner midway" in message


def test_a_frame_is_read_alike(globe):
    def frame(shape):
        return geopandas.GeoDataFrame({"name": ["sea"]}, geometry=[shape], crs=4326)

    shape, expected = PLAIN["ring"]
    zones = frame(shape)
    assert library.zonal_stats(globe, zones, "area")["area"].tolist() == [pytest.approx(expected)]
    assert zones.geometry[0] == shape
    with pytest.raises(library.Error, match="write 200 for -160"):
        library.zonal_stats(globe, frame(AMBIGUOUS["box"][0]))


def test_zones_are_stored_and_fields_cut_as_meant(mrcube, refusal, globe, db):
    for command in (["zones", "--table", "z"], ["load", "globe.nc", "--table", "t", "--within"]):
        assert "write 200 for -160" in refusal(*command, written(AMBIGUOUS["box"][0]))
        mrcube(*command, written(PLAIN["outline"][0]))
    assert mrcube("stats", "t", "z", "--stat", "area").column("area") == [pytest.approx(PLAIN["outline"][1])]
    assert library.read(db, "t").sizes["lon"] < 50


# What a file's reader takes the short way. In a table it has straight edges for `region_sum`, and so is in doubt.
JUMPING = ["outline", "at Greenwich", "hole", "parts", "both names of the seam", "sector", "two rings"]
JUMPING += [kind for kind in PLAIN if kind.startswith("ring") or kind == "stepped ring"]
BY_TABLE = "SELECT value FROM calc_table('t', 'z', 'area')"


def test_zones_in_a_table_give_the_figure_of_their_file_or_are_refused(mrcube, refusal, globe, db):
    mrcube("load", "globe.nc", "--table", "t")
    db.execute("CREATE TABLE z (id int, name text, area mrcube_region); INSERT INTO z VALUES (1, 'sea')")
    for number, (kind, (shape, expected)) in enumerate((PLAIN | AMBIGUOUS).items()):
        db.execute("UPDATE z SET area = %s", ["SRID=4326;" * (number % 2) + shape.wkt])
        if kind in JUMPING or kind in AMBIGUOUS:
            assert "the zone sea has an edge" in refusal("stats", "globe.nc", "z"), kind
            with pytest.raises(psycopg.DataError, match="the zone 1 of public.z has an edge .* either way round"):
                db.execute(BY_TABLE)
        if kind in JUMPING:
            mrcube("zones", written(shape), "--table", "z", "--replace")
        if kind in PLAIN:
            found = mrcube("stats", "t", "z", "--stat", "area").column("area")
            assert found == [one(db, BY_TABLE)] == [pytest.approx(expected, rel=1e-6)], kind


def test_each_spelling_in_the_refusal_of_a_stored_box_works(mrcube, refusal, globe, db):
    mrcube("load", "globe.nc", "--table", "t")
    db.execute("CREATE EXTENSION postgis")
    shape = "ST_MakeEnvelope(160, 0, -160, 10, 4326)"

    def area_of(place):
        db.execute(f"DROP TABLE IF EXISTS z; CREATE TABLE z AS SELECT 1 AS id, 'sea' AS name, {place} AS place")
        found = mrcube("stats", "t", "z", "--stat", "area").column("area")
        assert found == [one(db, BY_TABLE)] == library.zonal_stats(globe, "z", "area", db=db)["area"].tolist()
        assert found[0] in db.execute(mrcube("stats", "t", "z", "--stat", "area", "--sql").out).fetchone()
        return found[0]

    assert area_of(f"ST_Segmentize({shape}, 90)") == pytest.approx(area(320, 0, 10))
    assert area_of(f"mrcube_unwrap({shape}::text)") == pytest.approx(area(40, 0, 10))
    assert one(db, "SELECT place::text FROM z").startswith("SRID=4326;")
    assert area_of("box '(160,0),(200,10)'") == pytest.approx(area(40, 0, 10))
    assert area_of(f"{shape}::geography") == pytest.approx(one(db, "SELECT ST_Area(place, false) FROM z"), rel=1e-3)
    db.execute(f"DROP TABLE z; CREATE TABLE z AS SELECT 1 AS id, 'sea' AS name, {shape} AS place")
    for command in (["stats", "t", "z"], ["load", "globe.nc", "--table", "cut", "--within", "z"]):
        assert "write 200 for -160, or store mrcube_unwrap(geometry::text) or geometry::geography" in refusal(*command)
    assert one(db, "SELECT region_sum(cube, place::text::mrcube_region) FROM t, z") == 3200


def test_a_plane_has_no_antimeridian(mrcube, db):
    xr.DataArray(np.ones((4, 300)), {"y": np.arange(0.5, 4), "x": np.arange(100.5, 400)}, name="v").to_netcdf(
        "plane.nc"
    )
    assert mrcube("stats", "plane.nc", written(box(110, 0, 310, 2)), "--stat", "count").column("count") == [400]
    mrcube("load", "plane.nc", "--table", "t")
    db.execute("CREATE TABLE z AS SELECT 1 AS id, 'sea' AS name, box '(110,0),(310,2)' AS area")
    assert mrcube("stats", "t", "z", "--stat", "area").column("area") == [one(db, BY_TABLE)] == [400]
