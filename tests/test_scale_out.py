"""Partitions, foreign shards and Citus: the answers travel, and the cubes do not."""

import contextlib
import re
import tempfile
from pathlib import Path

import mrcube
import pytest

from .pages import examples_in, run_page
from .relay import Relay
from .support import explain, make_readings, one, require_extension, rows
from .test_readings import QUESTIONS, ZONES, assert_same, network, store, values

pytestmark = pytest.mark.release

TRIANGLE = "polygon '((0,0),(20,0),(20,20))'"
DAYS = [("first_day", "2026-01-01", "2026-01-02"), ("second_day", "2026-01-02", "2026-01-03")]


@pytest.mark.versioned
def test_partitions_build_and_roll_up_apart(db):
    make_readings(db)
    db.execute("CREATE TABLE parted (LIKE readings) PARTITION BY RANGE (ts)")
    for name, start, end in DAYS:
        db.execute(f"CREATE TABLE {name} PARTITION OF parted FOR VALUES FROM ('{start}') TO ('{end}')")
    db.execute("INSERT INTO parted TABLE readings; ANALYZE parted; SET enable_partitionwise_aggregate = on")
    db.execute("SET max_parallel_workers_per_gather = 0")
    whole = "SELECT mrcube(x, y, value) FROM {}"
    assert explain(db, whole.format("parted")).count("Partial Aggregate") == 2
    assert one(db, whole.format("parted")) == one(db, whole.format("readings"))


@pytest.mark.parametrize("tuning", ["", "ANALYZE {0}", "ALTER TABLE {0} ADD PRIMARY KEY (ts); ANALYZE {0}"])
def test_foreign_shards_send_answers_not_cubes(db, cluster, tuning):
    make_readings(db)
    db.execute("""CREATE EXTENSION postgres_fdw;
                  CREATE TABLE local AS SELECT ts, mrcube(x, y, value) AS cube FROM readings GROUP BY ts;
                  CREATE TABLE snapshots (LIKE local) PARTITION BY RANGE (ts)""")
    shards = {name: cluster() for name, _, _ in DAYS}
    for name, start, end in DAYS:
        shards[name].connect("mrcube").execute(f"CREATE TABLE {name} (ts timestamptz, cube mrcube)")
        db.execute(f"""
            CREATE SERVER {name} FOREIGN DATA WRAPPER postgres_fdw
                OPTIONS (host '{shards[name].host}', extensions 'mrcube', use_remote_estimate 'true');
            CREATE USER MAPPING FOR postgres SERVER {name};
            CREATE FOREIGN TABLE {name} PARTITION OF snapshots FOR VALUES FROM ('{start}') TO ('{end}') SERVER {name}
            """)
    db.execute("INSERT INTO snapshots TABLE local; ANALYZE snapshots")
    on_shard, on_coordinator = (
        own.code for own in examples_in("docs/integrations.md", "Partitions and foreign shards")
    )
    for name, shard in shards.items():
        shard.connect().execute(tuning.format(name) + ";" + on_shard.replace("first_day", name))
    *definitions, question = on_coordinator.strip().split(";\n")
    db.execute(";".join(definitions))

    def sent(query):
        """The select list that each shard is sent."""
        assert sorted(rows(db, query)) == sorted(rows(db, f"SELECT ts, region_sum(cube, {TRIANGLE}) FROM local"))
        lists = re.findall(r"Remote SQL: SELECT (.*) FROM", explain(db, query))
        assert len(lists) == 2
        return set(lists)

    assert sent(f"SELECT ts, region_sum(cube, {TRIANGLE}) FROM snapshots") == {"ts, cube"}
    assert sent(question) == {"ts, sum"}
    assert "name = 'south-east'" in explain(db, question)


@pytest.fixture
def citus(cluster):
    """A coordinator with two workers."""
    require_extension("citus")
    settings = ["shared_preload_libraries=citus", "citus.enable_statistics_collection=off", "citus.shard_count=4"]
    servers = [cluster(*settings) for _ in range(3)]
    for server in servers:
        # Citus makes connections to its own node too, and they must use the private socket.
        server.connect("citus").execute(f"ALTER SYSTEM SET citus.local_hostname = '{server.host}'")
        server.connect().execute("SELECT pg_reload_conf()")
    db = servers[0].connect()
    db.execute("SELECT citus_set_coordinator_host(%s, 5432)", [servers[0].host])
    for worker in servers[1:]:
        db.execute("SELECT citus_add_node(%s, 5432)", [worker.host])
    db.execute("CREATE EXTENSION mrcube")
    return db


def test_citus_pushes_down_what_is_grouped_by_the_distribution_column(citus):
    db = citus
    make_readings(db)
    db.execute("CREATE TABLE local AS TABLE readings")
    run_page(db, "docs/integrations.md", "Citus")
    assert one(db, "SELECT count(DISTINCT nodename) FROM citus_shards WHERE table_name = 'snapshots'::regclass") == 2

    def sent(query):
        return re.search(r"Query: (.*?) FROM", explain(db, query))[1]

    build = "SELECT ts, mrcube(x, y, value, mrcube_grid(20, 20)) FROM {} GROUP BY ts"
    assert rows(db, "TABLE snapshots ORDER BY ts") == rows(db, build.format("local") + " ORDER BY ts")
    assert sent("INSERT INTO snapshots " + build.format("readings")).startswith("INSERT INTO")
    assert "mrcube(x, y, value" in sent(build.format("readings"))
    assert "region_sum(cube" in sent(f"SELECT ts, region_sum(cube, {TRIANGLE}) FROM snapshots")
    assert "region_avg(" in sent("SELECT ts, name, region_avg(cube, area) FROM snapshots, zones")
    assert "cube" not in sent(f"SELECT ts, z.* FROM snapshots, zonal_sums(cube, ARRAY[{TRIANGLE}]) AS z")

    # Across shards, the inputs of an aggregate go to the coordinator.
    assert re.fullmatch(r"SELECT cube AS \w+", sent("SELECT rollup(cube) FROM snapshots"))
    assert "mrcube(" not in sent("SELECT mrcube(x, y, value) FROM readings")
    assert one(db, "SELECT rollup(cube) FROM snapshots") == one(db, "SELECT mrcube(x, y, value) FROM local")


def test_a_distributed_table_of_readings_gives_the_bits_of_a_local_one(citus):
    db = citus
    db.execute(ZONES)
    store(db, network())
    db.execute("UPDATE readings SET t = -9999 WHERE t < 16; ALTER TABLE readings RENAME station TO id")
    for column in ("ts", "id"):
        db.execute(
            f"CREATE TABLE by_{column} AS TABLE readings; SELECT create_distributed_table('by_{column}', '{column}')"
        )
        for formula, named in QUESTIONS:
            assert_same(
                values(db, formula.format(f"by_{column}"), **named), values(db, formula.format("readings"), **named)
            )
    assert_same(values(db, "by_ts.rain"), mrcube.zonal_stats("by_id", "zones", var="rain", db=db)["avg"])


def bytes_from_workers(db, query):
    """The rows of a query, and how many bytes the workers sent for it."""
    workers = rows(db, "SELECT nodename FROM pg_dist_node WHERE groupid > 0")
    with tempfile.TemporaryDirectory(dir=Path(db.info.host).parent) as folder, contextlib.ExitStack() as relays:
        Path(folder).chmod(0o755)
        counted = [
            relays.enter_context(Relay(host, Path(folder, str(number)))) for number, (host,) in enumerate(workers)
        ]
        move = "SELECT citus_update_node(nodeid, %s, 5432) FROM pg_dist_node WHERE nodename = %s"
        for relay in counted:
            db.execute(move, [relay.host, relay.target])
        db.execute(query)
        before = sum(relay.received for relay in counted)
        answers = rows(db, query)
        received = sum(relay.received for relay in counted) - before
        for relay in counted:
            db.execute(move, [relay.target, relay.host])
    return answers, received


def test_a_yearly_formula_runs_where_the_rows_are(citus):
    """Prints the figures that the manual gives, with pytest's -s."""
    db, grid = citus, "mrcube_grid(32, 32)"
    db.execute(f"""
        SELECT mrcube_create_archive('local', {grid}), mrcube_create_archive('spread', {grid});
        SELECT create_distributed_table('spread', 'year');
        CREATE TABLE years AS SELECT mrcube_series(ts, cube * sin(extract(epoch FROM ts))) AS series
        FROM generate_series(timestamptz '2021-01-01Z', '2024-12-31 18:00Z', '6 hours') AS ts,
             (SELECT mrcube(n % 32, n / 32, random(), {grid}) AS cube FROM generate_series(0, 1023) AS n) AS field
        GROUP BY extract(year FROM ts AT TIME ZONE 'UTC')""")
    for table in ("local", "spread"):
        db.execute(f"SELECT mrcube_append_series('{table}', series) FROM years")
        db.execute(f"CALL mrcube_compact('{table}')")
        db.execute(f"SELECT mrcube_append('{table}', '2022-05-01Z', mrcube(1, 1, 7, {grid}), replace => true)")
    db.execute(f"""
        CREATE TABLE zones AS SELECT * FROM (VALUES (5, {TRIANGLE}), (2, '((3,3),(9,3),(9,30))')) AS given (id, area);
        CREATE TABLE spread_zones AS TABLE zones; SELECT create_distributed_table('spread_zones', 'id');
        CREATE TABLE people AS SELECT mrcube(n % 32, n / 32, n, {grid}) FROM generate_series(0, 1023) AS n""")
    stored = one(db, "SELECT bytes FROM mrcube_archives WHERE archive = 'spread'::regclass")
    query = f"SELECT * FROM calc_zones('{{}}', ARRAY[{TRIANGLE}], missing => 0.1)"
    for formula, is_on_workers in {
        "sum(year, greatest(max(day, {}), 0))": True,
        "stddev(month, {})": True,
        "max(year, rolling_sum(5, {}))": False,
    }.items():
        answers, received = bytes_from_workers(db, query.format(formula.format("spread")))
        print(f"{formula}: {received:,} of {stored:,} bytes")
        assert answers == rows(db, query.format(formula.format("local"))) != []
        assert (received < stored / 200) == is_on_workers
    by_table = "SELECT * FROM calc_table('stddev(month, {})', '{}', missing => 0.1, weights => {})"
    # For weights, the coordinator fetches a series, which shows the cells that have values.
    for weights, most in {"NULL": stored / 200, "'people'": stored / 10}.items():
        answers, received = bytes_from_workers(db, by_table.format("spread", "spread_zones", weights))
        print(f"calc_table with the weights {weights}: {received:,} of {stored:,} bytes")
        assert answers == rows(db, by_table.format("local", "zones", weights)) != []
        assert received < most
    points = "SELECT * FROM calc_points('avg(month, {})', ARRAY[point(3, 4)])"
    assert rows(db, points.format("spread")) == rows(db, points.format("local"))
