"""Tables of zones, which are rows of (id, name, area); and tables of points and of weights."""

import json
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np

from .._core import Grid, Region
from ..errors import Error, listed, notice, option, reading
from ..io.field import sql_type
from ..io.zones import files, text
from ..io.zones.placing import Zones
from ..io.zones.shapes import Layer, Shapes
from ..io.zones.weights import Regions, Weights
from . import tables
from .database import Database, literal, quote
from .tables import Table

# How a kept column is stored whose name every table of zones has.
RENAMED = {"name": "name_", "area": "area_"}

# The types that a column of areas may have, in the order that they are looked for, each with its cast to a region.
AREA_TYPES = {
    "mrcube_region": "",
    "geometry": "::text::{}",
    "geography": "::text::{}",
    "polygon": "::{}",
    "box": "::{}",
}

# The column that has, for zones that were cut to the surroundings of a grid, the share of the area that is stored.
STORED_SHARE = "stored_share"


@dataclass(frozen=True)
class ZoneTable:
    sql: str
    # Expressions over the table, for a zone's place in order, its name and its region.
    order: str
    name: str
    area: str
    # By their names in the answers.
    kept: dict[str, str]


def as_array(regions: Regions) -> list[str | None]:
    """For a parameter of the type mrcube_region[]."""
    return [str(region) if region else None for region in regions]


def columns_of(db: Database, name: str, choice: files.Choice) -> tuple[str, list[tuple[str, str, str | None]]]:
    if not (columns := db.columns(db.table_name(name), beneath_domains=True)):
        raise Error(f"there is no table or file {name!r}")
    if unused := [option(keyword) for keyword in ("layer", "encoding") if getattr(choice, keyword)]:
        notice(f"{' and '.join(unused)} is for a file, and is not used for the table {name}")
    return db.qualified(db.table_name(name)), columns


def fetch(db: Database, name: str, choice: files.Choice) -> tuple[ZoneTable | None, Zones]:
    """Any table will do that has a column of names, and one of areas. SQL needs mrcube_postgis to make regions of
    geographies, so those come with no `ZoneTable`."""
    table, columns = columns_of(db, name, choice)
    names = [column[0] for column in columns]
    areas = [column for kind in AREA_TYPES for column in columns if column[1] == kind]
    name_column = files.column_named(choice.name or "name", names)
    if choice.name and not name_column and "name" in names:
        notice(f"the table {table} has no column {choice.name!r}, so the zones are named by the column name")
        name_column = "name"
    if not areas or not name_column:
        raise Error(
            f"the table {table} needs a column name and one of the type mrcube_region, geometry or geography, "
            f"but has {listed(names)}"
        )
    column, kind, comment = areas[0]
    area = quote(column) + AREA_TYPES[kind].format(f"{db.schema}.mrcube_region")
    with reading(f"the table {table}"):
        stored = {wanted: RENAMED[wanted] if RENAMED.get(wanted) in names else wanted for wanted in choice.keep}
        kept = {wanted: quote(files.required_column(found, names)) for wanted, found in stored.items()}
    keys, sent = [quote(key) for key in ("id", "name") if key in names], f"{db.schema}.mrcube_region_send({area})"
    found = ZoneTable(table, ", ".join([*keys, sent]), f"{quote(name_column)}::text", area, kept)

    # A bare name in ORDER BY would mean a column of the result.
    order = ", ".join([*(f"zones.{key}" for key in keys), sent])
    share = STORED_SHARE if (STORED_SHARE, "float8") in (column[:2] for column in columns) else "NULL"
    rows = db.rows(
        f"SELECT {', '.join([found.name, sent, *kept.values(), share])} FROM {table} AS zones ORDER BY {order}"
    )
    regions = [Region.from_bytes(row[1]) if row[1] else None for row in rows]
    if kind == "geography":
        regions = [region and region.along_great_circles() for region in regions]
    srid = next((region.srid for region in regions if region and not region.is_on_mesh), 0)
    reference = choice.reference or tables.reference_of(tables.parse_notes(comment), srid)
    values = {column: [row[number] for row in rows] for number, column in enumerate(kept, 2)}
    left = {number: row[-1] for number, row in enumerate(rows) if row[-1] is not None}
    zones = Zones([row[0] for row in rows], regions, reference, values, left)
    files.report_repeated_names(zones.names, {}, values, f"the table {table}")
    return None if kind == "geography" else found, zones


def fetch_points(db: Database, name: str, choice: files.Choice) -> Shapes:
    """From a column of PostGIS's geometries or of points, or from columns of longitude and latitude."""
    table, columns = columns_of(db, name, choice)
    kinds = {column: kind for column, kind, _ in columns}
    place = next(
        (column for wanted in ("geometry", "geography", "point") for column, kind in kinds.items() if kind == wanted),
        None,
    )
    selected = [quote(column) + ("::text" if column == place else "") for column in kinds]
    order = [quote(key) for key in ("id", "name") if key in kinds] or ["1"]
    rows = db.rows(f"SELECT {', '.join(selected)} FROM {table} ORDER BY {', '.join(order)}")
    values = {column: [row[number] for row in rows] for number, column in enumerate(kinds)}
    with reading(f"the table {table}"):
        if place:
            texts = [
                f"POINT{cell.replace(',', ' ')}" if cell and kinds[place] == "point" else cell or ""
                for cell in values.pop(place)
            ]
            found = [text.shape_in(written, place) for written in texts]
            srid = max((srid for _, srid in found), default=0)
            layer: Layer | None = Layer(
                values, np.array([shape for shape, _ in found], object), tables.reference_of({}, srid)
            )
        else:
            layer = text.points_in(values)
        if not layer:
            raise Error("it has no column of points or geometries, nor the columns lon and lat, nor x and y")
    return files.shapes_of(layer, choice, f"the table {table}")


def type_of(values: list[Any]) -> str:
    kinds = {
        sql_type(value) if not isinstance(value, date) or isinstance(value, datetime) else "date"
        for value in values
        if value is not None
    }
    return "float8" if kinds == {"bigint", "float8"} else kinds.pop() if len(kinds) == 1 else "text"


def ids_of(zones: Zones) -> tuple[list[Any], str]:
    """Those of a kept column id, or else their numbers from 1; and the type of those."""
    numbers = list(range(1, len(zones.names) + 1))
    ids = zones.kept.get("id", numbers)
    if len({str(value) for value in ids if value is not None and value == value}) < len(ids):
        raise Error("the column id becomes the key of the table, so each zone needs its own; some repeat or are empty")
    if ids == numbers:
        return numbers, "integer"
    notice(
        "the zones keep their ids, which are not their positions in an array, so do not join them ON id = zone; "
        "calc_table gives each figure with its id"
    )
    return ids, type_of(ids)


def store(db: Database, name: str, zones: Zones, replaces: bool) -> None:
    table, (ids, id_type) = db.table_name(name), ids_of(zones)
    kept = {
        quote(RENAMED.get(column, column)): [None if value != value else value for value in values]
        for column, values in zones.kept.items()
        if column != "id"
    }
    for column in (column for column in zones.kept if column in RENAMED):
        if RENAMED[column] in zones.kept:
            raise Error(f"the columns {column} and {RENAMED[column]} cannot both be kept")
        notice(f"the column {column} is stored as {RENAMED[column]}, since a table of zones has one of that name")
    if zones.left:
        kept[STORED_SHARE] = [zones.left.get(number) for number in range(len(ids))]
        notice(
            f"these zones are cut to the surroundings of the grid, and the column {STORED_SHARE} has the share of "
            f"each that is left: {zones.named(list(zones.left))}"
        )
    db.wait_for_turn(name)
    if not (types := {column: kind for column, kind, _ in db.columns(table)}):
        db.run(f"CREATE TABLE {table} (id {id_type} PRIMARY KEY, name text, area {db.schema}.mrcube_region)")
    elif replaces:
        db.run(f"DELETE FROM {table}")
        if (types.get("id") == "text") != (id_type == "text"):
            db.run(f"ALTER TABLE {table} ALTER id TYPE {id_type} USING NULL")
    else:
        raise Error(f"the table {table} exists already; pass {option('replace', True)} to overwrite it")
    for column, values in kept.items():
        db.run(f"ALTER TABLE {table} ADD COLUMN IF NOT EXISTS {column} {type_of(values)}")
    with db.cursor().copy(f"COPY {table} ({', '.join(['id', 'name', 'area', *kept])}) FROM STDIN".encode()) as copy:
        for row in zip(ids, zones.names, as_array(zones.regions), *kept.values(), strict=True):
            copy.write_row([json.dumps(cell, default=str) if isinstance(cell, dict | list) else cell for cell in row])
    db.run(f"ANALYZE {table}")
    tables.write_notes(db, table, "area", {}, zones.reference)


def weighing(table: Table, area: str, grid: Grid, rule: str) -> str:
    """The expression for a region with the weights in a table."""
    weights = f"(SELECT {quote(table.column)} FROM {table.sql})"
    target = f"{literal(str(grid))}::{table.schema}.mrcube_grid"
    return f"{table.schema}.mrcube_weighted({area}, {weights},\n        {target}, {literal(rule)}::text)"


def weights_in(db: Database, table: Table, grid: Grid) -> Weights:
    """`grid` is the table's."""
    if table.is_packed or db.one(f"SELECT count(*) FROM {table.sql}") != 1:
        raise Error(f"the weights must be one slice, but {table.name} has several; load it with {option('select')}")

    def cube(_: object) -> bytes:
        return bytes(db.one(f"SELECT {db.schema}.mrcube_send({quote(table.column)}) FROM {table.sql}", binary=True))

    def weigh(regions: Regions, target: Grid, rule: str) -> Regions:
        weighted = f"{db.schema}.mrcube_region_send({weighing(table, 'area', target, rule)})"
        zones = f"unnest($1::{db.schema}.mrcube_region[]) WITH ORDINALITY AS zones (area, zone)"
        query = f"SELECT {weighted} FROM {zones} ORDER BY zone"
        return [Region.from_bytes(sent) if sent else None for (sent,) in db.rows(query, as_array(regions), binary=True)]

    return Weights(grid, table.reference, cube, weigh)
