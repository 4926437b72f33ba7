"""Runs requests within a limit, tries them again after a pause, and gives all of them up at once."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from contextvars import copy_context
from typing import Any, TypeVar

from ...errors import Error
from .settings import Settings
from .transport import Passing

T = TypeVar("T")

# In seconds. Each pause is about twice the last.
FIRST_PAUSE = 0.5
LONGEST_PAUSE = 120


class Unreachable(Error):
    """A request has failed too often, or the call has ended."""


class Attempts:
    def __init__(self, settings: Settings) -> None:
        self.retries = settings.retries
        self.slots = threading.Semaphore(settings.most_requests)
        self.is_over = threading.Event()
        self.reason = ""
        self.waiting: set[Future[Any]] = set()

    def give_up(self, reason: str) -> None:
        """Fails every request, now and from now on."""
        self.reason = self.reason or reason
        self.is_over.set()
        for outcome in self.waiting.copy():
            with suppress(InvalidStateError):
                outcome.set_exception(Unreachable(self.reason))

    def run(self, attempt: Callable[[], T]) -> T:
        """A read from a socket cannot be interrupted. So it has a thread of its own, which can be left behind."""
        outcome: Future[T] = Future()

        def work() -> None:
            with suppress(InvalidStateError):
                try:
                    result = self.repeated(attempt)
                except BaseException as error:
                    outcome.set_exception(error)
                else:
                    outcome.set_result(result)

        with self.slots:
            self.waiting.add(outcome)
            try:
                if self.is_over.is_set():
                    raise Unreachable(self.reason)
                threading.Thread(target=copy_context().run, args=[work], daemon=True).start()
                return outcome.result()
            finally:
                self.waiting.discard(outcome)

    def repeated(self, attempt: Callable[[], T]) -> T:
        """A request keeps its slot while it pauses, so a busy server gets fewer."""
        for number in range(self.retries + 1):
            try:
                return attempt()
            except Passing as failure:
                cause, asked = str(failure), failure.pause
            if asked > LONGEST_PAUSE:
                cause += f", and asks to wait {asked:.0f} s"
                break
            pause = min(FIRST_PAUSE * 2**number * random.uniform(0.5, 1), LONGEST_PAUSE)
            if number == self.retries or self.is_over.wait(max(pause, asked)):
                break
        self.give_up(cause + (f"; it was tried {number + 1} times" if number else ""))
        raise Unreachable(self.reason)
