"""What the user is told: errors, and notices of whatever was assumed or left out."""

import importlib
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

LOGGER = logging.getLogger("mrcube")
notice = LOGGER.warning

# An option of the command in a message, with the space before its value if it has one.
OPTION = re.compile(r"(?<!\S)--([a-z][a-z-]*)\b(?: (?=[-\d%]|[A-Z]{2}|area|fraction|nan))?")
KEYWORDS = {"from": "start=", "to": "end=", "archive": "archive=True", "replace": "replace=True"}


class Error(Exception):
    """A mistake that the user can mend. The message names the cause."""


class NoSuchVariable(Error):
    """A file lacks the variable that was asked for."""

    def __init__(self, message: str, choices: Iterable[str]) -> None:
        super().__init__(message)
        self.choices = list(choices)


@contextmanager
def notices_once() -> Iterator[None]:
    """Gives each notice once, however many files call for it."""
    given: set[str] = set()

    def is_new(record: logging.LogRecord) -> bool:
        count = len(given)
        given.add(record.getMessage())
        return len(given) > count

    LOGGER.addFilter(is_new)
    try:
        yield
    finally:
        LOGGER.removeFilter(is_new)


def with_keywords(message: str) -> str:
    """Turns each option of the command into the keyword that Python has for it, as --zones-crs into zones_crs=."""

    def keyword(option: re.Match[str]) -> str:
        return KEYWORDS.get(option[1]) or f"{option[1].replace('-', '_')}="

    return OPTION.sub(keyword, message)


@contextmanager
def called_from_python() -> Iterator[None]:
    """Gives each notice once, and has notices and errors name keywords in place of options."""

    def reword(record: logging.LogRecord) -> bool:
        record.msg, record.args = with_keywords(record.getMessage()), None
        return True

    LOGGER.addFilter(reword)
    try:
        with notices_once():
            yield
    except Error as error:
        error.args = (with_keywords(str(error)),)
        raise
    finally:
        LOGGER.removeFilter(reword)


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
        raise Error(f"{name} cannot be read: {error or type(error).__name__}") from error


@contextmanager
def damaged_if(*kinds: type[Exception]) -> Iterator[None]:
    """Each library has its own exceptions for a damaged file."""
    try:
        yield
    except (PermissionError, FileNotFoundError):
        raise
    except kinds as error:
        raise Damaged(error.__cause__ or error) from error


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
