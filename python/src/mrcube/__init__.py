"""Exact zonal statistics of gridded files and arrays, in this process or from PostgreSQL."""

import importlib
from typing import TYPE_CHECKING, Any

from .errors import Error

if TYPE_CHECKING:
    from .api import calc, explain, indices, load, point_values, zonal_stats
    from .postgres.arrays import read, write

__all__ = ["Error", "calc", "explain", "indices", "load", "point_values", "read", "write", "zonal_stats"]


def __getattr__(name: str) -> Any:
    """Puts off importing xarray, which takes longer than most commands do."""
    if name not in __all__:
        raise AttributeError(f"module 'mrcube' has no attribute {name!r}")
    module = ".postgres.arrays" if name in ("read", "write") else ".api"
    return getattr(importlib.import_module(module, __name__), name)


def __dir__() -> list[str]:
    return __all__
