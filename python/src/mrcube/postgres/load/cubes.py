"""Turns each slice into SQL that makes its cube."""

import itertools
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import psycopg

from ...errors import Error, notice, reading
from ...io.field import Field, Key, Numbers, Slice
from ...io.geometry import Cells, grid_fields
from ...io.sources import Sources
from ..database import Database, describe
from .layout import Part, Plan

# A slice with more cells than this is sent in strips, so that it is never in memory whole.
MOST_CELLS = 1 << 25
STRIP_CELLS = 1 << 22

T = TypeVar("T")


@dataclass(frozen=True)
class Cube:
    """An expression, and the values of its parameters $1, $2..."""

    sql: str
    arguments: tuple[object, ...] = ()


def from_bytes(grid: str) -> str:
    return f"mrcube_from_bytes($1, $2, {grid}, $3, $4, $5)"


def one_ahead(items: Iterator[T]) -> Iterator[T]:
    """Takes each item in another thread while the last is in use, so that the file is read while the server works."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = reader.submit(next, items, None)
            yield item


class Maker:
    def __init__(self, db: Database, plan: Plan, sources: Sources) -> None:
        self.db, self.plan, self.sources = db, plan, sources
        self.fields = grid_fields(plan.grid)
        self.width, self.height = int(self.fields["width"]), int(self.fields["height"])
        self.grid = f"{db.literal(plan.grid)}::mrcube_grid"
        is_even = "xs" not in self.fields and "ys" not in self.fields
        self.is_large = is_even and self.width * self.height > MOST_CELLS

    def cubes(self) -> Generator[tuple[str, Key, Cube], None, None]:
        """The source, key and cube of each slice. A cube must be used before the next is taken."""
        for group in self.plan.groups:
            name = group[0].source.name
            if self.plan.step is None and (
                self.is_large or len(group) > 1 or self.size_of(group[0]) != (self.width, self.height)
            ):
                yield from ((name, *self.of_pieces(group, number)) for number in range(group[0].count))
                continue
            field = self.sources.field(group[0].source)
            with reading(name):
                for own, numbers in one_ahead((own, own.read(slice(None))) for own in field.slices()):
                    yield name, self.key(field, own), self.of_whole(field, numbers)

    def key(self, field: Field, own: Slice) -> Key:
        return {name: own.key[name] if name in own.key else field.scalars[name] for name in self.plan.columns}

    @staticmethod
    def size_of(part: Part) -> tuple[int, int]:
        fields = grid_fields(part.grid)
        return int(fields["width"]), int(fields["height"])

    def of_whole(self, field: Field, numbers: Numbers) -> Cube:
        if self.plan.step is None:
            return Cube(from_bytes(self.grid), replace(numbers, values=numbers.values[:, : self.width]).arguments())
        points = field.geometry.points() if isinstance(field.geometry, Cells) else field.geometry
        xs, ys = (Numbers(values).arguments()[0] for values in (points.xs, points.ys))
        # A cube of the array's own shape is the quickest way for its numbers to become rows.
        shape = "mrcube_grid({1}, {0})".format(*numbers.values.shape)
        arrays = [*(f"mrcube_from_bytes(${number}, 'float64', {shape})" for number in (6, 7)), from_bytes(shape)]
        rows = f"unnest({', '.join(f'mrcube_to_array({array})' for array in arrays)}) AS points (x, y, value)"
        return Cube(f"(SELECT mrcube(x, y, value, {self.grid}) FROM {rows})", (*numbers.arguments(), xs, ys))

    def of_pieces(self, group: list[Part], number: int) -> tuple[Key, Cube]:
        """Sends the strips of each tile of a slice, for the server to join."""
        self.db.run("DROP TABLE IF EXISTS pg_temp.mrcube_pieces; CREATE TEMP TABLE mrcube_pieces (cube mrcube)")
        # An empty cube of the whole makes the result as large, whichever tiles there are.
        self.db.run(f"INSERT INTO pg_temp.mrcube_pieces SELECT mrcube(NULL, NULL, NULL, {self.grid})")
        for part in group:
            field = self.sources.field(part.source)
            with reading(part.source.name):
                own = next(itertools.islice(field.slices(), number, None))
                key = self.key(field, own)
                self.send_strips(part, own)
        joined = "(SELECT rollup(cube) FROM pg_temp.mrcube_pieces)"
        if not self.overlap(group):
            return key, Cube(joined)
        notice("the tiles overlap; where several have a value for a cell, it gets their mean")
        return key, Cube(f"mrcube_reduce({joined}, 'avg')")

    def send_strips(self, part: Part, own: Slice) -> None:
        (left, top), (width, height) = part.corner, self.size_of(part)
        width, rows = min(width, self.width - left), max(STRIP_CELLS // width, 1)
        for first in range(0, height if width > 0 else 0, rows):
            numbers = own.read(slice(first, first + rows))
            numbers = replace(numbers, values=numbers.values[:, :width])
            x0, y0 = (
                float(self.fields[f"{axis}0"]) + n * float(self.fields[f"d{axis}"])
                for axis, n in (("x", left), ("y", top + first))
            )
            fields = self.fields | {"width": width, "height": len(numbers.values), "x0": repr(x0), "y0": repr(y0)}
            grid = " ".join(f"{name}={value}" for name, value in fields.items())
            try:
                self.db.run(
                    f"INSERT INTO pg_temp.mrcube_pieces VALUES ({from_bytes('$6')})", *numbers.arguments(), grid
                )
            except psycopg.DatabaseError as error:
                raise Error(f"in the strip from row {first}, {describe(error)}") from error

    def overlap(self, group: list[Part]) -> bool:
        boxes = sorted((*part.corner, *self.size_of(part)) for part in group)
        for index, (x, y, width, height) in enumerate(boxes):
            for other_x, other_y, _, other_height in itertools.islice(boxes, index + 1, None):
                if other_x >= x + width:
                    break
                if other_y < y + height and y < other_y + other_height:
                    return True
        return False
