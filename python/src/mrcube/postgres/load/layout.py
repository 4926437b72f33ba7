"""Looks at every source before anything is loaded, and settles the table, its key and its grid."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import psycopg

from ...errors import Error, listed, notice, reading
from ...io.field import TIME_TEXT, TS, Field, Key, sql_type
from ...io.geometry import Axis, Cells, Geometry, Points, Reference, coordinates, grid_fields, have_same_cells, in_brief
from ...io.sources import Source, Sources
from .. import tables
from ..database import Database, describe
from ..tables import Table


@dataclass(frozen=True)
class Part:
    """What is remembered of a source while it is closed."""

    source: Source
    count: int
    columns: dict[str, str]
    # The key of its first slice, with its scalars.
    first: Key
    grid: str
    may_be_tile: bool
    # Where its first cell lies on the table's grid.
    corner: tuple[int, int] = (0, 0)


@dataclass(frozen=True)
class Plan:
    table: Table
    grid: str
    step: float | None
    columns: list[str]
    # The parts of a group are tiles with the same keys. Most groups have one.
    groups: list[list[Part]]

    @property
    def count(self) -> int:
        return sum(group[0].count for group in self.groups)


@dataclass(frozen=True)
class Contents:
    """What all the slices of a table have in common, beside their grid."""

    variable: str
    units: str | None
    reference: Reference

    @staticmethod
    def of(field: Field) -> "Contents":
        units = field.notes["attributes"].get("units")
        return Contents(field.name, None if units is None else str(units), field.geometry.reference)

    def check_same(self, other: "Contents", holder: str) -> None:
        if self.variable != other.variable:
            raise Error(f"it holds {self.variable}, but {holder} holds {other.variable}")
        if self.units and other.units and self.units != other.units:
            raise Error(f"its units are {self.units}, but those of {holder} are {other.units}")
        if not self.reference.matches(other.reference):
            raise Error(
                f"it is on another grid: its CRS is {self.reference}, but that of {holder} is {other.reference}"
            )


def cells_of(geometry: Geometry, step: float | None) -> Cells:
    if step is not None:
        return (geometry if isinstance(geometry, Points) else geometry.points()).cells(step)
    if isinstance(geometry, Points):
        unit = "degrees" if geometry.reference.is_geographic else "its units"
        raise Error(f"its grid is {geometry.kind}; pass --step SIZE, in {unit}, to put its points into a regular one")
    return geometry.without_repeats()


def survey(db: Database, sources: Sources, step: float | None) -> tuple[list[Part], Field, Cells]:
    """The parts, and the field and cells of the first."""
    parts: list[Part] = []
    grids: dict[str, str] = {}
    for source in sources.all:
        field = sources.field(source)
        with reading(source.name):
            cells, key = cells_of(field.geometry, step), field.scalars | field.first_key
            try:
                grid = cells.grid(db)
            except psycopg.DatabaseError as error:
                raise Error(describe(error)) from error
            if not parts:
                first, first_cells = field, cells
            Contents.of(field).check_same(Contents.of(first), sources.all[0].name)
        parts.append(Part(source, field.count, field.columns, key, grids.setdefault(grid, grid), cells.may_be_tile))
    return parts, first, first_cells


def check_grid(db: Database, part: Part, grid: str, other: str) -> None:
    if part.grid != grid and not have_same_cells(db, (part.grid, grid)):
        remedy = "; to join tiles, load them all in one command" if part.may_be_tile else ""
        raise Error(
            f"{part.source.name} is on another grid: it has {in_brief(part.grid)}, "
            f"but {other} has {in_brief(grid)}{remedy}"
        )


def mosaic(db: Database, parts: list[Part], reference: Reference) -> tuple[list[Part], str] | None:
    """The parts with their corners, and the grid that holds them all. None unless they are tiles on one lattice."""
    fields = [grid_fields(part.grid) for part in parts]
    if not all(part.may_be_tile for part in parts) or any("xs" in own or "ys" in own for own in fields):
        return None
    axes, starts = [], []
    for axis, size in (("x", "width"), ("y", "height")):
        origins, steps, sizes = (
            np.array([float(own[name]) for own in fields]) for name in (f"{axis}0", f"d{axis}", size)
        )
        step = float(np.median(steps))
        origin = origins.min() if step > 0 else origins.max()
        firsts, lasts = (origins - origin) / step, (origins + sizes * steps - origin) / step
        if (
            max(np.abs(firsts - firsts.round()).max(), np.abs(lasts - firsts.round() - sizes).max()) > 1e-3
            or lasts.max() > 2**22
        ):
            return None
        lines = np.arange(round(lasts.max()) + 1)
        axes.append(Axis(origin + lines[:-1] * step, origin + (lines - 0.5) * step))
        starts.append(firsts.round().astype(int).tolist())
    placed = [replace(part, corner=corner) for part, corner in zip(parts, zip(*starts, strict=True), strict=True)]
    return placed, Cells(axes[0], axes[1], reference).without_repeats().grid(db)


def key_columns(parts: list[Part], table: Table | None) -> dict[str, str]:
    """The dimensions of the sources, and as many of their scalars as the table has or it takes to tell them apart."""
    columns = {name: kind for part in parts for name, kind in part.columns.items()}
    if table:
        has_time = table.is_packed or table.time
        wanted = ({TS: "timestamptz"} if has_time else {}) | table.keys
        if not set(columns) <= set(wanted) or any(not set(wanted) <= set(part.first) for part in parts):
            raise Error(
                f"the slices have the key ({listed(columns)}), but the table {table.sql} has ({listed(wanted)})"
            )
        return wanted
    if any(not set(columns) <= set(part.first) for part in parts):
        odd = next(part for part in parts if not set(columns) <= set(part.first))
        raise Error(f"{odd.source.name} has the key ({listed(odd.columns)}), but others have ({listed(columns)})")

    def distinct(names: list[str]) -> int:
        return len({(part.grid, *(part.first[name] for name in names)) for part in parts})

    for name, value in parts[0].first.items():
        if all(name in part.first for part in parts) and distinct([*columns, name]) > distinct([*columns]):
            columns[name] = sql_type(value)
    return columns


def grouped(parts: list[Part], columns: list[str]) -> list[list[Part]]:
    groups: dict[tuple[Any, ...], list[Part]] = defaultdict(list)
    has_time = bool({TS, TIME_TEXT} & set(columns))
    for part in parts:
        group = groups[tuple(part.first[name] for name in columns)]
        twin = next(
            (other for other in group if other.grid == part.grid and other.source.name != part.source.name), None
        )
        if twin and not has_time:
            names = f"{twin.source.name} and {part.source.name}"
            raise Error(
                f"{names} have no time to tell them apart; if their names hold one, "
                "pass a pattern such as --name-time %Y%m%d"
            )
        group.append(part)
    in_order = [groups[key] for key in sorted(groups)]
    if len({part.corner for part in parts}) == 1:
        return [[part] for group in in_order for part in group]
    if any(part.count != group[0].count for group in in_order for part in group):
        raise Error("the tiles have different numbers of bands")
    return [list({part.grid: part for part in group}.values()) for group in in_order]


def notes_for(db: Database, field: Field, cells: Cells, grid: str, is_whole: bool) -> dict[str, Any]:
    """With the field's own coordinates, where those of the grid would not read back the same."""
    notes = field.notes | {"variable": field.name, "grid": grid}
    if "axes" not in notes or not is_whole:
        return {name: note for name, note in notes.items() if name not in ("axes", "dimensions")}
    notes["coordinates"] = []
    for own, fitted in zip((cells.x, cells.y), coordinates(db, grid), strict=True):
        is_same = np.array_equal(own.centers, fitted.centers.astype(own.centers.dtype))
        notes["coordinates"].append(
            {"type": own.centers.dtype.name} | ({} if is_same else {"values": own.centers.tolist()})
        )
    return notes


def plan(db: Database, name: str, sources: Sources, step: float | None, wants_packing: bool) -> Plan:
    parts, field, cells = survey(db, sources, step)
    tiled = mosaic(db, parts, cells.reference) if len({part.grid for part in parts}) > 1 else None
    parts, grid = tiled or (parts, parts[0].grid)
    for part in [] if tiled else parts:
        check_grid(db, part, grid, parts[0].source.name)

    table = tables.find(db, name)
    columns = key_columns(parts, table)
    groups = grouped(parts, list(columns))
    if wants_packing and TS not in columns:
        raise Error(
            f"--pack needs times, but the field has {'dates that PostgreSQL lacks' if TIME_TEXT in columns else 'none'}"
        )
    if table and wants_packing != table.is_packed:
        raise Error(
            f"the table {table.sql} holds {'series, so pass' if table.is_packed else 'cubes, so leave out'} --pack"
        )
    if table and table.grid:
        check_grid(db, replace(parts[0], grid=grid), table.grid, f"the table {table.sql}")
        if table.notes:
            with reading(parts[0].source.name):
                held = Contents(table.notes["variable"], table.units, table.reference)
                Contents.of(field).check_same(held, f"the table {table.sql}")
        return Plan(table, table.grid, step, list(columns), groups)

    if not cells.reference.wkt:
        notice(f"{parts[0].source.name} names no CRS, so zones must be in its own coordinates; --crs names one")
    if not table:
        tables.create(db, name, columns, wants_packing, grid)
    table = tables.get(db, name)
    tables.write_notes(
        db, table.sql, table.column, notes_for(db, field, cells, grid, not tiled and step is None), cells.reference
    )
    return Plan(tables.get(db, name), grid, step, list(columns), groups)
