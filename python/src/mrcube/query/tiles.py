"""Large maps are worked out tile by tile, so that memory does not grow with the grid."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ..errors import damaged_if
from ..io.field import Window

# For all the results of one step: so many values in a tile, or up to the second if one chunk has more cells.
TILE_VALUES, MOST_TILE_VALUES = 1 << 21, 1 << 23

Values = NDArray[np.float64]
# Its cells; and the results of each step, by result, row and column.
Tile = tuple[Window, Iterator[Values]]


@dataclass(frozen=True)
class Tiling:
    """Each shape is a height and a width."""

    shape: tuple[int, int]
    tile_shape: tuple[int, int]

    @staticmethod
    def of(shape: tuple[int, int], chunk_shape: tuple[int, int], results: int) -> "Tiling":
        """A tile is as many whole chunks of the input as fit."""
        (height, width), (chunk_height, chunk_width) = shape, chunk_shape
        chunks = max(TILE_VALUES // (results * chunk_height * chunk_width), 1)
        across = min(chunks, -(-width // chunk_width))
        tile_width = min(across * chunk_width, width)
        most_rows = max(MOST_TILE_VALUES // (results * tile_width), 1)
        is_small = results * height * width <= TILE_VALUES
        return Tiling(
            shape, shape if is_small else (min(chunks // across * chunk_height, height, most_rows), tile_width)
        )

    @property
    def is_whole(self) -> bool:
        return self.tile_shape == self.shape

    def windows(self) -> list[Window]:
        (height, width), (down, across) = self.shape, self.tile_shape
        return [
            Window(x, y, min(x + across, width), min(y + down, height))
            for y in range(0, height, down)
            for x in range(0, width, across)
        ]


class Spool:
    """The results of all tiles in a temporary file, for whoever wants them map by map."""

    def __init__(self, file: IO[bytes], tiles: Iterable[Tile]) -> None:
        self.file = file
        self.starts: dict[Window, int] = {}
        for window, steps in tiles:
            self.starts[window] = file.tell()
            for results in steps:
                with damaged_if(OSError):
                    file.write(np.ascontiguousarray(results).data)
                    file.flush()

    def part(self, number: int, window: Window) -> Values:
        """Of one map. They are counted by step, and within that by result."""
        values = np.empty(window.shape)
        for tile, start in self.starts.items():
            if common := tile.within(window):
                rows = np.empty((common.shape[0], tile.shape[1]))
                self.file.seek(start + (number * tile.shape[0] + common.y0 - tile.y0) * rows[0].nbytes)
                self.file.readinto(rows)  # type: ignore[attr-defined]
                values[common.shifted(-window.x0, -window.y0).slices] = rows[:, common.shifted(-tile.x0, 0).slices[1]]
        return values


@contextmanager
def spooled(tiles: Iterable[Tile]) -> Iterator[Spool]:
    with tempfile.TemporaryFile(prefix="mrcube-") as file:
        yield Spool(file, tiles)
