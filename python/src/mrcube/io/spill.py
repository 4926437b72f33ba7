"""Holds numbers that have been read until they are used: in memory while they fit, and then in temporary files."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from ..errors import damaged_if
from .field import Numbers

HELD_BYTES = 192 << 20
# Chunks may be so large that this many take more.
LEAST_HELD = 2
# A file goes when all that is in it has been used.
FILE_BYTES = 1 << 30


@dataclass(eq=False)
class SpillFile:
    file: IO[bytes]
    size: int = 0
    users: int = 0


@dataclass(frozen=True)
class Held:
    """Of those on disk, `numbers` has no slices."""

    numbers: Numbers
    spill: SpillFile | None = None
    offset: int = 0

    def part(self, start: int, stop: int) -> Numbers:
        """Some consecutive slices."""
        values = self.numbers.values
        if not self.spill:
            return self.numbers.with_values(values[start:stop])
        values = np.empty((stop - start, *values.shape[1:]), values.dtype)
        self.spill.file.seek(self.offset + start * values[0].nbytes)
        self.spill.file.readinto(values.view(np.uint8))  # type: ignore[attr-defined]
        return self.numbers.with_values(values)


def room_of(numbers: Numbers) -> int:
    """A view of a chunk keeps all of that in memory. Readers copy what is less than half of one."""
    values = numbers.values
    return max(values.nbytes, min(getattr(values.base, "nbytes", 0), 2 * values.nbytes))


class Spill:
    """One for all the inputs of a query. Only one thread may use it."""

    def __init__(self) -> None:
        self.count_in_memory = 0
        self.bytes_in_memory = 0
        self.files: list[SpillFile] = []

    def room_on_disk(self) -> int:
        """What may be taken only to save time."""
        return shutil.disk_usage(tempfile.gettempdir()).free // 4

    def hold(self, numbers: Numbers) -> Held:
        values = numbers.values
        if self.count_in_memory < LEAST_HELD or self.bytes_in_memory + room_of(numbers) <= HELD_BYTES:
            self.count_in_memory += 1
            self.bytes_in_memory += room_of(numbers)
            return Held(numbers)
        with damaged_if(OSError):
            if not self.files or self.files[-1].size >= FILE_BYTES:
                self.files.append(SpillFile(tempfile.TemporaryFile(prefix="mrcube-")))  # noqa: SIM115
            spill = self.files[-1]
            spill.file.seek(spill.size)
            spill.file.write(np.ascontiguousarray(values).view(np.uint8).data)
            spill.file.flush()
        spill.size += values.nbytes
        spill.users += 1
        return Held(replace(numbers, values=values[:0].copy()), spill, spill.size - values.nbytes)

    def release(self, held: Held) -> None:
        if not held.spill:
            self.count_in_memory -= 1
            self.bytes_in_memory -= room_of(held.numbers)
            return
        held.spill.users -= 1
        if not held.spill.users:
            self.files.remove(held.spill)
            held.spill.file.close()

    def close(self) -> None:
        while self.files:
            # After a write has failed, closing tries it again.
            with suppress(OSError):
                self.files.pop().file.close()
