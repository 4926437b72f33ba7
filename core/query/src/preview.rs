//! The scans that a query will make, found without reading. A source that knows them can read ahead, and share chunks.

use std::sync::Arc;

use mrcube_base::Result;

use super::plan::{Op, Plan};
use super::query::Query;
use super::run::bands::Bands;
use super::run::driver::{regridding_for, stage_beneath, transfers_of};
use super::run::passes::Passes;
use super::run::rounds::Resources;
use super::run::scans::requests;
use super::run::stages::zonal_stages;
use super::run::stored::{request, slices_of};
use super::selection::Selection;
use super::source::{Request, Source};
use super::work::Method;

/// Is given the number of a source, and a request for it.
pub(super) struct Preview<'a> {
    pub each: &'a mut dyn FnMut(usize, Request),
    /// Whether to tell of scans whose cells may turn out to be a few more, once a sample has been read.
    pub has_estimates: bool,
}

impl Preview<'_> {
    pub fn of_plan<S: Source>(&mut self, query: &Query<S>, whole: &Plan) -> Result<()> {
        let stages = zonal_stages(whole)?.into_iter().map(|(stage, _)| (stage, true));
        for (stage, is_inner) in stages.chain([(whole.clone(), false)]) {
            let places = if is_inner { query.inner_places(&stage) } else { query.places_of(&stage) };
            for (plan, method) in query.methods(&stage, places) {
                match method {
                    Method::Levels(..) => {}
                    Method::Cells => {
                        let cells = query.selection_of(&plan, is_inner)?;
                        self.of_stage::<S>(plan, cells, query.resources)?;
                    }
                    Method::Stored(records) => {
                        let slices = slices_of(&plan, &records).0;
                        match Bands::of(&plan, places, query.resources.memory) {
                            Some(bands) => (0..bands.scan_count(&slices))
                                .for_each(|scan| (self.each)(0, bands.request(scan, &slices))),
                            None if slices.is_empty() => {}
                            None => (self.each)(0, request(&slices, places, true)),
                        }
                    }
                }
            }
        }
        Ok(())
    }

    fn of_stage<S: Source>(&mut self, plan: Plan, cells: Arc<Selection>, resources: Resources) -> Result<()> {
        let passes = Passes::new(plan, cells, resources)?;
        let plan = passes.plan();
        passes.for_each_pass(|program, cells| {
            for (input, request) in plan.inputs.iter().zip(requests(plan, program, cells, 1)) {
                request.into_iter().for_each(|request| (self.each)(input.source, request));
            }
            for node in transfers_of(plan, program) {
                if self.has_estimates || !matches!(plan.graph.nodes[node].op, Op::Transfer { fills: true, .. }) {
                    let (stage, share) = stage_beneath(plan, program, node, resources);
                    self.of_stage::<S>(stage, regridding_for(plan, node, cells, None::<&[S]>)?.source, share)?;
                }
            }
            Ok(())
        })
    }
}
