"""The maps of a formula, cell by cell: a panel for each step and result."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import Error, counted
from ..io.geometry import bounds_of
from ..query.maps import Maps
from .colours import Scale
from .frame import Frame
from .heat import draw_cells, pooled, pooled_edges
from .page import DPI, Page
from .times import DAY, Date, Timeline, date_of, date_text, period_text, roundness
from .words import Measure

MOST_PANELS = 36


def check_count(maps: Maps) -> None:
    steps, results = len(maps.stamps or [None]), len(maps.names)
    if steps * results > MOST_PANELS:
        fewer = "choose fewer steps with --from and --to, or reduce them, as avg(all, ...) does"
        raise Error(
            f"a picture holds at most {MOST_PANELS} maps, but the formula gives {counted(steps, 'time step')} of "
            f"{counted(results, 'result')}; {fewer if results <= MOST_PANELS else 'ask for fewer results'}; "
            f"or write .nc, .tif or .zarr"
        )


def local_date(maps: Maps, moment: int) -> Date:
    return date_of(maps.stamping.clock.text_of(maps.stamping.local(moment)), maps.subject.calendar)


def timeline_of(maps: Maps) -> Timeline | None:
    if not maps.stamps:
        return None
    periods = maps.periods and [[local_date(maps, end) for end in period] for period in maps.periods]
    return Timeline([local_date(maps, stamp) for stamp in maps.stamps], periods or None, maps.question.timezone_name)


def step_names(timeline: Timeline) -> list[str]:
    periods = timeline.periods or []
    if periods and all(roundness(end) >= DAY for period in periods for end in period):
        return [period_text(*period) for period in periods]
    return [date_text(date, timeline.unit) for date in timeline.dates]


def draw(page: Page, maps: Maps, measures: Sequence[Measure], timeline: Timeline | None) -> None:
    frame, count = Frame(*bounds_of(maps.grid), maps.reference), len(maps.stamps or [None])
    sections = frame.sections(page, measures, count)
    # Each step is cut down to the pixels of its panel as it comes, so memory holds one whole step at most.
    pixels = DPI * min(sections[0].width, sections[0].height / frame.shape)
    size = math.ceil(max(maps.grid.width / pixels, maps.grid.height / max(pixels * frame.shape, DPI)) - 0.25) or 1
    layers: list[list[np.typing.NDArray[np.float64]]] = [[] for _ in measures]
    for results in maps.steps():
        for measure, layer, values in zip(measures, layers, results, strict=True):
            # Whole numbers with no unit may be classes, which have no mean.
            are_means = size == 1 or bool(measure.unit) or not np.array_equal(values, values.round(), equal_nan=True)
            layer.append(pooled(np.where(np.isfinite(values), values, np.nan), (size, size), are_means).copy())
            if size > 1:
                page.note(f"A colour shows {'the mean' if are_means else 'one'} of {size} × {size} cells.")
    xs, ys = (pooled_edges(edges, size) for _, edges in maps.grid.axes())
    for measure, layer, section in zip(measures, layers, sections, strict=True):
        scale = Scale.of(measure, np.array(layer))
        if timeline and count > 1:
            section.name_panels(step_names(timeline))
        for panel, values in zip(section.panels, layer, strict=True):
            draw_cells(page, panel, xs, ys, values, scale)
        frame.draw(section)
        frame.draw_scale(section, scale)
