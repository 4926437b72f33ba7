//! The zonal step of a query: which rule serves each statistic, and which zones have too little on the grid.
//!
//! One [`Zonal`] has one rule, but a mean goes by area and a sum by fraction. So there may be several, whose tables are
//! [joined](Zones::joined) by what the values [mean](Meaning). Every way to work figures out ends there.

use std::sync::OnceLock;

use mrcube_base::{Error, Result, interrupt};
use mrcube_engine::zonal::{Statistic, Zonal};
use mrcube_space::grid::Grid;
use mrcube_space::region::{Ground, Overlap, Region, Rule};
use mrcube_storage::series::{During, Series};
use mrcube_time::Time;
use serde::Deserialize;

use super::meaning::{Quantity, Unit};

/// A share that misses a limit by less than this has met it.
const ROUNDING: f64 = 1e-9;

/// What the figures of places depend on, of all that is known of some values.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Meaning {
    /// For a depth or a unit per area: what turns its integral over square metres into its sum.
    pub per_area: Option<f64>,
    pub is_direction: bool,
}

impl Meaning {
    pub(crate) fn of(quantity: &Quantity) -> Self {
        Self { per_area: quantity.per_area(), is_direction: quantity.is_direction }
    }
}

/// How zones count. As text, it is the name of a rule, or these fields in JSON.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    rule: Option<String>,
    min_coverage: Option<f64>,
    /// For a projected grid: see [`Ground`].
    ground: Option<Vec<Vec<f64>>>,
    /// For zones that were cut or weighted before they came here: the place of each, from 0, and its [`Overlap`].
    overlaps: Vec<(usize, f64, bool)>,
}

impl Options {
    fn parse(text: Option<&str>) -> Result<Self> {
        let options = match text {
            Some(json) if json.starts_with('{') => serde_json::from_str(json)
                .map_err(|error| Error::Malformed { what: "rule", cause: error.to_string() })?,
            rule => Self { rule: rule.map(String::from), ..Self::default() },
        };
        let mut shares = options.overlaps.iter().map(|overlap| overlap.1).chain(options.min_coverage);
        match shares.find(|share| !(0.0..=1.0).contains(share)) {
            Some(share) => Err(Error::InvalidArgument(format!("a coverage is a share from 0 to 1, but is {share}"))),
            None => Ok(options),
        }
    }
}

/// The places of the [`Zonal`]s in a [`ForEachZonal`].
const MAIN: usize = 0;
const OTHER: usize = 1;
const ANGLES: usize = 2;
pub(crate) type ForEachZonal<T> = [T; 3];

/// Some statistics of some zones on one grid. Threads may share it.
pub struct Zones {
    statistics: Vec<Statistic>,
    /// `None` if none was named.
    rule: Option<Rule>,
    /// Under that rule, or else by area. It has a column for each statistic, and perhaps then one for the coverage.
    main: Zonal,
    /// The count and the sum, by area if the main one is not, and otherwise by fraction. Only if those may be needed.
    other: Option<Zonal>,
    angles: OnceLock<Zonal>,
    /// For each zone, whether it is a weighted region, which knows no rule.
    are_weighted: Vec<bool>,
    has_square_metres: bool,
    /// For each zone, unless all are wholly on the grid.
    overlaps: Vec<Overlap>,
    min_coverage: Option<f64>,
}

const WHOLLY_ON: Overlap = Overlap { share: 1.0, holds_grid: false };

impl Zones {
    /// `choice` is a rule, JSON with further options, or `None` for the defaults.
    pub fn new(
        grid: &Grid,
        regions: Vec<Option<Region>>,
        choice: Option<&str>,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        let options = Options::parse(choice)?;
        let rule: Option<Rule> = options.rule.as_deref().map(str::parse).transpose()?;
        let overlap = |region: &Option<Region>| {
            interrupt::check();
            region.as_ref().and_then(|region| region.overlap(grid, rule.is_none_or(Rule::weighs_area)))
        };
        let mut overlaps: Vec<Overlap> = regions.iter().map(|region| overlap(region).unwrap_or(WHOLLY_ON)).collect();
        for &(zone, share, holds_grid) in &options.overlaps {
            *overlaps.get_mut(zone).ok_or_else(|| Error::InvalidArgument(format!("there is no zone {zone}")))? =
                Overlap { share, holds_grid };
        }
        if overlaps.iter().all(|overlap| overlap.share == 1.0) {
            overlaps = Vec::new();
        }
        Ok(Self { overlaps, ..Self::with_options(grid, regions, rule, &options, statistics)? })
    }

    /// Zones of which only the part on the grid counts, as in the functions of single values.
    pub fn plain(grid: &Grid, regions: Vec<Option<Region>>, rule: Rule, statistics: Vec<Statistic>) -> Result<Self> {
        Self::with_options(grid, regions, Some(rule), &Options::default(), statistics)
    }

    fn with_options(
        grid: &Grid,
        regions: Vec<Option<Region>>,
        rule: Option<Rule>,
        &Options { min_coverage, ref ground, .. }: &Options,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        use Statistic::{Area, Count, Coverage, Integral, Sum};
        let ground = ground.as_ref().map(|rows| Ground::new(grid, rows)).transpose()?;
        let is_weighted = |region: &Region| region.weights().is_some();
        let has_any = |some: [Statistic; 2]| some.iter().any(|statistic| statistics.contains(statistic));
        let other_rule = match rule {
            _ if regions.iter().flatten().all(is_weighted) => None,
            None => has_any([Count, Sum]).then_some(Rule::Fraction),
            Some(rule) => (!rule.weighs_area() && has_any([Area, Integral])).then(|| rule.with_area()),
        };
        let zonal = |regions, rule, statistics| Zonal::on_ground(grid, regions, rule, statistics, ground.as_ref());
        let mut columns = statistics.clone();
        columns.extend((min_coverage > Some(0.0) && !statistics.contains(&Coverage)).then_some(Coverage));
        Ok(Self {
            are_weighted: regions.iter().map(|region| region.as_ref().is_some_and(is_weighted)).collect(),
            other: other_rule.map(|rule| zonal(regions.clone(), rule, vec![Count, Sum])).transpose()?,
            main: zonal(regions, rule.unwrap_or(Rule::Area), columns)?,
            angles: OnceLock::new(),
            has_square_metres: ground.is_some() || grid.is_on_earth(),
            overlaps: Vec::new(),
            statistics,
            rule,
            min_coverage,
        })
    }

    /// How many zones and statistics there are.
    pub fn shape(&self) -> [usize; 2] {
        [self.are_weighted.len(), self.statistics.len()]
    }

    pub fn statistics(&self) -> &[Statistic] {
        &self.statistics
    }

    /// One that has all the cells that count. A rule by area leaves out those beyond a pole.
    pub fn cells(&self) -> &Zonal {
        self.other.as_ref().filter(|_| self.rule.is_none()).unwrap_or(&self.main)
    }

    pub fn heap_bytes(&self) -> usize {
        let zonals = [Some(&self.main), self.other.as_ref(), self.angles.get()];
        size_of_val(&self.overlaps[..]) + zonals.into_iter().flatten().map(Zonal::heap_bytes).sum::<usize>()
    }

    /// For each statistic, the zonal that gives it, and its column there.
    fn columns(&self, meaning: Meaning) -> impl Iterator<Item = (usize, usize)> {
        let has_other = self.other.is_some();
        self.statistics.iter().enumerate().map(move |(column, statistic)| match (statistic, self.rule) {
            (Statistic::Count, None) | (Statistic::Area, Some(_)) if has_other => (OTHER, 0),
            (Statistic::Sum, None) if has_other && meaning.per_area.is_none() => (OTHER, 1),
            (Statistic::Integral, Some(_)) if has_other => (OTHER, 1),
            (Statistic::Avg, _) if meaning.is_direction => (ANGLES, 0),
            _ => (MAIN, column),
        })
    }

    /// Those that values of any of some meanings need.
    pub(crate) fn zonals(&self, meanings: &[Meaning]) -> ForEachZonal<Option<&Zonal>> {
        let is_used = |zonal| meanings.iter().any(|&meaning| self.columns(meaning).any(|(used, _)| used == zonal));
        [
            (is_used(MAIN) || self.statistics.is_empty() || self.min_coverage > Some(0.0)).then_some(&self.main),
            self.other.as_ref().filter(|_| is_used(OTHER)),
            is_used(ANGLES).then(|| self.angles.get_or_init(|| self.main.asking(vec![Statistic::MeanAngle]))),
        ]
    }

    /// The figures of some steps, where `table_of` gives those of one zonal.
    pub fn figures(&self, meaning: Meaning, mut table_of: impl FnMut(&Zonal) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        let mut tables = ForEachZonal::<Vec<f64>>::default();
        for (table, zonal) in tables.iter_mut().zip(self.zonals(&[meaning])) {
            *table = zonal.map(&mut table_of).transpose()?.unwrap_or_default();
        }
        Ok(self.joined(meaning, tables))
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and their figures.
    pub fn of_series(
        &self,
        series: &mut Series,
        during: During,
        meaning: Meaning,
        mut each: impl FnMut(&[Time], &[f64]) -> Result<()>,
    ) -> Result<()> {
        Zonal::all_of_series(self.zonals(&[meaning]), series, during, |times, tables| {
            each(times, &self.joined(meaning, tables))
        })
    }

    /// The figures of some steps, from the tables of the [zonals](Self::zonals) that this meaning needs.
    pub(crate) fn joined(&self, meaning: Meaning, mut tables: ForEachZonal<Vec<f64>>) -> Vec<f64> {
        let ([zones, width], widths) = (self.shape(), [self.main.shape()[1], 2, 1]);
        let coverage_column = self.main.statistics().iter().position(|&statistic| statistic == Statistic::Coverage);
        let coverages: Vec<f64> = match coverage_column.filter(|_| self.min_coverage > Some(0.0)) {
            Some(column) => tables[MAIN].iter().skip(column).step_by(widths[MAIN]).copied().collect(),
            None => Vec::new(),
        };
        let mut figures = if widths[MAIN] == width && self.columns(meaning).all(|(zonal, _)| zonal == MAIN) {
            std::mem::take(&mut tables[MAIN])
        } else {
            let columns: Vec<_> = self.columns(meaning).collect();
            let rows = columns.first().map_or(0, |&(zonal, _)| tables[zonal].len() / widths[zonal]);
            let mut figures = Vec::with_capacity(rows * width);
            for row in 0..rows {
                figures.extend(columns.iter().map(|&(zonal, column)| tables[zonal][row * widths[zonal] + column]));
            }
            figures
        };
        let factor = meaning.per_area.filter(|_| self.rule.is_none()).unwrap_or(1.0);
        if width == 0 || (factor == 1.0 && self.overlaps.is_empty() && coverages.is_empty()) {
            return figures;
        }
        for (row, (figures, zone)) in figures.chunks_mut(width).zip((0..zones).cycle()).enumerate() {
            let Overlap { share, holds_grid } = self.overlaps.get(zone).copied().unwrap_or(WHOLLY_ON);
            let has_figures = match self.min_coverage {
                Some(least) => coverages.get(row).is_none_or(|coverage| coverage * share >= least - ROUNDING),
                // A zone that is wholly off the grid has only counts, which are truly 0.
                None => share >= 0.5 - ROUNDING || holds_grid || share == 0.0,
            };
            for (figure, statistic) in figures.iter_mut().zip(&self.statistics) {
                match statistic {
                    Statistic::Coverage => *figure *= share,
                    _ if !has_figures => *figure = f64::NAN,
                    Statistic::Sum if !self.are_weighted[zone] => *figure *= factor,
                    _ => {}
                }
            }
        }
        figures
    }

    /// Whether any sum takes the grid's unit to be the metre, although that is not known.
    pub(crate) fn sums_need_metres(&self, meanings: &[Meaning]) -> bool {
        let is_scaled = meanings.iter().any(|meaning| meaning.per_area.is_some_and(|factor| factor != 1.0));
        let has_sums = self.rule.is_none() && self.other.is_some() && self.statistics.contains(&Statistic::Sum);
        is_scaled && has_sums && !self.has_square_metres
    }

    /// The unit of a statistic where it is sure, from that of the values.
    pub(crate) fn unit_of(&self, statistic: Statistic, meaning: Meaning, unit: Option<&Unit>) -> Option<String> {
        use Statistic::*;
        let spellings = [unit.cloned(), unit.and_then(Unit::times_area)].map(|unit| unit.map(|unit| unit.to_string()));
        let [unit, times_area] = spellings.each_ref().map(Option::as_deref);
        let (has_weights, by_area) = (self.are_weighted.contains(&true), self.rule.is_none_or(Rule::weighs_area));
        let over_area = |unit| Some(unit).filter(|_| self.has_square_metres).flatten();
        let spelling = match (statistic, self.rule) {
            (Coverage, _) => Some("1"),
            (Count | Sum | Area | Integral | Cells | EmptyCells, _) if has_weights => None,
            (Sum, None) if meaning.per_area.is_some() => over_area(times_area),
            (Sum, None) => unit,
            (Sum, _) if !by_area => unit,
            (Sum | Integral, _) => over_area(times_area.filter(|_| meaning.per_area == Some(1.0))),
            (Count, None) => Some("1"),
            (Count | Cells | EmptyCells, _) if !by_area => Some("1"),
            (Count | Cells | EmptyCells | Area, _) => over_area(Some("m2")),
            (Avg | MeanAngle | Stderr | Min | Max | StddevPop | StddevSamp | Mode | Quantile(_), _) => unit,
        };
        spelling.map(String::from)
    }
}
