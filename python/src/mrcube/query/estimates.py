"""The places at which a field of stations is estimated: zones, points, or the cells of a map."""

import json
import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..errors import Error, notice, option
from ..io.field import Choice, Field, Window
from ..io.geometry import Axis, Cells, axes_of
from ..io.reference import Reference
from ..io.sources import Source
from ..io.stations.sites import Stations
from ..io.zones import files, placing
from ..io.zones.placing import Zones
from ..io.zones.shapes import Shapes, shapely
from .engine import Engine
from .members import Member
from .question import Input, Question
from .results import Places
from .workspace import OFF_EVERY_GRID, OpenZones, StoredZones
from .workspace import Field as OpenField

MOST_CELLS = 1 << 26


def surroundings(stations: Stations) -> _core.Grid:
    reference, places = stations.reference, [site[1:] for site in stations.sites]
    return _core.surroundings(places, reference.srid, reference.is_geographic, reference.unit)


def check_crs(stations: Stations, other: Reference, noun: str) -> None:
    """Stations that name no CRS take that of the zones or points, if they can."""
    if not stations.reference.wkt and other.is_geographic and abs(stations.ys).max() > 90:
        raise Error(
            f"the {noun} are in degrees, but the stations are not, and name no CRS; give theirs, as in "
            f"{option('crs', 'EPSG:25832')}"
        )


def zones_among(
    engine: Engine, given: Shapes | StoredZones, by: OpenField | None, stations: Stations
) -> tuple[OpenZones, Zones]:
    """The zones in the CRS of some stations: as they are, and with their weights if there are any."""
    question, workspace = engine.question, engine.workspace
    if isinstance(given, StoredZones) and (
        given.zones.has_weights or given.zones.reference.matches(stations.reference)
    ):
        opened = OpenZones(replace(given.zones, reference=stations.reference), None, given.table)
    else:
        shapes = given if isinstance(given, Shapes) else given.zones.shapes()
        check_crs(stations, shapes.reference, "zones")
        opened = OpenZones(placing.placed(shapes, surroundings(stations), stations.reference), shapes, None)
    zones = opened.placed
    zones = without(zones, list(zones.left), "reach too far from the stations")
    if not by:
        return opened, zones
    zones, overlaps = workspace.weighted_on_own_grid(replace(opened, placed=zones), by, question.rule_name)
    least = question.min_coverage
    off = [
        n
        for n, found in enumerate(overlaps)
        if found and (found.is_mostly_off if least is None else found.share < least)
    ]
    return opened, without(zones, off, "lie mostly off the weights")


def without(zones: Zones, numbers: list[int], cause: str) -> Zones:
    if numbers:
        notice(f"these zones {cause}, and get no figures: {zones.named(numbers)}")
    return replace(zones, regions=[None if n in numbers else region for n, region in enumerate(zones.regions)])


def points_among(shapes: Shapes, stations: Stations) -> NDArray[np.float64]:
    """Their coordinates in the CRS of some stations."""
    check_crs(stations, shapes.reference, "points")
    moved, _ = placing.brought_to(shapes, surroundings(stations), stations.reference, "points")
    places = np.full((len(moved.names), 2), OFF_EVERY_GRID)
    coordinates, owners = shapely.get_coordinates(moved.areas, return_index=True)
    places[owners] = coordinates
    return places


def places_for(question: Question) -> Places:
    """All that estimates at points need, but the points."""
    return Places(statistics=list(question.statistics(False).values()), choice=json.dumps(question.estimation))


def own_columns(stations: Stations, choice: files.Choice) -> tuple[list[str | None], dict[str, list[Any]]]:
    """The names of the stations themselves, and the columns that are asked for."""
    x, y = ("lon", "lat") if stations.reference.is_plain_degrees else ("x", "y")
    columns = stations.columns | {x: stations.xs.tolist(), y: stations.ys.tolist()}
    names = columns[files.required_column(choice.name, list(columns))] if choice.name else stations.names
    kept = {name: columns[files.required_column(name, list(columns))] for name in choice.keep}
    shown = [files.as_name(name) for name in names]
    files.report_repeated_names(shown, columns, kept, "the stations")
    return shown, kept


def cells_around(stations: Stations, size: float) -> Cells:
    """With borders at the multiples of their size, on the side of the antimeridian that keeps the stations together."""
    if not (math.isfinite(size) and size > 0):
        raise Error(f"{option('grid')} must be above 0, but is {size:g}")
    xs, is_geographic = stations.xs, stations.reference.is_geographic
    if is_geographic:
        xs = min(xs, xs % 360, (xs + 180) % 360 - 180, key=lambda turned: round(np.ptp(turned), 6))
    spans = [(math.floor(values.min() / size), math.floor(values.max() / size) + 1) for values in (xs, stations.ys)]
    if is_geographic:
        spans[0] = spans[0][0], min(spans[0][1], spans[0][0] + max(math.floor(360 / size + 1e-9), 1))
        spans[1] = max(spans[1][0], -round(90 / size)), min(spans[1][1], max(round(90 / size), spans[1][0] + 1))
    width, height = (end - first for first, end in spans)
    if width * height > MOST_CELLS:
        unit = "degrees" if is_geographic else "the units of the coordinates"
        raise Error(f"{option('grid', format(size, 'g'))} gives {width:,} x {height:,} cells; it is in {unit}")
    x, y = (Axis((np.arange(first, end) + 0.5) * size, np.arange(first, end + 1) * size) for first, end in spans)
    return Cells(x, y, stations.reference)


def target_of(engine: Engine, stations: Stations) -> Member:
    """What has the grid that `calc` estimates on."""
    given, workspace = engine.question.grid, engine.workspace
    if given is None:
        raise Error(
            f"the field is stations, so a map needs a grid: give the size of its cells, as in {option('grid', 0.1)}, "
            "or a file that has it; for each station's own results, ask for points and name none"
        )
    if (size := size_in(given)) is not None:
        cells = cells_around(stations, size)

        def opener(_: Choice, __: ExitStack) -> Field:
            return Field("grid", cells, 1, lambda slices, window: iter(()))

        return Member.alone(workspace.collection([Source("the grid", opener)], Input(None)))
    return Member.alone(workspace.any_variable_of(given))


def size_in(given: Any) -> float | None:
    try:
        return float(given) if isinstance(given, str | int | float | np.number) else None
    except ValueError:
        return None


def centres_in(window: Window, target: Member, reference: Reference) -> NDArray[np.float64]:
    """Those of some cells, row by row, in the CRS of the stations."""
    x, y = axes_of(target.grid)
    xs, ys = np.meshgrid(x.centers[window.x0 : window.x1], y.centers[window.y0 : window.y1])
    if target.reference.wkt and reference.wkt and not target.reference.matches(reference):
        xs, ys = target.reference.move_to(reference)(xs, ys)
    places = np.column_stack([xs.ravel(), ys.ravel()])
    return np.where(np.isfinite(places).all(axis=1, keepdims=True), places, OFF_EVERY_GRID)
