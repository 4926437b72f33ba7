"""Times that have no offset: they are in UTC, or in the time zone that the user names."""

import re
from collections.abc import Callable, Sequence
from datetime import timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _core
from ...errors import Error, option
from ...timezones import built_in_zone
from ..field import Choice
from .columns import Column
from .spelling import are_unix_times
from .steps import Times

WITH_OFFSET = re.compile(r"(Z|UTC|GMT|(UTC|GMT|[T _:]\d\d?([.,]\d+)? ?(am|pm)?) ?[-+]\d\d?:?(\d\d)?)$", re.I)


def lack_offsets(time: Column, parts: Sequence[Column]) -> NDArray[np.bool_]:
    """Which rows do. `time` is made of some `parts`, whose headings may say that it is in UTC."""
    if any(part.has_zone or _core.is_called_utc(part.name) or _core.is_utc(part.unit or "") for part in parts):
        return np.zeros(len(time.codes), bool)
    if time.distinct.dtype.kind == "M":
        return np.ones(len(time.codes), bool)
    if are_unix_times(np.array(time.texts(), object)[~time.are_blank()]):
        return np.zeros(len(time.codes), bool)
    return np.array([not WITH_OFFSET.search(text) for text in time.texts()], bool)[time.codes]


def in_utc(
    moments: Times,
    columns: tuple[Column, Sequence[Column]],
    stations: NDArray[np.intp],
    choice: Choice,
    stamp_of: Callable[[int], str],
) -> Times:
    """For `moments` that were read as if in UTC. `stamp_of` names a row's station and stamp in an error."""
    has_clock = moments != moments.astype("datetime64[D]")
    # Dates stay dates. A file of one time may be the midnight of a record of hours.
    if not has_clock.any() and (np.ptp(moments) or ":" not in columns[0].text_at(0)):
        return moments
    if choice.timezone:
        return localized(moments, lack_offsets(*columns), stations, choice.timezone, stamp_of)
    if not _core.is_utc(choice.timezone_of_periods) and (is_open := lack_offsets(*columns) & has_clock).any():
        raise Error(
            f"{stamp_of(int(is_open.argmax()))}, which has no offset, so it may be a local time or one in UTC; "
            f"say which with {option('field_timezone', choice.timezone_of_periods or 'ZONE')} "
            f"or {option('field_timezone', 'UTC')}"
        )
    return moments


def localized(
    clocks: Times, is_local: NDArray[np.bool_], stations: NDArray[np.intp], name: str, stamp_of: Callable[[int], str]
) -> Times:
    zone, clocks = built_in_zone(name), clocks.astype("datetime64[us]")
    codes, distinct = pd.factorize(clocks)

    def moments(fold: int) -> Times:
        offsets = [zone.utcoffset(clock.replace(fold=fold)) or timedelta() for clock in distinct.tolist()]
        return np.where(is_local, clocks - np.array(offsets, "timedelta64[us]")[codes], clocks)

    first, second = moments(0), moments(1)
    if (is_skipped := first > second).any():
        raise Error(
            f"{stamp_of(int(is_skipped.argmax()))}, which the clocks of {name} skip; if the stations keep winter time "
            f"all year, give its offset, as in {option('field_timezone', '+01:00')}"
        )
    found, is_repeated = first.copy(), first < second
    if not is_repeated.any():
        return found
    for rows in map(np.asarray, pd.Series(stations).groupby(stations).indices.values()):
        rows = rows[::-1] if first[rows[0]] > first[rows[-1]] else rows
        repeated = rows[is_repeated[rows]]
        days = clocks[repeated].astype("datetime64[D]")
        for night in (repeated[days == day] for day in np.unique(days)):
            # In rows that are in order, the clock goes back once.
            turns = np.flatnonzero(clocks[night][1:] <= clocks[night][:-1]) + 1
            if len(turns) != 1:
                raise unordered(stamp_of(night[0]), name)
            found[night[turns[0] :]] = second[night[turns[0] :]]
        if repeated.size and (found[rows][1:] < found[rows][:-1]).any():
            raise unordered(stamp_of(repeated[0]), name)
    return found


def unordered(stamp: str, zone: str) -> Error:
    return Error(
        f"{stamp}, which comes twice in {zone}, and the order of its rows does not show which is meant; "
        "give the times of that hour their offsets, as in 02:00+01:00"
    )
