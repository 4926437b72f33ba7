"""An object or a folder on a server, with the few methods of a path that the readers need."""

import io
import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from ...errors import Error, damaged_if, need, reading
from ...threads import in_parallel
from .address import Address
from .calls import current_client
from .client import MOST_COPIES, Client, Copy

if TYPE_CHECKING:
    from .stores import ReadOnlyStore

# Small reads, such as those of headers, fetch this much and keep it.
BLOCK_BYTES = 64 << 10

# Ranges that lie this close are asked for together. A COG has 8 bytes between its tiles.
MOST_GAP_BYTES = 1 << 10
MOST_JOINED_BYTES = 4 << 20

Range = tuple[int, int]


class NoSuchObject(Error):
    def __init__(self) -> None:
        super().__init__("there is no such file: the server answered 404 Not Found")


def joined(ranges: Iterable[Range]) -> Iterator[list[Range]]:
    """Runs of neighbours, in the order given."""
    run: list[Range] = []
    for start, stop in ranges:
        if run and not (0 <= start - run[-1][1] <= MOST_GAP_BYTES and stop - run[0][0] <= MOST_JOINED_BYTES):
            yield run
            run = []
        run.append((start, stop))
    if run:
        yield run


@dataclass(frozen=True)
class Url:
    """It can be pickled, with its credentials. Every method may be called from any thread."""

    address: Address
    client: Client = field(compare=False, repr=False)
    # The array to start from, in a Zarr store that cannot be listed.
    variable: str | None = field(default=None, compare=False)

    @staticmethod
    def parse(text: str) -> "Url":
        return Url(Address.parse(text), current_client())

    def __str__(self) -> str:
        return str(self.address)

    def __truediv__(self, key: str) -> "Url":
        return replace(self, address=self.address / key)

    def with_suffix(self, suffix: str) -> "Url":
        return replace(self, address=replace(self.address, path=self.address.path.removesuffix(self.suffix) + suffix))

    @property
    def name(self) -> str:
        return self.address.name

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def most_requests(self) -> int:
        return self.client.settings.most_requests

    @property
    def size(self) -> int:
        if self.address not in self.client.versions:
            self.block(0)
        if (size := self.client.versions[self.address].size) is None:
            raise NoSuchObject
        return size

    @property
    def version(self) -> str | None:
        """Its ETag, or what stands in for one."""
        _ = self.size
        return self.client.versions[self.address].tag

    def exists(self) -> bool:
        """A page that a server sends for any name does not count."""
        start = self.client.read(self.address, (0, BLOCK_BYTES), remember=True)
        return start is not None and not re.match(rb"\s*<(!doctype )?html", start, re.I)

    def read(self) -> bytes | None:
        """None if the store says that it is absent."""
        return self.client.read(self.address)

    def read_part(self, start: int, stop: int | None = None) -> bytes | None:
        """As `data[start:stop]`."""
        if stop is not None and stop <= start:
            return b""
        return self.client.read(self.address, None if (start, stop) == (0, None) else (start, stop))

    def block(self, number: int) -> bytes:
        data = self.client.read(self.address, (number * BLOCK_BYTES, (number + 1) * BLOCK_BYTES), remember=True)
        if data is None:
            raise NoSuchObject
        return data

    def read_ranges(self, ranges: Iterable[Range]) -> Iterator[bytes]:
        """The bytes of each range in turn. They are fetched side by side, ahead of their use."""

        def fetch(run: list[Range]) -> list[bytes]:
            first, last = run[0][0], run[-1][1]
            data = self.block(0)[first:last] if last <= BLOCK_BYTES else self.read_part(first, last)
            if data is None:
                raise NoSuchObject
            if len(data) < last - first:
                raise Error(f"it is cut off: it has {self.size:,} bytes of at least {last:,}")
            return [data[start - first : stop - first] for start, stop in run]

        for parts in in_parallel(fetch, joined(ranges), self.most_requests):
            yield from parts

    def open(self, mode: str = "rb") -> "RemoteFile":
        return RemoteFile(self)

    def copy(self) -> Copy | None:
        start = self.client.memory.get((self.address, (0, BLOCK_BYTES)))
        with damaged_if(OSError):
            return self.client.copy(self.address, start if start is not None and len(start) < BLOCK_BYTES else None)

    def copy_into(self, folder: Path) -> Path | None:
        """None if it is absent."""
        if not (copy := self.copy()):
            return None
        # The name is the server's, and may hold anything.
        path = folder / (re.sub(r"[/\\\0]", "_", self.name)[-100:].lstrip(".") or "file")
        path.hardlink_to(copy.path)
        return path

    def local_copy(self, opened: ExitStack) -> Path:
        """It is alone in a folder, which lasts as long as `opened`."""
        if not (path := self.copy_into(Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="mrcube-"))))):
            raise NoSuchObject
        return path

    def zarr_store(self) -> "ReadOnlyStore":
        need("zarr", "zarr", "Zarr")
        from .icechunk import snapshot_at
        from .probe import kind_of
        from .stores import ObjectStore

        return snapshot_at(self, self.client) if kind_of(self) == "icechunk" else ObjectStore(self)


def fetch_ahead(urls: list[Url]) -> None:
    """Files that are read whole are opened one by one. So as many as can be kept are fetched side by side first."""
    client = urls[0].client
    totals = itertools.accumulate(url.size for url in urls)
    first = [url for url, total in zip(urls, totals, strict=True) if total <= client.room_for_copies]

    def fetch(url: Url) -> None:
        with reading(url):
            url.copy()

    list(in_parallel(fetch, first if client.cache else first[:MOST_COPIES], client.settings.most_requests))


def local_repository(path: Path) -> "ReadOnlyStore":
    need("zarr", "icechunk", "Icechunk")
    from .icechunk import snapshot_at

    return snapshot_at(path, current_client())


class RemoteFile(io.RawIOBase):
    def __init__(self, url: Url) -> None:
        self.url = url
        self.size = url.size
        self.position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def read(self, size: int = -1) -> bytes:
        start, stop = self.position, self.size if size < 0 else min(self.position + size, self.size)
        if start >= stop:
            return b""
        self.position = stop
        return self.between(start, stop)

    def between(self, start: int, stop: int) -> bytes:
        if stop - start > BLOCK_BYTES:
            return self.url.read_part(start, stop) or b""
        first, last = start // BLOCK_BYTES, (stop - 1) // BLOCK_BYTES
        data = b"".join(map(self.url.block, range(first, last + 1)))
        return data[start - first * BLOCK_BYTES : stop - first * BLOCK_BYTES]

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        target = memoryview(buffer).cast("B")
        data = self.read(len(target))
        target[: len(data)] = data
        return len(data)
