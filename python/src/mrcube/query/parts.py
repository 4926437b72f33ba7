"""Cuts a question into parts that can be worked out apart: by steps of the results, or by groups of places.

Each figure comes whole from one part, so it has the same bits however the question is cut.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .results import Integers, Places

# More parts than threads keep all busy to the end, and lose less when a worker does.
PARTS_FOR_A_THREAD = 4
# Parts that need the same chunks each read them. Together they may read this much more than the whole would.
MOST_READ_AGAIN = 1.3


@dataclass(frozen=True)
class Part:
    # The first stamp and the last, or None for all.
    during: tuple[int, int] | None = None
    # The numbers of its zones or points, or None for all.
    places: list[int] | None = None

    def of(self, whole: Places) -> Places:
        if self.places is None:
            return whole
        if whole.points is not None:
            return replace(whole, points=[whole.points[number] for number in self.places])
        options, places = json.loads(whole.choice), {number: place for place, number in enumerate(self.places)}
        overlaps = [[places[zone], *rest] for zone, *rest in options.get("overlaps", []) if zone in places]
        regions = [(whole.regions or [])[number] for number in self.places]
        return replace(whole, regions=regions, choice=json.dumps(options | {"overlaps": overlaps}))


def by_steps(stamps: Integers, count: int) -> list[Part]:
    return [Part(during=(int(some[0]), int(some[-1]))) for some in np.array_split(stamps, count)]


def by_places(centers: NDArray[np.float64], count: int) -> list[Part]:
    """Neighbours stay together, since they share chunks."""

    def halved(numbers: Integers, count: int) -> Iterator[Part]:
        if count == 1:
            yield Part(places=sorted(numbers.tolist()))
            return
        along = centers[numbers, np.ptp(centers[numbers], axis=0).argmax()]
        numbers, middle = numbers[along.argsort(kind="stable")], len(numbers) * (count // 2) // count
        yield from halved(numbers[:middle], count // 2)
        yield from halved(numbers[middle:], count - count // 2)

    return list(halved(np.arange(len(centers)), count))


def centers_of(places: Places, grid: _core.Grid) -> NDArray[np.float64]:
    if places.points is not None:
        return np.array(places.points, float)
    windows = [_core.extent_of(grid, [region], "touched")[0] or (0, 0, 0, 0) for region in places.regions or ()]
    return np.asarray(np.reshape(windows, (-1, 2, 2)).mean(axis=1))


def most_that_pay(cut: Callable[[int], list[Part]], count: int, pay: Callable[[list[Part]], bool]) -> list[Part]:
    while count > 1:
        if pay(parts := cut(count)):
            return parts
        count = -(-count // 2)
    return [Part()]


def parts_of(
    stamps: Integers, places: Places, grid: _core.Grid, threads: int, bytes_read: Callable[[Part], int]
) -> Sequence[Part]:
    """By steps, unless the chunks are so long in time, or the formula reaches so far, that threads would be idle."""
    most, allowed = PARTS_FOR_A_THREAD * threads, MOST_READ_AGAIN * bytes_read(Part())

    def pay(parts: list[Part]) -> bool:
        return all(total <= allowed for total in accumulate(map(bytes_read, parts)))

    parts = most_that_pay(lambda count: by_steps(stamps, count), min(most, len(stamps)), pay)
    if len(parts) >= threads:
        return parts
    centers = centers_of(places, grid)
    return max(parts, most_that_pay(lambda count: by_places(centers, count), min(most, len(centers)), pay), key=len)
