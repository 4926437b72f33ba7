import os
import re
import signal
import subprocess
import time
from pathlib import Path

import psycopg
import pytest

ROOT = Path(__file__).parent.parent

FORCE_PARALLEL = """
    SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0;
    SET min_parallel_table_scan_size = 0; SET max_parallel_workers_per_gather = 2"""


def connect(**options):
    return psycopg.connect(autocommit=True, prepare_threshold=None, **options)


def rows(db, query, arguments=None):
    return db.execute(query, arguments).fetchall()


def one(db, query, arguments=None):
    ((value,),) = rows(db, query, arguments)
    return value


def with_warnings(db, query):
    """The one value of a query, and the message and hint of each warning that it gave."""
    warnings = []

    def note(notice):
        if notice.severity_nonlocalized == "WARNING":
            warnings.append(f"{notice.message_primary} {notice.message_hint}")

    db.add_notice_handler(note)
    try:
        return one(db, query), warnings
    finally:
        db.remove_notice_handler(note)


def explain(db, query, options="VERBOSE"):
    return "\n".join(line for (line,) in rows(db, f"EXPLAIN (COSTS OFF, {options}) {query}"))


def buffers(db, query):
    """How many pages a query touches, once the catalogs are cached. Autovacuum may empty that cache at any moment."""
    explain = f"EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) {query}"
    plans = [one(db, explain)[0]["Plan"] for _ in range(4)]
    return min(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] for plan in plans)


def copy_out(db, source, form):
    with db.cursor().copy(f"COPY {source} TO STDOUT (FORMAT {form})") as copy:
        return b"".join(copy)


def copy_in(db, table, form, dump):
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT {form})") as copy:
        copy.write(dump)


def damaged(dump, place):
    return dump[:place] + (b"A" if dump[place] != ord("A") else b"B") + dump[place + 1 :]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **{"cwd": ROOT} | options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def quick_build(scratch):
    """The environment for building another copy of the source, whose speed is not tested, in or under `scratch`.

    Its target folder starts as a copy of that of the debug builds, which spares compiling the dependencies. It must
    not be that one itself, or cargo would take the copy's library for a fresh build of this tree.
    """
    own, folder = ROOT / "target/debug", ROOT / "target/copies"
    if not folder.exists():
        (folder / "debug").mkdir(parents=True)
        for name in ("deps", "build", ".fingerprint"):
            if (own / name).exists():
                run("cp", "-a", own / name, folder / "debug")
    # pgrx makes its bindings again if the path of pg_config differs from that of those builds.
    major = re.search(r"\d+", run(os.environ["PG_CONFIG"], "--version"))[0]
    stand_in = ROOT / f"target/pg{major}/pg_config"
    config = {"MRCUBE_PG_CONFIG": str(stand_in) if stand_in.exists() else os.environ["PG_CONFIG"]}
    # Optimizing the core would take most of the time. pip builds under TMPDIR, where cargo finds this file too.
    (scratch / ".cargo").mkdir(exist_ok=True)
    (scratch / ".cargo/config.toml").write_text("[profile.dev]\nopt-level = 0\npackage.mrcube-core.opt-level = 0")
    quick = {"CARGO_TARGET_DIR": str(folder), "PROFILE": "dev", "MATURIN_PEP517_ARGS": "--profile dev"}
    return os.environ | config | quick | {"MRCUBE_STAGE": "", "TMPDIR": str(scratch)}


def environment(db):
    """Settings that lead a client program to the database of `db`."""
    info = db.info
    return os.environ | {"PGHOST": info.host, "PGPORT": str(info.port), "PGDATABASE": info.dbname}


def psql(db, script, **options):
    return run("psql", "-X", "-q", "-v", "ON_ERROR_STOP=1", input=script, env=environment(db), **options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def require_extension(name):
    with connect() as db:
        if not one(db, "SELECT count(*) FROM pg_available_extensions WHERE name = %s", [name]):
            pytest.skip(f"NOT RUN: {name} is not installed in this server")


def make_readings(db, hours=48, side=20):
    """A table `readings` whose values span many magnitudes, so that any rounding would show."""
    db.execute(f"""
        SELECT setseed(0.5);
        CREATE TABLE readings AS
        SELECT timestamptz '2026-01-01' + n * interval '20 min' AS ts, x::float8, y::float8,
               (random() - 0.5) * 10 ^ floor(random() * 30 - 15) AS value
        FROM generate_series(0, {hours * 3 - 1}) AS n, generate_series(0, {side - 1}) AS x,
             generate_series(0, {side - 1}) AS y;
        ANALYZE readings""")


class Cluster:
    """A throwaway server that listens only on a socket in its own folder."""

    def __init__(self, name, settings, replica_of=None, kilobytes="unlimited", env=None):
        """`kilobytes` caps the address space of each of its processes. `env` leads to another stage."""
        self.name, self.kilobytes, self.env = name, kilobytes, env or os.environ
        self.host = f"{self.env['MRCUBE_STAGE']}/clusters/{name}"
        self.control(*(("replica", replica_of.name) if replica_of else ("create", *settings)))

    def control(self, action, *arguments):
        capped = ("sh", "-c", f'ulimit -v {self.kilobytes} && exec "$@"', "sh")
        run(*capped, "scripts/cluster.sh", action, self.name, *arguments, env=self.env)

    def recover(self):
        """Starts it after it was killed."""
        # A postmaster that nobody reaps would keep the lock files looking live.
        for stale in ("postmaster.pid", ".s.PGSQL.5432.lock"):
            Path(self.host, stale).unlink()
        self.control("start")
        assert "automatic recovery in progress" in Path(self.host, "log").read_text()

    def connect(self, *extensions):
        db = connect(host=self.host)
        for extension in extensions:
            db.execute(f"CREATE EXTENSION {extension}")
        return db


def kill_with_children(postmaster):
    """Ends a whole server as a power cut would, and returns the children that it had.

    None may be left to exit by itself: it could wait for ever for a lock that a dead one holds.
    """
    # Once frozen, the postmaster neither starts a child nor reaps one, so the list stays true.
    os.kill(postmaster, signal.SIGSTOP)
    wait_for(lambda: state_of(postmaster) == "T")
    children = {int(pid) for pid in run("ps", "-o", "pid=", "--ppid", str(postmaster)).split()}
    for pid in (*children, postmaster):
        os.kill(pid, signal.SIGKILL)
    wait_for(lambda: all(state_of(pid) in ("Z", None) for pid in (*children, postmaster)))
    return children


def state_of(pid):
    """The letter that `ps` shows for a process, or None if it is gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except (FileNotFoundError, ProcessLookupError):
        return None
