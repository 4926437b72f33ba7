"""Generated files of every format: the loader, `write`, `points` and an independent reader must all put the same value
at the same place and time. The independent one is GDAL for NetCDF, Zarr 2 and rasters, and ecCodes for GRIB."""

from datetime import UTC, datetime, timedelta

import cftime
import eccodes
import mrcube as library
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import xarray as xr

from .files import geotiff

pytestmark = pytest.mark.filterwarnings("ignore")

PROJECTED = ["EPSG:3035", "EPSG:32632", "+proj=lcc +lat_1=45 +lat_2=55 +lat_0=50 +lon_0=10 +ellps=WGS84"]
START = datetime(2019, 3, 1, 6, tzinfo=UTC)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def random_axes(rng, crs):
    """The centres of the columns and the rows, in either direction."""
    width, height = rng.integers(3, 21, 2)
    if crs == "EPSG:4326":
        step = pick(rng, 0.25, 0.1, 1 / 3, 2)
        west, south = pick(rng, -30, -179, 5, 175, 300), pick(rng, -60, -1, 40)
    else:
        step = pick(rng, 1000, 12_500)
        west, south = np.round(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(9, 48), -3)
    return west + step * np.arange(width), (south + step * np.arange(height))[:: pick(rng, 1, -1)]


def random_numbers(rng, shape):
    """Some stored numbers, their fill value, and their scale and offset."""
    dtype, fill = pick(
        rng, ("int16", -32767), ("int16", -999), ("uint8", 255), ("int32", -9999), ("float32", -9999), ("float64", 1e20)
    )
    numbers = (rng.random(shape) * 200).astype(dtype)
    numbers[rng.random(shape) < 0.2] = fill
    return (
        numbers,
        numbers.dtype.type(fill),
        pick(rng, (1.0, 0.0), (0.5, 273.0), (0.013, -1.5)) if "int" in dtype else (1.0, 0.0),
    )


def by_gdal(name, times):
    """Rows of (ts, lon, lat, value)."""
    with rasterio.open(name) as file:
        values = file.read(masked=True).astype(float).filled(np.nan) * file.scales[0] + file.offsets[0]
        row, column = np.mgrid[: file.height, : file.width] + 0.5
        places = file.transform * (column.ravel(), row.ravel())
        places = pyproj.Transformer.from_crs(file.crs or 4326, 4326, always_xy=True).transform(*places)
    return [
        (time, *place)
        for time, band in zip(times, values, strict=True)
        for place in zip(*places, band.flat, strict=True)
    ]


def write_cf(rng, kind):
    crs = pick(rng, "EPSG:4326", "EPSG:4326", *(PROJECTED if kind != "zarr" else []))
    xs, ys = random_axes(rng, crs)
    numbers, fill, (scale, offset) = random_numbers(rng, (3, len(ys), len(xs)))
    if kind == "classic" and numbers.dtype == "uint8":
        numbers, fill = numbers.astype("int16"), np.int16(fill)
    attributes = {"_FillValue": fill} | ({"scale_factor": scale, "add_offset": offset} if scale != 1 else {})
    if crs == "EPSG:4326":
        names = pick(rng, ("lon", "lat"), ("longitude", "latitude"))
        marks = [{"units": "degrees_east"}, {"units": "degrees_north"}]
    else:
        names, attributes = ("x", "y"), attributes | {"grid_mapping": "crs"}
        marks = [{"standard_name": f"projection_{axis}_coordinate", "units": "m"} for axis in "xy"]
    origin = pick(
        rng, "1900-01-01", "2019-03-01 06:00:00", "1970-01-01T00:00:00Z", "2000-1-1 0:0:0", "2019-01-01 00:00:00 +02:00"
    )
    clock = {
        "units": f"{pick(rng, 'days', 'hours', 'minutes', 'seconds')} since {origin}",
        "calendar": pick(rng, "standard", "proleptic_gregorian", "noleap", "julian"),
    }
    times = [START + timedelta(hours=6 * step) for step in range(3)]
    counted = cftime.date2num(
        [cftime.datetime(*time.timetuple()[:6], calendar=clock["calendar"]) for time in times], **clock
    )
    coordinates = {name: (name, own, mark) for name, own, mark in zip(names, (xs, ys), marks, strict=True)}
    dataset = xr.Dataset(
        {"v": (("time", *names[::-1]), numbers, attributes)},
        coordinates | {"time": ("time", counted.astype(float), clock)},
    )
    if crs != "EPSG:4326":
        dataset = dataset.assign_coords(crs=((), 0, pyproj.CRS(crs).to_cf()))

    def save(own, path):
        if kind == "zarr":
            own.to_zarr(
                path, zarr_format=2 if path == "plain.zarr" else pick(rng, 2, 3), encoding={"v": {"compressors": None}}
            )
        else:
            own.to_netcdf(path, format="NETCDF3_64BIT" if kind == "classic" else "NETCDF4")

    # GDAL takes only time, y and x in that order, and columns from west to east. The file for us may have any other.
    suffix = "zarr" if kind == "zarr" else "nc"
    save(dataset, f"plain.{suffix}")
    turned = dataset.isel({names[0]: slice(None, None, pick(rng, 1, -1))}).transpose(
        *rng.permutation(dataset.v.dims).tolist()
    )
    if crs == "EPSG:4326":
        turned = turned.assign_coords(
            {
                names[0]: turned[names[0]].copy(
                    data=pick(rng, turned[names[0]].values % 360, (turned[names[0]].values + 180) % 360 - 180)
                )
            }
        )
        turned = pick(rng, turned, turned.sortby(names[0]))
    save(turned, f"field.{suffix}")
    expected = by_gdal('ZARR:"plain.zarr":/v' if kind == "zarr" else "netcdf:plain.nc:v", times)
    return f"field.{suffix}", xr.open_dataset(f"field.{suffix}", decode_coords="all").v, expected


def write_raster(rng, kind):
    crs = pick(rng, "EPSG:4326", *PROJECTED)
    xs, ys = random_axes(rng, crs)
    ys = np.sort(ys)[::-1] if kind == "img" else ys
    numbers, fill, scales = random_numbers(rng, (1, len(ys), len(xs)))
    dx, dy = xs[1] - xs[0], ys[1] - ys[0]
    place, driver = (dx, 0, xs[0] - dx / 2, 0, dy, ys[0] - dy / 2), {"tif": "GTiff", "img": "HFA"}[kind]
    geotiff(f"field.{kind}", numbers, place, crs, scales=scales, nodata=fill, driver=driver)
    array = rioxarray.open_rasterio(f"field.{kind}", mask_and_scale=True).squeeze("band", drop=True)
    return f"field.{kind}", array, by_gdal(f"field.{kind}", [None])


def write_grib(rng, kind):
    xs, ys = random_axes(rng, "EPSG:4326")
    xs, ys = (np.round(own[0]) + np.arange(len(own)) * pick(rng, 0.25, 1) * pick(rng, 1, -1) for own in (xs, ys))
    ends = xs[[0, -1]] % 360 if kind == "grib2" or rng.random() < 0.5 else (xs[[0, -1]] + 180) % 360 - 180
    layout = {
        "Ni": len(xs),
        "Nj": len(ys),
        "iScansNegatively": int(xs[0] > xs[1]),
        "jScansPositively": int(ys[0] < ys[1]),
    }
    layout |= {"iDirectionIncrementInDegrees": abs(xs[1] - xs[0]), "jDirectionIncrementInDegrees": abs(ys[1] - ys[0])}
    for name, (first, last) in (("longitude", ends), ("latitude", ys[[0, -1]])):
        layout |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
    layout |= {"dataDate": 20190301, "dataTime": 600, "bitmapPresent": 1, "bitsPerValue": pick(rng, 8, 16, 24)}
    expected = []
    with open("field.grib", "wb") as file:
        for step in (0, 6, 12):
            handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_{kind}")
            for key, value in (layout | {"step": step}).items():
                eccodes.codes_set(handle, key, value)
            eccodes.codes_set_values(
                handle, np.where(rng.random(len(xs) * len(ys)) < 0.2, 9999, 250 + 50 * rng.random(len(xs) * len(ys)))
            )
            eccodes.codes_write(handle, file)
            points = eccodes.codes_grib_get_data(eccodes.codes_new_from_message(eccodes.codes_get_message(handle)))
            time = START + timedelta(hours=step)
            expected += [(time, own.lon, own.lat, np.nan if own.value == 9999 else own.value) for own in points]
    # cfgrib sorts the longitudes and leaves the values as they were scanned, so it is right only for these.
    is_plain = not layout["iScansNegatively"] and ends[0] < ends[1]
    return "field.grib", xr.open_dataarray("field.grib", indexpath="") if is_plain else None, expected


WRITERS = {
    "classic": write_cf,
    "netcdf4": write_cf,
    "zarr": write_cf,
    "tif": write_raster,
    "img": write_raster,
    "grib1": write_grib,
    "grib2": write_grib,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_all_readers_agree(mrcube, db, tmp_path, monkeypatch, kind):
    for seed in range(12):
        (tmp_path / str(seed)).mkdir()
        monkeypatch.chdir(tmp_path / str(seed))
        path, array, expected = WRITERS[kind](np.random.default_rng([seed, list(WRITERS).index(kind)]), kind)
        expected = pd.DataFrame(expected, columns=["ts", "lon", "lat", "value"])
        points = expected[expected.ts.isna() | (expected.ts == expected.ts[0])][["lon", "lat"]]
        mrcube("load", path, "--table", f"loaded{seed}")
        fields = {path: 1e-12, f"loaded{seed}": 1e-12}
        if array is not None:
            library.write(db, f"written{seed}", array)
            # xarray may unpack to float32.
            fields[f"written{seed}"] = 1e-6
        for field, tolerance in fields.items():
            found = library.point_values(field, points, db=db)
            np.testing.assert_allclose(
                found.value, expected.value, tolerance, tolerance, err_msg=f"seed {seed}, {field}"
            )
            assert "ts" not in found or found.ts.tolist() == expected.ts.tolist(), (seed, field)
            assert ("ts" in found) == expected.ts.notna().all()
