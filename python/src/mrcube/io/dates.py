"""Dates in names: 'rain_{date:%Y.%m.%d}.tif' stands for a file a day, which serves where nothing can be listed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property

from ..errors import IS_COMMAND, Error, option
from .periods import Interval, Period

PLACEHOLDER = re.compile(r"\{date:([^{}]*?)(?: from ([^{} ]+))?(?: to ([^{} ]+))?\}")
CODE = re.compile(r"%(.?)")
WILDCARD = re.compile(r"(\*|\?|\[!?.[^]]*\])")

DIGITS = {"Y": 4, "y": 2, "m": 2, "j": 3, "d": 2, "H": 2}
UNITS = {"H": "hour", "d": "day", "j": "day", "m": "month", "Y": "year", "y": "year"}

# A day in another time zone, or a total that is stamped at its end, reaches this far beyond its date.
MARGIN = timedelta(days=1)
MOST_DATES = 1_000_000


def has_date(name: str) -> bool:
    return bool(PLACEHOLDER.search(name))


@dataclass(frozen=True)
class DatePattern:
    text: str
    # That of the question. The pattern may have its own, as in {date:%Y from 1991}.
    asked: Period

    def __post_init__(self) -> None:
        if not set(self.codes) <= set(DIGITS) or not {"Y", "y"} & set(self.codes):
            codes = ", ".join(f"%{code}" for code in DIGITS)
            raise Error(f"a date in a name needs its year, and is made of {codes} and plain text, as {{date:%Y.%m.%d}}")

    @cached_property
    def codes(self) -> list[str]:
        return [code for found in PLACEHOLDER.finditer(self.text) for code in CODE.findall(found[1])]

    @cached_property
    def period(self) -> Period:
        found = list(PLACEHOLDER.finditer(self.text))
        start, end = (next(filter(None, (each[group] for each in found)), None) for group in (2, 3))
        return Period(start or self.asked.start, end or self.asked.end)

    @cached_property
    def step(self) -> Interval:
        return Interval(1, next(unit for code, unit in UNITS.items() if code in self.codes))

    def overlaps(self, date: datetime, margin: timedelta = timedelta()) -> bool:
        first, after = self.period.ends
        return (not first or self.step.around(date)[1] + margin > first) and (not after or date - margin < after)

    def is_needed(self, date: datetime) -> bool:
        return self.overlaps(date, MARGIN)

    def dates(self) -> Iterator[datetime]:
        """Those of the period and its margins. Without an end, it goes on to the present."""
        first, after = self.period.ends
        if not first:
            start = option("from" if IS_COMMAND.get() else "start")
            raise Error(f"a web server cannot list its files, so {{date}} needs {start}")
        last = min(after or datetime.now(UTC), datetime(9998, 1, 1, tzinfo=UTC)) + MARGIN
        date, following = self.step.around(max(first, datetime(1, 1, 3, tzinfo=UTC)) - MARGIN)
        if (last - date) / (following - date) > MOST_DATES:
            raise Error(f"the period has more than {MOST_DATES:,} dates to try; give a shorter one")
        while date < last:
            yield date
            date = self.step.around(date)[1]

    def name_at(self, date: datetime) -> str:
        return PLACEHOLDER.sub(lambda found: date.strftime(found[1].replace("%Y", f"{date.year:04}")), self.text)

    @property
    def with_wildcards(self) -> str:
        return PLACEHOLDER.sub(lambda found: CODE.sub(lambda code: "[0-9]" * DIGITS[code[1]], found[1]), self.text)

    @property
    def without_dates(self) -> str:
        return PLACEHOLDER.sub("", self.text)

    @cached_property
    def expression(self) -> re.Pattern[str]:
        """It has a group for each code."""
        parts = []
        for number, text in enumerate(
            re.split(r"\{date:([^{}]*?)(?: from [^{}]*| to [^{}]*)?\}", self.text.rstrip("/"))
        ):
            pieces = (CODE if number % 2 else WILDCARD).split(re.sub(r"(?<!:)//+", "/", text))
            for index, piece in enumerate(pieces):
                wild = rf"(\d{{{DIGITS.get(piece)}}})" if number % 2 else "[^/]*?" if piece == "*" else "[^/]"
                parts.append(wild if index % 2 else re.escape(piece))
        return re.compile("".join(parts) + "/?")

    def date_in(self, name: str) -> datetime | None:
        """None if its digits are no date, or are two different ones."""
        if not (found := self.expression.fullmatch(name)):
            return None
        digits = dict(zip(self.codes, found.groups(), strict=True))
        try:
            date = datetime.strptime(" ".join(digits.values()), " ".join(f"%{code}" for code in digits))
        except ValueError:
            return None
        is_one = all(
            int(date.strftime(f"%{code}")) == int(text) for code, text in zip(self.codes, found.groups(), strict=True)
        )
        return date.replace(tzinfo=UTC) if is_one else None
