"""Chunks that are inflated here give what the NetCDF library gives."""

import ctypes

import h5py
import mrcube as library
import netCDF4
import numpy as np
import pytest
from mrcube.io.formats.chunks import Unusual
from mrcube.io.formats.hdf5_chunks import Chunked, LocalChunks

from .files import zone

SIZES = {"band": 5, "lat": 301, "lon": 403}
CHUNK = (3, 200, 250)


def write(path, dtype="f4", written=5, name="v", **options):
    values = np.random.default_rng(0).uniform(1, 100, tuple(SIZES.values())).astype(dtype)
    with netCDF4.Dataset(path, "w") as file:
        for dimension, size in SIZES.items():
            file.createDimension(dimension, None if dimension == "band" else size)
            file.createVariable(dimension, "f8", dimension)[:] = np.arange(size) / 10
        variable = file.createVariable(name, dtype, tuple(SIZES), **{"chunksizes": CHUNK, "zlib": True} | options)
        variable[:written] = values[:written]
    return values


def read(path, index, name="v"):
    with netCDF4.Dataset(path) as file:
        stored = file[name]
        variable = Chunked(stored.group().path, stored.name, stored.shape, tuple(stored.chunking()), stored.dtype)
    return LocalChunks(path, variable).read(index)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [("f4", {}), ("f8", {"shuffle": False}), ("u1", {}), (">i2", {"endian": "big"}), ("f4", {"name": "group/v"})],
)
def test_any_box_is_what_was_written(tmp_path, dtype, options):
    values, rng = write(tmp_path / "f.nc", dtype, **options), np.random.default_rng(1)
    for _ in range(8):
        first, last = sorted(rng.integers(5, size=2).tolist())
        bands = first if rng.integers(2) else slice(first, last + 1)
        index = bands, slice(rng.integers(200), rng.integers(201, 302)), slice(rng.integers(402), None)
        found = read(tmp_path / "f.nc", index, options.get("name", "v"))
        np.testing.assert_array_equal(found, values[index], strict=True)


@pytest.mark.parametrize("options", [{"fletcher32": True}, {"zlib": False}, {"written": 2}, {"chunksizes": (1, 9, 9)}])
def test_other_layouts_are_left_to_the_library(tmp_path, options):
    values = write(tmp_path / "f.nc", **options)[: options.get("written")]
    with pytest.raises(Unusual):
        read(tmp_path / "f.nc", (slice(None),) * 3)
    found = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), "max")
    assert found["max"].dropna().tolist() == values.max(axis=(1, 2)).tolist()


def test_a_chunk_that_was_never_written_is_missing(tmp_path):
    write(tmp_path / "f.nc", written=0)
    with netCDF4.Dataset(tmp_path / "f.nc", "r+") as file:
        file["v"][4, :2, :3] = 7
    found = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), "sum", rule="center")
    assert found["sum"].fillna(0).tolist() == [0, 0, 0, 0, 42]


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_variable_that_was_never_written_is_missing(tmp_path, dtype):
    write(tmp_path / "f.nc", dtype, written=0)
    with h5py.File(tmp_path / "f.nc", "r+") as file:
        file["v"].resize(SIZES["band"], axis=0)
    found = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), "coverage")
    assert found["coverage"].tolist() == [0] * 5


def test_chunks_at_the_edges_may_be_stored_unfiltered(tmp_path):
    values = np.random.default_rng(0).random((301, 403), "f4")
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_chunk(CHUNK[1:])
    settings.set_deflate(1)
    # h5py has no call for H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS.
    assert ctypes.CDLL(h5py.h5p.__file__).H5Pset_chunk_opts(ctypes.c_int64(settings.id), 2) == 0
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
        for name in ("lat", "lon"):
            file.createDimension(name, SIZES[name])
            file.createVariable(name, "f8", name)[:] = np.arange(SIZES[name]) / 10
    # The NetCDF library finds the dimensions of such a variable by their lengths.
    with h5py.File(tmp_path / "f.nc", "r+", libver="v110") as file:
        variable = file.create_dataset("v", data=values, dcpl=settings)
        assert variable.id.get_chunk_info_by_coord(CHUNK[1:]).size == 200 * 250 * 4
    found = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), rule="center")
    assert found["avg"].tolist() == [pytest.approx(values.mean(dtype=float))]


def test_a_damaged_chunk_is_an_error(tmp_path):
    write(tmp_path / "f.nc")
    data = bytearray((tmp_path / "f.nc").read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "f.nc").write_bytes(data)
    with pytest.raises(library.Error, match="damaged"):
        library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"))
