"""Makes an archive with the settings that a user has asked for, or checks that an existing one has them."""

import json
from dataclasses import dataclass

from ..._core import Archive, Grid
from ...errors import Error, option
from ...io.field import TS
from ..database import Database, literal
from ..tables import Table


@dataclass(frozen=True)
class Settings:
    """What a user has asked of an archive. None is the default, or whatever an existing one has."""

    timezone: str | None = None
    resolution: float | None = None
    # That of a new archive, if no time zone is asked for.
    default_timezone: str = "UTC"

    def on(self, grid: Grid) -> Archive:
        return Archive(grid, self.timezone or self.default_timezone, self.resolution)


def create(db: Database, name: str, columns: dict[str, str], grid: Grid, settings: Settings) -> None:
    """`columns` are the keys of its slices."""
    keys = {column: kind for column, kind in columns.items() if column != TS}
    archive = settings.on(grid)
    arguments = (db.table_name(name), str(grid), archive.timezone, archive.resolution, json.dumps(keys))
    db.run(f"SELECT {db.schema}.mrcube_create_archive($1, $2, $3, $4, $5)", *arguments)


def check_settings(table: Table, settings: Settings) -> None:
    if not table.archive or not table.grid:
        arguments = f"{literal(table.sql)}, timezone => {literal(settings.timezone or settings.default_timezone)}"
        remedy = f"make it one with SELECT mrcube_adopt({arguments}), or " if table.is_packed else ""
        raise Error(f"{table.title} is not an archive; {remedy}leave out {option('archive', True)}")
    wanted, actual = settings.on(table.grid), table.archive
    if settings.timezone and wanted.timezone != actual.timezone:
        remedy = f"leave out {option('timezone')}, or change the archive's with mrcube_adopt"
        raise Error(f"{table.title} has the time zone {actual.timezone}; {remedy}")
    if settings.resolution is not None and wanted.resolution != actual.resolution:
        has = f"the resolution {actual.resolution:g}" if actual.resolution else "no resolution"
        raise Error(f"{table.title} has {has}; leave out {option('resolution')}")


def compact(db: Database, table: Table) -> None:
    with db.transaction():
        db.run(f"CALL {db.schema}.mrcube_compact({literal(table.sql)})")
