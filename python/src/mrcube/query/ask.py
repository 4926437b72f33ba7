"""Answers a question about zones, about points, or about every cell; or explains how it would."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..answers import Answers, Batch, Batches, Subject
from ..errors import Error, option
from ..io.collection import Collection
from ..io.field import TIME_TEXT, Key, Window
from ..io.zones.shapes import Columns, Shapes, shapely
from ..postgres.tables import Table
from ..progress import Progress, unheard
from . import estimates
from .engine import Engine
from .inputs import leading
from .maps import Maps, tiling_of
from .members import Member
from .question import UNNAMED, Column, Question, names_in
from .results import Block, Places, Result, Settings
from .workspace import Workspace, check_nodata, points_on, points_on_mesh
from .zoning import Zoning, zonings_of

DATE = re.compile(r"-?\d{4,}(-\d\d){0,2}([T ].*)?")


@dataclass(frozen=True)
class Located:
    """The zones or the points of a question, on the field's grid."""

    names: list[str | None]
    columns: Columns
    shapes: Callable[[], Shapes]
    # The column for each figure of a place.
    statistics: list[str]
    # Gives some of them, by their numbers, for each member.
    places: Callable[[list[int]], list[Places]]
    # Whether it gives all of them, whichever are asked for.
    is_indivisible: bool = False


Locate = Callable[[Engine], Located]


def check_options(engine: Engine, has_points: bool) -> None:
    if any(member.stations for member in engine.members):
        engine.question.check_for_stations(not all(member.stations for member in engine.members))
    else:
        engine.question.check_for_grids(has_points, any(member.grid.is_index for member in engine.members))


def zones_of(engine: Engine) -> Located:
    check_options(engine, has_points=False)
    zonings = zonings_of(engine)
    zones, opened = zonings[0].zones, zonings[0].opened
    statistics = engine.question.statistics(zones.has_weights)

    def places(numbers: list[int]) -> list[Places]:
        def of(zoning: Zoning) -> Places:
            regions = [zoning.zones.regions[number] for number in numbers]
            return Places(regions, list(statistics.values()), choice=json.dumps(zoning.choice(numbers)))

        distinct = {key: of(zoning) for key, zoning in {id(zoning): zoning for zoning in zonings}.items()}
        return [distinct[id(zoning)] for zoning in zonings]

    return Located(zones.names, zones.kept, lambda: opened.shapes or opened.placed.shapes(), list(statistics), places)


def points_of(engine: Engine) -> Located:
    question, members = engine.question, engine.members
    check_nodata([question.field_input], [member.field for member in members])
    if question.points is None:
        return stations_of(engine)
    check_options(engine, has_points=True)
    shapes, statistics = engine.workspace.points(question.points, question.places_choice), question.statistics(False)

    def placing_on(member: Member) -> tuple[NDArray[np.float64], Places]:
        if member.stations:
            return estimates.points_among(shapes, member.stations), estimates.places_for(question)
        # Beside stations, the method is theirs.
        method = "nearest" if any(other.stations for other in members) else question.method or "nearest"
        if mesh := engine.workspace.mesh_of(member.field):
            return points_on_mesh(shapes, mesh, member.reference, method), Places(choice=method)
        return points_on(shapes, member.grid, member.reference, method), Places(choice=method)

    on_grids = [placing_on(members[group[0]]) for group in engine.grids]

    def places(numbers: list[int]) -> list[Places]:
        each = [replace(blank, points=points[numbers].tolist()) for points, blank in on_grids]
        found = {member: own for group, own in zip(engine.grids, each, strict=True) for member in group}
        return [found[member] for member in sorted(found)]

    return Located(shapes.names, shapes.kept, lambda: shapes, list(statistics), places)


def stations_of(engine: Engine) -> Located:
    """The stations of the field, each with its own results."""
    question, stations = engine.question, engine.leading.stations
    if not stations:
        raise Error("the field is a grid, so name the points to take its values at")
    given = {
        "method": question.method,
        "variogram": question.variogram,
        "stat": names_in(question.stat) != (UNNAMED,) or None,
    }
    if names := [name for name, value in given.items() if value is not None]:
        raise Error(
            f"{option(names[0])} is for estimates at points that you name; without any, each station has its own"
        )
    shown, kept = estimates.own_columns(stations, question.places_choice)

    def shapes() -> Shapes:
        return Shapes(shown, shapely.points(stations.xs, stations.ys), stations.reference, kept)

    return Located(shown, kept, shapes, [UNNAMED], lambda _: [Places()] * len(engine.members), is_indivisible=True)


@contextmanager
def engine_for(question: Question, locate: Locate | None, progress: Progress = unheard) -> Iterator[Engine]:
    question.check()
    if locate is zones_of:
        question.check_statistics()
    with ExitStack() as opened:
        yield Engine(Workspace(question.db, opened), question, progress)


def has_text_times(engine: Engine) -> bool:
    return any(
        field.first.time == TIME_TEXT if isinstance(field, Collection) else field.timing == "texts"
        for field in (member.field for member in leading(engine.inputs).members)
    )


def settings_of(engine: Engine, timezone: str) -> Settings:
    question, field = engine.question, engine.field
    settings = Settings(timezone=timezone, missing=question.missing or 0.0)
    if question.calc is None and question.period and not engine.inputs[0].has_times:
        if isinstance(field, Table):
            raise Error(f"{field.title} has no times to choose from")
        raise Error(
            f"{field.first.source.name} has no times to choose from; {option('name_time')} takes one from its name"
        )
    try:
        return replace(settings, during=question.during(timezone))
    except Error:
        # The range may end on a date that only the field's calendar has. The rows are then chosen by their text.
        if has_text_times(engine) and all(DATE.fullmatch(end) for end in question.period.texts if end):
            return settings
        raise


def long_name_of(field: Collection | Table) -> str:
    attributes, variable = field.notes.get("attributes", {}), field.notes.get("variable")
    name = field.name if isinstance(field, Table) else Path(field.first.source.name).stem
    return str(attributes.get("long_name") or (name if variable in (None, "band_data") else variable))


def member_of(engine: Engine, result: Result) -> Member:
    """The one whose grid and CRS the results have."""
    return engine.members[int(result.header["grid_source"])]


def subject_of(engine: Engine, result: Result, is_of_zones: bool) -> Subject:
    question, header, stamping = engine.question, result.header, result.stamping
    results = question.formula.results()
    periods = header["periods"] and [
        [stamping.clock.text_of(stamping.local(time)) for time in header["periods"][end]] for end in (0, -1)
    ]
    return Subject(
        question.text,
        {given.name.spelling: long_name_of(given.field) for given in engine.inputs},
        results,
        header["titles"],
        header["are_anomalies"],
        periods or None,
        header["calendar"],
        member_of(engine, result).reference,
        is_of_zones,
        question.weights is not None,
        question.by is not None,
    )


def run(engine: Engine, places: list[Places], timezone: str) -> Result:
    result = engine.run(places, settings_of(engine, timezone))
    if result.header["sums_need_metres"] and not engine.leading.reference.wkt:
        raise Error(
            f"the values are per area, but the field names no CRS, so the areas of its cells are not known; name it "
            f"with {option('crs')}, or ask for {option('stat', 'integral')}, which is in the grid's own units"
        )
    return result


def key_columns(engine: Engine, result: Result) -> dict[str, str]:
    """The SQL type of each key other than the time."""
    return {name: engine.key_column(name)[0] for name, _ in result.header["keys"][0]}


def columns_of(engine: Engine, result: Result, statistics: list[str]) -> list[Column]:
    return engine.question.columns(statistics, result.header["are_zonal"])


def batches_of(
    engine: Engine, result: Result, located: Located, places: int, is_local: bool = False
) -> Iterator[tuple[Batch, Block]]:
    """Each with the block that it is made from."""
    question, stamping = engine.question, result.stamping
    parsers = [engine.key_column(name)[1] for name, _ in result.header["keys"][0]]
    others = [
        tuple(None if text is None else parse(text) for parse, (_, text) in zip(parsers, key, strict=True))
        for key in result.header["keys"]
    ]
    results, goes_by_text = len(question.formula.results()), question.calc is None and has_text_times(engine)
    width = len(located.statistics)
    shown = [column.result * width + column.place for column in columns_of(engine, result, located.statistics)]
    for block in result.blocks:
        keys: list[Key] = [others[number] for number in block.keys.tolist()]
        if stamping.column:
            keys = [(time, *key) for time, key in zip(stamping.times(block.stamps, is_local), keys, strict=True)]
        figures = block.figures.reshape(len(keys), results, places, -1).swapaxes(1, 2).reshape(len(keys), places, -1)
        figures = figures if len(shown) == results * width else figures[..., shown]
        if goes_by_text and question.period:
            # Members in several calendars meet in the standard one.
            texts = (time if isinstance(time, str) else time.isoformat() for time, *_ in keys)
            kept = [number for number, text in enumerate(texts) if question.period.includes(text)]
            keys, figures = [keys[number] for number in kept], figures[kept]
        if keys:
            yield Batch.of_slices(keys, figures), block


def by_timezone(located: Located, column: str) -> dict[str, list[int]]:
    groups: dict[str, list[int]] = {}
    for number, (name, timezone) in enumerate(zip(located.names, located.columns[column], strict=True)):
        if not isinstance(timezone, str) or not timezone.strip():
            raise Error(f"{name} has {timezone!r} in the column {column}, and not the name of a time zone")
        groups.setdefault(timezone.strip(), []).append(number)
    return groups


def in_local_times(engine: Engine, located: Located, column: str) -> tuple[Result, Batches]:
    """Each time zone is worked out by itself, so the rows wait until all are. Also gives the last result."""
    batches: list[Batch] = []
    times: list[int] = []
    keys: list[int] = []
    for timezone, numbers in by_timezone(located, column).items():
        result = run(engine, located.places(numbers), timezone)
        given = np.arange(len(located.names)) if located.is_indivisible else np.array(numbers)
        for batch, block in batches_of(engine, result, located, len(given), is_local=True):
            rows = np.isin(given, numbers)[batch.zones]
            batches.append(Batch(batch.keys, batch.slices[rows], given[batch.zones[rows]], batch.figures[rows]))
            stamps = block.stamps.tolist()
            times += map(result.stamping.local, stamps) if result.stamping.column else [0] * len(stamps)
            keys += block.keys.tolist()

    def in_order() -> Batches:
        if batches:
            whole = Batch.joined(batches)
            order = np.lexsort((whole.zones, np.array(keys)[whole.slices], np.array(times)[whole.slices]))
            yield Batch(whole.keys, whole.slices[order], whole.zones[order], whole.figures[order])

    return result, in_order()


@contextmanager
def answers(question: Question, locate: Locate, progress: Progress = unheard) -> Iterator[Answers]:
    with engine_for(question, locate, progress) as engine:
        located, timezone = locate(engine), question.timezone_name
        if question.timezone_column:
            result, batches = in_local_times(engine, located, question.timezone_column)
        else:
            result = run(engine, located.places(list(range(len(located.names)))), timezone)
            timezone = result.stamping.clock.zone_name or timezone
            batches = (batch for batch, _ in batches_of(engine, result, located, len(located.names)))
        kept = {name: located.columns[name] for name in question.kept_columns}
        keys = result.stamping.columns(bool(question.timezone_column)) | key_columns(engine, result)
        columns = columns_of(engine, result, located.statistics)
        subject, of_figures = subject_of(engine, result, locate is zones_of), result.header["figure_units"]
        units = {column.name: unit for column in columns if (unit := of_figures[column.result][column.place])}
        has_statistics = subject.is_of_zones or located.statistics != [UNNAMED]
        origins = [(column.result, column.statistic if has_statistics else None) for column in columns]
        names = [column.name for column in columns]
        yield Answers(keys, located.names, kept, names, units, batches, subject, origins, located.shapes, timezone)


def cells_of(engine: Engine) -> tuple[Member | None, Callable[[Window | None], Places]]:
    """What has the grid of the maps, unless an input does; and what gives the places for some or all of its cells."""
    check_options(engine, has_points=False)
    if not (stations := next((member.stations for member in engine.members if member.stations), None)):
        return None, lambda window: Places(window=window)
    target = estimates.target_of(engine, stations)

    def places_in(window: Window | None) -> Places:
        centres = estimates.centres_in(
            window or Window(0, 0, target.grid.width, target.grid.height), target, stations.reference
        )
        return replace(estimates.places_for(engine.question), points=centres.tolist())

    return target, places_in


@contextmanager
def maps(question: Question, progress: Progress = unheard) -> Iterator[Maps]:
    with engine_for(question, None, progress) as engine:
        check_nodata([question.field_input], [member.field for member in engine.members])
        settings = replace(settings_of(engine, question.timezone_name), allows_keys=False)
        target, places_in = cells_of(engine)
        members = [target] if target else engine.members
        # The server is busy once it has been asked.
        meshes = {member.grid.srid: engine.workspace.mesh_of(member.field) for member in members}
        is_small = all(tiling_of(member, len(question.formula.results())).is_whole for member in members)
        # Otherwise one cell shows which grid the maps have, and which steps.
        result = engine.run(places_in(None if is_small else Window(0, 0, 1, 1)), settings)
        if result.header["stamps"] == []:
            raise Error("the formula has no results in that range of time")
        member = target or member_of(engine, result)
        subject = replace(subject_of(engine, result, False), reference=member.reference)
        in_tiles = None if is_small else partial(engine.in_tiles, result, settings, places_in)
        yield Maps(question, member, meshes.get(member.grid.srid), result, subject, in_tiles)


def explanation(question: Question, locate: Locate | None) -> str:
    """Without `locate`, it is that of the maps. With a column of time zones, it is that for the first."""
    with engine_for(question, locate) as engine:
        places, timezone = [Places()] * len(engine.members), question.timezone_name
        if locate:
            located, column = locate(engine), question.timezone_column
            groups = by_timezone(located, column) if column else {timezone: list(range(len(located.names)))}
            timezone, numbers = next(iter(groups.items()))
            places = located.places(numbers)
        elif question.grid is not None:
            places = [cells_of(engine)[1](Window(0, 0, 1, 1))] * len(engine.members)
        settings = replace(settings_of(engine, timezone), allows_keys=locate is not None, explains=True)
        return str(engine.run(places, settings).header["explanation"])
