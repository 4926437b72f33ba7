"""A second reader of cubes, which follows docs/format.md and shares nothing with the extension."""

import struct
import zlib
from fractions import Fraction

FEATURES = {
    *(f"mask {form}" for form in ("list", 32, 33, 34)),
    *(f"mapping {form}" for form in range(5)),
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

    def floats(self, count):
        form = self.unsigned(1)
        self.seen.add(f"mapping {form}")
        parameter = self.signed() if form == 0 else self.unsigned(1) if form < 3 else None
        decode = [
            lambda n: n * 2.0**parameter,
            lambda n: n / 10**parameter,
            lambda n: struct.unpack("f", struct.pack("f", n / 10**parameter))[0],
            lambda n: struct.unpack("f", struct.pack("I", n))[0],
            lambda n: struct.unpack("d", struct.pack("q", n))[0],
        ][form]
        return [decode(n) for n in self.integers(count)]

    def tile(self, has_details):
        singles, summaries = self.mask(), self.mask()
        sums = dict(zip(singles, self.floats(len(singles)) if singles else [], strict=True))
        if summaries:
            self.integers(len(summaries))
            sums |= zip(summaries, map(float, self.exacts(len(summaries))), strict=True)
            for column in (self.integers, self.exacts, self.floats, self.floats) if has_details else ():
                column(len(summaries))
        return sums

    def layer(self, directory, blocks, has_details):
        self.at, cells = directory, {}
        self.seen.update(["several blocks"] * (blocks > 1))
        for column, row, self.at in [self.fixed("HHI") for _ in range(blocks)]:
            tiles = self.mask()
            ends, first = self.fixed(f"{len(tiles)}I"), self.at
            for tile, end in zip(tiles, ends, strict=True):
                for slot, total in self.tile(has_details).items():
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
    assert reader.fixed("3sBI") == (b"MRC", 1, zlib.crc32(data[8:]))
    width, height, top = reader.fixed("IIQ")
    sizes = [(width, height)]
    for fanout in reader.fixed(f"{top}I"):
        sizes.append(tuple(-(-side // fanout) for side in sizes[-1]))
    *_, scheme, content, _, _, loss_length, layers = reader.fixed("4dBiBIIQdIQ")
    directories = [reader.fixed("II") for _ in range(layers)]
    assert layers == top + 1 + top * scheme
    seen.update([f"scheme {scheme}", f"content {content}"] + ["loss"] * (loss_length > 0))
    loss_end = reader.at + loss_length
    for size in (sizes + sizes[: top * scheme] + sizes) * (loss_length > 0):
        reader.skip_set(*size)
    assert reader.at == loss_end
    return [reader.layer(*entry, content < 2 and index <= top) for index, entry in enumerate(directories)][: top + 1]
