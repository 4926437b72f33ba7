//! One record of a source, as a plan sees it: its times, and what is known of its numbers.

use std::sync::Arc;

use mrcube_base::{Error, Result};
use mrcube_time::{ALL_TIME, Axis, Cadence, Calendar, Clock, Steps, Time, Times};

use super::meaning::Unit;
use super::notes::Notes;
use super::source::{Record, Timing};

#[derive(Clone)]
pub struct Input {
    /// As the formula spells it.
    pub name: String,
    pub notes: Notes,
    /// That of the first source of the formula's input, which the others are converted to.
    pub common_unit: Option<Unit>,
    pub timing: Timing,
    /// With all its times, whatever range is asked about.
    pub record: Record,
    /// Its place among the formula's inputs, that of its source among the query's, and that of the record in the source.
    pub named: usize,
    pub source: usize,
    pub number: usize,
    /// A place among the query's grids.
    pub grid: usize,
    /// For a forecast: when its run started, in the standard calendar.
    pub run: Option<Time>,
    /// The times of all the records of that source. One that lacks some of them has missing steps.
    pub all_times: Arc<Times>,
    /// Whether each snapshot goes by its stamp alone, as for plain statistics and for an archive's summaries.
    pub is_plain: bool,
}

impl Input {
    /// The only record of a source of moments.
    pub fn new(name: &str, notes: Notes, record: Record) -> Self {
        Self {
            name: name.into(),
            common_unit: None,
            notes,
            timing: Timing::Moments,
            all_times: record.times.clone().into(),
            record,
            named: 0,
            source: 0,
            number: 0,
            grid: 0,
            run: None,
            is_plain: false,
        }
    }

    /// That which its periods follow, unless it has no times.
    pub fn calendar(&self) -> Option<Calendar> {
        if self.timing == Timing::Moments { Some(self.notes.calendar) } else { self.stamp_calendar() }
    }

    /// That which its stamps count in.
    pub fn stamp_calendar(&self) -> Option<Calendar> {
        match self.timing {
            Timing::None => None,
            Timing::Moments => Some(Calendar::Standard),
            Timing::Texts => Some(self.notes.calendar_of_texts()),
        }
    }

    /// Whether some of its dates are Julian, and some Gregorian.
    pub fn crosses_the_reform(&self) -> bool {
        let reform = Calendar::Julian.parse_time("1582-10-15T00:00:00").ok();
        let last = self.record.times.ends().map(|[_, last]| last);
        self.timing == Timing::Texts && self.notes.has_julian_past && last >= reform
    }

    /// Fails if a time is infinite or comes twice.
    pub fn check(&self) -> Result<()> {
        let (name, times) = (&self.name, &self.record.times);
        let Some(calendar) = self.stamp_calendar() else {
            return match times.len() {
                1 => Ok(()),
                rows => Err(Error::InvalidArgument(format!(
                    "{name} has no column of times, so it must have one row, but has {rows}"
                ))),
            };
        };
        if !times.ends().iter().flatten().all(|stamp| ALL_TIME.contains(stamp)) {
            return Err(Error::InvalidArgument(format!("{name} has a time that is infinite, or too far from ours")));
        }
        match times.repeated() {
            Some(time) => Err(Error::RepeatedStep { input: name.clone(), time: calendar.text_of(time) }),
            None => Ok(()),
        }
    }

    /// Those of its [steps](Self::axis) that this record has.
    pub fn present_among(&self, steps: &Steps) -> Steps {
        if self.record.times.len() == self.all_times.len() {
            return steps.clone();
        }
        let timed = steps.iter().zip(self.all_times.iter());
        Steps::of_each(timed.filter(|&(_, time)| self.record.times.rank_of(time).is_some()).map(|(step, _)| step))
    }

    /// The steps that any record of its source has.
    pub fn axis(&self, clock: &Clock) -> Result<Axis> {
        self.check()?;
        let (name, stamps) = (&self.name, &*self.all_times);
        let Some(stamp_calendar) = self.stamp_calendar() else {
            return Ok(Axis::new(Cadence::TIMELESS, (0..1).into()));
        };
        let are_own_times = stamp_calendar == clock.calendar;
        let (bounds, plain) = (self.notes.bounds, |(cadence, steps)| Axis::new(cadence, steps));
        let short_steps = || {
            if self.is_plain { Cadence::of_short_steps(stamps).map(plain) } else { bounds.axis_of_short_steps(stamps) }
        };
        if let Some(axis) = are_own_times.then(short_steps).flatten() {
            return Ok(axis);
        }
        let converted = |stamp: Time| {
            stamp_calendar.convert(stamp, clock.calendar).map_err(|_| {
                let (time, calendar) = (stamp_calendar.text_of(stamp), clock.calendar.name());
                Error::InvalidArgument(format!("{name} has the time {time}, which its calendar, {calendar}, lacks"))
            })
        };
        let stamps: Vec<Time> = stamps.iter().collect();
        // What a formula has stamped in SQL has its local date in common with the calendar.
        let by_local_dates = if are_own_times || self.notes.has_file_stamps { None } else { clock.same_dates(&stamps) };
        let times = by_local_dates.map_or_else(|| stamps.into_iter().map(converted).collect(), Ok)?;
        let noon_is_utc = self.notes.has_file_stamps;
        Ok(if self.is_plain {
            plain(Cadence::of_times(clock, &times, noon_is_utc))
        } else {
            bounds.axis_of(clock, &times, noon_is_utc)
        })
    }
}
