"""Estimates from stations, against PyKrige, against plain arithmetic, and against fields whose truth is known."""

import re
from pathlib import Path

import geopandas as gpd
import mrcube as package
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pykrige.ok import OrdinaryKriging

from bench import stations as benchmark

VARIOGRAM = "exponential sill=4 range=30 nugget=0.5"
ZONES = gpd.GeoDataFrame(
    {"name": ["square", "triangle"]},
    geometry=[shapely.box(10, 10, 50, 50), shapely.Polygon([(55, 20), (95, 30), (70, 90)])],
)


def network(count=25, days=6):
    """On a plane of 100 by 100, with some readings absent."""
    random = np.random.default_rng(0)
    xs, ys = random.uniform(0, 100, (2, count)).round(3)
    rows = [
        (
            day,
            f"s{n:02}",
            x,
            y,
            round(20 + 3 * np.sin(x / 25 + day.day) + 2 * np.cos(y / 20) + random.normal(0, 0.3), 2),
        )
        for day in pd.date_range("2024", periods=days)
        for n, (x, y) in enumerate(zip(xs, ys, strict=True))
        if random.uniform() > 0.15
    ]
    return pd.DataFrame(rows, columns=["time", "station", "x", "y", "t"])


READINGS = network()
DAYS = [day for _, day in READINGS.groupby("time")]
IN_DEGREES = READINGS.assign(lon=5 + READINGS.x / 50, lat=50 + READINGS.y / 50).drop(columns=["x", "y"])
ZONES_IN_DEGREES = ZONES.set_geometry(ZONES.affine_transform([0.02, 0, 0, 0.02, 5, 50])).set_crs(4326)


def pykrige(day, xs, ys, model="exponential", reach=90):
    kriging = OrdinaryKriging(day.x, day.y, day.t, model, {"psill": 4, "range": reach, "nugget": 0.5})
    values, variances = kriging.execute("points", np.asarray(xs, float), np.asarray(ys, float))
    return np.asarray(values), np.sqrt(variances)


def error_of_mean(day, xs, ys):
    """By the equations of block kriging."""
    stations, nodes, count = day[["x", "y"]].to_numpy(), np.column_stack([xs, ys]), len(day)

    def variogram(ours, theirs):
        return 4 * (1 - np.exp(-np.linalg.norm(ours[:, None] - theirs, axis=2) / 30))

    system = np.ones((count + 1, count + 1))
    system[:count, :count], system[count, count] = variogram(stations, stations) - 0.5 * np.eye(count), 0
    side = np.append(variogram(stations, nodes).mean(axis=1), 1)
    return np.sqrt(side @ np.linalg.solve(system, side) - variogram(nodes, nodes).mean())


@pytest.mark.parametrize(("model", "reach"), [("exponential", 3 * 30), ("spherical", 30), ("gaussian", 7 / 4 * 30)])
def test_points_equal_pykrige(model, reach):
    points = pd.DataFrame({"name": list("abcd"), "x": [3, 50, 71.5, 120], "y": [97, 50, 12.25, -10]})
    found = package.point_values(
        READINGS, points, stat="value,stderr", variogram=VARIOGRAM.replace("exponential", model)
    )
    expected = np.concatenate([np.transpose(pykrige(day, points.x, points.y, model, reach)) for day in DAYS])
    assert found[["value", "stderr"]].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_a_map_equals_pykrige(mrcube):
    maps = package.calc(READINGS, "t", grid=10, variogram=VARIOGRAM)
    xs, ys = np.meshgrid(maps.x, maps.y)
    assert maps.x.values.tolist() == list(range(5, 100, 10))
    expected = [pykrige(day, xs.ravel(), ys.ravel())[0].reshape(xs.shape) for day in DAYS]
    assert maps["value"].to_numpy() == pytest.approx(np.array(expected), abs=1e-6)

    both = package.calc(READINGS, "avg(zone, t) AS t; stderr(zone, t) AS error", grid=10, variogram=VARIOGRAM)
    errors = [pykrige(day, xs.ravel(), ys.ravel())[1].reshape(xs.shape) for day in DAYS]
    assert np.array_equal(both["t"], maps["value"]) and both["error"].values == pytest.approx(
        np.array(errors), abs=1e-6
    )

    READINGS.to_csv("r.csv")
    maps.isel(x=slice(2, 6), y=slice(None, None, -1)).assign(other=lambda maps: maps["value"]).to_netcdf("like.nc")
    mrcube("calc", "r.csv", "--calc", "t", "--grid", "like.nc", "--variogram", VARIOGRAM, "-o", "out.nc")
    with xr.open_dataset("out.nc") as written:
        assert np.array_equal(written["value"], maps["value"][:, ::-1, 2:6])


def test_a_map_in_tiles_and_in_another_crs(monkeypatch):
    like = xr.DataArray(np.zeros((6, 5)), {"y": 3.0e6 + 2e4 * np.arange(6), "x": 4.0e6 + 2e4 * np.arange(5)})
    like.attrs["grid_mapping"], like["crs"] = "crs", ((), 0, gpd.GeoSeries(crs=3035).crs.to_cf())
    xs, ys = np.meshgrid(like.x, like.y)
    centres = gpd.GeoDataFrame({"name": range(xs.size)}, geometry=gpd.points_from_xy(xs.ravel(), ys.ravel(), crs=3035))
    monkeypatch.setattr("mrcube.query.tiles.TILE_VALUES", 10)
    maps = package.calc(IN_DEGREES, "t", grid=like)["value"].to_numpy().ravel()
    assert np.isfinite(maps).all() and maps == pytest.approx(
        package.point_values(IN_DEGREES, centres)["value"].to_numpy()
    )


def test_a_zone_has_the_mean_of_its_points():
    found = package.zonal_stats(READINGS, ZONES, "avg,stderr,count", variogram=VARIOGRAM)
    cells = [benchmark.centres_within(shape, 1) for shape in ZONES.geometry]
    points = [pykrige(day, *centres) for day in DAYS for centres in cells]
    assert found["avg"].to_numpy() == pytest.approx([values.mean() for values, _ in points], abs=0.02)
    expected = [error_of_mean(day, *benchmark.centres_within(shape, 2)) for day in DAYS for shape in ZONES.geometry]
    assert found["stderr"].to_numpy() == pytest.approx(expected, rel=0.03)
    assert found["count"].tolist() == [len(day) for day in DAYS for _ in cells]


def test_a_formula_that_ends_in_the_zone_keeps_its_stderr():
    plain, written = (package.zonal_stats(READINGS, ZONES, "avg,stderr", calc=text) for text in ("t", "avg(zone, t)"))
    assert written[["value", "stderr"]].values.tolist() == plain[["avg", "stderr"]].values.tolist()


def test_weights_move_the_estimate_to_where_they_lie():
    centres = np.arange(2.5, 100, 5)
    people = xr.DataArray(np.zeros((20, 20)), {"y": centres, "x": centres})
    people.loc[{"x": 12.5, "y": 17.5}], people.loc[{"x": 42.5, "y": 42.5}] = 100, 300
    found = package.zonal_stats(READINGS, ZONES, "avg,sum", weights=people, variogram=VARIOGRAM)
    expected = np.array([pykrige(day, [12.5, 42.5], [17.5, 42.5])[0] @ [0.25, 0.75] for day in DAYS])
    assert found["avg"][::2].to_numpy() == pytest.approx(expected, abs=0.05)
    assert found["sum"][::2].to_numpy() == pytest.approx(400 * found["avg"][::2].to_numpy())
    assert found["avg"][1::2].isna().all()


def test_the_simple_methods():
    def gaps(day, shape):
        xs, ys = benchmark.centres_within(shape, 0.5)
        return np.hypot(xs[:, None] - day.x.to_numpy(), ys[:, None] - day.y.to_numpy())

    oracles = {
        "mean": lambda day, shape: day.t[shapely.contains_xy(shape, day.x, day.y)].mean(),
        "nearest": lambda day, shape: day.t.to_numpy()[gaps(day, shape).argmin(axis=1)].mean(),
        "idw": lambda day, shape: np.mean((weights := gaps(day, shape) ** -2) @ day.t.to_numpy() / weights.sum(axis=1)),
    }
    for method, oracle in oracles.items():
        expected = [oracle(day, shape) for day in DAYS for shape in ZONES.geometry]
        found = package.zonal_stats(READINGS, ZONES, method=method)["avg"].to_numpy()
        assert found == pytest.approx(expected, abs=1e-12 if method == "mean" else 0.03), method


def test_the_bits_do_not_depend_on_the_order_the_form_or_the_range():
    expected = package.zonal_stats(IN_DEGREES, ZONES_IN_DEGREES, "avg,stderr")
    places = IN_DEGREES.groupby("station")[["lon", "lat"]].first().to_xarray()
    array = IN_DEGREES.set_index(["time", "station"])["t"].to_xarray().assign_coords(places)
    assert expected.notna().all(axis=None)
    for field in (IN_DEGREES.sample(frac=1, random_state=1), array, array[:, ::-1].T):
        assert package.zonal_stats(field, ZONES_IN_DEGREES, "avg,stderr").equals(expected)
    part = package.zonal_stats(IN_DEGREES, ZONES_IN_DEGREES[1:], "avg,stderr", start="2024-01-06")
    assert part.equals(expected[-1:].reset_index(drop=True))


def test_stations_and_zones_in_any_crs():
    expected = package.zonal_stats(IN_DEGREES, ZONES_IN_DEGREES)["avg"].to_numpy()
    shapes = gpd.GeoDataFrame(IN_DEGREES, geometry=gpd.points_from_xy(IN_DEGREES.lon, IN_DEGREES.lat, crs=4326))
    for field, zones in (
        (shapes.to_crs(25832), ZONES_IN_DEGREES),
        (shapes, ZONES_IN_DEGREES.segmentize(0.02).to_crs(3035)),
    ):
        assert package.zonal_stats(field, zones)["avg"].to_numpy() == pytest.approx(expected, abs=0.03)


def test_two_stations_at_one_place_and_one_that_moves():
    twin = READINGS[READINGS.station == "s03"]
    both = pd.concat([READINGS.drop(twin.index), twin.assign(t=twin.t - 1), twin.assign(station="twin", t=twin.t + 1)])
    points = pd.DataFrame({"name": ["near"], "x": twin.x[:1] + 1, "y": twin.y[:1]})
    variogram = "exponential sill=4 range=30"
    alone, shared = (package.point_values(field, points, variogram=variogram)["value"] for field in (READINGS, both))
    assert shared.to_numpy() == pytest.approx(alone.to_numpy(), abs=1e-6)

    moved = READINGS.assign(x=READINGS.x.mask((READINGS.station == "s03") & (READINGS.time > "2024-01-03"), 50))
    expected = [pykrige(day, points.x, points.y)[0][0] for _, day in moved.groupby("time")]
    assert package.point_values(moved, points, variogram=VARIOGRAM)["value"].to_numpy() == pytest.approx(
        expected, abs=1e-6
    )


def test_too_few_stations_give_no_estimate(caplog):
    few = READINGS[(READINGS.time < "2024-01-06") | (READINGS.station < "s01")]
    few = pd.concat([few, DAYS[-1][:1]])
    found = package.zonal_stats(few, ZONES, "avg,stderr")
    assert found[:-2].notna().all(axis=None) and found[["avg", "stderr"]][-2:].isna().all(axis=None)
    assert "stations" in caplog.text


def test_the_explained_variogram_can_be_given_back(mrcube):
    READINGS.to_csv("r.csv")
    ZONES.to_csv("z.csv")
    plan = mrcube("stats", "r.csv", "z.csv", "--explain").out
    (variogram,) = re.findall(r"\w+ sill=\S+ range=\S+ nugget=[\d.e-]+", plan)
    fitted, given = (
        mrcube("stats", "r.csv", "z.csv", *more).column("avg") for more in ((), ("--variogram", variogram))
    )
    assert given == pytest.approx(fitted, abs=0.01)


def test_stations_beside_a_grid_meet_after_their_zones():
    centres = np.arange(5, 100, 10)
    grid = xr.DataArray(np.full((10, 10), 7.0), {"y": centres, "x": centres})
    found = package.zonal_stats({"a": READINGS, "b": grid}, ZONES, calc="avg(zone, a) - avg(zone, b)")
    assert found["value"].to_numpy() == pytest.approx(package.zonal_stats(READINGS, ZONES)["avg"].to_numpy() - 7)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("stats r.csv z.csv --stat max", "mean"),
        ("stats r.csv z.csv --stat stderr --method idw", "kriging"),
        ("stats r.csv z.csv --method bilinear", "kriging"),
        ("stats r.csv z.csv --variogram wavy", "exponential"),
        ("stats r.csv z.csv --rule center", "--rule is about cells"),
        ("stats r.csv z.csv --weights r.csv", "the weights must be on a grid"),
        ("stats r.csv z.csv --scheduler tcp://127.0.0.1:1", "only for grids"),
        ("stats r.csv z.csv --stat avg,stderr --calc max(all,avg(zone,t))", "write stderr(zone, x)"),
        ("stats r.csv z.csv --zones-crs EPSG:4326", "name no CRS; give theirs, as in --crs"),
        ("points r.csv --stat stderr", "--stat is for estimates"),
        ("calc r.csv --calc t -o t.nc", "--grid 0.1"),
        ("calc r.csv --calc t -o t.nc --grid 0.0001", "cells; it is in"),
        ("stats g.nc z.csv --method kriging", "--method is for a field of stations"),
        ("stats g.nc z.csv --stat stderr", "stations"),
        ("points g.nc", "name the points"),
        ("calc g.nc --calc a -o t.nc --grid 1", "--grid is for a field of stations"),
    ],
)
def test_what_does_not_fit_is_refused(refusal, arguments, cause):
    READINGS.to_csv("r.csv")
    ZONES.to_csv("z.csv")
    xr.DataArray(np.ones((2, 2)), {"y": [25, 75], "x": [25, 75]}, name="g").to_netcdf("g.nc")
    assert cause in refusal(*arguments.split())


def test_a_sheet_in_another_form_is_told_what_to_change(refusal):
    READINGS.pivot(index="time", columns="station", values="t").to_csv("wide.csv")
    assert "reshape it to a row for each time and station" in refusal("points", "wide.csv")
    READINGS.rename(columns={"time": "Datum"}).to_csv("short.csv", date_format="%d.%m.%y")
    assert "its year has only two digits" in refusal("points", "short.csv")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("stats r.csv z.csv --stat avg,stderr --plot p.svg", "standard error"),
        ("points r.csv --calc max(all,t) --plot p.svg", "points"),
        ("calc r.csv --calc max(all,t) --grid 0.25 -o p.svg", "aximum"),
    ],
)
def test_pictures(mrcube, arguments, words):
    IN_DEGREES.to_csv("r.csv")
    ZONES_IN_DEGREES.to_csv("z.csv")
    mrcube(*arguments.split())
    assert words in Path("p.svg").read_text()


def test_stations_drawn_from_era5(data_folder):
    field, zones = benchmark.era5(data_folder)[::11], benchmark.zones_in(data_folder / "ne_50m_uk_ireland.csv")
    own, thiessen, claimed = benchmark.errors_on_era5(field, zones, benchmark.DRAWS)
    assert benchmark.rms(own) <= 1.05 * benchmark.rms(thiessen)
    assert 0.9 <= np.mean(np.abs(own) <= 1.96 * claimed) <= 0.99


def test_the_german_stations(data_folder):
    path = data_folder / "de_pm10_daily.csv.gz"
    readings = pd.read_csv(path)
    found = package.point_values(path, calc="max(year, value)", missing=1).dropna()
    expected = readings.groupby([readings["ts"].str[:4], "station"])["value"].max()
    assert found["value"].tolist() == expected.tolist()

    filled, kriged = benchmark.errors_of_filling(readings[readings["ts"] >= "2007"])
    assert benchmark.rms(filled) <= 0.8 * benchmark.rms(kriged)
