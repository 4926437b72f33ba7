"""Loads gridded files and arrays into the PostgreSQL extension mrcube, and reads them back."""

from typing import TYPE_CHECKING, Any

from .errors import Error

if TYPE_CHECKING:
    from .postgres.arrays import read, write

__all__ = ["Error", "read", "write"]


def __getattr__(name: str) -> Any:
    """Puts off importing xarray, which takes longer than most commands do."""
    if name not in __all__:
        raise AttributeError(f"module 'mrcube' has no attribute {name!r}")
    from .postgres import arrays

    return getattr(arrays, name)
