"""Partitions, foreign shards and Citus: the answers travel, and the cubes do not."""

import re

import pytest

from .support import ROOT, explain, make_readings, one, require_extension, rows, run_page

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
    on_shard, on_coordinator = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/scale-out.md").read_text(), re.S)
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


def test_citus_pushes_down_what_is_grouped_by_the_distribution_column(cluster):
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
    make_readings(db)
    db.execute("CREATE TABLE local AS TABLE readings")
    assert run_page(db, ROOT / "docs/citus.md") > 0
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
    packing = re.search(r"BEGIN;.*COMMIT;", (ROOT / "docs/citus.md").read_text(), re.S)[0]
    for statement in packing.split(";")[2:-2]:
        assert re.search(r"Query: (INSERT|DELETE)", explain(db, statement)), statement
    means = f"SELECT ts, region_avg(cube, {TRIANGLE}) FROM snapshots ORDER BY ts"
    assert rows(db, "SELECT ts, avg FROM zone_means ORDER BY ts") == rows(db, means)
    assert not re.search("cube|series", sent("SELECT ts, avg FROM history, zones, region_series(series, area)"))
    db.execute("INSERT INTO recent SELECT '2026-01-01', '2026-01-01 00:01Z', cube FROM snapshots LIMIT 1")
    db.execute(packing)
    assert rows(db, "SELECT (series_info(series)).snapshots FROM history") == [(73,)]

    # Across shards, the inputs of an aggregate go to the coordinator.
    assert re.fullmatch(r"SELECT cube AS \w+", sent("SELECT rollup(cube) FROM snapshots"))
    assert "mrcube(" not in sent("SELECT mrcube(x, y, value) FROM readings")
    assert one(db, "SELECT rollup(cube) FROM snapshots") == one(db, "SELECT mrcube(x, y, value) FROM local")
