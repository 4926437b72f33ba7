"""Every committed cube and series comes back byte for byte."""

import itertools
import threading
from pathlib import Path

import psycopg
import pytest

from .support import (
    connect,
    copy_in,
    copy_out,
    damaged,
    environment,
    kill_with_children,
    one,
    psql,
    rows,
    run,
    wait_for,
)
from .test_archives import CUBE, GRID, START

pytestmark = pytest.mark.versioned

TABLE = """CREATE TABLE kept (id int, series mrcube_series, weighted mrcube_region, cube mrcube, grid mrcube_grid,
                              region mrcube_region, cells mrcube_cell[])"""
FILL = """
    INSERT INTO kept
    SELECT n, (SELECT mrcube_series(to_timestamp(t), cube * t) FROM generate_series(1, 300 / n / n / n + 2) AS t),
           mrcube_weighted('((0,0),(9,0),(0,99))', cube),
           CASE WHEN n % 3 = 0 THEN erase_cells(cube, cells) ELSE cube END, mrcube_grid(cube),
           polygon(n * 200, circle(point(n / 7.0, 0), 1e-3)), cells
    FROM generate_series(1, 8) AS n, LATERAL (
        SELECT mrcube(x / 3.0, y, random(), mrcube_grid(
            n * n * n, 99, dx => 1 / 3.0, dy => 1, lonlat => n = 2,
            scheme => (ARRAY['sum', 'prefix', 'area'])[n % 3 + 1])) AS cube
        FROM generate_series(0, n * n * n - 1) AS x, generate_series(0, 98) AS y) AS built,
        (SELECT ARRAY[(0, 0, 0), (1, 0, 3)]::mrcube_cell[] AS cells) AS failed"""
CONTENTS = """SELECT id, mrcube_series_send(series), mrcube_region_send(weighted), mrcube_send(cube),
    mrcube_grid_send(grid),
                     mrcube_region_send(region), cells::text FROM {} ORDER BY id"""


def contents(db, table="kept"):
    return rows(db, CONTENTS.format(table))


@pytest.fixture
def source(db):
    db.execute(f"{TABLE}; {FILL}")
    db.execute("CREATE VIEW answers AS SELECT region_sum(cube, box '(0,5),(9,20)') FROM kept ORDER BY id")
    return db


@pytest.mark.parametrize("form", ["plain", "custom"])
def test_dump_and_restore(source, empty_db, tmp_path, form):
    run("pg_dump", "--format", form, "--file", tmp_path / "dump", env=environment(source))
    if form == "plain":
        psql(empty_db, (tmp_path / "dump").read_text())
    else:
        run("pg_restore", "--exit-on-error", "--dbname", empty_db.info.dbname, tmp_path / "dump")
    assert len(contents(source)) == 8 and contents(empty_db) == contents(source)
    assert rows(empty_db, "TABLE answers") == rows(source, "TABLE answers")


@pytest.mark.parametrize("form", ["text", "csv", "binary"])
def test_copy_and_a_damaged_copy(source, form):
    dump = copy_out(source, "kept", form)
    source.execute("CREATE TABLE copied (LIKE kept)")
    copy_in(source, "copied", form, dump)
    assert contents(source, "copied") == contents(source)
    with pytest.raises(psycopg.DataError, match="checksum"):
        copy_in(source, "copied", form, damaged(dump, len(dump) - 200_000))


def test_binary_parameters_and_results(source):
    for column, type_name in (
        ("cube", "mrcube"),
        ("grid", "mrcube_grid"),
        ("region", "mrcube_region"),
        ("weighted", "mrcube_region"),
        ("series", "mrcube_series"),
    ):
        sent = source.cursor(binary=True).execute(f"SELECT {column} FROM kept WHERE id = 6").fetchone()[0]
        query, oid = (
            f"SELECT id FROM kept WHERE {column} = $1".encode(),
            one(source, f"SELECT '{type_name}'::regtype::oid"),
        )
        assert source.pgconn.exec_params(query, [sent], [oid], [1]).get_value(0, 0) == b"6"
        assert b"damaged" in source.pgconn.exec_params(query, [sent[:-1]], [oid], [1]).error_message


def test_streaming_and_logical_replicas(cluster):
    first = cluster("wal_level=logical")
    primary = first.connect("mrcube")
    primary.execute(f"{TABLE}; ALTER TABLE kept REPLICA IDENTITY FULL; CREATE PUBLICATION cubes FOR TABLE kept")
    replicas = [cluster(replica_of=first).connect()]
    for name, binary in (("as_text", False), ("as_binary", True)):
        replicas.append(cluster().connect("mrcube"))
        replicas[-1].execute(TABLE)
        replicas[-1].execute(f"""CREATE SUBSCRIPTION {name} CONNECTION 'host={first.host} user=postgres'
                                 PUBLICATION cubes WITH (binary = {binary})""")
    primary.execute(FILL)
    for replica in replicas:
        wait_for(lambda replica=replica: len(contents(replica)) == 8)
    # With no key, the subscribers must find the old row by comparing cubes.
    primary.execute("UPDATE kept SET cube = erase_cells(cube, cells), id = 0 WHERE id = 4")
    answers = "SELECT region_sum(cube, polygon '((0,0),(150,9),(3,90))') FROM kept ORDER BY id"
    for replica in replicas:
        wait_for(lambda replica=replica: contents(replica) == contents(primary))
        assert rows(replica, answers) == rows(primary, answers)


def test_an_archive_replicates_logically_through_compactions(cluster):
    first = cluster("wal_level=logical")
    publisher, subscriber = first.connect("mrcube"), cluster().connect("mrcube")
    for db in (publisher, subscriber):
        db.execute(f"""SELECT mrcube_create_archive('a', {GRID}, keys => '{{"level": "integer"}}')""")
    publisher.execute(f"{CUBE}; CREATE PUBLICATION archives FOR TABLE a")
    subscriber.execute(f"CREATE SUBSCRIPTION copy CONNECTION 'host={first.host} user=postgres' PUBLICATION archives")
    stored = "SELECT * FROM a ORDER BY level, year, during"
    for turn in range(4):
        publisher.execute(f"""
            SELECT mrcube_append('a', timestamptz '{START}' + n * interval '6 hours', cube_of(n + {turn}), true,
                                 jsonb_build_object('level', level))
            FROM generate_series({turn * 70}, {turn * 70 + 75}) AS n, generate_series(1, 2) AS level""")
        publisher.execute(f"SELECT mrcube_delete('a', '(,2025-12-2{turn}Z)')")
        publisher.execute("CALL mrcube_compact('a')")
        wait_for(lambda: rows(subscriber, stored) == rows(publisher, stored))
    assert one(subscriber, "SELECT least(days, months, years) FROM mrcube_archives") > 0


def test_kill_9_during_concurrent_inserts(cluster):
    server = cluster("fsync=on")
    server.connect("mrcube").execute("CREATE TABLE kept (id int, cube mrcube)")
    build = """SELECT mrcube(x, y, sin(x * y + id)) FROM generate_series(0, 79) AS x, generate_series(0, 79) AS y"""
    ids, committed, backends = itertools.count(), {}, []

    def insert_until_killed():
        db = connect(host=server.host)
        backends.append(db.info.backend_pid)
        insert = (
            f"INSERT INTO kept SELECT id, ({build}) FROM (SELECT %s::int AS id) AS next RETURNING id, mrcube_send(cube)"
        )
        while not db.closed:
            try:
                committed.update(rows(db, insert, [next(ids)]))
            except psycopg.OperationalError:
                return

    writers = [threading.Thread(target=insert_until_killed) for _ in range(3)]
    for writer in writers:
        writer.start()
    wait_for(lambda: len(committed) >= 60 and len(backends) == 3)
    lock_file = Path(server.host, "postmaster.pid")
    assert set(backends) <= kill_with_children(int(lock_file.read_text().split()[0]))
    for writer in writers:
        writer.join()
    server.recover()
    db = server.connect()
    assert committed.items() <= dict(rows(db, "SELECT id, mrcube_send(cube) FROM kept")).items()
    assert one(db, f"SELECT bool_and(cube = ({build})) FROM kept")
