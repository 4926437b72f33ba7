"""Installed from a package or a clone, outside the checkout, the extension runs the README's queries."""

import json
import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from .command.files import box, geojson, hours
from .support import QUICK_BUILD, ROOT, connect, environment, one, run, run_page


def assert_installs(stage, folder, *install, **options):
    run("scripts/cluster.sh", "create", "fresh", env=stage)
    with connect(host=f"{stage['MRCUBE_STAGE']}/clusters/fresh") as db:
        available = "SELECT count(*) FROM pg_available_extensions WHERE name LIKE 'mrcube%'"
        assert one(db, available) == 0
        run(*install, **options)
        assert one(db, available) == 2
        assert run_page(db, ROOT / "README.md", cwd=folder) > 0


@pytest.mark.parametrize("pattern", ["*.deb", "*.tar.gz"])
def test_from_a_package(stage, tmp_path, pattern):
    shutil.rmtree(ROOT / "target/dist", ignore_errors=True)
    run("scripts/package.sh")
    (package,), root = (ROOT / "target/dist").glob(pattern), stage["MRCUBE_STAGE"]
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    unpack = ("dpkg-deb", "--extract", package, root) if pattern == "*.deb" else ("tar", "-xzf", package, "-C", root)
    assert_installs(stage, tmp_path, *unpack)


@pytest.mark.parametrize("source", ["a wheel", "a git URL"])
def test_the_command_installs_outside_the_checkout(db, tmp_path, source):
    if source == "a git URL" and not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this tree is not a git checkout")
    run(sys.executable, "-m", "venv", "own", cwd=tmp_path)
    if source == "a wheel":
        run("scripts/package.sh")
        (wheel,) = (ROOT / "target/dist").glob("*.whl")
        requirement = f"{wheel}[netcdf,zones]"
    else:
        # Debian's pip takes no URL without a host.
        url = ROOT.as_uri().replace("file://", "git+file://localhost")
        requirement = f"mrcube[netcdf,zones] @ {url}#subdirectory=python"
    run("own/bin/pip", "install", "--quiet", "--no-compile", requirement, cwd=tmp_path)
    hours(1).to_netcdf(tmp_path / "t.nc")
    geojson(tmp_path / "zones.json", {"west": box(10, 50, 12, 54)})
    command, options = (
        ["own/bin/mrcube", "stats", "t.nc", "zones.json", "--rule", "center"],
        {"cwd": tmp_path, "env": environment(db)},
    )
    assert run(*command, **options) == "ts,name,avg\n2026-01-01T00:00:00Z,west,15.5\n"
    lacking = subprocess.run([*command, "--plot", "t.png"], capture_output=True, text=True, **options)
    assert (
        lacking.returncode == 1 and "pip install 'mrcube[plot]'" in lacking.stderr and "Traceback" not in lacking.stderr
    )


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
    assert_installs(stage, clone, *install, cwd=clone, env=os.environ | QUICK_BUILD)


def test_the_versions_agree():
    meta = json.loads((ROOT / "META.json").read_text())
    assert meta["version"] == tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    assert meta["version"] == tomllib.loads((ROOT / "python/pyproject.toml").read_text())["project"]["version"]
    with connect() as db:
        for name, provided in meta["provides"].items():
            assert (
                one(db, "SELECT default_version FROM pg_available_extensions WHERE name = %s", [name])
                == provided["version"]
            )
            assert (ROOT / provided["file"]).exists() and (ROOT / provided["docfile"]).exists()
