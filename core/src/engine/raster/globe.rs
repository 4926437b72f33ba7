//! Decides whether a raster's cube wraps round the Earth, and counts each place on it once.

use crate::space::grid::{Frame, Grid, GridSpec, POLE, Patch, columns_in_turn, is_geographic};
use crate::storage::build::Tiles;
use crate::storage::format::Writer;
use crate::{Result, Warning};

/// PostGIS leaves the SRIDs from here on to its users, so nothing is known of them.
const FIRST_PRIVATE_SRID: i32 = 900_000;

fn grid(Patch { frame, width, height }: Patch, lonlat: bool) -> Result<Grid> {
    let frame = Frame { lonlat, ..frame };
    GridSpec { width: width.into(), height: height.into(), frame, ..GridSpec::default() }.build()
}

fn is_in_degrees(patch: Patch) -> bool {
    let srid = patch.frame.srid;
    is_geographic(srid) || ((srid == 0 || srid >= FIRST_PRIVATE_SRID) && patch.looks_like_a_globe())
}

/// The grid of a raster that is no wider than a turn. That of a wider one depends on its pixels.
pub(super) fn plain_grid(patch: Patch) -> Result<Option<Grid>> {
    let is_plain = patch.width <= columns_in_turn(patch.frame.dx) || !may_wrap(patch);
    is_plain.then(|| grid(patch, is_in_degrees(patch))).transpose()
}

/// Whether a raster is in degrees, or may turn out to be a padded globe.
fn may_wrap(patch: Patch) -> bool {
    let srid = patch.frame.srid;
    is_geographic(srid) || srid == 0 || srid >= FIRST_PRIVATE_SRID
}

/// The cube of a raster with these pixels.
pub(super) fn to_cube(patch: Patch, pixels: &Tiles) -> Result<Writer> {
    if let Some(grid) = plain_grid(patch)? {
        return pixels.to_cube(&grid);
    }
    // Tiles are often padded with nodata, so the readings tell more than the raster's size does.
    let (turn, is_known) = (columns_in_turn(patch.frame.dx), is_geographic(patch.frame.srid));
    let filled = pixels.hull();
    let readings = filled.map(|cells| patch.part(cells));
    let flat = || pixels.to_cube(&grid(patch, false)?);
    if is_known && readings.is_some_and(|readings| readings.passes_a_pole()) {
        return flat().map(|cube| cube.with_warning(Some(Warning::NotAGlobe)));
    }
    if !is_in_degrees(patch) && !readings.is_some_and(|readings| is_in_degrees(readings) && !readings.passes_a_pole()) {
        return flat();
    }
    let (once, differing) = pixels.without_repeats(turn);
    if differing.is_some() && !is_known {
        return flat();
    }
    let height = rows_on_earth(patch).max(filled.map_or(1, |cells| cells.y1));
    let cube = once.to_cube(&grid(Patch { width: turn, height, ..patch }, true)?)?;
    Ok(cube.with_warning(differing.map(|column| Warning::RepeatsDiffer(patch.axes()[0].center(column)))))
}

/// How many rows there are before the padding beyond the far pole.
fn rows_on_earth(patch: Patch) -> u32 {
    let far_pole = patch.axes()[1].vertex(POLE.copysign(patch.frame.dy), 0.0);
    (far_pole.ceil() as u32).min(patch.height)
}
