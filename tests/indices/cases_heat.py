"""The cases of the indices of temperature, spells, seasons and farming, and of ETCCDI's and the bioclimatic ones."""

import numpy as np
import xarray as xr
from xclim import compute
from xclim.core.calendar import percentile_doy

from . import plain
from .case import Case, like_xclim, xclim_result
from .records import DIMS

# These belong to methods of xclim's other than its default one.
LACKING = {"huglin_index": ["cap_value"], "biologically_effective_degree_days": ["cap_value"]}

WINTER = "'year from jul'"
BASELINE = {"time": slice("1981", "1990")}
INPUTS = {"tg": "tas", "tn": "tasmin", "tx": "tasmax"}
DAYS = {"tas": "daily_mean(tas)", "tasmin": "daily_min(tasmin)", "tasmax": "daily_max(tasmax)", "pr": "total(day, pr)"}
SPELL_FIGURES = ("frequency", "max_length", "total_length")
SEASON_FIGURES = ("start", "end", "length")
WARM = {"thresh_tasmin": "16 degC", "thresh_tasmax": "24 degC"}


def of_xclim(formula, name, frequency="YS", *, options=None, **fields):
    """An index that has another name than the indicator which gives its figures."""
    return Case(formula, lambda record: xclim_result(name, record, freq=frequency, **options or {}), **fields)


def with_percentiles(name, formula=None, **percents):
    def oracle(record):
        limits = {
            f"{variable}_per": percentile_doy(record[variable].sel(BASELINE), 5, percent).squeeze(
                "percentiles", drop=True
            )
            for variable, percent in percents.items()
        }
        return xclim_result(name, record, **limits)

    limits = [f"normal_quantile(day, {DAYS[key]}, {percent / 100}, 1981, 1990, 5)" for key, percent in percents.items()]
    return Case(formula or f"{name}(year, {', '.join([*percents, *limits])})", oracle, "decade")


TEMPERATURE = [
    *(like_xclim(f"{short}_{figure}", "season") for short in INPUTS for figure in ("mean", "min", "max")),
    *(like_xclim(f"{short}_days_{side}") for short in INPUTS for side in ("above", "below")),
    *map(like_xclim, ["frost_days", "late_frost_days", "ice_days", "hot_days", "tropical_nights", "tx_tn_days_above"]),
    like_xclim("frost_days", WINTER, thresh="25 degF"),
    *(
        with_percentiles(f"{short}{percent}p", **{name: percent})
        for short, name in INPUTS.items()
        for percent in (10, 90)
    ),
    with_percentiles("cold_and_dry_days", tas=25, pr=50),
    with_percentiles("cold_and_wet_days", tas=25, pr=75),
    with_percentiles("warm_and_dry_days", tas=75, pr=50),
    with_percentiles("warm_and_wet_days", tas=75, pr=75),
    *(like_xclim(name, unit="K") for name in ("daily_temperature_range", "max_daily_temperature_range")),
    *(like_xclim(name, unit="K") for name in ("daily_temperature_range_variability", "extreme_temperature_range")),
    like_xclim("day_to_day_temperature_variability", unit="K"),
    *(
        like_xclim(f"{use}_degree_days", unit="K day")
        for use in ("cooling", "heating", "thawing", "freezing", "growing")
    ),
    *(like_xclim(f"{use}_degree_days_approximation", unit="K day") for use in ("cooling", "heating")),
]

# By season, many spells cross the end of a period. Those of the cold also touch both ends of the record.
SPELLS = [
    *(like_xclim(f"cold_spell_{figure}", "season") for figure in SPELL_FIGURES),
    like_xclim("cold_spell_total_length", "season", window=9, thresh="2 degC"),
    like_xclim("cold_spell_days", WINTER, thresh="-10 degC"),
    *(like_xclim(f"hot_spell_{figure}", "season") for figure in SPELL_FIGURES),
    *(like_xclim(f"heat_wave_{figure}", "season", **WARM) for figure in SPELL_FIGURES),
    *(like_xclim(f"heat_spell_{figure}", "season", **WARM) for figure in SPELL_FIGURES),
    like_xclim("heat_spell_total_length", "season", window=2, min_gap=4, **WARM),
    like_xclim("hot_spell_max_magnitude", "season", unit="K day"),
    like_xclim("heat_wave_index", "season"),
    like_xclim("maximum_consecutive_warm_days", "season"),
    like_xclim("consecutive_frost_days", WINTER),
    like_xclim("maximum_consecutive_frost_free_days"),
    like_xclim("frost_free_spell_max_length", WINTER),
    with_percentiles("warm_spell_duration_index", tasmax=90),
    with_percentiles("cold_spell_duration_index", tasmin=10),
    like_xclim("daily_freezethaw_cycles"),
    *(
        like_xclim(f"freezethaw_spell_{figure}", "season", window=3)
        for figure in ("frequency", "max_length", "mean_length")
    ),
]


def day_in_winter(record, pick):
    def of_winter(year):
        wet = 86400 * record.pr.sel(time=slice(f"{year}-10", f"{year + 1}-03")) >= 10
        return plain.by_cell(lambda days: np.array([[*np.flatnonzero(days)[pick] + 1, np.nan][0]]), wet)[0]

    return np.stack([of_winter(year) for year in (1990, 1991, 1992)])


def whole_winters(record):
    """A date may be known in a year that the record cuts, where xclim gives none. So those years get no weather."""
    return record.where((record.time >= np.datetime64("1990-07")) & (record.time < np.datetime64("1993-07")))


def in_winters(pick):
    return lambda record: np.pad(day_in_winter(record, pick), [(1, 1), (0, 0), (0, 0)], constant_values=np.nan)


def crop_calendar(record):
    days = {"planting": [[305, 100], [1, 366], [200, 60]], "harvest": [[90, 250], [366, 1], [200, 59]]}
    return {name: xr.DataArray(values, dims=DIMS[1:], attrs={"units": "days"}) for name, values in days.items()}


def frosts_in_season(record):
    since_planting = (record.time.dt.dayofyear - record.planting) % 366
    is_in_season = since_planting <= (record.harvest - record.planting) % 366
    return (is_in_season & (record.tasmin < 273.15)).resample(time="YS").sum()


SEASONS = [
    Case("first_day('oct to mar', total(day, pr) >= 10 mm)", in_winters(np.s_[:]), derive=whole_winters),
    Case("last_day('oct to mar', total(day, pr) >= 10 mm)", in_winters(np.s_[::-1]), derive=whole_winters),
    Case(
        "(grows := in_season(planting, harvest); sum(year, grows AND daily_min(tasmin) < 0 degC))",
        frosts_in_season,
        derive=crop_calendar,
    ),
    *(like_xclim(f"first_day_{short}_above", thresh="8 degC") for short in INPUTS),
    *(like_xclim(f"first_day_{short}_below") for short in INPUTS),
    like_xclim("first_day_tn_below", WINTER, thresh="-15 degC", window=3, after_date="12-20", derive=whole_winters),
    like_xclim("freshet_start"),
    like_xclim("last_spring_frost", options={"thresh": "0 degC"}),
    like_xclim("last_spring_frost", WINTER, thresh="-5 degC", window=3, before_date="04-15", derive=whole_winters),
    like_xclim("degree_days_exceedance_date"),
    like_xclim(
        "degree_days_exceedance_date",
        WINTER,
        sum_thresh="900 K day",
        after_date="09-01",
        never_reached=400,
        derive=whole_winters,
    ),
    *(like_xclim(f"{season}_season_{figure}") for season in ("growing", "frost_free") for figure in SEASON_FIGURES),
    *(
        like_xclim(
            f"growing_season_{figure}", WINTER, record="south", options={"mid_date": "01-01"}, derive=whole_winters
        )
        for figure in SEASON_FIGURES
    ),
    *(
        like_xclim(f"growing_season_{figure}", thresh="-3 degC", window=9, mid_date="05-15")
        for figure in SEASON_FIGURES
    ),
    like_xclim("frost_season_length", WINTER),
]


def milder(record):
    return {"tasmin": record.tasmin.copy(data=record.tasmin + 15)}


def cool_nights(record):
    return compute.cool_night_index(record.tasmin)


def chill(formula, oracle):
    return Case(formula, lambda record: oracle(record.tas), "hours", is_of_days=False)


def southern_dryness(record):
    """xclim's first figure is of half a season."""
    found = xclim_result("dryness_index", record)
    return found.where(found.time.dt.year > 1990)


AGRICULTURE = [
    like_xclim("effective_growing_degree_days", unit="K day"),
    like_xclim("corn_heat_units", None),
    like_xclim("huglin_index"),
    like_xclim("huglin_index", WINTER, record="south", start_date="10-01", end_date="04-01"),
    like_xclim("biologically_effective_degree_days", unit="K day"),
    like_xclim(
        "biologically_effective_degree_days",
        WINTER,
        record="south",
        start_date="10-01",
        end_date="05-01",
        low_dtr="6 degC",
        high_dtr="9 degC",
    ),
    *(Case("cool_night_index(year, tasmin)", cool_nights, record, "degC") for record in ("cities", "south")),
    like_xclim("dryness_index", unit="mm"),
    Case("dryness_index(year, pr, evspsblpot)", southern_dryness, "south"),
    like_xclim("latitude_temperature_index"),
    chill("chill_units(month, tas)", lambda tas: compute.chill_units(tas, freq="MS")),
    chill("chill_units(month, tas, positive_only => 1)", lambda tas: compute.chill_units(tas, True, "MS")),
    chill("chill_portions(season, tas)", lambda tas: compute.chill_portions(tas, "QS-DEC")),
    like_xclim("usda_hardiness_zones", window=2),
    like_xclim("australian_hardiness_zones", window=2, derive=milder),
]


def with_bootstrap(name, variable, q):
    formula = f"etccdi_{name}(year, {variable}, 1985, 1990)"
    return Case(formula, lambda record: plain.percent_beyond(record[variable], q, 1985, 1990), "decade", "%")


def on_very_wet_days(percent):
    def oracle(record):
        wet = record.pr.sel(BASELINE).where(record.pr >= 1)
        limit = wet.quantile(percent / 100, "time", method="median_unbiased")
        return record.pr.where(record.pr > limit).resample(time="YS").sum()

    return Case(f"etccdi_r{percent}ptot(year, pr, 1981, 1990)", oracle, "decade", "mm")


ETCCDI = [
    of_xclim("etccdi_fd(year, tasmin)", "frost_days"),
    of_xclim("etccdi_su(year, tasmax)", "tx_days_above"),
    of_xclim("etccdi_id(year, tasmax)", "ice_days"),
    of_xclim("etccdi_tr(year, tasmin)", "tropical_nights"),
    Case("etccdi_gsl(year, tas)", lambda record: plain.growing_season_length(record.tas, "YS", 7)),
    Case("etccdi_gsl(year, tas)", lambda record: plain.growing_season_length(record.tas, "YS-JUL", 1)[1:], "south"),
    *(
        of_xclim(f"etccdi_{short}{letter}(month, {INPUTS[short]})", f"{short}_{figure}", "MS")
        for short in ("tx", "tn")
        for letter, figure in (("x", "max"), ("n", "min"))
    ),
    *(
        with_bootstrap(f"{short}{percent}p", INPUTS[short], percent / 100)
        for short in ("tn", "tx")
        for percent in (10, 90)
    ),
    with_percentiles("warm_spell_duration_index", "etccdi_wsdi(year, tasmax, 1981, 1990)", tasmax=90),
    with_percentiles("cold_spell_duration_index", "etccdi_csdi(year, tasmin, 1981, 1990)", tasmin=10),
    of_xclim("etccdi_dtr(month, tasmin, tasmax)", "daily_temperature_range", "MS", unit="K"),
    of_xclim("etccdi_rx1day(month, pr)", "max_1day_precipitation_amount", "MS", unit="mm"),
    of_xclim("etccdi_rx5day(month, pr)", "max_n_day_precipitation_amount", "MS", options={"window": 5}, unit="mm"),
    of_xclim("etccdi_sdii(year, pr)", "daily_pr_intensity", unit="mm/day"),
    of_xclim("etccdi_r10mm(year, pr)", "wetdays", options={"thresh": "10 mm/d"}),
    of_xclim("etccdi_r20mm(year, pr)", "wetdays", options={"thresh": "20 mm/d"}),
    of_xclim("etccdi_rnnmm(year, pr, 25 mm)", "wetdays", options={"thresh": "25 mm/d"}),
    Case("etccdi_cdd(year, pr)", lambda record: plain.longest_run_ending(record.pr < 1), "decade"),
    Case("etccdi_cwd(year, pr)", lambda record: plain.longest_run_ending(record.pr >= 1), "decade"),
    on_very_wet_days(95),
    on_very_wet_days(99),
    of_xclim("etccdi_prcptot(year, pr)", "wet_precip_accumulation", unit="mm"),
]

BIO_INPUTS = (
    ["tas", "tasmin, tasmax", "tasmin, tasmax", "tas", "tasmax", "tasmin", "tasmin, tasmax", "tas, pr", "tas, pr"]
    + 2 * ["tas"]
    + 6 * ["pr"]
    + 2 * ["pr, tas"]
)
BIO_UNITS = ["degC", "K", "%", "1", "degC", "degC", "K"] + 4 * ["degC"] + 3 * ["mm"] + ["%"] + 4 * ["mm"]


def bioclimatic(index):
    def oracle(record):
        years = plain.months_of(record).resample(time="YS")
        return np.stack([plain.by_cell(plain.biovars, *months.values())[index] for _, months in years])

    return Case(f"bio{index + 1}(year, {BIO_INPUTS[index]})", oracle, unit=BIO_UNITS[index])


CASES = TEMPERATURE + SPELLS + SEASONS + AGRICULTURE + ETCCDI + [bioclimatic(index) for index in range(19)]
