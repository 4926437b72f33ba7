//! Prints the plan of a query as a tree, with the type of each node, where it runs, and what it would read.

use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt};
use mrcube_engine::derive::Resampling;
use mrcube_storage::archive::TimeLevel;

use super::functions::{Place, shown};
use super::places::Places;
use super::plan::{Node, NodeId, Op, Plan, Recurrence, Support};
use super::query::Query;
use super::reads::Read;
use super::run::estimator::Survey;
use super::run::needs::Needs;
use super::run::passes::Passes;
use super::run::stages::zonal_stages;
use super::source::Source;
use super::work::{Method, Stage};

const HEADINGS: [&str; 6] = ["node", "steps", "places", "keys", "unit", "kind"];

/// Deeper nodes are indented no further.
const MOST_DEPTH: usize = 24;

fn counted(count: u64, noun: &str) -> String {
    let plural = if noun.ends_with('s') { "es" } else { "s" };
    format!("{count} {noun}{}", if count == 1 { "" } else { plural })
}

/// `host` says where the query itself runs, as "in this process" does. With several keys,
/// the tree is that of the first.
pub fn explain<S: Source>(query: &Query<S>, host: &str) -> Result<String> {
    let rows = tree(query, &query.plans[0])?;
    let widths = [0, 1, 2, 3, 4, 5].map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0));
    let aligned = |row: &[String; 6]| {
        let cells: Vec<String> = row.iter().zip(widths).map(|(text, width)| format!("{text:width$}")).collect();
        cells.join("  ").trim_end().to_owned()
    };
    let mut lines: Vec<String> = rows.iter().map(aligned).collect();
    lines.push(String::new());
    lines.push(format!("runs {host}{}", sharing(query)?));
    lines.extend(methods(query)?);
    lines.extend(estimates(query)?);
    lines.extend(query.reads()?.iter().filter(|read| read.count > 0).map(|read| describe_read(query, read)));
    Ok(lines.join("\n"))
}

fn tree<S: Source>(query: &Query<S>, plan: &Plan) -> Result<Vec<[String; 6]>> {
    let (nodes, [count, _]) = (&plan.graph.nodes, query.places().shape());
    let places = counted(
        count as u64,
        match query.places() {
            Places::Points(_) => "point",
            Places::Estimates(estimates) => estimates.noun(),
            Places::Zones(_) | Places::Cells(_) => "zone",
        },
    );
    // How many steps of each node are worked out, and for which places.
    let mut extents = vec![(0, String::new()); nodes.len()];
    for Stage { plan, selection, .. } in query.stages(plan)? {
        let noun = if plan.grid().is_some_and(|on| on.stations.is_some()) { "station" } else { "cell" };
        let of_stage =
            if plan.support == Support::Places { places.clone() } else { counted(selection.len() as u64, noun) };
        let (needed, own) =
            (Needs::of(&plan)?.needed, plan.graph.beneath(plan.columns.iter().copied(), |node| !node.ends_stage()));
        own.into_iter().for_each(|id| extents[id] = (extents[id].0.max(needed[id].len()), of_stage.clone()));
    }
    let row_of = |text: String, id: NodeId, (steps, places): &(usize, String)| {
        let ty = &nodes[id].ty;
        let steps = format!("{steps} {}", plan.graph.axis(id).cadence.in_words());
        let keys = ty.keys.iter().map(String::as_str).collect::<Vec<_>>().join(", ");
        let unit = ty.quantity.unit().map_or("?".into(), ToString::to_string);
        [text, steps, places.clone(), keys, unit, ty.quantity.kind.to_string()]
    };
    let mut rows = vec![HEADINGS.map(String::from)];
    let statistics = Vec::from_iter(query.places().statistics().iter().map(ToString::to_string)).join(", ");
    let mut is_shown = vec![false; nodes.len()];
    for (name, &result) in query.formula.result_names().zip(plan.results.iter()) {
        let last_step = match query.places() {
            _ if nodes[result].ty.support == Support::Places => None,
            Places::Zones(_) => Some(format!("{statistics} of zones")),
            Places::Estimates(estimates) => Some(format!("{statistics} of {}s", estimates.noun())),
            Places::Points(_) => Some("value at points".into()),
            Places::Cells(_) => None,
        };
        let mut waiting: Vec<(NodeId, usize)> = vec![(result, usize::from(last_step.is_some()))];
        rows.extend(last_step.map(|text| row_of(format!("{name}: {text}"), result, &(plan.steps(), places.clone()))));
        while let Some((id, depth)) = waiting.pop() {
            interrupt::check();
            let Node { op, operands, ty } = &nodes[id];
            let start = if depth == 0 { format!("{name}: ") } else { "  ".repeat(depth.min(MOST_DEPTH)) };
            let mut row: [String; 6] = Default::default();
            row[0] = start + &label(plan, &nodes[id]);
            match ty.axis {
                Some(_) if std::mem::replace(&mut is_shown[id], true) => row[1] = "as above".into(),
                Some(_) => {
                    row = row_of(row[0].clone(), id, &extents[id]);
                    // What a reduction judges for missing steps follows from its values, and one member stands for all.
                    let used = if let Op::Reduce { .. } | Op::Across(..) = op { &operands[..1] } else { operands };
                    waiting.extend(used.iter().rev().map(|&operand| (operand, depth + 1)));
                }
                None => {}
            }
            rows.push(row);
        }
    }
    Ok(rows)
}

fn label(plan: &Plan, node: &Node) -> String {
    match &node.op {
        &Op::Scan(input) => format!("scan {}", plan.inputs[input].name),
        &Op::Constant(bits) => {
            let unit = node.ty.quantity.unit().map_or(String::new(), |unit| format!(" {unit}"));
            shown(f64::from_bits(bits)).replace("NaN", "NULL") + &unit
        }
        Op::DayIn { .. } => "day in the period".into(),
        Op::Score(call, _) => call.to_string(),
        Op::Beyond(call, _) => call.to_string(),
        Op::Recur(_, Recurrence::Sum) => "running sum".into(),
        Op::Recur(..) | Op::Previous => "carry from step to step".into(),
        Op::Seconds => "seconds in the step".into(),
        Op::Relabel => "the same, in another unit".into(),
        Op::Clock(call) => call.to_string(),
        Op::Restarts(_) => "whether the total restarts".into(),
        Op::Map(call) => call.to_string(),
        Op::Pad => "fill absent steps with NULL".into(),
        Op::Offset(by) => {
            format!("move {} by {}", if *by < 0 { "back" } else { "on" }, counted(by.unsigned_abs(), "step"))
        }
        Op::Repeat => "repeat at each step".into(),
        Op::SameStamp => "match by time".into(),
        Op::Reduce { call, summaries: Some(_), .. } => format!("{call} from summaries"),
        Op::Reduce { call, .. } | Op::Normal(call, _) => call.to_string(),
        Op::Rolling(call, _) => call.to_string(),
        Op::Place(Place::Latitude) => "latitude()".into(),
        Op::Place(Place::Longitude) => "longitude()".into(),
        Op::Place(Place::Area) => "cell_area()".into(),
        Op::Across(call, _, members) => format!("{call}, of {members} like this"),
        Op::Zonal(statistic) => format!("{statistic} of each place"),
        Op::Transfer { .. } if node.ty.support == plan.graph.nodes[node.operands[0]].ty.support => {
            "the same, worked out apart".into()
        }
        Op::Transfer { method: Resampling::Sum, .. } => "regrid, keeping the total".into(),
        Op::Transfer { .. } => "regrid".into(),
        Op::FillGaps => "fill_gaps".into(),
    }
}

fn sharing<S: Source>(query: &Query<S>) -> Result<String> {
    let handed_out = query.parts()?.iter().filter(|part| part.row.is_some()).count() as u64;
    Ok(match query.keys().len() as u64 {
        _ if handed_out > 0 => format!(", with {} for workers", counted(handed_out, "part")),
        1 => String::new(),
        keys => format!(", for {keys} values of the keys"),
    })
}

/// A line for each way in which steps are worked out.
fn methods<S: Source>(query: &Query<S>) -> Result<Vec<String>> {
    let (mut steps, mut passes) = (BTreeMap::<&str, u64>::new(), 0);
    for Stage { plan, selection, method } in
        query.plans.iter().map(|plan| query.stages(plan)).collect::<Result<Vec<_>>>()?.into_iter().flatten()
    {
        let words = match method {
            Method::Cells if plan.support == Support::Places => "place by place",
            Method::Cells => "cell by cell",
            Method::Levels(..) => "from the levels in space",
            Method::Stored(_) => "straight from the stored values",
        };
        *steps.entry(words).or_default() += plan.steps() as u64;
        if words == "cell by cell" {
            passes += Passes::new(plan, selection, query.resources)?.reads()?.1 as u64;
        }
    }
    let line = |(words, steps): (&str, u64)| {
        let passes = if words == "cell by cell" { format!(", in {}", counted(passes, "pass")) } else { String::new() };
        format!("works out {} {words}{passes}", counted(steps, "step"))
    };
    Ok(steps.into_iter().map(line).collect())
}

/// A line for each quantity that is estimated from stations. It reads the sample that the variogram is fitted to.
fn estimates<S: Source>(query: &Query<S>) -> Result<Vec<String>> {
    let (whole, mut lines) = (&query.plans[0], Vec::new());
    let stages = zonal_stages(whole)?;
    let inner = stages.iter().map(|(stage, _)| (stage, query.inner_places(stage)));
    for (plan, places) in inner.chain((whole.support != Support::Places).then(|| (whole, query.places()))) {
        let Places::Estimates(estimates) = places else { continue };
        for &result in &*plan.results {
            let named = query.formula.result_names().zip(&*whole.results).find(|&(_, &node)| node == result);
            let own = || label(plan, &plan.graph.nodes[result]).trim_start_matches("scan ").to_owned();
            let (name, survey) = (
                named.map_or_else(own, |(name, _)| name.into()),
                Survey::of(estimates, plan, result, &query.sources, query.resources)?,
            );
            lines.push(format!("estimates {name} {}", survey.in_words(estimates)));
        }
    }
    Ok(lines)
}

fn describe_read<S: Source>(query: &Query<S>, &Read { input, time_level, space_level, count }: &Read) -> String {
    let (name, period) = (&query.formula.inputs()[input], time_level.map_or("step", TimeLevel::name));
    let places = if space_level == 0 { "a cell".into() } else { format!("a block on level {space_level}") };
    format!("reads {} of {name}, each of one {period} and {places}", counted(count, "value"))
}
