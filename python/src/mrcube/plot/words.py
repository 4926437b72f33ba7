"""What a picture calls things: results, units, keys and numbers. A formula is never shown."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from ..answers import Subject
from ..query.question import UNNAMED
from .gists import Gist, gist_of

STATISTICS = {"avg": "mean", "mean": "mean", "sum": "total", "total": "total", "min": "minimum", "max": "maximum"}
STATISTICS |= dict.fromkeys(("stddev", "stddev_pop", "stddev_samp"), "standard deviation")
STATISTICS |= dict.fromkeys(("mode", "majority"), "most common value")
STATISTICS |= {"median": "median", "trend": "trend", "stderr": "standard error", "count": "count"}
STATISTICS |= {"empty_cells": "empty cells", "area": "area with values"}

# A result with such a name is drawn as an anomaly, however it was worked out.
SIGNED = re.compile(r"\b(anomaly|anomalies|change|trend|bias|departure)\b", re.I)
# These statistics of an anomaly are no anomalies.
UNSIGNED = re.compile(r"stddev.*|stderr|count|(empty_)?cells|area|coverage")

# Its axis starts at zero.
SHARE = re.compile(r"\b(chance|probability|share|fraction|percent(age)?)\b", re.I)

# What an index may count. To a formula that is a plain number.
COUNTED = re.compile(r"days|spells|day of the \w+")

SAME_UNIT = re.compile(r"avg|mean|min|max|median|p[\d.]+|stddev.*")

PERIODS = {"hour": "hourly", "day": "daily", "week": "weekly", "dekad": "ten-day", "month": "monthly"}
PERIODS |= {"season": "seasonal", "quarter": "quarterly", "year": "yearly", "decade": "ten-year"}

ACRONYMS = {"spi", "spei", "fwi", "ffmc", "dmc", "isi", "bui", "pet", "ndvi", "sst", "utci", "wbgt", "gdd", "hdd"}

# The spellings of files, and those that people read.
UNIT_NAMES = {
    r"(?i:degrees?|deg)[ _]?C(elsius)?|[Cc]elsius": "°C",
    r"(?i:degrees?|deg)[ _]?F(ahrenheit)?|[Ff]ahrenheit": "°F",
    r"(?i:degrees?|deg)[ _]?K(elvin)?|[Kk]elvin": "K",
    r"degrees?(_true)?": "°",
    r"percent": "%",
    r"ug": "µg",
    r"d": "day",
    r"hr": "h",
}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
POWER = re.compile(r"(?<=[A-Za-zµ])(?<!\d[eE])(?:\*\*|\^)?(-?\d)(?![\w.])")

COMPARISONS = {">": "above", ">=": "at least", "<": "below", "<=": "at most"}


@dataclass(frozen=True)
class Measure:
    """One column of figures, or one result on a grid."""

    name: str
    unit: str = ""
    # In words. Empty if there is none.
    statistic: str = ""
    # The help of an index, unless the name says it all.
    explanation: str = ""
    is_anomaly: bool = False
    # Whether the picture has other statistics too.
    is_one_of_several: bool = False
    # The index or the input that it is a figure of, if that is plain.
    about: str = ""
    # A share, a chance or a count of cases.
    is_share: bool = False

    @property
    def label(self) -> str:
        needs_statistic = self.is_one_of_several and self.statistic not in ("", self.name.lower())
        name = f"{self.name}, {self.statistic}" if needs_statistic else self.name
        return f"{name} ({self.unit})" if self.unit else name

    def spread(self, band: str) -> "Measure":
        return Measure(f"{replace(self, unit='').label}: width of the {band}", self.unit)


def capitalized(text: str) -> str:
    """A first word such as pH stays as it is."""
    return text[:1].upper() + text[1:] if text.split(" ")[0].islower() else text


def within_sentence(text: str) -> str:
    """An acronym, or a name with a capital in each word, stays as it is."""
    return text[:1].lower() + text[1:] if " ".join(text.split(" ")[:2])[1:].islower() else text


def joined(texts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def shortened(text: str, most: int = 34) -> str:
    """The middle goes, since long names often differ only at their ends."""
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - most // 3 - 1].rstrip()}…{text[-(most // 3) :].lstrip()}"


def name_text(name: str) -> str:
    return " ".join(word.upper() if word.rstrip("0123456789") in ACRONYMS else word for word in name.split("_")).strip()


def unit_text(unit: str | None) -> str:
    """`kg m**-2` as kg/m², and `degC` as °C. A plain number has none."""
    text = re.sub(r"\bdelta_", "", unit or "").strip()
    if text in ("1", "~", "-", "(0 - 1)", "dimensionless"):
        return ""
    for spelling, name in UNIT_NAMES.items():
        text = re.sub(rf"(?<![^\W\d])(?:{spelling})(?![^\W\d])", name, text)
    text = POWER.sub(lambda power: power[1].translate(SUPERSCRIPTS), text)
    if text.count("⁻") == 1 and "/" not in text and (ratio := re.fullmatch(r"(.+)[ .](\w+)⁻(.)", text)):
        return f"{ratio[1]}/{ratio[2]}{ratio[3].strip('¹')}"
    return re.sub(r"(^| )(day|hour|month|year)$", r"\1\2s", text)


def number_text(number: float, digits: int = 3) -> str:
    """With all its whole digits, and at least so many in all."""
    if number and not 1e-4 <= abs(number) < 1e12:
        return f"{number:.{digits}g}".replace("-", "−")
    decimals = max(digits - 1 - math.floor(math.log10(abs(number))), 0) if number else 0
    text = f"{number + 0.0:,.{decimals}f}".replace("-", "−")
    return text.rstrip("0").rstrip(".") if decimals else text


def key_text(name: str, value: object) -> str:
    """One value of a dimension other than the time."""
    if value is None:
        return f"no {name_text(name)}"
    if isinstance(value, timedelta):
        value = f"{value / timedelta(hours=1):g} h"
    elif isinstance(value, datetime):
        value = f"{value.day} {value:%b %Y %H:%M}"
    elif isinstance(value, float):
        value = f"{value:.10g}"
    if name.lower() == "isobaricinhpa":
        return f"{value} hPa"
    return f"{name_text(name)} {value}{' h' if name == 'step' and str(value)[-1:].isdigit() else ''}"


def phrase_for(gist: Gist) -> str | None:
    """Says the plainest formulas in words: an input, its statistics, and how often it passes a threshold."""
    if gist.source is None:
        return None
    phrase = within_sentence(name_text(gist.source))
    for depth, (function, over, test) in enumerate(gist.statistics):
        over, statistic = over.lower(), STATISTICS.get(function)
        is_in_time = over != "zone" and not over.startswith("across")
        if not statistic or (test and not (is_in_time and function in ("sum", "avg"))):
            return None
        if test:
            sign, number, unit = test
            steps = "days" if phrase.startswith("daily ") else "time steps"
            condition = f"{phrase} {COMPARISONS[sign]} {number:.10g} {unit_text(unit)}".strip()
            phrase = f"{'share of ' if function == 'avg' else ''}{steps} with {condition}"
        elif is_in_time:
            is_plain = depth == 0 and statistic in ("mean", "minimum", "maximum", "total")
            is_said = is_plain and phrase.startswith(statistic)
            words = [PERIODS.get(over), not is_said and statistic, not is_plain and "of", phrase]
            phrase = " ".join(word for word in words if word)
        else:
            phrase += f", {statistic} {'over each zone' if over == 'zone' else over.replace('number', 'members')}"
    return phrase


def sources_of(subject: Subject) -> str:
    return joined(list(dict.fromkeys(within_sentence(name_text(name)) for name in subject.inputs.values())))


def naming(subject: Subject, result: int, gist: Gist) -> tuple[str, str]:
    """The name of a result, and what explains it."""
    name, explanation = subject.results[result], (subject.titles[result] or "").rstrip(".")
    if name == UNNAMED:
        described = "anomaly of" if subject.are_anomalies[result] and len(subject.inputs) == 1 else "derived from"
        return phrase_for(gist) or f"{described} {sources_of(subject)}", explanation
    if not explanation or not re.search(rf"\b{re.escape(name)}\s*\(", subject.formula):
        return name_text(name), explanation
    # An index that has kept its own name. Frost days are clearer than days below a threshold, but tn10p is not.
    is_code = any(not re.fullmatch(r"(?=.*[aeiouy])[a-z]{3,}", word) or word == "etccdi" for word in name.split("_"))
    clause = re.match(r"(\w+: )?[^:;,]*", explanation)
    if clause and (is_code or "threshold" not in clause[0]):
        return clause[0], capitalized(explanation.removeprefix(f"{clause[0]}: ")) if clause[0] != explanation else ""
    return name_text(name), explanation


def measures_of(
    subject: Subject, origins: Sequence[tuple[int, str | None]], units: Sequence[str | None]
) -> list[Measure]:
    measures = []
    for (result, statistic), unit in zip(origins, units, strict=True):
        gist = gist_of(subject, result)
        name, explanation = naming(subject, result, gist)
        if threshold := gist.threshold:
            explanation = explanation.replace(
                "the threshold", f"{threshold[0]:.10g} {unit_text(threshold[1])}".strip(), 1
            )
        words = STATISTICS.get(statistic or "", statistic or "")
        if percent := re.fullmatch(r"p([\d.]+)", words):
            ending = {"1": "st", "2": "nd", "3": "rd"}.get(words[-1], "th") if words[-2] != "1" else "th"
            words = f"{percent[1]}{ending} percentile"
        if subject.is_weighted and words in ("mean", "total", "median"):
            words = f"weighted {words}"
        has_own_name = subject.results[result] != UNNAMED or subject.formula.strip() in subject.inputs
        is_named_so = bool(has_own_name and not subject.titles[result] and SIGNED.search(name))
        is_anomaly = subject.are_anomalies[result] or is_named_so or name.startswith("trend of ")
        is_anomaly = is_anomaly and not UNSIGNED.fullmatch(statistic or "")
        is_one_of_several = len({other for _, other in origins}) > 1
        unit = unit_text(unit)
        if (
            not unit
            and (counted := COUNTED.fullmatch(gist.index_unit or ""))
            and SAME_UNIT.fullmatch(statistic or "avg")
        ):
            # A change in a date is a number of days.
            unit = "days" if is_anomaly and counted[0].startswith("day ") else counted[0]
        is_share = not is_anomaly and (gist.is_of_condition or bool(SHARE.search(name)))
        measure = Measure(capitalized(name), unit, words, explanation, is_anomaly, is_one_of_several)
        measures.append(replace(measure, about=gist.about, is_share=is_share))
    return measures


def title_of(subject: Subject, measures: Sequence[Measure]) -> str:
    first, *others = dict.fromkeys(measure.name for measure in measures)
    title = joined([first, *map(within_sentence, others)])
    return title if not others or len(title) <= 80 else f"{len(others) + 1} indices of {sources_of(subject)}"
