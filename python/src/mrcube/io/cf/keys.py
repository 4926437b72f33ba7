"""What tells the slices of a variable apart: its time, and its other dimensions."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from ...errors import Error, listed, notice
from .. import times
from ..field import TIME_TEXT, TS, Key, column_for


@dataclass(frozen=True)
class Time:
    name: str
    dimensions: tuple[str, ...]
    values: Any
    calendar: str | None

    @property
    def column(self) -> str:
        return TS if isinstance(self.values.flat[0], datetime) else TIME_TEXT


def is_time(coordinate: Any) -> bool:
    if coordinate.dtype.kind == "O":
        return hasattr(coordinate.values.flat[0], "microsecond")
    return bool(coordinate.dtype.kind == "M" or times.are_time_units(str(coordinate.attrs.get("units", ""))))


def find_time(array: Any) -> Time | None:
    """The time at which the values hold, which for a forecast is not that at which it was made."""

    def rank(name: Any) -> tuple[bool, ...]:
        standard_name = array[name].attrs.get("standard_name")
        return standard_name == "time", standard_name != "forecast_reference_time", name in array.dims, name == "time"

    name = max((name for name in array.coords if is_time(array[name])), key=rank, default=None)
    if name is None:
        return None
    try:
        return Time(str(name), array[name].dims, *times.decode(array[name].values, array[name].attrs))
    except (ValueError, OverflowError) as error:
        notice(
            f"{name} is not taken as a time, since its units, "
            f"{array[name].attrs['units']!r}, give no sure dates ({error})"
        )
        return None


def report_repeats(time: Time) -> None:
    # The second dimension of a forecast's times is a key too, so those may repeat.
    counts = Counter(time.values.flat if len(time.dimensions) == 1 else ())
    if repeated := [value for value, count in counts.items() if count > 1]:
        notice(f"{time.name} repeats {listed(repeated, 3)}; a table holds one slice for each time")


def plain(values: Any) -> list[Any]:
    """The values as Python's own, which a driver can send."""
    if values.dtype.kind == "M":
        return [time.replace(tzinfo=UTC) for time in values.astype("datetime64[us]").ravel().tolist()]
    if values.dtype.kind == "m":
        return list(values.astype("timedelta64[us]").ravel().tolist())
    if values.dtype == np.float32:
        # The level 0.1 is not meant as 0.10000000149.
        return [float(str(value)) for value in values.flat]
    if values.dtype.kind in "biuf":
        return list(values.ravel().tolist())
    return [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values.flat]


def labels(array: Any, dimension: str) -> list[Any]:
    """The values of a dimension's coordinate, or else its indexes."""
    values = plain(array[dimension].values)
    if len(set(values)) < len(values) or any(value != value for value in values):
        raise Error(f"the values of {dimension} are repeated or missing, so they cannot be a key: {listed(values)}")
    return values


def needs_order(values: list[Any]) -> bool:
    return isinstance(values[0], int | float | str) and values != sorted(values)


def scalars(array: Any) -> Key:
    single = (coordinate for coordinate in array.coords.values() if coordinate.ndim == 0 and not is_time(coordinate))
    plain_ones = (own for own in single if not {"grid_mapping_name", "crs_wkt", "spatial_ref"} & set(own.attrs))
    return {column_for(own.name): plain(own.values)[0] for own in plain_ones}


def matching(array: Any, name: str, wanted: str) -> int:
    """The index of the one value of a coordinate that a user typed."""
    coordinate = array[name]
    if is_time(coordinate):
        texts = [
            time if isinstance(time, str) else time.isoformat()
            for time in times.decode(coordinate.values, coordinate.attrs)[0].flat
        ]
        found = [
            index for index, text in enumerate(texts) if text.startswith(wanted.replace(" ", "T").removesuffix("Z"))
        ]
    else:
        values = plain(coordinate.values)
        texts = [f"{value:g}" if isinstance(value, float) else str(value) for value in values]
        found = [index for index, value in enumerate(values) if wanted in (texts[index], str(value), f"{value}.0")]
    if len(found) != 1:
        raise Error(f"{name} has {'several values like' if found else 'no value'} {wanted}; it has {listed(texts)}")
    return found[0]


def selected(array: Any, select: Mapping[str, str], plane: tuple[str, ...]) -> Any:
    choices = [name for name in (*array.dims, *array.coords) if name not in plane and array[name].ndim <= 1]
    for name, wanted in select.items():
        if name not in choices or set(array[name].dims) & set(plane):
            raise Error(
                f"it has no dimension {name!r} to select from; it has {listed(dict.fromkeys(choices)) or 'none'}"
            )
        array = array.isel(dict.fromkeys(array[name].dims, matching(array, name, wanted)))
    return array
