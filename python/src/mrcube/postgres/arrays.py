"""The library: a DataArray into a table, and back."""

import re
from contextlib import nullcontext
from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np
import psycopg
import xarray as xr
from psycopg.rows import tuple_row

from ..errors import Error, listed, reading
from ..io import cf
from ..io.field import TIME_TEXT, TS, column_for
from ..io.geometry import WGS84, Reference, coordinates, grid_fields
from ..io.sources import Source
from . import tables
from .database import Connection, Database, describe, session
from .load import Options, load
from .tables import Period, Table


def write(
    connection: Connection | str,
    table: str,
    data_array: xr.DataArray,
    *,
    crs: object = None,
    pack: str | None = None,
    step: float | None = None,
    replace: bool = False,
) -> int:
    """Stores each 2-D slice of an array as `mrcube load` would, and returns how many were new or replaced.

    `connection` is psycopg's, or what psql would take. Within a transaction, nothing is committed.
    """
    if not isinstance(data_array, xr.DataArray):
        raise Error(f"mrcube.write takes a DataArray, but was given a {type(data_array).__name__}; pick one variable")
    with reading("the array"):
        field = cf.field_of(data_array, data_array.coords, {}, None if crs is None else Reference.named(crs))
    field.notes["is_unnamed"] = data_array.name is None
    field.notes["mapping"] = next((name for name in ("spatial_ref", "crs") if name in data_array.coords), None)
    field.notes["scalars"] = {name: own for name, own in field.scalars.items() if isinstance(own, str | int | float)}
    try:
        with session(connection) as db:
            outcomes = load(db, table, [Source("the array", lambda: nullcontext(field))], Options(pack, step, replace))
    except psycopg.Error as error:
        raise Error(describe(error)) from error
    return outcomes["added"] + outcomes["replaced"]


def read(
    connection: Connection | str, table: str, start: object = None, end: object = None, **select: object
) -> xr.DataArray:
    """The cells' values from `start` to `end`, with both. A year, month or day is all of it.

    Each further argument picks one value of a key column. A cell with no value,
    and a slice that the table lacks, are NaN.
    """
    try:
        with session(connection) as db, db.connection.transaction():
            return read_table(
                db, tables.get(db, table), Period(*(None if t is None else str(t) for t in (start, end))), select
            )
    except psycopg.Error as error:
        raise Error(describe(error)) from error


def read_table(db: Database, table: Table, period: Period, select: dict[str, object]) -> xr.DataArray:
    if unknown := set(select) - set(table.keys):
        raise Error(f"the table {table.sql} has no key {listed(unknown)}; it has {listed(table.keys) or 'none'}")
    sources, time, cube = tables.snapshots(db, table, period)
    keys = ({TS: time} if time else {}) | {name: f"field.{db.quote(name)}" for name in table.keys}
    chosen = [
        f"{keys[name]} = {db.literal(value.item() if isinstance(value, np.generic) else value)}"
        for name, value in select.items()
    ]
    kind = "float32" if table.notes.get("type") == "float32" else "float64"
    columns = ", ".join([*keys.values(), f"mrcube_to_bytes({cube}, '{kind}')"])
    query = (
        f"SELECT {columns} "
        f"FROM {sources}{tables.where([f'{cube} IS NOT NULL', *chosen, *period.conditions(db, table)])}"
    )
    rows = (
        db.connection.cursor(binary=True, row_factory=tuple_row)
        .execute(query.encode(db.connection.info.encoding))
        .fetchall()
    )
    if not rows or not table.grid:
        raise Error(f"the table {table.sql} has no such slices")

    labels = [
        ordered({row[index] for row in rows}, table.notes.get("order", {}).get(name, []))
        for index, name in enumerate(keys)
    ]
    places = [{label: place for place, label in enumerate(own)} for own in labels]
    shape = [int(grid_fields(table.grid)[size]) for size in ("height", "width")]
    values = np.full([*map(len, labels), *shape], np.nan, kind)
    while rows:
        *key, data = rows.pop()
        values[tuple(own[label] for own, label in zip(places, key, strict=True))] = np.frombuffer(
            data, np.dtype(kind).newbyteorder("<")
        ).reshape(shape)
    return labelled(db, table, values, dict(zip(keys, labels, strict=True)), set(select))


def ordered(labels: set[Any], order: list[Any]) -> list[Any]:
    return [label for label in order if label in labels] + sorted(labels - set(order))


def as_coordinate(labels: list[Any], calendar: str | None) -> Any:
    if isinstance(labels[0], str) and calendar:
        parts = (re.findall(r"^-?\d+|\d+", label) for label in labels)
        return [
            cftime.datetime(*map(int, own), calendar=calendar, has_year_zero=True if own[0] == "0000" else None)
            for own in parts
        ]
    if isinstance(labels[0], datetime) and calendar in ("noleap", "365_day"):
        return [cftime.DatetimeNoLeap(*label.timetuple()[:6], label.microsecond) for label in labels]
    if isinstance(labels[0], datetime):
        return np.array([label.replace(tzinfo=None) for label in labels], "datetime64[us]")
    return np.array(labels, "timedelta64[us]") if isinstance(labels[0], timedelta) else labels


def labelled(db: Database, table: Table, values: Any, labels: dict[str, list[Any]], selected: set[str]) -> xr.DataArray:
    """The array, with the names, order and types that it was written with."""
    notes, reference = table.notes, table.reference
    time, written = notes.get("time") or {}, notes.get("dimensions")
    names = {column_for(name): name for name in written or []}
    coords = {}
    for column, own in labels.items():
        is_time = column == TS or (column == TIME_TEXT and table.has_text_times)
        name = time.get("name", "time") if is_time else names.get(column, column)
        coords[name] = as_coordinate(own, time.get("calendar") if is_time else None)
    single = [
        name
        for name in coords
        if len(coords[name]) == 1 and (column_for(name) in selected or (written and name not in written))
    ]

    axis_names = notes.get("axes") or (["lon", "lat"] if reference.is_geographic and reference.srid else ["x", "y"])
    axes = zip(axis_names, coordinates(db, str(table.grid)), notes.get("coordinates", [{}, {}]), strict=True)
    coords |= reversed(
        [(name, np.asarray(kept.get("values", axis.centers), kept.get("type"))) for name, axis, kept in axes]
    )

    if np.dtype(notes.get("type", "float64")).kind in "biu" and np.array_equal(values, np.round(values)):
        values = values.astype(notes["type"])
    name = None if notes.get("is_unnamed") else notes.get("variable")
    array = xr.DataArray(values, coords, list(coords), name, notes.get("attributes")).squeeze(single)
    array = array.assign_coords({name: own for name, own in notes.get("scalars", {}).items() if name not in coords})
    if reference.wkt and (reference.srid != WGS84 or notes.get("mapping")):
        array = array.assign_coords(
            {notes.get("mapping") or "spatial_ref": xr.Variable((), 0, reference.crs().to_cf())}
        )
    return array.transpose(..., *(name for name in written or [] if name in array.dims))
