"""Brings the readings of one step to one time, where the stations stamp them a little differently."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ... import _core
from ...errors import Error

Times = NDArray[np.datetime64]


def in_step(moments: Times, stations: NDArray[np.intp], stamp_of: Callable[[int], str]) -> Times:
    """They stay as they are unless nearly all of them fit. `stamp_of` names a row's station and stamp in an error."""
    # They count from 1970 and not from 2000, which moves no step.
    stamps = moments.astype("datetime64[us]").astype(np.int64)
    codes, times = pd.factorize(stamps, sort=True)
    counted = list(zip(times.tolist(), np.bincount(codes).tolist(), strict=True))
    steps = _core.steps_of(counted, int(stations.max()) + 1, stations.astype(np.int64), stamps)
    if isinstance(steps, tuple):
        station, time, cause = steps
        raise Error(f"{stamp_of(int(np.argmax((stations == station) & (stamps == time))))}, {cause}")
    return moments if np.array_equal(steps, times) else steps.astype("datetime64[us]").astype(moments.dtype)[codes]
