//! Means of directions, which go by their sines and cosines.

use mrcube_base::Result;

use super::binder::Binder;
use super::graph::NodeId;
use crate::functions::{Call, function_named};
use crate::meaning::{Kind, Quantity};

impl Binder<'_> {
    /// The direction of the mean of unit vectors. `mean` gives that of each of their two parts.
    pub fn mean_of_angles(
        &mut self,
        angles: NodeId,
        mut mean: impl FnMut(&mut Self, NodeId) -> Result<NodeId>,
    ) -> Result<NodeId> {
        self.mean_of_parts(angles, |binder, name| {
            binder.part_of_angles(name, angles).and_then(|part| mean(binder, part))
        })
    }

    /// The same, where `mean` is given the name of the function that makes a [part](Self::part_of_angles).
    pub fn mean_of_parts(
        &mut self,
        angles: NodeId,
        mut mean: impl FnMut(&mut Self, &str) -> Result<NodeId>,
    ) -> Result<NodeId> {
        let (given, means) = (self.quantity(angles).clone(), vec![mean(self, "sind")?, mean(self, "cosd")?]);
        self.map(Call::map(function_named("direction")), means, Quantity { kind: Kind::Mean, rounding: None, ..given })
    }

    pub fn part_of_angles(&mut self, name: &str, angles: NodeId) -> Result<NodeId> {
        self.map(Call::map(function_named(name)), vec![angles], self.quantity(angles).unknown())
    }
}
