"""A view that shows a table's values unchanged has that table's notes."""

import json

import mrcube
import psycopg
import pytest

from .command.files import hours
from .support import one, rows

ASK = "SELECT value, unit FROM calc_table(%s, 'zones')"


@pytest.fixture
def running(db):
    """One millimetre an hour, as a total since midnight."""
    db.execute("""
        CREATE TABLE rain AS SELECT ts, mrcube_from_array('{{0}}') + ((hour - 1) % 24 + 1) AS cube
        FROM generate_series(1, 48) AS hour,
             LATERAL (SELECT timestamptz '2026-01-01Z' + hour * interval '1 h') AS t (ts);
        SELECT mrcube_describe('rain', 'mm', 'running each day');
        CREATE TABLE zones AS SELECT 1 AS id, 'all' AS name, '(0,0),(1,1)'::mrcube_region AS area;
        CREATE VIEW plain AS TABLE rain""")
    return db


@pytest.mark.versioned
def test_a_view_of_a_running_total_is_one(running):
    running.execute("""
        CREATE VIEW nested AS WITH few AS (SELECT cube AS c, ts FROM plain) SELECT c, ts FROM few, zones WHERE id = 1;
        COMMENT ON COLUMN nested.c IS 'a remark';
        CREATE MATERIALIZED VIEW kept AS TABLE nested""")
    for view in ("plain", "nested", "kept"):
        assert rows(running, ASK, [f"total(day, {view})"]) == [(24, "mm")] * 2
        with pytest.raises(psycopg.errors.DatatypeMismatch, match="running total"):
            running.execute(ASK, [f"sum(day, {view})"])
    with pytest.raises(mrcube.Error, match="running total"):
        mrcube.zonal_stats("plain", "zones", calc="sum(day, plain)", db=running)


@pytest.mark.versioned
def test_other_values_inherit_nothing(running):
    running.execute("""
        CREATE VIEW doubled AS SELECT ts, cube * 2 AS cube FROM rain;
        CREATE VIEW joined AS TABLE rain UNION ALL TABLE doubled;
        CREATE VIEW circle AS TABLE doubled; CREATE VIEW back AS TABLE circle;
        CREATE OR REPLACE VIEW circle AS TABLE back""")
    for view in ("doubled", "joined", "circle", "zones"):
        assert one(running, "SELECT mrcube_notes(%s)", [view]) is None


def test_what_is_said_of_a_view_goes_first(running):
    running.execute("SELECT mrcube_describe('plain', units => 'cm')")
    assert rows(running, ASK, ["convert(total(day, plain), 'mm')"]) == [(240, "mm")] * 2
    running.execute("SELECT mrcube_describe('plain', kind => 'amount')")
    assert json.loads(one(running, "SELECT mrcube_notes('plain')"))["meaning"] == {"units": "cm", "kind": "amount"}


def test_a_label_in_a_view_of_a_loaded_table_is_no_dimension(db):
    mrcube.write(db, "t", hours(48))
    db.execute("CREATE VIEW labelled AS SELECT *, extract(hour FROM ts) AS hour FROM t")
    query = "SELECT * FROM calc_cubes(%s)"
    assert rows(db, query, ["max(day, labelled)"]) == rows(db, query, ["max(day, t)"]) != []
