//! Regions of the plane, and the cells that they cover.
//!
//! A region is the union of its polygons; a polygon's rings fill by the even-odd rule. Rings are
//! kept open, without repeated points, and with at least three, so that one shape has one form.

mod center;
mod coverage;
mod fraction;
mod ground;
mod laid;
mod longitude;
mod outline;
mod parse;
mod rasterize;
mod rule;
mod share;
mod text;
mod weighted;

use mrcube_base::codec::{Cursor, seal};
use mrcube_base::{Error, Result, interrupt, limits};

pub use self::coverage::{Blocks, Coverage, Overlap, Partial, Weight};
pub use self::ground::Ground;
pub use self::laid::{Laid, LaidCell};
pub use self::longitude::open_edges;
pub use self::outline::Outline;
pub use self::rule::Rule;
pub use self::weighted::Weighted;
use crate::grid::{Bounds, Grid, GridSpec};

/// The version byte of polygons, that of a weighted region, and that of one that was laid on a mesh.
const POLYGONS: u8 = 1;
const WEIGHTED: u8 = 2;
const LAID: u8 = 3;

pub type Point = [f64; 2];
pub type Ring = Vec<Point>;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Region {
    srid: i32,
    polygons: Vec<Vec<Ring>>,
    /// A weighted region has these instead of polygons.
    weights: Option<Box<Weighted>>,
    /// And one that was laid on a mesh has this.
    laid: Option<Box<Laid>>,
}

impl From<Laid> for Region {
    fn from(laid: Laid) -> Self {
        Self { srid: laid.grid().frame().srid, laid: Some(Box::new(laid)), ..Self::default() }
    }
}

impl From<Weighted> for Region {
    fn from(weights: Weighted) -> Self {
        Self { srid: weights.grid().frame().srid, weights: Some(Box::new(weights)), ..Self::default() }
    }
}

impl Region {
    /// An SRID of 0 or below means that it is not known.
    pub fn new(srid: i32, mut polygons: Vec<Vec<Ring>>) -> Result<Self> {
        for ring in polygons.iter_mut().flatten() {
            interrupt::check();
            for [x, y] in ring.iter_mut() {
                if !(x.is_finite() && y.is_finite()) {
                    return Err(Error::NotFinite { x: *x, y: *y });
                }
                (*x, *y) = (*x + 0.0, *y + 0.0);
            }
            ring.dedup();
            if ring.first() == ring.last() {
                ring.pop();
            }
        }
        polygons.iter_mut().for_each(|rings| rings.retain(|ring| ring.len() >= 3));
        polygons.retain(|rings| !rings.is_empty());
        limits::VERTICES.check(polygons.iter().flatten().map(|ring| ring.len() as u64).sum())?;
        Ok(Self { srid: srid.max(0), polygons, ..Self::default() })
    }

    /// The region inside one ring.
    pub fn polygon(ring: Ring) -> Result<Self> {
        match ring.len() {
            1 => Err(Error::NoArea("point")),
            2 => Err(Error::NoArea("line")),
            _ => Self::new(0, vec![vec![ring]]),
        }
    }

    /// The rectangle between two opposite corners.
    pub fn rectangle(a: Point, b: Point) -> Result<Self> {
        if let Some(&[x, y]) = [a, b].iter().find(|point| point.iter().any(|coordinate| coordinate.is_nan())) {
            return Err(Error::NotFinite { x, y });
        }
        let (x0, x1, y0, y1) = (a[0].min(b[0]), a[0].max(b[0]), a[1].min(b[1]), a[1].max(b[1]));
        Self::polygon(vec![[x0, y0], [x1, y0], [x1, y1], [x0, y1]])
    }

    pub fn srid(&self) -> i32 {
        self.srid
    }

    pub fn polygons(&self) -> &[Vec<Ring>] {
        &self.polygons
    }

    pub fn weights(&self) -> Option<&Weighted> {
        self.weights.as_deref()
    }

    pub fn laid(&self) -> Option<&Laid> {
        self.laid.as_deref()
    }

    /// The grid whose cells it lists, unless it has polygons.
    pub fn grid(&self) -> Option<&Grid> {
        self.weights().map(Weighted::grid).or(self.laid().map(Laid::grid))
    }

    /// Whether it lists cells of a mesh, so that its SRID names that mesh, and no CRS.
    pub fn is_on_mesh(&self) -> bool {
        self.grid().is_some_and(Grid::is_index)
    }

    /// What its text starts with, if it lists cells.
    fn caption(&self) -> Option<String> {
        self.weights().map(Weighted::caption).or_else(|| self.laid().map(Laid::caption))
    }

    /// Fails if this region lists cells, which `what` cannot take.
    pub fn expect_polygons(&self, what: &str) -> Result<()> {
        let kind =
            self.weights().map(|_| "a weighted region").or(self.laid().map(|_| "a region that was laid on a mesh"));
        kind.map_or(Ok(()), |kind| Err(Error::InvalidArgument(format!("{what} needs polygons, not {kind}"))))
    }

    /// The grid of the first region that lists cells, or else that of unit cells from (0, 0) that holds all of `regions`.
    pub fn default_grid(regions: &[Self]) -> Result<Grid> {
        if let Some(grid) = regions.iter().find_map(Self::grid) {
            return GridSpec { fanouts: None, ..grid.spec() }.build();
        }
        let Some(Bounds { low, high }) = bounds(regions.iter().flat_map(|r| r.polygons.iter().flatten().flatten()))
        else {
            return Grid::unit(1, 1);
        };
        if low[0] < 0.0 || low[1] < 0.0 {
            return Err(Error::InvalidArgument(format!(
                "the regions reach ({:?}, {:?}), but the default grid starts at (0, 0); pass a grid",
                low[0], low[1]
            )));
        }
        Grid::unit((high[0].ceil() as i64).max(1), (high[1].ceil() as i64).max(1))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        if let Some(weights) = self.weights() {
            let mut out = vec![WEIGHTED, 0, 0, 0, 0];
            weights.write(&mut out);
            seal(&mut out, 1);
            return out;
        }
        if let Some(laid) = self.laid() {
            let mut out = vec![LAID, 0, 0, 0, 0];
            laid.write(&mut out);
            seal(&mut out, 1);
            return out;
        }
        let mut out = vec![POLYGONS];
        out.extend(self.srid.to_le_bytes());
        out.extend((self.polygons.len() as u32).to_le_bytes());
        for rings in &self.polygons {
            out.extend((rings.len() as u32).to_le_bytes());
            for ring in rings {
                interrupt::check();
                out.extend((ring.len() as u32).to_le_bytes());
                ring.as_flattened().iter().for_each(|coordinate| out.extend(coordinate.to_le_bytes()));
            }
        }
        out
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        fn list<T>(cursor: &mut Cursor, item: impl Fn(&mut Cursor) -> Result<T>) -> Result<Vec<T>> {
            (0..cursor.u32()?).map(|_| item(cursor)).collect()
        }
        let ring = |cursor: &mut Cursor| {
            let len = cursor.u32()? as usize;
            limits::VERTICES.check(len as u64)?;
            if len < 3 {
                return Err(cursor.damaged("a ring has fewer than three points"));
            }
            let (points, _) = cursor.take(len * 16)?.as_chunks().0.as_chunks();
            Ok(points.iter().map(|point| point.map(f64::from_le_bytes)).collect())
        };
        let cursor = &mut Cursor::new("region", bytes);
        match cursor.version(LAID)? {
            WEIGHTED => return cursor.checksum().and_then(|()| Weighted::read(cursor)).map(Self::from),
            LAID => return cursor.checksum().and_then(|()| Laid::read(cursor)).map(Self::from),
            _ => {}
        }
        // The densest region spends 8 bytes of counts on every 3 vertices.
        limits::VERTICES.check(bytes.len() as u64 / 19)?;
        let srid = cursor.u32()? as i32;
        let polygons = list(cursor, |cursor| list(cursor, ring))?;
        cursor.finish()?;
        Self::new(srid, polygons)
    }
}

fn bounds<'a>(points: impl IntoIterator<Item = &'a Point>) -> Option<Bounds> {
    points.into_iter().map(|&point| Bounds { low: point, high: point }).reduce(|a, b| Bounds {
        low: [a.low[0].min(b.low[0]), a.low[1].min(b.low[1])],
        high: [a.high[0].max(b.high[0]), a.high[1].max(b.high[1])],
    })
}
