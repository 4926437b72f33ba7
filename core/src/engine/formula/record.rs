//! What a calculation is told of each input before any value is read.

use serde_json::Value;

use crate::time::{ALL_TIME, Calendar, Time};
use crate::{Error, Result, interrupt};

/// What the notes on a table or a file say that matters to a formula. `docs/format.md` describes them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Notes {
    pub calendar: Calendar,
    /// Whether each value is a total up to its stamp.
    pub is_accumulated: bool,
}

impl Notes {
    const VERSION: u64 = 2;

    /// Text that is not such notes, as any comment on a column may be, says nothing.
    pub fn parse(text: &str) -> Result<Self> {
        let notes: Value = serde_json::from_str(text).unwrap_or_default();
        if notes["version"].as_u64().is_some_and(|version| version > Self::VERSION) && notes["reference"].is_object() {
            return Err(Error::UnknownFeature("table"));
        }
        let is_accumulated =
            notes["accumulated"] == true || notes["kind"].as_str().is_some_and(|kind| kind.ends_with("accum"));
        Ok(Self {
            calendar: notes["time"]["calendar"].as_str().map(str::parse).transpose()?.unwrap_or_default(),
            is_accumulated: is_accumulated && notes["stamps"] != "start",
        })
    }
}

/// The times of an input, whatever range is asked about.
#[derive(Clone, Debug)]
pub struct Record {
    pub(super) notes: Notes,
    /// As the snapshots are stamped, in order. `None` for a map with no time.
    pub(super) stamps: Option<Vec<Time>>,
    /// The calendar that the stamps count in. A `timestamptz` has only the date in common with that of the notes.
    pub(super) stamp_calendar: Calendar,
}

impl Record {
    /// What the one snapshot of a timeless input is asked for by.
    pub const NO_TIME: Time = Time::MIN;

    pub fn timeless() -> Self {
        Self { notes: Notes::default(), stamps: None, stamp_calendar: Calendar::Standard }
    }

    /// The stamps may be in any order.
    pub fn new(mut stamps: Vec<Time>, stamp_calendar: Calendar, notes: Notes) -> Self {
        interrupt::sort_by_key(&mut stamps, |&stamp| stamp);
        Self { notes, stamps: Some(stamps), stamp_calendar }
    }

    /// The times in its own calendar. `name` is for messages.
    pub(super) fn times(&self, name: &str) -> Result<Option<Vec<Time>>> {
        let Some(stamps) = &self.stamps else { return Ok(None) };
        if !stamps.iter().all(|stamp| ALL_TIME.contains(stamp)) {
            return Err(Error::InvalidArgument(format!("{name} has a time that is infinite, or too far from ours")));
        }
        if let Some(pair) = stamps.windows(2).find(|pair| pair[0] == pair[1]) {
            return Err(Error::RepeatedStep { input: name.into(), time: self.stamp_calendar.text_of(pair[0]) });
        }
        let converted = |&stamp: &Time| {
            self.stamp_calendar.convert(stamp, self.notes.calendar).map_err(|_| {
                let (time, calendar) = (self.stamp_calendar.text_of(stamp), self.notes.calendar.name());
                Error::InvalidArgument(format!("{name} has the time {time}, which its calendar, {calendar}, lacks"))
            })
        };
        stamps.iter().map(converted).collect::<Result<_>>().map(Some)
    }
}
