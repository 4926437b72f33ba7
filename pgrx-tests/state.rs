//! An aggregate's state is where PostgreSQL can see it, and goes when the group does.

#[pgrx::pg_schema]
mod tests {
    use pgrx::prelude::*;

    use crate::suites::{one, run};

    const STATE_BYTES: &str = "(SELECT coalesce(sum(total_bytes), 0)::int8 FROM pg_backend_memory_contexts WHERE name = 'mrcube state' AND n = n)";

    #[pg_test]
    fn the_state_is_in_a_memory_context_and_is_freed() {
        // The subquery mentions `n` so that it runs on the last row, while the state is alive.
        let query = format!(
            "SELECT max(CASE WHEN n = 262143 THEN {STATE_BYTES} END) + 0 * mrcube_hash(mrcube(n % 512, n / 512, n * 0.1))
             FROM generate_series(0, 262143) AS n"
        );
        let raw = 512 * 512 * 8;
        assert!((raw..raw * 5 / 4).contains(&one::<i64>(&query)));
        assert_eq!(one::<i64>(&format!("SELECT {STATE_BYTES} FROM (SELECT 1) AS one (n)")), 0);
    }

    #[pg_test]
    fn hashed_groups_share_one_context() {
        run("SET enable_sort = off");
        let contexts = "SELECT max(contexts) + 0 * count(cube) FROM (
                            SELECT mrcube(0, 0, n) AS cube,
                                   max((SELECT count(*) FROM pg_backend_memory_contexts WHERE name = 'mrcube state' AND n = n)) AS contexts
                            FROM generate_series(1, 50) AS n GROUP BY n) AS groups";
        assert_eq!(one::<i64>(contexts), 1);
    }

    #[pg_test]
    fn a_window_finishes_the_same_state_again_and_again() {
        let sums = "SELECT array_agg(region_sum(cube, box '(0,0),(9,1)'))::text FROM (
                        SELECT rollup(cube) OVER (ORDER BY n ROWS 1 PRECEDING) AS cube FROM (
                            SELECT n, mrcube(n, 0, n) OVER (ORDER BY n) AS cube FROM generate_series(1, 4) AS n) AS a) AS b";
        assert_eq!(one::<String>(sums), "{1,4,9,16}");
    }
}
