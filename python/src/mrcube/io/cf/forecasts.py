"""The start and the lead time of a forecast, whatever its producer calls them."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from ..field import TS, Columns
from . import times
from .keys import RUN, STEP, Time, decoded, is_start, names_of, plain
from .variables import Dataset, Variable

# Beside one of these, even a time with no mark is a start.
PLAIN_LEAD_NAMES = {"prediction_timedelta", "lead_time"}
LEAD_NAMES = {"forecast_period", STEP, *PLAIN_LEAD_NAMES}


def durations_of(lead: Variable) -> NDArray[np.timedelta64] | None:
    if lead.dtype.kind == "m":
        return lead.values.astype("timedelta64[us]")
    unit = times.length_of(lead.text("units"), times.MICROSECONDS) if lead.dtype.kind in "iuf" else None
    return np.round(lead.values.astype(float) * unit).astype("timedelta64[us]") if unit else None


def valid_time(time: Time, coordinates: Dataset) -> tuple[Time, Time | None]:
    """The time at which the values hold, and the start of their forecast if they are of one.

    `time` is the best that the file has. If that is a start, the lead time is added to it.
    """
    if time.dates.dtype.kind != "M" or time.calendar in times.NOLEAP:
        return time, None
    others = [coordinate for coordinate in coordinates.values() if coordinate is not time.variable]
    if found := next(filter(is_start, others), None):
        start = decoded(found)
        return time, start if start.dates.dtype.kind == "M" else None
    lead = next((coordinate for coordinate in others if names_of(coordinate) & LEAD_NAMES), None)
    durations = durations_of(lead) if lead and not set(lead.dims) & set(time.variable.dims) else None
    if not lead or durations is None or not durations.any():
        return time, None
    if not is_start(time.variable) and not (lead.name in PLAIN_LEAD_NAMES and time.variable.name == "time"):
        return time, None
    dates = np.asarray(np.add.outer(time.dates, durations))
    variable = Variable("valid_time", time.variable.sizes | lead.sizes, dates.dtype, {}, dates.__getitem__)
    return replace(time, variable=variable, dates=dates), time


def dimensions_of(time: Time, start: Time | None) -> set[str]:
    """Those that the time stands for: its own, or of two the first. Of a forecast's two, `step` is the one key."""
    dimensions = time.variable.dims
    if start and len(dimensions) == 2 and start.variable.ndim == 1 and start.variable.dims[0] in dimensions:
        return set(dimensions) - {STEP}
    return set(dimensions[:1])


def labels_of(time: Time, start: Time | None, coordinates: Dataset, sizes: Mapping[str, int]) -> Columns:
    """For each slice, how far it is from the start of its forecast, and that start."""
    labels: Columns = {}
    if step := coordinates.get(STEP):
        labels[STEP] = step.over(sizes, plain(step.values))
    elif start and time.column == TS:
        pairs = zip(time.over(sizes), start.over(sizes), strict=True)
        labels[STEP] = [(end - begin) / timedelta(hours=1) for end, begin in pairs]
    if start and RUN not in coordinates:
        labels[RUN] = start.over(sizes)
    return labels
