"""Inputs on several grids, steps after the zone, and files beside tables."""

import geopandas
import mrcube as library
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from mrcube.query import sending

from ..support import one, psql
from .files import box, geojson, geotiff

WEST, EAST = (10, 50, 12, 54), (12, 51, 14, 53)


def field(name, units, lon_edges, lat_edges, seed=0, days=4):
    lon, lat = ((edges[1:] + edges[:-1]) / 2 for edges in (lon_edges, lat_edges))
    coords = {"time": pd.date_range("2021", periods=days), "lat": lat, "lon": lon}
    values = np.random.default_rng(seed).integers(1, 60, (days, len(lat), len(lon))) / 2
    return xr.DataArray(values, coords, list(coords), name, {"units": units} if units else {})


def even(name, units, size, seed=0):
    return field(name, units, np.arange(10, 14.01, size), np.arange(50, 54.01, size), seed)


def mean_in(array, bounds):
    west, south, east, north = bounds
    inside = array.sel(lon=slice(west, east), lat=slice(south, north))
    return inside.weighted(np.cos(np.radians(inside.lat))).mean(["lat", "lon"])


def means(array):
    """By time and zone."""
    return np.column_stack([mean_in(array, bounds) for bounds in (WEST, EAST)]).ravel()


@pytest.fixture
def zones(attempt, tmp_path):
    geojson(tmp_path / "z.json", {"west": box(*WEST), "east": box(*EAST)})
    return "z.json"


def overlaps(targets, sources):
    """For the cells between two sets of borders: how much each of the first shares with each of the second."""
    return (np.minimum.outer(targets[1:], sources[1:]) - np.maximum.outer(targets[:-1], sources[:-1])).clip(0)


@pytest.mark.parametrize("is_to_finer", [False, True])
def test_regridding_is_conservative(is_to_finer):
    edges = [(np.linspace(10, 16, 6), np.linspace(40, 70, 4)), (np.linspace(10, 16, 9), np.linspace(40, 70, 8))]
    (lon, lat), (to_lon, to_lat) = edges if is_to_finer else edges[::-1]
    x, like = field("x", None, lon, lat), field("like", None, to_lon, to_lat)
    found = library.calc({"x": x, "like": like}, "regrid(x, like) AS mean; regrid_sum(x, like) AS whole")
    across, up = overlaps(to_lon, lon), overlaps(np.sin(np.radians(to_lat)), np.sin(np.radians(lat)))
    mean = np.einsum("Yy,tyx,Xx->tYX", up / up.sum(1, keepdims=True), x, across / across.sum(1, keepdims=True))
    np.testing.assert_allclose(found["mean"], mean, rtol=1e-9)
    np.testing.assert_allclose(found.whole, np.einsum("Yy,tyx,Xx->tYX", up / up.sum(0), x, across / across.sum(0)))
    np.testing.assert_allclose(found.lon, like.lon)


def test_the_same_cells_meet_in_any_order_window_or_turn():
    wide = field("t", "degC", np.arange(-4.0, 5), np.arange(50.0, 55))
    part = wide.isel(lon=slice(1, 3), lat=slice(None, None, -1)) * 2
    found = library.calc({"t": wide, "u": part.assign_coords(lon=part.lon + 360)}, "u - t")["value"]
    found = found.assign_coords(lon=(found.lon + 180) % 360 - 180).dropna("lon").sortby("lat")
    np.testing.assert_array_equal(found, wide[:, :, 1:3])


@pytest.mark.usefixtures("db")
def test_a_coarser_input_is_brought_to_the_finer_grid(mrcube, refusal, zones):
    coarse, fine = even("t", "degC", 2), even("pr", "mm", 0.5, 1)
    coarse.to_netcdf("t.nc"), fine.to_netcdf("pr.nc"), even("people", None, 2).to_netcdf("people.nc")
    formula = ("--calc", "CASE WHEN t > 15 degC THEN pr ELSE 0 END")
    expected = fine.where(coarse.reindex(lat=fine.lat, lon=fine.lon, method="nearest") > 15, 0)
    found = mrcube("stats", "t.nc", zones, *formula, "--with", "pr=pr.nc")
    assert found.column("avg") == pytest.approx(means(expected))
    mrcube("calc", "t.nc", *formula, "--with", "pr=pr.nc", "-o", "map.nc")
    xr.testing.assert_equal(xr.load_dataset("map.nc")["value"].drop_vars("spatial_ref", errors="ignore"), expected)
    points = pd.DataFrame({"name": ["p"], "lon": [11.3], "lat": [52.8]})
    at_point = library.point_values({"t": coarse, "pr": fine}, points, calc=formula[1])
    assert at_point.value.tolist() == expected.sel(lon=11.25, lat=52.75).values.tolist()
    assert "regrid_sum" in refusal("stats", "pr.nc", zones, "--calc", "pr * people", "--with", "people=people.nc")
    mrcube("load", "t.nc", "--table", "t", "--archive"), mrcube("load", "pr.nc", "--table", "pr")
    assert mrcube("stats", "t", zones, *formula).out == found.out
    assert "regrid" in mrcube("stats", "t", zones, *formula, "--explain").out


@pytest.mark.usefixtures("db")
def test_grids_in_two_crss_meet_after_the_zone(mrcube, refusal, zones):
    plain = even("t", "degC", 1)
    plain.to_netcdf("t.nc")
    west, north = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(9, 55)
    heights = np.random.default_rng(1).uniform(0, 900, (8, 5))
    geotiff("h.tif", heights, (1e5, 0, round(west, -5), 0, -1e5, round(north, -5)), "EPSG:3035")
    question = (zones, "--calc", "avg(zone, magnitude(t, 'degC')) + avg(zone, h) / 100 AS both")
    found = mrcube("stats", "t.nc", *question, "--with", "h=h.tif")
    expected = means(plain) + np.tile(mrcube("stats", "h.tif", zones).column("avg"), 4) / 100
    assert found.column("both") == pytest.approx(expected)
    assert "zone" in refusal("stats", "t.nc", zones, "--calc", "t * h", "--with", "h=h.tif")
    mrcube("load", "t.nc", "--table", "t"), mrcube("load", "h.tif", "--table", "h")
    assert mrcube("stats", "t", *question).out == found.out
    assert "one list of zones" in refusal("stats", "t", *question, "--sql")


def test_a_result_of_zones_has_one_column(mrcube, db, zones):
    array = even("t", "degC", 1)
    array.to_netcdf("t.nc")
    question = (zones, "--calc", "max(all, avg(zone, t)) AS peak; max(all, t) AS high", "--stat", "min,avg")
    found = mrcube("stats", "t.nc", *question)
    assert list(found.rows[0]) == ["ts", "name", "peak", "high_min", "high_avg"]
    assert found.column("peak") == pytest.approx(means(array).reshape(-1, 2).max(axis=0))
    covered = mrcube("stats", "t.nc", zones, "--calc", "avg(zone, t)", "--stat", "coverage,max")
    assert covered.column("coverage") == [1] * 8 and covered.column("value") == pytest.approx(means(array))
    mrcube("load", "t.nc", "--table", "t")
    printed = psql(db, f"\\pset format csv\n{mrcube('stats', 't', *question, '--sql').out}")
    assert printed.replace(" 00:00:00+00", "T00:00:00Z") == found.out


def test_zone_in_a_formula_goes_by_weights_classes_and_time_zones(mrcube, zones):
    hourly = field("t", "degC", np.arange(10.0, 15), np.arange(50.0, 55), days=72)
    hourly.assign_coords(time=pd.date_range("2021", periods=72, freq="h")).to_netcdf("t.nc")
    geotiff("people.tif", np.arange(64.0).reshape(8, 8), (0.5, 0, 10, 0, -0.5, 54))
    geotiff("cover.tif", np.uint8([[1, 2], [2, 3]]), (2.5, 0, 9, 0, -2.5, 54))
    geopandas.read_file(zones).assign(tz=["Asia/Tokyo", "America/Lima"]).to_file("tz.gpkg")
    options = ("--by", "cover.tif", "--timezone-column", "tz", "--from", "2021-01-02", "--to", "2021-01-02")
    for weights in ([], ["--weights", "people.tif"]):
        question = ("stats", "t.nc", "tz.gpkg", *options, *weights, "--calc")
        outside = mrcube(*question, "max(day, t)", "--stat", "avg,sum")
        inside = mrcube(*question, "avg(zone, max(day, t)) AS avg; sum(zone, max(day, t)) AS sum")
        assert len(inside.rows) == 5 and inside.out == outside.out


def test_a_small_file_is_sent_to_the_archive(mrcube, refusal, db, zones, monkeypatch):
    even("t", "degC", 1).to_netcdf("t.nc"), even("pr", "mm", 0.5, 1).to_netcdf("pr.nc")
    geotiff("limit.tif", np.arange(16, dtype="f4").reshape(4, 4) * 1.7)
    mrcube("load", "t.nc", "--table", "t", "--archive")
    question = (zones, "--with", "limit=limit.tif", "--with", "pr=pr.nc", "--calc", "sum(all, pr * (t > limit))")
    expected = mrcube("stats", "t.nc", *question).out
    assert mrcube("stats", "t", *question).out == expected
    assert "runs on the server" in mrcube("stats", "t", *question, "--explain").out
    assert "--units" in refusal("stats", "t", *question[:-1], "t + convert(limit, 'K')")

    inputs = {"t": "t", "limit": "limit.tif", "pr": "pr.nc"}
    with db.transaction():
        frame = library.zonal_stats(inputs, zones, calc=question[-1], db=db)
        assert one(db, "SELECT count(*) FROM pg_class WHERE relpersistence = 't'") == 0
    with db.transaction():
        db.execute("SET TRANSACTION READ ONLY")
        assert library.zonal_stats(inputs, zones, calc=question[-1], db=db).equals(frame)
    monkeypatch.setattr(sending, "MOST_VALUES", 100)
    assert "runs in this process" in mrcube("stats", "t", *question, "--explain").out
    assert mrcube("stats", "t", *question).out == expected


def test_the_indices_are_listed(mrcube, refusal):
    frame = library.indices()
    assert len(frame) >= 190 and frame["name"].is_unique and frame.definition.str.contains(":=").all()
    assert all(f"  {usage}\n" in mrcube("indices").out for usage in frame.usage[:: len(frame) // 3])
    assert mrcube("indices", "Frost_Days").out.startswith("frost_days(period") and "spi" in set(
        library.indices("drought").name
    )
    assert "the topics are temperature" in refusal("indices", "nothing like it")
    for word in ("indices", "total", "convert", "zone", "across"):
        assert word in mrcube("--help").out and word in mrcube("stats", "--help").out
