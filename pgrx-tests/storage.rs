//! A cube gives the same answers in every form that PostgreSQL stores it in.

#[pgrx::pg_schema]
mod tests {
    use pgrx::prelude::*;

    use crate::suites::{one, run};

    /// Stores a cube of `side` × `side` cells, and checks boxes all over it against plain SQL.
    fn check(side: i32, value: &str, storage: &str) {
        run(&format!(
            "CREATE TABLE field AS SELECT x, y, ({value})::float8 AS value
                 FROM generate_series(0, {side} - 1) AS x, generate_series(0, {side} - 1) AS y;
             CREATE TABLE stored (pad \"char\", cube mrcube);
             ALTER TABLE stored ALTER cube SET STORAGE {storage};
             INSERT INTO stored SELECT 'p', mrcube(x, y, value) FROM field"
        ));
        assert!(one::<bool>(&format!(
            "SELECT bool_and(region_sum(cube, box(point(a, b), point({side} - b / 2, {side})))
                             = (SELECT sum(value) FROM field WHERE x >= a AND x < {side} - b / 2 AND y >= b))
             FROM stored, generate_series(0, {side} / 2, {side} / 3 + 1) AS a, generate_series(0, {side} / 2, {side} / 5 + 1) AS b"
        )));
        assert!(one::<bool>("SELECT cube = (SELECT mrcube(x, y, value) FROM field) FROM stored"));
        assert!(one::<bool>("SELECT rollup(cube) = (SELECT mrcube(x, y, value) FROM field) FROM stored"));
    }

    fn is_toasted() -> bool {
        one("SELECT pg_relation_size(reltoastrelid) > 0 FROM pg_class WHERE relname = 'stored'")
    }

    fn is_compressed() -> bool {
        one("SELECT pg_column_compression(cube) IS NOT NULL FROM stored")
    }

    #[pg_test]
    fn inline_with_a_short_unaligned_header() {
        run(
            "CREATE TABLE stored AS SELECT 'p'::\"char\" AS pad, mrcube(2, 1, NULL) AS cube, mrcube_grid(3, 2) AS grid",
        );
        assert!(one::<bool>("SELECT pg_column_size(cube) = (mrcube_info(cube)).bytes + 1 FROM stored"));
        assert_eq!(one::<f64>("SELECT (region_stats(cube, box '(0,0),(9,9)')).empty_cells FROM stored"), 6.0);
        assert!(one::<bool>("SELECT cube = (SELECT mrcube(0, 0, NULL, grid) FROM stored) FROM stored"));
    }

    #[pg_test]
    fn inline() {
        check(9, "x * y", "external");
        assert_eq!((is_toasted(), is_compressed()), (false, false));
    }

    #[pg_test]
    fn inline_and_compressed() {
        check(100, "x % 2 * 1000", "main");
        assert_eq!((is_toasted(), is_compressed()), (false, true));
    }

    #[pg_test]
    fn out_of_line_and_small() {
        check(64, "x * y", "external");
        assert_eq!((is_toasted(), is_compressed()), (true, false));
    }

    #[pg_test]
    fn out_of_line_and_compressed() {
        check(600, "x % 16 * 100000", "extended");
        assert_eq!((is_toasted(), is_compressed()), (true, true));
    }

    #[pg_test]
    fn out_of_line_and_read_in_slices() {
        check(700, "hashint4(x * 1000 + y)", "external");
        assert!(one::<bool>("SELECT pg_column_size(cube) > 900 * 2000 FROM stored"));
    }
}
