//! What a query has worked out for each row of a table, by parallel workers or on the server that has the row.

use mrcube_core::query::{Data, Execution, Meaning, NO_TIME, Slice};
use mrcube_core::space::Grid;
use mrcube_core::storage::{ALWAYS, During, Series};
use mrcube_core::time::Times;
use mrcube_core::{Result, limits};

use super::arguments::required;
use super::bindings::Briefing;
use super::or_null;
use super::places::PlaceArguments;
use super::question::{Question, parse_json};
use crate::pg::{Call, Outcome, bytes_datum, sql_functions};

sql_functions! { calc_part, figures, series_figures, series_times }

/// For each snapshot, its time and then the figures of the call's places, each in 8 bytes. The call's last
/// two arguments are the meaning of the values.
fn figures_of(call: &Call, grid: &Grid, data: Data, during: During) -> Outcome {
    let places = or_null!(PlaceArguments::passed_on(call, 1)?).on(grid, None)?;
    let (width, mut bytes) = (places.shape().iter().product::<usize>(), Vec::new());
    let last = call.argument_count() - 1;
    let meaning =
        Meaning { per_area: call.arg(last - 1).scalar(), is_direction: call.arg(last).scalar() == Some(true) };
    places.figures_of_stored(data, during, meaning, 1, |slices, figures| {
        for (number, slice) in slices.iter().enumerate() {
            bytes.extend(slice.time.to_le_bytes());
            bytes.extend(figures[number * width..][..width].iter().flat_map(|figure| figure.to_le_bytes()));
        }
    })?;
    limits::STATE_BYTES.check(bytes.len() as u64)?;
    Ok(Some(bytes_datum(&bytes)))
}

fn figures(call: &Call) -> Outcome {
    let cube = or_null!(call.arg(0).varlena()).cube()?;
    figures_of(call, &cube.grid().clone(), Data::Cube(Slice { time: NO_TIME, record: 0 }, cube), ALWAYS)
}

fn series_figures(call: &Call) -> Outcome {
    let series = Series::open(or_null!(call.arg(0).varlena()).source())?;
    let during = or_null!(or_null!(call.arg(5).varlena()).time_range());
    figures_of(call, &series.grid().clone(), Data::Series(0, series), during)
}

fn series_times(call: &Call) -> Outcome {
    let (mut times, mut bytes) = (Vec::new(), Vec::new());
    Series::open(or_null!(call.arg(0).varlena()).source())?.times(&mut times)?;
    Times::new(times).write(&mut bytes);
    Ok(Some(bytes_datum(&bytes)))
}

fn calc_part(call: &Call) -> Outcome {
    let [first, end] = [5, 6].map(|index| call.arg(index).scalar::<i32>().and_then(|step| usize::try_from(step).ok()));
    let steps = or_null!(first)..or_null!(end);
    let mut briefing: Briefing = parse_json(&call.arg(8).text().unwrap_or("{}".into()))?;
    if let Some(shard) = call.arg(7).as_text() {
        briefing.inputs.iter_mut().for_each(|binding| binding.table = shard.to_string());
    }
    let times = call.arg(9).varlena().into_iter().flat_map(|times| times.array().varlenas());
    let all_times = times.map(|bytes| Times::from_bytes(required(bytes, "times")?.bytes())).collect::<Result<_>>()?;
    let places = required(PlaceArguments::passed_on(call, 1)?, "regions")?;
    let question = Question { briefing, all_times, ..Question::new(call, Some(places)) };
    Ok(question.plan(|query| Execution::answer_for(query, steps))?.as_deref().map(bytes_datum))
}
