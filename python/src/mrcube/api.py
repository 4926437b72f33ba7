"""Zonal statistics and values at points as DataFrames, and the maps of a formula as a Dataset."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeAlias

import pandas as pd

# Not put off: the caller's other threads may start to use it at any moment, so NetCDF must be read under its lock.
import xarray as xr

from . import named_indices
from .errors import Error, notices_once
from .io import remote
from .loads import load as load
from .postgres.database import Connection
from .progress import progress_bar
from .query import ask
from .query.question import Question

Name: TypeAlias = "str | os.PathLike[str]"
OneField: TypeAlias = "xr.DataArray | xr.Dataset | pd.DataFrame | Name | Sequence[Name]"
Field: TypeAlias = "OneField | dict[str, OneField]"
Places: TypeAlias = "pd.DataFrame | pd.Series[Any] | Name"
Nodata: TypeAlias = "float | str | Sequence[float | str]"
Descriptions: TypeAlias = "Mapping[str, str] | str | None"


@contextmanager
def asking(
    headers: Mapping[str, str] | None = None,
    storage: Mapping[str, object] | None = None,
    cache: bool = True,
    **options: Any,
) -> Iterator[Question]:
    """What may hold secrets stays out of the question."""
    question = Question(**options)
    with notices_once(), remote.access(question.names, headers, storage, cache, question.start, question.end):
        yield question


def table_of(options: dict[str, Any], locate: ask.Locate) -> pd.DataFrame:
    with asking(**options) as question, progress_bar("reading") as progress:
        with ask.answers(question, locate, progress) as answers:
            return answers.frame_of(answers.whole())


def zonal_stats(
    field: Field,
    zones: Places,
    stat: str | Sequence[str] = "avg",
    *,
    calc: str | None = None,
    timezone: object = None,
    timezone_column: str | None = None,
    missing: float | None = None,
    method: str | None = None,
    variogram: str | None = None,
    rule: str | None = None,
    min_coverage: float | None = None,
    weights: "OneField | None" = None,
    weights_var: str | None = None,
    weights_crs: object = None,
    weights_nodata: Nodata = (),
    by: "OneField | None" = None,
    by_var: str | None = None,
    by_crs: object = None,
    by_nodata: Nodata = (),
    name: str | None = None,
    keep: str | Sequence[str] | None = None,
    start: object = None,
    end: object = None,
    var: str | None = None,
    select: Mapping[str, object] | None = None,
    crs: object = None,
    zones_crs: object = None,
    layer: str | None = None,
    encoding: str | None = None,
    field_encoding: str | None = None,
    field_timezone: object = None,
    nodata: Nodata = (),
    units: Descriptions = None,
    kind: Descriptions = None,
    name_time: str | None = None,
    step: float | None = None,
    db: Connection | str | None = None,
    headers: Mapping[str, str] | None = None,
    storage: Mapping[str, object] | None = None,
    cache: bool = True,
    scheduler: Any = None,
) -> pd.DataFrame:
    """Statistics of a field in each zone, at each time.

    For example, `zonal_stats("era5_*.nc", "districts.gpkg", calc="sum(year, max(day, t2m) > 25 degC)")` counts the
    hot days of each year and district. `calc="convert(total(month, tp), 'mm')"` gives each month's rain, whether the
    field has amounts, rates or a running total.

    Args:
        field: A DataArray or Dataset, which may be lazy; a path, a pattern or a list of paths; or a dict of those,
            from which `var` picks, or whose keys a formula names. With `db`, it may name a table. A pattern such as
            "tas_{model}_*.nc", or "tas_{model}" for tables, gives the dimension `model`. It may be stations: a
            DataFrame, CSV or Parquet file of readings, with a time, a station, lon and lat; or CF's time series.
        zones: A GeoDataFrame or a file. With `db`, it may name a table.
        stat: One or more of avg, sum, count, min, max, stddev, stddev_pop, stddev_samp, median, p0 to p100, mode,
            integral, area, cells, empty_cells and coverage. Estimates from stations have avg, stderr and count.
        calc: A formula that is worked out for each cell first, such as "sum(year, total(day, tp) >= 1 mm)".
        timezone: The time zone of the formula's periods, such as "Europe/London". By default, UTC.
        timezone_column: The column of the zones that gives each its own time zone. The times are then local ones.
        missing: The share of a period's time that may be absent or empty, from 0, the default, to 1.
        method: For a field of stations, how a zone's mean is estimated: "kriging", the default; "nearest", by
            Thiessen's polygons; "idw", by inverse distances; or "mean", of the stations inside the zone.
        variogram: That of kriging, such as "exponential sill=40 range=150 nugget=5". By default, it is fitted.
        rule: How cells count: "area", "fraction", "center", "touched", "center area" or "touched area". By default,
            means go by area, and sum and count by fraction, but the sum of a depth or a density is its integral.
        min_coverage: The least coverage with which a zone gets figures, from 0 to 1. By default, a zone gets none if
            more than half of it is off the grid, unless it holds most of the grid.
        weights: A field with a single time, on any grid, such as the people in each cell or per km².
        weights_var: As `var`, for the weights.
        weights_crs: As `crs`, for the weights.
        weights_nodata: As `nodata`, for the weights. By default, `nodata` serves for both.
        by: A map of classes on any grid, such as land cover. Each zone is split by them, in the column `class`.
        by_var: As `var`, for the classes.
        by_crs: As `crs`, for the classes.
        by_nodata: As `nodata`, for the classes.
        name: The column that names the zones.
        keep: Further columns of the zones, to carry into the result.
        start: The first time, in UTC, or with a formula in its time zone.
        end: The last time. A year, month or day is all of it.
        var: The variable, if there are several.
        select: One value to keep of some other dimensions, such as {"level": 500}.
        crs: The CRS of the field, if it names none or a wrong one.
        zones_crs: The same for the zones.
        layer: The layer of the zones, if their file has several.
        encoding: The encoding of the zones' file, such as "cp1250".
        field_encoding: The same for a CSV file of readings.
        field_timezone: The time zone of the times in a table of readings that have no offset.
        nodata: Numbers that mean no reading, beside those that the field declares. With "none", usual marks such
            as -9999 are counted. It is for files and arrays, since a table's marks were settled by its load.
        units: The unit of each input that names none or a wrong one, such as {"tas": "degC"}; or that of the field.
            It says what the stored numbers are, and converts nothing.
        kind: The same for what the values are: "instant", "mean", "minimum", "maximum", "amount", or "running" for a
            total since midnight.
        name_time: A pattern such as "%Y%m%d", to take the time from each file's name.
        step: The size of square cells to gather the points of a mesh in. Without it, its true cells count.
        db: A connection of psycopg 3, or what psql would take. Without it, no connection is opened.
        headers: Headers for the host of the field's URL, such as {"Authorization": "Bearer ..."}.
        storage: Options of the store, such as {"region": "us-west-2"}.
        cache: Whether what is fetched from URLs is kept on disk.
        scheduler: A Dask cluster to work on: its address, or a `distributed.Client`.

    Returns:
        A row for each time and zone, with the columns `ts`, any other dimension, `name`, `class` with `by`, those of
        `keep`, and the statistics. If the calendar has dates such as 30 February, the text column `time` takes the
        place of `ts`. A result that the formula has made a figure of zones, as `sum(zone, x)` does, has one column.
        A formula's named results are columns: `hot`, or with several statistics, `hot_avg` and `hot_max`.
        `attrs["units"]` has the unit of each column for which that is sure.

    Raises:
        mrcube.Error: For any mistake in the input, and where a figure would be in doubt. The message gives a spelling
            that works. Notices of what was done go to the logger "mrcube".
    """
    return table_of(locals(), ask.zones_of)


def point_values(
    field: Field,
    points: "Places | None" = None,
    method: str | None = None,
    *,
    stat: str | Sequence[str] = "value",
    variogram: str | None = None,
    calc: str | None = None,
    timezone: object = None,
    timezone_column: str | None = None,
    missing: float | None = None,
    name: str | None = None,
    keep: str | Sequence[str] | None = None,
    start: object = None,
    end: object = None,
    var: str | None = None,
    select: Mapping[str, object] | None = None,
    crs: object = None,
    points_crs: object = None,
    layer: str | None = None,
    encoding: str | None = None,
    field_encoding: str | None = None,
    field_timezone: object = None,
    nodata: Nodata = (),
    units: Descriptions = None,
    kind: Descriptions = None,
    name_time: str | None = None,
    step: float | None = None,
    db: Connection | str | None = None,
    headers: Mapping[str, str] | None = None,
    storage: Mapping[str, object] | None = None,
    cache: bool = True,
    scheduler: Any = None,
) -> pd.DataFrame:
    """The value of a field at each point, at each time.

    Args:
        points: A GeoDataFrame; a DataFrame or CSV file with the columns lon and lat, or x and y; or another file of
            points. With `db`, it may name a table. Without any, a field of stations gives each station's own results.
        method: On a grid, "nearest", the default, for the value of the cell that the point is in, or "bilinear".
            For stations, "kriging", the default, "nearest" or "idw".
        stat: For stations, one or more of value, stderr and count.
        points_crs: The CRS of the points, if they name none or a wrong one.

    The other arguments are those of `zonal_stats`.

    Returns:
        A row for each time and point, with the columns of `zonal_stats`, and `value` in place of the statistics.
    """
    return table_of(locals(), ask.points_of)


def calc(
    field: Field,
    formula: str,
    *,
    grid: "float | OneField | None" = None,
    method: str | None = None,
    variogram: str | None = None,
    timezone: object = None,
    missing: float | None = None,
    start: object = None,
    end: object = None,
    var: str | None = None,
    select: Mapping[str, object] | None = None,
    crs: object = None,
    field_encoding: str | None = None,
    field_timezone: object = None,
    nodata: Nodata = (),
    units: Descriptions = None,
    kind: Descriptions = None,
    name_time: str | None = None,
    step: float | None = None,
    db: Connection | str | None = None,
    headers: Mapping[str, str] | None = None,
    storage: Mapping[str, object] | None = None,
    cache: bool = True,
) -> xr.Dataset:
    """A formula, worked out for every cell.

    Args:
        grid: For a field of stations, the grid to estimate on: the size of its cells, or any field that has it.

    The other arguments are those of `zonal_stats`.

    Returns:
        A variable for each result, or one called `value`, with the field's coordinates and CRS. Days and longer
        periods have their local dates, and shorter steps their times in UTC. Each has its `units` where that is sure,
        and its kind in `cell_methods`, so it can be asked about again.
    """
    options = dict(locals())
    with asking(calc=options.pop("formula") or "", **options) as question, progress_bar("reading") as progress:
        with ask.maps(question, progress) as maps:
            return maps.dataset()


def explain(field: Field, zones: "Places | None" = None, stat: str | Sequence[str] = "avg", **options: Any) -> str:
    """The plan of a question, as text: each step of its formula with its unit and kind, and what it would read.

    With `zones`, it takes the arguments of `zonal_stats`. With `points=`, it takes those of `point_values`. With
    neither, it explains the maps of the formula that `calc=` gives, or the stations' own results.
    """
    if unknown := set(options) - {option.name for option in fields(Question)} - {"headers", "storage", "cache"}:
        raise Error(f"mrcube.explain has no argument {min(unknown)}")
    with asking(field=field, zones=zones, stat=stat, **options) as question:
        locate = ask.zones_of if zones is not None else None if question.points is None else ask.points_of
        return ask.explanation(question, locate)


def indices(word: str | None = None) -> pd.DataFrame:
    """The named indices that a formula may call, or those that have a word in their name, topic or help.

    The columns are `name`, `topic`, `usage`, `help`, `unit`, `source`, `note` and `definition`, which is a formula.
    """
    return pd.DataFrame(named_indices.matching(word), columns=named_indices.COLUMNS)
