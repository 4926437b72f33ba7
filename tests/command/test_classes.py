"""Zones that are split by the classes of a map."""

import geopandas
import mrcube as library
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from exactextract import exact_extract
from mrcube.io.zones import classes

from ..support import psql
from .files import box, geojson, geotiff, hours

# On cells of half a degree, which are offset by a quarter from the field's.
COVER = np.random.default_rng(1).integers(1, 4, (9, 11)).astype("int16")
COVER_PLACE = (0.5, 0, 9.75, 0, -0.5, 54.25)
ZONES = {"west": (10.1, 50.2, 12.4, 53.9), "east": (12.4, 51.3, 14.8, 53.6)}


@pytest.fixture
def files(attempt, tmp_path):
    hours().to_netcdf("t.nc")
    geotiff("cover.tif", COVER, COVER_PLACE)
    geojson(tmp_path / "z.json", {name: box(*bounds) for name, bounds in ZONES.items()})
    return "t.nc", "z.json", "--by", "cover.tif"


def on_fine_cells(values, place):
    """On cells of 0.05 degrees, whose borders have those of every grid and zone here."""
    xs, ys = np.meshgrid(np.arange(10.025, 15, 0.05), np.arange(50.025, 54, 0.05))
    dx, _, west, _, dy, north = place
    return np.asarray(values)[..., ((ys - north) // dy).astype(int), ((xs - west) // dx).astype(int)], xs, ys


def expected_rows(people=None):
    values, xs, ys = on_fine_cells(hours(), (1, 0, 10, 0, -1, 54))
    cover, _, _ = on_fine_cells(COVER, COVER_PLACE)
    # The part of a cell is measured in degrees, and its area is that of the whole cell's row.
    area, share = np.cos(np.radians(np.floor(ys) + 0.5)), np.full(xs.shape, 0.05**2)
    if people is not None:
        area = share = on_fine_cells(people, (0.25, 0, 10, 0, -0.25, 54))[0] / 25
    for step in values:
        for name, (west, south, east, north) in ZONES.items():
            for label in (1, 2, 3):
                part = (xs > west) & (xs < east) & (ys > south) & (ys < north) & (cover == label)
                yield name, label, np.average(step[part], weights=area[part]), (step * share)[part].sum()


@pytest.mark.parametrize("is_weighted", [False, True])
def test_means_go_by_area_and_sums_by_fraction_or_both_by_weight(mrcube, files, is_weighted):
    people = np.random.default_rng(2).integers(1, 99, (16, 20)).astype("int16")
    geotiff("people.tif", people, (0.25, 0, 10, 0, -0.25, 54))
    found = mrcube("stats", *files, "--stat", "avg,sum", *["--weights", "people.tif"] * is_weighted)
    names, labels, means, sums = zip(*expected_rows(people if is_weighted else None), strict=True)
    assert found.out.startswith("ts,name,class,avg,sum\n") and not found.err
    assert (found.texts("name"), found.column("class")) == (list(names), list(labels))
    assert (found.column("avg"), found.column("sum")) == (pytest.approx(means), pytest.approx(sums))


def test_tables_and_arrays_give_the_bits_of_files(mrcube, db, files):
    options = ("--stat", "avg,sum,max", "--calc", "max(day, t)", "--missing", 1)
    expected = mrcube("stats", *files, *options)
    mrcube("load", "t.nc", "--table", "t", "--archive")
    mrcube("load", "cover.tif", "--table", "cover")
    mrcube("zones", "z.json", "--table", "z")
    question = ("stats", "t", "z", "--by", "cover", *options)
    assert mrcube(*question).out == expected.out
    printed = psql(db, f"\\pset format csv\n{mrcube(*question, '--sql').out}")
    assert printed.replace(" 00:00:00+00", "T00:00:00Z") == expected.out
    axes = {"lat": 54 - 0.5 * np.arange(9), "lon": 10 + 0.5 * np.arange(11)}
    both = xr.Dataset({"cover": (list(axes), COVER), "other": (list(axes), COVER / 7)}, axes)
    frame = library.zonal_stats(hours(), "z.json", calc="max(day, t)", missing=1, by=both, by_var="cover")
    assert frame.avg.tolist() == expected.column("avg") and frame["class"].dtype == "int64"
    with pytest.raises(library.Error, match="by_var="):
        library.zonal_stats(hours(), "z.json", by=both)


@pytest.mark.parametrize("rule", ["fraction", "area", "center"])
def test_what_has_no_class_gets_a_row_so_that_sums_add_up(mrcube, files, rule):
    geotiff("cover.tif", COVER[:, :8], COVER_PLACE, nodata=3)
    options = ("--stat", "sum", "--rule", rule, "--to", "2026-01-01T00:00")
    found = mrcube("stats", *files, *options)
    assert found.texts("class") == ["1", "2", ""] * 2
    sums = np.nansum(np.array(found.column("sum"), float).reshape(2, 3), axis=1)
    assert sums == pytest.approx(mrcube("stats", *files[:2], *options).column("sum"), rel=1e-12)


def test_the_parts_are_saved_with_their_shapes_however_the_map_is_tiled(mrcube, files, monkeypatch):
    whole = mrcube("stats", *files, "--stat", "sum")
    monkeypatch.setattr(classes, "TILE", 3)
    mrcube("stats", *files, "--stat", "sum", "-o", "parts.gpkg")
    parts = geopandas.read_file("parts.gpkg")
    assert parts["sum"].tolist() == pytest.approx(whole.column("sum"), rel=1e-12) and parts.is_valid.all()
    assert shapely.union_all(parts.geometry[:3]).symmetric_difference(shapely.box(*ZONES["west"])).area < 1e-12


def test_a_map_in_another_crs(mrcube, files):
    cover = np.random.default_rng(3).integers(1, 4, (12, 10)).astype("uint8")
    geotiff("cover.tif", cover, (50_000, 0, 4_250_000, 0, -50_000, 3_500_000), "EPSG:3035")
    found = mrcube("stats", *files, "--stat", "count", "--to", "2026-01-01T00:00")
    xs, ys = np.meshgrid(np.arange(10.0025, 15, 0.005), np.arange(50.0025, 54, 0.005))
    eastings, northings = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(xs, ys)
    labels = cover[((3_500_000 - northings) // 50_000).astype(int), ((eastings - 4_250_000) // 50_000).astype(int)]
    inside = [(xs > west) & (xs < east) & (ys > south) & (ys < north) for west, south, east, north in ZONES.values()]
    counts = [(zone & (labels == label)).sum() * 0.005**2 for zone in inside for label in (1, 2, 3)]
    assert found.column("count") == pytest.approx(counts, rel=2e-3)
    assert sum(found.column("count")[:3]) == pytest.approx(2.3 * 3.7, rel=1e-9)


def test_a_map_from_0_to_360_serves_a_zone_across_its_seam(mrcube, tmp_path):
    hours(1).assign_coords(lon=np.arange(-2.0, 3)).to_netcdf("t.nc")
    geotiff("cover.tif", np.tile(np.arange(36, dtype="int16"), (18, 1)), (10, 0, 0, 0, -10, 90))
    geojson(tmp_path / "z.json", {"across": box(-2, 51, 1, 53)})
    found = mrcube("stats", "t.nc", "z.json", "--by", "cover.tif", "--stat", "count")
    assert (found.texts("class"), found.column("count")) == (["0", "35"], [2, 4])


def test_what_is_no_map_of_classes_is_refused(refusal, files):
    geotiff("cover.tif", COVER / 2, COVER_PLACE)
    assert "cover.tif is no map of classes, since it has values such as 0.5" in refusal("stats", *files)
    geotiff("cover.tif", np.arange(10_000, dtype="int32").reshape(100, 100), (0.05, 0, 10, 0, -0.05, 54))
    assert "more than 256 different values" in refusal("stats", *files)
    geotiff("cover.tif", COVER, (0.5, 0, 100, 0, -0.5, 54))
    assert "has no class in any zone" in refusal("stats", *files)
    assert "must be one slice" in refusal("stats", *files[:3], "t.nc")
    assert "need --by" in refusal("stats", *files[:2], "--by-var", "cover")


def test_people_by_land_cover_on_sao_miguel(data_folder):
    """The cells of the land cover nest in those of the people, so exactextract can do it on the finer grid."""
    folder = data_folder / "sao_miguel"
    zones = geopandas.read_file(folder / "concelhos.gpkg").query("name in ('Lagoa', 'Vila Franca do Campo')")
    cover, people = folder / "clc2018_v2020_20u1.tif", folder / "gpw_v411_2020_count_2020.tif"
    found = library.zonal_stats(people, zones, "sum", by=cover)
    heights = library.zonal_stats(folder / "eu_dem_v11.tif", zones, by=cover, weights=people)

    cells = exact_extract(str(cover), zones, ["cell_id", "coverage", "values"], output="pandas")
    with rasterio.open(people) as counts, rasterio.open(folder / "eu_dem_v11.tif") as dem:
        counts, dem = counts.read(1, masked=True).filled(0), dem.read(1, masked=True).filled(np.nan)
    for name, (_, zone) in zip(zones["name"], cells.iterrows(), strict=True):
        rows, columns = np.divmod(zone["cell_id"], 3840)
        weight = zone["coverage"].astype(float) * counts[rows // 40, columns // 40] / 1600
        frame = pd.DataFrame({"class": zone["values"], "weight": weight, "height": dem[rows // 10, columns // 10]})
        expected = frame.groupby("class").weight.sum()
        sums = found[found.name == name].set_index("class")["sum"]
        assert len(expected) > 5 and sums.to_dict() == pytest.approx(expected.to_dict(), rel=1e-5, abs=1e-4)
        on_land = frame.dropna().query("weight > 0").assign(product=lambda own: own.weight * own.height)
        means = on_land.groupby("class")[["product", "weight"]].sum().eval("product / weight")
        assert heights[heights.name == name].set_index("class").avg.dropna().to_dict() == pytest.approx(
            means.to_dict(), rel=1e-5
        )
    assert found[found.name == "Lagoa"]["sum"].sum() == pytest.approx(14539.875, abs=1e-3)
    with pytest.raises(library.Error, match="no map of classes"):
        library.zonal_stats(people, zones, by=folder / "eu_dem_v11.tif")
