"""Known answers on real data, and PostGIS and plain SQL as oracles."""

import csv
import json
import math

import pytest

from bench import data

from .support import one, rows


@pytest.fixture(scope="module")
def era5(gis, data_folder):
    data.load_era5(gis, data_folder)
    return gis


@pytest.fixture(scope="module")
def radar(gis, data_folder):
    data.load_radar(gis, data_folder)
    return gis


def test_each_era5_average_agrees_with_point_in_polygon(era5):
    ((count, total, worst),) = rows(
        era5,
        """WITH inside AS MATERIALIZED (
               SELECT id, lon, lat FROM british_zones, (SELECT DISTINCT lon, lat FROM era5) AS points
               WHERE ST_Contains(geom, ST_Point(lon, lat))),
           oracle AS (SELECT ts, id, avg(value::numeric) AS avg FROM era5 JOIN inside USING (lon, lat) GROUP BY 1, 2)
           SELECT count(own), sum(own), max(abs(own - avg))
           FROM oracle JOIN era5_cubes USING (ts) JOIN british_zones USING (id), region_avg(cube, geom) AS own""",
    )
    assert (count, round(total, 6)) == (4464, 1251025.768590)
    assert worst < 1e-12


def assert_zonal_equals_single(db, cubes, zones):
    for rule in ("center", "touched", "fraction"):
        single = f"""
            SELECT mrcube_hash(cube), id, region_count(cube, region, '{rule}'), region_sum(cube, region, '{rule}'),
                   region_avg(cube, region, '{rule}'), region_min(cube, region, '{rule}'),
                   region_max(cube, region, '{rule}'), stddev_pop, stddev_samp, cells, empty_cells
            FROM {cubes}, {zones}, region_stats(cube, region, '{rule}') ORDER BY 1, 2"""
        zonal = f"""SELECT mrcube_hash(cube), z.*
                    FROM {cubes}, {{}}(cube, ARRAY(SELECT region FROM {zones} ORDER BY id), '{rule}') AS z
                    ORDER BY 1, 2"""
        expected = rows(db, single)
        assert expected and rows(db, zonal.format("zonal_stats")) == expected
        assert rows(db, zonal.format("zonal_sums")) == [row[:5] for row in expected]


def test_era5_zonal_functions_equal_the_single_ones(era5):
    assert_zonal_equals_single(era5, "era5_cubes", "british_zones")
    total = "SELECT sum(avg) FROM era5_cubes, zonal_sums(cube, ARRAY(SELECT geom FROM british_zones))"
    assert round(one(era5, total), 6) == 1251025.768590


def test_era5_hours_roll_into_days_into_the_month(era5):
    assert one(
        era5,
        f"""SELECT rollup(day) = (SELECT mrcube(lon, lat, value, {data.ERA5_GRID}) FROM era5)
            FROM (SELECT rollup(cube) AS day FROM era5_cubes GROUP BY ts::date) AS days""",
    )


def test_radar_gives_the_known_answers(radar):
    totals = """SELECT count(*), sum(count), sum(sum)
                FROM radar_cube, zonal_sums(cube, (SELECT array_agg(geom) FROM states), %s)"""
    ((zones, count, total),) = rows(radar, totals, ["center"])
    assert (zones, count, round(total, 4)) == (49, 8353702, 1402111.9454)
    assert round(rows(radar, totals, ["fraction"])[0][2], 2) == 1402208.70


def test_radar_zonal_functions_equal_the_single_ones(radar):
    assert_zonal_equals_single(radar, "radar_cube", "states")


def test_the_radar_picture_stays_under_a_megabyte(radar):
    picture = "SELECT length(mrcube_svg(cube, (SELECT ST_Collect(geom) FROM states), 'fraction')) FROM radar_cube"
    assert 100_000 < one(radar, picture) < 1_000_000


def test_scattered_stations_agree_with_plain_sql(gis, data_folder):
    gis.execute("CREATE TABLE pm10 (ts date, station text, lon float8, lat float8, value float8)")
    data.copy_csv(gis, "pm10", data_folder / "de_pm10_daily.csv.gz")
    data.load_zones(gis, "germany", data_folder / "ne_50m_germany.csv", 0)
    # Cells of half a degree hold several stations, and leave some on the coast outside.
    own = """SELECT ts, count, min, max, sum, stddev_samp FROM germany, (
                 SELECT ts, mrcube(lon, lat, value, mrcube_grid(20, 18, 5.5, 47, 0.5)) AS cube
                 FROM pm10 GROUP BY ts) AS c,
             region_stats(cube, region) WHERE count > 0 ORDER BY ts"""
    plain = """SELECT ts, count(*), min(value), max(value), sum(value), stddev_samp(value) FROM pm10, germany
               WHERE ST_Contains(geom, ST_Point(floor(lon * 2) / 2 + 0.25, floor(lat * 2) / 2 + 0.25))
               GROUP BY ts ORDER BY ts"""
    own, plain = rows(gis, own), rows(gis, plain)
    assert 100_000 < sum(row[1] for row in plain) < 149_151
    assert [row[:4] for row in own] == [row[:4] for row in plain]
    assert [n for row in own for n in row[4:]] == pytest.approx([n for row in plain for n in row[4:]], rel=1e-12)


def case_figures(db, case):
    width, height, values = int(case["ncols"]), int(case["nrows"]), json.loads(case["values"])
    matrix = values if isinstance(values, list) else [[values] * width] * height
    grid = f"mrcube_grid({width}, {height}, {case['xmin']}, {case['ymax']}, {case['dx']}, -{case['dy']})"

    def stat(column, matrix):
        literal = json.dumps(matrix).replace("[", "{").replace("]", "}")
        query = f"SELECT {column} FROM region_stats(mrcube_from_array(%s, {grid}), %s, %s)"
        return one(db, query, [literal, case["wkt"], case["rule"]])

    if case["stat"] != "coverage":
        column = {"mean": "avg", "stddev": "stddev_pop", "variance": "stddev_pop ^ 2"}.get(case["stat"], case["stat"])
        return [stat(column, matrix)], [float(case["expected"])]
    # A cell's weight is the count of a cube that holds only that cell's reading.
    cells = [(x, y) for y in range(height) for x in range(width)]
    only = (
        [[v if (x, y) == cell else None for x, v in enumerate(row)] for y, row in enumerate(matrix)] for cell in cells
    )
    return [stat("count", alone) for alone in only], sum(json.loads(case["expected"]), [])


@pytest.mark.parametrize(("name", "count"), [("cases_exactextract.csv", 36), ("cases_postgis.csv", 32)])
def test_the_cases_of_other_projects(gis, data_folder, name, count):
    with (data_folder / name).open() as file:
        cases = list(csv.DictReader(file))
    assert len(cases) == count
    for case in cases:
        found, expected = case_figures(gis, case)
        agree = (math.isclose(a, b, abs_tol=float(case["tolerance"])) for a, b in zip(found, expected, strict=True))
        assert all(agree), (case["case"], case["rule"], case["stat"], found, expected)
