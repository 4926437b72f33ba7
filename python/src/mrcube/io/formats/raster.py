"""GeoTIFF and every other raster that GDAL reads, with nodata, masks, scales and offsets as it defines them."""

import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Damaged, Error, NoSuchVariable, damaged_if, ignoring_warnings, listed, need, notice
from ...threads import Shared, worker_count
from ..cf import keys, times
from ..chunking import Chunking, Storage, borders_of
from ..clues import KIND_ATTRIBUTE, Clues, Rounding
from ..field import TIME_TEXT, TS, Block, Choice, Columns, Field, Numbers, Window
from ..geometry import Axis, Cells, Geometry, Points
from ..reference import Reference
from ..remote import Url
from .cog import Cog

# The name that xarray gives the bands.
VARIABLE = "band_data"

# The tags that say what a band's numbers mean, as the attributes of NetCDF do; and that of its span of time.
MEANING_TAGS = ("standard_name", "cell_methods", "units_metadata", KIND_ATTRIBUTE)
BOUNDS_TAG = "time_bounds"

ZONE_SUFFIXES = {".csv", ".shp", ".gpkg", ".geojson", ".json", ".parquet"}

# By default, GDAL keeps a twentieth of the machine's memory of what it has read.
CACHE_MEGABYTES = 64
CACHE_LIMIT: Shared[None] = Shared()

DATE = re.compile(
    r"""(?<!\d) ([12]\d{3}) [-_./]? (\d\d) [-_./]? (\d\d)
        (?: [T _.]? (\d\d) [:.]? (\d\d) (?: [:.]? (\d\d) ([+-]\d\d:\d\d(?!:))? )? )? (?!\d)""",
    re.X,
)


def geometry_of(file: Any, given: Reference | None) -> Geometry:
    a, b, c, d, e, f = file.transform[:6]
    if file.transform.is_identity and (file.gcps[0] or file.rpcs):
        raise Error("it is placed by control points; warp it first, for example with gdalwarp")
    reference = given or (Reference.named(file.crs.to_wkt()) if file.crs else Reference())
    columns, rows = np.arange(file.width + 1.0), np.arange(file.height + 1.0)
    if abs(b) * file.height > abs(a) / 1000 or abs(d) * file.width > abs(e) / 1000:
        across, down = np.meshgrid(columns[:-1] + 0.5, rows[:-1] + 0.5)
        return Points(a * across + b * down + c, d * across + e * down + f, reference, "skewed")
    x, y = (
        Axis(origin + (lines[:-1] + 0.5) * step, origin + lines * step)
        for origin, step, lines in ((c, a, columns), (f, e, rows))
    )
    return Cells(x, y, reference, may_be_tile=True)


def read_band(file: Any, band: int, window: Window, markers: Sequence[float]) -> Numbers:
    cells = ((window.y0, window.y1), (window.x0, window.x1))
    values, nodata = file.read([band], window=cells), file.nodatavals[band - 1]
    numbers = Numbers(values, file.scales[band - 1], file.offsets[band - 1])
    numbers = numbers.without([*([] if nodata is None else [nodata]), *markers])
    flags = {flag.name for flag in file.mask_flag_enums[band - 1]}
    # GDAL also takes a float that is nearly the nodata value for it.
    is_plain = "all_valid" in flags or ("nodata" in flags and values.dtype.kind in "iu")
    return numbers if is_plain else numbers.masked(file.read_masks([band], window=cells) == 0)


def times_of(file: Any, bands: list[int]) -> tuple[list[Any], str | None] | None:
    """The time of each band and their calendar, from the tags that GDAL copies from NetCDF, or from descriptions."""
    tags = file.tags()
    for name in (key.removesuffix("#units") for key, units in tags.items() if times.are_time_units(units)):
        numbers = [file.tags(band).get(f"NETCDF_DIM_{name}") for band in bands]
        if None not in numbers:
            attributes = {"units": tags[f"{name}#units"], "calendar": tags.get(f"{name}#calendar")}
            try:
                found, calendar = times.decode(np.array(numbers, float), attributes)
            except times.NoSureDates:
                break
            return found.tolist(), calendar
    spelt = [DATE.search(file.descriptions[band - 1] or "") for band in bands]
    dates = times.dates_spelt_by(np.array(["".join(date.groups("")) if date else "" for date in spelt]))
    return None if dates is None else (dates.tolist(), None)


def spans_of(file: Any, bands: list[int]) -> Any | None:
    """Those of the maps that a formula has written."""
    tags = file.tags()
    if "time#units" not in tags or not all({BOUNDS_TAG, "NETCDF_DIM_time"} <= set(file.tags(band)) for band in bands):
        return None
    numbers = [[*file.tags(band)[BOUNDS_TAG].split(","), file.tags(band)["NETCDF_DIM_time"]] for band in bands]
    attributes = {"units": tags["time#units"], "calendar": tags.get("time#calendar")}
    return times.since_2000(np.array(numbers, float)[:, [0, 2, 1]], attributes)


def bands_of(file: Any, choice: Choice) -> list[int]:
    bands = [band for band in file.indexes if file.count == 1 or file.colorinterp[band - 1].name != "alpha"]
    if choice.variable not in (None, VARIABLE):
        bands = [band for band in bands if file.descriptions[band - 1] == choice.variable]
        if not bands:
            known = listed(filter(None, [VARIABLE, *file.descriptions]))
            raise NoSuchVariable(
                f"it has no variable {choice.variable!r}; it has {known}", [VARIABLE, *filter(None, file.descriptions)]
            )
    for name, wanted in choice.select.items():
        if name != "band":
            raise Error(f"it has no dimension {name!r} to select from; it has band")
        bands = [keys.matching("band", bands, wanted)]
    return bands


@contextmanager
def limited_cache(rasterio: Any) -> Iterator[None]:
    """The limit holds for the whole process."""
    before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", CACHE_MEGABYTES << 20)
    try:
        yield
    finally:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", before)


def opened_raster(rasterio: Any, path: Path | Cog, is_tiff: bool, opened: ExitStack) -> Any:
    opened.enter_context(CACHE_LIMIT.use("limit", lambda: limited_cache(rasterio)))
    try:
        with ignoring_warnings():
            if isinstance(path, Cog):
                return path.open(rasterio, opened)
            file = rasterio.open(path.resolve(), **{"num_threads": worker_count()} if is_tiff else {})
        opened.callback(file.close)
    except rasterio.errors.RasterioIOError as error:
        if is_tiff or isinstance(path, Cog):
            raise Damaged(error) from error
        cause = "" if "not recognized" in str(error) else f" ({error})"
        if ZONE_SUFFIXES & {suffix.lower() for suffix in path.suffixes}:
            cause += "; the field comes first and the zones second"
        raise Error(f"it is not NetCDF, GRIB, Zarr, or a raster that the installed GDAL reads{cause}") from error
    if not file.count:
        raise Error(f"it holds several rasters; write one out with gdal_translate: {listed(file.subdatasets, 5)}")
    return file


def open_field(place: Path | Url, choice: Choice, opened: ExitStack, is_tiff: bool) -> Field:
    """Files are closed in any order and by any thread, but rasterio's environments must nest within one thread.
    So none outlasts a call, and no file is entered with `with`, which would start one.
    """
    rasterio = need("rasterio", "geotiff", "GeoTIFF" if is_tiff else "A file that is not NetCDF, GRIB or Zarr")
    source = Cog(place) if isinstance(place, Url) else place
    lock = threading.Lock()
    with rasterio.Env():
        file = opened_raster(rasterio, source, is_tiff, opened)

        def read(band: int, window: Window) -> Numbers:
            with lock, rasterio.Env(), damaged_if(OSError):
                if not isinstance(source, Cog):
                    return read_band(file, band, window, choice.nodata)
                source.fetch(file, band, window)
                return source.call(lambda: read_band(file, band, window, choice.nodata))

        if isinstance(source, Cog):
            url = source.url
            storage = Storage(readers=url.most_requests, is_remote=True)
            return source.call(lambda: field_of(file, choice, read, url.size, storage))
        storage = Storage(readers=worker_count() if is_tiff else 1)
        return field_of(file, choice, read, source.stat().st_size, storage)


def chunking_of(file: Any, bands: list[int], file_bytes: int, storage: Storage) -> Chunking:
    height, width = file.block_shapes[bands[0] - 1]
    are_bands_together = file.interleaving is not None and file.interleaving.name == "pixel"
    item_bytes = np.dtype(file.dtypes[bands[0] - 1].replace("complex_", "")).itemsize
    stored_share = file_bytes / (file.width * file.height * file.count * item_bytes)
    return Chunking(
        borders_of(file.width, width),
        borders_of(file.height, height),
        np.zeros(len(bands), np.int64) if are_bands_together else np.arange(len(bands)),
        file.count if are_bands_together else 1,
        item_bytes,
        replace(storage, stored_share=lambda: stored_share),
    )


def field_of(
    file: Any, choice: Choice, read_one: Callable[[int, Window], Numbers], file_bytes: int, storage: Storage
) -> Field:
    bands = bands_of(file, choice)

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        for number in slices:
            yield [number], read_one(bands[number], window)

    units = {str(band): file.units[band - 1] or None for band in bands}
    descriptions = [file.descriptions[band - 1] for band in bands]
    has_one_unit = len(set(units.values())) == 1
    described = {"units": has_one_unit and units[str(bands[0])], "long_name": len(bands) == 1 and descriptions[0]}
    band_tags = [file.tags(band) for band in bands]
    for name in MEANING_TAGS:
        described[name] = len({tags.get(name) for tags in band_tags}) == 1 and band_tags[0].get(name)
    described["formula"] = file.tags().get("formula")
    notes: dict[str, Any] = {"attributes": {name: text for name, text in described.items() if text}}
    if not has_one_unit:
        notes["band_units"] = units

    columns: Columns = {}
    if found := choice.infers_times and times_of(file, bands):
        dates, calendar = found
        columns[TIME_TEXT if isinstance(dates[0], str) else TS] = dates
        notes["time"] = {"name": "time", "calendar": calendar}
        if DATE.search(notes["attributes"].get("long_name", "")):
            del notes["attributes"]["long_name"]
    if len(bands) > (len(set(found[0])) if found else 1):
        columns["band"] = bands
        if any(descriptions):
            notice("its bands are " + listed(map("{}: {}".format, bands, descriptions), 12))
    packings = {(file.dtypes[band - 1], file.scales[band - 1], file.offsets[band - 1]) for band in bands}
    rounding = max(Rounding.of(np.dtype(name.replace("complex_", "")), *packing) for name, *packing in packings)
    return Field(
        VARIABLE,
        geometry_of(file, choice.reference),
        len(bands),
        read,
        columns,
        {"band": bands},
        notes=notes,
        spans=spans_of(file, bands) if found else None,
        clues=Clues(notes["attributes"].get(KIND_ATTRIBUTE), rounding=rounding),
        stored_as=chunking_of(file, bands, file_bytes, storage),
    )
