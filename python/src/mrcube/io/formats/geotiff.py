"""GeoTIFF, with nodata, masks, scales and offsets as GDAL defines them."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Error, listed, need
from ..field import Field, Numbers, Slice
from ..geometry import Axis, Cells, Geometry, Points, Reference
from . import Choice

# The name that xarray gives the bands.
VARIABLE = "band_data"

# By default, GDAL keeps a twentieth of the machine's memory of what it has read.
CACHE_MEGABYTES = 64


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


def read(file: Any, band: int, rows: slice) -> Numbers:
    window = (rows.indices(file.height)[:2], (0, file.width))
    values, nodata = file.read(band, window=window), file.nodatavals[band - 1]
    if (
        nodata is not None
        and values.dtype.kind in "iu"
        and not np.iinfo(values.dtype).min <= nodata <= np.iinfo(values.dtype).max
    ):
        nodata = None
    numbers = Numbers(values, file.scales[band - 1], file.offsets[band - 1], nodata)
    flags = {flag.name for flag in file.mask_flag_enums[band - 1]}
    # GDAL also takes a float that is nearly the nodata value for it.
    is_plain = "all_valid" in flags or ("nodata" in flags and values.dtype.kind in "iu")
    return numbers if is_plain else numbers.masked(file.read_masks(band, window=window) == 0)


def bands_of(file: Any, choice: Choice) -> list[int]:
    bands = [band for band in file.indexes if file.count == 1 or file.colorinterp[band - 1].name != "alpha"]
    if choice.variable not in (None, VARIABLE):
        bands = [band for band in bands if file.descriptions[band - 1] == choice.variable]
        if not bands:
            raise Error(
                f"it has no variable {choice.variable!r}; it has {listed(filter(None, [VARIABLE, *file.descriptions]))}"
            )
    for name, wanted in choice.select.items():
        if name != "band":
            raise Error(f"it has no dimension {name!r} to select from; it has band")
        if wanted not in map(str, bands):
            raise Error(f"band has no value {wanted}; it has {listed(bands)}")
        bands = [int(wanted)]
    return bands


def open_field(path: Path, choice: Choice, opened: ExitStack) -> Field:
    rasterio = need("rasterio", "geotiff", "GeoTIFF")
    opened.enter_context(rasterio.Env(GDAL_CACHEMAX=CACHE_MEGABYTES << 20))
    with warnings.catch_warnings(action="ignore"):
        file = opened.enter_context(rasterio.open(path.resolve()))
    bands = bands_of(file, choice)
    scalars = {"band": bands[0]}
    first_key = scalars if len(bands) > 1 else {}

    def slices() -> Iterator[Slice]:
        return (Slice(dict.fromkeys(first_key, band), partial(read, file, band)) for band in bands)

    described = {"units": file.units[bands[0] - 1], "long_name": len(bands) == 1 and file.descriptions[bands[0] - 1]}
    notes = {"attributes": {name: text for name, text in described.items() if text}}
    return Field(VARIABLE, geometry_of(file, choice.reference), len(bands), slices, first_key, scalars, notes)
