"""Brings the readings of one step to one time, where the stations stamp them a little differently.

SQL does the same in `src/functions/steps.rs`, and the two must agree.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import Error

Times = NDArray[np.datetime64]
Integers = NDArray[np.int64]

MINUTE = 60_000_000
HOUR, DAY = 60 * MINUTE, 24 * 60 * MINUTE
ROUND_MINUTES = (60, 30, 20, 15, 10, 5, 2, 1)
# A stamp may be off by one of so many parts of its step, and daily readings may be taken so far apart.
PARTS, LONGEST_ROUND = 10, 6 * HOUR
# One row in so many may stray further. It still belongs to a step within one of so many parts of that.
ROWS_PER_STRAY, PARTS_FOR_STRAYS = 10, 3
# A station whose gaps stay short for so many steps has shorter steps of its own.
LONGEST_BURST = 3


@dataclass(frozen=True)
class Lattice:
    """Steps of one length, in microseconds."""

    length: int
    # One of the steps.
    origin: int
    # The least and the greatest offset from its step of a stamp that is no stray.
    slack: tuple[int, int]
    # It is only for stations whose usual gap is at least this.
    least_gap: int

    @staticmethod
    def round(length: int) -> "Lattice":
        slack = length // PARTS
        return Lattice(length, 0, (-slack, slack), length - slack)

    @staticmethod
    def daily(times: Integers, rows: Integers) -> "Lattice":
        """At the end of the hours of one date that have the most rows."""
        clocks, codes = np.unique(times % DAY, return_inverse=True)
        before = np.append(0, np.bincount(codes, rows).cumsum())
        within = before[1:] - before[clocks.searchsorted(clocks - LONGEST_ROUND)]
        origin = int(clocks[within.argmax()])
        return Lattice(DAY, origin, (-min(LONGEST_ROUND, origin), 0), DAY // 2 + 1)

    def offsets(self, times: Integers) -> Integers:
        """From the nearest steps."""
        return (times - self.origin + self.length // 2) % self.length - self.length // 2

    def are_strays(self, times: Integers) -> NDArray[np.bool_]:
        offsets = self.offsets(times)
        return (offsets < self.slack[0]) | (offsets > self.slack[1])

    def fits(self, times: Integers, rows: Integers) -> bool:
        """For distinct times, each with the number of its rows."""
        is_stray = self.are_strays(times)
        if ROWS_PER_STRAY * rows[is_stray].sum() > rows.sum():
            return False
        # Among exact stamps, one that most stations share is a step too, as after a change of the clocks.
        return bool(np.ptp(self.offsets(times[~is_stray])) or 2 * rows[is_stray].max(initial=0) <= rows.max())

    def is_allowed(self, records: Integers, has_earlier: NDArray[np.bool_]) -> bool:
        """By the gaps in `records`, which has the times of each station in turn."""
        gaps = np.diff(records, prepend=0)
        if not has_earlier.any() or np.median(gaps[has_earlier]) < self.least_gap:
            return False
        starts = np.flatnonzero(~has_earlier | (gaps >= self.least_gap))
        bursts = records[np.append(starts[1:], len(records)) - 1] - records[starts]
        return bool(bursts.max() < LONGEST_BURST * self.length)

    def first_stray(self, records: Integers, has_earlier: NDArray[np.bool_]) -> tuple[int, str] | None:
        """The place of the earliest that cannot be brought to a step, and the cause."""
        offsets = self.offsets(records)
        is_far = abs(offsets) > self.length // PARTS_FOR_STRAYS
        joins = has_earlier & (np.diff(records - offsets, prepend=0) == 0)
        places = np.flatnonzero(is_far | (self.are_strays(records) & (joins | np.roll(joins, -1))))
        if not places.size:
            return None
        place = int(places[records[places].argmin()])
        steps = "a day" if self.length == DAY else f"{self.length // MINUTE} min"
        cause = "it is near none of them" if is_far[place] else "the station has another reading at the nearest"
        return place, f"which is off the steps of {steps} that the others keep, and {cause}"


def in_step(moments: Times, stations: NDArray[np.intp], stamp_of: Callable[[int], str]) -> Times:
    """They stay as they are unless nearly all of them fit. `stamp_of` names a row's station and stamp in an error."""
    codes, times = pd.factorize(moments.astype("datetime64[us]").astype(np.int64), sort=True)
    if len(times) < 2 or not np.ptp(times % DAY):
        return moments
    rows = np.bincount(codes)
    lattices = [Lattice.daily(times, rows)] if (np.diff(times // DAY) == 0).any() else []
    lattices += [Lattice.round(minutes * MINUTE) for minutes in ROUND_MINUTES]
    lattices = [lattice for lattice in lattices if lattice.fits(times, rows)]
    if not any(np.ptp(lattice.offsets(times)) for lattice in lattices):
        return moments
    owners, numbers = np.divmod(np.unique(stations * len(times) + codes), len(times))
    records, has_earlier = times[numbers], np.diff(owners, prepend=-1) == 0
    lattice = next((lattice for lattice in lattices if lattice.is_allowed(records, has_earlier)), None)
    if not lattice or not np.ptp(offsets := lattice.offsets(times)):
        return moments
    if stray := lattice.first_stray(records, has_earlier):
        place, cause = stray
        row = int(np.argmax((stations == owners[place]) & (codes == numbers[place])))
        raise Error(f"{stamp_of(row)}, {cause}; correct its time, or delete it")
    return np.asarray((times - offsets).astype("datetime64[us]").astype(moments.dtype)[codes])
