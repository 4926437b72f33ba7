"""Brings the readings of one step to one time, where the stations stamp them a little differently."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Times = NDArray[np.datetime64]

HALF_DAY = np.timedelta64(12, "h")
ROUND_STEPS = [np.timedelta64(minutes, "m") for minutes in (60, 30, 20, 15, 10, 5, 2, 1)]
# A stamp may be this share of its step off, and daily readings may be taken so far apart.
SLACK, LONGEST_ROUND = 0.1, np.timedelta64(6, "h")


def in_step(moments: Times, stations: NDArray[np.intp]) -> Times:
    """They stay as they are unless all of them fit, and no two of a station fall together."""
    codes, distinct = pd.factorize(moments, sort=True)
    days = distinct.astype("datetime64[D]")
    clock = distinct - days
    if len(distinct) < 2 or (clock == clock[0]).all():
        return moments
    owners, numbers = np.divmod(np.unique(stations * len(distinct) + codes), len(distinct))
    has_earlier = owners[1:] == owners[:-1]
    if not has_earlier.any():
        return moments
    step = np.median(np.diff(distinct[numbers])[has_earlier])
    if step > HALF_DAY and np.ptp(clock) <= LONGEST_ROUND and (days[1:] == days[:-1]).any():
        shared = days + clock.max()
    else:
        shared = rounded(distinct, step)
    return moments if (np.diff(shared[numbers])[has_earlier] == np.timedelta64(0)).any() else shared[codes]


def rounded(times: Times, step: np.timedelta64) -> Times:
    """To the longest round step that each is near a multiple of."""
    for length in (length for length in ROUND_STEPS if step / length >= 1 - SLACK):
        nearest = pd.DatetimeIndex(times).round(pd.Timedelta(length)).to_numpy().astype(times.dtype)
        shares = (times - nearest) / length
        if abs(shares).max() <= SLACK:
            return nearest if np.ptp(shares) else times
    return times
