"""Puts cubes into a table of cubes or of series, once each."""

from collections import Counter
from datetime import datetime
from typing import Any

from ...io import times
from ...io.field import TS, Key
from ..database import Database
from ..tables import Table
from .cubes import Cube


class Differs(Exception):
    """The table has another cube for this key."""

    def __init__(self, key: Key) -> None:
        self.key = key


def matching(columns: list[str], first: int) -> str:
    """The condition that the columns equal the parameters from number `first` on."""
    return " AND ".join(f"{column} = ${number}" for number, column in enumerate(columns, first)) or "true"


class CubeStore:
    def __init__(self, db: Database, table: Table, replace: bool) -> None:
        self.db, self.table, self.replace = db, table, replace
        self.outcomes: Counter[str] = Counter()
        # Slices come in stretches that are new or are not, so what worked for the last is tried first.
        self.was_new = True
        self.is_keyed = db.one("SELECT bool_or(indisunique) FROM pg_index WHERE indrelid = $1::regclass", table.sql)

    def put(self, key: Key, cube: Cube) -> None:
        db, table, column = self.db, self.table.sql, self.db.quote(self.table.column)
        columns = [db.quote((self.table.time or TS) if name == TS else name) for name in key]
        arguments, first = (*cube.arguments, *key.values()), len(cube.arguments) + 1
        is_same = f"SELECT {column} = {cube.sql} FROM {table} WHERE {matching(columns, first)}"
        values = [*(f"${first + number}" for number in range(len(key))), cube.sql]
        insert = (
            f"INSERT INTO {table} ({', '.join([*columns, column])}) VALUES ({', '.join(values)}) ON CONFLICT DO NOTHING"
        )

        same = None if self.was_new and self.is_keyed else db.one(is_same, *arguments)
        self.was_new = same is None and db.run(insert, *arguments).rowcount == 1
        if self.was_new:
            self.outcomes["added"] += 1
        elif same or db.one(is_same, *arguments):
            self.outcomes["unchanged"] += 1
        elif self.replace:
            db.run(f"UPDATE {table} SET {column} = {cube.sql} WHERE {matching(columns, first)}", *arguments)
            self.outcomes["replaced"] += 1
        else:
            raise Differs(key)

    def finish(self) -> None:
        pass


class SeriesStore:
    """Cubes wait in a temporary table until one of another period comes. Then they are merged into its series."""

    def __init__(self, db: Database, table: Table, interval: str, replace: bool) -> None:
        self.db, self.table, self.replace, self.period_of = db, table, replace, times.periods(interval)
        self.outcomes: Counter[str] = Counter()
        # For each value of the other keys, the period that is waiting, and the name of its table.
        self.waiting: dict[tuple[Any, ...], tuple[tuple[datetime, datetime], str]] = {}

    def put(self, key: Key, cube: Cube) -> None:
        others, period = tuple(key[name] for name in self.table.keys), self.period_of(key[TS])
        earlier, cubes = self.waiting.get(others) or (None, f"pg_temp.mrcube_waiting_{len(self.waiting)}")
        if earlier is None:
            self.db.run(f"DROP TABLE IF EXISTS {cubes}; CREATE TABLE {cubes} (ts timestamptz PRIMARY KEY, cube mrcube)")
        elif earlier != period:
            self.merge(others)
        self.waiting[others] = period, cubes
        time = f"${len(cube.arguments) + 1}"
        change = "DO UPDATE SET cube = excluded.cube" + ("" if self.replace else " WHERE waiting.cube = excluded.cube")
        insert = f"INSERT INTO {cubes} AS waiting VALUES ({time}, {cube.sql}) ON CONFLICT (ts) {change}"
        if not self.db.run(insert, *cube.arguments, key[TS]).rowcount:
            raise Differs(key)

    def merge(self, others: tuple[Any, ...]) -> None:
        db, table, ((start, end), cubes) = self.db, self.table.sql, self.waiting[others]
        series, columns = db.quote(self.table.column), [db.quote(name) for name in self.table.keys]
        during = db.quote(self.table.time) if self.table.time else f"series_during({series})"
        is_own, arguments = f"{during} && tstzrange($1, $2) AND {matching(columns, 3)}", (start, end, *others)
        # Two loads must not both find a period missing.
        db.run(f"LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE")
        stored = (
            f"SELECT snapshot.* FROM (SELECT {series} AS series FROM {table} "
            f"WHERE {is_own}) AS own, series_cubes(series) AS snapshot"
        )
        compared = db.rows(
            f"SELECT ts, new.cube = old.cube FROM {cubes} AS new JOIN ({stored}) AS old USING (ts) ORDER BY ts",
            *arguments,
        )
        differing = [time for time, is_same in compared if not is_same]
        if differing and not self.replace:
            raise Differs({TS: differing[0]} | dict(zip(self.table.keys, others, strict=True)))
        added = db.one(f"SELECT count(*) FROM {cubes}") - len(compared)
        if added or differing:
            db.run(f"INSERT INTO {cubes} {stored} ON CONFLICT DO NOTHING", *arguments)
            db.run(f"DELETE FROM {table} WHERE {is_own}", *arguments)
            values = [*(f"${number}" for number in range(1, len(others) + 1)), "series"]
            if self.table.time:
                columns, values = [during, *columns], ["series_during(series)", *values]
            packed = f"SELECT mrcube_series(ts, cube) AS series FROM {cubes}"
            db.run(
                f"INSERT INTO {table} ({', '.join([*columns, series])}) "
                f"SELECT {', '.join(values)} FROM ({packed}) AS packed",
                *others,
            )
        db.run(f"TRUNCATE {cubes}")
        self.outcomes.update(added=added, replaced=len(differing), unchanged=len(compared) - len(differing))

    def finish(self) -> None:
        for others, (_, cubes) in self.waiting.items():
            self.merge(others)
            self.db.run(f"DROP TABLE {cubes}")
