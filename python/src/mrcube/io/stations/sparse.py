"""Readings that come one by one, each with its step and its station. Only the steps that are read become an array."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def repeats_in(cells: Integers, values: NDArray[Any], rows: Integers) -> tuple[NDArray[np.bool_], Integers]:
    """Which of some rows have the cell of the one before, and the places of those that have another value."""
    is_repeat = np.diff(cells, prepend=-1) == 0
    repeats = np.flatnonzero(is_repeat)
    return is_repeat, repeats[values[rows[repeats]] != values[rows[repeats - 1]]]


@dataclass(frozen=True)
class Sparse:
    shape: tuple[int, int]
    # In order of step and then of station, with each pair once.
    steps: Integers
    stations: Integers
    values: NDArray[Any]
    # What stands where there is no reading.
    fill: Any

    @staticmethod
    def of(
        shape: tuple[int, int],
        steps: Integers,
        stations: Integers,
        values: NDArray[Any],
        conflict: Callable[[int, int], Exception],
        fill: Any = np.nan,
        judge: Callable[[], Callable[[Any], bool]] | None = None,
    ) -> "Sparse":
        """A reading that is repeated counts once. `conflict` words the error for two that differ, by their numbers.

        Of two that differ, a mark gives way. `judge` makes the test for that.
        """
        present = np.flatnonzero((values == values) & (values != fill))
        cells = steps[present] * shape[1] + stations[present]
        order = np.argsort(cells, kind="stable")
        present, cells = present[order], cells[order]
        is_repeat, differing = repeats_in(cells, values, present)
        if differing.size and judge:
            rivals = np.flatnonzero(np.isin(cells, cells[differing]))
            numbers = values[present[rivals]]
            marks = rivals[np.isin(numbers, list(filter(judge(), np.unique(numbers))))]
            present, cells = np.delete(present, marks), np.delete(cells, marks)
            is_repeat, differing = repeats_in(cells, values, present)
        if differing.size:
            raise conflict(int(present[differing[0] - 1]), int(present[differing[0]]))
        kept = present[~is_repeat]
        return Sparse(shape, steps[kept], stations[kept], values[kept], fill)

    def __getitem__(self, index: tuple[int | slice, ...]) -> NDArray[Any]:
        """As an array of steps by stations would give it, for slices with no stride."""
        spans = [range(size)[at] for size, at in zip(self.shape, index, strict=True)]
        steps, stations = (span if isinstance(span, range) else range(span, span + 1) for span in spans)
        some = slice(*self.steps.searchsorted([steps.start, steps.stop]))
        rows, columns = self.steps[some] - steps.start, self.stations[some] - stations.start
        is_wanted = (columns >= 0) & (columns < len(stations))
        block = np.full((len(steps), len(stations)), self.fill, self.values.dtype)
        block[rows[is_wanted], columns[is_wanted]] = self.values[some][is_wanted]
        return block.reshape([len(span) for span in spans if isinstance(span, range)])
