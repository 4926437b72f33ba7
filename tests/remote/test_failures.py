"""Whatever a server does, the answer is right, or there is one clear error."""

import gzip
import os
import signal
import socket
import threading
import time

import numpy as np
import pytest
from mrcube import Error
from mrcube.io import remote

from ..web import CUT, STALL, Answer
from .stores import MAXIMA, maxima, on_chunk, weather, write_cog, write_zarr

QUICK = "--storage", "timeout=0.2", "--storage", "retries=2"

PASSING = {
    "429 Too Many Requests": Answer(429),
    "503 Service Unavailable": Answer(503),
    "cut off": CUT,
    "sent nothing for 0.2 s": STALL,
}


@pytest.fixture
def data(site):
    return write_zarr(site / "bucket/t.zarr", weather())


@pytest.fixture(params=["http", "s3"])
def question(request, web, zones, data):
    """The web server also answers for the objects of a bucket."""
    if request.param == "http":
        return "stats", f"{web.url}/bucket/t.zarr", zones, *MAXIMA
    web.validators = ("ETag", "Last-Modified")
    return "stats", "s3://bucket/t.zarr", zones, *MAXIMA, "--storage", f"endpoint={web.url}"


@pytest.mark.parametrize("cause", PASSING)
def test_a_failure_that_passes_is_retried(mrcube, web, question, data, cause):
    web.intercept = on_chunk(PASSING[cause], 2)
    assert mrcube(*question, *QUICK).column("max") == maxima(data)


@pytest.mark.parametrize("cause", PASSING)
def test_a_failure_that_lasts_is_an_error(refusal, web, question, cause):
    web.intercept = on_chunk(PASSING[cause])
    message = refusal(*question, *QUICK)
    assert "t.zarr: " in message and cause in message and "tried 3 times" in message


@pytest.mark.parametrize("status", [400, 401, 403, 410])
def test_a_refused_chunk_is_an_error_at_once_and_no_gap(refusal, web, question, status):
    web.intercept = on_chunk(Answer(status))
    assert f"the server answered {status}" in refusal(*question)
    assert len([request for request in web.log if request.status == status]) == 1


def test_an_absent_chunk_is_missing_data(mrcube, question, site, data):
    (site / "bucket/t.zarr/t2m/0.0.0").unlink()
    data.t2m[:, :4, :4] = np.nan
    assert mrcube(*question).column("max") == maxima(data)


def test_a_page_in_place_of_a_chunk_is_an_error(refusal, web, question):
    web.intercept = on_chunk(Answer(200, {"ETag": '"1"'}, b"<html>Please log in</html>"))
    assert "t.zarr" in refusal(*question)


def test_a_store_that_denies_what_it_lacks_can_be_opened(mrcube, web, site, question, data):
    web.intercept = lambda request: None if (site / request.path).is_file() else Answer(403)
    assert mrcube(*question).column("max") == maxima(data)


@pytest.mark.parametrize("name", ["other.zarr", "other.nc", "other.tif", "other"])
def test_a_url_that_names_nothing(refusal, web, zones, name):
    assert refusal("stats", f"{web.url}/{name}", zones).startswith(f"error: {web.url}/{name}: there is no such file")


def test_a_login_page_in_place_of_a_file(refusal, web, zones):
    web.intercept = lambda request: Answer(200, body=b"\n<!DOCTYPE html><html>Please log in</html>")
    for name in ("t.nc", "t.zarr", "t.tif"):
        assert "it is a web page" in refusal("stats", f"{web.url}/{name}", zones)


def test_an_empty_file(refusal, web, site, zones):
    (site / "t.nc").touch()
    assert refusal("stats", f"{web.url}/t.nc", zones).endswith("t.nc: it is empty")


def test_a_server_that_is_down(refusal, zones):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        message = refusal("stats", f"http://127.0.0.1:{held.getsockname()[1]}/t.zarr", zones, *QUICK)
    assert "the connection failed (Connection refused)" in message


def test_the_pause_that_a_server_asks_for_is_kept(mrcube, refusal, web, zones, data):
    times, question = [], ("stats", f"{web.url}/bucket/t.zarr", zones, "--no-cache")

    def intercept(request):
        if request.path.endswith("t2m/0.0.0"):
            times.append(time.monotonic())
            return Answer(429, {"Retry-After": "1"}) if len(times) == 1 else None

    web.intercept = intercept
    mrcube(*question)
    assert times[1] - times[0] >= 1
    web.intercept = on_chunk(Answer(503, {"Retry-After": "3600"}))
    assert "asks to wait 3600 s" in refusal(*question)


def test_requests_run_side_by_side_within_the_limit(mrcube, start_server, site, zones):
    write_zarr(site / "t.zarr", weather(), (2, 12, 16))
    slow = start_server(delay=0.03)
    mrcube("stats", f"{slow.url}/t.zarr", zones, "--storage", "requests=6")
    assert slow.most_at_once == 6


def test_ctrl_c_does_not_wait_for_a_stalled_server(attempt, web, zones, data, ctrl_c):
    def intercept(request):
        if request.path.endswith("t2m/0.0.0"):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return STALL

    web.intercept = intercept
    assert attempt("stats", f"{web.url}/bucket/t.zarr", zones, "--storage", "timeout=3600").status == 130


def write_each_format(site, seed=0):
    """Files that are read in several ranges, with the same maxima."""
    data = weather(1, seed=seed)
    write_cog(site / "t.tif", data.t2m.values[0].repeat(32, 0).repeat(32, 1), 1 / 32, blocksize=128, compress="none")
    long = weather(400, seed=seed)
    long.to_netcdf(site / "t.nc", encoding={"t2m": {"zlib": True, "chunksizes": (400, 4, 4)}})
    write_zarr(site / "t.zarr", long, (400, 4, 4), 3, shards=(400, 12, 16))
    return {"t.tif": maxima(data), "t.nc": maxima(long), "t.zarr": maxima(long)}


def test_a_server_that_ignores_ranges(mrcube, start_server, site, zones):
    plain = start_server(has_ranges=False, validators=())
    for name, expected in write_each_format(site).items():
        assert mrcube("stats", f"{plain.url}/{name}", zones, *MAXIMA).column("max") == expected


def test_a_server_that_sends_another_range_or_compresses(web, site):
    content = bytes(range(256))
    (site / "file").write_bytes(content)
    for answer in (
        lambda request: Answer(206, {"Content-Range": "bytes 0-9/256"}, content[:10]) if request.range else None,
        lambda request: Answer(200, {"Content-Encoding": "gzip"}, gzip.compress(content)),
    ):
        web.intercept = answer
        url = remote.Url.parse(f"{web.url}/file")
        assert (url.read_part(10, 20), url.read_part(-3), url.size) == (content[10:20], content[-3:], 256)


@pytest.mark.parametrize("name", ["t.tif", "t.nc", "t.zarr"])
def test_a_failure_within_a_file_is_not_taken_for_its_end(refusal, web, site, zones, name):
    write_each_format(site)
    web.intercept = lambda request: Answer(403) if request.range and request.range[6] not in "0-" else None
    assert "403 Forbidden" in refusal("stats", f"{web.url}/{name}", zones)


@pytest.mark.parametrize("name", ["t.tif", "t.nc", "t.zarr"])
def test_an_object_that_changes_between_its_ranges(refusal, web, site, zones, tmp_path, name):
    write_each_format(site)
    (later := tmp_path / "later").mkdir()
    write_each_format(later, seed=1)

    def intercept(request):
        if request.range and request.range[6] not in "0-":
            web.folder = later

    web.intercept = intercept
    assert "changed on the server while it was being read; ask again" in refusal("stats", f"{web.url}/{name}", zones)


def test_a_change_shows_in_the_date_where_there_is_no_etag(start_server, site):
    (site / "file").write_bytes(b"abcd")
    os.utime(site / "file", (1e9, 1e9))
    url = remote.Url.parse(start_server(validators=["Last-Modified"]).url + "/file")
    assert url.read_part(0, 2) == b"ab"
    (site / "file").write_bytes(b"ABCD")
    with pytest.raises(Error, match="changed on the server"):
        url.read_part(2, 4)


@pytest.mark.parametrize("rewritten", ["b", "ab"])
def test_a_chunk_that_is_newer_than_the_call_goes_only_with_chunks_that_still_hold(start_server, site, rewritten):
    for name in "ab":
        (site / name).write_bytes(b"old")
    store = remote.Url.parse(start_server(validators=["ETag", "Last-Modified"]).url)
    assert (store / "a").read() == b"old"
    for name in rewritten:
        (site / name).write_bytes(b"new")
        os.utime(site / name, (time.time() + 5,) * 2)
    if rewritten == "b":
        assert (store / "b").read() == b"new"
    else:
        with pytest.raises(Error, match="a changed on the server"):
            (store / "b").read()


def test_a_bucket_in_another_region_is_found(mrcube, web, zones, data):
    def intercept(request):
        if "/eu-west-2/" not in request.headers.get("authorization", ""):
            return Answer(301, {"x-amz-bucket-region": "eu-west-2"})

    web.intercept, web.validators = intercept, ("ETag", "Last-Modified")
    found = mrcube("stats", "s3://key:secret@bucket/t.zarr", zones, *MAXIMA, "--storage", f"endpoint={web.url}")
    assert found.column("max") == maxima(data)


def test_redirects_without_end(refusal, web, zones):
    web.intercept = lambda request: Answer(302, {"Location": "/again"})
    assert "redirects more than 10 times" in refusal("stats", f"{web.url}/t.nc", zones)
