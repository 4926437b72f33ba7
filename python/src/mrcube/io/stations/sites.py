"""Where the stations of a field stand. Their readings are one row of cells, with a column for each station."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import Error, counted, listed, notice, option
from ..geometry import Axis, Cells, Points
from ..reference import Reference

# A station with more places than this is on the move, and has no record at any of them.
MOST_PLACES = 50

# One name within this distance, in degrees or else in the units of the coordinates, is one station that stands still.
# In a small network, the distance is this share of its width.
SAME_PLACE, SHARE_OF_WIDTH = {True: 1e-3, False: 100.0}, 1e-3

# The name, x and y.
Site = tuple[str, float, float]


def slack_among(xs: NDArray[np.float64], ys: NDArray[np.float64], count: int, are_degrees: bool) -> float:
    """How far the coordinates of one of so many stations may differ, if it has not moved."""
    width = max(np.ptp(xs), np.ptp(ys)) if count > 1 else np.inf
    return float(min(SAME_PLACE[are_degrees], SHARE_OF_WIDTH * width))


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
        if self.reference.is_geographic and (off := np.flatnonzero((abs(self.ys) > 90) | (abs(self.xs) > 360))).size:
            name, x, y = self.sites[off[0]]
            raise Error(
                f"the station {name} is at longitude {x:g} and latitude {y:g}, which is not on the Earth; mend that, "
                f"or if the coordinates are no degrees, name their CRS with {option('crs')}"
            )
        name, places = Counter(name for name, _, _ in set(self.sites)).most_common(1)[0]
        if places > MOST_PLACES:
            raise Error(
                f"the station {name} has {places:,} places, but stations must mostly stand still; if its coordinates "
                "only waver, give it one place in all its rows"
            )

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
    networks = [network.moved_to(reference) for network in networks]
    xs, ys = np.concatenate([(network.xs, network.ys) for network in networks], axis=1)
    count = len({name for network in networks for name in network.names})
    slack, known, each = slack_among(xs, ys, count, reference.is_geographic), dict[str, list[Site]](), []
    facts: dict[str, dict[Site, Any]] = {}
    for network in networks:
        taken: dict[Site, None] = {}
        for site in network.sites:
            places = known.setdefault(site[0], [])
            gaps = {other: max(abs(other[1] - site[1]), abs(other[2] - site[2])) for other in places}
            near = [other for other in places if gaps[other] <= slack and other not in taken]
            if site in taken:
                raise Error(f"a file has the station {site[0]} twice, so it cannot be matched with another file's")
            if not near:
                places.append(site)
            taken[min(near, key=gaps.__getitem__, default=site)] = None
        for name, values in network.columns.items():
            facts[name] = dict(zip(taken, values, strict=True)) | facts.get(name, {})
        each.append(list(taken))
    sites = sorted(site for places in known.values() for site in places)
    numbers = {site: number for number, site in enumerate(sites)}
    columns = {name: [values.get(site) for site in sites] for name, values in facts.items()}
    return Stations.of(sites, reference, columns), [[numbers[site] for site in own] for own in each]
