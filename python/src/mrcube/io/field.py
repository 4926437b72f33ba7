"""A variable of a file or an array, as the loader sees it, whatever it came from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error
from .geometry import Geometry

# The values of the key columns, by name.
Key = dict[str, Any]

# The column for the time, if PostgreSQL has the calendar's dates, and otherwise.
TS, TIME_TEXT = "ts", "time"

SERVER_TYPES = {"int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"}


@dataclass(frozen=True)
class Numbers:
    """Some rows of a slice, as the file stores them. A reading is a number times `scale`, plus `offset`."""

    values: NDArray[Any]
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None

    def masked(self, is_missing: NDArray[np.bool_]) -> "Numbers":
        """Makes more of the numbers missing. Integers stay so if one of them already stands for that."""
        if not is_missing.any():
            return self
        missing = np.float32("nan") if self.nodata is None else self.values.dtype.type(self.nodata)
        return Numbers(np.where(is_missing, missing, self.values), self.scale, self.offset, self.nodata)

    def arguments(self) -> tuple[memoryview, str, float, float, float | None]:
        """Those of mrcube_from_bytes, but for the grid."""
        values = self.values
        if values.dtype.kind not in "biuf":
            raise Error(f"its values are of the type {values.dtype}, and not real numbers")
        if values.dtype.name not in SERVER_TYPES:
            readings = values if self.nodata is None else values[values != self.nodata]
            if values.dtype.kind in "iu" and readings.size and max(int(readings.max()), -int(readings.min())) > 2**53:
                raise Error("it has integers beyond 2^53, which a float8 cannot hold")
            values = values.astype(np.float64)
        values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        return values.reshape(-1).view(np.uint8).data, values.dtype.name, self.scale, self.offset, self.nodata


@dataclass(frozen=True)
class Slice:
    key: Key
    # Gives a range of its rows. It works only until the next slice is taken.
    read: Callable[[slice], Numbers]


@dataclass
class Field:
    name: str
    geometry: Geometry
    count: int
    slices: Callable[[], Iterator[Slice]]
    first_key: Key
    # Coordinates that have one value here. They become key columns if they tell files apart.
    scalars: Key = field(default_factory=dict)
    # What is kept with the table: see `tables.Table`.
    notes: dict[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, str]:
        """The SQL type of each key column."""
        return {name: sql_type(value) for name, value in self.first_key.items()}


def column_for(dimension: object) -> str:
    return f"{dimension}_" if dimension in (TS, "cube", "series", "during") else str(dimension)


def sql_type(value: object) -> str:
    kinds = {"datetime": "timestamptz", "timedelta": "interval", "int": "bigint", "float": "float8", "bool": "boolean"}
    return kinds.get(type(value).__name__, "text")
