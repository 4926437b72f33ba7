"""Maps of zones or points at one time. If they are few, bars beside the map name each and give its figure."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.path import Path

from ..errors import counted, listed
from ..io.reference import Reference
from ..io.zones.shapes import Shapes, shapely
from . import bars
from .colours import MISSING, Scale
from .frame import TALLEST, Frame
from .page import DPI, FAINT, Page, Section
from .table import Table
from .words import number_text, shortened

MOST_PANELS = 12
# With more places than these, a map has no names, or no figures under the names.
MOST_LABELS, MOST_FIGURES = 60, 12
# A zone that is smaller than this many inches is drawn as a dot.
LEAST_SIZE = 0.03
# The radius of the largest dot, in pixels.
DOT = 0.075 * DPI
# Where a name may stand beside its place.
SIDES = [(0, 1), (1, 0), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]


def brought_together(areas: Any) -> Any:
    """Shapes in degrees, with their parts moved by whole turns if that closes a wide gap, as at the antimeridian."""
    parts, owners = shapely.get_parts(areas, return_index=True)
    wests, _, easts, _ = shapely.bounds(parts).T
    order = np.argsort(wests)
    gaps = wests[order][1:] - np.maximum.accumulate(easts[order])[:-1]
    around = 360 - (easts.max() - wests.min())
    if not len(gaps) or gaps.max() < around + 45:
        return areas
    moves = wests < wests[order][gaps.argmax() + 1]
    parts[moves] = shapely.transform(parts[moves], lambda points: points + np.array([360, 0]))
    return shapely.geometrycollections(parts, indices=owners)


def outline(area: Any) -> Any:
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(area)))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(ring), closed=True) for ring in rings))


def frame_around(areas: Any, reference: Reference) -> Frame:
    west, south, east, north = shapely.total_bounds(areas)
    size = max(east - west, north - south) or (1 if reference.is_geographic else 1000)
    # Points need more room, for their dots and names. A row of them needs some height.
    margin = size / (40 if shapely.area(areas).any() else 8)
    across, up = (max(margin, (size / 4 - extent) / 2) for extent in (east - west, north - south))
    south, north = np.clip([south - up, north + up], *((-90, 90) if reference.is_geographic else (None, None)))
    return Frame(west - across, south, east + across, north, reference)


class Places:
    """Those of the zones or points that have a shape."""

    def __init__(self, page: Page, table: Table, shapes: Shapes) -> None:
        self.page = page
        is_drawn = ~(shapely.is_missing(shapes.areas) | shapely.is_empty(shapes.areas))
        self.numbers = np.flatnonzero(is_drawn)
        self.names = [table.zone_names[number] for number in self.numbers]
        areas = shapes.areas[is_drawn]
        areas = brought_together(areas) if shapes.reference.is_geographic else areas
        largest = [max(shapely.get_parts(area), key=shapely.area) for area in areas]
        self.centres = shapely.get_coordinates(shapely.point_on_surface(largest))
        self.sizes = np.sqrt(shapely.area(largest))
        self.tree = shapely.STRtree(areas)
        self.bounds = shapely.bounds(largest)
        # The largest first, so that none is painted over one that lies within it.
        self.order = np.argsort(-shapely.area(areas), kind="stable")
        self.outlines = [outline(area) for area in areas]
        self.frame = frame_around(areas, shapes.reference)
        if shapeless := [table.zone_names[number] for number in np.flatnonzero(~is_drawn)]:
            page.note(f"Not on the map, for lack of a shape: {listed(map(shortened, shapeless), 5)}.")
        self.in_view = np.ones(len(areas), bool)
        # The countries of the world would dwarf the few that have figures.
        has_values = np.isin(self.numbers, table.zones[np.isfinite(table.values).any(axis=1)])
        if has_values.any():
            near = frame_around(areas[has_values], shapes.reference)
            if 3 * max(near.east - near.west, near.north - near.south) < self.frame.east - self.frame.west:
                self.frame = near
                self.in_view = shapely.intersects(shapely.envelope(areas), shapely.box(*near.bounds))
                page.note(f"Beyond the map, and without data: {counted(int((~self.in_view).sum()), 'place')}.")

    def draw(self, section: Section, panel: Any, values: Any, scale: Scale, with_figures: bool = False) -> None:
        values, frame = values[self.numbers], self.frame
        inches = min(section.width, section.height / frame.shape) / (frame.east - frame.west)
        known, is_small = np.isfinite(values), self.sizes * inches < LEAST_SIZE
        edge: dict[str, Any] = {"edgecolor": FAINT, "linewidth": 0.4 if len(values) < 500 else 0.1}
        painted = self.order[known[self.order]]
        paths = [self.outlines[number] for number in painted]
        panel.add_collection(PathCollection(paths, facecolor=scale(values[painted]), **edge))
        if not known.all():
            paths = [self.outlines[number] for number in np.flatnonzero(~known)]
            panel.add_collection(PathCollection(paths, **MISSING | {"linewidth": 0.4}, zorder=0.9))
            self.page.show_missing()
        size = 14 if self.sizes.any() else float(np.clip(1500 * section.width / len(values), 8, 110))
        size = min(size, 5) if self.sizes.any() and is_small.sum() > 100 else size
        panel.scatter(*self.centres[is_small & ~known].T, size, **MISSING | {"linewidth": 0.5})
        panel.scatter(*self.centres[is_small & known].T, size, scale(values[is_small & known]), **edge)
        if self.in_view.sum() <= MOST_LABELS and (section.width > 4 or len(values) <= MOST_FIGURES):
            labels, digits = [shortened(name, 24) for name in self.names], bars.digits_for(values)
            for number in np.flatnonzero(known) if with_figures and known.sum() <= MOST_FIGURES else []:
                labels[number] += f"\n{number_text(values[number], digits)}"
            self.page.last_touches.append(partial(self.write_names, panel, labels, self.sizes * inches < 0.2))

    def write_names(self, panel: Any, labels: list[str], is_small: Any) -> None:
        """The largest first. A name that would cover another, or leave the map, moves aside or else is left off."""
        panel.apply_aspect()
        ground = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "boxstyle": "round,pad=0.15"}
        taken: list[Any] = []
        for number in np.argsort(-self.sizes, kind="stable"):
            style = {
                "ha": "center",
                "va": "center",
                "fontsize": 8 if self.in_view.sum() < 20 else 7,
                "bbox": ground,
            }
            label = panel.annotate(labels[number], self.centres[number], (0, 0), textcoords="offset points", **style)
            label.set_annotation_clip(False)
            box = label.get_window_extent(self.page.renderer).padded(3)
            for move in self.moves(panel, number, box, is_small[number]):
                moved = box.translated(*move)
                if not moved.count_overlaps(taken) and all(panel.bbox.contains(*end) for end in moved.get_points()):
                    label.xyann = move * 72 / DPI
                    taken.append(moved)
                    break
            else:
                label.remove()

    def moves(self, panel: Any, number: int, box: Any, is_small: bool) -> Iterator[Any]:
        """Where a name may go from the centre of its place, in pixels and the best first.

        One that would hide its zone stands beside it, if no other is there. Otherwise its middle stays in the zone.
        """
        to_pixels = panel.transData
        centre = to_pixels.transform(self.centres[number])
        low, high = to_pixels.transform(self.bounds[number].reshape(2, 2)) - centre
        reach = np.maximum((high - low) / 2, DOT) + box.size / 2
        beside = [(low + high) / 2 + reach * side for side in SIDES]

        def is_clear(move: Any) -> bool:
            ground = box.translated(*move).padded(-4).transformed(to_pixels.inverted())
            return not len(self.tree.query(shapely.box(*ground.extents), "intersects"))

        if is_small or np.prod(box.size) > 0.7 * np.prod(high - low):
            yield from filter(is_clear, beside)
        if is_small:
            yield from beside
            return
        shares = sorted(itertools.product(np.linspace(-0.5, 0.5, 9), np.linspace(-1.5, 1.5, 13)), key=np.linalg.norm)
        moves = np.array(shares) * box.size
        yield from moves[self.outlines[number].contains_points(centre + moves, to_pixels)]


def fits(table: Table) -> bool:
    return len(table.series_names) == 1 or len(table.series_names) * len(table.layers()[0]) <= MOST_PANELS


def draw_with_bars(page: Page, table: Table, places: Places) -> None:
    (measure,), frame = table.measures, places.frame
    parts = bars.columns_of(page, table, 0)[:, :, 0]
    order = np.argsort(-parts[0], kind="stable")
    # The bars are the map's legend, so the colours start where they do.
    scale = Scale.of(measure, parts[0] if bars.are_dots(measure, parts) else np.append(parts[0], 0))
    width = min(5.0, TALLEST / frame.shape)
    bars_height = len(order) * bars.BAR * (1.5 if len(order) < 10 else 1)
    tall = max(width * frame.shape, bars_height, 2)
    page.height = tall + 0.7
    left, right = page.figure.add_gridspec(1, 2, width_ratios=[width, 7.3 - width], wspace=0.05)
    section = Section([page.figure.add_subplot(left, anchor="N")], width, tall, "")
    places.draw(section, section.panels[0], parts[0], scale)
    frame.draw(section)
    panel = page.figure.add_subplot(right, anchor="N")
    page.last_touches.append(partial(shrink, panel, bars_height / tall))
    names = [table.zone_names[number] for number in order]
    bars.draw_bars(panel, measure, names, parts[:, order], scale(parts[0, order]), parts)
    Section([panel], 3, tall, "").label_x(measure.label if len(measure.label) < 70 else measure.unit)


def shrink(panel: Any, share: float) -> None:
    """To the upper part of its place."""
    left, bottom, width, height = panel.get_position().bounds
    panel.set_position((left, bottom + height * (1 - share), width, height * share))


def draw(page: Page, table: Table, shapes: Shapes) -> None:
    places, series = Places(page, table, shapes), table.series_names
    if len(table.measures) == len(series) == 1 and len(table.zone_names) <= bars.MOST_BARS:
        draw_with_bars(page, table, places)
        return
    measures, columns = table.layers()
    for measure, column, section in zip(
        measures, columns, places.frame.sections(page, measures, len(series)), strict=True
    ):
        scale = Scale.of(measure, column)
        section.name_panels(series)
        for panel, values in zip(section.panels, table.by_zone_and_series(column).T, strict=True):
            places.draw(section, panel, values, scale, with_figures=True)
        places.frame.draw(section)
        places.frame.draw_scale(section, scale)
