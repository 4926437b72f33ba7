"""Bars for one time: the zones beside their map, or the classes or levels of each zone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from . import colours
from .page import FAINT, INK, Page
from .table import Table
from .words import Measure, capitalized, number_text, shortened

MOST_BARS, MOST_PANELS = 30, 12
# In inches.
BAR = 0.24


def digits_for(values: Any) -> int:
    """Enough to tell values such as 281.2 K and 281.9 K apart."""
    known = values[np.isfinite(values)]
    if not known.size or not np.ptp(known):
        return 4
    return int(np.clip(np.log10(np.abs(known).max() / np.ptp(known)) + 3, 3, 7))


def are_dots(measure: Measure, values: Any) -> bool:
    """Bars start at zero, which says nothing of a temperature, and makes values that are far from it look alike."""
    known = values[np.isfinite(values)]
    is_far = measure.unit in ("K", "°C", "°F") or (known.size and 0 < np.ptp(known) < known.min() / 10)
    return colours.are_classes(measure) or (bool(is_far) and not measure.is_anomaly and not measure.is_share)


def draw_bars(panel: Any, measure: Measure, names: Sequence[str], parts: Any, shades: Any, extent: Any) -> None:
    """`parts` are the values, and perhaps the ends of their band. `extent` has all that share this axis."""
    (values, *band), places, known = parts, np.arange(len(names)), extent[np.isfinite(extent)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if are_dots(measure, extent):
        panel.scatter(values, places, 55, shades, edgecolors=FAINT, linewidths=0.5, zorder=3)
        panel.grid(axis="y")
        low, high = (low - (high - low) / 12, high) if low < high else (low - 1, high + 0.5)
        start = low
    else:
        panel.barh(places, np.nan_to_num(values), 0.72, color=shades, edgecolor=FAINT, linewidth=0.3)
        panel.axvline(0, color=FAINT, linewidth=0.7)
        low, high = (-max(-low, high), max(-low, high)) if measure.is_anomaly else (min(low, 0), max(high, 0))
        start = 0
    if band:
        # Its white edge shows it on a dark bar.
        edge = withStroke(linewidth=3.2, foreground="white")
        panel.hlines(places, *band, color=INK, linewidth=1.2, zorder=2, path_effects=[edge])
    digits = digits_for(extent)
    # Each figure stands to the right of its bar, so that side needs room.
    room = 0.1 + 0.04 * len(number_text(max(-low, high), digits))
    panel.set(xlim=(low, high + (high - low or 1) * room), ylim=(len(names) - 0.4, -0.6))
    style = {"textcoords": "offset points", "va": "center", "fontsize": 8.5, "annotation_clip": False}
    for place, (value, end) in enumerate(zip(values, np.fmax(parts.max(axis=0), start), strict=True)):
        text, colour = (number_text(value, digits), INK) if np.isfinite(value) else ("no data", FAINT)
        panel.annotate(text, (end, place), (7, 0), color=colour, **style)
    panel.set_yticks(places, [shortened(name, 28) for name in names])
    panel.tick_params(axis="y", length=0, labelcolor=INK)
    panel.spines["left"].set_visible(False)
    panel.locator_params(axis="x", nbins=4 if max(-low, high) < 1000 else 3, steps=[1, 2, 5, 10])
    colours.write_numbers(panel.xaxis)


def columns_of(page: Page, table: Table, column: int) -> Any:
    """By zone and series: the values, and then the ends of their band, if they have one."""
    parts = [table.values]
    if members := table.members:
        parts += [members.low, members.high]
        if column == 0:
            page.add_to_legend(capitalized(members.band), Line2D([], [], color=INK, linewidth=1.2))
    return np.array([table.by_zone_and_series(part[:, column]) for part in parts])


def transposed(table: Table) -> Table:
    """So that each zone gets a bar."""
    return replace(
        table, zone_names=table.series_names, series_names=table.zone_names, zones=table.series, series=table.zones
    )


def fits(table: Table) -> bool:
    return len(table.series_names) <= MOST_BARS and len(table.zone_names) * len(table.measures) <= MOST_PANELS


def draw(page: Page, table: Table) -> None:
    """A panel for each zone, with a bar for each series."""
    zones, names, lines = table.zone_names, table.series_names, table.lines()
    count = len(zones) if len(zones) > 1 else len(table.measures)
    across = 1 if count == 1 else 2 if count in (2, 4) else 3
    tall = max(len(names) * BAR, 1.2)
    sections = page.sections(table.measures, len(zones), across, lambda _: tall, sharex=True, sharey=True)
    for column, (measure, section) in enumerate(zip(table.measures, sections, strict=True)):
        parts = columns_of(page, table, column)
        scale = colours.Scale.of(measure, parts[0])
        if len(zones) > 1:
            section.name_panels([shortened(name, 60) for name in zones])
        for zone, panel in enumerate(section.panels):
            shades = scale(parts[0, zone]) if measure.is_anomaly else colours.LINES[5]
            draw_bars(panel, measure, names, parts[:, zone], shades, parts)
            # A class that a zone does not have is not missing.
            for series, figure in enumerate(list(panel.texts)):
                figure.set_visible((zone, series) in lines)
        section.label_x(measure.label if len(sections) == 1 else measure.unit)
