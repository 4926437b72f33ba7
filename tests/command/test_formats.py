"""Each format gives the values, places and times that its definition says."""

import shlex
import sys
from datetime import UTC, datetime

import eccodes
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from ..support import one, rows
from .files import box, geojson, geotiff, grib, hours, projected_grib, stored

WRITERS = {
    "NetCDF-3": lambda array, path: array.to_netcdf(path, format="NETCDF3_CLASSIC"),
    "NetCDF-4": lambda array, path: array.to_netcdf(path),
    "Zarr 2": lambda array, path: array.to_zarr(path, zarr_format=2),
    "Zarr 3": lambda array, path: array.to_zarr(path, zarr_format=3, consolidated=False),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "packing", [{}, {"dtype": "int16", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -999}]
)
def test_values_times_and_missing_cells(mrcube, db, kind, packing):
    array = hours().where(hours() != 112)
    array.encoding = packing
    WRITERS[kind](array.transpose("lon", "time", "lat"), "field")
    assert mrcube("load", "field", "--table", "t").out == "t: 3 slices added\n"
    assert_array_equal(stored(db, order="ts"), array.values)
    assert one(db, "SELECT mrcube_value(cube, 13.2, 52.9) FROM t WHERE ts = '2026-01-01 02:00Z'") == 213
    assert rows(db, "SELECT DISTINCT srid, scheme FROM t, mrcube_info(cube)") == [(4326, "area")]
    assert all(
        word in mrcube("info", "t").out for word in ("Temperature", " K\n", "EPSG:4326", "5 x 4", "02:00:00", "MB")
    )


@pytest.mark.parametrize("kind", ["NetCDF-4", "Zarr 2", "Zarr 3"])
def test_groups_use_the_coordinates_above_them(mrcube, refusal, db, kind):
    bare = hours().drop_vars(["lon", "lat", "time"])
    groups = {"/": hours().coords.to_dataset(), "/day/max": bare.to_dataset(), "/night": (-bare).to_dataset()}
    WRITERS[kind](xr.DataTree.from_dict(groups), "field")
    assert "--var: day/max/t (Temperature), night/t" in refusal("load", "field", "--table", "t")
    mrcube("load", "field", "--table", "t", "--var", "day/max/t")
    assert_array_equal(stored(db, order="ts"), hours().values)


def raw_netcdf(values, **attributes):
    with netCDF4.Dataset("raw.nc", "w") as file:
        for name, size in (("y", 1), ("x", len(values))):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size)
        variable = file.createVariable("v", values.dtype, ("y", "x"), fill_value=attributes.pop("_FillValue", None))
        variable[:] = values
        variable.setncatts(attributes)


@pytest.mark.parametrize(
    ("values", "attributes", "expected"),
    [
        (np.int8([-56, -1, 3]), {"_Unsigned": "true", "_FillValue": -1}, [200, np.nan, 3]),
        (np.int16([1, -9, -8]), {"_FillValue": -9, "missing_value": np.int16(-8)}, [1, np.nan, np.nan]),
        (np.int16([-1, 5, 11]), {"valid_range": np.int16([0, 10]), "scale_factor": 2.0}, [np.nan, 10, np.nan]),
        (np.int16([-1, 5, 11]), {"valid_range": [0.0, 10.0], "scale_factor": 0.5}, [np.nan, 2.5, 5.5]),
        (np.uint8([1, 255, 9]), {"valid_max": np.uint8(8)}, [1, np.nan, np.nan]),
        (np.float32([1, 9.96921e36, 1e20]), {"missing_value": 1e20}, [1, np.nan, np.nan]),
        (np.int64([1, 2**40, 3]), {}, [1, 2**40, 3]),
    ],
)
def test_markers_ranges_and_default_fills(mrcube, db, values, attributes, expected):
    raw_netcdf(values, **attributes)
    assert "names no CRS" in mrcube("load", "raw.nc", "--table", "t").err
    assert_array_equal(stored(db), [[expected]])


@pytest.mark.parametrize(
    ("units", "calendar", "last"),
    [
        ("days since 2000-02-28", "360_day", "2000-02-30T00:00:00"),
        ("days since 2000-02-28", "noleap", datetime(2000, 3, 2, tzinfo=UTC)),
        ("days since 2000-02-28 00:00 -05:00", "standard", datetime(2000, 3, 1, 5, tzinfo=UTC)),
        ("days since 0000-01-01", "standard", "0000-01-03T00:00:00"),
        ("days since 1500-02-27", "standard", "1500-02-29T00:00:00"),
        ("days since 2500-01-01", "proleptic_gregorian", datetime(2500, 1, 3, tzinfo=UTC)),
    ],
)
def test_no_date_is_shifted(mrcube, db, units, calendar, last):
    hours().assign_coords(time=("time", [0, 1, 2], {"units": units, "calendar": calendar})).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    assert one(db, f"SELECT max({'time' if isinstance(last, str) else 'ts'}) FROM t") == last


def test_a_repeated_time_must_have_the_same_values(mrcube, refusal, db):
    hours().isel(time=[0, 1, 1]).to_netcdf("same.nc")
    assert "2 slices added" in mrcube("load", "same.nc", "--table", "t").out
    hours().assign_coords(time=hours().time.values[[0, 1, 1]]).to_netcdf("unlike.nc")
    assert "01:00:00+00:00 differs" in refusal("load", "unlike.nc", "--table", "u")
    assert_array_equal(stored(db, order="ts"), hours(2).values)


def test_the_absolute_times_of_cdo(mrcube, db):
    numbers = [20191231, 20191231 + 23 / 24, 20200229.5]
    hours().assign_coords(time=("time", numbers, {"units": "day as %Y%m%d.%f"})).to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    expected = [(2019, 12, 31, 0), (2019, 12, 31, 23), (2020, 2, 29, 12)]
    assert rows(db, "SELECT ts FROM t ORDER BY ts") == [(datetime(*time, tzinfo=UTC),) for time in expected]


def test_other_dimensions_are_keys_or_are_selected(mrcube, refusal, db):
    array = xr.concat([hours(), hours() + 0.5], xr.DataArray([850, 500], dims="level"))
    xr.Dataset({"t": array, "u": array}).to_netcdf("two.nc")
    assert "--var: t (Temperature), u" in refusal("load", "two.nc", "--table", "t")
    assert "no value 700; it has 850, 500" in refusal(
        "load", "two.nc", "--table", "t", "--var", "t", "--select", "level=700"
    )
    mrcube("load", "two.nc", "--table", "t", "--var", "t")
    assert_array_equal(stored(db, order="level DESC, ts"), array.values.reshape(6, 4, 5))
    mrcube("load", "two.nc", "--table", "high", "--var", "t", "--select", "level=500")
    assert_array_equal(stored(db, "high", "ts"), array.values[1])
    for level in (850, 500):
        array.sel(level=level).to_netcdf(f"level_{level}.nc")
    mrcube("load", "level_*.nc", "--table", "apart")
    assert rows(db, "TABLE apart ORDER BY 1, 2") == rows(db, "TABLE t ORDER BY 1, 2")


def test_a_repeated_longitude_is_dropped_and_gaussian_latitudes_are_kept(mrcube, db):
    latitudes = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(4)[0]))
    hours(1).assign_coords(lon=[0, 90, 180, 270, 360], lat=latitudes).to_netcdf("globe.nc")
    assert "longitude 360" in mrcube("load", "globe.nc", "--table", "t").err
    assert_array_equal(stored(db), hours(1).values[..., :4])
    assert_array_equal(one(db, "SELECT ys FROM t, mrcube_coordinates(mrcube_grid(cube))"), latitudes)


@pytest.mark.parametrize(("columns", "top", "expected"), [(4, 90, 1.5), (5, 90, 1.5), (3, 90, 0), (4, 180, 0)])
def test_a_grid_with_no_crs_wraps_just_if_it_spans_the_earth(mrcube, tmp_path, columns, top, expected):
    geotiff("t.tif", [np.arange(columns) % 4.0] * 2, (90, 0, 0, 0, -90, top), crs=None)
    geojson(tmp_path / "zones.json", {"both sides": box(-10, 10, 10, 20)})
    answers = mrcube("stats", "t.tif", "zones.json", "--rule", "touched")
    assert answers.column("avg") == [expected] and ("spans 360" if expected else "a plane") in answers.err


@pytest.mark.parametrize(
    ("crs", "step", "units", "factor"),
    [
        ("EPSG:3035", 1000, "m", 1),
        ("+proj=lcc +lat_1=50 +lat_2=54 +lat_0=52 +lon_0=10 +R=6371229", 1000, "km", 1000),
        (
            {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": 39,
                "grid_north_pole_longitude": -162,
            },
            0.01,
            "degrees",
            1,
        ),
    ],
)
def test_zones_are_brought_to_a_projected_or_rotated_grid(mrcube, tmp_path, crs, step, units, factor):
    mapping = crs if isinstance(crs, dict) else pyproj.CRS(crs).to_cf()
    x, y = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(mapping), always_xy=True).transform(12, 52)
    x += 360 * isinstance(crs, dict)
    axes = {
        "x": ("x", (x + step * (np.arange(5) - 3)) / factor, {"units": units}),
        "y": ("y", (y + step * (np.arange(4) - 1)) / factor, {"units": units}),
    }
    array = hours(1).rename(lon="x", lat="y").assign_coords(axes).assign_attrs(grid_mapping="mapping")
    xr.Dataset({"t": array, "mapping": ((), 0, mapping)}).to_netcdf("t.nc")
    zones = {
        "spot": box(11.999, 51.999, 12.001, 52.001),
        "Antarctica": box(-180, -90, 180, -60),
        "all": box(-180, 0, 180, 90),
    }
    geojson(tmp_path / "zones.geojson", zones)
    answers = mrcube("stats", "t.nc", "zones.geojson", "--stat", "avg,count", "--rule", "touched")
    assert (answers.column("avg"), answers.column("count")) == ([13, None, 17], [1, 0, 20])

    (tmp_path / "zones.csv").write_text(
        'name,wkt\nspot,"POLYGON((11.999 51.999,12.001 51.999,12 52.001,11.999 51.999))"'
    )
    answers = mrcube("stats", "t.nc", "zones.csv")
    assert answers.column("avg") == [13] and "look like degrees" in answers.err


def test_a_false_origin_is_in_the_units_of_the_axes_and_is_checked_against_the_longitudes(mrcube, refusal, tmp_path):
    xs, ys = 4455.0 + np.arange(5), 3212.0 - np.arange(4)
    places = pyproj.Transformer.from_crs(3035, 4326, always_xy=True).transform(*np.meshgrid(xs * 1000, ys * 1000))
    coords = {"x": ("x", xs, {"units": "km"}), "y": ("y", ys, {"units": "km"})}
    coords |= {name: (("y", "x"), values) for name, values in zip(("lon", "lat"), places, strict=True)}
    array = xr.DataArray(hours(1).values[0], coords, ("y", "x"), attrs={"grid_mapping": "mapping"})
    lon, lat = places[0][1, 3], places[1][1, 3]
    geojson(tmp_path / "zones.json", {"spot": box(lon, lat, lon + 1e-4, lat + 1e-4)})
    mapping = {"grid_mapping_name": "lambert_azimuthal_equal_area", "false_northing": 3210}
    mapping |= {"longitude_of_projection_origin": 10, "latitude_of_projection_origin": 52}
    for easting in (4321, 4319):
        xr.Dataset({"t": array, "mapping": ((), 0, mapping | {"false_easting": easting})}).to_netcdf(f"{easting}.nc")
    answers = mrcube("stats", "4321.nc", "zones.json")
    assert answers.column("avg") == [13] and not answers.err
    message = refusal("stats", "4319.nc", "zones.json")
    assert "lies 2.0 cells from" in message
    confirmed = shlex.split(message.partition("confirm it with ")[2])
    assert mrcube("stats", "4319.nc", "zones.json", *confirmed).column("avg") == [11]


def test_a_curvilinear_or_skewed_grid_may_be_gathered_in_square_cells(mrcube, db):
    row, column = np.mgrid[:4, :5]
    places = {"lon": (("j", "i"), 10.2 + column + row / 2), "lat": (("j", "i"), 50.2 + row)}
    xr.DataArray(hours(1).values[0], places, ("j", "i"), "t").to_netcdf("bent.nc")
    geotiff("skewed.tif", hours(1).values, (1, 0.5, 9.45, 0, 1, 49.7))
    for path, kind in (("bent.nc", "curvilinear"), ("skewed.tif", "skewed")):
        mrcube("load", path, "--table", kind, "--step", 2)
        figures = f"SELECT count, sum FROM {kind}, region_stats(cube, box '(10,50),(12,52)')"
        assert rows(db, figures) == [(1, (0 + 1 + 10 + 11) / 4)]


def test_a_geotiff_keeps_its_scale_nodata_mask_and_bands(mrcube, db):
    values = np.int16([[1, 2, -9], [4, 5, 6]])
    geotiff("packed.tif", values, nodata=-9, scales=(0.5, 100))
    geotiff("masked.tif", values, mask=values != 5)
    geotiff("bands.tif", [values, values * 2])
    for name in ("packed", "masked", "bands"):
        mrcube("load", f"{name}.tif", "--table", name)
    assert_array_equal(stored(db, "packed"), [[[100.5, 101, np.nan], [102, 102.5, 103]]])
    assert_array_equal(stored(db, "masked"), [[[1, 2, -9], [4, np.nan, 6]]])
    assert_array_equal(stored(db, "bands", "band"), [values, values * 2])
    assert one(db, "SELECT mrcube_value(cube, 10.1, 52.1) FROM bands WHERE band = 2") == 8


@pytest.mark.parametrize("overlap", [0, 1])
def test_tiles_and_strips_give_the_cube_of_the_whole(mrcube, db, monkeypatch, overlap):
    values, step = np.arange(40 * 50, dtype="float32").reshape(40, 50), 1 / 120
    geotiff("whole.tif", values, (step, 0, 10, 0, -step, 54))
    for top, left in np.ndindex(2, 2):
        tile = values[top * 23 : top * 23 + 23 + overlap, left * 31 : left * 31 + 31 + overlap]
        geotiff(f"tile_{1 - top}{left}.tif", tile, (step, 0, 10 + left * 31 * step, 0, -step, 54 - top * 23 * step))
    mrcube("load", "whole.tif", "--table", "whole")
    assert not mrcube("load", "tile_*.tif", "--table", "tiles").err
    monkeypatch.setattr("mrcube.io.slices.MOST_CELLS", 1000)
    monkeypatch.setattr("mrcube.io.boxes.BLOCK_BYTES", 1400)
    mrcube("load", "whole.tif", "--table", "strips")
    assert rows(db, "TABLE whole") == rows(db, "TABLE tiles") == rows(db, "TABLE strips")


def test_files_without_times_take_them_from_their_names(mrcube, refusal, db):
    for day in (1, 2):
        geotiff(f"rain_v2_2026010{day}.tif", np.uint8([[day]]))
    assert "--name-time" in refusal("load", "rain_*.tif", "--table", "t")
    mrcube("load", "rain_*.tif", "--table", "t", "--name-time", "%Y%m%d")
    assert rows(db, "SELECT ts::date::text, mrcube_to_array(cube) FROM t") == [
        ("2026-01-01", [[1]]),
        ("2026-01-02", [[2]]),
    ]


@pytest.mark.parametrize("edition", [1, 2])
def test_every_scanning_order_of_grib_puts_values_where_eccodes_does(mrcube, db, edition):
    for number, flags in enumerate(np.ndindex(2, 2, 2)):
        keys = dict(zip(("iScansNegatively", "jScansPositively", "jPointsAreConsecutive"), flags, strict=True))
        (places,) = grib("scan.grib", keys, edition=edition)
        mrcube("load", "scan.grib", "--table", f"t{number}")
        found = [one(db, f"SELECT mrcube_value(cube, {x}, {y}) FROM t{number}") for x, y, _ in places]
        assert found == [value for _, _, value in places], keys


def test_a_rotated_grib_keeps_its_grid(mrcube, tmp_path):
    pole = {"gridType": "rotated_ll", "latitudeOfSouthernPoleInDegrees": -80, "longitudeOfSouthernPoleInDegrees": 10}
    (places,) = grib("rotated.grib", pole)
    geojson(tmp_path / "zones.json", {str(n): box(x - 0.01, y - 0.01, x + 0.01, y + 0.01) for x, y, n in places})
    assert mrcube("stats", "rotated.grib", "zones.json").column("avg") == [value for _, _, value in places]


@pytest.mark.parametrize(
    ("template", "keys"),
    [
        (10, {"LaDInDegrees": 20, "latitudeOfLastGridPointInDegrees": 51}),
        (20, {"LaDInDegrees": 60, "orientationOfTheGridInDegrees": 200}),
        (30, {"LaDInDegrees": 40, "LoVInDegrees": 200, "Latin1InDegrees": 40, "Latin2InDegrees": 40}),
    ],
    ids=["Mercator", "polar stereographic", "Lambert"],
)
def test_a_projected_grib_starts_at_its_first_point_and_follows_its_scan(mrcube, tmp_path, template, keys):
    for westward, northward, by_columns in np.ndindex(2, 2, 2):
        scan = {"iScansNegatively": westward, "jScansPositively": northward, "jPointsAreConsecutive": by_columns}
        projection = pyproj.Proj(projected_grib("t.grib", template, keys | scan))
        row, column = np.unravel_index(range(12), (3, 4), "F" if by_columns else "C")
        x, y = projection(179.5, 50)
        xs, ys = x + column * (-50_000 if westward else 50_000), y + row * (50_000 if northward else -50_000)
        places = zip(*projection(xs, ys, inverse=True), strict=True)
        geojson(tmp_path / "zones.json", {str(n): box(x, y, x + 0.01, y + 0.01) for n, (x, y) in enumerate(places)})
        assert mrcube("stats", "t.grib", "zones.json").column("avg") == list(range(12)), scan


@pytest.mark.usefixtures("db")
def test_a_grib_of_spherical_harmonics_is_named(refusal, tmp_path):
    (tmp_path / "t.grib").write_bytes(eccodes.codes_get_message(eccodes.codes_grib_new_from_samples("sh_sfc_grib2")))
    assert "of the type sh, gives no places" in refusal("load", "t.grib", "--table", "t")


def test_no_field_of_a_grib_file_is_dropped_in_silence(mrcube, refusal, db):
    later, high = {"dataTime": 1800}, {"level": 500}
    grib("mixed.grib", {}, {}, later, high, {"typeOfLevel": "hybrid"}, {"shortName": "u"})
    assert all(
        name in refusal("load", "mixed.grib", "--table", "t") for name in ("t@isobaricInhPa", "t@hybrid", " u (")
    )
    assert "differs between two messages" in refusal("load", "mixed.grib", "--table", "t", "--var", "t@isobaricInhPa")
    grib("ragged.grib", {}, later, high)
    mrcube("load", "ragged.grib", "--table", "t")
    assert sorted(stored(db).min(axis=(1, 2))) == [0, 10, 20]


@pytest.mark.parametrize("kind", ["NetCDF-3", "NetCDF-4", "GeoTIFF", "GRIB"])
@pytest.mark.usefixtures("db")
def test_a_cut_off_file_is_named(refusal, tmp_path, kind):
    if kind == "GRIB":
        grib("cut", {}, {"dataTime": 1800})
    elif kind == "GeoTIFF":
        geotiff("cut", np.ones((50, 50)))
    else:
        WRITERS[kind](hours(), "cut")
    (tmp_path / "cut").write_bytes((tmp_path / "cut").read_bytes()[:-8])
    assert "cut off" in refusal("load", "cut", "--table", "t")


@pytest.mark.usefixtures("db")
def test_other_mistakes_are_named(mrcube, refusal, tmp_path, monkeypatch):
    hours().to_netcdf("t.nc")
    mrcube("load", "t.nc", "--table", "t")
    later = hours(first="2027-01-01")
    for array, words in [
        (later.assign_coords(lon=later.lon + 0.5), "another grid"),
        (later.assign_attrs(units="m"), "units are m"),
        (later.where(later != 112, np.inf), "01:00:00+00:00: the value in column 2 of row 1 is infinite"),
        (later.drop_vars(["lon", "lat"]).rename(lon="a", lat="b"), "(time, b, a) are x and y"),
        (later.assign_coords(lat=[1, 3, 2, 4]), "rise or fall"),
        (later.assign_coords(crs=((), 0, {"grid_mapping_name": "moon"})), "--crs"),
        (later.expand_dims(level=[1]), 'the table "t" has (ts)'),
    ]:
        array.to_netcdf("odd.nc")
        assert words in refusal("load", "odd.nc", "--table", "t")
    (tmp_path / "notes.txt").write_text("hello")
    assert "not NetCDF" in refusal("load", "notes.txt", "--table", "t")
    assert "no such file" in refusal("load", "none.nc", "--table", "t")
    assert "63 bytes" in refusal("load", "t.nc", "--table", "t" * 64)
    assert "no interval" in refusal("load", "t.nc", "--table", "s", "--pack", "fortnight")
    assert "cannot connect" in refusal("info", "t", "--db", f"host={tmp_path}")
    assert "CREATE EXTENSION mrcube" in refusal("info", "t", "--db", "postgres")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    assert "pip install 'mrcube[netcdf]'" in refusal("load", "t.nc", "--table", "t")
