"""Lays zones, with or without weights, and points on a mesh. The core then sees only the index grid."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._core import Grid, Region
from ...errors import Error, notice, option
from ..field import Window
from ..geometry import Axis, Cells, axes_of
from ..reference import Reference
from ..zones import ground, placing
from ..zones.placing import Overlap, Zones, overlaps_with
from ..zones.shapes import Shapes, shapely
from ..zones.weights import Regions, Weights, overlaps_by_weight
from . import doubling
from .cells import Mesh
from .overlaps import NOWHERE, Overlaps, cells_at, overlaps_of
from .surface import POLE, TURN

# Cells with curved sides, or that lie midway between centres, may leave so much of a zone between them.
SLIVERS = 5e-4


def surroundings(mesh: Mesh, reference: Reference) -> Grid:
    """One cell that holds the whole mesh."""
    if mesh.surface.is_earth:
        borders = [np.array([-TURN, TURN]) / 2, np.array([-POLE, POLE])]
    else:
        borders = [np.array([np.nanmin(values), np.nanmax(values)]) for values in mesh.all_corners]
    x, y = (Axis(edges.mean(keepdims=True), edges) for edges in borders)
    return Cells(x, y, reference).grid()


def missing_the_mesh(noun: str, mesh: Mesh, reference: Reference) -> Error:
    (west, east), (south, north) = ((np.nanmin(values), np.nanmax(values)) for values in (mesh.xs, mesh.ys))
    return Error(
        f"the {noun} all miss the cells, whose centres lie from ({west:.6g}, {south:.6g}) to ({east:.6g}, {north:.6g}) "
        f"in the CRS {reference}; see that x or the longitude is first; if either CRS is wrong, name it with "
        f"{option('crs')} or {option('zones_crs')}"
    )


@dataclass(frozen=True)
class Laying:
    """Some zones on a mesh."""

    mesh: Mesh
    # As polygons in its CRS.
    outlined: Zones
    overlaps: list[Overlaps | None]

    @staticmethod
    def of(shapes: Shapes, mesh: Mesh, reference: Reference, masks: Iterable[doubling.Flags]) -> "Laying":
        """`reference` stands in for the mesh's own, if that names no CRS. `masks` are those of `doubling.check`."""
        reference = mesh.reference if mesh.reference.wkt else reference
        around = surroundings(mesh, reference)
        outlined = placing.placed(shapes, around, reference)
        for region in outlined.regions:
            if region and (warning := region.warning_on(around)):
                notice(warning)
        found = overlaps_of(mesh, outlined.shapes().areas)
        if not any(own and len(own.cells) for own in found):
            raise missing_the_mesh("zones", mesh, reference)
        doubling.check(mesh, outlined.names, found, masks)
        return Laying(mesh, outlined, found)

    def zones(self) -> Zones:
        """As regions that have all that any rule needs, and how much of each is on the mesh."""
        mesh = self.mesh
        whole = mesh.flat_areas[mesh.counting].sum()

        def region_of(number: int, own: Overlaps) -> Region:
            covered = float(own.fractions @ mesh.flat_areas[own.cells])
            share = 1 if covered >= own.area * (1 - SLIVERS) else covered / own.area
            share = share * self.outlined.left.get(number, 1) if covered else 0
            cells = own.cells, mesh.areas[own.cells], own.fractions, own.has_center_inside
            return Region.laid(mesh.grid, cells, (share, bool(share < 1 and covered > whole / 2)))

        regions = [region_of(number, own) if own else None for number, own in enumerate(self.overlaps)]
        return replace(self.outlined, regions=regions, left={})

    def weighted(
        self, laid: Zones, as_given: Shapes, weights: Weights, rule: str
    ) -> tuple[Zones, list[Overlap | None]]:
        """Each cell gets the weight that a grid has in its part of the zone."""
        mesh, own = self.mesh, self.outlined.reference
        target = weights.reference if weights.reference.wkt and own.wkt else replace(own, srid=weights.grid.srid)
        own = own if weights.reference.wkt and own.wkt else target
        shapes = as_given if as_given.reference.wkt and target is weights.reference else None
        on_weights = placing.placed(shapes or replace(self.outlined.shapes(), reference=own), weights.grid, target)
        cube, scales = weights.cube(weights.window_under(on_weights)), ground.scales_of(weights.grid, target)

        def sums_in(regions: Regions) -> NDArray[np.float64]:
            sums, least = np.reshape(_core.sums_in(cube, regions, rule, scales), (-1, 2)).T
            if (least < 0).any():
                raise Error(f"a weight must not be negative, but one is {np.nanmin(least):g}")
            return np.asarray(np.nan_to_num(sums) * ((weights.per_area or 1) if "area" in rule else 1))

        def region_of(name: str | None, found: Overlaps) -> Region:
            sums = np.zeros(len(found.cells))
            for cells, pieces in found.shapes(mesh):
                placed = placing.placed(Shapes([name] * len(pieces), pieces, own), weights.grid, target)
                np.add.at(sums, found.cells.searchsorted(cells), sums_in(placed.regions))
            return Region.of_cells(mesh.grid, found.cells.tolist(), sums.tolist())

        regions = [
            region_of(name, found) if found else None for name, found in zip(laid.names, self.overlaps, strict=True)
        ]
        totals = np.array(_core.extent_of(mesh.grid, regions, rule)[1])
        sides = overlaps_with(laid, mesh.grid), overlaps_with(on_weights, weights.grid)
        overlaps = overlaps_by_weight(laid, totals, *sides, lambda some: sums_in([on_weights.regions[n] for n in some]))
        return replace(laid, regions=regions), overlaps


def weighted_alike(laid: Zones, weights: Weights, rule: str) -> tuple[Zones, list[Overlap | None]]:
    """For weights on the mesh that the zones are laid on. Of a part that is off it, only the area is known."""
    grid = weights.grid
    cube, factor = weights.cube(Window(0, 0, grid.width, grid.height)), weights.per_area if "area" in rule else None
    regions = [region and region.weighted(cube, grid, rule).scaled(factor or 1, None) for region in laid.regions]
    totals, on_mesh = np.array(_core.extent_of(grid, regions, rule)[1]), overlaps_with(laid, grid)
    return replace(laid, regions=regions), overlaps_by_weight(laid, totals, on_mesh, on_mesh, totals.__getitem__)


def points_on(shapes: Shapes, mesh: Mesh, reference: Reference) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The numbers of those points that lie in a cell, and for each the middle of that cell on the index grid."""
    reference = mesh.reference if mesh.reference.wkt else reference
    moved, _ = placing.brought_to(shapes, surroundings(mesh, reference), reference, "points")
    coordinates, owners = shapely.get_coordinates(moved.areas, return_index=True)
    cells = cells_at(mesh, *coordinates.T)
    if (cells == NOWHERE).all():
        raise missing_the_mesh("points", mesh, reference)
    (x, y), (rows, columns) = axes_of(mesh.grid), np.divmod(cells[cells != NOWHERE], mesh.grid.width)
    return owners[cells != NOWHERE], np.column_stack([x.centers[columns], y.centers[rows]])
