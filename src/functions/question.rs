//! Makes a query of the core from the arguments of a call, and runs it with the help of workers where that pays.

use std::collections::HashMap;
use std::rc::Rc;

use mrcube_core::query::{Block, Execution, Formula, Places, PlacesOn, Query, Resources, Selection, Settings};
use mrcube_core::space::Grid;
use mrcube_core::time::Times;
use mrcube_core::{Error, Result};
use serde::Deserialize;

use super::arguments::{self, required};
use super::bindings::{Binding, Briefing};
use super::inputs::Input;
use super::or_null;
use super::parts::hand_out;
use super::places::PlaceArguments;
use super::relations::Relation;
use super::sources::{AnySource, TableQuery};
use super::stations::{StationSource, join_networks};
use super::tables::TableSource;
use crate::pg::query::{Session, quoted};
use crate::pg::{Call, memory, warn};

/// A call whose first argument is the formula.
pub(super) struct Question<'a> {
    pub call: &'a Call,
    /// The place of the argument `during`, which `timezone` and `missing` follow.
    pub settings: usize,
    /// The same places for each [placing](Binding::placing). There are none for maps.
    pub placings: Vec<PlaceArguments<'a>>,
    /// The cells of those, on the inputs' grid.
    pub cells: &'a dyn Fn(&Grid) -> Result<Selection>,
    /// Whether stations get just those of the statistics that they have. See [`PlaceArguments::usual_for_stations`].
    pub has_usual_statistics: bool,
    pub allows_keys: bool,
    pub briefing: Briefing,
    /// For a shard: the times of each input in the whole archive.
    pub all_times: Vec<Times>,
}

pub(super) fn parse_json<'t, T: Deserialize<'t>>(text: &'t str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| Error::Malformed { what: "request", cause: error.to_string() })
}

impl<'a> Question<'a> {
    /// For a call that ends with its settings.
    pub fn new(call: &'a Call, places: Option<PlaceArguments<'a>>) -> Self {
        let cells = &|grid: &Grid| Selection::within(grid, None);
        let (settings, placings) = (call.argument_count() - 3, Vec::from_iter(places));
        Self {
            call,
            settings,
            placings,
            cells,
            has_usual_statistics: false,
            allows_keys: false,
            briefing: Briefing::default(),
            all_times: Vec::new(),
        }
    }

    /// Gives the planned query to `answer`. There is none if the formula is NULL, or if its tables are empty.
    pub fn plan<T>(&self, answer: impl FnOnce(TableQuery) -> Result<T>) -> Result<Option<T>> {
        let locate = |_: &Session, sources: &mut [Vec<AnySource>]| {
            let all = || sources.iter().flatten().filter(|_| !self.placings.is_empty());
            let has_fewer_statistics = self.has_usual_statistics && all().any(|source| source.of_stations().is_some());
            let places_for = |source: &AnySource| {
                let placing = source.binding().placing;
                let lacking = || Error::Malformed { what: "request", cause: format!("there is no placing {placing}") };
                let places = self.placings.get(placing).cloned().ok_or_else(lacking)?;
                if has_fewer_statistics { places.usual_for_stations() } else { Ok(places) }
            };
            all().map(places_for).collect()
        };
        self.plan_with(locate, answer)
    }

    /// The same, where `locate` gives the places for each source in turn, or none for maps.
    pub fn plan_with<T>(
        &self,
        locate: impl FnOnce(&Session, &mut [Vec<AnySource>]) -> Result<Vec<PlaceArguments<'a>>>,
        answer: impl FnOnce(TableQuery) -> Result<T>,
    ) -> Result<Option<T>> {
        let call = self.call;
        let formula: Formula = or_null!(call.arg(0).text()).parse()?;
        let [during, timezone, missing] = [0, 1, 2].map(|number| self.settings + number);
        let settings = Settings {
            during: arguments::during(call, during),
            timezone: &required(call.arg(timezone).text(), "timezone")?,
            missing: required(call.arg(missing).scalar(), "missing")?,
            allows_keys: self.allows_keys,
        };
        let session = &Session::for_reading();
        let sources = (0..formula.inputs().len()).map(|number| self.sources(session, &formula, number));
        let mut sources: Vec<Vec<_>> = sources.collect::<Result<_>>()?;
        for source in sources.iter().flatten().filter_map(AnySource::of_stations) {
            source.check_zone(settings.timezone)?;
        }
        share_crs_by_cells(&mut sources);
        join_networks(sources.iter_mut().flatten().filter_map(AnySource::of_stations_mut).collect())?;
        let places = locate(session, &mut sources)?;
        for (source, own) in sources.iter_mut().flatten().zip(&places) {
            let Some(source) = source.of_grid_mut() else { continue };
            source.placing = places.iter().position(|other| other.is_same_as(own)).unwrap_or_default();
            source.places = Some(own.clone());
        }
        let least_described = |own: &Vec<AnySource>| {
            let known = |source: &&AnySource| (source.notes().unit.is_some(), source.notes().is_kind_sure);
            own.iter().min_by_key(known).map(|source| source.binding().clone()).unwrap_or_default()
        };
        let names = formula.inputs().iter().map(|name| name.without_picks());
        let tables: HashMap<_, _> = names.zip(sources.iter().map(least_described)).collect();
        // The client may have bound a name to any table.
        let naming_the_table = |mut error| {
            if let Error::Undescribed { input, .. } = &mut error {
                let unbound = Binding { table: input.clone(), ..Binding::default() };
                *input = tables.get(input).unwrap_or(&unbound).as_arguments();
            }
            error
        };
        let networks = Vec::from_iter(sources.iter().flatten().map(|source| source.stations().cloned()));
        let places_on: PlacesOn = &|source, grid, statistics| match (places.get(source), &networks[source]) {
            (Some(places), Some(stations)) => places.among(stations, statistics),
            (Some(places), None) => places.on(grid, statistics),
            (None, Some(_)) => Ok(Places::Cells(Selection::within(grid, None)?.into())),
            (None, None) => Ok(Places::Cells((self.cells)(grid)?.into())),
        };
        let usual = Resources::default();
        let resources =
            Resources { memory: usual.memory.min(memory::limit().map_or(usize::MAX, |limit| limit / 8)), ..usual };
        Query::new(formula, sources, places_on, settings, resources).map_err(naming_the_table)?.map(answer).transpose()
    }

    /// Those of the input of this `number`.
    fn sources<'s>(&self, session: &'s Session, formula: &Formula, number: usize) -> Result<Vec<AnySource<'s>>> {
        let bindings = self.briefing.bindings(session, &self.call.schema(), formula, number)?;
        bindings.into_iter().map(|binding| self.source(session, formula, number, binding)).collect()
    }

    fn source<'s>(
        &self,
        session: &'s Session,
        formula: &Formula,
        number: usize,
        binding: Binding,
    ) -> Result<AnySource<'s>> {
        let schema = &self.call.schema();
        let relation = Rc::new(Relation::find(session, schema, binding.table.clone()));
        if relation.is_plain() {
            return Ok(AnySource::Stations(StationSource::new(session, relation, (formula, number), binding)?.into()));
        }
        let input = Input::find(session, schema, relation, (formula, number), binding, self.briefing.notes.as_deref())?;
        let source = TableSource::new(input, self.all_times.get(number).cloned())?;
        // A shard may well have none of the rows.
        if source.is_empty()
            && self.all_times.is_empty()
            && let Some(values) =
                source.input.field.other_values(&format!("{} IS NOT NULL", quoted(&source.input.layout.values)))
        {
            let name = &formula.inputs()[number].identifier;
            return Err(formula.misused_input(number, format!("{name} has no rows to pick; it has {values}")));
        }
        Ok(AnySource::Grid(source.into()))
    }

    /// Calls `each` with the blocks of a query in order, and gives its warnings.
    pub fn run(&self, query: TableQuery, mut each: impl FnMut(&TableQuery, Block) -> Result<()>) -> Result<()> {
        query.warnings().iter().for_each(warn);
        let parts = query.parts()?;
        let mut execution = match hand_out(self.call, self.settings, &query, &parts) {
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

/// Two definitions of one CRS may differ in their words, which SQL cannot see through. So tables that have the same
/// cells and no SRID are taken to have the same CRS, unless a client has said which they have.
fn share_crs_by_cells(sources: &mut [Vec<AnySource>]) {
    let is_open =
        |source: &&mut TableSource| source.crs.srid == 0 && source.crs.is_known() && source.input.binding.crs.is_none();
    let mut earlier: Vec<(Grid, String)> = Vec::new();
    for source in sources.iter_mut().flatten().filter_map(AnySource::of_grid_mut).filter(is_open) {
        let Some(grid) = source.grid().cloned() else { continue };
        match earlier.iter().find(|(other, _)| other.expect_same_cells(&grid).is_ok()) {
            Some((_, identity)) => source.crs_identity.clone_from(identity),
            None => earlier.push((grid, source.crs_identity.clone())),
        }
    }
}
