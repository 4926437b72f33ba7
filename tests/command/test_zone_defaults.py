"""What a zone's figures are when no rule is named, on files and on tables."""

import csv
import json

import mrcube as package
import numpy as np
import pyarrow.parquet
import pyproj
import pytest
import shapely
import xarray as xr
from pytest import approx

from ..support import rows
from .files import ALL_NINE, AXES, NINE, box, geojson, geotiff, nine_tif, zone

RADIUS = 6_371_007.2
EARTH = pyproj.Geod(ellps="WGS84")


def sphere_area(west, south, east, north):
    return RADIUS**2 * np.radians(east - west) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def ground_area(shape, crs=4326):
    move = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    dense = shapely.transform(shapely.segmentize(shape, shape.length / 2000), move, interleaved=False)
    return abs(EARTH.geometry_area_perimeter(shapely.orient_polygons(dense))[0])


def netcdf(path, values, axes=AXES, **attributes):
    """With a day for each map, if there are several."""
    values, coords = np.asarray(values, float), dict(axes)
    if values.ndim == 3:
        coords = {"time": np.datetime64("2026-01-01", "ns") + np.arange(len(values)) * np.timedelta64(1, "D")} | coords
    xr.DataArray(values, coords, list(coords), "v", attributes).to_netcdf(path)
    return path


@pytest.fixture
def everywhere(mrcube, db):
    """The answers from a file, which must also be those from tables of it, and those of the query of --sql."""

    def ask(file, zones, *options, layouts=((),)):
        expected = mrcube("stats", file, zones, *options)
        for number, layout in enumerate(layouts):
            table = f"{file.partition('.')[0]}_{number}"
            mrcube("load", file, "--table", table, "--replace", *layout)
            assert mrcube("stats", table, zones, *options).out == expected.out
            found = db.execute(mrcube("stats", table, zones, *options, "--sql").out)
            names, columns = [column.name for column in found.description], list(zip(*found.fetchall(), strict=True))
            for place in range(names.index("name") + 1, len(names)):
                assert list(columns[place]) == expected.column(names[place])
        return expected

    return ask


NORTH = {"lat": [65.0, 55, 45], "lon": [5.0, 15, 25]}
# Half of the first column, and all of the second.
SHARES = np.array([[0.5, 1, 0]] * 3)
AREAS = SHARES * [[sphere_area(0, south, 10, south + 10)] for south in (60, 50, 40)]
ALL_LAYOUTS = ((), ("--pack", "1 day"), ("--archive",))


def test_means_go_by_area_and_sums_by_fraction(everywhere):
    file, stats = netcdf("a.nc", [NINE, NINE], NORTH), "avg,sum,count,integral,area"
    answers = everywhere(file, zone(5, 40, 20, 70), "--stat", stats, layouts=ALL_LAYOUTS)
    expected = [np.average(NINE, weights=AREAS), (NINE * SHARES).sum(), 4.5, (NINE * AREAS).sum(), AREAS.sum()]
    assert [answers.column(name)[1] for name in stats.split(",")] == approx(expected, rel=1e-12)
    assert not answers.err


def test_a_named_rule_serves_all_but_the_integral_and_the_area(mrcube):
    def figures(rule):
        answers = mrcube("stats", "a.nc", zone(5, 40, 20, 70), "--stat", "sum,count,integral,area", "--rule", rule)
        return [answers.column(name)[0] for name in ("sum", "count", "integral", "area")]

    netcdf("a.nc", NINE, NORTH, units="km-2")
    by_area = [(NINE * AREAS).sum(), AREAS.sum()]
    assert figures("area") == approx(2 * by_area)
    assert figures("fraction") == approx([(NINE * SHARES).sum(), 4.5, *by_area])


@pytest.mark.parametrize(("units", "factor"), [("km-2", 1e-6), ("mm", 1), ("kg m-2", 1)])
def test_each_result_is_summed_by_its_own_unit(everywhere, db, units, factor):
    file, zones = netcdf("a.nc", [NINE] * 31, NORTH, units=units), zone(5, 40, 20, 70)
    integral = (NINE * AREAS).sum() * factor
    assert everywhere(file, zones, "--stat", "sum", layouts=ALL_LAYOUTS).column("sum") == approx([integral] * 31)
    for formula, cells in (
        ("avg(month, a) AS mean", None),
        ("avg(month, a) AS mean; count(month, a) AS days", 31 * 4.5),
    ):
        answers = everywhere(file, zones, "--calc", formula, "--stat", "sum,count", layouts=ALL_LAYOUTS)
        assert answers.column("mean_sum") == approx([integral]) and answers.column("mean_count") == [4.5]
        assert cells is None or answers.column("days_sum") == [cells]
    query = "SELECT count, sum, avg FROM calc_zones('avg(month, a_2)', ARRAY['(5,40),(20,70)'::mrcube_region])"
    assert rows(db, query) == [approx((4.5, integral, np.average(NINE, weights=AREAS)))]


def test_a_density_without_a_crs_has_no_sum(refusal, mrcube):
    netcdf("a.nc", NINE, {"y": [2500.0, 1500, 500], "x": [500.0, 1500, 2500]}, units="km-2")
    zones = zone(0, 0, 3000, 3000, srid=0)
    assert "--stat integral" in refusal("stats", "a.nc", zones, "--stat", "sum")
    assert mrcube("stats", "a.nc", zones, "--stat", "integral").column("integral") == [36e6]


def test_weights_per_area_are_a_density(everywhere):
    people = netcdf("w.nc", NINE, NORTH, units="km-2")
    answers = everywhere(
        netcdf("a.nc", np.ones((3, 3)), NORTH), zone(5, 40, 20, 70), "--weights", people, "--stat", "sum"
    )
    assert answers.column("sum") == approx([(NINE * AREAS).sum() / 1e6])


def test_the_sum_of_a_population_is_its_people(mrcube, data_folder):
    folder = data_folder / "sao_miguel"
    with open(folder / "answers.csv") as file:
        expected = {row["name"]: float(row["population_sum"]) for row in csv.DictReader(file)}
    answers = mrcube("stats", folder / "gpw_v411_2020_count_2020.tif", folder / "concelhos.gpkg", "--stat", "sum")
    assert dict(zip(answers.texts("name"), answers.column("sum"), strict=True)) == approx(expected)
    assert expected["Lagoa"] == approx(14539.875)


@pytest.mark.parametrize(
    ("crs", "west", "north", "size", "cells"),
    [
        (3857, 0, 12e6, 2e5, 40),
        (3413, -2e6, 2e6, 1e5, 40),
        (3857, 0, 8e6, 200, 100),
        (32632, 7e5, 5e6, 100, 320),
        (3035, 4e6, 3e6, 1e4, 40),
    ],
)
def test_a_projected_grid_counts_by_areas_on_the_ground(everywhere, crs, west, north, size, cells):
    """The northern quarter is 1. The second zone reaches further south than the grid."""
    side = size * cells
    values = np.float32(np.arange(cells)[:, None] < cells / 4).repeat(cells, 1)
    geotiff("a.tif", values, (size, 0, west, 0, -size, north), f"EPSG:{crs}")
    inner, wide, top = (
        shapely.box(west + size / 3, north - side * part, west + side, north) for part in (1, 1.25, 0.25)
    )
    with open("z.csv", "w") as file:
        file.write(f'name,wkt\ninner,"SRID={crs};{inner}"\nwide,"SRID={crs};{wide}"\n')
    answers = everywhere("a.tif", "z.csv", "--stat", "area,avg,coverage,sum,p80")
    inner, wide, top = (ground_area(shape, crs) for shape in (inner, wide, top))
    assert answers.column("area") == approx([inner] * 2, rel=2e-4)
    assert answers.column("avg") == approx([top / inner] * 2, rel=5e-4)
    assert answers.column("coverage") == [1, approx(inner / wide, rel=5e-3)]
    assert answers.column("sum") == approx([(cells - 1 / 3) * cells / 4] * 2)
    assert answers.column("p80") == [top / inner > 0.2] * 2 and not answers.err


def test_coverage_counts_what_is_off_the_grid(everywhere, mrcube, refusal, db, tmp_path):
    boxes = {
        "on": (10, 50, 20, 60),
        "partly": (10, 35, 20, 50),
        "mostly": (10, 20, 20, 50),
        "around": (-50, 0, 90, 80),
        "off": (100, 50, 110, 60),
    }
    geojson(tmp_path / "z.json", {name: box(*bounds) for name, bounds in boxes.items()})
    ask = netcdf("a.nc", np.ones((3, 3)), NORTH), "z.json", "--stat", "max,coverage"
    on_grid = [sphere_area(10, 40, 20, 50)] * 2 + [sphere_area(0, 40, 30, 70)]
    shares = [area / sphere_area(*boxes[name]) for area, name in zip(on_grid, list(boxes)[1:4], strict=True)]
    answers = everywhere(*ask)
    assert answers.column("coverage") == [1, *map(approx, shares), None]
    assert answers.column("max") == [1, 1, None, 1, None] and "mostly; --min-coverage 0" in answers.err
    assert everywhere(*ask, "--min-coverage", 0).column("max") == [1, 1, 1, 1, None]
    assert everywhere(*ask[:2], "--min-coverage", 1).column("avg") == [1, None, None, None, None]
    assert "a share from 0 to 1" in refusal("stats", *ask, "--min-coverage", 80)

    mostly = "ARRAY['(10,20),(20,50)'::mrcube_region]"
    assert rows(db, f"SELECT avg, sum, coverage FROM calc_zones('a_0', {mostly})") == [(None, None, approx(shares[1]))]
    assert rows(db, f"SELECT avg FROM calc_zones('a_0', {mostly}, '{json.dumps({'min_coverage': 0})}')") == [(1,)]
    assert rows(db, f"SELECT sum FROM a_0, zonal_sums(cube, {mostly})") == [(1,)]


def test_a_least_coverage_is_judged_at_each_step(everywhere):
    values = [NINE, np.where(NINE < 5, np.nan, NINE), np.where(NINE < 2, np.nan, NINE)]
    answers = everywhere(netcdf("a.nc", values), zone(), "--stat", "count", "--min-coverage", 0.7, layouts=ALL_LAYOUTS)
    assert answers.column("count") == [9, None, 7]


def test_north_america_is_partly_off_its_model(mrcube, data_folder):
    field, zones = data_folder / "files/A1B_north_america.nc", data_folder / "ne_110m_countries.csv"
    answers = mrcube("stats", field, zones, "--stat", "avg,coverage", "--to", "1860")
    found = {row["name"]: row for row in answers.rows}
    assert float(found["United States of America"]["coverage"]) == approx(0.84, abs=0.006)
    assert float(found["Canada"]["coverage"]) == approx(0.61, abs=0.006) and found["Canada"]["avg"]
    assert found["France"]["coverage"] == ""


@pytest.mark.usefixtures("db")
def test_a_part_that_is_cut_off_for_a_projection_counts(mrcube, tmp_path):
    geotiff("a.tif", np.ones((10, 10)), (5e4, 0, 25e4, 0, -5e4, 58e5), "EPSG:32632")
    near, far = shapely.box(8, 49, 10, 51), shapely.box(-60, 10, -59, 11)
    geojson(tmp_path / "z.json", {"both": shapely.geometry.mapping(near | far)})
    answers = mrcube("stats", "a.tif", "z.json", "--stat", "coverage")
    assert answers.column("coverage") == approx([ground_area(near) / ground_area(near | far)], rel=5e-3)
    mrcube("load", "a.tif", "--table", "a")
    mrcube("zones", "z.json", "--table", "z", "--like", "a")
    assert mrcube("stats", "a", "z", "--stat", "coverage").out == answers.out


def test_a_weighted_zone_is_judged_by_its_weight(everywhere, tmp_path):
    """The weights reach nine columns east, and the field three."""
    people = np.ones((3, 9))
    people[0, 0], people[2, 3] = 92, 192
    geotiff("w.tif", people, (1, 0, 9.5, 0, -1, 1.5))
    zones = {"town on": (9.5, 0.5, 18.5, 1.5), "town off": (9.5, -1.5, 13.5, -0.5), "beyond": (8.5, -0.5, 12.5, 0.5)}
    geojson(tmp_path / "z.json", {name: box(*bounds) for name, bounds in zones.items()})
    answers = everywhere(nine_tif("a.tif"), "z.json", "--weights", "w.tif", "--stat", "count,coverage")
    assert answers.column("coverage") == approx([0.94, 3 / 195, 0.75])
    assert answers.column("count") == [94, None, 3]


def test_weight_leaves_cells_that_never_have_a_value(everywhere):
    """Four columns are sea. One on land is empty on the first day only."""
    axes, values = {"lat": [1.0, 0, -1], "lon": np.arange(7.0)}, np.tile(np.arange(7.0), (40, 3, 1))
    values[:, :, :4] = values[0, :, 5] = np.nan
    people = netcdf("w.nc", [[0] * 7, [0, 1, 10, 100, 0, 1000, 0], [0] * 7], axes)
    ask = netcdf("a.nc", values, axes), zone(-0.5, -1.5, 6.5, 1.5), "--weights", people, "--stat", "count,sum,coverage"
    answers = everywhere(*ask, "--to", "2026-01-02", layouts=ALL_LAYOUTS)
    assert answers.column("count") == [110, 1110] and answers.column("sum") == [440, 5440]
    assert answers.column("coverage") == approx([110 / 1111, 1110 / 1111])
    assert everywhere(*ask, "--to", "2026-01-01").column("sum") == [440]
    assert everywhere(*ask, "--calc", "coalesce(a, 0)", "--to", "2026-01-02").column("sum") == [0, 5000]


def test_weight_crosses_the_ends_of_a_globe(mrcube):
    axes, values, people = (
        {"lat": [5.0, -5], "lon": np.arange(5.0, 360, 10)},
        np.full((2, 36), np.nan),
        np.zeros((2, 36)),
    )
    values[0, -1], values[0, 2], people[0, 0] = 7, 9, 1
    answers = mrcube(
        "stats", netcdf("a.nc", values, axes), zone(0, 0, 10, 10), "--weights", netcdf("w.nc", people, axes)
    )
    assert answers.column("avg") == [7]


def test_a_fine_map_without_times_keeps_coarse_weights_in_place(mrcube):
    geotiff("a.tif", [[np.nan, 1, 2, 3]] * 4, (1, 0, 0, 0, -1, 4))
    geotiff("coarse.tif", np.full((2, 2), 4.0), (2, 0, 0, 0, -2, 4))
    geotiff("alike.tif", np.ones((4, 4)), (1, 0, 0, 0, -1, 4))
    ask = "stats", "a.tif", zone(0, 0, 4, 4), "--weights"
    assert mrcube(*ask, "coarse.tif").column("avg") == [2] and mrcube(*ask, "alike.tif").column("avg") == [1.75]


def test_nobody_around_freetown_is_lost_at_sea(mrcube, data_folder):
    people, zones = data_folder / "years/population_sierra_leone_2025.tif", zone(-13.3, 8.3, -13.1, 8.5)
    field = data_folder / "years/era5land_hourly_sierra_leone_2025-02.nc"
    answers = mrcube("stats", field, zones, "--weights", people, "--calc", "max(month, t2m) > 280", "--stat", "sum")
    assert answers.column("sum")[0] == approx(926_803, abs=1)


def test_directions_are_averaged_as_angles(everywhere, mrcube):
    angles = np.array([[350, 10, 20], [340, np.nan, 30], [300, 0, 90]])
    file = netcdf("a.nc", [angles] * 31, NORTH, units="degree", standard_name="wind_from_direction")
    mean = np.degrees(np.angle(np.nansum(AREAS * np.exp(1j * np.radians(angles))))) % 360
    for formula in ((), ("--calc", "avg(month, a)")):
        answers = everywhere(file, zone(5, 40, 20, 70), "--stat", "avg,max", *formula, layouts=ALL_LAYOUTS)
        assert answers.column("avg")[0] == approx(mean) and answers.column("max")[0] == approx(350)
    with open("p.csv", "w") as points:
        points.write("name,lon,lat\nbetween,10,65\n")
    for field in (file, "a_0", "a_2"):
        assert mrcube("points", field, "p.csv", "--method", "bilinear").column("value") == [0] * 31


def test_results_carry_their_units(mrcube, db, tmp_path):
    file, zones = netcdf("a.nc", [280 + NINE] * 2, units="K"), zone(*ALL_NINE)
    units = {"avg": "K", "max": "K", "area": "m2", "coverage": "1"}
    assert package.zonal_stats(file, zones, [*units, "integral"]).attrs["units"] == units
    frame = package.zonal_stats(file, zones, calc="max(day, a) AS top; exp(a / 7) AS odd")
    assert frame.attrs["units"] == {"top": "K"}

    mrcube("stats", file, zones, "--stat", ",".join(units), "-o", "out.parquet", "--plot", "out.svg")
    table = pyarrow.parquet.read_table("out.parquet")
    assert json.loads(table.schema.metadata[b"units"]) == units and table.field("avg").metadata == {b"units": b"K"}
    assert ", mean (K)" in (tmp_path / "out.svg").read_text()

    mrcube("load", file, "--table", "a")
    query = "SELECT DISTINCT unit FROM calc_rows('a', ARRAY['(10,0),(11,1)'::mrcube_region], '{avg,integral,area}')"
    assert rows(db, query) == [(["K", None, "m2"],)]
