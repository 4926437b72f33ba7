"""CSV that is safe to open in a spreadsheet."""

import csv
import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .postgres.stats import Row

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")


def as_text(cell: str | None) -> str | None:
    """A spreadsheet would run what starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if cell and FORMULA.match(cell) and not NUMBER.fullmatch(cell) else cell


@contextmanager
def destination(path: Path | None) -> Iterator[TextIO]:
    """An older file is replaced only by a whole one."""
    if path is None or str(path) == "-":
        yield sys.stdout
    elif path.exists() and not path.is_file():
        with path.open("w", encoding="utf-8", newline="") as file:
            yield file
    else:
        draft = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                yield file
            draft.replace(path.resolve())
        finally:
            draft.unlink(missing_ok=True)


def write_csv(file: TextIO, header: list[str], rows: Iterable[Row], labels: int) -> int:
    """The first `labels` columns hold users' text. Returns how many rows there were."""
    writer, count = csv.writer(file, lineterminator="\n"), 0
    rows = iter(rows)
    # An error in the query comes before any output.
    first = next(rows, None)
    writer.writerow(map(as_text, header))
    for row in itertools.chain([first] if first else [], rows):
        writer.writerow((*map(as_text, row[:labels]), *row[labels:]))
        count += 1
    return count
