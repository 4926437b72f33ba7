//! Works a plan out for some cells, from the snapshots that it is fed.
//!
//! Usually that takes one *pass* through the inputs. If the rows that must be held for all the cells would not fit
//! the memory, each pass takes some of the cells. If their results would not fit either, it takes some of the steps.

use std::array::from_fn;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_engine::derive::Field;
use mrcube_exact::Exact;
use mrcube_space::grid::Rect;
use mrcube_space::plan::TileRequest;
use mrcube_storage::array::Array;
use mrcube_storage::format::Cube;
use mrcube_storage::series::Series;
use mrcube_storage::values::{NO_EXTREMES, Values};
use mrcube_time::Time;

use super::emptied::Emptied;
use super::frames::Frames;
use super::operator::ROWS_AT_ONCE;
use super::program::{Feed, Program};
use super::schedule::{Action, Schedule};
use super::strip::Strip;
use super::transpose::for_each_strip;
use crate::functions::aggregate::Stored;
use crate::plan::Plan;
use crate::reads::Read;
use crate::row::{LANES, NULL, Row};
use crate::scattered::Scattered;
use crate::selection::Selection;
use crate::threads::in_parallel;

/// Snapshots that arrive one by one wait until there are this many, since each turn has a cost for every strip.
const LEAST_SNAPSHOTS: usize = 16;

/// Starting threads takes as long as a turn of a few strips. So they get several turns of arrays, whose values may take
/// one in so many bytes of the memory, for so many strips each.
const SHARE_FOR_TURNS: usize = 8;
const STRIPS_AT_ONCE: usize = 32;

/// A turn of arrays has no more than this, so that what those strips need of them stays in the CPU's cache.
const ARRAYS_AT_ONCE: usize = 128;

/// What a query may use.
#[derive(Clone, Copy)]
pub struct Resources {
    /// For the rows that are held, in bytes. As much again may be taken by results.
    pub memory: usize,
    pub threads: usize,
}

impl Default for Resources {
    fn default() -> Self {
        Self { memory: 128 << 20, threads: 1 }
    }
}

/// The program for some consecutive steps of the results, and how much of it fits the memory.
struct Round {
    program: Program,
    /// Their places among all the steps.
    steps: Range<usize>,
    /// The most that is taken of one input at once.
    snapshots_at_once: usize,
    cells_at_once: usize,
}

impl Round {
    fn new(plan: &Plan, steps: Range<usize>, cells: usize, memory: usize, are_passes_dear: bool) -> Result<Self> {
        let program = Program::new(&plan.part(steps.clone()))?;
        let strips_that_fit =
            |snapshots| Ok::<_, Error>((memory / (rows_held(&program, snapshots)? * size_of::<Row>())).max(1));
        let roomy = strips_that_fit(ROWS_AT_ONCE)?;
        let (snapshots_at_once, strips) = if are_passes_dear && roomy * LANES < cells {
            (LEAST_SNAPSHOTS, strips_that_fit(LEAST_SNAPSHOTS)?)
        } else {
            (ROWS_AT_ONCE, roomy)
        };
        let passes = cells.div_ceil(strips * LANES).max(1);
        let cells_at_once = cells.div_ceil(passes).next_multiple_of(LANES).max(LANES);
        Ok(Self { program, steps, snapshots_at_once, cells_at_once })
    }
}

/// How many floats a step of the results takes for each cell.
fn result_width(program: &Program) -> usize {
    let exact = program.results.iter().filter(|&&task| program.exact_periods(task).is_some()).count();
    program.results.len() + exact * size_of::<Exact>() / size_of::<f64>()
}

/// The most rows that a strip holds while others have their turn, by a dry run.
fn rows_held(program: &Program, snapshots_at_once: usize) -> Result<usize> {
    let mut schedule = Schedule::new(program);
    let mut most = 0;
    loop {
        schedule.advance(program);
        limits::HELD_VALUES.check(schedule.most_held as u64)?;
        let held = schedule.held();
        most = most.max(held + schedule.collect(program).0.len() * result_width(program));
        let Some(feed) = schedule.next_feed(program) else { break };
        let left = program.feeds[feed].stamps.len() - schedule.fed(program, feed);
        schedule.feed(program.feeds[feed].task, snapshots_at_once.min(left));
    }
    let waiting = program.feeds.iter().map(|feed| feed.stamps.len().min(LEAST_SNAPSHOTS)).max().unwrap_or(0);
    Ok(most + waiting + Strip::overhead(program))
}

fn widened([least, greatest]: [f64; 2], [low, high]: [f64; 2]) -> [f64; 2] {
    [least.min(low), greatest.max(high)]
}

/// One way through the inputs, for some of the cells.
struct Pass {
    /// Their numbers in the whole selection.
    cells: Range<usize>,
    selection: Selection,
    requests: Vec<TileRequest>,
    strips: Vec<Strip>,
    schedule: Schedule,
    /// How many snapshots have arrived since the last turn.
    waiting: usize,
    /// The arrangement of the last arrays, and where each cell lies in them.
    places: Option<((Rect, usize), Vec<usize>)>,
}

/// The snapshots that must come next.
pub(crate) struct Wanted<'a> {
    pub feed: &'a Feed,
    /// Its number among the program's.
    number: usize,
    /// The place of the first among the feed's.
    pub first: usize,
    /// As many as may be taken at once.
    pub stamps: &'a [Time],
}

pub(crate) fn passes_for(plan: Plan, selection: Arc<Selection>, resources: Resources) -> Result<Passes> {
    let are_passes_dear = plan.grids.iter().any(|grid| grid.has_large_chunks);
    Passes::new(plan, selection, resources, are_passes_dear)
}

pub(crate) struct Passes {
    plan: Plan,
    selection: Arc<Selection>,
    resources: Resources,
    /// Whether reading some of the cells takes about as long as reading all, as it does from a compressed file.
    are_passes_dear: bool,
    steps_in_round: usize,
    round: Round,
    /// `None` before the first.
    pass: Option<Pass>,
    /// The results that have not been handed over, and how many of their steps have all their cells.
    frames: Frames,
    whole_steps: usize,
    /// It is known once all the passes are over.
    pub emptied: Emptied,
}

impl Passes {
    pub fn new(plan: Plan, selection: Arc<Selection>, resources: Resources, are_passes_dear: bool) -> Result<Self> {
        let (cells, steps) = (selection.len(), plan.steps());
        limits::RESULT_VALUES.check((cells * plan.columns.len()) as u64)?;
        let mut round = Round::new(&plan, 0..steps, cells, resources.memory, are_passes_dear)?;
        let step_bytes = cells * result_width(&round.program) * size_of::<f64>();
        if round.cells_at_once < cells && resources.memory / step_bytes < steps {
            let fitting = 0..(resources.memory / step_bytes).max(1);
            round = Round::new(&plan, fitting, cells, resources.memory, are_passes_dear)?;
        }
        Ok(Self {
            frames: Frames::new(cells, plan.columns.len()),
            steps_in_round: round.steps.len(),
            plan,
            selection,
            resources,
            are_passes_dear,
            round,
            pass: None,
            whole_steps: 0,
            emptied: Emptied::default(),
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    fn round_from(&self, first: usize) -> Result<Round> {
        let steps = first..self.plan.steps().min(first + self.steps_in_round);
        Round::new(&self.plan, steps, self.selection.len(), self.resources.memory, self.are_passes_dear)
    }

    /// What it will read, and in how many passes. It must not have started.
    pub fn reads(&self) -> Result<(Vec<Read>, usize)> {
        let (cells, mut reads, mut passes) = (self.selection.len(), Vec::new(), 0);
        let mut count = |round: &Round| {
            reads.extend(round.program.reads().map(|read| Read { count: read.count * cells as u64, ..read }));
            passes += cells.div_ceil(round.cells_at_once).max(1);
        };
        count(&self.round);
        for first in (self.steps_in_round..self.plan.steps()).step_by(self.steps_in_round.max(1)) {
            count(&self.round_from(first)?);
        }
        Ok((reads, passes))
    }

    /// About what share of the work is done.
    pub fn progress(&self) -> f64 {
        let Some(pass) = &self.pass else { return 0.0 };
        let share = |done: f64, all: usize| if all == 0 { 1.0 } else { done / all as f64 };
        let Round { program, steps, .. } = &self.round;
        let fed: usize = (0..program.feeds.len()).map(|feed| pass.schedule.fed(program, feed)).sum();
        let of_pass = share(fed as f64, program.feeds.iter().map(|feed| feed.stamps.len()).sum());
        let of_round = share(pass.cells.start as f64 + of_pass * pass.cells.len() as f64, self.selection.len());
        share(steps.start as f64 + of_round * steps.len() as f64, self.plan.steps())
    }

    /// Starts the next pass, once the last one wants nothing more. Gives the least rectangle that holds its cells,
    /// unless there is no pass left.
    pub fn start_pass(&mut self) -> Result<Option<Rect>> {
        let cells = self.selection.len();
        let mut first_cell = self.pass.as_ref().map_or(0, |pass| pass.cells.end);
        if self.pass.is_some() && first_cell == cells {
            if self.round.steps.end == self.plan.steps() {
                return Ok(None);
            }
            self.round = self.round_from(self.round.steps.end)?;
            first_cell = 0;
        }
        let cells = first_cell..cells.min(first_cell + self.round.cells_at_once);
        let (selection, program) = (self.selection.part(cells.clone()), &self.round.program);
        // The last pass's memory is freed first.
        self.pass = None;
        let mut strips: Vec<Strip> = (0..cells.len().div_ceil(LANES)).map(|_| Strip::new(program)).collect();
        for (&(task, place), on) in program.places.iter().flat_map(|found| self.plan.grid().map(|on| (found, on))) {
            for (strip, values) in strips.iter_mut().zip(place.of_cells(&on.grid, selection.cells()).chunks(LANES)) {
                strip.intake(task, 1).push(from_fn(|lane| values.get(lane).copied().unwrap_or(NULL)));
            }
        }
        let (requests, mut schedule) = (selection.requests(), Schedule::new(program));
        let actions = schedule.advance(program);
        strips.iter_mut().for_each(|strip| strip.perform(program, &actions));
        let window = selection.window().unwrap_or(Rect::cell(0, 0));
        self.pass = Some(Pass { cells, selection, requests, strips, schedule, waiting: 0, places: None });
        self.collect();
        Ok(Some(window))
    }

    /// The stamps of the snapshots that this pass will want of an input, in order.
    pub fn stamps(&self, input: usize) -> &[Time] {
        &self.round.program.feeds[input].stamps
    }

    /// That of the pass that is under way, and its cells.
    pub fn current(&self) -> (&Program, &Selection) {
        (&self.round.program, self.pass.as_ref().map_or(&self.selection, |pass| &pass.selection))
    }

    /// All the cells.
    pub fn selection(&self) -> &Selection {
        &self.selection
    }

    pub fn resources(&self) -> Resources {
        self.resources
    }

    /// `None` once the pass is over.
    pub fn wanted(&self) -> Option<Wanted<'_>> {
        let (schedule, program) = (&self.pass.as_ref()?.schedule, &self.round.program);
        let number = schedule.next_feed(program)?;
        let (feed, first) = (&program.feeds[number], schedule.fed(program, number));
        // Another row may have the same stamps, in summaries that no longer hold.
        let is_in_one_row = |&place: &usize| feed.rows.get(place) == feed.rows.get(first);
        let len = (first..feed.stamps.len()).take(self.round.snapshots_at_once).take_while(is_in_one_row).count();
        Some(Wanted { feed, number, first, stamps: &feed.stamps[first..first + len] })
    }

    /// The feed that is wanted, and where `find` has each of its coming snapshots, up to the first that it lacks.
    fn places_by(&self, find: impl Fn(&Time) -> Option<usize>) -> Option<(usize, Vec<usize>)> {
        let wanted = self.wanted()?;
        Some((wanted.number, wanted.stamps.iter().map_while(find).collect::<Vec<_>>())).filter(|(_, at)| !at.is_empty())
    }

    /// This and the next two take the snapshot that is wanted, and perhaps some after it. They give false if they
    /// lack that one. A lost cell is recovered if it can be, and is otherwise empty.
    pub fn take_cube(&mut self, time: Time, cube: &mut Cube) -> Result<bool> {
        let Some(pass) = self.pass.as_ref().filter(|_| cube.has_loss()) else { return self.take_values(&[time], cube) };
        let selection = pass.selection.clone();
        let mut field = Field::new(cube)?;
        let mut values = Vec::new();
        let mut tile = [f64::NAN; 256];
        for &(key, mask) in selection.tiles() {
            field.values(key, &mut tile)?;
            values.extend(mask.slots().map(|slot| tile[usize::from(slot)]));
        }
        self.take_values(&[time], &mut Scattered::new(&selection, &values, None))
    }

    pub fn take_series(&mut self, series: &mut Series) -> Result<bool> {
        let Some(stamp) = self.wanted().map(|wanted| wanted.stamps[0]) else { return Ok(false) };
        series.with_window_from(stamp, |window| self.take_values(window.times(), window).map(drop))
    }

    /// `find` gives the array at a time. The arrays hold the pass's window.
    pub fn take_arrays(&mut self, find: impl Fn(&Time) -> Option<usize>, arrays: &[Array]) -> Result<bool> {
        let (mut turns, mut steps) = (Vec::new(), 0);
        let cells = self.pass.as_ref().map_or(0, |pass| pass.cells.len());
        let first_feed = self.wanted().map(|wanted| wanted.number);
        while let Some((feed, mut places)) = self.places_by(&find).filter(|&(feed, _)| Some(feed) == first_feed) {
            places.truncate(ARRAYS_AT_ONCE);
            steps += places.len();
            let actions = self.announce(feed, places.len()).2;
            turns.push((places.iter().map(|&place| &arrays[place]).collect::<Vec<&Array>>(), actions));
            if steps * cells * size_of::<f64>() > self.resources.memory / SHARE_FOR_TURNS {
                break;
            }
        }
        let (Some(feed), Some(pass), false) = (first_feed, &mut self.pass, turns.is_empty()) else { return Ok(false) };
        let (program, threads, arrangement) = (&self.round.program, self.resources.threads, arrays[0].arrangement());
        if pass.places.as_ref().is_none_or(|(last, _)| *last != arrangement) {
            pass.places = Some((arrangement, arrays[0].places_of(pass.selection.cells())?));
        }
        let cell_places = pass.places.as_ref().map_or(&[][..], |(_, places)| places);

        let seen = Mutex::new(NO_EXTREMES);
        let at_once = pass.strips.len().div_ceil(threads).clamp(1, STRIPS_AT_ONCE);
        let shares = pass.strips.chunks_mut(at_once).zip(cell_places.chunks(at_once * LANES));
        in_parallel(threads, cells * steps, shares, |(strips, places)| {
            let (mut extremes, lines) = (NO_EXTREMES, arrays[0].cache_lines(places));
            for (arrays, actions) in &turns {
                arrays.iter().for_each(|array| array.prefetch(&lines));
                for (strip, places) in strips.iter_mut().zip(places.chunks(LANES)) {
                    let rows = strip.intake(program.feeds[feed].task, arrays.len());
                    extremes = widened(extremes, Array::gather(arrays, places, rows));
                    strip.perform(program, actions);
                }
            }
            let mut seen = seen.lock().unwrap_or_else(PoisonError::into_inner);
            *seen = widened(*seen, extremes);
        });
        let seen = seen.into_inner().unwrap_or_else(PoisonError::into_inner);
        if seen[0] == f64::NEG_INFINITY || seen[1] == f64::INFINITY {
            // Reading the tiles fails, and names the cell.
            for array in turns.iter().flat_map(|(arrays, _)| arrays) {
                pass.selection.tiles().iter().try_for_each(|tile| array.tile(tile.0).map(drop))?;
            }
        }
        self.collect();
        Ok(true)
    }

    /// Takes some of the steps that are wanted from another stage. `value_of` is given the place of a step among those,
    /// and the number of a cell in this pass.
    pub fn take_steps(&mut self, steps: usize, value_of: impl Fn(usize, usize) -> f64 + Sync) {
        let (Some(feed), threads) = (self.wanted().map(|wanted| wanted.number), self.resources.threads) else { return };
        let (program, pass, actions) = self.announce(feed, steps);
        let cells = pass.cells.len();
        in_parallel(threads, cells * steps, pass.strips.iter_mut().zip((0..).step_by(LANES)), |(strip, first)| {
            let row = |step| from_fn(|lane| if first + lane < cells { value_of(step, first + lane) } else { NULL });
            strip.intake(program.feeds[feed].task, steps).extend((0..steps).map(row));
            strip.perform(program, &actions);
        });
        self.collect();
    }

    fn take_values(&mut self, times: &[Time], values: &mut impl Values) -> Result<bool> {
        let Some((feed, places)) = self.places_by(|stamp| times.binary_search(stamp).ok()) else { return Ok(false) };
        let (program, pass, actions) = self.announce(feed, places.len());
        let mut strips = pass.strips.iter_mut();
        for_each_strip(values, &pass.requests, &places, |append_rows| {
            if let Some(strip) = strips.next() {
                append_rows(strip.intake(program.feeds[feed].task, places.len()));
                strip.perform(program, &actions);
            }
        })?;
        self.collect();
        Ok(true)
    }

    /// Tells the schedule of some snapshots, and returns what each strip must do once it has them.
    fn announce(&mut self, feed: usize, snapshots: usize) -> (&Program, &mut Pass, Vec<Action>) {
        let program = &self.round.program;
        let pass = self.pass.as_mut().expect("only a pass wants snapshots");
        pass.schedule.feed(program.feeds[feed].task, snapshots);
        pass.waiting += snapshots;
        if pass.waiting < LEAST_SNAPSHOTS && pass.schedule.next_feed(program).is_some() {
            return (program, pass, Vec::new());
        }
        pass.waiting = 0;
        let actions = pass.schedule.advance(program);
        (program, pass, actions)
    }

    /// Moves the finished rows of the results from the strips into the frames.
    fn collect(&mut self) {
        let Some(pass) = &mut self.pass else { return };
        let Round { program, steps, .. } = &self.round;
        let (rows, actions) = pass.schedule.collect(program);
        if rows.is_empty() {
            return;
        }
        let first_strip = pass.cells.start / LANES;
        for (number, row) in (steps.start + rows.start..).zip(rows.clone()) {
            interrupt::check();
            for (result, &task) in program.results.iter().enumerate() {
                let frame = self.frames.frame_mut(number, result);
                for (out, strip) in frame.rows[first_strip..].iter_mut().zip(&pass.strips) {
                    // Adding zero turns -0 into 0, as a cube does.
                    *out = strip.queues[task].get(row..row + 1)[0].map(|value| value + 0.0);
                }
                if let Some(periods) = program.exact_periods(task) {
                    let is_mean = periods.reduction.stored == Some(Stored::Mean);
                    let divisor = if is_mean { periods.groups[row].steps } else { 1.0 };
                    let (sums, _) = frame.exact.get_or_insert_with(|| (Vec::new(), divisor.into()));
                    sums.extend(pass.strips.iter().flat_map(|strip| strip.queues[task].exact_sums(row)).cloned());
                }
            }
        }
        pass.strips.iter_mut().for_each(|strip| strip.perform(program, &actions));
        if pass.cells.end == self.selection.len() {
            self.whole_steps = steps.start + rows.end;
        }
        if rows.end == steps.len() {
            for strip in &pass.strips {
                self.emptied.add(Emptied::of_strip(&self.plan, program, strip));
            }
        }
    }

    /// The steps of the results that have been finished since the last call.
    pub fn finished_frames(&mut self) -> Frames {
        self.frames.split_off_before(self.whole_steps)
    }
}
