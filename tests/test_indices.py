"""Each formula that the manual's tables write out, on real records, against xclim or numpy."""

import re
import warnings

import mrcube
import numpy as np
import pytest
import xarray as xr
from xclim.compute import converters

from .indices import records
from .indices.records import in_units
from .support import ROOT

SECTION = re.search(r"^## More formulas\n(.*?)^## ", (ROOT / "docs/formulas.md").read_text(), re.M | re.S)[1]
FORMULAS = dict(re.findall(r"^\| ([^|]+) \| [^|]+ \| `(.*)` \|$", SECTION, re.M))
BASELINE = {"time": slice("1981", "2010")}


@pytest.fixture(scope="module")
def days(data_folder):
    fields = records.load("berlin", data_folder)[["tas"]].rename(tas="tg")
    return fields.assign(planting=(("lat", "lon"), [[90, 100], [110, 120]]), harvest=(("lat", "lon"), [[250, 240]] * 2))


@pytest.fixture(scope="module")
def hours(data_folder):
    """ERA5-Land's month, with a dew point and a wind that are made of its weather."""
    real = xr.load_dataset(data_folder / "years/era5land_hourly_sierra_leone_2025-02.nc")
    real = real.reset_coords(drop=True).rename(valid_time="time", latitude="lat", longitude="lon")
    t2m = in_units(real.t2m, "K")
    d2m = in_units(t2m.rolling(time=24, min_periods=1).min() - 1, "K")
    rh = converters.relative_humidity(t2m, d2m, method="buck81")
    wind = {"u10": in_units(t2m - 300, "m/s"), "v10": in_units(d2m - 294, "m/s")}
    return xr.Dataset({"t2m": t2m, "d2m": d2m, "t": in_units(t2m - 273.15, "degC"), "rh": rh} | wind)


def yearly_sum(values):
    return values.resample(time="YS").sum()


def anomalies(tg, is_standardized):
    means = tg.resample(time="MS").mean()
    normals = means.sel(BASELINE).groupby("time.month")
    found = means.groupby("time.month") - normals.mean()
    return found.groupby("time.month") / normals.std(ddof=1) if is_standardized else found


def slope(tg):
    means = tg.resample(time="YS").mean()
    return np.polyfit(np.arange(36) / 10, means.values.reshape(36, -1), 1)[0].reshape(1, 2, 2)


def change(tg):
    counts = yearly_sum(tg > 20)
    later, earlier = (counts.sel(time=slice(*years)).mean("time") for years in (("2001", "2014"), ("1981", "2000")))
    return (later - earlier).broadcast_like(counts)


OF_DAYS = {
    "polynomial": lambda d: [yearly_sum(d.tg**power) for power in (1, 2, 3, 4)],
    "bins": lambda d: [yearly_sum(d.tg.copy(data=np.digitize(d.tg, [0, 10, 20])) == own) for own in range(4)],
    "crop calendar": lambda d: yearly_sum(
        (d.tg - 5).clip(min=0) * (d.time.dt.dayofyear >= d.planting) * (d.time.dt.dayofyear <= d.harvest)
    ),
    "anomaly": lambda d: anomalies(d.tg, False),
    "standardized anomaly": lambda d: anomalies(d.tg, True),
    "change": lambda d: change(d.tg),
    "warming": lambda d: slope(d.tg),
}


def by_day(array):
    return array.values.reshape(28, 24, 31, 31)


def over_base(days):
    return np.maximum(days - 25, 0).sum(axis=0, keepdims=True)


def under_a_sine(t):
    low, high = by_day(t).min(axis=1), by_day(t).max(axis=1)
    heights = (1 + np.sin(2 * np.pi * (np.arange(4000) + 0.5) / 4000)) / 2
    return sum(over_base(low + height * (high - low)) for height in heights) / len(heights)


def rothfusz(t, rh):
    """The regression as it was published, in °F."""
    terms = [
        [-42.379, 10.14333127, -0.05481717],
        [2.04901523, -0.22475541, 8.5282e-4],
        [-6.83783e-3, 1.22874e-3, -1.99e-6],
    ]
    return (np.polynomial.polynomial.polyval2d(1.8 * t.where(t > 20).values + 32, rh.values, terms) - 32) / 1.8


OF_HOURS = {
    "mean": lambda h: over_base(by_day(h.t).mean(axis=1)),
    "extremes": lambda h: over_base((by_day(h.t).min(axis=1) + by_day(h.t).max(axis=1)) / 2),
    "sine": lambda h: under_a_sine(h.t),
    "hours": lambda h: over_base(h.t.values) / 24,
    "wind speed": lambda h: converters.uas_vas_to_sfcwind(h.u10, h.v10)[0],
    "relative humidity": lambda h: h.rh,
    "heat index": lambda h: rothfusz(h.t, h.rh),
}


def assert_agrees(name, fields, oracle):
    found = mrcube.calc(fields, FORMULAS[name])
    with warnings.catch_warnings(action="ignore"):
        expected = oracle(fields)
    expected = expected if isinstance(expected, list) else [expected]
    for own, other in zip(found.data_vars.values(), expected, strict=True):
        other = other.transpose("time", "lat", "lon") if isinstance(other, xr.DataArray) else other
        assert np.nanmax(np.abs(other)) > 0
        np.testing.assert_allclose(own.transpose("time", "lat", "lon"), other, rtol=1e-6, atol=1e-5 * (name == "sine"))


def test_every_index_has_an_oracle():
    assert list(FORMULAS.keys() ^ {*OF_DAYS, *OF_HOURS}) == []


@pytest.mark.parametrize("name", OF_DAYS)
def test_an_index_of_days(days, name):
    assert_agrees(name, days, OF_DAYS[name])


@pytest.mark.parametrize("name", OF_DAYS)
def test_an_index_of_days_in_kelvin(days, name):
    found = mrcube.calc(days.assign(tg=in_units(days.tg + 273.15, "K")), FORMULAS[name])
    for result, expected in mrcube.calc(days, FORMULAS[name]).data_vars.items():
        np.testing.assert_allclose(found[result], expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", OF_HOURS)
def test_an_index_of_hours(hours, name):
    assert_agrees(name, hours, OF_HOURS[name])
