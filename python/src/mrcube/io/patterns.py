"""Keys from names: in 'tas_{model}_*.nc', what stands for `{model}` tells the files of one member from the others."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import TypeVar

from ..errors import Error

T = TypeVar("T")

# The name and the value of each key of a member, in the order of the pattern.
MemberKey = tuple[tuple[str, str], ...]

KEY = re.compile(r"\{([^\W\d]\w*)\}")
# A key, a date, a wildcard, a set of characters, or any other character.
TOKEN = re.compile(rf"{KEY.pattern}|\{{date:[^}}]*\}}|\[!?.[^]]*\]|.", re.S)

# The answers have columns of these names.
TAKEN = ("ts", "name", "cube", "series", "during", "levels")


def keys_in(pattern: str) -> list[str]:
    return list(dict.fromkeys(KEY.findall(pattern)))


def with_wildcards(pattern: str) -> str:
    return re.sub(rf"\**(?:{KEY.pattern}\**)+", "*", pattern)


def filled(pattern: str, values: Mapping[str, str]) -> str:
    return KEY.sub(lambda found: values.get(found[1], found[0]), pattern)


def expression_of(pattern: str, are_words: bool) -> re.Pattern[str]:
    """If the keys `are_words`, none holds a separator that stands beside it in the pattern."""
    parts, named = [], set()
    for token in TOKEN.finditer(pattern):
        text, key = token[0], token[1]
        if key in named:
            parts.append(f"(?P={key})")
        elif key:
            beside = pattern[token.start() - 1 : token.start()] + pattern[token.end() : token.end() + 1]
            separators = "".join(mark for mark in beside if mark in "_-. " and are_words)
            parts.append(f"(?P<{key}>[^/{re.escape(separators)}]+?)")
            named.add(key)
        elif text.startswith("{date:"):
            parts.append(".+?")
        elif len(text) > 1:
            parts.append("[^/]")
        else:
            parts.append({"*": "[^/]*?", "?": "[^/]"}.get(text, re.escape(text)))
    # The members of a zip file are named after it.
    return re.compile("".join(parts) + "(?::.*)?")


def grouped(pattern: str, named: Iterable[tuple[str, T]]) -> dict[MemberKey, list[T]]:
    """Some things by the keys in their names, in the order of those. A name that does not fit is left out."""
    keys, groups = keys_in(pattern), defaultdict(list)
    if taken := [key for key in keys if key in TAKEN]:
        raise Error(f"a key cannot be called {taken[0]}, since a column is; write another word in {{{taken[0]}}}")
    expressions = [expression_of(pattern, are_words) for are_words in (True, False)]
    for name, thing in named:
        if found := next(filter(None, (expression.fullmatch(name) for expression in expressions)), None):
            groups[tuple((key, found[key]) for key in keys)].append(thing)
    return {key: groups[key] for key in sorted(groups)}


def advice_on_members(name: str, other: str) -> str:
    """For two files that cannot be one record. Empty unless their names first differ in a word, and not in a date."""
    pairs = zip(*(re.split(r"([_./:])", text) for text in (name, other)), strict=False)
    same = "".join(own for own, _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
    word, separator, rest = [*re.split(r"([_./:])", name.removeprefix(same), maxsplit=1), "", ""][:3]
    if not separator or not word[:1].isalpha() or not PurePath(other).suffix or separator == ":":
        return ""
    suffix = PurePath(name).suffix
    ending = suffix if separator + rest == suffix else f"{separator}{'*/' * rest.count('/')}*{suffix}"
    return f"if they are of several models, say where their names tell which, as in '{same}{{model}}{ending}'"
