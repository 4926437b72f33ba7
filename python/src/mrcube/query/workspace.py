"""Opens the fields, zones, points and weights that a question names, whether they are files, arrays or tables."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..errors import OPTION_PREFIX, Error, NoSuchVariable, SeveralVariables, listed, notice, option, set_to
from ..io import patterns, remote, sources
from ..io.collection import Collection, survey
from ..io.dates import has_date
from ..io.field import Choice, Window
from ..io.meaning import quantity_of
from ..io.mesh import laying
from ..io.mesh.cells import Mesh
from ..io.mesh.doubling import SAMPLED_SLICES
from ..io.reference import Reference
from ..io.zones import classes, files, placing, weights
from ..io.zones.placing import Zones
from ..io.zones.shapes import Shapes, crs_beside, shapely
from ..io.zones.weights import Weights
from ..postgres import meshes, readings, tables, zones
from ..postgres.database import Connection, Database, session
from ..postgres.readings import ReadingsTable
from ..postgres.tables import Table
from .question import Input

# Where a point without a place is put.
OFF_EVERY_GRID = 1e300

# What only a file's name can have.
FILE_MARKS = re.compile(r"[/\\*?]|\.(nc4?|gri?b\d?|tiff?|zarr|shp|gpkg|(geo|topo)?json|csv|parquet|zip|gz)$", re.I)

Field = Collection | Table


def grid_of(field: Field) -> _core.Grid:
    if not field.grid:
        raise Error(f"{field.title} is empty")  # type: ignore[union-attr]
    return field.grid


def per_area_of(field: Field) -> float | None:
    """If its unit is per area: what turns its integral over square metres into its sum."""
    quantity = quantity_of(field.notes if isinstance(field, Collection) else field.described_notes)
    return quantity["per_area"] if quantity["is_per_area"] else None


def is_table(given: Any) -> bool:
    """Whether a field can only be one, since no file has its name."""
    if not isinstance(given, str) or remote.is_url(given) or has_date(given):
        return False
    return not sources.expand(given) and not Path(given[:255]).is_dir()


def no_such(noun: str, name: str) -> str:
    is_pattern = "*" in name or "?" in name or patterns.keys_in(name)
    return f"no {noun} matches the pattern {name!r}" if is_pattern else f"there is no {noun} {name!r}"


def one_of(wanted: Input) -> Input:
    """Of a dict of fields, that which the variable names."""
    given, choice = wanted.given, wanted.choice
    if not isinstance(given, dict):
        return wanted
    name = choice.variable if len(given) > 1 else next(iter(given), None)
    if name not in given:
        raise Error(f"choose one of the fields with var: {listed(given) or 'there are none'}")
    choice = replace(choice, variable=None) if choice.variable == name else choice
    return one_of(replace(wanted, given=given[name], choice=choice))


@dataclass(frozen=True)
class StoredZones:
    # None if SQL cannot spell its regions.
    table: zones.ZoneTable | None
    zones: Zones

    def check_edges(self, grid: _core.Grid, reference: Reference) -> None:
        """Refuses one that may go either way round the Earth. Those that name no CRS are in that of the field."""
        own = self.zones.reference
        if not (own.is_geographic if own.wkt else reference.is_geographic or grid.is_in_degrees):
            return
        for name, region in zip(self.zones.names, self.zones.regions, strict=True):
            try:
                if region:
                    region.expect_one_way()
            except Error as error:
                raise Error(f"the zone {name} {error}") from None


@dataclass(frozen=True)
class OpenZones:
    # On the field's grid, without weights.
    placed: Zones
    # What they came from, unless that is a table that holds them as they are.
    shapes: Shapes | None
    table: zones.ZoneTable | None


class Workspace:
    """It connects to a server only when something turns out to be a table."""

    def __init__(self, db: Connection | str | None, opened: ExitStack) -> None:
        self.target = db
        self.opened = opened
        # By what they were given as. A table of readings is parsed once for all its variables.
        self.known_sources: dict[object, list[sources.Source]] = {}
        # Those of tables, by the SRIDs of their index grids.
        self.meshes: dict[int, Mesh] = {}
        self.known_readings: dict[str, ReadingsTable | None] = {}

    @cached_property
    def db(self) -> Database:
        return self.opened.enter_context(session(self.target or ""))

    @contextmanager
    def on_server(self, name: str) -> Iterator[Database]:
        """For a name that is no file's."""
        looks_like_file = bool(FILE_MARKS.search(name)) or len(name.encode()) > 127
        if self.target is None:
            raise Error(no_such("file", name) + ("" if looks_like_file else "; for a table, pass db"))
        if "/" in name or len(name.encode()) > 127:
            raise Error(no_such("table or file", name))
        try:
            db = self.db
        except Error as error:
            raise Error(no_such("file", name) + ("" if looks_like_file else f", and for a table, {error}")) from error
        with db.transaction():
            yield db

    def field(self, wanted: Input) -> Field:
        wanted = one_of(wanted)
        given = wanted.given
        if hasattr(given, "coords"):
            return self.collection(sources.of_xarray(given), wanted)
        if hasattr(given, "columns") and hasattr(given, "index"):
            return self.collection(self.known_sources.setdefault(id(given), sources.of_frame(given)), wanted)
        names = list(given) if isinstance(given, list | tuple) else [given]
        if not names or not all(isinstance(name, str | os.PathLike) for name in names):
            raise Error(
                "a field is a DataArray, a Dataset, a DataFrame of readings, a path, a pattern or a list of paths, "
                f"not a {type(given).__name__}"
            )
        if is_table(given):
            if found := self.readings(given):
                return self.collection(found.sources, replace(wanted, choice=found.completed(wanted.choice)))
            return self.table(given, wanted)
        if (paths := tuple(map(os.fspath, names))) not in self.known_sources:
            self.known_sources[paths] = sources.of_names(paths)
        return self.collection(self.known_sources[paths], wanted)

    def mesh_of(self, field: Field) -> Mesh | None:
        if isinstance(field, Collection) or not (grid := grid_of(field)).is_index:
            return field.mesh if isinstance(field, Collection) else None
        if grid.srid not in self.meshes:
            with self.db.transaction():
                self.meshes[grid.srid] = meshes.fetch(self.db, field, grid)
        return self.meshes[grid.srid]

    def cells_with_values(self, field: Field) -> NDArray[np.bool_]:
        """Those of a mesh, in a sample of the slices."""
        if isinstance(field, Collection):
            return field.cells_with_values(SAMPLED_SLICES)
        with self.db.transaction():
            return tables.cells_with_values(self.db, field, SAMPLED_SLICES)

    def gridded(self, wanted: Input, noun: str, may_be_mesh: bool = False) -> Field:
        if isinstance(field := self.field(wanted), Collection) and field.stations:
            raise Error(f"{noun} must be on a grid, but {field.first.source.name} has stations")
        if field.grid and field.grid.is_index and not may_be_mesh:
            raise Error(f"{noun} must be on a grid with straight rows and columns, and not on a mesh")
        return field

    def any_variable_of(self, given: Any) -> Field:
        """For its grid alone."""
        try:
            return self.gridded(Input(given), option("grid").strip("="))
        except SeveralVariables:
            try:
                self.field(Input(given, Choice("\0")))
            except NoSuchVariable as error:
                return self.gridded(Input(given, Choice(error.choices[0])), option("grid").strip("="))
            raise

    def collection(self, found: Sequence[sources.Source], wanted: Input) -> Collection:
        return self.opened.enter_context(survey(found, wanted.choice, wanted.step))

    def readings(self, name: str) -> ReadingsTable | None:
        """The table of that name, if it is one of readings."""
        if name not in self.known_readings:
            with self.on_server(name) as db:
                self.known_readings[name] = readings.find(db, name)
        return self.known_readings[name]

    def table(self, name: str, wanted: Input) -> Table:
        choice = wanted.choice
        with self.on_server(name) as db:
            table = tables.find(db, name, choice.select)
        if not table:
            raise Error(no_such("table or file", name))
        if choice.variable or choice.reference or choice.time_pattern or wanted.step is not None:
            options = f"{option('var')}, {option('crs')}, {option('name_time')} and {option('step')}"
            raise Error(f"{options} are for files, but {name!r} is a table")
        return table

    def weights(self, wanted: Input | None) -> Field | None:
        with set_to(OPTION_PREFIX, "weights_"):
            return self.gridded(wanted, "the weights", may_be_mesh=True) if wanted else None

    def shapes(self, given: Any, choice: files.Choice) -> Shapes | None:
        """None for a table."""
        if hasattr(given, "index") and hasattr(given, "ndim"):
            return files.of_frame(given, choice)
        if not isinstance(given, str | os.PathLike):
            raise Error(f"the {choice.noun} are a DataFrame, a file or a table, not a {type(given).__name__}")
        if remote.is_url(given):
            return files.read(remote.Url.parse(os.fspath(given)), choice)
        is_file = os.path.isfile(given) or (Path(given).suffix and os.path.isdir(given))
        return files.read(Path(given), choice) if is_file or not isinstance(given, str) else None

    def zones(self, given: Any, choice: files.Choice) -> Shapes | StoredZones:
        if shapes := self.shapes(given, choice):
            return shapes
        with self.on_server(given) as db:
            return StoredZones(*zones.fetch(db, given, choice))

    def split(self, given: Shapes | StoredZones, by: Input, reference: Reference) -> Shapes:
        """Zones or a map that name no CRS are taken as they would be beside the field, which has that `reference`."""
        shapes = given if isinstance(given, Shapes) else given.zones.shapes()
        shapes = replace(shapes, reference=crs_beside(shapes, reference))
        with set_to(OPTION_PREFIX, "by_"):
            field = self.gridded(by, "the classes")
            check_nodata([by], [field])
            found = classes.ClassMap.of(field) if isinstance(field, Collection) else self.classes_in(field)
            return classes.split(shapes, found if found.reference.wkt else replace(found, reference=reference))

    def classes_in(self, table: Table) -> classes.ClassMap:
        grid = grid_of(table)
        with self.db.transaction():
            if table.is_packed or self.db.one(f"SELECT count(*) FROM {table.sql}") != 1:
                raise classes.not_one_slice(table.title)
            cube = zones.weights_in(self.db, table, grid).cube(Window(0, 0, grid.width, grid.height))
        values = partial(classes.values_in, cube, grid, table.reference)
        return classes.ClassMap(table.title, grid, table.reference, values)

    @contextmanager
    def reading_weights(self, by: Field, grid: _core.Grid | None) -> Iterator[Weights]:
        """For a field on some grid. Tiles are opened again as they are read."""
        if grid_of(by).is_index and not (grid and grid.srid == grid_of(by).srid):
            raise Error("the weights lie on a mesh, so they can weigh only a field on that same mesh")
        with set_to(OPTION_PREFIX, "weights_") if isinstance(by, Collection) else self.db.transaction():
            found = weights.Weights.of(by) if isinstance(by, Collection) else zones.weights_in(self.db, by, grid_of(by))
            yield replace(found, per_area=per_area_of(by))

    def weighted(
        self, opened: OpenZones, by: Field, grid: _core.Grid, rule: str
    ) -> tuple[Zones, list[placing.Overlap | None]]:
        with self.reading_weights(by, grid) as found:
            return weights.weighted(opened.placed, opened.shapes, found, grid, rule)

    def weighted_on_own_grid(
        self, opened: OpenZones, by: Field, rule: str | None
    ) -> tuple[Zones, list[placing.Overlap | None]]:
        """For stations, which have no grid to bring the weights to."""
        rule, placed = rule or ("area" if per_area_of(by) else "fraction"), opened.placed
        with self.reading_weights(by, None) as found:
            if found.reference.wkt and placed.reference.wkt and not found.reference.matches(placed.reference):
                found = weights.in_crs_of(placed, found, "area" in rule)
            return weights.weighted(placed, None, replace(found, per_area=per_area_of(by)), found.grid, rule)

    def points(self, given: Any, choice: files.Choice) -> Shapes:
        choice = replace(choice, wants_points=True)
        if shapes := self.shapes(given, choice):
            return shapes
        with self.on_server(given) as server:
            return zones.fetch_points(server, given, choice)


def zones_on(given: Shapes | StoredZones, grid: _core.Grid, reference: Reference) -> OpenZones:
    if isinstance(given, StoredZones):
        stored = given.zones.reference
        if stored.wkt and reference.wkt and not stored.matches(reference):
            return zones_on(given.zones.shapes(), grid, reference)
        if not stored.wkt and reference.is_derived:
            notice(f"the zones name no CRS, so they are taken to be in {reference}; or use {option('zones_crs')}")
        opened = OpenZones(replace(given.zones, reference=reference), None, given.table)
    else:
        opened = OpenZones(placing.placed(given, grid, reference), given, None)
    placing.check_on_grid(opened.placed, grid)
    return opened


def points_on(shapes: Shapes, grid: _core.Grid, reference: Reference, method: str) -> NDArray[np.float64]:
    """Their coordinates in the CRS of a grid."""
    moved, _ = placing.brought_to(shapes, grid, reference, "points")
    places = np.full((len(moved.names), 2), OFF_EVERY_GRID)
    coordinates, owners = shapely.get_coordinates(moved.areas, return_index=True)
    places[owners] = coordinates
    if not any(are_on_grid := _core.are_on_grid(grid, places.tolist(), method)):
        raise placing.missing_the_grid("points", grid, reference)
    if off := [moved.names[number] for number in owners if not are_on_grid[number]]:
        notice(f"these points lie off the field, and get no values: {listed(off, 8)}")
    return places


def points_on_mesh(shapes: Shapes, mesh: Mesh, reference: Reference, method: str) -> NDArray[np.float64]:
    """Their coordinates on its index grid."""
    if method.lower() != "nearest":
        raise Error(
            f"the field lies on a mesh, where a point gets the value of the cell that it is in; leave out "
            f"{option('method', method)}"
        )
    places = np.full((len(shapes.names), 2), OFF_EVERY_GRID)
    owners, middles = laying.points_on(shapes, mesh, reference)
    places[owners] = middles
    is_off = (places[:, 0] == OFF_EVERY_GRID) & (shapely.get_num_coordinates(shapes.areas) > 0)
    if off := [shapes.names[number] for number in np.flatnonzero(is_off)]:
        notice(f"these points lie off the field, and get no values: {listed(off, 8)}")
    return places


def check_nodata(wanted: Iterable[Input | None], fields: Sequence[Field | None]) -> None:
    """A table's marks were settled when it was loaded. A question about tables alone can only repeat them."""
    if any(isinstance(field, Collection) for field in fields):
        return
    named = {mark for given in wanted if given for mark in given.choice.nodata}
    tables_read = [field for field in fields if isinstance(field, Table)]
    left_out = {mark for table in tables_read for mark in table.comment.get("marks", {}).get("missing", [])}
    numbers = {mark for mark in named if not np.isnan(mark)}
    if numbers - left_out or (numbers != named and left_out - numbers):
        raise Error(
            f"{option('nodata')} is for files, and cannot change what {tables_read[0].title} holds; load its files "
            f"again with it and {option('replace', True)}, or leave a number out in a formula, as in nullif(a, -9999)"
        )
