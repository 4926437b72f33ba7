//! The reductions that are not over time: across the values of a key, and over the cells of each zone.

use mrcube_base::Result;
use mrcube_engine::zonal::Statistic;
use mrcube_time::{Axis, Cadence};

use super::binder::{Binder, NO_UNIT};
use super::graph::{Node, NodeId, Op};
use super::types::Support;
use crate::estimates::Estimates;
use crate::functions::aggregate::{Needs, Reduction, Stored};
use crate::functions::operators::{WHERE, WHERE_KNOWN, function_of};
use crate::functions::{Call, UnitRule};
use crate::meaning::{Nature, Quantity, Unit};
use crate::places::Places;
use crate::syntax::{Identifier, Operator};
use crate::zones::Meaning;

/// That of a figure which is one of some values, or lies among them. Of running totals, only a mean is one again.
fn among(given: &Quantity, is_mean: bool) -> Quantity {
    Quantity {
        nature: if given.nature == Nature::Truth { Nature::Count } else { given.nature },
        is_distorted: given.is_distorted || !is_mean,
        ..given.clone()
    }
}

fn count_of(given: &Quantity) -> Quantity {
    Quantity { input: given.input, ..Quantity::of_nature(Nature::Count) }
}

impl Binder<'_> {
    /// `given` has, for each member in turn: its values, perhaps a second operand, and perhaps the condition of a filter.
    pub fn add_across(
        &mut self,
        call: &Call<Reduction>,
        key: &Identifier,
        members: usize,
        given: &[NodeId],
    ) -> Result<NodeId> {
        let each = given.len() / members;
        let column = |place: usize| given.iter().skip(place).step_by(each).copied().collect::<Vec<NodeId>>();
        let mut values = column(0);
        if call.kernel.stored == Some(Stored::Mean) && self.quantity(values[0]).is_direction {
            return self.mean_of_parts(values[0], |binder, name| {
                let mut parts = given.to_vec();
                for part in parts.iter_mut().step_by(each) {
                    *part = binder.part_of_angles(name, *part)?;
                }
                binder.add_across(call, key, members, &parts)
            });
        }
        self.align_members(&mut values, key)?;
        let mut call = call.clone();
        for place in (0..members).rev() {
            let converted;
            (values[place], converted) = self.with_edges(values[place], &call)?;
            call = if place == 0 { converted } else { call };
        }
        let mut by = if call.kernel.needs == Needs::By { column(1) } else { Vec::new() };
        self.align_members(&mut by, key)?;
        let filters = if call.has_filter { column(each - 1) } else { Vec::new() };

        let axes: Vec<_> = [&values[..], &by, &filters]
            .concat()
            .iter()
            .filter_map(|&node| self.graph.nodes[node].ty.axis.clone())
            .collect();
        let mut axis = if axes.is_empty() { Axis::clone(&self.finest_input()) } else { self.common_axis(&axes)? };
        let mut judged = Vec::new();
        for (place, own) in values.iter_mut().enumerate() {
            *own = self.on_axis(*own, &axis)?;
            let quantity = self.quantity(*own).clone();
            if let Some(by) = by.get_mut(place) {
                *by = self.on_axis(*by, &axis)?;
                *own = self.map(Call::map(&WHERE_KNOWN), vec![*own, *by], quantity.clone())?;
            }
            judged.push(*own);
            if let Some(&filter) = filters.get(place) {
                judged[place] = self.map(Call::map(&WHERE_KNOWN), vec![*own, filter], quantity.clone())?;
                *own = self.map(Call::map(&WHERE), vec![*own, filter], quantity)?;
            }
            axis.warming_up = axis.warming_up.union(&self.graph.axis(*own).warming_up);
        }
        let first = self.quantity(values[0]);
        let first = &Quantity {
            rounding: first
                .rounding
                .filter(|_| values.iter().all(|&other| self.quantity(other).rounding == first.rounding)),
            ..first.clone()
        };
        let quantity = match call.function.unit {
            UnitRule::Count | UnitRule::Compared(_) => count_of(first),
            UnitRule::Spread => among(first, false).difference(),
            UnitRule::Summed if first.absolutes != 0.0 => first.unknown(),
            UnitRule::Summed => Quantity { rounding: None, is_direction: false, ..among(first, true) },
            rule => among(first, rule == UnitRule::Mean && !call.has_filter),
        };
        self.node(Op::Across(call, key.clone(), members), [values, judged, by].concat(), Some(axis.into()), quantity)
    }

    /// Brings members into one unit, and refuses those whose steps or units cannot be set side by side.
    fn align_members(&mut self, members: &mut [NodeId], key: &Identifier) -> Result<()> {
        let Some(&first) = members.first() else { return Ok(()) };
        let cadence = |node: NodeId| self.graph.nodes[node].ty.axis.as_ref().map(|axis| &axis.cadence);
        if let Some((ours, theirs)) = members
            .iter()
            .filter_map(|&other| cadence(first).zip(cadence(other)))
            .find(|(ours, theirs)| ours.spacing() != theirs.spacing())
        {
            let [ours, theirs] = [ours, theirs].map(Cadence::in_words);
            return Err(self.misuse(format!(
                "one {key} is {ours}, and another is {theirs}; bring them to the same periods first"
            )));
        }
        let has_unit = |node: &&NodeId| self.quantity(**node).nominal_unit.is_some();
        if let Some((&with, &without)) = members.iter().find(has_unit).zip(members.iter().find(|node| !has_unit(node)))
        {
            let (name, unit) = (self.name_of(self.quantity(without)), self.quantity(with).nominal_unit.as_ref());
            let cause = format!(
                "one {key} of {name} is in {}, and another names no unit",
                unit.map(Unit::to_string).unwrap_or_default()
            );
            return Err(self.refusal_of(self.quantity(without), cause, NO_UNIT));
        }
        self.align(members).map(drop)
    }

    pub fn add_zonal(&mut self, statistic: Statistic, values: NodeId) -> Result<NodeId> {
        let values = self.in_cells(values)?;
        let given = self.quantity(values).clone();
        let places = self
            .grid_of(values)
            .and_then(|grid| self.grids.get(grid))
            .map(|on| on.lay_places(self.places_on))
            .transpose()?;
        let unit = match (places, statistic) {
            (Some(Places::Zones(zones)), _) => {
                zones.unit_of(statistic, Meaning::of(&given), given.unit()).map(|unit| Unit::new(&unit))
            }
            (Some(Places::Estimates(_)), _) => Estimates::unit_of(statistic, given.unit()).map(|unit| Unit::new(&unit)),
            (None, _)
            | (
                Some(Places::Points(_)),
                Statistic::Avg | Statistic::Min | Statistic::Max | Statistic::Mode | Statistic::Quantile(_),
            ) => None,
            (Some(Places::Points(_)), _) => {
                return Err(self.misuse(format!("a point has no {statistic}; avg(zone, x) gives the value at it")));
            }
            (Some(Places::Cells(_)), _) => {
                return Err(self.misuse("a map has no zones; ask for the statistics of some, or leave zone out"));
            }
        };
        let quantity = match statistic {
            Statistic::Count | Statistic::Area | Statistic::Coverage | Statistic::Cells | Statistic::EmptyCells => {
                Quantity { input: given.input, ..Quantity::of_unit(unit) }
            }
            Statistic::Sum | Statistic::Integral if given.summed_rate.is_some() => return Err(self.summed_rate(&given)),
            Statistic::Sum | Statistic::Integral => {
                let sum = Quantity { is_distorted: given.is_distorted, ..given.unknown() };
                if given.nature == Nature::Measured {
                    sum.in_unit(unit.filter(|unit| !unit.is_temperature()))
                } else {
                    sum
                }
            }
            Statistic::StddevPop | Statistic::StddevSamp | Statistic::Stderr => among(&given, false).difference(),
            _ => among(&given, statistic == Statistic::Avg),
        };
        let (axis, values) = (self.graph.axis(values).clone(), self.as_result(values, None)?);
        self.node_on(Support::Places, Op::Zonal(statistic), vec![values], Some(axis), quantity)
    }

    /// The node as the last one in its cells, with all the steps of an axis if that is given. A sum of an input keeps
    /// its exact value only if no step may be missing, since its cells then all have the same count.
    pub fn as_result(&mut self, node: NodeId, axis: Option<&Axis>) -> Result<NodeId> {
        let Node { op: Op::Reduce { call, weighing, .. }, operands, ty } = self.graph.nodes[node].clone() else {
            return Ok(node);
        };
        let is_of_input = matches!(self.graph.nodes[operands[0]].op, Op::Scan(_));
        let adds = matches!(call.kernel.stored, Some(Stored::Sum | Stored::Mean));
        let keeps_exact = is_of_input && self.missing == 0.0 && adds && weighing.is_none();
        // A count is 0, and not NULL, in a period that only another result has.
        let wider = axis.filter(|axis| self.graph.axis(node).present != axis.present).map(|axis| axis.clone().into());
        self.node(Op::Reduce { call, weighing, keeps_exact, summaries: None }, operands, wider.or(ty.axis), ty.quantity)
    }

    /// The weight is a count in each cell, or if its unit is per area, a density.
    pub fn add_weighted(&mut self, statistic: Statistic, values: NodeId, weight: NodeId) -> Result<NodeId> {
        if statistic == Statistic::Avg && self.quantity(values).is_direction {
            return self.mean_of_angles(values, |binder, part| binder.add_weighted(statistic, part, weight));
        }
        let on = [values, weight].into_iter().find_map(|node| self.grids.get(self.grid_of(node)?));
        if let Some(Places::Estimates(_)) = on.map(|on| on.lay_places(self.places_on)).transpose()? {
            return Err(self.misuse(
                "an estimate from stations takes no weight here; give the zones their weights, or use the method mean",
            ));
        }
        self.check_settled(weight, "a weight of it")?;
        let (given, of_weight) = (self.quantity(values).clone(), self.quantity(weight));
        let density =
            of_weight.measured_unit().filter(|unit| unit.per_area().is_some() && !of_weight.is_water).cloned();
        let weighed = Quantity { input: given.input, ..Quantity::of_unit(density) };
        let product = self.arithmetic(Operator::Multiply, [values, weight], weighed.clone())?;
        let counted = self.map(Call::map(&WHERE_KNOWN), vec![weight, values], weighed)?;
        match statistic {
            Statistic::Count => self.add_zonal(Statistic::Sum, counted),
            Statistic::Sum => {
                let sum = self.add_zonal(statistic, product)?;
                self.rescaled(sum, [1.0, 0.0], Quantity { is_distorted: given.is_distorted, ..given.unknown() })
            }
            Statistic::Avg => {
                let sums = vec![self.add_zonal(Statistic::Sum, product)?, self.add_zonal(Statistic::Sum, counted)?];
                self.map(Call::map(function_of(Operator::Divide)), sums, among(&given, true))
            }
            _ => {
                let where_it_counts = self.map(Call::map(&WHERE), vec![values, weight], given)?;
                self.add_zonal(statistic, where_it_counts)
            }
        }
    }

    pub fn add_filled(&mut self, values: NodeId) -> Result<NodeId> {
        if self.stations_of(values).is_none() {
            return Err(self.misuse("fill_gaps is for the values of stations, and these are not"));
        }
        let values = self.timed(values, None)?;
        self.check_settled(values, "filling its gaps")?;
        let (given, axis) = (self.quantity(values).clone(), self.graph.axis(values).clone());
        if given.is_direction {
            return Err(self.misuse("the gaps of a direction are not filled; fill those of its sine and its cosine"));
        }
        self.node(Op::FillGaps, vec![values], Some(axis), among(&given, true))
    }

    /// The node with steps, on a grid. One that has no cells of its own takes those of the first.
    pub fn in_cells(&mut self, node: NodeId) -> Result<NodeId> {
        let node = match self.graph.nodes[node].ty.axis {
            None if self.number_in(node).is_some() => {
                self.on_axis(node, &Axis::new(Cadence::TIMELESS, (0..1).into()))?
            }
            None => self.timed(node, None)?,
            Some(_) => node,
        };
        let Node { ty, .. } = self.graph.nodes[node].clone();
        match ty.support {
            Support::Cells(_) => Ok(node),
            Support::Places => Err(self.misuse("this is a figure of zones already")),
            Support::Any | Support::AnyCells => {
                (ty.support == Support::AnyCells).then(|| self.check_degrees(0)).transpose()?;
                self.node_on(Support::Cells(0), Op::Relabel, vec![node], ty.axis, ty.quantity)
            }
        }
    }
}
