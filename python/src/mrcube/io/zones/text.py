"""Reads zones or points from CSV, and any text file in whatever encoding it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, listed, need, notice
from ..reference import Reference
from .shapes import Columns, Layer

WKT = re.compile(
    r"\s*(?:SRID=(\d+);)?\s*((?:MULTI)?(?:POLYGON|POINT|LINESTRING)\b.*|GEOMETRYCOLLECTION\b.*)", re.I | re.S
)
HEX_WKB = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){20,}|010[36]0000000{8})", re.I)
GEOJSON = re.compile(r'\{.*"type"\s*:.*\}', re.S)
MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LEGACY = "cp1252"
STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# A decimal comma, and the minus sign of word processors.
AS_TYPED = str.maketrans(",\u2212", ".-")
DELIMITERS = ",;\t|"

# The names of the columns of points, and whether those say that they are degrees.
COORDINATE_NAMES = (({"lon", "long", "lng", "longitude"}, {"lat", "latitude"}, True), ({"x"}, {"y"}, False))

Rows = list[list[str]]


def guess_legacy(path: Path) -> str:
    notice(f"{path} is not in UTF-8 and names no encoding, so it is read as Windows-1252; --encoding names another")
    return LEGACY


def text_of(path: Path, encoding: str | None) -> str:
    data = path.read_bytes()
    encoding = encoding or next((name for mark, name in MARKS.items() if data.startswith(mark)), None)
    if not encoding and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise Error(f"it is not in {encoding}: {error}") from error
    # What is valid UTF-8 stays so, as in a file that was edited in both encodings.
    legacy, text = guess_legacy(path), data.decode(errors="surrogateescape")
    return STRAY_BYTES.sub(lambda found: found[0].encode(errors="surrogateescape").decode(legacy, "replace"), text)


def tables_in(text: str) -> list[Rows]:
    """The rows that each delimiter would give."""
    csv.field_size_limit(max(len(text), 1 << 17))
    readers = (csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True) for mark in DELIMITERS)
    return [[row for row in reader if any(map(str.strip, row))] for reader in readers]


def columns_of(header: list[str], rows: Rows) -> Columns:
    names = (name.strip() for name in header)
    return {name: [row[n].strip() if n < len(row) else "" for row in rows] for n, name in enumerate(names) if name}


def is_shape(cell: str) -> bool:
    if WKT.match(cell):
        return cell.count("(") == cell.count(")")
    return bool(HEX_WKB.fullmatch(cell.strip()) or GEOJSON.fullmatch(cell.strip()))


def shape_in(cell: str, column: str) -> tuple[Any, int]:
    """The shape that a cell spells as WKT, hexadecimal WKB or GeoJSON, and its SRID or 0."""
    shapely = need("shapely", "zones", "Reading zones")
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
    by_lower = {name.strip().lower(): name for name in names}
    for xs, ys, are_degrees in COORDINATE_NAMES:
        x, y = (next((by_lower[name] for name in sorted(own) if name in by_lower), None) for own in (xs, ys))
        if x and y:
            return x, y, are_degrees
    return None


def points_in(columns: Columns) -> Layer | None:
    """The points that two columns give, if there are such."""
    if not (found := coordinate_columns(columns)):
        return None
    *names, are_degrees = found

    def number(cell: Any, name: str) -> float:
        try:
            return (
                np.nan
                if cell is None or cell == ""
                else float(cell.translate(AS_TYPED) if isinstance(cell, str) else cell)
            )
        except (TypeError, ValueError):
            raise Error(f"{cell!r} in the column {name} is no number") from None

    xs, ys = (np.array([number(cell, str(name)) for cell in columns[str(name)]]) for name in names)
    shapes = np.where(np.isfinite(xs + ys), need("shapely", "zones", "Reading points").points(xs, ys), None)
    return Layer(columns, shapes, Reference.named(4326) if are_degrees else Reference())


def read_csv(path: Path, encoding: str | None, wants_points: bool) -> Layer:
    """The header is the last line before the first shape."""
    tables = tables_in(text_of(path, encoding))
    for rows in tables if wants_points else ():
        for line, row in enumerate(rows[:20]):
            if coordinate_columns(row) and (layer := points_in(columns_of(row, rows[line + 1 :]))):
                return layer

    def shapes_in(rows: Rows) -> list[tuple[int, int]]:
        cells = (
            (line, column, cell) for line, row in enumerate(rows) for column, cell in enumerate(row) if is_shape(cell)
        )
        # A table of zones may have their centres too.
        return [
            (line, column)
            for line, column, cell in cells
            if wants_points or not re.match(r"(SRID=\d+;)?\s*(MULTI)?(POINT|LINE)", cell, re.I)
        ]

    rows = max(tables, key=lambda rows: (len(found := shapes_in(rows)), len(rows[found[0][0]]) if found else 0))
    if not (found := shapes_in(rows)):
        if not wants_points and any(coordinate_columns(row) for rows in tables for row in rows[:1]):
            raise Error("it has coordinates, but no column of polygons; for values at points, use points")
        wanted = "columns lon and lat, nor x and y, nor one of points" if wants_points else "column of polygons"
        raise Error(f"it has no {wanted} as WKT, hexadecimal WKB or GeoJSON")
    first, column = found[0]
    wide = [line for line in range(first) if len(rows[line]) > column and rows[line][column].strip()]
    if not wide:
        raise Error("it has no header line to name its columns")
    name = rows[wide[-1]][column].strip()
    columns = columns_of(rows[wide[-1]], rows[wide[-1] + 1 :])
    shapes, srids = zip(*(shape_in(cell, name) for cell in columns.pop(name)), strict=True)
    if len(named := set(srids) - {0}) > 1:
        raise Error(f"its shapes have several SRIDs: {listed(sorted(named))}")
    return Layer(columns, np.array(shapes, object), Reference.named(named.pop()) if named else Reference())
