"""The corners of cells, where a file gives none or wrong ones. They are x and y, by cell and corner."""

from typing import Any

import numpy as np

from ...errors import Error, option
from ..geometry import Corners
from ..zones.shapes import shapely
from .surface import POLE, TURN, Surface, dot, is_at_pole, length, wrapped

# Halos and folds repeat a centre no more often than this. One that comes more often stands for cells with no place.
MOST_REPEATS = 4
# A triangle of centres spans a gap if the circle through them is this many times as wide as they are usually apart.
GAP = 3.0
# A corner is wrong if it is this many times as far from its centre as any of the four next centres is.
ASTRAY = 2.0
MOST_CORNERS = 64


def without_cells(cause: str) -> Error:
    remedy = f"pass {option('step', 'SIZE')} to put them into square cells"
    return Error(f"it gives no bounds for its cells, and its points {cause}; {remedy}")


def carried_on(centers: Any) -> Any:
    """Each place that is not known takes the next step along its row from two that are."""
    wider = np.pad(centers, ((0, 0), (2, 2), (0, 0)), constant_values=np.nan)
    rows, columns = np.nonzero(np.isnan(centers[..., 0]))
    from_left, from_right = (2 * wider[rows, columns + 2 + way] - wider[rows, columns + 2 + 2 * way] for way in (-1, 1))
    filled = centers.copy()
    filled[rows, columns] = np.where(np.isnan(from_left), from_right, from_left)
    return filled


def with_margins(centers: Any) -> Any:
    """With one more column on each side. If the rows close into rings, that is the one from the other side."""
    wider = carried_on(np.pad(centers, ((0, 0), (1, 1), (0, 0)), constant_values=np.nan))
    misses, steps = length(wider[:, -1] - centers[:, 0]), length(centers[:, -1] - centers[:, -2])
    if np.count_nonzero(misses < steps / 2) > np.count_nonzero(misses >= steps / 2):
        ends = centers[:, [-1, 0]]
        wider[:, [0, -1]] = np.where(np.isnan(ends), wider[:, [0, -1]], ends)
    return wider


def of_lattice(xs: Any, ys: Any, surface: Surface) -> Corners:
    """Each corner lies in the middle of four centres."""
    if min(xs.shape) < 2:
        raise without_cells("lie in one row")
    _, places, counts = np.unique(np.nan_to_num(xs + 1j * ys), return_inverse=True, return_counts=True)
    is_mark = (counts[places.reshape(xs.shape)] > MOST_REPEATS) & ~(surface.is_earth & is_at_pole(ys))
    centers = surface.vectors(*np.where(is_mark, np.nan, [xs, ys]))
    wider = with_margins(with_margins(centers).swapaxes(0, 1)).swapaxes(0, 1)
    if surface.is_earth:
        # A row of centres at a pole has nothing beyond it.
        for margin, end in ((0, 1), (-1, -2)):
            wider[margin] = wider[end] if is_at_pole(ys[margin]).all() else wider[margin]
            wider[:, margin] = wider[:, end] if is_at_pole(ys[:, margin]).all() else wider[:, margin]

    def around(lattice: Any) -> list[Any]:
        return [lattice[:-1, :-1], lattice[:-1, 1:], lattice[1:, 1:], lattice[1:, :-1]]

    x, y = (np.stack(around(own), axis=-1).reshape(-1, 4) for own in surface.places(sum(around(wider))))
    x[is_mark.ravel()] = np.nan
    return x, y


def mended(xs: Any, ys: Any, given: Corners, surface: Surface) -> Corners:
    """Those of a lattice. Some models leave corners out, or give their first row some from the last."""
    centers, steps = surface.vectors(xs, ys), np.zeros(xs.shape)
    for along, own in ((centers, steps), (centers.swapaxes(0, 1), steps.T)):
        between = length(np.diff(along, axis=0))
        own[1:] = np.fmax(own[1:], between)
        own[:-1] = np.fmax(own[:-1], between)
    is_astray = np.zeros(xs.size, bool)
    for x, y in zip(given[0].T, given[1].T, strict=True):
        is_astray |= ~(length(surface.vectors(x, y) - centers.reshape(-1, 3)) <= ASTRAY * steps.ravel())
    is_astray &= steps.ravel() > 0
    if not is_astray.any() or given[0].shape[1] < 4 or min(xs.shape) < 2:
        return given
    taken = np.minimum(np.arange(given[0].shape[1]), 3)
    pairs = zip(of_lattice(xs, ys, surface), given, strict=True)
    x, y = (np.where(is_astray[:, None], midway[:, taken], own) for midway, own in pairs)
    return x, y


def of_rows(xs: Any, ys: Any) -> Corners | None:
    """None unless the centres lie along parallels, at even steps in each, as those of a reduced grid do."""
    latitudes, rows, counts = np.unique(ys, return_inverse=True, return_counts=True)
    if len(latitudes) < 2 or np.median(counts) < 3 or not np.isfinite(xs + ys).all():
        return None
    heights = np.diff(latitudes)
    if (heights[1:] > 1.5 * heights[:-1]).any() or (heights[:-1] > 1.5 * heights[1:]).any():
        return None
    widths, are_rings = np.full(len(latitudes), np.nan), np.zeros(len(latitudes), bool)
    for row, longitudes in enumerate(np.split(xs[np.argsort(rows, kind="stable")] % TURN, counts.cumsum()[:-1])):
        steps = np.sort(np.diff(np.sort(longitudes), append=longitudes.min() + TURN))
        are_rings[row] = steps[-1] < 1.05 * steps[0]
        steps = steps if are_rings[row] else steps[:-1]
        if steps[-1] >= 1.05 * steps[0]:
            return None
        widths[row] = steps.mean()
    if not are_rings.all():
        is_lone = counts == 1
        widths[is_lone] = np.interp(latitudes[is_lone], latitudes[~is_lone], widths[~is_lone])
    borders = np.r_[latitudes[0] - heights[0] / 2, latitudes[:-1] + heights / 2, latitudes[-1] + heights[-1] / 2]
    for end, pole in ((0, -POLE), (-1, POLE)):
        borders[end] = pole if abs(pole - latitudes[end]) < heights[end] else borders[end]
    # No side may go half way round.
    across = np.linspace(-0.5, 0.5, 4 if widths.max() > TURN / 3 else 2)
    x = xs[:, None] + widths[rows, None] * np.r_[across, across[::-1]]
    return x, np.column_stack([borders[rows], borders[rows + 1]]).repeat(len(across), axis=1)


def in_turn(centers: Any, owners: Any, corners: Any, directions: Any, surface: Surface) -> Corners:
    """Puts the corners of each cell in the order of their `directions` from its centre. The last fills its row."""
    up = surface.up(centers)
    east = np.cross(np.eye(3)[np.abs(np.nan_to_num(up)).argmin(axis=1)], up)
    order = np.lexsort((np.arctan2(dot(directions, np.cross(up, east)[owners]), dot(directions, east[owners])), owners))
    owners, corners = owners[order], corners[order]
    is_new = (np.diff(owners) != 0) | (length(np.diff(corners, axis=0)) > 1e-6 * length(directions[order[1:]]))
    owners, corners = owners[np.r_[True, is_new]], corners[np.r_[True, is_new]]
    counts = np.bincount(owners, minlength=len(centers))
    if counts.max() > MOST_CORNERS:
        raise without_cells(f"would make one with {counts.max():,} corners")
    places = (counts.cumsum() - counts)[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    x, y = (np.where(counts[:, None] > 2, values[places], np.nan) for values in surface.places(corners))
    return x, y


def sides_of(faces: Any) -> tuple[Any, Any, Any, Any]:
    """For each side of each face: its two nodes, that face, and whether no other face has it."""
    starts, ends = faces.ravel().astype(np.int64), np.roll(faces, -1, 1).ravel().astype(np.int64)
    (real,) = np.nonzero(starts != ends)
    starts, ends = starts[real], ends[real]
    names = np.minimum(starts, ends) << 32 | np.maximum(starts, ends)
    _, places, counts = np.unique(names, return_inverse=True, return_counts=True)
    return starts, ends, real // faces.shape[1], counts[places] == 1


def outwards(starts: Any, ends: Any, insides: Any) -> Any:
    """The way from a point inside each face straight to one of its sides."""
    along, away = ends - starts, starts - insides
    return away - along * (dot(away, along) / dot(along, along))[:, None]


def of_nodes(xs: Any, ys: Any, faces: Any, surface: Surface) -> Corners:
    """The cell of a node reaches to the middles of its faces and of their sides, and ends where they end."""
    nodes = surface.vectors(xs, ys)
    starts, ends, of_face, is_outer = sides_of(faces)
    sums = np.column_stack([np.bincount(of_face, own, len(faces)) for own in nodes[starts].T])
    middles, halves = surface.onto(sums[of_face]), surface.onto(nodes[starts] + nodes[ends])
    owners, corners = np.r_[starts, starts, ends], np.r_[middles, halves, halves]
    directions = corners - nodes[owners]
    # A node on the edge is a corner of its own cell, just outside each of its two outer sides.
    outer = np.r_[starts[is_outer], ends[is_outer]]
    out = np.tile(outwards(nodes[starts[is_outer]], nodes[ends[is_outer]], middles[is_outer]), (2, 1))
    beside = np.tile(halves[is_outer], (2, 1)) - nodes[outer] + 1e-3 * out
    return in_turn(nodes, np.r_[owners, outer], np.r_[corners, nodes[outer]], np.r_[directions, beside], surface)


def triangles_in(plane: Any) -> Any:
    """Delaunay's, by the numbers of some distinct points."""
    triangles = shapely.get_parts(shapely.delaunay_triangles(shapely.multipoints(plane)))
    corners, known = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3], plane @ [1, 1j]
    order = np.argsort(known)
    return order[known[order].searchsorted(corners @ [1, 1j])]


def triangles_of(centers: Any, surface: Surface) -> Any:
    """A stereographic map keeps circles, and so has the sphere's triangles, but for those around the point of view."""
    if not surface.is_earth:
        return triangles_in(centers[:, :2] - centers[:, :2].mean(axis=0))
    eye = int(dot(centers, centers.mean(axis=0)).argmin())
    others = np.delete(np.arange(len(centers)), eye)
    east = np.cross(np.eye(3)[np.abs(centers[eye]).argmin()], centers[eye])
    rays = centers[others] - centers[eye]
    plane = rays @ np.column_stack([east, np.cross(centers[eye], east)]) / dot(rays, rays)[:, None]
    triangles = others[triangles_in(plane)]
    starts, ends, _, is_outer = sides_of(triangles)
    return np.r_[triangles, np.column_stack([starts, ends, np.full(len(starts), eye)])[is_outer]]


def of_scattered(xs: Any, ys: Any, surface: Surface) -> Corners:
    """Each cell has all that is nearest to its centre. At an edge or a gap, it reaches as far out as it does in."""
    if surface.is_earth:
        xs = np.where(is_at_pole(ys), 0, wrapped(xs).round(9) % TURN)
    has_place = np.isfinite(xs + ys)
    distinct, numbers = np.unique((xs + 1j * ys)[has_place], return_inverse=True)
    centers = surface.vectors(distinct.real, distinct.imag)
    triangles = triangles_of(centers, surface) if len(centers) > 3 else np.empty((0, 3), int)
    first = centers[triangles[:, 0]]
    u, v = (centers[triangles[:, corner]] - first for corner in (1, 2))
    normals = np.cross(u, v)
    with np.errstate(divide="ignore", invalid="ignore"):
        radii = (
            np.cross(dot(u, u)[:, None] * v - dot(v, v)[:, None] * u, normals) / (2 * dot(normals, normals))[:, None]
        )
    if not np.isfinite(radii).all(axis=1).any():
        raise without_cells("are too few, or lie in one line")
    # Where cells are long and thin, the third nearest neighbour still lies the long way.
    starts, ends, _, _ = sides_of(triangles)
    starts, ends = np.divmod(np.unique(np.r_[starts << 32 | ends, ends << 32 | starts]), 1 << 32)
    lengths, counts = length(centers[starts] - centers[ends]), np.bincount(starts, minlength=len(centers))
    spacings = lengths[np.lexsort((lengths, starts))][counts.cumsum() - counts + np.minimum(counts - 1, 2)]
    is_kept = 2 * length(radii) <= GAP * np.median(spacings[triangles], axis=1)
    triangles, middles = triangles[is_kept], surface.onto((first + radii)[is_kept])

    starts, ends, of_face, is_outer = sides_of(triangles)
    start, end, face = starts[is_outer], ends[is_outer], of_face[is_outer]
    third = triangles[face].sum(axis=1) - start - end
    out = outwards(centers[start], centers[end], centers[third]) / 2
    beyond = surface.onto((centers[start] + centers[end]) / 2 + out)
    owners, corners = np.r_[starts, start, end], np.r_[middles[of_face], beyond, beyond]
    # Where the edge turns, the cell has the corner between its two outer sides.
    outer, outs = np.r_[start, end], np.zeros(centers.shape)
    np.add.at(outs, outer, np.r_[out, out])
    along = np.zeros(centers.shape)
    np.add.at(along, outer, (centers[np.r_[end, start]] - centers[outer]) / 2)
    (turning,) = np.nonzero((np.bincount(outer, minlength=len(centers)) == 2) & (dot(along, outs) < 0))
    tips = np.where((length(along) > length(outs) / 4)[turning, None], outs[turning], outs[turning] / 2)
    owners, corners = np.r_[owners, turning], np.r_[corners, surface.onto(centers[turning] + tips)]
    if not len(owners):
        raise without_cells("lie too unevenly")
    found = in_turn(centers, owners, corners, corners - centers[owners], surface)
    if lone := np.count_nonzero(np.isnan(found[0][:, 0])):
        raise without_cells(f"lie so unevenly that {lone:,} of them would have no cell")
    x, y = np.full((2, len(xs), found[0].shape[1]), np.nan)
    x[has_place], y[has_place] = found[0][numbers], found[1][numbers]
    return x, y


def around(xs: Any, ys: Any, surface: Surface) -> Corners:
    if xs.ndim == 2:
        return of_lattice(xs, ys, surface)
    return (of_rows(xs, ys) if surface.is_earth else None) or of_scattered(xs, ys, surface)
