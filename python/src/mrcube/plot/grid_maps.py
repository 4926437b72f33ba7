"""The maps of a formula, cell by cell: a panel for each step and result."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import Error, counted
from ..io.geometry import bounds_of
from ..io.mesh.cells import Mesh
from ..io.mesh.outlines import extent_of
from ..io.mesh.overlaps import cells_at
from ..query.maps import Maps
from .colours import Scale
from .frame import Frame
from .heat import draw_cells, pooled, pooled_edges
from .page import DPI, Page
from .polar import PolarFrame
from .times import DAY, Date, Timeline, date_of, date_text, period_text, roundness
from .words import Measure

MOST_PANELS = 36
# A mesh is drawn with no more in a panel.
MOST_PIXELS = 1 << 19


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


def pixels_of(mesh: Mesh, frame: Frame, across: float) -> tuple[Any, Any, Any]:
    """The borders of the columns and the rows of a panel, and the cell that each of its pixels shows."""
    across = min(across, math.sqrt(MOST_PIXELS / frame.shape))
    xs = np.linspace(frame.west, frame.east, math.ceil(across) + 1)
    ys = np.linspace(frame.south, frame.north, math.ceil(across * frame.shape) + 1)
    x, y = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2)
    x, y = frame.places(x, y) if isinstance(frame, PolarFrame) else (x, y)
    return xs, ys, cells_at(mesh, x.ravel(), y.ravel(), tolerance=0.02).reshape(x.shape)


def frame_of(maps: Maps) -> Frame:
    if not maps.mesh:
        return Frame(*bounds_of(maps.grid), maps.reference)
    extent = extent_of(maps.mesh)
    return PolarFrame.around(maps.mesh, extent) or Frame(*extent, maps.reference)


def draw(page: Page, maps: Maps, measures: Sequence[Measure], timeline: Timeline | None) -> None:
    frame = frame_of(maps)
    count = len(maps.stamps or [None])
    sections = frame.sections(page, measures, count)
    # Each step is cut down to the pixels of its panel as it comes, so memory holds one whole step at most.
    pixels = DPI * min(sections[0].width, sections[0].height / frame.shape)
    size = math.ceil(max(maps.grid.width / pixels, maps.grid.height / max(pixels * frame.shape, DPI)) - 0.25) or 1
    xs, ys = (pooled_edges(edges, size) for _, edges in maps.grid.axes())
    cells = None
    if maps.mesh:
        size, (xs, ys, cells) = 1, pixels_of(maps.mesh, frame, pixels)
    layers: list[list[np.typing.NDArray[np.float64]]] = [[] for _ in measures]
    for results in maps.steps():
        for measure, layer, values in zip(measures, layers, results, strict=True):
            values = values if cells is None else np.append(values, np.nan)[cells]
            # Whole numbers with no unit may be classes, which have no mean.
            are_means = size == 1 or bool(measure.unit) or not np.array_equal(values, values.round(), equal_nan=True)
            layer.append(pooled(np.where(np.isfinite(values), values, np.nan), (size, size), are_means).copy())
            if size > 1:
                page.note(f"A colour shows {'the mean' if are_means else 'one'} of {size} × {size} cells.")
    for measure, layer, section in zip(measures, layers, sections, strict=True):
        scale = Scale.of(measure, np.array(layer))
        if timeline and count > 1:
            section.name_panels(step_names(timeline))
        for panel, values in zip(section.panels, layer, strict=True):
            draw_cells(page, panel, xs, ys, values, scale)
        frame.draw(section)
        frame.draw_scale(section, scale)
