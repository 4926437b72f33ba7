"""Weights, distributions, derived cubes and series, against plain SQL over the rows."""

import random
from fractions import Fraction

import psycopg
import pytest

from .support import one, rows

SCHEMES = ("sum", "prefix", "area")
RULES = ("center", "touched", "fraction", "area", "center area", "touched area")
GRID = "mrcube_grid(37, 29, -20, 71, 1.5, -2.25, srid => 4326, {})"
FLAT = GRID.format("fanouts => '{}'")


@pytest.fixture(params=range(3))
def zone(db, request):
    """Makes readings with empty cells and several in a cell, their cubes under each scheme, and the cells' values."""
    rng = random.Random(request.param)
    db.execute(f"""
        SELECT setseed({request.param / 9});
        CREATE TABLE readings AS
        SELECT timestamptz '2026-01-01Z' + hour * interval '1 hour' AS ts, x, y,
            round(x / 9.0 + y / 7.0 + random() * 1.2) / 4 AS value
        FROM generate_series(0, 2) AS hour, generate_series(0, 36) AS x, generate_series(0,
            28) AS y, generate_series(1, 2) AS n
        WHERE random() < 0.9 / n ^ 3;
        CREATE TABLE cubes AS
        SELECT scheme, ts, mrcube(-19.25 + x * 1.5, 70 - y * 2.25, value, {GRID.format("scheme => scheme")}) AS cube
        FROM readings, unnest(ARRAY{list(SCHEMES)}) AS scheme GROUP BY 1, 2;
        CREATE VIEW first AS SELECT scheme, cube FROM cubes WHERE ts = '2026-01-01Z';
        CREATE TABLE cells AS SELECT ts, x, y, sum(value) / count(*) AS value FROM readings GROUP BY 1, 2, 3""")
    return str([(rng.uniform(-25, 40), rng.uniform(0, 75)) for _ in range(5)])


def on_every_scheme(db, question, *arguments):
    """The rows, which must have the same bits on every scheme, and be those or NULL with losses."""
    answers = [
        rows(db, f"SELECT answer.* FROM first, {question} AS answer WHERE scheme = '{scheme}'", arguments)
        for scheme in SCHEMES
    ]
    assert answers[0] == answers[1] == answers[2]
    damaged = """(SELECT erase_cells(cube, '{"(0,9,9)","(0,20,3)","(0,21,4)"}') AS cube, scheme FROM first) AS first"""
    for scheme in SCHEMES:
        found = rows(db, f"SELECT answer.* FROM {damaged}, {question} AS answer WHERE scheme = '{scheme}'", arguments)
        pairs = (pair for own, true in zip(found, answers[0], strict=False) for pair in zip(own, true, strict=True))
        assert all(own in (true, None) for own, true in pairs)
    return answers[0]


def weighed(db, zone, rule, table="cells"):
    """Each value in the zone with its weight, in order of value. With no levels, the plan is the list of weights."""
    query = f"""SELECT value, coefficient FROM {table} JOIN region_plan(%s, {FLAT}, rule => %s) USING (x, y)
                WHERE ts = '2026-01-01Z' ORDER BY 1"""
    return [(value, Fraction(weight)) for value, weight in rows(db, query, [zone, rule])]


@pytest.mark.parametrize("rule", RULES)
def test_means_and_distributions(db, zone, rule):
    readings, cells = weighed(db, zone, rule, "readings"), weighed(db, zone, rule)
    count, total = sum(weight for _, weight in readings), sum(Fraction(value) * weight for value, weight in readings)
    assert on_every_scheme(db, "zonal_sums(cube, ARRAY[%s], %s)", zone, rule) == [
        (1, float(count), float(total), float(total / count))
    ]

    whole, classes = sum(weight for _, weight in cells), {}
    for value, weight in cells:
        classes[value] = classes.get(value, 0) + weight
    expected = [(value, float(weight), float(weight / whole)) for value, weight in classes.items()]
    assert on_every_scheme(db, "region_classes(cube, %s, %s)", zone, rule) == expected
    assert on_every_scheme(db, "region_mode(cube, %s, %s)", zone, rule) == [(max(classes, key=classes.get),)]

    edges = [0.5, 1.0, 1.0, 1.3]
    bins = [one(db, "SELECT width_bucket(%s::float8, %s::float8[])", [value, edges]) for value in classes]
    weights = [sum(weight for own, weight in zip(bins, classes.values(), strict=True) if own == n) for n in range(5)]
    found = on_every_scheme(db, "region_histogram(cube, %s, %s, %s)", zone, edges, rule)
    assert [(row[0], *row[3:]) for row in found] == [
        (n, float(own), float(own / whole)) for n, own in enumerate(weights)
    ]

    fractions = [0.0, 0.25, 0.5, 0.875, 1.0]
    if rule in ("center", "touched"):
        quantiles = one(
            db,
            "SELECT percentile_cont(%s::float8[]) WITHIN GROUP (ORDER BY v) FROM unnest(%s::float8[]) AS v",
            [fractions, [v for v, _ in cells]],
        )
    else:
        running = [sum(weight for other, weight in classes.items() if other <= value) for value in classes]
        quantiles = [
            next(v for v, reached in zip(classes, running, strict=True) if reached >= Fraction(q) * whole)
            for q in fractions
        ]
    assert on_every_scheme(db, "region_quantiles(cube, %s, %s, %s)", zone, fractions, rule) == [(quantiles,)]
    assert on_every_scheme(db, "region_median(cube, %s, %s)", zone, rule) == [(quantiles[2],)]

    at = "mrcube_value(cube, min_at[0], min_at[1]), mrcube_value(cube, max_at[0], max_at[1])"
    extremes = on_every_scheme(db, f"LATERAL (SELECT min, max, {at} FROM region_extremes(cube, %s, %s))", zone, rule)
    assert extremes == [(cells[0][0], cells[-1][0]) * 2]


@pytest.mark.parametrize(
    "expression",
    [
        "a * b - a / (b + 1)",
        "sqrt(a ^ 2 + b ^ 2)",
        "coalesce(a, b, -1)",
        "CASE WHEN a > 1 OR b > 1 THEN floor(a) WHEN b IS NULL THEN 7 ELSE nullif(b, 0.5) END",
        "-a ^ 2 + abs(round(b - 1)) * -2",
    ],
)
def test_an_expression_reads_as_sql_does(db, zone, expression):
    def hour(number, name):
        return f"(SELECT x, y, value AS {name} FROM cells WHERE ts = '2026-01-01 0{number}:00Z') AS {name}_cells"

    plain = f"""SELECT x, y, {expression} FROM generate_series(0, 36) AS x CROSS JOIN generate_series(0, 28) AS y
                LEFT JOIN {hour(0, "a")} USING (x, y) LEFT JOIN {hour(1, "b")} USING (x, y)
                WHERE {expression} IS NOT NULL ORDER BY 1, 2"""
    cubes = "ARRAY(SELECT cube FROM cubes WHERE scheme = 'area' ORDER BY ts)"
    assert rows(
        db, f"SELECT x, y, sum FROM mrcube_cells(mrcube_calc(%s, VARIADIC {cubes})) ORDER BY 1, 2", [expression]
    ) == rows(db, plain)


@pytest.mark.versioned
def test_operators_reductions_and_weighted_regions(db, zone):
    for operator in "+-*/":
        same = f"""cube {operator} (cube + 1) = mrcube_calc('a {operator} (a + 1)', cube)
                   AND cube {operator} 3 = mrcube_calc('a {operator} 3',
                       cube) AND 3 {operator} cube = mrcube_calc('3 {operator} a', cube)"""
        assert one(db, f"SELECT bool_and({same}) FROM cubes")
    for stat in ("avg", "sum", "count", "min", "max", "stddev"):
        own = (
            "SELECT sum FROM mrcube_cells((SELECT mrcube_reduce(rollup(cube), "
            f"'{stat}') FROM cubes WHERE scheme = 'sum')) ORDER BY x, y"
        )
        plain = (
            f"SELECT {stat}(value)::float8 FROM readings GROUP BY x, y HAVING {stat}(value) IS NOT NULL ORDER BY x, y"
        )
        assert [value for (value,) in rows(db, own)] == pytest.approx(
            [value for (value,) in rows(db, plain)], rel=1e-14
        )

    weights = "(SELECT cube FROM cubes WHERE scheme = 'sum' ORDER BY ts DESC LIMIT 1)"
    plain = f"""SELECT sum(value * weight) / sum(weight) FROM readings JOIN region_plan(%s, {FLAT}) USING (x, y)
                JOIN (SELECT x, y, sum(value) AS weight FROM readings WHERE ts = '2026-01-01 02:00Z'
                    GROUP BY 1, 2) AS w USING (x, y)
                WHERE ts = '2026-01-01Z'"""
    found = on_every_scheme(db, f"region_avg(cube, mrcube_weighted(%s, {weights}, rule => 'center'), 'area')", zone)
    assert found == rows(db, plain, [zone])


def test_a_series_answers_as_its_cubes(db, zone):
    db.execute(
        "CREATE TABLE packed AS SELECT scheme, mrcube_series(ts, cube ORDER BY ts DESC) AS series FROM cubes GROUP BY 1"
    )
    during = "tstzrange('2026-01-01Z', '2026-01-01 02:00Z', '(]')"
    regions = f"ARRAY['{zone}', NULL, mrcube_weighted('{zone}', (SELECT cube FROM first LIMIT 1))]"
    pairs = {
        "series_cubes(series": "LATERAL (SELECT cube)",
        "point_series(series, 3, 40, 'bilinear'": "mrcube_value(cube, 3, 40, 'bilinear')",
        "point_series(series, 3, 0, 'nearest'": "mrcube_value(cube, 3, 0)",
    }
    for rule in RULES:
        pairs[f"region_series(series, '{zone}', '{rule}'"] = (
            f"LATERAL (SELECT count, sum, avg FROM region_stats(cube, '{zone}', '{rule}'))"
        )
        pairs[f"zonal_series(series, {regions}, '{rule}'"] = f"zonal_sums(cube, {regions}, '{rule}')"
        pairs[f"zonal_series_stats(series, {regions}, '{rule}'"] = f"zonal_stats(cube, {regions}, '{rule}')"
    for packed, plain in pairs.items():
        expected = rows(db, f"SELECT scheme, ts, a.* FROM cubes, {plain} AS a WHERE ts <@ {during} ORDER BY 1, 2, 3")
        assert (
            len(expected) >= 6
            and rows(db, f"SELECT scheme, a.* FROM packed, {packed}, {during}) AS a ORDER BY 1, 2, 3") == expected
        )
    rolled = f"(SELECT rollup(cube) FROM cubes WHERE scheme = packed.scheme AND ts <@ {during})"
    assert one(db, f"SELECT bool_and(series_rollup(series, {during}) = {rolled}) FROM packed")


@pytest.mark.parametrize("rule", RULES)
def test_the_figures_of_a_series_are_those_of_its_cubes(db, zone, rule):
    db.execute("CREATE TABLE packed AS SELECT scheme, mrcube_series(ts, cube) AS series FROM cubes GROUP BY 1")
    asked = f"cube, '{zone}', '{rule}'"
    of_cubes = f"""
        SELECT scheme, ts, 2, ARRAY[region_median({asked}), region_max({asked}), region_mode({asked}),
                                    region_quantile(cube, '{zone}', 0.125, '{rule}'), region_avg({asked})]
        FROM cubes ORDER BY 1, 2"""
    figures = f"zonal_series_figures(series, ARRAY[NULL, mrcube_region '{zone}'], %s, '{rule}')"
    names = [["median", "max", "mode", "p12.5", "avg"]]
    found = rows(db, f"SELECT scheme, f.* FROM packed, {figures} AS f ORDER BY 1, 2, 3", names)
    assert found[1::2] == rows(db, of_cubes)
    assert [row[2:] for row in found[::2]] == [(1, [None] * 5)] * 9


@pytest.mark.parametrize(("names", "sqlstate"), [(["mean"], "22023"), (["p101"], "22023"), (["avg", None], "22004")])
def test_a_wrong_name_of_a_statistic_is_refused(db, names, sqlstate):
    series = "(SELECT mrcube_series(now(), mrcube_from_array('{1,2}'::float8[])))"
    with pytest.raises(psycopg.Error) as raised:
        rows(db, f"SELECT * FROM zonal_series_figures({series}, ARRAY[box '(0,0),(2,1)'], %s)", [names])
    assert raised.value.sqlstate == sqlstate
