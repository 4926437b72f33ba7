//! Runs a query, a little at a time, and gives its figures in order.

use std::collections::VecDeque;
use std::ops::{Range, RangeInclusive};

use mrcube_base::{Error, Result, Warning, interrupt, limits};
use mrcube_time::Time;

use super::batch::Slice;
use super::optimize::parts::Part;
use super::places::Places;
use super::plan::{NodeId, Plan, Support};
use super::preview::Preview;
use super::query::Query;
use super::run::bands::{BandScan, Bands};
use super::run::driver::Driver;
use super::run::emptied::Emptied;
use super::run::estimator::{Estimator, Survey};
use super::run::frames::{Frame, Frames};
use super::run::levels;
use super::run::stages::{Tables, zonal_stages};
use super::run::stored::{StoredScan, slices_of};
use super::selection::Selection;
use super::source::{Request, Source};
use super::threads::figures_of_each;
use super::work::Method;

/// The answer for a part starts with the place of its first step, and the words of its [`Emptied`].
const HEAD_WORDS: usize = 1 + Emptied::WORDS;

/// Each station and each place of an estimate takes about as long as adding up so many values.
const VALUES_FOR_ESTIMATE: usize = 256;

/// Some rows of an answer, in the order of their times and then of their keys.
#[derive(Default)]
pub struct Block {
    /// The `record` of each is its place among the [keys](Query::keys).
    pub slices: Vec<Slice>,
    /// For each slice, [so many](Query::width). NaN is NULL.
    pub figures: Vec<f64>,
}

impl Block {
    fn new(stamps: &[Time], key: usize, figures: Vec<f64>) -> Self {
        Self { slices: stamps.iter().map(|&time| Slice { time, record: key }).collect(), figures }
    }

    pub fn extend(&mut self, later: Self) {
        self.slices.extend(later.slices);
        self.figures.extend(later.figures);
    }

    /// The same, but if the places are the cells of a rectangle, with each map row by row.
    pub fn for_arrays(self, places: &Places) -> Self {
        match places {
            Places::Cells(selection) if !self.slices.is_empty() => {
                Self { figures: selection.in_rows(&self.figures), ..self }
            }
            _ => self,
        }
    }

    fn sorted(self, width: usize) -> Self {
        let mut order: Vec<usize> = (0..self.slices.len()).collect();
        interrupt::sort_by_key(&mut order, |&place| self.slices[place]);
        let figures = order.iter().flat_map(|&place| &self.figures[place * width..][..width]).copied().collect();
        Self { slices: order.iter().map(|&place| self.slices[place]).collect(), figures }
    }
}

/// Some steps of the plan for one key, or of a stage of that.
#[derive(Clone)]
struct Job {
    key: usize,
    plan: Plan,
    places: Places,
    /// For a stage: the zonal nodes that take its figures.
    takers: Vec<NodeId>,
}

enum Work {
    /// It has not been cut into stages yet, since those of all the keys would take much memory.
    Whole,
    Here(Method),
    /// The figures that a worker has sent.
    Done(Vec<f64>),
}

enum Running<S: Source> {
    /// With the stamps of its steps, and among stations an estimator for each result.
    Cells(Job, Box<Driver<S>>, Vec<Time>, Vec<Estimator>),
    Stored(StoredScan<S>),
    Bands(BandScan<S>),
}

/// Each item is what a little more reading has finished, so it may be empty. After an error, it must be dropped.
pub struct Execution<S: Source> {
    running: Option<Running<S>>,
    query: Query<S>,
    /// Each with its share of all the work.
    jobs: VecDeque<(Job, Work, f64)>,
    tables: Tables,
    /// The keys are worked out one after another, so their figures wait here until all are.
    held: Block,
    running_share: f64,
    emptied: Emptied,
    /// How many steps had too few stations for an estimate.
    starved_steps: u64,
}

impl<S: Source> Execution<S> {
    pub fn new(query: Query<S>) -> Self {
        let jobs = query.plans.iter().enumerate().map(|(key, plan)| (key, plan.clone(), Work::Whole)).collect();
        Self::of_jobs(query, jobs, Emptied::default())
    }

    /// The same, where others have given the `answers` for those of its [parts](Query::parts) that have a row.
    pub fn with_answers(query: Query<S>, parts: &[Part], answers: &[&[u8]]) -> Result<Self> {
        let (mut jobs, mut emptied) = (Vec::new(), Emptied::default());
        for Part { steps, row } in parts {
            let plan = query.plans[0].part(steps.clone());
            if row.is_none() {
                jobs.push((0, plan, Work::Whole));
                continue;
            }
            let is_for_it = |words: &&[[u8; 8]]| {
                words.len() == HEAD_WORDS + steps.len() * query.width()
                    && u64::from_le_bytes(words[0]) == steps.start as u64
            };
            let words = answers.iter().map(|bytes| bytes.as_chunks().0).find(is_for_it).ok_or(Error::ArchiveChanged)?;
            emptied.add(Emptied::from_words(std::array::from_fn(|word| u64::from_le_bytes(words[1 + word]))));
            let figures = words[HEAD_WORDS..].iter().copied().map(f64::from_le_bytes).collect();
            jobs.push((0, plan, Work::Done(figures)));
        }
        Ok(Self::of_jobs(query, jobs, emptied))
    }

    /// Works out the answer for one part.
    pub fn answer_for(query: Query<S>, steps: Range<usize>) -> Result<Vec<u8>> {
        let jobs = vec![(0, query.plans[0].part(steps.clone()), Work::Whole)];
        let mut execution = Self::of_jobs(query, jobs, Emptied::default());
        let mut bytes = vec![0; HEAD_WORDS * size_of::<u64>()];
        for block in &mut execution {
            bytes.extend(block?.figures.iter().flat_map(|figure| figure.to_le_bytes()));
            limits::STATE_BYTES.check(bytes.len() as u64)?;
        }
        let head = [steps.start as u64].into_iter().chain(execution.emptied.to_words()).flat_map(u64::to_le_bytes);
        bytes.splice(..HEAD_WORDS * size_of::<u64>(), head);
        Ok(bytes)
    }

    /// Each plan comes with its key.
    fn of_jobs(query: Query<S>, plans: Vec<(usize, Plan, Work)>, emptied: Emptied) -> Self {
        Self {
            jobs: jobs_of(&query, plans),
            query,
            tables: Tables::default(),
            running: None,
            held: Block::default(),
            running_share: 0.0,
            emptied,
            starved_steps: 0,
        }
    }

    /// Makes it give only the steps whose [stamps](Query::stamps) lie in a range. It must not have started.
    pub fn restrict(&mut self, during: RangeInclusive<Time>) {
        let part = |(key, plan): (usize, &Plan)| {
            let stamps = plan.stamps();
            let first = stamps.partition_point(|stamp| stamp < during.start());
            let places = first..stamps.partition_point(|stamp| stamp <= during.end());
            (!places.is_empty()).then(|| (key, plan.part(places), Work::Whole))
        };
        self.jobs = jobs_of(&self.query, self.query.plans.iter().enumerate().filter_map(part).collect());
    }

    /// Calls `each` with the number of the source and the request of each scan that it will make, in order. It must not
    /// have started. The scans of fixed samples are left out, and unless it `has_estimates`, those that depend on one.
    pub fn preview(&self, has_estimates: bool, each: &mut dyn FnMut(usize, Request)) -> Result<()> {
        let mut preview = Preview { each, has_estimates };
        self.jobs.iter().try_for_each(|(job, ..)| preview.of_plan(&self.query, &job.plan))
    }

    /// What its [last warning](Self::last_warning) goes by.
    pub fn emptied(&self) -> [u64; Emptied::WORDS] {
        self.emptied.to_words()
    }

    /// Lets that warning speak for another part of the same question too.
    pub fn add_emptied(&mut self, words: [u64; Emptied::WORDS]) {
        self.emptied.add(Emptied::from_words(words));
    }

    pub fn query(&self) -> &Query<S> {
        &self.query
    }

    /// About what share of the work is done.
    pub fn progress(&self) -> f64 {
        let left_of_running = match &self.running {
            Some(Running::Cells(_, driver, ..)) => 1.0 - driver.passes.progress(),
            Some(Running::Stored(scan)) => 1.0 - scan.progress(),
            Some(Running::Bands(scan)) => 1.0 - scan.progress(),
            None => 0.0,
        };
        let waiting: f64 = self.jobs.iter().map(|&(.., share)| share).sum();
        (1.0 - waiting - left_of_running * self.running_share).max(0.0)
    }

    /// What the user should hear after the answer.
    pub fn last_warning(&self) -> Option<Warning> {
        let starved = (self.starved_steps > 0).then_some(Warning::TooFewStations(self.starved_steps));
        self.emptied.warning(&self.query.plans, &self.query.formula).or(starved)
    }

    fn advance(&mut self) -> Result<Option<Block>> {
        let query = &self.query;
        let block = match &mut self.running {
            None => return self.jobs.pop_front().map(|(job, work, share)| self.start(job, work, share)).transpose(),
            Some(Running::Cells(job, driver, stamps, estimators)) => {
                match driver.advance(&query.sources, &self.tables)? {
                    Some(frames) => {
                        let figures = match estimators.is_empty() {
                            true => figures_of(job, driver.passes.selection(), &frames, query.resources.threads)?,
                            false => estimates_of(job, query, &frames, estimators)?,
                        };
                        Some(job.deliver(&stamps[frames.steps()], figures, &mut self.tables))
                    }
                    None => {
                        self.emptied.add(driver.emptied().of_key(job.key));
                        self.starved_steps += estimators.iter().map(Estimator::starved_steps).max().unwrap_or(0);
                        None
                    }
                }
            }
            Some(Running::Stored(scan)) => {
                let found = scan.advance(query.places(), query.resources.threads, &query.plans[0].inputs[0].name)?;
                found.map(|(slices, figures)| Block { slices, figures })
            }
            Some(Running::Bands(scan)) => {
                let found = scan.advance(&query.sources[0], &query.plans[0].inputs[0].name)?;
                found.map(|(slices, figures)| Block { slices, figures })
            }
        };
        if block.is_none() {
            self.running = None;
        }
        Ok(Some(block.unwrap_or_default()))
    }

    fn start(&mut self, job: Job, work: Work, share: f64) -> Result<Block> {
        let (query, plan) = (&self.query, &job.plan);
        self.running_share = share;
        self.running = match work {
            Work::Whole => return self.cut(job, share).map(|()| Block::default()),
            Work::Done(figures) => return Ok(Block::new(&plan.stamps(), job.key, figures)),
            Work::Here(Method::Levels(scan, zones)) => {
                let figures = levels::figures(&scan, &zones, &plan.meanings(), &query.shelves(plan))?;
                return Ok(job.deliver(&plan.stamps(), figures, &mut self.tables));
            }
            Work::Here(Method::Stored(records)) => {
                let slices = slices_of(plan, &records);
                match Bands::of(plan, &job.places, query.resources.memory) {
                    Some(bands) => Some(Running::Bands(BandScan::new(bands, slices))),
                    None => StoredScan::new(&query.sources[0], slices, &job.places, plan.meanings()[0])?
                        .map(Running::Stored),
                }
            }
            Work::Here(Method::Cells) => {
                let driver =
                    Driver::new(plan.clone(), query.selection_of(plan, !job.takers.is_empty())?, query.resources, 1)?;
                let (stamps, estimators) = (plan.stamps(), job.estimators(query)?);
                Some(Running::Cells(job, Box::new(driver), stamps, estimators))
            }
        };
        Ok(Block::default())
    }

    /// Puts the work for a whole plan first in line: its zonal stages, and then itself.
    fn cut(&mut self, whole: Job, share: f64) -> Result<()> {
        let stages = zonal_stages(&whole.plan)?;
        self.tables = Tables::for_stages(&stages, whole.places.shape()[0])?;
        let of_stage = |(plan, takers): (Plan, Vec<NodeId>)| Job {
            places: self.query.inner_places(&plan).clone(),
            plan,
            takers,
            ..whole
        };
        let jobs: Vec<Job> = stages.into_iter().map(of_stage).chain([whole.clone()]).collect();
        // Beside the stages that go through cells, the last takes no time.
        let shares = std::iter::repeat_n(share / (jobs.len() - 1).max(1) as f64, (jobs.len() - 1).max(1)).chain([0.0]);
        let mut cut = Vec::new();
        for (job, share) in jobs.into_iter().zip(shares) {
            for (plan, method) in self.query.methods(&job.plan, &job.places) {
                let share = share * plan.steps() as f64 / job.plan.steps().max(1) as f64;
                cut.push((Job { plan, ..job.clone() }, Work::Here(method), share));
            }
        }
        cut.into_iter().rev().for_each(|job| self.jobs.push_front(job));
        Ok(())
    }
}

/// Each with its share of the work.
fn jobs_of<S: Source>(query: &Query<S>, plans: Vec<(usize, Plan, Work)>) -> VecDeque<(Job, Work, f64)> {
    let all_steps = plans.iter().map(|(_, plan, _)| plan.steps()).sum::<usize>().max(1);
    let job = |(key, plan, work): (usize, Plan, Work)| {
        let share = plan.steps() as f64 / all_steps as f64;
        (Job { key, places: query.places_of(&plan).clone(), plan, takers: Vec::new() }, work, share)
    };
    plans.into_iter().map(job).collect()
}

impl Job {
    fn estimators<S: Source>(&self, query: &Query<S>) -> Result<Vec<Estimator>> {
        let (Places::Estimates(estimates), Support::Cells(_)) = (&self.places, self.plan.support) else {
            return Ok(Vec::new());
        };
        let survey = |&result| Survey::of(estimates, &self.plan, result, &query.sources, query.resources);
        self.plan.results.iter().map(|result| Estimator::new(estimates, survey(result)?)).collect()
    }

    /// The figures of a stage go into the tables, and those of a whole plan into a block.
    fn deliver(&self, stamps: &[Time], figures: Vec<f64>, tables: &mut Tables) -> Block {
        if self.takers.is_empty() {
            return Block::new(stamps, self.key, figures);
        }
        tables.extend(&self.plan, &self.places, &self.takers, &figures);
        Block::default()
    }
}

impl<S: Source> Iterator for Execution<S> {
    type Item = Result<Block>;

    fn next(&mut self) -> Option<Result<Block>> {
        interrupt::check();
        match self.advance().transpose() {
            Some(Ok(block)) if self.query.plans.len() > 1 => {
                self.held.extend(block);
                Some(Ok(Block::default()))
            }
            None if !self.held.slices.is_empty() => Some(Ok(std::mem::take(&mut self.held).sorted(self.query.width()))),
            other => other,
        }
    }
}

/// The zonal step among stations.
fn estimates_of<S: Source>(
    Job { plan, places, .. }: &Job,
    query: &Query<S>,
    frames: &Frames,
    estimators: &[Estimator],
) -> Result<Vec<f64>> {
    let filled_for = |estimator: &Estimator| estimator.filled_at(plan, frames.steps(), &query.sources, query.resources);
    let filled: Vec<_> = estimators.iter().map(filled_for).collect::<Result<_>>()?;
    let frames: Vec<_> = frames.all().iter().enumerate().collect();
    let stations = frames.first().map_or(0, |(_, frame)| frame.rows.as_flattened().len());
    let work = frames.len() * (stations + places.shape()[0]) * VALUES_FOR_ESTIMATE;
    figures_of_each(query.resources.threads, work, &frames, |&(number, frame)| {
        let (step, result) = (number / estimators.len(), number % estimators.len());
        estimators[result].figures(frame.rows.as_flattened(), &filled[result][step])
    })
}

/// The zonal step, or the values at the points. A plan that has made those itself has a frame for each figure.
fn figures_of(
    Job { plan, places, .. }: &Job,
    selection: &Selection,
    frames: &Frames,
    threads: usize,
) -> Result<Vec<f64>> {
    if plan.support == Support::Places {
        let [count, width] = places.shape();
        let of_result = |columns: &[Frame]| {
            let figures = (0..count * width).map(|place| columns[place % width].rows.as_flattened()[place / width]);
            figures.collect::<Vec<f64>>()
        };
        return Ok(frames.all().chunks(width.max(1)).flat_map(of_result).collect());
    }
    let frames: Vec<_> = frames.all().iter().zip(plan.meanings().into_iter().cycle()).collect();
    figures_of_each(threads, frames.len() * selection.len(), &frames, |&(frame, meaning)| {
        places.figures_of_cells(selection, frame.rows.as_flattened(), frame.exact.as_ref(), meaning)
    })
}
