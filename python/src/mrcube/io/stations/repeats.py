"""A station may have a mark such as -9999 for some time, and a reading too. The core judges it by all the readings."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ...errors import notice
from ..clues import as_written
from ..marks import extremes_of


def judge_of(values: NDArray[Any], notes: str, scale: float = 1, offset: float = 0) -> Callable[[Any], bool]:
    """What tells whether one of some stored numbers is surely a mark. `notes` are as the core takes them."""
    rule = _core.Marks(notes)
    usual = np.array(rule.USUAL)
    is_usual = np.isin(values, [usual, usual.astype("f4")]) | (np.abs(values) >= rule.HUGE)
    others = values[~is_usual & (values == values)].astype(float) * scale + offset
    positive = others[others > 0]
    extremes = extremes_of(others)
    floor = int(np.count_nonzero(others == 0)), positive.size, extremes_of(positive)
    lowest = np.unique(others[others < rule.negative_limit([])])[: rule.MANY_NEGATIVE].tolist()

    @cache
    def is_mark(stored: Any) -> bool:
        mark = as_written(stored)
        suspect = mark, mark * scale + offset, scale
        if rule.is_usual(mark):
            verdict = rule.verdict(suspect, lambda: (extremes, True))
        else:
            verdict = suspect[1] < rule.negative_limit(lowest) and rule.verdict_on_negative(suspect, lowest, floor)
        if verdict:
            notice(rule.notice("a station with two values for one time", mark))
        return bool(verdict)

    return is_mark
