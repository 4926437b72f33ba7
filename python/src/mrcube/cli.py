"""The command `mrcube`."""

import logging
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from .errors import IS_COMMAND, LOGGER, NO_ROOM, Error, notices_once, set_to
from .signals import unwinding_on_termination

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

QUOTING = "put a pattern in quotes, as in 'era5_*.nc', and a formula that holds single quotes in double quotes"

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
    Option(
        "--step",
        metavar="SIZE",
        help="Gather the points of a mesh, or stations, in square cells of this size, each with their mean.",
    ),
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
FieldEncoding = Annotated[
    str | None, Option("--field-encoding", metavar="E", help="The encoding of a CSV file of readings, such as cp1252.")
]
FieldTimezone = Annotated[
    str | None,
    Option(
        "--field-timezone",
        metavar="ZONE",
        help="The time zone of the times in a table of readings that have no offset.",
    ),
]
Variogram = Annotated[
    str | None,
    Option(
        "--variogram",
        metavar="TEXT",
        help="That of kriging, as in 'exponential sill=40 range=150 nugget=5'. By default, it is fitted to the record.",
    ),
]
Nodata = Annotated[
    list[str] | None,
    Option(
        "--nodata",
        metavar="NUMBER",
        help="A number that marks missing data, as the file stores it. May be repeated. With none, usual marks such "
        "as -9999 are counted.",
    ),
]
Units = Annotated[
    list[str] | None,
    Option("--units", metavar="NAME=UNIT", help="The unit of an input that names none or a wrong one, as tas=degC."),
]
Kind = Annotated[
    list[str] | None,
    Option(
        "--kind",
        metavar="NAME=KIND",
        help="What the values of an input are, as tp=running: instant, mean, minimum, maximum, amount, or running for "
        "a total since midnight.",
    ),
]
Keep = Annotated[
    list[str] | None,
    Option("--keep", metavar="COLUMNS", help="Further columns to copy into the result, as code,region."),
]
Field = Annotated[
    str,
    Argument(
        metavar="FIELD",
        help="A file or URL, a quoted pattern for many, or a table. 'tas_{model}_*.nc' gives the dimension model. "
        "It may be stations, such as a CSV with the columns time, station, lon, lat and the readings.",
    ),
]
Start = Annotated[str | None, Option("--from", metavar="TIME", help="The first time, in UTC or in --timezone.")]
End = Annotated[str | None, Option("--to", metavar="TIME", help="The last time. A year, month or day is all of it.")]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Save the result as CSV, or by the file's name as .parquet, .gpkg or .geojson.",
    ),
]
Bom = Annotated[bool, Option("--bom", help="Start the CSV with the mark by which Excel knows UTF-8.")]
Plot = Annotated[
    Path | None,
    Option(
        "--plot",
        metavar="FILE.png",
        help="Also draw the result, as .png, .svg or .pdf: a chart, or a map if there is one time.",
    ),
]
Title = Annotated[str | None, Option("--title", metavar="TEXT", help="The title of the picture.")]
Calc = Annotated[
    str | None,
    Option(
        "--calc",
        metavar="FORMULA",
        help="A formula to work out for each cell first, as in 'sum(year, max(day, t2m) > 25 degC)'.",
    ),
]
With = Annotated[
    list[str] | None, Option("--with", metavar="NAME=FILE", help="A further input of the formula. May be repeated.")
]
Timezone = Annotated[
    str | None,
    Option(
        "--timezone",
        metavar="ZONE",
        help="The time zone of days and other periods, such as Europe/London. By default, UTC.",
    ),
]
TimezoneColumn = Annotated[
    str | None,
    Option("--timezone-column", metavar="COLUMN", help="The column that gives each place its own time zone."),
]
Missing = Annotated[
    float | None,
    Option(
        "--missing",
        metavar="SHARE",
        help="The share of a period's time that may be missing, from 0 (the default) to 1.",
    ),
]
Pack = Annotated[
    str | None,
    Option(
        "--pack",
        metavar="INTERVAL",
        help="Store one row for each day, week, month or '10 days'. --archive is usually better.",
    ),
]
Archive = Annotated[
    bool, Option("--archive", help="Make the table an archive, which keeps summaries of each day, month and year.")
]
Explain = Annotated[
    bool,
    Option(
        "--explain", help="Print the plan instead of running it: its steps, units and kinds, and what it would read."
    ),
]
Headers = Annotated[
    list[str] | None,
    Option("--header", metavar="'NAME: VALUE'", help="A header for the host of the field's URL. May be repeated."),
]
Storage = Annotated[
    list[str] | None,
    Option("--storage", metavar="KEY=VALUE", help="An option of the store, as region=us-west-2. May be repeated."),
]
NoCache = Annotated[bool, Option("--no-cache", help="Neither use nor fill the cache of what is fetched from URLs.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Work on a Dask cluster, such as tcp://host:8786.")
]
ZonesCrs = Annotated[
    str | None, Option("--zones-crs", metavar="CRS", help="The CRS of the zones, if they name none or a wrong one.")
]
Replace = Annotated[bool, Option("--replace", help="Overwrite a stored time step whose values differ.")]


FORMULAS = """\b
Formulas:
  periods    hour, day, week, dekad, month, season, quarter, year, decade, all,
             '6 hours', 'day from 09:00', 'year from oct', 'apr to sep'
  over time  total, sum, avg, min, max, count, stddev, median, quantile, trend,
             bins, longest_run, run_count, run_steps, rolling_sum, lag, shift,
             deaccumulate, normal, normal_quantile
  units      25 degC, 1 mm, 1 mm/day, 10 m/s, convert(t2m, 'degC')
  zones      avg(zone, x), sum(zone, x), and more steps after them
  members    avg(across number, x), median(across model, x)
  grids      regrid(x, like), regrid_sum(x, like)
  stations   fill_gaps(x), stderr(zone, x)
  indices    frost_days(year, t2m), spi(tp, 3, 1991, 2020); `mrcube indices`
             lists them all
  For rain, write total(month, tp), however the file stores it.
  The manual's page docs/formulas.md has the whole language, and
  docs/recipes.md has whole jobs.

"""


def examples(*lines: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  mrcube {line}" for line in lines)


def run(command: str, options: dict[str, Any]) -> None:
    """Calls the function of that name in `commands`."""
    from . import commands

    commands.run(command, **{name: value for name, value in options.items() if name != "context"})


def show_version(is_asked: bool) -> None:
    if is_asked:
        from ._core import VERSION

        print(f"mrcube {VERSION}")
        raise typer.Exit


@app.callback(
    epilog=examples("stats temperature.nc districts.gpkg --plot chart.png", "load 'era5/*.grib' --table t2m --archive")
)
def top(
    _: Annotated[
        bool, Option("--version", callback=show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Zonal statistics of NetCDF, GRIB, Zarr and raster files, with or without PostgreSQL.

    A formula in --calc does the rest of the job: total and convert for rain and units, named indices, steps after the
    zone, and figures across the members of an ensemble. `mrcube stats --help` shows how.
    """


def check_no_more(context: typer.Context) -> None:
    if context.args:
        raise typer.BadParameter(f"there are {len(context.args) + 2} names, but two are needed; {QUOTING}")


@app.command(
    "stats",
    epilog=FORMULAS
    + examples(
        "stats 'era5_*.nc' districts.gpkg --stat avg,max,p90 --from 2019-03 --to 2019-05 -o spring.parquet",
        "stats people.tif districts.gpkg --stat sum --plot people.png",
        "stats 'era5_*.nc' districts.gpkg --calc 'sum(year, max(day, t2m) > 25 degC)' --timezone Europe/London",
        "stats 'era5_*.nc' districts.gpkg --calc 'longest_run(year, total(day, tp) < 1 mm) AS dry_spell'",
        "stats 'era5_*.nc' districts.gpkg --calc \"max('jun to aug', t2m)\"",
        "stats gauges.csv districts.gpkg --stat avg,stderr --calc 'total(month, fill_gaps(rain))'",
        "stats t2m districts --weights people.tif --by land_cover.tif",
        "stats 'tas_{model}_*.nc' districts.gpkg --calc 'avg(across model, avg(zone, avg(year, tas)))'",
    ),
    context_settings={"allow_extra_args": True},
)
def stats(
    context: typer.Context,
    field: Field,
    zones: Annotated[str, Argument(metavar="ZONES", help="A file or a table of zones.")],
    stat: Annotated[
        list[str] | None,
        Option(
            metavar="LIST",
            help="Any of avg (the default), sum, count, min, max, stddev, stddev_pop, stddev_samp, median, mode, "
            "p0 to p100, integral, area, coverage, cells and empty_cells. Estimates from stations have avg, stderr "
            "and count.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            "--method",
            metavar="M",
            help="For stations: kriging (the default), nearest (Thiessen), idw, or mean, of those in the zone.",
        ),
    ] = None,
    variogram: Variogram = None,
    rule: Annotated[
        str | None,
        Option(
            "--rule",
            metavar="RULE",
            help="How a cell on the edge counts: area, fraction, center, touched, 'center area' or 'touched area'. "
            "By default, means go by area, and sum and count by fraction.",
        ),
    ] = None,
    min_coverage: Annotated[
        float | None,
        Option(
            metavar="SHARE",
            help="The least coverage with which a zone gets figures. By default, half of it must be on the grid.",
        ),
    ] = None,
    weights: Annotated[
        str | None,
        Option(metavar="W", help="A table or file of weights, such as people in each cell or per km2."),
    ] = None,
    weights_var: Annotated[
        str | None, Option(metavar="V", help="The variable of the weights, if their file has several.")
    ] = None,
    weights_crs: Annotated[
        str | None, Option(metavar="CRS", help="The CRS of the weights, if they name none or a wrong one.")
    ] = None,
    weights_nodata: Annotated[
        list[str] | None,
        Option(metavar="NUMBER", help="As --nodata, for the weights. By default, that serves for both."),
    ] = None,
    by: Annotated[
        str | None,
        Option(
            metavar="CLASSES", help="A file or table of classes on any grid, such as land cover, to split zones by."
        ),
    ] = None,
    by_var: Annotated[
        str | None, Option(metavar="V", help="The variable of the classes, if their file has several.")
    ] = None,
    by_crs: Annotated[
        str | None, Option(metavar="CRS", help="The CRS of the classes, if they name none or a wrong one.")
    ] = None,
    by_nodata: Annotated[list[str] | None, Option(metavar="NUMBER", help="As --nodata, for the classes.")] = None,
    calc: Calc = None,
    others: With = None,
    timezone: Timezone = None,
    timezone_column: TimezoneColumn = None,
    missing: Missing = None,
    start: Start = None,
    end: End = None,
    keep: Keep = None,
    path: Output = None,
    bom: Bom = False,
    picture: Plot = None,
    title: Title = None,
    explain: Explain = False,
    sql: Annotated[bool, Option("--sql", help="Print the query instead of running it.")] = False,
    var: Var = None,
    select: Select = None,
    step: Step = None,
    crs: Crs = None,
    name_time: NameTime = None,
    nodata: Nodata = None,
    units: Units = None,
    kind: Kind = None,
    name: Name = None,
    layer: Layer = None,
    encoding: Encoding = None,
    field_encoding: FieldEncoding = None,
    field_timezone: FieldTimezone = None,
    zones_crs: ZonesCrs = None,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
) -> None:
    """Print statistics for each time and zone, as CSV."""
    check_no_more(context)
    run("stats", locals())


@app.command(
    epilog=FORMULAS
    + examples(
        "points 'era5_*.nc' stations.csv --method bilinear --keep height -o stations.parquet",
        "points gauges.csv --calc 'total(year, rain)' --keep lon,lat",
        "points gauges.csv farms.csv --stat value,stderr",
    ),
    context_settings={"allow_extra_args": True},
)
def points(
    context: typer.Context,
    field: Field,
    points: Annotated[
        str | None,
        Argument(
            metavar="[POINTS]",
            help="A CSV with the columns lon and lat, another file of points, or a table. Without it, a field of "
            "stations gives each station's own results.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        Option(
            "--method",
            metavar="M",
            help="On a grid: nearest (the default) or bilinear. For stations: kriging (the default), nearest or idw.",
        ),
    ] = None,
    stat: Annotated[
        list[str] | None, Option(metavar="LIST", help="For stations: any of value (the default), stderr and count.")
    ] = None,
    variogram: Variogram = None,
    calc: Calc = None,
    others: With = None,
    timezone: Timezone = None,
    timezone_column: TimezoneColumn = None,
    missing: Missing = None,
    start: Start = None,
    end: End = None,
    keep: Keep = None,
    path: Output = None,
    bom: Bom = False,
    picture: Plot = None,
    title: Title = None,
    explain: Explain = False,
    var: Var = None,
    select: Select = None,
    step: Step = None,
    crs: Crs = None,
    name_time: NameTime = None,
    nodata: Nodata = None,
    units: Units = None,
    kind: Kind = None,
    name: Name = None,
    layer: Layer = None,
    encoding: Encoding = None,
    field_encoding: FieldEncoding = None,
    field_timezone: FieldTimezone = None,
    points_crs: Annotated[
        str | None,
        Option(
            "--points-crs",
            "--zones-crs",
            metavar="CRS",
            help="The CRS of the points, if they name none or a wrong one.",
        ),
    ] = None,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
    scheduler: Scheduler = None,
) -> None:
    """Print the value at each time and point, as CSV."""
    check_no_more(context)
    run("points", locals())


@app.command(
    epilog=FORMULAS
    + examples(
        "calc 'era5_*.nc' --calc 'avg(all, sum(year, max(day, t2m) > 25 degC)) AS hot_days' -o hot_days.tif",
        "calc t2m --calc 'max(day, t2m)' --timezone Europe/London --table daily_max --archive",
        "calc gauges.csv --calc 'total(year, rain)' --grid 0.1 -o rain.nc",
    ),
    context_settings={"allow_extra_args": True},
)
def calc(
    context: typer.Context,
    field: Field,
    calc: Annotated[str, Option("--calc", metavar="FORMULA", help="What to work out for each cell.")],
    path: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Save the maps, by the file's name as .nc, .tif or .zarr, or draw them as .png, .svg or .pdf.",
        ),
    ] = None,
    title: Title = None,
    grid: Annotated[
        str | None,
        Option(
            "--grid",
            metavar="SIZE|FILE",
            help="For stations, the grid to estimate on: the size of its cells, or a file or table that has it.",
        ),
    ] = None,
    method: Annotated[
        str | None, Option("--method", metavar="M", help="For stations: kriging (the default), nearest or idw.")
    ] = None,
    variogram: Variogram = None,
    field_encoding: FieldEncoding = None,
    field_timezone: FieldTimezone = None,
    table: Annotated[
        str | None, Option("--table", "-t", metavar="T", help="Store the maps in this table instead.")
    ] = None,
    archive: Archive = False,
    pack: Pack = None,
    replace: Replace = False,
    explain: Explain = False,
    others: With = None,
    timezone: Timezone = None,
    missing: Missing = None,
    start: Start = None,
    end: End = None,
    var: Var = None,
    select: Select = None,
    step: Step = None,
    crs: Crs = None,
    name_time: NameTime = None,
    nodata: Nodata = None,
    units: Units = None,
    kind: Kind = None,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
) -> None:
    """Work a formula out for every cell, and write its maps."""
    if context.args:
        raise typer.BadParameter(f"one field is needed; {QUOTING}")
    run("calc", locals())


@app.command(epilog=examples("info 'era5_*.nc'", "info t2m"))
def info(
    field: Field,
    var: Var = None,
    step: Step = None,
    field_encoding: FieldEncoding = None,
    field_timezone: FieldTimezone = None,
    start: Start = None,
    end: End = None,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
) -> None:
    """Describe files or a table: each variable's unit and kind, the grid or stations, and the times."""
    run("info", locals())


@app.command(
    epilog=examples(
        "load era5_*.nc --table t2m --var t2m --archive --timezone Europe/London",
        "load forecast.grib --table t850 --var t --select isobaricInhPa=850",
        "load rain_*.tif --table rain --name-time %Y%m%d",
        "load 'tas_{model}_*.nc' --table 'tas_{model}' --archive",
    )
)
def load(
    names: Annotated[list[str], Argument(metavar="FILE...", help="Files of one product, or tiles of one GeoTIFF.")],
    table: Annotated[str, Option("--table", "-t", metavar="T", help="The table, which is made if it is missing.")],
    var: Var = None,
    select: Select = None,
    archive: Archive = False,
    timezone: Annotated[
        str | None, Option("--timezone", metavar="ZONE", help="The time zone of the archive's days. By default, UTC.")
    ] = None,
    resolution: Annotated[
        float | None, Option(metavar="STEP", help="Round the archive's readings to multiples of this, to save room.")
    ] = None,
    pack: Pack = None,
    start: Start = None,
    end: End = None,
    within: Annotated[
        str | None, Option("--within", metavar="ZONES", help="Store only the window of cells around these zones.")
    ] = None,
    layer: Layer = None,
    zones_crs: ZonesCrs = None,
    revised: Annotated[
        str | None,
        Option(
            "--revised",
            metavar="INTERVAL",
            help="How far back the source may revise its values. By default, '4 months'.",
        ),
    ] = None,
    step: Step = None,
    replace: Replace = False,
    crs: Crs = None,
    name_time: NameTime = None,
    nodata: Nodata = None,
    units: Units = None,
    kind: Kind = None,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
) -> None:
    """Store files in PostgreSQL. Loading again adds what is missing."""
    run("load", locals())


@app.command("zones", epilog=examples("zones districts.shp --table districts --name NAME_EN --like t2m"))
def load_zones(
    file: Annotated[
        str, Argument(metavar="FILE", help="A Shapefile, GeoPackage, GeoJSON, GeoParquet, or CSV with WKT.")
    ],
    table: Annotated[str, Option("--table", "-t", metavar="Z", help="The table to make.")],
    name: Name = None,
    keep: Keep = None,
    like: Annotated[str | None, Option(metavar="T", help="Reproject the zones to the CRS of this table.")] = None,
    layer: Layer = None,
    encoding: Encoding = None,
    crs: Annotated[
        str | None,
        Option("--crs", "--zones-crs", metavar="CRS", help="The CRS of the file, if it names none or a wrong one."),
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Overwrite the table's rows.")] = False,
    db: Db = "",
    headers: Headers = None,
    storage: Storage = None,
    no_cache: NoCache = False,
) -> None:
    """Store zones in PostgreSQL, as rows of (id, name, area)."""
    run("load_zones", locals())


@app.command("indices", epilog=examples("indices", "indices drought", "indices frost_days"))
def list_indices(
    word: Annotated[
        str | None, Argument(metavar="[WORD]", help="Show only those with this in their name, topic or help.")
    ] = None,
) -> None:
    """List the named indices that a formula may call. With a word, show their definitions too."""
    from . import named_indices

    print(named_indices.listing(word))


@app.command("cache")
def show_cache(clear: Annotated[bool, Option("--clear", help="Empty it.")] = False) -> None:
    """Show or empty the cache of what was fetched from URLs."""
    from .io import remote

    print(remote.cache_report(clear))


@app.command("sample", epilog=examples("sample", "sample --recipes"))
def write_sample(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder.")] = Path("sample"),
    recipes: Annotated[
        bool, Option("--recipes", help="Write the files of the manual's recipes: 30 years, forecasts and projections.")
    ] = False,
    stations: Annotated[bool, Option("--stations", help="Write the readings of a network of stations.")] = False,
) -> None:
    """Write made-up weather and districts to try things on."""
    from . import sample

    print(f"{folder}: {', '.join(sample.write(folder, recipes, stations))}")


class Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"notice: {record.getMessage()}", file=sys.stderr)


def main() -> None:
    logging.getLogger().addHandler(logging.NullHandler())
    LOGGER.handlers = [Notices()]
    is_own_output = sys.stdout is not None and sys.stdout is sys.__stdout__
    if is_own_output:
        # With no buffer, as under PYTHONUNBUFFERED, Python would not notice a write that is cut short.
        sys.stdout = open(sys.stdout.fileno(), "w", encoding="utf-8", closefd=False)  # noqa: SIM115
    try:
        with set_to(IS_COMMAND, True), notices_once(), unwinding_on_termination():
            app(prog_name="mrcube")
    except Error as error:
        sys.exit(f"error: {' '.join(str(error).splitlines())}")
    except (OSError, UnicodeError, MemoryError) as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM and is_own_output:
            # Python would try the rest of its buffer again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(f"error: {str(error) or 'out of memory'}")
