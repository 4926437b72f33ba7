"""What `mrcube info` says of a table."""

from ..errors import listed
from ..io.geometry import grid_fields, in_brief
from .database import Database
from .tables import Table


def describe_table(db: Database, table: Table) -> dict[str, str]:
    column = db.quote(table.column)
    time = db.quote(table.time) if table.time else "time" if table.has_text_times else "NULL"
    figures = f"count({column}), min({time})::text, max({time})::text"
    if table.is_packed:
        during = f"series_during({column})"
        figures = (
            f"coalesce(sum((series_info({column})).snapshots), 0), "
            f"min(lower({during}))::text, max(upper({during}))::text"
        )
    # A partitioned table or a hypertable has no size of its own.
    ((count, first, last, size),) = db.rows(
        f"SELECT {figures}, coalesce(sum(pg_column_size({column})), 0) FROM {table.sql}"
    )

    lines = {"table": table.sql, "variable": table.notes.get("variable", "unknown"), "units": table.units or "unknown"}
    if long_name := table.notes.get("attributes", {}).get("long_name"):
        lines["variable"] += f" ({long_name})"
    lines |= {"CRS": str(table.reference), "grid": in_brief(table.grid) if table.grid else "unknown"}
    calendar = (table.notes.get("time") or {}).get("calendar")
    is_unusual = calendar not in (None, "standard", "gregorian", "proleptic_gregorian")
    lines["time"] = f"{first} to {last}{f' ({calendar} calendar)' if is_unusual else ''}" if first else "none"
    for key in (key for key in table.keys if not (key == "time" and table.has_text_times)):
        lines[f"key {key}"] = listed(
            value for (value,) in db.rows(f"SELECT DISTINCT {db.quote(key)} FROM {table.sql} ORDER BY 1")
        )
    lines["slices"] = f"{count:,}, as {'series' if table.is_packed else 'cubes'}"
    lines["size"] = f"{size / 1e6:,.2f} MB"
    if table.grid and count:
        cells = int(grid_fields(table.grid)["width"]) * int(grid_fields(table.grid)["height"])
        lines["size"] += f", or {size / count / cells:.2f} bytes a cell"
    return lines
