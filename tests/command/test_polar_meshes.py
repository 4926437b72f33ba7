"""A mesh around a pole: its picture, and the ways to join it with a grid."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from matplotlib.figure import Figure

from .files import geotiff, zone


def polar_file(crs):
    """Each cell holds the sine of its longitude."""
    metres = np.arange(-9.5, 10) * 2e5
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(metres, metres))
    places = {"lon": (("j", "i"), lon), "lat": (("j", "i"), lat)}
    xr.DataArray(np.sin(np.radians(lon)), places, ("j", "i"), "v").to_netcdf("a.nc")
    return "a.nc"


@pytest.mark.parametrize(("crs", "parallel"), [(3413, "80°N"), (3976, "80°S")])
def test_it_is_drawn_from_above_its_pole(mrcube, monkeypatch, crs, parallel):
    figures = []
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda own, *given, **more: figures.append(own) or save(own, *given, **more))
    mrcube("calc", polar_file(crs), "--calc", "v", "-o", "a.png")
    panel = next(panel for panel in figures[-1].axes if panel.images)
    names = {text.get_text(): text.get_position() for text in panel.texts}
    pixels = np.ma.masked_invalid(panel.images[0].get_array())
    assert parallel in names and pixels.mask.mean() < 0.03
    # Seen from above, east is anticlockwise in the north, and the values lie under the names of their meridians.
    (x, y), (east_x, east_y) = names["0°"], names["90°E"]
    assert (x * east_y - y * east_x > 0) == parallel.endswith("N")
    west, east, south, north = panel.images[0].get_extent()

    def under(name):
        across, up = (np.array(names[name]) - [west, south]) / [east - west, north - south]
        return pixels[int(up * pixels.shape[0]), int(across * pixels.shape[1])]

    assert under("90°W") < under("30°W") < under("30°E") < under("90°E")


def test_refusals_name_the_option_that_works(mrcube, refusal):
    geotiff("pop.tif", np.ones((18, 36)), (10, 0, -180, 0, -10, 90))
    given = ["stats", polar_file(3413), zone(0, 80, 90, 85), "--calc"]
    assert "the question's weights" in refusal(*given, "avg(zone, v, pop)", "--with", "pop=pop.tif")
    assert mrcube(*given, "v", "--weights", "pop.tif").column("avg") == [pytest.approx(2 / np.pi, abs=0.02)]
    given = ["calc", "a.nc", "--calc", "v", "-o", "a.tif"]
    assert "pass --step SIZE" in refusal(*given, "--grid", 5)
    mrcube(*given, "--step", 5)
