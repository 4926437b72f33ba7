//! `calc_table`, which works a formula out for a table of zones or points, and gives each figure with its zone's id.

use mrcube_core::engine::Statistic;
use mrcube_core::query::header;
use mrcube_core::space::Rule;
use mrcube_core::{Error, Result};
use serde_json::Value;

use super::arguments::required;
use super::lines::{Line, for_each_line};
use super::placing::{Options, Placer, unknown_areas};
use super::queries::unless_nan;
use super::question::{Question, parse_json};
use super::tables::TableQuery;
use super::weights::Weights;
use super::zone_tables::{Shapes, ZoneTable};
use crate::pg::query::Session;
use crate::pg::{Call, Outcome, row, sql_functions, text_datum};

sql_functions! { calc_table }

/// The places of its arguments.
const ZONES: usize = 1;
const STAT: usize = 2;
const RULE: usize = 3;
const DURING: usize = 4;
const ID: usize = 7;
const WEIGHTS: usize = 8;

fn calc_table(call: &Call) -> Outcome {
    call.rows(|rows| {
        let Some((formula, zones)) = call.arg(0).text().zip(call.arg(ZONES).scalar()) else { return Ok(()) };
        let (table, weights) = {
            let (session, schema) = (&Session::for_reading(), &call.schema());
            let weights = call.arg(WEIGHTS).scalar().map(|weights| Weights::read(session, schema, weights));
            (ZoneTable::read(session, schema, zones, call.arg(ID).text().as_deref())?, weights.transpose()?)
        };
        let (stat, choice) = (required(call.arg(STAT).text(), "stat")?, call.arg(RULE).text());
        let statistics = vec![statistic(&stat, choice.as_deref(), &table, weights.is_some())?, "coverage".into()];
        if table.ids.is_empty() {
            return Ok(());
        }
        let (formula, weights, choice) = (&*formula, weights.as_ref(), choice.as_deref());
        let placer = Placer { call, formula, table: &table, weights, statistics, choice };
        let question = Question { allows_keys: true, settings: DURING, ..Question::new(call, None) };
        let answer = |query: TableQuery| {
            if parse_json::<Value>(&header(&query, None)?)?["sums_need_metres"] == true {
                return Err(unknown_areas("the values are"));
            }
            for_each_line(&question, query, |line @ Line { stamp, place, result, figures, units, .. }| {
                rows.push(|| {
                    let [name, unit] = [&table.names[place], &units[0]].map(|text| text.as_deref().map(text_datum));
                    let (id, keys) = (text_datum(&table.ids[place]), pgrx::JsonB(line.keys()));
                    let (value, coverage) = (unless_nan(figures[0]), figures.get(1).copied().and_then(unless_nan));
                    Ok(row![stamp, id, name, keys, text_datum(result), value, unit, coverage])
                })
            })
        };
        question.plan_with(|session, sources| placer.places(session, sources), answer).map(drop)
    })
}

/// The core's name for the argument `stat`, which may be any of the command's.
fn statistic(stat: &str, choice: Option<&str>, table: &ZoneTable, has_weights: bool) -> Result<String> {
    let stat = match stat.to_ascii_lowercase().as_str() {
        "mean" => "avg".into(),
        "majority" => "mode".into(),
        other => other.to_owned(),
    };
    let Shapes::Regions(regions) = &table.shapes else {
        let unused = if has_weights { "weights" } else { &stat };
        return match unused {
            "avg" => Ok(stat),
            _ => Err(Error::InvalidArgument(format!("{} has points, which have values but no {unused}", table.sql))),
        };
    };
    if stat != "stddev" {
        return stat.parse::<Statistic>().map(|_| stat);
    }
    // The sample's deviation takes one from the count, so each cell must count as one.
    let is_weighted = has_weights || regions.iter().flatten().any(|region| region.weights().is_some());
    let counts_cells = matches!(Options::parse(choice)?.rule()?, Some(Rule::Center | Rule::Touched));
    Ok(if counts_cells && !is_weighted { "stddev_samp" } else { "stddev_pop" }.into())
}
