"""What the planner is told of cubes, and that nothing else is touched."""

import pytest

from .support import connect, explain, one
from .test_toast import CUBE, TOTAL

pytestmark = pytest.mark.versioned


def test_a_standby_answers_beside_an_unlogged_partition(cluster):
    primary = cluster()
    db = primary.connect("mrcube")
    db.execute(f"""CREATE TABLE cubes (n int, cube mrcube) PARTITION BY LIST (n);
                   CREATE TABLE logged PARTITION OF cubes FOR VALUES IN (1);
                   CREATE UNLOGGED TABLE unlogged PARTITION OF cubes FOR VALUES IN (2);
                   INSERT INTO cubes SELECT n, {CUBE.format(300)} FROM generate_series(1, 2) AS n""")
    query = f"SELECT {TOTAL} FROM cubes WHERE n = 1"
    assert one(cluster(replica_of=primary).connect(), query) == one(db, query)


def test_a_sessions_first_rollup_of_large_cubes_goes_parallel(db):
    db.execute(f"""CREATE TABLE cubes WITH (parallel_workers = 2, fillfactor = 10) AS
                   SELECT {CUBE.format(200)} AS cube FROM generate_series(1, 300); ANALYZE cubes""")
    with connect(dbname=db.info.dbname) as new:
        assert "Partial Aggregate" in explain(new, "SELECT rollup(cube) FROM cubes")


def test_the_cost_of_anothers_function_is_left_alone(db):
    db.execute("""CREATE TABLE cubes AS SELECT mrcube_from_array('{1}') AS cube; ANALYZE cubes;
                  CREATE FUNCTION own(mrcube) RETURNS SETOF int LANGUAGE plpgsql COST 4000 AS 'BEGIN END'""")

    def startup_cost(call):
        return one(db, f"EXPLAIN (FORMAT JSON) SELECT FROM cubes, {call}")[0]["Plan"]["Plans"][1]["Startup Cost"]

    assert startup_cost("zonal_sums(cube, '{}')") == 0 and startup_cost("own(cube)") == 10
