"""The calc_* functions against plain SQL, and on every kind of table."""

import psycopg
import pytest

from .support import buffers, connect, one, rows, wait_for, with_warnings

pytestmark = pytest.mark.versioned

ZONES = "ARRAY['(0,0),(2,2)', NULL, '(1,0),(3,1)']::mrcube_region[]"
HOT_DAYS = "sum(month, max(day, {}) > 0.97)"

BY_HAND = """
    WITH days AS (SELECT date_trunc('day', ts, 'America/New_York') AS day, x, y, max(value)
                  FROM readings GROUP BY 1, 2, 3),
         months AS (SELECT date_trunc('month', day, 'America/New_York') AS ts, x, y, count(*) FILTER (WHERE max > 0.97)
                    FROM days GROUP BY 1, 2, 3)
    SELECT ts, zone, sum(count)::float8 FROM months
    JOIN (VALUES (1, box '(0,0),(2,2)'), (3, '(1,0),(3,1)')) AS zones (zone, area) ON area @> point(x, y)
    GROUP BY 1, 2 ORDER BY 1, 2"""


def make_tables(db):
    """Three months of New York's hours, as readings, cubes and series."""
    db.execute("""
        SELECT setseed(0.25);
        CREATE TABLE readings AS SELECT ts, x + 0.5 AS x, y + 0.5 AS y, random() AS value
        FROM generate_series(timestamptz '2026-02-01 05:00Z', '2026-05-01 03:00Z', '1 hour') AS ts,
             generate_series(0, 2) AS x, generate_series(0, 1) AS y;
        CREATE TABLE cubes AS SELECT ts, mrcube(x, y, value, mrcube_grid(3, 2)) AS cube FROM readings GROUP BY ts;
        CREATE TABLE packed AS SELECT mrcube_series(ts, cube) AS series FROM cubes GROUP BY date_trunc('month', ts)""")


def hot_days(db, table):
    query = f"SELECT ts, zone, sum FROM calc_zones(%s, {ZONES}, timezone => 'America/New_York') WHERE zone <> 2"
    return rows(db, query, [HOT_DAYS.format(table)])


def refusal(db, formula):
    with pytest.raises(psycopg.Error) as caught:
        db.execute(f"SELECT * FROM calc_zones(%s, {ZONES})", [formula])
    return caught.value.sqlstate, caught.value.diag.message_primary


def test_every_kind_of_table_gives_the_answer_of_plain_sql(db):
    make_tables(db)
    db.execute("""
        SET timezone = 'Asia/Tokyo';
        CREATE TABLE parts (ts timestamptz, cube mrcube) PARTITION BY RANGE (ts);
        CREATE TABLE late PARTITION OF parts FOR VALUES FROM ('2026-03-15') TO (MAXVALUE);
        CREATE TABLE early PARTITION OF parts DEFAULT;
        INSERT INTO parts SELECT * FROM cubes ORDER BY random();
        CREATE VIEW computed AS SELECT cube + 0 AS "The field", ts AT TIME ZONE 'UTC' AS "when" FROM cubes;
        CREATE VIEW interleaved AS SELECT mrcube_series(ts, cube) FROM cubes GROUP BY extract(hour FROM ts) % 3;
        CREATE SCHEMA "odd ""one""; --";
        CREATE TEMP TABLE levels AS SELECT ts, 'it''s \\' AS kind, cube FROM cubes
            UNION ALL SELECT ts, 'x', cube * 2 FROM cubes;
        CREATE MATERIALIZED VIEW "odd ""one""; --"."T" AS TABLE packed""")
    expected = rows(db, BY_HAND)
    assert len(expected) == 6
    for table in (
        "cubes",
        "PACKED",
        "parts",
        "computed",
        "interleaved",
        "levels[kind = 'it''s \\']",
        '"odd ""one""; --"."T"',
    ):
        assert hot_days(db, table) == expected, table


def test_zones_points_cubes_and_figures_agree(db):
    make_tables(db)
    formula = "median(week, packed) AS middle; trend(week, cubes) AS slope"
    zones = rows(db, f"SELECT ts, zone, result, count, sum, avg FROM calc_zones(%s, {ZONES}, 'fraction')", [formula])
    of_cubes = f"""SELECT ts, zone, result, count, sum, avg FROM calc_cubes(%s), zonal_sums(cube, {ZONES}, 'fraction')
                   ORDER BY 1, 2, 3"""
    assert zones == rows(db, of_cubes, [formula]) and len(zones) == 14 * 3 * 2
    figures = rows(db, f"SELECT figures FROM calc_figures(%s, {ZONES}, '{{count,sum,avg}}', 'fraction')", [formula])
    assert [own for (own,) in figures] == [list(row[3:]) for row in zones]
    points = "SELECT value FROM calc_points(%s, ARRAY[point(1.2, 0.9), NULL, point(9, 9)], 'bilinear') WHERE point = %s"
    assert rows(db, points, [formula, 1]) == rows(
        db, "SELECT mrcube_value(cube, 1.2, 0.9, 'bilinear') FROM calc_cubes(%s)", [formula]
    )
    assert set(rows(db, points, [formula, 2]) + rows(db, points, [formula, 3])) == {(None,)}
    within = """SELECT DISTINCT region_count(cube, '(0,0),(3,2)')
                FROM calc_cubes('count(year, packed)', '(0.2,0.2),(1.2,0.4)')"""
    assert one(db, within) == 2
    for nothing in (f"NULL, {ZONES}", "'cubes', NULL", "'cubes', '{}'", f"'cubes', {ZONES}, during => 'empty'"):
        assert one(db, f"SELECT count(*) FROM calc_zones({nothing})") == 0


def test_only_the_cells_and_times_that_are_asked_about_are_read(db):
    db.execute("""
        CREATE TABLE wide AS SELECT mrcube_series(timestamptz '2026-01-01Z' + n * interval '1 day', cube) AS series
        FROM generate_series(0, 89) AS n, LATERAL (SELECT mrcube(x, y, random() + n) AS cube
            FROM generate_series(0, 127) AS x, generate_series(0, 127) AS y) AS made GROUP BY n / 30""")
    call = """('max(month, rolling_sum(3, wide))', ARRAY['(0,0),(%d,%d)'::mrcube_region],
               during => '[2026-02-10Z,2026-02-11Z)')"""
    assert rows(db, f"SELECT * FROM calc_plan{call % (2, 3)}") == [("wide", "step", 0, 6 * 30)]
    few, every = (buffers(db, f"SELECT * FROM calc_zones{call % corner}") for corner in ((2, 3), (128, 128)))
    assert 8 * few < every


def test_the_callers_privileges_and_policies_hold(db):
    make_tables(db)
    db.execute("CREATE ROLE analyst; SET ROLE analyst")
    try:
        assert refusal(db, "cubes")[0] == "42501"
        assert refusal(db, "cubs")[1].startswith("there is no table cubs (at")
        db.execute("""
            RESET ROLE; GRANT SELECT ON cubes TO analyst; ALTER TABLE cubes ENABLE ROW LEVEL SECURITY;
            CREATE POLICY recent ON cubes USING (ts >= '2026-04-01 04:00Z')""")
        everything = hot_days(db, "cubes")
        db.execute("SET ROLE analyst")
        assert hot_days(db, "cubes") == everything[4:]
    finally:
        db.execute("RESET ROLE; DROP OWNED BY analyst; DROP ROLE analyst")


def test_the_tables_are_read_under_the_snapshot_of_the_query(db):
    make_tables(db)
    counted = "SELECT avg FROM calc_zones('count(all, cubes)', ARRAY['(0,0),(1,1)'::mrcube_region])"
    before = one(db, counted)
    with db.transaction():
        db.execute("DELETE FROM cubes WHERE ts = '2026-03-01Z'")
        assert (
            one(db, f"WITH gone AS (DELETE FROM cubes RETURNING 1) SELECT ({counted}) FROM gone LIMIT 1") == before - 1
        )
        assert rows(db, counted) == []


def test_a_read_replica_answers(cluster):
    primary = cluster()
    with primary.connect("mrcube") as db:
        make_tables(db)
        expected = rows(db, BY_HAND)
    with cluster(replica_of=primary).connect() as db:
        wait_for(lambda: one(db, "SELECT to_regclass('packed') IS NOT NULL"))
        assert one(db, "SELECT pg_is_in_recovery()") and hot_days(db, "packed") == hot_days(db, "cubes") == expected


def test_mistakes_have_their_sqlstates(db):
    make_tables(db)
    db.execute("""
        CREATE VIEW doubled AS TABLE cubes UNION ALL TABLE cubes;
        CREATE VIEW untimed AS SELECT cube FROM cubes;
        CREATE VIEW unsure AS SELECT ts AS made, ts AS valid, cube FROM cubes;
        CREATE VIEW endless AS TABLE cubes UNION ALL SELECT 'infinity', cube FROM cubes WHERE ts = '2026-03-01Z';
        CREATE VIEW undated AS TABLE cubes UNION ALL SELECT NULL, mrcube_from_array('{1}');
        CREATE VIEW changing AS TABLE cubes UNION ALL SELECT '2027-01-01Z', mrcube_from_array('{1}');
        CREATE VIEW coarser AS SELECT mrcube_from_array('{1}', mrcube_grid(1, 1, dx => 1.5));
        CREATE SCHEMA elsewhere CREATE VIEW cubez AS TABLE public.cubes;
        CREATE VIEW fickle AS SELECT * FROM cubes WHERE random() < 0.5;
        CREATE VIEW circular AS SELECT ts, cube FROM calc_cubes('circular')""")
    expected = {
        "max(day, cubes": ("42601", "at character 15, where it ends"),
        "max(day, cubs)": ("42P01", "there is no table cubs; did you mean cubes? (at character 10"),
        '"cubes; DROP TABLE cubes"': ("42P01", "there is no table"),
        "cubes[ts = 'x''; DROP TABLE cubes; --']": ("22007", "invalid input syntax"),
        "mean(day, cubes)": ("42883", "did you mean avg?"),
        "max(cubes)": ("22023", "max needs a period"),
        "pg_class": ("22023", "must have one column of cubes or of series, but has 0"),
        "cubes[level = 1]": ("22023", "has no column level to pick from; it has (ts)"),
        "doubled": ("22000", "doubled has several snapshots for 2026-02-01T05:00:00"),
        "untimed": ("22023", "must have one row"),
        "unsure": ("22023", "several columns of times"),
        "endless": ("22023", "infinite"),
        "undated": ("22004", "the time of a cube in undated must not be NULL"),
        "changing + 0": ("22000", "unlike grids"),
        "cubes + coarser": ("42804", "coarser is on a coarser grid than cubes"),
        "cubez": ("42P01", "did you mean elsewhere.cubez?"),
        "fickle": ("22023", "fickle has changed while it was read"),
        "circular": ("54001", "stack depth"),
        "lag(cubes, 1e6)": ("54000", "too many steps"),
    }
    for formula, (sqlstate, words) in expected.items():
        found = refusal(db, formula)
        assert found[0] == sqlstate and words in found[1], (formula, found)
    assert hot_days(db, "cubes")


def test_places_and_times_that_miss_the_table_get_a_warning(db):
    make_tables(db)
    for call, words in {
        "calc_zones('cubes', ARRAY['(50,0),(52,2)'::mrcube_region, NULL])": "none of the regions has a cell",
        "calc_points('cubes', ARRAY[point(50, 1)])": "none of the points has a cell",
        f"calc_zones('cubes', {ZONES}, during => '[2030-01-01Z,)')": "runs from 2026-02-01T05:00:00 to",
    }.items():
        (warning,) = with_warnings(db, f"SELECT count(*) FROM {call}")[1]
        assert words in warning
    assert with_warnings(db, "SELECT count(*) FROM calc_points('cubes', ARRAY[point(50, 1), point(1, 1)])")[1] == []


def test_a_calendar_of_360_days_is_answered_where_sql_has_the_dates(db):
    db.execute("""
        CREATE TABLE model AS SELECT format('2001-%s-%sT12:00:00', to_char(m, 'fm00'), to_char(d, 'fm00')) AS time,
            mrcube_from_array(ARRAY[d]) AS cube FROM generate_series(1, 12) AS m, generate_series(1, 30) AS d;
        COMMENT ON COLUMN model.cube IS '{"time": {"calendar": "360_day"}}'""")
    assert rows(db, "SELECT value FROM calc_points('sum(month, model)', ARRAY[point(0.5, 0.5)])") == [(465,)] * 12
    assert "2001-02-29T00:00:00 of the 360_day calendar, which SQL cannot stamp" in refusal(db, "max(day, model)")[1]


def test_names_pass_through_another_encoding_and_the_extension_may_move(server):
    with connect() as admin:
        admin.execute("CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0")
        with connect(dbname="latin", client_encoding="UTF8") as db:
            db.execute("""
                CREATE SCHEMA "éx"; CREATE EXTENSION mrcube SCHEMA "éx";
                CREATE TABLE été AS SELECT "éx".mrcube_series(now(), "éx".mrcube_from_array('{7}'))""")
            answers = rows(db, """SELECT result, value FROM "éx".calc_points('été AS "où"', ARRAY[point(0.5, 0.5)])""")
        admin.execute("DROP DATABASE latin")
    assert answers == [("où", 7)]


def test_calc_rows_gives_each_value_of_the_other_columns(db):
    db.execute("""
        CREATE TABLE runs AS SELECT ts, member, dose, mrcube_from_array(ARRAY[value * extract(day FROM ts)]) AS cube
        FROM generate_series(timestamptz '2026-01-01 12:00Z', '2026-01-02 12:00Z', '1 day') AS ts,
            (VALUES ('a', 1.0, 1), ('a', 1.00, 10), (NULL, 2, 100)) AS given (member, dose, value)""")
    query = "SELECT keys ->> 'member', figures[1] FROM calc_rows(%s, ARRAY['(0,0),(1,1)'::mrcube_region], '{avg}')"
    assert sorted(rows(db, query, ["sum(all, runs)"]), key=lambda row: row[1]) == [("a", 3), ("a", 30), (None, 300)]
    assert sorted(figure for _, figure in rows(db, query, ["runs"])) == [1, 2, 10, 20, 100, 200]
    assert rows(db, query, ["max(all, runs[dose = 2])"]) == [(None, 200)]
    assert "runs[member = 'a']" in " ".join(map(str, refusal(db, "sum(all, runs)")))


def test_calc_explain_prints_the_plan(db):
    make_tables(db)
    plan = one(db, f"SELECT calc_explain('max(day, packed) AS high', {ZONES})").splitlines()
    assert [line.split("  ")[0] or line.split()[0] for line in plan[1:4]] == [
        "high: count, sum, avg, coverage of zones",
        "max(day)",
        "scan",
    ]
    assert "runs on the server" in plan
    reads = one(db, f"SELECT reads FROM calc_plan('max(day, packed)', {ZONES})")
    assert plan[-1] == f"reads {reads} values of packed, each of one step and a cell"


def test_one_odd_field_does_not_lose_the_other_notes(db):
    db.execute("""CREATE TABLE t AS SELECT '2001-02-30T00:00:00' AS time, mrcube_from_array('{7}') AS cube;
                  COMMENT ON COLUMN t.cube IS '{"kind": 5, "time": {"calendar": "360_day"}}'""")
    query = "SELECT keys ->> 'time', figures FROM calc_rows('t', ARRAY['(0,0),(1,1)'::mrcube_region], '{max}')"
    assert rows(db, query) == [("2001-02-30T00:00:00", [7])]
