"""Values are found in their TOAST table after it has been rewritten, and damage there is an error."""

import struct
import threading
from pathlib import Path

import psycopg
import pytest

from .support import connect, one, wait_for

pytestmark = pytest.mark.versioned

CUBE = "(SELECT mrcube(n % {0}, n / {0}, hashint4(n)) FROM generate_series(0, {0} * {0} - 1) AS n)"
TOTAL = "region_sum(cube, polygon(9, circle '((150,150),140)'))"


@pytest.fixture
def last_of_many(db):
    """The sum of a table's one cube, which lies far into a file that a rewrite will shorten."""
    db.execute(f"""CREATE TABLE cubes (n int PRIMARY KEY, cube mrcube) WITH (autovacuum_enabled = off);
                   INSERT INTO cubes SELECT n, {CUBE.format(300)} FROM generate_series(1, 9) AS n;
                   DELETE FROM cubes WHERE n < 9""")
    return one(db, f"SELECT {TOTAL} FROM cubes")


def test_a_loop_that_commits_survives_a_vacuum_full(db, last_of_many):
    loop = f"""DO $$ BEGIN FOR round IN 1..2 LOOP
                   ASSERT (SELECT {TOTAL} FROM cubes) = {last_of_many};
                   COMMIT;
                   PERFORM pg_advisory_xact_lock(1);
                   COMMIT;
               END LOOP; END $$"""
    with connect(dbname=db.info.dbname) as holder, connect(dbname=db.info.dbname) as vacuum:
        # An open transaction keeps the loop's horizon, and so the names of its cached cubes, the same.
        holder.execute("BEGIN; SELECT txid_current()")
        vacuum.execute("SELECT pg_advisory_lock(1)")

        def rewrite():
            wait_for(lambda: one(vacuum, "SELECT count(*) FROM pg_locks WHERE NOT granted"))
            vacuum.execute("VACUUM FULL cubes")
            vacuum.execute("SELECT pg_advisory_unlock(1)")

        rewriter = threading.Thread(target=rewrite)
        rewriter.start()
        db.execute(loop)
        rewriter.join()
    assert one(db, "SELECT pg_total_relation_size('cubes')") < 1e6


def test_a_query_survives_a_cluster_that_was_rolled_back(db, last_of_many):
    db.execute("VACUUM FULL cubes")
    db.execute(f"""
        DO $$ BEGIN
            BEGIN
                CLUSTER cubes USING cubes_pkey;
                INSERT INTO cubes SELECT n, {CUBE.format(300)} FROM generate_series(1, 8) AS n;
                CLUSTER cubes USING cubes_pkey;
                ASSERT (SELECT {TOTAL} FROM cubes WHERE n = 9) = {last_of_many};
                RAISE division_by_zero;
            EXCEPTION WHEN division_by_zero THEN NULL; END;
            ASSERT (SELECT {TOTAL} FROM cubes WHERE n = 9) = {last_of_many};
        END $$""")
    assert one(db, "SELECT count(*) FROM cubes") == 1


def first_row(page):
    """Where the columns of the first row of a page start."""
    offset = struct.unpack_from("<I", page, 24)[0] & 0x7FFF
    return offset + page[offset + 22]


DAMAGE = {
    "a length past the page": lambda page: struct.pack_into("<I", page, first_row(page) + 8, 0x3FFF_FFFF << 2),
    "a length below its header": lambda page: struct.pack_into("<I", page, first_row(page) + 8, 1 << 2),
    "a short chunk": lambda page: struct.pack_into("<I", page, first_row(page) + 8, 100 << 2),
    "a compressed chunk": lambda page: struct.pack_into("<I", page, first_row(page) + 8, 2000 << 2 | 2),
    "a row past the page": lambda page: struct.pack_into("<I", page, 24, 8184 | 1 << 15 | 2032 << 17),
    "a missing chunk": lambda page: struct.pack_into("<I", page, 24, 0),
}


def test_a_damaged_chunk_is_reported_as_corrupt_data(cluster):
    server = cluster("ignore_checksum_failure=on")
    cases = [(side, damage) for side in (40, 300) for damage in DAMAGE]
    with server.connect("mrcube") as db:
        for number, (side, _) in enumerate(cases):
            db.execute(f"CREATE TABLE t{number} AS SELECT {CUBE.format(side)} AS cube")
        toast_file = "SELECT pg_relation_filepath(reltoastrelid) FROM pg_class WHERE relname = %s"
        paths = [Path(server.host, one(db, toast_file, [f"t{number}"])) for number in range(len(cases))]
    server.control("stop")
    for path, (_, damage) in zip(paths, cases, strict=True):
        contents = bytearray(path.read_bytes())
        DAMAGE[damage](contents)
        path.write_bytes(contents)
    server.control("start")
    with server.connect() as db:
        for number in range(len(cases)):
            with pytest.raises(psycopg.errors.DataCorrupted, match="chunk 0 of TOAST value"):
                db.execute(f"SELECT {TOTAL} FROM t{number}")
