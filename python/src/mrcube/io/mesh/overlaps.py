"""Finds how much of each cell of a mesh lies in each zone, and which cell holds each point.

Only the cells along the border of a zone are cut. Any other is wholly inside or outside.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..zones import shapes as zone_shapes
from ..zones.shapes import shapely
from . import outlines
from .cells import Mesh, blocks_of, sample_of
from .outlines import Numbers, areas_of, boxes_within
from .surface import POLE, TURN, length, wrapped

# A share of a cell that is this near to 1 is all of it, and one that is this small a share of the zone too is none.
ROUNDING = 1e-9
# A point on a border belongs to what lies north-east of it, as on a grid.
NUDGE = np.array([1e-9, 0.7e-9])
# A zone is cut down to the cells that it is to meet, until it has no more corners than this, or they are no more.
FEW_CORNERS, FEW_CELLS = 48, 6
# The border of the zones is cut into no more stretches than this, beside those that it has.
MOST_STRETCHES = 1 << 18
NOWHERE = -1


@dataclass(frozen=True)
class Overlaps:
    """Those of one zone."""

    # In order.
    cells: Numbers
    fractions: NDArray[np.float64]
    has_center_inside: NDArray[np.bool_]
    # That of the whole zone, in the units of `Mesh.flat_areas`.
    area: float
    # The parts inside of those cells that are partly so, and the cell of each.
    pieces: Any
    cells_of_pieces: Numbers

    def shapes(self, mesh: Mesh) -> Iterator[tuple[Numbers, Any]]:
        """All the parts of cells that are inside, a block at a time."""
        whole = self.cells[self.fractions == 1]
        yield from ((whole[some], outlines.polygons_of(mesh, whole[some])) for some in blocks_of(len(whole)))
        yield from ((self.cells_of_pieces[some], self.pieces[some]) for some in blocks_of(len(self.pieces)))


def only_areas(shapes: Any) -> Any:
    """Without the lines and points that cutting and mending leave."""
    shapes = np.array(shapes, object, ndmin=1)
    is_mixed = ~np.isin(shapely.get_type_id(shapes), [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON])
    shapes[is_mixed] = [zone_shapes.polygons_of(shape) or shapely.Polygon() for shape in shapes[is_mixed]]
    return shapes


def mended(polygons: Any) -> Any:
    """Each fills by the even-odd rule."""
    polygons, is_invalid = polygons.copy(), ~shapely.is_valid(polygons)
    polygons[is_invalid] = only_areas(shapely.make_valid(polygons[is_invalid]))
    return polygons


def turned(shapes: Any, turns: float) -> Any:
    return shapely.transform(shapes, lambda points: points + [turns * TURN, 0]) if turns else shapes


def tidied(zone: Any, is_earth: bool) -> Any:
    """The union of its polygons. On the Earth, it lies between the longitudes -180 and 180."""
    if not shapely.is_valid(zone):
        zone = only_areas(shapely.union_all(mended(shapely.get_parts(zone))))[0]
    world = shapely.box(-TURN / 2, -POLE, TURN / 2, POLE)
    if not is_earth or zone.is_empty or world.covers(zone.envelope):
        return zone
    parts = [shapely.intersection(mended(np.array([turned(zone, turns)]))[0], world) for turns in range(-2, 3)]
    return only_areas(shapely.union_all(only_areas(parts)))[0]


def stretches_of(mesh: Mesh, shapes: Any) -> tuple[Any, Numbers]:
    """The boxes of short stretches of the borders of some shapes, and the shape of each."""
    west, south, east, north = outlines.boxes_of(mesh, mesh.counting[sample_of(len(mesh.counting))])
    size = float(np.median(np.minimum(east - west, north - south)))
    shapes = shapely.segmentize(shapes, max(size, shapely.length(shapes).sum() / MOST_STRETCHES))
    parts, of_part = shapely.get_parts(shapes, return_index=True)
    rings, of_ring = shapely.get_rings(parts, return_index=True)
    points, of_point = shapely.get_coordinates(rings, return_index=True)
    # The many short sides of a detailed border share their boxes.
    travelled = np.r_[0, np.hypot(*np.diff(points, axis=0).T).cumsum()] // size
    (sides,) = np.nonzero(np.diff(of_point) == 0)
    firsts = np.flatnonzero(np.r_[True, (np.diff(travelled[sides]) != 0) | (np.diff(sides) != 1)])
    low, high = (pick.reduceat(pick(points[sides], points[sides + 1]), firsts) for pick in (np.minimum, np.maximum))
    return shapely.box(*low.T, *high.T), of_part[of_ring[of_point[sides[firsts]]]]


def cut(shape: Any, polygons: Any, boxes: Any) -> Any:
    """The part of each polygon that is in a shape. Its cost would be that of all the shape's corners for each."""
    if len(polygons) <= FEW_CELLS or shapely.get_num_coordinates(shape) <= FEW_CORNERS:
        return shapely.intersection(polygons, shape)
    middles, pieces = boxes[:, :2] + boxes[:, 2:], np.empty(len(polygons), object)
    for half in np.array_split(middles[:, np.ptp(middles, axis=0).argmax()].argsort(kind="stable"), 2):
        low, high = boxes[half, :2].min(axis=0), boxes[half, 2:].max(axis=0)
        near = shapely.box(*(low - (high - low) / 100), *(high + (high - low) / 100))
        pieces[half] = cut(only_areas(shapely.intersection(shape, near))[0], polygons[half], boxes[half])
    return pieces


def pairs_of(mesh: Mesh, shapes: Any) -> tuple[Numbers, Numbers]:
    """The cells that are wholly inside each of some polygons, and those that its border may cross. Each pair is the
    number of the polygon times the number of cells, plus that of the cell. They are in order."""
    stretches, of_stretch = stretches_of(mesh, shapes)
    borders, hulls = shapely.STRtree(stretches), shapely.STRtree(shapes)
    shapely.prepare(shapes)
    inside, crossed = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for cells, bounds in boxes_within(mesh, shapely.total_bounds(shapes)):
        boxes = shapely.box(*bounds)
        places, owners = hulls.query(boxes)
        near = np.unique(places)
        on_border, found = borders.query(boxes[near])
        crossed.append(np.unique(of_stretch[found] * mesh.count + cells[near[on_border]]))
        pairs = owners * mesh.count + cells[places]
        is_inside = shapely.contains_xy(shapes[owners], bounds[0, places], bounds[1, places])
        inside.append(pairs[is_inside & ~np.isin(pairs, crossed[-1])])
    return np.sort(np.concatenate(inside)), np.sort(np.concatenate(crossed))


def nudged(mesh: Mesh, xs: Any, ys: Any) -> tuple[Any, Any]:
    """Some places, moved off any border."""
    if not mesh.surface.is_earth:
        step = np.maximum(1, 1e-5 * np.maximum(np.abs(xs), np.abs(ys)))
        return xs + step * NUDGE[0], ys + step * NUDGE[1]
    return wrapped(xs + NUDGE[0]), np.where(ys == POLE, ys - NUDGE[1], ys + NUDGE[1])


def overlaps_of(mesh: Mesh, zones: Any) -> list[Overlaps | None]:
    """The zones are in the mesh's CRS. One with no shape has None."""
    is_earth, found = mesh.surface.is_earth, list[Overlaps | None]()
    zones = np.array([None if zone is None else tidied(zone, is_earth) for zone in zones], object)
    shapes, owners = shapely.get_parts(zones, return_index=True)
    shapes, owners = shapes[~shapely.is_empty(shapes)], owners[~shapely.is_empty(shapes)]
    if is_earth:
        # The outlines of some cells run on into the next turn.
        ends = np.array([[boxes[0].min(), boxes[2].max()] for _, boxes in boxes_within(mesh)])
        west, _, east, _ = shapely.bounds(shapes).T
        are_near = {
            turns: (west + turns * TURN < ends.max()) & (east + turns * TURN > ends.min()) for turns in (-1, 0, 1)
        }
        shapes = np.concatenate([turned(shapes[is_near], turns) for turns, is_near in are_near.items()])
        owners = np.concatenate([owners[is_near] for is_near in are_near.values()])
    shapes, owners = shapes[order := owners.argsort(kind="stable")], owners[order]
    inside, crossed = pairs_of(mesh, shapes) if len(shapes) else np.empty((2, 0), np.int64)

    (of_pair, cells), pieces = np.divmod(crossed, mesh.count), np.empty(len(crossed), object)
    distinct, places = np.unique(cells, return_inverse=True)
    polygons = mended(outlines.polygons_of(mesh, distinct))
    boxes, starts = shapely.bounds(polygons), of_pair.searchsorted(np.arange(len(shapes) + 1))
    for shape, start, end in zip(shapes, starts[:-1].tolist(), starts[1:].tolist(), strict=True):
        some = places[start:end]
        pieces[start:end] = cut(shape, polygons[some], np.nan_to_num(boxes[some]))
    pieces = only_areas(pieces)
    areas, wholes = areas_of(pieces, is_earth), np.zeros(mesh.count)
    wholes[distinct] = areas_of(polygons, is_earth)

    shapely.prepare(zones)
    limits = owners.searchsorted(np.arange(len(zones) + 1)) * mesh.count
    for number, (zone, area) in enumerate(zip(zones, areas_of(zones, is_earth).tolist(), strict=True)):
        if zone is None:
            found.append(None)
            continue
        own, within = (slice(*pairs.searchsorted(limits[number : number + 2])) for pairs in (crossed, inside))
        edge, of_piece = np.unique(cells[own], return_inverse=True)
        covered = np.bincount(of_piece, areas[own], len(edge))
        shares = np.where(covered > wholes[edge] * (1 - ROUNDING), 1, np.minimum(covered / mesh.flat_areas[edge], 1))
        shares[covered <= ROUNDING * np.minimum(wholes[edge], area)] = 0
        whole = np.setdiff1d(inside[within] % mesh.count, edge[shares > 0])
        touched, fractions = np.r_[edge[shares > 0], whole], np.r_[shares[shares > 0], np.ones(len(whole))]
        touched, fractions = touched[order := touched.argsort()], fractions[order]
        has_center = shapely.contains_xy(zone, *nudged(mesh, mesh.xs.ravel()[touched], mesh.ys.ravel()[touched]))
        is_piece = ((shares > 0) & (shares < 1))[of_piece] & (areas[own] > 0)
        found.append(Overlaps(touched, fractions, has_center, area, pieces[own][is_piece], cells[own][is_piece]))
    return found


def holders_of(
    mesh: Mesh, xs: Any, ys: Any, tolerance: float = outlines.TOLERANCE, among: Numbers | None = None
) -> tuple[Numbers, Numbers]:
    """All pairs of a point and a cell that holds it: the numbers of the points in order, and those of the cells."""
    (known,) = np.nonzero(np.abs(xs) + np.abs(ys) < 1e12)
    pairs = [np.empty(0, np.int64)]
    if len(known):
        points = np.column_stack(nudged(mesh, xs[known], ys[known]))
        tree, shifts = shapely.STRtree(shapely.points(points)), (0, -TURN, TURN) if mesh.surface.is_earth else (0,)
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        for cells, bounds in boxes_within(mesh, [west + min(shifts), south, east + max(shifts), north], among):
            for shift in shifts:
                (near,) = np.nonzero((bounds[0] <= east + shift) & (bounds[2] >= west + shift))
                places, numbers = tree.query(shapely.box(*(bounds[:, near].T - [shift, 0, shift, 0]).T))
                distinct, places = np.unique(cells[near[places]], return_inverse=True)
                polygons = outlines.polygons_of(mesh, distinct, tolerance)
                is_inside = shapely.intersects_xy(polygons[places], points[numbers, 0] + shift, points[numbers, 1])
                pairs.append((known[numbers] * mesh.count + distinct[places])[is_inside])
    return np.divmod(np.unique(np.concatenate(pairs)), mesh.count)


def cells_at(mesh: Mesh, xs: Any, ys: Any, tolerance: float = outlines.TOLERANCE) -> Numbers:
    """The cell that holds each of some points, or NOWHERE. Of several, it is that with the nearest centre."""
    points, cells = holders_of(mesh, xs, ys, tolerance)
    centers = mesh.surface.vectors(mesh.xs.ravel()[cells], mesh.ys.ravel()[cells])
    distances = length(centers - mesh.surface.vectors(*nudged(mesh, xs[points], ys[points])))
    order = np.lexsort((distances, points))
    nearest = order[np.diff(points[order], prepend=-1) != 0]
    found = np.full(len(xs), NOWHERE)
    found[points[nearest]] = cells[nearest]
    return found
