"""Tables of cubes or series: making one, and finding out what one holds."""

import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from ..errors import Error
from ..io import times
from ..io.field import TIME_TEXT, TS
from ..io.geometry import Reference, grid_fields
from .database import Database

CUBE, SERIES = "mrcube", "mrcube_series"

# Cubes of this many cells lie out of line, and are worth a worker for every few.
LARGE_CELLS = 10_000


@dataclass(frozen=True)
class Table:
    """A table that the loader made has its `notes`, as JSON, in the comment on its column of cubes or series."""

    name: str
    sql: str
    column: str
    is_packed: bool
    # The column for the time of a cube, and the SQL type of each other key column.
    time: str | None
    keys: dict[str, str]
    notes: dict[str, Any]
    # None while it is empty, unless the loader made it.
    grid: str | None
    reference: Reference

    @property
    def has_text_times(self) -> bool:
        return self.keys.get(TIME_TEXT) == "text" and self.time is None and not self.is_packed

    @property
    def label(self) -> str:
        attributes = self.notes.get("attributes", {})
        return str(attributes.get("long_name") or self.notes.get("variable") or self.name)

    @property
    def units(self) -> str | None:
        units = self.notes.get("attributes", {}).get("units")
        return None if units is None else str(units)


def parse_notes(comment: str | None) -> dict[str, Any]:
    try:
        notes = json.loads(comment or "")
    except ValueError:
        return {}
    return notes if isinstance(notes, dict) and "reference" in notes else {}


def write_notes(db: Database, table: str, column: str, notes: dict[str, Any], reference: Reference) -> None:
    text = json.dumps(notes | {"reference": asdict(reference)})
    db.run(f"COMMENT ON COLUMN {table}.{db.quote(column)} IS {db.literal(text)}")


def reference_of(notes: dict[str, Any], srid: int) -> Reference:
    return Reference(**notes["reference"]) if notes else Reference.named(srid) if srid else Reference()


def find(db: Database, name: str) -> Table | None:
    table = db.table_name(name)
    columns = db.columns(table)
    if not columns:
        return None
    held = [column for column in columns if column[1] in (CUBE, SERIES)]
    if len(held) != 1:
        raise Error(f"the table {table} must have one column of cubes or of series, but has {len(held)}")
    ((column, kind, comment),) = held
    keys, notes = {own: type_name for own, type_name, _ in columns if own != column}, parse_notes(comment)
    moments = [own for own in keys if keys[own] in (("tstzrange",) if kind == SERIES else ("timestamptz",))]
    time = TS if TS in moments else next(iter(moments), None)
    keys.pop(time or "", None)
    grid_of = "(series_info({})).grid" if kind == SERIES else "mrcube_grid({})"
    query = f"SELECT {grid_of.format(db.quote(column))}::text FROM {table} WHERE {db.quote(column)} IS NOT NULL LIMIT 1"
    grid = notes.get("grid") or db.one(query)
    reference = reference_of(notes, int(grid_fields(grid)["srid"]) if grid else 0)
    return Table(name, table, column, kind == SERIES, time, keys, notes, grid, reference)


def get(db: Database, name: str) -> Table:
    table = find(db, name)
    if table is None:
        raise Error(f"there is no table {db.table_name(name)}")
    return table


def create(db: Database, name: str, columns: dict[str, str], is_packed: bool, grid: str) -> None:
    """`columns` are the keys of its slices."""
    table, fields = db.table_name(name), grid_fields(grid)
    if is_packed:
        columns = {"during": "tstzrange"} | {own: kind for own, kind in columns.items() if own != TS}
    definitions = [f"{db.quote(own)} {kind} NOT NULL" for own, kind in columns.items()]
    definitions.append(f"series {SERIES} NOT NULL" if is_packed else f"cube {CUBE} NOT NULL")
    if columns:
        definitions.append(f"PRIMARY KEY ({', '.join(map(db.quote, columns))})")
    # Workers share out pages, so a page should hold few rows.
    is_large = is_packed or int(fields["width"]) * int(fields["height"]) >= LARGE_CELLS
    db.run(
        f"CREATE TABLE {table} ({', '.join(definitions)}) WITH (parallel_workers = 8, "
        f"fillfactor = {10 if is_large else 100})"
    )
    if is_packed:
        db.run(f"CREATE INDEX ON {table} USING gist (during)")
    if not columns:
        db.run(f"CREATE UNIQUE INDEX ON {table} ((true))")


@dataclass(frozen=True)
class Period:
    """The times from `start` to `end` as a user typed them, with both. None is no limit."""

    start: str | None = None
    end: str | None = None

    def range(self, db: Database) -> str:
        ends: list[datetime | None] = [
            times.span(text)[side] if text else None for side, text in enumerate((self.start, self.end))
        ]
        if ends[0] and ends[1] and ends[0] >= ends[1]:
            raise Error(f"the period ends ({self.end}) before it starts ({self.start})")
        return f"tstzrange({', '.join(db.literal(end and end.isoformat()) for end in ends)})"

    def conditions(self, db: Database, table: Table) -> list[str]:
        """For the table under the name `field`."""
        if not (self.start or self.end):
            return []
        if table.is_packed:
            during = f"field.{db.quote(table.time)}" if table.time else f"series_during(field.{db.quote(table.column)})"
            return [f"{during} && {self.range(db)}"]
        limits = [(side, text) for side, text in enumerate((self.start, self.end)) if text]
        if table.time:
            self.range(db)
            bounds = [(side, db.literal(times.span(text)[side].isoformat())) for side, text in limits]
            return [f"field.{db.quote(table.time)} {('>=', '<')[side]} {bound}" for side, bound in bounds]
        if not table.has_text_times:
            raise Error(f"the table {table.sql} has no times to choose from")
        compare = 'left(field.time, {}) COLLATE "C" {} {}'
        return [
            compare.format(len(text), (">=", "<=")[side], db.literal(text.replace(" ", "T"))) for side, text in limits
        ]


def snapshots(db: Database, table: Table, period: Period) -> tuple[str, str | None, str]:
    """The FROM list that gives each snapshot, and the expressions for its time and its cube."""
    column = f"field.{db.quote(table.column)}"
    if table.is_packed:
        return (
            f"{table.sql} AS field, series_cubes({column}, {period.range(db)}) AS snapshot",
            "snapshot.ts",
            "snapshot.cube",
        )
    return f"{table.sql} AS field", table.time and f"field.{db.quote(table.time)}", column


def where(conditions: list[str]) -> str:
    return f"\nWHERE {' AND '.join(conditions)}" if conditions else ""
