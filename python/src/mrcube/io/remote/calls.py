"""Gives each call of the command or of a function its own client, and the range of dates that it asks about."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from types import FrameType

from ...errors import set_to
from ...signals import STOP_SIGNALS
from ..periods import Period
from .client import Client
from .settings import Pairs, Settings, urls_in

CLIENT: ContextVar[Client | None] = ContextVar("client", default=None)
PERIOD = ContextVar("period", default=Period())  # noqa: B039


def asked_period() -> Period:
    return PERIOD.get()


def current_client() -> Client:
    return CLIENT.get() or Client(Settings())


@contextmanager
def giving_up_on(number: signal.Signals, client: Client) -> Iterator[None]:
    """The main thread unwinds by waiting for the others, so those must stop waiting for servers."""
    before = signal.getsignal(number)
    if not callable(before) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(received: int, frame: FrameType | None) -> None:
        try:
            before(received, frame)
        except BaseException:
            client.attempts.give_up("it was interrupted")
            raise

    signal.signal(number, handle)
    try:
        yield
    finally:
        if signal.getsignal(number) is handle:
            signal.signal(number, before)


@contextmanager
def access(
    names: object,
    headers: Pairs = None,
    storage: Pairs = None,
    cache: bool = True,
    start: object = None,
    end: object = None,
) -> Iterator[None]:
    """`names` has the inputs as they were given, with the field first. Only the first host gets the headers."""
    urls = list(urls_in(names))
    with ExitStack() as entered:
        entered.enter_context(set_to(PERIOD, Period(*(None if time is None else str(time) for time in (start, end)))))
        if urls:
            client = Client(Settings.of(urls, headers, storage, cache))
            entered.enter_context(set_to(CLIENT, client))
            entered.callback(client.close)
            for number in STOP_SIGNALS:
                entered.enter_context(giving_up_on(number, client))
        yield
