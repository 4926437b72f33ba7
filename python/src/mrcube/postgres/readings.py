"""Tables of readings, which have a row for each time and station. One is fetched whole, and read as a CSV file is."""

import io
import json
import math
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._core import USUAL_VARIABLE
from ..errors import Error
from ..io.field import Choice
from ..io.reference import Reference
from ..io.sources import Source
from ..io.zones.text import coordinate_columns
from .database import Database, quote, translated
from .tables import CUBE, SERIES

FLOATS = ("float4", "float8", "numeric")
NUMBERS = ("int2", "int4", "int8", *FLOATS)
SHAPES = ("geometry", "geography")


@dataclass(frozen=True)
class ReadingsTable:
    db: Database
    name: str
    sql: str
    # The type of each column that the user may read.
    types: dict[str, str]
    # The column of points, unless it has the coordinates as numbers.
    point: str | None

    @property
    def numbers(self) -> list[str]:
        return [column for column, kind in self.types.items() if kind in NUMBERS]

    @property
    def usual_variable(self) -> str | None:
        """That which the table's name stands for in SQL. A column id may only count the rows."""
        others = [column for column in self.numbers if column not in ("id", *(coordinate_columns(self.numbers) or ()))]
        return USUAL_VARIABLE if USUAL_VARIABLE in others else others[0] if len(others) == 1 else None

    @cached_property
    def notes(self) -> dict[str, dict[str, Any]]:
        """What `mrcube_describe` has said of each column of numbers."""
        query = f"SELECT name, {self.db.schema}.mrcube_notes($1::regclass, name) FROM unnest($2::text[]) AS name"
        with self.db.transaction():
            return {column: object_in(text) for column, text in self.db.rows(query, self.sql, self.numbers)}

    def completed(self, choice: Choice) -> Choice:
        """With what its notes say, where the user says nothing."""
        if choice.variable is None and choice.variable_if_several not in self.types:
            choice = replace(choice, variable_if_several=self.usual_variable)
        descriptions = dict(choice.descriptions)
        for subject in ("units", "kind"):
            said = {column: notes.get("meaning", {}).get(subject) for column, notes in self.notes.items()}
            descriptions[subject] = {column: text for column, text in said.items() if text} | descriptions.get(
                subject, {}
            )
        named = next((name for name in (choice.variable, choice.variable_if_several) if name in self.types), None)
        marks = (notes.get("marks", {}) for column, notes in self.notes.items() if named in (None, column))
        counts_all = any(note.get("readings") == "all" for note in marks)
        return replace(choice, descriptions=descriptions, nodata=choice.nodata + (math.nan,) * counts_all)

    def coordinates(self, point: str) -> tuple[list[str], Reference]:
        """The SQL for x and y, which are NULL for a geometry that is no point."""
        if self.types[point] == "point":
            return [f"({quote(point)})[{axis}]" for axis in (0, 1)], Reference()
        postgis = self.db.one("SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'")
        shape = f"{quote(point)}::{postgis}.geometry"
        query = f"SELECT DISTINCT {postgis}.st_srid({shape}) FROM {self.sql} ORDER BY 1"
        if len(srids := [srid for (srid,) in self.db.rows(query) if srid]) > 1:
            raise Error(f"{self.sql} has places with SRID {srids[0]}, and others with {srids[1]}; give all the same")
        is_point = f"{postgis}.geometrytype({shape}) IN ('POINT', 'POINTM')"
        axes = [f"CASE WHEN {is_point} THEN {postgis}.st_{axis}({shape}) END" for axis in "xy"]
        return axes, Reference.named(srids[0]) if srids else Reference()

    @cached_property
    def sources(self) -> list[Source]:
        import pandas as pd

        from ..io.stations import columns
        from ..io.stations.opening import TableOpener

        selected = {column: quote(column) for column, kind in self.types.items() if kind not in (*SHAPES, "point")}
        reference, content = None, io.BytesIO()
        with translated(), self.db.transaction():
            if self.point:
                while found := coordinate_columns(selected):
                    del selected[found[0]], selected[found[1]]
                axes, reference = self.coordinates(self.point)
                selected |= zip(("lon", "lat") if reference.is_plain_degrees else "xy", axes, strict=True)
            with self.db.cursor().copy(
                f"COPY (SELECT {', '.join(selected.values())} FROM {self.sql}) TO STDOUT (FORMAT csv)"
            ) as rows:
                content.writelines(rows)
        if not content.tell():
            raise Error(f'the table "{self.name}" is empty')
        content.seek(0)
        frame = pd.read_csv(content, names=list(selected), dtype=object, na_filter=False)
        for column, expression in selected.items():
            missing = self.notes.get(column, {}).get("marks", {}).get("missing", [])
            if expression != quote(column) or self.types[column] in FLOATS or missing:
                numbers = frame[column].replace("", "nan").astype(float)
                frame[column] = numbers.mask(numbers.isin(missing))
        table = replace(columns.of_frame(frame), reference=reference)

        def read(_: Choice, __: ExitStack) -> columns.Table:
            return table

        return [Source(f'the table "{self.name}"', TableOpener(read))]


def object_in(comment: str | None) -> dict[str, Any]:
    try:
        found = json.loads(comment or "")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


def find(db: Database, name: str) -> ReadingsTable | None:
    """None unless there is such a table, and it has places but no cubes or series."""
    types = {column: kind for column, kind, _ in db.columns(db.table_name(name), beneath_domains=True)}
    if not types or {CUBE, SERIES} & set(types.values()):
        return None
    shapes, points = ([column for column, kind in types.items() if kind in kinds] for kinds in (SHAPES, ("point",)))
    pair = coordinate_columns(column for column, kind in types.items() if kind in NUMBERS)
    point = shapes[0] if len(shapes) == 1 else points[0] if len(points) == 1 and not (pair and pair[2]) else None
    if not (point or pair):
        return None
    table = db.qualified(db.table_name(name))
    query = "SELECT name FROM unnest($2::text[]) AS name WHERE has_column_privilege($1::regclass, name, 'SELECT')"
    # With no rights at all, the server says so.
    readable = [column for (column,) in db.rows(query, table, list(types))] or list(types)
    return ReadingsTable(
        db, name, table, {column: types[column] for column in types if column in (*readable, point)}, point
    )
