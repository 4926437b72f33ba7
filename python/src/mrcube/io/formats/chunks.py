"""Puts a box of an array together from its chunks."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..cf.variables import Index

# The index of a chunk's first number.
Corner = tuple[int, ...]


class Unusual(Exception):
    """A chunk is stored in a way that only the format's library knows."""


def box_of(index: Index, sizes: Sequence[int]) -> list[range]:
    """The slices of the index must have no step."""
    sliced = (pick if isinstance(pick, slice) else slice(pick, pick + 1) for pick in index)
    return [range(size)[pick] for size, pick in zip(sizes, sliced, strict=True)]


def overlap(box: list[range], corner: Corner, shape: Sequence[int]) -> tuple[Index, Index]:
    """The cells that a box and the chunk at a corner share: as an index into the first, and into the second."""
    in_box, in_chunk = [], []
    for wanted, first, size in zip(box, corner, shape, strict=True):
        start, stop = max(wanted.start, first), min(wanted.stop, first + size)
        in_box.append(slice(start - wanted.start, stop - wanted.start))
        in_chunk.append(slice(start - first, stop - first))
    return tuple(in_box), tuple(in_chunk)


def gathered(
    index: Index,
    sizes: Sequence[int],
    shape: Sequence[int],
    dtype: np.dtype[Any],
    chunks_at: Callable[[list[Corner]], Iterable[Any]],
) -> Any:
    """`array[index]`, where the array has those sizes, and its chunks have that shape."""
    box = box_of(index, sizes)
    firsts = (range(span.start - span.start % size, span.stop, size) for span, size in zip(box, shape, strict=True))
    corners = list(itertools.product(*firsts))
    values = None if len(corners) == 1 else np.empty([len(span) for span in box], dtype)
    for corner, chunk in zip(corners, chunks_at(corners), strict=True):
        in_box, in_chunk = overlap(box, corner, shape)
        if values is None:
            # A view keeps all of the chunk in memory.
            is_viewed = 2 * chunk[in_chunk].size >= chunk.size and all(chunk.strides)
            values = chunk[in_chunk].astype(dtype, order="K" if is_viewed else "C", copy=not is_viewed)
        else:
            values[in_box] = chunk[in_chunk]
    assert values is not None
    return values[tuple(slice(None) if isinstance(pick, slice) else 0 for pick in index)]
