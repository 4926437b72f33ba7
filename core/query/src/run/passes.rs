//! Works a plan out for some cells, from the snapshots that it is fed, in one pass after another.

use std::array::from_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mrcube_base::{Result, interrupt, limits};
use mrcube_engine::derive::Field;
use mrcube_exact::Exact;
use mrcube_space::plan::TileRequest;
use mrcube_storage::array::{Arrangement, Array};
use mrcube_storage::format::Cube;
use mrcube_storage::series::Series;
use mrcube_storage::values::Values;
use mrcube_time::Time;

use super::emptied::Emptied;
use super::frames::Frames;
use super::program::{Feed, Program, TaskId};
use super::rounds::{LEAST_SNAPSHOTS, Resources, Round};
use super::schedule::{Action, Schedule, rows_made};
use super::strip::Strip;
use super::transpose::for_each_strip;
use crate::batch::Slice;
use crate::functions::aggregate::Stored;
use crate::plan::Plan;
use crate::reads::Read;
use crate::row::{LANES, NULL};
use crate::scattered::Scattered;
use crate::selection::Selection;
use crate::threads::in_parallel;

/// Starting threads takes as long as a turn of a few strips. So they get several turns of arrays, for so many strips
/// each. The values of one input in those may take one in so many bytes of the memory.
const SHARE_FOR_TURNS: usize = 8;
const STRIPS_AT_ONCE: usize = 32;

/// With several shares of the strips each, no thread waits long for one that was held up.
const SHARES_FOR_A_THREAD: usize = 6;

/// Making so many rows takes about as long as taking in one snapshot.
const ROWS_FOR_A_SNAPSHOT: usize = 4;

/// A turn of arrays has no more than this, so that what those strips need of them stays in the CPU's cache.
const ARRAYS_AT_ONCE: usize = 128;

/// Where the cells of a pass are in the whole selection.
enum Numbers {
    /// They follow each other, from the start of this strip.
    FromStrip(usize),
    Each(Vec<usize>),
}

/// One way through the inputs, for some of the cells.
struct Pass {
    /// Its place among those of the round, and how many cells those before it have.
    number: usize,
    cells_before: usize,
    selection: Arc<Selection>,
    numbers: Numbers,
    requests: Vec<TileRequest>,
    strips: Vec<Strip>,
    schedule: Schedule,
    /// How many snapshots have arrived since the last turn.
    waiting: usize,
    /// The arrangement of the last arrays, and where each cell lies in them.
    places: Option<(Arrangement, Vec<usize>)>,
}

/// One turn of arrays: the task that is fed them, and what each strip must do then.
struct Intake<'a> {
    task: TaskId,
    arrays: Vec<&'a Array<'a>>,
    actions: Vec<Action>,
}

/// The snapshots that must come next.
pub(crate) struct Wanted<'a> {
    pub feed: &'a Feed,
    /// Its number among the program's. That of an input's steps is the number of the input.
    pub number: usize,
    /// The place of the first among the feed's.
    pub first: usize,
    /// As many as may be taken at once.
    pub stamps: &'a [Time],
}

pub(crate) struct Passes {
    plan: Plan,
    selection: Arc<Selection>,
    resources: Resources,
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
    pub fn new(plan: Plan, selection: Arc<Selection>, resources: Resources) -> Result<Self> {
        let (cells, steps) = (selection.len(), plan.steps());
        limits::RESULT_VALUES.check((cells * plan.columns.len()) as u64)?;
        let mut round = Round::new(&plan, 0..steps, &selection, resources.memory)?;
        let fitting = round.steps_that_fit(cells, resources.memory);
        if round.cells_at_once < cells && fitting < steps {
            round = Round::new(&plan, 0..fitting.max(1), &selection, resources.memory)?;
        }
        Ok(Self {
            frames: Frames::new(cells, plan.columns.len()),
            steps_in_round: round.steps.len(),
            plan,
            selection,
            resources,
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
        Round::new(&self.plan, steps, &self.selection, self.resources.memory)
    }

    /// It must not have started.
    fn for_each_round(&self, mut each: impl FnMut(&Round) -> Result<()>) -> Result<()> {
        each(&self.round)?;
        let mut later = (self.steps_in_round..self.plan.steps()).step_by(self.steps_in_round.max(1));
        later.try_for_each(|first| each(&self.round_from(first)?))
    }

    /// Calls `each` with the program and the cells of each pass. It must not have started.
    pub fn for_each_pass(&self, mut each: impl FnMut(&Program, &Arc<Selection>) -> Result<()>) -> Result<()> {
        self.for_each_round(|round| {
            let mut passes = 0..round.passes(self.selection.len());
            passes.try_for_each(|pass| each(&round.program, &round.cells_of(pass, &self.selection)))
        })
    }

    /// What it will read, and in how many passes. It must not have started.
    pub fn reads(&self) -> Result<(Vec<Read>, usize)> {
        let (cells, mut reads, mut passes) = (self.selection.len(), Vec::new(), 0);
        self.for_each_round(|round| {
            reads.extend(round.program.reads().map(|read| Read { count: read.count * cells as u64, ..read }));
            passes += round.passes(cells);
            Ok(())
        })?;
        Ok((reads, passes))
    }

    /// About what share of the work is done.
    pub fn progress(&self) -> f64 {
        let Some(pass) = &self.pass else { return 0.0 };
        let share = |done: f64, all: usize| if all == 0 { 1.0 } else { done / all as f64 };
        let Round { program, steps, .. } = &self.round;
        let fed: usize = (0..program.feeds.len()).map(|feed| pass.schedule.fed(program, feed)).sum();
        let of_pass = share(fed as f64, program.feeds.iter().map(|feed| feed.stamps.len()).sum());
        let of_round = share(pass.cells_before as f64 + of_pass * pass.selection.len() as f64, self.selection.len());
        share(steps.start as f64 + of_round * steps.len() as f64, self.plan.steps())
    }

    /// Starts the next pass, once the last one wants nothing more. Returns whether there was one left.
    pub fn start_pass(&mut self) -> Result<bool> {
        let after = |last: &Pass| (last.number + 1, last.cells_before + last.selection.len());
        let (mut number, mut cells_before) = self.pass.as_ref().map_or((0, 0), after);
        if number == self.round.passes(self.selection.len()) {
            if self.round.steps.end == self.plan.steps() {
                return Ok(false);
            }
            self.round = self.round_from(self.round.steps.end)?;
            (number, cells_before) = (0, 0);
        }
        let (selection, program) = (self.round.cells_of(number, &self.selection), &self.round.program);
        // The last pass's memory is freed first.
        self.pass = None;
        let mut strips: Vec<Strip> = (0..selection.len().div_ceil(LANES)).map(|_| Strip::new(program)).collect();
        for (&(task, place), on) in program.places.iter().flat_map(|found| self.plan.grid().map(|on| (found, on))) {
            for (strip, values) in strips.iter_mut().zip(
                place
                    .of_cells(&on.grid, on.stations.as_deref(), on.of_mesh[place as usize].get(), selection.cells())
                    .chunks(LANES),
            ) {
                strip.intake(program, task, 1).push(from_fn(|lane| values.get(lane).copied().unwrap_or(NULL)));
            }
        }
        let (requests, mut schedule) = (selection.requests(), Schedule::new(program));
        let actions = schedule.advance(program);
        strips.iter_mut().for_each(|strip| strip.perform(program, &actions));
        let numbers = match self.round.by_chunks.is_empty() {
            true => Numbers::FromStrip(cells_before / LANES),
            false => Numbers::Each(self.selection.numbers_of(&selection)),
        };
        let (waiting, places) = (0, None);
        self.pass =
            Some(Pass { number, cells_before, selection, numbers, requests, strips, schedule, waiting, places });
        self.collect();
        Ok(true)
    }

    /// That of the pass that is under way, and its cells.
    pub fn current(&self) -> (&Program, &Arc<Selection>) {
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

    /// That of the snapshot which a feed needs next, if any.
    pub fn next_stamp(&self, feed: usize) -> Option<Time> {
        let (schedule, program) = (&self.pass.as_ref()?.schedule, &self.round.program);
        program.feeds[feed].stamps.get(schedule.fed(program, feed)).copied()
    }

    /// The feed that is wanted, and where some rising times have its coming snapshots, up to the first that they lack.
    fn places_in<T>(&self, times: &[T], time_of: impl Fn(&T) -> Time, most: usize) -> Option<(usize, Vec<usize>)> {
        let wanted = self.wanted()?;
        let mut places = Vec::with_capacity(wanted.stamps.len().min(most));
        for &stamp in wanted.stamps.iter().take(most) {
            // Most often it is the next.
            let next = places.last().map(|last| last + 1).filter(|&next| times.get(next).map(&time_of) == Some(stamp));
            let Some(place) = next.or_else(|| times.binary_search_by_key(&stamp, &time_of).ok()) else { break };
            places.push(place);
        }
        (!places.is_empty()).then_some((wanted.number, places))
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

    /// For each of some feeds, in their order: some slices, and an array for each that has the cells of the pass.
    pub fn take_arrays(&mut self, feeds: &[usize], offered: &[(&[Slice], &[Array])]) -> Result<bool> {
        let (Some(pass), Some((_, [first, ..]))) = (&mut self.pass, offered.first()) else { return Ok(false) };
        if pass.places.as_ref().is_none_or(|(last, _)| !first.is_arranged_as(last)) {
            pass.places = Some((first.arrangement(), first.places_of(pass.selection.cells())?));
        }
        let is_alike = |arrays: &[Array]| {
            arrays.first().zip(pass.places.as_ref()).is_some_and(|(array, (last, _))| array.is_arranged_as(last))
        };
        let (alike, cells) = (offered.iter().take_while(|(_, arrays)| is_alike(arrays)).count(), pass.selection.len());
        let turns = self.turns_of(&feeds[..alike], offered, cells);
        let (Some(pass), false) = (&mut self.pass, turns.is_empty()) else { return Ok(false) };
        let (program, threads) = (&self.round.program, self.resources.threads);
        let cell_places = pass.places.as_ref().map_or(&[][..], |(_, places)| places);

        let has_infinity = AtomicBool::new(false);
        let at_once = pass.strips.len().div_ceil(threads * SHARES_FOR_A_THREAD).clamp(1, STRIPS_AT_ONCE);
        let shares = pass.strips.chunks_mut(at_once).zip(cell_places.chunks(at_once * LANES));
        let work = turns.iter().map(|turn| turn.arrays.len() + rows_made(&turn.actions) / ROWS_FOR_A_SNAPSHOT);
        in_parallel(threads, cells * work.sum::<usize>(), shares, |(strips, places)| {
            let lines = first.cache_lines(places);
            for Intake { task, arrays, actions } in &turns {
                arrays.iter().for_each(|array| array.prefetch(&lines));
                for (strip, places) in strips.iter_mut().zip(places.chunks(LANES)) {
                    if Array::gather(arrays, places, strip.intake(program, *task, arrays.len())) {
                        has_infinity.store(true, Ordering::Relaxed);
                    }
                    strip.perform(program, actions);
                }
            }
        });
        if has_infinity.into_inner() {
            // Reading the tiles fails, and names the cell.
            for array in turns.iter().flat_map(|turn| &turn.arrays) {
                pass.selection.tiles().iter().try_for_each(|tile| array.tile(tile.0).map(drop))?;
            }
        }
        self.collect();
        Ok(true)
    }

    /// Tells the schedule of the arrays of some feeds, for as long as it wants one of those.
    fn turns_of<'a>(&mut self, feeds: &[usize], offered: &[(&[Slice], &'a [Array])], cells: usize) -> Vec<Intake<'a>> {
        let (mut turns, mut steps) = (Vec::new(), 0);
        while let Some(place) = self.wanted().and_then(|wanted| feeds.binary_search(&wanted.number).ok())
            && (place > 0 || steps * cells * size_of::<f64>() <= self.resources.memory / SHARE_FOR_TURNS)
            && let (slices, arrays) = offered[place]
            && let Some((feed, places)) = self.places_in(slices, |slice| slice.time, ARRAYS_AT_ONCE)
        {
            steps += if place == 0 { places.len() } else { 0 };
            let (program, _, actions) = self.announce(feed, places.len());
            let arrays = places.iter().map(|&place| &arrays[place]).collect();
            turns.push(Intake { task: program.feeds[feed].task, arrays, actions });
        }
        turns
    }

    /// Takes some of the steps that are wanted from another stage. `value_of` is given the place of a step among those,
    /// and the number of a cell in this pass.
    pub fn take_steps(&mut self, steps: usize, value_of: impl Fn(usize, usize) -> f64 + Sync) {
        let (Some(feed), threads) = (self.wanted().map(|wanted| wanted.number), self.resources.threads) else { return };
        let (program, pass, actions) = self.announce(feed, steps);
        let cells = pass.selection.len();
        in_parallel(threads, cells * steps, pass.strips.iter_mut().zip((0..).step_by(LANES)), |(strip, first)| {
            let row = |step| from_fn(|lane| if first + lane < cells { value_of(step, first + lane) } else { NULL });
            strip.intake(program, program.feeds[feed].task, steps).extend((0..steps).map(row));
            strip.perform(program, &actions);
        });
        self.collect();
    }

    fn take_values(&mut self, times: &[Time], values: &mut impl Values) -> Result<bool> {
        let Some((feed, places)) = self.places_in(times, |&time| time, usize::MAX) else { return Ok(false) };
        let (program, pass, actions) = self.announce(feed, places.len());
        let mut strips = pass.strips.iter_mut();
        for_each_strip(values, &pass.requests, &places, |append_rows| {
            if let Some(strip) = strips.next() {
                append_rows(strip.intake(program, program.feeds[feed].task, places.len()));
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
        let cells = self.selection.len();
        for (number, row) in (steps.start + rows.start..).zip(rows.clone()) {
            interrupt::check();
            for (result, &task) in program.results.iter().enumerate() {
                let frame = self.frames.frame_mut(number, result);
                // Adding zero turns -0 into 0, as a cube does.
                let made = pass.strips.iter().map(|strip| strip.queues[task].get(row..row + 1)[0].map(|x| x + 0.0));
                match &pass.numbers {
                    &Numbers::FromStrip(first) => {
                        frame.rows[first..].iter_mut().zip(made).for_each(|(out, row)| *out = row)
                    }
                    Numbers::Each(numbers) => scatter(made.flatten(), numbers, frame.rows.as_flattened_mut()),
                }
                if let Some(periods) = program.exact_periods(task) {
                    let is_mean = periods.reduction.stored == Some(Stored::Mean);
                    let divisor = if is_mean { periods.groups[row].steps } else { 1.0 };
                    let (sums, _) = frame.exact.get_or_insert_with(|| (Vec::new(), divisor.into()));
                    let made = pass.strips.iter().flat_map(|strip| strip.queues[task].exact_sums(row)).cloned();
                    match &pass.numbers {
                        Numbers::FromStrip(_) => sums.extend(made),
                        Numbers::Each(numbers) => {
                            sums.resize(cells, Exact::ZERO);
                            scatter(made, numbers, sums);
                        }
                    }
                }
            }
        }
        pass.strips.iter_mut().for_each(|strip| strip.perform(program, &actions));
        if pass.cells_before + pass.selection.len() == cells {
            self.whole_steps = steps.start + rows.end;
        }
        if rows.end == steps.len() {
            for (strip, first) in pass.strips.iter().zip((0..).step_by(LANES)) {
                self.emptied.add(Emptied::of_strip(&self.plan, program, strip, pass.selection.len() - first));
            }
        }
    }

    /// The steps of the results that have been finished since the last call.
    pub fn finished_frames(&mut self) -> Frames {
        self.frames.split_off_before(self.whole_steps)
    }
}

fn scatter<T>(values: impl Iterator<Item = T>, places: &[usize], out: &mut [T]) {
    places.iter().zip(values).for_each(|(&place, value)| out[place] = value);
}
