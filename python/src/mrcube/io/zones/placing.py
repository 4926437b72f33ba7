"""Lays zones or points on the grid of a field, and finds how much of each zone is on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..._core import Grid, Region
from ...errors import Error, listed, notice, option
from ..geometry import bounds_of, in_brief
from ..reference import Reference
from . import ground
from .shapes import CLASS, Columns, Shapes, area_on_earth, crs_beside, reprojected, shapely


class Overlap(NamedTuple):
    """How much of a zone lies on a grid: see `Overlap` and `Zones` in the core."""

    share: float
    holds_grid: bool

    @property
    def is_mostly_off(self) -> bool:
        return self.share < 0.5 - 1e-9 and not self.holds_grid


def shape_of(region: Region) -> Any:
    return shapely.from_wkt(str(region).rpartition(";")[2])


def missing_the_grid(noun: str, grid: Grid, reference: Reference) -> Error:
    return Error(
        f"the {noun} all miss the grid, which has {in_brief(grid)}, in the CRS {reference}; see that x or the "
        f"longitude is first; if either CRS is wrong, name it with {option('crs')} or {option('zones_crs')}"
    )


@dataclass(frozen=True)
class Zones:
    names: list[str | None]
    regions: list[Region | None]
    reference: Reference
    kept: Columns = field(default_factory=dict)
    # As that of `Shapes`.
    left: dict[int, float] = field(default_factory=dict)

    @staticmethod
    def of(shapes: Shapes, needs_unwrapping: bool = False) -> "Zones":
        written = shapely.to_wkb(
            shapely.set_srid(shapes.areas, shapes.reference.srid), include_srid=True, output_dimension=2
        )
        regions = [Region.from_wkb(wkb) if wkb else None for wkb in written]
        if needs_unwrapping:
            regions = [region and region.unwrapped() for region in regions]
        return Zones(shapes.names, regions, shapes.reference, shapes.kept, shapes.left)

    @property
    def has_weights(self) -> bool:
        return any(region and region.is_weighted for region in self.regions)

    @property
    def are_laid(self) -> bool:
        return any(region and region.is_laid for region in self.regions)

    def shapes(self) -> Shapes:
        if self.are_laid:
            raise Error("the zones were stored for a mesh, and have no outlines; name the file that they came from")
        if self.has_weights:
            raise Error("the zones are weighted regions, which have no outlines")
        areas = np.array([region and shape_of(region) for region in self.regions], object)
        return Shapes(self.names, areas, self.reference, self.kept, self.left)

    def named(self, numbers: Sequence[int]) -> str:
        classes = self.kept.get(CLASS, [None] * len(self.names))
        return listed((f"{self.names[n]}{'' if classes[n] is None else f' (class {classes[n]})'}" for n in numbers), 8)


def brought_to(shapes: Shapes, grid: Grid, target: Reference, noun: str = "zones") -> tuple[Shapes, bool]:
    """Also says whether their longitudes may now jump at the antimeridian."""
    source = shapes.reference
    if not source.wkt and (assumed := crs_beside(shapes, target)) != target:
        source = assumed
        notice(
            f"the {noun} name no CRS, and look like degrees, so they are taken to be in {source}; "
            f"or use {option('zones_crs')}"
        )
        shapes = replace(shapes, reference=source)
    if target.wkt and not source.wkt:
        notice(f"the {noun} name no CRS, so both are taken to be in {target}")
    elif source.wkt and not target.wkt:
        notice(f"the field names no CRS, so it is taken for a plane with the {noun}' coordinates, those of {source}")
    if not source.wkt or not target.wkt or source.matches(target):
        return replace(shapes, reference=target), False
    stay_plain = source.is_plain_degrees and target.is_plain_degrees
    return reprojected(shapes, target, bounds_of(grid)), target.is_geographic and not stay_plain


def placed(shapes: Shapes, grid: Grid, reference: Reference) -> Zones:
    return Zones.of(*brought_to(shapes, grid, reference))


def overlaps_with(zones: Zones, grid: Grid, by_area: bool = True) -> list[Overlap | None]:
    """None for a zone that has no outline. What was cut off a zone counts, and on a projected grid so do true areas."""
    overlaps: list[Overlap | None] = []
    is_projected = by_area and not grid.is_index and ground.projection_of(zones.reference)
    for number, region in enumerate(zones.regions):
        found = region.overlap(grid, by_area) if region else None
        if region and found and is_projected and 0 < found[0] < 1:
            shape, box = shapely.make_valid(shape_of(region)), shapely.box(*bounds_of(grid))
            longest_edge = shapely.envelope(shape).length / 1000
            whole, part = (area_on_earth(area, zones.reference, longest_edge) for area in (shape, shape & box))
            found = (part / whole, found[1]) if 0 < part < whole else found
        if number in zones.left:
            share, holds_grid = found or (0, False)
            found = share * zones.left[number], holds_grid
        overlaps.append(found and Overlap(*found))
    return overlaps


def check_on_grid(zones: Zones, grid: Grid) -> None:
    if zones.are_laid:
        raise Error("the zones were stored for a mesh, and the field is on none; name the file that they came from")
    shares = (region.overlap(grid, False) for region in zones.regions if region)
    if not zones.has_weights and not any(found and found[0] for found in shares):
        raise missing_the_grid("zones", grid, zones.reference)


def report_off_grid(zones: Zones, overlaps: list[Overlap | None], has_own_rule: bool) -> None:
    known = [(number, overlap) for number, overlap in enumerate(overlaps) if overlap]
    if off := [number for number, overlap in known if not overlap.share]:
        notice(f"these zones lie off the field, and get no figures: {zones.named(off)}")
    if not has_own_rule and (off := [number for number, overlap in known if overlap.share and overlap.is_mostly_off]):
        notice(
            f"these zones lie mostly off the field or the weights, and get no figures but their coverage: "
            f"{zones.named(off)}; {option('min_coverage', 0)} gives those of the rest"
        )
