//! Lays a table of zones or points on each grid of a query, or among its stations, with its weights.

use std::sync::Arc;

use mrcube_core::query::Zones;
use mrcube_core::space::{Grid, Overlap, Region, Rule};
use mrcube_core::stations::surroundings;
use mrcube_core::{Error, Result};
use serde_json::{Map, Value, json};

use super::crs::{Crs, Transform};
use super::places::PlaceArguments;
use super::sources::AnySource;
use super::weights::{Outlines, Weighed, Weights, lies_off};
use super::zone_tables::{Shapes, ZoneTable};
use crate::pg::Call;
use crate::pg::query::{Parameter, Session};

pub(super) struct Placer<'a> {
    pub call: &'a Call,
    pub formula: &'a str,
    pub table: &'a ZoneTable,
    pub weights: Option<&'a Weights>,
    /// The first is the one that is asked for.
    pub statistics: Vec<String>,
    /// On a grid: for zones a rule, or JSON with further options; for points, a method.
    pub choice: Option<&'a str>,
    /// Among stations: JSON with a method and a variogram.
    pub estimation: &'a str,
}

/// Those of [`Zones::new`].
pub(super) struct Options(Map<String, Value>);

impl Options {
    pub fn parse(choice: Option<&str>) -> Result<Self> {
        match choice {
            Some(json) if json.starts_with('{') => serde_json::from_str(json).map(Self).map_err(malformed),
            rule => Ok(Self(Map::from_iter([("rule".into(), json!(rule))]))),
        }
    }

    pub fn rule(&self) -> Result<Option<Rule>> {
        self.0.get("rule").and_then(Value::as_str).map(str::parse).transpose()
    }

    fn min_coverage(&self) -> Result<Option<f64>> {
        serde_json::from_value(self.0.get("min_coverage").cloned().unwrap_or_default()).map_err(malformed)
    }

    /// Also leaves it out from now on.
    fn take_ground(&mut self) -> Result<Option<Vec<Vec<f64>>>> {
        serde_json::from_value(self.0.remove("ground").unwrap_or_default()).map_err(malformed)
    }

    fn with_overlaps(mut self, overlaps: Vec<Option<Overlap>>) -> String {
        let partly = overlaps.into_iter().zip(0..).filter_map(|(found, zone): (_, usize)| {
            found.filter(|found| found.share < 1.0).map(|found| json!([zone, found.share, found.holds_grid]))
        });
        self.0.entry("overlaps").or_insert_with(|| partly.collect());
        Value::Object(self.0).to_string()
    }
}

fn malformed(error: serde_json::Error) -> Error {
    Error::Malformed { what: "rule", cause: error.to_string() }
}

/// The error for `what` is per area, on a grid that is not in degrees.
pub(super) fn unknown_areas(what: &str) -> Error {
    Error::InvalidArgument(format!(
        "{what} per area, but SQL does not know the true areas of cells that are not in degrees; ask mrcube stats, or \
         if a square unit of the grid is a square metre on the ground, pass rule => '{{\"ground\": [[1]]}}'"
    ))
}

impl<'a> Placer<'a> {
    /// The places for each source, counted through all the inputs.
    pub fn places(&self, session: &Session, sources: &mut [Vec<AnySource>]) -> Result<Vec<PlaceArguments<'a>>> {
        let lie_of = |source: &AnySource| match source {
            AnySource::Grid(source) => Ok((source.grid().cloned(), source.crs.clone(), false)),
            AnySource::Stations(source) => {
                let around = source
                    .stations
                    .as_ref()
                    .map(|stations| surroundings(stations.places(), source.crs.srid, stations.is_in_degrees(), 1.0));
                Ok((around.transpose()?, source.crs.clone(), true))
            }
        };
        let all: Vec<_> = sources.iter().flatten().map(lie_of).collect::<Result<_>>()?;
        let names: Vec<String> = sources.iter().flatten().map(|source| source.binding().table.clone()).collect();
        // A source that names no CRS has that of the others.
        let usual = all.iter().map(|(_, crs, _)| crs).find(|crs| crs.is_known()).cloned().unwrap_or_default();
        let mut places = vec![None; all.len()];
        for (first, (grid, crs, has_stations)) in all.iter().enumerate() {
            let Some(grid) = grid.as_ref().filter(|_| places[first].is_none()) else { continue };
            let (crs, numbers) = (
                if crs.is_known() { crs } else { &usual },
                (first..all.len()).filter(|&other| all[other] == all[first]),
            );
            let transform = (!self.table.crs.matches(crs))
                .then(|| Transform::new(session, [&self.table.crs, crs], grid, [&self.table.sql, &names[first]]))
                .transpose()?;
            if transform.as_ref().map_or(grid.is_in_degrees(), Transform::is_from_degrees) {
                self.table.expect_one_way()?;
            }
            let numbers: Vec<usize> = numbers.collect();
            let each = match (&self.table.shapes, self.weights) {
                (Shapes::Points(points), _) => vec![self.points(points, transform, *has_stations)?; numbers.len()],
                (Shapes::Regions(regions), weights) if *has_stations => {
                    weights.map(|weights| check_crs(weights, crs, &names[first])).transpose()?;
                    vec![self.zones_among_stations(session, self.outlines(regions, transform)?)?; numbers.len()]
                }
                (Shapes::Regions(regions), None) => {
                    vec![self.plain_zones(session, &self.outlines(regions, transform)?, grid)?; numbers.len()]
                }
                (Shapes::Regions(regions), Some(weights)) => {
                    check_crs(weights, crs, &names[first])?;
                    self.weighted_zones(
                        session,
                        &self.outlines(regions, transform)?,
                        weights,
                        grid,
                        (sources, &numbers),
                    )?
                }
            };
            numbers.into_iter().zip(each).for_each(|(number, own)| places[number] = Some(own));
        }
        // A source that is empty has no grid to lay any on.
        let any = places.iter().flatten().next().cloned();
        Ok(places.into_iter().filter_map(|own| own.or_else(|| any.clone())).collect())
    }

    fn points(
        &self,
        points: &[Option<[f64; 2]>],
        transform: Option<Transform>,
        has_stations: bool,
    ) -> Result<PlaceArguments<'a>> {
        let statistic = &self.statistics[0];
        if self.weights.is_some() || !(statistic == "avg" || has_stations) {
            let (table, unused) = (&self.table.sql, if self.weights.is_some() { "weights" } else { statistic });
            return Err(Error::InvalidArgument(format!("{table} has points, which have values but no {unused}")));
        }
        let moved = |point: &Option<_>| transform.as_ref().map_or(*point, |transform| transform.point((*point)?));
        let points: Vec<_> = points.iter().map(moved).collect();
        let method = if has_stations { self.estimation } else { self.choice.unwrap_or("nearest") };
        let places = PlaceArguments::new(self.call.point_array(&points), None, Some(method.into()));
        Ok(places.with_statistic_of_points(statistic.parse()?))
    }

    /// A zone gets no estimate if some of it was too far away to transform, or if it lies off its weights.
    fn zones_among_stations(&self, session: &Session, mut outlines: Outlines) -> Result<PlaceArguments<'a>> {
        for (region, share) in outlines.regions.iter_mut().zip(&outlines.shares) {
            region.take_if(|_| share.is_some_and(|share| share < 1.0));
        }
        if let Some(weights) = self.weights {
            let mut options = Options::parse(self.choice)?;
            let (Weighed { regions, overlaps }, least) =
                (weighed(weights, &outlines, &weights.grid, &mut options)?, options.min_coverage()?);
            let kept = |(region, overlap): (Option<Region>, Option<Overlap>)| {
                region.filter(|_| !overlap.is_some_and(|overlap| lies_off(overlap, least)))
            };
            outlines.regions = regions.into_iter().zip(overlaps).map(kept).collect();
        }
        Ok(self.zones(session, &outlines.regions, Some(self.estimation.into())))
    }

    fn outlines(&self, regions: &[Option<Region>], transform: Option<Transform>) -> Result<Outlines> {
        let mut outlines = Outlines { regions: regions.into(), shares: self.table.shares.clone() };
        for (region, share) in outlines.regions.iter_mut().zip(&mut outlines.shares) {
            if let Some((region, transform)) = region.as_mut().zip(transform.as_ref()) {
                let left;
                (*region, left) = transform.region(region)?;
                *share = if left < 1.0 { Some(share.unwrap_or(1.0) * left) } else { *share };
            }
        }
        Ok(outlines)
    }

    fn zones(&self, session: &Session, regions: &[Option<Region>], choice: Option<String>) -> PlaceArguments<'a> {
        let query = "SELECT to_regtype(quote_ident($1) || '.mrcube_region')";
        let region_type = session.ask_catalog(query, &[Parameter::Text(&self.call.schema())]).scalar(0, 0);
        let stored = regions.iter().map(|region| region.as_ref().map(Region::to_bytes));
        let array = self.call.stored_array(region_type.unwrap_or_default(), stored);
        PlaceArguments::new(array, Some(self.statistics.clone()), choice.map(Into::into))
    }

    fn plain_zones(&self, session: &Session, outlines: &Outlines, grid: &Grid) -> Result<PlaceArguments<'a>> {
        let options = Options::parse(self.choice)?;
        let by_area = options.rule()?.is_none_or(Rule::weighs_area);
        let choice = match outlines.shares.iter().any(Option::is_some) {
            true => Some(options.with_overlaps(outlines.overlaps_with(grid, by_area))),
            false => self.choice.map(String::from),
        };
        Ok(self.zones(session, &outlines.regions, choice))
    }

    /// For each of some sources on one grid, which may differ in the cells that never have a value.
    fn weighted_zones(
        &self,
        session: &Session,
        outlines: &Outlines,
        weights: &Weights,
        grid: &Grid,
        (sources, numbers): (&mut [Vec<AnySource>], &[usize]),
    ) -> Result<Vec<PlaceArguments<'a>>> {
        let mut options = Options::parse(self.choice)?;
        let Weighed { regions, overlaps } = weighed(weights, outlines, grid, &mut options)?;
        let (choice, are_coarser) = (options.with_overlaps(overlaps), Zones::is_coarser(&weights.grid, grid));
        let each = Zones::with_weight_moved(self.formula, (sources, |_| true), numbers, &regions, are_coarser)?;
        let mut places: Vec<PlaceArguments> = Vec::new();
        for moved in &each {
            let address = moved.as_ref().map(Arc::as_ptr);
            let earlier = each.iter().position(|other| other.as_ref().map(Arc::as_ptr) == address);
            let made = earlier.and_then(|earlier| places.get(earlier).cloned());
            places.push(
                made.unwrap_or_else(|| self.zones(session, moved.as_deref().unwrap_or(&regions), Some(choice.clone()))),
            );
        }
        Ok(places)
    }
}

fn weighed(weights: &Weights, outlines: &Outlines, grid: &Grid, options: &mut Options) -> Result<Weighed> {
    let (rule, ground) = (options.rule()?, options.take_ground()?);
    if weights.per_area.is_some()
        && rule.is_none_or(Rule::weighs_area)
        && ground.is_none()
        && !weights.grid.is_on_earth()
    {
        return Err(unknown_areas("the weights are"));
    }
    weights.weigh(outlines, grid, rule, ground.as_deref())
}

fn check_crs(weights: &Weights, crs: &Crs, field: &str) -> Result<()> {
    if weights.crs.matches(crs) {
        return Ok(());
    }
    Err(Error::InvalidArgument(format!(
        "the weights in {} have {}, but {field} has {crs}; load them in that one, or ask mrcube stats",
        weights.sql, weights.crs
    )))
}
