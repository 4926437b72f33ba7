"""Brings fields with different stations to one list of them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from ... import _core
from ...errors import Error, NoSuchVariable, SeveralVariables, listed, notice, reading
from .. import meaning
from ..chunking import Chunking, Storage
from ..field import BLOCK_BYTES, Block, Choice, Field, Key, Numbers, Window, alike, in_words
from ..file_info import units_of
from ..sources import Source
from .repeats import judge_of
from .sites import Stations, union
from .sparse import Sparse

NOWHERE = -1


def stations_of(field: Field) -> Stations:
    if not isinstance(field.geometry, Stations):
        raise Error("it is a grid, but other files of the field have stations")
    return field.geometry


def rearranged(field: Field, stations: Stations, columns: np.ndarray) -> Field:
    """On other stations. `columns` has the place of each among the field's own, or NOWHERE."""

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        wanted = columns[window.x0 : window.x1]
        first, last = wanted[wanted >= 0].min(initial=max(wanted.max(), 0)), max(wanted.max(), 0)
        for found, numbers in field.read(slices, Window(int(first), 0, int(last) + 1, 1)):
            values = numbers.values.take(wanted - first, 2, mode="clip")
            yield found, replace(numbers, values=values).masked(wanted == NOWHERE)

    chunking = replace(field.chunking, columns=np.array([0, len(columns)]))
    return replace(field, geometry=stations, read=read, stored_as=chunking)


def with_places(field: Field) -> Field:
    """Without the stations that have no place. Files keep such room for stations to come."""
    stations = stations_of(field)
    has_place = np.isfinite(stations.xs + stations.ys)
    if not has_place.any():
        raise Error("none of its stations has a place")
    if not has_place.all():
        if names := [name for name, is_placed in zip(stations.names, has_place, strict=True) if name and not is_placed]:
            notice(f"these stations have no place, and are left out: {listed(names, 8)}")
        field = rearranged(field, stations.taking(np.flatnonzero(has_place).tolist()), np.flatnonzero(has_place))
    stations_of(field).check()
    return field


def open_widened(source: Source, stations: Stations, numbers: list[int], choice: Choice, opened: ExitStack) -> Field:
    columns = np.full(len(stations.names), NOWHERE)
    columns[numbers] = np.arange(len(numbers))
    return rearranged(with_places(source.opener(choice, opened)), stations, columns)


def widened(source: Source, stations: Stations, numbers: list[int]) -> Source:
    """The same file, on more stations. `numbers` are those of its own among them."""
    return replace(source, opener=partial(open_widened, source, stations, numbers))


def readings_of(field: Field) -> Iterator[tuple[np.ndarray, np.ndarray, Numbers]]:
    """The slice and the station of each value that is there, a block at a time."""
    at_once = max(BLOCK_BYTES // (8 * field.whole.size), 1)
    for first in range(0, field.count, at_once):
        for slices, numbers in field.read(range(first, min(first + at_once, field.count)), field.whole):
            rows, _, columns = found = np.nonzero(~numbers.is_missing())
            yield np.asarray(slices)[rows], columns, numbers.with_values(numbers.values[found])


def joined(sources: Sequence[Source], choice: Choice) -> Source:
    """All the readings of some files, which may share their stations, their times or both. They are kept in memory."""
    fields, names, parts = list[Field](), list[str](), list[tuple[int, np.ndarray, np.ndarray, Numbers]]()
    for source in sources:
        try:
            with source.open(choice) as field, reading(source.name):
                fields.append(field := with_places(field))
                names.append(source.name)
                conversion = conversion_between(field, fields[0], choice, names[0])
                parts += [
                    (len(names) - 1, slices, at, found.converted(*conversion))
                    for slices, at, found in readings_of(field)
                ]
        except NoSuchVariable:
            continue
    meaning.check_joined(fields, names, ((file, found) for file, *_, found in parts), choice)
    first, (stations, numbers) = fields[0], union([stations_of(field) for field in fields])
    keys_of: list[list[Key]] = [list(zip(*field.keys.values(), strict=True)) or [()] for field in fields]
    owners = {
        key: (field, number) for field, own in zip(fields, keys_of, strict=True) for number, key in enumerate(own)
    }
    keys = sorted(owners)
    steps_by_key = {key: step for step, key in enumerate(keys)}
    steps_of = [np.array([steps_by_key[key] for key in own]) for own in keys_of]

    files = np.concatenate([np.full(len(slices), file) for file, slices, _, _ in parts])
    steps = np.concatenate([steps_of[file][slices] for file, slices, _, _ in parts])
    columns = np.concatenate([np.array(numbers[file])[at] for file, _, at, _ in parts])
    coded = alike([found for *_, found in parts])
    values = np.concatenate([found.values for found in coded])
    values = values if values.dtype.kind == "f" else values.astype(float)

    def conflict(one: int, other: int) -> Error:
        return Error(
            f"the station {stations.names[columns[one]]} has two values{in_words(list(first.keys), keys[steps[one]])}, "
            f"in {names[files[one]]} and {names[files[other]]}; leave one out"
        )

    said = {"units": units_of(first, choice), "kind": choice.said("kind", first.name)}
    notes = meaning.for_core(first.notes | {"variable": first.name, "meaning": said})
    judge = None if choice.counts_marks else partial(judge_of, values, notes, coded[0].scale, coded[0].offset)
    sparse = Sparse.of((len(keys), len(stations.names)), steps, columns, values, conflict, judge=judge)

    def read(slices: Sequence[int], window: Window) -> Iterator[Block]:
        wanted = np.unique(slices)
        for run in np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1) if len(wanted) else ():
            block = sparse[run[0] : run[-1] + 1, window.x0 : window.x1]
            yield run.tolist(), Numbers(block[:, None], coded[0].scale, coded[0].offset)

    origins = [owners[key] for key in keys]
    has_spans, has_starts = all(f.spans is not None for f in fields), all(f.period_starts for f in fields)
    whole = replace(
        first,
        geometry=stations,
        count=len(keys),
        read=read,
        keys={name: [key[place] for key in keys] for place, name in enumerate(first.keys)},
        spare_keys={},
        levels=frozenset(),
        period_starts=[(f.period_starts or [])[number] for f, number in origins] if has_starts else None,
        time_coordinate=None,
        spans=np.array([np.asarray(f.spans)[number] for f, number in origins]) if has_spans else None,
        clues=replace(first.clues, rounding=max(field.clues.rounding for field in fields)),
        stored_as=replace(Chunking.of_maps(stations.shape, len(keys)), storage=Storage(is_chunked=False)),
    )
    return Source(f"{names[0]} and the files with it", lambda _, __: whole)


def conversion_between(field: Field, first: Field, choice: Choice, holder: str) -> tuple[float, float]:
    """What brings the values of a file into the unit of the first, if the two hold the same."""
    if field.name != first.name:
        raise SeveralVariables(f"it holds {field.name}, but {holder} holds {first.name}")
    ours, theirs = (
        (listed(side.keys), (side.notes.get("time") or {}).get("calendar") or "standard") for side in (field, first)
    )
    if ours[0] != theirs[0]:
        raise Error(f"it has the key ({ours[0]}), but {holder} has ({theirs[0]})")
    if ours[1] != theirs[1] and not {ours[1], theirs[1]} <= {"standard", "gregorian", "proleptic_gregorian"}:
        raise Error(f"its calendar is {ours[1]}, but that of {holder} is {theirs[1]}")
    units, wanted = units_of(field, choice), units_of(first, choice)
    if units == wanted:
        return 1.0, 0.0
    if not units or not wanted:
        raise Error(f"only one of it and {holder} names its unit; name it in both, as an attribute or in the header")
    return _core.conversion(meaning.for_core(field.notes | {"meaning": {"units": units}}), wanted)
