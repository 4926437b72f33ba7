"""A question with all its options, as the command and the functions take them. Nothing is opened here."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from typing import Any

from .. import _core
from ..errors import Error, option
from ..io.field import ONLY_FIELD, Choice, marks_in, microseconds_of
from ..io.periods import Period, has_offset
from ..io.reference import Reference
from ..io.zones import files
from ..io.zones.shapes import CLASS

# The name of a result that is given none.
UNNAMED = "value"

ALIASES = {"mean": "avg", UNNAMED: "avg", "majority": "mode"}
UNWEIGHTED_RULES = ("center", "touched")

# The first moment, the last, and whether the last is included. None is no limit.
During = tuple[int | None, int | None, bool]


@dataclass(frozen=True)
class Input:
    """A field or the weights, as the user gave them: an array, files, or the name of a table."""

    given: Any
    choice: Choice = field(default_factory=Choice)
    step: float | None = None


@dataclass(frozen=True)
class Column:
    """One of the figures in the answers."""

    name: str
    # The numbers of its result and of its statistic.
    result: int
    place: int
    # None if the formula has made the result a figure of zones.
    statistic: str | None


def reference(crs: object) -> Reference | None:
    return None if crs is None else Reference.named(crs)


def names_in(given: str | Sequence[str] | None) -> tuple[str, ...]:
    texts = [given] if isinstance(given, str) else given or []
    return tuple(name.strip() for text in texts for name in str(text).split(","))


def descriptions_in(given: Mapping[str, str] | str | None) -> dict[str, str]:
    """By the names of the inputs. A lone text is that of the field."""
    return {ONLY_FIELD: given} if isinstance(given, str) else {name: str(text) for name, text in (given or {}).items()}


@dataclass(frozen=True)
class Question:
    """`mrcube.zonal_stats` and `mrcube.point_values` describe the fields."""

    field: Any
    zones: Any = None
    stat: str | Sequence[str] = "avg"
    points: Any = None
    method: str | None = None
    variogram: str | None = None
    grid: Any = None
    calc: str | None = None
    # Further inputs by name: arrays, files or tables.
    others: Mapping[str, Any] | None = None
    timezone: object = None
    timezone_column: str | None = None
    missing: float | None = None
    rule: str | None = None
    min_coverage: float | None = None
    weights: Any = None
    weights_var: str | None = None
    weights_crs: object = None
    weights_nodata: object = None
    by: Any = None
    by_var: str | None = None
    by_crs: object = None
    by_nodata: object = None
    name: str | None = None
    keep: str | Sequence[str] | None = None
    start: object = None
    end: object = None
    var: str | None = None
    select: Mapping[str, object] | None = None
    crs: object = None
    zones_crs: object = None
    points_crs: object = None
    layer: str | None = None
    encoding: str | None = None
    field_encoding: str | None = None
    field_timezone: object = None
    nodata: object = None
    units: Mapping[str, str] | str | None = None
    kind: Mapping[str, str] | str | None = None
    name_time: str | None = None
    step: float | None = None
    db: Any = None
    scheduler: Any = None

    def check(self) -> None:
        """Finds what is wrong before any file is opened."""
        for_formulas = {
            "timezone": self.timezone,
            "missing": self.missing,
            "timezone_column": self.timezone_column,
            "with": self.others or None,
        }
        if self.calc is None:
            if given := [name for name, value in for_formulas.items() if value is not None]:
                raise Error(f"{option(given[0])} is only for a formula, so it needs {option('calc')}")
            return
        if not isinstance(self.missing or 0, int | float) or not 0 <= (self.missing or 0) <= 1:
            raise Error(f"{option('missing')} is a share from 0 to 1, but is {self.missing!r}")
        if self.timezone_column and self.timezone_name != "UTC":
            raise Error(f"give either {option('timezone')} or {option('timezone_column')}, and not both")
        for end in filter(None, (self.period.start, self.period.end)):
            if re.match(r"\d{4}-02-30", end):
                raise Error(
                    f"with a formula, a range cannot start or end on 30 February; write {end[:7]} for the month"
                )
        _ = self.formula, self.during(self.timezone_name)

    @property
    def names(self) -> list[Any]:
        """All that it reads, as it was given, with the field first."""
        return [self.field, *(self.others or {}).values(), self.weights, self.by, self.zones, self.points, self.grid]

    @property
    def text(self) -> str:
        return ONLY_FIELD if self.calc is None else self.calc

    @cached_property
    def formula(self) -> _core.Formula:
        if not isinstance(self.text, str) or "\0" in self.text:
            raise Error("a formula is text, such as 'max(day, t2m)'")
        return _core.Formula(self.text)

    @property
    def timezone_name(self) -> str:
        return str(self.timezone or "UTC")

    @cached_property
    def period(self) -> Period:
        return Period(*(None if time is None else str(time) for time in (self.start, self.end)))

    def during(self, timezone: str) -> During:
        """A time with no offset is a local one."""
        clock = _core.Clock("standard", timezone)

        def moment(text: str | None, time: datetime | None) -> int | None:
            if not text or not time:
                return None
            return microseconds_of(time) if has_offset(text) else clock.moment(microseconds_of(time))

        first, after = map(moment, (self.period.start, self.period.end), self.period.ends)
        # In another calendar, February may go on after the 28th.
        return (first, after, False) if after is None or self.period.ends_with_month else (first, after - 1, True)

    @property
    def field_input(self) -> Input:
        select = {name: str(value) for name, value in (self.select or {}).items()}
        choice = Choice(self.var, select, reference(self.crs), self.name_time, marks_in(self.nodata))
        choice = replace(
            choice,
            encoding=self.field_encoding,
            timezone=None if self.field_timezone is None else str(self.field_timezone),
            timezone_of_periods="" if self.timezone_column else self.timezone_name,
        )
        return Input(self.field, choice, self.step)

    @property
    def descriptions(self) -> dict[str, dict[str, str]]:
        """For `units` and for `kind`, what the user has said of each input."""
        return {"units": descriptions_in(self.units), "kind": descriptions_in(self.kind)}

    @property
    def weights_input(self) -> Input | None:
        """Unless they have their own, the field's numbers for no reading serve the weights too."""
        choice = Choice(self.weights_var, reference=reference(self.weights_crs), nodata=marks_in(self.weights_nodata))
        if self.weights is None:
            if choice != Choice():
                options = f"{option('weights_var')}, {option('weights_crs')} and {option('weights_nodata')}"
                raise Error(f"{options} need {option('weights')}")
            return None
        return Input(self.weights, replace(choice, nodata=choice.nodata or marks_in(self.nodata)))

    @property
    def classes_input(self) -> Input | None:
        choice = Choice(self.by_var, reference=reference(self.by_crs), nodata=marks_in(self.by_nodata))
        if self.by is None and choice != Choice():
            raise Error(f"{option('by_var')}, {option('by_crs')} and {option('by_nodata')} need {option('by')}")
        return None if self.by is None else Input(self.by, choice)

    @property
    def kept_columns(self) -> list[str]:
        """Those that follow the name of a place."""
        return [*([] if self.by is None else [CLASS]), *names_in(self.keep)]

    @property
    def places_choice(self) -> files.Choice:
        """How the zones or the points are read. Their time zones are read with the columns that are kept."""
        keep = dict.fromkeys([*names_in(self.keep), *filter(None, [self.timezone_column])])
        crs = self.points_crs if self.zones_crs is None else self.zones_crs
        return files.Choice(self.name, self.layer, self.encoding, reference(crs), tuple(keep))

    @property
    def rule_name(self) -> str | None:
        return re.sub(r"[-_ ]+", " ", self.rule.strip().lower()).replace("centre", "center") if self.rule else None

    @property
    def estimation(self) -> dict[str, str]:
        """How a figure is made of stations, as the core takes it."""
        method = str(self.method or "kriging").strip().lower()
        return {"method": method} | ({} if self.variogram is None else {"variogram": str(self.variogram)})

    def check_for_grids(self, has_points: bool, has_mesh: bool) -> None:
        if has_mesh and self.grid is not None:
            raise Error(
                f"{option('grid')} is for a field of stations; to make a grid of a mesh, pass {option('step', 'SIZE')}"
            )
        given = {"variogram": self.variogram, "grid": self.grid, "method": None if has_points else self.method}
        if names := [name for name, value in given.items() if value is not None]:
            raise Error(f"{option(names[0])} is for a field of stations, but this one is a grid")
        if has_points and list(self.statistics(False).values()) != ["avg"]:
            raise Error(f"on a grid, a point has only its value; {option('stat')} is for a field of stations")

    def check_for_stations(self, has_grids: bool) -> None:
        _core.check_estimation(json.dumps(self.estimation), list(self.statistics(False).values()))
        for name in ("rule", "min_coverage"):
            if getattr(self, name) is not None and self.weights is None and not has_grids:
                raise Error(f"{option(name)} is about cells, so with a field of stations it needs {option('weights')}")

    def statistics(self, are_zones_weighted: bool) -> dict[str, str]:
        """That for each column. The sample's deviation takes one from the count, so each cell must count as one."""
        is_weighted = are_zones_weighted or self.weights is not None or self.rule_name not in UNWEIGHTED_RULES
        is_weighted &= self.estimation["method"] != "mean"
        aliases = ALIASES | {"stddev": "stddev_pop" if is_weighted else "stddev_samp"}
        return {column: aliases.get(column, column) for column in map(str.lower, names_in(self.stat))}

    def check_statistics(self) -> None:
        if not (statistics := self.statistics(False)):
            raise Error("name at least one statistic")
        if any("(" in column for column in statistics):
            raise Error(f"a statistic is a name such as avg or max; a formula goes in {option('calc')}")
        _core.check_statistics(self.rule_name or "area", list(statistics.values()))
        if not isinstance(self.min_coverage or 0, int | float) or not 0 <= (self.min_coverage or 0) <= 1:
            raise Error(f"{option('min_coverage')} is a share from 0 to 1, but is {self.min_coverage!r}")
        _ = self.weights_input, self.classes_input

    def columns(self, statistics: list[str], are_zonal: list[bool]) -> list[Column]:
        """For each result, each statistic. One that is of zones already has only its figure, coverage and stderr."""
        results, columns = self.formula.results(), []
        for number, result in enumerate(results):
            figure = next((name for name in statistics if name not in ("coverage", "stderr")), None)
            for place, name in enumerate(statistics):
                if are_zonal[number] and name == figure:
                    columns.append(Column(result, number, place, None))
                elif not are_zonal[number] or name in ("coverage", "stderr"):
                    full_name = name if results == [UNNAMED] else result if len(statistics) == 1 else f"{result}_{name}"
                    columns.append(Column(full_name, number, place, name))
        return columns
