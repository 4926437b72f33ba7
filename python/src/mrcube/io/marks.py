"""Numbers such as -9999 that a file has for no reading, and does not declare.

Each block is searched for them. The core judges one that turns up, by the quantity and a fixed sample of the record.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..errors import Error, notice, option
from .clues import as_written
from .field import Choice, Numbers
from .file_info import FileInfo
from .samples import spread_sample

HUGE, MOST_HUGE, MANY_NEGATIVE = _core.Marks.HUGE, _core.Marks.MOST_HUGE, _core.Marks.MANY_NEGATIVE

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
    marks = np.array(_core.Marks.USUAL)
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


def negative_among(file: FileInfo, numbers: Numbers, limit: float, marks: Sequence[Any]) -> NDArray[Any]:
    """The numbers of a block that would read less than a limit, apart from some `marks`."""
    packing, values = numbers.converted(*file.conversion), numbers.values
    if limit == -math.inf or values.dtype.kind not in "iuf" or not packing.scale:
        return np.empty(0)
    bound = float((limit - packing.offset) / packing.scale)
    is_beyond = np.less if packing.scale > 0 else np.greater
    if not is_beyond(numbers.with_extremes().extremes or (), bound).any():
        return np.empty(0)
    is_suspect = is_beyond(values, bound)
    for mark in marks if numbers.nodata is None else [*marks, values.dtype.type(numbers.nodata)]:
        is_suspect &= values != mark
    return np.asarray(values[is_suspect & np.isfinite(values)]) if is_suspect.any() else np.empty(0)


def suspect(mark: float, file: FileInfo, numbers: Numbers) -> tuple[float, float, float]:
    """As the core takes it."""
    packing = numbers.converted(*file.conversion)
    return mark, mark * packing.scale + packing.offset, packing.scale


def extremes_of(readings: NDArray[np.float64]) -> tuple[float, float]:
    return float(readings.min(initial=math.inf)), float(readings.max(initial=-math.inf))


def other_readings(file: FileInfo, numbers: Numbers, marks: Sequence[Any]) -> NDArray[np.float64]:
    readings = numbers.converted(*file.conversion).without(marks).readings()
    return readings[np.isfinite(readings)]


@dataclass(frozen=True)
class Sample:
    marks: set[float]
    # Of its other readings: the least and the greatest, and the least few distinct ones that are suspects too.
    extremes: tuple[float, float]
    lowest: list[float]
    # How many are 0, how many are positive, and the least and the greatest of those.
    floor: tuple[int, int, tuple[float, float]]
    doubted_share: float


class Marks:
    def __init__(self, files: Sequence[FileInfo], choice: Choice, notes: str, stored: Any = None) -> None:
        """`notes` are those of the field, as the core takes them. `stored` is the note of an earlier load."""
        self.files = files
        self.choice = choice
        self.rule = _core.Marks(notes)
        self.negative_limit = self.rule.negative_limit([])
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
        fills = {0, *(file.clues.fill for file in self.files)}
        named = [m for m in self.choice.nodata if m in fills or self.rule.is_usual(m) or m < self.negative_limit]
        missing = sorted({*self.missing, *named})
        readings = "all" if self.counts_all else sorted(set(self.readings) - set(missing))
        return {name: marks for name, marks in (("missing", missing), ("readings", readings)) if marks}

    @cached_property
    def sample(self) -> Sample:
        marks, ends, lowest, doubted, present = set[float](), list[float](), np.empty(0), 0, 0
        zeros, positives, positive_ends = 0, 0, list[float]()
        for file, numbers in spread_sample(self.files, self.choice):
            found = self.suspects(file, numbers, lambda _: False)
            marks.update(map(as_written, found))
            others = other_readings(file, numbers, found)
            ends += extremes_of(others) if others.size else ()
            lowest = np.union1d(lowest, others[others < self.negative_limit])[:MANY_NEGATIVE]
            if self.negative_limit > -math.inf:
                positive = others[others > 0]
                zeros, positives = zeros + int(np.count_nonzero(others == 0)), positives + positive.size
                positive_ends += extremes_of(positive) if positive.size else ()
            doubted, present = doubted + numbers.doubted, present + others.size + numbers.out_of_range
        floor = zeros, positives, extremes_of(np.array(positive_ends))
        return Sample(marks, extremes_of(np.array(ends)), lowest.tolist(), floor, doubted / max(present, 1))

    def suspects(self, file: FileInfo, numbers: Numbers, is_reading: Callable[[Any], bool]) -> list[Any]:
        is_zero_doubtful = file.clues.fill == 0 and (
            not file.clues.is_fill_default or self.rule.is_odd(suspect(0, file, numbers)[1])
        )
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
        if self.negative_limit > -math.inf:
            # Both searches start from them.
            numbers = numbers.with_extremes()
        found = self.suspects(file, numbers, lambda mark: self.is_reading(as_written(mark), file, numbers))
        marks = [mark for mark in found if self.is_missing(mark, file, numbers, found)]
        marks += self.negative_marks(file, numbers, found)
        for mark in sorted(set(map(as_written, marks)) - self.reported):
            self.reported.add(mark)
            notice(f"{self.rule.notice(file.source.name, mark)}; {option('nodata', 'none')} counts it")
        return numbers.without(marks) if marks else numbers

    def is_reading(self, mark: float, file: FileInfo, numbers: Numbers) -> bool:
        """Whether it need not be searched for. In a long record, taking the sample costs less than the search."""
        if mark in self.readings or mark in self.missing:
            return mark in self.readings
        self.comparisons += numbers.values.size
        is_long = self.comparisons > MOST_COMPARISONS
        return is_long and self.verdict(mark, file, numbers) is False

    def is_missing(self, stored: Any, file: FileInfo, numbers: Numbers, suspects: list[Any]) -> bool:
        mark = as_written(stored)
        if mark in self.missing or mark in self.readings or self.counts_all:
            return mark in self.missing
        given, is_fill = suspect(mark, file, numbers), mark == file.clues.fill
        if is_fill:
            verdict = self.rule.verdict_on_fill(given, file.clues.is_fill_default, lambda: self.sample.extremes)
        else:
            verdict = self.verdict(mark, file, numbers)
        if verdict is not None:
            (self.missing if verdict else self.readings).append(mark)
            return verdict
        if is_fill or not self.rule.is_among_likes(given, extremes_of(other_readings(file, numbers, suspects))):
            raise doubt(mark)
        return False

    def verdict(self, mark: float, file: FileInfo, numbers: Numbers) -> bool | None:
        return self.rule.verdict(
            suspect(mark, file, numbers), lambda: (self.sample.extremes, mark in self.sample.marks)
        )

    def negative_marks(self, file: FileInfo, numbers: Numbers, judged: list[Any]) -> list[Any]:
        """Those of precipitation, such as -1, beside the suspects that have been `judged`."""
        if self.counts_all or not (negative := negative_among(file, numbers, self.negative_limit, judged)).size:
            return []
        marks = [
            stored for mark in self.missing if not self.rule.is_usual(mark) for stored in negative[negative == mark][:1]
        ]
        lowest, floor = self.sample.lowest, self.sample.floor
        for stored in np.unique(negative_among(file, numbers, self.rule.negative_limit(lowest), judged + marks)):
            mark = as_written(stored)
            if (verdict := self.rule.verdict_on_negative(suspect(mark, file, numbers), lowest, floor)) is None:
                raise doubt(mark)
            if verdict:
                self.missing.append(mark)
                marks.append(stored)
        return marks


def doubt(mark: float) -> Error:
    named, none = option("nodata", repr(mark).removesuffix(".0")), option("nodata", "none")
    return Error(f"{_core.Marks.doubt('it', mark)}; pass {named} to leave it out, or {none} to count it")
