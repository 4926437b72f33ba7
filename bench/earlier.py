"""The plainest queries on cubes and series, taking turns with a build of release 0.2.0."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg

from . import data, series
from .data import Database
from .dense import SNAPSHOTS, rows
from .fields import GLOBE, load_globe, zonal_means
from .harness import SETTINGS, Bench, joined, means, progress

RELEASE, COMMIT = "0.2.0", "219f6d4"

QUERIES = {
    "globe, zonal_sums": zonal_means(GLOBE, "center"),
    "ERA5 series, zonal_series": means(series.ERA5),
    "globe, a join with zones outermost": means(joined("countries", "globe")),
    "a triangle on 4096², 8 snapshots": "SELECT sum(region_sum(cube, '((400,300),(3800,900),(1500,3900))')) FROM noise",
}


def folder_of(name: str) -> Path:
    return Path("target/bench") / name


def is_in_history(commit: str) -> bool:
    is_absent = subprocess.run(["git", "cat-file", "-e", commit], capture_output=True).returncode
    if is_absent:
        progress(f"NOT RUN: this copy has no history, so it lacks the commit {commit}")
    return not is_absent


@contextmanager
def earlier_server(name: str, commit: str) -> Iterator[Database]:
    """That commit's own scripts build it, and keep a server until their input ends."""
    folder = folder_of(name)
    if not folder.exists():
        folder.mkdir(parents=True)
        source = subprocess.run(["git", "archive", commit], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
    subprocess.run([folder / "scripts/build.sh"], check=True)
    command = [str(folder / "scripts/with-server.sh"), "sh", "-c", 'echo "$PGHOST"; cat']
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout
        host = next(line.strip() for line in holder.stdout if os.path.isdir(line.strip()))
        with psycopg.connect(host=host, autocommit=True, prepare_threshold=None, options=SETTINGS) as db:
            db.execute("CREATE EXTENSION mrcube_postgis CASCADE")
            yield db


def load_noise(db: Database, _: Path) -> None:
    db.execute(f"""SELECT setseed(0);
        CREATE UNLOGGED TABLE noise AS SELECT n, cube FROM generate_series(1, {SNAPSHOTS}) AS n,
            (SELECT mrcube(x, y, value, mrcube_grid(4096, 4096)) AS cube FROM {rows(4096, "random()")}) AS built""")
    db.execute("VACUUM ANALYZE noise")
    db.execute("CHECKPOINT")


def run(bench: Bench) -> None:
    if not is_in_history(COMMIT):
        return
    with earlier_server(RELEASE, COMMIT) as db:
        earlier = Bench(db, bench.folder)
        for loader in (data.load_era5, series.load_era5_series, load_globe, load_noise):
            bench.load(loader)
            earlier.load(loader)
        for work, query in QUERIES.items():
            now, then = bench.race({"this build": bench.sql(query), RELEASE: earlier.sql(query)}, 1e-12, 9).values()
            bench.cost(f"{work}, against {RELEASE}", now, then, 1)
    bench.db.execute("DROP TABLE noise")
