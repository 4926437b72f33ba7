"""`write` and then `read` gives the array back."""

import mrcube
import numpy as np
import psycopg
import pytest
import xarray as xr

from ..support import one
from .files import hours

ARRAYS = {
    "hours": hours().where(hours() != 112),
    "one time": hours()[1],
    "no time or name": hours().isel(time=0, drop=True).rename(None).astype("int16"),
    "rounded coordinates": hours().assign_coords(lon=np.arange(0.1, 0.55, 0.1), lat=np.float32([1, 1.1, 1.2, 1.3])),
    "uneven and transposed": (hours() / 7)
    .astype(float)
    .assign_coords(lat=[1.0, 2, 4, 9])
    .transpose("lon", "time", "lat"),
    "levels and members": hours().expand_dims(level=[1000, 850], member=["b", "a"]).assign_coords(height=2.0),
    "lead times": hours().expand_dims(step=np.array([0, 6], "timedelta64[h]").astype("timedelta64[ns]")),
    "360 days": hours().assign_coords(time=xr.date_range("2000-02-29", periods=3, calendar="360_day", use_cftime=True)),
    "no leap days": hours().assign_coords(
        time=xr.date_range("2000-02-27", periods=3, calendar="noleap", use_cftime=True)
    ),
}


def assert_read_back(back, written):
    """Times come back in microseconds, which pandas 2 does not take as equal to the same in nanoseconds."""
    times = {name: own for name, own in written.coords.items() if own.dtype.kind in "mM"}
    in_microseconds = {name: (own.dims, own.values.astype(f"{own.dtype.kind}8[us]")) for name, own in times.items()}
    assert all(back[name].dtype == values.dtype for name, (_, values) in in_microseconds.items())
    xr.testing.assert_equal(back, written.assign_coords(in_microseconds))


@pytest.mark.parametrize("name", ARRAYS)
def test_the_values_and_coordinates_come_back(db, name):
    array = ARRAYS[name]
    assert mrcube.write(db, "t", array) == array.size // 20 and mrcube.write(db, "t", array) == 0
    back = mrcube.read(db, "t")
    assert_read_back(back, array)
    assert (back.name, back.dtype, back.attrs) == (array.name, array.dtype, array.attrs)


@pytest.mark.parametrize("pack", [None, "day"])
def test_a_part_is_read(db, pack):
    array = hours(60).expand_dims(level=[1000, 850]) * xr.DataArray([1, 2], {"level": [1000, 850]})
    mrcube.write(db, "t", array, pack=pack)
    assert_read_back(
        mrcube.read(db, "t", "2026-01-02", "2026-01-02", level=850), array.sel(time="2026-01-02", level=850)
    )
    with pytest.raises(mrcube.Error, match="no such slices"):
        mrcube.read(db, "t", "2027")


def test_the_callers_transaction_and_settings_stand(db):
    db.execute("CREATE SCHEMA elsewhere; ALTER EXTENSION mrcube SET SCHEMA elsewhere")
    with psycopg.connect(dbname=db.info.dbname, row_factory=psycopg.rows.dict_row) as own:
        own.execute("SET timezone = 'Asia/Tokyo'; SET datestyle = 'German'")
        mrcube.write(own, "t", hours())
        assert_read_back(mrcube.read(own, "t"), hours())
        assert own.execute("SHOW timezone").fetchone() == {"TimeZone": "Asia/Tokyo"}
        own.rollback()
    assert one(db, "SELECT to_regclass('t')") is None
