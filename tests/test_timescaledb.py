"""Runs the manual's section on TimescaleDB, and checks what it claims."""

import mrcube
import numpy as np
import psycopg
import pytest

from .command.files import hours
from .pages import run_page
from .support import make_readings, one, require_extension, rows
from .test_readings import QUESTIONS, ZONES, assert_same, network, store, values

pytestmark = pytest.mark.release

GRID = "mrcube_grid(20, 20)"


@pytest.fixture
def tsdb(cluster):
    require_extension("timescaledb")
    settings = ["shared_preload_libraries=timescaledb", "timescaledb.telemetry_level=off"]
    return cluster(*settings, "timescaledb.max_background_workers=0").connect("timescaledb", "mrcube")


def test_continuous_aggregates_equal_one_build_before_and_after_late_readings(tsdb):
    make_readings(tsdb)
    run_page(tsdb, "docs/integrations.md", "TimescaleDB")
    from_rows = f"SELECT date_trunc(%s, ts), mrcube(x, y, value, {GRID}) FROM readings GROUP BY 1 ORDER BY 1"

    def is_current(view, unit):
        return rows(tsdb, f"TABLE {view} ORDER BY 1") == rows(tsdb, from_rows, [unit])

    compressed = "SELECT count(*) FROM timescaledb_information.chunks WHERE is_compressed"
    assert one(tsdb, compressed) > 0 and is_current("hourly", "hour") and is_current("daily", "day")
    tsdb.execute("INSERT INTO readings VALUES ('2026-01-01 07:30', 3, 4, 1e-40)")
    assert not is_current("hourly", "hour")
    for view in ("hourly", "daily", "packed"):
        tsdb.execute(f"CALL refresh_continuous_aggregate('{view}', NULL, NULL)")
    assert is_current("hourly", "hour") and is_current("daily", "day")
    tsdb.execute("INSERT INTO readings VALUES ('2026-01-05', 3, 4, 1)")
    tsdb.execute("CALL refresh_continuous_aggregate('hourly', NULL, NULL)")
    assert rows(tsdb, "SELECT c.* FROM packed, series_cubes(series) AS c ORDER BY 1") == rows(tsdb, from_rows, ["hour"])


def test_the_job_compacts_and_formulas_read_hypertables(tsdb):
    make_readings(tsdb)
    run_page(tsdb, "docs/integrations.md", "TimescaleDB")
    job = one(tsdb, "SELECT job_id FROM timescaledb_information.jobs WHERE proc_name = 'compact_archive'")
    tsdb.execute(f"CALL run_job({job})")
    assert rows(tsdb, "SELECT archive::text, days, series_to_merge FROM mrcube_archives") == [("field", 2, 0)]
    tsdb.execute("""
        CREATE TABLE plain AS TABLE hourly; CREATE TABLE chunked AS TABLE hourly;
        SELECT create_hypertable('chunked', by_range('hour', interval '5 hours'), migrate_data => true)""")
    query = "SELECT * FROM calc_zones(%s, ARRAY['(0,0),(9.5,9)'::mrcube_region])"
    answers = [rows(tsdb, query, [f"avg(day, {table})"]) for table in ("plain", "chunked", "hourly", "packed", "field")]
    assert len(answers[0]) == 2 and answers == answers[:1] * 5
    tsdb.execute("""CREATE TABLE one_zone AS SELECT 7 AS id, box '(0,0),(9.5,9)' AS area;
                    CREATE VIEW people AS SELECT mrcube_calc('1 + 0 * a', cube) FROM plain LIMIT 1;
                    ALTER TABLE plain RENAME TO t_plain; ALTER TABLE chunked RENAME TO t_chunked""")
    query = """SELECT keys ->> 'kind', id, value FROM calc_table('avg(day, "t_{kind}")', 'one_zone', weights => %s)"""
    expected = [(kind, "7", pytest.approx(row[5])) for row in answers[0] for kind in ("chunked", "plain")]
    assert rows(tsdb, query, [None]) == rows(tsdb, query, ["people"]) == expected
    assert values(tsdb, "avg(day, field)", "one_zone").tolist() == [row[5] for row in answers[0]]
    assert np.isfinite(
        values(tsdb, "by_sensor", "plots", stat="stderr", during="[2026-01-02Z,2026-01-02Z]")
    ).tolist() == [True]


def test_a_hypertable_of_readings_gives_the_bits_of_a_plain_table(tsdb):
    tsdb.execute(ZONES)
    store(tsdb, network())
    tsdb.execute("""
        CREATE TABLE chunked AS TABLE readings;
        SELECT create_hypertable('chunked', by_range('ts', interval '10 days'), migrate_data => true);
        ALTER TABLE chunked SET (timescaledb.enable_columnstore, timescaledb.segmentby = 'station');
        SELECT compress_chunk(chunk) FROM show_chunks('chunked', older_than => timestamptz '2024-02-01Z') AS chunk""")
    tsdb.execute("""CREATE MATERIALIZED VIEW daily WITH (timescaledb.continuous) AS
                    SELECT time_bucket('1 day', ts) AS ts, station, lon, lat, avg(t) AS t
                    FROM chunked GROUP BY 1, 2, 3, 4""")
    for formula, named in QUESTIONS:
        expected = values(tsdb, formula.format("readings"), **named)
        assert_same(values(tsdb, formula.format("chunked"), **named), expected)
        assert_same(values(tsdb, formula.format("daily"), **named), expected)
    assert_same(values(tsdb, "chunked.rain", "chunked"), values(tsdb, "readings.rain", "readings"))
    assert_same(values(tsdb, "chunked.t"), mrcube.zonal_stats("chunked", "zones", var="t", db=tsdb)["avg"])


def test_a_loaded_table_works_as_a_hypertable(tsdb):
    array = hours(60)
    mrcube.write(tsdb, "t", array[:30])
    tsdb.execute("SELECT create_hypertable('t', by_range('ts', interval '1 day'), migrate_data => true)")
    assert mrcube.write(tsdb, "t", array.where(array != 112, 0), replace=True) == 31
    assert (
        mrcube.read(tsdb, "t").equals(array.where(array != 112, 0))
        and one(tsdb, "SELECT count(*) FROM show_chunks('t')") == 3
    )


def make_large_cubes(db, count):
    """A hypertable with one chunk of cubes of 2 MB. They differ, or the columnstore would keep only one."""
    db.execute(f"""
        CREATE TABLE large (ts timestamptz NOT NULL, cube mrcube);
        SELECT create_hypertable('large', by_range('ts'));
        INSERT INTO large SELECT timestamptz '2026-01-01' + n * interval '1 s',
                                 mrcube_from_array(field, mrcube_grid(512, 512, y0 => -n / 1e4))
        FROM generate_series(1, {count}) AS n, (SELECT array_agg(line) AS field FROM (
            SELECT array_agg(random()) AS line FROM generate_series(0, 262143) AS n GROUP BY n / 512) AS lines) AS f;
        ALTER TABLE large SET (timescaledb.enable_columnstore, timescaledb.orderby = 'ts')""")


def test_the_columnstore_loses_sliced_reads(tsdb):
    make_large_cubes(tsdb, 20)
    query = "SELECT region_sum(cube, box '(0,0),(9,9)') FROM large WHERE ts = '2026-01-01 00:00:07'"

    def cost():
        answer = one(tsdb, query)
        plan = one(tsdb, f"EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) {query}")[0]["Plan"]
        return answer, plan["Shared Hit Blocks"] + plan["Shared Read Blocks"]

    answer, sliced = cost()
    tsdb.execute("SELECT compress_chunk(chunk) FROM show_chunks('large') AS chunk")
    compressed_answer, whole = cost()
    assert compressed_answer == answer and whole > 10 * sliced


def test_a_batch_of_large_cubes_overflows_unless_batches_are_small(tsdb):
    make_large_cubes(tsdb, 560)
    compress = "SELECT compress_chunk(chunk) FROM show_chunks('large') AS chunk"
    answers = "SELECT count(*), min(region_sum(cube, box '(0,0),(9,9)')) FROM large"
    expected = rows(tsdb, answers)
    with pytest.raises(psycopg.Error, match="alloc|exceeds|memory"):
        tsdb.execute(compress)
    tsdb.execute("SET timescaledb.compression_batch_size_limit = 10")
    tsdb.execute(compress)
    assert rows(tsdb, answers) == expected
