"""The results of a formula for every cell: as a Dataset, or as a field that the loader can store."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core import Clock
from ..answers import Subject
from ..errors import Error, listed
from ..io.cf.times import SECOND
from ..io.chunking import Chunking, Integers, borders_of
from ..io.clues import KIND_ATTRIBUTE, STAMP_ATTRIBUTE, Clues
from ..io.collection import Collection
from ..io.field import TIME_TEXT, Block, Choice, Columns, Field, Numbers, Window
from ..io.geometry import Cells, axes_of
from ..io.mesh.cells import Mesh
from ..io.sources import Source
from ..threads import in_parallel
from .members import Member
from .question import Question
from .results import Blocks, Result, Stamping
from .tiles import Tile, Tiling, Values, spooled

if TYPE_CHECKING:
    import xarray as xr

TIME, TIME_BOUNDS, ENDS, MAPPING = "time", "time_bounds", "ends", "spatial_ref"

# The first version that allows integers of 64 bits.
CONVENTIONS = "CF-1.9"

CELL_METHODS = {"mean": "mean", "minimum": "minimum", "maximum": "maximum", "amount": "sum"}


def tiling_of(member: Member, results: int) -> Tiling:
    shape, field = (member.grid.height, member.grid.width), member.field
    if member.grid.is_index:
        return Tiling(shape, shape)
    chunking = field.first.chunking if isinstance(field, Collection) else None
    has_chunks = chunking and chunking.shape == shape and chunking.storage.is_chunked
    return Tiling.of(shape, chunking.chunk_shape if chunking and has_chunks else (1, shape[1]), results)


class Maps:
    def __init__(
        self,
        question: Question,
        member: Member,
        mesh: Mesh | None,
        result: Result,
        subject: Subject,
        in_tiles: Callable[[list[Window]], Iterable[Blocks]] | None = None,
    ) -> None:
        """With `in_tiles`, that gives the figures of each tile in turn, and `result` only describes them."""
        self.question = question
        self.subject = subject
        self.grid = member.grid
        self.mesh = mesh
        self.reference = mesh.reference if mesh else member.reference
        self.notes = member.field.notes
        self.stamping = result.stamping
        self.in_tiles = in_tiles or (lambda _: [result.blocks])
        self.names = question.formula.results()
        shape = self.grid.height, self.grid.width
        self.tiling = tiling_of(member, len(self.names)) if in_tiles else Tiling(shape, shape)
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
        plane = {y: self.grid.height, x: self.grid.width}
        if mesh:
            (x, (dimensions, *_)), (y, _) = mesh.variables(self.notes, with_bounds=False).items()
            self.axis_names, plane = [x, y], dict(zip(dimensions, mesh.xs.shape, strict=True))
        self.sizes = ({TIME: len(self.stamps)} if self.stamps else {}) | plane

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
        mapping |= {"coordinates": " ".join(self.axis_names)} if self.mesh else {}
        return {"long_name": result} | self.meaning(result) | {"formula": self.question.text} | mapping

    def tiles(self) -> Iterator[Tile]:
        """They can be gone through once, by this or by one of the next two."""
        return ((window, chain.from_iterable(blocks)) for window, blocks in self.blocks())

    def blocks(self) -> Iterator[tuple[Window, Iterator[Values]]]:
        """The same, with several steps in each array."""
        windows = self.tiling.windows()
        for window, blocks in zip(windows, self.in_tiles(windows), strict=True):
            shape = -1, len(self.names), *window.shape
            yield window, (block.figures.reshape(shape) for block in blocks)

    @contextmanager
    def by_map(self) -> Iterator[Callable[[int, Window], Values]]:
        """Gives what gives a window of a map. They are counted by step and then by result, and asked for in order."""
        if not self.tiling.is_whole:
            with spooled(self.tiles()) as spool:
                yield spool.part
            return
        maps = enumerate(values for _, steps in self.tiles() for results in steps for values in results)
        map_at = lru_cache(1)(lambda wanted: next(values for number, values in maps if number == wanted))
        yield lambda number, window: map_at(number)[window.slices]
        # The last notices come after the last map.
        for _ in maps:
            pass

    def steps(self) -> Iterator[Values]:
        """The results of each step, by result, row and column."""
        whole, results = Window(0, 0, self.grid.width, self.grid.height), len(self.names)
        with self.by_map() as part:
            for first in range(0, len(self.stamps or [None]) * results, results):
                yield np.stack([part(number, whole) for number in range(first, first + results)])

    def bands(self) -> Integers:
        """The borders of bands of rows, each of which is about as large as a tile."""
        return borders_of(self.grid.height, max(math.prod(self.tiling.tile_shape) // self.grid.width, 1))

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

    def axis_variables(self) -> dict[str, tuple[Any, ...]]:
        """The same for x and y."""
        if self.mesh:
            return self.mesh.variables(self.notes, with_bounds=True)
        variables: dict[str, tuple[Any, ...]] = {}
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
        return variables

    def frame(self) -> "xr.Dataset":
        """All but the results, as a file stores it."""
        import xarray as xr

        variables: dict[str, Any] = self.time_variables() | self.axis_variables()
        if self.reference.wkt:
            variables[MAPPING] = ((), 0, self.reference.crs_of_coordinates().to_cf())
        if clashes := set(self.names) & {*variables, *self.sizes, ENDS}:
            raise Error(f"a result cannot be called {listed(clashes)}, since a coordinate is")
        frame = xr.Dataset(variables, attrs={"Conventions": CONVENTIONS})
        for variable in frame.variables.values():
            variable.encoding["_FillValue"] = None
        return frame

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        frame = self.frame()
        values = np.empty((len(self.names), len(self.stamps or [None]), self.grid.height, self.grid.width))

        def parts() -> Iterator[tuple[Values, Values]]:
            for window, blocks in self.blocks():
                rest = values.swapaxes(0, 1)[(..., *window.slices)]
                for block in blocks:
                    yield rest[: len(block)], block
                    rest = rest[len(block) :]

        # The system takes long to hand out so much memory, so a block is copied while the next is worked out.
        for _ in in_parallel(lambda part: np.copyto(*part), parts(), 1):
            pass
        for name, cells in zip(self.names, self.mesh.unfolded(values) if self.mesh else values, strict=True):
            frame[name] = (list(self.sizes), cells.reshape(list(self.sizes.values())), self.attributes(name))
        return xr.decode_cf(frame, decode_coords="all", decode_times=xr.coders.CFDatetimeCoder(time_unit="us"))

    @contextmanager
    def source(self) -> Iterator[Source]:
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
        } | ({"mesh": self.notes["mesh"]} if self.mesh and "mesh" in self.notes else {})

        count = len(self.names) * max(len(times), 1)
        chunking = Chunking(np.array([0, self.grid.width]), self.bands(), np.arange(count))

        def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
            return (([number], Numbers(part(number, window)[None])) for number in slices)

        def opener(choice: Choice, opened: ExitStack) -> Field:
            x, y = axes_of(self.grid)
            name = self.names[0] if len(self.names) == 1 else "results"
            cells = self.mesh or Cells(x, y, self.reference)
            return Field(name, cells, count, read, keys, notes=notes, spans=spans, clues=clues, stored_as=chunking)

        with self.by_map() as part:
            yield Source("the formula", opener)
