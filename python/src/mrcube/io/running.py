"""Tells a running total from amounts by its values: between its restarts, it never falls.

It looks at some whole days that are spread over the record, and stops once that is settled. Sizes are compared, and
not values, since evaporation runs downwards.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import reading
from .cf.times import DAY, HOUR
from .field import Field
from .file_info import FileInfo, distinct
from .marks import marks_among
from .samples import same_cells_of, spread
from .sources import Source
from .spans import RUNNING, UNSETTLED, running_each

AMOUNT, FROM_THE_START = "amount", f"{RUNNING} from the start"

# A period, and how long after midnight the first of a day starts. The likeliest come first.
Restart = tuple[int, int]
ECMWF_RESTARTS = [(DAY, 0), (12 * HOUR, 0), (12 * HOUR, 6 * HOUR)]
NCEP_RESTART = (6 * HOUR, 0)
RESTARTS = [*ECMWF_RESTARTS, NCEP_RESTART, (3 * HOUR, 0), *((DAY, hour * HOUR) for hour in range(1, 24))]

# Where the days lie in the record, in the order that they are looked at. Steps of the golden ratio spread them evenly
# however many are taken, and do not land in the same season of each year.
PLACES = [0.5, 0.0, *((0.5 + 0.618034 * n) % 1 for n in range(1, 95))]
# Dry days tell nothing, so they do not count among these.
MOST_DAYS = 16
# A day of the sample has at least this many steps, and a step at most this many cells.
LEAST_STEPS, MOST_CELLS = 7, 1 << 18
# A fall by less than this share is rounding.
ROUNDING = 0.002
# So many different rises with no fall between them are no chance, and no made-up ramp or pattern.
LEAST_RISES = 8
# Amounts that fall at midnight or never may well rise or stay fewer times than this.
LEAST_SIGNS = 4
# The sample of a forecast has at most this many runs, and steps of each.
MOST_RUNS, MOST_STEPS_OF_RUN = 6, 16

Sizes = NDArray[np.float64]


@dataclass(frozen=True)
class Record:
    """The steps of one key, in order, and at most one an hour."""

    files: Sequence[FileInfo]
    times: NDArray[np.int64]
    # For each step, its file and its slice in that.
    places: NDArray[np.int64]

    @staticmethod
    def of(
        files: Sequence[FileInfo], times: Sequence[NDArray[np.int64]], keys: Sequence[str], **picked: Any
    ) -> "Record":
        """That of the first slice's key, apart from the values that are `picked`."""
        places, first = [], files[0]
        wanted = first.first | picked
        # The steps of forecasts that follow each other are one record, though they have a key of their own.
        if "step" in keys and first.time:
            others = [name for name in keys if name != "step"]
            keys = others if distinct(files, [first.time, *others]) == distinct(files, [first.time, *keys]) else keys
        for number, file in enumerate(files):
            is_wanted = np.full(file.count, file.corner == first.corner)
            for name in keys:
                is_wanted &= [value == wanted[name] for value in file.values_of(name)]
            places.append(np.column_stack([times[number], np.full(file.count, number), range(file.count)])[is_wanted])
        steps = np.concatenate(places)
        steps = steps[np.argsort(steps[:, 0], kind="stable")]
        steps = steps[np.unique(steps[:, 0] // HOUR, return_index=True)[1]]
        return Record(files, steps[:, 0], steps[:, 1:])

    def days(self) -> Iterator[range]:
        """Each starts at a midnight if it can, so that it has a restart and the whole day after it."""
        count = len(self.times)
        for place in PLACES:
            time = self.times[int(place * count)]
            first = max(min(int(self.times.searchsorted(time - time % DAY)), count - LEAST_STEPS), 0)
            end = int(self.times.searchsorted(self.times[first] + DAY, "right")) + 1
            yield range(first, min(max(end, first + LEAST_STEPS), count))

    def sizes(self, steps: Sequence[int], open_field: Callable[[Source], Field]) -> Iterator[tuple[int, Sizes]]:
        for number in dict.fromkeys(self.places[steps, 0].tolist()):
            file = self.files[number]
            step_of = {int(self.places[step, 1]): step for step in steps if self.places[step, 0] == number}
            found = open_field(file.source)
            with reading(file.source.name):
                for slices, numbers in same_cells_of(found, sorted(step_of), MOST_CELLS):
                    for place, slice_number in enumerate(slices):
                        one = replace(numbers, values=numbers.values[place : place + 1])
                        one = one.without(marks_among(file, one)).converted(*file.conversion)
                        yield step_of[slice_number], np.abs(one.readings()).ravel()


@dataclass
class Changes:
    """From each step of the sample to the next."""

    # Changes and sizes up to this are left out.
    noise: float
    # The two times; and over all cells: the size before, how much it fell, and how much it rose.
    rows: list[tuple[int, int, float, float, float]] = field(default_factory=list)

    def measured(self, before: Sizes, after: Sizes) -> tuple[float, float, float]:
        with np.errstate(invalid="ignore"):
            change = after - before
        is_known = np.isfinite(change)
        before, change = before[is_known], change[is_known]
        return before[before > self.noise].sum(), -change[change < -self.noise].sum(), change[change > self.noise].sum()

    def columns(self, restart: Restart | None = None) -> tuple[Any, ...]:
        """For each change: whether it is across a restart, and the size, the fall and the rise."""
        before, after, *measures = map(np.array, zip(*self.rows, strict=True))
        if not restart:
            return np.zeros(len(before), bool), *measures
        period, offset = restart
        return (before - offset - 1) // period != (after - offset - 1) // period, *measures

    def falls_between(self, restart: Restart | None) -> int:
        is_restart, sizes, falls, _ = self.columns(restart)
        return int(np.count_nonzero(~is_restart & (falls > 5 * ROUNDING * sizes)))

    def falls_often(self, restarts: list[Restart]) -> bool:
        """Whether it falls as amounts do: at times that no restart explains, and not just once a month."""
        moving = int(np.count_nonzero(self.columns()[1]))
        return 8 * self.falls_between(None) >= moving and all(self.falls_between(at) >= 2 for at in (None, *restarts))

    def restarts_seen(self, restart: Restart, tolerance: float) -> int:
        """0 unless the changes are those of a total with that restart."""
        is_restart, sizes, falls, rises = self.columns(restart)
        is_drop = is_restart & (falls > ROUNDING * sizes)
        drops, held = int(is_drop.sum()), int((~is_restart & (sizes > 0)).sum())
        is_held = held >= max(3, 2 * drops) or are_varied(rises[~is_restart & (sizes > 0)])
        always_drops = sizes[is_restart & ~is_drop].sum() <= sizes[is_drop].sum() / 4
        never_falls = falls[~is_restart].sum() <= tolerance * falls[is_drop].sum()
        return drops if always_drops and never_falls and is_held else 0

    def may_be_running(self, step: int) -> bool:
        """Whether it falls too seldom for amounts, though it shows too few restarts to tell when they come."""
        before, after, sizes, falls, rises = map(np.array, zip(*self.rows, strict=True))
        # Packing makes a small total waver by as much as a great one.
        is_fall = falls > ROUNDING * sizes.max()
        growth, falling = rises[~is_fall & (sizes > 0)], int(is_fall.sum())
        if are_varied(growth):
            return falling <= max(int(np.count_nonzero(growth)) // 10, 1)
        # The amount of a day that is shared out among its hours stays too, but changes only at midnight.
        is_midnight = (before % DAY == 0) | (after % DAY == 0)
        if step >= DAY or is_midnight[is_fall | (rises > 0)].all() or falling > 1:
            return False
        if falling and len(growth) >= LEAST_RISES:
            return True
        return bool(is_midnight[is_fall].all() and variety(growth) + (growth == 0).sum() >= LEAST_SIGNS)


def variety(rises: Sizes) -> int:
    return len(np.unique(np.log(rises[rises > 0]).round(2)))


def are_varied(rises: Sizes) -> bool:
    return variety(rises) >= LEAST_RISES


def grows_through_each(
    runs: Iterable[Record], open_field: Callable[[Source], Field], is_accumulated: bool, noise: float
) -> bool:
    """Whether the values of some runs of a forecast are totals since their starts."""
    changes = Changes(noise)
    for run in runs:
        sizes = dict(run.sizes(spread(len(run.times), MOST_STEPS_OF_RUN), open_field))
        for earlier, later in itertools.pairwise(sorted(sizes)):
            measures = changes.measured(sizes[earlier], sizes[later])
            changes.rows.append((run.times[earlier], run.times[later], *measures))
        if changes.rows and changes.falls_between(None):
            return False
    rises = np.array([rise for _, _, size, _, rise in changes.rows if size > 0 and rise > 0])
    return len(rises) >= 3 if is_accumulated else are_varied(rises)


def kind_by_values(
    record: Record, open_field: Callable[[Source], Field], is_like_era5: bool, is_accumulated: bool, noise: float
) -> str | None:
    """What looks like ERA5 needs evidence either way. Of anything else, the values may say nothing, which is None."""
    if len(record.times) < 2:
        return UNSETTLED if is_like_era5 else None
    step = int(np.diff(record.times).min())
    known = ECMWF_RESTARTS if is_like_era5 else RESTARTS
    restarts = [restart for restart in known if restart[0] >= (2 if restart == NCEP_RESTART else 3) * step]
    conceivable = [restart for restart in RESTARTS if restart[0] >= 2 * step]
    # Dew, and the flux of heat at night, take a little off ERA5-Land's totals.
    tolerance = 0.2 if is_like_era5 and step <= HOUR else ROUNDING
    changes, seen = Changes(noise), set[int]()
    # The first step of each day, to see whether the total goes on from one to the next.
    firsts: dict[int, Sizes] = {}
    fitting: dict[Restart, int] = {}
    wet_days = 0
    for day in record.days():
        if wet_days == MOST_DAYS:
            break
        if not (wanted := [number for number in day[1:] if number not in seen]):
            continue
        seen.update(wanted)
        last: tuple[int, Sizes] | None = None
        for number, sizes in record.sizes(range(wanted[0] - 1, wanted[-1] + 1), open_field):
            if last is None:
                firsts[number] = sizes
            else:
                (earlier, before), (later, after) = sorted([last, (number, sizes)], key=lambda pair: pair[0])
                changes.rows.append((record.times[earlier], record.times[later], *changes.measured(before, after)))
                if not is_like_era5 and changes.rows[-1][3] > 0 and changes.falls_often(conceivable):
                    return AMOUNT
            last = number, sizes
        if not any(size for _, _, size, _, _ in changes.rows[-len(wanted) :]):
            continue
        wet_days += 1
        fitting = {restart: count for restart in restarts if (count := changes.restarts_seen(restart, tolerance))}
        if len(fitting) == 1 and min(fitting.values()) >= 2:
            return running_each(*next(iter(fitting)))
        if is_like_era5 and falls_at_any_time(changes, restarts, 6):
            return AMOUNT

    is_restart, sizes, falls, rises = changes.columns(ECMWF_RESTARTS[0])
    if fitting and (is_like_era5 or max(fitting.values()) >= 2):
        return running_each(*max(fitting, key=lambda restart: fitting[restart]))
    rising, falling = np.count_nonzero(rises[sizes > 0]), changes.falls_between(None)
    # Rain may well grow for a whole day.
    only_rises = not falls.any() and rising > max(1.5 * DAY / step, LEAST_RISES) and are_varied(rises[sizes > 0])
    if (is_accumulated or only_rises) and rising >= 3 and falling <= rising // 10:
        if is_like_era5 and not is_restart.any():
            return UNSETTLED if falling else RUNNING
        in_order = [firsts[number] for number in sorted(firsts)]
        across = map(changes.measured, in_order, in_order[1:])
        goes_on = not falling and all(fall <= ROUNDING * size for size, fall, _ in across)
        return FROM_THE_START if goes_on else UNSETTLED
    if not is_like_era5:
        return UNSETTLED if changes.may_be_running(step) else None
    is_constant = sizes.any() and not falls.any() and not rises.any()
    return AMOUNT if is_constant or falls_at_any_time(changes, restarts, 1) else UNSETTLED


def falls_at_any_time(changes: Changes, restarts: list[Restart], least_falls: int) -> bool:
    """Whether it falls between the restarts as much as at them, whichever they are."""
    for restart in [*restarts, None]:
        is_restart, _, falls, _ = changes.columns(restart)
        if changes.falls_between(restart) < least_falls or falls[~is_restart].sum() < falls[is_restart].sum() / 2:
            return False
    return True
