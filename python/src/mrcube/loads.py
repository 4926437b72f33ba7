"""Loads files and URLs into tables, for the command and for Python."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace as changed
from functools import partial
from pathlib import Path
from typing import Any

from ._core import Grid
from .errors import Error, notices_once, option
from .io import remote
from .io.crop import Crop
from .io.periods import Interval
from .io.reference import Reference
from .io.zones import placing
from .io.zones.shapes import Shapes
from .postgres import load as loading
from .postgres.database import Connection
from .postgres.load.selection import Range
from .progress import progress_bar
from .query import members
from .query.question import Question
from .query.workspace import StoredZones, Workspace, zones_on


def crop_around(zones: Shapes | StoredZones, grid: Grid, reference: Reference) -> Crop:
    if isinstance(zones, StoredZones):
        zones.check_edges(grid, reference)
    placed = zones_on(zones, grid, reference).placed
    if placed.has_weights:
        raise Error(f"{option('within')} takes zones with outlines, but these are weighted regions")
    if not (crop := Crop.around(placed.regions, grid, reference)):
        raise placing.missing_the_grid("zones", grid, reference)
    return crop


def source_of(names: list[str], question: Question) -> str:
    """What a table knows a source by. It is a digest, since even the path of a URL may be private."""
    places = [remote.shown(name) if remote.is_url(name) else os.path.abspath(name) for name in names]
    return hashlib.sha256(repr([places, sorted(question.field_input.choice.select.items())]).encode()).hexdigest()[:16]


def load_files(
    question: Question, table: str, options: loading.Options, revised: str | None
) -> Iterator[tuple[str, Counter[str]]]:
    """Each table that it fills, and the outcomes of its slices. The question's zones are those to crop to."""
    names, wanted = question.field, question.field_input
    wanted = changed(wanted, choice=changed(wanted.choice, descriptions=question.descriptions))
    if question.zones is None and (question.layer or question.zones_crs):
        raise Error(f"{option('layer')} and {option('zones_crs')} are for the zones of {option('within')}")
    if question.zones is not None and wanted.step is not None:
        raise Error(f"give either {option('within')} or {option('step')}, and not both")
    first, last, has_last = question.during(question.timezone_name)
    options = changed(
        options,
        step=wanted.step,
        range=Range(question.period, first, last if last is None or has_last else last - 1),
        source=source_of(names, question),
        may_follow=question.zones is not None or any(map(remote.is_url, names)),
        revised=None if revised is None else Interval.parse(revised),
    )
    with ExitStack() as opened:
        workspace = Workspace(question.db or "", opened)
        db = workspace.db
        if question.zones is not None:
            zones = workspace.zones(question.zones, question.places_choice)
            options = changed(options, within=partial(crop_around, zones))
        for name, found, choice in members.loads_of(names, table, wanted):
            with progress_bar(f"loading {Path(found[0].name).name if len(found) == 1 else name}") as progress:
                outcomes = loading.load(db, name, found, choice, options, progress)
            yield name, outcomes


def load(
    connection: Connection | str,
    table: str,
    field: "str | os.PathLike[str] | Sequence[str | os.PathLike[str]]",
    *,
    within: Any = None,
    archive: bool = False,
    revised: str | None = None,
    start: object = None,
    end: object = None,
    timezone: object = None,
    resolution: float | None = None,
    pack: str | None = None,
    replace: bool = False,
    var: str | None = None,
    select: Mapping[str, object] | None = None,
    crs: object = None,
    zones_crs: object = None,
    layer: str | None = None,
    nodata: float | str | Sequence[float | str] = (),
    units: str | None = None,
    kind: str | None = None,
    name_time: str | None = None,
    step: float | None = None,
    headers: Mapping[str, str] | None = None,
    storage: Mapping[str, object] | None = None,
    cache: bool = True,
) -> int:
    """Stores files or URLs as `mrcube load` does, and returns how many slices were new or replaced.

    Args:
        connection: One of psycopg 3, or what psql would take.
        field: A path, a URL, a pattern, or a list of those.
        within: Zones, as a GeoDataFrame, a file or a table. Only the window of cells around them is stored.
        archive: Whether a new table is an archive. With a URL or `within`, an archive follows its source: the next
            load reads only what is new, and what may have been revised.
        revised: How far back the source may revise its values, such as "10 days". By default, four months.

    The other arguments are those of `write` and `zonal_stats`.
    """
    given = list(field) if isinstance(field, list | tuple) else [field]
    if not given or not all(isinstance(name, str | os.PathLike) for name in given):
        raise Error(f"mrcube.load takes paths or URLs, not a {type(field).__name__}; mrcube.write takes a DataArray")
    names = [os.fspath(name) for name in given]
    question = Question(
        names,
        within,
        timezone=timezone,
        start=start,
        end=end,
        var=var,
        select=select,
        crs=crs,
        zones_crs=zones_crs,
        layer=layer,
        nodata=nodata,
        units=units,
        kind=kind,
        name_time=name_time,
        step=step,
        db=connection,
    )
    options = loading.Options(pack, replace=replace, archive=loading.archive_settings(archive, timezone, resolution))
    with notices_once(), remote.access([names, within], headers, storage, cache, start, end):
        return sum(found["added"] + found["replaced"] for _, found in load_files(question, table, options, revised))
