"""Works out the note `meaning` from all the files of a field: their unit, their kind and their spans.

The core infers what it can from the attributes. The note has only what a reader or a user knows beyond that.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from ..errors import Error, described_by, listed, notice
from . import running, spans
from .cf.keys import RUN
from .cf.times import DAY, HOUR, SECOND
from .clues import ACCUMULATIONS, FLOAT32_ERROR, Clues, Rounding, is_per_time, method_of, plain_units
from .field import TIME_TEXT, Choice, Field, Numbers, moment_of
from .file_info import FileInfo, compact, own_units_of
from .running import AMOUNT
from .samples import spread
from .silent_units import (
    CELLS,
    Looks,
    Pair,
    look_of,
    looks_of,
    mixed_files,
    mixed_groups,
    odd_one,
    some_of,
    without_marks,
)
from .sources import Source
from .spans import RUNNING, UNSETTLED
from .stale_units import is_stale

Notes = dict[str, Any]

# The notes that say what the numbers mean.
FOR_THE_CORE = ("variable", "attributes", "type", "kind", "accumulated", "stamps", "time", "meaning")
ATTRIBUTES = ("units", "standard_name", "long_name", "cell_methods", "units_metadata", "formula", "quantity")

# What a note has in place of a unit that its values contradict.
UNKNOWN_UNIT = "unknown"

# How much ECMWF's totals waver through their packing, by unit.
NOISE = {"m": 1e-6, "mm": 1e-3, "kg": 1e-3, "J": 10.0}


def for_core(notes: Notes) -> str:
    attributes = {name: text for name, text in notes.get("attributes", {}).items() if name in ATTRIBUTES}
    texts = {name: str(text) for name, text in attributes.items()}
    return json.dumps({name: notes[name] for name in FOR_THE_CORE if name in notes} | {"attributes": texts})


def quantity_of(notes: Notes) -> dict[str, Any]:
    """What the core makes of some notes: their `units` and `kind`, and the readings that are `possible` or `usual`."""
    return dict(json.loads(_core.meaning_of(for_core(notes))))


def described(notes: Notes, units: str | None, kind: str | None) -> Notes:
    """With what a user has said."""
    if units is None and kind is None:
        return notes
    return notes | {"meaning": json.loads(_core.described(for_core(notes), units, kind))["meaning"]}


def in_units(files: list[FileInfo], notes: Notes, units: str | None, holder: str) -> list[FileInfo]:
    """The files, each with what brings it into the `units` of a `holder`."""
    conversions = {None: (1.0, 0.0), units: (1.0, 0.0)}
    for file in files:
        if units and file.units not in conversions:
            try:
                conversions[file.units] = _core.conversion(for_core(notes | {"meaning": {"units": file.units}}), units)
            except Error as error:
                raise Error(
                    f"{file.source.name}: its units are {file.units}, but those of {holder} are {units}, and the two "
                    "cannot be converted; if a file is wrong, name the unit of all with "
                    f"{described_by('units', notes['variable'], 'UNIT')}"
                ) from error
            if conversions[file.units] != (1, 0):
                notice(f"values in {file.units} are converted to {units}, as in {holder}")
    return [replace(file, conversion=conversions.get(file.units, (1.0, 0.0))) for file in files]


def quantity_in(notes: Notes, units: str) -> dict[str, Any]:
    return quantity_of(notes | {"meaning": {"units": units}})


def check_silent(silent: Looks, others: Looks, notes: Notes, units: str, holder: str, remedy: str) -> None:
    """That files which name no unit may be in the `units` of a `holder`, whose values look like the `others`."""
    if odd := odd_one(silent, others, quantity_in(notes, units)):
        raise Error(f"{odd} names no units, and its values do not look like {units}, as in {holder}; {remedy}")


def report_silent(files: Sequence[FileInfo], units: str, holder: str) -> None:
    names = listed((file.source.name for file in files), 3)
    notice(f"no units are named in {names}, so they are taken to be {units}, as in {holder}")


def mixed_error(pair: Pair, variable: str, units: str) -> Error:
    return Error(
        f"{described_by('units', variable, units)} names the unit of all the files, but the values of {pair[0]} and "
        f"{pair[1]} are too unlike to be in one; leave it out, and name each file's own unit in that file, as in the "
        "attribute units"
    )


def check_joined(
    fields: Sequence[Field], names: Sequence[str], parts: Iterable[tuple[int, Numbers]], choice: Choice
) -> None:
    """That files of stations may all be in the unit that a user has named. Each part has the number of its file."""
    variable = fields[0].name
    if not (units := choice.said("units", variable)):
        return
    samples: dict[int, list[NDArray[np.float64]]] = defaultdict(list)
    for file, numbers in parts:
        samples[file].append(numbers.with_values(numbers.values[:: numbers.values.size // CELLS + 1]).readings())
    groups: dict[str | None, Looks] = defaultdict(list)
    for file, values in samples.items():
        if look := look_of(without_marks(np.concatenate(values))):
            groups[own_units_of(fields[file]) or None].append((names[file], look))
    if pair := mixed_groups(groups, quantity_in(fields[0].notes | {"variable": variable}, units)):
        raise mixed_error(pair, variable, units)


def check_one_unit(files: Sequence[FileInfo], notes: Notes, units: str, holder: str, choice: Choice) -> None:
    """That the files of a field are all in some `units`, now that those which name others are converted."""
    if choice.said("units", notes["variable"]):
        if pair := mixed_files(files, quantity_in(notes, units), choice):
            raise mixed_error(pair, notes["variable"], units)
    elif silent := [file for file in files if not file.units]:
        others = looks_of(some_of([file for file in files if file.units]), choice)
        remedy = "give it its own unit in the attribute units, and it will be converted"
        check_silent(looks_of(silent, choice), others, notes, units, holder, remedy)
        report_silent(silent, units, holder)


def rounding_of(files: Sequence[FileInfo], stored_type: str | None) -> Notes:
    each = {file.clues.rounding.converted(*file.conversion) for file in files}
    widest = Rounding(*map(max, zip(*each, strict=True)))
    is_plain = widest == Rounding() or (widest == Rounding(FLOAT32_ERROR) and stored_type == "float32")
    return {} if is_plain else {"rounding": widest._asdict()}


@dataclass(frozen=True)
class Evidence:
    """All that tells what the steps of a field are."""

    files: Sequence[FileInfo]
    notes: Notes
    # The keys beside the time.
    keys: list[str]
    # Without it, no value is read, and what only the values could tell is taken as amounts.
    open_field: Callable[[Source], Field] | None

    @property
    def clues(self) -> Clues:
        return max((file.clues for file in self.files), key=lambda clues: (clues.is_like_era5, clues.is_accumulated))

    @property
    def stamps_starts(self) -> bool:
        return bool(self.notes["stamps"] == "start")

    @cached_property
    def times(self) -> list[NDArray[np.int64]]:
        stamps = [file.stamps(self.stamps_starts) for file in self.files]
        if self.files[0].time != TIME_TEXT:
            return stamps
        return [_core.times_of_texts(texts.tolist(), json.dumps({"time": self.notes["time"]})) for texts in stamps]

    @cached_property
    def step(self) -> int | None:
        """The least between two stamps."""
        steps = np.diff(np.sort(np.concatenate(self.times)))
        return int(steps[steps > 0].min()) if steps.any() else None

    @cached_property
    def is_total(self) -> bool:
        clues = self.clues
        return clues.is_accumulated or clues.is_like_era5 or quantity_of(self.notes)["kind"] == AMOUNT

    def by_values(self, is_like_era5: bool) -> str | None:
        if not self.open_field:
            return AMOUNT if is_like_era5 else None
        record = running.Record.of(self.files, self.times, self.keys)
        noise = self.noise if is_like_era5 else 0.0
        is_accumulated = self.clues.is_accumulated or is_like_era5
        return running.kind_by_values(record, self.open_field, is_like_era5, is_accumulated, noise)

    def meaning(self) -> Notes:
        clues = self.clues
        if not self.files[0].time:
            return {}
        if clues.is_climatology:
            return {"climatology": True}
        if clues.summary == "month" and self.files[0].time != TIME_TEXT:
            is_summed = method_of(self.notes.get("attributes", {})) == "sum"
            # Whoever turned metres a day into mm may or may not have multiplied by the days too.
            is_converted = clues.is_like_era5 and clues.has_new_units and not is_per_time(self.files[0].units)
            months = spans.months_around(np.concatenate([file.times for file in self.files]))
            return spans.lengths_of(*months) | {"kind": UNSETTLED if is_summed or is_converted else "mean"}
        if clues.summary == "hour of day":
            return {"kind": UNSETTLED} if clues.is_like_era5 else {}
        if found := self.by_spans():
            return found
        stated = {name: note for name, note in (("stamp", clues.stamp), ("seconds", clues.seconds)) if note is not None}
        if stated or clues.kind or "formula" in self.notes.get("attributes", {}):
            return stated
        if clues.ended_kind and self.step and self.step < DAY and not method_of(self.notes.get("attributes", {})):
            return {"kind": clues.ended_kind, "stamp": 1.0}
        if self.is_total and self.grows_through_runs():
            return self.since_runs()
        found = self.without_spans() if self.is_total or clues.has_era5_name else {}
        return found if "stamp" in found or not clues.has_lost_bounds else found | self.without_lost_bounds()

    def by_spans(self) -> Notes:
        each = [
            file.spans[:, [0, 0, 2]] if self.stamps_starts and file.period_starts.size else file.spans
            for file in self.files
            if file.spans is not None
        ]
        if not each:
            return {}
        found = np.concatenate(each)
        if RUN in self.keys and self.runs is not None and len(found) == len(self.runs):
            if self.is_total and not self.stamps_starts and (found[:, 0] == self.runs).all():
                return self.since_runs()
            # The spans of different runs overlap, so the longest run speaks for all.
            runs, counts = np.unique(self.runs, return_counts=True)
            found = found[self.runs == runs[counts.argmax()]]
        return spans.of_spans(found, self.is_total, self.notes["time"]["calendar"] or "proleptic_gregorian")

    @cached_property
    def runs(self) -> NDArray[np.int64] | None:
        """The start of each slice's forecast, if all have one."""
        if not all(file.is_forecast for file in self.files):
            return None
        return np.concatenate([compact(file.values_of(RUN)) for file in self.files])

    def since_runs(self) -> Notes:
        """The meaning of totals since the start of their forecast."""
        start = f"{RUNNING} from {self.files[0].first[RUN]:%Y-%m-%dT%H:%M:%S}"
        return {"kind": running.FROM_THE_START if RUN in self.keys else start, "stamp": 1.0}

    def grows_through_runs(self) -> bool:
        """A lone run of a day or less may be a part of a record that restarts daily."""
        if self.runs is None or not self.open_field:
            return False
        runs = np.unique(self.runs)
        if RUN not in self.keys and (len(runs) > 1 or max(map(np.max, self.times)) - runs[0] <= DAY):
            return False
        chosen = runs[spread(len(runs), running.MOST_RUNS)].tolist()
        records = (running.Record.of(self.files, self.times, self.keys, run=moment_of(run)) for run in chosen)
        is_like_era5 = self.clues.is_like_era5
        is_accumulated = self.clues.is_accumulated or is_like_era5
        return running.grows_through_each(records, self.open_field, is_accumulated, self.noise if is_like_era5 else 0)

    @property
    def noise(self) -> float:
        return NOISE.get(re.split(r"\W", str(quantity_of(self.notes)["units"]))[0], 0.0)

    def without_lost_bounds(self) -> Notes:
        """A stamp between the borders of the steps is their middle. One on a border may be the start or the end."""
        times, step = np.concatenate(self.times), min(self.step or DAY, DAY)
        if step < DAY and (times % step == step // 2).all():
            return {"stamp": 0.5}
        is_mid_month = (self.step or 0) >= 28 * DAY and not any(file.is_on_first_days for file in self.files)
        return {} if is_mid_month or (times % step).any() else {"kind": UNSETTLED}

    def without_spans(self) -> Notes:
        """For amounts, or what may be a running total."""
        clues, step, method = self.clues, self.step, method_of(self.notes.get("attributes", {}))
        is_short = step is not None and step < DAY
        # A bare copy of ERA5's monthly means, which are per day, looks just like monthly sums.
        is_as_in_era5 = clues.has_era5_name and plain_units(self.files[0].units) in ACCUMULATIONS
        if is_as_in_era5 and not clues.is_like_era5 and not method and (step or 0) >= 28 * DAY:
            return {"kind": UNSETTLED}
        if not clues.is_like_era5 or (not clues.is_from_ecmwf and not is_short and (step or 0) < 28 * DAY):
            is_likely = is_short or clues.is_accumulated
            if method not in (None, "sum", "point") or not (
                is_likely or (step == DAY and self.is_total and not method)
            ):
                return {}
            kind = self.by_values(False)
            # A name such as `e` or `sf` alone does not make amounts of what rises and falls.
            return {"kind": kind} if kind and (kind != AMOUNT or (self.is_total and is_likely)) else {}
        if method in ("minimum", "maximum"):
            return {"kind": method}
        is_summed = method == "sum" or clues.summary == "day"
        if step is None and not is_summed:
            return {"kind": UNSETTLED}
        if not is_short:
            # Only a user gives such a total a unit per time.
            return {"kind": AMOUNT if is_summed else "mean" if is_per_time(self.files[0].units) else UNSETTLED}
        kind = (method != "mean" and self.by_values(True)) or UNSETTLED
        if kind.startswith(RUNNING) or is_summed:
            return {"kind": kind if kind.startswith(RUNNING) else AMOUNT, "stamp": 1.0}
        # ERA5's amounts cover an hour, so longer steps are either some of the hours, or sums that someone has made.
        if kind == AMOUNT and step == HOUR:
            return {"kind": AMOUNT, "stamp": 1.0, "seconds": HOUR / SECOND}
        return {"kind": UNSETTLED, "stamp": 1.0}


def with_meaning(evidence: Evidence, units: str | None, said_kind: str | None) -> Notes:
    """The notes of some evidence, complete. `units` are those that all the files are brought to."""
    notes, clues = evidence.notes, evidence.clues
    kind = said_kind or clues.kind
    meaning = (replace(evidence, open_field=None) if kind else evidence).meaning()
    if clues.has_lost_bounds and not kind and meaning == {"kind": UNSETTLED}:
        notice(
            "the bounds of its times are lost, so each may be the start or the end of its period; a DataArray loses "
            f"them, so pass its Dataset or its file, or for starts, {described_by('kind', notes['variable'], 'KIND')}"
        )
    meaning |= rounding_of(evidence.files, notes.get("type"))
    if units and units != notes.get("attributes", {}).get("units"):
        meaning["units"] = units
    is_accumulated = clues.is_accumulated or (clues.is_like_era5 and meaning.get("stamp") == 1)
    if is_accumulated and clues.summary != "month" and evidence.files[0].time:
        notes, meaning = notes | {"accumulated": True}, {"kind": AMOUNT} | meaning
    return described(notes | {"meaning": meaning}, None, kind)


def without_stale_unit(notes: Notes, evidence: Evidence) -> Notes:
    """Such numbers work as any that have no unit, and what needs one is refused."""
    first = evidence.files[0]
    if not evidence.open_field or first.clues.has_sure_units or "formula" in notes.get("attributes", {}):
        return notes
    quantity = quantity_of(notes)
    hours = max((evidence.step or 0) / HOUR if first.time else 0, 1) if first.count > 1 else 366 * 24
    if not is_stale(quantity, hours, first, evidence.open_field):
        return notes
    notice(
        f"the values of {first.source.name} cannot be in {quantity['units']}, so their unit is taken as unknown; "
        f"{described_by('units', notes['variable'], 'UNIT')} names it"
    )
    return described(notes, UNKNOWN_UNIT, None)
