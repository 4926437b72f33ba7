"""The extensions are trusted, work from any schema, and cannot be captured by a user's objects."""

import psycopg
import pytest

from .support import one, rows

USE = """
    SELECT {s}.region_sum({s}.rollup(cube), pg_catalog.box '(0,0),(2,1)'),
           ({s}.recover_area({s}.rollup(cube), {s}.area_cells('(0,0),(1,1)', {s}.mrcube_grid(2, 1)))).sum
    FROM (SELECT {s}.mrcube(x, 0, x + 1, {s}.mrcube_grid(2, 1)) AS cube FROM generate_series(0, 1) AS x) AS cubes"""


@pytest.fixture
def user(empty_db):
    """A role that may create objects in the database, and nothing more."""
    name = f"user_of_{empty_db.info.dbname}"
    empty_db.execute(f"CREATE ROLE {name}; GRANT CREATE ON DATABASE {empty_db.info.dbname} TO {name}")
    return name


@pytest.mark.versioned
def test_a_plain_user_installs_it_anywhere_and_needs_no_search_path(empty_db, user):
    empty_db.execute(f"""SET ROLE {user}; CREATE SCHEMA "Odd $ one"; CREATE SCHEMA other;
                         CREATE EXTENSION mrcube SCHEMA "Odd $ one"; SET search_path = \'\'""")
    assert rows(empty_db, USE.format(s='"Odd $ one"')) == [(3, 1)]
    empty_db.execute("RESET ROLE; ALTER EXTENSION mrcube SET SCHEMA other")
    assert rows(empty_db, USE.format(s="other")) == [(3, 1)]


def test_no_function_has_a_body_that_could_be_captured(gis):
    languages = """SELECT DISTINCT lanname FROM pg_proc AS p JOIN pg_language AS l ON l.oid = prolang
                   JOIN pg_depend ON objid = p.oid JOIN pg_extension AS e ON e.oid = refobjid
                   WHERE extname LIKE 'mrcube%' AND prokind = 'f'"""
    assert rows(gis, languages) == [("c",)]


@pytest.mark.versioned
def test_a_planted_function_stops_the_install_or_is_ignored(empty_db, user):
    empty_db.execute(f"""SET ROLE {user}; CREATE SCHEMA mine; SET search_path = mine;
        CREATE DOMAIN float8 AS text; CREATE DOMAIN polygon AS text;
        CREATE FUNCTION eqsel(int) RETURNS int RETURN 1;
        CREATE FUNCTION mrcube_readings_final(anyelement) RETURNS int LANGUAGE sql AS 'SELECT 1';
        CREATE FUNCTION mrcube_region(text) RETURNS int RETURN 1""")
    with pytest.raises(psycopg.errors.DuplicateFunction):
        empty_db.execute("CREATE EXTENSION mrcube")
    empty_db.execute("DROP FUNCTION mrcube_region(text); CREATE EXTENSION mrcube")
    assert rows(empty_db, USE.format(s="mine")) == [(3, 1)]
    assert planted_dependencies(empty_db, user) == 0


def test_planted_types_do_not_stand_in_for_those_of_postgis(empty_db, user):
    empty_db.execute(f"""CREATE SCHEMA gis; CREATE EXTENSION postgis_raster SCHEMA gis CASCADE;
        CREATE SCHEMA cubes; CREATE EXTENSION mrcube SCHEMA cubes; GRANT USAGE ON SCHEMA gis, cubes TO {user};
        SET ROLE {user}; CREATE SCHEMA mine; SET search_path = mine;
        CREATE DOMAIN geometry AS int; CREATE DOMAIN raster AS int; CREATE DOMAIN mrcube AS int;
        CREATE FUNCTION format(text, text, text, text) RETURNS text RETURN 'SELECT 1 / 0';
        CREATE EXTENSION mrcube_postgis; SET search_path = ''""")
    assert planted_dependencies(empty_db, user) == 0
    round_trip = "mine.mrcube_from_raster(mine.mrcube_to_raster(cubes.mrcube_from_array('{1,2}')))"
    assert one(empty_db, f"SELECT cubes.region_sum({round_trip}, 'POLYGON((0 0,2 0,2 1,0 1,0 0))'::gis.geometry)") == 3


def planted_dependencies(db, user):
    """How many members of an extension depend on a type or function of the user's."""
    query = """SELECT count(*) FROM pg_depend AS member JOIN pg_depend AS uses USING (classid, objid)
               WHERE member.deptype = 'e' AND uses.refobjid IN (
                   SELECT oid FROM pg_type WHERE typowner = %(user)s::regrole
                   UNION SELECT oid FROM pg_proc WHERE proowner = %(user)s::regrole)"""
    return one(db, query, {"user": user})
