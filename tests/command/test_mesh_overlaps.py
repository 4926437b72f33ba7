"""No ground counts twice where the cells of a mesh lie on each other."""

import re

import numpy as np
import pytest
import xarray as xr
from shapely import box

from .mesh_files import RADIUS, Cells, displaced, zones_file
from .records import WAYS_TO_STORE

OVERLAP = "cells that have values overlap"


def squares(side=1.0, moved=0):
    """Twelve by ten, a degree apart. Those of the last two columns are moved west."""
    lon, lat = (own.ravel() for own in np.meshgrid(np.arange(0.5, 12), np.arange(0.5, 10)))
    lon = np.where(lon > 10, lon - moved, lon)
    corners = lon[:, None] + side * np.array([-0.5, 0.5, 0.5, -0.5]), lat[:, None] + np.array([-0.5, -0.5, 0.5, 0.5])
    return Cells(lon, lat, *corners).dataset(steps=3)


def area(width, north):
    return pytest.approx(RADIUS**2 * np.radians(width) * np.sin(np.radians(north)), rel=1e-4)


@pytest.mark.parametrize("side", [1.05, 1.3, 2])
def test_bounds_that_are_too_wide_are_refused(refusal, side):
    squares(side).to_netcdf("a.nc")
    message = refusal("stats", "a.nc", zones_file({"z": box(2, 2, 9, 8)}), "--stat", "sum")
    assert OVERLAP in message and "the zone z" in message and "--step" in message
    assert float(re.search(r"about ([\d.]+)%", message)[1]) == pytest.approx(100 * (side - 1), rel=0.3)


def test_rounded_corners_are_no_overlap(mrcube):
    squares(1.00005).to_netcdf("a.nc")
    assert (
        mrcube("stats", "a.nc", zones_file({"z": box(2, 0, 9, 8)}), "--stat", "area").column("area") == [area(7, 8)] * 3
    )


def test_a_halo_that_lies_beside_its_cells_is_refused(mrcube, refusal):
    whole = displaced().dataset()
    between = displaced(72).dataset().isel(i=[1])
    xr.concat([whole, between], "i", data_vars="minimal").to_netcdf("a.nc")
    assert OVERLAP in refusal("stats", "a.nc", zones_file({"world": box(-180, -90, 180, 90)}))


@pytest.mark.parametrize("way", [None, *WAYS_TO_STORE])
def test_only_cells_with_values_in_the_zone_matter(mrcube, refusal, db, way):
    both = squares(moved=3.5)
    both.to_netcdf("both.nc")
    both.assign(t=both.t.where(np.arange(120) % 12 < 10)).to_netcdf("one.nc")
    both, one = ("both", "one") if way else ("both.nc", "one.nc")
    for table in (both, one) if way else ():
        mrcube("load", f"{table}.nc", "--table", table, *WAYS_TO_STORE[way])
    zones = zones_file({"west": box(0, 0, 5, 10), "east": box(5, 0, 10, 10)})
    assert "the zone east" in refusal("stats", both, zones)
    assert "the zone east" in refusal("stats", one, zones, "--with", f"b={both}", "--calc", "a - b")
    assert mrcube("stats", one, zones, "--stat", "area").column("area") == [area(5, 10)] * 6
    if way:
        assert OVERLAP in refusal("zones", zones, "--table", "z", "--like", both)
        mrcube("zones", zones, "--table", "z", "--like", one)
    west = zones_file({"west": box(0, 0, 5, 10)})
    assert mrcube("stats", both, west, "--stat", "area").column("area") == [area(5, 10)] * 3


def test_the_seas_of_orca2_lie_on_its_land(mrcube, refusal, data_folder):
    """Its Mediterranean has cells of its own. NEMO itself writes 0 on land."""
    path, zones = data_folder / "files/orca2_votemper.nc", zones_file({"z": box(0, 28, 36, 46)})
    expected = mrcube("stats", path, zones).out
    orca = xr.load_dataset(path, decode_times=False)
    orca.assign(votemper=orca.votemper.fillna(0)).to_netcdf("zeros.nc")
    assert "--nodata" in refusal("stats", "zeros.nc", zones)
    assert mrcube("stats", "zeros.nc", zones, "--nodata", 0).out == expected
