"""Files as their producers wrote them, with answers from other tools."""

import csv
import json
import os
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr

from ..support import one, rows, run

MESHES = ("reduced_gaussian", "curvilinear")
EVERYWHERE = "(mrcube_info(cube)).bounds"


def probe_place(db, case):
    x, y = (
        next(value for name, value in case["probe"].items() if any(mark in name.lower() for mark in marks))
        for marks in (("lon", "x"), ("lat", "y"))
    )
    if case["kind"] == "projected" and "latitude" in case["probe"]:
        notes = json.loads(one(db, "SELECT description FROM pg_description WHERE objoid = 't'::regclass"))
        return pyproj.Transformer.from_crs(4326, notes["reference"]["wkt"], always_xy=True).transform(x, y)
    return x, y


def mean_by_bands(path):
    array = xr.open_dataarray(path, indexpath="", values_dtype=np.dtype(float))
    array, middles = (
        array[0] if array.ndim == 3 else array,
        (array.latitude.values[1:] + array.latitude.values[:-1]) / 2,
    )
    bands = -np.diff(np.sin(np.radians([90, *middles, -90])))
    return float(array.weighted(xr.DataArray(bands, dims="latitude")).mean())


@pytest.mark.parametrize("number", range(18))
def test_each_file_gives_its_count_sum_and_probe(mrcube, db, data_folder, number):
    cases = json.loads((data_folder / "files/answers.json").read_text())
    case, path = cases[number], data_folder / "files" / cases[number]["file"]
    options = ["--select", "isobaricInhPa=1000"] if "isobaricInhPa" in case.get("select", {}) else []
    mrcube("load", path, "--table", "t", "--var", case["variable"], *options)
    assert len(cases) == 18 and one(db, "SELECT count(*) FROM t") == case["steps"]

    count, total, first = case["count"], case["sum"], "(TABLE t ORDER BY 1 LIMIT 1) AS first"
    if case["file"] == "etopo20.cdf":
        repeated = xr.open_dataarray(path, engine="netcdf4").values[:, -1].astype(float)
        count, total = count - len(repeated), total - repeated.sum()
    figures = f"SELECT count, sum, mrcube_value(cube, %s, %s) FROM {first}, region_stats(cube, {EVERYWHERE})"
    probe = case["probe"]["value"]
    if "missing" in case["file"]:
        # The known answers are of values that were rounded to float4, which this file's are not.
        values = xr.open_dataarray(path, indexpath="", values_dtype=np.dtype(float))[0]
        assert float(values.astype("f4").astype(float).sum()) == total
        total, probe = float(values.sum()), float(values.sel({k: v for k, v in case["probe"].items() if k != "value"}))
    if case["kind"] in MESHES:
        Path("p.csv").write_text("name,lon,lat\np,{},{}\n".format(*probe_place(db, case)))
        (sums,) = rows(db, f"SELECT count, sum FROM {first}, region_stats(cube, {EVERYWHERE})")
        found = (*sums, *mrcube("points", "t", "p.csv").column("value"))
    else:
        found = rows(db, figures, probe_place(db, case))[0]
    assert found == pytest.approx((count, total, probe), rel=1e-12)
    if "first_time" in case:
        assert one(db, f"SELECT to_json(first)::text FROM {first}").split('"')[3].startswith(case["first_time"])
    if "mean_latitude_bands" in case:
        mean = one(db, f"SELECT region_avg(cube, {EVERYWHERE}, 'area') FROM {first}")
        assert mean == pytest.approx(mean_by_bands(path), rel=1e-12)
        # For the field with missing values, the known answer has only the digits of a float4.
        assert mean == pytest.approx(case["mean_latitude_bands"], rel=1e-7 if "missing" in case["file"] else 1e-11)


@pytest.mark.parametrize("options", [[], ["--pack", "week"]])
@pytest.mark.usefixtures("db")
def test_era5_gives_the_known_answer(mrcube, data_folder, options):
    mrcube("load", data_folder / "files/era5-2mt-2019-03-uk.grib", "--table", "t", *options)
    means = mrcube("stats", "t", data_folder / "ne_50m_uk_ireland.csv", "--rule", "center").column("avg")
    # The known answer is from values that were rounded to three decimals.
    assert len(means) == 4464 and sum(means) == pytest.approx(1251025.768590, abs=0.05)


def test_era5_needs_no_server_and_ends_in_a_pipe_to_head(data_folder, tmp_path):
    files = f"{data_folder}/files/era5-2mt-2019-03-uk.grib {data_folder}/ne_50m_uk_ireland.csv"
    script = f"timeout 120 {sys.executable} -m mrcube stats {files} --stat avg,max --plot march.png"
    options = {"cwd": tmp_path, "env": os.environ | {"PGHOST": "/none"}}
    start = run("sh", "-c", f"{script} | head -n 2", timeout=60, **options)
    assert start == "ts,name,avg,max\n2019-03-01T00:00:00Z,England,280.57576716428446,283.3740234375\n"
    whole = run("sh", "-c", script, **options)
    assert whole.startswith(start) and whole.count("\n") == 1 + 4464 and (tmp_path / "march.png").exists()


def test_sao_miguel(mrcube, data_folder):
    folder = data_folder / "sao_miguel"
    people, density = (folder / f"gpw_v411_2020_{kind}_2020.tif" for kind in ("count", "density"))
    elevation, cover = folder / "eu_dem_v11.tif", folder / "clc2018_v2020_20u1.tif"
    with (folder / "answers.csv").open() as file:
        expected = list(csv.DictReader(file))
    for column, (field, stat, *options) in {
        "population_sum": (people, "sum", "--rule", "fraction"),
        "mean_elevation": (elevation, "avg"),
        "pop_weighted_elevation": (elevation, "avg", "--weights", density, "--rule", "area"),
        "pop_weighted_elevation_by_count": (elevation, "avg", "--weights", people),
        "majority_class": (cover, "mode", "--rule", "fraction"),
    }.items():
        answers = mrcube("stats", field, folder / "concelhos.gpkg", "--stat", stat, *options).rows
        found = {row["name"]: float(row[stat]) for row in answers}
        assert found == pytest.approx({row["name"]: float(row[column]) for row in expected}, rel=1e-7), column
