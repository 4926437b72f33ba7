"""Which numbers of a variable are missing, and how the others stand for readings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..field import Numbers

MARKERS = ("_FillValue", "missing_value")
ENCODING = {
    *MARKERS,
    "scale_factor",
    "add_offset",
    "valid_min",
    "valid_max",
    "valid_range",
    "_Unsigned",
    "grid_mapping",
}


def is_packed(attributes: Mapping[Any, Any]) -> bool:
    return "scale_factor" in attributes or "add_offset" in attributes


def plain_attributes(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The text and numbers that still hold once the values are decoded."""
    kept = {
        str(name): value
        for name, value in attributes.items()
        if name not in ENCODING and not str(name).startswith("GRIB_")
    }
    kept = {name: value.item() if isinstance(value, np.generic) else value for name, value in kept.items()}
    return {name: value for name, value in kept.items() if isinstance(value, str | int | float)}


def read(values: Any, attributes: Mapping[Any, Any], rows: slice) -> Numbers:
    stored = np.asarray(values[rows]) if values.ndim == 2 else np.asarray(values)[None]
    flip = {("true", "i"): "u", ("false", "u"): "i"}.get((str(attributes.get("_Unsigned")).lower(), stored.dtype.kind))
    numbers = stored.view(stored.dtype.str.replace(stored.dtype.kind, flip)) if flip else stored

    def given(name: str) -> Any:
        """The numbers of an attribute. Text stands for none."""
        found = np.atleast_1d(attributes.get(name, []))
        if found.dtype.kind not in "iuf":
            return np.array([])
        return found.astype(stored.dtype).view(numbers.dtype) if flip and found.dtype.kind != "f" else found

    with np.errstate(invalid="ignore", over="ignore"):
        converted = [(marker, marker.astype(numbers.dtype)) for name in MARKERS for marker in given(name)]
    markers = [own for marker, own in converted if own == marker or (numbers.dtype.kind == "f" and not np.isnan(own))]
    scale, offset = (
        float(np.ravel(attributes.get(name, default))[0]) for name, default in (("scale_factor", 1), ("add_offset", 0))
    )
    result = Numbers(numbers, scale, offset, float(markers[0]) if markers else None)
    if len(set(markers)) > 1:
        result = result.masked(np.isin(numbers, markers[1:]))

    lows, highs = [*given("valid_range")[:1], *given("valid_min")], [*given("valid_range")[1:], *given("valid_max")]
    for limits, is_beyond in ((lows, np.less), (highs, np.greater)):
        for limit in limits[:1]:
            # CF wants these in the packed numbers, but a float for packed integers is meant as a reading.
            is_unpacked = limit.dtype.kind == "f" and numbers.dtype.kind != "f" and is_packed(attributes)
            result = result.masked(is_beyond(numbers * scale + offset if is_unpacked else numbers, limit))
    return result
