//! Gives each cell of some zones the weight that a table has in it, such as its people.
//!
//! The command does the same in `io/zones/weights.py`, and the two must agree to the bit.

use mrcube_core::engine::{Zonal, weigh};
use mrcube_core::query::{Layout, Notes, TimeColumn};
use mrcube_core::space::{Coordinates, Grid, Ground, Overlap, Partial, Region, Rule, Weighted};
use mrcube_core::storage::Cube;
use mrcube_core::{Error, Result};
use pgrx::pg_sys::Oid;
use serde_json::Value;

use super::crs::Crs;
use super::notes::ColumnNotes;
use super::zone_tables::named_table;
use crate::pg::query::{Session, quoted};

/// The whole weight of a zone is added up on a grid with so many columns and rows.
const COARSE_CELLS: u32 = 64;

/// A share that misses a limit by less than this has met it.
const ROUNDING: f64 = 1e-9;

/// Some regions on the grid of a field, and the share of each one's area that they still have.
pub(super) struct Outlines {
    pub regions: Vec<Option<Region>>,
    pub shares: Vec<Option<f64>>,
}

impl Outlines {
    /// How much of each is on a grid, with what was cut off. `None` for one that has no outline.
    pub fn overlaps_with(&self, grid: &Grid, by_area: bool) -> Vec<Option<Overlap>> {
        let overlap = |(region, left): (&Option<Region>, &Option<f64>)| {
            let found = region.as_ref().and_then(|region| region.overlap(grid, by_area));
            let Overlap { share, holds_grid } = found.unwrap_or(Overlap { share: 0.0, holds_grid: false });
            left.map(|left| Overlap { share: share * left, holds_grid }).or(found)
        };
        self.regions.iter().zip(&self.shares).map(overlap).collect()
    }
}

fn is_mostly_off(overlap: Overlap) -> bool {
    overlap.share < 0.5 - ROUNDING && !overlap.holds_grid
}

/// By a user's least coverage, if there is one.
pub(super) fn lies_off(overlap: Overlap, least: Option<f64>) -> bool {
    least.map_or(is_mostly_off(overlap), |least| overlap.share < least)
}

pub(super) struct Weights {
    pub sql: String,
    cube: Vec<u8>,
    pub grid: Grid,
    pub crs: Crs,
    /// If their unit is per area: what turns their integral over square metres into their sum.
    pub per_area: Option<f64>,
}

/// Weighted regions, and how much of each is on their grid.
pub(super) struct Weighed {
    pub regions: Vec<Option<Region>>,
    pub overlaps: Vec<Option<Overlap>>,
}

impl Weights {
    /// `schema` is the extension's.
    pub fn read(session: &Session, schema: &str, table: Oid) -> Result<Self> {
        let relation = named_table(session, schema, table)?;
        let unfit =
            |cause: &str| Error::InvalidArgument(format!("the weights must be one cube, but {} {cause}", relation.sql));
        let Layout { values, time, .. } = Layout::of(&relation.names_and_types(), |_| true)
            .map_err(|cause| Error::InvalidArgument(format!("{} {cause}", relation.sql)))?;
        if matches!(time, TimeColumn::InSeries(_)) {
            return Err(unfit("has series; for weights that change with time, write avg(zone, x, weight)"));
        }
        let rows = session.run_once(&format!("SELECT {} FROM {} LIMIT 2", quoted(&values), relation.sql), &[]);
        if rows.len() > 1 {
            return Err(unfit("has several; pass a view of one, or write avg(zone, x, weight)"));
        }
        let cube =
            (0..rows.len()).find_map(|row| rows.varlena(row, 0)).ok_or_else(|| unfit("has none"))?.bytes().to_vec();
        let grid = Cube::from_bytes(&cube)?.grid().clone();
        let notes = ColumnNotes::of(session, &relation, relation.key(&quoted(&values))).text;
        let meaning: Value = serde_json::from_str(&Notes::parse(&notes)?.meaning()).unwrap_or_default();
        let per_area = meaning["per_area"].as_f64().filter(|_| meaning["is_per_area"] == true);
        Ok(Self { sql: relation.sql, crs: Crs::of_grid(&grid, &notes), cube, grid, per_area })
    }

    /// `ground` has the true areas of a projected `grid`. How much of a zone is on that grid goes by weight. Of a part
    /// that is off the weights too, only the area is known.
    pub fn weigh(
        &self,
        zones: &Outlines,
        grid: &Grid,
        rule: Option<Rule>,
        ground: Option<&[Vec<f64>]>,
    ) -> Result<Weighed> {
        let rule = rule.unwrap_or(if self.per_area.is_some() { Rule::Area } else { Rule::Fraction });
        let (regions, totals) = self.on_grid(&zones.regions, grid, rule, ground)?;
        if !totals.iter().any(|&total| total > 0.0) && regions.iter().any(Option::is_some) {
            return Err(Error::InvalidArgument(format!(
                "the weights in {} are zero or missing in every zone",
                self.sql
            )));
        }
        let (of_field, mut overlaps) = (zones.overlaps_with(grid, true), zones.overlaps_with(&self.grid, true));
        for (number, (field, total)) in of_field.into_iter().zip(totals).enumerate() {
            overlaps[number] = match field {
                Some(field) if total > 0.0 && field.share < 1.0 && !grid.is_index() => {
                    let whole = self.on_grid(&zones.regions[number..=number], &self.coarse_grid()?, rule, ground)?.1[0];
                    let share = if total < whole * (1.0 - ROUNDING) { total / whole } else { 1.0 };
                    let known = overlaps[number].unwrap_or(Overlap { share: 1.0, holds_grid: false });
                    let is_lacking = is_mostly_off(known) || is_mostly_off(Overlap { share, ..field });
                    let holds_grid = (field.holds_grid || known.holds_grid) && !is_lacking;
                    Some(Overlap { share: known.share * share, holds_grid })
                }
                _ if total > 0.0 => overlaps[number],
                // A zone without weight has no figures anyway.
                _ => field.filter(|field| field.share == 0.0),
            };
        }
        Ok(Weighed { regions, overlaps })
    }

    /// Weighted regions, and the weight of each.
    fn on_grid(
        &self,
        regions: &[Option<Region>],
        grid: &Grid,
        rule: Rule,
        ground: Option<&[Vec<f64>]>,
    ) -> Result<(Vec<Option<Region>>, Vec<f64>)> {
        let (mut cube, ground) =
            (Cube::from_bytes(&self.cube)?, ground.map(|rows| Ground::new(grid, rows)).transpose()?);
        let scaled = |&Partial { x, y, weight }: &Partial| {
            let scale = ground.as_ref().map_or(1.0, |ground| ground.at(x.into(), y.into()));
            Some(Partial { x, y, weight: weight * scale * self.per_area.unwrap_or(1.0) })
                .filter(|cell| cell.weight.is_normal())
        };
        let mut weighted = |region: &Region| {
            let region = weigh(region, &mut cube, Some(grid), rule)?;
            match region.weights().filter(|_| rule.weighs_area() && (ground.is_some() || self.per_area.is_some())) {
                Some(plain) => Weighted::new(grid, plain.cells().iter().filter_map(scaled).collect()).map(Region::from),
                None => Ok(region),
            }
        };
        let regions: Vec<_> =
            regions.iter().map(|region| region.as_ref().map(&mut weighted).transpose()).collect::<Result<_>>()?;
        let totals = Zonal::new(grid, regions.clone(), rule, Vec::new())?.weights();
        Ok((regions, totals))
    }

    /// One that covers them all.
    fn coarse_grid(&self) -> Result<Grid> {
        let (whole, frame) = (self.grid.bounds(self.grid.extent(0)), self.grid.frame());
        let edges = [0, 1].map(|axis| {
            let (low, high) = (whole.low[axis], whole.high[axis]);
            let step = (high - low) / f64::from(COARSE_CELLS);
            (0..COARSE_CELLS).map(|cell| f64::from(cell) * step + low).chain([high]).collect::<Vec<_>>()
        });
        let centers =
            edges.each_ref().map(|edges| Vec::from_iter(edges.windows(2).map(|ends| ends[0].midpoint(ends[1]))));
        let axes = [0, 1].map(|axis| Coordinates { centers: &centers[axis], edges: Some(&edges[axis]) });
        Grid::through(axes, frame.srid, Some(frame.lonlat), self.grid.scheme())
    }
}
