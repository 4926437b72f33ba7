"""Keeps what a table's notes say of its numbers true when more are loaded, and adds what they lack."""

from typing import Any

from ...errors import Error, described_by, notice
from ...io.cf.keys import RUN
from ...io.clues import FLOAT32_ERROR
from ...io.collection import Collection
from ...io.info import in_words
from ...io.meaning import UNKNOWN_UNIT, Notes, quantity_of
from ...io.spans import RUNNING, UNSETTLED
from ..database import literal
from ..tables import Table
from .units import units_of

DAY_SECONDS = 86_400


HOW_TO_KEEP_RUNS = (
    "to keep several runs of a forecast, load them into a new table by a pattern with {run}, as in 'forecast_{run}.nc'"
)


def mixes_runs(table: Table, collection: Collection) -> bool:
    """Whether forecasts are to go into a table that cannot tell their runs apart."""
    return collection.first.is_forecast and RUN not in table.keys


def length_of(meaning: Notes) -> float | None:
    return meaning.get("seconds") or meaning.get("usual_seconds")


def is_stated(notes: Notes) -> bool:
    """Whether the kind is more than the default for such a variable."""
    return "kind" in notes.get("meaning", {}) or "kind" in notes or "cell_methods" in notes.get("attributes", {})


def joined_kind(table: Table, new: Notes, collection: Collection) -> Notes:
    stored = table.comment
    ours, theirs = (str(quantity_of(notes)["kind"]) for notes in (stored, new))
    is_said = collection.said_kind is not None
    knows_better = not is_stated(stored) and (is_said or theirs.startswith(RUNNING))
    if "meaning" not in stored or ours == UNSETTLED or knows_better:
        return {"kind": theirs} if "kind" in new["meaning"] or (ours != theirs and is_stated(new)) else {}
    # A few steps may not show what they are, and the first of a running total is an amount too.
    has_spans = collection.first.spans is not None
    is_open = (theirs == UNSETTLED and not has_spans) or (ours.startswith(RUNNING) and collection.is_one_time)
    is_open |= ours.startswith(RUNNING) and theirs == "amount" and not has_spans and not length_of(new["meaning"])
    if ours != theirs and is_stated(new) and (is_said or not is_open):
        call = f"mrcube_describe({literal(table.sql)}, kind => '{theirs}')"
        remedy = f"if the table is wrong, change it with SELECT {call}"
        if not is_said:
            said = described_by("kind", collection.contents.variable, ours)
            remedy = f"if the files are wrong, pass {said}; {remedy}"
        if not is_said and mixes_runs(table, collection) and all(own.startswith(RUNNING) for own in (ours, theirs)):
            remedy = HOW_TO_KEEP_RUNS
        raise Error(f"its kind is {theirs}, but that of {table.title} is {ours}; {remedy}")
    return {}


def joined_spans(table: Table, stored: Notes, new: Notes) -> Notes:
    """Takes two meanings, and gives the members of the first for its spans."""
    ours, theirs = length_of(stored), length_of(new)
    are_uneven = "usual_seconds" in stored or "usual_seconds" in new
    # Dekads, pentads and months differ in length, which the first that were loaded may not have shown.
    may_be_uneven = ours and theirs and (are_uneven or min(ours, theirs) >= 3 * DAY_SECONDS)
    is_other_length = ours and theirs and not (0.5 < ours / theirs <= 2 if may_be_uneven else ours == theirs)
    shares = [meaning["stamp"] for meaning in (stored, new) if "stamp" in meaning]
    are_by_date = (ours or theirs or 0) >= DAY_SECONDS and max(shares, default=0) < 1
    is_stamped_elsewhere = len(shares) == 2 and abs(shares[0] - shares[1]) > 0.25
    if is_other_length or (is_stamped_elsewhere and not are_by_date):
        raise Error(
            f"its steps are {in_words(new)}, but those of {table.title} are {in_words(stored)}; load it into another "
            f"table, or if they are totals from one start, load them all in one command"
        )
    found: dict[str, Any] = {} if is_stamped_elsewhere or not shares else {"stamp": shares[0]}
    if length := ours or theirs:
        found["usual_seconds" if are_uneven or length != (theirs or length) else "seconds"] = length
    return found


def joined(table: Table, collection: Collection) -> Notes:
    """The table's notes, once it has the collection too. One that contradicts them is an error."""
    stored, new = table.comment, collection.settled_notes()
    ours, theirs = stored.get("meaning", {}), new["meaning"]
    if "meaning" not in stored and theirs.get("kind") == UNSETTLED and collection.count < 24:
        # Too few steps to tell say nothing of a table that an earlier release has filled.
        return stored
    if "meaning" in stored and theirs.get("units") == UNKNOWN_UNIT and (units := quantity_of(stored)["units"]):
        remedy = described_by("units", new["variable"], "UNIT")
        raise Error(f"its values cannot be in {units}, as those of {table.title} are; name their unit with {remedy}")
    meaning = {name: note for name, note in (theirs | ours).items() if name in ("units", "climatology")}
    meaning |= {name: ours[name] for name in ours.keys() - {"stamp", "seconds", "usual_seconds"}}
    if not units_of(table) and collection.units and meaning.setdefault("units", collection.units) != UNKNOWN_UNIT:
        notice(f"{table.title} names no units, so they are taken to be {collection.units}, as in the files")
    meaning |= joined_kind(table, new, collection)
    is_running = meaning.get("kind", "").startswith(RUNNING)
    meaning |= joined_spans(table, ours, {} if is_running and "stamp" in ours else theirs)

    roundings = [notes["rounding"] for notes in (ours, theirs) if "rounding" in notes]
    if (roundings or stored.get("type") != new.get("type")) and "float32" in (stored.get("type"), new.get("type")):
        roundings.append({"relative": FLOAT32_ERROR, "absolute": 0.0})
    if roundings:
        meaning["rounding"] = {name: max(rounding[name] for rounding in roundings) for name in roundings[0]}
    is_accumulated = new.get("accumulated") and "kind" in meaning
    return stored | {"meaning": meaning} | ({"accumulated": True} if is_accumulated else {})
