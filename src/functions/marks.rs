//! Numbers such as -9999 that a table of readings has in place of NULL. They are judged as `io/marks.py` judges those
//! of a file, but by the whole table.

use mrcube_core::query::Notes;
use mrcube_core::{Error, Result, Warning};
use serde_json::Value;

use super::roles::Number;
use crate::pg::query::Session;
use crate::pg::warn;

const USUAL: [f64; 21] = [
    -99.0,
    -99.9,
    -99.99,
    -999.0,
    -999.9,
    -999.99,
    -9999.0,
    -9999.9,
    -99999.0,
    -999_999.0,
    9999.0,
    9999.9,
    99999.0,
    999_999.0,
    -32768.0,
    -32767.0,
    32767.0,
    65535.0,
    -2_147_483_648.0,
    -2_147_483_647.0,
    2_147_483_647.0,
];

/// Any number beyond this may be a mark, unless there are more than a few different ones.
const HUGE: f64 = 0.99e20;
const MOST_HUGE: usize = 4;

/// How far the nearest other value is from a number, as a share of that: for a reading, and for a mark.
const NEAR: f64 = 0.5;
const FAR: f64 = 0.75;

/// The values of one input.
pub(super) struct Values<'a> {
    /// As the formula spells it.
    pub input: &'a str,
    pub number: &'a Number,
    /// The FROM and WHERE that give its rows, and then the least and the greatest value.
    pub rows: &'a str,
    pub extremes: [f64; 2],
}

fn is_within(reading: f64, limits: &Value) -> bool {
    limits[0].as_f64().is_none_or(|low| low <= reading) && limits[1].as_f64().is_none_or(|high| reading <= high)
}

impl Values<'_> {
    /// The numbers that mean no reading, as they are written. `said` is the note `marks`.
    pub fn marks(&self, session: &Session, notes: &Notes, said: &Value) -> Result<Vec<f64>> {
        let named = said["missing"].as_array().into_iter().flatten().filter_map(Value::as_f64);
        let mut marks: Vec<f64> = named.collect();
        let [least, greatest] = self.extremes;
        if said["readings"] == "all" || (least > -99.0 && greatest < 9999.0) {
            return Ok(marks);
        }
        let meaning: Value = serde_json::from_str(&notes.meaning()).unwrap_or_default();
        let (suspects, [low, high]) = self.suspects(session, &marks);
        for mark in suspects {
            let away = (low - mark).max(mark - high).max(0.0) / mark.abs();
            let is_usual = meaning["usual"].is_array() && is_within(mark, &meaning["usual"]);
            let is_possible = is_within(mark, &meaning["possible"]);
            if is_possible && (is_usual || away <= NEAR) {
                continue;
            }
            if is_possible && away < FAR && mark.abs() < HUGE {
                return Err(Error::DoubtfulMark { input: self.input.into(), mark });
            }
            warn(&Warning::Mark { input: self.input.into(), mark });
            marks.push(mark);
        }
        Ok(marks)
    }

    /// The usual marks that it has beside the `known` ones, and the least and the greatest of its other values.
    fn suspects(&self, session: &Session, known: &[f64]) -> (Vec<f64>, [f64; 2]) {
        let forms = USUAL.iter().chain(known).flat_map(|&mark| [mark, f64::from(mark as f32)]);
        let list = forms.map(|mark| format!("{mark:e}")).collect::<Vec<_>>().join(",");
        let (value, rows) = (&self.number.sql, self.rows);
        let query = format!(
            "SELECT CASE WHEN {value} OPERATOR(pg_catalog.=) ANY ('{{{list}}}'::pg_catalog.float8[]) \
             OR pg_catalog.abs({value}) OPERATOR(pg_catalog.>=) '{HUGE:e}'::pg_catalog.float8 THEN {value} END, \
             pg_catalog.min({value}), pg_catalog.max({value}) \
             {rows} AND {value} OPERATOR(pg_catalog.<>) 'NaN'::pg_catalog.float8 \
             GROUP BY 1 ORDER BY 1 NULLS FIRST LIMIT {}",
            2 * (USUAL.len() + known.len() + MOST_HUGE)
        );
        let found = session.run_once(&query, &[]);
        let (mut suspects, mut others) = (Vec::new(), [f64::INFINITY, f64::NEG_INFINITY]);
        for row in 0..found.len() {
            match [0, 1, 2].map(|column| found.scalar(row, column).map(|value| self.number.as_written(value))) {
                [Some(mark), ..] => suspects.extend((!known.contains(&mark)).then_some(mark)),
                [None, low, high] => others = [low.unwrap_or(others[0]), high.unwrap_or(others[1])],
            }
        }
        if suspects.iter().filter(|mark| mark.abs() >= HUGE).count() > MOST_HUGE {
            suspects.retain(|mark| mark.abs() < HUGE);
            others = self.extremes;
        }
        (suspects, others)
    }
}
