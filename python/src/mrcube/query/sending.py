"""Sends small files to the server, so that the tables beside them need not come here.

Each becomes a temporary table, in a transaction that is never committed. Its cubes and notes are those of a load.
"""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..io.collection import Collection
from ..io.meaning import Notes
from ..io.slices import Reading
from ..postgres import tables
from ..postgres.database import Database
from ..postgres.load.stores import CubeStore
from ..postgres.tables import Table
from ..progress import unheard

# All the files together may have this many values, and slices.
MOST_VALUES, MOST_SLICES = 1 << 23, 20_000


def are_small(files: Sequence[Collection]) -> bool:
    """One with other keys than its time stays here, since a table would spell their values in another way.
    So do stations, which are no cubes, and a mesh, which would need a table too."""
    values = sum(file.count * file.whole.size for file in files)
    has_keys = any(file.stations or file.mesh or set(file.keying.columns) - {file.first.time} for file in files)
    return values <= MOST_VALUES and sum(file.count for file in files) <= MOST_SLICES and not has_keys


def may_make_tables(db: Database) -> bool:
    query = """SELECT current_setting('transaction_read_only') = 'off'
               AND has_database_privilege(current_database(), 'TEMPORARY')"""
    with db.transaction():
        return bool(db.one(query))


@contextmanager
def sent(db: Database, collection: Collection, notes: Notes) -> Iterator[Table]:
    # A load takes a lock by the table's name, which other sessions must not wait for.
    name = f"pg_temp.mrcube_{uuid.uuid4().hex}"
    # The maps of a formula have the stamps of any other file.
    attributes = {key: text for key, text in notes.get("attributes", {}).items() if key != "formula"}
    notes = notes | {"attributes": attributes, "grid": str(collection.grid)}
    Reading(collection, collection.whole).check_copies()
    collection.opener.close()
    with db.connection.transaction(force_rollback=True):
        with db.transaction():
            tables.create(db, name, collection.keying.columns, False, collection.grid)
            table = tables.get(db, name)
            tables.write_notes(db, table.sql, table.column, notes, collection.reference)
            table = tables.get(db, name)
        CubeStore(db, table, False).load(collection, unheard)
        yield table
