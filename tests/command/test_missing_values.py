"""A number that means no reading is left out. `test_marks.py` has more on those that a file does not declare."""

from pathlib import Path

import mrcube as library
import numpy as np
import pytest
import xarray as xr
import zarr

from .files import AXES, NINE, message, messages, nine_tif, zone

CORNERS = np.eye(3)[0] * np.eye(3)[:, :1] + np.eye(3)[2] * np.eye(3)[:, 2:] > 0


def netcdf(values, **attributes):
    xr.Dataset({"v": (("lat", "lon"), values, attributes)}, AXES).to_netcdf("a.nc")
    return "a.nc"


@pytest.mark.parametrize("marker", [-9999, -32768, 1e20, -999.9, -3.4e38])
@pytest.mark.usefixtures("db")
def test_an_undeclared_marker_is_left_out_and_can_be_named(mrcube, marker):
    values = np.float32(np.where(CORNERS, marker, NINE))
    for path in (nine_tif("a.tif", values), netcdf(values)):
        assert "taken as a mark" in mrcube("load", path, "--table", path[-2:]).err
        for given in ([path], [path[-2:]], [path, f"--nodata={marker}"]):
            answers = mrcube("stats", *given, zone(), "--stat", "avg,min")
            assert (answers.column("avg"), answers.column("min")) == ([4], [1])
            assert "taken as a mark" in answers.err if given == [path] else not answers.err


def test_several_markers_are_named_in_grib_and_in_weights(mrcube, refusal):
    radar = messages("a.grib", message([-3, 1, 2, 3, 4, 5, 6, 7, -1]))
    assert mrcube("stats", radar, zone(), "--nodata", -3, "--nodata", -1).column("avg") == [4]
    ask = ["stats", nine_tif("a.tif"), zone(), "--weights", nine_tif("w.tif", [-5, 0, 0, 0, 0, 0, 0, 1, 3])]
    assert "negative" in refusal(*ask)
    for option in ("--nodata", "--weights-nodata"):
        assert mrcube(*ask, option, -5).column("avg") == [7.75]


@pytest.mark.parametrize("text", ["-999", "-999.0f", "-999, -888"])
def test_a_marker_written_as_text_counts(mrcube, text):
    assert mrcube("stats", netcdf(np.where(CORNERS, -999, NINE), missing_value=text), zone()).column("avg") == [4]


def store(version, **options):
    group = zarr.open_group("a.zarr", mode="w", zarr_format=version)

    def named(*names):
        return {"dimension_names": names} if version == 3 else {"attributes": {"_ARRAY_DIMENSIONS": names}}

    for name, values in AXES.items():
        group.create_array(name, data=np.array(values), fill_value=np.nan, **named(name))
    return group.create_array("v", shape=(3, 3), chunks=(1, 3), **{"dtype": "f4"} | named("lat", "lon") | options)


def test_chunks_of_zarr_that_were_never_written_are_empty(mrcube):
    store(3, fill_value=-9999)[1] = [3, 4, 5]
    answers = mrcube("stats", "a.zarr", zone())
    assert answers.column("avg") == [4] and "fill_value -9999" in answers.err


@pytest.mark.parametrize("version", [2, 3])
def test_nodata_adds_to_the_fill_value_of_zarr(mrcube, version):
    array = store(version, dtype="i2", fill_value=-32767)
    array.attrs.update(scale_factor=0.5, add_offset=100)
    array[1:] = [[2, 4, 6], [9999] * 3]
    assert mrcube("stats", "a.zarr", zone(), "--nodata", 9999, "--rule", "center").column("avg") == [102]


def test_the_zeros_of_zarr_2_that_may_be_readings_are_refused(mrcube, refusal):
    store(2, fill_value=0)[:] = NINE
    assert "--nodata 0 to leave it out, or --nodata none" in refusal("stats", "a.zarr", zone())
    for nodata, least in (("none", 0), ("nan", 0), (0, 1)):
        assert mrcube("stats", "a.zarr", zone(), "--nodata", nodata, "--stat", "min").column("min") == [least]


def test_the_zeros_of_zarr_2_that_stand_apart_are_chunks_that_were_never_written(mrcube):
    store(2, fill_value=0)[1] = [283, 284, 285]
    assert mrcube("stats", "a.zarr", zone()).column("avg") == [284]


KELVIN, RAIN = {"units": "K"}, {"units": "mm", "standard_name": "precipitation_amount"}


@pytest.mark.parametrize(
    ("version", "dtype", "fill", "attributes", "row"),
    [
        (3, "u1", 255, {}, [3, 4, 5]),
        (3, "f4", 1e20, {}, [3, 4, 5]),
        (3, "f4", -1, RAIN, [0, 4, 50]),
        (3, "f4", -5.1, KELVIN, [283, 284, 285]),
        (3, "i2", 500, {}, [3, 4, 5]),
        (3, "f4", 0, KELVIN, [200, 284, 310]),
        (2, "i2", None, KELVIN, [283, 284, 285]),
    ],
)
def test_absent_chunks_are_missing_if_the_fill_value_is_no_reading(mrcube, version, dtype, fill, attributes, row):
    array = store(version, dtype=dtype, fill_value=fill)
    array.attrs.update(attributes)
    array[1] = row
    answers = mrcube("stats", "a.zarr", zone(), "--stat", "min,max")
    assert (answers.column("min"), answers.column("max")) == ([row[0]], [row[-1]])


@pytest.mark.parametrize(("fill", "rows"), [(1, [[1, 1, 1], [0, 1, 0]]), (2.1, [[2.1] * 3, [2, 2.1, 2.2]])])
def test_a_fill_value_of_zarr_3_that_may_be_a_reading_is_refused(mrcube, refusal, fill, rows):
    store(3, fill_value=fill)[:2] = rows
    assert f"--nodata {fill} to leave it out, or --nodata none" in refusal("stats", "a.zarr", zone())
    for nodata, count in (("none", 9), (fill, 2)):
        options = ["--nodata", nodata, "--stat", "count", "--rule", "center"]
        assert mrcube("stats", "a.zarr", zone(), *options).column("count") == [count]


@pytest.mark.parametrize(("attributes", "row"), [(RAIN, [3, 4, 5]), ({}, [111, 112, 113]), (KELVIN, [-1, 2, 3])])
def test_the_chunks_of_zeros_that_zarr_3_leaves_out_are_readings(mrcube, attributes, row):
    store(3, attributes=attributes)[:] = [[0] * 3, row, [0] * 3]
    assert not Path("a.zarr/v/c/0").exists()
    assert mrcube("stats", "a.zarr", zone(), "--stat", "count", "--rule", "center").column("count") == [9]


def test_packed_integers_that_xarray_has_laid_out_and_not_written_are_missing(mrcube):
    values = xr.DataArray(279.0 + NINE / 4, AXES, name="v").chunk(lat=1)
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 280.0, "_FillValue": -32767}
    values.to_zarr("a.zarr", compute=False, encoding={"v": packing}, zarr_format=3, consolidated=False)
    zarr.open_array("a.zarr/v")[1] = [-1, 0, 1]
    answers = mrcube("stats", "a.zarr", zone(), "--stat", "count,avg", "--rule", "center")
    assert (answers.column("count"), answers.column("avg")) == ([3], [280])


def test_zarr_3_may_have_a_plain_number_for_its_marker(mrcube):
    store(3, attributes={"_FillValue": -9999.0})[:] = np.where(CORNERS, -9999, NINE)
    assert mrcube("stats", "a.zarr", zone()).column("avg") == [4]


@pytest.mark.usefixtures("db")
def test_what_a_valid_range_removes_is_counted(mrcube):
    path = netcdf(np.int16(NINE * 100), valid_range=np.int16([0, 100]))
    assert "left out 7 values outside the valid range" in mrcube("stats", path, zone()).err
    assert "left out 7 values" in mrcube("load", path, "--table", "t").err


def test_a_range_of_packed_numbers_that_looks_like_one_of_readings_is_refused(mrcube, refusal):
    path = netcdf(np.int16(NINE * 100), scale_factor=0.01, valid_max=np.int16(100))
    message = refusal("stats", path, zone())
    assert "packed numbers" in message and "if it is of readings, pass --nodata none" in message
    assert mrcube("stats", path, zone(), "--nodata", "none").column("avg") == [pytest.approx(4)]


def test_codes_above_a_range_of_packed_numbers_are_missing(mrcube):
    path = netcdf(np.uint8([[10, 20, 30], [251, 252, 253], [254] * 3]), scale_factor=0.01, valid_max=np.uint8(100))
    assert mrcube("stats", path, zone()).column("avg") == [pytest.approx(0.2)]


def test_a_float_range_that_no_reading_could_reach_is_one_of_packed_numbers(mrcube):
    path = netcdf(np.uint8(np.where(CORNERS, 254, NINE * 10)), scale_factor=0.01, valid_range=[0.0, 100.0])
    answers = mrcube("stats", path, zone())
    assert answers.column("avg") == [pytest.approx(0.4)] and "packed numbers" in answers.err


def test_a_range_is_not_applied_to_an_array_that_has_been_unpacked(db, tmp_path):
    attributes = {"scale_factor": 0.02, "valid_range": np.uint16([7500, 65535]), "_FillValue": np.uint16(0)}
    packed = xr.DataArray(np.full((3, 3), 15000, "u2"), AXES, name="lst", attrs=attributes)
    packed[0, 0] = 7000
    packed.to_netcdf(tmp_path / "lst.nc")
    kelvin = xr.load_dataset(tmp_path / "lst.nc").lst
    celsius = kelvin.assign_attrs(valid_range=[150.0, 350.0]) - 273.15
    for name, array in (("k", kelvin), ("c", celsius)):
        library.write(db, name, array)
        xr.testing.assert_equal(library.read(db, name), array)
    library.write(db, "packed", packed)
    xr.testing.assert_equal(library.read(db, "packed"), kelvin.where(kelvin > 150))
