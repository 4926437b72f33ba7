"""Named indices by cell on thirty years of days, against xclim, and against their formulas written out."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import mrcube
import numpy as np
import xarray as xr
from xclim import compute
from xclim.core.calendar import percentile_doy

from .formulas import SIDE, daily_fields
from .harness import Bench, progress

Work = Callable[[xr.Dataset], Iterable[Any]]

# xclim's percentiles of all the cells would take minutes, and several times the record's memory.
ROWS_FOR_ETCCDI = SIDE // 5
FIRST_YEAR, LAST_YEAR = 1991, 2015
BASELINE = f"{FIRST_YEAR}, {LAST_YEAR}"
ETCCDI = {
    **dict.fromkeys(["fd", "tr", "tnx", "tnn"], "tasmin"),
    **dict.fromkeys(["su", "id", "txx", "txn"], "tasmax"),
    **dict.fromkeys(["tn10p", "tn90p", "csdi"], f"tasmin, {BASELINE}"),
    **dict.fromkeys(["tx10p", "tx90p", "wsdi"], f"tasmax, {BASELINE}"),
    **dict.fromkeys(["rx1day", "rx5day", "sdii", "r10mm", "r20mm", "rnnmm", "cdd", "cwd", "prcptot"], "pr"),
    **dict.fromkeys(["r95ptot", "r99ptot"], f"pr, {BASELINE}"),
    "gsl": "tas",
    "dtr": "tasmin, tasmax",
}
WRITTEN_OUT = {
    "frost_days(year, tasmin)": "sum(year, tasmin < 0 degC)",
    "growing_degree_days(year, tas)": "sum(year, greatest(tas - 4 degC, 0))",
    "maximum_consecutive_dry_days(year, pr)": "longest_run(year, pr < 1 mm)",
}


def weather() -> xr.Dataset:
    """Dry days have a wider range of temperature, drier air and less wind."""
    fields = daily_fields()
    dryness = 1 / (1 + fields.pr)
    made = {
        "tasmin": (fields.tas - 2 - 3 * dryness, "K"),
        "tasmax": (fields.tas + 2 + 3 * dryness, "K"),
        "hurs": (90 - 45 * dryness, "%"),
        "sfcWind": (20 - 10 * dryness, "km/h"),
    }
    fields = fields.assign({name: values.assign_attrs(units=units) for name, (values, units) in made.items()})
    return fields.assign_coords(lat=fields.lat.assign_attrs(units="degrees_north"))


def formula(text: str) -> Work:
    return lambda fields: mrcube.calc(fields, text).values()


def check(work: str, found: Iterable[Any], expected: Iterable[Any], tolerance: float) -> None:
    """The mean difference of each result may be this share of its mean size."""
    for ours, theirs in zip(found, expected, strict=True):
        ours, theirs = (array.transpose("time", "lat", "lon").values for array in (ours, theirs))
        if not np.nanmean(np.abs(ours - theirs)) <= tolerance * np.nanmean(np.abs(theirs)):
            raise SystemExit(f"the answers disagree in {work}: means of {np.nanmean(ours)} and {np.nanmean(theirs)}")


def race(bench: Bench, rounds: int, **contenders: tuple[Work, xr.Dataset]) -> dict[str, float]:
    def timed(work: Work, fields: xr.Dataset) -> Callable[[], list[int]]:
        return lambda: [result.size for result in work(fields)]

    return bench.race({name: timed(*contender) for name, contender in contenders.items()}, None, rounds)


def xclim_spi(fields: xr.Dataset) -> list[Any]:
    return [compute.standardized_precipitation_index(fields.pr, "MS", 3, "gamma", "APP", {"floc": 0})]


def xclim_fire_weather(fields: xr.Dataset) -> list[Any]:
    return [compute.cffwis_indices(fields.tas, fields.pr, fields.sfcWind, fields.hurs, fields.lat)[5]]


def xclim_etccdi(fields: xr.Dataset) -> list[Any]:
    """Without the bootstrap, which would work out the percentiles 600 times more."""
    tn, tx, pr = fields.tasmin, fields.tasmax, fields.pr
    baseline = fields.sel(time=slice(str(FIRST_YEAR), str(LAST_YEAR)))
    (tn10, tn90), (tx10, tx90) = (
        percentile_doy(baseline[name], 5, [10, 90]).transpose("percentiles", ...) for name in ("tasmin", "tasmax")
    )
    wet95, wet99 = baseline.pr.where(baseline.pr >= 1).quantile([0.95, 0.99], "time", method="median_unbiased")
    found = {
        "fd": compute.frost_days(tn),
        "tr": compute.tn_days_above(tn, "20 degC"),
        "tnx": compute.tn_max(tn),
        "tnn": compute.tn_min(tn),
        "su": compute.tx_days_above(tx, "25 degC"),
        "id": compute.ice_days(tx),
        "txx": compute.tx_max(tx),
        "txn": compute.tx_min(tx),
        "tn10p": compute.tn10p(tn, tn10) / 3.65,
        "tn90p": compute.tn90p(tn, tn90) / 3.65,
        "csdi": compute.cold_spell_duration_index(tn, tn10),
        "tx10p": compute.tx10p(tx, tx10) / 3.65,
        "tx90p": compute.tx90p(tx, tx90) / 3.65,
        "wsdi": compute.warm_spell_duration_index(tx, tx90),
        "rx1day": compute.max_1day_precipitation_amount(pr),
        "rx5day": compute.max_n_day_precipitation_amount(pr, 5),
        "sdii": compute.daily_pr_intensity(pr),
        "r10mm": compute.wetdays(pr, "10 mm/d"),
        "r20mm": compute.wetdays(pr, "20 mm/d"),
        "rnnmm": compute.wetdays(pr),
        "cdd": compute.maximum_consecutive_dry_days(pr),
        "cwd": compute.maximum_consecutive_wet_days(pr),
        "prcptot": compute.prcptot(pr, "1 mm/d"),
        "r95ptot": pr.where(pr > wet95).resample(time="YS").sum(),
        "r99ptot": pr.where(pr > wet99).resample(time="YS").sum(),
        "gsl": compute.growing_season_length(fields.tas, window=6),
        "dtr": compute.daily_temperature_range(tn, tx),
    }
    return [found[name] for name in ETCCDI]


def of_etccdi(bench: Bench, fields: xr.Dataset) -> None:
    ours = formula("; ".join(f"etccdi_{name}(year, {inputs})" for name, inputs in ETCCDI.items()))
    # xclim matches percentiles by the day's number, which is its date only if there are no leap days.
    checked = fields.isel(lat=slice(2)).convert_calendar("noleap")
    after_baseline = {"time": slice(str(LAST_YEAR + 1), None)}
    for name, *results in zip(ETCCDI, ours(checked), xclim_etccdi(checked), strict=True):
        found, expected = ([result.sel(after_baseline)] for result in results)
        # It cuts spells of rain at New Year, and lets a growing season start a little later.
        check(name, found, expected, 0.05 if name in ("cdd", "cwd", "gsl") else 1e-3)
    part = fields.isel(lat=slice(ROWS_FOR_ETCCDI))
    times = race(bench, 1, mrcube=(ours, fields), xclim=(xclim_etccdi, part))
    scale = SIDE / ROWS_FOR_ETCCDI
    rival = f"xclim with no bootstrap, as {scale:g} × its time on {ROWS_FOR_ETCCDI} of the {SIDE} rows"
    bench.speedup("ETCCDI's 27 in one call", times["mrcube"], rival, scale * times["xclim"], 10)


def against_xclim(bench: Bench, fields: xr.Dataset) -> None:
    # xclim takes the mean of three months' rates for SPI, and mrcube their total.
    for work, text, rival, rival_name, tolerance, target in (
        ("SPI-3 by cell", "spi(pr, 3, 1991, 2020)", xclim_spi, "xclim with Thom's fit", 0.03, 10),
        ("the Fire Weather Index", "fire_weather_index(tas, pr, sfcWind, hurs)", xclim_fire_weather, "xclim", 1e-3, 2),
    ):
        row = fields.isel(lat=slice(2))
        check(work, formula(text)(row), rival(row), tolerance)
        times = race(bench, 1, mrcube=(formula(text), fields), xclim=(rival, fields))
        bench.speedup(work, times["mrcube"], rival_name, times["xclim"], target)


def against_formulas(bench: Bench, fields: xr.Dataset) -> None:
    for call, text in WRITTEN_OUT.items():
        check(call, formula(call)(fields), formula(text)(fields), 1e-12)
        times = race(bench, 5, named=(formula(call), fields), written=(formula(text), fields))
        # Two timings of the same work differ by up to a twentieth.
        bench.cost(f"{call}, against its formula written out", times["named"], times["written"], 1.05)


def run(bench: Bench) -> None:
    progress("generating thirty years of days")
    fields = weather()
    with warnings.catch_warnings(action="ignore"):
        for part in (against_xclim, of_etccdi, against_formulas):
            part(bench, fields)
