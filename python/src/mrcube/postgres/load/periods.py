"""Gathers slices into the periods that become series. Times are in microseconds, as the core takes them."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...io.field import Key, microseconds_of
from ...io.slices import Slices

# The name of a source, and some of its slices as keys and cubes.
Cubes = tuple[str, list[tuple[Key, bytes]]]

# The start and the end of the period that holds a time.
Around = Callable[[int], Sequence[int]]

# Cubes that wait for the rest of their period go to a file once they take more memory than this.
MOST_WAITING_BYTES = 256 << 20


@dataclass
class Snapshots:
    """The cubes of one period, for one value of the other keys. A time may come twice."""

    others: Key
    start: int
    end: int
    spill: Path
    times: list[int] = field(default_factory=list)
    # Each cube, or its length if it is in the file.
    held: list[bytes | int] = field(default_factory=list)
    distinct_times: set[int] = field(default_factory=set)

    def add(self, time: int, cube: bytes, is_spilled: bool) -> None:
        if is_spilled:
            with self.spill.open("ab") as file:
                file.write(cube)
        self.times.append(time)
        self.distinct_times.add(time)
        self.held.append(len(cube) if is_spilled else cube)

    def bytes_in_memory(self) -> int:
        return sum(len(cube) for cube in self.held if isinstance(cube, bytes))

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        offset = 0
        for time, held in zip(self.times, self.held, strict=True):
            if isinstance(held, bytes):
                yield time, held
                continue
            with self.spill.open("rb") as file:
                file.seek(offset)
                yield time, file.read(held)
            offset += held

    def drained(self) -> Iterator[tuple[int, bytes]]:
        """The same, but each cube is let go as soon as it has been taken."""
        for number, snapshot in enumerate(self):
            self.held[number] = 0
            yield snapshot
        self.spill.unlink(missing_ok=True)


def by_period(batches: Iterable[Cubes], around: Around, folder: Path, most: int | None = None) -> Iterator[Snapshots]:
    """A period is complete when a slice of another one comes with the same other keys.

    With `most`, it comes in parts of up to so many snapshots, in which no time comes twice.
    """
    waiting: dict[Key, Snapshots] = {}
    serial = itertools.count()
    in_memory = 0
    for key, cube in itertools.chain.from_iterable(slices for _, slices in batches):
        time, others = microseconds_of(key[0]), key[1:]
        period = waiting.get(others)
        is_full = period and most and (len(period.times) == most or time in period.distinct_times)
        if period is None or is_full or not period.start <= time < period.end:
            if period is not None:
                in_memory -= period.bytes_in_memory()
                yield period
            start, end = around(time)
            period = waiting[others] = Snapshots(others, start, end, folder / str(next(serial)))
        is_spilled = in_memory + len(cube) > MOST_WAITING_BYTES
        period.add(time, cube, is_spilled)
        in_memory += 0 if is_spilled else len(cube)
    yield from waiting.values()


@dataclass
class Stack:
    """Slices of one period as they were read, for a field with no other key. No time comes twice."""

    start: int
    end: int
    # In order, as the keys of a dict.
    times: dict[int, None] = field(default_factory=dict)
    parts: list[Slices] = field(default_factory=list)

    def take(self, slices: Slices, first: int, end: int) -> None:
        if first < end:
            whole = slices.contents
            contents = whole if isinstance(whole, bytes) else replace(whole, values=whole.values[first:end])
            self.parts.append(Slices(slices.source, slices.keys[first:end], contents))


def stacks_of(blocks: Iterable[Slices], around: Around, most: int) -> Iterator[Stack]:
    """The periods that `by_period` gives, without making cubes. One waits at a time, so it stays in memory."""
    stack = Stack(0, 0)
    for slices in blocks:
        first = 0
        for number, key in enumerate(slices.keys):
            time = microseconds_of(key[0])
            if len(stack.times) == most or time in stack.times or not stack.start <= time < stack.end:
                stack.take(slices, first, number)
                if stack.parts:
                    yield stack
                start, end = around(time)
                stack, first = Stack(start, end), number
            stack.times[time] = None
        stack.take(slices, first, len(slices.keys))
    if stack.parts:
        yield stack
