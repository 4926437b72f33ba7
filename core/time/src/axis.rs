//! The steps of a record or of a result, and the span of time that each covers.
//!
//! A stamp only names a step. The step belongs to the period that holds its span, or the middle of that.

use std::ops::Range;
use std::sync::Arc;

use mrcube_base::interrupt;

use super::{ALL_TIME, Cadence, Clock, DAY, Period, Shift, Step, Steps, Time};

#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub cadence: Cadence,
    /// The steps that it has values for. All others are absent.
    pub present: Steps,
    /// Those that a window, a lag or a lead makes NULL at an end of the record. They do not count as missing.
    pub warming_up: Steps,
    /// Only for a normal, which holds at all times: the steps that are listed if nothing else says which.
    pub shown: Option<Steps>,
    /// `None` for the periods that a formula has made. Those go by their stamps, and each counts as much as any other.
    pub spans: Option<Spans>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Spans {
    pub extent: Extent,
    /// Whether each value is the state at its stamp. Its span then says only how much time it stands for.
    pub are_instants: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Extent {
    /// Each is a whole step of the cadence.
    Steps,
    /// Each starts `lead` before its stamp. They may leave gaps, or overlap.
    Around { lead: Time, length: Time },
    /// One for each time of a list.
    Listed(Arc<[Range<Time>]>),
    /// The same for times on no lattice, whose true spans are unknown. They serve only to notice a long gap.
    Guessed(Arc<[Range<Time>]>),
}

/// Some steps that count alike in a period.
pub struct Members {
    pub steps: Range<Step>,
    /// How much of each counts, and how long each is.
    pub time: Time,
    pub length: Time,
}

impl Axis {
    pub fn new(cadence: Cadence, present: Steps) -> Self {
        Self { cadence, present, warming_up: Steps::default(), shown: None, spans: None }
    }

    /// The same cadence and spans, with just these steps.
    pub fn with_steps(&self, present: Steps) -> Self {
        Self { spans: self.spans.clone(), ..Self::new(self.cadence.clone(), present) }
    }

    pub fn is_timeless(&self) -> bool {
        self.cadence == Cadence::TIMELESS
    }

    /// The steps of the record behind it.
    pub fn listed(&self) -> &Steps {
        self.shown.as_ref().unwrap_or(&self.present)
    }

    /// The first stamp and the last, unless it has none.
    pub fn ends(&self, clock: &Clock) -> Option<[Time; 2]> {
        self.end_steps().map(|steps| steps.map(|step| self.cadence.stamp(clock, step)))
    }

    /// From the start of the first span to the end of the last.
    pub fn reach(&self, clock: &Clock) -> Option<Range<Time>> {
        self.end_steps().map(|[first, last]| self.span(clock, first).start..self.span(clock, last).end)
    }

    fn end_steps(&self) -> Option<[Step; 2]> {
        let Range { start, end } = self.listed().hull();
        (!self.is_timeless() && start < end).then_some([start, end - 1])
    }

    /// With each step needing the `steps` before it.
    pub fn looking_back(&self, steps: usize) -> Self {
        let first = self.present.hull().start;
        let warming_up = self.warming_up.widened(0, steps as Step).union(&(first..first + steps as Step).into());
        Self { warming_up, ..self.clone() }
    }

    /// With each step taking the value of that so many `steps` after it.
    pub fn looking_ahead(&self, steps: usize) -> Self {
        let end = self.present.hull().end;
        let warming_up = self.warming_up.shifted(-(steps as Step)).union(&(end - steps as Step..end).into());
        Self { warming_up, ..self.clone() }
    }

    pub fn extent(&self) -> &Extent {
        self.spans.as_ref().map_or(&Extent::Steps, |spans| &spans.extent)
    }

    /// Whether its values are of spans, and not of instants or of a formula's periods.
    pub fn has_spans(&self) -> bool {
        self.spans.as_ref().is_some_and(|spans| !spans.are_instants && !matches!(spans.extent, Extent::Guessed(_)))
    }

    /// Daily steps keep their dates, whatever the periods are.
    fn are_dates(&self) -> bool {
        matches!((&self.cadence, self.extent()), (Cadence::Local { period: Period::DAY, .. }, Extent::Steps))
    }

    fn goes_by_stamps(&self) -> bool {
        !self.has_spans() || self.are_dates()
    }

    /// Whether a step can be shared between two periods.
    pub fn may_straddle(&self) -> bool {
        self.spans.is_some() && !self.are_dates() && !matches!(self.extent(), Extent::Guessed(_))
    }

    /// The length of every span, if they have the same. A day counts as 24 hours.
    pub fn even_length(&self) -> Option<Time> {
        match (self.extent(), &self.cadence) {
            (&Extent::Around { length, .. }, _) => Some(length),
            (Extent::Steps, Cadence::Even { .. } | Cadence::Local { period: Period::Fixed { .. }, .. }) => {
                Some(self.cadence.spacing())
            }
            _ => None,
        }
    }

    /// About how long a span is. `None` if that is not known.
    pub fn usual_length(&self) -> Option<Time> {
        match (self.extent(), &self.cadence) {
            (&Extent::Around { length, .. }, _) => Some(length),
            (Extent::Listed(spans), _) => spans.get(spans.len() / 2).map(|span| span.end - span.start),
            (Extent::Steps, Cadence::Local { period, .. }) => Some(period.length()),
            (Extent::Steps, Cadence::Even { .. } | Cadence::Phased(_)) => Some(self.cadence.spacing()),
            _ => None,
        }
    }

    /// Whether time may pass between one span and the next.
    pub fn has_gaps(&self) -> bool {
        match *self.extent() {
            Extent::Steps => false,
            Extent::Around { length, .. } => length < self.cadence.spacing(),
            Extent::Listed(_) | Extent::Guessed(_) => true,
        }
    }

    pub fn span(&self, clock: &Clock, step: Step) -> Range<Time> {
        match self.extent() {
            Extent::Steps => self.cadence.span(clock, step),
            &Extent::Around { lead, length } => {
                let start = self.cadence.stamp_as_given(clock, step) - lead;
                self.cadence.moment_of_given(clock, start)..self.cadence.moment_of_given(clock, start + length)
            }
            Extent::Listed(spans) | Extent::Guessed(spans) => spans[step as usize].clone(),
        }
    }

    /// How long a range is. Steps that keep their dates were made in UTC, so for them no clock changes.
    pub fn length_of(&self, clock: &Clock, range: &Range<Time>) -> Time {
        let length = (range.end - range.start).max(0);
        let keeps_dates = self.spans.is_some() && matches!(self.cadence, Cadence::Local { .. });
        if keeps_dates && length > 0 && clock.offset(range.start - 1) != clock.offset(range.end) {
            return (length + DAY / 2) / DAY * DAY;
        }
        length
    }

    /// The time that tells a step's date and hour.
    pub fn start(&self, clock: &Clock, step: Step) -> Time {
        if self.has_spans() { self.span(clock, step).start } else { self.cadence.stamp(clock, step) }
    }

    /// The time that tells which period a step belongs to.
    pub fn anchor(&self, clock: &Clock, step: Step) -> Time {
        if self.goes_by_stamps() {
            return self.cadence.stamp(clock, step);
        }
        let Range { start, end } = self.span(clock, step);
        start + (end - start) / 2
    }

    /// The last step whose span has started by a moment. Before a list, that is -1.
    fn last_started(&self, clock: &Clock, moment: Time) -> Step {
        match self.extent() {
            Extent::Steps => self.cadence.last_started(clock, moment),
            &Extent::Around { lead, .. } => {
                // A change of the clock may lie between the start and the stamp.
                let near = self.cadence.first_from(clock, moment + lead + 1);
                (near - 1..=near).rev().find(|&step| self.span(clock, step).start <= moment).unwrap_or(near - 2)
            }
            Extent::Listed(spans) | Extent::Guessed(spans) => {
                spans.partition_point(|span| span.start <= moment) as Step - 1
            }
        }
    }

    fn exists(&self, step: Step) -> bool {
        step >= 0 || !matches!(self.cadence, Cadence::Listed { .. })
    }

    pub fn span_starts_at(&self, clock: &Clock, moment: Time) -> bool {
        let step = self.last_started(clock, moment);
        self.exists(step) && self.span(clock, step).start == moment
    }

    /// The step that holds at a moment, and its span.
    pub fn holding(&self, clock: &Clock, moment: Time) -> Option<(Step, Range<Time>)> {
        if !self.has_spans() {
            return self.cadence.holding(clock, moment);
        }
        let step = Some(self.last_started(clock, moment)).filter(|&step| self.exists(step))?;
        Some((step, self.span(clock, step))).filter(|(_, span)| span.contains(&moment))
    }

    /// The steps whose [anchors](Self::anchor) lie in a range.
    pub fn anchored_within(&self, clock: &Clock, range: Range<Time>) -> Range<Step> {
        if self.goes_by_stamps() {
            return self.cadence.stamped_within(clock, range);
        }
        let first_from = |moment: Time| match *self.extent() {
            Extent::Around { lead, length } => self.cadence.first_from(clock, moment + lead - length / 2),
            _ => {
                let step = self.last_started(clock, moment);
                step + Step::from(!self.exists(step) || self.anchor(clock, step) < moment)
            }
        };
        first_from(range.start)..first_from(range.end)
    }

    /// The steps that belong to one of some periods, whether they are present or not.
    pub fn members(&self, clock: &Clock, periods: &Cadence, period: Step) -> Range<Step> {
        if self.goes_by_stamps() {
            self.cadence.members(clock, periods, period)
        } else {
            self.anchored_within(clock, periods.span(clock, period))
        }
    }

    /// The same for all that lies in a range of time. An open end is that of the record.
    pub fn members_of_all(&self, clock: &Clock, during: &Range<Time>) -> Range<Step> {
        // A range that ends on the first of a month is meant to have the monthly value of that date.
        let asked = if self.goes_by_stamps() || self.cadence.spacing() > DAY {
            self.cadence.overlapping(clock, during.clone())
        } else {
            self.anchored_within(clock, during.clone())
        };
        let record = self.listed().hull();
        let start = if during.start == ALL_TIME.start { record.start } else { asked.start };
        let end = if during.end == ALL_TIME.end { record.end } else { asked.end };
        start..end.max(start)
    }

    /// The steps whose spans overlap a range, each with its time in that.
    pub fn shares_of(&self, clock: &Clock, range: &Range<Time>) -> Vec<Members> {
        let first = self.last_started(clock, range.start);
        let has_ended = !self.exists(first) || self.span(clock, first).end <= range.start;
        self.weighed(clock, first + Step::from(has_ended)..self.last_started(clock, range.end - 1) + 1, range)
    }

    /// Some steps, each with its time in a range. All but the first and the last must lie wholly in that.
    pub fn weighed(&self, clock: &Clock, steps: Range<Step>, range: &Range<Time>) -> Vec<Members> {
        let (mut all, mut step) = (Vec::new(), steps.start);
        while step < steps.end {
            interrupt::check();
            let is_inner = steps.start < step && step < steps.end - 1;
            let end = if is_inner && self.even_length().is_some() { steps.end - 1 } else { step + 1 };
            let span = self.span(clock, step);
            let part = span.start.max(range.start)..span.end.min(range.end);
            let [time, length] = [part, span].map(|range| self.length_of(clock, &range));
            all.push(Members { steps: step..end, time, length });
            step = end;
        }
        all
    }

    /// The time of a range that no step covers, whether present or absent.
    pub fn uncovered(&self, clock: &Clock, range: &Range<Time>) -> Time {
        if !self.has_gaps() || range.is_empty() {
            return 0;
        }
        let time_of = |members: Members| members.time * (members.steps.end - members.steps.start);
        (self.length_of(clock, range) - self.shares_of(clock, range).into_iter().map(time_of).sum::<Time>()).max(0)
    }

    /// The same steps with other stamps, and how much their numbers grow. `None` if there is no such cadence.
    ///
    /// Each span then starts at its new stamp. But a stamp that moves back within its span leaves that where it is.
    pub fn shifted(&self, clock: &Clock, shift: Shift) -> Option<(Self, Step)> {
        let (cadence, steps) = self.cadence.shifted(shift)?;
        let by = if let Shift::Fixed(by) = shift { by } else { 0 };
        let stamp = |step: usize| cadence.stamp(clock, step as Step);
        let moved = |spans: &[Range<Time>]| spans.iter().map(|span| span.start + by..span.end + by).collect();
        let extent = match *self.extent() {
            Extent::Around { lead, length } => {
                Extent::Around { lead: if (-lead..0).contains(&by) { lead + by } else { 0 }, length }
            }
            Extent::Listed(ref spans) if spans.iter().enumerate().all(|(step, span)| span.contains(&stamp(step))) => {
                Extent::Listed(spans.clone())
            }
            Extent::Listed(ref spans) => Extent::Listed(moved(spans)),
            Extent::Guessed(ref spans) => Extent::Guessed(moved(spans)),
            Extent::Steps => Extent::Steps,
        };
        let is_whole = extent == Extent::Around { lead: 0, length: cadence.spacing() };
        let extent = if is_whole { Extent::Steps } else { extent };
        let axis = Self {
            cadence,
            present: self.present.shifted(steps),
            warming_up: self.warming_up.shifted(steps),
            shown: self.shown.as_ref().map(|shown| shown.shifted(steps)),
            spans: self.spans.as_ref().map(|spans| Spans { extent, ..*spans }),
        };
        Some((axis, steps))
    }
}
