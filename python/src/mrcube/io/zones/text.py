"""Reads zones or points from CSV. The table starts at the first line that can be its header."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ... import _core
from ...errors import Error, listed, option
from ..reference import Reference
from .shapes import Columns, Layer, shapely

WKT = re.compile(
    r"""(?:SRID=(\d+);)? \s* ( ((?:MULTI)?(?:POLYGON|POINT|LINESTRING)|GEOMETRYCOLLECTION)
        \s* Z?M? \s* (?: \( \s* (?:[-+.(\d]|MULTI|POLYGON|POINT|LINE).* | EMPTY ) )""",
    re.I | re.S | re.X,
)
HEX_WKB = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){20,}|010[36]0000000{8})", re.I)
GEOJSON = re.compile(r'\{.*"type"\s*:.*\}', re.S)
# A decimal comma, and the minus sign of word processors.
AS_TYPED = str.maketrans(",\u2212", ".-")
# Its comma may part thousands, or be a decimal one.
AMBIGUOUS_NUMBER = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
DELIMITERS = ",;\t|"
MOST_TITLE_LINES = 20

# The cells of each row, by the number of its last line.
Rows = dict[int, list[str]]


def wrong_encoding(error: UnicodeError, encoding: str | None, keyword: str = "encoding") -> Error:
    near = ""
    if isinstance(error, UnicodeDecodeError):
        near = f", near {error.object[max(error.start - 12, 0) : error.end + 12].decode('ascii', 'replace')!r}"
    return Error(
        f"its text is not in {encoding or 'UTF-8'}{near}; name its encoding with {option(keyword)}, "
        "such as cp1252 for a file from Windows in western Europe or America"
    )


def text_of(path: Path, encoding: str | None, keyword: str = "encoding") -> str:
    data = path.read_bytes()
    try:
        return data.decode(encoding or json.detect_encoding(data)).removeprefix("\ufeff")
    except UnicodeError as error:
        raise wrong_encoding(error, encoding, keyword) from error


def tables_in(text: str) -> Iterator[tuple[list[str], Rows]]:
    """Each line that may be the header, and the rows below it."""
    csv.field_size_limit(max(len(text), csv.field_size_limit()))
    lines = io.StringIO(text, newline="").readlines()
    for skipped, line in enumerate(lines[:MOST_TITLE_LINES]):
        try:
            delimiter = csv.Sniffer().sniff(line[:1000].strip("\r\n"), DELIMITERS).delimiter
        except csv.Error:
            # There is one column, and its shapes may have commas.
            delimiter = "\t"
        # The empty line at the end gives an empty row, unless a quote is still open.
        reader = csv.reader([*lines[skipped:], "\n"], delimiter=delimiter, skipinitialspace=True)
        rows: Rows = {}
        for row in reader:
            rows[skipped + reader.line_num] = [cell.strip() for cell in row]
        header = rows.pop(min(rows))
        if rows and rows[max(rows)]:
            raise Error(f"the quote of {rows[max(rows)][-1][:30]!r} is not closed")
        if any(header):
            yield header, {line: row for line, row in rows.items() if any(row)}


def columns_of(header: list[str], rows: Rows) -> Columns:
    for line, row in rows.items():
        if any(row[len(header) :]):
            raise Error(f"line {line} has more cells than the header; put quotes around any that hold the separator")
    columns: Columns = {}
    for index, name in enumerate(header):
        cells = [row[index] if index < len(row) else "" for row in rows.values()]
        if name and columns.setdefault(name, cells) != cells:
            raise Error(f"it has two columns called {name}, which differ; rename one")
    return columns


def is_shape(cell: str, wants_points: bool) -> bool:
    if found := WKT.match(cell):
        # A table of zones may have their centres too.
        return wants_points or not re.search("POINT|LINE", found[3], re.I)
    return bool(HEX_WKB.fullmatch(cell) or GEOJSON.fullmatch(cell))


def shape_in(cell: str, column: str) -> tuple[Any, int]:
    """The shape that a cell spells as WKT, hexadecimal WKB or GeoJSON, and its SRID or 0."""
    if not cell:
        return None, 0
    if found := WKT.match(cell):
        shape, srid = shapely.from_wkt(found[2], on_invalid="fix"), int(found[1] or 0)
    elif found := HEX_WKB.fullmatch(cell):
        shape = shapely.from_wkb(found[1], on_invalid="fix")
        srid = max(int(shapely.get_srid(shape)), 0)
    elif GEOJSON.fullmatch(cell):
        shape, srid = shapely.from_geojson(cell, on_invalid="ignore"), 4326
    else:
        raise Error(f"{cell[:40]!r} in the column {column} is no shape")
    if shape is None:
        raise Error(f"the shape {cell[:40]!r} is cut off or malformed")
    return shape, srid


def coordinate_columns(names: Iterable[str]) -> tuple[str, str, bool] | None:
    """Those of x and y, and whether their names mean degrees."""
    return _core.coordinates_among(list(names))


def number_in(cell: Any, column: str, are_degrees: bool) -> float:
    if cell is None or cell == "":
        return np.nan
    if not are_degrees and AMBIGUOUS_NUMBER.fullmatch(str(cell)):
        raise Error(f"the comma of {cell!r} in the column {column} may be a decimal one or not; write it without")
    try:
        return float(cell.translate(AS_TYPED) if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        raise Error(f"{cell!r} in the column {column} is no number") from None


def points_in(columns: Columns) -> Layer | None:
    """The points that two columns give, if there are such."""
    if not (found := coordinate_columns(columns)):
        return None
    x, y, are_degrees = found
    xs, ys = (np.array([number_in(cell, name, are_degrees) for cell in columns[name]]) for name in (x, y))
    shapes = np.where(np.isfinite(xs + ys), shapely.points(xs, ys), None)
    return Layer(columns, shapes, Reference.named(4326) if are_degrees else Reference())


def shape_column(header: list[str], rows: Rows, wants_points: bool) -> str | None:
    """None if the line is a title. Then the true header stands between it and the shapes."""
    is_full = all(header) and 1 < len(header) <= len(next(iter(rows.values()), []))
    for index, name in enumerate(header):
        cells = [row[index] for row in rows.values() if index < len(row) and row[index]]
        if name and any(is_shape(cell, wants_points) for cell in (cells if is_full else cells[:1])):
            return name
    return None


def shapes_in(columns: Columns, name: str) -> Layer:
    shapes, srids = zip(*(shape_in(cell, name) for cell in columns.pop(name)), strict=True)
    if len(named := set(srids) - {0}) > 1:
        raise Error(f"its shapes have several SRIDs: {listed(sorted(named))}")
    return Layer(columns, np.array(shapes, object), Reference.named(named.pop()) if named else Reference())


def read_csv(path: Path, encoding: str | None, wants_points: bool) -> Layer:
    has_coordinates = False
    for header, rows in tables_in(text_of(path, encoding)):
        if any(is_shape(cell, wants_points) for cell in header):
            raise Error("no line above its first shape names the columns, with the separator of the rows")
        has_coordinates |= bool(coordinate_columns(header))
        if wants_points and has_coordinates and (layer := points_in(columns_of(header, rows))):
            return layer
        if name := shape_column(header, rows, wants_points):
            return shapes_in(columns_of(header, rows), name)
    if has_coordinates:
        raise Error("it has coordinates, but no column of polygons; for values at points, use points")
    wanted = "columns lon and lat, nor x and y, nor one of points" if wants_points else "column of polygons"
    raise Error(f"it has no {wanted} as WKT, hexadecimal WKB or GeoJSON, below a header that names the columns")
