"""An archive's series are packed straight from the numbers, with the bytes that their cubes would give."""

import numpy as np
import pytest
from mrcube import Error, _core
from mrcube.io.field import Numbers, Window

from ..remote.stores import weather

WINDOW = Window(0, 0, 37, 21)


def blocks_of(kind, rng):
    """Each has a hole that covers a whole tile, and an empty step."""
    for count in (200, 100):
        values = rng.normal(1000, 300, (count, *WINDOW.shape))
        values[:, :16, :16] = values[3] = values[5, 18] = -999
        packing = (rng.choice([0.1, 0.0137]), rng.normal()) if kind == "packed" else (1.0, 0.0)
        yield Numbers(values.astype("i2" if kind == "packed" else kind), *packing, nodata=-999)


@pytest.mark.parametrize("scheme", ["sum", "area", "prefix"])
@pytest.mark.parametrize("kind", ["f4", "f8", "i4", "packed"])
def test_numbers_and_their_cubes_give_the_same_series(scheme, kind):
    rng = np.random.default_rng(0)
    grid = _core.Grid.through((list(range(37)), None), (list(range(21)), None), 4326, True, scheme)
    archive, times = _core.Archive(grid, "UTC", None), (rng.permutation(300) * 3_600_000_000).tolist()
    blocks = [numbers.for_core(WINDOW) for numbers in blocks_of(kind, rng)]
    cubes = [cube for block in blocks for cube in _core.cubes_of(grid, block)]
    assert archive.pack_numbers(times, blocks) == archive.pack(zip(times, cubes, strict=True))
    for wrong in ([], times[1:], [times[1], *times[1:]]):
        with pytest.raises(Error):
            archive.pack_numbers(wrong, blocks)


def test_an_infinite_value_is_refused_with_its_time(refusal, db, tmp_path):
    data = weather()
    data.t2m[30, 2, 2] = np.inf
    data.to_netcdf(tmp_path / "t.nc")
    assert "t.nc at ts = 2020-01-02 06:00" in refusal("load", "t.nc", "--table", "t", "--archive")
