//! Reads a user's table of zones or of points, with the caller's rights.

use std::collections::HashSet;

use mrcube_core::space::Region;
use mrcube_core::{Error, Result, interrupt, limits};
use pgrx::pg_sys::Oid;

use super::crs::{Crs, schema_of_postgis};
use super::notes::ColumnNotes;
use super::relations::{Column, Relation, listed};
use super::roles::{Number, coordinates_among};
use crate::pg::query::{Batch, Parameter, Session, quoted};

/// For zones that were cut to the surroundings of a grid, this column has the share of each that is left.
const STORED_SHARE: (&str, &str) = ("stored_share", "float8");

/// The column that is taken if several have places. `mrcube zones` writes it.
const USUAL_COLUMN: &str = "area";

const ROWS_AT_ONCE: i32 = 256;

/// `None` is NULL.
pub(super) enum Shapes {
    Regions(Vec<Option<Region>>),
    Points(Vec<Option<[f64; 2]>>),
}

impl Shapes {
    fn regions(&self) -> &[Option<Region>] {
        if let Self::Regions(regions) = self { regions } else { &[] }
    }
}

/// Its lists are in the order of the ids.
pub(super) struct ZoneTable {
    pub sql: String,
    pub ids: Vec<String>,
    pub names: Vec<Option<String>>,
    pub shapes: Shapes,
    /// The share of each zone that is stored.
    pub shares: Vec<Option<f64>>,
    pub crs: Crs,
}

#[derive(Clone, Copy, PartialEq)]
enum PlaceType {
    /// Or a type that casts to it.
    Region,
    Point,
    Geometry,
    Geography,
}

/// The place in one row.
enum Place {
    Region(Region),
    Point([f64; 2], i32),
}

/// The table that an argument names.
pub(super) fn named_table(session: &Session, schema: &str, id: Oid) -> Result<Relation> {
    let relation = Relation::of(session, schema, id);
    match relation.columns.is_empty() {
        true => Err(Error::InvalidArgument(format!("{} is no table or view, or has no columns", relation.sql))),
        false => Ok(relation),
    }
}

/// The one column that has places, unless there is none.
fn column_of_places<'r>(relation: &'r Relation) -> Result<Option<(&'r Column, PlaceType)>> {
    let with_type = |column: &'r Column| {
        let place_type = match column.base_type.as_str() {
            "geometry" => PlaceType::Geometry,
            "geography" => PlaceType::Geography,
            "mrcube_region" | "polygon" | "box" => PlaceType::Region,
            "point" => PlaceType::Point,
            _ => return None,
        };
        Some((column, place_type))
    };
    let found: Vec<_> = relation.columns.iter().filter_map(with_type).collect();
    match (&found[..], found.iter().find(|(column, _)| column.name == USUAL_COLUMN)) {
        ([only], _) | (_, Some(only)) => Ok(Some(*only)),
        ([], _) => Ok(None),
        _ => Err(Error::InvalidArgument(format!(
            "{} has several columns of places: {}; pass a view that has only one of them, or calls one {USUAL_COLUMN}",
            relation.sql,
            listed(found.iter().map(|&(column, _)| column))
        ))),
    }
}

/// For a table that has its points as two numbers: the same [columns](PlaceType::columns) as for any other.
fn columns_of_coordinates(relation: &Relation) -> Result<String> {
    let found = coordinates_among(&Vec::from_iter(&relation.columns));
    let (pair, srid) = found.ok_or_else(|| {
        Error::InvalidArgument(format!(
            "{} needs a column of regions, geometries or points, or the numbers lon and lat, but has only {}",
            relation.sql,
            listed(&relation.columns)
        ))
    })?;
    let [x, y] = pair.map(|column| Number::of(column).sql);
    Ok(format!("NULL::pg_catalog.bytea, {x}, {y}, {srid}"))
}

/// Those that the id is made of: the one that is `named`, or else the primary key, or else `id`. A primary key of
/// several columns comes after `id`.
fn columns_of_id<'r>(session: &Session, relation: &'r Relation, named: Option<&str>) -> Result<Vec<&'r Column>> {
    let query = "SELECT unnest(conkey)::integer FROM pg_constraint WHERE conrelid = $1 AND contype = 'p'";
    let numbers = session.ask_catalog(query, &[Parameter::Id(relation.id)]);
    let column_at = |row| relation.columns.iter().find(|column| numbers.scalar(row, 0) == Some(column.number));
    let primary: Vec<&Column> = (0..numbers.len()).filter_map(column_at).collect();
    let (table, all) = (&relation.sql, listed(&relation.columns));
    match (named, relation.column_like(named.unwrap_or("id"))) {
        (None, _) if primary.len() == 1 => Ok(primary),
        (_, Some(column)) => Ok(vec![column]),
        (None, None) if !primary.is_empty() => Ok(primary),
        (Some(name), None) => Err(Error::InvalidArgument(format!("{table} has no column {name}; it has {all}"))),
        (None, None) => Err(Error::InvalidArgument(format!(
            "{table} has no primary key and no column id; say which of {all} tells its rows apart, as in id => '{}'",
            relation.column_like("name").unwrap_or(&relation.columns[0]).name.replace('\'', "''")
        ))),
    }
}

impl PlaceType {
    /// What gives the bytes of a region or else NULL, and then the coordinates and the SRID of a point.
    fn columns(self, value: &str, schema: &str, postgis: &str) -> String {
        match self {
            Self::Region => format!("{value}::{}.mrcube_region, NULL, NULL, 0", quoted(schema)),
            Self::Point => format!("NULL, ({value})[0], ({value})[1], 0"),
            Self::Geometry | Self::Geography => {
                let shape = format!("{value}::{postgis}.geometry");
                let is_point =
                    format!("{postgis}.geometrytype({shape}) OPERATOR(pg_catalog.=) ANY ('{{POINT,POINTM}}')");
                format!(
                    "CASE WHEN NOT {is_point} THEN {postgis}.st_asewkb({shape}) END, \
                     CASE WHEN {is_point} THEN {postgis}.st_x({shape}) END, \
                     CASE WHEN {is_point} THEN {postgis}.st_y({shape}) END, {postgis}.st_srid({shape})"
                )
            }
        }
    }

    /// From those [columns](Self::columns).
    fn place_in(self, rows: &Batch, row: usize) -> Result<Option<Place>> {
        if let Some((x, y)) = rows.scalar(row, 1).zip(rows.scalar(row, 2)) {
            return Ok(Some(Place::Point([x, y], rows.scalar(row, 3).unwrap_or_default())));
        }
        let region = |bytes: &[u8]| match self {
            Self::Geometry => Region::from_wkb(bytes),
            Self::Geography => Region::from_wkb(bytes)?.along_great_circles(),
            _ => Region::from_bytes(bytes),
        };
        rows.with_varlena(row, 0, |value| value.map(|value| region(value.bytes()).map(Place::Region)).transpose())
    }
}

impl ZoneTable {
    /// `schema` is the extension's, and `id` the name of the column of ids.
    pub fn read(session: &Session, schema: &str, table: Oid, id: Option<&str>) -> Result<Self> {
        let relation = named_table(session, schema, table)?;
        let (sql, spelt) = (relation.sql.clone(), |column: &Column| format!("zones.{}", quoted(&column.name)));
        let (of_places, place_type, notes) = match column_of_places(&relation)? {
            Some((column, place_type)) => {
                let columns =
                    place_type.columns(&spelt(column), schema, &schema_of_postgis(session).unwrap_or_default());
                (columns, place_type, ColumnNotes::of(session, &relation, column).text)
            }
            None => (columns_of_coordinates(&relation)?, PlaceType::Point, String::new()),
        };
        let key = columns_of_id(session, &relation, id)?;
        let or_null = |column: Option<&Column>| column.map_or("NULL".into(), spelt);
        let order = key.iter().copied().map(spelt).collect::<Vec<_>>().join(", ");
        let query = format!(
            "SELECT {of_places}, {}, ({order}), {} FROM {sql} AS zones ORDER BY {order}",
            or_null(relation.column(STORED_SHARE)),
            or_null(relation.column_like("name").filter(|column| column.is_readable)),
        );
        let unfit = |cause: String| {
            let column = listed(key.iter().copied());
            Error::InvalidArgument(format!(
                "each row of {sql} needs its own {column}, but {cause}; name another column with id"
            ))
        };

        let (mut ids, mut names, mut places, mut shares) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut cursor, mut seen) = (session.cursor(&query, &[]), HashSet::new());
        while let Some(rows) = cursor.fetch(ROWS_AT_ONCE) {
            limits::ZONES.check((ids.len() + rows.len()) as u64)?;
            for row in 0..rows.len() {
                interrupt::check();
                let id = rows.printed(row, 5).ok_or_else(|| unfit("one has NULL".into()))?;
                if !seen.insert(id.clone()) {
                    return Err(unfit(format!("several have {id}")));
                }
                let in_row = |error| Error::InvalidArgument(format!("in the row {id} of {sql}: {error}"));
                places.push(place_type.place_in(&rows, row).map_err(in_row)?);
                shares.push(rows.scalar(row, 4));
                names.push(rows.printed(row, 6));
                ids.push(id);
            }
        }
        let (shapes, srid) =
            shapes_of(places, place_type).map_err(|cause| Error::InvalidArgument(format!("{sql} {cause}")))?;
        let on_mesh = shapes.regions().iter().flatten().find(|region| region.is_on_mesh()).and_then(Region::grid);
        let crs = on_mesh.map_or_else(|| Crs::new(srid, &notes), |grid| Crs::of_grid(grid, &notes));
        Ok(Self { sql, ids, names, shapes, shares, crs })
    }

    /// For zones in degrees. Fails if one has an edge that may be meant either way round the Earth.
    pub fn expect_one_way(&self) -> Result<()> {
        for (id, region) in self.ids.iter().zip(self.shapes.regions()) {
            let of_zone = |error| Error::InvalidArgument(format!("the zone {id} of {} {error}", self.sql));
            region.iter().try_for_each(Region::expect_one_way).map_err(of_zone)?;
        }
        Ok(())
    }
}

/// With their SRID. The error follows the table's name.
fn shapes_of(places: Vec<Option<Place>>, place_type: PlaceType) -> std::result::Result<(Shapes, i32), String> {
    let srid_of = |place: &Place| match place {
        Place::Region(region) => region.srid(),
        Place::Point(_, srid) => *srid,
    };
    let srids = places.iter().flatten().map(srid_of).filter(|&srid| srid != 0);
    let srid = match interrupt::distinct(srids.collect())[..] {
        [] => 0,
        [only] => only,
        [first, second, ..] => {
            return Err(format!("has places with SRID {first}, and others with {second}; give all the same"));
        }
    };
    let (mut regions, mut points) = (Vec::new(), Vec::new());
    for place in places {
        points.push(if let Some(Place::Point(point, _)) = place { Some(point) } else { None });
        regions.push(if let Some(Place::Region(region)) = place { Some(region) } else { None });
    }
    match [regions.iter().any(Option::is_some), points.iter().any(Option::is_some) || place_type == PlaceType::Point] {
        [true, true] => Err("has both areas and points; pass a view of either".into()),
        [_, true] => Ok((Shapes::Points(points), srid)),
        _ => Ok((Shapes::Regions(regions), srid)),
    }
}
