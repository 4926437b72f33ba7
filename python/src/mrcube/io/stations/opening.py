"""Opens tables of readings. Each is parsed once, however many of its variables a question reads."""

import re
import threading
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error
from .. import formats
from ..field import Choice, Field
from ..zones import text
from . import columns
from .readings import Readings

THREE_NUMBERS = re.compile(rb"\s*([-+.\deE]+[ \t,;]+){2}[-+.\deE]+\s*[\r\n]")


def is_raster(table: columns.Table) -> bool:
    """Three columns that fill a lattice are GDAL's format XYZ."""
    if len(table.columns) != 3:
        return False
    x, y, _ = columns.coordinates_in(table)
    sizes = len(x.distinct), len(y.distinct)
    return min(sizes) > 1 and len(np.unique(x.codes * sizes[1] + y.codes)) == len(table.numbers) == sizes[0] * sizes[1]


def table_at(path: Path, is_surely_one: bool, encoding: str | None) -> columns.Table | None:
    """None for a file that another reader takes, as a .txt may be a raster."""
    start = formats.start_of(path)
    if start.startswith(b"PAR1"):
        return columns.of_parquet(path)
    if not start or formats.format_at(path) or THREE_NUMBERS.match(start):
        return None
    try:
        content = text.text_of(path, encoding, "field_encoding")
    except LookupError as error:
        raise Error(f"unknown encoding {encoding!r}") from error
    if not is_surely_one and not columns.header_in(content):
        return None
    table = columns.of_csv(content)
    return None if is_raster(table) else table


class TableOpener:
    """The `opener` of a source."""

    def __init__(self, read: Callable[[Choice, ExitStack], columns.Table | Field]) -> None:
        self.read = read
        self.lock = threading.Lock()
        self.table: columns.Table | None = None
        self.readings: dict[str, Readings] = {}
        self.fields: dict[str, Field] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TableOpener, (self.read,)

    def __call__(self, choice: Choice, opened: ExitStack) -> Field:
        with self.lock:
            if self.table is None:
                if isinstance(found := self.read(choice, opened), Field):
                    return found
                self.table = found
            rows = repr((choice.select, choice.reference, choice.timezone, choice.timezone_of_periods))
            values = repr(choice)
            if rows not in self.readings:
                self.readings[rows] = Readings.of(self.table, choice)
            if values not in self.fields:
                self.fields[values] = self.readings[rows].field(choice)
            return self.fields[values]


def read_file(
    local: Callable[[ExitStack], Path], name: str, choice: Choice, opened: ExitStack
) -> columns.Table | Field:
    path = local(opened)
    table = table_at(path, path.suffix.lower() != ".txt", choice.encoding)
    return table or formats.open_field(path, name, choice, opened)


def read_frame(frame: Any, _: Choice, __: ExitStack) -> columns.Table:
    return columns.of_frame(frame)
