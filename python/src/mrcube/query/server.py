"""Has a server answer a question about its tables, in one call."""

import json
from collections.abc import Generator, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import Error
from ..io.field import moment_of
from ..postgres import zones
from ..postgres.database import Database, literal, translated
from ..postgres.tables import Table
from .results import Block, Places, Result, Settings


@dataclass(frozen=True)
class Binding:
    """The table of an input, or of one of its members."""

    table: Table
    # The one value to take of some of its keys.
    picks: dict[str, str]
    # The number of the input in the formula.
    input: int = 0
    # As in `Source.description`.
    key: Sequence[tuple[str, str]] = ()
    crs: str = ""
    # The formula's picks that are made already, and that the table has no column for.
    picked: Sequence[str] = ()

    def for_request(self, placing: int) -> dict[str, Any]:
        found = {"table": self.table.sql, "picks": list(self.picks.items()), "input": self.input, "placing": placing}
        return found | {"key": self.key, "crs": self.crs, "picked": self.picked} | self.table.described


def settings_in_sql(settings: Settings) -> list[str]:
    """The last three arguments of every function that takes a formula."""
    first, last, includes_last = settings.during
    ends = (literal(None if end is None else moment_of(end).isoformat()) for end in (first, last))
    during = f"tstzrange({', '.join(ends)}, '{'[]' if includes_last else '[)'}')"
    return [during, literal(settings.timezone), repr(float(settings.missing))]


def ask(
    db: Database, formula: str, tables: Sequence[tuple[Table, dict[str, str]]], places: Places, settings: Settings
) -> AbstractContextManager[Result]:
    """For tables on one grid, one for each input, with their picks."""
    bindings = [Binding(table, picks, number) for number, (table, picks) in enumerate(tables)]
    return answer(db, formula, bindings, [places] * len(bindings), settings)


@contextmanager
def answer(
    db: Database, formula: str, bindings: Sequence[Binding], placed: Sequence[Places], settings: Settings
) -> Iterator[Result]:
    """Each binding has its places, and those that are one object are sent once.

    The connection is busy until the last block has been taken. Leaving earlier cancels the rest.
    """
    distinct = {id(places): places for places in placed}
    placings, places = list(distinct.values()), placed[0]
    request = {
        "inputs": [
            binding.for_request(list(distinct).index(id(own))) for binding, own in zip(bindings, placed, strict=True)
        ],
        "choices": [placing.choice for placing in placings],
        "window": places.window,
        "allows_keys": settings.allows_keys,
        "explains": settings.explains,
    }
    regions = points = None
    if places.regions is not None:
        regions = zones.as_array([region for placing in placings for region in placing.regions or ()])
    if places.points is not None:
        points = [f"({x!r},{y!r})" for placing in placings for x, y in placing.points or ()]
    arguments = f"$1::text, $2::{db.schema}.mrcube_region[], $3::text[]::point[], $4::text[], $5::text, $6::text"
    query = f"SELECT * FROM {db.schema}.mrcube_query({arguments}, {', '.join(settings_in_sql(settings))})"

    parameters = (formula, regions, points, list(places.statistics), places.choice, json.dumps(request))

    def rows() -> Generator[tuple[Any, ...], None, None]:
        with translated(), db.transaction():
            yield from db.stream(query, *parameters)

    with closing(rows()) as stream:
        if not (first := next(stream, None)):
            raise Error(f"{bindings[0].table.title} is empty")
        yield Result(first[0], settings.timezone, (block_of(slices, figures) for _, slices, figures in stream))


def block_of(slices: bytes, figures: bytes) -> Block:
    stamps, keys = np.frombuffer(slices, "<i8").reshape(-1, 2).T
    return Block(stamps, keys, np.frombuffer(figures, "<f8"))
