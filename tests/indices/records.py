"""Real daily weather on grids of a few cells, and the same weather in other units and steps."""

from functools import cache

import numpy as np
import xarray as xr

DIMS = ("time", "lat", "lon")
LATITUDE = {"units": "degrees_north", "standard_name": "latitude"}
LONGITUDE = {"units": "degrees_east", "standard_name": "longitude"}


def in_units(array, units, **attrs):
    return array.astype(float).transpose(*DIMS).drop_attrs(deep=False).assign_attrs(units=units, **attrs)


def on_grid(fields, latitudes, longitudes):
    return fields.assign_coords(lat=("lat", latitudes, LATITUDE), lon=("lon", longitudes, LONGITUDE))


def cities(folder):
    """Four years of five Canadian cities. The sixth cell is Montréal made 7 K warmer, so that it has heat waves."""
    real = xr.load_dataset(folder / "years/era5_daily_five_cities_1990-1993.nc").isel(location=[0, 1, 2, 3, 4, 1])
    fields = {}
    for name, array in real.data_vars.items():
        values = array.transpose("time", "location").values.astype(float).reshape(-1, 3, 2)
        values[:, 2, 1] += 7 * (array.units == "K")
        notes = {key: array.attrs[key] for key in ("standard_name", "cell_methods")}
        fields[name] = (DIMS, values, notes | {"units": array.units})
    return on_grid(xr.Dataset(fields, {"time": real.time.values}), [41.0, 45.0, 49.0], [-74.0, -70.0])


def south(folder):
    """The cities in the other hemisphere, with summer in January."""
    return on_grid(cities(folder).roll(time=182), [-41.0, -45.0, -49.0], [-74.0, -70.0])


def berlin(folder):
    """36 years. Dry days get a wider range. Without leap days, xclim's days of the year are dates."""
    tas = xr.load_dataarray(folder / "years/tas_daily_berlin_1979-2014.nc").astype(float) - 273.15
    pr = xr.load_dataarray(folder / "years/pr_daily_berlin_1979-2014.nc").astype(float) * 86400
    pr = pr[::2, ::2].assign_coords(lon=tas.lon, lat=tas.lat)
    spread = 2 + 3 / (1 + pr)
    fields = {
        "tas": in_units(tas, "degC", cell_methods="time: mean"),
        "tasmax": in_units(tas + spread, "degC", cell_methods="time: maximum"),
        "tasmin": in_units(tas - spread, "degC", cell_methods="time: minimum"),
        "pr": in_units(pr, "mm/d", standard_name="lwe_precipitation_rate"),
    }
    return on_grid(xr.Dataset(fields), tas.lat.values, tas.lon.values).convert_calendar("noleap")


def decade(folder):
    """Berlin's 1980s, with a year before and after."""
    return berlin(folder).sel(time=slice("1980", "1991"))


def hours(folder):
    """A winter and a spring of the cities, with a sine between each day's extremes."""
    days = cities(folder).sel(time=slice("1990-12", "1991-05"))
    low, high = (days[name].values.repeat(24, axis=0) for name in ("tasmin", "tasmax"))
    height = (1 - np.cos(np.arange(len(low)) * np.pi / 12))[:, None, None] / 2
    axes = {"time": xr.date_range("1990-12-01", periods=len(low), freq="h"), "lat": days.lat, "lon": days.lon}
    return xr.Dataset({"tas": (DIMS, low + height * (high - low), {"units": "K"})}, axes)


@cache
def load(name, folder):
    return {"cities": cities, "south": south, "berlin": berlin, "decade": decade, "hours": hours}[name](folder)


# For a unit: another one, and the factor and offset that lead to it.
OTHER_UNITS = {
    "K": ("degF", 1.8, -459.67),
    "degC": ("K", 1, 273.15),
    "kg m-2 s-1": ("mm/h", 3600, 0),
    "mm/d": ("kg m-2 s-1", 1 / 86400, 0),
    "m s-1": ("km/h", 3.6, 0),
    "m": ("cm", 100, 0),
    "Pa": ("hPa", 0.01, 0),
    "m3 s-1": ("m3/h", 3600, 0),
    "1": ("%", 100, 0),
    "%": ("1", 0.01, 0),
}


def in_other_units(array):
    units, factor, offset = OTHER_UNITS.get(array.units, (array.units, 1, 0))
    return (array * factor + offset).assign_attrs(array.attrs | {"units": units})


def with_numpy_dates(record):
    """Hours of another calendar are slow to make. 29 February gets the weather of the 28th."""
    if record.time.dtype != object:
        return record
    record = record.convert_calendar("standard", use_cftime=False)
    return record.reindex(time=xr.date_range(record.time.values[0], record.time.values[-1]), method="ffill")


def in_hours(array):
    """Hours whose mean, maximum or minimum is the day's value. Temperatures vary, so that no other figure is."""
    if "time" not in array.dims:
        return array
    method = array.attrs.get("cell_methods", "")
    wave = np.tile(np.repeat([-2, 0, 2, 0], 6), array.time.size)[:, None, None]
    wave = wave - 2 * ("maximum" in method) + 2 * ("minimum" in method)
    values = array.transpose(*DIMS).values.repeat(24, axis=0) + wave * (array.units in ("K", "degC", "degF"))
    hours = array.time.values[0] + np.arange(len(values)) * np.timedelta64(1, "h")
    notes = {key: note for key, note in array.attrs.items() if key != "cell_methods"}
    return xr.DataArray(values, {"time": hours, "lat": array.lat, "lon": array.lon}, DIMS, attrs=notes)
