"""Tables of zones: rows of (id, name, area)."""

from dataclasses import dataclass

import numpy as np

from ..errors import Error, listed, need, notice
from ..io.geometry import WGS84, Reference, coordinates, in_brief
from ..io.zones.shapes import Shapes, could_be_degrees, reprojected
from . import tables
from .database import Database
from .tables import Table


@dataclass(frozen=True)
class Zones:
    sql: str
    # Expressions over the table, for a zone's place in order, its name and its region.
    order: str
    name: str
    area: str
    reference: Reference


def get(db: Database, name: str) -> Zones:
    """Any table will do that has a column `name`, and one of regions or of PostGIS's geometries."""
    table = db.table_name(name)
    columns = db.columns(table)
    if not columns:
        raise Error(f"there is no table or file {name!r}")
    names = [column[0] for column in columns]
    areas = [column for kind in ("mrcube_region", "geometry") for column in columns if column[1] == kind]
    if not areas or "name" not in names:
        raise Error(f"the table {table} needs a column name and one of the type mrcube_region, but has {listed(names)}")
    column, kind, comment = areas[0]
    area, notes = (
        db.quote(column) + ("::text::mrcube_region" if kind == "geometry" else ""),
        tables.parse_notes(comment),
    )
    srid = (
        None
        if notes
        else db.one(
            f"SELECT substring({area}::text FROM '^SRID=([0-9]+)') FROM {table} WHERE {area} IS NOT NULL LIMIT 1"
        )
    )
    order = "id, name" if "id" in names else "name"
    return Zones(table, f"{order}, {area}", "name::text", area, tables.reference_of(notes, int(srid or 0)))


def fetch(db: Database, zones: Zones) -> Shapes:
    shapely = need("shapely", "zones", "Reading shapes")
    rows = db.rows(
        f"SELECT {zones.name}, regexp_replace({zones.area}::text, "
        f"'^SRID=[0-9]+;', '') FROM {zones.sql} ORDER BY {zones.order}"
    )
    if any(text and text.startswith("weighted") for _, text in rows):
        raise Error(f"the table {zones.sql} holds weighted regions, which have no outlines")
    return Shapes(
        [name for name, _ in rows], shapely.from_wkt(np.array([text for _, text in rows], object)), zones.reference
    )


def store(db: Database, name: str, shapes: Shapes, like: Table | None, replace: bool = False) -> Zones:
    """Makes a table of the shapes, in the CRS of `like` if that is given."""
    shapely, table = need("shapely", "zones", "Storing shapes"), db.table_name(name)
    if db.columns(table) and not replace:
        raise Error(f"the table {table} exists already; pass --replace to overwrite it")
    needs_unwrapping = False
    if like and like.grid:
        shapes, needs_unwrapping = brought_to(db, shapes, like)
    areas = shapely.to_wkb(
        shapely.set_srid(shapes.areas, shapes.reference.srid), hex=True, include_srid=True, output_dimension=2
    )
    if db.columns(table):
        db.run(f"DELETE FROM {table}")
    else:
        db.run(f"CREATE TABLE {table} (id integer PRIMARY KEY, name text, area mrcube_region)")
    with db.connection.cursor().copy(f"COPY {table} (id, name, area) FROM STDIN".encode()) as copy:
        for number, row in enumerate(zip(shapes.names, areas, strict=True), 1):
            copy.write_row((number, *row))
    if needs_unwrapping:
        db.run(f"UPDATE {table} SET area = mrcube_unwrap(area)")
    db.run(f"ANALYZE {table}")
    tables.write_notes(db, table, "area", {}, shapes.reference)
    zones = get(db, name)
    if like:
        check_some_hit(db, zones, like)
    return zones


def brought_to(db: Database, shapes: Shapes, like: Table) -> tuple[Shapes, bool]:
    """Also says whether their longitudes may now jump at the antimeridian."""
    source, target = shapes.reference, like.reference
    if not source.wkt and target.is_derived and could_be_degrees(shapes):
        source = Reference.named(WGS84)
        notice(f"the zones name no CRS, and look like degrees, so they are taken to be in {source}; or use --zones-crs")
        shapes = Shapes(shapes.names, shapes.areas, source)
    if not source.wkt or not target.wkt:
        if target.wkt:
            notice(f"the zones name no CRS, so both are taken to be in {target}")
        elif source.wkt:
            notice(f"the field names no CRS, so it is taken for a plane with the zones' coordinates, those of {source}")
        return Shapes(shapes.names, shapes.areas, target), False
    if source.matches(target):
        return Shapes(shapes.names, shapes.areas, target), False
    (west, east), (south, north) = (
        np.sort(np.asarray(axis.edges)[[0, -1]]) for axis in coordinates(db, str(like.grid))
    )
    were_plain_degrees = source.is_geographic and source.srid and target.srid
    return reprojected(shapes, target, (west, south, east, north)), target.is_geographic and not were_plain_degrees


def check_some_hit(db: Database, zones: Zones, table: Table) -> None:
    if not table.grid:
        return
    hits = (
        f"SELECT EXISTS (SELECT FROM {zones.sql}, area_cells({zones.area}, "
        "$1, 'touched') AS hit WHERE cardinality(hit) > 0)"
    )
    if not db.one(hits, table.grid):
        remedy = "if the CRS of either is wrong or missing, name it with --crs or --zones-crs"
        raise Error(
            f"the zones all miss the grid, which has {in_brief(table.grid)}, in the CRS {table.reference}; {remedy}"
        )
