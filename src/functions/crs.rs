//! Coordinate reference systems, as far as SQL knows them, and the way from one to another, which PostGIS finds.

use std::fmt;

use mrcube_core::space::{Bounds, Frame, Grid, GridSpec, Region};
use mrcube_core::{Error, Result};
use serde_json::Value;

use crate::pg::query::{Parameter, Session};

/// Before zones are transformed, their edges are cut to this length in degrees, or else in the units of their CRS.
const LONGEST_EDGE_IN_DEGREES: f64 = 0.02;
const LONGEST_EDGE: f64 = 2000.0;

/// The surroundings of a grid hold a lattice with so many steps over it, and reach this share further on each side.
const LATTICE_STEPS: u32 = 32;
const MARGIN: f64 = 0.1;

#[derive(Clone, Default, PartialEq)]
pub(super) struct Crs {
    pub srid: i32,
    /// Whether the SRID names a mesh instead.
    is_mesh: bool,
    /// Only for one that has no SRID: its WKT, and how many of its units one of the grid's is.
    definition: Option<(String, f64)>,
}

impl Crs {
    /// That of values with some SRID, in a column that has some notes.
    pub fn new(srid: i32, notes: &str) -> Self {
        let reference = serde_json::from_str::<Value>(notes).unwrap_or_default()["reference"].clone();
        let definition = |wkt: &str| (wkt.into(), reference["unit"].as_f64().unwrap_or(1.0));
        Self { srid, is_mesh: false, definition: reference["wkt"].as_str().filter(|_| srid == 0).map(definition) }
    }

    /// The same for values on a grid, or regions that list its cells.
    pub fn of_grid(grid: &Grid, notes: &str) -> Self {
        Self { is_mesh: grid.is_index(), ..Self::new(grid.frame().srid, notes) }
    }

    pub fn is_known(&self) -> bool {
        *self != Self::default()
    }

    /// One that is not known is taken for the other.
    pub fn matches(&self, other: &Self) -> bool {
        self == other || !self.is_known() || !other.is_known()
    }

    /// A text that is the same for the same CRS, and empty if that is not known.
    pub fn identity(&self) -> String {
        match &self.definition {
            Some((wkt, unit)) => {
                format!("{self} ({:x})", xxhash_rust::xxh3::xxh3_64_with_seed(wkt.as_bytes(), unit.to_bits()))
            }
            None if self.is_known() => self.to_string(),
            None => String::new(),
        }
    }
}

impl fmt::Display for Crs {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.definition {
            Some((wkt, _)) => write!(out, "the CRS \"{}\"", wkt.split('"').nth(1).unwrap_or_default()),
            None if self.is_mesh => write!(out, "the mesh {}", self.srid),
            None => write!(out, "SRID {}", self.srid),
        }
    }
}

/// The schema of PostGIS as SQL spells it, if that is installed.
pub(super) fn schema_of_postgis(session: &Session) -> Option<String> {
    let query = "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'";
    let found = session.ask_catalog(query, &[]);
    (0..found.len()).find_map(|row| found.text(row, 0))
}

/// Brings regions and points from one SRID to that of a grid.
pub(super) struct Transform<'a> {
    session: &'a Session,
    postgis: String,
    srids: [i32; 2],
    are_in_degrees: [bool; 2],
    /// A projection holds only near its grid, so from degrees to one, only what lies within these is transformed.
    surroundings: Option<Bounds>,
}

impl<'a> Transform<'a> {
    /// `names` are those of the table of places and of the field, whose CRSs are `source` and `target`.
    pub fn new(session: &'a Session, [source, target]: [&Crs; 2], grid: &Grid, names: [&str; 2]) -> Result<Self> {
        let refusal = |remedy: &str| {
            Error::InvalidArgument(format!("{} has {source}, but {} has {target}; {remedy}", names[0], names[1]))
        };
        let by_command = "store the zones for that field with mrcube zones --like, or ask mrcube stats";
        if source.is_mesh || target.is_mesh {
            return Err(refusal(&format!("SQL cannot lay places on a mesh, nor take them off one, so {by_command}")));
        }
        if source.srid == 0 || target.srid == 0 {
            return Err(refusal(&format!("SQL can transform only between SRIDs, so {by_command}")));
        }
        let postgis = schema_of_postgis(session)
            .ok_or_else(|| refusal(&format!("to transform them, run CREATE EXTENSION postgis; or {by_command}")))?;
        let is_in_degrees = |srid: i32| {
            let query =
                format!("SELECT FROM {postgis}.spatial_ref_sys WHERE srid = $1 AND proj4text LIKE '%proj=longlat%'");
            session.ask_catalog(&query, &[Parameter::Integer(srid)]).len() > 0
        };
        let srids = [source.srid, target.srid];
        let are_in_degrees = srids.map(is_in_degrees);
        let mut transform = Self { session, postgis, srids, are_in_degrees, surroundings: None };
        if are_in_degrees == [true, false] {
            transform.surroundings = Some(transform.surroundings_of(grid)?);
        }
        Ok(transform)
    }

    pub fn is_from_degrees(&self) -> bool {
        self.are_in_degrees[0]
    }

    /// In degrees, with longitudes that run on from those of its middle.
    fn surroundings_of(&self, grid: &Grid) -> Result<Bounds> {
        let Bounds { low, high } = grid.bounds(grid.extent(0));
        let along = |axis: usize| {
            (0..=LATTICE_STEPS)
                .map(move |step| low[axis] + (high[axis] - low[axis]) * f64::from(step) / f64::from(LATTICE_STEPS))
        };
        let lattice = along(1).flat_map(|y| along(0).map(move |x| [x, y]));
        let lattice: Vec<[f64; 2]> = lattice.map(|point| self.moved(point, [self.srids[1], self.srids[0]])).collect();
        let middle = lattice[lattice.len() / 2][0];
        let longitudes = lattice.iter().map(|[x, _]| middle + (x - middle + 180.0).rem_euclid(360.0) - 180.0);
        let widened = |values: Vec<f64>, [least, greatest]: [f64; 2]| {
            let (first, last) =
                (values.iter().copied().fold(greatest, f64::min), values.into_iter().fold(least, f64::max));
            [(first - MARGIN * (last - first)).max(least), (last + MARGIN * (last - first)).min(greatest)]
        };
        let [west, east] = widened(longitudes.collect(), [middle - 180.0, middle + 180.0]);
        let [south, north] = widened(lattice.iter().map(|&[_, y]| y).collect(), [-90.0, 90.0]);
        Ok(Bounds { low: [west, south], high: [east, north] })
    }

    fn moved(&self, [x, y]: [f64; 2], [source, target]: [i32; 2]) -> [f64; 2] {
        let query = format!(
            "SELECT {0}.st_x(point), {0}.st_y(point) \
             FROM {0}.st_transform({0}.st_setsrid({0}.st_makepoint($1, $2), $3), $4) AS point",
            self.postgis
        );
        let parameters =
            [Parameter::Float(x), Parameter::Float(y), Parameter::Integer(source), Parameter::Integer(target)];
        let found = self.session.run(&query, &parameters);
        [0, 1].map(|column| found.scalar(0, column).unwrap_or(f64::NAN))
    }

    /// `None` if it is far from the grid.
    pub fn point(&self, point @ [x, y]: [f64; 2]) -> Option<[f64; 2]> {
        let is_near = |Bounds { low, high }| {
            (x - low[0]).rem_euclid(360.0) <= high[0] - low[0] && (low[1]..=high[1]).contains(&y)
        };
        self.surroundings.is_none_or(is_near).then(|| self.moved(point, self.srids))
    }

    /// Also gives the share of its area that is left, since what is far from the grid is cut off.
    pub fn region(&self, region: &Region) -> Result<(Region, f64)> {
        region.expect_polygons("a change of SRID")?;
        let (postgis, text) = (&self.postgis, region.to_string());
        let whole = format!("{postgis}.st_setsrid({postgis}.st_geomfromewkt($1), $2)");
        let (mut pieces, mut share) = (vec![whole.clone()], 1.0);
        if let Some(Bounds { low, high }) = self.surroundings {
            let [dx, dy] = [0, 1].map(|axis| high[axis] - low[axis]);
            let frame = Frame { x0: low[0], y0: low[1], dx, dy, lonlat: true, ..Frame::default() };
            let surroundings = GridSpec { width: 1, height: 1, frame, ..GridSpec::default() }.build()?;
            share = region.overlap(&surroundings, true).map_or(0.0, |overlap| overlap.share);
            let piece = |turn: f64| {
                let corners =
                    [low[0] + turn, low[1], high[0] + turn, high[1]].map(|end| format!("'{end:e}'::pg_catalog.float8"));
                let rectangle = format!("{postgis}.box2d({postgis}.st_makeenvelope({}, 0))", corners.join(", "));
                format!("{postgis}.st_collectionextract({postgis}.st_clipbybox2d({whole}, {rectangle}), 3)")
            };
            if share < 1.0 {
                pieces = [-360.0, 0.0, 360.0].into_iter().filter(|_| share > 0.0).map(piece).collect();
            }
        }
        let longest_edge = match self.are_in_degrees {
            [true, true] => f64::MAX,
            [true, false] => LONGEST_EDGE_IN_DEGREES,
            [false, _] => LONGEST_EDGE,
        };
        let [source, target] = self.srids.map(Parameter::Integer);
        let mut polygons = Vec::new();
        for piece in pieces {
            let query =
                format!("SELECT {postgis}.st_asewkb({postgis}.st_transform({postgis}.st_segmentize({piece}, $3), $4))");
            let found =
                self.session.run(&query, &[Parameter::Text(&text), source, Parameter::Float(longest_edge), target]);
            if let Some(wkb) = found.varlena(0, 0) {
                polygons.extend_from_slice(Region::from_wkb(wkb.bytes())?.polygons());
            }
        }
        let moved = Region::new(self.srids[1], polygons)?;
        Ok((if self.are_in_degrees == [false, true] { moved.unwrapped()? } else { moved }, share))
    }
}
