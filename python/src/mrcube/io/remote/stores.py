"""Stores as zarr-python wants them, which can also be read from any thread without its event loop."""

import asyncio
import json
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from ...errors import Error, option
from .transport import Denied
from .url import Url

T = TypeVar("T")

METADATA_NAMES = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")
# The attributes in which an array names others.
NAMING_ATTRIBUTES = ("coordinates", "bounds", "climatology", "grid_mapping")

WAITING_THREADS = 64


def ends_of(request: ByteRequest | None) -> tuple[int, int | None]:
    if request is None:
        return 0, None
    if isinstance(request, RangeByteRequest):
        return request.start, request.end
    return request.offset if isinstance(request, OffsetByteRequest) else -request.suffix, None


class ReadOnlyStore(Store):
    supports_writes = supports_deletes = False
    supports_listing = True

    # Its threads are started as they are needed.
    waiters = ThreadPoolExecutor(WAITING_THREADS)

    def __init__(self, most_requests: int) -> None:
        super().__init__(read_only=True)
        self.most_requests = most_requests

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """As `data[start:stop]`. None only if the store says that the key is absent."""
        raise NotImplementedError

    def children(self, prefix: str) -> list[str]:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return self is other

    def __hash__(self) -> int:
        return id(self)

    async def waiting_for(self, work: Callable[[], T]) -> T:
        return await asyncio.wrap_future(self.waiters.submit(copy_context().run, work))

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        data = await self.waiting_for(lambda: self.read(key, *ends_of(byte_range)))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, request) for key, request in key_ranges))

    async def exists(self, key: str) -> bool:
        return await self.waiting_for(lambda: self.read(key, 0, 1)) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await self.waiting_for(lambda: self.children(prefix.strip("/"))):
            yield name

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError("a store may have millions of keys")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()


class ObjectStore(ReadOnlyStore):
    """Each key is an object below a URL."""

    def __init__(self, url: Url) -> None:
        super().__init__(url.most_requests)
        self.url = url

    def __str__(self) -> str:
        return str(self.url)

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        if key.rpartition("/")[2] in METADATA_NAMES:
            data = self.url.client.read(self.url.address / key, remember=True)
            return None if data is None else data[start:stop]
        return (self.url / key).read_part(start, stop)

    def children(self, prefix: str) -> list[str]:
        try:
            found = self.url.client.children(self.url.address / prefix)
        except Denied:
            found = None
        if found:
            return found[0]
        if not self.url.variable:
            raise Error(
                f"it has no consolidated metadata and cannot be listed, so name its variable with {option('var')}"
            )
        group, _, name = self.url.variable.strip("/").rpartition("/")
        if prefix == group:
            return self.arrays_named_by(prefix, name)
        return [group.removeprefix(prefix).strip("/").partition("/")[0]] if group.startswith(prefix) else []

    def arrays_named_by(self, prefix: str, first: str) -> list[str]:
        """An array, its coordinates and theirs. Some of the names may be no array's."""
        names = [first]
        for name in names:
            folder = f"{prefix}/{name}".lstrip("/")
            described: dict[str, Any] = json.loads(self.read(f"{folder}/zarr.json") or "{}")
            attributes = described.get("attributes") or json.loads(self.read(f"{folder}/.zattrs") or "{}")
            named = [*(described.get("dimension_names") or attributes.get("_ARRAY_DIMENSIONS") or [])]
            named += " ".join(str(attributes.get(key, "")) for key in NAMING_ATTRIBUTES).replace(":", " ").split()
            names += [other for other in dict.fromkeys(named) if other and other not in names]
        return names
