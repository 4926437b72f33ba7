"""How the numbers of a field are cut up where they are stored, which sets the order of reading them.

The chunks of one slice form a lattice. The slices that share their chunks form a layer.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

# What is stored without chunks is read in bands of rows that have up to this many numbers.
BAND_CELLS = 1 << 22


@dataclass(frozen=True)
class Storage:
    """What reading some chunks takes."""

    # If not, any cells can be read by themselves, and the chunks only share out the work.
    is_chunked: bool = True
    # How many threads should read at once. With 1, `read` need not be safe for threads, and is called in order.
    readers: int = 1
    is_remote: bool = False
    # Whether each chunk takes a request of its own, so that many threads had best read one each.
    is_one_by_one: bool = False
    # About how many bytes are stored for each that is decoded, going by a few chunks. None if that cannot be told.
    stored_share: Callable[[], float | None] | None = None
    # If `read` goes on working once the file is closed: tells whether the file is still there.
    lasts: Callable[[], bool] | None = None


@dataclass(frozen=True, eq=False)
class Chunking:
    # The borders of the chunks, from 0 to the width and to the height.
    columns: Integers
    rows: Integers
    # That of each slice.
    layers: Integers
    # How many slices the deepest chunk has, with those that are no part of the field.
    depth: int = 1
    number_bytes: int = 8
    storage: Storage = field(default_factory=Storage)

    @staticmethod
    def of_maps(shape: tuple[int, ...], count: int) -> "Chunking":
        """Each slice is one chunk."""
        return Chunking(np.array([0, shape[1]]), np.array([0, shape[0]]), np.arange(count))

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.rows[-1]), int(self.columns[-1])

    @property
    def chunk_shape(self) -> tuple[int, int]:
        """The height and the width of the largest."""
        return int(np.diff(self.rows).max()), int(np.diff(self.columns).max())

    def bare(self) -> "Chunking":
        """Without anything that belongs to an open file."""
        return replace(self, storage=replace(self.storage, stored_share=None, lasts=None))

    def only(self, slices: Any) -> "Chunking":
        return replace(self, layers=self.layers[slices])

    def arranged(self, columns: NDArray[Any], rows: NDArray[Any]) -> "Chunking":
        """On other axes. These give each cell's place on the present ones, or -1 for a cell that has none."""

        def moved(borders: Integers, places: NDArray[Any]) -> Integers:
            cells = np.flatnonzero(places >= 0)
            chunks = borders.searchsorted(places[cells], "right")
            return np.concatenate([[0], cells[1:][np.diff(chunks) != 0], [len(places)]])

        return replace(self, columns=moved(self.columns, columns), rows=moved(self.rows, rows))


def borders_of(size: int, lengths: int | tuple[int, ...]) -> Integers:
    """Along an axis, from the length of all its chunks or that of each."""
    if isinstance(lengths, tuple):
        return np.unique(np.cumsum([0, *lengths]))
    return np.minimum(np.arange(0, size + lengths, lengths), size)
