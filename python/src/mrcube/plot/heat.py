"""Heat maps, with a row for each zone, for more zones than lines or bars could show."""

import math
from typing import Any

import numpy as np

from .colours import Scale, are_classes
from .lines import draw_time_axis
from .page import DPI, Page, Section
from .table import Table
from .times import GAP, Timeline
from .words import shortened

# In inches: a row with its name, a row with a pixel at least, one heat map, and all of them.
NAMED_ROW, LEAST_ROW, TALLEST, TALLEST_PAGE = 0.135, 1 / DPI, 27.001, 90.0
MOST_COLUMN_NAMES = 50


def pooled(values: Any, sizes: tuple[int, int], are_means: bool = True) -> Any:
    """A value for each block of so many rows and columns: the mean of those that it has, or else the first."""
    if sizes == (1, 1) or not are_means:
        return values[:: sizes[0], :: sizes[1]]
    known = np.isfinite(values)
    sums, counts = np.where(known, values, 0), known
    for axis, size in enumerate(sizes):
        starts = np.arange(0, values.shape[axis], size)
        sums, counts = (np.add.reduceat(part, starts, axis, float) for part in (sums, counts))
    return sums / np.where(counts, counts, np.nan)


def pooled_edges(edges: Any, size: int) -> Any:
    return np.append(edges[:-1:size], edges[-1])


def draw_cells(page: Page, panel: Any, xs: Any, ys: Any, values: Any, scale: Scale) -> None:
    panel.pcolorfast(xs, ys, scale.places(values), cmap=scale.colours, norm=scale.norm)
    if np.isnan(values).any():
        page.show_missing(panel)


def by_time(table: Table, timeline: Timeline, values: Any) -> tuple[Any, Any]:
    """The edges of the columns, and the values of each line in them. Absent steps get a column, which is empty."""
    positions, lines = timeline.positions, table.lines().values()
    lengths = timeline.lengths(positions)
    before_gaps = np.flatnonzero(np.diff(positions) > GAP * lengths[:-1])
    starts = np.sort(np.concatenate([positions, (positions + lengths)[before_gaps]]))
    matrix = np.full((len(lines), len(starts)), np.nan)
    for row, rows in zip(matrix, lines, strict=True):
        # Zones in other time zones have other times, so a step may cover several columns.
        own = positions[table.times[rows]]
        latest = np.searchsorted(own, starts, "right") - 1
        reach = lengths if len(own) == len(positions) else timeline.lengths(own)
        is_covered = (latest >= 0) & (starts - own[latest] < 0.99 * reach[latest])
        row[is_covered] = values[rows][latest[is_covered]]
    return np.append(starts, positions[-1] + lengths[-1]) - timeline.step / 2, matrix


def name_rows(page: Page, section: Section, names: list[str], are_named: bool) -> None:
    every = 1 if are_named else math.ceil(1.5 * len(names) * NAMED_ROW / section.height)
    named = range(0, len(names), every)
    section.panels[0].set_yticks([row + 0.5 for row in named], [shortened(names[row]) for row in named], fontsize=7.5)
    section.panels[0].tick_params(axis="y", length=0 if every == 1 else 3)
    if every > 1:
        page.note(
            f"All {len(names):,} rows are drawn, from the highest mean to the lowest, and one in {every} is named."
        )


def draw(page: Page, table: Table) -> None:
    """The columns are the times, or with one time, the series."""
    measures, columns = table.layers()
    timeline = None if table.has_one_time else table.timeline
    names = [table.line_name(*line) for line in table.lines()] if timeline else table.zone_names
    across = 1 if len(measures) <= 3 else 2
    room = min(TALLEST, max(TALLEST_PAGE / math.ceil(len(measures) / across), 4))
    are_named, rows_in_one = len(names) * NAMED_ROW <= room, math.ceil(len(names) * LEAST_ROW / room)
    tall = max(len(names) * NAMED_ROW, 2.5) if are_named else min(max(len(names) * LEAST_ROW, 8), room) + 1
    sections = page.sections(measures, 1, across, lambda _: tall)
    order = None
    for measure, values, section in zip(measures, columns, sections, strict=True):
        if timeline:
            edges, matrix = by_time(table, timeline, values)
        else:
            edges, matrix = np.arange(len(table.series_names) + 1.0), table.by_zone_and_series(values)
        if order is None:
            means = pooled(matrix, (1, matrix.shape[1]))[:, 0]
            order = np.arange(len(names)) if are_named else np.argsort(-means, kind="stable")
        columns_in_one = math.ceil(matrix.shape[1] / ((section.width - 2) * DPI))
        matrix = pooled(matrix[order], (rows_in_one, columns_in_one), not are_classes(measure))
        for size, noun in ((rows_in_one, "rows"), (columns_in_one, "time steps" if timeline else "columns")):
            if size > 1:
                page.note(f"A colour shows the {'first' if are_classes(measure) else 'mean'} of {size:,} {noun}.")
        (panel,), scale = section.panels, Scale.of(measure, matrix)
        ys = pooled_edges(np.arange(len(names) + 1.0), rows_in_one)
        draw_cells(page, panel, pooled_edges(edges, columns_in_one), ys, matrix, scale)
        panel.set(xlim=edges[[0, -1]], ylim=(len(names), 0))
        panel.spines[:].set_visible(False)
        name_rows(page, section, [names[row] for row in order], are_named)
        if timeline:
            draw_time_axis(section, timeline, section.width - 2)
            panel.tick_params(top=tall > 10, labeltop=tall > 10)
        else:
            named = range(0, len(table.series_names), math.ceil(len(table.series_names) / MOST_COLUMN_NAMES))
            labels = [shortened(table.series_names[number]) for number in named]
            panel.set_xticks([number + 0.5 for number in named], labels, rotation=90)
        scale.draw([panel], section.label, shrink=min(4 / tall, 1), anchor=(0, 1), aspect=25, pad=0.02, fraction=0.04)
