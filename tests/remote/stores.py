"""Small stores in the layouts of the public ones, and their answers by NumPy."""

import re
import warnings

import numpy as np
import pandas as pd
import rasterio
import xarray as xr

# Each covers whole cells: its rows, and its columns.
ZONES = {"north": (slice(1, 3), slice(1, 3)), "south": (slice(9, 11), slice(13, 15))}
MAXIMA = ("--stat", "max", "--rule", "center")

CHUNK = re.compile(r"/t2m/(c/)?\d")


def weather(steps=48, height=12, width=16, start="2020-01-01", freq="h", seed=0):
    """Cells of one degree, from 0 east and from 60 north."""
    values = np.random.default_rng(seed).uniform(270, 300, (steps, height, width)).astype("f4")
    coords = {
        "time": pd.date_range(start, periods=steps, freq=freq),
        "latitude": ("latitude", 59.5 - np.arange(height), {"units": "degrees_north"}),
        "longitude": ("longitude", 0.5 + np.arange(width), {"units": "degrees_east"}),
    }
    return xr.Dataset({"t2m": (list(coords), values, {"units": "K"})}, coords)


def write_zones(path, boxes=None):
    """`boxes` has the west, south, east and north of each."""
    boxes = boxes or {name: (x.start, 60 - y.stop, x.stop, 60 - y.start) for name, (y, x) in ZONES.items()}
    rows = (f'{name},"POLYGON(({w} {s},{e} {s},{e} {n},{w} {n},{w} {s}))"' for name, (w, s, e, n) in boxes.items())
    path.write_text("\n".join(["name,wkt", *rows, ""]))
    return path


def maxima(data):
    """As the command's column, with `MAXIMA`."""
    found = np.column_stack([data.t2m.values[:, y, x].max((1, 2)) for y, x in ZONES.values()]).ravel().tolist()
    return [None if value != value else value for value in found]


def write_zarr(place, data, chunks=(48, 4, 4), zarr_format=2, consolidated=True, group=None, **encoding):
    with warnings.catch_warnings(action="ignore"):
        encodings = {"t2m": {"chunks": chunks, **encoding}}
        data.to_zarr(
            place, mode="w", group=group, zarr_format=zarr_format, consolidated=consolidated, encoding=encodings
        )
    return data


def write_cog(path, values, size=1.0, driver="COG", **options):
    height, width = values.shape
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(size, 0, 0, 0, -size, 60)} | options
    with rasterio.open(path, "w", driver, width, height, 1, dtype=values.dtype, **place) as file:
        file.write(values, 1)


def chunks_sent(server):
    """The paths of the chunks whose bytes it has sent, since this was last asked."""
    sent = [request.path for request in server.log if CHUNK.search(request.path) and request.status in (200, 206)]
    server.log.clear()
    return sorted(sent)


def on_chunk(fault, times=None, name="0.0.0"):
    """For `Server.intercept`: one chunk goes wrong so many times, or always."""
    seen = []

    def intercept(request):
        if request.path.endswith(f"t2m/{name}"):
            seen.append(request)
            return fault if times is None or len(seen) <= times else None

    return intercept
