"""Gives each cell of a zone the weight that another field has in it, such as its people."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._core import Grid, Region
from ...errors import Error, need, notice, option
from ..collection import Collection
from ..field import Numbers, Window
from ..geometry import Axis, Cells, axes_of, bounds_of, in_brief
from ..reference import Reference
from ..slices import Reading
from . import ground
from .placing import Overlap, Zones, overlaps_with, placed
from .shapes import Shapes

Regions = list[Region | None]

# Weights in another CRS stay as they are if it moves no cell by more than this part of its size.
NEGLIGIBLE_SHIFT = 0.01

# The whole weight of a zone is added up on a grid with so many columns and rows.
COARSE_CELLS = 64


@dataclass(frozen=True)
class Weights:
    grid: Grid
    reference: Reference
    # Gives a cube that has at least the cells of a window.
    cube: Callable[[Window], bytes]
    # If the weights are on a server: weighs regions there, for a grid and under a rule.
    weigh: Callable[[Regions, Grid, str], Regions] | None = None
    # If their unit is per area: what turns their integral over square metres into their sum.
    per_area: float | None = None

    @staticmethod
    def of(collection: Collection) -> "Weights":
        if collection.count != 1:
            raise Error(
                f"the weights must be one slice, but {collection.first.source.name} has several; "
                f"load it with {option('select')}"
            )

        def cube(window: Window) -> bytes:
            reading = Reading(collection, window)
            ((found,),) = map(reading.cubes_of, reading.all_slices())
            reading.doubts.report()
            return found

        return Weights(collection.grid, collection.reference, cube)

    def window_under(self, zones: Zones) -> Window:
        window, _ = _core.extent_of(self.grid, zones.regions, "touched")
        if not window:
            remedy = f"if their CRS is wrong or missing, name it with {option('weights_crs')}"
            raise Error(
                f"the weights miss all the zones: they have {in_brief(self.grid)}, "
                f"in the CRS {self.reference}; {remedy}"
            )
        return Window(*window)


def of_values(values: Any, cells: Cells) -> Weights:
    grid = cells.grid()
    (cube,) = _core.cubes_of(grid, Numbers(values[None]).for_core(Window(0, 0, grid.width, grid.height)))
    return Weights(grid, cells.reference, lambda _: cube)


def warped(values: Any, cells: Cells, target: Reference, is_density: bool) -> Weights:
    warp = need("rasterio.warp", "geotiff", "Weights in another CRS")
    affine = need("rasterio", "geotiff", "Weights in another CRS").Affine
    (x0, x1), (y0, y1) = (np.asarray(axis.edges)[[0, -1]] for axis in (cells.x, cells.y))
    height, width = values.shape
    source_crs, target_crs = (side.crs_of_coordinates().to_wkt() for side in (cells.reference, target))
    # Finer cells keep more of where the weight lies.
    place, columns, rows = warp.calculate_default_transform(
        source_crs, target_crs, width, height, *bounds_of(cells.grid())
    )
    fineness = 4 if columns * rows < 1 << 18 else 1
    place = place * affine.translation(-1, -1) * affine.scale(1 / fineness)
    moved = np.zeros(((rows + 2) * fineness, (columns + 2) * fineness))
    values = np.nan_to_num(values)
    warp.reproject(
        values,
        moved,
        src_transform=affine((x1 - x0) / width, 0, x0, 0, (y1 - y0) / height, y0),
        src_crs=source_crs,
        dst_transform=place,
        dst_crs=target_crs,
        resampling=warp.Resampling.average if is_density else warp.Resampling.sum,
    )
    if not is_density and moved.sum() > 0 and abs(values.sum() / moved.sum() - 1) < 0.01:
        moved *= values.sum() / moved.sum()
    x_edges, y_edges = (
        place.c + place.a * np.arange(moved.shape[1] + 1),
        place.f + place.e * np.arange(moved.shape[0] + 1),
    )
    x, y = (Axis((edges[1:] + edges[:-1]) / 2, edges) for edges in (x_edges, y_edges))
    return of_values(moved, Cells(x, y, target))


def cells_in(grid: Grid, reference: Reference, window: Window) -> Cells:
    x, y = (
        Axis(axis.centers[part], np.asarray(axis.edges)[part.start : part.stop + 1])
        for axis, part in zip(axes_of(grid), reversed(window.slices), strict=True)
    )
    return Cells(x, y, replace(reference, srid=grid.srid))


def in_crs_of(zones: Zones, weights: Weights, is_density: bool) -> Weights:
    """The weights under the zones, in the zones' CRS."""
    source, target = weights.reference, zones.reference
    window = weights.window_under(placed(zones.shapes(), weights.grid, source))
    cells = cells_in(weights.grid, source, window)
    x, y = cells.x, cells.y
    values = _core.values_on(weights.cube(window), cells.grid()).reshape(window.shape)
    if (values < 0).any():
        raise Error(f"a weight must not be negative, but one is {np.nanmin(values):g}")

    xs, ys = np.meshgrid(*(np.asarray(axis.edges)[[0, -1]] for axis in (x, y)))
    shift = np.abs(np.subtract(source.move_to(target)(xs, ys), (xs, ys))).max()
    if shift < NEGLIGIBLE_SHIFT * min(np.abs(np.diff(np.asarray(axis.edges))).min() for axis in (x, y)):
        notice(
            f"the weights are in the CRS {source}, which is so near to the field's, {target}, that they are not moved"
        )
        return of_values(values, Cells(x, y, target))
    if not weights.grid.is_even:
        raise Error(
            f"the weights are in the CRS {source} on an uneven grid, but the field is in {target}; warp them first"
        )
    notice(
        f"the weights are brought from the CRS {source} to the field's, {target}, "
        f"keeping their {'density' if is_density else 'total'}"
    )
    return warped(values, cells, target, is_density)


def weighed(zones: Zones, weights: Weights, grid: Grid, rule: str) -> tuple[Regions, NDArray[np.float64]]:
    """Weighted regions on a grid, and the weight of each. The zones, the weights and the grid have one CRS."""
    window = weights.window_under(zones)
    if weights.weigh:
        regions = weights.weigh(zones.regions, grid, rule)
    else:
        cube = weights.cube(window)
        regions = [region and region.weighted(cube, grid, rule) for region in zones.regions]
    if "area" in rule and ((scales := ground.scales_of(grid, zones.reference)) or weights.per_area):
        regions = [region and region.scaled(weights.per_area or 1, scales) for region in regions]
    return regions, np.array(_core.extent_of(grid, regions, rule)[1])


def whole_weights(zones: Zones, numbers: list[int], weights: Weights, rule: str) -> NDArray[np.float64]:
    """Those of some zones in the weights' CRS, whether they are on the field or not."""
    west, south, east, north = bounds_of(weights.grid)
    borders = (np.linspace(low, high, COARSE_CELLS + 1) for low, high in ((west, east), (south, north)))
    x, y = (Axis((edges[1:] + edges[:-1]) / 2, edges) for edges in borders)
    reference = replace(zones.reference, srid=weights.grid.srid, is_geographic=weights.reference.is_geographic)
    some = replace(zones, regions=[zones.regions[number] for number in numbers])
    return weighed(some, weights, Cells(x, y, reference).grid(), rule)[1]


def weighted(
    zones: Zones, as_given: Shapes | None, weights: Weights, grid: Grid, rule: str
) -> tuple[Zones, list[Overlap | None]]:
    """The zones as weighted regions on the grid of the field, and how much of each is on it.

    That goes by weight. Of a part that is off the weights too, only the area is known.
    """
    on_weights, moved = zones, weights
    if weights.reference.wkt and zones.reference.wkt:
        is_elsewhere = not weights.reference.matches(zones.reference)
        if is_elsewhere or (zones.left and as_given):
            shapes = as_given if as_given and as_given.reference.wkt else zones.shapes()
            on_weights = placed(shapes, weights.grid, weights.reference)
        if is_elsewhere:
            moved = replace(in_crs_of(zones, weights, "area" in rule), per_area=weights.per_area)
    regions, totals = weighed(zones, moved, grid, rule)
    sides = overlaps_with(zones, grid), overlaps_with(on_weights, weights.grid)
    overlaps = overlaps_by_weight(zones, totals, *sides, lambda some: whole_weights(on_weights, some, weights, rule))
    return replace(zones, regions=regions), overlaps


def overlaps_by_weight(
    zones: Zones,
    totals: NDArray[np.float64],
    of_field: list[Overlap | None],
    of_weights: list[Overlap | None],
    wholes_of: Callable[[list[int]], Any],
) -> list[Overlap | None]:
    """From the weight of each zone on the field, and its overlaps by area. `wholes_of` gives all the weight of some."""
    if not np.nansum(totals):
        raise Error("the weights are zero or missing in every zone")

    overlaps = list(of_weights)
    if weightless := [number for number, found in enumerate(of_field) if found and found.share and not totals[number]]:
        notice(f"these zones have no weight, and get no figures: {zones.named(weightless)}")
    partly = {
        number: found for number, found in enumerate(of_field) if found and found.share < 1 and totals[number] > 0
    }
    wholes = wholes_of(list(partly)) if partly else []
    for (number, field), whole in zip(partly.items(), wholes, strict=True):
        known = overlaps[number] or Overlap(1, False)
        by_weight = Overlap(
            float(totals[number] / whole) if totals[number] < whole * (1 - 1e-9) else 1, field.holds_grid
        )
        is_excused = (field.holds_grid or known.holds_grid) and not (known.is_mostly_off or by_weight.is_mostly_off)
        overlaps[number] = Overlap(known.share * by_weight.share, is_excused)
    for number in np.flatnonzero(~(totals > 0)).tolist():
        overlaps[number] = None if number in weightless else of_field[number]
    return overlaps
