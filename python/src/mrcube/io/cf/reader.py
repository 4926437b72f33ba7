"""Reads slices of a variable with as few calls of its library as will fetch no needless chunk."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..chunking import BAND_CELLS, Chunking, borders_of
from ..field import Block, Window
from .packing import Packing
from .variables import Variable


def lengths_of_work(array: Variable, plane: tuple[str, ...]) -> dict[str, int]:
    """What stands in for the chunks of a variable that has none: bands of rows, with what lies next to them on disk."""
    is_series_first = array.storage.lasts is not None and array.dims[-1] not in plane
    lengths = {name: size if is_series_first or name in plane else 1 for name, size in array.sizes.items()}
    rows = lengths[plane[0]]
    return lengths | {plane[0]: min(max(BAND_CELLS * rows // math.prod(lengths.values()), 1), rows)}


class Reader:
    def __init__(self, array: Variable, sizes: dict[str, int], plane: tuple[str, ...], coding: Packing) -> None:
        """`sizes` are those of the dimensions that tell the slices apart, and `plane` has the others, with y first."""
        self.array = array
        self.sizes = sizes
        self.plane = plane
        self.coding = coding
        self.order = [array.dims.index(name) for name in (*sizes, *plane)]
        self.lengths = array.chunks or lengths_of_work(array, plane)
        self.borders = {name: borders_of(size, self.lengths[name]) for name, size in array.sizes.items()}

    def chunking(self) -> Chunking:
        layers, depth = np.zeros(1, np.int64), 1
        for name in self.sizes:
            lengths = np.diff(self.borders[name])
            layers = np.add.outer(layers * len(lengths), np.repeat(np.arange(len(lengths)), lengths)).ravel()
            depth *= int(lengths.max())
        # A dimension from which one index was picked is still in the chunks.
        depth *= math.prod(int(np.max(length)) for name, length in self.lengths.items() if name not in self.borders)
        columns, rows = [*(self.borders[name] for name in reversed(self.plane)), np.arange(2)][:2]
        return Chunking(columns, rows, layers, depth, self.array.dtype.itemsize, self.array.storage)

    def __call__(self, slices: Sequence[int], window: Window) -> Iterator[Block]:
        wanted = np.asarray(slices, np.int64)
        if len(wanted):
            yield from self.blocks(wanted if (wanted[1:] > wanted[:-1]).all() else np.unique(wanted), window)

    def blocks(self, wanted: Any, window: Window) -> Iterator[Block]:
        """It reads the least box that holds the slices, unless that has other chunks, or mostly other slices."""
        sizes = tuple(self.sizes.values())
        places = np.unravel_index(wanted, sizes) if len(sizes) > 1 else (wanted,)[: len(sizes)]
        box = [range(int(along.min()), int(along.max()) + 1) for along in places]
        shape = tuple(map(len, box))
        if math.prod(shape) == len(wanted):
            yield wanted, self.coding.numbers(self.fetch(box, window))
            return
        borders = [self.borders[name] for name in self.sizes]
        chunks = [cuts.searchsorted(along, "right") for cuts, along in zip(borders, places, strict=True)]
        chunks = [along - along.min() for along in chunks]
        counts = [int(along.max()) + 1 for along in chunks]
        has_no_others = len(np.unique(np.ravel_multi_index(chunks, counts))) == math.prod(counts)
        if max(counts) == 1 or (has_no_others and math.prod(shape) <= 2 * len(wanted)):
            kept = np.ravel_multi_index([along - span.start for along, span in zip(places, box, strict=True)], shape)
            yield wanted, self.coding.numbers(self.fetch(box, window)[kept])
            return
        axis = next(axis for axis, count in enumerate(counts) if count > 1)
        is_early = chunks[axis] < counts[axis] // 2
        yield from self.blocks(wanted[is_early], window)
        yield from self.blocks(wanted[~is_early], window)

    def fetch(self, box: list[range], window: Window) -> Any:
        index = {name: slice(span.start, span.stop) for name, span in zip(self.sizes, box, strict=True)}
        index |= dict(zip(reversed(self.plane), reversed(window.slices), strict=False))
        values = np.asarray(self.array.fetch(tuple(index[name] for name in self.array.dims)))
        return values.transpose(self.order).reshape(-1, *window.shape)
