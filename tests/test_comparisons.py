"""The types sort, group and partition, and lend PostgreSQL's own types nothing that contradicts them."""

import psycopg
import pytest

from .support import explain, one, rows

pytestmark = pytest.mark.versioned

VALUES = {
    "mrcube": "mrcube_from_array(ARRAY(SELECT sin(k * (n % 7)) FROM generate_series(1, 500) AS k))",
    "mrcube_grid": "mrcube_grid(n % 7 + 1, 1)",
    "mrcube_series": (
        "(SELECT mrcube_series(to_timestamp(k), "
        "mrcube_from_array(ARRAY[k * (n % 7)])) FROM generate_series(1, 99) AS k)"
    ),
    # These differ only after the bytes that are hashed.
    "mrcube_region": "mrcube_region(rtrim(polygon(200, circle '((0,0),1)')::text, ')') || '),(9,' || n % 7 || '))')",
}


@pytest.mark.parametrize("kind", VALUES)
def test_values_sort_as_their_bytes_and_partition_by_hash(db, kind):
    db.execute(f"""CREATE TABLE parted (it {kind}) PARTITION BY HASH (it);
                   CREATE TABLE even PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
                   CREATE TABLE odd PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
                   INSERT INTO parted SELECT {VALUES[kind]} FROM generate_series(1, 21) AS n""")
    assert one(db, "SELECT count(DISTINCT it) FROM parted") == 7
    stored = [value for (value,) in rows(db, f"SELECT {kind}_send(it) FROM parted ORDER BY it")]
    assert stored == sorted(stored)
    assert one(db, f"SELECT bool_and({kind}_hash_extended(it, 0)::bit(32) = {kind}_hash(it)::bit(32)) FROM parted")
    lookup = f"SELECT count(*) FROM parted WHERE it = '{one(db, 'TABLE parted LIMIT 1')}'"
    assert one(db, lookup) == 3 and explain(db, lookup).count("Scan on") == 1
    operators = "a.it #<# b.it, a.it #<=# b.it, a.it #>=# b.it, a.it #># b.it"
    for a, b, *found in rows(db, f"SELECT {kind}_send(a.it), {kind}_send(b.it), {operators} FROM parted a, parted b"):
        assert found == [a < b, a <= b, a >= b, a > b]


def test_boxes_are_never_both_equal_and_unequal(db):
    for other, expected in (("(5,5),(6,6)", (True, False)), ("(0,0),(2,2)", (False, True))):
        assert rows(db, "SELECT a = b, a <> b FROM box('(0,0),(1,1)') AS a, box(%s::text) AS b", [other]) == [expected]


def test_json_casts_only_when_asked_and_polygons_gain_no_order(db):
    square = """'{"type":"Polygon","coordinates":[[[0,0],[2,0],[2,1],[0,1],[0,0]]]}'"""
    for kind in ("json", "jsonb"):
        assert one(db, f"SELECT {square}::{kind}::mrcube_region = mrcube_region(box '(0,0),(2,1)')")
    for expression in (f"{square}::json = {square}::json", "polygon '((0,0),(1,0),(1,1))' < '((0,0),(1,0),(1,2))'"):
        with pytest.raises(psycopg.errors.UndefinedFunction):
            db.execute(f"SELECT {expression}")
