"""Makes a field of a variable, by the CF conventions. Its values may be packed or decoded."""

import math
import posixpath
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core import QUANTITY_NAMES, key_of
from ...errors import Error, NoSuchVariable, SeveralVariables, listed, notice, option
from ..clues import KIND_ATTRIBUTE, SECONDS_ATTRIBUTE, STAMP_ATTRIBUTE, Clues, Rounding, ecmwf_clues, method_of
from ..field import INITIAL_PERIOD, LONG_PERIOD, Block, Choice, Columns, Field, Window, column_for
from ..geometry import Cells, Points
from ..mesh.cells import TRACK
from . import axes, bounds, forecasts, keys, packing, series, ugrid
from .reader import Reader
from .variables import Dataset, Variable, coordinate_names, coordinates_of, from_xarray

# Along this dimension, files of ERA5 have the final values of some times and the early ones of the rest.
VERSIONS = "expver"


def choose_variable(long_names: Mapping[str, str], choice: Choice) -> str:
    if choice.variable is None and len(long_names) == 1:
        return next(iter(long_names))
    name = choice.variable or choice.variable_if_several
    if not long_names:
        raise Error("it has no variable with two axes")
    if name is not None and name in long_names:
        return name
    described = listed((f"{key} ({text})" if text else key for key, text in long_names.items()), 200)
    if name is None:
        raise SeveralVariables(f"it has several variables; choose one with {option('var')}: {described}")
    raise NoSuchVariable(f"it has no variable {name!r}; choose one with {option('var')}: {described}", long_names)


def data_variables(dataset: Dataset) -> Dataset:
    """Those that are fields, and neither bounds nor coordinates."""
    ends = {variable.text(name) for variable in dataset.values() for name in ("bounds", "climatology")}
    others = ends | coordinate_names(dataset) | ugrid.names_of_parts(dataset)
    numeric = {
        name: variable for name, variable in dataset.items() if variable.dtype.kind in "biuf" and name not in others
    }
    fields = {name: variable for name, variable in numeric.items() if not axes.is_geographic(variable)}

    def has_places(variable: Variable) -> bool:
        return bool(
            axes.places(variable, dataset) or axes.places_in_plane(variable, dataset) or ugrid.is_on_mesh(variable)
        )

    return {name: variable for name, variable in fields.items() if variable.ndim >= 2 or has_places(variable)}


def choose_among_groups(groups: Mapping[str, Dataset], choice: Choice) -> tuple[Variable, Dataset]:
    """A variable and its dataset. `groups` has the datasets by their paths, from "/" down."""
    datasets: dict[str, Dataset] = {}
    variables: Dataset = {}
    for path, members in sorted(groups.items()):
        members = series.orthogonal(members)
        # A group may use the coordinates of those above it.
        above = datasets[posixpath.dirname(path)] if path != "/" else {}
        inherited = above.keys() - data_variables(above).keys()
        datasets[path] = {key: variable for key, variable in above.items() if key in inherited} | members
        fields = data_variables(datasets[path])
        variables |= {f"{path}/{key}".lstrip("/"): variable for key, variable in fields.items() if key in members}
    name = choose_variable({key: variable.text("long_name") for key, variable in variables.items()}, choice)
    return variables[name], datasets["/" + posixpath.dirname(name)]


def field_of_xarray(given: Any, choice: Choice, lost: Dataset) -> Field:
    """That of a DataArray, or of one variable of a Dataset. `lost` has the bounds that it has lost."""
    is_dataset = hasattr(given, "data_vars")
    dataset = {
        str(name): from_xarray(name, variable)
        for name, variable in (given if is_dataset else given.coords).variables.items()
    }
    if is_dataset:
        dataset |= {
            str(name): from_xarray(name, variable.variable, variable.coords)
            for name, variable in given.data_vars.items()
        }
        array, dataset = choose_among_groups({"/": dataset}, choice)
    else:
        array = from_xarray("value" if given.name is None else given.name, given.variable, given.coords)
        dataset = series.orthogonal(dataset | {"the array": array})
        array = dataset.pop("the array", array)
    if not packing.is_packed(array.attrs):
        # xarray leaves a valid range as it was when it unpacks the values, and even when they are converted.
        array = replace(array, attrs={name: value for name, value in array.attrs.items() if name not in packing.RANGES})
    return field_of(array, dataset | lost, choice, given.attrs if is_dataset else {})


def field_of(array: Variable, dataset: Dataset, choice: Choice, of_file: Mapping[str, Any]) -> Field:
    """`dataset` has the variables of its file, such as its coordinates, and `of_file` has the file's attributes."""
    if 0 in array.sizes.values():
        raise Error(f"it is empty along {listed(name for name, size in array.sizes.items() if not size)}")
    geometry_of, plane = (
        ugrid.find(array, dataset, choice.reference)
        or series.find(array, dataset, choice.reference, of_file)
        or axes.find(array, dataset, choice.reference)
    )
    all_coordinates = coordinates_of(array, dataset)
    place = keys.selection(all_coordinates, plane, choice)
    if VERSIONS in array.sizes and VERSIONS not in place:
        versions = sorted(keys.plain(all_coordinates[VERSIONS].values))
        notice(f"the versions {listed(versions)} along {VERSIONS} are joined, each filling in what the last one lacks")
        choices = (replace(choice, select=choice.select | {VERSIONS: str(version)}) for version in versions)
        return joined([field_of(array, dataset, picked, of_file) for picked in choices])

    array = array.at(place)
    dataset, coordinates = (
        {name: variable.at(place) for name, variable in group.items()} for group in (dataset, all_coordinates)
    )
    geometry = geometry_of(dataset)
    if type(geometry) is Points and any(own.dims == plane and keys.is_time(own) for own in coordinates.values()):
        geometry = replace(geometry, kind=TRACK) if len(plane) == 1 else geometry
    sizes = {name: size for name, size in array.sizes.items() if name not in plane}
    coordinates = {name: variable for name, variable in coordinates.items() if set(variable.dims) <= set(sizes)}
    count = math.prod(sizes.values())

    time = keys.find_time(coordinates, choice)
    time, start = forecasts.valid_time(time, coordinates) if time else (None, None)
    of_time = forecasts.dimensions_of(time, start) if time else set()
    of_forecast = forecasts.labels_of(time, start, coordinates, sizes) if time else {}
    labels = {name: keys.labels(coordinates[name]) for name in sizes if name not in of_time}
    columns = {time.column: time.over(sizes)} if time else {}
    columns |= {keys.STEP: of_forecast[keys.STEP]} if len(of_time) == 2 else {}
    columns |= {column_for(name): coordinates[name].over(sizes, values) for name, values in labels.items()}
    others = {name: variable for name, variable in coordinates.items() if not time or variable is not time.variable}
    spare_keys: Columns = {name: [value] * count for name, value in keys.scalars(others).items()}
    levels = frozenset(
        column_for(name) for name, variable in others.items() if variable.ndim == 0 and keys.is_level(variable)
    )

    quantity = next((own[0] for name, own in spare_keys.items() if key_of(name) in QUANTITY_NAMES), None)
    of_key = {"quantity": quantity} if isinstance(quantity, str) else {}

    notes = {
        "attributes": of_key | packing.plain_attributes(array.attrs),
        "type": "float64" if packing.is_packed(array.attrs) else array.dtype.name,
        "dimensions": list(array.dims),
        "time": time and {"name": time.variable.name, "calendar": time.calendar},
        "order": {column_for(name): values for name, values in labels.items() if keys.needs_order(values)},
        "key_units": {column_for(name): coordinates[name].text("units") for name in labels},
    }
    if isinstance(geometry, Cells):
        notes["axes"] = list(reversed(plane))
    coding = packing.Packing.of(array.dtype, array.attrs, choice.nodata)
    read = Reader(array, sizes, plane, coding)
    packed_by = (coding.scale, coding.offset) if packing.is_packed(array.attrs) else array.unpacked_by
    rounding = Rounding.of(array.dtype, *packed_by)
    clues = Clues(array.text(KIND_ATTRIBUTE) or None, rounding=rounding, unpacked_by=array.unpacked_by)
    levels &= set(spare_keys)
    field = Field(array.name, geometry, count, read, columns, spare_keys, levels, notes=notes, clues=clues)
    field = replace(field, stored_as=read.chunking())
    if not time:
        return field

    spare_keys = of_forecast | spare_keys
    is_climatology = bounds.is_climatology(time, array)
    has_no_spans = is_climatology or bounds.is_instant(time, array)
    found, are_lost = (None, False) if has_no_spans else bounds.usable(time, dataset)
    periods = found.periods_ended() if found else None
    clues = replace(
        clues,
        stamp=number_in(time, STAMP_ATTRIBUTE, 1),
        seconds=number_in(time, SECONDS_ATTRIBUTE, math.inf),
        has_lost_bounds=are_lost,
        is_climatology=is_climatology,
        is_accumulated=is_accumulated(array, is_stamped_at_ends=periods is not None),
        **ecmwf_clues(array.name, array.attrs, of_file, time.is_monthly()),
    )
    if "time_shift" in time.variable.attrs or "time_shift" in array.attrs:
        clues = replace(clues, summary="day")
    spans = found.over(sizes) if found else None
    field = replace(field, time_coordinate=time, spare_keys=spare_keys, spans=spans, clues=clues)
    return with_periods(field, time, sizes, *periods) if periods else field


def number_in(time: keys.Time, attribute: str, most: float) -> float | None:
    number = time.variable.attrs.get(attribute)
    return float(number) if isinstance(number, int | float | np.number) and 0 <= number <= most else None


def with_periods(field: Field, time: keys.Time, sizes: dict[str, int], starts: Any, hours: Any) -> Field:
    """The usual length counts, so that one short period, such as a day of 23 hours, does not move all the others."""
    field = replace(field, period_starts=time.variable.over(sizes, starts), period_hours=float(np.median(hours)))
    is_initial = hours <= INITIAL_PERIOD
    others = hours[~is_initial]
    # Totals that run from one start begin with short periods too.
    follow_each_other = len(set(starts[~is_initial])) == len(others) >= hours.size / 2
    if not (is_initial.any() and follow_each_other and np.median(others) >= LONG_PERIOD):
        return field
    notice(
        f"leaving out the initial state at {listed(time.values[is_initial], 3)}, which is of no period like the rest"
    )
    kept = np.flatnonzero(time.variable.over(sizes, ~is_initial)).tolist()
    return replace(field.only(kept), period_hours=float(np.median(others)))


def is_accumulated(array: Variable, is_stamped_at_ends: bool) -> bool:
    """Whether it says that each value is a total up to its time."""
    if array.text("GRIB_stepType") == "accum" or (is_stamped_at_ends and method_of(array.attrs) == "sum"):
        return True
    is_called_so = any("accumulated" in array.text(name).lower() for name in ("long_name", "description"))
    return is_called_so and method_of(array.attrs) in (None, "sum", "point")


def joined(versions: list[Field]) -> Field:
    """The field that has in each cell the value of the first version that has one."""

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        for (numbers_of, first), *later in zip(*(version.read(slices, window) for version in versions), strict=True):
            for _, numbers in later:
                first = replace(first, values=np.where(first.is_missing(), numbers.values, first.values))
            yield numbers_of, first

    spare_keys = {name: values for name, values in versions[0].spare_keys.items() if name != VERSIONS}
    return replace(versions[0], read=read, spare_keys=spare_keys)
