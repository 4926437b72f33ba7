"""What each command does. `cli.py` declares them, and imports this only to run one, so that `--help` is quick."""

import sys
from collections import Counter
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import output
from .answers import Answers
from .errors import Error, counted, need, notice
from .io import patterns, remote, sources
from .io.dates import has_date
from .io.field import Choice
from .io.info import describe_sources
from .io.mesh.doubling import SAMPLED_SLICES
from .io.mesh.laying import Laying
from .io.zones import files, placing
from .loads import load_files
from .postgres import load as loading
from .postgres import meshes, readings, tables, zones
from .postgres.database import session
from .postgres.info import describe_table
from .progress import progress_bar
from .query import ask, members
from .query.map_files import writer_for
from .query.question import UNNAMED, Question, names_in, reference
from .query.sql import zonal_sql
from .query.workspace import FILE_MARKS

if TYPE_CHECKING:
    from .plot import Picture

PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def run(command: str, headers: list[str] | None, storage: list[str] | None, no_cache: bool, **options: Any) -> None:
    """Calls the function of that name, with access to the URLs among its inputs."""
    others = [pair.partition("=")[2].strip() for pair in options.get("others") or []]
    names = [options.get("field") or options.get("names"), others]
    names += [options.get(name) for name in ("weights", "by", "zones", "points", "within", "file", "grid")]
    with remote.access(names, headers, storage, not no_cache, options.get("start"), options.get("end")):
        globals()[command](**options)


def pairs_in(pairs: list[str] | None, option: str, form: str, noun: str) -> dict[str, str]:
    if odd := [pair for pair in pairs or [] if "=" not in pair or remote.is_url(pair)]:
        raise Error(f"{option} takes {form}, but was given {remote.shown(odd[0])!r}")
    chosen = {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs or [])}
    if len(chosen) < len(pairs or []):
        raise Error(f"{option} takes one value for each {noun}")
    return chosen


def question_of(**options: Any) -> Question:
    pairs = {
        "select": ("--select", "DIM=VALUE", "dimension"),
        "others": ("--with", "NAME=FILE", "name"),
        "units": ("--units", "NAME=UNIT", "name"),
        "kind": ("--kind", "NAME=KIND", "name"),
    }
    return Question(**options | {name: pairs_in(options.get(name), *words) for name, words in pairs.items()})


def check_outputs(outputs: list[Path | None], question: Question) -> None:
    local = [name for name in question.names if name and not remote.is_url(name) and not has_date(name)]
    found = (path for name in local for path in sources.expand(name) or sources.expand(patterns.with_wildcards(name)))
    read = [path for path in found if isinstance(path, Path)]
    for path in filter(None, outputs):
        output.check_replaceable(path, read)


def picture_at(path: Path | None, title: str | None, option: str) -> "Picture | None":
    if path is None:
        if title is not None:
            raise Error(f"--title is for a picture, so it needs {option} FILE.png")
        return None
    need("matplotlib", "plot", "A picture")
    from .plot import Picture

    return Picture(path, title)


def deliver(
    asked: AbstractContextManager[Answers], path: Path | None, has_bom: bool, picture: "Picture | None"
) -> None:
    with asked as answers:
        whole = answers.whole() if picture else None
        batches = answers.batches if whole is None else iter([whole] if whole.keys else [])
        if not output.write(answers, batches, path, has_bom):
            notice("the field has no time step in that range or selection, so there are no answers")
        elif picture and whole:
            picture.draw_answers(answers, whole)


def shows_progress(path: Path | None) -> bool:
    """Rows on the terminal would run through the bar."""
    return path is not None or not sys.stdout.isatty()


def answer(
    locate: ask.Locate,
    path: Path | None,
    bom: bool,
    picture: Path | None,
    title: str | None,
    explain: bool,
    **options: Any,
) -> None:
    sql, question = options.pop("sql", False), question_of(**options)
    if sql or explain:
        if path or picture or bom:
            option, printed = ("--sql", "query") if sql else ("--explain", "plan")
            notice(f"{option} only prints the {printed}, so -o, --bom and --plot are not used")
        print(f"{zonal_sql(question)};" if sql else ask.explanation(question, locate))
        return
    check_outputs([path, picture], question)
    with progress_bar("reading", shows_progress(path)) as progress:
        deliver(ask.answers(question, locate, progress), path, bom, picture_at(picture, title, "--plot"))


def stats(stat: list[str] | None, weights: str | None, by: str | None, **options: Any) -> None:
    answer(ask.zones_of, stat=stat or "avg", weights=weights or None, by=by or None, **options)


def points(stat: list[str] | None, **options: Any) -> None:
    answer(ask.points_of, stat=stat or UNNAMED, **options)


def calc(
    path: Path | None,
    title: str | None,
    table: str | None,
    archive: bool,
    pack: str | None,
    replace: bool,
    explain: bool,
    **options: Any,
) -> None:
    question = question_of(**options)
    if explain:
        print(ask.explanation(question, None))
        return
    if (path is None) == (table is None) or (path and (archive or pack or replace)):
        raise Error("give either -o FILE, or --table T, which --archive, --pack and --replace go with")
    picture = picture_at(path if path and path.suffix.lower() in PICTURE_SUFFIXES else None, title, "-o")
    write = None if picture else path and writer_for(path)
    check_outputs([path], question)
    with progress_bar("reading") as progress, ask.maps(question, progress) as maps:
        if picture:
            picture.draw_maps(maps)
        elif path and write:
            write(maps, path)
        elif table:
            with maps.source() as source, session(question.db) as database:
                settings = loading.archives.Settings(default_timezone=question.timezone_name) if archive else None
                storing = loading.Options(pack, None, replace, settings)
                report_load(table, loading.load(database, table, [source], Choice(), storing))


def is_also_table(name: str, db: str) -> bool:
    """A table wins over a file that has a plain name such as t2m. Without a server there is no table."""
    if not name.isidentifier():
        return False
    try:
        with session(db) as database, database.transaction():
            return bool(readings.find(database, name) or tables.find(database, name))
    except Error:
        return False


def describe_tables(field: str, var: str | None, step: float | None, db: str) -> list[dict[str, str]]:
    for_files = Error(f"--var and --step are for files and tables of readings, but there is no file {field!r}")
    is_for_files = bool(var) or step is not None
    if is_for_files and FILE_MARKS.search(field):
        raise for_files
    with session(db) as database, database.transaction():
        if found := readings.find(database, field):
            return list(describe_sources(found.sources, found.completed(Choice(var)), step))
        if is_for_files:
            raise for_files
        names = (members.patterns_in(field) and members.tables_by_key(database, field)) or {(): field}
        return [dict(key) | describe_table(database, tables.get(database, name)) for key, name in names.items()]


def info(
    field: str,
    var: str | None,
    step: float | None,
    field_encoding: str | None,
    field_timezone: str | None,
    db: str,
    **_: object,
) -> None:
    """A range of time only chooses among files that are named by their dates."""
    has_keys, is_for_files = bool(members.patterns_in(field)), bool(var) or step is not None
    if not members.names_tables(field) and (is_for_files or not is_also_table(field, db)):
        groups = members.files_by_key([field]) if has_keys else {(): sources.of_names([field])}
        choice = Choice(var, encoding=field_encoding, timezone=field_timezone)
        blocks = [dict(key) | lines for key, found in groups.items() for lines in describe_sources(found, choice, step)]
    else:
        blocks = describe_tables(field, var, step, db)
    width = max(len(name) for lines in blocks for name in lines) + 2
    print("\n\n".join("\n".join(f"{name + ':':<{width}}{text}" for name, text in lines.items()) for lines in blocks))


def load(
    names: list[str],
    table: str,
    archive: bool,
    timezone: str | None,
    resolution: float | None,
    pack: str | None,
    replace: bool,
    db: str,
    within: str | None,
    revised: str | None,
    **reading: Any,
) -> None:
    question = question_of(field=names, zones=within, timezone=timezone, db=db, **reading)
    options = loading.Options(pack, replace=replace, archive=loading.archive_settings(archive, timezone, resolution))
    for name, outcomes in load_files(question, table, options, revised):
        report_load(name, outcomes)


def report_load(table: str, outcomes: Counter[str]) -> None:
    others = "".join(f", {outcomes[outcome]:,} {outcome}" for outcome in ("replaced", "unchanged") if outcomes[outcome])
    print(f"{table}: {counted(outcomes['added'], 'slice')} added{others}")


def load_zones(
    file: str,
    table: str,
    name: str | None,
    keep: list[str] | None,
    like: str | None,
    layer: str | None,
    encoding: str | None,
    crs: str | None,
    replace: bool,
    db: str,
) -> None:
    path = remote.Url.parse(file) if remote.is_url(file) else Path(file)
    shapes = files.read(path, files.Choice(name, layer, encoding, reference(crs), names_in(keep)))
    with session(db) as database, database.transaction():
        target = None if like is None else tables.get(database, like)
        if target and target.grid and target.grid.is_index:
            masks = (tables.cells_with_values(database, own, SAMPLED_SLICES) for own in [target])
            found = Laying.of(shapes, meshes.fetch(database, target, target.grid), target.reference, masks).zones()
        elif target and target.grid:
            found = placing.placed(shapes, target.grid, target.reference)
            placing.check_on_grid(found, target.grid)
        else:
            found = placing.Zones.of(shapes)
            if not shapes.reference.wkt:
                notice(f"{path} names no CRS, so its zones will be taken to be in that of any field; --crs names one")
        zones.store(database, table, found, replace)
    print(f"{table}: {counted(len(found.names), 'zone')}")
