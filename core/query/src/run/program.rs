//! Turns the nodes of one stage of a plan into operators on numbered rows.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Result, interrupt, limits};
use mrcube_storage::archive::Catalog;
use mrcube_time::{Axis, Rows, Step, Steps, Time};

use super::across::Across;
use super::beyond::Beyond;
use super::gather::Gather;
use super::merge::{Covered, Origin};
use super::needs::{Needs, Period, matches, periods};
use super::operator::{Operator, Periods};
use super::operators::{Fed, LookUp, Map, Normals, Numbers, Preset, Reduce, Rolling, Summary};
use super::recurrence::{Recur, stretches};
use super::scores::Score;
use crate::functions::aggregate::{Group, Stored, Weight};
use crate::functions::normals::{Baseline, date};
use crate::functions::{Place, UnitRule, YEARS_ELAPSED};
use crate::plan::{Node, NodeId, Op, Plan, Weighing};
use crate::reads::Read;
use crate::row::truth;

/// A longer list of numbers would take too much memory for each function of it.
const MOST_FOLDED_ROWS: usize = 1 << 16;

/// A place in [`Program::tasks`].
pub(crate) type TaskId = usize;

pub(crate) struct Task {
    pub operator: Box<dyn Operator>,
    /// Each comes before this task.
    pub operands: Vec<TaskId>,
    pub rows: usize,
    /// The last task that takes its rows, or else itself.
    pub last_taker: TaskId,
    /// The most of its rows that are expected to wait for more input, once a dry run has shown that.
    pub most_waiting: usize,
}

/// The snapshots that are needed from one origin.
#[derive(Default)]
pub(crate) struct Feed {
    pub origin: Origin,
    /// If they come from another stage instead: the node that ends that.
    pub stage: Option<NodeId>,
    pub task: TaskId,
    pub stamps: Vec<Time>,
    /// For a plane, the archive's row that has each.
    pub rows: Vec<usize>,
}

#[derive(Default)]
pub(crate) struct Program {
    pub tasks: Vec<Task>,
    /// The steps of each input in turn, and then any planes and stages.
    pub feeds: Vec<Feed>,
    /// Each has a row for each step of the plan.
    pub results: Vec<TaskId>,
    /// The tasks whose one row is known from the grid.
    pub places: Vec<(TaskId, Place)>,
    /// The steps of each node that are worked out.
    pub steps_of_nodes: Vec<Steps>,
    /// The nodes whose figures may be emptied for what is missing, each with the task that does so.
    pub judges: Vec<(NodeId, TaskId)>,
    /// The length of all the lists in the operators.
    listed: usize,
}

impl Program {
    pub fn new(plan: &Plan) -> Result<Self> {
        let (graph, steps) = (&plan.graph, &plan.axis.present);
        let Needs { needed, asked, merges } = Needs::of(plan)?;
        let feeds = (0..plan.inputs.len()).map(|input| Feed { origin: (input, None), ..Feed::default() }).collect();
        let program = Self { feeds, steps_of_nodes: needed.clone(), ..Self::default() };
        let mut compiler = Compiler {
            plan,
            program,
            made: vec![Vec::new(); graph.nodes.len()],
            planes: BTreeMap::new(),
            numbers: BTreeMap::new(),
        };
        compiler.add_planes(merges.values())?;
        for id in (0..graph.nodes.len()).filter(|&id| !needed[id].is_empty() && graph.nodes[id].ty.axis.is_some()) {
            interrupt::check();
            compiler.add_node(id, &needed[id], &asked[id], merges.get(&id))?;
        }
        let results = plan.columns.iter().map(|&result| compiler.rows_of(result, steps)).collect::<Result<Vec<_>>>()?;
        Ok(Self { results, ..compiler.program })
    }

    pub fn push(&mut self, operator: impl Operator + 'static, operands: Vec<TaskId>, rows: usize) -> Result<TaskId> {
        self.listed += operator.listed();
        limits::PLANNED_STEPS.check(self.listed as u64)?;
        let id = self.tasks.len();
        operands.iter().for_each(|&operand| self.tasks[operand].last_taker = id);
        self.tasks.push(Task { operator: Box::new(operator), operands, rows, last_taker: id, most_waiting: 0 });
        Ok(id)
    }

    /// What is read for one cell.
    pub fn reads(&self) -> impl Iterator<Item = Read> {
        let mut by_level: BTreeMap<_, Vec<&[Time]>> = BTreeMap::new();
        for Feed { origin: (input, plane), stamps, .. } in self.feeds.iter().filter(|feed| feed.stage.is_none()) {
            by_level.entry((*input, plane.map(|(level, _)| level))).or_default().push(stamps);
        }
        by_level.into_iter().map(|((input, time_level), planes)| {
            let count = if let [only] = planes[..] { only.len() } else { Steps::of_each(planes.concat()).len() };
            Read { input, time_level, space_level: 0, count: count as u64 }
        })
    }

    /// The rows that it reads of archives, and the series that those were made from, each with the number of its input.
    pub fn rows_read(&self, catalogs: &[&Catalog]) -> BTreeSet<(usize, usize)> {
        let mut read = BTreeSet::new();
        for &Feed { origin: (input, _), ref stamps, ref rows, .. } in
            self.feeds.iter().filter(|feed| feed.stage.is_none())
        {
            let Some((&first, &last)) = stamps.first().zip(stamps.last()) else { continue };
            let last = rows.last().map_or(last, |&row| catalogs[input].rows()[row].fingerprint.ends()[1]);
            let series = catalogs[input].overlapping([first, last]).map(|(row, _)| row);
            read.extend(series.chain(rows.iter().copied()).map(|row| (input, row)));
        }
        read
    }

    /// The periods of a task, if it keeps their exact sums.
    pub fn exact_periods(&self, task: TaskId) -> Option<&Periods> {
        self.tasks[task].operator.periods().filter(|periods| periods.keeps_exact)
    }
}

struct Compiler<'a> {
    plan: &'a Plan,
    program: Program,
    /// For each node, the tasks that have its values, and their steps. The first works them out.
    made: Vec<Vec<(Steps, TaskId)>>,
    /// The task for each plane that is read, and the summaries that its rows are of.
    planes: BTreeMap<Origin, (TaskId, Rows)>,
    /// The tasks that are the same in all cells, as `month() = 7` is. Functions of only those are worked out here, once.
    numbers: BTreeMap<TaskId, Arc<[f64]>>,
}

impl Compiler<'_> {
    /// A task whose rows are the values of a node at each of some steps, or at none.
    fn gather(&mut self, node: NodeId, steps: impl Iterator<Item = Option<Step>>) -> Result<TaskId> {
        let (made_steps, task) = self.made[node].first().cloned().unzip();
        let rows = made_steps.unwrap_or_default().numbered();
        let gather: Gather = steps.map(|step| rows.row_of(step?)).collect();
        let len = gather.len();
        self.program.push(gather, task.into_iter().collect(), len)
    }

    /// A task whose rows are the values of a node at some steps.
    fn rows_of(&mut self, node: NodeId, steps: &Steps) -> Result<TaskId> {
        if let Some(&(_, task)) = self.made[node].iter().find(|(made_steps, _)| made_steps == steps) {
            return Ok(task);
        }
        let task = self.gather(node, steps.iter().map(Some))?;
        self.made[node].push((steps.clone(), task));
        Ok(task)
    }

    /// The same for each operand of a node that is no constant.
    fn operands_of(&mut self, node: &Node, steps: &Steps) -> Result<Vec<TaskId>> {
        let nodes = &self.plan.graph.nodes;
        let varying = node.operands.iter().filter(|&&operand| nodes[operand].constant().is_none());
        varying.map(|&operand| self.rows_of(operand, steps)).collect()
    }

    fn add_numbers(&mut self, numbers: Vec<f64>) -> Result<TaskId> {
        let (rows, numbers) = (numbers.len(), Arc::<[f64]>::from(numbers));
        let task = self.program.push(Numbers(numbers.clone()), Vec::new(), rows)?;
        self.numbers.extend((rows <= MOST_FOLDED_ROWS).then_some((task, numbers)));
        Ok(task)
    }

    /// Adds a feed for each plane that any merge reads.
    fn add_planes<'a>(&mut self, merges: impl Iterator<Item = &'a Covered<'a>>) -> Result<()> {
        let mut wanted: BTreeMap<Origin, (&Catalog, Vec<Step>)> = BTreeMap::new();
        for covered in merges {
            for (origin, summary) in covered.planes() {
                wanted.entry(origin).or_insert((covered.of.catalog, Vec::new())).1.push(summary as Step);
            }
        }
        for (origin, (catalog, numbers)) in wanted {
            let numbers = Steps::of_each(numbers);
            let summaries = numbers.iter().map(|number| &catalog.summaries()[number as usize]);
            let (stamps, rows) = summaries.map(|summary| (summary.period.ends[0], summary.row)).unzip();
            let task = self.program.push(Fed, Vec::new(), numbers.len())?;
            self.program.feeds.push(Feed { origin, stage: None, task, stamps, rows });
            self.planes.insert(origin, (task, numbers.numbered()));
        }
        Ok(())
    }

    /// Adds the task that sums up the pools of some points for the node `judge`, and gives its rows for each pool.
    /// `summary_for` is given the size of the largest pool.
    fn add_normals(
        &mut self,
        judge: NodeId,
        sample: NodeId,
        baseline: Baseline,
        points: &[u16],
        summary_for: impl Fn(usize) -> Summary,
    ) -> Result<(TaskId, usize)> {
        let (clock, axis) = (&self.plan.graph.clock_of(sample), self.plan.graph.axis(sample));
        let steps = baseline.steps(clock, axis);
        let pools = baseline.pools(clock, axis, &steps, points)?;
        let summary = summary_for(pools.iter().map(|pool| pool.rows.len()).max().unwrap_or(0));
        let (operands, width, count) = (vec![self.rows_of(sample, &steps)?], summary.rows(), pools.len());
        let task = self.program.push(
            Normals { summary, pools, least_years: baseline.least_years },
            operands,
            count * width,
        )?;
        self.program.judges.push((judge, task));
        Ok((task, width))
    }

    /// Adds what works out some `steps` of a node, from those that are `asked` of its operands or from what is `covered`.
    fn add_node(&mut self, id: NodeId, steps: &Steps, asked: &Steps, covered: Option<&Covered>) -> Result<()> {
        let graph = &self.plan.graph;
        let (node, axis, clock, rows) = (&graph.nodes[id], graph.axis(id), &graph.clock, steps.len());
        let each_step = || steps.iter().inspect(|_| interrupt::check());
        let mut numbers = |of: &dyn Fn(Step) -> f64| self.add_numbers(each_step().map(of).collect());
        let task = match (&node.op, covered) {
            (&Op::Scan(input), _) => {
                let task = self.program.push(Fed, Vec::new(), rows)?;
                let stamps = self.plan.stored_times(input, steps);
                self.program.feeds[input] = Feed { origin: (input, None), task, stamps, ..Feed::default() };
                task
            }
            (&Op::Constant(bits), _) => numbers(&|_| f64::from_bits(bits))?,
            (Op::Clock(call), _) if call.function == &YEARS_ELAPSED => {
                numbers(&|step| (call.kernel)(clock, axis.cadence.stamp(clock, step)))?
            }
            (Op::Clock(call), _) => numbers(&|step| (call.kernel)(clock, axis.start(clock, step)))?,
            (&Op::DayIn { period, day, all }, _) => {
                numbers(&|step| day.number(clock, axis.start(clock, step), period, all))?
            }
            (Op::Previous, _) => unreachable!("a recurrence has instructions for all that depends on its last value"),
            (Op::Recur(periods, recurrence), _) => {
                let stretches = stretches(graph, axis, periods.as_ref(), steps);
                let early = axis.warming_up.ranges().next().filter(|early| early.start == axis.present.hull().start);
                let recur = Recur::new(
                    recurrence.clone(),
                    stretches,
                    asked.within(early.unwrap_or_default()).len(),
                    self.plan.missing,
                );
                let operands = self.operands_of(node, asked)?;
                let task = self.program.push(recur, operands, asked.len())?;
                self.made[id].push((asked.clone(), task));
                return Ok(());
            }
            (Op::Score(call, baselines), _) => {
                let points: Vec<u16> = each_step().map(|step| baselines[0].point_of(clock, axis, step)).collect();
                let (mut operands, mut widths) = (vec![self.rows_of(node.operands[0], steps)?], Vec::new());
                for (&sample, &baseline) in node.operands[1..].iter().zip(baselines) {
                    let fitted = |size: usize| Summary::Fitted(call.kernel, (call.kernel.width)(size).max(1));
                    let (task, width) = self.add_normals(id, sample, baseline, &points, fitted)?;
                    operands.push(task);
                    widths.push(width);
                }
                self.program.push(Score { scoring: call.kernel, points, widths }, operands, rows)?
            }
            (&Op::Beyond(ref call, baseline), _) => {
                let (sample, year_of) = (baseline.steps(clock, axis), |step| date(clock, axis, step).year);
                let points: Vec<u16> = each_step().map(|step| baseline.point_of(clock, axis, step)).collect();
                let (pools, years) =
                    (baseline.pools(clock, axis, &sample, &points)?, Vec::from_iter(sample.iter().map(year_of)));
                let own_steps = points.into_iter().zip(each_step().map(year_of));
                let beyond = Beyond::new(call.kernel, call.numbers[0], baseline.least_years, pools, own_steps, &years);
                let operands = vec![self.rows_of(node.operands[0], steps)?, self.rows_of(node.operands[1], &sample)?];
                self.program.push(beyond, operands, rows)?
            }
            (Op::Seconds, _) => numbers(&|step| axis.length_of(clock, &axis.span(clock, step)) as f64 / 1e6)?,
            (Op::Restarts(at), _) => numbers(&|step| truth(!at.hull_within(step..step + 1).is_empty()))?,
            (Op::Map(call), _) => {
                let mut constants =
                    Vec::from_iter(node.operands.iter().map(|&operand| graph.nodes[operand].constant()));
                // With the constant last, it can work in place.
                if matches!(call.function.unit, UnitRule::Added | UnitRule::Multiplied) && constants[0].is_some() {
                    constants.reverse();
                }
                let operands = self.operands_of(node, asked)?;
                let map = Map { kernel: call.kernel, constants };
                match operands
                    .iter()
                    .map(|task| self.numbers.get(task).map(|numbers| &numbers[..]))
                    .collect::<Option<Vec<_>>>()
                {
                    Some(numbers) => self.add_numbers(map.of_numbers(&numbers, rows))?,
                    None => self.program.push(map, operands, rows)?,
                }
            }
            (Op::Zonal(_) | Op::Transfer { .. } | Op::FillGaps, _) => {
                let (task, own_clock) = (self.program.push(Fed, Vec::new(), rows)?, graph.clock_of(id));
                let stamps = each_step().map(|step| axis.cadence.stamp(&own_clock, step)).collect();
                self.program.feeds.push(Feed { stage: Some(id), task, stamps, ..Feed::default() });
                task
            }
            (&Op::Place(place), _) => {
                let task = self.program.push(Preset, Vec::new(), rows)?;
                self.program.places.push((task, place));
                task
            }
            (&Op::Across(ref call, _, members), _) => {
                let operands = self.operands_of(node, asked)?;
                let task =
                    self.program.push(Across::new(call.kernel.clone(), members, self.plan.missing), operands, rows)?;
                self.program.judges.push((id, task));
                task
            }
            (Op::Offset(_) | Op::Pad | Op::Relabel, _) => self.rows_of(node.operands[0], asked)?,
            (Op::Repeat | Op::SameStamp, _) => self.gather(node.operands[0], matches(graph, node, axis, steps))?,
            (&Op::Reduce { ref call, keeps_exact, .. }, Some(covered)) => {
                let scan = self.made[covered.of.summarized.scan].first().map(|(steps, task)| (*task, steps.numbered()));
                let rows_of =
                    |origin: Origin| if origin.1.is_some() { self.planes.get(&origin) } else { scan.as_ref() };
                let (merge, operands) = covered.merge(rows_of, (call.kernel.clone(), keeps_exact), self.plan.missing);
                self.program.push(merge, operands, rows)?
            }
            (&Op::Reduce { ref call, weighing, keeps_exact, .. }, None) => {
                let periods: Vec<Period> = periods(graph, node, steps).collect();
                let (groups, weights) = groups(&periods, weighing, self.plan.missing);
                // The only step of a period is its own sum, mean and extreme.
                let is_own_figure = call.kernel.stored.is_some_and(|figure| figure != Stored::Count);
                let has_one_step = |(row, group): (usize, &Group)| group.end == row + 1 && group.steps == 1.0;
                if is_own_figure && !call.has_filter && !keeps_exact && groups.iter().enumerate().all(has_one_step) {
                    let task = self.rows_of(node.operands[0], asked)?;
                    self.made[id].push((steps.clone(), task));
                    return Ok(());
                }
                let taken = || periods.iter().flat_map(|period| period.rows.clone());
                // A step that two periods share comes twice.
                let operands = match groups.last().is_some_and(|last| last.end > asked.len()) {
                    true => node
                        .operands
                        .iter()
                        .map(|&operand| self.gather(operand, taken().map(Some)))
                        .collect::<Result<_>>()?,
                    false => self.operands_of(node, asked)?,
                };
                let excused = excused_rows(graph.axis(node.operands[1]), &periods);
                let periods = Periods { reduction: call.kernel.clone(), groups, keeps_exact };
                self.program.push(Reduce { periods, excused, weights }, operands, rows)?
            }
            (&Op::Rolling(ref call, width), _) => {
                // A window that straddles a gap in what was asked gives a row too, which nothing uses.
                let with_rows = asked.within(asked.hull().start + width as Step - 1..Step::MAX);
                let operands = self.operands_of(node, asked)?;
                let task = self.program.push(Rolling { kernel: call.kernel, width }, operands, with_rows.len())?;
                self.made[id].push((with_rows, task));
                return Ok(());
            }
            (Op::Normal(call, baseline), _) => {
                let points: Vec<u16> = each_step().map(|step| baseline.point_of(clock, axis, step)).collect();
                let reduced = |_| Summary::Reduced(call.kernel.clone());
                let (normals, _) = self.add_normals(id, node.operands[0], *baseline, &points, reduced)?;
                self.program.push(LookUp(points), vec![normals], rows)?
            }
        };
        if let Op::Reduce { .. } = node.op {
            self.program.judges.push((id, task));
        }
        self.made[id].push((steps.clone(), task));
        Ok(())
    }
}

/// Where the rows of each period end, and if they do not all count alike, what they weigh.
fn groups(periods: &[Period], weighing: Option<Weighing>, missing: f64) -> (Vec<Group>, Vec<Weight>) {
    let (mut groups, mut weights, mut start) = (Vec::new(), Vec::new(), 0);
    for period @ Period { members, rows, .. } in periods {
        let row_of = |step: Step| start + (step.clamp(rows.start, rows.end) - rows.start) as usize;
        for (weighing, members) in
            weighing.into_iter().flat_map(|weighing| members.iter().map(move |members| (weighing, members)))
        {
            let rows = row_of(members.steps.start)..row_of(members.steps.end);
            weights.extend((!rows.is_empty()).then(|| Weight {
                rows,
                time: members.time as f64,
                factor: weighing.factor(members),
            }));
        }
        start = row_of(rows.end);
        let ends = members.first().zip(members.last()).filter(|_| period.uncovered == 0);
        let are_absent =
            ends.map_or([true; 2], |(first, last)| [first.steps.start < rows.start, rows.end < last.steps.end]);
        groups.push(Group { are_absent, ..Group::new(start, period.time(), missing) });
    }
    (groups, weights)
}

/// The rows of some periods that may be NULL without counting as missing.
fn excused_rows(judged: &Axis, periods: &[Period]) -> Vec<Range<usize>> {
    let (excused, mut start, mut all) =
        (judged.warming_up.intersection(&judged.present), 0, Vec::<Range<usize>>::new());
    for Period { rows, .. } in periods.iter().filter(|_| !excused.is_empty()) {
        let row_of = |step: Step| start + (step - rows.start) as usize;
        for steps in excused.within(rows.clone()).ranges() {
            match all.last_mut() {
                Some(last) if last.end == row_of(steps.start) => last.end = row_of(steps.end),
                _ => all.push(row_of(steps.start)..row_of(steps.end)),
            }
        }
        start = row_of(rows.end);
    }
    all
}
