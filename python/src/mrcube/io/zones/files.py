"""Reads zones or points from a file or a DataFrame, and names them."""

import codecs
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, listed, notice, option, reading
from ..formats import start_of
from ..reference import Reference
from ..remote import Url
from ..sources import decompressed, on_disk
from . import layers, long_edges, text
from .shapes import Columns, Layer, Shapes, could_be_degrees, polygons_of, shapely


@dataclass(frozen=True)
class Choice:
    name: str | None = None
    layer: str | None = None
    encoding: str | None = None
    reference: Reference | None = None
    # The columns to carry into the result.
    keep: tuple[str, ...] = ()
    wants_points: bool = False
    # Whether the field lies on a plane with no CRS, so that zones which name none are not in degrees either.
    is_for_plane: bool = False

    @property
    def noun(self) -> str:
        return "points" if self.wants_points else "zones"


def column_named(wanted: str, names: list[str]) -> str | None:
    return wanted if wanted in names else next((name for name in names if name.lower() == wanted.lower()), None)


def required_column(wanted: str, names: list[str]) -> str:
    if found := column_named(wanted, names):
        return found
    raise Error(f"it has no column {wanted!r}; it has {listed(names, 200) or 'none'}")


def as_name(value: Any) -> str | None:
    if value is None or value != value:
        return None
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).replace("\0", "")


def names_of(columns: Columns, count: int, choice: Choice, source: object) -> list[str | None]:
    found = required_column(choice.name, list(columns)) if choice.name else column_named("name", list(columns))
    if not found:
        coordinates = (text.coordinate_columns(columns) or ())[:2] if choice.wants_points else ()
        texts = (name for name, values in columns.items() if any(isinstance(value, str) for value in values))
        found = next((name for name in texts if name not in coordinates), None)
        how = f"by the column {found}" if found else "by their numbers"
        choices = listed(columns) or "none"
        notice(
            f"{source} has no column called name, so the {choice.noun} are named {how}; "
            f"{option('name')} picks from: {choices}"
        )
    return [as_name(value) for value in (columns[found] if found else range(1, count + 1))]


def report_repeated_names(names: list[str | None], columns: Columns, kept: Columns, source: object) -> None:
    """Unless the columns that are kept tell them apart."""
    rows = Counter(zip(names, *([as_name(value) for value in column] for column in kept.values()), strict=True))
    if repeated := list(dict.fromkeys(row[0] for row, count in rows.items() if count > 1)):
        distinct = [name for name, values in columns.items() if len(set(map(as_name, values))) == len(values)]
        remedy = (
            f"; {option('name')} or {option('keep')} can take a column that differs: {listed(distinct, 8)}"
            if distinct
            else ""
        )
        notice(f"{source}: several rows have the same name: {listed(repeated, 8)}{remedy}")


def one_point(shape: Any) -> Any:
    if shape is not None and shape.geom_type == "MultiPoint" and len(shape.geoms) == 1:
        return shape.geoms[0]
    return shape if shape is not None and shape.geom_type == "Point" else None


def shapes_of(layer: Layer, choice: Choice, source: object) -> Shapes:
    with reading(source):
        names = names_of(layer.columns, len(layer.shapes), choice, source)
        kept = {name: layer.columns[required_column(name, list(layer.columns))] for name in choice.keep}
        areas = np.empty(len(layer.shapes), object)
        areas[:] = [(one_point if choice.wants_points else polygons_of)(shape) for shape in layer.shapes]
        is_missing = shapely.is_missing(areas) | shapely.is_empty(areas)
        if is_missing.all():
            remedy = "for zones use stats" if choice.wants_points else "use points, or buffer points and lines first"
            raise Error(f"it holds no {'points' if choice.wants_points else 'polygons'}; {remedy}")
        shapes = Shapes(names, areas, choice.reference or layer.reference, kept)
        guess = not shapes.reference.wkt and not choice.is_for_plane and could_be_degrees(shapes)
        if (shapes.reference.is_geographic or guess) and (changed := long_edges.settle(areas, names)):
            notice(f"{source}: these zones take the short way round the Earth, or circle a pole: {listed(changed, 8)}")
    for flags, problem in (
        (is_missing, f"have no {'place, or several' if choice.wants_points else 'polygon'}, and get no figures"),
        (~is_missing & ~shapely.is_valid(areas), "are not valid polygons; rings that cross fill by the even-odd rule"),
    ):
        if flags.any():
            notice(
                f"{source}: these {choice.noun} {problem}: {listed(names[index] for index in np.flatnonzero(flags))}"
            )
    report_repeated_names(names, layer.columns, kept, source)
    return shapes


def layer_of(path: Path, choice: Choice, name: object) -> Layer:
    is_parquet = start_of(path).startswith(b"PAR1")
    if not is_parquet and path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return layers.read_layer(path, choice.layer, choice.encoding, name)
    if choice.layer:
        notice(f"{name} has no layers, so {option('layer')} is not used")
    return layers.read_parquet(path) if is_parquet else text.read_csv(path, choice.encoding, choice.wants_points)


def read(path: Path | Url, choice: Choice) -> Shapes:
    with reading(path), ExitStack() as opened:
        local = on_disk(path, opened)
        if not local.exists():
            raise Error("there is no such file")
        try:
            codecs.lookup(choice.encoding or "utf-8")
        except LookupError as error:
            raise Error(f"unknown encoding {choice.encoding!r}") from error
        layer = layer_of(decompressed(local, opened), choice, path)
    return shapes_of(layer, choice, path)


def of_frame(frame: Any, choice: Choice) -> Shapes:
    """Those of a GeoDataFrame or GeoSeries, or of a DataFrame with the columns of points. A named index is a column."""
    source = f"the {type(frame).__name__}"
    with reading(source):
        frame = frame.to_frame("geometry") if frame.ndim == 1 else frame
        if any(name and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        geometry = getattr(frame, "active_geometry_name", None)
        plain = ((name, column) for name, column in frame.items() if name != geometry)
        columns = {str(name): column.to_numpy(object, na_value=None).tolist() for name, column in plain}
        if geometry:
            reference = Reference.named(frame.crs) if frame.crs else Reference()
            shapes = shapely.force_2d(np.asarray(frame.geometry))
            layer: Layer | None = Layer(columns, shapes, reference)
        else:
            layer = text.points_in(columns)
        if not layer:
            raise Error("it has no geometry, nor the columns lon and lat, nor x and y")
    return shapes_of(layer, choice, source)
