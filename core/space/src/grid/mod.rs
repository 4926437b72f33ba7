//! Grids: where the cells lie, and how they group into levels.
//!
//! A [`Grid`] is always valid: every way of making one goes through [`GridSpec::build`].

mod area;
mod axis;
mod fit;
mod frame;
mod index;
mod lattice;
mod longitude;
mod shape;
mod srid;
mod stored;
mod text;
mod uneven;

use std::ops::Deref;
use std::str::FromStr;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result};

pub use self::area::{Areas, RADIUS};
pub use self::axis::Axis;
pub use self::fit::Coordinates;
pub use self::frame::Frame;
pub use self::index::needs_places;
pub use self::lattice::{FlatGrid, common_frame, is_rounding};
pub use self::longitude::columns_in_turn;
use self::longitude::repeats_longitudes;
pub use self::longitude::{POLE, TURN};
pub use self::shape::{Cell, Kind, Layer, Rect, Shape, Value};
pub use self::srid::{WGS84, is_geographic};
pub use self::stored::{Features, GridRecord, VERSION};
pub use self::uneven::Uneven;

/// What a cell stores beside its own summary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scheme {
    #[default]
    Sum,
    /// Also the sum from its parent's first child up to it.
    Prefix,
    /// Also its totals with each level-0 cell weighted by its area.
    Area,
}

impl Scheme {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Prefix => "prefix",
            Self::Area => "area",
        }
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("scheme", name, &[Self::Sum, Self::Prefix, Self::Area].map(|scheme| (scheme.name(), scheme)))
    }
}

/// A grid as a user asks for it, not yet checked.
#[derive(Clone, Debug, Default)]
pub struct GridSpec {
    pub width: i64,
    pub height: i64,
    pub frame: Frame,
    /// `None` for the automatic fanouts.
    pub fanouts: Option<Vec<i64>>,
    pub scheme: Scheme,
    /// The columns and the rows, where they are not even. The frame's origin and step for them are ignored.
    pub uneven: [Option<Uneven>; 2],
}

impl GridSpec {
    pub fn build(self) -> Result<Grid> {
        // Adding zero turns -0 into 0, so that equal grids have equal bytes.
        let mut frame = Frame { x0: self.frame.x0 + 0.0, y0: self.frame.y0 + 0.0, ..self.frame };
        let axes = [(&mut frame.x0, &mut frame.dx, self.width), (&mut frame.y0, &mut frame.dy, self.height)];
        for ((origin, step, cells), uneven) in axes.into_iter().zip(&self.uneven) {
            let Some(uneven) = uneven else { continue };
            if uneven.cells() as i64 != cells {
                return Err(Error::InvalidGrid(format!("an axis of {cells} cells has {} centres", uneven.cells())));
            }
            (*origin, *step) = uneven.origin_and_step();
            *origin += if self.frame.centered { *step / 2.0 } else { 0.0 };
        }
        let shape = Shape::new(self.width, self.height, self.fanouts)?;
        let grid = Grid { shape, frame, scheme: self.scheme, uneven: self.uneven };
        grid.check_frame()?;
        Ok(grid)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    shape: Shape,
    frame: Frame,
    scheme: Scheme,
    uneven: [Option<Uneven>; 2],
}

impl Deref for Grid {
    type Target = Shape;

    fn deref(&self) -> &Shape {
        &self.shape
    }
}

/// A rectangle of the plane.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bounds {
    pub low: [f64; 2],
    pub high: [f64; 2],
}

impl Grid {
    /// Unit cells from (0, 0), with the automatic fanouts.
    pub fn unit(width: i64, height: i64) -> Result<Self> {
        GridSpec { width, height, ..GridSpec::default() }.build()
    }

    pub fn frame(&self) -> &Frame {
        &self.frame
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    #[inline]
    pub fn axes(&self) -> [Axis<'_>; 2] {
        let [columns, rows] = self.flat_grid().axes();
        [columns.with_uneven(self.uneven[0].as_ref()), rows.with_uneven(self.uneven[1].as_ref())]
    }

    pub fn is_even(&self) -> bool {
        self.uneven.iter().all(Option::is_none)
    }

    /// Whether x and y are longitude and latitude, even if x does not wrap.
    pub fn is_in_degrees(&self) -> bool {
        self.frame.lonlat || is_geographic(self.frame.srid)
    }

    /// Whether the last column is next to the first.
    pub fn circles_the_earth(&self) -> bool {
        self.frame.lonlat && self.width() == columns_in_turn(self.frame.dx)
    }

    /// Whether cell (x, y) lies in the same place on both grids, up to rounding, wherever both have one.
    pub fn lines_up_with(&self, other: &Self) -> bool {
        let srids = [self, other].map(|grid| grid.frame.srid);
        let agree = |(axis, other): (Axis, Axis)| {
            let last = axis.cells.min(other.cells);
            let step = if axis.uneven().or(other.uneven()).is_some() { 1 } else { last as usize };
            (0..=last)
                .step_by(step)
                .map(f64::from)
                .all(|border| is_rounding(axis.position(other.coordinate(border)) - border))
        };
        (srids[0] == srids[1] || srids.contains(&0)) && self.axes().into_iter().zip(other.axes()).all(agree)
    }

    #[inline]
    pub fn flat_grid(&self) -> FlatGrid {
        FlatGrid { frame: self.frame, width: self.width(), height: self.height() }
    }

    fn check_frame(&self) -> Result<()> {
        let [x, y] = self.axes();
        x.check("x0", "dx")?;
        y.check("y0", "dy")?;
        let invalid = |cause| Err(Error::InvalidGrid(cause));
        if self.frame.srid < 0 {
            return invalid(format!("srid must not be negative, but is {}", self.frame.srid));
        }
        if self.frame.lonlat && repeats_longitudes(self.width().into(), self.frame.dx) {
            return invalid(format!(
                "{} columns of {:?} degrees cover some longitudes twice; drop the repeated columns, \
                 or pass lonlat => false",
                self.width(),
                self.frame.dx.abs()
            ));
        }
        Ok(())
    }

    /// Every layer that a cube on this grid stores, in storage order.
    pub fn layers(&self) -> impl Iterator<Item = Layer> + use<> {
        let prefix_levels = if self.scheme == Scheme::Prefix { self.top() } else { 0 };
        (0..=self.top()).map(Layer::cells).chain((0..prefix_levels).map(Layer::prefix))
    }

    /// The place of `layer` in [`Self::layers`].
    pub fn layer_index(&self, layer: Layer) -> usize {
        usize::from(layer.level) + if layer.kind == Kind::Prefix { usize::from(self.top()) + 1 } else { 0 }
    }

    /// The level-0 cell that a reading at (x, y) goes in.
    #[inline]
    pub fn locate(&self, x: f64, y: f64) -> Result<(u32, u32)> {
        let [columns, rows] = self.axes();
        let column = if self.frame.lonlat { columns.cell_of_longitude(x) } else { columns.cell(x, 0.0) };
        column.zip(rows.cell(y, 0.0)).ok_or_else(|| self.off_grid(x, y))
    }

    #[cold]
    fn off_grid(&self, x: f64, y: f64) -> Error {
        if !(x.is_finite() && y.is_finite()) {
            return Error::NotFinite { x, y };
        }
        Error::OffGrid { x, y, extent: self.extent_in_words() }
    }

    pub fn extent_in_words(&self) -> String {
        let Bounds { low, high } = self.bounds(self.extent(0));
        format!("({:?}, {:?}) to ({:?}, {:?})", low[0], low[1], high[0], high[1])
    }

    /// Where a rectangle of level-0 cells lies.
    pub fn bounds(&self, leaves: Rect) -> Bounds {
        let [x, y] = self.axes();
        let ([left, right], [bottom, top]) = (x.interval(leaves.x0, leaves.x1), y.interval(leaves.y0, leaves.y1));
        Bounds { low: [left, bottom], high: [right, top] }
    }

    /// Fails unless another row of an aggregate's group has this grid too.
    pub fn expect_same(&self, other: &Self) -> Result<()> {
        if self == other { Ok(()) } else { Err(Error::GridChanged(self.in_brief_with(other))) }
    }

    /// Fails unless both have the same cells, whatever their levels.
    pub fn expect_same_cells(&self, other: &Self) -> Result<()> {
        let are_same = self.extent(0) == other.extent(0) && self.lines_up_with(other);
        if are_same { Ok(()) } else { Err(Error::UnlikeCells(self.in_brief_with(other))) }
    }

    /// The error for grids that cannot be rolled up together.
    pub fn unlike(&self, other: &Self) -> Error {
        Error::UnlikeGrids(self.in_brief_with(other))
    }

    /// Two grids as text for a message.
    pub fn in_brief_with(&self, other: &Self) -> Box<[String; 2]> {
        Box::new([self, other].map(|grid| format!("{grid:#}")))
    }

    /// Whether two grids differ only in where they lie, in size, and in the number of levels.
    pub fn has_hierarchy_of(&self, other: &Self) -> bool {
        self.scheme == other.scheme && self.fanouts().iter().zip(other.fanouts()).all(|(a, b)| a == b)
    }

    /// The smallest grid that holds both, if they differ only in size and the number of levels.
    pub fn union(&self, other: &Self) -> Result<Self> {
        if self.frame != other.frame || self.uneven != other.uneven || !self.has_hierarchy_of(other) {
            return Err(self.unlike(other));
        }
        let deeper = if self.top() >= other.top() { self } else { other };
        let (width, height) = (self.width().max(other.width()), self.height().max(other.height()));
        GridSpec { width: width.into(), height: height.into(), ..deeper.spec() }.build()
    }

    /// The same cells, with no levels above them.
    pub fn without_levels(&self) -> Result<Self> {
        GridSpec { fanouts: Some(Vec::new()), ..self.spec() }.build()
    }

    /// The arguments that make this grid.
    pub fn spec(&self) -> GridSpec {
        GridSpec {
            width: self.width().into(),
            height: self.height().into(),
            frame: self.frame,
            fanouts: Some(self.fanouts().iter().map(|&fanout| fanout.into()).collect()),
            scheme: self.scheme,
            uneven: self.uneven.clone(),
        }
    }
}
