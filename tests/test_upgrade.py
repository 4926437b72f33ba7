"""A database made by the last release keeps working under this library, before and after its update."""

import os

import pytest

from .support import QUICK_BUILD, ROOT, Cluster, one, rows, run
from .test_promises import INTERFACE

RELEASE = "43676d8"

FILL = """
    CREATE EXTENSION mrcube_postgis CASCADE;
    CREATE TABLE kept AS
    SELECT n, CASE WHEN n % 3 = 0 THEN erase_cells(cube, '{"(0,1,1)","(0,2,1)"}') ELSE cube END AS cube,
           mrcube_grid(cube) AS grid, polygon(n * 40, circle(point(n * 3, 9), n + 0.3))::mrcube_region AS region
    FROM generate_series(1, 12) AS n, LATERAL (
        SELECT mrcube(x, y, round(sin(x * y + n)::numeric, n % 5 * 3)::float8,
                      mrcube_grid(n * 20, 50, scheme => (ARRAY['sum', 'prefix'])[n % 2 + 1])) AS cube
        FROM generate_series(0, n * 20 - 1) AS x, generate_series(0, 49) AS y) AS built;
    CREATE INDEX ON kept USING hash (cube);
    CREATE INDEX ON kept USING hash (grid);
    CREATE INDEX ON kept USING hash (region);
    CREATE VIEW answers AS
    SELECT n, mrcube_send(cube), grid::text, region::text, region_stats(cube, region, 'fraction')::text AS stats,
           region_sum(cube, ST_MakeEnvelope(0, 0, 9, 9)), recover_area(cube)::text, region <> '(0,0),(1,1)' AS differs,
           mrcube_send(rollup(cube) OVER (PARTITION BY n % 2 ORDER BY n)) AS rolled
    FROM kept ORDER BY n;
    CREATE TABLE rasters AS
    SELECT ST_AddBand(ST_MakeEmptyRaster(width, 180, 0, 90, 1, -1, 0, 0, srid), '8BUI'::text, 1) AS rast
    FROM (VALUES (360, 4269), (361, 4326), (360, 0)) AS globes (width, srid);
    CREATE TABLE globes AS SELECT rast, mrcube_from_raster(rast) AS cube FROM rasters"""

# Drivers send these without types, so they must not become ambiguous, nor come to mean something else.
UNTYPED = [
    ("mrcube_grid($1, $2)", "3", "2"),
    ("mrcube_grid(cube => $1)", "{cube}"),
    ("mrcube_region($1)", "(0,0),(2,1)"),
    *((f"region_{figure}($1, $2)", "{cube}", "(0,0),(2,1)") for figure in ("sum", "count", "avg", "min", "max")),
    ("region_stats($1, $2, $3)", "{cube}", "(0,0),(2,1)", "fraction"),
    ("zonal_sums($1, $2)", "{cube}", '{{"(0,0),(2,1)"}}'),
    ("zonal_stats($1, $2)", "{cube}", '{{"(0,0),(2,1)"}}'),
    ("mrcube($1, $2, $3)", "1", "1", "5"),
    ("mrcube($1, $2, $3, $4)", "1", "1", "5", "width=2 height=2"),
    ("rollup($1)", "{cube}"),
    ("mrcube_from_array($1)", "{{1,2}}"),
    ("region_plan($1)", "(0,0),(1,1)"),
    ("area_cells($1, $2)", "(0,0),(1,1)", "width=2 height=2"),
    ("recover_area($1, $2, $3)", "{cube}", '{{"(0,0,0)"}}', "(0,0),(1,1)"),
    ("mrcube_mosaic(mrcube_to_raster($1), $2)", "{cube}", "1"),
    ("$1 = mrcube_from_array('{1}')", "{cube}"),
    ("$1 <> $2", "a", "b"),
    ("$1 <> polygon '((0,0),(1,0),(1,1))'", "(0,0),(1,1)"),
    ("$1 + 1.5::float8", "2"),
    ("2 * $1", "2"),
    ("$1 - 1", "2"),
    ("$1::float4 / $2", "2", "4"),
    ("ST_Point(0, 0)::geography <> ST_Point($1, 0)::geography", "1"),
    ("ST_Point(0, 0)::geography <> ST_Point($1, 0)::geography", "0"),
    ("ST_Point(0, 0) <> $1", "POINT(0 0)"),
    ("$1::jsonb = $2", "{{}}", "{{ }}"),
]


def observe(db):
    """All that a program of the old release can see."""
    db.execute("SET enable_seqscan = off")
    lookup = "SELECT n, ARRAY(SELECT n FROM kept WHERE {0} = outside.{0} ORDER BY n) FROM kept AS outside ORDER BY n"
    seen = [rows(db, "TABLE answers"), *(rows(db, lookup.format(column)) for column in ("cube", "grid", "region"))]
    cube = one(db, "SELECT mrcube_from_array('{{1,2},{4,8}}')")
    # With a parameter this is the function, and with a literal it is a cast.
    seen.append(db.pgconn.exec_params(b"SELECT mrcube_grid($1)", [cube.encode()]).get_value(0, 0).decode())
    seen.append(one(db, "SELECT mrcube_grid('width=2 height=3')"))
    for call, *arguments in UNTYPED:
        arguments, literal = [argument.format(cube=cube) for argument in arguments], call
        for number, argument in enumerate(arguments, 1):
            literal = literal.replace(f"${number}", f"'{argument}'")
        result = db.pgconn.exec_params(f"SELECT {call}".encode(), [argument.encode() for argument in arguments])
        assert result.ntuples == 1, (call, result.error_message)
        seen.append((call, result.get_value(0, 0), rows(db, f"SELECT {literal}")))
    return seen


def test_the_last_release_upgrades(stage, gis, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this tree is not a git checkout")
    run("sh", "-c", f'git archive {RELEASE} | tar -x -m -C "$1"', "sh", tmp_path)
    run("make", "install", f"DESTDIR={stage['MRCUBE_STAGE']}", cwd=tmp_path, env=os.environ | QUICK_BUILD)
    server = Cluster("old", [], env=stage)
    with server.connect() as db:
        db.execute(FILL)
        before, old_interface = observe(db), rows(db, INTERFACE)
        assert rows(db, "SELECT DISTINCT extversion FROM pg_extension WHERE extname LIKE 'mrcube%'") == [("0.1.0",)]

    run("scripts/install.sh", env=os.environ | {"DESTDIR": stage["MRCUBE_STAGE"]})
    with server.connect() as db:
        assert observe(db) == before and rows(db, INTERFACE) == old_interface
        db.execute("ALTER EXTENSION mrcube UPDATE; ALTER EXTENSION mrcube_postgis UPDATE")
        assert observe(db) == before
        assert rows(db, INTERFACE) == rows(gis, INTERFACE) and set(old_interface) < set(rows(db, INTERFACE))
        both = "SELECT rollup(it) FROM unnest(ARRAY[cube, mrcube_from_raster(rast)]) AS it"
        assert rows(db, f"SELECT region_count(({both}), box '(-100,30),(10,40)') FROM globes") == [(2200,)] * 3
