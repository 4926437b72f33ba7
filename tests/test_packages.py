"""Installed from a package or a clone, outside the checkout, mrcube runs the manual's examples."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from .command.files import box, geojson, hours, message, messages
from .pages import assert_prints, examples_in, run_page, script_of
from .support import ROOT, connect, one, quick_build, run

pytestmark = pytest.mark.release

PROJECT = tomllib.loads((ROOT / "python/pyproject.toml").read_text())["project"]


@pytest.fixture(scope="module")
def packages():
    shutil.rmtree(ROOT / "target/dist", ignore_errors=True)
    run("scripts/package.sh")
    return ROOT / "target/dist"


def assert_installs(stage, *install, **options):
    run("scripts/cluster.sh", "create", "fresh", env=stage)
    with connect(host=f"{stage['MRCUBE_STAGE']}/clusters/fresh") as db:
        available = "SELECT count(*) FROM pg_available_extensions WHERE name LIKE 'mrcube%'"
        assert one(db, available) == 0
        run(*install, **options)
        assert one(db, available) == 2
        db.execute("CREATE EXTENSION mrcube")
        for section in ("Archives", "Formulas"):
            run_page(db, "docs/sql.md", section)


@pytest.mark.parametrize("pattern", ["*.deb", "*-pg*.tar.gz"])
def test_from_a_package(stage, packages, pattern):
    (package,), root = packages.glob(pattern), stage["MRCUBE_STAGE"]
    unpack = ("dpkg-deb", "--extract", package, root) if pattern == "*.deb" else ("tar", "-xzf", package, "-C", root)
    assert_installs(stage, *unpack)


def install_into_new_venv(folder, *requirements, **options):
    run(sys.executable, "-m", "venv", "own", cwd=folder)
    run("own/bin/pip", "install", "--quiet", "--no-compile", *requirements, cwd=folder, **options)


def assert_runs_the_readmes_example(folder):
    """With nothing but the venv on the path."""
    (example,) = examples_in("README.md", "One formula, on files")
    assert_prints(example, run("/bin/sh", "-ec", script_of(example), cwd=folder, env={"PATH": f"{folder}/own/bin"}))
    assert (folder / "heating.png").exists()


def test_the_wheel_needs_no_rust_and_works_with_the_lowest_versions_that_it_names(packages, tmp_path):
    (wheel,) = packages.glob("*-abi3-manylinux*.whl")
    extras = (own for group in PROJECT["optional-dependencies"].values() for own in group if "mrcube[" not in own)
    lowest = [requirement.replace(">=", "==") for requirement in (*PROJECT["dependencies"], *extras)]
    for_tests = ["pytest", "geopandas", "rioxarray", "dask", "cfgrib"]
    install_into_new_venv(tmp_path, f"{wheel}[all]", *lowest, *for_tests, env=os.environ | {"PATH": ""})
    assert_runs_the_readmes_example(tmp_path)
    tests = [
        f"tests/command/test_{name}.py"
        for name in ("arrays", "chunks", "formats", "grib", "missing_values", "results", "stats", "times", "zones")
    ]
    # Its databases must not have the names of this run's.
    run(
        "scripts/with-server.sh",
        tmp_path / "own/bin/python",
        "-m",
        "pytest",
        "-o",
        f"cache_dir={tmp_path}/cache",
        *tests,
    )


@pytest.mark.parametrize("source", ["the sdist", "a git URL"])
def test_the_command_installs_from_source_outside_the_checkout(packages, tmp_path, source):
    if source == "a git URL" and not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this tree is not a git checkout")
    # Debian's pip takes no URL without a host.
    url = ROOT.as_uri().replace("file://", "git+file://localhost") + "#subdirectory=python"
    url = url if source == "a git URL" else (packages / f"mrcube-{PROJECT['version']}.tar.gz").as_uri()
    install_into_new_venv(tmp_path, f"mrcube[netcdf,zones,plot] @ {url}", env=quick_build(tmp_path))
    assert_runs_the_readmes_example(tmp_path)
    messages(tmp_path / "t.grib", message(range(9)))
    lacking = subprocess.run(["own/bin/mrcube", "stats", "t.grib", "z"], capture_output=True, text=True, cwd=tmp_path)
    assert lacking.returncode == 1 and re.fullmatch(r"error: .*pip install 'mrcube\[grib\]'\n", lacking.stderr)


def test_make_try(tmp_path):
    hours().to_dataset().assign(u=hours()).to_netcdf(tmp_path / "my field.nc")
    geojson(tmp_path / "zones.json", {"west": box(10, 50, 12, 54)})
    outside = os.environ | {"PATH": os.environ["PATH"].partition(":")[2]}
    files = (f"FIELD={tmp_path}/my field.nc", f"ZONES={tmp_path}/zones.json")
    assert "02:00:00Z,west,215.5\n" in run("make", "try", *files, "OPTIONS=--var t --rule center", env=outside)
    assert (ROOT / "target/try/answers.png").read_bytes().startswith(b"\x89PNG")


def test_from_a_clone(stage, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this tree is not a git checkout")
    clone = tmp_path / "mrcube"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    install = ("make", "install", f"DESTDIR={stage['MRCUBE_STAGE']}")
    assert_installs(stage, *install, cwd=clone, env=quick_build(tmp_path))


def test_the_versions_agree():
    meta = json.loads((ROOT / "META.json").read_text())
    assert meta["version"] == tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    assert meta["version"] == PROJECT["version"]
    with connect() as db:
        for name, provided in meta["provides"].items():
            assert (
                one(db, "SELECT default_version FROM pg_available_extensions WHERE name = %s", [name])
                == provided["version"]
            )
            assert (ROOT / provided["file"]).exists() and (ROOT / provided["docfile"]).exists()
