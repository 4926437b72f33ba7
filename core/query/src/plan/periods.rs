//! The functions that give one value for each period: which steps count, what each weighs, and the unit of the result.

use std::ops::Range;

use mrcube_base::{Result, Warning};
use mrcube_time::{Axis, Cadence, DAY, Extent, HOUR, MEAN_YEAR, Period, SECOND, Time};

use super::binder::{Binder, WRONG_KIND};
use super::graph::{NodeId, Op, Weighing};
use crate::functions::aggregate::{Needs, Reduction, Stored};
use crate::functions::operators::{WHERE, WHERE_KNOWN};
use crate::functions::{Call, LEAST_MAXIMA, Place, Side, UnitRule, YEARS_ELAPSED, function_named, reduction_of};
use crate::meaning::{Kind, Nature, Quantity, Unit};
use crate::notes::Notes;
use crate::syntax::Operator;

/// June and July, counted from 0. Yearly means are often stamped on the first of those.
const MIDDLE_MONTHS: Range<i64> = 5..7;

impl Binder<'_> {
    /// `given` are the values, perhaps a second operand, and perhaps the condition of a filter. Without a period, it is of `all`.
    pub fn add_reduction(
        &mut self,
        call: &Call<Reduction>,
        period: Option<Period>,
        given: &[NodeId],
    ) -> Result<NodeId> {
        let (mut values, filter) =
            (self.timed(given[0], given.get(1).copied())?, given.last().filter(|_| call.has_filter).copied());
        let by = (call.kernel.needs == Needs::By).then(|| given[1]);
        if let Some(by) = by {
            self.check_settled(by, "its peak")?;
            values = self.map(Call::map(&WHERE_KNOWN), vec![values, by], self.quantity(values).clone())?;
        }
        if call.kernel.stored != Some(Stored::Count) {
            self.check_settled(values, &format!("its {}", call.function.name()))?;
        }
        filter.map(|filter| self.check_settled(filter, "a filter by it")).transpose()?;
        if call.kernel.stored == Some(Stored::Mean) && self.quantity(values).is_direction {
            return self.mean_of_angles(values, |binder, part| {
                binder.add_reduction(call, period, &[&[part], &given[1..]].concat())
            });
        }
        let (values, call) = self.with_edges(values, call)?;
        let (quantity, axis) = (self.quantity(values), self.graph.axis(values));
        let shares = axis.has_spans() && axis.may_straddle();
        let weighing = match call.kernel.stored {
            Some(Stored::Sum) if quantity.kind == Kind::Amount || quantity.rate().is_some() => {
                self.check_spans(values)?;
                if shares && quantity.nature == Nature::Measured { Weighing::Shares } else { Weighing::Once }
            }
            Some(Stored::Mean) if quantity.kind == Kind::Amount => {
                if shares {
                    Weighing::Shares
                } else {
                    Weighing::Once
                }
            }
            Some(Stored::Mean) if axis.may_straddle() => Weighing::Lengths { unit: unit_of(axis), shares },
            _ => Weighing::Once,
        };
        let reduced = self.periods_of(axis, period)?;
        let count =
            reduced.usual_length().zip(axis.usual_length()).map_or(1.0, |(period, step)| period as f64 / step as f64);
        let given = quantity.clone();
        let mut quantity = self.reduced_quantity(values, call.function.unit, count);
        let is_long = reduced.usual_length().is_none_or(|length| length > DAY);
        quantity.is_step_open |=
            quantity.step.is_none() && quantity.rate().is_some() && (filter.is_some() || (is_long && count > 1.0));
        // The greatest of one daily mean is still a mean.
        if count <= 1.0
            && given.kind != Kind::Instant
            && matches!(call.function.unit, UnitRule::Extreme(_))
            && period.is_some()
        {
            quantity.kind = given.kind;
        }
        self.reduce(call, [values, filter.unwrap_or(values)], by, reduced, weighing, quantity)
    }

    /// Values whose steps are from a day to the `longest` pass as they are, if they can be of the kind that `call` would make of shorter steps.
    pub fn add_days(&mut self, call: &Call<Reduction>, longest: Time, given: NodeId) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        let (quantity, cadence) = (self.quantity(values), &self.graph.axis(values).cadence);
        if cadence.spacing() < DAY {
            return self.add_reduction(call, call.period, &[values]);
        }
        let name = self.name_of(quantity);
        if cadence.spacing() > longest {
            return Err(
                self.misuse(format!("{name} is {}, but this needs shorter steps, such as days", cadence.in_words()))
            );
        }
        self.check_settled(values, "a daily figure of it")?;
        let UnitRule::Extreme(is_greatest) = call.function.unit else { return Ok(values) };
        let wanted = if is_greatest { Kind::Maximum } else { Kind::Minimum };
        // Bounds alone make a mean of what may be any figure of its span.
        let is_guessed = |notes: &Notes| !notes.is_kind_sure && notes.kind == quantity.kind;
        let is_input_daily = |&input: &usize| self.input_axes[input].cadence.spacing() == DAY;
        match &quantity.kind {
            _ if quantity.input.filter(is_input_daily).is_some_and(|input| is_guessed(&self.inputs[input].notes)) => {
                Ok(values)
            }
            // What a month has of its days' extremes is their mean.
            Kind::Mean if cadence.spacing() > DAY => Ok(values),
            kind @ (Kind::Mean | Kind::Minimum | Kind::Maximum) if *kind != wanted => {
                let cause = format!(
                    "this needs each day's {wanted}, but {name} has its {kind}; give it daily data of that kind, or hours"
                );
                Err(self.refusal_of(quantity, cause, WRONG_KIND))
            }
            _ => Ok(values),
        }
    }

    /// Of steps shorter than a day, that at which the sun's angle from midnight is nearest to half a turn.
    pub fn add_noons(&mut self, given: NodeId) -> Result<NodeId> {
        let (values, call) = (self.timed(given, None)?, reduction_of("at_min", "day"));
        if self.graph.axis(values).cadence.spacing() >= DAY {
            return self.add_days(&call, DAY, values);
        }
        let plain = Quantity::default;
        let hour = self.node(Op::Clock(Call::clock(function_named("utc_hour"))), Vec::new(), None, plain())?;
        let [longitude, degrees_an_hour] = [self.add_place(Place::Longitude)?, self.constant(15.0, plain())?];
        let at_greenwich = self.arithmetic(Operator::Multiply, [hour, degrees_an_hour], plain())?;
        let angle = self.arithmetic(Operator::Add, [at_greenwich, longitude], plain())?;
        let mut operands = [values, self.map(Call::map(function_named("cosd")), vec![angle], plain())?];
        self.meet(&mut operands, false)?;
        self.add_reduction(&call, call.period, &operands)
    }

    /// A reduction of all the yearly maxima. Yearly values are taken to be those.
    pub fn add_of_maxima(&mut self, call: &Call<Reduction>, given: NodeId) -> Result<NodeId> {
        let mut maxima = self.timed(given, None)?;
        if self.graph.axis(maxima).cadence.spacing() < MEAN_YEAR - 1 {
            let yearly = reduction_of("max", "year");
            maxima = self.add_reduction(&yearly, yearly.period, &[maxima])?;
        }
        let (axis, name) = (self.graph.axis(maxima), call.function.name());
        if axis.cadence.spacing() > MEAN_YEAR {
            return Err(self.misuse(format!("{name} needs yearly maxima, but the data is {}", axis.cadence.in_words())));
        }
        let years = axis.present.within(axis.members_of_all(&self.graph.clock, &self.graph.during)).len();
        if years < LEAST_MAXIMA {
            return Err(self.misuse(format!("{name} needs the maxima of {LEAST_MAXIMA} years, but there are {years}")));
        }
        self.add_reduction(call, None, &[maxima])
    }

    /// The second of the `given` is the condition of a filter, unless it is the first.
    pub fn reduce(
        &mut self,
        call: Call<Reduction>,
        given: [NodeId; 2],
        by: Option<NodeId>,
        reduced: Axis,
        weighing: Weighing,
        quantity: Quantity,
    ) -> Result<NodeId> {
        let mut operands = given.to_vec();
        if given[0] != given[1] || call.has_filter {
            let filtered = self.quantity(given[0]).clone();
            operands = vec![
                self.map(Call::map(&WHERE), given.into(), filtered.clone())?,
                self.map(Call::map(&WHERE_KNOWN), given.into(), filtered)?,
            ];
        }
        let axis = self.graph.axis(operands[0]).clone();
        let [unfiltered, filtered] = [self.graph.axis(given[0]), &axis].map(|axis| &axis.cadence);
        if filtered.spacing() < unfiltered.spacing() {
            return Err(self.misuse(format!(
                "the data is {}, but its FILTER is {}",
                unfiltered.in_words(),
                filtered.in_words()
            )));
        }
        if call.kernel.needs == Needs::Years {
            operands.push(self.node(
                Op::Clock(Call::clock(&YEARS_ELAPSED)),
                Vec::new(),
                Some(axis.clone()),
                Quantity::default(),
            )?);
        }
        operands.extend(by.map(|by| self.on_axis(by, &axis)).transpose()?);
        // A filter may have more steps than the values.
        let reduced = if axis == *self.graph.axis(given[0]) { reduced } else { self.periods_of(&axis, call.period)? };
        let weighing = Some(weighing).filter(|&weighing| self.graph.is_uneven(&axis, &reduced, weighing));
        self.node(
            Op::Reduce { call, weighing, keeps_exact: false, summaries: None },
            operands,
            Some(reduced.into()),
            quantity,
        )
    }

    /// What a function over time makes of the quantity of a node, from about `count` steps of it.
    pub fn reduced_quantity(&mut self, values: NodeId, rule: UnitRule, count: f64) -> Quantity {
        let (given, step) = (self.quantity(values).clone(), self.graph.step_of(values));
        let nature = if given.nature == Nature::Truth { Nature::Count } else { given.nature };
        let same = Quantity { nature, step, ..given.clone() };
        let is_temperature = given.measured_unit().is_some_and(Unit::is_temperature);
        let rounding = given.rounding.filter(|_| !is_temperature).map(|rounding| rounding.summed(count.max(1.0)));
        match rule {
            UnitRule::Extreme(is_greatest) => {
                Quantity { kind: if is_greatest { Kind::Maximum } else { Kind::Minimum }, ..same }
            }
            UnitRule::Mean => {
                let step = step.filter(|_| given.kind == Kind::Amount || given.step.is_some());
                Quantity {
                    kind: Kind::Mean,
                    rounding: given.rounding.filter(|_| !is_temperature).map(|rounding| rounding.summed(1.0)),
                    step,
                    ..same
                }
            }
            UnitRule::Spread => {
                Quantity { kind: Kind::Instant, is_water: given.summed_rate.is_some(), ..same.difference() }
            }
            UnitRule::Slope => {
                let slope = same.difference();
                let nominal_unit = slope.nominal_unit.as_ref().and_then(|unit| unit.times(&Unit::new("year"), -1));
                Quantity { nominal_unit, kind: Kind::Instant, is_water: false, nature: Nature::Measured, ..slope }
            }
            UnitRule::Summed => {
                if given.kind == Kind::Accumulated && given.nature == Nature::Measured {
                    self.warnings.push(Warning::Accumulated(self.name_of(&given).into()));
                }
                let sum = Quantity {
                    kind: Kind::Amount,
                    step: None,
                    is_step_open: false,
                    rounding,
                    is_direction: false,
                    ..same
                };
                let length = self.graph.axis(values).usual_length();
                match (given.rate(), step) {
                    (Some((amount, seconds)), Some(step)) if step.is_even && step.seconds() == seconds => {
                        Quantity { nominal_unit: Some(amount), ..sum }
                    }
                    (Some((amount, seconds)), Some(step)) if given.is_water => {
                        Quantity { nominal_unit: Some(amount), summed_rate: Some((step, seconds)), ..sum }.settled()
                    }
                    (None, _)
                        if given.unit().is_some_and(Unit::is_difference) && matches!(length, Some(HOUR | DAY)) =>
                    {
                        let time = Unit::new(if length == Some(DAY) { "day" } else { "h" });
                        sum.in_unit(given.unit().and_then(|unit| unit.times(&time, 1)))
                    }
                    (None, _)
                        if !is_temperature
                            && (given.is_water
                                || nature == Nature::Count
                                || matches!(given.kind, Kind::Amount | Kind::Accumulated)) =>
                    {
                        sum
                    }
                    _ => sum.unknown(),
                }
            }
            UnitRule::Count | UnitRule::Compared(_) => {
                Quantity { input: given.input, kind: Kind::Amount, ..Quantity::of_nature(Nature::Count) }
            }
            _ => same,
        }
    }

    /// Refuses to add amounts whose spans overlap, or are not known.
    pub fn check_spans(&self, values: NodeId) -> Result<()> {
        let (axis, name) = (self.graph.axis(values), self.name_of(self.quantity(values)));
        match (axis.extent(), axis.cadence.stray_time()) {
            (&Extent::Around { length, .. }, _) if length > axis.cadence.spacing() => Err(self.refusal(format!(
                "the windows of {name} overlap, so a sum would count some times twice; pick the steps whose windows adjoin"
            ))),
            (Extent::Guessed(_), Some(stray)) => Err(self.refusal(format!(
                "the times of {name} are not evenly spaced, starting with {}, so what each step covers is not known; \
                 leave out those that are out of step, or if the times are local midnights, name their time zone",
                self.graph.clock.calendar.text_of(stray)
            ))),
            _ => Ok(()),
        }
    }

    /// Refuses an input whose stamps leave open which day or year a value is of.
    pub fn check_stamps(&mut self, input: usize) -> Result<()> {
        let (axis, name) = (&self.input_axes[input], &self.inputs[input].name);
        if self.inputs[input].notes.bounds.stamp.is_some() || self.formula.is_shifted(self.inputs[input].named) {
            return Ok(());
        }
        let has_other_record = self.input_axes.iter().filter(|axis| axis.present.len() > 1).count() > 1;
        let cause = match axis.cadence {
            Cadence::Local { period: Period::Months { count: 12, first }, .. }
                if MIDDLE_MONTHS.contains(&first) && has_other_record =>
            {
                format!(
                    "the yearly values of {name} are stamped in the middle of the year, so each may be of the calendar year or of \
                 the year from its stamp; write shift({name}, '-{first} months') for the first, or shift({name}, '0 months')"
                )
            }
            Cadence::Local { period: Period::DAY, .. } if axis.cadence.time_of_day() > Some(12 * HOUR) => {
                if !axis.has_spans() {
                    self.warnings.push(Warning::LateStamps(name.clone()));
                    return Ok(());
                }
                format!(
                    "the days of {name} are stamped after noon in UTC, so each may be of that date or of the next; if the stamps are \
                     local midnights, name their time zone, or else write shift({name}, '0 days') to keep the dates"
                )
            }
            _ => return Ok(()),
        };
        Err(self.refusal(cause))
    }

    /// For a bin: the call with its edges in the unit of the values, which may themselves have to be converted.
    pub fn with_edges(&mut self, mut values: NodeId, call: &Call<Reduction>) -> Result<(NodeId, Call<Reduction>)> {
        if !matches!(call.function.unit, UnitRule::Compared(_)) {
            return Ok((values, call.clone()));
        }
        if let Some(unit) = call.units.iter().flatten().next()
            && self.graph.step_of(values).is_some_and(|step| !step.is_even)
        {
            values = self.converted(values, &Quantity::of_unit(Some(unit.clone())), values)?;
        }
        let mut operands = vec![values];
        for (&edge, unit) in call.numbers.iter().zip(&call.units) {
            operands.push(self.constant(edge, Quantity::of_unit(unit.clone()))?);
        }
        self.compare(&mut operands, &[Side::Below; 2])?;
        let edges = operands[1..]
            .iter()
            .zip(&call.numbers)
            .map(|(&edge, &given)| self.number_in(edge).filter(|_| given.is_finite()).unwrap_or(given));
        match edges.collect::<Vec<f64>>() {
            edges if edges[0] < edges[1] => Ok((operands[0], call.with_numbers(edges))),
            _ => Err(self.misuse("each edge must be above the one before")),
        }
    }
}

/// A length of which every step's is a multiple, so that the weights are whole numbers.
pub(super) fn unit_of(axis: &Axis) -> Time {
    let lengths = |unit: &Time| match axis.extent() {
        Extent::Listed(spans) => spans.iter().all(|span| (span.end - span.start) % unit == 0),
        _ => *unit <= axis.cadence.spacing(),
    };
    axis.even_length().or([DAY, HOUR].into_iter().find(lengths)).unwrap_or(SECOND)
}
