"""A case is a call of an index and an oracle for it, on one of the records of records.py."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass

import xclim
from xclim.core import InputKind
from xclim.core.indicator import Indicator

INDICATORS = {
    name: indicator
    for module in (xclim.atmos, xclim.land, xclim.seaIce)
    for name, indicator in vars(module).items()
    if isinstance(indicator, Indicator) and not name.startswith("_")
}
FREQUENCIES = {
    "year": "YS",
    "month": "MS",
    "season": "QS-DEC",
    "'year from jul'": "YS-JUL",
    "'year from oct'": "YS-OCT",
}


@dataclass
class Case:
    """`formula` is one expression, and is a case of the index that it calls first.

    `oracle` takes the record. It gives a DataArray, which is matched by time, or an array of (time, lat, lon).
    `unit` is that of the oracle's figures. The result is converted to it, so it must have a unit that fits.
    `derive` gives variables to add to the record or to replace, which need their `units`.
    `is_of_days` says that the hours of a day give what the day gives, which is then tested.
    """

    formula: str
    oracle: Callable
    record: str = "cities"
    unit: str | None = None
    derive: Callable | None = None
    rtol: float = 1e-6
    atol: float = 1e-6
    is_of_days: bool = True

    @property
    def name(self):
        return re.search(r"(\w+)\(", self.formula)[1]


def xclim_result(name, record, output=0, **arguments):
    """An indicator takes the record's variables that have the names of its inputs."""
    return list(INDICATORS[name](ds=record, **arguments).data_vars.values())[output]


def required_inputs(name):
    parameters = INDICATORS[name].parameters
    return [key for key, parameter in parameters.items() if parameter.kind == InputKind.VARIABLE and key != "lat"]


def like_xclim(name, period="year", inputs=None, *, options=None, **given):
    """The case of an index that is called as xclim's indicator is. `period` is None if it has a value for each step.

    `inputs` is the text of the arguments after the period, if those are not just the ones that xclim requires.
    Keywords are fields of `Case`, or else parameters for both. Only xclim gets `options`.
    """
    fields = {key: given.pop(key) for key in list(given) if key in inspect.signature(Case).parameters}
    arguments = [period] if period else []
    arguments += [inputs] if inputs else required_inputs(name)
    arguments += [f"{key} => {literal(value)}" for key, value in given.items()]
    frequency = {"freq": FREQUENCIES[period]} if period else {}
    return Case(
        f"{name}({', '.join(arguments)})",
        lambda record: xclim_result(name, record, **frequency | given | (options or {})),
        **fields,
    )


def literal(value):
    """A parameter of xclim's, as a formula spells it."""
    if not isinstance(value, str):
        return f"{value:g}"
    number, _, unit = value.partition(" ")
    return f"{number} '{unit}'" if unit else f"'{value}'"
