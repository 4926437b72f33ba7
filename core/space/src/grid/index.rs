//! Index grids, which only number the cells of a mesh. Where those lie is kept elsewhere.
//!
//! One is known by its SRID and its origin. The SRID also tells one mesh from another. Its unit cells start far from any
//! place on a map, so a polygon or a point that was meant for the mesh can be refused.

use mrcube_base::{Error, Result};

use super::{Frame, Grid, GridSpec};

/// The bits of the SRID. The lower ones are from a digest of the mesh.
const INDEX: i32 = 1 << 30;
const PLANE: i32 = 1 << 29;

/// Both coordinates of the first cell's corner.
const ORIGIN: f64 = 1e9;

/// The corner of a part of an index grid, or of a coarser one that was made from it, is less than this from there.
const REACH: f64 = (1 << 24) as f64;

impl Grid {
    /// Cells that are side by side in it need not be so on the ground.
    pub fn index(width: u32, height: u32, digest: u32, is_in_degrees: bool) -> Result<Self> {
        let srid = INDEX | (i32::from(!is_in_degrees) * PLANE);
        let frame = Frame { x0: ORIGIN, y0: ORIGIN, srid: srid | (digest as i32 & (PLANE - 1)), ..Frame::default() };
        GridSpec { width: width.into(), height: height.into(), frame, ..GridSpec::default() }.build()
    }

    /// A plain grid may have any SRID, so that alone does not tell.
    pub fn is_index(&self) -> bool {
        let Frame { srid, x0, y0, .. } = self.frame;
        srid >= INDEX && [x0, y0].iter().all(|start| (start - ORIGIN).abs() < REACH)
    }

    /// Whether its cells, or those that it numbers, have longitudes, latitudes and areas in square metres.
    pub fn is_on_earth(&self) -> bool {
        self.is_in_degrees() || (self.is_index() && self.frame.srid & PLANE == 0)
    }

    /// Whether it is an index grid, and a point is one of a map instead.
    pub fn is_meant_for_mesh(&self, point: [f64; 2]) -> bool {
        self.is_index() && point.iter().all(|coordinate| coordinate.abs() < ORIGIN / 2.0)
    }

    /// Fails for an index grid, since `what` must know where cells lie.
    pub fn expect_places(&self, what: &str) -> Result<()> {
        match self.is_index() {
            true => Err(needs_places(what, "")),
            false => Ok(()),
        }
    }
}

pub fn needs_places(what: &str, remedy: &str) -> Error {
    Error::InvalidArgument(format!(
        "{what} needs to know where the cells lie, but these are the cells of a mesh, and its grid only numbers them{}{remedy}",
        if remedy.is_empty() { "" } else { "; " }
    ))
}
