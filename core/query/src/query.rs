//! A question that has been planned: a formula, its sources, some places and the settings.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Result, Warning, interrupt, limits};
use mrcube_engine::zonal::Statistic;
use mrcube_space::grid::Grid;
use mrcube_time::{ALL_TIME, Calendar, Clock, Time, Times, moment_in};

use super::estimates::Estimates;
use super::formula::Formula;
use super::grids::{Grids, PlacesOn, QueryGrid, grids_of};
use super::input::Input;
use super::keys::{Member, RUN, all_records, members, unpicked, value_of};
use super::meaning::{Kind, Restart};
use super::optimize::summaries;
use super::places::Places;
use super::plan::{Op, Plan, Settings, Support, lint, range_of};
use super::run::rounds::Resources;
use super::run::stages::zonal_stages;
use super::selection::Selection;
use super::source::{Description, Key, NO_TIME, Record, Source, Timing};
use super::unrolled::{Unrolled, Unroller};

/// It can be run, or explained.
pub struct Query<S> {
    pub(super) formula: Formula,
    pub(super) sources: Vec<S>,
    pub(super) descriptions: Vec<Description>,
    pub(super) grids: Arc<Grids>,
    pub(super) resources: Resources,
    keys: Vec<Key>,
    /// One for each key. Plain statistics have one for all.
    pub(super) plans: Vec<Plan>,
    /// For plain statistics, the record of each key.
    pub(super) stored: Option<Arc<[Record]>>,
}

impl<S: Source> Query<S> {
    /// Each of the formula's inputs has one source, or several that differ in their [keys](Description::key). A source
    /// then goes by its number among them all. Gives `None` if they are all empty.
    pub fn new(
        formula: Formula,
        sources: Vec<Vec<S>>,
        places_on: PlacesOn,
        settings: Settings,
        resources: Resources,
    ) -> Result<Option<Self>> {
        if sources.len() != formula.inputs().len() || sources.iter().any(Vec::is_empty) {
            return Err(Error::InvalidArgument("each input of the formula needs a source".into()));
        }
        let mut end = 0;
        let range_of_next = |own: &Vec<S>| {
            end += own.len();
            end - own.len()..end
        };
        let of_inputs: Vec<Range<usize>> = sources.iter().map(range_of_next).collect();
        let mut sources: Vec<S> = sources.into_iter().flatten().collect();
        let descriptions: Vec<Description> = sources.iter().map(S::describe).collect::<Result<_>>()?;
        let (grids, grid_numbers) = grids_of(&descriptions);
        let grids = Arc::new(grids);
        let plan = |unrolled: Unrolled, calendar: Option<Calendar>| {
            interrupt::check();
            let mut plan = Plan::new(&formula, unrolled, (&grids, places_on), settings, calendar)?;
            summaries::push_down(&mut plan);
            plan.grid().map(|on| on.lay_places(places_on)).transpose()?;
            Ok::<_, Error>(plan)
        };

        let is_bare = formula.is_bare() && sources.len() == 1 && descriptions[0].key.is_empty();
        let is_stored = is_bare
            && grids
                .first()
                .map(|on| on.lay_places(places_on))
                .transpose()?
                .is_some_and(|places| matches!(places, Places::Zones(_) | Places::Points(_)));
        let members = if is_bare && settings.allows_keys {
            // In another time zone, the whole record must show whether its steps are days. Estimates sample it all.
            let Description { notes, stations, .. } = &descriptions[0];
            let is_plain = settings.timezone == "UTC" && notes.calendar == Calendar::Standard && stations.is_none();
            let within = if is_plain { range_of(settings.during, &Clock::utc(Calendar::Standard)) } else { ALL_TIME };
            let records = all_records(&mut sources[0], &descriptions[0].keys, within)?.into_iter();
            vec![records.enumerate().map(|(number, record)| Member { source: 0, number, record, run: None }).collect()]
        } else {
            members(&formula, &of_inputs, &mut sources, &descriptions)?
        };
        let shared_times = SharedTimes::of(&members, is_stored);
        let input_for = |named: usize, member: usize| {
            let own @ &Member { source, number, ref record, ref run } = &members[named][member];
            let Description { notes, keys, .. } = &descriptions[source];
            // One step of each run is no total that runs from one to the next.
            let mixes_runs = run.is_none() && !is_bare && keys.iter().any(|key| key == RUN);
            let is_running = matches!(notes.kind, Kind::Running(Restart::Once(_)));
            Input {
                name: formula.inputs()[named].to_string(),
                notes: if mixes_runs && is_running { notes.with_kind(Kind::Unsettled) } else { notes.clone() },
                common_unit: descriptions[of_inputs[named].start].notes.unit.clone(),
                timing: descriptions[source].timing,
                record: record.clone(),
                named,
                source,
                number,
                grid: grid_numbers[source],
                run: run.as_deref().and_then(moment_in),
                all_times: shared_times.of_member(own),
                is_plain: false,
            }
        };
        let unroller = (!is_stored).then(|| Unroller::new(&formula, &members)).transpose()?;
        let keys = unroller.as_ref().map_or_else(
            || members[0].iter().map(|member| member.record.key.clone()).collect(),
            |all| all.keys.clone(),
        );
        for (name, members) in formula.inputs().iter().zip(&members).filter(|_| !settings.allows_keys) {
            let is_left = |name: &str| keys[0].iter().any(|(left, _)| left == name);
            unpicked(name, &members[0].record.key, is_left).map_or(Ok(()), Err)?;
        }
        let (plans, stored) = match unroller {
            Some(unroller) => {
                let plans_in = |calendar| {
                    keys.iter()
                        .map(|key| plan(unroller.unrolled(key, input_for)?, calendar))
                        .collect::<Result<Vec<_>>>()
                };
                let plans = plans_in(None)?;
                let share_calendar =
                    plans.iter().all(|plan| plan.graph.clock.calendar == plans[0].graph.clock.calendar);
                (if share_calendar { plans } else { plans_in(Some(Calendar::Standard))? }, None)
            }
            None => {
                (0..members[0].len()).try_for_each(|member| input_for(0, member).check())?;
                let mut all = input_for(0, 0);
                all.record.times = Times::clone(&all.all_times);
                (
                    vec![plan(Unrolled::of_one(&formula, all), None)?],
                    Some(members[0].iter().map(|member| member.record.clone()).collect()),
                )
            }
        };
        if grids.is_empty() {
            return Ok(None);
        }
        lay_inner_places(&plans, places_on)?;
        read_meshes(&plans, &sources)?;
        let mut laid =
            grids.iter().filter_map(|on| on.places.get()).filter(|places| !matches!(places, Places::Cells(_)));
        if laid.next().is_some_and(|first| laid.any(|other| other.statistics() != first.statistics())) {
            let cause =
                "a point on a grid has only its value; ask for just that, and write stderr(zone, x) for the stations";
            return Err(Error::InvalidArgument(cause.into()));
        }
        let query = Self { formula, sources, descriptions, grids, resources, keys, plans, stored };
        query.check_steps().map(|()| Some(query))
    }

    fn check_steps(&self) -> Result<()> {
        if self.plans.len() > 1 {
            limits::KEYED_FIGURES.check(self.plans.iter().map(|plan| (plan.steps() * self.width()) as u64).sum())?;
        }
        match self.plans.iter().all(|plan| plan.axis.is_timeless() == self.plans[0].axis.is_timeless()) {
            true => Ok(()),
            false => Err(Error::InvalidArgument(
                "some of the files or tables of an input have times, and others none".into(),
            )),
        }
    }

    pub fn formula(&self) -> &Formula {
        &self.formula
    }

    pub fn sources(&self) -> &[S] {
        &self.sources
    }

    /// That of the results, if they are maps.
    pub fn grid(&self) -> &Grid {
        &self.grid_of(&self.plans[0]).grid
    }

    pub fn places(&self) -> &Places {
        self.places_of(&self.plans[0])
    }

    /// That of a plan's cells, or if it works on zones or points, one on which those have been laid.
    pub(super) fn grid_of<'a>(&'a self, plan: &'a Plan) -> &'a QueryGrid {
        plan.grid().or_else(|| self.grids.iter().find(|on| on.places.get().is_some())).expect("a query has places")
    }

    pub(super) fn places_of<'a>(&'a self, plan: &'a Plan) -> &'a Places {
        self.grid_of(plan).places.get().expect("they were laid with the plan")
    }

    /// Those of a zonal stage.
    pub(super) fn inner_places<'a>(&'a self, stage: &'a Plan) -> &'a Places {
        self.grid_of(stage).inner_places.get().expect("they were laid with the plan")
    }

    /// The cells that a whole plan, or else a zonal stage, is worked out for.
    pub(super) fn selection_of(&self, plan: &Plan, is_inner: bool) -> Result<Arc<Selection>> {
        match plan.grid() {
            Some(on) => on.selection(if is_inner { self.inner_places(plan) } else { self.places_of(plan) }, is_inner),
            None => Selection::of_places(self.places().shape()[0]).map(Arc::new),
        }
    }

    /// How many figures there are for each step and key: for each result, those of every place.
    pub fn width(&self) -> usize {
        self.formula.result_names().len() * self.places().shape().iter().product::<usize>()
    }

    /// For each result, whether the formula itself has made it a figure of zones or points.
    pub fn are_zonal(&self) -> Vec<bool> {
        let plan = &self.plans[0];
        plan.results.iter().map(|&result| plan.graph.nodes[result].ty.support == Support::Places).collect()
    }

    /// For each result, the unit of each figure of a place, where that is sure for all the keys.
    pub fn units(&self) -> Vec<Vec<Option<String>>> {
        let of_plan = |plan: &Plan| {
            let unit_of = |node: usize| plan.graph.nodes[node].ty.quantity.unit();
            let of_result = |(&result, meaning): (&usize, _)| match self.places_of(plan) {
                Places::Zones(zones) => zones
                    .statistics()
                    .iter()
                    .map(|&statistic| zones.unit_of(statistic, meaning, unit_of(result)))
                    .collect(),
                Places::Estimates(estimates) => estimates
                    .statistics
                    .iter()
                    .map(|&statistic| Estimates::unit_of(statistic, unit_of(result)))
                    .collect(),
                Places::Points(_) | Places::Cells(_) => vec![unit_of(result).map(ToString::to_string)],
            };
            match plan.support {
                Support::Places => {
                    plan.columns.iter().map(|&column| unit_of(column).map(ToString::to_string)).collect()
                }
                _ => plan.results.iter().zip(plan.meanings()).flat_map(of_result).collect::<Vec<_>>(),
            }
        };
        let agreed = |ours: Vec<_>, theirs: Vec<_>| {
            ours.into_iter().zip(theirs).map(|(a, b)| if a == b { a } else { None }).collect()
        };
        let (all, width) =
            (self.plans.iter().map(of_plan).reduce(agreed).unwrap_or_default(), self.places().shape()[1]);
        (0..self.formula.result_names().len()).map(|result| all[result * width..][..width].to_vec()).collect()
    }

    /// Whether any sum over zones takes a grid's unit to be the metre, although that is not known.
    pub(super) fn sums_need_metres(&self) -> Result<bool> {
        let (plan, needs) = (
            &self.plans[0],
            |plan: &Plan, places: &Places| matches!(places, Places::Zones(zones) if zones.sums_need_metres(&plan.meanings())),
        );
        let stages = zonal_stages(plan)?;
        Ok(stages.iter().any(|(stage, _)| needs(stage, self.inner_places(stage)))
            || (stages.is_empty() && needs(plan, self.places())))
    }

    /// Those that the results are given for. They all have the same names, and without other dimensions there is
    /// one, which has none.
    pub fn keys(&self) -> &[Key] {
        &self.keys
    }

    /// The calendar and the time zone of the results.
    pub fn clock(&self) -> &Clock {
        &self.plans[0].graph.clock
    }

    /// That of the inputs that have times in the calendar of the results, if the results have any.
    pub fn timing(&self) -> Timing {
        let has_texts =
            |input: &Input| input.timing == Timing::Texts && input.calendar() == Some(self.clock().calendar);
        match self.plans.iter().flat_map(|plan| &*plan.inputs).any(has_texts) {
            _ if self.plans[0].axis.is_timeless() => Timing::None,
            true => Timing::Texts,
            false => Timing::Moments,
        }
    }

    /// All the times that there are results for, in order. They count in the calendar of the [clock](Self::clock).
    pub fn stamps(&self) -> Vec<Time> {
        interrupt::distinct(self.plans.iter().flat_map(Plan::stamps).collect())
    }

    /// A stamp as a `timestamptz` holds it, with the same local date. `None` if the results have no times.
    pub fn moment_of(&self, stamp: Time) -> Result<Option<Time>> {
        let (clock, calendar) = (self.clock(), self.clock().calendar);
        if stamp == NO_TIME || calendar == Calendar::Standard {
            return Ok((stamp != NO_TIME).then_some(stamp));
        }
        clock.convert_exactly(stamp, &clock.in_calendar(Calendar::Standard)).map(Some).ok_or_else(|| {
            Error::InvalidArgument(format!(
                "a result falls on {} of the {} calendar, which SQL cannot stamp; \
                 ask for months or years, or use the command",
                calendar.text_of(clock.local(stamp)),
                calendar.name()
            ))
        })
    }

    /// What the user should hear before the answer.
    pub fn warnings(&self) -> Vec<Warning> {
        let of_places = |on: &QueryGrid| {
            let all_off_grid = |places| Warning::AllOffGrid(places, on.grid.extent_in_words());
            match on.places.get() {
                Some(Places::Estimates(estimates)) => Vec::from_iter(estimates.warning()),
                Some(Places::Zones(zones)) if let Some(stations) = &on.stations => {
                    let is_empty = zones.cells().all_miss_the_grid();
                    Vec::from_iter(is_empty.then(|| Warning::NoStationInside(stations.extent_in_words())))
                }
                Some(Places::Zones(zones)) => {
                    let off_grid = zones.cells().all_miss_the_grid().then(|| all_off_grid("regions"));
                    zones.cells().warnings().iter().cloned().chain(off_grid).collect()
                }
                Some(Places::Points(points)) if points.all_miss_the_grid() => vec![all_off_grid("points")],
                _ => Vec::new(),
            }
        };
        let mut warnings = Vec::new();
        for warning in self.plans.iter().flat_map(lint).chain(self.grids.iter().flat_map(of_places)) {
            interrupt::check();
            warnings.extend((!warnings.contains(&warning)).then_some(warning));
        }
        warnings
    }
}

/// Lays the places on each grid that a zonal node takes cells from, with the statistics that those ask of it.
fn lay_inner_places(plans: &[Plan], places_on: PlacesOn) -> Result<()> {
    let mut asked = BTreeMap::<usize, Vec<Statistic>>::new();
    for plan in plans {
        for node in &plan.graph.nodes {
            if let (&Op::Zonal(statistic), Some(Support::Cells(grid))) =
                (&node.op, node.operands.first().map(|&operand| plan.graph.nodes[operand].ty.support))
            {
                let statistics = asked.entry(grid).or_default();
                statistics.extend((!statistics.contains(&statistic)).then_some(statistic));
            }
        }
    }
    for (on, statistics) in asked.into_iter().map(|(number, statistics)| (&plans[0].grids[number], statistics)) {
        let outer = on.lay_places(places_on)?;
        let are_same = outer.statistics() == statistics || matches!(outer, Places::Points(_) | Places::Cells(_));
        _ = on.inner_places.set(if are_same {
            outer.clone()
        } else {
            places_on(on.source, &on.grid, Some(&statistics))?
        });
    }
    Ok(())
}

/// Asks the sources that have meshes for what the formula needs to know of their cells.
fn read_meshes(plans: &[Plan], sources: &[impl Source]) -> Result<()> {
    let nodes = plans.iter().flat_map(|plan| &plan.graph.nodes);
    for place in nodes.filter_map(|node| if let Op::Place(place) = node.op { Some(place) } else { None }) {
        let is_due =
            |on: &&QueryGrid| on.grid.is_index() && on.grid.is_on_earth() && on.of_mesh[place as usize].get().is_none();
        for on in plans[0].grids.iter().filter(is_due) {
            let values = sources[on.source].of_mesh(place.name())?;
            if values.len() as u64 != on.grid.extent(0).area() {
                return Err(Error::InvalidArgument(format!(
                    "the {} of each cell of the mesh is not known",
                    place.name()
                )));
            }
            _ = on.of_mesh[place as usize].set(values);
        }
    }
    Ok(())
}

/// The records of one source share their times, so one that lacks some of the others' has missing steps. But each run
/// of a forecast has its own, unless it is for plain statistics.
struct SharedTimes {
    by_run: bool,
    each: HashMap<(usize, Option<String>), Arc<Times>>,
}

impl SharedTimes {
    fn group_of(member: &Member, by_run: bool) -> (usize, Option<String>) {
        (member.source, value_of(&member.record.key, RUN).filter(|_| by_run).cloned())
    }

    fn of(members: &[Vec<Member>], is_plain: bool) -> Self {
        let mut groups: HashMap<_, Vec<&Times>> = HashMap::new();
        members
            .iter()
            .flatten()
            .for_each(|member| groups.entry(Self::group_of(member, !is_plain)).or_default().push(&member.record.times));
        let joined = |all: Vec<&Times>| match all[..] {
            [only] => only.clone(),
            _ => Times::new(interrupt::distinct(all.iter().flat_map(|times| times.iter()).collect())),
        };
        Self { by_run: !is_plain, each: groups.into_iter().map(|(group, all)| (group, joined(all).into())).collect() }
    }

    fn of_member(&self, member: &Member) -> Arc<Times> {
        self.each[&Self::group_of(member, self.by_run)].clone()
    }
}
