"""The files, URLs or arrays that a field comes from. A compressed file is unpacked while it is open."""

import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import Error, damaged_if, notice, option, reading
from ..threads import in_parallel
from . import cf, formats, periods
from .field import TS, Choice, Field
from .geometry import Cells
from .lost_bounds import lost_bounds
from .names import Match, Place, matches
from .reference import WGS84, Reference
from .remote import Url, fetch_ahead
from .remote.probe import ZARR_MARKS
from .remote.transport import Denied

# Rasters that have no mark of their own, and are known in an archive by their names.
RASTER_SUFFIXES = (".bil", ".bsq", ".bip", ".asc", ".img", ".flt", ".hgt", ".dem", ".grd", ".jp2", ".sdat", ".rst")
# TIFFs that only go with another.
SIDECAR_SUFFIXES = (".ovr", ".msk", ".aux")
# What GDAL reads beside a file. Those with a star go after its whole name, and the others in place of its suffix.
COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".tif": ("*.aux.xml", "*.msk", ".tfw"),
    ".tiff": ("*.aux.xml", "*.msk", ".tfw"),
    ".sdat": (".sgrd", ".prj"),
    ".rst": (".rdc", ".ref"),
}
RASTER_COMPANIONS = ("*.aux.xml", ".hdr", ".prj")

# What may be a table of readings.
TABLE_NAME = re.compile(r"\.(csv|tsv|txt|parquet|pq)(\.(gz|bz2|xz))?$", re.I)

UNPACKING_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)


@dataclass(frozen=True)
class Source:
    name: str
    # Gives the field, and leaves in the stack whatever must be closed.
    opener: Callable[[Choice, ExitStack], Field]
    # What stood for {date} in its name. It is the time of a file that has none.
    date: datetime | None = None
    # Its URL, if it is fetched whole.
    download: Url | None = None

    @contextmanager
    def open(self, choice: Choice) -> Iterator[Field]:
        with ExitStack() as opened:
            with reading(self.name):
                field = with_likely_crs(self.opener(choice, opened))
                if choice.time_pattern:
                    field = with_time(field, periods.from_name(Path(self.name).name, choice.time_pattern))
                elif self.date and not field.time_column:
                    field = with_time(field, self.date)
            yield field


def with_likely_crs(field: Field) -> Field:
    cells = field.geometry
    if not isinstance(cells, Cells) or cells.reference.wkt or not cells.spans_the_earth():
        return field
    reference = Reference.named(WGS84)
    notice(
        f"the field names no CRS, but spans 360 degrees, so it is taken to be in {reference}; or use {option('crs')}"
    )
    return replace(field, geometry=replace(cells, reference=reference))


def with_time(field: Field, start: datetime) -> Field:
    """A dimension `time` in plain hours or the like counts from that time. Some products give all their files the
    same time, so a single one is replaced."""
    keys = dict(field.keys)
    if field.time_column:
        if len(set(keys.pop(field.time_column))) > 1:
            raise Error(f"it has times of its own, so {option('name_time')} is not needed")
        field = replace(field, period_starts=None, period_hours=0.0, time_coordinate=None, spans=None)
    unit = cf.times.length_of(field.notes.get("key_units", {}).get("time", ""), cf.times.MICROSECONDS)
    offsets = keys.pop("time") if unit else [0] * field.count
    times = [start + timedelta(microseconds=offset * (unit or 0)) for offset in offsets]
    return replace(field, keys={TS: times} | keys, notes=field.notes | {"time": {"name": "time", "calendar": None}})


def scratch_folder(opened: ExitStack) -> Path:
    return Path(opened.enter_context(tempfile.TemporaryDirectory(prefix="mrcube-")))


def decompressed(path: Path, opened: ExitStack) -> Path:
    """A copy that lasts as long as `opened`, or the file itself if it is not compressed."""
    start = formats.start_of(path)
    for mark, library in formats.COMPRESSIONS.items():
        if start.startswith(mark):
            copy = scratch_folder(opened) / (path.stem if path.suffix.lower() in (".gz", ".bz2", ".xz") else path.name)
            with damaged_if(*UNPACKING_ERRORS), library.open(path) as packed, copy.open("wb") as file:
                shutil.copyfileobj(packed, file)
            return copy
    return path


def companions(url: Url) -> list[Url]:
    """Those that the server has. It denies the others if it may not be listed, or if the URL is signed."""

    def is_there(companion: Url) -> bool:
        try:
            return companion.exists()
        except Denied:
            return False

    suffix = url.suffix.lower()
    endings = COMPANIONS.get(suffix, RASTER_COMPANIONS if suffix in RASTER_SUFFIXES else ())
    cased = (ending.upper() if url.suffix.isupper() and "*" not in ending else ending for ending in endings)
    wanted = [url.with_suffix(ending.replace("*", url.suffix)) for ending in cased]
    return [other for other, found in zip(wanted, in_parallel(is_there, wanted, len(wanted)), strict=True) if found]


def on_disk(place: Place, opened: ExitStack) -> Path:
    """A URL is fetched whole, with the files that belong beside it. The copy lasts as long as `opened`."""
    if isinstance(place, Path):
        return place
    path = place.local_copy(opened)
    list(in_parallel(lambda companion: companion.copy_into(path.parent), companions(place), place.most_requests))
    return path


def plain_copy(place: Place, opened: ExitStack) -> Path:
    return decompressed(on_disk(place, opened), opened)


def open_file(place: Place, name: str, choice: Choice, opened: ExitStack) -> Field:
    return formats.open_field(plain_copy(place, opened), name, choice, opened)


def open_member(place: Place, member: str, name: str, choice: Choice, opened: ExitStack) -> Field:
    """Unpacks a file with those beside it that share its stem, or a folder."""
    path, folder = on_disk(place, opened), scratch_folder(opened)
    member_path = PurePosixPath(member)
    stem = member if not member or member.endswith("/") else f"{member_path.with_suffix('')}."
    with damaged_if(*UNPACKING_ERRORS), zipfile.ZipFile(path) as archive:
        needed = [other for other in archive.namelist() if other == member or other.startswith(stem)]
        places = {other: Path(archive.extract(other, folder)) for other in needed}
    return open_file(places.get(member) or folder / member.replace("..", "").lstrip("/"), name, choice, opened)


def members_of(path: Path) -> list[str]:
    """The fields in a zip file. A Zarr store is named by its folder."""
    with damaged_if(*UNPACKING_ERRORS), zipfile.ZipFile(path) as archive:
        names = sorted(name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name)
        if marks := [name for name in names if PurePosixPath(name).name in ZARR_MARKS]:
            top = min(marks, key=lambda name: name.count("/"))
            return [top.removesuffix(PurePosixPath(top).name)]

        def is_field(name: str) -> bool:
            with archive.open(name) as file:
                is_marked = formats.format_of(file) not in (None, "zip")
            return (is_marked or name.lower().endswith(RASTER_SUFFIXES)) and not name.lower().endswith(SIDECAR_SUFFIXES)

        if not (members := list(filter(is_field, names))):
            raise Error("it is a zip file with no NetCDF, GRIB, Zarr or raster in it")
        return members


def of_file(place: Place, is_zip: bool) -> list[Source]:
    # A worker on another machine has another working folder.
    whole = place.absolute() if isinstance(place, Path) else place
    if not is_zip and TABLE_NAME.search(place.name):
        from .stations.opening import TableOpener, read_file

        return [Source(str(place), TableOpener(partial(read_file, partial(plain_copy, whole), str(place))))]
    if not is_zip:
        return [Source(str(place), partial(open_file, whole, str(place)))]
    with ExitStack() as opened:
        members = members_of(on_disk(place, opened))
    names = [
        f"{place}:{member.rstrip('/').replace('/', ':')}" if len(members) > 1 else str(place) for member in members
    ]
    return [
        Source(name, partial(open_member, whole, member, name)) for member, name in zip(members, names, strict=True)
    ]


def of_match(match: Match, are_tiffs_alone: bool) -> list[Source]:
    place = match.place
    with reading(place):
        if isinstance(place, Path):
            is_zip = place.is_file() and formats.format_at(place) == "zip"
            return [replace(source, date=match.date) for source in of_file(place, is_zip)]
        kind = formats.format_by_url(place)
        if kind in formats.READ_BY_RANGES and (kind != "tiff" or are_tiffs_alone):
            return [Source(str(place), partial(formats.open_by_ranges, place, kind), match.date)]
        return [replace(source, date=match.date, download=place) for source in of_file(place, kind == "zip")]


def of_matches(found: Iterable[Match]) -> list[Source]:
    """The first URL stands for all in whether a GeoTIFF needs files beside it, since asking costs three requests."""
    distinct = list({match.place: match for match in found}.values())
    first = next((match.place for match in distinct if isinstance(match.place, Url)), None)
    if not first:
        return [source for match in distinct for source in of_match(match, True)]
    with reading(first):
        are_tiffs_alone = not companions(first)
    each = in_parallel(partial(of_match, are_tiffs_alone=are_tiffs_alone), distinct, first.most_requests)
    sources = [source for of_one in each for source in of_one]
    if downloads := list(dict.fromkeys(source.download for source in sources if source.download)):
        fetch_ahead(downloads)
    return sources


def of_paths(places: Iterable[Place]) -> list[Source]:
    return of_matches(map(Match, places))


def of_names(names: Iterable[str | os.PathLike[str]]) -> list[Source]:
    """Each is a path, a URL or a pattern. A path that names nothing fails when it is opened."""
    return of_matches(match for name in names for match in matches(os.fspath(name)) or [Match(Path(name))])


def of_xarray(given: Any, notes: dict[str, Any] | None = None) -> list[Source]:
    def opener(choice: Choice, _: ExitStack) -> Field:
        field = cf.field_of_xarray(given, choice, lost_bounds(given))
        return replace(field, notes=field.notes | (notes or {}))

    return [Source("the array", opener)]


def of_frame(frame: Any) -> list[Source]:
    from .stations.opening import TableOpener, read_frame

    return [Source(f"the {type(frame).__name__}", TableOpener(partial(read_frame, frame)))]


def expand(name: str) -> list[Place]:
    """The files or URLs that a name or a pattern stands for."""
    return [match.place for match in matches(name)]
