"""Runs a question where its inputs are: on the server if they are tables, perhaps with small files beside them, and
otherwise in this process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from datetime import datetime
from functools import cached_property, partial
from typing import Any

from .. import _core
from ..errors import Error, notice, option
from ..io.collection import Collection
from ..io.field import Window, sql_type
from ..io.meaning import Notes
from ..io.readers import Readers
from ..io.reference import Reference
from ..io.slices import Doubts
from ..memory import reuse_freed_blocks
from ..postgres.tables import Table
from ..progress import Progress
from ..threads import worker_count
from . import cluster, sending, server
from .inputs import leading, open_inputs
from .question import Question
from .results import Block, Blocks, Places, Result, Settings
from .sources import FileSource, Source, TableSource, expect, text_of
from .workspace import Workspace

# For the steps that a formula holds, in bytes. If the cells need more, the inputs are read several times.
MEMORY = 128 << 20

# The progress bar counts in these parts.
PARTS = 100


def parse_time(text: str) -> datetime | str:
    """Python lacks some of PostgreSQL's times, such as infinity."""
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    return text


PARSERS: dict[str, Callable[[str], Any]] = {
    "timestamptz": parse_time,
    "bigint": int,
    "float8": float,
    "boolean": "t".__eq__,
}


class Engine:
    def __init__(self, workspace: Workspace, question: Question, progress: Progress) -> None:
        reuse_freed_blocks()
        self.workspace = workspace
        self.question = question
        self.progress = progress
        self.doubts = Doubts()
        self.inputs = open_inputs(workspace, question)
        # Those of all the inputs in turn, as the core counts its sources; and the number of the input of each.
        self.members = [member for given in self.inputs for member in given.members]
        self.owners = [number for number, given in enumerate(self.inputs) for _ in given.members]
        self.leading = leading(self.inputs).members[0]
        self.field = self.leading.field

    @cached_property
    def grids(self) -> list[list[int]]:
        """For each distinct grid and CRS, the numbers of the members that have it."""
        groups: list[list[int]] = []
        for number, member in enumerate(self.members):
            if group := next((group for group in groups if member.shares_grid_with(self.members[group[0]])), None):
                group.append(number)
            else:
                groups.append([number])
        return groups

    @cached_property
    def crs_names(self) -> list[str]:
        """For each member, a text that is the same for the same CRS, or nothing if that is not known."""
        named: dict[str, Reference] = {"": Reference()}
        names = []
        for reference in (member.reference for member in self.members):
            name = next((name for name, other in named.items() if reference.matches(other)), None)
            if name is None:
                name = f"{reference} ({len(named)})" if str(reference) in named else str(reference)
                named[name] = reference
            names.append(name)
        return names

    @property
    def files(self) -> list[Collection]:
        return [member.field for member in self.members if isinstance(member.field, Collection)]

    @cached_property
    def is_for_server(self) -> bool:
        if not self.files:
            return True
        has_record = any(isinstance(member.field, Table) and member.has_times for member in self.members)
        # The server would look for a column to make a formula's picks from.
        has_picks = any(given.name.picks and isinstance(given.field, Collection) for given in self.inputs)
        is_worth_it = has_record and not has_picks and sending.are_small(self.files)
        return is_worth_it and sending.may_make_tables(self.workspace.db)

    def run(self, places: Places | Sequence[Places], settings: Settings) -> Result:
        """The places are the same for all members, or else each has its own.

        The blocks of one result must be gone through before the next is asked for.
        """
        placed = [places] * len(self.members) if isinstance(places, Places) else places
        has_cluster = self.question.scheduler is not None
        if has_cluster and len(self.files) < len(self.members):
            raise Error(f"{option('scheduler')} is only for files and arrays; the workers cannot read a table")
        if has_cluster and any(member.stations for member in self.members):
            raise Error(f"{option('scheduler')} is only for grids; an estimate needs all the stations in one place")
        if self.is_for_server:
            return self.run_on_server(placed, settings)
        query = self.planned(placed, settings)
        for warning in query.warnings():
            notice(warning)
        blocks = self.blocks_on_cluster(query, placed, settings) if has_cluster else self.blocks(query)
        result = Result(query.header(settings.explains), settings.timezone, blocks)
        if settings.explains:
            result.header["explanation"] += "".join(f"\n{line}" for line in self.fetches(query))
        return result

    def fetches(self, query: _core.Query) -> Iterator[str]:
        """A line for each input that has chunks, or for each of its members."""
        expect(self.sources, query, has_estimates=True)
        for number, (source, owner) in enumerate(zip(self.sources, self.owners, strict=True)):
            if isinstance(source, FileSource) and (cost := source.cost_in_words()):
                key = "".join(f", {name} = {value}" for name, value in self.key_of(number))
                yield f"fetches of {self.question.formula.inputs()[owner][0]}{key}: {cost}"

    def planned(self, placed: Sequence[Places], settings: Settings) -> _core.Query:
        owned = list(zip(self.sources, self.owners, strict=True))
        sources = [[source for source, owner in owned if owner == number] for number in range(len(self.inputs))]
        return _core.Query(self.question.formula, sources, placed, settings, MEMORY, worker_count())

    def run_on_server(self, placed: Sequence[Places], settings: Settings) -> Result:
        asked = server.answer(self.workspace.db, self.question.text, self.bindings, placed, settings)
        try:
            return self.workspace.opened.enter_context(asked)
        except Error as error:
            # The remedy for a file is an option, and no call on its temporary table. The core words that here.
            if self.files and "pg_temp" in str(error):
                self.planned(placed, settings)
            raise

    def notes_of(self, collection: Collection) -> Notes:
        with closing(collection.opener):
            return collection.notes if self.question.calc is None else collection.settled_notes()

    def sent(self, collection: Collection) -> Table:
        sending_it = sending.sent(self.workspace.db, collection, self.notes_of(collection))
        return self.workspace.opened.enter_context(sending_it)

    def picks_of(self, number: int, picks: dict[str, str]) -> dict[str, str]:
        """Those that the name of a member has not made."""
        return {name: value for name, value in picks.items() if name not in self.members[number].picked}

    def key_of(self, number: int) -> list[tuple[str, str]]:
        return [(name, str(value)) for name, value in self.members[number].key.items()]

    @cached_property
    def bindings(self) -> list[server.Binding]:
        bindings = []
        for number, (member, owner) in enumerate(zip(self.members, self.owners, strict=True)):
            field, given = member.field, self.inputs[owner]
            table = field if isinstance(field, Table) else self.sent(field)
            picks = self.picks_of(number, given.select) if table is field else {}
            key, crs = self.key_of(number), self.crs_names[number]
            bindings.append(server.Binding(table, picks, owner, key, crs, member.picked))
        return bindings

    @cached_property
    def sources(self) -> list[Source]:
        """One for each member."""
        opened, sources = self.workspace.opened, list[Source]()
        readers = opened.enter_context(closing(Readers()))
        for number, member in enumerate(self.members):
            field, given = member.field, self.inputs[self.owners[number]]
            if isinstance(field, Collection):
                sources.append(FileSource(field, self.notes_of(field), self.doubts, readers))
            else:
                select = self.picks_of(number, given.select | dict(given.name.picks))
                sources.append(TableSource(self.workspace.db, field, member.grid, select, readers))
                sources[-1].mesh = partial(self.workspace.mesh_of, field)
            sources[-1].description += (self.key_of(number), self.crs_names[number])
            if stations := member.stations:
                reference = stations.reference
                sources[-1].description += ((stations.xs, stations.ys, reference.is_geographic, reference.srid),)
            opened.callback(sources[-1].close)
        return sources

    def blocks(self, query: _core.Query) -> Blocks:
        yield from self.figures(query)
        self.report(query)

    def blocks_on_cluster(self, query: _core.Query, placed: Sequence[Places], settings: Settings) -> Blocks:
        job = cluster.Job(self.question.text, [len(given.members) for given in self.inputs], placed, settings, MEMORY)
        sources = [source for source in self.sources if isinstance(source, FileSource)]
        yield from cluster.blocks_from(self.question.scheduler, job, sources, query, self.progress)
        self.report(query)

    def figures(self, query: _core.Query, done: int = 0, count: int = 1) -> Blocks:
        """For the progress, it is one of some `count` of queries, of which so many are `done`."""
        expect(self.sources, query)
        while (found := query.next_block()) is not None:
            self.progress(round(PARTS * (done + query.progress()) / count), PARTS)
            if len(found[0]):
                yield Block(*found)

    def report(self, query: _core.Query) -> None:
        self.doubts.report()
        if warning := query.last_warning():
            notice(warning)

    def in_tiles(
        self, earlier: Result, settings: Settings, places_in: Callable[[Window], Places], windows: list[Window]
    ) -> Iterator[Blocks]:
        """The maps in each of some windows. The blocks of an `earlier` result are not wanted."""
        if self.is_for_server:
            list(earlier.blocks)
            yield from (self.run(places_in(window), settings).blocks for window in windows)
            return
        emptied = None
        for done, window in enumerate(windows):
            query = self.planned([places_in(window)] * len(self.members), settings)
            if emptied:
                query.add_emptied(emptied)
            yield self.figures(query, done, len(windows))
            emptied = query.emptied()
        self.report(query)

    def key_column(self, name: str) -> tuple[str, Callable[[str], Any]]:
        """The SQL type of one of the results' keys, and what gives its value from the core's text."""
        kinds, values = [], dict[str | None, Any]()
        for member in self.members:
            field = member.field
            if name in member.key:
                kinds.append(sql_type(member.key[name]))
            elif isinstance(field, Table) and name in field.keys:
                kinds.append(field.keys[name])
            elif isinstance(field, Collection) and name in field.keying.columns:
                kinds.append(field.keying.columns[name])
                values |= {text_of(value): value for file in field.files for value in set(file.values_of(name))}
        kind = kinds[0] if kinds else "text"
        parse = PARSERS.get(kind, str)
        return kind, lambda text: values[text] if text in values else parse(text)
