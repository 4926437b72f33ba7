//! Time zones as users spell them: a name of the IANA database, or an offset as ISO 8601 writes it.
//!
//! The zones' rules are built in, so that a server and a laptop agree whatever they have installed.

use jiff::tz::{Offset, TimeZone};
use mrcube_base::error::{excerpt, nearest};
use mrcube_base::{Error, Result};

const LONGEST_ABBREVIATION: usize = 4;

/// +05:30, +0530 or +05. Zeros at the start may be left out.
fn iso_offset(text: &str) -> Option<Offset> {
    let (sign, rest) = text.split_at_checked(1).filter(|(sign, _)| matches!(*sign, "+" | "-"))?;
    let without_colon = || if rest.len() > 2 { rest.split_at_checked(rest.len() - 2) } else { Some((rest, "00")) };
    let (hours, minutes) = rest.split_once(':').or_else(without_colon)?;
    let number = |digits: &str| digits.parse::<u8>().ok().filter(|_| !digits.starts_with('+')).map(i32::from);
    let [hours, minutes] = [hours, minutes].map(number);
    let seconds = 3600 * hours.filter(|&hours| hours < 24)? + 60 * minutes.filter(|&minutes| minutes < 60)?;
    Offset::from_seconds(if sign == "-" { -seconds } else { seconds }).ok()
}

fn offset_text(offset: Offset) -> String {
    let minutes = offset.seconds().abs() / 60;
    format!("{}{:02}:{:02}", if offset.is_negative() { '-' } else { '+' }, minutes / 60, minutes % 60)
}

/// Beside any other zone, a time of day that has no offset may be meant in that or in UTC.
pub fn is_utc(name: &str) -> bool {
    ["UTC", "Etc/UTC"].iter().any(|utc| utc.eq_ignore_ascii_case(name))
}

pub(super) fn zone_named(name: &str) -> Result<TimeZone> {
    let by_name = || jiff::tz::db().get(name).ok().filter(|zone| !zone.is_unknown());
    let zone = iso_offset(name).map(TimeZone::fixed).or_else(by_name);
    zone.ok_or_else(|| Error::InvalidArgument(format!("unknown time zone \"{}\": {}", excerpt(name), remedy(name))))
}

fn remedy(unknown: &str) -> String {
    // Most people mean east by GMT+3, but POSIX and the name Etc/GMT+3 mean west.
    let lower = unknown.to_ascii_lowercase().replace(' ', "");
    if let Some(offset) = ["gmt", "utc"].iter().find_map(|prefix| iso_offset(lower.strip_prefix(prefix)?)) {
        let side = if offset.is_negative() { "west" } else { "east" };
        return format!("did you mean {}, which is {side} of Greenwich?", offset_text(offset));
    }
    let names: Vec<String> = jiff::tz::db().available().map(|name| name.to_string()).collect();
    let by_city =
        names.iter().find(|name| name.rsplit('/').next().is_some_and(|city| city.eq_ignore_ascii_case(unknown)));
    // An offset or an abbreviation that differs by one letter, as EST does from BST, is a different zone.
    let may_be_a_slip = !unknown.contains(['+', '-']) && unknown.len() > LONGEST_ABBREVIATION;
    let plain_names = names.iter().map(String::as_str).filter(|name| may_be_a_slip && !name.contains("GMT"));
    match by_city.map(String::as_str).or_else(|| nearest(unknown, plain_names)) {
        Some(near) => format!("did you mean {near}?"),
        None => "give a name such as Europe/London, or an offset east of Greenwich such as +05:30".into(),
    }
}
