"""Every way of storing chunks gives the numbers that were written, from a folder and from a server."""

from contextlib import ExitStack

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from mrcube import Error
from mrcube.io.field import Choice, Window
from mrcube.io.formats import netcdf, zarr_chunks
from mrcube.io.formats import zarr as zarr_format
from mrcube.io.remote import Url
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, ShardingCodec, TransposeCodec
from zarr.codecs import numcodecs as wrapped

from ..web import serve

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Numcodecs codecs")

SIZES = {"time": 14, "lat": 11, "lon": 13}
CHUNK, SHARD = (5, 4, 3), (10, 8, 6)
VALUES = np.random.default_rng(0).integers(1, 1000, tuple(SIZES.values())).astype("f4")
# Whole chunks, and a whole shard, are never written.
VALUES[:10, :8, :6] = VALUES[10:, 4:8, 9:12] = np.nan

INDEX_FIRST = ShardingCodec(chunk_shape=CHUNK, codecs=[BytesCodec(), GzipCodec()], index_location="start")

ZARR = {
    "2, blosc": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "2, by columns, in folders": {
        "zarr_format": 2,
        "order": "F",
        "chunk_key_encoding": {"name": "v2", "separator": "/"},
    },
    "2, big-endian, filtered": {
        "zarr_format": 2,
        "dtype": ">f4",
        "filters": [numcodecs.Shuffle(4)],
        "compressors": numcodecs.Zlib(),
    },
    "2, by columns, in a shorter type": {"zarr_format": 2, "order": "F", "filters": [numcodecs.AsType("<f2", "<f4")]},
    "3, zstd": {},
    "3, plain and big-endian": {"compressors": None, "serializer": BytesCodec(endian="big")},
    "3, transposed": {"filters": [TransposeCodec(order=(2, 0, 1))], "compressors": [GzipCodec(), Crc32cCodec()]},
    "3, pcodec": {"serializer": wrapped.PCodec(), "compressors": None},
    "3, rounded": {"filters": [wrapped.BitRound(keepbits=12)], "compressors": [wrapped.Shuffle(), wrapped.LZ4()]},
    "3, shards": {"shards": SHARD, "compressors": BloscCodec()},
    "3, shards with the index first": {"chunks": SHARD, "serializer": INDEX_FIRST, "compressors": None},
    "3, a filter that is left to the library": {"filters": [wrapped.Quantize(digits=1, dtype="f4")]},
}


def frame():
    times = xr.date_range("2020", periods=SIZES["time"])
    return xr.Dataset(coords={"time": times, "lat": np.arange(11.0), "lon": np.arange(13.0)})


def write_zarr(path, zarr_format=3, **options):
    frame().to_zarr(path, zarr_format=zarr_format, consolidated=False)
    names = {"dimension_names": list(SIZES)} if zarr_format == 3 else {"attributes": {"_ARRAY_DIMENSIONS": list(SIZES)}}
    options = {"shape": VALUES.shape, "dtype": "f4", "chunks": CHUNK, "fill_value": np.nan} | names | options
    zarr.open_group(path, mode="r+").create_array("v", **options)[:] = VALUES
    zarr.consolidate_metadata(path)


def assert_gives_values(field, values=VALUES):
    for slices, window in ((range(14), field.whole), ([6], Window(6, 4, 9, 8)), ([1, 2, 12], Window(2, 3, 13, 9))):
        found, blocks = zip(*field.read(slices, window), strict=True)
        assert np.concatenate(found).tolist() == list(slices)
        readings = np.concatenate([block.readings() for block in blocks])
        np.testing.assert_array_equal(readings, values[slices][(slice(None), *window.slices)])


@pytest.fixture(scope="module")
def url_of(tmp_path_factory):
    with serve(tmp_path_factory.getbasetemp()) as running:
        yield lambda path: Url.parse(f"{running.url}/{path.relative_to(tmp_path_factory.getbasetemp())}")


@pytest.fixture(params=["as small chunks", "as large chunks"])
def either_way(request, monkeypatch):
    if "large" in request.param:
        monkeypatch.setattr(zarr_chunks, "LEAST_FILLED_BYTES", 0)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("name", ZARR)
def test_zarr(tmp_path, url_of, name):
    write_zarr(tmp_path / "v.zarr", **ZARR[name])
    for place in (tmp_path / "v.zarr", url_of(tmp_path / "v.zarr")):
        field = zarr_format.open_field(place, Choice())
        assert (field.chunking.depth, *field.chunking.chunk_shape) == CHUNK
        assert_gives_values(field)


@pytest.mark.parametrize(
    ("name", "key", "damage"),
    [
        ("2, blosc", "2.0.0", lambda data: data[:-9]),
        ("2, big-endian, filtered", "2.0.0", lambda data: data[:-9]),
        ("3, zstd", "c/2/0/0", lambda data: b""),
        ("3, zstd", "c/2/0/0", lambda data: numcodecs.Zstd().encode(bytes(239))),
        ("2, blosc", "2.0.0", lambda data: numcodecs.Blosc().encode(bytes(244))),
        ("3, plain and big-endian", "c/2/0/0", lambda data: data[:-4]),
        ("3, transposed", "c/2/0/0", lambda data: data[:-1] + bytes([data[-1] ^ 1])),
        ("3, shards", "c/1/0/0", lambda data: data[:-1]),
        ("3, shards with the index first", "c/1/0/0", lambda data: data[:-30]),
    ],
)
@pytest.mark.usefixtures("either_way")
def test_a_damaged_chunk_of_zarr_is_an_error(tmp_path, name, key, damage):
    write_zarr(tmp_path / "v.zarr", **ZARR[name])
    path = tmp_path / "v.zarr/v" / key
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(Error, match="damaged"):
        assert_gives_values(zarr_format.open_field(tmp_path / "v.zarr", Choice()))


def write_netcdf(path, unlimited=None, name="v", **options):
    frame().to_netcdf(path, unlimited_dims=[unlimited] if unlimited else [])
    with netCDF4.Dataset(path, "r+") as file:
        file.createVariable("model", str, ())[...] = "a model"
        variable = file.createVariable(name, options.pop("dtype", "f4"), tuple(SIZES), **options)
        variable.coordinates = "model"
        values = np.ma.masked_array(np.nan_to_num(VALUES), np.isnan(VALUES))
        variable[10:], variable[:10, 8:], variable[:10, :8, 6:] = values[10:], values[:10, 8:], values[:10, :8, 6:]


NETCDF = {
    "deflated": {"chunksizes": CHUNK, "zlib": True},
    "plain chunks of integers": {"chunksizes": CHUNK, "dtype": "i2"},
    "big-endian, in a group": {"chunksizes": CHUNK, "zlib": True, "dtype": ">f8", "endian": "big", "name": "group/v"},
    "with checksums": {"chunksizes": CHUNK, "zlib": True, "fletcher32": True, "fill_value": -5},
    "growing in time": {"unlimited": "time", "zlib": True, "shuffle": False},
    "growing in longitude": {"unlimited": "lon", "chunksizes": CHUNK, "zlib": True},
    "without chunks": {"contiguous": True},
}


@pytest.mark.parametrize("name", NETCDF)
def test_netcdf(tmp_path, url_of, monkeypatch, name):
    monkeypatch.setattr("mrcube.io.formats.hdf5_chunks.LEAST_CHUNK_BYTES", 0)
    write_netcdf(tmp_path / "v.nc", **NETCDF[name])
    with ExitStack() as opened:
        places = (tmp_path / "v.nc", url_of(tmp_path / "v.nc"))
        local, remote = (netcdf.open_field(place, Choice(), opened) for place in places)
        assert (local.notes, local.spare_keys, list(local.keys["ts"])) == (
            remote.notes,
            remote.spare_keys,
            list(remote.keys["ts"]),
        )
        assert_gives_values(remote)
    # A file on disk can be read after it has been closed.
    assert_gives_values(local)


def test_plain_hdf5_after_a_user_block(tmp_path, url_of):
    with h5py.File(tmp_path / "v.h5", "w", userblock_size=512) as file:
        file.create_dataset("v", data=VALUES, chunks=CHUNK, compression="gzip")
        for name in ("lat", "lon"):
            file.create_dataset(name, data=frame()[name].values).attrs["units"] = np.bytes_(
                "degrees_north" if name == "lat" else "degrees_east"
            )
    for place in (tmp_path / "v.h5", url_of(tmp_path / "v.h5")):
        with ExitStack() as opened:
            assert_gives_values(netcdf.open_field(place, Choice(), opened))


def test_the_default_fill_values_are_those_of_the_library():
    assert netcdf.DEFAULT_FILLS.items() <= netCDF4.default_fillvals.items()
