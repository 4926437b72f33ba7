"""Keeps a mesh in a table of its own, which all the fields on it in one schema share. See docs/format.md."""

from typing import Any

import numpy as np

from .. import _core
from ..errors import Error
from ..io.field import Numbers, Window
from ..io.mesh.cells import Mesh
from . import tables
from .database import Database, quote
from .tables import Table


def names_of(is_geographic: bool) -> tuple[str, str]:
    return ("longitude", "latitude") if is_geographic else ("x", "y")


def parts_of(mesh: Mesh) -> dict[str, Any]:
    """Apart from the areas, which take long to work out."""
    names = names_of(mesh.reference.is_geographic)
    parts = dict(zip(names, (mesh.xs, mesh.ys), strict=True))
    for name, corners in zip(names, mesh.corners or (), strict=False):
        parts |= {f"{name} {number}": values for number, values in enumerate(corners.T, 1)}
    return parts


def table_beside(db: Database, table: Table, srid: int) -> str:
    query = (
        "SELECT nspname FROM pg_class JOIN pg_namespace AS n ON n.oid = relnamespace WHERE pg_class.oid = $1::regclass"
    )
    return quote(db.one(query, table.sql), f"mrcube_mesh_{srid}")


def notes_on(db: Database, name: str) -> dict[str, Any]:
    return next((tables.parse_notes(comment) for column, _, comment in db.columns(name) if column == "cube"), {})


def store(db: Database, table: Table, mesh: Mesh) -> None:
    """Unless it is there already. A restore may have left its table without the rows or the notes."""
    name, grid = table_beside(db, table, mesh.grid.srid), mesh.grid.without_levels()
    db.wait_for_turn(f"mrcube_mesh_{grid.srid}")
    parts = parts_of(mesh)
    if columns := [column[:2] for column in db.columns(name)]:
        digest = notes_on(db, name).get("mesh", {}).get("digest")
        if digest not in (None, mesh.digest) or columns != [("part", "text"), ("cube", tables.CUBE)]:
            raise Error(f"the table {name} is needed for the mesh, but holds something else; load into another schema")
        if digest and {part for (part,) in db.rows(f"SELECT part FROM {name}")} == {*parts, "area"}:
            return
        db.run(f"DELETE FROM {name}")
    else:
        db.run(f"CREATE TABLE {name} (part text PRIMARY KEY, cube {db.schema}.{tables.CUBE} NOT NULL)")
    with db.cursor().copy(f"COPY {name} FROM STDIN (FORMAT binary)".encode()) as copy:
        for part, values in (parts | {"area": mesh.part("area")[: mesh.count]}).items():
            numbers = Numbers(mesh.folded(values)[None]).for_core(Window(0, 0, grid.width, grid.height))
            copy.write_row([part, *_core.cubes_of(grid, numbers)])
    described = {"kind": mesh.kind, "shape": mesh.xs.shape, "digest": mesh.digest}
    tables.write_notes(db, name, "cube", {"variable": "mesh", "grid": str(grid), "mesh": described}, mesh.reference)


def fetch(db: Database, table: Table, grid: _core.Grid) -> Mesh:
    """That of a table on an index grid. A view or a copy may be in another schema, so the search path is tried too."""
    names = table_beside(db, table, grid.srid), quote(f"mrcube_mesh_{grid.srid}")
    if not (name := next((name for name in names if db.columns(name)), None)):
        raise Error(f"{table.title} lies on a mesh, whose table {names[0]} is gone; load one of its files again")
    if "mesh" not in (notes := notes_on(db, name)):
        raise Error(
            f"{table.title} lies on a mesh, whose table {name} has lost its comment; load one of its files again"
        )
    described, reference = notes["mesh"], tables.reference_of(notes, 0)
    query = f"SELECT part, {db.schema}.mrcube_to_bytes(cube, 'float64'::text) FROM {name} WHERE part <> 'area'"
    count = int(np.prod(described["shape"]))
    parts = {part: np.frombuffer(data, "<f8")[:count] for part, data in db.rows(query, binary=True)}
    axes, corners = names_of(reference.is_geographic), range(1, len(parts) // 2)
    damage = Error(
        f"the table {name} does not hold the mesh of {table.title}; drop it, and load one of its files again"
    )
    try:
        xs, ys = (parts[axis].reshape(described["shape"]) for axis in axes)
        x, y = (np.transpose([parts[f"{axis} {number}"] for number in corners]) for axis in axes)
    except (KeyError, ValueError):
        raise damage from None
    mesh = Mesh(xs, ys, reference, described["kind"], corners=(x, y) if corners else None)
    # Its SRID comes from the digest of what was read.
    if mesh.grid.srid != grid.srid:
        raise damage
    return mesh
