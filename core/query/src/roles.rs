//! The names that tell which part a column plays in a table of readings, which has a row for each time and station.
//!
//! The lists have them as [`key_of`] does, with the likeliest first.

pub const TIME_NAMES: &[&str] =
    &["ts", "time", "timestamp", "datetime", "validtime", "timeutc", "datetimeutc", "date", "day", "month", "year"];

#[rustfmt::skip]
pub const STATION_NAMES: &[&str] = &[
    "sensor", "sensorid", "sensorcode", "sensorno", "sensornumber",
    "station", "stationid", "stationcode", "stationno", "stationnumber",
    "site", "siteid", "sitecode", "siteno", "sitenumber",
    "gauge", "gaugeid", "gaugecode", "gaugeno", "gaugenumber",
    "locationid", "code", "id", "stationname", "sitename", "name", "location",
];

/// Such columns say what each row is a reading of, and in which unit.
pub const QUANTITY_NAMES: &[&str] = &["parameter", "variable", "element", "pollutant", "datatype"];
pub const UNIT_NAMES: &[&str] = &["unit", "units"];

/// The column of readings that a table's name alone stands for, if it has several.
pub const USUAL_VARIABLE: &str = "value";

/// A column's name without case, spaces or marks.
pub fn key_of(name: &str) -> String {
    name.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).collect()
}

/// Whether the name of a column of times says that those are in UTC.
pub fn is_called_utc(name: &str) -> bool {
    let key = key_of(name);
    key.starts_with("utc") || key.ends_with("utc")
}

/// Which of some columns are x and y, and whether their names mean degrees.
pub fn coordinates_among(names: &[impl AsRef<str>]) -> Option<([usize; 2], bool)> {
    let called = |wanted: &&str| names.iter().position(|name| name.as_ref().trim().eq_ignore_ascii_case(wanted));
    let pair = |xs: &[&str], ys: &[&str]| Some([xs.iter().find_map(called)?, ys.iter().find_map(called)?]);
    let in_degrees = pair(&["lng", "lon", "long", "longitude"], &["lat", "latitude"]);
    Some((in_degrees.or_else(|| pair(&["x"], &["y"]))?, in_degrees.is_some()))
}
