//! `calc_table`, which works a formula out for a table of zones or points, and gives each figure with its zone's id.

use mrcube_core::engine::Statistic;
use mrcube_core::query::{Formula, Method, header};
use mrcube_core::space::Rule;
use mrcube_core::stations::Station;
use mrcube_core::{Error, Result};
use pgrx::pg_sys::Oid;
use serde_json::{Value, json};

use super::arguments::required;
use super::lines::{Line, for_each_line};
use super::placing::{Options, Placer, unknown_areas};
use super::queries::unless_nan;
use super::question::{Question, parse_json};
use super::relations::Relation;
use super::sources::{AnySource, TableQuery};
use super::weights::Weights;
use super::zone_tables::{Shapes, ZoneTable};
use crate::pg::query::Session;
use crate::pg::{Call, Outcome, Rows, row, sql_functions, text_datum};

sql_functions! { calc_table }

/// The places of its arguments.
const ZONES: usize = 1;
const STAT: usize = 2;
const RULE: usize = 3;
const DURING: usize = 4;
const ID: usize = 7;
const WEIGHTS: usize = 8;
const METHOD: usize = 9;
const VARIOGRAM: usize = 10;

fn calc_table(call: &Call) -> Outcome {
    call.rows(|rows| {
        let Some((formula, zones)) = call.arg(0).text().zip(call.arg(ZONES).scalar()) else { return Ok(()) };
        let question = Question { allows_keys: true, settings: DURING, ..Question::new(call, None) };
        match is_input(&question, &formula, zones)? {
            true => own_results(&question, rows),
            false => results_for(&question, &formula, zones, rows),
        }
    })
}

/// Whether a table is one of readings that the formula names.
fn is_input(question: &Question, formula: &str, table: Oid) -> Result<bool> {
    let (session, schema, formula) = (&Session::for_reading(), &question.call.schema(), formula.parse::<Formula>()?);
    let mut bindings = Vec::new();
    for number in 0..formula.inputs().len() {
        bindings.extend(question.briefing.bindings(session, schema, &formula, number)?);
    }
    let is_named = bindings.iter().any(|binding| Relation::id_of(session, &binding.table) == Some(table));
    Ok(is_named && Relation::of(session, schema, table).is_plain())
}

/// The name of the first of some arguments that is not NULL.
fn first_given<'n>(call: &Call, arguments: &[(usize, &'n str)]) -> Option<&'n str> {
    arguments.iter().find(|&&(index, _)| call.arg(index).scalar::<i64>().is_some()).map(|&(_, name)| name)
}

fn push(rows: &mut Rows, line: Line, ids: &[String], names: &[Option<String>]) -> Result<()> {
    let Line { stamp, place, result, figures, units, .. } = line;
    rows.push(|| {
        let [name, unit] = [&names[place], &units[0]].map(|text| text.as_deref().map(text_datum));
        let (id, keys) = (text_datum(&ids[place]), pgrx::JsonB(line.keys()));
        let (value, coverage) = (unless_nan(figures[0]), figures.get(1).copied().and_then(unless_nan));
        Ok(row![stamp, id, name, keys, text_datum(result), value, unit, coverage])
    })
}

/// What tells each station from the others: its name, with its place if it has several.
fn ids_of(network: &[Station]) -> Vec<String> {
    let ids = |namesakes: &[Station]| match namesakes {
        [only] => vec![only.name.clone()],
        _ => namesakes.iter().map(|Station { name, place: [x, y] }| format!("{name} at {x:?} {y:?}")).collect(),
    };
    network.chunk_by(|a, b| a.name == b.name).flat_map(ids).collect()
}

/// Those of each station of the inputs.
fn own_results(question: &Question, rows: &mut Rows) -> Result<()> {
    let refusal = |cause: &str| Error::InvalidArgument(format!("the zones are the stations themselves, so {cause}"));
    let of_zones = [(RULE, "rule"), (ID, "id"), (WEIGHTS, "weights"), (METHOD, "method"), (VARIOGRAM, "variogram")];
    let has_stat = question.call.arg(STAT).text().is_none_or(|stat| stat != "avg");
    if let Some(name) = first_given(question.call, &of_zones).or(has_stat.then_some("stat")) {
        return Err(refusal(&format!("each has its own results; {name} is for other zones or points")));
    }
    let answer = |query: TableQuery| {
        let all: Option<Vec<_>> = query.sources().iter().map(AnySource::of_stations).collect();
        let network = all.and_then(|all| {
            let mut each = all.into_iter().map(|source| source.network.clone()).filter(|network| !network.is_empty());
            each.next().filter(|first| each.all(|other| other == *first))
        });
        let network = network.ok_or_else(|| refusal("all the inputs must be readings in one SRID"))?;
        let (ids, names) = (ids_of(&network), Vec::from_iter(network.iter().map(|station| Some(station.name.clone()))));
        for_each_line(question, query, |line| push(rows, line, &ids, &names))
    };
    question.plan(answer).map(drop)
}

fn results_for(question: &Question, formula: &str, zones: Oid, rows: &mut Rows) -> Result<()> {
    let call = question.call;
    let (table, weights) = {
        let (session, schema) = (&Session::for_reading(), &call.schema());
        let weights = call.arg(WEIGHTS).scalar().map(|weights| Weights::read(session, schema, weights));
        (ZoneTable::read(session, schema, zones, call.arg(ID).text().as_deref())?, weights.transpose()?)
    };
    let (stat, choice) = (required(call.arg(STAT).text(), "stat")?, call.arg(RULE).text());
    let estimation = json!({"method": call.arg(METHOD).text(), "variogram": call.arg(VARIOGRAM).text()}).to_string();
    // The plain mean counts each station once, and only it has a coverage.
    let is_mean = Method::parse(Some(&estimation), &[])? == Method::Mean;
    let rule = if is_mean { Some("center") } else { choice.as_deref() };
    let statistic = statistic(&stat, rule, &table, weights.is_some())?;
    if table.ids.is_empty() {
        return Ok(());
    }
    let (table, weights, choice, estimation) = (&table, weights.as_ref(), choice.as_deref(), &*estimation);
    let locate = |session: &Session, sources: &mut [Vec<AnySource>]| {
        let has_estimates = check_arguments(call, sources)? && !is_mean;
        let statistics = [statistic].into_iter().chain((!has_estimates).then(|| "coverage".into())).collect();
        Placer { call, formula, table, weights, statistics, choice, estimation }.places(session, sources)
    };
    let answer = |query: TableQuery| {
        if parse_json::<Value>(&header(&query, None)?)?["sums_need_metres"] == true {
            return Err(unknown_areas("the values are"));
        }
        for_each_line(question, query, |line| push(rows, line, &table.ids, &table.names))
    };
    question.plan_with(locate, answer).map(drop)
}

/// Fails for an argument that none of the sources takes. Gives whether any of those has stations.
fn check_arguments(call: &Call, sources: &[Vec<AnySource>]) -> Result<bool> {
    let has_stations = sources.iter().flatten().any(|source| source.of_stations().is_some());
    let has_grids = sources.iter().flatten().any(|source| source.of_grid().is_some());
    let cause = match first_given(call, &[(METHOD, "method"), (VARIOGRAM, "variogram")]) {
        Some(name) if !has_stations => format!("{name} is for a table of readings; a grid takes a rule"),
        _ if !has_grids && call.arg(RULE).varlena().is_some() && call.arg(WEIGHTS).scalar::<Oid>().is_none() => {
            "rule is about cells, so with stations it needs weights; they take a method, such as 'nearest'".into()
        }
        _ => return Ok(has_stations),
    };
    Err(Error::InvalidArgument(cause))
}

/// The core's name for the argument `stat`, which may be any of the command's.
fn statistic(stat: &str, choice: Option<&str>, table: &ZoneTable, has_weights: bool) -> Result<String> {
    if stat.contains(',') {
        return Err(Error::InvalidArgument(format!(
            "stat takes one statistic, but is '{stat}'; for several, give each a result in the formula, as in \
             'avg(zone, x) AS avg; stderr(zone, x) AS stderr'"
        )));
    }
    let stat = match stat.to_ascii_lowercase().as_str() {
        "mean" => "avg".into(),
        "majority" => "mode".into(),
        other => other.to_owned(),
    };
    let Shapes::Regions(regions) = &table.shapes else { return Ok(stat) };
    if stat != "stddev" {
        return stat.parse::<Statistic>().map(|_| stat);
    }
    // The sample's deviation takes one from the count, so each cell must count as one.
    let is_weighted = has_weights || regions.iter().flatten().any(|region| region.weights().is_some());
    let counts_cells = matches!(Options::parse(choice)?.rule()?, Some(Rule::Center | Rule::Touched));
    Ok(if counts_cells && !is_weighted { "stddev_samp" } else { "stddev_pop" }.into())
}
