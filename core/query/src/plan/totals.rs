//! How much accrued in a period or in a step, whether an input holds amounts, rates or a running total.

use mrcube_base::{Result, Setting, interrupt, limits};
use mrcube_time::{ALL_TIME, Axis, Cadence, DAY, Extent, Period, SECOND, Shift, Spans, Step, Steps, Time};

use super::binder::{Binder, NO_UNIT, WRONG_KIND};
use super::graph::{NodeId, Op, Weighing};
use super::periods::unit_of;
use crate::functions::aggregate::Reduction;
use crate::functions::operators::function_of;
use crate::functions::{Call, UnitRule};
use crate::meaning::{Kind, Nature, Quantity, Restart, Scale};
use crate::syntax::Operator;

const DAILY: Setting = Setting { when: "if they were millimetres in a day", name: "units", value: "mm/day" };

impl Binder<'_> {
    /// `call` is that of an exact sum. `given` are the values, and perhaps the condition of a filter.
    pub fn add_total(&mut self, call: &Call<Reduction>, period: Option<Period>, given: &[NodeId]) -> Result<NodeId> {
        let (mut values, filter) = (self.timed(given[0], given.get(1).copied())?, given.get(1).copied());
        let (stored, axis) = (self.quantity(values).clone(), self.graph.axis(values).clone());
        let name = self.name_of(&stored).to_owned();
        filter.map(|filter| self.check_settled(filter, "a filter by it")).transpose()?;
        let mut reduced = self.periods_of(&axis, period)?;
        match stored.kind {
            Kind::Running(_) if stored.is_distorted => self.check_settled(values, "a total of this")?,
            Kind::Running(ref restart) if filter.is_some() => {
                let amounts = self.differences(values, restart)?;
                values = self.moved(
                    Op::Offset(1),
                    amounts,
                    axis.with_steps(self.graph.axis(amounts).present.shifted(1).intersection(&axis.present)),
                )?;
            }
            Kind::Running(ref restart) => {
                values = self.amounts_between_cuts(values, restart, &reduced)?;
                if period.is_some() {
                    reduced = self.periods_over(self.graph.axis(values), reduced.cadence);
                }
            }
            Kind::Unsettled | Kind::Accumulated => return Err(self.unsettled(&stored)),
            _ if stored.nature == Nature::Measured
                && stored.input.is_some_and(|input| self.inputs[input].notes.are_silent) =>
            {
                let cause = format!(
                    "nothing is known of {name}, so it may hold amounts, rates or a running total; it needs its unit, \
                     and if it is a running total, the kind running too"
                );
                return Err(self.refusal_of(&stored, cause, NO_UNIT));
            }
            Kind::Mean if stored.is_water && stored.rate().is_none() && axis.cadence.spacing() > DAY => {
                let cause = format!(
                    "{name} is a mean of amounts, but its unit does not say of which step they were, so its total is not \
                     known; take the total of the amounts themselves"
                );
                return Err(self.refusal_of(&stored, cause, DAILY));
            }
            _ => self.check_spans(values).and_then(|()| self.check_rate(values))?,
        }
        let (axis, given) = (self.graph.axis(values).clone(), [values, filter.unwrap_or(values)]);
        let count =
            reduced.usual_length().zip(axis.usual_length()).map_or(1.0, |(period, step)| period as f64 / step as f64);
        let sum = self.reduced_quantity(values, UnitRule::Summed, count);
        let Some((amount, seconds)) = stored.rate().filter(|_| !matches!(stored.kind, Kind::Running(_))) else {
            let shares = axis.may_straddle() && stored.nature == Nature::Measured;
            let is_plain =
                sum.nominal_unit.is_none() && !stored.measured_unit().is_some_and(|unit| unit.is_temperature());
            let total = if is_plain {
                Quantity { kind: Kind::Amount, step: None, rounding: sum.rounding, ..stored }
            } else {
                sum
            };
            return self.reduce(
                call.clone(),
                given,
                None,
                reduced,
                if shares { Weighing::Shares } else { Weighing::Once },
                total,
            );
        };
        if axis.usual_length().is_none() && axis.present.len() > 1 {
            return Err(self.refusal(format!(
                "{name} is a rate, but its times are not evenly spaced, so the spans of its steps are not known"
            )));
        }
        let unit = unit_of(&axis);
        let weighing = Weighing::Lengths { unit, shares: axis.may_straddle() };
        let rounding = stored.rounding.map(|rounding| rounding.summed(count));
        let total = Quantity {
            nominal_unit: Some(amount),
            kind: Kind::Amount,
            step: None,
            is_step_open: false,
            rounding,
            ..stored
        };
        let factor = (unit as f64 / SECOND as f64) / seconds;
        let sum = self.reduce(
            call.clone(),
            given,
            None,
            reduced,
            weighing,
            if factor == 1.0 { total.clone() } else { Quantity { rounding, ..total.unknown() } },
        )?;
        self.rescaled(sum, [factor, 0.0], total)
    }

    /// Refuses what was made of a rate, if a bare number may or may not have turned that into amounts.
    fn check_rate(&self, values: NodeId) -> Result<()> {
        /// A greater factor is no share of some water, nor a scenario for it.
        const MOST_FACTOR: f64 = 10.0;
        let quantity = self.quantity(values);
        let step = self.graph.axis(values).usual_length().map_or(0.0, |length| length as f64 / SECOND as f64);
        let is_open = |&seconds: &f64| match quantity.scale {
            _ if seconds == step || quantity.unit().is_some() => false,
            Scale::Linear([factor, 0.0]) if quantity.is_water => factor.abs() > MOST_FACTOR || factor * seconds == step,
            _ => true,
        };
        quantity.origin().rate.filter(is_open).map_or(Ok(()), |_| {
            Err(self.refusal(
                "this is made from a rate, but its unit is not known; if it is the amount of each step, write sum, or \
                 else start from those amounts, as in convert(x, 'mm') or convert(x, 'MJ m-2')",
            ))
        })
    }

    /// The moments at which a total restarts, from the last before its record on.
    fn restarts(&self, axis: &Axis, restart: &Restart) -> Result<Vec<Time>> {
        let (clock, steps) = (&self.graph.clock, axis.present.hull());
        let given: Vec<Time> = match restart {
            _ if steps.is_empty() => Vec::new(),
            Restart::Once(time) => time.iter().map(|time| clock.calendar.parse_time(time)).collect::<Result<_>>()?,
            &Restart::Each(period, _) => {
                // Each value is of the time before its stamp.
                let number = |step| period.number_at(clock.calendar, axis.cadence.stamp_as_given(clock, step) - 1);
                let numbers = number(steps.start)..=number(steps.end - 1);
                limits::FORMULA_STEPS.check(numbers.end().abs_diff(*numbers.start()))?;
                numbers.map(|number| period.span(clock.calendar, number).start).collect()
            }
        };
        Ok(given.into_iter().map(|time| axis.cadence.moment_of_given(clock, time)).collect())
    }

    /// The amounts of a running total between the few stamps that matter: its restarts, and those around the borders
    /// of some periods. So only those are read, and no other may be missed.
    fn amounts_between_cuts(&mut self, totals: NodeId, restart: &Restart, periods: &Axis) -> Result<NodeId> {
        let (axis, clock) = (self.graph.axis(totals).clone(), &self.graph.clock);
        let Some([first, last]) = axis.ends(clock) else { return self.differences(totals, restart) };
        let restarts = self.restarts(&axis, restart)?;
        limits::FORMULA_STEPS.check(periods.present.len() as u64)?;
        let during = self.graph.during.clone();
        let spans = periods.present.iter().map(|step| {
            if periods.cadence.spacing() == Time::MAX { during.clone() } else { periods.cadence.span(clock, step) }
        });
        let start = restarts.first().map_or(first, |&restart| restart.min(first));
        let mut cuts = vec![start, last];
        for border in spans
            .flat_map(|span| [span.start, span.end])
            .filter(|border| (start..last).contains(border) && ALL_TIME.contains(border))
        {
            interrupt::check();
            let after = axis.cadence.first_from(clock, border);
            let is_stamp = axis.cadence.stamp(clock, after) == border;
            let before =
                (!is_stamp && (after > 0 || !matches!(axis.cadence, Cadence::Listed { .. }))).then_some(after - 1);
            cuts.extend(before.into_iter().chain([after]).map(|step| axis.cadence.stamp(clock, step).max(start)));
        }
        let cuts = interrupt::distinct(
            cuts.into_iter().chain(restarts.iter().copied().filter(|&restart| restart < last)).collect(),
        );
        let spans = Extent::Listed(cuts.windows(2).map(|pair| pair[0]..pair[1]).collect());
        let at_restarts = Steps::of_each(
            restarts.iter().filter_map(|restart| cuts.binary_search(restart).ok()).map(|place| place as Step),
        );
        let count = cuts.len() as Step;
        let at_cuts =
            Axis::new(Cadence::Listed { times: cuts.into(), usual_gap: axis.cadence.spacing() }, (0..count).into());
        let between = Axis {
            spans: Some(Spans { extent: spans, are_instants: false }),
            ..at_cuts.with_steps((0..count - 1).into())
        };
        let totals = self.moved(Op::SameStamp, totals, at_cuts)?;
        self.subtracted(totals, at_restarts, between)
    }

    /// The amount in each step, stamped at its start.
    fn differences(&mut self, totals: NodeId, restart: &Restart) -> Result<NodeId> {
        let (axis, clock) = (self.graph.axis(totals).clone(), &self.graph.clock);
        let before = |restart: Time| axis.cadence.first_from(clock, restart + 1) - 1;
        let at_restarts = Steps::of_each(self.restarts(&axis, restart)?.into_iter().map(before));
        let record = axis.present.hull();
        let is_listed = matches!(axis.cadence, Cadence::Listed { .. });
        let starts_with_an_amount = !is_listed && !at_restarts.within(record.start - 1..record.start).is_empty();
        let present = axis.present.shifted(-1).within(record.start - Step::from(starts_with_an_amount)..record.end);
        let extent = match &axis.cadence {
            Cadence::Listed { times, .. } => Extent::Listed(times.windows(2).map(|pair| pair[0]..pair[1]).collect()),
            _ => Extent::Steps,
        };
        let spans = axis.spans.as_ref().map(|spans| Spans { extent, ..*spans });
        let shown = axis.shown.as_ref().map(|shown| shown.shifted(-1));
        self.subtracted(totals, at_restarts, Axis { spans, shown, ..axis.with_steps(present) })
    }

    /// At each step of an axis: the next total, less this one unless it restarts in between.
    fn subtracted(&mut self, totals: NodeId, at_restarts: Steps, axis: Axis) -> Result<NodeId> {
        let stored = self.quantity(totals).clone();
        let next = self.moved(Op::Offset(-1), totals, axis.clone())?;
        let axis = Some(self.graph.axis(next).clone());
        let is_restart =
            self.node(Op::Restarts(at_restarts), Vec::new(), axis.clone(), Quantity::of_nature(Nature::Truth))?;
        let zero = self.constant(0.0, Quantity::default())?;
        let case = Op::Map(Call::map(function_of(Operator::Case { has_subject: false, pairs: 1 })));
        let before = self.node(case, vec![is_restart, zero, totals], axis.clone(), stored.clone())?;
        let amounts =
            Quantity { kind: Kind::Amount, rounding: stored.rounding.map(|rounding| rounding.summed(2.0)), ..stored };
        self.node(Op::Map(Call::map(function_of(Operator::Subtract))), vec![next, before], axis, amounts)
    }

    pub fn add_deaccumulated(&mut self, period: Period, spelling: &str, given: NodeId) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        let (stored, axis) = (self.quantity(values).clone(), self.graph.axis(values).clone());
        self.check_period(&axis, period)?;
        let (name, as_asked) = (self.name_of(&stored), Restart::Each(period, spelling.into()));
        let notes = stored
            .input
            .map(|input| &self.inputs[input].notes)
            .filter(|notes| notes.is_kind_sure && notes.kind == stored.kind);
        match (&stored.kind, axis.extent()) {
            (Kind::Running(_), _) if stored.is_distorted => {
                self.check_settled(values, "the differences of this").map(|()| values)
            }
            (Kind::Running(Restart::Each(own, own_spelling)), _) if *own != period => {
                let cause =
                    format!("{name} is a running total that restarts each {own_spelling}; write total(period, {name})");
                Err(self.refusal_of(&stored, cause, WRONG_KIND))
            }
            (Kind::Running(restart), _) => self.differences(values, restart),
            // With one step in each period, the user has said all that is needed.
            (Kind::Unsettled, _) if axis.cadence.spacing() < period.length() => Err(self.unsettled(&stored)),
            (Kind::Amount, &Extent::Around { lead, .. }) if notes.is_some() => {
                self.add_shift(values, Shift::Fixed(-lead))
            }
            (Kind::Amount, Extent::Steps) if notes.is_some_and(|notes| notes.bounds.stamp.is_some()) => Ok(values),
            (Kind::Amount | Kind::Mean | Kind::Minimum | Kind::Maximum, _) if notes.is_some() => {
                let cause = format!(
                    "{name} is no running total, but has the {} of each step; write total(period, {name})",
                    stored.kind
                );
                Err(self.refusal_of(&stored, cause, WRONG_KIND))
            }
            _ => self.differences(values, &as_asked),
        }
    }

    pub fn add_shift(&mut self, given: NodeId, shift: Shift) -> Result<NodeId> {
        let values = self.timed(given, None)?;
        let (stored, axis) = (self.quantity(values).clone(), self.graph.axis(values));
        let is_declared = stored.input.is_some_and(|input| self.inputs[input].notes.bounds.stamp.is_some());
        let is_a_little_back = matches!(shift, Shift::Fixed(by) if (1 - axis.cadence.spacing()..0).contains(&by));
        if is_declared && is_a_little_back && stored.kind == Kind::Amount && *axis.extent() == Extent::Steps {
            let name = self.name_of(&stored);
            return Err(self.refusal(format!(
                "the steps of {name} are stamped at the starts of their windows already; write total(period, {name})"
            )));
        }
        let Some((axis, by)) = axis.shifted(&self.graph.clock, shift) else {
            return Err(
                self.misuse(format!("the data is {}, and cannot be shifted in that unit", axis.cadence.in_words()))
            );
        };
        let quantity = match stored.kind {
            Kind::Accumulated => Quantity { kind: Kind::Amount, ..stored },
            _ => Quantity { is_distorted: true, ..stored },
        };
        self.node(Op::Offset(by), vec![values], Some(axis.into()), quantity)
    }
}
