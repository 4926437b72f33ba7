//! The type of a node: its steps in time, its places, its other keys, its unit and its kind.

use std::collections::BTreeSet;
use std::sync::Arc;

use mrcube_time::{Axis, Calendar};

use crate::meaning::Quantity;

#[derive(Clone, Default)]
pub(crate) struct Type {
    /// `None` for a constant, and for such as `month() = 7` until it meets something that has steps.
    pub axis: Option<Arc<Axis>>,
    /// That which its steps count in, unless it has no times.
    pub calendar: Option<Calendar>,
    pub support: Support,
    /// The other dimensions that it varies along.
    pub keys: BTreeSet<String>,
    pub quantity: Quantity,
}

/// The places that a node has a value for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Support {
    /// It is the same everywhere.
    #[default]
    Any,
    /// The cells of whatever grid it meets, as for `latitude()`.
    AnyCells,
    /// Those of the query's grid of this number.
    Cells(usize),
    /// The query's zones or points.
    Places,
}
