"""Fetches the objects of one call, through the cache.

Within a call an object has one version. The first answer about it fixes that, and any other is an error. An entry of
the cache is used only once the store has confirmed its version in this call.
"""

import io
import os
import tempfile
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Hashable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from ...errors import Error, need
from ...threads import in_parallel
from .address import Address
from .attempts import Attempts
from .cache import Cache
from .settings import Settings
from .transport import Absent, BeyondEnd, Part, Passing, Reply, Transport, Unchanged, Version

T = TypeVar("T")

ABSENT = Version("absent", None)

# Memory must not grow with the record. Objects that are read in parts are always remembered.
MOST_VERSIONS = 50_000
MEMORY_BYTES = 64 << 20
# Files that were fetched whole stay on disk for the call, up to this size and this number.
COPY_BYTES, MOST_COPIES = 2 << 30, 128

# How many of the first objects, and of the last, are asked about again when a store is found to be written to.
RECHECKED = 32


class Changed(Error):
    def __init__(self, address: Address) -> None:
        super().__init__(f"{address.name} changed on the server while it was being read; ask again")


class OnlyWhole(Exception):
    """The server does not send ranges of this object."""


class Recent(Generic[T]):
    """The values that were used last, up to a total weight."""

    def __init__(self, limit: int, weight: Callable[[T], int]) -> None:
        self.room = limit
        self.weight = weight
        self.values: dict[Hashable, T] = {}
        self.lock = threading.Lock()

    def get(self, key: Hashable) -> T | None:
        with self.lock:
            if key in self.values:
                self.values[key] = self.values.pop(key)
            return self.values.get(key)

    def put(self, key: Hashable, value: T) -> T:
        with self.lock:
            if key not in self.values:
                self.values[key] = value
                self.room -= self.weight(value)
            while self.room < 0:
                self.room += self.weight(self.values.pop(next(iter(self.values))))
        return value


@dataclass(frozen=True)
class Fetched:
    version: Version
    may_be_kept: bool = False
    modified: float | None = None


def expected(part: Part | None, size: int) -> range:
    return range(size)[slice(*part or (None,))]


class Copy:
    """A temporary file, which is removed once nothing refers to it."""

    def __init__(self) -> None:
        handle, name = tempfile.mkstemp(prefix="mrcube-")
        os.close(handle)
        self.path = Path(name)
        self.size = 0
        weakref.finalize(self, self.path.unlink, missing_ok=True)

    @property
    def weight(self) -> int:
        return min(max(self.size, COPY_BYTES // MOST_COPIES), COPY_BYTES)

    def read(self, part: Part | None) -> bytes:
        wanted = expected(part, self.size)
        with self.path.open("rb") as file:
            file.seek(wanted.start)
            return file.read(len(wanted))


def receive(reply: Reply, part: Part | None, sink: IO[bytes]) -> None:
    size = reply.version.size
    if part and (size is None or reply.start != expected(part, size).start):
        raise OnlyWhole
    wanted = None if size is None else len(expected(part, size))
    for piece in reply.pieces:
        sink.write(piece)
        if part and wanted is not None and sink.tell() > wanted:
            raise OnlyWhole
    if wanted is not None and sink.tell() != wanted:
        raise Passing("the answer was cut off")


def emptied(sink: IO[bytes]) -> IO[bytes]:
    sink.seek(0)
    sink.truncate()
    return sink


class Client:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.name = uuid.uuid4().hex
        self.attempts = Attempts(settings)
        self.cache = Cache.of_user() if settings.uses_cache else None
        self.transports: dict[str, Transport] = {}
        self.versions: dict[Address, Version] = {}
        self.checked_at = time.time()
        # For each Icechunk repository, the snapshot that this call reads; and those that this process has open.
        self.snapshots: dict[str, str | None] = {}
        self.repositories: dict[Hashable, Any] = {}
        self.memory: Recent[bytes] = Recent(MEMORY_BYTES, lambda data: len(data) + 500)
        self.copies: Recent[Copy] = Recent(COPY_BYTES, lambda copy: copy.weight)
        self.only_whole: set[Address] = set()
        self.lock = threading.Lock()
        self.copying: dict[Address, threading.Lock] = {}

    def close(self) -> None:
        self.attempts.give_up("the call has ended")
        self.copies.values.clear()
        self.memory.values.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return revived, (self.name, self.settings, self.versions.copy(), self.snapshots.copy(), self.checked_at)

    def transport(self, address: Address) -> Transport:
        key = "web" if address.is_web else address.origin
        with self.lock:
            if key not in self.transports:
                need("requests", "remote", "A URL")
                if address.is_web:
                    from .web import Web

                    self.transports[key] = Web(self.settings)
                else:
                    need("obstore", "remote", "A bucket")
                    from .buckets import Bucket

                    self.transports[key] = Bucket(address, self.settings)
            return self.transports[key]

    def children(self, address: Address) -> tuple[list[str], list[str]] | None:
        return self.attempts.run(partial(self.transport(address).children, address))

    def read(self, address: Address, part: Part | None = None, remember: bool = False) -> bytes | None:
        """None if it is absent. What will be read again, such as metadata, is worth remembering."""
        if (data := self.memory.get((address, part))) is not None:
            return data
        try:
            if address in self.only_whole:
                raise OnlyWhole
            sink = io.BytesIO()
            data = sink.getvalue() if self.write(address, sink, part) else None
        except OnlyWhole:
            self.only_whole.add(address)
            copy = self.copy(address)
            data = copy.read(part) if copy else None
        return self.memory.put((address, part), data) if remember and data is not None else data

    @property
    def room_for_copies(self) -> int:
        """How many bytes of whole files can be fetched ahead, and still be there when they are opened."""
        return self.cache.limit // 2 if self.cache else COPY_BYTES

    def copy(self, address: Address, content: bytes | None = None) -> Copy | None:
        """None if it is absent. It need not be fetched if the caller has its `content`."""
        with self.copying.setdefault(address, threading.Lock()):
            if copy := self.copies.get(address):
                return copy
            copy = Copy()
            with copy.path.open("w+b") as file:
                if content is not None:
                    file.write(content)
                elif not self.write(address, file):
                    return None
                copy.size = file.seek(0, io.SEEK_END)
            self.versions.setdefault(address, Version(None, copy.size))
            return self.copies.put(address, copy)

    def write(self, address: Address, sink: IO[bytes], part: Part | None = None) -> bool:
        """Writes an object or a part of it into an empty file. False if it is absent."""
        transport, known = self.transport(address), self.versions.get(address)
        if known == ABSENT:
            return False
        if part and known and known.size is not None and not expected(part, known.size):
            return True
        key, fetched = f"{transport.identity(address)} {part}", None
        with self.cache.entry(key) if self.cache else nullcontext() as entry:
            if entry and known in (None, entry.version):
                fetched = None if known else self.fetch(address, part, sink, entry.version)
                if not fetched and entry.copy_to(emptied(sink)):
                    self.settle(address, entry.version, part)
                    return True
        fetched = fetched or self.fetch(address, part, sink, None)
        if not fetched:
            raise Error("the server answered 304 Not Modified, though it was not asked whether anything had changed")
        self.settle(address, fetched.version, part)
        if fetched.modified and fetched.modified > self.checked_at:
            self.check_others(address, fetched.modified)
        if self.cache and fetched.may_be_kept:
            self.cache.keep(key, fetched.version, sink)
        return fetched.version != ABSENT

    def fetch(self, address: Address, part: Part | None, sink: IO[bytes], unless: Version | None) -> Fetched | None:
        """None if the object has the version `unless`."""
        transport = self.transport(address)

        def attempt() -> Fetched | None:
            emptied(sink)
            try:
                with transport.get(address, part, unless.tag if unless else None) as reply:
                    if reply.version == unless:
                        return None
                    receive(reply, part, sink)
            except Unchanged:
                return None
            except Absent:
                return Fetched(ABSENT)
            except BeyondEnd:
                raise OnlyWhole if part else Error("the server refuses to send it whole") from None
            size = sink.tell() if reply.version.size is None else reply.version.size
            return Fetched(Version(reply.version.tag, size), reply.may_be_kept, reply.modified)

        return self.attempts.run(attempt)

    def settle(self, address: Address, version: Version, part: Part | None) -> None:
        if part or len(self.versions) < MOST_VERSIONS:
            self.versions.setdefault(address, version)
        known = self.versions.get(address, version)
        if known != version and (known.tag or known.size != version.size):
            raise Changed(address)

    def check_others(self, newer: Address, modified: float) -> None:
        """An object was written after this call began. Its bytes go with those read before only if these still hold."""
        self.checked_at = max(modified, time.time())
        known = [(address, version) for address, version in self.versions.copy().items() if address != newer]

        def check(address: Address, version: Version) -> None:
            with suppress(OnlyWhole):
                if fetched := self.fetch(address, (0, 1), io.BytesIO(), None if version == ABSENT else version):
                    self.settle(address, fetched.version, None)

        chosen = dict(known[:RECHECKED] + known[-RECHECKED:])
        list(in_parallel(lambda pair: check(*pair), chosen.items(), self.settings.most_requests))


@lru_cache(maxsize=4)
def clients_named(name: str) -> list[Client]:
    return []


def revived(
    name: str, settings: Settings, versions: dict[Address, Version], snapshots: dict[str, str | None], checked_at: float
) -> Client:
    """In another process, the tasks of one call share a client, with its connections and its limit."""
    clients = clients_named(name)
    if not clients or clients[-1].attempts.is_over.is_set():
        clients.append(Client(settings))
        clients[-1].name, clients[-1].checked_at = name, checked_at
    clients[-1].snapshots |= snapshots
    for address, version in versions.items():
        clients[-1].settle(address, version, (0, None))
    return clients[-1]
