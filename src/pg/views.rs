//! What the definition of a view says of its columns.

use pgrx::pg_sys::{self, Oid};

/// For a column of a view or a materialized view, by its number: the column that it shows unchanged, if it does.
pub(crate) fn origin_in_view((view, column): (Oid, i32)) -> Option<(Oid, i32)> {
    let lock = pg_sys::AccessShareLock as pg_sys::LOCKMODE;
    // SAFETY: the rules live as long as the relation is open. That for SELECT has one action, which is a query.
    unsafe {
        let relation = pg_sys::try_relation_open(view, lock).as_mut()?;
        let rules = relation
            .rd_rules
            .as_ref()
            .map_or(&[][..], |all| std::slice::from_raw_parts(all.rules, all.numLocks as usize));
        let origin = rules.iter().find(|&&rule| (*rule).event == pg_sys::CmdType::CMD_SELECT).and_then(|&rule| {
            let query = pg_sys::list_nth((*rule).actions, 0).cast::<pg_sys::Query>();
            let entry = pg_sys::get_tle_by_resno((*query).targetList, column as i16).as_ref()?;
            (entry.resorigtbl != pg_sys::InvalidOid).then_some((entry.resorigtbl, entry.resorigcol.into()))
        });
        pg_sys::relation_close(relation, lock);
        origin
    }
}
