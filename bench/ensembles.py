"""Whether a formula across 50 members takes as long as ten across 5, and as little memory.

The members are links to a few files, so the disk holds only those. Each is still opened and read as its own.
"""

import json
import os
import shutil
from functools import partial
from pathlib import Path

import mrcube
import netCDF4
import numpy as np

from .decade import peak_of
from .harness import Bench, Contender, progress

FOLDER = Path("target/bench/ensembles")
SIDE, STEP, YEARS = 100, 0.1, 30
FEW, MANY, FILES = 5, 50, 2
# Ten times the members may take this many times the memory.
FLAT = 1.5

FORMULAS = {
    "the mean of hot days": "avg(across member, sum(year, tas > 25 degC))",
    "the daily median": "avg(year, median(across member, tas))",
}


def write_member(path: Path, seed: int, side: int, years: int) -> None:
    random = np.random.default_rng(seed)
    with netCDF4.Dataset(path, "w") as file:
        axes = (
            ("time", 365 * years, 1, "days since 1991-01-01"),
            ("lat", side, STEP, "degrees_north"),
            ("lon", side, STEP, "degrees_east"),
        )
        for name, size, step, units in axes:
            file.createDimension(name, size)
            axis = file.createVariable(name, "f8", (name,))
            axis[:], axis.units = step * (np.arange(size) + 0.5), units
        file["time"].calendar = "noleap"
        tas = file.createVariable("tas", "f4", ("time", "lat", "lon"))
        tas.units = "K"
        season = 288 - 10 * np.cos(2 * np.pi * np.arange(365) / 365)[:, None, None]
        for year in range(years):
            tas[365 * year : 365 * (year + 1)] = season + 4 * random.standard_normal((365, side, side), np.float32)


def write_files(folder: Path, side: int, years: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for seed in range(FILES):
        write_member(folder / f"stored_{seed}.nc", seed, side, years)
    for count in (FEW, MANY):
        for member in range(count):
            link = folder / f"tas_of_{count}_{member:02}.nc"
            link.unlink(missing_ok=True)
            os.link(folder / f"stored_{member % FILES}.nc", link)
    end = side * STEP
    whole = {"type": "Polygon", "coordinates": [[[0, 0], [end, 0], [end, end], [0, end], [0, 0]]]}
    (folder / "zone.geojson").write_text(
        json.dumps({"type": "Feature", "properties": {"name": "all"}, "geometry": whole})
    )


def run(bench: Bench) -> None:
    progress(f"writing {YEARS} years of {SIDE} x {SIDE} cells")
    write_files(FOLDER, SIDE, YEARS)
    patterns, zone = [f"{FOLDER}/tas_of_{count}_{{member}}.nc" for count in (FEW, MANY)], f"{FOLDER}/zone.geojson"
    for name, formula in FORMULAS.items():
        contenders: dict[str, Contender] = {
            f"{name} of {pattern}": partial(figures, pattern, zone, formula) for pattern in patterns
        }
        few, many = bench.race(contenders, None, 1).values()
        bench.growth(f"{name}: {MANY} members against {MANY // FEW} × {FEW}", many, few, 1.2 * MANY / FEW, MANY // FEW)
        least, most = (peak_of(["stats", pattern, zone, "--calc", formula, "-o", os.devnull]) for pattern in patterns)
        bench.space("the same, peak memory against 1 GB", most, 1e9, 1)
        bench.space(f"the same, peak memory against that of {FEW} members", most, least, FLAT)
    shutil.rmtree(FOLDER)


def figures(pattern: str, zone: str, formula: str) -> list[float]:
    return list(mrcube.zonal_stats(pattern, zone, calc=formula).iloc[:, -1])
