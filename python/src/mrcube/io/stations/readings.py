"""Makes a field of a table that has a row for each time and station: it finds the part that each column plays."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _core
from ..._core import QUANTITY_NAMES, STATION_NAMES, TIME_NAMES, UNIT_NAMES
from ...errors import IS_COMMAND, Error, listed, option
from .. import cf
from ..cf import series
from ..cf.variables import Dataset
from ..field import Choice, Field
from ..reference import WGS84, Reference
from . import spelling
from .clocks import in_utc
from .columns import Column, Table, coordinates_in
from .repeats import judge_of
from .sites import Site
from .sparse import Sparse
from .steps import in_step

# Times may also be spread over columns with these names, as `Column.key` has them.
CLOCK_NAMES = ("time", "timeutc", "hour")
PARTS_OF_TIME = ("year", "month", "day", "hour", "minute")
# What a heading has in brackets is a unit if it converts to one of these.
USUAL_UNITS = ("K", "m", "m s-1", "Pa", "kg m-3", "W m-2", "J m-2", "m3 s-1", "%", "degree")

NO_PLACE = -1


def named(columns: Sequence[Column], names: Sequence[str]) -> list[Column]:
    return [column for name in names for column in columns if column.key == name]


def combined(columns: Sequence[Column], template: str) -> Column:
    """The texts of some columns, put together. A row that lacks the first has none."""
    codes, first_rows = groups_of(*(column.codes for column in columns))
    parts = zip(*(np.array(column.texts(), object)[column.codes[first_rows]] for column in columns), strict=True)
    texts = np.array([template.format(*cells) if cells[0] else "" for cells in parts], object)
    return Column(" and ".join(column.name for column in columns), texts, codes)


def groups_of(*keys: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The number of each row's group of equal keys, and a row of each group."""
    codes = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        more, distinct = pd.factorize(key, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + more)[0]
    rows = np.zeros(codes.max(initial=-1) + 1, np.intp)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes, rows


def time_columns(columns: Sequence[Column]) -> tuple[Column | None, list[Column]]:
    """The times, and the columns that they are made of. Dates come before numbers that only have the name."""
    dated = [column for column in columns if spelling.has_dates(column)]
    if dated := named(dated, TIME_NAMES) or dated:
        date = dated[0]
        clocks = [column for column in named(columns, CLOCK_NAMES) if not spelling.has_dates(column)]
        if not clocks or any(":" in text and "T00:00:00" not in text for text in date.texts()):
            return date, [date]
        days = date if date.is_text else replace(date, distinct=np.array([day[:10] for day in date.texts()], object))
        return combined([days, clocks[0]], "{} {}"), [date, clocks[0]]
    parts = named(columns, PARTS_OF_TIME)
    if len(parts) > 1 and [column.key for column in parts] == list(PARTS_OF_TIME[: len(parts)]):
        return combined(parts, "{}-{}-{} {}:{:0>2}"[: (5, 8, 11, 17)[len(parts) - 2]]), parts
    found = named(columns, TIME_NAMES)[:1]
    if clocks := [column for column in named(columns, CLOCK_NAMES) if found and column is not found[0]]:
        return combined([*found, clocks[0]], "{}T{:0>2}"), [*found, clocks[0]]
    return next(iter(found), None), found


def station_column(columns: Sequence[Column], places: NDArray[np.intp]) -> Column | None:
    """By its name, or else the first text that mostly goes with the place. One that only counts the rows is none."""
    count = places.max() + 1
    for column in named(columns, STATION_NAMES):
        if column.key != "id" or len(column.distinct) < len(places) or len(places) <= 2 * count:
            return column
    texts = (column for column in columns if column.is_text and not spelling.has_numbers(column))
    return next(
        (
            text
            for text in texts
            if count / 2 < len(text.distinct) and len(groups_of(text.codes, places)[1]) <= 2 * count
        ),
        None,
    )


def selected(table: Table, select: dict[str, str]) -> Table:
    by_name = {column.name: column for column in table.columns}
    is_kept = np.ones(len(table.numbers), bool)
    for name, wanted in select.items():
        if not (column := by_name.get(name)):
            raise Error(f"it has no column {name!r} to select by; it has {listed(by_name)}")
        if wanted not in (texts := column.texts()):
            raise Error(f"{name} has no value {wanted}; it has {listed(sorted(texts))}")
        is_kept &= column.codes == texts.index(wanted)
    return table.taking(is_kept)


def without_remarks(table: Table) -> Table:
    """A row with no place and at most one cell, such as an empty line or a footnote, is no reading."""
    x, y, _ = coordinates_in(table)
    if not (has_no_place := x.are_blank()[x.codes] & y.are_blank()[y.codes]).any():
        return table
    cells = sum(~column.are_blank()[column.codes] for column in table.columns)
    return table.taking(~has_no_place | (cells > 1))


def known_unit(text: str | None) -> str | None:
    """Brackets also hold remarks, such as "daily" or "min"."""
    for unit in USUAL_UNITS if text else ():
        with suppress(Error):
            _core.conversion(json.dumps({"meaning": {"units": text}}), unit)
            return text
    return None


def without_unit(column: Column) -> Column:
    """Takes the unit out of cells such as "4.2 mm". A cell with another unit is then no number."""
    if not column.is_text or column.key in STATION_NAMES:
        return column
    measures = [spelling.MEASURE.fullmatch(cell) for cell in column.distinct[:20]]
    unit = known_unit(next((found[2] for found in measures if found), None))
    if not unit or column.unit not in (None, unit):
        return column
    bare = replace(column, distinct=np.array([cell.removesuffix(unit).strip() for cell in column.distinct], object))
    return replace(bare, unit=unit) if spelling.has_numbers(bare) else column


@dataclass(frozen=True)
class Readings:
    table: Table
    are_degrees: bool
    decimal_mark: str | None
    # The columns of numbers that play no other part.
    variables: dict[str, Column]
    # The distinct times in order, and the number of each row's. A table without times has one step.
    times: NDArray[Any] | None
    steps: NDArray[np.intp]
    # The stations in order, and the number of each row's.
    sites: list[Site]
    stations: NDArray[np.intp]
    # Those that play no part, or name the stations.
    others: list[Column]

    @staticmethod
    def of(table: Table, choice: Choice) -> "Readings":
        table = without_remarks(selected(table, choice.select))
        table = replace(table, columns=list(map(without_unit, table.columns)))
        if not len(table.numbers):
            raise Error("it has no readings")
        x, y, are_degrees = coordinates_in(table)
        mark = spelling.decimal_mark_of(x, y, are_degrees)
        xs, ys = (as_written(spelling.numbers_in(table, column, mark)) for column in (x, y))
        time, used = time_columns([column for column in table.columns if column is not x and column is not y])
        others = [column for column in table.columns if not any(column is other for other in (x, y, *used))]
        station = station_column(others, groups_of(xs, ys)[0])
        variables = {column.name: column for column in others if column is not station and spelling.has_numbers(column)}
        if not variables:
            raise Error(
                f"it has no column of numbers to take as readings; it has {listed(c.name for c in table.columns)}"
            )

        sites, stations = sites_of(station, xs, ys, choice.reference.is_geographic if choice.reference else are_degrees)
        has_no_place = stations == NO_PLACE
        moments = None if time is None or has_no_place.any() else spelling.times_in(table, time)
        if (is_lacking := has_no_place if moments is None else np.isnat(moments)).any():
            has_reading = np.any([~column.are_blank()[column.codes] for column in variables.values()], axis=0)
            if (rows := np.flatnonzero(is_lacking & has_reading)).size:
                lacking = "place" if moments is None else "time"
                raise Error(f"{table.row_name(rows[0])} has a reading, but no {lacking}; give it one, or delete it")
            return Readings.of(table.taking(~is_lacking), replace(choice, select={}))
        steps, times = np.zeros(len(xs), np.intp), None
        if time is not None and moments is not None:

            def stamp_of(row: int) -> str:
                return (
                    f"the station {sites[stations[row]][0]} has the stamp {time.text_at(row)} in {table.row_name(row)}"
                )

            moments = in_utc(moments, (time, used), stations, choice, stamp_of)
            steps, times = pd.factorize(in_step(moments, stations, stamp_of), sort=True)
        return Readings(table, are_degrees, mark, variables, times, steps, sites, stations, others)

    @cached_property
    def facts(self) -> dict[str, Column]:
        """The columns that have one value for each station, with a row for each of those."""
        rows = np.zeros(len(self.sites), np.intp)
        rows[self.stations] = np.arange(len(self.stations))
        steady = (column for column in self.others if (column.codes[rows][self.stations] == column.codes).all())
        return {column.name: column.taking(rows) for column in steady}

    def chosen(self, choice: Choice) -> Column:
        """By default the only column that changes, beside such as the stations' heights."""
        changing = [name for name in self.variables if name not in self.facts]
        if not choice.variable and choice.variable_if_several not in self.variables and len(changing) == 1:
            return self.variables[changing[0]]
        return self.variables[cf.choose_variable(dict.fromkeys(self.variables, ""), choice)]

    def attributes_of(self, column: Column, has_reading: NDArray[np.bool_]) -> dict[str, str]:
        """Its unit, and the quantity that its rows name. All of them must name the same."""
        said = {}
        for other in named(self.others, (*QUANTITY_NAMES, *UNIT_NAMES)):
            said[other.key] = texts = sorted(set(other.taking(has_reading).texts()) - {""})
            if len(texts) > 1:
                raise Error(
                    f"its rows differ in their {other.name} ({listed(texts, 8)}); "
                    f"take some with {selecting(other.name, texts[0])}"
                )
        of_frame = self.table.attributes.get("units")
        of_frame = of_frame.get(column.name) if isinstance(of_frame, dict) else None
        is_measured = column.name not in self.facts or len(self.variables) == 1
        quantity, of_rows = (
            next((text for name in names for text in said.get(name, []) if is_measured), None)
            for names in (QUANTITY_NAMES, UNIT_NAMES)
        )
        found = {"quantity": quantity, "units": known_unit(column.unit) or of_frame or of_rows}
        return {name: text for name, text in found.items() if text}

    def conflict(self, column: Column, rows: tuple[int, int]) -> Error:
        when = "" if self.times is None else f" at {pd.Timestamp(self.times[self.steps[rows[0]]])}"
        values = " and ".join(f"{column.text_at(row)} in {self.table.row_name(row)}" for row in rows)
        differing = [c for c in self.others if c is not column and c.codes[rows[0]] != c.codes[rows[1]]]
        remedy = "delete one, or if they are of two sensors, give each its own name in a column called sensor"
        if self.times is None:
            remedy = "no column has times that can be read; call it time, and write them like 2024-03-01 06:00"
        elif told := next((other for other in differing if other.name not in self.variables), None):
            remedy += f", or take some of the rows with {selecting(told.name, told.text_at(rows[0]))}"
        elif len(np.unique(self.times.astype("datetime64[D]"))) < len(self.times):
            remedy += (
                f"; if the times are local ones, whose hour repeats in autumn, give {option('field_timezone', 'ZONE')}"
            )
        name = self.sites[self.stations[rows[0]]][0]
        return Error(f"the station {name} has two values of {column.name}{when}: {values}; {remedy}")

    def field(self, choice: Choice) -> Field:
        column = self.chosen(choice)
        values = spelling.numbers_in(self.table, column, self.decimal_mark)
        if (infinite := np.flatnonzero(np.isinf(values))).size:
            raise Error(f"{column.name} is infinite in {self.table.row_name(infinite[0])}")
        with np.errstate(over="ignore"):
            values = np.where(np.isin(values, np.array(choice.nodata, values.dtype)), np.nan, values)
        attributes = self.attributes_of(column, values == values)
        said = {subject: choice.said(subject, column.name) for subject in ("units", "kind")}
        notes = json.dumps({"variable": column.name, "attributes": attributes, "meaning": said}, default=str)
        judge = None if choice.counts_marks else partial(judge_of, values, notes)
        shape = 1 if self.times is None else len(self.times), len(self.sites)
        sparse = Sparse.of(
            shape, self.steps, self.stations, values, lambda *rows: self.conflict(column, rows), judge=judge
        )
        array = series.variable_over(column.name, attributes, values.dtype, shape, lambda: sparse)
        dataset = self.coordinates()
        reference = choice.reference or self.table.reference or (Reference.named(WGS84) if self.are_degrees else None)
        array = array.at({series.TIME: 0}) if self.times is None else array
        field = cf.field_of(array, dataset, replace(choice, select={}, reference=reference), {})
        facts = {
            name: [texts[code] or None for code in fact.codes.tolist()]
            for name, fact in self.facts.items()
            if (texts := fact.texts())
        }
        return replace(field, geometry=replace(field.geometry, columns=facts))  # type: ignore[call-arg]

    def coordinates(self) -> Dataset:
        names, xs, ys = zip(*self.sites, strict=True)
        found = [
            series.listing(series.STATION, series.STATION, np.array(names, object), cf_role=series.ROLE),
            series.listing("x", series.STATION, np.array(xs)),
            series.listing("y", series.STATION, np.array(ys)),
            *([] if self.times is None else [series.listing(series.TIME, series.TIME, self.times)]),
        ]
        return {variable.name: variable for variable in found}


def selecting(name: str, value: str) -> str:
    return option("select", f"{name}={value}" if IS_COMMAND.get() else {name: value})


def as_written(coordinates: NDArray[Any]) -> NDArray[np.float64]:
    codes, distinct = pd.factorize(coordinates, use_na_sentinel=False)
    return np.asarray(series.decimals(np.asarray(distinct))[codes])


def sites_of(
    station: Column | None, xs: NDArray[Any], ys: NDArray[Any], are_degrees: bool
) -> tuple[list[Site], NDArray[np.intp]]:
    """The stations in order, and the number of each row's, or NO_PLACE."""
    groups, rows = groups_of(xs, ys, *([station.codes] if station else []))
    names = np.array(station.texts(), object)[station.codes[rows]].tolist() if station else [""] * len(rows)
    given = list(zip(names, xs[rows].tolist(), ys[rows].tolist(), strict=True))
    sites, numbers = _core.network_of(given, np.bincount(groups).tolist(), are_degrees)
    return sites, np.array([NO_PLACE if number is None else number for number in numbers], np.intp)[groups]
