"""Lists the named indices that are built into the core."""

import itertools
import json
import textwrap

from . import _core
from .errors import Error

COLUMNS = ["name", "topic", "usage", "help", "unit", "source", "note", "definition"]

Index = dict[str, str | None]


def matching(word: str | None) -> list[Index]:
    """Those that have a word in their name, topic or help. One that has it as its name comes first."""
    wanted = (word or "").lower()
    found: list[Index] = [
        index
        for index in json.loads(_core.indices())
        if any(wanted in index[column].lower() for column in ("name", "topic", "help"))
    ]
    return sorted(found, key=lambda index: index["name"] != wanted)


def in_full(index: Index) -> str:
    facts = (f"{column}: {index[column]}" for column in ("unit", "source", "note") if index[column])
    return f"{index['usage']}\n" + textwrap.indent(
        "\n".join([str(index["help"]), *facts, str(index["definition"])]), "    "
    )


def listing(word: str | None) -> str:
    """All that is known of those with a word; or of all, how each is called and its help, by topic."""
    if not (found := matching(word)):
        topics = ", ".join(dict.fromkeys(str(index["topic"]) for index in matching(None)))
        raise Error(f"no index has {word!r} in its name or its help; the topics are {topics}")
    if word:
        return "\n\n".join(map(in_full, found))
    return "\n\n".join(
        "\n".join([f"{topic}:", *(f"  {index['usage']}\n      {index['help']}" for index in indices)])
        for topic, indices in itertools.groupby(found, key=lambda index: index["topic"])
    )
