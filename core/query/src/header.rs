//! What a client must know to read the blocks of a query, wherever that runs.

use std::ops::Range;

use mrcube_base::Result;
use mrcube_time::{Cadence, Calendar, DAY, Steps, Time};
use serde_json::json;

use super::explain::explain;
use super::meaning::Unit;
use super::places::Places;
use super::plan::{Op, Plan};
use super::query::Query;
use super::source::{Source, Timing};

/// As JSON. If it is `explained_as` running in some place, it has the [explanation](explain) too.
pub fn header<S: Source>(query: &Query<S>, explained_as: Option<&str>) -> Result<String> {
    let (plan, calendar) = (&query.plans[0], query.clock().calendar);
    // A map of stations is their estimates at points.
    let is_map = match query.places() {
        Places::Estimates(estimates) => estimates.total_weights.is_none(),
        places => matches!(places, Places::Cells(_)),
    };
    let mut stamps = query.stamps();
    // The first and the last show whether the client has all the dates.
    if !is_map && calendar == Calendar::Standard && stamps.len() > 2 {
        stamps.drain(1..stamps.len() - 1);
    }
    let periods = periods(plan, is_map).map(|all| Vec::from_iter(all.iter().map(|span| [span.start, span.end])));
    let quantities = || plan.results.iter().map(|&result| &plan.graph.nodes[result].ty.quantity);
    let header = json!({
        "calendar": calendar.name(),
        "stamps": (query.timing() != Timing::None).then_some(stamps),
        "are_texts": query.timing() == Timing::Texts,
        "has_dates": has_dates(plan),
        "periods": periods,
        "keys": query.keys(),
        "units": Vec::from_iter(quantities().map(|quantity| quantity.unit().map(ToString::to_string))),
        "kinds": Vec::from_iter(quantities().map(|quantity| quantity.kind_to_keep().to_string())),
        "are_differences": Vec::from_iter(quantities().map(|quantity| quantity.unit().is_some_and(Unit::is_difference))),
        "are_anomalies": Vec::from_iter(quantities().map(|quantity| quantity.is_anomaly)),
        "titles": Vec::from_iter(query.formula.results.iter().map(|&(_, term)| Some(query.formula.index_at(term)?.help()))),
        "figure_units": query.units(),
        "sums_need_metres": query.sums_need_metres()?,
        "grid_source": query.grid_of(plan).source,
        "are_zonal": query.are_zonal(),
        "explanation": explained_as.map(|host| explain(query, host)).transpose()?,
    });
    Ok(header.to_string())
}

/// The span of each step of the results, if the formula has made them periods, or its input has spans.
/// Unless `all` are wanted, it gives the first and the last.
fn periods(plan: &Plan, all: bool) -> Option<Vec<Range<Time>>> {
    let (present, hull) = (&plan.axis.present, plan.axis.present.hull());
    let steps = if all { present.clone() } else { present.intersection(&Steps::of_each([hull.start, hull.end - 1])) };
    match &plan.axis.cadence {
        &Cadence::Always { stamp } => Some(vec![period_of_all(plan, stamp?)?]),
        cadence => ((cadence.has_periods() && plan.axis.spans.is_none()) || plan.axis.has_spans())
            .then(|| steps.iter().map(|step| plan.axis.span(&plan.graph.clock, step)).collect()),
    }
}

/// From the stamp to the end of the last step that is reduced. Steps on no lattice have no known end.
fn period_of_all(plan: &Plan, stamp: Time) -> Option<Range<Time>> {
    let mut period = stamp..stamp;
    for (id, node) in plan.graph.nodes.iter().enumerate().filter(|(_, node)| matches!(node.op, Op::Reduce { .. })) {
        let all = &node.ty.axis.as_ref()?.cadence;
        // In another calendar the same date has another stamp.
        let is_of_all = match plan.graph.is_current(node) {
            true => *all == plan.axis.cadence,
            false => matches!(all, Cadence::Always { stamp: Some(_) }),
        };
        if !is_of_all {
            continue;
        }
        let graph = plan.graph.for_node(id);
        let operand = graph.axis(node.operands[0]);
        let members = graph.members(all, 0, operand);
        if members.is_empty() || matches!(operand.cadence, Cadence::Listed { .. }) {
            return None;
        }
        let [first, last] = [members.start, members.end - 1].map(|step| operand.span(&graph.clock, step));
        let [start, end] = [first.start, last.end]
            .map(|time| graph.clock.convert(time, &plan.graph.clock).unwrap_or_else(|next_month| next_month));
        period = period.start.min(start)..period.end.max(end);
    }
    (!period.is_empty()).then_some(period)
}

/// Whether the steps of the results are known by their local dates, and not by their moments.
fn has_dates(plan: &Plan) -> bool {
    match plan.axis.cadence {
        Cadence::Always { stamp } => stamp.is_some_and(|stamp| plan.graph.clock.local(stamp).rem_euclid(DAY) == 0),
        ref cadence => cadence.spacing() >= DAY,
    }
}
