"""Each layout of the public stores gives NumPy's answer, and only the chunks under the zones are fetched."""

import gc
import gzip
import pickle
import shutil
import threading
import warnings
import zipfile

import icechunk
import mrcube as package
import numpy as np
import pytest
import rasterio
import zarr
from mrcube.io import remote
from mrcube.io.formats import hdf5

from ..web import Answer
from .stores import MAXIMA, chunks_sent, maxima, weather, write_cog, write_zarr


def test_zarr_2_in_time_series_behind_a_bearer_token(mrcube, web, site, zones):
    data = write_zarr(site / "geo.zarr", weather())
    web.intercept = lambda request: None if request.headers.get("authorization") == "Bearer abc" else Answer(401)
    found = mrcube("stats", f"{web.url}/geo.zarr", zones, *MAXIMA, "--header", "Authorization: Bearer abc")
    assert found.column("max") == maxima(data)
    assert chunks_sent(web) == ["geo.zarr/t2m/0.0.0", "geo.zarr/t2m/0.2.3"]


def test_zarr_3_behind_the_login_of_netrc(mrcube, web, site, zones, tmp_path):
    data = write_zarr(site / "hub.zarr", weather(), (24, 8, 8), 3)
    (tmp_path / "home/.netrc").write_text("machine 127.0.0.1 login edh password key")
    (tmp_path / "home/.netrc").chmod(0o600)
    web.intercept = (
        lambda request: None if request.headers.get("authorization") == "Basic ZWRoOmtleQ==" else Answer(401)
    )
    assert mrcube("stats", f"{web.url}/hub.zarr", zones, *MAXIMA).column("max") == maxima(data)
    assert chunks_sent(web) == [f"hub.zarr/t2m/c/{time}/{tile}/{tile}" for time in (0, 1) for tile in (0, 1)]


def test_of_a_shard_only_the_index_and_the_chunks_under_the_zones_are_fetched(mrcube, web, site, zones):
    data = write_zarr(site / "s.zarr", weather(480), (480, 4, 4), 3, shards=(480, 12, 16), compressors=None)
    assert mrcube("stats", f"{web.url}/s.zarr", zones, *MAXIMA).column("max") == maxima(data)
    index_bytes, chunk_bytes = 12 * 16 + 4, 480 * 4 * 4 * 4
    assert sorted(request.sent for request in web.log if "t2m/c" in request.path) == [index_bytes, *[chunk_bytes] * 2]


def test_maps_with_years_of_nothing_before_the_record_in_a_bucket_of_google(mrcube, start_server, site, zones):
    data = weather(12)
    data.t2m[:6] = np.nan
    write_zarr(site / "arco/era5.zarr-v3", data, (1, 12, 16))
    assert not (site / "arco/era5.zarr-v3/t2m/0.0.0").exists()
    google = start_server(validators=("ETag", "Last-Modified"))
    found = mrcube("stats", "gs://arco/era5.zarr-v3", zones, *MAXIMA, "--storage", f"endpoint={google.url}")
    assert found.column("max") == maxima(data)
    assert not any("authorization" in request.headers for request in google.log)


def test_shards_in_azure_with_a_signature_in_the_url(mrcube, start_server, site, zones):
    data = write_zarr(site / "box/s.zarr", weather(), (48, 4, 4), 3, shards=(48, 12, 16))
    azure = start_server(validators=("ETag", "Last-Modified"))
    azure.intercept = lambda request: None if "sig=abc" in request.query else Answer(403)
    options = "--storage", f"endpoint={azure.url}", "--storage", "account_name=weather"
    assert mrcube("stats", "az://box/s.zarr?sv=1&sig=abc", zones, *MAXIMA, *options).column("max") == maxima(data)


def commit(repository, data, **layout):
    session = repository.writable_session("main")
    write_zarr(session.store, data, zarr_format=3, consolidated=False, **layout)
    return session.commit("weather")


def new_repository(path):
    icechunk.set_logs_filter("off")
    config = icechunk.RepositoryConfig(inline_chunk_threshold_bytes=0)
    return icechunk.Repository.create(icechunk.local_filesystem_storage(str(path)), config)


@pytest.mark.parametrize("layout", ["pcodec in a group", "blosc in shards"])
def test_icechunk_on_s3_and_on_disk(mrcube, bucket, site, zones, layout):
    with warnings.catch_warnings(action="ignore"):
        layouts = {
            "pcodec in a group": {"group": "single/temporal", "serializer": zarr.codecs.PCodec(), "compressors": None},
            "blosc in shards": {"shards": (48, 12, 8), "compressors": zarr.codecs.BloscCodec(cname="zstd")},
        }
    commit(new_repository(site / "era5"), data := weather(), **layouts[layout])
    bucket.upload(site)
    for place in (f"{bucket.url}/era5", site / "era5"):
        assert mrcube("stats", place, zones, *MAXIMA).column("max") == maxima(data)


def test_icechunk_gives_its_latest_snapshot_unless_another_is_named(mrcube, refusal, bucket, site, zones):
    repository, old, new = new_repository(site / "era5"), weather(), weather(seed=1)
    first = commit(repository, old)
    bucket.upload(site)
    question = "stats", f"{bucket.url}/era5", zones, *MAXIMA
    assert mrcube(*question).column("max") == maxima(old)
    commit(repository, new)
    bucket.upload(site)
    assert mrcube(*question).column("max") == maxima(new)
    assert mrcube(*question, "--storage", f"snapshot={first}").column("max") == maxima(old)
    assert "Icechunk cannot read it" in refusal(*question, "--storage", "branch=other")


def test_a_chunk_that_icechunk_has_lost_is_an_error_and_no_gap(refusal, bucket, site, zones):
    commit(new_repository(site / "era5"), weather())
    for path in (site / "era5/chunks").iterdir():
        if path.stat().st_size > 1500:
            path.unlink()
    bucket.upload(site)
    assert "Icechunk cannot read it" in refusal("stats", f"{bucket.url}/era5", zones, "--storage", "retries=0")


def test_a_call_keeps_to_one_snapshot_also_in_another_process(bucket, site):
    repository = new_repository(site / "era5")
    first = commit(repository, weather())
    bucket.upload(site)
    with remote.access(name := f"{bucket.url}/era5", cache=False):
        url = remote.Url.parse(name)
        assert url.zarr_store().snapshot == first
        commit(repository, weather(seed=1))
        bucket.upload(site)
        assert pickle.loads(pickle.dumps(url)).zarr_store().snapshot == first


def test_a_repository_of_icechunk_2_names_the_library_that_it_needs(refusal, site, zones, monkeypatch):
    monkeypatch.setattr(icechunk, "__version__", "1.1.21")
    (site / "era5/snapshots").mkdir(parents=True)
    (site / "era5/repo").write_bytes(b"ICE")
    assert "pip install 'icechunk>=2'" in refusal("stats", site / "era5", zones)


@pytest.mark.parametrize(
    "options", [{"interleave": "pixel"}, {"interleave": "band", "tiled": True}, {"sparse_ok": True}]
)
def test_bands_strips_masks_and_unwritten_blocks_of_a_geotiff(mrcube, web, site, zones, options):
    values = weather(3).t2m.values.repeat(24, 1).repeat(24, 2)
    values[:, :30] = 0
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1 / 24, 0, 0, 0, -1 / 24, 60), "compress": "deflate"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        with rasterio.open(site / "t.tif", "w", "GTiff", 384, 288, 3, dtype="float32", **place, **options) as file:
            file.write(values + np.random.default_rng(0).random(values.shape, "f4") * (values > 0))
            file.write_mask(values[0] < 290)
    here, there = (mrcube("stats", f"{folder}/t.tif", zones, "--stat", "avg,count") for folder in (site, web.url))
    assert there.out == here.out and len(there.rows) == 6


def test_whole_files_are_fetched_side_by_side(web, site, zones):
    data = weather(600)
    for part in range(3):
        data.isel(time=slice(part * 200, part * 200 + 200)).to_netcdf(site / f"{part}.nc", format="NETCDF3_CLASSIC")
    together = threading.Barrier(3)
    web.intercept = lambda request: None if request.range else together.wait(20) and None
    found = package.zonal_stats([f"{web.url}/{part}.nc" for part in range(3)], zones, "max", rule="center")
    assert found["max"].tolist() == maxima(data) and not together.broken


def test_a_cog_a_day_takes_its_times_from_the_names(mrcube, web, site, zones):
    data = weather(4, freq="D")
    for day in range(4):
        write_cog(site / f"rain.2020.01.0{day + 1}.cog", data.t2m.values[day])
    pattern = web.url + "/rain.{date:%Y.%m.%d}.cog"
    found = mrcube("stats", pattern, zones, *MAXIMA, "--from", "2020-01-02", "--to", "2020-01-03")
    assert found.column("max") == maxima(data.isel(time=[1, 2]))
    assert [text[:10] for text in found.texts("ts")[::2]] == ["2020-01-02", "2020-01-03"]


def test_of_a_cog_only_the_header_and_the_tiles_under_the_zones_are_fetched(mrcube, web, site, zones):
    fine = np.random.default_rng(0).uniform(270, 300, (12 * 64, 16 * 64)).astype("f4")
    write_cog(site / "fine.tif", fine, 1 / 64, blocksize=256, compress="none")
    found = mrcube("stats", f"{web.url}/fine.tif", zones, *MAXIMA)
    assert found.column("max") == [fine[64:192, 64:192].max(), fine[576:704, 832:960].max()]
    assert sum(request.sent for request in web.log) == (64 << 10) + 2 * 256 * 256 * 4


def test_a_geotiff_is_read_with_the_files_beside_it(mrcube, web, site, zones):
    values = weather(1).t2m.values[0]
    values[1, 1] = 500
    write_cog(site / "plain.tif", values, driver="GTiff", profile="BASELINE", nodata=500)
    assert (site / "plain.tif.aux.xml").exists()
    here, there = (mrcube("stats", f"{folder}/plain.tif", zones, *MAXIMA) for folder in (site, web.url))
    assert there.out == here.out and max(there.column("max")) < 500


def test_a_netcdf_file_a_year_on_s3_by_a_pattern(mrcube, bucket, site, zones):
    data = weather(20, start="2019-12-22", freq="D")
    (site / "tas").mkdir()
    for year in ("2019", "2020"):
        encoding = {"t2m": {"zlib": True, "chunksizes": (1, 12, 16)}}
        data.sel(time=year).to_netcdf(site / f"tas/tas_{year}.nc", encoding=encoding)
    bucket.upload(site)
    for pattern in ("*/tas_*.nc", "tas/tas_20??.nc", "tas/tas_{date:%Y}.nc"):
        assert mrcube("stats", f"{bucket.url}/{pattern}", zones, *MAXIMA).column("max") == maxima(data)


def test_netcdf_4_is_read_by_ranges(mrcube, web, site, zones):
    data = weather(4000)
    data.to_netcdf(site / "t.nc", encoding={"t2m": {"zlib": True, "chunksizes": (4000, 4, 4)}})
    assert mrcube("stats", f"{web.url}/t.nc", zones, *MAXIMA).column("max") == maxima(data)
    assert sum(request.sent for request in web.log) < (site / "t.nc").stat().st_size / 3


def test_netcdf_4_keeps_a_unit_of_one_letter(mrcube, web, site):
    weather(2).to_netcdf(site / "t.nc")
    assert ["units:", "K"] in [line.split() for line in mrcube("info", f"{web.url}/t.nc").out.splitlines()]


def test_no_garbage_is_collected_while_hdf5_waits_for_a_request(mrcube, web, site):
    """h5py holds a lock meanwhile, which its garbage needs. Texts lie at the end of a file, so h5py asks for them."""
    weather(400).assign_coords(label=("time", np.array(["a"] * 400, object))).to_netcdf(site / "t.nc")
    collecting = []
    web.intercept = lambda request: collecting.append(gc.isenabled()) if hdf5.LOCK.locked() else None
    mrcube("info", f"{web.url}/t.nc")
    assert collecting and not any(collecting) and gc.isenabled()


def test_real_files_give_the_same_by_url(attempt, start_server, data_folder):
    server = start_server(data_folder)
    patterns = ("files/*.nc", "files/*.gr*b*", "years/era5land_hourly*.nc", "sao_miguel/*.tif")
    for path in (path for pattern in patterns for path in sorted(data_folder.glob(pattern))[:1]):
        here, there = (attempt("info", f"{top}/{path.relative_to(data_folder)}") for top in (data_folder, server.url))
        assert there.out.replace(server.url, str(data_folder)) == here.out != ""


@pytest.mark.parametrize("name", ["classic.nc", "classic.nc.gz", "classic.zip"])
def test_other_formats_are_fetched_whole_and_once(mrcube, web, site, zones, name):
    data = weather(200)
    data.to_netcdf(site / "classic.nc", format="NETCDF3_CLASSIC")
    (site / "classic.nc.gz").write_bytes(gzip.compress((site / "classic.nc").read_bytes(), 1))
    with zipfile.ZipFile(site / "classic.zip", "w") as archive:
        archive.write(site / "classic.nc", "classic.nc")
    assert mrcube("stats", f"{web.url}/{name}", zones, *MAXIMA, "--no-cache").column("max") == maxima(data)
    assert [request.sent for request in web.log if not request.range] == [(site / name).stat().st_size]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_zarr_without_consolidated_metadata(mrcube, refusal, web, bucket, site, zones, zarr_format):
    data = write_zarr(site / "t.zarr", weather(), (48, 12, 8), zarr_format, consolidated=False)
    bucket.upload(site)
    assert mrcube("stats", f"{bucket.url}/t.zarr", zones, *MAXIMA).column("max") == maxima(data)
    assert "name its variable with --var" in refusal("stats", f"{web.url}/t.zarr", zones)
    assert mrcube("stats", f"{web.url}/t.zarr/", zones, *MAXIMA, "--var", "t2m").column("max") == maxima(data)


def test_zones_and_weights_may_be_urls(mrcube, web, site, zones):
    import geopandas as gpd
    import pandas as pd

    write_zarr(site / "t.zarr", weather())
    write_cog(site / "people.tif", np.arange(192, dtype="f4").reshape(12, 16))
    table = pd.read_csv(zones)
    gpd.GeoDataFrame(table[["name"]], geometry=gpd.GeoSeries.from_wkt(table.wkt, crs=4326)).to_crs(3857).to_file(
        site / "the zones.shp"
    )
    here = mrcube("stats", site / "t.zarr", site / "the zones.shp", "--weights", site / "people.tif")
    there = mrcube("stats", f"{web.url}/t.zarr", f"{web.url}/the%20zones.shp", "--weights", f"{web.url}/people.tif")
    assert there.out == here.out and there.texts("name")[:2] == ["north", "south"]


def test_info_describes_a_url(mrcube, web, site):
    write_zarr(site / "t.zarr", weather())
    here, there = (mrcube("info", f"{folder}/t.zarr").out for folder in (site, web.url))
    assert there.replace(web.url, str(site)) == here


def test_the_functions_take_urls_and_headers(web, site, zones):
    data = write_zarr(site / "t.zarr", weather())
    shutil.copy(zones, site)
    web.intercept = lambda request: None if request.headers.get("x-api-key") == "abc" else Answer(403)
    url, access = f"{web.url}/t.zarr", {"headers": {"X-Api-Key": "abc"}, "cache": False}
    assert package.zonal_stats(url, f"{web.url}/zones.csv", "max", rule="center", **access)["max"].tolist() == maxima(
        data
    )
    assert np.array_equal(package.calc(url, "max(all, t2m)", **access).value.squeeze(), data.t2m.max("time"))
    with pytest.raises(package.Error, match="403 Forbidden.* headers="):
        package.zonal_stats(url, zones)


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_within_a_store_is_told_from_a_file_that_is_missing(refusal, web, site, zones, version):
    write_zarr(site / "a.zarr", weather(), (24, 8, 8), version)
    for store in (f"{web.url}/a.zarr", site / "a.zarr"):
        assert "name the store, without /t2m, and pass --var t2m" in refusal("stats", f"{store}/t2m", zones)
    assert "no such file" in refusal("stats", f"{web.url}/a.zarr/other", zones)
