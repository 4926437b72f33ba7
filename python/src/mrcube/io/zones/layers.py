"""Reads zones or points from whatever GDAL can open, such as Shapefile, GeoPackage and GeoJSON, and from GeoParquet."""

import json
import re
import shutil
import tempfile
import threading
import zipfile
from pathlib import Path
from typing import Any

from ...errors import Damaged, Error, damaged_if, ignoring_warnings, listed, need, notice, option
from ..reference import WGS84, Reference
from .shapes import Layer, pyogrio, shapely
from .text import points_in, text_of, wrong_encoding

# The files of zones that are looked for in an archive.
SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".topojson", ".kml", ".gml", ".fgb", ".tab", ".mif", ".gdb")

# An option of GDAL holds for the whole process, and one that is set here would have it write beside any Shapefile.
OPTIONS_LOCK = threading.RLock()


def features_in(text: str) -> list[Any]:
    """Those that a GeoJSON collection lists. GDAL skips malformed ones without a word."""
    try:
        # GDAL also takes trailing commas, and a feature on each line.
        content, _ = json.JSONDecoder(strict=False).raw_decode(re.sub(r",\s*(?=[]}])", "", text))
    except json.JSONDecodeError as error:
        raise Error(f"it is not valid JSON, and may be cut off: {error.msg}") from error
    return list(content.get("features") or []) if isinstance(content, dict) else []


def beside(path: Path, suffix: str) -> Path | None:
    return next((sidecar for sidecar in map(path.with_suffix, (suffix, suffix.upper())) if sidecar.exists()), None)


def names_encoding(path: Path) -> bool:
    """Whether a Shapefile has a .cpg, or its table a language driver other than none or "that of this computer"."""
    if beside(path, ".cpg"):
        return True
    if not (table := beside(path, ".dbf")):
        return False
    with table.open("rb") as file:
        return file.read(30)[29:] not in (b"\0", b"\x57")


def chosen_layer(layers: list[str], wanted: str | None) -> str:
    if not layers:
        raise Error("it holds no shapes")
    if wanted not in layers and (wanted or len(layers) > 1):
        raise Error(f"choose one of its layers with {option('layer')}: {listed(layers)}")
    return wanted or layers[0]


def as_declared(field: Any, dtype: str) -> list[Any]:
    """pyogrio turns a column of integers or booleans into floats, if it has a NULL."""
    kind = bool if dtype == "bool" else int if dtype.startswith("int") else None
    if kind is None or field.dtype.kind != "f":
        return list(field.tolist())
    return [None if value != value else kind(value) for value in field.tolist()]


def read_with_gdal(path: Path, layer: str | None, encoding: str | None, name: object) -> Layer:
    is_json, is_shapefile = path.suffix.lower() in (".json", ".geojson"), path.suffix.lower() == ".shp"
    text = text_of(path, encoding).lstrip() if is_json else ""
    source, features = (text.encode(), features_in(text)) if is_json else (path.resolve(), [])
    try:
        layers = [layer_name for layer_name, kind in pyogrio.list_layers(source) if kind]
    except pyogrio.errors.DataSourceError as error:
        if path.suffix.lower() in SUFFIXES and not is_json:
            raise Damaged(error) from error
        raise Error("it is not CSV, GeoParquet, or a file of shapes that the installed GDAL reads") from error
    if is_json and len(layers) == 1 and layer not in (None, layers[0]) and '"Topology"' not in text:
        notice(f"{name} has only one layer, so {option('layer')} is not used")
        layer = None
    layer = chosen_layer(layers, layer)

    # GDAL would take a Shapefile that names no encoding for Latin-1, in which any bytes pass for text.
    if is_shapefile and not encoding and not names_encoding(path):
        encoding = "UTF-8"
    options = {"layer": None if len(layers) == 1 else layer, "encoding": None if is_json else encoding}
    try:
        with ignoring_warnings(), damaged_if(pyogrio.errors.DataLayerError):
            found, _, shapes, fields = pyogrio.raw.read(source, force_2d=True, **options)
    except UnicodeError as error:
        raise wrong_encoding(error, encoding) from error
    if len(shapes) < len(features):
        raise Error(f'only {len(shapes)} of its {len(features)} features can be read; each needs "type": "Feature"')
    for number, (feature, shape) in enumerate(zip(features, shapes, strict=False), 1):
        geometry = feature.get("geometry")
        if shape is None and isinstance(geometry, dict) and geometry.get("coordinates"):
            raise Error(f"the geometry of its feature {number} is malformed; its coordinates must be lists of numbers")
    columns = dict(zip(found["fields"], map(as_declared, fields, found["dtypes"]), strict=True))
    if len(features) == len(shapes) and any("id" in feature for feature in features):
        # GDAL takes a number there for its own count of the features.
        columns.setdefault("id", [feature.get("id") for feature in features])
    reference = Reference() if not found["crs"] or "Undefined" in found["crs"] else Reference.named(found["crs"])
    return Layer(columns, shapely.from_wkb(shapes, on_invalid="fix"), reference)


def read_archive(path: Path, layer: str | None, encoding: str | None, folder: Path) -> Layer:
    """Each file of zones in it counts as a layer, at any depth."""
    with damaged_if(zipfile.BadZipFile, EOFError), zipfile.ZipFile(path) as archive:
        archive.extractall(folder)
    found = [
        file for file in sorted(folder.rglob("*")) if file.suffix.lower() in SUFFIXES and "__MACOSX" not in file.parts
    ]
    found = [file for file in found if file.suffix.lower() == ".shp"] or found
    if len(found) == 1:
        return read_layer(found[0], layer, encoding, path)
    are_stems_distinct = len({file.stem for file in found}) == len(found)
    names = {file.stem if are_stems_distinct else file.relative_to(folder).as_posix(): file for file in found}
    return read_layer(names[chosen_layer(list(names), layer)], None, encoding, path)


def read_layer(path: Path, layer: str | None, encoding: str | None, name: object) -> Layer:
    """`name` is what the user knows the file by."""
    with OPTIONS_LOCK, tempfile.TemporaryDirectory(prefix="mrcube-") as scratch:
        if path.is_file() and zipfile.is_zipfile(path) and path.suffix.lower() not in (".kmz", ".gpkg", ".shp"):
            return read_archive(path, layer, encoding, Path(scratch))
        if path.suffix.lower() != ".shp" or beside(path, ".shx"):
            return read_with_gdal(path, layer, encoding, name)
        # GDAL can make the index again, but writes it beside the file.
        notice(f"{name} lacks its .shx file, so its shapes are read in the order that they are stored")
        for file in filter(None, (beside(path, suffix) for suffix in (".shp", ".dbf", ".prj", ".cpg"))):
            shutil.copy(file, scratch)
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
        try:
            return read_with_gdal(Path(scratch, path.name), layer, encoding, name)
        finally:
            pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": None})


def read_parquet(path: Path) -> Layer:
    """Without shapes, its columns may give points."""
    parquet = need("pyarrow.parquet", "parquet", "GeoParquet")
    with damaged_if(ValueError, OSError):
        table = parquet.read_table(path)
    described = json.loads((table.schema.metadata or {}).get(b"geo", "null"))
    if not described:
        if layer := points_in(table.to_pydict()):
            return layer
        raise Error("it is Parquet, but not GeoParquet, and has no columns lon and lat")
    column = described["columns"][described["primary_column"]]
    if column["encoding"].upper() != "WKB":
        raise Error(f"its shapes are encoded as {column['encoding']}; write it again with the encoding WKB")
    columns = table.to_pydict()
    shapes = shapely.force_2d(shapely.from_wkb(columns.pop(described["primary_column"]), on_invalid="fix"))
    crs = column.get("crs", WGS84)
    return Layer(columns, shapes, Reference() if crs is None else Reference.named(crs))
