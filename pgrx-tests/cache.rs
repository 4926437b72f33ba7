//! The cache hits when it should, misses when it must, and stays within its bound.

#[pgrx::pg_schema]
mod tests {
    use pgrx::prelude::*;

    use crate::cache::Cache;
    use crate::pg::{Scratch, Varlena, bytes_datum};
    use crate::suites::{one, run};

    /// Whether the value had to be made.
    fn misses(cache: &Cache<usize>, context: &[u8], argument: &[u8], size: usize) -> bool {
        let mut made = false;
        let make = |_: &mut Varlena| {
            made = true;
            Ok(size)
        };
        let scratch = Scratch::new();
        assert_eq!(*cache.get(context, unsafe { Varlena::new(bytes_datum(argument), &scratch) }, make).unwrap(), size);
        made
    }

    #[pg_test]
    fn alternating_arguments_hit_and_other_contexts_miss() {
        let cache = Cache::new(|| 10_000, |&size| size);
        assert_eq!([b"a", b"b", b"a", b"b"].map(|zone| misses(&cache, b"grid", zone, 1)), [true, true, false, false]);
        assert!(misses(&cache, b"other grid", b"a", 1));
    }

    #[pg_test]
    fn the_least_recently_used_entry_makes_room() {
        let cache = Cache::new(|| 10_000, |&size| size);
        let outcomes = [b"a", b"b", b"a", b"c", b"a", b"b"].map(|zone| misses(&cache, b"", zone, 3000));
        assert_eq!(outcomes, [true, true, false, true, false, true]);
        assert_eq!([b"d", b"d", b"e", b"d"].map(|zone| misses(&cache, b"", zone, 20_000)), [true, false, true, true]);
        assert!(!misses(&cache, b"", b"a", 3000));
    }

    /// Makes the server hand out the same OIDs again, as it does after four billion.
    fn rewind_oids(to: pg_sys::Oid) {
        #[cfg(any(feature = "pg17", feature = "pg18"))]
        let counters = unsafe { &mut *pg_sys::TransamVariables };
        #[cfg(not(any(feature = "pg17", feature = "pg18")))]
        let counters = unsafe { &mut *pg_sys::ShmemVariableCache };
        counters.nextOid = to;
    }

    #[pg_test]
    fn a_region_that_takes_the_toast_place_of_another_gets_its_own_answer() {
        run("CREATE TABLE reused (area mrcube_region)");
        let toast = one::<String>("SELECT reltoastrelid::regclass::text FROM pg_class WHERE relname = 'reused'");
        let ask = |center: &str| {
            run(&format!("INSERT INTO reused VALUES (polygon(500, circle '({center},0.3)'))"));
            let sum = one::<f64>("SELECT region_sum(mrcube_from_array('{1,2}'), area) FROM reused");
            (sum, one::<pg_sys::Oid>(&format!("SELECT chunk_id FROM {toast} LIMIT 1")))
        };
        let (first, place) = ask("(0.5,0.5)");
        // Other tests take OIDs at the same time, so the place may have to be tried for again.
        let second = (0..100).find_map(|_| {
            run("TRUNCATE reused");
            rewind_oids(place);
            Some(ask("(1.5,0.5)")).filter(|answer| answer.1 == place)
        });
        assert_eq!((first, second), (1.0, Some((2.0, place))));
    }

    #[pg_test]
    fn a_plan_is_not_reused_across_grids_rules_losses_or_updates() {
        run("CREATE TABLE zones AS SELECT polygon(500, circle '((1,1),0.9)')::mrcube_region AS area;
             CREATE TABLE cubes (n int, cube mrcube);
             INSERT INTO cubes VALUES
                 (1, mrcube_from_array('{{1,2},{4,8}}')),
                 (2, mrcube_from_array('{{1,2},{4,8}}', mrcube_grid(2, 2, 1, 0))),
                 (3, erase_cells(mrcube_from_array('{{1,2},{4,8}}'), '{\"(1,0,0)\"}'))");
        let sums = |rule: &str| {
            one::<String>(&format!(
                "SELECT array_agg(region_sum(cube, area, '{rule}') ORDER BY n)::text FROM cubes, zones"
            ))
        };
        assert_eq!(sums("center"), "{15,5,NULL}");
        run("UPDATE zones SET area = polygon(500, circle '((1,1),0.1)')");
        assert_eq!([sums("center"), sums("touched")], ["{NULL,NULL,NULL}", "{15,5,NULL}"]);
    }
}
