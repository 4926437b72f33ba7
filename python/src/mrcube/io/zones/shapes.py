"""Zones in memory, and their way to another CRS."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyproj

from ...errors import listed, need, notice
from ..geometry import Bounds
from ..reference import WGS84, Move, Reference
from . import ground

Columns = dict[str, list[Any]]

# The column for the class of a part of a zone.
CLASS = "class"

# An edge that is straight in one CRS bends in another. So none stays longer than this, in degrees or metres.
LONGEST_EDGE = {True: 0.02, False: 2000.0}


class OptionalLibrary:
    """Stands for a module that only some users have, and imports it when it is first used."""

    def __init__(self, module: str) -> None:
        self.module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(need(self.module, "zones", "Working with shapes"), name)


pyogrio, shapely = OptionalLibrary("pyogrio"), OptionalLibrary("shapely")


@dataclass(frozen=True)
class Layer:
    """The rows of a file."""

    columns: Columns
    shapes: Any
    reference: Reference


@dataclass(frozen=True)
class Shapes:
    names: list[str | None]
    # An array of shapely's geometries, with None for a zone that has none.
    areas: Any
    reference: Reference
    # The columns that are carried into the result.
    kept: Columns = field(default_factory=dict)
    # For the zones that were cut on their way to this CRS, by their numbers: the share of the area that is left.
    left: dict[int, float] = field(default_factory=dict)


def could_be_degrees(shapes: Shapes) -> bool:
    west, south, east, north = shapely.total_bounds(shapes.areas)
    # Files of the world overshoot its ends by a rounding.
    return bool(west > -181 and east < 361 and south > -91 and north < 91)


def crs_beside(shapes: Shapes, field_crs: Reference) -> Reference:
    """The CRS that shapes are taken to be in, when they are laid on a field."""
    if shapes.reference.wkt:
        return shapes.reference
    return Reference.named(WGS84) if field_crs.is_derived and could_be_degrees(shapes) else field_crs


def polygons_of(shape: Any) -> Any:
    """The parts of a shape that have an area, or None."""
    if shape is None or shape.geom_type in ("Polygon", "MultiPolygon"):
        return shape
    members = shape.geoms if shape.geom_type == "GeometryCollection" else []
    polygons = shapely.get_parts([polygon for polygon in map(polygons_of, members) if polygon is not None])
    return shapely.multipolygons(polygons) if len(polygons) else None


def area_on_earth(shape: Any, reference: Reference, longest_edge: float) -> float:
    """On a sphere of radius 1. NaN if part of it lies off the Earth."""
    if (valid := polygons_of(shapely.make_valid(shape))) is None or valid.is_empty:
        return 0.0
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shapely.segmentize(valid, longest_edge))))
    points, owners = shapely.get_coordinates(rings, return_index=True)
    longitudes, latitudes = points.T if reference.is_geographic else ground.in_degrees(reference, *points.T)
    with np.errstate(invalid="ignore"):
        return ground.area_within(longitudes, latitudes, owners[1:] == owners[:-1])


def shares_left(shapes: Shapes, cut: Any) -> dict[int, float]:
    """`cut` is what is left of each shape, in degrees."""
    left = dict(shapes.left)
    for number, (whole, part) in enumerate(zip(shapes.areas, cut, strict=True)):
        if part is not whole:
            area, rest = (0 if part.is_empty else area_on_earth(shape, shapes.reference, 1) for shape in (whole, part))
            if rest <= area * (1 - 1e-6):
                left[number] = left.get(number, 1) * (rest / area if rest else 0.0)
    return left


def in_every_turn(shape: Any) -> Any:
    return shapely.union_all(
        [shapely.transform(shape, lambda points, turn=turn: points + [turn, 0]) for turn in (-360, 0, 360)]
    )


def cut_to(areas: Any, is_cut: Any, window: Any) -> Any:
    areas = areas.copy()
    cut = shapely.intersection(shapely.make_valid(areas[is_cut]), window)
    areas[is_cut] = [polygons_of(shape) or shapely.Polygon() for shape in cut]
    return areas


def visible_part(to_degrees: Move, outline: Any) -> Any:
    """The ground that a box shows, in degrees, if part of it lies off the Earth, as in the view from a satellite.

    Rays go from a point on the Earth to the box's outline, and each is followed for as long as it stays on the Earth.
    """
    mesh = np.reshape(np.meshgrid(*np.linspace(outline.min(axis=0), outline.max(axis=0), 200).T), (2, -1)).T
    on_earth = mesh[np.isfinite(to_degrees(*mesh.T)).all(axis=0)]
    if not len(on_earth):
        return shapely.Polygon()
    middle = on_earth.mean(axis=0)
    reached = np.zeros((len(outline), 1))
    for halving in range(1, 20):
        further = reached + 0.5**halving
        is_on_earth = np.isfinite(to_degrees(*(middle + further * (outline - middle)).T)).all(axis=0)
        reached = np.where(np.reshape(is_on_earth, (-1, 1)), further, reached)
    # The edges between the rays must stay in sight too.
    longitudes, latitudes = to_degrees(*(middle + 0.9998 * reached * (outline - middle)).T)
    ring = np.column_stack([np.unwrap(longitudes, period=360), latitudes])
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        pole = np.copysign(90, to_degrees(*middle)[1])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return polygons_of(shapely.make_valid(shapely.Polygon(ring))) or shapely.Polygon()


def near(areas: Any, source: Reference, target: Reference, bounds: Bounds) -> Any:
    """Cuts zones in degrees to the surroundings of a projected grid. Far from it, they may have no sensible image."""
    margin = max(bounds[2] - bounds[0], bounds[3] - bounds[1]) / 10
    wider = shapely.box(*bounds).buffer(margin, join_style="mitre")
    outline = shapely.get_coordinates(shapely.segmentize(wider, margin / 40))
    to_degrees = target.move_to(source)
    if np.isfinite(to_degrees(*outline.T)).all():
        transformer = pyproj.Transformer.from_crs(target.crs(), source.crs(), always_xy=True)
        left, bottom, right, top = np.multiply(wider.bounds, target.unit)
        west, south, east, north = transformer.transform_bounds(left, bottom, right, top, densify_pts=99)
        window = in_every_turn(shapely.box(west, south, east + 360 * (east < west), north))
        return cut_to(areas, ~shapely.covers(window, shapely.envelope(areas)) & ~shapely.is_missing(areas), window)
    points, owners = shapely.get_coordinates(shapely.segmentize(areas, 1), return_index=True)
    is_hidden = ~np.isfinite(source.move_to(target)(*points.T)).all(axis=0)
    is_cut = np.isin(np.arange(len(areas)), owners[is_hidden])
    return cut_to(areas, is_cut, in_every_turn(visible_part(to_degrees, outline))) if is_cut.any() else areas


def reprojected(shapes: Shapes, target: Reference, bounds: Bounds) -> Shapes:
    """`bounds` are those of the grid that the zones are for."""
    source, areas = shapes.reference, shapes.areas
    has_areas = (shapely.get_dimensions(areas) == 2).any()
    is_everywhere = target.is_plain_degrees or (target.is_geographic and bounds[2] - bounds[0] > 180)
    if has_areas and source.is_geographic and not is_everywhere:
        areas = near(areas, source, target, bounds)
        shapes = replace(shapes, left=shares_left(shapes, areas))
    if not (source.is_plain_degrees and target.is_plain_degrees):
        areas = shapely.segmentize(areas, LONGEST_EDGE[source.is_geographic] / source.unit)
    move = source.move_to(target)
    with np.errstate(invalid="ignore"):
        areas = shapely.transform(areas, lambda points: np.column_stack(move(*points.T)))
    points, owners = shapely.get_coordinates(areas, return_index=True)
    if len(lost := np.unique(owners[~np.isfinite(points).all(axis=1)])):
        notice(
            f"these reach beyond where the CRS {target} holds, "
            f"and get no figures: {listed(shapes.names[n] for n in lost)}"
        )
        areas[lost] = None
    return replace(shapes, areas=areas, reference=target)
