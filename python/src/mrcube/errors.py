"""What the user is told: errors, and notices of whatever was assumed or left out."""

import importlib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

notice = logging.getLogger("mrcube").warning


class Error(Exception):
    """A mistake that the user can mend. The message names the cause."""


def need(module: str, extra: str, purpose: str) -> Any:
    """Imports a library that only some users have."""
    try:
        return importlib.import_module(module)
    except (ImportError, RuntimeError) as error:
        raise Error(f"{purpose} needs {module} ({error}); install it with: pip install 'mrcube[{extra}]'") from error


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Names the file in any error. Each library has its own exceptions for a damaged one."""
    try:
        yield
    except Error as error:
        raise Error(f"{path}: {error}") from error
    except Exception as error:
        cause = error.__cause__ or error
        raise Error(f"{path} cannot be read, and may be cut off or damaged: {cause or type(cause).__name__}") from error


def listed(items: Iterable[object], most: int = 20) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")
