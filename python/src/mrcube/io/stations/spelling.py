"""Numbers and times as people write them in a table. What could be read in two ways is refused."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import Error, ignoring_warnings
from .columns import Column, Table

# The minus sign of word processors, and the spaces and apostrophes that part thousands.
AS_TYPED = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "\u2019": " "})
SPACED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")
# By the decimal mark.
NUMBERS = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?")
    for mark, other in ((".", ","), (",", "."))
}
MEASURE = re.compile(r"([-+]?[\d.,]*\d) ?([^-+\d.,:/ ].*)")

YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)(?:[-/.](\d\d?))?((?:[T _].*)?)")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}),?((?:[T ].*)?)")
SHORT_YEAR = re.compile(r"\d\d?([-/.])\d\d?\1\d\d([T ].*)?")
DIGITS_ONLY = re.compile(r"((?:1[6-9]|2[01])\d\d)(?:(\d\d)(?:(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?Z?)?)?)?")
MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
NAMED_MONTH = re.compile(
    r"(?:[a-z]{3,9},? )??(?:(\d\d?)(?:st|nd|rd|th|\.)?[- /]?)?([a-z]{3,9})\.?[- /]?(?:(\d\d?)(?:st|nd|rd|th)?,? )?"
    r"(\d{4}),?((?:[T :].*)?)",
    re.I,
)
CLOCK = re.compile(
    r"[T _:]*(?:(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?)? ?(am|pm)? ?(?:Z|UTC|GMT)? ?(?:([-+])(\d\d?):?(\d\d)?)?",
    re.I,
)
# Seconds or milliseconds since 1970, from 2001 to 2033.
UNIX_TIME = re.compile(r"1\d{9}(\d{3}|\.\d+)?")
PLAIN_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d)?)?")


def cleaned(cell: str) -> str:
    cell = cell.translate(AS_TYPED).strip()
    return cell.replace(" ", "") if SPACED.fullmatch(cell) else cell


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cleaned(cell)) for pattern in NUMBERS.values())


def has_numbers(column: Column) -> bool:
    """Whether it is meant as one of numbers, though some of its cells may be none."""
    if not column.is_text:
        return column.distinct.dtype.kind == "f"
    filled = column.distinct[:1000][~Column("", column.distinct[:1000], column.codes).are_blank()]
    return 2 * sum(map(is_number, filled)) >= len(filled)


def marks_shown(cells: NDArray[Any]) -> set[str]:
    """The decimal marks without which one of some cells would be no number."""
    fitting = ({mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(cleaned(cell))} for cell in cells)
    return {mark for marks in fitting if len(marks) == 1 for mark in marks}


def decimal_mark_of(x: Column, y: Column, are_degrees: bool) -> str | None:
    """That of a table, as far as its coordinates show it. Degrees have no thousands."""
    cells = np.concatenate([column.distinct[:1000] if column.is_text else ["0.5"] for column in (x, y)])
    marks = {mark for mark in ".," for cell in cells if mark in cell} if are_degrees else marks_shown(cells)
    return marks.pop() if len(marks) == 1 else None


def numbers_in(table: Table, column: Column, table_mark: str | None) -> NDArray[Any]:
    """That of each row, or NaN."""
    if not column.is_text:
        return column.distinct[column.codes]
    filled = np.flatnonzero(~column.are_blank())
    cells, numbers = column.distinct[filled], np.full(len(column.distinct), np.nan)

    def refusal(place: int, cause: str) -> Error:
        row = table.row_name(column.first_row_of(filled[place]))
        return Error(f"{cells[place]!r} in the column {column.name}, {row}, {cause}")

    joined = "\n".join(cells)
    if table_mark != "," and not re.search(r"[^-+.\deE\n]", joined):
        try:
            numbers[filled] = cells.astype(float)
            return numbers[column.codes]
        except ValueError:
            pass
    shown = marks_shown(cells)
    mark = next(iter(shown)) if len(shown) == 1 else None if shown else table_mark
    for place, cell in enumerate(map(cleaned, cells)):
        readings = {
            float(cell.replace(",.".replace(each, ""), "").replace(each, "."))
            for each in (mark or ".,")
            if NUMBERS[each].fullmatch(cell)
        }
        if not readings:
            raise refusal(place, "is no number; write one, or leave the cell empty")
        if len(readings) > 1:
            raise refusal(place, "may have a decimal mark or one for thousands; write the numbers as 1234.5")
        numbers[filled[place]] = readings.pop()
    return numbers[column.codes]


def moment(year: str, month: object, day: object, clock: str) -> np.datetime64 | None:
    """In UTC. None if there is no such time."""
    if not (found := CLOCK.fullmatch(clock)):
        return None
    hour, minute, second, zone_hours, zone_minutes = (
        float((found[n] or "0").replace(",", ".")) for n in (1, 2, 3, 6, 7)
    )
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "pm") if hour <= 12 else np.inf
    if minute >= 60 or second >= 60 or 3600 * hour + minute + second > 86_400 or zone_hours > 14:
        return None
    minutes = 60 * hour + minute - (60 * zone_hours + zone_minutes) * (-1 if found[5] == "-" else 1)
    try:
        date = np.datetime64(f"{year}-{month or 1:0>2}-{day or 1:0>2}", "us")
    except ValueError:
        return None
    return date + np.timedelta64(round((60 * minutes + second) * 1e6), "us")


def moment_in(cell: str, is_day_first: bool) -> np.datetime64 | None:
    cell = " ".join(cell.split())
    if found := YEAR_FIRST.fullmatch(cell):
        return moment(*found.groups())
    if found := DIGITS_ONLY.fullmatch(cell):
        return moment(found[1], found[2], found[3], ":".join(part or "00" for part in found.groups()[3:]))
    if found := YEAR_LAST.fullmatch(cell):
        # Nobody puts the month first between dots.
        day, month = (found[1], found[3]) if is_day_first or found[2] == "." else (found[3], found[1])
        return moment(found[4], month, day, found[5])
    if (found := NAMED_MONTH.fullmatch(cell)) and found[2][:3].lower() in MONTHS and not (found[1] and found[3]):
        return moment(found[4], MONTHS.index(found[2][:3].lower()) + 1, found[1] or found[3], found[5])
    return None


def has_dates(column: Column) -> bool:
    """Whether it is plainly one of times, whatever it is called."""
    if not column.is_text:
        return column.distinct.dtype.kind == "M"
    cells = [cell for cell in column.distinct[:20] if cell]
    dated = sum(
        bool(SHORT_YEAR.fullmatch(cell))
        or (not is_number(cell) and any(moment_in(cell, order) is not None for order in (True, False)))
        for cell in cells
    )
    return 2 * dated > len(cells)


def are_unix_times(cells: NDArray[Any]) -> bool:
    """Dates with their hours, such as 1999030106, have as many digits."""
    some = cells[:: len(cells) // 1000 + 1]
    return all(map(UNIX_TIME.fullmatch, cells)) and 2 * sum(moment_in(cell, True) is None for cell in some) > len(some)


def times_in(table: Table, column: Column) -> NDArray[np.datetime64]:
    """That of each row, or NaT."""
    if column.distinct.dtype.kind == "M":
        return column.distinct[column.codes]
    filled = np.flatnonzero(~column.are_blank())
    cells, times = np.array(column.texts(), object)[filled], np.full(len(column.distinct), "NaT", "datetime64[us]")

    def refusal(place: int, cause: str) -> Error:
        row = table.row_name(column.first_row_of(filled[place]))
        return Error(
            f"{cells[place]!r} in the column {column.name}, {row}, {cause}; "
            "write times like 2024-03-01, 2024-03-01 06:00 or 2024-03-01T06:00+01:00"
        )

    if all(map(PLAIN_TIME.fullmatch, cells)):
        with ignoring_warnings():
            orders = [pd.to_datetime(cells, format="ISO8601", errors="coerce").to_numpy("datetime64[us]")]
    elif are_unix_times(cells):
        microseconds = [Decimal(cell).scaleb(3 if len(cell.partition(".")[0]) > 10 else 6) for cell in cells]
        orders = [np.array(list(map(round, microseconds)), "datetime64[us]")]
    else:
        tried = (True, False) if any(map(YEAR_LAST.fullmatch, cells)) else (True,)
        orders = [np.array([moment_in(cell, order) for cell in cells], "datetime64[us]") for order in tried]
    best = min(orders, key=lambda found: np.isnat(found).sum())
    if np.isnat(best).any():
        first = int(np.isnat(best).argmax())
        cause = ", since its year has only two digits" if SHORT_YEAR.fullmatch(cells[first]) else ""
        raise refusal(first, f"is no time that can be read{cause}")
    for other in orders:
        if not np.isnat(other).any() and (other != best).any():
            raise refusal(int((other != best).argmax()), "may have the day or the month first")
    times[filled] = best
    return times[column.codes]
