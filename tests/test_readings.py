"""Tables of readings in SQL: the bits that their CSV files give, and PyKrige's and pandas' figures."""

import re
from pathlib import Path

import mrcube
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from mrcube._core import STATION_NAMES, TIME_NAMES
from psycopg import errors
from pykrige.ok import OrdinaryKriging

from .support import buffers, one, rows, with_warnings

VARIOGRAM = "exponential sill=4 range=30 nugget=0.5"

COLUMNS = "ts timestamptz, station text, lon float8, lat float8, t float8, rain float8"
ZONES = """
    CREATE TABLE zones (id integer PRIMARY KEY, name text, area mrcube_region);
    INSERT INTO zones VALUES
        (1, 'square', 'SRID=4326;POLYGON((5.2 50.2,6 50.2,6 51,5.2 51,5.2 50.2))'),
        (2, 'triangle', 'SRID=4326;POLYGON((6.1 50.4,6.9 50.6,6.4 51.8,6.1 50.4))')"""

# For tables that other extensions keep: a formula with a gap for the name, and further arguments.
QUESTIONS = [
    ("{}.t", {"stat": "stderr"}),
    ("avg(week, fill_gaps({}.t))", {"during": "[2024-01-22Z,2024-02-12Z)"}),
    ("{}.t", {"method": "mean", "stat": "max", "during": "[2024-02-10Z,)"}),
]


def network(count=40, days=62, seed=0):
    """From 5 to 7 east and from 50 to 52 north, in no order. Some rows are absent, and some values."""
    random = np.random.default_rng(seed)
    lon, lat = (random.uniform(0, 2, (2, count)) + np.array([[5], [50]])).round(3)
    day, station = np.divmod(np.arange(days * count), count)
    wave = np.sin(2 * lon[station] + day) + np.cos(3 * lat[station] - day / 2)
    frame = pd.DataFrame(
        {
            "ts": pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(day, "D"),
            "station": [f"s{number}" for number in station],
            "lon": lon[station],
            "lat": lat[station],
            "t": (20 + 3 * wave + random.normal(0, 0.3, len(day))).round(2),
            "rain": np.maximum(4 * wave + random.normal(0, 1, len(day)), 0).round(1),
        }
    )
    frame["rain"] = frame["rain"].mask(random.random(len(day)) < 0.05)
    return frame.sample(frac=0.9, random_state=seed, ignore_index=True)


def store(db, frame, table="readings", columns=COLUMNS):
    db.execute(f"CREATE TABLE {table} ({columns})")
    with db.cursor().copy(f"COPY {table} FROM STDIN (FORMAT csv, HEADER)") as copy:
        copy.write(frame.to_csv(index=False))


def ask(db, formula, zones="zones", columns="value", **named):
    arguments = "".join(f", {name} => %({name})s" for name in named)
    query = f"SELECT {columns} FROM calc_table(%(formula)s, %(zones)s{arguments})"
    return rows(db, query, named | {"formula": formula, "zones": zones})


def values(db, formula, zones="zones", **named):
    return np.array(ask(db, formula, zones, **named), float).ravel()


def assert_same(ours, theirs):
    np.testing.assert_array_equal(ours, np.asarray(theirs, float).ravel())
    assert len(set(ours[np.isfinite(ours)])) > 1


def refusal(db, kind, *arguments, **named):
    with pytest.raises(kind) as caught:
        ask(db, *arguments, **named)
    return f"{caught.value.diag.message_primary} {caught.value.diag.message_hint}"


@pytest.fixture
def frame(db):
    db.execute(ZONES)
    store(db, found := network())
    return found


@pytest.fixture
def csv(frame, tmp_path):
    frame.to_csv(path := tmp_path / "readings.csv", index=False)
    return path


@pytest.mark.versioned
def test_zones_have_the_bits_of_the_csv_file(db, csv):
    db.execute("SELECT mrcube_describe('readings', 'mm', variable => 'rain')")
    for formula, stat, named in [
        ("{}t", "avg", {}),
        ("{}t", "stderr", {}),
        ("{}rain", "count", {}),
        ("{}t", "stderr", {"variogram": VARIOGRAM}),
        ("max(week, {}t)", "avg", {"method": "idw", "missing": 0.5}),
        ("{}t", "avg", {"method": "nearest"}),
        ("{}t", "stddev", {"method": "mean"}),
        ("total(month, fill_gaps({}rain))", "stderr", {}),
        ("avg(month, avg(zone, {0}t - {0}rain / 2))", "avg", {}),
        ("sum(month, {}rain > 0.2 cm)", "avg", {"missing": 0.5}),
    ]:
        theirs = mrcube.zonal_stats(
            csv,
            "zones",
            stat,
            calc=formula.format(""),
            units={"rain": "mm"} if "rain" in formula else None,
            db=db,
            **named,
        )
        assert_same(values(db, formula.format("readings."), stat=stat, **named), theirs.iloc[:, -1])


def test_points_equal_pykrige(db):
    frame = network(days=3).assign(lon=lambda own: (own.lon - 5) * 50, lat=lambda own: (own.lat - 50) * 50)
    store(db, frame.drop(columns="rain"), columns="ts date, station text, x float8, y float8, t float8")
    db.execute(
        "CREATE TABLE places AS SELECT * FROM (VALUES (1, 3, 97), (2, 50, 50), (3, 120, -10)) AS given (id, x, y)"
    )
    parameters = {"psill": 4, "range": 3 * 30, "nugget": 0.5}
    each = [
        OrdinaryKriging(day.lon, day.lat, day.t, "exponential", parameters).execute(
            "points", [3.0, 50, 120], [97.0, 50, -10]
        )
        for _, day in frame.groupby("ts")
    ]
    expected, variances = np.concatenate(each, axis=1)
    assert values(db, "readings", "places", variogram=VARIOGRAM) == pytest.approx(expected, abs=1e-6)
    assert values(db, "readings", "places", variogram=VARIOGRAM, stat="stderr") ** 2 == pytest.approx(
        variances, abs=1e-6
    )
    by_array = "SELECT value FROM calc_points('readings', ARRAY(SELECT point(x, y) FROM places ORDER BY id), %s)"
    assert rows(db, by_array, [f'{{"variogram": "{VARIOGRAM}"}}']) == ask(db, "readings", "places", variogram=VARIOGRAM)
    errors_by_array = rows(db, by_array.replace("'readings'", "'stderr(zone, readings)'"), ["kriging"])
    assert errors_by_array == ask(db, "readings", "places", stat="stderr") != [(None,)] * 9


def test_points_may_be_longitudes_and_latitudes(db, csv):
    db.execute("""CREATE TABLE schools (id serial, name text, longitude numeric, latitude numeric);
                  INSERT INTO schools VALUES (1, 'a', 5.5, 50.7), (2, 'b', 6.4, 51.1), (3, 'c', NULL, NULL)""")
    for stat, column in {"avg": "value", "stderr": "stderr"}.items():
        theirs = mrcube.point_values(csv, "schools", stat=column, var="t", db=db)
        assert_same(values(db, "readings.t", "schools", stat=stat), theirs[column])


def test_the_functions_of_arrays_agree_with_calc_table(db, frame):
    def of(function, columns, more=""):
        return rows(
            db, f"SELECT {columns} FROM {function}('readings.t', ARRAY(SELECT area FROM zones ORDER BY id){more})"
        )

    count, avg, stderr = (values(db, "readings.t", stat=stat) for stat in ("count", "avg", "stderr"))
    assert of("calc_zones", "count, sum, avg, coverage") == [
        (n, None, mean, None) for n, mean in zip(count, avg, strict=True)
    ]
    for function in ("calc_figures", "calc_rows"):
        assert_same(np.ravel(of(function, "figures", ", '{avg, stderr}'")), np.column_stack([avg, stderr]))
    inside = frame[frame.lon.between(5.2, 6) & frame.lat.between(50.2, 51)].groupby("ts").t
    found = np.array(of("calc_zones", "count, sum, avg", ", 'mean'"), float)[::2]
    assert found == pytest.approx(inside.agg(["count", "sum", "mean"]).to_numpy())
    assert "by kriging, with the fitted variogram" in of("calc_explain", "*")[0][0]
    assert "from the nearest station" in of("calc_explain", "*", ", 'nearest'")[0][0]
    assert of("calc_plan", "input, reads") == [("readings.t", 40 * 62)]
    with pytest.raises(errors.InvalidParameterValue, match="stations have no grid"):
        db.execute("SELECT calc_cubes('readings.t')")


def test_each_station_has_its_own_results(db, frame):
    expected = frame.groupby([frame.ts.dt.month, "station"]).t.max()
    found = ask(
        db, "max(month, readings.t)", "readings", "id, name, value", missing=0.9, during="[2024-01-01Z,2024-03-01Z)"
    )
    assert found == [(name, name, value) for (month, name), value in expected.items() if month < 3]
    assert "method is for other zones" in refusal(
        db, errors.InvalidParameterValue, "readings.t", "readings", method="idw"
    )


def test_weights_and_a_grid_beside_the_stations(db, csv):
    axes = {"lat": np.arange(50.05, 52, 0.1), "lon": np.arange(5.05, 7, 0.1)}
    random = np.random.default_rng(1)
    mrcube.write(db, "people", xr.DataArray(random.uniform(0, 99, (20, 20)), axes, name="people"))
    days = {"time": pd.date_range("2024-01-01", periods=62)}
    mrcube.write(db, "radar", xr.DataArray(random.uniform(0, 9, (62, 20, 20)), days | axes, name="radar"))
    for stat in ("avg", "sum"):
        theirs = mrcube.zonal_stats(csv, "zones", stat, var="t", weights="people", db=db)
        assert_same(values(db, "readings.t", stat=stat, weights="people"), theirs[stat])
    for named in ({}, {"weights": "people"}):
        apart = values(db, "readings.rain", method="idw", **named) - values(db, "radar", **named)
        assert_same(values(db, "avg(zone, readings.rain) - avg(zone, radar)", method="idw", **named), apart)
    assert "for a table of readings" in refusal(db, errors.InvalidParameterValue, "radar", method="idw")


def test_stations_do_not_move_the_weights_of_a_grid_beside_them(db, frame):
    axes = {"lat": [0.5, 1.5], "lon": np.arange(0.5, 8)}
    days, random = {"time": pd.date_range("2024-01-01", periods=62)}, np.random.default_rng(1)
    mrcube.write(db, "people", xr.DataArray(random.uniform(1, 99, (2, 8)), axes, name="people"))
    mrcube.write(db, "radar", xr.DataArray(random.uniform(0, 9, (62, 2, 8)), days | axes, name="radar"))
    db.execute("UPDATE readings SET lat = lat - 50; UPDATE zones SET area = format('(%s,0),(8,2)', id + 3)")
    db.execute("UPDATE readings SET t = NULL WHERE station IN ('s13', 's14')")
    apart = values(db, "readings.t", weights="people") - values(db, "radar", weights="people")
    assert_same(values(db, "avg(zone, readings.t) - avg(zone, radar)", weights="people"), apart)


def test_any_types_names_and_kinds_of_table_give_the_same_bits(db, frame):
    db.execute("""
        SET timezone = 'Asia/Kolkata';
        CREATE DOMAIN degrees AS numeric(6, 3); CREATE DOMAIN latitude AS degrees CHECK (abs(VALUE) <= 90);
        CREATE TABLE narrow AS SELECT row_number() OVER () AS id, (ts AT TIME ZONE 'UTC')::date AS day, now() AS stored,
            lon::float4 AS "Longitude", lat::latitude AS "Latitude", t::float4 AS "Air ""temperature" FROM readings;
        CREATE TABLE parted (ts timestamp, sensor_id char(6), lon float8, lat float8, height int, value numeric)
            PARTITION BY RANGE (ts);
        SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0;
        CREATE TABLE early PARTITION OF parted FOR VALUES FROM (MINVALUE) TO ('2024-02-01');
        CREATE TABLE late PARTITION OF parted DEFAULT;
        INSERT INTO parted SELECT ts AT TIME ZONE 'UTC', station, lon, lat, 7, t FROM readings;
        CREATE VIEW long AS SELECT ts, station, lon, lat, parameter, unit, value
            FROM readings, LATERAL (VALUES ('t', 'degC', t), ('rain', 'mm', rain)) AS each (parameter, unit, value)""")
    expected = ask(db, "readings.t", columns="ts, value")
    for name in ("narrow", 'narrow."Air ""temperature"', "parted", "public.parted.value", "long[parameter = 't']"):
        assert ask(db, name, columns="ts, value") == expected, name
    assert ask(db, "long[parameter = 'rain']", columns="DISTINCT unit") == [("mm",)]
    assert "write long[parameter = 'rain']" in refusal(db, errors.DataException, "long")
    assert "no rows to pick; it has rain; t" in refusal(db, errors.InvalidParameterValue, "long[parameter = 'snow']")
    for table in ("narrow", "parted"):
        assert_same(values(db, table), mrcube.zonal_stats(table, "zones", db=db)["avg"])


def test_columns_have_the_names_that_they_have_in_files(db):
    def ids(time="ts", station="station"):
        db.execute(f"""CREATE OR REPLACE VIEW "{time}{station}" AS
                       SELECT now() AS stored, date '2024-01-01' + n AS "{time}", 'a' AS "{station}", 1 AS x, 1 AS y, n
                       FROM generate_series(1, 2) AS n""")
        return ask(db, f'max(all, "{time}{station}")', time + station, "id, value")

    found = [ids(station=name) for name in STATION_NAMES] + [ids(time=name) for name in TIME_NAMES]
    assert len(found) > 30 and found == [[("a", 2)]] * len(found)


def test_a_gauge_that_counts_up(db):
    db.execute("""
        CREATE TABLE gauges AS SELECT timestamptz '2024-01-01Z' + hour * interval '1 h' AS ts, 1 AS x, 1 AS y,
            0.5 * ((hour - 1) % 24 + 1) AS rain FROM generate_series(1, 48) AS hour;
        SELECT mrcube_describe('gauges', 'mm', 'running')""")
    assert ask(db, "total(day, gauges)", "gauges", "value, unit") == [(12, "mm")] * 2
    assert mrcube.point_values("gauges", calc="total(day, rain)", db=db)["value"].tolist() == [12, 12]


def test_geometries_in_any_srid(gis):
    gis.execute(ZONES)
    store(gis, network(days=8))
    gis.execute("""
        CREATE DOMAIN place AS geometry(Point);
        CREATE TABLE shapes AS SELECT ts, station, ST_Point(lon, lat, 4326)::place AS geom, t FROM readings;
        CREATE VIEW on_earth AS SELECT ts, station, geom::geography, t FROM shapes;
        CREATE VIEW projected AS SELECT ts, station, ST_Transform(geom, 25832) AS geom, t FROM shapes""")
    expected = values(gis, "readings.t")
    for table in ("shapes", "on_earth"):
        assert_same(values(gis, table), expected)
        assert_same(expected, mrcube.zonal_stats(table, "zones", db=gis)["avg"])
    assert values(gis, "projected") == pytest.approx(expected, abs=0.03)
    assert values(gis, "projected") == pytest.approx(mrcube.zonal_stats("projected", "zones", db=gis)["avg"], abs=1e-3)
    gis.execute("UPDATE shapes SET geom = ST_SetSRID(geom, 4258) WHERE station = 's1'")
    assert "SRID 4258, and others with 4326" in refusal(gis, errors.InvalidParameterValue, "shapes")


def test_tables_with_different_stations_meet_by_name(db, frame):
    db.execute(
        "CREATE TABLE few AS SELECT ts, station, lon + 1e-4 AS lon, lat, rain FROM readings WHERE station < 's2'"
    )
    db.execute(
        "CREATE VIEW both_ones AS SELECT ts, station, lon, lat, t - rain AS gap FROM readings WHERE station < 's2'"
    )
    assert values(db, "readings.t - few", method="idw") == pytest.approx(
        values(db, "both_ones", method="idw"), abs=1e-3
    )
    assert_same(
        values(db, "readings.t - few"), mrcube.zonal_stats("readings", "zones", calc="t - few", db=db).iloc[:, -1]
    )


def test_stations_that_move_share_a_place_or_repeat_a_reading(db, frame, tmp_path):
    db.execute("""
        UPDATE readings SET lon = lon + 0.5 WHERE station = 's0' AND ts >= '2024-02-01Z';
        INSERT INTO readings SELECT ts, 'twin', lon, lat, t + 1 FROM readings WHERE station = 's1';
        INSERT INTO readings SELECT * FROM readings WHERE station = 's2';
        INSERT INTO readings SELECT ts, station, lon, lat, 'NaN' FROM readings WHERE station = 's3';
        UPDATE readings SET lon = NULL, lat = NULL WHERE station = 's4' AND ts > '2024-01-20Z';
        INSERT INTO readings (station) VALUES ('planned')""")
    with db.cursor().copy("COPY readings TO STDOUT (FORMAT csv, HEADER)") as copy:
        (tmp_path / "r.csv").write_bytes(b"".join(copy))
    assert_same(values(db, "readings.t"), mrcube.zonal_stats(tmp_path / "r.csv", "zones", var="t", db=db)["avg"])
    lon, lat = frame[frame.station == "s0"].iloc[0][["lon", "lat"]]
    ids = ask(db, "max(all, readings.t)", "readings", "id, name", missing=0.9)
    assert (
        ids[:3] == [(f"s0 at {lon} {lat}", "s0"), (f"s0 at {lon + 0.5} {lat}", "s0"), ("s1", "s1")] and len(ids) == 42
    )


@pytest.mark.parametrize(
    ("step", "lateness", "steps"),
    [("1h", "4min", 80), ("10min", "20s", 80), ("24h", "3h", 80), ("1h", "40min", None), ("20s", "2s", None)],
)
def test_clocks_and_coordinates_that_waver(db, tmp_path, step, lateness, steps):
    frame, random = network(count=12, days=80), np.random.default_rng(2)
    start = frame.ts.min()
    late = (random.random(len(frame)) * pd.Timedelta(lateness)).astype("timedelta64[ms]")
    frame["ts"] = start + (frame.ts - start).dt.days * pd.Timedelta(step) + late
    frame[["lon", "lat"]] += random.integers(0, 3, (len(frame), 2)) * 1e-4
    db.execute(ZONES)
    store(db, frame)
    frame.to_csv(path := tmp_path / "r.csv", index=False)
    named = {"var": "t", "db": db} | ({} if steps else {"method": "nearest"})
    theirs = mrcube.zonal_stats(path, "zones", **named)
    ours = ask(db, "readings.t", columns="ts, value", method=named.get("method"))
    assert ours == list(zip(theirs["ts"], theirs["avg"], strict=True))
    assert len(ours) == 2 * (steps or frame.ts.nunique())
    assert len(ask(db, "readings.t", "readings", "DISTINCT id")) == 12
    first, last = ours[10][0].isoformat(), ours[15][0].isoformat()
    assert (
        ask(db, "readings.t", columns="ts, value", method=named.get("method"), during=f"[{first},{last}]")
        == ours[10:16]
    )


def clocked(step="1h", lateness="40s"):
    """Eleven stations at 30 steps, in order of time."""
    frame = network(count=12, days=1).drop_duplicates("station").sort_values("station").drop(columns="ts")
    frame = pd.DataFrame({"ts": pd.date_range("2024-01-01", periods=30, freq=step, tz="UTC")}).merge(frame, "cross")
    random = np.random.default_rng(3)
    late = (random.random(len(frame)) * pd.Timedelta(lateness)).astype("timedelta64[ms]")
    return frame.assign(ts=frame.ts + late, t=(frame.t + random.normal(0, 1, len(frame))).round(1))


def in_both_hosts(db, frame):
    """Each station's readings by step, which must be the same."""
    db.execute("DROP TABLE IF EXISTS readings")
    store(db, frame)
    ours = sorted(row for row in ask(db, "readings.t", "readings", "ts, name, value") if row[2] is not None)
    theirs = mrcube.point_values(frame, var="t").dropna()
    assert ours == sorted(zip(theirs["ts"], theirs["name"], theirs["value"], strict=True))
    return ours


def moved(frame, shift, is_copy=False, **changes):
    stray = frame[13:14].assign(ts=frame.ts[13] + pd.Timedelta(shift), **changes)
    return pd.concat([frame if is_copy else frame.drop(13), stray], ignore_index=True)


@pytest.mark.parametrize(
    ("step", "lateness", "near", "far"),
    [("1h", "40s", "8min", "30min"), ("1h", "0s", "-19min", "25min"), ("10min", "9s", "2min", "4min"),
     ("24h", "3h", "-4h", "13h")],
)  # fmt: skip
def test_a_stray_stamp_goes_to_its_step_or_is_named(db, step, lateness, near, far):
    frame = clocked(step, lateness)
    frame.loc[13, "ts"] = frame.ts[13].floor(step)
    clean = in_both_hosts(db, frame)
    assert len({ts for ts, _, _ in clean}) == 30
    assert in_both_hosts(db, moved(frame, near)) == clean
    when = clean[13][0].isoformat()
    assert (frame.station[13], frame.t[13]) in ask(db, "readings.t", "readings", "id, value", during=f"[{when},{when}]")
    assert in_both_hosts(db, moved(frame, "30s", is_copy=True)) == clean

    for bad, cause in [
        (moved(frame, far), "near none"),
        (moved(frame, near, is_copy=True), "another reading"),
        (moved(frame, "30s", is_copy=True, t=1.5), "two values"),
    ]:
        stamp = "" if cause == "two values" else f"{bad.ts.iloc[-1]:%Y-%m-%d.%H:%M:%S}"
        message = f"the station {frame.station[13]} has .*{stamp}.*{cause}"
        with pytest.raises((errors.InvalidParameterValue, errors.DataException), match=message):
            in_both_hosts(db, bad)
        with pytest.raises(mrcube.Error, match=message):
            mrcube.point_values(bad, var="t")


def test_both_hosts_treat_random_strays_alike(db):
    random, refused = np.random.default_rng(5), 0
    for _ in range(30):
        step = pd.Timedelta(random.choice(["5min", "1h", "3h", "24h"]))
        frame = clocked(step, step * random.choice([0, 0.01, 0.09, 0.2]))[:110]
        strays = frame.sample(random.choice([1, 2, 12]), random_state=random)
        shifts = pd.Series(random.integers(-12, 12, len(strays)) * step / 30, strays.index)
        frame = pd.concat([frame.drop(strays.index[random.integers(2) :]), strays.assign(ts=strays.ts + shifts)])
        try:
            in_both_hosts(db, frame)
        except errors.InvalidParameterValue as error:
            refused += 1
            station, cause = re.search(r"(the station \w+) .*, (which is .*)", error.diag.message_primary).groups()
            with pytest.raises(mrcube.Error, match=f"{station} .*{cause}"):
                mrcube.point_values(frame, var="t")
    assert 3 < refused < 20


def test_a_faster_station_and_a_change_of_the_clocks_are_no_strays(db):
    frame = clocked(lateness="0s")
    faster = frame[:1].drop(columns="ts").assign(station="fast", lon=6.0)
    faster = pd.DataFrame({"ts": pd.date_range("2024-01-01", periods=20, freq="15min", tz="UTC")}).merge(
        faster, "cross"
    )
    days = clocked("24h", "0s")
    days.loc[days.ts > "2024-01-28", "ts"] -= pd.Timedelta("1h")
    for given in (pd.concat([frame, faster]), days):
        assert {ts for ts, _, _ in in_both_hosts(db, given)} == set(given.ts)


def test_the_live_view_of_the_manual_takes_late_stamps_and_a_new_hour(db):
    manual = (Path(__file__).parents[1] / "docs/sql.md").read_text()
    db.execute(ZONES.replace("zones", "wards"))
    store(db, clocked(), "samples")
    db.execute("CREATE VIEW air AS SELECT ts, station, lon, lat, t FROM samples")
    db.execute(re.search(r"CREATE VIEW air_now .*?;\n", manual, re.S)[0])
    latest = "SELECT ts = '2024-01-02 05:00Z' AND pm10 IS NOT NULL FROM air_now"
    assert rows(db, latest) == [(True,), (True,)]
    db.execute("INSERT INTO samples SELECT '2024-01-02 06:00:03Z', station, lon, lat, t FROM samples LIMIT 1")
    assert rows(db, latest) == [(True,), (True,)]


def test_a_timestamp_beside_a_time_zone_must_say_what_it_is(db):
    store(db, clocked(), columns=COLUMNS.replace("timestamptz", "timestamp"))
    named = {"zones": "readings", "timezone": "Europe/Berlin", "missing": 1}
    said = refusal(db, errors.InvalidParameterValue, "count(day, readings.t)", **named)
    assert "AT TIME ZONE 'Europe/Berlin'" in said
    db.execute("CREATE VIEW local AS SELECT ts AT TIME ZONE 'Europe/Berlin' AS ts, station, lon, lat, t FROM readings")
    assert set(values(db, "count(day, local)", **named | {"zones": "local"})) == {24, 6}
    db.execute("ALTER TABLE readings RENAME ts TO time_utc")
    assert set(values(db, "count(day, readings.t)", **named)) == {23, 7}


def test_stat_takes_one_statistic(db, frame):
    said = refusal(db, errors.InvalidParameterValue, "readings.t", stat="avg,stderr")
    formula = re.search("as in '(.*)'", said)[1].replace("x", "readings.t")
    assert "one statistic" in said and set(ask(db, formula, columns="result")) == {("avg",), ("stderr",)}


@pytest.mark.parametrize(
    ("row", "kind", "message"),
    [
        (
            "'2024-01-05Z', 'new', 6, 51, 1), ('2024-01-05Z', 'new', 6, 51, 2",
            errors.DataException,
            "new has two values of readings.t at 2024-01-05",
        ),
        ("'2024-01-05Z', 'new', NULL, 51, 1", errors.NullValueNotAllowed, "the point of a reading of the station new"),
        ("'2024-01-05Z', 'new', 'NaN', 51, 1", errors.NullValueNotAllowed, "the point of a reading of the station new"),
        ("NULL, 'new', 6, 51, 1", errors.NullValueNotAllowed, "the time of a reading"),
        ("'infinity', 'new', 6, 51, 1", errors.InvalidParameterValue, "time"),
        ("'2024-01-05Z', 'new', 6, 51, '-infinity'", errors.NumericValueOutOfRange, "at (6.0, 51.0) is infinite"),
        ("'2024-01-05Z', 'new', 51, 96, 1", errors.InvalidParameterValue, "new is at longitude 51 and latitude 96"),
        ("'2024-01-05Z', 'new', -999, 51, 1", errors.InvalidParameterValue, "new is at longitude -999"),
        (
            "'2024-01-05Z', 'ship', generate_series(1, 51), 0, 1",
            errors.InvalidParameterValue,
            "ship has 51 places",
        ),
    ],
)
def test_a_bad_row_is_named(db, frame, row, kind, message):
    db.execute(f"INSERT INTO readings VALUES ({row})")
    assert message in refusal(db, kind, "readings.t")


def test_marks_of_missing_data(db, frame, tmp_path):
    expected, total = values(db, "readings.rain"), "SELECT sum(value) FROM calc_table('readings.rain', 'zones')"
    db.execute("UPDATE readings SET rain = -999.9 WHERE rain IS NULL; ALTER TABLE readings ALTER rain TYPE float4")
    assert_same(values(db, "readings.rain"), expected)
    assert "-999.9, which is taken as a mark" in with_warnings(db, total)[1][0]
    db.execute("SELECT mrcube_describe('readings', variable => 'rain', nodata => 'none')")
    assert np.nanmin(counted := values(db, "readings.rain")) < 0
    assert_same(counted, mrcube.zonal_stats("readings", "zones", var="rain", db=db)["avg"])

    db.execute("UPDATE readings SET rain = -1 WHERE rain < 0")
    db.execute("SELECT mrcube_describe('readings', variable => 'rain', nodata => '-1')")
    assert_same(values(db, "readings.rain"), expected)
    assert_same(expected, mrcube.zonal_stats("readings", "zones", var="rain", db=db)["avg"])
    db.execute("UPDATE readings SET t = CASE station WHEN 's1' THEN -99 WHEN 's2' THEN -40 ELSE t END")
    assert "-99, which may be a reading or a mark" in refusal(db, errors.DataException, "readings.t")


@pytest.mark.parametrize(
    ("column", "negative", "missing"),
    [
        ("rain", [-1], [-1]),
        ("rain", [-888, -999], [-888, -999]),
        ("precip_mm", [-1, -9.9, -999, -0.01, -0.25], [-1, -9.9, -999]),
        ("rain", [-0.1, -0.2, -0.3, -0.4, -0.5, -0.6, -0.7, -0.8, -0.9, -9], [-9]),
        ("rain", list(range(-12, 0)), []),
        ("rain_anomaly", [-1], []),
    ],
)
def test_negative_rain(db, tmp_path, column, negative, missing):
    rain = [*negative, 0, 2.5]
    days = pd.date_range("2024-01-01", periods=len(rain))
    frame = pd.DataFrame({"day": days, "station": "a", "lon": 6, "lat": 51, column: rain})
    store(db, frame, columns=f"day date, station text, lon float8, lat float8, {column} float4")
    frame.to_csv(path := tmp_path / "r.csv", index=False)
    expected = [np.nan if value in missing else value for value in rain]
    assert_same(values(db, "readings", "readings"), expected)
    assert len(with_warnings(db, "SELECT count(*) FROM calc_table('readings', 'readings')")[1]) == len(missing)
    for given in (path, "readings"):
        np.testing.assert_array_equal(mrcube.point_values(given, db=db)["value"], expected)


WET = [0, 0.2, 0, 0, 8.4, 0, 2.5, 0, 31.7, 0]
WHOLE = [0, 1, 0, 0, 8, 0, 2, 0, 31, 0]


def gauge(db, path, numbers, column="value", days=None, **labels):
    """As the table `readings`, and as a file."""
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(days or range(len(numbers)), "D")
    frame = pd.DataFrame({"day": days, "station": "a", "lon": 6, "lat": 51, column: numbers, **labels})
    texts = "".join(f", {name} text" for name in labels)
    store(db, frame, columns=f"day date, station text, lon float8, lat float8, {column} float4{texts}")
    frame.to_csv(path, index=False)
    return path


def assert_everywhere(db, path, expected):
    assert_same(values(db, "readings", "readings"), expected)
    for given in (path, "readings"):
        np.testing.assert_array_equal(mrcube.point_values(given, db=db)["value"], expected)


@pytest.mark.parametrize(
    ("column", "labels", "marks", "others"),
    [
        ("value", {"parameter": "precipitation", "unit": "mm"}, [-1, -9.9], [2.5, 3]),
        ("result", {"element": "PRCP"}, [-1, -9.9], [2.5, 3]),
        ("rain", {"datatype": "checked"}, [-1], [2.5, 3]),
        ("precip_accumulation", {}, [-1, -9.9], [2.5, 3]),
        ("value", {"unit": "mm"}, [-1, -9.9], WET),
        ("value", {"unit": "mm"}, [-9], WHOLE),
        ("value", {"unit": "mm"}, [-1], [*WET, np.nan]),
        # Levels, evaporation and anomalies.
        ("value", {"unit": "mm"}, [], [-1, -9.9, 0, 2.5, 3]),
        ("value", {"unit": "mm"}, [], [-1, -0.1, *WET]),
        ("value", {"unit": "mm"}, [], [-1, -12, *WET]),
        ("value", {"unit": "mm"}, [], [-1, -2, -3, *WHOLE]),
        ("value", {"unit": "mm"}, [], [-1, 0, 0, 0, 0, 0, 1, 1, 2]),
        ("value", {"unit": "mm", "parameter": "evaporation"}, [], [-1, *WET]),
        ("rain", {"unit": "mm", "parameter": "anomaly"}, [], [-1, *WET]),
        ("pet_mm", {"unit": "mm"}, [], [-1, *WET]),
        ("value", {"unit": "degC", "parameter": "temperature"}, [], [-1, *WET]),
    ],
)
def test_what_shows_that_readings_are_of_rain(db, tmp_path, column, labels, marks, others):
    path = gauge(db, tmp_path / "r.csv", marks + others, column, **labels)
    assert_everywhere(db, path, [np.nan] * len(marks) + others)


def test_a_depth_that_is_an_amount_has_the_marks_of_rain(db, tmp_path):
    path, expected = gauge(db, tmp_path / "r.csv", [-1, -9.9, 2.5, 3]), [np.nan, np.nan, 2.5, 3]
    db.execute("SELECT mrcube_describe('readings', units => 'mm', kind => 'amount')")
    assert_same(values(db, "readings", "readings"), expected)
    np.testing.assert_array_equal(mrcube.point_values(path, units="mm", kind="amount")["value"], expected)


def test_the_picked_parameter_names_the_quantity(db, tmp_path):
    names = ["precipitation"] * 3 + ["level"] * 3
    path = gauge(db, tmp_path / "r.csv", [-1, 2.5, 3] * 2, days=[0, 1, 2] * 2, parameter=names, unit="mm")
    for name, total in (("precipitation", 5.5), ("level", 4.5)):
        assert np.nansum(values(db, f"readings[parameter = '{name}']", "readings")) == total
        assert mrcube.point_values(path, select={"parameter": name})["value"].sum() == total
        assert mrcube.point_values(path, calc=f"a[parameter = '{name}']")["value"].sum() == total


def test_a_lone_minus_one_in_whole_millimetres_is_in_doubt(db, tmp_path):
    path = gauge(db, tmp_path / "r.csv", [-1, *WHOLE], unit="mm")
    assert "-1, which may be a reading or a mark" in refusal(db, errors.DataException, "readings", "readings")
    with pytest.raises(mrcube.Error, match="-1, which may be a reading or a mark"):
        mrcube.point_values(path)


@pytest.mark.parametrize(("column", "mark"), [("rain", -9999), ("rain", -9.9), ("t", -999.9)])
def test_a_mark_gives_way_to_a_reading_of_the_same_time(db, tmp_path, column, mark):
    path = gauge(db, tmp_path / "r.csv", [mark, 1, 2, mark, -9999, mark, 3], column, [0, 0, 1, 1, 2, 2, 3])
    assert_everywhere(db, path, [1, 2, np.nan, 3])
    with pytest.raises(mrcube.Error, match="has two values"):
        mrcube.point_values(path, nodata="none")


def test_a_mark_gives_way_to_a_reading_in_another_file(tmp_path):
    head = "day,station,lon,lat,rain\n"
    (tmp_path / "a.csv").write_text(head + "2024-01-01,a,6,51,-9999\n2024-01-02,a,6,51,2\n")
    (tmp_path / "b.csv").write_text(head + "2024-01-01,a,6,51,1\n2024-01-02,a,6,51,-1\n2024-01-02,b,7,51,4\n")
    assert sorted(mrcube.point_values(str(tmp_path / "*.csv"))["value"].dropna()) == [1, 2, 4]


def test_a_number_that_is_no_mark_does_not_give_way(db, tmp_path):
    path = gauge(db, tmp_path / "r.csv", [-1, 1, 2], "t", [0, 0, 1])
    with pytest.raises(mrcube.Error, match="has two values"):
        mrcube.point_values(path)


def test_negative_rain_that_is_no_plain_mark_is_refused(db, frame):
    db.execute("UPDATE readings SET rain = -12 WHERE rain IS NULL")
    assert "-12, which may be a reading or a mark" in refusal(db, errors.DataException, "readings.rain")
    with pytest.raises(mrcube.Error, match="-12, which may be a reading or a mark"):
        mrcube.point_values("readings", var="rain", db=db)


def test_a_station_that_wavers_needs_its_place_in_only_some_rows(db):
    frame = clocked()
    frame["lon"] += frame.index % 2 * 1e-5
    assert in_both_hosts(db, frame.assign(**frame[["lon", "lat"]].drop(13))) == in_both_hosts(db, frame)


def test_the_hint_describes_the_column_and_a_view_inherits_that(db, frame):
    hint = refusal(db, errors.DatatypeMismatch, "convert(readings.t, 'K')")
    assert "mrcube_describe('public.readings', variable => 't', units =>" in hint
    db.execute("""SELECT mrcube_describe('readings', 'degC', variable => 't');
                  CREATE VIEW warmth AS SELECT ts, station, lon, lat, t AS value FROM readings""")
    assert values(db, "convert(warmth, 'K')") == pytest.approx(values(db, "readings.t") + 273.15)
    found = mrcube.zonal_stats("warmth", "zones", calc="convert(warmth, 'K')", db=db)
    assert_same(values(db, "convert(warmth, 'K')"), found.iloc[:, -1])


def test_a_slip_in_its_name_is_pointed_out(db, frame):
    assert "did you mean readings?" in refusal(db, errors.UndefinedTable, "reading")


def test_a_materialized_view_needs_the_schema(db, frame):
    make = "CREATE MATERIALIZED VIEW kept AS SELECT value FROM calc_table('{}', 'zones')"
    with pytest.raises(errors.InvalidParameterValue, match="write public.readings.t "):
        db.execute(make.format("readings.t"))
    db.execute(
        make.format("public.readings.t")
        + "; SET search_path = ''; REFRESH MATERIALIZED VIEW public.kept; RESET search_path"
    )
    assert rows(db, "TABLE kept") == ask(db, "readings.t")


def test_rights_and_row_security(db, frame):
    role = f"reader_{db.info.dbname}"
    db.execute(f"""
        CREATE ROLE {role}; GRANT SELECT ON zones TO {role};
        CREATE TABLE public_ones AS SELECT * FROM readings WHERE station < 's3';
        ALTER TABLE readings ENABLE ROW LEVEL SECURITY;
        CREATE POLICY some_stations ON readings USING (station < 's3')""")
    expected, own = values(db, "public_ones.t"), ask(db, "public_ones.t", "public_ones", "id, value")
    assert not np.array_equal(values(db, "readings.t"), expected)
    db.execute(f"SET ROLE {role}")
    refusal(db, errors.InsufficientPrivilege, "readings.t")
    db.execute(f"RESET ROLE; GRANT SELECT (ts, station, lon, lat, t) ON readings TO {role}; SET ROLE {role}")
    assert_same(values(db, "readings.t"), expected)
    assert_same(expected, mrcube.zonal_stats("readings", "zones", db=db)["avg"])
    assert ask(db, "readings.t", "readings", "id, value") == own
    refusal(db, errors.InsufficientPrivilege, "readings.rain")
    with pytest.raises(errors.InsufficientPrivilege):
        db.execute("SELECT mrcube_describe('readings', 'K', variable => 't')")


def test_the_search_path_cannot_change_the_figures(db, frame):
    db.execute("UPDATE readings SET t = -9999 WHERE station = 's1'")
    db.execute("ALTER TABLE readings RENAME station TO id; CREATE SCHEMA other")
    expected = values(db, "readings.t", during="[2024-01-09Z,2024-01-12Z)")
    for kinds in ("float8, float8", "timestamptz, timestamptz", "int8, int4"):
        db.execute(f"CREATE FUNCTION other.fail({kinds}) RETURNS boolean LANGUAGE plpgsql AS 'BEGIN RAISE ''no''; END'")
        left, right = kinds.split(", ")
        for name in ("=", "<>", ">=", "<=", ">"):
            db.execute(f"CREATE OPERATOR other.{name} (LEFTARG = {left}, RIGHTARG = {right}, FUNCTION = other.fail)")
    db.execute("SET search_path = other, public, pg_catalog")
    assert_same(values(db, "readings.t", during="[2024-01-09Z,2024-01-12Z)"), expected)


def long_record(db, days, stations):
    db.execute(f"""
        CREATE TABLE long_record AS
        SELECT timestamptz '2000-01-01Z' + day * interval '24 h' AS ts, station, 5 + station * 0.618 % 2 AS lon,
               50 + station * 0.379 % 2 AS lat, sin(station * 0.618 % 2 + day) + random() AS value
        FROM generate_series(0, {days - 1}) AS day, generate_series(1, {stations}) AS station ORDER BY 1;
        CREATE INDEX ON long_record (ts); ANALYZE long_record; {ZONES}""")


def test_a_range_of_time_has_the_same_figures_and_reads_less(db):
    long_record(db, 3000, 20)
    query = "SELECT ts, value FROM calc_table('long_record', 'zones', 'stderr', during => {})"
    db.execute("SET max_parallel_workers_per_gather = 0")
    whole, day = query.format("NULL"), query.format("'[2003-01-01Z,2003-01-02Z)'")
    assert rows(db, day) == rows(db, f"{whole} WHERE ts = '2003-01-01Z'") != []
    # Two passes list the stations and the times. The values of the day and of the sample come through the index.
    assert buffers(db, day) < 2.8 * buffers(db, "SELECT count(*) FROM long_record") < buffers(db, whole)


def test_a_long_record_takes_little_memory(db):
    long_record(db, 3000, 200)
    query = "SELECT count(value) FROM calc_table('long_record', 'zones', method => '{}')"
    # The values alone take 4.8 MB.
    db.execute("SET mrcube.memory_limit = '4MB'")
    assert one(db, query.format("mean")) == 2 * 3000


def test_more_times_than_one_batch_holds(db):
    db.execute("""CREATE TABLE minutes AS SELECT to_timestamp(60 * n) AS ts, 1 AS x, 1 AS y, n AS value
                  FROM generate_series(0, 100 * 1440 - 1) AS n""")
    assert ask(db, "sum(all, minutes)", "minutes") == [(sum(range(100 * 1440)),)]


def test_an_empty_table_and_one_without_times(db, frame):
    db.execute("""CREATE TABLE none (LIKE readings);
                  CREATE TABLE once AS SELECT station AS id, lon, lat, t FROM readings WHERE ts = '2024-01-03Z'""")
    assert ask(db, "none.t") == ask(db, "max(month, none.t)") == ask(db, "none.t", "none") == []
    day = values(db, "readings.t", variogram=VARIOGRAM, during="[2024-01-03Z,2024-01-03Z]")
    assert values(db, "once", variogram=VARIOGRAM) == pytest.approx(day, abs=0.05)
    assert ask(db, "once", columns="DISTINCT ts") == [(None,)]
    assert np.isnan(values(db, "readings.t + none.t")).all()


def test_real_stations_have_the_bits_of_their_file(db, data_folder):
    path = data_folder / "de_pm10_daily.csv.gz"
    store(db, pd.read_csv(path), "pm10", "ts date, station text, lon float8, lat float8, value float4")
    db.execute("CREATE TABLE zones AS SELECT 1 AS id, 'middle' AS name, '(8,49),(12,52)'::mrcube_region AS area")
    for stat in ("avg", "stderr"):
        theirs = mrcube.zonal_stats(path, "zones", stat, start="2005-01", end="2005-03", db=db)
        assert_same(values(db, "pm10", stat=stat, during="[2005-01-01Z,2005-04-01Z)"), theirs[stat])
