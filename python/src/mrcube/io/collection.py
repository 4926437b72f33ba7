"""Looks at every source of a field before any value is read, and settles their grid and their key."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Grid
from ..errors import Error, NoSuchValue, NoSuchVariable, SeveralVariables, listed, notice, option, reading
from . import meaning, other_files, repeats
from .arrange import arranged, each_longitude_once
from .cf.times import HOUR
from .field import TS, Choice, Field, Key, Window, moment_of
from .file_info import (
    FileInfo,
    compact,
    differing_levels,
    key_columns,
    report_periods,
    should_stamp_starts,
    without_initial_state,
)
from .geometry import Axis, Cells, Geometry, Points, axes_of, grid_fields, have_same_cells, in_brief, reversal
from .marks import Marks, marks_among
from .mesh.cells import Mesh, on_mesh
from .patterns import advice_on_members
from .reference import Reference
from .samples import spread
from .sources import Source
from .stations import joining
from .stations.sites import Stations

CALENDARS = {
    None: "standard",
    "gregorian": "standard",
    "proleptic_gregorian": "standard",
    "365_day": "noleap",
    "366_day": "all_leap",
}

# The size of a cell that is only a point, in the grid's units.
POINT_SIZE = 1e-4


class OtherStations(Error):
    """The files of a field do not all have the same stations."""


class Opener:
    """Has one source open at a time."""

    def __init__(self, choice: Choice, step: float | None) -> None:
        self.choice = choice
        self.step = step
        self.opened = ExitStack()
        self.current: tuple[Source, Field] | None = None

    def field(self, source: Source) -> Field:
        """The field of a source. It works until that of another is asked for."""
        if not self.current or self.current[0] is not source:
            self.close()
            field = self.opened.enter_context(source.open(self.choice))
            with reading(source.name):
                if self.step is None and isinstance(field.geometry, Stations):
                    field = joining.with_places(field)
                elif self.step is None:
                    field = arranged(on_mesh(field))
            self.current = source, field
        return self.current[1]

    def close(self) -> None:
        self.current = None
        self.opened.close()


@dataclass(frozen=True)
class Contents:
    """What all the slices of a field have in common, beside their grid."""

    variable: str
    calendar: str | None
    reference: Reference
    kind: str | None
    band_units: dict[str, str] | None

    @staticmethod
    def of(name: str, notes: dict[str, Any], reference: Reference) -> "Contents":
        time = notes.get("time")
        calendar = CALENDARS.get(time.get("calendar"), time.get("calendar")) if time else None
        return Contents(name, calendar, reference, notes.get("kind"), notes.get("band_units"))

    def check_same(self, other: "Contents", holder: str, advice: str = "") -> None:
        if self.variable != other.variable:
            raise SeveralVariables(f"it holds {self.variable}, but {holder} holds {other.variable}")
        if self.calendar and other.calendar and self.calendar != other.calendar:
            raise Error(
                f"its calendar is {self.calendar}, but that of {holder} is {other.calendar}; "
                + (advice or "ask about each apart, or convert one, for example with xarray's convert_calendar")
            )
        if self.kind and other.kind and self.kind != other.kind:
            raise Error(f"it holds {self.variable} ({self.kind}), but {holder} holds {other.variable} ({other.kind})")
        if self.band_units and other.band_units and self.band_units != other.band_units:
            raise Error(f"its units are {self.band_units}, but those of {holder} are {other.band_units}")
        if not self.reference.matches(other.reference):
            raise Error(
                f"it is on another grid: its CRS is {self.reference}, but that of {holder} is {other.reference}"
                + (advice and f"; {advice}")
            )


@dataclass(frozen=True)
class Keying:
    """How slices get their keys."""

    # The SQL type of each key column.
    columns: dict[str, str]
    stamps_starts: bool


@dataclass(frozen=True)
class Collection:
    opener: Opener
    grid: Grid
    contents: Contents
    keying: Keying
    # In order of time. The files of a group are tiles with the same keys, and most groups have one.
    groups: list[list[FileInfo]]
    # What the first file says of itself.
    own_notes: dict[str, Any]
    # Those that all the files are brought to.
    units: str | None
    # Whether it is one point, which gives no size for its cell.
    is_point: bool
    # What a table that it goes into has: its decisions on marks, and its times around those of the files.
    stored_marks: dict[str, Any] | None = None
    stored_times: NDArray[Any] | None = None
    # If it has these, its grid is one row with a cell for each.
    stations: Stations | None = None
    # If it has this, its grid is the index grid of that.
    mesh: Mesh | None = None

    @cached_property
    def notes(self) -> dict[str, Any]:
        """With what the metadata says of the meaning. No value is read."""
        return meaning.with_meaning(self.evidence(None), self.units, self.said_kind)

    def settled_notes(self) -> dict[str, Any]:
        """With what only the values can tell, too."""
        evidence = self.evidence(self.opener.field)
        notes = meaning.with_meaning(evidence, self.units, self.said_kind)
        if self.opener.choice.said("units", self.contents.variable) is not None:
            return notes
        return meaning.without_stale_unit(notes, evidence)

    def evidence(self, open_field: Callable[[Source], Field] | None) -> meaning.Evidence:
        notes = self.own_notes | {"stamps": "start" if self.keying.stamps_starts else "given"}
        keys = [name for name in self.keying.columns if name != self.first.time]
        return meaning.Evidence(self.files, notes, keys, open_field)

    @property
    def said_kind(self) -> str | None:
        return self.opener.choice.said("kind", self.contents.variable)

    @cached_property
    def marks(self) -> Marks | None:
        """The maps of a formula have none."""
        if "formula" in self.own_notes.get("attributes", {}):
            return None
        return Marks(self.files, self.opener.choice, meaning.for_core(self.notes), self.stored_marks)

    @cached_property
    def same_steps(self) -> dict[Any, Any]:
        """The compact times that are another stamp for an earlier step, each with that step's."""
        files = [group[0] for group in self.groups]
        each = [file.stamps(self.keying.stamps_starts) for file in files]
        stored = [] if self.stored_times is None else [self.stored_times]
        if not self.first.time or len(each) + len(stored) < 2 or "step" in self.first.first:
            return {}
        spans = [file.spans for file in files if file.spans is not None]
        if len(spans) == len(files) and not stored:
            return repeats.same_spans(np.concatenate(each), np.concatenate(spans))
        return repeats.same_steps(stored + each, self.is_instant) if not self.has_short_spans else {}

    @property
    def is_instant(self) -> bool:
        return self.first.spans is None and meaning.quantity_of(self.notes)["kind"] == "instant"

    @property
    def has_short_spans(self) -> bool:
        return any(file.spans is not None and np.ptp(file.spans[-1]) < 23 * HOUR for file in self.files)

    @property
    def is_one_time(self) -> bool:
        return len({time for file in self.files for time in file.span(False)}) <= 1

    def stamps(self) -> NDArray[Any]:
        """The compact time of each slice, group by group."""
        stamps = np.concatenate([group[0].stamps(self.keying.stamps_starts) for group in self.groups])
        return np.array([self.same_steps.get(time, time) for time in stamps.tolist()]) if self.same_steps else stamps

    def in_units(self, units: str | None, holder: str) -> "Collection":
        files = iter(meaning.in_units(self.files, self.own_notes, units, holder))
        return replace(self, groups=[[next(files) for _ in group] for group in self.groups], units=units)

    @property
    def files(self) -> list[FileInfo]:
        return [file for group in self.groups for file in group]

    @property
    def reference(self) -> Reference:
        return self.contents.reference

    @property
    def first(self) -> FileInfo:
        return self.groups[0][0]

    @property
    def count(self) -> int:
        return sum(group[0].count for group in self.groups)

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.grid.width, self.grid.height)

    def cells_with_values(self, most_slices: int) -> NDArray[np.bool_]:
        """Row by row, whether each has a value in any of some slices that are spread over the record."""
        files = [self.files[number] for number in spread(len(self.files), most_slices)]
        found = np.zeros(self.whole.shape, bool)
        for file in files:
            field = self.opener.field(file.source)
            with reading(file.source.name):
                for _, numbers in field.read(spread(file.count, most_slices // len(files)), field.whole):
                    found |= ~numbers.without(marks_among(file, numbers)).is_missing().all(axis=0)
        return found.ravel()

    def keys_of(self, field: Field) -> list[Key]:
        columns = field.spare_keys | field.keys
        if self.keying.stamps_starts and field.period_starts and field.time_column:
            columns[field.time_column] = field.period_starts
        if (same := self.same_steps) and field.time_column:
            stamps = [same.get(time, time) for time in compact(columns[field.time_column]).tolist()]
            columns[field.time_column] = [time if isinstance(time, str) else moment_of(time) for time in stamps]
        return list(zip(*(columns[name] for name in self.keying.columns), strict=True)) or [()] * field.count


def cells_of(geometry: Geometry, step: float | None) -> Cells:
    if step is not None:
        return (geometry if isinstance(geometry, Points) else geometry.points()).cells(step)
    if isinstance(geometry, Stations):
        return geometry.row()
    if isinstance(geometry, Mesh):
        x, y = axes_of(geometry.grid)
        return Cells(x, y, geometry.reference)
    assert isinstance(geometry, Cells)
    return geometry


def stations_in(field: Field, step: float | None) -> Stations | None:
    """With a step, they are put into a grid as any points are."""
    return field.geometry if isinstance(field.geometry, Stations) and step is None else None


def is_point(cells: Cells) -> bool:
    return all(len(axis.centers) == 1 and axis.edges is None for axis in (cells.x, cells.y))


def grid_for(cells: Cells) -> Grid:
    """A point gets a tiny cell, so that only a zone that holds it has a figure. That still covers its own rounding."""
    if not is_point(cells):
        return cells.grid()
    centers = np.array([cells.x.centers, cells.y.centers], float)
    half = max(POINT_SIZE / 2, float(np.spacing(np.float32(np.abs(centers).max()))))
    x, y = (Axis(center, center + np.array([-half, half])) for center in centers)
    return replace(cells, x=x, y=y).grid()


def report_lone_cells(cells: Cells, grid: Grid) -> None:
    if is_point(cells):
        notice("the field is one cell and does not give its size, so it is taken as a point")
        return
    for name, given, fitted in zip(("column", "row"), (cells.x, cells.y), axes_of(grid), strict=True):
        if len(given.centers) == 1 and given.edges is None:
            size = abs(np.diff(np.asarray(fitted.edges))[0])
            notice(f"the field has one {name} and does not give its size, so that is taken to be {size:g}")


def lack_of_value(errors: Sequence[NoSuchValue], select: dict[str, str]) -> Error:
    """No file has all that is selected. The last dimension that any of them came to is the one at fault."""
    if len(errors) == 1:
        return errors[0]
    name = max((error.name for error in errors), key=lambda name: list(select).index(name) if name in select else -1)
    own = [error for error in errors if error.name == name]
    return NoSuchValue(name, own[0].wanted, dict.fromkeys(text for error in own for text in error.choices))


def files_of(sources: Sequence[Source], opener: Opener) -> tuple[list[FileInfo], Field, Cells, Contents]:
    """Also gives the field and the cells of the first, and what they all hold."""
    files: list[FileInfo] = []
    first: tuple[Field, Cells, Contents] | None = None
    skipped = None
    # Each run, level or member may have a file of its own.
    passed_over: list[NoSuchValue] = []
    lacking: dict[tuple[str, ...], list[Source]] = defaultdict(list)
    for source in sources:
        try:
            field = opener.field(source)
        except NoSuchVariable as error:
            skipped = error
            lacking[tuple(error.choices)].append(source)
            continue
        except NoSuchValue as error:
            passed_over.append(error.with_traceback(None))
            continue
        with reading(source.name):
            cells = cells_of(field.geometry, opener.step)
            grid = field.geometry.grid if isinstance(field.geometry, Mesh) else grid_for(cells)
            stations = stations_in(field, opener.step)
            contents = Contents.of(field.name, field.notes, (stations or cells).reference)
            first = first or (field, cells, contents)
            earlier = stations_in(first[0], opener.step)
            if (stations or earlier) and not (stations and earlier and stations.are(earlier)):
                raise OtherStations
            if contents != first[2]:
                holder = files[0].source.name
                contents.check_same(first[2], holder, advice_on_members(holder, source.name))
        grid = files[-1].grid if files and files[-1].grid == grid else grid
        files.append(FileInfo.of(source, field, opener.choice, grid, cells.may_be_tile))
    if not first and passed_over:
        raise lack_of_value(passed_over, opener.choice.select)
    if not first:
        variables = dict.fromkeys(name for names in lacking for name in names)
        raise NoSuchVariable(str(skipped), variables) if skipped else Error("there are no files")
    other_files.check_beside(lacking, files, opener.choice)
    report_lone_cells(first[1], files[0].grid)
    return files, *first


def check_grid(file: FileInfo, found: Grid, grid: Grid, other: str) -> None:
    if not have_same_cells(found, grid):
        if reversed_axes := reversal(found, grid):
            raise Error(f"{file.source.name} has the cells of {other}, but {reversed_axes}")
        remedy = "; to join tiles, load them all in one command" if file.may_be_tile else ""
        remedy += f"; {advice}" if (advice := advice_on_members(other, file.source.name)) else ""
        raise Error(
            f"{file.source.name} is on another grid: it has {in_brief(found)}, but {other} has {in_brief(grid)}{remedy}"
        )


def mosaic(files: list[FileInfo], reference: Reference) -> tuple[list[FileInfo], Grid] | None:
    """The files with their corners, and the grid that holds them all. None unless they are tiles on one lattice."""
    if all(file.grid == files[0].grid for file in files) or not all(
        file.may_be_tile and file.grid.is_even for file in files
    ):
        return None
    fields = [grid_fields(file.grid) for file in files]
    axes, starts = [], []
    for axis, size in (("x", "width"), ("y", "height")):
        origins, steps, sizes = (
            np.array([float(of_tile[name]) for of_tile in fields]) for name in (f"{axis}0", f"d{axis}", size)
        )
        step = float(np.median(steps))
        origin = origins.min() if step > 0 else origins.max()
        firsts, lasts = (origins - origin) / step, (origins + sizes * steps - origin) / step
        misfit = max(np.abs(firsts - firsts.round()).max(), np.abs(lasts - firsts.round() - sizes).max())
        if misfit > 1e-3 or lasts.max() > 2**22:
            return None
        lines = np.arange(round(lasts.max()) + 1)
        axes.append(Axis(origin + lines[:-1] * step, origin + (lines - 0.5) * step))
        starts.append(firsts.round().astype(int).tolist())
    placed = [replace(file, corner=corner) for file, corner in zip(files, zip(*starts, strict=True), strict=True)]
    x = each_longitude_once(axes[0]) if reference.is_geographic else axes[0]
    return placed, Cells(x, axes[1], reference).grid()


def keying_for(files: list[FileInfo], wanted: Keying | None, holder: str) -> Keying:
    if not wanted:
        columns = key_columns(files)
        return Keying(columns, should_stamp_starts(files, list(columns)))
    needed = dict.fromkeys([*(name for file in files for name in file.keys), *differing_levels(files)])
    if not set(needed) <= set(wanted.columns) or any(not set(wanted.columns) <= set(file.first) for file in files):
        if TS in wanted.columns and not files[0].time:
            raise Error(f"the field has no times, but {holder} has; give it a coordinate for its time")
        raise Error(f"the slices have the key ({listed(needed)}), but {holder} has ({listed(wanted.columns)})")
    return wanted


def grouped(files: list[FileInfo], keying: Keying) -> list[list[FileInfo]]:
    groups: dict[Key, list[FileInfo]] = defaultdict(list)
    for file in files:
        earliest = file.span(keying.stamps_starts)[:1]
        group = groups[(*earliest, *(file.first[name] for name in keying.columns))]
        if not file.time and (twin := next((other for other in group if other.corner == file.corner), None)):
            raise Error(
                f"{twin.source.name} and {file.source.name} have no time to tell them apart; if their names hold one, "
                f"pass a pattern such as {option('name_time', '%Y%m%d')}"
            )
        group.append(file)
    in_order = [groups[key] for key in sorted(groups)]
    if len({file.corner for file in files}) == 1:
        return [[file] for group in in_order for file in group]
    if any(file.count != group[0].count for group in in_order for file in group):
        raise Error("the tiles have different numbers of bands")
    return in_order


def notes_for(field: Field, cells: Cells, grid: Grid, is_whole: bool) -> dict[str, Any]:
    """With the field's own coordinates, where those of the grid would not read back the same."""
    notes = {name: note for name, note in field.notes.items() if name != "key_units"} | {"variable": field.name}
    if isinstance(field.geometry, Mesh):
        return notes
    if "axes" not in notes or not is_whole:
        return {name: note for name, note in notes.items() if name not in ("axes", "dimensions", "coordinates")}

    def as_written(given: Axis, fitted: Axis) -> dict[str, Any]:
        is_same = np.array_equal(given.centers, fitted.centers.astype(given.centers.dtype))
        return {"type": given.centers.dtype.name} | ({} if is_same else {"values": given.centers.tolist()})

    return {"coordinates": list(map(as_written, (cells.x, cells.y), axes_of(grid)))} | notes


@contextmanager
def survey(
    sources: Sequence[Source], choice: Choice, step: float | None = None, wanted: Keying | None = None, holder: str = ""
) -> Iterator[Collection]:
    """`wanted` is the keying of what the slices are for, which is called `holder`."""
    with closing(Opener(choice, step)) as opener:
        try:
            files, field, cells, contents = files_of(sources, opener)
        except OtherStations:
            # Joining has taken the times from the files' names already.
            opener.choice = replace(choice, time_pattern=None)
            files, field, cells, contents = files_of([joining.joined(sources, choice)], opener)
        files = without_initial_state(files)
        tiled = mosaic(files, cells.reference)
        files, grid = tiled or (files, files[0].grid)
        for file in [] if tiled else files:
            check_grid(file, file.grid, grid, files[0].source.name)
        keying = keying_for(files, wanted, holder)
        report_periods(files, list(keying.columns), keying.stamps_starts)

        notes = notes_for(field, cells, grid, not tiled and step is None)
        notes["levels"] = {name: files[0].first[name] for name in sorted(files[0].levels - set(keying.columns))}
        named = next((file for file in files if file.units), files[0])
        collection = Collection(opener, grid, contents, keying, grouped(files, keying), notes, None, is_point(cells))
        if stations := stations_in(field, step):
            stations.report_moves()
            collection = replace(collection, stations=stations)
        if isinstance(field.geometry, Mesh):
            collection = replace(collection, mesh=field.geometry)
        # These would last as long as the collection, with all their coordinates.
        del field, cells
        collection = collection.in_units(named.units, named.source.name)
        if named.units:
            meaning.check_one_unit(collection.files, notes, named.units, named.source.name, opener.choice)
        yield collection


def keyed_as(collection: Collection, wanted: Keying, holder: str) -> Collection:
    return replace(collection, keying=keying_for(collection.files, wanted, holder))
