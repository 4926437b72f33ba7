"""Reads zones from whatever GDAL can open, such as Shapefile, GeoPackage and GeoJSON, or from CSV with WKT."""

import codecs
import csv
import io
import json
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, listed, need, notice, reading
from ..geometry import Reference
from .shapes import Shapes, polygons_of

WKT = re.compile(r"\s*(?:SRID=(\d+);)?\s*((?:MULTI)?POLYGON\b.*|GEOMETRYCOLLECTION\b.*)", re.I | re.S)
MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
LEGACY = "cp1252"
STRAY_BYTES = re.compile("[\udc80-\udcff]+")

Columns = dict[str, list[Any]]


@dataclass(frozen=True)
class Choice:
    name: str | None = None
    layer: str | None = None
    encoding: str | None = None
    reference: Reference | None = None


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


def count_features(text: str) -> int:
    """How many a GeoJSON collection lists, or 0 for anything else. GDAL skips malformed ones without a word."""
    try:
        # GDAL also takes trailing commas, and a feature on each line.
        content, _ = json.JSONDecoder(strict=False).raw_decode(re.sub(r",\s*(?=[]}])", "", text))
    except json.JSONDecodeError as error:
        raise Error(f"it is not valid JSON, and may be cut off: {error.msg}") from error
    return len(content.get("features") or []) if isinstance(content, dict) else 0


def read_csv(path: Path, choice: Choice) -> tuple[Columns, Any, Reference]:
    """The header is the last line before the first shape."""
    text, shapely = text_of(path, choice.encoding), need("shapely", "zones", "Reading zones")
    csv.field_size_limit(max(len(text), 1 << 17))

    def shapes_in(rows: list[list[str]]) -> list[tuple[int, int]]:
        return [
            (line, column)
            for line, row in enumerate(rows)
            for column, cell in enumerate(row)
            if WKT.match(cell) and cell.count("(") == cell.count(")")
        ]

    tables = [
        [
            row
            for row in csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)
            if any(map(str.strip, row))
        ]
        for mark in ",;\t|"
    ]
    rows = max(tables, key=lambda rows: (len(found := shapes_in(rows)), len(rows[found[0][0]]) if found else 0))
    if not (found := shapes_in(rows)):
        raise Error("no column of it holds polygons as WKT")
    first, column = found[0]
    wide = [line for line in range(first) if len(rows[line]) > column and rows[line][column].strip()]
    if not wide:
        raise Error("it has no header line to name its columns")
    header, rows = [name.strip() for name in rows[wide[-1]]], rows[wide[-1] + 1 :]
    cells = {
        name: [row[index].strip() if index < len(row) else "" for row in rows]
        for index, name in enumerate(header)
        if name
    }
    shapes = [(cell, WKT.match(cell)) for cell in cells.pop(header[column])]
    if odd := next(
        (cell for cell, match in shapes if cell and not match and not re.match(r"(MULTI)?(POINT|LINE)", cell, re.I)),
        None,
    ):
        raise Error(f"{odd[:40]!r} in the column {header[column]} is no shape")
    srids = {int(match[1]) for _, match in shapes if match and match[1]}
    if len(srids) > 1:
        raise Error(f"its shapes have several SRIDs: {listed(sorted(srids))}")
    areas = shapely.from_wkt(np.array([match and match[2] for _, match in shapes], object), on_invalid="fix")
    if broken := [cell for (cell, match), area in zip(shapes, areas, strict=True) if match and area is None]:
        raise Error(f"the shape {broken[0][:40]!r} is cut off or malformed")
    return cells, areas, Reference.named(srids.pop()) if srids else Reference()


def names_its_encoding(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        with zipfile.ZipFile(path) as archive:
            return any(name.lower().endswith(".cpg") for name in archive.namelist())
    return path.suffix.lower() != ".shp" or any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG"))


def read_layer(path: Path, choice: Choice) -> tuple[Columns, Any, Reference]:
    pyogrio, shapely = (need(name, "zones", "Reading zones") for name in ("pyogrio", "shapely"))
    is_json = path.suffix.lower() in (".json", ".geojson")
    text = text_of(path, choice.encoding).lstrip() if is_json else ""
    source, features = (text.encode(), count_features(text)) if is_json else (path.resolve(), 0)
    layers = [name for name, kind in pyogrio.list_layers(source) if kind]
    if not layers:
        raise Error("it holds no shapes")
    if not is_json and choice.layer not in layers and (choice.layer or len(layers) > 1):
        raise Error(f"choose one of its layers with --layer: {listed(layers)}")

    def read(encoding: str | None) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return pyogrio.raw.read(
                source, layer=None if is_json else choice.layer or layers[0], encoding=encoding, force_2d=True
            )

    if is_json or choice.encoding or names_its_encoding(path):
        found, _, shapes, fields = read(None if is_json else choice.encoding)
    else:
        # GDAL would take such a Shapefile for Latin-1, but text that is valid UTF-8 hardly ever is.
        found, _, shapes, fields = read("ISO-8859-1")
        texts = [text.encode("latin-1") for field in fields for text in field if isinstance(text, str)]
        if b"".join(texts).decode(errors="ignore").encode() == b"".join(texts):
            found, _, shapes, fields = read("UTF-8")
        else:
            found, _, shapes, fields = read(None if declares_code_page(path) else guess_legacy(path))
    if len(shapes) < features:
        raise Error(f'only {len(shapes)} of its {features} features can be read; each needs "type": "Feature"')
    columns = {name: field.tolist() for name, field in zip(found["fields"], fields, strict=True)}
    is_undefined = not found["crs"] or "Undefined" in found["crs"]
    return (
        columns,
        shapely.from_wkb(shapes, on_invalid="fix"),
        Reference() if is_undefined else Reference.named(found["crs"]),
    )


def declares_code_page(path: Path) -> bool:
    """Whether the header of a Shapefile's table has a language driver other than none or the default."""
    table = path.with_suffix(".dbf")
    if not table.exists():
        return False
    with table.open("rb") as file:
        return file.read(30)[29:] not in (b"\0", b"\x57")


def names_of(columns: Columns, count: int, wanted: str | None, path: Path) -> list[str | None]:
    found = (
        wanted
        if wanted in columns
        else next((name for name in columns if name.lower() == (wanted or "name").lower()), None)
    )
    if wanted and not found:
        raise Error(f"it has no column {wanted!r}; it has {listed(columns, 200) or 'none'}")
    if not found:
        found = next(
            (name for name, values in columns.items() if any(isinstance(value, str) for value in values)), None
        )
        how = f"by the column {found}" if found else "by their numbers"
        notice(
            f"{path} has no column called name, so the zones are named {how}; "
            f"--name picks from: {listed(columns) or 'none'}"
        )

    def text(value: Any) -> str | None:
        if value is None or value != value:
            return None
        return str(int(value) if isinstance(value, float) and value.is_integer() else value).replace("\0", "")

    return [text(value) for value in (columns[found] if found else range(1, count + 1))]


def read(path: Path, choice: Choice) -> Shapes:
    shapely = need("shapely", "zones", "Reading zones")
    with reading(path):
        if not path.exists():
            raise Error("there is no such file")
        if choice.encoding:
            try:
                codecs.lookup(choice.encoding)
            except LookupError as error:
                raise Error(f"unknown encoding {choice.encoding!r}") from error
        columns, shapes, reference = (read_csv if path.suffix.lower() in (".csv", ".tsv", ".txt") else read_layer)(
            path, choice
        )
        names, areas = names_of(columns, len(shapes), choice.name, path), np.array([None] * len(shapes), object)
        areas[:] = [polygons_of(shape) for shape in shapes]
        is_missing = shapely.is_missing(areas) | shapely.is_empty(areas)
        if is_missing.all():
            raise Error("it holds no polygons; points and lines must be buffered first")
    for flags, problem in (
        (is_missing, "have no polygon, and get no figures"),
        (~is_missing & ~shapely.is_valid(areas), "are not valid polygons; rings that cross fill by the even-odd rule"),
    ):
        if flags.any():
            notice(f"{path}: these zones {problem}: {listed(names[index] for index in np.flatnonzero(flags))}")
    return Shapes(names, areas, choice.reference or reference)
