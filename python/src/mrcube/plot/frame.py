"""The part of the earth that a map shows, its axes, and how panels of that shape fill a page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..io.reference import Reference
from .colours import Scale, write_numbers
from .page import Page, Section
from .words import Measure, number_text

# In inches.
TALLEST = 7.0


def degrees_text(degrees: float, below: str, above: str) -> str:
    degrees = round(degrees, 7)
    return f"{abs(degrees):.9g}°{'' if degrees % 180 == 0 else above if degrees > 0 else below}"


@dataclass(frozen=True)
class Frame:
    west: float
    south: float
    east: float
    north: float
    reference: Reference

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.east, self.north

    @property
    def stretch(self) -> float:
        """How much longer a unit of y is drawn than one of x."""
        if not self.reference.is_geographic or self.north - self.south >= 90:
            return 1
        return 1 / max(math.cos(math.radians((self.south + self.north) / 2)), 0.2)

    @property
    def shape(self) -> float:
        """Its height by its width."""
        return (self.north - self.south) * self.stretch / (self.east - self.west)

    def sections(self, page: Page, measures: Sequence[Measure], count: int) -> list[Section]:
        """The panels fill about a square, with few places left over."""
        panels = count if count > 1 else len(measures)

        def awkwardness(across: int) -> float:
            rows = math.ceil(panels / across)
            return abs(math.log(rows * self.shape / across / 0.75)) + 2 * (rows * across - panels) / panels

        across = min(range(1, min(panels, 6 if count > 1 else 3) + 1), key=awkwardness)
        # What the scale and the numbers on the axis take.
        beside = 0.9 / across + 0.1 if count > 1 else 1.1

        def height(width: float) -> float:
            return min(max((width - beside) * self.shape, 0.8), TALLEST)

        return page.sections(measures, count, across, height, sharex=True, sharey=True)

    def draw(self, section: Section) -> None:
        reference = self.reference
        units = reference.axis_attributes()[0].get("units", "")
        in_km = units == "m" and self.east - self.west > 5000
        width = min(section.width, section.height / self.shape)
        for panel in section.panels:
            panel.set(xlim=(self.west, self.east), ylim=(self.south, self.north), aspect=self.stretch)
            panel.spines[:].set_visible(True)
            for axis, inches in ((panel.xaxis, width * 1.2), (panel.yaxis, width * self.shape * 1.6)):
                is_wide = reference.is_geographic and self.east - self.west > 100
                steps = [1, 1.5, 3, 6, 10] if is_wide else [1, 2, 5, 10]
                axis.get_major_locator().set_params(nbins=min(max(round(inches), 2), 8), steps=steps)
                write_numbers(axis)
                if in_km:
                    axis.set_major_formatter(lambda metres, _: number_text(metres / 1000, 7))
            if reference.is_geographic and not reference.is_derived:
                panel.xaxis.set_major_formatter(lambda x, _: degrees_text((x + 180) % 360 - 180, "W", "E"))
                panel.yaxis.set_major_formatter(lambda y, _: degrees_text(y, "S", "N"))
        if reference.is_geographic:
            names = ["Rotated longitude (°)", "Rotated latitude (°)"] if reference.is_derived else ["", ""]
        else:
            unit = f" ({'km' if in_km else units})" if units else ""
            names = [f"Easting{unit}", f"Northing{unit}"] if reference.wkt else ["x", "y"]
        if any(names):
            section.label_x(names[0])
            section.label_y(names[1])

    def draw_scale(self, section: Section, scale: Scale) -> None:
        if len(section.panels) == 1:
            # It keeps to the map, however much of its place that fills.
            width = min(section.width - 1.1, section.height / self.shape)
            tall = min(max(1.2 / (width * self.shape), 1), 20)
            place = section.panels[0].inset_axes([1 + 0.12 / width, (1 - tall) / 2, 0.15 / width, tall])
            scale.draw(section.panels, section.label, cax=place)
        else:
            scale.draw(section.panels, section.label, shrink=0.8, aspect=30, pad=0.02, fraction=0.025)
