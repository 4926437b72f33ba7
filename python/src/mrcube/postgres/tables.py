"""Tables of cubes or series: making one, and finding out what one holds."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Archive, Grid, layout_of
from ..errors import Error
from ..io.field import TS
from ..io.meaning import described
from ..io.reference import Reference
from .database import Database, literal, parameters, quote

CUBE, SERIES = "mrcube", "mrcube_series"

# The version of the notes that are written. Those of version 1 do not say so. See docs/format.md.
NOTES_VERSION = 3

# Cubes of this many cells lie out of line, and are worth a worker for every few.
LARGE_CELLS = 10_000

# A sample of a table has about so many values, in so many runs of slices, each of up to so many.
SAMPLED_VALUES, SAMPLED_RUNS, LONGEST_RUN = 1 << 20, 8, 32

# The types of keys that are given as Python's own values, by the names that `sql_type` has for them.
KEY_TYPES = {"int2": "bigint", "int4": "bigint", "int8": "bigint", "bool": "boolean"}


@dataclass(frozen=True)
class Table:
    """A table that the loader made has its `notes`, as JSON, in the comment on its column of cubes or series."""

    name: str
    sql: str
    column: str
    is_packed: bool
    # "none", "moments" or "texts", and the column for the time of a cube or the range of a series.
    timing: str
    time_column: str | None
    # That column if it has a time zone, and the SQL type of each other key column.
    time: str | None
    keys: dict[str, str]
    notes: dict[str, Any]
    # None while it is empty, unless the loader made it.
    grid: Grid | None
    reference: Reference
    # The schema of the extension.
    schema: str
    archive: Archive | None = None
    # Whether it has the columns of an archive, which it may without the notes of one.
    has_levels: bool = False
    # What a question says of its units and its kind, in place of its notes.
    described: dict[str, str] = field(default_factory=dict)
    # All that its comment notes. A table that was made in SQL has no `notes`, but may have been described.
    comment: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return f'the table "{self.name}"'

    @property
    def described_notes(self) -> dict[str, Any]:
        """Its comment, with what a question says of its numbers."""
        return described(self.comment, self.described.get("units"), self.described.get("kind"))

    @property
    def has_times(self) -> bool:
        return self.is_packed or self.time is not None

    @property
    def has_text_times(self) -> bool:
        return self.timing == "texts"

    @property
    def columns(self) -> dict[str, str]:
        """The key of its slices."""
        return ({TS: "timestamptz"} if self.has_times else {}) | self.keys

    @property
    def is_of_release_0_2(self) -> bool:
        """Whether that release loaded it."""
        return bool(self.notes) and "version" not in self.notes

    def during(self) -> str:
        """The range of a series, for the table under the name `field`."""
        return f"field.{quote(self.time)}" if self.time else f"{self.schema}.series_during(field.{quote(self.column)})"


def parse_notes(comment: str | None) -> dict[str, Any]:
    """Those of an archive that was made in SQL have no more than its grid and its settings."""
    try:
        notes = json.loads(comment or "")
    except ValueError:
        return {}
    if not isinstance(notes, dict) or not {"reference", "archive", "meaning"} & set(notes):
        return {}
    if notes.get("version", 1) > NOTES_VERSION:
        raise Error("the table was loaded by a newer release of mrcube; upgrade this package")
    return notes


def as_json(note: Any) -> Any:
    """JSON has no NaN or infinity, and SQL must be able to read the notes."""
    if isinstance(note, dict):
        return {name: as_json(item) for name, item in note.items()}
    if isinstance(note, list):
        return [as_json(item) for item in note]
    return str(note) if isinstance(note, float) and not math.isfinite(note) else note


def write_comment(db: Database, table: str, column: str, notes: dict[str, Any]) -> None:
    db.run(f"COMMENT ON COLUMN {table}.{quote(column)} IS {literal(json.dumps(as_json(notes), default=str))}")


def write_notes(db: Database, table: str, column: str, notes: dict[str, Any], reference: Reference) -> None:
    write_comment(db, table, column, {"version": NOTES_VERSION} | notes | {"reference": asdict(reference)})


def reference_of(notes: dict[str, Any], srid: int) -> Reference:
    if notes:
        return Reference(**notes["reference"])
    return Reference.named(srid) if srid > 0 else Reference()


def find(db: Database, name: str, picked: Iterable[str] = ()) -> Table | None:
    """A column of which one value is `picked` is a key, even if it could be the time."""
    if not (columns := db.columns(db.table_name(name))):
        return None
    table, types = db.qualified(db.table_name(name)), {column: kind for column, kind, _ in columns}
    column, timing, time_column, key_names = layout_of(f"the table {table}", list(types.items()), list(picked))
    kind, comment = types[column], next(comment for found, _, comment in columns if found == column)
    # Dates and texts stay among the keys, since slices are stored under them as they are.
    time = time_column if types.get(time_column or "") in ("timestamptz", "tstzrange") else None
    keys = {
        key: KEY_TYPES.get(types[key], types[key]) for key in types if key in (*key_names, time_column) and key != time
    }
    has_levels = types.get("levels") == "mrcube_levels" and "levels" not in keys

    notes, value = parse_notes(comment), quote(column)
    grid_of = f"({db.schema}.series_info({value})).grid" if kind == SERIES else f"{db.schema}.mrcube_grid({value})"
    text = notes.get("grid") or db.one(f"SELECT {grid_of}::text FROM {table} WHERE {value} IS NOT NULL LIMIT 1")
    grid = Grid(text) if text else None
    archive = Archive(grid, **notes["archive"]) if grid and has_levels and "archive" in notes else None
    # A view inherits what its table's numbers mean, and their CRS.
    whole = parse_notes(db.one(f"SELECT {db.schema}.mrcube_notes($1::regclass)", table))
    notes = notes if "reference" in notes else {}
    reference = reference_of(whole if "reference" in whole else {}, grid.srid if grid and not grid.is_index else 0)
    layout = column, kind == SERIES, timing, time_column, time, keys
    return Table(name, table, *layout, notes, grid, reference, db.schema, archive, has_levels, comment=whole)


def matching(table: Table, columns: Sequence[str], first: int, prefix: str = "") -> str:
    """The condition that some columns equal the parameters from number `first` on."""
    # The float4 0.1 does not equal the float8 0.1.
    casts = {name: "::float4" for name, kind in table.keys.items() if kind == "float4"}
    pairs = zip(columns, parameters(first, columns), strict=True)
    return (
        " AND ".join(f"{prefix}{quote(column)} = {value}{casts.get(column, '')}" for column, value in pairs) or "true"
    )


def times_in(db: Database, table: Table, within: tuple[datetime, datetime] | None = None) -> list[datetime]:
    sources, time = f"{table.sql} AS field", f"field.{quote(table.time or 'ts')}"
    if table.is_packed:
        # A point that is off every grid gets the times, and reads nothing else.
        sources += f", {db.schema}.point_series(field.{quote(table.column)}, 0::float8, 1e300::float8) AS point"
        time = "point.ts"
    is_python_time = f"{time} BETWEEN '0001-01-02' AND '9999-12-30'"
    if within:
        during = f"tstzrange({', '.join(literal(end.isoformat()) for end in within)})"
        is_python_time += f" AND {time} <@ {during}" + (f" AND {table.during()} && {during}" if table.is_packed else "")
    return [moment for (moment,) in db.rows(f"SELECT DISTINCT {time} FROM {sources} WHERE {is_python_time} ORDER BY 1")]


def numbered_rows(table: Table) -> str:
    """For a FROM clause: each `stored` value, with its `number` from 0 among all the `rows`."""
    column = quote(table.column)
    return f"""(SELECT {column} AS stored, row_number() OVER () - 1 AS number, count(*) OVER () AS rows
                FROM {table.sql} WHERE {column} IS NOT NULL) AS numbered"""


def spread_rows(table: Table, most: int) -> str:
    """The same with its WHERE clause, for up to so many that are spread over the table."""
    return f"{numbered_rows(table)} WHERE number % ((rows + {most - 1}) / {most}) = 0"


def cells_with_values(db: Database, table: Table, most_slices: int) -> NDArray[np.bool_]:
    """Row by row, whether each has a value in any of some rows that are spread over the table, at its first time."""
    cube = "stored"
    if table.is_packed:
        first = f"lower({db.schema}.series_during(stored))"
        cube = f"(SELECT cube FROM {db.schema}.series_cubes(stored, tstzrange({first}, {first}, '[]')))"
    query = f"SELECT {db.schema}.mrcube_to_bytes({cube}, 'float64'::text) FROM {spread_rows(table, most_slices)}"
    found = np.zeros(table.grid.width * table.grid.height if table.grid else 0, bool)
    for (data,) in db.stream(query):
        found |= ~np.isnan(np.frombuffer(data, "<f8"))
    return found


def sampled_slices(db: Database, table: Table) -> list[NDArray[np.float64]]:
    """The values of some slices that are spread over the table, with NaN for none. Large ones are thinned."""
    cells, schema = table.grid.width * table.grid.height if table.grid else 1, db.schema
    run = min(max(SAMPLED_VALUES // (SAMPLED_RUNS * cells), 1), LONGEST_RUN)
    count = SAMPLED_RUNS * run
    cubes = f"SELECT stored AS cube FROM {spread_rows(table, count)}"
    if table.is_packed:
        # Each run starts at its own share of all the rows. A point that is off every grid gets the times of one.
        times = f"""SELECT ts, row_number() OVER (ORDER BY ts) - 1 - floor(count(*) OVER () * (place - number)) AS step
                    FROM {schema}.point_series(stored, 0::float8, 1e300::float8)"""
        cubes = f"""SELECT cube FROM {numbered_rows(table)}
                    JOIN LATERAL (SELECT rows * share / {SAMPLED_RUNS}.0 AS place
                                  FROM generate_series(0, {SAMPLED_RUNS - 1}) AS share) AS runs
                    ON floor(place) = number,
                    LATERAL (SELECT tstzrange(min(ts), max(ts), '[]') AS run FROM ({times}) AS times
                             WHERE step BETWEEN 0 AND {run - 1} HAVING count(*) > 0) AS chosen,
                    {schema}.series_cubes(stored, run)"""
    query = f"SELECT {schema}.mrcube_to_bytes(cube, 'float64'::text) FROM ({cubes}) AS sampled"
    step = max(cells * count // SAMPLED_VALUES, 1)
    return [np.frombuffer(data, "<f8")[::step].copy() for (data,) in db.stream(query)]


def visible(db: Database) -> list[str]:
    """The tables of cubes or series that need no schema."""
    query = """SELECT DISTINCT attrelid::regclass::text FROM pg_attribute
               WHERE atttypid = ANY ($1::text[]::regtype[]) AND pg_table_is_visible(attrelid) ORDER BY 1"""
    return [name for (name,) in db.rows(query, [f"{db.schema}.{kind}" for kind in (CUBE, SERIES)])]


def get(db: Database, name: str, picked: Iterable[str] = ()) -> Table:
    table = find(db, name, picked)
    if table is None:
        raise Error(f"there is no table {db.table_name(name)}")
    return table


def create(db: Database, name: str, columns: dict[str, str], is_packed: bool, grid: Grid) -> None:
    """`columns` are the keys of its slices."""
    table = db.table_name(name)
    if is_packed:
        columns = {"during": "tstzrange"} | {key: kind for key, kind in columns.items() if key != TS}
    definitions = [f"{quote(key)} {kind} NOT NULL" for key, kind in columns.items()]
    definitions.append(f"series {db.schema}.{SERIES} NOT NULL" if is_packed else f"cube {db.schema}.{CUBE} NOT NULL")
    if columns:
        definitions.append(f"PRIMARY KEY ({', '.join(map(quote, columns))})")
    # Workers share out pages, so a page should hold few rows.
    fill = 10 if is_packed or grid.width * grid.height >= LARGE_CELLS else 100
    db.run(f"CREATE TABLE {table} ({', '.join(definitions)}) WITH (parallel_workers = 8, fillfactor = {fill})")
    if is_packed:
        db.run(f"CREATE INDEX ON {table} USING gist (during)")
    if not columns:
        db.run(f"CREATE UNIQUE INDEX ON {table} ((true))")
