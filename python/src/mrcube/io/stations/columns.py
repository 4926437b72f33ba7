"""The columns of a table of readings, whether it is a CSV file, a Parquet file or a DataFrame."""

import csv
import io
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _core
from ...errors import Error, damaged_if, listed, need
from ..reference import Reference
from ..zones import layers, text
from ..zones.shapes import shapely

# What people and programs write for no value, in lower case.
BLANKS = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "nil", "missing", "\\n", "?", ".", "-", "--", "–", "—"}  # noqa: RUF001

HOW_TO_MEND = (
    "if the columns of the place have other names, rename them; if there is a column for each station, reshape it to "
    "a row for each time and station, with the columns time, station, lon, lat and the reading; if it has zones, the "
    "field comes first and the zones second"
)

# As in "rain (mm)" and "temperature [°C]".
WITH_UNIT = re.compile(r"(.+?)\s*(?:[(\uff08](.+)[)\uff09]|\[(.+)\])")


def as_text(value: Any) -> str:
    """A column of integers that lacks some has become one of floats."""
    return value if isinstance(value, str) else "" if value != value else str(value).removesuffix(".0")


@dataclass(frozen=True)
class Column:
    """Its distinct values are kept once, so each is parsed once."""

    name: str
    # Texts, with "" for none; or floats; or NumPy's dates, in UTC.
    distinct: NDArray[Any]
    # For each row, the place of its value among those.
    codes: NDArray[np.intp]
    # What its heading has in brackets, or the line below has for it.
    unit: str | None = None
    # Whether its dates came with a time zone.
    has_zone: bool = False

    @staticmethod
    def of(heading: str, cells: "pd.Series[Any]") -> "Column":
        if isinstance(cells.dtype, pd.CategoricalDtype):
            cells = cells.astype(object).infer_objects()
        if cells.dtype.kind == "M":
            values = pd.DatetimeIndex(pd.to_datetime(cells, utc=True)).tz_localize(None).to_numpy()
        elif cells.dtype.kind in "bf":
            values = cells.to_numpy("f4" if str(cells.dtype).lower() == "float32" else "f8", na_value=np.nan)
        else:
            codes, distinct = pd.factorize(cells.to_numpy(object, na_value=""))
            merged, texts = pd.factorize(
                np.array([normalize("NFC", str(value).strip()) for value in distinct.tolist()], object)
            )
            return Column(heading, texts, merged[codes]).with_unit_apart()
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        has_zone = cells.dtype.kind == "M" and cells.dt.tz is not None
        return Column(heading, np.asarray(distinct), codes, has_zone=has_zone).with_unit_apart()

    def with_unit_apart(self) -> "Column":
        found = WITH_UNIT.fullmatch(self.name)
        return replace(self, name=found[1], unit=(found[2] or found[3]).strip()) if found else self

    @property
    def is_text(self) -> bool:
        return self.distinct.dtype.kind == "O"

    @property
    def key(self) -> str:
        """Its name without case, spaces or marks."""
        return _core.key_of(self.name)

    def texts(self) -> list[str]:
        """Of the distinct values."""
        return list(self.distinct.tolist()) if self.is_text else list(map(as_text, self.distinct))

    def are_blank(self) -> NDArray[np.bool_]:
        """Which of the distinct values are."""
        if not self.is_text:
            return np.asarray(self.distinct != self.distinct)
        return np.array([value.lower() in BLANKS for value in self.distinct.tolist()], bool)

    def text_at(self, row: int) -> str:
        return as_text(self.distinct[self.codes[row]])

    def first_row_of(self, place: int) -> int:
        return int(np.argmax(self.codes == place))

    def taking(self, rows: NDArray[Any]) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, distinct=self.distinct[used], codes=codes)


@dataclass(frozen=True)
class Table:
    columns: list[Column]
    # What a message calls each row by: the number of its line, or its place in the frame.
    numbers: NDArray[Any]
    noun: str = "row"
    # That of its geometry, if the coordinates came from one.
    reference: Reference | None = None
    attributes: dict[str, Any] = field(default_factory=dict)

    def row_name(self, row: int) -> str:
        return f"{self.noun} {self.numbers[row]}"

    def taking(self, is_kept: NDArray[np.bool_]) -> "Table":
        if is_kept.all():
            return self
        return replace(self, columns=[column.taking(is_kept) for column in self.columns], numbers=self.numbers[is_kept])


def columns_of(headings: list[str], frame: pd.DataFrame) -> list[Column]:
    """Those that have a heading. Two that differ only in their brackets keep them in their names."""
    found: dict[str, Column] = {}
    for heading, (_, cells) in zip(headings, frame.items(), strict=False):
        if not heading or (cells.dtype == object and not cells[:100].map(pd.api.types.is_hashable).all()):
            continue
        column = Column.of(heading, cells)
        other = found.setdefault(heading, column)
        if other is not column and (other.texts() != column.texts() or not np.array_equal(other.codes, column.codes)):
            raise Error(f"it has two columns called {heading}, which differ; rename one")
    names = [column.name for column in found.values()]
    return [replace(column, name=full) if names.count(column.name) > 1 else column for full, column in found.items()]


def header_in(content: str) -> tuple[int, str, list[str]] | None:
    """Of the first line that names coordinates: how many are above it, its separator, and its cells."""
    for skipped, line in enumerate(io.StringIO(content[: 1 << 20], newline=None)):
        for delimiter in (*text.DELIMITERS, " "):
            cells = next(csv.reader([line[:50_000].strip("\n")], delimiter=delimiter, skipinitialspace=True), [])
            cells = [" ".join(cell.split()) for cell in cells]
            names = [found[1] if (found := WITH_UNIT.fullmatch(cell)) else cell for cell in cells]
            is_remark = delimiter == " " and (line.startswith("#") or any(mark in line for mark in text.DELIMITERS))
            if text.coordinate_columns(names) and not is_remark:
                return skipped, delimiter, [cells[0].lstrip("# "), *cells[1:]]
    return None


def of_csv(content: str) -> Table:
    if not (header := header_in(content)):
        first = content.lstrip()[:100].splitlines()
        raise Error(
            "a table of readings needs a line that names its columns, among them lon and lat, or x and y; "
            + (f"its first line is {first[0]!r}; {HOW_TO_MEND}" if first else "it is empty")
        )
    skipped, delimiter, headings = header
    # As bytes, since a StringIO takes four for each character.
    lines = io.BytesIO(content.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n").encode())
    for _ in range(skipped):
        lines.readline()
    # Spreadsheets pad short lines with empty cells, so there is room for some more than the header has.
    names, options = range(len(headings) + 2), {"skipinitialspace": True, "skip_blank_lines": False, "na_filter": False}
    try:
        frame = pd.read_csv(lines, sep=delimiter, header=None, names=names, dtype=object, **options)[1:]
    except pd.errors.ParserError as error:
        found = re.search(r"(line|row) (\d+)", str(error))
        line = int(found[2]) + skipped + (found[1] == "row") if found else "?"
        if "EOF inside string" in str(error):
            raise Error(f"a quote in line {line} is not closed") from error
        raise too_many_cells(line) from error
    numbers = np.arange(len(frame)) + skipped + 2
    for name in names[len(headings) :]:
        if (is_long := (frame[name].fillna("") != "").to_numpy()).any():
            raise too_many_cells(numbers[is_long][0])
    return without_other_lines(Table(columns_of(headings, frame), numbers, "line"), headings)


def too_many_cells(line: object) -> Error:
    return Error(f"line {line} has more cells than the header; put quotes around any that hold the separator")


def without_other_lines(table: Table, headings: list[str]) -> Table:
    """Leaves out comments, the headers of files that were put together, and a line of units below the header."""
    x, y, _ = coordinates_in(table)
    first, is_kept = table.columns[0], np.ones(len(table.numbers), bool)
    has_no_place = x.are_blank()[x.codes] & y.are_blank()[y.codes]
    is_kept &= ~(np.array([cell.startswith("#") for cell in first.texts()], bool)[first.codes] & has_no_place)
    is_kept &= ~np.array([bool(cell) and cell in headings for cell in x.texts()], bool)[x.codes]
    if is_kept[:1].any() and all(
        re.fullmatch(r"[(\[]?(deg\w*|°\w?|k?m)[)\]]?", axis.text_at(0), re.I) for axis in (x, y)
    ):
        units = [column.text_at(0).strip("()[]") or column.unit for column in table.columns]
        columns = [replace(column, unit=unit) for column, unit in zip(table.columns, units, strict=True)]
        table, is_kept[0] = replace(table, columns=columns), False
    return table.taking(is_kept)


def coordinates_in(table: Table) -> tuple[Column, Column, bool]:
    """Also says whether their names mean degrees."""
    by_name = {column.name: column for column in table.columns}
    if not (found := text.coordinate_columns(by_name)):
        raise Error(
            f"a table of readings needs the columns lon and lat, or x and y; it has {listed(by_name) or 'none'}; "
            + HOW_TO_MEND
        )
    return by_name[found[0]], by_name[found[1]], found[2]


def with_points(frame: pd.DataFrame, shapes: Any, reference: Reference) -> Table:
    """The geometry takes the place of any columns of coordinates."""
    if (shapely.get_type_id(shapes) > 0).any():
        raise Error("its shapes are not all points, so they are no stations")
    while found := text.coordinate_columns(map(str, frame.columns)):
        frame = frame.drop(columns=list(found[:2]))
    x, y = ("lon", "lat") if reference.is_plain_degrees else ("x", "y")
    west, south, _, _ = shapely.bounds(shapes).T
    return replace(of_frame(frame.assign(**{x: west, y: south})), reference=reference)


def of_frame(frame: pd.DataFrame) -> Table:
    """A named index is a column, and so is one of times."""
    attributes = dict(frame.attrs)
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame.columns:
        frame = frame.rename_axis("time")
    if levels := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(levels)
    if geometry := getattr(frame, "active_geometry_name", None):
        reference = Reference.named(frame.crs) if frame.crs else Reference()
        table = with_points(pd.DataFrame(frame.drop(columns=geometry)), np.asarray(frame[geometry]), reference)
    else:
        table = Table(columns_of([str(name).strip() for name in frame.columns], frame), np.arange(len(frame)))
    return replace(table, attributes=attributes)


def of_parquet(path: Path) -> Table:
    parquet = need("pyarrow.parquet", "parquet", "Parquet")
    with damaged_if(ValueError, OSError):
        if b"geo" not in (parquet.read_schema(path).metadata or {}):
            return of_frame(pd.read_parquet(path))
    layer = layers.read_parquet(path)
    return with_points(pd.DataFrame(layer.columns), layer.shapes, layer.reference)
