"""Ten years of hours on ERA5's grid over Britain, as a file a month: loading them, and the memory to ask them."""

import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

from . import data
from .files import command
from .harness import Bench, progress

FOLDER = Path("target/bench/decade")
FIRST_YEAR, YEARS = 2010, 10

# The command prints its peak resident size, in kilobytes, as it ends.
MEASURED = """from mrcube.cli import main
try: main()
finally: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""


def write_decade(folder: Path) -> list[Path]:
    """Each month is the real March, with a season, a slow warming and weather of its own added."""
    paths = [FOLDER / f"t2m_{FIRST_YEAR + month // 12}-{month % 12 + 1:02}.nc" for month in range(12 * YEARS)]
    if all(path.exists() for path in paths):
        return paths
    progress("writing ten years of hours")
    FOLDER.mkdir(parents=True, exist_ok=True)
    march = (
        pd.read_csv(folder / data.TEMPERATURES)
        .set_index(["ts", "lat", "lon"])["value"]
        .to_xarray()
        .sortby("lat", ascending=False)
    )
    rng = np.random.default_rng(0)
    for path in paths:
        start = np.datetime64(path.stem[4:])
        hours = np.arange(start, start + 1, dtype="datetime64[h]")
        years = (hours - np.datetime64(f"{FIRST_YEAR}")) / np.timedelta64(8766, "h")
        added = 2.5 - 6 * np.cos(2 * np.pi * (years - 0.06)) + 0.03 * years + rng.normal(0, 1)
        values = np.roll(march.values, 24 * rng.integers(31), axis=0)[: len(hours)] + added[:, None, None]
        with netCDF4.Dataset(path.with_suffix(".part"), "w") as file:
            axes = {"time": hours.astype(np.int64), "latitude": march.lat.values, "longitude": march.lon.values}
            for name, own in axes.items():
                file.createDimension(name, len(own))
                file.createVariable(name, own.dtype, name)[:] = own
            file["time"].units = "hours since 1970-01-01"
            variable = file.createVariable("t2m", "f4", tuple(axes), zlib=True, complevel=1)
            variable[:] = values
            variable.units = "K"
        path.with_suffix(".part").rename(path)
    return paths


def ten_times(paths: list[Path]) -> str:
    """A pattern for the same files, and for copies that are later by one to nine decades."""
    folder = FOLDER.with_name("century")
    folder.mkdir(exist_ok=True)
    for decade in range(10):
        for path in paths:
            copy = folder / f"{decade}_{path.name}"
            copy.write_bytes(path.read_bytes())
            with netCDF4.Dataset(copy, "r+") as file:
                file["time"].units = f"hours since {1970 + 11 * decade}-01-01"
    return f"{folder}/*.nc"


def peak_of(arguments: list[str]) -> int:
    """The peak resident size of a command, in bytes."""
    printed = subprocess.run([sys.executable, "-c", MEASURED, *arguments], capture_output=True, check=True).stdout
    return 1024 * int(printed.split()[-1])


def peak_bytes(pattern: str, zones: Path) -> int:
    return peak_of(["stats", pattern, str(zones), "--stat", "avg,max", "-o", "/dev/null"])


def load_decade(db: data.Database, folder: Path) -> None:
    db.execute("DROP TABLE IF EXISTS decade")
    command("load", *write_decade(folder), "--table", "decade", "--pack", "month")


def read(paths: list[Path]) -> tuple[int]:
    steps = 0
    for path in paths:
        with netCDF4.Dataset(path) as file:
            steps += len(file["t2m"][:])
    return (steps,)


def run(bench: Bench) -> None:
    paths = write_decade(bench.folder)

    def load() -> tuple[int]:
        load_decade(bench.db, bench.folder)
        return bench.row("SELECT sum((series_info(series)).snapshots) FROM decade")

    times = bench.race({"loading": load, "reading": lambda: read(paths)}, 0, 2)
    bench.loaded.add(load_decade)
    bench.cost("a decade, loading with --pack month, against reading its files", times["loading"], times["reading"], 3)
    zones = bench.folder / data.BRITISH_ZONES
    decade, century = peak_bytes(f"{FOLDER}/*.nc", zones), peak_bytes(ten_times(paths), zones)
    shutil.rmtree(FOLDER.with_name("century"))
    bench.space("peak memory of mrcube stats on the decade's files, against 500 MB", decade, 500e6, 1)
    bench.space("the same on ten times as many, against 500 MB", century, 500e6, 1)
