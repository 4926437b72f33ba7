"""Brings files into the unit of a table. Where either names none, it checks them against the stored values."""

from dataclasses import replace

import numpy as np

from ...errors import Error, described_by
from ...io import meaning
from ...io.collection import Collection
from ...io.silent_units import Looks, far_apart, hottest_median, look_of, looks_of, mixed, some_of, without_marks
from .. import tables
from ..database import Database, literal
from ..tables import Table


def stated_units(table: Table) -> str | None:
    """Those that its first file named."""
    return table.comment.get("attributes", {}).get("units") or None


def units_of(table: Table) -> str | None:
    return table.comment.get("meaning", {}).get("units") or stated_units(table)


def stored_looks(db: Database, table: Table, collection: Collection) -> Looks:
    """Each is of as many slices as a file has, since a day of rain may be far drier than any month."""
    slices, length = tables.sampled_slices(db, table), min(file.count for file in collection.files)
    looks = []
    for numbers in np.array_split(np.arange(len(slices)), max(len(slices) // length, 1)) if slices else []:
        # Earlier releases stored marks as they were.
        if look := look_of(without_marks(np.concatenate([slices[number] for number in numbers]))):
            looks.append((table.title, look))
    return looks


def check_may_take(db: Database, table: Table, collection: Collection, units: str) -> None:
    """That a table with no unit may be in the `units` of the files."""
    if not (stored := stored_looks(db, table, collection)):
        return
    looks = looks_of(some_of(collection.files), collection.opener.choice)
    if looks and mixed(looks, stored, meaning.quantity_in(collection.own_notes, units)):
        raise Error(
            f"{table.title} names no units, and its values do not look like {units}, as in {looks[0][0]}; name the "
            f"table's own with SELECT mrcube_describe({literal(table.sql)}, units => 'UNIT'), and files will be "
            "converted to that"
        )


def check_silent(db: Database, table: Table, collection: Collection, units: str) -> None:
    """That files of which none names a unit may be in the table's."""
    notes, looks = collection.own_notes, looks_of(collection.files, collection.opener.choice)
    said = described_by("units", collection.contents.variable, "UNIT")
    remedy = f"name its own unit in the attribute units, or load it alone with {said}, and it will be converted"
    meaning.check_silent(looks, stored_looks(db, table, collection) if looks else [], notes, units, table.title, remedy)
    meaning.report_silent(collection.files, units, table.title)


def check_said(db: Database, table: Table, collection: Collection, units: str, said: str) -> None:
    """That files which a user has given a unit look like the table, now that they are in its `units`. The rule is that
    of `mixed_groups`."""
    quantity = meaning.quantity_in(collection.own_notes, units)
    are_alike = all(file.own_units == stated_units(table) for file in collection.files)
    if (are_alike and not hottest_median(quantity)) or not (stored := stored_looks(db, table, collection)):
        return
    looks = looks_of(some_of(collection.files), collection.opener.choice)
    if looks and (far_apart(looks + stored, quantity) if are_alike else mixed(looks, stored, quantity)):
        option = described_by("units", collection.contents.variable, said)
        raise Error(
            f"with {option}, the values of {collection.first.source.name} are too unlike those of {table.title}, "
            f"which are in {units}; name the unit that the file's own numbers are in, or if it is right, put it in "
            "the attribute units instead"
        )


def in_units_of(db: Database, table: Table, collection: Collection) -> Collection:
    """What a user has said of the table's unit holds for more files like its first, too."""
    stated, units = stated_units(table), units_of(table)
    if not units:
        if collection.units:
            check_may_take(db, table, collection, collection.units)
        return collection
    if said := collection.opener.choice.said("units", collection.contents.variable):
        collection = collection.in_units(units, table.title)
        check_said(db, table, collection, units, said)
        return collection
    if not collection.units:
        check_silent(db, table, collection, units)

    def taken(own: str | None) -> str | None:
        own = own or collection.units
        return units if "meaning" in table.comment and own == stated else own

    groups = [[replace(file, units=taken(file.units)) for file in group] for group in collection.groups]
    collection = replace(collection, groups=groups)
    # An earlier release did not know that such means are per day.
    if "meaning" not in table.comment and collection.first.clues.summary == "month":
        return collection
    return collection.in_units(units, table.title)
