//! Prints the plan of a query as a tree, with the type of each node, where it runs, and what it would read.

use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt};
use mrcube_storage::archive::TimeLevel;

use super::functions::shown;
use super::places::Places;
use super::plan::{Node, NodeId, Op, Plan, Recurrence, Support};
use super::query::{Method, Query};
use super::reads::Read;
use super::run::program::Program;
use super::source::Source;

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
    lines.extend(query.reads()?.iter().filter(|read| read.count > 0).map(|read| describe_read(query, read)));
    Ok(lines.join("\n"))
}

fn tree<S: Source>(query: &Query<S>, plan: &Plan) -> Result<Vec<[String; 6]>> {
    let (nodes, steps) = (&plan.graph.nodes, Program::new(plan)?.steps_of_nodes);
    let cells = counted(query.selection()?.len() as u64, "cell");
    let mut rows = vec![HEADINGS.map(String::from)];
    let mut is_shown = vec![false; nodes.len()];
    for (name, &output) in query.formula.result_names().zip(plan.outputs.iter()) {
        let mut waiting: Vec<(NodeId, usize)> = vec![(output, 0)];
        while let Some((id, depth)) = waiting.pop() {
            interrupt::check();
            let Node { operands, ty, .. } = &nodes[id];
            let start = if depth == 0 { format!("{name}: ") } else { "  ".repeat(depth.min(MOST_DEPTH)) };
            let mut row: [String; 6] = Default::default();
            row[0] = start + &label(query, plan, &nodes[id]);
            match &ty.axis {
                Some(_) if std::mem::replace(&mut is_shown[id], true) => row[1] = "as above".into(),
                Some(axis) => {
                    row[1] = format!("{} {}", steps[id].len(), axis.cadence.in_words());
                    row[2] = match ty.support {
                        Support::Cells => cells.clone(),
                        Support::Zones => counted(query.places.shape()[0] as u64, "zone"),
                        Support::Points => counted(query.places.shape()[0] as u64, "point"),
                    };
                    row[3] = ty.keys.iter().map(String::as_str).collect::<Vec<_>>().join(", ");
                    row[4] = ty.quantity.unit().map_or("?".into(), ToString::to_string);
                    row[5] = ty.quantity.kind.to_string();
                    // What a reduction judges for missing steps follows from its values.
                    let used = if let Op::Reduce { .. } = nodes[id].op { &operands[..1] } else { operands };
                    waiting.extend(used.iter().rev().map(|&operand| (operand, depth + 1)));
                }
                None => {}
            }
            rows.push(row);
        }
    }
    Ok(rows)
}

fn label<S: Source>(query: &Query<S>, plan: &Plan, node: &Node) -> String {
    match (&node.op, &query.places) {
        (&Op::Scan(input), _) => format!("scan {}", plan.inputs[input].name),
        (&Op::Constant(bits), _) => {
            let unit = node.ty.quantity.unit().map_or(String::new(), |unit| format!(" {unit}"));
            shown(f64::from_bits(bits)).replace("NaN", "NULL") + &unit
        }
        (Op::DayIn { .. }, _) => "day in the period".into(),
        (Op::Score(call, _), _) => call.to_string(),
        (Op::Beyond(call, _), _) => call.to_string(),
        (Op::Recur(_, Recurrence::Sum), _) => "running sum".into(),
        (Op::Recur(..) | Op::Previous, _) => "carry from step to step".into(),
        (Op::Seconds, _) => "seconds in the step".into(),
        (Op::Relabel, _) => "the same, in another unit".into(),
        (Op::Clock(call), _) => call.to_string(),
        (Op::Restarts(_), _) => "whether the total restarts".into(),
        (Op::Map(call), _) => call.to_string(),
        (Op::Pad, _) => "fill absent steps with NULL".into(),
        (Op::Offset(by), _) => {
            format!("move {} by {}", if *by < 0 { "back" } else { "on" }, counted(by.unsigned_abs(), "step"))
        }
        (Op::Repeat, _) => "repeat at each step".into(),
        (Op::SameStamp, _) => "match by time".into(),
        (Op::Reduce { call, summaries: Some(_), .. }, _) => format!("{call} from summaries"),
        (Op::Reduce { call, .. } | Op::Normal(call, _), _) => call.to_string(),
        (Op::Rolling(call, _), _) => call.to_string(),
        (Op::Gather(_), Places::Zones(zones)) => {
            let statistics: Vec<String> = zones.statistics().iter().map(ToString::to_string).collect();
            format!("{} of zones", statistics.join(", "))
        }
        (Op::Gather(_), _) => "value at points".into(),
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
    for (stage, method) in query.plans.iter().flat_map(|plan| query.stages(plan)) {
        let words = match method {
            Method::Cells => "cell by cell",
            Method::Levels(..) => "from the levels in space",
            Method::Stored(_) => "straight from the stored values",
        };
        *steps.entry(words).or_default() += stage.steps() as u64;
        passes += if let Method::Cells = method { query.passes(stage)?.reads()?.1 as u64 } else { 0 };
    }
    let line = |(words, steps): (&str, u64)| {
        let passes = if words == "cell by cell" { format!(", in {}", counted(passes, "pass")) } else { String::new() };
        format!("works out {} {words}{passes}", counted(steps, "step"))
    };
    Ok(steps.into_iter().map(line).collect())
}

fn describe_read<S: Source>(query: &Query<S>, &Read { input, time_level, space_level, count }: &Read) -> String {
    let (name, period) = (&query.formula.inputs()[input], time_level.map_or("step", TimeLevel::name));
    let places = if space_level == 0 { "a cell".into() } else { format!("a block on level {space_level}") };
    format!("reads {} of {name}, each of one {period} and {places}", counted(count, "value"))
}
