"""The library as a whole: what it covers, its parameters, and its page in the manual."""

import json
import os
import re
from collections import Counter
from itertools import groupby

import pytest
from mrcube import _core
from xclim.core import InputKind
from xclim.core.units import str2pint

from ..support import ROOT
from . import cases_heat, cases_water
from .case import INDICATORS

LIBRARY = {index["name"]: index for index in json.loads(_core.indices())}
LACKING = cases_heat.LACKING | cases_water.LACKING
PAGE = ROOT / "docs/indices.md"
MARK = "<!-- The rest is made from core/query/src/indices. MRCUBE_UPDATE=1 has its test write it anew. -->\n"
NUMBERS_AND_DATES = (InputKind.NUMBER, InputKind.QUANTIFIED, InputKind.DAY_OF_YEAR)


def test_every_index_has_a_case():
    assert LIBRARY.keys() == {case.name for case in cases_heat.CASES + cases_water.CASES} | set(
        cases_water.TESTED_APART
    )


def test_most_of_xclim_is_covered():
    assert len(INDICATORS) == 188
    assert len({name.lower() for name in INDICATORS} & {name.lower() for name in LIBRARY}) >= 150
    assert len(LIBRARY) >= 190


def test_each_name_is_defined_once_and_each_part_is_used():
    text = "\n".join(path.read_text() for path in (ROOT / "core/query/src/indices").glob("*.mrc"))
    defined, written = Counter(re.findall(r"^(\w+)\(", text, re.M)), Counter(re.findall(r"(\w+)\(", text))
    assert [name for name, count in defined.items() if count > 1] == []
    assert [name for name in defined if name.startswith("_") and written[name] == 1] == []


def defaults_of(index):
    """The text of each parameter's default, or "" if it has none."""
    inside = " ".join(index["definition"].partition(":=")[0].split()).partition("(")[2].removesuffix(")")
    return {name.strip(): default.strip() for name, _, default in (text.partition("=") for text in inside.split(","))}


def is_same(text, default):
    if re.fullmatch(r"\d\d-\d\d", str(default)):
        return text == f"'{default}'"
    if not isinstance(default, str):
        return float(text) == default
    # xclim writes a difference of temperatures, and a day's rain, as it does a temperature and a rate.
    ours, theirs = str2pint(text.replace("'", "").replace("delta_", "")), str2pint(default.replace("°C", " degC"))
    if ours.check("[length]") and theirs.check("[length] / [time]"):
        ours /= str2pint("1 day")
    return ours.to(theirs.units, "hydro").magnitude == pytest.approx(theirs.magnitude)


@pytest.mark.parametrize("name", [name for name in INDICATORS if name in LIBRARY])
def test_parameters_have_the_order_and_defaults_of_xclim(name):
    ours = defaults_of(LIBRARY[name])
    theirs = {
        key: parameter.default
        for key, parameter in INDICATORS[name].parameters.items()
        if parameter.kind in NUMBERS_AND_DATES and key not in LACKING.get(name, [])
    }
    assert [key for key in ours if key in theirs] == list(theirs)
    given = {key: default for key, default in theirs.items() if isinstance(default, str | int | float)}
    assert {key: (ours[key], default) for key, default in given.items() if not is_same(ours[key], default)} == {}


def tables():
    titles = {"etccdi": "ETCCDI's 27", "bioclim": "The bioclimatic variables"}
    lines = []
    for topic, indices in groupby(LIBRARY.values(), lambda index: index["topic"]):
        indices = list(indices)
        lines += ["", f"## {titles.get(topic, topic.replace('_', ' ').capitalize())}", ""]
        lines += ["| index | gives | unit | source |", "| --- | --- | --- | --- |"]
        lines += ["| `{usage}` | {help} | {unit} | {source} |".format(**index) for index in indices]
        if notes := ["- `{name}`: {note}".format(**index) for index in indices if index["note"]]:
            lines += ["", "Notes, and where the tools disagree:", "", *notes]
    lacking = ", ".join(f"`{name}`" for name in INDICATORS if name not in LIBRARY)
    return "\n".join(
        [*lines, "", "## Not offered", "", f"No index has the name of these indicators of xclim: {lacking}.", ""]
    )


def test_the_manual_lists_the_library():
    page = PAGE.read_text().partition(MARK)[0] + MARK + tables()
    if os.environ.get("MRCUBE_UPDATE"):
        PAGE.write_text(page)
    assert PAGE.read_text() == page, "run this test with MRCUBE_UPDATE=1"
