"""Fetches and decodes the chunks of a Zarr array on the thread that wants them.

zarr-python copies each chunk once more, takes all through one event loop, and fetches the index of a shard anew for
each read. It still reads the arrays whose codecs are `Unusual`.
"""

import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ...errors import Damaged, need
from ...threads import in_parallel, worker_count
from ..cf.variables import Index
from ..samples import spread
from .chunks import Corner, Unusual, gathered

# Those of version 3 that numcodecs has under the same name. They need no settings to decode.
COMPRESSORS = ("blosc", "zstd", "gzip", "crc32c")
SERIALIZERS = ("numcodecs.pcodec", "numcodecs.zfpy")

# In the index of a shard: the offset of a chunk that is absent, and the bytes of an entry and of a checksum.
ABSENT, ENTRY_BYTES, CHECKSUM_BYTES = 2**64 - 1, 16, 4
KEPT_INDEXES = 256

# These can decode into an array, which pays for a chunk of so many bytes.
FILL_ARRAYS, LEAST_FILLED_BYTES = ("blosc", "zstd"), 1 << 20
# Few numbers end in this byte. A chunk that does is decoded twice.
UNFILLED = 0x9D
BLOSC_LENGTH = slice(12, 16)

MEASURED_CHUNKS = 8

# Many threads wait for a server, but more than there are cores would only hold more decoded chunks at once.
DECODING = threading.Semaphore(worker_count())


class Store(Protocol):
    most_requests: int

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        """As `data[start:stop]`. None if the key is absent."""


@dataclass
class Folder:
    path: Path
    most_requests: int = 1

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | None:
        try:
            with open(f"{self.path}/{key}", "rb") as file:
                span = range(file.seek(0, 2))[start:stop]
                file.seek(span.start)
                return file.read(len(span))
        except (FileNotFoundError, NotADirectoryError):
            return None


def check_blosc(data: memoryview) -> None:
    """The library trusts the length in the header, and would decode whatever lies beyond a chunk that is cut off."""
    if len(data) < max(int.from_bytes(data[BLOSC_LENGTH], "little"), BLOSC_LENGTH.stop):
        raise Damaged("a chunk is shorter than it says")


def filled(step: Any, data: Any, size: int) -> Any:
    """What a codec decodes, in an array. A large one is in huge pages, which take less time to get than those of bytes.

    The codecs do not say if they fill only a part of it, so its end is marked beforehand.
    """
    plain = np.empty(size, np.uint8)
    plain[-1] = UNFILLED
    step.decode(data, plain)
    return step.decode(data) if plain[-1] == UNFILLED else plain


@dataclass(frozen=True)
class Codecs:
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    # The axes in the order that they are stored in.
    axes: Sequence[int]
    # Those of numcodecs, in the order of decoding.
    steps: list[Any]

    @staticmethod
    def of_version_2(metadata: Any, dtype: np.dtype[Any]) -> "Codecs":
        steps = [step for step in (metadata.compressor, *reversed(metadata.filters or ())) if step]
        axes = range(len(metadata.chunks))
        return Codecs(dtype, metadata.chunks, axes if metadata.order == "C" else axes[::-1], steps)

    @staticmethod
    def of_version_3(described: Sequence[dict[str, Any]], dtype: np.dtype[Any], shape: tuple[int, ...]) -> "Codecs":
        numcodecs = need("numcodecs", "zarr", "Zarr")
        axes, steps, has_bytes = list(range(len(shape))), [], False
        for codec in described:
            name, settings = codec["name"], codec.get("configuration") or {}
            if name == "transpose":
                axes = [axes[axis] for axis in settings["order"]]
            elif name == "bytes":
                dtype, has_bytes = dtype.newbyteorder(">" if settings.get("endian") == "big" else "<"), True
            elif name in COMPRESSORS:
                steps.append(numcodecs.get_codec({"id": name}))
            elif name in SERIALIZERS or (has_bytes and name.startswith("numcodecs.")):
                steps.append(numcodecs.get_codec({**settings, "id": name.removeprefix("numcodecs.")}))
                has_bytes = True
            elif name != "numcodecs.bitround":
                raise Unusual
        return Codecs(dtype, shape, axes, steps[::-1])

    @property
    def size(self) -> int:
        """In bytes."""
        return math.prod(self.shape) * self.dtype.itemsize

    def decoded(self, data: Any) -> Any:
        with DECODING:
            for step in self.steps:
                if step.codec_id == "blosc":
                    check_blosc(memoryview(data).cast("B"))
                fills = step is self.steps[-1] and step.codec_id in FILL_ARRAYS and self.size >= LEAST_FILLED_BYTES
                data = filled(step, data, self.size) if fills else step.decode(data)
        plain = data.reshape(-1, order="A").view(np.uint8) if isinstance(data, np.ndarray) else data
        stored = np.frombuffer(plain, self.dtype).reshape([self.shape[axis] for axis in self.axes])
        return stored.transpose([self.axes.index(axis) for axis in range(stored.ndim)])


@dataclass
class ShardIndex:
    lock: threading.Lock = field(default_factory=threading.Lock)
    # For each chunk, its offset and its length.
    entries: Any = None


class Shards:
    """Finds the bytes of a chunk within its shard."""

    def __init__(self, store: Store, settings: dict[str, Any], counts: tuple[int, ...]) -> None:
        """`counts` are those of the chunks along each axis of a shard."""
        names = [codec["name"] for codec in settings["index_codecs"]]
        if not set(names) <= {"bytes", "crc32c"}:
            raise Unusual
        self.store = store
        self.counts = counts
        self.codecs = Codecs.of_version_3(settings["index_codecs"], np.dtype(np.uint64), (*counts, 2))
        size = ENTRY_BYTES * math.prod(counts) + CHECKSUM_BYTES * names.count("crc32c")
        self.place = (0, size) if settings.get("index_location") == "start" else (-size, None)
        self.lock = threading.Lock()
        self.index_of: Callable[[str], ShardIndex] = lru_cache(KEPT_INDEXES)(lambda _: ShardIndex())

    def span_of(self, key: str, chunk: tuple[int, ...]) -> range | None:
        with self.lock:
            index = self.index_of(key)
        with index.lock:
            if index.entries is None:
                data = self.store.read(key, *self.place)
                absent = np.broadcast_to(np.uint64(ABSENT), self.codecs.shape)
                index.entries = absent if data is None else self.codecs.decoded(data)
        offset, length = index.entries[chunk].tolist()
        return None if offset == ABSENT else range(offset, offset + length)


class ZarrChunks:
    def __init__(self, store: Store, array: Any) -> None:
        metadata, dtype = array.metadata, array.dtype
        if dtype.kind not in "biuf" or not array.ndim or getattr(metadata, "storage_transformers", None):
            raise Unusual
        self.store = store
        self.array = array
        self.sizes, self.shape, self.dtype = array.shape, array.chunks, dtype
        self.fill = np.broadcast_to(np.array(array.fill_value or 0, dtype), self.shape)
        self.shards: Shards | None = None
        if metadata.zarr_format == 2:
            self.codecs = Codecs.of_version_2(metadata, dtype)
            return
        described = [codec.to_dict() for codec in metadata.codecs]
        if [codec["name"] for codec in described] == ["sharding_indexed"]:
            settings = described[0]["configuration"]
            counts = tuple(shard // chunk for shard, chunk in zip(array.shards, self.shape, strict=True))
            self.shards, described = Shards(store, settings, counts), settings["codecs"]
        self.codecs = Codecs.of_version_3(described, dtype, self.shape)

    def key_of(self, place: tuple[int, ...]) -> str:
        return f"{self.array.path}/{self.array.metadata.encode_chunk_key(place)}".lstrip("/")

    def stored_at(self, corner: Corner) -> bytes | None:
        place = tuple(first // length for first, length in zip(corner, self.shape, strict=True))
        if not self.shards:
            return self.store.read(self.key_of(place))
        shard, within = zip(*map(divmod, place, self.shards.counts), strict=True)
        if (span := self.shards.span_of(self.key_of(shard), within)) is None:
            return None
        data = self.store.read(self.key_of(shard), span.start, span.stop)
        if data is None or len(data) != span.stop - span.start:
            raise Damaged(f"the shard {self.key_of(shard)} lacks a chunk that its index has")
        return data

    def chunk_at(self, corner: Corner) -> Any:
        data = self.stored_at(corner)
        return self.fill if data is None else self.codecs.decoded(data)

    def chunks_at(self, corners: list[Corner]) -> Iterator[Any]:
        at_once = min(self.store.most_requests, len(corners))
        return map(self.chunk_at, corners) if at_once <= 1 else in_parallel(self.chunk_at, corners, at_once)

    def read(self, index: Index) -> Any:
        return gathered(index, self.sizes, self.shape, self.dtype, self.chunks_at)

    def stored_share(self) -> float | None:
        """By a few of its chunks. On a server it is by one, since a chunk tells its size only by being fetched."""
        counts = [-(-size // length) for size, length in zip(self.sizes, self.shape, strict=True)]
        numbers = spread(math.prod(counts), MEASURED_CHUNKS + 2)
        places = [np.unravel_index(number, counts) for number in numbers[1:-1] or numbers]
        corners = (
            tuple(np.multiply(place, self.shape).tolist())
            for place in places[len(places) // 2 :] + places[: len(places) // 2]
        )
        sizes = (len(data) for data in map(self.stored_at, corners) if data is not None)
        measured = list(itertools.islice(sizes, MEASURED_CHUNKS if isinstance(self.store, Folder) else 1))
        return float(np.mean(measured)) / self.fill.nbytes if measured else None
