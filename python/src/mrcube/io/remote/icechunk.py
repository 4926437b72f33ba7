"""Icechunk repositories. A call reads one snapshot, which never changes, so the cache need not ask about it."""

import asyncio
import io
import re
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype

from ...errors import Error, need
from .attempts import FIRST_PAUSE
from .client import Client
from .probe import ICECHUNK_MARKS, kind_of
from .stores import ReadOnlyStore
from .transport import Version
from .url import Url

T = TypeVar("T")


def storage_of(icechunk: Any, url: Url) -> Any:
    """With the credentials, the region and the endpoint that served to find the repository."""
    from .buckets import Bucket

    # Another process has yet to find the way to the bucket. That the branch has moved on is no matter.
    kind_of(url)
    for mark in ICECHUNK_MARKS:
        url.client.versions.pop(url.address / mark, None)
    bucket = url.client.transport(url.address)
    if not isinstance(bucket, Bucket):
        raise Error("it is an Icechunk repository, which is read from a bucket; name it by s3://, gs:// or az://")
    name, prefix, options = url.address.host, url.address.path.strip("/"), bucket.options
    is_plain_http = (bucket.endpoint or "").startswith("http://")
    if url.address.scheme == "s3":
        keys = {key: options.get(key) for key in ("access_key_id", "secret_access_key", "session_token")}
        return icechunk.s3_storage(
            bucket=name,
            prefix=prefix,
            region=options.get("region", "us-east-1"),
            endpoint_url=bucket.endpoint,
            allow_http=is_plain_http,
            force_path_style=bool(bucket.endpoint) and options.get("virtual_hosted_style_request") != "true",
            requester_pays="request_payer" in options,
            network_stream_timeout_seconds=max(round(url.client.settings.timeout), 1),
            **{"get_credentials": AwsKeys(bucket.profile)} if bucket.provider else {},
            **keys if bucket.is_signed and not bucket.provider else {},
            anonymous=None if bucket.is_signed else True,
        )
    config = options | {"skip_signature": str(not bucket.is_signed).lower(), "allow_http": str(is_plain_http).lower()}
    if url.address.scheme == "gs":
        return icechunk.gcs_storage(bucket=name, prefix=prefix, config=config)
    return icechunk.azure_storage(account=options["account_name"], container=name, prefix=prefix, config=config)


class AwsKeys:
    """Icechunk pickles what gives it credentials."""

    def __init__(self, profile: str | None) -> None:
        self.profile = profile

    def __call__(self) -> Any:
        from .credentials import aws_provider

        if not (provider := aws_provider(self.profile)):
            raise Error("the credentials of AWS are gone")
        key, secret, token, expiry = provider().values()
        return need("icechunk", "icechunk", "Icechunk").S3StaticCredentials(key, secret, token, expiry)


def failure_of(error: Exception) -> Error:
    """Its first lines have the cause. A URL in them may be signed."""
    cause = " ".join(re.sub(r"\?\S+|[│×|]|^\s*x ", " ", str(error).partition("context:")[0]).split())
    if "virtual chunk" in cause:
        return Error("its chunks are virtual, and lie in other files; name those files")
    return Error(f"Icechunk cannot read it: {cause[:300]}")


class IcechunkStore(ReadOnlyStore):
    def __init__(self, place: Url | Path, client: Client, snapshot: str | None = None) -> None:
        super().__init__(client.settings.most_requests)
        self.place = place
        self.client = client
        icechunk, settings = need("icechunk", "icechunk", "Icechunk"), client.settings
        icechunk.set_logs_filter("off")
        if icechunk.__version__.startswith("1.") and (place / ICECHUNK_MARKS[-1]).exists():
            raise Error("it needs Icechunk 2; with Python 3.12 or later, run: pip install 'icechunk>=2'")
        if isinstance(place, Url):
            storage = storage_of(icechunk, place)
        else:
            storage = icechunk.local_filesystem_storage(str(place.resolve()))
        retries = icechunk.StorageRetriesSettings(settings.retries + 1, round(FIRST_PAUSE * 1000))
        config = icechunk.RepositoryConfig(storage=icechunk.StorageSettings(retries=retries))
        kind, name = ("snapshot", snapshot) if snapshot else settings.revision
        revision = {"snapshot_id" if kind == "snapshot" else kind: name}
        self.session = self.attempt(lambda: icechunk.Repository.open(storage, config).readonly_session(**revision))
        self.snapshot: str = self.session.snapshot_id

    def __reduce__(self) -> tuple[Any, ...]:
        return IcechunkStore, (self.place, self.client, self.snapshot)

    def __str__(self) -> str:
        return str(self.place)

    def attempt(self, work: Callable[[], T]) -> T:
        """Icechunk does its own retries."""
        icechunk = need("icechunk", "icechunk", "Icechunk")
        try:
            return self.client.attempts.run(work)
        except icechunk.IcechunkError as error:
            raise failure_of(error) from None

    def wait(self, work: Callable[[], Awaitable[T]]) -> T:
        async def run() -> T:
            return await work()

        return self.attempt(lambda: asyncio.run(run()))

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        if stop is not None and stop <= start:
            return b""
        cache = self.client.cache if isinstance(self.place, Url) and not key.endswith("zarr.json") else None
        name = f"{self.place} {self.snapshot} {key} {start} {stop}"
        if cache:
            with cache.entry(name) as entry:
                if entry and entry.copy_to(sink := io.BytesIO()):
                    return sink.getvalue()
        request: Any = SuffixByteRequest(-start) if start < 0 else OffsetByteRequest(start) if start else None
        request = request if stop is None else RangeByteRequest(start, stop)
        found = self.wait(lambda: self.session.store.get(key, default_buffer_prototype(), request))
        data: bytes | None = None if found is None else found.to_bytes()
        if cache and data is not None:
            cache.keep(name, Version(self.snapshot, None), io.BytesIO(data))
        return data

    def children(self, prefix: str) -> list[str]:
        async def names() -> list[str]:
            return [name async for name in self.session.store.list_dir(prefix)]

        return self.wait(names)


def snapshot_at(place: Url | Path, client: Client) -> IcechunkStore:
    """A call opens a repository several times, and its branch may move on meanwhile."""
    if place not in client.repositories:
        store = IcechunkStore(place, client, client.snapshots.get(str(place)))
        client.snapshots[str(place)] = store.snapshot
        client.repositories[place] = store
    return client.repositories[place]  # type: ignore[no-any-return]
