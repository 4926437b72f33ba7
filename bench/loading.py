"""Loading archives: against only reading the files, and against the commit before reading went by chunks."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from . import decade, earlier
from .archives import write_month
from .files import command
from .harness import Bench, progress

COMMIT = "46a47e5"


def the_decade(bench: Bench) -> None:
    paths = decade.write_decade(bench.folder)

    def load() -> tuple[int]:
        command("load", *paths, "--table", "timed", "--archive")
        steps = bench.row("SELECT count(*) FROM calc_points('timed', ARRAY[point(0, 52)])")
        bench.db.execute("DROP TABLE timed")
        return steps

    times = bench.race({"loading": load, "reading": lambda: decade.read(paths)}, 0, 1)
    bench.cost("loading the decade into an archive, against only reading it", times["loading"], times["reading"], 3)


def seconds_to_load(paths: list[Path], environment: dict[str, str]) -> float:
    arguments = [sys.executable, "-m", "mrcube", "load", *map(str, paths), "--table", "timed", "--archive"]
    # What was written before would otherwise go to the disk meanwhile.
    os.sync()
    start = time.perf_counter()
    subprocess.run(arguments, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def the_globe(bench: Bench) -> None:
    """Each takes so long that it runs once."""
    if not earlier.is_in_history(COMMIT):
        return
    folder = Path("target/bench/globe")
    folder.mkdir(parents=True, exist_ok=True)
    with earlier.earlier_server(COMMIT, COMMIT) as db:
        source = earlier.folder_of(COMMIT).absolute()
        if not (package := source / "package").exists():
            install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", str(package)]
            subprocess.run([*install, str(source / "python")], check=True)
        progress("writing a month of the globe, and loading it twice")
        paths = write_month(folder)
        then = seconds_to_load(paths, {"PYTHONPATH": str(package), "PGHOST": db.info.host})
    now = seconds_to_load(paths, {})
    bench.db.execute("DROP TABLE timed")
    shutil.rmtree(folder)
    bench.speedup("loading a month of the globe into an archive", now, COMMIT, then, 2)


def run(bench: Bench) -> None:
    the_decade(bench)
    the_globe(bench)
