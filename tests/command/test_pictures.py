"""What the pictures hold, read from Matplotlib's own objects as they are saved."""

import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.text import Text
from mrcube.answers import Subject
from mrcube.io.reference import Reference
from mrcube.plot import colours, heat, words
from mrcube.plot.gists import gist_of
from mrcube.plot.times import Timeline, date_of

from .files import box, geojson, geotiff

MONTHS = pd.date_range("2021", periods=24, freq="MS")


class Drawn:
    def __init__(self, figure, outcome):
        self.figure, self.outcome = figure, outcome
        self.texts = [" ".join(text.get_text().split()) for text in figure.findobj(Text) if text.get_visible()]
        self.title = " ".join(figure.texts[0].get_text().split())
        self.panels = [panel for panel in figure.axes if panel.get_label() != "<colorbar>"]
        self.legend = [text.get_text() for legend in figure.legends for text in legend.get_texts()]

    def says(self, phrase):
        return any(phrase in text for text in self.texts)

    @property
    def panel_names(self):
        return [panel.get_title("left") for panel in self.panels]


@pytest.fixture
def drawn(mrcube, monkeypatch):
    figures, save = [], Figure.savefig

    def keep(figure, *arguments, **options):
        figures.append(figure)
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", keep)

    def run(command, *arguments, path="it.png"):
        outcome = mrcube(command, *arguments, "-o" if command == "calc" else "--plot", path)
        assert Path(path).stat().st_size
        return Drawn(figures.pop(), outcome)

    return run


def write(values, names=None, unit="K", **coordinates):
    """Writes t.nc with a column of cells for each last index of the values, and z.geojson with a zone on each."""
    values = np.asarray(values, float)
    count = values.shape[-1]
    lons = (np.arange(count + 1) + 0.5) / 16
    cells = np.concatenate([values, values[..., -1:]], axis=-1)[..., None, :].repeat(2, axis=-2)
    axes = {"lat": ("lat", [0.5, 1.5], {"units": "degrees_north"}), "lon": ("lon", lons, {"units": "degrees_east"})}
    attributes = {"units": unit, "long_name": "Air temperature"}
    xr.DataArray(cells, coordinates | axes, [*coordinates, "lat", "lon"], "t", attributes).to_netcdf("t.nc")
    names = names or [f"z{number}" for number in range(count)]
    geojson(Path("z.geojson"), {name: box(n / 16, 0, (n + 1) / 16, 2) for n, name in enumerate(names)})
    return "t.nc", "z.geojson"


def noise(*shape):
    return 280 + np.random.default_rng(1).normal(size=shape)


def labels(ticks):
    return [tick.get_text() for tick in ticks]


def image_of(panel):
    return panel.images[0].get_array().filled(np.nan)


def test_few_zones_are_lines_under_a_name_a_period_and_a_unit(drawn):
    values = noise(24, 3)
    picture = drawn("stats", *write(values, time=MONTHS), "--calc", "convert(t, 'degC') AS mean_warmth")
    (panel,) = picture.panels
    assert (picture.title, panel.get_ylabel()) == ("Mean warmth", "Mean warmth (°C)")
    assert picture.says("monthly, January 2021 to December 2022") and not picture.says("convert")
    assert picture.legend == ["z0", "z1", "z2"]
    np.testing.assert_allclose([line.get_ydata() for line in panel.lines], values.T - 273.15)


def test_a_title_of_ones_own_and_names_stay_text_and_on_the_page(drawn, refusal):
    names = ["$5 and $6", "_first", "Αθήνα", "a district with a name that goes on and on, north", "a<b&c"]
    title = "Costs in $ and $\\x " + "W" * 90
    files = write(noise(24, 5), names, time=MONTHS)
    picture = drawn("stats", *files, "--title", title, path="it.svg")
    assert picture.title.replace(" ", "") == title.replace(" ", "")
    assert {*names[:3], names[4]} <= set(ET.parse("it.svg").getroot().itertext())
    assert picture.legend[3].startswith("a district") and picture.legend[3].endswith("north")
    for artist in [*picture.figure.texts, *picture.figure.legends]:
        assert artist.get_window_extent().x1 <= picture.figure.bbox.x1
    assert "--plot" in refusal("stats", *files, "--title", "no picture")


def test_letters_that_no_font_has_are_named(drawn):
    files = write(noise(2, 1), ["\U00013000\U00016fe1\U0001b170"], time=MONTHS[:2])
    assert "no installed font has" in drawn("stats", *files).outcome.err


def test_more_zones_get_a_panel_each_on_one_scale(drawn):
    values = noise(24, 9)
    values[:, 4] = np.nan
    picture = drawn("stats", *write(values, time=MONTHS))
    assert picture.panel_names == [f"z{number}" for number in range(9)]
    np.testing.assert_allclose([panel.lines[0].get_ydata() for panel in picture.panels], values.T)
    assert len({panel.get_ylim() for panel in picture.panels}) == 1
    assert labels(picture.panels[4].texts) == ["No data"]


def test_a_line_breaks_where_steps_are_absent_and_a_lone_value_is_a_dot(drawn):
    days = pd.date_range("2021", periods=80).delete([50, 51, 53])
    (line,) = drawn("stats", *write(noise(77, 1), time=days)).panels[0].lines
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [50, 52]
    assert np.flatnonzero(line.get_markevery()).tolist() == [51]


def test_many_zones_are_a_heat_map_in_which_gaps_are_missing(drawn):
    values = noise(23, 40)
    values[3, 7] = np.nan
    picture = drawn("stats", *write(values, time=MONTHS.delete(10)))
    (panel,) = picture.panels
    assert labels(panel.get_yticklabels()) == [f"z{number}" for number in range(40)]
    np.testing.assert_allclose(image_of(panel), np.insert(values, 10, np.nan, axis=0).T)
    assert picture.legend == ["No data"]


def test_each_of_3000_zones_has_a_row_of_pixels(drawn):
    values = noise(3, 3000)
    picture = drawn("stats", *write(values, time=MONTHS[:3]))
    (panel,) = picture.panels
    order = np.argsort(-values.mean(axis=0))
    np.testing.assert_allclose(image_of(panel), values.T[order])
    assert panel.bbox.height >= 3000 and picture.says("All 3,000 rows are drawn")
    assert labels(panel.get_yticklabels()) == [f"z{order[int(row)]}" for row in panel.get_yticks()]


def test_more_steps_than_pixels_are_averaged_and_it_says_so(drawn):
    values = noise(2000, 25)
    picture = drawn("stats", *write(values, time=pd.date_range("2021", periods=2000, freq="h")))
    assert picture.says("the mean of 2 time steps")
    np.testing.assert_allclose(image_of(picture.panels[0]), values.reshape(1000, 2, 25).mean(axis=1).T)


def test_blocks_at_the_edge_are_smaller_and_skip_what_is_missing():
    values = np.array([[1, np.nan, 5], [3, np.nan, 7], [np.nan, np.nan, 9]])
    np.testing.assert_array_equal(heat.pooled(values, (2, 2)), [[2, 6], [np.nan, 9]])


ANOMALY = "t - normal(month, t, 2021, 2022) AS change"


def test_an_anomaly_has_a_scale_about_zero_and_its_area_has_not(drawn):
    files = write(noise(24, 30), time=MONTHS)
    means, areas = drawn("stats", *files, "--calc", ANOMALY, "--stat", "avg,area").panels
    scale = means.images[0]
    assert scale.norm.vmin == -scale.norm.vmax < 0 and scale.cmap.name == "RdBu_r"
    assert areas.images[0].cmap.name != "RdBu_r"
    scale = drawn("calc", "t.nc", "--calc", ANOMALY, "--from", "2022-03", "--to", "2022-03").panels[0].images[0]
    assert scale.norm.vmin == -scale.norm.vmax < 0


def test_an_anomaly_of_one_zone_has_a_colour_for_each_sign(drawn):
    values = noise(24, 1)
    (panel,) = drawn("stats", *write(values, time=MONTHS), "--calc", ANOMALY).panels
    years = values.reshape(2, 12)
    np.testing.assert_allclose([bar.get_height() for bar in panel.patches], (years - years.mean(axis=0)).ravel())
    assert all((bar.get_facecolor()[0] > bar.get_facecolor()[2]) == (bar.get_height() > 0) for bar in panel.patches)
    assert sum(panel.get_ylim()) == 0


@pytest.mark.parametrize(("count", "tail", "band"), [(4, 0, "Full range"), (11, 10, "10th to 90th percentile range")])
def test_members_are_a_median_and_a_band(drawn, count, tail, band):
    values = noise(5, count, 2)
    picture = drawn("stats", *write(values, time=MONTHS[:5], number=np.arange(count)))
    assert picture.legend == [f"Median of {count} members", band] and picture.panel_names == ["z0", "z1"]
    for zone, panel in enumerate(picture.panels):
        low, median, high = np.percentile(values[..., zone], [tail, 50, 100 - tail], axis=1)
        np.testing.assert_allclose(panel.lines[0].get_ydata(), median)
        np.testing.assert_allclose(
            np.unique(panel.collections[0].get_paths()[0].vertices[:, 1]), np.sort([*low, *high])
        )


def test_a_heat_map_of_members_shows_the_width_of_their_band_too(drawn):
    values = noise(3, 4, 30)
    values[0, 0, 0] = np.nan
    picture = drawn("stats", *write(values, time=MONTHS[:3], member=np.arange(4)))
    median, width = map(image_of, picture.panels)
    np.testing.assert_allclose(median, np.nanmedian(values, axis=1).T)
    np.testing.assert_allclose(width, (np.nanmax(values, axis=1) - np.nanmin(values, axis=1)).T)
    assert picture.says("some of the members have no data")


def test_levels_are_lines_through_time_and_bars_at_one_time(drawn):
    values = noise(4, 2, 2) - 280
    files = write(values, unit="m s-1", time=MONTHS[:4], level=[500, 850])
    picture = drawn("stats", *files)
    assert picture.legend == ["level 500", "level 850"] and picture.says("(m/s)")
    np.testing.assert_allclose([[line.get_ydata() for line in panel.lines] for panel in picture.panels], values.T)
    picture = drawn("stats", *files, "--to", "2021-01")
    assert labels(picture.panels[0].get_yticklabels()) == ["level 500", "level 850"]
    np.testing.assert_allclose([[bar.get_width() for bar in panel.patches] for panel in picture.panels], values[0].T)


def test_each_result_and_statistic_has_its_panel(drawn):
    picture = drawn("stats", *write(noise(24, 2), time=MONTHS), "--calc", "t AS hot; t AS cold", "--stat", "avg,p90")
    assert picture.title == "Hot and cold"
    expected = [f"{name}, {statistic} (K)" for name in ("Hot", "Cold") for statistic in ("mean", "90th percentile")]
    assert picture.panel_names == expected


def test_one_time_is_a_map_and_bars_that_name_every_zone(drawn):
    picture = drawn(
        "stats", *write([[2, np.nan, 1234.5, 7]] * 12, unit="1", time=MONTHS[:12]), "--calc", "avg(year, t)"
    )
    areas, bars = picture.panels
    assert picture.says("Mean over each of 4 zones · 2021") and picture.legend == ["No data"]
    assert labels(bars.get_yticklabels()) == ["z2", "z3", "z0", "z1"]
    assert labels(bars.texts) == ["1,234", "7", "2", "no data"]
    known, missing = areas.collections[:2]
    assert [path.vertices[:, 0].min() * 16 for path in known.get_paths()] == [0, 2, 3]
    np.testing.assert_allclose(known.get_facecolor(), [bars.patches[place].get_facecolor() for place in (2, 0, 1)])
    assert missing.get_hatch() and missing.get_paths()[0].vertices[:, 0].min() * 16 == 1


def test_zones_on_both_sides_of_the_antimeridian_are_drawn_together(drawn):
    geotiff("world.tif", np.arange(648.0).reshape(18, 36), (10, 0, -180, 0, -10, 90))
    halves = [box(176, -19, 180, -16)["coordinates"], box(-180, -19, -178, -16)["coordinates"]]
    geojson(
        Path("z.geojson"), {"cut": {"type": "MultiPolygon", "coordinates": halves}, "east": box(-173, -15, -171, -13)}
    )
    panel = drawn("stats", "world.tif", "z.geojson").panels[0]
    assert panel.get_xlim() == pytest.approx((176, 189), abs=0.5)
    assert {"180°", "176°W"} & set(labels(panel.get_xticklabels())) and not panel.get_xlabel()


def test_points_at_one_time_are_dots(drawn):
    write([[3, 5]], unit="1", time=MONTHS[:1])
    Path("p.csv").write_text("name,lon,lat\nhere,0.03,0.5\nthere,0.09,1.5\n")
    places, bars = drawn("points", "t.nc", "p.csv").panels
    assert places.collections[-1].get_offsets().tolist() == [[0.03, 0.5], [0.09, 1.5]]
    assert (labels(bars.get_yticklabels()), labels(bars.texts)) == (["there", "here"], ["5", "3"])


def test_a_models_calendar_has_its_own_dates(drawn):
    days = xr.date_range("2050-02-27", periods=6, calendar="360_day", use_cftime=True)
    picture = drawn("stats", *write(noise(6, 1), time=days))
    (panel,) = picture.panels
    assert labels(panel.get_xticklabels()) == ["27 Feb\n2050", "28 Feb", "29 Feb", "30 Feb", "1 Mar", "2 Mar"]
    assert np.diff(panel.lines[0].get_xdata()).tolist() == [1] * 5
    assert panel.get_xlabel() == "Date (360-day calendar)" and picture.says("daily, 27 February to 2 March 2050")


def test_hours_are_those_of_the_time_zone(drawn):
    files = write(noise(6, 1), time=pd.date_range("2021", periods=6, freq="h"))
    (panel,) = drawn("stats", *files, "--calc", "t", "--timezone", "Asia/Tokyo").panels
    assert (panel.get_xlabel(), labels(panel.get_xticklabels())[0]) == ("Time (Asia/Tokyo)", "09:00\n1 Jan")


@pytest.mark.parametrize("transform", [(1, 0, 10, 0, -1, 54), (1, 0, 10, 0, 1, 52), (-1, 0, 12, 0, -1, 54)])
def test_each_cell_of_a_map_is_drawn_at_its_place(drawn, transform):
    from matplotlib.image import imread

    values = np.array([[1, 2], [4, np.nan]])
    geotiff("a.tif", values, transform)
    picture = drawn("calc", "a.tif", "--calc", "a AS depth")
    (panel,), pixels = picture.panels, imread("it.png")
    assert panel.get_xlim() == (10, 12) and panel.get_ylim() == (52, 54) and picture.legend == ["No data"]
    for (row, column), value in np.ndenumerate(values):
        x, y = panel.transData.transform(
            (transform[2] + transform[0] * (column + 0.5), transform[5] + transform[4] * (row + 0.5))
        )
        colour = pixels[len(pixels) - int(y), int(x)]
        if np.isnan(value):
            assert colour[0] == colour[1] == colour[2] < 0.9
        else:
            np.testing.assert_allclose(colour, panel.images[0].cmap((value - 1) / 3), atol=0.01)


def test_steps_of_a_map_are_panels_on_one_scale_up_to_a_limit(drawn, refusal):
    values = noise(24, 3)
    write(values, time=MONTHS)
    picture = drawn("calc", "t.nc", "--calc", "max(year, t)", path="it.pdf")
    assert (picture.title, picture.panel_names) == ("Yearly maximum air temperature", ["2021", "2022"])
    highest = values.reshape(2, 12, 3).max(axis=1)
    for panel, expected in zip(picture.panels, highest, strict=True):
        np.testing.assert_allclose(image_of(panel)[0, :3], expected)
        assert (panel.images[0].norm.vmin, panel.images[0].norm.vmax) == pytest.approx((highest.min(), highest.max()))
    message = refusal("calc", "t.nc", "--calc", "t AS x; t AS y", "-o", "many.png")
    assert "at most 36 maps" in message and "24 time steps of 2 results" in message and not Path("many.png").exists()


def test_a_map_with_no_values_and_one_with_a_single_value(drawn):
    write(np.full((1, 2), 280), time=MONTHS[:1])
    assert drawn("calc", "t.nc", "--calc", "t / 0").legend == ["No data"]
    assert drawn("calc", "t.nc", "--calc", "t").says("280")


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        *[("degC", "°C"), ("degrees C", "°C"), ("delta_degC", "°C"), ("degree_Celsius", "°C"), ("K", "K"), ("1", "")],
        *[("m s**-1", "m/s"), ("mm d-1", "mm/day"), ("W m-2", "W/m²"), ("kg m-2 s-1", "kg m⁻² s⁻¹"), ("m2", "m²")],
        *[("day", "days"), ("K day", "K days"), ("mm/day", "mm/day"), ("ug m-3", "µg/m³"), ("percent", "%")],
        *[("m of water equivalent", "m of water equivalent"), ("1e-3", "1e-3"), ("PM2.5", "PM2.5"), ("s-1", "s⁻¹")],
    ],
)
def test_units_are_written_for_people(unit, text):
    assert words.unit_text(unit) == text


@pytest.mark.parametrize(
    ("formula", "result", "help", "name"),
    [
        ("t", "value", None, "Temperature"),
        ("convert(max(day, t), 'degC')", "value", None, "Daily maximum temperature"),
        ("avg(year, max(day, t))", "value", None, "Yearly mean of daily maximum temperature"),
        ("sum(year, min(day, t) < -5 degC)", "value", None, "Days with daily minimum temperature below -5 °C"),
        (
            "tx := max(day, t); avg(year, tx >= 300)",
            "value",
            None,
            "Share of days with daily maximum temperature at least 300",
        ),
        (
            "median(zone, avg(across number, t))",
            "value",
            None,
            "Temperature, mean across members, median over each zone",
        ),
        ("avg(year, t) FILTER (WHERE t > 280)", "value", None, "Derived from temperature"),
        ("max(year, t > 280)", "value", None, "Derived from temperature"),
        ("max(day, t) - min(day, t)", "value", None, "Derived from temperature"),
        ("sum(year, t > 280 AND t < 290)", "value", None, "Derived from temperature"),
        ("frost_days(year, t)", "frost_days", "Days below the threshold.", "Frost days"),
        ("tg_mean(year, t)", "tg_mean", "Mean temperature, of all days.", "Mean temperature"),
        ("etccdi_txn(year, t)", "etccdi_txn", "TXn: lowest maximum.", "TXn: lowest maximum"),
        ("tg_mean(year, t) AS pH_of_x", "pH_of_x", "Mean temperature.", "pH of x"),
    ],
)
def test_a_result_is_named_in_words(formula, result, help, name):
    subject = Subject(
        formula, {"t": "Temperature"}, [result], [help], [False], None, "standard", Reference(), True, False
    )
    assert words.measures_of(subject, [(0, "avg")], ["K"])[0].name == name


@pytest.mark.parametrize(
    ("periods", "step", "span"),
    [
        (["2021-06-01/2021-09-01", "2022-06-01/2022-09-01"], "June to August of each year", "June 2021 to August 2022"),
        (["2021-01-01/2025-01-01"], "", "2021 to 2024"),
        (["2021-02-01/2021-03-01", "2021-03-01/2021-04-01"], "monthly", "February to March 2021"),
        (["2021-03-01/2021-03-08", "2021-03-08/2021-03-15"], "weekly", "1 to 14 March 2021"),
        (["2021-03-01T00:00:00/2021-03-01T06:00:00"], "", "1 March 2021, 00:00 to 06:00 UTC"),
    ],
)
def test_periods_are_named_in_words(periods, step, span):
    periods = [[date_of(end, "standard") for end in period.split("/")] for period in periods]
    timeline = Timeline([start for start, _ in periods], periods, "UTC")
    assert (timeline.step_text(), timeline.span_text()) == (step, span)


def test_an_index_has_its_help_and_what_it_counts(drawn):
    days = pd.date_range("2021", "2022-12-31")
    picture = drawn("stats", *write(noise(730, 2), time=days), "--calc", "etccdi_fd(year, t)")
    assert picture.title.startswith("FD: days whose minimum") and picture.says("yearly, 2021 to 2022")
    assert "days" in picture.panels[0].get_ylabel().split("°C")[-1] and not picture.says("etccdi")


def test_classes_are_bars_in_each_zone_and_one_that_it_lacks_is_not_missing(drawn):
    geotiff("a.tif", [[1.0, 2, 3, 4]] * 2)
    geotiff("classes.tif", np.uint8([[7, 9, 9, 9]] * 2))
    geojson(Path("z.geojson"), {"west": box(10, 52, 12, 54), "east": box(12, 52, 14, 54)})
    picture = drawn("stats", "a.tif", "z.geojson", "--by", "classes.tif")
    assert picture.panel_names == ["west", "east"] and not picture.says("no data")
    assert labels(picture.panels[0].get_yticklabels()) == ["class 7", "class 9"]
    figures = [[text.get_text() for text in panel.texts if text.get_visible()] for panel in picture.panels]
    assert figures == [["1", "2"], ["3.5"]]


def test_each_run_is_a_line_over_its_own_times(drawn):
    values, times = noise(2, 4, 1), pd.date_range("2021", periods=6, freq="6h")
    for run in range(2):
        write(values[run], time=times[2 * run :][:4])
        start = ((), times[2 * run], {"standard_name": "forecast_reference_time"})
        xr.load_dataarray("t.nc").assign_coords(forecast_reference_time=start).to_netcdf(f"run_{run}.nc")
    picture = drawn("stats", "run_*.nc", "z.geojson")
    first, second = picture.panels[0].lines
    assert picture.legend == ["run 1 Jan 2021 00:00", "run 1 Jan 2021 12:00"]
    np.testing.assert_allclose([first.get_ydata(), second.get_ydata()], values[..., 0])
    np.testing.assert_allclose(second.get_xdata() - first.get_xdata(), 0.5)


def test_models_from_the_names_of_files_are_members(drawn):
    values = noise(3, 24, 1)
    for model, own in zip("abc", values, strict=True):
        write(own, time=MONTHS)
        Path("t.nc").rename(f"t_{model}.nc")
    picture = drawn("stats", "t_{model}.nc", "z.geojson")
    assert picture.legend == ["Median of 3 models", "Full range"]
    np.testing.assert_allclose(picture.panels[0].lines[0].get_ydata(), np.median(values[..., 0], axis=0))


def subject_of(formula, result="x", help=None, is_anomaly=False):
    inputs = {"t": "Temperature", "r": "Total precipitation"}
    return Subject(formula, inputs, [result], [help], [is_anomaly], None, "standard", Reference(), True, False)


@pytest.mark.parametrize(
    ("formula", "unit", "colour_map", "label"),
    [
        ("avg(zone, spei(r, thornthwaite(t), 3, 1991, 2020)) AS x", "1", "BrBG", "X"),
        ("s := spi(r, 3, 1991, 2020); -- it's dry; or wet\n round(avg(zone, s), 2) AS x", "1", "BrBG", "X"),
        (
            "m := total(month, r); (m - normal(month, m, 1991, 2020)) / normal_stddev(month, m, 1991, 2020)",
            "1",
            "BrBG",
            "X",
        ),
        ("d := dry_days(year, r); d - normal(all, d, 1991, 2020) AS x", "1", "BrBG_r", "X (days)"),
        ("h := frost_days(year, t); avg(all, h) FILTER (WHERE year() > 2030) - avg(all, h)", "1", "RdBu_r", "X (days)"),
        ("h := frost_days(year, t); h / avg(all, h)", "1", "RdBu_r", "X"),
        ("frost_days(year, t) - dry_days(year, r)", "1", "RdBu_r", "X"),
        ("-spi(r, 3, 1991, 2020)", "1", "RdBu_r", "X"),
        ("t - normal(month, t, 1991, 2020)", "K", "RdBu_r", "X (K)"),
    ],
)
def test_the_colours_and_the_unit_of_an_anomaly_follow_its_formula(formula, unit, colour_map, label):
    (measure,) = words.measures_of(subject_of(formula, is_anomaly=True), [(0, None)], [unit])
    assert (colours.colour_map(measure).name, measure.label) == (colour_map, label)


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("tx_days_above(year, t, 30 degC)", "30 °C"),
        ("tx_days_above(year, thresh => 86 degF, tasmax => t)", "86 °F"),
        ("tx_days_above(year, t)", "25 °C"),
        ("tx_days_above(year, t, avg(all, t))", "the threshold"),
    ],
)
def test_a_threshold_is_given_as_its_number(formula, said):
    (measure,) = words.measures_of(subject_of(formula, help="Days above the threshold."), [(0, "avg")], ["1"])
    assert measure.explanation == f"Days above {said}"


def test_only_what_takes_no_input_and_no_place_is_of_the_time_alone():
    formulas = [
        "d := day_in(all); d + 1 AS x",
        "d := day_in(all) * T; d AS x",
        "latitude() + year() AS x",
        "year() AS y",
    ]
    found = [gist_of(subject_of(f"t AS z; {formula}"), 1).is_of_time_alone for formula in formulas]
    assert found == [True, False, False, True]


def test_a_lead_day_is_not_drawn_beside_a_chance_whose_axis_starts_at_zero(drawn):
    values = np.where(np.arange(4)[:, None, None] < np.array([2, 3, 4])[:, None], 270, 280)
    files = write(values, number=range(4), time=pd.date_range("2021", periods=3))
    picture = drawn("stats", *files, "--calc", "day_in(all) AS lead_day; avg(across number, t < 0 degC) AS frost")
    (panel,) = picture.panels
    assert picture.says("the time alone gives it: lead day") and -0.05 < panel.get_ylim()[0] <= 0
    np.testing.assert_allclose(panel.lines[0].get_ydata(), [0.5, 0.75, 1])


def test_names_make_room_for_each_other_and_the_heading_tells_of_weights(drawn):
    geotiff("a.tif", np.full((2, 4), 1234567.0))
    zones = {"west": box(10, 52, 12.6, 54), "first": box(12.6, 52, 13.1, 54), "second": box(13.1, 52, 13.6, 54)}
    geojson(Path("z.geojson"), zones | {"east": box(13.6, 52, 14, 54)})
    formula = "avg(zone, a) AS p; sum(zone, a > 0) AS q; max(zone, a) AS r"
    picture = drawn("stats", "a.tif", "z.geojson", "--weights", "a.tif", "--calc", formula)
    assert picture.says("weighted means and totals")
    assert all({text.get_text().split()[0] for text in panel.texts} >= set(zones) for panel in picture.panels)


def test_a_zone_is_painted_over_the_one_around_it_and_a_name_hides_no_small_zone(drawn):
    geotiff("a.tif", np.arange(800.0).reshape(20, 40), (1, 0, 0, 0, -1, 20))
    zones = {"inner": box(2, 2, 8, 8), "outer": box(0, 0, 20, 20), "a far island": box(36, 9, 38.5, 11.5)}
    geojson(Path("z.geojson"), zones)
    panel = drawn("stats", "a.tif", "z.geojson").panels[0]
    assert [path.get_extents().width for path in panel.collections[0].get_paths()] == [20, 6, 2.5]
    (name,) = (text for text in panel.texts if text.get_text() == "a far island")
    assert not name.get_window_extent().contains(*panel.transData.transform((37.25, 10.25)))


def test_a_standard_error_is_a_band_about_its_mean(drawn):
    random, places = np.random.default_rng(0), list(np.ndindex(4, 4))
    readings = [(f"s{x}{y}", 10 + x, 50 + y, day, random.normal(9)) for x, y in places for day in MONTHS[:3]]
    pd.DataFrame(readings, columns=["station", "lon", "lat", "time", "v"]).to_csv("r.csv", index=False)
    geojson(Path("z.geojson"), {"z": box(10.2, 50.2, 11.5, 52)})
    options = ["--calc", "v AS mean", "--stat", "avg,stderr", "--variogram", "exponential sill=1 range=100"]
    picture = drawn("stats", "r.csv", "z.geojson", *options, "-o", "out.csv")
    (panel,), (means, errors) = picture.panels, pd.read_csv("out.csv").to_numpy()[:, -2:].T.astype(float)
    assert picture.legend == ["± 1 standard error"] and panel.get_ylabel() == "Mean"
    heights = np.unique(panel.collections[0].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(heights, np.sort([*(means - errors), *(means + errors)]))


def test_a_figure_over_all_has_its_years_whatever_the_calendars(drawn):
    for model, calendar in {"a": "noleap", "b": "360_day"}.items():
        times = xr.date_range("2021-01-01T12", "2023-01-01", calendar=calendar, use_cftime=True)
        write(noise(len(times), 1), time=times)
        Path("t.nc").rename(f"t_{model}.nc")
    assert drawn("stats", "t_{model}.nc", "z.geojson", "--calc", "avg(all, avg(zone, max(year, t)))").says(
        "2021 to 2022"
    )
