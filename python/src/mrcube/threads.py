"""Keeps every core busy while files are read, without holding more than a few blocks at once.

Work on another thread runs in the context of the call that asked for it, so its notices go to that call.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from typing import Generic, TypeVar

T = TypeVar("T")
R = TypeVar("R")

# One thread reads, and cannot keep more than these busy.
MOST_WORKERS = 8


def worker_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_WORKERS)


def in_parallel(work: Callable[[T], R], items: Iterable[T], workers: int | None = None) -> Generator[R, None, None]:
    """As `map`. If taking an item fails, the results of those before it still come first."""
    workers = workers or worker_count()
    pool = ThreadPoolExecutor(workers)
    under_way: deque[Future[R]] = deque()
    remaining = iter(items)
    try:
        while True:
            try:
                item = next(remaining)
            except StopIteration:
                break
            except Exception as error:
                under_way.append(Future())
                under_way[-1].set_exception(error)
                break
            under_way.append(pool.submit(copy_context().run, work, item))
            while under_way and (len(under_way) > workers or under_way[0].done()):
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        if isinstance(remaining, Generator):
            remaining.close()


def ahead(
    items: Generator[T, None, None], most: int = 1, shared_thread: Executor | None = None
) -> Generator[T, None, None]:
    """Runs a generator on one other thread, from its start to its closing, up to `most` items ahead of their use.

    Generators that have a `shared_thread` take turns, so none of them may wait for other work on it.
    """
    context, thread = copy_context(), shared_thread or ThreadPoolExecutor(1)
    runner: threading.Thread | None = None

    def advance() -> T | None:
        nonlocal runner
        runner = threading.current_thread()
        return next(items, None)

    coming = deque(thread.submit(context.run, advance) for _ in range(most))
    try:
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(context.run, advance))
            yield item
    finally:
        for future in coming:
            future.cancel()
        closed = thread.submit(context.run, items.close)
        if not shared_thread:
            thread.shutdown(wait=False)
        # The garbage collector may close this on that very thread, which cannot wait for itself.
        if threading.current_thread() is not runner:
            closed.result()


@dataclass
class Held(Generic[T]):
    resource: T
    opened: ExitStack
    users: int = 0


class Shared(Generic[T]):
    """Resources of which the process has one for each key. The first user opens it, and the last closes it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.held: dict[Hashable, Held[T]] = {}

    @contextmanager
    def use(self, key: Hashable, opener: Callable[[], AbstractContextManager[T]]) -> Iterator[T]:
        with self.lock:
            if key not in self.held:
                opened = ExitStack()
                self.held[key] = Held(opened.enter_context(opener()), opened)
            held = self.held[key]
            held.users += 1
        try:
            yield held.resource
        finally:
            with self.lock:
                held.users -= 1
                if not held.users:
                    self.held.pop(key).opened.close()
