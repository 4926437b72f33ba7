"""Writes small files of each format."""

import json

import eccodes
import numpy as np
import rasterio
import xarray as xr

from ..support import rows


def hours(count=3, first="2026-01-01", height=4, width=5):
    """Its value is 100 × hour + 10 × row + column, with rows from north to south."""
    hour, row, column = np.ogrid[:count, :height, :width]
    coords = {
        "time": np.datetime64(first, "ns") + np.arange(count) * np.timedelta64(1, "h"),
        "lat": ("lat", 53.5 - np.arange(height), {"units": "degrees_north"}),
        "lon": ("lon", 10.5 + np.arange(width), {"units": "degrees_east"}),
    }
    values = (100 * hour + 10 * row + column).astype("float32")
    return xr.DataArray(values, coords, ("time", "lat", "lon"), "t", {"units": "K", "long_name": "Temperature"})


def geotiff(
    path, values, transform=(1, 0, 10, 0, -1, 54), crs="EPSG:4326", mask=None, scales=None, driver="GTiff", **profile
):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", driver, dtype=bands.dtype, crs=crs, transform=rasterio.Affine(*transform), **profile
    ) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
        if scales:
            file.scales, file.offsets = scales[:1], scales[1:]


def grib(path, *messages, edition=2):
    """A message of 3 × 2 cells for each set of keys. Returns each one's (x, y, value)s as ecCodes places them."""
    places = []
    with open(path, "wb") as file:
        for number, keys in enumerate(messages):
            west_east, south_north = (10, 12), (50, 51)
            first_x, last_x = west_east[:: -1 if keys.get("iScansNegatively") else 1]
            first_y, last_y = south_north[:: 1 if keys.get("jScansPositively") else -1]
            layout = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
            for name, first, last in (("longitude", first_x, last_x), ("latitude", first_y, last_y)):
                layout |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
            message = eccodes.codes_grib_new_from_samples(f"{keys.get('gridType', 'regular_ll')}_pl_grib{edition}")
            for key, value in (layout | keys).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.arange(6.0) + 10 * number)
            eccodes.codes_write(message, file)
            places.append([(point.lon, point.lat, point.value) for point in eccodes.codes_grib_get_data(message)])
            eccodes.codes_release(message)
    return places


def projected_grib(path, template, keys):
    """The values 0 to 11 on 4 × 3 cells of 50 km, from (179.5, 50) on. Returns the projection."""
    message = eccodes.codes_grib_new_from_samples("GRIB2")
    first = {"longitudeOfFirstGridPointInDegrees": 179.5, "latitudeOfFirstGridPointInDegrees": 50}
    layout = {"shapeOfTheEarth": 6, "Nx": 4, "Ny": 3, "DxInMetres": 50_000, "DyInMetres": 50_000}
    for key, value in ({"gridDefinitionTemplateNumber": template} | layout | first | keys).items():
        eccodes.codes_set(message, key, value)
    eccodes.codes_set_values(message, np.arange(12.0))
    with open(path, "wb") as file:
        eccodes.codes_write(message, file)
    return eccodes.codes_get(message, "projString")


def box(west, south, east, north):
    return {
        "type": "Polygon",
        "coordinates": [[[west, south], [east, south], [east, north], [west, north], [west, south]]],
    }


def geojson(path, zones, encoding="utf-8"):
    features = [{"type": "Feature", "properties": {"name": name}, "geometry": shape} for name, shape in zones.items()]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding)


def stored(db, table="t", order="1"):
    """The values of each cube of a table."""
    return np.array(
        [values for (values,) in rows(db, f"SELECT mrcube_to_array(cube) FROM {table} ORDER BY {order}")], float
    )


# Three rows and columns of whole degrees around the equator, and a zone over all of them.
NINE = np.arange(9.0).reshape(3, 3)
AXES = {"lat": [1.0, 0, -1], "lon": [10.0, 11, 12]}
PLACE = (1, 0, 9.5, 0, -1, 1.5)
ALL_NINE = (9.5, -1.5, 12.5, 1.5)


def zone(*bounds, path="z.csv", srid=4326):
    """Writes a file with one box, and returns its name."""
    west, south, east, north = bounds or ALL_NINE
    ring = f"{west} {south},{east} {south},{east} {north},{west} {north},{west} {south}"
    with open(path, "w") as file:
        file.write(f'name,wkt\nz,"SRID={srid};POLYGON(({ring}))"\n')
    return path


def nine_tif(path, values=NINE, **options):
    geotiff(path, np.float32(values).reshape(-1, 3, 3), **{"transform": PLACE} | options)
    return path


def nine_through(path, times, name="time", more=None, **attributes):
    """Its mean is 4 at the first time, 14 at the second, and so on."""
    values = [NINE + 10 * step for step in range(len(times))]
    variables = {"v": ((name, "lat", "lon"), values)} | (more or {})
    xr.Dataset(variables, AXES | {name: (name, times, attributes)}).to_netcdf(path)
    return path


def message(values, edition=2, west=10.0, east=12.0, **keys):
    """The bytes of a GRIB message of three rows. One number stands for nine of it."""
    values = np.full(9, values) if np.isscalar(values) else values
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    layout = {"Ni": len(values) // 3, "Nj": 3, "iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
    for name, first, last in (("longitude", west, east), ("latitude", 1.0, -1.0)):
        layout |= {f"{name}OfFirstGridPointInDegrees": first, f"{name}OfLastGridPointInDegrees": last}
    for key, value in (layout | keys).items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.array(values, float))
    written = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return written


def messages(path, *written):
    with open(path, "wb") as file:
        file.write(b"".join(written))
    return path
