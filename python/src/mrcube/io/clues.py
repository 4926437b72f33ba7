"""What the metadata of one file suggests about its numbers. `meaning.py` weighs that up for all the files."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Attributes for what CF cannot say: a kind such as `running`; and once the bounds are gone, where the stamps lie in
# their spans, and the length of spans that leave gaps.
KIND_ATTRIBUTE, STAMP_ATTRIBUTE, SECONDS_ATTRIBUTE = "mrcube_kind", "mrcube_stamp", "mrcube_seconds"

# The short names of what ECMWF accumulates, by unit. Snow depth and heights are in metres too, and are not among them.
ACCUMULATIONS = {
    "m": "tp cp lsp sf csf lsf ro sro ssro e pev es smlt evabs evaow evatc evavt".split(),
    "J m-2": "ssrd strd ssr str ssrc strc ssrdc strdc tsr ttr tsrc ttrc tisr fdir cdir uvb sshf slhf bld gwd".split(),
    "N m-2 s": "ewss nsss lgws mgws".split(),
}
# The long names of those in metres, whose short ones are too short to tell.
LONG_NAMES = (
    *("Total precipitation", "Convective precipitation", "Large-scale precipitation", "Snowfall", "Snowmelt"),
    *("Runoff", "Surface runoff", "Sub-surface runoff", "Evaporation", "Total evaporation", "Potential evaporation"),
)
# ECMWF's streams of monthly means: of whole days, and of each hour of the day.
MONTHLY_STREAMS, HOUR_OF_DAY_STREAMS = ("moda", "edmo", "wamd", "ewmo"), ("mnth", "edmm")

FLOAT32_ERROR = 2.0**-24
# Far more than a float64 is off, since later files have other offsets; and far less than a step of any packing.
FLOAT64_ERROR = 1e-11


class Rounding(NamedTuple):
    """A reading x may be `relative` × |x| + `absolute` from the decimal number that it stands for."""

    relative: float = 0.0
    absolute: float = 0.0

    @staticmethod
    def of(dtype: np.dtype[Any], scale: float = 1.0, offset: float = 0.0) -> "Rounding":
        """That of numbers of a type, which are or were packed."""
        is_float32 = dtype.kind == "f" and dtype.itemsize <= 4
        if (scale, offset) == (1, 0):
            return Rounding(FLOAT32_ERROR if is_float32 else 0.0)
        if is_float32 or was_float32(scale) or was_float32(offset):
            return Rounding(3 * FLOAT32_ERROR, 4 * FLOAT32_ERROR * abs(offset))
        return Rounding(FLOAT64_ERROR, FLOAT64_ERROR * (abs(offset) + 2**15 * abs(scale)))

    def converted(self, factor: float, offset: float) -> "Rounding":
        if (factor, offset) == (1, 0):
            return self
        relative = max(self.relative, FLOAT64_ERROR)
        return Rounding(relative, self.absolute * abs(factor) + relative * abs(offset))


def as_written(mark: Any) -> float:
    """-99.9, and not -99.90000153."""
    return float(str(mark))


def was_float32(number: float) -> bool:
    """Whether it is such as 0.10000000149, which is meant as 0.1."""
    with np.errstate(over="ignore"):
        narrow = np.float32(number)
    return float(narrow) == number != float(str(narrow))


@dataclass(frozen=True)
class Clues:
    # The kind, if the file states it in our words.
    kind: str | None = None
    # Where the stamps lie in their spans, and how long those are, if the file says so and has no bounds.
    stamp: float | None = None
    seconds: float | None = None
    has_lost_bounds: bool = False
    is_climatology: bool = False
    # Whether it says that each value is a total up to its time. That may be an amount or a running total.
    is_accumulated: bool = False
    # Whether it has the name and the unit of one of ECMWF's accumulations, and whether it bears ECMWF's marks too.
    is_like_era5: bool = False
    is_from_ecmwf: bool = False
    # Whether it has only the name, as a copy may; and whether someone has changed the unit that ECMWF gave it.
    has_era5_name: bool = False
    has_new_units: bool = False
    # The kind of a mean or an extreme that came from GRIB, which stamps those at the end of their span.
    ended_kind: str | None = None
    # "month" or "hour of day" for ECMWF's monthly means, and "day" for its daily statistics.
    summary: str | None = None
    rounding: Rounding = Rounding()  # noqa: RUF009
    # The scale and the offset, if xarray has already applied them.
    unpacked_by: tuple[float, float] = (1.0, 0.0)
    # Whether the unit comes with the format's own code for the variable, which no arithmetic leaves behind.
    has_sure_units: bool = False
    # The number that a store gives where nothing was written, if that may be a reading too.
    fill: float | None = None
    # Whether that is only the 0 which a store gives by default. It is a reading wherever it plausibly can be.
    is_fill_default: bool = False


def method_of(attributes: Mapping[str, Any]) -> str | None:
    """The last of the `cell_methods` over time, such as sum."""
    methods = re.findall(r"\b(?:\w*time|t)\s*:\s*(?:\w+\s*:\s*)*(\w+)", str(attributes.get("cell_methods", "")), re.I)
    return methods[-1].lower() if methods else None


def is_per_time(units: str | None) -> bool:
    return bool(re.search(r"/\s*[dhs]|day|\b(d|h|hr|s)(\*\*|\^)?-1", units or ""))


def plain_units(units: object) -> str:
    return re.sub(r"\*\*|\^| of water equivalent", "", str(units))


def ended_kind_of(step_type: str, ecmwf_name: str) -> str | None:
    """Older files of ECMWF have no type of step, and say it in the long name."""
    if re.match(r"Mean .*(rate|flux|stress)|M\w+mum .* since previous post-processing", ecmwf_name):
        return ecmwf_name.split()[0].lower()
    return {"avg": "mean", "min": "minimum", "max": "maximum"}.get(step_type)


def ecmwf_clues(
    name: str, attributes: Mapping[str, Any], of_file: Mapping[str, Any], is_monthly: bool = False
) -> dict[str, Any]:
    """Some fields of `Clues`. Attributes are named as cfgrib names them. `is_monthly` is for stamps on the 1st."""
    history, step_type = str(of_file.get("history", "")), attributes.get("GRIB_stepType")
    short_name = str(attributes.get("GRIB_shortName") or attributes.get("short_name") or name).lower()
    units = plain_units(attributes.get("GRIB_units") or attributes.get("units"))
    is_named = short_name in ACCUMULATIONS.get(units, [])
    is_their_file = of_file.get("GRIB_centre") == "ecmf" or "grib_to_netcdf" in history
    is_from_ecmwf = is_their_file or (is_named and (step_type is not None or "GRIB_paramId" in attributes))
    long_name = str(attributes.get("long_name", ""))
    has_their_names = "short_name" in attributes or "**" in str(attributes.get("units")) or long_name in LONG_NAMES
    is_like_era5 = (is_named and (is_from_ecmwf or has_their_names)) or (is_their_file and step_type == "accum")

    streams = {*re.findall(r'"stream": \[?"(\w+)"', history), attributes.get("GRIB_stream")}
    # A DataArray has no history. Sums that a user has made of hours still have the type of step of those.
    is_as_downloaded = "GRIB_paramId" in attributes or ("scale_factor" in attributes and "cdo " not in history)
    seems_monthly = is_from_ecmwf and is_like_era5 and is_monthly and is_as_downloaded and step_type is None
    summary = None
    if streams.intersection(HOUR_OF_DAY_STREAMS):
        summary = "hour of day"
    elif streams.intersection(MONTHLY_STREAMS) or step_type == "avgad" or (seems_monthly and not method_of(attributes)):
        summary = "month"
    return {
        "is_like_era5": is_like_era5,
        "is_from_ecmwf": is_from_ecmwf,
        "has_era5_name": any(short_name in names for names in ACCUMULATIONS.values()),
        "has_new_units": plain_units(attributes.get("units", units)) != units,
        "ended_kind": ended_kind_of(str(step_type), long_name if is_their_file else ""),
        "summary": summary,
    }
