"""The members of an input. Most have one, but 'tas_{model}_*.nc' has a field for each model, with its own grid."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from .. import _core
from ..errors import Error, NoSuchValue, NoSuchVariable, listed, option
from ..io import patterns, remote, sources
from ..io.cf.keys import RUN, matching
from ..io.collection import Collection
from ..io.field import Choice
from ..io.field import Field as FileField
from ..io.geometry import have_same_cells, in_brief, reversal
from ..io.patterns import MemberKey
from ..io.reference import Reference
from ..io.stations.sites import Stations
from ..postgres.database import Database
from ..postgres.tables import CUBE, SERIES, Table
from .question import Input
from .workspace import FILE_MARKS, Field, Workspace, grid_of, is_table, no_such, one_of


@dataclass(frozen=True)
class Member:
    field: Field
    # Its own, or if it names none, that of the other inputs.
    reference: Reference
    # What tells it from the others of its input.
    key: Mapping[str, Any]
    # The keys of its name of which the question has picked one value.
    picked: Sequence[str] = ()

    @staticmethod
    def alone(field: Field) -> "Member":
        return Member(field, field.reference, {})

    @property
    def grid(self) -> _core.Grid:
        return grid_of(self.field)

    @cached_property
    def stations(self) -> Stations | None:
        found = self.field.stations if isinstance(self.field, Collection) else None
        return found and replace(found, reference=self.reference)

    @property
    def has_times(self) -> bool:
        field = self.field
        return field.first.time is not None if isinstance(field, Collection) else field.timing != "none"

    def shares_grid_with(self, other: "Member") -> bool:
        if self.stations or other.stations:
            return bool(self.stations and other.stations and self.stations.are(other.stations))
        return self.grid == other.grid and self.reference.matches(other.reference)


def in_words(key: MemberKey | Mapping[str, Any]) -> str:
    return listed(f"{name} = {value}" for name, value in dict(key).items())


def patterns_in(given: Any) -> list[str]:
    """The names that a field is given by, if they have keys. A file may have braces in its own name."""
    names = given if isinstance(given, list | tuple) else [given]
    texts = [os.fspath(name) for name in names if isinstance(name, str | os.PathLike)]
    keys = {frozenset(() if os.path.exists(text) else patterns.keys_in(text)) for text in texts}
    if len(keys) > 1:
        raise Error(f"all the patterns of a field must have the same keys, but are {listed(map(remote.shown, texts))}")
    return texts if any(keys) else []


def names_tables(given: Any) -> bool:
    """Whether a field can only be a table, or a pattern of tables. 'tas_{model}' is not meant for tas_a_2015.nc."""
    if not isinstance(given, str) or not patterns_in(given):
        return is_table(given)
    wildcards = patterns.with_wildcards(given)
    if is_table(wildcards):
        return True
    return not FILE_MARKS.search(given) and all(FILE_MARKS.search(str(path)) for path in sources.expand(wildcards))


def files_by_key(names: list[str]) -> dict[MemberKey, list[sources.Source]]:
    groups: dict[MemberKey, list[sources.Source]] = {}
    for name in names:
        # A pattern that matches nothing is taken for the name of a file.
        wildcards = patterns.with_wildcards(name)
        found = [source for source in sources.of_names([wildcards]) if source.name != str(Path(wildcards))]
        shown = remote.shown(name) if remote.is_url(name) else str(Path(name))
        if not (fitting := patterns.grouped(shown, ((source.name, source) for source in found))):
            raise Error(no_such("file", shown))
        for key, members in fitting.items():
            groups.setdefault(key, []).extend(members)
    return dict(sorted(groups.items()))


def tables_by_key(db: Database, pattern: str) -> dict[MemberKey, str]:
    """The tables of cubes or series whose names fit. A word before a dot may be their schema."""
    query = """SELECT DISTINCT nspname, relname, pg_table_is_visible(attrelid)
               FROM pg_attribute JOIN pg_class ON pg_class.oid = attrelid JOIN pg_namespace AS n ON n.oid = relnamespace
               WHERE atttypid = ANY ($1::text[]::regtype[]) AND relkind IN ('r', 'p', 'v', 'm', 'f')
                 AND NOT relispartition"""
    found = db.rows(query, [f"{db.schema}.{kind}" for kind in (CUBE, SERIES)])
    wanted, _, rest = pattern.partition(".")
    in_schema = [(name, f"{schema}.{name}") for schema, name, _ in found if rest and schema == wanted]
    visible = [(name, name) for _, name, is_visible in found if is_visible]
    groups = patterns.grouped(rest, in_schema) if in_schema else patterns.grouped(pattern, visible)
    return {key: names[0] for key, names in groups.items()}


def chosen(keys: Sequence[MemberKey], select: Mapping[str, str], pattern: str) -> list[MemberKey]:
    """Those that have the values which are picked."""
    for name in (name for name, _ in keys[0] if name in select):
        values = dict.fromkeys(dict(key)[name] for key in keys)
        if select[name] not in values:
            raise Error(f"{remote.shown(pattern)}: {name} has no value {select[name]}; it has {listed(values)}")
        keys = [key for key in keys if dict(key)[name] == select[name]]
    return list(keys)


def starts_of(fields: Iterable[tuple[str, Field]]) -> dict[str, datetime]:
    """For each text that stands for `{run}`, the start of its forecast. Empty unless each has one of its own."""
    starts: dict[str, set[datetime]] = {}
    for text, field in fields:
        if isinstance(field, Table) or not all(file.is_forecast for file in field.files):
            return {}
        starts.setdefault(text, set()).update(*(file.values_of(RUN) for file in field.files))
    if any(len(found) > 1 for found in starts.values()) or len(set().union(*starts.values())) < len(starts):
        return {}
    return {text: min(found) for text, found in starts.items()}


def with_starts(members: list[Member]) -> list[Member]:
    """If the files of each `{run}` are one forecast, the key is its start, however their names spell that."""
    if RUN not in members[0].key or not (starts := starts_of((own.key[RUN], own.field) for own in members)):
        return members
    members = [replace(member, key={**member.key, RUN: starts[member.key[RUN]]}) for member in members]
    return sorted(members, key=lambda member: list(member.key.values()))


def with_run_as_named(wanted: Input, groups: Mapping[MemberKey, list[sources.Source]]) -> Input:
    """A `{run}` that is selected by its start is then selected by its text in the files' names."""
    select, keys = wanted.choice.select, dict(next(iter(groups)))
    if RUN not in select or RUN not in keys or any((RUN, select[RUN]) in key for key in groups):
        return wanted
    choice = replace(wanted.choice, select={name: value for name, value in select.items() if name not in keys})
    fields = []
    for key, files in groups.items():
        with ExitStack() as opened, suppress(NoSuchVariable, NoSuchValue):
            fields.append((dict(key)[RUN], Workspace(None, opened).collection(files, replace(wanted, choice=choice))))
    if not fields:
        # Opening the first will name the cause.
        return replace(wanted, choice=replace(wanted.choice, select=select | {RUN: keys[RUN]}))
    if not (texts := {start: text for text, start in starts_of(fields).items()}):
        return wanted
    text = texts[matching(RUN, sorted(texts), select[RUN])]
    return replace(wanted, choice=replace(wanted.choice, select=select | {RUN: text}))


def open_members(workspace: Workspace, wanted: Input) -> list[Member]:
    wanted = one_of(wanted)
    if not (names := patterns_in(wanted.given)):
        return [Member.alone(workspace.field(wanted))]
    openers: dict[MemberKey, Callable[[Input], Field]]
    if names_tables(wanted.given):
        with workspace.on_server(wanted.given) as db:
            openers = {key: partial(workspace.table, name) for key, name in tables_by_key(db, wanted.given).items()}
        if not openers:
            raise Error(no_such("table or file", wanted.given))
    else:
        groups = files_by_key(names)
        openers = {key: partial(workspace.collection, files) for key, files in groups.items()}
        wanted = with_run_as_named(wanted, groups)
    select = wanted.choice.select
    picked = [name for name in patterns.keys_in(names[0]) if name in select]
    choice = replace(wanted.choice, select={name: value for name, value in select.items() if name not in picked})
    wanted, members, lacking = replace(wanted, choice=choice), [], {}
    for key in chosen(list(openers), select, names[0]):
        try:
            field = openers[key](wanted)
        except NoSuchVariable as error:
            lacking[key] = error
            continue
        own = field.keying.columns if isinstance(field, Collection) else field.columns
        if clashes := [name for name, _ in key if name in own]:
            raise Error(f"{remote.shown(names[0])} has a dimension {clashes[0]} already; write * for {{{clashes[0]}}}")
        if isinstance(field, Collection):
            field.opener.close()
        members.append(Member(field, field.reference, {name: text for name, text in key if name not in picked}, picked))
    if lacking:
        key, cause = next(iter(lacking.items()))
        raise Error(f"for {in_words(key)}, {cause}") if members else cause
    return with_starts(members)


def keyed(source: sources.Source, key: Mapping[str, Any]) -> sources.Source:
    """The same file, whose slices all have some more keys."""

    def opener(choice: Choice, opened: ExitStack) -> FileField:
        field = source.opener(choice, opened)
        return replace(field, keys=field.keys | {name: [value] * field.count for name, value in key.items()})

    return replace(source, opener=opener)


def check_one_table(members: list[Member], table: str) -> None:
    """A table has one grid and one calendar."""

    def calendar_of(member: Member) -> str | None:
        return member.field.contents.calendar if isinstance(member.field, Collection) else None

    first = members[0]
    for other in members[1:]:
        if not first.reference.matches(other.reference):
            found = [f"the CRS {member.reference}" for member in (first, other)]
        elif reversed_axes := reversal(other.grid, first.grid):
            found = [in_brief(first.grid), f"the same cells, but {reversed_axes}"]
        elif not have_same_cells(first.grid, other.grid):
            found = [in_brief(member.grid) for member in (first, other)]
        elif calendar_of(first) != calendar_of(other):
            found = [f"the calendar {calendar_of(member)}" for member in (first, other)]
        else:
            continue
        pattern = "_".join([table, *(f"{{{name}}}" for name in first.key if first.key[name] != other.key[name])])
        raise Error(
            f"a table has one grid and one calendar, but {in_words(first.key)} has {found[0]}, and "
            f"{in_words(other.key)} has {found[1]}; load each into its own with {option('table', repr(pattern))}, "
            "and name them by that pattern in a question"
        )


def loads_of(names: list[str], table: str, wanted: Input) -> list[tuple[str, list[sources.Source], Choice]]:
    """Each table to fill, with its files and what to take from them. A key in the name of the table parts the members
    among tables, and any other becomes a column."""
    if not patterns_in(names):
        return [(table, sources.of_names(names), wanted.choice)]
    of_files, of_tables = patterns.keys_in(names[0]), patterns.keys_in(table)
    if unknown := [name for name in of_tables if name not in of_files]:
        raise Error(f"the table's name has {{{unknown[0]}}}, but the files' pattern has only {listed(of_files)}")
    groups, loads = files_by_key(names), []
    select = with_run_as_named(wanted, groups).choice.select
    choice = replace(wanted.choice, select={name: value for name, value in select.items() if name not in of_files})
    by_table: dict[str, list[MemberKey]] = {}
    for key in chosen(list(groups), select, names[0]):
        by_table.setdefault(patterns.filled(table, dict(key)), []).append(key)
    for name, keys in by_table.items():
        members = []
        for key in keys:
            with ExitStack() as opened:
                field = Workspace(None, opened).collection(groups[key], replace(wanted, choice=choice))
            columns = {column: text for column, text in key if column not in of_tables}
            members.append(Member(field, field.reference, columns))
        check_one_table(members := with_starts(members), table)
        files = [
            keyed(file.source, member.key)
            for member in members
            if isinstance(member.field, Collection)
            for file in member.field.files
        ]
        loads.append((name, files, choice))
    return loads
