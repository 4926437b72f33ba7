//! Input, output, constructors, casts and equality of the three types.
//!
//! Each is stored, and sent in binary, as its canonical bytes. So equality compares bytes.

use mrcube_core::format::text;
use mrcube_core::grid::{Frame, Grid, GridSpec, WGS84};
use mrcube_core::region::Region;
use mrcube_core::{Result, build, limits};
use pgrx::IntoDatum;

use super::arguments::{self, required};
use super::or_null;
use crate::cache::{Cache, size_setting};
use crate::pg::{Call, Outcome, bytes_datum, cstring_datum, sql_functions};

sql_functions! {
    cube_in, cube_out, cube_recv,
    grid_in, grid_out, grid_recv, grid_new, grid_of_cube,
    region_in, region_out, region_recv, region_of_polygon, region_of_box, region_of_text, region_of_wkb,
    send, hash,
    eq = |call: &Call| Ok(are_equal(call).into_datum()),
    ne = |call: &Call| Ok(are_equal(call).map(|equal| !equal).into_datum()),
}

fn checked_cube(bytes: &[u8]) -> Outcome {
    build::validate(bytes)?;
    Ok(Some(bytes_datum(bytes)))
}

fn cube_in(call: &Call) -> Outcome {
    checked_cube(&text::decode(&or_null!(call.arg(0).cstring()))?)
}

fn cube_out(call: &Call) -> Outcome {
    Ok(Some(cstring_datum(&text::encode(or_null!(call.arg(0).varlena()).bytes())?)))
}

fn cube_recv(call: &Call) -> Outcome {
    checked_cube(or_null!(call.arg(0).message()))
}

fn grid_datum(grid: &Grid) -> Outcome {
    Ok(Some(bytes_datum(&grid.to_bytes())))
}

fn grid_in(call: &Call) -> Outcome {
    grid_datum(&or_null!(call.arg(0).cstring()).parse()?)
}

fn grid_out(call: &Call) -> Outcome {
    Ok(Some(cstring_datum(&or_null!(arguments::grid(call, 0)?).to_string())))
}

fn grid_recv(call: &Call) -> Outcome {
    grid_datum(&Grid::from_bytes(or_null!(call.arg(0).message()))?)
}

fn grid_new(call: &Call) -> Outcome {
    let (width, height): (i32, i32) = (or_null!(call.arg(0).scalar()), or_null!(call.arg(1).scalar()));
    let (dx, srid) = (or_null!(call.arg(4).scalar()), or_null!(call.arg(7).scalar()));
    let frame = Frame {
        x0: or_null!(call.arg(2).scalar()),
        y0: or_null!(call.arg(3).scalar()),
        dx,
        dy: call.arg(5).scalar().unwrap_or(dx),
        centered: or_null!(call.arg(6).scalar()),
        srid,
        lonlat: call.arg(8).scalar().unwrap_or(srid == WGS84),
    };
    let fanouts = call.arg(9).varlena().map(|fanouts| {
        limits::LEVELS.check(fanouts.array().count())?;
        fanouts.array().scalars::<i32>().map(|fanout| required(fanout.map(i64::from), "a fanout")).collect()
    });
    let (fanouts, scheme) = (fanouts.transpose()?, or_null!(call.arg(10).text()).parse()?);
    grid_datum(&GridSpec { width: width.into(), height: height.into(), frame, fanouts, scheme }.build()?)
}

fn grid_of_cube(call: &Call) -> Outcome {
    grid_datum(or_null!(call.arg(0).varlena()).cube()?.grid())
}

fn region_datum(region: Region) -> Outcome {
    Ok(Some(bytes_datum(&region.to_bytes())))
}

fn region_in(call: &Call) -> Outcome {
    region_datum(or_null!(call.arg(0).cstring()).parse()?)
}

fn region_out(call: &Call) -> Outcome {
    Ok(Some(cstring_datum(&or_null!(arguments::region(call, 0)?).to_string())))
}

fn region_recv(call: &Call) -> Outcome {
    region_datum(Region::from_bytes(or_null!(call.arg(0).message()))?)
}

fn region_of_polygon(call: &Call) -> Outcome {
    region_datum(Region::polygon(or_null!(call.arg(0).points()))?)
}

fn region_of_box(call: &Call) -> Outcome {
    let [a, b] = or_null!(call.arg(0).corners());
    region_datum(Region::rectangle(a, b)?)
}

fn region_of_wkb(call: &Call) -> Outcome {
    region_datum(Region::from_wkb(or_null!(call.arg(0).varlena()).bytes())?)
}

thread_local! {
    static CASTS: Cache<Vec<u8>> = Cache::new(|| size_setting() / 8, Vec::capacity);
}

/// A cast that is worth remembering, since a join repeats it for every snapshot.
pub(super) fn cached_cast(call: &Call, from: &str, convert: impl FnOnce() -> Result<Region>) -> Outcome {
    let argument = or_null!(call.arg(0).varlena());
    let bytes = CASTS.with(|casts| casts.get(from.as_bytes(), argument, |_| Ok(convert()?.to_bytes())))?;
    Ok(Some(bytes_datum(&bytes)))
}

fn region_of_text(call: &Call) -> Outcome {
    cached_cast(call, "text", || required(call.arg(0).text(), "the text")?.parse())
}

fn send(call: &Call) -> Outcome {
    Ok(Some(bytes_datum(or_null!(call.arg(0).varlena()).bytes())))
}

/// Enough to tell most values apart: a cube's checksum is among them.
const LEADING_BYTES: i32 = 256;

fn are_equal(call: &Call) -> Option<bool> {
    let (a, b) = (call.arg(0).varlena()?, call.arg(1).varlena()?);
    Some(a.size() == b.size() && a.start(LEADING_BYTES) == b.start(LEADING_BYTES) && a.bytes() == b.bytes())
}

/// Hash indexes store this, so it never changes.
fn hash(call: &Call) -> Outcome {
    Ok((xxhash_rust::xxh3::xxh3_64(or_null!(call.arg(0).varlena()).start(LEADING_BYTES)) as i32).into_datum())
}
