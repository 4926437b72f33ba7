"""The sheet that every picture is drawn on: a heading, a legend, panels, and notes at the foot."""

import io
import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from .colours import MISSING
from .words import Measure

# Lengths are in inches.
WIDTH, MARGIN, DPI = 10.0, 0.2, 150
INK, FAINT = "#222222", "#595959"
FONT = "DejaVu Sans"

STYLE: dict[Any, Any] = {
    # A $ in a name is no formula.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "text.color": INK,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.labelcolor": FAINT,
    "axes.edgecolor": "#b0b0b0",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "agg.path.chunksize": 10_000,
    **{f"{axis}tick.{name}": value for axis in "xy" for name, value in (("color", "#b0b0b0"), ("labelcolor", FAINT))},
    **{f"{axis}tick.labelsize": 8.5 for axis in "xy"},
}


def fonts_for(texts: Iterable[str]) -> tuple[list[str], set[str]]:
    """Installed fonts that have the letters of some texts between them, and the letters that none has."""
    lacking = {letter for text in texts for letter in text if not letter.isascii() and letter.isprintable()}
    regular = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    families: list[str] = []
    # "Last Resort" has a box for every letter.
    for font in sorted(regular, key=lambda font: (font.name != FONT, "Sans" not in font.name, font.name)):
        if lacking and not font.name.startswith("Last Resort"):
            face = font_manager.get_font(font.fname)
            if found := {letter for letter in lacking if face.get_char_index(ord(letter))}:
                families.append(font.name)
                lacking -= found
    return [*dict.fromkeys([FONT, *families]), "sans-serif"], lacking


def wrapped(text: str, width: float, size: float = 10) -> str:
    """To about that many inches, in letters of that many points."""
    return textwrap.fill(text, max(int(width * 72 / (0.56 * size)), 8))


@dataclass(frozen=True)
class Section:
    """The panels of one measure."""

    panels: list[Any]
    # That of each panel.
    width: float
    height: float
    # For the axis or the scale of its values.
    label: str

    def label_x(self, text: str) -> None:
        if len(self.panels) == 1:
            self.panels[0].set_xlabel(wrapped(text, self.width))
        else:
            self.panels[0].figure.supxlabel(text, fontsize="medium", color=FAINT)

    def label_y(self, text: str) -> None:
        if len(self.panels) == 1:
            self.panels[0].set_ylabel(text)
        else:
            self.panels[0].figure.supylabel(text, fontsize="medium", color=FAINT)

    def name_panels(self, names: Sequence[str]) -> None:
        for panel, name in zip(self.panels, names, strict=True):
            if name:
                panel.set_title(wrapped(name, self.width - 0.3, 9), fontsize=9, pad=4)


class Page:
    def __init__(self, title: str) -> None:
        self.figure: Any = Figure((WIDTH, WIDTH), DPI, layout="constrained")
        self.renderer = FigureCanvasAgg(self.figure).get_renderer()  # type: ignore[no-untyped-call]
        self.title = title
        self.subtitles: list[str] = []
        self.notes: list[str] = []
        self.legend: list[tuple[Any, str]] = []
        self.has_missing = False
        # What must wait until the panels have their places.
        self.last_touches: list[Callable[[], None]] = []
        self.height = 0.0

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def add_to_legend(self, label: str, sample: Any) -> None:
        self.legend.append((sample, label))

    def show_missing(self, panel: Any = None) -> None:
        """Explains the hatching, and lays it under the image in a panel."""
        if not self.has_missing:
            self.add_to_legend("No data", Patch(**MISSING))
        self.has_missing = True
        if panel:
            panel.add_artist(Rectangle((0, 0), 1, 1, transform=panel.transAxes, zorder=-1, **MISSING))

    def sections(
        self, measures: Sequence[Measure], count: int, across: int, height: Callable[[float], float], **sharing: Any
    ) -> list[Section]:
        """`count` panels for each measure. `height` gives that of a panel from its width."""
        width, is_alone = (WIDTH - 1) / across, len(measures) == 1
        rows = math.ceil((count if count > 1 else len(measures)) / across)

        def panels_in(figure: Any, count: int, **sharing: Any) -> list[Any]:
            panels = list(figure.subplots(rows, across, squeeze=False, **sharing).flat)
            for spare in panels[count:]:
                spare.remove()
            for panel in panels[:count][-across:]:
                panel.tick_params(labelbottom=True)
            return panels[:count]

        def label_of(measure: Measure, room: float) -> str:
            """Where a heading has the name, the unit is enough."""
            return wrapped(measure.label, room) if is_alone and len(measure.label) <= 22 * room else measure.unit

        if count == 1:
            self.height = rows * (height(width) + (0.6 if is_alone else 0.8))
            panels = panels_in(self.figure, len(measures))
            for panel, measure in zip(panels, [] if is_alone else measures, strict=False):
                panel.set_title(wrapped(measure.label, width - 0.7, 11), fontweight="bold")
            labels = [label_of(measure, height(width)) for measure in measures]
            return [Section([panel], width, height(width), label) for panel, label in zip(panels, labels, strict=True)]
        tall = rows * (height(width) + 0.3) + 0.6
        self.height = len(measures) * (tall + (0 if is_alone else 0.4))
        sections = []
        for measure, part in zip(measures, self.figure.subfigures(len(measures), squeeze=False).flat, strict=True):
            part.set_facecolor("none")
            if not is_alone:
                heading = wrapped(measure.label, WIDTH - 1, 11)
                part.suptitle(heading, x=MARGIN / WIDTH / 2, ha="left", fontsize=10, fontweight="bold")
            label = label_of(measure, tall - 0.6)
            sections.append(Section(panels_in(part, count, **sharing), width, height(width), label))
        return sections

    def size_of(self, artist: Any) -> tuple[float, float]:
        box = artist.get_window_extent(self.renderer)
        return box.width / DPI, box.height / DPI

    def paragraph(self, text: str, **style: Any) -> Any:
        """Wrapped to the page by its true width, which depends on the script."""
        artist, letters = self.figure.text(0, 0, text, va="top", linespacing=1.3, in_layout=False, **style), len(text)
        while (excess := self.size_of(artist)[0] / (WIDTH - 2 * MARGIN)) > 1:
            letters = int(min(letters, max(map(len, artist.get_text().splitlines()))) / excess)
            artist.set_text("\n".join(textwrap.fill(line, letters) for line in text.splitlines()))
        return artist

    def draw_legend(self) -> Any:
        """In as many columns as fit."""
        style = {"loc": "upper left", "borderpad": 0, "borderaxespad": 0, "columnspacing": 1.5, "handlelength": 1.6}
        for rows in range(1, len(self.legend) + 1):
            columns = math.ceil(len(self.legend) / rows)
            legend = self.figure.legend(
                [sample for sample, _ in self.legend], [""] * len(self.legend), ncols=columns, **style
            )
            # Matplotlib would leave out a label that starts with an underscore.
            for text, (_, label) in zip(legend.get_texts(), self.legend, strict=True):
                text.set_text(label)
            if columns == 1 or self.size_of(legend)[0] <= WIDTH - 2 * MARGIN:
                break
            legend.remove()
        legend.set_in_layout(False)
        return legend

    def finish(self, kind: str) -> io.BytesIO:
        above = [self.paragraph(self.title, fontsize=14, fontweight="bold")] if self.title else []
        above += [self.paragraph(text, fontsize=10, color=FAINT) for text in self.subtitles if text]
        above += [self.draw_legend()] if self.legend else []
        below = [self.paragraph(" ".join(self.notes), fontsize=8.5, color=FAINT)] if self.notes else []
        heights = {artist: self.size_of(artist)[1] + 0.1 for artist in above + below}
        head, foot = (sum(heights[artist] for artist in part) for part in (above, below))
        total = MARGIN + head + self.height + foot + MARGIN / 2
        self.figure.set_size_inches(WIDTH, total)
        for artists, top in ((above, total - MARGIN), (below, foot + MARGIN / 4)):
            for artist in artists:
                place = artist.set_bbox_to_anchor if artist in self.figure.legends else artist.set_position
                place((MARGIN / WIDTH, top / total))
                top -= heights[artist]
        room = (MARGIN / WIDTH / 2, (foot + MARGIN / 2) / total, 1 - 1.5 * MARGIN / WIDTH, self.height / total)
        layout = self.figure.get_layout_engine()
        layout.set(rect=room, h_pad=0.06, w_pad=0.06)
        layout.execute(self.figure)
        self.figure.set_layout_engine("none")
        for touch in self.last_touches:
            touch()
        # The writer of PDF fails again as it cleans up after a failed write, and hides the cause.
        contents = io.BytesIO()
        self.figure.savefig(contents, format=kind)
        return contents
