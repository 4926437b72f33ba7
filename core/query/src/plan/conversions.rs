//! Brings operands into one unit. Where it can, it converts a constant and not a field, so that summaries still serve.

use mrcube_base::{Error, Result};

use super::binder::{Binder, DIFFERENCE, NO_KIND, NO_UNIT, WRONG_KIND, WRONG_UNIT};
use super::graph::{NodeId, Op};
use crate::functions::Call;
use crate::functions::operators::function_of;
use crate::meaning::{Kind, Nature, Quantity, Scale, StepLength, Unit, implausible};
use crate::syntax::Operator;

impl Binder<'_> {
    /// Arithmetic that the planner itself needs, so no unit is checked.
    pub fn arithmetic(&mut self, operator: Operator, operands: [NodeId; 2], quantity: Quantity) -> Result<NodeId> {
        self.map(Call::map(function_of(operator)), operands.into(), quantity)
    }

    /// The node times a factor, plus an offset, which makes it the `wanted` quantity.
    pub fn rescaled(&mut self, mut node: NodeId, by @ [factor, offset]: [f64; 2], wanted: Quantity) -> Result<NodeId> {
        let rounding = self.quantity(node).rounding.and_then(|rounding| rounding.scaled(by));
        let wanted = Quantity { rounding, ..wanted };
        // Dividing by 1000 rounds once, and multiplying by 0.001 twice.
        let is_divided = factor < 1.0 && (1.0 / factor).fract() == 0.0;
        let product = if is_divided { (Operator::Divide, 1.0 / factor) } else { (Operator::Multiply, factor) };
        for (operator, number) in
            [(factor != 1.0).then_some(product), (offset != 0.0).then_some((Operator::Add, offset))]
                .into_iter()
                .flatten()
        {
            let number = self.constant(number, Quantity::default())?;
            node = self.arithmetic(operator, [node, number], wanted.clone())?;
        }
        match self.number_in(node) {
            _ if *self.quantity(node) == wanted => Ok(node),
            Some(number) => self.constant(number, wanted),
            None => self.node(Op::Relabel, vec![node], self.graph.nodes[node].ty.axis.clone(), wanted),
        }
    }

    fn unlike_units(&self, quantity: &Quantity, from: &Unit, to: &Unit) -> Error {
        if !to.is_known() && from.is_known() {
            return self.refusal(format!("the unit {to} is not known, so {from} cannot be converted to it"));
        }
        if quantity.input.is_some_and(|input| self.inputs[input].notes.unit.as_ref() != Some(from)) {
            return self.refusal(format!("this result is in {from}, which cannot be converted to {to}"));
        }
        let cause = format!("{} is in {from}, which cannot be converted to {to}", self.name_of(quantity));
        self.refusal_of(quantity, cause, WRONG_UNIT)
    }

    pub fn lacks_unit(&self, quantity: &Quantity, wanted: &Unit) -> Error {
        let name = self.name_of(quantity);
        match quantity.input.filter(|&input| self.inputs[input].notes.unit.is_none()) {
            _ if quantity.nature != Nature::Measured => {
                self.refusal(format!("a count has no unit, so write the number without {wanted}"))
            }
            Some(_) => {
                self.refusal_of(quantity, format!("{name} names no unit, so it cannot be brought to {wanted}"), NO_UNIT)
            }
            None => {
                let unit = quantity.input.and_then(|input| self.inputs[input].notes.unit.as_ref());
                let source = unit.map_or(String::new(), |unit| format!(", which comes from {name} in {unit},"));
                self.refusal(format!(
                    "the unit of this result{source} is not known, so it cannot be brought to {wanted}; if it has the \
                     right inputs, convert them to the units that it needs, and name its own with with_unit(x, '{wanted}')"
                ))
            }
        }
    }

    /// The error for a plain sum of a rate where its total is needed.
    pub fn summed_rate(&self, quantity: &Quantity) -> Error {
        let name = self.name_of(quantity);
        let unit = quantity.input.and_then(|input| self.inputs[input].notes.unit.as_ref());
        let cause = format!(
            "{name} is a rate{}, so its sum is not how much accrued; write total(period, {name}) for that, or \
             rolling_sum(n, convert({name}, 'mm')) for a window, and give a threshold its unit, as in 50 mm",
            unit.map_or(String::new(), |unit| format!(" in {unit}"))
        );
        self.refusal_of(quantity, cause, WRONG_UNIT)
    }

    /// What the values of a quantity are multiplied by to be in their nominal unit.
    fn to_nominal(&self, quantity: &Quantity, other: &Quantity) -> Result<f64> {
        match quantity.summed_rate {
            Some((step, _)) if !step.is_even || quantity.scale != Scale::Unchanged => Err(self.summed_rate(quantity)),
            Some((step, seconds)) => Ok(step.seconds() / seconds),
            None if quantity.is_sure() => Ok(1.0),
            None => Err(self.scaled_too_soon(quantity, other)),
        }
    }

    /// The error for values that a bare number has changed, and that now meet another unit.
    fn scaled_too_soon(&self, scaled: &Quantity, other: &Quantity) -> Error {
        let is_input = |quantity: &Quantity| {
            quantity.input.is_some_and(|input| self.inputs[input].notes.unit == quantity.nominal_unit)
        };
        let fitness = |quantity: &Quantity| (is_input(quantity), quantity.rate().is_some());
        let [changed, kept] =
            if other.input.is_some() && fitness(other) > fitness(scaled) { [other, scaled] } else { [scaled, other] };
        let [from, to] = [changed, kept].map(|side| side.nominal_unit.as_ref().map_or(String::new(), Unit::to_string));
        self.refusal(format!(
            "nothing is converted after a bare factor or offset, but one side is in {from} and the other in {to}; \
             convert the first before any such number, as in convert({}, '{to}')",
            if is_input(changed) { self.name_of(changed) } else { "x" }
        ))
    }

    /// The node in the unit of a quantity. A rate becomes the amount in a step, and an amount its rate, by the steps
    /// of the node `timed`.
    pub fn converted(&mut self, node: NodeId, target: &Quantity, timed: NodeId) -> Result<NodeId> {
        let source = self.quantity(node).clone();
        let (Some(from), Some(to)) = (&source.nominal_unit, &target.nominal_unit) else { return Ok(node) };
        let is_water = source.is_water
            || target.is_water
            || [from, to].iter().any(|unit| unit.is_in_millimetres_or_inches() && unit.as_rate().is_some());
        let rate_of = |quantity: &Quantity| Quantity { is_water, ..quantity.clone() }.rate();
        let of_rate =
            || rate_of(&source).and_then(|(amount, seconds)| Some((amount.conversion_to(to)?[0] / seconds, 1)));
        let to_rate =
            || rate_of(target).and_then(|(amount, seconds)| Some((from.conversion_to(&amount)?[0] * seconds, -1)));
        let (by, power) = match from.conversion_to(to) {
            Some([1.0, 0.0]) if source.summed_rate == target.summed_rate => return Ok(node),
            Some(by) => (by, 0),
            None => of_rate().or_else(to_rate).map(|(factor, power)| ([factor, 0.0], power)).ok_or_else(|| {
                if source.input.is_some() {
                    self.unlike_units(&source, from, to)
                } else {
                    self.unlike_units(target, to, from)
                }
            })?,
        };
        let factor = by[0] * self.to_nominal(&source, target)? / self.to_nominal(target, &source)?;
        let unit = if from.is_difference() { to.as_difference() } else { to.clone() };
        let kind = match source.kind {
            Kind::Instant | Kind::Mean if power > 0 => Kind::Amount,
            Kind::Amount if power < 0 => Kind::Mean,
            ref kind => kind.clone(),
        };
        let wanted = Quantity { summed_rate: target.summed_rate, kind, is_water, ..source.in_unit(Some(unit)) };
        if power == 0 {
            return self.rescaled(node, [factor, by[1]], wanted);
        }
        self.check_settled(timed, "a rate of it")?;
        if self.quantity(timed).is_step_open {
            return Err(self.refusal(format!(
                "this is a mean of rates, so it is open which time an amount would be of; write a rate such as mm/day, \
                 or for the amount of the whole period, total(period, {})",
                self.name_of(self.quantity(timed))
            )));
        }
        let operator = if power > 0 { Operator::Multiply } else { Operator::Divide };
        match (self.graph.step_of(timed), self.quantity(timed).step) {
            (Some(step @ StepLength { is_even: true, .. }), _) => self.rescaled(
                node,
                [if power > 0 { factor * step.seconds() } else { factor / step.seconds() }, 0.0],
                wanted,
            ),
            (Some(_), None) => {
                let axis = self.graph.axis(timed).clone();
                let seconds = self.node(Op::Seconds, Vec::new(), Some(axis), Quantity::default())?;
                let product =
                    self.arithmetic(operator, [node, seconds], Quantity { rounding: None, ..wanted.clone() })?;
                self.rescaled(product, [factor, 0.0], wanted)
            }
            _ => Err(self.refusal(format!(
                "{from} and {to} differ by the length of a step, which is not known here; give both the same unit, or \
                 convert the input itself, as in convert(x, '{to}')"
            ))),
        }
    }

    /// Refuses a running total, and what may be one, where the values must each be of their own step.
    pub fn check_settled(&self, node: NodeId, what: &str) -> Result<()> {
        let quantity = self.quantity(node);
        let name = self.name_of(quantity);
        match quantity.kind {
            Kind::Running(_) => {
                let cause = format!(
                    "{name} is a running total, so {what} would be wrong; start from how much accrued, as in \
                     total(day, {name}) or total(hour, {name})"
                );
                Err(self.refusal_of(quantity, cause, WRONG_KIND))
            }
            Kind::Unsettled => Err(self.unsettled(quantity)),
            _ => Ok(()),
        }
    }

    pub fn unsettled(&self, quantity: &Quantity) -> Error {
        let cause = format!(
            "{} is accumulated, but nothing shows over which window: it may be a running total (running), as in \
             ERA5-Land, or the amount of each whole step (amount), as in hourly ERA5. ERA5's monthly means \
             need the unit m/day and the kind mean, and a pick of its hours has no total",
            self.name_of(quantity)
        );
        self.refusal_of(quantity, cause, NO_KIND)
    }

    /// Refuses a bare number that a node's values cannot plausibly have.
    pub fn check_threshold(&self, node: NodeId, threshold: f64) -> Result<()> {
        let quantity = self.quantity(node);
        let Some(unit) = quantity.measured_unit() else { return Ok(()) };
        let name = self.name_of(quantity);
        match quantity.summed_rate {
            Some((step, _)) if threshold != 0.0 && threshold.is_finite() => {
                let remedy = if step.is_even { format!("write {} mm, or", threshold as f32) } else { "write".into() };
                let cause = format!(
                    "{name} is a rate, so its sum is not in the unit of a bare number; {remedy} total(period, {name})"
                );
                Err(self.refusal_of(quantity, cause, WRONG_UNIT))
            }
            _ => implausible(quantity, threshold, self.graph.step_of(node)).map_or(Ok(()), |meant| {
                let number = meant.split(' ').next().unwrap_or_default();
                let doubt = if quantity.is_share {
                    format!("{} is hardly meant", threshold as f32)
                } else {
                    format!("it cannot be {number}")
                };
                let cause = format!("{name} is in {unit}, in which {doubt}; give the number its unit, as in {meant}");
                Err(self.refusal_of(quantity, cause, if unit.is_temperature() { DIFFERENCE } else { WRONG_UNIT }))
            }),
        }
    }

    /// Refuses to set water in a coarse unit against the result of an empirical formula, which is most likely in mm,
    /// or against water in mm where either has lost its unit.
    fn check_empirical(&self, [first, second]: [&Quantity; 2]) -> Result<()> {
        let is_empirical = |quantity: &Quantity| {
            let has_lost_its_unit = quantity.input.is_some_and(|input| self.inputs[input].notes.unit.is_some());
            let is_no_depth = !quantity.measured_unit().is_some_and(Unit::is_depth_or_its_rate);
            has_lost_its_unit && quantity.unit().is_none() && is_no_depth && !quantity.origin().has_water
        };
        let is_swamped = |water: &Quantity, other: &Quantity| {
            let [ours, theirs] = [water.origin(), other.origin()];
            let is_coarser = ours.has_coarse_water && !ours.has_fine_water && !theirs.has_coarse_water;
            let is_open = water.nominal_unit.is_none() || other.nominal_unit.is_none();
            (water.is_coarse_water() && is_empirical(other)) || (is_open && is_coarser && theirs.has_fine_water)
        };
        match [(first, second), (second, first)].into_iter().find(|(water, other)| is_swamped(water, other)) {
            Some((water, _)) => Err(self.refusal(format!(
                "the unit of one side is not known, and {0} is not in millimetres; bring both to millimetres, as in \
                 convert({0}, 'mm')",
                self.name_of(water)
            ))),
            None => Ok(()),
        }
    }

    /// Brings some operands into the unit of one of them. Gives that one, unless none has a unit.
    pub fn align(&mut self, operands: &mut [NodeId]) -> Result<Option<NodeId>> {
        let rank = |&node: &NodeId| {
            let quantity = self.quantity(node);
            (self.number_in(node).is_some(), quantity.input.is_none(), quantity.rate().is_some())
        };
        let with_units = operands.iter().copied().filter(|&node| self.quantity(node).measured_unit().is_some());
        let Some(leader) = with_units.min_by_key(rank) else {
            let quantities = || operands.iter().map(|&node| self.quantity(node));
            return quantities()
                .zip(quantities().skip(1))
                .try_for_each(|pair| self.check_empirical(pair.into()))
                .map(|()| None);
        };
        let target = self.quantity(leader).clone();
        let is_literal = |binder: &Self, node: NodeId| {
            binder.quantity(node).input.is_none() && binder.quantity(node).measured_unit().is_some()
        };
        let literal = operands
            .iter()
            .find(|&&node| is_literal(self, node))
            .and_then(|&node| self.quantity(node).nominal_unit.clone());
        for operand in operands.iter_mut().filter(|operand| **operand != leader) {
            let source = self.quantity(*operand);
            self.check_empirical([source, &target])?;
            match (source.measured_unit().zip(target.measured_unit()), &literal) {
                (None, Some(unit)) if source.input.is_some() || source.nature != Nature::Measured => {
                    return Err(self.lacks_unit(source, unit));
                }
                (None, _) => {}
                (Some(units), _) if literal.is_none() && are_left_alone([source, &target], units.into()) => {}
                (Some(_), _) => {
                    // A rate is the amount in its own step, unless it is repeated at shorter ones. A constant has none.
                    let steps = self.graph.step_of(*operand).zip(self.graph.step_of(leader));
                    let is_repeated =
                        source.rate().is_some() && steps.is_some_and(|(own, led)| own.usual >= 2 * led.usual);
                    let timed = if source.input.is_some() && !is_repeated { *operand } else { leader };
                    *operand = self.converted(*operand, &target, timed)?;
                }
            }
        }
        Ok(Some(leader))
    }
}

/// An empirical formula may add anything, once bare factors have made it fit. And a unit that is not understood says
/// nothing of another.
fn are_left_alone(quantities: [&Quantity; 2], [ours, theirs]: [&Unit; 2]) -> bool {
    let is_empirical = quantities.iter().any(|quantity| quantity.scale != Scale::Unchanged);
    let are_alike = ours.conversion_to(theirs).is_some() && !ours.is_number();
    let is_depth_of_water = |quantity: &Quantity, unit: &Unit, other: &Quantity| {
        let could_be = unit.is_in_millimetres_or_inches() || other.origin().has_coarse_water;
        quantity.is_water || (other.is_water && unit.is_depth_or_its_rate() && could_be)
    };
    let [first, second] = quantities;
    let is_rate_of_the_other = is_depth_of_water(first, ours, second) && is_depth_of_water(second, theirs, first);
    !are_alike && ((is_empirical && !is_rate_of_the_other) || !ours.is_known() || !theirs.is_known())
}
