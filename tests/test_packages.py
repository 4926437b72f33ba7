"""Installed from a package or a clone, outside the checkout, the extension runs the README's queries."""

import json
import os
import shutil
import tomllib

import pytest

from .support import ROOT, connect, one, run, run_page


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


def test_from_a_clone(stage, tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("NOT RUN: this tree is not a git checkout")
    clone = tmp_path / "mrcube"
    run("git", "clone", "--quiet", ROOT.as_uri(), clone)
    # A lasting build folder spares compiling the dependencies each time. It must not be this tree's
    # own, or cargo would take the clone's library for an up-to-date build of this tree.
    shared = os.environ | {"CARGO_TARGET_DIR": str(ROOT / "target/clone")}
    assert_installs(stage, clone, "make", "install", f"DESTDIR={stage['MRCUBE_STAGE']}", cwd=clone, env=shared)


def test_the_versions_agree():
    meta = json.loads((ROOT / "META.json").read_text())
    assert meta["version"] == tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]
    with connect() as db:
        for name, provided in meta["provides"].items():
            assert (
                one(db, "SELECT default_version FROM pg_available_extensions WHERE name = %s", [name])
                == provided["version"]
            )
            assert (ROOT / provided["file"]).exists() and (ROOT / provided["docfile"]).exists()
