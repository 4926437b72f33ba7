"""Cells of any shape count by their true overlap with a zone, from files and from tables."""

import mrcube as package
import numpy as np
import psycopg
import pyproj
import pytest
import shapely
import xarray as xr
from shapely import box

from ..format_reader import read_laid_region
from ..support import one, rows
from .files import geotiff, zone
from .mesh_files import EARTH, RADIUS, SPHERE, Cells, displaced, hexagons, places_of, triangles, ugrid, zones_file

WORLD = box(-180, -90, 180, 90)
# Each with a place in its middle.
ZONES = {
    "arctic": (box(-180, 62, 180, 90), 0, 90),
    "wedge": (box(-50, -90, 70, -55), 0, -90),
    "pacific": (box(160, -20, 205, 15), 180, 0),
    "split": (box(165, 30, 180, 60) | box(-180, 35, -160, 55), 180, 45),
    "ring": (shapely.Point(10, 45).buffer(22) - shapely.Point(14, 45).buffer(9), 10, 45),
    "speck": (box(20, 10, 20.001, 10.001), 20, 10),
}
MESHES = {
    "triangles": lambda: triangles()[2],
    "corners at the poles": lambda: triangles(has_poles=True)[2],
    "hexagons": hexagons,
    "curvilinear": displaced,
}
ALL = "avg,sum,count,min,max,stddev,median,area,integral,coverage,cells"


def all_zones():
    return zones_file({name: shape for name, (shape, *_) in ZONES.items()})


def band(south, north, width=360):
    return RADIUS**2 * np.radians(width) * (np.sin(np.radians(north)) - np.sin(np.radians(south)))


def first_day(mrcube, *arguments):
    return mrcube("stats", *arguments, "--to", "2026-01-01")


@pytest.mark.parametrize("kind", MESHES)
def test_cells_count_by_their_overlaps(mrcube, kind):
    cells = MESHES[kind]()
    cells.dataset(radians=kind == "triangles").to_netcdf("a.nc")
    answers, values, areas = first_day(mrcube, "a.nc", all_zones(), "--stat", ALL), cells.values.ravel(), cells.areas()
    assert not answers.err and len(answers.rows) == len(ZONES)
    for row, given in zip(answers.rows, ZONES.values(), strict=True):
        inside = cells.overlaps(*given)
        expected = {"area": inside.sum(), "integral": inside @ values, "avg": inside @ values / inside.sum()}
        expected |= {"count": (inside / areas).sum(), "sum": inside / areas @ values, "coverage": 1}
        assert {name: float(row[name]) for name in expected} == pytest.approx(expected, rel=1e-4), row["name"]
        assert float(row["avg"]) == pytest.approx(expected["avg"], abs=2e-3)
    world = first_day(mrcube, "a.nc", zones_file({"world": WORLD}), "--stat", "area,count,avg")
    assert world.column("count") == [len(values)] and world.column("area") == [pytest.approx(EARTH, rel=1e-12)]
    assert world.column("avg") == [pytest.approx(np.average(values, weights=areas), rel=1e-11)]


def test_each_rule_takes_its_cells(mrcube):
    cells = hexagons()
    cells.dataset().to_netcdf("a.nc")
    (shape, *middle), values, areas = ZONES["ring"], cells.values, cells.areas()
    inside, has_center = cells.overlaps(shape, *middle), shapely.contains_xy(shape, cells.lon, cells.lat)
    covers = {"center": has_center, "touched": inside > 0, "fraction": inside / areas}
    covers |= {"center area": has_center * areas, "touched area": (inside > 0) * areas, "area": inside}
    for rule, weights in covers.items():
        answers = first_day(mrcube, "a.nc", zones_file({"z": shape}), "--rule", rule, "--stat", "count,sum,min,stddev")
        spread = np.sqrt(np.cov(values, aweights=weights * 1.0, ddof=int(weights.dtype == bool)))
        expected = [weights.sum(), weights @ values, values[weights > 0].min(), spread]
        assert [float(figure) for figure in list(answers.rows[0].values())[2:]] == pytest.approx(expected, rel=2e-4)


def test_a_depth_adds_up_to_its_volume_and_a_zone_may_be_partly_off(mrcube, refusal):
    lon, lat = np.meshgrid(np.arange(175.5, 185), np.arange(0.5, 10))
    corners = (
        own.reshape(-1, 1) + steps for own, steps in ((lon, [-0.5, 0.5, -0.5, 0.5]), (lat, [-0.5, -0.5, 0.5, 0.5]))
    )
    # Its corners come row by row, and its longitudes jump.
    found = Cells((lon.ravel() + 180) % 360 - 180, lat.ravel(), *corners).dataset(steps=1)
    found["t"] = found.t.copy(data=np.full((1, 100), 2.0)).assign_attrs(units="mm")
    found.to_netcdf("a.nc")
    zones = {"in": box(-181, 2, -177.5, 4), "part": box(178, 0, 188, 10), "most": box(182, 0, 192, 10), "all": WORLD}
    answers = mrcube("stats", "a.nc", zones_file(zones | {"off": box(0, 0, 1, 1)}), "--stat", "sum,coverage")
    volumes = [2 * band(2, 4, 3.5), 2 * band(0, 10, 7), None, 2 * band(0, 10, 10), None]
    assert answers.column("sum") == pytest.approx(volumes, rel=1e-9)
    assert answers.column("coverage") == pytest.approx([1, 0.7, 0.3, band(0, 10, 10) / EARTH, None], rel=1e-9)
    assert "mostly off" in answers.err and "all miss the cells" in refusal("stats", "a.nc", zone(0, 0, 1, 1))


@pytest.mark.parametrize("bounds", [True, False])
def test_a_halo_counts_once(mrcube, bounds):
    whole = displaced().dataset(bounds).isel(j=slice(2, 18))
    # As in NEMO, a further row repeats the cells beyond the last, here across the pole. The copies have no values.
    columns = np.arange(-1, 37)
    halo = xr.concat([whole.isel(i=columns % 36), whole.isel(j=[-1], i=(columns + 18) % 36)], "j", data_vars="minimal")
    halo.t[:, :, [0, -1]] = halo.t[:, -1] = np.nan
    found = []
    for dataset in (whole, halo):
        dataset.to_netcdf("a.nc")
        answers = mrcube("stats", "a.nc", zones_file({"world": WORLD}), "--stat", "count,sum,empty_cells")
        found.append(answers.rows)
    assert found[0] == found[1] and answers.column("count") == [16 * 36] * 2


def test_corners_that_are_astray_are_put_midway(mrcube):
    """CanESM5 gives each cell of its first row a corner from the last, so that it reaches across the globe."""
    found = displaced(72, 36).dataset(steps=1).isel(j=slice(4, 32))
    found.to_netcdf("right.nc")
    for name in ("clon_bnds", "clat_bnds"):
        found[name][0, :, 1] = found[name].values[-1, :, 2]
        found[name][9, 9] = np.nan
    found.to_netcdf("wrong.nc")
    right, wrong = (mrcube("stats", f"{name}.nc", all_zones(), "--stat", "area") for name in ("right", "wrong"))
    assert wrong.column("area") == pytest.approx(right.column("area"), rel=2e-3)


def test_scattered_centres_that_are_close_keep_their_own_cells(mrcube):
    cells = hexagons()
    Cells(np.r_[cells.lon, cells.lon[9] + 0.01], np.r_[cells.lat, cells.lat[9]], None, None).dataset(False).to_netcdf(
        "a.nc"
    )
    answers = first_day(mrcube, "a.nc", zones_file({"world": WORLD}), "--stat", "count,area")
    assert answers.column("count") == [501] and answers.column("area") == [pytest.approx(EARTH, rel=1e-9)]


def test_without_bounds_cells_reach_midway(mrcube):
    """Scattered centres give Voronoi's cells. Those of a lattice are near to what it was made from."""
    for cells, tolerance in ((hexagons(), 2e-3), (displaced(144, 72), 2e-2)):
        figures = []
        for bounds in (True, False):
            cells.dataset(bounds, steps=1).to_netcdf("a.nc")
            answers = mrcube("stats", "a.nc", all_zones(), "--stat", "avg,coverage")
            figures.append(answers.column("avg") + answers.column("coverage"))
        assert figures[1] == pytest.approx(figures[0], abs=tolerance)


def test_scattered_cells_leave_gaps_open(mrcube):
    lon, lat = (own.ravel() for own in np.meshgrid(np.arange(0.05, 3, 0.1), np.arange(60.05, 62, 0.1)))
    is_land = ~((1 < lon) & (lon < 2) & (60.5 < lat) & (lat < 61.5))
    Cells(lon[is_land], lat[is_land], None, None).dataset(False, steps=1).to_netcdf("a.nc")
    zones = {"west": box(-1, 59, 0.7, 63), "lake": box(1.3, 60.8, 1.7, 61.2), "land": box(0, 60, 0.5, 62)}
    areas = mrcube("stats", "a.nc", zones_file(zones), "--stat", "area", "--min-coverage", 0).column("area")
    assert areas == pytest.approx([band(60, 62, 0.7), 0, band(60, 62, 0.5)], rel=0.005)


def test_cells_that_a_model_left_out_do_not_bend_their_neighbours(mrcube):
    found = displaced(72, 36).dataset(bounds=False, steps=1)
    areas = package.calc(found, "cell_area() * (t > 0 K) AS area").area.values[0]
    found.clon[10:14, 20:30] = found.clat[10:14, 20:30] = -1
    areas[10:14, 20:30] = np.nan
    np.testing.assert_allclose(package.calc(found, "cell_area() * (t > 0 K) AS area").area.values[0], areas, rtol=0.02)


def test_ugrid_has_values_on_faces_or_nodes(mrcube, refusal):
    nodes, faces, cells = triangles()
    cells.dataset(steps=1).to_netcdf("cf.nc")
    ugrid(*places_of(nodes), faces, cells.values, "face").to_netcdf("faces.nc")
    expected = mrcube("stats", "cf.nc", all_zones()).column("avg")
    assert mrcube("stats", "faces.nc", all_zones()).column("avg") == pytest.approx(expected, rel=1e-12)

    # A square and a triangle on a plane. A node has a quarter of the one, and a third of the other.
    xs, ys, faces = np.array([0.0, 6, 6, 0, 12]), np.array([0.0, 0, 6, 6, 0]), np.array([[0, 1, 2, 3], [1, 4, 2, -1]])
    names, plane = ("projection_x_coordinate", "projection_y_coordinate"), zone(-1, -1, 13, 7, srid=0)
    ugrid(xs, ys, faces, [1.0, 10], "face", names).to_netcdf("faces.nc")
    ugrid(xs, ys, faces, 10.0 ** np.arange(5), "node", names).to_netcdf("nodes.nc")
    assert mrcube("stats", "faces.nc", plane, "--stat", "integral").column("integral") == [36 + 180]
    integral = mrcube("stats", "nodes.nc", plane, "--stat", "integral").column("integral")
    assert integral == [pytest.approx(9 + 150 + 1500 + 9000 + 60000)]
    ugrid(xs, ys, faces, np.ones(6), "edge", names).to_netcdf("edges.nc")
    ugrid(xs, ys, faces + 3, [1.0, 10], "face", names).to_netcdf("beyond.nc")
    assert "each edge" in refusal("stats", "edges.nc", plane) and "beyond" in refusal("stats", "beyond.nc", plane)
    with pytest.raises(package.Error, match="whole Dataset"):
        package.zonal_stats(xr.open_dataset("faces.nc").t, plane)


def test_a_skewed_raster_has_its_parallelograms(mrcube):
    values, project = np.arange(20.0).reshape(4, 5), pyproj.Proj("EPSG:32633")
    geotiff("a.tif", values, (1000, 500, 300_000, 200, -1000, 6_000_000), "EPSG:32633")
    shape = shapely.Point(303_500, 5_998_500).buffer(1200)
    square = [shapely.affinity.translate(box(0, 0, 1, 1), x, y) for y in range(4) for x in range(5)]
    inside = [
        (shapely.affinity.affine_transform(own, [1000, 500, 200, -1000, 3e5, 6e6]) & shape).area for own in square
    ]
    answers = mrcube("stats", "a.tif", zones_file({"z": shape}, srid=32633), "--stat", "avg,area")
    ground = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*project(*shape.exterior.xy, inverse=True))[0]
    assert answers.column("avg") == [pytest.approx(np.average(values.ravel(), weights=inside), rel=1e-4)]
    assert answers.column("area") == [pytest.approx(abs(ground), rel=1e-5)]


def test_what_has_no_cells_is_refused(refusal):
    line = Cells(np.arange(3.0), np.arange(3.0), None, None).dataset(False)
    line.to_netcdf("few.nc")
    line.isel(time=0, drop=True).assign_coords(when=("ncells", xr.date_range("2026", periods=3))).to_netcdf("track.nc")
    assert "too few" in refusal("stats", "few.nc", zone(0, 0, 1, 1))
    assert "a time of its own" in refusal("stats", "track.nc", zone(0, 0, 1, 1))


def test_a_point_gets_the_value_of_its_cell(mrcube, refusal, tmp_path):
    cells, random = hexagons(), np.random.default_rng(2)
    cells.dataset(steps=1).to_netcdf("a.nc")
    lon, lat = np.r_[random.uniform(-180, 360, 200), 180, -180, 0, 33], np.r_[random.uniform(-90, 90, 202), 90, -90]
    (tmp_path / "p.csv").write_text(
        "name,lon,lat\n" + "".join(f"p{x}{y},{x},{y}\n" for x, y in zip(lon, lat, strict=True))
    )
    nearest = SPHERE.inv(*np.broadcast_arrays(lon[:, None], lat[:, None], cells.lon, cells.lat))[2].argmin(axis=1)
    assert mrcube("points", "a.nc", "p.csv").column("value") == cells.values[nearest].tolist()
    found = mrcube("points", "a.nc", "p.csv", "--calc", "latitude() + 0 * t AS y").column("y")
    assert found == cells.lat[nearest].tolist()
    assert "leave out --method bilinear" in refusal("points", "a.nc", "p.csv", "--method", "bilinear")


@pytest.mark.parametrize("kind", ["hexagons", "curvilinear"])
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_maps_keep_their_cells(mrcube, refusal, kind, suffix):
    cells, path = MESHES[kind](), f"maps.{suffix}"
    cells.dataset().to_netcdf("a.nc")
    formula = "known := max(all, t) > 0 K; max(all, t) AS top; cell_area() * known AS size; longitude() * known AS x"
    mrcube("calc", "a.nc", "--calc", formula, "-o", path)
    for maps in (xr.open_dataset(path), package.calc("a.nc", formula)):
        assert np.array_equal(maps.top[0], cells.values + 1) and np.array_equal(maps.x[0], maps.top.clon)
        np.testing.assert_allclose(maps["size"].values.ravel(), cells.areas(), rtol=1e-9)
    again = mrcube("stats", path, all_zones(), "--with", "b=a.nc", "--calc", "top - max(all, b)", "--stat", "max,area")
    assert set(again.column("max")) == {0}
    assert "cannot hold the cells of a mesh" in refusal("calc", "a.nc", "--calc", "t", "-o", "maps.tif")


def test_a_picture_shows_each_cell_where_it_lies(mrcube):
    from matplotlib.image import imread

    cells = displaced()
    found = cells.dataset(steps=1)
    found["t"] = found.t.copy(data=[np.where((cells.lon > 0) & (cells.lat > 0), 300.0, 200.0)])
    found.to_netcdf("a.nc")
    mrcube("calc", "a.nc", "--calc", "t", "-o", "a.png")
    pixels = imread("a.png")[..., :3]
    north_west, north_east, south_west, south_east = (
        tuple(pixels[int(y * len(pixels)), int(x * pixels.shape[1])]) for y in (0.38, 0.72) for x in (0.27, 0.68)
    )
    assert north_west == south_west == south_east != north_east


def test_an_array_finds_the_bounds_that_it_has_lost(mrcube):
    triangles()[2].dataset(radians=True).to_netcdf("a.nc")
    expected, array = mrcube("stats", "a.nc", all_zones()).column("avg"), xr.open_dataset("a.nc").t
    for given in (array, array.chunk(ncells=37), array.sortby("clat")):
        assert package.zonal_stats(given, "z.csv")["avg"].tolist() == pytest.approx(expected, rel=1e-12)


def test_weights_on_a_grid_or_on_the_mesh(mrcube, refusal):
    cells = hexagons()
    found = cells.dataset(steps=1)
    found.to_netcdf("a.nc")
    # People live only east of 12° east, evenly.
    geotiff("density.tif", np.tile(np.arange(-180, 180) >= 12, (180, 1)) * 3.0, (1, 0, -180, 0, -1, 90))
    (shape, *middle), options = ZONES["ring"], ["--weights", "density.tif", "--rule", "area", "--stat", "avg,count"]
    inside = cells.overlaps(shape & box(12, -90, 180, 90), *middle)
    answers = mrcube("stats", "a.nc", zones_file({"z": shape}), *options)
    assert answers.column("avg") == [pytest.approx(np.average(cells.values, weights=inside), abs=0.01)]
    assert answers.column("count") == [pytest.approx(3 * inside.sum(), rel=1e-3)]

    people = np.arange(500.0)
    found.isel(time=0, drop=True).drop_vars("t").assign(people=("ncells", people)).to_netcdf("people.nc")
    weights = cells.overlaps(shape, *middle) / cells.areas() * people
    answers = mrcube("stats", "a.nc", "z.csv", "--weights", "people.nc")
    assert answers.column("avg") == [pytest.approx(np.average(cells.values, weights=weights), abs=2e-3)]
    assert "only a field on that same mesh" in refusal("stats", "density.tif", "z.csv", "--weights", "people.nc")


def test_classes_on_a_grid_split_the_zones_on_a_mesh(mrcube, refusal):
    cells = hexagons()
    cells.dataset(steps=1).to_netcdf("a.nc")
    geotiff("classes.tif", np.tile(np.uint8([1, 2]).repeat(18), (18, 1)), (10, 0, -180, 0, -10, 90))
    shape, *middle = ZONES["ring"]
    answers = mrcube("stats", "a.nc", zones_file({"z": shape}), "--by", "classes.tif", "--stat", "avg,area")
    parts = [cells.overlaps(shape & box(west, -90, west + 180, 90), *middle) for west in (-180, 0)]
    assert answers.column("class") == [1, 2]
    assert answers.column("area") == pytest.approx([part.sum() for part in parts], rel=1e-3)
    assert answers.column("avg") == pytest.approx([np.average(cells.values, weights=part) for part in parts], abs=0.01)
    assert "not on a mesh" in refusal("stats", "a.nc", "z.csv", "--by", "a.nc")


@pytest.mark.parametrize("kind", ["hexagons", "curvilinear"])
def test_people_on_a_coast_go_to_the_nearest_cell_with_a_value(mrcube, kind):
    cells = MESHES[kind]()
    found, home = cells.dataset(), np.abs(cells.lon - 20 + 1j * (cells.lat - 10)).argmin()
    distances = SPHERE.inv(*np.broadcast_arrays(cells.lon.flat[home], cells.lat.flat[home], cells.lon, cells.lat))[2]
    nearest = np.argsort(distances, axis=None)[1]
    is_land = (distances > 1.5e6) | (distances == distances.flat[nearest])
    found["t"] = found.t.where(xr.DataArray(is_land, dims=found.clon.dims))
    found["people"] = (found.clon.dims, (distances == 0) * 7.0)
    found.to_netcdf("a.nc")
    given, expected = ["a.nc", zones_file({"z": box(0, -10, 40, 30)})], cells.values[is_land & (distances <= 1.5e6)]
    for question in (
        ["--var", "t", "--weights", "a.nc", "--weights-var", "people"],
        ["--calc", "avg(zone, t, people)"],
    ):
        assert [float(list(first_day(mrcube, *given, *question).rows[0].values())[-1])] == pytest.approx(expected)


def test_other_cells_meet_only_after_their_zones(mrcube, refusal):
    cells = hexagons()
    cells.dataset().to_netcdf("a.nc")
    Cells(cells.lon + 1, cells.lat, cells.lons + 1, cells.lats).dataset().to_netcdf("b.nc")
    geotiff("c.tif", np.ones((18, 36)), (10, 0, -180, 0, -10, 90))
    given = ["stats", "a.nc", all_zones(), "--with", "b=b.nc", "--with", "c=c.tif", "--calc"]
    assert "different meshes" in refusal(*given, "t - b")
    for formula in ("t * c", "regrid(c, t)", "regrid(t, c)"):
        assert "on a mesh, which is not regridded" in refusal(*given, formula)
    assert mrcube(*given, "avg(zone, t) * avg(zone, c)").column("value") == mrcube(*given[:3]).column("avg")
    assert "another grid" in refusal("stats", "[ab].nc", "z.csv")
    assert "not on a mesh" in refusal("stats", "c.tif", "z.csv", "--by", "a.nc")


def test_with_a_step_a_bin_counts_once(mrcube):
    cells = hexagons()
    cells.dataset(steps=1).to_netcdf("a.nc")
    given = ["stats", "a.nc", zones_file({"world": WORLD}), "--step", 30, "--stat", ALL]
    plain, by_formula = mrcube(*given, "--var", "t"), mrcube(*given, "--calc", "t * 1")
    means = xr.DataArray(cells.values, {"bin": cells.lon // 30 + cells.lat // 30 * 100}).groupby("bin").mean()
    assert plain.out == by_formula.out and plain.column("area") == [pytest.approx(EARTH)]
    assert plain.column("count") == [72] and plain.column("sum") == [pytest.approx(float(means.sum()))]


def test_real_files(mrcube, data_folder):
    """ORCA2 has 111 cells twice. ecCodes and cfgrib give the rows of the reduced grid."""
    path, arctic = data_folder / "files/orca2_votemper.nc", box(-180, 45, 180, 90)
    orca = xr.open_dataset(path, decode_times=False)
    _, firsts = np.unique((orca.nav_lon % 360 + 1j * orca.nav_lat).values.round(3), return_index=True)
    kept = firsts[np.isfinite(orca.votemper.values.ravel()[firsts]) & (orca.nav_lat.values.ravel()[firsts] > 40)]
    corners = (orca[f"nav_{name}_bnds"].values.reshape(-1, 4)[kept] for name in ("lon", "lat"))
    inside = Cells(orca.nav_lon.values.ravel()[kept], orca.nav_lat.values.ravel()[kept], *corners).overlaps(
        arctic, 0, 90
    )
    answers = mrcube("stats", path, zones_file({"arctic": arctic}), "--stat", "avg,area")
    assert answers.column("area") == [pytest.approx(inside.sum(), rel=1e-4)]
    assert answers.column("avg") == [
        pytest.approx(np.average(orca.votemper.values.ravel()[kept], weights=inside), abs=1e-3)
    ]

    path = data_folder / "files/reduced_gg.grib"
    array = xr.open_dataarray(path, indexpath="", values_dtype=np.dtype(float))
    means = array.groupby("latitude").mean()
    borders = np.r_[-90, (means.latitude.values[1:] + means.latitude.values[:-1]) / 2, 90].clip(45, 90)
    expected = pytest.approx([np.average(means, weights=band(borders[:-1], borders[1:]))], rel=1e-10)
    assert mrcube("stats", path, "z.csv").column("avg") == expected
    assert package.zonal_stats(array, "z.csv")["avg"].tolist() == expected


def test_cold_water_of_a_real_ocean_model(mrcube, data_folder):
    """It stands for sea ice north of 45°N. Square cells are near the true figures only if few of them are empty."""
    path, arctic = data_folder / "files/orca2_votemper.nc", box(-180, 45, 180, 90)
    orca, given = xr.open_dataset(path, decode_times=False), ["stats", path, zones_file({"arctic": arctic})]
    lon, lat, heat = (orca[name].values.ravel().astype(float) for name in ("nav_lon", "nav_lat", "votemper"))
    _, firsts = np.unique((lon % 360 + 1j * lat).round(3), return_index=True)
    sea = firsts[np.isfinite(heat[firsts]) & (lat[firsts] > 40)]
    corners = (orca[f"nav_{name}_bnds"].values.reshape(-1, 4)[sea] for name in ("lon", "lat"))
    inside, is_cold = Cells(lon[sea], lat[sea], *corners).overlaps(arctic, 0, 90), heat[sea] < -1
    answers = mrcube(*given, "--calc", "a < -1 degC", "--stat", "avg,integral")
    assert answers.column("integral") == [pytest.approx(inside @ is_cold, rel=1e-4)]
    assert answers.column("avg") == [pytest.approx(inside @ is_cold / inside.sum(), rel=1e-4)]

    for step in (0.5, 1, 3):
        binned = [*given, "--step", step, "--stat", "avg,area,count,cells"]
        answers = mrcube(*binned, "--var", "votemper")
        assert answers.out == mrcube(*binned, "--calc", "votemper * 1").out
        is_in = np.isfinite(heat) & (lat >= 45)
        bins = np.unique(lon[is_in] % 360 // step + 1j * (lat[is_in] // step))
        south = bins.imag * step
        assert answers.column("count") == [len(bins)]
        assert answers.column("area") == [pytest.approx(band(south, south + step, step).sum(), rel=1e-6)]


FORMULA = "sum(zone, (max(month, t) > 290 K) * cell_area()) AS hot; avg(zone, max(month, t) * latitude()) AS y"


@pytest.mark.parametrize(
    ("kind", "bounds", "options"),
    [("hexagons", True, []), ("curvilinear", True, ["--pack", "month"]), ("hexagons", False, ["--archive"])],
)
def test_a_table_gives_the_figures_of_its_file(mrcube, db, tmp_path, kind, bounds, options):
    found = MESHES[kind]().dataset(bounds, steps=40)
    found.to_netcdf("a.nc")
    found.isel(time=slice(0, 5)).to_netcdf("start.nc")
    mrcube("load", "start.nc", "--table", "t", *options)
    assert "35 slices added, 5 unchanged" in mrcube("load", "a.nc", "--table", "t").out
    (tmp_path / "p.csv").write_text("name,lon,lat\np,179.9,10\nq,0,90\n")
    geotiff("people.tif", np.arange(648.0).reshape(18, 36), (10, 0, -180, 0, -10, 90))
    mrcube("zones", all_zones(), "--table", "laid", "--like", "t")
    mrcube("zones", "z.csv", "--table", "plain")
    for question in (["--stat", ALL], ["--rule", "center"], ["--calc", FORMULA], ["--weights", "people.tif"]):
        expected = mrcube("stats", "a.nc", "z.csv", *question).out
        for zones in ("z.csv", "plain", *(() if "--weights" in question else ["laid"])):
            assert mrcube("stats", "t", zones, *question).out == expected
    assert mrcube("points", "t", "p.csv").out == mrcube("points", "a.nc", "p.csv").out
    beside = mrcube("stats", "t", "z.csv", "--with", "b=a.nc", "--calc", "(t - b) * cell_area()")
    assert set(beside.column("avg")) == {0}
    xr.testing.assert_identical(package.calc("t", "max(month, t)", db=db), package.calc("a.nc", "max(month, t)"))
    xr.testing.assert_equal(package.read(db, "t"), found.t)
    mrcube("calc", "t", "--calc", "t * 1", "--table", "copied")
    assert mrcube("stats", "copied", "laid").out == mrcube("stats", "a.nc", "z.csv").out
    assert "mrcube_mesh_" in mrcube("info", "t").out


def test_sql_takes_laid_zones_and_refuses_others(mrcube, refusal, db):
    found = hexagons().dataset(steps=31)
    found.to_netcdf("a.nc")
    found.isel(time=0, drop=True).rename(t="people").drop_attrs(deep=False).to_netcdf("people.nc")
    displaced().dataset().to_netcdf("other.nc")
    for table, path in (("t", "a.nc"), ("people", "people.nc"), ("other", "other.nc")):
        mrcube("load", path, "--table", table)
    mrcube("zones", all_zones(), "--table", "laid", "--like", "t")
    mrcube("zones", "z.csv", "--table", "plain")

    def figures(query, *arguments):
        return [row[-1] for row in rows(db, query, arguments or None)]

    by_table = "SELECT value FROM calc_table(%s, 'laid', %s{}) ORDER BY result, ts, id"
    for stat in ("avg", "sum", "median"):
        assert figures(by_table.format(""), "t", stat) == mrcube("stats", "a.nc", "z.csv", "--stat", stat).column(stat)
    answers = mrcube("stats", "a.nc", "z.csv", "--calc", FORMULA)
    assert figures(by_table.format(""), FORMULA, "avg") == answers.column("hot") + answers.column("y")
    expected = mrcube("stats", "a.nc", "z.csv", "--weights", "people.nc").column("avg")
    assert figures(by_table.format(", weights => 'people'"), "t", "avg") == expected
    expected = mrcube("stats", "a.nc", "z.csv").column("avg")
    assert (
        figures("SELECT region_avg(cube, area::text::mrcube_region, 'area') FROM t, laid ORDER BY ts, id") == expected
    )
    assert figures(mrcube("stats", "t", "z.csv", "--sql").out) == expected
    share, stored = read_laid_region(one(db, "SELECT mrcube_region_send(area) FROM laid WHERE id = 1"), set())
    for rule, weight in (("area", lambda cell: cell[0] * cell[1]), ("center", lambda cell: cell[2])):
        found = one(db, "SELECT count FROM people, laid, region_stats(cube, area, %s) WHERE id = 1", [rule])
        assert share == 1 and found == pytest.approx(sum(map(weight, stored.values())), rel=1e-12)

    for query, cause in {
        "SELECT calc_table('t', 'plain')": "cannot lay places on a mesh",
        "SELECT region_avg(cube, box '(0,0),(10,10)') FROM t": "a polygon needs to know where the cells lie",
        "SELECT region_avg(cube, area) FROM t, plain": "zones --like",
        "SELECT region_avg(cube, (mrcube_info(cube)).bounds, 'area') FROM t": "a polygon needs",
        "SELECT mrcube_value(cube, 5, 5) FROM t": "a point needs",
        "SELECT mrcube_resample(cube, mrcube_grid(4, 4)) FROM t": "another grid needs",
        "SELECT mrcube_fill(cube) FROM t": "filling needs",
        "SELECT region_estimate(cube, area) FROM t, laid": "cells of a mesh",
        "SELECT region_avg(cube, area) FROM other, laid": "has other cells",
        "SELECT calc_table('t - other', 'laid')": "mesh",
    }.items():
        with pytest.raises(psycopg.DataError, match=cause):
            db.execute(query)
    assert "another grid" in refusal("load", "other.nc", "--table", "t")
    assert "load it whole" in refusal("load", "a.nc", "--table", "cut", "--within", "z.csv")

    db.execute(f"DROP TABLE mrcube_mesh_{one(db, 'SELECT (mrcube_info(cube)).srid FROM people')}")
    assert "load one of its files again" in refusal("stats", "t", "z.csv")
    assert "load one of its files again" in refusal("stats", "t", "laid", "--calc", FORMULA)
    mrcube("load", "a.nc", "--table", "t")
    assert mrcube("stats", "t", "z.csv").column("avg") == expected
