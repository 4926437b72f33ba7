"""Splits zones by the classes of a map, such as land cover.

Each class's cells are outlined, and cut to the zone. The parts are ordinary zones that tile it, so they take any rule,
weights and grid, and their sums add up to its own.
"""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...errors import Error, need, option
from ..collection import Collection
from ..field import Window
from ..geometry import in_brief
from ..reference import Reference
from ..slices import Reading
from .placing import Zones, brought_to, shape_of
from .shapes import CLASS, LONGEST_EDGE, Shapes, polygons_of, shapely
from .weights import cells_in

# As many as a byte holds. A map with more under the zones is most likely one of heights or counts.
MOST_CLASSES = 256
# The core takes no region with more.
MOST_VERTICES = 1 << 22
# The map is outlined in squares with this many cells a side.
TILE = 2048
# A part with less than this share of its zone comes from rounding.
SLIVER = 1e-12
# The parts may miss the zone's area by this share, when they come from another CRS.
TOLERANCE = 1e-4

Values = NDArray[np.float64]


def values_in(cube: bytes, grid: _core.Grid, reference: Reference, window: Window) -> Values:
    return _core.values_on(cube, cells_in(grid, reference, window).grid()).reshape(window.shape)


def not_one_slice(name: str) -> Error:
    return Error(f"a map of classes must be one slice, but {name} has several; load it with {option('select')}")


@dataclass(frozen=True)
class ClassMap:
    name: str
    grid: _core.Grid
    reference: Reference
    # By row and column, with NaN for no class.
    values: Callable[[Window], Values]

    @staticmethod
    def of(collection: Collection) -> "ClassMap":
        name, grid, reference = collection.first.source.name, collection.grid, collection.reference
        if collection.count != 1:
            raise not_one_slice(name)

        def values(window: Window) -> Values:
            (found,) = (block.contents for block in Reading(collection, window).all_slices())
            return values_in(found, grid, reference, window) if isinstance(found, bytes) else found.readings()[0]

        return ClassMap(name, grid, reference, values)

    def tiles_under(self, shape: Any) -> Iterator[Window]:
        """For a shape in its own CRS. They reach a cell beyond it, and do not overlap."""
        (_, xs), (_, ys) = self.grid.axes()
        turns = (-360, 0, 360) if self.reference.is_geographic else (0,)
        west, south, east, north = shape.bounds
        columns = runs_within(xs, [(west + turn, east + turn) for turn in turns])
        for (y0, y1), (x0, x1) in itertools.product(runs_within(ys, [(south, north)]), columns):
            boxes = [shapely.box(xs[x0] - turn, ys[y0], xs[x1] - turn, ys[y1]) for turn in turns]
            if shapely.intersects(shape, boxes).any():
                yield Window(x0, y0, x1, y1)

    def check(self, classes: set[float]) -> None:
        if odd := [value for value in classes if not value.is_integer()]:
            found = f"values such as {min(odd):g}, which are not whole numbers"
        elif len(classes) > MOST_CLASSES:
            found = f"more than {MOST_CLASSES} different values under the zones"
        else:
            return
        raise Error(
            f"{self.name} is no map of classes, since it has {found}; make classes of it first, as with the formula "
            "floor(a / 100) in mrcube calc"
        )


def runs_within(edges: Values, ranges: list[tuple[float, float]]) -> Iterator[tuple[int, int]]:
    """The first cell and the first after it, for each run of the cells of an axis that lie in or beside some ranges."""
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.abs(np.diff(edges))
    is_near = np.any([(middles + widths > low) & (middles - widths < high) for low, high in ranges], axis=0)
    for first, end in np.flatnonzero(np.diff(is_near, prepend=False, append=False)).reshape(-1, 2).tolist():
        yield from ((start, min(start + TILE, end)) for start in range(first, end, TILE))


def outlines_of(codes: NDArray[np.int32]) -> tuple[Any, NDArray[np.int64]]:
    """A polygon for each patch of equal cells, in columns and rows; and the code of each."""
    features = need("rasterio.features", "geotiff", "A map of classes")
    # A map may have a million patches, which are too many to make one by one.
    coordinates, ring_ends, polygon_ends, found = array("d"), array("q", [0]), array("q", [0]), array("q")
    for outline, code in features.shapes(codes):
        for ring in outline["coordinates"]:
            coordinates.extend(itertools.chain.from_iterable(ring))
            ring_ends.append(len(coordinates) // 2)
        polygon_ends.append(len(ring_ends) - 1)
        found.append(int(code))
    points, offsets = np.reshape(coordinates, (-1, 2)), (np.array(ring_ends), np.array(polygon_ends))
    return shapely.from_ragged_array(shapely.GeometryType.POLYGON, points, offsets), np.array(found)


def laid_out(polygons: Any, classes: ClassMap, tile: Window, target: Reference) -> Any:
    """From the columns and rows of a tile to a CRS."""
    source, (_, xs), (_, ys) = classes.reference, *classes.grid.axes()
    xs, ys = xs[tile.x0 : tile.x1 + 1], ys[tile.y0 : tile.y1 + 1]
    move = source.move_to(target) if source.wkt and target.wkt and not source.matches(target) else None
    if move:
        # Neighbours must have the same vertices along their border, or they would part where it bends.
        longest = max(np.abs(np.diff(edges)).max() for edges in (xs, ys)) * source.unit
        polygons = shapely.segmentize(polygons, 1 / np.ceil(longest / LONGEST_EDGE[source.is_geographic]))

    def place(points: Values) -> Values:
        x, y = (np.interp(along, range(len(edges)), edges) for along, edges in zip(points.T, (xs, ys), strict=True))
        if move:
            x, y = move(x, y)
        if move and target.is_geographic:
            middle = move(xs[len(xs) // 2], ys[len(ys) // 2])[0]
            x = x - 360 * np.round((x - middle) / 360)
        return np.column_stack([x, y])

    with np.errstate(invalid="ignore"):
        return shapely.transform(polygons, place)


def cut_to(zone: Any, polygons: Any, is_geographic: bool) -> tuple[Any, NDArray[np.intp]]:
    """The parts of some polygons that lie in a zone, and the number of the polygon that each is from."""
    parts, owners = [], []
    (west, _, east, _), bounds = zone.bounds, shapely.bounds(polygons)
    for turn in (-360, 0, 360) if is_geographic else (0,):
        near = np.flatnonzero((bounds[:, 0] + turn < east) & (bounds[:, 2] + turn > west) & np.isfinite(bounds).all(1))
        turned = polygons[near]
        turned = shapely.transform(turned, lambda points, turn=turn: points + [turn, 0]) if turn else turned
        meets = shapely.intersects(zone, turned)
        turned, near = turned[meets], near[meets]
        is_cut = ~shapely.covers(zone, turned)
        turned[is_cut] = list(map(polygons_of, shapely.intersection(shapely.make_valid(turned[is_cut]), zone)))
        found, places = shapely.get_parts(turned, return_index=True)
        is_kept = ~shapely.is_empty(found)
        parts.append(found[is_kept])
        owners.append(near[places[is_kept]])
    return np.concatenate(parts), np.concatenate(owners)


def filled(shape: Any) -> Any:
    """A valid shape with the area that the core gives it: rings fill by the even-odd rule, and polygons unite."""
    if not shapely.is_valid(shape):
        shape = polygons_of(shapely.union_all(list(map(polygons_of, shapely.make_valid(shapely.get_parts(shape))))))
    return shapely.Polygon() if shape is None else shape


class Splitter:
    def __init__(self, classes: ClassMap, reference: Reference) -> None:
        """`reference` is that of the zones."""
        self.classes = classes
        self.reference = reference
        self.is_geographic = reference.is_geographic
        self.seen: set[float] = set()

    def parts_of(self, name: str | None, zone: Any, on_map: Any) -> dict[int | None, Any]:
        """In the order of their classes, and last what has none. `on_map` is the zone in the CRS of the map."""
        shapely.prepare(zone)
        found: dict[int | None, list[Any]] = defaultdict(list)
        vertices: dict[int | None, int] = defaultdict(int)
        rest, tiles = zone, list(self.classes.tiles_under(on_map))
        for tile in tiles:
            for label, parts in self.parts_in(tile, zone):
                found[label].extend(parts)
                vertices[label] += shapely.get_num_coordinates(parts).sum()
                if vertices[label] > MOST_VERTICES:
                    raise Error(
                        f"in {name}, the class {label} of {self.classes.name} has more than {MOST_VERTICES:,} corners; "
                        "use smaller zones, or make the map coarser, as with gdalwarp -r mode"
                    )
            frame = laid_out(np.array([shapely.box(0, 0, *tile.shape[::-1])]), self.classes, tile, self.reference)
            rest = shapely.difference(rest, shapely.union_all(cut_to(zone.envelope, frame, self.is_geographic)[0]))
        found[None].extend(shapely.get_parts(polygons_of(rest)))
        areas = {label: shapely.area(parts).sum() for label, parts in found.items()}
        if abs(sum(areas.values()) - zone.area) > TOLERANCE * zone.area:
            raise Error(
                f"the cells of {self.classes.name} cannot be laid on {name} in its CRS, {self.reference}; "
                f"give the zones in that of the map, {self.classes.reference}"
            )
        labels = sorted((label for label in found if areas[label] > SLIVER * zone.area), key=lambda n: (n is None, n))
        # Parts from different tiles have borders in common, which those of a valid shape may not.
        is_whole = len(tiles) == 1 and not rest.area
        return {label: (shapely.multipolygons if is_whole else shapely.union_all)(found[label]) for label in labels}

    def parts_in(self, tile: Window, zone: Any) -> Iterator[tuple[int | None, Any]]:
        values = self.classes.values(tile)
        labels = np.unique(values)
        self.seen.update(labels[~np.isnan(labels)][: MOST_CLASSES + 1].tolist())
        self.classes.check(self.seen)
        polygons, codes = outlines_of(labels.searchsorted(values).astype(np.int32))
        parts, owners = cut_to(zone, laid_out(polygons, self.classes, tile, self.reference), self.is_geographic)
        for code in np.unique(codes[owners]):
            yield None if np.isnan(labels[code]) else int(labels[code]), parts[codes[owners] == code]


def split(shapes: Shapes, classes: ClassMap) -> Shapes:
    """The parts of each zone, with its name and columns, and their class as the first of those."""
    if CLASS in shapes.kept:
        raise Error(f"the column {CLASS} cannot be kept, since {option('by')} gives one of that name")
    splitter, rows = Splitter(classes, shapes.reference), list[tuple[int, int | None, Any]]()
    on_map = Zones.of(*brought_to(shapes, classes.grid, classes.reference)).regions
    for number, (name, zone, region) in enumerate(zip(shapes.names, shapes.areas, on_map, strict=True)):
        parts = {}
        if region and (seen := filled(shape_of(region))).area:
            parts = splitter.parts_of(name, filled(zone), seen)
        rows += [(number, label, part) for label, part in (parts or {None: zone}).items()]
    numbers, labels, areas = map(list, zip(*rows, strict=True))
    if all(label is None for label in labels):
        raise Error(
            f"{classes.name} has no class in any zone: it has {in_brief(classes.grid)}, in the CRS "
            f"{classes.reference}; if that is wrong or missing, name it with {option('by_crs')}"
        )
    kept = {CLASS: labels} | {column: [values[number] for number in numbers] for column, values in shapes.kept.items()}
    names = [shapes.names[number] for number in numbers]
    return replace(shapes, names=names, areas=np.array(areas, object), kept=kept, left={})
