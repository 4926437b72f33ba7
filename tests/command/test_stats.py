"""Zone files, the table of answers and its picture."""

import xml.etree.ElementTree as ET

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from ..support import one, rows
from .files import box, geojson, geotiff, hours

WEST, EAST = box(10, 50, 12, 54), box(12, 50, 15, 53)


@pytest.fixture
def field(mrcube, tmp_path):
    hours(30).to_netcdf("t.nc")
    geojson(tmp_path / "zones.geojson", {"west": WEST, "east": EAST})


def test_files_cubes_and_series_give_the_figures_of_numpy(mrcube, field, db):
    mrcube("load", "t.nc", "--table", "cubes")
    mrcube("load", "t.nc", "--table", "packed", "--pack", "day")
    mrcube("zones", "zones.geojson", "--table", "zones")
    parts = [part for hour in hours(30).values[23:25].astype(float) for part in (hour[:, :2], hour[1:, 2:])]
    oracles = {
        "avg": np.mean,
        "count": np.size,
        "max": np.max,
        "stddev_pop": np.std,
        "median": np.median,
        "p90": lambda v: np.percentile(v, 90),
    }
    for stats in (["avg", "count"], ["max", "stddev_pop"], ["median"], list(oracles)):
        options = [
            "--stat",
            ",".join(stats),
            "--rule",
            "center",
            "--from",
            "2026-01-01T23:00",
            "--to",
            "2026-01-02T01:00+01:00",
        ]
        answers = mrcube("stats", "t.nc", "zones.geojson", *options)
        assert answers.out.startswith(f"ts,name,{','.join(stats)}\n2026-01-01T23:00:00Z,west,")
        for stat in stats:
            assert answers.column(stat) == pytest.approx([oracles[stat](part) for part in parts], rel=1e-14)
        for table in ("cubes", "packed"):
            assert mrcube("stats", table, "zones", *options).out == answers.out
            printed = rows(db, mrcube("stats", table, "zones", *options, "--sql").out)
            assert [row[2] for row in printed] == answers.column(stats[0])
    assert len(mrcube("stats", "packed", "zones", "--to", "2026-01-01").rows) == 48


def test_the_default_is_the_mean_by_area_and_weights_replace_it(mrcube, field):
    west = hours(1)[0, :, :2].astype(float)
    by_area = float(west.weighted(np.cos(np.radians(west.lat))).mean())
    assert mrcube("stats", "t.nc", "zones.geojson").column("avg")[0] == pytest.approx(by_area, rel=1e-12)
    geotiff("people.tif", np.uint8([[3, 0, 0], [0, 0, 1]]), (0.5, 0, 10, 0, -2, 54))
    assert mrcube("stats", "t.nc", "zones.geojson", "--weights", "people.tif").column("avg")[:2] == [
        (3 * 5 + 26) / 4,
        None,
    ]


def test_users_text_stays_text(mrcube, db, tmp_path):
    table, names = 'T"; DROP %s $1 {0}.é', ["=1+1", "-2", "@a", 'O\'Neil, "the"\nsecond', "Łódź\\N $x$"]
    hours(1).expand_dims({'le"vel %s': [1], "cube": [2]}).to_netcdf("t.nc")
    geojson(tmp_path / "zones.json", dict.fromkeys(names, WEST))
    for options in ([], ["--pack", "day"]):
        mrcube("load", "t.nc", "--table", table, *options)
        mrcube("zones", "zones.json", "--table", table + "z", "--like", table, "--replace")
        answers = mrcube("stats", table, table + "z", "--stat", "avg,median", "--plot", "map.png").rows
        assert [row["name"] for row in answers] == ["'=1+1", "-2", "'@a", *names[3:]]
        assert (
            list(answers[0]) == ["ts", 'le"vel %s', "cube_", "name", "avg", "median"]
            and "slices" in mrcube("info", table).out
        )
        db.execute('DROP TABLE "T""; DROP %s $1 {0}.é"')
    assert [name for (name,) in rows(db, 'SELECT name FROM "T""; DROP %s $1 {0}.éz" ORDER BY id')] == names


def write_layer(path, shapes, names, crs="EPSG:4326", **options):
    wkb = shapely.to_wkb(np.array(shapes, object))
    pyogrio.raw.write(path, wkb, [np.array(names, object)], ["NOM"], crs=crs, geometry_type="Unknown", **options)


@pytest.mark.parametrize(
    ("encoding", "has_cpg"), [("UTF-8", True), ("UTF-8", False), ("cp1252", True), ("cp1252", False)]
)
def test_a_shapefile_in_any_encoding_with_odd_shapes_and_no_prj(mrcube, refusal, field, tmp_path, encoding, has_cpg):
    bow_tie = shapely.Polygon([(10, 50), (12, 54), (12, 50), (10, 54)])
    write_layer(
        "zones.shp", [shapely.box(10, 50, 12, 54), None, bow_tie], ["Povoação", "Cœur", None], encoding=encoding
    )
    for suffix in ("prj", *([] if has_cpg else ["cpg"])):
        (tmp_path / f"zones.{suffix}").unlink()
    question = ["stats", "t.nc", "zones.shp", "--stat", "count", "--rule", "fraction", "--to", "2026-01-01T00:00"]
    if encoding == "cp1252" and not has_cpg:
        assert "name its encoding with --encoding" in refusal(*question)
        question += ["--encoding", encoding]
    answers = mrcube(*question)
    assert [(row["name"], row["count"]) for row in answers.rows] == [("Povoação", "8"), ("Cœur", ""), ("", "4")]
    assert all(
        words in answers.err for words in ("name no CRS", "no polygon, and get no figures: Cœur", "not valid", "NOM")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_and_csv_as_windows_saves_them(mrcube, db, tmp_path, encoding):
    geojson(tmp_path / "zones.geojson", {"Küste": WEST}, encoding)
    (tmp_path / "zones.csv").write_text(
        f"My zones\r\n\r\nName;Form\r\nKüste;{shapely.geometry.shape(WEST).wkt}\r\n", encoding
    )
    for path in ("zones.geojson", "zones.csv"):
        mrcube("zones", path, "--table", "z", "--replace", *(["--encoding", encoding] if encoding == "cp1252" else []))
        assert rows(db, "SELECT id, name, area::text LIKE '%POLYGON((10 50,12 50,12 54,10 54,10 50))' FROM z") == [
            (1, "Küste", True)
        ]


def test_a_stray_byte_is_shown_and_no_feature_is_dropped(refusal, tmp_path):
    path = tmp_path / "zones.geojson"
    geojson(path, {"Küste": WEST, "Z?rich": EAST})
    path.write_bytes(path.read_bytes().replace(b"?", b"\xfc"))
    assert "Z\ufffdrich" in refusal("zones", path, "--table", "z")
    geojson(path, {"west": WEST, "east": EAST})
    path.write_bytes(path.read_bytes().replace(b'"Feature"', b'"feature"', 1))
    assert "only 1 of its 2 features" in refusal("zones", path, "--table", "y")


def test_projected_zones_are_reprojected_or_said_to_miss(mrcube, refusal, field, db):
    to_metres = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    shape = shapely.transform(shapely.box(10.2, 50.2, 11.8, 53.8), to_metres, interleaved=False)
    write_layer("zones.gpkg", [shape], ["west"], "EPSG:32632", layer="a")
    write_layer("zones.gpkg", [shapely.box(0, 0, 1, 1)], ["far"], layer="b")
    mrcube("load", "t.nc", "--table", "t")
    assert "--layer: a, b" in refusal("zones", "zones.gpkg", "--table", "z")
    assert "all miss the grid" in refusal("zones", "zones.gpkg", "--table", "z", "--layer", "b", "--like", "t")
    assert one(db, "SELECT to_regclass('z')") is None
    mrcube("zones", "zones.gpkg", "--table", "z", "--layer", "a", "--like", "t")
    assert one(db, "SELECT DISTINCT region_count(cube, area) FROM t, z") == 8
    mrcube("zones", "zones.gpkg", "--table", "metres", "--layer", "a")
    assert mrcube("stats", "t", "metres").out == mrcube("stats", "t", "z").out


def test_tables_made_in_sql_serve_too(mrcube, db):
    db.execute("""CREATE TABLE own AS SELECT timestamptz '2026-01-01Z' AS day, mrcube_from_array('{1,4}') AS field;
                  CREATE TABLE parts AS SELECT 'all' AS name, mrcube_region(box '(0,0),(2,1)') AS shape""")
    assert mrcube("stats", "own", "parts").out == "ts,name,avg\n2026-01-01T00:00:00Z,all,2.5\n"


@pytest.mark.parametrize(("options", "words"), [([], "Time (UTC)"), (["--to", "2026-01-01T00:00"], "12°E")])
def test_a_picture_names_its_axes_units_and_zones(mrcube, field, options, words):
    assert mrcube("stats", "t.nc", "zones.geojson", "--plot", "it.svg", "-o", "it.csv", *options).out == ""
    assert {"Temperature (K)", "west", "east", words} <= set(ET.parse("it.svg").getroot().itertext())


@pytest.mark.usefixtures("db")
def test_mistakes_are_named_and_leave_an_older_file_alone(refusal, field, tmp_path):
    (tmp_path / "old.csv").write_text("old")
    for options, words in [
        (["--stat", "p101"], "unknown statistic 'p101'"),
        (["--rule", "sideways"], "unknown rule"),
        (["--from", "01/02/2026"], "is no time"),
        (["--from", "2027", "--to", "2026"], "before it starts"),
        (["--name", "id"], "no column 'id'; it has name"),
        (["--weights", "t.nc"], "one slice"),
        (["--plot", "it.doc"], "kind of picture"),
        (["--zones-crs", "moon"], "unknown CRS"),
    ]:
        assert words in refusal("stats", "t.nc", "zones.geojson", "-o", "old.csv", *options)
    assert (tmp_path / "old.csv").read_text() == "old"
    assert "no table or file 'none'" in refusal("stats", "none", "zones.geojson")
