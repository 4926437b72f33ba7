"""The command `mrcube`."""

import io
import logging
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import psycopg
import typer
from typer import Argument, Option

from . import commands
from .errors import Error, notice
from .io import formats
from .io.geometry import Reference
from .io.zones import files as zone_files
from .postgres import stats, tables, zones
from .postgres.database import Database, describe, session
from .postgres.info import describe_table
from .postgres.load import Options

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Db = Annotated[
    str,
    Option(
        "--db",
        "-d",
        metavar="DB",
        help="A database, connection string or URI, as for psql. By default, the PG* variables.",
        show_default=False,
    ),
]
Var = Annotated[str | None, Option("--var", metavar="V", help="The variable, if a file has several.")]
Select = Annotated[
    list[str] | None, Option("--select", metavar="DIM=VALUE", help="Keep one value of a dimension. May be repeated.")
]
Step = Annotated[
    float | None,
    Option("--step", metavar="SIZE", help="Put the points, as readings, into a regular grid of this step."),
]
Crs = Annotated[
    str | None, Option("--crs", metavar="CRS", help="The CRS of the files, if they name none or a wrong one.")
]
NameTime = Annotated[
    str | None, Option("--name-time", metavar="PATTERN", help="Take the time from each file's name, as %Y%m%d does.")
]
Name = Annotated[str | None, Option("--name", metavar="COLUMN", help="The column that names the zones.")]
Layer = Annotated[str | None, Option("--layer", metavar="L", help="The layer of the zones, if their file has several.")]
Encoding = Annotated[
    str | None, Option("--encoding", metavar="E", help="The encoding of the zones' file, such as cp1250.")
]


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  mrcube {line}" for line in lines)


def reference(crs: str | None) -> Reference | None:
    return None if crs is None else Reference.named(crs)


def selection(pairs: list[str] | None) -> dict[str, str]:
    if odd := [pair for pair in pairs or [] if "=" not in pair]:
        raise Error(f"--select takes DIM=VALUE, but was given {odd[0]!r}")
    chosen = {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs or [])}
    if len(chosen) < len(pairs or []):
        raise Error("--select takes one value for each dimension")
    return chosen


def pass_on_warnings(db: Database) -> None:
    def tell(message: psycopg.errors.Diagnostic) -> None:
        if message.severity_nonlocalized == "WARNING":
            notice(" ".join(filter(None, [f"{message.message_primary}.", message.message_hint])))

    db.connection.add_notice_handler(tell)


def show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"mrcube {version('mrcube')}")
        raise typer.Exit


@app.callback(
    epilog=examples(
        "stats temperature.nc districts.gpkg --plot chart.png", "load 'era5/*.grib' --table t2m --pack month"
    )
)
def top(
    _: Annotated[
        bool, Option("--version", callback=show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Zone statistics from NetCDF, GRIB, GeoTIFF and Zarr files, worked out by PostgreSQL."""


@app.command(
    epilog=examples(
        "load era5_*.nc --table t2m --var t2m --pack month",
        "load forecast.grib --table t850 --var t --select isobaricInhPa=850",
        "load rain_*.tif --table rain --name-time %Y%m%d",
    )
)
def load(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Files of one product, or tiles of one GeoTIFF.")],
    table: Annotated[str, Option("--table", "-t", metavar="T", help="The table, which is made if it is missing.")],
    var: Var = None,
    select: Select = None,
    pack: Annotated[
        str | None, Option(metavar="INTERVAL", help="Store a series for each day, week, month, '10 days'...")
    ] = None,
    step: Step = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite a stored slice that differs.")] = False,
    crs: Crs = None,
    name_time: NameTime = None,
    db: Db = "",
) -> None:
    """Store each 2-D slice of some files. Loading again adds what is missing."""
    paths = [path for name in files for path in commands.expand(name) or [Path(name)]]
    choice = formats.Choice(var, selection(select), reference(crs), name_time)
    with session(db) as database:
        pass_on_warnings(database)
        outcomes = commands.load_files(database, table, paths, choice, Options(pack, step, replace))
    others = "".join(f", {outcomes[outcome]:,} {outcome}" for outcome in ("replaced", "unchanged") if outcomes[outcome])
    print(f"{table}: {outcomes['added']:,} slice{'' if outcomes['added'] == 1 else 's'} added{others}")


@app.command("zones", epilog=examples("zones districts.shp --table districts --name NAME_EN --like t2m"))
def load_zones(
    file: Annotated[Path, Argument(metavar="FILE", help="A Shapefile, GeoPackage, GeoJSON, or CSV with WKT.")],
    table: Annotated[str, Option("--table", "-t", metavar="Z", help="The table to make.")],
    name: Name = None,
    like: Annotated[str | None, Option(metavar="T", help="Reproject the zones to the CRS of this table.")] = None,
    layer: Layer = None,
    encoding: Encoding = None,
    crs: Annotated[
        str | None,
        Option("--crs", "--zones-crs", metavar="CRS", help="The CRS of the file, if it names none or a wrong one."),
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite the table's rows.")] = False,
    db: Db = "",
) -> None:
    """Store zones as rows of (id, name, area)."""
    with session(db) as database, database.connection.transaction():
        pass_on_warnings(database)
        target = None if like is None else tables.get(database, like)
        shapes = zone_files.read(file, zone_files.Choice(name, layer, encoding, reference(crs)))
        if not shapes.reference.wkt and not target:
            notice(f"{file} names no CRS, so its zones will be taken to be in that of any field; --crs names one")
        zones.store(database, table, shapes, target, replace)
    print(f"{table}: {len(shapes.names):,} zone{'' if len(shapes.names) == 1 else 's'}")


@app.command(
    "stats",
    epilog=examples(
        "stats t2m districts --stat avg,max,p90 --from 2019-03 --to 2019-05 -o spring.csv",
        "stats people.tif districts.gpkg --stat sum --rule fraction --plot people.png",
        "stats t2m districts --weights people.tif",
    ),
)
def ask(
    field: Annotated[str, Argument(metavar="T", help="A table of cubes or series, a file, or a pattern for files.")],
    areas: Annotated[str, Argument(metavar="Z", help="A table or a file of zones.")],
    stat: Annotated[
        list[str] | None,
        Option(
            metavar="LIST", help="Any of avg (the default), sum, count, min, max, stddev, median, mode, and p0 to p100."
        ),
    ] = None,
    rule: Annotated[
        str | None,
        Option(
            "--rule",
            metavar="RULE",
            help="How cells count: area (the default), fraction, center, touched, 'center area' or 'touched area'.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(
            metavar="W", help="A table or file of weights, such as people in each cell. For a density, add --rule area."
        ),
    ] = None,
    start: Annotated[str | None, Option("--from", metavar="TIME", help="The first time, in UTC.")] = None,
    end: Annotated[
        str | None, Option("--to", metavar="TIME", help="The last time. A year, month or day is all of it.")
    ] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write the CSV there.")] = None,
    bom: Annotated[bool, Option("--bom", help="Start the CSV with the mark by which Excel knows UTF-8.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Also draw a chart, or a map if there is one time.")
    ] = None,
    sql: Annotated[bool, Option("--sql", help="Print the query instead of running it.")] = False,
    var: Var = None,
    select: Select = None,
    step: Step = None,
    crs: Crs = None,
    name_time: NameTime = None,
    name: Name = None,
    layer: Layer = None,
    encoding: Encoding = None,
    zones_crs: Annotated[
        str | None, Option(metavar="CRS", help="The CRS of the zones, if they name none or a wrong one.")
    ] = None,
    db: Db = "",
) -> None:
    """Print figures for each time and zone, as CSV."""
    wanted, chosen = stats.parse_stats(stat or ["avg"]), selection(select)
    if rule is None and weights is None and {"sum", "count"} & set(wanted):
        notice(
            "under the rule area, a count is an area and a sum an integral; "
            "to add up amounts per cell, pass --rule fraction"
        )
    rule = stats.parse_rule(rule or ("fraction" if weights else "area"))
    with session(db) as database:
        pass_on_warnings(database)
        table = commands.field_table(
            database, field, "field_file", formats.Choice(var, chosen, reference(crs), name_time), step
        )
        found = commands.zones_table(
            database, areas, zone_files.Choice(name, layer, encoding, reference(zones_crs)), table
        )
        by = commands.weights_table(database, weights, table) if weights else None
        period, is_file = tables.Period(start, end), bool(commands.expand(field))
        question = stats.Question(table, found, wanted, rule, by, period, {} if is_file else chosen)
        if not sql:
            return commands.answer(database, question, commands.Outputs(output, bom, plot))
        query = stats.query(database, question)
    if "pg_temp" in query:
        notice(
            "the query names temporary tables; keep the files with `mrcube load` and `mrcube zones` to run it yourself"
        )
    print(f"{query};")


@app.command(epilog=examples("info t2m"))
def info(table: Annotated[str, Argument(metavar="T", help="A table of cubes or series.")], db: Db = "") -> None:
    """Describe a table: its variable, units, CRS, grid, times and size."""
    with session(db) as database:
        lines = describe_table(database, tables.get(database, table))
    for name, text in lines.items():
        print(f"{name + ':':<{max(map(len, lines)) + 2}}{text}")


class Notices(logging.Handler):
    """Prints each notice once, however many files give it."""

    def __init__(self) -> None:
        super().__init__()
        self.given: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self.given:
            self.given.add(message)
            print(f"notice: {message}", file=sys.stderr)


def main() -> None:
    logging.getLogger().addHandler(logging.NullHandler())
    logging.getLogger("mrcube").addHandler(Notices())
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(prog_name="mrcube")
    except Error as error:
        sys.exit(f"error: {error}")
    except psycopg.Error as error:
        sys.exit(f"error: {describe(error)}")
    except (OSError, UnicodeError, MemoryError) as error:
        sys.exit(f"error: {error or 'out of memory'}")
