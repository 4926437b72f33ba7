"""Lets GDAL read a GeoTIFF at a URL, with the tiles of each read fetched side by side beforehand.

GDAL's own client would have other credentials, other retries and no cache. It also takes a failed read for the end of
the file, so a failure is kept here, and raised once GDAL returns.
"""

import bisect
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from contextvars import copy_context
from typing import Any, TypeVar

from ..field import Window
from ..remote import Url
from ..remote.url import RemoteFile

T = TypeVar("T")

NAME = "remote.tif"


class TileFile(RemoteFile):
    def __init__(self, cog: "Cog") -> None:
        super().__init__(cog.url)
        self.cog = cog

    def between(self, start: int, stop: int) -> bytes:
        try:
            return b"" if self.cog.failure else self.cog.fetched(start, stop) or super().between(start, stop)
        except BaseException as failure:
            self.cog.failure = failure
            return b""


class Cog:
    """One thread at a time may use it."""

    def __init__(self, url: Url) -> None:
        self.url = url
        self.failure: BaseException | None = None
        # rasterio keeps its open files in context variables, and a file may be closed by another thread.
        self.context = copy_context()
        self.starts: list[int] = []
        self.tiles: list[bytes] = []

    def call(self, work: Callable[[], T]) -> T:
        try:
            return self.context.run(work)
        finally:
            if self.failure:
                raise self.failure from None

    def opener(self, name: str, mode: str = "rb") -> TileFile:
        if name.rpartition("/")[2] != NAME:
            raise FileNotFoundError(name)
        return TileFile(self)

    def open(self, rasterio: Any, opened: ExitStack) -> Any:
        def open_file() -> Any:
            file = rasterio.open(NAME, driver="GTiff", opener=self.opener)
            opened.callback(self.context.run, file.close)
            return file

        return self.call(open_file)

    def fetched(self, start: int, stop: int) -> bytes | None:
        number = bisect.bisect_right(self.starts, start) - 1
        if number < 0 or stop - self.starts[number] > len(self.tiles[number]):
            return None
        return self.tiles[number][start - self.starts[number] : stop - self.starts[number]]

    def ranges(self, file: Any, band: int, window: Window) -> Iterator[tuple[int, int]]:
        """A tile that was never written has none."""
        height, width = file.block_shapes[band - 1]
        for row in range(window.y0 // height, (window.y1 - 1) // height + 1):
            for column in range(window.x0 // width, (window.x1 - 1) // width + 1):
                offset, size = (
                    int(file.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", band) or 0)
                    for item in ("OFFSET", "SIZE")
                )
                if size:
                    yield offset, offset + size

    def fetch(self, file: Any, band: int, window: Window) -> None:
        """Those of the last read are dropped, unless this one has them too, as a file with its bands together does."""
        ranges = sorted(set(self.call(lambda: list(self.ranges(file, band, window)))))
        tiles = {start: self.fetched(start, stop) for start, stop in ranges}
        lacking = [(start, stop) for start, stop in ranges if not tiles[start]]
        tiles |= zip((start for start, _ in lacking), self.url.read_ranges(lacking), strict=True)
        self.starts, self.tiles = list(tiles), [tile or b"" for tile in tiles.values()]
