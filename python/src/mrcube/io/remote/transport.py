"""What web servers and buckets have in common: one attempt at one request, and the ways in which it can end."""

from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from http import HTTPStatus
from typing import Protocol

from ...errors import Error
from .address import Address

# As a slice: a start below zero counts from the end, and then there is no stop.
Part = tuple[int, int | None]

PIECE_BYTES = 1 << 20

ABSENT_STATUS = 404
PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)
DENIED_STATUSES = (401, 403)


@dataclass(frozen=True)
class Version:
    """One state of an object."""

    # Its ETag, or what stands in for one. None if the server gives nothing to know it by.
    tag: str | None
    size: int | None


@dataclass(frozen=True)
class Reply:
    version: Version
    # Where in the object its bytes start.
    start: int
    pieces: Iterable[bytes]
    # Whether any change of the bytes is sure to change the tag.
    may_be_kept: bool
    # When the object was written, in seconds since 1970.
    modified: float | None


class Absent(Exception):
    """The store says that there is no such object."""


class Unchanged(Exception):
    """The object still has the tag that the request named."""


class BeyondEnd(Exception):
    """The range starts after the object's last byte."""


class Passing(Exception):
    """A failure that may not happen again."""

    def __init__(self, cause: str, pause: float = 0) -> None:
        super().__init__(cause)
        # The seconds that the server asks for.
        self.pause = pause


class Denied(Error):
    """It needs credentials, or better ones."""


class Transport(Protocol):
    def get(self, address: Address, part: Part | None, unless_tag: str | None) -> AbstractContextManager[Reply]: ...

    def children(self, address: Address) -> tuple[list[str], list[str]] | None:
        """The names of the folders and of the objects right below an address. None if the store cannot list."""

    def identity(self, address: Address) -> str:
        """What tells an object from all others. It may hold a secret."""


def answered(status: int) -> str:
    phrase = next((known.phrase for known in HTTPStatus if known == status), "")
    return f"the server answered {status} {phrase}".rstrip()


def failure_for(status: int, detail: str, remedy: str, pause: float = 0) -> Exception:
    """`remedy` is for a request that is denied."""
    if status in (304, ABSENT_STATUS, 416):
        return {304: Unchanged, ABSENT_STATUS: Absent, 416: BeyondEnd}[status]()
    cause = answered(status) + (f" ({detail})" if detail else "")
    if status in PASSING_STATUSES:
        return Passing(cause, pause)
    return Denied(f"{cause}; {remedy}") if status in DENIED_STATUSES else Error(cause)
