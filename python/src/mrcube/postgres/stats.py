"""The query behind `mrcube stats`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from ..errors import Error, listed
from ..io.field import TS
from . import tables
from .database import Database
from .tables import Period, Table
from .zones import Zones

SUMS = ("count", "sum", "avg")
DETAILS = ("min", "max", "stddev_pop", "stddev_samp", "cells", "empty_cells")
ALIASES = {"mean": "avg", "stddev": "stddev_samp", "majority": "mode", "median": "p50"}
RULES = ("center", "touched", "fraction", "area", "center area", "touched area")

Row = tuple[str | None, ...]


@dataclass(frozen=True)
class Question:
    table: Table
    zones: Zones
    stats: list[str]
    rule: str
    weights: Table | None
    period: Period
    # The one value to keep of some key columns.
    select: dict[str, str]

    @property
    def keys(self) -> list[str]:
        """The columns before `name`."""
        return [*([TS] if self.table.time or self.table.is_packed else []), *self.table.keys]

    @property
    def header(self) -> list[str]:
        return [*self.keys, "name", *self.stats]


def parse_stats(texts: list[str]) -> list[str]:
    stats = [stat.strip().lower() for text in texts for stat in text.split(",")]
    for stat in stats:
        expression(stat, "", "")
    return list(dict.fromkeys(stats))


def parse_rule(text: str) -> str:
    rule = re.sub(r"[-_ ]+", " ", text.strip().lower()).replace("centre", "center")
    if rule not in RULES:
        raise Error(f"unknown rule {text!r}: use one of {', '.join(RULES)}")
    return rule


def expression(stat: str, cube: str, rule: str) -> str:
    name = ALIASES.get(stat, stat)
    if name in SUMS + DETAILS:
        return f"answer.{name}"
    if name == "mode":
        return f"region_mode({cube}, zones.area, {rule})"
    if re.fullmatch(r"p\d+(\.\d+)?", name) and float(name[1:]) <= 100:
        return f"region_quantile({cube}, zones.area, {float(name[1:] + 'e-2')!r}, {rule})"
    raise Error(
        f"unknown statistic {stat!r}: use any of {', '.join(SUMS + DETAILS)}, stddev, median, mode, and p0 to p100"
    )


def zones_query(db: Database, question: Question) -> str:
    zones, area = question.zones, question.zones.area
    if question.weights:
        weights = f"(SELECT {db.quote(question.weights.column)} FROM {question.weights.sql})"
        area = (
            f"mrcube_weighted({area}, {weights},\n        {db.literal(question.table.grid)}, "
            f"{db.literal(question.rule)})"
        )
    return f"SELECT row_number() OVER (ORDER BY {zones.order}) AS zone, {zones.name}, {area} AS area FROM {zones.sql}"


def query(db: Database, question: Question) -> str:
    table, rule, regions = question.table, db.literal(question.rule), "ARRAY(SELECT area FROM zones ORDER BY zone)"
    names = {ALIASES.get(stat, stat) for stat in question.stats}
    has_details, needs_cubes = bool(names & set(DETAILS)), bool(names - set(SUMS + DETAILS))
    sources, time, cube = tables.snapshots(db, table, question.period)
    figures = [f"{expression(stat, cube, rule)} AS {db.quote(stat)}" for stat in question.stats]
    answers = f"{'zonal_stats' if has_details else 'zonal_sums'}({cube}, {regions}, {rule})"
    if table.is_packed and not needs_cubes:
        arguments = f"field.{db.quote(table.column)}, {regions}, {rule}, {question.period.range(db)}"
        sources, time = f"{table.sql} AS field", "answer.ts"
        answers = f"{'zonal_series_stats' if has_details else 'zonal_series'}({arguments})"
    joined = f"{answers} AS answer JOIN zones USING (zone)" if names & set(SUMS + DETAILS) else "zones"
    columns = ["zones.name", *figures]
    if needs_cubes:
        # OFFSET keeps the work with its cube, which would otherwise be copied for each zone and sorted.
        joined = f"LATERAL (SELECT zone, {', '.join(columns)}\n         FROM {joined} OFFSET 0) AS zones"
        columns = [f"zones.{db.quote(name)}" for name in ("name", *question.stats)]
    if unknown := set(question.select) - set(table.keys):
        raise Error(f"the table {table.sql} has no key {listed(unknown)}; it has {listed(table.keys) or 'none'}")
    chosen = [f"field.{db.quote(name)} = {db.literal(value)}" for name, value in question.select.items()]
    keys = [*([time] if time else []), *(f"field.{db.quote(name)}" for name in table.keys)]
    return (
        f"WITH zones AS MATERIALIZED (\n    {zones_query(db, question)})\n"
        f"SELECT {', '.join([*keys, *columns])}\nFROM {sources},\n     {joined}"
        f"{tables.where([*question.period.conditions(db, table), *chosen])}\nORDER "
        f"BY {', '.join([*keys, 'zones.zone'])}"
    )


def rows(db: Database, question: Question) -> Iterator[Row]:
    """As text, a few at a time. Unlike a cursor, COPY lets the server work in parallel."""
    has_time = question.keys[:1] == [TS]
    with db.connection.cursor().copy(f"COPY ({query(db, question)}) TO STDOUT".encode()) as copy:
        for row in copy.rows():
            yield (row[0].replace(" ", "T", 1).replace("+00", "Z"), *row[1:]) if has_time and row[0] else row
