"""A result is whole or is not there, whatever stops the command, and an older one stays until then."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from mrcube.query.maps import Maps

from .files import hours, zone

STATS = ("stats", "t.nc", "z.csv", "--stat", "avg,min,max,stddev")
CALC = ("calc", "t.nc", "--calc", "t / 3")
COMMANDS = {
    **{suffix: (*STATS, "-o") for suffix in ("csv", "parquet", "gpkg", "geojson")},
    **{suffix: (*STATS, "-o", os.devnull, "--plot") for suffix in ("png", "svg", "pdf")},
    **{suffix: (*CALC, "-o") for suffix in ("nc", "tif", "zarr")},
}


@pytest.fixture(autouse=True)
def field(attempt):
    array = hours(30, height=20, width=20)
    array.copy(data=280 + np.random.default_rng(0).random(array.shape)).to_netcdf("t.nc")
    zone(10, 34, 30, 54)


def folder_contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@contextmanager
def files_limited_to(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def run_limited(size, *arguments, **options):
    """In another process, which shows what libraries print, and what happens as Python exits."""
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    command = [sys.executable, "-Bu", "-c", f"{limit}; from mrcube.cli import main; main()", *arguments]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, timeout=120, **options)


@pytest.mark.parametrize("suffix", COMMANDS)
def test_a_write_that_fails_early_or_last_leaves_the_older_result(mrcube, attempt, suffix):
    command = (*COMMANDS[suffix], f"out.{suffix}")
    mrcube(*command)
    before = folder_contents()
    size = max(len(contents or b"") for path, contents in before.items() if path.parts[0] == command[-1])
    for limit in (100, size // 2, size - 20):
        with files_limited_to(limit):
            outcome = attempt(*command)
        assert str(outcome.status).startswith(f"error: out.{suffix} cannot be written: "), (limit, outcome)
        assert folder_contents() == before


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_the_libraries_add_nothing_to_the_one_line(suffix):
    ending = run_limited(20_000, *COMMANDS[suffix], f"out.{suffix}")
    assert ending.returncode == 1 and len(ending.stderr.splitlines()) == 1, ending.stderr


def test_standard_output_that_is_full_gives_one_line():
    with open("out.csv", "w") as file:
        ending = run_limited(100, *STATS, stdout=file)
    assert ending.returncode == 1 and ending.stderr.endswith("File too large\n") and ending.stderr.count("\n") == 1


def test_no_room_to_unpack_is_not_called_damage(refusal):
    shutil.make_archive("t", "zip", ".", "t.nc")
    with files_limited_to(1000):
        assert "no room for a temporary file" in refusal("stats", "t.zip", "z.csv")


def test_a_sample_with_no_room_leaves_no_cut_off_file(refusal, monkeypatch):
    monkeypatch.setattr("mrcube.sample.YEARS", [2021])
    with files_limited_to(20_000):
        assert "weather_2021.nc cannot be written" in refusal("sample")
    assert not os.listdir("sample")


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
@pytest.mark.parametrize("suffix", ["nc", "tif", "zarr"])
def test_a_signal_between_maps_leaves_only_the_older_result(mrcube, attempt, monkeypatch, suffix, number):
    command = (*COMMANDS[suffix], f"out.{suffix}")
    mrcube(*command)
    before, all_tiles = folder_contents(), Maps.tiles

    def signalling(steps):
        for step, results in enumerate(steps):
            if step == 20:
                assert list(Path().glob(".out.*")) and callable(signal.getsignal(number))
                signal.raise_signal(number)
            yield results

    monkeypatch.setattr(Maps, "tiles", lambda maps: ((at, signalling(steps)) for at, steps in all_tiles(maps)))
    assert attempt(*command).status == 128 + number
    assert folder_contents() == before


def test_a_signal_while_a_store_is_replaced_waits_for_the_new_one(mrcube, attempt, monkeypatch):
    mrcube("calc", "t.nc", "--calc", "t AS old", "-o", "out.zarr")
    rename = os.replace

    def signalling_rename(source, target):
        rename(source, target)
        if Path(source).name == "out.zarr":
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(os, "replace", signalling_rename)
    assert attempt("calc", "t.nc", "--calc", "t AS new", "-o", "out.zarr").status == 128 + signal.SIGTERM
    assert sorted(os.listdir()) == ["out.zarr", "t.nc", "z.csv"] and Path("out.zarr/new").is_dir()


def test_a_private_result_stays_private(mrcube):
    Path("out.csv").touch(0o600)
    mrcube(*STATS, "-o", "out.csv")
    assert Path("out.csv").stat().st_mode & 0o777 == 0o600


def test_the_overviews_of_an_older_geotiff_go_with_it(mrcube):
    Path("out.tif.ovr").touch()
    mrcube(*CALC, "-o", "out.tif")
    assert sorted(os.listdir()) == ["out.tif", "t.nc", "z.csv"]


def test_no_folder_of_the_user_is_replaced(refusal):
    hours().to_zarr("all.zarr", group="inner", consolidated=False)
    os.mkdir("mine.csv")
    before = folder_contents()
    assert "holds an input" in refusal("calc", "all.zarr/inner", "--calc", "t", "-o", "all.zarr")
    assert "is a folder" in refusal(*STATS, "-o", "mine.csv")
    assert folder_contents() == before
