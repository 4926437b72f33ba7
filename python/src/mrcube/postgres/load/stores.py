"""Puts the slices of a reading into a table, each slice once, with one transaction for each batch.

A slice is added, unchanged or replaced, by the rule in `Store.outcome`. The server keeps the same rule for archives,
whose stored slices therefore never come to the client.
"""

import hashlib
import tempfile
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import psycopg

from ... import _core
from ...errors import Error, damaged_if, option
from ...io.collection import Collection
from ...io.field import TS, Key, Numbers, in_words, microseconds_of, moment_of
from ...io.periods import Interval
from ...io.slices import Reading, Slices
from ...progress import Progress
from ...threads import ahead, in_parallel
from ..database import Database, Stored, literal, parameters, quote, translated
from ..tables import Table, matching
from .archives import compact
from .notes import HOW_TO_KEEP_RUNS, mixes_runs
from .periods import Cubes, Snapshots, Stack, by_period, stacks_of

Batch = TypeVar("Batch")
Period = TypeVar("Period", Snapshots, Stack)
# Gives those of some slices that are to be stored.
Sieve = Callable[[Slices], Slices | None]

# A series and its cubes may take gigabytes, so few are packed at once.
PACKERS = 2

# An archive's series with more values than this are packed before the next are read.
LARGE_SERIES = 1 << 24

# So that the server does not wait for the client and then the client for the server, a long load compacts whenever it
# has finished a year, and has stored so many values since the last time.
YEAR_VALUES = 1 << 23
# Meanwhile, series wait in files, up to so many values.
WAITING_VALUES, MOST_WAITING = 1 << 28, 64


def blocks_of(reading: Reading, sieve: Sieve | None) -> Generator[Slices, None, None]:
    # GDAL wants a file closed by the thread that opened it.
    with closing(reading.collection.opener), closing(reading.all_slices()) as blocks:
        yield from filter(None, map(sieve, blocks)) if sieve else blocks


def cubes_of(reading: Reading, blocks: Generator[Slices, None, None]) -> Generator[Cubes, None, None]:
    return in_parallel(
        lambda block: (block.source, list(zip(block.keys, reading.cubes_of(block), strict=True))), blocks
    )


@dataclass
class Store(ABC, Generic[Batch]):
    db: Database
    table: Table
    replaces: bool
    outcomes: Counter[str] = field(default_factory=Counter, init=False)
    mixes_runs: bool = field(default=False, init=False)

    @property
    def remedy(self) -> str:
        """For a slice that differs from the stored one."""
        overwriting = f"to overwrite it, load with {option('replace', True)}"
        return f"{HOW_TO_KEEP_RUNS}; or if it is the same run, {overwriting}" if self.mixes_runs else overwriting

    @property
    def most_ahead(self) -> int:
        """How many batches may wait."""
        return 1

    @abstractmethod
    def batches(
        self, reading: Reading, blocks: Generator[Slices, None, None], folder: Path
    ) -> Generator[Batch, None, None]:
        """Runs on another thread than `put`, and asks the server nothing. It may keep files in `folder`."""

    @abstractmethod
    def put(self, batch: Batch) -> None:
        """Stores a batch, and counts the outcomes of its slices."""

    def load(
        self, collection: Collection, progress: Progress, slices: Any = None, sieve: Sieve | None = None
    ) -> Counter[str]:
        """`slices` has the numbers of those to read, if not all are."""
        self.mixes_runs = mixes_runs(self.table, collection)
        # A series makes its own levels, so the cubes that go into it need none.
        grid = collection.grid.without_levels() if self.table.is_packed else collection.grid
        reading = Reading(collection, collection.whole, grid=grid, slices=slices)
        total = self.outcomes.total() + (collection.count if slices is None else len(slices))
        progress(self.outcomes.total(), total)
        with (
            tempfile.TemporaryDirectory(prefix="mrcube-") as folder,
            closing(ahead(self.batches(reading, blocks_of(reading, sieve), Path(folder)), self.most_ahead)) as batches,
        ):
            for batch in batches:
                self.put(batch)
                progress(self.outcomes.total(), total)
        reading.doubts.report()
        return self.outcomes

    def outcome(self, key: Key, stored: bytes | None, new: bytes | None) -> str:
        """Of a slice, from its stored cube and its new one, or from their digests."""
        if stored is None:
            return "added"
        if stored == new:
            return "unchanged"
        if self.replaces:
            return "replaced"
        which = in_words(list(self.table.columns), key)
        raise Error(f"the slice{which} differs from the one in the table; {self.remedy}")


class CubeStore(Store[Cubes]):
    """A row for each slice."""

    def batches(
        self, reading: Reading, blocks: Generator[Slices, None, None], folder: Path
    ) -> Generator[Cubes, None, None]:
        return cubes_of(reading, blocks)

    def put(self, batch: Cubes) -> None:
        """If a slice is refused, those before it are kept."""
        (source, slices), db, table = batch, self.db, self.table
        key_columns = [table.time or TS if name == TS else name for name in table.columns]
        columns = [quote(name) for name in (table.column, *key_columns)]
        insert = f"INSERT INTO {table.sql} ({', '.join(columns)}) VALUES ({', '.join(parameters(1, columns))})"
        update = f"UPDATE {table.sql} SET {columns[0]} = $1 WHERE {matching(table, key_columns, 2)}"
        rows: dict[str, list[tuple[object, ...]]] = {"added": [], "replaced": [], "unchanged": []}
        refusal = None
        with translated(source), db.transaction():
            db.wait_for_turn(table.name)
            digests = self.digests(key_columns, [key for key, _ in slices])
            try:
                for key, cube in slices:
                    digest = hashlib.sha256(cube).digest() if digests[key] or len(digests) < len(slices) else None
                    rows[self.outcome(key, digests[key], digest)].append((Stored(cube), *key))
                    digests[key] = digest
            except Error as error:
                refusal = error
            for statement, outcome in ((insert, "added"), (update, "replaced")):
                if rows[outcome]:
                    db.cursor().executemany(statement.encode(), rows[outcome])
        self.outcomes.update({outcome: len(counted) for outcome, counted in rows.items()})
        if refusal:
            raise refusal

    def digests(self, key_columns: list[str], keys: list[Key]) -> dict[Key, bytes | None]:
        """Those of the stored cubes."""
        digest = f"sha256({self.db.schema}.mrcube_send({quote(self.table.column)}))"
        query = f"SELECT (SELECT {digest} FROM {self.table.sql} WHERE {matching(self.table, key_columns, 1)} LIMIT 1)"
        cursor = self.db.cursor()
        cursor.executemany(query.encode(), keys, returning=True)
        found = [cursor.fetchall()[0][0]]
        while cursor.nextset():
            found.append(cursor.fetchall()[0][0])
        return dict(zip(keys, found, strict=True))


@dataclass
class SeriesStore(Store[tuple[Snapshots, bytes | None]]):
    """A row for each period. A batch has the series of its snapshots too, unless a time comes twice among them."""

    grid: _core.Grid
    interval: Interval

    def batches(
        self, reading: Reading, blocks: Generator[Slices, None, None], folder: Path
    ) -> Generator[tuple[Snapshots, bytes | None], None, None]:
        def pack(period: Snapshots) -> tuple[Snapshots, bytes | None]:
            return period, _core.pack(self.grid, period) if len(period.distinct_times) == len(period.times) else None

        def around(time: int) -> list[int]:
            return list(map(microseconds_of, self.interval.around(moment_of(time))))

        with closing(cubes_of(reading, blocks)) as cubes:
            yield from in_parallel(pack, by_period(cubes, around, folder), PACKERS)

    def put(self, batch: tuple[Snapshots, bytes | None]) -> None:
        (period, series), db, table = batch, self.db, self.table
        column, keys = quote(table.column), list(table.keys)
        rows = f"FROM {table.sql} AS field WHERE {table.during()} && tstzrange($1, $2) AND {matching(table, keys, 3)}"
        arguments = (moment_of(period.start), moment_of(period.end), *period.others)
        with db.transaction():
            db.run(f"LOCK TABLE {table.sql} IN SHARE ROW EXCLUSIVE MODE")
            query = f"SELECT {db.schema}.mrcube_series_send({column}) {rows}"
            stored = [sent for (sent,) in db.rows(query, *arguments, binary=True)]
            # The first two cases need no unpacking.
            if series and not stored:
                outcomes = Counter(added=len(period.times))
            elif stored == [series]:
                series, outcomes = None, Counter(unchanged=len(period.times))
            else:
                series, outcomes = self.merged(period, stored)
            if series:
                row = dict(zip(map(quote, keys), parameters(2, keys), strict=True))
                row[column] = f"$1::{db.schema}.mrcube_series"
                if table.time:
                    row[quote(table.time)] = f"{db.schema}.series_during({row[column]})"
                db.run(f"DELETE {rows}", *arguments)
                insert = f"INSERT INTO {table.sql} ({', '.join(row)}) VALUES ({', '.join(row.values())})"
                db.run(insert, Stored(series), *period.others)
        self.outcomes.update(outcomes)
        period.spill.unlink(missing_ok=True)

    def merged(self, period: Snapshots, stored: list[bytes]) -> tuple[bytes | None, Counter[str]]:
        """The series of the stored and the new snapshots, unless it would be the same; and the outcomes of the new."""
        cubes = {time: cube for series in stored for time, cube in _core.unpack(series)}
        outcomes: Counter[str] = Counter()
        for time, leaves in period:
            cube = _core.with_levels_of(self.grid, leaves)
            outcomes[self.outcome((moment_of(time), *period.others), cubes.get(time), cube)] += 1
            cubes[time] = cube
        return _core.pack(self.grid, cubes.items()) if outcomes["added"] or outcomes["replaced"] else None, outcomes


class Packed(NamedTuple):
    """A series that the server can store as it is."""

    # Its keys other than the time, and the start of its year.
    others: Key
    year: int
    path: Path

    @staticmethod
    def of(others: Key, year: int, series: bytes, folder: Path) -> "Packed":
        with damaged_if(OSError), tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(series)
        return Packed(others, year, Path(file.name))


@dataclass
class ArchiveStore(Store[Packed]):
    archive: _core.Archive
    cells: int
    # For each value of the other keys, the year of its last batch.
    years: dict[Key, int] = field(default_factory=dict, init=False)
    uncompacted_values: int = field(default=0, init=False)

    @property
    def most_ahead(self) -> int:
        return min(max(WAITING_VALUES // (self.archive.most_snapshots * self.cells), 1), MOST_WAITING)

    def batches(
        self, reading: Reading, blocks: Generator[Slices, None, None], folder: Path
    ) -> Generator[Packed, None, None]:
        archive = self.archive

        def pack_cubes(period: Snapshots) -> Packed:
            return Packed.of(period.others, period.start, archive.pack(period.drained()), folder)

        def pack_stack(stack: Stack) -> Packed:
            return Packed.of((), stack.start, self.series_of(stack, reading), folder)

        # Cubes take less room while the periods of several keys wait, and only they can be rounded.
        if self.table.keys or archive.resolution is not None:
            with closing(cubes_of(reading, blocks)) as cubes:
                yield from self.each(pack_cubes, by_period(cubes, archive.year_around, folder, archive.most_snapshots))
        else:
            with closing(blocks):
                yield from self.each(pack_stack, stacks_of(blocks, archive.year_around, archive.most_snapshots))

    def each(self, pack: Callable[[Period], Packed], periods: Iterator[Period]) -> Iterator[Packed]:
        is_large = self.archive.most_snapshots * self.cells > LARGE_SERIES
        return map(pack, periods) if is_large else in_parallel(pack, periods, PACKERS)

    def series_of(self, stack: Stack, reading: Reading) -> bytes:
        """It goes by cubes if it has some already, or if they must name the slice that is at fault."""
        parts, stack.parts = stack.parts, []
        numbers = [part.contents for part in parts if isinstance(part.contents, Numbers)]
        if len(numbers) == len(parts):
            with suppress(Error):
                return self.archive.pack_numbers(list(stack.times), [each.for_core(reading.window) for each in numbers])
        cubes = (cube for part in parts for cube in reading.cubes_of(part))
        return self.archive.pack(zip(stack.times, cubes, strict=True))

    def put(self, batch: Packed) -> None:
        (others, year, path), db, table = batch, self.db, self.table
        if self.years.get(others, year) != year and self.uncompacted_values >= YEAR_VALUES:
            compact(db, table)
            self.uncompacted_values = 0
        self.years[others] = year
        series = path.read_bytes()
        path.unlink()
        pairs = (f"{literal(name)}, ${number}::text" for number, name in enumerate(table.keys, 4))
        arguments = f"$1, $2::{db.schema}.mrcube_series, $3, jsonb_build_object({', '.join(pairs)})"
        query = f"SELECT added, replaced, unchanged FROM {db.schema}.mrcube_append_series({arguments})"
        try:
            with db.transaction():
                # A plan for these very parameters would hold two copies of the series.
                before = db.set({"plan_cache_mode": "force_generic_plan"})
                ((added, replaced, unchanged),) = db.rows(query, table.sql, Stored(series), self.replaces, *others)
                db.set(before)
        except psycopg.errors.UniqueViolation as error:
            keys = in_words(list(table.keys), others)
            raise Error(f"{error.diag.message_primary}{keys}; {self.remedy}") from error
        self.outcomes.update(added=added, replaced=replaced, unchanged=unchanged)
        self.uncompacted_values += (added + replaced) * self.cells
