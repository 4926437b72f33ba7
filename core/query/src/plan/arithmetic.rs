//! The units and kinds of the functions of single values, by the rule that each has in the table.

use mrcube_base::Result;

use super::binder::{Binder, DIFFERENCE, WRONG_UNIT};
use super::graph::{NodeId, Op};
use super::types::Type;
use crate::functions::columns::MapKernel;
use crate::functions::operators::SNAP;
use crate::functions::{Call, Side, UnitRule};
use crate::meaning::{Kind, Nature, Origin, Quantity, Restart, Scale, Unit};

/// No temperature is this low in kelvin, so such a number is a difference.
const MOST_KELVIN_OF_DIFFERENCE: f64 = 100.0;

const FREEZING: f64 = 273.15;

impl Binder<'_> {
    /// A function of single values, with its operands converted as it needs.
    pub fn add_map(&mut self, call: &Call<MapKernel>, mut operands: Vec<NodeId>) -> Result<NodeId> {
        self.check_normals(&operands)?;
        let first = self.quantity(operands[0]).clone();
        let truth = Quantity::of_nature(Nature::Truth);
        let quantity = match call.function.unit {
            UnitRule::Kept => first,
            UnitRule::Rounded => {
                Quantity { rounding: None, is_distorted: true, ..if first.is_sure() { first } else { first.unsure() } }
            }
            UnitRule::Negated => first.scaled([-1.0, 0.0]),
            UnitRule::Added => self.sum_of(&mut operands, 1.0)?,
            UnitRule::Subtracted => self.sum_of(&mut operands, -1.0)?,
            UnitRule::Multiplied => self.product_of(&mut operands, 1)?,
            UnitRule::Divided => self.product_of(&mut operands, -1)?,
            UnitRule::Root => {
                Quantity { is_water: false, ..first.unknown().in_unit(first.unit().and_then(Unit::square_root)) }
            }
            UnitRule::Bounded => {
                self.check_thresholds(&operands)?;
                self.one_of(&mut operands)?
            }
            UnitRule::Filled => self.one_of(&mut operands)?,
            UnitRule::Chosen { has_subject } => self.chosen(&mut operands, has_subject)?,
            UnitRule::Excess => {
                self.check_thresholds(&operands)?;
                self.one_of(&mut operands)?.difference()
            }
            UnitRule::Alike => self.one_of(&mut operands)?.unknown(),
            UnitRule::Direction => {
                let unit = Some(Unit::new("degree"));
                Quantity { is_direction: true, ..self.one_of(&mut operands)?.unknown().in_unit(unit) }
            }
            UnitRule::Compared(sides) => self.compare(&mut operands, sides).map(|()| truth)?,
            UnitRule::Masked => self.compare(&mut operands, &[]).map(|()| first)?,
            UnitRule::Truth | UnitRule::NullTest => truth,
            _ => first.unknown(),
        };
        let origins = || operands.iter().map(|&operand| self.quantity(operand).origin());
        let origin = Origin {
            has_water: origins().any(|origin| origin.has_water),
            has_coarse_water: origins().any(|origin| origin.has_coarse_water),
            has_fine_water: origins().any(|origin| origin.has_fine_water),
            rate: origins().filter_map(|origin| origin.rate).min_by(f64::total_cmp),
        };
        let is_normal = |node: NodeId| self.graph.nodes[node].ty.axis.as_ref().is_some_and(|axis| axis.shown.is_some());
        let is_anomaly = match call.function.unit {
            UnitRule::Subtracted => is_normal(operands[1]) || quantity.is_anomaly,
            UnitRule::Multiplied | UnitRule::Divided => {
                operands.iter().any(|&operand| self.quantity(operand).is_anomaly)
            }
            _ => quantity.is_anomaly,
        };
        let quantity = self.with_kind_of(&operands, Quantity { origin, is_anomaly, ..quantity }, call.function.unit);
        self.map(call.clone(), operands, quantity)
    }

    /// Refuses to set the rain of a month against the normal rain of a day.
    fn check_normals(&self, operands: &[NodeId]) -> Result<()> {
        let steps_of_water = |are_normals: bool| {
            operands.iter().filter_map(move |&operand| {
                let Type { axis, quantity, .. } = &self.graph.nodes[operand].ty;
                let is_meant = quantity.is_water && axis.as_ref()?.shown.is_some() == are_normals;
                let step = self
                    .graph
                    .step_of(operand)
                    .filter(|_| is_meant && (are_normals || quantity.kind == Kind::Amount))?;
                Some((step.usual, quantity))
            })
        };
        match steps_of_water(true).find(|&(step, _)| steps_of_water(false).any(|(longer, _)| longer >= 2 * step)) {
            Some((_, normal)) => Err(self.refusal(format!(
                "the normal is of shorter steps than the total that it meets; take the normal of such totals, as in \
                 normal(month, total(month, {}), first_year, last_year)",
                self.name_of(normal)
            ))),
            None => Ok(()),
        }
    }

    fn is_bare(&self, node: NodeId) -> bool {
        self.number_in(node).is_some() && self.quantity(node).nominal_unit.is_none()
    }

    /// What a result inherits from its operands, whatever its unit.
    fn with_kind_of(&self, operands: &[NodeId], result: Quantity, rule: UnitRule) -> Quantity {
        let fields =
            || operands.iter().map(|&operand| self.quantity(operand)).filter(|quantity| quantity.input.is_some());
        let (input, step) =
            (result.input.or(fields().find_map(|field| field.input)), fields().find_map(|field| field.step));
        let is_open = |kind: &Kind| matches!(kind, Kind::Running(_) | Kind::Unsettled | Kind::Accumulated);
        if let Some(running) = fields().find(|field| is_open(&field.kind)) {
            if let (UnitRule::Subtracted, Kind::Running(Restart::Once(_)) | Kind::Accumulated, &[now, before]) =
                (rule, &running.kind, operands)
                && (self.graph.nodes[before].op == Op::Offset(1) && self.graph.nodes[before].operands == [now])
            {
                return Quantity { kind: Kind::Amount, is_distorted: false, ..result };
            }
            let is_constant_in_time = |&operand: &NodeId| {
                self.number_in(operand).is_some()
                    || self.graph.nodes[operand].ty.axis.as_ref().is_some_and(|axis| axis.is_timeless())
            };
            let varying: Vec<_> = operands
                .iter()
                .filter(|operand| !is_constant_in_time(operand))
                .map(|&operand| self.quantity(operand))
                .collect();
            let is_linear = match rule {
                UnitRule::Added | UnitRule::Subtracted => varying.len() == 2 && varying[0].kind == varying[1].kind,
                UnitRule::Multiplied | UnitRule::Negated => varying.len() == 1,
                UnitRule::Divided => varying.len() == 1 && !is_constant_in_time(&operands[0]),
                _ => false,
            };
            let is_distorted = !is_linear || varying.iter().any(|field| field.is_distorted);
            return Quantity { kind: running.kind.clone(), is_distorted, input: running.input, step, ..result };
        }
        let mut kinds = fields().map(|field| &field.kind).filter(|&kind| *kind != Kind::Instant);
        let kind = match kinds.next() {
            _ if result.rate().is_some()
                && rule == UnitRule::Divided
                && fields().any(|field| field.kind == Kind::Amount) =>
            {
                Kind::Mean
            }
            _ if fields().any(|field| field.kind == Kind::Amount) => Kind::Amount,
            _ if result.nature == Nature::Truth => Kind::Instant,
            _ if fields().count() == 1 && result.input.is_some() => result.kind.clone(),
            Some(first) => {
                if kinds.all(|other| other == first) && rule != UnitRule::Subtracted {
                    first.clone()
                } else {
                    Kind::Mean
                }
            }
            None => Kind::Instant,
        };
        Quantity { kind, input, step, is_distorted: false, ..result }
    }

    /// The first plus `sign` times the second.
    fn sum_of(&mut self, operands: &mut [NodeId], sign: f64) -> Result<Quantity> {
        let [left, right] = [operands[0], operands[1]];
        match [left, right].map(|operand| self.number_in(operand).filter(|_| self.is_bare(operand))) {
            [_, Some(number)] => {
                let quantity = self.quantity(left);
                if sign * number == -FREEZING
                    && quantity
                        .unit()
                        .is_some_and(|unit| unit.is_absolute_temperature() && unit.is_same_as(&Unit::new("degC")))
                {
                    let cause =
                        format!("{} is in degrees Celsius already; leave out the - {FREEZING}", self.name_of(quantity));
                    return Err(self.refusal_of(quantity, cause, WRONG_UNIT));
                }
                if quantity.is_water {
                    self.check_threshold(left, number.abs())?;
                }
                return Ok(quantity.scaled([1.0, sign * number]));
            }
            [Some(number), _] => {
                if self.quantity(right).is_water {
                    self.check_threshold(right, number.abs())?;
                }
                return Ok(self.quantity(right).scaled([sign, number]));
            }
            _ => {}
        }
        self.read_as_differences(operands, sign)?;
        let is_absolute = |node: NodeId| self.quantity(node).measured_unit().is_some_and(Unit::is_absolute_temperature);
        if !is_absolute(operands[0]) && is_absolute(operands[1]) {
            // The sum is in the unit of its absolute temperature.
            let mut turned = [operands[1], operands[0]];
            self.align(&mut turned)?;
            operands.copy_from_slice(&[turned[1], turned[0]]);
        } else {
            self.align(operands)?;
        }
        let [left, right] = [operands[0], operands[1]].map(|operand| self.quantity(operand));
        let mut sum = self.shared_by(operands);
        sum.rounding = match [operands[0], operands[1]].map(|operand| self.number_in(operand)) {
            [_, Some(number)] => left.rounding.and_then(|rounding| rounding.scaled([1.0, sign * number])),
            [Some(number), _] => right.rounding.and_then(|rounding| rounding.scaled([sign, number])),
            _ => None,
        };
        (sum.is_direction, sum.is_air_pressure, sum.is_share) = (false, false, false);
        if !sum.measured_unit().is_some_and(Unit::is_temperature) {
            return Ok(sum);
        }
        let absolutes_in = |quantity: &Quantity| match quantity.scale {
            Scale::Unchanged => Some(quantity.absolutes),
            Scale::Linear([factor, 0.0]) => Some(factor * quantity.absolutes),
            Scale::Linear(_) | Scale::Other => None,
        };
        let absolute =
            [left, right].into_iter().filter_map(Quantity::measured_unit).find(|unit| unit.is_absolute_temperature());
        Ok(match absolutes_in(left).zip(absolutes_in(right)).map(|(left, right)| left + sign * right) {
            Some(0.0) => Quantity { rounding: sum.rounding, ..Quantity { absolutes: 0.0, ..sum }.difference() },
            Some(absolutes) => {
                Quantity { nominal_unit: absolute.cloned(), absolutes, scale: Scale::Unchanged, ..sum }.settled()
            }
            None => sum.unsure(),
        })
    }

    /// Settles which terms of a sum of temperatures are differences, or refuses one that could be read either way.
    fn read_as_differences(&mut self, operands: &mut [NodeId], sign: f64) -> Result<()> {
        let quantities = [operands[0], operands[1]].map(|operand| self.quantity(operand).clone());
        let [Some(left), Some(right)] =
            quantities.each_ref().map(|quantity| quantity.measured_unit().filter(|unit| unit.is_temperature()))
        else {
            return Ok(());
        };
        for (place, unit, other) in [(1, right, left), (0, left, right)] {
            let Some(number) = self.number_in(operands[place]).filter(|_| !unit.is_difference()) else { continue };
            let is_small_in_kelvin = unit.is_same_as(&Unit::new("K")) && number.abs() < MOST_KELVIN_OF_DIFFERENCE;
            if (is_small_in_kelvin && (place == 1 || sign > 0.0))
                || (sign > 0.0 && !other.is_difference() && unit.is_same_as(other))
                || (sign < 0.0 && other.is_difference())
            {
                operands[place] = self.constant(number, quantities[place].difference())?;
                return Ok(());
            }
        }
        if sign < 0.0 || left.is_difference() || right.is_difference() || left.is_same_as(right) {
            return Ok(());
        }
        let [first, second] = quantities.each_ref().map(|quantity| self.name_of(quantity));
        let cause = format!(
            "{first} is in {left} and {second} in {right}, so their sum could be of two temperatures, or of one and a \
             difference; convert one, as in convert(x, '{left}'), or write a difference as 2 delta_degC"
        );
        let is_of_inputs = quantities.iter().all(|quantity| quantity.input.is_some());
        Err(if is_of_inputs { self.refusal_of(&quantities[1], cause, DIFFERENCE) } else { self.refusal(cause) })
    }

    /// The first times a power of the second.
    fn product_of(&mut self, operands: &mut [NodeId], power: i32) -> Result<Quantity> {
        let [left, right] = [operands[0], operands[1]].map(|operand| self.quantity(operand).clone());
        match [operands[0], operands[1]].map(|operand| self.number_in(operand).filter(|_| self.is_bare(operand))) {
            [_, Some(number)] if self.number_in(operands[0]).is_some() => {
                return Ok(Quantity { rounding: left.scaled([number, 0.0]).rounding, ..left });
            }
            [Some(_), _] if self.number_in(operands[1]).is_some() && power > 0 => return Ok(right),
            [_, Some(number)] => return Ok(left.scaled([if power > 0 { number } else { 1.0 / number }, 0.0])),
            [Some(number), _] if power > 0 => return Ok(right.scaled([number, 0.0])),
            _ => {}
        }
        for (mask, masked) in [(&left, &right), (&right, &left)].into_iter().filter(|_| power > 0) {
            // So many days times the people per square kilometre are still a density.
            let is_density = !masked.is_water && masked.measured_unit().and_then(Unit::per_area).is_some();
            if mask.nature == Nature::Count && is_density {
                return Ok(Quantity { rounding: None, ..masked.clone() });
            }
            // A coefficient that changes with the season is a bare factor too.
            let is_coefficient = mask.input.is_none() && mask.nominal_unit.is_none();
            if is_coefficient && masked.is_water && masked.summed_rate.is_none() {
                return Ok(masked.unsure());
            }
            if mask.nature == Nature::Truth && masked.absolutes == 0.0 {
                return Ok(Quantity { is_direction: false, ..masked.clone() });
            }
        }
        if power < 0 {
            self.check_ratio([&left, &right])?;
        }
        let (Some(ours), Some(theirs)) = (left.measured_unit(), right.measured_unit()) else {
            return Ok(left.unknown());
        };
        let is_absolute = ours.is_absolute_temperature() || theirs.is_absolute_temperature();
        if power < 0
            && ours.conversion_to(theirs).is_some()
            && !ours.is_number()
            && (ours.has_dimensions_of(theirs) || (left.is_water && right.is_water))
        {
            // Empirical formulas divide degrees Celsius by kelvin, and a percentage looks like a change of unit.
            if is_absolute
                || (!ours.is_same_as(theirs) && (left.is_by_bare_number || right.is_by_bare_number) && !left.is_water)
            {
                return Ok(left.unknown());
            }
            self.align(operands)?;
            let is_sure = left.scale == Scale::Unchanged && right.scale == Scale::Unchanged;
            return Ok(left.unknown().in_unit(is_sure.then(|| Unit::new("1"))));
        }
        let unit =
            left.unit().zip(right.unit()).filter(|_| !is_absolute).and_then(|(ours, theirs)| ours.times(theirs, power));
        let is_water = (left.is_water || right.is_water) && unit.as_ref().is_some_and(Unit::is_depth_or_its_rate);
        Ok(Quantity { is_water, ..left.unknown().in_unit(unit) })
    }

    /// A plain sum of a rate of water is no amount, so its ratio to one means nothing.
    fn check_ratio(&self, [left, right]: [&Quantity; 2]) -> Result<()> {
        let is_other_amount = |sum: &Quantity, other: &Quantity| {
            let is_alike = sum
                .nominal_unit
                .as_ref()
                .zip(other.measured_unit())
                .and_then(|(ours, theirs)| ours.conversion_to(theirs));
            let is_empirical = other.kind == Kind::Amount && other.unit().is_none() && !other.origin().has_water;
            sum.summed_rate.is_some() && is_alike.is_none() && (other.is_water || is_empirical)
        };
        match [(left, right), (right, left)].into_iter().find(|(sum, other)| is_other_amount(sum, other)) {
            Some((sum, _)) => Err(self.summed_rate(sum)),
            None => Ok(()),
        }
    }

    /// That of a result which is in the unit that its operands have been brought to.
    fn shared_by(&self, operands: &[NodeId]) -> Quantity {
        let mut others: Vec<&Quantity> =
            operands.iter().filter(|&&operand| !self.is_bare(operand)).map(|&operand| self.quantity(operand)).collect();
        others.sort_by_key(|quantity| quantity.input.is_none());
        let Some((&first, others)) = others.split_first() else { return Quantity::default() };
        let has_its_unit = |other: &&Quantity| {
            let units = first.nominal_unit.as_ref().zip(other.nominal_unit.as_ref());
            units.is_some_and(|(ours, theirs)| ours.is_same_as(theirs))
                && (first.nature == Nature::Measured) == (other.nature == Nature::Measured)
        };
        if !others.iter().all(has_its_unit) {
            return first.unknown();
        }
        let is_alike = |same: fn(&Quantity, &Quantity) -> bool| others.iter().all(|other| same(first, other));
        let shared = Quantity {
            nature: if first.nature == Nature::Measured { first.nature } else { Nature::Count },
            is_water: first.is_water || others.iter().any(|other| other.is_water),
            rounding: first.rounding.filter(|_| is_alike(|a, b| a.rounding == b.rounding || b.input.is_none())),
            ..first.clone()
        };
        if others.is_empty() || (first.scale == Scale::Unchanged && is_alike(|a, b| a.scale == b.scale)) {
            shared
        } else {
            Quantity { rounding: shared.rounding, ..shared.unsure() }
        }
    }

    /// That of a result which is one of its operands.
    fn one_of(&mut self, operands: &mut [NodeId]) -> Result<Quantity> {
        self.align(operands)?;
        Ok(self.shared_by(operands))
    }

    /// The operands are perhaps a subject, some pairs of a test and a result, and the result if no test holds.
    fn chosen(&mut self, operands: &mut [NodeId], has_subject: bool) -> Result<Quantity> {
        let is_result =
            |place: &usize| *place == operands.len() - 1 || (*place > 0 && place % 2 != usize::from(has_subject));
        let (results, tests): (Vec<usize>, Vec<usize>) = (0..operands.len()).partition(is_result);
        let mut quantity = Quantity::default();
        for (places, are_results) in [(tests, false), (results, true)] {
            let mut some: Vec<NodeId> = places.iter().map(|&place| operands[place]).collect();
            if are_results {
                quantity = self.one_of(&mut some)?;
            } else if has_subject {
                self.compare(&mut some, &[])?;
            }
            places.into_iter().zip(some).for_each(|(place, node)| operands[place] = node);
        }
        Ok(quantity)
    }

    fn check_thresholds(&self, operands: &[NodeId]) -> Result<()> {
        let mut thresholds =
            operands.iter().filter(|&&operand| self.is_bare(operand)).filter_map(|&operand| self.number_in(operand));
        let field = operands.iter().find(|&&operand| self.quantity(operand).input.is_some());
        field.map_or(Ok(()), |&field| thresholds.try_for_each(|threshold| self.check_threshold(field, threshold)))
    }

    /// Prepares the first operand and the others for a comparison that gives the answer that their decimals would.
    /// `sides` says for each other on which side of it an equal value counts. Without one, they are tested for equality.
    pub fn compare(&mut self, operands: &mut [NodeId], sides: &[Side]) -> Result<()> {
        if !sides.is_empty() {
            self.check_thresholds(operands)?;
        }
        self.align(operands)?;
        for place in 1..operands.len() {
            let side = sides.get(place - 1).copied();
            match [operands[0], operands[place]].map(|operand| self.number_in(operand)) {
                [Some(_), Some(_)] => {}
                [None, Some(_)] => (operands[0], operands[place]) = self.beside(operands[0], operands[place], side)?,
                [Some(_), None] if operands.len() == 2 => {
                    (operands[1], operands[0]) = self.beside(operands[1], operands[0], side.map(Side::opposite))?;
                }
                [Some(_), None] => operands[place] = self.beside(operands[place], operands[0], None)?.0,
                [None, None] => {
                    let [ours, theirs] = [operands[0], operands[place]].map(|operand| self.quantity(operand));
                    if ours.input != theirs.input
                        && ours.rounding != theirs.rounding
                        && let Some((ours, theirs)) = ours.rounding.zip(theirs.rounding)
                    {
                        let [ours, theirs] = [ours.bound(), theirs.bound()];
                        operands[0] =
                            self.snapped(operands[0], operands[place], [ours[0] + theirs[0], ours[1] + theirs[1]])?;
                    }
                }
            }
        }
        Ok(())
    }

    /// Moves a constant just past the values that stand for it, or if there is no side for that, moves those onto it.
    fn beside(&mut self, field: NodeId, constant: NodeId, side: Option<Side>) -> Result<(NodeId, NodeId)> {
        let Some((rounding, number)) = self.quantity(field).rounding.zip(self.number_in(constant)) else {
            return Ok((field, constant));
        };
        Ok(match side {
            Some(side) => {
                (field, self.constant(side.past(number, rounding.at(number)), self.quantity(constant).clone())?)
            }
            None => (self.snapped(field, constant, [rounding.at(number), 0.0])?, constant),
        })
    }

    fn snapped(&mut self, field: NodeId, onto: NodeId, tolerance: [f64; 2]) -> Result<NodeId> {
        let mut operands = vec![field, onto];
        for number in tolerance {
            operands.push(self.constant(number, Quantity::default())?);
        }
        self.map(Call::map(&SNAP), operands, self.quantity(field).clone())
    }
}
