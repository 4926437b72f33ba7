"""Runs docs/remote.md, with a server on loopback in place of the one that it names."""

from ..pages import assert_prints, examples_in, printed_by
from ..web import Answer
from .stores import weather, write_cog, write_zarr, write_zones


def test_the_page(db, web, site, tmp_path, monkeypatch):
    data = write_zarr(site / "era5.zarr", weather(400, freq="D"), (100, 4, 4))
    (site / "2020").mkdir()
    for day in range(3):
        write_cog(site / f"2020/rain.2020.01.0{day + 1}.cog", data.t2m.values[day])
    write_zones(tmp_path / "districts.csv")
    monkeypatch.setenv("TOKEN", "abc")

    def intercept(request):
        return Answer(401) if "era5" in request.path and request.headers.get("authorization") != "Bearer abc" else None

    web.intercept, namespace = intercept, {}
    for example in examples_in("docs/remote.md"):
        local = example._replace(code=example.code.replace("https://data.example.org", web.url))
        assert "://" not in local.code.replace(web.url, "")
        assert_prints(local, printed_by(local, db, tmp_path, namespace))
    assert [len((tmp_path / name).read_text().splitlines()) for name in ("hottest.csv", "rain.csv")] == [29, 7]
