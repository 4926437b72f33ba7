"""Fixtures for tests through a real client. `scripts/with-server.sh` provides the main server."""

import itertools
import os
import subprocess
from pathlib import Path

import pytest

from .support import ROOT, Cluster, connect

serial = itertools.count()


def new_database(extension):
    name = f"test_{next(serial)}"
    with connect(dbname="postgres") as admin:
        admin.execute(f"CREATE DATABASE {name}")
    with connect(dbname=name) as db:
        if extension:
            db.execute(f"CREATE EXTENSION {extension} CASCADE")
        yield db
    with connect(dbname="postgres") as admin:
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "server" in item.fixturenames:
            item.add_marker("server")


@pytest.fixture(scope="session", autouse=True)
def no_real_credentials_or_cache(tmp_path_factory):
    folder = tmp_path_factory.mktemp("private")
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "GOOGLE_", "AZURE_", "MRCUBE_CACHE"))]:
            patch.delenv(name)
        for name in ("MRCUBE_CACHE", "NETRC", "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
            patch.setenv(name, str(folder / name.lower()))
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        yield


@pytest.fixture(scope="session")
def server():
    if not os.environ.get("PGHOST", "").startswith(os.environ.get("MRCUBE_STAGE", "?")):
        pytest.exit("run these tests as: scripts/with-server.sh target/venv/bin/pytest", returncode=2)


@pytest.fixture
def empty_db(server):
    yield from new_database(None)


@pytest.fixture
def db(server):
    yield from new_database("mrcube")


@pytest.fixture(scope="module")
def gis(server):
    yield from new_database("mrcube_postgis")


@pytest.fixture
def cluster(server):
    """Makes further servers, and stops them afterwards."""
    clusters = []

    def make(*settings, **options):
        clusters.append(Cluster(f"c{next(serial)}", settings, **options))
        return clusters[-1]

    yield make
    for made in clusters:
        made.control("stop")


@pytest.fixture
def stage(server):
    """The environment of a second private copy of PostgreSQL, without mrcube."""
    command = ["scripts/with-stage.sh", "sh", "-c", 'echo "$MRCUBE_STAGE"; echo "$PATH"; cat']
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        yield os.environ | {name: holder.stdout.readline().strip() for name in ("MRCUBE_STAGE", "PATH")}


@pytest.fixture(scope="session")
def data_folder():
    """A folder named by DATA must exist. The default one may be missing, which is reported."""
    folder = Path(os.environ.get("DATA") or "../shared/data")
    if not os.environ.get("DATA") and not folder.is_dir():
        pytest.skip("NOT RUN: the real-data tests need DATA=folder; see ARCHITECTURE.md")
    assert folder.is_dir()
    return folder.resolve()
