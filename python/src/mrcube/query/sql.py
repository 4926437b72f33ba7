"""Writes a question about zones as SQL, for `--sql`."""

import itertools
import json
from dataclasses import replace

from ..errors import Error, notice
from ..io.field import TIME_TEXT
from ..postgres import zones
from ..postgres.database import literal, quote
from ..postgres.tables import Table
from . import ask
from .engine import Engine
from .inputs import OpenInput
from .question import UNNAMED, Question
from .results import Places
from .server import settings_in_sql
from .zoning import Zoning, zonings_of

# What the query calls the table of plain statistics on files.
FILE_TABLE = "pg_temp.field_file"

# These are no names in the catalog, and so cannot be quoted.
TYPE_WORDS = ("bigint", "boolean")


def table_name(given: OpenInput) -> str:
    """That of its table in SQL, or the pattern of its tables."""
    table = given.field
    assert isinstance(table, Table)
    if not given.pattern:
        return table.sql
    schema, _, rest = given.pattern.partition(".")
    return quote(schema, rest) if rest and table.sql.startswith(f"{quote(schema)}.") else quote(given.pattern)


def definitions_of(inputs: list[OpenInput]) -> str:
    """What makes each name of a formula stand for its table."""

    def meaning(given: OpenInput) -> object:
        return (table_name(given), given.select) if isinstance(given.field, Table) else given.name.identifier

    unqualified = [given for given in inputs if not given.name.schema]
    for pair in itertools.combinations(unqualified, 2):
        if pair[0].name.folded == pair[1].name.folded and meaning(pair[0]) != meaning(pair[1]):
            first, second = (given.name.identifier for given in pair)
            raise Error(f'SQL reads {first} and {second} as one name; for --sql, write them "{first}" and "{second}"')
    lines = {}
    for given in unqualified:
        if isinstance(given.field, Table):
            picks = ", ".join(
                f"{quote(key)} = '" + value.replace("'", "''") + "'" for key, value in given.select.items()
            )
            lines[given.name.folded] = f"{quote(given.name.folded)} := {table_name(given)}{picks and f'[{picks}]'}; "
    return "".join(lines.values())


def listing_of(engine: Engine, zoning: Zoning, schema: str) -> str:
    """A query that lists the zones. What is in no table, or what SQL cannot work out, is spelt out."""
    table, member, found = zoning.opened.table, engine.leading, zoning.zones
    area = table.area if table and engine.question.weights is None else None
    if table and zoning.plain_weights:
        by, rule = zoning.plain_weights
        if isinstance(by, Table) and by.reference.matches(member.reference):
            area = zones.weighing(by, table.area, member.grid, rule)
    if table and area:
        columns = [
            f"row_number() OVER (ORDER BY {table.order}) AS zone",
            f"{table.name} AS name",
            f"{area} AS area",
            *(f"{column} AS {quote(name)}" for name, column in table.kept.items()),
        ]
        return f"SELECT {', '.join(columns)} FROM {table.sql}"
    areas = [f"{literal(text)}::{schema}.mrcube_region" for text in zones.as_array(found.regions)]
    labels = (map(literal, values) for values in found.kept.values())
    rows = zip(map(str, itertools.count(1)), map(literal, found.names), areas, *labels, strict=False)
    values = ",\n        ".join(f"({', '.join(row)})" for row in rows)
    names = ", ".join(["zone", "name", "area", *map(quote, found.kept)])
    return f"SELECT * FROM (VALUES\n        {values}) AS given ({names})"


def check_undescribed(inputs: list[OpenInput]) -> None:
    """SQL takes units and kinds from a table's notes alone."""
    fields = (member.field for given in inputs for member in given.members)
    for table in (field for field in fields if isinstance(field, Table) and field.described):
        arguments = "".join(f", {subject} => {literal(text)}" for subject, text in table.described.items())
        raise Error(
            f"SQL reads the unit and the kind of {table.title} from its notes, so --sql cannot go with --units or "
            f"--kind; note them first with SELECT mrcube_describe({literal(table.sql)}{arguments})"
        )


def only_zoning(engine: Engine) -> Zoning:
    """A call takes one list of zones. That serves several grids in one CRS, unless it has more than their outlines."""
    first, *others = zonings = zonings_of(engine)
    numbers = list(range(len(first.zones.names)))
    if any(other is not first for other in others):
        is_plain = not first.zones.has_weights and all(own.choice(numbers) == first.choice(numbers) for own in zonings)
        if not is_plain or len(set(engine.crs_names)) > 1:
            raise Error(
                "SQL takes one list of zones in each call, but the inputs need several, since they have their own "
                "grids with weights or projections; for --sql, ask about the inputs of one grid at a time"
            )
    return first


def zonal_sql(question: Question) -> str:
    """The query that gives the same answers."""
    if question.timezone_column and question.calc is not None:
        raise Error("SQL takes one time zone in each call, so --sql cannot go with --timezone-column")
    with ask.engine_for(question, ask.zones_of) as engine:
        if any(member.stations for member in engine.members):
            raise Error("--sql is for grids; with stations, pass the same formula and method to calc_table")
        check_undescribed(engine.inputs)
        formula = definitions_of(engine.inputs) + question.text
        if engine.files:
            formula = FILE_TABLE if question.calc is None else formula
            notice("the query names a table for each of the files; make those with `mrcube load` to run it yourself")
        schema = engine.field.schema if isinstance(engine.field, Table) else "public"
        zoning = only_zoning(engine)
        listing = listing_of(engine, zoning, schema)
        settings = ask.settings_of(engine, question.timezone_name)
        planned = engine.run(Places(points=[]), replace(settings, explains=True))
        statistics = question.statistics(zoning.zones.has_weights)
        figure_columns = ask.columns_of(engine, planned, list(statistics))
        types = ({TIME_TEXT: "text"} if ask.has_text_times(engine) else {}) | ask.key_columns(engine, planned)

    keys = {"answer.ts": "ts"} if planned.stamping.column and TIME_TEXT not in types else {}
    for name, kind in types.items():
        keys[f"(answer.keys ->> {literal(name)})::{kind if kind in TYPE_WORDS else quote(kind)}"] = name
    labels = [f"zones.{quote(label)}" for label in ["name", *question.kept_columns]]
    choice = zoning.choice(list(range(len(zoning.zones.names))))
    results = question.formula.results()
    # What the formula has made a figure of zones comes under the statistic `value`.
    asked = [*statistics.values(), *([UNNAMED] if any(not column.statistic for column in figure_columns) else [])]
    figures = (
        f"max(answer.figures[{column.place + 1 if column.statistic else len(asked)}]) "
        f"FILTER (WHERE answer.result = {literal(results[column.result])}) AS {quote(column.name)}"
        for column in figure_columns
    )
    columns = [*(f"{key} AS {quote(name)}" for key, name in keys.items()), *labels, *figures]
    arguments = [
        literal(formula),
        "ARRAY(SELECT area FROM zones ORDER BY zone)",
        f"ARRAY[{', '.join(map(literal, asked))}]",
        literal(json.dumps(choice) if set(choice) - {"rule"} else question.rule_name),
        *settings_in_sql(settings),
    ]
    order, shown = ", ".join([*keys, "zones.zone"]), ",\n       ".join(columns)
    return (
        f"WITH zones AS MATERIALIZED (\n    {listing})\nSELECT {shown}\n"
        f"FROM {schema}.calc_rows({', '.join(arguments)}) AS answer JOIN zones USING (zone)\n"
        f"GROUP BY {', '.join([order, *labels])} ORDER BY {order}"
    )
