"""Lines through time: together in one panel if they are few, or else in a small panel for each zone."""

import math
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from . import colours
from .page import FAINT, Page, Section
from .table import Table
from .times import GAP, Timeline
from .words import Measure, capitalized, shortened

MOST_LINES, MOST_PANELS = len(colours.LINES), 24
# Of more ordered lines than this, the legend names only half that many.
MOST_IN_LEGEND = 12
MOST_BARS, MOST_STEPS_TOGETHER, MARKERS_IN_INCH = 40, 1000, 5

# For each panel, by its name: the rows of each line, by the number of its colour.
Panels = list[tuple[str, dict[int, slice]]]


def arranged(table: Table) -> tuple[Panels, list[str]] | None:
    """Also gives the name of each colour. None if lines would be too many to read."""
    lines, zones, series = table.lines(), table.zone_names, table.series_names
    # Bands, filled anomalies and dense lines would hide each other.
    is_dense = table.times.max() >= MOST_STEPS_TOGETHER
    needs_room = table.members or is_dense or any(measure.is_anomaly for measure in table.measures)
    is_crowded = len(zones) * len(table.measures) > 2 * MOST_PANELS
    if len(series) == 1 and len(zones) <= MOST_LINES and (is_crowded or not needs_room):
        return [("", {zone: rows for (zone, _), rows in lines.items()})], zones
    if len(series) <= MOST_LINES or table.are_ordered:
        panels: Panels = [(name if len(zones) > 1 else "", {}) for name in zones]
        for (zone, number), rows in lines.items():
            panels[zone][1][number] = rows
    else:
        panels, series = [(table.line_name(*line), {0: rows}) for line, rows in lines.items()], [""]
    fits = len(panels) == 1 or (len(panels) <= MOST_PANELS and len(panels) * len(table.measures) <= 2 * MOST_PANELS)
    return (panels, series) if fits else None


def with_gaps(timeline: Timeline, times: Any, *columns: Any) -> list[Any]:
    """The positions and the columns of one line, with NaN where steps are absent, so that nothing bridges them."""
    positions = timeline.positions[times]
    gaps = np.diff(positions)
    breaks = np.flatnonzero(gaps > GAP * timeline.lengths(positions)[:-1]) + 1
    return [np.insert(column, breaks, np.nan) for column in (positions, *columns)]


def draw_line(panel: Any, xs: Any, ys: Any, colour: Any, inches: float) -> None:
    known = np.isfinite(ys)
    # A value between two gaps has no line.
    is_alone = known & ~np.append(known[1:], False) & ~np.append(False, known[:-1])
    is_marked = known if len(xs) <= MARKERS_IN_INCH * inches else is_alone
    width = 1.6 if len(xs) < 150 else 1.0 if len(xs) < 2000 else 0.5
    panel.plot(xs, ys, color=colour, linewidth=width, marker="o", markersize=3, markevery=is_marked.tolist())


def draw_anomaly(panel: Any, xs: Any, ys: Any, measure: Measure, step: float) -> None:
    """Filled from zero, in the colours that a map would have."""
    below, above = colours.colour_map(measure)([0.13, 0.87])
    known = np.isfinite(ys)
    edges = np.column_stack([xs - step / 2, xs + step / 2]).ravel()
    if len(xs) <= MOST_BARS:
        shades = [above if value > 0 else below for value in ys[known]]
        panel.bar(xs[known], ys[known], 0.8 * step, color=shades)
        return
    for part, colour in ((np.maximum(ys, 0), above), (np.minimum(ys, 0), below)):
        panel.fill_between(edges, part.repeat(2), color=colour, linewidth=0)


def shade_missing(page: Page, panel: Any, timeline: Timeline, times: Any, values: Any) -> None:
    """Without it, a missing anomaly would look like zero."""
    known = timeline.positions[times][np.isfinite(values)]
    ends = np.concatenate([[timeline.positions[0] - timeline.step], known, [timeline.positions[-1] + timeline.step]])
    gaps = np.flatnonzero(np.diff(ends) > GAP * timeline.step)
    if len(gaps):
        spans = [(ends[gap] + timeline.step / 2, ends[gap + 1] - ends[gap] - timeline.step) for gap in gaps]
        panel.broken_barh(spans, (0, 1), transform=panel.get_xaxis_transform(), zorder=0, **colours.MISSING)
        page.show_missing()


def draw_time_axis(section: Section, timeline: Timeline, width: float) -> None:
    ticks = timeline.ticks(max(int(width * 1.5), 3))
    for panel in section.panels:
        panel.set_xticks(*ticks)
    section.label_x(timeline.label)


def draw(page: Page, table: Table, timeline: Timeline, panels: Panels, names: list[str]) -> None:
    measures, members = table.measures, table.members
    shades = colours.in_order(len(names)) if table.are_ordered and len(names) > 3 else colours.LINES
    count = len(panels) if len(panels) > 1 else len(measures)
    across = 1 if count <= 3 else 2 if count <= 8 else 3 if count <= 15 else 4
    tall = 4.0 if count == 1 else 2.0 if len(panels) == 1 else 1.7 if count <= 8 else 1.3
    sections = page.sections(measures, len(panels), across, lambda _: tall, sharex=True, sharey=True)
    in_legend = len(names) if len(names) <= MOST_IN_LEGEND else MOST_IN_LEGEND // 2
    named = np.linspace(0, len(names) - 1, in_legend).round().astype(int)
    for number in named if len(names) > 1 else []:
        has_values = any(np.isfinite(table.values[lines[number]]).any() for _, lines in panels if number in lines)
        label = shortened(names[number], 48) + ("" if has_values else " (no data)")
        page.add_to_legend(label, Line2D([], [], color=shades[number], linewidth=2.5))
    if len(names) > MOST_IN_LEGEND:
        page.note(f"Each panel has {len(names):,} lines, in order from light to dark. The legend names some of them.")
    if members:
        colour = shades[0] if len(names) == 1 else FAINT
        page.add_to_legend(f"Median of {members.count} {members.noun}", Line2D([], [], color=colour))
        page.add_to_legend(capitalized(members.band), Patch(color=colour, alpha=0.25, linewidth=0))
    if table.errors:
        page.add_to_legend("± 1 standard error", Patch(color=FAINT, alpha=0.2, linewidth=0))

    for column, (measure, section) in enumerate(zip(measures, sections, strict=True)):
        section.name_panels([shortened(name, 60) for name, _ in panels])
        for panel, (_, lines) in zip(section.panels, panels, strict=True):
            for number, rows in lines.items():
                times, values = table.times[rows], table.values[rows, column]
                if members:
                    band = with_gaps(timeline, times, members.low[rows, column], members.high[rows, column])
                    panel.fill_between(*band, color=shades[number], alpha=0.25, linewidth=0)
                elif (errors := table.errors.get(measure)) is not None:
                    band = with_gaps(timeline, times, values - errors[rows], values + errors[rows])
                    panel.fill_between(*band, color=shades[number], alpha=0.2, linewidth=0)
                xs, ys = with_gaps(timeline, times, values)
                if measure.is_anomaly and len(names) == 1 and not members and measure not in table.errors:
                    draw_anomaly(panel, xs, ys, measure, timeline.step)
                    shade_missing(page, panel, timeline, times, values)
                else:
                    draw_line(panel, xs, ys, shades[number], section.width)
            if not any(np.isfinite(table.values[rows, column]).any() for rows in lines.values()):
                panel.text(0.5, 0.5, "No data", transform=panel.transAxes, ha="center", va="center", color=FAINT)
            if measure.is_anomaly:
                panel.axhline(0, color=FAINT, linewidth=0.7)
            panel.grid(axis="y")
        set_axes(section, timeline, measure, table.values[:, column])


def set_axes(section: Section, timeline: Timeline, measure: Measure, values: Any) -> None:
    """The panels of a section share their axes."""
    first = section.panels[0]
    if measure.is_anomaly:
        reach = max(map(abs, first.get_ylim()))
        first.set_ylim(-reach, reach)
    known = values[np.isfinite(values)]
    if measure.is_share and known.size and known.min() >= 0:
        top = first.get_ylim()[1] if known.any() else 1
        # A line at zero stays clear of the axis.
        first.set_ylim(-top / 50, top)
    is_whole = bool(known.size and np.ptp(known) and (known == known.round()).all())
    first.locator_params(axis="y", nbins=math.ceil(section.height * 1.5) + 3, integer=is_whole, steps=[1, 2, 5, 10])
    colours.write_numbers(first.yaxis)
    if not known.size:
        first.set_yticks([])
    section.label_y(section.label)
    draw_time_axis(section, timeline, section.width)
    start, end = timeline.positions[[0, -1]]
    margin = max((end - start) / 100, timeline.step * (0.6 if measure.is_anomaly else 0.2))
    first.set_xlim(start - margin, end + margin)
