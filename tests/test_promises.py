"""What was released stays: the SQL interface, and stored values. See docs/releasing.md."""

import json
from collections import defaultdict
from fractions import Fraction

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

# All that the catalogs say of each member of an extension.
DEFINITIONS = """
    SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::name),
        (SELECT (CASE WHEN prokind <> 'a' THEN pg_get_functiondef(oid) END, pg_get_function_arguments(oid),
                 proparallel, proacl, (SELECT a::text FROM pg_aggregate AS a WHERE aggfnoid = oid))::text
         FROM pg_proc WHERE (tableoid, oid) = (classid, objid)),
        (SELECT (oprcode, oprcom::regoperator, oprnegate::regoperator, oprrest, oprjoin, oprcanhash, oprcanmerge)::text
         FROM pg_operator WHERE (tableoid, oid) = (classid, objid)),
        (SELECT (typinput, typoutput, typreceive, typsend, typlen, typalign, typstorage, typacl)::text
         FROM pg_type WHERE (tableoid, oid) = (classid, objid)),
        (SELECT (castfunc::regprocedure, castcontext)::text FROM pg_cast WHERE (tableoid, oid) = (classid, objid)),
        (SELECT (pg_get_viewdef(oid), relacl, reloptions)::text FROM pg_class WHERE (tableoid, oid) = (classid, objid)),
        (SELECT opcdefault FROM pg_opclass WHERE (tableoid, oid) = (classid, objid)),
        ARRAY(SELECT (amopstrategy, amopopr::regoperator)::text FROM pg_amop WHERE amopfamily = objid
              UNION SELECT (amprocnum, amproc)::text FROM pg_amproc WHERE amprocfamily = objid ORDER BY 1)
    FROM pg_depend JOIN pg_extension AS e ON e.oid = refobjid WHERE deptype = 'e' AND extname = %s ORDER BY 1"""

MICROSECONDS = "(extract(epoch FROM ts - '2000-01-01Z') * 1e6)::int8"
KINDS = ("grid", "region", "series", "levels")
SAMPLES = [json.loads(line) for path in sorted((ROOT / "tests/samples").glob("*.jsonl")) for line in path.open()]


def test_the_catalog_matches_the_listing(gis):
    assert [line for (line,) in rows(gis, INTERFACE)] == (ROOT / "tests/interface.txt").read_text().splitlines()


@pytest.mark.parametrize("extension", [pytest.param("mrcube", marks=pytest.mark.versioned), "mrcube_postgis"])
def test_the_whole_script_agrees_with_the_chain_of_updates(empty_db, extension):
    def members(*statements):
        with empty_db.transaction(force_rollback=True):
            empty_db.execute(";".join(statements))
            return rows(empty_db, DEFINITIONS, [extension])

    create = f"CREATE EXTENSION {extension} CASCADE"
    whole = members(create)
    assert whole and whole == members(f"{create} VERSION '0.1.0'", f"ALTER EXTENSION {extension} UPDATE")


@pytest.mark.versioned
def test_stored_samples_open_whole(db):
    assert {sample["type"] for sample in SAMPLES} == {"mrcube", *(f"mrcube_{kind}" for kind in KINDS)}
    for sample in SAMPLES:
        name, kind, stored = sample["name"], sample["type"], bytes.fromhex(sample["binary"])
        db.execute(f"DROP TABLE IF EXISTS sample; CREATE TABLE sample (it {kind})")
        db.execute("INSERT INTO sample VALUES (%s)", [sample["text"]])
        # What archives store has no expression, since its writer is free to improve.
        db.execute(f"INSERT INTO sample SELECT {sample['built_by'] or 'it FROM sample'}")
        assert db.pgconn.exec_params(b"INSERT INTO sample VALUES ($1)", [stored], None, [1]).command_tuples == 1, name
        assert rows(db, f"SELECT it::text, {kind}_send(it) FROM sample") == [(sample["text"], stored)] * 3, name
        for question, answer in sample["answers"].items():
            assert one(db, f"SELECT DISTINCT ({question})::text FROM sample") == answer, (name, question)


def summaries(db, series, first, last):
    query = f"SELECT x, y, sum / count FROM series_cubes(%s), mrcube_cells(cube) WHERE {MICROSECONDS} BETWEEN %s AND %s"
    values = defaultdict(list)
    for x, y, value in rows(db, query, [series, first, last]):
        values[x, y].append(value)
    return {cell: (len(own), min(own), max(own), sum(map(Fraction, own))) for cell, own in values.items()}


def test_stored_levels_still_answer_for_their_series(db):
    for origin in (own for own in SAMPLES if any(other.get("origin") == own["name"] for other in SAMPLES)):
        db.execute("DROP TABLE IF EXISTS a")
        db.execute("SELECT mrcube_create_archive('a', (series_info(%s)).grid)", [origin["text"]])
        db.execute("INSERT INTO a (during, series) VALUES ('(,)', %s)", [origin["text"]])
        question = "('avg(day, a)', ARRAY['(0,0),(99,99)'::mrcube_region], missing => 1)"
        from_steps = rows(db, f"SELECT * FROM calc_zones{question}")
        for levels in (own for own in SAMPLES if own.get("origin") == origin["name"]):
            db.execute("INSERT INTO a (during, year, levels) SELECT '(,)', count(*), %s FROM a", [levels["text"]])
        assert rows(db, f"SELECT DISTINCT time_level FROM calc_plan{question}") == [("day",)]
        assert rows(db, f"SELECT * FROM calc_zones{question}") == from_steps


def test_the_documented_format_reads_the_samples_and_they_use_all_of_it(db):
    seen = set()

    def listed(cube, levels):
        query = "SELECT x, y, sum FROM mrcube_cells(%s, %s)"
        return {level: {(x, y): total for x, y, total in rows(db, query, [cube, level])} for level in levels}

    for sample in SAMPLES:
        stored, text = bytes.fromhex(sample["binary"]), sample["text"]
        if sample["type"] == "mrcube":
            levels = dict(enumerate(format_reader.read_cube(stored, seen)))
            assert listed(text, levels) == levels, sample["name"]
        elif sample["type"] == "mrcube_series":
            snapshots = format_reader.read_series(stored, seen)
            cubes = rows(db, f"SELECT {MICROSECONDS}, cube FROM series_cubes(%s)", [text])
            assert {time: listed(cube, snapshots[time]) for time, cube in cubes} == snapshots, sample["name"]
        elif sample["type"] == "mrcube_levels":
            (origin,) = (own for own in SAMPLES if own["name"] == sample["origin"])
            periods = format_reader.read_levels(stored, seen)
            expected = {ends: summaries(db, origin["text"], *ends) for ends in periods}
            assert periods and periods == expected, sample["name"]
        elif text.startswith("weighted"):
            plan = rows(db, "SELECT x, y, coefficient FROM region_plan(%s)", [text])
            assert {(x, y): weight for x, y, weight in plan} == format_reader.read_weighted_region(stored, seen)
        elif text.startswith("laid"):
            _, cells = format_reader.read_laid_region(stored, seen)
            for rule, weights in {
                "area": {place: area * share for place, (area, share, _) in cells.items()},
                "center": {place: 1 for place, (*_, has_center) in cells.items() if has_center},
            }.items():
                total = one(db, "SELECT region_sum(%s::mrcube, %s::mrcube_region, %s)", [sample["on"], text, rule])
                query = "SELECT x, y, sum FROM mrcube_cells(%s)"
                assert total == sum(value * weights.get((x, y), 0) for x, y, value in rows(db, query, [sample["on"]]))
    assert seen == format_reader.FEATURES


def test_a_plain_grid_may_have_the_srid_of_a_mesh(db):
    cube = "mrcube_from_array('{{1,2}}', mrcube_grid(2, 1, srid => 2000000000))"
    assert one(db, f"SELECT region_sum({cube}, box '(0,0),(2,1)')") == 3
