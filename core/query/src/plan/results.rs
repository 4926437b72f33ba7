//! Brings the results of a formula onto the same steps and places.

use std::sync::Arc;

use mrcube_base::{Error, Result, interrupt};
use mrcube_engine::zonal::Statistic;
use mrcube_time::{Axis, Calendar};

use super::binder::Binder;
use super::graph::{Node, NodeId, Op};
use super::types::Support;
use crate::formula::{Operation, TermId};
use crate::meaning::Quantity;
use crate::places::Places;
use crate::row::NULL;

/// See the fields of a plan.
pub(super) struct Results {
    pub nodes: Vec<NodeId>,
    pub columns: Vec<NodeId>,
    pub support: Support,
    /// The steps that any of them has.
    pub axis: Axis,
}

impl Binder<'_> {
    /// The clock is then that of the results: of the `calendar`, if that is given.
    pub fn add_results(&mut self, terms: &[TermId], calendar: Option<Calendar>) -> Result<Results> {
        let bound = self.add_terms()?;
        let mut nodes: Vec<NodeId> = terms.iter().map(|&term| bound[term]).collect();
        self.graph.enter(self.usual_calendar());
        self.meet_in_time(&mut nodes)?;
        let (calendar, mut common) = (calendar.unwrap_or(self.graph.clock.calendar), None::<Arc<Axis>>);
        let has_times = nodes.iter().flat_map(|&node| &self.graph.nodes[node].ty.axis).any(|axis| !axis.is_timeless());
        for (node, &term) in nodes.iter_mut().zip(terms) {
            self.offset = self.terms[term].offset;
            if self.quantity(*node).summed_rate.is_some() {
                return Err(self.summed_rate(self.quantity(*node)));
            }
            *node = self.in_calendar(*node, calendar, None)?;
            let Some(axis) = self.graph.nodes[*node].ty.axis.clone() else { continue };
            if axis.is_timeless() && has_times {
                continue;
            }
            let first = common.unwrap_or_else(|| axis.clone());
            if !first.cadence.has_steps_of(&axis.cadence) {
                return Err(self.unlike_results([&first, &axis]));
            }
            common = Some(self.common_axis(&[first, axis])?.into());
        }
        let common = common.unwrap_or_else(|| self.finest_input());
        let axis = common.with_steps(common.listed().clone());
        for (node, &term) in nodes.iter_mut().zip(terms) {
            self.offset = self.terms[term].offset;
            *node = self.on_axis(*node, &axis)?;
        }

        let mut supports: Vec<Support> = nodes.iter().map(|&node| self.support(node)).collect();
        supports.retain(|&support| support > Support::AnyCells);
        supports.dedup();
        let places = if let [] | [Support::Cells(_)] = supports[..] { None } else { self.any_places()? };
        if let Some(statistics) =
            places.filter(|places| !matches!(places, Places::Cells(_))).map(|places| places.statistics().to_vec())
        {
            let mut columns = Vec::new();
            for &node in &nodes {
                statistics
                    .iter()
                    .try_for_each(|&statistic| self.column(node, statistic, &axis).map(|found| columns.push(found)))?;
            }
            return Ok(Results { nodes, columns, support: Support::Places, axis });
        }
        if supports.contains(&Support::Places) {
            // The inputs are empty, so there is nothing to work out.
            return Ok(Results { columns: nodes.clone(), nodes, support: Support::Places, axis });
        }
        self.meet_in_space(&mut nodes, false)?;
        let grid = nodes.iter().find_map(|&node| self.grid_of(node)).unwrap_or(0);
        for node in &mut nodes {
            (self.support(*node) == Support::AnyCells).then(|| self.check_degrees(grid)).transpose()?;
            *node = self.as_result(*node, Some(&axis))?;
        }
        Ok(Results { columns: nodes.clone(), nodes, support: Support::Cells(grid), axis })
    }

    /// The node of each term. A recurrent one has none.
    fn add_terms(&mut self) -> Result<Vec<NodeId>> {
        let mut nodes = Vec::new();
        for term in self.terms {
            interrupt::check();
            self.offset = term.offset;
            self.graph.enter(self.usual_calendar());
            let operands = term.operands.iter().map(|&operand| nodes[operand]).collect();
            nodes.push(match term.operation {
                _ if term.is_recurrent => NodeId::MAX,
                Operation::Carry(period) => self.add_carry(period, term, &nodes)?,
                _ => self.add_term(term, operands)?,
            });
        }
        Ok(nodes)
    }

    /// The query's places, on a grid that has them already if any does.
    fn any_places(&self) -> Result<Option<Places>> {
        let on = self.grids.iter().find(|on| on.places.get().is_some()).or(self.grids.first());
        on.map(|on| on.lay_places(self.places_on).cloned()).transpose()
    }

    /// One figure of a result, in each zone. One that is of zones already is the same under every statistic.
    fn column(&mut self, result: NodeId, statistic: Statistic, axis: &Axis) -> Result<NodeId> {
        let Node { op, operands, ty } = self.graph.nodes[result].clone();
        match (ty.support, statistic) {
            (Support::Places, Statistic::Coverage) if matches!(op, Op::Zonal(_)) => {
                self.add_zonal(statistic, operands[0])
            }
            (Support::Places, Statistic::Stderr) if op == Op::Zonal(Statistic::Avg) => {
                self.add_zonal(statistic, operands[0])
            }
            (Support::Places, Statistic::Stderr) => Err(self.refusal(
                "what is made of the figures of zones has no stderr; take the periods first, as in \
                 total(month, fill_gaps(x)), or write stderr(zone, x) for the error at each step",
            )),
            (Support::Places, Statistic::Coverage) => {
                let nothing = self.constant(NULL, Quantity::default())?;
                self.on_axis(nothing, axis)
            }
            (Support::Places, _) => Ok(result),
            _ => self.add_zonal(statistic, result),
        }
    }

    fn unlike_results(&self, axes: [&Axis; 2]) -> Error {
        let [first, other] = axes.map(|axis| axis.cadence.in_words());
        let found = if first == other {
            "theirs start at different times".into()
        } else {
            format!("the first is {first}, and this one is {other}")
        };
        self.misuse(format!("all results must have the same periods, but {found}"))
    }
}
