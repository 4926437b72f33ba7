//! The grids of a query's sources, each once, and the query's places on those that need them.

use std::sync::{Arc, OnceLock};

use mrcube_base::Result;
use mrcube_engine::zonal::Statistic;
use mrcube_estimate::Stations;
use mrcube_space::grid::Grid;
use mrcube_space::tiling::SIDE;

use super::chunking::Chunking;
use super::places::Places;
use super::selection::Selection;
use super::source::{Description, Timing};

/// Lays the query's places on the grid of the source of some number. Zones get the statistics that are given, or else
/// those of the question.
pub type PlacesOn<'a> = &'a dyn Fn(usize, &Grid, Option<&[Statistic]>) -> Result<Places>;

pub(crate) type Grids = Vec<QueryGrid>;

pub(crate) struct QueryGrid {
    pub grid: Grid,
    pub stations: Option<Arc<Stations>>,
    crs: String,
    placing: usize,
    /// The first source that has it, of those with times if any has.
    pub source: usize,
    pub has_times: bool,
    /// Whether reading some of its cells may take about as long as reading all.
    pub has_large_chunks: bool,
    /// That of the source whose chunks are longest in time.
    pub chunking: Option<Chunking>,
    /// With the statistics of the question, and with those that the formula asks for itself.
    pub places: OnceLock<Places>,
    pub inner_places: OnceLock<Places>,
    /// The cells of each of those.
    selections: [OnceLock<Arc<Selection>>; 2],
    /// For an index grid: the latitudes, the longitudes and the areas of its mesh, as far as the formula needs them.
    pub of_mesh: [OnceLock<Vec<f64>>; 3],
}

/// The grids, and the number of each source's. A source that is empty takes the first.
pub(crate) fn grids_of(descriptions: &[Description]) -> (Grids, Vec<usize>) {
    let (mut grids, mut numbers) = (Grids::new(), vec![0; descriptions.len()]);
    let mut in_order: Vec<_> = descriptions.iter().enumerate().collect();
    in_order.sort_by_key(|(_, description)| description.timing == Timing::None);
    for (source, Description { grid, stations, crs, placing, timing, chunk, chunking, .. }) in in_order {
        let Some(grid) = grid else { continue };
        let own = QueryGrid {
            grid: grid.clone(),
            stations: stations.clone(),
            crs: crs.clone(),
            placing: *placing,
            source,
            has_times: *timing != Timing::None,
            has_large_chunks: false,
            chunking: None,
            places: OnceLock::new(),
            inner_places: OnceLock::new(),
            selections: Default::default(),
            of_mesh: Default::default(),
        };
        let is_same = |other: &QueryGrid| {
            other.placing == own.placing && other.has_crs_of(&own) && other.grid.expect_same_cells(grid).is_ok()
        };
        numbers[source] = grids.iter().position(is_same).unwrap_or(grids.len());
        grids.extend((numbers[source] == grids.len()).then_some(own));
        let (on, steps) = (&mut grids[numbers[source]], |found: &Option<Chunking>| found.as_ref().map(|of| of.steps));
        on.has_large_chunks |= chunk.iter().any(|&side| side > SIDE);
        if steps(chunking) > steps(&on.chunking) {
            on.chunking.clone_from(chunking);
        }
    }
    (grids, numbers)
}

fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(made) => Ok(made),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}

impl QueryGrid {
    /// A CRS that is not known is taken for the other. The cells of stations lie in a plane of their own.
    pub fn has_crs_of(&self, other: &Self) -> bool {
        let srids = [self, other].map(|on| on.grid.frame().srid);
        (self.crs == other.crs || self.crs.is_empty() || other.crs.is_empty())
            && (srids[0] == srids[1] || srids.contains(&0))
            && self.stations == other.stations
            && self.grid.is_index() == other.grid.is_index()
    }

    pub fn lay_places(&self, places_on: PlacesOn) -> Result<&Places> {
        once(&self.places, || places_on(self.source, &self.grid, None))
    }

    /// The cells of its `places`, which are the inner ones or not.
    pub fn selection(&self, places: &Places, is_inner: bool) -> Result<Arc<Selection>> {
        once(&self.selections[usize::from(is_inner)], || places.selection()).cloned()
    }
}
