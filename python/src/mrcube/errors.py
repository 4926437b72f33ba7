"""What the user is told: errors, and notices of whatever was assumed or left out."""

import errno
import importlib
import logging
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")

LOGGER = logging.getLogger("mrcube")

# Each call has its own values of these, and passes them on to the threads that it starts.
NOTICE_HANDLER: ContextVar[Callable[[str], None]] = ContextVar("notice_handler", default=LOGGER.warning)
IGNORES_WARNINGS = ContextVar("ignores_warnings", default=False)
IS_COMMAND = ContextVar("is_command", default=False)
# What the options of the input that is being read start with, as `weights_`.
OPTION_PREFIX = ContextVar("option_prefix", default="")

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Error(Exception):
    """A mistake that the user can mend. The message names the cause."""


class NoSuchVariable(Error):
    """A file lacks the variable that was asked for."""

    def __init__(self, message: str, choices: Iterable[str]) -> None:
        super().__init__(message)
        self.choices = list(choices)


class NoSuchValue(Error):
    """A dimension lacks the value that was selected."""

    def __init__(self, name: str, wanted: str, choices: Iterable[str]) -> None:
        self.name, self.wanted, self.choices = name, wanted, list(choices)
        super().__init__(f"{name} has no value {wanted}; it has {listed(self.choices)}")


class SeveralVariables(Error):
    """The files have more than one variable, and none was named."""


@contextmanager
def set_to(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def option(keyword: str, value: object = "") -> str:
    """How a message names an option: as `--zones-crs X` in the command, and as `zones_crs=X` in Python.

    A flag has the value True.
    """
    if keyword in ("var", "crs", "nodata"):
        keyword = OPTION_PREFIX.get() + keyword
    if not IS_COMMAND.get():
        return f"{keyword}={value!r}" if value == "none" else f"{keyword}={value}"
    return f"--{keyword.replace('_', '-')} {'' if value is True else value}".rstrip()


def described_by(keyword: str, name: str, value: str) -> str:
    """The option `units` or `kind` for one input. The core's messages call this."""
    return option(keyword, shlex.quote(f"{name}={value}") if IS_COMMAND.get() else {name: value})


def notice(message: str) -> None:
    NOTICE_HANDLER.get()(message)


def notices_once() -> AbstractContextManager[None]:
    """Gives each notice once, however many files call for it."""
    given: set[str] = set()

    def give(message: str) -> None:
        if message not in given:
            given.add(message)
            LOGGER.warning(message)

    return set_to(NOTICE_HANDLER, give)


class MatchesWhileIgnoring(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return IGNORES_WARNINGS.get()


class IgnoredWarning(Warning, metaclass=MatchesWhileIgnoring):
    """As the category of a filter, it matches every warning within `ignoring_warnings`, and none outside."""


def ignoring_warnings() -> AbstractContextManager[None]:
    """Only in this thread. `warnings.catch_warnings` acts on all, and two of them can leave warnings off for good."""
    warnings.simplefilter("ignore", IgnoredWarning)
    return set_to(IGNORES_WARNINGS, True)


def need(module: str, extra: str, purpose: str) -> Any:
    """Imports a library that only some users have."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        raise Error(f"{purpose} needs {module} ({error}); install it with: pip install 'mrcube[{extra}]'") from error


class Damaged(Error):
    """A file is of a known format, and breaks its rules."""

    def __init__(self, cause: object) -> None:
        super().__init__(f"it cannot be read, and may be cut off or damaged: {cause}")


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Names the file in any error, and makes that an `Error`."""
    try:
        yield
    except Error as error:
        # Its kind stays, for a caller that can deal with some.
        error.args = (f"{name}: {error}",)
        raise
    except MemoryError:
        raise
    except Exception as error:
        raise Error(f"{name} cannot be read: {str(error) or type(error).__name__}") from error


@contextmanager
def damaged_if(*kinds: type[Exception]) -> Iterator[None]:
    """Each library has its own exceptions for a damaged file."""
    try:
        yield
    except (PermissionError, FileNotFoundError):
        raise
    except kinds as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise Error(
                f"there is no room for a temporary file ({error.strerror}); TMPDIR names their folder"
            ) from error
        raise Damaged(error.__cause__ or error) from error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
