"""Loads fields into a table, slice by slice. Loading again adds what is missing."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import psycopg

from ...errors import Error
from ...io import times
from ...io.field import Key
from ...io.sources import Source, Sources
from ..database import Database, describe
from . import layout
from .cubes import Cube, Maker
from .stores import CubeStore, Differs, SeriesStore

SECONDS_BETWEEN_COMMITS = 0.5


@dataclass(frozen=True)
class Options:
    pack: str | None = None
    step: float | None = None
    replace: bool = False


def load(
    db: Database,
    name: str,
    given: Sequence[Source],
    options: Options,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Counter[str]:
    """Returns how many slices were "added", "unchanged" and "replaced".

    `progress` hears how many are done, of how many.
    """
    if options.pack is not None:
        times.periods(options.pack)
    with Sources(given) as sources:
        with db.connection.transaction():
            plan = layout.plan(db, name, sources, options.step, options.pack is not None)
            table = plan.table
            store = (
                SeriesStore(db, table, options.pack, options.replace)
                if options.pack
                else CubeStore(db, table, options.replace)
            )
        done = 0
        progress(done, plan.count)
        # Whatever ends the load, a read that is under way must end before its file is closed.
        with closing(Maker(db, plan, sources).cubes()) as cubes:
            while (count := commit_some(db, store, cubes)) is not None:
                done += count
                progress(done, plan.count)
    with db.connection.transaction():
        guarded(store.finish, "packing")
        db.run(f"ANALYZE {table.sql}")
    return store.outcomes


def commit_some(db: Database, store: CubeStore | SeriesStore, cubes: Iterator[tuple[str, Key, Cube]]) -> int | None:
    """Stores slices for a moment, in one transaction. Returns how many, or None if there were no more."""
    count, deadline, failure = 0, time.monotonic() + SECONDS_BETWEEN_COMMITS, None
    with db.connection.transaction():
        try:
            for source, key, cube in cubes:
                guarded(partial(store.put, key, cube), f"{source}{in_words(key)}")
                count += 1
                if time.monotonic() > deadline:
                    break
        except Error as error:
            # What came before is kept, unless it was the server that failed.
            if db.connection.info.transaction_status.name != "INTRANS":
                raise
            failure = error
    if failure:
        raise failure
    return count or None


def guarded(work: Callable[[], None], place: str) -> None:
    try:
        work()
    except Differs as difference:
        remedy = "to overwrite it, load with --replace"
        raise Error(f"the slice{in_words(difference.key)} differs from the one in the table; {remedy}") from None
    except psycopg.DatabaseError as error:
        raise Error(f"{place}: {describe(error)}") from error


def in_words(key: Key) -> str:
    return f" at {', '.join(f'{name} = {value}' for name, value in key.items())}" if key else ""
