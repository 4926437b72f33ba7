"""Pictures of answers and of maps. This file chooses the kind of picture, and gives it its heading.

Every zone, key and result is in the picture. Where that takes a summary, such as the median of members, it says so.
So it does where it leaves out a result that only tells the time.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import matplotlib.style
from matplotlib.backend_bases import FigureCanvasBase

from ..answers import Answers, Batch, Subject
from ..drafts import draft_of
from ..errors import Error, counted, ignoring_warnings, listed, notice
from ..io.zones.shapes import Shapes, crs_beside
from ..query.maps import Maps
from . import bars, grid_maps, heat, lines, zone_maps
from .gists import gist_of
from .page import STYLE, Page, fonts_for
from .table import Table, table_of
from .times import Timeline
from .words import STATISTICS, Measure, capitalized, joined, measures_of, title_of, within_sentence


def time_facts(timeline: Timeline | None) -> str:
    return ", ".join(filter(None, [timeline.step_text(), timeline.span_text()])) if timeline else ""


def place_facts(table: Table, subject: Subject) -> str:
    names, statistics = table.zone_names, dict.fromkeys(measure.statistic for measure in table.measures)
    places = names[0] if len(names) == 1 else counted(len(names), "zone" if subject.is_of_zones else "point")
    if not all(statistics):
        return places
    return capitalized(f"{joined(list(statistics))} over {'each of ' if len(names) > 1 else ''}{places}")


def weight_facts(subject: Subject) -> str:
    """For the statistics that the formula itself takes over the zones."""
    gists = (gist_of(subject, result) for result in range(len(subject.results)))
    statistics = dict.fromkeys(f"{STATISTICS[name]}s" for gist in gists for name in gist.weighted_statistics)
    return f"weighted {joined(list(statistics))}" if subject.is_weighted and statistics else ""


def without_clocks(table: Table, answers: Answers) -> tuple[Table, list[str]]:
    """A result such as the lead day says no more than the axis of time. Also gives the names of those."""
    are_clocks = [gist_of(answers.subject, result).is_of_time_alone for result, _ in answers.origins]
    if all(are_clocks) or not any(are_clocks):
        return table, []
    names = dict.fromkeys(measure.name for measure in itertools.compress(table.measures, are_clocks))
    return table.only([column for column, is_clock in enumerate(are_clocks) if not is_clock]), list(names)


def shapes_of(answers: Answers) -> Shapes | None:
    """Weighted regions have no outlines."""
    try:
        shapes = answers.shapes()
    except Error:
        return None
    return replace(shapes, reference=crs_beside(shapes, answers.subject.reference))


def draw_one_time(page: Page, table: Table, answers: Answers) -> None:
    if any(table.series_names) and bars.fits(table):
        bars.draw(page, table)
    elif not answers.subject.has_classes and zone_maps.fits(table) and (shapes := shapes_of(answers)):
        zone_maps.draw(page, table, shapes)
    elif bars.fits(bars.transposed(table)):
        bars.draw(page, bars.transposed(table))
    else:
        heat.draw(page, table)


class Picture:
    def __init__(self, path: Path, title: str | None) -> None:
        """Fails early, before the work is done, if the picture could not be made."""
        self.path, self.title, self.kind = path, title, path.suffix[1:].lower()
        if self.kind not in FigureCanvasBase.get_supported_filetypes():
            raise Error(f"cannot tell what kind of picture {path} is to be; end its name with .png, .svg or .pdf")

    @contextmanager
    def page(
        self, subject: Subject, measures: Sequence[Measure], facts: Sequence[str], names: Sequence[str] = ()
    ) -> Iterator[Page]:
        """It is saved at the end. `names` are the user's texts that will be on it."""
        title = title_of(subject, measures) if self.title is None else self.title
        fonts, lacking = fonts_for([title, *facts, *names, *(measure.label for measure in measures)])
        if lacking and self.kind != "svg":
            notice(
                f"no installed font has {listed(sorted(lacking), 5)}, so {self.path} shows boxes for them; install one "
                f"that has, such as Noto Sans, or write .svg, whose text is drawn by the program that shows it"
            )
        with matplotlib.style.context(["default", STYLE, {"font.family": fonts}]), ignoring_warnings():
            page = Page(title)
            if len(explanations := {measure.explanation for measure in measures}) == 1 and self.title is None:
                page.subtitles += explanations
            page.subtitles.append("  ·  ".join(filter(None, facts)))
            yield page
            contents = page.finish(self.kind)
        with draft_of(self.path) as draft:
            draft.write_bytes(contents.getbuffer())

    def draw_answers(self, answers: Answers, whole: Batch) -> None:
        (table, clocks), subject = without_clocks(table_of(answers, whole), answers), answers.subject
        members, timeline = table.members, None if table.has_one_time else table.timeline
        facts = [place_facts(table, subject), weight_facts(subject), *table.constants, time_facts(table.timeline)]
        facts += [f"median of {members.count} {members.noun}"] if members else []
        with self.page(subject, table.measures, facts, table.zone_names + table.series_names) as page:
            if clocks:
                page.note(f"Not drawn, since the time alone gives it: {joined(list(map(within_sentence, clocks)))}.")
            if members and members.are_incomplete:
                page.note(f"Where some of the {members.noun} have no data, the figures are those of the others.")
            if timeline is None:
                draw_one_time(page, table, answers)
            elif arrangement := lines.arranged(banded := table.with_errors_as_bands()):
                lines.draw(page, banded, timeline, *arrangement)
            else:
                heat.draw(page, table)

    def draw_maps(self, maps: Maps) -> None:
        grid_maps.check_count(maps)
        measures = measures_of(maps.subject, [(number, None) for number in range(len(maps.names))], maps.units)
        timeline = grid_maps.timeline_of(maps)
        with self.page(maps.subject, measures, [capitalized(time_facts(timeline))]) as page:
            grid_maps.draw(page, maps, measures, timeline)
