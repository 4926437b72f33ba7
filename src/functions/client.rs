//! `mrcube_query`, the one call by which the Python package has a server answer any question.

use mrcube_core::Result;
use mrcube_core::query::{Block, Selection, header};
use mrcube_core::space::{Grid, Rect};
use serde::Deserialize;

use super::arguments::required;
use super::bindings::Briefing;
use super::places::PlaceArguments;
use super::question::{Question, parse_json};
use super::sources::TableQuery;
use crate::pg::{Call, Outcome, Rows, bytes_datum, memory, row, sql_functions, text_datum, warn};

sql_functions! { query }

/// A row has about this many figures, or those of one step.
const FIGURES_IN_ROW: usize = 1 << 16;

#[derive(Deserialize)]
struct Request {
    #[serde(flatten)]
    briefing: Briefing,
    /// With several grids, the array has the places once for each placing in turn, and this has the choice of each.
    #[serde(default)]
    choices: Vec<String>,
    allows_keys: bool,
    /// For maps: the first column and row, and the first after them. By default, all.
    window: Option<[u32; 4]>,
    explains: bool,
}

/// The first row has only the header. Each other has the time and the key of some slices, and their
/// figures, all in 8 bytes each.
fn query(call: &Call) -> Outcome {
    let Request { briefing, choices, allows_keys, window, explains } =
        parse_json(&required(call.arg(5).text(), "request")?)?;
    let cells = &|grid: &Grid| match window {
        Some([x0, y0, x1, y1]) => Selection::of_window(grid, Rect { x0, y0, x1: x1.max(x0), y1: y1.max(y0) }),
        None => Selection::within(grid, None),
    };
    let placings = PlaceArguments::passed_on(call, 1)?.map_or(Ok(Vec::new()), |places| places.divided(choices))?;
    let question = Question { placings, cells, allows_keys, briefing, ..Question::new(call, None) };
    call.rows(|rows| {
        let answer = |query: TableQuery| {
            let header = header(&query, explains.then_some("on the server"))?;
            rows.push(|| Ok([Some(text_datum(&header)), None, None]))?;
            if explains {
                query.warnings().iter().for_each(warn);
                return Ok(());
            }
            let (places, width, mut waiting) = (query.places().clone(), query.width(), Block::default());
            question.run(query, |_, block| {
                waiting.extend(block.for_arrays(&places));
                if waiting.figures.len() < FIGURES_IN_ROW {
                    Ok(())
                } else {
                    push(rows, std::mem::take(&mut waiting), width)
                }
            })?;
            push(rows, waiting, width)
        };
        question.plan(answer).map(drop)
    })
}

fn push(rows: &mut Rows, block: Block, width: usize) -> Result<()> {
    let at_once = (FIGURES_IN_ROW / width.max(1)).max(1);
    for (number, slices) in block.slices.chunks(at_once).enumerate() {
        let figures = &block.figures[number * at_once * width..][..slices.len() * width];
        let slices: Vec<u8> =
            slices.iter().flat_map(|slice| [slice.time, slice.record as i64]).flat_map(i64::to_le_bytes).collect();
        let figures: Vec<u8> = figures.iter().flat_map(|figure| figure.to_le_bytes()).collect();
        rows.push(|| Ok(row![None::<i32>, bytes_datum(&slices), bytes_datum(&figures)]))?;
        memory::refund(slices.len() + figures.len());
    }
    Ok(())
}
