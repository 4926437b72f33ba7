"""Maps that are worked out tile by tile are those that are worked out whole."""

import mrcube as library
import numpy as np
import pytest
import rasterio
import xarray as xr

FORMULA = "max(month, v) AS high; sum(month, v) + 1 AS total"


@pytest.fixture
def expected(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mrcube.query.tiles.TILE_VALUES", 2 * 130)
    axes = {"time": xr.date_range("2021", periods=59), "lat": np.arange(23.0), "lon": np.arange(37.0)}
    values = np.random.default_rng(0).integers(100, size=(59, 23, 37)).astype("f4")
    array = xr.DataArray(values, axes, name="v")
    for name, chunks in (("by_time", (59, 6, 10)), ("by_map", (1, 23, 37)), ("by_rows", (5, 1, 37))):
        array.to_netcdf(f"{name}.nc", encoding={"v": {"chunksizes": chunks, "zlib": True}})
    months = array.resample(time="MS")
    return np.stack([months.max(), months.sum() + 1], axis=1)


def values_of(maps):
    return np.stack([maps.high, maps.total], axis=1)


@pytest.mark.parametrize("source", ["by_time.nc", "by_map.nc", "by_rows.nc"])
def test_a_dataset(expected, monkeypatch, source):
    monkeypatch.setattr("mrcube.query.tiles.MOST_TILE_VALUES", 2 * 300)
    np.testing.assert_array_equal(values_of(library.calc(source, FORMULA)), expected)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("output", ["maps.nc", "maps.zarr"])
def test_a_file_has_a_chunk_for_each_tile(mrcube, expected, output):
    mrcube("calc", "by_time.nc", "--calc", FORMULA, "-o", output)
    maps = xr.load_dataset(output)
    np.testing.assert_array_equal(values_of(maps), expected)
    assert [maps.high.encoding["preferred_chunks"][name] for name in ("lat", "lon")] == [6, 20]


def test_a_geotiff_has_north_up(mrcube, expected):
    mrcube("calc", "by_time.nc", "--calc", FORMULA, "-o", "maps.tif")
    with rasterio.open("maps.tif") as file:
        np.testing.assert_array_equal(file.read(), expected.reshape(4, 23, 37)[:, ::-1])


def test_a_table_and_back(mrcube, db, expected):
    mrcube("calc", "by_time.nc", "--calc", "max(month, v)", "--table", "high")
    np.testing.assert_array_equal(library.read(db, "high"), expected[:, 0])
    mrcube("calc", "high", "--calc", "2 * high AS twice", "-o", "twice.nc")
    np.testing.assert_array_equal(xr.load_dataset("twice.nc").twice, 2 * expected[:, 0])
