"""What the commands do, once their arguments are read."""

import glob
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from . import output, plot
from .errors import Error, notice
from .io import formats
from .io.sources import Source
from .io.zones import files as zone_files
from .postgres import stats, tables, zones
from .postgres.database import Database
from .postgres.load import Options, load
from .postgres.tables import Table


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield lambda *_: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def expand(name: str) -> list[Path]:
    """The files that a name or a pattern stands for."""
    return (
        [Path(name)]
        if formats.is_file(Path(name))
        else [path for path in map(Path, sorted(glob.glob(name))) if formats.is_file(path)]
    )


def load_files(db: Database, table: str, paths: list[Path], choice: formats.Choice, options: Options) -> Counter[str]:
    with (
        tempfile.TemporaryDirectory() as scratch,
        progress_bar(f"loading {paths[0].name if len(paths) == 1 else table}") as progress,
    ):
        sources = [
            Source(str(path), partial(formats.open_field, path, choice, Path(scratch))) for path in dict.fromkeys(paths)
        ]
        return load(db, table, sources, options, progress)


def field_table(db: Database, name: str, role: str, choice: formats.Choice, step: float | None) -> Table:
    """The table of that name, or a temporary one of those files."""
    if paths := expand(name):
        load_files(db, f"pg_temp.{role}", paths, choice, Options(step=step))
        table = tables.get(db, f"pg_temp.{role}")
        return replace(table, notes=table.notes | {"variable": paths[0].stem}) if table.label == "band_data" else table
    found = tables.find(db, name) if len(name.encode()) < 128 and "/" not in name else None
    if not found:
        raise Error(f"there is no table or file {name!r}")
    if not found.grid:
        raise Error(f"the table {found.sql} is empty")
    if choice.variable or choice.reference or choice.time_pattern or step is not None:
        raise Error(f"--var, --crs, --name-time and --step are for files, but {name!r} is a table")
    return found


def zones_table(db: Database, name: str, choice: zone_files.Choice, like: Table) -> zones.Zones:
    """The table of that name, or a temporary one in the CRS of `like`."""
    if Path(name).is_file() or (Path(name).suffix and Path(name).is_dir()):
        return zones.store(db, "pg_temp.zones_file", zone_files.read(Path(name), choice), like)
    found = zones.get(db, name)
    found = replace(found, reference=choice.reference or found.reference)
    if found.reference.wkt and like.reference.wkt and not found.reference.matches(like.reference):
        return zones.store(db, "pg_temp.zones_file", zones.fetch(db, found), like)
    if not found.reference.wkt and like.reference.is_derived:
        notice(f"the zones name no CRS, so they are taken to be in {like.reference}; or use --zones-crs")
    zones.check_some_hit(db, found, like)
    return found


def weights_table(db: Database, name: str, like: Table) -> Table:
    weights = field_table(db, name, "weights_file", formats.Choice(), None)
    if weights.is_packed or db.one(f"SELECT count(*) FROM {weights.sql}") != 1:
        raise Error(f"the weights must be one slice, but {name} has several; load it with --select")
    if weights.reference.wkt and like.reference.wkt and not weights.reference.matches(like.reference):
        raise Error(
            f"the weights are in the CRS {weights.reference}, "
            f"but the field is in {like.reference}; warp one to the other"
        )
    return weights


@dataclass(frozen=True)
class Outputs:
    csv: Path | None
    has_bom: bool
    picture: Path | None


def answer(db: Database, question: stats.Question, outputs: Outputs) -> None:
    figure = outputs.picture and plot.figure_for(outputs.picture)
    rows = list(stats.rows(db, question)) if figure else stats.rows(db, question)
    with output.destination(outputs.csv) as file:
        file.write("\ufeff" if outputs.has_bom else "")
        count = output.write_csv(file, question.header, rows, len(question.keys) + 1)
    if not count:
        notice("no slice has those times and keys, so there are no answers")
    elif outputs.picture:
        plot.draw(figure, outputs.picture, question, list(rows), partial(zones.fetch, db, question.zones))
