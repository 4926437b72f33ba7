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


def gist_of(subject: Subject, result: int) -> Gist:
    formula = _core.Formula(subject.formula)
    told = json.loads(formula.gist(result))
    index, number = told.pop("index"), told.pop("input")
    about = index or ("" if number is None else subject.inputs.get(formula.inputs()[number][0], ""))
    return Gist(about.replace("_", " "), **told)
