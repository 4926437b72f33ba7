"""What is decoded here, or read straight from a file, is what the NetCDF library gives."""

import ctypes

import h5py
import mrcube as library
import netCDF4
import numpy as np
import pytest
from mrcube.io.formats.chunks import Unusual
from mrcube.io.formats.hdf5_chunks import LocalChunks, Stored
from mrcube.io.formats.hdf5_contiguous import Contiguous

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
        variable = Stored(stored.group().path, stored.name, stored.shape, tuple(stored.chunking()), stored.dtype)
    return LocalChunks(path, variable).read(index)


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("f4", {}),
        ("f4", {"zlib": False}),
        ("f8", {"shuffle": False}),
        ("u1", {}),
        (">i2", {"endian": "big"}),
        ("f4", {"name": "group/v"}),
    ],
)
def test_any_box_is_what_was_written(tmp_path, dtype, options):
    values, rng = write(tmp_path / "f.nc", dtype, **options), np.random.default_rng(1)
    for _ in range(8):
        first, last = sorted(rng.integers(5, size=2).tolist())
        bands = first if rng.integers(2) else slice(first, last + 1)
        index = bands, slice(rng.integers(200), rng.integers(201, 302)), slice(rng.integers(402), None)
        found = read(tmp_path / "f.nc", index, options.get("name", "v"))
        np.testing.assert_array_equal(found, values[index], strict=True)


@pytest.mark.parametrize("options", [{"fletcher32": True}, {"written": 2}, {"chunksizes": (1, 9, 9)}])
def test_other_layouts_are_left_to_the_library(tmp_path, options):
    values = write(tmp_path / "f.nc", **options)[: options.get("written")]
    with pytest.raises(Unusual):
        read(tmp_path / "f.nc", (slice(None),) * 3)
    found = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), "max")
    assert found["max"].dropna().tolist() == values.max(axis=(1, 2)).tolist()


@pytest.mark.parametrize("zlib", [True, False])
def test_a_chunk_that_was_never_written_is_missing(tmp_path, zlib):
    write(tmp_path / "f.nc", written=0, zlib=zlib)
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


MAPS = (6, 2, 300, 400)


def write_contiguous(path, dtype="f4", is_written=True, **options):
    values = np.random.default_rng(0).uniform(1, 100, MAPS).astype(dtype)
    with h5py.File(path, "w", userblock_size=options.pop("userblock_size", None)) as file:
        file.create_dataset("v", MAPS, dtype, values if is_written else None, **options)
    return values, Contiguous(path, Stored("/", "v", MAPS, (), values.dtype))


@pytest.mark.parametrize(("dtype", "options"), [("f4", {}), (">i4", {}), ("f8", {"userblock_size": 512})])
def test_any_large_box_of_a_contiguous_variable_is_what_was_written(tmp_path, dtype, options):
    (values, stored), rng = write_contiguous(tmp_path / "f.nc", dtype, **options), np.random.default_rng(1)
    for _ in range(40):
        first, last = sorted(rng.integers(6, size=2).tolist())
        steps = first if rng.integers(2) else slice(first, last + 1)
        rows = slice(rng.integers(130), rng.integers(170, 301))
        index = steps, [0, 1, slice(None)][rng.integers(3)], rows, slice(rng.integers(100), rng.integers(300, 401))
        np.testing.assert_array_equal(stored.read(index), values[index], strict=True)
    for index in (np.s_[5, 1, 299, 399], np.s_[2, 0, 7, 3:9]):
        np.testing.assert_array_equal(stored.read(index), values[index], strict=True)
    with pytest.raises(Unusual):
        stored.read(np.s_[:, :, 3:9, 3:9])


def test_numbers_that_are_not_in_the_file_are_left_to_the_library(tmp_path):
    elsewhere = [(str(tmp_path / "numbers"), 0, h5py.h5f.UNLIMITED)]
    for name, options in {"unwritten": {"is_written": False}, "external": {"external": elsewhere}}.items():
        with pytest.raises(Unusual):
            write_contiguous(tmp_path / name, **options)[1].read(np.s_[0, 0, :, :])


def test_a_contiguous_variable_is_not_read_at_its_old_place_in_a_new_file(tmp_path):
    values, stored = write_contiguous(tmp_path / "f.nc")
    np.testing.assert_array_equal(stored.read(np.s_[0, 0, :, :]), values[0, 0])
    write_contiguous(tmp_path / "f.nc", userblock_size=512)
    with pytest.raises(Unusual):
        stored.read(np.s_[0, 0, :, :])


def test_a_file_without_chunks_is_read_straight(tmp_path, monkeypatch):
    values, found = np.random.default_rng(0).uniform(1, 100, (9, 300, 400)).astype("f4"), []
    with netCDF4.Dataset(tmp_path / "f.nc", "w") as file:
        for dimension, size in zip(SIZES, values.shape, strict=True):
            file.createDimension(dimension, size)
            file.createVariable(dimension, "f8", dimension)[:] = np.arange(size) / 10
        file.createVariable("v", ">f4", tuple(SIZES), endian="big")[:] = values
    straight = Contiguous.read
    monkeypatch.setattr(Contiguous, "read", lambda *arguments: found.append(straight(*arguments)) or found[-1])
    figures = library.zonal_stats(tmp_path / "f.nc", zone(-1, -1, 50, 50, path=tmp_path / "z.csv"), "max")
    assert figures["max"].tolist() == values.max(axis=(1, 2)).tolist()
    assert sum(part.size for part in found) == values.size
