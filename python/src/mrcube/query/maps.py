"""The results of a formula for every cell: as a Dataset, or as a field that the loader can store."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._core import Clock
from ..answers import Subject
from ..errors import Error, listed
from ..io.cf.times import SECOND
from ..io.clues import KIND_ATTRIBUTE, STAMP_ATTRIBUTE, Clues
from ..io.field import TIME_TEXT, Block, Choice, Columns, Field, Numbers, Window
from ..io.geometry import Cells, axes_of
from ..io.sources import Source
from .members import Member
from .question import Question
from .results import Result, Stamping

if TYPE_CHECKING:
    import xarray as xr

TIME, TIME_BOUNDS, ENDS, MAPPING = "time", "time_bounds", "ends", "spatial_ref"

# The first version that allows integers of 64 bits.
CONVENTIONS = "CF-1.9"

CELL_METHODS = {"mean": "mean", "minimum": "minimum", "maximum": "maximum", "amount": "sum"}


class Maps:
    def __init__(self, question: Question, member: Member, result: Result, subject: Subject) -> None:
        self.question = question
        self.subject = subject
        self.grid = member.grid
        self.reference = member.reference
        self.notes = member.field.notes
        self.stamping = result.stamping
        self.blocks = result.blocks
        self.names = question.formula.results()
        # That of each result, where it is sure.
        self.units: list[str | None] = result.header["units"]
        self.kinds: list[str] = result.header["kinds"]
        self.are_differences: list[bool] = result.header["are_differences"]
        self.stamps: list[int] | None = result.header["stamps"]
        # The start and the end of each step, if it has a span.
        self.periods: list[list[int]] | None = result.header["periods"]
        # Days and longer periods get their local dates, which is what a reader selects by. Hours stay in UTC.
        self.has_dates: bool = result.header["has_dates"]
        # As CF names it.
        self.calendar = self.stamping.clock.calendar.replace("standard", "proleptic_gregorian")
        x, y = self.notes.get("axes") or (["lon", "lat"] if self.reference.is_plain_degrees else ["x", "y"])
        self.axis_names: list[str] = [x, y]
        self.sizes = ({TIME: len(self.stamps)} if self.stamps else {}) | {y: self.grid.height, x: self.grid.width}

    def meaning(self, result: str) -> dict[str, str]:
        """The attributes by which its unit and its kind read back the same."""
        number = self.names.index(result)
        kind = self.kinds[number]
        method = CELL_METHODS.get(kind) or (kind == "instant" and not self.periods and "point")
        described = {
            "units": self.units[number],
            "units_metadata": self.are_differences[number] and "temperature: difference",
            "cell_methods": self.stamps and method and f"{TIME}: {method}",
            KIND_ATTRIBUTE: kind not in (*CELL_METHODS, "instant") and kind,
        }
        return {name: text for name, text in described.items() if isinstance(text, str) and text}

    def attributes(self, result: str) -> dict[str, str]:
        mapping = {"grid_mapping": MAPPING} if self.reference.wkt else {}
        return {"long_name": result} | self.meaning(result) | {"formula": self.question.text} | mapping

    def steps(self) -> Iterator[NDArray[np.float64]]:
        """The results of each step, by result, row and column. They can be gone through once."""
        for block in self.blocks:
            yield from block.figures.reshape(-1, len(self.names), self.grid.height, self.grid.width)

    def time_variables(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions, numbers and attributes of the time, and of its bounds."""
        if not self.stamps:
            return {}
        moments = np.column_stack([self.stamps, *([self.periods] if self.periods else [])])
        if self.has_dates:
            moments = np.array([list(map(self.stamping.local, row)) for row in moments.tolist()], np.int64)
        unit, length = ("microseconds", 1) if (moments % SECOND).any() else ("seconds", SECOND)
        attributes: dict[str, Any] = {
            "standard_name": "time",
            "axis": "T",
            "units": f"{unit} since 2000-01-01",
            "calendar": self.calendar,
            "timezone": self.question.timezone_name if self.has_dates else "UTC",
        }
        if not self.periods:
            return {TIME: (TIME, moments[:, 0] // length, attributes)}
        # A DataArray that is taken from the Dataset loses the bounds.
        stamp, start, end = moments[-1].tolist()
        if start < stamp <= end:
            attributes[STAMP_ATTRIBUTE] = (stamp - start) / (end - start)
        return {
            TIME: (TIME, moments[:, 0] // length, attributes | {"bounds": TIME_BOUNDS}),
            TIME_BOUNDS: ((TIME, ENDS), moments[:, 1:] // length, {}),
        }

    def frame(self) -> "xr.Dataset":
        """All but the results, as a file stores it."""
        import xarray as xr

        variables: dict[str, Any] = self.time_variables()
        as_given = self.notes.get("coordinates", [{}, {}])
        axes = zip(self.axis_names, axes_of(self.grid), as_given, self.reference.axis_attributes(), strict=True)
        for name, axis, given, marks in axes:
            # The input's own numbers let xarray line the two up.
            centers = (
                axis.centers if "cells" in given else np.asarray(given.get("values", axis.centers), given.get("type"))
            )
            has_bounds = axis.edges is not None and (not self.grid.is_even or len(centers) == 1)
            variables[name] = (name, centers, marks | ({"bounds": f"{name}_bounds"} if has_bounds else {}))
            if has_bounds and axis.edges is not None:
                variables[f"{name}_bounds"] = ((name, ENDS), np.column_stack([axis.edges[:-1], axis.edges[1:]]))
        if self.reference.wkt:
            variables[MAPPING] = ((), 0, self.reference.crs_of_coordinates().to_cf())
        if clashes := set(self.names) & {*variables, ENDS}:
            raise Error(f"a result cannot be called {listed(clashes)}, since a coordinate is")
        frame = xr.Dataset(variables, attrs={"Conventions": CONVENTIONS})
        for variable in frame.variables.values():
            variable.encoding["_FillValue"] = None
        return frame

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        frame = self.frame()
        values = np.empty((len(self.names), len(self.stamps or [None]), self.grid.height, self.grid.width))
        for step, results in enumerate(self.steps()):
            values[:, step] = results
        for name, cells in zip(self.names, values, strict=True):
            frame[name] = (list(self.sizes), cells.reshape(list(self.sizes.values())), self.attributes(name))
        return xr.decode_cf(frame, decode_coords="all", decode_times=xr.coders.CFDatetimeCoder(time_unit="us"))

    def source(self) -> Source:
        """A field with a slice for each step and result, which can be read once, in order."""
        in_utc = Stamping.of(Clock(self.calendar, "UTC"), self.stamps, self.stamping.column == TIME_TEXT)
        times = [in_utc.time(stamp) for stamp in self.stamps or []]
        keys: Columns = {in_utc.column: [time for time in times for _ in self.names]} if in_utc.column else {}
        if len(self.names) > 1:
            keys["result"] = self.names * max(len(times), 1)
        time_notes = {"name": TIME, "calendar": self.calendar}
        first, *others = map(self.meaning, self.names)
        shared = {name: text for name, text in first.items() if all(other.get(name) == text for other in others)}
        spans = None
        if self.stamps and self.periods:
            spans = np.column_stack([self.stamps, self.periods])[:, [1, 0, 2]].repeat(len(self.names), axis=0)
        clues = Clues(self.kinds[0] if len(set(self.kinds)) == 1 else None)
        notes = {
            "attributes": {"formula": self.question.text} | shared,
            "type": "float64",
            "time": time_notes if times else None,
        }

        maps = itertools.chain.from_iterable(self.steps())

        def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
            for number, values in zip(slices, maps, strict=False):
                yield [number], Numbers(values[None])

        def opener(choice: Choice, opened: ExitStack) -> Field:
            x, y = axes_of(self.grid)
            name = self.names[0] if len(self.names) == 1 else "results"
            count = len(self.names) * max(len(times), 1)
            return Field(name, Cells(x, y, self.reference), count, read, keys, notes=notes, spans=spans, clues=clues)

        return Source("the formula", opener)
