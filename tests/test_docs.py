"""The examples in the manual run, and print what it shows."""

import re
import sys

import mrcube
import pytest
from mrcube.io import dates
from mrcube.io.mesh import cells
from mrcube.io.remote import attempts, web
from mrcube.io.zones import classes
from mrcube.plot import grid_maps
from mrcube.query import map_files
from mrcube.sample import weather

from .pages import examples_in, run_page
from .support import ROOT, one, psql, rows, run
from .test_archives import make_archive

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "python/README.md", ROOT / "bench/README.md"]
ON_ANY_SERVER = ["docs/ideas.md", "docs/paper.md"]
WITH_FILES = [
    "README.md",
    "python/README.md",
    "docs/tutorial.md",
    "docs/formulas.md",
    "docs/files.md",
    "docs/chunks.md",
    "docs/pictures.md",
    "docs/stations.md",
    "docs/meshes.md",
]


def test_no_page_with_examples_is_left_out():
    with_examples = {str(page.relative_to(ROOT)) for page in PAGES if examples_in(page)}
    # The sections of integrations.md are run below, and by test_timescaledb.py and test_scale_out.py.
    # remote/test_manual.py runs remote.md, and command/test_recipes.py runs recipes.md.
    elsewhere = {f"docs/{name}.md" for name in ("sql", "operations", "integrations", "remote", "recipes")}
    assert with_examples == {*ON_ANY_SERVER, *WITH_FILES, *elsewhere}


@pytest.mark.parametrize(
    "page", [*WITH_FILES, *(pytest.param(own, marks=pytest.mark.versioned) for own in ON_ANY_SERVER)]
)
def test_page(db, page):
    run_page(db, page)


@pytest.mark.versioned
def test_the_sql_page_without_postgis(db):
    for section in ("Archives", "Formulas", "Stations", "Recipes", "Types", "Asking about regions"):
        run_page(db, "docs/sql.md", section)


def test_the_whole_sql_page(db, gis, tmp_path):
    gis.execute("SET postgis.gdal_enabled_drivers = 'GTiff'")
    rain = "mrcube_from_array('{{1,2,3,4},{5,6,7,NULL}}', mrcube_grid(4, 2, 0, 52, 1, -1, srid => 4326))"
    (tmp_path / "rain.tif").write_bytes(one(gis, f"SELECT ST_AsTIFF(mrcube_to_raster({rain}))"))
    run_page(db, "docs/sql.md", folder=tmp_path)


def refusals():
    section = re.search(r"^## What is refused\n(.*?)^#", (ROOT / "docs/formulas.md").read_text(), re.M | re.S)[1]
    return re.findall(r"^\| `(.*?)` \|.*\| `(.*)` \|$", section, re.M)


@pytest.fixture(scope="module")
def inputs_of_refusals():
    hours = weather(2021).isel(lat=[0, 1], lon=[0, 1])
    flux = (hours.rain.resample(time="D").sum() / 86400).assign_attrs(units="kg m-2 s-1")
    celsius, pressure = (hours.t2m - 273.15).assign_attrs(units="degC"), (350 * hours.t2m).rename("msl")
    return dict(hours.data_vars) | {
        "celsius": celsius,
        "pr": flux,
        "msl": pressure.drop_attrs(deep=False).assign_attrs(units="Pa"),
    }


@pytest.mark.parametrize(("refused", "working"), refusals())
def test_a_listed_refusal_and_the_spelling_that_works(inputs_of_refusals, refused, working):
    with pytest.raises(mrcube.Error, match="of the formula"):
        mrcube.calc(inputs_of_refusals, refused)
    assert mrcube.calc(inputs_of_refusals, working, missing=0.01)["value"].notnull().any()


def test_the_line_for_cron_compacts(db):
    make_archive(db, 48)
    run_page(db, "docs/operations.md")
    assert one(db, "SELECT days FROM mrcube_archives") == 2


def test_every_function_explains_itself(gis):
    query = """SELECT oid::regprocedure::text FROM pg_proc WHERE obj_description(oid, 'pg_proc') IS NULL AND oid IN (
        SELECT objid FROM pg_depend JOIN pg_extension AS e ON e.oid = refobjid WHERE extname LIKE 'mrcube%')"""
    assert rows(gis, query) == []


def test_clients(db):
    for section in ("Archives", "Formulas", "Recipes"):
        run_page(db, "docs/sql.md", section)
    run_page(db, "docs/integrations.md", "Clients")
    arguments = [
        f"host={db.info.host} user=postgres dbname={db.info.dbname}",
        "POLYGON((9.8 49.8,10.7 49.8,10.7 50.2,9.8 50.2))",
    ]
    expected = "2026-06-01 09:00:00+00 14.350\n2026-06-01 10:00:00+00 15.750\n"
    assert run(sys.executable, "examples/average.py", *arguments) == expected
    assert run("cargo", "run", "--quiet", "--locked", "--package", "mrcube-example", *arguments) == expected


@pytest.mark.release
def test_the_demo_runs_and_draws_the_picture_in_the_docs(empty_db, tmp_path):
    (tmp_path / "target").mkdir()
    assert "recovered" in psql(empty_db, (ROOT / "scripts/demo.sql").read_text(), cwd=tmp_path)
    assert (tmp_path / "target/demo.svg").read_text() == (ROOT / "docs/demo.svg").read_text()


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
        headings = {
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in re.findall(r"^#+ (.*)", text, re.M)
        }
        assert not anchor or anchor in headings, (page.name, path, anchor)


def test_the_listed_limits_are_the_real_ones():
    limits = re.findall(
        r'Limit::new\(\s*"([^"]+)",\s*(\d[\d_]*)(?: << (\d+))?,', (ROOT / "core/base/src/limits.rs").read_text()
    )
    table = "\n".join(f"| {what} | {int(number) << int(shift or 0):,} |" for what, number, shift in limits)
    assert len(limits) > 10 and f"| ---: |\n{table}\n\n" in (ROOT / "docs/operations.md").read_text()


def test_the_listed_limits_of_the_package_are_the_real_ones():
    limits = {
        "dates to try for a name with `{date}`": dates.MOST_DATES,
        "redirects of one request": web.MOST_REDIRECTS,
        "seconds that a server asks to wait": attempts.LONGEST_PAUSE,
        "classes under the zones": classes.MOST_CLASSES,
        "cells of a mesh": cells.MOST_CELLS,
        "bands in a GeoTIFF that is written": map_files.MOST_BANDS,
        "maps in a picture of `calc`": grid_maps.MOST_PANELS,
    }
    table = "\n".join(f"| {what} | {most:,} |" for what, most in limits.items())
    assert f"| ---: |\n{table}\n\n" in (ROOT / "docs/operations.md").read_text()
