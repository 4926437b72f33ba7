import pytest
from mrcube import Error
from mrcube.io import remote, sources

from ..web import Answer
from .stores import MAXIMA, maxima, weather, write_cog, write_zarr


def names(pattern, start=None, end=None):
    with remote.access(pattern, start=start, end=end):
        return [place.name for place in sources.expand(pattern)]


def test_a_listing_of_several_pages(bucket, monkeypatch):
    monkeypatch.setenv("MOTO_S3_DEFAULT_MAX_KEYS", "7")
    expected = [f"{number:02}.nc" for number in range(30)]
    for name in expected:
        bucket.put(f"days/{name}", b"x")
    assert bucket.client.list_objects_v2(Bucket=bucket.name)["IsTruncated"]
    assert names(f"{bucket.url}/days/*.nc") == expected


def test_wildcards_work_as_on_disk(bucket, site):
    for name in ("a/1.nc", "a/2.nc", "a/.3.nc", "a/deep/4.nc", "b/5 #%.nc", "b/s.zarr/.zgroup", "c[1].nc", "d.nc"):
        (site / name).parent.mkdir(exist_ok=True)
        (site / name).write_text("{}")
    bucket.upload(site)
    for pattern in ("*.nc", "*/*.nc", "a/?.nc", "[ab]/[!1]*", "a/.*", "*/deep/*", "*/*.zarr", "c[1].nc"):
        assert names(f"{bucket.url}/{pattern}") == names(f"{site}/{pattern}") != []
    assert remote.Url.parse(f"{bucket.url}/b/5 #%.nc").read() == b"{}"
    with pytest.raises(Error, match=r"\*.grib: nothing matches it"):
        names(f"{bucket.url}/*.grib")
    with pytest.raises(Error, match="there is no such bucket"):
        names("s3://no-such-bucket/*.nc")


def test_keys_come_from_the_names_in_a_bucket(mrcube, bucket, site, zones):
    models = {name: write_zarr(site / f"t_{name}.zarr", weather(2, seed=ord(name)), (2, 12, 16)) for name in "ab"}
    bucket.upload(site)
    rows = mrcube("stats", bucket.url + "/t_{model}.zarr", zones, *MAXIMA).rows
    for name, data in models.items():
        assert [float(row["max"]) for row in rows if row["model"] == name] == maxima(data)


@pytest.fixture(params=["disk", "web", "bucket"])
def days(request, site):
    """Where the files of 28 December to 5 January are, apart from that of 2 January."""
    for name in [f"2019/r.2019.12.{day}" for day in range(28, 32)] + [f"2020/r.2020.01.0{day}" for day in (1, 3, 4, 5)]:
        (site / name).parent.mkdir(exist_ok=True)
        (site / f"{name}.grib").write_bytes(b"x")
    if request.param == "disk":
        return str(site)
    server = request.getfixturevalue(request.param)
    if request.param == "bucket":
        server.upload(site)
    return server.url


def test_dates_cover_the_range_and_a_day_on_each_side(days):
    found = names(days + "/{date:%Y}/r.{date:%Y.%m.%d}.grib", "2019-12-31", "2020-01-03")
    assert [name[7:12] for name in found] == ["12.30", "12.31", "01.01", "01.03", "01.04"]


def test_a_pattern_may_have_its_own_range(days):
    found = names(days + "/{date:%Y/r.%Y.%m.%d from 2019-12-30}.grib", "2020-01-03", "2020-01-03")
    assert [name[7:12] for name in found] == ["12.29", "12.30", "12.31", "01.01", "01.03", "01.04"]


def test_dates_without_a_file_or_a_year_are_refused(days):
    with pytest.raises(Error, match="no such file for any date of the period"):
        names(days + "/{date:%Y/r.%Y.%m.%d}.grib", "2020-01-02", "2020-01-02")
    with pytest.raises(Error, match="needs its year"):
        names(days + "/2020/r.2020.{date:%m.%d}.grib", "2020", "2020")


def test_a_day_that_the_server_lacks_leaves_its_period_empty(mrcube, refusal, web, site, zones):
    for day in (1, 2, 4):
        write_cog(site / f"2020010{day}.tif", weather(1).t2m.values[0])
    question = "stats", web.url + "/{date:%Y%m%d}.tif", zones, "--from", "2020-01-01", "--to", "2020-01-04"
    found = mrcube(*question, "--calc", "rolling_sum(2, a)")
    assert "the server lacks 1 file" in found.err and "20200103.tif" in found.err
    assert {row["ts"][:10] for row in found.rows if row["avg"]} == {"2020-01-02"}
    web.intercept = lambda request: Answer(403) if request.path == "20200103.tif" else None
    assert "20200103.tif: the server answered 403" in refusal(*question)
