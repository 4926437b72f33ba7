"""What is stored of a mesh comes back whole, serves no other mesh, and is refused if it is damaged."""

import hashlib
import json

import numpy as np
import psycopg
import pyproj
import pytest
import xarray as xr
from shapely import box

from ..support import copy_in, copy_out, damaged, environment, one, psql, rows, run
from .mesh_files import Cells, displaced, hexagons, zones_file

pytestmark = pytest.mark.usefixtures("db")

VOLUME = "sum(zone, a * cell_area())"


@pytest.fixture
def stored(mrcube):
    """Two meshes of one shape, in the tables t and u, with zones laid on each. Gives the figures of their files."""
    cells, found = hexagons(), {}
    zones_file({"z": box(0, 0, 40, 50), "pacific": box(160, -20, 205, 15)})
    for name, turn, options in (("t", 0, []), ("u", 7, ["--archive"])):
        Cells(cells.lon + turn, cells.lat, cells.lons + turn, cells.lats).dataset().to_netcdf(f"{name}.nc")
        mrcube("load", f"{name}.nc", "--table", name, *options)
        mrcube("zones", "z.csv", "--table", f"on_{name}", "--like", name)
        found[name] = mrcube("stats", f"{name}.nc", "z.csv", "--calc", VOLUME).out
    assert found["t"] != found["u"]
    return found


def mesh_table(db):
    return f"mrcube_mesh_{one(db, 'SELECT (mrcube_info(cube)).srid FROM t LIMIT 1')}"


def figures(mrcube, zones, *options):
    return {name: mrcube("stats", name, zones.format(name), "--calc", VOLUME, *options).out for name in "tu"}


def test_a_dump_restores_two_meshes_and_their_zones(mrcube, db, empty_db, stored):
    psql(empty_db, run("pg_dump", env=environment(db)))
    for zones in ("z.csv", "on_{}"):
        assert figures(mrcube, zones, "--db", empty_db.info.dbname) == stored
    assert "2 unchanged" in mrcube("load", "t.nc", "--table", "t", "--db", empty_db.info.dbname).out


@pytest.mark.parametrize("left_out", ["--schema-only", "--no-comments"])
def test_a_load_mends_what_a_dump_left_out(mrcube, refusal, db, empty_db, stored, left_out):
    psql(empty_db, run("pg_dump", left_out, env=environment(db)))
    there = ["--db", empty_db.info.dbname]
    assert "load one of its files again" in refusal("stats", "t", "z.csv", *there)
    mrcube("load", "t.nc", "--table", "t", *there)
    assert mrcube("stats", "t", "z.csv", *there).out == mrcube("stats", "t.nc", "z.csv").out


@pytest.mark.parametrize("form", ["text", "binary"])
def test_copy_keeps_laid_zones_and_refuses_damage(db, stored, form):
    dump = copy_out(db, "(SELECT area FROM on_t)", form)
    db.execute("CREATE TABLE copied (area mrcube_region)")
    copy_in(db, "copied", form, dump)
    assert rows(db, "SELECT area::text FROM copied") == rows(db, "SELECT area::text FROM on_t")
    for place in (60, 120, len(dump) - 20):
        with pytest.raises(psycopg.DataError, match="checksum"):
            copy_in(db, "copied", form, damaged(dump, place))


def test_nothing_of_one_mesh_serves_another(mrcube, refusal, db, stored):
    for field in ("u", "u.nc"):
        assert "mesh" in refusal("stats", field, "on_t")
    db.execute("""CREATE VIEW cubes AS SELECT cube FROM u, series_cubes(series) LIMIT 1;
                  CREATE VIEW weighted AS SELECT id, name, mrcube_weighted(area, (SELECT cube FROM t LIMIT 1)) AS area
                  FROM on_t""")
    assert "lie elsewhere" in refusal("stats", "u", "weighted")
    for query in (
        "SELECT calc_table('u', 'on_t')",
        "SELECT calc_table('u', 'weighted')",
        "SELECT calc_table('t', 'on_t', weights => 'cubes')",
        "SELECT region_avg(cube, area) FROM cubes, on_t",
        "SELECT region_avg(cube, area) FROM cubes, weighted",
        "SELECT mrcube_weighted(area, cube) FROM cubes, on_t",
        "SELECT t.cube - cubes.cube FROM t, cubes",
        "SELECT rollup(cube) FROM (SELECT cube FROM t UNION ALL TABLE cubes) AS both_meshes",
    ):
        with pytest.raises(psycopg.DataError, match=r"mesh|SRID|srid"):
            db.execute(query)


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM {} WHERE part LIKE '% 6' OR part LIKE '% 7'",
        "DELETE FROM {} WHERE part LIKE '% %'",
        "UPDATE {} SET cube = cube + 1 WHERE part = 'latitude 2'",
    ],
)
def test_a_mesh_that_was_changed_is_refused(mrcube, refusal, db, stored, damage):
    assert db.execute(damage.format(mesh_table(db))).rowcount
    assert "does not hold the mesh" in refusal("stats", "t", "z.csv")
    db.execute(f"DROP TABLE {mesh_table(db)}")
    mrcube("load", "t.nc", "--table", "t")
    assert figures(mrcube, "z.csv") == stored


def test_sql_takes_no_areas_of_another_mesh(db, stored):
    other = one(db, "SELECT 'mrcube_mesh_' || (series_info(series)).srid FROM u WHERE series IS NOT NULL")
    db.execute(f"DELETE FROM {mesh_table(db)}; INSERT INTO {mesh_table(db)} TABLE {other}")
    with pytest.raises(psycopg.DataError, match="lacks the area"):
        db.execute("SELECT calc_table('t * cell_area()', 'on_t')")


def test_zones_outlive_their_field_and_its_mesh(mrcube, db, stored):
    db.execute(f"DROP TABLE t, {mesh_table(db)}")
    mrcube("load", "t.nc", "--table", "t", "--pack", "month")
    assert figures(mrcube, "on_{}") == stored


def test_the_digest_is_as_the_manual_says(mrcube, db):
    cells = displaced(6, 4)
    cells.dataset().to_netcdf("a.nc")
    mrcube("load", "a.nc", "--table", "t")
    digest = hashlib.sha256(b"(4, 6) 4326 1" + np.array([cells.lons, cells.lats], "<f8").tobytes()).hexdigest()
    notes = json.loads(one(db, "SELECT col_description(%s::regclass, 2)", [mesh_table(db)]))
    assert notes["mesh"]["digest"] == digest
    assert mesh_table(db) == f"mrcube_mesh_{2**30 + int(digest[:8], 16) % 2**29}"


def test_the_same_numbers_in_another_projection_are_another_mesh(mrcube):
    row, column = np.mgrid[:8, :8] * 1e5
    places = {
        name: (("j", "i"), values, {"standard_name": f"projection_{name}_coordinate", "units": "m"})
        for name, values in (("x", column + row / 4), ("y", row + column / 4))
    }
    xr.DataArray(column, places, ("j", "i"), "v").to_netcdf("a.nc")
    zones, found = zones_file({"z": box(14, 52, 17, 54)}), set()
    for table, longitude in (("t", 9), ("u", 11)):
        crs = ["--crs", pyproj.CRS(proj="laea", lon_0=longitude, lat_0=50).to_wkt()]
        mrcube("load", "a.nc", "--table", table, *crs)
        found.add(expected := mrcube("stats", "a.nc", zones, *crs).out)
        assert mrcube("stats", table, zones).out == expected
    assert len(found) == 2


def test_a_plain_grid_is_no_mesh_whatever_its_srid(db):
    """Its x is far from 0, as a time would be."""
    db.execute("""CREATE TABLE plain AS
                  SELECT mrcube_from_array('{{1,3}}', mrcube_grid(2, 1, 1e9, 0, 1, srid => 2000000000)) AS cube;
                  CREATE TABLE z AS SELECT 1 AS id, box '(1e9,0),(2e9,1)' AS area;
                  CREATE TABLE other AS SELECT 1 AS id, 'SRID=4326;POLYGON((0 0,1 0,0 1))'::mrcube_region AS area""")
    assert one(db, "SELECT region_avg(cube, area, 'area') FROM plain, z") == 2
    assert one(db, "SELECT value FROM calc_table('plain', 'z', rule => 'fraction')") == 2
    with pytest.raises(psycopg.DataError, match="plain has SRID 2000000000; to transform"):
        db.execute("SELECT calc_table('plain', 'other')")
