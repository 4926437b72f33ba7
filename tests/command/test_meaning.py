"""Units and kinds: against pint, on real records, in SQL, and with an archive's summaries."""

import itertools
import json

import numpy as np
import psycopg
import pytest
import xarray as xr
from mrcube import Error, _core, calc
from pytest import approx
from xclim.core.units import units as pint

from ..support import one, rows
from .files import hours, zone

# Each list has units that convert to each other. A pair is a producer's spelling, and one that pint reads.
ALIKE = [
    ["K", "degC", "degF", ("degrees C", "degC"), ("°C", "degC"), ("Kelvin", "K"), ("deg_F", "degF")],
    ["m", "mm", "cm", "km", "inches", "ft", "mile", ("m of water equivalent", "m"), ("MM", "mm")],
    ["m s-1", "km/h", "knot", "mph", "mm/day", "mm hr-1", ("m s**-1", "m/s"), ("mm/3hr", "mm/(3*h)"), "mm/week"],
    ["Pa", "hPa", "kPa", "mbar", "atm", "N m-2", ("mb", "mbar"), ("millibars", "mbar")],
    ["J m-2", "MJ m-2", "kWh m-2", ("J m**-2", "J/m^2"), ("W m-2 s", "J/m^2")],
    ["W m-2", "MJ m-2 day-1", ("Wm-2", "W/m^2"), ("W/m²", "W/m^2")],
    ["kg m-2 s-1", "g m-2 day-1", "t ha-1 h-1", ("kg/m^2/s", "kg/m^2/s")],
    ["m3 s-1", "L/min", "ft3/s"],
    ["%", "ppm", ("1", "dimensionless"), "g/kg", ("(0 - 1)", "dimensionless")],
    ["degree", "rad"],
    ["km-2", "ha-1", "m-2"],
    ["ug m-3", "kg m-3", ("µg/m³", "ug/m^3")],
]


def conversion(given, wanted):
    return _core.conversion(json.dumps({"meaning": {"units": given}}), wanted)


def spellings(unit):
    return (unit, unit) if isinstance(unit, str) else unit


@pytest.mark.parametrize("alike", ALIKE, ids=lambda alike: alike[0])
def test_units_convert_as_in_pint(alike):
    for (given, theirs), (wanted, their_wanted) in itertools.product(map(spellings, alike), repeat=2):
        factor, offset = conversion(given, wanted)
        [source, target] = (
            pint.Quantity(text) if "(" in text else pint.Quantity(1, text) for text in (theirs, their_wanted)
        )
        expected = pint.Quantity(7.0 * source.m, source.u).to(target.u).m / target.m
        assert 7 * factor + offset == approx(expected, rel=1e-12), (given, wanted)


def test_only_water_crosses_dimensions():
    converted = set()
    for given, wanted in itertools.combinations((alike[0] for alike in ALIKE), 2):
        try:
            converted.add((given, wanted, conversion(given, wanted)))
        except Error as error:
            assert "cannot be converted" in str(error)
    assert converted == {("m s-1", "kg m-2 s-1", (1000, 0))}


@pytest.fixture
def berlin(data_folder):
    return {name: data_folder / f"years/{name}_daily_berlin_1979-2014.nc" for name in ("tas", "pr")}


def test_berlins_thresholds_are_refused_until_they_have_units(berlin):
    tas, pr = (xr.load_dataset(path)[name].astype(float) for name, path in berlin.items())

    def longest(is_dry):
        return max(len(list(run)) for dry, run in itertools.groupby(is_dry) if dry)

    first_year = (86400 * pr.sel(time="1979")).isel(lat=0, lon=0)
    wettest = (86400 * pr).rolling(time=5).sum().resample(time="YS").max()
    for formula, number, unit, expected in (
        ("sum(year, greatest(tas - {}, 0))", "10", "degC", (tas - 283.15).clip(0).sel(time="1979").sum("time")),
        ("longest_run(year, pr < {})", "1", "mm", longest(first_year.values < 1)),
        ("sum(all, max(year, rolling_sum(5, pr)) > {})", "50", "mm", (wettest > 50).sum("time")),
    ):
        with pytest.raises(Error, match=f"{number} {unit}"):
            calc(berlin, formula.format(number))
        found = calc(berlin, formula.format(f"{number} {unit}")).value.values.flat[0]
        assert found == approx(np.ravel(expected)[0]) and found > 0


def test_a_normal_of_three_years_in_thirty_is_no_normal(berlin):
    tas = xr.load_dataset(berlin["tas"]).tas
    with_gap = tas.sel(time=(tas.time.dt.year < 1983) | (tas.time.dt.year > 2009))
    with pytest.raises(Error, match="needs 24 of those years"):
        calc(with_gap, "avg(year, tas - normal(month, tas, 1981, 2010))")


EVERYTHING = "ARRAY['(10,50),(15,54)'::mrcube_region]"


def test_a_table_made_in_sql_can_be_described(db):
    db.execute("""
        CREATE TABLE t AS SELECT timestamptz '2026-01-01Z' + n * interval '6 hours' AS ts,
            mrcube_from_array(ARRAY[(n - 1) % 4 + 1] ::float8[]) AS cube FROM generate_series(1, 8) AS n;
        COMMENT ON COLUMN t.cube IS 'from the gauge''s logger'""")

    def figures(formula):
        return [value for (value,) in rows(db, "SELECT value FROM calc_points(%s, '{\"(0.5,0.5)\"}')", [formula])]

    with pytest.raises(psycopg.errors.DatatypeMismatch) as refusal:
        figures("t > 0.1 cm")
    assert "mrcube_describe" in refusal.value.diag.message_hint
    db.execute("SELECT mrcube_describe('t', 'mm')")
    assert figures("t > 0.1 cm")[:2] == [0, 1]
    db.execute("SELECT mrcube_describe('t', kind => 'running')")
    assert figures("convert(total(day, t), 'cm')") == [0.4, 0.4]
    with pytest.raises(psycopg.errors.DatatypeMismatch, match="running total"):
        figures("sum(day, t)")
    assert json.loads(one(db, "SELECT col_description('t'::regclass, 2)"))["comment"] == "from the gauge's logger"

    with pytest.raises(psycopg.errors.InvalidParameterValue, match="amount"):
        db.execute("SELECT mrcube_describe('t', kind => 'total')")
    db.execute(f"CREATE ROLE guest_{db.info.dbname}; GRANT ALL ON t TO PUBLIC; SET ROLE guest_{db.info.dbname}")
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        db.execute("SELECT mrcube_describe('t', 'K')")


@pytest.mark.parametrize(
    ("attributes", "formula", "plain"),
    [
        ({"units": "K"}, "sum(month, max(day, t) > 25 degC)", "sum(month, max(day, t) > 298.15)"),
        ({"units": "K"}, "convert(avg(month, t), 'degC')", "avg(month, t)"),
        ({"units": "mm", "long_name": "rain"}, "total(month, t) > 1 m", "sum(month, t)"),
        ({"units": "kg m-2 s-1"}, "total(month, t)", "3600 * sum(month, t)"),
    ],
)
def test_units_and_totals_read_the_summaries_that_the_plain_form_does(mrcube, db, attributes, formula, plain):
    values = hours(24 * 59) * (1e-9 if "s-1" in attributes["units"] else 1)
    values.drop_attrs(deep=False).assign_attrs(attributes).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t", "--archive")
    query = f"SELECT DISTINCT time_level FROM calc_plan(%s, {EVERYTHING}) WHERE reads > 0"
    assert rows(db, query, [formula]) == rows(db, query, [plain]) != [("step",)]
    question = zone(10, 50, 15, 54), "--calc", formula
    assert mrcube("stats", "t", *question).out == mrcube("stats", "t.nc", *question).out


@pytest.mark.parametrize(
    ("name", "change", "bare", "with_unit", "units"),
    [
        ("tas", lambda tas: tas - 273.15, "sum(year, tas > 10)", "sum(year, tas > 10 degC)", "degC"),
        ("pr", lambda pr: pr * 86400, "sum(year, pr)", "total(year, pr)", "mm/day"),
    ],
)
def test_a_unit_that_arithmetic_has_left_behind_is_not_trusted(berlin, name, change, bare, with_unit, units):
    stored = xr.load_dataset(berlin[name])[name]
    changed, expected = change(stored.astype(float)).assign_attrs(stored.attrs), calc(stored, with_unit).value
    with pytest.raises(Error, match="UNIT"):
        calc(changed, with_unit)
    for found in (calc(changed, bare), calc(changed, with_unit, units={name: units})):
        np.testing.assert_allclose(found.value, expected)


@pytest.mark.parametrize(
    ("attributes", "of_file"),
    [({"GRIB_stepType": "avg"}, {}), ({"long_name": "Mean total precipitation rate"}, {"history": "grib_to_netcdf"})],
)
def test_a_mean_rate_from_grib_is_of_the_hour_before_its_stamp(attributes, of_file):
    rates = xr.ones_like(hours(24, "2026-01-01T01")).drop_attrs(deep=False) / 3600
    rates = rates.assign_attrs(attributes, units="kg m**-2 s**-1").to_dataset().assign_attrs(of_file)
    assert calc(rates, "total(day, t)").value[:, 0, 0].values == approx([24])


def test_radiation_is_known_as_ecmwfs_by_its_name_and_unit():
    sun = xr.ones_like(hours(72, "2026-01-01T01")) * 3600 * (np.arange(72) % 5)[:, None, None]
    sun = sun.drop_attrs(deep=False).assign_attrs(units="J m**-2").rename("ssrd")
    found = calc(sun, "convert(avg(day, ssrd), 'W m-2')").value[:, 0, 0]
    assert found.values == approx((np.arange(72) % 5).reshape(3, 24).mean(axis=1))


def test_celsius_that_is_labelled_kelvin_does_not_join_a_table(mrcube, refusal, db):
    kelvin = xr.full_like(hours(4), 283.15, float)
    kelvin[:2].to_netcdf("a.nc")
    xr.full_like(kelvin[2:], 10).to_netcdf("b.nc")
    mrcube("load", "a.nc", "--table", "t")
    assert "--units t=UNIT" in refusal("load", "b.nc", "--table", "t")
    mrcube("load", "b.nc", "--table", "t", "--units", "t=degC")
    assert mrcube("stats", "t", zone(10, 50, 15, 54)).column("avg") == approx([283.15] * 4)


@pytest.mark.parametrize("units", ["", "1"])
def test_a_humidity_is_a_share_unless_its_values_are_percentages(units, caplog):
    def in_percent(value):
        attributes = {"units": units, "standard_name": "relative_humidity"}
        field = xr.DataArray(np.full((2, 2), value), {"lat": [0.0, 1.0], "lon": [0.0, 1.0]}, attrs=attributes)
        return calc({"hurs": field}, "convert(hurs, '%') AS percent").percent.values

    assert in_percent(0.25) == approx(np.full((2, 2), 25))
    with pytest.raises(Error, match="names no unit"):
        in_percent(25.0)
    assert "cannot be in 1" in caplog.text
