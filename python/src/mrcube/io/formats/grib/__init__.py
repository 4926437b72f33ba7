"""GRIB 1 and 2, a message at a time. Variables and keys have the names that cfgrib gives them."""

import mmap
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....errors import Error, listed
from ... import cf
from ...clues import Clues, ecmwf_clues
from ...field import BLOCK_BYTES, TS, Block, Choice, Columns, Field, Moments, Numbers, Window
from ...geometry import Cells
from .grids import STRAIGHT, layout_of
from .messages import ByteRanges, Message, find_fields, message_of

HOUR = timedelta(hours=1)

# ecCodes puts this where a value is missing. No packing can hold it.
MISSING = 1.5e300

# The class of ERA5-Land, whose totals run from the start of the forecast, whatever their ranges say.
ERA5_LAND = "l5"

SPECTRA = ("directionNumber", "frequencyNumber")


class Kind(NamedTuple):
    """What the messages of one variable have in common."""

    # ecCodes gives the number 0 to every parameter that it does not know, so those have their own codes.
    parameter: int | str
    level_type: str
    step_type: str
    data_type: str | None
    grid: str

    def in_words(self) -> str:
        """What its name does not tell, and must be the same in every file."""
        unknown = [] if isinstance(self.parameter, int) else [f"parameter {self.parameter}"]
        return ", ".join([*unknown, self.level_type, self.step_type])


@dataclass(frozen=True)
class Entry:
    """One field of the file."""

    byte_ranges: ByteRanges
    # All that a user may select by.
    labels: dict[str, Any]
    # When the period of a mean or total starts.
    period_start: datetime | None


def kind_of(message: Message) -> Kind:
    parameter = message.get("paramId")
    if not parameter:
        is_first_edition = message.get("edition") == 1
        codes = (
            ("table2Version", "indicatorOfParameter")
            if is_first_edition
            else ("discipline", "parameterCategory", "parameterNumber")
        )
        parameter = ".".join(str(message.get(code, int)) for code in codes)
    return Kind(
        parameter, *(message.get(key, str) for key in ("typeOfLevel", "stepType", "dataType", "md5GridSection"))
    )


def time_of(message: Message, name: str) -> datetime:
    date, time = message.get(f"{name}Date", int), message.get(f"{name}Time", int)
    return datetime(date // 10_000, date // 100 % 100, date % 100, time // 100, time % 100, tzinfo=UTC)


def entry_of(message: Message, kind: Kind, byte_ranges: ByteRanges, has_spectra: bool) -> Entry:
    start, end = time_of(message, "data"), time_of(message, "validity")
    labels = {"valid_time": end, "number": message.get("number", int), "time": start, "step": (end - start) / HOUR}
    labels[kind.level_type] = message.get("level", float)
    if has_spectra:
        labels |= {name: message.get(name, int) for name in SPECTRA}
    period_start = None
    if kind.step_type != "instant":
        message.set("stepUnits", "s")
        seconds = message.get("endStep", int) - message.get("startStep", int)
        is_running = kind.step_type == "accum" and message.get("marsClass", str) == ERA5_LAND
        period_start = start if is_running else end - timedelta(seconds=seconds)
        labels |= {"window": seconds / 3600, "start_step": labels["step"] - seconds / 3600}
    if month := message.get("verifyingMonth", int):
        period_start = datetime(month // 100, month % 100, 1, tzinfo=UTC)
    labels = {name: value for name, value in labels.items() if value is not None}
    return Entry(byte_ranges, labels, period_start if period_start and period_start < end else None)


@dataclass
class Variable:
    name: str
    attributes: dict[str, str]
    has_spectra: bool
    entries: list[Entry]


def survey(data: mmap.mmap, name: str) -> dict[Kind, Variable]:
    variables: dict[Kind, Variable] = {}
    for byte_ranges in find_fields(data, name):
        with message_of(data, byte_ranges) as message:
            kind = kind_of(message)
            if kind not in variables:
                short_name = message.get("cfVarName")
                short_name = message.get("shortName") if short_name in (None, "unknown") else short_name
                described = {"long_name": "name", "units": "units", "standard_name": "cfName"}
                attributes = {attribute: message.get(key) or "unknown" for attribute, key in described.items()}
                variables[kind] = Variable(short_name, attributes, message.get(SPECTRA[0]) is not None, [])
            variables[kind].entries.append(entry_of(message, kind, byte_ranges, variables[kind].has_spectra))
    return variables


def names_for(variables: dict[Kind, Variable]) -> dict[str, Kind]:
    """A name for each kind. Where several share one, whatever tells them apart follows it, as in t@surface."""
    families = defaultdict(list)
    for kind, variable in variables.items():
        families[variable.name].append(kind)
    names: dict[str, Kind] = {}
    for name, kinds in families.items():
        telling = [index for index in range(len(Kind._fields)) if len({kind[index] for kind in kinds}) > 1]
        names |= {"@".join([name, *(str(kind[index])[:24] for index in telling)]): kind for kind in kinds}
    return names


def selected(entries: list[Entry], select: dict[str, str]) -> list[Entry]:
    for given, wanted in select.items():
        name = "time" if given == cf.keys.RUN else given
        if name not in entries[0].labels:
            raise Error(f"it has no dimension {name!r} to select from; it has {listed(entries[0].labels)}")
        value = cf.keys.matching(name, [entry.labels.get(name) for entry in entries], wanted)
        entries = [entry for entry in entries if entry.labels.get(name) == value]
    return entries


def without_repeats(entries: list[Entry], variable: str, values_of: Callable[[Entry], Any]) -> list[Entry]:
    firsts: dict[tuple[Any, ...], Entry] = {}
    for entry in entries:
        first = firsts.setdefault(tuple(entry.labels.values()), entry)
        if first is not entry and not np.array_equal(values_of(first), values_of(entry)):
            places = " and ".join(f"{copy.byte_ranges[0].start:,}" for copy in (first, entry))
            raise Error(
                f"{variable} at {entry.labels['valid_time']} differs between two messages with the same time, level "
                f"and member, at the bytes {places}; leave one out, for example with grib_copy"
            )
    return list(firsts.values())


def key_columns(labels: Columns) -> list[str]:
    """The labels beside the time that tell the fields apart."""
    count = len(labels["time"])
    sizes = {
        label: len(set(values))
        for label, values in labels.items()
        if label not in ("valid_time", "window", "start_step")
    }
    varying = [label for label, size in sizes.items() if size > 1]
    # The time stands for the start of the forecast, or if there is only one, for the step.
    columns = [label for label in varying if label != ("time" if "time" in varying else "step")]
    is_ambiguous = len(set(zip(*(labels[label] for label in ["valid_time", *columns]), strict=True))) < count
    return [*columns, "window"] if is_ambiguous else columns


def open_field(path: Path, name: str, choice: Choice, opened: ExitStack) -> Field:
    data = opened.enter_context(mmap.mmap(opened.enter_context(path.open("rb")).fileno(), 0, access=mmap.ACCESS_READ))
    variables = survey(data, name)
    names = names_for(variables)
    chosen = cf.choose_variable({key: variables[kind].attributes["long_name"] for key, kind in names.items()}, choice)
    kind = names[chosen]
    entries = selected(variables[kind].entries, choice.select)
    with message_of(data, entries[0].byte_ranges) as message:
        layout = layout_of(message, choice.reference)
        axes = ["longitude", "latitude"] if message.get("gridType") in STRAIGHT else ["x", "y"]
        marks = {f"GRIB_{key}": message.get(key, str) for key in ("shortName", "stepType", "stream")}
        origin = ecmwf_clues(chosen, variables[kind].attributes | marks, {"GRIB_centre": message.get("centre", str)})

    def values_of(entry: Entry) -> Any:
        with message_of(data, entry.byte_ranges) as message:
            message.set("missingValue", MISSING)
            return layout.unscanned(message.array("values"))

    entries = without_repeats(entries, chosen, values_of)

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        at_once = max(BLOCK_BYTES // (8 * window.size), 1)
        for first in range(0, len(slices), at_once):
            numbers_of = list(slices[first : first + at_once])
            values = np.empty((len(numbers_of), *window.shape))
            for place, number in enumerate(numbers_of):
                values[place] = values_of(entries[number])[window.slices]
            values[values == MISSING] = np.nan
            yield numbers_of, Numbers(values).without(choice.nodata)

    labels: Columns = {label: [entry.labels.get(label) for entry in entries] for label in entries[0].labels}
    columns = key_columns(labels)
    keys = {TS: labels["valid_time"]} | {label: labels[label] for label in columns}
    spare_keys = {
        label: values for label, values in labels.items() if label not in ("time", "valid_time", "start_step")
    } | {cf.keys.RUN: Moments.of(labels["time"])}
    orders = {label: list(dict.fromkeys(labels[label])) for label in columns if label != "step"}
    notes = {
        "attributes": variables[kind].attributes,
        "type": "float64",
        "dimensions": [*(["valid_time"] if len(set(keys[TS])) > 1 else []), *columns, *reversed(axes)],
        "time": {"name": "valid_time", "calendar": "proleptic_gregorian"},
        "order": {label: order for label, order in orders.items() if cf.keys.needs_order(order)},
        "kind": kind.in_words(),
    }
    if isinstance(layout.geometry, Cells):
        notes["axes"] = axes
    starts = [entry.period_start for entry in entries]
    hours = [(end - start) / HOUR for start, end in zip(starts, keys[TS], strict=True) if start]
    has_periods = len(hours) == len(entries)
    # A period that starts before its own reference time is that of a climatology, and its start is no better a name.
    is_climatology = any(step < 0 for step in labels.get("start_step", []))
    levels = frozenset({"number", kind.level_type} & set(spare_keys))
    ends = Moments.of(keys[TS]).microseconds if hours else None
    begun = [start or end for start, end in zip(starts, keys[TS], strict=True)]
    return Field(
        chosen,
        layout.geometry,
        len(entries),
        read,
        keys,
        spare_keys,
        levels,
        starts if has_periods else None,
        0 if is_climatology else min(hours, default=0),
        notes,
        spans=None if ends is None or is_climatology else np.column_stack([Moments.of(begun).microseconds, ends, ends]),
        clues=Clues(is_accumulated=kind.step_type == "accum", has_sure_units=True, **origin),
    )
