//! Makes a query of the core from the arguments of a call, and runs it with the help of workers where that pays.

use std::collections::HashMap;

use mrcube_core::query::{Block, Execution, Formula, Name, Places, PlacesOn, Query, Resources, Selection, Settings};
use mrcube_core::space::Grid;
use mrcube_core::time::Times;
use mrcube_core::{Error, Result};
use serde::Deserialize;

use super::arguments::{self, required};
use super::inputs::{Briefing, Input};
use super::or_null;
use super::parts::hand_out;
use super::places::PlaceArguments;
use super::tables::{TableQuery, TableSource};
use crate::pg::query::Session;
use crate::pg::{Call, memory, warn};

/// A call whose first argument is the formula, and whose last three are `during`, `timezone` and `missing`.
pub(super) struct Question<'a> {
    pub call: &'a Call,
    /// `None` for maps.
    pub places: Option<PlaceArguments<'a>>,
    /// The cells of those, on the inputs' grid.
    pub cells: &'a dyn Fn(&Grid) -> Result<Selection>,
    pub allows_keys: bool,
    pub briefing: Briefing,
    /// For a shard: the times of each input in the whole archive.
    pub all_times: Vec<Times>,
}

pub(super) fn parse_json<'t, T: Deserialize<'t>>(text: &'t str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::Malformed { what: "request", cause: error.to_string() })
}

impl<'a> Question<'a> {
    pub fn new(call: &'a Call, places: Option<PlaceArguments<'a>>) -> Self {
        let cells = &|grid: &Grid| Selection::within(grid, None);
        Self { call, places, cells, allows_keys: false, briefing: Briefing::default(), all_times: Vec::new() }
    }

    /// Gives the planned query to `answer`. There is none if the formula is NULL, or if its tables are empty.
    pub fn plan<T>(&self, answer: impl FnOnce(TableQuery) -> Result<T>) -> Result<Option<T>> {
        let call = self.call;
        let formula: Formula = or_null!(call.arg(0).text()).parse()?;
        let [during, timezone, missing] = [3, 2, 1].map(|from_end| call.argument_count() - from_end);
        let settings = Settings {
            during: arguments::during(call, during),
            timezone: &required(call.arg(timezone).text(), "timezone")?,
            missing: required(call.arg(missing).scalar(), "missing")?,
            allows_keys: self.allows_keys,
        };
        let session = &Session::for_reading();
        let sources = (0..formula.inputs().len()).map(|number| self.source(session, &formula, number));
        let sources: Vec<_> = sources.collect::<Result<_>>()?;
        let names = formula.inputs().iter().map(Name::without_picks);
        let tables: HashMap<_, _> =
            names.zip(sources.iter().map(|source| source.input.binding.table.clone())).collect();
        // The client may have bound a name to any table.
        let naming_the_table = |mut error| {
            if let Error::Undescribed { input, .. } = &mut error
                && let Some(table) = tables.get(input)
            {
                input.clone_from(table);
            }
            error
        };
        let places_on: PlacesOn = &|_, grid, statistics| match &self.places {
            Some(places) => places.on(grid, statistics),
            None => Ok(Places::Cells((self.cells)(grid)?.into())),
        };
        let usual = Resources::default();
        let resources =
            Resources { memory: usual.memory.min(memory::limit().map_or(usize::MAX, |limit| limit / 8)), ..usual };
        let sources = sources.into_iter().map(|source| vec![source]).collect();
        Query::new(formula, sources, places_on, settings, resources).map_err(naming_the_table)?.map(answer).transpose()
    }

    fn source<'s>(&'s self, session: &'s Session, formula: &Formula, number: usize) -> Result<TableSource<'s>> {
        let input = Input::find(session, &self.call.schema(), formula, number, &self.briefing)?;
        let source = TableSource::new(input, self.places.clone(), self.all_times.get(number).cloned())?;
        // A shard may well have none of the rows.
        if source.is_empty()
            && self.all_times.is_empty()
            && let Some(values) = source.input.other_values()
        {
            let name = &formula.inputs()[number].identifier;
            return Err(formula.misused_input(number, format!("{name} has no rows to pick; it has {values}")));
        }
        Ok(source)
    }

    /// Calls `each` with the blocks of a query in order, and gives its warnings.
    pub fn run(&self, query: TableQuery, mut each: impl FnMut(&TableQuery, Block) -> Result<()>) -> Result<()> {
        query.warnings().iter().for_each(warn);
        let parts = query.parts()?;
        let mut execution = match self.places.as_ref().and_then(|places| hand_out(self.call, &query, &parts, places)) {
            Some(rows) => {
                let answers: Vec<&[u8]> =
                    (0..rows.len()).filter_map(|row| Some(rows.varlena(row, 0)?.bytes())).collect();
                Execution::with_answers(query, &parts, &answers)?
            }
            None => Execution::new(query),
        };
        while let Some(block) = execution.next() {
            each(execution.query(), block?)?;
        }
        execution.last_warning().iter().for_each(warn);
        Ok(())
    }
}
