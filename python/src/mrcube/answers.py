"""The table of answers, whoever works it out."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from datetime import UTC
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .errors import Error, listed
from .io.field import Key
from .io.reference import Reference
from .io.zones.shapes import Columns, Shapes
from .timezones import zone_showing

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Batch:
    """Some rows. Each has the number of its key and of its zone, and figures, with NaN for none."""

    keys: list[Key]
    slices: NDArray[np.intp]
    zones: NDArray[np.intp]
    figures: NDArray[np.float64]

    @staticmethod
    def of_slices(keys: list[Key], figures: NDArray[np.float64]) -> "Batch":
        """`figures` are by slice, zone and statistic."""
        count, zones, width = figures.shape
        return Batch(
            keys, np.repeat(np.arange(count), zones), np.tile(np.arange(zones), count), figures.reshape(-1, width)
        )

    @staticmethod
    def joined(batches: list["Batch"]) -> "Batch":
        firsts = np.cumsum([0, *(len(batch.keys) for batch in batches)])
        return Batch(
            [key for batch in batches for key in batch.keys],
            np.concatenate([batch.slices + first for batch, first in zip(batches, firsts, strict=False)]),
            np.concatenate([batch.zones for batch in batches]),
            np.concatenate([batch.figures for batch in batches]),
        )


Batches = Generator[Batch, None, None]


@dataclass(frozen=True)
class Subject:
    """What a picture says of the question and its results."""

    formula: str
    # For each input, by its spelling in the formula: its long name, or else that of its variable, table or file.
    inputs: dict[str, str]
    results: list[str]
    # For each result: the help of the index that it is a call of, and whether it is a departure from a normal.
    titles: list[str | None]
    are_anomalies: list[bool]
    # The local start and end of the first step and of the last, as text. None if the steps are instants.
    periods: list[list[str]] | None
    calendar: str
    reference: Reference
    is_of_zones: bool
    is_weighted: bool
    # Whether each place is the part of a zone that has one class, which is then the first kept column.
    has_classes: bool = False


@dataclass(frozen=True)
class Answers:
    # The SQL type of each column before `name`.
    keys: dict[str, str]
    names: list[str | None]
    kept: Columns
    stats: list[str]
    # For those of them whose unit is sure.
    units: dict[str, str]
    # In the order of the keys, and then of the zones. They can be gone through once.
    batches: Batches
    subject: Subject
    # For each of `stats`: the number of its result, and its statistic, which points and zonal results lack.
    origins: list[tuple[int, str | None]]
    # The zones or points as they were given.
    shapes: Callable[[], Shapes]
    # That of the times: a name, or an offset.
    timezone: str = "UTC"

    def __post_init__(self) -> None:
        repeated = {name for name in self.stats if self.stats.count(name) > 1}
        if clashes := set(self.stats) & {*self.keys, "name"} or repeated:
            raise Error(f"a result cannot give the column {listed(clashes)}, since the answers have one of that name")
        if clashes := set(self.kept) & {*self.keys, "name", *self.stats}:
            raise Error(f"the column {listed(clashes)} cannot be kept, since the answers have one of that name")

    @property
    def header(self) -> list[str]:
        return [*self.keys, "name", *self.kept, *self.stats]

    def frame_of(self, batch: Batch) -> "pd.DataFrame":
        import pandas as pd

        def key_column(values: list[Any], kind: str) -> Any:
            if kind == "interval":
                return pd.to_timedelta(values).array
            if kind == "timestamptz" and not any(isinstance(value, str) for value in values):
                times = pd.array([value and value.astimezone(UTC) for value in values], "datetime64[us, UTC]")
                return times if self.timezone == "UTC" else times.tz_convert(zone_showing(values, self.timezone))
            if kind == "timestamp" and not any(isinstance(value, str) for value in values):
                return pd.array(values, "datetime64[us]")
            return pd.Series(
                values, dtype={"bigint": "int64", "float8": "float64"}.get(kind) if None not in values else None
            ).array

        def label_column(values: list[Any]) -> Any:
            has_missing_integer = None in values and any(isinstance(value, int) for value in values)
            return pd.array(values) if has_missing_integer else pd.Series(values).array

        keys = [key_column([key[n] for key in batch.keys], kind) for n, kind in enumerate(self.keys.values())]
        labels = [label_column(values) for values in (self.names, *self.kept.values())]
        columns = [column.take(batch.slices) for column in keys] + [column.take(batch.zones) for column in labels]
        frame = pd.DataFrame(dict(enumerate([*columns, *batch.figures.T]))).set_axis(self.header, axis=1)
        frame.attrs["units"] = dict(self.units)
        return frame

    def no_rows(self) -> Batch:
        return Batch.of_slices([], np.empty((0, 0, len(self.stats))))

    def whole(self) -> Batch:
        """All the rows at once."""
        return Batch.joined([self.no_rows(), *self.batches])
