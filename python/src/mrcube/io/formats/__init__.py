"""Opens a file by what it is, whatever its name."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...errors import Error, notice, reading
from .. import times
from ..field import TIME_TEXT, TS, Field, Slice
from ..geometry import WGS84, Cells, Reference

ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True)
class Choice:
    """What to take from a file, and what the user knows of it."""

    variable: str | None = None
    select: dict[str, str] = field(default_factory=dict)
    reference: Reference | None = None
    # How the file's name gives its time.
    time_pattern: str | None = None
    # Numbers, as the file stores them, that mean no reading, beside those that it declares.
    nodata: tuple[float, ...] = ()


def is_file(path: Path) -> bool:
    return path.is_file() or any((path / mark).exists() for mark in ZARR_MARKS)


def format_of(path: Path) -> str:
    if not path.exists():
        raise Error("there is no such file")
    if path.is_dir():
        if not is_file(path):
            raise Error("it is a folder, but no Zarr store; name the files in it")
        return "zarr"
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"CDF") or b"\x89HDF\r\n" in start:
        return "netcdf"
    if start.startswith(TIFF_MARKS):
        return "geotiff"
    if b"GRIB" in start:
        return "grib"
    problem = (
        "empty" if not start else "compressed; unpack it first" if start[:2] in (b"\x1f\x8b", b"PK", b"BZ") else None
    )
    raise Error(f"it is {problem or 'not NetCDF, GRIB, GeoTIFF or Zarr'}")


def with_time(found: Field, path: Path, pattern: str) -> Field:
    if {TS, TIME_TEXT} & set(found.columns):
        raise Error("it has times of its own, so --name-time is not needed")
    key = {TS: times.from_name(path.name, pattern)}

    def slices() -> Iterator[Slice]:
        return (Slice(key | own.key, own.read) for own in found.slices())

    notes = found.notes | {"time": {"name": "time", "calendar": None}}
    return replace(found, slices=slices, first_key=key | found.first_key, notes=notes)


def with_likely_crs(found: Field) -> Field:
    cells = found.geometry
    if not isinstance(cells, Cells) or cells.reference.wkt or not cells.spans_the_earth():
        return found
    reference = Reference.named(WGS84)
    notice(f"the field names no CRS, but spans 360 degrees, so it is taken to be in {reference}; or use --crs")
    return replace(found, geometry=replace(cells, reference=reference))


@contextmanager
def open_field(path: Path, choice: Choice, scratch: Path) -> Iterator[Field]:
    """`scratch` is a folder for indexes, which outlasts the file."""
    from . import geotiff, grib, netcdf, zarr

    with ExitStack() as opened:
        with reading(path):
            match format_of(path):
                case "netcdf":
                    found = netcdf.open_field(path, choice, opened)
                case "zarr":
                    found = zarr.open_field(path, choice, opened)
                case "geotiff":
                    found = geotiff.open_field(path, choice, opened)
                case _:
                    found = grib.open_field(path, choice, opened, scratch)
            found = with_likely_crs(found)
            if choice.time_pattern:
                found = with_time(found, path, choice.time_pattern)
        yield found
