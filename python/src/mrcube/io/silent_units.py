"""Checks that files which name no unit look like those that do. Arithmetic in xarray drops the units, and often because
it has changed them. Also checks that files for which a user names one unit can all be in one."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..errors import Error, reading
from .field import Choice
from .file_info import FileInfo
from .marks import HUGE, marks_among, other_readings, usual_marks
from .samples import MOST_FILES, blocks_of, spread

CELLS = 1 << 16
# Usual units differ by 100 times or more, as hPa and Pa do, or shares and percent.
OTHER_SCALE = 50
# In degrees Celsius. No map has a hotter middle, but a mild one in Fahrenheit would seem to.
HOTTEST_MEDIAN = 45
# Where the other files are nearly that hot, one may be hotter than they are by this.
WARMER = 15
# The middles of two maps of temperature are never so far apart, in any one unit.
OTHER_ZERO = 200


class Look(NamedTuple):
    """That of a sample of one file."""

    median: float
    # The mean of the sizes of its values, each weighted by itself, so that dry cells do not count.
    size: float
    # Whether hardly any value is far smaller than that, as with a pressure and unlike rain.
    is_steady: bool


# Each with the name of its file or its table.
Looks = list[tuple[str, Look]]
Pair = tuple[str, str]
# What the core makes of some notes.
Quantity = dict[str, Any]


def look_of(values: NDArray[np.float64]) -> Look | None:
    """None if there is no value but 0."""
    if not (sizes := np.abs(values)).any():
        return None
    size = float(np.average(sizes, weights=sizes / sizes.max()))
    return Look(float(np.median(values)), size, bool(np.quantile(sizes, 0.01) > size / 10))


def without_marks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Also without NaN."""
    values = values[np.abs(values) < HUGE]
    return values[~np.isin(values.astype(np.float32), usual_marks(np.dtype(np.float32), (1.0, 0.0)))]


def looks_of(files: Iterable[FileInfo], choice: Choice) -> Looks:
    looks = []
    for file in files:
        with file.source.open(choice) as field, reading(file.source.name):
            blocks = [other_readings(file, own, marks_among(file, own)) for own in blocks_of(field, CELLS)]
        if look := look_of(np.concatenate(blocks)):
            looks.append((file.source.name, look))
    return looks


def some_of(files: Sequence[FileInfo]) -> list[FileInfo]:
    return [files[number] for number in spread(len(files), MOST_FILES)]


def hottest_median(quantity: Quantity) -> float | None:
    """None unless it is a temperature."""
    if not quantity["usual"]:
        return None
    try:
        factor, offset = _core.conversion(json.dumps({"meaning": {"units": "degC"}}), quantity["units"])
    except Error:
        return None
    return HOTTEST_MEDIAN * factor + offset


def is_usual(look: Look, quantity: Quantity) -> bool:
    least, most = quantity["usual"] or (-np.inf, np.inf)
    return bool(least <= look.median <= most)


def is_weather(looks: Looks, quantity: Quantity) -> bool:
    """Whether any is a temperature of the weather. Others, such as those of fires, may differ by any amount."""
    return bool(hottest_median(quantity)) and any(is_usual(look, quantity) for _, look in looks)


def unlike(looks: Looks, others: Looks, quantity: Quantity) -> str | None:
    """The name of one that is too hot beside the others, or on another scale."""
    if not looks or not others:
        return None
    if hottest := hottest_median(quantity):
        most = max(hottest, *(other.median + WARMER for _, other in others))
        return next((name for name, look in looks if look.median > most), None)
    sizes, greatest = [other.size for _, other in others], max(look.size for _, look in looks)
    is_steady = all(other.is_steady for _, other in others)

    def fits(look: Look) -> bool:
        # One file of rain may well be all but dry.
        size = look.size if is_steady else greatest
        return min(sizes) / OTHER_SCALE <= size and look.size <= max(sizes) * OTHER_SCALE

    return next((name for name, look in looks if not fits(look)), None)


def odd_one(silent: Looks, others: Looks, quantity: Quantity) -> str | None:
    """The name of a file with no unit whose values do not fit the `quantity`, or the others, which have its unit."""
    unusual = next((name for name, look in silent if not is_usual(look, quantity)), None)
    return unusual or unlike(silent, others, quantity)


def far_apart(looks: Looks, quantity: Quantity) -> Pair | None:
    """Two temperatures of which one is in kelvin and the other is not."""
    if not is_weather(looks, quantity):
        return None
    (cold, coldest), (hot, hottest) = (end(looks, key=lambda pair: pair[1].median) for end in (min, max))
    return (cold, hot) if hottest.median - coldest.median > OTHER_ZERO else None


def mixed(looks: Looks, others: Looks, quantity: Quantity) -> Pair | None:
    """Two that cannot be in one unit, whether or not that is the quantity's."""
    if hottest_median(quantity) and not is_weather(looks + others, quantity):
        return None
    if pair := far_apart(looks + others, quantity):
        return pair
    if name := unlike(looks, others, quantity):
        return name, others[0][0]
    name = unlike(others, looks, quantity) if hottest_median(quantity) else None
    return (looks[0][0], name) if name else None


def mixed_groups(groups: dict[str | None, Looks], quantity: Quantity) -> Pair | None:
    """Each group is of the files that name one unit, or none. Those may be a wet and a dry day, or two levels, so only
    different groups must be on one scale."""
    found = [groups[units] for units in sorted(groups, key=lambda units: units is None) if groups[units]]
    pairs = [mixed(looks, found[0], quantity) for looks in found[1:]]
    return next(filter(None, pairs), None) or far_apart([pair for looks in found for pair in looks], quantity)


def mixed_files(files: Sequence[FileInfo], quantity: Quantity, choice: Choice) -> Pair | None:
    groups: dict[str | None, list[FileInfo]] = {}
    for file in files:
        groups.setdefault(file.own_units, []).append(file)
    if len(files) == 1 or (len(groups) == 1 and not hottest_median(quantity)):
        return None
    chosen = {units: some_of(own) if units or len(groups) == 1 else own for units, own in groups.items()}
    return mixed_groups({units: looks_of(own, choice) for units, own in chosen.items()}, quantity)
