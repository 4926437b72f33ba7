"""Lets the client go on packing while the server is busy."""

from collections import deque
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")


def made_ahead(items: Generator[T, None, None], most: int) -> Generator[T, None, None]:
    """Runs a generator on one other thread, from its start to its closing, up to `most` items ahead of their use."""
    context = copy_context()

    def advance() -> T | None:
        return next(items, None)

    with ThreadPoolExecutor(1) as thread:
        coming = deque(thread.submit(context.run, advance) for _ in range(most))
        try:
            while (item := coming.popleft().result()) is not None:
                coming.append(thread.submit(context.run, advance))
                yield item
        finally:
            for future in coming:
                future.cancel()
            thread.submit(context.run, items.close).result()
