import os
import random
import subprocess
import sys
import time

import pytest
from mrcube.io import remote

from ..web import Answer
from .stores import MAXIMA, chunks_sent, maxima, weather, write_zarr

BOTH = ["t.zarr/t2m/0.0.0", "t.zarr/t2m/0.2.3"]


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


@pytest.fixture
def ask(mrcube, web, zones):
    return lambda *options: mrcube("stats", f"{web.url}/t.zarr", zones, *MAXIMA, *options).column("max")


def read(url, *part):
    """In a call of its own."""
    with remote.access(url):
        return remote.Url.parse(url).read_part(*part or [0])


def size_of(folder):
    return sum(path.stat().st_size for path in folder.iterdir())


def test_a_second_question_fetches_only_the_chunks_that_have_changed(ask, web, site):
    data = write_zarr(site / "t.zarr", weather())
    assert ask() == maxima(data) and chunks_sent(web) == BOTH
    assert ask() == maxima(data) and chunks_sent(web) == []
    (site / BOTH[0]).write_bytes((site / "t.zarr/t2m/0.0.1").read_bytes())
    data.t2m[:, :4, :4] = data.t2m.values[:, :4, 4:8]
    assert ask() == maxima(data) and chunks_sent(web) == BOTH[:1]


def test_the_ranges_of_a_file_are_confirmed_by_one_request(web, site):
    content = random.Random(0).randbytes(1 << 20)
    (site / "file").write_bytes(content)
    ranges = [(start, start + 1000) for start in range(100_000, 1_000_000, 100_000)]
    for _ in range(2):
        web.log.clear()
        with remote.access(name := f"{web.url}/file"):
            url = remote.Url.parse(name)
            assert url.size == len(content)
            assert list(url.read_ranges(ranges)) == [content[start:stop] for start, stop in ranges]
    assert [request.status for request in web.log] == [304]


@pytest.mark.parametrize("validators", [["ETag"], ["Last-Modified"], []])
@pytest.mark.parametrize("times", [(1e9, 1.1e9), (1.1e9, 1e9), "the same second"])
def test_what_has_changed_is_never_served(start_server, site, validators, times):
    url = start_server(validators=validators).url + "/file"
    for content, modified in zip((b"abcd", b"ABCD"), times if len(times) == 2 else [time.time()] * 2, strict=True):
        (site / "draft").write_bytes(content)
        os.utime(site / "draft", (modified, modified))
        (site / "draft").replace(site / "file")
        assert (read(url), read(url, 1, 3), read(url, -1)) == (content, content[1:3], content[-1:])


def test_what_is_gone_or_forbidden_is_not_served(web, site):
    (site / "file").write_bytes(b"abcd")
    assert read(url := f"{web.url}/file") == b"abcd"
    (site / "file").unlink()
    assert read(url) is None
    web.intercept = lambda request: Answer(403)
    with pytest.raises(Exception, match="403"):
        read(url)


@pytest.mark.parametrize("headers", [{"ETag": 'W/"1"'}, {"ETag": '"1"', "Cache-Control": "private, no-store"}])
def test_what_has_a_weak_tag_or_must_not_be_stored_is_not_kept(web, cache, headers):
    web.intercept = lambda request: Answer(200, headers, b"abcd")
    assert read(f"{web.url}/file") == b"abcd" and not cache.exists()


def test_urls_that_differ_in_their_query_are_kept_apart(web):
    web.intercept = lambda request: Answer(200, {"ETag": '"1"'}, request.query.encode())
    assert [read(f"{web.url}/file?day={day}") for day in (1, 2)] == [b"day=1", b"day=2"]


def test_objects_of_s3_are_kept_and_confirmed(bucket, cache):
    bucket.put("file", b"abcd")
    assert read(url := f"{bucket.url}/file") == b"abcd"
    (entry,) = cache.iterdir()
    inode = entry.stat().st_ino
    assert read(url) == b"abcd" and entry.stat().st_ino == inode
    bucket.put("file", b"ABCD")
    assert read(url) == b"ABCD"


DAMAGE = {
    "emptied": lambda data, other: b"",
    "cut": lambda data, other: data[:-7],
    "one bit": lambda data, other: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
    "rubbish": lambda data, other: bytes(range(256)),
    "swapped": lambda data, other: other,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_mended(ask, web, site, cache, damage):
    data = write_zarr(site / "t.zarr", weather())
    ask()
    entries = {path: path.read_bytes() for path in cache.iterdir()}
    for path, other in zip(entries, [*list(entries.values())[1:], next(iter(entries.values()))], strict=True):
        path.write_bytes(DAMAGE[damage](entries[path], other))
    web.log.clear()
    assert ask() == maxima(data) and chunks_sent(web) == BOTH
    assert ask() == maxima(data) and chunks_sent(web) == []


def test_a_full_cache_drops_what_was_used_longest_ago(web, site, cache, monkeypatch):
    monkeypatch.setenv("MRCUBE_CACHE_SIZE", "100 kB")
    for number in range(12):
        (site / str(number)).write_bytes(content := bytes([number]) * 15_000)
        assert read(f"{web.url}/{number}") == content and size_of(cache) <= 100_000
        time.sleep(0.01)
        read(f"{web.url}/0")
    (site / "large").write_bytes(bytes(200_000))
    assert read(f"{web.url}/large") == bytes(200_000) and size_of(cache) <= 100_000
    web.log.clear()
    for number in (0, 11, 1):
        read(f"{web.url}/{number}")
    assert [request.status for request in web.log] == [304, 304, 200]


def test_a_cache_that_cannot_be_written_costs_only_a_notice(mrcube, web, site, zones, cache):
    data = write_zarr(site / "t.zarr", weather())
    cache.write_text("a file in the way")
    found = mrcube("stats", f"{web.url}/t.zarr", zones, *MAXIMA)
    assert found.column("max") == maxima(data) and found.err.count("cannot be written") == 1


READER = """
import random, resource, sys
from mrcube.io import remote

url, largest_file = sys.argv[1], int(sys.argv[2])
resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
print(flush=True)
sys.stdin.read()
for _ in range(100):
    with remote.access(url):
        number = random.randrange(10)
        assert remote.Url.parse(f"{url}/{number}").read() == bytes([number]) * 15_000
"""


def test_processes_share_a_small_cache_while_one_finds_the_disk_full(web, site, cache, monkeypatch):
    monkeypatch.setenv("MRCUBE_CACHE_SIZE", "100 kB")
    for number in range(10):
        (site / str(number)).write_bytes(bytes([number]) * 15_000)
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    readers = [
        subprocess.Popen([sys.executable, "-c", READER, web.url, size], **pipes) for size in ("-1", "-1", "9000")
    ]
    for reader in readers:
        reader.stdout.readline()
    for reader in readers:
        reader.stdin.close()
    errors = [reader.stderr.read() for reader in readers]
    assert [reader.wait() for reader in readers] == [0, 0, 0], errors
    assert errors[:2] == [b"", b""] and b"cannot be written" in errors[2]
    assert {request.status for request in web.log} == {200, 304}
    assert size_of(cache) <= 100_000 + 2 * 15_200 and not list(cache.glob("*.draft"))


def test_no_cache_neither_reads_nor_writes(ask, web, site, cache):
    write_zarr(site / "t.zarr", weather())
    ask("--no-cache")
    assert not cache.exists()
    ask()
    web.log.clear()
    ask("--no-cache")
    assert chunks_sent(web) == BOTH


def test_the_command_shows_the_cache_and_empties_it_of_its_own_files(mrcube, refusal, web, site, cache, monkeypatch):
    assert mrcube("cache").out == f"{cache}: 0 B in 0 files, of at most 5 GB\n"
    (site / "file").write_bytes(bytes(10_000))
    read(f"{web.url}/file")
    (cache / "notes.txt").write_text("mine")
    assert cache.stat().st_mode & 0o077 == 0
    assert mrcube("cache").out == f"{cache}: 12.3 kB in 1 file, of at most 5 GB\n"
    assert mrcube("cache", "--clear").out == f"{cache}: removed 12.3 kB in 1 file\n"
    assert [path.name for path in cache.iterdir()] == ["notes.txt"]
    monkeypatch.setenv("MRCUBE_CACHE_SIZE", "much")
    assert "MRCUBE_CACHE_SIZE is a size such as" in refusal("cache")
