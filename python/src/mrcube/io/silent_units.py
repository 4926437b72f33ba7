"""Checks that files which name no unit look like those that do. Arithmetic in xarray drops the units, and often because
it has changed them."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from ..errors import Error, reading
from .field import Choice
from .file_info import FileInfo
from .marks import marks_among, other_readings
from .samples import MOST_FILES, blocks_of, spread

CELLS = 1 << 16
# Usual units differ by 100 times or more, as hPa and Pa do, or shares and percent.
OTHER_SCALE = 50
# In degrees Celsius. No map has a hotter middle, but a mild one in Fahrenheit would seem to.
HOTTEST_MEDIAN = 45
# Where the other files are nearly that hot, one may be hotter than they are by this.
WARMER = 15


class Look(NamedTuple):
    """That of a sample of one file."""

    median: float
    # The mean of the sizes of its values, each weighted by itself, so that dry cells do not count.
    size: float
    # Whether hardly any value is far smaller than that, as with a pressure and unlike rain.
    is_steady: bool


def look_of(file: FileInfo, choice: Choice) -> Look | None:
    """None if it has no value but 0."""
    with file.source.open(choice) as field, reading(file.source.name):
        values = np.concatenate([other_readings(file, own, marks_among(file, own)) for own in blocks_of(field, CELLS)])
    if not (sizes := np.abs(values)).any():
        return None
    size = float(np.average(sizes, weights=sizes / sizes.max()))
    return Look(float(np.median(values)), size, bool(np.quantile(sizes, 0.01) > size / 10))


def hottest_median(units: str) -> float | None:
    """None unless they are those of a temperature."""
    try:
        factor, offset = _core.conversion(json.dumps({"meaning": {"units": "degC"}}), units)
    except Error:
        return None
    return HOTTEST_MEDIAN * factor + offset


def odd_one(files: Sequence[FileInfo], quantity: dict[str, Any], choice: Choice) -> FileInfo | None:
    """A file with no unit whose values do not fit the `quantity`, or a sample of the files that have one."""
    silent = [(file, look) for file in files if not file.units and (look := look_of(file, choice))]
    named = [file for file in files if file.units]
    others = [look for number in spread(len(named), MOST_FILES) if (look := look_of(named[number], choice))]
    hottest = hottest_median(quantity["units"]) if quantity["usual"] else None
    least, most = quantity["usual"] or (-np.inf, np.inf)
    greatest = max((look.size for _, look in silent), default=0)

    def fits(look: Look) -> bool:
        if not least <= look.median <= most:
            return False
        if not others:
            return True
        if hottest:
            return look.median <= max(hottest, *(other.median + WARMER for other in others))
        # One file of rain may well be all but dry.
        size = look.size if all(other.is_steady for other in others) else greatest
        sizes = [other.size for other in others]
        return min(sizes) / OTHER_SCALE <= size and look.size <= max(sizes) * OTHER_SCALE

    return next((file for file, look in silent if not fits(look)), None)
