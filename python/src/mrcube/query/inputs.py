"""Finds the field that each name of a formula stands for."""

from dataclasses import dataclass, replace

from ..errors import Error, NoSuchVariable
from ..io import patterns
from ..io.collection import Collection
from ..io.field import ONLY_FIELD, Choice, check_described
from ..io.reference import Reference
from ..io.stations import joining
from ..io.stations.sites import union
from ..postgres import tables
from ..postgres.readings import ReadingsTable
from ..postgres.tables import Table
from .members import Member, names_tables, open_members
from .question import Input, Question
from .workspace import Field, Workspace, one_of


@dataclass(frozen=True)
class Name:
    """One input, as the formula names it."""

    spelling: str
    schema: str | None
    identifier: str
    is_quoted: bool
    picks: list[tuple[str, str]]

    @property
    def folded(self) -> str:
        """As SQL reads it."""
        return self.identifier if self.is_quoted else "".join(c.lower() if c.isascii() else c for c in self.identifier)

    def among(self, names: list[str]) -> str | None:
        """The one of some names that it is. Unless it is quoted, its case matters only to tell two apart."""
        if self.schema or self.identifier in names:
            return None if self.schema else self.identifier
        alike = [name for name in names if name.lower() == self.identifier.lower() and not self.is_quoted]
        return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class OpenInput:
    name: Name
    members: list[Member]
    # For tables, the one value to take of some keys, beside those that the formula picks.
    select: dict[str, str]
    # What names them in SQL, if they are tables that a pattern has found.
    pattern: str | None = None

    @property
    def field(self) -> Field:
        """That of its first member."""
        return self.members[0].field

    @property
    def has_times(self) -> bool:
        return self.members[0].has_times


def leading(inputs: list[OpenInput]) -> OpenInput:
    """The input that the question is about."""
    return next((found for found in inputs if found.has_times), inputs[0])


def open_inputs(workspace: Workspace, question: Question) -> list[OpenInput]:
    finder, formula = Finder(workspace, question), question.formula
    names = [Name(*parts) for parts in formula.inputs()]
    if question.calc is None:
        inputs = [finder.opened(names[0], question.field_input)]
    else:
        inputs = [finder.input(number, name) for number, name in enumerate(names)]
    check_described(question.descriptions, finder.described_names)
    references = (member.reference for given in (leading(inputs), *inputs) for member in given.members)
    known = next((reference for reference in references if reference.wkt), Reference())

    def placed(member: Member) -> Member:
        return member if member.reference.wkt else replace(member, reference=known)

    return on_one_network(workspace, [replace(given, members=list(map(placed, given.members))) for given in inputs])


def on_one_network(workspace: Workspace, inputs: list[OpenInput]) -> list[OpenInput]:
    """Inputs of stations meet station by station, so each gets those of all."""
    networks = [member.stations for given in inputs for member in given.members if member.stations]
    if all(network.are(networks[0]) for network in networks):
        return inputs
    stations, numbers = union(networks)
    each = iter(numbers)

    def widened(member: Member) -> Member:
        if not member.stations or not isinstance(field := member.field, Collection):
            return member
        own = next(each)
        found = [joining.widened(file.source, stations, own) for file in field.files]
        return replace(
            member, field=workspace.collection(found, Input(None, field.opener.choice)), reference=stations.reference
        )

    return [replace(given, members=list(map(widened, given.members))) for given in inputs]


class Finder:
    def __init__(self, workspace: Workspace, question: Question) -> None:
        self.workspace = workspace
        self.formula = question.formula
        self.main = main = question.field_input
        named = main.given if isinstance(main.given, dict) else {}
        self.by_name = {str(name): replace(main, given=given) for name, given in named.items()}
        self.by_name |= {
            name: Input(given, main.choice.for_other_input, main.step)
            for name, given in (question.others or {}).items()
        }
        self.descriptions = question.descriptions
        # All that the inputs so far may be described by.
        self.described_names: list[str] = []
        names = [Name(*parts) for parts in self.formula.inputs()]
        # The field is `a` too, unless the formula takes several variables from it.
        others = list(question.others or {})
        self.is_one_field = len({name.folded for name in names if not name.among(others)}) == 1
        self.others = others

    def said(self, name: Name, *more: str) -> dict[str, dict[str, str]]:
        """The descriptions, with that of one input under `ONLY_FIELD`. It has `more` names than the formula's."""
        is_field = self.is_one_field and not name.among(self.others)
        names = [name.spelling, name.identifier, *more, *([ONLY_FIELD] if is_field else [])]
        self.described_names += names
        found = {}
        for subject, given in self.descriptions.items():
            texts = {key.lower(): text for key, text in given.items()}
            mine = [texts[key.lower()] for key in names if key.lower() in texts]
            # A name that the formula gives to another input is not this one's, whatever its variable is called.
            taken = {ONLY_FIELD, *(parts[2].lower() for parts in self.formula.inputs())}
            found[subject] = {ONLY_FIELD: mine[0]} if mine else {key: texts[key] for key in texts.keys() - taken}
        return found

    def described(self, name: Name, table: Table) -> Table:
        variable = str(table.notes.get("variable") or table.name)
        choice = Choice(descriptions=self.said(name, table.name))
        self.described_names.append(variable)
        said = {subject: choice.said(subject, variable) for subject in self.descriptions}
        return replace(table, described={subject: text for subject, text in said.items() if text is not None})

    def input(self, number: int, name: Name) -> OpenInput:
        known = list(self.by_name)
        if key := name.among(known):
            return self.opened(name, self.by_name[key], variable_if_several=key)
        if isinstance(self.main.given, dict):
            if name.folded == ONLY_FIELD and len(self.main.given) == 1:
                return self.opened(name, self.by_name[known[0]])
            raise Error(self.formula.unknown_input(number, "field", known))
        if names_tables(self.main.given):
            return self.table(number, name)
        try:
            return self.variable(name)
        except NoSuchVariable as error:
            if name.folded != ONLY_FIELD or name.schema:
                raise Error(self.formula.unknown_input(number, "variable", [*error.choices, *known])) from error
            return self.opened(name, self.main)

    def opened(self, name: Name, wanted: Input, variable_if_several: str | None = None) -> OpenInput:
        select = wanted.choice.select | dict(name.picks)
        choice = replace(wanted.choice, select=select, variable_if_several=variable_if_several)
        wanted_now = replace(wanted, choice=replace(choice, descriptions=self.said(name)))
        members = open_members(self.workspace, wanted_now)
        for number, member in enumerate(members):
            if isinstance(member.field, Table):
                members[number] = replace(member, field=self.described(name, member.field))
            else:
                self.described_names.append(member.field.contents.variable)
        pattern = one_of(wanted_now).given if members[0].key or members[0].picked else None
        return OpenInput(name, members, wanted.choice.select, pattern if isinstance(members[0].field, Table) else None)

    def variable(self, name: Name) -> OpenInput:
        """A variable of the field. A pattern may match files of other variables too."""

        def called(variable: str) -> OpenInput:
            choice = replace(self.main.choice, variable=variable)
            return self.opened(name, replace(self.main, choice=choice))

        given = self.main.given
        if hasattr(given, "coords") and not hasattr(given, "data_vars"):
            names = [] if given.name is None else [str(given.name)]
            if not name.among(names):
                raise NoSuchVariable("", names or [ONLY_FIELD])
            return self.opened(name, self.main)
        try:
            return called(name.identifier)
        except NoSuchVariable as error:
            if not (variable := name.among(error.choices)):
                raise
            return called(variable)

    @property
    def own_readings(self) -> ReadingsTable | None:
        """The field, if it is a table of readings."""
        if not patterns.keys_in(self.main.given):
            return self.workspace.readings(self.main.given)
        # If the pattern can be no table's either, the error must name it, and not a name in the formula.
        with self.workspace.on_server(self.main.given):
            return None

    def readings(self, name: Name) -> Input | None:
        """What a name stands for, if that is a table of readings or a column of one."""
        own, whole = self.own_readings, f"{name.schema}.{name.folded}" if name.schema else name.folded
        if own and (variable := name.among(own.numbers)):
            return replace(self.main, choice=replace(self.main.choice, variable=variable))
        if own and (whole == own.name or name.among([ONLY_FIELD, own.name])):
            return self.main
        if self.workspace.readings(whole):
            return Input(whole, self.main.choice.for_other_input)
        if not name.schema or not self.workspace.readings(name.schema):
            return None
        with self.workspace.on_server(whole) as db:
            if db.columns(db.table_name(whole)):
                return None
        wanted = self.main if own and own.name == name.schema else Input(name.schema, self.main.choice.for_other_input)
        return replace(wanted, choice=replace(wanted.choice, variable=name.folded))

    def table(self, number: int, name: Name) -> OpenInput:
        """The field's own table, by any of its names, or another."""
        if patterns.keys_in(name.identifier):
            return self.opened(name, Input(".".join(filter(None, [name.schema, name.identifier]))))
        if wanted := self.readings(name):
            return self.opened(name, wanted)
        db = self.workspace.db
        if own := self.own_readings:
            names = [*own.numbers, own.name]
        else:
            main = self.opened(replace(name, picks=[]), self.main)
            names = [ONLY_FIELD, self.main.given, str(main.field.notes.get("variable") or ONLY_FIELD)]
            if name.among(list(dict.fromkeys(names))):
                return self.opened(name, self.main) if name.picks else main
        with db.transaction():
            if table := tables.find(
                db, f"{name.schema}.{name.folded}" if name.schema else name.folded, dict(name.picks)
            ):
                return OpenInput(name, [Member.alone(self.described(name, table))], {})
            known = dict.fromkeys([*names, *self.by_name, *tables.visible(db)])
        raise Error(self.formula.unknown_input(number, "table", list(known)))
