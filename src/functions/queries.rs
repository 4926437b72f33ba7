//! The `region_*` and `zonal_*` functions that add up, by running cached plans.

use std::rc::Rc;

use mrcube_core::Result;
use mrcube_core::query::{Answer, Prepared, Question};
use pgrx::IntoDatum;
use pgrx::pg_sys::Datum;

use super::zones::{Context, Given, Zones};
use super::{arguments, losses, or_null, recent};
use crate::pg::{Call, Outcome, row, sql_functions};

sql_functions! {
    region_sum = |call: &Call| figure(call, Question::Sums, Answer::sum),
    region_count = |call: &Call| figure(call, Question::Sums, |answer| Ok(answer.count())),
    region_avg = |call: &Call| figure(call, Question::Sums, |answer| Ok(answer.avg())),
    region_min = |call: &Call| figure(call, Question::Extremes, |answer| Ok(answer.min())),
    region_max = |call: &Call| figure(call, Question::Extremes, |answer| Ok(answer.max())),
    region_stats = |call: &Call| call.record(stats(&or_null!(ask(call, Given::Region, Question::Everything)?).1[0])?),
    zonal_sums = |call: &Call| zonal::<3, 4>(call, Question::Sums, sums),
    zonal_stats = |call: &Call| zonal::<9, 10>(call, Question::Everything, stats),
}

/// Answers the arguments (cube, region or regions, rule).
fn ask(call: &Call, given: Given, question: Question) -> Result<Option<(Rc<Zones>, Vec<Answer>)>> {
    let (value, regions) = (or_null!(call.arg(0).varlena()), or_null!(call.arg(1).varlena()));
    let mut cube = if given == Given::Region { recent::cube(value) } else { value.cube() }?;
    let (head, loss, rule) = (cube.head().clone(), losses::load(&mut cube, value)?, arguments::rule(call, 2)?);
    let context = Context { given, question, rule, is_lean: cube.is_lean(), loss, layout: head.layout() };
    let zones = Zones::get(context, regions, head.grid(), |zones| Prepared::new(&mut cube, zones, question))?;
    let answers = zones.prepared.run(&mut cube)?;
    Ok(Some((zones, answers)))
}

fn figure(call: &Call, question: Question, read: fn(&Answer) -> Result<Option<f64>>) -> Outcome {
    Ok(read(&or_null!(ask(call, Given::Region, question)?).1[0])?.into_datum())
}

/// The columns that one answer gives.
pub(super) type Columns<const N: usize> = fn(&Answer) -> Result<[Option<Datum>; N]>;

#[inline]
pub(super) fn sums(answer: &Answer) -> Result<[Option<Datum>; 3]> {
    Ok(row![answer.count(), answer.sum()?, answer.avg()])
}

pub(super) fn stats(answer: &Answer) -> Result<[Option<Datum>; 9]> {
    Ok(row![
        answer.count(),
        answer.sum()?,
        answer.avg(),
        answer.min(),
        answer.max(),
        answer.stddev_pop(),
        answer.stddev_samp()?,
        answer.cells(),
        answer.empty_cells(),
    ])
}

/// A row of `N` columns: the `leading` ones, and then the `M` of an answer, or NULLs.
#[inline]
pub(super) fn led_by<const M: usize, const N: usize>(
    leading: &[Option<Datum>],
    answer: Option<&Answer>,
    columns: Columns<M>,
) -> Result<[Option<Datum>; N]> {
    let mut row = [None; N];
    row[..N - M].copy_from_slice(leading);
    row[N - M..].copy_from_slice(&answer.map_or(Ok([None; M]), columns)?);
    Ok(row)
}

fn zonal<const M: usize, const N: usize>(call: &Call, question: Question, columns: Columns<M>) -> Outcome {
    call.rows(|rows| {
        let Some((zones, answers)) = ask(call, Given::Array, question)? else { return Ok(()) };
        zones
            .numbered(&answers)
            .try_for_each(|(zone, answer)| rows.push(|| led_by::<M, N>(&row![zone], answer, columns)))
    })
}
