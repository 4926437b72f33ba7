"""The SQL in the README and the docs runs, and prints what they show."""

import os
import re
import sys

import pytest

from .support import ROOT, one, psql, rows, run, run_page

# These need more than one plain server, and have tests of their own.
ELSEWHERE = {"citus.md", "scale-out.md", "timescaledb.md", "clients.md", "zones-and-grids.md"}
PAGES = [ROOT / "README.md", ROOT / "ARCHITECTURE.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.versioned
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```sql" in page.read_text() and page.name not in ELSEWHERE],
    ids=lambda p: p.name,
)
def test_page(db, page):
    assert run_page(db, page) > 0


def test_zones_and_grids(db, gis, tmp_path):
    gis.execute("SET postgis.gdal_enabled_drivers = 'GTiff'")
    rain = "mrcube_from_array('{{1,2,3,4},{5,6,7,NULL}}', mrcube_grid(4, 2, 0, 52, 1, -1, srid => 4326))"
    (tmp_path / "rain.tif").write_bytes(one(gis, f"SELECT ST_AsTIFF(mrcube_to_raster({rain}))"))
    assert run_page(db, ROOT / "docs/zones-and-grids.md", cwd=tmp_path) > 0


def test_clients(db):
    run_page(db, ROOT / "README.md")
    assert run_page(db, ROOT / "docs/clients.md") > 0
    arguments = [
        f"host={db.info.host} user=postgres dbname={db.info.dbname}",
        "POLYGON((9.8 49.8,10.7 49.8,10.7 50.2,9.8 50.2))",
    ]
    expected = "2026-06-01 09:00:00+00 14.350\n2026-06-01 10:00:00+00 15.750\n"
    assert run(sys.executable, "examples/average.py", *arguments) == expected
    assert run("cargo", "run", "--quiet", "--locked", "--package", "mrcube-example", *arguments) == expected


def test_the_demo_runs_and_draws_the_picture_in_the_docs(empty_db, tmp_path):
    (tmp_path / "target").mkdir()
    assert "recovered" in psql(empty_db, (ROOT / "scripts/demo.sql").read_text(), cwd=tmp_path)
    assert (tmp_path / "target/demo.svg").read_text() == (ROOT / "docs/demo.svg").read_text()


def test_the_readmes_real_file_gives_the_answer_that_it_shows(data_folder, tmp_path):
    command, answer = re.search(
        r"```sh\n(mrcube stats .*?)```\n\n```text\n(.*?)\.\.\.", (ROOT / "README.md").read_text(), re.S
    ).groups()
    for name in ("files/era5-2mt-2019-03-uk.grib", "ne_50m_uk_ireland.csv"):
        (tmp_path / name.removeprefix("files/")).symlink_to((data_folder / name).resolve())
    script, no_server = f"timeout 120 {sys.executable} -m {command.strip()}", os.environ | {"PGHOST": "/none"}
    assert run("sh", "-c", f"{script} | head -n 4", cwd=tmp_path, env=no_server, timeout=60) == answer
    assert run("sh", "-c", script, cwd=tmp_path, env=no_server).startswith(answer)
    assert (tmp_path / "march.png").exists()


def test_the_query_that_the_architecture_follows(db):
    plan = (
        "SELECT level, x, sum(coefficient) FROM region_plan('(0,0),(3.5,4)', "
        "mrcube_grid(4, 4, fanouts => '{2,2}'), rule => 'fraction')"
    )
    assert rows(db, f"{plan} GROUP BY 1, 2 ORDER BY 1") == [(0, 3, 4 * (-1 + 0.5)), (2, 0, 1)]


def test_links_lead_somewhere():
    links = [(page, *link) for page in PAGES for link in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text())]
    assert len(links) > 30
    for page, path, anchor in links:
        text = (page.parent / path if path else page).read_text(errors="replace")
        headings = {heading.lower().replace(" ", "-") for heading in re.findall(r"^#+ (.*)", text, re.M)}
        assert not anchor or anchor in headings, (page.name, path, anchor)


def test_the_listed_limits_are_the_real_ones():
    limits = re.findall(
        r'Limit::new\(\s*"([^"]+)",\s*(\d[\d_]*)(?: << (\d+))?,', (ROOT / "core/src/base/limits.rs").read_text()
    )
    table = "\n".join(f"| {what} | {int(number) << int(shift or 0):,} |" for what, number, shift in limits)
    assert len(limits) > 10 and f"| ---: |\n{table}\n\n" in (ROOT / "docs/operations.md").read_text()
