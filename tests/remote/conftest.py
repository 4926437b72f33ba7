"""Servers on loopback, and a home with nothing in it. No test here reaches any other host."""

import itertools
import logging
import os
from contextlib import ExitStack

import boto3
import pytest
from moto.server import ThreadedMotoServer
from mrcube.io.remote import attempts

from ..command.conftest import attempt, ctrl_c, mrcube, refusal  # noqa: F401
from ..web import serve
from .stores import write_zones

serial = itertools.count()


@pytest.fixture(autouse=True)
def private(tmp_path, monkeypatch):
    """Also makes the pauses between retries short."""
    (tmp_path / "home").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("MRCUBE_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("NETRC")
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(attempts, "FIRST_PAUSE", 0.002)


@pytest.fixture
def site(tmp_path):
    """The folder that is served."""
    (tmp_path / "site").mkdir()
    return tmp_path / "site"


@pytest.fixture
def start_server(site):
    with ExitStack() as running:
        yield lambda folder=site, **options: running.enter_context(serve(folder, **options))


@pytest.fixture
def web(start_server):
    return start_server()


@pytest.fixture
def zones(tmp_path):
    return write_zones(tmp_path / "zones.csv")


@pytest.fixture(scope="session")
def s3_endpoint():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield "http://{}:{}".format(*server.get_host_and_port())
    server.stop()


class Bucket:
    def __init__(self, endpoint, is_public):
        self.name = f"bucket-{next(serial)}"
        self.url = f"s3://{self.name}"
        self.endpoint = endpoint
        self.acl = "public-read" if is_public else "private"
        keys = {"aws_access_key_id": "owner", "aws_secret_access_key": "owner"}
        self.client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
        self.client.create_bucket(Bucket=self.name)

    def put(self, key, data):
        self.client.put_object(Bucket=self.name, Key=key, Body=data, ACL=self.acl)

    def upload(self, folder):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(path.relative_to(folder).as_posix(), path.read_bytes())


@pytest.fixture
def bucket(s3_endpoint, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    return Bucket(s3_endpoint, True)


@pytest.fixture
def private_bucket(s3_endpoint, monkeypatch):
    monkeypatch.setenv("AWS_ENDPOINT_URL", s3_endpoint)
    return Bucket(s3_endpoint, False)
