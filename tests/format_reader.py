"""A second reader of cubes, series and weighted regions, which follows docs/format.md and shares
nothing with the extension."""

import struct
import zlib
from fractions import Fraction
from functools import partial

FEATURES = {
    *(f"mask {form}" for form in ("list", 32, 33, 34)),
    *(f"mapping {form}" for form in range(7)),
    *(f"feature {bit}" for bit in (1, 2, 4, 8)),
    *(f"track {form}" for form in range(3)),
    *("lean", "several segments", "several groups", "repeated track"),
    *(f"offsets {form}" for form in ("constant", "dense", "sparse")),
    *(f"content {form}" for form in range(3)),
    *("scheme 0", "scheme 1", "loss", "several blocks", "wider than 256 bits"),
}


class Reader:
    def __init__(self, data, seen):
        self.data, self.seen, self.at = data, seen, 0

    def take(self, count):
        self.at += count
        return self.data[self.at - count : self.at]

    def fixed(self, layout):
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def unsigned(self, width):
        return int.from_bytes(self.take(width), "little")

    def varint(self):
        byte = self.unsigned(1)
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def signed(self):
        half, odd = divmod(self.varint(), 2)
        return -half - 1 if odd else half

    def mask(self):
        form = self.unsigned(1)
        self.seen.add(f"mask {'list' if form < 32 else form}")
        if form < 32:
            return list(self.take(form))
        if form == 32:
            bits = self.unsigned(32)
            return [slot for slot in range(256) if bits >> slot & 1]
        last = 255 if form == 33 else self.unsigned(1)
        return [slot for slot in range(last + 1) if slot % 16 <= last % 16]

    def offsets(self, base, count):
        width, sparse = divmod(self.varint(), 2)
        self.seen.add(f"offsets {'sparse' if sparse else 'dense' if width else 'constant'}")
        self.seen.update(["wider than 256 bits"] * (width > 32))
        stored = self.unsigned((count + 7) // 8) if sparse else -1
        return [base + (self.unsigned(width) if stored >> index & 1 else 0) for index in range(count)]

    def integers(self, count):
        return self.offsets(self.signed(), count)

    def exacts(self, count):
        scale, (length, negative) = self.signed(), divmod(self.varint(), 2)
        return [n * Fraction(2) ** scale for n in self.offsets(self.unsigned(length) * (-1) ** negative, count)]

    def differences(self, count):
        values = [self.signed()]
        self.seen.update(["several groups"] * (count > 33))
        while len(values) < count:
            width, size = self.unsigned(1), min(32, count - len(values))
            bits = self.unsigned((width * size + 7) // 8)
            for index in range(size):
                difference = (bits >> index * width) % 2**width - 2**width // 2
                values.append((values[-1] + difference + 2**63) % 2**64 - 2**63)
        return values

    def floats(self, count, packings=None, integers=None):
        """`packings` has one for each value, and `integers` reads the numbers, if they are not the usual ones."""
        form = self.unsigned(1)
        self.seen.add(f"mapping {form}")
        parameter = self.signed() if form == 0 else self.unsigned(1) if form < 3 else None
        numbers = (integers or self.integers)(count)
        if form >= 5:
            return [
                n * scale + offset
                for n, (scale, offset) in zip(numbers, packings or [self.packing] * count, strict=True)
            ]
        decode = [
            lambda n: n * 2.0**parameter,
            lambda n: n / 10**parameter,
            lambda n: struct.unpack("f", struct.pack("f", n / 10**parameter))[0],
            lambda n: struct.unpack("f", struct.pack("I", n))[0],
            lambda n: struct.unpack("d", struct.pack("q", n))[0],
        ][form]
        return [decode(n) for n in numbers]

    def sums(self, slots, form):
        """Reads the columns of some summaries."""
        has_details, has_squares, has_areas = form
        if not slots:
            return {}
        self.integers(len(slots))
        sums = dict(zip(slots, map(float, self.exacts(len(slots))), strict=True))
        details = [self.integers, *[self.exacts] * has_squares, self.floats, self.floats]
        for column in [self.exacts] * 2 * has_areas + (
            details + [self.exacts] * (1 + has_squares) * has_areas
        ) * has_details:
            column(len(slots))
        return sums

    def tile(self, form):
        singles, summaries = self.mask(), self.mask()
        return dict(zip(singles, self.floats(len(singles)) if singles else [], strict=True)) | self.sums(
            summaries, form
        )

    def track(self, form, packings):
        kind, always = self.unsigned(1), list(range(len(packings)))
        self.seen.add(f"track {kind}")
        singles, summaries = (self.mask(), self.mask()) if kind == 2 else ([], always) if kind else (always, [])
        readings = self.floats(len(singles), [packings[time] for time in singles], self.differences) if singles else []
        return dict(zip(singles, readings, strict=True)) | self.sums(summaries, form)

    def tile_of_tracks(self, form, packings):
        table_end = self.unsigned(2) + self.at
        slots = sorted(self.mask(), key=lambda slot: int(f"{slot % 16:b}", 4) + 2 * int(f"{slot // 16:b}", 4))
        lengths, tracks = self.integers(len(slots)), []
        assert self.at == table_end
        for length in lengths:
            end = self.at + length
            self.seen.update(["repeated track"] * (length == 0))
            tracks.append(self.track(form, packings) if length else tracks[-1])
            assert self.at == end
        return dict(zip(slots, tracks, strict=True))

    def grid_record(self, features):
        self.seen.update(f"feature {bit}" for bit in (1, 2, 4, 8) if features & bit)
        width, height, top = self.fixed("IIQ")
        self.fanouts, self.sizes, self.features = self.fixed(f"{top}I"), [(width, height)], features
        for fanout in self.fanouts:
            self.sizes.append(tuple(-(-side // fanout) for side in self.sizes[-1]))
        *_, srid, lonlat, self.scheme = self.fixed("4dBiBI")
        self.seen.add(f"scheme {self.scheme}")
        self.has_areas = features & 3 == 1 and bool(lonlat or srid == 4326 or features & 4)

    def axes(self):
        for bit, cells in zip((2, 4), self.sizes[0], strict=True):
            self.take(8 * (2 * cells + 1) * bool(self.features & bit))

    def grid(self):
        self.grid_record(self.unsigned(1))
        self.axes()

    def forms(self, has_details, may_be_lean):
        """For each layer, whether it has details, squares and area totals."""
        top = len(self.fanouts)
        is_lean = may_be_lean and top > 0 and self.fanouts[0] <= 8
        self.seen.update(["lean"] * is_lean)
        layers = range(top + 1 + top * self.scheme)
        return [(has_details and n <= top, not (is_lean and n == 1), self.has_areas and n > 0) for n in layers]

    def layer(self, directory, blocks, read_tile):
        self.at, cells = directory, {}
        self.seen.update(["several blocks"] * (blocks > 1))
        for column, row, self.at in [self.fixed("HHI") for _ in range(blocks)]:
            tiles = self.mask()
            ends, first = self.fixed(f"{len(tiles)}I"), self.at
            for tile, end in zip(tiles, ends, strict=True):
                for slot, total in read_tile().items():
                    cells[column * 256 + tile % 16 * 16 + slot % 16, row * 256 + tile // 16 * 16 + slot // 16] = total
                assert self.at == first + end
        return cells

    def skip_set(self, width, height):
        while height:
            height, x = height - self.varint(), 0
            while x < width:
                x += self.varint()


def read_cube(data, seen):
    """For each level, the sum of each stored cell by (x, y). Adds the features that it meets to `seen`."""
    reader = Reader(data, seen)
    magic, version, checksum = reader.fixed("3sBI")
    assert (magic, checksum) == (b"MRC", zlib.crc32(data[8:]))
    reader.grid_record(reader.unsigned(1) if version == 2 else 0)
    assert version == 1 + bool(reader.features)
    reader.packing = reader.fixed("dd") if reader.features & 8 else None
    content, _, _, loss_length, layers = reader.fixed("IQdIQ")
    directories, sizes, scheme, top = (
        [reader.fixed("II") for _ in range(layers)],
        reader.sizes,
        reader.scheme,
        len(reader.fanouts),
    )
    reader.axes()
    forms = reader.forms(content < 2, bool(reader.packing or reader.has_areas) and content == loss_length == 0)
    seen.update([f"content {content}"] + ["loss"] * (loss_length > 0))
    loss_end = reader.at + loss_length
    for size in (sizes + sizes[: top * scheme] + sizes) * (loss_length > 0):
        reader.skip_set(*size)
    assert reader.at == loss_end
    return [reader.layer(*entry, partial(reader.tile, form)) for entry, form in zip(directories, forms, strict=True)][
        : top + 1
    ]


def read_series(data, seen):
    """For each time, in microseconds from 2000, what read_cube gives."""
    reader, snapshots = Reader(data, seen), {}
    assert reader.fixed("3sBI") == (b"MRS", 1, zlib.crc32(data[8:]))
    count, _, grid_length = reader.fixed("IQI")
    reader.grid()
    assert reader.at == 24 + grid_length
    segments, forms = -(-count // 256), reader.forms(True, True)
    seen.update(["several segments"] * (segments > 1))
    for number, (first, last, reader.at, end) in enumerate([reader.fixed("qqII") for _ in range(segments)]):
        times = reader.integers((number + 1) * count // segments - number * count // segments)
        changes, packings = reader.mask(), [None]
        for index in range(len(times)):
            packings.append((reader.fixed("dd") if reader.unsigned(1) else None) if index in changes else packings[-1])
        reader.packing, directories = packings[1], [reader.fixed("II") for _ in forms]
        assert (times[0], times[-1], reader.at) == (first, last, end)
        read_tiles = (partial(reader.tile_of_tracks, form, packings[1:]) for form in forms)
        layers = [reader.layer(*entry, read) for entry, read in zip(directories, read_tiles, strict=True)][
            : len(reader.sizes)
        ]
        for index, time in enumerate(times):
            snapshots[time] = [
                {cell: track[index] for cell, track in layer.items() if index in track} for layer in layers
            ]
    return snapshots


def read_weighted_region(data, seen):
    """The weight of each cell by (x, y)."""
    reader, weights, index = Reader(data, seen), {}, -1
    assert reader.fixed("BI") == (2, zlib.crc32(data[5:]))
    reader.grid()
    while reader.at < len(data):
        index += reader.varint() + 1
        (weights[divmod(index, reader.sizes[0][0])[::-1]],) = reader.fixed("d")
    return weights
