"""Where the stations of a field stand. Their readings are one row of cells, with a column for each station."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import _core
from ...errors import Error, counted, listed, notice, option
from ..geometry import Axis, Cells, Points
from ..reference import Reference

# The name, x and y.
Site = tuple[str, float, float]


@dataclass(frozen=True, eq=False)
class Stations(Points):
    """A station that has moved is here once for each of its places."""

    names: Sequence[str] = ()
    # What else is known of each, such as its height.
    columns: dict[str, list[Any]] = field(default_factory=dict)

    @staticmethod
    def of(sites: Sequence[Site], reference: Reference, columns: dict[str, list[Any]]) -> "Stations":
        names, xs, ys = zip(*sites, strict=True)
        return Stations(np.array(xs, float), np.array(ys, float), reference, "stations", names, columns)

    @cached_property
    def sites(self) -> list[Site]:
        return list(zip(self.names, self.xs.tolist(), self.ys.tolist(), strict=True))

    def are(self, other: "Stations") -> bool:
        return self is other or (self.sites == other.sites and self.reference.matches(other.reference))

    def row(self) -> Cells:
        count = len(self.names)
        x, y = (Axis(np.arange(size) + 0.5, np.arange(size + 1.0)) for size in (count, 1))
        return Cells(x, y, Reference())

    def taking(self, numbers: Sequence[int]) -> "Stations":
        columns = {name: [values[number] for number in numbers] for name, values in self.columns.items()}
        return Stations.of([self.sites[number] for number in numbers], self.reference, columns)

    def moved_to(self, target: Reference) -> "Stations":
        if not self.reference.wkt or not target.wkt or self.reference.matches(target):
            return self
        xs, ys = self.reference.move_to(target)(self.xs, self.ys)
        return replace(self, xs=xs, ys=ys, reference=target)

    def check(self) -> None:
        if self.reference.is_geographic:
            try:
                _core.check_on_earth(self.sites)
            except Error as error:
                remedy = f"mend that, or if the coordinates are no degrees, name their CRS with {option('crs')}"
                raise Error(f"{error}; {remedy}") from None
        _core.check_places(self.sites)

    def report_moves(self) -> None:
        if moved := [name for name, places in Counter(name for name, _, _ in set(self.sites)).items() if places > 1]:
            notice(
                f"these stations have several places, and count as another station at each: {listed(sorted(moved), 8)}"
            )

    def in_brief(self) -> str:
        count, places = len(set(self.names)), len({site[1:] for site in self.sites})
        spread = "" if places == count == len(self.names) else f" at {counted(places, 'place')}"
        (west, east), (south, north) = ((values.min(), values.max()) for values in (self.xs, self.ys))
        return f"{count:,}{spread}, from ({west:.10g}, {south:.10g}) to ({east:.10g}, {north:.10g})"


def union(networks: Sequence[Stations]) -> tuple[Stations, list[list[int]]]:
    """All the stations of several files, in the CRS of the first; and for each file, where its own are among them."""
    reference = next((network.reference for network in networks if network.reference.wkt), Reference())
    each = [network.moved_to(reference).sites for network in networks]
    sites, numbers = _core.joined_networks(each, reference.is_geographic)
    facts: dict[str, dict[int, Any]] = {}
    for network, own in zip(networks, numbers, strict=True):
        for name, values in network.columns.items():
            facts[name] = dict(zip(own, values, strict=True)) | facts.get(name, {})
    columns = {name: [values.get(number) for number in range(len(sites))] for name, values in facts.items()}
    return Stations.of(sites, reference, columns), numbers
