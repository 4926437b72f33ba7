"""Numbers such as -9999 that a file has for no reading, and does not declare.

Each block is searched for them. One that turns up is judged once, by the quantity and a fixed sample of the record.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import Error, notice, option
from .clues import ENDS_OF_TYPES, HUGE, USUAL, as_written
from .field import Choice, Numbers
from .file_info import FileInfo
from .samples import spread_sample

# A block that has more different huge numbers than this has them as readings.
MOST_HUGE = 4

# How far the nearest other value is from a number, as a share of that: for a reading, and for a mark.
NEAR, FAR = 0.5, 0.75
# A valid range that rules out more than this share of the values, which it would keep as one of readings, is in doubt.
MOST_DOUBTED = 0.1
# So many comparisons of a value with a mark cost about as much as the sample.
MOST_COMPARISONS = 1 << 26


def is_packed_whole(scale: float, offset: float) -> bool:
    """Numbers that are packed over their whole range reach every value by design."""
    is_decimal = scale and abs((math.log10(abs(scale)) + 0.5) % 1 - 0.5) < 1e-6
    return not is_decimal and math.frexp(scale)[0] != 0.5 and offset != 0


@lru_cache(maxsize=64)
def usual_marks(dtype: np.dtype[Any], unpacked_by: tuple[float, float]) -> NDArray[Any]:
    """As they are in an array of that type."""
    marks = np.array([*USUAL, *ENDS_OF_TYPES])
    if dtype.kind != "f":
        is_held = (marks % 1 == 0) & (np.iinfo(dtype).min <= marks) & (marks <= np.iinfo(dtype).max)
        return np.unique(marks[is_held].astype(dtype))
    marks = marks[np.abs(marks) <= np.finfo(dtype).max]
    forms = [marks.astype(dtype), marks.astype(np.float32).astype(dtype)]
    if not is_packed_whole(*unpacked_by):
        scale, offset = map(dtype.type, unpacked_by)
        forms.append(marks[marks % 1 == 0].astype(dtype) * scale + offset)
    return np.unique(np.concatenate(forms))


def fill_among(file: FileInfo, numbers: Numbers) -> list[Any]:
    fill = numbers.values.dtype.type(file.clues.fill)
    low, high = numbers.with_extremes().extremes or (fill, fill)
    return [fill] if float(fill) != numbers.nodata and low <= fill <= high and (numbers.values == fill).any() else []


def marks_among(file: FileInfo, numbers: Numbers, is_reading: Callable[[Any], bool] = lambda _: False) -> list[Any]:
    """The numbers of a block that may be marks, apart from 0 and those that are known as readings."""
    return usual_among(file, numbers, is_reading) + (fill_among(file, numbers) if file.clues.fill else [])


def usual_among(file: FileInfo, numbers: Numbers, is_reading: Callable[[Any], bool]) -> list[Any]:
    """Most blocks take two quick passes."""
    values = numbers.values
    if values.dtype.kind not in "iuf" or is_packed_whole(numbers.scale, numbers.offset):
        return []
    if not (usual := usual_marks(values.dtype, file.clues.unpacked_by)).size:
        return []
    low, high = numbers.with_extremes().extremes or (0, 0)
    usual = usual[(low <= usual) & (usual <= high)]
    marks = [mark for mark in usual if float(mark) != numbers.nodata and not is_reading(mark)]
    has_huge = max(-float(low), float(high)) >= HUGE
    if not marks and not has_huge:
        return []
    if numbers.nodata in (float(low), float(high)):
        # It may be only the declared mark that reaches so far.
        below = max((mark for mark in marks if mark < 0), default=-HUGE if float(low) <= -HUGE else None)
        above = min((mark for mark in marks if mark > 0), default=HUGE if float(high) >= HUGE else None)
        if only_nodata_reaches(numbers, below, np.less_equal) and only_nodata_reaches(numbers, above, np.greater_equal):
            return []
    found = [mark for mark in marks if (values == mark).any()]
    if has_huge:
        huge = np.unique(values[(np.abs(values) >= HUGE) & np.isfinite(values) & ~numbers.is_missing()])
        found += list(huge) if len(huge) <= MOST_HUGE else []
    return found


def only_nodata_reaches(numbers: Numbers, limit: Any, reaches: np.ufunc) -> bool:
    if limit is None:
        return True
    nodata = numbers.values.dtype.type(numbers.nodata)
    declared = np.count_nonzero(numbers.values == nodata) if reaches(nodata, limit) else 0
    return bool(np.count_nonzero(reaches(numbers.values, limit)) == declared)


def is_within(reading: float, limits: Sequence[float | None] | None) -> bool:
    low, high = limits or (None, None)
    return (low is None or low <= reading) and (high is None or reading <= high)


def distance(reading: float, size: float, others: NDArray[np.float64]) -> float:
    """From a reading to the range of some others, as a share of its `size`. NaN if there are none."""
    return float(max(others.min() - reading, reading - others.max(), 0) / size) if others.size else math.nan


def reading_and_size(mark: float, file: FileInfo, numbers: Numbers) -> tuple[float, float]:
    packing = numbers.converted(*file.conversion)
    return mark * packing.scale + packing.offset, abs(mark * packing.scale)


def other_readings(file: FileInfo, numbers: Numbers, marks: Sequence[Any]) -> NDArray[np.float64]:
    readings = numbers.converted(*file.conversion).without(marks).readings()
    return readings[np.isfinite(readings)]


@dataclass(frozen=True)
class Sample:
    marks: set[float]
    # The least and the greatest other reading of each block.
    extremes: NDArray[np.float64]
    doubted_share: float


class Marks:
    def __init__(self, files: Sequence[FileInfo], choice: Choice, quantity: dict[str, Any], stored: Any = None) -> None:
        """`quantity` is what the core makes of the notes. `stored` is the note of an earlier load."""
        self.files = files
        self.choice = choice
        self.quantity = quantity
        stored = stored or {}
        self.counts_all = choice.counts_marks or stored.get("readings") == "all"
        self.missing: list[float] = list(stored.get("missing", []))
        self.readings: list[float] = [] if self.counts_all else list(stored.get("readings", []))
        if choice.counts_marks:
            self.missing = []
        self.reported: set[float] = set()
        self.comparisons = 0

    def note(self) -> dict[str, Any]:
        """What has been decided, for later loads to follow."""
        suspects = {0, *USUAL, *ENDS_OF_TYPES, *(file.clues.fill for file in self.files)}
        named = [mark for mark in self.choice.nodata if mark in suspects or abs(mark) >= HUGE]
        missing = sorted({*self.missing, *named})
        readings = "all" if self.counts_all else sorted(set(self.readings) - set(missing))
        return {name: marks for name, marks in (("missing", missing), ("readings", readings)) if marks}

    @cached_property
    def sample(self) -> Sample:
        marks, extremes, doubted, present = set[float](), list[float](), 0, 0
        for file, numbers in spread_sample(self.files, self.choice):
            found = self.suspects(file, numbers, lambda _: False)
            marks.update(map(as_written, found))
            others = other_readings(file, numbers, found)
            extremes += [others.min(), others.max()] if others.size else []
            doubted, present = doubted + numbers.doubted, present + others.size + numbers.out_of_range
        return Sample(marks, np.array(extremes), doubted / max(present, 1))

    def suspects(self, file: FileInfo, numbers: Numbers, is_reading: Callable[[Any], bool]) -> list[Any]:
        is_plausible = is_within(reading_and_size(0, file, numbers)[0], self.quantity["usual"])
        is_zero_doubtful = file.clues.fill == 0 and not (file.clues.is_fill_default and is_plausible)
        return marks_among(file, numbers, is_reading) + (fill_among(file, numbers) if is_zero_doubtful else [])

    def without(self, file: FileInfo, numbers: Numbers) -> Numbers:
        """A block of a file as it is stored, with its marks made missing."""
        if numbers.doubted and self.sample.doubted_share > MOST_DOUBTED:
            raise Error(
                f"as one of packed numbers, its valid range rules out {self.sample.doubted_share:.0%} of its values, "
                f"which it would keep as one of readings; if it is of readings, pass {option('nodata', 'none')}, "
                f"and if it is of packed numbers, name those outside it with {option('nodata', 'NUMBER')}"
            )
        if self.counts_all and not self.missing:
            return numbers
        found = self.suspects(file, numbers, lambda mark: self.is_reading(as_written(mark), file, numbers))
        marks = [mark for mark in found if self.is_missing(mark, file, numbers, found)]
        for mark in set(map(as_written, marks)) - self.reported:
            self.reported.add(mark)
            notice(
                f"{file.source.name} has the value {mark:.10g}, which is taken as a mark of missing data; "
                f"{option('nodata', 'none')} counts it"
            )
        return numbers.without(marks) if marks else numbers

    def is_reading(self, mark: float, file: FileInfo, numbers: Numbers) -> bool:
        """Whether it need not be searched for. In a long record, taking the sample costs less than the search."""
        if mark in self.readings or mark in self.missing:
            return mark in self.readings
        self.comparisons += numbers.values.size
        is_long = self.comparisons > MOST_COMPARISONS
        return is_long and self.verdict(mark, *reading_and_size(mark, file, numbers)) is False

    def is_missing(self, stored: Any, file: FileInfo, numbers: Numbers, suspects: list[Any]) -> bool:
        mark = as_written(stored)
        if mark in self.missing or mark in self.readings or self.counts_all:
            return mark in self.missing
        reading, size = reading_and_size(mark, file, numbers)
        is_fill = mark == file.clues.fill
        if (verdict := self.fill_verdict(file, reading) if is_fill else self.verdict(mark, reading, size)) is not None:
            (self.missing if verdict else self.readings).append(mark)
            return verdict
        # Among values like it, it is a reading that the sample has no likes of.
        if not is_fill and distance(reading, size, other_readings(file, numbers, suspects)) <= NEAR / 5:
            return False
        raise Error(
            f"it has the value {mark:.10g}, which may be a reading or a mark of missing data; "
            f"pass {option('nodata', format(mark, '.10g'))} to leave it out, or {option('nodata', 'none')} to count it"
        )

    def verdict(self, mark: float, reading: float, size: float) -> bool | None:
        """Whether a mark means no reading. None if that cannot be told."""
        if not is_within(reading, self.quantity["possible"]):
            return True
        if self.is_usual(reading):
            return False
        others = self.sample.extremes
        away = distance(reading, size, others)
        if away <= NEAR:
            return False
        is_plain = abs(mark) >= HUGE or (mark in self.sample.marks and (away >= FAR or not others.size))
        return True if is_plain else None

    def fill_verdict(self, file: FileInfo, reading: float) -> bool | None:
        """The same for a store's fill. Values like it prove nothing, since a chunk may never have been written."""
        if not is_within(reading, self.quantity["possible"]):
            return True
        if self.is_usual(reading):
            return None
        others = self.sample.extremes
        is_apart = distance(reading, np.ptp(others) or math.inf, others) > 2 if others.size else False
        is_odd_one = self.quantity["usual"] is not None and all(map(self.is_usual, others))
        if is_apart or (is_odd_one and others.size):
            return True
        return False if file.clues.is_fill_default and others.size else None

    def is_usual(self, reading: float) -> bool:
        return self.quantity["usual"] is not None and is_within(reading, self.quantity["usual"])
