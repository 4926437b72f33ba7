"""A second reader of cubes, series, levels and weighted regions, which follows docs/format.md and
shares nothing with the extension."""

import math
import struct
import zlib
from fractions import Fraction
from functools import partial
from itertools import accumulate, groupby, pairwise

FEATURES = {
    *(f"mask {form}" for form in ("list", 32, 33, 34)),
    *(f"mapping {form}" for form in range(7)),
    *(f"feature {bit}" for bit in (1, 2, 4, 8)),
    *(f"track {form}" for form in range(3)),
    *("lean", "several segments", "several groups", "repeated track"),
    *("fewer levels", "patch 0", "patch 1", "patch with gaps", "a factor", "counts", "footprint", "several terms"),
    *(f"offsets {form}" for form in ("constant", "dense", "sparse")),
    *(f"content {form}" for form in range(3)),
    *("scheme 0", "scheme 1", "loss", "several blocks", "wider than 256 bits"),
}


def added_up(first, differences):
    return [(total + 2**63) % 2**64 - 2**63 for total in accumulate(differences, initial=first)]


def along_curve(slot):
    return int(f"{slot % 16:b}", 4) + 2 * int(f"{slot // 16:b}", 4)


def along_chain(slot):
    row, column = slot // 16 % 4, slot % 4
    return along_curve(slot) // 16, row, -column if row % 2 else column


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

    def groups(self, count):
        numbers = []
        self.seen.update(["several groups"] * (count > 32))
        while len(numbers) < count:
            width, size = self.unsigned(1), min(32, count - len(numbers))
            bits = self.unsigned((width * size + 7) // 8)
            numbers += [(bits >> index * width) % 2**width - 2**width // 2 for index in range(size)]
        return numbers

    def differences(self, count):
        return added_up(self.signed(), self.groups(count - 1))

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

    def patch(self, cells, packings):
        """The track of each of its cells."""
        flags, count = self.unsigned(1), len(packings)
        self.seen.update([f"patch {flags & 1}"] + ["patch with gaps"] * (flags >> 1))
        times = [self.mask() if flags & 2 else range(count) for _ in range(cells)]

        def integers(_):
            first, leading, factor = self.signed(), self.varint(), self.varint()
            self.seen.update(["a factor"] * (factor > 1))
            changes = [[leading * own for own in self.groups(count - 1)]]
            firsts = added_up(first, [factor * own for own in self.groups(cells - 1)])
            for _ in range(cells - 1):
                pairs = zip(self.groups(count - 1), changes[-1], strict=True)
                changes.append([factor * own + before * (flags & 1) for own, before in pairs])
            columns = map(added_up, firsts, changes)
            return [column[time] for column, own in zip(columns, times, strict=True) for time in own]

        readings = iter(self.floats(None, [packings[time] for own in times for time in own], integers))
        return [{time: next(readings) for time in own} for own in times]

    def tile_of_tracks(self, form, packings):
        has_patches, length = divmod(self.unsigned(2), 2**15)
        table_end = length + self.at
        slots = sorted(self.mask(), key=along_chain if has_patches else along_curve)
        pieces = [list(own) for _, own in groupby(slots, lambda slot: along_chain(slot)[0] if has_patches else slot)]
        lengths, tracks, start = self.integers(len(pieces)), [], None
        assert self.at == table_end
        for piece, length in zip(pieces, lengths, strict=True):
            end, start = self.at + length, self.at if length else start
            self.seen.update(["repeated track"] * (length == 0))
            self.at = start
            tracks += self.patch(len(piece), packings) if has_patches else [self.track(form, packings)]
            assert self.at == end
        return dict(zip(slots, tracks, strict=True))

    def keep_higher_levels(self):
        """As a compact series does. Returns the levels that are left."""
        areas = [width * height for width, height in self.sizes]
        kept = [0, *(level for level, area in enumerate(areas) if 512 * area <= areas[0])]
        self.fanouts = [math.prod(self.fanouts[low:high]) for low, high in pairwise(kept)]
        self.scheme = 0
        self.seen.update(["fewer levels"] * (1 < len(kept) < len(areas)))
        return kept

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
    """For each time, in microseconds from 2000, and for each level that is stored, the sums by (x, y)."""
    reader, snapshots = Reader(data, seen), {}
    magic, version, checksum = reader.fixed("3sBI")
    assert (magic, checksum) == (b"MRS", zlib.crc32(data[8:])) and version in (1, 2)
    count, _, grid_length = reader.fixed("IQI")
    reader.grid()
    assert reader.at == 24 + grid_length
    levels = reader.keep_higher_levels() if version == 2 else range(len(reader.sizes))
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
        layers = [reader.layer(*entry, read) for entry, read in zip(directories, read_tiles, strict=True)]
        for index, time in enumerate(times):
            snapshots[time] = {
                level: {cell: track[index] for cell, track in layer.items() if index in track}
                for level, layer in zip(levels, layers, strict=False)
            }
    return snapshots


def read_levels(data, seen):
    """For the first and the last time of each period, each cell's count, minimum, maximum and exact sum by (x, y)."""
    reader, periods, last = Reader(data, seen), [], 0
    assert reader.fixed("3sBI") == (b"MRL", 1, zlib.crc32(data[8:])) and reader.unsigned(1) in (1, 2, 3)
    reader.take(24 * reader.varint())
    for _ in range(reader.varint()):
        first = last + reader.signed()
        last, snapshots = first + reader.varint(), reader.varint()
        terms, has_footprint = reader.fixed("BB")
        reader.take(8 * has_footprint)
        seen.update(["footprint" if has_footprint else "counts"] + ["several terms"] * (terms > 1))
        periods.append((first, last, snapshots))
    planes = [reader.take(length) for length in [reader.varint() for _ in range(7)]]
    assert reader.at == len(data)
    planes = [read_series(plane, seen) if plane else {} for plane in planes]

    def cells_of(first, snapshots):
        counts, lows, highs, *terms = (plane.get(first, {0: {}})[0] for plane in planes)
        total = {cell: sum(Fraction(term.get(cell, 0)) for term in terms) for cell in lows}
        return {cell: (counts.get(cell, snapshots), lows[cell], highs[cell], total[cell]) for cell in lows}

    return {(first, last): cells_of(first, snapshots) for first, last, snapshots in periods}


def read_weighted_region(data, seen):
    """The weight of each cell by (x, y)."""
    reader, weights, index = Reader(data, seen), {}, -1
    assert reader.fixed("BI") == (2, zlib.crc32(data[5:]))
    reader.grid()
    while reader.at < len(data):
        index += reader.varint() + 1
        (weights[divmod(index, reader.sizes[0][0])[::-1]],) = reader.fixed("d")
    return weights


def read_laid_region(data, seen):
    """Its share on the mesh; and by (x, y), the area of each cell, its share inside, and whether its centre is."""
    reader, cells, index = Reader(data, seen), {}, -1
    assert reader.fixed("BI") == (3, zlib.crc32(data[5:]))
    reader.grid()
    share, _ = reader.fixed("dB")
    while reader.at < len(data):
        word = reader.varint()
        index += word // 4 + 1
        area, fraction = reader.fixed("dd") if word & 1 else (*reader.fixed("d"), 1)
        cells[divmod(index, reader.sizes[0][0])[::-1]] = area, fraction, bool(word & 2)
    return share, cells
