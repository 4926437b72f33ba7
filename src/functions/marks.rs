//! Finds the numbers such as -9999 that a table of readings has in place of NULL. The whole table is their sample.

use std::cell::LazyCell;

use mrcube_core::query::{Floor, Marks, Notes, Suspect, Verdict};
use mrcube_core::{Error, Result, Warning};
use serde_json::Value;

use super::roles::Number;
use crate::pg::query::Session;
use crate::pg::warn;

/// The values of one input.
pub(super) struct Values<'a> {
    /// As the formula spells it.
    pub input: &'a str,
    pub number: &'a Number,
    /// The FROM and WHERE that give its rows, and then the least and the greatest value.
    pub rows: &'a str,
    pub extremes: [f64; 2],
}

impl Values<'_> {
    /// The numbers that mean no reading, as they are written. `said` is the note `marks`.
    pub fn marks(&self, session: &Session, notes: &Notes, said: &Value) -> Result<Vec<f64>> {
        let mut marks = Vec::from_iter(said["missing"].as_array().into_iter().flatten().filter_map(Value::as_f64));
        if said["readings"] == "all" {
            return Ok(marks);
        }
        let rule = Marks::new(notes);
        let (usual, others) = self.usual_marks(session, &marks);
        let on_usual = usual.into_iter().map(|mark| (mark, rule.verdict(Suspect::plain(mark), || (others, true))));
        let lowest = self.lowest(session, &marks, rule.negative_limit(&[]));
        let negative = lowest.iter().filter(|&&value| value < rule.negative_limit(&lowest));
        let known = marks.clone();
        let floor = LazyCell::new(|| self.floor(session, &known));
        let on_negative =
            negative.map(|&mark| (mark, rule.verdict_on_negative(Suspect::plain(mark), &lowest, || *floor)));
        for (mark, verdict) in on_usual.chain(on_negative) {
            match verdict {
                Verdict::Reading => {}
                Verdict::Doubtful => return Err(Error::DoubtfulMark { input: self.input.into(), mark }),
                Verdict::Mark => {
                    warn(&Warning::Mark { input: self.input.into(), mark });
                    marks.push(mark);
                }
            }
        }
        Ok(marks)
    }

    /// The condition that a value is a usual mark, or a `known` one.
    fn is_mark(&self, known: &[f64]) -> String {
        let forms = Marks::USUAL.iter().chain(known).flat_map(|&mark| [mark, f64::from(mark as f32)]);
        let (value, list) = (&self.number.sql, Vec::from_iter(forms.map(|mark| format!("{mark:e}"))).join(","));
        format!(
            "({value} OPERATOR(pg_catalog.=) ANY ('{{{list}}}'::pg_catalog.float8[]) \
             OR pg_catalog.abs({value}) OPERATOR(pg_catalog.>=) '{:e}'::pg_catalog.float8)",
            Marks::HUGE
        )
    }

    /// Those that it has beside the `known` ones, and the least and the greatest of its other values.
    fn usual_marks(&self, session: &Session, known: &[f64]) -> (Vec<f64>, [f64; 2]) {
        // Within so narrow a range, the usual marks need not be searched for, even as float4 has them.
        let [least, greatest] = self.extremes.map(|end| end as f32);
        let is_within = |&mark: &f64| (least..=greatest).contains(&(mark as f32));
        if f64::from(greatest.max(-least)) < Marks::HUGE && !Marks::USUAL.iter().any(is_within) {
            return (Vec::new(), self.extremes);
        }
        let (value, rows) = (&self.number.sql, self.rows);
        let query = format!(
            "SELECT CASE WHEN {} THEN {value} END, pg_catalog.min({value}), pg_catalog.max({value}) \
             {rows} AND {value} OPERATOR(pg_catalog.<>) 'NaN'::pg_catalog.float8 \
             GROUP BY 1 ORDER BY 1 NULLS FIRST LIMIT {}",
            self.is_mark(known),
            2 * (Marks::USUAL.len() + known.len() + Marks::MOST_HUGE)
        );
        let found = session.run_once(&query, &[]);
        let (mut marks, mut others) = (Vec::new(), [f64::INFINITY, f64::NEG_INFINITY]);
        for row in 0..found.len() {
            match [0, 1, 2].map(|column| found.scalar(row, column).map(|value| self.number.as_written(value))) {
                [Some(mark), ..] => marks.extend((!known.contains(&mark)).then_some(mark)),
                [None, low, high] => others = [low.unwrap_or(others[0]), high.unwrap_or(others[1])],
            }
        }
        if marks.iter().filter(|mark| mark.abs() >= Marks::HUGE).count() > Marks::MOST_HUGE {
            marks.retain(|mark| mark.abs() < Marks::HUGE);
            others = self.extremes;
        }
        (marks, others)
    }

    fn floor(&self, session: &Session, known: &[f64]) -> Floor {
        let (value, rows) = (&self.number.sql, self.rows);
        let positive = format!("FILTER (WHERE {value} OPERATOR(pg_catalog.>) '0'::pg_catalog.float8)");
        let query = format!(
            "SELECT pg_catalog.count(*), pg_catalog.count(*) {positive}, pg_catalog.min({value}) {positive}, \
             pg_catalog.max({value}) {positive} {rows} AND {value} OPERATOR(pg_catalog.>=) '0'::pg_catalog.float8 \
             AND NOT {}",
            // To PostgreSQL, NaN is huge too.
            self.is_mark(known)
        );
        let found = session.run_once(&query, &[]);
        let [all, positives] = [0, 1].map(|column| found.scalar::<i64>(0, column).unwrap_or_default() as u64);
        let [least, greatest] = [2, 3].map(|column| found.scalar(0, column).map(|value| self.number.as_written(value)));
        let extremes = [least.unwrap_or(f64::INFINITY), greatest.unwrap_or(f64::NEG_INFINITY)];
        Floor { zeros: all - positives, positives, extremes }
    }

    /// In order, the least few distinct values below a limit that are neither usual marks nor `known` ones.
    fn lowest(&self, session: &Session, known: &[f64], limit: f64) -> Vec<f64> {
        if self.extremes[0] >= limit {
            return Vec::new();
        }
        let (value, rows) = (&self.number.sql, self.rows);
        let query = format!(
            "SELECT DISTINCT {value} {rows} AND {value} OPERATOR(pg_catalog.<) '{limit:e}'::pg_catalog.float8 \
             AND NOT {} ORDER BY 1 LIMIT {}",
            self.is_mark(known),
            Marks::MANY_NEGATIVE
        );
        let found = session.run_once(&query, &[]);
        (0..found.len()).filter_map(|row| found.scalar(row, 0)).map(|value| self.number.as_written(value)).collect()
    }
}
