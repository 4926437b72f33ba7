"""What `mrcube info` says of a table."""

from calendar import isleap
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise

from ..errors import counted, listed
from ..io.geometry import in_brief
from ..io.info import describe_times, describe_variable
from .database import Database, quote
from .tables import Table


def times_in(db: Database, table: Table) -> list[datetime]:
    sources, time = f"{table.sql} AS field", f"field.{quote(table.time or 'ts')}"
    if table.is_packed:
        # A point that is off every grid gets the times, and reads nothing else.
        sources, time = (
            f"{sources}, {db.own('point_series')}(field.{quote(table.column)}, 0::float8, 1e300::float8) AS own",
            "own.ts",
        )
    is_python_time = f"{time} BETWEEN '0001-01-02' AND '9999-12-30'"
    return [own for (own,) in db.rows(f"SELECT DISTINCT {time} FROM {sources} WHERE {is_python_time} ORDER BY 1")]


def gaps_among(times: list[datetime], calendar: str | None) -> str | None:
    """The step is the most common distance, with months counted as months."""
    if len(times) < 3:
        return None
    is_monthly = all(later - earlier >= timedelta(days=28) for earlier, later in pairwise(times))
    is_monthly &= len({later - earlier for earlier, later in pairwise(times)}) > 1

    def distance(earlier: datetime, later: datetime) -> float:
        if is_monthly:
            return (later.year - earlier.year) * 12 + later.month - earlier.month
        leap_years = (
            year for year in range(earlier.year, later.year + 1) if isleap(year) and calendar in ("noleap", "365_day")
        )
        leap_days = sum(earlier < datetime(year, 2, 29, tzinfo=earlier.tzinfo) < later for year in leap_years)
        return (later - earlier).total_seconds() - leap_days * 86_400

    distances = [distance(*pair) for pair in pairwise(times)]
    counts = Counter(distances)
    step = min(counts, key=lambda own: (-counts[own], own))
    if step <= 0 or any(own % step for own in counts):
        gaps = [pair for pair, own in zip(pairwise(times), distances, strict=True) if own > 1.5 * step]
        missing = "the times have no regular step"
        if not gaps:
            return f"unknown, since {missing}"
    else:
        gaps = [pair for pair, own in zip(pairwise(times), distances, strict=True) if own > step]
        missing = f"{counted(round(sum(distances) / step) - len(distances), 'step')} missing"
    spans = (f"between {earlier:%Y-%m-%d %H:%M} and {later:%Y-%m-%d %H:%M}" for earlier, later in gaps)
    return f"{missing}: {listed(spans, 5)}" if gaps else "none"


def describe_archive(db: Database, table: Table) -> tuple[dict[str, str], int]:
    """Some lines, and the bytes of its series and its levels."""
    columns = "timezone, resolution, bytes, series_to_merge, periods_to_summarize, days, months, years"
    query = f"SELECT {columns} FROM {db.own('mrcube_archive_info')}($1)"
    ((timezone, resolution, size, series, periods, *summaries),) = db.rows(query, table.sql)
    lines = {"archive": f"time zone {timezone}" + (f", readings rounded to {resolution:g}" if resolution else "")}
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
        during, snapshots = f"{db.own('series_during')}({column})", f"({db.own('series_info')}({column})).snapshots"
        figures = f"coalesce(sum({snapshots}), 0), min(lower({during}))::text, max(upper({during}))::text"
    # A partitioned table or a hypertable has no size of its own.
    ((count, first, last, size),) = db.rows(
        f"SELECT {figures}, coalesce(sum(pg_column_size({column})), 0) FROM {table.sql}"
    )

    lines = {"table": db.table_name(table.name)} | describe_variable(notes)
    lines |= {"CRS": str(table.reference), "grid": in_brief(table.grid) if table.grid else "unknown"}
    calendar = (notes.get("time") or {}).get("calendar")
    lines["time"] = describe_times(first, last, calendar)
    if table.has_times and (gaps := gaps_among(times_in(db, table), calendar)):
        lines["gaps"] = gaps
    for key in (key for key in table.keys if not (key == "time" and table.has_text_times)):
        lines[f"key {key}"] = listed(
            value for (value,) in db.rows(f"SELECT DISTINCT {quote(key)} FROM {table.sql} ORDER BY 1")
        )
    lines["slices"] = f"{count:,}, as {'series' if table.is_packed else 'cubes'}"
    if interval := notes.get("pack"):
        lines["packed by"] = interval
    if table.archive:
        described, size = describe_archive(db, table)
        lines |= described
    lines["size"] = f"{size / 1e6:,.2f} MB"
    if table.grid and count:
        lines["size"] += f", or {size / count / (table.grid.width * table.grid.height):.2f} bytes a cell"
    return lines
