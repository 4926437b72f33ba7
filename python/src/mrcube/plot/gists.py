"""What the core tells of a result from its formula alone."""

import json
from dataclasses import dataclass

from .. import _core
from ..answers import Subject


@dataclass(frozen=True)
class Gist:
    # The name of the index or the input that it is a figure of, if it is plainly that of one.
    about: str
    # What that index counts or measures, if the result does too.
    index_unit: str | None
    # The number and the unit that the index was given as `thresh`.
    threshold: tuple[float, str] | None
    # Then it is a share or a count.
    is_of_condition: bool
    is_of_time_alone: bool
    # Its statistics of zones that weights bear on.
    weighted_statistics: list[str]
    # If it is only statistics of statistics of one input: the name of that, and from the innermost on, the function of
    # each, what it is taken over, and the sign, the number and the unit of the test that it is a figure of.
    source: str | None
    statistics: list[tuple[str, str, tuple[str, float, str] | None]]


def gist_of(subject: Subject, result: int) -> Gist:
    formula = _core.Formula(subject.formula)
    told = json.loads(formula.gist(result))
    names = [subject.inputs.get(spelling) for spelling, *_ in formula.inputs()]
    index, number, (first, statistics) = told.pop("index"), told.pop("input"), told.pop("chain") or (None, [])
    about = index or (number is not None and names[number]) or ""
    return Gist(about.replace("_", " "), source=None if first is None else names[first], statistics=statistics, **told)
