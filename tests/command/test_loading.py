"""Loading again adds what is missing, in flat memory, into tables that PostgreSQL can work with."""

import contextlib
import os
import pty
import subprocess
import sys

import netCDF4
import numpy as np
import pytest

from ..support import environment, one, rows, wait_for
from .files import box, geojson, hours

SNAPSHOTS = {
    "cubes": "SELECT ts, cube FROM {} ORDER BY ts",
    "series": "SELECT c.* FROM {}, series_cubes(series) AS c ORDER BY ts",
}
FORMS = {"cubes": [], "series": ["--pack", "day"]}


@pytest.mark.parametrize("form", FORMS)
def test_a_second_load_adds_what_is_missing_and_replaces_only_if_told(mrcube, refusal, db, form):
    array, options = hours(60), ["--table", "t", *FORMS[form]]
    changed = array.where(array != 3112, 0)
    for name, part in {"gappy": array[::2], "all": array, "changed": changed}.items():
        part.to_netcdf(f"{name}.nc")
    assert mrcube("load", "gappy.nc", *options).out == "t: 30 slices added\n"
    assert mrcube("load", "all.nc", *options).out == "t: 30 slices added, 30 unchanged\n"
    assert "2026-01-02 07:00:00+00:00 differs" in refusal("load", "changed.nc", *options)
    for name in ("all", "changed"):
        mrcube("load", f"{name}.nc", "--table", f"{name}_once")
        assert rows(db, SNAPSHOTS[form].format("t")) == rows(db, SNAPSHOTS["cubes"].format(f"{name}_once"))
        outcome = mrcube("load", "changed.nc", *options, "--replace")
        assert ("1 replaced, 59 unchanged" in outcome.out) == (name == "all")
    assert one(db, "SELECT count(*) FROM t") == {"cubes": 60, "series": 3}[form]


def write_long(path, count):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", count), ("y", 250), ("x", 500)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        file["time"].units = "hours since 2026-01-01"
        variable = file.createVariable("t", "f4", ("time", "y", "x"))
        for hour in range(count):
            variable[hour] = np.arange(500) + hour


def start(db, *arguments, **options):
    return subprocess.Popen([sys.executable, "-m", "mrcube", *arguments], env=environment(db), **options)


@pytest.mark.parametrize("form", FORMS)
def test_a_killed_load_resumes_with_nothing_lost_or_doubled(mrcube, db, form):
    write_long("long.nc", 600)
    with start(db, "load", "long.nc", "--table", "t", *FORMS[form]) as loader:
        wait_for(lambda: one(db, "SELECT to_regclass('t')") and one(db, "SELECT count(*) FROM t"))
        loader.kill()
    added = int(mrcube("load", "long.nc", "--table", "t", *FORMS[form]).out.split()[1])
    firsts = rows(db, f"SELECT mrcube_value(cube, 0, 0) FROM ({SNAPSHOTS[form].format('t')}) AS snapshots")
    assert 0 < added < 600 and firsts == [(hour,) for hour in range(600)]


def test_ten_times_the_file_takes_the_same_memory_and_gets_a_parallel_plan(mrcube, db, tmp_path):
    peaks = []
    # Fewer maps would not fill the blocks that the threads have under way.
    for count in (120, 1200):
        write_long("long.nc", count)
        script = (
            "from mrcube.cli import main\ntry: main()\nfinally: "
            "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
        )
        command = [sys.executable, "-c", script, "load", "long.nc", "--table", f"t{count}"]
        peaks.append(int(subprocess.check_output(command, env=environment(db)).split()[-1]))
    assert peaks[1] - peaks[0] < 20_000
    geojson(tmp_path / "zones.json", {str(n): box(n, 0, n + 9, 80) for n in range(100)})
    mrcube("zones", "zones.json", "--table", "z", "--like", "t1200")
    query = mrcube("stats", "t1200", "z", "--stat", "avg,max", "--sql").out
    inner_plans = []
    db.add_notice_handler(lambda notice: inner_plans.append(notice.message_primary))
    db.execute("""LOAD 'auto_explain'; SET auto_explain.log_min_duration = 0;
                  SET auto_explain.log_nested_statements = on; SET auto_explain.log_level = notice""")
    assert len(rows(db, query)) == 120_000
    assert any("Parallel" in plan and "mrcube_figures" in plan for plan in inner_plans)


def test_a_terminal_gets_a_progress_bar(db, tmp_path):
    hours().to_netcdf(tmp_path / "t.nc")
    screen, terminal = pty.openpty()
    with start(db, "load", "t.nc", "--table", "t", cwd=tmp_path, stderr=terminal) as loader:
        os.close(terminal)
        shown = b""
        # A terminal gives 4 kB at a time, and an error once the command has closed it.
        with open(screen, "rb", buffering=0) as output, contextlib.suppress(OSError):
            while piece := output.read(4096):
                shown += piece
        assert loader.wait() == 0 and b"3/3" in shown
