//! The `calc_*` functions that take arrays. Each puts the blocks of one query into rows of their own shape.

use mrcube_core::query::{Places, Read, Selection, explain};
use mrcube_core::space::Grid;
use mrcube_core::storage::TimeLevel;
use mrcube_core::{Error, Result};

use super::arguments;
use super::lines::{Line, for_each_line};
use super::places::{PlaceArguments, USUAL_STATISTICS, names_in};
use super::queries::{as_array, unless_nan};
use super::question::Question;
use super::sources::TableQuery;
use crate::pg::{Call, Outcome, Rows, bytes_datum, memory, row, sql_functions, text_datum, warn};

sql_functions! { calc_zones, calc_figures, calc_rows, calc_points, calc_cubes, calc_plan, calc_explain }

/// That of `calc_zones`, whose second and third arguments are regions and a rule.
fn usual_question(call: &Call) -> Question<'_> {
    let zones = PlaceArguments::zones(call.arg(1), USUAL_STATISTICS.map(String::from).into(), call.arg(2));
    Question { has_usual_statistics: true, ..Question::new(call, zones) }
}

/// The name among a call's statistics for the one figure of a result that the formula has made for each zone.
const VALUE: &str = "value";

/// Has `push` make a row of each line. There are none without places, without a formula, or if its tables are empty.
/// Unless the rows `have_values`, a result that is of zones already has no place in them.
fn rows_of(question: Question, have_values: bool, push: impl Fn(&mut Rows, Line) -> Result<()>) -> Outcome {
    question.call.rows(|rows| {
        if question.placings.is_empty() {
            return Ok(());
        }
        let answer = |query: TableQuery| {
            let mut results = query.formula().result_names().zip(query.are_zonal());
            if let Some((result, _)) = results.find(|&(_, is_zonal)| is_zonal && !have_values) {
                return Err(Error::InvalidArgument(format!(
                    "the result {result} is a figure of zones already, and has no statistics; \
                     use calc_table, or ask calc_rows for the statistic '{VALUE}'"
                )));
            }
            drop(results);
            for_each_line(&question, query, |line| push(rows, line))
        };
        question.plan(answer).map(drop)
    })
}

fn calc_zones(call: &Call) -> Outcome {
    rows_of(usual_question(call), false, |rows, Line { stamp, place, result, figures, .. }| {
        let all = match *figures {
            [count, avg] => [count, f64::NAN, avg, f64::NAN],
            _ => std::array::from_fn(|index| figures.get(index).copied().unwrap_or(f64::NAN)),
        };
        let [count, sum, avg, coverage] = all.map(unless_nan);
        rows.push(|| Ok(row![stamp, place as i32 + 1, text_datum(result), count, sum, avg, coverage]))
    })
}

/// For a call with regions, statistics and a rule. `push` is given lines that have each figure under its own name alone.
fn rows_of_figures(
    call: &Call,
    allows_keys: bool,
    push: impl Fn(&mut Rows, Line, &[f64], Vec<Option<String>>) -> Result<()>,
) -> Outcome {
    let Some(names) = call.arg(2).varlena().map(names_in).transpose()? else { return call.rows(|_| Ok(())) };
    // The core gives such a figure under every statistic but the coverage.
    let for_core = names.iter().map(|name| if name == VALUE { "avg".into() } else { name.clone() }).collect();
    let question =
        Question { allows_keys, ..Question::new(call, PlaceArguments::zones(call.arg(1), for_core, call.arg(3))) };
    let have_values = names.iter().any(|name| name == VALUE) || names.iter().all(|name| name == "coverage");
    rows_of(question, have_values, |rows, line| {
        let (mut figures, mut units) =
            (line.figures.to_vec(), if allows_keys { line.units.to_vec() } else { Vec::new() });
        for (place, _) in
            names.iter().enumerate().filter(|(_, name)| *name != "coverage" && (*name == VALUE) != line.is_zonal)
        {
            figures[place] = f64::NAN;
            units.get_mut(place).map(Option::take);
        }
        push(rows, line, &figures, units)
    })
}

fn calc_figures(call: &Call) -> Outcome {
    rows_of_figures(call, false, |rows, Line { stamp, place, result, .. }, figures, _| {
        rows.push(|| Ok(row![stamp, place as i32 + 1, text_datum(result), as_array(figures)]))
    })
}

fn calc_rows(call: &Call) -> Outcome {
    rows_of_figures(call, true, |rows, line @ Line { stamp, place, result, .. }, figures, units| {
        rows.push(|| {
            Ok(row![stamp, pgrx::JsonB(line.keys()), place as i32 + 1, text_datum(result), as_array(figures), units])
        })
    })
}

fn calc_points(call: &Call) -> Outcome {
    rows_of(Question::new(call, PlaceArguments::points(call.arg(1), call.arg(2))), true, |rows, line| {
        rows.push(|| Ok(row![line.stamp, line.place as i32 + 1, text_datum(line.result), unless_nan(line.figures[0])]))
    })
}

fn calc_cubes(call: &Call) -> Outcome {
    let within = arguments::region(call, 1)?;
    let cells = &|grid: &Grid| {
        within.iter().for_each(|region| arguments::warn_of(region, grid));
        Selection::within(grid, within.as_ref())
    };
    let question = Question { cells, ..Question::new(call, None) };
    call.rows(|rows| {
        let answer = |query: TableQuery| {
            if query.sources().iter().any(|source| source.stations().is_some()) {
                let cause = "stations have no grid to make cubes on; estimate at the centres of one with calc_points, \
                             and gather those with the aggregate mrcube";
                return Err(Error::InvalidArgument(cause.into()));
            }
            query.stamps().into_iter().try_for_each(|stamp| query.moment_of(stamp).map(drop))?;
            question.run(query, |query, block| {
                let Places::Cells(selection) = query.places() else { return Ok(()) };
                let [cells, _] = query.places().shape();
                let maps =
                    block.slices.iter().flat_map(|slice| query.formula().result_names().map(move |name| (slice, name)));
                for (number, (slice, result)) in maps.enumerate() {
                    let cube = selection.cube_of(&block.figures[number * cells..][..cells], query.grid())?.finish()?;
                    rows.push(|| Ok(row![query.moment_of(slice.time)?, text_datum(result), bytes_datum(&cube)]))?;
                    memory::refund(cube.len());
                }
                Ok(())
            })
        };
        question.plan(answer).map(drop)
    })
}

fn calc_plan(call: &Call) -> Outcome {
    call.rows(|rows| {
        let question = usual_question(call);
        if question.placings.is_empty() {
            return Ok(());
        }
        let answer = |query: TableQuery| {
            query.warnings().iter().for_each(warn);
            let reads = query.reads()?.into_iter();
            for Read { input, time_level, space_level, count } in reads.filter(|read| read.count > 0) {
                let name = query.formula().inputs()[input].to_string();
                let time_level = time_level.map_or("step", TimeLevel::name);
                rows.push(|| Ok(row![text_datum(&name), time_level, i32::from(space_level), count as i64]))?;
            }
            Ok(())
        };
        question.plan(answer).map(drop)
    })
}

fn calc_explain(call: &Call) -> Outcome {
    let question = Question { allows_keys: true, ..usual_question(call) };
    Ok(question.plan(|query| explain(&query, "on the server"))?.as_deref().map(text_datum))
}
