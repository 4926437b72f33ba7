"""The files or arrays of one load, of which at most one is open at a time."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Self

from .field import Field


@dataclass(frozen=True)
class Source:
    name: str
    open: Callable[[], AbstractContextManager[Field]]


class Sources:
    def __init__(self, sources: Sequence[Source]) -> None:
        self.all = sources
        self.opened = ExitStack()
        self.current: tuple[Source, Field] | None = None

    def field(self, source: Source) -> Field:
        """The field of a source. It works until that of another is asked for."""
        if not self.current or self.current[0] is not source:
            self.opened.close()
            self.current = None
            self.current = source, self.opened.enter_context(source.open())
        return self.current[1]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.opened.close()
