//! The work that a query takes: its stages, what those read, and the parts that it is shared out in.

use std::sync::Arc;

use mrcube_base::Result;
use mrcube_storage::archive::{Catalog, Shelf};

use super::optimize::levels::{self, LevelScan};
use super::optimize::parts::{self, Part};
use super::places::Places;
use super::plan::{Op, Plan, Support};
use super::query::Query;
use super::reads::Read;
use super::run::driver::regridding_for;
use super::run::needs::Needs;
use super::run::passes::Passes;
use super::run::program::Program;
use super::run::stages::zonal_stages;
use super::run::{self, stored};
use super::selection::Selection;
use super::source::{Record, Sharing, Source};
use super::zones::Zones;

/// The figures of all the parts are held at once.
const MOST_SHARED_FIGURES: usize = 1 << 25;

/// How some steps of a plan are worked out.
pub(super) enum Method {
    Cells,
    Levels(LevelScan, Arc<Zones>),
    /// With the record of each key.
    Stored(Arc<[Record]>),
}

/// Some steps of one stage of a plan.
pub(super) struct Stage {
    pub plan: Plan,
    pub selection: Arc<Selection>,
    pub method: Method,
}

impl<S: Source> Query<S> {
    /// How many stored values it would read.
    pub fn reads(&self) -> Result<Vec<Read>> {
        let each = self.plans.iter().map(|plan| self.reads_of(plan)).collect::<Result<Vec<_>>>()?;
        Ok(Read::added_up(each.concat()))
    }

    /// How it is best shared out. There are no parts if that is not worth it, or if its sources allow no sharing.
    pub fn parts(&self) -> Result<Vec<Part>> {
        let ([plan], None, [on]) = (&self.plans[..], &self.stored, &self.grids[..]) else { return Ok(Vec::new()) };
        let catalogs: Option<Vec<&Catalog>> = plan.inputs.iter().map(|input| input.record.catalog.as_deref()).collect();
        let sharing = &self.descriptions[0].sharing;
        let is_possible =
            self.descriptions.iter().all(|description| description.sharing == *sharing && description.key.is_empty())
                && plan.inputs.len() == self.sources.len()
                && on.stations.is_none()
                && !matches!(self.places(), Places::Cells(_))
                && (1..=MOST_SHARED_FIGURES).contains(&plan.steps().saturating_mul(self.width()));
        let Some(catalogs) = catalogs.filter(|_| is_possible) else { return Ok(Vec::new()) };
        let snapshots: usize = catalogs.iter().map(|catalog| catalog.times().len()).sum();
        // A shard would take its sample of empty cells from its own years.
        let has_fills = plan.graph.nodes.iter().any(|node| matches!(node.op, Op::Transfer { fills: true, .. }));
        // Nor does a shard have the table of a mesh.
        let needs_mesh = on.of_mesh.iter().any(|part| part.get().is_some());
        let parts = match *sharing {
            Sharing::Workers { least_reads }
                if snapshots as f64 * on.selection(self.places(), false)?.len() as f64 >= least_reads =>
            {
                let reads = |part: &Plan| Ok(self.reads_of(part)?.iter().map(|read| read.count as f64).sum());
                parts::for_workers(plan, catalogs[0], least_reads, reads)?
            }
            Sharing::Shards(_) if !has_fills && !needs_mesh => parts::for_shards(plan, &catalogs, |part| {
                let rows_of = |stage: &Stage| Ok(Program::new(&stage.plan)?.rows_read(&catalogs));
                Ok(self.stages(part)?.iter().map(rows_of).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
            })?,
            _ => Vec::new(),
        };
        Ok(if parts.iter().any(|part| part.row.is_some()) { parts } else { Vec::new() })
    }

    /// The steps of a plan or of a zonal stage in order, cut where the way to work them out changes.
    pub(super) fn methods(&self, plan: &Plan, places: &Places) -> Vec<(Plan, Method)> {
        match (&self.stored, places) {
            (Some(records), _) => vec![(plan.clone(), Method::Stored(records.clone()))],
            (None, Places::Zones(zones)) if plan.support != Support::Places => {
                let method = |scan: Option<_>| scan.map_or(Method::Cells, |scan| Method::Levels(scan, zones.clone()));
                let cut = levels::split(plan, zones, &plan.meanings()).into_iter();
                cut.map(|(steps, scan)| (plan.part(steps), method(scan))).collect()
            }
            (None, _) => vec![(plan.clone(), Method::Cells)],
        }
    }

    /// All the work for a plan, as if each stage took one pass.
    pub(super) fn stages(&self, whole: &Plan) -> Result<Vec<Stage>> {
        let mut stages = Vec::new();
        for (plan, is_inner) in
            zonal_stages(whole)?.into_iter().map(|(stage, _)| (stage, true)).chain([(whole.clone(), false)])
        {
            let places = if is_inner { self.inner_places(&plan) } else { self.places_of(&plan) };
            let selection = self.selection_of(&plan, is_inner)?;
            stages.extend(self.methods(&plan, places).into_iter().map(|(plan, method)| Stage {
                plan,
                selection: selection.clone(),
                method,
            }));
        }
        let is_transfer = |node: usize| whole.graph.nodes[node].is_transfer();
        let mut done = if (0..whole.graph.nodes.len()).any(is_transfer) { 0 } else { stages.len() };
        while let Some((plan, cells)) = stages.get(done).map(|stage| (stage.plan.clone(), stage.selection.clone())) {
            for (node, steps) in Needs::of(&plan)?
                .needed
                .into_iter()
                .enumerate()
                .filter(|(node, steps)| is_transfer(*node) && !steps.is_empty())
            {
                let selection = regridding_for(&plan, node, &cells, None::<&[S]>)?.source;
                stages.push(Stage {
                    plan: plan.stage(&plan.graph.nodes[node].operands, steps),
                    selection,
                    method: Method::Cells,
                });
            }
            done += 1;
        }
        Ok(stages)
    }

    fn reads_of(&self, whole: &Plan) -> Result<Vec<Read>> {
        if let Some(records) = &self.stored {
            return stored::reads(&self.sources[0], whole, records, self.places());
        }
        let mut reads = Vec::new();
        for Stage { plan, selection, method } in self.stages(whole)? {
            reads.extend(match method {
                Method::Levels(scan, zones) => {
                    run::levels::reads(&scan, &zones, &plan.meanings(), &self.shelves(&plan))?
                }
                _ => Passes::new(plan, selection, self.resources)?.reads()?.0,
            });
        }
        Ok(reads.into_iter().map(|read| Read { input: whole.inputs[read.input].named, ..read }).collect())
    }

    /// For each input of a plan, its rows if it is an archive.
    pub(super) fn shelves(&self, plan: &Plan) -> Vec<Option<&dyn Shelf>> {
        plan.inputs.iter().map(|input| self.sources[input.source].archive(input.number)).collect()
    }
}
