//! Turns the terms of a formula into typed nodes, given the times and the notes of its inputs.

use mrcube_base::Result;
use mrcube_time::{Axis, Cadence, Calendar, DAY, MEAN_YEAR, Step};

use super::binder::Binder;
use super::graph::{NodeId, Op};
use super::types::Support;
use crate::formula::{Operation, Term};
use crate::functions::aggregate::Reduction;
use crate::functions::normals::{Baseline, Cycle};
use crate::functions::{Call, UnitRule, mean_of_years};
use crate::meaning::{Kind, Nature, Quantity, Restart, Unit};
use crate::syntax::Operator;

/// Months and years differ in length by less than this.
fn is_about(seconds: f64, others: f64) -> bool {
    (seconds / others - 1.0).abs() < 0.05
}

impl Binder<'_> {
    /// A record is NULL at the steps that only others of its source have.
    fn add_input(&mut self, input: usize) -> Result<NodeId> {
        let (axis, stored, notes) = (&self.input_axes[input], &self.stored_steps[input], &self.inputs[input].notes);
        let mut quantity = Quantity { input: Some(input), ..notes.quantity() };
        self.inputs[input].calendar().inspect(|&calendar| self.graph.enter(calendar));
        if let (Kind::Running(Restart::Once(since)), Some(run)) = (&mut quantity.kind, self.inputs[input].run) {
            *since = Some(Calendar::Standard.text_of(run));
        }
        let step = axis.usual_length().map_or(0.0, |step| step as f64 / 1e6);
        // So much a month, in each month, is its amount. And the sum of daily rates is an amount, whatever its unit says.
        if let Some((amount, seconds)) = quantity.rate().filter(|_| step > 86_400.0 && !self.inputs[input].is_plain) {
            let is_per_step = is_about(seconds, step);
            if is_per_step || quantity.kind == Kind::Amount {
                let unit = Some(amount).filter(|_| is_per_step || seconds == 86_400.0);
                quantity = Quantity { kind: Kind::Amount, ..quantity.in_unit(unit) };
            }
        }
        let (support, stored_axis) = (Support::Cells(self.inputs[input].grid), axis.with_steps(stored.clone()));
        let scan = self.node_on(support, Op::Scan(input), Vec::new(), Some(stored_axis.into()), quantity)?;
        let values = if *stored == axis.present { scan } else { self.moved(Op::Pad, scan, Axis::clone(axis))? };
        let values = self.in_common_unit(values, input)?;
        if self.inputs[input].is_plain {
            return Ok(values);
        }
        self.check_stamps(input)?;
        if notes.is_climatology { self.add_climatology(values) } else { Ok(values) }
    }

    /// Sources of one input that measure different things, as a pattern of variables does, keep their own units.
    fn in_common_unit(&mut self, values: NodeId, input: usize) -> Result<NodeId> {
        let (common, own) = (self.inputs[input].common_unit.clone(), self.quantity(values).unit());
        match own.zip(common.as_ref()).and_then(|(own, common)| own.conversion_to(common)) {
            Some(_) => self.converted(values, &Quantity::of_unit(common), values),
            None => Ok(values),
        }
    }

    /// Each of its steps stands for its month or its day in every year.
    fn add_climatology(&mut self, values: NodeId) -> Result<NodeId> {
        let (axis, clock) = (self.graph.axis(values).clone(), &self.graph.clock);
        let (Some(ends), quantity) = (axis.ends(clock), self.quantity(values).clone()) else { return Ok(values) };
        let cycle = match axis.cadence {
            _ if axis.present.len() == 1 => {
                let always = Axis::new(Cadence::TIMELESS, (0..1).into());
                return self.node(Op::Offset(-axis.present.hull().start), vec![values], Some(always.into()), quantity);
            }
            Cadence::Local { period, .. } if period.length() >= MEAN_YEAR / 12 => Cycle::Month,
            Cadence::Local { .. } if axis.cadence.spacing() == DAY => Cycle::Day,
            _ => return Ok(values),
        };
        let years = ends.map(|stamp| clock.calendar.date_of(clock.local(stamp)).year);
        let baseline = Baseline { cycle, years: [years[0] - 1, years[1]], reach: 0, least_years: 1 };
        self.node(Op::Normal(mean_of_years(), baseline), vec![values], Some(self.at_all_times(&axis)), quantity)
    }

    pub fn add_term(&mut self, Term { operation, .. }: &Term, mut operands: Vec<NodeId>) -> Result<NodeId> {
        match operation {
            Operation::Regrid(_) => self.meet_in_time(&mut operands[..1])?,
            Operation::Score(..) => self.meet_in_space(&mut operands, false)?,
            &Operation::Across(_, ref key, members) => self.meet_as_members(&mut operands, key, members)?,
            Operation::Zonal(_) => self.meet(&mut operands, true)?,
            _ => self.meet(&mut operands, false)?,
        }
        match *operation {
            Operation::Across(ref call, ref key, members) => self.add_across(call, key, members, &operands),
            Operation::Zonal(statistic) => match operands[..] {
                [values, weight] => self.add_weighted(statistic, values, weight),
                _ => self.add_zonal(statistic, operands[0]),
            },
            Operation::Regrid(method) => self.add_regridded(method, operands[0], operands[1]),
            Operation::FillGaps => self.add_filled(operands[0]),
            Operation::Place(place) => self.add_place(place),
            Operation::Noon => self.add_noons(operands[0]),
            Operation::Input(input) => self.add_input(input),
            Operation::Constant(number) => self.constant(number, Quantity::default()),
            Operation::Measure(number, ref unit) => self.constant(number, Quantity::of_unit(Some(unit.clone()))),
            Operation::Convert(ref unit) => self.add_conversion(operands[0], unit),
            Operation::Clock(ref call) => {
                self.node(Op::Clock(call.clone()), operands, None, Quantity::of_nature(Nature::Count))
            }
            Operation::Label(ref unit) => self.add_label(operands[0], unit.clone()),
            Operation::DayIn(period, day) => {
                let op = Op::DayIn { period, day, all: [0; 2] };
                self.node(op, operands, None, Quantity::of_nature(Nature::Count))
            }
            Operation::StepDays => {
                let seconds = self.node(Op::Seconds, operands, None, Quantity::default())?;
                let day = self.constant(86_400.0, Quantity::default())?;
                self.arithmetic(Operator::Divide, [seconds, day], Quantity::of_nature(Nature::Count))
            }
            Operation::Daily(ref call, longest) => self.add_days(call, longest, operands[0]),
            Operation::OfMaxima(ref call) => self.add_of_maxima(call, operands[0]),
            Operation::Score(ref call, baseline) => self.add_score(call, baseline, operands),
            Operation::Beyond(ref call, baseline) => self.add_beyond(call, baseline, operands[0]),
            Operation::RunningSum(period) => self.add_running_sum(period, operands[0]),
            Operation::Carry(_) | Operation::Previous => unreachable!("a carry is bound with its expression"),
            Operation::Map(ref call) => self.add_map(call, operands),
            Operation::Reduce(ref call) if call.function.unit == UnitRule::Total => {
                self.add_total(call, call.period, &operands)
            }
            Operation::Reduce(ref call) => self.add_reduction(call, call.period, &operands),
            Operation::Rolling(ref call, steps) => {
                let values = self.timed(operands[0], None)?;
                self.over_steps(values, call.function.unit, call.function.name(), &|binder, values| {
                    let mut quantity = binder.reduced_quantity(values, call.function.unit, steps as f64);
                    if call.function.unit == UnitRule::Summed {
                        quantity.step = binder.graph.step_of(values).map(|step| step.times(steps));
                    }
                    let axis = binder.graph.axis(values).looking_back(steps - 1);
                    binder.node(Op::Rolling(call.clone(), steps), vec![values], Some(axis.into()), quantity)
                })
            }
            Operation::Lag(0) | Operation::Lead(0) => Ok(operands[0]),
            Operation::Lag(steps) => self.add_offset(operands[0], steps as Step, |axis| axis.looking_back(steps)),
            Operation::Lead(steps) => self.add_offset(operands[0], -(steps as Step), |axis| axis.looking_ahead(steps)),
            Operation::Shift(shift) => self.add_shift(operands[0], shift),
            Operation::Normal(ref call, baseline) => self.add_normal(call, baseline, operands[0]),
            Operation::Deaccumulate(period, ref spelling) => self.add_deaccumulated(period, spelling, operands[0]),
        }
    }

    fn add_offset(&mut self, given: NodeId, by: Step, axis_from: impl Fn(&Axis) -> Axis) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        let quantity = Quantity { is_distorted: true, ..self.quantity(values).clone() };
        self.node(Op::Offset(by), vec![values], Some(axis_from(self.graph.axis(values)).into()), quantity)
    }

    /// The same numbers in a unit, or in none, with nothing kept of the unit that they had.
    fn add_label(&mut self, values: NodeId, unit: Option<Unit>) -> Result<NodeId> {
        self.check_settled(values, "an empirical formula of it")?;
        let Quantity { input, step, ref kind, .. } = *self.quantity(values);
        let is_water = unit.as_ref().is_some_and(|unit| {
            unit.is_depth_or_its_rate() && (unit.is_in_millimetres_or_inches() || unit.per_area().is_some())
        });
        let mut quantity = Quantity { input, step, is_water, kind: kind.clone(), ..Quantity::of_unit(unit) };
        if quantity.rate().is_some() {
            quantity.kind = Kind::Mean;
        }
        self.rescaled(values, [1.0, 0.0], quantity)
    }

    /// A window or a normal, which `add` makes of some values.
    fn over_steps(
        &mut self,
        values: NodeId,
        rule: UnitRule,
        name: &str,
        add: &dyn Fn(&mut Self, NodeId) -> Result<NodeId>,
    ) -> Result<NodeId> {
        self.check_settled(values, &format!("its {name}"))?;
        if rule == UnitRule::Mean && self.quantity(values).is_direction {
            self.mean_of_angles(values, add)
        } else {
            add(self, values)
        }
    }

    fn add_normal(&mut self, call: &Call<Reduction>, baseline: Baseline, given: NodeId) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        let axis = self.graph.axis(values).clone();
        let baseline = baseline.checked(&self.graph.clock, &axis, self.missing).map_err(|cause| self.misuse(cause))?;
        self.over_steps(values, call.function.unit, "normal", &|binder, values| {
            let (reduced, given) = (binder.reduced_quantity(values, call.function.unit, 1.0), binder.quantity(values));
            // The normal rain of a month is still the amount of that month.
            let kind = if call.function.unit == UnitRule::Spread || given.kind == Kind::Instant {
                reduced.kind.clone()
            } else {
                given.kind.clone()
            };
            let quantity = Quantity { kind, step: given.step, ..reduced };
            binder.node(Op::Normal(call.clone(), baseline), vec![values], Some(binder.at_all_times(&axis)), quantity)
        })
    }

    fn add_conversion(&mut self, mut values: NodeId, unit: &Unit) -> Result<NodeId> {
        // So much a month, of monthly values, is the amount in each of those months.
        let step = self.graph.step_of(values).filter(|step| !step.is_even && self.quantity(values).step.is_none());
        let amount = unit.as_rate().filter(|&(_, seconds)| step.is_some_and(|step| is_about(seconds, step.seconds())));
        let unit = amount.as_ref().map_or(unit, |(amount, _)| amount);
        if amount.is_some() {
            values =
                self.rescaled(values, [1.0, 0.0], Quantity { is_step_open: false, ..self.quantity(values).clone() })?;
        }
        let given = self.quantity(values).clone();
        if given.nominal_unit.is_none() || (given.nature != Nature::Measured && !unit.is_number()) {
            return Err(self.lacks_unit(&given, unit));
        }
        let converted = self.converted(values, &Quantity::of_unit(Some(unit.clone())), values)?;
        let found = self.quantity(converted).clone();
        let is_difference = found.nominal_unit.as_ref().is_some_and(Unit::is_difference);
        let nominal_unit = Some(if is_difference { unit.as_difference() } else { unit.clone() });
        let absolutes = if unit.is_difference() { 0.0 } else { found.absolutes };
        self.rescaled(converted, [1.0, 0.0], Quantity { nominal_unit, absolutes, nature: Nature::Measured, ..found })
    }
}
