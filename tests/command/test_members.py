"""Members of an ensemble: as a dimension, and as keys in the names of files and tables."""

import mrcube as library
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mrcube.io import patterns

from ..support import psql
from .files import box, geojson, geotiff

# The calendar, the size of the cells and the unit of each.
MODELS = {"A-1": ("noleap", 1, "K"), "b": ("360_day", 2, "degC"), "c": ("standard", 0.5, "K")}


def days(calendar="standard", size=1, units="degC", seed=0, count=60):
    """It covers the longitudes 10 to 14 and the latitudes 50 to 54."""
    coords = {
        "time": xr.date_range("2021", periods=count, calendar=calendar),
        "lat": np.arange(50 + size / 2, 54, size),
        "lon": np.arange(10 + size / 2, 14, size),
    }
    values = np.random.default_rng(seed).integers(0, 40, [len(axis) for axis in coords.values()]) / 2
    return xr.DataArray(values + (273.15 if units == "K" else 0), coords, list(coords), "tas", {"units": units})


def mean_of(array):
    return array.weighted(np.cos(np.radians(array.lat))).mean(["lat", "lon"])


@pytest.fixture
def zone(attempt, tmp_path):
    geojson(tmp_path / "z.json", {"all": box(10, 50, 14, 54)})
    return "z.json"


@pytest.fixture
def models(zone):
    """The mean of each in January and February, in °C."""
    means = {}
    for seed, (name, layout) in enumerate(MODELS.items()):
        array = days(*layout, seed)
        array[:20].to_netcdf(f"tas_{name}_1.nc"), array[20:].to_netcdf(f"tas_{name}_2.nc")
        means[name] = mean_of(array - 273.15 * (layout[2] == "K")).resample(time="MS").mean().values[:2]
    return pd.DataFrame(means)


@pytest.mark.parametrize(
    ("pattern", "name", "key"),
    [
        ("tas_{model}_*.nc", "tas_EC-Earth3_ssp585_2015.nc", ["EC-Earth3"]),
        ("*_{model}.nc", "tas_day_CESM2.nc", ["CESM2"]),
        ("tas_{model}.nc", "tas_EC_Earth.nc", ["EC_Earth"]),
        ("{model}/tas_{model}_{ssp}_20[0-9]?.nc", "a_b/tas_a_b_126_2015.nc", ["a_b", "126"]),
        ("{model}/tas_{model}.nc", "a/tas_b.nc", None),
        ("a+b ({model}).zip", "a+b (c).zip:first.nc", ["c"]),
    ],
)
def test_the_keys_in_a_name(pattern, name, key):
    found = patterns.grouped(pattern, [(name, name)])
    assert [[value for _, value in pairs] for pairs in found] == ([key] if key else [])


def test_each_member_has_its_own_grid_calendar_and_unit(mrcube, db, zone, models):
    monthly = "t := convert(avg(zone, avg(month, tas)), 'degC');"
    question = (zone, "--to", "2021-02", "--calc")
    each = mrcube("stats", "tas_{model}_*.nc", *question, f"{monthly} t AS mean")
    assert list(each.rows[0])[1:] == ["model", "name", "mean"] and each.texts("model") == [*MODELS] * 2
    assert each.column("mean") == pytest.approx(models.to_numpy().ravel())
    across = (*question, f"{monthly} avg(across model, t) AS mean; max(across model, t) AS most")
    together = mrcube("stats", "tas_{model}_*.nc", *across)
    assert together.column("mean") == pytest.approx(models.mean(axis=1).tolist())
    assert together.column("most") == pytest.approx(models.max(axis=1).tolist())

    loaded = mrcube("load", "tas_{model}_*.nc", "--table", "tas_{model}")
    assert loaded.out.splitlines() == [f"tas_{name}: 60 slices added" for name in MODELS]
    assert mrcube("stats", "tas_{model}", *across).out == together.out
    assert mrcube("stats", "public.tas_{model}", *question, f"{monthly} t AS mean").out == each.out
    assert "model:    A-1" in mrcube("info", "tas_{model}").out and "360_day" in mrcube("info", "tas_{model}_*.nc").out


def test_plain_statistics_of_months_are_in_the_unit_of_the_first_member(mrcube, zone):
    arrays = {name: days(*layout, count=3) for name, layout in MODELS.items()}
    for name, array in arrays.items():
        months = xr.date_range("2021", periods=3, freq="MS", calendar=MODELS[name][0])
        array.assign_coords(time=months + pd.Timedelta(days=29 if name == "b" else 0)).to_netcdf(f"tas_{name}.nc")
    kelvin = [float(mean_of(array)[1]) + 273.15 * (array.units == "degC") for array in arrays.values()]
    for formula in ([], ["--calc", "max(month, tas)"]):
        found = mrcube("stats", "tas_{model}.nc", zone, "--from", "2021-02", "--to", "2021-02", *formula)
        assert found.texts("model") == [*MODELS] and found.column("avg") == pytest.approx(kelvin)


@pytest.mark.usefixtures("db")
def test_one_member_is_picked_or_selected(mrcube, refusal, zone, models):
    mrcube("load", "tas_{model}_*.nc", "--table", "tas_{model}")
    expected = mrcube("stats", "tas_c_*.nc", zone, "--calc", "max(month, tas)").out
    for field in ("tas_{model}_*.nc", "tas_{model}"):
        assert mrcube("stats", field, zone, "--calc", "max(month, tas)", "--select", "model=c").out == expected
        assert mrcube("stats", field, zone, "--calc", "max(month, tas[model = 'c'])").out == expected
        assert "model has no value d; it has A-1, b, c" in refusal("stats", field, zone, "--select", "model=d")


def test_several_keys_in_plain_statistics_and_in_one_table(mrcube, db, zone):
    arrays = {(model, ssp): days(seed=int(ssp) + ord(model), count=2) for model in "ab" for ssp in ("126", "585")}
    for (model, ssp), array in arrays.items():
        array.to_netcdf(f"{ssp}_{model}.nc")
    found = mrcube("stats", "./{ssp}_{model}.nc", zone)
    assert found.out.startswith("ts,ssp,model,name,avg\n") and len(found.rows) == 8
    for row, day in zip(found.rows, [0] * 4 + [1] * 4, strict=True):
        assert float(row["avg"]) == pytest.approx(float(mean_of(arrays[row["model"], row["ssp"]])[day]))
    assert mrcube("load", "{ssp}_{model}.nc", "--table", "t", "--archive").out == "t: 8 slices added\n"
    assert sorted(map(sorted, (row.items() for row in mrcube("stats", "t", zone).rows))) == sorted(
        map(sorted, (row.items() for row in found.rows))
    )
    change = ("--calc", "tas - before", "--with", "before=126_{model}.nc")
    frame = library.zonal_stats({"tas": "585_{model}.nc", "before": "126_{model}.nc"}, zone, calc="tas - before")
    assert frame.avg.tolist() == mrcube("stats", "585_{model}.nc", zone, *change).column("avg")
    assert frame.avg[1] == pytest.approx(float(mean_of(arrays["b", "585"] - arrays["b", "126"])[0]))

    mrcube("load", "585_{model}.nc", "--table", "warm_{model}")
    question = ("stats", "warm_{model}", zone, "--calc", "avg(across model, avg(zone, a)) AS mean", "--stat", "avg,max")
    printed = psql(db, f"\\pset format csv\n{mrcube(*question, '--sql').out}")
    assert printed.replace(" 00:00:00+00", "T00:00:00Z") == mrcube(*question).out


@pytest.mark.usefixtures("db")
def test_mistakes_with_keys(refusal, zone, models):
    assert "--table 'tas_{model}'" in refusal("load", "tas_{model}_*.nc", "--table", "tas")
    assert "has {ssp}, but" in refusal("load", "tas_{model}_*.nc", "--table", "tas_{ssp}")
    assert "no table or file matches the pattern 'pr_{model}.nc'" in refusal("stats", "pr_{model}.nc", zone)
    assert "no file matches the pattern 'pr_{model}.nc'" in refusal("load", "pr_{model}.nc", "--table", "pr")
    assert "cannot be called name" in refusal("stats", "tas_{name}_*.nc", zone)
    assert "is an input" in refusal("calc", "tas_{model}_*.nc", "--calc", "tas", "-o", "tas_b_1.nc")
    days().rename("pr").to_netcdf("tas_d_1.nc")
    assert "for model = d, tas_d_1.nc: it has no variable 'tas'" in refusal(
        "stats", "tas_{model}_*.nc", zone, "--calc", "tas"
    )


def test_a_file_may_have_braces_in_its_name(mrcube, zone):
    days(count=1).to_netcdf("{odd}.nc")
    assert mrcube("stats", "{odd}.nc", zone).out.startswith("ts,name,avg\n")


def test_the_sea_of_one_model_moves_no_weight_in_another(mrcube, zone):
    geotiff("people.tif", np.arange(16.0).reshape(4, 4))
    days(count=2).to_netcdf("tas_a.nc")
    days(count=2).where(lambda array: array.lon > 11).to_netcdf("tas_b.nc")
    options = (zone, "--weights", "people.tif", "--calc", "tas + 0")
    together = mrcube("stats", "tas_{model}.nc", *options).column("avg")
    assert [together[::2], together[1::2]] == [mrcube("stats", f"tas_{m}.nc", *options).column("avg") for m in "ab"]


REDUCTIONS = {
    "avg(across number, tas)": lambda array: array.mean("number"),
    "median(across number, tas)": lambda array: array.median("number"),
    "stddev(across number, tas)": lambda array: array.std("number", ddof=1),
    "quantile(across number, tas, 0.9)": lambda array: array.quantile(0.9, "number"),
    "sum(across number, tas > 10 degC)": lambda array: (array > 10).sum("number"),
    "max(month, min(across number, tas))": lambda array: array.min("number").resample(time="MS").max(),
    "min(across number, max(month, tas))": lambda array: array.resample(time="MS").max().min("number"),
    "max(across number, tas - avg(across number, tas))": lambda array: (array - array.mean("number")).max("number"),
}


@pytest.mark.parametrize("formula", REDUCTIONS)
def test_across_is_as_in_xarray(zone, formula):
    array = xr.concat([days(seed=seed, count=31) for seed in range(5)], pd.Index(range(5), name="number"))
    for number in range(5):
        array.sel(number=number, drop=True).to_netcdf(f"tas_{number}.nc")
    found = library.calc(array, formula)["value"]
    np.testing.assert_allclose(found, REDUCTIONS[formula](array), rtol=1e-12)
    np.testing.assert_array_equal(library.calc("tas_{number}.nc", formula)["value"], found)


def test_members_that_are_stored_in_different_ways_meet_cell_by_cell(zone):
    members = [days(size=0.125, seed=seed, count=300) for seed in range(5)]
    packed = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -99}
    for name, encoding in enumerate([{}, packed, {"dtype": "f4"}, {"chunksizes": (70, 9, 20)}]):
        members[name].to_netcdf(f"tas_{name}_1.nc", encoding={"tas": encoding})
    members[4][:131].to_netcdf("tas_4_1.nc"), members[4][131:].to_netcdf("tas_4_2.nc")
    found = library.zonal_stats("tas_{model}_*.nc", zone, calc="median(across model, tas)")
    assert found.avg.tolist() == pytest.approx(mean_of(xr.concat(members, "model").median("model")).values)


def test_an_infinite_value_is_found_in_its_own_member(refusal, zone):
    for name, member in enumerate([days(), days(seed=1).where(lambda own: own.time.dt.day != 9, np.inf), days()]):
        member.to_netcdf(f"tas_{name}.nc")
    found = refusal("stats", "tas_{model}.nc", zone, "--calc", "max(across model, tas)")
    assert "tas_1.nc at ts = 2021-01-09" in found and "is infinite" in found


def test_a_pattern_that_matches_nothing_is_named_in_the_error(refusal, zone):
    for pattern in ("cmip/tas_{model}_day*.nc", "tas_{model}.nc", "tas_*.nc"):
        message = refusal("stats", pattern, zone, "--calc", "max(year, tas)")
        assert message.endswith(f"matches the pattern {pattern!r}")


@pytest.mark.parametrize("layout", [("noleap", 1), ("standard", 2), ("standard", 1)])
def test_models_that_are_taken_for_one_record_get_a_pattern_that_works(mrcube, refusal, zone, layout):
    days().to_netcdf("tas_day_A-1_2021.nc"), days(*layout, seed=1, count=50).to_netcdf("tas_day_b_2021.nc")
    assert "'tas_day_{model}_*.nc'" in refusal("stats", "tas*.nc", zone)
    assert set(mrcube("stats", "tas_day_{model}_*.nc", zone, "--calc", "max(month, a)").texts("model")) == {"A-1", "b"}


@pytest.mark.parametrize(
    ("name", "other", "pattern"),
    [
        ("a/tas_X.nc", "a/tas_Y.nc", "a/tas_{model}.nc"),
        ("X/day/tas.nc", "Y/day/tas.nc", "{model}/*/*.nc"),
        ("tas_2020.nc", "tas_2021.nc", None),
        ("tas.nc", "tas.nc", None),
    ],
)
def test_the_pattern_that_is_advised(name, other, pattern):
    advice = patterns.advice_on_members(name, other)
    assert advice.endswith(f"'{pattern}'") if pattern else not advice


def test_a_member_or_a_level_is_selected_from_the_files_that_have_it(mrcube, refusal, zone):
    for number, level in np.ndindex(2, 2):
        days(seed=2 * number + level).assign_coords(number=number, level=level).to_netcdf(f"t_{number}{level}.nc")
    found = mrcube("stats", "t_*.nc", zone, "--select", "number=1", "--select", "level=0")
    assert found.out == mrcube("stats", "t_10.nc", zone).out
    message = refusal("stats", "t_*.nc", zone, "--select", "number=1", "--select", "level=5")
    assert message.endswith("level has no value 5; it has 0, 1")
