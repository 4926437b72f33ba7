"""How time and memory grow with the record in each layout of chunks, and with the grid; and two workers of Dask."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import mrcube
import numpy as np
import rasterio
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from zarr.codecs import BloscCodec

from . import generated
from .decade import peak_of
from .harness import Bench, Contender, progress

FOLDER = Path("target/bench/layouts")
SIDE, STEP, FIRST_YEAR, YEARS = 200, 0.1, 1991, (3, 30)
# The chunks, and the shards. 0 stands for all the days.
LAYOUTS = {
    "maps": ((1, SIDE, SIDE), None),
    "(all, 10, 10)": ((0, 10, 10), None),
    "(1440, 50, 50) in shards": ((1440, 50, 50), (1440, 100, 100)),
}
QUESTIONS = {"daily means": None, "degree days": "sum(year, greatest(tas - 283.15, 0))"}

HUGE_SIDE, LARGE_SIDE, TILE, CELL = 32_000, 10_000, 256, 0.001


def write_store(layout: str, years: int) -> Path:
    """Days in hundredths of a kelvin. The weather repeats after a year and a day."""
    path = FOLDER / f"{list(LAYOUTS).index(layout)}_{years}.zarr"
    if path.exists():
        return path
    progress(f"writing {years} years in chunks of {layout}")
    days = xr.date_range(str(FIRST_YEAR), str(FIRST_YEAR + years), inclusive="left")
    draft = path.with_suffix(".part")
    xr.Dataset(coords={"time": days, "lat": 40 + STEP * np.arange(SIDE), "lon": STEP * np.arange(SIDE)}).to_zarr(
        draft, mode="w"
    )
    weather = np.stack([(100 * generated.temperatures(SIDE, SIDE, day)).astype("i2") for day in range(366)])
    (depth, *sides), shards = LAYOUTS[layout]
    array = zarr.open_group(draft).create_array(
        "tas",
        shape=(len(days), SIDE, SIDE),
        dtype="i2",
        chunks=(depth or len(days), *sides),
        shards=shards,
        compressors=BloscCodec(cname="lz4", shuffle="shuffle"),
        dimension_names=["time", "lat", "lon"],
        attributes={"units": "K", "scale_factor": 0.01},
    )
    array[:] = weather[np.arange(len(days)) % len(weather)]
    zarr.consolidate_metadata(draft)
    return draft.rename(path)


def total(field: Path, zones: Path, calc: str | None, **options: Any) -> tuple[float]:
    return (float(mrcube.zonal_stats(field, zones, calc=calc, **options).avg.sum()),)


def longer_records(bench: Bench, zones: Path) -> None:
    for layout in LAYOUTS:
        stores = [write_store(layout, years) for years in YEARS]
        for name, calc in QUESTIONS.items():
            short, long = bench.race({str(at): partial(total, at, zones, calc) for at in stores}, None, 2).values()
            bench.growth(f"{name} in chunks of {layout}: 30 years against 10 × 3", long, short, 12)
            options = ["-o", "/dev/null", *(["--calc", calc] if calc else [])]
            short, long = (peak_of(["stats", str(store), str(zones), *options]) for store in stores)
            half = peak_of(["stats", str(stores[-1]), str(zones), *options, "--from", str(FIRST_YEAR + YEARS[-1] // 2)])
            bench.space("peak memory for the 30 years, against 1 GB", long, 1e9, 1)
            # Three years do not fill the room that chunks may be held in.
            bench.space("the same, against that for 3 years", long, short)
            bench.space("the same, against that for 15 of the 30", long, half, 1.2)


def two_workers(bench: Bench, zones: Path) -> None:
    ask = partial(total, write_store("maps", YEARS[-1]).absolute(), zones, QUESTIONS["degree days"])
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as one,
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as two,
        Client(one, set_as_default=False) as of_one,
        Client(two, set_as_default=False) as of_two,
    ):
        times = bench.race({"one": partial(ask, scheduler=of_one), "two": partial(ask, scheduler=of_two)}, 0, 3)
    work = "degree days of 30 years on two Dask workers of one thread"
    bench.speedup(work, times["two"], "one", times["one"], 1.6)


def write_raster(side: int) -> Path:
    path = FOLDER / f"{side}.tif"
    if path.exists():
        return path
    progress(f"writing a GeoTIFF of {side:,}² cells")
    band = np.add.outer(np.arange(TILE), np.arange(side) // 8).astype("i2")
    placing = {"crs": "EPSG:4326", "transform": rasterio.Affine(CELL, 0, 0, 0, -CELL, side * CELL)}
    options = {"dtype": "int16", "tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 2} | placing
    with rasterio.open(path.with_suffix(".part"), "w", "GTiff", side, side, 1, **options) as file:
        for top in range(0, side, TILE):
            file.write(band[: side - top], 1, window=((top, min(top + TILE, side)), (0, side)))
    return path.with_suffix(".part").rename(path)


def write_squares(name: str, corners: list[float], side: float) -> Path:
    rings = ([(at, at), (at + side, at), (at + side, at + side), (at, at + side), (at, at)] for at in corners)
    rows = (f'{number},"POLYGON(({",".join(f"{x} {y}" for x, y in ring)}))"\n' for number, ring in enumerate(rings))
    (FOLDER / name).write_text("name,wkt\n" + "".join(rows))
    return FOLDER / name


def large_grids(bench: Bench) -> None:
    huge, end = write_raster(HUGE_SIDE), HUGE_SIDE * CELL
    pairs = {"apart": [0.1, end - 0.2], "together": [0.1, 0.6]}
    questions: dict[str, Contender] = {
        name: partial(total, huge, write_squares(f"{name}.csv", at, 0.1), None) for name, at in pairs.items()
    }
    work = f"two small zones in opposite corners of {HUGE_SIDE:,}² cells, against two neighbours"
    times = bench.race(questions, None)
    bench.cost(work, times["apart"], times["together"])
    peak = peak_of(["stats", str(huge), str(write_squares("all.csv", [0.1], end - 0.2)), "-o", "/dev/null"])
    bench.space("peak memory for one zone of nearly all those cells, against 1 GB", peak, 1e9, 1)
    output = FOLDER / "maps.zarr"
    peak = peak_of(["calc", str(write_raster(LARGE_SIDE)), "--calc", "2 * a", "-o", str(output)])
    bench.space(f"peak memory of mrcube calc on {LARGE_SIDE:,}² cells, against 1 GB", peak, 1e9, 1)


def run(bench: Bench) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    generated.write_zones(zones := FOLDER / "zones.csv", 0.6, 40.6, 4.7, 4, 4, 8)
    with warnings.catch_warnings(action="ignore"):
        longer_records(bench, zones)
        two_workers(bench, zones)
        large_grids(bench)
