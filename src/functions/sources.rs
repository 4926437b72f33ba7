//! The source of an input of a formula, which is a table either of cubes or series, or of readings.

use std::ops::Range;
use std::sync::Arc;

use mrcube_core::Result;
use mrcube_core::query::{Batch, Data, Description, Meaning, Notes, Query, Record, Request, Source, Stations};
use mrcube_core::storage::Shelf;
use mrcube_core::time::Time;

use super::bindings::Binding;
use super::stations::{StationSource, Steps};
use super::tables::{Found, TableSource};

pub(super) type TableQuery<'a> = Query<AnySource<'a>>;

pub(super) enum AnySource<'a> {
    Grid(Box<TableSource<'a>>),
    Stations(Box<StationSource<'a>>),
}

pub(super) enum AnyBatch<'a> {
    Grid(Found<'a>),
    Stations(Steps),
}

impl<'a> AnySource<'a> {
    pub fn of_grid(&self) -> Option<&TableSource<'a>> {
        if let Self::Grid(source) = self { Some(source) } else { None }
    }

    pub fn of_grid_mut(&mut self) -> Option<&mut TableSource<'a>> {
        if let Self::Grid(source) = self { Some(source) } else { None }
    }

    pub fn of_stations(&self) -> Option<&StationSource<'a>> {
        if let Self::Stations(source) = self { Some(source) } else { None }
    }

    pub fn of_stations_mut(&mut self) -> Option<&mut StationSource<'a>> {
        if let Self::Stations(source) = self { Some(source) } else { None }
    }

    pub fn stations(&self) -> Option<&Arc<Stations>> {
        self.of_stations()?.stations.as_ref()
    }

    pub fn binding(&self) -> &Binding {
        match self {
            Self::Grid(source) => &source.input.binding,
            Self::Stations(source) => &source.binding,
        }
    }

    pub fn notes(&self) -> &Notes {
        match self {
            Self::Grid(source) => &source.input.notes,
            Self::Stations(source) => &source.notes,
        }
    }
}

impl Batch for AnyBatch<'_> {
    fn ends(&self) -> [Time; 2] {
        match self {
            Self::Grid(found) => found.ends(),
            Self::Stations(steps) => steps.ends(),
        }
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        match self {
            Self::Grid(found) => found.read(take),
            Self::Stations(steps) => steps.read(take),
        }
    }

    fn read_from<T: Send>(&self, first: Time, most: usize, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        match self {
            Self::Grid(found) => found.read_from(first, most, take),
            Self::Stations(steps) => steps.read_from(first, most, take),
        }
    }
}

impl<'a> Source for AnySource<'a> {
    type Batch = AnyBatch<'a>;
    type Scan = Box<dyn Iterator<Item = Result<AnyBatch<'a>>> + 'a>;

    fn describe(&self) -> Result<Description> {
        match self {
            Self::Grid(source) => source.describe(),
            Self::Stations(source) => source.describe(),
        }
    }

    fn records(&mut self, by: &[String], within: Range<Time>) -> Result<Vec<Record>> {
        match self {
            Self::Grid(source) => source.records(by, within),
            Self::Stations(source) => source.records(by, within),
        }
    }

    fn scan(&self, request: Request) -> Result<Self::Scan> {
        Ok(match self {
            Self::Grid(source) => Box::new(source.scan(request)?.map(|found| found.map(AnyBatch::Grid))),
            Self::Stations(source) => Box::new(source.scan(request)?.map(|steps| steps.map(AnyBatch::Stations))),
        })
    }

    fn scan_figures(&self, request: Request, meaning: Meaning) -> Result<Self::Scan> {
        let Self::Grid(source) = self else { return self.scan(request) };
        Ok(Box::new(source.scan_figures(request, meaning)?.map(|found| found.map(AnyBatch::Grid))))
    }

    fn of_mesh(&self, part: &str) -> Result<Vec<f64>> {
        self.of_grid().map_or(Ok(Vec::new()), |source| source.of_mesh(part))
    }

    fn archive(&self, record: usize) -> Option<&dyn Shelf> {
        self.of_grid()?.archive(record)
    }
}
