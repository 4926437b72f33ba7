//! Cuts the blocks of a query into lines, each with the figures of one result for one zone or point.

use mrcube_core::Result;
use mrcube_core::query::{Slice, Timing};
use mrcube_core::time::Time;
use serde_json::{Number, Value};

use super::question::Question;
use super::sources::TableQuery;

#[derive(Clone, Copy)]
pub(super) struct Line<'a, 'q> {
    query: &'a TableQuery<'q>,
    slice: Slice,
    pub stamp: Option<Time>,
    /// From 0.
    pub place: usize,
    pub result: &'a str,
    /// Whether the formula has made the result one figure of each place, which then stands under every statistic.
    pub is_zonal: bool,
    pub figures: &'a [f64],
    pub units: &'a [Option<String>],
}

impl Line<'_, '_> {
    /// A value is a number if JSON writes it just as its column does, and otherwise a string.
    pub fn keys(&self) -> Value {
        let typed = |text: &String| match text.parse::<Number>() {
            Ok(number) if number.to_string() == *text => Value::Number(number),
            _ => Value::String(text.clone()),
        };
        let (key, clock) = (&self.query.keys()[self.slice.record], self.query.clock());
        let mut keys = Value::Object(
            key.iter().map(|(name, value)| (name.clone(), value.as_ref().map_or(Value::Null, typed))).collect(),
        );
        if self.query.timing() == Timing::Texts {
            keys["time"] = clock.calendar.text_of(clock.local(self.slice.time)).into();
        }
        keys
    }
}

/// Runs the query. The lines go by time, key, place and result.
pub(super) fn for_each_line(
    question: &Question,
    query: TableQuery,
    mut each: impl FnMut(Line) -> Result<()>,
) -> Result<()> {
    // Beside other keys, a date that SQL lacks is one of them.
    let has_stamps = !(question.allows_keys && query.timing() == Timing::Texts);
    query.stamps().into_iter().filter(|_| has_stamps).try_for_each(|stamp| query.moment_of(stamp).map(drop))?;
    let ([count, width], units, are_zonal) = (query.places().shape(), query.units(), query.are_zonal());
    question.run(query, |query, block| {
        for (number, &slice) in block.slices.iter().enumerate() {
            let stamp = if has_stamps { query.moment_of(slice.time)? } else { None };
            let of_slice = &block.figures[number * query.width()..];
            for place in 0..count {
                for (index, result) in query.formula().result_names().enumerate() {
                    let (figures, units) = (&of_slice[(index * count + place) * width..][..width], &units[index]);
                    each(Line { query, slice, stamp, place, result, is_zonal: are_zonal[index], figures, units })?;
                }
            }
        }
        Ok(())
    })
}
