"""Zones in memory, and their way to another CRS."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import listed, need, notice
from ..geometry import Reference

Bounds = tuple[float, float, float, float]

# An edge that is straight in one CRS bends in another. So none stays longer than this, in degrees or metres.
LONGEST_EDGE = {True: 0.02, False: 2000.0}


@dataclass(frozen=True)
class Shapes:
    names: list[str | None]
    # An array of shapely's geometries, with None for a zone that has none.
    areas: Any
    reference: Reference


def could_be_degrees(shapes: Shapes) -> bool:
    west, south, east, north = need("shapely", "zones", "Reading shapes").total_bounds(shapes.areas)
    # Files of the world overshoot its ends by a rounding.
    return bool(west > -181 and east < 361 and south > -91 and north < 91)


def polygons_of(shape: Any) -> Any:
    """The parts of a shape that have an area, or None."""
    shapely = need("shapely", "zones", "Reading shapes")
    if shape is None or shape.geom_type in ("Polygon", "MultiPolygon"):
        return shape
    members = shape.geoms if shape.geom_type == "GeometryCollection" else []
    polygons = shapely.get_parts([own for own in map(polygons_of, members) if own is not None])
    return shapely.multipolygons(polygons) if len(polygons) else None


def near(areas: Any, source: Any, target: Any, bounds: Bounds) -> Any:
    """Cuts zones in degrees to the surroundings of a projected grid. Far from it, they may have no sensible image."""
    import pyproj

    shapely = need("shapely", "zones", "Reprojecting shapes")
    margin = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / 10
    wider = bounds[0] - margin, bounds[1] - margin, bounds[2] + margin, bounds[3] + margin
    west, south, east, north = pyproj.Transformer.from_crs(target, source, always_xy=True).transform_bounds(
        *wider, densify_pts=99
    )
    if not np.isfinite([west, south, east, north]).all():
        return areas
    east += 360 if east < west else 0
    window = shapely.union_all([shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)])
    is_cut = ~shapely.covers(window, shapely.envelope(areas)) & ~shapely.is_missing(areas)
    areas = areas.copy()
    cut = shapely.intersection(shapely.make_valid(areas[is_cut]), window)
    areas[is_cut] = [polygons_of(shape) or shapely.Polygon() for shape in cut]
    return areas


def reprojected(shapes: Shapes, target: Reference, bounds: Bounds) -> Shapes:
    """`bounds` are those of the grid that the zones are for."""
    import pyproj

    shapely, source, areas = need("shapely", "zones", "Reprojecting shapes"), shapes.reference, shapes.areas
    if source.is_geographic and not (target.is_geographic and (target.srid or bounds[2] - bounds[0] > 180)):
        west, south, east, north = (side * target.unit for side in bounds)
        areas = near(areas, source.crs(), target.crs(), (west, south, east, north))
    transformer = pyproj.Transformer.from_crs(source.crs(), target.crs(), always_xy=True)

    def move(points: Any) -> Any:
        return np.column_stack(transformer.transform(*(points * source.unit).T)) / target.unit

    if not (source.is_geographic and target.is_geographic and source.srid and target.srid):
        areas = shapely.segmentize(areas, LONGEST_EDGE[source.is_geographic] / source.unit)
    with np.errstate(invalid="ignore"):
        areas = shapely.transform(areas, move)
    points, owners = shapely.get_coordinates(areas, return_index=True)
    if len(lost := np.unique(owners[~np.isfinite(points).all(axis=1)])):
        notice(
            f"these zones reach beyond where the CRS {target} holds, "
            f"and get no area: {listed(shapes.names[n] for n in lost)}"
        )
        areas[lost] = None
    return Shapes(shapes.names, areas, target)
