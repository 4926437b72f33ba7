"""Opens a file by what it is, whatever its name."""

import bz2
import gzip
import io
import lzma
import re
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import IO

from ...errors import Damaged, Error, option
from ..field import Choice, Field
from ..remote import Url, kind_of, local_repository
from ..remote.probe import ICECHUNK_MARKS, ZARR_MARKS
from ..remote.url import NoSuchObject

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
HDF5_MARK, HDF4_MARK = b"\x89HDF\r\n", b"\x0e\x03\x13\x01"
LEAST_USER_BLOCK = 512
START_BYTES = 4096
GRIB_SUFFIXES = (".grib", ".grb", ".grib1", ".grb1", ".grib2", ".grb2")
READ_BY_RANGES = ("zarr", "tiff", "hdf5")
NODE_TYPE = re.compile(rb'"node_type"\s*:\s*"(\w+)"')
COMPRESSIONS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}


def is_icechunk(path: Path) -> bool:
    return (path / "snapshots").is_dir() and any((path / mark).is_file() for mark in ICECHUNK_MARKS)


def is_file(path: Path) -> bool:
    try:
        return path.is_file() or any((path / mark).exists() for mark in ZARR_MARKS) or is_icechunk(path)
    except (OSError, ValueError):
        return False


def has_hdf5_after_user_block(file: IO[bytes]) -> bool:
    """The size of that block is a power of two."""
    offset = LEAST_USER_BLOCK
    while file.seek(offset) == offset and (mark := file.read(len(HDF5_MARK))):
        if mark == HDF5_MARK:
            return True
        offset *= 2
    return False


def format_of(file: IO[bytes]) -> str | None:
    """None if it has no mark that is known here."""
    start = file.read(START_BYTES)
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return "zip"
    if start.startswith(tuple(COMPRESSIONS)):
        return "compressed"
    if start.startswith((b"CDF", HDF5_MARK)):
        return "netcdf"
    if start.startswith(TIFF_MARKS):
        return "tiff"
    found = start.find(b"GRIB")
    if found >= 0 and start[found + 7 : found + 8] in (b"\1", b"\2"):
        return "grib"
    return "netcdf" if has_hdf5_after_user_block(file) else None


def format_at(path: Path) -> str | None:
    with path.open("rb") as file:
        return format_of(file)


def start_of(path: Path) -> bytes:
    """Empty for a folder."""
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(START_BYTES)


def check_is_no_array(place: Path | Url) -> None:
    """One array of a Zarr store has no coordinates of its own."""

    def text_of(key: str) -> bytes:
        with suppress(Error, OSError):
            return (place / key).read_bytes() if isinstance(place, Path) else (place / key).read() or b""
        return b""

    if b'"zarr_format"' in text_of(".zarray") or NODE_TYPE.findall(text_of("zarr.json")) == [b"array"]:
        name = PurePosixPath(place.name if isinstance(place, Path) else place.address.path).name
        raise Error(f"it is one array of a Zarr store; name the store, without /{name}, and pass {option('var', name)}")


def open_store(place: Path | Url, choice: Choice) -> Field:
    from . import zarr

    try:
        return zarr.open_field(place, choice)
    except (Damaged, FileNotFoundError):
        check_is_no_array(place)
        raise


def open_field(path: Path, name: str, choice: Choice, opened: ExitStack) -> Field:
    """The field of a file that is not compressed. `name` is what the user knows it by."""
    from . import grib, netcdf, raster, zarr

    if not path.exists():
        raise Error("there is no such file")
    if path.is_dir():
        if not is_file(path):
            check_is_no_array(path)
            raise Error("it is a folder, but no Zarr store; name the files in it")
        return zarr.open_field(local_repository(path), choice) if is_icechunk(path) else open_store(path, choice)
    if not (start := start_of(path)):
        raise Error("it is empty")
    if start.startswith(HDF4_MARK):
        raise Error("it is HDF4, which is not read; convert it first, for example with gdal_translate")
    kind = format_at(path)
    if kind == "netcdf":
        return netcdf.open_field(path, choice, opened)
    if kind == "grib" or (kind is None and path.suffix.lower() in GRIB_SUFFIXES):
        return grib.open_field(path, name, choice, opened)
    return raster.open_field(path, choice, opened, kind == "tiff")


def format_by_url(url: Url) -> str | None:
    """As `format_of`, from the start alone. It is "zarr" for a store, and "hdf5" for NetCDF-4."""
    if not (kind := kind_of(url)):
        if not url.suffix:
            check_is_no_array(url)
        raise NoSuchObject
    if kind != "file":
        return "zarr"
    start = url.block(0)
    found = format_of(io.BytesIO(start))
    return "hdf5" if found == "netcdf" and not start.startswith(b"CDF") else found


def open_by_ranges(url: Url, kind: str, choice: Choice, opened: ExitStack) -> Field:
    """`kind` is one of `READ_BY_RANGES`."""
    from . import netcdf, raster

    if kind == "zarr":
        return open_store(replace(url, variable=choice.variable), choice)
    return raster.open_field(url, choice, opened, True) if kind == "tiff" else netcdf.open_field(url, choice, opened)
