//! The steps that periods and normals have.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::Result;
use mrcube_time::{Axis, Cadence, MEAN_YEAR, Period, Step, Steps};

use super::binder::Binder;

impl Binder<'_> {
    pub fn check_period(&self, axis: &Axis, period: Period) -> Result<()> {
        let step =
            if let Cadence::Local { period, .. } = axis.cadence { period.length() } else { axis.cadence.spacing() };
        if step > period.length() {
            return Err(self
                .misuse(format!("the data is {}, so this period is shorter than its steps", axis.cadence.in_words())));
        }
        Ok(())
    }

    /// The cadence of a period. All the inputs count, so that the periods of any two are numbered alike.
    pub fn cadence_of(&self, axis: &Axis, period: Period) -> Cadence {
        let ends = self.record().into_iter().chain(axis.ends(&self.graph.clock)).flatten();
        Cadence::of_period(&self.graph.clock, period, ends.clone().min().unwrap_or(0)..ends.max().unwrap_or(0) + 1)
    }

    /// The periods from the first step of an axis to its last.
    pub fn periods_of(&self, axis: &Axis, period: Option<Period>) -> Result<Axis> {
        let Some(period) = period else {
            return Ok(Axis::new(Cadence::Always { stamp: Some(self.start()) }, (0..1).into()));
        };
        self.check_period(axis, period)?;
        Ok(self.periods_over(axis, self.cadence_of(axis, period)))
    }

    pub fn periods_over(&self, axis: &Axis, cadence: Cadence) -> Axis {
        let clock = &self.graph.clock;
        let periods_over = |steps: Range<Step>| {
            let ends = (!steps.is_empty()).then(|| [steps.start, steps.end - 1].map(|step| axis.anchor(clock, step)));
            ends.map_or(0..0, |[first, last]| cadence.overlapping(clock, first..last + 1))
        };
        let mut present = periods_over(axis.present.hull());
        // A record that starts with the last hour of a month is not meant to have that month.
        if let (false, Some([record_start, _])) = (present.is_empty(), self.record()) {
            let first = cadence.span(clock, present.start);
            present.start += Step::from(
                first.end <= record_start && first.start < axis.span(clock, axis.present.hull().start).start,
            );
        }
        let warming = axis.warming_up.intersection(&axis.present);
        let has_only_those = |&step: &Step| {
            let members = axis.members(clock, &cadence, step);
            axis.present.within(members.clone()) == warming.within(members)
        };
        let warming_up = Steps::of_each(warming.ranges().flat_map(periods_over).filter(has_only_those));
        let shown = axis.shown.as_ref().map(|shown| periods_over(shown.hull()).into());
        Axis { warming_up, shown, ..Axis::new(cadence.clone(), present.into()) }
    }

    /// The steps of a normal: all those around the record, on the lattice of an axis.
    pub fn at_all_times(&self, axis: &Axis) -> Arc<Axis> {
        let (Some([first, last]), false) = (self.record(), matches!(axis.cadence, Cadence::Listed { .. })) else {
            return axis.with_steps(axis.present.clone()).into();
        };
        let around: Steps =
            axis.cadence.stamped_within(&self.graph.clock, first - 2 * MEAN_YEAR..last + 2 * MEAN_YEAR).into();
        Axis { shown: Some(axis.listed().clone()), ..axis.with_steps(around.union(&axis.present)) }.into()
    }
}
