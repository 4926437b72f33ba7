"""What `mrcube info` says of any field, and of one in files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..errors import Error, NoSuchVariable, SeveralVariables, counted, listed
from .collection import Collection, survey
from .field import Choice
from .geometry import in_brief
from .meaning import quantity_of
from .sources import Source

USUAL_CALENDARS = (None, "standard", "gregorian", "proleptic_gregorian")

# The lines that are about the numbers, and not about where and when they are.
OF_THE_VARIABLE = ("variable", "units", "kind", "steps")


def in_words(meaning: dict[str, Any]) -> str:
    """The spans that a meaning gives, or nothing."""
    parts = []
    if seconds := meaning.get("seconds") or meaning.get("usual_seconds"):
        lengths = (("day", 86_400), ("hour", 3600), ("minute", 60))
        unit, length = next((pair for pair in lengths if seconds % pair[1] == 0), ("second", 1))
        parts.append(f"{'' if 'seconds' in meaning else 'about '}{counted(round(seconds / length), unit)} long")
    if (share := meaning.get("stamp")) is not None:
        parts.append(
            "stamped " + ("at the start" if share < 0.25 else "in the middle" if share < 0.75 else "at the end")
        )
    return ", ".join(parts + ["a climatology"] * bool(meaning.get("climatology")))


def describe_variable(notes: dict[str, Any]) -> dict[str, str]:
    attributes = notes.get("attributes", {})
    name, long_name = notes.get("variable", "unknown"), attributes.get("long_name")
    of_bands = listed(f"{units or 'unknown'} in band {band}" for band, units in notes.get("band_units", {}).items())
    quantity, spans = quantity_of(notes), in_words(notes.get("meaning", {}))
    return {
        "variable": f"{name} ({long_name})" if long_name else name,
        "units": str(quantity["units"] or attributes.get("units") or of_bands or "unknown"),
        "kind": quantity["kind"],
    } | ({"steps": spans} if spans else {})


def describe_times(first: object, last: object, calendar: str | None) -> str:
    if not first:
        return "none"
    return f"{first} to {last}" + ("" if calendar in USUAL_CALENDARS else f" ({calendar} calendar)")


def describe_files(collection: Collection) -> dict[str, str]:
    lines = describe_variable(collection.settled_notes()) | {"CRS": str(collection.reference)}
    if collection.stations:
        lines["stations"] = collection.stations.in_brief()
    else:
        lines["grid"] = collection.mesh.in_brief() if collection.mesh else in_brief(collection.grid)
    times = [time for group in collection.groups for time in group[0].span(collection.keying.stamps_starts)]
    calendar = (collection.notes.get("time") or {}).get("calendar")
    lines["time"] = describe_times(min(times, default=None), max(times, default=None), calendar)
    if others := [name for name in collection.keying.columns if name != collection.first.time]:
        lines["other dimensions"] = listed(others)
    return lines | {"slices": f"{collection.count:,}"}


def describe_sources(sources: Sequence[Source], choice: Choice, step: float | None) -> list[dict[str, str]]:
    """The lines for each variable. Those that all of several have in common come once, at the end."""

    def describe(name: str | None) -> dict[str, str]:
        with survey(sources, replace(choice, variable=name), step) as collection:
            return describe_files(collection)

    try:
        return [describe(choice.variable)]
    except SeveralVariables:
        if choice.variable:
            raise
    names: list[str] = []
    try:
        describe("\0")
    except NoSuchVariable as error:
        names = error.choices
    blocks = []
    for name in names:
        try:
            blocks.append(describe(name))
        except Error as error:
            blocks.append({"variable": name, "not read": str(error)})
    read = [lines for lines in blocks if "not read" not in lines]
    if not read:
        raise Error(blocks[0]["not read"])
    common = {name: text for name, text in read[0].items() if all(lines.get(name) == text for lines in read)}
    common = {name: text for name, text in common.items() if name not in OF_THE_VARIABLE}
    own = [{name: text for name, text in lines.items() if name not in common} for lines in blocks]
    return [*own, common] if common else own
