"""The threads that read for a query, and the files that they have open."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .chunking import Storage
from .collection import Opener
from .field import Field, Read
from .file_info import FileInfo
from .spill import Spill

T = TypeVar("T")


class AtOnce(Executor):
    """Works on the thread that asks."""

    def submit(self, work: Callable[..., T], /, *arguments: Any, **keywords: Any) -> Future[T]:
        future = Future[T]()
        try:
            future.set_result(work(*arguments, **keywords))
        except Exception as error:
            future.set_exception(error)
        return future


class Readers:
    """What all the inputs of a query share, so that neither threads nor memory grow with their number."""

    def __init__(self, has_one_core: bool = False) -> None:
        """With one core, there are threads only to wait for servers."""
        self.has_one_core = has_one_core
        self.spill = Spill()
        self.pools: dict[int, ThreadPoolExecutor] = {}

    def pool(self, storage: Storage) -> Executor:
        """That of one thread serves the libraries that take only one at a time."""
        if self.has_one_core and not storage.is_remote:
            return AtOnce()
        if storage.readers not in self.pools:
            self.pools[storage.readers] = ThreadPoolExecutor(storage.readers, "mrcube-reader")
        return self.pools[storage.readers]

    def close(self) -> None:
        for pool in self.pools.values():
            pool.shutdown(cancel_futures=True)
        self.spill.close()


@dataclass
class OpenFile:
    opener: Opener
    users: int = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class OpenFiles:
    """Those of one collection. Threads may use them side by side. The last few that were used stay open."""

    def __init__(self, opener: Opener) -> None:
        """The file that the `opener` has open is used as it is, so that must not open another meanwhile."""
        self.opener = opener
        self.most_idle = 1
        self.lock = threading.Lock()
        self.files: OrderedDict[int, OpenFile] = OrderedDict()

    @contextmanager
    def field(self, file: FileInfo) -> Iterator[Field]:
        if (current := self.opener.current) and current[0] is file.source:
            yield current[1]
            return
        with self.lock:
            found = self.files.setdefault(id(file.source), OpenFile(Opener(self.opener.choice, self.opener.step)))
            self.files.move_to_end(id(file.source))
            found.users += 1
        try:
            with found.lock:
                opened = found.opener.field(file.source)
            yield opened
        finally:
            with self.lock:
                found.users -= 1
            self.close(self.most_idle)

    @contextmanager
    def reader(self, file: FileInfo) -> Iterator[Read]:
        if file.read and (lasts := file.chunking.storage.lasts) and lasts():
            yield file.read
            return
        with self.field(file) as opened:
            yield opened.read

    def close(self, kept: int = 0) -> None:
        with ExitStack() as closing, self.lock:
            idle = [key for key, file in self.files.items() if not file.users]
            for key in idle[: max(len(idle) - kept, 0)]:
                closing.callback(self.files.pop(key).opener.close)
