//! The `calc_*` functions, which work a formula out on the tables that it names.

use std::sync::Arc;

use mrcube_core::Result;
use mrcube_core::engine::formula::{Calculation, Formula, Frames, Resources, Run, Selection, Settings, ZonalResults};
use mrcube_core::engine::query::Points;
use mrcube_core::engine::zonal::Statistic;
use mrcube_core::space::grid::Grid;
use mrcube_core::storage::series::{ALWAYS, Time};

use super::arguments::{self, required};
use super::inputs::Input;
use crate::pg::query::Session;
use crate::pg::{Call, Outcome, Rows, bytes_datum, memory, row, sql_functions, text_datum, warn};

sql_functions! {
    calc_zones,
    calc_figures,
    calc_points,
    calc_cubes,
    calc_plan,
}

/// Where a point that is NULL is put.
const OFF_EVERY_GRID: [f64; 2] = [1e300; 2];

/// A formula and its inputs.
struct Question<'a> {
    formula: &'a Formula,
    inputs: Vec<Input<'a>>,
    grid: Grid,
    calculation: Arc<Calculation>,
}

/// Calls `answer` with the question of a call whose first argument is the formula, and whose last three are
/// `during`, `timezone` and `missing`. There are no rows if the formula is NULL, or if its tables are empty.
fn ask(call: &Call, answer: impl FnOnce(&Question, &mut Rows) -> Result<()>) -> Outcome {
    call.rows(|rows| {
        let Some(text) = call.arg(0).text() else { return Ok(()) };
        let formula: &Formula = &text.parse()?;
        let [during, timezone, missing] = [3, 2, 1].map(|from_end| call.arg(call.argument_count() - from_end));
        let settings = Settings {
            during: during.varlena().map_or(Some(ALWAYS), |range| range.time_range()),
            timezone: &required(timezone.text(), "timezone")?,
            missing: required(missing.scalar(), "missing")?,
        };

        let schema = call.schema();
        let session = Session::open();
        let found = (0..formula.inputs().len()).map(|number| Input::find(&session, &schema, formula, number));
        let inputs: Vec<Input> = found.collect::<Result<_>>()?;
        let records = inputs.iter().map(Input::record).collect::<Result<_>>()?;
        let calculation = Arc::new(Calculation::new(formula, records, settings)?);
        calculation.warnings().iter().for_each(warn);
        let Some(grid) = common_grid(&inputs)? else { return Ok(()) };
        answer(&Question { formula, inputs, grid, calculation }, rows)
    })
}

/// That of the first input with times, if there is one.
fn common_grid(inputs: &[Input]) -> Result<Option<Grid>> {
    let (timed, timeless): (Vec<&Input>, Vec<_>) = inputs.iter().partition(|input| input.has_times());
    let mut common: Option<Grid> = None;
    for input in timed.into_iter().chain(timeless) {
        if let Some(grid) = input.grid()? {
            common.get_or_insert_with(|| grid.clone()).expect_same_cells(&grid)?;
        }
    }
    Ok(common)
}

impl Question<'_> {
    fn run(&self, selection: Selection) -> Result<Run> {
        let memory = Resources::USUAL_MEMORY.min(memory::limit().map_or(usize::MAX, |limit| limit / 8));
        Run::new(self.calculation.clone(), selection, Resources { memory, threads: 1, are_passes_dear: false })
    }

    /// Calls `each` with every step of the results, its stamp, and the frames that hold it.
    fn for_each_step(
        &self,
        selection: Selection,
        mut each: impl FnMut(&Frames, usize, Option<Time>) -> Result<()>,
    ) -> Result<()> {
        let stamps = self.calculation.standard_stamps()?;
        let mut run = self.run(selection)?;
        let mut hand_over = |run: &mut Run| {
            let Some(frames) = run.frames() else { return Ok(()) };
            frames.steps().try_for_each(|step| each(&frames, step, stamps.as_ref().map(|stamps| stamps[step])))
        };
        while run.start_pass()? {
            hand_over(&mut run)?;
            let numbered = self.inputs.iter().enumerate();
            let mut readers: Vec<_> =
                numbered.map(|(number, input)| input.reader(run.stamps(number), &self.grid)).collect();
            while let Some((input, time)) = run.wanted() {
                readers[input].as_mut().expect("an input that is wanted has stamps").feed(&mut run, time)?;
                hand_over(&mut run)?;
            }
        }
        run.warning().iter().for_each(warn);
        Ok(())
    }

    /// Calls `each` with the stamp, the number of a zone or point from 1, the name of a result, and its figures.
    /// `figures_of` gives `width` of those for every zone or point.
    fn for_each_row(
        &self,
        selection: Selection,
        [places, width]: [usize; 2],
        figures_of: impl Fn(&Frames, usize, usize) -> Result<Vec<f64>>,
        mut each: impl FnMut(Option<Time>, i32, &str, &[f64]) -> Result<()>,
    ) -> Result<()> {
        self.for_each_step(selection, |frames, step, stamp| {
            let tables: Vec<_> =
                (0..frames.results()).map(|result| figures_of(frames, step, result)).collect::<Result<_>>()?;
            for place in 0..places {
                for (name, table) in self.formula.result_names().zip(&tables) {
                    each(stamp, place as i32 + 1, name, &table[place * width..][..width])?;
                }
            }
            Ok(())
        })
    }

    /// The zones of the second argument, and how many they are. `None` if it is NULL.
    fn zones(&self, call: &Call, rule: usize, statistics: Vec<Statistic>) -> Result<Option<(ZonalResults, usize)>> {
        let Some(regions) = call.arg(1).varlena().map(arguments::regions).transpose()? else { return Ok(None) };
        let count = regions.len();
        let zonal = ZonalResults::new(&self.grid, regions, arguments::rule(call, rule)?, statistics)?;
        zonal.warnings().iter().for_each(warn);
        Ok(Some((zonal, count)))
    }
}

fn unless_nan(figure: f64) -> Option<f64> {
    (!figure.is_nan()).then_some(figure)
}

fn calc_zones(call: &Call) -> Outcome {
    ask(call, |question, rows| {
        let statistics = vec![Statistic::Count, Statistic::Sum, Statistic::Avg, Statistic::Coverage];
        let Some((zonal, zones)) = question.zones(call, 2, statistics)? else { return Ok(()) };
        let figures_of = |frames: &Frames, step, result| zonal.figures(frames, step, result);
        question.for_each_row(zonal.selection()?, [zones, 4], figures_of, |stamp, zone, name, figures| {
            let [count, sum, avg, coverage] = std::array::from_fn(|index| unless_nan(figures[index]));
            rows.push(|| Ok(row![stamp, zone, text_datum(name), count, sum, avg, coverage]))
        })
    })
}

fn calc_figures(call: &Call) -> Outcome {
    ask(call, |question, rows| {
        let Some(statistics) = call.arg(2).varlena().map(arguments::statistics).transpose()? else { return Ok(()) };
        let width = statistics.len();
        let Some((zonal, zones)) = question.zones(call, 3, statistics)? else { return Ok(()) };
        let figures_of = |frames: &Frames, step, result| zonal.figures(frames, step, result);
        question.for_each_row(zonal.selection()?, [zones, width], figures_of, |stamp, zone, name, figures| {
            rows.push(|| {
                Ok(row![stamp, zone, text_datum(name), figures.iter().copied().map(unless_nan).collect::<Vec<_>>()])
            })
        })
    })
}

fn calc_points(call: &Call) -> Outcome {
    ask(call, |question, rows| {
        let Some(array) = call.arg(1).varlena() else { return Ok(()) };
        let places: Vec<[f64; 2]> = array.array().points().map(|point| point.unwrap_or(OFF_EVERY_GRID)).collect();
        let points = Points::new(&question.grid, &places, required(call.arg(2).text(), "method")?.parse()?)?;
        let values_of = |frames: &Frames, step, result| frames.at_points(&points, step, result);
        question.for_each_row(
            Selection::of_points(&points)?,
            [places.len(), 1],
            values_of,
            |stamp, point, name, value| rows.push(|| Ok(row![stamp, point, text_datum(name), unless_nan(value[0])])),
        )
    })
}

fn calc_cubes(call: &Call) -> Outcome {
    ask(call, |question, rows| {
        let within = arguments::region(call, 1)?;
        if let Some(region) = &within {
            arguments::warn_of(region, &question.grid);
        }
        question.for_each_step(Selection::within(&question.grid, within.as_ref())?, |frames, step, stamp| {
            for (result, name) in question.formula.result_names().enumerate() {
                let cube = frames.to_cube(&question.grid, step, result)?.finish()?;
                rows.push(|| Ok(row![stamp, text_datum(name), bytes_datum(&cube)]))?;
                memory::refund(cube.len());
            }
            Ok(())
        })
    })
}

fn calc_plan(call: &Call) -> Outcome {
    ask(call, |question, rows| {
        let Some((zonal, _)) = question.zones(call, 2, Vec::new())? else { return Ok(()) };
        let reads = question.run(zonal.selection()?)?.reads()?;
        for (name, reads) in question.formula.inputs().iter().zip(reads) {
            rows.push(|| Ok(row![text_datum(&name.to_string()), "step", 0, reads as i64]))?;
        }
        Ok(())
    })
}
