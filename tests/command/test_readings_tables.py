"""The command on a table of readings in a database."""

from ..test_readings import ZONES, assert_same, network, store, values


def test_it_gives_the_bits_of_sql(db, mrcube, refusal):
    db.execute(ZONES)
    store(db, network())
    expected = values(db, "max(month, readings.t)", missing=0.5)
    for name in ("t", "readings.t", "public.readings.t"):
        found = mrcube("stats", "readings", "zones", "--calc", f"max(month, {name})", "--missing", 0.5)
        assert_same(expected, found.column("avg"))
    own = mrcube("points", "readings", "--var", "t")
    assert_same(values(db, "readings.t", "readings"), own.column("value"))
    assert "40, from (5." in mrcube("info", "readings").out
    assert "calc_table" in refusal("stats", "readings", "zones", "--var", "t", "--sql")
    assert "there is no table snow" in refusal("stats", "readings", "zones", "--calc", "snow")
