"""A variable of a file or an array, as every reader gives it, whatever it came from."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..errors import Error, listed, option
from .chunking import Chunking
from .clues import Clues
from .geometry import Geometry
from .reference import Reference

if TYPE_CHECKING:
    from .cf.keys import Time

# The values of a slice's key columns, in their order.
Key = tuple[Any, ...]
# For some columns, the value of each slice.
Columns = dict[str, Sequence[Any]]

# The column for the time, if PostgreSQL has the calendar's dates, and otherwise.
TS, TIME_TEXT = "ts", "time"

# The name of the field, if there is only one. Plain statistics are this formula.
ONLY_FIELD = "a"

# The core counts times in microseconds from this one.
EPOCH = datetime(2000, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)

CORE_TYPES = {np.dtype(f"<{code}") for code in ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")}

# A mean or total over this many hours or more is stamped with the start of its period.
LONG_PERIOD = 24
# A model may start a record of long periods with its initial state, whose period is no longer than this, in hours.
INITIAL_PERIOD = 1

# Readers give about this many bytes at a time.
BLOCK_BYTES = 4 << 20


@dataclass(frozen=True, eq=False)
class Moments(Sequence[datetime]):
    """A column of times. A long record is mostly handled as an array, and then needs no object for each."""

    microseconds: NDArray[np.int64]

    @staticmethod
    def of(times: Sequence[datetime]) -> "Moments":
        return times if isinstance(times, Moments) else Moments(np.array(list(map(microseconds_of, times)), np.int64))

    def __len__(self) -> int:
        return len(self.microseconds)

    def __getitem__(self, index: Any) -> Any:
        found = self.microseconds[index]
        return Moments(found) if found.ndim else moment_of(int(found))

    def __iter__(self) -> Iterator[datetime]:
        return map(moment_of, self.microseconds.tolist())


@dataclass(frozen=True)
class Choice:
    """What to take from a file, and what the user knows of it."""

    variable: str | None = None
    select: dict[str, str] = field(default_factory=dict)
    reference: Reference | None = None
    # How the file's name gives its time.
    time_pattern: str | None = None
    # Numbers, as the file stores them, that mean no reading, beside those that it declares.
    nodata: tuple[float, ...] = ()
    # The variable to take, if none is named and the file has several.
    variable_if_several: str | None = None
    # For "units" and "kind", what the user has said, by the variable's name or by `ONLY_FIELD`.
    descriptions: dict[str, dict[str, str]] = field(default_factory=dict)
    # That of a CSV file.
    encoding: str | None = None
    # That of the times in a table of readings that have no offset.
    timezone: str | None = None
    # That of the formula's periods, or "" if each place has its own.
    timezone_of_periods: str = "UTC"

    @property
    def for_other_input(self) -> "Choice":
        """What holds for all the tables of a question."""
        return Choice(encoding=self.encoding, timezone=self.timezone, timezone_of_periods=self.timezone_of_periods)

    def said(self, subject: str, variable: str) -> str | None:
        texts = {name.lower(): text for name, text in self.descriptions.get(subject, {}).items()}
        return texts.get(ONLY_FIELD, texts.get(variable.lower()))

    @property
    def counts_marks(self) -> bool:
        """Whether the user has said that no number is missing, beside those that are declared or named."""
        return bool(np.isnan(self.nodata).any())

    @property
    def infers_times(self) -> bool:
        """Whether labels that only look like dates are taken as times."""
        return not self.time_pattern


class Window(NamedTuple):
    """Some cells: the first column and row, and the first after them."""

    x0: int
    y0: int
    x1: int
    y1: int

    @staticmethod
    def around(windows: Iterable["Window"]) -> "Window":
        x0, y0, x1, y1 = zip(*windows, strict=True)
        return Window(min(x0), min(y0), max(x1), max(y1))

    @property
    def shape(self) -> tuple[int, int]:
        return self.y1 - self.y0, self.x1 - self.x0

    @property
    def size(self) -> int:
        return (self.y1 - self.y0) * (self.x1 - self.x0)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.y0, self.y1), slice(self.x0, self.x1)

    def shifted(self, x: int, y: int) -> "Window":
        return Window(self.x0 + x, self.y0 + y, self.x1 + x, self.y1 + y)

    def within(self, other: "Window") -> "Window | None":
        common = Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return common if min(common.shape) > 0 else None


@dataclass(frozen=True)
class Numbers:
    """A window of some slices, as the file stores them. A reading is a number times `scale`, plus `offset`."""

    # By slice, row and column.
    values: NDArray[Any]
    scale: float = 1.0
    offset: float = 0.0
    nodata: float | None = None
    # How many were made missing because they lie outside the file's valid range.
    out_of_range: int = 0
    # How many of those would be valid if that range were meant as one of readings.
    doubted: int = 0
    # The least and the greatest that are not NaN, if those were found while the numbers were in the CPU's cache.
    extremes: tuple[Any, Any] | None = field(default=None, init=False)

    def with_extremes(self) -> "Numbers":
        if self.extremes or self.values.dtype.kind not in "iuf":
            return self
        least, greatest = (np.fmin, np.fmax) if self.values.dtype.kind == "f" else (np.minimum, np.maximum)
        found = replace(self)
        # So no copy with other values has them.
        object.__setattr__(found, "extremes", (least.reduce(self.values, None), greatest.reduce(self.values, None)))
        return found

    def with_values(self, values: NDArray[Any]) -> "Numbers":
        """Others that are coded in the same way."""
        return Numbers(values, self.scale, self.offset, self.nodata)

    def is_missing(self) -> NDArray[np.bool_]:
        is_nan = np.isnan(self.values) if self.values.dtype.kind == "f" else np.zeros(self.values.shape, bool)
        return is_nan if self.nodata is None else is_nan | (self.values == self.values.dtype.type(self.nodata))

    def masked(self, is_missing: NDArray[np.bool_]) -> "Numbers":
        """Makes more of the numbers missing. Integers stay so if one of them already stands for that."""
        if not is_missing.any():
            return self
        missing = np.float32("nan") if self.nodata is None else self.values.dtype.type(self.nodata)
        return replace(self, values=np.where(is_missing, missing, self.values))

    def without(self, markers: Sequence[Any]) -> "Numbers":
        """Makes some numbers missing, as far as the type has them."""
        with np.errstate(invalid="ignore", over="ignore"):
            converted = [(marker, np.asarray(marker).astype(self.values.dtype)) for marker in markers]
        is_float = self.values.dtype.kind == "f"
        held = [stored for marker, stored in converted if stored == marker or (is_float and np.isfinite(stored))]
        result = replace(self, nodata=float(held[0])) if held and self.nodata is None else self
        others = [stored for stored in held if stored != result.nodata]
        return result.masked(np.isin(self.values, others)) if others else result

    def converted(self, factor: float, offset: float) -> "Numbers":
        return replace(self, scale=self.scale * factor, offset=self.offset * factor + offset)

    def readings(self) -> NDArray[np.float64]:
        return np.where(self.is_missing(), np.nan, self.values.astype(np.float64) * self.scale + self.offset)

    def in_core_type(self) -> "Numbers":
        values = self.values
        if values.dtype in CORE_TYPES:
            return self
        if values.dtype.kind not in "biuf":
            raise Error(f"its values are of the type {values.dtype}, and not real numbers")
        if (dtype := values.dtype.newbyteorder("<")) in CORE_TYPES:
            return replace(self, values=values.astype(dtype))
        present = values if self.nodata is None else values[values != self.nodata]
        if values.dtype.kind in "iu" and present.size and max(int(present.max()), -int(present.min())) > 2**53:
            raise Error("it has integers beyond 2^53, which a float8 cannot hold")
        return replace(self, values=values.astype("<f8"))

    def for_core(self, window: Window) -> tuple[Any, ...]:
        """The bytes of each slice, how many numbers there are from one row to the next, their coding, and their cells.
        A window of a larger array is not copied."""
        values = self.in_core_type().values
        size = values.itemsize
        (count, height, width), (_, row_bytes, number_bytes) = values.shape, values.strides
        if number_bytes != size or row_bytes % size or row_bytes < width * size:
            values, row_bytes = values.copy(), width * size
        shape = count, (height - 1) * row_bytes + width * size
        slices = as_strided(values.view(np.uint8), shape, (values.strides[0], 1), writeable=False)
        return slices, row_bytes // size, values.dtype.name, self.scale, self.offset, self.nodata, window, None


def alike(parts: Sequence[Numbers]) -> Sequence[Numbers]:
    """The same readings, with one type, one packing and one number for no reading."""
    if len({(part.values.dtype, part.scale, part.offset, part.nodata) for part in parts}) == 1:
        return parts
    if len({(part.scale, part.offset) for part in parts}) > 1:
        return [Numbers(part.readings()) for part in parts]
    dtypes, marks = {part.values.dtype for part in parts}, {part.nodata for part in parts} - {None}
    if len(dtypes) == len(marks) == 1:
        marked = [replace(part, nodata=next(iter(marks))) for part in parts]
        if not any(part.nodata is None and (part.values == marked[0].nodata).any() for part in parts):
            return marked
    nan = np.result_type(np.float32, *dtypes).type("nan")
    return [replace(part, values=np.where(part.is_missing(), nan, part.values), nodata=None) for part in parts]


# The numbers of some slices, and which those are.
Block = tuple[Sequence[int], Numbers]
# Gives a window of some slices, a few at a time, in whatever order is quickest.
Read = Callable[[Sequence[int], Window], Iterator[Block]]


@dataclass(frozen=True)
class Field:
    name: str
    geometry: Geometry
    count: int
    # It works while the file is open.
    read: Read
    # What tells its slices apart. A time comes first.
    keys: Columns = field(default_factory=dict)
    # Other coordinates. They become keys if slices of several files would otherwise have the same.
    spare_keys: Columns = field(default_factory=dict)
    # Those among them, such as a level, that make another quantity. They become keys whenever they differ.
    levels: frozenset[str] = frozenset()
    # If each slice is a mean or total that is stamped at the end of its period: the starts, and the usual hours.
    period_starts: Sequence[Any] | None = None
    period_hours: float = 0.0
    # What is kept with a table: see docs/format.md.
    notes: dict[str, Any] = field(default_factory=dict)
    # The coordinate that its times were read from, if it follows CF.
    time_coordinate: "Time | None" = None
    # For each slice, if bounds or ranges give them: the start of its span, its stamp, and the end. They are in
    # microseconds since 2000 in the field's own calendar.
    spans: NDArray[np.int64] | None = None
    clues: Clues = field(default_factory=Clues)
    # None if each slice is stored by itself. Whoever changes which slices or cells `read` gives must change this too.
    stored_as: Chunking | None = None

    @property
    def chunking(self) -> Chunking:
        return self.stored_as or Chunking.of_maps(self.geometry.shape, self.count)

    def while_closed(self) -> tuple[Chunking, Read | None]:
        """Its chunking, and what reads it if that needs no open file."""
        return (self.chunking, self.read) if self.chunking.storage.lasts else (self.chunking.bare(), None)

    @property
    def whole(self) -> Window:
        height, width = self.geometry.shape
        return Window(0, 0, width, height)

    @property
    def time_column(self) -> str | None:
        return next(iter(self.keys)) if self.notes.get("time") else None

    def only(self, kept: list[int]) -> "Field":
        """With only some of its slices."""
        renumbered = {old: new for new, old in enumerate(kept)}

        def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
            for found, numbers in self.read([kept[number] for number in slices], window):
                yield [renumbered[number] for number in found], numbers

        def chosen(columns: Columns) -> Columns:
            return {name: [values[number] for number in kept] for name, values in columns.items()}

        keys, spare_keys = chosen(self.keys), chosen(self.spare_keys)
        starts = self.period_starts and [self.period_starts[number] for number in kept]
        spans = None if self.spans is None else self.spans[kept]
        of_slices: dict[str, Any] = {"keys": keys, "spare_keys": spare_keys, "period_starts": starts, "spans": spans}
        return replace(self, count=len(kept), read=read, stored_as=self.chunking.only(kept), **of_slices)


def marks_in(given: Any) -> tuple[float, ...]:
    """The numbers that a user has named as nodata. The word none becomes NaN, which says that no others are."""
    words = [] if given is None else np.ravel(np.asarray(given, object)).tolist()
    try:
        return tuple(np.nan if str(word).lower() == "none" else float(word) for word in words)
    except (TypeError, ValueError):
        raise Error(f"{option('nodata')} takes numbers, or none, but was given {given!r}") from None


def check_described(descriptions: dict[str, dict[str, str]], names: Sequence[str]) -> None:
    """That all which a user has described is among some inputs."""
    for subject, texts in descriptions.items():
        if odd := [name for name in texts if name.lower() not in map(str.lower, names)]:
            known = listed(dict.fromkeys(names))
            raise Error(f"{option(subject, f'{odd[0]}={texts[odd[0]]}')} names no input; the names are {known}")


def microseconds_of(time: datetime) -> int:
    return (time - EPOCH) // MICROSECOND


def moment_of(microseconds: int) -> datetime:
    return EPOCH + timedelta(microseconds=microseconds)


def column_for(dimension: object) -> str:
    return f"{dimension}_" if dimension in (TS, "cube", "series", "during") else str(dimension)


def sql_type(value: object) -> str:
    kinds = {"datetime": "timestamptz", "timedelta": "interval", "int": "bigint", "float": "float8", "bool": "boolean"}
    return kinds.get(type(value).__name__, "text")


def in_words(columns: Sequence[str], key: Key) -> str:
    return f" at {', '.join(f'{name} = {value}' for name, value in zip(columns, key, strict=True))}" if key else ""
