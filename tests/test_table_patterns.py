"""An input such as "tas_{model}", which stands for several tables."""

import mrcube
import numpy as np
import psycopg
import pytest
import xarray as xr
from mrcube.io import patterns

from .support import rows

Invalid = psycopg.errors.InvalidParameterValue


def make(db, name, value, width=1):
    cube = f"mrcube_resample(mrcube_from_array('{{{{{value}}}}}'), mrcube_grid({width}, {width}, dx => 1.0 / {width}))"
    db.execute(f"CREATE TABLE {name} AS SELECT timestamptz '2026-01-01Z' AS ts, {cube} AS cube")


def ask(db, formula):
    return rows(db, "SELECT keys, value FROM calc_table(%s, 'public.zones')", [formula])


@pytest.fixture
def models(db):
    db.execute("CREATE TABLE zones AS SELECT 1 AS id, box '(0,0),(1,1)' AS area; CREATE SCHEMA other")
    for name, value, width in [("tas_b", 20, 2), ("tas_a", 280, 1), ("other.tas_c", 3, 1), ("pr_a", 4, 1)]:
        make(db, name, value, width)
    db.execute("""CREATE TABLE tas_notes (text text);
                  SELECT mrcube_describe('tas_a', 'K'), mrcube_describe('tas_b', 'degC')""")
    return db


def test_each_table_has_its_own_grid_and_unit(models):
    assert ask(models, '"tas_{model}"') == [({"model": "a"}, 280), ({"model": "b"}, 293.15)]
    assert ask(models, 'avg(across model, avg(zone, "tas_{model}"))') == [({}, pytest.approx((280 + 293.15) / 2))]
    assert ask(models, "\"tas_{model}\"[model = 'b']") == [({}, 20)]
    assert ask(models, 'other."tas_{model}"') == [({"model": "c"}, 3)]
    models.execute("SET search_path = public, other")
    assert len(ask(models, '"tas_{model}"')) == 3


def test_each_table_has_its_own_calendar(db):
    db.execute("CREATE TABLE zones AS SELECT 1 AS id, box '(0,0),(1,1)' AS area")
    for calendar in ("360_day", "noleap", "standard"):
        times = xr.date_range("2024-02-01", "2024-03-01", inclusive="left", calendar=calendar)
        cells = {"time": times, "lat": [0.5, 1.5], "lon": [0.5, 1.5]}
        mrcube.write(db, f"t_{calendar}", xr.DataArray(np.ones((len(times), 2, 2)), cells, name="t"))
    query = """SELECT ts = '2024-02-01Z', keys, value FROM calc_table('count(month, "t_{calendar}")', 'zones')"""
    days = {"360_day": 30, "noleap": 28, "standard": 29}
    assert rows(db, query) == [(True, {"calendar": name}, count) for name, count in days.items()]
    assert ask(db, 'sum(across calendar, avg(zone, count(month, "t_{calendar}")))') == [({}, 87)]


def test_names_are_divided_as_the_command_divides_them(models):
    names = ["x_a_b_c", "x_a_b", "x_a_a", "x_é-1_2", "x_'; DROP TABLE zones; --_\"", "x__", "y_a_b"]
    for number, name in enumerate(names):
        make(models, '"' + name.replace('"', '""') + '"', number)
    for pattern in ["x_{model}_{run_id}", "x_{model}", "x_{model}_{model}", "{v}_a_b", "x_{model}_b_*", "?_{model}_c"]:
        groups = patterns.grouped(pattern, zip(names, range(len(names)), strict=True))
        found = [
            ({name: str(text) for name, text in keys.items()}, value) for keys, value in ask(models, f'"{pattern}"')
        ]
        assert found == [(dict(key), number) for key, (number,) in groups.items()] != []


def test_mistakes_are_named(models):
    make(models, "tas_a_2", 1)
    with pytest.raises(psycopg.errors.UndefinedTable, match="there is no table"):
        ask(models, '"tos_{model}"')
    for formula, message in {
        "\"tas_{model}\"[model = 'z']": "has no model z; it has a, a_2, b",
        '"tas_{ts}"': "which has a column ts",
        '"*_{model}"': "the same keys",
    }.items():
        with pytest.raises(Invalid, match=message):
            ask(models, formula)
    with pytest.raises(psycopg.errors.DataException, match="model"):
        models.execute("""SELECT * FROM calc_zones('"tas_{model}"', ARRAY(SELECT area FROM zones))""")
    with pytest.raises(Invalid, match="needs its schema in a materialized view"):
        models.execute("""CREATE MATERIALIZED VIEW kept AS SELECT * FROM calc_table('"tas_{model}"', 'zones')""")


def test_a_table_with_braces_in_its_name_is_itself(models):
    make(models, '"tas_{model}"', 7)
    assert ask(models, '"tas_{model}"') == [({}, 7)]


def test_a_member_that_may_not_be_read_is_not_left_out(models):
    role = f"{models.info.dbname}_reader"
    models.execute(f"CREATE ROLE {role}; GRANT SELECT ON zones, tas_a TO {role}; SET ROLE {role}")
    try:
        with pytest.raises(psycopg.errors.InsufficientPrivilege, match="tas_b"):
            ask(models, 'avg(across model, avg(zone, "tas_{model}"))')
        assert ask(models, "\"tas_{model}\"[model = 'a']") == [({}, 280)]
    finally:
        models.execute(f"RESET ROLE; DROP OWNED BY {role}; DROP ROLE {role}")
