"""Colours that readers who confuse red and green can tell apart, and the scales that give them to values."""

import math
import re
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from .words import Measure, number_text

# Okabe and Ito's, without the yellow, which is faint on white.
LINES = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]

# No scale has hatching, so what is missing cannot pass for a value.
MISSING: dict[str, Any] = {"facecolor": "#dcdcdc", "edgecolor": "#a8a8a8", "hatch": "////", "linewidth": 0}

WATER = r"\b(precip|rain|spe?i\d*\b|wet|moist|runoff|discharge|streamflow|snow|(ground)?water|(mm|pr|tp)\b)"
DRY = r"\b(dry|drought|deficit)"
# The first whose words are in a label gives its colour map, and the part that is used.
# The lightness of each goes only one way.
SEQUENTIAL = {
    r"\((K|°C|°F)\)": ("plasma", 0.05, 0.92),
    DRY: ("YlOrBr", 0.05, 1),
    r"\b(below|at most)\b": ("BuPu", 0.1, 1),
    r"\b(hot|warm|summer|heat\b|fire)": ("YlOrRd", 0.05, 1),
    WATER: ("YlGnBu", 0, 1),
    r"\((?!days|spells|m²)[^()]*\)$": ("viridis", 0, 0.96),
    "": ("BuPu", 0.1, 1),
}

# With more values than this, a few that stand far out do not set the scale.
FEW_VALUES = 50
MOST_CLASSES = 20


def colour_map(measure: Measure) -> Any:
    words = f"{measure.about} {measure.label}"
    if measure.is_anomaly:
        if re.search(DRY, measure.about, re.I):
            return matplotlib.colormaps["BrBG_r"]
        is_water = measure.unit not in ("K", "°C", "°F") and re.search(WATER, words, re.I)
        return matplotlib.colormaps["BrBG" if is_water else "RdBu_r"]
    name, start, end = next(part for marks, part in SEQUENTIAL.items() if re.search(marks, words, re.I))
    return ListedColormap(matplotlib.colormaps[name](np.linspace(start, end, 256)), name)


def in_order(count: int) -> list[Any]:
    """For lines that have an order, such as runs. The last is the darkest."""
    return list(matplotlib.colormaps["viridis"](np.linspace(0.88, 0, count)))


def are_classes(measure: Measure) -> bool:
    return measure.statistic == "most common value" and not measure.unit


@dataclass(frozen=True)
class Scale:
    colours: Any
    norm: Any
    # Which ends have values beyond them, as `colorbar` takes it.
    extend: str = "neither"
    # The values, if each has a colour of its own.
    classes: Any = None

    @staticmethod
    def of(measure: Measure, values: Any) -> "Scale":
        values = values[np.isfinite(values)]
        colours = colour_map(measure)
        if not values.size:
            return Scale(colours, Normalize(0, 1), classes=values)
        low, high = float(values.min()), float(values.max())
        if math.isclose(low, high, rel_tol=1e-12):
            # Rounding is no pattern.
            values, low = np.array([high]), high
        if not measure.is_anomaly and (low == high or are_classes(measure)):
            if len(classes := np.unique(values)) <= MOST_CLASSES:
                many = colours((np.arange(len(classes)) + 0.5) / len(classes))
                colours = ListedColormap(LINES[: len(classes)] if 1 < len(classes) < len(LINES) else many)
                return Scale(colours, Normalize(-0.5, len(classes) - 0.5), classes=classes)
        low = min(low, 0) if measure.is_share else low
        base = 0.0 if measure.is_anomaly else low
        distances = np.abs(values[values != base] - base)
        reach = float(distances.max(initial=0)) or 1.0
        if len(distances) > FEW_VALUES and (usual := float(np.quantile(distances, 0.98))) < reach / 2:
            reach = usual
        bottom, top = -reach if measure.is_anomaly else low, base + reach
        is_beyond = (low < bottom, high - base > reach)
        extend = {(True, True): "both", (True, False): "min", (False, True): "max"}.get(is_beyond, "neither")
        return Scale(colours, Normalize(bottom, top), extend)

    def __call__(self, values: Any) -> Any:
        """As red, green, blue and opacity. What is missing is clear."""
        return self.colours(self.norm(self.places(values)))

    def places(self, values: Any) -> Any:
        """What the norm takes."""
        places = values if self.classes is None else np.searchsorted(self.classes, values)
        return np.ma.masked_where(np.isnan(values), places)

    def draw(self, panels: list[Any], label: str, **layout: Any) -> None:
        if self.classes is not None and not len(self.classes):
            return
        mappable, figure = ScalarMappable(self.norm, self.colours), panels[0].figure
        bar = figure.colorbar(mappable, ax=panels, label=label, extend=self.extend, **layout)
        bar.outline.set_visible(False)
        if self.classes is None:
            write_numbers(bar.ax.yaxis)
        else:
            bar.set_ticks(range(len(self.classes)), labels=[number_text(value, 4) for value in self.classes])


def write_numbers(axis: Any) -> None:
    """Each tick has its whole number, with no offset or factor in a corner."""

    def text(value: float, _: object) -> str:
        low, high = sorted(axis.get_view_interval())
        for size, word in ((1e9, "billion"), (1e6, "million")):
            if value and 1e4 * size > high - low >= 2 * size:
                return f"{number_text(value / size, 6)} {word}"
        return number_text(0 if abs(value) < (high - low) * 1e-9 else value, 9)

    axis.set_major_formatter(text)
