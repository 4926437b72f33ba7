"""Each chunk that a zone touches is read once and no other is, in any layout, and the figures are the same in all."""

import re
import tempfile
import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

import dask.array
import mrcube as library
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from mrcube.io import samples, spill
from mrcube.io.field import Choice, Numbers
from mrcube.io.formats import hdf5_chunks, raster, zarr_chunks
from mrcube.io.formats import zarr as zarr_format

from ..web import serve

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

DAYS, HEIGHT, WIDTH = 3 * 365, 30, 41
# Whole cells: the first column and row, and the first after them.
BOXES = {"north-west": (1, 24, 7, 29), "middle": (15, 10, 26, 19), "beside it": (24, 12, 29, 14), "far": (38, 0, 41, 2)}
LAYOUTS = {"by map": (1, HEIGHT, WIDTH), "by time": (DAYS, 4, 4), "by year": (365, 12, 12), "uneven": (100, 7, 20)}


def yearly(values):
    return values.reshape(3, 365, *values.shape[1:])


# Each with its oracle.
FORMULAS = {
    None: lambda v: means_of(v),
    "sum(year, v > 50)": lambda v: means_of(yearly(v > 50).sum(axis=1)),
    "avg(year, v)": lambda v: means_of(yearly(v).mean(axis=1)),
    "v - avg(all, v)": lambda v: means_of(v - v.mean(axis=0)),
    "max(year, avg(zone, v))": lambda v: yearly(means_of(v).reshape(DAYS, -1)).max(axis=1).ravel(),
}


@pytest.fixture(scope="module")
def field():
    axes = {"time": xr.date_range("2021", periods=DAYS), "y": np.arange(HEIGHT) + 0.5, "x": np.arange(WIDTH) + 0.5}
    return xr.DataArray(np.random.default_rng(0).integers(1, 100, (DAYS, HEIGHT, WIDTH)).astype("f4"), axes, name="v")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, field):
    folder = tmp_path_factory.mktemp("layouts")
    for name, chunks in LAYOUTS.items():
        field.to_zarr(folder / f"{name}.zarr", zarr_format=2, encoding={"v": {"chunks": chunks}})
        field.to_netcdf(folder / f"{name}.nc", encoding={"v": {"chunksizes": chunks, "zlib": True, "complevel": 1}})
    field.to_zarr(folder / "shards.zarr", encoding={"v": {"chunks": (365, 5, 5), "shards": (365, 15, 20)}})
    write_zones(folder / "zones.csv", BOXES)
    return folder


def write_zones(path, boxes):
    rings = {name: f"{a} {b},{c} {b},{c} {d},{a} {d},{a} {b}" for name, (a, b, c, d) in boxes.items()}
    path.write_text("name,wkt\n" + "".join(f'{name},"POLYGON(({ring}))"\n' for name, ring in rings.items()))
    return path


def touched(chunks, boxes=None, days=None):
    cells = {(y, x) for x0, y0, x1, y1 in (boxes or BOXES).values() for y in range(y0, y1) for x in range(x0, x1)}
    on_map = {(y // chunks[1], x // chunks[2]) for y, x in cells}
    return Counter(
        {(layer, *place): 1 for layer in {day // chunks[0] for day in days or range(DAYS)} for place in on_map}
    )


def means_of(maps):
    return np.column_stack([maps[:, y0:y1, x0:x1].mean(axis=(1, 2)) for x0, y0, x1, y1 in BOXES.values()]).ravel()


@pytest.fixture
def decoded(monkeypatch):
    """Counts the reads of each chunk of the variable, in Zarr and in NetCDF."""
    counts, lock = Counter(), threading.Lock()

    def counting(owner, shape_of):
        original = owner.chunks_at

        def chunks_at(self, corners):
            if len(shape := shape_of(self)) == 3:
                with lock:
                    counts.update(tuple(np.floor_divide(corner, shape).tolist()) for corner in corners)
            return original(self, corners)

        monkeypatch.setattr(owner, "chunks_at", chunks_at)

    counting(zarr_chunks.ZarrChunks, lambda chunks: chunks.shape)
    counting(hdf5_chunks.LocalChunks, lambda chunks: chunks.variable.shape)
    monkeypatch.setattr(hdf5_chunks, "LEAST_CHUNK_BYTES", 0)
    return counts


@pytest.fixture
def spilled(monkeypatch):
    """Leaves so little memory that formulas take several passes, and lists the files that chunks are spilled to."""
    monkeypatch.setattr("mrcube.query.engine.MEMORY", 200_000)
    monkeypatch.setattr(spill, "HELD_BYTES", 50_000)
    monkeypatch.setattr(spill, "FILE_BYTES", 300_000)
    for module in ("boxes", "slices"):
        monkeypatch.setattr(f"mrcube.io.{module}.BLOCK_BYTES", 100_000)
    monkeypatch.setattr("mrcube.io.slices.LEAST_BYTES_OF_BOX", 0)
    files, original = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: files.append(original(**options)) or files[-1])
    return files


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_each_touched_chunk_is_read_once(field, folder, decoded, layout, suffix):
    found = library.zonal_stats(folder / f"{layout}.{suffix}", folder / "zones.csv", "avg,median")
    np.testing.assert_allclose(found.avg, means_of(field.values.astype(float)), rtol=1e-14)
    assert found["median"][-1:].tolist() == [np.median(field.values[-1, :2, 38:])]
    assert decoded == touched(LAYOUTS[layout])


@pytest.mark.parametrize("formula", FORMULAS)
def test_little_memory_changes_neither_the_figures_nor_the_reads(request, field, folder, decoded, formula):
    in_memory = library.zonal_stats(field, folder / "zones.csv", calc=formula)
    np.testing.assert_allclose(in_memory.iloc[:, -1], FORMULAS[formula](field.values.astype(float)), atol=1e-10)
    files = request.getfixturevalue("spilled")
    for layout in ("by time", "uneven"):
        decoded.clear()
        assert library.zonal_stats(folder / f"{layout}.zarr", folder / "zones.csv", calc=formula).equals(in_memory)
        assert decoded == touched(LAYOUTS[layout])
    assert all(file.closed for file in files)
    # A formula with few results goes tile by tile, and holds little.
    assert bool(files) == (formula not in ("sum(year, v > 50)", "avg(year, v)"))


def test_passes_read_maps_again_if_the_disk_has_no_room_for_them(field, folder, decoded, spilled, monkeypatch):
    path, question = folder / "by map.zarr", {"calc": "median(all, v)", "end": "2021-09-27"}
    kept = library.zonal_stats(path, folder / "zones.csv", **question)
    np.testing.assert_allclose(kept.avg, means_of(np.median(field.values[:270].astype(float), axis=0)[None]))
    assert decoded == touched(LAYOUTS["by map"], days=range(270))
    decoded.clear()
    monkeypatch.setattr(spill.Spill, "room_on_disk", lambda _: 0)
    assert library.zonal_stats(path, folder / "zones.csv", **question).equals(kept)
    assert min(decoded.values()) > 1


def test_a_full_disk_is_one_clear_error(folder, spilled, monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: open("/dev/full", "w+b"))  # noqa: SIM115
    with pytest.raises(library.Error, match="no room for a temporary file.*TMPDIR"):
        library.zonal_stats(folder / "by time.zarr", folder / "zones.csv")


def test_a_range_of_time_reads_only_its_chunks(field, folder, decoded):
    found = library.zonal_stats(folder / "uneven.zarr", folder / "zones.csv", start="2022-02-05", end="2022-05-31")
    np.testing.assert_allclose(found.avg, means_of(field.values[400:516].astype(float)), rtol=1e-14)
    assert decoded == touched(LAYOUTS["uneven"], days=range(400, 516))


def test_points_read_only_their_chunks(field, folder, decoded):
    found = library.point_values(folder / "by time.zarr", pd.DataFrame({"x": [0.5, 39.5], "y": [0.5, 28.5]}))
    assert found.value.tolist() == field.values[:, [0, 28], [0, 39]].ravel().tolist()
    assert decoded == Counter([(0, 0, 0), (0, 7, 9)])


def test_a_zone_that_has_no_cell_reads_nothing(folder, decoded, tmp_path):
    zones = write_zones(tmp_path / "z.csv", {"between centres": (5.6, 5.6, 5.9, 5.9)})
    found = library.zonal_stats(folder / "by time.zarr", zones, rule="center")
    assert len(found) == DAYS and found.avg.isna().all() and not decoded


@pytest.mark.parametrize("layout", ["by time", "uneven"])
def test_maps_read_each_chunk_once(field, folder, decoded, spilled, layout):
    maps = library.calc(folder / f"{layout}.zarr", "max(year, v) AS high")
    np.testing.assert_array_equal(maps.high, yearly(field.values).max(axis=1))
    assert decoded == touched(LAYOUTS[layout], {"all": (0, 0, WIDTH, HEIGHT)})


def test_loading_reads_each_chunk_once(mrcube, db, field, decoded, spilled):
    field[:70].to_zarr("short.zarr", encoding={"v": {"chunks": (40, 4, 4)}})
    mrcube("load", "short.zarr", "--table", "t", "--pack", "month")
    np.testing.assert_array_equal(library.read(db, "t"), field[:70])
    assert spilled and decoded == touched((40, 4, 4), {"all": (0, 0, WIDTH, HEIGHT)}, range(70))


@pytest.mark.parametrize("formula", ["max(year, v)", "avg(across member, max(year, v))"])
def test_members_in_one_chunk_share_its_decoding(field, folder, tmp_path, monkeypatch, spilled, formula):
    members = xr.concat([field[:365] + number for number in range(3)], xr.Variable("member", [1, 2, 3]))
    members.transpose("time", "member", ...).to_zarr(tmp_path / "m.zarr", encoding={"v": {"chunks": (200, 3, 12, 12)}})
    keys, original = [], zarr_chunks.Folder.read
    monkeypatch.setattr(zarr_chunks.Folder, "read", lambda self, key: keys.append(key) or original(self, key))
    found = library.zonal_stats(tmp_path / "m.zarr", folder / "zones.csv", calc=formula)
    highs = members.values.astype(float).max(axis=1)
    np.testing.assert_allclose(found.avg, means_of(highs[1:2] if "across" in formula else highs))
    assert len([key for key in keys if key.startswith("v/")]) == len(touched((200, 12, 12), days=range(365)))


def test_each_touched_chunk_of_dask_is_computed_once(field, folder):
    computed = Counter()

    def noted(block, block_id):
        computed.update([block_id])
        return block

    lazy = dask.array.from_array(field.values, (500, 4, 4)).map_blocks(noted, meta=np.empty((0, 0, 0), "f4"))
    # The first chunks become shorter than the others.
    found = library.zonal_stats(field.copy(data=lazy)[5:, :, 1:], folder / "zones.csv")
    np.testing.assert_allclose(found.avg, means_of(field.values[5:].astype(float)), rtol=1e-14)
    assert computed == touched((500, 4, 4))


def test_zones_in_opposite_corners_of_a_geotiff_read_only_their_tiles(tmp_path, monkeypatch):
    values = np.random.default_rng(0).integers(1, 100, (1, 640, 640)).astype("i2")
    placing = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 640), "tiled": True, "blockxsize": 64, "blockysize": 64}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 640, 640, 1, dtype="int16", **placing) as file:
        file.write(values)
    windows, original = [], raster.read_band
    monkeypatch.setattr(raster, "read_band", lambda *given: windows.append(given[2]) or original(*given))
    zones = write_zones(tmp_path / "z.csv", {"first": (3, 630, 70, 635), "last": (600, 2, 610, 12)})
    found = library.zonal_stats(tmp_path / "a.tif", zones, "sum")
    assert found["sum"].tolist() == [values[0, 5:10, 3:70].sum(), values[0, 628:638, 600:610].sum()]
    assert sorted(windows) == [(3, 5, 128, 64), (576, 576, 610, 638)]


def test_a_map_that_is_too_large_is_added_up_band_by_band(field, folder, decoded, monkeypatch):
    statistics, period = "avg,sum,count,min,max,stddev,coverage", {"end": "2021-01-09"}
    whole = library.zonal_stats(field, folder / "zones.csv", statistics, **period)
    monkeypatch.setattr("mrcube.query.engine.MEMORY", 1000)
    assert library.zonal_stats(folder / "by time.zarr", folder / "zones.csv", statistics, **period).equals(whole)
    assert decoded == touched(LAYOUTS["by time"])


def test_a_server_is_asked_once_for_each_chunk_and_each_index_of_a_shard(field, folder):
    with serve(folder) as running:
        found = library.zonal_stats(f"{running.url}/shards.zarr", folder / "zones.csv", cache=False)
    np.testing.assert_allclose(found.avg, means_of(field.values.astype(float)), rtol=1e-14)
    requests = [(request.path, request.range) for request in running.log if "/v/c/" in request.path]
    assert len(requests) == len(set(requests)) == len(touched((365, 5, 5))) + len(touched((365, 15, 20)))


@pytest.mark.parametrize("name", ["by time.zarr", "uneven.nc"])
@pytest.mark.parametrize("formula", [[], ["--calc", "max(year, v)"]])
def test_explain_counts_the_chunks_and_reads_none(mrcube, folder, decoded, name, formula):
    printed = mrcube("stats", folder / name, folder / "zones.csv", "--explain", *formula).out
    chunks = LAYOUTS[Path(name).stem]
    count, stored, plain = re.search(r"([\d,]+) chunks.*about ([\d.]+) .B.*\(([\d.]+) MB decoded", printed).groups()
    assert int(count) == len(touched(chunks)) and not decoded
    depth, height, width = chunks
    cells = sum(min(height, HEIGHT - y * height) * min(width, WIDTH - x * width) for _, y, x in touched(chunks))
    assert float(plain) == pytest.approx(cells * depth * 4 / 1e6, rel=0.005) and float(stored) > 0


def test_a_sample_takes_few_chunks_and_goes_on_while_they_are_empty(field, folder, decoded, tmp_path):
    def taken(path):
        decoded.clear()
        blocks = samples.blocks_of(zarr_format.open_field(path, Choice()), 2000)
        return sum(np.count_nonzero(~block.is_missing()) for block in blocks), decoded.total()

    values, chunks = taken(folder / "by time.zarr")
    assert 1000 < values <= 2000 and chunks == 3
    field.where(field.y > 26).to_zarr(tmp_path / "coast.zarr", encoding={"v": {"chunks": LAYOUTS["by time"]}})
    values, chunks = taken(tmp_path / "coast.zarr")
    assert values and 3 < chunks <= samples.MOST_EMPTY_CHUNKS


def test_marks_in_only_some_chunks_are_left_out(field, folder, tmp_path):
    marked = field[:40].astype("i2")
    marked[:, 24:27, :3] = -9999
    marked.to_zarr(tmp_path / "m.zarr", encoding={"v": {"chunks": (40, 4, 4)}})
    found = library.zonal_stats(tmp_path / "m.zarr", folder / "zones.csv")
    assert found.equals(library.zonal_stats(marked.where(marked > 0), folder / "zones.csv"))


def test_times_that_run_backwards_and_axes_in_any_order(field, folder, decoded, tmp_path):
    field[::-1].transpose("x", "y", "time").to_zarr(tmp_path / "b.zarr", encoding={"v": {"chunks": (12, 12, 365)}})
    found = library.zonal_stats(tmp_path / "b.zarr", folder / "zones.csv", calc="first(year, v)")
    np.testing.assert_allclose(found.avg, means_of(field.values[::365].astype(float)))
    assert Counter(place[::-1] for place in decoded.elements()) == touched((365, 12, 12))


def test_a_part_of_a_chunk_that_is_held_counts_as_all_of_it(monkeypatch):
    monkeypatch.setattr(spill, "HELD_BYTES", 4 * 800)
    with closing(spill.Spill()) as room:
        held = [room.hold(Numbers(np.zeros((100, 1, 1))[:60])) for _ in range(6)]
        assert [own.spill is None for own in held] == [True] * 4 + [False] * 2
