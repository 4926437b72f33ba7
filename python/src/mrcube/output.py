"""Writes answers as CSV that is safe to open in a spreadsheet, as Parquet, or with their shapes."""

import io
import itertools
import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .answers import Answers, Batch
from .drafts import draft_of
from .errors import Error, ignoring_warnings, listed, need, notice
from .io.cf.keys import RUN
from .io.field import TS
from .io.reference import WGS84, Reference
from .io.zones.shapes import LONGEST_EDGE, Shapes, could_be_degrees, crs_beside, pyogrio, shapely

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
NUMBER = re.compile(r"-?\d+(\.\d+)?(e[+-]?\d+)?")

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}
# CSV under one of these names would pass for what it is not.
OTHER_FORMATS = re.compile(
    r"\.(xls[xmb]?|ods|tsv|html?|xml|(nd|topo)?jsonl?|geojson[ls]|pq|geoparquet|feather|arrow|sqlite3?|db|dta|sav|rds|pkl"
    r"|shp|shx|dbf|prj|cpg|km[lz]|gml|fgb|gdb|nc4?|tiff?|zarr|h5|hdf5?|gri?b[12]?|png|jpe?g|svg|pdf|gz|bz2|xz|zst|zip)"
)

ROWS_IN_GROUP = 1 << 18


def number_text(number: float) -> str:
    """As PostgreSQL writes a float8: the fewest digits that read back the same."""
    text = repr(number)
    if text.endswith(".0"):
        text = text[:-2]
    return np.format_float_scientific(number, trim="-") if 1e15 <= abs(number) < 1e16 else text


def text_of(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, datetime):
        text = value.replace(tzinfo=None).isoformat(" ")
        offset = "+00" if value.tzname() == "UTC" else value.isoformat(" ")[len(text) :]
        return (text.rstrip("0") if value.microsecond else text) + offset
    if isinstance(value, bool):
        return "t" if value else "f"
    return number_text(value) if isinstance(value, float) else str(value)


def cell_of(value: Any) -> str:
    """A spreadsheet would run what starts like a formula, unless an apostrophe comes first."""
    text = text_of(value)
    text = f"'{text}" if FORMULA.match(text) and not NUMBER.fullmatch(text) else text
    return '"' + text.replace('"', '""') + '"' if re.search('[",\r\n]', text) else text


def time_cell(value: Any) -> str:
    return re.sub(r"\+00$", "Z", text_of(value).replace(" ", "T", 1))


def check_replaceable(path: Path, inputs: Iterable[Path]) -> None:
    """An older result may be overwritten, but not the user's data."""
    if not path.exists():
        return
    for source in inputs:
        # A Zarr store is a folder, and one of its groups may be the input.
        if any(map(path.samefile, (source, *source.resolve().parents))):
            relation = "is" if path.samefile(source) else "holds"
            raise Error(f"{path} {relation} an input, and would be overwritten; name another file for the result")
    if path.suffix.lower() == ".gpkg":
        with suppress(pyogrio.errors.DataSourceError), ignoring_warnings():
            if others := {name for name, _ in pyogrio.list_layers(path)} - {path.stem}:
                raise Error(
                    f"{path} has other layers, which would be lost: {listed(sorted(others))}; name another file"
                )


def write_csv(file: TextIO, answers: Answers, batches: Iterator[Batch], has_bom: bool) -> None:
    labels = [",".join(map(cell_of, row)) for row in zip(answers.names, *answers.kept.values(), strict=True)]
    writers = [
        time_cell if (place, name) == (0, TS) or (name, kind) == (RUN, "timestamptz") else cell_of
        for place, (name, kind) in enumerate(answers.keys.items())
    ]
    file.write("\ufeff" * has_bom + ",".join(map(cell_of, answers.header)) + "\n")
    for batch in batches:
        keys = ["".join(f"{write(value)}," for write, value in zip(writers, key, strict=True)) for key in batch.keys]
        figures = zip(
            *(
                ["" if figure != figure else number_text(figure) for figure in column]
                for column in batch.figures.T.tolist()
            ),
            strict=True,
        )
        rows = zip(batch.slices.tolist(), batch.zones.tolist(), figures, strict=True)
        file.write("".join(f"{keys[slice_]}{labels[zone]},{','.join(cells)}\n" for slice_, zone, cells in rows))
    file.flush()


def write_parquet(path: Path, answers: Answers, batches: Iterator[Batch]) -> None:
    arrow, parquet = (need(module, "parquet", "Parquet") for module in ("pyarrow", "pyarrow.parquet"))
    frames = map(answers.frame_of, batches)
    first = arrow.Table.from_pandas(next(frames), preserve_index=False)
    # The unit is on each column, and in the file's own metadata under the name that pandas reads into `attrs`.
    fields = [
        field.with_metadata({"units": answers.units[field.name]}) if field.name in answers.units else field
        for field in first.schema
    ]
    metadata = {"units": json.dumps(answers.units), "PANDAS_ATTRS": json.dumps({"units": answers.units})}
    first = first.cast(arrow.schema(fields, first.schema.metadata | metadata))
    with parquet.ParquetWriter(path, first.schema) as writer:
        waiting = [first]
        for frame in frames:
            if sum(map(len, waiting)) >= ROWS_IN_GROUP:
                writer.write_table(arrow.concat_tables(waiting))
                waiting = []
            waiting.append(arrow.Table.from_pandas(frame, first.schema, preserve_index=False))
        writer.write_table(arrow.concat_tables(waiting))


def unused_name(name: str, taken: Iterable[str]) -> str:
    """A GeoPackage does not tell names apart by their case."""
    folded = {other.lower() for other in taken}
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if candidate.lower() not in folded)


def geopackage_layout(header: list[str]) -> tuple[list[str], dict[str, str]]:
    """The names of the columns, and the options that keep GDAL's own two columns out of their way."""
    names: list[str] = []
    for name in header:
        names.append(name if unused_name(name, names) == name else unused_name(name, [*header, *names]))
        if names[-1] != name:
            notice(f"a GeoPackage does not tell columns apart by their case, so {name} is written as {names[-1]}")
    return names, {"FID": unused_name("fid", names), "GEOMETRY_NAME": unused_name("geom", names)}


def geojson_layout(shapes: Shapes) -> tuple[Shapes, dict[str, str]]:
    """The shapes, and the options by which GDAL brings them to WGS 84, the only CRS of the format."""
    reference = shapes.reference
    if not reference.wkt and not could_be_degrees(shapes):
        raise Error("GeoJSON is in degrees, but the shapes have no CRS; name it with --crs, or write .gpkg")
    if not reference.wkt or reference.srid == WGS84:
        return replace(shapes, reference=Reference.named(WGS84)), {}
    areas = shapes.areas
    if reference.is_derived:
        areas = shapely.segmentize(areas, LONGEST_EDGE[reference.is_geographic] / reference.unit)
    return replace(shapes, areas=areas), {"RFC7946": "YES", "COORDINATE_PRECISION": "9"}


def write_shapes(path: Path, answers: Answers, batches: Iterator[Batch]) -> None:
    """Each row has its zone's shape. A GeoPackage keeps the CRS that it was given in."""
    driver, names, shapes = DRIVERS[path.suffix.lower()], answers.header, answers.shapes()
    shapes = replace(shapes, reference=crs_beside(shapes, answers.subject.reference))
    if driver == "GPKG":
        names, options = geopackage_layout(names)
    else:
        shapes, options = geojson_layout(shapes)
    whole = Batch.joined(list(batches))
    columns, masks, offsets = [], [], {}
    for name, (_, column) in zip(names, answers.frame_of(whole).items(), strict=True):
        if getattr(column.dtype, "tz", None):
            # GDAL's number for UTC. A GeoPackage has no other time zone.
            column, offsets[name] = column.dt.tz_convert(None).astype("datetime64[ms]"), np.full(len(column), 100)
        is_nullable = not isinstance(column.dtype, np.dtype) and column.dtype.kind in "bi"
        masks.append(column.isna().to_numpy() if is_nullable else None)
        if is_nullable:
            column = column.fillna(column.dtype.type()).astype(column.dtype.numpy_dtype)
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufM"
        columns.append(column.to_numpy() if is_plain else np.array([text_of(cell) or None for cell in column], object))
    kinds = {shape.geom_type for shape in shapes.areas if shape is not None}
    # GDAL does not report every write that fails, so it writes to memory.
    contents = io.BytesIO()
    try:
        with ignoring_warnings():
            pyogrio.raw.write(
                contents,
                shapely.to_wkb(shapes.areas)[whole.zones],
                columns,
                names,
                field_mask=masks,
                layer=path.stem,
                driver=driver,
                geometry_type=min(kinds) if len(kinds) == 1 else "MultiPolygon",
                promote_to_multi=len(kinds) > 1,
                crs=shapes.reference.wkt and shapes.reference.crs_of_coordinates().to_wkt(),
                layer_options=options,
                gdal_tz_offsets=offsets,
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise Error(f"{path.name} cannot be written: {error}") from error
    path.write_bytes(contents.getbuffer())


def write(answers: Answers, batches: Iterator[Batch], path: Path | None, has_bom: bool) -> bool:
    """By the file's suffix, or as CSV to standard output. Returns whether there were any rows."""
    if path and OTHER_FORMATS.fullmatch(path.suffix.lower()):
        raise Error(f"rows cannot be written as {path.suffix}; end the name with .csv, .parquet, .gpkg or .geojson")
    # An error in the question comes before any output.
    first = next(batches, None)
    batches = itertools.chain([first or answers.no_rows()], batches)
    if path is None or str(path) == "-":
        write_csv(sys.stdout, answers, batches, has_bom)
        return first is not None
    suffix = path.suffix.lower()
    if has_bom and suffix in (".parquet", *DRIVERS):
        notice(f"--bom is for CSV, and is not used for {path}")
    with draft_of(path) as draft:
        if suffix == ".parquet":
            write_parquet(draft, answers, batches)
        elif suffix in DRIVERS:
            write_shapes(draft, answers, batches)
        else:
            with draft.open("w", encoding="utf-8", newline="") as file:
                write_csv(file, answers, batches, has_bom)
    return first is not None
