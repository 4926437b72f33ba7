//! Makes a cube of one raster, or of many that lie on one lattice.

use super::Band;
use crate::build::{Tiles, from_rows, infinite_at};
use crate::format::Writer;
use crate::grid::{Frame, Grid, GridSpec, WGS84, repeats_longitudes};
use crate::{Error, Result, interrupt, limits};

/// How many pixels a tile's corner may be off the lattice of the others.
const ALIGNMENT: f64 = 1e-3;

impl Band {
    pub fn to_cube(&self) -> Result<Writer> {
        let grid = grid(self.frame, self.width.into(), self.height.into())?;
        if self.pixels.is_empty() { Tiles::default().to_cube(&grid) } else { from_rows(&grid, |x, y| self.get(x, y)) }
    }
}

/// A raster in 4326 wraps at 360 degrees, unless it repeats a column.
fn grid(frame: Frame, width: i64, height: i64) -> Result<Grid> {
    let lonlat = frame.srid == WGS84 && u32::try_from(width).is_ok_and(|width| !repeats_longitudes(width, frame.dx));
    GridSpec { width, height, frame: Frame { lonlat, ..frame }, ..GridSpec::default() }.build()
}

/// The state of the aggregate `mrcube_mosaic`. It keeps the tiles, since the grid's origin is not
/// known until the last has come.
#[derive(Debug)]
pub struct Mosaic {
    tiles: Vec<Band>,
}

impl Mosaic {
    pub fn new(first: Band) -> Self {
        Self { tiles: vec![first] }
    }

    pub fn add(&mut self, tile: Band) -> Result<()> {
        let [first, own] = [&self.tiles[0], &tile].map(|tile| (tile.frame.dx, tile.frame.dy, tile.frame.srid));
        if first != own {
            let cause = format!("its tiles differ in (x scale, y scale, SRID): {first:?} and {own:?}");
            return Err(Error::UnsupportedRaster(cause));
        }
        self.tiles.push(tile);
        Ok(())
    }

    pub fn finish(&self) -> Result<Writer> {
        let earliest = |step: f64| if step > 0.0 { f64::min } else { f64::max };
        let frame = self.tiles.iter().fold(self.tiles[0].frame, |frame, tile| Frame {
            x0: earliest(frame.dx)(frame.x0, tile.frame.x0),
            y0: earliest(frame.dy)(frame.y0, tile.frame.y0),
            ..frame
        });
        let axes = grid(frame, 1, 1)?.axes();
        let corner = |tile: &Band| {
            let [x, y] = [axes[0].position(tile.frame.x0), axes[1].position(tile.frame.y0)];
            if !((x - x.round()).abs() <= ALIGNMENT && (y - y.round()).abs() <= ALIGNMENT) {
                let cause =
                    format!("the tile at ({:?}, {:?}) is not aligned with the others", tile.frame.x0, tile.frame.y0);
                return Err(Error::UnsupportedRaster(cause));
            }
            limits::GRID_SIDE.check(x.max(y).round() as u64).map(|()| (x.round() as u32, y.round() as u32))
        };
        let corners = self.tiles.iter().map(corner).collect::<Result<Vec<_>>>()?;
        let ends =
            self.tiles.iter().zip(&corners).map(|(tile, corner)| (corner.0 + tile.width, corner.1 + tile.height));
        let (width, height) = ends.fold((0, 0), |size, end| (end.0.max(size.0), end.1.max(size.1)));
        let (grid, mut leaves) = (grid(frame, width.into(), height.into())?, Tiles::default());
        for (tile, (left, top)) in self.tiles.iter().zip(corners).filter(|(tile, _)| !tile.pixels.is_empty()) {
            for y in 0..tile.height {
                interrupt::check();
                for (x, value) in (0..tile.width).map(|x| (x, tile.get(x, y))).filter(|pixel| !pixel.1.is_nan()) {
                    if value.is_infinite() {
                        return Err(infinite_at(&grid, left + x, top + y));
                    }
                    leaves.add(left + x, top + y, value);
                }
            }
        }
        leaves.to_cube(&grid)
    }
}
