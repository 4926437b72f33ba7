"""`region_estimate`, against PyKrige and `recover_area`."""

import numpy as np
import pytest
from pykrige.ok import OrdinaryKriging

from .support import rows

SIDE = 16
FIELD = np.fromfunction(lambda y, x: 20 + 3 * np.sin(x / 4) + 2 * np.cos(y / 3), (SIDE, SIDE)).round(2)
CUBE = f"mrcube_from_array(%(values)s::float8[], mrcube_grid({SIDE}, {SIDE}, fanouts => '{{2,2,2,2}}'))"


@pytest.mark.versioned
def test_scattered_readings_equal_the_mean_of_pykriges_cells(db):
    has_reading = np.random.default_rng(0).random(FIELD.shape) < 0.12
    ys, xs = np.nonzero(has_reading)
    kriging = OrdinaryKriging(xs, ys, FIELD[ys, xs], "exponential", {"psill": 4, "range": 3 * 6, "nugget": 0.1})
    cells, _ = kriging.execute("grid", np.arange(2.0, 11), np.arange(3.0, 9))
    query = (
        f"SELECT * FROM region_estimate({CUBE}, '(2,3),(11,9)', variogram => 'exponential sill=4 range=6 nugget=0.1')"
    )
    ((avg, stderr, readings),) = rows(db, query, {"values": np.where(has_reading, FIELD, np.nan).tolist()})
    assert avg == pytest.approx(cells.mean(), abs=1e-6) and readings == has_reading[3:9, 2:11].sum()
    assert 0 < abs(avg - FIELD[3:9, 2:11].mean()) < 2 * stderr < 2


def test_what_recover_area_gives_exactly_has_no_error(db):
    random, seen = np.random.default_rng(1), set()
    query = f"""
        SELECT avg, stderr, sum, exact
        FROM erase_cells({CUBE}, area_cells(%(outage)s, mrcube_grid({SIDE}, {SIDE}, fanouts => '{{2,2,2,2}}'))) AS cube,
             region_estimate(cube, %(region)s), recover_area(cube, region => %(region)s)"""
    for _ in range(40):
        (x0, x1), (y0, y1) = (np.sort(random.choice(SIDE + 1, 2, replace=False)) for _ in "xy")
        x, y = random.integers(0, SIDE - 3, 2)
        places = {"region": f"({x0},{y0}),({x1},{y1})", "outage": f"({x},{y}),({x + 3},{y + 3})"}
        ((avg, stderr, total, is_exact),) = rows(db, query, places | {"values": FIELD.tolist()})
        truth = FIELD[y0:y1, x0:x1]
        assert (stderr == 0) == is_exact
        assert avg == pytest.approx(truth.mean(), abs=1e-12 + 4 * stderr)
        assert not is_exact or avg == pytest.approx(total / truth.size, abs=1e-12)
        seen.add(is_exact)
    assert seen == {True, False}
