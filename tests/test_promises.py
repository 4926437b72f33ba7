"""What was released stays: the SQL interface, and stored values. See docs/releasing.md."""

import json

import pytest

from . import format_reader
from .support import ROOT, one, rows

INTERFACE = """
    SELECT extname || ': ' || coalesce(
        (SELECT format('%s %s(%s) -> %s%s', CASE prokind WHEN 'a' THEN 'aggregate' ELSE 'function' END, proname,
                       pg_get_function_arguments(oid), pg_get_function_result(oid),
                       CASE WHEN proisstrict THEN ', strict' END)
         FROM pg_proc WHERE (tableoid, oid) = (classid, objid)),
        (SELECT format('cast %s -> %s, %s', castsource::regtype, casttarget::regtype,
                       CASE castcontext WHEN 'i' THEN 'implicit' ELSE 'explicit' END)
         FROM pg_cast WHERE (tableoid, oid) = (classid, objid)),
        (SELECT format('type %s (%s)', typname, string_agg(attname || ' ' || atttypid::regtype, ', ' ORDER BY attnum))
         FROM pg_type AS t JOIN pg_attribute ON attrelid = typrelid
         WHERE (t.tableoid, t.oid) = (classid, objid) GROUP BY typname),
        pg_describe_object(classid, objid, 0))
    FROM pg_depend JOIN pg_extension AS e ON e.oid = refobjid
    WHERE deptype = 'e' AND extname LIKE 'mrcube%' AND pg_describe_object(classid, objid, 0) NOT LIKE 'type %[]'
    ORDER BY 1"""

SAMPLES = [json.loads(line) for path in sorted((ROOT / "tests/samples").glob("*.jsonl")) for line in path.open()]


def test_the_catalog_matches_the_listing(gis):
    assert [line for (line,) in rows(gis, INTERFACE)] == (ROOT / "tests/interface.txt").read_text().splitlines()


@pytest.mark.versioned
def test_stored_samples_open_whole(db):
    assert {sample["type"] for sample in SAMPLES} == {"mrcube", "mrcube_grid", "mrcube_region", "mrcube_series"}
    for sample in SAMPLES:
        name, kind, stored = sample["name"], sample["type"], bytes.fromhex(sample["binary"])
        db.execute(f"DROP TABLE IF EXISTS sample; CREATE TABLE sample (it {kind})")
        db.execute("INSERT INTO sample VALUES (%s)", [sample["text"]])
        db.execute(f"INSERT INTO sample SELECT {sample['built_by']}")
        assert db.pgconn.exec_params(b"INSERT INTO sample VALUES ($1)", [stored], None, [1]).command_tuples == 1, name
        assert rows(db, f"SELECT it::text, {kind}_send(it) FROM sample") == [(sample["text"], stored)] * 3, name
        for question, answer in sample["answers"].items():
            assert one(db, f"SELECT DISTINCT ({question})::text FROM sample") == answer, (name, question)


def test_the_documented_format_reads_the_samples_and_they_use_all_of_it(db):
    seen = set()

    def listed(cube, levels):
        cells = (rows(db, "SELECT x, y, sum FROM mrcube_cells(%s, %s)", [cube, level]) for level in range(len(levels)))
        return [{(x, y): total for x, y, total in own} for own in cells]

    for sample in SAMPLES:
        stored, text = bytes.fromhex(sample["binary"]), sample["text"]
        if sample["type"] == "mrcube":
            levels = format_reader.read_cube(stored, seen)
            assert listed(text, levels) == levels, sample["name"]
        elif sample["type"] == "mrcube_series":
            snapshots = format_reader.read_series(stored, seen)
            cubes = rows(
                db, "SELECT (extract(epoch FROM ts - '2000-01-01Z') * 1e6)::int8, cube FROM series_cubes(%s)", [text]
            )
            assert {time: listed(cube, snapshots[time]) for time, cube in cubes} == snapshots, sample["name"]
        elif text.startswith("weighted"):
            plan = rows(db, "SELECT x, y, coefficient FROM region_plan(%s)", [text])
            assert {(x, y): weight for x, y, weight in plan} == format_reader.read_weighted_region(stored, seen)
    assert seen == format_reader.FEATURES
