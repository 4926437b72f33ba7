"""Fixed samples of a record, for what shows only in its values.

They depend on the files alone, and never on the range of time or the zones, so no figure does through them. They are
taken from few chunks, since one cell of a chunk costs as much as all.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import reading
from ..threads import in_parallel
from .chunking import Chunking
from .field import Choice, Field, Numbers, Window, alike
from .file_info import FileInfo

MOST_FILES = 8
MOST_CELLS = 1 << 22
# Of a large grid without chunks, the sample has this many strips of rows, from this many slices.
STRIPS, LEAST_SLICES = 8, 3
MOST_RUNS = 64
# How many chunks it is taken from. It may decode several numbers for each that it keeps.
LEAST_CHUNKS, MOST_CHUNKS, MOST_REMOTE_CHUNKS, DECODED_FOR_EACH = 3, 256, 32, 4
# While all its chunks are empty, as those of the sea are, it takes as many again, up to so many in all.
MOST_EMPTY_CHUNKS = 24
# The same cells of several slices are taken from so many chunks, unless a band of rows touches no more.
LEAST_PLACES, MOST_PLACES = 4, 16

# Steps of these shares of its sides spread points evenly over a rectangle, however many are taken.
ACROSS, DOWN = 0.754878, 0.569840


def spread(count: int, most: int) -> list[int]:
    """Up to `most` indexes, with the first and the last."""
    return list(dict.fromkeys(np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()))


def spread_runs(count: int, most: int) -> list[int]:
    """The same, but if there are many they come in runs, since each run takes a read."""
    if count <= most or (length := most // MOST_RUNS) <= 1:
        return spread(count, most)
    return sorted({first + place for first in spread(count - length + 1, MOST_RUNS) for place in range(length)})


def strips_of(whole: Window, cells: int) -> list[Window]:
    if whole.size <= cells:
        return [whole]
    rows = max(cells // (STRIPS * whole.x1), 1)
    return [whole._replace(y0=top, y1=top + rows) for top in spread(whole.y1 - rows + 1, STRIPS)]


def spread_chunks(chunking: Chunking) -> Iterator[Window]:
    """The cells of chunks all over a map, from the middle on. Few chunks come again in turn."""
    columns, rows = chunking.columns.tolist(), chunking.rows.tolist()
    width, height = len(columns) - 1, len(rows) - 1
    seen: set[tuple[int, int]] = set()
    for step in itertools.count():
        x, y = int((0.5 + step * ACROSS) % 1 * width), int((0.5 + step * DOWN) % 1 * height)
        if (x, y) not in seen:
            seen = seen | {(x, y)} if len(seen) + 1 < width * height else set()
            yield Window(columns[x], rows[y], columns[x + 1], rows[y + 1])


def thinned(numbers: Numbers, cells: int) -> Numbers:
    step = math.ceil(math.sqrt(numbers.values.size / cells))
    if step == 1:
        return numbers
    values = numbers.values[:, step // 2 % numbers.values.shape[1] :: step, step // 2 % numbers.values.shape[2] :: step]
    share = values.size / numbers.values.size
    out_of_range, doubted = round(numbers.out_of_range * share), round(numbers.doubted * share)
    return replace(numbers, values=values.copy(), out_of_range=out_of_range, doubted=doubted)


def blocks_of(field: Field, cells: int) -> Iterator[Numbers]:
    """About so many cells, from all over one file."""
    chunking, count, whole, read = field.chunking, field.count, field.whole, field.read
    storage = chunking.storage
    order = np.argsort(chunking.layers, kind="stable")
    starts = np.flatnonzero(np.diff(chunking.layers[order], prepend=-1, append=-1))
    chunks = (len(starts) - 1) * (len(chunking.columns) - 1) * (len(chunking.rows) - 1)
    most = MOST_REMOTE_CHUNKS if storage.is_remote else MOST_CHUNKS
    if not storage.is_chunked or (count * whole.size <= cells and (chunks <= most or not storage.is_remote)):
        slices = spread_runs(count, max(cells // whole.size, LEAST_SLICES))
        for strip in strips_of(whole, cells // len(slices)):
            yield from (numbers for _, numbers in read(slices, strip))
        return

    affordable = DECODED_FOR_EACH * cells // (math.prod(chunking.chunk_shape) * chunking.depth)
    at_once = min(max(affordable, LEAST_CHUNKS), most, chunks)
    layers, windows = spread(len(starts) - 1, at_once), spread_chunks(chunking)

    def of_chunk(chunk: tuple[int, Window]) -> list[Numbers]:
        (layer, window), share = chunk, max(cells // at_once, 1)
        slices: Any = order[starts[layer] : starts[layer + 1]]
        slices = slices[spread(len(slices), max(share // window.size, math.ceil(LEAST_SLICES / len(layers))))]
        return [thinned(numbers, share) for _, numbers in read(slices, window)]

    for _ in range(max(min(MOST_EMPTY_CHUNKS, chunks) // at_once, 1)):
        chosen = zip(itertools.islice(itertools.cycle(layers), at_once), windows, strict=False)
        found = map(of_chunk, chosen) if storage.readers == 1 else in_parallel(of_chunk, chosen, storage.readers)
        is_empty = True
        for numbers in itertools.chain.from_iterable(found):
            is_empty = is_empty and not numbers.out_of_range and bool(numbers.is_missing().all())
            yield numbers
        if not is_empty:
            return


def same_cells_of(field: Field, slices: Sequence[int], cells: int) -> Iterator[tuple[Sequence[int], Numbers]]:
    """Up to so many cells of some slices, which are the same whatever those are. They may lie in any arrangement."""
    chunking, (height, width) = field.chunking, field.whole.shape
    rows = min(max(cells // width, 1), height)
    band = Window(0, (height - rows) // 2, width, (height + rows) // 2)
    in_band = (len(chunking.columns) - 1) * (1 + np.ptp(chunking.rows.searchsorted([band.y0, band.y1 - 1], "right")))
    affordable = DECODED_FOR_EACH * MOST_CELLS // (math.prod(chunking.chunk_shape) * chunking.depth)
    places = min(max(affordable, LEAST_PLACES), MOST_PLACES)
    is_cheap = in_band <= (places if chunking.storage.is_remote else max(affordable, places))
    if is_cheap or not chunking.storage.is_chunked:
        yield from field.read(slices, band)
        return

    def of_chunk(window: Window) -> list[tuple[Sequence[int], Numbers]]:
        window = window._replace(y1=min(window.y1, window.y0 + max(cells // places // window.shape[1], 1)))
        return list(field.read(slices, window))

    windows = itertools.islice(spread_chunks(chunking), places)
    for blocks in zip(*in_parallel(of_chunk, windows, chunking.storage.readers), strict=True):
        parts = alike([numbers for _, numbers in blocks])
        values = np.concatenate([part.values.reshape(len(part.values), 1, -1) for part in parts], axis=2)
        yield blocks[0][0], parts[0].with_values(values)


def spread_sample(files: Sequence[FileInfo], choice: Choice) -> Iterator[tuple[FileInfo, Numbers]]:
    """All of a small record. It opens the files anew, so it may be taken while one of them is being read."""
    chosen = [files[number] for number in spread(len(files), MOST_FILES)]
    cells = MOST_CELLS // len(chosen)
    for file in chosen:
        with file.source.open(choice) as field, reading(file.source.name):
            yield from ((file, numbers) for numbers in blocks_of(field, cells))
