"""Keeps what was fetched on disk, up to a size, for any number of processes at once.

An entry is a file: a line with the object's version, the bytes, and their checksum. It is written under another name
and then renamed, so it is whole or absent, and no lock is needed. Its name is a hash, so no URL is kept. The cache
never decides that an entry is still good: `client` asks the store. No failure here fails a question.
"""

import hashlib
import json
import os
import re
import tempfile
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ...errors import Error, counted, notice
from .transport import PIECE_BYTES, Version

DEFAULT_SIZE = "5 GB"
UNITS = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}

# Nothing else in the folder is ever removed.
ENTRY_NAME = re.compile(r"[0-9a-f]{64}(?P<draft>\.\w+\.draft)?")
CHECKSUM_BYTES = 4
MOST_HEADER_BYTES = 4096
DISK_BLOCK = 4096
ABANDONED_SECONDS = 3600

# A full cache is cut to this share, so that it is not looked through at every write.
SHARE_AFTER_EVICTION = 0.8
# After writing this share, a process looks at what the others have written.
SHARE_BETWEEN_LOOKS = 0.1


def on_disk(size: int) -> int:
    return size + -size % DISK_BLOCK


def in_words(size: float) -> str:
    prefix = next((prefix for prefix in "tgmk" if size >= UNITS[prefix]), "")
    return f"{size / UNITS[prefix]:.3g} {prefix.upper().replace('K', 'k')}B"


@dataclass(frozen=True)
class Entry:
    """It is open, so it outlasts its eviction."""

    file: IO[bytes]
    header: bytes
    version: Version

    def copy_to(self, sink: IO[bytes]) -> bool:
        """False if it is damaged. Then the sink holds rubbish."""
        checksum = zlib.crc32(self.header)
        try:
            left = os.fstat(self.file.fileno()).st_size - len(self.header) - CHECKSUM_BYTES
        except OSError:
            return False
        while left > 0 and (piece := self.next_bytes(min(left, PIECE_BYTES))):
            checksum, left = zlib.crc32(piece, checksum), left - len(piece)
            sink.write(piece)
        return self.next_bytes(CHECKSUM_BYTES) == checksum.to_bytes(CHECKSUM_BYTES)

    def next_bytes(self, count: int) -> bytes:
        try:
            return self.file.read(count)
        except OSError:
            return b""


class Cache:
    def __init__(self, folder: Path, limit: int) -> None:
        self.folder = folder
        self.limit = limit
        self.lock = threading.Lock()
        # What this process may still write before it looks through the folder.
        self.room = 0

    @staticmethod
    def of_user() -> "Cache":
        size = os.environ.get("MRCUBE_CACHE_SIZE") or DEFAULT_SIZE
        if not (found := re.fullmatch(r"\s*(\d{1,18}(?:\.\d+)?)\s*([kmgt]?)b?\s*", size.lower())):
            raise Error(f"MRCUBE_CACHE_SIZE is a size such as 500MB or 20GB, but is {size!r}")
        folder = os.environ.get("MRCUBE_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "mrcube")
        return Cache(Path(os.path.expanduser(folder)).absolute(), int(float(found[1]) * UNITS[found[2]]))

    def path_of(self, key: str) -> Path:
        return self.folder / hashlib.sha256(key.encode(errors="surrogatepass")).hexdigest()

    @contextmanager
    def entry(self, key: str) -> Iterator[Entry | None]:
        path = self.path_of(key)
        try:
            file = path.open("rb")
        except OSError:
            yield None
            return
        with file:
            found = None
            with suppress(OSError, ValueError, TypeError):
                header = file.readline(MOST_HEADER_BYTES)
                name, tag, size = json.loads(header)
                if name == path.name and isinstance(tag, str) and tag.isascii() and tag.isprintable():
                    found = Entry(file, header, Version(tag, size))
                    os.utime(path)
            yield found

    def keep(self, key: str, version: Version, source: IO[bytes]) -> None:
        path = self.path_of(key)
        header = json.dumps([path.name, version.tag, version.size]).encode() + b"\n"
        size = on_disk(len(header) + source.seek(0, os.SEEK_END) + CHECKSUM_BYTES)
        if size > self.limit * SHARE_AFTER_EVICTION:
            return
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            # One writer at a time, so that the room which was made for an entry is not counted twice.
            with self.lock:
                self.make_room(size)
                write_entry(path, header, source)
        except OSError as error:
            notice(f"the cache in {self.folder} cannot be written ({error.strerror}); MRCUBE_CACHE names its folder")

    def files(self) -> list[tuple[float, int, Path]]:
        """The time of last use, the size and the path of each, the oldest first. Drafts in use are left out."""
        found = []
        with suppress(FileNotFoundError), os.scandir(self.folder) as files:
            for file in files:
                with suppress(FileNotFoundError):
                    if (name := ENTRY_NAME.fullmatch(file.name)) and file.is_file():
                        status = file.stat()
                        if not name["draft"] or time.time() - status.st_mtime > ABANDONED_SECONDS:
                            found.append((status.st_mtime, on_disk(status.st_size), Path(file.path)))
        return sorted(found)

    def make_room(self, size: int) -> None:
        if size > self.room:
            files = self.files()
            used = sum(file_size for _, file_size, _ in files)
            goal = self.limit * (SHARE_AFTER_EVICTION if used + size > self.limit else 1)
            for _, file_size, path in files:
                if used + size <= goal:
                    break
                path.unlink(missing_ok=True)
                used -= file_size
            self.room = min(self.limit - used, size + int(self.limit * SHARE_BETWEEN_LOOKS))
        self.room -= size


def write_entry(path: Path, header: bytes, source: IO[bytes]) -> None:
    handle, draft = tempfile.mkstemp(".draft", f"{path.name}.", path.parent)
    try:
        with open(handle, "wb") as file:
            file.write(header)
            checksum = zlib.crc32(header)
            source.seek(0)
            while piece := source.read(PIECE_BYTES):
                checksum = zlib.crc32(piece, checksum)
                file.write(piece)
            file.write(checksum.to_bytes(CHECKSUM_BYTES))
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)


def cache_report(clear: bool = False) -> str:
    """What `mrcube cache` prints."""
    cache = Cache.of_user()
    files = cache.files()
    held = f"{in_words(sum(size for _, size, _ in files))} in {counted(len(files), 'file')}"
    if not clear:
        return f"{cache.folder}: {held}, of at most {in_words(cache.limit)}"
    for _, _, path in files:
        path.unlink(missing_ok=True)
    return f"{cache.folder}: removed {held}"
