"""Keeps every core busy while files are read, without holding more than a few blocks at once."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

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
            under_way.append(pool.submit(work, item))
            while under_way and (len(under_way) > workers or under_way[0].done()):
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
        if isinstance(remaining, Generator):
            remaining.close()


def ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """Runs a generator on a thread of its own, from its start to its closing, one item ahead of its use."""
    with ThreadPoolExecutor(1) as thread:
        try:
            coming = thread.submit(next, items, None)
            while (item := coming.result()) is not None:
                coming = thread.submit(next, items, None)
                yield item
        finally:
            thread.submit(items.close).result()
