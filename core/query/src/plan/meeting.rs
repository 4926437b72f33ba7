//! Brings operands onto the same places, and into the same calendar.

use mrcube_base::Result;
use mrcube_engine::derive::{Link, Resampling, links};
use mrcube_estimate::Stations;
use mrcube_time::{Axis, Cadence, Calendar, Extent, Period};

use super::binder::{Binder, NO_UNIT};
use super::graph::{Node, NodeId, Op};
use super::types::Support;
use crate::functions::Place;
use crate::functions::normals::Cycle;
use crate::grids::QueryGrid;
use crate::meaning::{Nature, Quantity, Unit};
use crate::syntax::Identifier;

/// Cells whose sides differ by a smaller share than this have the same size.
const SAME_SIZE: f64 = 1e-3;

const SAME: Op = Op::Transfer { method: Resampling::Nearest, fills: false };

/// Months and years have the same numbers in every calendar.
fn suits_any_calendar(axis: &Axis) -> bool {
    let has_months = matches!(axis.cadence, Cadence::Local { period: Period::Months { .. } | Period::Part { .. }, .. });
    (has_months && *axis.extent() == Extent::Steps) || matches!(axis.cadence, Cadence::Always { .. })
}

impl Binder<'_> {
    pub fn support(&self, node: NodeId) -> Support {
        self.graph.nodes[node].ty.support
    }

    /// The clock is then theirs. If the last `is_weight`, none of it may be lost on cells that never have a value.
    pub fn meet(&mut self, operands: &mut [NodeId], is_weight: bool) -> Result<()> {
        self.meet_in_time(operands)?;
        self.meet_in_space(operands, is_weight)
    }

    /// Members are never regridded unasked, since no grid is more right than another's.
    pub fn meet_as_members(&mut self, operands: &mut [NodeId], key: &Identifier, members: usize) -> Result<()> {
        // The operands of one member may differ, as those of any function.
        let each = operands.len() / members;
        let is_unlike = |(&first, &other): (&NodeId, &NodeId)| {
            self.grid_of(first).is_some_and(|grid| !self.has_same_cells(grid, other))
        };
        if operands[..each].iter().cycle().zip(&operands[each..]).any(is_unlike) {
            let has_mesh =
                operands.iter().filter_map(|&node| self.grid_of(node)).any(|grid| self.grids[grid].grid.is_index());
            let or_else = if has_mesh { "" } else { ", or bring them onto one with regrid(x, like)" };
            return Err(self.misuse(format!(
                "the values of {key} lie on different grids; take their zones first, as in \
                 avg(across {key}, avg(zone, x)){or_else}"
            )));
        }
        self.meet(operands, false)
    }

    pub fn meet_in_time(&mut self, operands: &mut [NodeId]) -> Result<()> {
        let calendar_of = |binder: &Self, node: NodeId| binder.graph.nodes[node].ty.calendar;
        let timed: Vec<NodeId> = operands.iter().copied().filter(|&node| calendar_of(self, node).is_some()).collect();
        let Some(first) = timed.first().and_then(|&node| calendar_of(self, node)) else { return Ok(()) };
        if timed.iter().all(|&node| calendar_of(self, node) == Some(first)) {
            self.graph.enter(first);
            return Ok(());
        }
        let is_monthly_normal =
            |node: NodeId| matches!(self.graph.nodes[node].op, Op::Normal(_, of) if of.cycle != Cycle::Day);
        let bound = timed
            .iter()
            .copied()
            .filter(|&node| !suits_any_calendar(self.graph.axis(node)))
            .min_by_key(|&node| is_monthly_normal(node));
        let calendar = bound.and_then(|node| calendar_of(self, node)).unwrap_or(Calendar::Standard);
        for operand in operands {
            *operand = self.in_calendar(*operand, calendar, bound)?;
        }
        Ok(())
    }

    /// The clock is then that of the calendar. A normal of months takes the steps of the node `beside` it.
    pub fn in_calendar(&mut self, node: NodeId, calendar: Calendar, beside: Option<NodeId>) -> Result<NodeId> {
        let Node { op, operands, ty } = self.graph.nodes[node].clone();
        self.graph.enter(calendar);
        let (Some(own), Some(axis)) = (ty.calendar.filter(|&own| own != calendar), ty.axis) else { return Ok(node) };
        let cadence = match (&axis.cadence, &op, beside) {
            (Cadence::Always { .. }, ..) => Cadence::Always { stamp: Some(self.start()) },
            (&Cadence::Local { period, .. }, ..) if suits_any_calendar(&axis) => {
                Cadence::of_period(&self.graph.clock, period, 0..0)
            }
            (_, Op::Normal(_, baseline), Some(beside)) if baseline.cycle != Cycle::Day => {
                let sample = self.readable_from(operands[0], beside)?;
                return self.node(op, vec![sample], Some(self.at_all_times(self.graph.axis(beside))), ty.quantity);
            }
            (cadence, ..) => {
                return Err(self.misuse(format!(
                    "{} is {} in the {} calendar, and meets the {} one; calendars meet by month or longer, so take those \
                     first, as in avg(month, x)",
                    self.name_of(&ty.quantity),
                    cadence.in_words(),
                    own.name(),
                    calendar.name()
                )));
            }
        };
        self.node(SAME, vec![node], Some(Axis { cadence, ..Axis::clone(&axis) }.into()), ty.quantity)
    }

    /// A sample that keeps its own calendar, for the stage of another node. The clock is then that node's.
    pub fn readable_from(&mut self, sample: NodeId, other: NodeId) -> Result<NodeId> {
        let [own, theirs] = [sample, other].map(|node| self.graph.nodes[node].ty.calendar.unwrap_or_default());
        self.graph.enter(own);
        let readable =
            if own == theirs { sample } else { self.moved(SAME, sample, Axis::clone(self.graph.axis(sample)))? };
        self.graph.enter(theirs);
        Ok(readable)
    }

    pub fn grid_of(&self, node: NodeId) -> Option<usize> {
        if let Support::Cells(number) = self.support(node) { Some(number) } else { None }
    }

    pub fn stations_of(&self, node: NodeId) -> Option<&Stations> {
        self.grids.get(self.grid_of(node)?)?.stations.as_deref()
    }

    /// Fails unless two nodes on grids are both of the same stations, both of the same mesh, or both of plain cells.
    fn check_stations(&self, nodes: [NodeId; 2]) -> Result<()> {
        let [ours, theirs] = nodes.map(|node| self.name_of(self.quantity(node)));
        let grids = nodes.map(|node| self.grids.get(self.grid_of(node)?));
        let meshes = grids.map(|on| on.filter(|on| on.grid.is_index()).map(|on| on.grid.frame().srid));
        let cause = match nodes.map(|node| self.stations_of(node)) {
            [None, None] if meshes[0] != meshes[1] => match meshes {
                [Some(_), Some(_)] => format!("{ours} and {theirs} lie on different meshes, which are not regridded"),
                [Some(_), None] => format!("{ours} lies on a mesh, which is not regridded, and {theirs} on a grid"),
                [None, _] => format!("{ours} lies on a grid, and {theirs} on a mesh, which is not regridded"),
            },
            [own, other] if own == other => return Ok(()),
            [Some(_), Some(_)] => format!("{ours} and {theirs} are of different stations"),
            [Some(_), None] => format!("{ours} is of stations, and {theirs} is on a grid"),
            [None, _] => format!("{ours} is on a grid, and {theirs} is of stations"),
        };
        let of_weights = match meshes {
            [Some(_), None] | [None, Some(_)] => ". To weigh a mesh by a grid, pass that as the question's weights",
            _ => "",
        };
        Err(self.refusal(format!(
            "{cause}; they meet at zones or points, as in avg(zone, {ours}) - avg(zone, {theirs}){of_weights}"
        )))
    }

    /// Whether the cells of a node are those of a grid, in another order, window or turn of longitude.
    fn has_same_cells(&self, grid: usize, node: NodeId) -> bool {
        let Some(own) = self.grid_of(node).filter(|&own| own != grid) else { return true };
        let are_whole = |source: &QueryGrid, target: &QueryGrid| {
            links(&source.grid, &target.grid, Resampling::Sum)
                .is_ok_and(|both| both.iter().flatten().all(|link: &Link| link.weight > 1.0 - SAME_SIZE))
        };
        let [ours, theirs] = [own, grid].map(|number| &self.grids[number]);
        ours.has_crs_of(theirs) && are_whole(ours, theirs) && are_whole(theirs, ours)
    }

    pub fn meet_in_space(&mut self, operands: &mut [NodeId], is_weight: bool) -> Result<()> {
        let supports = || operands.iter().map(|&node| self.support(node));
        if supports().max() == Some(Support::Places) {
            return match supports().all(|support| matches!(support, Support::Any | Support::Places)) {
                true => Ok(()),
                false => Err(self
                    .misuse("a figure of zones meets one of cells here; take the zones of both, as in avg(zone, x)")),
            };
        }
        let on_grids: Vec<(NodeId, usize)> =
            operands.iter().filter_map(|&node| Some((node, self.grid_of(node)?))).collect();
        let Some(&(mut leader)) = on_grids.first() else { return Ok(()) };
        for &(node, number) in &on_grids {
            self.check_stations([leader.0, node])?;
            let sides =
                |number: usize| self.grids[number].grid.axes().map(|axis| axis.cell_size()).iter().product::<f64>();
            // Of the same cells, those of a record lead, and of those the smaller window, in which all have values.
            let rank =
                |number: usize| (!self.grids[number].has_times, self.grids[number].grid.extent(0).area(), number);
            let leads = number != leader.1
                && if self.has_same_cells(leader.1, node) {
                    rank(number) < rank(leader.1)
                } else {
                    sides(number) < sides(leader.1)
                };
            leader = if leads { (node, number) } else { leader };
        }
        if supports().any(|support| support == Support::AnyCells) {
            self.check_degrees(leader.1)?;
        }
        let beside = operands.iter().copied().find(|&node| self.graph.nodes[node].ty.calendar.is_some());
        let last = operands.len() - 1;
        for (place, operand) in operands.iter_mut().enumerate() {
            let fills = is_weight && place < last && self.stations_of(leader.0).is_none();
            if self.grid_of(*operand).is_some_and(|own| own != leader.1 || fills) {
                *operand = self.brought_to(leader, *operand, beside, fills)?;
            }
        }
        Ok(())
    }

    pub fn check_degrees(&self, grid: usize) -> Result<()> {
        let stations = self.grids.get(grid).and_then(|on| on.stations.as_deref());
        if stations.is_some() && self.graph.nodes.iter().any(|node| node.op == Op::Place(Place::Area)) {
            return Err(self.refusal("a station has no area, so cell_area() cannot stand beside one"));
        }
        match self.grids.get(grid).is_none_or(|on| stations.map_or(on.grid.is_on_earth(), Stations::is_in_degrees)) {
            true => Ok(()),
            false => Err(self.refusal(
                "the grid is not in degrees, so the latitude, longitude and area of its cells are not known; give a number \
                 or a map in their place, which an index takes as in lat => 52.5",
            )),
        }
    }

    /// A node on the grid of the `leader`, which is no coarser.
    fn brought_to(
        &mut self,
        (leader, grid): (NodeId, usize),
        node: NodeId,
        beside: Option<NodeId>,
        fills: bool,
    ) -> Result<NodeId> {
        let node = if self.graph.nodes[node].ty.axis.is_none() { self.timed(node, beside)? } else { node };
        if self.has_same_cells(grid, node) {
            return self.transferred(node, leader, Resampling::Nearest, fills);
        }
        let [ours, theirs] = [node, leader].map(|node| self.name_of(self.quantity(node)).to_owned());
        let remedy = format!(
            "write regrid({ours}, {theirs}) for its mean by area, or regrid_sum({ours}, {theirs}) to keep its total"
        );
        let [own, other] = [node, leader].map(|node| &self.grids[self.grid_of(node).unwrap_or_default()]);
        let [coarse, fine] = [own, other].map(|on| on.grid.axes().map(|axis| axis.cell_size()));
        let ratios = [0, 1].map(|axis| coarse[axis] / fine[axis]);
        if own.has_crs_of(other) {
            if ratios.iter().any(|&ratio| ratio < 1.0 - SAME_SIZE)
                || ratios.iter().all(|&ratio| ratio < 1.0 + SAME_SIZE)
            {
                return Err(self.refusal(format!(
                    "{ours} and {theirs} lie on different grids, and neither is the finer; {remedy}"
                )));
            }
            if let Some(scan) = self.count_beneath(node) {
                let quantity = self.quantity(scan);
                let cause = format!(
                    "{ours} is on a coarser grid than {theirs}, and {} may be a count per cell; {remedy}",
                    self.name_of(quantity)
                );
                return Err(if quantity.nominal_unit.is_none() {
                    self.refusal_of(quantity, cause, NO_UNIT)
                } else {
                    self.refusal(cause)
                });
            }
        }
        // People on a coast must not vanish where the coarser grid has sea.
        let of_leader = self.quantity(leader);
        let is_density = !of_leader.is_water
            && of_leader.rate().is_none()
            && of_leader.measured_unit().and_then(Unit::per_area).is_some();
        let fills = fills || is_density || self.count_beneath(leader).is_some();
        let method = if self.quantity(node).nature == Nature::Truth { Resampling::Nearest } else { Resampling::Avg };
        self.transferred(node, leader, method, fills)
    }

    /// An input that goes into a node, and whose unit does not show that it is no count per cell.
    fn count_beneath(&self, node: NodeId) -> Option<NodeId> {
        let is_open = |node: &Node| node.ty.quantity.nature == Nature::Measured && !matches!(node.op, Op::Score(..));
        let may_be_count = |&id: &NodeId| match self.graph.nodes[id].op {
            Op::Scan(_) => !self.quantity(id).nominal_unit.as_ref().is_some_and(Unit::is_intensive),
            Op::Place(place) => place == Place::Area,
            _ => false,
        };
        self.graph.beneath([node], is_open).into_iter().find(may_be_count)
    }

    pub fn add_regridded(&mut self, method: Resampling, values: NodeId, like: NodeId) -> Result<NodeId> {
        if self.grid_of(values).is_none() || self.grid_of(like).is_none() {
            return Err(self.misuse("both x and like must have the cells of an input"));
        }
        self.check_stations([values, like])?;
        let quantity = self.quantity(values);
        if let Some(unit) = quantity.measured_unit().filter(|unit| method == Resampling::Sum && unit.is_intensive()) {
            let name = self.name_of(quantity);
            return Err(self.refusal(format!(
                "{name} is in {unit}, so it is no count per cell; write regrid, which keeps its mean"
            )));
        }
        if self.grid_of(values) == self.grid_of(like) {
            return Ok(values);
        }
        let values = if self.graph.nodes[values].ty.axis.is_none() { self.timed(values, None)? } else { values };
        self.transferred(values, like, method, false)
    }

    /// The values on the grid of `like`.
    fn transferred(&mut self, values: NodeId, like: NodeId, method: Resampling, fills: bool) -> Result<NodeId> {
        let [ours, theirs] = [values, like].map(|node| self.name_of(self.quantity(node)));
        if let [Some(source), Some(target)] = [values, like].map(|node| self.grids.get(self.grid_of(node)?)) {
            if !source.has_crs_of(target) {
                return Err(self.refusal(format!(
                    "{ours} and {theirs} are in different CRSs, and cells are not reprojected; they meet after their zones, \
                     as in avg(zone, {ours}) - avg(zone, {theirs})"
                )));
            }
            if links(&source.grid, &target.grid, Resampling::Sum)?.iter().any(Vec::is_empty) {
                let [here, there] = [source, target].map(|on| on.grid.extent_in_words());
                return Err(self.refusal(format!(
                    "{ours} and {theirs} do not overlap: one lies from {here}, and the other from {there}"
                )));
            }
        }
        let (support, calendar) = (self.support(like), self.graph.clock.calendar);
        self.graph.enter(self.graph.nodes[values].ty.calendar.unwrap_or(calendar));
        let add = |binder: &mut Self, values: NodeId| {
            let (given, axis) = (binder.quantity(values).clone(), binder.graph.axis(values).clone());
            let is_copied = method == Resampling::Nearest;
            let nature = if given.nature == Nature::Truth && !is_copied { Nature::Count } else { given.nature };
            let quantity = Quantity { nature, rounding: given.rounding.filter(|_| method != Resampling::Sum), ..given };
            binder.node_on(support, Op::Transfer { method, fills }, vec![values], Some(axis), quantity)
        };
        let has_angles = self.quantity(values).is_direction && method == Resampling::Avg;
        let moved = if has_angles { self.mean_of_angles(values, add) } else { add(self, values) };
        self.graph.enter(calendar);
        moved
    }
}
