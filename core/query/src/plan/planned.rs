//! A formula with the times of its inputs: all that can be known before a value is read.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use mrcube_base::{Error, Result, Warning, limits};
use mrcube_storage::series::{ALWAYS, During};
use mrcube_time::{Axis, Cadence, Calendar, Clock, Steps, Time};

use super::binder::Binder;
use super::graph::{Graph, NodeId};
use super::results::Results;
use super::types::Support;
use crate::formula::Formula;
use crate::grids::{Grids, PlacesOn, QueryGrid};
use crate::input::Input;
use crate::source::NO_TIME;
use crate::unrolled::Unrolled;
use crate::zones::Meaning;

#[derive(Clone, Copy)]
pub struct Settings<'a> {
    /// In the standard calendar. `None` is no time at all.
    pub during: Option<During>,
    pub timezone: &'a str,
    /// The share of a period's steps that may be absent or empty.
    pub missing: f64,
    /// Whether the caller can show results for several values of another dimension. If not, those are refused.
    pub allows_keys: bool,
}

impl Default for Settings<'_> {
    fn default() -> Self {
        Self { during: Some(ALWAYS), timezone: "UTC", missing: 0.0, allows_keys: true }
    }
}

/// The plan for one value of each key, or one stage of that. It is cheap to copy.
#[derive(Clone)]
pub(crate) struct Plan {
    pub graph: Arc<Graph>,
    pub grids: Arc<Grids>,
    pub missing: f64,
    pub inputs: Arc<[Input]>,
    /// For each input, the steps of its source over all keys, and those among them that its record has.
    pub input_axes: Arc<[Arc<Axis>]>,
    pub stored_steps: Arc<[Steps]>,
    pub results: Arc<[NodeId]>,
    /// The nodes that are worked out, and their places. In cells, they are the results. In zones or points, there is one
    /// for each figure of each result.
    pub columns: Arc<[NodeId]>,
    pub support: Support,
    /// The steps that the results are given at.
    pub axis: Arc<Axis>,
    pub warnings: Arc<[Warning]>,
}

impl Plan {
    /// If a `calendar` is given, the results are brought into that.
    pub fn new(
        formula: &Formula,
        Unrolled { terms, results, mut inputs }: Unrolled,
        (grids, places_on): (&Arc<Grids>, PlacesOn),
        settings: Settings,
        calendar: Option<Calendar>,
    ) -> Result<Self> {
        let Settings { during, timezone, missing, .. } = settings;
        if !(0.0..=1.0).contains(&missing) {
            return Err(Error::InvalidArgument(format!("missing is a share from 0 to 1, but is {missing:?}")));
        }
        if !formula.is_bare() && inputs.iter().any(Input::crosses_the_reform) {
            return Err(Error::InvalidArgument(
                "a formula cannot cross the change of calendars in October 1582".into(),
            ));
        }
        let clock = Clock::new(inputs.iter().find_map(Input::calendar).unwrap_or_default(), timezone)?;
        inputs.iter_mut().for_each(|input| input.is_plain |= formula.is_bare());
        let axis_of = |input: &Input| input.axis(&clock.in_calendar(input.calendar().unwrap_or(clock.calendar)));
        let input_axes: Arc<[_]> = inputs.iter().map(|input| axis_of(input).map(Arc::new)).collect::<Result<_>>()?;
        let stored_steps: Arc<[_]> =
            inputs.iter().zip(&*input_axes).map(|(input, axis)| input.present_among(&axis.present)).collect();

        let mut binder = Binder {
            formula,
            terms: &terms,
            graph: Graph::new(clock, during),
            alike: HashMap::new(),
            inputs: &inputs,
            input_axes: &input_axes,
            stored_steps: &stored_steps,
            grids,
            places_on,
            missing,
            offset: 0,
            warnings: Vec::new(),
        };
        let Results { nodes: results, columns, support, axis } = binder.add_results(&results, calendar)?;
        let Graph { clock, during, .. } = &binder.graph;
        let steps = match axis.cadence {
            _ if during.is_empty() => Steps::default(),
            Cadence::Always { stamp: Some(_) } if binder.record().is_none() => Steps::default(),
            _ => axis.present.within(axis.cadence.overlapping(clock, during.clone())),
        };
        limits::FORMULA_STEPS.check(steps.len() as u64)?;
        if let Some(date) = axis.cadence.skipped_date_among(clock, &steps) {
            return Err(Error::InvalidArgument(format!(
                "a result falls on {}, a date that {timezone} skipped; ask for months or years, or in UTC",
                clock.calendar.text_of(date)
            )));
        }
        let (graph, warnings) = (Arc::new(binder.graph), binder.warnings.into());
        Ok(Self {
            graph,
            grids: grids.clone(),
            missing,
            inputs: inputs.into(),
            input_axes,
            stored_steps,
            results: results.into(),
            columns: columns.into(),
            support,
            axis: axis.with_steps(steps).into(),
            warnings,
        })
    }

    /// The stage that works out some steps of some nodes, which have the same places and count their steps alike.
    pub fn stage(&self, nodes: &[NodeId], steps: Steps) -> Self {
        Self {
            graph: self.graph.for_node(nodes[0]),
            results: nodes.into(),
            columns: nodes.into(),
            support: self.graph.nodes[nodes[0]].ty.support,
            axis: self.graph.axis(nodes[0]).with_steps(steps).into(),
            ..self.clone()
        }
    }

    /// That of its cells, unless it works on zones or points.
    pub fn grid(&self) -> Option<&QueryGrid> {
        if let Support::Cells(number) = self.support { self.grids.get(number) } else { None }
    }

    /// That of each result.
    pub fn meanings(&self) -> Vec<Meaning> {
        self.results.iter().map(|&result| Meaning::of(&self.graph.nodes[result].ty.quantity)).collect()
    }

    /// How many steps the results have.
    pub fn steps(&self) -> usize {
        self.axis.present.len()
    }

    /// The same for only some of those steps, by their places.
    pub fn part(&self, places: Range<usize>) -> Self {
        Self { axis: self.axis.with_steps(self.axis.present.at(places)).into(), ..self.clone() }
    }

    /// The stamp of each step of the results, in the inputs' calendar.
    pub fn stamps(&self) -> Vec<Time> {
        let stamp =
            |step| if self.axis.is_timeless() { NO_TIME } else { self.axis.cadence.stamp(&self.graph.clock, step) };
        self.axis.present.iter().map(stamp).collect()
    }

    /// The times by which its source knows some steps of an input.
    pub fn stored_times(&self, input: usize, steps: &Steps) -> Vec<Time> {
        let (ranks, times) = (self.stored_steps[input].numbered(), &self.inputs[input].record.times);
        steps.iter().filter_map(|step| ranks.row_of(step)).map(|rank| times.at(rank)).collect()
    }
}
