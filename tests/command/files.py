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


def geotiff(path, values, transform=(1, 0, 10, 0, -1, 54), crs="EPSG:4326", mask=None, scales=None, **profile):
    bands = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", dtype=bands.dtype, crs=crs, transform=rasterio.Affine(*transform), **profile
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
