//! The zones or points of a call: as the core takes them, and as they are passed on to an inner query.

use std::borrow::Cow;
use std::sync::Arc;

use mrcube_core::engine::{Points, Statistic};
use mrcube_core::query::{Method, Places, Stations, Zones};
use mrcube_core::space::{Grid, Region, Rule};
use mrcube_core::{Error, Result, limits};

use super::arguments::{self, required};
use super::or_null;
use crate::cache::{Cache, size_setting};
use crate::pg::query::{Parameter, literal, quoted};
use crate::pg::{Argument, Call, Varlena};

/// Where a point that is NULL is put.
const OFF_EVERY_GRID: [f64; 2] = [1e300; 2];

/// Those of `calc_zones`. An estimate has no coverage, and a sum only with weights.
pub(super) const USUAL_STATISTICS: [&str; 4] = ["count", "sum", "avg", "coverage"];

thread_local! {
    // Each has its plans still to make, which take about as much again.
    static ZONES: Cache<Arc<Zones>> = Cache::new(|| size_setting() / 2, |zones| 3 * zones.heap_bytes());
}

/// An array of regions or of points that is not NULL, with its rule or its method.
#[derive(Clone)]
pub(super) struct PlaceArguments<'a> {
    array: Varlena<'a>,
    choice: Option<Cow<'a, str>>,
    /// `None` for points.
    statistics: Option<Vec<String>>,
    /// For points among stations, if that is not their value.
    statistic_of_points: Option<Statistic>,
}

/// The names in an array of statistics.
pub(super) fn names_in(statistics: Varlena) -> Result<Vec<String>> {
    let names = statistics.array();
    limits::STATISTICS.check(names.count())?;
    names.varlenas().map(|name| Ok(String::from_utf8_lossy(required(name, "a statistic")?.bytes()).into())).collect()
}

impl<'a> PlaceArguments<'a> {
    /// Points have no `statistics`.
    pub fn new(array: Varlena<'a>, statistics: Option<Vec<String>>, choice: Option<Cow<'a, str>>) -> Self {
        Self { array, choice, statistics, statistic_of_points: None }
    }

    pub fn with_statistic_of_points(self, statistic: Statistic) -> Self {
        Self { statistic_of_points: Some(statistic), ..self }
    }

    /// With those of the [usual statistics](USUAL_STATISTICS) that its method gives for stations.
    pub fn usual_for_stations(self) -> Result<Self> {
        let have_weights = arguments::regions(self.array)?.iter().flatten().all(|region| region.weights().is_some());
        let is_mean = Method::parse(self.choice.as_deref(), &[]) == Ok(Method::Mean);
        let has = |name: &&str| match *name {
            _ if is_mean => true,
            "sum" => have_weights,
            other => other != "coverage",
        };
        let statistics = USUAL_STATISTICS.into_iter().filter(has).map(String::from).collect();
        Ok(Self { statistics: Some(statistics), ..self })
    }

    pub fn zones(regions: Argument<'a>, statistics: Vec<String>, rule: Argument<'a>) -> Option<Self> {
        Some(Self::new(regions.varlena()?, Some(statistics), rule.text()))
    }

    /// From the second to the fourth argument: regions, statistics and rule.
    pub fn with_statistics(call: &'a Call) -> Result<Option<Self>> {
        Ok(Self::zones(call.arg(1), names_in(or_null!(call.arg(2).varlena()))?, call.arg(3)))
    }

    pub fn points(points: Argument<'a>, method: Argument<'a>) -> Option<Self> {
        Some(Self::new(points.varlena()?, None, method.text()))
    }

    /// From the four arguments regions, points, statistics and choice of an internal function, which start at `first`.
    pub fn passed_on(call: &'a Call, first: usize) -> Result<Option<Self>> {
        let [regions, points, statistics, choice] = [0, 1, 2, 3].map(|number| call.arg(first + number));
        let names = statistics.varlena().map(names_in).transpose()?.unwrap_or_default();
        Ok(Self::points(points, choice).or_else(|| Self::zones(regions, names, choice)))
    }

    /// Cuts it into equal parts, one for each of some `choices`. With one or none, it stays as it is.
    pub fn divided(self, choices: Vec<String>) -> Result<Vec<Self>> {
        if choices.len() <= 1 {
            return Ok(vec![self]);
        }
        let array = self.array.array();
        let (count, each) = (array.count() as usize, array.count() as usize / choices.len());
        if each * choices.len() != count {
            let cause = format!("{count} places cannot be divided among {} choices", choices.len());
            return Err(Error::Malformed { what: "request", cause });
        }
        let part = |(number, choice): (usize, String)| {
            Self::new(array.part(number * each..(number + 1) * each), self.statistics.clone(), Some(choice.into()))
        };
        Ok(choices.into_iter().enumerate().map(part).collect())
    }

    /// For those that have the same statistics.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.choice == other.choice && (self.array.is_at(other.array) || self.array.bytes() == other.array.bytes())
    }

    /// Those four arguments in SQL, where its [parameters](Self::parameters) start at `$first`.
    pub fn to_sql(&self, schema: &str, first: usize) -> String {
        let choice = first + 1;
        match &self.statistics {
            Some(names) => {
                let names = names.iter().map(|name| literal(name)).collect::<Vec<_>>().join(", ");
                format!("${first}, NULL::pg_catalog.point[], ARRAY[{names}]::pg_catalog.text[], ${choice}")
            }
            None => format!("NULL::{}.mrcube_region[], ${first}, NULL::pg_catalog.text[], ${choice}", quoted(schema)),
        }
    }

    pub fn parameters(&self) -> [Parameter<'_>; 2] {
        [self.array.array().as_parameter(), self.choice.as_deref().map_or(Parameter::NullText, Parameter::Text)]
    }

    /// How many figures they have at one step.
    pub fn width(&self) -> usize {
        self.array.array().count() as usize * self.statistics.as_ref().map_or(1, Vec::len)
    }

    /// Zones get the statistics that are `asked`, or else their own.
    pub fn on(&self, grid: &Grid, asked: Option<&[Statistic]>) -> Result<Places> {
        if self.statistics.is_some() {
            let choice = self.choice.as_deref();
            let make = |regions, own| Zones::new(grid, regions, choice, asked.map_or(own, Vec::from));
            return self.cached(grid, &format!("{choice:?} {asked:?}"), make).map(Places::Zones);
        }
        let method = required(self.choice.as_deref(), "method")?.parse()?;
        Ok(Places::Points(Points::new(grid, &self.coordinates(), method)?.into()))
    }

    /// The same for estimates, whose method is its choice.
    pub fn among(&self, stations: &Arc<Stations>, asked: Option<&[Statistic]>) -> Result<Places> {
        let choice = self.choice.as_deref();
        let Some(names) = &self.statistics else {
            let statistics = asked.map_or(Vec::from_iter(self.statistic_of_points), Vec::from);
            return Places::points_among(stations, &self.coordinates(), choice, statistics);
        };
        let own: Vec<Statistic> = names.iter().map(|name| name.parse()).collect::<Result<_>>()?;
        Places::zones_among(stations, arguments::regions(self.array)?, choice, asked.map_or(own, Vec::from))
    }

    fn coordinates(&self) -> Vec<[f64; 2]> {
        self.array.array().points().map(|point| point.unwrap_or(OFF_EVERY_GRID)).collect()
    }

    /// The zones of a function of single values.
    pub fn plain_zones_on(&self, grid: &Grid) -> Result<Arc<Zones>> {
        let rule: Rule = required(self.choice.as_deref(), "rule")?.parse()?;
        self.cached(grid, rule.name(), |regions, statistics| Zones::plain(grid, regions, rule, statistics))
    }

    /// Zones and their plans are kept for later calls that have the same `choice`.
    fn cached(
        &self,
        grid: &Grid,
        choice: &str,
        make: impl FnOnce(Vec<Option<Region>>, Vec<Statistic>) -> Result<Zones>,
    ) -> Result<Arc<Zones>> {
        let (array, names) = (self.array, &self.statistics);
        let statistics: Vec<Statistic> = names.iter().flatten().map(|name| name.parse()).collect::<Result<_>>()?;
        let context = [format!("{choice} {names:?}").into_bytes(), grid.to_bytes()].concat();
        let make = |regions: &mut Varlena| make(arguments::regions(*regions)?, statistics).map(Arc::new);
        ZONES.with(|cache| cache.get(&context, array, make)).map(|zones| Arc::clone(&zones))
    }
}
