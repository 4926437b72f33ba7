"""What the text of a formula tells of one result: what it is a figure of, and whether it is a share.

Only plain forms are known here. Of any other nothing is said, so a picture may lack a word, but never has a wrong one.
"""

import json
import re
from collections.abc import Iterator
from functools import cache, cached_property

from .. import _core
from ..answers import Subject
from ..query.question import UNNAMED

QUOTED = r"""'[^']*'|"[^"]*\""""
COMMENT = re.compile(rf"({QUOTED})|--[^\n]*|/\*.*?\*/", re.S)
DEFINITION = re.compile(r"(\w+)\s*(\(.*?\))?\s*:=(.*)", re.S)
NAMED = re.compile(r"""(.*)\bAS\s+"?(.+?)"?""", re.S | re.I)
CALL = re.compile(r"(\w*)\s*\(( *)\)(?:\s*FILTER\s*\( *\))?", re.I)
AMOUNT = re.compile(r"(-?[\d.]+)\s*([A-Za-z][\w/]*|'[^']*')?")
ZONAL = re.compile(r"\b(avg|mean|sum|total|median)\s*\(\s*zone\s*,", re.I)
PLACES = re.compile(r"\b(latitude|longitude|cell_area)\s*\(", re.I)

# These keep what a value is of, and its unit. For each, which argument is the value.
KEEPING = dict.fromkeys(("avg", "mean", "min", "max", "median", "first", "last", "normal", "normal_stddev"), 1)
KEEPING |= {"": 0, "round": 0, "convert": 0}
# These keep only what it is of.
SCALING = {"sum": 1, "total": 1, "trend": 1}

# Beyond so many parts, a formula is not plain.
MOST_PARTS = 200


@cache
def indices() -> dict[str, dict[str, str]]:
    return {index["name"].lower(): index for index in json.loads(_core.indices())}


def outermost(text: str) -> str:
    """With blanks for all that stands in brackets or quotes."""
    depth, letters = 0, []
    for letter in re.sub(QUOTED, lambda quoted: "_" * len(quoted[0]), text):
        depth -= letter in ")]"
        letters.append(" " if depth else letter)
        depth += letter in "(["
    return "".join(letters)


def split(text: str, marks: str) -> list[str]:
    """At those of some marks that stand outside all brackets and quotes."""
    cuts = [-1, *(place for place, letter in enumerate(outermost(text)) if letter in marks), len(text)]
    return [text[start + 1 : end].strip() for start, end in zip(cuts, cuts[1:], strict=False)]


def call_in(text: str) -> tuple[str, list[str]] | None:
    """The function and the arguments, if all the text is one call. Plain brackets have a function with no name."""
    call = CALL.fullmatch(outermost(text))
    return call and (call[1].lower(), split(text[call.start(2) : call.end(2)], ","))


class Expression:
    """That of one result. Its text is empty if it cannot be told which is the result's."""

    def __init__(self, subject: Subject, result: int) -> None:
        self.inputs = subject.inputs
        self.definitions: dict[str, str] = {}
        named, unnamed = {}, []
        for statement in filter(None, split(COMMENT.sub(lambda found: found[1] or " ", subject.formula), ";")):
            if ":=" in outermost(statement) and (definition := DEFINITION.fullmatch(statement)):
                self.definitions[definition[1].lower()] = definition[3].strip()
            elif found := NAMED.fullmatch(statement):
                named[found[2].lower()] = found[1].strip()
            else:
                unnamed.append(statement)
        name = subject.results[result].lower()
        is_alone = name == UNNAMED or len(subject.results) == 1
        named = {(call_in(text) or [text.lower()])[0]: text for text in unnamed} | named
        self.text: str = named.get(name, unnamed[0] if len(unnamed) == 1 and is_alone else "")

    @cached_property
    def with_definitions(self) -> str:
        """Its text, and that of each definition that goes into it."""
        texts, left = [self.text], dict(self.definitions)
        for text in texts:
            texts += [left.pop(word) for word in re.findall(r"\w+", text.lower()) if word in left]
        return "; ".join(texts)

    def parts(self) -> Iterator[tuple[str, bool]]:
        """The innermost parts that it is a sum, a multiple or a statistic of, and whether it has the unit of each."""
        waiting = [(self.text, True)]
        for _ in range(MOST_PARTS):
            if not waiting:
                return
            text, has_unit = waiting.pop()
            call, terms, factors = call_in(text), split(text, "+-"), split(text, "*/")
            if text.lower() in self.definitions:
                waiting.append((self.definitions[text.lower()], has_unit))
            elif call and len(call[1]) > (place := (KEEPING | SCALING).get(call[0], len(call[1]))):
                waiting.append((call[1][place], has_unit and call[0] in KEEPING))
            elif len(split(text, "<>=")) > 1:
                yield text, has_unit
            elif len(terms) > 1 and terms[0] and not AMOUNT.fullmatch(terms[0]):
                waiting += [(term, has_unit) for term in terms if not AMOUNT.fullmatch(term)]
            elif len(terms) == 1 < len(factors) and not re.match(r"[\d.]+\s*/", text):
                waiting += [(factor, False) for factor in factors if not AMOUNT.fullmatch(factor)]
            else:
                yield text, has_unit
        yield "", False

    @cached_property
    def core(self) -> str:
        """The one input, index or other part that all its parts are. Empty if they differ."""
        cores = {call[0] if (call := call_in(text)) else text for text, _ in self.parts()}
        return cores.pop() if len(cores) == 1 else ""

    @property
    def index(self) -> dict[str, str] | None:
        return None if self.core in self.definitions or self.core in self.inputs else indices().get(self.core)

    @property
    def about(self) -> str:
        """The name of the index or the input that it is a figure of."""
        return (self.index["name"] if self.index else self.inputs.get(self.core, "")).replace("_", " ")

    @property
    def index_unit(self) -> str:
        return self.index["unit"] if self.index and all(has_unit for _, has_unit in self.parts()) else ""

    @property
    def is_of_comparison(self) -> bool:
        """Then it is a share or a count."""
        return len(split(self.core, "<>=")) > 1

    @property
    def is_of_time_alone(self) -> bool:
        text = self.with_definitions
        names = (re.escape(re.split(r"\s*\[", spelling)[0].strip('"')) for spelling in self.inputs)
        return (
            bool(self.text)
            and not PLACES.search(text)
            and not re.search(rf"(?i)(?<!\w)({'|'.join(names)})(?!\w)", text)
        )

    @property
    def zonal_statistics(self) -> list[str]:
        """Those that weights bear on."""
        return [function.lower() for function in ZONAL.findall(self.with_definitions)]

    @property
    def threshold(self) -> tuple[str, str] | None:
        """The number and the unit of `thresh`, if it is one call of an index that has that."""
        calls = {text for text, _ in self.parts()}
        if not self.index or len(calls) > 1 or not (call := call_in(*calls)):
            return None
        _, parameters = call_in(self.index["usage"]) or ("", [])
        values = {name.strip(): default for name, _, default in (own.partition("=") for own in parameters)}
        for parameter, argument in zip(list(values), call[1], strict=False):
            name, value = argument.split("=>", 1) if "=>" in outermost(argument) else (parameter, argument)
            values[name.strip().lower()] = value
        amount = AMOUNT.fullmatch(values.get("thresh", "").strip())
        return amount and (amount[1], (amount[2] or "").strip("'"))
