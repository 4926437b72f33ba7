"""A DataArray into a table, and back."""

import itertools
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import cftime
import numpy as np
import xarray as xr

from .._core import Grid
from ..errors import Error, listed, notices_once
from ..io import cf, sources
from ..io.cf.keys import RUN, STEP
from ..io.cf.variables import from_xarray
from ..io.clues import KIND_ATTRIBUTE, SECONDS_ATTRIBUTE, STAMP_ATTRIBUTE
from ..io.field import ONLY_FIELD, TIME_TEXT, TS, Choice, column_for, marks_in
from ..io.geometry import axes_of
from ..io.meaning import UNKNOWN_UNIT, quantity_of
from ..io.mesh.cells import Mesh
from ..io.periods import Period
from ..io.reference import WGS84, Reference
from . import meshes, tables
from .database import Connection, Database, literal, quote, session
from .load import Options, archive_settings, load
from .tables import Table

OWN_DATES = {"noleap": cftime.DatetimeNoLeap, "365_day": cftime.DatetimeNoLeap, "julian": cftime.DatetimeJulian}


def write(
    connection: Connection | str,
    table: str,
    data_array: xr.DataArray,
    *,
    crs: object = None,
    pack: str | None = None,
    archive: bool = False,
    timezone: object = None,
    resolution: float | None = None,
    step: float | None = None,
    replace: bool = False,
    nodata: float | str | Sequence[float | str] = (),
    units: str | None = None,
    kind: str | None = None,
) -> int:
    """Stores each 2-D slice of an array as `mrcube load` would, and returns how many were new or replaced.

    `connection` is psycopg's, or what psql would take. Within a transaction, nothing is committed.
    With `archive`, a new table is an archive, whose days are those of `timezone`, and whose readings are rounded to
    multiples of `resolution` if that is given. `units` and `kind` say what the numbers are, if the array is silent or
    wrong. The table's notes keep them.
    """
    if not isinstance(data_array, xr.DataArray):
        raise Error(f"mrcube.write takes a DataArray, but was given a {type(data_array).__name__}; pick one variable")
    coordinates = {str(name): from_xarray(name, variable) for name, variable in data_array.coords.variables.items()}
    notes = {
        "is_unnamed": data_array.name is None,
        "mapping": next((name for name in ("spatial_ref", "crs") if name in coordinates), None),
        "scalars": {
            name: value for name, value in cf.keys.scalars(coordinates).items() if isinstance(value, str | int | float)
        },
    }
    said = {name: {ONLY_FIELD: str(text)} for name, text in (("units", units), ("kind", kind)) if text is not None}
    choice = Choice(reference=None if crs is None else Reference.named(crs), nodata=marks_in(nodata), descriptions=said)
    with notices_once(), session(connection) as db:
        options = Options(pack, step, replace, archive_settings(archive, timezone, resolution))
        outcomes = load(db, table, sources.of_xarray(data_array, notes), choice, options)
    return outcomes["added"] + outcomes["replaced"]


def read(
    connection: Connection | str, table: str, start: object = None, end: object = None, **select: object
) -> xr.DataArray:
    """The cells' values from `start` to `end`, with both. A year, month or day is all of it.

    Each further argument picks one value of a key column. A cell with no value,
    and a slice that the table lacks, are NaN.
    """
    period = Period(*(None if time is None else str(time) for time in (start, end)))
    select = {name: value.item() if isinstance(value, np.generic) else value for name, value in select.items()}
    with session(connection) as db, db.transaction():
        return read_table(db, tables.get(db, table, select), period, select)


def range_of(period: Period) -> str:
    return f"tstzrange({', '.join(literal(end and end.isoformat()) for end in period.ends)})"


def within(table: Table, period: Period) -> list[str]:
    """The conditions for the rows of a period, for the table under the name `field`."""
    if not period:
        return []
    if table.is_packed:
        return [f"{table.during()} && {range_of(period)}"]
    if table.has_text_times:
        texts = zip((">=", "<="), period.texts, strict=True)
        return [f'left(field.time, {len(text)}) COLLATE "C" {test} {literal(text)}' for test, text in texts if text]
    if not table.time_column:
        raise Error(f"{table.title} has no times to choose from")
    column = f"field.{quote(table.time_column)}"
    # A date or a plain timestamp is in UTC.
    moment = column if table.time else f"({column}::timestamp AT TIME ZONE 'UTC')"
    limits = zip((">=", "<"), period.ends, strict=True)
    return [f"{moment} {test} {literal(end.isoformat())}" for test, end in limits if end]


def query_for(table: Table, period: Period, select: dict[str, object]) -> str:
    """For each slice, its `Table.columns`, and then its values as bytes."""
    if unknown := set(select) - set(table.keys):
        raise Error(f"{table.title} has no key {listed(unknown)}; it has {listed(table.keys) or 'none'}")
    slices, cube = f"{table.sql} AS field", f"field.{quote(table.column)}"
    time = table.time and f"field.{quote(table.time)}"
    if table.is_packed:
        slices += f", {table.schema}.series_cubes({cube}, {range_of(period)}) AS snapshot"
        time, cube = "snapshot.ts", "snapshot.cube"
    keys = ({TS: time} if time else {}) | {name: f"field.{quote(name)}" for name in table.keys}
    columns = [*keys.values(), f"{table.schema}.mrcube_to_bytes({cube}, 'float64'::text)"]
    chosen = (f"field.{quote(name)} = {literal(value)}" for name, value in select.items())
    conditions = [f"{cube} IS NOT NULL", *within(table, period), *chosen]
    return f"SELECT {', '.join(columns)} FROM {slices} WHERE {' AND '.join(conditions)}"


def read_table(db: Database, table: Table, period: Period, select: dict[str, object]) -> xr.DataArray:
    query, keys = query_for(table, period, select), list(table.columns)
    if not table.grid:
        raise Error(f"{table.title} has no such slices")
    shape, kind = (table.grid.height, table.grid.width), np.dtype(table.notes.get("type", "float64"))
    # Each slice is narrowed as it comes, so that no more than the result is held.
    rows = [(key, narrowed(np.frombuffer(data, "<f8").reshape(shape), kind)) for *key, data in db.stream(query)]
    if not rows:
        raise Error(f"{table.title} has no such slices")

    if STEP in keys and table.keys.get(RUN) == "timestamptz":
        # The start of a run is its time less its step.
        place = keys.index(RUN)
        del keys[place]
        rows = [(key[:place] + key[place + 1 :], cells) for key, cells in rows]

    orders = table.notes.get("order", {})
    labels = [ordered({key[index] for key, _ in rows}, orders.get(name, [])) for index, name in enumerate(keys)]
    places = [{label: place for place, label in enumerate(key_labels)} for key_labels in labels]
    widest = np.result_type(*{values.dtype for _, values in rows})
    values = np.full([*map(len, labels), *shape], np.nan, widest if widest.kind == "f" else np.float64)
    while rows:
        key, cells = rows.pop()
        values[tuple(place[label] for place, label in zip(places, key, strict=True))] = cells
    cells = meshes.fetch(db, table, table.grid) if table.grid.is_index else table.grid
    return labelled(table, cells, values, dict(zip(keys, labels, strict=True)), select)


def narrowed(values: Any, kind: np.dtype[Any]) -> Any:
    """In the type that was first written, if that holds every value as it is."""
    with np.errstate(invalid="ignore", over="ignore"):
        narrow = values.astype(kind, copy=False)
    return narrow if narrow is values or np.array_equal(narrow, values, equal_nan=True) else values


def ordered(labels: set[Any], order: list[Any]) -> list[Any]:
    return [label for label in order if label in labels] + sorted(labels - set(order))


def as_coordinate(labels: list[Any], calendar: str | None) -> Any:
    if isinstance(labels[0], str) and calendar:
        parts = (re.findall(r"^-?\d+|\d+", label) for label in labels)
        return [
            cftime.datetime(*map(int, numbers), calendar=calendar, has_year_zero=True if numbers[0] == "0000" else None)
            for numbers in parts
        ]
    if isinstance(labels[0], datetime) and calendar in OWN_DATES:
        return [OWN_DATES[calendar](*label.timetuple()[:6], label.microsecond) for label in labels]
    if isinstance(labels[0], datetime):
        return np.array([label.replace(tzinfo=None) for label in labels], "datetime64[us]")
    return np.array(labels, "timedelta64[us]") if isinstance(labels[0], timedelta) else labels


def span_attributes(meaning: dict[str, Any], times: list[datetime]) -> dict[str, float]:
    """What the stamps alone do not show of the spans."""
    attributes = {STAMP_ATTRIBUTE: meaning["stamp"]} if meaning.get("stamp") else {}
    step = min((later - earlier for earlier, later in itertools.pairwise(times)), default=timedelta())
    leave_gaps = 0 < meaning.get("seconds", 0) < step.total_seconds()
    return attributes | ({SECONDS_ATTRIBUTE: meaning["seconds"]} if leave_gaps else {})


def with_axes(table: Table, grid: Grid, values: Any) -> tuple[dict[str, Any], Any]:
    """The coordinates y and x as they were written, and the values in their order."""
    notes, reference, found = table.notes, table.reference, {}
    axis_names = notes.get("axes") or (["lon", "lat"] if reference.is_geographic and reference.srid else ["x", "y"])
    axes = zip(axis_names, axes_of(grid), notes.get("coordinates", [{}, {}]), reference.axis_attributes(), strict=True)
    for position, (name, axis, kept, marks) in zip((-2, -1), reversed(list(axes)), strict=True):
        values = values.take(kept["cells"], position) if "cells" in kept else values
        found[name] = xr.Variable(name, np.asarray(kept.get("values", axis.centers), kept.get("type")), marks)
    return found, values


def labelled(
    table: Table, cells: Grid | Mesh, values: Any, labels: dict[str, list[Any]], select: dict[str, object]
) -> xr.DataArray:
    """The array, with the names, order and types that it was written with."""
    notes, reference = table.notes, table.reference
    time, written = notes.get("time") or {}, notes.get("dimensions")
    names = {column_for(name): name for name in written or []}
    coords = {}
    for column, key_labels in labels.items():
        is_time = column == TS or (column == TIME_TEXT and table.has_text_times)
        name = time.get("name", "time") if is_time else names.get(column, column)
        coords[name] = as_coordinate(key_labels, time.get("calendar") if is_time else None)
    lone = [name for name in coords if len(coords[name]) == 1]
    single = [name for name in lone if column_for(name) in select or (written and name not in written)]

    if isinstance(cells, Mesh):
        places, values = cells.variables(notes, with_bounds=False), cells.unfolded(values)
        plane = next(iter(places.values()))[0]
        written = written if written and set(plane) <= set(written) else written and [*written, *plane]
    else:
        places, values = with_axes(table, cells, values)
        plane = list(places)
    dimensions, coords = [*coords, *plane], coords | places

    attributes, meaning = dict(notes.get("attributes", {})), table.comment.get("meaning", {})
    if meaning.get("units", UNKNOWN_UNIT) != UNKNOWN_UNIT:
        attributes["units"] = meaning["units"]
    inferred = quantity_of({"variable": notes.get("variable"), "attributes": attributes})["kind"]
    if meaning.get("kind", inferred) != inferred:
        attributes[KIND_ATTRIBUTE] = meaning["kind"]
    units = {notes.get("band_units", {}).get(str(band)) for band in labels.get("band", [])}
    if len(units) == 1 and None not in units:
        attributes["units"] = units.pop()
    values = narrowed(values, np.dtype(notes.get("type", "float64")))
    name = None if notes.get("is_unnamed") else notes.get("variable")
    array = xr.DataArray(values, coords, dimensions, name, attributes).squeeze(single)
    if time.get("name") in array.coords:
        array[time["name"]].attrs.update(span_attributes(meaning, labels.get(TS, [])))
    array = array.assign_coords({name: value for name, value in notes.get("scalars", {}).items() if name not in coords})
    # An array of longitudes and latitudes comes back without a CRS only if it came without one.
    if reference.wkt and (reference.srid != WGS84 or notes.get("mapping") or not written):
        mapping = xr.Variable((), 0, reference.crs_of_coordinates().to_cf())
        array = array.assign_coords({notes.get("mapping") or "spatial_ref": mapping})
    return array.transpose(..., *(name for name in written or [] if name in array.dims))
