//! The functions that set a value against a baseline: their samples, and the unit of their results.

use mrcube_base::Result;

use super::binder::Binder;
use super::graph::{NodeId, Op};
use crate::functions::normals::Baseline;
use crate::functions::scores::quantile_mapping;
use crate::functions::scoring::Scoring;
use crate::functions::{Call, Side, UnitRule};
use crate::meaning::{Kind, Nature, Quantity};

impl Binder<'_> {
    /// The node with steps in time, and the baseline with the years that it needs of those.
    fn sample(&mut self, given: NodeId, baseline: Baseline, missing: f64) -> Result<(NodeId, Baseline)> {
        self.meet_in_time(&mut [given])?;
        let values = self.timed(given, None)?;
        self.check_settled(values, "its distribution")?;
        let checked = baseline.checked(&self.graph.clock, self.graph.axis(values), missing);
        Ok((values, checked.map_err(|cause| self.misuse(cause))?))
    }

    /// `given` are the values, and for a mapping what they are corrected to.
    pub fn add_score(&mut self, call: &Call<Scoring>, baseline: Baseline, given: Vec<NodeId>) -> Result<NodeId> {
        // A rank is among however many years there are.
        let missing = if call.function.unit == UnitRule::Count { 1.0 } else { self.missing };
        let samples = given.into_iter().map(|node| self.sample(node, baseline, missing));
        let (mut samples, baselines): (Vec<NodeId>, Vec<Baseline>) = samples.collect::<Result<_>>()?;
        let (mut call, input) = (call.clone(), self.quantity(samples[0]).input);
        let quantity = if let [modelled, observed] = samples[..] {
            let [ours, theirs] = [modelled, observed].map(|sample| &self.graph.axis(sample).cadence);
            if ours.spacing() != theirs.spacing() {
                let [ours, theirs] = [ours, theirs].map(|cadence| cadence.in_words());
                return Err(
                    self.misuse(format!("x is {ours}, but observed is {theirs}; bring both to the same periods"))
                );
            }
            samples[1] = self.converted(observed, &self.quantity(modelled).clone(), observed)?;
            samples[1] = self.readable_from(samples[1], modelled)?;
            let [ours, theirs] = [samples[0], samples[1]].map(|sample| self.quantity(sample));
            call.kernel = quantile_mapping(ours.is_water || theirs.is_water);
            Quantity { rounding: None, ..if ours.nominal_unit.is_some() { ours } else { theirs }.clone() }
        } else {
            let nature = if call.function.unit == UnitRule::Count { Nature::Count } else { Nature::Measured };
            Quantity { input, is_anomaly: nature == Nature::Measured, ..Quantity::of_nature(nature) }
        };
        let axis = self.graph.axis(samples[0]).clone();
        self.node(Op::Score(call, baselines), [&samples[..1], &samples].concat(), Some(axis), quantity)
    }

    pub fn add_beyond(&mut self, call: &Call<Side>, baseline: Baseline, given: NodeId) -> Result<NodeId> {
        let (values, baseline) = self.sample(given, baseline, self.missing)?;
        let quantity =
            Quantity { input: self.quantity(values).input, kind: Kind::Instant, ..Quantity::of_nature(Nature::Count) };
        self.node(Op::Beyond(call.clone(), baseline), vec![values; 2], Some(self.graph.axis(values).clone()), quantity)
    }
}
