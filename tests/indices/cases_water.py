"""The cases of the indices of rain, snow, drought, fire, humidity, wind and rivers."""

from dataclasses import replace

import numpy as np
import xarray as xr
import xclim
from lmoments3 import distr
from scipy.signal import lfilter
from xclim.compute import fire
from xclim.compute.stats import standardized_index
from xclim.core.calendar import percentile_doy

from .case import Case, like_xclim, xclim_result
from .records import in_units

LACKING = {
    "precip_average": ["thresh"],  # xclim takes it, and does not use it.
    "fire_season": ["snow_condition_days", "snow_thresh"],
}
TESTED_APART = ["max_pr_intensity", "sea_ice_extent", "sea_ice_area"]  # In test_water.py.
WINTER, WATER_YEAR = "'year from jul'", "'year from oct'"
BASELINE = {"cal_start": "1981-01-01", "cal_end": "2010-12-31"}


def convective(record):
    return {"prc": in_units(record.pr * np.clip((record.tas - 270) / 40, 0, 1), "kg m-2 s-1", long_name="Rain")}


def evaporation(record):
    return {"evspsbl": in_units(0.6 * record.evspsblpot, "kg m-2 s-1", standard_name="water_evapotranspiration_flux")}


def reservoir(pr, share):
    """What flows out of a store that loses a share of its water each day, in the unit of the rain."""
    return pr.copy(data=lfilter([share], [1, share - 1], pr.clip(0), axis=pr.get_axis_num("time")))


def river(record):
    flow = in_units(reservoir(record.pr, 0.3) * 1e5, "m3 s-1")
    return {"rivo": flow, "discharge": flow}


def aquifer(record):
    return {"gwl": in_units(30 + reservoir(record.pr, 0.02), "m")}


def water_budget(record):
    return {"wb": in_units(record.pr - 0.2 * record.tas.clip(0), "mm/d")}


def monsoon(record):
    """The rain, made heavy in summer, with none at all on its drier days of autumn."""
    is_summer = record.time.dt.month.isin(range(5, 10))
    pr = 86400 * record.pr
    return {"pr": in_units(xr.where(is_summer, 2 * pr, pr.where(pr > 15, 0)), "mm/d")}


def heat_wave(record):
    """Hot enough, and in turn dry and humid enough, for each branch of the formulas of heat and fire."""
    hurs = np.clip(1.5 * record.hurs - 0.45, 0.02, 1)
    return {
        "tas": in_units(record.tas + 8, "K"),
        "hurs": in_units(hurs, "1"),
        "pr": in_units(record.pr * hurs**2, "kg m-2 s-1"),
    }


def tropics(record):
    """A map of latitudes, with those belts of day lengths that the records lack."""
    latitudes = [[-20.0, -15.0], [0.0, 15.0], [20.0, 30.0]]
    return heat_wave(record) | {"place": (("lat", "lon"), latitudes, {"units": "degree"})}


def soil(record):
    yearly = record.pr.isel(time=0, drop=True).copy(data=np.linspace(400, 1400, 6).reshape(3, 2))
    annual = yearly.drop_attrs(deep=False).assign_attrs(units="mm/year")
    deficit = fire.keetch_byram_drought_index(record.pr, record.tasmax, annual)
    return {"pr_annual": annual, "smd": in_units(deficit, "mm")}


def griffiths(record):
    return xclim_result("griffiths_drought_factor", record, smd=record.smd.assign_attrs(units="mm/d"))


def over_percentile(name, is_by_day):
    def oracle(record):
        pr = record.pr.sel(time=slice("1981", "2010"))
        if is_by_day:
            limit = percentile_doy(pr, 5, 90).sel(percentiles=90)
        else:
            limit = pr.quantile(0.9, "time", method="median_unbiased", keep_attrs=True)
        return xclim_result(name, record, pr_per=limit)

    limit = "day, total(day, pr), 0.9, 1981, 2010, 5" if is_by_day else "all, total(day, pr), 0.9, 1981, 2010"
    return Case(f"{name}(year, pr, normal_quantile({limit}))", oracle, "berlin")


def rain_season(part, output, **given):
    options = {"output": output, "freq": "YS-JAN"}
    case = like_xclim("rain_season", derive=monsoon, options=options, **given)
    case.formula = case.formula.replace("rain_season", f"rain_season_{part}")
    return case


def known_early(name, winters):
    """A first or last day is known in a winter of which the record has only a part. xclim leaves it out."""

    def oracle(record):
        with xclim.set_options(check_missing="skip"):
            return xclim_result(name, record).sel(time=winters)

    return replace(like_xclim(name, WINTER), oracle=oracle)


def seasonal_ratio(record):
    """xclim also gives a figure for the first winter, which lacks its December."""
    ratios = xclim_result("base_flow_index_seasonal_ratio", record, 1).sel(time=slice("1990", "1992"))
    return ratios.assign_coords(time=xr.date_range("1991", "1993", freq="YS"))


def by_thom(pr):
    options = {"dist": "gamma", "method": "APP", "fitkwargs": {"floc": 0}}
    return xclim_result("standardized_precipitation_index", xr.Dataset({"pr": pr}), window=3, **BASELINE, **options)


def by_l_moments(values):
    """xclim's indicators take only the distributions that they name, but the function behind them takes any."""
    return standardized_index(values, "MS", 3, distr.glo, "PWM", zero_inflated=False, fitkwargs={}, **BASELINE)


def standardized(name, variable, oracle, derive=None):
    formula = f"{name}(month, {variable}, 3, 1981, 2010)"
    return Case(formula, lambda record: oracle(record[variable]), "berlin", derive=derive, atol=1e-5, is_of_days=False)


def totals(water):
    """xclim averages the months' rates, so it is given their totals as if those were rates."""
    return water.resample(time="MS").sum().assign_attrs(units="mm/d")


def hargreaves(record):
    return converted("potential_evapotranspiration", record[["tasmin", "tasmax"]], method="HG85")


def thornthwaite(record):
    """Of days, xclim would count each cold one as 0 °C."""
    return converted("potential_evapotranspiration", record[["tas"]].resample(time="MS").mean(), method="TW48")


def converted(name, record, output=0, **arguments):
    return list(getattr(xclim.convert, name)(ds=record, **arguments).data_vars.values())[output]


def conversion(name, inputs, unit=None, oracle=None, **fields):
    oracle = oracle or (lambda record: converted(name, record[inputs.split(", ")]))
    return Case(f"{name}({inputs})", oracle, unit=unit, **{"is_of_days": False} | fields)


def canadian(name, inputs, output, **fields):
    def oracle(record):
        return xclim_result("cffwis_indices", record, output, lat=record.get("place", record.lat))

    return Case(f"{name}({inputs})", oracle, **{"derive": heat_wave, "is_of_days": False} | fields)


def in_celsius(kelvin):
    return kelvin - 273.15


WEATHER = "tas, pr, sfcWind, hurs"

PRECIPITATION = [
    like_xclim("precip_accumulation", unit="mm"),
    like_xclim("precip_average", "month", unit="mm"),
    like_xclim("wet_precip_accumulation", unit="mm"),
    like_xclim("daily_pr_intensity", "month", unit="mm/day"),
    like_xclim("max_1day_precipitation_amount", unit="mm"),
    like_xclim("max_n_day_precipitation_amount", "month", window=5, unit="mm"),
    like_xclim("max_n_day_precipitation_amount", "month", window=4, unit="mm"),
    like_xclim("wetdays"),
    like_xclim("wetdays", "season", thresh="10 mm/d"),
    like_xclim("wetdays_prop"),
    like_xclim("dry_days"),
    like_xclim("maximum_consecutive_dry_days"),
    like_xclim("maximum_consecutive_dry_days", min_gap=2),
    like_xclim("maximum_consecutive_wet_days"),
    like_xclim("maximum_consecutive_wet_days", min_gap=3),
    *(
        like_xclim(f"{kind}_spell_{figure}", "month", **given)
        for kind in ("dry", "wet")
        for figure, given in [("frequency", {}), ("max_length", {"window": 5, "thresh": "8 mm"}), ("total_length", {})]
    ),
    over_percentile("days_over_precip_thresh", False),
    over_percentile("days_over_precip_doy_thresh", True),
    over_percentile("fraction_over_precip_thresh", False),
    over_percentile("fraction_over_precip_doy_thresh", True),
    like_xclim("rprctot", derive=convective),
    like_xclim("precipitation_concentration_index", unit="%"),
    like_xclim("antecedent_precipitation_index", None, unit="mm"),
    like_xclim("liquid_precip_accumulation", "year", "pr, tas", unit="mm"),
    like_xclim("liquid_precip_average", "year", "pr, tas", unit="mm", thresh="2 degC"),
    like_xclim("liquid_precip_ratio", "season", "pr, tas"),
    like_xclim("high_precip_low_temp"),
    like_xclim("rain_on_frozen_ground_days"),
    rain_season("start", 0),
    rain_season("start", 0, window_dry_start=9, date_min_start="06-10", date_max_start="07-31"),
    rain_season("end", 1),
    rain_season("length", 2),
    conversion("rain_approximation", "pr, tas", "kg m-2 s-1", atol=1e-12, is_of_days=True),
]

SNOW = [
    conversion("snowfall_approximation", "pr, tas", "kg m-2 s-1", atol=1e-12, is_of_days=True),
    like_xclim("solid_precip_accumulation", "year", "pr, tas", unit="mm"),
    like_xclim("solid_precip_average", "year", "pr, tas", unit="mm"),
    like_xclim("days_with_snow", WINTER, low="1 mm/d", high="5 mm/d"),
    like_xclim("days_with_snow", WINTER),
    like_xclim("snowfall_frequency", WINTER, unit="%"),
    like_xclim("snowfall_intensity", WINTER, unit="mm/day"),
    known_early("first_snowfall", slice("1990", None)),
    known_early("last_snowfall", slice("1992")),
    like_xclim("snow_depth", unit="cm"),
    like_xclim("snd_max", WINTER, unit="mm"),
    like_xclim("snw_max", WINTER, unit="kg m-2"),
    *(
        like_xclim(f"{snow}_{figure}", WINTER)
        for snow in ("snd", "snw")
        for figure in ("max_doy", "days_above", "season_end", "season_length")
    ),
    known_early("snd_season_start", slice("1990", None)),
    known_early("snw_season_start", slice("1990", None)),
    like_xclim("snd_season_end", "year", window=40),
    like_xclim("snd_season_length", "year", window=40),
    like_xclim("snd_storm_days", WINTER, thresh="3 cm"),
    like_xclim("snw_storm_days", WINTER),
    like_xclim("blowing_snow", WINTER),
    like_xclim("snow_melt_we_max", WINTER, unit="kg m-2"),
    like_xclim("melt_and_precip_max", WINTER, unit="kg m-2"),
    like_xclim("holiday_snow_days"),
    like_xclim("holiday_snow_days", date_start="12-20", date_end="01-06"),
    like_xclim("holiday_snow_and_snowfall_days", WINTER, "snd, prsn", date_start="12-20", date_end="01-06"),
    conversion("snw_to_snd", "snw", "m"),
    conversion("snd_to_snw", "snd", "kg m-2"),
]

DROUGHT = [
    Case("spi(pr, 3, 1981, 2010)", lambda record: by_thom(totals(record.pr)), "berlin"),
    Case(
        "spei(pr, hargreaves(tasmin, tasmax), 3, 1981, 2010)",
        lambda record: by_l_moments(totals(record.pr - 86400 * hargreaves(record))),
        "berlin",
        atol=1e-5,
        is_of_days=False,
    ),
    standardized("standardized_precipitation_index", "pr", by_thom),
    standardized("standardized_precipitation_evapotranspiration_index", "wb", by_l_moments, water_budget),
    like_xclim("aridity_index"),
    Case("hargreaves(tasmin, tasmax)", hargreaves, "cities", "kg m-2 s-1", atol=1e-12),
    Case("hargreaves(tasmin, tasmax)", hargreaves, "south", "kg m-2 s-1", atol=1e-12),
    # xclim has 0.01791 for the exponent's 0.01792.
    Case("thornthwaite(tas)", thornthwaite, "berlin", "kg m-2 s-1", rtol=3e-3, atol=1e-12),
    Case("thornthwaite(tas)", thornthwaite, "south", "kg m-2 s-1", rtol=3e-3, atol=1e-12),
]

FIRE = [
    canadian("drought_code", "tas, pr", 0),
    canadian("duff_moisture_code", "tas, pr, hurs", 1),
    canadian("fine_fuel_moisture_code", WEATHER, 2),
    canadian("initial_spread_index", WEATHER, 3),
    canadian("build_up_index", "tas, pr, hurs", 4),
    canadian("fire_weather_index", WEATHER, 5),
    canadian("fire_weather_index", WEATHER, 5, record="south"),
    canadian("cffwis_indices", WEATHER, 5, derive=None),
    canadian("build_up_index", "tas, pr, hurs, place", 4, derive=tropics),
    Case(
        f"daily_severity_rating({WEATHER})",
        lambda record: fire._cffwis.daily_severity_rating(xclim_result("cffwis_indices", record, 5, lat=record.lat)),
        is_of_days=False,
    ),
    like_xclim("fire_season", None, is_of_days=False),
    like_xclim("keetch_byram_drought_index", None, unit="mm", derive=soil),
    Case(
        "griffiths_drought_factor(pr, smd)",
        griffiths,
        derive=soil,
    ),
    Case(
        "mcarthur_forest_fire_danger_index(griffiths_drought_factor(pr, smd), tasmax, hurs, sfcWind)",
        lambda record: xclim_result("mcarthur_forest_fire_danger_index", record, drought_factor=griffiths(record)),
        derive=soil,
    ),
]

HUMIDITY = [
    conversion("saturation_vapor_pressure", "tas", "Pa"),
    conversion("vapor_pressure", "huss, ps", "Pa"),
    conversion("vapor_pressure_deficit", "tas, hurs", "Pa"),
    conversion(
        "relative_humidity",
        "tas, huss, ps",
        "%",
        lambda record: converted("relative_humidity", record, invalid_values="clip"),
    ),
    conversion(
        "relative_humidity_from_dewpoint",
        "tas, tdps",
        "%",
        lambda record: converted("relative_humidity_from_dewpoint", record, invalid_values="clip"),
    ),
    conversion("specific_humidity", "tas, hurs, ps", "1", atol=1e-12),
    conversion("specific_humidity_from_dewpoint", "tdps, ps", "1", atol=1e-12),
    conversion("dewpoint_from_specific_humidity", "huss, ps", "K"),
    conversion(
        "dewpoint_from_relative_humidity",
        "tas, hurs",
        "K",
        lambda record: record.tdps,
        derive=lambda record: {
            "hurs": in_units(
                xclim.compute.relative_humidity(record.tas, record.tdps, method="buck81", invalid_values=None), "%"
            )
        },
    ),
    conversion(
        "heat_index",
        "tas, hurs",
        "degC",
        lambda record: converted("heat_index", record).fillna(in_celsius(record.tas)),
        derive=heat_wave,
    ),
    conversion("humidex", "tas, tdps", "degC"),
]

WIND = [
    like_xclim("calm_days", "month"),
    like_xclim("windy_days", "month"),
    *(
        like_xclim(f"{wind}_{figure}", unit="m/s")
        for wind in ("sfcWind", "sfcWindmax")
        for figure in ("max", "mean", "min")
    ),
    conversion("wind_speed_from_vector", "uas, vas", "m/s"),
    conversion(
        "wind_direction_from_vector",
        "uas, vas",
        "degree",
        lambda record: np.degrees(np.angle(-record.vas - 1j * record.uas)) % 360,
    ),
    conversion(
        "wind_profile",
        "sfcWind, 100 m, 10 m",
        "m/s",
        lambda record: converted("wind_profile", record, wind_speed=record.sfcWind, h="100 m", h_r="10 m"),
    ),
    conversion(
        "wind_power_potential",
        "sfcWindmax, cut_out => 16 m/s",
        "1",
        lambda record: converted("wind_power_potential", record, wind_speed=record.sfcWindmax, cut_out="16 m/s"),
    ),
    conversion(
        "wind_chill_index",
        "tas, sfcWind",
        "degC",
        lambda record: converted("wind_chill_index", record).fillna(in_celsius(record.tas)),
    ),
]

HYDROLOGY = [
    like_xclim("base_flow_index", derive=river),
    Case(
        "base_flow_index_seasonal_ratio(year, rivo)",
        seasonal_ratio,
        derive=river,
    ),
    Case(
        "flow_index(all, rivo)",
        lambda record: np.divide(*np.quantile(record.rivo, [[0.95], [0.5]], axis=0)),
        derive=river,
    ),
    like_xclim("high_flow_frequency", WATER_YEAR, derive=river, threshold_factor=4),
    like_xclim("low_flow_frequency", WATER_YEAR, derive=river),
    like_xclim("rb_flashiness_index", derive=river),
    like_xclim("rivo_max_doy", WATER_YEAR, derive=river),
    like_xclim("rivo_min_doy", derive=river),
    like_xclim("lag_snowpack_flow_peaks", WATER_YEAR, derive=river),
    like_xclim("runoff_ratio", "month", derive=river, area="250 km2"),
    like_xclim("water_cycle_intensity", derive=evaporation, unit="mm"),
    standardized("standardized_streamflow_index", "rivo", by_l_moments, river),
    standardized("standardized_groundwater_index", "gwl", by_l_moments, aquifer),
]

CASES = PRECIPITATION + SNOW + DROUGHT + FIRE + HUMIDITY + WIND + HYDROLOGY
