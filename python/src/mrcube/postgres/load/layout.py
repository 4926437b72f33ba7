"""Settles the table that a collection goes into: checks one that exists, or makes it."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ...errors import Error, notice, option, reading
from ...io import repeats
from ...io.cf.times import DAY
from ...io.collection import Collection, Contents, Keying, check_grid, keyed_as
from ...io.field import TS, Moments, moment_of
from ...io.geometry import axes_of
from ...io.periods import Interval
from .. import tables
from ..database import Database, literal, quote
from ..tables import Table
from . import archives, notes
from .existing import READ_DIFFERENTLY
from .units import in_units_of

# What a table whose notes do not say may have been packed by.
USUAL_INTERVALS = [Interval(1, unit) for unit in ("hour", "day", "week", "month", "year")]


def keying_of(table: Table) -> Keying:
    return Keying(table.columns, table.notes.get("stamps") == "start")


def is_blank_archive(db: Database, table: Table) -> bool:
    """An archive has its grid and its keys before it has any values, or the notes on those."""
    return bool(table.archive) and not table.notes and not db.one(f"SELECT true FROM {table.sql} LIMIT 1")


def is_point_of(collection: Collection, table: Table) -> bool:
    """Earlier releases gave the cell of a single point the size 1."""
    if not collection.is_point or not table.grid or (table.grid.width, table.grid.height) != (1, 1):
        return False
    pairs = zip(axes_of(collection.grid), axes_of(table.grid), strict=True)
    return all(np.allclose(ours.centers, theirs.centers, rtol=1e-6) for ours, theirs in pairs)


def with_times_of(db: Database, table: Table, collection: Collection) -> Collection:
    """The table may have some of its days or months under other stamps."""
    first = collection.first
    if first.time != TS or not table.has_times or collection.has_short_spans or "step" in first.first:
        return collection
    stamps = collection.stamps()
    if not repeats.has_one_in_each(stamps, "D") or (collection.is_one_time and collection.is_instant):
        return collection
    margin = (3 if np.ptp(stamps) < 27 * DAY * (len(stamps) - 1) or collection.is_one_time else 95) * DAY
    try:
        within = moment_of(int(stamps.min()) - margin), moment_of(int(stamps.max()) + margin)
    except OverflowError:
        within = None
    stored = Moments.of(tables.times_in(db, table, within)).microseconds
    return replace(collection, stored_times=stored) if stored.size else collection


def add_notes(db: Database, table: Table, more: dict[str, Any]) -> None:
    """Only a table's owner may write its notes. Others may still load it."""
    is_owner = "SELECT pg_has_role(relowner, 'USAGE') FROM pg_class WHERE oid = $1::regclass"
    if table.comment | more != table.comment and db.one(is_owner, table.sql):
        tables.write_comment(db, table.sql, table.column, table.comment | more)


def check_fits(db: Database, collection: Collection, table: Table) -> Collection:
    """Returns the collection on the table's own grid."""
    holder, first = table.title, collection.first
    if not table.grid:
        return collection
    try:
        check_grid(first, table.grid if is_point_of(collection, table) else collection.grid, table.grid, holder)
    except Error as error:
        # Only a grid whose gaps are now left empty, or which is now joined across its seam, has "cells".
        if table.is_of_release_0_2 and any("cells" in axis for axis in collection.notes.get("coordinates", [])):
            raise Error(f"{error}; {READ_DIFFERENTLY}") from error
        raise
    if table.notes:
        stored = Contents.of(table.notes["variable"], table.notes, table.reference)
        with reading(first.source.name):
            collection.contents.check_same(stored, holder)
    with reading(first.source.name):
        for name, level in table.notes.get("levels", {}).items():
            if str(collection.notes["levels"].get(name, level)) != str(level):
                remedy = f"to make {name} a key, load all its values together into a new table"
                raise Error(
                    f"its {name} is {collection.notes['levels'][name]}, but that of {holder} is {level}; {remedy}"
                )
    return replace(in_units_of(db, table, collection), grid=table.grid, stored_marks=table.comment.get("marks"))


def is_packed_by(ranges: list[tuple[datetime, datetime, str]], interval: Interval) -> bool:
    """Whether each series lies in one period, and has it to itself among those with the same other keys."""
    periods = {(interval.around(first), others) for first, last, others in ranges if last < interval.around(first)[1]}
    return len(periods) == len(ranges)


def interval_of(db: Database, table: Table, wanted: Interval | None) -> Interval | None:
    """A table keeps to the interval that it was first packed by."""
    if wanted and not table.is_packed:
        raise Error(f"{table.title} holds cubes, so leave out {option('pack')}")
    if wanted and table.archive:
        notice(f"{table.title} is an archive, and chooses the length of its series itself")
    if table.archive or not table.is_packed:
        return None
    if recorded := table.notes.get("pack"):
        interval: Interval | None = Interval.parse(recorded)
    elif not wanted:
        raise Error(f"{table.title} holds series, so pass {option('pack')}")
    else:
        during = f"{db.schema}.series_during({quote(table.column)})"
        others = f"ROW({', '.join(map(quote, table.keys))})::text"
        ranges = db.rows(
            f"SELECT lower({during}), upper({during}), {others} FROM {table.sql} WHERE {during} IS NOT NULL"
        )
        interval = next((tried for tried in (wanted, *USUAL_INTERVALS) if is_packed_by(ranges, tried)), None)
        if not interval:
            raise Error(
                f"the series of {table.title} are not one to a {wanted}; "
                f"pass the {option('pack')} that it was loaded with"
            )
    if wanted and interval != wanted:
        notice(f"{table.title} is packed by {interval}, and keeps to that")
    return interval


def check_sees_others(db: Database, table: Table) -> None:
    """No index keeps a time out of two series. So a load must see what others have committed, or have kept them out."""
    is_locked = """SELECT count(*) > 0 FROM pg_locks WHERE pid = pg_backend_pid() AND relation = $1::regclass
                   AND mode IN ('ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')"""
    level = db.one("SHOW transaction_isolation")
    if level in ("repeatable read", "serializable") and not db.one(is_locked, table.sql):
        raise Error(
            f"a transaction at {level} could store a time twice; begin it with "
            f"LOCK TABLE {table.sql} IN SHARE ROW EXCLUSIVE MODE, or write outside it"
        )


def settle(
    db: Database,
    name: str,
    collection: Collection,
    wanted: Interval | None,
    archive: archives.Settings | None,
    is_described: bool,
) -> tuple[Table, Collection, Interval | None]:
    """The table, the collection on its grid, and the interval to pack by. No other load may be under way.

    If the table's notes say all of the collection already, it `is_described`.
    """
    columns = collection.keying.columns
    if (wanted or archive) and TS not in columns:
        found = "dates that PostgreSQL lacks" if collection.first.time else "none"
        raise Error(f"{option('pack') if wanted else option('archive', True)} needs times, but the field has {found}")
    table = tables.find(db, name)
    is_new = not table
    if is_new and archive:
        archives.create(db, name, columns, collection.grid, archive)
    elif is_new:
        tables.create(db, name, columns, wanted is not None, collection.grid)
    table = table or tables.get(db, name)
    if table.has_levels and not table.archive:
        remedy = f"give them back with SELECT mrcube_adopt({literal(table.sql)}, timezone => 'its time zone')"
        raise Error(f"{table.title} has lost the notes of an archive, as in a dump with --no-comments; {remedy}")
    if archive:
        archives.check_settings(table, archive)
    is_blank = is_blank_archive(db, table)
    if table.grid:
        # Another load may have made it since the files were surveyed.
        keying = replace(collection.keying, columns=table.columns) if is_blank else keying_of(table)
        collection = keyed_as(collection, keying, table.title)
    interval = interval_of(db, table, wanted)
    collection = check_fits(db, collection, table)
    if table.grid and not is_blank:
        collection = with_times_of(db, table, collection)
        if (table.notes or "meaning" in table.comment) and not is_described:
            with reading(collection.first.source.name):
                add_notes(db, table, notes.joined(table, collection))
        return table, collection, interval

    if not collection.reference.wkt:
        notice(
            f"{collection.first.source.name} names no CRS, so zones must be in its own coordinates; "
            f"{option('crs')} names one"
        )
    first = collection.settled_notes()
    first["meaning"] = first["meaning"] | table.comment.get("meaning", {})
    first |= {"grid": str(collection.grid), "pack": interval and str(interval)}
    if table.archive:
        first["archive"] = {"timezone": table.archive.timezone, "resolution": table.archive.resolution}
    tables.write_notes(db, table.sql, table.column, first, collection.reference)
    return tables.get(db, name), collection, interval
