"""Loads a field into a table, as cubes or series that are built here. Loading again adds what is missing."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core import Grid
from ...errors import Error, option
from ...io.collection import Collection, survey
from ...io.crop import Crop
from ...io.field import ONLY_FIELD, TS, Choice, check_described
from ...io.periods import Interval
from ...io.reference import Reference
from ...io.slices import Reading
from ...io.sources import Source
from ...io.spans import UNSETTLED
from ...progress import Progress, unheard
from .. import meshes, tables
from ..database import Database
from ..tables import Table
from . import archives, layout
from .existing import ExistingTable
from .selection import USUALLY_REVISED, Follower, Range
from .stores import ArchiveStore, CubeStore, SeriesStore, Store


@dataclass(frozen=True)
class Options:
    pack: str | None = None
    step: float | None = None
    replace: bool = False
    archive: archives.Settings | None = None
    range: Range = field(default_factory=Range)
    # Gives the part of a grid to store.
    within: Callable[[Grid, Reference], Crop] | None = None
    # What the table's notes know the files by, and whether an archive follows them: see `selection`.
    source: str = ""
    may_follow: bool = False
    # With this, any table follows them.
    revised: Interval | None = None


def archive_settings(is_wanted: bool, timezone: object, resolution: float | None) -> archives.Settings | None:
    if not is_wanted and (timezone is not None or resolution is not None):
        given = option("resolution" if timezone is None else "timezone")
        raise Error(f"{given} is only for an archive, so it needs {option('archive', True)}")
    return archives.Settings(None if timezone is None else str(timezone), resolution) if is_wanted else None


def check_is_grid(collection: Collection) -> None:
    if collection.stations:
        raise Error(
            f"{collection.first.source.name} has stations, which need no load: copy their readings into a plain table, "
            f"as with psql's \\copy, and ask about that; or pass {option('step', 'SIZE')} to gather them in cells"
        )


def cropped(sources: Sequence[Source], choice: Choice, options: Options, table: Table | None) -> Sequence[Source]:
    """A table that holds a window keeps to it, whether or not the zones are named again."""
    kept = table.grid if table and table.comment.get("is_window") else None
    if not options.within and not kept:
        return sources
    with survey(sources, choice) as whole:
        check_is_grid(whole)
        if whole.mesh:
            raise Error(
                f"{option('within')} cuts a window from a grid, but {whole.first.source.name} lies on a mesh; "
                "load it whole"
            )
        wanted = options.within and options.within(whole.grid, whole.reference)
    crop = Crop.giving(kept, whole.grid) if kept else wanted
    if table and crop and wanted and not crop.holds(wanted):
        raise Error(f"the zones reach beyond the window that {table.title} holds; load them into another table")
    return crop.applied_to(whole) if crop else sources


def is_described(table: Table | None, choice: Choice, options: Options) -> bool:
    """Whether the table's notes already say what the source's numbers mean, so that it need not be sampled again."""
    if not table or options.replace or any(choice.descriptions.values()):
        return False
    is_settled = table.comment.get("meaning", {}).get("kind") != UNSETTLED
    return is_settled and options.source in table.comment.get("sources", {})


def store_for(db: Database, table: Table, grid: Grid, interval: Interval | None, replaces: bool) -> Store[Any]:
    if table.archive:
        return ArchiveStore(db, table, replaces, table.archive, grid.width * grid.height)
    return SeriesStore(db, table, replaces, grid, interval) if interval else CubeStore(db, table, replaces)


def add_notes(db: Database, name: str, more: Callable[[Table], dict[str, Any]]) -> None:
    with db.transaction():
        db.wait_for_turn(name)
        table = tables.get(db, name)
        layout.add_notes(db, table, more(table))


def fill(
    db: Database, table: Table, collection: Collection, interval: Interval | None, options: Options, progress: Progress
) -> Counter[str]:
    wanted = options.range.includes(collection)
    if not options.revised and not (options.may_follow and table.archive):
        store = store_for(db, table, collection.grid, interval, options.replace)
        return store.load(collection, progress, None if wanted.all() else np.flatnonzero(wanted))
    with db.transaction():
        follower = Follower(db, table, collection, options.source)
    # A source that the table has not seen must agree with all that it has.
    is_followed = bool(options.revised) or follower.note is not None or not follower.is_stored.any()
    if is_followed and not options.replace:
        wanted &= follower.is_due(options.revised or USUALLY_REVISED)
        add_notes(db, table.name, follower.notes)
    store = store_for(db, table, collection.grid, interval, options.replace or is_followed)
    for slices in filter(len, follower.rounds(wanted)):
        store.load(collection, progress, slices, follower.with_values)
    add_notes(db, table.name, follower.notes)
    return store.outcomes


def load(
    db: Database, name: str, sources: Sequence[Source], choice: Choice, options: Options, progress: Progress = unheard
) -> Counter[str]:
    """Returns how many slices were "added", "unchanged" and "replaced"."""
    wanted = None if options.pack is None else Interval.parse(options.pack)
    if wanted and options.archive:
        raise Error(f"an archive chooses the length of its series itself, so leave out {option('pack')}")
    with db.transaction():
        found = tables.find(db, name)
        is_blank = bool(found and layout.is_blank_archive(db, found))
    sources = cropped(sources, choice, options, found)
    sources = list(map(ExistingTable(db, found).fitted, sources)) if found else sources
    keying, holder = (layout.keying_of(found), found.title) if found and not is_blank else (None, "")
    with survey(sources, choice, options.step, keying, holder) as collection:
        check_is_grid(collection)
        check_described(choice.descriptions, [ONLY_FIELD, collection.contents.variable])
        options.range.includes(collection)
        if options.revised and TS not in collection.keying.columns:
            raise Error(f"{option('revised')} needs times that PostgreSQL has, and the field has none")
        with db.transaction():
            db.wait_for_turn(name)
            table, collection, interval = layout.settle(
                db, name, collection, wanted, options.archive, is_described(found, choice, options)
            )
            if collection.mesh:
                meshes.store(db, table, collection.mesh)
            if options.within and table.notes:
                layout.add_notes(db, tables.get(db, name), {"is_window": True})
            if interval:
                layout.check_sees_others(db, table)
        Reading(collection, collection.whole).check_copies()
        collection.opener.close()
        outcomes = fill(db, table, collection, interval, options, progress)
    if table.notes and collection.marks and (marks := collection.marks.note()) != table.notes.get("marks", {}):
        add_notes(db, name, lambda _: {"marks": marks})
    if table.archive:
        archives.compact(db, table)
    with db.transaction():
        db.run(f"ANALYZE {table.sql}")
    return outcomes
