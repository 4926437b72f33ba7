//! What calls cost, for the planner. The figures are rough times from the benchmark.

use crate::pg::planner::{Estimate, Sizes};
use crate::pg::{Call, sql_functions};

sql_functions! {
    zones_support = |call: &Call| Ok(Some(call.support(along_outlines))),
    stats_support = |call: &Call| Ok(Some(call.support(with_details))),
    cells_support = |call: &Call| Ok(Some(call.support(through_cells))),
    series_support = |call: &Call| Ok(Some(call.support(through_time))),
}

const CALL_NANOSECONDS: f64 = 3000.0;
const ROW_NANOSECONDS: f64 = 250.0;

/// A week of hours.
const USUAL_SNAPSHOTS: f64 = 168.0;

/// The outlines of zones that share a map grow with the root of its cells, and the root of their number.
fn along_outlines(Sizes { bytes, zones }: Sizes) -> Estimate {
    let nanoseconds = CALL_NANOSECONDS + ROW_NANOSECONDS * zones + 30.0 * (bytes * zones).sqrt();
    Estimate { nanoseconds, rows: Some(zones) }
}

/// Squares, extremes and distributions each take several times what sums do.
fn with_details(sizes: Sizes) -> Estimate {
    let sums = along_outlines(sizes);
    Estimate { nanoseconds: 5.0 * sums.nanoseconds, ..sums }
}

fn through_cells(Sizes { bytes, .. }: Sizes) -> Estimate {
    Estimate { nanoseconds: CALL_NANOSECONDS + 3.0 * bytes, rows: Some(bytes / 4.0) }
}

fn through_time(Sizes { bytes, zones }: Sizes) -> Estimate {
    let each = ROW_NANOSECONDS * zones + 4.0 * (bytes / USUAL_SNAPSHOTS * zones).sqrt();
    Estimate { nanoseconds: CALL_NANOSECONDS + USUAL_SNAPSHOTS * each, rows: Some(USUAL_SNAPSHOTS * zones) }
}
