"""Every form of the same readings gives the same figures, or a message that names the cause."""

import gzip
from pathlib import Path

import geopandas as gpd
import mrcube as package
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

PLACES = {"Aue": (12.7, 50.6), "Köln": (6.95, 50.9), "Ulm": (10.0, 48.4)}
READINGS = [
    ("2024-01-02", "Aue", 1.5),
    ("2024-01-02", "Köln", -2.25),
    ("2024-01-02", "Ulm", 1234.5),
    ("2024-01-13", "Aue", 4.0),
    ("2024-01-13", "Ulm", 0.125),
]
FRAME = pd.DataFrame(
    [(pd.Timestamp(day), name, *PLACES[name], value) for day, name, value in READINGS],
    columns=["time", "station", "lon", "lat", "t"],
)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CLEAN.splitlines()


def readings_in(field, **options):
    found = package.point_values(field, **options).dropna()
    return [(f"{ts:%Y-%m-%d}", name, value) for ts, name, value in found.itertuples(index=False)]


def written(text, name="r.csv", encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def with_dates(form):
    return FRAME.to_csv(index=False, date_format=form)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


SAVED = {
    "clean": CLEAN,
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "semicolons and decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs": FRAME.to_csv(index=False, sep="\t"),
    "aligned with spaces": FRAME.to_string(index=False),
    "a title and a footnote": f"Readings of 2024, by lon and lat\n\n{CLEAN}\n,,,,\nSource: made up\n",
    "the index of pandas": FRAME.to_csv(),
    "in another order": "\n".join([HEADER, *reversed(LINES)]),
    "two files put together": CLEAN + CLEAN,
    "other names": CLEAN.replace(HEADER, "Measured on, Site ID, Longitude, Latitude, T"),
    "names that only the values explain": CLEAN.replace(HEADER, "Datum,Ort,lon,lat,Wert"),
    "a line of units": "\n".join([HEADER, "UTC,,degrees_east,degrees_north,degC", *LINES]),
    "words for no value": CLEAN + "2024-01-13,Köln,6.95,50.9,NA\n2024-01-13,Aue,12.7,50.6,\n",
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("-2", "\u22122"),
    "a place only in the first row": CLEAN.replace("13,Aue,12.7,50.6", "13,Aue,,"),
    "heights": FRAME.assign(height=FRAME.lat * 10).to_csv(index=False),
    "year, month and day": FRAME.assign(year=2024, month=1, day=FRAME.time.dt.day).iloc[:, 1:].to_csv(index=False),
    **{
        form: with_dates(form)
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%Y%m%d%H", "%d %b %Y", "%B %d, %Y")
    },
    "seconds since 1970": FRAME.assign(time=FRAME.time.map(pd.Timestamp.timestamp)).to_csv(index=False),
    "milliseconds since 1970": FRAME.assign(time=FRAME.time.dt.as_unit("ms").astype(int)).to_csv(index=False),
    "units in the cells": FRAME.assign(t=FRAME.t.astype(str) + " °C", height=FRAME.lat).to_csv(index=False),
    "a place with more digits": CLEAN.replace("13,Aue,12.7", "13,Aue,12.70004"),
    "an offset": with_dates("%Y-%m-%dT01:00+01:00"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_csv_as_people_save_it(form):
    assert readings_in(written(SAVED[form])) == READINGS


MISTAKES = {
    "two values": (
        CLEAN + "2024-01-02,Aue,12.7,50.6,9",
        "Aue has two values of t at 2024-01-02 00:00:00: 1.5 in line 2",
    ),
    "day or month": (with_dates("%d/%m/%Y").replace("13/", "11/"), "'02/01/2024' in the column time, line 2, may have"),
    "a year of two digits": (with_dates("%d/%m/%y"), "'02/01/24' in the column time, line 2, is no time"),
    "no such day": (CLEAN.replace("01-13", "02-30"), "'2024-02-30' in the column time, line 5, is no time"),
    "a limit of detection": (CLEAN.replace("0.125", "<0.2"), "'<0.2' in the column t, line 6, is no number"),
    "comma or thousands": (
        "time;x;y;t\n2024;1;2;1,234\n2024;2;4;5",
        "'1,234' in the column t, line 2, may have a decimal",
    ),
    "two units": (
        FRAME.assign(t=FRAME.t.astype(str) + [*[" mm"] * 4, " cm"]).to_csv(index=False),
        "'0.125 cm' in the column t, line 6, is no number",
    ),
    "no place": (CLEAN + "2024-01-02,Hof,,,3", "line 7 has a reading, but no place"),
    "no time": (CLEAN + ",Aue,12.7,50.6,3", "line 7 has a reading, but no time"),
    "a bare decimal comma": (CLEAN.replace("4.0", "4,0"), "line 5 has more cells than the header"),
    "an open quote": (CLEAN.replace("Ulm", '"Ulm', 1), "a quote in line 4 is not closed"),
    "no coordinates": (CLEAN.replace("lon", "east"), "among them lon and lat"),
    "no readings": (HEADER, "it has no readings"),
    "metres": (CLEAN.replace("50.6", "5600000"), "Aue is at longitude 12.7 and latitude 5600000"),
    "several quantities": (FRAME.assign(parameter=list("aabab")).to_csv(), "--select parameter=a"),
    "on the move": (
        "time,id,lon,lat,t\n" + "".join(f"{1900 + n},ship,{n},0,{n}\n" for n in range(60)).replace("id", "site"),
        "60 places",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_in_a_csv_is_named(refusal, mistake):
    text, cause = MISTAKES[mistake]
    assert cause in refusal("points", written(text))


def test_an_encoding_is_named_and_never_guessed(mrcube, refusal):
    assert "--field-encoding" in refusal("points", written(CLEAN, encoding="cp1252"))
    assert mrcube("points", "r.csv", "--field-encoding", "cp1252").texts("name")[:3] == list(PLACES)
    assert readings_in(written(CLEAN, encoding="utf-16")) == READINGS


def test_a_date_and_an_hour_in_two_columns():
    text = "date,time,lon,lat,t\n2024-01-02,6:30 PM,1,2,3\n2024-01-02,24:00,1,2,4"
    assert list(package.point_values(written(text))["ts"]) == list(
        pd.to_datetime(["2024-01-02 18:30Z", "2024-01-03 00:00Z"])
    )


def network_at(times_of):
    """Each reading is 1 mm."""
    frames = [
        {"time": times_of(n), "station": name, "lon": n, "lat": 50, "rain (mm)": 1} for n, name in enumerate("abc")
    ]
    return pd.concat(map(pd.DataFrame, frames))


def test_stamps_that_are_a_little_off_are_one_step():
    random, steps = np.random.default_rng(0), pd.date_range("2024", periods=288, freq="10min")
    late = network_at(lambda _: steps + pd.to_timedelta(random.integers(-20, 50, len(steps)), "s"))
    assert package.point_values(late).equals(package.point_values(network_at(lambda _: steps)))
    late.reset_index(drop=True).rename(columns={"rain (mm)": "rain"}).to_xarray().to_netcdf("late.nc")
    assert package.point_values("late.nc").equals(package.point_values(late))
    assert package.point_values(late, calc="total(day, rain)")["value"].tolist() == [144] * 6

    mornings = network_at(lambda n: pd.date_range(f"2024-01-01 {6 + n}:00", periods=31))
    assert package.point_values(mornings, calc="total(month, rain)")["value"].tolist() == [31] * 3


def test_stations_with_their_own_clocks_keep_their_times(caplog):
    apart = network_at(lambda n: pd.date_range(f"2024-01-01 00:{17 * n:02}", periods=48, freq="h"))
    assert package.point_values(apart)["ts"].nunique() == len(apart)
    assert package.point_values(apart, calc="max(day, rain)")["value"].isna().all()
    assert "of single stations" in caplog.text and "set it to 1" in caplog.text
    assert package.point_values(apart, calc="count(day, rain)", missing=1)["value"].tolist() == [24] * 6
    with pytest.raises(package.Error, match="not evenly spaced"):
        package.point_values(apart, calc="total(day, rain)", missing=1)


def test_a_stray_stamp_in_a_ragged_file_is_named():
    frame = network_at(lambda n: pd.date_range(f"2024-01-01 00:00:{n:02}", periods=24, freq="h"))
    frame = frame.reset_index(drop=True).rename(columns={"rain (mm)": "rain"})
    frame.loc[30, "time"] += pd.Timedelta("25min")
    frame.to_xarray().to_netcdf("stray.nc")
    with pytest.raises(package.Error, match="has the stamp 2024-01-01 06:25:01.*near none"):
        package.point_values("stray.nc")


def in_berlin(start, step="30min"):
    frame = network_at(lambda _: pd.date_range(start, periods=150, freq=step, tz="Europe/Berlin"))
    return frame.assign(**{"rain (mm)": np.arange(len(frame)) % 7})


DAYS_IN_BERLIN = {"calc": "total(day, rain)", "timezone": "Europe/Berlin"}


@pytest.mark.parametrize(("start", "step"), [("2024-10-26", "h"), ("2024-10-26", "30min"), ("2024-03-30", "h")])
def test_local_times_give_the_figures_of_those_with_offsets(mrcube, start, step):
    frame = in_berlin(start, step)
    right = package.point_values(frame, **DAYS_IN_BERLIN)
    assert right["value"].notna().sum() >= 6
    naive = frame.assign(time=frame.time.dt.tz_localize(None))
    spelt = frame.sort_values("time").assign(time=lambda own: own.time.dt.strftime("%d.%m.%Y %H:%M"))
    for field in (naive, naive[::-1], frame, written(spelt.to_csv(index=False))):
        assert package.point_values(field, field_timezone="Europe/Berlin", **DAYS_IN_BERLIN).equals(right)
    assert "slices:   150" in mrcube("info", "r.csv", "--field-timezone", "Europe/Berlin").out


def test_dates_stay_dates_in_any_time_zone():
    assert readings_in(written(CLEAN), field_timezone="Asia/Tokyo") == READINGS


def test_times_that_may_be_local_are_refused(refusal):
    frame = in_berlin("2024-10-26", "h")
    right, utc = package.point_values(frame, **DAYS_IN_BERLIN), frame.time.dt.tz_convert(None)
    for sure in (
        frame.assign(time=frame.time.astype(str)),
        frame.assign(time=utc.dt.strftime("%Y-%m-%dT%H:%MZ")),
        frame.assign(time=(utc - pd.Timestamp(0)) // pd.Timedelta("1s")),
        frame.assign(time=utc).rename(columns={"time": "time (UTC)"}),
    ):
        assert package.point_values(sure, **DAYS_IN_BERLIN).equals(right)
    assert package.point_values(frame.assign(time=utc), field_timezone="UTC", **DAYS_IN_BERLIN).equals(right)

    naive = frame.assign(time=frame.time.dt.tz_localize(None))
    path = written(naive.to_csv(index=False))
    said = refusal("points", path, "--calc", "total(day, rain)", "--timezone", "Europe/Berlin")
    assert "--field-timezone Europe/Berlin or --field-timezone UTC" in said
    assert "--field-timezone" in refusal("points", path)
    for field, cause in [
        (naive.sample(frac=1, random_state=0), "comes twice"),
        (naive.drop_duplicates(["time", "station"]), "comes twice"),
        (network_at(lambda _: pd.date_range("2024-03-31", periods=5, freq="h")), "clocks of Europe/Berlin skip"),
    ]:
        with pytest.raises(package.Error, match=cause):
            package.point_values(field, field_timezone="Europe/Berlin")


def test_frames_parquet_and_compressed_files():
    with_shapes = gpd.GeoDataFrame(
        FRAME[["time", "station", "t"]], geometry=gpd.points_from_xy(FRAME.lon, FRAME.lat, crs=4326)
    )
    FRAME.astype({"t": "float32", "station": "category"}).to_parquet("r.parquet")
    with_shapes.to_parquet("shapes.parquet")
    Path("r.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    local = FRAME.assign(time=FRAME.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    forms = [FRAME, FRAME.set_index(["time", "station"]), local, FRAME.assign(time=FRAME.time.dt.date), with_shapes]
    for field in (*forms, with_shapes.to_crs(3035), "r.parquet", "shapes.parquet", "r.csv.gz"):
        assert readings_in(field) == READINGS


def write_cf(path, layout, frame=FRAME):
    """The layouts of appendix H.2 of the CF conventions, with packed values."""
    names = sorted(set(frame.station))
    frame = frame.sort_values("station", kind="stable") if layout == "contiguous" else frame
    owners, days = frame.station.map(names.index).to_numpy(), frame.time.dt.day.to_numpy() - 1
    packed = (frame.t * 8).to_numpy("i2")
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:

        def add(name, dimensions, values, fill=None, **attributes):
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                dimension in file.dimensions or file.createDimension(dimension, size)
            variable = file.createVariable(name, np.asarray(values).dtype, dimensions, fill_value=fill)
            variable[...] = values
            variable.setncatts(attributes)

        along, each = ((), 0) if layout == "single" else (("n",), slice(None))
        letters = np.array([name.encode() for name in names], "S8").view("S1").reshape(-1, 8)
        add("label", (*along, "letter"), letters[each], cf_role="timeseries_id")
        for axis, (name, units) in enumerate((("lon", "degrees_east"), ("lat", "degrees_north"))):
            add(name, along, np.array([PLACES[station][axis] for station in names], "f4")[each], units=units)
        of_times = of_values = ("obs",)
        if layout == "contiguous":
            add("row_size", along, np.bincount(owners).astype("i4"), sample_dimension="obs")
        elif layout == "indexed":
            add("owner", of_values, owners.astype("i4"), instance_dimension="n")
        elif layout != "single":
            is_shared = layout == "orthogonal"
            places = pd.factorize(days)[0] if is_shared else frame.groupby("station").cumcount().to_numpy()
            table = np.full((2, len(names), places.max() + 1), -999, "i2")
            table[:, owners, places] = days, packed
            of_values, packed = ("n", "obs"), table[1]
            of_times, days = (of_times, pd.unique(days)) if is_shared else (of_values, table[0])
        add("time", of_times, days.astype("i4"), -999, units="days since 2024-01-01", standard_name="time")
        add("t", of_values, packed, -999, scale_factor=0.125, units="mm", coordinates="time lat lon label")
    return path


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_each_layout_of_cf(mrcube, layout):
    assert readings_in(write_cf("r.nc", layout)) == READINGS
    with xr.open_dataset("r.nc") as dataset:
        assert readings_in(dataset) == READINGS
    described = " ".join(mrcube("info", "r.nc").out.split())
    assert "units: mm" in described and "stations: 3, from (6.95, 48.4) to (12.7, 50.9)" in described


def test_datasets_that_were_made_from_a_table():
    listed, pivoted = FRAME.to_xarray(), FRAME.set_index(["time", "station"]).to_xarray()
    listed.drop_vars("index").to_netcdf("listed.nc")
    pivoted.to_netcdf("pivoted.nc")
    for field in (
        listed,
        listed.set_coords(["time", "station", "lon", "lat"])["t"],
        "listed.nc",
        pivoted,
        "pivoted.nc",
    ):
        assert readings_in(field) == READINGS

    moved = FRAME.assign(lon=FRAME.lon + (FRAME.index == 3))
    assert package.point_values(moved.to_xarray(), keep="lon").equals(package.point_values(moved, keep="lon"))
    with pytest.raises(package.Error, match="the lon of the station Aue changes with time"):
        package.point_values(moved.set_index(["time", "station"]).to_xarray())


def test_a_ragged_file_that_repeats_a_time(refusal):
    assert readings_in(write_cf("same.nc", "indexed", pd.concat([FRAME, FRAME]))) == READINGS
    write_cf("other.nc", "indexed", pd.concat([FRAME, FRAME[:1].assign(t=3)]))
    assert "the station Aue has two values of t at 2024-01-02" in refusal("points", "other.nc")


def test_a_file_for_each_station_or_day(refusal):
    for number, (_, rows) in enumerate(FRAME.groupby("station")):
        write_cf(f"station_{number}.nc", "single", rows)
        rows.to_csv(f"station_{number}.csv")
    for day, rows in FRAME.groupby("time"):
        rows.drop(columns="time").to_csv(f"day_{day:%Y%m%d}.csv")
    assert readings_in("station_*.nc") == readings_in("station_*.csv") == READINGS
    assert readings_in("day_*.csv", name_time="%Y%m%d") == READINGS
    FRAME[:1].assign(t=3).to_csv("station_3.csv")
    assert "in station_0.csv and station_3.csv" in refusal("points", "station_*.csv")


def test_two_inputs_meet_at_the_stations_that_they_share():
    inputs = {"a": FRAME[FRAME.station != "Aue"], "b": write_cf("b.nc", "indexed", FRAME[FRAME.station != "Köln"])}
    assert readings_in(inputs, calc="a + b") == [("2024-01-02", "Ulm", 2469), ("2024-01-13", "Ulm", 0.25)]


def test_a_station_that_moves_has_rows_for_each_place(mrcube):
    outcome = mrcube("points", written(CLEAN.replace("13,Aue,12.7", "13,Aue,12.9")), "--keep", "lon")
    assert [(row["lon"], row["value"]) for row in outcome.rows if row["name"] == "Aue"] == [
        *(("12.7", "1.5"), ("12.9", "")),
        *(("12.7", ""), ("12.9", "4")),
    ]
    assert "several places" in outcome.err
    # In a small network, a short way is a move.
    plot = FRAME.assign(lon=FRAME.lon / 1e3 + (FRAME.index == 3) / 1e4, lat=FRAME.lat / 1e3)
    assert len(package.point_values(plot)) == 2 * 4


def test_coordinates_that_waver_are_judged_in_the_unit_of_the_crs():
    moved = FRAME[FRAME.station == "Aue"].rename(columns={"lon": "x", "lat": "y"}).assign(x=[12.7, 12.9])
    assert set(package.point_values(moved, crs="EPSG:4326", keep=["lon"])["lon"]) == {12.7, 12.9}


def test_two_places_of_a_station_stay_apart_beside_another_input():
    def frame(lons):
        times = pd.date_range("2024-01-01", periods=len(lons))
        return pd.DataFrame({"time": times, "station": "A", "lon": lons, "lat": 50.0, "t": range(1, len(lons) + 1)})

    found = package.point_values({"a": frame([7.0] * 3), "b": frame([6.9999, 7.0, 8.0])}, calc="a + b", keep=["lon"])
    assert found.dropna()[["lon", "value"]].to_numpy().tolist() == [[7, 4]]


def test_units_marks_and_columns(mrcube, refusal):
    days = [f"2024-01-{day:02},A,1,2,500,{day},{-9999 if day == 3 else 1},hill" for day in range(1, 6)]
    written("\n".join(["date,station,lon,lat,height,t [°C],rain (mm),land", *days]))
    outcome = mrcube("points", "r.csv", "--calc", "convert(t, 'K') AS k; convert(rain, 'cm') AS cm", "--keep", "land")
    assert outcome.column("k") == pytest.approx([274.15 + day for day in range(5)])
    assert outcome.column("cm") == [0.1, 0.1, None, 0.1, 0.1] and "-9999" in outcome.err
    assert set(outcome.texts("land")) == {"hill"}
    assert mrcube("points", "r.csv", "--var", "t", "--nodata", 2).column("value") == [1, None, 3, 4, 5]
    assert mrcube("points", "r.csv", "--calc", "max(all, t + height / 100)").column("value") == [10]
    running = "--kind", "t=running from the start", "--units", "t=mm"
    assert mrcube("points", "r.csv", "--calc", "total(day, t)", *running).column("value")[-4:] == [1] * 4
    assert "height, t, rain" in refusal("points", "r.csv")


def test_rows_are_selected_by_any_column():
    both = pd.concat([FRAME.assign(parameter="no2", unit="ppb"), FRAME.assign(parameter="pm", unit="g m-3", t=0)])
    assert readings_in(both, select={"parameter": "no2"}) == READINGS
    assert package.point_values(both, select={"parameter": "pm"}).attrs["units"] == {"value": "g m-3"}


def test_each_station_in_its_own_time_zone():
    hours = pd.date_range("2024-01-01", periods=72, freq="h")
    zones = {"Aue": "UTC", "Köln": "Asia/Tokyo", "Ulm": "UTC"}
    rows = [(time, name, *PLACES[name], zones[name], n) for n, time in enumerate(hours) for name in PLACES]
    frame = pd.DataFrame(rows, columns=["time", "station", "lon", "lat", "tz", "t"])
    days = package.point_values(frame, calc="min(day, t)", timezone_column="tz", field_timezone="UTC")
    assert days[days.ts == "2024-01-02"][["name", "value"]].values.tolist() == [["Aue", 24], ["Köln", 15], ["Ulm", 24]]


def test_three_columns_that_fill_a_lattice_stay_a_raster(mrcube):
    written("x,y,z\n" + "".join(f"{x},{y},{x * y}\n" for y in (3, 2, 1) for x in (1, 2, 3)))
    assert "3 x 3 cells" in mrcube("info", "r.csv").out


def test_five_cities_agree_with_xarray(data_folder):
    path = data_folder / "years/era5_daily_five_cities_1990-1993.nc"
    found = package.point_values(
        path, calc="sum(year, tasmax > 25 degC) AS hot; convert(total(year, pr), 'mm') AS rain"
    )
    with xr.open_dataset(path) as cities:
        hot = (cities.tasmax > 298.15).resample(time="YS").sum().T
        rain = 86400 * cities.pr.astype(float).resample(time="YS").sum().T
    assert found["name"].tolist()[:5] == cities.location.values.tolist()
    assert found["hot"].tolist() == hot.values.ravel().tolist()
    assert found["rain"].to_numpy() == pytest.approx(rain.values.ravel(), rel=1e-12)
