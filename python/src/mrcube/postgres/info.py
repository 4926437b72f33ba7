"""What `mrcube info` says of a table."""

import json
from datetime import datetime

from .. import _core
from ..errors import Error, counted, listed
from ..io.field import microseconds_of
from ..io.geometry import in_brief
from ..io.info import describe_times, describe_variable
from . import meshes
from .database import Database, quote
from .tables import Table, times_in


def describe_gaps(times: list[datetime], table: Table) -> str:
    """They are those that a formula would find."""
    timezone = table.archive.timezone if table.archive else "UTC"
    try:
        ranks, steps = _core.gaps_among(list(map(microseconds_of, times)), json.dumps(table.comment), timezone)
    except Error as error:
        return f"unknown, since {error}"
    missing = "the times have no regular step" if steps is None else f"{counted(steps, 'step')} missing"
    if not ranks:
        return f"unknown, since {missing}" if steps is None else "none"
    spans = (f"between {times[rank - 1]:%Y-%m-%d %H:%M} and {times[rank]:%Y-%m-%d %H:%M}" for rank in ranks)
    return f"{missing}: {listed(spans, 5)}"


def describe_archive(db: Database, table: Table) -> tuple[dict[str, str], int | None]:
    """Some lines, and the bytes of its series and its levels, unless row-level security hides those."""
    columns = "timezone, resolution, bytes, series_to_merge, periods_to_summarize, days, months, years"
    query = f"SELECT {columns} FROM {db.schema}.mrcube_archive_info($1)"
    ((timezone, resolution, size, series, periods, *summaries),) = db.rows(query, table.sql)
    lines = {"archive": f"time zone {timezone}" + (f", readings rounded to {resolution:g}" if resolution else "")}
    if size is None:
        return lines | {"levels": "hidden by row-level security"}, None
    if series is None:
        return lines | {"levels": "none can be used, since a time is stored twice"}, size
    lines["levels"] = ", ".join(map(counted, summaries, ("day", "month", "year")))
    if series or periods:
        lines["to compact"] = f"{series:,} series to merge, {counted(periods, 'period')} to summarize"
    return lines, size


def describe_table(db: Database, table: Table) -> dict[str, str]:
    column, notes = quote(table.column), table.notes
    time = quote(table.time) if table.time else "time" if table.has_text_times else "NULL"
    figures = f"count({column}), min({time})::text, max({time})::text"
    if table.is_packed:
        during, snapshots = f"{db.schema}.series_during({column})", f"({db.schema}.series_info({column})).snapshots"
        figures = f"coalesce(sum({snapshots}), 0), min(lower({during}))::text, max(upper({during}))::text"
    # A partitioned table or a hypertable has no size of its own.
    ((count, first, last, size),) = db.rows(
        f"SELECT {figures}, coalesce(sum(pg_column_size({column})), 0) FROM {table.sql}"
    )

    lines = {"table": db.table_name(table.name)} | describe_variable(table.comment)
    lines |= {"CRS": str(table.reference), "grid": in_brief(table.grid) if table.grid else "unknown"}
    if table.grid and table.grid.is_index:
        mesh = meshes.fetch(db, table, table.grid)
        lines |= {"CRS": str(mesh.reference), "grid": f"{mesh.in_brief()}; in the table mrcube_mesh_{table.grid.srid}"}
    calendar = (notes.get("time") or {}).get("calendar")
    lines["time"] = describe_times(first, last, calendar)
    if table.has_times and len(times := times_in(db, table)) > 2:
        lines["gaps"] = describe_gaps(times, table)
    for key in (key for key in table.keys if not (key == "time" and table.has_text_times)):
        lines[f"key {key}"] = listed(
            value for (value,) in db.rows(f"SELECT DISTINCT {quote(key)} FROM {table.sql} ORDER BY 1")
        )
    lines["slices"] = f"{count:,}, as {'series' if table.is_packed else 'cubes'}"
    if interval := notes.get("pack"):
        lines["packed by"] = interval
    if table.archive:
        described, with_levels = describe_archive(db, table)
        lines, size = lines | described, with_levels or size
    lines["size"] = f"{size / 1e6:,.2f} MB"
    if table.grid and count:
        lines["size"] += f", or {size / count / (table.grid.width * table.grid.height):.2f} bytes a cell"
    return lines
