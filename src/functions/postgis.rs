//! The functions of `mrcube_postgis`. They meet PostGIS only through its well-known binary forms,
//! so the library does not link to it.

use mrcube_core::raster::{self, Band, Mosaic};
use mrcube_core::region::Region;

use super::aggregates::finish;
use super::arguments::required;
use super::or_null;
use super::types::cached_cast;
use crate::pg::{Call, Outcome, State, cstring_datum, cube_datum, sql_functions};

sql_functions! {
    region_of_geometry, from_raster, mosaic_add, to_raster,
    mosaic_final = |call: &Call| finish(call, Mosaic::finish),
}

fn region_of_geometry(call: &Call) -> Outcome {
    cached_cast(call, "geometry", || Region::from_wkb(required(call.arg(0).cast_to_bytea()?, "the geometry")?))
}

fn from_raster(call: &Call) -> Outcome {
    let band = Band::from_wkb(or_null!(call.arg(0).cast_to_bytea()?), or_null!(call.arg(1).scalar()))?;
    cube_datum(band.to_cube()?).map(Some)
}

fn mosaic_add(call: &Call) -> Outcome {
    let Some(wkb) = call.arg(1).cast_to_bytea()? else { return State::<Mosaic>::keep(call) };
    let number = if call.argument_count() > 2 { required(call.arg(2).scalar(), "band")? } else { 1 };
    State::advance(
        call,
        || Band::from_wkb(wkb, number).map(Mosaic::new),
        |mosaic| mosaic.add(Band::from_wkb(wkb, number)?),
    )
}

fn to_raster(call: &Call) -> Outcome {
    let mut cube = or_null!(call.arg(0).varlena()).cube()?;
    let (level, stat) = (cube.grid().level(or_null!(call.arg(1).scalar()))?, or_null!(call.arg(2).text()).parse()?);
    Ok(Some(call.parse_result(cstring_datum(&raster::to_hex(&raster::to_wkb(&mut cube, level, stat)?)))))
}
