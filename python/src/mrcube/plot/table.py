"""The answers as a picture needs them: by time, zone and series, with members brought to a median and a band.

A series is one combination of the keys that are left, such as a level, a run or a class.
"""

import itertools
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ..answers import Answers, Batch
from ..io.field import TIME_TEXT, TS
from .times import LOCAL, Timeline, date_of
from .words import STATISTICS, Measure, key_text, measures_of

MEMBERS = re.compile(r"number|ens(emble)?|(ensemble_?)?member(_id)?|reali[sz]ation|models?|[gr]cm|source_id", re.I)

# These only describe a row, if the time and the other keys tell it from the rest.
LABELS = ("step", "window")

# With fewer members, the band is their whole range.
ENOUGH_FOR_PERCENTILES = 10

# The statistics that a standard error is of.
ESTIMATES = ("mean", "weighted mean", "value")

PLACE = ["zone", "series", "time"]


@dataclass(frozen=True)
class Members:
    count: int
    noun: str
    # The ends of the band, as `Table.values`.
    low: Any
    high: Any
    # Whether some figure rests on fewer of them.
    are_incomplete: bool

    @property
    def band(self) -> str:
        return "10th to 90th percentile range" if self.count >= ENOUGH_FOR_PERCENTILES else "full range"


@dataclass(frozen=True)
class Table:
    """The rows go by zone, series and time."""

    measures: list[Measure]
    zone_names: list[str]
    series_names: list[str]
    # Whether the series follow each other, as levels and runs do.
    are_ordered: bool
    # The keys that have only one value, in words.
    constants: list[str]
    timeline: Timeline | None
    # For each row, the numbers of these three.
    zones: Any
    series: Any
    times: Any
    # By row and measure.
    values: Any
    members: Members | None
    # For some measures, the standard error of each row.
    errors: dict[Measure, Any] = field(default_factory=dict)

    @property
    def has_one_time(self) -> bool:
        return self.timeline is None or len(self.timeline.dates) == 1

    def only(self, columns: list[int]) -> "Table":
        """With some of its measures."""
        members = self.members
        members = members and replace(members, low=members.low[:, columns], high=members.high[:, columns])
        measures = [self.measures[column] for column in columns]
        return replace(self, measures=measures, values=self.values[:, columns], members=members)

    def with_errors_as_bands(self) -> "Table":
        """A standard error is then no measure of its own, if its estimate is there. Members have a band already."""
        errors = {own.name: column for column, own in enumerate(self.measures) if own.statistic == STATISTICS["stderr"]}
        estimates = [own for own in self.measures if own.name in errors and own.statistic in ESTIMATES]
        if self.members or not estimates:
            return self
        taken = {errors[own.name] for own in estimates}
        table = self.only([column for column in range(len(self.measures)) if column not in taken])
        return replace(table, errors={own: self.values[:, errors[own.name]] for own in estimates})

    def lines(self) -> dict[tuple[int, int], slice]:
        """The rows of each zone and series."""
        starts = np.flatnonzero(np.diff(self.zones * len(self.series_names) + self.series, prepend=-1)).tolist()
        ends = [*starts[1:], len(self.zones)]
        return {(int(self.zones[a]), int(self.series[a])): slice(a, b) for a, b in zip(starts, ends, strict=True)}

    def line_name(self, zone: int, series: int) -> str:
        is_zone_needed = len(self.zone_names) > 1 or len(self.series_names) == 1
        return ", ".join(filter(None, [self.zone_names[zone] if is_zone_needed else "", self.series_names[series]]))

    def by_zone_and_series(self, values: Any) -> Any:
        """For one time."""
        matrix = np.full((len(self.zone_names), len(self.series_names)), np.nan)
        matrix[self.zones, self.series] = values
        return matrix

    def layers(self) -> tuple[list[Measure], list[Any]]:
        """What colours show. They cannot show a band, so its width becomes a measure of its own."""
        measures, columns = [], []
        for number, measure in enumerate(self.measures):
            measures.append(measure)
            columns.append(self.values[:, number])
            if members := self.members:
                measures.append(measure.spread(members.band))
                columns.append(members.high[:, number] - members.low[:, number])
        return measures, columns


def zones_and_classes(answers: Answers) -> tuple[Any, list[str], Any, list[str]]:
    """For the zones, and then for the classes: the number of that of each place, and their names.

    If the zones are split by classes, each part is a place, and those of a zone follow each other.
    """
    classes = answers.kept["class"] if answers.subject.has_classes else [None] * len(answers.names)
    zones, names, seen = [], list[str | None](), set[int | None]()
    for name, value in zip(answers.names, classes, strict=True):
        if not names or name != names[-1] or value in seen:
            names.append(name)
            seen.clear()
        seen.add(value)
        zones.append(len(names) - 1)
    noun = "Zone" if answers.subject.is_of_zones else "Point"
    distinct = sorted(set(classes), key=lambda value: (value is None, value))
    return (
        np.array(zones),
        [f"{noun} {number}" if name in (None, "") else str(name) for number, name in enumerate(names, 1)],
        np.array([distinct.index(value) for value in classes]),
        [key_text("class", value) if answers.subject.has_classes else "" for value in distinct],
    )


def numbered(keys: list[tuple[Any, ...]], columns: list[int]) -> tuple[Any, list[tuple[Any, ...]]]:
    """The number of each key among the distinct values of some columns, and those values as they first come."""
    distinct: dict[tuple[Any, ...], int] = {}
    numbers = [distinct.setdefault(tuple(key[column] for column in columns), len(distinct)) for key in keys]
    return np.array(numbers), list(distinct)


def timeline_of(answers: Answers, whole: Batch) -> tuple[Any, Timeline | None]:
    """Also gives the number of each key's time."""
    name, kind = next(iter(answers.keys.items()), ("", ""))
    if name != TS and (name, kind) != (TIME_TEXT, "text"):
        return np.zeros(len(whole.keys), int), None
    subject = answers.subject
    numbers, times = numbered(whole.keys, [0])
    dates = [date_of(time, subject.calendar) for (time,) in times]
    order = sorted(range(len(dates)), key=dates.__getitem__)
    periods = subject.periods and [[date_of(end, subject.calendar) for end in period] for period in subject.periods]
    timezone = LOCAL if kind == "timestamp" else answers.timezone
    return np.argsort(order)[numbers], Timeline([dates[number] for number in order], periods or None, timezone)


def table_of(answers: Answers, whole: Batch) -> Table:
    names, keys = list(answers.keys), whole.keys
    times, timeline = timeline_of(answers, whole)
    others = range(bool(timeline), len(names))
    varying = [column for column in others if len(numbered(keys, [column])[1]) > 1]
    constants = [key_text(names[column], keys[0][column]) for column in others if column not in varying]
    telling = [column for column in range(len(names)) if names[column] not in LABELS]
    if len(numbered(keys, telling)[1]) == len(set(keys)):
        varying = [column for column in varying if column in telling]
    of_members = [column for column in varying if MEMBERS.fullmatch(names[column])]
    of_series = [column for column in varying if column not in of_members]
    series, distinct = numbered(keys, of_series)
    series_names = [", ".join(map(key_text, (names[column] for column in of_series), values)) for values in distinct]
    zones, zone_names, classes, class_names = zones_and_classes(answers)
    are_ordered = len(of_series) == len(class_names) == 1
    are_ordered = are_ordered and all(isinstance(value, int | float | datetime | timedelta) for (value,) in distinct)

    frame = pd.DataFrame(np.where(np.isfinite(whole.figures), whole.figures, np.nan))
    series = series[whole.slices] * len(class_names) + classes[whole.zones]
    frame.index = pd.MultiIndex.from_arrays([zones[whole.zones], series, times[whole.slices]], names=PLACE)
    members = None
    if of_members:
        count, groups = len(numbered(keys, of_members)[1]), frame.groupby(PLACE)
        tail, counts = 0.1 if count >= ENOUGH_FOR_PERCENTILES else 0.0, groups.count().to_numpy()
        low, high = (groups.quantile(share).to_numpy() for share in (tail, 1 - tail))
        are_models = all(re.search("model|cm|source", names[column], re.I) for column in of_members)
        members = Members(count, "models" if are_models else "members", low, high, bool((counts % count).any()))
        frame = groups.median()
    else:
        frame = frame.sort_index(kind="stable")
    return Table(
        measures_of(answers.subject, answers.origins, [answers.units.get(column) for column in answers.stats]),
        zone_names,
        [", ".join(filter(None, parts)) for parts in itertools.product(series_names, class_names)],
        are_ordered,
        constants,
        timeline,
        frame.index.get_level_values("zone").to_numpy(),
        frame.index.get_level_values("series").to_numpy(),
        frame.index.get_level_values("time").to_numpy(),
        frame.to_numpy(),
        members,
    )
