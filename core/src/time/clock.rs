//! A calendar in a time zone: the way between moments and local times.
//!
//! The zones' rules are built in, so that a server and a laptop agree whatever they have installed.

use jiff::Timestamp;
use jiff::tz::{Offset, TimeZone};

use super::{Calendar, DAY, SECOND, Time};
use crate::base::error::{excerpt, nearest};
use crate::{Error, Result};

const SECONDS_FROM_1970_TO_2000: i64 = 946_684_800;

const LONGEST_ABBREVIATION: usize = 4;

#[derive(Clone, Debug)]
pub struct Clock {
    pub calendar: Calendar,
    /// `None` for UTC.
    zone: Option<TimeZone>,
}

/// An offset such as +05:30, in seconds.
fn fixed_offset(text: &str) -> Option<i32> {
    let (sign, rest) = text.split_at_checked(1).filter(|(sign, _)| matches!(*sign, "+" | "-"))?;
    let (hours, minutes) = rest.split_once(':').unwrap_or((rest, "00"));
    let [hours, minutes] = [hours, minutes].map(|digits| digits.parse::<u8>().ok().map(i32::from));
    let seconds = 3600 * hours.filter(|&hours| hours < 24)? + 60 * minutes.filter(|&minutes| minutes < 60)?;
    Some(if sign == "-" { -seconds } else { seconds })
}

fn zone_named(name: &str) -> Result<TimeZone> {
    if let Some(offset) = fixed_offset(name).and_then(|seconds| Offset::from_seconds(seconds).ok()) {
        return Ok(TimeZone::fixed(offset));
    }
    jiff::tz::db().get(name).ok().filter(|zone| !zone.is_unknown()).ok_or_else(|| {
        let names: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
        let by_city =
            names.iter().find(|own| own.rsplit('/').next().is_some_and(|city| city.eq_ignore_ascii_case(name)));
        // The sign of an offset in a name such as Etc/GMT+3 is the reverse of what most people mean.
        // And an abbreviation that differs by one letter, as EST does from BST, is a different zone.
        let may_be_a_slip = !name.contains(['+', '-']) && name.len() > LONGEST_ABBREVIATION;
        let plain_names = names.iter().map(String::as_str).filter(|_| may_be_a_slip);
        let remedy = match by_city.map(String::as_str).or_else(|| nearest(name, plain_names)) {
            Some(near) => format!("did you mean {near}?"),
            None => "give a name such as Europe/London, or an offset east of Greenwich such as +05:30".into(),
        };
        Error::InvalidArgument(format!("unknown time zone \"{}\": {remedy}", excerpt(name)))
    })
}

impl Clock {
    pub fn utc(calendar: Calendar) -> Self {
        Self { calendar, zone: None }
    }

    /// `zone` is a name of the IANA database, or an offset as ISO 8601 writes it.
    pub fn new(calendar: Calendar, zone: &str) -> Result<Self> {
        let is_utc = ["UTC", "Z"].iter().any(|name| name.eq_ignore_ascii_case(zone));
        Ok(Self { calendar, zone: if is_utc { None } else { Some(zone_named(zone)?) } })
    }

    /// The name of the zone as the database spells it, unless it is only an offset.
    pub fn zone_name(&self) -> Option<&str> {
        self.zone.as_ref().map_or(Some("UTC"), TimeZone::iana_name)
    }

    /// How far the clock is ahead of UTC. In another calendar, it changes on the same dates as in ours.
    pub fn offset(&self, moment: Time) -> Time {
        let Some(zone) = &self.zone else { return 0 };
        let standard = self.calendar.convert(moment, Calendar::Standard).unwrap_or_else(|next_month| next_month);
        let nearest_known = if standard < 0 { Timestamp::MIN } else { Timestamp::MAX };
        let timestamp = Timestamp::from_second(standard.div_euclid(SECOND) + SECONDS_FROM_1970_TO_2000);
        Time::from(zone.to_offset(timestamp.unwrap_or(nearest_known)).seconds()) * SECOND
    }

    pub fn local(&self, moment: Time) -> Time {
        moment + self.offset(moment)
    }

    /// When the clock first shows a local time. One that is skipped is read as if the clock had not changed yet.
    pub fn moment(&self, local: Time) -> Time {
        let [by_old, by_new] = [local - DAY, local + DAY].map(|near| local - self.offset(near));
        let has_changed = by_old != by_new && self.local(by_old) != local && self.local(by_new) == local;
        if has_changed { by_new } else { by_old }
    }
}
