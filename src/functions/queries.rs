//! The `region_*` and `zonal_*` functions, which run cached plans.

use mrcube_core::query::{Answer, Prepared, Question};
use mrcube_core::region::{Coverage, Region};
use mrcube_core::{Result, Warning};
use pgrx::IntoDatum;
use pgrx::pg_sys::Datum;

use super::{arguments, losses, or_null};
use crate::cache::{Cache, size_setting};
use crate::pg::{Call, Outcome, row, sql_functions, warn};

sql_functions! {
    region_sum = |call: &Call| figure(call, Question::Sums, Answer::sum),
    region_count = |call: &Call| figure(call, Question::Sums, |answer| Ok(answer.count())),
    region_avg = |call: &Call| figure(call, Question::Sums, |answer| Ok(answer.avg())),
    region_min = |call: &Call| figure(call, Question::Extremes, |answer| Ok(answer.min())),
    region_max = |call: &Call| figure(call, Question::Extremes, |answer| Ok(answer.max())),
    region_stats, zonal_sums, zonal_stats,
}

struct Zones {
    prepared: Prepared,
    /// Which of the array's elements are not NULL. Only those have answers.
    present: Vec<bool>,
    warnings: Vec<Warning>,
}

thread_local! {
    static PLANS: Cache<Zones> =
        Cache::new(size_setting, |zones| zones.prepared.heap_bytes() + zones.present.len());
}

#[derive(Clone, Copy)]
enum Given {
    Region,
    Array,
}

/// Answers the arguments (cube, region or regions, rule), and hands `each` the zones in order.
fn ask(
    call: &Call,
    given: Given,
    question: Question,
    mut each: impl FnMut(Option<&Answer>) -> Result<()>,
) -> Result<()> {
    let (Some(cube), Some(regions)) = (call.arg(0).varlena(), call.arg(1).varlena()) else { return Ok(()) };
    let ((mut cube, loss), rule) = (losses::open(cube)?, arguments::rule(call, 2)?);
    let context = [&[given as u8, question as u8, rule as u8][..], &loss.to_ne_bytes(), cube.layout()].concat();
    let zones = PLANS.with(|plans| {
        plans.get(&context, regions, |regions| {
            let regions = match given {
                Given::Region => vec![Some(Region::from_bytes(regions.bytes())?)],
                Given::Array => arguments::regions(*regions)?,
            };
            let present = regions.iter().map(Option::is_some).collect();
            let regions: Vec<Region> = regions.into_iter().flatten().collect();
            let warnings = regions.iter().filter_map(|region| region.warning_on(cube.grid())).collect();
            let zones = Coverage::of_all(&regions, cube.grid(), rule)?;
            drop(regions);
            Ok(Zones { prepared: Prepared::new(&mut cube, &zones, question)?, present, warnings })
        })
    })?;
    zones.warnings.iter().for_each(warn);
    let answers = zones.prepared.run(&mut cube)?;
    let mut answers = answers.iter();
    zones.present.iter().try_for_each(|&present| each(if present { answers.next() } else { None }))
}

fn ask_one<T>(call: &Call, question: Question, read: impl Fn(&Answer) -> Result<T>) -> Result<Option<T>> {
    let mut result = None;
    ask(call, Given::Region, question, |answer| answer.map(&read).transpose().map(|value| result = value))?;
    Ok(result)
}

fn figure(call: &Call, question: Question, read: fn(&Answer) -> Result<Option<f64>>) -> Outcome {
    Ok(ask_one(call, question, read)?.flatten().into_datum())
}

fn stats(answer: &Answer) -> Result<[Option<Datum>; 9]> {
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

fn region_stats(call: &Call) -> Outcome {
    call.record(or_null!(ask_one(call, Question::Everything, stats)?))
}

/// One row for each zone: its number, and then `M` columns. `N` is `M + 1`.
fn zonal<const M: usize, const N: usize>(
    call: &Call,
    question: Question,
    columns: fn(&Answer) -> Result<[Option<Datum>; M]>,
) -> Outcome {
    let mut zone = 0;
    call.rows(|rows| {
        ask(call, Given::Array, question, |answer| {
            zone += 1;
            let mut row = [zone.into_datum(); N];
            row[1..].copy_from_slice(&answer.map_or(Ok([None; M]), columns)?);
            rows.push(|| Ok(row))
        })
    })
}

fn zonal_sums(call: &Call) -> Outcome {
    zonal::<3, 4>(call, Question::Sums, |answer| Ok(row![answer.count(), answer.sum()?, answer.avg()]))
}

fn zonal_stats(call: &Call) -> Outcome {
    zonal::<9, 10>(call, Question::Everything, stats)
}
