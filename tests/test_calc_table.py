"""`calc_table`: figures by the ids of a table of zones, and the same bits as the Python package gives."""

import json

import mrcube
import numpy as np
import pandas as pd
import psycopg
import pytest
import xarray as xr
from mrcube import _core

from .support import one, rows

Invalid = psycopg.errors.InvalidParameterValue

# Its eastern two columns are sea, which never has a value.
COAST = np.where(np.arange(8) < 6, 0, np.nan)

ZONES = """
    CREATE TABLE zones (id integer PRIMARY KEY, name text, area mrcube_region);
    INSERT INTO zones VALUES
        (30, 'shore', '(14.3,50.2),(17.9,53.1)'), (4, 'inland', '((10.2,50.1),(13.7,51),(11,55.5))'),
        (100, 'nowhere', NULL), (7, 'edge', '(9.4,51),(12.5,53)'), (8, 'mostly off', '(7,51),(10.6,53)'),
        (9, 'off', '(0,0),(1,1)')"""


def field(step=1.0, days=40, seed=0, units="K", sea=0, west=10):
    """Daily values from 10 to 18 east, and from 50 to 56 north."""
    lon, lat = np.arange(west + step / 2, 18, step), np.arange(50 + step / 2, 56, step)
    values = np.random.default_rng(seed).uniform(270, 300, (days, len(lat), len(lon))) + sea
    coordinates = {"time": pd.date_range("2026-01-01", periods=days), "lat": lat, "lon": lon}
    return xr.DataArray(values, coordinates, name="t", attrs={"units": units})


def people(units):
    return (field(0.25, 1, 5, west=8).isel(time=0, drop=True) - 270).rename("people").assign_attrs(units=units)


def ask(db, formula, zones="zones", columns="*", **named):
    arguments = "".join(f", {name} => %({name})s" for name in named)
    query = f"SELECT {columns} FROM calc_table(%(formula)s, %(zones)s{arguments})"
    return rows(db, query, named | {"formula": formula, "zones": zones})


def assert_as_in_python(db, formula, table="t", zones="zones", stat="avg", **named):
    ours = ask(db, formula, zones, "name, value, coverage", stat=stat, **named)
    theirs = mrcube.zonal_stats(table, zones, calc=formula, stat=[stat, "coverage"], db=db, **named)
    assert [name for name, _, _ in ours] == theirs["name"].tolist()
    figures = np.array([row[1:] for row in ours], float)
    np.testing.assert_array_equal(figures, theirs.iloc[:, -2:].to_numpy(float))
    assert np.isfinite(figures[:, 0]).any()


@pytest.fixture
def coast(db):
    mrcube.write(db, "t", field(sea=COAST))
    db.execute(ZONES)
    return db


@pytest.mark.versioned
def test_rows_go_by_time_and_id_and_name_their_zones(db):
    db.execute("""
        CREATE TABLE t AS SELECT ts, mrcube_from_array('{{1,2,4}}') * day AS cube
        FROM generate_series(1, 2) AS day, make_timestamptz(2026, 1, day, 0, 0, 0, 'UTC') AS ts;
        SELECT mrcube_describe('t', 'K');
        CREATE TABLE zones (code integer PRIMARY KEY, name text, area box);
        INSERT INTO zones VALUES (10, 'east', '(2,0),(3,1)'), (1, 'west', '(0,0),(1,1)'), (2, NULL, '(1,0),(4,1)'),
            (11, 'lost', NULL);
        CREATE VIEW some_zones AS SELECT code AS id, area FROM zones WHERE code > 1""")
    assert ask(db, "t", columns="extract(day FROM ts AT TIME ZONE 'UTC'), id, name, value")[:5] == [
        (1, "1", "west", 1),
        (1, "2", None, 3),
        (1, "10", "east", 4),
        (1, "11", "lost", None),
        (2, "1", "west", 2),
    ]
    assert [row[1:] for row in ask(db, "max(all, t) AS hot", "some_zones", stat="max")] == [
        ("2", None, {}, "hot", 8, "K", 2 / 3),
        ("10", None, {}, "hot", 8, "K", 1),
        ("11", None, {}, "hot", None, "K", None),
    ]
    db.execute("DELETE FROM zones")
    assert ask(db, "t") == ask(db, None) == ask(db, "t", None) == []


def test_plain_zones_give_the_bits_of_python(coast):
    for stat, rule in [("avg", None), ("sum", None), ("stddev", None), ("stddev", "center"), ("p90", "touched")]:
        assert_as_in_python(coast, "max(month, t)", stat=stat, rule=rule, missing=0.9)
    assert_as_in_python(coast, "t", stat="Mean")
    assert_as_in_python(coast, "max(zone, t - 270)")
    assert_as_in_python(coast, "avg(month, avg(zone, t))", timezone="Asia/Tokyo", missing=0.9)
    coast.execute("ALTER TABLE zones ADD stored_share float8; UPDATE zones SET stored_share = 0.75 WHERE id < 8")
    assert_as_in_python(coast, "t")


@pytest.mark.parametrize("units", ["1", "km-2"])
def test_weights_give_the_bits_of_python(coast, units):
    mrcube.write(coast, "people", people(units))
    assert_as_in_python(coast, "t", weights="people")
    assert_as_in_python(coast, "max(month, t) > 299", stat="sum", weights="people", missing=0.9)
    assert_as_in_python(coast, "coalesce(t, 0)", weights="people")
    coast.execute("CREATE VIEW seen AS TABLE people")
    assert ask(coast, "t", stat="sum", weights="seen") == ask(coast, "t", stat="sum", weights="people")
    assert_as_in_python(coast, "t", stat="sum", weights="seen")
    assert_as_in_python(coast, "max(all, avg(zone, t))", weights="people", rule="center")


def test_people_on_the_sea_count_in_the_nearest_cell_on_land(coast):
    mrcube.write(coast, "people", counts := people("1"))
    coast.execute("CREATE TABLE port AS SELECT 1 AS id, box '(15,52),(18,53)' AS area")
    total = counts.sel(lon=slice(15, 18), lat=slice(52, 53)).sum().item()
    assert ask(coast, "max(all, t) > 200", "port", "value", stat="sum", weights="people") == [(pytest.approx(total),)]
    on_land = field().sel(lon=15.5, lat=52.5).values
    assert [value for (value,) in ask(coast, "t", "port", "value", weights="people")] == pytest.approx(on_land)


def test_members_have_their_own_grids_with_and_without_weights(coast):
    mrcube.write(coast, "tas_a", field(sea=COAST))
    mrcube.write(coast, "tas_b", field(0.5, seed=1, units="degC") - 273)
    mrcube.write(coast, "tas_c", field(seed=2))
    mrcube.write(coast, "people", people("1"))
    for named in ({}, {"weights": "people"}):
        assert_as_in_python(coast, 'max(month, "tas_{model}")', "tas_a", missing=0.9, **named)
        members = ask(coast, '"tas_{model}"', columns="keys, value", **named)
        for model in "abc":
            alone = ask(coast, f"convert(tas_{model}, 'K') * 1", columns="value", **named)
            assert [(value,) for keys, value in members if keys == {"model": model}] == alone
    assert [keys["model"] for keys, _ in members[:24]] == [model for model in "abca" for _ in range(6)]
    assert_as_in_python(coast, "avg(zone, tas_a) - avg(zone, convert(tas_b, 'K'))", "tas_a", weights="people")


def test_workers_give_the_same_figures(db):
    mrcube.write(db, "t", field(days=800, sea=COAST), archive=True)
    mrcube.write(db, "people", people("1"))
    db.execute(ZONES)
    questions = [{"formula": formula, "weights": "people"} for formula in ("sum(year, t > 285)", "t")]
    db.execute("SET max_parallel_workers_per_gather = 0")
    alone = [ask(db, **question) for question in questions]
    plans = []
    db.add_notice_handler(lambda notice: plans.append(notice.message_primary))
    db.execute("""
        SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0; SET min_parallel_table_scan_size = 0;
        LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0; SET auto_explain.log_analyze = on;
        SET auto_explain.log_nested_statements = on; SET auto_explain.log_level = notice""")
    assert [ask(db, **question) for question in questions] == alone
    assert any("mrcube_calc_part" in plan and "Workers Launched" in plan for plan in plans)


def test_nobody_around_freetown_is_lost_at_sea(db, data_folder):
    mrcube.load(db, "t", data_folder / "years/era5land_hourly_sierra_leone_2025-02.nc", var="t2m", archive=True)
    mrcube.load(db, "people", data_folder / "years/population_sierra_leone_2025.tif")
    db.execute("CREATE TABLE zones AS SELECT 1 AS id, 'Freetown' AS name, '(-13.3,8.3),(-13.1,8.5)'::mrcube_region")
    exposed = ask(db, "max(month, t) > 280", columns="value", stat="sum", weights="people")
    assert exposed[0] == (pytest.approx(926_803, abs=1),)
    assert_as_in_python(db, "max(day, t)", weights="people")


def test_the_view_of_indices_has_those_of_python(db):
    columns = ["name", "topic", "usage", "help", "unit", "source", "note", "definition"]
    expected = [tuple(index[column] for column in columns) for index in json.loads(_core.indices())]
    assert rows(db, "TABLE mrcube_indices") == expected != []


def test_points_have_values(coast):
    coast.execute("""CREATE TABLE stations AS
        SELECT * FROM (VALUES ('a', point(11, 51.5)), ('b', NULL), ('c', point(0, 0))) AS given (id, place)""")
    first = field().isel(time=0).sel(lat=51.5)
    assert ask(coast, "t", "stations", "id, value, unit, coverage")[:3] == [
        ("a", first.sel(lon=11.5).item(), "K", None),
        ("b", None, "K", None),
        ("c", None, "K", None),
    ]
    between = ask(coast, "avg(zone, t)", "stations", "value", rule="bilinear")[0]
    assert between == (pytest.approx(first.sel(lon=[10.5, 11.5]).mean().item()),)
    with pytest.raises(Invalid, match="has points, which have values but no sum"):
        ask(coast, "t", "stations", stat="sum")


def test_ids_come_from_the_named_column_or_the_key(coast):
    coast.execute('''
        CREATE TABLE "Odd ""one""" ("Code; --" text, "NAME" varchar, "select" mrcube_region, n integer,
                                    PRIMARY KEY (n, "Code; --"));
        INSERT INTO "Odd ""one""" SELECT 'z' || id, name, area, 1 FROM zones WHERE id IN (4, 7)''')
    table = '"Odd ""one"""'
    assert ask(coast, "avg(all, t)", table, "id, name") == [("(1,z4)", "inland"), ("(1,z7)", "edge")]
    assert ask(coast, "avg(all, t)", table, "id", id="Code; --") == [("z4",), ("z7",)]
    assert ask(coast, "avg(all, t)", table, "id", id="name") == [("edge",), ("inland",)]


def test_unfit_tables_are_refused_by_name(coast):
    for definition, named, message in [
        ("SELECT name, area FROM zones", {}, "no primary key and no column id.*id => 'name'"),
        ("TABLE zones", {"id": "code"}, "has no column code; it has id, name, area"),
        ("SELECT 1 AS id, area FROM zones", {}, "needs its own id, but several have 1"),
        ("SELECT nullif(id, 7) AS id, area FROM zones", {}, "needs its own id, but one has NULL"),
        ("SELECT id, name FROM zones", {}, "needs a column of regions, geometries or points"),
        ("SELECT id, area AS a, area AS b FROM zones", {}, "several columns of places: a, b"),
        ("TABLE zones", {"stat": "best"}, "unknown statistic 'best'"),
        ("TABLE zones", {"weights": "t"}, "the weights must be one cube, but public.t has several"),
        ("TABLE zones", {"weights": "zones"}, "must have one column of cubes"),
        ("SELECT id, 'SRID=3035;POLYGON((0 0,1 0,1 1,0 0))'::mrcube_region FROM zones", {}, "SRID 3035.*SRID 4326"),
    ]:
        coast.execute(f"DROP VIEW IF EXISTS given; CREATE VIEW given AS {definition}")
        with pytest.raises(Invalid, match=message):
            ask(coast, "t", "given", **named)
    dropped = one(coast, "SELECT 'given'::regclass::oid")
    coast.execute("DROP VIEW given")
    with pytest.raises(Invalid, match=f"{dropped} is no table or view"):
        ask(coast, "t", str(dropped))


def test_sums_per_area_need_true_areas(db):
    db.execute("""
        CREATE TABLE density AS
            SELECT mrcube_from_array('{{1,2}}', mrcube_grid(2, 1, dx => 1000, srid => 3035)) AS cube;
        CREATE VIEW ones AS SELECT cube * 0 + 1 AS cube FROM density;
        SELECT mrcube_describe('density', 'km-2');
        CREATE TABLE zones AS SELECT 1 AS id, box '(0,0),(1500,1000)' AS area""")
    for formula, named in [("density", {}), ("ones", {"weights": "density"})]:
        with pytest.raises(Invalid, match="does not know the true areas"):
            ask(db, formula, stat="sum", **named)
        rule = json.dumps({"ground": [[1]]})
        assert ask(db, formula, columns="value", stat="sum", rule=rule, **named) == [(pytest.approx(2),)]


@pytest.mark.versioned
def test_it_reads_with_the_rights_of_the_caller_on_any_path(coast):
    role = f"{coast.info.dbname}_reader"
    coast.execute(f"""
        CREATE ROLE {role}; GRANT SELECT ON t TO {role}; SET ROLE {role}; SET search_path = ''""")
    query = "SELECT id, name FROM public.calc_table('avg(all, public.t)', 'public.zones')"
    try:
        with pytest.raises(psycopg.errors.InsufficientPrivilege):
            coast.execute(query)
        coast.execute(f"""
            RESET ROLE; GRANT SELECT (id, area) ON public.zones TO {role};
            ALTER TABLE public.zones ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON public.zones USING (id = 7);
            SET ROLE {role}""")
        assert rows(coast, query) == [("7", None)]
    finally:
        coast.execute(f"RESET ROLE; RESET search_path; DROP OWNED BY {role}; DROP ROLE {role}")
    coast.execute(f"CREATE MATERIALIZED VIEW kept AS {query}; SET search_path = ''")
    coast.execute("DELETE FROM public.zones WHERE id <> 4; REFRESH MATERIALIZED VIEW public.kept")
    assert rows(coast, "TABLE public.kept") == [("4", "inland")]
    with pytest.raises(psycopg.errors.DependentObjectsStillExist):
        coast.execute("DROP TABLE public.zones")


def test_a_figure_of_zones_stands_under_no_statistic(coast):
    regions, both = "ARRAY(SELECT area FROM zones WHERE id = 4)", "sum(zone, max(all, t)) AS total; max(all, t) AS hot"
    for call in (f"calc_zones(%s, {regions})", f"calc_figures(%s, {regions}, '{{max}}')"):
        with pytest.raises(Invalid, match="total is a figure of zones already.*calc_table"):
            coast.execute(f"SELECT * FROM {call}", [both])
    [(total, mean)] = rows(coast, f"SELECT sum, avg FROM calc_zones('max(all, t)', {regions})")
    assert rows(coast, f"SELECT figures, unit FROM calc_rows(%s, {regions}, '{{avg,value,coverage}}')", [both]) == [
        ([None, total, 1], [None, None, "1"]),
        ([mean, None, 1], ["K", None, "1"]),
    ]
    assert ask(coast, both, columns="value")[:2] == [(total,), (mean,)]


def test_geometries_need_only_postgis_and_are_transformed(coast):
    coast.execute("""
        CREATE SCHEMA gis; CREATE EXTENSION postgis SCHEMA gis;
        CREATE TABLE shapes AS SELECT id, name, gis.st_setsrid(area::text::gis.geometry, 4326) AS geom FROM zones;
        CREATE TABLE moved AS
            SELECT id, name, gis.st_transform(gis.st_segmentize(geom, 0.05), 3035) AS geom FROM shapes;
        CREATE TABLE round AS SELECT id, name, gis.st_segmentize(geom, 0.05)::gis.geography FROM shapes;
        CREATE TABLE stored AS SELECT id, name, geom::text::mrcube_region FROM moved;
        CREATE TABLE middles AS SELECT id, name, gis.st_centroid(gis.st_translate(geom, 0, 0.1)) FROM shapes;
        CREATE TABLE moved_middles AS SELECT id, name, gis.st_transform(st_centroid, 3035) FROM middles;
        CREATE VIEW mixed AS TABLE shapes UNION ALL SELECT -id, name, st_centroid FROM middles""")

    def figures(table):
        return np.array(ask(coast, "max(all, t)", table, "value, coverage"), float)

    assert ask(coast, "t", "shapes") == ask(coast, "t")
    for table in ("moved", "round", "stored"):
        np.testing.assert_allclose(figures(table), figures("zones"), 1e-4)
    assert_as_in_python(coast, "t", zones="shapes")
    np.testing.assert_array_equal(figures("moved_middles"), figures("middles"))
    assert figures("middles")[0, 0] == field().max("time").sel(lon=11.5, lat=52.5)
    with pytest.raises(Invalid, match="both areas and points"):
        ask(coast, "t", "mixed")


def test_only_the_part_of_a_zone_near_a_projected_grid_is_transformed(db):
    db.execute("""
        CREATE EXTENSION postgis;
        CREATE TABLE t AS
        SELECT mrcube_from_array('{{1,2},{3,4}}', mrcube_grid(2, 2, 400000, 5500000, 100000, srid => 32632)) AS cube;
        CREATE TABLE zones AS SELECT id, ST_MakeEnvelope(west, south, east, north, 4326) AS geom FROM (VALUES
            (1, -180, -90, 180, 90), (2, 9.1, 49.8, 9.9, 50.2), (3, 95, -5, 105, 5), (4, 9, 50, 60, 50.2)
        ) AS boxes (id, west, south, east, north)""")
    world, within, far, long = ask(db, "t", columns="value, coverage")
    assert world == (2.5, pytest.approx(200**2 / 510e6, 0.02)) and within == (2, 1) and far == (None, None)
    assert long == (None, pytest.approx(1.4 / 51, 0.02))


def test_zones_in_degrees_reach_over_the_pole_of_a_projection(db):
    db.execute("""
        CREATE EXTENSION postgis;
        CREATE TABLE t AS SELECT mrcube_resample(
            mrcube_from_array('{1}', mrcube_grid(1, 1, -1e6, -8e5, 2e6, srid => 6931)),
            mrcube_grid(20, 20, -1e6, -8e5, 1e5, srid => 6931)) AS cube;
        CREATE TABLE zones AS SELECT id, ST_MakeEnvelope(west, south, east, 90, 4326) AS geom
        FROM (VALUES (1, -180, 85, 180), (2, 170, 85, 200), (3, 0, 0, 360)) AS boxes (id, west, south, east)""")
    cap = np.pi * one(db, "SELECT ST_Y(ST_Transform(ST_SetSRID(ST_MakePoint(0, 85), 4326), 6931))") ** 2
    areas = [area for (area,) in ask(db, "t", columns="value", stat="area")]
    assert areas == pytest.approx([cap, cap / 12, 4e12], 1e-6)


def test_a_crs_without_an_srid_takes_only_its_own_zones(db):
    db.execute("""
        CREATE TABLE t AS SELECT mrcube_from_array('{{1,2}}') AS cube;
        COMMENT ON COLUMN t.cube IS '{"reference": {"wkt": "GEOGCRS[\\"rotated\\"]", "srid": 0, "unit": 1.0}}';
        CREATE TABLE zones AS SELECT 1 AS id, 'SRID=4326;POLYGON((0 0,1 0,1 1,0 0))'::mrcube_region AS area;
        CREATE TABLE own AS SELECT 1 AS id, box '(0,0),(1,1)' AS area""")
    assert ask(db, "t", "own", "value") == [(1,)]
    with pytest.raises(Invalid, match='has SRID 4326, but public.t has the CRS "rotated"'):
        ask(db, "t")


def test_a_column_of_places_may_be_a_domain(gis):
    with gis.transaction(force_rollback=True):
        gis.execute("""
            CREATE TABLE t AS SELECT mrcube_from_array('{{1,2,4}}') AS cube;
            CREATE DOMAIN shape AS geometry(Polygon); CREATE DOMAIN valid_shape AS shape CHECK (ST_IsValid(VALUE));
            CREATE DOMAIN outline AS mrcube_region NOT NULL; CREATE DOMAIN spot AS point""")
        for area in ("ST_MakeEnvelope(1, 0, 2, 1)::valid_shape", "'(1,0),(2,1)'::outline", "point(1.5, 0.5)::spot"):
            gis.execute(
                f"DROP TABLE IF EXISTS zones; CREATE TABLE zones AS SELECT 1 AS id, 'a' AS name, {area} AS place"
            )
            assert ask(gis, "t", columns="value") == [(2,)]
            function = mrcube.point_values if "spot" in area else mrcube.zonal_stats
            assert function("t", "zones", db=gis).iloc[:, -1].tolist() == [2]
