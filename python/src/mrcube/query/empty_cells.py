"""Moves weight from cells that never have a value, such as those of the sea on a coast, to the nearest that have."""

from dataclasses import replace

from .. import _core
from ..io.geometry import bounds_of
from ..io.zones.placing import Zones
from ..postgres.tables import Table
from .engine import Engine
from .members import Member
from .workspace import Field

RADIUS = 6.371e6


def is_coarser(member: Member, other: Member) -> bool:
    def row_height(member: Member, in_metres: bool) -> float:
        (_, south, _, north), reference = bounds_of(member.grid), member.reference
        unit = reference.unit * reference.crs().axis_info[0].unit_conversion_factor if in_metres else 1
        radius = RADIUS if in_metres and reference.crs().is_geographic else 1
        return float((north - south) / member.grid.height * unit * radius)

    in_metres = bool(member.reference.wkt and other.reference.wkt)
    return row_height(member, in_metres) > 1.01 * row_height(other, in_metres)


def with_weight_moved(engine: Engine, zones: Zones, weights: Field, numbers: list[int]) -> list[Zones]:
    """For each of some members on one grid. It is the same object where nothing moves, or the same does."""
    owned = list(zip(engine.sources, engine.owners, strict=True))
    sources = [[source for source, owner in owned if owner == number] for number in range(len(engine.inputs))]
    are_tables = [isinstance(member.field, Table) for member in engine.members]
    are_coarser = is_coarser(Member.alone(weights), engine.members[numbers[0]])
    lists, places = _core.move_weight(engine.question.text, sources, are_tables, numbers, zones.regions, are_coarser)
    for source in engine.sources:
        source.close()
    moved = [replace(zones, regions=regions) for regions in lists]
    return [zones if place is None else moved[place] for place in places]
