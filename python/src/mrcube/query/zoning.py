"""The zones of a question on each of its grids, with all that decides how their cells count."""

from dataclasses import dataclass, replace
from typing import Any

from ..io.mesh.laying import Laying, weighted_alike
from ..io.zones import ground, placing
from ..io.zones.placing import Overlap, Zones
from ..io.zones.shapes import Shapes
from .empty_cells import with_weight_moved
from .engine import Engine
from .estimates import zones_among
from .members import Member
from .workspace import Field, OpenZones, StoredZones, check_nodata, per_area_of, zones_on


@dataclass(frozen=True)
class Zoning:
    opened: OpenZones
    # With their weights, if there are any.
    zones: Zones
    # The weights and their rule, if `mrcube_weighted` of those gives just these zones.
    plain_weights: tuple[Field, str] | None
    # Those of `Zones::new` in the core, apart from the overlaps.
    options: dict[str, Any]
    # Only those that the core cannot find by itself, by the numbers of their zones.
    overlaps: dict[int, Overlap]

    def choice(self, numbers: list[int]) -> dict[str, Any]:
        """The options that are set, for some of the zones."""
        overlaps = [[place, *self.overlaps[number]] for place, number in enumerate(numbers) if number in self.overlaps]
        return {
            name: value for name, value in (self.options | {"overlaps": overlaps or None}).items() if value is not None
        }


def zonings_of(engine: Engine) -> list[Zoning]:
    """One for each member. Those on one grid mostly share theirs."""
    question, workspace = engine.question, engine.workspace
    by = workspace.weights(question.weights_input)
    check_nodata([question.field_input, question.weights_input], [by, *(member.field for member in engine.members)])
    is_for_plane = not engine.leading.reference.wkt and not engine.leading.grid.circles_the_earth
    given = workspace.zones(question.zones, replace(question.places_choice, is_for_plane=is_for_plane))
    if isinstance(given, StoredZones):
        given.check_edges(engine.leading.grid, engine.leading.reference)
    if classes := question.classes_input:
        given = workspace.split(given, classes, engine.leading.reference)
    found = {
        number: zoning
        for numbers in engine.grids
        for number, zoning in zip(numbers, zonings_on_grid(engine, given, by, numbers), strict=True)
    }
    return [found[number] for number in sorted(found)]


def zones_on_mesh(
    engine: Engine, given: Shapes | StoredZones, members: list[Member]
) -> tuple[OpenZones, Laying | None]:
    """For some members that share it. Zones that were stored for it stay as they are."""
    member = members[0]
    if isinstance(given, StoredZones) and (given.zones.are_laid or given.zones.has_weights):
        return OpenZones(replace(given.zones, reference=member.reference), None, given.table), None
    shapes, mesh = given if isinstance(given, Shapes) else given.zones.shapes(), engine.workspace.mesh_of(member.field)
    assert mesh
    laying = Laying.of(
        shapes, mesh, member.reference, (engine.workspace.cells_with_values(own.field) for own in members)
    )
    return OpenZones(laying.zones(), shapes, None), laying


def weighted_on_mesh(
    engine: Engine, opened: OpenZones, laying: Laying | None, by: Field, member: Member
) -> tuple[Zones, list[Overlap | None]]:
    rule = engine.question.rule_name or ("area" if per_area_of(by) else "fraction")
    with engine.workspace.reading_weights(by, member.grid) as weights:
        if weights.grid.is_index:
            return weighted_alike(opened.placed, weights, rule)
        shapes = opened.shapes or opened.placed.shapes()
        assert laying
        return laying.weighted(opened.placed, shapes, weights, rule)


def zonings_on_grid(engine: Engine, given: Shapes | StoredZones, by: Field | None, numbers: list[int]) -> list[Zoning]:
    """For some members that share a grid."""
    question, member = engine.question, engine.members[numbers[0]]
    if member.stations:
        return [Zoning(*zones_among(engine, given, by, member.stations), None, question.estimation, {})] * len(numbers)
    grid, rule = member.grid, question.rule_name
    if grid.is_index:
        opened, laying = zones_on_mesh(engine, given, [engine.members[number] for number in numbers])
        # Its regions have their areas on the ground already.
        scales = [[1.0]] if member.reference.is_derived else None
    else:
        opened, laying, scales = zones_on(given, grid, member.reference), None, ground.scales_of(grid, member.reference)
    plain_weights = None
    if by and grid.is_index:
        zones, overlaps = weighted_on_mesh(engine, opened, laying, by, member)
    elif by:
        of_weights = rule or ("area" if per_area_of(by) else "fraction")
        zones, overlaps = engine.workspace.weighted(opened, by, grid, of_weights)
        is_scaled = "area" in of_weights and (scales or per_area_of(by))
        plain_weights = None if is_scaled else (by, of_weights)
    else:
        zones = opened.placed
        overlaps = placing.overlaps_with(zones, grid, "area" in (rule or "area"))
    placing.report_off_grid(zones, overlaps, question.min_coverage is not None)
    is_known_to_core = not (by or scales or zones.left)
    partly = {n: found for n, found in enumerate(overlaps) if found and found.share < 1 and not is_known_to_core}
    options = {"rule": rule, "min_coverage": question.min_coverage, "ground": None if by else scales}
    each = with_weight_moved(engine, zones, by, numbers) if by else [zones] * len(numbers)
    distinct = {
        id(moved): Zoning(opened, moved, plain_weights if moved is zones else None, options, partly) for moved in each
    }
    return [distinct[id(moved)] for moved in each]
