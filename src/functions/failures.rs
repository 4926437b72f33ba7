//! Estimates, recovery, erasure and the simulated network.

use mrcube_core::sensors::{self, Failures};
use mrcube_core::space::Loss;
use mrcube_core::storage::cube;
use mrcube_core::{Error, Result};

use super::arguments::{self, required};
use super::{losses, or_null};
use crate::pg::{Call, Outcome, cube_datum, row, sql_functions};

sql_functions!(region_estimate, recover_area, recover_cells, erase_cells, network_nodes, recover_node);

fn region_estimate(call: &Call) -> Outcome {
    let (value, region) = (or_null!(call.arg(0).varlena()), or_null!(arguments::region(call, 1)?));
    let mut cube = value.cube()?;
    losses::load(&mut cube, value)?;
    arguments::warn_of(&region, cube.grid());
    let found = sensors::region_estimate(&mut cube, &region, arguments::rule(call, 2)?, call.arg(3).text().as_deref())?;
    call.record(row![found.avg, found.stderr, found.readings])
}

fn recover_area(call: &Call) -> Outcome {
    let value = or_null!(call.arg(0).varlena());
    let mut cube = value.cube()?;
    losses::load(&mut cube, value)?;
    let (cells, junctions) = arguments::failures(call, cube.grid(), [1, 3])?;
    let (nonnegative, rule) = (required(call.arg(4).scalar(), "nonnegative")?, arguments::rule(call, 5)?);
    let region =
        arguments::region(call, 2)?.map(|region| arguments::coverage(&region, cube.grid(), rule)).transpose()?;
    let (found, reads) = sensors::recover_area(&mut cube, Failures { cells: &cells, junctions }, region, nonnegative)?;
    call.record(row![found.sum, found.exact, found.lower, found.upper, reads as i64, found.estimated_cells as i64])
}

fn recover_cells(call: &Call) -> Outcome {
    call.rows(|rows| {
        let Some(cube) = call.arg(0).varlena() else { return Ok(()) };
        let mut cube = cube.cube()?;
        let (cells, junctions) = arguments::failures(call, cube.grid(), [1, 2])?;
        sensors::recover_cells(&mut cube, Failures { cells: &cells, junctions })?.into_iter().try_for_each(
            |(cell, found)| {
                rows.push(|| Ok(row![i32::from(cell.level), cell.x as i32, cell.y as i32, found.sum, found.exact]))
            },
        )
    })
}

fn erase_cells(call: &Call) -> Outcome {
    let mut cube = or_null!(call.arg(0).varlena()).cube()?;
    let (cells, junctions) = arguments::failures(call, cube.grid(), [1, 2])?;
    let failed = Loss::of_failures(cube.grid(), &cells, junctions)?;
    cube_datum(cube::erase(&mut cube, &failed)?).map(Some)
}

/// More spare levels than the grid has are all of them.
fn spare_levels(levels: i32) -> Result<u8> {
    u8::try_from(levels.min(u8::MAX.into()))
        .map_err(|_| Error::InvalidArgument(format!("spare_levels must not be negative, but is {levels}")))
}

fn network_nodes(call: &Call) -> Outcome {
    let mut cube = or_null!(call.arg(0).varlena()).cube()?;
    let spare_levels = spare_levels(or_null!(call.arg(1).scalar()))?;
    call.rows(|rows| {
        sensors::simulate(&mut cube, spare_levels, |node| {
            let stored = node.stored.iter().map(|value| value.to_finite("sum")).collect::<Result<Vec<f64>>>()?;
            let (x, y, level) = (node.x as i32, node.y as i32, i32::from(node.junction_level));
            rows.push(|| Ok(row![x, y, level, stored, node.sent as i32, node.received as i32]))
        })
    })
}

fn recover_node(call: &Call) -> Outcome {
    let mut cube = or_null!(call.arg(0).varlena()).cube()?;
    let node = arguments::cell(cube.grid(), [Some(0), call.arg(1).scalar(), call.arg(2).scalar()])?;
    let repairs = sensors::recover_node(&mut cube, node, spare_levels(or_null!(call.arg(3).scalar()))?)?;
    call.rows(|rows| {
        repairs.iter().try_for_each(|repair| {
            let (reads, distance) =
                (repair.value.map(|_| repair.asked.len() as i32), repair.value.map(|_| repair.distance as i32));
            rows.push(|| Ok(row![i32::from(repair.level), repair.value, reads, distance]))
        })
    })
}
