"""Notices a unit that its values contradict. In xarray, `tas - 273.15` and `pr * 86400` keep their attributes."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from ..errors import Error, reading
from .field import Field
from .file_info import FileInfo
from .marks import marks_among, other_readings
from .samples import blocks_of
from .sources import Source

# Any few temperatures tell, but most steps are dry.
CELLS_OF_TEMPERATURE, CELLS_OF_RAIN = 1 << 13, 1 << 16

# No air is colder than the first in kelvin, or hotter than the second in any other unit.
LEAST_KELVIN, MOST_DEGREES = 120, 200

# Models let a humidity pass 1 a little. Beyond this it is in percent.
MOST_SHARE = 3

# More than twice the record rainfall of an hour, in mm, and the power of the hours by which the records grow.
MOST_RAIN, RAIN_EXPONENT = 1000, 0.475


def most_rain(quantity: dict[str, Any], hours: float) -> float | None:
    """In a step of so many hours. None unless the unit is far coarser than the millimetres that users convert to."""
    notes = json.dumps({"meaning": {"units": quantity["units"]}})
    try:
        millimetres = _core.conversion(notes, "mm")[0]
        if quantity["kind"] not in ("amount", "running"):
            return None
        hours, is_coarse = max(hours, 24 * (quantity["kind"] == "running")), millimetres >= 100
    except Error:
        each_hour = _core.conversion(notes, "mm/h")[0]
        millimetres, is_coarse = each_hour * hours, 24 * each_hour >= 100
    return MOST_RAIN * hours**RAIN_EXPONENT / millimetres if is_coarse else None


def is_stale(quantity: dict[str, Any], hours: float, file: FileInfo, open_field: Callable[[Source], Field]) -> bool:
    """`quantity` is what the core makes of the notes. Only temperature, precipitation and shares can show it."""
    most = most_rain(quantity, hours) if quantity["usual"] and quantity["is_water"] else None
    if not quantity["usual"] or (quantity["is_water"] and most is None):
        return False
    field = open_field(file.source)
    with reading(file.source.name):
        blocks = blocks_of(field, CELLS_OF_TEMPERATURE if most is None else CELLS_OF_RAIN)
        values = np.concatenate([other_readings(file, numbers, marks_among(file, numbers)) for numbers in blocks])
    if not values.size:
        return False
    if most is not None:
        return bool(values.max() > most)
    if quantity["usual"] == [0, 1]:
        return bool(values.max() > MOST_SHARE)
    is_kelvin = quantity["usual"][0] > 0
    return bool(values.any() and values.max() < LEAST_KELVIN if is_kelvin else values.min() > MOST_DEGREES)
